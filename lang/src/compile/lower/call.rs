//! Lowers calls: of native functions, of script functions and of function values.

use super::place::{Place, Slot};
use super::scope::{Binding, Immutable, ScopeId, Storage};
use super::sequence::Sequence;
use super::split::Lent;
use super::{Destination, Lowering, NativeFunction, Operand, Root, UNIT};
use crate::compile::Instruction;
use crate::compile::body::{Action, Class, Label, Variable};
use crate::compile::inline::direct_callee;
use crate::compile::operand::Role;
use crate::compile::program::Inlining;
use crate::hir::{AdtId, ExprId, ExprKind, FnId, Mode, QualifierName, Ty, TyKind, TypeArgs, VarId};
use crate::library::Body;
use crate::store::{Fault, Native};

/// An argument that has been evaluated.
pub enum Given {
    Value(Operand),
    /// The place for a `&mut` parameter. Its indexes have been evaluated, but its value has not
    /// been moved out.
    Place(Place),
    /// A closure that is inlined where it is called, with the scope that it was written in.
    Callback(FnId, ScopeId),
    /// A list that an inlined function only walks, and that has not been made.
    Sequence(Sequence),
}

/// A `&mut` parameter that a closure captures, and that therefore lives in a cell while the
/// function runs.
pub struct CapturedInOut {
    parameter: Variable,
    cell: Variable,
    outer_pad: Option<Label>,
}

impl Given {
    /// The value of an argument that is known to be neither a place, a sequence nor an inlined closure.
    pub fn value(&self) -> Operand {
        match self {
            Given::Value(value) => *value,
            _ => UNIT,
        }
    }
}

impl Lowering<'_> {
    pub(super) fn call(
        &mut self,
        callee: ExprId,
        type_args: &TypeArgs,
        args: &[ExprId],
        class: Class,
        destination: Destination,
    ) {
        let source = self.source;
        if let ExprKind::Constructor(variant) = source[callee].kind {
            let fields: Vec<(u32, ExprId)> = (0..).zip(args.iter().copied()).collect();
            let record = self.variant(variant, &fields);
            return self.deliver(record, destination);
        }
        self.check_arity(args.len());
        let types: Vec<Ty> = type_args.types.iter().map(|&ty| self.resolve(ty)).collect();
        if let Some(function) = direct_callee(source, callee) {
            let given = self.arguments(args, callee);
            return self.invoke(function, &types, given, class, destination);
        }
        if let Some(Given::Callback(closure, scope)) = self.callback(callee, false) {
            let given = self.arguments(args, callee);
            return self.inline(closure, Some(scope), &[], given, class, destination);
        }
        let function = self.value(callee);
        let given = self.arguments(args, callee);
        let generics = self.signature(source[callee].ty).map(|it| it.generics).unwrap_or_default();
        let descriptions = self.descriptions(&generics, &types);
        let result = self.call_value(function, given, descriptions, class);
        self.deliver(result, destination);
    }

    /// If the expression stands for a closure that is being inlined, that closure. A closure
    /// literal counts only if `may_be_written_here`.
    fn callback(&mut self, id: ExprId, may_be_written_here: bool) -> Option<Given> {
        match self.source[id].kind {
            ExprKind::Closure(closure) if may_be_written_here => {
                Some(Given::Callback(closure, self.scope))
            }
            ExprKind::Var(var) if self.plan.vars[var].is_callback => {
                match self.storage_of(Binding::Var(var)) {
                    Storage::Callback(closure, scope) => Some(Given::Callback(closure, scope)),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn arguments(&mut self, args: &[ExprId], callee: ExprId) -> Vec<Given> {
        let modes = self.signature(self.source[callee].ty).map(|it| it.params).unwrap_or_default();
        let callee = direct_callee(self.source, callee);
        let argument = |(index, &arg): (usize, &ExprId)| {
            let inlines = callee.is_some_and(|it| self.plan.takes_callback(self.source, it, index));
            match (self.callback(arg, inlines), &self.source[arg].kind) {
                (Some(callback), _) => callback,
                (None, &ExprKind::Lend(place)) => Given::Place(self.lent_place(place)),
                (None, _) if modes.get(index).is_some_and(|it| it.0 == Mode::Move) => {
                    Given::Value(self.moved_value(arg, self.class(self.source[arg].ty)))
                }
                (None, _)
                    if callee.is_some_and(|it| self.plan.only_walks(self.source, it, index)) =>
                {
                    self.walked_argument(arg)
                }
                (None, _) => Given::Value(self.value(arg)),
            }
        };
        args.iter().enumerate().map(argument).collect()
    }

    /// Evaluates the argument at `index` of a call of `function`, which is a function itself.
    pub(super) fn function_argument(&mut self, function: FnId, index: usize, arg: ExprId) -> Given {
        let inlines = self.plan.takes_callback(self.source, function, index);
        self.callback(arg, inlines).unwrap_or_else(|| Given::Value(self.value(arg)))
    }

    /// Calls such an argument, which takes one value and gives a `Bool`.
    pub(super) fn call_test(&mut self, test: &Given, value: Variable) -> Operand {
        let given = vec![Given::Value(Operand::Variable(value))];
        match *test {
            Given::Callback(closure, scope) => self.gather(Class::Scalar, |this, to| {
                this.inline(closure, Some(scope), &[], given, Class::Scalar, to);
            }),
            _ => self.call_value(test.value(), given, Vec::new(), Class::Scalar),
        }
    }

    /// Calls a declared function with resolved type arguments. `class` is that of its result.
    pub(super) fn invoke(
        &mut self,
        id: FnId,
        types: &[Ty],
        given: Vec<Given>,
        class: Class,
        destination: Destination,
    ) {
        let function = &self.source[id];
        let result = match function.declaration.as_ref().map(|declaration| &declaration.body) {
            Some(&Body::Intrinsic(intrinsic)) => {
                return self.intrinsic(intrinsic, id, types, &given, destination);
            }
            Some(Body::Native(native)) => self.call_native(id, native.clone(), types, given, class),
            Some(Body::Link) => self.call_link(id, given, class),
            Some(Body::Absent) => {
                let message =
                    format!("`{}` is declared, but the host has not defined it", self.name_of(id));
                let fail = move |_: &mut crate::store::Call<'_>| {
                    Err(Fault::new(crate::diagnostic::Code::Host, &*message))
                };
                self.call_native(id, Native::new(fail), types, given, class)
            }
            _ if self.plan.is_inlined(id) => {
                return self.inline(id, None, types, given, class, destination);
            }
            _ => {
                let (entry, descriptions) =
                    (self.root(Root::Function(id)), self.descriptions(&function.generics, types));
                self.pass(given, descriptions, Role::Take, class, |dst| Instruction::Call {
                    dst,
                    base: 0,
                    entry,
                })
            }
        };
        self.deliver(result, destination);
    }

    pub(super) fn call_native(
        &mut self,
        id: FnId,
        native: Native,
        types: &[Ty],
        given: Vec<Given>,
        class: Class,
    ) -> Operand {
        let (source, function) = (self.source, &self.source[id]);
        let descriptions = self.descriptions(&function.generics, types);
        // A built-in never looks inside a value of a type parameter, so only its other parameters
        // can lead it to a cell or a function of the script.
        let mut param_types = function.params.iter().map(|param| &source[source[param.var].ty]);
        let reaches_script = param_types
            .any(|ty| matches!(ty, TyKind::Fn(_) | TyKind::Ref(_) | TyKind::Top))
            || function.generics.is_empty()
                && function.params.iter().any(|param| {
                    let ty = source[param.var].ty;
                    !source.is_data(ty) && !matches!(source[ty], TyKind::Resource { .. })
                });
        let qualifiers =
            function.params.iter().filter_map(|param| source[param.written?].qualifier.as_ref());
        let keeps_handler =
            qualifiers.flat_map(|it| &it.kept_in).any(|place| place.0 == QualifierName::Host);
        let call = self.tables.natives.len() as u32;
        self.tables.natives.push(NativeFunction {
            native,
            descriptions: descriptions.len(),
            gives_result: matches!(source[function.result], TyKind::Adt(AdtId::RESULT, _)),
            reaches_script: reaches_script || function.is_reentrant(),
            keeps_handler,
            is_reentrant: function.is_reentrant(),
            is_link: function.declaration.as_ref().is_some_and(|it| matches!(it.body, Body::Link)),
        });
        self.pass(given, descriptions, Role::Read, class, |dst| Instruction::CallNative {
            dst,
            call,
        })
    }

    pub(super) fn call_value(
        &mut self,
        function: Operand,
        given: Vec<Given>,
        descriptions: Vec<Variable>,
        class: Class,
    ) -> Operand {
        let callee = self.load(function);
        self.pass(given, descriptions, Role::Take, class, |dst| Instruction::CallValue {
            dst,
            base: 0,
            callee,
        })
    }

    /// Emits a call: moves the `&mut` arguments out of their places, adds `instruction` with all
    /// the arguments, and then writes the `&mut` arguments back.
    fn pass(
        &mut self,
        mut given: Vec<Given>,
        descriptions: Vec<Variable>,
        role: Role,
        class: Class,
        instruction: impl FnOnce(Variable) -> Instruction<Variable>,
    ) -> Operand {
        let lent = self.lend_arguments(&mut given);
        let mut arguments: Vec<(Variable, Role)> =
            Vec::with_capacity(given.len() + descriptions.len());
        let mut values = lent.variables.iter();
        for argument in given {
            arguments.push(match argument {
                Given::Place(_) if let Some(&value) = values.next() => (value, Role::Change),
                other => (self.load(other.value()), role),
            });
        }
        arguments.extend(descriptions.into_iter().map(|description| (description, role)));
        let dst = self.variable(class);
        self.add_with(Action::Run(instruction(dst)), arguments);
        self.write_all_back(lent);
        Operand::Variable(dst)
    }

    /// Lends each place among the arguments, and puts the variable that has its value in its stead.
    fn lend_arguments(&mut self, given: &mut [Given]) -> Lent {
        let places = given.iter_mut().filter_map(|argument| match argument {
            Given::Place(place) => Some(place),
            _ => None,
        });
        let places: Vec<&mut Place> = places.collect();
        let lent = self.lend_all(&places.iter().map(|place| &**place).collect::<Vec<_>>());
        for (place, &value) in places.into_iter().zip(&lent.variables) {
            *place = Place::at(Slot::Variable(value), place.class);
        }
        lent
    }

    pub(super) fn inline(
        &mut self,
        id: FnId,
        written_in: Option<ScopeId>,
        types: &[Ty],
        mut given: Vec<Given>,
        class: Class,
        destination: Destination,
    ) {
        if destination == Destination::Return
            && given.iter().any(|it| matches!(it, Given::Place(_)))
        {
            let result =
                self.gather(class, |this, to| this.inline(id, written_in, types, given, class, to));
            return self.deliver(result, destination);
        }
        let lent = self.lend_arguments(&mut given);
        let call = self.builder.origin;
        self.builder.origin.inlining = Some(self.program.inlinings.len() as u32);
        self.program.inlinings.push(Inlining { name: self.name_of(id), call });
        let (function, exit) = (&self.source[id], self.current().exit);
        self.in_scope(written_in, exit, |this| {
            if !types.is_empty() {
                let arguments = function.generics.iter().copied().zip(types.iter().copied());
                this.current_mut().substitution = arguments.collect();
            }
            this.at(function.span, |this| this.lower_body(id, given, destination));
        });
        self.builder.origin = call;
        self.write_all_back(lent);
    }

    /// Binds a function's parameters and lowers its body in the current scope. Each `&mut` argument
    /// must already be in a variable.
    pub(super) fn lower_body(&mut self, id: FnId, given: Vec<Given>, destination: Destination) {
        let function = &self.source[id];
        let is_boxed = |var: VarId| self.source[var].is_lent() && self.plan.vars[var].shared;
        if destination == Destination::Return
            && function.params.iter().any(|param| is_boxed(param.var))
        {
            let result =
                self.gather(self.class(function.result), |this, to| this.lower_body(id, given, to));
            return self.deliver(result, destination);
        }
        self.in_block(|this| {
            let mut captured = Vec::new();
            for (param, given) in function.params.iter().zip(given) {
                match (given, param.pattern) {
                    (Given::Value(value), Some(pattern)) => this.bind(pattern, value, None),
                    (Given::Value(value), None) => this.declare(param.var, value),
                    (Given::Place(place), _) => captured.extend(this.bind_lent(param.var, &place)),
                    (Given::Sequence(sequence), _) => {
                        this.set_storage(Binding::Var(param.var), Storage::Sequence(sequence));
                    }
                    (Given::Callback(closure, scope), _) => {
                        this.set_storage(
                            Binding::Var(param.var),
                            Storage::Callback(closure, scope),
                        );
                    }
                }
            }
            let exit = this.exit_to(destination);
            this.current_mut().exit = exit;
            this.current_mut().function = Some(id);
            function.body.into_iter().for_each(|body| this.lower_to(body, destination));
            this.place_label(exit.label);
            this.close_cells(captured);
        });
    }

    pub(super) fn close_cells(&mut self, captured: Vec<CapturedInOut>) {
        for CapturedInOut { parameter: place, cell, outer_pad } in captured.into_iter().rev() {
            self.end_try_finally(outer_pad, |this| {
                this.run(Instruction::CloseCell { cell, place })
            });
        }
    }

    pub(super) fn bind_lent(&mut self, var: VarId, place: &Place) -> Option<CapturedInOut> {
        let parameter = self.lend(place).variable;
        if !self.plan.vars[var].shared {
            self.set_storage(Binding::Var(var), Storage::Variable(parameter));
            return None;
        }
        let src = self.load(UNIT);
        let cell = self.compute(Class::Boxed, |dst| Instruction::NewCell { dst, src });
        self.run(Instruction::OpenCell { cell, place: parameter });
        self.set_storage(
            Binding::Var(var),
            Storage::Cell(Immutable::Operand(Operand::Variable(cell))),
        );
        Some(CapturedInOut { parameter, cell, outer_pad: self.begin_try() })
    }
}
