//! Immutable values of the host's, which scripts hold as plain data with methods.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use lozenge_lang::store::{self, Fault, Heap, Word};

use super::writer::agree;
use super::{Reader, Type, Writer, Written};
use crate::declare::sharing::Proofs;
use crate::error::GuardedDrop;
use crate::{Error, Members, Result};

/// An immutable value with methods, such as a vector or an id, whose fields scripts cannot see.
///
/// It is plain data: never tracked, and free to copy and keep. So it must not hold anything that
/// gives authority or can change. Scripts compare it with `PartialEq` and print it with `Debug`.
///
/// [`#[opaque]`](macro@crate::opaque) implements this trait, and the two conversions by
/// [`Writer::opaque`] and [`Reader::opaque`]. It gives the type the order of its `PartialOrd` and
/// the hash of its `Hash`, if it has them.
pub trait Opaque: Clone + PartialEq + Debug + Send + Sync + 'static {
    /// The name of the type in scripts.
    const NAME: &'static str;

    #[doc(hidden)]
    const PARTIAL_ORD: Option<CompareFn<Self>> = None;

    #[doc(hidden)]
    const HASH: Option<HashFn<Self>> = None;

    /// Its methods and constructors.
    fn members() -> Members;

    /// The order that `<` and sorting use. Without one they fail, and a sort also fails at two
    /// values that a partial order leaves unordered.
    fn compare(&self, other: &Self) -> Option<Ordering> {
        Self::PARTIAL_ORD?(self, other)
    }

    /// The hash by which it is found as a map's key or in a set. Equal values must hash alike. By
    /// default it is the hash of the `Debug` text, which does not suit a type whose equal values
    /// can print differently.
    fn hash_key(&self, hasher: &mut dyn Hasher) {
        match Self::HASH {
            Some(hash) => hash(self, hasher),
            // `-0.0 == 0.0`.
            None => hasher.write(format!("{self:?}").replace("-0.0", "0.0").as_bytes()),
        }
    }

    /// The bytes that it holds beyond its own size, which count against the memory limit.
    fn memory(&self) -> usize {
        0
    }

    /// The text that stands for it in a [`Snapshot`](crate::Snapshot). A variable that holds a value
    /// without one is left out.
    fn to_saved(&self) -> Option<String> {
        None
    }

    /// Makes the value again of what [`Opaque::to_saved`] gave. Only restoring calls this, so scripts
    /// cannot. If it fails, the variable is reported as dropped, with the error's message.
    fn from_saved(_saved: &str) -> Result<Self> {
        Err(Error::host("the host does not restore this type"))
    }
}

/// What a function with `#[lozenge(restore)]` may return.
#[diagnostic::on_unimplemented(
    message = "a function with `#[lozenge(restore)]` must return `Self`, `Option<Self>` or a `Result` of `Self`"
)]
pub trait Restored<T> {
    /// The value, or why there is none.
    fn restored(self) -> Result<T>;
}

impl<T> Restored<T> for T {
    fn restored(self) -> Result<T> {
        Ok(self)
    }
}

impl<T> Restored<T> for Option<T> {
    fn restored(self) -> Result<T> {
        self.ok_or_else(|| Error::host("the host has no such value"))
    }
}

impl<T, E: fmt::Display> Restored<T> for Result<T, E> {
    fn restored(self) -> Result<T> {
        self.map_err(|why| Error::host(format_args!("{why:#}")))
    }
}

/// Makes an owned value of the text that one was saved as, or says what is wrong with the text.
pub(crate) type RestoreFn = fn(&mut Heap, &str) -> Result<Result<Word, String>, Fault>;

pub(super) fn restore<T: Opaque>(
    heap: &mut Heap,
    saved: &str,
) -> Result<Result<Word, String>, Fault> {
    match crate::error::guarded("from_saved", || T::from_saved(saved).map(hold)).flatten() {
        Ok(held) => heap.new_opaque(held).map(Ok),
        Err(error) => Ok(Err(error.first().message.clone())),
    }
}

fn hold<T: Opaque>(value: T) -> Arc<Held<T>> {
    let size = size_of::<Held<T>>().saturating_add(value.memory());
    Arc::new(Held { value: GuardedDrop::new(value), size })
}

pub(crate) type CompareFn<T> = fn(&T, &T) -> Option<Ordering>;
pub(crate) type HashFn<T> = fn(&T, &mut dyn Hasher);

impl<T: PartialOrd> Proofs<T> {
    /// What follows from `PartialOrd`.
    pub const PARTIAL_ORD: Option<CompareFn<T>> = Some(T::partial_cmp);
}

impl<T: Hash> Proofs<T> {
    /// What follows from `Hash`.
    pub const HASH: Option<HashFn<T>> = Some(|value, mut hasher| value.hash(&mut hasher));
}

/// The heap calls these from the middle of its own work, where a panic must not unwind. The panic
/// hook has reported it by the time that it is caught.
struct Held<T> {
    value: GuardedDrop<T>,
    size: usize,
}

fn guarded<R>(host_code: impl FnOnce() -> R) -> Option<R> {
    catch_unwind(AssertUnwindSafe(host_code)).ok()
}

fn inside<T: Opaque>(held: &dyn store::Opaque) -> Option<&T> {
    (held as &dyn Any).downcast_ref::<Held<T>>().map(|held| &*held.value)
}

impl<T: Opaque> Debug for Held<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        guarded(|| self.value.fmt(f)).unwrap_or_else(|| f.write_str(T::NAME))
    }
}

impl<T: Opaque> store::Opaque for Held<T> {
    fn equals(&self, other: &dyn store::Opaque) -> bool {
        guarded(|| inside(other) == Some(&*self.value)) == Some(true)
    }

    fn compare(&self, other: &dyn store::Opaque) -> Option<Ordering> {
        guarded(|| self.value.compare(inside(other)?))?
    }

    fn has_order(&self) -> bool {
        T::PARTIAL_ORD.is_some() || self.compare(self).is_some()
    }

    fn hash(&self, hasher: &mut dyn Hasher) {
        guarded(|| self.value.hash_key(hasher));
    }

    fn size(&self) -> usize {
        self.size
    }

    fn save(&self) -> Option<String> {
        guarded(|| self.value.to_saved())?
    }
}

impl Writer<'_> {
    /// Writes an immutable value with methods.
    pub fn opaque<T: Opaque>(self, value: T) -> Result<Written> {
        agree(self.declared(), &Type::opaque::<T>())?;
        Ok(Written(self.heap.new_opaque(hold(value))?))
    }
}

impl Reader<'_> {
    /// Reads an immutable value with methods.
    pub fn opaque<T: Opaque>(self) -> Result<T> {
        agree(self.declared(), &Type::opaque::<T>())?;
        let other = || Error::host(format!("this `{}` is of another Rust type", T::NAME));
        let value: &T = inside(&**self.heap.opaque(self.word)).ok_or_else(other)?;
        self.allocate::<u8>(value.memory())?;
        Ok(value.clone())
    }
}
