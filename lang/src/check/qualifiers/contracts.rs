//! Translates saturations and signatures into [`Reach`] and [`Contract`], which use only the names
//! in the source.

use std::collections::BTreeSet;

use super::Qualifiers;
use super::facts::{Contract, Demand, ParamContract, Reach, Reached};
use super::names::{Kind, NameId};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Origin, Signature, Type};
use crate::hir::{FnId, Mode, Program};

impl Qualifiers {
    pub(super) fn reach_of(&self, qualifier: &Qualifier) -> Reach {
        let saturation = self.names.saturate(qualifier.names(), |_| false);
        Reach::new(qualifier.has_fresh(), saturation.into_iter().map(|name| self.reached(name)))
    }

    pub(super) fn reached(&self, name: NameId) -> Reached {
        match self.names[name].kind {
            Kind::Variable(var) | Kind::Cell(var) | Kind::Parameter(var) => Reached::Var(var),
            Kind::Content(var) | Kind::Generic(Origin::Lent(Some(var))) => Reached::Content(var),
            Kind::Function(function) => Reached::Function(function),
            Kind::RefContent | Kind::Generic(Origin::Held(_)) => {
                Reached::RefContent { unnamed: self.names[name].is_root() }
            }
            _ if self.names[name].is_root() => Reached::Unnamed,
            _ => Reached::Nothing,
        }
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

    /// The contract of a function, or with `None` of the script, before its qualifiers are saturated.
    pub(super) fn unsaturated_contract(
        &self,
        program: &Program,
        function: Option<FnId>,
    ) -> Contract<Qualifier> {
        let (ty, reaches) = match function.map(|function| self.names.of_function(function)) {
            Some(name) => (&self.names[name].ty, self.set_of(name)),
            None => (&self.needs, Qualifier::empty()),
        };
        let Type::Function(signature) = self.resolve(ty) else { return Contract::default() };
        let mut in_result = Vec::new();
        signature.result.mentions(Position::TOP, &mut |member, at| {
            in_result.extend(at.outer_slot(member).filter(|&slot| slot != 0));
            false
        });
        in_result.extend(named_by(signature, in_result.clone()));
        let params = signature
            .param_slots()
            .map(|slot| self.param_contract(program, signature, slot, &in_result));
        Contract { params: params.collect(), reaches }
    }

    fn param_contract(
        &self,
        program: &Program,
        signature: &Signature,
        slot: usize,
        in_result: &[usize],
    ) -> ParamContract<Qualifier> {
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
        let fresh: Vec<usize> =
            demanding.iter().copied().filter(|&slot| signature.is_fresh(slot)).collect();
        let separated: Vec<Vec<usize>> =
            fresh.iter().map(|&slot| signature.separated_from(slot)).collect();
        let permits_generic =
            named_by(signature, fresh).into_iter().any(|slot| signature.generic_at(slot).is_some());
        let is_separate_from = |&other: &usize| {
            let is_tracked = !is_data(other) || signature.params[other - 1].mode == Mode::Lent;

            other != slot
                && is_tracked
                && (param.mode == Mode::Lent
                    || separated.iter().all(|slots| slots.binary_search(&other).is_ok()))
        };
        let outside = named
            .iter()
            .chain([&slot])
            .flat_map(|&slot| signature.declared_at(slot).qualifier.names());
        // A qualifier that lists a generic also permits each parameter that reaches no more than
        // that generic.
        let is_named = |slot: usize| named.binary_search(&slot).is_ok();
        let is_permitted = |&other: &usize| {
            let qualifier = &signature.declared_at(other).qualifier;
            let is_within = qualifier.members().all(|member| member.slot().is_some_and(is_named));
            is_named(other) || other != slot && !qualifier.is_empty() && is_within
        };
        // Most parameters name no other parameter and demand no separation. For those, the scan of
        // the other parameters is skipped.
        let positions = |is_needed: bool, test: &dyn Fn(&usize) -> bool| match is_needed {
            true => signature.param_slots().filter(test).map(|slot| slot - 1).collect(),
            false => Vec::new(),
        };
        ParamContract {
            name: param.var.map_or_else(|| "_".into(), |var| program[var].name.clone()),
            mode: param.mode,
            demand,
            permitted: outside.collect(),
            permitted_params: positions(!named.is_empty(), &is_permitted),
            permits_generic,
            separate_from: positions(demand == Demand::Separate, &is_separate_from),
            kept: !param.places.is_empty(),
            named_by_result: demanding.iter().any(|slot| in_result.contains(slot)),
        }
    }
}

/// The slots that the qualifiers of these slots list, directly or through others, in order.
pub(super) fn named_by(signature: &Signature, mut todo: Vec<usize>) -> Vec<usize> {
    let mut named = BTreeSet::new();
    while let Some(slot) = todo.pop() {
        let listed = signature.declared_at(slot).qualifier.members().filter_map(Member::slot);
        todo.extend(listed.filter(|&slot| slot != 0 && named.insert(slot)));
    }
    named.into_iter().collect()
}
