//! Puts the checker's findings into the protocol's terms.

use gen_lsp_types as lsp;
use lozenge::tooling::{self, CompletionKind as Kind, Symbol, SymbolKind};
use lozenge::{Diagnostic, ErrorKind, Place, Severity};
use serde_json::{Value, json};

use super::client::{Client, Markup};
use super::convert::{self, Lines};
use super::transport::NO_CHARACTER;
use super::workspace::File;

type Responder = fn(&File, lsp::Position, Client) -> Value;

pub fn handler(method: &str) -> Option<Responder> {
    Some(match method {
        "textDocument/hover" => |file, at, client| json!(hover(file, at, client)),
        "textDocument/definition" => |file, at, _| json!(definition(file, at)),
        "textDocument/completion" => |file, at, client| json!(completion(file, at, client)),
        "textDocument/signatureHelp" => |file, at, client| json!(signature_help(file, at, client)),
        "textDocument/documentSymbol" => |file, _, client| json!(symbols(file, client)),
        "textDocument/formatting" => |file, _, _| json!(formatting(file)),
        _ => return None,
    })
}

/// The byte offset of `position` in the text that the checker saw.
fn offset(file: &File, position: lsp::Position) -> usize {
    convert::offset(file.analysis.source(), position)
}

fn content(markdown: String, markup: Markup) -> lsp::MarkupContent {
    if markup == Markup::Markdown {
        return lsp::MarkupContent { kind: lsp::MarkupKind::Markdown, value: markdown };
    }
    let lines: Vec<&str> = markdown.lines().filter(|line| !line.starts_with("```")).collect();
    lsp::MarkupContent { kind: lsp::MarkupKind::PlainText, value: lines.join("\n") }
}

fn documentation(doc: String, markup: Markup) -> Option<lsp::Documentation> {
    (!doc.is_empty()).then(|| lsp::Documentation::MarkupContent(content(doc, markup)))
}

fn hover(file: &File, position: lsp::Position, client: Client) -> Option<lsp::Hover> {
    let hover = file.analysis.hover(offset(file, position))?;
    let contents = lsp::Contents::MarkupContent(content(hover.markdown, client.hover));
    Some(lsp::Hover { contents, range: Some(convert::range(hover.place)) })
}

fn definition(file: &File, position: lsp::Position) -> Option<lsp::Location> {
    Some(file.location(file.analysis.definition(offset(file, position))?))
}

fn completion(file: &File, position: lsp::Position, client: Client) -> Vec<lsp::CompletionItem> {
    use lsp::CompletionItemKind as Item;
    let completions = file.analysis.completions(offset(file, position));
    let items = completions.into_iter().map(|completion| lsp::CompletionItem {
        label: completion.name,
        kind: Some(match completion.kind {
            Kind::Variable => Item::Variable,
            Kind::Function => Item::Function,
            Kind::Method => Item::Method,
            Kind::Field => Item::Field,
            Kind::Variant | Kind::Constant if !client.takes_any_completion_kind => Item::Value,
            Kind::Type if !client.takes_any_completion_kind => Item::Class,
            Kind::Variant => Item::EnumMember,
            Kind::Type => Item::Struct,
            Kind::Module => Item::Module,
            Kind::Constant => Item::Constant,
            Kind::Keyword => Item::Keyword,
        }),
        detail: Some(completion.detail).filter(|detail| !detail.is_empty()),
        documentation: documentation(completion.doc, client.completion),
        ..Default::default()
    });
    items.collect()
}

fn signature_help(
    file: &File,
    position: lsp::Position,
    client: Client,
) -> Option<lsp::SignatureHelp> {
    let signature = file.analysis.signature(offset(file, position))?;
    let units = |offset| convert::utf16_length(&signature.label[..offset]);
    let parameters = signature.parameters.iter().map(|bytes| lsp::ParameterInformation {
        label: if client.takes_label_offsets {
            lsp::ParameterInformationLabel::Tuple((units(bytes.start), units(bytes.end)))
        } else {
            lsp::ParameterInformationLabel::String(signature.label[bytes.clone()].into())
        },
        documentation: None,
    });
    let information = lsp::SignatureInformation {
        parameters: Some(parameters.collect()),
        label: signature.label,
        documentation: documentation(signature.doc, client.signature),
        active_parameter: None,
    };
    let active_parameter = Some(lsp::ActiveParameter::Int(signature.active as u32));
    Some(lsp::SignatureHelp {
        signatures: vec![information],
        active_signature: Some(0),
        active_parameter,
    })
}

/// The protocol's structs have a deprecated field, which plain JSON need not name.
fn symbols(file: &File, client: Client) -> Vec<Value> {
    let text = file.analysis.source();
    let (symbols, lines) = (tooling::outline(text), Lines::new(text));
    if client.takes_nested_symbols {
        return nested_symbols(&symbols, &lines, client);
    }
    let mut flat = Vec::new();
    let mut todo: Vec<_> = symbols.iter().rev().map(|symbol| (symbol, None)).collect();
    while let Some((symbol, container)) = todo.pop() {
        let location = json!({ "uri": file.uri, "range": lines.range(symbol.range.clone()) });
        let kind = symbol_kind(symbol, client);
        let mut information = json!({ "name": symbol.name, "kind": kind, "location": location });
        if let Some(container) = container {
            information["containerName"] = json!(container);
        }
        flat.push(information);
        todo.extend(symbol.children.iter().rev().map(|child| (child, Some(&symbol.name))));
    }
    flat
}

fn nested_symbols(symbols: &[Symbol], lines: &Lines, client: Client) -> Vec<Value> {
    let convert = |symbol: &Symbol| {
        json!({
            "name": symbol.name,
            "kind": symbol_kind(symbol, client),
            "range": lines.range(symbol.range.clone()),
            "selectionRange": lines.range(symbol.name_range.clone()),
            "children": nested_symbols(&symbol.children, lines, client),
        })
    };
    symbols.iter().map(convert).collect()
}

fn symbol_kind(symbol: &Symbol, client: Client) -> lsp::SymbolKind {
    let or_older = |kind, older| if client.takes_any_symbol_kind { kind } else { older };
    match symbol.kind {
        SymbolKind::Function => lsp::SymbolKind::Function,
        SymbolKind::Struct => or_older(lsp::SymbolKind::Struct, lsp::SymbolKind::Class),
        SymbolKind::Field => lsp::SymbolKind::Field,
        SymbolKind::Enum => lsp::SymbolKind::Enum,
        SymbolKind::Variant => or_older(lsp::SymbolKind::EnumMember, lsp::SymbolKind::Constant),
        SymbolKind::Impl => or_older(lsp::SymbolKind::Object, lsp::SymbolKind::Namespace),
        SymbolKind::Method => lsp::SymbolKind::Method,
        SymbolKind::Alias => or_older(lsp::SymbolKind::TypeParameter, lsp::SymbolKind::Class),
        SymbolKind::Constant => lsp::SymbolKind::Constant,
        SymbolKind::Needs => lsp::SymbolKind::Interface,
        SymbolKind::Variable => lsp::SymbolKind::Variable,
    }
}

/// One edit that spares the lines at both ends that do not change, so that the cursor stays put.
fn formatting(file: &File) -> Option<Vec<lsp::TextEdit>> {
    let mark = if file.text.starts_with('\u{feff}') { "\u{feff}" } else { "" };
    let (old, new) = (file.text, &format!("{mark}{}", tooling::format("", file.text).ok()?));
    if old == new {
        return Some(Vec::new());
    }
    fn shared<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> usize {
        pairs.take_while(|(old, new)| old == new).map(|(line, _)| line.len()).sum()
    }
    let head = shared(old.split_inclusive('\n').zip(new.split_inclusive('\n')));
    let tail = shared(
        old[head..].split_inclusive('\n').rev().zip(new[head..].split_inclusive('\n').rev()),
    );
    let range = Lines::new(old).range(head..old.len() - tail);
    let new_text = new[head..new.len() - tail].to_owned();
    // What the editor really has in the place of such a character would be lost.
    (!new_text.contains(NO_CHARACTER)).then(|| vec![lsp::TextEdit { range, new_text }])
}

pub fn diagnostics(file: &File) -> Vec<lsp::Diagnostic> {
    // A warning about an imported module is shown in that module alone.
    let is_shown = |found: &&Diagnostic| {
        found.severity() == Severity::Error || found.place().is_none_or(|it| file.holds(it))
    };
    let found = file.analysis.diagnostics().iter();
    found.filter(is_shown).map(|found| diagnostic(file, found)).collect()
}

fn diagnostic(file: &File, found: &Diagnostic) -> lsp::Diagnostic {
    let related_to = |place: Place<'_>, message: &str| lsp::DiagnosticRelatedInformation {
        location: file.location(place),
        message: message.into(),
    };
    let own = found.place().filter(|&place| file.holds(place));
    let mut lines = vec![found.message().to_owned()];
    let mut related: Vec<_> = found.related().map(|it| related_to(it, it.message)).collect();
    match found.place() {
        Some(place) if own.is_some() => lines.push(place.message.into()),
        // A mistake in a module is shown at the top of each script that imports it.
        Some(place) => {
            lines[0] = format!("{}:{}: {}", place.file, place.line, found.message());
            related.insert(0, related_to(place, found.message()));
        }
        None => {}
    }
    lines.extend(found.notes().iter().map(|note| format!("note: {note}")));
    lines.extend(found.help().map(|help| format!("help: {help}")));
    lines.retain(|line| !line.is_empty());
    lsp::Diagnostic {
        range: own.map(convert::range).unwrap_or_default(),
        severity: Some(match found.severity() {
            Severity::Error => lsp::DiagnosticSeverity::Error,
            _ => lsp::DiagnosticSeverity::Warning,
        }),
        code: Some(lsp::Code::String(found.code().into())),
        source: Some("lozenge".into()),
        tags: matches!(found.kind(), ErrorKind::Unused | ErrorKind::Unreachable)
            .then(|| vec![lsp::DiagnosticTag::Unnecessary]),
        message: lsp::Message::String(lines.join("\n")),
        related_information: Some(related),
        ..Default::default()
    }
}
