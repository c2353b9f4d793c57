//! Why running code stopped early.

use std::any::Any;
use std::error::Error;
use std::fmt;

use crate::diagnostic::Code;

/// A failure, a `throw` or a suspension. It is one pointer wide, to keep results in registers.
pub struct Fault(Box<Details>);

struct Details {
    code: Code,
    message: String,
    cause: Cause,
}

enum Cause {
    Failure(Option<Box<dyn Error + Send + Sync>>),
    Throw(u64),
    Suspension(Box<dyn Any + Send>),
}

/// The source of a fatal fault. Being a source, it survives the way through a host function's error.
#[derive(Debug)]
struct Fatal;

impl fmt::Display for Fatal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the call cannot go on")
    }
}

impl Error for Fatal {}

impl Fault {
    #[cold]
    pub fn new(code: Code, message: impl Into<String>) -> Fault {
        Fault::caused(code, message.into(), Cause::Failure(None))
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

    /// See [`Fault::is_fatal`].
    #[cold]
    pub(crate) fn fatal(code: Code, message: impl Into<String>) -> Fault {
        Fault::new(code, message).with_source(Fatal)
    }

    /// Both sides of a `par` have used one thing, which the checker should have refused.
    #[cold]
    pub(crate) fn race(what: impl fmt::Display) -> Fault {
        Fault::fatal(Code::Panic, format!("this {what} is also used by another branch of a `par`"))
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
        Fault::new(Code::Host, format!("cannot write the output: {error}")).with_source(error)
    }

    fn caused(code: Code, message: String, cause: Cause) -> Fault {
        Fault(Box::new(Details { code, message, cause }))
    }

    /// Keeps the host's own error, for the host to downcast when the call ends.
    pub fn with_source(mut self, source: impl Into<Box<dyn Error + Send + Sync>>) -> Fault {
        self.0.cause = Cause::Failure(Some(source.into()));
        self
    }

    pub fn code(&self) -> Code {
        self.0.code
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Whether it stops every branch of a `par` at once, and no other failure can hide it. So it is
    /// with a spent limit, a cancelled call, a race and a bug.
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
        let Details { code, message, cause } = *self.0;
        match cause {
            Cause::Suspension(pending) => Ok(pending),
            cause => Err(Fault::caused(code, message, cause)),
        }
    }

    pub fn take_source(&mut self) -> Option<Box<dyn Error + Send + Sync>> {
        match &mut self.0.cause {
            Cause::Failure(source) => source.take(),
            _ => None,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl fmt::Debug for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.code().name(), self.message())
    }
}

impl Error for Fault {}
