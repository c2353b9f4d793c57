//! The first pass: resolves names and infers plain types, turning syntax trees into a [`Program`].
//!
//! Inference is local and runs in source order, as Rust's does: an expression is checked with a
//! hint of the type that its context wants, and what is still unknown is an inference variable.
//! `Top`, `Data`, bounds and views are the only subtyping. Qualifiers are resolved, not judged.
//!
//! Invariant: a mistake is reported once. Its expression gets the type [`Ty::ERROR`], which fits
//! everything, and checking goes on.

mod access;
mod allowance;
mod block_items;
mod budget;
mod calls;
mod coerce;
mod collections;
mod control;
mod declare;
mod descriptions;
mod exhaustive;
mod expr;
mod finish;
mod functions;
mod habits;
mod imports;
mod library;
mod load;
mod methods;
mod operators;
mod paths;
mod patterns;
mod scope;
mod statements;
mod top_level;
mod unify;
mod written;

use foldhash::{HashMap, HashSet};
use typed_arena::Arena;

use super::Request;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    AliasId, Expr, ExprId, ExprKind, FnId, Literal, ModuleId, Name, Program, Table, Ty, VarId,
};
use crate::library::Library;
use crate::source::{Sources, Span};
use crate::syntax::ast;
use budget::Budget;
use declare::AliasState;
use finish::Obligation;
use functions::FunctionState;
use methods::Owner;
use scope::{Context, Home, ModuleScope, TypeName};
use top_level::Initialization;
use unify::Inference;

/// Nobody reads further.
const MAX_DIAGNOSTICS: usize = 500;
/// How many names may be compared with misspelt ones, in all.
const MAX_COMPARISONS: usize = 500_000;

struct Checker<'a> {
    program: Program,
    diagnostics: Vec<Diagnostic>,
    library: &'a Library,
    /// Owns the syntax trees, so that a library declaration can be parsed in mid-check.
    trees: &'a Arena<ast::File>,
    inference: Inference,
    budget: Budget,
    obligations: Vec<Obligation>,
    instantiations: Vec<descriptions::Instantiation>,
    /// Where the checker is now.
    context: Context<'a>,
    scopes: Table<ModuleId, ModuleScope>,
    states: Table<FnId, FunctionState<'a>>,
    aliases: Table<AliasId, AliasState<'a>>,
    methods: HashMap<(Owner, Name), Vec<FnId>>,
    /// The variables of top-level patterns, which exist before their `let` is reached.
    predeclared: HashMap<Span, VarId>,
    /// The values of the `const`s that may stand in a pattern.
    constants: HashMap<VarId, Option<Literal>>,
    /// Where each type or item of a module that has been named was declared or imported.
    named: HashSet<Span>,
    initialization: Initialization,
    /// The library's functions that the program has, by their position in the library.
    library_functions: HashMap<usize, Option<FnId>>,
    library_types: HashMap<Name, Option<TypeName>>,
}

pub(super) fn check(request: &Request<'_>) -> (Program, Vec<Diagnostic>) {
    let trees = Arena::new();
    let mut checker = Checker::new(request.library, &trees);
    let (units, mut unloadable) = load::load(request, &trees, &mut checker.program.sources);
    if !unloadable.is_empty() && !request.tolerant {
        unloadable.truncate(MAX_DIAGNOSTICS);
        return (checker.program, unloadable);
    }
    checker.budget = Budget::for_sources(&checker.program.sources);
    let mut previous = None;
    let mut lines = 0..;
    for unit in &units {
        if !unit.is_entry {
            checker.module(unit, None, false);
        } else if lines.next().is_some_and(|line| request.failed.contains(&line)) {
            let methods = checker.methods.clone();
            checker.module(unit, previous, request.session);
            checker.methods = methods;
        } else {
            previous = Some(checker.module(unit, previous, request.session));
        }
    }
    let (program, diagnostics) = checker.finish();
    (program, if unloadable.is_empty() { diagnostics } else { unloadable })
}

pub(super) fn check_library(library: &Library, first: usize) -> (Program, Vec<Diagnostic>) {
    let trees = Arena::new();
    let mut checker = Checker::new(library, &trees);
    checker.program.verify_library = true;
    for declaration in library.types() {
        checker.library_type(&declaration.name);
    }
    for position in first..library.functions().len() {
        checker.library_function(position);
    }
    checker.finish()
}

impl<'a> Checker<'a> {
    fn new(library: &'a Library, trees: &'a Arena<ast::File>) -> Checker<'a> {
        let mut checker = Checker {
            program: Program::default(),
            diagnostics: Vec::new(),
            library,
            trees,
            inference: Inference::default(),
            budget: Budget::for_sources(&Sources::default()),
            obligations: Vec::new(),
            instantiations: Vec::new(),
            context: Context::new(Home::Library("")),
            scopes: Table::default(),
            states: Table::default(),
            aliases: Table::default(),
            methods: HashMap::default(),
            predeclared: HashMap::default(),
            constants: HashMap::default(),
            named: HashSet::default(),
            initialization: Initialization::default(),
            library_functions: HashMap::default(),
            library_types: HashMap::default(),
        };
        checker.declare_option_and_result();
        checker
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        if self.wants_diagnostics() {
            self.diagnostics.push(diagnostic);
        }
    }

    fn wants_diagnostics(&self) -> bool {
        self.diagnostics.len() < MAX_DIAGNOSTICS && !self.budget.exhausted
    }

    /// The names among which to look for a misspelt one: none, once that has cost too much.
    fn affordable<'n>(&self, names: Vec<&'n str>) -> Vec<&'n str> {
        if names.len() * (self.diagnostics.len() + 1) > MAX_COMPARISONS {
            Vec::new()
        } else {
            names
        }
    }

    fn error(&mut self, code: Code, span: Span, message: impl Into<String>) {
        self.report(Diagnostic::error(code, span, message));
    }

    fn add(&mut self, kind: ExprKind, ty: Ty, span: Span) -> ExprId {
        self.program.exprs.push(Expr { kind, ty, span })
    }

    fn unit(&mut self, span: Span) -> ExprId {
        self.add(ExprKind::Tuple(Vec::new()), Ty::UNIT, span)
    }

    /// Stands for an expression whose mistake has been reported.
    fn mistake(&mut self, parts: Vec<ExprId>, span: Span) -> ExprId {
        self.add(ExprKind::Error(parts), Ty::ERROR, span)
    }

    fn span(&self, expr: ExprId) -> Span {
        self.program[expr].span
    }

    /// The expression's type, as far as its head is known.
    fn ty(&mut self, expr: ExprId) -> Ty {
        self.shallow(self.program[expr].ty)
    }

    /// The source under a span for quoting in a message, or `fallback` if it is too long for that.
    fn quote(&self, span: Span, fallback: &str) -> String {
        self.program.sources.excerpt(span).unwrap_or(fallback).to_owned()
    }
}

/// `1 field`, `2 fields`.
fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// ``a `List<Int>` ``, ``an `Int` ``.
fn indefinite(ty: &str) -> String {
    format!("{} `{ty}`", if ty.starts_with(['A', 'E', 'I', 'O']) { "an" } else { "a" })
}

/// `` `a`, `b` and `c` ``, cut short if there are many.
fn listing<'n>(names: impl IntoIterator<Item = &'n str>) -> String {
    const MAX_LISTED: usize = 8;
    let mut names = names.into_iter();
    let mut shown: Vec<String> =
        names.by_ref().take(MAX_LISTED).map(|name| format!("`{name}`")).collect();
    match names.count() {
        0 => {}
        more => shown.push(format!("{more} more")),
    }
    match shown.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => shown.concat(),
    }
}
