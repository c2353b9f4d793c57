//! `#[remote]`: another crate's type, which crosses inside a wrapper that this macro declares.
//!
//! The `impl` block is not legal Rust as it stands, so it becomes that of a hidden trait. The
//! trait's functions get other names, so that one without a body can call the type's own.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{
    Error, FnArg, Ident, ImplItem, ImplItemFn, ItemImpl, Pat, Signature, TraitItem, TraitItemFn,
    Type, Visibility, parse_quote, parse_quote_spanned,
};

use crate::data::{conversions, through};
use crate::item::{Block, Kind, opaque_impl};
use crate::options::Options;

pub fn expand(arguments: TokenStream, mut block: ItemImpl) -> syn::Result<TokenStream> {
    let ty = (*block.self_ty).clone();
    for item in &mut block.items {
        *item = completed(item, &ty)?;
    }
    let read = Block::read(arguments, &mut block, Kind::Remote)?;
    let options = &read.options;
    let named = options.word("wrapper")?;
    let wrapper = named.cloned().unwrap_or_else(|| format_ident!("LozengeWrapper"));
    let crossing = match (options.ty("with"), &options.fields) {
        (Some(with), fields) if fields.is_some() || !block.items.is_empty() => {
            let message = "scripts see this type in its place, so it has no members of its own";
            return Err(Error::new_spanned(with, message));
        }
        (Some(with), _) => {
            let (into, from) = through(with, &ty);
            conversions(
                &wrapper,
                quote!(<#with as ::lozenge::IntoScript>::TYPE),
                quote!(writer.write((#into)(self.0))),
                quote!((#from)(reader.read()?).map(Self)),
            )
        }
        (None, Some(_)) if let Some((save, _)) = &read.saving => {
            return Err(Error::new(save.span(), "a type with `fields` is saved by its fields"));
        }
        (None, Some(_)) => structure(&wrapper, &ty, &read),
        (None, None) => opaque_impl(&parse_quote_spanned!(ty.span()=> #wrapper), Some(&ty), &read),
    };
    let doc = format!("`{}`, as it crosses to and from scripts.", read.name);
    let declaration = quote!(#[doc = #doc] pub struct #wrapper(pub #ty););
    let (outside, inside) =
        if named.is_some() { (Some(declaration), None) } else { (None, Some(declaration)) };
    let (items, declared) = (&block.items, block.items.iter().map(trait_item));
    let forwarded = forwarded(&wrapper, &ty);
    Ok(quote! {
        #outside
        #[allow(deprecated, non_upper_case_globals, non_snake_case)]
        const _: () = {
            #inside
            trait LozengeMembers: ::core::marker::Sized { #(#declared)* }
            impl LozengeMembers for #ty { #(#items)* }

            impl ::lozenge::Remote<#wrapper> for #ty {
                type Wrapper = #wrapper;
                fn wrap(self) -> #wrapper { #wrapper(self) }
                fn unwrap(wrapper: #wrapper) -> Self { wrapper.0 }
            }

            #forwarded
            #crossing
        };
    })
}

/// The item with a body and a hidden name. An attribute keeps its name for scripts.
fn completed(item: &ImplItem, ty: &Type) -> syn::Result<ImplItem> {
    let mut item = match item {
        ImplItem::Verbatim(tokens) => match syn::parse2(tokens.clone())? {
            TraitItem::Fn(function) => ImplItem::Fn(forwarding(function, ty)?),
            TraitItem::Const(syn::TraitItemConst { attrs, ident, ty: own, .. }) => {
                parse_quote_spanned!(ident.span()=> #(#attrs)* const #ident: #own = <#ty>::#ident;)
            }
            _ => item.clone(),
        },
        _ => item.clone(),
    };
    let (attributes, visibility, ident) = match &mut item {
        ImplItem::Fn(it) => (&mut it.attrs, &mut it.vis, &mut it.sig.ident),
        ImplItem::Const(it) => (&mut it.attrs, &mut it.vis, &mut it.ident),
        other => return Err(Error::new_spanned(other, "expected a function or a constant")),
    };
    let name = ident.unraw().to_string();
    attributes.insert(0, parse_quote!(#[lozenge(name = #name)]));
    *visibility = Visibility::Inherited;
    *ident = format_ident!("lozenge_{name}", span = ident.span());
    Ok(item)
}

/// Gives a function the body that calls the type's own function of that name, or its operator.
fn forwarding(TraitItemFn { attrs, sig, .. }: TraitItemFn, ty: &Type) -> syn::Result<ImplItemFn> {
    let arguments = arguments(&sig)?;
    let (ident, span) = (&sig.ident, sig.ident.span());
    let options = Options::read(TokenStream::new(), &attrs, Kind::Remote.method_options())?;
    let symbol = options.operator.as_ref().map(|it| it.parse::<TokenStream>()).transpose()?;
    let body = match (symbol, &arguments[..]) {
        (Some(symbol), [left, right]) => quote_spanned!(span=> #left #symbol #right),
        (Some(symbol), [operand]) => quote_spanned!(span=> #symbol #operand),
        _ => quote_spanned!(span=> <#ty>::#ident(#(#arguments),*)),
    };
    Ok(parse_quote_spanned!(span=> #(#attrs)* #sig { #body }))
}

/// In the block of a resource, gives each method without a body one that calls the method of that
/// name on the value that the resource wraps.
pub fn forward_to_wrapped(block: &mut ItemImpl) -> syn::Result<()> {
    for item in &mut block.items {
        let ImplItem::Verbatim(tokens) = item else { continue };
        let Ok(TraitItemFn { attrs, sig, .. }) = syn::parse2(tokens.clone()) else { continue };
        let (ident, span) = (&sig.ident, sig.ident.span());
        let arguments = arguments(&sig)?;
        let Some((this, rest)) = arguments.split_first().filter(|_| sig.receiver().is_some())
        else {
            return Err(Error::new(span, "only a method with `self` can leave its body out"));
        };
        let wait = sig.asyncness.map(|_| quote!(.await));
        let wrapped = syn::Index { index: 0, span };
        *item =
            parse_quote_spanned!(span=> #(#attrs)* #sig { #this.#wrapped.#ident(#(#rest),*)#wait });
    }
    Ok(())
}

fn arguments(signature: &Signature) -> syn::Result<Vec<TokenStream>> {
    let argument = |input: &FnArg| match input {
        FnArg::Receiver(receiver) => Ok(receiver.self_token.to_token_stream()),
        FnArg::Typed(typed) => match &*typed.pat {
            Pat::Ident(pattern) => Ok(pattern.ident.to_token_stream()),
            pattern => Err(Error::new_spanned(pattern, "expected the name of a parameter")),
        },
    };
    signature.inputs.iter().map(argument).collect()
}

/// What the hidden trait declares for one item of the block.
fn trait_item(item: &ImplItem) -> TokenStream {
    let (attributes, declaration) = match item {
        ImplItem::Fn(function) => {
            let inputs = function.sig.inputs.iter().map(|input| match input {
                FnArg::Typed(syn::PatType { ty, .. }) => parse_quote!(_: #ty),
                FnArg::Receiver(it) if matches!(it.kind, syn::ReceiverKind::Value) => {
                    parse_quote!(self)
                }
                receiver => receiver.clone(),
            });
            let signature = Signature { inputs: inputs.collect(), ..function.sig.clone() };
            (&function.attrs, quote!(#signature;))
        }
        ImplItem::Const(syn::ImplItemConst { attrs, ident, ty, .. }) => {
            (attrs, quote!(const #ident: #ty;))
        }
        _ => return TokenStream::new(),
    };
    let conditions = attributes.iter().filter(|it| it.path().is_ident("cfg"));
    quote!(#(#conditions)* #declaration)
}

/// The conversions of a wrapper that scripts see as a struct with the type's public fields.
fn structure(
    wrapper: &Ident,
    ty: &Type,
    Block { name, options, members, doc, .. }: &Block,
) -> TokenStream {
    let fields = options.fields.as_deref().unwrap_or_default();
    let (idents, types): (Vec<_>, Vec<_>) = fields.iter().map(|it| (&it.0, &it.1)).unzip();
    let names = idents.iter().map(|ident| ident.unraw().to_string());
    let crosses: Vec<_> =
        types.iter().map(|ty| quote_spanned!(ty.span()=> <#ty as ::lozenge::Crosses<_>>)).collect();
    let values = crosses.iter().map(|crosses| quote!(#crosses::unwrap(fields.read()?)));
    let value = match options.ty("new") {
        Some(new) => quote!(<#ty>::#new(#(#values),*)),
        None => quote!({ type Value = #ty; Value { #(#idents: #values),* } }),
    };
    let conversions = conversions(
        wrapper,
        quote!(::lozenge::Type::data(|| &DECLARATION)),
        quote! {
            writer.record(0)?
                #(.field(#crosses::wrap(::core::clone::Clone::clone(&self.0.#idents)))?)*
                .finish()
        },
        quote! {
            let mut fields = reader.record()?;
            ::core::result::Result::Ok(Self(#value))
        },
    );
    quote! {
        static DECLARATION: ::lozenge::DataType = ::lozenge::DataType::structure(
            &::lozenge::Variant::named(#name, &[#(::lozenge::Field::new::<#crosses::Wrapper>(#names)),*])
                .doc(#doc),
        )
        .members(|| #members);
        #conversions
    }
}

/// The standard traits of the wrapper. The idle `for` defers each bound, so it has those that the
/// wrapped type has.
fn forwarded(wrapper: &Ident, ty: &Type) -> TokenStream {
    let traits = [
        (
            quote!(clone::Clone),
            quote!(
                fn clone(&self) -> Self {
                    Self(self.0.clone())
                }
            ),
        ),
        (quote!(marker::Copy), quote!()),
        (
            quote!(cmp::PartialEq),
            quote!(
                fn eq(&self, other: &Self) -> bool {
                    self.0 == other.0
                }
            ),
        ),
        (quote!(cmp::Eq), quote!()),
        (
            quote!(cmp::PartialOrd),
            quote! {
                fn partial_cmp(&self, other: &Self) -> ::core::option::Option<::core::cmp::Ordering> {
                    ::core::cmp::PartialOrd::partial_cmp(&self.0, &other.0)
                }
            },
        ),
        (
            quote!(cmp::Ord),
            quote! {
                fn cmp(&self, other: &Self) -> ::core::cmp::Ordering {
                    ::core::cmp::Ord::cmp(&self.0, &other.0)
                }
            },
        ),
        (
            quote!(hash::Hash),
            quote! {
                fn hash<H: ::core::hash::Hasher>(&self, hasher: &mut H) {
                    ::core::hash::Hash::hash(&self.0, hasher)
                }
            },
        ),
        (
            quote!(fmt::Debug),
            quote! {
                fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                    ::core::fmt::Debug::fmt(&self.0, f)
                }
            },
        ),
    ];
    let each = traits.into_iter().map(|(path, body)| {
        quote! {
            #[automatically_derived]
            impl ::core::#path for #wrapper where for<'idle> #ty: ::core::#path { #body }
        }
    });
    each.collect()
}
