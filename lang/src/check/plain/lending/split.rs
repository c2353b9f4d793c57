//! Lets a closure use some fields of a variable while the call that it is given to borrows others.
//!
//! In `self.order.sort_by_key(|i| self.weight[i])`, both fields are lent to hidden variables, which
//! the call then names in place of `self`. The two sides of a `par` divide a variable in the same way.
//!
//! Invariant: only a call that would otherwise be refused is split.

use std::cell::LazyCell;

use foldhash::HashSet;

use super::super::Checker;
use crate::hir::{
    Anchor, Conduct, Expr, ExprId, ExprKind, FnId, Inertness, Path, Program, Step, Stmt, VarId,
    VarKind,
};
use crate::source::Span;

/// A use of a path by one of a call's operands.
struct Mention {
    path: Path,
    /// The closure that it is in, or `None` for a `&mut` argument.
    closure: Option<FnId>,
    is_changed: bool,
}

fn closure_at(program: &Program, expr: ExprId) -> Option<FnId> {
    match program[program.unconverted(expr)].kind {
        ExprKind::Closure(closure) if !program[closure].moves => Some(closure),
        _ => None,
    }
}

impl Checker<'_> {
    pub(super) fn note_possible_split(&mut self, call: ExprId) {
        let program = &self.program;
        let ExprKind::Call { callee, args, .. } = &program[call].kind else { return };
        let lends = args.iter().any(|&arg| matches!(program[arg].kind, ExprKind::Lend(_)));
        if (lends || program.is_par(*callee))
            && args.iter().chain([callee]).any(|&it| closure_at(program, it).is_some())
        {
            self.lending.may_split.push((call, self.context.function));
        }
    }

    /// An inner call comes before the one around it, which then sees its parts as mentions.
    pub(super) fn split_calls(&mut self) {
        let mut inertness = None;
        for (call, function) in std::mem::take(&mut self.lending.may_split) {
            let ExprKind::Call { callee, args, .. } = self.program[call].kind.clone() else {
                continue;
            };
            self.budget.span = self.span(call);
            let mut mentions = self.mentions(callee, &args);
            mentions.sort_by(|a, b| {
                (a.path.anchor, &a.path.steps).cmp(&(b.path.anchor, &b.path.steps))
            });
            let (program, mut divided) = (&self.program, Vec::new());
            let runs = LazyCell::new(|| {
                inertness
                    .get_or_insert_with(|| Inertness::of(program))
                    .of_call(program, callee, &args)
            });
            for group in mentions.chunk_by(|a, b| a.path.anchor == b.path.anchor) {
                let parts = outermost(group);
                let is_needed = match program.is_par(callee) {
                    true => parts.len() > 1 && is_contested(program, group),
                    false => is_beside_loan(group, &parts) && may_run(group, &runs),
                };
                let is_needed = is_needed && parts.iter().all(|part| self.has_one_borrower(part));
                divided.extend(parts.into_iter().filter(|_| is_needed));
            }
            if !divided.is_empty() && self.has_room() {
                self.context.function = function;
                self.split_call(call, &divided);
            }
        }
    }

    fn mentions(&mut self, callee: ExprId, args: &[ExprId]) -> Vec<Mention> {
        let (program, mut found, mut steps) = (&self.program, Vec::new(), 0);
        for &operand in args.iter().chain([&callee]) {
            if let ExprKind::Lend(place) = program[operand].kind {
                found.push(Mention { path: program.path(place), closure: None, is_changed: true });
            } else if let Some(closure) = closure_at(program, operand) {
                steps += mentions_in(program, closure, &mut found);
            }
        }
        found.retain(|mention| mention.path.anchor.is_some());
        if self.work(steps / 8) { found } else { Vec::new() }
    }

    fn split_call(&mut self, call: ExprId, divided: &[&[Mention]]) {
        let prelude = self.evaluate_operands(call);
        let parts = divided.iter().map(|mentions| self.lend_part(mentions)).collect();
        let Expr { ty, span, .. } = self.program[call];
        let body = self.program.exprs.push(self.program[call].clone());
        let split = self.add(ExprKind::Split { parts, call: body }, ty, span);
        let whole = self.preceded(prelude, split);
        self.program[call] = self.program[whole].clone();
    }

    /// Evaluates all that the call does before it borrows, except its closures. No other code then
    /// runs while the parts are lent.
    fn evaluate_operands(&mut self, call: ExprId) -> Vec<Stmt> {
        let (mut prelude, mut kind) = (Vec::new(), self.program[call].kind.clone());
        let ExprKind::Call { callee, args, .. } = &mut kind else { return prelude };
        for operand in [callee].into_iter().chain(args) {
            let bare = self.program.unconverted(*operand);
            match self.program[bare].kind {
                ExprKind::Lend(place) => self.pin_operands(place, &mut prelude),
                ExprKind::Closure(_) => {}
                _ if self.is_fixed(bare) => {}
                _ => {
                    let var = self.evaluated(*operand, &mut prelude);
                    *operand =
                        self.add(ExprKind::Var(var), self.program[var].ty, self.span(*operand));
                }
            }
        }
        self.program[call].kind = kind;
        prelude
    }

    /// Makes a hidden variable for the first of the paths, which the others lie in.
    fn lend_part(&mut self, mentions: &[Mention]) -> (VarId, ExprId) {
        let first = &mentions[0];
        let Expr { ty, span, .. } = self.program[first.path.whole];
        let name = self.quote(span, "this field");
        let part = self.new_var(&name, span, ty, VarKind::LentPart, false);
        let place = self.copy_place(first.path.whole);
        let holder = self.program.holder(self.program.path(place).root);
        let (_, outer) = self.names_around(first);
        self.program.lent_names.through.remove(&holder);
        self.program.lent_names.through.extend(outer.map(|name| (holder, name)));
        for mention in mentions {
            let (inner, _) = self.names_around(mention);
            let node = prefix(
                &self.program,
                mention.path.whole,
                mention.path.steps.len() - first.path.steps.len(),
            );
            // The editor still finds the field by the old node.
            self.program.exprs.push(self.program[node].clone());
            self.program[node].kind = ExprKind::Var(part);
            self.program.lent_names.through.extend(inner.map(|name| (node, name)));
        }
        (part, self.add(ExprKind::Lend(place), ty, span))
    }

    /// Whether all the mentions go through the same lent name from outside the call, or through none.
    /// The part is lent through that name, and the uses of any other would be lost from sight.
    fn has_one_borrower(&self, part: &[Mention]) -> bool {
        let outer = |mention| self.names_around(mention).1;
        part.iter().all(|mention| outer(mention) == outer(&part[0]))
    }

    /// Of the lent names that a mention goes through, the first if its closure declares that, and
    /// the first that it does not declare.
    fn names_around(&self, mention: &Mention) -> (Option<VarId>, Option<VarId>) {
        let program = &self.program;
        let is_inner =
            |name: &VarId| mention.closure.is_some_and(|it| declares(program, it, *name));
        let first = program.lent_name_at(mention.path.root);
        (first.filter(is_inner), program.lent_names.lineage(first).find(|name| !is_inner(name)))
    }
}

fn declares(program: &Program, closure: FnId, var: VarId) -> bool {
    let (outer, inner): (Span, Span) = (program[closure].span, program[var].span);
    outer.contains(inner) && inner.start > outer.start
}

/// The place without its last `steps` fields and indexes.
fn prefix(program: &Program, mut place: ExprId, steps: usize) -> ExprId {
    for _ in 0..steps {
        if let ExprKind::Field { base, .. } | ExprKind::Index { base, .. } = program[place].kind {
            place = base;
        }
    }
    place
}

/// Adds each use of a path in the closure, and returns how many expressions it has.
fn mentions_in(program: &Program, closure: FnId, found: &mut Vec<Mention>) -> usize {
    let mut todo = Vec::from_iter(program[closure].body.map(|body| (body, false)));
    let (mut names, mut steps) = (HashSet::default(), 0);
    while let Some((expr, is_changed)) = todo.pop() {
        steps += 1;
        match &program[expr].kind {
            ExprKind::Var(_)
            | ExprKind::Field { .. }
            | ExprKind::Index { .. }
            | ExprKind::Deref(_)
            | ExprKind::HostPlace { .. } => {
                let mut path = program.path(expr);
                let mut node = expr;
                while node != path.root {
                    if let ExprKind::Index { index, .. } = program[node].kind {
                        todo.push((index, false));
                    }
                    node = prefix(program, node, 1);
                }
                match program[path.root].kind {
                    _ if path.anchor.is_some() => {}
                    ExprKind::Var(_) => {}
                    ref root @ (ExprKind::Deref(_) | ExprKind::HostPlace { .. }) => {
                        root.each_child(|child| todo.push((child, false)))
                    }
                    _ => todo.push((path.root, false)),
                }
                let name = program.lent_name_at(path.root);
                if let Some(name) =
                    name.filter(|&it| declares(program, closure, it) && names.insert(it))
                {
                    todo.push((program.lent_names.names[&name].place, false));
                }
                // An index that the closure evaluates itself is not known before the call.
                let is_own = |step: &Step| matches!(*step, Step::Pinned(pin) if declares(program, closure, pin));
                if let Some(length) = path.steps.iter().position(is_own) {
                    path.whole = prefix(program, path.whole, path.steps.len() - length);
                    path.steps.truncate(length);
                }
                found.push(Mention { path, closure: Some(closure), is_changed });
            }
            &ExprKind::Assign { place, value, .. } => todo.extend([(place, true), (value, false)]),
            &ExprKind::Lend(place) => todo.push((place, true)),
            &ExprKind::Closure(inner) => todo.extend(program[inner].body.map(|body| (body, false))),
            kind => {
                kind.each_child(|child| todo.push((child, false)));
                let ExprKind::Block { statements, .. } = kind else { continue };
                for statement in statements {
                    if let Stmt::Function(local) = *statement {
                        todo.extend(program[local].body.map(|body| (body, false)));
                    }
                }
            }
        }
    }
    steps
}

/// Divides the sorted mentions of one root into runs, each of which lies in the path of its first.
/// There are none unless those paths are disjoint.
fn outermost(mut group: &[Mention]) -> Vec<&[Mention]> {
    let mut parts: Vec<&[Mention]> = Vec::new();
    while let Some(first) = group.first() {
        if parts.last().is_some_and(|last| !last[0].path.is_disjoint(&first.path)) {
            return Vec::new();
        }
        let length = group.iter().take_while(|it| it.path.steps.starts_with(&first.path.steps));
        let (part, rest) = group.split_at(length.count());
        parts.push(part);
        group = rest;
    }
    parts
}

/// Whether closures use some of the parts, and the call borrows all the others.
fn is_beside_loan(group: &[Mention], parts: &[&[Mention]]) -> bool {
    let is_lent = |mention: &Mention| mention.closure.is_none();
    group.iter().any(is_lent)
        && !group.iter().all(is_lent)
        && !parts.is_empty()
        && parts.iter().all(|part| part.len() == 1 || !part.iter().any(is_lent))
}

/// Whether the call could get at the root through the closures that name it.
fn may_run(group: &[Mention], (conduct, invoked): &(Conduct, Vec<FnId>)) -> bool {
    let harmless = match group[0].path.anchor {
        Some(Anchor::Variable(_)) => Conduct::Dereferences,
        Some(Anchor::Cell(_)) => Conduct::Inert,
        _ => return true,
    };
    *conduct > harmless || group.iter().any(|it| it.closure.is_some_and(|it| invoked.contains(&it)))
}

/// Whether both sides of a `par` use the root, and could not share it as readers do.
fn is_contested(program: &Program, group: &[Mention]) -> bool {
    group.iter().any(|mention| mention.closure != group[0].closure)
        && (group.iter().any(|mention| mention.is_changed)
            || !program.is_data(program[group[0].path.root].ty))
}
