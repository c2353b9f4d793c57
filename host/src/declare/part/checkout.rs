//! Turns a borrow of a root into one of its part, and says why that can fail.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::part::Path;

use crate::loan::Borrow;
use crate::{Error, Result};

/// Runs the accessors of a path, and fails if they no longer find the part.
#[inline(always)]
pub(crate) fn follow<'a>(path: &'a Path, root: Borrow<'a>, type_name: &str) -> Result<Borrow<'a>> {
    path.follow(root).ok_or_else(|| gone(type_name))
}

/// The error for a path that finds nothing.
#[cold]
pub(crate) fn gone(type_name: &str) -> Error {
    let message = format!("this `{type_name}` is gone from the resource that it was a part of");
    Error::new(Code::Stale, message)
}

/// The error for two views into one root, of which one can only be reached through a `&mut`.
#[cold]
pub(crate) fn rival_views(type_name: &str) -> Error {
    let message = format!(
        "this `{type_name}` and another argument lie in one resource, and one of them can only be \
         reached by a `&mut self` accessor"
    );
    Error::host(message).with_help(
        "use them in separate calls, or have the host name a `&self` twin of that accessor with \
         `#[lozenge(view = \"..\")]`",
    )
}
