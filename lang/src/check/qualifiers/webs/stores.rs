//! What may flow into a web, and where a web may flow.
//!
//! Invariant: a generic web lists only outside names and other webs, since each use of its function
//! lets those flow into the copy. A parameter that is stored in it is kept there instead, and a
//! generic is replaced by a web of its own.

use super::super::finding::Mistake;
use super::super::names::{Facet, Kind, NameId};
use super::super::places::Place;
use super::super::regions::Outcome;
use super::super::set::{Member, Qualifier};
use super::super::types::{Origin, Qualified, Type};
use super::super::walk::Checker;
use super::Standing;
use crate::hir::{ExprId, ExprKind, FnKind, Mode, VarId, VarKind};

/// An alias of no more webs than this is replaced by them, so that a web does not list its nodes.
const MAX_WIDENED: usize = 4;

impl Checker<'_> {
    pub(in super::super) fn flow_into_web(&mut self, name: NameId, web: NameId) -> Outcome {
        let (name, web) = (self.current_web(name), self.current_web(web));
        let (kind, depth, home) =
            (self.names[name].kind, self.names[name].depth, self.names[web].depth);
        if kind == Kind::Web {
            if depth > home {
                self.merge_webs(web, name);
            } else if name != web {
                self.add_to_region(name, web);
            }
            return Outcome::Accepted;
        }
        if self.keep(name, web) {
            return Outcome::Accepted;
        }
        let is_visible =
            depth < home || depth == home && self.webs.standing(web) == Standing::Local;
        if !self.names.read(name, Facet::Set).is_root() {
            let alias = &self.names[name];
            let is_node = alias.degree() <= MAX_WIDENED
                && matches!(kind, Kind::Variable(_) | Kind::Parameter(_))
                && alias.reaches().all(|next| self.is_web(next));
            if is_node || !is_visible {
                return Outcome::Widened;
            }
        }
        if is_visible {
            self.add_to_region(name, web);
            return Outcome::Accepted;
        }
        match kind {
            // A region's shape can still list a generic that an earlier walk has replaced.
            Kind::Generic(_) if let Some(&home) = self.webs.homes.get(&name) => {
                self.flow_into_web(home, web)
            }
            Kind::Generic(_) if self.replace_by_web(name) => Outcome::Accepted,
            _ if self.webs.capabilities.contains(&name) && self.is_only_returned(web, depth) => {
                self.note_kept(name, web);
                Outcome::Accepted
            }
            Kind::Cell(var) if self.may_outlive(var) => {
                self.hoist_variable(name, web);
                Outcome::Accepted
            }
            Kind::Variable(var)
                if self.may_outlive(var) && !self.webs.homes.contains_key(&name) =>
            {
                self.webs.homes.insert(name, web);
                self.names.woken.push(self.names.walk);
                Outcome::Adopted
            }
            Kind::Temporary
            | Kind::Scrutinee
            | Kind::TypeArgument(_)
            | Kind::Content(_)
            | Kind::RefContent => {
                // Anything else that receives the value overlaps the web.
                self.names.grow(name, Member::Name(web), self.blame.span);
                if self.names.read(name, Facet::Type).ty.may_hold_function() {
                    self.tie_web(web);
                }
                Outcome::Adopted
            }
            _ => Outcome::Stuck,
        }
    }

    /// Whether the name is a local of the script's, as opposed to one that stands for a loan.
    fn may_outlive(&self, var: VarId) -> bool {
        matches!(self.program[var].kind, VarKind::Local | VarKind::Param(Mode::Value | Mode::Move))
    }

    /// Moves a `let mut` variable out to where the web can list it. It must stay a root, since it
    /// can be lent. From then on its one name stands for every instance of the variable.
    fn hoist_variable(&mut self, cell: NameId, web: NameId) {
        let is_generic = self.webs.standing(web) != Standing::Local;
        let depth = self.names[web].depth - u32::from(is_generic);
        (self.names[cell].depth, self.names[cell].hoisted) = (depth, true);
        self.names.woken.push(self.names.walk);
    }

    /// Moves out the webs in the written type of a variable that has moved out. Its qualifier may list
    /// nothing else that ends before the variable's name does.
    pub fn hoist_annotation(
        &mut self,
        content: NameId,
        ty: Option<&Type>,
        set: Option<&Qualifier>,
    ) {
        let depth = self.names[content].depth;
        let mut names: Vec<_> = ty.into_iter().flat_map(|ty| self.names_in(ty)).collect();
        names.retain(|&name| self.is_web(name));
        for name in names.into_iter().chain(set.into_iter().flat_map(Qualifier::names)) {
            let has_room = match self.is_web(name) {
                true => self.move_web_out(name, depth).is_some(),
                false => self.names[name].depth <= depth,
            };
            if !has_room {
                let name = Member::Name(name);
                self.refuse(Mistake::Stuck { from: name, culprit: name, region: content });
            }
        }
    }

    /// Whether the argument lends a place in a `Ref` that holds values of a web. All of a web
    /// reaches each of its cells, so it is left to the machine that nothing uses such a cell meanwhile.
    pub fn lends_from_web(&mut self, argument: Option<ExprId>, place: &Place) -> bool {
        let program = self.program;
        let Some(argument) = argument.filter(|_| !self.webs.linked.is_empty()) else {
            return false;
        };
        let mut root = argument;
        while let ExprKind::Lend(base)
        | ExprKind::Field { base, .. }
        | ExprKind::Index { base, .. }
        | ExprKind::Coerce(base) = program[root].kind
        {
            root = base;
        }
        let ExprKind::Deref(cell) = program[root].kind else { return false };
        let is_in_web = self.webs.linked.is_held_by(program[cell].ty)
            || self.is_one_web(&place.value.qualifier);
        match is_in_web {
            true => self.webs.cells.insert(root),
            false => self.webs.cells.remove(&root),
        };
        is_in_web
    }

    /// A fresh value of an unknown type flows into a web, which is a root already.
    pub fn flow_fresh_into_web(&mut self, web: NameId) {
        let web = self.current_web(web);
        self.tie_web(web);
    }

    /// Prepares a web to flow into a region that is no web. Returns whether that has settled it.
    pub fn flow_from_web(&mut self, web: NameId, region: NameId) -> bool {
        if self.names[region].kind.is_region() {
            self.move_web_out(web, self.names[region].depth);
            return false;
        }
        match self.webs.homes.get(&region) {
            Some(&home) => matches!(self.flow_into_web(web, home), Outcome::Accepted),
            None => self.replace_by_web(region),
        }
    }

    /// Whether a parameter of this depth is one of the function that only returns the web. Even a
    /// capability may be kept there, as it may be in any other result.
    pub(super) fn is_only_returned(&self, web: NameId, depth: u32) -> bool {
        self.names[web].depth == depth && self.webs.standing(web) == Standing::Returned
    }

    /// Gives a generic of a declared function a web, which its signature has in place of the
    /// generic's qualifier from the next walk on. Returns whether that is possible.
    fn replace_by_web(&mut self, generic: NameId) -> bool {
        let (program, name) = (self.program, &self.names[generic]);
        let frame = self.frames.iter().find(|frame| frame.depth == name.depth);
        let function =
            frame.map(|it| it.function).filter(|&it| program[it].kind != FnKind::Closure);
        let is_inferred = match name.kind {
            Kind::Generic(Origin::Declared(param)) => self.has_default_bound(param),
            kind => kind.is_callers_content(),
        };
        let Some(function) = function.filter(|_| is_inferred) else { return false };
        self.make_home(generic, function);
        self.names.woken.push(self.names.walk);
        true
    }

    /// The value of a local as its name has it. If the local is stored in a web that outlives it,
    /// the web owns its new locations, and the local is only an alias. Returns `None` otherwise.
    pub fn adopted_local(&mut self, local: NameId, value: &Qualified) -> Option<Qualifier> {
        let home = *self.webs.homes.get(&local)?;
        let web = self.current_web(home);
        if !value.qualifier.has_fresh() {
            return Some(value.qualifier.clone());
        }
        if value.ty.may_hold_function() {
            self.tie_web(web);
        }
        self.observe([web], self.cause());
        Some(value.qualifier.without(Member::Fresh).with(Member::Name(web)))
    }
}
