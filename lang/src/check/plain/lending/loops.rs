//! Goes through the elements of a lent collection.
//!
//! `for x in &mut xs { .. }` becomes `let all = &mut xs; for i in 0..all.len() { let x = &mut all[i]; .. }`,
//! and a map is gone through by its keys. An adapter such as `rev` is applied to those positions.

use super::super::Checker;
use super::super::expr::without_parentheses;
use super::bindings::{Scrutinee, Source};
use super::{Access, start_of};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    ExprId, ExprKind, LentName, Literal, Mode, PatternId, PatternKind, Stmt, Ty, TyKind, VarId,
    VarKind,
};
use crate::library::LangItem;
use crate::source::Span;
use crate::stack::grow;
use crate::syntax::ast;

pub(in super::super) struct Elements {
    prelude: Vec<Stmt>,
    /// What the loop really goes through: a range or a list.
    positions: ExprId,
    /// It binds each of the positions.
    pattern: PatternId,
    /// What the script's pattern is matched against, in terms of those.
    item: Scrutinee,
    /// The tests of `filter`, in terms of the same.
    tests: Vec<ExprId>,
    /// The hidden name of the collection.
    collection: Option<VarId>,
    /// No adapter has been applied.
    is_whole: bool,
}

impl<'a> Checker<'a> {
    /// The elements of a list or the values of a map, with their keys if `has_keys`.
    pub(super) fn elements(
        &mut self,
        place: ExprId,
        has_keys: bool,
        is_asked_for: bool,
    ) -> Elements {
        let (place, bounds) = match self.program[place].kind {
            ExprKind::Slice { base, start, end, inclusive } => (base, (start, end, inclusive)),
            _ => (place, (None, None, false)),
        };
        let (mut prelude, ty, span) = (Vec::new(), self.ty(place), self.span(place));
        if is_asked_for {
            self.pin_place(place, &mut prelude);
        }
        let mut once = |bound: Option<ExprId>| bound.map(|it| self.pinned(it, &mut prelude));
        let (start, end, at) = (once(bounds.0), once(bounds.1), start_of(span));
        let all = self.hold_collection(place, is_asked_for, &mut prelude);
        let [base, whole] = [(); 2].map(|()| self.read(all, at));
        let (positions, key, element) = match self.program[ty] {
            TyKind::Map(key, value) => {
                // A loop over the map itself would share it, and so make each change copy a value.
                let keys = self.built_in_call("Map", "keys", vec![whole], at);
                let keys = self.evaluated(keys, &mut prelude);
                (self.read(keys, at), key, value)
            }
            ref kind => {
                let element = if let TyKind::List(element) = *kind { element } else { Ty::ERROR };
                if let (Some(_), _) | (_, Some(_)) = (start, end) {
                    prelude.push(self.check_of_bounds(all, start, end, bounds.2, span));
                }
                let start = start.unwrap_or_else(|| self.literal(Literal::Int(0), at));
                let inclusive = bounds.2 && end.is_some();
                let end = end.unwrap_or_else(|| self.length_of(whole));
                (
                    self.add(ExprKind::Range { start, end, inclusive }, Ty::RANGE, at),
                    Ty::INT,
                    element,
                )
            }
        };
        let (pattern, position) = self.hidden_variable(key, at);
        self.program.lent_names.pins.insert(position);
        let index = self.read(position, at);
        let value = self.add(ExprKind::Index { base, index }, element, at);
        let source = Source::Place { place: value, is_asked_for };
        let mut item = Scrutinee { prelude: Vec::new(), value, source };
        if has_keys && matches!(self.program[ty], TyKind::Map(..)) {
            let key = self.copied(position, at);
            item = self.pair(key, item);
        }
        let is_whole = start.is_none() && end.is_none();
        Elements {
            prelude,
            positions,
            pattern,
            item,
            tests: Vec::new(),
            collection: Some(all),
            is_whole,
        }
    }

    /// Fails as the slice would, before any element is changed.
    fn check_of_bounds(
        &mut self,
        all: VarId,
        start: Option<ExprId>,
        end: Option<ExprId>,
        inclusive: bool,
        span: Span,
    ) -> Stmt {
        let [start, end] = [start, end].map(|bound| bound.map(|it| self.copy_place(it)));
        let (base, ty) = (self.read(all, span), self.program[all].ty);
        let slice = self.add(ExprKind::Slice { base, start, end, inclusive }, ty, span);
        self.probe(slice)
    }

    fn hold_collection(
        &mut self,
        place: ExprId,
        is_asked_for: bool,
        prelude: &mut Vec<Stmt>,
    ) -> VarId {
        let (pattern, all) = self.hidden_variable(self.program[place].ty, self.span(place));
        let name = LentName {
            place: self.copy_place(place),
            parent: None,
            origin: place,
            is_hidden: true,
            mentions: Vec::new(),
            end: 0,
        };
        self.name_place(all, name, is_asked_for);
        prelude.push(self.hidden_let(pattern, place));
        all
    }

    fn copied(&mut self, var: VarId, at: Span) -> Scrutinee {
        Scrutinee { prelude: Vec::new(), value: self.read(var, at), source: Source::Copy }
    }

    fn pair(&mut self, first: Scrutinee, second: Scrutinee) -> Scrutinee {
        let parts = [first.value, second.value];
        let ty = self.intern(TyKind::Tuple(parts.map(|it| self.program[it].ty).into()));
        let value = self.add(ExprKind::Tuple(parts.into()), ty, self.span(second.value));
        Scrutinee {
            prelude: Vec::new(),
            value,
            source: Source::Tuple(vec![first.source, second.source]),
        }
    }

    /// The pairs of the two, which are the elements of `positions`.
    fn paired(&mut self, mut first: Elements, second: Elements, positions: ExprId) -> Elements {
        let parts = [first.pattern, second.pattern];
        let ty = self.intern(TyKind::Tuple(parts.map(|it| self.program[it].ty).into()));
        let pattern =
            self.add_pattern(PatternKind::Tuple(parts.into()), ty, self.program[parts[0]].span);
        first.prelude.extend(second.prelude);
        Elements { positions, pattern, item: self.pair(first.item, second.item), ..first }
    }

    /// The elements of a list or a range that is not lent.
    fn copies(&mut self, positions: ExprId, element: Ty, span: Span) -> Elements {
        let (pattern, var) = self.hidden_variable(element, span);
        let (prelude, tests, item) = (Vec::new(), Vec::new(), self.copied(var, span));
        Elements { prelude, positions, pattern, item, tests, collection: None, is_whole: false }
    }

    fn as_list(&mut self, value: ExprId) -> ExprId {
        match self.kind(self.program[value].ty) {
            TyKind::List(_) => value,
            _ => self.call_lang_item(value, LangItem::ToList).unwrap_or(value),
        }
    }

    /// Applies a method to the elements, or gives them back if it cannot be.
    pub(super) fn adapt(
        &mut self,
        mut elements: Elements,
        method: &'a ast::Segment,
        arguments: &'a [ast::Expr],
        span: Span,
    ) -> Result<ExprId, Elements> {
        let (name, at) = (&*method.name.text, start_of(span));
        let is_filtered = !elements.tests.is_empty();
        match (name, arguments) {
            ("rev", []) | ("skip" | "take" | "step_by", [_]) if name == "rev" || !is_filtered => {
                elements.positions =
                    self.call_method(elements.positions, method, arguments, None, span);
            }
            ("enumerate", []) if !is_filtered => {
                let positions = self.call_method(elements.positions, method, arguments, None, span);
                let counts = self.copies(positions, Ty::INT, at);
                elements = self.paired(counts, elements, positions);
            }
            ("zip", [other]) if !is_filtered => {
                let other = self.zipped(other);
                let lists = vec![self.as_list(elements.positions), self.as_list(other.positions)];
                let positions = self.built_in_call("List", "zip", lists, span);
                elements = self.paired(elements, other, positions);
            }
            ("filter", [test]) => {
                let item = self.copy_item(elements.item.value);
                let test = self.callback(test, &[(Mode::Value, self.program[item].ty)], Ty::BOOL);
                let test = self.evaluated(test, &mut elements.prelude);
                let callee = self.read(test, at);
                elements.tests.push(self.call_value(callee, vec![item], Ty::BOOL));
            }
            ("find" | "min_by_key" | "max_by_key", [function]) if elements.is_whole => {
                return self.found(elements, name, function, span);
            }
            ("for_each", [each]) => {
                return match &without_parentheses(each).kind {
                    ast::ExprKind::Closure(each) if each.params.len() == 1 => {
                        Ok(self.for_each(elements, each, span))
                    }
                    _ => Err(elements),
                };
            }
            _ => return Err(elements),
        }
        Ok(self.offer(Access::Elements(Elements { is_whole: false, ..elements }), span))
    }

    fn copy_item(&mut self, item: ExprId) -> ExprId {
        let mut copy = self.program[item].clone();
        let ExprKind::Tuple(parts) = &mut copy.kind else { return self.copy_place(item) };
        parts.iter_mut().for_each(|part| *part = grow(|| self.copy_item(*part)));
        self.program.exprs.push(copy)
    }

    /// The argument of `zip`.
    fn zipped(&mut self, syntax: &'a ast::Expr) -> Elements {
        let value = self.infer(syntax, None);
        match self.asked_elements(value) {
            Ok(elements) if elements.tests.is_empty() => elements,
            Ok(filtered) => {
                self.lending.accesses.insert(value, Access::Elements(filtered));
                self.copies(value, Ty::ERROR, syntax.span)
            }
            Err(value) => {
                let element = self.element_type(value);
                self.copies(value, element, syntax.span)
            }
        }
    }

    /// `xs.iter_mut().find(test)` is `xs.get_mut(xs.position(test).unwrap_or(-1))`. The other methods
    /// that pick one element differ only in how they get its position.
    fn found(
        &mut self,
        elements: Elements,
        method: &str,
        function: &'a ast::Expr,
        span: Span,
    ) -> Result<ExprId, Elements> {
        let (ty, at) = (self.program[elements.item.value].ty, start_of(span));
        let Some(all) = elements.collection.filter(|_| self.ty(elements.positions) == Ty::RANGE)
        else {
            return Err(elements);
        };
        let mut prelude = elements.prelude;
        let result = if method == "find" { Ty::BOOL } else { self.fresh() };
        let args = vec![self.read(all, at), self.callback(function, &[(Mode::Value, ty)], result)];
        let index = match method.strip_suffix("_by_key") {
            Some(extreme) => {
                let keys = self.built_in_call("List", "map", args, span);
                self.position_of_extreme(extreme, [keys, elements.positions], span)
            }
            None => {
                let position = self.built_in_call("List", "position", args, span);
                let args = vec![position, self.literal(Literal::Int(-1), at)];
                self.built_in_call("Option", "unwrap_or", args, at)
            }
        };
        let (base, index) = (self.read(all, at), self.pinned(index, &mut prelude));
        let place = self.add(ExprKind::Index { base, index }, ty, at);
        let value = self.ask("List", "get", place, span);
        Ok(self.offer(Access::Optional { prelude, value, place }, span))
    }

    /// The position in `keys.zip(positions).min()` or `max()`, or else -1. As in Rust, a tie goes to the first
    /// least key and to the last greatest one.
    fn position_of_extreme(
        &mut self,
        extreme: &str,
        [keys, positions]: [ExprId; 2],
        span: Span,
    ) -> ExprId {
        let lists = vec![keys, self.as_list(positions)];
        let ranked = self.built_in_call("List", "zip", lists, span);
        let best = self.built_in_call("List", extreme, vec![ranked], span);
        let (mut prelude, at) = (Vec::new(), start_of(span));
        let best = self.evaluated(best, &mut prelude);
        let [tested, taken] = [(); 2].map(|()| vec![self.read(best, at)]);
        let condition = self.built_in_call("Option", "is_some", tested, at);
        let base = self.built_in_call("Option", "unwrap", taken, at);
        let then = self.add(ExprKind::Field { base, index: 1, variant: None }, Ty::INT, at);
        let otherwise = self.literal(Literal::Int(-1), at);
        let index = self.add(ExprKind::If { condition, then, otherwise }, Ty::INT, at);
        self.preceded(prelude, index)
    }

    /// The closure's body becomes that of a loop.
    fn for_each(&mut self, elements: Elements, each: &'a ast::Closure, span: Span) -> ExprId {
        let (target, loops) =
            (self.mistake(Vec::new(), span), std::mem::take(&mut self.context.loops));
        let (pattern, body) = self.scoped(|checker| {
            let help = "bind a name here, and use `if let` in the body";
            let ty = checker.program[elements.item.value].ty;
            let pattern = checker.irrefutable(&each.params[0].pattern, ty, help);
            checker.lend_to_elements(pattern, &elements);
            (pattern, checker.check(&each.body, Ty::UNIT))
        });
        self.context.loops = loops;
        let mut todo = vec![body];
        while let Some(expr) = todo.pop() {
            if matches!(self.program[expr].kind, ExprKind::Return(_) | ExprKind::Try(_)) {
                let message = "the closure of `iter_mut().for_each` cannot end early";
                let diagnostic = Diagnostic::error(Code::Syntax, self.span(expr), message);
                self.report(diagnostic.with_help("write a `for` loop, and use `continue`"));
            }
            self.program[expr].kind.each_child(|child| todo.push(child));
        }
        self.lent_loop(target, elements, pattern, body)
    }

    /// The lent elements that `value` asks for, or else the value to go through.
    fn asked_elements(&mut self, value: ExprId) -> Result<Elements, ExprId> {
        match self.lending.accesses.remove(&value) {
            Some(Access::Elements(elements)) => Ok(elements),
            Some(Access::Lent(operand)) => {
                let place = self.look_through(operand);
                let ty = self.ty(place);
                match self.kind(ty) {
                    TyKind::List(_) | TyKind::Map(..) if !self.is_part_of_resource(place) => {
                        let place = self.place_for_temporary(place);
                        return Ok(self.elements(place, true, true));
                    }
                    TyKind::Set(_) | TyKind::Bytes | TyKind::Range => {
                        let message = format!(
                            "the elements of {} cannot be changed in place",
                            self.show_one(ty)
                        );
                        let diagnostic = Diagnostic::error(Code::Type, self.span(value), message);
                        self.report(
                            diagnostic.with_help("leave the `&mut` out, and build a new value"),
                        );
                    }
                    _ => {}
                }
                Err(place)
            }
            other => {
                self.lending.accesses.extend(other.map(|access| (value, access)));
                Err(self.look_through(value))
            }
        }
    }

    /// Checks what follows the `in` of a `for`. Returns the value to go through if nothing is lent,
    /// and the elements if they are or may come to be.
    pub(in super::super) fn loop_source(
        &mut self,
        syntax: &'a ast::Expr,
    ) -> (ExprId, Option<Elements>) {
        let value = self.infer(syntax, None);
        let is_place = self.is_implicit_loan(value)
            && !matches!(without_parentheses(syntax).kind, ast::ExprKind::Unary { .. })
            && matches!(self.kind(self.program[value].ty), TyKind::List(_) | TyKind::Map(..));
        if is_place {
            let is_asked_for = self.is_prepared(value);
            return (value, Some(self.elements(value, true, is_asked_for)));
        }
        match self.asked_elements(value) {
            Ok(elements) => (value, Some(elements)),
            Err(value) => (value, None),
        }
    }

    pub(in super::super) fn item_type_of(&self, elements: &Elements) -> Ty {
        self.program[elements.item.value].ty
    }

    pub(in super::super) fn lend_to_elements(&mut self, pattern: PatternId, elements: &Elements) {
        self.lend_to_pattern(pattern, &elements.item);
    }

    /// Whether the script asked for the loan, or has changed one of the elements.
    pub(in super::super) fn is_lent(&self, elements: &Elements) -> bool {
        elements.collection.is_none_or(|all| self.program[all].kind == VarKind::LentName)
    }

    /// Completes the loop `target`, whose body has been checked.
    pub(in super::super) fn lent_loop(
        &mut self,
        target: ExprId,
        elements: Elements,
        pattern: PatternId,
        body: ExprId,
    ) -> ExprId {
        let Elements { prelude, positions: source, pattern: position, item, tests, .. } = elements;
        let element = self.element_type(source);
        if !self.unify(element, self.program[position].ty) {
            let message = "a method of the script stands in for the adapter that this needs";
            self.error(Code::Type, self.span(source), message);
        }
        let mut bindings = Vec::new();
        self.bind_each(pattern, item.value, &mut bindings);
        let mut body = self.preceded(bindings, body);
        for condition in tests.into_iter().rev() {
            let (span, otherwise) = (self.span(body), self.unit(start_of(self.span(body))));
            body = self.add(ExprKind::If { condition, then: body, otherwise }, Ty::UNIT, span);
        }
        self.program[target].kind = ExprKind::For { pattern: position, source, body };
        self.program[target].ty = Ty::UNIT;
        self.preceded(prelude, target)
    }

    /// Binds the parts of a tuple one by one, so that it need not be made.
    fn bind_each(&mut self, pattern: PatternId, value: ExprId, bindings: &mut Vec<Stmt>) {
        match (&self.program[pattern].kind, &self.program[value].kind) {
            (PatternKind::Tuple(patterns), ExprKind::Tuple(values)) => {
                for (pattern, value) in patterns.clone().into_iter().zip(values.clone()) {
                    grow(|| self.bind_each(pattern, value, bindings));
                }
            }
            _ => bindings.push(self.hidden_let(pattern, value)),
        }
    }
}
