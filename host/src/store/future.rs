//! Runs a call as a future, on any executor.
//!
//! Invariant: the future owns nothing of the store's. The resources that an async function borrows
//! wait in the store, so dropping or forgetting the future loses none of them.

use std::future::poll_fn;
use std::pin::pin;

use lozenge_lang::internal::contain;
use lozenge_lang::vm::Mode;

use super::Store;
use super::call::Callee;
use crate::{Arguments, FromScript, Result};

/// A call that has begun. It is finished when this is dropped, even half way.
pub(super) struct Running<'a>(pub(super) &'a mut Store);

impl<'a> Running<'a> {
    pub(super) fn begin(store: &'a mut Store) -> Running<'a> {
        store.begin();
        Running(store)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.tidy(Store::finish_and_shrink);
    }
}

impl Store {
    pub(super) async fn call_async<A: Arguments, R: FromScript>(
        &mut self,
        callee: Callee,
        arguments: A,
    ) -> Result<R> {
        self.ensure_intact()?;
        let mut packed = arguments.pack();
        let call = async {
            let running = Running::begin(self);
            let outcome = running.0.convert_and_run::<A>(callee, &mut packed, Mode::Async)?;
            let outcome = running.0.drive(&mut packed, outcome).await;
            running.0.read_result(callee, outcome)
        };
        let result = contain_async(call).await;
        self.note_damage(result)
    }
}

/// As [`contain`], for each step of a future.
pub(super) async fn contain_async<R>(work: impl Future<Output = Result<R>>) -> Result<R> {
    let mut work = pin!(work);
    poll_fn(|context| contain(|| work.as_mut().poll(context))?).await
}
