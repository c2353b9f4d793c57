//! `#[derive(Data)]`: a struct or an enum that crosses as plain data.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Error, Fields, Ident, Type, parse_quote};

use crate::options::{self, Options};

/// A variant of an enum, or the whole of a struct.
struct Variant {
    declaration: TokenStream,
    write: TokenStream,
    read: TokenStream,
}

pub fn derive(input: &DeriveInput) -> syn::Result<TokenStream> {
    if let Some(generic) = input.generics.params.first() {
        let message = "plain data owns all that it holds, and scripts see one concrete type: \
                       `Data` cannot be derived for a type with parameters";
        return Err(Error::new_spanned(generic, message));
    }
    let ident = &input.ident;
    let owner: Type = parse_quote!(#ident);
    let own = if let Data::Struct(_) = input.data { "default" } else { "non_exhaustive" };
    let options =
        Options::read(TokenStream::new(), &input.attrs, &["name", "methods", "error", own])?;
    let (name, doc) = (options.name_of(ident), options::doc(&input.attrs));
    let (variants, mut declaration) = match &input.data {
        Data::Struct(data) => {
            let variant = Variant::read(0, quote!(Self), &owner, &name, &doc, &data.fields)?;
            let declaration = &variant.declaration;
            let declaration = quote!(::lozenge::DataType::structure(&#declaration));
            (vec![variant], declaration)
        }
        Data::Enum(data) if !data.variants.is_empty() => {
            let variants = (data.variants.iter().enumerate())
                .map(|(tag, syn::Variant { ident, attrs, fields, .. })| {
                    let name = Options::read(TokenStream::new(), attrs, &["name"])?.name_of(ident);
                    let doc = options::doc(attrs);
                    Variant::read(tag, quote!(Self::#ident), &owner, &name, &doc, fields)
                })
                .collect::<syn::Result<Vec<_>>>()?;
            let each = variants.iter().map(|variant| &variant.declaration);
            let declaration =
                quote!(::lozenge::DataType::enumeration(#name, &[#(#each),*]).doc(#doc));
            (variants, declaration)
        }
        _ => return Err(Error::new(ident.span(), "expected a struct, or an enum with variants")),
    };
    declaration.extend(options.flag("non_exhaustive").map(|_| quote!(.non_exhaustive())));
    let (methods, default) = (options.flag("methods"), options.flag("default"));
    let mut members = match methods {
        Some(word) => quote_spanned!(word.span()=> <#ident as ::lozenge::Methods>::members()),
        None => quote!(::lozenge::Members::new()),
    };
    members.extend(default.map(|word| {
        let default = quote_spanned!(word.span()=> <#ident as ::core::default::Default>::default());
        quote!(.declare(
            ::lozenge::HostFunction::new("default", || #default)
                .doc("The values of the fields that a script leaves out.")
        ))
    }));
    declaration.extend(methods.or(default).map(|_| quote!(.members(|| #members))));
    let expects = methods.map(|_| quote!(impl ::lozenge::internal::ExpectsMethods for #ident {}));
    let error =
        options.flag("error").map(|_| quote!(impl ::lozenge::internal::MarkedError for #ident {}));
    let writes = variants.iter().map(|variant| &variant.write);
    let reads = variants.iter().map(|variant| &variant.read);
    let last = variants.len() - 1;
    let tags = (0..last).map(|tag| quote!(#tag)).chain([quote!(_)]);
    let conversions = conversions(
        ident,
        quote!(::lozenge::Type::data(|| &DECLARATION)),
        quote!(match self { #(#writes,)* }),
        quote! {
            let mut fields = reader.record()?;
            ::core::result::Result::Ok(match fields.variant() { #(#tags => #reads,)* })
        },
    );
    Ok(quote! {
        #[allow(deprecated)]
        const _: () = {
            #expects
            #error
            static DECLARATION: ::lozenge::DataType = #declaration;
            #conversions
        };
    })
}

/// The conversions of a plain type in both directions, and from a reference to it.
pub fn conversions(
    ty: impl ToTokens,
    script_type: TokenStream,
    write: TokenStream,
    read: TokenStream,
) -> TokenStream {
    quote! {
        impl ::lozenge::IntoScript for #ty {
            const TYPE: ::lozenge::Type = #script_type;

            fn into_script(self, writer: ::lozenge::Writer<'_>) -> ::lozenge::Result<::lozenge::Written> {
                #write
            }
        }

        // The idle `for` defers the bound, so a type that is not `Clone` still crosses by value.
        impl ::lozenge::IntoScript for &#ty where for<'idle> #ty: ::core::clone::Clone {
            const TYPE: ::lozenge::Type = <#ty as ::lozenge::IntoScript>::TYPE;

            fn into_script(self, writer: ::lozenge::Writer<'_>) -> ::lozenge::Result<::lozenge::Written> {
                writer.write(<#ty as ::core::clone::Clone>::clone(self))
            }
        }

        impl ::lozenge::FromScript for #ty {
            const TYPE: ::lozenge::Type = <Self as ::lozenge::IntoScript>::TYPE;

            fn from_script(reader: ::lozenge::Reader<'_>) -> ::lozenge::Result<Self> {
                #read
            }
        }
    }
}

/// Two functions for a `ty` that crosses as a `with`: the one that makes a `with` of it, and the one
/// that tries to make it from a `with`.
pub fn through(with: &Type, ty: &Type) -> (TokenStream, TokenStream) {
    let span = with.span();
    if with.to_token_stream().to_string() == "String" {
        let text = quote_spanned!(span=> <#ty as ::std::string::ToString>::to_string);
        // With the user's span, Clippy would complain that the closure is called at once.
        let text = quote!(|it: #ty| #text(&it));
        return (text, quote_spanned!(span=> ::lozenge::internal::parse::<#ty>));
    }
    let from = quote_spanned!(span=> <#ty as ::core::convert::TryFrom<#with>>::try_from);
    let into = quote_spanned!(span=> <#ty as ::core::convert::Into<#with>>::into);
    (into, quote!(|it: #with| #from(it).map_err(::lozenge::Error::host)))
}

impl Variant {
    fn read(
        tag: usize,
        path: TokenStream,
        owner: &Type,
        name: &str,
        doc: &str,
        fields: &Fields,
    ) -> syn::Result<Variant> {
        let (mut declared, mut bound, mut written, mut read) = (vec![], vec![], vec![], vec![]);
        for (position, (field, member)) in fields.iter().zip(fields.members()).enumerate() {
            let options = Options::read(TokenStream::new(), &field.attrs, &["name", "with"])?;
            let name = match &field.ident {
                Some(ident) => options.name_of(ident),
                None => position.to_string(),
            };
            let (ty, doc) = (&field.ty, options::doc(&field.attrs));
            let variable = format_ident!("field{position}");
            let outside = crate::function::without_self(ty, owner);
            let crosses = quote_spanned!(ty.span()=> <#outside as ::lozenge::Crosses<_>>);
            let next = Ident::new("read", ty.span());
            let (crossing, into, value) = match options.ty("with") {
                Some(with) => {
                    let (into, from) = through(with, ty);
                    (quote!(#with), into, quote!(fields.read_with(#from)?))
                }
                None => (
                    quote!(#crosses::Wrapper),
                    quote!(#crosses::wrap),
                    quote!(#crosses::unwrap(fields.#next()?)),
                ),
            };
            declared.push(quote!(::lozenge::Field::new::<#crossing>(#name).doc(#doc)));
            bound.push(quote!(#member: #variable));
            written.push(quote!(.field((#into)(#variable))?));
            read.push(quote!(#member: #value));
        }
        let declaration = match fields {
            Fields::Unit => quote!(unit(#name)),
            Fields::Unnamed(_) => quote!(tuple(#name, &[#(#declared),*])),
            Fields::Named(_) => quote!(named(#name, &[#(#declared),*])),
        };
        Ok(Variant {
            declaration: quote!(::lozenge::Variant::#declaration.doc(#doc)),
            write: quote!(#path { #(#bound),* } => writer.record(#tag)? #(#written)* .finish()),
            read: quote!(#path { #(#read),* }),
        })
    }
}
