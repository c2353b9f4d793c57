//! Explains `qualifier`: a value reaches more than its type allows, or a qualifier is misplaced.

use super::super::finding::{Blame, Miswritten, Role};
use super::super::names::{Kind, NameId};
use super::super::set::{Member, Qualifier};
use super::super::tree::library_function;
use super::Explainer;
use super::words::listed;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ExprKind, Stmt, VarId, VariantId, Written, WrittenId};
use crate::source::Span;

impl Explainer<'_> {
    pub fn not_covered(
        &self,
        span: Span,
        blame: Blame,
        from: Member,
        culprit: Member,
        allowed: &Qualifier,
    ) -> Diagnostic {
        let program = self.program;
        let (subject, declared) = match blame.role {
            Role::Argument(callee, var) => {
                let param = var
                    .and_then(|var| self.var_name(var))
                    .map_or("this argument".to_string(), |name| format!("`{name}`"));
                (
                    format!("{param} of {}", self.callee(Some(callee))),
                    var.map(|var| program[var].span),
                )
            }
            Role::Bound(callee, param) => (
                format!("this argument of {}", self.callee(Some(callee))),
                Some(program[param].span),
            ),
            Role::Field(variant, index) => {
                let field = &program[variant].fields[index as usize];
                (format!("the field `{}`", field.name), Some(program[field.written].span))
            }
            Role::Result(function) => {
                let written = program[function].written_result.map(|written| program[written].span);
                (format!("the result of {}", self.function_name(function)), written)
            }
            Role::Binding(written) => (
                "the value of this `let`".to_string(),
                written.map(|written| program[written].span),
            ),
            Role::Store(place) => {
                (format!("what is stored in {}", self.quoted(Some(place), "this place")), None)
            }
            Role::Join => ("each of these values".to_string(), None),
            Role::Call(_) | Role::Other => ("this value".to_string(), None),
        };
        let written = self.written_limit(blame);
        let mut diagnostic = match blame.trial {
            true => self.function_exceeds(span, blame, (from, culprit), allowed),
            false => self.exceeds(span, blame, (from, culprit), &subject, allowed),
        };
        if let Some(declared) = declared {
            diagnostic = diagnostic.with_label(declared, "the limit comes from here");
        }
        let elsewhere = written.is_none().then(|| self.limit_elsewhere(blame)).flatten();
        if let Some(span) = elsewhere {
            diagnostic = diagnostic.with_label(span, "a qualifier is written here");
        }
        let help = self.cover_help(blame, culprit, written, elsewhere);
        self.where_kept(diagnostic, blame).with_help(help)
    }

    /// Where the author has written a qualifier in the type that the value is checked against.
    pub fn written_limit(&self, blame: Blame) -> Option<Span> {
        let program = self.program;
        let written = |written: Option<WrittenId>| written.map(|written| &program[written]);
        let ty = match blame.role {
            Role::Argument(_, var) => var.and_then(|var| self.written_type(var)),
            Role::Bound(_, param) => written(program[param].written_bound),
            Role::Field(variant, index) => {
                written(Some(program[variant].fields[index as usize].written))
            }
            Role::Result(function) => written(program[function].written_result),
            Role::Binding(ty) => written(ty),
            Role::Store(_) | Role::Join | Role::Call(_) | Role::Other => None,
        }?;
        self.qualifier_in(ty)
    }

    /// The place of the author's qualifier on this type, or the whole type if there is one inside.
    fn qualifier_in(&self, ty: &Written) -> Option<Span> {
        let span = ty.qualifier.as_ref().map_or(ty.span, |qualifier| qualifier.span);
        let is_written = ty.qualifier.is_some() || self.program.sources.text(span).contains('^');
        (is_written && self.is_authors(span)).then_some(span)
    }

    /// A qualifier that the author has written on a parameter of the function that does not fit, or
    /// in the type of the variable that something is put into.
    fn limit_elsewhere(&self, blame: Blame) -> Option<Span> {
        let program = self.program;
        if blame.trial {
            let function = match program[blame.value?].kind {
                ExprKind::Closure(function) | ExprKind::Function(function) => function,
                _ => return None,
            };
            let mut types = program[function].params.iter().filter_map(|param| param.written);
            return types.find_map(|ty| self.qualifier_in(&program[ty]));
        }
        let place = match blame.role {
            Role::Store(place) => place,
            Role::Argument(..) => blame.value?,
            _ => return None,
        };
        let var = self.root_of(place)?;
        let ty = self.written_type(var).or_else(|| self.type_in_let(var))?;
        // The qualifier of the variable itself does not limit what its cells hold.
        let end = ty.qualifier.as_ref().map_or(ty.span.end, |outer| outer.span.start);
        let inner = Span { end: end.max(ty.span.start), ..ty.span };
        let is_written = program.sources.text(inner).trim_end_matches('^').contains('^');
        (is_written && self.is_authors(ty.span)).then_some(ty.span)
    }

    /// The type that is written in the `let` of this variable.
    fn type_in_let(&self, var: VarId) -> Option<&Written> {
        let program = self.program;
        let blocks = program.exprs.values().filter_map(|expr| match &expr.kind {
            ExprKind::Block { statements, .. } => Some(statements),
            _ => None,
        });
        let bodies = program.modules.values().map(|module| &module.statements).chain(blocks);
        bodies.flatten().find_map(|statement| match *statement {
            Stmt::Let { pattern, written, .. }
                if program[pattern].span.contains(program[var].span) =>
            {
                Some(&program[written?])
            }
            _ => None,
        })
    }

    fn cover_help(
        &self,
        blame: Blame,
        culprit: Member,
        written: Option<Span>,
        elsewhere: Option<Span>,
    ) -> String {
        let is_builtin =
            |callee| library_function(self.program, callee).map(|function| &*function.name);
        let is_trial_argument = |name: NameId| blame.trial && self.names[name].kind.is_abstract();
        match (blame.role, written) {
            (Role::Argument(callee, _), _) if is_builtin(callee) == Some("par_map") => {
                culprit.name().and_then(|name| self.pure_function_help(name)).unwrap_or_else(|| {
                    "write the closure in the call itself, or name a declared function, so that it may share what it only reads".to_string()
                })
            }
            (Role::Join, _) => "make one `Ref` around the branches, instead of one in each".to_string(),
            (Role::Store(_), _) if blame.value.is_none() => {
                "the function may add new values, so leave out the qualifier on the content of this `Ref`".to_string()
            }
            (_, None) => self.unwritten_limit_help(blame, culprit, elsewhere),
            (Role::Argument(..) | Role::Bound(..), _) if !blame.trial => "pass a value that stays within that, or widen the qualifier".to_string(),
            (Role::Result(_) | Role::Binding(_), Some(written)) => {
                self.widening_help(culprit.name().filter(|&name| !is_trial_argument(name)), written)
            }
            (_, Some(written)) => self.widening_help(None, written),
        }
    }

    /// The help for a limit that is not written in the type that the value is checked against.
    fn unwritten_limit_help(
        &self,
        blame: Blame,
        culprit: Member,
        elsewhere: Option<Span>,
    ) -> String {
        match (blame.role, elsewhere) {
            (_, Some(_)) if blame.trial => "leave out the qualifier on this parameter, or write the same one in the function type that is expected",
            (_, Some(written)) => return self.widening_help(culprit.name(), written),
            (Role::Binding(Some(_)), None) => "leave the type out of this `let`, so that it is inferred with all that the value reaches",
            (Role::Result(function), None) if self.program[function].written_result.is_some() => {
                "write `-> _`, so that the result's type is inferred with all that it reaches"
            }
            (Role::Argument(callee, _) | Role::Bound(callee, _), None)
                if library_function(self.program, callee).is_some_and(|it| !it.is_built_in) =>
            {
                "pass a value that stays within that, since the host's function sets this limit"
            }
            _ if blame.trial => "both function types must agree on what their cells and type arguments reach, so write the expected type and list all of that in it, as in `fn() -> Ref<File^{a, b}>`",
            _ => "a cell or a type argument admits only what its type lists, so write that type where the value comes from and list all of that in it, as in `Ref<File^{a, b}>`",
        }
        .to_string()
    }

    /// The help for a qualifier that is written at this place, and lacks this name.
    pub fn widening_help(&self, name: Option<NameId>, written: Span) -> String {
        match name.and_then(|name| Some((name, self.spelling(name)?))) {
            Some((name, word)) if self.can_be_listed(name, written) => format!(
                "add `{word}` to the written qualifier, or leave the qualifier out to have it inferred"
            ),
            Some((name, _)) => format!(
                "{} cannot be named where the qualifier is written, so leave the qualifier out to have it inferred",
                self.owner(name)
            ),
            None => "widen the written qualifier, or leave it out to have it inferred".to_string(),
        }
    }

    /// The error "`subject` may reach only .., but this reaches ..", with the chain that shows how.
    pub fn exceeds(
        &self,
        span: Span,
        blame: Blame,
        (from, culprit): (Member, Member),
        subject: &str,
        allowed: &Qualifier,
    ) -> Diagnostic {
        let message = format!(
            "{subject} {}, but this {}",
            self.what_is_allowed(allowed),
            self.what_is_reached(culprit)
        );
        let diagnostic = Diagnostic::error(Code::Qualifier, span, message);
        culprit.name().into_iter().fold(diagnostic, |diagnostic, name| {
            self.chain(diagnostic, blame.value, &from.into(), name)
        })
    }

    fn function_exceeds(
        &self,
        span: Span,
        blame: Blame,
        (from, culprit): (Member, Member),
        allowed: &Qualifier,
    ) -> Diagnostic {
        let function = self.quoted(blame.value, "this function");
        let is_argument = culprit
            .name()
            .is_some_and(|name| matches!(self.names[name].kind, Kind::TrialArgument(_)));
        let detail = match is_argument {
            true => {
                format!("its argument ends up in something that {}", self.what_is_allowed(allowed))
            }
            false => format!(
                "a value in it {}, but {}",
                self.what_is_reached(culprit),
                self.what_is_allowed(allowed)
            ),
        };
        let diagnostic = Diagnostic::error(
            Code::Qualifier,
            span,
            format!("{function} does not fit the expected function type: {detail}"),
        );
        culprit.name().into_iter().fold(diagnostic, |diagnostic, name| {
            self.chain(diagnostic, blame.value, &from.into(), name)
        })
    }

    fn what_is_allowed(&self, allowed: &Qualifier) -> String {
        let known = self.names.saturate(allowed.names(), |name| self.spelling(name).is_some());
        let known = known.into_iter().filter(|&name| self.spelling(name).is_some());
        let names: Vec<String> = known.map(|name| self.noun(name)).collect();
        match (allowed.has_fresh(), names.is_empty()) {
            (true, true) => "must be newly made".to_string(),
            (true, false) => format!("may reach only new values and {}", listed(&names)),
            (false, true) => "must not reach anything".to_string(),
            (false, false) => format!("may reach only {}", listed(&names)),
        }
    }

    fn what_is_reached(&self, culprit: Member) -> String {
        match culprit.name() {
            Some(name) if self.spelling(name).is_some() || self.names[name].kind.is_abstract() => {
                format!("reaches {}", self.noun(name))
            }
            Some(name) if self.names[name].kind == Kind::Web => {
                format!("reaches {}", self.noun(name))
            }
            _ if culprit == Member::Unknown => "may reach anything".to_string(),
            _ => "reaches something new".to_string(),
        }
    }

    pub fn forgotten_argument(&self, span: Span, variant: VariantId, index: usize) -> Diagnostic {
        let (adt, field) =
            (&self.program[self.program[variant].adt], &self.program[variant].fields[index]);
        let (owner, name) = (&adt.name, &field.name);
        let message = format!(
            "the field `{name}` cannot be used, because it is not known what the type arguments of this `{owner}` reach"
        );
        Diagnostic::error(Code::Qualifier, span, message)
            .with_label(field.span, "values of the type argument can be put in through this")
            .with_help(format!("where the type of this `{owner}` is written, give each type argument a qualifier, such as `File^dir`, or make it a type parameter"))
    }

    /// Explains two types that would fit only if a self-reference stood for no more than the
    /// qualifier of a type argument.
    pub fn depends_on_itself(&self, span: Span, blame: Blame) -> Diagnostic {
        let value = self.quoted(blame.value, "this value");
        Diagnostic::error(Code::Qualifier, span, format!("the type that is expected of {value} does not cover what its values hold of their own"))
            .with_note("a value of a type parameter that is written with another qualifier, as in `A^fresh` or `A^any`, can reach more than `A` does")
            .with_help("in the signature or the field, write the type itself in place of the type parameter")
    }

    pub fn incomparable(&self, span: Span, blame: Blame) -> Diagnostic {
        let value = self.quoted(blame.value, "this value");
        Diagnostic::error(Code::Qualifier, span, format!("too little is known about what the parts of {value} may reach"))
            .with_help("write the type in full where the value comes from, with a qualifier on the content of each `Ref`, such as `Ref<List<File>^dir>`")
    }
}

pub fn miswritten(span: Span, mistake: Miswritten) -> Diagnostic {
    let (message, help) = match mistake {
        Miswritten::AnyOutsideParameter => (
            "`any` can be written only on a parameter",
            "list the names that the value may reach, or leave the qualifier out to have it inferred",
        ),
        Miswritten::KeptOutsideParameter => (
            "`*` can be written only on a parameter",
            "to say that the value reaches what a variable holds, name it without the `*`",
        ),
        Miswritten::OpenContent => (
            "`fresh` and `any` cannot be written on the content of a `Ref` or `&mut`",
            "each read gives the same value again, so list the names that it may reach, or leave the qualifier out",
        ),
        Miswritten::OpenField => (
            "`fresh` and `any` cannot be written on a field",
            "leave the qualifier out: a field then reaches whatever the whole value does",
        ),
        Miswritten::SelfNotCovariant => (
            "a function's own name can qualify only what the function gives out, not what it takes in or what a `Ref` holds",
            "name the variables that the function uses instead, or leave the qualifier out",
        ),
        Miswritten::KeptBesideNames => (
            "no plain name can stand beside a `*` in a qualifier",
            "list only the places that the argument may be stored in, each with its `*`",
        ),
        Miswritten::KeptLentParameter => (
            "a `&mut` parameter is only lent, so it cannot be kept",
            "take the value itself, or a `Ref` to it",
        ),
        Miswritten::KeptInItself => (
            "this parameter is kept in a place whose own type names it",
            "leave the parameter's name out of that type",
        ),
        Miswritten::NotAPlace => (
            "nothing can be kept in this",
            "after a `*`, name a `let mut` variable, or another parameter that is a `&mut` or a `Ref`",
        ),
    };
    Diagnostic::error(Code::Qualifier, span, message).with_help(help)
}
