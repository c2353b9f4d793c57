//! The worst known input of each built-in, capability method and operator, as scripts that repeat
//! one call. The `fuel` benchmark times them, and a test sees that none is missing.

mod cases;
mod world;

pub use cases::{Case, cases};
pub use world::{Running, World};
