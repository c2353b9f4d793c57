//! Looks through the fields of a type, to choose the help that fits it.

use foldhash::HashSet;

use super::Explainer;
use crate::hir::{AdtId, Ty, TyKind};

/// The way to link values whose cells are in no web.
pub const LINK_BY_INDEX: &str =
    "to link such values, keep them all in one list, and let each link be an `Int` index into it";

impl Explainer<'_> {
    /// The struct or enum that the type is, if a script declares it.
    pub fn adt_of(&self, ty: Ty) -> Option<AdtId> {
        let TyKind::Adt(adt, _) = self.program[ty] else { return None };
        self.program[adt].module.map(|_| adt)
    }

    /// These types, and the tracked types that their values hold. It does not look into functions.
    pub fn types_within(
        &self,
        types: impl IntoIterator<Item = Ty>,
        through_fields: bool,
    ) -> HashSet<Ty> {
        let program = self.program;
        let (mut todo, mut found) = (Vec::from_iter(types), HashSet::default());
        while let Some(ty) = todo.pop() {
            if program.is_data(ty) || !found.insert(ty) || matches!(program[ty], TyKind::Fn(_)) {
                continue;
            }
            program[ty].each_child(|child| todo.push(child));
            if let Some(adt) = self.adt_of(ty).filter(|_| through_fields) {
                let fields = program[adt].variants.iter().flat_map(|&it| &program[it].fields);
                todo.extend(fields.map(|field| field.ty));
            }
        }
        found
    }
}
