//! Checks calls: instantiates the callee's type parameters, and checks each argument against its
//! parameter.

use super::expr::without_parentheses;
use super::scope::{Container, TypeName, Value};
use super::{Checker, count, rust_hints};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprId, ExprKind, FnTy, Mode, Ty, TyKind};
use crate::library::LangItem;
use crate::source::Span;
use crate::syntax::ast;

/// A call whose callee has been typed.
pub(super) struct Call<'a> {
    pub callee: ExprId,
    /// The receiver of a method. Its type already matches the first parameter, but it has not yet
    /// been lent or moved.
    pub receiver: Option<ExprId>,
    /// The type that a path gave the callee's `impl`, as in `List::<Int>::new()`.
    pub owner: Option<Ty>,
    pub type_args: &'a [ast::Type],
    pub arguments: &'a [ast::Expr],
    pub span: Span,
}

impl<'a> Call<'a> {
    pub fn new(callee: ExprId, arguments: &'a [ast::Expr], span: Span) -> Call<'a> {
        Call { callee, receiver: None, owner: None, type_args: &[], arguments, span }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn call(
        &mut self,
        callee: &'a ast::Expr,
        arguments: &'a [ast::Expr],
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let ast::ExprKind::Path(path) = &callee.kind else {
            let callee = self.infer(callee, None);
            return self.apply(Call::new(callee, arguments, span), hint);
        };
        if self.names_the_cell_constructor(path) {
            return self.new_cell(arguments, hint, span);
        }
        let resolved = self.resolve_path(path);
        let (owner, is_variant) = (resolved.owner, matches!(resolved.value, Value::Variant(_)));
        let callee = self.resolved_expression(resolved, path);
        let type_args = if is_variant { &[][..] } else { &path.last().arguments };
        let call = Call { owner, type_args, ..Call::new(callee, arguments, span) };
        let call = self.shorthand_call(&call).unwrap_or_else(|| self.apply(call, hint));
        if let (&ExprKind::Constructor(variant), ExprKind::Call { args, .. }) =
            (&self.program[callee].kind, &self.program[call].kind)
        {
            let fields = (0..).zip(args.iter().copied()).collect();
            self.program[call].kind = ExprKind::Make { variant, fields, base: None };
        }
        call
    }

    /// Whether the path is `Ref`, or `Ref::new` as a Rust programmer would guess.
    fn names_the_cell_constructor(&mut self, path: &ast::Path) -> bool {
        let first = &path.segments[0].name;
        let spelt = match &path.segments[1..] {
            [] => true,
            [new] => new.name.text == "new",
            _ => false,
        };
        first.text == "Ref"
            && spelt
            && path.segments.iter().all(|segment| segment.arguments.is_empty())
            && self.find_value(first).is_none()
            && self.find_type("Ref") == Some(TypeName::Container(Container::Ref))
    }

    fn new_cell(&mut self, arguments: &'a [ast::Expr], hint: Option<Ty>, span: Span) -> ExprId {
        let [content] = arguments else {
            self.error(
                Code::Type,
                span,
                format!("`Ref` takes 1 argument, not {}", arguments.len()),
            );
            return self.failed_call(Vec::new(), arguments, span);
        };
        let hint = hint.and_then(|hint| match self.kind(hint) {
            TyKind::Ref(content) => Some(content),
            _ => None,
        });
        let (content, ty) = self.part(content, hint);
        let ty = self.intern(TyKind::Ref(ty));
        self.add(ExprKind::NewRef(content), ty, span)
    }

    /// Checks the arguments of a call that has already failed, to find any further errors in them.
    pub(super) fn failed_call(
        &mut self,
        mut parts: Vec<ExprId>,
        arguments: &'a [ast::Expr],
        span: Span,
    ) -> ExprId {
        parts.extend(arguments.iter().map(|argument| self.infer(argument, Some(Ty::ERROR))));
        self.mistake(parts, span)
    }

    pub(super) fn apply(&mut self, mut call: Call<'a>, hint: Option<Ty>) -> ExprId {
        let Some(function) = self.callee_type(&mut call) else {
            return self.failed_call(
                [call.callee].into_iter().chain(call.receiver).collect(),
                call.arguments,
                call.span,
            );
        };
        let type_args =
            self.type_arguments(&function.generics, call.type_args, self.span(call.callee));
        let FnTy { params, result, .. } = self.specialize(&function, &type_args.types);
        if let (Some(owner), &ExprKind::Function(method)) =
            (call.owner, &self.program[call.callee].kind)
            && let Some(own) = self.states[method].own_type
        {
            let own = self.substitute(self.program[own].ty, &function.generics, &type_args.types);
            self.unify(own, owner);
        }
        let mut args: Vec<ExprId> = call
            .receiver
            .map(|receiver| self.receiver_argument(receiver, params[0], call.callee))
            .into_iter()
            .collect();
        self.expect_result(result, hint);
        let params = &params[args.len()..];
        // Closures are checked last, so that the other arguments can first determine the types of
        // their parameters.
        let is_closure = |argument: &ast::Expr| {
            matches!(without_parentheses(argument).kind, ast::ExprKind::Closure(_))
        };
        let pairs = || call.arguments.iter().zip(params);
        let early: Vec<_> = pairs()
            .map(|(argument, &param)| {
                (!is_closure(argument))
                    .then(|| self.non_closure_argument(argument, param, call.callee))
            })
            .collect();
        for (done, (argument, &param)) in early.into_iter().zip(pairs()) {
            args.push(done.unwrap_or_else(|| {
                self.closure_argument(argument, param, &function, &type_args.types)
            }));
        }
        for &(_, ty) in &params[call.arguments.len()..] {
            args.push(self.absent(ty, call.span));
        }
        self.budget.span = call.span;
        self.require_bounds(&function.generics, &type_args.types, call.span);
        let kind = ExprKind::Call { callee: call.callee, type_args, args };
        let call = self.add(kind, result, call.span);
        self.prepared_call(call)
    }

    /// Unifies a call's result with the expected type before the arguments are checked, so that the
    /// context can decide type arguments, as in `let x: Option<Top> = Some(1)`.
    pub(super) fn expect_result(&mut self, result: Ty, hint: Option<Ty>) {
        let (Some(hint), result) = (hint, self.shallow(result)) else { return };
        let is_container = !matches!(self.program[result], TyKind::Infer(_) | TyKind::Fn(_));
        if is_container && self.program.types.has_variables(result) && !self.is_unknown(hint) {
            self.unify(result, hint);
        }
    }

    /// The callee's type, if it can be called with that many arguments.
    fn callee_type(&mut self, call: &mut Call<'a>) -> Option<FnTy> {
        let mut ty = self.ty(call.callee);
        let span = self.span(call.callee);
        if self.is_unknown(ty) {
            let params =
                call.arguments.iter().map(|argument| (mode_of(argument), self.fresh())).collect();
            let result = self.fresh();
            let guess = self.intern(TyKind::Fn(FnTy { generics: [].into(), params, result }));
            self.unify(ty, guess);
            ty = guess;
        }
        let bound = self.program.upper_bound(ty);
        let TyKind::Fn(function) = self.program[bound].clone() else {
            self.report_uncallable(ty, span);
            return None;
        };
        call.callee = self.coerce(call.callee, bound);
        let takes = function.params.len() - usize::from(call.receiver.is_some());
        let fewest = takes.saturating_sub(self.optional_arguments(call.callee));
        if (fewest..=takes).contains(&call.arguments.len()) {
            return Some(function);
        }
        let message = format!(
            "`{}` takes {}{}, not {}",
            self.quote(span, "this function"),
            if fewest < takes { format!("{fewest} to ") } else { String::new() },
            count(takes, "argument"),
            call.arguments.len()
        );
        let mut diagnostic = Diagnostic::error(Code::Type, call.span, message);
        if let ExprKind::Function(id) = self.program[call.callee].kind {
            diagnostic = match &self.program[id].declaration {
                Some(declared) => diagnostic.with_help(
                    match rust_hints::for_arguments(declared.name())
                        .filter(|_| takes < call.arguments.len())
                    {
                        Some(help) => help.to_owned(),
                        None => format!("it is declared as `{}`", declared.signature()),
                    },
                ),
                None => diagnostic.with_label(self.program[id].name_span, "declared here"),
            };
        }
        self.report(diagnostic);
        None
    }

    fn report_uncallable(&mut self, ty: Ty, span: Span) {
        if ty == Ty::ERROR {
            return;
        }
        let name = self.quote(span, "this");
        let mut diagnostic = Diagnostic::error(
            Code::Type,
            span,
            format!("`{name}` is {}, not a function", self.show_one(ty)),
        );
        if let TyKind::Ref(_) = self.program[ty] {
            diagnostic =
                diagnostic.with_help(format!("to call what the cell holds, write `(*{name})(..)`"));
        }
        self.report(diagnostic);
    }

    /// Checks an argument that is not a closure. Built-ins take a list where Rust's functions take
    /// an iterator, so a range is converted to a list for them, as in `xs.extend(0..3)`.
    fn non_closure_argument(
        &mut self,
        argument: &'a ast::Expr,
        (mode, wanted): (Mode, Ty),
        callee: ExprId,
    ) -> ExprId {
        let is_built_in = matches!(self.program[callee].kind, ExprKind::Function(id) if self.program[id].declaration.is_some());
        let wanted = self.shallow(wanted);
        let wants_iter = self.program.item_type(wanted).is_some();
        let wants_list = matches!(self.program[wanted], TyKind::List(_));
        if !is_built_in || mode != Mode::Value || !wants_list && !wants_iter {
            return self.argument(argument, (mode, wanted));
        }
        // A hint would hold each branch to `Iter`, before their list could be converted.
        let has_branches = matches!(
            without_parentheses(argument).kind,
            ast::ExprKind::If { .. }
                | ast::ExprKind::Match { .. }
                | ast::ExprKind::Block { .. }
                | ast::ExprKind::Loop { .. }
        );
        let value = self.infer(argument, Some(wanted).filter(|_| !(wants_iter && has_branches)));
        let found = self.ty(value);
        let converted = match self.program[found] {
            TyKind::Range | TyKind::List(_) if wants_iter => {
                self.call_lang_item(value, LangItem::Lazy)
            }
            TyKind::Range => self.call_lang_item(value, LangItem::ToList),
            _ if wants_list && self.program.item_type(found).is_some() => {
                self.call_lang_item(value, LangItem::ToList)
            }
            _ => None,
        };
        self.coerce(converted.unwrap_or(value), wanted)
    }

    pub(super) fn argument(
        &mut self,
        argument: &'a ast::Expr,
        (mode, wanted): (Mode, Ty),
    ) -> ExprId {
        if mode != Mode::Lent {
            return self.check(argument, wanted);
        }
        let place = match &without_parentheses(argument).kind {
            ast::ExprKind::Unary { op: ast::UnaryOp::Lend, operand } => {
                let value = self.infer(operand, None);
                self.place_for_temporary(value)
            }
            _ => {
                let value = self.infer(argument, None);
                if !self.stands_for_place(value) && self.ty(value) != Ty::ERROR {
                    let place = self.quote(self.span(value), "place");
                    let help = match self.kind(self.program[value].ty) {
                        TyKind::Ref(_) if !matches!(self.kind(wanted), TyKind::Ref(_)) => {
                            format!("write `&mut *{place}`")
                        }
                        TyKind::Resource { .. } => {
                            "take the `&mut` off the parameter: a capability is handed on by name"
                                .into()
                        }
                        _ => format!("write `&mut {place}`"),
                    };
                    let diagnostic = Diagnostic::error(
                        Code::Type,
                        argument.span,
                        "this parameter is `&mut`, so its argument must be lent",
                    );
                    self.report(diagnostic.with_help(help));
                    return value;
                }
                value
            }
        };
        self.lend(place, wanted, argument.span)
    }

    pub(super) fn lend(&mut self, place: ExprId, wanted: Ty, span: Span) -> ExprId {
        if self.unify(self.program[place].ty, wanted) {
            self.require_place(place);
        } else {
            let diagnostic = self.mismatch(place, wanted);
            self.report(diagnostic);
        }
        self.add(ExprKind::Lend(place), wanted, span)
    }

    /// Checks a closure argument. If the parameter's type is a type parameter `F <: fn(..)`, the
    /// closure takes its expected type from that bound.
    fn closure_argument(
        &mut self,
        argument: &'a ast::Expr,
        param: (Mode, Ty),
        function: &FnTy,
        type_args: &[Ty],
    ) -> ExprId {
        let generic =
            type_args.iter().position(|&arg| arg == param.1).filter(|_| self.is_unknown(param.1));
        let Some(generic) = generic.filter(|_| param.0 != Mode::Lent) else {
            return self.argument(argument, param);
        };
        let bound = self.substitute(
            self.program[function.generics[generic]].bound,
            &function.generics,
            type_args,
        );
        let closure = self.infer(argument, Some(bound));
        self.coerce(closure, param.1)
    }
}

fn mode_of(argument: &ast::Expr) -> Mode {
    match argument.kind {
        ast::ExprKind::Unary { op: ast::UnaryOp::Lend, .. } => Mode::Lent,
        _ => Mode::Value,
    }
}
