//! Writes expressions: of a given type, or of whatever type comes of the names in scope.

use super::path::{Goal, Value};
use super::spelling::Position;
use super::types::{Head, Mode, Type};
use super::{Kind, Writer};

impl Writer {
    /// An expression of exactly this type, if one can be had. `depth` bounds its nesting.
    pub fn expression(&mut self, ty: &Type, depth: u32) -> Option<String> {
        if depth > 0
            && self.chance(self.mix.detours)
            && let Some(text) = self.detour(ty, depth - 1)
        {
            return Some(text);
        }
        let reads_first = !ty.is_data() && self.chance(if depth == 0 { 80 } else { 55 });
        let read = reads_first.then(|| self.read(ty, depth)).flatten();
        read.or_else(|| self.construct(ty, depth)).or_else(|| self.read(ty, depth))
    }

    /// An argument or a field, whose context converts it and gives a closure its parameters' types.
    pub(super) fn operand(&mut self, ty: &Type, depth: u32) -> Option<String> {
        let depth = depth.saturating_sub(1);
        if matches!(ty.head, Head::Fn { .. }) && self.chance(30) {
            let instance = |it: &Type| it.is_polymorphic() && it.unifies(ty, &mut it.unbound());
            let goal = Goal { admits: &instance, needs_place: false, may_call: false };
            return self.path(goal, 0).map(|it| it.text).or_else(|| self.closure(ty, false, depth));
        }
        if ty.head == Head::Top && self.chance(70) {
            return Some(self.any_value(depth).text);
        }
        self.expression(ty, depth)
    }

    fn read(&mut self, ty: &Type, depth: u32) -> Option<String> {
        let is_wanted = |it: &Type| it == ty;
        if self.chance(self.mix.moves / 2)
            && let Some(owned) = self.owned(&is_wanted)
        {
            return Some(format!("(move {})", owned.text));
        }
        if ty.head == Head::Top && self.chance(70) {
            return None;
        }
        let call = (depth > 0 && self.chance(20)).then(|| self.generic_call(ty, depth)).flatten();
        let goal = Goal { admits: &is_wanted, needs_place: false, may_call: depth > 0 };
        // A function without parameters can be called at any depth, since that ends.
        let thunk = Type::function(Vec::new(), Vec::new(), ty.clone());
        let of_thunk = Goal { admits: &|it| *it == thunk, ..goal };
        (call.or_else(|| self.path(goal, depth)).map(|value| value.text))
            .or_else(|| Some(format!("({})()", self.path(of_thunk, 0)?.text)))
    }

    /// A value of the type that is made here.
    pub(super) fn construct(&mut self, ty: &Type, depth: u32) -> Option<String> {
        self.deeper(|this| this.construct_from_parts(ty, depth.saturating_sub(1)))
    }

    fn construct_from_parts(&mut self, ty: &Type, depth: u32) -> Option<String> {
        let part = |this: &mut Self| this.expression(&ty.args[0], depth);
        Some(match &ty.head {
            Head::Int => self.rng.u32(0..4).to_string(),
            Head::Top => format!("erase_({})", self.any_value(depth).text),
            Head::Ref => format!("Ref({})", part(self)?),
            Head::List if self.chance(20) => format!("[{}, {}]", part(self)?, part(self)?),
            Head::List => format!("[{}]", part(self)?),
            Head::Map => format!("#{{\"a\": {}}}", part(self)?),
            Head::Option => format!("Some({})", part(self)?),
            Head::Tuple => {
                let parts = ty.args.iter().map(|part| self.expression(part, depth));
                format!("({})", parts.collect::<Option<Vec<_>>>()?.join(", "))
            }
            Head::Fn { .. } => self.closure(ty, true, depth)?,
            Head::Adt(_) => {
                let adt = self.adt(ty)?.clone();
                let variant = self.rng.choice(0..adt.variants.len())?;
                let fields = adt.fields(variant, ty).into_iter();
                let parts = fields.map(|(_, ty)| self.expression(&ty, depth));
                adt.variants[variant].spell(&parts.collect::<Option<Vec<_>>>()?)
            }
            Head::Gauge => {
                let admits = &|it: &Type| it == ty;
                self.path(Goal { admits, needs_place: false, may_call: false }, 0)?.text + ".sub()"
            }
            Head::Other { .. } | Head::Param(_) => return None,
        })
    }

    /// A value that passes through a join, a scope or a built-in on its way.
    fn detour(&mut self, ty: &Type, depth: u32) -> Option<String> {
        let one = |this: &mut Self| this.expression(ty, depth);
        let after_statement = |this: &mut Self| {
            this.nested(|this| Some(format!("{{\n{}{} }}", this.statement(depth), one(this)?)))
        };
        Some(match self.rng.u32(0..12) {
            0..4 => {
                let (condition, first) = (self.rng.bool(), one(self)?);
                format!("(if {condition} {{ {first} }} else {{ {} }})", one(self)?)
            }
            4..8 => format!("({})", after_statement(self)?),
            8 => format!("(loop {{ break {}; }})", one(self)?),
            9 => format!(
                "mem::replace(&mut {}, {})",
                self.place(&|it| it == ty, 0)?.text,
                one(self)?
            ),
            10 => {
                let value = self.any_value(depth);
                self.nested(|this| {
                    let (pattern, _) = this.pattern(&value.ty, 2);
                    let (guard, taken) = (this.rng.bool(), one(this)?);
                    Some(format!("(match {} {{ {pattern} if {guard} => {taken}, ", value.text))
                })? + &format!("_ => {} }})", one(self)?)
            }
            _ => {
                let (value, name) = (self.any_value(depth), self.new_name());
                let body = self.nested(|this| {
                    this.first_local = this.variables.len();
                    this.declare(&name, &value.ty, Kind::Fixed);
                    one(this)
                })?;
                format!("[{}].map(|{name}| {body})[0]", value.text)
            }
        })
    }

    fn closure(&mut self, ty: &Type, writes_types: bool, depth: u32) -> Option<String> {
        let Head::Fn { modes, .. } = &ty.head else { return None };
        let params: Vec<_> = modes.iter().copied().zip(ty.args.iter().cloned()).collect();
        let result = &ty.args[modes.len()];
        self.closure_of(&params, writes_types, Some(result), depth).map(|closure| closure.text)
    }

    /// Without a `result`, the body decides it.
    fn closure_of(
        &mut self,
        params: &[(Mode, Type)],
        writes_types: bool,
        result: Option<&Type>,
        depth: u32,
    ) -> Option<Value> {
        let moves = if self.chance(self.mix.moves / 2) { "move " } else { "" };
        self.nested(|this| {
            this.first_local = this.variables.len();
            let declared = params.iter().map(|(mode, ty)| {
                let name = this.new_name();
                let text = this.parameter(&name, *mode, ty);
                if writes_types || *mode != Mode::Value { text } else { name.to_string() }
            });
            let declared = declared.collect::<Vec<_>>().join(", ");
            let (body, result) = this.deeper(|this| this.body(result, depth))?;
            let text = format!("({moves}|{declared}| {body})");
            Some(Value::new(text, Type::function(Vec::new(), params.to_vec(), result)))
        })
    }

    /// The block of a function or a closure, and the type of its result.
    pub(super) fn body(&mut self, result: Option<&Type>, depth: u32) -> Option<(String, Type)> {
        let mut text = String::from("{\n");
        for _ in 0..self.rng.u32(0..=depth.max(1)) {
            text += &self.statement(depth.saturating_sub(1));
        }
        let tail = match result {
            Some(ty) => Value::new(self.expression(ty, depth)?, ty.clone()),
            None if self.chance(15) => Value::new(String::new(), Type::unit()),
            None => self.any_value(depth),
        };
        if !tail.ty.is_data()
            && self.chance(10 + self.mix.detours)
            && let Some(early) = self.expression(&tail.ty, 1)
        {
            text += &format!("if {} {{ return {early}; }};\n", self.chance(70));
        }
        Some((format!("{text}{} }}", tail.text), tail.ty))
    }

    /// A value of whatever type comes of the names in scope.
    pub fn any_value(&mut self, depth: u32) -> Value {
        let value = self.try_any_value(depth).filter(|value| value.ty.is_small());
        value.unwrap_or_else(|| Value::new("Ref(0)".into(), Type::cell()))
    }

    fn try_any_value(&mut self, depth: u32) -> Option<Value> {
        if depth == 0 || self.chance(25) {
            return self.chance(85).then(|| self.any_path(depth))?;
        }
        let inner = depth - 1;
        if self.chance(self.mix.functions) {
            let param = |this: &mut Self| {
                let depth = this.rng.u32(0..3) / 2;
                (this.mode(), this.type_about(0, depth))
            };
            let params: Vec<_> = (0..self.arity()).map(|_| param(self)).collect();
            return self.closure_of(&params, true, None, inner);
        }
        let wrap = |this: &mut Self, head, before: &str, after: &str| {
            let part = this.any_value(inner);
            Value::new(format!("{before}{}{after}", part.text), Type::new(head, [part.ty]))
        };
        Some(match self.rng.u32(0..16) {
            0..2 => wrap(self, Head::Ref, "Ref(", ")"),
            2 => wrap(self, Head::List, "[", "]"),
            3 => wrap(self, Head::Option, "Some(", ")"),
            4..8 => {
                let (first, second) = (self.any_value(inner), self.any_value(inner));
                let text = format!("({}, {})", first.text, second.text);
                Value::new(text, Type::new(Head::Tuple, [first.ty, second.ty]))
            }
            8..10 => self.nested(|this| {
                let (statement, tail) = (this.statement(inner), this.any_value(depth));
                Value::new(format!("({{\n{statement}{} }})", tail.text), tail.ty)
            }),
            10..12 if let Some(loan) = self.loan(depth) => loan,
            _ => {
                let ty = self.random_type(2);
                Value::new(self.expression(&ty, depth)?, ty)
            }
        })
    }

    /// What comes of lending a gauge to a closure.
    fn loan(&mut self, depth: u32) -> Option<Value> {
        let admits = &|ty: &Type| ty.head == Head::Gauge;
        let gauge = self.path(Goal { admits, needs_place: false, may_call: false }, 0)?;
        let body = self.closure_of(&[(Mode::Value, gauge.ty)], false, None, depth)?;
        let text = format!("{}.lend({}).unwrap()", gauge.text, body.text);
        Some(Value::new(text, body.ty.args[1].clone()))
    }

    /// A type for a `let` of this value, or nothing.
    pub(super) fn annotation(&mut self, ty: &Type) -> String {
        if !self.chance(10 + self.mix.qualifiers / 2) {
            return String::new();
        }
        format!(": {}", self.spell(ty, Position::Value))
    }
}
