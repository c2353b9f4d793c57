//! Collects what an engine will offer.

use std::fmt;
use std::sync::Arc;

use lozenge_lang::internal::contain;
use lozenge_lang::source::Source;
use lozenge_lang::vm::Workers;

use super::audit::Audit;
use super::registry::{Extension, Registry};
use super::{Engine, ModuleLoader, Modules, Shared, api_version};
use crate::convert::types::Kind;
use crate::script::{EntryPoint, Expected, RustSignature};
use crate::{
    Arguments, AsyncHostFn, Crosses, Export, FromScript, HostFn, HostFunction, IntoScript, Members,
    Result, Type,
};

/// All of an engine but its declarations.
#[derive(Clone)]
pub(super) struct Settings {
    pub(super) modules: Arc<dyn ModuleLoader + Send + Sync>,
    pub(super) entry_points: Arc<Vec<EntryPoint>>,
    pub(super) api_version: Option<Arc<str>>,
    pub(super) optimise: bool,
    pub(super) audit: Option<Audit>,
    pub(super) workers: Option<Workers>,
}

impl Default for Settings {
    fn default() -> Settings {
        let (modules, entry_points) = (Arc::new(Modules::new()), Arc::default());
        #[cfg(feature = "threads")]
        let workers = Some(super::workers::shared());
        #[cfg(not(feature = "threads"))]
        let workers = None;
        Settings { modules, entry_points, api_version: None, optimise: true, audit: None, workers }
    }
}

/// Makes an [`Engine`]. Each type that a registered signature mentions is registered with it.
///
/// ```
/// use lozenge::Engine;
///
/// #[derive(lozenge::Data)]
/// struct Event { name: String }
///
/// let engine = Engine::builder()
///     .function("shout", |text: &str| text.to_uppercase())
///     .entry_point::<(Event,), bool>("on_event")
///     .build()?;
///
/// assert!(engine.compile("a.loz", r#"pub fn on_event(e: Event) -> Bool { shout(e.name) == "GO" }"#).is_ok());
/// assert_eq!(engine.compile("b.loz", "pub fn on_event() {}").unwrap_err().code(), "type");
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct EngineBuilder {
    types: Vec<Type>,
    functions: Vec<HostFunction>,
    definitions: Vec<Arc<Source>>,
    pub(crate) extensions: Vec<Extension>,
    pub(super) settings: Settings,
}

impl EngineBuilder {
    /// Adds a resource type with its methods. Scripts can name it, but get one only from the host.
    pub fn resource<R: Export>(self) -> EngineBuilder {
        R::export(self)
    }

    /// Adds a type of plain data: one that derives [`Data`](derive@crate::Data), or an
    /// [`Opaque`](crate::Opaque) one.
    pub fn data<T: IntoScript>(self) -> EngineBuilder {
        self.with_type(T::TYPE)
    }

    pub(crate) fn with_type(mut self, ty: Type) -> EngineBuilder {
        self.types.push(ty);
        self
    }

    /// Adds a function or a closure that every script can call, as `name`, `module::name` or `a::b::name`.
    /// One that is named `Type::name`, and whose first parameter has that type, is also a method.
    pub fn function<Marker>(self, name: &str, function: impl HostFn<Marker>) -> EngineBuilder {
        self.declare(HostFunction::new(name, function))
    }

    /// As [`EngineBuilder::function`], for an `async fn`.
    pub fn async_function<Marker>(
        self,
        name: &str,
        function: impl AsyncHostFn<Marker>,
    ) -> EngineBuilder {
        self.declare(HostFunction::new_async(name, function))
    }

    /// Adds a constant that every script can name, as `NAME` or as `module::NAME`.
    pub fn constant<T, Marker>(self, name: &str, value: T) -> EngineBuilder
    where
        T: Crosses<Marker, Wrapper: IntoScript + 'static> + Clone + Send + Sync + 'static,
    {
        self.declare(HostFunction::constant(name, move || value.clone()))
    }

    /// Adds further functions and constants to a type, which another crate may have declared. `ty`
    /// is its [`Type::resource`], or its [`IntoScript::TYPE`].
    pub fn members(mut self, ty: Type, members: Members) -> EngineBuilder {
        let owner = match ty.0 {
            Kind::Resource(host, _) | Kind::Opaque(host) => Some(host.name),
            Kind::Data(declaration) => Some(declaration().name),
            _ => None,
        };
        self.functions.extend(members.functions.into_iter().map(|function| match owner {
            Some(_) => HostFunction { owner, ..function },
            None => HostFunction { name: format!("{ty}::{}", function.name), ..function },
        }));
        self.with_type(ty)
    }

    /// Adds a function that has [`#[function]`](macro@crate::function), with its doc comment, or
    /// the members of an `impl` block that has `group = Name`.
    pub fn export<F: Export>(self) -> EngineBuilder {
        F::export(self)
    }

    /// Adds a function that has a doc, names for its parameters or a signature.
    pub fn declare(mut self, function: HostFunction) -> EngineBuilder {
        self.functions.push(function);
        self
    }

    /// Adds the functions of `other`, each of which gives way to any other of its name.
    #[cfg(feature = "fs")]
    pub(crate) fn with_yielding(mut self, other: EngineBuilder) -> EngineBuilder {
        self.functions.retain(|it| !it.yields);
        let yielding = other.functions.into_iter().map(|it| HostFunction { yields: true, ..it });
        self.functions.extend(yielding);
        self
    }

    /// Refuses each script that has no `pub fn` of this name and these types. The function may take
    /// only the first of the parameters, and a call then drops the other arguments.
    pub fn entry_point<Args: Arguments, Ret: FromScript>(self, name: &str) -> EngineBuilder {
        self.with_entry_point::<Args, Ret>(name, false)
    }

    /// As [`EngineBuilder::entry_point`], for a function that a script may lack. It then gets a
    /// warning if it has a `pub fn` with a similar name. Look the function up with
    /// [`Instance::optional_function`](crate::Instance::optional_function).
    pub fn optional_entry_point<Args: Arguments, Ret: FromScript>(
        self,
        name: &str,
    ) -> EngineBuilder {
        self.with_entry_point::<Args, Ret>(name, true)
    }

    fn with_entry_point<Args: Arguments, Ret: FromScript>(
        mut self,
        name: &str,
        is_optional: bool,
    ) -> EngineBuilder {
        self.types.extend(Args::TYPES.iter().chain([&Ret::TYPE]));
        let (name, signature) = (name.into(), Expected::Rust(RustSignature::of::<Args, Ret>()));
        Arc::make_mut(&mut self.settings.entry_points).push(EntryPoint {
            name,
            signature,
            is_optional,
        });
        self
    }

    /// Gives the application's API a semantic version, such as `1.4.0`. A package states the range that
    /// it works with as its requirement `host`, and the definitions carry the version to tools.
    pub fn api_version(mut self, version: &str) -> EngineBuilder {
        self.settings.api_version = Some(version.into());
        self
    }

    /// Sets where `use` finds modules. By default there are none.
    pub fn modules(mut self, loader: impl ModuleLoader + Send + Sync + 'static) -> EngineBuilder {
        self.settings.modules = Arc::new(loader);
        self
    }

    /// Adds the declarations that [`Engine::definitions`] wrote. Scripts that call them can be
    /// checked, but not run. Diagnostics will call the text `name`.
    pub fn definitions(mut self, name: &str, text: &str) -> EngineBuilder {
        self.definitions.push(Arc::new(Source::new(name, text)));
        self
    }

    /// Whether to optimise scripts, which changes only their speed, fuel and depth. On by default.
    pub fn optimise(mut self, optimise: bool) -> EngineBuilder {
        self.settings.optimise = optimise;
        self
    }

    /// Checks the declarations. It fails if two have one name, or if a signature is wrong.
    pub fn build(mut self) -> Result<Engine> {
        self.settings.api_version = api_version::of(self.settings.api_version, &self.definitions)?;
        let mut registry = Registry::collect(self.types, self.functions)?;
        let restorers = std::mem::take(&mut registry.restorers);
        let entry_points = EntryPoint::declarations(&self.settings.entry_points);
        let library =
            contain(|| registry.into_library(&self.extensions, &self.definitions, entry_points))??;
        let defined = contain(|| EntryPoint::defined(&library))??;
        if !defined.is_empty() {
            Arc::make_mut(&mut self.settings.entry_points).extend(defined);
        }
        Ok(Engine(Arc::new(Shared { library, restorers, settings: self.settings })))
    }
}

impl fmt::Debug for EngineBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("EngineBuilder");
        fields
            .field("types", &self.types)
            .field("functions", &self.functions)
            .finish_non_exhaustive()
    }
}
