//! Gives each name of a pattern its place, where the pattern takes apart something that is lent.

use super::super::Checker;
use super::super::expr::without_parentheses;
use super::{Access, start_of};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    BinaryOp, ExprId, ExprKind, LentName, Literal, Pattern, PatternId, PatternKind, Stmt, Ty,
    TyKind, VarId, VarKind, VariantId,
};
use crate::stack::grow;
use crate::syntax::ast;

/// Which parts of a value are places.
pub(super) enum Source {
    Copy,
    /// If the script did not ask for the loan, only the names that it changes are lent.
    Place {
        place: ExprId,
        is_asked_for: bool,
    },
    /// The payload of a `Some` or an `Ok` is this place.
    Payload(ExprId),
    Tuple(Vec<Source>),
}

/// A value that patterns are matched against.
pub(in super::super) struct Scrutinee {
    /// It has to run first, in a scope that includes the pattern's.
    pub prelude: Vec<Stmt>,
    pub value: ExprId,
    pub(super) source: Source,
}

/// The alternative that is taken at each or-pattern of an arm. A name has one place, so an arm whose
/// alternatives bind lent names is checked once for each way to choose among them.
#[derive(Default)]
pub(in super::super) struct Choices {
    /// For each or-pattern in the order in which they are met, the position that is taken and the
    /// number of alternatives.
    taken: Vec<(usize, usize)>,
    /// The or-patterns that this round has met.
    met: Vec<PatternId>,
}

/// What is the same for all the names of one place.
#[derive(Clone, Copy)]
struct Loan {
    origin: ExprId,
    is_asked_for: bool,
}

impl<'a> Checker<'a> {
    /// Checks what follows `match`, or the `=` of a `let`.
    pub(in super::super) fn scrutinee(&mut self, syntax: &'a ast::Expr) -> Scrutinee {
        let value = self.infer(syntax, None);
        self.as_scrutinee(syntax, value)
    }

    pub(in super::super) fn as_scrutinee(
        &mut self,
        syntax: &ast::Expr,
        value: ExprId,
    ) -> Scrutinee {
        let mut prelude = Vec::new();
        let (value, source) = self.source_of(syntax, value, &mut prelude);
        Scrutinee { prelude, value, source }
    }

    fn source_of(
        &mut self,
        syntax: &ast::Expr,
        value: ExprId,
        prelude: &mut Vec<Stmt>,
    ) -> (ExprId, Source) {
        let place = match (&without_parentheses(syntax).kind, self.lending.accesses.remove(&value))
        {
            (_, Some(Access::Lent(part))) if self.is_part_of_resource(part) => {
                return (part, Source::Copy);
            }
            (_, Some(Access::Lent(place))) => self.place_for_temporary(place),
            (_, Some(Access::Optional { prelude: own, value, place })) => {
                prelude.extend(own);
                return (value, Source::Payload(place));
            }
            (_, Some(other)) => {
                self.lending.accesses.insert(value, other);
                return (value, Source::Copy);
            }
            (ast::ExprKind::Tuple(parts), _) => return self.tuple_source(parts, value, prelude),
            (ast::ExprKind::Path(_), _) if self.is_implicit_loan(value) => {
                return (value, Source::Place { place: value, is_asked_for: false });
            }
            (ast::ExprKind::MethodCall { .. } | ast::ExprKind::Try(_), _)
                if self.is_prepared(value) =>
            {
                value
            }
            _ => return (value, Source::Copy),
        };
        self.pin_place(place, prelude);
        (place, Source::Place { place, is_asked_for: true })
    }

    fn tuple_source(
        &mut self,
        syntax: &[ast::Expr],
        tuple: ExprId,
        prelude: &mut Vec<Stmt>,
    ) -> (ExprId, Source) {
        let ExprKind::Tuple(parts) = self.program[tuple].kind.clone() else {
            return (tuple, Source::Copy);
        };
        let (mut values, mut sources, mut done) = (Vec::new(), Vec::<Source>::new(), 0);
        for (syntax, part) in syntax.iter().zip(parts) {
            let mut own = Vec::new();
            let (value, source) = grow(|| self.source_of(syntax, part, &mut own));
            // What stands before a place is evaluated before that place is chosen.
            if source.is_asked_for() {
                for at in std::mem::replace(&mut done, values.len())..values.len() {
                    self.evaluate_copies(&mut values[at], &sources[at], prelude);
                }
            }
            prelude.extend(own);
            values.push(value);
            sources.push(source);
        }
        let parts = values;
        if sources.iter().all(|source| matches!(source, Source::Copy))
            && matches!(&self.program[tuple].kind, ExprKind::Tuple(old) if *old == parts)
        {
            return (tuple, Source::Copy);
        }
        let ty = self.intern(TyKind::Tuple(parts.iter().map(|&it| self.program[it].ty).collect()));
        (self.program[tuple].kind, self.program[tuple].ty) = (ExprKind::Tuple(parts), ty);
        (tuple, Source::Tuple(sources))
    }

    fn evaluate_copies(&mut self, value: &mut ExprId, source: &Source, prelude: &mut Vec<Stmt>) {
        match (source, self.program[*value].kind.clone()) {
            (Source::Copy, _) if !self.is_fixed(*value) => {
                let var = self.evaluated(*value, prelude);
                *value = self.read(var, self.span(*value));
            }
            (Source::Tuple(sources), ExprKind::Tuple(mut parts)) => {
                for (part, source) in parts.iter_mut().zip(sources) {
                    grow(|| self.evaluate_copies(part, source, prelude));
                }
                self.program[*value].kind = ExprKind::Tuple(parts);
            }
            _ => {}
        }
    }

    /// Whether the expression is a part of a resource, or a collection of parts. Those are changed
    /// through any name, so `&mut` adds nothing.
    pub(super) fn is_part_of_resource(&mut self, expr: ExprId) -> bool {
        self.getter_called(self.program.path(expr).root).is_some()
            && self.is_known_to_be_tracked(self.program[expr].ty)
    }

    /// Whether the expression is a name that is or may become lent, or a prepared place. Such an
    /// expression can be lent on without `&mut`.
    pub(in super::super) fn stands_for_place(&self, expr: ExprId) -> bool {
        match self.program[expr].kind {
            ExprKind::Var(var) => {
                self.program[var].is_lent()
                    || self.program[var].kind == VarKind::LentName
                    || self.lending.candidates.contains_key(&var)
            }
            _ => self.is_prepared(expr),
        }
    }

    pub(super) fn is_implicit_loan(&self, expr: ExprId) -> bool {
        self.context.module().is_some() && self.stands_for_place(expr)
    }

    /// Whether `*` before this name or prepared place means the place itself. Before a copy of a
    /// `Ref` it means the content.
    pub(in super::super) fn dereferences_to_itself(&mut self, expr: ExprId) -> bool {
        match self.program[expr].kind {
            ExprKind::Var(var) if self.lending.candidates.contains_key(&var) => {
                let ty = self.ty(expr);
                let may_be_cell = matches!(
                    self.program[self.program.upper_bound(ty)],
                    TyKind::Ref(_) | TyKind::Infer(_)
                );
                !may_be_cell && self.make_lent(var)
            }
            _ => self.stands_for_place(expr),
        }
    }

    /// Makes a candidate a lent name, since the code changes it. Returns whether the variable is a
    /// lent name now.
    pub(in super::super) fn make_lent(&mut self, var: VarId) -> bool {
        if let Some(name) = self.lending.candidates.remove(&var) {
            grow(|| self.require_place(name.place));
            self.declare_lent_name(var, name);
        }
        self.program[var].kind == VarKind::LentName
    }

    fn declare_lent_name(&mut self, var: VarId, name: LentName) {
        if self.program[var].kind == VarKind::TopLevel {
            for module in self.program.modules.values_mut().rev() {
                if let Some(position) = module.vars.iter().rposition(|&it| it == var) {
                    module.vars.remove(position);
                    break;
                }
            }
        }
        self.lending.declared_mut.extend(self.program[var].mutable.then_some(var));
        (self.program[var].kind, self.program[var].mutable) = (VarKind::LentName, false);
        self.program.lent_names.names.insert(var, name);
    }

    /// Lets the variable stand for a place, or makes it a candidate for that.
    pub(super) fn name_place(&mut self, var: VarId, name: LentName, is_asked_for: bool) {
        self.hold(size_of::<LentName>());
        if is_asked_for {
            self.declare_lent_name(var, name);
        } else {
            self.lending.candidates.insert(var, name);
        }
    }

    /// Gives their places to the names of the one pattern that a value is matched against.
    pub(in super::super) fn lend_to_pattern(&mut self, pattern: PatternId, value: &Scrutinee) {
        let mut choices = Choices::default();
        self.lend_to_arm(pattern, value, &mut choices);
        self.lending.undivided.extend(choices.met);
    }

    /// As [`Checker::lend_to_pattern`], for a `let`.
    pub(in super::super) fn lend_to_let(&mut self, pattern: PatternId, value: &mut Scrutinee) {
        // A `let` that only names a place evaluates nothing, but an index has to fail here.
        if let (PatternKind::Bind { .. }, &Source::Place { place, .. }) =
            (&self.program[pattern].kind, &value.source)
            && self.has_index(place)
        {
            let place = self.copy_place(place);
            value.prelude.push(self.probe(place));
        }
        self.lend_to_pattern(pattern, value);
    }

    fn has_index(&self, mut place: ExprId) -> bool {
        while let ExprKind::Field { base, .. } = self.program[place].kind {
            place = base;
        }
        matches!(
            self.program[place].kind,
            ExprKind::Index { .. } | ExprKind::HostPlace { key: Some(_), .. }
        )
    }

    pub(in super::super) fn lend_to_arm(
        &mut self,
        pattern: PatternId,
        value: &Scrutinee,
        choices: &mut Choices,
    ) {
        self.lend_source(pattern, &value.source, choices);
    }

    fn lend_source(&mut self, pattern: PatternId, source: &Source, choices: &mut Choices) {
        let Pattern { ref kind, span, .. } = self.program[pattern];
        match (source, kind) {
            (Source::Copy, _) => {}
            (&Source::Place { place, is_asked_for }, _) => {
                self.lend_place(pattern, place, Loan { origin: place, is_asked_for }, choices)
            }
            (_, PatternKind::Or(_)) => {
                if let Some(alternative) = self.choose(pattern, choices) {
                    grow(|| self.lend_source(alternative, source, choices));
                }
            }
            (&Source::Payload(place), PatternKind::Variant { variant, fields }) => {
                if let (VariantId::SOME | VariantId::OK, &[(_, payload)]) = (*variant, &fields[..])
                {
                    self.lend_source(
                        payload,
                        &Source::Place { place, is_asked_for: true },
                        choices,
                    );
                }
            }
            (Source::Tuple(sources), PatternKind::Tuple(parts)) => {
                for (part, source) in parts.clone().into_iter().zip(sources) {
                    grow(|| self.lend_source(part, source, choices));
                }
            }
            (_, PatternKind::Bind { .. }) if source.is_asked_for() => {
                let message =
                    "a name can stand for one place, but not for a value that holds places";
                let help = match source {
                    Source::Payload(_) => "take it apart here, as in `if let Some(x) = ..`",
                    _ => "take it apart here, as in `(i, x)`",
                };
                self.report(Diagnostic::error(Code::Type, span, message).with_help(help));
            }
            _ => {}
        }
    }

    fn lend_place(
        &mut self,
        pattern: PatternId,
        place: ExprId,
        mut loan: Loan,
        choices: &mut Choices,
    ) {
        let mut parts = Vec::new();
        match self.program[pattern].kind.clone() {
            PatternKind::Bind { var, inner } => {
                // A `mut` binding is a copy, as in Rust, unless it is the reference itself.
                if !self.program[var].mutable || loan.is_asked_for && place == loan.origin {
                    let name = LentName {
                        place: self.copy_place(place),
                        parent: None,
                        origin: loan.origin,
                        is_hidden: false,
                        mentions: Vec::new(),
                        end: 0,
                    };
                    self.name_place(var, name, loan.is_asked_for);
                }
                // The names after an `@` overlap this one, so they must not count as its siblings.
                if let Some(inner) = inner {
                    loan.origin = self.copy_place(place);
                    parts.push((inner, place));
                }
            }
            PatternKind::Tuple(fields) => {
                let field = |(index, it)| (it, self.field_place(place, None, index, it));
                parts.extend((0..).zip(fields).map(field));
            }
            PatternKind::Variant { variant, fields } => {
                let variant =
                    (!self.program[self.program[variant].adt].is_struct).then_some(variant);
                let field = |(index, it)| (it, self.field_place(place, variant, index, it));
                parts.extend(fields.into_iter().map(field));
            }
            PatternKind::List { before, after, .. } => {
                let offsets = (0..before.len() as i64).chain(-(after.len() as i64)..0);
                for (offset, &element) in offsets.zip(before.iter().chain(&after)) {
                    parts.push((element, self.element_place(place, offset, element)));
                }
            }
            PatternKind::Or(_) => parts.extend(self.choose(pattern, choices).map(|it| (it, place))),
            PatternKind::Wildcard | PatternKind::Literal(_) | PatternKind::Range { .. } => {}
        }
        for (part, place) in parts {
            grow(|| self.lend_place(part, place, loan, choices));
        }
    }

    fn field_place(
        &mut self,
        base: ExprId,
        variant: Option<VariantId>,
        index: u32,
        pattern: PatternId,
    ) -> ExprId {
        let Pattern { ty, span, .. } = self.program[pattern];
        self.add(ExprKind::Field { base, index, variant }, ty, start_of(span))
    }

    /// The element at `offset`, which counts from the end if it is negative.
    fn element_place(&mut self, base: ExprId, offset: i64, pattern: PatternId) -> ExprId {
        let (ty, span) = (self.program[pattern].ty, start_of(self.program[pattern].span));
        let mut index = self.literal(Literal::Int(offset), span);
        if offset < 0 {
            let length = self.built_in_call("List", "len", vec![base], span);
            index = self.add(ExprKind::Binary(BinaryOp::Add, length, index), Ty::INT, span);
        }
        self.add(ExprKind::Index { base, index }, ty, span)
    }

    /// The alternative to take, if the or-pattern binds any name.
    fn choose(&mut self, pattern: PatternId, choices: &mut Choices) -> Option<PatternId> {
        let PatternKind::Or(alternatives) = &self.program[pattern].kind else { return None };
        self.program.bound_by(pattern).first()?;
        if choices.taken.len() == choices.met.len() {
            choices.taken.push((0, alternatives.len()));
        }
        let (position, _) = choices.taken[choices.met.len()];
        choices.met.push(pattern);
        alternatives.get(position).copied()
    }

    fn binds_lent_name(&self, pattern: PatternId) -> bool {
        self.program
            .bound_by(pattern)
            .iter()
            .any(|&var| self.program[var].kind == VarKind::LentName)
    }

    /// Ends a round for an arm whose body has been checked. If its or-patterns bind a lent name,
    /// this leaves only the chosen alternatives, and returns whether there are more to choose.
    pub(in super::super) fn has_further_choice(&mut self, choices: &mut Choices) -> bool {
        let met = std::mem::take(&mut choices.met);
        let is_first = choices.taken.iter().all(|&(position, _)| position == 0);
        if is_first && !met.iter().any(|&pattern| self.binds_lent_name(pattern)) {
            return false;
        }
        for (&pattern, &(position, _)) in met.iter().zip(&choices.taken).rev() {
            if let PatternKind::Or(alternatives) = &self.program[pattern].kind
                && let Some(&chosen) = alternatives.get(position)
            {
                self.program[pattern] = self.program[chosen].clone();
            }
        }
        while choices.taken.pop_if(|(position, count)| *position + 1 >= *count).is_some() {}
        let Some((position, _)) = choices.taken.last_mut() else { return false };
        *position += 1;
        self.work(ARM_STEPS) && self.has_room()
    }

    pub(super) fn refuse_undivided_patterns(&mut self) {
        for pattern in std::mem::take(&mut self.lending.undivided) {
            if self.binds_lent_name(pattern) {
                let message = "only in a `match` can the alternatives of a pattern lend a name";
                let diagnostic =
                    Diagnostic::error(Code::Pattern, self.program[pattern].span, message);
                self.report(diagnostic.with_help("write this as an arm of a `match`"));
            }
        }
    }
}

/// The steps of work that checking an arm once more is charged, beside its expressions.
const ARM_STEPS: usize = 100;

impl Source {
    fn is_asked_for(&self) -> bool {
        match self {
            Source::Copy => false,
            Source::Place { is_asked_for, .. } => *is_asked_for,
            Source::Payload(_) => true,
            Source::Tuple(parts) => parts.iter().any(|part| grow(|| part.is_asked_for())),
        }
    }
}
