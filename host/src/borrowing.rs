//! Lends a resource whose type has a lifetime parameter.
//!
//! A loan is passed as `dyn Any`, which needs a `'static` type. So `Name<'x>` is disguised as an
//! [`Erased`], and this is one of the two modules that may use `unsafe`.
//!
//! Invariant: an `Erased` is only ever seen by reference and only inside this crate, which never
//! moves, swaps or drops it. Its content comes out only through a closure that must work for every
//! lifetime, so no code can learn the real one, mix it with another, or take it for `'static`.

#![allow(unsafe_code)]

use std::any::Any;
use std::marker::PhantomData;

use crate::convert::types::Passing;
use crate::declare::parameter::{Parameter, Source};
use crate::loan::{Borrow, Loan, misplaced};
use crate::{EngineBuilder, Export, Footprint, IntoScript, Members, Result, Type, Writer, Written};

/// A resource type with a lifetime parameter, which can be lent but not stored.
///
/// [`#[resource]`](macro@crate::resource) implements it for such a type, and then hides all of this.
/// By hand, implement it for the `'static` form, lend a [`BorrowedMut`] or a [`Borrowed`], and let
/// methods take one:
///
/// ```
/// use lozenge::{BorrowedMut, Borrowing, Engine, Grants, Members, Store};
///
/// struct Tally<'a>(&'a mut i64);
///
/// impl Borrowing for Tally<'static> {
///     type With<'a> = Tally<'a>;
///     const NAME: &'static str = "Tally";
///
///     fn members() -> Members {
///         Members::new().function("add", |tally: BorrowedMut<Self>| tally.with(|it| *it.0 += 1))
///     }
/// }
///
/// let engine = Engine::builder().resource::<BorrowedMut<Tally>>().build()?;
/// let script = engine.compile("count.loz", "pub fn count(tally: Tally) { tally.add(); }")?;
/// let mut store = Store::new(&engine);
/// let plugin = store.instantiate(&script, Grants::new())?;
///
/// let mut total = 0;
/// plugin.call::<()>(&mut store, "count", (BorrowedMut::<Tally>::new(&mut Tally(&mut total)),))?;
/// assert_eq!(total, 1);
/// # Ok::<(), lozenge::Error>(())
/// ```
pub trait Borrowing: 'static {
    /// The type with any lifetime.
    type With<'a>;

    /// The name of the type in scripts.
    const NAME: &'static str;

    /// Its methods.
    fn members() -> Members;

    /// What the resource touches outside the store.
    fn footprint(_resource: &Self::With<'_>) -> Footprint {
        Footprint::default()
    }
}

#[repr(transparent)]
struct Erased<B: Borrowing>(B::With<'static>);

/// Whether the real type may cross threads is unknown once its lifetime is gone.
type SameThread = PhantomData<*const ()>;

/// A `&Name<'_>`, for a [`Borrowing`] type.
pub struct Borrowed<'a, B: Borrowing>(&'a Erased<B>, SameThread);

/// A `&mut Name<'_>`, for a [`Borrowing`] type.
pub struct BorrowedMut<'a, B: Borrowing>(&'a mut Erased<B>, SameThread);

impl<'a, B: Borrowing> Borrowed<'a, B> {
    /// Prepares a view to be lent.
    pub fn new(resource: &'a B::With<'_>) -> Self {
        // SAFETY: lifetimes do not change a layout, and `Erased` is transparent. The reference keeps
        // its own lifetime, and by the module's invariant the false `'static` is never relied on.
        Borrowed(unsafe { &*std::ptr::from_ref(resource).cast() }, PhantomData)
    }

    /// Uses the resource.
    pub fn with<R>(self, code: impl for<'x> FnOnce(&B::With<'x>) -> R) -> R {
        code(&self.0.0)
    }
}

impl<'a, B: Borrowing> BorrowedMut<'a, B> {
    /// Prepares an exclusive borrow to be lent.
    pub fn new(resource: &'a mut B::With<'_>) -> Self {
        // SAFETY: as in `Borrowed::new`. Whatever is written through it was valid for every
        // lifetime, or came out of this same value, so it is valid for the real one.
        BorrowedMut(unsafe { &mut *std::ptr::from_mut(resource).cast() }, PhantomData)
    }

    /// Uses the resource.
    pub fn with<R>(self, code: impl for<'x> FnOnce(&mut B::With<'x>) -> R) -> R {
        code(&mut self.0.0)
    }
}

fn loan<B: Borrowing>(borrow: Borrow<'_>) -> Loan<'_> {
    let footprint = |object: &dyn Any| match object.downcast_ref::<Erased<B>>() {
        Some(erased) => Borrowed(erased, PhantomData).with(B::footprint),
        None => Footprint::default(),
    };
    Loan { borrow, type_name: B::NAME, footprint }
}

#[doc(hidden)]
impl<'a, B: Borrowing> From<Borrowed<'a, B>> for Loan<'a> {
    fn from(borrowed: Borrowed<'a, B>) -> Loan<'a> {
        loan::<B>(Borrow::View(borrowed.0))
    }
}

#[doc(hidden)]
impl<'a, B: Borrowing> From<BorrowedMut<'a, B>> for Loan<'a> {
    fn from(borrowed: BorrowedMut<'a, B>) -> Loan<'a> {
        loan::<B>(Borrow::Exclusive(borrowed.0))
    }
}

impl<B: Borrowing> IntoScript for Borrowed<'_, B> {
    const TYPE: Type = Type::borrowing::<B>(Passing::View);
    const LENT: bool = true;

    fn into_script(self, _: Writer<'_>) -> Result<Written> {
        misplaced(&Type::borrowing::<B>(Passing::View))
    }

    fn lend(&mut self) -> Option<Loan<'_>> {
        Some(loan::<B>(Borrow::View(self.0)))
    }
}

impl<B: Borrowing> IntoScript for BorrowedMut<'_, B> {
    const TYPE: Type = Type::borrowing::<B>(Passing::Exclusive);
    const LENT: bool = true;

    fn into_script(self, _: Writer<'_>) -> Result<Written> {
        misplaced(&Type::borrowing::<B>(Passing::Exclusive))
    }

    fn lend(&mut self) -> Option<Loan<'_>> {
        Some(loan::<B>(Borrow::Exclusive(self.0)))
    }
}

impl<B: Borrowing> crate::ArgumentFor<Borrowed<'_, B>, ()> for Borrowed<'_, B> {}
impl<B: Borrowing> crate::ArgumentFor<BorrowedMut<'_, B>, ()> for BorrowedMut<'_, B> {}

impl<B: Borrowing> Parameter<()> for Borrowed<'_, B> {
    const TYPE: Type = Type::borrowing::<B>(Passing::View);
    type Storage = ();
    type Item<'a> = Borrowed<'a, B>;

    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<Borrowed<'a, B>> {
        Ok(Borrowed(source.view(B::NAME)?, PhantomData))
    }
}

impl<B: Borrowing> Parameter<()> for BorrowedMut<'_, B> {
    const TYPE: Type = Type::borrowing::<B>(Passing::Exclusive);
    type Storage = ();
    type Item<'a> = BorrowedMut<'a, B>;

    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<BorrowedMut<'a, B>> {
        Ok(BorrowedMut(source.exclusive(B::NAME)?, PhantomData))
    }
}

impl<B: Borrowing> Export for BorrowedMut<'_, B> {
    fn export(builder: EngineBuilder) -> EngineBuilder {
        builder.with_type(Type::borrowing::<B>(Passing::Exclusive))
    }
}
