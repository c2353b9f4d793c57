//! The state of a walk: where it is, which scopes are open, and what each function has observed.

use std::cell::Cell;

use foldhash::{HashMap, HashSet};

use super::finding::{Blame, Check, Finding, Mistake};
use super::knots::Flows;
use super::layout::Layouts;
use super::lending::Splits;
use super::limits::{Budget, Limit, MAX_TYPE_DEPTH};
use super::memory::{Charge, Counted};
use super::names::{Facet, Kind, NameId, Names, Site};
use super::observed_generics::Widening;
use super::regions::Shapes;
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Qualified, Type};
use super::validate::Inferred;
use super::webs::Webs;
use crate::hir::{ExprId, FnId, Program, Table, TypeParamId, VariantId};
use crate::source::Span;
use crate::stack;

/// A set of names, each with the first code that brought it in.
#[derive(Default)]
pub struct Mentions {
    /// Repeats are removed whenever the list would have to grow.
    list: Vec<(NameId, Span)>,
    charge: Charge,
}

impl Mentions {
    pub fn add(&mut self, name: NameId, span: Span) {
        if self.list.len() == self.list.capacity() {
            self.sort();
            self.list.reserve(self.list.len().max(8));
            self.charge.set(self.list.capacity() * size_of::<(NameId, Span)>());
        }
        self.list.push((name, span));
    }

    fn sort(&mut self) {
        self.list.sort_by_key(|&(name, _)| name);
        self.list.dedup_by_key(|&mut (name, _)| name);
    }

    /// All the names but one, sorted.
    pub fn without(mut self, unwanted: NameId) -> Box<[(NameId, Span)]> {
        self.list.retain(|&(name, _)| name != unwanted);
        self.sort();
        self.list.as_slice().into()
    }
}

/// A function whose body is being walked.
pub struct Frame {
    pub function: FnId,
    /// The depth of its parameters. Names that are less deep are outside of it.
    pub depth: u32,
    /// The outside names that its value reaches.
    pub observed: Mentions,
    /// The outside names that its code mentions.
    pub used: Mentions,
    pub expected: Option<Type>,
    pub results: Vec<(Blame, Qualified)>,
    pub results_are_new: bool,
    /// It or an enclosing function has a `fresh` parameter or generic. The body assumes that one to
    /// be separate from every outside name, but a call checks it only against the observed names.
    pub assumes_separation: bool,
}

/// A loop that is being walked.
pub struct Loop {
    pub expr: ExprId,
    pub depth: u32,
    /// What its `break`s yield.
    pub values: Vec<Qualified>,
}

/// What the latest walk found out about a function, beside what its name holds.
#[derive(Clone, Debug, Default)]
pub struct FunctionFacts {
    /// In terms of the names of its parameters.
    pub result: Option<Qualified>,
    pub used: Counted<Box<[(NameId, Span)]>>,
}

#[derive(Clone, Copy)]
pub struct Scope {
    pub depth: u32,
    /// The depth of the nearest block. Regions that outlive their expression are made at this
    /// depth.
    pub block: u32,
}

pub struct Checker<'p> {
    pub program: &'p Program,
    pub layouts: Layouts,
    pub budget: Budget,
    pub names: Names,
    pub shapes: Shapes,
    pub functions: Table<FnId, FunctionFacts>,
    /// The type of each variant, as a function of its fields.
    pub constructors: Table<VariantId, Type>,
    /// The signature of the whole script.
    pub needs: Type,
    /// The qualifier of the value of each tracked expression.
    pub qualifiers: Table<ExprId, Qualifier>,
    /// The names that each expression moves.
    pub moved_names: HashMap<ExprId, Vec<NameId>>,
    /// The calls whose callee has a [`Signature::has_new_result`](super::types::Signature).
    pub new_results: HashSet<ExprId>,
    pub flows: Flows,
    pub splits: Splits,
    pub webs: Webs,
    /// Whether the program can make the host call its handlers: see the module `handlers`.
    pub runs_handlers: bool,
    pub widening: Cell<Widening>,
    /// The regions in which each parameter has been seen to be kept, and the code that does it.
    pub kept: HashMap<NameId, Vec<(NameId, Span)>>,
    /// For the content of a `&mut` parameter, the generics of its type and the outside names that
    /// have been stored in it.
    pub stored_generics: HashMap<NameId, Qualifier>,
    /// The qualifier parameter of each type parameter in scope.
    pub type_params: HashMap<TypeParamId, NameId>,
    pub findings: Vec<Finding>,
    pub inferred: Option<Inferred>,
    pub frames: Vec<Frame>,
    pub loops: Vec<Loop>,
    pub scope: Scope,
    pub blame: Blame,
    /// The site that hidden names are made for, and how many it has made.
    site: (Site, u32),
    /// For the tables that have an entry for each function or expression.
    _charge: Charge,
    pending: u32,
    nesting: u32,
}

impl<'p> Checker<'p> {
    pub fn new(program: &'p Program, budget: Budget) -> Checker<'p> {
        Checker {
            program,
            layouts: Layouts::of(program),
            budget,
            names: Names::new(program),
            shapes: Shapes::default(),
            functions: program.functions.map(|_| FunctionFacts::default()),
            constructors: program.variants.map(|_| Type::Never),
            needs: Type::Never,
            qualifiers: program.exprs.map(|_| Qualifier::empty()),
            moved_names: HashMap::default(),
            new_results: HashSet::default(),
            flows: Flows::default(),
            splits: Splits::default(),
            webs: Webs::default(),
            runs_handlers: false,
            widening: Cell::new(Widening::Applied),
            kept: HashMap::default(),
            stored_generics: HashMap::default(),
            type_params: HashMap::default(),
            findings: Vec::new(),
            inferred: None,
            frames: Vec::new(),
            loops: Vec::new(),
            scope: Scope { depth: 0, block: 0 },
            blame: Blame::default(),
            site: (Site::Declarations, 0),
            _charge: Charge::new(
                program.functions.len() * size_of::<FunctionFacts>()
                    + program.exprs.len() * size_of::<Qualifier>(),
            ),
            pending: 0,
            nesting: 0,
        }
    }

    pub fn note(&mut self, check: Check) {
        self.findings.push(Finding::new(self.blame, check));
    }

    pub fn refuse(&mut self, mistake: Mistake) {
        // Only the first mistake of a line is reported, and one value can make thousands.
        let is_repeat =
            |last: &Finding| last.blame == self.blame && matches!(last.check, Check::Refuse(_));
        if !self.findings.last().is_some_and(is_repeat) {
            self.note(Check::Refuse(mistake));
        }
    }

    /// The code to point at for an edge that is added now.
    pub fn cause(&self) -> Span {
        self.blame.value.map_or(self.blame.span, |value| self.program[value].span)
    }

    pub fn blaming<R>(&mut self, blame: Blame, step: impl FnOnce(&mut Self) -> R) -> R {
        let outer = std::mem::replace(&mut self.blame, blame);
        let result = step(self);
        self.blame = outer;
        result
    }

    pub fn site(&self) -> Site {
        self.site.0
    }

    pub fn at_site<R>(&mut self, site: Site, step: impl FnOnce(&mut Self) -> R) -> R {
        let outer = std::mem::replace(&mut self.site, (site, 0));
        let result = step(self);
        self.site = outer;
        result
    }

    /// Runs one step of a recursion over types. The recursion may follow regions, so the size of a
    /// type does not bound it, and this enforces a depth limit.
    pub fn descend<R: Default>(&mut self, step: impl FnOnce(&mut Self) -> R) -> R {
        // One level of a type can take a step for its region, its cell and each direction.
        if self.nesting > 4 * MAX_TYPE_DEPTH {
            self.budget.pass(Limit::TypeDepth);
        }
        if !self.budget.spend(4) {
            return R::default();
        }
        self.nesting += 1;
        let result = stack::grow(|| step(self));
        self.nesting -= 1;
        result
    }

    /// Runs `step` in a new scope.
    pub fn nested<R>(&mut self, step: impl FnOnce(&mut Self) -> R) -> R {
        let outer = self.scope;
        self.scope.depth += 1;
        let result = step(self);
        self.scope = outer;
        result
    }

    /// Runs `step` in a new scope, and widens its value so that it mentions nothing of that scope.
    pub fn scoped(&mut self, step: impl FnOnce(&mut Self) -> Qualified) -> Qualified {
        let value = self.nested(step);
        self.leave(value, self.scope.depth + 1)
    }

    /// Makes the current scope a block.
    pub fn start_block(&mut self) {
        self.scope.block = self.scope.depth;
    }

    pub fn hidden(&mut self, kind: Kind, depth: u32) -> NameId {
        self.site.1 += 1;
        let span = self.cause();
        let name = self.names.hidden(self.site.0, self.site.1, kind, span);
        if !self.names[name].hoisted {
            self.names[name].depth = depth;
        }
        name
    }

    pub fn pending(&mut self) -> Member {
        self.pending = self.pending.wrapping_add(1);
        Member::Pending(self.pending)
    }

    /// Binds a value that has `fresh` to a hidden name, so that each use of it is the same value.
    pub fn name_if_fresh(&mut self, value: Qualified, kind: Kind) -> Qualified {
        if !value.qualifier.has_fresh() {
            // The later names of this site must not depend on whether this one was needed.
            self.site.1 += 1;
            return value;
        }
        let name = self.hidden(kind, self.scope.depth);
        let span = self.names[name].span;
        value.qualifier.members().for_each(|member| self.names.grow(name, member, span));
        self.names[name].ty = value.ty.clone();
        Qualified::new(value.ty, name)
    }

    /// The type itself, or the shape that a region has so far.
    pub fn resolve(&mut self, ty: &Type) -> Type {
        let mut ty = ty.clone();
        while let Type::Region(region) = ty {
            ty = if self.budget.spend(1) {
                self.names.read(region, Facet::Type).ty.clone()
            } else {
                Type::Never
            };
        }
        ty
    }

    /// Like [`Checker::resolve`], and for a type parameter the first bound that is not one.
    pub fn upper_bound(&mut self, ty: &Type) -> Type {
        let mut ty = self.resolve(ty);
        while let Type::Param(Member::Name(param)) = ty {
            ty = self.resolve(&Type::Region(param));
        }
        ty
    }

    /// The names that a type mentions, with those in the shapes of its regions.
    pub fn names_in(&mut self, ty: &Type) -> Vec<NameId> {
        let mut found = Vec::new();
        let mut opened = Vec::new();
        let mut next = (!ty.is_simple()).then(|| ty.clone());
        let mut looked_at = 0;
        while let Some(ty) = next.take() {
            ty.mentions(Position::TOP, &mut |member, _| {
                found.extend(member.name());
                false
            });
            while let Some(&name) = found.get(looked_at) {
                looked_at += 1;
                if self.names[name].kind.is_region()
                    && self.budget.spend(1 + opened.len())
                    && !opened.contains(&name)
                {
                    opened.push(name);
                    next = Some(self.names.read(name, Facet::Type).ty.clone());
                    break;
                }
            }
        }
        found
    }

    /// Records that the current function can access these names.
    pub fn observe(&mut self, names: impl IntoIterator<Item = NameId>, span: Span) {
        let Some(frame) = self.frames.last_mut() else { return };
        let outside = names.into_iter().filter(|&name| self.names[name].depth < frame.depth);
        outside.for_each(|name| frame.observed.add(name, span));
    }

    pub fn observe_type(&mut self, ty: &Qualified, span: Span) {
        if !self.frames.is_empty() {
            let names = self.names_in(&ty.ty);
            self.observe(ty.qualifier.names().chain(names), span);
        }
    }

    /// Records that the code of the current function mentions this name.
    pub fn mention(&mut self, name: NameId, span: Span) {
        if let Some(frame) = self.frames.last_mut()
            && self.names[name].depth < frame.depth
        {
            frame.observed.add(name, span);
            frame.used.add(name, span);
        }
    }
}
