//! The methods that give a place, such as `get_mut` and `entry`, and the methods that follow them.

use super::super::Checker;
use super::{Access, start_of};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    AdtId, BinaryOp, Expr, ExprId, ExprKind, FnId, FnTy, Literal, Mode, Stmt, Ty, TyKind, TypeArgs,
    VariantId,
};
use crate::library::LangItem;
use crate::source::Span;
use crate::stack::grow;
use crate::syntax::ast;

impl<'a> Checker<'a> {
    /// Calls a method of a built-in type, whatever methods the script has given that type. Of several
    /// with one name, the last is the most general.
    pub(super) fn built_in_call(
        &mut self,
        owner: &str,
        name: &str,
        args: Vec<ExprId>,
        span: Span,
    ) -> ExprId {
        let position = self.library_methods(owner, name).last().copied();
        match position.and_then(|position| self.library_function(position)) {
            Some(function) => self.call_with(function, args, start_of(span), span),
            None => {
                self.error(Code::Name, span, format!("this needs `{owner}::{name}`"));
                self.mistake(args, span)
            }
        }
    }

    /// The call of a method, if that is one of the accessors.
    pub(in super::super) fn accessor(
        &mut self,
        (method, name): (FnId, Span),
        receiver: ExprId,
        arguments: &'a [ast::Expr],
        span: Span,
    ) -> Option<ExprId> {
        use LangItem::*;
        let item = self.program[method].lang_item()?;
        if !matches!(item, IterMut | ValuesMut | GetMut | FirstMut | LastMut | AsMut | Entry)
            || arguments.len() + 1 != self.program[method].params.len()
        {
            return None;
        }
        // The editor finds the method by this node.
        self.function_expression(method, name);
        let ty = self.ty(receiver);
        let (owner, key, element) = match self.program[ty] {
            TyKind::List(element) => ("List", Ty::INT, element),
            TyKind::Map(key, value) => ("Map", key, value),
            TyKind::Adt(AdtId::OPTION, ref args) => ("Option", Ty::UNIT, args[0]),
            _ => return None,
        };
        if self.is_part_of_resource(receiver) && item != Entry && item != AsMut {
            let mut args = vec![receiver];
            args.extend(arguments.iter().map(|argument| self.check(argument, key)));
            return Some(self.built_in_call(
                owner,
                item.name().trim_end_matches("_mut"),
                args,
                span,
            ));
        }
        let base = self.place_for_temporary(receiver);
        if matches!(item, IterMut | ValuesMut) {
            let elements = self.elements(base, item == IterMut, true);
            return Some(self.offer(Access::Elements(elements), span));
        }
        let (mut prelude, at) = (Vec::new(), start_of(span));
        self.pin_place(base, &mut prelude);
        let index = match item {
            AsMut => {
                let (value, variant) = (self.copy_place(base), Some(VariantId::SOME));
                let place = self.add(ExprKind::Field { base, index: 0, variant }, element, at);
                return Some(self.offer(Access::Optional { prelude, value, place }, span));
            }
            FirstMut => self.literal(Literal::Int(0), at),
            LastMut => {
                let (length, one) = (self.length_of(base), self.literal(Literal::Int(1), at));
                self.add(ExprKind::Binary(BinaryOp::Subtract, length, one), Ty::INT, at)
            }
            _ => self.check(&arguments[0], key),
        };
        let index = self.pinned(index, &mut prelude);
        let place = self.add(ExprKind::Index { base, index }, element, at);
        let access = match item {
            Entry => Access::Entry { prelude, place },
            _ => Access::Optional { prelude, value: self.ask(owner, "get", place, span), place },
        };
        Some(self.offer(access, span))
    }

    /// If the expression calls `get_or_insert` on an `Option`, turns it into the place of the payload.
    pub(in super::super) fn make_inserted_place(&mut self, call: ExprId) -> bool {
        let Expr { ref kind, ty, span } = self.program[call];
        let ExprKind::Call { callee, ref args, .. } = *kind else { return false };
        let (&ExprKind::Function(method), Some(&ExprKind::Lend(option))) =
            (&self.program[callee].kind, args.first().map(|&it| &self.program[it].kind))
        else {
            return false;
        };
        let (method, holder) = (&self.program[method], self.program[option].ty);
        let inserts =
            method.is_built_in && matches!(&*method.name, "get_or_insert" | "get_or_insert_with");
        if !inserts || !matches!(self.kind(holder), TyKind::Adt(AdtId::OPTION, _)) {
            return false;
        }
        let mut statements = Vec::new();
        self.pin_operands(option, &mut statements);
        let insertion = self.program.exprs.push(self.program[call].clone());
        self.note_possible_split(insertion);
        statements.push(self.probe(insertion));
        let (base, variant) = (self.copy_place(option), Some(VariantId::SOME));
        let tail = Some(self.add(ExprKind::Field { base, index: 0, variant }, ty, span));
        self.program[call].kind = ExprKind::Block { statements, tail };
        self.lending.prepared.insert(call)
    }

    pub(super) fn length_of(&mut self, list: ExprId) -> ExprId {
        let (copy, span) = (self.copy_place(list), start_of(self.span(list)));
        self.built_in_call("List", "len", vec![copy], span)
    }

    /// Calls a method of the collection that an element lies in, with that element's index.
    pub(super) fn ask(&mut self, owner: &str, name: &str, element: ExprId, span: Span) -> ExprId {
        let ExprKind::Index { base, index } = self.program[element].kind else { return element };
        let args = vec![self.copy_place(base), self.copy_place(index)];
        self.built_in_call(owner, name, args, span)
    }

    /// The call of a method on an access, if that can continue it.
    pub(in super::super) fn after_access(
        &mut self,
        receiver: ExprId,
        method: &'a ast::Segment,
        arguments: &'a [ast::Expr],
        span: Span,
    ) -> Option<ExprId> {
        let access = self.lending.accesses.remove(&receiver)?;
        let unused = match (access, &*method.name.text, arguments) {
            (Access::Lent(place), ..) => {
                let place = self.look_through(place);
                return Some(self.call_method(place, method, arguments, None, span));
            }
            (Access::Optional { mut prelude, value, place }, "unwrap" | "expect", _) => {
                let payload = self.call_method(value, method, arguments, None, span);
                prelude.push(self.probe(payload));
                return Some(self.prepared(prelude, place, span));
            }
            (Access::Optional { prelude, value, place }, "ok_or" | "ok_or_else", _) => {
                let value = self.call_method(value, method, arguments, None, span);
                return Some(self.offer(Access::Optional { prelude, value, place }, span));
            }
            (Access::Entry { mut prelude, place }, "and_modify", [change]) => {
                prelude.push(self.modification(place, change));
                return Some(self.offer(Access::Entry { prelude, place }, span));
            }
            (Access::Entry { prelude, place }, "or_insert", [value]) => {
                return Some(self.or_insert(prelude, place, value, span));
            }
            (Access::Entry { prelude, place }, "or_insert_with", [make]) => {
                let callee = self.callback(make, &[], self.program[place].ty);
                let value = self.call_value(callee, Vec::new(), self.program[place].ty);
                return Some(self.inserting(prelude, place, value, span));
            }
            (Access::Entry { prelude, place }, "or_default", []) => {
                let value = self.default_of(self.program[place].ty, method.name.span);
                return Some(self.inserting(prelude, place, value, span));
            }
            (Access::Elements(elements), ..) => match self.adapt(elements, method, arguments, span)
            {
                Ok(adapted) => return Some(adapted),
                Err(elements) => Access::Elements(elements),
            },
            (other, ..) => other,
        };
        self.lending.accesses.insert(receiver, unused);
        None
    }

    /// `operand?`, if the operand is a place that may be missing.
    pub(in super::super) fn tried_access(&mut self, operand: ExprId, span: Span) -> Option<ExprId> {
        match self.lending.accesses.remove(&operand)? {
            Access::Optional { mut prelude, value, place } => {
                let payload = self.tried(value, span);
                prelude.push(self.probe(payload));
                Some(self.prepared(prelude, place, span))
            }
            other => {
                self.lending.accesses.insert(operand, other);
                None
            }
        }
    }

    pub(super) fn callback(
        &mut self,
        function: &'a ast::Expr,
        params: &[(Mode, Ty)],
        result: Ty,
    ) -> ExprId {
        let ty =
            self.intern(TyKind::Fn(FnTy { generics: [].into(), params: params.into(), result }));
        self.check(function, ty)
    }

    pub(super) fn call_value(&mut self, callee: ExprId, args: Vec<ExprId>, result: Ty) -> ExprId {
        let kind = ExprKind::Call { callee, type_args: TypeArgs::default(), args };
        let call = self.add(kind, result, self.span(callee));
        self.note_possible_split(call);
        call
    }

    /// `if map.contains_key(key) { present } else { missing }`.
    fn by_presence(&mut self, entry: ExprId, [then, otherwise]: [ExprId; 2]) -> Stmt {
        let at = start_of(self.span(entry));
        let condition = self.ask("Map", "contains_key", entry, at);
        Stmt::Expr(self.add(ExprKind::If { condition, then, otherwise }, Ty::UNIT, at))
    }

    fn modification(&mut self, entry: ExprId, change: &'a ast::Expr) -> Stmt {
        let Expr { ty, span, .. } = self.program[entry];
        let (callee, place) =
            (self.callback(change, &[(Mode::Lent, ty)], Ty::UNIT), self.copy_place(entry));
        let lent = self.add(ExprKind::Lend(place), ty, span);
        let branches = [self.call_value(callee, vec![lent], Ty::UNIT), self.unit(span)];
        self.by_presence(entry, branches)
    }

    /// As in Rust, the value is evaluated even if the key is there.
    fn or_insert(
        &mut self,
        mut prelude: Vec<Stmt>,
        entry: ExprId,
        value: &'a ast::Expr,
        span: Span,
    ) -> ExprId {
        let ty = self.program[entry].ty;
        let mut value = self.check(value, ty);
        if self.is_known_to_be_tracked(ty)
            && let ExprKind::Index { base, index } = self.program[entry].kind
        {
            let (map, key) = (self.copy_place(base), self.copy_place(index));
            let lent = self.add(ExprKind::Lend(map), self.program[map].ty, self.span(map));
            let call = self.built_in_call("Map", "get_or_insert", vec![lent, key, value], span);
            prelude.push(self.probe(call));
            return self.prepared(prelude, entry, span);
        }
        if !matches!(&self.program[value].kind, ExprKind::List(elements) if elements.is_empty()) {
            value = self.evaluated_early(value, &mut prelude);
        }
        self.inserting(prelude, entry, value, span)
    }

    /// The entry as a place, which gets `value` first if its key is missing.
    fn inserting(
        &mut self,
        mut prelude: Vec<Stmt>,
        entry: ExprId,
        value: ExprId,
        span: Span,
    ) -> ExprId {
        let place = self.copy_place(entry);
        let insert = self.add(ExprKind::Assign { place, op: None, value }, Ty::UNIT, span);
        let branches = [self.unit(start_of(span)), insert];
        prelude.push(self.by_presence(entry, branches));
        self.prepared(prelude, entry, span)
    }

    /// The value that Rust's `Default` would give.
    fn default_of(&mut self, ty: Ty, span: Span) -> ExprId {
        let at = start_of(span);
        let kind = match self.kind(ty) {
            TyKind::Infer(_) => {
                let placeholder = self.add(ExprKind::Error(Vec::new()), ty, span);
                self.lending.defaults.push(placeholder);
                return placeholder;
            }
            TyKind::Error => ExprKind::Error(Vec::new()),
            TyKind::Int => ExprKind::Literal(Literal::Int(0)),
            TyKind::Float => ExprKind::Literal(Literal::Float(0.0)),
            TyKind::Bool => ExprKind::Literal(Literal::Bool(false)),
            TyKind::String => ExprKind::Literal(Literal::String("".into())),
            TyKind::List(_) => ExprKind::List(Vec::new()),
            TyKind::Map(..) => ExprKind::Map(Vec::new()),
            TyKind::Adt(AdtId::OPTION, _) => {
                ExprKind::Make { variant: VariantId::NONE, fields: Vec::new(), base: None }
            }
            TyKind::Tuple(parts) => ExprKind::Tuple(
                parts.iter().map(|&it| grow(|| self.default_of(it, span))).collect(),
            ),
            TyKind::Set(_) => {
                let set = self.built_in_call("Set", "new", Vec::new(), at);
                return self.coerce(set, ty);
            }
            _ if let Some(value) = self.default_value(ty, true, span) => return value,
            _ => {
                let message = format!("`{}` has no default value", self.show(ty));
                let help = "write `.or_insert(value)`, or give a struct a function `default()`";
                self.report(Diagnostic::error(Code::Type, span, message).with_help(help));
                ExprKind::Error(Vec::new())
            }
        };
        self.add(kind, ty, at)
    }

    /// Makes the defaults whose types later code has determined. Any other is a count.
    pub(super) fn fill_defaults(&mut self) {
        while let Some(placeholder) = self.lending.defaults.pop() {
            let Expr { ty, span, .. } = self.program[placeholder];
            if self.is_unknown(ty) {
                self.unify(ty, Ty::INT);
            }
            let value = self.default_of(ty, span);
            self.program[placeholder] = self.program[value].clone();
        }
    }
}
