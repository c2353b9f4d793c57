//! The macros of the `lozenge` crate, which re-exports and documents them.
//!
//! They only spell out calls of that crate's public interface. The script's view of a function is
//! worked out there, from the Rust types, so the two cannot drift apart.

mod accessor;
mod data;
mod erased;
mod fields;
mod function;
mod item;
mod iterator;
mod options;
mod remote;

use proc_macro::TokenStream;
use quote::ToTokens;
use syn::parse_macro_input;

#[proc_macro_attribute]
pub fn resource(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let mut item = parse_macro_input!(item as syn::Item);
    let added = match &mut item {
        syn::Item::Impl(block) => item::resource(arguments.into(), block),
        syn::Item::Struct(structure) => fields::resource(arguments.into(), structure),
        _ => {
            let message = "put this attribute on an `impl` block, or on a struct with named fields";
            Err(syn::Error::new(proc_macro2::Span::call_site(), message))
        }
    };
    beside(item, added)
}

#[proc_macro_attribute]
pub fn opaque(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let mut block = parse_macro_input!(item as syn::ItemImpl);
    let added = item::opaque(arguments.into(), &mut block);
    beside(block, added)
}

#[proc_macro_attribute]
pub fn methods(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let mut block = parse_macro_input!(item as syn::ItemImpl);
    let added = item::methods(arguments.into(), &mut block);
    beside(block, added)
}

#[proc_macro_attribute]
pub fn remote(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let block = parse_macro_input!(item as syn::ItemImpl);
    remote::expand(arguments.into(), block).unwrap_or_else(syn::Error::into_compile_error).into()
}

#[proc_macro_attribute]
pub fn function(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let mut function = parse_macro_input!(item as syn::ItemFn);
    let added = item::function(arguments.into(), &mut function);
    beside(function, added)
}

#[proc_macro_derive(Data, attributes(lozenge))]
pub fn derive_data(item: TokenStream) -> TokenStream {
    let input = parse_macro_input!(item as syn::DeriveInput);
    data::derive(&input).unwrap_or_else(syn::Error::into_compile_error).into()
}

#[proc_macro_derive(Fields, attributes(lozenge))]
pub fn derive_fields(item: TokenStream) -> TokenStream {
    let input = parse_macro_input!(item as syn::DeriveInput);
    fields::derive(&input).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// The user's item stays even after a mistake, so that its uses cause no further errors.
fn beside(item: impl ToTokens, added: syn::Result<proc_macro2::TokenStream>) -> TokenStream {
    let mut tokens = item.into_token_stream();
    tokens.extend(added.unwrap_or_else(syn::Error::into_compile_error));
    tokens.into()
}
