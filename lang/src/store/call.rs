//! The interface between the VM and native functions: what such a function is given, and how it
//! calls back into the script.

use std::io::{ErrorKind, Write};
use std::sync::{Arc, Mutex, PoisonError};

use super::{Environment, Fault, FromValue, Heap, IntoValue, Type, Word};
use crate::vm::{Failure, InstanceKey, Label, View};

/// A function written in Rust. Its result is owned by the caller.
#[derive(Clone)]
pub enum Native {
    General(Arc<GeneralCode>),
    /// A function that changes none of its arguments, never calls back, and knows from its own
    /// types which arguments are heap keys. It reads them straight from the caller's registers, so
    /// a call takes less than half the time of a general one.
    Direct {
        /// Without the `Box`, each call would work out the closure's address from its alignment.
        code: Arc<Box<DirectCode>>,
        /// Whether the result's type has heap values: see [`Word::from_stored`].
        boxed: bool,
    },
}

type GeneralCode = dyn Fn(&mut Call<'_>) -> Result<Word, Fault> + Send + Sync;
type DirectCode =
    dyn Fn(&mut State, &Environment<'_>, Operands<'_>) -> Result<u64, Fault> + Send + Sync;

impl Native {
    pub fn new(
        code: impl Fn(&mut Call<'_>) -> Result<Word, Fault> + Send + Sync + 'static,
    ) -> Native {
        Native::General(Arc::new(code))
    }

    pub fn direct(
        boxed: bool,
        code: impl Fn(&mut State, &Environment<'_>, Operands<'_>) -> Result<u64, Fault>
        + Send
        + Sync
        + 'static,
    ) -> Native {
        Native::Direct { code: Arc::new(Box::new(code)), boxed }
    }

    /// Calls a function of either kind.
    #[inline(always)]
    pub fn call(&self, call: &mut Call<'_>) -> Result<Word, Fault> {
        match self {
            Native::General(code) => code(call),
            Native::Direct { code, boxed } => call_direct(&***code, *boxed, call),
        }
    }
}

#[inline(never)]
fn call_direct(code: &DirectCode, boxed: bool, call: &mut Call<'_>) -> Result<Word, Fault> {
    let mut words = [0; _];
    words.iter_mut().zip(&*call.args).for_each(|(word, arg)| *word = arg.bits());
    let operands = Operands { words: &words, positions: Operands::pack(0..) };
    code(call.state, call.env, operands).map(|word| Word::from_stored(word, boxed))
}

/// The borrowed arguments of a [`Native::Direct`].
#[derive(Clone, Copy)]
pub struct Operands<'a> {
    pub(crate) words: &'a [u64; 256],
    /// One byte for each argument, which is its index in `words`.
    pub(crate) positions: u64,
}

impl Operands<'_> {
    /// The most arguments that a direct call can have.
    pub const MAX: usize = size_of::<u64>();

    pub(crate) fn pack(positions: impl Iterator<Item = u8>) -> u64 {
        let mut bytes = [0; Operands::MAX];
        bytes.iter_mut().zip(positions).for_each(|(byte, position)| *byte = position);
        u64::from_le_bytes(bytes)
    }

    /// One argument. `boxed` says whether its type has heap values: see [`Word::from_stored`].
    #[inline(always)]
    pub fn get(self, index: usize, boxed: bool) -> Word {
        Word::from_stored(self.words[usize::from(self.positions.to_le_bytes()[index])], boxed)
    }
}

/// Where `eprint` writes, if not where `print` does. A heap holds it so that each branch of a `par`
/// inherits it.
#[derive(Clone, Default)]
pub struct ErrorOutput(pub Option<Arc<Mutex<dyn Write + Send>>>);

/// Everything in a store that running code may change, except the VM's own frames and globals.
pub struct State {
    pub heap: Heap,
    /// Where `print` writes.
    pub output: Box<dyn Write + Send>,
    /// Where it writes instead, while a branch of a `par` runs before its turn.
    pub(crate) held_output: Option<String>,
}

impl State {
    pub fn new(output: Box<dyn Write + Send>) -> State {
        State { heap: Heap::new(), output, held_output: None }
    }

    /// The memory that is charged for held output, whose buffer grows by doubling.
    pub(crate) fn held_bytes(text: Option<&str>) -> usize {
        text.map_or(0, |text| 2 * text.len())
    }

    /// Writes to the output. If that fails, so does the script.
    pub fn print(&mut self, text: &str) -> Result<(), Fault> {
        if let Some(held) = &mut self.held_output {
            self.heap.meter.charge_bytes(text.len())?;
            self.heap.charge(State::held_bytes(Some(text)))?;
            held.push_str(text);
            return Ok(());
        }
        self.heap.meter.pieces(text).try_for_each(|piece| {
            self.output.write_all(piece?.as_bytes()).map_err(Fault::unwritable)
        })
    }

    /// As [`State::print`], for the output for errors.
    pub fn print_error(&mut self, text: &str) -> Result<(), Fault> {
        let Some(output) = &self.heap.error_output.0 else { return self.print(text) };
        let mut output = output.lock().unwrap_or_else(PoisonError::into_inner);
        for piece in self.heap.meter.pieces(text) {
            let mut rest = piece?.as_bytes();
            while !rest.is_empty() {
                match output.write(rest) {
                    Ok(0) => return Err(Fault::unwritable(ErrorKind::WriteZero.into())),
                    Ok(written) => rest = &rest[written.min(rest.len())..],
                    Err(error) if error.kind() == ErrorKind::Interrupted => {
                        self.heap.meter.poll()?
                    }
                    Err(error) => return Err(Fault::unwritable(error)),
                }
            }
        }
        Ok(())
    }
}

/// A state whose output goes nowhere.
impl Default for State {
    fn default() -> State {
        State::new(Box::new(std::io::sink()))
    }
}

/// The VM, as a native function sees it.
pub trait Reenter {
    /// Runs a function value to its end, on the Rust stack. `function` is borrowed. The arguments
    /// are taken, except for `&mut` ones, which are written back to `args`.
    fn call(
        &mut self,
        state: &mut State,
        env: &Environment<'_>,
        function: Word,
        args: &mut [Word],
    ) -> Result<Word, Fault>;

    /// If a callback has failed, adds the host function that called it to its backtrace.
    fn note_host_frame(&mut self, _function: &str) {}

    /// Takes the failure of the call that has just ended, so that the script can go on. Gives `None`
    /// for a spent limit or a `throw`, which must go further.
    fn recover(&mut self) -> Option<Box<Failure>> {
        None
    }

    /// The label of the instance whose code called the native function.
    fn caller(&self) -> Option<Label> {
        None
    }

    /// That instance itself, whose label a reload may share with another.
    fn calling_instance(&self) -> Option<InstanceKey> {
        None
    }

    /// The machine around its heap, if the native function runs in one.
    fn view<'a>(&'a self, _heap: &'a Heap) -> Option<View<'a>> {
        None
    }

    /// Whether a [`Fault::suspend`] would suspend the script.
    fn can_suspend(&self) -> bool;
}

/// Stands in for the VM where nothing can call back.
pub struct NoReentry;

impl Reenter for NoReentry {
    fn call(
        &mut self,
        _: &mut State,
        _: &Environment<'_>,
        _: Word,
        _: &mut [Word],
    ) -> Result<Word, Fault> {
        unreachable!("a function that takes no function has none to call")
    }

    fn can_suspend(&self) -> bool {
        false
    }
}

/// One call of a native function.
pub struct Call<'a> {
    pub state: &'a mut State,
    /// The arguments, receiver first. They are borrowed, except for a `&mut` one. That is owned by
    /// its place here, and is written back to the caller even after a failure.
    pub args: &'a mut [Word],
    /// The descriptions of the type arguments that are bounded by `Data`, in their order.
    pub types: &'a [Word],
    pub env: &'a Environment<'a>,
    pub vm: &'a mut dyn Reenter,
}

impl Call<'_> {
    #[inline(always)]
    pub fn heap(&self) -> &Heap {
        &self.state.heap
    }

    #[inline(always)]
    pub fn heap_mut(&mut self) -> &mut Heap {
        &mut self.state.heap
    }

    #[inline(always)]
    pub fn arg<'h, T: FromValue<'h>>(&'h self, index: usize) -> T {
        T::from_value(self.heap(), self.args[index])
    }

    pub fn type_argument(&self, index: usize) -> &Type {
        self.heap().description(self.types[index])
    }

    /// Makes the result of the call.
    #[inline(always)]
    pub fn give(&mut self, result: impl IntoValue) -> Result<Word, Fault> {
        result.into_value(self.heap_mut())
    }

    /// See [`Reenter::call`].
    pub fn call_function(&mut self, function: Word, args: &mut [Word]) -> Result<Word, Fault> {
        self.vm.call(self.state, self.env, function, args)
    }
}
