//! The trait implementations that the attribute macros add beside the user's item.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, Error, GenericParam, Ident, ImplItem, ItemFn, ItemImpl, Type};

use crate::function::{self, has_lifetime, with_lifetimes};
use crate::options::{self, Options};

const RESOURCE_METHOD: &[&str] = &[
    "skip",
    "export",
    "name",
    "fresh",
    "signature",
    "part",
    "view",
    "get",
    "set",
    "get_index",
    "set_index",
    "footprint",
    "memory",
];

/// Which attribute a block has.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Resource,
    Opaque,
    Methods,
    Remote,
}

impl Kind {
    fn options(self) -> &'static [&'static str] {
        match self {
            Kind::Resource => &["name", "sync", "fields", "group"],
            Kind::Opaque => &["name"],
            Kind::Methods => &["group"],
            Kind::Remote => &["name", "fields", "new", "with", "wrapper"],
        }
    }

    pub fn method_options(self) -> &'static [&'static str] {
        match self {
            Kind::Resource => RESOURCE_METHOD,
            Kind::Opaque | Kind::Remote => {
                &["skip", "name", "signature", "operator", "save", "restore"]
            }
            Kind::Methods => &["skip", "name", "signature", "operator"],
        }
    }
}

/// What an `impl` block tells scripts.
pub struct Block {
    pub name: String,
    pub doc: String,
    pub options: Options,
    /// An expression of type `Members`.
    pub members: TokenStream,
    footprint: Option<Ident>,
    memory: Option<Ident>,
    /// The functions that save a value of an opaque type, and that restore it.
    pub saving: Option<(Ident, Ident)>,
}

impl Block {
    pub fn read(arguments: TokenStream, block: &mut ItemImpl, kind: Kind) -> syn::Result<Block> {
        let resource = kind == Kind::Resource;
        let ours: Vec<Vec<Attribute>> = (block.items.iter_mut())
            .map(|item| match item {
                ImplItem::Fn(method) => options::take(&mut method.attrs),
                ImplItem::Const(constant) => options::take(&mut constant.attrs),
                _ => Vec::new(),
            })
            .collect();
        let options = Options::read(arguments, &[], kind.options())?;
        let name = options.name_of(type_name(block, options.ty("group").is_some())?);
        let doc = options::doc(&block.attrs);
        let mut statements = TokenStream::new();
        if let Some(word) = options.flag("fields").filter(|_| resource) {
            let ty = with_lifetimes(&block.self_ty, "'static");
            statements.extend(quote_spanned!(word.span()=> let members = members.fields::<#ty>();));
        }
        let (mut footprint, mut memory, mut save, mut restore) = (None, None, None, None);
        for (item, ours) in block.items.iter_mut().zip(&ours) {
            if let ImplItem::Const(item) = item {
                statements.extend(constant(item, &block.self_ty, ours, kind)?);
            }
            let ImplItem::Fn(method) = item else { continue };
            let options = Options::read(TokenStream::new(), ours, kind.method_options())?;
            // A constructor that any script could call would be authority that nobody granted.
            let wanted =
                !resource || method.sig.receiver().is_some() || options.flag("export").is_some();
            if options.flag("footprint").is_some() {
                footprint = Some(method.sig.ident.clone());
            } else if options.flag("memory").is_some() {
                memory = Some(method.sig.ident.clone());
            } else if options.flag("save").is_some() {
                save = Some(method.sig.ident.clone());
            } else if options.flag("restore").is_some() {
                restore = Some(method.sig.ident.clone());
            } else if wanted && options.flag("skip").is_none() {
                let function = function::declare(
                    &mut method.sig,
                    Some(&block.self_ty),
                    !resource,
                    &method.attrs,
                    &options,
                )?;
                let conditions = method.attrs.iter().filter(|it| it.path().is_ident("cfg"));
                statements
                    .extend(quote!(#(#conditions)* let members = members.declare(#function);));
            }
        }
        let members = quote!({
            let members = ::lozenge::Members::new();
            #[allow(deprecated, clippy::redundant_closure)]
            let members = { #statements members };
            members.doc(#doc)
        });
        if let Some(alone) = save.as_ref().xor(restore.as_ref()) {
            let message = "a type needs both a function with `#[lozenge(save)]` and one with `#[lozenge(restore)]`";
            return Err(Error::new(alone.span(), message));
        }
        Ok(Block { name, doc, options, members, footprint, memory, saving: save.zip(restore) })
    }

    /// For a block with `group = Name`, the type by which a builder adds its members to `ty`.
    fn group(&self, block: &ItemImpl, ty: TokenStream) -> syn::Result<Option<TokenStream>> {
        let Some(group) = self.options.word("group")? else { return Ok(None) };
        if let Some(word) =
            self.options.flag("sync").or(self.footprint.as_ref()).or(self.memory.as_ref())
        {
            return Err(Error::new(
                word.span(),
                "this belongs in the type's block without a `group`",
            ));
        }
        let (members, doc) =
            (&self.members, format!("Further members of `{}`, for scripts.", self.name));
        let import =
            block.trait_.as_ref().map(|(path, _)| quote!(#[allow(unused_imports)] use #path as _;));
        Ok(Some(quote! {
            #[doc = #doc]
            pub enum #group {}

            impl ::lozenge::Export for #group {
                fn export(builder: ::lozenge::EngineBuilder) -> ::lozenge::EngineBuilder {
                    #import
                    builder.members(#ty, #members)
                }
            }
        }))
    }
}

/// The statement that adds a constant to `members`, if scripts see it.
fn constant(
    syn::ImplItemConst { attrs, ident, ty, .. }: &syn::ImplItemConst,
    owner: &Type,
    ours: &[Attribute],
    kind: Kind,
) -> syn::Result<Option<TokenStream>> {
    let options = Options::read(TokenStream::new(), ours, &["skip", "export", "name"])?;
    let text = |ty: &Type| ty.to_token_stream().to_string();
    let is_shown = options.flag("export").is_some()
        || match kind {
            Kind::Resource => false,
            Kind::Opaque => text(&function::without_self(ty, owner)) == text(owner),
            Kind::Methods | Kind::Remote => true,
        };
    let (name, doc) = (options.name_of(ident), options::doc(attrs));
    let owner = with_lifetimes(owner, "'static");
    let function =
        quote_spanned!(ty.span()=> ::lozenge::HostFunction::constant(#name, || <#owner>::#ident));
    let conditions = attrs.iter().filter(|it| it.path().is_ident("cfg"));
    let statement = quote!(#(#conditions)* let members = members.declare(#function.doc(#doc)););
    Ok((is_shown && options.flag("skip").is_none()).then_some(statement))
}

fn type_name(block: &ItemImpl, is_group: bool) -> syn::Result<&Ident> {
    if let Some((path, _)) = block.trait_.as_ref().filter(|_| !is_group) {
        let message = "put this attribute on the type's own `impl`, not on that of a trait";
        return Err(Error::new_spanned(path, message));
    }
    let mut generics = block.generics.params.iter();
    if let Some(generic) = generics.find(|it| !matches!(it, GenericParam::Lifetime(_))) {
        let message = "scripts see one concrete type: write an `impl` for each type argument, \
                       and give each its own `name = \"..\"`";
        return Err(Error::new_spanned(generic, message));
    }
    match &*block.self_ty {
        Type::Path(ty) => ty.path.segments.last().map(|segment| &segment.ident),
        _ => None,
    }
    .ok_or_else(|| Error::new_spanned(&block.self_ty, "expected the name of a struct or an enum"))
}

pub fn resource(arguments: TokenStream, block: &mut ItemImpl) -> syn::Result<TokenStream> {
    crate::remote::forward_to_wrapped(block)?;
    let read = Block::read(arguments, block, Kind::Resource)?;
    let ty = &*block.self_ty;
    let family = with_lifetimes(ty, "'static");
    let script_type = match has_lifetime(ty) {
        true => quote!(<::lozenge::BorrowedMut<'static, #family> as ::lozenge::IntoScript>::TYPE),
        false => quote_spanned!(ty.span()=> ::lozenge::Type::resource::<#ty>()),
    };
    if let Some(group) = read.group(block, script_type)? {
        return Ok(group);
    }
    if has_lifetime(ty) {
        return borrowing(ty, read);
    }
    let Block { name, options, members, footprint, memory, .. } = read;
    let sharing = match options.flag("sync") {
        Some(sync) => quote_spanned!(sync.span()=> ::lozenge::Sharing::sync()),
        None => quote!({
            #[allow(unused_imports)]
            use ::lozenge::internal::Unproven as _;
            <::lozenge::internal::Proofs<#ty>>::SEND.and(<::lozenge::internal::Proofs<#ty>>::SYNC)
        }),
    };
    let has_fixed_size = memory.is_none();
    let footprint = footprint
        .map(|method| quote!(fn footprint(&self) -> ::lozenge::Footprint { <#ty>::#method(self) }));
    let memory = memory.map(|method| quote!(fn memory(&self) -> usize { <#ty>::#method(self) }));
    Ok(quote! {
        impl ::lozenge::Resource for #ty {
            const NAME: &'static str = #name;
            const SHARING: ::lozenge::Sharing<Self> = #sharing;
            const HAS_FIXED_SIZE: bool = #has_fixed_size;
            fn members() -> ::lozenge::Members #members
            #footprint
            #memory
        }

        // The idle `for` defers the bound, so a type that is not `Send` can still be lent.
        impl ::lozenge::IntoScript for #ty where for<'idle> #ty: ::core::marker::Send {
            const TYPE: ::lozenge::Type = ::lozenge::Type::resource::<Self>();

            fn into_script(self, writer: ::lozenge::Writer<'_>) -> ::lozenge::Result<::lozenge::Written> {
                writer.resource(self)
            }
        }
    })
}

/// A resource with a lifetime parameter, which can only be lent.
fn borrowing(ty: &Type, block: Block) -> syn::Result<TokenStream> {
    let Block { name, options, members, footprint, memory, .. } = block;
    if let Some(word) = options.flag("sync").or(memory.as_ref()) {
        let message = "this applies to stored resources, and a type with a lifetime is only lent";
        return Err(Error::new(word.span(), message));
    }
    let [family, with, other, elided] =
        ["'static", "'with", "'other", "'_"].map(|lifetime| with_lifetimes(ty, lifetime));
    let footprint = footprint.map(|method| {
        quote! {
            fn footprint(resource: &Self::With<'_>) -> ::lozenge::Footprint {
                <#elided>::#method(resource)
            }
        }
    });
    let loans = [(quote!(&), quote!(Borrowed)), (quote!(&mut), quote!(BorrowedMut))].map(
        |(reference, guard)| {
            quote! {
                impl<'with> ::lozenge::IntoScript for #reference #with {
                    const TYPE: ::lozenge::Type =
                        <::lozenge::#guard<'static, #family> as ::lozenge::IntoScript>::TYPE;
                    const LENT: bool = true;

                    fn into_script(self, writer: ::lozenge::Writer<'_>) -> ::lozenge::Result<::lozenge::Written> {
                        writer.write(::lozenge::#guard::<#family>::new(self))
                    }

                    fn lend(&mut self) -> ::core::option::Option<::lozenge::internal::Loan<'_>> {
                        ::core::option::Option::Some(::lozenge::#guard::<#family>::new(#reference **self).into())
                    }
                }

                impl<'with, 'other> ::lozenge::ArgumentFor<#reference #other, ()> for #reference #with {}
            }
        },
    );
    Ok(quote! {
        impl ::lozenge::Borrowing for #family {
            type With<'with> = #with;
            const NAME: &'static str = #name;
            fn members() -> ::lozenge::Members #members
            #footprint
        }

        impl ::lozenge::Export for #family {
            fn export(builder: ::lozenge::EngineBuilder) -> ::lozenge::EngineBuilder {
                builder.resource::<::lozenge::BorrowedMut<'static, Self>>()
            }
        }

        #(#loans)*
    })
}

pub fn methods(arguments: TokenStream, block: &mut ItemImpl) -> syn::Result<TokenStream> {
    let read = Block::read(arguments, block, Kind::Methods)?;
    let (ty, members) = (&*block.self_ty, &read.members);
    let wrapper = quote_spanned!(ty.span()=> <#ty as ::lozenge::Crosses<_>>::Wrapper);
    let group = read.group(block, quote!(<#wrapper as ::lozenge::IntoScript>::TYPE))?;
    Ok(group.unwrap_or_else(|| {
        quote! {
            impl ::lozenge::Methods for #ty {
                fn members() -> ::lozenge::Members #members
            }
        }
    }))
}

pub fn opaque(arguments: TokenStream, block: &mut ItemImpl) -> syn::Result<TokenStream> {
    let read = Block::read(arguments, block, Kind::Opaque)?;
    Ok(opaque_impl(&block.self_ty, None, &read))
}

/// If `ty` is a wrapper, the block's functions are those of the type that it has `wrapped`.
pub fn opaque_impl(ty: &Type, wrapped: Option<&Type>, block: &Block) -> TokenStream {
    let Block { name, members, saving, .. } = block;
    let saving = saving.as_ref().map(|(save, restore)| {
        let (owner, field, wrap) = match wrapped {
            Some(inner) => (inner, quote!(.0), quote!(.map(Self))),
            None => (ty, quote!(), quote!()),
        };
        let saved =
            quote_spanned!(save.span()=> ::std::string::ToString::to_string(&value #field.#save()));
        let restored = quote_spanned! {restore.span()=>
            ::lozenge::internal::Restored::<#owner>::restored(
                <#owner>::#restore(::lozenge::internal::parse(saved.into())?),
            )
        };
        let (value, text) = (Ident::new("value", save.span()), Ident::new("saved", restore.span()));
        quote! {
            fn to_saved(&self) -> ::core::option::Option<::std::string::String> {
                let #value = ::core::clone::Clone::clone(self);
                ::core::option::Option::Some(#saved)
            }

            fn from_saved(#text: &str) -> ::lozenge::Result<Self> {
                #restored #wrap
            }
        }
    });
    let conversions = crate::data::conversions(
        ty,
        quote!(::lozenge::Type::opaque::<Self>()),
        quote!(writer.opaque(self)),
        quote!(reader.opaque()),
    );
    let [order, hash] = [quote!(PARTIAL_ORD), quote!(HASH)].map(|proof| {
        quote!({
            #[allow(unused_imports)]
            use ::lozenge::internal::Unproven as _;
            <::lozenge::internal::Proofs<#ty>>::#proof
        })
    });
    quote! {
        impl ::lozenge::Opaque for #ty {
            const NAME: &'static str = #name;
            const PARTIAL_ORD: ::core::option::Option<
                fn(&Self, &Self) -> ::core::option::Option<::core::cmp::Ordering>,
            > = #order;
            const HASH: ::core::option::Option<fn(&Self, &mut dyn ::core::hash::Hasher)> = #hash;
            fn members() -> ::lozenge::Members #members
            #saving
        }

        #conversions
    }
}

pub fn function(arguments: TokenStream, item: &mut ItemFn) -> syn::Result<TokenStream> {
    let ours = options::take(&mut item.attrs);
    let options = Options::read(arguments, &ours, &["name", "fresh", "signature", "part", "view"])?;
    let function = function::declare(&mut item.sig, None, false, &item.attrs, &options)?;
    let (visibility, ident) = (&item.vis, &item.sig.ident);
    // Types and functions have separate names, so this stands beside the function and is imported
    // with it.
    Ok(quote! {
        #[doc(hidden)]
        #[allow(non_camel_case_types)]
        #visibility enum #ident {}

        #[allow(deprecated, clippy::redundant_closure)]
        impl ::lozenge::Export for #ident {
            fn export(builder: ::lozenge::EngineBuilder) -> ::lozenge::EngineBuilder {
                builder.declare(#function)
            }
        }
    })
}
