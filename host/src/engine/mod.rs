//! What scripts may use, and the way from source text to a checked [`Script`].

mod builder;
pub(crate) mod declarations;
mod definitions;
mod modules;
mod registry;
mod verify;
#[cfg(feature = "threads")]
mod workers;

use std::fmt;
use std::sync::Arc;

use lozenge_lang::check::{self, Analysis, Request};
use lozenge_lang::compile;
use lozenge_lang::internal::contain;
use lozenge_lang::library::Library;
use lozenge_lang::source::Source;

pub use builder::EngineBuilder;
use builder::Settings;
use modules::Loaders;
pub use modules::{Module, ModuleLoader, Modules};

use crate::{Error, FromScript, Result, Script, Store};

/// The resources, data types and functions that scripts may use. It is cheap to clone, and one
/// serves any number of threads.
///
/// ```
/// use lozenge::Engine;
///
/// let engine = Engine::builder().function("double", |n: i64| n * 2).build()?;
/// assert_eq!(engine.eval::<i64>("double(20) + 2")?, 42);
///
/// let refused = engine.compile("oops.loz", r#"double("two");"#).unwrap_err();
/// assert_eq!(refused.code(), "type");
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    library: Arc<Library>,
    settings: Settings,
}

impl Engine {
    /// An engine with the pure built-ins and nothing else.
    pub fn new() -> Engine {
        Engine(Arc::new(Shared {
            library: declarations::built_ins().clone(),
            settings: Settings::default(),
        }))
    }

    /// Begins an engine that has more than the built-ins.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    /// Checks and compiles a script. Diagnostics will call it `name`. Nothing runs yet.
    pub fn compile(&self, name: &str, source: &str) -> Result<Script> {
        self.compile_with(name, source, &Modules::new())
    }

    /// As [`Engine::compile`], looking for modules in `modules` before the engine's own.
    pub fn compile_with(
        &self,
        name: &str,
        source: &str,
        modules: &dyn ModuleLoader,
    ) -> Result<Script> {
        self.accept(self.analyse(name, source, modules, false))
    }

    /// As [`Engine::compile_with`], for a script that will run under a limit of `memory` bytes
    /// rather than the default. A source whose checking would take much more is refused with `limit`.
    pub fn compile_within(
        &self,
        name: &str,
        source: &str,
        modules: &dyn ModuleLoader,
        memory: usize,
    ) -> Result<Script> {
        let entry = [Arc::new(Source::new(name, source))];
        let loader = Loaders([modules, &*self.0.settings.modules]);
        self.accept(check::check(Request { memory, ..self.request(&loader, &entry) }))
    }

    /// Runs statements in a store of their own with the default limits, and gives the value of the
    /// expression at their end.
    ///
    /// ```
    /// assert_eq!(lozenge::Engine::new().eval::<i64>("1 + 2")?, 3);
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn eval<T: FromScript>(&self, source: &str) -> Result<T> {
        let line = [Arc::new(Source::new("eval", source))];
        let analysis = self.check(&line, &Modules::new(), Some(&[]), false);
        Store::new(self).evaluate(&self.finish(analysis, false)?)
    }

    /// The host's types and functions with their docs, as the text of a definitions file. With it,
    /// `lozenge check` and editors can check plugins without the application.
    ///
    /// ```
    /// use lozenge::Engine;
    ///
    /// let application = Engine::builder().function("double", |n: i64| n * 2).build()?;
    /// let checker = Engine::builder().definitions("app.lozd", &application.definitions()).build()?;
    /// assert!(checker.compile("plugin.loz", "double(2);").is_ok());
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn definitions(&self) -> String {
        definitions::write(&self.0.library, declarations::built_ins())
    }

    #[doc(hidden)]
    pub fn library(&self) -> &Library {
        &self.0.library
    }

    #[doc(hidden)]
    pub fn analyse(
        &self,
        name: &str,
        source: &str,
        modules: &dyn ModuleLoader,
        tolerant: bool,
    ) -> Analysis {
        let entry = [Arc::new(Source::new(name, source))];
        self.check(&entry, modules, None, tolerant)
    }

    #[doc(hidden)]
    pub fn accept(&self, analysis: Analysis) -> Result<Script> {
        let script = self.finish(analysis, false)?;
        let entry_points = self.0.settings.entry_points.iter();
        let refusals = entry_points.filter_map(|(name, rust)| script.find(name, *rust).err());
        let diagnostics: Vec<_> = refusals.flat_map(|error| error.diagnostics().to_vec()).collect();
        if diagnostics.is_empty() { Ok(script) } else { Err(diagnostics.into()) }
    }

    pub(crate) fn workers(&self) -> Option<lozenge_lang::vm::Workers> {
        self.0.settings.workers.clone()
    }

    /// Checks one script, or the lines of a session, of which those in `session` have failed.
    pub(crate) fn check(
        &self,
        entries: &[Arc<Source>],
        modules: &dyn ModuleLoader,
        session: Option<&[usize]>,
        tolerant: bool,
    ) -> Analysis {
        let loader = Loaders([modules, &*self.0.settings.modules]);
        let request = self.request(&loader, entries);
        let failed = session.unwrap_or_default();
        check::check(Request { session: session.is_some(), failed, tolerant, ..request })
    }

    fn request<'a>(&'a self, loader: &'a Loaders<'_>, entries: &'a [Arc<Source>]) -> Request<'a> {
        let mut request = Request::new(&self.0.library, loader, entries);
        request.qualifiers.validate = self.is_audited();
        request
    }

    /// `shared` says that a later script will go on from this one's top level.
    pub(crate) fn finish(&self, analysis: Analysis, shared: bool) -> Result<Script> {
        let checked = analysis.accept();
        let checked =
            checked.map_err(|it| Error::from_lang(it.diagnostics, &it.program.sources))?;
        let options = compile::Options { optimise: self.0.settings.optimise, keep_globals: shared };
        let options = Some(options).filter(|_| shared || !self.is_audited());
        contain(|| Script::new(checked, options))?
    }

    pub(crate) fn is_audited(&self) -> bool {
        self.0.settings.audit
    }
}

impl Default for Engine {
    fn default() -> Engine {
        Engine::new()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").finish_non_exhaustive()
    }
}
