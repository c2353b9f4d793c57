//! The passes that only make code faster. [`super::Options::optimise`] switches them off, together
//! with inlining and borrow inference.

mod constants;
mod copies;
mod cse;
mod fuse;
mod jumps;
mod scalar_replacement;

pub use fuse::fuse;
pub use jumps::remove_unreachable;

use super::body::Body;

/// Scalar replacement of one record can expose a record nested inside it, so the pass is repeated
/// up to this many times. Deeper nesting is rare.
const SPLITTING_ROUNDS: usize = 3;

/// Optimises a body before reference counts are inserted.
pub fn simplify(body: &mut Body) {
    copies::remove(body);
    jumps::simplify(body);
    for _ in 0..SPLITTING_ROUNDS {
        if !scalar_replacement::split(body) {
            break;
        }
        jumps::simplify(body);
        copies::remove_dead_code(body);
        copies::remove(body);
    }
    cse::remove(body);
    copies::remove_dead_code(body);
    jumps::tidy(body);
    constants::hoist(body);
}
