//! A script's function that a host function may call until it returns.

use std::marker::PhantomData;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::{Call, Word};

use super::parameter::{Parameter, Source};
use super::scope::Scope;
use crate::arguments::{Outgoing, PackedArgs};
use crate::convert::Site;
use crate::convert::types::Kind;
use crate::loan::{LoanSlots, Loans};
use crate::{Arguments, ArgumentsFor, Error, FromScript, Reader, Result, Type};

/// A script's function that a host function may call, and lend resources to, until it returns.
///
/// The checker sees to it that the function reaches none of the resource arguments beside it, and
/// keeps nothing that it is lent. To keep a function, take a [`Handler`](crate::Handler).
///
/// ```
/// use lozenge::{Callback, Engine};
///
/// struct Line(String);
///
/// #[lozenge::resource]
/// impl Line {
///     fn say(&mut self, word: &str) { self.0 += word; }
/// }
///
/// fn line(build: Callback<'_, (&mut Line,), ()>) -> lozenge::Result<String> {
///     let mut line = Line(String::new());
///     build.call((&mut line,))?;
///     Ok(line.0)
/// }
///
/// let engine = Engine::builder().function("line", line).build()?;
/// assert_eq!(engine.eval::<String>(r#"line(|l| l.say("hi"))?"#)?, "hi");
///
/// let leak = "let mut kept = None; line(|l| { kept = Some(l); });";
/// assert_eq!(engine.compile("leak.loz", leak).unwrap_err().code(), "escape");
/// # Ok::<(), lozenge::Error>(())
/// ```
pub struct Callback<'a, Args, Ret = ()> {
    /// Borrowed from the script's call.
    function: Word,
    scope: Scope<'a>,
    signature: PhantomData<fn(Args) -> Ret>,
}

impl<Args, Ret: FromScript> Callback<'_, Args, Ret> {
    /// Runs the function on the Rust stack, where callbacks nest at most 32 deep.
    ///
    /// If the script fails, throws or spends a limit, this gives an error. The script then goes on
    /// failing when the host function returns, whatever that returns, so it is enough to clean up.
    pub fn call<Marker>(&self, arguments: impl ArgumentsFor<Args, Marker>) -> Result<Ret> {
        self.scope.check()?;
        // A conversion that fails is the script's fault too, and must not pass for an `Err`.
        let fail = |error: Error| {
            self.scope.fail(error.converting("in a callback", Code::Host).into_fault())
        };
        arguments.admit().map_err(fail)?;
        let mut packed = arguments.pack();
        let result = self.scope.with_call(|call| {
            let mut loan_slots = LoanSlots::default();
            let result = self.run(call, &mut loan_slots, &mut packed);
            loan_slots.end(call.heap_mut());
            self.scope.deferred.generics.sweep(call.heap_mut());
            result
        })?;
        result.map_err(fail)
    }

    fn run<P: PackedArgs>(
        &self,
        call: &mut Call<'_>,
        loan_slots: &mut LoanSlots,
        packed: &mut P,
    ) -> Result<Ret> {
        let site = Site { generics: Some(&self.scope.deferred.generics), ..Site::default() };
        let heap = call.heap_mut();
        heap.meter.charge(1)?;
        let mut words = P::Words::default();
        let mut out =
            Outgoing { heap, site: &site, loan_slots, expected: &[], summary: Default::default() };
        if let Err(error) = packed.write(&mut out, &mut words) {
            heap.release_all(words.as_mut());
            return Err(error);
        }
        let mut loans = Loans::new(call.loans);
        packed.lend(&mut loans);
        let word = call.vm.call(call.state, &loans, self.function, words.as_mut());
        let word = word.map_err(|fault| self.scope.fail(fault))?;
        let result = Reader::convert(call.heap(), &site, None, word);
        call.heap_mut().release(word);
        result
    }
}

impl<Args: Arguments + 'static, Ret: FromScript + 'static> Parameter<()>
    for Callback<'_, Args, Ret>
{
    const TYPE: Type = Type(Kind::Callback(Args::TYPES, &Ret::TYPE));
    type Storage = ();
    type Item<'a> = Callback<'a, Args, Ret>;

    #[inline]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<Callback<'a, Args, Ret>> {
        Ok(Callback { function: source.word, scope: source.scope()?, signature: PhantomData })
    }
}
