//! What host functions, fields and parts need of a resource that they only borrow, whether or not
//! its type has a lifetime parameter.

use std::any::Any;

use super::Resource;
use crate::Type;
use crate::convert::types::Passing;

/// What can have fields and parts, and be a part: a [`Resource`], or the [`Erased`](crate::Erased)
/// form of one that has a lifetime parameter.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a resource",
    note = "put `#[lozenge::resource]` on its `impl` block"
)]
pub trait Owner: 'static {
    #[doc(hidden)]
    const TYPES: Types;

    #[doc(hidden)]
    fn downcast(object: &dyn Any) -> Option<&Self>;

    #[doc(hidden)]
    fn downcast_mut(object: &mut dyn Any) -> Option<&mut Self>;

    #[doc(hidden)]
    fn upcast(this: &Self) -> &dyn Any;

    #[doc(hidden)]
    fn upcast_mut(this: &mut Self) -> &mut dyn Any;
}

/// A resource's type for each way in which it is passed. No other crate can make one.
pub struct Types {
    pub(crate) name: &'static str,
    pub(crate) view: Type,
    pub(crate) exclusive: Type,
    pub(crate) part: Type,
    pub(crate) viewed_part: Type,
}

impl<R: Resource> Owner for R {
    const TYPES: Types = Types {
        name: R::NAME,
        view: Type::passing::<R>(Passing::View),
        exclusive: Type::passing::<R>(Passing::Exclusive),
        part: Type::passing::<R>(Passing::Owned),
        viewed_part: Type::passing::<R>(Passing::OwnedView),
    };

    #[inline(always)]
    fn downcast(object: &dyn Any) -> Option<&R> {
        object.downcast_ref()
    }

    #[inline(always)]
    fn downcast_mut(object: &mut dyn Any) -> Option<&mut R> {
        object.downcast_mut()
    }

    #[inline(always)]
    fn upcast(this: &R) -> &dyn Any {
        this
    }

    #[inline(always)]
    fn upcast_mut(this: &mut R) -> &mut dyn Any {
        this
    }
}
