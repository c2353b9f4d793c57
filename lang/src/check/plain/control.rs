//! Branches, loops and the ways out of them.

use super::Checker;
use super::copies::Origin;
use super::lending::{Choices, Scrutinee};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    AdtId, Arm, ExprId, ExprKind, PatternId, PatternKind, Stmt, Ty, TyKind, VariantId,
};
use crate::library::LangItem;
use crate::source::Span;
use crate::syntax::ast;

#[derive(Clone, Copy, PartialEq)]
enum LoopKind {
    /// `loop`, which a `break` can give a value.
    Endless,
    /// `while` and `for`.
    Conditional,
    /// `'label: { .. }`, which only a labelled `break` leaves.
    Block,
}

pub(super) struct LoopState<'a> {
    expr: ExprId,
    label: Option<&'a ast::Name>,
    kind: LoopKind,
    join: Join,
}

/// The common type of several branches.
#[derive(Clone, Copy)]
struct Join {
    /// The expected type, or else the type of the first branch that yields a value.
    ty: Option<Ty>,
    /// Whether any branch completes normally.
    returns: bool,
}

impl Join {
    fn result(self) -> Ty {
        self.ty.filter(|_| self.returns).unwrap_or(Ty::NEVER)
    }
}

/// One operand of a `&&` chain in a condition.
enum Test {
    Holds(ExprId),
    /// The statements run before the value is evaluated.
    Matches(PatternId, ExprId, Vec<Stmt>),
}

fn has_let(condition: &ast::Expr) -> bool {
    chain(condition).iter().any(|step| matches!(step.kind, ast::ExprKind::Let { .. }))
}

/// The operands of `a && b && c`, in order.
fn chain(mut condition: &ast::Expr) -> Vec<&ast::Expr> {
    let mut steps = Vec::new();
    while let ast::ExprKind::Binary { op: ast::BinaryOp::And, left, right, .. } = &condition.kind {
        steps.push(&**right);
        condition = left;
    }
    steps.push(condition);
    steps.reverse();
    steps
}

impl<'a> Checker<'a> {
    fn join(&mut self, join: &mut Join, branch: ExprId) -> ExprId {
        let ty = self.ty(branch);
        if ty == Ty::NEVER {
            return branch;
        }
        join.returns = true;
        self.coerce(branch, *join.ty.get_or_insert(ty))
    }

    fn branch(&mut self, join: &mut Join, branch: &'a ast::Expr) -> ExprId {
        let branch = self.infer(branch, join.ty);
        self.join(join, branch)
    }

    /// Checks a condition, and brings what its `let`s bind into scope.
    fn tests(&mut self, condition: &'a ast::Expr) -> Vec<Test> {
        if !has_let(condition) {
            return vec![Test::Holds(self.check(condition, Ty::BOOL))];
        }
        let test = |step: &'a ast::Expr| match &step.kind {
            ast::ExprKind::Let { pattern, value } => {
                let scrutinee = self.scrutinee(value);
                let pattern = self.pattern(pattern, self.program[scrutinee.value].ty);
                self.note_binding(pattern, Origin::Value(scrutinee.value));
                self.lend_to_pattern(pattern, &scrutinee);
                Test::Matches(pattern, scrutinee.value, scrutinee.prelude)
            }
            _ => Test::Holds(self.check(step, Ty::BOOL)),
        };
        chain(condition).into_iter().map(test).collect()
    }

    /// Desugars a chain of tests to nested `If`s and `Match`es around `then`. `otherwise` makes the
    /// failing branch of each.
    fn nest(
        &mut self,
        tests: Vec<Test>,
        mut then: ExprId,
        mut otherwise: impl FnMut(&mut Self) -> ExprId,
        ty: Ty,
        span: Span,
    ) -> ExprId {
        for test in tests.into_iter().rev() {
            let otherwise = otherwise(self);
            let (kind, prelude) = match test {
                Test::Holds(condition) => (ExprKind::If { condition, then, otherwise }, Vec::new()),
                Test::Matches(pattern, scrutinee, prelude) => {
                    let rest =
                        self.add_pattern(PatternKind::Wildcard, self.program[scrutinee].ty, span);
                    let arms = [(pattern, then), (rest, otherwise)].map(|(pattern, body)| Arm {
                        pattern,
                        guard: None,
                        body,
                    });
                    (ExprKind::Match { scrutinee, arms: arms.into() }, prelude)
                }
            };
            let test = self.add(kind, ty, span);
            then = self.preceded(prelude, test);
        }
        then
    }

    pub(super) fn if_expression(
        &mut self,
        condition: &'a ast::Expr,
        then: &'a ast::Block,
        otherwise: Option<&'a ast::Expr>,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let mut join =
            Join { ty: if otherwise.is_some() { hint } else { Some(Ty::UNIT) }, returns: false };
        let (tests, then) =
            self.scoped(|checker| (checker.tests(condition), checker.block(then, join.ty)));
        let Some(otherwise) = otherwise else {
            return self.if_without_else(tests, then, hint, span);
        };
        let then = self.join(&mut join, then);
        let otherwise = self.branch(&mut join, otherwise);
        let ty = join.result();
        if tests.len() == 1 {
            return self.nest(tests, then, |_| otherwise, ty, span);
        }
        // Several tests share one `else`, which must not be duplicated. So the whole becomes
        // `loop { if a { if b { break then } }; break otherwise }`.
        let target = self.mistake(Vec::new(), span);
        let [then, otherwise] = [then, otherwise].map(|value| {
            self.add(ExprKind::Break { target, value: Some(value) }, Ty::NEVER, self.span(value))
        });
        let tried = self.nest(tests, then, |checker| checker.unit(span), Ty::UNIT, span);
        let body = self.add(
            ExprKind::Block { statements: vec![Stmt::Expr(tried)], tail: Some(otherwise) },
            Ty::NEVER,
            span,
        );
        self.complete(target, ExprKind::Loop(body), ty)
    }

    fn if_without_else(
        &mut self,
        tests: Vec<Test>,
        then: ExprId,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        if self.try_coerce(then, Ty::UNIT).is_some() {
            return self.nest(tests, then, |checker| checker.unit(span), Ty::UNIT, span);
        }
        let message =
            format!("an `if` without `else` cannot give {}", self.show_one(self.program[then].ty));
        let help = match hint.is_some_and(|hint| hint != Ty::UNIT && !self.is_unknown(hint)) {
            true => "add an `else` that gives the value for the other case",
            false => "add an `else`, end this line with `;`, or `return` the value",
        };
        self.report(Diagnostic::error(Code::Type, self.blame(then), message).with_help(help));
        self.mistake(vec![then], span)
    }

    pub(super) fn misplaced_let(
        &mut self,
        pattern: &'a ast::Pattern,
        value: &'a ast::Expr,
        span: Span,
    ) -> ExprId {
        let diagnostic = Diagnostic::error(
            Code::Syntax,
            span,
            "`let` can be a condition only of an `if` or a `while`",
        );
        self.report(
            diagnostic
                .with_help("test the pattern inside the arm, or match on a tuple of both values"),
        );
        let value = self.infer(value, None);
        self.pattern(pattern, self.program[value].ty);
        self.mistake(vec![value], span)
    }

    pub(super) fn match_expression(
        &mut self,
        scrutinee: &'a ast::Expr,
        arms: &'a [ast::Arm],
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let subject = self.scrutinee(scrutinee);
        let scrutinee = subject.value;
        let mut join = Join { ty: hint, returns: false };
        let mut sound = true;
        let mut check_arm = |checker: &mut Self, arm: &'a ast::Arm, choices: &mut Choices| {
            let mistakes = checker.diagnostics.len();
            let pattern = checker.pattern(&arm.pattern, checker.program[scrutinee].ty);
            checker.note_binding(pattern, Origin::Value(scrutinee));
            checker.lend_to_arm(pattern, &subject, choices);
            sound &= mistakes == checker.diagnostics.len();
            let guard = arm.guard.as_ref().map(|guard| checker.check(guard, Ty::BOOL));
            Arm { pattern, guard, body: checker.branch(&mut join, &arm.body) }
        };
        let (written, mut arms) = (arms, Vec::with_capacity(arms.len()));
        for arm in written {
            let (mut choices, mut is_due) = (Choices::default(), true);
            while is_due {
                arms.push(self.scoped(|checker| check_arm(checker, arm, &mut choices)));
                is_due = self.has_further_choice(&mut choices);
            }
        }
        if sound {
            self.require_exhaustive(
                scrutinee,
                &arms,
                Span { end: self.span(scrutinee).end, ..span },
            );
        }
        let Scrutinee { prelude, .. } = subject;
        let whole = self.add(ExprKind::Match { scrutinee, arms }, join.result(), span);
        self.preceded(prelude, whole)
    }

    /// Fills in an expression whose id was needed before its parts were known.
    fn complete(&mut self, expr: ExprId, kind: ExprKind, ty: Ty) -> ExprId {
        (self.program[expr].kind, self.program[expr].ty) = (kind, ty);
        expr
    }

    /// Runs `body` inside a new loop, passing it the loop's id. Returns that id, the result of
    /// `body`, and the common type of the `break`s.
    fn in_loop<R>(
        &mut self,
        label: Option<&'a ast::Name>,
        kind: LoopKind,
        hint: Option<Ty>,
        span: Span,
        body: impl FnOnce(&mut Self, ExprId) -> R,
    ) -> (ExprId, R, Join) {
        let expr = self.mistake(Vec::new(), span);
        let join = Join { ty: hint, returns: false };
        self.context.loops.push(LoopState { expr, label, kind, join });
        let body = self.scoped(|checker| body(checker, expr));
        (expr, body, self.context.loops.pop().map_or(join, |state| state.join))
    }

    fn loop_body(&mut self, body: &'a ast::Block) -> ExprId {
        let body = self.block(body, Some(Ty::UNIT));
        self.coerce(body, Ty::UNIT)
    }

    pub(super) fn endless_loop(
        &mut self,
        label: Option<&'a ast::Name>,
        body: &'a ast::Block,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let (expr, body, join) =
            self.in_loop(label, LoopKind::Endless, hint, span, |checker, _| {
                checker.loop_body(body)
            });
        self.complete(expr, ExprKind::Loop(body), join.result())
    }

    pub(super) fn labelled_block(
        &mut self,
        label: &'a ast::Name,
        block: &'a ast::Block,
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let (target, value, mut join) =
            self.in_loop(Some(label), LoopKind::Block, hint, span, |checker, _| {
                checker.block(block, hint)
            });
        let value = Some(self.join(&mut join, value));
        let body = self.add(ExprKind::Break { target, value }, Ty::NEVER, span);
        self.complete(target, ExprKind::Loop(body), join.result())
    }

    pub(super) fn while_loop(
        &mut self,
        label: Option<&'a ast::Name>,
        condition: &'a ast::Expr,
        body: &'a ast::Block,
        span: Span,
    ) -> ExprId {
        let (expr, body, _) =
            self.in_loop(label, LoopKind::Conditional, Some(Ty::UNIT), span, |checker, target| {
                let (tests, body) = (checker.tests(condition), checker.loop_body(body));
                let leave = |checker: &mut Self| {
                    checker.add(ExprKind::Break { target, value: None }, Ty::NEVER, condition.span)
                };
                checker.nest(tests, body, leave, Ty::UNIT, span)
            });
        self.complete(expr, ExprKind::Loop(body), Ty::UNIT)
    }

    pub(super) fn for_loop(
        &mut self,
        label: Option<&'a ast::Name>,
        pattern: &'a ast::Pattern,
        source: &'a ast::Expr,
        body: &'a ast::Block,
        span: Span,
    ) -> ExprId {
        let (source, elements) = self.loop_source(source);
        let element = match &elements {
            Some(elements) => self.item_type_of(elements),
            None => self.element_type(source),
        };
        let (expr, (pattern, body), _) =
            self.in_loop(label, LoopKind::Conditional, Some(Ty::UNIT), span, |checker, _| {
                let help = "bind a name here, and use `if let` in the body";
                let pattern = checker.irrefutable(pattern, element, help);
                checker.note_binding(pattern, Origin::Element(source));
                elements.iter().for_each(|elements| checker.lend_to_elements(pattern, elements));
                (pattern, checker.loop_body(body))
            });
        if let Some(elements) = elements.filter(|elements| self.is_lent(elements)) {
            return self.lent_loop(expr, elements, pattern, body);
        }
        let ty = self.ty(source);
        if self.program.item_type(ty).is_some() {
            return self.stepping_loop(expr, (pattern, source, body), span);
        }
        self.complete(expr, ExprKind::For { pattern, source, body }, Ty::UNIT)
    }

    /// Desugars a `for` over an `Iter` to `let items = source; while let Some(pattern) = items.next()`.
    fn stepping_loop(
        &mut self,
        target: ExprId,
        (pattern, source, body): (PatternId, ExprId, ExprId),
        span: Span,
    ) -> ExprId {
        let (ty, at) = (self.ty(source), self.span(source));
        let (binding, items) = self.temporary(ty, false, at);
        let Some(step) = self.call_lang_item(items, LangItem::Step) else {
            return self.mistake(vec![source, body], span);
        };
        let some = PatternKind::Variant { variant: VariantId::SOME, fields: vec![(0, pattern)] };
        let some = self.add_pattern(some, self.program[step].ty, at);
        let leave = |checker: &mut Self| {
            checker.add(ExprKind::Break { target, value: None }, Ty::NEVER, at)
        };
        let turn =
            self.nest(vec![Test::Matches(some, step, Vec::new())], body, leave, Ty::UNIT, span);
        let tail = Some(self.complete(target, ExprKind::Loop(turn), Ty::UNIT));
        let hold =
            Stmt::Let { pattern: binding, written: None, value: source, otherwise: None, span: at };
        self.add(ExprKind::Block { statements: vec![hold], tail }, Ty::UNIT, span)
    }

    pub(super) fn element_type(&mut self, source: ExprId) -> Ty {
        let ty = self.ty(source);
        let help = match self.program[ty] {
            TyKind::Range | TyKind::Bytes => return Ty::INT,
            TyKind::List(element) | TyKind::Set(element) => return element,
            TyKind::Map(key, value) => return self.intern(TyKind::Tuple([key, value].into())),
            TyKind::Error => return Ty::ERROR,
            _ if let Some(item) = self.program.item_type(ty) => return item,
            TyKind::String => "go through `.chars()`, `.lines()` or `.split(..)`",
            TyKind::Int => "count with a range, as in `0..n`",
            TyKind::Adt(AdtId::OPTION | AdtId::RESULT, _) => {
                "get at the value inside with `?`, `.unwrap()` or `if let` first"
            }
            _ => "`for` goes through a range, a list, a set, a map, bytes or an `Iter`",
        };
        let message = format!("cannot loop over {}", self.show_one(ty));
        self.report(Diagnostic::error(Code::Type, self.span(source), message).with_help(help));
        Ty::ERROR
    }

    /// The index, among the open loops, of the one that a `break` or `continue` refers to.
    fn target(&mut self, keyword: &str, label: Option<&ast::Name>, span: Span) -> Option<usize> {
        let found = self.context.loops.iter().rposition(|state| match label {
            Some(label) => state.label.is_some_and(|own| own.text == label.text),
            None => state.kind != LoopKind::Block,
        });
        match (found, label) {
            (Some(_), _) => {}
            (None, Some(label)) => self.error(
                Code::Name,
                label.span,
                format!("no loop around this `{keyword}` has the label `'{}`", label.text),
            ),
            (None, None) => self.error(
                Code::Syntax,
                span,
                format!("`{keyword}` must be inside a loop of the same function or closure"),
            ),
        }
        found
    }

    pub(super) fn break_expression(
        &mut self,
        label: Option<&ast::Name>,
        value: Option<&'a ast::Expr>,
        span: Span,
    ) -> ExprId {
        let Some(depth) = self.target("break", label, span) else {
            return self.mistake(Vec::new(), span);
        };
        let LoopState { expr: target, kind, join, .. } = self.context.loops[depth];
        if value.is_some() && kind == LoopKind::Conditional {
            self.error(
                Code::Type,
                span,
                "only a `loop` can `break` with a value, not a `while` or a `for`",
            );
            return self.mistake(Vec::new(), span);
        }
        let given = match value {
            Some(value) => self.infer(value, join.ty),
            None => self.unit(span),
        };
        // Read the state again, since checking the value may have met another `break` to this loop.
        let mut join = self.context.loops[depth].join;
        let fitted = self.join(&mut join, given);
        self.context.loops[depth].join = join;
        let value = (value.is_some() || fitted != given).then_some(fitted);
        self.add(ExprKind::Break { target, value }, Ty::NEVER, span)
    }

    pub(super) fn continue_expression(&mut self, label: Option<&ast::Name>, span: Span) -> ExprId {
        match self.target("continue", label, span).map(|depth| &self.context.loops[depth]) {
            Some(state) if state.kind != LoopKind::Block => {
                return self.add(ExprKind::Continue { target: state.expr }, Ty::NEVER, span);
            }
            Some(_) => self.error(
                Code::Syntax,
                span,
                "`continue` needs a loop, and this label is on a block",
            ),
            None => {}
        }
        self.mistake(Vec::new(), span)
    }

    pub(super) fn return_expression(&mut self, value: Option<&'a ast::Expr>, span: Span) -> ExprId {
        let Some(function) = self.context.function else {
            let diagnostic =
                Diagnostic::error(Code::Syntax, span, "`return` must be inside a function");
            self.report(diagnostic.with_help(
                "put this code into `fn main() { .. }`, which runs after the top level",
            ));
            return self.mistake(Vec::new(), span);
        };
        let result = self.program[function].result;
        let given = match value {
            Some(value) => self.infer(value, Some(result)),
            None => self.unit(span),
        };
        let fitted = self.fit_result(function, given);
        self.add(
            ExprKind::Return((value.is_some() || fitted != given).then_some(fitted)),
            Ty::NEVER,
            span,
        )
    }

    pub(super) fn question_mark(&mut self, operand: &'a ast::Expr, span: Span) -> ExprId {
        let operand = self.infer(operand, None);
        self.tried_access(operand, span).unwrap_or_else(|| self.tried(operand, span))
    }

    pub(super) fn tried(&mut self, operand: ExprId, span: Span) -> ExprId {
        let ty = self.known_type(operand);
        let mark = Span { start: span.end.saturating_sub(1), ..span };
        let TyKind::Adt(adt @ (AdtId::OPTION | AdtId::RESULT), mut args) = self.program[ty].clone()
        else {
            if ty != Ty::ERROR {
                let message =
                    format!("`?` works on an `Option` or a `Result`, not on `{}`", self.show(ty));
                self.report(
                    Diagnostic::error(Code::Type, mark, message)
                        .with_help("this cannot fail, so leave the `?` out"),
                );
            }
            return self.mistake(vec![operand], span);
        };
        let payload = std::mem::replace(&mut args[0], self.fresh());
        if let Some(function) = self.context.function {
            let (failure, result) =
                (self.intern(TyKind::Adt(adt, args)), self.program[function].result);
            if !self.unify(failure, result) {
                self.report_unreturnable(adt, failure, result, mark);
            }
        }
        self.add(ExprKind::Try(operand), payload, span)
    }

    fn report_unreturnable(&mut self, adt: AdtId, failure: Ty, result: Ty, span: Span) {
        let (failure, returns) = (self.show(failure), self.show(result));
        let help = match (adt, self.kind(result)) {
            (AdtId::OPTION, TyKind::Adt(AdtId::RESULT, _)) => {
                "say what went wrong first: `.ok_or(\"..\")?`".to_owned()
            }
            (AdtId::RESULT, TyKind::Adt(AdtId::OPTION, _)) => {
                "drop the error first: `.ok()?`".to_owned()
            }
            (AdtId::RESULT, TyKind::Adt(AdtId::RESULT, _)) => {
                "the error types differ: convert with `.map_err(|error| ..)?`".to_owned()
            }
            _ => format!(
                "let the function return `{}` and end it with `{}({})`, or use `.unwrap()` or `match` here",
                failure.replacen('_', &returns, 1),
                if adt == AdtId::OPTION { "Some" } else { "Ok" },
                if returns == "()" { "()" } else { ".." }
            ),
        };
        let message =
            format!("this `?` would return `{failure}` from a function that returns `{returns}`");
        self.report(Diagnostic::error(Code::Type, span, message).with_help(help));
    }
}
