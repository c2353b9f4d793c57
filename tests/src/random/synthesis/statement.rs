//! Writes statements and patterns. Each statement ends its line, since a line gets one error.

use super::path::{Goal, Value};
use super::types::{Head, Name, Type};
use super::{Kind, Writer};

impl Writer {
    /// A statement, whose names stay in scope.
    pub fn statement(&mut self, depth: u32) -> String {
        let chosen = match self.rng.u32(0..24) {
            0..4 => self.store(depth),
            4 => self.push(depth),
            5 if self.mix.lent > 0 => self.swap(),
            5..8 => self.any_path(depth).map(|value| format!("{};\n", value.text)),
            8..11 => self.call_in_scope(depth + 1).map(|call| self.bind(call)),
            11..13 if depth > 0 => self.take_apart(depth - 1),
            13 if depth > 0 => Some(self.side_by_side(depth - 1)),
            14 => self.count(),
            15 => Some(self.bind(Value::new("0".into(), Head::Int.into()))),
            16..18 => Some(self.bind(Value::new("Ref(0)".into(), Type::cell()))),
            _ => None,
        };
        chosen.unwrap_or_else(|| {
            let value = self.any_value(depth + 1);
            self.bind(value)
        })
    }

    /// A `let` of the value, whole or in parts.
    pub fn bind(&mut self, value: Value) -> String {
        let levels = if self.chance(self.mix.patterns) { 2 } else { 0 };
        self.bind_parts(value, levels)
    }

    /// A `let` whose pattern has at most so many levels.
    pub fn bind_parts(&mut self, value: Value, levels: u32) -> String {
        let annotation = self.annotation(&value.ty);
        let (pattern, may_fail) = self.pattern(&value.ty, levels);
        let otherwise = if may_fail { " else { panic(\"no match\") }" } else { "" };
        format!("let {pattern}{annotation} = {}{otherwise};\n", value.text)
    }

    /// A pattern of at most so many levels, whose names enter the scope, and whether it may fail.
    pub(super) fn pattern(&mut self, ty: &Type, levels: u32) -> (String, bool) {
        let mut may_fail = !matches!(ty.head, Head::Tuple | Head::Adt(_));
        let mut inner = |this: &mut Self, ty: &Type| {
            let (text, fails) =
                if this.chance(20) { ("_".into(), false) } else { this.pattern(ty, levels - 1) };
            may_fail |= fails;
            text
        };
        let text = match &ty.head {
            _ if levels == 0 || ty.is_data() => return (self.binder(ty), false),
            Head::Tuple => {
                let parts: Vec<_> = ty.args.iter().map(|part| inner(self, part)).collect();
                format!("({})", parts.join(", "))
            }
            Head::List => format!("[{}, ..]", inner(self, &ty.args[0])),
            Head::Option => format!("Some({})", inner(self, &ty.args[0])),
            Head::Adt(_) if let Some(adt) = self.adt(ty).filter(|it| it.is_struct).cloned() => {
                let parts: Vec<_> = adt.fields(0, ty).iter().map(|it| inner(self, &it.1)).collect();
                adt.variants[0].spell(&parts)
            }
            _ => return (self.binder(ty), false),
        };
        (text, may_fail)
    }

    fn binder(&mut self, ty: &Type) -> String {
        let is_top_level = self.first_local == 0;
        let name = self.upcoming.take_if(|_| is_top_level).unwrap_or_else(|| self.new_name());
        let is_mutable = ty.head == Head::Int || self.chance(self.mix.mutable);
        self.declare(&name, ty, if is_mutable { Kind::Mutable } else { Kind::Fixed });
        format!("{}{name}", if is_mutable { "mut " } else { "" })
    }

    /// A call of a function that a name in scope has or leads to.
    pub fn call_in_scope(&mut self, depth: u32) -> Option<Value> {
        let admits = &|ty: &Type| matches!(ty.head, Head::Fn { .. });
        let callee = self.path(Goal { admits, needs_place: false, may_call: false }, 0)?;
        self.step_from(callee, depth)
    }

    fn store(&mut self, depth: u32) -> Option<String> {
        let place = self.place(&|ty| !ty.is_data(), depth)?;
        Some(format!("{} = {};\n", place.text, self.expression(&place.ty, depth + 1)?))
    }

    fn push(&mut self, depth: u32) -> Option<String> {
        let list = self.place(&|ty| ty.head == Head::List, depth)?;
        Some(format!("{}.insert(0, {});\n", list.text, self.operand(&list.ty.args[0], depth + 1)?))
    }

    fn swap(&mut self) -> Option<String> {
        let first = self.place(&|_| true, 0)?;
        let second = self.place(&|ty| *ty == first.ty, 0)?;
        Some(format!("mem::swap(&mut {}, &mut {});\n", first.text, second.text))
    }

    /// Changes a number and prints it, so that a lost or a doubled write shows.
    fn count(&mut self) -> Option<String> {
        let Value { text, .. } = self.place(&|ty| ty.head == Head::Int, 0)?;
        Some(format!("{{ {text} += 1; print({text}); }};\n"))
    }

    /// Prints a number, which the other side of a `par` may read too.
    fn look(&mut self) -> Option<String> {
        let Value { text, .. } = self.place(&|ty| ty.head == Head::Int, 0)?;
        Some(format!("print({text});\n"))
    }

    fn side_by_side(&mut self, depth: u32) -> String {
        let [left, right] = [(); 2].map(|()| {
            self.nested(|this| {
                this.first_local = this.variables.len();
                let simple = match this.rng.u32(0..3) {
                    0 => this.count(),
                    1 => this.look(),
                    _ => None,
                };
                simple.unwrap_or_else(|| this.statement(depth))
            })
        });
        format!("par(|| {{\n{left}}}, || {{\n{right}}});\n")
    }

    /// A `for` over a list, or an `if let` on any other value.
    fn take_apart(&mut self, depth: u32) -> Option<String> {
        let value = if self.rng.bool() { self.any_path(depth)? } else { self.any_value(depth + 1) };
        self.nested(|this| {
            let head = match this.adt(&value.ty).filter(|adt| !adt.is_struct).cloned() {
                _ if value.ty.head == Head::List => {
                    format!("for {} in", this.binder(&value.ty.args[0]))
                }
                Some(adt) => {
                    let variant = this.rng.choice(0..adt.variants.len())?;
                    let fields: Vec<(Name, Type)> = adt.fields(variant, &value.ty);
                    let parts: Vec<_> = fields.iter().map(|(_, ty)| this.binder(ty)).collect();
                    format!("if let {} =", adt.variants[variant].spell(&parts))
                }
                None => format!("if let {} =", this.pattern(&value.ty, 2).0),
            };
            Some(format!("{head} {} {{\n{}}};\n", value.text, this.statement(depth)))
        })
    }
}
