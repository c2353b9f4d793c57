//! The first pass: resolves names and infers plain types, turning syntax trees into a [`Program`].
//! A plain type is a type without its qualifiers. This pass resolves the names in qualifiers, and
//! leaves their meaning to [`super::qualifiers`].
//!
//! # The algorithm
//!
//! This is bidirectional type inference with unification, local to each function, much as in Rust.
//!
//! - `infer` takes an expression and perhaps an expected type, the *hint*, and builds its typed
//!   node. The hint flows down into literals, branches and closures, which is how `|x| x + 1`
//!   learns the type of `x`. `check` is `infer` followed by a coercion to the expected type.
//! - A type that is not known yet is an inference variable, which first-order unification solves
//!   (`unify`). Unification runs at once, in source order, so an error is reported at the first
//!   expression that contradicts what came before it.
//! - There is no let-polymorphism. A function is generic only if it declares type parameters, and
//!   each use instantiates those with new variables (`calls`).
//! - Subtyping is limited to `Never`, `Top`, `Data`, bounds of type parameters, views of
//!   capabilities, and function types built from those. It applies only where an expression meets
//!   an expected type, and is recorded there as a `Coerce` node (`coerce`). Containers are
//!   invariant.
//! - A field access, a method call, an index and a `?` need the outermost constructor of their
//!   operand's type straight away. The constraints that can wait, such as "is a number" or "is
//!   plain data", are recorded as obligations.
//!
//! Names are resolved in the same walk, because the meaning of `x.f()` depends on the type of `x`.
//!
//! # The steps
//!
//! 1. **Load** (`load`). The entry script and all that it imports are parsed, and sorted so that
//!    each module follows its imports. A syntax error ends the pass here, unless the caller is an
//!    editor that asked to go on. Steps 2 to 4 then run for one module at a time.
//! 2. **Declare names** (`top_level`, `declare`, `imports`). The module's types, functions, imports
//!    and top-level variables enter its scope. A variable's type starts as an inference variable.
//!    Items can now refer to each other in any order.
//! 3. **Resolve signatures** (`declare`, `written`, `functions`). Fields, aliases, `needs` and
//!    function signatures get their types, so a call can be checked without the callee's body. The
//!    exception is a function that returns `_`, whose body is checked at its first use.
//! 4. **Check code** (`statements`, `expr` and the modules that it dispatches to). The top-level
//!    statements are checked in order. A function's body is checked at its position in the file, or
//!    later if it uses a top-level variable whose `let` comes later. Each `match` is tested for
//!    exhaustiveness as it is met (`exhaustive`). A declaration of the library goes through steps 2
//!    and 3 when a script first names it (`library`).
//! 5. **Finish** (`finish`). The remaining bodies are checked, and so is the rule that no function
//!    is used before the top-level variables that it needs are set. The obligations are solved, and
//!    any variable that is still unknown becomes `()`. Every type in the program is then replaced
//!    with its solution and classified as plain data or tracked, which decides the last
//!    obligations. Last, the names that stand for places are replaced by those (`lending`).
//!
//! All of this is charged to a `budget`, so that no source can make the pass run for long or take
//! much memory.
//!
//! Invariant: an error is reported once. Its expression gets the type [`Ty::ERROR`], which unifies
//! with everything, and checking continues.

mod access;
mod block_items;
mod budget;
mod calls;
mod coerce;
mod collections;
mod control;
mod copies;
mod declare;
mod descriptions;
mod exhaustive;
mod expr;
mod finish;
mod functions;
mod host_fields;
mod imports;
mod lending;
mod library;
mod links;
mod load;
mod methods;
mod omissions;
mod operators;
mod overloading;
mod paths;
mod patterns;
mod rust_hints;
mod scope;
mod session;
mod shorthands;
mod source_limit;
mod statements;
mod top_level;
mod unify;
mod written;

use foldhash::{HashMap, HashSet};
use typed_arena::Arena;

use super::{DEFAULT_MEMORY, Request};
use crate::diagnostic::{Code, Diagnostic, shortened};
use crate::hir::{
    AdtId, AliasId, Expr, ExprId, ExprKind, FnId, Literal, ModuleId, Name, Program, Table, Ty,
    VarId,
};
use crate::library::Library;
use crate::source::{Sources, Span};
use crate::syntax::ast;
use budget::Budget;
use declare::{AliasState, Application, GenericsState};
use finish::Obligation;
use functions::FunctionState;
use methods::Owner;
use scope::{Context, Home, ModuleScope, TypeName};
use top_level::Initialization;
use unify::Inference;

/// The most errors that the pass reports.
const MAX_DIAGNOSTICS: usize = 500;
/// The most names that are compared with misspelt ones to find suggestions, over the whole program.
const MAX_COMPARISONS: usize = 500_000;

struct Checker<'a> {
    program: Program,
    diagnostics: Vec<Diagnostic>,
    library: &'a Library,
    /// The arena that owns the syntax trees, so that a library declaration can be parsed in the
    /// middle of checking.
    trees: &'a Arena<ast::File>,
    inference: Inference,
    budget: Budget,
    obligations: Vec<Obligation>,
    instantiations: Vec<descriptions::Instantiation>,
    /// The scopes and the enclosing function at the current position.
    context: Context<'a>,
    scopes: Table<ModuleId, ModuleScope>,
    states: Table<FnId, FunctionState<'a>>,
    aliases: Table<AliasId, AliasState<'a>>,
    generics_states: HashMap<AdtId, GenericsState<'a>>,
    /// Collected while types are being declared.
    applications: Option<Vec<Application>>,
    methods: HashMap<(Owner, Name), Vec<FnId>>,
    /// The top-level variables, by the span of their names. They are declared before their `let` is
    /// reached.
    predeclared: HashMap<Span, VarId>,
    /// Each `const`, with its value if that is a literal and so may stand in a pattern.
    constants: HashMap<VarId, Option<Literal>>,
    /// The module-level types and items that have been used, each by the span of its declaration or
    /// import.
    named: HashSet<Span>,
    initialization: Initialization,
    lending: lending::Lending,
    /// The library's functions that the program has, by their position in the library.
    library_functions: HashMap<usize, Option<FnId>>,
    library_types: HashMap<Name, Option<TypeName>>,
}

/// What the pass made of a script.
pub(super) struct Typed {
    pub program: Program,
    pub diagnostics: Vec<Diagnostic>,
    /// The bytes that the next pass may hold.
    pub memory_left: usize,
}

pub(super) fn check(request: &Request<'_>) -> Typed {
    let trees = Arena::new();
    let mut checker = Checker::new(request.library, &trees);
    let (units, unloadable, budget) = load::load(request, &trees, &mut checker.program.sources);
    if !unloadable.is_empty() && !request.tolerant {
        return Typed { program: checker.program, diagnostics: unloadable, memory_left: 0 };
    }
    checker.budget = budget;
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
    let typed = checker.finish();
    if unloadable.is_empty() { typed } else { Typed { diagnostics: unloadable, ..typed } }
}

pub(super) fn check_library(library: &Library, first: usize) -> Typed {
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
            program: Program { has_reentrant_host: library.has_reentrant(), ..Program::default() },
            diagnostics: Vec::new(),
            library,
            trees,
            inference: Inference::default(),
            budget: Budget::new(&Sources::default(), DEFAULT_MEMORY, 0),
            obligations: Vec::new(),
            instantiations: Vec::new(),
            context: Context::new(Home::Library("")),
            scopes: Table::default(),
            states: Table::default(),
            aliases: Table::default(),
            generics_states: HashMap::default(),
            applications: None,
            methods: HashMap::default(),
            predeclared: HashMap::default(),
            constants: HashMap::default(),
            named: HashSet::default(),
            initialization: Initialization::default(),
            lending: lending::Lending::default(),
            library_functions: HashMap::default(),
            library_types: HashMap::default(),
        };
        checker.declare_option_and_result();
        checker
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        if self.wants_diagnostics() {
            self.diagnostics.push(diagnostic.abridged());
        }
    }

    fn wants_diagnostics(&self) -> bool {
        self.diagnostics.len() < MAX_DIAGNOSTICS && !self.budget.exhausted
    }

    /// The candidates for a "did you mean" suggestion: `names`, or none once suggestions have cost
    /// too much.
    fn suggestion_candidates<'n>(&self, names: Vec<&'n str>) -> Vec<&'n str> {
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

    /// Adds the node that stands for an expression whose error has been reported.
    fn mistake(&mut self, parts: Vec<ExprId>, span: Span) -> ExprId {
        self.add(ExprKind::Error(parts), Ty::ERROR, span)
    }

    fn span(&self, expr: ExprId) -> Span {
        self.program[expr].span
    }

    /// The expression's type, with its outermost inference variables resolved.
    fn ty(&mut self, expr: ExprId) -> Ty {
        self.shallow(self.program[expr].ty)
    }

    /// The source under a span for quoting in a message, or `fallback` if it is too long for that.
    fn quote(&self, span: Span, fallback: &str) -> String {
        self.program.sources.excerpt(span).unwrap_or(fallback).to_owned()
    }
}

/// A number with its noun: `1 field`, `2 fields`.
fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A type with its indefinite article: ``a `List<Int>` ``, ``an `Int` ``.
fn indefinite(ty: &str) -> String {
    format!("{} `{ty}`", if ty.starts_with(['A', 'E', 'I', 'O']) { "an" } else { "a" })
}

/// Lists names as `` `a`, `b` and `c` ``, cut short if there are many.
fn listing<'n>(names: impl IntoIterator<Item = &'n str>) -> String {
    const MAX_LISTED: usize = 8;
    let mut names = names.into_iter();
    let mut shown: Vec<String> =
        names.by_ref().take(MAX_LISTED).map(|name| format!("`{}`", shortened(name))).collect();
    match names.count() {
        0 => {}
        more => shown.push(format!("{more} more")),
    }
    match shown.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => shown.concat(),
    }
}
