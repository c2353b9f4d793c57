//! Desugars the forms that stand for calls of the library's private functions: `dbg(x)`, an assertion
//! with a message, `mem::take`, and the index of a `json::Value`.

use super::Checker;
use super::calls::Call;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{AdtId, ExprId, ExprKind, FnId, Literal, Mode, Ty, TyKind, VariantId};
use crate::library::LangItem;
use crate::source::Span;
use crate::store::JsonKind;
use crate::syntax::ast;

impl<'a> Checker<'a> {
    fn private_function(&mut self, scope: &str, name: &str) -> Option<FnId> {
        self.library_function(*self.library.extension_functions(scope, name).first()?)
    }

    /// The built-in that the expression names, if it is a lang item.
    fn item_named(&self, callee: ExprId) -> Option<(FnId, LangItem)> {
        let ExprKind::Function(id) = self.program[callee].kind else { return None };
        let declaration =
            self.program[id].declaration.as_ref().filter(|_| self.program[id].is_built_in);
        Some((id, declaration?.lang_item()?))
    }

    /// What a call stands for, if it is not an ordinary one.
    pub(super) fn shorthand_call(&mut self, call: &Call<'a>) -> Option<ExprId> {
        let ((id, item), name) = (self.item_named(call.callee)?, self.span(call.callee));
        match (item, call.arguments) {
            (LangItem::Assert, all) if all.len() == self.program[id].params.len() + 1 => {
                let saying = format!("{}_saying", self.program[id].name);
                let function = self.private_function("", &saying)?;
                let callee = self.function_expression(function, name);
                Some(self.apply(Call { callee, ..*call }, None))
            }
            (LangItem::Dbg, [value]) if call.type_args.is_empty() => {
                let function = self.private_function("", "dbg_at")?;
                let source = self.program.sources.get(name.source);
                let (line, text) = (source.position(name.start).line, self.quote(value.span, ".."));
                let label = format!("[{}:{line}] {text} = ", source.name);
                let label =
                    self.add(ExprKind::Literal(Literal::String(label.into())), Ty::STRING, name);
                let value = self.infer(value, None);
                Some(self.call_with(function, vec![label, value], name, call.span))
            }
            (LangItem::Take, [place]) if call.type_args.is_empty() => {
                let (replace, _) =
                    self.library.functions_named("replace").find(|it| it.1.module == "mem")?;
                let (replace, ty) = (self.library_function(replace)?, self.fresh());
                let place = self.argument(place, (Mode::Lent, ty));
                let ty = self.known_type(place);
                let Some(empty) = self.empty_value(ty, name) else {
                    let message =
                        format!("`{}` has no empty value to leave in the place", self.show(ty));
                    let help = "give it a `fn default() -> Self`, or write `mem::replace(&mut place, value)`";
                    self.report(Diagnostic::error(Code::Type, call.span, message).with_help(help));
                    return Some(self.mistake(vec![place], call.span));
                };
                Some(self.call_with(replace, vec![place, empty], name, call.span))
            }
            _ => None,
        }
    }

    /// An expression for the value that `mem::take` leaves behind.
    fn empty_value(&mut self, ty: Ty, span: Span) -> Option<ExprId> {
        let make = |variant| ExprKind::Make { variant, fields: Vec::new(), base: None };
        let kind = match self.kind(ty) {
            TyKind::Error => return Some(self.mistake(Vec::new(), span)),
            TyKind::Int => ExprKind::Literal(Literal::Int(0)),
            TyKind::Float => ExprKind::Literal(Literal::Float(0.0)),
            TyKind::Bool => ExprKind::Literal(Literal::Bool(false)),
            TyKind::List(_) => ExprKind::List(Vec::new()),
            TyKind::Adt(AdtId::OPTION, _) => make(VariantId::NONE),
            TyKind::Adt(adt, _) if self.program[adt].is_json => make(self.program[adt].variants[0]),
            TyKind::Tuple(parts) => {
                let parts =
                    parts.iter().map(|&part| crate::stack::grow(|| self.empty_value(part, span)));
                ExprKind::Tuple(parts.collect::<Option<_>>()?)
            }
            _ => {
                let ty = self.shallow(ty);
                let mut named =
                    |text: &str| self.find_method(ty, &ast::Name { text: text.into(), span });
                let (default, new) = (named("default"), named("new"));
                let function = default.or(new.filter(|&new| self.program[new].is_built_in))?;
                let call = self.program[function]
                    .params
                    .is_empty()
                    .then(|| self.call_with(function, Vec::new(), span, span))?;
                return Some(self.coerce(call, ty));
            }
        };
        Some(self.add(kind, ty, span))
    }

    fn json_adt(&mut self, expr: ExprId) -> Option<AdtId> {
        match self.kind(self.program[expr].ty) {
            TyKind::Adt(adt, _) if self.program[adt].is_json => Some(adt),
            _ => None,
        }
    }

    /// `base[key]`, if the base is a `json::Value`.
    pub(super) fn json_index(
        &mut self,
        base: ExprId,
        key: &'a ast::Expr,
        span: Span,
    ) -> Option<ExprId> {
        self.json_adt(base)?;
        let [member, element] =
            ["index_member", "index_element"].map(|name| self.private_function("Value", name));
        let (member, element, key) = (member?, element?, self.infer(key, None));
        let function = if self.ty(key) == Ty::INT { element } else { member };
        Some(self.call_with(function, vec![base, key], Span { start: span.end, ..span }, span))
    }

    /// Turns `whole[a][b] = value`, whose left side has been checked as a read, into
    /// `whole.index_assign([a, b], value)`. Any plain data can be the value.
    pub(super) fn json_assignment(
        &mut self,
        read: ExprId,
        value: &'a ast::Expr,
        span: Span,
    ) -> Option<ExprId> {
        let (adt, ty) = (self.json_adt(read)?, self.ty(read));
        let (mut whole, mut path) = (read, Vec::new());
        while let ExprKind::Call { callee, args, .. } = &self.program[whole].kind
            && let Some((_, LangItem::JsonPart)) = self.item_named(*callee)
            && let &[base, key] = &args[..]
        {
            let kind = if self.ty(key) == Ty::INT { JsonKind::Int } else { JsonKind::String };
            let variant = self.program[adt].variants[kind.tag() as usize];
            let step = ExprKind::Make { variant, fields: vec![(0, key)], base: None };
            path.insert(0, self.add(step, ty, self.span(key)));
            // The call is now no part of the program, and must not share its operands with what is.
            self.program[whole].kind = ExprKind::Tuple(Vec::new());
            whole = base;
        }
        if path.is_empty() {
            return None;
        }
        let nowhere = Span { start: span.end, ..span };
        let mut value = self.infer(value, None);
        if !self.could_unify(self.program[value].ty, ty) {
            let convert = self.private_function("Value", "index_value")?;
            value = self.call_with(convert, vec![value], nowhere, self.span(value));
        }
        let list = self.intern(TyKind::List(ty));
        let path = self.add(ExprKind::List(path), list, self.span(read));
        let (assign, place) = (
            self.private_function("Value", "index_assign")?,
            self.lend(whole, ty, self.span(whole)),
        );
        Some(self.call_with(assign, vec![place, path, value], nowhere, span))
    }
}
