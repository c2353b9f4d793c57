//! Counts fuel, and watches the deadline and the cancellation flag.
//!
//! Fuel is spent in two ways. The dispatch loop is granted a *slice* of fuel, which it counts down
//! in a local variable, and it asks for the next slice when that is spent. Native functions call
//! [`Meter::charge`] before they do work. Either way, the clock and the flag are read about once
//! for each slice.
//!
//! Invariant: what is charged depends only on the script and its input, never on the clock or on a
//! hash. So every run uses the same fuel.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::Fault;
use crate::diagnostic::Code;

/// How much fuel may be spent between two readings of the clock.
const SLICE: u64 = 10_000;
/// How many bytes one unit of fuel copies or scans.
const BYTES_PER_UNIT: usize = 16;
/// How many rounds of [`Meter::CLEANUP_STEPS`] steps of freeing a call may take after its deadline.
/// That is a few milliseconds, which is enough to free all but a huge heap and drop its resources.
const OVERTIME: u32 = 32;

/// The fuel and the time of one call from the host.
#[derive(Debug)]
pub struct Meter {
    /// What is left of the fuel last handed to the VM. The VM counts it down in a local, and
    /// writes it here before [`Meter::refill`] and [`Meter::settle`].
    pub slice: Cell<i64>,
    /// The size of the current slice when it was handed out.
    granted: Cell<i64>,
    /// All the fuel that was spent, except what was spent from the current slice.
    spent: Cell<u64>,
    /// [`Meter::charge`] checks the limits once `spent` is past this.
    next_check: Cell<u64>,
    limit: Option<u64>,
    deadline: Option<Instant>,
    cancelled: Arc<AtomicBool>,
    /// What is left of [`OVERTIME`].
    overtime: Cell<u32>,
    /// The bytes that the call has put in the host's collections.
    given: Cell<usize>,
}

impl Default for Meter {
    fn default() -> Meter {
        Meter::sharing(Arc::default())
    }
}

impl Meter {
    /// A long copy or scan is cut into pieces of this many items, each of which is charged first.
    pub const CHUNK: usize = 1 << 16;
    /// Freeing and cycle collection read the clock after this many steps.
    pub(super) const CLEANUP_STEPS: usize = 1 << 12;

    fn sharing(cancelled: Arc<AtomicBool>) -> Meter {
        Meter {
            slice: Cell::new(0),
            granted: Cell::new(0),
            spent: Cell::new(0),
            next_check: Cell::new(SLICE),
            limit: None,
            deadline: None,
            cancelled,
            overtime: Cell::new(OVERTIME),
            given: Cell::new(0),
        }
    }

    /// Begins a call with these limits. The cancellation flag is left as it is.
    #[inline]
    pub fn start(&mut self, fuel: Option<u64>, deadline: Option<Instant>) {
        let first = fuel.map_or(SLICE, |fuel| fuel.min(SLICE));
        self.slice.set(first as i64);
        self.granted.set(first as i64);
        self.spent.set(0);
        self.next_check.set(first);
        self.overtime.set(OVERTIME);
        self.given.set(0);
        (self.limit, self.deadline) = (fuel, deadline);
    }

    /// Counts bytes that the call has put in one of the host's collections, and gives their total.
    #[inline]
    pub fn note_given(&self, bytes: usize) -> usize {
        self.given.update(|total| total.saturating_add(bytes));
        self.given.get()
    }

    /// Between calls, sets a deadline for freeing and cycle collection. The count of fuel is kept.
    pub fn begin_cleanup(&mut self, deadline: Option<Instant>) {
        self.cancelled.store(false, Ordering::Relaxed);
        self.overtime.set(1);
        self.deadline = deadline;
    }

    /// Whether there is time for `more` steps of freeing or cycle collection. `steps` is the
    /// caller's count of the steps since the clock was last read.
    #[inline(always)]
    pub(super) fn may_clean_up(&self, steps: &mut usize, more: usize) -> bool {
        *steps += more;
        *steps < Meter::CLEANUP_STEPS || self.check_cleanup_time(steps)
    }

    #[cold]
    fn check_cleanup_time(&self, steps: &mut usize) -> bool {
        if self.overtime.get() > 0 && self.poll().is_err() {
            self.overtime.update(|rounds| rounds - 1);
        }
        *steps = if self.overtime.get() > 0 { 0 } else { Meter::CLEANUP_STEPS };
        *steps == 0
    }

    /// A meter for another thread, with the fuel that is left, the same deadline and the same flag.
    pub fn fork(&self) -> Meter {
        let mut meter = Meter::sharing(self.cancelled.clone());
        meter.start(self.fuel_left(), self.deadline);
        meter
    }

    /// Setting this flag, from any thread, stops the running call. Whoever sets it clears it.
    pub fn cancel_flag(&self) -> &Arc<AtomicBool> {
        &self.cancelled
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn time_left(&self) -> Option<Duration> {
        self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    #[inline]
    pub fn fuel_used(&self) -> u64 {
        self.spent.get().saturating_add_signed(self.granted.get() - self.slice.get())
    }

    pub fn fuel_left(&self) -> Option<u64> {
        self.limit.map(|limit| limit.saturating_sub(self.fuel_used()))
    }

    /// Pays for work that is about to be done. One unit is worth about one instruction.
    #[inline]
    pub fn charge(&self, units: u64) -> Result<(), Fault> {
        let spent = self.spent.get().saturating_add(units);
        self.spent.set(spent);
        if spent > self.next_check.get() { self.check() } else { Ok(()) }
    }

    /// Pays for copying or scanning that many bytes.
    #[inline]
    pub fn charge_bytes(&self, bytes: usize) -> Result<(), Fault> {
        self.charge((bytes / BYTES_PER_UNIT) as u64)
    }

    /// Pays for text that is made or read a character at a time. One outside ASCII has to be looked
    /// up in tables.
    #[inline]
    pub fn charge_text(&self, text: &str) -> Result<(), Fault> {
        self.charge((if text.is_ascii() { text.len() / 2 } else { text.len() }) as u64)
    }

    /// Cuts `items` into pieces, and pays for each before yielding it.
    pub fn chunks<'a, T>(&'a self, items: &'a [T]) -> impl Iterator<Item = Result<&'a [T], Fault>> {
        let paid = |chunk| self.charge_bytes(size_of_val(chunk)).map(|()| chunk);
        items.chunks(Meter::CHUNK).map(paid)
    }

    /// Cuts `text` between characters, and pays for each piece before yielding it.
    pub fn pieces<'a>(&'a self, mut text: &'a str) -> impl Iterator<Item = Result<&'a str, Fault>> {
        std::iter::from_fn(move || {
            let (piece, rest) = text.split_at(text.floor_char_boundary(Meter::CHUNK));
            text = rest;
            (!piece.is_empty()).then(|| self.charge_bytes(piece.len()).map(|()| piece))
        })
    }

    /// Checks every limit, and hands the VM its next slice, which is also left in `slice`.
    pub fn refill(&self) -> Result<i64, Fault> {
        self.spent.set(self.fuel_used());
        let next = self.fuel_left_after(self.spent.get()).min(SLICE) as i64;
        self.granted.set(next);
        self.slice.set(next);
        self.check().map(|()| next)
    }

    /// Fails if more fuel was used than the limit allows. It does not read the clock.
    #[inline(always)]
    pub fn settle(&self) -> Result<(), Fault> {
        match self.limit {
            Some(limit) if self.fuel_used() > limit => Err(Fault::out_of_fuel(limit)),
            _ => Ok(()),
        }
    }

    /// Fails if the deadline has passed or the call was cancelled. It costs no fuel.
    pub fn poll(&self) -> Result<(), Fault> {
        if self.cancelled.load(Ordering::Relaxed) {
            return Err(Fault::new(Code::Timeout, "the call was cancelled"));
        }
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Err(Fault::out_of_time());
        }
        Ok(())
    }

    fn fuel_left_after(&self, used: u64) -> u64 {
        self.limit.map_or(u64::MAX, |limit| limit.saturating_sub(used))
    }

    #[cold]
    fn check(&self) -> Result<(), Fault> {
        self.settle()?;
        self.poll()?;
        let ahead = self.fuel_left_after(self.fuel_used()).min(SLICE);
        self.next_check.set(self.spent.get().saturating_add(ahead));
        Ok(())
    }
}

impl Fault {
    #[cold]
    pub(crate) fn out_of_time() -> Fault {
        Fault::new(Code::Timeout, "the script ran past its time limit")
    }

    #[cold]
    pub(crate) fn out_of_fuel(limit: u64) -> Fault {
        Fault::new(Code::Fuel, format!("the script used up its {limit} units of fuel"))
    }
}
