//! Makes one well-typed program from a seed.
//!
//! Invariant: no program fails. Every list has two elements or more, every map has the keys 0 and 1,
//! and every index is one of those.

use fastrand::Rng;

use crate::tree::{Arm, Expr, Home, Operation, Pattern, Program, Stmt};

const STATEMENTS: usize = 4;
const DEPTH: u32 = 3;

#[derive(Clone, PartialEq)]
enum Type {
    Int,
    Bool,
    Text,
    Point,
    /// `Result<Int, Int>`.
    Result,
    /// `Map<Int, Int>`.
    Map,
    Option(Box<Type>),
    List(Box<Type>),
    Tuple(Vec<Type>),
}

type Name = (String, Type);

struct Generator {
    rng: Rng,
    /// The variables that can be changed.
    variables: Vec<Name>,
    /// What the patterns around the current expression bind.
    bound: Vec<Name>,
    /// The last number given to a name or a trace.
    serial: i64,
}

pub fn program(seed: u64) -> Program {
    let (rng, variables, bound) = (Rng::with_seed(seed), Vec::new(), Vec::new());
    let mut generator = Generator { rng, variables, bound, serial: 0 };
    let list = |element: Type| Type::List(element.into());
    let mut types = [Type::Int, Type::Text, Type::Point, Type::Map].to_vec();
    types.extend([Type::Int, Type::Text, Type::Point, list(Type::Int)].map(list));
    generator.rng.shuffle(&mut types);
    // With few variables, an operand often changes one that its neighbour reads.
    let mut variables = Vec::new();
    for ty in [Type::Int, list(Type::Int)].into_iter().chain(types.into_iter().take(2)) {
        let name = format!("{}v{}", generator.pick(&["", "", "", "*"]), generator.next_serial());
        variables.push((name.clone(), generator.construct(&ty, 0)));
        generator.variables.push((name, ty));
    }
    let mut statements: Vec<Stmt> = (0..STATEMENTS).map(|_| generator.statement(DEPTH)).collect();
    statements.extend(variables.iter().map(|(name, _)| Stmt::Print(Expr::Var(name.clone()))));
    let home = generator.pick(&[Home::TopLevel, Home::Globals, Home::Main]);
    Program { home, variables, statements }
}

impl Type {
    /// The type of what a field, an index or a pattern gets from a value of this type.
    fn parts(&self) -> Vec<Type> {
        match self {
            Type::Int | Type::Bool | Type::Text => Vec::new(),
            Type::Point | Type::Result | Type::Map => vec![Type::Int],
            Type::Option(part) | Type::List(part) => vec![(**part).clone()],
            Type::Tuple(parts) => parts.clone(),
        }
    }

    fn holds(&self, wanted: &Type) -> bool {
        self == wanted || self.parts().iter().any(|part| part.holds(wanted))
    }
}

impl Generator {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    fn next_serial(&mut self) -> i64 {
        self.serial += 1;
        self.serial
    }

    /// A type that patterns can take apart.
    fn any_type(&mut self, depth: u32) -> Type {
        match self.rng.u32(..if depth == 0 { 7 } else { 14 }) {
            0..=2 => Type::Int,
            3 => Type::Bool,
            4 => Type::Text,
            5 => Type::Point,
            6 => Type::Result,
            7 => Type::Option(self.any_type(depth - 1).into()),
            8..=9 => Type::List(self.any_type(depth - 1).into()),
            _ => Type::Tuple((0..self.rng.u32(2..4)).map(|_| self.any_type(depth - 1)).collect()),
        }
    }

    /// The type of a variable or of a part of one.
    fn changeable_type(&mut self) -> Type {
        let mut ty = self.pick(&self.variables.clone()).1;
        while !ty.parts().is_empty() && !self.one_in(3) {
            ty = ty.parts().remove(0);
        }
        ty
    }

    fn statement(&mut self, depth: u32) -> Stmt {
        let ty = self.changeable_type();
        let place = self.place(&ty, depth);
        match (self.rng.u32(..10), &ty) {
            (0..=1, _) if depth == DEPTH => {
                let ty = self.any_type(1);
                Stmt::Print(self.matching(&ty, depth - 1))
            }
            (2, _) if depth > 0 => Stmt::Twice(vec![self.statement(depth - 1)]),
            (3, _) => {
                let pair = self.expr(&Type::Tuple(vec![ty.clone(), Type::Int]), depth);
                Stmt::AssignBoth([place, self.place(&Type::Int, depth)], pair)
            }
            (4, Type::Int) => Stmt::Add(place, self.expr(&ty, depth)),
            (5..=7, Type::Int) => {
                Stmt::Assign(place, Some(self.pick(&["+", "-", "^"])), self.expr(&ty, depth))
            }
            (4..=5, Type::Text) => Stmt::Assign(place, Some("+"), self.expr(&ty, depth)),
            // The compiler appends in place if a sum begins with the place that it goes to.
            (6..=8, Type::Text) => {
                let operands = vec![place.clone(), self.expr(&ty, depth), self.expr(&ty, 0)];
                Stmt::Assign(place, None, Expr::Apply(Operation::Infix("+"), operands))
            }
            (4..=7, Type::List(element)) => Stmt::Push(place, self.expr(element, depth)),
            _ => Stmt::Assign(place, None, self.expr(&ty, depth)),
        }
    }

    fn place(&mut self, ty: &Type, depth: u32) -> Expr {
        let holders: Vec<Name> =
            self.variables.iter().filter(|(_, whole)| whole.holds(ty)).cloned().collect();
        let (name, mut whole) = self.pick(&holders);
        let mut place = Expr::Var(name);
        while whole != *ty {
            place = match whole {
                Type::Point => Expr::Field(place.into(), self.rng.usize(..2)),
                _ => Expr::Index(place.into(), self.index(depth).into()),
            };
            whole = whole.parts().remove(0);
        }
        place
    }

    fn index(&mut self, depth: u32) -> Expr {
        if depth == 0 || self.one_in(3) {
            return Expr::Int(self.rng.i64(0..2));
        }
        Expr::Apply(Operation::Infix("&"), vec![self.expr(&Type::Int, depth - 1), Expr::Int(1)])
    }

    fn expr(&mut self, ty: &Type, depth: u32) -> Expr {
        let Some(below) = depth.checked_sub(1) else { return self.read(ty, 0) };
        match self.rng.u32(..16) {
            0..=1 => self.read(ty, depth),
            2..=3 => self.traced(ty, below),
            4..=6 => Expr::Block(vec![self.statement(below)], self.expr(ty, below).into()),
            7 => Expr::Closure { body: self.expr(ty, depth).into(), is_passed: self.rng.bool() },
            8 => Expr::If([&Type::Bool, ty, ty].map(|ty| self.expr(ty, below)).into()),
            9 => self.matching(ty, below),
            _ => self.construct(ty, depth),
        }
    }

    fn traced(&mut self, ty: &Type, depth: u32) -> Expr {
        let operands = vec![Expr::Int(self.next_serial()), self.expr(ty, depth)];
        Expr::Apply(Operation::Function("trace"), operands)
    }

    /// A name or a part of one, or else a new value.
    fn read(&mut self, ty: &Type, depth: u32) -> Expr {
        // The rest of a list may be too short to index, so no list that a pattern binds is read.
        let is_fit = |name: &&Name| name.1 == *ty && !matches!(ty, Type::List(_));
        let names: Vec<Name> = self.bound.iter().filter(is_fit).cloned().collect();
        if !names.is_empty() && !self.one_in(3) {
            Expr::Var(self.pick(&names).0)
        } else if self.variables.iter().any(|(_, whole)| whole.holds(ty)) && !self.one_in(4) {
            self.place(ty, depth)
        } else {
            self.construct(ty, 0)
        }
    }

    /// A literal, or an operation that gives this type.
    fn construct(&mut self, ty: &Type, depth: u32) -> Expr {
        use Operation::{Format, Function, Infix, Method, Not};
        let below = depth.saturating_sub(1);
        let operand = |this: &mut Self, ty: &Type| match depth {
            0 => this.construct(ty, 0),
            _ => this.expr(ty, below),
        };
        let (int, list) = (Type::Int, Type::List(Type::Int.into()));
        let (operation, types) = match (ty, self.rng.u32(..6)) {
            (Type::Int, _) if depth == 0 => return Expr::Int(self.rng.i64(0..3)),
            (Type::Bool, _) if depth == 0 => return Expr::Bool(self.rng.bool()),
            (Type::Text, _) if depth == 0 => return Expr::Text(self.pick(&["a", "b"])),
            (Type::Int, 0) => (Function("mix"), vec![int; 3]),
            (Type::Int, 1) if self.rng.bool() => (Method("max"), vec![int; 2]),
            (Type::Int, 1) => (Method("len"), vec![list]),
            (Type::Int, _) => (Infix(self.pick(&["+", "-", "^"])), vec![int; 2]),
            (Type::Bool, 0) => {
                return Expr::And(operand(self, ty).into(), operand(self, ty).into());
            }
            (Type::Bool, 1) => return Expr::Or(operand(self, ty).into(), operand(self, ty).into()),
            (Type::Bool, 2) if self.rng.bool() => (Not, vec![Type::Bool]),
            (Type::Bool, 2) => (Infix("&"), vec![Type::Bool; 2]),
            (Type::Bool, 3) => (Method("contains"), vec![list, int]),
            (Type::Bool, _) => {
                let compared = self.pick(&[int.clone(), int, list, Type::Text]);
                (Infix(self.pick(&["==", "!=", "<", ">", ">="])), vec![compared; 2])
            }
            (Type::Text, 0..=2) => (Infix("+"), vec![Type::Text; 2]),
            (Type::Text, _) => (Format, vec![int, list]),
            (Type::Result, _) => (Function("either"), vec![Type::Bool, int]),
            (Type::Option(part), _) => (Function("maybe"), vec![Type::Bool, (**part).clone()]),
            (Type::List(part), _) => {
                (Operation::List, vec![(**part).clone(); self.rng.usize(2..4)])
            }
            (Type::Tuple(parts), _) => (Operation::Tuple, parts.clone()),
            (Type::Map, _) => {
                let entries = [0, 1].map(|key| [Expr::Int(key), operand(self, &int)]);
                return Expr::Apply(Operation::Map, entries.concat());
            }
            (Type::Point, choice) => {
                let (order, has_base) = (self.pick(&[[0, 1], [1, 0]]), depth > 0 && choice < 2);
                let written = order.into_iter().skip(usize::from(has_base));
                let fields = written.map(|field| (field, operand(self, &int))).collect();
                return Expr::Point(fields, has_base.then(|| operand(self, ty).into()));
            }
        };
        Expr::Apply(operation, types.iter().map(|ty| operand(self, ty)).collect())
    }

    /// A `match` or an `if let` that gives a `ty`.
    fn matching(&mut self, ty: &Type, depth: u32) -> Expr {
        let matched = self.any_type(2);
        let value = self.expr(&matched, depth.min(1)).into();
        let otherwise = self.expr(ty, 0);
        if self.one_in(5) {
            let arm = self.arm(&matched, ty, depth).into();
            return Expr::IfLet { value, arm, otherwise: otherwise.into() };
        }
        // Four arms or more may become a jump table.
        let count = self.pick(&[1, 1, 2, 2, 5]);
        let depth = if count > 2 { 0 } else { depth };
        let mut arms: Vec<Arm> = (0..count).map(|_| self.arm(&matched, ty, depth)).collect();
        arms.push(Arm { pattern: Pattern::Wildcard, guard: None, body: otherwise });
        Expr::Match(value, arms)
    }

    fn arm(&mut self, matched: &Type, ty: &Type, depth: u32) -> Arm {
        let mut names: Vec<Name> = Vec::new();
        for _ in 0..self.rng.u32(..3) {
            let mut ty = matched.clone();
            while !ty.parts().is_empty() && !self.one_in(4) {
                ty = self.pick(&ty.parts());
            }
            names.push((format!("n{}", self.next_serial()), ty));
        }
        let (pattern, outer) = (self.pattern(matched, names.clone(), 2), self.bound.len());
        self.bound.extend(names.clone());
        let mut guard = self.expr(&Type::Bool, depth.max(1));
        // A guard shows what it sees, so each try of it is in the output.
        if !self.one_in(4) {
            let mut shown = vec![Expr::Int(self.next_serial()), Expr::Int(0)];
            shown.splice(1..1, names.into_iter().map(|(name, _)| Expr::Var(name)));
            let shown = Stmt::Print(Expr::Apply(Operation::Tuple, shown));
            guard = Expr::Block(vec![shown], guard.into());
        }
        let guard = (!self.one_in(5)).then_some(guard);
        let body = self.traced(ty, depth.saturating_sub(1));
        self.bound.truncate(outer);
        Arm { pattern, guard, body }
    }

    /// A pattern that binds exactly these names, with or-patterns nested up to `depth` deep.
    fn pattern(&mut self, ty: &Type, mut names: Vec<Name>, depth: u32) -> Pattern {
        if depth > 0 && self.one_in(3) {
            let count = self.rng.u32(2..4);
            let alternative = |_| self.pattern(ty, names.clone(), depth - 1);
            return Pattern::Or((0..count).map(alternative).collect());
        }
        let own = names.iter().position(|name| name.1 == *ty).map(|at| names.remove(at).0);
        let has_more = names.iter().any(|name| name.1 == *ty);
        if let (Type::List(element), false, true) = (ty, has_more, self.rng.bool()) {
            let count = self.rng.usize(1..3);
            let rest = (self.rng.usize(..=count), own);
            let elements = self.patterns(&vec![(**element).clone(); count], names, depth);
            return Pattern::List(elements, Some(rest));
        }
        if let Some(name) = own {
            return Pattern::Bind(name, self.pattern(ty, names, depth).into());
        }
        match ty {
            _ if names.is_empty() && self.one_in(3) => Pattern::Wildcard,
            Type::Int if self.rng.bool() => Pattern::Range(self.rng.i64(0..2), self.rng.i64(1..9)),
            Type::Int | Type::Bool | Type::Text => Pattern::Literal(self.construct(ty, 0)),
            Type::Point => {
                let parts = self.patterns(&[Type::Int, Type::Int], names, depth);
                Pattern::Point(self.pick(&[[0, 1], [1, 0]]).into_iter().zip(parts).collect())
            }
            Type::Option(_) if names.is_empty() && self.one_in(3) => Pattern::Variant("None", None),
            Type::Option(_) | Type::Result => {
                let name = if *ty == Type::Result { self.pick(&["Ok", "Err"]) } else { "Some" };
                Pattern::Variant(name, Some(self.pattern(&ty.parts()[0], names, depth).into()))
            }
            Type::List(element) => {
                let types = vec![(**element).clone(); self.rng.usize(2..4)];
                Pattern::List(self.patterns(&types, names, depth), None)
            }
            Type::Tuple(parts) => Pattern::Tuple(self.patterns(parts, names, depth)),
            Type::Map => unreachable!("no map is matched"),
        }
    }

    /// One pattern for each type, with the names shared out among them.
    fn patterns(&mut self, types: &[Type], names: Vec<Name>, depth: u32) -> Vec<Pattern> {
        let mut shares = vec![Vec::new(); types.len()];
        for name in names {
            let fits: Vec<usize> =
                (0..types.len()).filter(|&at| types[at].holds(&name.1)).collect();
            shares[self.pick(&fits)].push(name);
        }
        types.iter().zip(shares).map(|(ty, names)| self.pattern(ty, names, depth)).collect()
    }
}
