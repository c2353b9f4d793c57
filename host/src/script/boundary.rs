//! What a call from the host must check. It is computed from the interface by the first call that
//! needs it, and then cached.

use std::sync::OnceLock;

use lozenge_lang::check::qualifiers::{Contract, Demand, Part};
use lozenge_lang::compile::Describer;
use lozenge_lang::hir::{FnId, Mode};
use lozenge_lang::store;

use super::Script;
use super::interface::Interface;

pub(crate) struct Boundary {
    pub(crate) contract: Contract,
    /// A bit mask of the parameters through which a loan could outlive its call.
    pub(crate) unlendable: u32,
    /// The position of the only tracked parameter, if it accepts any resource because there is
    /// nothing that it must be separate from.
    pub(crate) alone: Option<usize>,
    parts: Box<[OnceLock<Vec<Part>>]>,
    descriptions: OnceLock<(Vec<store::Type>, store::Type)>,
}

impl Boundary {
    fn new(interface: &Interface, function: Option<FnId>) -> Boundary {
        let (contract, declared) =
            (interface.contracts.get(function), interface.parameters(function));
        let positions = contract.params.iter().zip(0..u32::BITS).filter(|(param, at)| {
            param.mode == Mode::Move
                || param.kept
                || param.named_by_result
                || param.demand == Demand::Covered
                || declared[*at as usize].has_outer_type
        });
        let unlendable = positions.map(|(_, at)| 1 << at).sum();
        let parts = contract.params.iter().map(|_| OnceLock::new()).collect();
        Boundary {
            alone: alone(&contract),
            contract,
            unlendable,
            parts,
            descriptions: OnceLock::new(),
        }
    }
}

impl Script {
    /// The boundary of a function, or with `None` that of the script itself.
    #[inline]
    pub(crate) fn boundary(&self, function: Option<FnId>) -> &Boundary {
        let position = function.map_or(self.0.boundaries.len() - 1, |id| id.0 as usize);
        self.0.boundaries[position]
            .get_or_init(|| Box::new(Boundary::new(self.interface(), function)))
    }

    /// What the type of a parameter says of each part of its value.
    pub(crate) fn parts(&self, function: Option<FnId>, position: usize) -> &[Part] {
        let parts = &self.boundary(function).parts[position];
        parts.get_or_init(|| self.interface().contracts.parts(function, position))
    }

    /// The run-time descriptions of a function's parameter types and result type.
    pub(crate) fn descriptions(&self, function: FnId) -> &(Vec<store::Type>, store::Type) {
        self.boundary(Some(function)).descriptions.get_or_init(|| {
            let function = &self.interface().functions[function];
            let describer = Describer::new(self.interface().types());
            let parameters = function.parameters.iter().map(|it| describer.describe(it.ty, &[]));
            // An argument that an entry point drops is converted first, as any data.
            let dropped = if self.drops_arguments(&function.name) { u32::BITS as usize } else { 0 };
            let parameters = parameters.chain(std::iter::repeat_n(store::Type::Data, dropped));
            (parameters.collect(), describer.describe(function.result, &[]))
        })
    }
}

fn alone(contract: &Contract) -> Option<usize> {
    let mut tracked =
        contract.params.iter().enumerate().filter(|it| it.1.demand != Demand::Nothing);
    let (position, param) = tracked.next().filter(|_| tracked.next().is_none())?;
    let own = &contract.reaches;
    let reaches_nothing = own.vars.is_empty() && own.contents.is_empty() && !own.handlers;
    let is_met = param.demand == Demand::Any || param.demand == Demand::Separate && reaches_nothing;
    (is_met && param.mode == Mode::Value && !param.kept).then_some(position)
}
