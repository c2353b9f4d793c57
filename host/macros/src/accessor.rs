//! Decides how a result that borrows crosses: as a part of the first argument, or as a copy.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Error, Ident, LitStr, Type, TypeImplTrait, TypeReference};

use crate::erased;
use crate::function::with_lifetimes;

/// What the tokens of a result type show.
#[derive(Default)]
pub struct Borrows {
    pub has_mut: bool,
    pub has_impl: bool,
    pub has_cow: bool,
}

impl Borrows {
    pub fn of(result: &Type) -> Borrows {
        let mut borrows = Borrows::default();
        borrows.visit_type_mut(&mut result.clone());
        borrows
    }
}

impl VisitMut for Borrows {
    fn visit_type_reference_mut(&mut self, reference: &mut TypeReference) {
        let is_static = reference.lifetime.as_ref().is_some_and(|it| it.ident == "static");
        self.has_mut |= reference.mutability.is_some() && !is_static;
        visit_mut::visit_type_reference_mut(self, reference);
    }

    fn visit_ident_mut(&mut self, ident: &mut Ident) {
        self.has_cow |= ident == "Cow";
    }

    fn visit_type_impl_trait_mut(&mut self, ty: &mut TypeImplTrait) {
        self.has_impl = true;
        visit_mut::visit_type_impl_trait_mut(self, ty);
    }
}

/// The `HostFunction` for the accessor at `path`. `view` names its twin beside it.
pub fn declare(
    name: &str,
    path: &TokenStream,
    parameters: &[Type],
    result: &Type,
    owner: Option<&Type>,
    view: Option<&LitStr>,
) -> syn::Result<TokenStream> {
    let span = result.span();
    let path = erased::accessor(path, parameters, result);
    let constructor = match view {
        None => quote_spanned!(span=> ::lozenge::HostFunction::accessor(#name, #path)),
        Some(view) => {
            let view: Ident = view.parse()?;
            let owner = owner.map(|owner| with_lifetimes(owner, "'_"));
            let view = owner.map_or(view.to_token_stream(), |owner| quote!(<#owner>::#view));
            let parameters: Vec<Type> = parameters.iter().map(erased::shared).collect();
            let view = erased::accessor(&view, &parameters, &erased::shared(result));
            quote_spanned!(span=> ::lozenge::HostFunction::accessor_with_view(#name, #path, #view))
        }
    };
    if Borrows::of(result).has_impl {
        let message = "a part is found again by its key, which an iterator does not give: return a \
                       slice or a map of the resources, or their keys";
        return Err(Error::new_spanned(result, message));
    }
    let mut result = result.clone();
    erased::erase(&mut result, &path);
    Ok(quote_spanned!(span=> { ::lozenge::internal::found::<#result, _>(); #constructor }))
}

/// An expression for the way in which a result with only shared references crosses.
pub fn crossing(result: &Type) -> TokenStream {
    quote!({
        #[allow(unused_imports)]
        use ::lozenge::internal::{ReturnsOther as _, ReturnsParts as _};
        ::lozenge::internal::Returns::<#result>(::core::marker::PhantomData).crossing()
    })
}
