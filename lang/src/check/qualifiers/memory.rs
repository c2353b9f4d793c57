//! Counts the memory that the pass holds, so that no source can make it take more than it may.
//!
//! Sets and types are built, shared and dropped all over the pass, far from its budget. So the count
//! belongs to the thread, as an allocator's would, and each large thing carries a [`Charge`] that
//! gives its bytes back when it is dropped.
//!
//! Invariant: once the limit has been passed, [`is_spent`] stays true until the check ends, and the
//! program is refused. What is inferred after that need not be right, only small.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::Arc;

/// What the allocator adds to each block, with the counts of an `Arc`.
pub const BLOCK_OVERHEAD: usize = 32;

#[derive(Clone, Copy)]
struct Account {
    /// The bytes that may still be charged, or `None` while no check is running.
    left: Option<isize>,
    is_spent: bool,
}

thread_local! {
    static ACCOUNT: Cell<Account> = const { Cell::new(Account { left: None, is_spent: false }) };
}

/// Holds this thread's charges to a limit for as long as it lives.
pub struct Meter(Account);

impl Meter {
    pub fn start(limit: usize) -> Meter {
        let left = Some(isize::try_from(limit).unwrap_or(isize::MAX));
        Meter(ACCOUNT.replace(Account { left, is_spent: false }))
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        ACCOUNT.set(self.0);
    }
}

pub fn is_spent() -> bool {
    ACCOUNT.get().is_spent
}

fn record(bytes: isize) {
    if let Account { left: Some(left), is_spent: false } = ACCOUNT.get() {
        let left = left.saturating_sub(bytes);
        ACCOUNT.set(Account { left: Some(left), is_spent: left < 0 });
    }
}

/// A number of bytes that count against the limit until this is dropped.
#[derive(Debug, Default)]
pub struct Charge(usize);

impl Charge {
    pub fn new(bytes: usize) -> Charge {
        record(bytes as isize);
        Charge(bytes)
    }

    pub fn set(&mut self, bytes: usize) {
        record(bytes as isize - self.0 as isize);
        self.0 = bytes;
    }

    pub fn add(&mut self, bytes: usize) {
        self.set(self.0 + bytes);
    }

    pub fn subtract(&mut self, bytes: usize) {
        self.set(self.0.saturating_sub(bytes));
    }
}

impl Clone for Charge {
    fn clone(&self) -> Charge {
        Charge::new(self.0)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// The bytes of a hash table with room for so many entries, and of the one that it grew from.
pub fn table_bytes<Entry>(capacity: usize) -> usize {
    capacity * (size_of::<Entry>() + 1) * 7 / 4
}

pub trait Footprint {
    /// The bytes that the value owns outside itself, apart from those that carry their own charge.
    fn footprint(&self) -> usize;
}

impl<T> Footprint for Box<[T]> {
    fn footprint(&self) -> usize {
        if self.is_empty() { 0 } else { size_of_val(&**self) + BLOCK_OVERHEAD }
    }
}

impl<T> Footprint for Vec<T> {
    fn footprint(&self) -> usize {
        if self.capacity() == 0 { 0 } else { self.capacity() * size_of::<T>() + BLOCK_OVERHEAD }
    }
}

/// A value that does not change, with the charge for it.
#[derive(Clone, Debug, Default)]
pub struct Counted<T> {
    value: T,
    _charge: Charge,
}

/// A counted value whose copies cost nothing.
pub type Shared<T> = Arc<Counted<T>>;

pub fn share<T: Footprint>(value: T) -> Shared<T> {
    let bytes = size_of::<Counted<T>>() + BLOCK_OVERHEAD + value.footprint();
    Arc::new(Counted { value, _charge: Charge::new(bytes) })
}

impl<T: Footprint> Counted<T> {
    pub fn new(value: T) -> Counted<T> {
        Counted { _charge: Charge::new(value.footprint()), value }
    }
}

impl<T> Deref for Counted<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: PartialEq> PartialEq for Counted<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T: Eq> Eq for Counted<T> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_dropped_makes_room_until_the_limit_is_passed() {
        let meter = Meter::start(100);
        drop(Charge::new(100));
        let held = Charge::new(60);
        assert!(!is_spent());
        drop((held.clone(), held));
        assert!(is_spent());
        drop(meter);
        let _unlimited = Charge::new(1 << 30);
        assert!(!is_spent());
    }
}
