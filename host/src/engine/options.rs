//! The choices that one compilation can make for itself.

use std::fmt;

use lozenge_lang::check::DEFAULT_MEMORY;

use super::ModuleLoader;
use crate::Script;

/// How [`Engine::compile_with_options`](crate::Engine::compile_with_options) compiles one script.
///
/// ```
/// use lozenge::{CompileOptions, Engine, Modules};
///
/// let modules = Modules::new().with("units", "pub fn km(miles: Float) -> Float { miles * 1.6 }");
/// let options = CompileOptions::new().modules(&modules).memory(16 << 20);
/// Engine::new().compile_with_options("trip.loz", "use units; print(units::km(10.0));", options)?;
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Copy)]
#[must_use]
pub struct CompileOptions<'a> {
    pub(super) modules: Option<&'a dyn ModuleLoader>,
    pub(super) links: &'a [(&'a str, &'a Script)],
    pub(super) memory: usize,
}

impl<'a> CompileOptions<'a> {
    /// The options of [`Engine::compile`](crate::Engine::compile).
    pub fn new() -> CompileOptions<'a> {
        CompileOptions { modules: None, links: &[], memory: DEFAULT_MEMORY }
    }

    /// Looks for the script's modules here before asking the engine's own loader.
    pub fn modules(self, modules: &'a dyn ModuleLoader) -> CompileOptions<'a> {
        CompileOptions { modules: Some(modules), ..self }
    }

    /// Gives the script that each `needs mod name` is checked against.
    /// [`Grants::link`](crate::Grants::link) has an example.
    pub fn links(self, links: &'a [(&'a str, &'a Script)]) -> CompileOptions<'a> {
        CompileOptions { links, ..self }
    }

    /// Says that the script will run under a memory limit of so many bytes, rather than the default.
    /// The checker counts what it holds, and refuses with `limit` a source that takes much more.
    pub fn memory(self, bytes: usize) -> CompileOptions<'a> {
        CompileOptions { memory: bytes, ..self }
    }
}

impl Default for CompileOptions<'_> {
    fn default() -> Self {
        CompileOptions::new()
    }
}

impl fmt::Debug for CompileOptions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CompileOptions").field("memory", &self.memory).finish_non_exhaustive()
    }
}
