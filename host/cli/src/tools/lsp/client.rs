//! What the editor has said that it can do.

use serde_json::Value;

#[derive(Clone, Copy, Default)]
pub struct Client {
    /// It can be asked to tell when files change.
    pub watches_files: bool,
    /// A parameter of a signature may be given by its offsets.
    pub takes_label_offsets: bool,
    pub takes_nested_symbols: bool,
    /// It knows more kinds of symbols than the protocol's first version, or can do without.
    pub takes_any_symbol_kind: bool,
    pub takes_any_completion_kind: bool,
    pub hover: Markup,
    pub completion: Markup,
    pub signature: Markup,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Markup {
    #[default]
    Markdown,
    Plain,
}

impl Client {
    /// Reads the parameters of `initialize`.
    pub fn new(params: &Value) -> Client {
        let (workspace, document) =
            (&params["capabilities"]["workspace"], &params["capabilities"]["textDocument"]);
        let (symbols, completion) = (&document["documentSymbol"], &document["completion"]);
        let signature = &document["signatureHelp"]["signatureInformation"];
        Client {
            watches_files: workspace["didChangeWatchedFiles"]["dynamicRegistration"] == true,
            takes_label_offsets: signature["parameterInformation"]["labelOffsetSupport"] == true,
            takes_nested_symbols: symbols["hierarchicalDocumentSymbolSupport"] == true,
            takes_any_symbol_kind: symbols["symbolKind"]["valueSet"].is_array(),
            takes_any_completion_kind: completion["completionItemKind"]["valueSet"].is_array(),
            hover: Markup::among(&document["hover"]["contentFormat"]),
            completion: Markup::among(&completion["completionItem"]["documentationFormat"]),
            signature: Markup::among(&signature["documentationFormat"]),
        }
    }
}

impl Markup {
    fn among(formats: &Value) -> Markup {
        match formats.as_array() {
            Some(formats) if formats.iter().all(|format| format != "markdown") => Markup::Plain,
            _ => Markup::Markdown,
        }
    }
}
