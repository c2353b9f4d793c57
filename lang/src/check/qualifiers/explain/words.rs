//! What to call names and expressions in a message.

use super::super::names::{Kind, NameId};
use super::super::tree::{closure_in_place, named_function, unconverted};
use super::super::types::Origin;
use super::Explainer;
use crate::hir::{ExprId, ExprKind, FnId, FnKind, Mode, VarId, VarKind};
use crate::source::Span;

/// The longest code, in bytes, that is quoted in a message. Longer code is only underlined.
const MAX_QUOTED: usize = 32;

/// `a`, `a and b`, or `a, b and c`.
pub fn listed(items: &[String]) -> String {
    match items {
        [] => String::new(),
        [only] => only.clone(),
        [first @ .., last] => format!("{} and {last}", first.join(", ")),
    }
}

impl Explainer<'_> {
    pub fn is_authors(&self, span: Span) -> bool {
        span != Span::default() && !self.program.sources.get(span.source).builtin
    }

    /// The variable that the name is, or whose content it stands for.
    pub fn var_of(&self, name: NameId) -> Option<VarId> {
        match self.names[name].kind {
            Kind::Variable(var)
            | Kind::Cell(var)
            | Kind::Content(var)
            | Kind::Parameter(var)
            | Kind::Argument(var) => Some(var),
            Kind::TrialArgument(var) | Kind::Generic(Origin::Lent(var) | Origin::Held(var)) => var,
            _ => None,
        }
    }

    pub fn var_name(&self, var: VarId) -> Option<&str> {
        let var = &self.program[var];
        (self.is_authors(var.span) && &*var.name != "_").then_some(&var.name)
    }

    /// The word that the author wrote for the name, if there is one.
    pub fn spelling(&self, name: NameId) -> Option<&str> {
        match self.names[name].kind {
            Kind::Function(function) => {
                Some(&*self.program[function].name).filter(|name| !name.is_empty())
            }
            Kind::Generic(Origin::Declared(param)) => {
                self.is_authors(self.program[param].span).then_some(&*self.program[param].name)
            }
            _ => self.var_name(self.var_of(name)?),
        }
    }

    /// Describes a name as the object of a sentence, such as "what `xs` holds".
    pub fn noun(&self, name: NameId) -> String {
        match (self.names[name].kind, self.spelling(name)) {
            (Kind::Generic(Origin::Declared(_)), Some(word)) => format!("a value of type `{word}`"),
            (Kind::Content(_) | Kind::Generic(_), Some(word)) => format!("what `{word}` holds"),
            (_, Some(word)) => format!("`{word}`"),
            (Kind::Host, _) => "what the host keeps".to_string(),
            (Kind::RefContent, _) => "what a `Ref` holds".to_string(),
            (Kind::Function(_), _) => "the closure".to_string(),
            (kind, _) if kind.is_abstract() => "an argument".to_string(),
            _ => "a value without a name".to_string(),
        }
    }

    /// Describes a name by the variable that it belongs to, if there is one, and otherwise as
    /// `noun` does.
    pub fn owner(&self, name: NameId) -> String {
        match self.var_of(name).and_then(|var| self.var_name(var)) {
            Some(word) => format!("`{word}`"),
            None => self.noun(name),
        }
    }

    /// The expression without conversions and without a `&mut` before it.
    pub fn bare(&self, expr: ExprId) -> ExprId {
        let expr = unconverted(self.program, expr);
        if let ExprKind::Lend(place) = self.program[expr].kind { place } else { expr }
    }

    /// The expression's own text, if it is short.
    pub fn text(&self, expr: ExprId) -> Option<&str> {
        let text = self.program.sources.text(self.program[self.bare(expr)].span);
        (text.len() <= MAX_QUOTED && !text.contains(['\n', '`'])).then_some(text)
    }

    /// The expression as the subject of a sentence.
    pub fn quoted(&self, expr: Option<ExprId>, otherwise: &str) -> String {
        match expr {
            Some(expr) if closure_in_place(self.program, expr).is_some() => {
                "the closure".to_string()
            }
            expr => expr
                .and_then(|expr| self.text(expr))
                .map_or_else(|| otherwise.to_string(), |text| format!("`{text}`")),
        }
    }

    pub fn callee(&self, callee: Option<ExprId>) -> String {
        match callee.and_then(|callee| named_function(self.program, callee)) {
            Some(function) => self.function_name(function),
            None => self.quoted(callee, "this function"),
        }
    }

    pub fn function_name(&self, function: FnId) -> String {
        match &self.program[function] {
            function if function.kind == FnKind::Closure => "the closure".to_string(),
            function => format!("`{}`", function.name),
        }
    }

    /// A parameter with its plain type and the given qualifier, as it would be written.
    pub fn declaration(&self, var: VarId, qualifier: &str) -> String {
        let ty = self.program.show(self.program[var].ty);
        let ty = if ty.starts_with("fn") { format!("({ty})") } else { ty };
        let mode = if self.program[var].kind == VarKind::Param(Mode::Move) { "move " } else { "" };
        format!("`{mode}{}: {ty}^{qualifier}`", self.program[var].name)
    }

    /// Whether a qualifier is written on the type of this parameter or `needs`.
    pub fn has_written_qualifier(&self, var: VarId) -> bool {
        let program = self.program;
        let params =
            program[var].function.map_or(&program.needs, |function| &program[function].params);
        let param = params.iter().find(|param| param.var == var);
        param
            .and_then(|param| param.written)
            .is_some_and(|written| program[written].qualifier.is_some())
    }

    pub fn holds_resource(&self, name: NameId) -> bool {
        self.var_of(name).is_some_and(|var| self.program.types.holds(self.program[var].ty).resource)
    }
}
