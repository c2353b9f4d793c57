//! Finds the code that may move or remove the element that a name borrows from a cell of a web.
//!
//! All of a web reaches each of its cells, so qualifiers cannot tell two of them apart. Any cell of
//! the same type is therefore taken to be the lent one. Other code may use that cell freely, as long
//! as it changes no list, map or enum on the way to the lent place.

use foldhash::{HashMap, HashSet};

use super::limits::Budget;
use crate::hir::{Conduct, ExprId, ExprKind, FnId, Program, Table, Ty, TyKind, VarId, VariantId};
use crate::library::core::Intrinsic;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Turn {
    Field(Option<VariantId>, u32),
    Element,
}

/// The way from the content of a `Ref` to a place in it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Route {
    content: Ty,
    turns: Vec<Turn>,
    /// For a change, that it only appends an element. For a loan, that this would leave it alone.
    is_from_start: bool,
}

impl Route {
    fn to(program: &Program, mut place: ExprId, is_from_start: bool) -> Option<Route> {
        let mut turns = Vec::new();
        loop {
            let (base, turn) = match program[place].kind {
                ExprKind::Field { base, index, variant } => (base, Turn::Field(variant, index)),
                ExprKind::Index { base, .. } => (base, Turn::Element),
                ExprKind::Deref(_) => break,
                _ => return None,
            };
            turns.push(turn);
            place = base;
        }
        turns.reverse();
        Some(Route { content: program[place].ty, turns, is_from_start })
    }

    /// The way to the last element or payload that the name lies in, if there is one.
    pub fn of_loan(program: &Program, name: VarId) -> Option<Route> {
        let lent = &program.lent_names.names[&name];
        let (mut is_from_start, mut place) = (true, lent.place);
        while let ExprKind::Field { base, .. } | ExprKind::Index { base, .. } = program[place].kind
        {
            if let ExprKind::Index { index, .. } = program[place].kind {
                is_from_start &= !matches!(program[index].kind, ExprKind::Binary(..));
            }
            place = base;
        }
        let mut route = Route::to(program, lent.place, is_from_start)?;
        route.turns.extend(lent.is_hidden.then_some(Turn::Element));
        while route.turns.pop_if(|turn| matches!(turn, Turn::Field(None, _))).is_some() {}
        (!route.turns.is_empty()).then_some(route)
    }

    /// The way to a place that is assigned, or that is lent to `callee`.
    pub fn of_change(program: &Program, place: ExprId, callee: Option<ExprId>) -> Option<Route> {
        let appends = callee.is_some_and(|callee| {
            matches!(program[callee].kind, ExprKind::Function(id) if program[id].intrinsic() == Some(Intrinsic::ListPush))
        });
        Route::to(program, place, appends)
    }

    /// Whether this change may leave the loan with another element, or with none.
    pub fn displaces(&self, program: &Program, loan: &Route) -> bool {
        let may_be_same = match (&program[self.content], &program[loan.content]) {
            _ if self.content == loan.content => true,
            (TyKind::Param(_), _) => true,
            (TyKind::Adt(ours, _), TyKind::Adt(theirs, _)) if ours != theirs => false,
            (ours, theirs) => {
                std::mem::discriminant(ours) == std::mem::discriminant(theirs)
                    && [self.content, loan.content].iter().any(|&it| program.types.has_params(it))
            }
        };
        may_be_same
            && self.turns.len() < loan.turns.len()
            && loan.turns.starts_with(&self.turns)
            && !(self.is_from_start && loan.is_from_start)
    }
}

/// What one function's own code does.
#[derive(Default)]
struct Summary {
    changes: Vec<Route>,
    calls: Vec<ExprId>,
}

pub struct Reshaping {
    summaries: Table<FnId, Summary>,
    /// The functions that a call of unknown code may run.
    values: Vec<FnId>,
    /// For each loan, the functions that are known to spare it. `None` stands for all of `values`.
    cleared: HashMap<Route, HashSet<Option<FnId>>>,
}

impl Reshaping {
    pub fn of(program: &Program) -> Reshaping {
        let mut summaries = program.functions.map(|_| Summary::default());
        // The host may call any entry point during a pause.
        let may_pause = program.may_pause();
        let mut values: Vec<FnId> =
            program.functions.ids().filter(|&id| may_pause && program.is_entry_point(id)).collect();
        let bodies = program.functions.iter().filter(|(_, it)| it.module.is_some());
        let mut todo: Vec<_> = bodies.filter_map(|(id, it)| Some((Some(id), it.body?))).collect();
        for statement in program.modules.values().flat_map(|module| &module.statements) {
            statement.each_child(|expr| todo.push((None, expr)));
        }
        let mut top_level = Summary::default();
        while let Some((owner, expr)) = todo.pop() {
            let summary = owner.map_or(&mut top_level, |id| &mut summaries[id]);
            let mut named_callee = None;
            let mut lend = |argument: ExprId, callee| {
                if let ExprKind::Lend(place) = program[argument].kind {
                    summary.changes.extend(Route::of_change(program, place, callee));
                }
            };
            match program[expr].kind {
                ExprKind::Function(id) | ExprKind::Closure(id) => values.push(id),
                ExprKind::Assign { place, .. } => {
                    summary.changes.extend(Route::of_change(program, place, None))
                }
                ExprKind::Split { ref parts, .. } => parts.iter().for_each(|it| lend(it.1, None)),
                ExprKind::Call { callee, ref args, .. } => {
                    args.iter().for_each(|&argument| lend(argument, Some(callee)));
                    summary.calls.push(expr);
                    let bare = &program[program.unconverted(callee)].kind;
                    named_callee = matches!(bare, ExprKind::Function(_)).then_some(callee);
                }
                _ => {}
            }
            program[expr].kind.each_child(|child| {
                todo.extend((Some(child) != named_callee).then_some((owner, child)))
            });
        }
        Reshaping { summaries, values, cleared: HashMap::default() }
    }

    /// Whether a call may displace the loan. `runs` tells what the call runs, and any other one.
    pub fn displaces(
        &mut self,
        program: &Program,
        (call, loan): (ExprId, &Route),
        mut runs: impl FnMut(ExprId, &[ExprId]) -> (Conduct, Vec<FnId>),
        budget: &mut Budget,
    ) -> bool {
        let (mut calls, mut functions) = (vec![call], Vec::new());
        let cleared = self.cleared.entry(loan.clone()).or_default();
        while budget.spend(1) {
            if let Some(function) = functions.pop() {
                if !cleared.insert(Some(function)) {
                    continue;
                }
                let Summary { changes, calls: inner } = &self.summaries[function];
                budget.spend(changes.len());
                if changes.iter().any(|change| change.displaces(program, loan)) {
                    cleared.clear();
                    return true;
                }
                calls.extend(inner);
            } else if let Some(ExprKind::Call { callee, args, .. }) =
                calls.pop().map(|call| &program[call].kind)
            {
                let (conduct, invoked) = runs(*callee, args);
                functions.extend(invoked);
                if conduct == Conduct::RunsAnything && cleared.insert(None) {
                    functions.extend(&self.values);
                }
            } else {
                break;
            }
        }
        false
    }
}
