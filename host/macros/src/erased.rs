//! Lets fields and accessors borrow from a resource that has a lifetime parameter, through its
//! `Erased` form.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{GenericArgument, Ident, PathArguments, Type, TypeReference, parse_quote_spanned};

use crate::function::{has_lifetime, with_lifetimes};

/// The first type argument of a type that is written with one of these names.
pub fn inside<'a>(ty: &'a mut Type, names: &[&str]) -> Option<&'a mut Type> {
    let Type::Path(ty) = ty else { return None };
    let last =
        ty.path.segments.last_mut().filter(|it| names.iter().any(|name| it.ident == name))?;
    let PathArguments::AngleBracketed(arguments) = &mut last.arguments else { return None };
    arguments.args.iter_mut().find_map(|argument| match argument {
        GenericArgument::Type(ty) => Some(ty),
        _ => None,
    })
}

/// The `Erased` form of a resource that has a lifetime parameter, and `None` for any other type.
pub fn of(ty: &Type) -> Option<Type> {
    let family = with_lifetimes(ty, "'static");
    (has_lifetime(ty) && inside(&mut ty.clone(), &["Cow"]).is_none())
        .then(|| parse_quote_spanned!(ty.span()=> ::lozenge::Erased<#family>))
}

/// If `ty` borrows such a resource, perhaps inside an `Option` or a `Result`, makes it borrow the
/// `Erased` form. Gives the expression that does the same to `value`.
pub fn erase(ty: &mut Type, value: &TokenStream) -> Option<TokenStream> {
    if let Type::Reference(TypeReference { elem, mutability, .. }) = ty {
        **elem = of(elem)?;
        let new = Ident::new(if mutability.is_some() { "new_mut" } else { "new" }, elem.span());
        return Some(quote_spanned!(elem.span()=> <#elem>::#new(#value)));
    }
    let inner = erase(inside(ty, &["Option", "Result"])?, &quote!(found))?;
    Some(quote!(#value.map(|found| #inner)))
}

/// An expression that gives `body` the resource behind `variable`, under the same name.
pub fn open(variable: &Ident, is_exclusive: bool, body: &TokenStream) -> TokenStream {
    let with = Ident::new(if is_exclusive { "with_mut" } else { "with" }, variable.span());
    quote!(#variable.#with(move |#variable| #body))
}

/// The type with all its references shared.
pub fn shared(ty: &Type) -> Type {
    struct Share;

    impl VisitMut for Share {
        fn visit_type_reference_mut(&mut self, reference: &mut TypeReference) {
            reference.mutability = None;
            visit_mut::visit_type_reference_mut(self, reference);
        }
    }

    let mut ty = ty.clone();
    Share.visit_type_mut(&mut ty);
    ty
}

/// The type with the lifetime `'whole` for all that it borrows.
fn borrowing_whole(ty: &Type) -> Type {
    struct Name;

    impl VisitMut for Name {
        fn visit_type_reference_mut(&mut self, reference: &mut TypeReference) {
            reference.lifetime.get_or_insert(syn::Lifetime::new("'_", Span::call_site()));
            visit_mut::visit_type_reference_mut(self, reference);
        }
    }

    let mut ty = ty.clone();
    Name.visit_type_mut(&mut ty);
    with_lifetimes(&ty, "'whole")
}

/// A function that calls the accessor at `path`, but takes and gives `Erased` forms. It is `path`
/// itself if there is nothing to erase.
pub fn accessor(path: &TokenStream, parameters: &[Type], result: &Type) -> TokenStream {
    let span = path.span();
    let variable = |position| Ident::new(&format!("lozenge_argument{position}"), span);
    let variables: Vec<Ident> = (0..parameters.len()).map(variable).collect();
    let (mut parameters, mut result) = (parameters.to_vec(), result.clone());
    let call = quote_spanned!(span=> #path(#(#variables),*));
    let mut body = erase(&mut result, &call);
    for (variable, ty) in variables.iter().zip(&mut parameters) {
        if let Type::Reference(reference) = ty
            && let Some(erased) = of(&reference.elem)
        {
            *reference.elem = erased;
            let inner = body.as_ref().unwrap_or(&call);
            body = Some(open(variable, reference.mutability.is_some(), inner));
        }
    }
    let Some(body) = body else { return path.clone() };
    let (parameters, result) = (parameters.iter().map(borrowing_whole), borrowing_whole(&result));
    quote_spanned!(span=> {
        #[allow(clippy::all, clippy::pedantic)]
        fn lozenge_accessor<'whole>(#(#variables: #parameters),*) -> #result { #body }
        lozenge_accessor
    })
}
