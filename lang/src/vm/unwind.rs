//! Unwinds the stack after a failure or a `throw`, until a landing pad is found or the call ends.
//!
//! The compiler's tables say which landing pad covers each instruction, so entering an `attempt`
//! pushes nothing that unwinding has to pop.
//!
//! Invariant: a frame that is popped releases all that it owns, except its `&mut` parameters. Those
//! are written back to the caller's registers, and the caller's landing pad returns them to the
//! places that they came from.

use smallvec::SmallVec;

use super::Failure;
use super::failure::{INNERMOST_FRAMES, OUTERMOST_FRAMES};
use super::run::{Cursor, EntryFrame, Run};
use super::stack::Link;
use crate::compile::{Passing, Register};
use crate::store::Heap;

impl Run<'_> {
    /// Moves `cursor` to the next landing pad, or gives the failure back if the call has none left.
    pub(super) fn unwind(
        &mut self,
        heap: &mut Heap,
        entry: EntryFrame,
        cursor: &mut Cursor,
        failure: Box<Failure>,
    ) -> Result<(), Box<Failure>> {
        loop {
            if let Some(pad) = self.release_frame(heap, *cursor) {
                cursor.pc = pad;
                self.stack.unwinding = Some(failure);
                return Ok(());
            }
            let link = self.stack.links.pop().expect("every frame has a link");
            if self.stack.links.len() == entry.floor {
                self.stack.held.truncate(entry.held);
                return Err(failure);
            }
            *cursor = match link.pc as usize {
                0 => self.cross_back(),
                pc => Cursor { pc, base: link.base as usize, ..*cursor },
            };
        }
    }

    /// Releases the frame's registers, except those that its landing pad needs. Gives the position
    /// of that landing pad, if there is one.
    fn release_frame(&mut self, heap: &mut Heap, cursor: Cursor) -> Option<usize> {
        let program = &self.instances.running(cursor.instance).program;
        let at = cursor.pc - 1;
        let mut window = self.stack.registers.window(cursor.base);
        // All are taken before any is put back, since one may go to the register that another is
        // in.
        let in_out: SmallVec<[_; 4]> =
            program.write_backs_at(at).map(|it| (it.home, window.take(it.argument))).collect();
        for (home, value) in in_out {
            // If the callee was never entered, another argument may still be in that register.
            heap.release(window.take(home));
            window.put(home, value);
        }
        let (routine, pad) = (program.routine_at(at), program.landing_pad_at(at));
        for index in (0..usize::from(routine.registers)).rev() {
            let register = Register(index as u8);
            if window.value(register).is_key()
                && routine.parameters.get(index) != Some(&Passing::InOut)
                && !pad.is_some_and(|pad| pad.keeps.contains(&register))
            {
                heap.release(window.take(register));
            }
        }
        pad.map(|pad| pad.entry as usize)
    }

    /// Adds the frames of this call to a backtrace. Of a deep stack it reads only the two ends.
    pub(super) fn trace(&self, failure: &mut Failure, entry: EntryFrame, cursor: Cursor) {
        if failure.fault.throw_target().is_some() {
            return;
        }
        failure.add_frames(&self.instances.running(cursor.instance).program, cursor.pc - 1);
        // Library frames are not shown, so more are looked at than are wanted.
        let (first, end) = (entry.floor + 1, self.stack.links.len());
        let innermost = end.saturating_sub(4 * INNERMOST_FRAMES).max(first);
        let outermost = innermost.min(first + OUTERMOST_FRAMES);
        (innermost..end).rev().for_each(|link| self.trace_link(failure, link, cursor));
        if outermost < innermost {
            failure.skip(innermost - outermost);
        }
        (first..outermost).rev().for_each(|link| self.trace_link(failure, link, cursor));
    }

    fn trace_link(&self, failure: &mut Failure, link: usize, cursor: Cursor) {
        if let Some(Cursor { instance, pc, .. }) = self.waiting_frame(link, cursor) {
            failure.add_frames(&self.instances.running(instance).program, pc - 1);
        }
    }

    /// The frame that a link returns to, unless that link leaves the dispatch loop. No callback may
    /// have begun since the link was pushed.
    pub(super) fn waiting_frame(&self, link: usize, running: Cursor) -> Option<Cursor> {
        let crossings = &self.stack.crossings;
        let above = crossings.get(crossings.partition_point(|crossing| crossing.link <= link));
        let instance = above.map_or(running.instance, |crossing| crossing.caller);
        let Link { pc, base, .. } = self.stack.links[link];
        (pc != 0).then_some(Cursor { instance, pc: pc as usize, base: base as usize })
    }
}
