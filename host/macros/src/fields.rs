//! `#[derive(Fields)]`, and the methods that stand for a field or an index.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{
    Data, DeriveInput, Error, Field, Ident, ItemStruct, Signature, Type, Visibility, parse_quote,
};

use crate::function::without_self;
use crate::options::{self, Options};

pub fn derive(input: &DeriveInput) -> syn::Result<TokenStream> {
    if let Some(generic) = input.generics.params.first() {
        let message = "`Fields` cannot be derived for a type with parameters: mark methods with \
                       `#[lozenge(get)]` and `#[lozenge(set)]` instead";
        return Err(Error::new_spanned(generic, message));
    }
    let ident = &input.ident;
    let Data::Struct(syn::DataStruct { fields: syn::Fields::Named(fields), .. }) = &input.data
    else {
        return Err(Error::new(ident.span(), "expected a struct with named fields"));
    };
    let owner: Type = parse_quote!(#ident);
    let fields = fields.named.iter().filter_map(|field| declare(field, &owner).transpose());
    let fields = fields.collect::<syn::Result<Vec<_>>>()?;
    let name = quote_spanned!(ident.span()=> ::lozenge::internal::resource::<#ident>(););
    Ok(quote! {
        impl ::lozenge::Fields for #ident {
            #[allow(deprecated)]
            fn fields() -> ::std::vec::Vec<::lozenge::HostField> {
                #[allow(unused_imports)]
                use ::lozenge::internal::{HoldsCollection as _, HoldsData as _, HoldsParts as _};
                #name
                ::std::vec![#(#fields),*]
            }
        }
    })
}

/// `#[resource]` on a struct, which is short for `#[derive(Fields)]` and an empty block.
pub fn resource(arguments: TokenStream, item: &mut ItemStruct) -> syn::Result<TokenStream> {
    let input = DeriveInput::from(item.clone());
    item.fields.iter_mut().for_each(|field| drop(options::take(&mut field.attrs)));
    Options::read(arguments.clone(), &[], &["name", "sync"])?;
    if !matches!(item.fields, syn::Fields::Named(_)) {
        let message = "this struct has no named fields to show: put the attribute on its `impl`";
        return Err(Error::new(item.ident.span(), message));
    }
    let (mut tokens, ident) = (derive(&input)?, &item.ident);
    let docs = item.attrs.iter().filter(|it| it.path().is_ident("doc"));
    let block = &mut parse_quote!(#(#docs)* impl #ident {});
    tokens.extend(crate::item::resource(quote!(fields, #arguments), block)?);
    Ok(tokens)
}

/// The `HostField` for a field, if scripts see it.
fn declare(field: &Field, owner: &Type) -> syn::Result<Option<TokenStream>> {
    let allowed = ["read_only", "skip", "rename", "name", "export", "with"];
    let options = Options::read(TokenStream::new(), &field.attrs, &allowed)?;
    let Some(ident) = field.ident.as_ref().filter(|_| options.flag("skip").is_none()) else {
        return Ok(None);
    };
    if !matches!(field.vis, Visibility::Public(_)) && options.flag("export").is_none() {
        let message = "scripts do not see this field: make it `pub`, or add `export`";
        let ours = field.attrs.iter().find(|it| it.path().is_ident("lozenge"));
        return ours.map_or(Ok(None), |attribute| Err(Error::new_spanned(attribute, message)));
    }
    let (name, doc) = (options.name_of(ident), options::doc(&field.attrs));
    let (ty, span) = (without_self(&field.ty, owner), field.ty.span());
    let is_read_only = options.flag("read_only").is_some();
    if let Some(with) = options.ty("with") {
        let (into, from) = crate::data::through(with, &ty);
        let get = quote_spanned!(span=> |it| (#into)(::core::clone::Clone::clone(&it.#ident)));
        // A field that is only read needs no conversion back.
        let rest = match is_read_only {
            true => quote!((#name, #get, |_, _| ::core::result::Result::Ok(())).read_only()),
            false => {
                quote!((#name, #get, |it, value| (#from)(value).map(|value| it.#ident = value)))
            }
        };
        return Ok(Some(quote!(::lozenge::HostField::converted::<#owner, #with> #rest.doc(#doc))));
    }
    let make = Ident::new(if is_read_only { "read_only" } else { "field" }, span);
    Ok(Some(quote_spanned! {span=>
        ::lozenge::internal::Holds::<#ty>(::core::marker::PhantomData)
            .kind()
            .#make(#name, |it: &#owner| &it.#ident, |it| &mut it.#ident)
            .doc(#doc)
    }))
}

/// Each option that makes a method stand for a field or an index, with the method of `HostFunction`
/// that says so, and the parameters that it takes.
const ROLES: [(&str, &str, usize, &str); 4] = [
    ("get", "getter", 1, "only `self`"),
    ("set", "setter", 2, "`self` and the value"),
    ("get_index", "index_getter", 2, "`self` and the key"),
    ("set_index", "index_setter", 3, "`self`, the key and the value"),
];

/// The name that scripts know a function by. A getter or a setter loses its `get_` or `set_`.
pub fn name_of(ident: &Ident, options: &Options) -> String {
    let name = options.name_of(ident);
    let prefix = ["get", "set"].into_iter().find(|word| options.flag(word).is_some());
    let field = prefix.and_then(|word| name.strip_prefix(word)?.strip_prefix('_'));
    field.filter(|_| *ident == name).map_or(name.clone(), str::to_owned)
}

/// The call that gives a `HostFunction` the role that its options ask for, if any.
pub fn role(signature: &Signature, options: &Options) -> syn::Result<Option<TokenStream>> {
    let mut asked = ROLES.iter().filter_map(|role| Some((options.flag(role.0)?, role)));
    let Some((word, &(_, method, count, takes))) = asked.next() else { return Ok(None) };
    if let Some((second, _)) = asked.next() {
        return Err(Error::new(second.span(), format!("this method is already marked `{word}`")));
    }
    let is_context = |input: &&syn::FnArg| {
        matches!(input, syn::FnArg::Typed(typed) if matches!(&*typed.ty, Type::Path(ty)
            if ty.path.segments.last().is_some_and(|last| last.ident == "Context")))
    };
    let visible = signature.inputs.iter().filter(|input| !is_context(input)).count();
    if signature.receiver().is_none() || visible != count && signature.inputs.len() != count {
        let message = format!("a method that is marked `{word}` takes {takes}");
        return Err(Error::new(signature.paren_token.span.join(), message));
    }
    let method = Ident::new(method, word.span());
    Ok(Some(quote!(.#method())))
}
