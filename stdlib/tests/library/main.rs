//! Tests the built-ins through scripts. Every run also checks that nothing is left in the heap.

mod agree;
mod collections;
mod declarations;
mod formatting;
mod json;
mod limits;
mod numbers;
#[cfg(feature = "regex")]
mod regex;
mod run;
mod store;
mod strings;
