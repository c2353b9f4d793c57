//! The instruction set of the register machine.
//!
//! The word of a heap value is its key. The descriptions below use these verbs for access to a part
//! of a value:
//!
//! | Verb | Meaning |
//! |---|---|
//! | *get* | yields a borrowed word, which owns no reference count and needs no release |
//! | *clone* | yields the word with a count of its own |
//! | *enter* | copies the part if it is shared (copy on write), and yields a borrowed word through which the next instruction changes it in place |
//! | *set* | writes a scalar |
//! | *put* | writes any value, and releases the old one |
//!
//! Invariant: an instruction that fails has not written its `dst`.

use super::operand::{Register, Role, instructions};

const _: () = assert!(size_of::<Instruction>() == 8);

instructions! {
    /// `dst = value`.
    LoadInt { dst: Define, value: i32 },
    /// `dst = high << 32`. Most float literals have this form.
    LoadHigh { dst: Define, high: u32 },
    /// `dst = words[index]`.
    LoadWord { dst: Define, index: u32 },
    /// `dst = constants[index]`, which each instance allocates at first use. It is cloned if `own`.
    LoadConstant { dst: Define, own: bool, index: u32 },
    /// `dst = src`, copying the word without a reference count.
    Copy { dst: Define, src: Read },
    /// `dst = src`, transferring its reference count.
    Move { dst: Define, src: Take },
    /// `dst = src`, with a new reference count if the word is a key.
    Clone { dst: Define, src: Read },
    /// `dst = src`, with a new reference count if `src` owns one. For values of a type parameter.
    CloneGeneric { dst: Define, src: Read },
    /// Releases what `src` owns.
    Drop { src: Take },
    /// Releases what the parts of `shapes[shape]` own.
    DropAll { shape: u32 },
    /// `place = src`, releasing what `place` owned.
    Replace { place: Change, src: Take },

    /// `dst = a + b`. Like all integer arithmetic, it fails on overflow.
    Add { dst: Define, a: Read, b: Read },
    /// `dst = a - b`.
    Subtract { dst: Define, a: Read, b: Read },
    /// `dst = a * b`.
    Multiply { dst: Define, a: Read, b: Read },
    /// `dst = a / b`.
    Divide { dst: Define, a: Read, b: Read },
    /// `dst = a % b`.
    Remainder { dst: Define, a: Read, b: Read },
    /// `dst = a + value`.
    AddInt { dst: Define, a: Read, value: i32 },
    /// `dst = a * value`.
    MultiplyInt { dst: Define, a: Read, value: i32 },
    /// `dst = a / divisors[divisor]`, computed by multiplying with a reciprocal.
    DivideBy { dst: Define, a: Read, divisor: u32 },
    /// `dst = a % divisors[divisor]`, computed by multiplying with a reciprocal.
    RemainderBy { dst: Define, a: Read, divisor: u32 },
    /// `dst = -a`.
    Negate { dst: Define, a: Read },
    /// `dst = a + b`, wrapping round.
    WrappingAdd { dst: Define, a: Read, b: Read },
    /// `dst = a - b`, wrapping round.
    WrappingSubtract { dst: Define, a: Read, b: Read },
    /// `dst = a * b`, wrapping round.
    WrappingMultiply { dst: Define, a: Read, b: Read },
    /// `dst = a & b`.
    And { dst: Define, a: Read, b: Read },
    /// `dst = a | b`.
    Or { dst: Define, a: Read, b: Read },
    /// `dst = a ^ b`.
    Xor { dst: Define, a: Read, b: Read },
    /// `dst = a << b`. Fails unless `b` is in `0..64`.
    ShiftLeft { dst: Define, a: Read, b: Read },
    /// `dst = a >> b`, keeping the sign. Fails unless `b` is in `0..64`.
    ShiftRight { dst: Define, a: Read, b: Read },

    /// `dst = a + b`.
    AddFloat { dst: Define, a: Read, b: Read },
    /// `dst = a - b`.
    SubtractFloat { dst: Define, a: Read, b: Read },
    /// `dst = a * b`.
    MultiplyFloat { dst: Define, a: Read, b: Read },
    /// `dst = a / b`.
    DivideFloat { dst: Define, a: Read, b: Read },
    /// `dst = a % b`.
    RemainderFloat { dst: Define, a: Read, b: Read },
    /// `dst = a * b + c`, rounded twice.
    MultiplyAddFloat { dst: Define, a: Read, b: Read, c: Read },
    /// `dst = c - a * b`, rounded twice.
    MultiplySubtractFloat { dst: Define, a: Read, b: Read, c: Read },
    /// `dst = -a`.
    NegateFloat { dst: Define, a: Read },
    /// `dst = a.abs()`.
    AbsFloat { dst: Define, a: Read },
    /// `dst = a.sqrt()`.
    SquareRoot { dst: Define, a: Read },
    /// `dst = a.floor()`.
    Floor { dst: Define, a: Read },
    /// `dst = a as Float`.
    IntToFloat { dst: Define, a: Read },
    /// `dst = a as Int`, saturating.
    FloatToInt { dst: Define, a: Read },

    /// Spends a unit of fuel.
    Pay {},
    /// Spends fuel without looking at the limit, so that it is safe between any two instructions.
    Spend { units: u32 },
    /// Jumps.
    Jump { target: Target },
    /// Jumps if `a == b`, as words.
    JumpIfEqual { a: Read, b: Read, target: Target },
    /// Jumps if `a != b`, as words.
    JumpIfNotEqual { a: Read, b: Read, target: Target },
    /// Jumps if `a < b`.
    JumpIfLess { a: Read, b: Read, target: Target },
    /// Jumps if `a <= b`.
    JumpIfAtMost { a: Read, b: Read, target: Target },
    /// Jumps if `a == value`.
    JumpIfEqualInt { a: Read, value: i16, target: Target },
    /// Jumps if `a != value`.
    JumpIfNotEqualInt { a: Read, value: i16, target: Target },
    /// Jumps if `a < value`.
    JumpIfLessInt { a: Read, value: i16, target: Target },
    /// Jumps if `a >= value`.
    JumpIfAtLeastInt { a: Read, value: i16, target: Target },
    /// Jumps if `(a == b) == when`.
    JumpIfEqualFloat { a: Read, b: Read, when: bool, target: Target },
    /// Jumps if `(a < b) == when`.
    JumpIfLessFloat { a: Read, b: Read, when: bool, target: Target },
    /// Jumps if `(a <= b) == when`.
    JumpIfAtMostFloat { a: Read, b: Read, when: bool, target: Target },
    /// Jumps if `(a == b) == when`, for strings.
    JumpIfEqualString { a: Read, b: Read, when: bool, target: Target },
    /// Jumps if `(index is in 0..list.len()) == when`.
    JumpIfWithin { list: Read, index: Read, when: bool, target: Target },
    /// Jumps unless `a` is the enum's variant `tag`.
    JumpUnlessTag { a: Read, tag: u16, target: Target },
    /// `dst` = the position of `a`'s variant in its enum.
    Tag { dst: Define, a: Read },
    /// A jump table: takes the `a`th of the `count` jumps that follow, or the one after them if `a`
    /// is out of range.
    Switch { a: Read, count: u16 },
    /// `counter += 1`, and jumps if `counter < limit`.
    CountUntil { counter: Change, limit: Read, target: Target },
    /// If `counter < limit`: `counter += 1`, and jumps.
    CountThrough { counter: Change, limit: Read, target: Target },
    /// If `counter + step <= limit`: `counter += step`, and jumps.
    CountBy { counter: Change, limit: Read, step: Read, target: Target },
    /// Gets `dst = list[position]` and increments `position`. Jumps instead if the list has ended.
    NextOrJump { dst: Define, list: Read, position: Change, target: Target },
    /// Clones `dst = list[position]` and increments `position`. Jumps instead if the list has
    /// ended.
    CloneNextOrJump { dst: Define, list: Read, position: Change, target: Target },
    /// Gets `dst = list[position]`, increments `position` and jumps, unless the list has ended.
    NextAndJump { dst: Define, list: Read, position: Change, target: Target },
    /// Clones `dst = list[position]`, increments `position` and jumps, unless the list has ended.
    CloneNextAndJump { dst: Define, list: Read, position: Change, target: Target },

    /// `dst` = a record of the values that it moves out of the first `count` registers of `parts`.
    MakeSmall { dst: Define, tag: u8, count: u8, parts: [u8; 4] },
    /// `dst` = the record that `shapes[shape]` describes.
    Make { dst: Define, shape: u32 },
    /// `dst = Err(error)`, with that error trace.
    MakeErr { dst: Define, error: Take, trace: Read },
    /// `dst` = the trace of an `Err` that is made here.
    BeginTrace { dst: Define },
    /// `dst` = `trace`, and then this `?`.
    ExtendTrace { dst: Define, trace: Read },
    /// `dst` = a function value of the running instance, as `shapes[shape]` describes.
    MakeClosure { dst: Define, shape: u32 },
    /// Gets `dst = record.field`.
    GetField { dst: Define, record: Read, field: u32 },
    /// Clones `dst = record.field`.
    CloneField { dst: Define, record: Read, field: u32 },
    /// Enters `dst = record.field`.
    EnterField { dst: Define, record: Change, field: u32 },
    /// Moves out `dst = record.field`, until it is put back.
    TakeField { dst: Define, record: Change, field: u32 },
    /// Sets `record.field = src`.
    SetField { record: Change, src: Read, field: u32 },
    /// Puts `record.field = src`.
    PutField { record: Change, src: Take, field: u32 },
    /// Releases the fields of `record` from `first` on, up to the number in `end`.
    ClearFields { record: Change, end: Read, first: u32 },
    /// `record.field += src`.
    AddToField { record: Change, src: Read, field: u32 },
    /// `record.field -= src`.
    SubtractFromField { record: Change, src: Read, field: u32 },
    /// `record.field += value`.
    AddIntToField { record: Change, value: i16, field: u32 },
    /// `record.field += src`, for floats.
    AddFloatToField { record: Change, src: Read, field: u32 },

    /// `dst = []`, with room for `capacity` elements.
    NewList { dst: Define, capacity: u32 },
    /// `dst = [src; count]`.
    Repeat { dst: Define, src: Take, count: Read },
    /// `dst = list.len()`.
    ListLength { dst: Define, list: Read },
    /// Gets `dst = list[index]`.
    GetIndex { dst: Define, list: Read, index: Read },
    /// Gets `dst = list[index].field`.
    GetIndexField { dst: Define, list: Read, index: Read, field: u32 },
    /// Gets `dst = list[index][inner]`.
    GetIndexIndex { dst: Define, list: Read, index: Read, inner: Read },
    /// Clones `dst = list[index]`.
    CloneIndex { dst: Define, list: Read, index: Read },
    /// Enters `dst = list[index]`.
    EnterIndex { dst: Define, list: Change, index: Read },
    /// Moves out `dst = list[index]`, until it is put back.
    TakeIndex { dst: Define, list: Change, index: Read },
    /// Sets `list[index] = src`.
    SetIndex { list: Change, index: Read, src: Read },
    /// Puts `list[index] = src`.
    PutIndex { list: Change, index: Read, src: Take },
    /// `list.push(src)`.
    Push { list: Change, src: Take },
    /// Moves out `dst` = the last element of `list`. Jumps instead if the list is empty.
    PopOrJump { dst: Define, list: Change, target: Target },
    /// `list.swap(a, b)`.
    Swap { list: Change, a: Read, b: Read },

    /// `dst = #{}`.
    NewMap { dst: Define },
    /// `dst` = the position of `key` in a map or a set. Jumps instead if it is missing. The
    /// register's ownership flag says whether `key` is a heap value.
    FindOrJump { dst: Define, map: Read, key: Read, target: Target },
    /// As `FindOrJump`, for a `key` that may be borrowed: any word too large for a tag is a heap
    /// value.
    FindBoxedOrJump { dst: Define, map: Read, key: Read, target: Target },
    /// Fails because a map has no entry for `key`, which `ty` describes.
    FailMissing { key: Read, ty: Read, boxed: bool },
    /// Advances `position` past removed entries of a map or a set. Jumps if no entry is left.
    SeekOrJump { map: Read, position: Change, target: Target },
    /// Gets, or clones if `own`, `dst` = the key at `position`.
    GetKey { dst: Define, map: Read, position: Read, own: bool },
    /// Gets, or clones if `own`, `dst` = the value at `position`.
    GetEntry { dst: Define, map: Read, position: Read, own: bool },
    /// Copies the value in `place` if it is shared, so that it can be changed in place.
    Unshare { place: Change },
    /// Enters `dst` = the value at `position` of a map, which must be unshared.
    EnterEntry { dst: Define, map: Change, position: Read },
    /// Moves out `dst` = the value at `position` of a map, which must be unshared.
    TakeEntry { dst: Define, map: Change, position: Read },
    /// Puts `src` as the value at `position` of a map, which must be unshared.
    PutEntry { map: Change, position: Read, src: Take },
    /// `map[key] = src`. If `boxed`, a word in `key` that is too large for a tag is a heap value.
    Insert { map: Change, key: Read, src: Take, boxed: bool },

    /// `dst = a.len()`, for a string, bytes, a map or a set.
    Length { dst: Define, a: Read },
    /// `dst = bytes[index]`, for bytes or the UTF-8 form of a string.
    GetByte { dst: Define, bytes: Read, index: Read },
    /// `bytes[index] = src`. Fails unless `src` is in `0..256`.
    SetByte { bytes: Change, index: Read, src: Read },
    /// `dst` = the character that starts at a byte of a string, or ends there. There must be one.
    Character { dst: Define, string: Read, position: Read, backwards: bool },
    /// `dst = a[start..end]` or `a[start..=end]`, for a list, a string or bytes.
    Slice { dst: Define, a: Read, start: Read, end: Read, inclusive: bool },
    /// `string += text`.
    Append { string: Change, text: Read },
    /// `dst` = the string that `formats[format]` describes.
    Format { dst: Define, format: u32 },
    /// `dst = a == b`, for data that `ty` describes. `boxed` is as for `Insert`.
    Equal { dst: Define, a: Read, b: Read, ty: Read, boxed: bool },
    /// `dst = a < b`, or `a <= b` if `or_equal`, for data that `ty` describes.
    Less { dst: Define, a: Read, b: Read, ty: Read, boxed: bool, or_equal: bool },
    /// `dst` = the description `templates[template]`, with its parameters filled in.
    Describe { dst: Define, template: u32 },
    /// `dst = src`, boxed with its description `ty`.
    ToData { dst: Define, src: Take, ty: Read },

    /// `dst` = a cell that holds `src`.
    NewCell { dst: Define, src: Take },
    /// Gets, or clones if `own`, `dst = *cell`. Like every use of a cell, it fails if the cell is
    /// marked as lent or ended.
    GetCell { dst: Define, cell: Read, own: bool },
    /// Enters `dst = *cell`.
    EnterCell { dst: Define, cell: Read },
    /// Sets `*cell = src`.
    SetCell { cell: Read, src: Read },
    /// Puts `*cell = src`.
    PutCell { cell: Read, src: Take },
    /// Moves out `dst = *cell`, and marks the cell as lent.
    TakeCell { dst: Define, cell: Read },
    /// Puts `src` back into a cell that was lent.
    RestoreCell { cell: Read, src: Take },
    /// Moves the `&mut` parameter `place` into a new cell, so that closures can share it.
    OpenCell { cell: Read, place: Change },
    /// Moves the cell's content back into `place`, and marks the cell as ended.
    CloseCell { cell: Read, place: Change },
    /// Marks `resource`, or the root of that part, as having a field lent. Any use of it then fails.
    MarkResource { resource: Read },
    /// Removes that mark.
    UnmarkResource { resource: Read },

    /// Gets, or clones if `own`, `dst = globals[global]`. A marked global fails as a cell does.
    GetGlobal { dst: Define, own: bool, global: u32 },
    /// Enters `dst = globals[global]`.
    EnterGlobal { dst: Define, global: u32 },
    /// Moves out `dst = globals[global]`, and marks the global as lent if `in_out`, or else as
    /// moved.
    TakeGlobal { dst: Define, in_out: bool, global: u32 },
    /// Puts `src` back into a global that was lent.
    RestoreGlobal { src: Take, global: u32 },
    /// Sets `globals[global] = src`.
    SetGlobal { src: Read, global: u32 },
    /// Puts `globals[global] = src`.
    PutGlobal { src: Take, global: u32 },

    /// `dst` = the result of the code at `entry`, whose frame begins at register `base`.
    Call { dst: Define, base: u8, entry: u32 },
    /// `dst` = the result of the function value `callee`, which goes into `base`, before its
    /// arguments.
    CallValue { dst: Define, base: u8, callee: Read },
    /// `dst` = the result of `natives[call]`.
    CallNative { dst: Define, call: u32 },
    /// Returns the scalar `src`.
    Return { src: Read },
    /// Returns `src`, with its reference count.
    ReturnOwned { src: Take },
    /// Returns `value`.
    ReturnInt { value: i32 },
    /// Leaves the dispatch loop of this instance. It is the first instruction of every program.
    Leave {},

    /// Unwinds to the `attempt` that made `token`.
    Throw { token: Read, message: Read },
    /// In a landing pad: `dst` = the message that was thrown at `token`, or else unwinds further.
    Catch { dst: Define, token: Read },
    /// Offers the call of `right` to other threads, which may fork it while `left` runs.
    Offer { left: Read, right: Read },
    /// Withdraws the offer. `dst` = whether the call was not forked, and so must run here.
    Reclaim { dst: Define },
    /// `dst` = the result of the call that was forked. If that failed, its failure is held as by
    /// `Hold`.
    Join { dst: Define, failed: Change },
    /// Offers a call of `function` for each of `elements`. `dst` = a list with room for the
    /// results.
    OfferEach { dst: Define, elements: Read, function: Read },
    /// `dst` = whether the call for the next element was not forked. If so, it is withdrawn from
    /// the offer, and must run here.
    ClaimNext { dst: Define },
    /// Ends the offer, and appends the results of the calls that were forked.
    JoinEach { results: Change, failed: Change },
    /// In a landing pad: saves the failure for `RaiseHeld` and sets `failed`. If `failed` was
    /// already set, the failure is discarded. A fatal failure unwinds further.
    Hold { failed: Change },
    /// Unwinds with the failure that was held last.
    RaiseHeld {},
    /// Ends a landing pad, and unwinds further.
    Unwind {},
    /// Fails because of a `?` at the top level, and shows the error trace.
    Fail { message: Read, trace: Read },
    /// Fails. It replaces a use of a register variable while that variable is lent through `&mut`.
    FailInOut {},
    /// Fails. It follows an expression of type `Never`, in case a host function returns from one.
    Unreachable {},
    /// Shows the values of `probes[probe]` to the machine's probe hook.
    Probe { probe: u32 },
}

impl<R: Copy> Instruction<R> {
    pub(super) fn target(mut self) -> Option<u32> {
        self.target_mut().copied()
    }

    /// Whether control never falls through to the next instruction.
    pub(super) fn ends_block(self) -> bool {
        use Instruction::*;
        matches!(self, Jump { .. } | Return { .. } | ReturnOwned { .. } | ReturnInt { .. })
            || self.always_fails()
    }

    pub(super) fn always_fails(self) -> bool {
        use Instruction::*;
        matches!(self, Throw { .. } | RaiseHeld {} | Unwind {} | Unreachable {})
            || matches!(self, Fail { .. } | FailMissing { .. } | FailInOut {})
    }

    /// The opposite branch, which jumps to `target` exactly when this one does not jump.
    pub(super) fn inverse(self, target: u32) -> Option<Self> {
        use Instruction::*;
        Some(match self {
            JumpIfEqual { a, b, .. } => JumpIfNotEqual { a, b, target },
            JumpIfNotEqual { a, b, .. } => JumpIfEqual { a, b, target },
            JumpIfLess { a, b, .. } => JumpIfAtMost { a: b, b: a, target },
            JumpIfAtMost { a, b, .. } => JumpIfLess { a: b, b: a, target },
            JumpIfEqualInt { a, value, .. } => JumpIfNotEqualInt { a, value, target },
            JumpIfNotEqualInt { a, value, .. } => JumpIfEqualInt { a, value, target },
            JumpIfLessInt { a, value, .. } => JumpIfAtLeastInt { a, value, target },
            JumpIfAtLeastInt { a, value, .. } => JumpIfLessInt { a, value, target },
            JumpIfEqualFloat { a, b, when, .. } => JumpIfEqualFloat { a, b, when: !when, target },
            JumpIfLessFloat { a, b, when, .. } => JumpIfLessFloat { a, b, when: !when, target },
            JumpIfAtMostFloat { a, b, when, .. } => JumpIfAtMostFloat { a, b, when: !when, target },
            JumpIfEqualString { a, b, when, .. } => JumpIfEqualString { a, b, when: !when, target },
            JumpIfWithin { list, index, when, .. } => {
                JumpIfWithin { list, index, when: !when, target }
            }
            _ => return None,
        })
    }

    /// For an instruction that gets a part, the instruction that clones that part.
    pub(super) fn cloning(self) -> Option<Self> {
        use Instruction::*;
        Some(match self {
            LoadConstant { dst, index, .. } => LoadConstant { dst, own: true, index },
            GetField { dst, record, field } => CloneField { dst, record, field },
            GetIndex { dst, list, index } => CloneIndex { dst, list, index },
            NextOrJump { dst, list, position, target } => {
                CloneNextOrJump { dst, list, position, target }
            }
            GetKey { dst, map, position, .. } => GetKey { dst, map, position, own: true },
            GetEntry { dst, map, position, .. } => GetEntry { dst, map, position, own: true },
            GetCell { dst, cell, .. } => GetCell { dst, cell, own: true },
            GetGlobal { dst, global, .. } => GetGlobal { dst, own: true, global },
            _ => return None,
        })
    }
}
