//! Converts the iterator that a function returns: to a lazy `Iter` if the store can keep it, and
//! otherwise to a list.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Type, TypeParamBound};

use crate::erased::inside;

/// Converts `value` if its type is an `impl Iterator`, or an `Option` or a `Result` of one.
pub fn converted(value: &TokenStream, ty: &Type) -> Option<TokenStream> {
    let span = ty.span();
    match ty {
        Type::ImplTrait(ty)
            if [is_iterator, is_send, is_static].iter().all(|it| ty.bounds.iter().any(it)) =>
        {
            Some(quote_spanned!(span=> ::lozenge::Iter::new(#value)))
        }
        Type::ImplTrait(ty) if ty.bounds.iter().any(is_iterator) => Some(quote_spanned! {span=>
            <::std::vec::Vec<_> as ::core::iter::FromIterator<_>>::from_iter(#value)
        }),
        _ => {
            let mut ty = ty.clone();
            let payload =
                converted(&quote!(lozenge_items), inside(&mut ty, &["Option", "Result"])?)?;
            Some(quote!(#value.map(|lozenge_items| #payload)))
        }
    }
}

fn is_send(bound: &TypeParamBound) -> bool {
    let TypeParamBound::Trait(bound) = bound else { return false };
    bound.path.segments.last().is_some_and(|last| last.ident == "Send")
}

fn is_static(bound: &TypeParamBound) -> bool {
    matches!(bound, TypeParamBound::Lifetime(lifetime) if lifetime.ident == "static")
}

fn is_iterator(bound: &TypeParamBound) -> bool {
    let TypeParamBound::Trait(bound) = bound else { return false };
    bound.path.segments.last().is_some_and(|last| last.ident.to_string().ends_with("Iterator"))
}
