//! What scripts may use, and the way from source text to a checked [`Script`].

mod accessors;
mod api_version;
mod audit;
mod builder;
pub(crate) mod declarations;
mod definitions;
mod fields;
mod modules;
mod options;
mod registry;
mod verify;
#[cfg(feature = "threads")]
mod workers;
mod yielding;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use lozenge_lang::check::{self, Analysis, Checked, Request};
use lozenge_lang::compile;
use lozenge_lang::internal::contain;
use lozenge_lang::library::Library;
use lozenge_lang::source::Source;

use audit::Audit;
pub use builder::EngineBuilder;
use builder::Settings;
use modules::{Loaders, OwnModules};
pub use modules::{Module, ModuleLoader, Modules};
pub use options::CompileOptions;

use crate::convert::opaque::RestoreFn;
use crate::script::Executable;
use crate::{Error, FromScript, Grants, Limits, Result, Script, Store};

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
    /// For each opaque type of the host's, how a saved value is made again.
    restorers: HashMap<&'static str, RestoreFn>,
    settings: Settings,
}

impl Engine {
    /// An engine with the pure built-ins and nothing else.
    pub fn new() -> Engine {
        Engine(Arc::new(Shared {
            library: declarations::built_ins().clone(),
            restorers: HashMap::new(),
            settings: Settings::default(),
        }))
    }

    /// Begins an engine that has more than the built-ins.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    /// Checks and compiles a script. Diagnostics will call it `name`. Nothing runs yet.
    pub fn compile(&self, name: &str, source: &str) -> Result<Script> {
        self.compile_with_options(name, source, CompileOptions::new())
    }

    /// As [`Engine::compile`], looking for modules in `modules` before the engine's own.
    pub fn compile_with(
        &self,
        name: &str,
        source: &str,
        modules: &dyn ModuleLoader,
    ) -> Result<Script> {
        self.compile_with_options(name, source, CompileOptions::new().modules(modules))
    }

    /// As [`Engine::compile`], with modules or a memory limit of its own.
    pub fn compile_with_options(
        &self,
        name: &str,
        source: &str,
        options: CompileOptions<'_>,
    ) -> Result<Script> {
        self.accept(self.check(&[Arc::new(Source::new(name, source))], options, None, false))
    }

    /// As [`Engine::compile_with`], for a script that will run under a limit of `memory` bytes.
    #[deprecated = "use `compile_with_options` and `CompileOptions::memory`"]
    pub fn compile_within(
        &self,
        name: &str,
        source: &str,
        modules: &dyn ModuleLoader,
        memory: usize,
    ) -> Result<Script> {
        self.compile_with_options(
            name,
            source,
            CompileOptions::new().modules(modules).memory(memory),
        )
    }

    /// Runs statements in a store of their own with the default limits, and gives the value of the
    /// expression at their end.
    ///
    /// ```
    /// assert_eq!(lozenge::Engine::new().eval::<i64>("1 + 2")?, 3);
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn eval<T: FromScript>(&self, source: &str) -> Result<T> {
        self.eval_with(source, Grants::new(), Limits::default())
    }

    /// As [`Engine::eval`], with grants for the source's `needs`, and within these limits.
    /// [`Store::eval`] can also grant handles, and redirect `print`.
    ///
    /// ```
    /// use lozenge::{Engine, Grants, Limits};
    ///
    /// let (grants, limits) = (Grants::new().with("price", 20), Limits::default().with_fuel(1000));
    /// assert_eq!(Engine::new().eval_with::<i64>("needs price: Int; price * 2", grants, limits)?, 40);
    /// # Ok::<(), lozenge::Error>(())
    /// ```
    pub fn eval_with<T: FromScript>(
        &self,
        source: &str,
        grants: Grants,
        limits: Limits,
    ) -> Result<T> {
        let mut store = Store::new(self);
        store.set_limits(limits);
        store.evaluate(source, grants).1
    }

    /// Compiles statements that end in an expression, to run under a limit of `memory` bytes.
    pub(crate) fn compile_line(&self, source: &str, memory: usize) -> Result<Script> {
        let line = [Arc::new(Source::new("eval", source))];
        self.finish(self.check(&line, CompileOptions::new().memory(memory), Some(&[]), false))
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
        definitions::write(&self.0.library, declarations::built_ins(), self.api_version())
    }

    /// What [`EngineBuilder::api_version`] was given, or else what the definitions say.
    pub fn api_version(&self) -> Option<&str> {
        self.0.settings.api_version.as_deref()
    }

    // The next three expose `lozenge-lang`, for the tests that work on the checker's own data.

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
        self.check(&entry, CompileOptions::new().modules(modules), None, tolerant)
    }

    #[doc(hidden)]
    pub fn accept(&self, analysis: Analysis) -> Result<Script> {
        let script = self.finish(analysis)?;
        script.check_entry_points().map(|()| script)
    }

    pub(crate) fn restorer(&self, type_name: &str) -> Option<RestoreFn> {
        self.0.restorers.get(type_name).copied()
    }

    pub(crate) fn workers(&self) -> Option<lozenge_lang::vm::Workers> {
        self.0.settings.workers.clone()
    }

    /// Checks one script, or the lines of a session, of which those in `session` have failed.
    pub(crate) fn check(
        &self,
        entries: &[Arc<Source>],
        options: CompileOptions<'_>,
        session: Option<&[usize]>,
        tolerant: bool,
    ) -> Analysis {
        let modules = [options.modules, Some(&*self.0.settings.modules as _)];
        let loader = Loaders { modules, links: options.links, engine: self };
        let (failed, session) = (session.unwrap_or_default(), session.is_some());
        let mut request = Request::new(&self.0.library, &loader, entries);
        request.qualifiers.validate = self.audit().is_some();
        check::check(Request { session, failed, tolerant, memory: options.memory, ..request })
    }

    /// Checks a script again, from the sources that it keeps.
    pub(crate) fn check_again(&self, script: &Script) -> Analysis {
        let (interface, loader) = (script.interface(), OwnModules(script));
        let entry = interface.entry().map(|entry| interface.sources.get(entry.source).clone());
        let request = Request::new(self.library(), &loader, entry.as_slice());
        check::check(Request { memory: usize::MAX, ..request })
    }

    fn finish(&self, analysis: Analysis) -> Result<Script> {
        self.compile_checked(&accepted(analysis)?, false)
    }

    /// `shared` says that a later script will go on from this one's top level. The audit cannot
    /// follow that.
    pub(crate) fn compile_checked(&self, checked: &Checked, shared: bool) -> Result<Script> {
        let options = compile::Options { optimise: self.0.settings.optimise, keep_globals: shared };
        let compile = |checked: &Checked| match self.audit().filter(|_| !shared) {
            Some(audit) => (audit.compile)(checked),
            None => {
                let program = Arc::new(compile::compile(checked, options)?);
                Ok(Executable { program, audit: None })
            }
        };
        contain(|| Script::new(checked, self.0.settings.entry_points.clone(), compile))?
    }

    pub(crate) fn audit(&self) -> Option<Audit> {
        self.0.settings.audit
    }
}

pub(crate) fn accepted(analysis: Analysis) -> Result<Checked> {
    analysis.accept().map_err(|it| Error::from_lang(it.diagnostics, &it.program.sources))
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
