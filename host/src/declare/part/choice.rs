//! Tells the macros how a result with a `&` in it crosses, which its tokens do not show.
//!
//! What can be cloned is copied, and a resource that cannot is a part. Rust prefers an inherent
//! method to that of a trait, and one that takes the receiver as it is to one that borrows it. But
//! it skips each whose bounds do not hold.

use std::marker::PhantomData;

use super::AccessorFn;
use super::found::Found;
use crate::convert::Detach;
use crate::{HostFn, HostFunction, IntoScript};

/// The result type of a function.
pub struct Returns<R>(pub PhantomData<R>);

impl<R: Detach<Owned: IntoScript>> Returns<R> {
    /// The first choice.
    pub fn crossing(self) -> AsCopy {
        AsCopy
    }
}

/// The second choice.
pub trait ReturnsParts<Marker>: Sized {
    /// See [`Returns`].
    fn crossing(self) -> AsPart {
        AsPart
    }
}

impl<R: Found<'static, M>, M> ReturnsParts<M> for Returns<R> {}

/// The last choice, which leads to the error for a result that cannot be copied.
pub trait ReturnsOther: Sized {
    /// See [`Returns`].
    fn crossing(self) -> AsCopy {
        AsCopy
    }
}

impl<R> ReturnsOther for &Returns<R> {}

/// The result is copied out of what it borrows.
#[derive(Clone, Copy)]
pub struct AsCopy;

/// The function is an accessor.
#[derive(Clone, Copy)]
pub struct AsPart;

impl AsCopy {
    /// Makes the copy.
    #[inline(always)]
    pub fn detach<R: Detach>(self, result: R) -> R::Owned {
        result.detach()
    }

    /// Declares the closure that copies.
    pub fn declare<F, M>(self, name: &str, _: F, copying: impl HostFn<M>) -> HostFunction {
        HostFunction::new(name, copying)
    }
}

impl AsPart {
    /// Lets the closure that copies compile, although it is not used. A `()` would make Clippy
    /// complain of the host's code.
    pub fn detach<R>(self, _: R) -> bool {
        false
    }

    /// Declares the function itself.
    pub fn declare<F: AccessorFn<M>, M: 'static, C>(
        self,
        name: &str,
        function: F,
        _: C,
    ) -> HostFunction {
        HostFunction::accessor(name, function)
    }
}
