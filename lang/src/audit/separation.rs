//! Separation: what a body assumes of its `fresh` and `&mut` parameters is true of the arguments.
//!
//! A script's function tests its `fresh` parameters as it is entered, however it was called. Places,
//! and the parameters of the library's functions, are tested by the caller.

use super::history::{Location, Locations};
use super::plan::{Call, Callee, Demands, Place, Prologue, Roots, Separate, Side};
use super::uses::{intrinsic, runs_no_script};
use super::{Auditor, breach};
use crate::library::core::Intrinsic;
use crate::store::Fault;

const PROMISE: &str = "separation";

impl Auditor<'_> {
    pub(super) fn enter(&mut self, prologue: &Prologue) -> Result<(), Fault> {
        let params: Vec<Locations> =
            prologue.params.iter().map(|param| self.reach(param)).collect();
        let Demands { function, names, covered, .. } = &prologue.demands;
        for (param, claim) in covered {
            let subject = || format!("the parameter `{}` of {function}", names[*param]);
            self.cover(params[*param].iter().copied(), claim, None, subject)?;
        }
        let state = self.reach(&prologue.function);
        self.separate(&prologue.demands, &state, &params)
    }

    fn separate(
        &mut self,
        demands: &Demands,
        state: &Locations,
        args: &[Locations],
    ) -> Result<(), Fault> {
        let Demands { function, names, .. } = demands;
        for demand in &demands.separate {
            let name = &names[demand.param];
            if let Some(location) = self.shared(demand, state, args) {
                let location = self.describe(location);
                return Err(breach(
                    PROMISE,
                    format!("{function} and its parameter `{name}` both reach {location}"),
                ));
            }
            for other in demand.from.iter() {
                if let Some(location) = self.shared(demand, &args[other], args) {
                    let (other, location) = (&names[other], self.describe(location));
                    return Err(breach(
                        PROMISE,
                        format!("`{name}` and `{other}` of {function} both reach {location}"),
                    ));
                }
            }
        }
        Ok(())
    }

    /// A location that the parameter has in common with `other`, although that is not permitted.
    fn shared(&self, demand: &Separate, other: &Locations, args: &[Locations]) -> Option<Location> {
        let common = args[demand.param].intersection(other).copied();
        let remainder = self.remainder(common, &demand.permitted);
        remainder.locations.first().copied().filter(|_| !remainder.is_open)
    }

    pub(super) fn call(&mut self, call: &Call) -> Result<(), Fault> {
        let (plan, function) = match call.callee {
            Callee::Declared(function) => (self.plan, Some(function)),
            Callee::Value(shown) => {
                let home = self
                    .probed
                    .machine()
                    .function_of(self.argument(shown))
                    .and_then(|(instance, id)| Some((&**self.plans.get(instance)?, Some(id))));
                home.unwrap_or((self.plan, None))
            }
        };
        let args: Vec<Locations> = call.args.iter().map(|arg| self.reach(arg)).collect();
        let is_reentrant = function.is_some_and(|id| plan.program[id].is_reentrant());
        let state = self.reach_of_callee(call);
        if let Some(demands) = function.and_then(|function| plan.library.get(&function)) {
            let nothing = Locations::default();
            self.separate(demands, if is_reentrant { &state } else { &nothing }, &args)?;
        }
        if function.and_then(|id| intrinsic(&plan.program, id)) == Some(Intrinsic::ParMap) {
            self.par_map(&call.args[1])?;
        }
        // Such a function runs no script code, so nothing can access a place while it is lent to
        // it.
        let is_inert = function.is_some_and(|id| runs_no_script(&plan.program, id));
        for (position, place) in call.places.iter().enumerate() {
            let Some(root) = self.locate(place.root) else { continue };
            let mut earlier =
                call.places[..position].iter().filter(|it| !place.beside.contains(&it.arg));
            let fault = if earlier.any(|it| self.locate(it.root) == Some(root)) {
                Some("twice in one call")
            } else if is_inert || place.is_untouched || is_left_to_run_time(place, root, &args) {
                None
            } else if state.contains(&root) {
                Some("to a function that reaches it")
            } else if args[place.arg].contains(&root) {
                Some("although its own content reaches it")
            } else {
                args.iter()
                    .any(|arg| arg.contains(&root))
                    .then_some("beside an argument that reaches it")
            };
            if let Some(fault) = fault {
                return Err(breach(PROMISE, format!("{} is lent {fault}", self.describe(root))));
            }
        }
        Ok(())
    }

    fn reach_of_callee(&mut self, call: &Call) -> Locations {
        match call.callee {
            Callee::Declared(function) => {
                self.reach(&Roots { functions: vec![function], ..Roots::default() })
            }
            Callee::Value(shown) => self.reach_of(Some(shown)),
        }
    }

    pub(super) fn par(&mut self, sides: &[Side; 2]) -> Result<(), Fault> {
        let [left, right] =
            sides.each_ref().map(|side| [&side.reads, &side.writes].map(|it| self.reach(it)));
        let ([left_reads, left_writes], [right_reads, right_writes]) = (&left, &right);
        let pairs =
            [(left_writes, right_writes), (left_writes, right_reads), (left_reads, right_writes)];
        match pairs.into_iter().flat_map(|(left, right)| left.intersection(right)).min() {
            Some(&location) => {
                let location = self.describe(location);
                Err(breach(
                    PROMISE,
                    format!("both sides of a `par` reach {location}, and one may change it"),
                ))
            }
            None => Ok(()),
        }
    }

    pub(super) fn par_map(&mut self, writes: &Roots) -> Result<(), Fault> {
        match self.reach(writes).into_iter().min() {
            Some(location) => {
                let location = self.describe(location);
                Err(breach(PROMISE, format!("each call of a `par_map` may change {location}")))
            }
            None => Ok(()),
        }
    }
}

/// Whether this is the case that the checker leaves to run time: a `Ref` is lent although its own
/// content reaches it, or once did. The machine then fails the call if the cell is accessed.
fn is_left_to_run_time(place: &Place, root: Location, args: &[Locations]) -> bool {
    place.may_hold_itself && (place.may_be_given || args[place.arg].contains(&root))
}
