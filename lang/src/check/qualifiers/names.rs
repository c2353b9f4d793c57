//! The graph of names, which is the typing context: every name that a qualifier can list, with the
//! names that it reaches in one step.
//!
//! A name identifies a binder, and is never a string. Hidden names are keyed by the syntax that
//! makes them, so that their sets survive from one walk to the next.
//!
//! A scope is represented only by its depth. That is enough because of the invariant: a name
//! reaches only names of its own scope and of the enclosing ones, and a value mentions only names
//! whose scope is open.
//!
//! [`Names::read`] records a dependency: when the name changes, the walk that read it is *woken*,
//! which puts its unit back on the worklist.

use std::mem::Discriminant;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::memory::{BLOCK_OVERHEAD, Charge, Footprint, Shared, table_bytes};
use super::set::{Member, Qualifier};
use super::types::{Origin, Type};
use crate::hir::{ExprId, FnId, PatternId, Program, TypeParamId, VarId};
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NameId(u32);

impl NameId {
    pub const HOST: NameId = NameId(0);

    pub fn of_var(var: VarId) -> NameId {
        NameId(1 + var.0)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Bound by `let`, by a pattern, or as the owned local of a `move` parameter.
    Variable(VarId),
    /// A `let mut` variable: a cell that reaches its [`Kind::Content`].
    Cell(VarId),
    /// A declared function or a closure. It reaches what the body observes.
    Function(FnId),
    /// A parameter or a `needs` declaration.
    Parameter(VarId),
    /// What was passed for a `mut` or `move` parameter, whose own name is a local.
    Argument(VarId),
    /// An argument of a trial call, which compares a function value with a function type.
    TrialArgument(Option<VarId>),
    /// An arbitrary value of a type, used to compare two types under an unknown self-reference.
    Arbitrary,
    /// A qualifier parameter.
    Generic(Origin),
    /// The region for the content of a `let mut` variable.
    Content(VarId),
    /// The region for the functions that the host keeps.
    Host,
    /// The region for the content of a `Ref`.
    RefContent,
    /// The region for an inferred type argument.
    TypeArgument(Option<TypeParamId>),
    /// The region for objects that link to each other. It is always a root, until it is merged into
    /// another.
    Web,
    /// A fresh argument of a call. A region that outlives the call can adopt it.
    Temporary,
    /// A fresh value that is being taken apart.
    Scrutinee,
    /// The self-reference of a type that a value is being fitted to.
    SelfReference,
}

impl Kind {
    /// Whether its set is inferred from what flows into it.
    pub fn is_region(self) -> bool {
        matches!(
            self,
            Kind::Content(_) | Kind::Host | Kind::RefContent | Kind::TypeArgument(_) | Kind::Web
        )
    }

    /// Whether it stands for the content of a cell that the caller owns.
    pub fn is_callers_content(self) -> bool {
        matches!(self, Kind::Generic(Origin::Lent(_) | Origin::Held(_)))
    }

    /// Whether a call replaces it, so that its qualifier is only an upper bound.
    pub fn is_abstract(self) -> bool {
        matches!(
            self,
            Kind::Parameter(_)
                | Kind::Argument(_)
                | Kind::TrialArgument(_)
                | Kind::Arbitrary
                | Kind::Generic(_)
        )
    }
}

/// One step of reachability.
#[derive(Clone, Copy, Debug)]
struct Edge {
    to: Member,
    /// The code that made the name reach this.
    cause: Span,
    /// For an edge that [`Names::grow`] added: how many walks support it, and the latest of them.
    support: u32,
    walk: Walk,
}

/// The edges of one name, sorted by their target.
#[derive(Clone, Debug)]
enum Edges {
    /// A whole set with one cause. Many names can share the set.
    Whole(Qualifier, Span),
    Each(SmallVec<[Edge; 1]>),
}

impl Edges {
    fn bytes(&self) -> usize {
        match self {
            // The search for knots lists each edge in reverse, whether or not its set is shared.
            Edges::Whole(set, _) => set.len() * size_of::<NameId>(),
            Edges::Each(edges) if edges.spilled() => {
                edges.capacity() * size_of::<Edge>() + BLOCK_OVERHEAD
            }
            Edges::Each(_) => 0,
        }
    }

    fn each(&mut self) -> &mut SmallVec<[Edge; 1]> {
        match self {
            Edges::Each(edges) => edges,
            Edges::Whole(set, cause) => {
                *self = Edges::Each(set.members().map(|to| Edge::defined(to, *cause)).collect());
                self.each()
            }
        }
    }
}

impl Edge {
    fn defined(to: Member, cause: Span) -> Edge {
        Edge { to, cause, support: 0, walk: 0 }
    }
}

/// What a body may assume of a parameter or a generic, beside its qualifier.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Assumptions {
    /// For a `&mut` parameter, what its content reaches.
    pub content: Option<Qualifier>,
    /// For a kept parameter, the places that it may be stored in. Each of them covers it.
    pub places: Vec<Qualifier>,
    /// It may overlap these without reaching them. The relation is not transitive.
    pub overlaps: Qualifier,
    /// It may overlap every name whose scope is less deep than this.
    pub overlaps_outside: u32,
    /// Storing it in an outer place is not an error, but makes it a kept parameter. For the content
    /// of a `&mut` parameter, this means that a generic of the parameter's type may be stored in
    /// it.
    pub keepable: bool,
}

impl Footprint for Assumptions {
    fn footprint(&self) -> usize {
        self.places.footprint()
    }
}

/// The parts of a region that the source writes out, and that are therefore not inferred.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Written {
    pub set: Option<Qualifier>,
    pub shape: bool,
}

#[derive(Clone, Debug)]
pub struct Name {
    pub kind: Kind,
    pub depth: u32,
    pub span: Span,
    /// The type of a value, the bound of a generic, or the shape of a region.
    pub ty: Type,
    /// A local that may be moved, or a function that returns only newly made values.
    pub owned: bool,
    /// The region or the variable has been hoisted to an outer scope, and keeps that depth on later walks.
    pub hoisted: bool,
    pub assumptions: Option<Shared<Assumptions>>,
    pub written: Option<Box<Written>>,
    edges: Edges,
    readers: [SmallVec<[Walk; 2]>; 2],
}

impl Name {
    fn new(kind: Kind, span: Span) -> Name {
        Name {
            kind,
            depth: 0,
            span,
            ty: Type::Never,
            owned: false,
            hoisted: false,
            assumptions: None,
            written: None,
            edges: Edges::Each(SmallVec::new()),
            readers: Default::default(),
        }
    }

    /// The edges, in one of two forms. The other list is empty.
    fn edges(&self) -> (&[Member], &[Edge]) {
        match &self.edges {
            Edges::Whole(set, _) => (set.as_slice(), &[]),
            Edges::Each(edges) => (&[], edges),
        }
    }

    /// How many edges it has.
    pub fn degree(&self) -> usize {
        self.edges().0.len() + self.edges().1.len()
    }

    pub fn member(&self, position: usize) -> Option<Member> {
        let (whole, each) = self.edges();
        whole.get(position).or_else(|| each.get(position).map(|edge| &edge.to)).copied()
    }

    pub fn members(&self) -> impl Iterator<Item = Member> + '_ {
        let (whole, each) = self.edges();
        whole.iter().copied().chain(each.iter().map(|edge| edge.to))
    }

    pub fn set(&self) -> Qualifier {
        match &self.edges {
            Edges::Whole(set, _) => set.clone(),
            Edges::Each(_) => self.members().collect(),
        }
    }

    /// The code that made the name reach this member, if it does in one step.
    pub fn cause(&self, to: Member) -> Option<Span> {
        match &self.edges {
            Edges::Whole(set, cause) => set.has(to).then_some(*cause),
            Edges::Each(edges) => {
                edges.binary_search_by_key(&to, |edge| edge.to).ok().map(|at| edges[at].cause)
            }
        }
    }

    pub fn reaches(&self) -> impl Iterator<Item = NameId> + '_ {
        self.members().filter_map(Member::name)
    }

    /// Whether it stands for locations of its own, so that it cannot be widened away.
    pub fn is_root(&self) -> bool {
        matches!(self.member(0), Some(Member::Fresh | Member::Any))
    }

    pub fn places(&self) -> &[Qualifier] {
        self.assumptions.as_ref().map_or(&[], |assumptions| &assumptions.places)
    }
}

/// The part of a name that a walk depends on.
#[derive(Clone, Copy)]
pub enum Facet {
    /// Its edges.
    Set,
    /// Everything else.
    Type,
}

/// One walk over one top-level statement or function. They are numbered from 1.
pub type Walk = u32;

/// The syntax that a hidden name belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Site {
    Expr(ExprId),
    /// The fitting of this expression's value to a parameter.
    Argument(ExprId),
    Pattern(PatternId),
    Var(VarId),
    Function(FnId),
    Declarations,
}

type HiddenKey = (Site, u32, Discriminant<Kind>);

#[derive(Clone, Debug, Default)]
pub struct Names {
    table: Vec<Name>,
    first_function: u32,
    hidden: HashMap<HiddenKey, NameId>,
    /// For the names, their edges and their readers.
    charge: Charge,
    hidden_charge: Charge,
    /// The walk under way, or 0 once all have ended.
    pub walk: Walk,
    /// Walks that read something which has changed since.
    pub woken: Vec<Walk>,
    /// The edges that the current walk has added or confirmed.
    pub supported: Vec<(NameId, Member)>,
}

impl std::ops::Index<NameId> for Names {
    type Output = Name;

    fn index(&self, name: NameId) -> &Name {
        &self.table[name.index()]
    }
}

impl std::ops::IndexMut<NameId> for Names {
    fn index_mut(&mut self, name: NameId) -> &mut Name {
        &mut self.table[name.index()]
    }
}

impl Names {
    pub fn new(program: &Program) -> Names {
        let vars = program.vars.iter().map(|(id, var)| {
            Name::new(if var.mutable { Kind::Cell(id) } else { Kind::Variable(id) }, var.span)
        });
        let functions = program.functions.iter();
        let functions =
            functions.map(|(id, function)| Name::new(Kind::Function(id), function.name_span));
        let host = Name::new(Kind::Host, Span::default());
        let table: Vec<Name> = std::iter::once(host).chain(vars).chain(functions).collect();
        let charge = Charge::new(table.footprint());
        Names { table, charge, first_function: 1 + program.vars.len() as u32, ..Names::default() }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = NameId> + use<> {
        (0..self.table.len() as u32).map(NameId)
    }

    pub fn of_function(&self, function: FnId) -> NameId {
        NameId(self.first_function + function.0)
    }

    /// The `serial`th hidden name of a site, which is the same one on every walk.
    pub fn hidden(&mut self, site: Site, serial: u32, kind: Kind, span: Span) -> NameId {
        let next = NameId(self.table.len() as u32);
        let name =
            *self.hidden.entry((site, serial, std::mem::discriminant(&kind))).or_insert(next);
        if name == next {
            self.table.push(Name::new(kind, span));
            self.charge.add(size_of::<Name>());
            self.hidden_charge.set(table_bytes::<(HiddenKey, NameId)>(self.hidden.capacity()));
        }
        (self[name].kind, self[name].span) = (kind, span);
        name
    }

    /// The region for the content of a `let mut` variable.
    pub fn content_of(&mut self, var: VarId) -> NameId {
        let cell = &self[NameId::of_var(var)];
        let known = cell.reaches().next();
        let span = cell.span;
        known.unwrap_or_else(|| self.hidden(Site::Var(var), 0, Kind::Content(var), span))
    }

    pub fn read(&mut self, name: NameId, facet: Facet) -> &Name {
        let walk = self.walk;
        let readers = &mut self.table[name.index()].readers[facet as usize];
        if walk != 0 && readers.last() != Some(&walk) {
            let before = readers.capacity();
            readers.push(walk);
            self.charge.add((readers.capacity() - before) * size_of::<Walk>());
        }
        &self[name]
    }

    pub fn wake(&mut self, name: NameId, facet: Facet) {
        self.woken.extend(self.table[name.index()].readers[facet as usize].drain(..));
    }

    /// Sets one field of the [`Facet::Type`].
    pub fn set<T: PartialEq>(&mut self, name: NameId, field: fn(&mut Name) -> &mut T, value: T) {
        if *field(&mut self[name]) != value {
            *field(&mut self[name]) = value;
            self.wake(name, Facet::Type);
        }
    }

    pub fn set_type(&mut self, name: NameId, ty: Type) {
        self.set(name, |name| &mut name.ty, ty);
    }

    /// Replaces the whole set of a name that only one binder writes. `edges` must be sorted.
    pub fn define(&mut self, name: NameId, edges: impl Iterator<Item = (Member, Span)>) {
        self.replace(
            name,
            Edges::Each(edges.map(|(to, cause)| Edge::defined(to, cause)).collect()),
        );
    }

    pub fn define_as(&mut self, name: NameId, set: &Qualifier, cause: Span) {
        self.replace(name, Edges::Whole(set.clone(), cause));
    }

    /// Makes a region reach only `other` from now on, whichever walks are retracted.
    pub fn make_alias(&mut self, region: NameId, other: NameId, cause: Span) {
        let edge = Edge { support: u32::MAX / 2, ..Edge::defined(Member::Name(other), cause) };
        self.replace(region, Edges::Each([edge].into()));
        self.wake(region, Facet::Type);
    }

    fn replace(&mut self, name: NameId, edges: Edges) {
        let is_same = match &edges {
            Edges::Whole(set, _) => self[name].members().eq(set.members()),
            Edges::Each(each) => self[name].members().eq(each.iter().map(|edge| edge.to)),
        };
        self.charge.subtract(self[name].edges.bytes());
        self.charge.add(edges.bytes());
        self[name].edges = edges;
        if !is_same {
            self.wake(name, Facet::Set);
        }
    }

    /// Adds an edge, which remains as long as the latest walk of some unit supports it.
    pub fn grow(&mut self, name: NameId, to: Member, cause: Span) {
        let (walk, before) = (self.walk, self[name].edges.bytes());
        let edges = self[name].edges.each();
        match edges.binary_search_by_key(&to, |edge| edge.to) {
            Ok(at) if edges[at].walk == walk => return,
            Ok(at) => edges[at] = Edge { support: edges[at].support + 1, walk, ..edges[at] },
            Err(at) => {
                edges.insert(at, Edge { to, cause, support: 1, walk });
                self.charge.add(self[name].edges.bytes().saturating_sub(before));
                self.wake(name, Facet::Set);
            }
        }
        self.supported.push((name, to));
    }

    /// Withdraws an earlier walk's support for an edge, and removes the edge if it has no other.
    pub fn retract(&mut self, name: NameId, to: Member) {
        let edges = self[name].edges.each();
        let Ok(at) = edges.binary_search_by_key(&to, |edge| edge.to) else { return };
        edges[at].support -= 1;
        if edges[at].support == 0 {
            edges.remove(at);
            self.wake(name, Facet::Set);
        }
    }

    /// Every name that `start` leads to, in breadth-first order. A name for which `stop` is true is
    /// included, but its edges are not followed.
    pub fn saturate(
        &self,
        start: impl IntoIterator<Item = NameId>,
        stop: impl Fn(NameId) -> bool,
    ) -> Vec<NameId> {
        saturate(start, |name| (!stop(name)).then(|| self[name].reaches()).into_iter().flatten())
    }

    /// Drops what only the walks needed.
    pub fn finish(&mut self) {
        self.walk = 0;
        self.hidden = HashMap::default();
        self.hidden_charge.set(0);
    }
}

/// Every name that `start` leads to by the steps that `next` gives, in breadth-first order.
pub fn saturate<Next: Iterator<Item = NameId>>(
    start: impl IntoIterator<Item = NameId>,
    next: impl Fn(NameId) -> Next,
) -> Vec<NameId> {
    let mut seen = foldhash::HashSet::default();
    let mut found: Vec<NameId> = start.into_iter().filter(|&name| seen.insert(name)).collect();
    let mut followed = 0;
    while let Some(&name) = found.get(followed) {
        found.extend(next(name).filter(|&name| seen.insert(name)));
        followed += 1;
    }
    found
}
