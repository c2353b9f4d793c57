//! Rust types that scripts hold as capabilities.

use std::any::Any;
use std::fmt;

use lozenge_lang::store::resource::{Absent, Object, ResourceInfo, ResourceKey};
use lozenge_lang::store::{Fault, Heap, Word};

use super::{AsyncHostFn, Footprint, HostFn, HostFunction, Sharing};
use crate::convert::types::Passing;
use crate::{EngineBuilder, Error, IntoScript, Result, Type, Writer, Written};

/// A Rust type that scripts hold as a capability: it has identity, and the checker tracks who can
/// reach it.
///
/// [`#[resource]`](macro@crate::resource) implements it. By hand:
///
/// ```
/// use lozenge::{Engine, Members, Resource};
///
/// struct Counter(i64);
///
/// impl Resource for Counter {
///     const NAME: &'static str = "Counter";
///
///     fn members() -> Members {
///         Members::new()
///             .function("get", |counter: &Counter| counter.0)
///             .function("add", |counter: &mut Counter, amount: i64| counter.0 += amount)
///     }
/// }
///
/// let engine = Engine::builder().resource::<Counter>().build()?;
/// engine.compile("count.loz", "needs counter: Counter; counter.add(counter.get());")?;
/// # Ok::<(), lozenge::Error>(())
/// ```
///
/// For a function to return the type, also implement [`IntoScript`] with [`Type::resource`] and
/// [`Writer::resource`].
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a resource",
    note = "put `#[lozenge::resource]` on its `impl` block"
)]
pub trait Resource: Sized + 'static {
    /// The name of the type in scripts.
    const NAME: &'static str;

    /// What the branches of a `par` may do with it on other threads.
    const SHARING: Sharing<Self> = Sharing::none();

    /// Whether [`Resource::memory`] never changes, so that a method need not be followed by it.
    #[doc(hidden)]
    const HAS_FIXED_SIZE: bool = false;

    /// Its methods.
    fn members() -> Members;

    /// What the resource touches outside the store. It is asked once, when the resource is stored
    /// or lent.
    fn footprint(&self) -> Footprint {
        Footprint::default()
    }

    /// The bytes that it holds beyond its own size, which count against the memory limit. It is
    /// asked when the resource is stored, and after each method that may have changed it.
    fn memory(&self) -> usize {
        0
    }
}

/// Far past any limit, but small enough that the sum over a store cannot overflow.
pub(crate) const HEAVIEST: usize = usize::MAX >> (usize::BITS / 4);

#[inline]
pub(crate) fn weight<R: Resource>(resource: &R) -> usize {
    size_of::<R>() + resource.memory().min(HEAVIEST)
}

/// Something that an [`EngineBuilder`] can register by its name: a resource type, or a function
/// that has [`#[function]`](macro@crate::function).
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be registered",
    note = "put `#[lozenge::resource]` on the type's `impl` block, or `#[lozenge::function]` on the function"
)]
pub trait Export {
    /// Adds it to the builder.
    fn export(builder: EngineBuilder) -> EngineBuilder;
}

impl<R: Resource> Export for R {
    fn export(builder: EngineBuilder) -> EngineBuilder {
        builder.with_type(Type::resource::<R>())
    }
}

/// The functions of a [`Resource`] or an [`Opaque`](crate::Opaque) type. One whose first parameter
/// is that type is a method, and any other is called as `Type::name(..)`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Members {
    pub(crate) doc: String,
    pub(crate) functions: Vec<HostFunction>,
}

impl Members {
    /// None yet.
    pub fn new() -> Members {
        Members::default()
    }

    /// Sets what editors show for the type.
    pub fn doc(self, doc: &str) -> Members {
        Members { doc: doc.into(), ..self }
    }

    /// Adds a function or a closure.
    pub fn function<Marker>(self, name: &str, function: impl HostFn<Marker>) -> Members {
        self.declare(HostFunction::new(name, function))
    }

    /// Adds an `async fn`.
    pub fn async_function<Marker>(self, name: &str, function: impl AsyncHostFn<Marker>) -> Members {
        self.declare(HostFunction::new_async(name, function))
    }

    /// Adds a function that has a doc, names for its parameters or a signature.
    pub fn declare(mut self, function: HostFunction) -> Members {
        self.functions.push(function);
        self
    }
}

/// A new resource that the script may only read: a function that returns `View<Dir>` gives a `&Dir`.
#[derive(Debug)]
pub struct View<R>(pub R);

impl<R: Resource + Send> IntoScript for View<R> {
    const TYPE: Type = Type::passing::<R>(Passing::OwnedView);

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        writer.resource(self.0)
    }
}

/// A resource of any type, such as a factory makes from a configuration.
pub struct AnyResource {
    pub(crate) object: Object,
    pub(crate) type_name: &'static str,
    pub(crate) bytes: usize,
    pub(crate) footprint: Footprint,
}

impl AnyResource {
    /// Forgets the type.
    pub fn new<R: Resource + Send>(resource: R) -> AnyResource {
        let (bytes, footprint) = (weight(&resource), resource.footprint());
        let object = match R::SHARING.share {
            Some(share) => share(resource),
            None => Object::Exclusive(Box::new(resource)),
        };
        AnyResource { object, type_name: R::NAME, bytes, footprint }
    }

    /// The name of its type in scripts.
    pub fn type_name(&self) -> &'static str {
        self.type_name
    }

    /// What it touches outside the store.
    pub fn footprint(&self) -> Footprint {
        self.footprint.clone()
    }

    /// Puts it in a heap. The value is owned.
    pub(crate) fn enter(self, heap: &mut Heap, made_from: &[ResourceKey]) -> Result<Word, Fault> {
        let AnyResource { object, type_name, bytes, footprint } = self;
        heap.make_room(bytes)?;
        let info = ResourceInfo { type_name, bytes, footprint: footprint.0 };
        let key = heap.resources.insert(object, info, made_from);
        heap.new_resource(key)
    }
}

impl fmt::Debug for AnyResource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AnyResource({})", self.type_name)
    }
}

/// Takes an object that is known to be an `R`, and that nothing shares, out of its box.
pub(crate) fn unbox<R: Resource>(object: Object) -> Result<R> {
    let found = match object {
        Object::Exclusive(boxed) => (boxed as Box<dyn Any>).downcast().ok().map(|boxed| *boxed),
        Object::Sync(shared) => (R::SHARING.unshare)(shared),
    };
    found.ok_or_else(|| wrong_type(R::NAME))
}

#[cold]
pub(crate) fn wrong_type(name: &str) -> Error {
    Error::host(format!("this `{name}` is in use, or is of another Rust type with the same name"))
}

/// Why a resource cannot be used.
#[cold]
pub(crate) fn unavailable(name: &str, why: Absent) -> Error {
    match why {
        Absent::Gone => Error::new(
            lozenge_lang::diagnostic::Code::Stale,
            format!("this `{name}` is gone: it was revoked or moved, or its loan has ended"),
        ),
        Absent::InUse => Error::host(format!("this `{name}` is already in use")),
        Absent::Lent => {
            Error::host(format!("this `{name}` is only lent, and cannot be used like this"))
        }
    }
}
