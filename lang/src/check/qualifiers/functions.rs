//! Checks the body of a function and works out its type: the rules t-abs and t-tabs.
//!
//! Invariant: a body assumes exactly what every call checks. [`Checker::assume`] is one half of
//! that contract, and the module `calls` is the other.

use super::finding::{Blame, Mistake, Role};
use super::memory::{Counted, share};
use super::names::{Assumptions, NameId, Site};
use super::set::{Member, Qualifier};
use super::signatures::{Header, Purpose};
use super::substitute::Position;
use super::tree::tail_of;
use super::types::{Head, Qualified, Signature, Type};
use super::walk::{Checker, Frame, Mentions};
use super::written::{Annotation, Env, Source};
use crate::hir::{ExprId, FnId, FnKind, Mode, Param};
use crate::source::Span;

impl Checker<'_> {
    /// Gives a type to everything that can be named before its own unit has been walked.
    pub fn declarations(&mut self) {
        let program = self.program;
        for (id, variant) in program.variants.iter() {
            self.budget.at = variant.span;
            if !self.budget.spend(0) {
                break;
            }
            self.constructors[id] = self.constructor_type(id);
        }
        let needs = self.declared(&program.needs);
        let header = self.header(Purpose::Body, (&[], &needs, None), None, Env::default());
        self.assume(&header.signature, &header.names(), &Qualifier::empty(), &[]);
        self.needs = header.close(self.pending(), Qualified::data());
        self.declare_handlers();

        for (id, function) in program.functions.iter() {
            if matches!(function.kind, FnKind::Item | FnKind::Method) {
                self.in_function(id, |this| this.declare_function(id));
            }
        }
    }

    fn declare_function(&mut self, id: FnId) {
        if self.program[id].module.is_some() {
            let header = self.header_of(id, Purpose::KeepingBody, None);
            return self.publish(id, &header);
        }
        let header = self.header_of(id, Purpose::Type, None);
        let self_reference = self.pending();
        let ty = header.close(self_reference, self.trusted_result(&header, self_reference));
        self.names.set_type(self.names.of_function(id), ty);
    }

    /// Runs `step` in the scope of the function's parameters.
    fn in_function(&mut self, id: FnId, step: impl FnOnce(&mut Self)) {
        let function = &self.program[id];
        let span =
            if function.kind == FnKind::Closure { function.span } else { function.name_span };
        self.budget.at = span;
        self.blaming(Blame::new(span, Role::Other, None), |this| {
            this.at_site(Site::Function(id), |this| this.nested(step));
        });
    }

    fn header_of(&mut self, id: FnId, purpose: Purpose, expected: Option<&Signature>) -> Header {
        let function = &self.program[id];
        let params = self.declared(&function.params);
        let is_settled = self.program.is_data(function.result) || self.is_trusted(id);
        let result = function
            .written_result
            .map(Source::Written)
            .or(is_settled.then_some(Source::Plain(function.result)));
        self.header(purpose, (&function.generics, &params, result), expected, Env::default())
    }

    /// Whether callers rely on the function's signature alone, as they do for a library function.
    fn is_trusted(&self, id: FnId) -> bool {
        let function = &self.program[id];
        function.module.is_none() && matches!(function.kind, FnKind::Item | FnKind::Method)
    }

    /// Sets the function's type, with the result that is known so far.
    fn publish(&mut self, id: FnId, header: &Header) {
        let result = self.functions[id].result.clone().unwrap_or_else(|| {
            let written = header.result.as_ref().map(Annotation::as_written).unwrap_or_default();
            Qualified::new(self.complete(&written.ty, &[]), written.qualifier)
        });
        let name = self.names.of_function(id);
        let is_new = self.names[name].owned || self.functions[id].result.is_none();
        let ty = header.close_as(self.pending(), result, is_new);
        self.names.set_type(name, ty);
    }

    /// Walks a function or closure. Afterwards its name has its type and reaches what it observes.
    pub fn function(&mut self, id: FnId, expected: Option<&Signature>) {
        let Some(body) = self.program[id].body else { return };
        let name = self.names.of_function(id);
        self.names[name].depth = self.scope.depth;
        self.in_function(id, |this| {
            let may_keep = this.program[id].kind != FnKind::Closure && !this.is_trusted(id);
            let mut header = this.header_of(
                id,
                if may_keep { Purpose::KeepingBody } else { Purpose::Body },
                expected,
            );
            if this.is_trusted(id) {
                let promised = this.trusted_result(&header, Member::Name(name)).qualifier;
                header
                    .result
                    .iter_mut()
                    .for_each(|result| result.qualifier = Some(promised.clone()));
            } else if this.program[id].kind == FnKind::Local {
                // It may call itself.
                this.publish(id, &header);
            }
            let span = this.blame.span;
            this.require_covariant(Member::Name(name), &header, span);
            this.observe_parameters(&header.signature, span);
            if let Some(result) = &header.result {
                this.observe_type(&result.as_written(), span);
            }
            let names = header.names();
            let webs = this.assume_webs(id, &header.signature, &names);
            this.assume(&header.signature, &names, &webs, &header.keepable);
            let result = this.body(id, body, &header);
            this.functions[id].result = Some(result);
            let is_settled = may_keep && header.is_all_data();
            if !this.is_trusted(id) && !is_settled {
                this.publish(id, &header);
            }
        });
    }

    /// Makes the current function observe the names in the parameters' types, since values that
    /// reach those names can be passed into its body.
    pub fn observe_parameters(&mut self, signature: &Signature, span: Span) {
        for slot in 1..signature.slot_count() {
            self.observe_type(signature.declared_at(slot), span);
        }
    }

    /// Records what a body may assume of its parameters and generics, which have these names.
    /// `function` holds the names that the function reaches in the same scope as its parameters. An
    /// `any` parameter may overlap those too.
    pub fn assume(
        &mut self,
        signature: &Signature,
        names: &[NameId],
        function: &Qualifier,
        keepable: &[bool],
    ) {
        let (param_names, generic_names) = names.split_at(signature.params.len());
        let tracked = || {
            signature.params.iter().zip(param_names).filter(|(param, _)| !param.value.ty.is_data())
        };
        let unseparated = tracked()
            .filter(|(param, _)| param.mode != Mode::Lent && !param.value.qualifier.has_fresh());
        let unseparated = unseparated.map(|(_, name)| name).chain(generic_names).copied();
        let unseparated: Qualifier = unseparated.chain(function.names()).collect();
        for (index, &name) in names.iter().enumerate() {
            let declared = signature.declared_at(1 + index);
            let is_data = self.resolve(&declared.ty).is_data();
            let mut qualifier = if is_data {
                Qualifier::empty()
            } else {
                declared.qualifier.without(Member::Unknown)
            };
            if let Some(web) = self.web_behind(declared) {
                // A call lets such an argument flow into the web. A grant passes through no call.
                let is_within = declared.ty.is_within_web() && self.scope.depth > 0;
                qualifier = if is_within { web.into() } else { qualifier.with(web) };
            }
            let mut assumptions = Assumptions {
                keepable: keepable.get(index) == Some(&true),
                ..Assumptions::default()
            };
            if qualifier.has(Member::Any) && self.budget.spend(unseparated.len()) {
                assumptions.overlaps = unseparated.clone();
                assumptions.overlaps_outside = self.scope.depth;
            }
            match signature.params.get(index) {
                Some(param) if param.mode == Mode::Lent => {
                    assumptions.content = Some(qualifier.clone());
                    qualifier = qualifier.with(Member::Fresh);
                }
                Some(param) => assumptions.places = param.places.clone(),
                None => {
                    let mut is_this = |member, _| member == Member::Name(name);
                    let sharers = tracked().filter(|(param, _)| {
                        param.value.qualifier.has_fresh()
                            && param.value.ty.mentions(Position::TOP, &mut is_this)
                    });
                    assumptions.overlaps =
                        assumptions.overlaps.union(&sharers.map(|(_, &name)| name).collect());
                }
            }
            let assumptions = (assumptions != Assumptions::default()).then(|| share(assumptions));
            self.names.set(name, |name| &mut name.assumptions, assumptions);
            let ty = match signature.generic_at(1 + index) {
                Some(_) => self.assumed_bound(signature, names, 1 + index),
                None => declared.ty.clone(),
            };
            self.names.set_type(name, ty);
            self.names.define_as(name, &qualifier, self.names[name].span);
        }
    }

    fn body(&mut self, id: FnId, body: ExprId, header: &Header) -> Qualified {
        let expected = header
            .result
            .as_ref()
            .map(|result| result.ty.clone())
            .or_else(|| header.expected.clone());
        let signature = &header.signature;
        let assumes_separation = (1..signature.slot_count()).any(|slot| signature.is_fresh(slot))
            || self.frames.last().is_some_and(|outer| outer.assumes_separation);
        self.frames.push(Frame {
            assumes_separation,
            function: id,
            depth: self.scope.depth,
            observed: Mentions::default(),
            used: Mentions::default(),
            expected,
            results: Vec::new(),
            results_are_new: true,
        });
        let result = self.nested(|this| {
            this.start_block();
            for (param, name) in this.program[id].params.iter().zip(header.names()) {
                this.bind_parameter(param, name);
            }
            this.add_result_expr(body);
            let results = this.frames.last_mut().map(|frame| std::mem::take(&mut frame.results));
            let results = results.unwrap_or_default();
            if let Some(inferred) = &mut this.inferred {
                let given =
                    |(blame, value): &(Blame, Qualified)| Some((blame.value?, value.clone()));
                inferred.results.insert(id, results.iter().filter_map(given).collect());
            }
            this.check_results(header, results)
        });
        if let Some(frame) = self.frames.pop() {
            self.finish_frame(frame);
        }
        result
    }

    fn bind_parameter(&mut self, param: &Param, name: NameId) {
        let mut value = Qualified::new(self.names[name].ty.clone(), name);
        if param.mode == Mode::Move {
            value = self.owned(value);
        }
        self.blaming(Blame::new(self.program[param.var].span, Role::Binding(None), None), |this| {
            match param.pattern {
                Some(pattern) => this.bind(pattern, value, false),
                None if name != NameId::of_var(param.var) => this.declare(param.var, value, true),
                None => {}
            }
        });
    }

    /// Evaluates an expression as the result of the current function.
    pub fn add_result_expr(&mut self, expr: ExprId) {
        let expected = self.frames.last().and_then(|frame| frame.expected.clone());
        let value = self.expr(expr, expected.as_ref());
        if !self.program.is_data(self.program[expr].ty) {
            let is_new = self.is_newly_made(expr) && self.owns_payload(&value.ty);
            self.add_result(value, tail_of(self.program, expr), is_new);
        }
    }

    /// Records a value as one of the results of the current function.
    pub fn add_result(&mut self, value: Qualified, expr: ExprId, is_new: bool) {
        let Some(frame) = self.frames.last() else { return };
        let (body, expected) = (frame.depth + 1, frame.expected.clone());
        let blame = Blame::new(self.program[expr].span, Role::Result(frame.function), Some(expr));
        let value = self.blaming(blame, |this| {
            this.anticipate(&value, expected.as_ref(), body);
            this.leave(value, body)
        });
        if let Some(frame) = self.frames.last_mut() {
            frame.results.push((blame, value));
            frame.results_are_new &= is_new;
        }
    }

    fn check_results(&mut self, header: &Header, results: Vec<(Blame, Qualified)>) -> Qualified {
        let types: Vec<Type> = results.iter().map(|(_, value)| value.ty.clone()).collect();
        let declared = header.result.as_ref().map(|written| {
            let ty = self.complete(&written.ty, &types);
            let qualifier = written.qualifier.clone().map(|qualifier| {
                let values = Qualifier::union_of(results.iter().map(|(_, it)| &it.qualifier));
                self.with_needed_generics(header, &Qualified::new(ty.clone(), qualifier), &values)
            });
            Annotation { ty, qualifier }
        });
        let mut values = Vec::new();
        let last = results.last().map_or(self.blame, |(blame, _)| *blame);
        for (blame, mut value) in results {
            self.blaming(blame, |this| {
                if let Some(cell) = this.lent_cell_in(header, &value) {
                    return this.refuse(Mistake::LentCellReturned(cell));
                }
                if let Some(declared) = &declared {
                    value = this.upcast(&value, &declared.ty);
                    declared
                        .qualifier
                        .iter()
                        .for_each(|allowed| this.fit_qualifier(&value, allowed));
                }
                values.push(value);
            });
        }
        match declared {
            Some(declared) => {
                let inferred = || Qualifier::union_of(values.iter().map(|value| &value.qualifier));
                Qualified::new(declared.ty, declared.qualifier.unwrap_or_else(inferred))
            }
            None => self.blaming(Blame { role: Role::Join, ..last }, |this| this.join_all(&values)),
        }
    }

    fn lent_cell_in(&self, header: &Header, result: &Qualified) -> Option<NameId> {
        let params = header.signature.params.iter().zip(&header.binders);
        let mut cells = params.filter(|(param, _)| param.mode == Mode::Lent).map(|(_, &cell)| cell);
        cells.find(|&cell| result.mentions(Position::TOP, &mut |member, _| member == cell))?.name()
    }

    /// Makes the names that the function observed its qualifier, and passes them on to the
    /// enclosing function.
    fn finish_frame(&mut self, frame: Frame) {
        let Frame { function, observed, used, results_are_new, .. } = frame;
        let name = self.names.of_function(function);
        let (observed, used) = (observed.without(name), used.without(name));
        if !self.budget.spend(observed.len()) {
            return;
        }
        // An explicit use of a name is the best span for a message to point at.
        let cause = |name, span| {
            used.binary_search_by_key(&name, |&(name, _)| name).map_or(span, |at| used[at].1)
        };
        self.names.define(
            name,
            observed.iter().map(|&(name, span)| (Member::Name(name), cause(name, span))),
        );
        self.names.set(
            name,
            |name| &mut name.owned,
            results_are_new && !self.program.is_data(self.program[function].result),
        );
        used.iter().for_each(|&(name, span)| self.mention(name, span));
        observed.iter().for_each(|&(name, span)| self.observe([name], span));
        self.functions[function].used = Counted::new(used);
    }

    /// Records the `Err` that a `?` may return as a result of the current function.
    pub fn add_failure_result(&mut self, failure: Qualified, expr: ExprId) {
        let value =
            self.pack(Head::Adt(crate::hir::AdtId::RESULT), vec![Qualified::never(), failure]);
        self.add_result(value, expr, false);
    }

    pub fn closure(&mut self, expr: ExprId, id: FnId, expected: Option<&Type>) -> Qualified {
        let arity = self.program[id].params.len();
        match expected.map(|expected| self.resolve(expected)) {
            Some(Type::Function(expected)) if expected.params.len() == arity => {
                self.function(id, Some(&expected))
            }
            _ => self.function(id, None),
        }
        let name = &self.names[self.names.of_function(id)];
        let value = Qualified::new(name.ty.clone(), name.set());
        if self.program[id].moves { self.move_into_closure(expr, id, value) } else { value }
    }
}
