//! Puts the checker's findings into the protocol's terms.

use gen_lsp_types as lsp;
use lozenge::tooling::{self, CompletionKind as Kind, Symbol, SymbolKind};
use lozenge::{Diagnostic, ErrorKind, Place, Severity};
use serde_json::{Value, json};

use super::convert::{self, Lines};
use super::workspace::File;

type Responder = fn(&File, lsp::Position) -> Value;

pub fn handler(method: &str) -> Option<Responder> {
    Some(match method {
        "textDocument/hover" => |file, at| json!(hover(file, at)),
        "textDocument/definition" => |file, at| json!(definition(file, at)),
        "textDocument/completion" => |file, at| json!(completion(file, at)),
        "textDocument/signatureHelp" => |file, at| json!(signature_help(file, at)),
        "textDocument/documentSymbol" => |file, _| symbols(file),
        "textDocument/formatting" => |file, _| json!(formatting(file)),
        _ => return None,
    })
}

/// The document without any byte-order mark.
fn plain_text<'a>(file: &File<'a>) -> &'a str {
    file.text.strip_prefix('\u{feff}').unwrap_or(file.text)
}

/// The byte offset of `position` in the text that the checker saw.
fn offset(file: &File, position: lsp::Position) -> usize {
    convert::offset(file.analysis.source(), position)
}

fn markdown(value: String) -> lsp::MarkupContent {
    lsp::MarkupContent { kind: lsp::MarkupKind::Markdown, value }
}

fn documentation(doc: String) -> Option<lsp::Documentation> {
    (!doc.is_empty()).then(|| lsp::Documentation::MarkupContent(markdown(doc)))
}

fn hover(file: &File, position: lsp::Position) -> Option<lsp::Hover> {
    let hover = file.analysis.hover(offset(file, position))?;
    let contents = lsp::Contents::MarkupContent(markdown(hover.markdown));
    Some(lsp::Hover { contents, range: Some(convert::range(hover.place)) })
}

fn definition(file: &File, position: lsp::Position) -> Option<lsp::Location> {
    Some(file.location(file.analysis.definition(offset(file, position))?))
}

fn completion(file: &File, position: lsp::Position) -> Vec<lsp::CompletionItem> {
    use lsp::CompletionItemKind as Item;
    let completions = file.analysis.completions(offset(file, position));
    let items = completions.into_iter().map(|completion| lsp::CompletionItem {
        label: completion.name,
        kind: Some(match completion.kind {
            Kind::Variable => Item::Variable,
            Kind::Function => Item::Function,
            Kind::Method => Item::Method,
            Kind::Field => Item::Field,
            Kind::Variant => Item::EnumMember,
            Kind::Type => Item::Struct,
            Kind::Module => Item::Module,
            Kind::Constant => Item::Constant,
            Kind::Keyword => Item::Keyword,
        }),
        detail: Some(completion.detail).filter(|detail| !detail.is_empty()),
        documentation: documentation(completion.doc),
        ..Default::default()
    });
    items.collect()
}

fn signature_help(file: &File, position: lsp::Position) -> Option<lsp::SignatureHelp> {
    let signature = file.analysis.signature(offset(file, position))?;
    let units = |offset| convert::utf16_length(&signature.label[..offset]);
    let parameters = signature.parameters.iter().map(|bytes| lsp::ParameterInformation {
        label: lsp::ParameterInformationLabel::Tuple((units(bytes.start), units(bytes.end))),
        documentation: None,
    });
    let information = lsp::SignatureInformation {
        parameters: Some(parameters.collect()),
        label: signature.label,
        documentation: documentation(signature.doc),
        active_parameter: None,
    };
    let active_parameter = Some(lsp::ActiveParameter::Int(signature.active as u32));
    Some(lsp::SignatureHelp {
        signatures: vec![information],
        active_signature: Some(0),
        active_parameter,
    })
}

fn symbols(file: &File) -> Value {
    let text = plain_text(file);
    document_symbols(&tooling::outline(text), &Lines::new(text))
}

/// The protocol's struct has a deprecated field, which plain JSON need not name.
fn document_symbols(symbols: &[Symbol], lines: &Lines) -> Value {
    let convert = |symbol: &Symbol| {
        let kind = match symbol.kind {
            SymbolKind::Function => lsp::SymbolKind::Function,
            SymbolKind::Struct => lsp::SymbolKind::Struct,
            SymbolKind::Field => lsp::SymbolKind::Field,
            SymbolKind::Enum => lsp::SymbolKind::Enum,
            SymbolKind::Variant => lsp::SymbolKind::EnumMember,
            SymbolKind::Impl => lsp::SymbolKind::Object,
            SymbolKind::Method => lsp::SymbolKind::Method,
            SymbolKind::Alias => lsp::SymbolKind::TypeParameter,
            SymbolKind::Constant => lsp::SymbolKind::Constant,
            SymbolKind::Needs => lsp::SymbolKind::Interface,
            SymbolKind::Variable => lsp::SymbolKind::Variable,
        };
        json!({
            "name": symbol.name,
            "kind": kind,
            "range": lines.range(symbol.range.clone()),
            "selectionRange": lines.range(symbol.name_range.clone()),
            "children": document_symbols(&symbol.children, lines),
        })
    };
    symbols.iter().map(convert).collect()
}

/// One edit that spares the lines at both ends that do not change, so that the cursor stays put.
fn formatting(file: &File) -> Option<Vec<lsp::TextEdit>> {
    let (old, new) = (plain_text(file), &tooling::format("", file.text).ok()?);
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
    Some(vec![lsp::TextEdit { range, new_text: new[head..new.len() - tail].into() }])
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
