//! Where the modules that a script imports come from.

use std::collections::HashMap;

use lozenge_lang::check::Loader;
use lozenge_lang::source::Source;

use crate::error::guarded;

/// Finds the modules that scripts import with `use`.
pub trait ModuleLoader {
    /// The module `lib::text`, given as `["lib", "text"]`, or `None` if there is no such module.
    /// An error says why one that exists cannot be read.
    fn load(&self, path: &[&str]) -> Result<Option<Module>, String>;
}

/// The source of one module.
#[derive(Clone, Debug)]
pub struct Module {
    file_name: String,
    text: String,
}

impl Module {
    /// Diagnostics will call it `file_name`.
    pub fn new(file_name: impl Into<String>, text: impl Into<String>) -> Module {
        Module { file_name: file_name.into(), text: text.into() }
    }
}

/// Modules that are held in memory.
///
/// ```
/// use lozenge::{Engine, Modules};
///
/// let modules = Modules::new().with("units", "pub fn km(miles: Float) -> Float { miles * 1.6 }");
/// let engine = Engine::builder().modules(modules).build()?;
/// assert_eq!(engine.eval::<f64>("use units; units::km(10.0)")?, 16.0);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Modules(HashMap<String, String>);

impl Modules {
    /// No modules yet.
    pub fn new() -> Modules {
        Modules::default()
    }

    /// Adds a module under the path that scripts write, such as `lib::text`.
    pub fn with(mut self, path: impl Into<String>, text: impl Into<String>) -> Modules {
        self.0.insert(path.into(), text.into());
        self
    }
}

impl ModuleLoader for Modules {
    fn load(&self, path: &[&str]) -> Result<Option<Module>, String> {
        let text = self.0.get(&path.join("::"));
        Ok(text.map(|text| Module::new(format!("{}.loz", path.join("/")), text)))
    }
}

/// Asks the loader of one compilation first, and then the engine's own.
pub(crate) struct Loaders<'a>(pub(crate) [Option<&'a dyn ModuleLoader>; 2]);

impl Loader for Loaders<'_> {
    fn load(&self, path: &[&str]) -> Result<Option<Source>, String> {
        let load =
            || self.0.iter().flatten().find_map(|loader| loader.load(path).transpose()).transpose();
        let found = guarded("load", load).map_err(|panic| panic.first().message.clone())??;
        Ok(found.map(|module| Source::new(module.file_name, module.text)))
    }
}
