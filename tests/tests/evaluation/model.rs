//! What a program should print, worked out in the plainest way.
//!
//! Operands are evaluated from left to right, and each is a copy. An assignment evaluates its value
//! and then the indexes of its place. A place is read or changed only after all the operands.

use std::collections::HashMap;
use std::fmt::{self, Display, Formatter};

use crate::tree::{Arm, Expr, Operation, Pattern, Program, Stmt, joined};

#[derive(Clone, Debug, PartialEq, PartialOrd)]
enum Value {
    Int(i64),
    Bool(bool),
    Text(String),
    Tuple(Vec<Value>),
    Point(Vec<Value>),
    List(Vec<Value>),
    /// The values of the keys 0 and 1.
    Map(Vec<Value>),
    Variant(&'static str, Option<Box<Value>>),
}

type Bindings = Vec<(String, Value)>;

/// A variable, and the position of each part on the way into it.
type Place = (String, Vec<usize>);

#[derive(Default)]
pub struct Model {
    pub lines: Vec<String>,
    /// How often a guard was evaluated again, for another alternative.
    pub retries: u64,
    /// No two variables of a program have the same name.
    variables: HashMap<String, Value>,
}

pub fn run(program: &Program) -> Model {
    let mut model = Model::default();
    for (name, value) in &program.variables {
        let value = model.evaluate(value);
        model.variables.insert(name.clone(), value);
    }
    model.execute(&program.statements);
    model
}

impl Model {
    fn execute(&mut self, statements: &[Stmt]) {
        for statement in statements {
            match statement {
                Stmt::Print(value) => {
                    let value = self.evaluate(value);
                    self.lines.push(format!("[{value}]"));
                }
                Stmt::Assign(place, op, value) => {
                    let (value, place) = (self.evaluate(value), self.place(place));
                    self.assign(&place, *op, value);
                }
                Stmt::AssignBoth(places, pair) => {
                    for (place, value) in places.iter().zip(self.evaluate(pair).parts().clone()) {
                        let place = self.place(place);
                        self.assign(&place, None, value);
                    }
                }
                Stmt::Push(list, value) => {
                    let (list, value) = (self.place(list), self.evaluate(value));
                    self.content(&list).parts().push(value);
                }
                Stmt::Add(place, value) => {
                    let (place, value) = (self.place(place), self.evaluate(value));
                    self.assign(&place, Some("+"), value);
                }
                Stmt::Twice(body) => (0..2).for_each(|_| self.execute(body)),
            }
        }
    }

    fn place(&mut self, place: &Expr) -> Place {
        let ((name, mut path), position) = match place {
            Expr::Var(name) => return (name.clone(), Vec::new()),
            Expr::Field(base, field) => (self.place(base), *field),
            Expr::Index(base, index) => (self.place(base), self.evaluate(index).int() as usize),
            _ => panic!("`{place}` is no place"),
        };
        path.push(position);
        (name, path)
    }

    fn content(&mut self, (name, path): &Place) -> &mut Value {
        let whole = self.variables.get_mut(name).unwrap();
        path.iter().fold(whole, |whole, &position| &mut whole.parts()[position])
    }

    fn assign(&mut self, place: &Place, op: Option<&str>, value: Value) {
        let content = self.content(place);
        *content = op.map_or(value.clone(), |op| infix(op, content, &value));
    }

    fn holds(&mut self, condition: &Expr) -> bool {
        self.evaluate(condition) == Value::Bool(true)
    }

    fn evaluate(&mut self, expr: &Expr) -> Value {
        match expr {
            Expr::Int(n) => Value::Int(*n),
            Expr::Bool(truth) => Value::Bool(*truth),
            Expr::Text(text) => Value::Text(text.to_string()),
            Expr::Var(name) => self.variables[name].clone(),
            Expr::Field(base, field) => self.evaluate(base).parts()[*field].clone(),
            Expr::Index(base, index) => {
                let (mut base, index) = (self.evaluate(base), self.evaluate(index));
                base.parts()[index.int() as usize].clone()
            }
            Expr::Apply(operation, operands) => {
                let operands = operands.iter().map(|operand| self.evaluate(operand)).collect();
                self.apply(*operation, operands)
            }
            Expr::And(left, right) => Value::Bool(self.holds(left) && self.holds(right)),
            Expr::Or(left, right) => Value::Bool(self.holds(left) || self.holds(right)),
            Expr::If(parts) => {
                let branch = if self.holds(&parts[0]) { &parts[1] } else { &parts[2] };
                self.evaluate(branch)
            }
            Expr::Point(fields, base) => {
                let given: Vec<_> = fields.iter().map(|it| (it.0, self.evaluate(&it.1))).collect();
                let zero = Value::Point(vec![Value::Int(0); 2]);
                let mut point = base.as_ref().map_or(zero, |base| self.evaluate(base));
                given.into_iter().for_each(|(field, value)| point.parts()[field] = value);
                point
            }
            Expr::Block(statements, tail) => {
                self.execute(statements);
                self.evaluate(tail)
            }
            Expr::Closure { body, .. } => self.evaluate(body),
            Expr::Match(value, arms) => {
                let value = self.evaluate(value);
                let arm = arms.iter().find(|arm| self.takes(arm, &value, usize::MAX));
                self.evaluate(&arm.expect("the last arm matches everything").body)
            }
            Expr::IfLet { value, arm, otherwise } => {
                let value = self.evaluate(value);
                let branch = if self.takes(arm, &value, 1) { &arm.body } else { &**otherwise };
                self.evaluate(branch)
            }
        }
    }

    /// Tries the guard on the first `most` ways in which the pattern matches, until it holds.
    fn takes(&mut self, arm: &Arm, value: &Value, most: usize) -> bool {
        self.ways(&arm.pattern, value).into_iter().take(most).enumerate().any(|(turn, bindings)| {
            self.retries += u64::from(turn > 0);
            self.variables.extend(bindings);
            arm.guard.as_ref().is_none_or(|guard| self.holds(guard))
        })
    }

    /// Every way in which a pattern matches, in the order in which they are tried.
    fn ways(&mut self, pattern: &Pattern, value: &Value) -> Vec<Bindings> {
        let only_if = |matches: bool| if matches { vec![Vec::new()] } else { Vec::new() };
        match (pattern, value) {
            (Pattern::Wildcard, _) => only_if(true),
            (Pattern::Bind(name, inner), _) => binding(name, value, self.ways(inner, value)),
            (Pattern::Literal(literal), _) => only_if(self.evaluate(literal) == *value),
            (&Pattern::Range(first, last), _) => only_if((first..=last).contains(&value.int())),
            (Pattern::Or(alternatives), _) => {
                alternatives.iter().flat_map(|alternative| self.ways(alternative, value)).collect()
            }
            (Pattern::Tuple(patterns), Value::Tuple(parts)) => {
                self.combinations(patterns.iter().zip(parts))
            }
            (Pattern::Point(fields), Value::Point(parts)) => {
                self.combinations(fields.iter().map(|(field, pattern)| (pattern, &parts[*field])))
            }
            (Pattern::Variant(wanted, pattern), Value::Variant(name, payload))
                if wanted == name =>
            {
                self.combinations(pattern.as_deref().zip(payload.as_deref()))
            }
            (Pattern::List(patterns, None), Value::List(all)) if all.len() == patterns.len() => {
                self.combinations(patterns.iter().zip(all))
            }
            (Pattern::List(patterns, Some((start, name))), Value::List(all))
                if all.len() >= patterns.len() =>
            {
                let mut ends = all.clone();
                let rest = ends.drain(*start..start + all.len() - patterns.len()).collect();
                let ways = self.combinations(patterns.iter().zip(&ends));
                name.as_ref().map_or(ways.clone(), |name| binding(name, &Value::List(rest), ways))
            }
            _ => only_if(false),
        }
    }

    /// The ways in which all the parts match. The last part varies fastest.
    fn combinations<'a>(
        &mut self,
        parts: impl IntoIterator<Item = (&'a Pattern, &'a Value)>,
    ) -> Vec<Bindings> {
        parts.into_iter().fold(vec![Vec::new()], |earlier, (pattern, value)| {
            let own = self.ways(pattern, value);
            let extend = |first: Bindings| own.iter().map(move |it| [&first[..], it].concat());
            earlier.into_iter().flat_map(extend).collect()
        })
    }

    fn apply(&mut self, operation: Operation, operands: Vec<Value>) -> Value {
        use Operation::{Format, Function, Infix, List, Map, Method, Not, Tuple};
        match (operation, &operands[..]) {
            (Infix(op), [first, rest @ ..]) => {
                rest.iter().fold(first.clone(), |left, right| infix(op, &left, right))
            }
            (Function("trace"), [label, value]) => {
                self.lines.push(format!("({label}, {value})"));
                value.clone()
            }
            (Function("mix"), [a, b, c]) => Value::Int(a.int() - b.int() + (c.int() & 1)),
            (Function("maybe"), [Value::Bool(false), _]) => Value::Variant("None", None),
            (Function("maybe"), [_, value]) => Value::Variant("Some", Some(value.clone().into())),
            (Function("either"), [Value::Bool(ok), n]) => {
                Value::Variant(if *ok { "Ok" } else { "Err" }, Some(n.clone().into()))
            }
            (Method("max"), [a, b]) => Value::Int(a.int().max(b.int())),
            (Method("len"), [Value::List(all)]) => Value::Int(all.len() as i64),
            (Method("contains"), [Value::List(all), one]) => Value::Bool(all.contains(one)),
            (Not, [Value::Bool(truth)]) => Value::Bool(!truth),
            (Tuple, _) => Value::Tuple(operands),
            (List, _) => Value::List(operands),
            (Map, [_, first, _, second]) => Value::Map(vec![first.clone(), second.clone()]),
            (Format, _) => Value::Text(joined(&operands, "")),
            _ => panic!("no operation takes {operands:?}"),
        }
    }
}

fn binding(name: &str, value: &Value, mut ways: Vec<Bindings>) -> Vec<Bindings> {
    ways.iter_mut().for_each(|way| way.push((name.into(), value.clone())));
    ways
}

fn infix(op: &str, left: &Value, right: &Value) -> Value {
    match (op, left, right) {
        ("+", Value::Text(a), Value::Text(b)) => Value::Text(format!("{a}{b}")),
        ("+", ..) => Value::Int(left.int() + right.int()),
        ("-", ..) => Value::Int(left.int() - right.int()),
        ("^", ..) => Value::Int(left.int() ^ right.int()),
        ("&", Value::Bool(a), Value::Bool(b)) => Value::Bool(a & b),
        ("&", ..) => Value::Int(left.int() & right.int()),
        ("==", ..) => Value::Bool(left == right),
        ("!=", ..) => Value::Bool(left != right),
        ("<", ..) => Value::Bool(left < right),
        (">", ..) => Value::Bool(left > right),
        (">=", ..) => Value::Bool(left >= right),
        _ => panic!("there is no operator `{op}`"),
    }
}

impl Value {
    fn int(&self) -> i64 {
        let Value::Int(n) = self else { panic!("{self} is no integer") };
        *n
    }

    fn parts(&mut self) -> &mut Vec<Value> {
        match self {
            Value::Tuple(all) | Value::Point(all) | Value::List(all) | Value::Map(all) => all,
            _ => panic!("{self} has no parts"),
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Value::Int(n) => write!(f, "{n}"),
            Value::Bool(truth) => write!(f, "{truth}"),
            Value::Text(text) => write!(f, "{text:?}"),
            Value::Tuple(parts) => write!(f, "({})", joined(parts, ", ")),
            Value::Point(parts) => write!(f, "Point {{ x: {}, y: {} }}", parts[0], parts[1]),
            Value::List(all) => write!(f, "[{}]", joined(all, ", ")),
            Value::Map(values) => write!(f, "#{{0: {}, 1: {}}}", values[0], values[1]),
            Value::Variant(name, None) => f.write_str(name),
            Value::Variant(name, Some(payload)) => write!(f, "{name}({payload})"),
        }
    }
}
