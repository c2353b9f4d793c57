//! What to call names and expressions in a message.

use super::super::names::{Kind, NameId};
use super::super::tree::{closure_in_place, named_function, unconverted};
use super::super::types::Origin;
use super::Explainer;
use crate::diagnostic::shortened;
use crate::hir::{
    ExprId, ExprKind, FnId, FnKind, Mode, QualifierName, Ty, Var, VarId, VarKind, Written,
};
use crate::source::Span;

/// The longest code, in bytes, that is quoted in a message. Longer code is only underlined.
const MAX_QUOTED: usize = 32;

/// The most items of a list that are spelt out.
const MAX_LISTED: usize = 8;

/// `a`, `a and b`, or `a, b and c`.
pub fn listed(items: &[String]) -> String {
    match items {
        [] => String::new(),
        [only] => only.clone(),
        _ if items.len() > MAX_LISTED => {
            format!("{} and {} more", items[..MAX_LISTED].join(", "), items.len() - MAX_LISTED)
        }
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

    /// The path of the module that declares the name at its top level, if the error is in another.
    fn foreign_module(&self, name: NameId) -> Option<&str> {
        let program = self.program;
        let span = match (self.names[name].kind, self.var_of(name)) {
            (Kind::Function(id), _) if program[id].kind == FnKind::Item => program[id].name_span,
            (_, Some(var)) if program[var].kind == VarKind::TopLevel => program[var].span,
            _ => return None,
        };
        let module = program.modules.values().find(|module| module.source == span.source)?;
        (span.source != self.source && !module.path.is_empty()).then_some(&module.path)
    }

    /// Where the author wrote the word for the name.
    fn declared_at(&self, name: NameId) -> Span {
        match (self.names[name].kind, self.var_of(name)) {
            (_, Some(var)) => self.program[var].span,
            (Kind::Function(function), _) => self.program[function].name_span,
            _ => self.names[name].span,
        }
    }

    /// Whether a qualifier that is written at this place could list the name, and mean it.
    pub fn can_be_listed(&self, name: NameId, at: Span) -> bool {
        let (program, declared) = (self.program, self.declared_at(name));
        let Some(word) = self.spelling(name).filter(|_| declared.source == at.source) else {
            return false;
        };
        let is_in_item =
            program.functions.values().any(|it| it.kind == FnKind::Item && it.span.contains(at));
        let is_in_scope = match (self.names[name].kind, self.var_of(name)) {
            _ if declared.start < at.start => true,
            (Kind::Function(function), _) => program[function].kind == FnKind::Item,
            (_, var) => is_in_item && var.is_some_and(|it| program[it].kind == VarKind::TopLevel),
        };
        let hides_it = |var: &Var| {
            &*var.name == word
                && var.span.source == at.source
                && (declared.end..at.start).contains(&var.span.start)
                && var.function.is_none_or(|function| program[function].span.contains(at))
        };
        is_in_scope && !program.vars.values().any(hides_it)
    }

    /// The word for the name, in quotes. It has its module if that is not the one of the error, and
    /// the place of its declaration if the error uses the same word for another name.
    fn quoted_name(&self, name: NameId) -> Option<String> {
        let word = shortened(self.spelling(name)?);
        let quoted = match self.foreign_module(name) {
            Some(module) => format!("`{module}::{word}`"),
            None => format!("`{word}`"),
        };
        let (declared, mut meanings) = (self.declared_at(name), self.meanings.borrow_mut());
        let namesakes = meanings.entry(quoted.clone()).or_default();
        namesakes.insert(declared);
        if namesakes.len() == 1 {
            return Some(quoted);
        }
        let line = self.line(declared);
        let place = match namesakes.iter().filter(|&&other| self.line(other) == line).count() {
            1 => format!("line {line}"),
            _ => format!(
                "line {line}, column {}",
                self.program.sources.get(declared.source).position(declared.start).column
            ),
        };
        Some(format!("{quoted} ({place})"))
    }

    /// Describes a name as the object of a sentence, such as "what `xs` holds".
    pub fn noun(&self, name: NameId) -> String {
        match (self.names[name].kind, self.quoted_name(name)) {
            (Kind::Generic(Origin::Declared(_)), Some(word)) => format!("a value of type {word}"),
            (Kind::Content(_) | Kind::Generic(_), Some(word)) => format!("what {word} holds"),
            (_, Some(word)) => word,
            (Kind::Host, _) => "what the host keeps".to_string(),
            (Kind::Web, _) => self.web_noun(name),
            (Kind::RefContent, _) => "what a `Ref` holds".to_string(),
            (Kind::Function(_), _) => "the closure".to_string(),
            (kind, _) if kind.is_abstract() => "an argument".to_string(),
            _ => "a value without a name".to_string(),
        }
    }

    /// Describes a name by the variable that it belongs to, if there is one, and otherwise as
    /// `noun` does.
    pub fn owner(&self, name: NameId) -> String {
        self.var_of(name).and_then(|_| self.quoted_name(name)).unwrap_or_else(|| self.noun(name))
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
            Some(expr)
                if let ExprKind::Var(var) = self.program[self.bare(expr)].kind
                    && self.text(expr) == self.var_name(var)
                    && self.foreign_module(NameId::of_var(var)).is_none()
                    && let Some(word) = self.quoted_name(NameId::of_var(var)) =>
            {
                word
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

    /// A plain type as it is written before a `^`.
    pub fn qualifiable(&self, ty: Ty) -> String {
        let ty = self.program.show(ty);
        if ty.starts_with("fn") { format!("({ty})") } else { ty }
    }

    /// A parameter with its plain type and the given qualifier, as it would be written.
    pub fn declaration(&self, var: VarId, qualifier: &str) -> String {
        let ty = self.qualifiable(self.program[var].ty);
        let mode = if self.program[var].kind == VarKind::Param(Mode::Move) { "move " } else { "" };
        format!("`{mode}{}: {ty}^{qualifier}`", self.program[var].name)
    }

    /// The written type of this parameter or `needs`.
    pub fn written_type(&self, var: VarId) -> Option<&Written> {
        let program = self.program;
        let params =
            program[var].function.map_or(&program.needs, |function| &program[function].params);
        Some(&program[params.iter().find(|param| param.var == var)?.written?])
    }

    /// Whether a qualifier is written on the type of this parameter or `needs`.
    pub fn has_written_qualifier(&self, var: VarId) -> bool {
        self.written_type(var).is_some_and(|written| written.qualifier.is_some())
    }

    /// Whether the parameter is `fresh`, as it is written or by default.
    pub fn is_fresh(&self, var: VarId) -> bool {
        match self.written_type(var).and_then(|written| written.qualifier.as_ref()) {
            Some(written) => written.names.iter().any(|&(name, _)| name == QualifierName::Fresh),
            None => self.program.types.holds(self.program[var].ty).capability,
        }
    }

    pub fn holds_resource(&self, name: NameId) -> bool {
        self.var_of(name).is_some_and(|var| self.program.types.holds(self.program[var].ty).resource)
    }
}
