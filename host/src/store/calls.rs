//! Runs a kept handler in the middle of a script's call.
//!
//! The checker has seen to it that the frames which are waiting expect whatever the handlers of
//! their own instance do. The arguments are the host's, and get the checks of any call from there.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::Lender;
use lozenge_lang::store::{Call, Environment, Fault, Heap, Word};
use lozenge_lang::vm::InstanceKey;
use smallvec::SmallVec;

use super::handler::Keeper;
use super::reach::Inspector;
use super::remote_handler::RemoteHandler;
use super::roots::Roots;
use crate::arguments::{Outgoing, PackedArgs, Summary};
use crate::convert::Site;
use crate::convert::types::Kind;
use crate::declare::parameter::{Parameter, Source};
use crate::declare::scope::{Relender, Scope};
use crate::error::guarded;
use crate::loan::{LentBorrow, LoanSlots, Loans};
use crate::{ArgumentsFor, Error, FromScript, Handler, Instance, Reader, Result, Type};

/// What a call pays for a failure that the host may ignore. Making its report takes about as long.
const FAILURE_FUEL: u64 = 500;

/// Lets a host function call [`Handler`]s at once, as `emit` does. It is a parameter that scripts do
/// not see.
///
/// To the checker, whatever calls such a function reaches all that the script's handlers reach. So
/// the call is refused while a variable that a handler uses is lent.
///
/// ```
/// use lozenge::{Calls, Engine, Grants, Handler, Result, Store};
///
/// #[derive(Default)]
/// struct Events(Vec<Handler<(String,)>>);
///
/// #[lozenge::resource]
/// impl Events {
///     fn on(&mut self, handler: Handler<(String,)>) { self.0.push(handler); }
///
///     fn emit(&self, calls: Calls<'_>, event: &str) -> Result<()> {
///         self.0.iter().try_for_each(|handler| calls.call(handler, (event,)))
///     }
/// }
///
/// let engine = Engine::builder().resource::<Events>().build()?;
/// let script = engine.compile("echo.loz", r#"
///     needs events: Events;
///     pub let mut heard = "";
///     events.on(|event| { heard = event; });
///     events.emit("saved")?;
/// "#)?;
/// let mut store = Store::new(&engine);
/// let events = store.insert(Events::default());
/// let plugin = store.instantiate(&script, Grants::new().with("events", events))?;
/// assert_eq!(plugin.get::<String>(&mut store, "heard")?, "saved");
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Calls<'a> {
    scope: Scope<'a>,
    /// The loans of the calls around this one, and the resources that the function only views.
    lender: Option<&'a dyn Relender>,
    caller: Option<Instance>,
}

impl Calls<'_> {
    /// Runs a handler of any instance in the store, after the same checks as [`Handler::call`]. It
    /// runs on the Rust stack, where handlers and callbacks together nest at most 32 deep, and cannot
    /// wait for an async function.
    ///
    /// If the handler is refused or fails, the host function decides what to do with the error. But
    /// once a limit is spent, the script's call fails whatever the function returns.
    ///
    /// A resource that the function has as a `&mut R` is in use, so a handler fails if it gets to it
    /// by itself: lend it as an argument. One that it has as a `&R` can still be viewed.
    pub fn call<Args, Ret: FromScript, Marker>(
        &self,
        handler: &Handler<Args, Ret>,
        arguments: impl ArgumentsFor<Args, Marker>,
    ) -> Result<Ret> {
        self.scope.check()?;
        arguments.admit()?;
        let mut packed = arguments.pack();
        self.scope.with_call(|call| {
            call.heap().meter.charge(1).map_err(|fault| self.scope.fail(fault))?;
            let target = match &handler.keeper {
                Keeper::Store(_) => Target::Function(function_of(call, handler)?),
                Keeper::Application(remote) => Target::Remote(&**remote),
            };
            let mut loan_slots = LoanSlots::default();
            let result = self.run(call, target, &mut loan_slots, &mut packed);
            loan_slots.end(call.heap_mut());
            result.map_err(|error| {
                pay_for(call.heap(), &error).map_or_else(|spent| self.scope.fail(spent), |()| error)
            })
        })?
    }

    /// As [`Context::instance`](crate::Context::instance).
    pub fn instance(&self) -> Option<Instance> {
        self.caller
    }

    fn run<Ret: FromScript, P: PackedArgs>(
        &self,
        call: &mut Call<'_>,
        target: Target<'_>,
        loan_slots: &mut LoanSlots,
        packed: &mut P,
    ) -> Result<Ret> {
        let site = Site { roots: Roots::of(call.env), ..Site::default() };
        let (heap, summary) = (call.heap_mut(), Summary::default());
        let mut out = Outgoing { heap, site: &site, loan_slots, expected: &[], summary };
        let mut words = P::Words::default();
        let written = guarded("into_script", || packed.write(&mut out, &mut words)).flatten();
        let (summary, words) = (out.summary, words.as_mut());
        let loans =
            Loans { borrows: packed.lend(), outer: self.lender.map(|it| it as &dyn Lender) };
        written.inspect_err(|_| call.heap_mut().release_all(words))?;
        let (known, summary) = self.as_known(words, loans.borrows.as_ref(), summary);
        let word = match target {
            Target::Function(function) => {
                run_function(call, function, &loans, words, &known, summary)
                    .map_err(|fault| self.scope.fail(fault))??
            }
            Target::Remote(remote) => {
                let origin = |word| call.args.iter().position(|argument| argument == word);
                let origins: Vec<_> = known.iter().map(origin).collect();
                let outcome = remote.run(call.heap_mut(), &loans, words, &origins);
                call.heap_mut().release_all(words);
                outcome.map_err(|error| self.scope.fail(error.into_fault()))??
            }
        };
        let result = guarded("from_script", || Reader::convert(call.heap(), &site, None, word));
        call.heap_mut().release(word);
        result.flatten().map_err(|error| error.converting("the result", Code::Host))
    }

    /// The arguments to check. A resource that the function has borrowed and lends on reaches all
    /// that it did, so the script's own value stands for that loan.
    fn as_known(
        &self,
        words: &[Word],
        loans: &[Option<LentBorrow<'_>>],
        mut summary: Summary,
    ) -> (SmallVec<[Word; 4]>, Summary) {
        let mut known = SmallVec::from_slice(words);
        for (position, loan) in loans.iter().enumerate() {
            let pair = loan.as_ref().zip(self.lender);
            if let Some(origin) =
                pair.and_then(|(it, lender)| lender.origin(it.borrow.borrow().get()))
            {
                known[position] = origin;
                summary.suspect |= 1 << position;
            }
        }
        (known, summary)
    }
}

enum Target<'a> {
    /// It is borrowed.
    Function(Word),
    Remote(&'a dyn RemoteHandler),
}

#[cold]
fn no_store() -> Error {
    Error::host("this function does not run in the store, so it cannot call a handler")
}

/// The borrowed function of a handler of the store that the call runs in.
pub(crate) fn function_of<A, R>(call: &Call<'_>, handler: &Handler<A, R>) -> Result<Word> {
    Ok(Roots::of(call.env).ok_or_else(no_store)?.handlers.function(handler.ticket()?)?)
}

/// Checks a handler's arguments, and runs it. It takes `words`, and checks `known` in their place.
/// The inner error is the handler's own, and a fault must end the script's call.
pub(crate) fn run_function(
    call: &mut Call<'_>,
    function: Word,
    loans: &dyn Lender,
    words: &mut [Word],
    known: &[Word],
    summary: Summary,
) -> Result<Result<Word>, Fault> {
    if let Err(refusal) = admit(call, function, known, summary) {
        call.heap_mut().release_all(words);
        return Ok(Err(refusal));
    }
    let env = Environment { loans: Some(loans), ..*call.env };
    let owner = Roots::of(call.env).zip(InstanceKey::of(call.heap(), function));
    owner.inspect(|(roots, instance)| roots.enter_account(call.heap_mut(), *instance));
    let outcome = call.vm.call(call.state, &env, function, words);
    owner.inspect(|(roots, _)| roots.leave_account(call));
    match outcome {
        Ok(word) => Ok(Ok(word)),
        Err(fault) => call.vm.recover().map(|it| Err(Error::failed(*it))).ok_or(fault),
    }
}

/// Charges for a handler's error, and fails if that is a spent limit.
#[cold]
pub(crate) fn pay_for(heap: &Heap, error: &Error) -> Result<(), Fault> {
    let (fault, paid) = (error.to_fault(), heap.meter.charge(FAILURE_FUEL));
    if fault.is_fatal() { Err(fault) } else { paid }
}

/// Checks the arguments against the handler's contract, and against the frames that are waiting.
fn admit(
    call: &Call<'_>,
    function: Word,
    words: &[Word],
    Summary { lent, suspect }: Summary,
) -> Result<()> {
    let (machine, roots) =
        call.vm.view(call.heap()).zip(Roots::of(call.env)).ok_or_else(no_store)?;
    let inspector = Inspector { machine, roots };
    if inspector.is_clear(function, lent, suspect) {
        return Ok(());
    }
    // A waiting frame may take a resource that it holds to be separate from all that the handlers
    // reach. The host's handle and the arguments account for all other references.
    let heap = call.heap();
    let owned = words.iter().enumerate().filter(|(position, _)| lent >> position & 1 == 0);
    let given = owned.flat_map(|(_, &word)| inspector.contents(word).resources);
    let given: Vec<_> = given.filter_map(|key| Some((key, roots.word_of(key)?))).collect();
    for &(key, word) in &given {
        let arguments = given.iter().filter(|other| other.0 == key).count();
        if heap.count(word.as_key()) as usize > 1 + arguments || heap.resources.has_descendants(key)
        {
            let message = "in the middle of a call, a handler cannot be given the handle of a \
                           resource that a script holds";
            let help = "take the resource as a parameter of the host function, and lend it on";
            return Err(Error::new(Code::Overlap, message).with_help(help));
        }
    }
    let taken = inspector.check_subject(inspector.subject(function), words, lent)?;
    if taken.into_iter().any(|key| roots.holds(key)) {
        let message = "a handle cannot be moved in the middle of a call";
        return Err(Fault::new(Code::Moved, message).into());
    }
    Ok(())
}

impl Parameter<()> for Calls<'_> {
    const TYPE: Type = Type(Kind::Context { is_reentrant: true });
    type Storage = ();
    type Item<'a> = Calls<'a>;

    #[inline]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<Calls<'a>> {
        Ok(Calls { scope: source.scope()?, lender: source.lender, caller: source.caller })
    }
}
