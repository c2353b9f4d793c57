//! Keeps a separation true after the scope that it was judged in has ended.
//!
//! A local is separate from every outside name, because no outside name can stand for it while it
//! has a name of its own. But a function value can *carry* the local out of its scope as `fresh`.
//! If the new owner is then reached by one of those outside names, the function gets its own local
//! back when it runs. That loop is a *knot*, and it can be tied in two ways:
//!
//! ```text
//! let mut f = || {};
//! f = { let c = Ref(0); || apart(c, f) };         // the value is stored where it reads
//!
//! fn make<A>() -> _ { let c = Ref(0); |v: A| apart(c, v) }
//! let check = make::<Top>();
//! check(check);                                   // the value can be passed to itself
//! ```
//!
//! The first leaves a cycle through a cell in the graph of names. In the second the owner's type
//! takes in a name that reaches the owner. Either way the owner is *tied*, and so is each parameter
//! and generic for which some call passes what reaches a tied name. Which local an owner has is no
//! longer known, so a carried name overlaps every tied one.
//!
//! A web has no edge to a value that it owns, so a cycle through such a value does not show. A web
//! is therefore tied as soon as it owns a value that may hold a function.

use foldhash::{HashMap, HashSet};

use super::finding::Witness;
use super::memory::{Charge, table_bytes};
use super::names::{Kind, NameId};
use super::saturation::{Landmark, Saturation};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Head, Origin, Qualified, Signature, Type, Variance};
use super::walk::Checker;
use crate::hir::{AdtId, Program, Table, VarId, VariantId};

/// Identifies a parameter or a generic by its declaration in a function or a function type. The
/// parameters of all inferred function types share one value, `Parameter(None)`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Declaration {
    Parameter(Option<VarId>),
    Generic(Origin),
    /// A generic web of a declared function.
    Web(NameId),
}

/// What the walks record for finding knots. A later walk removes nothing, which is conservative.
#[derive(Default)]
pub struct Flows {
    /// The names that have left their scope in a value that may hold a function.
    pub carried: HashSet<NameId>,
    /// Each fresh value that a region has adopted, with that region.
    pub adopted: HashSet<(NameId, NameId)>,
    /// The webs that own a value which may hold a function.
    pub tied_webs: HashSet<NameId>,
    /// The names that calls pass for each declaration.
    passed: HashSet<(NameId, Declaration)>,
    passed_charge: Charge,
    /// For each argument of a trial call, the declaration that it stands for.
    trial_arguments: HashSet<(NameId, Declaration)>,
}

#[derive(Default)]
pub struct Knots {
    carried: HashSet<NameId>,
    tied: HashMap<NameId, Knot>,
}

/// Why a name is tied.
#[derive(Clone, Copy, Debug)]
pub struct Knot {
    /// The tied owner: either the name itself, or a name that a call passes for it.
    pub owner: NameId,
    /// The owner can be passed to itself, and need not be stored anywhere.
    pub is_passed: bool,
}

impl Type {
    /// Whether a value of the type may hold a function or, if `cells_count`, a cell with tracked
    /// content.
    fn may_hold(&self, cells_count: bool) -> bool {
        match self {
            Type::Never | Type::Data | Type::Resource { .. } => false,
            Type::Top | Type::Param(_) | Type::Region(_) | Type::Function(_) => true,
            Type::Ref(content) if cells_count => !content.ty.is_data(),
            Type::Ref(content) => content.ty.may_hold(cells_count),
            Type::Container(container) => {
                container.opaque
                    || container.parts.iter().any(|part| part.content.ty.may_hold(cells_count))
            }
        }
    }

    pub fn may_hold_function(&self) -> bool {
        self.may_hold(false)
    }
}

impl Signature {
    fn declaration(&self, slot: usize) -> Option<Declaration> {
        let parameter = self.param_at(slot).map(|param| Declaration::Parameter(param.var));
        parameter.or(self.generic_at(slot).map(|generic| Declaration::Generic(generic.origin)))
    }

    /// Whether the name of this slot can give the body access to more than it did when the call
    /// began.
    fn may_grow(&self, slot: usize) -> bool {
        let mut is_input = |member, at: Position| {
            at.outer_slot(member) == Some(slot) && at.variance != Variance::Covariant
        };
        // A callback's result is an input too, and so is any other argument that names the slot.
        let mut is_slot = |member, at: Position| at.outer_slot(member) == Some(slot);
        self.declared_at(slot).ty.may_hold(true)
            || self.result.mentions(Position::TOP, &mut is_input)
            || (1..self.slot_count())
                .any(|it| self.declared_at(it).mentions(Position::TOP, &mut is_slot))
    }
}

impl Checker<'_> {
    /// Notes what a call passes for each slot of its callee.
    pub fn note_arguments(&mut self, signature: &Signature, slots: &[Qualified]) {
        for (slot, value) in slots.iter().enumerate().filter(|(_, it)| !it.qualifier.is_empty()) {
            if let Some(declaration) = signature.declaration(slot)
                && self.budget.spend(slots.len() + value.qualifier.len())
                && signature.may_grow(slot)
            {
                self.flows.passed.extend(value.qualifier.names().map(|name| (name, declaration)));
                let bytes = table_bytes::<(NameId, Declaration)>(self.flows.passed.capacity());
                self.flows.passed_charge.set(bytes);
            }
        }
    }

    pub fn note_copy_of_web(&mut self, generic: NameId, copy: NameId) {
        self.flows.passed.insert((copy, Declaration::Web(generic)));
    }

    /// Records that an argument of a trial call stands for everything that is passed for this
    /// parameter of a function type.
    pub fn note_trial_argument(&mut self, name: NameId, param: Option<VarId>) {
        self.flows.trial_arguments.insert((name, Declaration::Parameter(param)));
    }
}

impl Saturation<'_> {
    /// Finds the tied names. The search is skipped if no root was carried out of its scope.
    pub fn find_knots(
        &mut self,
        flows: Flows,
        program: &Program,
        constructors: &Table<VariantId, Type>,
        runs_handlers: bool,
    ) {
        let mut tied = HashMap::default();
        if flows.carried.iter().any(|&name| self.names[name].is_root()) {
            let passed = self.owners_that_take_themselves(&flows, program, constructors);
            // The host may come to hold any function value, and a handler can have itself run.
            let mut stored = self.owners_on_cycles();
            stored.extend(&flows.tied_webs);
            stored.extend(runs_handlers.then_some(NameId::HOST));
            for (owners, is_passed) in [(passed, true), (stored, false)] {
                tied.extend(owners.into_iter().map(|owner| (owner, Knot { owner, is_passed })));
            }
            self.tie_parameters(&flows, &mut tied);
        }
        self.knots = Knots { carried: flows.carried, tied };
    }

    /// Whether the name can come to own a local that was carried out of its scope. The cell of a
    /// `let mut` variable cannot, since it stands only for that variable.
    fn may_own(&self, name: NameId) -> bool {
        let name = &self.names[name];
        name.is_root() && !matches!(name.kind, Kind::Cell(_)) && !name.kind.is_abstract()
    }

    fn owners_on_cycles(&mut self) -> Vec<NameId> {
        let mut cycles = HashSet::default();
        for cell in self.names.ids() {
            if matches!(self.names[cell].kind, Kind::Cell(_) | Kind::RefContent | Kind::Web) {
                let own = self.component_of(cell);
                let next: Vec<NameId> = self.names[cell].reaches().collect();
                cycles
                    .extend(next.into_iter().any(|it| self.component_of(it) == own).then_some(own));
            }
        }
        let names = self.names.ids().filter(|_| !cycles.is_empty());
        names.filter(|&it| self.may_own(it) && cycles.contains(&self.component_of(it))).collect()
    }

    fn owners_that_take_themselves(
        &mut self,
        flows: &Flows,
        program: &Program,
        constructors: &Table<VariantId, Type>,
    ) -> Vec<NameId> {
        let adopters = grouped(flows.adopted.iter().copied());
        let fields = self.fields_with_names(program, constructors);
        let mut tied = Vec::new();
        for name in self.names.ids() {
            if !self.may_own(name) {
                continue;
            }
            let inputs = self.inputs_of(self.names[name].ty.clone(), &fields);
            // A region that adopts the value owns it too.
            let mut owners = vec![name];
            let mut next = 0;
            while let Some(&owner) = owners.get(next).filter(|_| !inputs.is_empty()) {
                next += 1;
                self.budget.spend(owners.len());
                let new =
                    adopters.get(&owner).into_iter().flatten().filter(|it| !owners.contains(it));
                owners.extend(new.copied().collect::<Vec<_>>());
                tied.extend(self.reaches(&inputs, owner, Landmark::Root).then_some(owner));
            }
        }
        tied
    }

    /// The constructors of each type whose fields list a name, directly or through other types.
    fn fields_with_names(
        &mut self,
        program: &Program,
        constructors: &Table<VariantId, Type>,
    ) -> HashMap<AdtId, Vec<Type>> {
        let (mut uses, mut todo) = (Vec::new(), Vec::new());
        for (variant, ty) in constructors.iter() {
            let adt = program[variant].adt;
            // The web in a field stands for that of the whole value, whose own type lists it.
            let mut is_name = |member: Member, _| {
                member.name().is_some_and(|it| self.names[it].kind != Kind::Web)
            };
            todo.extend(ty.mentions(Position::TOP, &mut is_name).then_some(adt));
            ty.each_head(&mut |head| {
                if let Head::Adt(used) = head {
                    uses.push((used, adt));
                }
            });
        }
        let (mut users, mut found) = (grouped(uses.into_iter()), HashMap::default());
        while let Some(adt) = todo.pop() {
            found.entry(adt).or_insert_with(|| {
                todo.extend(users.remove(&adt).unwrap_or_default());
                program[adt].variants.iter().map(|&it| constructors[it].clone()).collect()
            });
        }
        found
    }

    /// The names that bound what can be passed to a value of the type, or stored in it.
    fn inputs_of(&mut self, ty: Type, fields: &HashMap<AdtId, Vec<Type>>) -> Qualifier {
        let mut inputs = Vec::new();
        let (mut regions, mut adts) = (HashSet::default(), HashSet::default());
        let mut todo = vec![(ty, Variance::Covariant)];
        while let Some((ty, variance)) = todo.pop().filter(|_| self.budget.spend(1)) {
            let at = Position { variance, ..Position::TOP };
            ty.mentions(at, &mut |member, at| {
                if let Member::Name(name) = member {
                    inputs.extend((at.variance != Variance::Covariant).then_some(name));
                    if self.names[name].kind.is_region() && regions.insert((name, at.variance)) {
                        todo.push((self.names[name].ty.clone(), at.variance));
                    }
                }
                false
            });
            // The fields of a struct can list top-level names, which its type arguments do not
            // show.
            ty.each_head(&mut |head| {
                if let Head::Adt(adt) = head
                    && let Some(fields) = fields.get(&adt)
                    && adts.insert(adt)
                {
                    todo.extend(fields.iter().map(|fields| (fields.clone(), Variance::Invariant)));
                }
            });
        }
        inputs.into_iter().collect()
    }

    /// Adds each parameter and generic that is passed something which reaches a tied name.
    fn tie_parameters(&mut self, flows: &Flows, tied: &mut HashMap<NameId, Knot>) {
        if tied.is_empty() {
            return;
        }
        let names = &*self.names;
        let edges = names.ids().flat_map(|from| names[from].reaches().map(move |to| (to, from)));
        let reached_by = grouped(edges);
        let passed_for = grouped(flows.passed.iter().copied());
        let declared = names.ids().filter_map(|name| match names[name].kind {
            Kind::Parameter(var) | Kind::Argument(var) => {
                Some((name, Declaration::Parameter(Some(var))))
            }
            Kind::Generic(origin) => Some((name, Declaration::Generic(origin))),
            Kind::Web => Some((name, Declaration::Web(name))),
            _ => None,
        });
        let declared = declared.chain(flows.trial_arguments.iter().copied());
        let mut stands_for = grouped(declared.map(|(name, declaration)| (declaration, name)));

        // The owners are sorted, so that a message names the same one on each run.
        let mut todo: Vec<(NameId, Knot)> =
            tied.iter().map(|(&name, &knot)| (name, knot)).collect();
        todo.sort_by_key(|&(name, _)| name);
        let mut seen = HashSet::default();
        while let Some((name, knot)) = todo.pop() {
            if !seen.insert(name) {
                continue;
            }
            todo.extend(reached_by.get(&name).into_iter().flatten().map(|&next| (next, knot)));
            for declaration in passed_for.get(&name).into_iter().flatten() {
                for parameter in stands_for.remove(declaration).unwrap_or_default() {
                    tied.extend(names[parameter].is_root().then_some((parameter, knot)));
                    todo.push((parameter, knot));
                }
            }
        }
    }

    pub fn has_knots(&self) -> bool {
        !self.knots.tied.is_empty()
    }

    /// A carried name that `holder` reaches, and a root of `other` that may come to hold it.
    pub fn knot(
        &mut self,
        holder: &Qualifier,
        other: &Qualifier,
        permitted: &Qualifier,
    ) -> Option<Witness> {
        if !self.has_knots() {
            return None;
        }
        let roots = self.landmarks(holder, Landmark::Root);
        let carried = roots.into_iter().find(|root| self.knots.carried.contains(root))?;
        let mut places = self.landmarks(other, Landmark::Root);
        places.retain(|place| self.knots.tied.contains_key(place));
        let place =
            places.into_iter().find(|&place| !self.reaches(permitted, place, Landmark::Root))?;
        Some(Witness(carried, place))
    }

    /// Like [`Self::knot`], but only if `cell` itself is carried, whatever else it reaches.
    pub fn knot_on_variable(&mut self, cell: NameId, other: &Qualifier) -> Option<Witness> {
        let witness = self
            .knots
            .carried
            .contains(&cell)
            .then(|| self.knot(&cell.into(), other, &Qualifier::empty()));
        witness?.map(|Witness(_, place)| Witness(cell, place))
    }

    /// If the witness's names overlap because of a knot, returns the carried name and the tied
    /// name, in that order, and the knot.
    pub fn as_knot(&self, Witness(first, second): Witness) -> Option<(Witness, Knot)> {
        [(first, second), (second, first)].into_iter().find_map(|(carried, place)| {
            let is_carried = first != second && self.knots.carried.contains(&carried);
            Some((Witness(carried, place), *self.knots.tied.get(&place).filter(|_| is_carried)?))
        })
    }
}

fn grouped<K: Eq + std::hash::Hash, V>(pairs: impl Iterator<Item = (K, V)>) -> HashMap<K, Vec<V>> {
    let mut groups: HashMap<K, Vec<V>> = HashMap::default();
    pairs.for_each(|(key, value)| groups.entry(key).or_default().push(value));
    groups
}
