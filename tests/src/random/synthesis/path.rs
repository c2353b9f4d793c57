//! Gets values from the names in scope: by looking through cells, projecting and calling.

use super::spelling::Position;
use super::types::{Adt, Bindings, Head, Mode, Name, Type};
use super::{Kind, Writer};

/// The most steps from a name to a value that is searched for.
const MAX_STEPS: usize = 3;

/// An expression and its type.
#[derive(Clone)]
pub struct Value {
    pub text: String,
    pub ty: Type,
    pub is_place: bool,
}

impl Value {
    pub fn new(text: String, ty: Type) -> Value {
        Value { text, ty, is_place: false }
    }
}

/// What a search is for.
#[derive(Clone, Copy)]
pub(super) struct Goal<'a> {
    pub admits: &'a dyn Fn(&Type) -> bool,
    pub needs_place: bool,
    pub may_call: bool,
}

/// A variable, and the number of each step from it.
type Route = (usize, Vec<usize>);

impl Writer {
    pub(super) fn adt(&self, ty: &Type) -> Option<&Adt> {
        let Head::Adt(name) = &ty.head else { return None };
        self.adts.iter().find(|adt| adt.name == *name)
    }

    /// The type itself, or the bound of a generic.
    pub(super) fn upper_bound<'a>(&'a self, ty: &'a Type) -> &'a Type {
        let Head::Param(name) = &ty.head else { return ty };
        self.generics.iter().rfind(|it| it.name == *name).map_or(ty, |it| &it.bound)
    }

    /// The types that one step from a value of this type leads to.
    fn steps(&self, ty: &Type) -> Vec<Type> {
        let ty = self.upper_bound(ty);
        match &ty.head {
            Head::Adt(_) => {
                let fields = self.adt(ty).filter(|adt| adt.is_struct).map(|adt| adt.fields(0, ty));
                fields.into_iter().flatten().map(|(_, ty)| ty).collect()
            }
            Head::Fn { .. } => Vec::from_iter(ty.args.last().cloned()),
            _ => ty.args.to_vec(),
        }
    }

    fn take_step(&mut self, from: Value, step: usize, depth: u32) -> Option<Value> {
        let (ty, base) = (self.upper_bound(&from.ty).clone(), &from.text);
        let (text, is_place) = match &ty.head {
            Head::Fn { .. } => {
                return self.deeper(|this| this.call(base, &ty, ty.unbound(), depth));
            }
            Head::Ref => (format!("(*{base})"), true),
            Head::List => (format!("{base}[{}]", self.index(depth)), from.is_place),
            Head::Map => (format!("{base}[\"a\"]"), from.is_place),
            Head::Option => (format!("{base}.unwrap()"), false),
            Head::Tuple => (format!("{base}.{step}"), from.is_place),
            _ => (format!("{base}.{}", self.adt(&ty)?.variants[0].fields[step].0), from.is_place),
        };
        Some(Value { text, ty: self.steps(&ty).swap_remove(step), is_place })
    }

    fn index(&mut self, depth: u32) -> String {
        if depth == 0 || !self.chance(self.mix.detours) {
            return "0".into();
        }
        format!("{{\n{}0 }}", self.nested(|this| this.statement(depth - 1)))
    }

    fn variable(&self, at: usize) -> Value {
        let variable = &self.variables[at];
        let text = match variable.kind {
            Kind::Lent => format!("(*{})", variable.name),
            _ => variable.name.to_string(),
        };
        let is_place = matches!(variable.kind, Kind::Mutable | Kind::Lent);
        Value { text, ty: variable.ty.clone(), is_place }
    }

    /// The variables that can share something with another, the innermost last.
    pub fn tracked_variables(&self) -> Vec<Value> {
        let tracked = (0..self.variables.len()).filter(|&at| !self.variables[at].ty.is_data());
        let values = tracked.filter(|&at| self.variables[at].kind != Kind::Function);
        values.map(|at| self.variable(at)).collect()
    }

    /// What one random step from the value gives.
    pub fn step_from(&mut self, from: Value, depth: u32) -> Option<Value> {
        let steps = self.steps(&from.ty);
        let tracked: Vec<_> = (0..steps.len()).filter(|&step| !steps[step].is_data()).collect();
        let step = self.rng.choice(tracked).or((!steps.is_empty()).then_some(0))?;
        self.take_step(from, step, depth)
    }

    /// A variable, or what a few random steps from one give.
    pub(super) fn any_path(&mut self, depth: u32) -> Option<Value> {
        let at = self.recent(self.variables.len())?;
        let mut value = self.variable(at);
        while value.ty.is_polymorphic() || self.chance(40) {
            match self.step_from(value.clone(), depth) {
                Some(next) if !next.ty.is_data() || value.ty.is_polymorphic() => value = next,
                _ => return Some(value).filter(|value| !value.ty.is_polymorphic()),
            }
        }
        Some(value)
    }

    /// A variable, or what some steps from one give, that the goal admits.
    pub(super) fn path(&mut self, goal: Goal<'_>, depth: u32) -> Option<Value> {
        let mut routes = Vec::new();
        for (at, variable) in self.variables.iter().enumerate() {
            let is_place = matches!(variable.kind, Kind::Mutable | Kind::Lent);
            self.search(goal, (&variable.ty, is_place), &mut (at, Vec::new()), &mut routes);
        }
        let at = self.recent(routes.len())?;
        let (variable, steps) = routes.swap_remove(at);
        let start = self.variable(variable);
        steps.into_iter().try_fold(start, |value, step| self.take_step(value, step, depth))
    }

    fn search(
        &self,
        goal: Goal<'_>,
        (ty, is_place): (&Type, bool),
        route: &mut Route,
        found: &mut Vec<Route>,
    ) {
        let head = &self.upper_bound(ty).head;
        let is_call = matches!(head, Head::Fn { .. });
        if route.1.len() < MAX_STEPS && !ty.is_polymorphic() && (goal.may_call || !is_call) {
            let is_place = *head == Head::Ref || is_place && !is_call && *head != Head::Option;
            for (step, next) in self.steps(ty).iter().enumerate() {
                route.1.push(step);
                self.search(goal, (next, is_place), route, found);
                route.1.pop();
            }
        }
        if (is_place || !goal.needs_place) && (goal.admits)(ty) {
            found.push(route.clone());
        }
    }

    pub(super) fn place(&mut self, admits: &dyn Fn(&Type) -> bool, depth: u32) -> Option<Value> {
        self.path(Goal { admits, needs_place: true, may_call: false }, depth)
    }

    /// A local of the innermost function that could be moved.
    pub(super) fn owned(&mut self, admits: &dyn Fn(&Type) -> bool) -> Option<Value> {
        let locals = (self.first_local..self.variables.len()).filter(|&at| {
            let variable = &self.variables[at];
            variable.kind == Kind::Fixed && !variable.ty.is_data() && admits(&variable.ty)
        });
        self.rng.choice(locals.collect::<Vec<_>>()).map(|at| self.variable(at))
    }

    /// A call of a generic function whose result can be of this type.
    pub(super) fn generic_call(&mut self, result: &Type, depth: u32) -> Option<Value> {
        let candidates = self.variables.iter().filter(|it| it.ty.is_polymorphic());
        let candidates = candidates.filter_map(|it| {
            let mut bindings = it.ty.unbound();
            it.ty.args.last()?.unifies(result, &mut bindings).then(|| (it.clone(), bindings))
        });
        let (function, bindings) = self.rng.choice(candidates.collect::<Vec<_>>())?;
        self.call(&function.name, &function.ty, bindings, depth).filter(|call| call.ty == *result)
    }

    pub(super) fn call(
        &mut self,
        callee: &str,
        ty: &Type,
        mut bindings: Bindings,
        depth: u32,
    ) -> Option<Value> {
        let Head::Fn { modes, .. } = &ty.head else { return None };
        let type_arguments = self.instantiate(ty, &mut bindings);
        let ty = ty.substitute(&bindings);
        let mut args = Vec::new();
        for (mode, param) in modes.iter().zip(&*ty.args) {
            let is_param = |ty: &Type| ty == param;
            args.push(match mode {
                Mode::Lent => format!("&mut {}", self.place(&is_param, depth)?.text),
                Mode::Value => self.operand(param, depth)?,
                Mode::Move => match self.owned(&is_param).filter(|_| self.rng.bool()) {
                    Some(owned) => owned.text,
                    None => self.construct(param, depth)?,
                },
            });
        }
        let callee = if callee.contains('.') { format!("({callee})") } else { callee.into() };
        let text = format!("{callee}{type_arguments}({})", args.join(", "));
        Some(Value::new(text, ty.args[modes.len()].clone()))
    }

    /// Binds the generics that are still open, and gives the type arguments if they are written.
    fn instantiate(&mut self, function: &Type, bindings: &mut Bindings) -> String {
        let Head::Fn { generics, modes } = &function.head else { return String::new() };
        let params = &function.args[..modes.len()];
        // What is in scope makes the best argument, so its type is tried first.
        for param in params.iter().filter(|_| !generics.is_empty()) {
            let mut tried = bindings.clone();
            if let Some(at) = self.recent(self.variables.len()).filter(|_| self.rng.bool())
                && param.unifies(&self.variables[at].ty, &mut tried)
            {
                *bindings = tried;
            }
        }
        let mut is_written = self.chance(15);
        for (position, generic) in generics.iter().enumerate() {
            let ty = match bindings[position].1.take() {
                _ if generic.bound.head != Head::Top => generic.bound.substitute(bindings),
                Some(ty) => ty,
                None if self.chance(35) => Head::Top.into(),
                None if self.rng.bool() => Type::cell(),
                None => self.random_type(1),
            };
            is_written |=
                ty.head == Head::Top || !params.iter().any(|param| param.mentions(&generic.name));
            bindings[position].1 = Some(ty);
        }
        if !is_written || generics.is_empty() {
            return String::new();
        }
        let types = bindings.iter().flat_map(|(_, ty): &(Name, _)| ty);
        let types: Vec<_> = types.map(|ty| self.spell(ty, Position::Part)).collect();
        format!("::<{}>", types.join(", "))
    }
}
