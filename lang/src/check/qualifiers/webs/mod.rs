//! Webs, which let objects link to each other. A *web* is a region that is a root from birth: one
//! hidden name for all the objects that may come to reach each other, and for all that they hold.
//!
//! Invariant: a value of a [linked](super::linked) type reaches its web, and its web covers it.
//!
//! Webs are inferred as the type variables of ML are. Two that must be equal are *merged*, with
//! union-find, and the outer one stays. One that would leave its scope moves out. Those that are
//! left in the scope of a declared function's parameters are its *generic* webs, and each use of
//! the function copies them. Merging and moving are never undone, so inference terminates.
//!
//! | Module | Job |
//! |---|---|
//! | `stores` | What may flow into a web, and where a web may flow |
//! | `signatures` | The webs of written types, and the copies that each use of a function gets |

mod signatures;
mod stores;

use foldhash::{HashMap, HashSet};

use super::finding::Mistake;
use super::linked::{Linked, Reason};
use super::memory::{Charge, table_bytes};
use super::names::{Facet, Kind, NameId, Names, Site};
use super::set::{Member, Qualifier};
use super::types::{Container, Type};
use super::walk::Checker;
use crate::hir::{AdtId, ExprId, FnId, FnKind};
use crate::source::Span;
use crate::stack;

/// What a web is to the function whose signature has it. Merging keeps the later of two.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    /// It is in no signature, or it has moved out of the function.
    #[default]
    Local,
    /// Only the result has it.
    Returned,
    /// The caller passes values of it.
    Given,
    /// It belongs to a `fresh` parameter, and must stay separate from all that the caller has.
    Separate,
}

#[derive(Clone, Copy, Default)]
struct Web {
    standing: Standing,
    /// The web that it has been merged into.
    successor: Option<NameId>,
}

/// Identifies a web on every walk, and says how to make it on the first.
#[derive(Clone, Copy)]
struct Birth {
    site: Site,
    serial: u32,
    depth: u32,
    standing: Standing,
    span: Span,
}

#[derive(Default)]
pub struct Webs {
    pub linked: Linked,
    /// The types that have holes which no web fills.
    pub holes: HashMap<AdtId, Reason>,
    /// The dereferences whose cell holds values of a web. The machine checks the loans of those.
    pub cells: HashSet<ExprId>,
    /// For messages: the code that has merged two webs which it did not make, with one of them.
    pub links: Vec<(NameId, Span)>,
    table: HashMap<NameId, Web>,
    charge: Charge,
    /// The webs that were made for each declared function's signature.
    of_function: HashMap<FnId, Vec<NameId>>,
    /// The web that stands in for the qualifier of a generic, or for the `fresh` of a local.
    homes: HashMap<NameId, NameId>,
    /// The parameters of declared functions that have the default qualifier of a capability or a view.
    pub capabilities: HashSet<NameId>,
    /// The web for the type that is being read. It is made when a linked type asks for it.
    reading: Option<Birth>,
    /// The type whose fields are being read.
    declaring: Option<AdtId>,
}

impl Webs {
    pub fn new(linked: Linked) -> Webs {
        Webs { linked, ..Webs::default() }
    }

    fn standing(&self, web: NameId) -> Standing {
        self.table[&web].standing
    }

    fn entry(&mut self, web: NameId) -> &mut Web {
        self.table.entry(web).or_default()
    }
}

impl Names {
    /// The web that this one has been merged into, once inference has ended.
    pub fn merged_web(&self, mut web: NameId) -> NameId {
        while let Some(next) = self[web].reaches().next().filter(|_| !self[web].is_root()) {
            web = next;
        }
        web
    }
}

impl Container {
    /// The web of a linked struct or enum, which is its last part.
    pub fn web(&self) -> Option<NameId> {
        self.parts.last().filter(|part| part.usage.is_web)?.content.qualifier.names().next()
    }
}

impl Type {
    /// The web of the first linked value that a value of the type holds outside of a function.
    pub fn held_web(&self) -> Option<NameId> {
        match self {
            Type::Ref(content) => stack::grow(|| content.ty.held_web()),
            Type::Container(container) => container.web().or_else(|| {
                container.parts.iter().find_map(|part| stack::grow(|| part.content.ty.held_web()))
            }),
            _ => None,
        }
    }

    /// Whether a parameter of the type takes only values that lie in its web as a whole.
    pub fn is_within_web(&self) -> bool {
        let reached = match self {
            Type::Ref(content) => Some(content.qualifier.clone()),
            ty => ty.union_of_parts(),
        };
        reached.is_some() && reached == self.held_web().map(Qualifier::from)
    }
}

impl Checker<'_> {
    pub fn is_web(&self, name: NameId) -> bool {
        self.names[name].kind == Kind::Web
    }

    /// Whether the qualifier is one web and nothing else.
    pub fn is_one_web(&self, qualifier: &Qualifier) -> bool {
        matches!(qualifier.as_slice(), &[Member::Name(name)] if self.is_web(name))
    }

    /// The web that this one has become. The walk is woken if that is merged or moved. Any other
    /// name is returned as it is.
    pub fn current_web(&mut self, name: NameId) -> NameId {
        if !self.is_web(name) {
            return name;
        }
        let mut last = name;
        while let Some(next) = self.webs.table[&last].successor {
            last = next;
        }
        let mut step = name;
        while step != last {
            step = self.webs.entry(step).successor.replace(last).unwrap_or(last);
        }
        self.names.read(last, Facet::Type);
        last
    }

    fn web(&mut self, Birth { site, serial, depth, standing, span }: Birth) -> NameId {
        let web = self.names.hidden(site, serial, Kind::Web, span);
        if !self.webs.table.contains_key(&web) {
            self.webs.entry(web).standing = standing;
            self.webs.charge.set(2 * table_bytes::<(NameId, Web)>(self.webs.table.capacity()));
            self.names[web].depth = depth;
            self.names.define_as(web, &Member::Fresh.into(), span);
            if let (Site::Function(function), true) = (site, standing != Standing::Local) {
                self.webs.of_function.entry(function).or_default().push(web);
                // What the body may assume of it has not been recorded yet.
                self.names.woken.push(self.names.walk);
            }
        }
        self.current_web(web)
    }

    /// A web of the current block, for the code that is being walked.
    fn local_birth(&self, serial: u32) -> Birth {
        let (site, depth, span) = (self.site(), self.scope.block, self.budget.at);
        Birth { site, serial, depth, standing: Standing::Local, span }
    }

    /// Makes two webs one, unless a `fresh` parameter has promised to keep them separate.
    pub fn merge_webs(&mut self, first: NameId, second: NameId) {
        let mut pair = [first, second].map(|web| self.current_web(web));
        pair.sort_by_key(|&web| (self.names[web].depth, web));
        let [outer, inner] = pair;
        if outer == inner {
            return;
        }
        let standings = pair.map(|web| self.webs.standing(web));
        let is_level = self.names[outer].depth == self.names[inner].depth;
        match standings {
            [Standing::Separate, Standing::Given] if is_level => {
                return self.refuse(Mistake::Linked { separate: outer, other: inner });
            }
            [other, Standing::Separate] if !is_level || other >= Standing::Given => {
                return self.refuse(Mistake::Linked { separate: inner, other: outer });
            }
            [lesser, greater] if is_level && lesser < greater => {
                self.webs.entry(outer).standing = greater;
                self.names[outer].assumptions = None;
                self.names.wake(outer, Facet::Type);
            }
            _ => {}
        }
        if !pair.iter().any(|&web| self.blame.span.contains(self.names[web].span)) {
            self.webs.links.push((outer, self.blame.span));
        }
        // A type may still list the inner web, which from now on is only an alias. Each walk that
        // has let something flow into it is woken, and lets that flow into the outer one.
        self.webs.entry(inner).successor = Some(outer);
        self.names[inner].assumptions = None;
        self.names.make_alias(inner, outer, self.cause());
        if self.flows.tied_webs.contains(&inner) {
            self.tie_web(outer);
        }
    }

    /// Moves a web out to the scope of this depth, unless it must stay separate. Returns the web
    /// that stands for it there. All that it holds then flows into it again.
    pub fn move_web_out(&mut self, web: NameId, mut depth: u32) -> Option<NameId> {
        let web = self.current_web(web);
        if self.names[web].depth <= depth {
            return Some(web);
        }
        if self.webs.standing(web) == Standing::Separate {
            return None;
        }
        match self.frames.iter().find(|frame| frame.depth == depth).map(|frame| frame.function) {
            // A closure is not generic, so all its calls share the web.
            Some(function) if self.program[function].kind == FnKind::Closure => depth -= 1,
            Some(function) => {
                let returned = self.returned_web(function, depth);
                self.merge_webs(returned, web);
                return Some(self.current_web(returned));
            }
            None => {}
        }
        self.webs.entry(web).standing = Standing::Local;
        (self.names[web].depth, self.names[web].assumptions) = (depth, None);
        self.names.wake(web, Facet::Type);
        Some(web)
    }

    /// Records that the web owns a value that may hold a function, and so the locals that the
    /// function has carried out of their scopes. See the module `knots`.
    fn tie_web(&mut self, web: NameId) {
        if self.flows.tied_webs.insert(web) {
            self.names.wake(web, Facet::Type);
        }
    }
}
