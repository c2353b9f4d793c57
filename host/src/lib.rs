//! An embeddable scripting language whose plugins cannot leak or alias what the host hands them,
//! and are told so before they run.
//!
//! ```
//! use lozenge::{Engine, Grants, Store};
//!
//! struct Account { balance: i64 }
//!
//! #[lozenge::resource]
//! impl Account {
//!     fn balance(&self) -> i64 { self.balance }
//!     fn deposit(&mut self, amount: i64) { self.balance += amount; }
//! }
//!
//! let engine = Engine::builder().resource::<Account>().build()?;
//! let script = engine.compile("interest.loz", "
//!     pub fn accrue(account: Account, percent: Int) {
//!         account.deposit(account.balance() * percent / 100);
//!     }
//! ")?;
//! let mut store = Store::new(&engine);
//! let plugin = store.instantiate(&script, Grants::new())?;
//!
//! // The account stays ours: it is lent for one call, with no clone, lock or `RefCell`.
//! let mut account = Account { balance: 200 };
//! plugin.call::<()>(&mut store, "accrue", (&mut account, 5))?;
//! assert_eq!(account.balance, 210);
//!
//! // A plugin that tries to keep it is refused when it is compiled.
//! let thief = "let mut loot = None; pub fn accrue(account: Account) { loot = Some(account); }";
//! assert_eq!(engine.compile("thief.loz", thief).unwrap_err().code(), "escape");
//! # Ok::<(), lozenge::Error>(())
//! ```
//!
//! | Type | Is | Threads |
//! |---|---|---|
//! | [`Engine`] | the registered resources, data types and functions | `Send + Sync`, cheap to clone |
//! | [`Script`] | checked and compiled code | `Send + Sync`, cheap to clone |
//! | [`Store`] | the heap, with its resources and its [`Limits`] | `Send` |
//! | [`Instance`], [`Function`], [`Handle`], [`Handler`] | keys into one store | `Send + Sync` |
//!
//! A Rust type enters as a capability by [`#[resource]`](macro@resource), as plain data by
//! [`#[derive(Data)]`](derive@Data), or as an immutable value with methods by
//! [`#[opaque]`](macro@opaque). [`Parameter`] lists what a host function can take.
//!
//! # Features
//!
//! | Feature | Adds | Default |
//! |---|---|---|
//! | `macros` | the attribute and derive macros | yes |
//! | `fs` | the `Dir` and `File` capabilities | yes |
//! | `manifest` | plugins from a `lozenge.yaml` | yes |
//! | `regex` | the `regex` module of scripts | yes |
//! | `threads` | `par` on a pool of threads | yes |
//! | `time`, `base64`, `hex`, `url`, `hash`, `csv`, `toml`, `yaml` | the module of scripts that has that name | no |
//! | `library` | all those modules, and `regex` | no |
//! | `serde` | any `Serialize` or `Deserialize` type as plain data. This or `manifest` lets serde write a [`Snapshot`] | no |
//! | `lock` | `lozenge.lock`, and how the reach of a plugin has changed | no |
//! | `http` | the `Http` capability | no |
//! | `native` | capability types from shared libraries | no |
//! | `tooling` | what editors, REPLs and formatters need. It is unstable | no |

#![warn(missing_docs)]
#![cfg_attr(docsrs, feature(doc_cfg))]

// The macros name this crate, and the built-in capabilities use them.
extern crate self as lozenge;

/// Calls a macro for each number of parameters, with two type names and the position of each.
macro_rules! for_each_arity {
    ($implement:ident) => {
        for_each_arity!($implement []
            T0 M0 0 T1 M1 1 T2 M2 2 T3 M3 3 T4 M4 4 T5 M5 5 T6 M6 6 T7 M7 7 T8 M8 8 T9 M9 9);
    };
    ($implement:ident [$($done:tt)*]) => {
        $implement!($($done)*);
    };
    ($implement:ident [$($done:tt)*] $ty:ident $marker:ident $position:tt $($rest:tt)*) => {
        $implement!($($done)*);
        for_each_arity!($implement [$($done)* $ty $marker $position] $($rest)*);
    };
}

/// The number of positions that [`for_each_arity`] gave.
macro_rules! count {
    ($($position:tt)*) => {
        <[usize]>::len(&[$($position),*])
    };
}

mod arguments;
mod borrowing;
pub mod capability;
mod convert;
mod declare;
mod diagnostic;
mod engine;
mod error;
mod error_kind;
mod loan;
#[cfg(feature = "manifest")]
pub mod manifest;
pub mod native;
mod place;
mod script;
mod store;
#[cfg(feature = "tooling")]
pub mod tooling;

pub use arguments::{ArgumentFor, Arguments, ArgumentsFor};
pub use borrowing::{Borrowed, BorrowedMut, Borrowing, Erased};
#[cfg(feature = "serde")]
pub use convert::Serde;
pub use convert::{
    Crosses, DataError, DataType, Field, FromScript, IntoScript, Iter, Opaque, Reader,
    RecordReader, RecordWriter, Remote, Type, Value, Variant, Writer, Written,
};
pub use declare::{
    AccessorFn, AnyResource, AsyncHostFn, Callback, Collection, Context, Export, FieldData, Fields,
    Footprint, Generic, Get, GetMut, HostField, HostFn, HostFunction, Members, Methods, Owner,
    Parameter, Parts, Resource, Sharing, View,
};
pub use diagnostic::{Diagnostic, Frame, Severity};
pub use engine::{CompileOptions, Engine, EngineBuilder, Module, ModuleLoader, Modules};
pub use error::{Abort, Error, Result};
pub use error_kind::ErrorKind;
/// The crate whose `Timestamp`, `civil::Date`, `ZonedDateTime` and `SignedDuration` cross as the types
/// of the scripts' `time` module.
#[cfg(feature = "time")]
pub use lozenge_stdlib::jiff;
pub use place::Place;
pub use script::{Need, Script};
#[doc(hidden)]
pub use store::{Answer, Session};
pub use store::{
    AnyHandle, Calls, Canceller, CarryOver, Function, Grants, Handle, Handler, Instance, Limits,
    Reload, Removable, Restore, Snapshot, Step, Store, Task, TaskArguments, Template,
};

/// Makes a Rust type a capability of scripts, with the methods of this `impl` block.
///
/// The Rust signatures decide the script's, as [`Parameter`] lists, and doc comments carry over. A
/// resource in a result counts as reaching every resource argument. A `&mut` of a resource in a result
/// is a [part](HostFunction::accessor) of the receiver, and so is a `&` of one that is not `Clone`. Any
/// other result that borrows is copied, and each resource in the copy is only a view. An `impl Iterator`
/// is collected. The type may have a lifetime parameter, and can then be lent but not stored. It has
/// fields and parts like any other. [The crate's page](crate) has an example.
///
/// On a struct, it makes a resource that has only its [`Fields`](derive@Fields), and takes `sync` and `name`.
///
/// | On the block | Meaning |
/// |---|---|
/// | `#[lozenge::resource(sync)]` | the type is `Sync`, and its views may be used on both sides of a `par` |
/// | `#[lozenge::resource(fields)]` | scripts see its [`Fields`](derive@Fields) too |
/// | `#[lozenge::resource(name = "..")]` | scripts know it by another name |
/// | `#[lozenge::resource(group = Name)]` | these are further methods of a resource, which `builder.export::<Name>()` registers. The block may be the `impl` of a trait |
///
/// | On a function | Meaning |
/// |---|---|
/// | `#[lozenge(skip)]` | scripts do not see it |
/// | `#[lozenge(export)]` | scripts see it although it has no `self`, so any of them can call it. It also shows a constant |
/// | `#[lozenge(name = "..")]` | scripts know it by another name |
/// | `#[lozenge(fresh)]` | a resource in its result is independent of the arguments |
/// | `#[lozenge(signature = "fn(..) -> ..")]` | other qualifiers: see [`HostFunction::signature`] |
/// | `#[lozenge(part)]` | a `&` of a resource in its result is a part, although the resource is `Clone` |
/// | `#[lozenge(view = "..")]` | that `&self` method finds the same part: see [`HostFunction::accessor_with_view`] |
/// | `#[lozenge(get)]`, `#[lozenge(set)]` | it stands for a field, which has its name less `get_` or `set_` |
/// | `#[lozenge(get_index)]`, `#[lozenge(set_index)]` | it stands for `resource[key]` |
/// | `#[lozenge(footprint)]` | it is [`Resource::footprint`] |
/// | `#[lozenge(memory)]` | it is [`Resource::memory`] |
#[cfg(feature = "macros")]
pub use lozenge_macros::resource;

/// Makes a Rust type an [`Opaque`] value of scripts, with all the functions of this `impl` block.
///
/// It takes `name = ".."`, and its items are as for [`#[methods]`](macro@methods). But a constant of
/// another type than this one is seen only with `#[lozenge(export)]`.
/// Scripts order the type by its `PartialOrd` and hash it by its `Hash`, if it has them.
///
/// With both of these functions, which scripts do not see, its values can be part of a [`Snapshot`]:
///
/// | On a function | Signature |
/// |---|---|
/// | `#[lozenge(save)]` | it takes `self` or `&self`, and returns anything that is `Display` |
/// | `#[lozenge(restore)]` | it takes anything that is `FromStr`, and returns `Self`, `Option<Self>` or a `Result` of `Self` |
///
/// ```
/// #[derive(Clone, Debug, PartialEq)]
/// struct Vec2(f64, f64);
///
/// #[lozenge::opaque]
/// impl Vec2 {
///     fn new(x: f64, y: f64) -> Vec2 { Vec2(x, y) }
///     fn dot(&self, other: Vec2) -> f64 { self.0 * other.0 + self.1 * other.1 }
/// }
///
/// let engine = lozenge::Engine::builder().data::<Vec2>().build()?;
/// assert_eq!(engine.eval::<f64>("let v = Vec2::new(3.0, 4.0); v.dot(v)")?, 25.0);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[cfg(feature = "macros")]
pub use lozenge_macros::opaque;

/// Gives a [`Data`](derive@Data) type the functions and constants of this `impl` block. The type must
/// be marked `#[lozenge(methods)]`.
///
/// | On an item | Meaning |
/// |---|---|
/// | `#[lozenge(operator = "+")]` | the function is also `+` and `+=`: see [`HostFunction::operator`] |
/// | `#[lozenge(skip)]`, `name = ".."`, `signature = ".."` | as for [`#[resource]`](macro@resource) |
/// | `#[deprecated = ".."]` | a script that uses it gets a warning with this note |
///
/// With `group = Name`, the block adds to any plain type, and `builder.export::<Name>()` registers
/// it. It may then be the `impl` of a trait, which lets another crate add methods.
///
/// ```
/// #[derive(Clone, Copy, lozenge::Data)]
/// #[lozenge(methods)]
/// struct Vec2 { x: f64, y: f64 }
///
/// #[lozenge::methods]
/// impl Vec2 {
///     const UP: Vec2 = Vec2 { x: 0.0, y: 1.0 };
///     fn length(&self) -> f64 { self.x.hypot(self.y) }
///     #[lozenge(operator = "*")]
///     fn scale(self, by: f64) -> Vec2 { Vec2 { x: self.x * by, y: self.y * by } }
/// }
///
/// let engine = lozenge::Engine::builder().data::<Vec2>().build()?;
/// assert_eq!(engine.eval::<f64>("let mut v = Vec2::UP * 4.0; v.x = 3.0; v.length()")?, 5.0);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[cfg(feature = "macros")]
pub use lozenge_macros::methods;

/// Lets another crate's type cross as plain data, by implementing [`Remote`] for it.
///
/// The block's items are as for [`#[methods]`](macro@methods), and only scripts can use them. One
/// without a body stands for the type's own function, constant or operator.
///
/// | Argument | Scripts see |
/// |---|---|
/// | none | an [`Opaque`] value, which can be saved as one of [`#[opaque]`](macro@opaque) can |
/// | `fields(x: f32, y: f32)` | a struct with these public fields. With `new = function`, it is built by that function |
/// | `with = String` | its text, by `Display` and `FromStr` |
/// | `with = T` | a `T`, by `Into` and `TryFrom` |
/// | `name = ".."` | it under another name |
///
/// `wrapper = Name` declares `struct Name(pub Type)`, which crosses like any type of the host's own.
/// It is needed where the host names the type: in a call, a [`Handler`] or [`EngineBuilder::data`].
///
/// ```
/// #[lozenge::remote(fields(start: f64, end: f64), name = "Window")]
/// impl std::ops::Range<f64> {
///     fn is_empty(&self) -> bool;
///     fn width(&self) -> f64 { self.end - self.start }
/// }
///
/// #[lozenge::function]
/// fn visible() -> std::ops::Range<f64> { 10.0..34.0 }
///
/// let engine = lozenge::Engine::builder().export::<visible>().build()?;
/// assert_eq!(engine.eval::<f64>("visible().start + visible().width()")?, 34.0);
/// # Ok::<(), lozenge::Error>(())
/// ```
#[cfg(feature = "macros")]
pub use lozenge_macros::remote;

/// Lets [`EngineBuilder::export`] register a function with its doc comment and parameter names.
///
/// It takes `name = ".."`, which may have a module, `fresh`, `part`, `view = ".."` and `signature = ".."`.
///
/// ```
/// /// Rolls a die.
/// #[lozenge::function(name = "dice::roll")]
/// fn roll(sides: u32) -> u32 { sides.min(4) }
///
/// let engine = lozenge::Engine::builder().export::<roll>().build()?;
/// assert!(engine.definitions().contains("/// Rolls a die.\n    fn roll(sides: Int) -> Int;"));
/// # Ok::<(), lozenge::Error>(())
/// ```
#[cfg(feature = "macros")]
pub use lozenge_macros::function;

/// Lets a struct or an enum cross as plain data, in both directions.
///
/// Once it is registered, scripts can name it. They can also declare their own type with the same
/// fields in the same order.
///
/// | Attribute | On | Meaning |
/// |---|---|---|
/// | `#[lozenge(name = "..")]` | the type, a variant or a field | scripts know it by another name |
/// | `#[lozenge(methods)]` | the type | it has a [`#[methods]`](macro@methods) block |
/// | `#[lozenge(error)]` | the type | as the error of a `Result` it is data, although it is `Display`: see [`DataError`] |
/// | `#[lozenge(default)]` | a struct | scripts may leave fields out, which then come from its `Default` |
/// | `#[lozenge(non_exhaustive)]` | an enum | a `match` on it needs a `_` arm |
/// | `#[lozenge(with = T)]` | a field | it crosses as a `T`, as for [`#[remote]`](macro@remote) |
///
/// ```
/// #[derive(lozenge::Data, Debug, PartialEq)]
/// enum Shape { Dot, Circle(f64), Box { width: f64, height: f64 } }
///
/// let engine = lozenge::Engine::builder().data::<Shape>().build()?;
/// assert_eq!(engine.eval::<Shape>("Shape::Circle(2.0)")?, Shape::Circle(2.0));
/// # Ok::<(), lozenge::Error>(())
/// ```
#[cfg(feature = "macros")]
pub use lozenge_macros::Data;

/// Describes the `pub` fields of a resource, which `#[lozenge::resource(fields)]` then shows to scripts.
///
/// A field of plain data is a place that scripts can change. One that holds resources gives [`Parts`].
///
/// | On a field | Meaning |
/// |---|---|
/// | `#[lozenge(read_only)]` | it cannot be changed, and its parts are views |
/// | `#[lozenge(skip)]` | scripts do not see it |
/// | `#[lozenge(export)]` | scripts see it although it is not `pub` |
/// | `#[lozenge(rename = "..")]` | scripts know it by another name |
/// | `#[lozenge(with = T)]` | scripts see it as a `T`, as for a field of [`Data`](derive@Data) |
///
/// ```
/// #[derive(lozenge::Fields)]
/// struct Player { pub hp: i32, #[lozenge(read_only)] pub name: String }
///
/// #[lozenge::resource(fields)]
/// impl Player {}
///
/// let engine = lozenge::Engine::builder().resource::<Player>().build()?;
/// engine.compile("heal.loz", "needs player: Player; player.hp += player.name.len();")?;
/// # Ok::<(), lozenge::Error>(())
/// ```
#[cfg(feature = "macros")]
pub use lozenge_macros::Fields;

/// What the macros' output uses. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::convert::Detach;
    pub use crate::convert::data_error::{ErrorChoice, Errors, MarkedError};
    pub use crate::convert::opaque::Restored;
    pub use crate::convert::system::parse;
    pub use crate::declare::field::choice::{
        AsCollection, AsData, AsParts, Holds, HoldsCollection, HoldsData, HoldsParts,
    };
    pub use crate::declare::part::choice::{AsCopy, AsPart, Returns, ReturnsOther, ReturnsParts};
    pub use crate::declare::sharing::{Proofs, Unproven};
    pub use crate::declare::value::ExpectsMethods;
    pub use crate::loan::Loan;

    /// Puts the error for a parameter that cannot cross at the parameter's type.
    pub fn parameter<P: crate::Parameter<Marker>, Marker>() {}

    /// Puts the error for a struct with fields that is no resource at its name.
    pub fn resource<R: crate::Owner + ?Sized>() {}

    /// Puts the error for a result that is no part at the result's type.
    pub fn found<R: crate::declare::part::Found<'static, Marker>, Marker>() {}

    /// Puts the error for a result that cannot cross at the result's type.
    #[inline(always)]
    pub fn result<R: crate::Crosses<Marker>, Marker>(result: R) -> R::Wrapper {
        result.wrap()
    }
}
