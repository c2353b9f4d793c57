//! Restates saturations and signatures in terms of the program's own names.

use super::Qualifiers;
use super::facts::{Contract, Demand, ParamContract, Reach};
use super::names::{Kind, NameId};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Origin, Signature, Type};
use crate::hir::{Mode, Program};

impl Qualifiers {
    pub(super) fn reach_of(&self, qualifier: &Qualifier) -> Reach {
        let mut reach = Reach { fresh: qualifier.has_fresh(), ..Reach::default() };
        for name in self.names.saturate(qualifier.names(), |_| false) {
            match self.names[name].kind {
                Kind::Variable(var) | Kind::Cell(var) | Kind::Parameter(var) => {
                    reach.vars.push(var)
                }
                Kind::Content(var) | Kind::Generic(Origin::Lent(Some(var))) => {
                    reach.contents.push(var)
                }
                Kind::Function(function) => reach.functions.push(function),
                _ => reach.unnamed |= self.names[name].is_root(),
            }
        }
        reach.vars.sort_unstable();
        reach.contents.sort_unstable();
        reach.functions.sort_unstable();
        reach
    }

    pub(super) fn set_of(&self, name: NameId) -> Qualifier {
        self.names[name].members().collect()
    }

    /// The type itself, or the shape of a region.
    pub(super) fn resolve<'a>(&'a self, mut ty: &'a Type) -> &'a Type {
        while let Type::Region(region) = ty {
            ty = &self.names[*region].ty;
        }
        ty
    }

    pub(super) fn contract_of(
        &self,
        program: &Program,
        ty: &Type,
        qualifier: &Qualifier,
    ) -> Option<Contract> {
        let Type::Function(signature) = self.resolve(ty) else { return None };
        let mut in_result = Vec::new();
        signature.result.mentions(Position::TOP, &mut |member, at| {
            in_result.extend(at.outer_slot(member).filter(|&slot| slot != 0));
            false
        });
        in_result.extend(named_by(signature, in_result.clone()));
        let params = signature
            .param_slots()
            .map(|slot| self.param_contract(program, signature, slot, &in_result));
        Some(Contract { params: params.collect(), reaches: self.reach_of(qualifier) })
    }

    fn param_contract(
        &self,
        program: &Program,
        signature: &Signature,
        slot: usize,
        in_result: &[usize],
    ) -> ParamContract {
        let param = &signature.params[slot - 1];
        let named = named_by(signature, vec![slot]);
        // A parameter whose qualifier lists generics has the demands of their bounds.
        let listed = param.value.qualifier.members().filter_map(Member::slot);
        let generics =
            listed.filter(|&slot| signature.generic_at(slot).is_some() && param.places.is_empty());
        let demanding: Vec<usize> = std::iter::once(slot).chain(generics).collect();
        let demanded = Qualifier::union_of(
            demanding.iter().map(|&slot| &signature.declared_at(slot).qualifier),
        );
        let is_data = |slot: usize| self.resolve(&signature.declared_at(slot).ty).is_data();
        let demand = match param.mode {
            Mode::Lent => Demand::Separate,
            _ if is_data(slot) => Demand::Nothing,
            _ if demanded.has_fresh() && !demanded.has(Member::Any) => Demand::Separate,
            _ if demanded.is_open() => Demand::Any,
            _ => Demand::Covered,
        };
        let fresh = demanding.iter().filter(|&&slot| signature.is_fresh(slot));
        let separated: Vec<Vec<usize>> =
            fresh.map(|&slot| signature.separated_from(slot)).collect();
        let is_separate_from = |&other: &usize| {
            let is_tracked = !is_data(other) || signature.params[other - 1].mode == Mode::Lent;

            demand == Demand::Separate
                && other != slot
                && is_tracked
                && (param.mode == Mode::Lent
                    || separated.iter().all(|slots| slots.binary_search(&other).is_ok()))
        };
        let outside = named
            .iter()
            .chain([&slot])
            .flat_map(|&slot| signature.declared_at(slot).qualifier.names());
        // Naming a generic permits the parameters that reach no more than it.
        let is_named = |slot: usize| named.binary_search(&slot).is_ok();
        let is_permitted = |&other: &usize| {
            let qualifier = &signature.declared_at(other).qualifier;
            let is_within = qualifier.members().all(|member| member.slot().is_some_and(is_named));
            is_named(other) || other != slot && !qualifier.is_empty() && is_within
        };
        let permitted_params =
            signature.param_slots().filter(is_permitted).map(|slot| slot - 1).collect();
        ParamContract {
            name: param.var.map_or_else(|| "_".into(), |var| program[var].name.clone()),
            mode: param.mode,
            demand,
            permitted: self.reach_of(&outside.collect()),
            permitted_params,
            separate_from: signature
                .param_slots()
                .filter(is_separate_from)
                .map(|slot| slot - 1)
                .collect(),
            kept: !param.places.is_empty(),
            named_by_result: demanding.iter().any(|slot| in_result.contains(slot)),
        }
    }
}

/// The slots that the qualifiers of these slots list, directly or through others, in order.
pub(super) fn named_by(signature: &Signature, mut todo: Vec<usize>) -> Vec<usize> {
    let mut is_named = vec![false; signature.slot_count()];
    while let Some(slot) = todo.pop() {
        let listed = signature.declared_at(slot).qualifier.members().filter_map(Member::slot);
        todo.extend(
            listed.filter(|&slot| slot != 0 && !std::mem::replace(&mut is_named[slot], true)),
        );
    }
    (0..is_named.len()).filter(|&slot| is_named[slot]).collect()
}
