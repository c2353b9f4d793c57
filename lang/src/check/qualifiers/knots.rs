//! Keeps a separation true after the scope that it was judged in has ended.
//!
//! A local is separate from every outside name, because no outside place can take it while it has
//! a name. But a function value can carry the local out of its scope as `fresh`, be stored in a
//! place that it reaches itself, and only then run the code that relies on that separation:
//!
//! ```text
//! let mut f = || {};
//! f = { let c = Ref(0); || apart(c, f) };
//! ```
//!
//! The stored value reaches the place that holds it, so such a store always leaves a cycle through
//! a cell in the graph of names: a *knot*. Which value tied it is no longer known. So a name that a
//! function value carries out overlaps whatever reaches any knot, and any parameter that could.

use foldhash::HashSet;

use super::finding::Witness;
use super::names::{Kind, NameId};
use super::saturation::{Landmark, Saturation};
use super::set::Qualifier;
use super::types::Type;

#[derive(Default)]
pub struct Knots {
    /// The names that have left their scope in a value that may hold a function.
    carried: HashSet<NameId>,
    /// The roots that lie on a knot.
    tied: HashSet<NameId>,
}

impl Type {
    /// Whether a value of the type can run code, or be changed to hold a value with identity.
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

impl Saturation<'_> {
    /// Finds the knots, if there is any carried name for them to matter to.
    pub fn find_knots(&mut self, carried: HashSet<NameId>) {
        let mut tied = HashSet::default();
        if carried.iter().any(|&name| self.names[name].is_root()) {
            let mut cycles = HashSet::default();
            for cell in self.names.ids() {
                if matches!(self.names[cell].kind, Kind::Cell(_) | Kind::RefContent) {
                    let own = self.component_of(cell);
                    let next: Vec<NameId> = self.names[cell].reaches().collect();
                    cycles.extend(
                        next.into_iter().any(|next| self.component_of(next) == own).then_some(own),
                    );
                }
            }
            for name in self.names.ids().filter(|_| !cycles.is_empty()) {
                if self.names[name].is_root() && cycles.contains(&self.component_of(name)) {
                    tied.insert(name);
                }
            }
        }
        self.knots = Knots { carried, tied };
    }

    /// A carried name that `holder` reaches, and a root of `other` that may come to hold it.
    pub fn knot(
        &mut self,
        holder: &Qualifier,
        other: &Qualifier,
        permitted: &Qualifier,
    ) -> Option<Witness> {
        if self.knots.tied.is_empty() {
            return None;
        }
        let roots = self.landmarks(holder, Landmark::Root);
        let carried = roots.into_iter().find(|root| self.knots.carried.contains(root))?;
        let mut places = self.landmarks(other, Landmark::Root);
        places.retain(|place| self.may_be_tied(*place));
        let place =
            places.into_iter().find(|&place| !self.reaches(permitted, place, Landmark::Root))?;
        Some(Witness(carried, place))
    }

    /// The same for a variable by itself, whatever it holds.
    pub fn knot_on_variable(&mut self, cell: NameId, other: &Qualifier) -> Option<Witness> {
        let witness = self
            .knots
            .carried
            .contains(&cell)
            .then(|| self.knot(&cell.into(), other, &Qualifier::empty()));
        witness?.map(|Witness(_, place)| Witness(cell, place))
    }

    fn may_be_tied(&self, root: NameId) -> bool {
        let name = &self.names[root];
        let is_unknown = matches!(name.kind, Kind::Generic(_)) || name.ty.may_hold(true);
        self.knots.tied.contains(&root) || name.kind.is_abstract() && is_unknown
    }

    /// If a knot is why the witness's names overlap: the carried one, and the place.
    pub fn as_knot(&self, Witness(first, second): Witness) -> Option<Witness> {
        let is_knot = |&Witness(carried, place): &Witness| {
            self.knots.carried.contains(&carried) && self.may_be_tied(place)
        };
        let is_possible = first != second && !self.knots.tied.is_empty();
        [Witness(first, second), Witness(second, first)]
            .into_iter()
            .filter(|_| is_possible)
            .find(is_knot)
    }
}
