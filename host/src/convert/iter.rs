//! A Rust iterator that a script steps.

use std::fmt;

use lozenge_lang::store::resource::{Object, ResourceInfo, ResourceKey};
use lozenge_lang::store::{Heap, Word};
use lozenge_lang::vm::Generator;

use super::types::Kind;
use super::{Detach, IntoScript, Site, Type, Writer, Written};
use crate::declare::invoke::write_result;
use crate::error::guarded;
use crate::{ArgumentFor, Error, Result};

/// An iterator that scripts get as a lazy `Iter<T>`, so it may be long or endless.
///
/// The macros make one of a result that is written `impl Iterator<Item = T> + Send + 'static`. Like a
/// resource in a result, it reaches the function's resource arguments, and is dropped when a loan
/// among them ends. Each step costs fuel, but nothing can interrupt the Rust code of one.
///
/// ```
/// use lozenge::{Engine, Iter};
///
/// let engine = Engine::builder().function("from", |start: i64| Iter::new(start..)).build()?;
/// assert_eq!(engine.eval::<i64>("from(10).filter(|n| n % 7 == 0).take(2).sum()")?, 35);
/// # Ok::<(), lozenge::Error>(())
/// ```
pub struct Iter<T>(Box<dyn Iterator<Item = T> + Send>);

impl<T> Iter<T> {
    /// After its first `None`, the iterator is not stepped again.
    pub fn new(items: impl IntoIterator<Item = T, IntoIter: Send + 'static>) -> Iter<T> {
        Iter(Box::new(items.into_iter().fuse()))
    }
}

impl<T> fmt::Debug for Iter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<T: IntoScript + 'static> IntoScript for Iter<T> {
    const TYPE: Type = Type(Kind::Iter(&T::TYPE));

    fn into_script(mut self, Writer { heap, site, .. }: Writer<'_>) -> Result<Written> {
        // The checks of a call from the host cannot see the items that are still to come.
        if site.roots.is_some() && T::TYPE.is_tracked() {
            return Err(Error::host("only a host function can give an `Iter` of resources"));
        }
        let bytes = size_of_val(&*self.0) + size_of::<Self>();
        let step = move |heap: &mut Heap, own: ResourceKey| {
            heap.meter.charge(STEP_FUEL)?;
            let site = Site { made_from: &[own], ..Site::default() };
            let item = guarded(NEXT, || write_result(heap, &site, None, self.0.next(), NEXT));
            item.flatten().map_err(Error::into_fault)
        };
        let iter = new_iter(heap, Generator(Box::new(step)), bytes, site.made_from)?;
        site.tracked.set(true);
        Ok(Written(iter))
    }
}

/// Makes the owned `Iter` of a generator that holds that many bytes.
pub(crate) fn new_iter(
    heap: &mut Heap,
    generator: Generator,
    bytes: usize,
    made_from: &[ResourceKey],
) -> Result<Word> {
    heap.make_room(bytes)?;
    let info = ResourceInfo { type_name: "Iter", bytes, footprint: Default::default() };
    let key = heap.resources.insert(Object::Exclusive(Box::new(generator)), info, made_from);
    let resource = heap.new_resource(key)?;
    let next = Generator::function(heap, resource)?;
    // The second field is `None`, since it is not peekable.
    Ok(heap.new_record(0, &[next, Word::UNIT])?)
}

/// What messages call a step.
const NEXT: &str = "Iter::next";

/// What a step costs beside its call, for leaving the dispatch loop.
pub(crate) const STEP_FUEL: u64 = 4;

impl<T> Detach for Iter<T> {
    type Owned = Iter<T>;

    fn detach(self) -> Iter<T> {
        self
    }
}

impl<T: IntoScript + 'static> ArgumentFor<Iter<T>, ()> for Iter<T> {}
