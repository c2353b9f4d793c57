//! What other threads may do with a resource type.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex, RwLock};

use lozenge_lang::store::resource::{Object, SharedLoan};

use crate::convert::opaque::{CompareFn, HashFn};

/// The proof of what the branches of a `par` may do with a [`Resource`](crate::Resource) on other
/// threads. [`#[resource]`](macro@crate::resource) works it out, but for [`Sharing::sync`].
///
/// A stored resource can always go with a branch. A borrow that is lent to a call needs a proof.
pub struct Sharing<R> {
    pub(super) share: Option<fn(R) -> Object>,
    pub(super) unshare: fn(Arc<dyn Any + Send + Sync>) -> Option<R>,
    pub(crate) view: Option<fn(&R) -> SharedLoan<'_>>,
    pub(crate) exclusive: Option<fn(&mut R) -> SharedLoan<'_>>,
}

impl<R: 'static> Sharing<R> {
    /// A branch that reaches a loan of it stays on the calling thread.
    pub const fn none() -> Sharing<R> {
        Sharing { share: None, unshare: |_| None, view: None, exclusive: None }
    }

    /// A `&mut R` that is lent can go with a branch.
    pub const fn send() -> Sharing<R>
    where
        R: Send,
    {
        Sharing { exclusive: Some(|it| SharedLoan::Exclusive(Mutex::new(it))), ..Sharing::none() }
    }

    /// A `&R` that is lent can go with a branch, though not with both.
    pub const fn send_view() -> Sharing<R>
    where
        R: Sync,
    {
        Sharing { view: Some(|it| SharedLoan::View(it)), ..Sharing::none() }
    }

    /// Its views may be used on both sides of a `par`, and any loan can go with a branch.
    pub const fn sync() -> Sharing<R>
    where
        R: Send + Sync,
    {
        Sharing {
            share: Some(|resource| Object::Sync(Arc::new(resource))),
            unshare: |shared| Arc::into_inner(shared.downcast().ok()?),
            exclusive: Some(|it| SharedLoan::Shareable(RwLock::new(it))),
            ..Sharing::send_view()
        }
    }

    /// All that either allows.
    pub const fn and(self, other: Sharing<R>) -> Sharing<R> {
        if other.is_sync() {
            return other;
        }
        let view = if self.view.is_some() { self.view } else { other.view };
        let exclusive = if self.exclusive.is_some() { self.exclusive } else { other.exclusive };
        Sharing { view, exclusive, ..self }
    }

    pub(crate) const fn is_sync(&self) -> bool {
        self.share.is_some()
    }
}

/// Tells the macros which traits a concrete type has, such as `Send`. Rust prefers an inherent constant
/// to the one of the trait [`Unproven`], but the inherent one exists only if its bound holds.
pub struct Proofs<R>(PhantomData<R>);

impl<R: Send + 'static> Proofs<R> {
    /// What follows from `Send`.
    pub const SEND: Sharing<R> = Sharing::send();
}

impl<R: Sync + 'static> Proofs<R> {
    /// What follows from `Sync`.
    pub const SYNC: Sharing<R> = Sharing::send_view();
}

/// See [`Proofs`].
pub trait Unproven<R: 'static> {
    /// Nothing.
    const SEND: Sharing<R> = Sharing::none();
    /// Nothing.
    const SYNC: Sharing<R> = Sharing::none();
    /// Nothing.
    const PARTIAL_ORD: Option<CompareFn<R>> = None;
    /// Nothing.
    const HASH: Option<HashFn<R>> = None;
}

impl<R: 'static> Unproven<R> for Proofs<R> {}
