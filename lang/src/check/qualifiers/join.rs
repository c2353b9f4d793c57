//! Finds a common type for the values of several branches, or for all that flows into a region.
//!
//! A join is only a guess: it takes the union of covariant qualifiers, and everything else from one
//! side. It is sound because each value is then fitted to the joined type.
//!
//! Invariant: the second side is taken only if it ranks strictly higher. A region's shape is joined
//! with the same types on every walk, so inference would not terminate if two types could each
//! replace the other.

use std::cmp::Ordering;

use super::memory::{Shared, share};
use super::set::{Member, Qualifier};
use super::types::{Container, Parameter, Part, Qualified, Signature, Type, Variance};
use super::walk::Checker;
use crate::hir::Mode;

impl Checker<'_> {
    pub fn join_all(&mut self, values: &[Qualified]) -> Qualified {
        if let [only] = values {
            return only.clone();
        }
        let ty = values.iter().fold(Type::Never, |joined, value| self.join(&joined, &value.ty));
        let values: Vec<_> = values.iter().map(|value| self.upcast(value, &ty)).collect();
        Qualified::new(ty, Qualifier::union_of(values.iter().map(|value| &value.qualifier)))
    }

    pub fn join(&mut self, first: &Type, second: &Type) -> Type {
        let (first, second) = (self.resolve(first), self.resolve(second));
        match (&first, &second) {
            (Type::Never, _) | (Type::Data, Type::Container(_)) => second,
            (_, Type::Never) | (Type::Container(_), Type::Data) => first,
            _ if first == second => first,
            (Type::Ref(_), Type::Ref(_)) | (Type::Resource { .. }, Type::Resource { .. }) => first,
            (Type::Container(a), Type::Container(b))
                if a.head == b.head && a.parts.len() == b.parts.len() =>
            {
                self.descend(|this| this.join_containers(a, b))
            }
            (Type::Function(a), Type::Function(b)) if a.params.len() == b.params.len() => {
                self.descend(|this| Type::Function(this.join_signatures(a, b)))
            }
            _ => Type::Top,
        }
    }

    fn join_qualified(&mut self, first: &Qualified, second: &Qualified) -> Qualified {
        self.budget.spend((first.qualifier.len() + second.qualifier.len()) / 8);
        Qualified::new(self.join(&first.ty, &second.ty), first.qualifier.union(&second.qualifier))
    }

    fn join_containers(&mut self, first: &Container, second: &Container) -> Type {
        let parts = first.parts.iter().zip(&second.parts).map(|(a, b)| match a.usage.variance {
            Variance::Covariant => Part::new(a.usage, self.join_qualified(&a.content, &b.content)),
            _ if knowledge(a) < knowledge(b) => b.clone(),
            _ => a.clone(),
        });
        Type::container(first.head, first.opaque, parts.collect())
    }

    fn join_signatures(
        &mut self,
        first: &Shared<Signature>,
        second: &Shared<Signature>,
    ) -> Shared<Signature> {
        // A polymorphic function can stand for an instance of itself, but not the other way round.
        match first.declared_generics().cmp(&second.declared_generics()) {
            Ordering::Greater => return widen_for(second, first),
            Ordering::Less => return widen_for(first, second),
            Ordering::Equal if first.generics.len() != second.generics.len() => {
                return first.clone();
            }
            Ordering::Equal => {}
        }
        let params = first.params.iter().zip(&second.params);
        let params = params
            .map(|(a, b)| if demand(a) < demand(b) { b.clone() } else { a.clone() })
            .collect();
        let result = self.join_qualified(&first.result, &second.result);
        let has_new_result = first.has_new_result && second.has_new_result;
        share(Signature { generics: first.generics.clone(), params, result, has_new_result })
    }
}

/// Returns `instance`, with a result that also admits whatever the polymorphic function may return.
fn widen_for(instance: &Signature, polymorphic: &Signature) -> Shared<Signature> {
    let given = instance.param_slots().filter(|&slot| instance.params[slot - 1].mode != Mode::Lent);
    let given = given.map(|slot| Member::Bound { depth: 0, slot: slot as u32 });
    let own = polymorphic
        .result
        .qualifier
        .members()
        .filter(|member| member.slot().is_none_or(|slot| slot == 0));
    let mut widened = Signature { has_new_result: false, ..instance.clone() };
    if !widened.result.ty.is_data() {
        widened.result.qualifier =
            instance.result.qualifier.members().chain(given).chain(own).collect();
    }
    share(widened)
}

/// Ranks a part by how much has been inferred about it.
fn knowledge(part: &Part) -> [bool; 2] {
    let has_type = part.content.ty != Type::Never;
    [has_type, has_type || !part.content.qualifier.is_empty()]
}

/// Ranks a parameter by how much it demands of its argument, with the most significant criterion
/// first. A parameter whose type is not yet known ranks lowest, so that its type is inferred when
/// it is fitted to the other.
fn demand(param: &Parameter) -> [bool; 4] {
    let Qualified { ty, qualifier } = &param.value;
    [*ty != Type::Never, param.mode == Mode::Move, *ty != Type::Top, !qualifier.has(Member::Any)]
}
