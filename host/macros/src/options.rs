//! What stands in the parentheses of an attribute, and doc comments.

use proc_macro2::TokenStream;
use syn::ext::IdentExt;
use syn::parse::Parser;
use syn::{Attribute, Expr, ExprLit, Ident, Lit, LitStr, Meta};

#[derive(Default)]
pub struct Options {
    flags: Vec<Ident>,
    name: Option<LitStr>,
    pub signature: Option<LitStr>,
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
                    "name" => options.name = Some(meta.value()?.parse()?),
                    "signature" => options.signature = Some(meta.value()?.parse()?),
                    "view" => options.view = Some(meta.value()?.parse()?),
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

    /// The name that scripts use for an item that Rust calls `ident`.
    pub fn name_of(&self, ident: &Ident) -> String {
        self.name.as_ref().map_or_else(|| ident.unraw().to_string(), LitStr::value)
    }
}

fn is_ours(attribute: &Attribute) -> bool {
    attribute.path().is_ident("lozenge")
}

/// Takes our attributes off an item, since the compiler does not know them.
pub fn take(attributes: &mut Vec<Attribute>) -> Vec<Attribute> {
    attributes.extract_if(.., |attribute| is_ours(attribute)).collect()
}

/// The text of the doc comments among `attributes`.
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
    lines.join("\n").trim().to_string()
}
