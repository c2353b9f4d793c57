//! The passes that only make code faster. [`super::Options::optimise`] switches them off, together
//! with inlining and borrowing.

mod constants;
mod copies;
mod fuse;
mod jumps;
mod records;
mod repeats;

pub use fuse::fuse;
pub use jumps::remove_unreachable;

use super::body::Body;

/// Splitting one record can free the record inside it. Deeper nests are rare.
const SPLITTING_ROUNDS: usize = 3;

/// Simplifies a body whose variables do not yet own anything.
pub fn simplify(body: &mut Body) {
    copies::remove(body);
    jumps::simplify(body);
    for _ in 0..SPLITTING_ROUNDS {
        if !records::split(body) {
            break;
        }
        jumps::simplify(body);
        copies::remove_unused(body);
        copies::remove(body);
    }
    repeats::remove(body);
    copies::remove_unused(body);
    jumps::tidy(body);
    constants::hoist(body);
}
