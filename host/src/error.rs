//! The one error type, and how it passes through the VM.

use std::any::Any;
use std::fmt::{self, Debug, Display};
use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};

use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::internal;
use lozenge_lang::source::Sources;
use lozenge_lang::store::Fault;
use lozenge_lang::vm::Failure;

use crate::{Diagnostic, ErrorKind};

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

type Cause = Box<dyn std::error::Error + Send + Sync>;

/// Why a script was refused, or why a call failed. It prints with its source snippets.
///
/// ```
/// let error = lozenge::Engine::new().eval::<i64>("let zero = 0; 1 / zero").unwrap_err();
/// assert_eq!(error.code(), "arithmetic");
/// assert!(!error.is_refusal());
/// assert!(error.to_string().contains("1 / zero"));
/// ```
pub struct Error(Box<Details>);

struct Details {
    /// Never empty, and the first is an error.
    diagnostics: Vec<Diagnostic>,
    cause: Option<Cause>,
}

impl Error {
    /// An error with the code `host`, such as a conversion gives when it cannot be made.
    pub fn host(message: impl Display) -> Error {
        Error::new(Code::Host, message.to_string())
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Error {
        Error::from_lang(vec![lang::Diagnostic::unplaced(code, message)], &Sources::default())
    }

    #[doc(hidden)]
    #[cold]
    pub fn from_lang(diagnostics: Vec<lang::Diagnostic>, sources: &Sources) -> Error {
        Diagnostic::all(diagnostics, sources).into()
    }

    /// The code of the first diagnostic, such as `overlap` or `fuel`.
    pub fn code(&self) -> &'static str {
        self.0.diagnostics[0].code()
    }

    /// The kind of the first diagnostic, which is its code as a value to match.
    pub fn kind(&self) -> ErrorKind {
        self.0.diagnostics[0].kind()
    }

    /// All that was found. There is at least one, and errors come before warnings.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0.diagnostics
    }

    /// Whether this is a verdict reached before running, rather than a failure while running.
    pub fn is_refusal(&self) -> bool {
        self.kind().is_refusal()
    }

    /// The text that `Display` gives, coloured for a terminal if `colour` is set.
    pub fn render(&self, colour: bool) -> String {
        let texts: Vec<String> = self.diagnostics().iter().map(|it| it.render(colour)).collect();
        texts.join("\n\n")
    }

    /// The host's own error, if an [`Abort`] of that type ended the call.
    pub fn downcast_ref<E: Display + Debug + Send + Sync + 'static>(&self) -> Option<&E> {
        self.0.cause.as_ref()?.downcast_ref::<Aborted>()?.0.downcast_ref()
    }

    /// The I/O error, if the store's output failed.
    pub fn output_error(&self) -> Option<&std::io::Error> {
        self.0.cause.as_ref()?.downcast_ref()
    }

    pub(crate) fn first(&self) -> &lang::Diagnostic {
        &self.0.diagnostics[0].inner
    }

    /// Rewrites the first diagnostic, now that its circumstances are known.
    #[cold]
    pub(crate) fn edit(mut self, edit: impl FnOnce(&mut lang::Diagnostic)) -> Error {
        edit(&mut self.0.diagnostics[0].inner);
        self
    }

    pub(crate) fn with_help(self, help: impl Into<String>) -> Error {
        self.edit(|diagnostic| diagnostic.help = Some(help.into()))
    }

    /// Says which value could not be converted. Once code has run, a misfit is no refusal.
    #[cold]
    pub(crate) fn converting(self, what: impl Display, misfit: Code) -> Error {
        self.edit(|diagnostic| {
            if matches!(diagnostic.code, Code::Type | Code::Host) {
                diagnostic.message = format!("{what}: {}", diagnostic.message);
            }
            if diagnostic.code == Code::Type {
                diagnostic.code = misfit;
            }
        })
    }

    /// Says which field of `owner` could not be converted. Nested fields make one path, as in
    /// `Settings.window.width`, of which only the end is kept if it grows long.
    #[cold]
    #[inline(never)]
    pub(crate) fn in_field(self, owner: &crate::Type, field: &str) -> Error {
        const OPENING: &str = "the field `";
        const LONGEST_PATH: usize = 200;
        self.edit(|diagnostic| {
            if !matches!(diagnostic.code, Code::Type | Code::Host) {
                return;
            }
            let inner = diagnostic.message.strip_prefix(OPENING).and_then(|it| it.split_once('.'));
            diagnostic.message = match inner {
                Some((_, rest)) if rest.find('`') > Some(LONGEST_PATH) => return,
                Some((_, rest)) => format!("{OPENING}{owner}.{field}.{rest}"),
                None => format!("{OPENING}{owner}.{field}`: {}", diagnostic.message),
            };
        })
    }

    /// A panic in host code, as an ordinary failure. A bug that a conversion met stays `internal`.
    #[cold]
    pub(crate) fn panicked(function: &str, payload: Box<dyn Any + Send>) -> Error {
        match internal::classify(payload) {
            Ok(bug) => bug.into(),
            Err(text) => Error::host(format!("`{function}` panicked: {text}")),
        }
    }

    /// Whether it reports a bug in Lozenge.
    pub(crate) fn is_internal(&self) -> bool {
        self.first().code == Code::Internal
    }

    #[cold]
    pub(crate) fn failed(mut failure: Failure) -> Error {
        let mut error = Error::from_lang(vec![failure.to_diagnostic()], &failure.sources);
        error.0.cause = failure.fault.take_source();
        error.0.diagnostics[0].set_backtrace(failure);
        error
    }

    /// The first diagnostic, for the VM to give a place in the script and a backtrace.
    #[cold]
    pub(crate) fn to_fault(&self) -> Fault {
        let first = &self.0.diagnostics[0];
        Fault::from_diagnostic(&first.inner, &first.sources)
    }

    #[cold]
    pub(crate) fn into_fault(self) -> Fault {
        let fault = self.to_fault();
        match self.0.cause {
            Some(cause) => fault.with_source(cause),
            None => fault,
        }
    }
}

/// Runs the host's `function`, and stops its panic.
#[inline(always)]
pub(crate) fn guarded<T>(function: &str, host_code: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(host_code)).map_err(|payload| Error::panicked(function, payload))
}

/// A value of the host's that the store may drop in the middle of its own work. A panic in its `Drop`
/// stops here, and the panic hook has reported it by then.
pub(crate) struct GuardedDrop<T>(Option<T>);

impl<T> GuardedDrop<T> {
    pub(crate) fn new(value: T) -> GuardedDrop<T> {
        GuardedDrop(Some(value))
    }
}

impl<T> Deref for GuardedDrop<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("only `drop` takes the value")
    }
}

impl<T> DerefMut for GuardedDrop<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("only `drop` takes the value")
    }
}

impl<T> Drop for GuardedDrop<T> {
    fn drop(&mut self) {
        _ = catch_unwind(AssertUnwindSafe(|| drop(self.0.take())));
    }
}

/// Joins diagnostics, such as those of several errors, into one error.
impl From<Vec<Diagnostic>> for Error {
    fn from(mut diagnostics: Vec<Diagnostic>) -> Error {
        diagnostics.sort_by_key(|diagnostic| !diagnostic.inner.is_error());
        if diagnostics.is_empty() {
            return Error::host("the host gave no reason");
        }
        Error(Box::new(Details { diagnostics, cause: None }))
    }
}

#[doc(hidden)]
impl From<Fault> for Error {
    #[cold]
    fn from(mut fault: Fault) -> Error {
        let (diagnostic, sources) = fault.to_diagnostic();
        let mut error = Error::from_lang(vec![diagnostic], &sources);
        error.0.cause = fault.take_source();
        error
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

/// The same as `Display`, so that `unwrap` and `fn main() -> Result` show the snippet.
impl Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// The error of a host function that ends the whole call, which no script can catch.
///
/// Scripts see a function that returns `Result<T, Abort>` as returning `T`. Any error converts with
/// `?`. The call fails with the code `host`, and [`Error::downcast_ref`] gives the error back.
///
/// ```
/// use std::num::ParseIntError;
/// use lozenge::{Abort, Engine};
///
/// fn port(text: &str) -> Result<u16, Abort> {
///     Ok(text.parse()?)
/// }
///
/// let engine = Engine::builder().function("port", port).build()?;
/// assert_eq!(engine.eval::<i64>(r#"port("80") + 1"#)?, 81);
/// let error = engine.eval::<i64>(r#"port("http")"#).unwrap_err();
/// assert!(error.downcast_ref::<ParseIntError>().is_some());
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Debug)]
pub struct Abort(anyhow::Error);

impl Abort {
    /// Ends the call with a message, or any other value that prints.
    pub fn new(reason: impl Display + Debug + Send + Sync + 'static) -> Abort {
        Abort(anyhow::Error::msg(reason))
    }

    pub(crate) fn into_error(self) -> Error {
        // A bug that another engine or store met has not damaged this one.
        let is_bug = self.0.downcast_ref().is_some_and(Error::is_internal);
        let own = if is_bug { Err(self.0) } else { self.0.downcast::<Error>() };
        own.unwrap_or_else(|cause| {
            let mut error = Error::host(format!("{cause:#}"));
            error.0.cause = Some(Box::new(Aborted(cause)));
            error
        })
    }
}

impl<E: Into<anyhow::Error>> From<E> for Abort {
    fn from(error: E) -> Abort {
        Abort(error.into())
    }
}

/// Boxing an `anyhow::Error` directly would lose the type that is inside it.
#[derive(Debug)]
struct Aborted(anyhow::Error);

impl Display for Aborted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.0, f)
    }
}

impl std::error::Error for Aborted {}
