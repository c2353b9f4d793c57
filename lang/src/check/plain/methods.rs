//! Finds the function that `receiver.name(..)` calls.
//!
//! The search goes through the type's own methods, its fields, the methods of every type, and
//! last, for a type with `to_list`, those of `List`.

use super::calls::Call;
use super::{Checker, rust_hints};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    AdtId, ExprId, ExprKind, FnId, Mode, Name, Program, Stmt, Ty, TyKind, TypeParamId,
};
use crate::library::{EVERY_TYPE, LangItem};
use crate::source::Span;
use crate::syntax::ast;

/// The type that an `impl` is for, without its arguments.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Owner {
    /// Declared by a script, where two modules may use one name.
    Script(AdtId),
    Library(Name),
}

impl Owner {
    pub fn of(program: &Program, ty: Ty) -> Option<Owner> {
        use TyKind::*;
        match program[ty] {
            Adt(adt, _) if program[adt].module.is_some() => Some(Owner::Script(adt)),
            Never | Top | Data | Tuple(_) | Ref(_) | Fn(_) | Param(_) | Infer(_) | Error => None,
            _ => Some(Owner::Library(program.type_name(ty).into())),
        }
    }
}

fn name_at(text: &str, span: Span) -> ast::Name {
    ast::Name { text: text.to_owned(), span }
}

impl<'a> Checker<'a> {
    pub(super) fn method_call(
        &mut self,
        receiver: &'a ast::Expr,
        method: &'a ast::Segment,
        arguments: &'a [ast::Expr],
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let receiver = self.infer(receiver, None);
        self.after_access(receiver, method, arguments, span).unwrap_or_else(|| {
            let receiver = self.look_through(receiver);
            self.call_method(receiver, method, arguments, hint, span)
        })
    }

    pub(super) fn call_method(
        &mut self,
        receiver: ExprId,
        method: &'a ast::Segment,
        arguments: &'a [ast::Expr],
        hint: Option<Ty>,
        span: Span,
    ) -> ExprId {
        let (name, type_args) = match &*method.name.text {
            "collect" => self.collector(method, hint),
            _ => (None, &method.arguments[..]),
        };
        let name = name.as_ref().unwrap_or(&method.name);
        let ty = self.ty(receiver);
        let own = self.find_method(ty, name);
        if own.is_none() && self.has_field(ty, &name.text) {
            let callee = self.field(receiver, name, self.span(receiver).to(name.span));
            return self.apply(Call { type_args, ..Call::new(callee, arguments, span) }, hint);
        }
        let Some((receiver, function)) =
            own.map(|own| (receiver, own)).or_else(|| self.inherited_method(receiver, name))
        else {
            self.report_missing_method(ty, name);
            return self.failed_call(vec![receiver], arguments, span);
        };
        if let Some(access) = self.accessor((function, name.span), receiver, arguments, span) {
            return access;
        }
        let Some(mode) = self.receiver_mode(function, name) else {
            return self.failed_call(vec![receiver], arguments, span);
        };
        let callee = self.function_expression(function, name.span);
        let type_args = self.without_restated_result(function, type_args);
        let call =
            Call { receiver: Some(receiver), type_args, ..Call::new(callee, arguments, span) };
        if mode == Mode::Lent
            && self.program[function].result != Ty::UNIT
            && self.is_new_value(receiver)
        {
            return self.apply_to_temporary(call, receiver, hint);
        }
        self.apply(call, hint)
    }

    /// `collect` builds whatever its context or its type argument asks for.
    fn collector(
        &mut self,
        method: &'a ast::Segment,
        hint: Option<Ty>,
    ) -> (Option<ast::Name>, &'a [ast::Type]) {
        let written = method.arguments.first().map(|ty| self.written_in_body(ty));
        let target = written.map(|written| self.program[written].ty).or(hint);
        let item = match target.map(|target| self.kind(target)) {
            Some(TyKind::Set(_)) => LangItem::CollectSet,
            Some(TyKind::Map(..)) => LangItem::CollectMap,
            Some(TyKind::String) => LangItem::CollectString,
            Some(TyKind::Adt(AdtId::RESULT, _)) => LangItem::CollectResults,
            Some(TyKind::Adt(AdtId::OPTION, _)) => LangItem::CollectOptions,
            _ => return (None, &[]),
        };
        let exists = self.library.has_lang_item("List", item);
        (exists.then(|| name_at(item.name(), method.name.span)), &[])
    }

    /// Drops a type argument that only repeats the result type, as in Rust's `xs.sum::<Int>()`.
    fn without_restated_result(
        &mut self,
        function: FnId,
        type_args: &'a [ast::Type],
    ) -> &'a [ast::Type] {
        match type_args {
            [only] if self.program[function].generics.is_empty() => {
                let written = self.written_in_body(only);
                if self.could_unify(self.program[written].ty, self.program[function].result) {
                    &[]
                } else {
                    type_args
                }
            }
            _ => type_args,
        }
    }

    /// The type's own method of that name. Of several, it is the first whose `impl` fits the type.
    pub(super) fn find_method(&mut self, ty: Ty, name: &ast::Name) -> Option<FnId> {
        let owner = Owner::of(&self.program, ty)?;
        let from_library = match &owner {
            Owner::Library(owner) => self.library_methods(owner, &name.text),
            Owner::Script(_) => Vec::new(),
        };
        // The library's own code must not change its meaning with the script that uses it.
        let from_scripts = match self.context.module() {
            Some(_) => {
                self.methods.get(&(owner, name.text.as_str().into())).cloned().unwrap_or_default()
            }
            None => Vec::new(),
        };
        let is_only = from_scripts.len() + from_library.len() == 1;
        let mut first = None;
        for position in 0..from_scripts.len() + from_library.len() {
            let candidate = match from_scripts.get(position) {
                Some(&method) => method,
                None => self.library_function(from_library[position - from_scripts.len()])?,
            };
            first = first.or(Some(candidate));
            if is_only || self.implements(candidate, ty) {
                first = Some(candidate);
                break;
            }
        }
        let method = &self.program[first?];
        if !method.public && !self.is_inside(method.module) {
            self.report_private(&name.text, name.span, method.name_span);
        }
        first
    }

    /// Whether the method's `impl` is for this type, as far as the type is known.
    fn implements(&mut self, method: FnId, ty: Ty) -> bool {
        let (pattern, args) = self.impl_type(method);
        let generics = self.program[method].generics.clone();
        let mut fits = matches!(self.program[ty], TyKind::Resource { .. });
        self.speculate(|checker| {
            let breaks_bound = |checker: &mut Self, (&param, &arg): (&TypeParamId, &Ty)| {
                checker.program[param].bound == Ty::DATA && checker.is_known_to_be_tracked(arg)
            };
            fits |= checker.unify(pattern, ty)
                && !generics.iter().zip(&args).any(|pair| breaks_bound(checker, pair));
            None::<()>
        });
        fits
    }

    /// The type of the method's `impl` with a new variable for each parameter, and those variables.
    pub(super) fn impl_type(&mut self, method: FnId) -> (Ty, Vec<Ty>) {
        let own = self.states[method].own_type.map_or(Ty::ERROR, |own| self.program[own].ty);
        let generics = self.program[method].generics.clone();
        let args: Vec<Ty> = generics.iter().map(|_| self.fresh()).collect();
        (self.substitute(own, &generics, &args), args)
    }

    /// A method of every type, or one of `List` with the receiver turned into a list.
    fn inherited_method(&mut self, receiver: ExprId, name: &ast::Name) -> Option<(ExprId, FnId)> {
        let ty = self.ty(receiver);
        if ty == Ty::ERROR {
            return None;
        }
        if let Some(&position) = self.library_methods(EVERY_TYPE, &name.text).first()
            && !self.is_of_the_elements(ty, position)
        {
            return Some((receiver, self.library_function(position)?));
        }
        let &on_list = self.library_methods("List", &name.text).first()?;
        let on_list = self.library_function(on_list)?;
        if self.program[on_list].params.first()?.mode == Mode::Lent || !self.converts_to_list(ty) {
            return None;
        }
        let list = self.call_lang_item(receiver, LangItem::ToList)?;
        let ty = self.ty(list);
        Some((list, self.find_method(ty, name)?))
    }

    /// Whether a method of every type, such as `max`, gives way to the one that takes the elements.
    fn is_of_the_elements(&self, ty: Ty, position: usize) -> bool {
        self.library.function(position).lang_item() == Some(LangItem::Extreme)
            && self.converts_to_list(ty)
    }

    /// Calls a method that takes only `self`, as in `value.to_list()`.
    pub(super) fn call_lang_item(&mut self, value: ExprId, item: LangItem) -> Option<ExprId> {
        let (ty, span) = (self.ty(value), self.span(value));
        let method = match Owner::of(&self.program, ty)? {
            // The code around the call relies on its type, so a script's own method cannot stand in.
            Owner::Library(owner)
                if item != LangItem::ToList || self.program.item_type(ty).is_some() =>
            {
                self.library_function(*self.library_methods(&owner, item.name()).first()?)?
            }
            _ => self.find_method(ty, &name_at(item.name(), span))?,
        };
        let callee = self.function_expression(method, span);
        Some(self.apply(Call { receiver: Some(value), ..Call::new(callee, &[], span) }, None))
    }

    /// An `Iter` does not, since a method such as `is_empty` would use up its items.
    fn converts_to_list(&self, ty: Ty) -> bool {
        self.program.item_type(ty).is_none()
            && matches!(Owner::of(&self.program, ty), Some(Owner::Library(owner)) if self.library.has_lang_item(&owner, LangItem::ToList))
    }

    /// How the method takes its receiver, or `None` after an error if it takes none.
    fn receiver_mode(&mut self, function: FnId, name: &ast::Name) -> Option<Mode> {
        let method = &self.program[function];
        let receiver =
            method.params.first().filter(|param| &*self.program[param.var].name == "self");
        let mode = receiver.map(|param| param.mode);
        if mode.is_none() {
            let help = format!(
                "call it as `{}::{}(..)`",
                method.owner.as_deref().unwrap_or_default(),
                name.text
            );
            self.report(
                Diagnostic::error(
                    Code::Type,
                    name.span,
                    format!("`{}` takes no `self`", name.text),
                )
                .with_help(help),
            );
        }
        mode
    }

    /// Whether the expression plainly makes a temporary, which a `&mut self` method may then change.
    /// The result of a method of `Option` or `Result` does not count. It is a copy too, but in Rust
    /// it is often a reference, and silently changing the copy would hide the author's mistake.
    pub(super) fn is_new_value(&self, expr: ExprId) -> bool {
        match &self.program[expr].kind {
            ExprKind::List(_) | ExprKind::Map(_) | ExprKind::Make { .. } => true,
            ExprKind::Call { .. } if self.getter_called(expr).is_some() => false,
            ExprKind::Call { callee, .. } => match self.program[*callee].kind {
                ExprKind::Function(id) => {
                    !matches!(self.program[id].owner.as_deref(), Some("Option" | "Result"))
                }
                _ => true,
            },
            _ => false,
        }
    }

    /// `make().pop()` is `{ let mut made = make(); made.pop() }`.
    fn apply_to_temporary(&mut self, call: Call<'a>, value: ExprId, hint: Option<Ty>) -> ExprId {
        let span = call.span;
        let (pattern, variable) = self.temporary(self.program[value].ty, true, self.span(value));
        let call = self.apply(Call { receiver: Some(variable), ..call }, hint);
        let statements = vec![Stmt::Let { pattern, written: None, value, otherwise: None, span }];
        self.add(ExprKind::Block { statements, tail: Some(call) }, self.program[call].ty, span)
    }

    pub(super) fn receiver_argument(
        &mut self,
        receiver: ExprId,
        (mode, wanted): (Mode, Ty),
        callee: ExprId,
    ) -> ExprId {
        let (found, span) = (self.ty(receiver), self.span(receiver));
        let fitted = match mode {
            Mode::Lent => {
                self.could_unify(found, wanted).then(|| self.lend(receiver, wanted, span))
            }
            Mode::Value | Mode::Move => self.try_coerce(receiver, wanted),
        };
        fitted.unwrap_or_else(|| {
            let (name, at) = (self.quote(self.span(callee), "this method"), self.span(callee));
            let (needs, has) = (self.show(wanted), self.show(found));
            let diagnostic = match self.program[found] {
                TyKind::Resource { view: true, .. } => Diagnostic::error(
                    Code::Immutable,
                    at,
                    format!("`{name}` needs the whole `{needs}`, and `{has}` is a read-only view"),
                )
                .with_help(self.view_help(receiver, &needs)),
                _ => Diagnostic::error(
                    Code::Type,
                    at,
                    format!("`{name}` is a method of `{needs}`, not of `{has}`"),
                ),
            };
            self.report(diagnostic.with_label(span, format!("this is `{has}`")));
            receiver
        })
    }

    /// The name of each method that a value of the type has, for suggestions.
    pub(super) fn method_names(&self, ty: Ty) -> Vec<&str> {
        let owner = Owner::of(&self.program, ty);
        let own = self.methods.keys().filter(|(of, _)| Some(of) == owner.as_ref());
        let mut names: Vec<&str> =
            own.map(|(_, name)| &**name).chain(self.library_names("", Some(EVERY_TYPE))).collect();
        if let Some(Owner::Library(_)) = owner {
            names.extend(self.library_names("", Some(self.program.type_name(ty))));
        }
        if self.converts_to_list(ty) {
            names.extend(self.library_names("", Some("List")));
        }
        names
    }

    fn report_missing_method(&mut self, ty: Ty, name: &ast::Name) {
        if ty == Ty::ERROR || name.text.is_empty() || !self.wants_diagnostics() {
            return;
        }
        let text = &*name.text;
        let diagnostic = Diagnostic::error(
            Code::Type,
            name.span,
            format!("`{}` has no method `{text}`", self.show(ty)),
        );
        let inner = match self.kind(ty) {
            TyKind::Adt(AdtId::OPTION | AdtId::RESULT, args) => Some(self.shallow(args[0])),
            _ => None,
        };
        let diagnostic = if inner.is_some_and(|inner| self.method_names(inner).contains(&text)) {
            diagnostic.with_help(
                "the value inside has it: get at that with `?`, `.unwrap()` or `match` first",
            )
        } else if self.host_field_names(ty).contains(&text) {
            diagnostic.with_help(format!("it is a field: write `.{text}` without the parentheses"))
        } else if self.program.item_type(ty).is_some()
            && !self.library_methods("List", text).is_empty()
        {
            diagnostic.with_help("a list has it: take all the items with `.to_list()` first")
        } else if let Some(help) = rust_hints::for_method(&self.program[ty], text) {
            diagnostic.with_help(help)
        } else if let TyKind::Param(_) = self.program[ty] {
            diagnostic.with_help("nothing is known about a type parameter: take a function that does this as another argument")
        } else {
            diagnostic.suggesting(
                text,
                self.suggestion_candidates(
                    self.method_names(ty).into_iter().chain(self.field_names(ty)).collect(),
                ),
            )
        };
        self.report(diagnostic);
    }
}
