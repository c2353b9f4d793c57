//! Where the modules that a script imports come from.

use std::collections::HashMap;
use std::sync::Arc;

use lozenge_lang::check::Loader;
use lozenge_lang::hir::Offer;
use lozenge_lang::source::Source;

use crate::error::guarded;
use crate::{Engine, Script};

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
pub(super) struct Loaders<'a> {
    pub(super) modules: [Option<&'a dyn ModuleLoader>; 2],
    pub(super) links: &'a [(&'a str, &'a Script)],
    pub(super) engine: &'a Engine,
}

/// Gives the checker the very modules and offers that a script was compiled from.
pub(super) struct OwnModules<'a>(pub(super) &'a Script);

impl Loader for OwnModules<'_> {
    fn load(&self, path: &[&str]) -> Result<Option<Source>, String> {
        let (interface, path) = (self.0.interface(), path.join("::"));
        let modules = interface.modules.values().filter(|module| *module.path == path);
        let source = modules.map(|it| interface.sources.get(it.source)).find(|it| !it.builtin);
        Ok(source.map(|source| Source::new(&source.name, &source.text)))
    }

    fn link(&self, name: &str) -> Result<Option<Arc<Offer>>, String> {
        Ok(self.0.declared_links().iter().find(|it| *it.name == *name).map(|it| it.offer.clone()))
    }
}

impl Loader for Loaders<'_> {
    fn load(&self, path: &[&str]) -> Result<Option<Source>, String> {
        let load = || {
            self.modules
                .iter()
                .flatten()
                .find_map(|loader| loader.load(path).transpose())
                .transpose()
        };
        let found = guarded("load", load).map_err(|panic| panic.first().message.clone())??;
        Ok(found.map(|module| Source::new(module.file_name, module.text)))
    }

    fn link(&self, name: &str) -> Result<Option<Arc<Offer>>, String> {
        let found = self.links.iter().find(|(known, _)| crate::script::link_name(known) == name);
        let offer = found.map(|(_, script)| script.offer(self.engine)).transpose();
        offer.map_err(|error| format!("this engine refuses it: {}", error.first().message))
    }
}
