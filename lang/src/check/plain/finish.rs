//! The last step of the pass: solves the deferred constraints, gives unsolved inference variables a
//! default, and writes the final types into the program.

use foldhash::HashSet;

use super::operators::Operand;
use super::{Checker, Typed};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{AdtId, ExprKind, Holds, Id, Program, Table, Ty, TyKind, TypeParamId};
use crate::source::Span;

/// A constraint that is deferred, because its type was not yet known well enough when it arose.
pub(super) enum Obligation {
    Data { ty: Ty, span: Span, reason: &'static str },
    Operand { ty: Ty, operand: Operand, what: &'static str, span: Span },
    Bound { arg: Ty, bound: Ty, param: TypeParamId, span: Span },
}

impl Checker<'_> {
    pub(super) fn require_data(&mut self, ty: Ty, span: Span, reason: &'static str) {
        if ![Ty::INT, Ty::FLOAT, Ty::BOOL, Ty::STRING].contains(&self.shallow(ty)) {
            self.obligations.push(Obligation::Data { ty, span, reason });
        }
    }

    pub(super) fn require_key(&mut self, ty: Ty, span: Span) {
        self.require_data(
            ty,
            span,
            "the keys of a map and the members of a set must be plain data",
        );
    }

    /// Whether the type cannot turn out to be plain data, whatever is inferred later.
    pub(super) fn is_known_to_be_tracked(&mut self, ty: Ty) -> bool {
        // The flag marks a type that comes from a field. A type parameter there stands for a type
        // argument, which is visited separately, so its bound must be ignored.
        let mut todo = vec![(self.resolve(ty), false)];
        let mut seen = HashSet::default();
        while let Some((ty, in_field)) = todo.pop().filter(|_| self.work(1)) {
            let program = &self.program;
            let kind = &program[if in_field { ty } else { program.upper_bound(ty) }];
            if own_holds(kind).tracked {
                return true;
            }
            kind.each_child(|part| todo.push((part, in_field)));
            if let &TyKind::Adt(adt, _) = kind
                && seen.insert(adt)
            {
                todo.extend(field_types(program, adt).map(|ty| (ty, true)));
            }
        }
        false
    }

    /// Checking the body of a library function can add further functions to the table. Returns how
    /// many it has in the end.
    fn check_bodies_from(&mut self, mut next: usize) -> usize {
        while next < self.program.functions.len() {
            self.check_item_body(Id::from_index(next));
            next += 1;
        }
        next
    }

    pub(super) fn finish(mut self) -> Typed {
        let checked = self.check_bodies_from(0);
        self.finish_lending();
        self.check_bodies_from(checked);
        self.check_initialization();
        self.program.unused_items.retain(|(name, _)| !self.named.contains(name));
        let data = self.solve_obligations();
        self.inference.default_to(if self.diagnostics.is_empty() { Ty::UNIT } else { Ty::ERROR });
        self.resolve_all();
        let data: Vec<_> =
            data.into_iter().map(|(ty, span, reason)| (self.resolve(ty), span, reason)).collect();
        classify_types(&mut self.program);
        let mut blamed = HashSet::default();
        for (ty, span, reason) in data {
            if !self.program.is_data(ty) && blamed.insert(span) {
                self.report_tracked(ty, span, reason);
            }
        }
        self.check_descriptions();
        if self.diagnostics.is_empty() {
            self.desugar_lending();
        }
        // The header of an `impl` is resolved once for each method, so an error in it is reported
        // several times. Remove the duplicates.
        let mut seen = HashSet::default();
        self.diagnostics.retain(|diagnostic| seen.insert(diagnostic.clone()));
        self.diagnostics
            .sort_by_key(|diagnostic| diagnostic.span().map(|span| (span.source, span.start)));
        Typed {
            memory_left: self.memory_left(),
            program: self.program,
            diagnostics: self.diagnostics,
        }
    }

    /// Solves the obligations that can still determine a type. Returns those that require plain
    /// data, which are checked once all types are final.
    fn solve_obligations(&mut self) -> Vec<(Ty, Span, &'static str)> {
        let mut data = Vec::new();
        while !self.obligations.is_empty() {
            for obligation in std::mem::take(&mut self.obligations) {
                match obligation {
                    Obligation::Data { ty, span, reason } => data.push((ty, span, reason)),
                    Obligation::Bound { arg, bound, param, span } => {
                        self.check_bound(arg, bound, param, span)
                    }
                    Obligation::Operand { ty, operand, what, span } => {
                        // If nothing has determined the operand's type, as in a closure that is
                        // never called, it defaults to `Int`.
                        self.unify(ty, Ty::INT);
                        self.check_operand(ty, operand, what, span);
                    }
                }
            }
        }
        data
    }

    fn resolve_all(&mut self) {
        macro_rules! resolve {
            ($($table:ident . $field:ident),*) => {$(
                for id in self.program.$table.ids() {
                    self.budget.span = self.program[id].span;
                    self.program[id].$field = self.resolve(self.program[id].$field);
                }
            )*};
        }
        resolve!(
            vars.ty,
            exprs.ty,
            patterns.ty,
            written.ty,
            functions.ty,
            functions.result,
            type_params.bound
        );
        let mut exprs = std::mem::take(&mut self.program.exprs);
        for expr in exprs.values_mut() {
            if let ExprKind::Call { type_args, .. } | ExprKind::Instantiate { type_args, .. } =
                &mut expr.kind
            {
                type_args.types.iter_mut().for_each(|ty| *ty = self.resolve(*ty));
            }
        }
        self.program.exprs = exprs;
    }

    fn is_test_of_equality(&self, operator: Span) -> bool {
        matches!(self.program.sources.text(operator), "==" | "!=")
    }

    fn report_tracked(&mut self, ty: Ty, span: Span, reason: &str) {
        let shown = self.program.show(ty);
        let help = match &self.program[ty] {
            TyKind::Ref(_) if self.is_test_of_equality(span) => {
                "to ask whether two cells are the same one, write `Ref::ptr_eq(a, b)`; to compare what they hold, put `*` before each".to_owned()
            }
            TyKind::Ref(_) => {
                "to go by what the cell holds, put `*` before it; to go by which cell it is, test with `Ref::ptr_eq(a, b)`, or give each cell a number".to_owned()
            }
            TyKind::Adt(AdtId::OPTION, _) if self.is_test_of_equality(span) => {
                "ask with `.is_some()` or `.is_none()`, or use `match` to compare what is inside".to_owned()
            }
            TyKind::Param(_) => format!("declare the type parameter as `{shown} <: Data`"),
            TyKind::Fn(_) => "a function is not data: to use its result, call it".to_owned(),
            _ if self.program.types.has_params(ty) => {
                "a type parameter is plain data only if it is declared `<: Data`".to_owned()
            }
            _ if self.is_test_of_equality(span) => {
                "compare the parts that are plain data, and cells with `Ref::ptr_eq(a, b)`".to_owned()
            }
            _ => "plain data holds no `Ref`, function, capability or `Top`".to_owned(),
        };
        self.report(
            Diagnostic::error(Code::Type, span, format!("{reason}, and `{shown}` is not"))
                .with_help(help),
        );
    }
}

/// What a type constructor contributes to [`Holds`] by itself, apart from its arguments and fields.
fn own_holds(kind: &TyKind) -> Holds {
    match *kind {
        TyKind::Resource { view, .. } => Holds { tracked: true, capability: !view, resource: true },
        TyKind::Ref(_) | TyKind::Fn(_) | TyKind::Top => Holds { tracked: true, ..Holds::default() },
        _ => Holds::default(),
    }
}

/// Computes [`Holds`] for every type, in the order of interning. That visits the components of a
/// type, and normally a parameter's bound, before the type itself.
fn classify_types(program: &mut Program) {
    let in_fields = holds_in_fields(program);
    let classify = |program: &Program, ty: Ty| {
        let mut holds = own_holds(&program[ty]);
        match &program[ty] {
            TyKind::Ref(_) | TyKind::Fn(_) => return holds,
            TyKind::Param(_) => return program.types.holds(program.upper_bound(ty)),
            TyKind::Adt(adt, _) => holds = in_fields[*adt],
            _ => {}
        }
        program[ty].each_child(|part| holds = holds | program.types.holds(part));
        holds
    };
    // The bound of a copied type parameter may have been interned after the parameter. A second
    // round covers that case.
    for _ in 0..2 {
        for ty in program.types.ids() {
            program.types.set_holds(ty, classify(program, ty));
        }
    }
}

fn field_types(program: &Program, adt: AdtId) -> impl Iterator<Item = Ty> {
    program[adt].variants.iter().flat_map(|&variant| &program[variant].fields).map(|field| field.ty)
}

/// What the fields of each struct and enum hold, leaving its type arguments aside.
fn holds_in_fields(program: &Program) -> Table<AdtId, Holds> {
    let mut holds = program.adts.map(|_| Holds::default());
    let mut holders = program.adts.map(|_| Vec::new());
    for id in program.adts.ids() {
        let mut todo: Vec<Ty> = field_types(program, id).collect();
        let mut seen = HashSet::default();
        while let Some(ty) = todo.pop() {
            holds[id] = holds[id] | own_holds(&program[ty]);
            match &program[ty] {
                TyKind::Ref(_) | TyKind::Fn(_) => continue,
                TyKind::Adt(inner, _) => holders[*inner].push(id),
                _ => {}
            }
            program[ty].each_child(|part| todo.extend(seen.insert(part).then_some(part)));
        }
    }
    let mut todo: Vec<AdtId> = program.adts.ids().collect();
    while let Some(inner) = todo.pop() {
        for &holder in &holders[inner] {
            let grown = holds[holder] | holds[inner];
            if std::mem::replace(&mut holds[holder], grown) != grown {
                todo.push(holder);
            }
        }
    }
    holds
}
