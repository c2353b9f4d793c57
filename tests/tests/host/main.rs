//! The host's interface, used as an application uses it. Scripts run under the audit.

mod accessors;
mod asynchronous;
mod callbacks;
mod calls;
mod data;
mod declarations;
mod definitions;
mod diagnostics;
mod editor;
mod entry_points;
mod errors;
mod fixtures;
mod growth;
mod handlers;
mod handles;
mod lending;
mod model;
mod opaque;
mod panics;
mod parts;
mod reload;
mod session;
mod through_serde;
mod tooling;
mod values;
mod views;
