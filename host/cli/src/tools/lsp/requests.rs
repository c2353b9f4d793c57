//! Puts the checker's findings into the protocol's terms.

use gen_lsp_types as lsp;
use lozenge_lang::diagnostic::{Code, Diagnostic, Label};
use lozenge_lang::source::{Source, SourceId, Span};
use lozenge_lang::syntax;
use serde_json::{Value, json};

use super::workspace::File;
use super::{convert, symbols};
use crate::tools::insight::Kind;

type Handler = fn(&File, lsp::Position) -> Value;

pub fn handler(method: &str) -> Option<Handler> {
    Some(match method {
        "textDocument/hover" => |file, at| json!(hover(file, at)),
        "textDocument/definition" => |file, at| json!(definition(file, at)),
        "textDocument/completion" => |file, at| json!(completion(file, at)),
        "textDocument/signatureHelp" => |file, at| json!(signature_help(file, at)),
        "textDocument/documentSymbol" => |file, _| json!(symbols::symbols(&plain_source(file))),
        "textDocument/formatting" => |file, _| json!(formatting(file)),
        _ => return None,
    })
}

fn plain_source(file: &File) -> Source {
    Source::new("", file.text)
}

/// The byte offset of `position` in the text that the checker saw.
fn offset(file: &File, position: lsp::Position) -> Option<usize> {
    let source = file.analysis.program.sources.get(file.insight.as_ref()?.source);
    Some(convert::offset(&source.text, position))
}

fn markdown(value: String) -> lsp::MarkupContent {
    lsp::MarkupContent { kind: lsp::MarkupKind::Markdown, value }
}

fn documentation(doc: String) -> Option<lsp::Documentation> {
    (!doc.is_empty()).then(|| lsp::Documentation::MarkupContent(markdown(doc)))
}

fn hover(file: &File, position: lsp::Position) -> Option<lsp::Hover> {
    let hover = file.insight.as_ref()?.hover(offset(file, position)?)?;
    let contents = lsp::Contents::MarkupContent(markdown(hover.markdown));
    Some(lsp::Hover { contents, range: Some(file.range(hover.word)) })
}

fn definition(file: &File, position: lsp::Position) -> Option<lsp::Location> {
    file.location(file.insight.as_ref()?.definition(offset(file, position)?)?)
}

fn completion(file: &File, position: lsp::Position) -> Option<Vec<lsp::CompletionItem>> {
    use lsp::CompletionItemKind as Item;
    let completions = file.insight.as_ref()?.completions(offset(file, position)?);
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
    Some(items.collect())
}

fn signature_help(file: &File, position: lsp::Position) -> Option<lsp::SignatureHelp> {
    let signature = file.insight.as_ref()?.signature(offset(file, position)?)?;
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

/// One edit that spares the lines at both ends that do not change, so that the cursor stays put.
fn formatting(file: &File) -> Option<Vec<lsp::TextEdit>> {
    let source = plain_source(file);
    let (old, new) = (&source.text, &syntax::format(&source.text, SourceId::default()).ok()?);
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
    let range = convert::range(&source, Span::new(SourceId::default(), head, old.len() - tail));
    Some(vec![lsp::TextEdit { range, new_text: new[head..new.len() - tail].into() }])
}

pub fn diagnostics(file: &File) -> Vec<lsp::Diagnostic> {
    // A warning about an imported module is shown in that module alone.
    let is_shown =
        |found: &&Diagnostic| found.is_error() || found.span().is_none_or(|it| file.holds(it));
    file.analysis.diagnostics.iter().filter(is_shown).map(|found| diagnostic(file, found)).collect()
}

fn diagnostic(file: &File, found: &Diagnostic) -> lsp::Diagnostic {
    let own = found.span().filter(|&span| file.holds(span));
    let mut lines = vec![found.message.clone()];
    let mut labels = found.labels.clone();
    match &found.primary {
        Some(Label { message, .. }) if own.is_some() => lines.push(message.clone()),
        // A mistake in a module is shown at the top of each script that imports it.
        Some(Label { span, .. }) => {
            let source = file.analysis.program.sources.get(span.source);
            lines[0] =
                format!("{}:{}: {}", source.name, source.position(span.start).line, found.message);
            labels.insert(0, Label { span: *span, message: found.message.clone() });
        }
        None => {}
    }
    lines.extend(found.notes.iter().map(|note| format!("note: {note}")));
    lines.extend(found.help.iter().map(|help| format!("help: {help}")));
    lines.retain(|line| !line.is_empty());
    let related = labels.into_iter().filter_map(|Label { span, message }| {
        Some(lsp::DiagnosticRelatedInformation { location: file.location(span)?, message })
    });
    lsp::Diagnostic {
        range: own.map(|span| file.range(span)).unwrap_or_default(),
        severity: Some(match found.is_error() {
            true => lsp::DiagnosticSeverity::Error,
            false => lsp::DiagnosticSeverity::Warning,
        }),
        code: Some(lsp::Code::String(found.code.name().into())),
        source: Some("lozenge".into()),
        tags: matches!(found.code, Code::Unused | Code::Unreachable)
            .then(|| vec![lsp::DiagnosticTag::Unnecessary]),
        message: lsp::Message::String(lines.join("\n")),
        related_information: Some(related.collect()),
        ..Default::default()
    }
}
