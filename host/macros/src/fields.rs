//! `#[derive(Fields)]`, and the methods that stand for a field or an index.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{
    Data, DeriveInput, Error, Field, GenericParam, Ident, ItemStruct, Signature, Type, Visibility,
    parse_quote,
};

use crate::erased;
use crate::function::{has_lifetime, with_lifetimes, without_self};
use crate::options::{self, Options};

pub fn derive(input: &DeriveInput) -> syn::Result<TokenStream> {
    if let Some(generic) =
        input.generics.params.iter().find(|it| !matches!(it, GenericParam::Lifetime(_)))
    {
        let message = "`Fields` cannot be derived for a type with type parameters: mark methods \
                       with `#[lozenge(get)]` and `#[lozenge(set)]` instead";
        return Err(Error::new_spanned(generic, message));
    }
    let ident = &input.ident;
    let Data::Struct(syn::DataStruct { fields: syn::Fields::Named(fields), .. }) = &input.data
    else {
        return Err(Error::new(ident.span(), "expected a struct with named fields"));
    };
    let owner = elided(ident, &input.generics);
    let fields = fields.named.iter().filter_map(|field| declare(field, &owner).transpose());
    let fields = fields.collect::<syn::Result<Vec<_>>>()?;
    let (family, whole) = (with_lifetimes(&owner, "'static"), erased::of(&owner).unwrap_or(owner));
    let name = quote_spanned!(ident.span()=> ::lozenge::internal::resource::<#whole>(););
    Ok(quote! {
        impl ::lozenge::Fields for #family {
            #[allow(deprecated, clippy::redundant_closure_call)]
            fn fields() -> ::std::vec::Vec<::lozenge::HostField> {
                #[allow(unused_imports)]
                use ::lozenge::internal::{HoldsCollection as _, HoldsData as _, HoldsParts as _};
                #name
                ::std::vec![#(#fields),*]
            }
        }
    })
}

/// The struct's type, with `'_` for each of its lifetimes.
fn elided(ident: &Ident, generics: &syn::Generics) -> Type {
    let (_, arguments, _) = generics.split_for_impl();
    with_lifetimes(&parse_quote!(#ident #arguments), "'_")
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
    let (mut tokens, ty) = (derive(&input)?, elided(&item.ident, &item.generics));
    let docs = item.attrs.iter().filter(|it| it.path().is_ident("doc"));
    let block = &mut parse_quote!(#(#docs)* impl #ty {});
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
    let (mut ty, span) = (without_self(&field.ty, owner), field.ty.span());
    let mut is_read_only = options.flag("read_only").is_some();
    let it = Ident::new("it", span);
    let mut place = quote_spanned!(span=> #it.#ident);
    // A field that the struct only borrows stands for what it refers to.
    if let Type::Reference(reference) = &ty
        && reference.lifetime.as_ref().is_some_and(|it| it.ident != "static")
    {
        is_read_only |= reference.mutability.is_none();
        (ty, place) = ((*reference.elem).clone(), quote_spanned!(span=> *#place));
    } else if has_lifetime(&ty)
        && let Some(borrowed) = erased::inside(&mut ty, &["Cow"])
    {
        (ty, place, is_read_only) = (borrowed.clone(), quote_spanned!(span=> *#place), true);
    }
    let whole = erased::of(owner).unwrap_or_else(|| owner.clone());
    let open = |is_exclusive, body: TokenStream| match has_lifetime(owner) {
        true => erased::open(&it, is_exclusive, &body),
        false => body,
    };
    if let Some(with) = options.ty("with") {
        let (into, from) = crate::data::through(with, &ty);
        let get = open(false, quote_spanned!(span=> (#into)(::core::clone::Clone::clone(&#place))));
        // A field that is only read needs no conversion back.
        let rest = match is_read_only {
            true => quote!((#name, |#it| #get, |_, _| ::core::result::Result::Ok(())).read_only()),
            false => {
                let set = open(true, quote!((#from)(value).map(|value| #place = value)));
                quote!((#name, |#it| #get, |#it, value| #set))
            }
        };
        return Ok(Some(quote!(::lozenge::HostField::converted::<#whole, #with> #rest.doc(#doc))));
    }
    let (mut get, mut get_mut) =
        (quote_spanned!(span=> &#place), quote_spanned!(span=> &mut #place));
    if let Some(erased) = erased::of(&ty) {
        get = quote_spanned!(span=> <#erased>::new(#get));
        get_mut = quote_spanned!(span=> <#erased>::new_mut(#get_mut));
        ty = erased;
    } else if ty.to_token_stream().to_string().contains("'_") {
        let message = "scripts cannot use a field that borrows inside another type: hide it with \
                       `#[lozenge(skip)]`, and give what it refers to from a `#[lozenge(get)]` method";
        return Err(Error::new_spanned(&field.ty, message));
    }
    let (get, get_mut) = (open(false, get), open(true, get_mut));
    let make = match is_read_only {
        true => quote_spanned!(span=> read_only(#name, |#it: &#whole| #get)),
        false => quote_spanned!(span=> field(#name, |#it: &#whole| #get, |#it| #get_mut)),
    };
    Ok(Some(quote_spanned! {span=>
        ::lozenge::internal::Holds::<#ty>(::core::marker::PhantomData).kind().#make.doc(#doc)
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
    if signature.receiver().is_none() || !crate::function::may_take(signature, count) {
        let message = format!("a method that is marked `{word}` takes {takes}");
        return Err(Error::new(signature.paren_token.span.join(), message));
    }
    let method = Ident::new(method, word.span());
    Ok(Some(quote!(.#method())))
}
