//! What stands in the parentheses of an attribute, and doc comments.

use proc_macro2::TokenStream;
use syn::ext::IdentExt;
use syn::parse::Parser;
use syn::{Attribute, Error, Expr, ExprLit, Ident, Lit, LitStr, Meta, Token, Type};

#[derive(Default)]
pub struct Options {
    flags: Vec<Ident>,
    name: Option<LitStr>,
    pub signature: Option<LitStr>,
    pub operator: Option<LitStr>,
    /// The options whose value is a type or a bare name.
    types: Vec<(Ident, Type)>,
    /// What `fields(x: f32, y: f32)` lists.
    pub fields: Option<Vec<(Ident, Type)>>,
    pub view: Option<LitStr>,
}

impl Options {
    /// Reads `arguments` and each `#[lozenge(..)]` among `attributes`.
    pub fn read(
        arguments: TokenStream,
        attributes: &[Attribute],
        allowed: &[&str],
    ) -> syn::Result<Options> {
        let mut options = Options::default();
        let mut lists = vec![arguments];
        for attribute in attributes.iter().filter(|attribute| is_ours(attribute)) {
            lists.push(attribute.meta.require_list()?.tokens.clone());
        }
        for list in lists {
            syn::meta::parser(|meta| {
                let known = |word: &&Ident| allowed.iter().any(|allowed| *word == allowed);
                let Some(word) = meta.path.get_ident().filter(known) else {
                    return Err(meta.error(format!("expected one of `{}`", allowed.join("`, `"))));
                };
                match word.to_string().as_str() {
                    "name" | "rename" => options.name = Some(meta.value()?.parse()?),
                    "signature" => options.signature = Some(meta.value()?.parse()?),
                    "view" => options.view = Some(meta.value()?.parse()?),
                    "operator" => options.operator = Some(operator(meta.value()?.parse()?)?),
                    "with" | "group" | "wrapper" | "new" => {
                        options.types.push((word.clone(), meta.value()?.parse()?));
                    }
                    "fields" if allowed.contains(&"wrapper") => {
                        let list;
                        syn::parenthesized!(list in meta.input);
                        let fields = list.parse_terminated(field, Token![,])?;
                        options.fields = Some(fields.into_iter().collect());
                    }
                    _ => options.flags.push(word.clone()),
                }
                Ok(())
            })
            .parse2(list)?;
        }
        Ok(options)
    }

    pub fn flag(&self, word: &str) -> Option<&Ident> {
        self.flags.iter().find(|flag| *flag == word)
    }

    pub fn ty(&self, word: &str) -> Option<&Type> {
        self.types.iter().find(|(known, _)| known == word).map(|(_, ty)| ty)
    }

    /// The value of an option that names a type for the macro to declare.
    pub fn word(&self, word: &str) -> syn::Result<Option<&Ident>> {
        let Some(ty) = self.ty(word) else { return Ok(None) };
        match ty {
            Type::Path(path) if let Some(ident) = path.path.get_ident() => Ok(Some(ident)),
            _ => Err(Error::new_spanned(ty, "expected a name for the type that this declares")),
        }
    }

    /// The name that scripts use for an item that Rust calls `ident`.
    pub fn name_of(&self, ident: &Ident) -> String {
        self.name.as_ref().map_or_else(|| ident.unraw().to_string(), LitStr::value)
    }
}

fn operator(symbol: LitStr) -> syn::Result<LitStr> {
    match &*symbol.value() {
        "+" | "-" | "*" | "/" | "%" => Ok(symbol),
        _ => {
            let message =
                "expected `+`, `-`, `*`, `/` or `%`, each of which also gives its `=` form";
            Err(Error::new(symbol.span(), message))
        }
    }
}

fn field(input: syn::parse::ParseStream) -> syn::Result<(Ident, Type)> {
    let (name, _, ty) = (input.parse()?, input.parse::<Token![:]>()?, input.parse()?);
    Ok((name, ty))
}

fn is_ours(attribute: &Attribute) -> bool {
    attribute.path().is_ident("lozenge")
}

/// Takes our attributes off an item, since the compiler does not know them.
pub fn take(attributes: &mut Vec<Attribute>) -> Vec<Attribute> {
    attributes.extract_if(.., |attribute| is_ours(attribute)).collect()
}

/// The paragraph of a doc by which scripts learn of a `#[deprecated]`.
fn deprecation(attribute: &Attribute) -> String {
    let mut note = None;
    match &attribute.meta {
        Meta::NameValue(syn::MetaNameValue {
            value: Expr::Lit(ExprLit { lit: Lit::Str(text), .. }),
            ..
        }) => {
            note = Some(text.value());
        }
        // The compiler reports what is malformed.
        _ => {
            _ = attribute.parse_nested_meta(|meta| {
                let text: LitStr = meta.value()?.parse()?;
                note = meta.path.is_ident("note").then(|| text.value()).or(note.take());
                Ok(())
            })
        }
    }
    note.map_or("Deprecated.".into(), |note| format!("Deprecated: {note}"))
}

/// The text of the doc comments among `attributes`, followed by any deprecation.
pub fn doc(attributes: &[Attribute]) -> String {
    let mut lines = Vec::new();
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("doc")) {
        if let Meta::NameValue(pair) = &attribute.meta
            && let Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) = &pair.value
        {
            let text = text.value();
            lines.push(text.strip_prefix(' ').unwrap_or(&text).to_string());
        }
    }
    if let Some(attribute) = attributes.iter().find(|it| it.path().is_ident("deprecated")) {
        lines.extend([String::new(), deprecation(attribute)]);
    }
    lines.join("\n").trim().to_string()
}
