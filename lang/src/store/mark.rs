//! The flag that says why a cell or a global must not be used just now.
//!
//! The checker rules out each such use. If it misses one, the mark turns that into an error.

use super::Fault;
use crate::diagnostic::{Code, Diagnostic};
use crate::source::Sources;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mark {
    #[default]
    Clear,
    /// A forked branch has a copy of its value, so it may only be read.
    Copied,
    /// Its value is with a running call, as the argument for a `&mut` parameter.
    InOut,
    /// Its value has moved to a forked branch.
    Forked,
    /// Its value was moved to a `move` parameter.
    Moved,
    /// It was a `&mut` parameter, whose call has ended.
    Ended,
}

impl Mark {
    #[inline(always)]
    pub fn allows_reading(self) -> bool {
        matches!(self, Mark::Clear | Mark::Copied)
    }

    /// The failure of a use that the mark rules out.
    #[cold]
    #[inline(never)]
    pub fn fault(self) -> Fault {
        let message = match self {
            Mark::InOut => return still_lent(),
            Mark::Moved => "this variable has been moved into a `move` parameter",
            Mark::Ended => "this `&mut` parameter is used after its call has ended",
            Mark::Clear | Mark::Copied | Mark::Forked => return Fault::race("`Ref` or variable"),
        };
        Fault::new(Code::Panic, message)
    }
}

fn still_lent() -> Fault {
    let diagnostic = Diagnostic::unplaced(
        Code::Panic,
        "this `Ref` or variable is lent through `&mut`, and cannot be used until that call ends",
    )
    .with_help("a call that is still running has it as `&mut self` or a `&mut` argument; let that function take the `Ref` itself instead");
    Fault::from_diagnostic(&diagnostic, &Sources::default())
}
