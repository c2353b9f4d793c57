//! Finds what a name in the text refers to.

use std::ops::Range;

use lozenge_lang::hir::*;
use lozenge_lang::source::{Sources, Span};

use super::Ide;

#[derive(Clone, Copy)]
pub(super) enum Target {
    Var(VarId),
    Function(FnId),
    Adt(AdtId),
    Variant(VariantId),
    Field(VariantId, usize),
    Alias(AliasId),
    TypeParam(TypeParamId),
    Module(ModuleId),
    /// A position in the library's types.
    LibraryType(usize),
    /// A position in the library's constants.
    Constant(usize),
}

/// The best answer so far to what one word means.
struct Search<'a> {
    ide: &'a Ide<'a>,
    word: Span,
    name: &'a str,
    best: Option<(u32, Target)>,
}

impl Search<'_> {
    /// Considers a node that refers to `target` somewhere in `span`. The smallest node wins.
    fn offer(&mut self, span: Span, target: Target) {
        // An import may have renamed it, so a node that is just the word needs no matching name.
        let is_import = span == self.word && !matches!(target, Target::Field(..));
        if span.contains(self.word)
            && (is_import || self.ide.name_of(target) == self.name)
            && self.best.is_none_or(|(size, _)| span.end - span.start < size)
        {
            self.best = Some((span.end - span.start, target));
        }
    }

    /// Considers a struct or a variant, with the names that may be written along with it.
    fn offer_variant(&mut self, span: Span, id: VariantId) {
        let program = self.ide.program;
        if !program[program[id].adt].is_struct {
            self.offer(span, Target::Variant(id));
        }
        self.offer(span, Target::Adt(program[id].adt));
        (0..program[id].fields.len()).for_each(|index| self.offer(span, Target::Field(id, index)));
    }

    fn uses(&mut self, program: &Program) {
        let word = self.word;
        // These come first, since a place with the same span has replaced each use.
        for (&var, name) in &program.lent_names.names {
            name.mentions.iter().for_each(|&span| self.offer(span, Target::Var(var)));
        }
        for expr in program.exprs.values().filter(|expr| expr.span.contains(word)) {
            match expr.kind {
                ExprKind::Var(var) if program[var].kind == VarKind::LentPart => {}
                ExprKind::Var(var) => self.offer(expr.span, Target::Var(var)),
                ExprKind::Function(id) => self.offer(expr.span, Target::Function(id)),
                ExprKind::Constructor(variant) | ExprKind::Make { variant, .. } => {
                    self.offer_variant(expr.span, variant);
                }
                ExprKind::Field { base, index, variant: None } if expr.span.end == word.end => {
                    if let TyKind::Adt(adt, _) = program[program.upper_bound(program[base].ty)] {
                        self.offer(word, Target::Field(program[adt].variants[0], index as usize));
                    }
                }
                _ => {}
            }
        }
        for pattern in program.patterns.values().filter(|pattern| pattern.span.contains(word)) {
            match pattern.kind {
                PatternKind::Bind { var, .. } => self.offer(pattern.span, Target::Var(var)),
                PatternKind::Variant { variant, .. } => self.offer_variant(pattern.span, variant),
                _ => {}
            }
        }
    }

    fn types(&mut self, program: &Program) {
        let word = self.word;
        for written in program.written.values().filter(|written| written.span.contains(word)) {
            let qualifiers = written.qualifier.iter();
            for &(name, span) in qualifiers.flat_map(|it| it.names.iter().chain(&it.kept_in)) {
                match name {
                    QualifierName::Var(var) => self.offer(span, Target::Var(var)),
                    QualifierName::Function(id) => self.offer(span, Target::Function(id)),
                    QualifierName::TypeParam(id) => self.offer(span, Target::TypeParam(id)),
                    _ => {}
                }
            }
            match written.kind {
                WrittenKind::Adt(id, _) => self.offer(written.span, Target::Adt(id)),
                WrittenKind::Alias(id, _) => self.offer(written.span, Target::Alias(id)),
                WrittenKind::Param(id) => self.offer(written.span, Target::TypeParam(id)),
                _ => {}
            }
        }
    }

    fn declarations(&mut self, program: &Program) {
        let vars = program.vars.ids().map(Target::Var);
        let functions = program.functions.ids().map(Target::Function);
        let fields = program.variants.iter().flat_map(|(id, variant)| {
            (0..variant.fields.len()).map(move |index| Target::Field(id, index))
        });
        let types = (program.adts.ids().map(Target::Adt))
            .chain(program.variants.ids().map(Target::Variant))
            .chain(program.aliases.ids().map(Target::Alias))
            .chain(program.type_params.ids().map(Target::TypeParam));
        for target in vars.chain(functions).chain(fields).chain(types) {
            if self.ide.name_of(target) == self.name {
                self.ide.place_of(target).into_iter().for_each(|span| self.offer(span, target));
            }
        }
    }
}

impl<'a> Ide<'a> {
    pub(super) fn target(&self, word: Range<usize>) -> Option<Target> {
        let name = self.text.get(word.clone()).filter(|name| !name.is_empty())?;
        let mut search = Search { ide: self, word: self.span(word.clone()), name, best: None };
        search.uses(self.program);
        search.types(self.program);
        search.declarations(self.program);
        search.best.map(|(_, target)| target).or_else(|| self.by_path(word))
    }

    /// The typed tree has no nodes for `use` lines, constants and the first names of a path.
    fn by_path(&self, word: Range<usize>) -> Option<Target> {
        let name = &self.text[word.clone()];
        let written =
            self.path_before(word.start).map_or(name.into(), |path| format!("{path}::{name}"));
        if let Some(module) = self.module(&written) {
            return Some(Target::Module(module));
        }
        let path = self.expand(&written);
        if let Some(module) = self.module(&path) {
            return Some(Target::Module(module));
        }
        let (scope, name) = path.rsplit_once("::").unwrap_or(("", &path));
        let module = self.module(scope).or(self.program.modules.ids().next_back())?;
        let constants = self.library.constants().iter().enumerate();
        let constants = constants.filter(|(_, constant)| constant.scope == scope);
        let library = (constants.map(|(index, _)| Target::Constant(index)))
            .chain((0..self.library.types().len()).map(Target::LibraryType));
        let is_import = !scope.is_empty();
        let own = self.items_of(module).into_iter();
        let own = own.filter(|item| is_import || matches!(item, Target::Adt(_) | Target::Alias(_)));
        own.chain(library).find(|&target| self.name_of(target) == name)
    }

    /// What the top level of a module declares, methods apart.
    pub(super) fn items_of(&self, id: ModuleId) -> Vec<Target> {
        let (program, module) = (self.program, &self.program[id]);
        let offered =
            program.links.iter().filter(|it| it.module == id).flat_map(|it| &it.functions);
        let functions =
            module.functions.iter().chain(offered).filter(|&&id| program[id].kind == FnKind::Item);
        let adts = program.adts.iter().filter(|(_, adt)| adt.module == Some(id));
        let aliases =
            program.aliases.iter().filter(|(_, alias)| alias.span.source == module.source);
        (functions.map(|&id| Target::Function(id)))
            .chain(module.vars.iter().map(|&id| Target::Var(id)))
            .chain(adts.map(|(id, _)| Target::Adt(id)))
            .chain(aliases.map(|(id, _)| Target::Alias(id)))
            .collect()
    }

    pub(super) fn name_of(&self, target: Target) -> &'a str {
        let program = self.program;
        match target {
            Target::Var(id) => &program[id].name,
            Target::Function(id) => &program[id].name,
            Target::Adt(id) => &program[id].name,
            Target::Variant(id) => &program[id].name,
            Target::Field(id, index) => {
                program[id].fields.get(index).map_or("", |field| &field.name)
            }
            Target::Alias(id) => &program[id].name,
            Target::TypeParam(id) => &program[id].name,
            Target::Module(id) => &program[id].path,
            Target::LibraryType(index) => self.library.types()[index].short_name(),
            Target::Constant(index) => &self.library.constants()[index].name,
        }
    }

    /// The name in the declaration, if the user wrote that.
    pub(super) fn place_of(&self, target: Target) -> Option<Span> {
        self.declared_at(target).filter(|span| !self.program.sources.get(span.source).builtin)
    }

    fn declared_at(&self, target: Target) -> Option<Span> {
        let program = self.program;
        Some(match target {
            Target::Var(id) => program[id].span,
            Target::Function(id) => program[id].name_span,
            Target::Adt(id) => program[id].span,
            Target::Variant(id) => program[id].span,
            Target::Field(id, index) => program[id].fields.get(index)?.span,
            Target::Alias(id) => program[id].span,
            Target::TypeParam(id) => program[id].span,
            Target::Module(id) => Span::new(program[id].source, 0, 0),
            Target::LibraryType(_) | Target::Constant(_) => return None,
        })
    }

    /// Where the name at `offset` is declared, which may be in a linked script.
    pub fn definition(&self, offset: usize) -> Option<(&'a Sources, Span)> {
        let (program, target) = (self.program, self.target(self.name_at(offset))?);
        let span = self.declared_at(target)?;
        let Some(link) = program.links.iter().find(|it| program[it.module].source == span.source)
        else {
            return Some((&program.sources, self.place_of(target)?));
        };
        let mut origins = link.offer.origins.iter();
        let origin = match target {
            Target::Module(_) => Span { start: 0, end: 0, ..origins.next_back()?.1 },
            _ => origins.find(|it| it.0 == span.start as usize)?.1,
        };
        Some((&link.offer.sources, origin))
    }

    /// The operator that `offset` is on, if a function defines it, or else the word that it touches.
    pub(super) fn name_at(&self, offset: usize) -> Range<usize> {
        let is_symbol = |text: &str| text.bytes().all(|byte| b"+-*/%=".contains(&byte));
        let callees =
            self.program.exprs.values().filter(|it| matches!(it.kind, ExprKind::Function(_)));
        callees
            .filter(|callee| callee.span.source == self.source)
            .map(|callee| callee.span.range())
            .find(|range| {
                range.contains(&offset) && self.text.get(range.clone()).is_some_and(is_symbol)
            })
            .unwrap_or_else(|| self.word_at(offset))
    }
}
