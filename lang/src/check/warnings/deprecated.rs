//! Finds the uses of what the host has deprecated.
//!
//! A declaration is deprecated by a paragraph of its doc comment that begins with `Deprecated`. So
//! the mark reaches editors, definitions files and native plugins wherever a doc does.

use foldhash::HashSet;

use super::Warnings;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprKind, PatternKind, Program, TyKind, VariantId, WrittenKind};
use crate::source::Span;

/// What follows `Deprecated:` or `Deprecated.`, if a paragraph of the doc begins so.
fn note(doc: &str) -> Option<&str> {
    let mut paragraphs = doc.split("\n\n");
    paragraphs.find_map(|it| it.strip_prefix("Deprecated")?.strip_prefix([':', '.'])).map(str::trim)
}

struct Search<'a> {
    program: &'a Program,
    warnings: &'a mut Warnings,
    reported: HashSet<(Span, &'a str)>,
}

impl<'a> Search<'a> {
    fn used(&mut self, span: Span, name: &'a str, doc: &str) {
        let Some(note) = note(doc) else { return };
        let is_written = span.start < span.end && !self.program.sources.get(span.source).builtin;
        if is_written && self.reported.insert((span, name)) {
            self.warnings.add(|| Diagnostic {
                help: (!note.is_empty()).then(|| note.replace('\n', " ")),
                ..Diagnostic::warning(Code::Deprecated, span, format!("`{name}` is deprecated"))
            });
        }
    }

    /// A struct or a variant is named at `span`.
    fn variant(&mut self, span: Span, id: VariantId) {
        let (variant, adt) = (&self.program[id], &self.program[self.program[id].adt]);
        if adt.module.is_none() {
            self.used(span, &adt.name, &adt.doc);
            self.used(span, &variant.name, &variant.doc);
        }
    }

    fn field(&mut self, span: Span, id: VariantId, position: u32) {
        let variant = &self.program[id];
        if self.program[variant.adt].module.is_none() {
            let field = &variant.fields[position as usize];
            self.used(span, &field.name, &field.doc);
        }
    }
}

pub(super) fn check(program: &Program, warnings: &mut Warnings) {
    let mut search = Search { program, warnings, reported: HashSet::default() };
    for expr in program.exprs.values() {
        match &expr.kind {
            ExprKind::Function(id) if let Some(declared) = &program[*id].declaration => {
                search.used(expr.span, declared.name(), &declared.doc);
            }
            ExprKind::Constructor(variant) => search.variant(expr.span, *variant),
            ExprKind::Make { variant, fields, .. } => {
                // A call of a constructor has become this node, and the constructor is still there.
                if program[*variant].shape != crate::hir::Shape::Tuple {
                    search.variant(expr.span, *variant);
                }
                fields.iter().for_each(|&(at, it)| search.field(program[it].span, *variant, at));
            }
            ExprKind::Field { base, index, variant: None }
                if let TyKind::Adt(adt, _) = program.type_of(*base) =>
            {
                search.field(expr.span, program[*adt].variants[0], *index);
            }
            _ => {}
        }
    }
    for pattern in program.patterns.values() {
        if let PatternKind::Variant { variant, fields } = &pattern.kind {
            search.variant(pattern.span, *variant);
            fields.iter().for_each(|&(at, it)| search.field(program[it].span, *variant, at));
        }
    }
    for written in program.written.values() {
        match written.kind {
            WrittenKind::Host(id) => search.used(written.span, &program[id].name, &program[id].doc),
            WrittenKind::Adt(id, _) if program[id].module.is_none() => {
                search.used(written.span, &program[id].name, &program[id].doc);
            }
            _ => {}
        }
    }
}
