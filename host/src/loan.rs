//! Loans: the borrows that the host lends to a script for one call.
//!
//! A loan has two halves. [`LoanSlots`] gives it an empty slot in the store, whose key is the
//! script's value, and [`Loans`] maps that key to the borrow. A loan ends in [`LoanSlots::end`], or
//! in [`LoanSlots::end_or_recycle`] after a call from the host.
//!
//! Invariant: a borrow never enters the store, since [`Loans`] is on the Rust stack. So however a
//! call ends, nothing dangles.

use std::any::Any;
use std::cell::{Ref, RefCell, RefMut};

pub(crate) use lozenge_lang::store::part::Borrow;
use lozenge_lang::store::resource::{Lender, ResourceInfo, ResourceKey, SharedLoan};
use lozenge_lang::store::{Heap, Word};
use smallvec::SmallVec;

use crate::convert::types::Passing;
use crate::{Error, Footprint, IntoScript, Resource, Result, Type, Writer, Written};

/// A `&R` or a `&mut R` on its way into a call.
pub struct Loan<'a> {
    pub(crate) borrow: Borrow<'a>,
    pub(crate) type_name: &'static str,
    pub(crate) footprint: fn(&dyn Any) -> Footprint,
}

impl<'a> Loan<'a> {
    #[inline]
    fn of<R: Resource>(borrow: Borrow<'a>) -> Loan<'a> {
        let footprint =
            |object: &dyn Any| object.downcast_ref().map(R::footprint).unwrap_or_default();
        Loan { borrow, type_name: R::NAME, footprint }
    }

    /// If it is a view, what tells its object from others of its type.
    #[inline(always)]
    pub(crate) fn view_address(&self) -> Option<usize> {
        match self.borrow {
            Borrow::View(view) if size_of_val(view) > 0 => Some(std::ptr::from_ref(view).addr()),
            _ => None,
        }
    }
}

/// The error for converting a borrow that is inside an argument, and not the whole of it.
pub(crate) fn misplaced(ty: &Type) -> Result<Written> {
    let error = Error::host(format!("a borrowed `{ty}` can only be lent as a whole argument"));
    Err(error.with_help("put it in the store, and pass its `Handle`"))
}

impl<R: Resource> IntoScript for &R {
    const TYPE: Type = Type::passing::<R>(Passing::View);
    const LENT: bool = true;
    const IS_SEND: bool = R::SHARING.view.is_some();

    fn into_script(self, _: Writer<'_>) -> Result<Written> {
        misplaced(&Self::TYPE)
    }

    #[inline]
    fn lend(&mut self) -> Option<Loan<'_>> {
        Some(Loan::of::<R>(Borrow::View(*self)))
    }

    fn shared_loan(&mut self) -> Option<SharedLoan<'_>> {
        R::SHARING.view.map(|shared_loan| shared_loan(self))
    }
}

impl<R: Resource> IntoScript for &mut R {
    const TYPE: Type = Type::passing::<R>(Passing::Exclusive);
    const LENT: bool = true;
    const IS_SEND: bool = R::SHARING.exclusive.is_some();

    fn into_script(self, _: Writer<'_>) -> Result<Written> {
        misplaced(&Self::TYPE)
    }

    #[inline]
    fn lend(&mut self) -> Option<Loan<'_>> {
        Some(Loan::of::<R>(Borrow::Exclusive(*self)))
    }

    fn shared_loan(&mut self) -> Option<SharedLoan<'_>> {
        R::SHARING.exclusive.map(|shared_loan| shared_loan(self))
    }
}

/// The slots of this many loans need no allocation.
const INLINE: usize = 4;

struct LoanSlot {
    /// It is owned, so that the slot is still there when the loan ends.
    word: Word,
    key: ResourceKey,
    /// If the loan is a view, the address of its object. Two views of one object share a slot.
    view: Option<usize>,
    type_name: &'static str,
}

/// The slots in the store that stand for the loans of one call.
#[derive(Default)]
pub(crate) struct LoanSlots {
    slots: SmallVec<[LoanSlot; INLINE]>,
    /// The first this many slots belong to the running call. The rest are kept for reuse, and no
    /// script can reach them.
    running: usize,
    /// Each view gets a slot of its own.
    is_for_task: bool,
}

impl LoanSlots {
    pub(crate) fn for_task() -> LoanSlots {
        LoanSlots { is_for_task: true, ..LoanSlots::default() }
    }

    /// The owned values of the loans, which the caller must end.
    pub(crate) fn into_words(self) -> Box<[Word]> {
        self.slots.iter().map(|slot| slot.word).collect()
    }

    /// Begins a loan. Gives its owned value, the key of its slot, and whether it might overlap
    /// another argument or something in the store.
    #[inline(always)]
    pub(crate) fn begin(
        &mut self,
        heap: &mut Heap,
        loan: Loan<'_>,
    ) -> Result<(Word, ResourceKey, bool)> {
        let view = loan.view_address();
        let Loan { borrow, type_name, footprint } = loan;
        let is_twin = |slot: &&LoanSlot| slot.view == view && slot.type_name == type_name;
        if view.is_some()
            && let Some(twin) = self.slots[..self.running].iter().find(is_twin)
            && !self.is_for_task
        {
            return Ok((heap.retain(twin.word), twin.key, true));
        }
        let footprint = footprint(borrow.get()).0;
        let shares = !footprint.is_empty();
        if shares
            || !self
                .slots
                .get(self.running)
                .is_some_and(|idle| std::ptr::eq(idle.type_name, type_name))
        {
            self.add_slot(heap, ResourceInfo { type_name, bytes: 0, footprint })?;
        }
        let slot = &mut self.slots[self.running];
        slot.view = view;
        self.running += 1;
        Ok((heap.retain(slot.word), slot.key, shares))
    }

    fn add_slot(&mut self, heap: &mut Heap, info: ResourceInfo) -> Result<()> {
        self.truncate(heap, self.running);
        let type_name = info.type_name;
        let key = heap.resources.begin_loan(info);
        self.slots.push(LoanSlot { word: heap.new_resource(key)?, key, type_name, view: None });
        Ok(())
    }

    /// Ends the loans as [`LoanSlots::end`] does. But if nothing refers to their slots any more,
    /// those are kept for the next call, which most often lends the same types again.
    #[inline(always)]
    pub(crate) fn end_or_recycle(&mut self, heap: &mut Heap) {
        if self.running == 0 {
            return;
        }
        let is_unused = |slot: &LoanSlot| {
            heap.count(slot.word.as_key()) == 1 && heap.resources.is_solitary(slot.key)
        };
        if self.slots[..self.running].iter().all(is_unused) {
            self.running = 0;
        } else {
            self.end(heap);
        }
    }

    /// Ends every loan, and drops all that was made from them.
    pub(crate) fn end(&mut self, heap: &mut Heap) {
        self.running = 0;
        self.truncate(heap, 0);
    }

    fn truncate(&mut self, heap: &mut Heap, length: usize) {
        for LoanSlot { word, key, .. } in self.slots.drain(length..).rev() {
            heap.resources.end_loan(key);
            heap.release(word);
        }
    }
}

/// A lent borrow, with the key of its slot. The `RefCell` is its borrow flag.
pub struct LentBorrow<'a> {
    pub(crate) key: ResourceKey,
    pub(crate) borrow: RefCell<Borrow<'a>>,
}

impl<'a> LentBorrow<'a> {
    #[inline(always)]
    pub(crate) fn new(key: ResourceKey, loan: Loan<'a>) -> LentBorrow<'a> {
        LentBorrow { key, borrow: RefCell::new(loan.borrow) }
    }
}

/// The borrows that are lent to one call. For a tuple of arguments, `B` is an array with one
/// element for each, so that nothing is allocated.
pub(crate) struct Loans<'a, B = Vec<Option<LentBorrow<'a>>>> {
    pub(crate) borrows: B,
    /// For a callback, the loans of the calls around it.
    pub(crate) outer: Option<&'a dyn Lender>,
}

impl<'a> Loans<'a> {
    pub(crate) fn new(outer: Option<&'a dyn Lender>) -> Loans<'a> {
        Loans { borrows: Vec::new(), outer }
    }

    pub(crate) fn add(&mut self, key: ResourceKey, loan: Loan<'a>) {
        self.borrows.push(Some(LentBorrow::new(key, loan)));
    }
}

impl<'a, B: AsRef<[Option<LentBorrow<'a>>]>> Loans<'a, B> {
    #[inline(always)]
    fn find(&self, key: ResourceKey) -> Option<&RefCell<Borrow<'a>>> {
        let mut borrows = self.borrows.as_ref().iter();
        borrows.find_map(|it| it.as_ref().filter(|it| it.key == key)).map(|it| &it.borrow)
    }
}

impl<'a, B: AsRef<[Option<LentBorrow<'a>>]>> Lender for Loans<'a, B> {
    fn view(&self, key: ResourceKey) -> Option<Ref<'_, dyn Any>> {
        let Some(borrow) = self.find(key) else { return self.outer?.view(key) };
        Some(Ref::map(borrow.try_borrow().ok()?, Borrow::get))
    }

    fn exclusive(&self, key: ResourceKey) -> Option<RefMut<'_, dyn Any>> {
        let Some(borrow) = self.find(key) else { return self.outer?.exclusive(key) };
        let exclusive = RefMut::filter_map(borrow.try_borrow_mut().ok()?, |borrow| match borrow {
            Borrow::View(_) => None,
            Borrow::Exclusive(object) => Some(&mut **object),
        });
        exclusive.ok()
    }
}

/// The loans of one call, sorted by whether other threads may use them.
#[derive(Default)]
pub struct SortedLoans<'a> {
    pub(crate) local: Vec<(ResourceKey, Loan<'a>)>,
    pub(crate) keys: Vec<ResourceKey>,
    /// The loans that other threads may use, one for each of `keys`.
    pub(crate) shared: Vec<SharedLoan<'a>>,
}

impl<'a> SortedLoans<'a> {
    /// Does nothing with an argument that is no loan.
    pub(crate) fn add<T: IntoScript>(&mut self, key: ResourceKey, argument: &'a mut T) {
        if !T::IS_SEND {
            self.local.extend(argument.lend().map(|loan| (key, loan)));
        } else if let Some(shared_loan) = argument.shared_loan() {
            self.keys.push(key);
            self.shared.push(shared_loan);
        }
    }
}
