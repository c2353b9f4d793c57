//! How Rust types and functions become declarations that scripts are checked against, and how those
//! functions are then called.

mod callback;
pub(crate) mod checkout;
mod context;
mod convention;
pub(crate) mod field;
mod footprint;
pub(crate) mod function;
pub(crate) mod generic;
mod host_fn;
pub(crate) mod invoke;
pub(crate) mod owner;
pub(crate) mod parameter;
pub(crate) mod part;
pub(crate) mod resource;
pub(crate) mod scope;
pub(crate) mod sharing;
pub(crate) mod signature;
#[cfg(feature = "fs")]
pub(crate) mod stream;
pub(crate) mod suspend;
pub(crate) mod value;
mod viewed;

pub use callback::Callback;
pub use context::Context;
pub(crate) use context::OUTER_METER;
pub use field::{Collection, FieldData, Fields, Get, GetMut, HostField};
pub use footprint::Footprint;
pub use function::HostFunction;
pub use generic::Generic;
pub use host_fn::HostFn;
pub use owner::Owner;
pub use parameter::Parameter;
pub use part::{AccessorFn, Parts};
pub use resource::{AnyResource, Export, Members, Resource, View};
pub use sharing::Sharing;
pub use suspend::AsyncHostFn;
pub use value::Methods;
