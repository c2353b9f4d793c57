//! The plugin's side: offers what a Rust library declares through the C ABI.
//!
//! A plugin has its own copy of this crate, perhaps of another version and from another compiler.
//! It builds an engine of its own, and runs that engine's functions on a heap that lasts for one
//! call. So a `#[resource]` block behaves in a plugin as it does in an application, by the same code.

mod call;
mod handler;
mod host;
mod key;
mod object;
mod opaque;
mod table;

use std::fmt;

use lozenge_lang::store::{Heap, Word};

pub use host::charge;
pub use table::TableCell;

use super::Grant;
use crate::convert::Site;
use crate::{
    AnyResource, EngineBuilder, Error, Footprint, FromScript, Reader, Resource, Result, Type,
};

/// Makes a `cdylib` a native plugin. It takes [`Exports`](crate::native::Exports), or an
/// [`EngineBuilder`](crate::EngineBuilder) if manifests are to open nothing.
///
/// ```
/// #![forbid(unsafe_code)]
/// use lozenge::native::{Exports, Grant};
///
/// struct Counter(i64);
///
/// #[derive(lozenge::Data)]
/// struct Options { start: Option<i64> }
///
/// #[lozenge::resource]
/// impl Counter {
///     fn open(options: Options, _: &Grant) -> anyhow::Result<Counter> {
///         Ok(Counter(options.start.unwrap_or(0)))
///     }
///
///     fn next(&mut self) -> i64 { self.0 += 1; self.0 }
/// }
///
/// lozenge::export!(Exports::new().constructor("counter", Counter::open));
/// # fn main() {}
/// ```
#[macro_export]
macro_rules! export {
    ($exports:expr $(,)?) => {
        #[cfg(panic = "abort")]
        ::core::compile_error!(
            "a plugin must be built with `panic = \"unwind\"`, or its panics would end the host"
        );

        const _: () = {
            #[unsafe(no_mangle)]
            extern "C" fn lozenge_plugin() -> *const ::core::ffi::c_void {
                static TABLE: $crate::native::TableCell = $crate::native::TableCell::new();
                TABLE.table(|| ::core::convert::Into::into($exports))
            }
        };
    };
}

/// What a native plugin offers; see [`export!`](crate::export).
///
/// For functions and further types, begin with `Exports::from(Engine::builder()..)`. All of an
/// engine's declarations can cross, but for an `async fn`. Entry points are the host's to declare.
#[derive(Default)]
#[must_use]
pub struct Exports {
    builder: EngineBuilder,
    constructors: Vec<Constructor>,
    has_loose_results: bool,
}

/// A step of a constructor, given its options as a value of the heap.
type Step<R> = Box<dyn Fn(&Heap, Word, &Grant) -> Result<R> + Send + Sync>;

struct Constructor {
    name: String,
    resource: &'static str,
    options: Type,
    plan: Step<Footprint>,
    open: Step<AnyResource>,
}

fn step<O: FromScript, R>(
    code: impl Fn(O, &Grant) -> anyhow::Result<R> + Send + Sync + 'static,
) -> Step<R> {
    Box::new(move |heap, options, grant| {
        let options = Reader::convert(heap, &Site::default(), None, options)?;
        code(options, grant).map_err(|error| Error::host(format!("{error:#}")))
    })
}

impl Exports {
    /// Nothing yet.
    pub fn new() -> Exports {
        Exports::default()
    }

    /// Says that the [`Value`](crate::Value)s in results are rows from a source without strict
    /// types, such as a database.
    ///
    /// Then 0 and 1 fit a `Bool` and back, and a unit in an option is `None`. A record fits a struct
    /// whose names differ in case or style, a tuple, or the type of its only field. A function that
    /// returns a `Result` gives an `Err` for data that does not fit, instead of failing the call.
    pub fn loose_results(self) -> Exports {
        Exports { has_loose_results: true, ..self }
    }

    /// Adds a resource type, which a manifest grants with `type: name`.
    ///
    /// `Options` is a struct that derives [`Data`](derive@crate::Data), or `()`. The entry's other
    /// keys are checked against its fields. `open` runs once every check has passed.
    pub fn constructor<Options: FromScript, R: Resource + Send>(
        self,
        name: &str,
        open: impl Fn(Options, &Grant) -> anyhow::Result<R> + Send + Sync + 'static,
    ) -> Exports {
        self.planned_constructor(name, |_, _| Ok(Footprint::default()), open)
    }

    /// As [`Exports::constructor`], for a resource that touches something outside the script.
    ///
    /// `plan` runs while the manifest is checked, so it must change nothing. It may refuse the
    /// options, and says what the resource will touch, so that overlaps are found in time.
    pub fn planned_constructor<Options: FromScript, R: Resource + Send>(
        mut self,
        name: &str,
        plan: impl Fn(Options, &Grant) -> anyhow::Result<Footprint> + Send + Sync + 'static,
        open: impl Fn(Options, &Grant) -> anyhow::Result<R> + Send + Sync + 'static,
    ) -> Exports {
        self.constructors.push(Constructor {
            name: name.into(),
            resource: R::NAME,
            options: Options::TYPE,
            plan: step(plan),
            open: step(move |options, grant| open(options, grant).map(AnyResource::new)),
        });
        Exports { builder: self.builder.resource::<R>(), ..self }
    }
}

impl From<EngineBuilder> for Exports {
    fn from(builder: EngineBuilder) -> Exports {
        Exports { builder, ..Exports::default() }
    }
}

impl fmt::Debug for Exports {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Exports").field("builder", &self.builder).finish_non_exhaustive()
    }
}
