//! Keeps the recursive passes off the end of the caller's stack.
//!
//! The parser bounds the depth of every tree, so this only has to make a bounded depth fit on a
//! small thread. It is no substitute for a limit.

/// More than any pass uses between two calls of [`grow`], in a debug build too.
const RED_ZONE: usize = 256 * 1024;
const SEGMENT: usize = 4 * 1024 * 1024;

/// Runs one step of a recursion, on a new stack segment if the current one is nearly used up.
#[inline]
pub fn grow<R>(step: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(RED_ZONE, SEGMENT, step)
}
