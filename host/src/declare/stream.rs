//! A lazy `Iter` of a capability's, whose steps keep to the limits of the call that takes them.

use lozenge_lang::store::resource::ResourceKey;
use lozenge_lang::store::{Fault, Heap, Word};
use lozenge_lang::vm::Generator;

use super::invoke::write_result;
use super::parameter::{Parameter, Source};
use super::scope::{Access, Deferred, Scope};
use crate::convert::Site;
use crate::convert::iter::{STEP_FUEL, new_iter};
use crate::convert::types::Kind;
use crate::{Context, Error, IntoScript, Result, Type, Writer, Written};

pub(crate) trait Steps: Send + 'static {
    /// Plain data.
    type Item: IntoScript;

    /// The memory that it holds beyond its own size.
    const BYTES: usize;

    fn next(&mut self, context: Context<'_>) -> Option<Self::Item>;

    /// Makes the owned next item straight in the heap, if that is simple. It pays as `next` would.
    fn next_at_once(&mut self, _heap: &mut Heap) -> Option<Result<Word, Fault>> {
        None
    }
}

pub(crate) struct Stream<S>(pub(crate) S);

impl<S: Steps> IntoScript for Stream<S> {
    const TYPE: Type = Type(Kind::Iter(&S::Item::TYPE));

    fn into_script(mut self, Writer { heap, site, .. }: Writer<'_>) -> Result<Written> {
        let step = move |heap: &mut Heap, _: ResourceKey| {
            heap.meter.charge(STEP_FUEL)?;
            match self.0.next_at_once(heap) {
                Some(item) => heap.new_option(Some(item?)),
                None => step(&mut self.0, heap).map_err(Error::into_fault),
            }
        };
        let bytes = size_of::<S>() + S::BYTES;
        let iter = new_iter(heap, Generator(Box::new(step)), bytes, site.made_from)?;
        site.tracked.set(true);
        Ok(Written(iter))
    }
}

#[inline(never)]
fn step<S: Steps>(steps: &mut S, heap: &mut Heap) -> Result<Word> {
    let deferred = Deferred::default();
    let scope = Scope { access: Access::Shared(heap), deferred: &deferred };
    let item =
        steps.next(Context::item(&mut (), Source { scope: Some(scope), ..Source::default() })?);
    scope.check()?;
    write_result(heap, &Site::default(), None, item, "Iter::next")
}
