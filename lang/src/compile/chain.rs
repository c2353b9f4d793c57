//! Recognises a *chain*: calls of the adapters of `Iter`, each on the result of the one before.
//!
//! A chain that is consumed where it is written becomes one loop, with its closures inlined. The inline
//! plan and the lowering must agree on which closures those are, so both ask here.

use super::inline::direct_callee;
use crate::hir::{Arm, ExprId, ExprKind, FnId, PatternId, PatternKind, Program, Stmt, Ty, TyKind};
use crate::library::LangItem;

/// The adapters further in make a real `Iter`, which bounds the registers that one loop takes.
const MAX_STAGES: usize = 16;

pub struct Chain {
    pub origin: Origin,
    /// From the origin outwards.
    pub stages: Vec<Stage>,
}

/// Where the items come from.
#[derive(Clone, Copy)]
pub enum Origin {
    /// `collection.lazy()`, with the type of its items, and whether `rev` follows at once.
    Collection { collection: ExprId, item: Ty, backwards: bool },
    /// `Iter::from_fn` of this function.
    Function(ExprId),
    /// Any other `Iter`.
    Value(ExprId),
}

/// One call of an adapter.
#[derive(Clone, Copy)]
pub struct Stage {
    pub call: ExprId,
    pub function: FnId,
    pub adapter: LangItem,
    /// The type of the items that it gives.
    pub item: Ty,
    /// The argument that is no function, if there is one.
    pub operand: Option<ExprId>,
    pub callback: Option<ExprId>,
}

/// A `for` over an `Iter`.
#[derive(Clone, Copy)]
pub struct SteppingLoop {
    /// What its `break`s and `continue`s name.
    pub target: ExprId,
    pub pattern: PatternId,
    pub source: ExprId,
    pub body: ExprId,
}

pub fn is_iter(program: &Program, id: ExprId) -> bool {
    program.item_type(program[id].ty).is_some()
}

/// If the expression calls a lang item, that function, which item it is, and the arguments.
pub fn lang_item_call(program: &Program, id: ExprId) -> Option<(FnId, LangItem, &[ExprId])> {
    let ExprKind::Call { callee, ref args, .. } = program[id].kind else { return None };
    let function = direct_callee(program, callee)?;
    Some((function, program[function].lang_item()?, args))
}

/// The collection, if the expression is `collection.lazy()`.
pub fn collection_of(program: &Program, id: ExprId) -> Option<ExprId> {
    match lang_item_call(program, id)? {
        (_, LangItem::Lazy, &[collection]) if program[collection].ty != Ty::NEVER => {
            Some(collection)
        }
        _ => None,
    }
}

/// The chain, if the expression is `chain.next()` and that has an adapter.
pub fn stepped_once(program: &Program, id: ExprId) -> Option<ExprId> {
    match lang_item_call(program, id)? {
        (_, LangItem::Step, &[chain]) if !Chain::of(program, chain).stages.is_empty() => {
            Some(chain)
        }
        _ => None,
    }
}

impl Chain {
    /// The longest chain that ends with this expression. It may have no stage.
    pub fn of(program: &Program, mut id: ExprId) -> Chain {
        use LangItem::*;
        let mut stages = Vec::new();
        let origin = loop {
            let (Some((function, adapter, args)), Some(item)) =
                (lang_item_call(program, id), program.item_type(program[id].ty))
            else {
                break Origin::Value(id);
            };
            let (operand, callback) = match (adapter, args) {
                _ if args.iter().any(|&it| program[it].ty == Ty::NEVER) => break Origin::Value(id),
                (Lazy, &[collection]) => {
                    break Origin::Collection { collection, item, backwards: false };
                }
                (IterRev, &[inner]) if let Some(collection) = collection_of(program, inner) => {
                    break Origin::Collection { collection, item, backwards: true };
                }
                (IterFromFn, &[function]) => break Origin::Function(function),
                _ if stages.len() == MAX_STAGES => break Origin::Value(id),
                (IterSame | IterEnumerate, _) => (None, None),
                (IterFlatten, &[inner]) if yields_lists(program, inner) => (None, None),
                (IterTake | IterSkip | IterStepBy | IterZip, &[_, operand]) => {
                    (Some(operand), None)
                }
                (IterScan, &[_, state, callback]) => (Some(state), Some(callback)),
                (
                    IterMap | IterFilter | IterFilterMap | IterFlatMap | IterMapWhile | IterInspect
                    | IterTakeWhile | IterSkipWhile,
                    &[_, callback],
                ) => (None, Some(callback)),
                _ => break Origin::Value(id),
            };
            stages.push(Stage { call: id, function, adapter, item, operand, callback });
            id = args[0];
        };
        stages.reverse();
        Chain { origin, stages }
    }
}

fn yields_lists(program: &Program, iter: ExprId) -> bool {
    program.item_type(program[iter].ty).is_some_and(|item| matches!(program[item], TyKind::List(_)))
}

impl SteppingLoop {
    /// The checker turns such a loop into `{ let items = source; while let Some(..) = items.next() {..} }`.
    /// No script can name that variable, which has the span of its value.
    pub fn of(program: &Program, block: ExprId) -> Option<SteppingLoop> {
        if let ExprKind::Block { ref statements, tail: Some(target) } = program[block].kind
            && let [Stmt::Let { pattern, value: source, .. }] = statements[..]
            && let PatternKind::Bind { var, inner: None } = program[pattern].kind
            && program[var].span == program[source].span
            && is_iter(program, source)
            && let ExprKind::Loop(turn) = program[target].kind
            && let ExprKind::Match { scrutinee, ref arms } = program[turn].kind
            && let Some((_, LangItem::Step, _)) = lang_item_call(program, scrutinee)
            && let [Arm { pattern: some, guard: None, body }, _] = arms[..]
            && let PatternKind::Variant { ref fields, .. } = program[some].kind
            && let [(_, pattern)] = fields[..]
        {
            return Some(SteppingLoop { target, pattern, source, body });
        }
        None
    }
}
