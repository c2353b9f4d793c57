//! Tests the built-ins through scripts. Every run also checks that nothing is left in the heap.

mod agree;
mod collections;
#[cfg(feature = "csv")]
mod csv;
mod declarations;
#[cfg(all(feature = "csv", feature = "time", feature = "toml", feature = "url", feature = "yaml"))]
mod documents;
#[cfg(all(feature = "base64", feature = "hash", feature = "hex", feature = "url"))]
mod encodings;
mod formatting;
mod json;
mod limits;
mod numbers;
#[cfg(feature = "regex")]
mod regex;
mod run;
mod store;
mod strings;
#[cfg(feature = "time")]
mod time;
