//! Lowers whole routines: functions, top levels, closures and adapters.
//!
//! An *adapter* is a generated routine that wraps something else as a function value: a declared
//! function, a constructor, or a function value that is used at another type.

use super::builder::Builder;
use super::call::Given;
use super::place::{Place, Slot};
use super::scope::{Binding, Immutable, ScopeId, Storage, THIS_CLOSURE};
use super::{ConstantKey, Destination, Lowering, MAX_PARAMETERS, Operand, Root, UNIT};
use crate::compile::body::{Action, Body, Class, Step, Variable};
use crate::compile::operand::Role;
use crate::compile::{Constant, Instruction, Passing, SourceLocation, optimise};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    FnId, FnKind, FnTy, Mode, Module, Name, Ty, TypeParamId, VarId, VarKind, VariantId,
};

/// How many top-level variables of a module are kept in registers while its top level runs.
const MAX_PROMOTED: usize = 48;
/// A closure with more captures than this gets the rest one field at a time, so that they need not
/// all be in registers at once.
const MAX_CAPTURED_AT_ONCE: usize = 32;

impl Lowering<'_> {
    pub(super) fn name_of(&self, id: FnId) -> Name {
        let function = &self.source[id];
        match &function.owner {
            _ if function.kind == FnKind::Closure => "<closure>".into(),
            Some(owner) => format!("{owner}::{}", function.name).into(),
            None => function.name.clone(),
        }
    }

    fn header_of(&self, id: FnId) -> Body {
        Body {
            name: self.name_of(id),
            span: self.source[id].span,
            function: Some(id),
            ..Body::default()
        }
    }

    /// Lowers a routine into `bodies[index]`, and returns the names that it captures.
    fn routine(
        &mut self,
        body: Body,
        index: u32,
        parent: Option<ScopeId>,
        lower: impl FnOnce(&mut Self),
    ) -> Vec<(ScopeId, Binding)> {
        let origin = SourceLocation { span: body.span, inlining: None };
        let outer =
            std::mem::replace(&mut self.builder, Builder { body, origin, ..Builder::default() });
        self.enclosing.push(outer);
        let exit = self.exit_to(Destination::Return);
        self.in_scope(parent, exit, lower);
        self.place_label(exit.label);
        self.run(Instruction::Unreachable {});
        let outer = self.enclosing.pop().unwrap_or_default();
        let Builder { mut body, captures, spill, .. } = std::mem::replace(&mut self.builder, outer);
        if let Some((dst, length)) = spill {
            let action = Action::Make { dst, tag: 0, length };
            body.steps
                .insert(0, Step { action, arguments: Box::default(), origin, landing_pad: None });
        }
        optimise::remove_unreachable(&mut body);
        if self.options.optimise {
            optimise::simplify(&mut body);
        }
        self.bodies[index as usize] = body;
        if parent.is_none() {
            self.scopes.clear();
            (self.storage, self.described_in) = Default::default();
        }
        captures
    }

    fn parameter(&mut self, passing: Passing, class: Class) -> Variable {
        let variable = self.variable(class);
        self.builder.body.variables[variable.index()].written_back = passing == Passing::InOut;
        self.builder.body.parameters.push(passing);
        variable
    }

    /// Adds the parameters of a resolved signature, followed by the hidden parameters for its type
    /// descriptions.
    fn parameters(&mut self, params: &[(Mode, Ty)], generics: &[TypeParamId]) -> Vec<Given> {
        let declare = |&(mode, ty): &(Mode, Ty)| match (mode, self.resolved_class(ty)) {
            (Mode::Lent, class) => Given::Place(Place::at(
                Slot::Variable(self.parameter(Passing::InOut, class)),
                class,
            )),
            (_, class) => Given::Value(Operand::Variable(self.parameter(Passing::Owned, class))),
        };
        let given = params.iter().map(declare).collect();
        for &generic in generics {
            if self.source.is_described(generic) {
                let description = Operand::Variable(self.parameter(Passing::Owned, Class::Boxed));
                self.set_storage(
                    Binding::Description(generic),
                    Storage::Value(Immutable::Operand(description)),
                );
                self.described_in.insert(generic, self.scope);
            }
        }
        self.check_arity(params.len().max(generics.len()));
        given
    }

    pub(super) fn check_arity(&mut self, count: usize) {
        if count > MAX_PARAMETERS {
            let message = format!("a function can have at most {MAX_PARAMETERS} parameters");
            let refusal = Diagnostic::error(Code::Limit, self.builder.origin.span, message);
            self.refusal.get_or_insert(refusal.with_help("pass a struct or a list instead"));
        }
    }

    fn declared_parameters(&mut self, id: FnId) -> Vec<Given> {
        let (source, function) = (self.source, &self.source[id]);
        let params: Vec<_> =
            function.params.iter().map(|it| (it.mode, self.head(source[it.var].ty))).collect();
        self.parameters(&params, &function.generics)
    }

    pub(super) fn lower_function(&mut self, id: FnId, index: u32) {
        self.routine(Body { direct: true, ..self.header_of(id) }, index, None, |this| {
            let given = this.declared_parameters(id);
            this.lower_body(id, given, Destination::Return);
        });
    }

    pub(super) fn lower_function_value(&mut self, id: FnId, index: u32) {
        self.routine(Body { name: Name::default(), ..self.header_of(id) }, index, None, |this| {
            this.parameter(Passing::Borrowed, Class::Boxed);
            let given = this.declared_parameters(id);
            let function = &this.source[id];
            let types: Vec<Ty> =
                function.generics.iter().map(|&it| this.type_of_param(it)).collect();
            let class = this.class(function.result);
            this.invoke(id, &types, given, class, Destination::Return);
        });
    }

    pub(super) fn lower_top_level(&mut self, module: &Module, index: u32) {
        let span = crate::source::Span::new(module.source, 0, 0);
        let body = Body { name: "<top level>".into(), span, ..Body::default() };
        self.routine(body, index, None, |this| {
            this.builder.promoted = this.promotable(module);
            this.current_mut().is_top_level = true;
            module.statements.iter().for_each(|statement| this.statement(statement));
            for var in std::mem::take(&mut this.builder.promoted) {
                let storage = this.storage_of(Binding::Var(var));
                let value = this.read(storage, this.class(this.source[var].ty));
                this.declare(var, value);
            }
            this.deliver(UNIT, Destination::Return);
        });
    }

    /// The top-level variables that are worth keeping in registers: those that only the top level
    /// itself uses, and uses in a loop. They are stored in their globals when the top level ends.
    fn promotable(&self, module: &Module) -> Vec<VarId> {
        let is_promotable = |&var: &VarId| {
            let facts = self.plan.vars[var];
            self.source[var].kind == VarKind::TopLevel
                && facts.in_loop
                && !facts.shared
                && !facts.moved
        };
        let most =
            if self.options.optimise && !self.options.keep_globals { MAX_PROMOTED } else { 0 };
        module.vars.iter().copied().filter(is_promotable).take(most).collect()
    }

    /// A declared function as a value.
    pub(super) fn function_value(&mut self, id: FnId) -> Variable {
        let body = self.root(Root::Value(id));
        self.constant(ConstantKey::Function(body), |_| Constant::Function(body))
    }

    /// Makes the function value of a closure or a local function.
    pub(super) fn closure(&mut self, id: FnId) -> Operand {
        self.nested(self.header_of(id), |this| {
            let itself = Immutable::Operand(Operand::Variable(THIS_CLOSURE));
            this.set_storage(Binding::Function(id), Storage::Value(itself));
            let given = this.declared_parameters(id);
            this.lower_body(id, given, Destination::Return);
        })
    }

    /// Makes a function value whose body `lower` adds. It captures each outer name that the body
    /// uses.
    fn nested(&mut self, header: Body, lower: impl FnOnce(&mut Self)) -> Operand {
        let body = self.reserve_body();
        let captures = self.routine(header, body, Some(self.scope), |this| {
            this.parameter(Passing::Borrowed, Class::Boxed);
            lower(this);
        });
        if captures.is_empty() {
            return Operand::Variable(
                self.constant(ConstantKey::Function(body), |_| Constant::Function(body)),
            );
        }
        let (first, rest) = captures.split_at(captures.len().min(MAX_CAPTURED_AT_ONCE));
        let arguments = first.iter().map(|&capture| (self.captured(capture), Role::Take)).collect();
        let (record, length) = (self.variable(Class::Boxed), 1 + captures.len() as u32);
        self.add_with(Action::Close { dst: record, body, length }, arguments);
        for (field, &capture) in (1 + first.len() as u32..).zip(rest) {
            let src = self.captured(capture);
            self.run(Instruction::PutField { record, src, field });
        }
        Operand::Variable(record)
    }

    fn captured(&mut self, (scope, binding): (ScopeId, Binding)) -> Variable {
        let (Storage::Value(immutable) | Storage::Cell(immutable)) =
            self.storage_in(scope, binding)
        else {
            unreachable!("only values and cells are captured");
        };
        let value = self.fetch(immutable);
        self.load(value)
    }

    fn adapter(&mut self, signature: &FnTy, lower: impl FnOnce(&mut Self, Vec<Given>)) -> Operand {
        let header = Body { span: self.builder.origin.span, ..Body::default() };
        let outer = self.described_in.clone();
        let adapter = self.nested(header, |this| {
            let given = this.parameters(&signature.params, &signature.generics);
            lower(this, given);
        });
        self.described_in = outer;
        adapter
    }

    /// A tuple variant as a function value of the resolved type `signature`.
    pub(super) fn constructor(&mut self, variant: VariantId, signature: &FnTy) -> Operand {
        self.adapter(signature, |this, given| {
            let parts: Vec<Variable> = given.iter().map(|part| this.load(part.value())).collect();
            let record = match variant {
                VariantId::ERR => this.new_error(parts[0]),
                _ => this.record(this.source[variant].tag, &parts),
            };
            this.deliver(record, Destination::Return);
        })
    }

    /// Wraps a function value of type `from` in an adapter of type `to`. The adapter calls it with
    /// `types` as type arguments, or else with the adapter's own type parameters. All the types
    /// must be resolved.
    pub(super) fn adapt(
        &mut self,
        function: Operand,
        from: &FnTy,
        types: Option<&[Ty]>,
        to: &FnTy,
    ) -> Operand {
        let binding = Binding::Adapted(self.bodies.len() as u32);
        self.set_storage(binding, Storage::Value(Immutable::Operand(function)));
        let own: Vec<Ty> = to.generics.iter().map(|&it| self.type_of_param(it)).collect();
        let types = types.unwrap_or(&own);
        let from = self.instantiate(from, types);
        self.adapter(to, |this, mut given| {
            for (given, (to, from)) in given.iter_mut().zip(to.params.iter().zip(&from.params)) {
                if let Given::Value(value) = given {
                    *value = this.coerce(*value, to.1, from.1);
                }
            }
            let storage = this.storage_of(binding);
            let function = this.read(storage, Class::Boxed);
            let descriptions = this.descriptions(&from.generics, types);
            let result =
                this.call_value(function, given, descriptions, this.resolved_class(from.result));
            let result = this.coerce(result, from.result, to.result);
            this.deliver(result, Destination::Return);
        })
    }
}
