//! Avoidance: widens a type so that it no longer mentions names that go out of scope.
//!
//! Invariant: the widened type is a supertype of the original, provided that the value is also made
//! to reach the names that were replaced by its self-reference. `fresh` is added only to the
//! outermost qualifier. Deeper in the type, it would promise a new value on every read or call.

use foldhash::HashSet;

use super::cover::{Absorb, Cover};
use super::finding::Mistake;
use super::names::{Facet, NameId};
use super::set::{Member, Qualifier};
use super::substitute::{Position, Rewrite};
use super::types::{Qualified, Type, Variance};
use super::walk::Checker;

/// The names to remove from a type.
#[derive(Clone, Copy)]
pub enum Ending<'a> {
    /// The names of this scope depth or deeper.
    Scope(u32),
    /// The names that go out of scope before this region does.
    Outside(NameId),
    /// The names that are being moved.
    These(&'a Qualifier),
}

impl Checker<'_> {
    fn ends(&self, name: NameId, ending: Ending<'_>) -> bool {
        match ending {
            Ending::Scope(depth) => self.names[name].depth >= depth,
            Ending::Outside(region) => self.names[name].depth > self.names[region].depth,
            Ending::These(names) => names.has(Member::Name(name)),
        }
    }

    /// If the name is a web, moves it out of the scope that ends, and returns it as it is there.
    fn outliving_web(&mut self, name: NameId, ending: Ending<'_>) -> Option<NameId> {
        let depth = match ending {
            _ if !self.is_web(name) => return None,
            Ending::Scope(depth) => depth - 1,
            Ending::Outside(region) => self.names[region].depth,
            Ending::These(_) => return None,
        };
        self.move_web_out(name, depth)
    }

    /// Widens the value so that it mentions no name of this scope depth or deeper.
    pub fn leave(&mut self, value: Qualified, depth: u32) -> Qualified {
        if value.ty.is_data() {
            return Qualified::data();
        }
        let ending = Ending::Scope(depth);
        let (ty, mut todo) = self.avoid(&value.ty, ending);
        todo.extend(value.qualifier.names().filter(|&name| self.ends(name, ending)));
        if todo.is_empty() {
            return Qualified::new(ty, value.qualifier);
        }
        let stays =
            |this: &Self, member: Member| member.name().is_none_or(|name| !this.ends(name, ending));
        let mut members: Vec<Member> =
            value.qualifier.members().filter(|&member| stays(self, member)).collect();
        let mut seen = HashSet::default();
        while let Some(name) = todo.pop() {
            if seen.insert(name) && self.budget.spend(1 + self.names[name].degree()) {
                self.names.read(name, Facet::Set);
                for member in self.names[name].members() {
                    if stays(self, member) {
                        members.push(member)
                    } else {
                        todo.extend(member.name())
                    }
                }
            }
        }
        if ty.may_hold_function() {
            self.refuse_carried_loans(seen.iter().copied());
            self.flows.carried.extend(seen);
        }
        Qualified::new(ty, members.into_iter().collect::<Qualifier>())
    }

    /// Returns the type without the ending names, and those of the names that were replaced by its
    /// self-reference.
    pub fn avoid(&mut self, ty: &Type, ending: Ending<'_>) -> (Type, Vec<NameId>) {
        let mut affected =
            |member: Member, _| member.name().is_some_and(|name| self.ends(name, ending));
        if !ty.mentions(Position::TOP, &mut affected) {
            return (ty.clone(), Vec::new());
        }
        let mut avoidance = Avoidance { checker: self, ending, folded: Vec::new() };
        (ty.rewrite(Position::TOP, &mut avoidance), avoidance.folded)
    }

    /// Whether the name may be replaced by its own set in a position of this variance.
    fn can_replace_by_set(&mut self, id: NameId, variance: Variance) -> bool {
        let name = self.names.read(id, Facet::Set);
        if name.is_root() {
            return false;
        }
        // A region without `fresh` is equal to its set, so it can be replaced in any position. For
        // any other name the set is only an upper bound. For a kept parameter, it is also a looser
        // bound than each of the parameter's places.
        name.kind.is_region()
            || variance == Variance::Covariant && name.places().is_empty()
            || Cover::new(&Qualifier::empty(), Absorb::All)
                .gap(Member::Name(id), &mut self.names, &mut self.budget)
                .is_none()
    }
}

struct Avoidance<'c, 'p, 'e> {
    checker: &'c mut Checker<'p>,
    ending: Ending<'e>,
    folded: Vec<NameId>,
}

impl Rewrite for Avoidance<'_, '_, '_> {
    fn affects(&self, member: Member, _: Position) -> bool {
        member.name().is_some_and(|name| self.checker.ends(name, self.ending))
    }

    fn qualifier(&mut self, qualifier: &Qualifier, at: Position) -> Qualifier {
        let checker = &mut *self.checker;
        if !qualifier.names().any(|name| checker.ends(name, self.ending)) {
            return qualifier.clone();
        }
        let mut members = Vec::new();
        let mut seen = HashSet::default();
        let mut todo: Vec<Member> = qualifier.members().collect();
        while let Some(member) = todo.pop() {
            let Some(name) = member.name().filter(|&name| checker.ends(name, self.ending)) else {
                members.push(member);
                continue;
            };
            if !seen.insert(name) || !checker.budget.spend(1 + checker.names[name].degree()) {
                continue;
            }
            if at.variance != Variance::Covariant
                && let Some(web) = checker.outliving_web(name, self.ending)
            {
                members.push(Member::Name(web));
                continue;
            }
            if checker.can_replace_by_set(name, at.variance) {
                todo.extend(checker.names[name].members());
                continue;
            }
            match at.variance {
                Variance::Covariant => {
                    members.push(Member::Bound { depth: at.depth - 1, slot: 0 });
                    self.folded.push(name);
                }
                Variance::Contravariant => {}
                Variance::Invariant => {
                    let region =
                        if let Ending::Outside(region) = self.ending { Some(region) } else { None };
                    checker.refuse(Mistake::CellOutlives { culprit: name, region });
                }
            }
        }
        members.into_iter().collect()
    }

    fn reference(&mut self, ty: &Type, at: Position) -> Type {
        match *ty {
            Type::Region(region) if self.checker.ends(region, self.ending) => {
                let shape = self.checker.names.read(region, Facet::Type).ty.clone();
                let (ending, folded) = (self.ending, &mut self.folded);
                self.checker.descend(|checker| {
                    let mut inner = Avoidance { checker, ending, folded: Vec::new() };
                    let shape = shape.rewrite(at, &mut inner);
                    folded.append(&mut inner.folded);
                    shape
                })
            }
            _ => ty.clone(),
        }
    }
}
