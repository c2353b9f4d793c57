//! Lends a resource whose type has a lifetime parameter.
//!
//! A loan is passed as `dyn Any`, which needs a `'static` type. So `Name<'x>` is disguised as a
//! [`Disguise`], and this is one of the two modules that may use `unsafe`.
//!
//! Invariant: a `Disguise` is only ever seen by reference, and is never moved, swapped or dropped.
//! Outside this module it is unsized, as a `dyn Any` or an [`Erased`], so no other code could do
//! that. Its content comes out only through a closure that must work for every lifetime, so no code
//! can learn the real one, mix it with another, or take it for `'static`.

#![allow(unsafe_code)]

use std::any::Any;
use std::marker::PhantomData;

use crate::convert::types::Passing;
use crate::declare::owner::{Owner, Types};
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
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a resource",
    note = "a type with a lifetime parameter takes `#[lozenge::resource]`, and cannot be plain data",
    note = "a `Calls`, a `Context` or a `Callback` is taken by value, without a `&`"
)]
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
struct Disguise<B: Borrowing>(B::With<'static>);

/// Whether the real type may cross threads is unknown once its lifetime is gone.
type SameThread = PhantomData<*const ()>;

/// A `&Name<'_>`, for a [`Borrowing`] type.
pub struct Borrowed<'a, B: Borrowing>(&'a Disguise<B>, SameThread);

/// A `&mut Name<'_>`, for a [`Borrowing`] type.
pub struct BorrowedMut<'a, B: Borrowing>(&'a mut Disguise<B>, SameThread);

/// A `Name<'_>` without its lifetime, for a [`Borrowing`] type. A reference to it stands for one to
/// the resource in a [field](crate::HostField) or an [accessor](crate::HostFunction::accessor), whose
/// result must borrow from it.
///
/// ```
/// use lozenge::{Borrowing, Erased, HostField, Members};
///
/// struct Tally<'a>(&'a mut i64);
///
/// impl Borrowing for Tally<'static> {
///     type With<'a> = Tally<'a>;
///     const NAME: &'static str = "Tally";
///
///     fn members() -> Members {
///         Members::new().field(HostField::data(
///             "total",
///             |it: &Erased<Self>| it.with(|it| &*it.0),
///             |it| it.with_mut(|it| &mut *it.0),
///         ))
///     }
/// }
///
/// let engine = lozenge::Engine::builder().resource::<lozenge::BorrowedMut<Tally>>().build()?;
/// engine.compile("count.loz", "pub fn count(tally: Tally) { tally.total += 1; }")?;
/// # Ok::<(), lozenge::Error>(())
/// ```
// The slice has one element. It makes the type unsized, so that two of them cannot be swapped.
#[repr(transparent)]
pub struct Erased<B: Borrowing>(SameThread, [Disguise<B>]);

impl<B: Borrowing> Erased<B> {
    /// Erases the lifetime of a resource that is viewed.
    #[inline(always)]
    pub fn new<'a>(resource: &'a B::With<'_>) -> &'a Self {
        Erased::around(Borrowed::new(resource).0)
    }

    /// Erases the lifetime of a resource that is borrowed exclusively.
    #[inline(always)]
    pub fn new_mut<'a>(resource: &'a mut B::With<'_>) -> &'a mut Self {
        Erased::around_mut(BorrowedMut::new(resource).0)
    }

    /// Uses the resource. The result may borrow from it for as long as `self` is borrowed.
    #[inline(always)]
    pub fn with<'a, R>(&'a self, code: impl for<'x> FnOnce(&'a B::With<'x>) -> R) -> R {
        code(&self.1[0].0)
    }

    /// As [`Erased::with`], but may change the resource.
    #[inline(always)]
    pub fn with_mut<'a, R>(&'a mut self, code: impl for<'x> FnOnce(&'a mut B::With<'x>) -> R) -> R {
        code(&mut self.1[0].0)
    }

    #[inline(always)]
    fn around(disguise: &Disguise<B>) -> &Self {
        // SAFETY: `Erased` is transparent over the slice, and the reference keeps its lifetime.
        unsafe { &*(std::ptr::from_ref(std::slice::from_ref(disguise)) as *const Self) }
    }

    #[inline(always)]
    fn around_mut(disguise: &mut Disguise<B>) -> &mut Self {
        // SAFETY: as in `around`.
        unsafe { &mut *(std::ptr::from_mut(std::slice::from_mut(disguise)) as *mut Self) }
    }
}

impl<B: Borrowing> Owner for Erased<B> {
    const TYPES: Types = Types {
        name: B::NAME,
        view: Type::borrowing::<B>(Passing::View),
        exclusive: Type::borrowing::<B>(Passing::Exclusive),
        part: Type::borrowing::<B>(Passing::Owned),
        viewed_part: Type::borrowing::<B>(Passing::OwnedView),
    };

    #[inline(always)]
    fn downcast(object: &dyn Any) -> Option<&Self> {
        object.downcast_ref().map(Erased::around)
    }

    #[inline(always)]
    fn downcast_mut(object: &mut dyn Any) -> Option<&mut Self> {
        object.downcast_mut().map(Erased::around_mut)
    }

    #[inline(always)]
    fn upcast(this: &Self) -> &dyn Any {
        &this.1[0]
    }

    #[inline(always)]
    fn upcast_mut(this: &mut Self) -> &mut dyn Any {
        &mut this.1[0]
    }
}

impl<'a, B: Borrowing> Borrowed<'a, B> {
    /// Prepares a view to be lent.
    pub fn new(resource: &'a B::With<'_>) -> Self {
        // SAFETY: lifetimes do not change a layout, and `Disguise` is transparent. The reference keeps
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
    let footprint = |object: &dyn Any| match object.downcast_ref::<Disguise<B>>() {
        Some(disguise) => Borrowed(disguise, PhantomData).with(B::footprint),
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

    #[inline(always)]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<Borrowed<'a, B>> {
        Ok(Borrowed(&source.view::<Erased<B>>()?.1[0], PhantomData))
    }
}

impl<B: Borrowing> Parameter<()> for BorrowedMut<'_, B> {
    const TYPE: Type = Type::borrowing::<B>(Passing::Exclusive);
    type Storage = ();
    type Item<'a> = BorrowedMut<'a, B>;

    #[inline(always)]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<BorrowedMut<'a, B>> {
        Ok(BorrowedMut(&mut source.exclusive::<Erased<B>>()?.1[0], PhantomData))
    }
}

impl<B: Borrowing> Export for BorrowedMut<'_, B> {
    fn export(builder: EngineBuilder) -> EngineBuilder {
        builder.with_type(Type::borrowing::<B>(Passing::Exclusive))
    }
}
