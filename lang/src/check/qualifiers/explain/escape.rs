//! Explains `escape`: which name goes out of scope, and what would still hold it.

use super::super::finding::{Blame, Role};
use super::super::names::{Kind, NameId};
use super::super::set::Member;
use super::super::tree::{closure_in_place, named_function, tail_of};
use super::super::types::Origin;
use super::Explainer;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{FnKind, TyKind, VarId};
use crate::source::Span;

impl Explainer<'_> {
    /// Explains a value that flows into a region, but reaches a name that the region cannot hold.
    pub fn stuck(
        &self,
        span: Span,
        blame: Blame,
        from: Member,
        culprit: Member,
        region: NameId,
    ) -> Diagnostic {
        let target = &self.names[region];
        let written = target.written.as_ref().and_then(|written| written.set.as_ref());
        let ends = culprit.name().filter(|&name| {
            let is_new = matches!(self.names[name].kind, Kind::Temporary | Kind::TypeArgument(_));
            // A function's own web outlives each of its parameters.
            self.names[name].depth + u32::from(target.kind == Kind::Web) > target.depth
                && !(is_new && (written.is_some() || !target.kind.is_region()))
        });
        let diagnostic = match (ends, written) {
            (Some(name), _) if matches!(self.names[name].kind, Kind::TrialArgument(_)) => {
                self.lent_argument_escapes(span, blame, name, region)
            }
            (Some(name), _) => self.outlived(span, blame, from, name, region),
            (None, Some(written)) => {
                let diagnostic =
                    self.exceeds(span, blame, (from, culprit), &self.keeper(region), written);
                diagnostic
                    .with_label(target.span, "its qualifier is written here")
                    .with_help(self.widening_help(culprit.name(), target.span))
            }
            (None, None) => self.callers_content(span, blame, from, culprit, region),
        };
        self.where_kept(diagnostic, blame)
    }

    /// Names the holder of a region's values for a message: a variable, a `Ref`, a call's result or
    /// the host.
    fn keeper(&self, region: NameId) -> String {
        match self.names[region].kind {
            Kind::Host => "the host".to_string(),
            Kind::RefContent => "a `Ref`".to_string(),
            Kind::TypeArgument(_) => "the result of a call".to_string(),
            _ => self.owner(region),
        }
    }

    /// If the callee was inferred to keep the argument, adds a label at the store in its body.
    pub fn where_kept(&self, mut diagnostic: Diagnostic, blame: Blame) -> Diagnostic {
        let keepers: Vec<VarId> =
            match (blame.role, blame.value.and_then(|value| named_function(self.program, value))) {
                (_, Some(function)) if blame.trial => {
                    self.program[function].params.iter().map(|param| param.var).collect()
                }
                (Role::Argument(_, Some(var)), _) => vec![var],
                _ => return diagnostic,
            };
        let mut stores: Vec<(Span, NameId, NameId)> = (self.kept.iter())
            .filter(|&(&param, _)| self.var_of(param).is_some_and(|var| keepers.contains(&var)))
            .flat_map(|(&param, places)| {
                places.iter().map(move |&(place, span)| (span, param, place))
            })
            .collect();
        stores.sort();
        for (span, param, place) in stores {
            let verb = if place == NameId::HOST { "handed to" } else { "stored in" };
            diagnostic = diagnostic.with_label(
                span,
                format!("{} is {verb} {} here", self.owner(param), self.keeper(place)),
            );
        }
        diagnostic
    }

    /// Explains a function that returns or stores its argument, where the expected function type
    /// only lends it that argument for the call.
    fn lent_argument_escapes(
        &self,
        span: Span,
        blame: Blame,
        lent: NameId,
        region: NameId,
    ) -> Diagnostic {
        let (function, argument) = (
            self.callee(blame.value),
            self.spelling(lent).map_or("its argument".to_string(), |name| format!("`{name}`")),
        );
        let lender = match blame.role {
            Role::Argument(callee, _) => format!("{} only lends", self.callee(Some(callee))),
            _ => "its caller only lends".to_string(),
        };
        let is_result = matches!(self.names[region].kind, Kind::TypeArgument(_));
        let message = match is_result {
            true => {
                format!("the result of {function} reaches {argument}, which {lender} for the call")
            }
            false => format!(
                "{function} stores {argument} in {}, but {lender} it for the call",
                self.keeper(region)
            ),
        };
        let closure = blame.value.and_then(|value| closure_in_place(self.program, value));
        let tail = closure
            .and_then(|closure| self.program[closure].body)
            .map(|body| tail_of(self.program, body));
        let tail_span = tail
            .map(|tail| self.program[tail].span)
            .filter(|&tail| is_result && self.line(tail) == self.line(span));
        let mut diagnostic = Diagnostic::error(Code::Escape, tail_span.unwrap_or(span), message);
        if let (Some(var), Some(tail)) = (self.var_of(lent), tail) {
            diagnostic =
                diagnostic.with_label(self.program[var].span, "lent until the closure returns");
            if is_result {
                diagnostic =
                    self.chain(diagnostic, Some(tail), &self.qualifiers[tail], NameId::of_var(var));
            }
        }
        let verb = if is_result { "return" } else { "keep" };
        diagnostic.with_help(format!("finish with {argument} inside {function}, and {verb} only the data that you got from it"))
    }

    fn outlived(
        &self,
        span: Span,
        blame: Blame,
        from: Member,
        name: NameId,
        region: NameId,
    ) -> Diagnostic {
        let (keeper, what) = (self.keeper(region), self.noun(name));
        let kind = self.names[name].kind;
        let ending = match kind {
            _ if kind.is_abstract() => "is only lent for this call",
            Kind::Web => "must stay separate",
            _ => "ends sooner",
        };
        let message = match kind {
            Kind::Scrutinee => format!("{keeper} cannot keep a part of a value that {ending}"),
            _ => format!("{keeper} cannot keep {what}, which {ending}"),
        };
        let mut diagnostic = self.chain(
            Diagnostic::error(Code::Escape, span, message),
            blame.value,
            &from.into(),
            name,
        );
        diagnostic = diagnostic.with_label(
            self.names[name].span,
            match kind {
                _ if kind.is_abstract() => {
                    format!("{} is lent until this returns", self.owner(name))
                }
                Kind::Web => "this is declared `fresh`, which means separate".to_string(),
                Kind::Scrutinee => {
                    "it has no name, and ends with the names that it is taken apart into"
                        .to_string()
                }
                _ => format!("{} ends with the block that declares it", self.owner(name)),
            },
        );
        let keeper_span = match self.var_of(region) {
            Some(var) => self.program[var].span,
            None if self.names[region].kind == Kind::Web => self.web_holder(region).0,
            None => self.names[region].span,
        };
        let lives = if self.names[region].kind.is_region() {
            "lives longer"
        } else {
            "belongs to the caller"
        };
        let subject = self.spelling(region).map_or("this".to_string(), |name| format!("`{name}`"));
        diagnostic
            .with_label(keeper_span, format!("{subject} {lives}"))
            .with_help(self.outlived_help(blame, from, name, region))
    }

    fn outlived_help(&self, blame: Blame, from: Member, name: NameId, region: NameId) -> String {
        let (keeper, word) = (self.keeper(region), self.spelling(name).unwrap_or("it"));
        let beside = self.beside(region);
        match self.names[name].kind {
            Kind::Parameter(var) | Kind::Argument(var) => self.parameter_help(var, region),
            Kind::Generic(Origin::Declared(_)) => {
                format!("take the place as a parameter too, such as `&mut List<{word}>`")
            }
            Kind::Generic(_) => format!("return it, and let the caller store it in {keeper}"),
            Kind::Scrutinee => format!(
                "give the whole value a `let` {beside}, or make this part by itself and store it directly"
            ),
            Kind::Variable(var) if self.names[name].owned => {
                self.move_help(blame, from, var, region)
            }
            Kind::Web => "leave `fresh` off the parameter, so that it can be kept".to_string(),
            Kind::Cell(var) => self.move_help(blame, from, var, region),
            Kind::Content(_) => format!(
                "declare `{word}` inside a block whose value is stored, as in `{{ let mut {word} = ..; ..; {word} }}`"
            ),
            _ if !self.names[region].kind.is_region() => {
                format!("store the value directly, without naming it `{word}` first")
            }
            _ => format!("declare {} {beside}, so that they end together", self.owner(name)),
        }
    }

    fn beside(&self, region: NameId) -> String {
        match self.names[region].kind {
            Kind::Host => "at the top level".to_string(),
            Kind::RefContent => "beside that `Ref`".to_string(),
            Kind::Web => "beside those objects".to_string(),
            _ => format!("beside {}", self.keeper(region)),
        }
    }

    /// The help for a local that could be moved into the region, unless something else needs it.
    fn move_help(&self, blame: Blame, from: Member, var: VarId, region: NameId) -> String {
        let (name, word) = (NameId::of_var(var), &self.program[var].name);
        // The local may come in through another, as in `let hook = || *cell; hooks.push(hook);`.
        let path = self.path(from.name().into_iter(), name).unwrap_or_default();
        let through = path.iter().rev().nth(1).filter(|&&it| self.spelling(it).is_some());
        let code = through.and_then(|&it| self.cause(it, Member::Name(name)));
        let code = code.or(blame.value.map(|value| self.program[value].span));
        let last = code.and_then(|code| self.last_use(var, code));
        let is_in_closure = last.as_ref().map_or(self.program[var].mutable, |it| it.is_in_closure);
        let can_move = last.is_some_and(|it| it.can_move) && !self.stored_twice.contains(&name);
        match (can_move, is_in_closure) {
            (true, true) => format!("write `move` before the closure, to move `{word}` into it"),
            (true, false) => format!("write `move {word}`, since nothing here uses it afterwards"),
            (false, false) => format!(
                "store it once, with `move {word}`, and from then on reach it through {}",
                self.keeper(region)
            ),
            (false, true) if self.names[region].kind.is_callers_content() => format!(
                "`{word}` is needed in more than one place, so `move` will not do: take it as a `Ref` parameter, which the caller makes"
            ),
            (false, true) => format!(
                "`{word}` is needed in more than one place, so `move` will not do: declare it {}, or keep a list there with one for each run of this code",
                self.beside(region)
            ),
        }
    }

    fn parameter_help(&self, var: VarId, region: NameId) -> String {
        let program = self.program;
        let name = &program[var].name;
        let function = program[var].function.map(|function| &program[function]);
        let is_untyped = function.is_some_and(|function| {
            function.params.iter().any(|param| param.var == var && param.written.is_none())
        });
        let is_resource = program.types.holds(program[var].ty).resource;
        let from_host =
            function.is_some_and(|function| function.public && function.kind == FnKind::Item);
        let place = match self.names[region].kind {
            Kind::Web => self.web_holder(region).1,
            _ => self.spelling(region),
        };
        match (self.names[region].kind, place) {
            _ if program[var].is_lent() => match self.var_of(region) == Some(var) {
                true => self.held_function_help(NameId::of_var(var), true),
                false => self.lent_place_help(name),
            },
            _ if is_untyped || is_resource && from_host => format!("finish with `{name}` here, and keep only the data that you got from it"),
            (Kind::RefContent, _) => "keep it in a `let mut` variable instead of a `Ref`, or take the `Ref` as a parameter".to_string(),
            (_, Some(place)) => format!("if callers should hand it over to be kept, write {}", self.declaration(var, &format!("*{place}"))),
            _ => format!("finish with `{name}` here, and keep only the data that you got from it"),
        }
    }

    /// Explains a store into a place that the caller owns, after which the place would reach more
    /// than the caller knows of.
    fn callers_content(
        &self,
        span: Span,
        blame: Blame,
        from: Member,
        culprit: Member,
        region: NameId,
    ) -> Diagnostic {
        let keeper = self.keeper(region);
        let name = culprit.name().filter(|&name| self.spelling(name).is_some());
        let what = name.map_or("a new value".to_string(), |name| self.noun(name));
        let message = match keeper == what {
            true => format!("{keeper} is only lent, so it cannot hold a function that uses it"),
            false => {
                format!("{keeper} belongs to the caller, and must not be made to reach {what}")
            }
        };
        let mut diagnostic = Diagnostic::error(Code::Qualifier, span, message);
        if let Some(var) = self.var_of(region) {
            diagnostic = diagnostic
                .with_label(self.program[var].span, "the caller must know all that this can reach");
        }
        let Some(name) = name else {
            return diagnostic
                .with_help("take the place as `&mut`, through which new values may be added");
        };
        let is_struct = self
            .var_of(region)
            .is_some_and(|var| matches!(self.program[self.program[var].ty], TyKind::Adt(..)));
        let help = match self.names[name].kind {
            Kind::Parameter(var) | Kind::Argument(var) if self.program[var].function.is_some() => {
                self.parameter_help(var, region)
            }
            Kind::Generic(_) => {
                "give both places the same type parameter, as in `fn f<A>(a: &mut A, b: &mut A)`"
                    .to_string()
            }
            _ if let Some(var) =
                self.var_of(region).filter(|&var| self.is_lent_to_closure(var)) =>
            {
                let (name, ty) = (&self.program[var].name, self.program.show(self.program[var].ty));
                format!(
                    "keep the `{ty}` in a `Ref`, and give the closure `{name}: Ref<{ty}>` instead of `&mut {ty}`"
                )
            }
            _ if is_struct && self.holds_resource(name) => {
                let ty = self
                    .var_of(name)
                    .map(|var| self.program.show(self.program[var].ty))
                    .unwrap_or_default();
                format!(
                    "keep the `{ty}` in the struct too, and use that field here instead of {}",
                    self.owner(name)
                )
            }
            _ => {
                "take the value as a parameter, so that the caller sees what is stored".to_string()
            }
        };
        self.chain(diagnostic, blame.value, &from.into(), name).with_help(help)
    }

    fn is_lent_to_closure(&self, var: VarId) -> bool {
        let var = &self.program[var];
        var.is_lent() && var.function.is_some_and(|id| self.program[id].kind == FnKind::Closure)
    }

    pub fn cell_outlives(
        &self,
        span: Span,
        blame: Blame,
        culprit: NameId,
        region: Option<NameId>,
    ) -> Diagnostic {
        let what = match self.spelling(culprit) {
            Some(_) => self.noun(culprit),
            None => "values that were made here".to_string(),
        };
        let message = match (region, blame.role) {
            (Some(region), _) if !matches!(self.names[region].kind, Kind::TypeArgument(_)) => {
                format!("{} cannot keep a `Ref` that holds {what}", self.keeper(region))
            }
            (_, Role::Result(function)) => {
                format!("{} cannot return a `Ref` that holds {what}", self.function_name(function))
            }
            _ => format!("a `Ref` that holds {what} cannot leave this scope"),
        };
        let label = match self.spelling(culprit) {
            Some(name) => format!("`{name}` ends before the `Ref` does"),
            None => "what this holds has no name outside".to_string(),
        };
        Diagnostic::error(Code::Escape, span, message)
            .with_label(self.names[culprit].span, label)
            .with_note("the type of a `Ref` says exactly what it may hold, so all of that must last as long as it does")
            .with_help("hand out the content itself, and wrap it in a `Ref` where it is used")
    }

    pub fn lent_cell_returned(&self, span: Span, blame: Blame, cell: NameId) -> Diagnostic {
        let message =
            format!("the result reaches {}, which is only lent for this call", self.noun(cell));
        let diagnostic = self.chain(
            Diagnostic::error(Code::Escape, span, message),
            blame.value,
            &cell.into(),
            cell,
        );
        let name = self.spelling(cell).unwrap_or("it");
        diagnostic
            .with_label(
                self.names[cell].span,
                "the caller takes this place back when the function returns",
            )
            .with_help(self.lent_place_help(name))
    }

    /// The help for a `&mut` parameter that a closure would use after the call.
    fn lent_place_help(&self, name: &str) -> String {
        let star = if name == "self" { "" } else { "*" };
        format!(
            "to share it with the caller from now on, take a `Ref` in place of the `&mut`; if its present value is enough, use a copy: `let copy = {star}{name};`"
        )
    }
}
