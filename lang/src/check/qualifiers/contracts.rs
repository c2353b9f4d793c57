//! Translates saturations and signatures into [`Reach`] and [`Contract`], which use only the names
//! in the source.

use std::collections::BTreeSet;

use super::Qualifiers;
use super::facts::{Binder, Contract, Demand, ParamContract, Positions, Reach, Reached};
use super::names::{Kind, NameId};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Origin, Signature, Type};
use crate::hir::{AdtId, FnId, Mode, Name, Program, VarId};

/// What gives a signature its meaning: the checker's own data, or the part of it that a script keeps.
pub(super) trait Typing {
    fn shape(&self, region: NameId) -> &Type;

    /// The type of each variant, as a function of its fields.
    fn constructors(&self, adt: AdtId) -> Vec<&Type>;

    fn reach(&self, qualifier: &Qualifier) -> Reach;

    /// The type itself, or the shape of a region.
    fn resolve<'a>(&'a self, mut ty: &'a Type) -> &'a Type {
        while let Type::Region(region) = ty {
            ty = self.shape(*region);
        }
        ty
    }
}

pub(super) struct Inferences<'a>(pub &'a Program, pub &'a Qualifiers);

impl Typing for Inferences<'_> {
    fn shape(&self, region: NameId) -> &Type {
        &self.1.names[region].ty
    }

    fn constructors(&self, adt: AdtId) -> Vec<&Type> {
        self.0[adt].variants.iter().map(|&variant| &self.1.constructors[variant]).collect()
    }

    fn reach(&self, qualifier: &Qualifier) -> Reach {
        self.1.reach_of(qualifier)
    }
}

/// A function, or the script as a function of its `needs`.
pub(super) struct Callable {
    pub ty: Type,
    pub reaches: Qualifier,
    /// The name of each parameter.
    names: Box<[Name]>,
}

impl Qualifiers {
    pub(super) fn reach_of(&self, qualifier: &Qualifier) -> Reach {
        let saturation = self.names.saturate(qualifier.names(), |_| false);
        Reach::new(qualifier.has_fresh(), saturation.into_iter().map(|name| self.reached(name)))
    }

    /// If all that a variable reaches belongs to webs of the top level, a number for each of those.
    pub fn top_level_webs(&self, program: &Program, var: VarId) -> Option<Vec<usize>> {
        let qualifier = self.value_of(program, Binder::Var(var)).1.qualifier;
        let mut roots = self.names.saturate(qualifier.names(), |_| false);
        roots.retain(|&name| self.names[name].is_root());
        let is_web =
            |&name: &NameId| self.names[name].kind == Kind::Web && self.names[name].depth == 0;
        (!qualifier.is_open() && !roots.is_empty() && roots.iter().all(is_web))
            .then(|| roots.into_iter().map(NameId::index).collect())
    }

    pub(super) fn reached(&self, name: NameId) -> Reached {
        match self.names[name].kind {
            Kind::Cell(var) if self.names[name].hoisted => Reached::Instances(var),
            Kind::Variable(var) | Kind::Cell(var) | Kind::Parameter(var) => Reached::Var(var),
            Kind::Content(var) | Kind::Generic(Origin::Lent(Some(var))) => Reached::Content(var),
            Kind::Function(function) => Reached::Function(function),
            Kind::Web if self.names[name].is_root() => Reached::Web,
            Kind::RefContent | Kind::Generic(Origin::Held(_)) => {
                Reached::RefContent { unnamed: self.names[name].is_root() }
            }
            Kind::Host if self.runs_handlers => Reached::Handlers,
            _ if self.names[name].is_root() => Reached::Unnamed,
            _ => Reached::Nothing,
        }
    }

    pub(super) fn set_of(&self, name: NameId) -> Qualifier {
        self.names[name].set()
    }

    /// The type itself, or the shape of a region.
    pub(super) fn resolve<'a>(&'a self, mut ty: &'a Type) -> &'a Type {
        while let Type::Region(region) = ty {
            ty = &self.names[*region].ty;
        }
        ty
    }

    /// A function, or with `None` the script.
    pub(super) fn callable(&self, program: &Program, function: Option<FnId>) -> Callable {
        let (ty, reaches) = match function.map(|function| self.names.of_function(function)) {
            Some(name) => (&self.names[name].ty, self.set_of(name)),
            None => (&self.needs, Qualifier::empty()),
        };
        let params = function.map_or(&program.needs, |function| &program[function].params);
        let names = params.iter().map(|param| program[param.var].name.clone()).collect();
        Callable { ty: self.resolve(ty).clone(), reaches, names }
    }
}

impl Callable {
    pub fn contract(&self, typing: &impl Typing) -> Contract {
        let Type::Function(signature) = &self.ty else { return Contract::default() };
        let mut in_result = Vec::new();
        signature.result.mentions(Position::TOP, &mut |member, at| {
            in_result.extend(at.outer_slot(member).filter(|&slot| slot != 0));
            false
        });
        in_result.extend(named_by(signature, in_result.clone()));
        let tracked = signature.params.iter().enumerate().filter(|(_, param)| {
            param.mode == Mode::Lent || !typing.resolve(&param.value.ty).is_data()
        });
        let tracked: Vec<usize> = tracked.map(|(position, _)| position).collect();
        let params = signature
            .param_slots()
            .map(|slot| self.param_contract(typing, signature, slot, &in_result, &tracked));
        Contract { params: params.collect(), reaches: typing.reach(&self.reaches) }
    }

    /// `tracked` has the positions of the parameters that are lent or are not plain data.
    fn param_contract(
        &self,
        typing: &impl Typing,
        signature: &Signature,
        slot: usize,
        in_result: &[usize],
        tracked: &[usize],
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
        let demand = match param.mode {
            Mode::Lent => Demand::Separate,
            _ if typing.resolve(&param.value.ty).is_data() => Demand::Nothing,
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
        let is_exempt = |position: &usize| {
            let other = 1 + position;
            let may_share = |slots: &Vec<usize>| slots.binary_search(&other).is_err();
            other == slot || param.mode != Mode::Lent && separated.iter().any(may_share)
        };
        let separate_from = match demand {
            Demand::Separate => tracked.iter().copied().filter(|other| !is_exempt(other)).collect(),
            _ => Positions::default(),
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
        // Most parameters name no other. For those, the scan of the others is skipped.
        let candidates = if named.is_empty() { 0..0 } else { signature.param_slots() };
        ParamContract {
            name: self.names[slot - 1].clone(),
            mode: param.mode,
            demand,
            permitted: typing.reach(&outside.collect()),
            permitted_params: candidates.filter(is_permitted).map(|slot| slot - 1).collect(),
            permits_generic,
            separate_from,
            kept: !param.places.is_empty()
                || param.value.qualifier.is_open() && param.value.ty.is_within_web(),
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
