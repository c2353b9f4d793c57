//! The limits of the running call, for a host function to keep to.

use std::sync::OnceLock;
use std::time::Duration;

use lozenge_lang::store::{Fault, Heap};

use super::parameter::{Parameter, Source};
use super::scope::Scope;
use crate::convert::types::Kind;
use crate::{Instance, Result, Type};

/// In a native plugin, the function that charges the script's meter, which is on the other side of
/// the ABI. The plugin's entry point sets it. Nothing else here names that code, so the linker
/// leaves it out of an application.
pub(crate) static OUTER_METER: OnceLock<ChargeFuel> = OnceLock::new();

type ChargeFuel = fn(u64) -> Result<(), Fault>;

/// The limits of the running call. A host function that does much work takes one as a parameter,
/// which scripts do not see.
///
/// Once a limit is spent, the call fails when the function returns, whatever it returns.
///
/// ```
/// use lozenge::{Context, Engine};
///
/// fn zeros(context: Context<'_>, count: usize) -> lozenge::Result<Vec<u8>> {
///     context.reserve(count)?;
///     context.charge(count as u64 / 16)?;
///     Ok(vec![0; count])
/// }
///
/// let engine = Engine::builder().function("zeros", zeros).build()?;
/// assert_eq!(engine.eval::<bool>("zeros(1_000_000_000_000).is_ok()").unwrap_err().code(), "memory");
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Context<'a>(Scope<'a>, Option<Instance>);

impl Context<'_> {
    /// Pays for work that is about to be done, at about one unit for an instruction of a script or
    /// for 16 bytes. It also fails if the time is up or the call was cancelled.
    pub fn charge(&self, fuel: u64) -> Result<()> {
        self.keep_to(|heap| {
            OUTER_METER.get().map_or(Ok(()), |charge| charge(fuel))?;
            heap.meter.charge(fuel).and_then(|()| heap.meter.poll())
        })
    }

    /// Sees that there is room for a buffer of that many bytes, before it is allocated.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        self.keep_to(|heap| heap.ensure(bytes))
    }

    /// How many more bytes the store may hold.
    pub fn memory_left(&self) -> usize {
        self.0.with_heap(Heap::memory_left).unwrap_or(0)
    }

    /// How much longer the call may take, if it has a time limit.
    pub fn time_left(&self) -> Option<Duration> {
        self.0.with_heap(|heap| heap.meter.time_left()).ok()?
    }

    /// The instance whose code has called the function. While a top level runs, it is the one that
    /// `instantiate` will give. There is none for a line of a session.
    pub fn instance(&self) -> Option<Instance> {
        self.1
    }

    fn keep_to(&self, limit: impl FnOnce(&Heap) -> Result<(), Fault>) -> Result<()> {
        self.0.check()?;
        self.0.with_heap(limit)?.map_err(|fault| self.0.fail(fault))
    }
}

impl Parameter<()> for Context<'_> {
    const TYPE: Type = Type(Kind::Context { is_reentrant: false });
    type Storage = ();
    type Item<'a> = Context<'a>;

    #[inline(always)]
    fn item<'a>((): &'a mut (), source: Source<'a>) -> Result<Context<'a>> {
        Ok(Context(source.scope()?, source.caller))
    }
}
