//! The programs that the model understands, and their text.

use std::fmt::{self, Display, Formatter};

const PRELUDE: &str = "\
struct Point { x: Int, y: Int }
fn trace<A <: Data>(label: Int, value: A) -> A { print((label, value)); value }
fn call<A>(f: fn() -> A) -> A { f() }
fn mix(a: Int, b: Int, c: Int) -> Int { a - b + (c & 1) }
fn maybe<A>(present: Bool, value: A) -> Option<A> { if present { Some(value) } else { None } }
fn either(ok: Bool, n: Int) -> Result<Int, Int> { if ok { Ok(n) } else { Err(n) } }
fn add(total: &mut Int, n: Int) { *total += n; }
";

pub const FIELDS: [&str; 2] = ["x", "y"];

#[derive(Clone, Copy)]
pub enum Home {
    TopLevel,
    /// The variables are at the top level, and the statements in `main`.
    Globals,
    Main,
}

pub struct Program {
    pub home: Home,
    /// A name that begins with `*` is the content of a `Ref`.
    pub variables: Vec<(String, Expr)>,
    pub statements: Vec<Stmt>,
}

#[derive(Clone)]
pub enum Expr {
    Int(i64),
    Bool(bool),
    Text(&'static str),
    Var(String),
    Field(Box<Expr>, usize),
    Index(Box<Expr>, Box<Expr>),
    /// An operator, a function or a literal that evaluates all its operands.
    Apply(Operation, Vec<Expr>),
    And(Box<Expr>, Box<Expr>),
    Or(Box<Expr>, Box<Expr>),
    If(Box<[Expr; 3]>),
    /// The fields in written order, and the value that supplies the rest.
    Point(Vec<(usize, Expr)>, Option<Box<Expr>>),
    Block(Vec<Stmt>, Box<Expr>),
    /// Evaluated inside a closure, which the optimiser can inline if it is passed to `call`.
    Closure {
        body: Box<Expr>,
        is_passed: bool,
    },
    /// The last arm is a wildcard.
    Match(Box<Expr>, Vec<Arm>),
    /// Unlike a guard, the condition is tried only on the first alternative that matches.
    IfLet {
        value: Box<Expr>,
        arm: Box<Arm>,
        otherwise: Box<Expr>,
    },
}

#[derive(Clone, Copy)]
pub enum Operation {
    Infix(&'static str),
    /// A function of the prelude.
    Function(&'static str),
    Method(&'static str),
    Not,
    Tuple,
    List,
    /// Keys and values in turn.
    Map,
    Format,
}

#[derive(Clone)]
pub struct Arm {
    pub pattern: Pattern,
    pub guard: Option<Expr>,
    pub body: Expr,
}

/// The first expression of each change is a place.
#[derive(Clone)]
pub enum Stmt {
    Print(Expr),
    Assign(Expr, Option<&'static str>, Expr),
    AssignBoth([Expr; 2], Expr),
    Push(Expr, Expr),
    /// `add(&mut place, n)`.
    Add(Expr, Expr),
    Twice(Vec<Stmt>),
}

#[derive(Clone)]
pub enum Pattern {
    Wildcard,
    Bind(String, Box<Pattern>),
    Literal(Expr),
    Range(i64, i64),
    Tuple(Vec<Pattern>),
    Point(Vec<(usize, Pattern)>),
    Variant(&'static str, Option<Box<Pattern>>),
    /// The elements, and the position among them of a `..` with its name, if it has one.
    List(Vec<Pattern>, Option<(usize, Option<String>)>),
    Or(Vec<Pattern>),
}

pub fn joined<T: Display>(parts: impl IntoIterator<Item = T>, separator: &str) -> String {
    parts.into_iter().map(|part| part.to_string()).collect::<Vec<_>>().join(separator)
}

fn fields<T: Display>(fields: &[(usize, T)]) -> String {
    joined(fields.iter().map(|(index, part)| format!("{}: {part}", FIELDS[*index])), ", ")
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let declare = |(name, value): &(String, Expr)| match name.strip_prefix('*') {
            Some(cell) => format!("let {cell} = Ref({value});\n"),
            None => format!("let mut {name} = {value};\n"),
        };
        let variables: String = self.variables.iter().map(declare).collect();
        let statements = joined(&self.statements, "\n");
        match self.home {
            Home::TopLevel => write!(f, "{PRELUDE}{variables}{statements}"),
            Home::Globals => write!(f, "{PRELUDE}{variables}fn main() {{\n{statements}\n}}"),
            Home::Main => write!(f, "{PRELUDE}fn main() {{\n{variables}{statements}\n}}"),
        }
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Int(n) => write!(f, "{n}"),
            Expr::Bool(truth) => write!(f, "{truth}"),
            Expr::Text(text) => write!(f, "{text:?}"),
            Expr::Var(name) if name.starts_with('*') => write!(f, "({name})"),
            Expr::Var(name) => write!(f, "{name}"),
            Expr::Field(base, index) => write!(f, "{base}.{}", FIELDS[*index]),
            Expr::Index(base, index) => write!(f, "{base}[{index}]"),
            Expr::Apply(operation, operands) => f.write_str(&operation.text(operands)),
            Expr::And(left, right) => write!(f, "({left} && {right})"),
            Expr::Or(left, right) => write!(f, "({left} || {right})"),
            Expr::If(parts) => {
                let [condition, then, otherwise] = &**parts;
                write!(f, "(if {condition} {{ {then} }} else {{ {otherwise} }})")
            }
            Expr::Point(given, None) => write!(f, "(Point {{ {} }})", fields(given)),
            Expr::Point(given, Some(base)) => {
                write!(f, "(Point {{ {}, ..{base} }})", fields(given))
            }
            Expr::Block(statements, tail) => {
                write!(f, "({{ {} {tail} }})", joined(statements, " "))
            }
            Expr::Closure { body, is_passed: true } => write!(f, "call(|| {body})"),
            Expr::Closure { body, is_passed: false } => write!(f, "(|| {body})()"),
            Expr::Match(value, arms) => {
                let arms = arms.iter().map(|arm| format!("{} => {}", arm.test("", "if"), arm.body));
                write!(f, "(match {value} {{ {} }})", joined(arms, ", "))
            }
            Expr::IfLet { value, arm, otherwise } => {
                let (test, then) = (arm.test(&format!(" = {value}"), "&&"), &arm.body);
                write!(f, "(if let {test} {{ {then} }} else {{ {otherwise} }})")
            }
        }
    }
}

impl Operation {
    fn text(self, operands: &[Expr]) -> String {
        let all = joined(operands, ", ");
        match self {
            Operation::Infix(op) => format!("({})", joined(operands, &format!(" {op} "))),
            Operation::Function(name) => format!("{name}({all})"),
            Operation::Method(name) => {
                format!("({}).{name}({})", operands[0], joined(&operands[1..], ", "))
            }
            Operation::Not => format!("(!{all})"),
            Operation::Tuple => format!("({all})"),
            Operation::List => format!("[{all}]"),
            Operation::Map => {
                format!("#{{{}}}", joined(operands.chunks(2).map(|it| joined(it, ": ")), ", "))
            }
            Operation::Format => format!("f\"{{{}}}\"", joined(operands, "}{")),
        }
    }
}

impl Arm {
    fn test(&self, value: &str, before_guard: &str) -> String {
        let guard = self.guard.as_ref().map(|guard| format!(" {before_guard} {guard}"));
        format!("{}{value}{}", self.pattern, guard.unwrap_or_default())
    }
}

impl Display for Stmt {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Stmt::Print(value) => write!(f, "print([{value}]);"),
            Stmt::Assign(place, op, value) => write!(f, "{place} {}= {value};", op.unwrap_or("")),
            Stmt::AssignBoth([first, second], value) => write!(f, "({first}, {second}) = {value};"),
            Stmt::Push(list, value) => write!(f, "{list}.push({value});"),
            Stmt::Add(place, value) => write!(f, "add(&mut {place}, {value});"),
            Stmt::Twice(body) => write!(f, "for _ in 0..2 {{ {} }};", joined(body, " ")),
        }
    }
}

impl Display for Pattern {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Pattern::Wildcard => write!(f, "_"),
            Pattern::Bind(name, inner) if matches!(**inner, Pattern::Wildcard) => f.write_str(name),
            Pattern::Bind(name, inner) => write!(f, "{name} @ {inner}"),
            Pattern::Literal(literal) => write!(f, "{literal}"),
            Pattern::Range(first, last) => write!(f, "{first}..={last}"),
            Pattern::Tuple(parts) => write!(f, "({})", joined(parts, ", ")),
            Pattern::Point(given) => write!(f, "Point {{ {} }}", fields(given)),
            Pattern::Variant(name, None) => f.write_str(name),
            Pattern::Variant(name, Some(payload)) => write!(f, "{name}({payload})"),
            Pattern::List(elements, rest) => {
                let mut parts: Vec<String> = elements.iter().map(Pattern::to_string).collect();
                if let Some((position, name)) = rest {
                    let text = name.as_ref().map_or("..".into(), |name| format!("{name} @ .."));
                    parts.insert(*position, text);
                }
                write!(f, "[{}]", parts.join(", "))
            }
            Pattern::Or(alternatives) => write!(f, "({})", joined(alternatives, " | ")),
        }
    }
}
