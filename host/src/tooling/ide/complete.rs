//! Lists the names that could stand at a place.

use lozenge_lang::hir::*;
use lozenge_lang::library::{FunctionDecl, FunctionKind, ImplTarget, Receiver, Role};
use lozenge_lang::source::Span;

use super::Ide;
use super::target::Target;

const KEYWORDS: &str = "as break const continue else enum false fn for if impl in let loop match move \
                        mut needs pub return struct true type use while";
const BUILT_IN_TYPES: &str =
    "Bool Bytes Data Float Int List Map Never Option Range Ref Result Set String Top";

/// What a [`Completion`] names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each variant is the language's own word")]
pub enum CompletionKind {
    Variable,
    Function,
    Method,
    Field,
    Variant,
    Type,
    Module,
    Constant,
    Keyword,
}

/// A name that could stand at some place.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Completion {
    /// The text to insert.
    pub name: String,
    /// What it names.
    pub kind: CompletionKind,
    /// Its signature or its type. It may be empty.
    pub detail: String,
    /// Its doc comment, in Markdown. It may be empty.
    pub doc: String,
}

impl Completion {
    fn bare(name: &str, kind: CompletionKind) -> Completion {
        Completion { name: name.into(), kind, detail: String::new(), doc: String::new() }
    }

    fn declared(function: &FunctionDecl) -> Completion {
        if let Some(ty) = function.field_type() {
            let (detail, doc) = (ty.into(), function.doc.to_string());
            return Completion {
                detail,
                doc,
                ..Completion::bare(function.name(), CompletionKind::Field)
            };
        }
        let kind = if function.receiver().is_some() {
            CompletionKind::Method
        } else if let Role::Constant(_) = function.role {
            CompletionKind::Constant
        } else {
            CompletionKind::Function
        };
        let (detail, doc) = (function.definition(), function.doc.to_string());
        Completion { detail, doc, ..Completion::bare(function.name(), kind) }
    }
}

impl Ide<'_> {
    /// All that fits the place of the word at `offset`, sorted by name, whatever that word begins
    /// with.
    pub fn completions(&self, offset: usize) -> Vec<Completion> {
        let start = self.word_at(offset).start;
        let before = &self.text[..start];
        let mut all = match (before.strip_suffix('.'), self.path_before(start)) {
            (Some(receiver), _) if !receiver.ends_with('.') => self
                .type_ending_at(receiver.trim_end().len())
                .map_or(Vec::new(), |ty| self.members(ty)),
            (_, Some(path)) => self.under(path),
            // An editor asks after each `:`, and the one before a type is none of our business.
            _ if before.ends_with(':') => Vec::new(),
            _ => self.in_scope(start),
        };
        // The sort is stable, so of two equal names the one that hides the other is kept.
        all.retain(|completion| !matches!(completion.name.as_str(), "" | "_"));
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all.dedup_by(|a, b| a.name == b.name);
        all
    }

    fn completion(&self, target: Target) -> Completion {
        let program = self.program;
        // Qualifiers are worked out on request, which is too slow for every name in scope.
        let (kind, detail) = match target {
            Target::Var(id) => (CompletionKind::Variable, program.show(program[id].ty)),
            Target::Function(id) if self.has_receiver(id) => {
                (CompletionKind::Method, program.show(program[id].ty))
            }
            Target::Function(id) => (CompletionKind::Function, program.show(program[id].ty)),
            Target::Field(id, index) => {
                (CompletionKind::Field, program.show(program[id].fields[index].ty))
            }
            Target::Variant(_) => (CompletionKind::Variant, self.summary(target)),
            Target::Constant(_) => (CompletionKind::Constant, self.summary(target)),
            Target::Module(_) => (CompletionKind::Module, String::new()),
            _ => (CompletionKind::Type, String::new()),
        };
        Completion { name: self.name_of(target).into(), kind, detail, doc: self.doc(target) }
    }

    fn has_receiver(&self, id: FnId) -> bool {
        self.program[id]
            .params
            .first()
            .is_some_and(|first| &*self.program[first.var].name == "self")
    }

    fn library_functions(&self) -> impl Iterator<Item = &FunctionDecl> {
        self.library
            .functions()
            .iter()
            .map(|function| &**function)
            .filter(|function| !function.private)
            .filter(|function| function.has_callable_name() || function.field_type().is_some())
    }

    /// Whether another module's item may be named here.
    fn is_visible(&self, target: Target) -> bool {
        let program = self.program;
        let is_own = |span: Span| {
            let mut entries = program.modules.values().filter(|module| module.path.is_empty());
            entries.any(|entry| entry.source == span.source)
        };
        match target {
            Target::Var(id) => program[id].public || is_own(program[id].span),
            Target::Function(id) => program[id].public || is_own(program[id].span),
            Target::Field(id, index) => {
                let (field, adt) = (&program[id].fields[index], &program[program[id].adt]);
                !adt.is_iter
                    && !adt.is_task()
                    && !adt.is_binary_heap()
                    && (field.public || adt.module.is_none() || is_own(field.span))
            }
            _ => true,
        }
    }

    fn completions_of(&self, targets: impl IntoIterator<Item = Target>) -> Vec<Completion> {
        let visible = targets.into_iter().filter(|&target| self.is_visible(target));
        visible.map(|target| self.completion(target)).collect()
    }

    /// The functions in the user's `impl`s of the type `owner`.
    fn own_methods(&self, owner: &str) -> impl Iterator<Item = FnId> {
        let program = self.program;
        program.functions.iter().filter_map(move |(id, function)| {
            ((function.declaration.is_none() || program.offered(id).is_some())
                && function.owner.as_deref() == Some(owner))
            .then_some(id)
        })
    }

    /// The type of the receiver that ends at `end`, seen through any `Ref`.
    fn type_ending_at(&self, mut end: usize) -> Option<Ty> {
        let program = self.program;
        let mut ty = loop {
            let written = program.exprs.values().filter(|expr| {
                let is_implicit = matches!(expr.kind, ExprKind::Coerce(_) | ExprKind::Error(_));
                expr.span.source == self.source && expr.span.end as usize == end && !is_implicit
            });
            match written.min_by_key(|expr| expr.span.start) {
                Some(expr) => break expr.ty,
                // The typed tree keeps no parentheses.
                None => end = self.text[..end].strip_suffix(')')?.trim_end().len(),
            }
        };
        while let TyKind::Ref(content) = program[program.upper_bound(ty)] {
            ty = content;
        }
        Some(program.upper_bound(ty))
    }

    /// The fields and methods of a value.
    fn members(&self, ty: Ty) -> Vec<Completion> {
        let (program, owner) = (self.program, self.program.type_name(ty));
        let methods = self.own_methods(owner).filter(|&id| self.has_receiver(id));
        let mut all = self.completions_of(methods.map(Target::Function));
        match &program[ty] {
            TyKind::Error | TyKind::Infer(_) => return Vec::new(),
            TyKind::Adt(id, _) if program[*id].is_struct => {
                for &variant in &program[*id].variants {
                    let fields = 0..program[variant].fields.len();
                    all.extend(
                        self.completions_of(fields.map(|index| Target::Field(variant, index))),
                    );
                }
            }
            TyKind::Tuple(parts) => {
                all.extend(parts.iter().enumerate().map(|(index, &part)| Completion {
                    detail: program.show(part),
                    ..Completion::bare(&index.to_string(), CompletionKind::Field)
                }))
            }
            _ => {}
        }
        let fitting = self.library_functions().filter(|function| self.is_method_of(function, ty));
        all.extend(fitting.map(Completion::declared));
        all
    }

    fn is_method_of(&self, function: &FunctionDecl, ty: Ty) -> bool {
        let program = self.program;
        let FunctionKind::Method(owner, receiver) = &function.kind else { return false };
        let is_view = matches!(program[ty], TyKind::Resource { view: true, .. });
        match &owner.target {
            ImplTarget::AnyType => true,
            ImplTarget::AnyData => program.is_data(ty),
            _ if owner.name != program.type_name(ty) => false,
            ImplTarget::View => true,
            ImplTarget::Named => !is_view || *receiver == Receiver::View,
            // A method of `List<String>` is not offered for other lists, unless their type is open.
            ImplTarget::Instance(exact) => {
                let shown = program.show(ty);
                *exact == shown || shown.contains('_')
            }
        }
    }

    /// What can follow `path::`.
    fn under(&self, written: &str) -> Vec<Completion> {
        let program = self.program;
        let path = self.expand(written);
        let last = path.rsplit("::").next().unwrap_or_default();
        let mut targets =
            self.module(&path).or(self.module(written)).map_or(Vec::new(), |id| self.items_of(id));
        let enums = program.adts.values().filter(|adt| &*adt.name == last && !adt.is_struct);
        targets.extend(enums.flat_map(|adt| &adt.variants).map(|&id| Target::Variant(id)));
        targets.extend(self.own_methods(last).map(Target::Function));
        targets.extend(self.library_items(&path));
        let mut all = self.completions_of(targets);
        let functions = self.library_functions();
        let functions = functions.filter(|it| {
            it.module == path || it.owner_name().is_some_and(|it| it == last || it == path)
        });
        all.extend(functions.filter(|it| it.has_callable_name()).map(Completion::declared));
        all.extend(self.library_modules(&path));
        all
    }

    /// The library's modules that are directly inside `scope`.
    fn library_modules(&self, scope: &str) -> impl Iterator<Item = Completion> {
        let paths = self.library.modules().map(|path| path.rsplit_once("::").unwrap_or(("", path)));
        let inside = paths.filter(move |(parent, _)| *parent == scope);
        inside.map(|(_, name)| Completion::bare(name, CompletionKind::Module))
    }

    /// The library's types and constants under `scope`.
    fn library_items(&self, scope: &str) -> impl Iterator<Item = Target> {
        let types =
            self.library.types().iter().enumerate().filter(move |(_, ty)| ty.module == scope);
        let constants = self.library.constants().iter().enumerate();
        let constants = constants.filter(move |(_, constant)| constant.scope == scope);
        (types.map(|(index, _)| Target::LibraryType(index)))
            .chain(constants.map(|(index, _)| Target::Constant(index)))
    }

    fn in_scope(&self, offset: usize) -> Vec<Completion> {
        let entries =
            self.program.modules.iter().rev().filter(|(_, module)| module.path.is_empty());
        let mut targets = self.locals(offset);
        targets.extend(entries.flat_map(|(id, _)| self.items_of(id).into_iter().rev()));
        targets.extend(self.library_items(""));
        targets.extend(
            [VariantId::NONE, VariantId::SOME, VariantId::OK, VariantId::ERR].map(Target::Variant),
        );
        let mut all = self.completions_of(targets);
        all.extend(self.imports().iter().map(|(name, path)| Completion {
            detail: path.clone(),
            ..Completion::bare(
                name,
                if self.module(path).is_some() {
                    CompletionKind::Module
                } else {
                    CompletionKind::Function
                },
            )
        }));
        let functions = self.library_functions().filter(|it| it.scope().is_empty());
        all.extend(functions.map(Completion::declared));
        all.extend(self.library_modules(""));
        all.extend(
            BUILT_IN_TYPES.split(' ').map(|name| Completion::bare(name, CompletionKind::Type)),
        );
        all.extend(KEYWORDS.split(' ').map(|name| Completion::bare(name, CompletionKind::Keyword)));
        all
    }

    /// The variables and local functions that are declared before `offset` in a scope that is still
    /// open there, the latest first.
    fn locals(&self, offset: usize) -> Vec<Target> {
        let program = self.program;
        let is_earlier = |span: Span| span.source == self.source && span.end as usize <= offset;
        let scopes = program.exprs.values().filter_map(|expr| {
            let binds = matches!(
                expr.kind,
                ExprKind::Block { .. } | ExprKind::For { .. } | ExprKind::Match { .. }
            );
            binds.then_some(expr.span)
        });
        let functions = program.functions.values().map(|function| match function.kind {
            FnKind::Closure => function.span,
            _ => Span { start: function.name_span.end, ..function.span },
        });
        // The span of a scope that is still being typed ends at its last token, before the cursor.
        let has_ended = |span: &Span| {
            is_earlier(*span)
                && self
                    .text
                    .get(span.end.saturating_sub(1) as usize..offset)
                    .is_some_and(|since| since.contains(['}', ';', ')']))
        };
        let mut closed: Vec<Span> = scopes.chain(functions).filter(has_ended).collect();
        closed.sort_by_key(|span| (span.start, u32::MAX - span.end));
        closed.dedup_by(|inner, outer| outer.contains(*inner));
        let is_open = |span: Span| {
            let before = closed.partition_point(|scope| scope.start <= span.start);
            is_earlier(span) && !closed[..before].last().is_some_and(|scope| scope.contains(span))
        };
        let vars = program.vars.iter().filter(|(_, var)| {
            matches!(var.kind, VarKind::Local | VarKind::Param(_) | VarKind::LentName)
                && !var.span.range().is_empty()
                && is_open(var.span)
        });
        let functions = program.functions.iter();
        let functions =
            functions.filter(|(_, it)| it.kind == FnKind::Local && is_open(it.name_span));
        (vars.rev().map(|(id, _)| Target::Var(id)))
            .chain(functions.map(|(id, _)| Target::Function(id)))
            .collect()
    }
}
