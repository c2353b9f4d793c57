//! Regions, which are the inference variables of this pass. A region is a hidden name. Its set is
//! the least one that covers every value that flows into it, and its shape is the join of those
//! values' types.
//!
//! Invariant: a region holds only names that live at least as long as it does.

use foldhash::{HashMap, HashSet};

use super::avoid::Ending;
use super::cover::{Absorb, Cover};
use super::finding::{Check, Mistake};
use super::memory::{BLOCK_OVERHEAD, Charge, table_bytes};
use super::names::{Facet, Kind, NameId, Written};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Origin, Part, Qualified, Type};
use super::walk::Checker;

/// If the only tracked part of a shape lists more names than this, it lists the container's
/// self-reference instead. That means the same set, and keeps the cost of a flow from growing with
/// the number of earlier flows.
const MAX_LISTED_NAMES: usize = 8;

/// The type that each unit has contributed to each region's shape.
#[derive(Default)]
pub struct Shapes {
    /// The contributions of finished walks, sorted by unit.
    settled: HashMap<NameId, Vec<(usize, Type)>>,
    /// The contributions of the current walk. `order` has their regions in the order of first use.
    current: HashMap<NameId, Type>,
    order: Vec<NameId>,
    charge: Charge,
}

/// What became of a name that flowed into a region.
pub enum Outcome {
    Accepted,
    /// The names that it reaches must flow into the region instead.
    Widened,
    /// The same, and a web has taken over its `fresh`.
    Adopted,
    Stuck,
}

impl Checker<'_> {
    /// Records the shape and the set that the source writes for a region. Fresh values may still
    /// flow into it.
    pub fn fix_region(&mut self, region: NameId, shape: Option<Type>, set: Option<&Qualifier>) {
        let written = Written { set: set.map(Qualifier::without_marks), shape: shape.is_some() };
        let span = self.blame.span;
        written
            .set
            .iter()
            .flat_map(Qualifier::members)
            .for_each(|member| self.names.grow(region, member, span));
        let written = (written != Written::default()).then(|| Box::new(written));
        self.names.set(region, |name| &mut name.written, written);
        if let Some(shape) = shape {
            self.names.set_type(region, shape);
        }
    }

    /// Requires `value <: allowed`. If `allowed` has a region, what is not covered flows into that.
    /// `parts` is a second bound on the same value: the union of a container's parts.
    pub fn require_within(
        &mut self,
        value: &Qualifier,
        parts: Option<Qualifier>,
        allowed: &Qualifier,
    ) {
        self.budget.spend(value.len() + allowed.len());
        let Some(region) = self.receiving_region(allowed) else {
            if !value.is_subset(allowed)
                && !parts.as_ref().is_some_and(|parts| parts.is_subset(allowed))
            {
                self.note(Check::Cover { value: value.clone(), parts, allowed: allowed.clone() });
            }
            return;
        };
        let inferred = self.names[region].kind.is_region();
        let mut cover = (allowed.len() > 1).then(|| {
            // The content of a caller's cell cannot grow, so unlike a region it can be relied on to
            // cover a member.
            let fixed = allowed.filter(|member| {
                member.name().is_none_or(|name| !self.names[name].kind.is_region())
            });
            Cover::new(&fixed, Absorb::Beside(region))
        });
        let value = match &parts {
            Some(parts) if inferred || !value.is_subset(allowed) => parts,
            _ => value,
        };
        for member in value.members().filter(|&member| !allowed.has(member)) {
            if cover
                .as_mut()
                .is_none_or(|cover| cover.gap(member, &mut self.names, &mut self.budget).is_some())
            {
                self.flow(member, region);
            }
        }
    }

    /// The innermost region of a qualifier, or else the content of a caller's cell.
    fn receiving_region(&self, allowed: &Qualifier) -> Option<NameId> {
        let candidates = allowed.names().filter_map(|id| {
            let name = &self.names[id];
            let inferred = name.kind.is_region();
            (inferred || name.kind.is_callers_content()).then_some((inferred, name.depth, id))
        });
        candidates.max().map(|(_, _, id)| id)
    }

    fn flow(&mut self, from: Member, region: NameId) {
        let mut seen = HashSet::default();
        let mut todo = Vec::new();
        let mut next = Some(from);
        while let Some(member) = next.take().or_else(|| todo.pop()) {
            let outcome = match member {
                Member::Name(name) if name == region || seen.contains(&name) => continue,
                Member::Name(name) => self.flow_name(name, region),
                Member::Fresh => self.flow_fresh(region),
                _ => Outcome::Stuck,
            };
            match (outcome, member) {
                (outcome @ (Outcome::Widened | Outcome::Adopted), Member::Name(name))
                    if self.budget.spend(self.names[name].degree()) =>
                {
                    seen.insert(name);
                    // A written type argument has taken the fresh argument's name, so the
                    // argument's `fresh` need not flow in as well.
                    let is_held = matches!(outcome, Outcome::Adopted)
                        || self.names[name].kind == Kind::Temporary
                            && self.is_visible(name, region);
                    todo.extend(
                        self.names[name]
                            .members()
                            .filter(|&member| !is_held || member != Member::Fresh),
                    );
                }
                (Outcome::Stuck, _) => {
                    self.refuse(Mistake::Stuck { from, culprit: member, region })
                }
                _ => {}
            }
        }
    }

    fn flow_fresh(&mut self, region: NameId) -> Outcome {
        match self.names[region].kind {
            Kind::Generic(Origin::Held(_)) => return Outcome::Stuck,
            // Every call already assumes that the callee may store a fresh value in a lent place.
            Kind::Generic(_) => {}
            Kind::Web => self.flow_fresh_into_web(region),
            _ => self.names.grow(region, Member::Fresh, self.cause()),
        }
        Outcome::Accepted
    }

    fn flow_name(&mut self, name: NameId, region: NameId) -> Outcome {
        if self.is_web(region) {
            return self.flow_into_web(name, region);
        }
        let name = self.current_web(name);
        if self.is_web(name) && self.flow_from_web(name, region) {
            return Outcome::Accepted;
        }
        // It may just have been merged.
        let name = self.current_web(name);
        self.hoist(name, region);
        if self.keep(name, region) || self.store_generic(name, region) {
            return Outcome::Accepted;
        }
        let visible = self.is_visible(name, region);
        let (kind, target) = (self.names[name].kind, self.names[region].kind);
        match self
            .names
            .read(region, Facet::Type)
            .written
            .as_ref()
            .and_then(|written| written.set.as_ref())
        {
            Some(set) => {
                let mut cover = Cover::new(set, Absorb::All);
                if cover.gap(Member::Name(name), &mut self.names, &mut self.budget).is_none() {
                    return Outcome::Accepted;
                }
                if visible && kind == Kind::Temporary && matches!(target, Kind::TypeArgument(_)) {
                    self.add_to_region(name, region);
                    return Outcome::Widened;
                }
            }
            None if visible && target.is_region() => {
                self.add_to_region(name, region);
                return Outcome::Accepted;
            }
            None => {}
        }
        if !self.names.read(name, Facet::Set).is_root() {
            return Outcome::Widened;
        }
        if self.store_outside_name(name, region) {
            return Outcome::Accepted;
        }
        let adoptable = matches!(kind, Kind::Temporary | Kind::TypeArgument(_));
        if visible || !adoptable || matches!(target, Kind::Generic(Origin::Held(_))) {
            return Outcome::Stuck;
        }
        // The region adopts the name, so anything else that receives the value overlaps the region.
        self.names.grow(name, Member::Name(region), self.blame.span);
        self.flows.adopted.insert((name, region));
        Outcome::Widened
    }

    fn is_visible(&self, name: NameId, region: NameId) -> bool {
        self.names[name].depth <= self.names[region].depth
    }

    pub fn add_to_region(&mut self, name: NameId, region: NameId) {
        let span = self.cause();
        self.names.grow(region, Member::Name(name), span);
        // A function observes the outside names in the regions that are made inside it.
        let inside = self.names[name].depth + 1..=self.names[region].depth;
        for frame in self.frames.iter_mut().filter(|frame| inside.contains(&frame.depth)) {
            frame.observed.add(name, span);
        }
    }

    /// If `name` is the region of a `Ref`, hoists it to the scope of the region that the `Ref`
    /// flows into.
    fn hoist(&mut self, name: NameId, region: NameId) {
        if self.names[name].kind == Kind::RefContent
            && self.names[region].kind.is_region()
            && !self.is_visible(name, region)
        {
            self.names[name].depth = self.names[region].depth;
            self.names[name].hoisted = true;
            self.names.woken.push(self.names.walk);
        }
    }

    /// Whether the parameter is kept in the region. If it is not yet but is allowed to be, this
    /// infers `*x` for it and schedules another walk.
    pub fn keep(&mut self, param: NameId, region: NameId) -> bool {
        let Some(assumptions) = &self.names[param].assumptions else { return false };
        if assumptions.places.iter().any(|place| place.is_only(Member::Name(region))) {
            return true;
        }
        let target = &self.names[region];
        let is_place =
            matches!(target.kind, Kind::Content(_) | Kind::Host | Kind::RefContent | Kind::Web)
                || target.kind.is_callers_content();
        let is_keepable = assumptions.keepable && !self.names[param].kind.is_callers_content();
        if !is_keepable || !is_place || target.depth > self.names[param].depth {
            return false;
        }
        self.note_kept(param, region);
        true
    }

    pub fn note_kept(&mut self, param: NameId, region: NameId) {
        let places = self.kept.entry(param).or_default();
        if !places.iter().any(|&(place, _)| place == region) {
            places.push((region, self.blame.span));
            self.names.woken.push(self.names.walk);
        }
    }

    /// Lets a `&mut Signal<A>` take an `A` although the struct has other tracked fields. The
    /// parameter's qualifier gains `A`, so each call writes the type argument back to its place.
    fn store_generic(&mut self, generic: NameId, content: NameId) -> bool {
        let (Kind::Generic(_), Kind::Generic(Origin::Lent(Some(param)))) =
            (self.names[generic].kind, self.names[content].kind)
        else {
            return false;
        };
        let is_inferred = self.names[content].assumptions.as_ref().is_some_and(|it| it.keepable);
        let mut is_generic = |member, _| member == Member::Name(generic);
        if !is_inferred
            || !self.names[NameId::of_var(param)].ty.mentions(Position::TOP, &mut is_generic)
        {
            return false;
        }
        self.note_stored(generic, content);
        true
    }

    /// Lets a `&mut` parameter take what reaches a name outside its function, in the same way.
    fn store_outside_name(&mut self, name: NameId, content: NameId) -> bool {
        let target = &self.names[content];
        let is_stored = matches!(target.kind, Kind::Generic(Origin::Lent(_)))
            && target.assumptions.as_ref().is_some_and(|it| it.keepable)
            && self.names[name].depth < target.depth;
        if is_stored {
            self.note_stored(name, content);
        }
        is_stored
    }

    fn note_stored(&mut self, name: NameId, content: NameId) {
        let stored = self.stored_generics.entry(content).or_default();
        if !stored.has(Member::Name(name)) {
            *stored = stored.union(&name.into());
            self.names.woken.push(self.names.walk);
        }
    }

    /// Makes the region's shape admit a value, and requires that the value fit it.
    pub fn flow_shape(&mut self, value: &Qualified, region: NameId) {
        if value.ty == Type::Region(region) {
            return;
        }
        let ty = self.resolve(&value.ty);
        if !self.names[region].written.as_ref().is_some_and(|written| written.shape)
            && ty != Type::Never
        {
            self.names_in(&ty).into_iter().for_each(|name| self.hoist(name, region));
            let (widened, folded) = self.avoid(&ty, Ending::Outside(region));
            folded.into_iter().for_each(|name| self.flow(Member::Name(name), region));
            let so_far = self.shapes.current.remove(&region).unwrap_or_else(|| {
                self.shapes.order.push(region);
                Type::Never
            });
            let so_far = self.join_shapes(&so_far, &widened);
            self.shapes.current.insert(region, so_far);
            let shape = self.join_shapes(&self.names[region].ty.clone(), &widened);
            self.names.set_type(region, shape);
        }
        let shape = self.names.read(region, Facet::Type).ty.clone();
        self.subtype(&Qualified::new(ty, value.qualifier.clone()), &shape);
    }

    fn join_shapes(&mut self, first: &Type, second: &Type) -> Type {
        let joined = self.join(first, second);
        let Type::Container(container) = &joined else { return joined };
        let mut tracked = container.parts.iter().filter(|part| !part.content.ty.is_data());
        let is_long =
            |part: &Part| part.usage.is_held() && part.content.qualifier.len() > MAX_LISTED_NAMES;
        if container.opaque || !tracked.next().is_some_and(is_long) || tracked.next().is_some() {
            return joined;
        }
        let parts = container.parts.iter().map(|part| match is_long(part) {
            true => Qualified::new(part.content.ty.clone(), Member::SELF),
            false => part.content.clone(),
        });
        self.layouts.container(container.head, parts)
    }

    /// Ends a walk of `unit`. Its contributions replace those of the unit's previous walk, which
    /// went to the regions `earlier`. Returns the regions that this walk contributed to.
    pub fn settle_shapes(&mut self, unit: usize, earlier: &[NameId], retract: bool) -> Vec<NameId> {
        let order = std::mem::take(&mut self.shapes.order);
        let dropped: Vec<NameId> = earlier
            .iter()
            .copied()
            .filter(|region| !self.shapes.current.contains_key(region))
            .collect();
        for &region in order.iter().chain(&dropped) {
            let new = self.shapes.current.remove(&region).unwrap_or_default();
            let brought = self.shapes.settled.entry(region).or_insert_with(|| {
                let entry = table_bytes::<(NameId, Vec<(usize, Type)>)>(1);
                self.shapes.charge.add(entry + BLOCK_OVERHEAD);
                Vec::with_capacity(1)
            });
            let old = match brought.binary_search_by_key(&unit, |&(unit, _)| unit) {
                Ok(at) => std::mem::replace(&mut brought[at].1, new.clone()),
                Err(at) => {
                    brought.insert(at, (unit, new));
                    self.shapes.charge.add(size_of::<(usize, Type)>());
                    continue;
                }
            };
            // If the contribution has only grown, the shape already includes it.
            if retract && old != new && self.join_shapes(&old, &new) != new {
                self.rejoin(region);
            }
        }
        order
    }

    fn rejoin(&mut self, region: NameId) {
        if self.names[region].written.as_ref().is_some_and(|written| written.shape) {
            return;
        }
        let brought = self.shapes.settled[&region].clone();
        let shape = brought.iter().fold(Type::Never, |shape, (_, ty)| self.join_shapes(&shape, ty));
        self.names.set_type(region, shape);
    }
}
