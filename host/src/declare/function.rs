//! A Rust function, with all that scripts are told about it.

use std::fmt;
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{Role, Shortcut};
use lozenge_lang::store::{self, Native};

use super::{AsyncHostFn, HostFn};
use crate::{Error, Type};

/// A function or a closure for scripts to call, with its documentation.
///
/// Its Rust types decide its signature; [`Parameter`](crate::Parameter) lists them.
///
/// ```
/// use lozenge::{Engine, HostFunction};
///
/// let area = HostFunction::new("geometry::area", |width: f64, height: f64| width * height)
///     .parameters(&["width", "height"])
///     .doc("The area of a rectangle.");
/// let engine = Engine::builder().declare(area).build()?;
/// assert_eq!(engine.eval::<f64>("geometry::area(2.0, 3.0)")?, 6.0);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct HostFunction {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) names: Vec<String>,
    pub(crate) fresh: bool,
    pub(crate) signature: Option<String>,
    pub(crate) role: Role,
    /// The type that it was added to, where its name does not say that.
    pub(crate) owner: Option<&'static str>,
    pub(crate) changes_self: bool,
    /// It was said to change `self`, but its Rust types do not allow that.
    pub(crate) is_misshapen: bool,
    pub(crate) body: Body,
    /// Each resource in its result is a part of its first argument.
    pub(crate) is_accessor: bool,
    /// It comes with the capabilities, and is left out if the host has a use for its name.
    pub(crate) yields: bool,
    pub(crate) shortcuts: Vec<(Shortcut, Body)>,
}

/// The Rust side of a [`HostFunction`].
#[derive(Clone)]
pub struct Body {
    pub(crate) parameters: &'static [Type],
    pub(crate) result: Type,
    pub(crate) is_async: bool,
    pub(crate) bind: Arc<dyn Fn(Binding) -> Native + Send + Sync>,
}

/// What the checked signature of a function tells its calls.
#[derive(Clone)]
pub struct Binding {
    /// For messages: `Dir::read`.
    pub(crate) name: String,
    /// The script's types. They may mention the type parameters that are bounded by `Data`.
    pub(crate) parameters: Vec<store::Type>,
    pub(crate) result: store::Type,
    /// The positions of the arguments that a resource in the result reaches.
    pub(crate) made_from: Vec<usize>,
    /// For each parameter that is a callback, a bit for each argument that it takes to be separate.
    pub(crate) separate: Vec<u32>,
    /// A parameter holds a handler, perhaps in a field.
    pub(crate) keeps_handlers: bool,
}

impl Binding {
    /// Says in which call an argument could not be converted.
    #[cold]
    #[inline(never)]
    pub(super) fn misfit_argument(&self, error: Error) -> Error {
        error.converting(format_args!("in a call of `{}`", self.name), Code::Host)
    }
}

impl HostFunction {
    /// A function that scripts call `name`, or `module::name`.
    pub fn new<Marker>(name: &str, function: impl HostFn<Marker>) -> HostFunction {
        HostFunction::with_body(name, function.into_body())
    }

    /// An `async fn`. To scripts it is an ordinary function, which suspends them until it is done.
    /// Only `call_async` and the other async calls can wait for it.
    pub fn new_async<Marker>(name: &str, function: impl AsyncHostFn<Marker>) -> HostFunction {
        HostFunction::with_body(name, function.into_body())
    }

    pub(super) fn with_body(name: &str, body: Body) -> HostFunction {
        let (name, doc, names) = (name.into(), String::new(), Vec::new());
        HostFunction {
            name,
            doc,
            names,
            fresh: false,
            signature: None,
            role: Role::Function,
            owner: None,
            changes_self: false,
            is_misshapen: false,
            body,
            is_accessor: false,
            yields: false,
            shortcuts: Vec::new(),
        }
    }

    /// Sets what editors show for the function.
    pub fn doc(self, doc: &str) -> HostFunction {
        HostFunction { doc: doc.into(), ..self }
    }

    /// Names the Rust function's parameters, from the first, for messages and editors.
    pub fn parameters(self, names: &[&str]) -> HostFunction {
        HostFunction { names: names.iter().map(|&name| name.into()).collect(), ..self }
    }

    /// Declares that a resource in the result is independent of the arguments, which it otherwise
    /// counts as reaching.
    pub fn fresh(self) -> HostFunction {
        HostFunction { fresh: true, ..self }
    }

    /// Replaces the signature with one in the script's syntax, without a name, such as
    /// `fn(self, other: &Dir) -> File^{self, fresh}`. Building the engine checks it against the Rust
    /// types.
    pub fn signature(self, signature: &str) -> HostFunction {
        HostFunction { signature: Some(signature.into()), ..self }
    }
}

impl fmt::Debug for HostFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text(None))
    }
}
