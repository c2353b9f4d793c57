//! Explains a limit that nobody wrote: a `Ref` in a field may hold only what reaches nothing.
//!
//! That limit travels with the type of the `Ref`, so the error can be far from the field. The field
//! is found again from the types of the values that the error is about.

use foldhash::HashSet;

use super::super::finding::{Blame, Role};
use super::super::types::{Qualified, Type, Variance};
use super::Explainer;
use crate::hir::{AdtId, ExprId, Field, Ty, TyKind, VariantId};
use crate::stack;

/// The way to link values, for as long as no qualifier can describe a cycle of cells.
pub const LINK_BY_INDEX: &str =
    "to link such values, keep them all in one list, and let each link be an `Int` index into it";

impl Explainer<'_> {
    /// The field whose `Ref` is likeliest to have brought an empty limit here, with its type.
    pub fn closed_field(&self, blame: Blame) -> Option<(AdtId, &Field)> {
        let program = self.program;
        let closed = |variant: VariantId| {
            self.closed_fields(variant).map(move |field| (program[variant].adt, field))
        };
        let mut involved: Vec<ExprId> = blame.value.into_iter().collect();
        match blame.role {
            Role::Field(variant, index) => {
                let span = program[variant].fields[index as usize].span;
                return closed(variant).find(|(_, field)| field.span == span);
            }
            Role::Store(place) => involved.extend(std::iter::successors(Some(place), |&place| {
                let mut first = None;
                program[place].kind.each_child(|child| first = first.or(Some(child)));
                first
            })),
            _ => {}
        }
        let types = self.types_within(involved.iter().map(|&expr| program[expr].ty), false);
        let adts: HashSet<AdtId> = types.iter().filter_map(|&ty| self.adt_of(ty)).collect();
        let has_same_cell = |field: &Field| {
            let within = self.types_within([field.ty], false);
            within.into_iter().any(|ty| self.tracked_content(ty).is_some() && types.contains(&ty))
        };
        let candidates = program.variants.ids().flat_map(closed);
        let ranked = candidates
            .map(|(adt, field)| ((has_same_cell(field), adts.contains(&adt)), adt, field));
        let best =
            ranked.filter(|it| it.0 != (false, false)).min_by_key(|it| std::cmp::Reverse(it.0));
        best.map(|(_, adt, field)| (adt, field))
    }

    fn closed_fields(&self, variant: VariantId) -> impl Iterator<Item = &Field> {
        let params = match &self.constructors[variant] {
            Type::Function(constructor) => &constructor.params[..],
            _ => &[],
        };
        let fields = self.program[variant].fields.iter().zip(params);
        fields.filter(|(_, param)| has_closed_cell(&param.value.ty)).map(|(field, _)| field)
    }

    pub fn closed_field_help(&self, owner: AdtId, field: &Field) -> String {
        let program = self.program;
        let is_linked = |adt: AdtId| {
            program[adt]
                .variants
                .iter()
                .any(|&variant| self.closed_fields(variant).next().is_some())
        };
        let within = self.types_within([field.ty], true);
        if within.into_iter().filter_map(|ty| self.adt_of(ty)).any(is_linked) {
            return LINK_BY_INDEX.to_string();
        }
        let (held, owner) = (self.held_type(field.ty), &program[owner].name);
        let shown = program.show(held);
        let bound =
            if let TyKind::Fn(_) = program[held] { format!(" <: {shown}") } else { String::new() };
        format!(
            "give `{owner}` a type parameter, as in `{owner}<A>` and `impl<A{bound}> {owner}<A>`, and write `A` in place of this `{shown}`"
        )
    }

    /// The tracked type that the field's cell holds, without the collections around it.
    fn held_type(&self, mut ty: Ty) -> Ty {
        let mut is_inside = false;
        loop {
            let mut inner = None;
            self.program[ty]
                .each_child(|it| inner = inner.or((!self.program.is_data(it)).then_some(it)));
            match (&self.program[ty], inner) {
                (TyKind::Fn(_), _) | (_, None) => return ty,
                (TyKind::Ref(_), _) if is_inside => return ty,
                (kind, Some(inner)) => {
                    (is_inside, ty) = (is_inside || matches!(kind, TyKind::Ref(_)), inner)
                }
            }
        }
    }

    fn tracked_content(&self, ty: Ty) -> Option<Ty> {
        let TyKind::Ref(content) = self.program[ty] else { return None };
        (!self.program.is_data(content)).then_some(content)
    }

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

/// Whether the type has a position that can be written to, and that admits no name.
fn has_closed_cell(ty: &Type) -> bool {
    let is_closed = |content: &Qualified| content.qualifier.is_empty() && !content.ty.is_data();
    stack::grow(|| match ty {
        Type::Ref(content) => is_closed(content) || has_closed_cell(&content.ty),
        Type::Container(container) => container.parts.iter().any(|part| {
            part.usage.variance != Variance::Covariant && is_closed(&part.content)
                || has_closed_cell(&part.content.ty)
        }),
        _ => false,
    })
}
