//! A script's function that a host function may call until it returns.

use std::collections::HashSet;
use std::marker::PhantomData;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::resource::Reach;
use lozenge_lang::store::{Call, Environment, Heap, Object, Word};

use super::parameter::{Parameter, Source};
use super::scope::Scope;
use crate::arguments::{Outgoing, PackedArgs, Summary};
use crate::convert::Site;
use crate::convert::types::Kind;
use crate::error::guarded;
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
    /// A bit for each argument that the function takes to be separate from the others.
    separate: u32,
    signature: PhantomData<fn(Args) -> Ret>,
}

impl<Args, Ret: FromScript> Callback<'_, Args, Ret> {
    /// Runs the function on the Rust stack, where callbacks nest at most 32 deep.
    ///
    /// If the script fails, throws or spends a limit, this gives an error. The script then goes on
    /// failing when the host function returns, whatever that returns, so it is enough to clean up.
    /// It fails with `overlap` if the footprints of two arguments meet, where the function takes one
    /// of them to be separate.
    pub fn call<Marker>(&self, arguments: impl ArgumentsFor<Args, Marker>) -> Result<Ret> {
        self.scope.check()?;
        // A failed conversion must fail the script too. Otherwise the host function could return it
        // as an `Err`, which the script can catch.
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

    /// Whether the function has left by a `throw`, which unlike a failure the script may survive.
    pub fn has_thrown(&self) -> bool {
        self.scope.deferred.failure.borrow().as_ref().is_some_and(|it| it.throw_target().is_some())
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
        let written = guarded("into_script", || packed.write(&mut out, &mut words)).flatten();
        let summary = out.summary;
        if let Err(error) =
            written.and_then(|()| keep_apart(heap, words.as_mut(), summary, self.separate))
        {
            heap.release_all(words.as_mut());
            return Err(error);
        }
        let loans = Loans { borrows: packed.lend(), outer: call.env.loans };
        let env = Environment { loans: Some(&loans), ..*call.env };
        let word = call.vm.call(call.state, &env, self.function, words.as_mut());
        let word = word.map_err(|fault| self.scope.fail(fault))?;
        let result =
            guarded("from_script", || Reader::convert(call.heap(), &site, None, word)).flatten();
        call.heap_mut().release(word);
        result
    }
}

/// Fails if an argument that must be `separate` overlaps another. Only those that the host has just
/// made or lent are compared, since the checker has compared the generic ones.
#[inline]
fn keep_apart(heap: &Heap, words: &[Word], summary: Summary, separate: u32) -> Result<()> {
    let tracked = summary.lent | summary.suspect;
    if summary.suspect == 0 || tracked & separate == 0 || tracked.is_power_of_two() {
        return Ok(());
    }
    let positions = (0..words.len()).filter(|at| tracked >> at & 1 == 1);
    let reaches: Vec<_> = positions.map(|at| (at, resources_in(heap, words[at]))).collect();
    for (one, reach) in reaches.iter().filter(|(at, _)| separate >> at & 1 == 1) {
        if let Some((other, _)) = reaches.iter().find(|it| it.0 != *one && reach.overlaps(&it.1)) {
            let (one, other) = (one + 1, other + 1);
            let message =
                format!("the host gave a callback the arguments {one} and {other}, which overlap");
            return Err(Error::new(Code::Overlap, message));
        }
    }
    Ok(())
}

/// What the resources in a value reach.
fn resources_in(heap: &Heap, word: Word) -> Reach {
    let (mut reach, mut seen) = (Reach::default(), HashSet::new());
    let mut pending: Vec<_> = word.key().into_iter().collect();
    while let Some(key) = pending.pop() {
        match heap.object(key) {
            Object::Resource(resource) => heap.resources.reach(*resource, &mut reach),
            _ if seen.insert(key) => heap.parts(key, |child| pending.push(child)),
            _ => {}
        }
    }
    reach
}

impl<Args: Arguments + 'static, Ret: FromScript + 'static> Parameter<()>
    for Callback<'_, Args, Ret>
{
    const TYPE: Type = Type(Kind::Callback(Args::TYPES, &Ret::TYPE));
    type Storage = ();
    type Item<'a> = Callback<'a, Args, Ret>;

    #[inline]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<Callback<'a, Args, Ret>> {
        let Source { word: function, separate, .. } = source;
        Ok(Callback { function, scope: source.scope()?, separate, signature: PhantomData })
    }
}
