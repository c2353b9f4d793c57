//! The calling convention of a host function, which follows from the Rust types of its parameters.
//!
//! It is worked out at compile time. [`super::invoke`] is written for the most demanding function,
//! and the compiler removes from each function's copy whatever its convention does not need.

use lozenge_lang::store::Operands;

use crate::Type;
use crate::convert::types::{Kind, Passing, Sought};

/// The `N` Rust parameters of a function. They are given as a type and not as a value, so that
/// every question about them has a constant answer.
pub(super) trait Parameters<const N: usize> {
    const TYPES: &'static [Type; N];
    const CONVENTION: Convention = Convention::of(Self::TYPES);

    /// The position of a parameter in the script's call, which passes nothing for a `Context`.
    #[inline(always)]
    fn position(index: usize) -> usize {
        Self::TYPES[..index].iter().filter(|ty| !matches!(ty.0, Kind::Context { .. })).count()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Convention {
    pub heap_use: HeapUse,
    /// The function takes a context, a callback or a generic value, and so may leave something
    /// [deferred](super::scope::Deferred).
    pub can_defer: bool,
    /// Its parameters allow it to be a [`lozenge_lang::store::Native::Direct`].
    pub can_be_direct: bool,
    /// It borrows a resource, and so may be given a part.
    pub borrows_resource: bool,
    /// It may call handlers.
    pub is_reentrant: bool,
}

/// How a function borrows the heap while it runs. Rust allows either many shared borrows or one
/// exclusive one, and that decides which arguments can stay where they are.
#[derive(Clone, Copy)]
pub(super) enum HeapUse {
    /// Strings, bytes and views are read in place. A resource to change is taken out of its slot.
    Shared,
    /// One resource is changed in place, and no other argument borrows from the heap.
    Exclusive,
    /// The function does not borrow the heap, because it runs callbacks or is async. Strings and
    /// bytes are copied, and every resource is taken out of its slot.
    Detached,
}

impl Convention {
    pub const ASYNC: Convention = Convention {
        heap_use: HeapUse::Detached,
        can_defer: false,
        can_be_direct: false,
        borrows_resource: false,
        is_reentrant: false,
    };

    const fn of(types: &[Type]) -> Convention {
        let is_reentrant = Type::any_holds(types, Sought::Reentrant);
        let has_callback = is_reentrant || Type::any_holds(types, Sought::Callback);
        let can_defer = has_callback || Type::any_holds(types, Sought::Scoped);
        let heap_use = match count_borrows(types) {
            _ if has_callback => HeapUse::Detached,
            (0, 1) if !can_defer => HeapUse::Exclusive,
            _ => HeapUse::Shared,
        };
        let can_be_direct =
            !can_defer && !Type::any_holds(types, Sought::Open) && types.len() <= Operands::MAX;
        let borrows_resource = borrows_resource(types);
        Convention { heap_use, can_defer, can_be_direct, borrows_resource, is_reentrant }
    }

    /// Whether a resource argument can stay in its slot.
    #[inline(always)]
    pub fn borrows_in_place(self, exclusive: bool) -> bool {
        match self.heap_use {
            HeapUse::Shared => !exclusive,
            HeapUse::Exclusive => exclusive,
            HeapUse::Detached => false,
        }
    }
}

const fn borrows_resource(types: &[Type]) -> bool {
    let [first, rest @ ..] = types else { return false };
    matches!(first.as_required().0, Kind::Resource(_, Passing::View | Passing::Exclusive))
        || borrows_resource(rest)
}

/// Counts the parameters that may use the heap's contents: first all the others, and then the
/// exclusive borrows of a resource.
const fn count_borrows(types: &[Type]) -> (usize, usize) {
    let [first, rest @ ..] = types else { return (0, 0) };
    let (others, exclusive) = count_borrows(rest);
    match first.as_required().0 {
        Kind::Resource(_, Passing::Exclusive) => (others, exclusive + 1),
        Kind::Resource(..) | Kind::String | Kind::Bytes => (others + 1, exclusive),
        _ => (others, exclusive),
    }
}
