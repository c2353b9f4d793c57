//! Turns a broken invariant, which is a bug in Lozenge, into a fault with the code `internal`.
//!
//! Code that meets one cannot go on, so it unwinds. Each way into the checker, the compiler and the
//! machine stops that with [`contain`].

use std::any::Any;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};

use crate::diagnostic::Code;
use crate::store::Fault;

/// Runs code of Lozenge's own. After an error, whatever it was changing may be damaged.
#[inline(always)]
pub fn contain<R>(work: impl FnOnce() -> R) -> Result<R, Fault> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| match classify(payload) {
        Ok(bug) => bug,
        Err(message) => bug(message),
    })
}

/// Reports a broken invariant. Unlike `panic!`, this can be told from a panic of the host's code.
#[cold]
#[track_caller]
pub fn broken(what: impl Display) -> ! {
    resume(bug(format_args!("{what} ({})", Location::caller())))
}

/// Goes on unwinding with a bug that was caught on the way.
#[cold]
pub fn resume(bug: Fault) -> ! {
    if cfg!(panic = "unwind") { resume_unwind(Box::new(bug)) } else { panic!("{bug}") }
}

/// The bug that [`broken`] reported, or else the message of an ordinary panic.
#[cold]
pub fn classify(payload: Box<dyn Any + Send>) -> Result<Fault, String> {
    payload.downcast().map(|bug| *bug).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message").into()
    })
}

#[cold]
fn bug(what: impl Display) -> Fault {
    let message = format!("this is a bug in Lozenge, so please report it with the script: {what}");
    Fault::new(Code::Internal, message)
}
