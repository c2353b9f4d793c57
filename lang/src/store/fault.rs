//! Why running code stopped early.

use std::any::Any;
use std::error::Error;
use std::fmt;
use std::sync::Arc;

use crate::diagnostic::{Code, Diagnostic};
use crate::source::Sources;

/// A failure, a `throw` or a suspension. It is one pointer wide, to keep results in registers.
pub struct Fault(Box<Details>);

struct Details {
    report: FaultReport,
    cause: Cause,
}

/// All that a fault has to say to a person. Unlike a fault, it can be cloned and shared by threads.
#[derive(Clone)]
pub struct FaultReport {
    code: Code,
    message: String,
    /// Present if the fault was made from a host's error that has places, notes or help.
    original: Option<Arc<(Diagnostic, Sources)>>,
}

enum Cause {
    Failure(Option<Box<dyn Error + Send + Sync>>),
    Throw(u64),
    Suspension(Box<dyn Any + Send>),
}

/// Marks a fault as fatal by being its source. Sources are kept when a fault is converted to a
/// host's error and back, so the mark is too.
#[derive(Debug)]
struct Fatal;

impl fmt::Display for Fatal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the call cannot go on")
    }
}

impl Error for Fatal {}

/// Carries a fault out of a writer, inside an I/O error.
struct OfWriter(FaultReport);

impl fmt::Display for OfWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for OfWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error for OfWriter {}

impl Fault {
    #[cold]
    pub fn new(code: Code, message: impl Into<String>) -> Fault {
        Fault::caused(code, message.into(), Cause::Failure(None))
    }

    /// A failure that keeps all of a diagnostic, whose spans point into `sources`.
    #[cold]
    pub fn from_diagnostic(diagnostic: &Diagnostic, sources: &Sources) -> Fault {
        let Diagnostic { code, message, .. } = diagnostic;
        let mut fault = Fault::new(*code, message);
        if *diagnostic != Diagnostic::unplaced(*code, message) {
            fault.0.report.original = Some(Arc::new((diagnostic.clone(), sources.clone())));
        }
        fault
    }

    /// The reverse of [`Fault::from_diagnostic`].
    #[cold]
    pub fn to_diagnostic(&self) -> (Diagnostic, Sources) {
        let plain = || (Diagnostic::unplaced(self.code(), self.message()), Sources::default());
        self.original().cloned().unwrap_or_else(plain)
    }

    /// Leaves the `attempt` that `target` names.
    pub fn throw(target: u64, message: impl Into<String>) -> Fault {
        Fault::caused(Code::Error, message.into(), Cause::Throw(target))
    }

    /// Asks for the script to be suspended, and `pending` to be handed to the host. Where that
    /// cannot be done, this is an ordinary failure.
    pub fn suspend(pending: Box<dyn Any + Send>) -> Fault {
        let message = "an async function was called where the script cannot wait";
        Fault::caused(Code::Host, message.into(), Cause::Suspension(pending))
    }

    /// Makes this a failure for which [`Fault::is_fatal`] holds, whatever its code.
    #[cold]
    pub(crate) fn into_fatal(self) -> Fault {
        self.with_source(Fatal)
    }

    /// Both sides of a `par` have used one thing, which the checker should have refused.
    #[cold]
    pub(crate) fn race(what: impl fmt::Display) -> Fault {
        let message = format!("this {what} is also used by another branch of a `par`");
        Fault::new(Code::Panic, message).into_fatal()
    }

    #[cold]
    pub fn overflow(operation: &str) -> Fault {
        Fault::new(Code::Arithmetic, format!("integer overflow in `{operation}`"))
    }

    #[cold]
    pub fn out_of_bounds(index: i64, length: usize) -> Fault {
        Fault::new(Code::Index, format!("index {index} is out of bounds: the length is {length}"))
    }

    #[cold]
    pub(crate) fn unwritable(error: std::io::Error) -> Fault {
        if let Some(OfWriter(report)) = error.get_ref().and_then(|inner| inner.downcast_ref()) {
            return report.to_fault();
        }
        Fault::new(Code::Host, format!("cannot write the output: {error}")).with_source(error)
    }

    fn caused(code: Code, message: String, cause: Cause) -> Fault {
        Fault(Box::new(Details { report: FaultReport { code, message, original: None }, cause }))
    }

    /// Keeps the host's own error, for the host to downcast when the call ends.
    pub fn with_source(mut self, source: impl Into<Box<dyn Error + Send + Sync>>) -> Fault {
        self.0.cause = Cause::Failure(Some(source.into()));
        self
    }

    pub fn code(&self) -> Code {
        self.0.report.code
    }

    pub fn message(&self) -> &str {
        &self.0.report.message
    }

    pub fn report(&self) -> &FaultReport {
        &self.0.report
    }

    /// The diagnostic that the fault was made from, if that says more than a code and a message.
    pub(crate) fn original(&self) -> Option<&(Diagnostic, Sources)> {
        self.0.report.original.as_deref()
    }

    /// A fatal fault stops every branch of a `par` at once, and no other failure can hide it. A
    /// spent limit, a cancelled call, a race and a bug are fatal.
    pub fn is_fatal(&self) -> bool {
        use Code::*;
        matches!(self.code(), Fuel | Memory | Depth | Timeout | Internal)
            || matches!(&self.0.cause, Cause::Failure(Some(source)) if source.is::<Fatal>())
    }

    pub fn throw_target(&self) -> Option<u64> {
        match self.0.cause {
            Cause::Throw(target) => Some(target),
            _ => None,
        }
    }

    pub fn is_suspension(&self) -> bool {
        matches!(self.0.cause, Cause::Suspension(_))
    }

    pub fn into_suspension(self) -> Result<Box<dyn Any + Send>, Fault> {
        let Details { report, cause } = *self.0;
        match cause {
            Cause::Suspension(pending) => Ok(pending),
            cause => Err(Fault(Box::new(Details { report, cause }))),
        }
    }

    pub fn take_source(&mut self) -> Option<Box<dyn Error + Send + Sync>> {
        match &mut self.0.cause {
            Cause::Failure(source) => source.take(),
            _ => None,
        }
    }
}

impl FaultReport {
    /// The error with which the store's output makes a `print` fail in this way.
    #[cold]
    pub fn to_output_error(&self) -> std::io::Error {
        std::io::Error::other(OfWriter(self.clone()))
    }

    /// An ordinary failure that says the same.
    #[cold]
    pub fn to_fault(&self) -> Fault {
        Fault(Box::new(Details { report: self.clone(), cause: Cause::Failure(None) }))
    }
}

/// The message and any help on one line, for a way out that carries only text.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())?;
        let help = self.original().and_then(|(diagnostic, _)| diagnostic.help.as_ref());
        help.map_or(Ok(()), |help| write!(f, "; {help}"))
    }
}

impl fmt::Debug for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.code().name(), self.message())
    }
}

impl Error for Fault {}
