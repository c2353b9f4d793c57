//! `#[derive(Data)]`: a struct or an enum that crosses as plain data.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, Data, DeriveInput, Error, Fields, Ident, Type, parse_quote};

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
    let (variants, declaration) = match &input.data {
        Data::Struct(data) => {
            let variant =
                Variant::read(0, quote!(Self), &owner, ident, &input.attrs, &data.fields)?;
            let declaration = &variant.declaration;
            let declaration = quote!(::lozenge::DataType::structure(&#declaration));
            (vec![variant], declaration)
        }
        Data::Enum(data) if !data.variants.is_empty() => {
            let variants = (data.variants.iter().enumerate())
                .map(|(tag, syn::Variant { ident, attrs, fields, .. })| {
                    Variant::read(tag, quote!(Self::#ident), &owner, ident, attrs, fields)
                })
                .collect::<syn::Result<Vec<_>>>()?;
            let (name, doc) = (name_of(ident, &input.attrs)?, options::doc(&input.attrs));
            let each = variants.iter().map(|variant| &variant.declaration);
            let declaration =
                quote!(::lozenge::DataType::enumeration(#name, &[#(#each),*]).doc(#doc));
            (variants, declaration)
        }
        _ => return Err(Error::new(ident.span(), "expected a struct, or an enum with variants")),
    };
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
        const _: () = {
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

fn name_of(ident: &Ident, attributes: &[Attribute]) -> syn::Result<String> {
    Ok(Options::read(TokenStream::new(), attributes, &["name"])?.name_of(ident))
}

impl Variant {
    fn read(
        tag: usize,
        path: TokenStream,
        owner: &Type,
        ident: &Ident,
        attributes: &[Attribute],
        fields: &Fields,
    ) -> syn::Result<Variant> {
        let (mut declared, mut bound, mut written, mut read) = (vec![], vec![], vec![], vec![]);
        for (position, (field, member)) in fields.iter().zip(fields.members()).enumerate() {
            let name = match &field.ident {
                Some(ident) => name_of(ident, &field.attrs)?,
                None => position.to_string(),
            };
            let (ty, doc) = (&field.ty, options::doc(&field.attrs));
            let variable = format_ident!("field{position}");
            let outside = crate::function::without_self(ty, owner);
            declared.push(quote!(::lozenge::Field::new::<#outside>(#name).doc(#doc)));
            bound.push(quote!(#member: #variable));
            let (field, next) = (Ident::new("field", ty.span()), Ident::new("read", ty.span()));
            written.push(quote!(.#field::<#ty>(#variable)?));
            let next = quote_spanned!(ty.span()=> #next::<#ty>);
            read.push(quote!(#member: fields.#next()?));
        }
        let (name, doc) = (name_of(ident, attributes)?, options::doc(attributes));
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
