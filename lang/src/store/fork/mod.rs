//! What a heap needs so that a branch of a `par` can be forked to a heap of its own.
//!
//! It is compiled only with the feature `threads`. Otherwise `no_fork.rs` takes its place.
//!
//! | Module | Does |
//! |---|---|
//! | `import` | copies values from one heap to another |
//! | `resources` | moves resources, or views of them, from one table to another |
//! | `shared_limit` | keeps all the heaps of a call within one memory limit |
//! | `race` | fails the call if both sides of a fork use one resource in conflicting ways |

mod import;
mod race;
mod resources;
mod shared_limit;

pub(crate) use import::ImportSource;
pub(crate) use race::RaceDetector;
pub(super) use race::RaceDetectors;
pub(super) use shared_limit::Share;
pub(crate) use shared_limit::SharedMemoryLimit;
