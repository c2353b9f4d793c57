//! Decides whether two qualifiers may share a location: the overlap operator of t-app with `fresh`.

use foldhash::HashSet;

use super::finding::{Party, Root, Witness};
use super::names::{Kind, NameId};
use super::saturation::{Landmark, Saturation};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::Variance;

impl Saturation<'_> {
    /// Finds a witness that the two qualifiers overlap outside the saturation of `permitted`.
    pub fn overlap(
        &mut self,
        first: &Qualifier,
        second: &Qualifier,
        permitted: &Qualifier,
    ) -> Option<Witness> {
        if let Some(root) = self.shared_root(first, second, permitted) {
            return Some(Witness(root, root));
        }
        let swapped = |Witness(a, b)| Witness(b, a);
        (self.declared_overlap(first, second, permitted))
            .or_else(|| self.declared_overlap(second, first, permitted).map(swapped))
            .or_else(|| self.knot(first, second, permitted))
            .or_else(|| self.knot(second, first, permitted).map(swapped))
    }

    fn shared_root(
        &mut self,
        first: &Qualifier,
        second: &Qualifier,
        permitted: &Qualifier,
    ) -> Option<NameId> {
        let (few, other) =
            if self.has_few_roots(first) { (first, second) } else { (second, first) };
        let mut roots = self.landmarks(few, Landmark::Root);
        if self.has_few_roots(few) {
            roots.retain(|root| self.reaches(other, *root, Landmark::Root));
        } else {
            let others = self.landmarks(other, Landmark::Root);
            roots.retain(|root| others.binary_search(root).is_ok());
        }
        roots.into_iter().find(|&root| !self.reaches(permitted, root, Landmark::Root))
    }

    /// A parameter that `first` reaches, and a root of `second` that it is declared to overlap.
    fn declared_overlap(
        &mut self,
        first: &Qualifier,
        second: &Qualifier,
        permitted: &Qualifier,
    ) -> Option<Witness> {
        for loose in self.landmarks(first, Landmark::Loose) {
            let Some(assumptions) = self.names[loose].assumptions.clone() else { continue };
            if self.reaches(permitted, loose, Landmark::Loose) {
                continue;
            }
            if let Some(root) = self.shared_root(&assumptions.overlaps, second, permitted) {
                return Some(Witness(loose, root));
            }
            if assumptions.overlaps_outside > 0 {
                let mut roots = self.landmarks(second, Landmark::Root);
                roots.retain(|root| self.names[*root].depth < assumptions.overlaps_outside);
                if let Some(root) =
                    roots.into_iter().find(|&root| !self.reaches(permitted, root, Landmark::Root))
                {
                    return Some(Witness(loose, root));
                }
            }
        }
        None
    }

    /// Finds a witness that `other` may reach the root of a lent place, whose content has the
    /// qualifier `content`.
    pub fn reaches_root(
        &mut self,
        root: &Root,
        content: &Qualifier,
        other: &Qualifier,
    ) -> Option<Witness> {
        match root {
            Root::Ref(cell) => self.overlap(cell, other, content),
            Root::Variable(cell) => self.reaches_variable(*cell, other),
        }
    }

    /// Finds a witness that two lent `Ref`s may be the same cell, even though all that they share
    /// is also in `content`.
    ///
    /// Two cells may share their contents. But the name that owns a cell reaches that cell's
    /// content, so a shared name may own both cells if it lies on a cycle with the content.
    pub fn same_cell(&mut self, cells: [&Qualifier; 2], content: &Qualifier) -> Option<Witness> {
        let cycles: Vec<u32> = content.names().map(|name| self.component_of(name)).collect();
        let names = &*self.names;
        let starts = || cells.iter().flat_map(|cell| cell.names());
        let mut sources = names.saturate(starts(), |name| names[name].is_root());
        // A value with the qualifier `{fresh, q}` may be an old cell of `q`, unless it is newly made.
        let permitted = names.saturate(starts(), |name| names[name].owned);
        self.budget.spend(sources.len() + permitted.len());
        sources.extend(permitted.into_iter().filter(|&name| !names[name].kind.is_region()));
        let sources: HashSet<NameId> = sources.into_iter().collect();
        let mut owner_of_both = |first: &Qualifier, second: &Qualifier| {
            self.landmarks(first, Landmark::Root).into_iter().find_map(|root| {
                // The content itself owns a cell only if the cell was read out of it.
                let is_content = content.has(Member::Name(root))
                    || matches!(self.names[root].kind, Kind::RefContent | Kind::TypeArgument(_))
                        && !self.may_hold_cell_of(root, content);
                let may_own = (!is_content || sources.contains(&root))
                    && cycles.contains(&self.component_of(root));
                may_own.then(|| self.may_reach_root(second, root))?
            })
        };
        owner_of_both(cells[0], cells[1])
            .or_else(|| owner_of_both(cells[1], cells[0]).map(|Witness(a, b)| Witness(b, a)))
    }

    /// Finds a witness that `other` reaches the root, or a parameter that may overlap it.
    fn may_reach_root(&mut self, other: &Qualifier, root: NameId) -> Option<Witness> {
        if self.reaches(other, root, Landmark::Root) {
            return Some(Witness(root, root));
        }
        let loose = self.landmarks(other, Landmark::Loose).into_iter().find(|&loose| {
            self.names[loose].assumptions.clone().is_some_and(|assumptions| {
                self.names[root].depth < assumptions.overlaps_outside
                    || self.reaches(&assumptions.overlaps, root, Landmark::Root)
            })
        });
        loose.map(|loose| Witness(root, loose))
    }

    /// Finds a witness that `other` may reach the variable itself, which only a closure can do. The
    /// values that the variable holds may be shared freely.
    fn reaches_variable(&mut self, cell: NameId, other: &Qualifier) -> Option<Witness> {
        self.may_reach_root(other, cell).or_else(|| self.knot_on_variable(cell, other))
    }

    /// Finds a witness that the content of a lent place may reach the place's own root.
    pub fn holds_itself(&mut self, root: &Root, place: &Party) -> Option<Witness> {
        let (cell, content) = match root {
            Root::Variable(cell) => return self.reaches_variable(*cell, &place.qualifier),
            Root::Ref(cell) => (cell, &place.qualifier),
        };
        // A cell reaches its content, so the two always overlap. What matters is whether the
        // content reaches a root that the cell reaches by another path, or all of the cell's roots.
        let held: HashSet<NameId> =
            self.names.saturate(content.names(), |_| false).into_iter().collect();
        let mut all = self.names.saturate(cell.names(), |_| false);
        self.budget.spend(held.len() + all.len());
        all.retain(|&name| self.names[name].is_root());
        let is_held = |name: &NameId| held.contains(name);
        let root = self.owners_of(cell, content).into_iter().find(is_held);
        let root = root.or(all.first().copied().filter(|_| all.iter().all(is_held)));
        root.map(|root| Witness(root, root)).or_else(|| self.knot_on_cell(cell, content, content))
    }

    /// The roots that a `Ref` reaches other than through its content. One of them owns it.
    fn owners_of(&mut self, cell: &Qualifier, content: &Qualifier) -> Vec<NameId> {
        let mut contents: HashSet<NameId> = content.names().collect();
        for name in self.names.saturate(content.names(), |_| false) {
            if self.names[name].kind == Kind::RefContent && !self.may_hold_cell_of(name, content) {
                contents.insert(name);
            }
        }
        let mut found = self.names.saturate(cell.names(), |name| contents.contains(&name));
        self.budget.spend(contents.len() + found.len());
        found.retain(|name| self.names[*name].is_root() && !contents.contains(name));
        found
    }

    /// Whether the values of a region can yield a `Ref` whose content is `content`, or a region that
    /// is equal to it. Such a region may own the `Ref`, even if the content reaches the region.
    fn may_hold_cell_of(&mut self, region: NameId, content: &Qualifier) -> bool {
        let cycles: Vec<u32> = content.names().map(|name| self.component_of(name)).collect();
        let (mut todo, mut seen) = (vec![region], HashSet::default());
        let mut contents = Vec::new();
        while let Some(region) = todo.pop().filter(|_| self.budget.spend(1)) {
            self.names[region].ty.mentions(Position::TOP, &mut |member, at| {
                if let Member::Name(name) = member {
                    contents.extend((at.variance == Variance::Invariant).then_some(name));
                    let is_new = self.names[name].kind.is_region() && seen.insert(name);
                    todo.extend(is_new.then_some(name));
                }
                false
            });
        }
        contents.into_iter().any(|name| cycles.contains(&self.component_of(name)))
    }

    /// Finds a knot through which `other` may reach the `Ref` itself, as opposed to its content.
    pub fn knot_on_cell(
        &mut self,
        cell: &Qualifier,
        content: &Qualifier,
        other: &Qualifier,
    ) -> Option<Witness> {
        if !self.has_knots() {
            return None;
        }
        self.owners_of(cell, content)
            .into_iter()
            .find_map(|owner| self.knot_on_variable(owner, other))
    }
}
