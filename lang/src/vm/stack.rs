//! The registers and frames of the running call.
//!
//! All frames share one vector of registers. A frame sees a *window* of [`MAX_REGISTERS`] registers
//! from its base, so a one-byte operand needs no bounds check. Windows overlap: a callee's frame
//! begins at the register of the caller's first argument, so arguments are not copied again.
//!
//! Each register is 64 untagged bits, with a flag in a second vector that says whether it owns a
//! reference to a heap entry. Return addresses are in a third vector, of [`Link`]s.

use std::ops::{Index, IndexMut};

use super::par::Par;
use super::run::Cursor;
use super::task::Task;
use super::{Failure, InstanceKey, ProbeHook, StrandId};
use crate::compile::{Argument, MAX_REGISTERS, Register};
use crate::diagnostic::Code;
use crate::store::{Fault, Heap, Operands, Word};

pub const DEFAULT_DEPTH_LIMIT: usize = 100_000;

/// A stack of up to this many bytes is not charged for, and is kept between calls.
const FREE_BYTES: usize = 32 * 1024;
/// The first growth leaves room for a few frames beyond the first window.
const FIRST_SPARE: usize = 32;

/// Where a call returns to.
#[derive(Clone, Copy)]
pub(super) struct Link {
    /// The caller's next instruction. Zero is the position of
    /// [`crate::compile::Instruction::Leave`], so returning there leaves the dispatch loop.
    pub pc: u32,
    pub base: u32,
    /// The caller's register for the result.
    pub dst: Register,
}

/// A call of another instance's function value. It pushes two links. The upper one leaves the
/// dispatch loop, which runs the code of one instance at a time, and the lower one is the real
/// return address.
#[derive(Clone, Copy)]
pub(super) struct Crossing {
    /// The position of the upper link.
    pub link: usize,
    pub caller: InstanceKey,
}

pub(super) struct Stack {
    pub registers: Registers,
    pub links: Vec<Link>,
    /// How many links there may be before [`Stack::make_room`] must be called.
    pub link_room: usize,
    pub crossings: Vec<Crossing>,
    /// The failure that the running landing pad was entered for, or that a callback ended with.
    pub unwinding: Option<Box<Failure>>,
    /// The failures of `par` branches whose siblings are still running.
    pub held: Vec<Failure>,
    /// How many callbacks are running on the Rust stack.
    pub nesting: usize,
    pub may_pause: bool,
    /// Where format strings are built, kept for its capacity.
    pub text: String,
    pub par: Par,
    pub probe: Option<ProbeHook>,
    /// The task of which a step is running.
    pub task: Option<Box<Task>>,
    pub strand: StrandId,
    /// For a strand, how many calls were running in those that it came from.
    inherited_depth: usize,
    depth_limit: usize,
    /// The bytes of this stack that the heap has been charged for.
    charged: usize,
}

/// The frames of a paused task. The heap is charged for their [bytes](SavedFrames::bytes).
#[derive(Default)]
pub(super) struct SavedFrames {
    registers: Registers,
    links: Vec<Link>,
    crossings: Vec<Crossing>,
}

#[derive(Default)]
pub(super) struct Registers {
    words: Vec<u64>,
    owns: Vec<bool>,
}

/// The registers of one frame.
pub(super) struct Window<'s> {
    words: &'s mut [u64; MAX_REGISTERS],
    owns: &'s mut [bool; MAX_REGISTERS],
}

impl Default for Stack {
    fn default() -> Stack {
        Stack {
            registers: Registers::default(),
            links: Vec::new(),
            link_room: 0,
            crossings: Vec::new(),
            unwinding: None,
            held: Vec::new(),
            nesting: 0,
            may_pause: false,
            text: String::new(),
            par: Par::default(),
            probe: None,
            task: None,
            strand: StrandId::default(),
            inherited_depth: 0,
            depth_limit: DEFAULT_DEPTH_LIMIT,
            charged: 0,
        }
    }
}

impl Stack {
    pub fn set_depth_limit(&mut self, depth: usize) {
        self.depth_limit = depth;
        self.link_room = self.link_room.min(depth);
    }

    pub fn depth_limit(&self) -> usize {
        self.depth_limit
    }

    /// An empty stack for a call that was offered when this one had that many links.
    pub fn for_strand(&self, strand: StrandId, depth: usize) -> Stack {
        let (inherited_depth, depth_limit) = (self.inherited_depth + depth, self.depth_limit);
        Stack { strand, inherited_depth, depth_limit, ..Stack::default() }
    }

    /// Whether it belongs to a branch of a `par`, and not to the host's call itself.
    pub fn is_strand(&self) -> bool {
        self.strand != StrandId::default()
    }

    /// Whether one more link fits, and a frame at `base`.
    #[inline(always)]
    pub fn has_room(&self, base: usize) -> bool {
        self.links.len() < self.link_room && base + MAX_REGISTERS <= self.registers.words.len()
    }

    /// Grows the stack so that `links` more links fit, and a frame at `base`. Fails at the depth
    /// limit or the memory limit.
    #[cold]
    pub fn make_room(&mut self, heap: &mut Heap, links: usize, base: usize) -> Result<(), Fault> {
        let depth = self.links.len() + links;
        let outer_depth = self.par.forking.outer_depth() + self.inherited_depth;
        if outer_depth + depth > self.depth_limit || base > u32::MAX as usize {
            let message = format!("calls are nested more than {} deep", self.depth_limit);
            return Err(Fault::new(Code::Depth, message));
        }
        let grown = |now: usize, needed: usize| {
            if needed <= now { now } else { (needed + FIRST_SPARE).max(now + now / 2) }
        };
        let registers = grown(self.registers.words.len(), base + MAX_REGISTERS);
        let links = grown(self.links.capacity(), depth);
        let bytes = registers * (size_of::<u64>() + 1) + links * size_of::<Link>();
        let free = if self.is_strand() { 0 } else { FREE_BYTES };
        let more = bytes.saturating_sub(free + self.charged);
        if more > 0 {
            heap.charge(more)?;
            self.charged += more;
        }
        self.links.reserve_exact(links - self.links.len());
        self.link_room = links.min(self.depth_limit - outer_depth);
        self.registers.grow(registers);
        Ok(())
    }

    /// Frees the stack after a call that made it grow past [`FREE_BYTES`].
    #[inline(always)]
    pub fn shrink(&mut self, heap: &mut Heap) {
        if self.charged > 0 {
            heap.refund(std::mem::take(&mut self.charged));
            (self.registers, self.links, self.link_room) = (Registers::default(), Vec::new(), 0);
        }
    }

    /// Moves all the frames, which lie below the register `top`, into room that was made for them.
    #[inline]
    pub fn save(&mut self, saved: &mut SavedFrames, top: usize) {
        fn replace<T: Copy>(saved: &mut Vec<T>, items: &[T]) {
            saved.clear();
            saved.extend_from_slice(items);
        }
        replace(&mut saved.registers.words, &self.registers.words[..top]);
        replace(&mut saved.registers.owns, &self.registers.owns[..top]);
        replace(&mut saved.links, &self.links);
        self.registers.owns[..top].fill(false);
        self.links.clear();
        if !self.crossings.is_empty() || !saved.crossings.is_empty() {
            replace(&mut saved.crossings, &self.crossings);
            self.crossings.clear();
        }
    }

    /// As [`Stack::make_room`], for frames of which the last is at `cursor`.
    #[inline]
    pub fn make_room_for(
        &mut self,
        heap: &mut Heap,
        saved: &SavedFrames,
        cursor: Cursor,
    ) -> Result<(), Fault> {
        if saved.links.len() <= self.link_room && self.has_room(cursor.base) {
            return Ok(());
        }
        self.make_room(heap, saved.links.len(), cursor.base)
    }

    /// Copies frames onto this empty stack, whose registers own their values from then on.
    #[inline]
    pub fn restore(&mut self, saved: &SavedFrames) {
        let Registers { words, owns } = &saved.registers;
        self.registers.words[..words.len()].copy_from_slice(words);
        self.registers.owns[..owns.len()].copy_from_slice(owns);
        self.links.extend_from_slice(&saved.links);
        if !saved.crossings.is_empty() {
            self.crossings.extend_from_slice(&saved.crossings);
        }
    }

    /// A stack that nothing is charged for, to unwind frames of which the last is at `cursor`.
    pub fn holding(saved: &SavedFrames, cursor: Cursor) -> Stack {
        let mut stack = Stack::default();
        stack.registers.grow(cursor.base + MAX_REGISTERS);
        stack.restore(saved);
        stack
    }
}

impl SavedFrames {
    /// What the allocator takes for each of the vectors, beside their elements.
    const OVERHEAD: usize = 3 * 16;
    /// Room for up to this many bytes more than the frames need is kept from step to step.
    const SPARE: usize = 128;

    #[inline]
    fn weigh(registers: usize, links: usize, crossings: usize) -> usize {
        registers * (size_of::<u64>() + 1)
            + links * size_of::<Link>()
            + crossings * size_of::<Crossing>()
            + if links > 0 { SavedFrames::OVERHEAD } else { 0 }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        let SavedFrames { registers, links, crossings } = self;
        SavedFrames::weigh(registers.words.capacity(), links.capacity(), crossings.capacity())
    }

    /// Pays for copying the stack's frames, which lie below the register `top`, out and in again, and
    /// makes room for them.
    #[inline]
    pub fn make_room(&mut self, heap: &mut Heap, stack: &Stack, top: usize) -> Result<(), Fault> {
        let (links, crossings) = (stack.links.len(), stack.crossings.len());
        let (needed, held) = (SavedFrames::weigh(top, links, crossings), self.bytes());
        heap.meter.charge_bytes(needed)?;
        heap.meter.settle()?;
        if top <= self.registers.words.capacity()
            && links <= self.links.capacity()
            && crossings <= self.crossings.capacity()
            && held <= needed + SavedFrames::SPARE
        {
            return Ok(());
        }
        if needed > held {
            heap.charge(needed - held)?;
        }
        heap.refund(held.saturating_sub(needed));
        *self = SavedFrames {
            registers: Registers { words: Vec::with_capacity(top), owns: Vec::with_capacity(top) },
            links: Vec::with_capacity(links),
            crossings: Vec::with_capacity(crossings),
        };
        Ok(())
    }

    /// The values that the registers own.
    pub fn owned(&self) -> impl Iterator<Item = Word> {
        self.registers.owned(self.registers.words.len())
    }

    /// The instance of each frame that has called into another.
    pub fn callers(&self) -> impl Iterator<Item = InstanceKey> {
        self.crossings.iter().map(|crossing| crossing.caller)
    }
}

impl Registers {
    fn grow(&mut self, length: usize) {
        self.words.reserve_exact(length - self.words.len());
        self.words.resize(length, 0);
        self.owns.reserve_exact(length - self.owns.len());
        self.owns.resize(length, false);
    }

    /// `None` if the stack must grow first.
    #[inline(always)]
    pub fn try_window(&mut self, base: usize) -> Option<Window<'_>> {
        let words = self.words.get_mut(base..base + MAX_REGISTERS)?.try_into().ok()?;
        let owns = self.owns.get_mut(base..base + MAX_REGISTERS)?.try_into().ok()?;
        Some(Window { words, owns })
    }

    #[inline(always)]
    pub fn window(&mut self, base: usize) -> Window<'_> {
        self.try_window(base).expect("room was made for every frame")
    }

    /// The bits in the first registers of a frame. They may be scalars, keys or stale.
    pub fn words(&self, base: usize, count: usize) -> &[u64] {
        &self.words[base..base + count]
    }

    /// The values that the registers below `top` own.
    pub fn owned(&self, top: usize) -> impl Iterator<Item = Word> {
        self.owned_from(0, top)
    }

    /// The values that the first registers of a frame own.
    pub fn owned_from(&self, base: usize, count: usize) -> impl Iterator<Item = Word> {
        let registers = self.words[base..].iter().zip(&self.owns[base..]).take(count);
        registers.filter(|(_, owns)| **owns).map(|(&word, _)| Word::from_parts(word, true))
    }
}

impl Window<'_> {
    #[inline(always)]
    pub fn reborrow(&mut self) -> Window<'_> {
        Window { words: self.words, owns: self.owns }
    }

    #[inline(always)]
    pub fn int(&self, register: Register) -> i64 {
        self[register] as i64
    }

    #[inline(always)]
    pub fn float(&self, register: Register) -> f64 {
        f64::from_bits(self[register])
    }

    /// A value whose type always lives in the heap.
    #[inline(always)]
    pub fn entry(&self, register: Register) -> Word {
        Word::from_parts(self[register], true)
    }

    /// A value of a type that has both keys and small tags, such as an enum: see
    /// [`Word::from_stored`].
    #[inline(always)]
    pub fn boxed(&self, register: Register) -> Word {
        Word::from_stored(self[register], true)
    }

    /// A scalar, or a value that the register owns.
    #[inline(always)]
    pub fn value(&self, register: Register) -> Word {
        Word::from_parts(self[register], self.owns[usize::from(register.0)])
    }

    /// Any value, borrowed. It is a key if the register owns it, or if `boxed` says that its type
    /// has heap values and it is too large to be a tag.
    #[inline(always)]
    pub fn peek(&self, register: Register, boxed: bool) -> Word {
        let is_large_word = self.boxed(register).is_key();
        Word::from_parts(self[register], boxed & is_large_word | self.value(register).is_key())
    }

    #[inline(always)]
    pub fn argument(&self, argument: Argument) -> Word {
        self.peek(argument.register, argument.boxed)
    }

    #[inline(always)]
    pub fn operands(&self, positions: u64) -> Operands<'_> {
        Operands { words: self.words, positions }
    }

    /// Moves the value out, so that the register owns nothing.
    #[inline(always)]
    pub fn take(&mut self, register: Register) -> Word {
        Word::from_parts(self[register], std::mem::take(&mut self.owns[usize::from(register.0)]))
    }

    /// Gives an owned value to a register that owns nothing.
    #[inline(always)]
    pub fn put(&mut self, register: Register, value: Word) {
        debug_assert!(!self.owns[usize::from(register.0)], "{register:?} would leak");
        self[register] = value.bits();
        self.owns[usize::from(register.0)] = value.is_key();
    }

    /// Writes a borrowed value to a register. If `own` is set, the register retains it.
    #[inline(always)]
    pub fn load(&mut self, register: Register, value: Word, own: bool, heap: &Heap) {
        if own { self.put(register, heap.retain(value)) } else { self[register] = value.bits() }
    }
}

impl Index<Register> for Window<'_> {
    type Output = u64;

    #[inline(always)]
    fn index(&self, register: Register) -> &u64 {
        &self.words[usize::from(register.0)]
    }
}

impl IndexMut<Register> for Window<'_> {
    #[inline(always)]
    fn index_mut(&mut self, register: Register) -> &mut u64 {
        &mut self.words[usize::from(register.0)]
    }
}
