//! The instruction set.
//!
//! The word of a heap value is its key, so an instruction that *gets* a part yields a borrow: a
//! word that owns nothing and needs no release. One that *clones* it takes a count too. One that
//! *enters* a part makes it the only holder of its content, and yields a borrow through which the
//! next instruction changes it in place. `Set` writes a scalar, and `Put` any value.
//!
//! Invariant: an instruction that fails has not written its `dst`.

use super::operand::{Register, Role, instructions};

const _: () = assert!(size_of::<Instruction>() == 8);

instructions! {
    /// `dst = value`.
    LoadInt { dst: Define, value: i32 },
    /// `dst = high << 32`, which serves for most floats that people write.
    LoadHigh { dst: Define, high: u32 },
    /// `dst = words[index]`.
    LoadWord { dst: Define, index: u32 },
    /// `dst = constants[index]`, which an instance makes at first use. Cloned if `own`.
    LoadConstant { dst: Define, own: bool, index: u32 },
    /// `dst = src`, the word alone.
    Copy { dst: Define, src: Read },
    /// `dst = src`, with its count.
    Move { dst: Define, src: Take },
    /// `dst = src` with a new count, if its word is a key.
    Clone { dst: Define, src: Read },
    /// `dst = src` with a new count, if `src` owns one. For values of a type parameter.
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
    /// `dst = a / divisors[divisor]`, by multiplying.
    DivideBy { dst: Define, a: Read, divisor: u32 },
    /// `dst = a % divisors[divisor]`, by multiplying.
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
    /// Takes the `a`th of the `count` jumps that follow, or else the one after them.
    Switch { a: Read, count: u16 },
    /// `counter += 1`, and jumps if `counter < limit`.
    CountUntil { counter: Change, limit: Read, target: Target },
    /// If `counter < limit`: `counter += 1`, and jumps.
    CountThrough { counter: Change, limit: Read, target: Target },
    /// If `counter + step <= limit`: `counter += step`, and jumps.
    CountBy { counter: Change, limit: Read, step: Read, target: Target },
    /// Gets `dst = list[position]` and steps `position`, or else jumps.
    NextOrJump { dst: Define, list: Read, position: Change, target: Target },
    /// Clones `dst = list[position]` and steps `position`, or else jumps.
    CloneNextOrJump { dst: Define, list: Read, position: Change, target: Target },
    /// Gets `dst = list[position]`, steps `position` and jumps, unless the list has ended.
    NextAndJump { dst: Define, list: Read, position: Change, target: Target },
    /// Clones `dst = list[position]`, steps `position` and jumps, unless the list has ended.
    CloneNextAndJump { dst: Define, list: Read, position: Change, target: Target },

    /// `dst` = a record of the first `count` of `parts`, which are registers that it takes.
    MakeSmall { dst: Define, tag: u8, count: u8, parts: [u8; 4] },
    /// `dst` = the record that `shapes[shape]` describes.
    Make { dst: Define, shape: u32 },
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
    /// Moves out `dst` = the last element of `list`, or else jumps.
    PopOrJump { dst: Define, list: Change, target: Target },
    /// `list.swap(a, b)`.
    Swap { list: Change, a: Read, b: Read },

    /// `dst = #{}`.
    NewMap { dst: Define },
    /// `dst` = the position of `key`, a scalar or owned, in a map or set, or else jumps.
    FindOrJump { dst: Define, map: Read, key: Read, target: Target },
    /// The same for a `key` that is a heap key if its word is large.
    FindBoxedOrJump { dst: Define, map: Read, key: Read, target: Target },
    /// Fails because a map has no entry for `key`, which `ty` describes.
    FailMissing { key: Read, ty: Read, boxed: bool },
    /// Moves `position` to the first entry of a map or set that is not before it, or else jumps.
    SeekOrJump { map: Read, position: Change, target: Target },
    /// Gets, or clones if `own`, `dst` = the key at `position`.
    GetKey { dst: Define, map: Read, position: Read, own: bool },
    /// Gets, or clones if `own`, `dst` = the value at `position`.
    GetEntry { dst: Define, map: Read, position: Read, own: bool },
    /// Makes `place` the only holder of its content.
    Unshare { place: Change },
    /// Enters `dst` = the value at `position` of a map that has one holder.
    EnterEntry { dst: Define, map: Change, position: Read },
    /// Moves out `dst` = the value at `position` of a map that has one holder.
    TakeEntry { dst: Define, map: Change, position: Read },
    /// Puts `src` as the value at `position` of a map that has one holder.
    PutEntry { map: Change, position: Read, src: Take },
    /// `map[key] = src`. `boxed` says that a large word in `key` is a heap key.
    Insert { map: Change, key: Read, src: Take, boxed: bool },

    /// `dst = a.len()`, for a string, bytes, a map or a set.
    Length { dst: Define, a: Read },
    /// `dst = bytes[index]`.
    GetByte { dst: Define, bytes: Read, index: Read },
    /// `bytes[index] = src`. Fails unless `src` is in `0..256`.
    SetByte { bytes: Change, index: Read, src: Read },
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
    /// Gets, or clones if `own`, `dst = *cell`. Like all uses of a cell, it fails if that is marked.
    GetCell { dst: Define, cell: Read, own: bool },
    /// Enters `dst = *cell`.
    EnterCell { dst: Define, cell: Read },
    /// Sets `*cell = src`.
    SetCell { cell: Read, src: Read },
    /// Puts `*cell = src`.
    PutCell { cell: Read, src: Take },
    /// Moves out `dst = *cell`, and marks the cell as lent.
    LendCell { dst: Define, cell: Read },
    /// Puts `src` back into a cell that was lent.
    RestoreCell { cell: Read, src: Take },
    /// Moves the `&mut` parameter `place` into a new cell, for closures to share.
    OpenCell { cell: Read, place: Change },
    /// Moves it back, and marks the cell as ended.
    CloseCell { cell: Read, place: Change },

    /// Gets, or clones if `own`, `dst = globals[global]`. A marked global fails as a cell does.
    GetGlobal { dst: Define, own: bool, global: u32 },
    /// Enters `dst = globals[global]`.
    EnterGlobal { dst: Define, global: u32 },
    /// Moves out `dst = globals[global]`, and marks the global as lent, or else as given up.
    TakeGlobal { dst: Define, lends: bool, global: u32 },
    /// Puts `src` back into a global that was lent.
    RestoreGlobal { src: Take, global: u32 },
    /// Sets `globals[global] = src`.
    SetGlobal { src: Read, global: u32 },
    /// Puts `globals[global] = src`.
    PutGlobal { src: Take, global: u32 },

    /// `dst` = the result of the code at `entry`, whose frame begins at register `base`.
    Call { dst: Define, base: u8, entry: u32 },
    /// The same for a function value, which goes into `base`, before its arguments.
    CallValue { dst: Define, base: u8, callee: Read },
    /// `dst` = the result of `natives[call]`.
    CallNative { dst: Define, call: u32 },
    /// Returns the scalar `src`.
    Return { src: Read },
    /// Returns `src`, with its count.
    ReturnOwned { src: Take },
    /// Returns `value`.
    ReturnInt { value: i32 },
    /// Ends a run of this instance's code. It is the first instruction of every program.
    Leave {},

    /// Unwinds to the `attempt` that made `token`.
    Throw { token: Read, message: Read },
    /// In a handler: `dst` = the message that was thrown at `token`, or else unwinds further.
    Catch { dst: Define, token: Read },
    /// Offers the call of `right` to other threads, for as long as `left` runs.
    Offer { left: Read, right: Read },
    /// `dst` = whether the offered call is still here, which ends the offer.
    Reclaim { dst: Define },
    /// `dst` = the result of the offered call that was forked. Its failure is held, as by `Hold`.
    Join { dst: Define, failed: Change },
    /// Offers a call of `function` for each of `elements`. `dst` = a list with room for the results.
    OfferEach { dst: Define, elements: Read, function: Read },
    /// `dst` = whether the call for the next element is still here, which takes it off the offer.
    ClaimNext { dst: Define },
    /// Ends the offer, and appends the results of the calls that were forked.
    JoinEach { results: Change, failed: Change },
    /// In a handler: keeps the failure for later and sets `failed`, or forgets it if that was set.
    /// A fatal one unwinds further.
    Hold { failed: Change },
    /// Unwinds with the failure that was held last.
    RaiseHeld {},
    /// Ends a handler, and unwinds further.
    Unwind {},
    /// Fails because of a `?` at the top level.
    Fail { message: Read },
    /// Fails in place of a use of a variable that is lent, and that is in a register.
    FailLent {},
    /// Follows what cannot return. It fails, in case a host function does return from there.
    Unreachable {},
    /// Shows the values of `probes[probe]` to the machine's probe hook.
    Probe { probe: u32 },
}

/// What an instruction names beyond its frame. A fork finds all that its branch can touch by these.
pub enum Mention {
    Global {
        index: u32,
        changes: bool,
    },
    /// By its entry.
    Routine(u32),
    /// By its shape.
    Closure(u32),
    Constant(u32),
    Native(u32),
}

impl Instruction {
    pub fn mention(self) -> Option<Mention> {
        use Instruction::*;
        Some(match self {
            GetGlobal { global, .. } => Mention::Global { index: global, changes: false },
            EnterGlobal { global, .. }
            | TakeGlobal { global, .. }
            | RestoreGlobal { global, .. }
            | SetGlobal { global, .. }
            | PutGlobal { global, .. } => Mention::Global { index: global, changes: true },
            Call { entry, .. } => Mention::Routine(entry),
            MakeClosure { shape, .. } => Mention::Closure(shape),
            LoadConstant { index, .. } => Mention::Constant(index),
            CallNative { call, .. } => Mention::Native(call),
            _ => return None,
        })
    }
}

impl<R: Copy> Instruction<R> {
    pub(super) fn target(mut self) -> Option<u32> {
        self.target_mut().copied()
    }

    /// Whether control never goes on to the next instruction.
    pub(super) fn ends_block(self) -> bool {
        use Instruction::*;
        matches!(self, Jump { .. } | Return { .. } | ReturnOwned { .. } | ReturnInt { .. })
            || self.always_fails()
    }

    pub(super) fn always_fails(self) -> bool {
        use Instruction::*;
        matches!(self, Throw { .. } | RaiseHeld {} | Unwind {} | Unreachable {})
            || matches!(self, Fail { .. } | FailMissing { .. } | FailLent {})
    }

    /// The branch that jumps, to `target`, exactly when this one does not.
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

    /// For an instruction that gets a part, the one that clones it.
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
