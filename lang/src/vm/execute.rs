//! The dispatch loop: fetches each instruction and carries it out.
//!
//! # Design
//!
//! The loop is one function with one `match`, so that the four things that nearly every instruction
//! needs can stay in the processor's registers:
//!
//! | Local | Is |
//! |---|---|
//! | `rest` | the program counter, as an iterator over the instructions still to come |
//! | `r` | the running frame's window of registers. `r[dst]` is the bare 64 bits |
//! | `fuel` | what is left of the current slice of fuel |
//! | `heap` | the heap, borrowed anew for each instruction |
//!
//! The first three are caches. `cursor.pc` and the meter are out of date while the loop runs, and are
//! written back when it ends. The fuel is also written back before any code that may read or charge
//! it. `r` borrows the stack, so it is made again after any call that might grow the stack, and the
//! borrow checker ensures that this is not forgotten.
//!
//! Instructions are typed. The compiler has chosen `Add` or `AddFloat`, so no arm tests the type of an
//! operand. It has also placed every change of a reference count, and the method that an arm uses on
//! `r` shows what happens to ownership:
//!
//! | Code | Effect |
//! |---|---|
//! | `r[a]`, `r.int(a)`, `r.entry(a)` | reads the register, and leaves any reference with it |
//! | `r[dst] = ..` | writes a scalar, or a key that something else keeps alive |
//! | `r.take(src)` | moves the register's reference out |
//! | `r.put(dst, ..)` | gives the register a reference to own |
//!
//! A call from script to script does not recurse in Rust. It pushes a [`Link`], slides the window up
//! and jumps, and a return does the reverse. Jumps and calls cost one unit of fuel each, and the
//! compiler adds `Spend` and `Pay` to long stretches. Most other arms need not touch the fuel.
//!
//! Whatever is slow or rare is kept out of the loop, so that it does not compete for registers with
//! the common cases. Instructions that allocate go to [`super::operations`]. For anything else the
//! loop ends with an [`Exit`], such as a fault, a spent slice of fuel, a full stack or a list that
//! shares its buffer. The caller,
//! [`Run::handle_exits`], deals with it and enters the loop again. So the loop has no code for
//! unwinding, suspending or forking.
//!
//! # The macros
//!
//! The helpers are macros and not functions because they assign to those locals, or leave the loop
//! with `break` or `continue`.
//!
//! | Macros | For |
//! |---|---|
//! | `pc!`, `go_to!` | reading and setting the program counter |
//! | `pay!`, `jump!`, `jump_if!` | spending fuel, and jumps that do |
//! | `fail!`, `attempt!`, `checked!` | leaving the loop with a fault |
//! | `unshared!`, `unshared_list!` | copy-on-write |
//! | `list!`, `element!`, `next!`, `find!`, `put_entry!` | lists and maps |
//! | `cell!`, `global!` | testing the mark of a cell or a global |
//! | `enter!`, `leave!` | pushing and popping a frame |
//!
//! Some slow paths *retry*: they fix what was in the way, by copying a shared value or growing a
//! list, and then step back one instruction so that it runs again on the fast path. An arm that may
//! retry must have no effect before that point.
//!
//! The effect of each instruction is documented where it is declared, at [`Instruction`].

use super::instance::FUNCTION_TAG;
use super::operations;
use super::run::{Cursor, Exit, Run};
use super::stack::Link;
use crate::compile::{Instruction, Register};
use crate::store::{Environment, Fault, INLINE_FIELDS, Key, Mark, Native, Object, State, Word};

impl Run<'_> {
    /// Runs the code of one instance from `cursor`. Afterwards `cursor` is where it stopped, except
    /// after [`Exit::Left`], when the caller no longer needs it.
    #[inline(never)]
    pub(super) fn execute(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        cursor: &mut Cursor,
    ) -> Exit {
        use Instruction::*;

        let instance = self.instances.running(cursor.instance);
        let (program, globals) = (&*instance.program, self.instances.globals_of(instance));
        let code = &program.code[..];
        // Fetching through an iterator takes fewer machine instructions than indexing does.
        let mut rest = code[cursor.pc..].iter();
        let mut fuel = state.heap.meter.slice.get();
        let mut r = self.stack.registers.window(cursor.base);

        /// The index of the next instruction. The running one is at `pc!() - 1`.
        macro_rules! pc {
            () => {
                code.len() - rest.len()
            };
        }
        /// Jumps without spending fuel.
        macro_rules! go_to {
            ($target:expr) => {
                rest = code[$target as usize..].iter()
            };
        }

        let exit = 'run: loop {
            let instruction = rest.next().expect("every routine ends by leaving");
            let heap = &mut state.heap;

            macro_rules! fail {
                ($fault:expr) => {
                    break 'run Exit::Fault($fault)
                };
            }
            /// The `?` operator of this loop.
            macro_rules! attempt {
                ($result:expr) => {
                    match $result {
                        Ok(value) => value,
                        Err(fault) => fail!(fault),
                    }
                };
            }
            /// Spends a unit of fuel. If the slice is used up, leaves the loop, which is entered
            /// again at the instruction `$next`.
            macro_rules! pay {
                ($next:expr) => {
                    fuel -= 1;
                    if fuel < 0 {
                        break 'run Exit::Refuel($next);
                    }
                };
            }
            macro_rules! jump {
                ($target:expr) => {{
                    pay!($target as usize);
                    go_to!($target);
                }};
            }
            macro_rules! jump_if {
                ($condition:expr, $target:expr) => {
                    if $condition {
                        jump!($target)
                    }
                };
            }
            /// The result of integer arithmetic, or a fault if it overflowed.
            macro_rules! checked {
                ($result:expr, $operator:literal) => {
                    match $result {
                        Some(n) => n as u64,
                        None => fail!(Fault::overflow($operator)),
                    }
                };
            }
            /// The object in a register, to be changed in place. If it has another owner, this puts
            /// a copy in the register and retries the instruction.
            macro_rules! unshared {
                ($register:expr) => {{
                    let key = Key::from_bits(r[$register]);
                    match heap.slots.get_mut(key) {
                        Some(entry) if entry.count.get() == 1 => &mut entry.object,
                        _ => {
                            r[$register] = attempt!(operations::unshare(heap, key));
                            go_to!(pc!() - 1);
                            continue;
                        }
                    }
                }};
            }
            macro_rules! unshared_list {
                ($register:expr) => {
                    match unshared!($register) {
                        Object::List(list) => list,
                        _ => break 'run Exit::Slice,
                    }
                };
            }
            /// The list with that key, to read. For a slice, this leaves the loop.
            macro_rules! list {
                ($key:expr) => {
                    match heap.object(Key::from_bits($key)) {
                        Object::List(list) => list,
                        _ => break 'run Exit::Slice,
                    }
                };
            }
            /// The word at an index of a list, by `get` or `get_mut`, or a fault if it is out of
            /// bounds.
            macro_rules! element {
                ($words:expr, $get:ident, $index:expr) => {{
                    let words = $words;
                    let length = words.len();
                    match words.$get(usize::try_from(r[$index]).unwrap_or(usize::MAX)) {
                        Some(word) => word,
                        None => fail!(Fault::out_of_bounds(r.int($index), length)),
                    }
                }};
            }
            /// One turn of a `for` loop. Loads the next element of a list into `$dst` and evaluates
            /// `$some`, or at the end of the list evaluates `$none`.
            macro_rules! next {
                ($dst:expr, $list:expr, $position:expr, $own:expr, $some:expr, $none:expr) => {
                    match list!(r[$list]).elements().get(r[$position] as usize) {
                        Some(element) => {
                            r[$position] += 1;
                            r.load($dst, element, $own, heap);
                            $some
                        }
                        None => $none,
                    }
                };
            }
            /// Stores the position of a key in a map, or jumps if it is not there.
            macro_rules! find {
                ($dst:expr, $map:expr, $key:expr, $target:expr) => {
                    match attempt!(heap.map_find(r.entry($map), $key)) {
                        Some(position) => r[$dst] = position as u64,
                        None => jump!($target),
                    }
                };
            }
            /// Replaces the value at a position of a map that has one owner.
            macro_rules! put_entry {
                ($map:expr, $position:expr, $src:expr) => {{
                    let Object::Map(map) = heap.object_mut(Key::from_bits(r[$map])) else {
                        break 'run Exit::Slice;
                    };
                    let old = map.replace_value_at($position, r.take($src));
                    heap.release(old);
                }};
            }
            /// The cell in a register, by `cell` or `cell_mut`, or a fault if it is marked.
            macro_rules! cell {
                ($accessor:ident, $register:expr) => {
                    match heap.$accessor(r.entry($register)) {
                        cell if cell.mark != Mark::Clear => fail!(cell.mark.fault()),
                        cell => cell,
                    }
                };
            }
            /// The place of a global's value, to be changed, or a fault if it is marked.
            macro_rules! global {
                ($index:expr) => {
                    attempt!(globals[$index as usize].place())
                };
            }
            /// Calls the routine at `$entry`, whose frame begins `$offset` registers into this one.
            /// If the stack must grow first, leaves the loop, and the call is retried.
            macro_rules! enter {
                ($dst:expr, $offset:expr, $entry:expr) => {{
                    // A base fits in 32 bits. The casts tell the compiler so, which saves a test
                    // for overflow.
                    let base = cursor.base as u32 as usize + usize::from($offset);
                    r = match self.stack.registers.try_window(base) {
                        Some(window) if self.stack.links.len() < self.stack.link_room => window,
                        _ => break 'run Exit::Grow(base),
                    };
                    let link = Link { pc: pc!() as u32, base: cursor.base as u32, dst: $dst };
                    self.stack.links.push(link);
                    cursor.base = base;
                    go_to!($entry);
                }};
            }
            /// Returns to the caller's frame, and gives its register for the result.
            macro_rules! leave {
                () => {{
                    let link = self.stack.links.pop().expect("every frame has a link");
                    go_to!(link.pc);
                    cursor.base = link.base as usize;
                    r = self.stack.registers.window(cursor.base);
                    link.dst
                }};
            }

            match *instruction {
                LoadInt { dst, value } => r[dst] = i64::from(value) as u64,
                LoadHigh { dst, high } => r[dst] = u64::from(high) << 32,
                LoadWord { dst, index } => r[dst] = program.words[index as usize],
                LoadConstant { dst, own, index } => {
                    let key = match instance.constants[index as usize].get() {
                        0 => {
                            attempt!(instance.make_constant(cursor.instance, index as usize, heap))
                        }
                        key => key,
                    };
                    r.load(dst, Word::from_parts(key, true), own, heap);
                }
                Copy { dst, src } => r[dst] = r[src],
                Move { dst, src } => {
                    let value = r.take(src);
                    r.put(dst, value);
                }
                Clone { dst, src } => r.put(dst, heap.retain(r.boxed(src))),
                CloneGeneric { dst, src } => r.put(dst, heap.retain(r.value(src))),
                Drop { src } => heap.release(r.take(src)),
                Replace { place, src } => {
                    let (new, old) = (r.take(src), r.take(place));
                    r.put(place, new);
                    heap.release(old);
                }

                Add { dst, a, b } => r[dst] = checked!(r.int(a).checked_add(r.int(b)), "+"),
                Subtract { dst, a, b } => r[dst] = checked!(r.int(a).checked_sub(r.int(b)), "-"),
                Multiply { dst, a, b } => r[dst] = checked!(r.int(a).checked_mul(r.int(b)), "*"),
                Divide { dst, a, b } => match r.int(a).checked_div(r.int(b)) {
                    Some(quotient) => r[dst] = quotient as u64,
                    None => fail!(operations::bad_division(r.int(b), "/")),
                },
                Remainder { dst, a, b } => match r.int(a).checked_rem(r.int(b)) {
                    Some(remainder) => r[dst] = remainder as u64,
                    None => fail!(operations::bad_division(r.int(b), "%")),
                },
                AddInt { dst, a, value } => match r.int(a).checked_add(value.into()) {
                    Some(sum) => r[dst] = sum as u64,
                    None => fail!(operations::bad_step(value)),
                },
                MultiplyInt { dst, a, value } => {
                    r[dst] = checked!(r.int(a).checked_mul(value.into()), "*");
                }
                DivideBy { dst, a, divisor } => {
                    r[dst] = program.divisors[divisor as usize].quotient(r.int(a)) as u64;
                }
                RemainderBy { dst, a, divisor } => {
                    r[dst] = program.divisors[divisor as usize].remainder(r.int(a)) as u64;
                }
                Negate { dst, a } => r[dst] = checked!(r.int(a).checked_neg(), "-"),
                WrappingAdd { dst, a, b } => r[dst] = r[a].wrapping_add(r[b]),
                WrappingSubtract { dst, a, b } => r[dst] = r[a].wrapping_sub(r[b]),
                WrappingMultiply { dst, a, b } => r[dst] = r[a].wrapping_mul(r[b]),
                And { dst, a, b } => r[dst] = r[a] & r[b],
                Or { dst, a, b } => r[dst] = r[a] | r[b],
                Xor { dst, a, b } => r[dst] = r[a] ^ r[b],
                ShiftLeft { dst, a, b } => {
                    r[dst] = checked!((r[b] < 64).then(|| r[a] << r[b]), "<<")
                }
                ShiftRight { dst, a, b } => {
                    r[dst] = checked!((r[b] < 64).then(|| r.int(a) >> r[b]), ">>");
                }

                AddFloat { dst, a, b } => r[dst] = (r.float(a) + r.float(b)).to_bits(),
                SubtractFloat { dst, a, b } => r[dst] = (r.float(a) - r.float(b)).to_bits(),
                MultiplyFloat { dst, a, b } => r[dst] = (r.float(a) * r.float(b)).to_bits(),
                DivideFloat { dst, a, b } => r[dst] = (r.float(a) / r.float(b)).to_bits(),
                MultiplyAddFloat { dst, a, b, c } => {
                    r[dst] = (r.float(a) * r.float(b) + r.float(c)).to_bits();
                }
                MultiplySubtractFloat { dst, a, b, c } => {
                    r[dst] = (r.float(c) - r.float(a) * r.float(b)).to_bits();
                }
                RemainderFloat { dst, a, b } => r[dst] = (r.float(a) % r.float(b)).to_bits(),
                NegateFloat { dst, a } => r[dst] = (-r.float(a)).to_bits(),
                AbsFloat { dst, a } => r[dst] = r.float(a).abs().to_bits(),
                SquareRoot { dst, a } => r[dst] = r.float(a).sqrt().to_bits(),
                Floor { dst, a } => r[dst] = r.float(a).floor().to_bits(),
                IntToFloat { dst, a } => r[dst] = (r.int(a) as f64).to_bits(),
                FloatToInt { dst, a } => r[dst] = r.float(a) as i64 as u64,

                Pay {} => {
                    pay!(pc!());
                }
                Spend { units } => fuel -= i64::from(units),
                Jump { target } => jump!(target),
                JumpIfEqual { a, b, target } => jump_if!(r[a] == r[b], target),
                JumpIfNotEqual { a, b, target } => jump_if!(r[a] != r[b], target),
                JumpIfLess { a, b, target } => jump_if!(r.int(a) < r.int(b), target),
                JumpIfAtMost { a, b, target } => jump_if!(r.int(a) <= r.int(b), target),
                JumpIfEqualInt { a, value, target } => jump_if!(r.int(a) == value.into(), target),
                JumpIfNotEqualInt { a, value, target } => {
                    jump_if!(r.int(a) != value.into(), target)
                }
                JumpIfLessInt { a, value, target } => jump_if!(r.int(a) < value.into(), target),
                JumpIfAtLeastInt { a, value, target } => jump_if!(r.int(a) >= value.into(), target),
                JumpIfEqualFloat { a, b, when, target } => {
                    jump_if!((r.float(a) == r.float(b)) == when, target);
                }
                JumpIfLessFloat { a, b, when, target } => {
                    jump_if!((r.float(a) < r.float(b)) == when, target);
                }
                JumpIfAtMostFloat { a, b, when, target } => {
                    jump_if!((r.float(a) <= r.float(b)) == when, target);
                }
                JumpIfEqualString { a, b, when, target } => {
                    jump_if!(attempt!(heap.equal_strings(r.entry(a), r.entry(b))) == when, target);
                }
                JumpIfWithin { list, index, when, target } => {
                    jump_if!((r[index] < list!(r[list]).len() as u64) == when, target);
                }
                JumpUnlessTag { a, tag, target } => {
                    jump_if!(heap.tag(r.boxed(a)) != u32::from(tag), target);
                }
                Tag { dst, a } => r[dst] = heap.tag(r.boxed(a)).into(),
                Switch { a, count } => {
                    if let Some(&Jump { target }) =
                        rest.as_slice().get(r[a].min(count.into()) as usize)
                    {
                        jump!(target);
                    }
                }
                CountUntil { counter, limit, target } => {
                    let next = r.int(counter).wrapping_add(1);
                    r[counter] = next as u64;
                    jump_if!(next < r.int(limit), target);
                }
                CountThrough { counter, limit, target } => {
                    if r.int(counter) < r.int(limit) {
                        r[counter] = r[counter].wrapping_add(1);
                        jump!(target);
                    }
                }
                CountBy { counter, limit, step, target } => {
                    if let Some(next) = r.int(counter).checked_add(r.int(step))
                        && next <= r.int(limit)
                    {
                        r[counter] = next as u64;
                        jump!(target);
                    }
                }
                NextOrJump { dst, list, position, target } => {
                    next!(dst, list, position, false, (), jump!(target));
                }
                CloneNextOrJump { dst, list, position, target } => {
                    next!(dst, list, position, true, (), jump!(target));
                }
                NextAndJump { dst, list, position, target } => {
                    next!(dst, list, position, false, jump!(target), ());
                }
                CloneNextAndJump { dst, list, position, target } => {
                    next!(dst, list, position, true, jump!(target), ());
                }

                MakeSmall { dst, tag, count, ref parts } => {
                    attempt!(heap.make_slot());
                    let (mut words, mut mask) = ([0; INLINE_FIELDS], 0);
                    for (index, &part) in parts.iter().enumerate().take(count.into()) {
                        let value = r.take(Register(part));
                        words[index] = value.bits();
                        mask |= u8::from(value.is_key()) << index;
                    }
                    let record = Object::Small { len: count, mask, tag: tag.into(), words };
                    r.put(dst, heap.occupy(record));
                }
                GetField { dst, record, field } => {
                    r[dst] = heap.object(Key::from_bits(r[record])).words()[field as usize];
                }
                CloneField { dst, record, field } => {
                    r.put(dst, heap.retain(heap.field(r.entry(record), field as usize)));
                }
                EnterField { dst, record, field } => {
                    let part = Key::from_bits(unshared!(record).words()[field as usize]);
                    r[dst] = match heap.count(part) {
                        1 => part.to_bits(),
                        _ => attempt!(operations::unshare_field(heap, r[record], field)),
                    };
                }
                TakeField { dst, record, field } => {
                    r.put(dst, unshared!(record).replace_field(field as usize, Word::UNIT));
                }
                SetField { record, src, field } => {
                    unshared!(record).words_mut()[field as usize] = r[src];
                }
                PutField { record, src, field } => {
                    let old = unshared!(record).replace_field(field as usize, r.take(src));
                    heap.release(old);
                }
                AddToField { record, src, field } => {
                    let word = &mut unshared!(record).words_mut()[field as usize];
                    *word = checked!((*word as i64).checked_add(r.int(src)), "+");
                }
                SubtractFromField { record, src, field } => {
                    let word = &mut unshared!(record).words_mut()[field as usize];
                    *word = checked!((*word as i64).checked_sub(r.int(src)), "-");
                }
                AddIntToField { record, value, field } => {
                    let word = &mut unshared!(record).words_mut()[field as usize];
                    match (*word as i64).checked_add(value.into()) {
                        Some(sum) => *word = sum as u64,
                        None => fail!(operations::bad_step(value.into())),
                    }
                }
                AddFloatToField { record, src, field } => {
                    let word = &mut unshared!(record).words_mut()[field as usize];
                    *word = (f64::from_bits(*word) + r.float(src)).to_bits();
                }

                ListLength { dst, list } => r[dst] = list!(r[list]).len() as u64,
                GetIndex { dst, list, index } => {
                    r[dst] = *element!(list!(r[list]).words(), get, index);
                }
                GetIndexField { dst, list, index, field } => {
                    let record = *element!(list!(r[list]).words(), get, index);
                    r[dst] = heap.object(Key::from_bits(record)).words()[field as usize];
                }
                GetIndexIndex { dst, list, index, inner } => {
                    let row = *element!(list!(r[list]).words(), get, index);
                    r[dst] = *element!(list!(row).words(), get, inner);
                }
                CloneIndex { dst, list, index } => {
                    let list = list!(r[list]);
                    let element = Word::from_stored(*element!(list.words(), get, index), list.keys);
                    r.put(dst, heap.retain(element));
                }
                EnterIndex { dst, list, index } => {
                    let part = *element!(unshared_list!(list).words(), get, index);
                    r[dst] = match heap.count(Key::from_bits(part)) {
                        1 => part,
                        _ => attempt!(operations::unshare_element(heap, r[list], r[index])),
                    };
                }
                TakeIndex { dst, list, index } => {
                    let list = unshared_list!(list);
                    let word = std::mem::take(element!(list.words_mut(), get_mut, index));
                    r.put(dst, Word::from_stored(word, list.keys));
                }
                SetIndex { list, index, src } => {
                    *element!(unshared_list!(list).words_mut(), get_mut, index) = r[src];
                }
                PutIndex { list, index, src } => {
                    let list = unshared_list!(list);
                    element!(list.words(), get, index);
                    let old = list.replace(r[index] as usize, r.take(src));
                    heap.release(old);
                }
                Push { list, src } => {
                    let elements = unshared_list!(list);
                    if elements.words.len() < elements.words.capacity() {
                        let word = elements.admit(r.take(src));
                        elements.words.push(word);
                    } else {
                        attempt!(heap.list_reserve(&mut r.entry(list), 1));
                        go_to!(pc!() - 1);
                    }
                }
                PopOrJump { dst, list, target } => {
                    let elements = unshared_list!(list);
                    match elements.pop() {
                        Some(last) => {
                            r.put(dst, last);
                            if elements.has_room_to_spare() {
                                heap.trim_list(Key::from_bits(r[list]));
                            }
                        }
                        None => jump!(target),
                    }
                }
                Swap { list, a, b } => {
                    let words = unshared_list!(list).words_mut();
                    element!(&*words, get, a);
                    element!(&*words, get, b);
                    words.swap(r[a] as usize, r[b] as usize);
                }

                FindOrJump { dst, map, key, target } => find!(dst, map, r.value(key), target),
                FindBoxedOrJump { dst, map, key, target } => {
                    find!(dst, map, r.boxed(key), target);
                }
                SeekOrJump { map, position, target } => {
                    match attempt!(heap.map_seek(heap.map(r.entry(map)), r[position] as usize)) {
                        Some(next) => r[position] = next as u64,
                        None => jump!(target),
                    }
                }
                GetKey { dst, map, position, own } => {
                    r.load(dst, heap.map(r.entry(map)).key_at(r[position] as usize), own, heap);
                }
                GetEntry { dst, map, position, own } => {
                    r.load(dst, heap.map(r.entry(map)).value_at(r[position] as usize), own, heap);
                }
                Unshare { place } => _ = unshared!(place),
                PutEntry { map, position, src } => put_entry!(map, r[position] as usize, src),
                Insert { map, key, src, boxed } => {
                    match heap.map_recall(Key::from_bits(r[map]), r.peek(key, boxed)) {
                        Some(position) => put_entry!(map, position, src),
                        None => {
                            attempt!(operations::insert(heap, r.reborrow(), map, (key, boxed), src))
                        }
                    }
                }
                Length { dst, a } => r[dst] = heap.length(r.entry(a)) as u64,
                GetByte { dst, bytes, index } => {
                    r[dst] = u64::from(*element!(heap.bytes(r.entry(bytes)), get, index));
                }
                Append { string, text } => {
                    attempt!(operations::append(heap, r.reborrow(), string, text));
                }

                GetCell { dst, cell, own } => match heap.cell(r.entry(cell)) {
                    cell if cell.mark.allows_reading() => r.load(dst, cell.value, own, heap),
                    cell => fail!(cell.mark.fault()),
                },
                SetCell { cell, src } => cell!(cell_mut, cell).value = Word::scalar(r[src]),
                PutCell { cell, src } => {
                    let old = std::mem::replace(&mut cell!(cell_mut, cell).value, r.take(src));
                    heap.release(old);
                }
                EnterCell { dst, cell } => {
                    let content = cell!(cell, cell).value.as_key();
                    r[dst] = match heap.count(content) {
                        1 => content.to_bits(),
                        _ => attempt!(operations::unshare_content(heap, r[cell])),
                    };
                }

                GetGlobal { dst, own, global } => {
                    r.load(dst, attempt!(globals[global as usize].read()), own, heap)
                }
                EnterGlobal { dst, global } => {
                    let global = global!(global);
                    if heap.count(global.get().as_key()) != 1 {
                        let copy = attempt!(operations::unshare(heap, global.get().as_key()));
                        global.set(Word::from_parts(copy, true));
                    }
                    r[dst] = global.get().bits();
                }
                TakeGlobal { dst, in_out, global } => {
                    global!(global);
                    let mark = if in_out { Mark::InOut } else { Mark::Moved };
                    r.put(dst, globals[global as usize].take(mark));
                }
                RestoreGlobal { src, global } => globals[global as usize].restore(r.take(src)),
                SetGlobal { src, global } => global!(global).set(Word::scalar(r[src])),
                PutGlobal { src, global } => heap.release(global!(global).replace(r.take(src))),

                Call { dst, base, entry } => {
                    pay!(pc!() - 1);
                    enter!(dst, base, entry);
                }
                CallValue { dst, base, callee } => {
                    pay!(pc!() - 1);
                    let callee = r.entry(callee);
                    r[Register(base)] = callee.bits();
                    if heap.object(callee.as_key()).words()[0] != cursor.instance.word() {
                        break Exit::Cross;
                    }
                    enter!(dst, base, heap.tag(callee) - FUNCTION_TAG);
                }
                CallNative { dst, call } => {
                    pay!(pc!() - 1);
                    heap.meter.slice.set(fuel);
                    let call = &program.natives[call as usize];
                    // A direct function cannot call back, so `r` stays valid across it.
                    if let Native::Direct { code, boxed } = &call.native {
                        let word = attempt!(code(state, env, r.operands(call.positions)));
                        let value = Word::from_stored(word, *boxed);
                        r.put(dst, value);
                        if call.gives_result {
                            self.note_result(&mut state.heap, cursor, pc!() - 1, value);
                            r = self.stack.registers.window(cursor.base);
                        }
                        continue;
                    }
                    macro_rules! with {
                        ($($argument:ident),*) => {{
                            let args = &mut [$(r.argument($argument)),*];
                            self.enter_native(state, env, cursor, call, args, &[])
                        }};
                    }
                    let result = match (call.has_in_out || call.descriptions > 0, &*call.arguments)
                    {
                        (false, &[a]) => with!(a),
                        (false, &[a, b]) => with!(a, b),
                        (false, &[a, b, c]) => with!(a, b, c),
                        _ => self.call_native(state, env, cursor, call),
                    };
                    fuel = state.heap.meter.slice.get();
                    let value = attempt!(result);
                    if call.gives_result {
                        self.note_result(&mut state.heap, cursor, pc!() - 1, value);
                    }
                    r = self.stack.registers.window(cursor.base);
                    r.put(dst, value);
                }
                Return { src } => {
                    let word = r[src];
                    let dst = leave!();
                    r[dst] = word;
                }
                ReturnOwned { src } => {
                    let value = r.take(src);
                    let dst = leave!();
                    r.put(dst, value);
                }
                ReturnInt { value } => {
                    let dst = leave!();
                    r[dst] = i64::from(value) as u64;
                }
                // This repeats the end of the function. With a plain `break`, the compiler would
                // prepare the exit's value before every dispatch.
                Leave {} => {
                    heap.meter.slice.set(fuel);
                    return Exit::Left;
                }

                // These are listed, and not matched by `_`, so that the jump table needs no range
                // check.
                Make { .. }
                | MakeClosure { .. }
                | NewList { .. }
                | Repeat { .. }
                | NewMap { .. }
                | EnterEntry { .. }
                | TakeEntry { .. }
                | Slice { .. }
                | SetByte { .. }
                | Character { .. }
                | Format { .. }
                | Equal { .. }
                | Less { .. }
                | Describe { .. }
                | ToData { .. }
                | NewCell { .. }
                | TakeCell { .. }
                | RestoreCell { .. }
                | OpenCell { .. }
                | CloseCell { .. }
                | MarkResource { .. }
                | UnmarkResource { .. }
                | Throw { .. }
                | Catch { .. }
                | Hold { .. }
                | RaiseHeld {}
                | Unwind {}
                | MakeErr { .. }
                | BeginTrace { .. }
                | ExtendTrace { .. }
                | Fail { .. }
                | FailMissing { .. }
                | FailInOut {}
                | Offer { .. }
                | Reclaim { .. }
                | Join { .. }
                | OfferEach { .. }
                | ClaimNext { .. }
                | JoinEach { .. }
                | DropAll { .. }
                | ClearFields { .. }
                | Unreachable {}
                | Probe { .. } => {
                    heap.meter.slice.set(fuel);
                    if let Err(exit) = self.operate(heap, program, cursor, instruction) {
                        break exit;
                    }
                    r = self.stack.registers.window(cursor.base);
                }
            }
        };
        cursor.pc = pc!();
        state.heap.meter.slice.set(fuel);
        exit
    }
}
