//! The capability of random programs: a number in memory, with the kinds of method that `Dir` has.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use lozenge::{Callback, Generic, View};

/// All that is made from one gauge shares its number, so an alias or a race shows in the output.
#[derive(Default)]
pub struct Gauge(Arc<AtomicI64>);

#[lozenge::resource(sync)]
impl Gauge {
    fn peek(&self) -> i64 {
        self.0.load(Ordering::Relaxed)
    }

    fn poke(&mut self, amount: i64) {
        self.0.store((self.peek() * 3 + amount % 100) % 1000, Ordering::Relaxed);
    }

    fn pour(&mut self, into: &mut Gauge) {
        into.poke(self.0.swap(0, Ordering::Relaxed));
    }

    fn sub(&mut self) -> Gauge {
        Gauge(self.0.clone())
    }

    fn view(&self) -> View<Gauge> {
        View(Gauge(self.0.clone()))
    }

    fn lend(
        &mut self,
        body: Callback<'_, (&mut Gauge,), Generic<0>>,
    ) -> anyhow::Result<Generic<0>> {
        Ok(body.call((&mut self.sub(),))?)
    }

    fn close(mut self) {
        self.poke(1);
    }
}
