//! Writes well-typed code for any scope, directed by types and by no list of templates.
//!
//! One [`Writer`] serves three uses. From an empty scope it declares a whole program, with generic
//! functions and structs over random types. From a scope that `import` reads off a checked program,
//! it writes the mutations and the probes of that program.
//!
//! It knows plain types only. Qualifiers are written at random, and the checker sorts them out.

mod declaration;
mod expression;
mod import;
mod path;
mod spelling;
mod statement;
mod types;

pub use declaration::generate;
use fastrand::Rng;
pub use path::Value;
pub use spelling::Position;
pub use types::Type;
use types::{Adt, Generic, Head, Name};

/// Forgets a type where the context would not.
pub const ERASE: &str = "fn erase_(x: Top) -> Top { x }\n";

/// A recursive type, or a function that is given what it returns, would never come to an end.
const MAX_LEVELS: u32 = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Fixed,
    Mutable,
    /// A `&mut` parameter.
    Lent,
    /// A declared function or method.
    Function,
}

#[derive(Clone)]
struct Variable {
    name: Name,
    ty: Type,
    kind: Kind,
}

/// How often, in percent, one program uses each feature. Programs that lean on a few features find
/// more than those that use a little of each (swarm testing).
#[derive(Clone, Copy)]
struct Mix {
    qualifiers: u32,
    generics: u32,
    bounds: u32,
    /// Of the qualifiers on a type parameter, as in `A^fresh`.
    requalified: u32,
    mutable: u32,
    lent: u32,
    moves: u32,
    patterns: u32,
    detours: u32,
    functions: u32,
}

pub struct Writer {
    pub rng: Rng,
    mix: Mix,
    /// New names are this with a number.
    prefix: String,
    names: u32,
    variables: Vec<Variable>,
    /// The position of the first variable of the innermost function.
    first_local: usize,
    generics: Vec<Generic>,
    adts: Vec<Adt>,
    /// The types that the code is about. Few types make for many aliases.
    palette: Vec<Type>,
    /// The name that the next top-level `let` will bind, which a qualifier may use before that.
    upcoming: Option<Name>,
    /// How many calls, closures and containers lie around what is being written.
    levels: u32,
}

impl Writer {
    pub fn new(mut rng: Rng, prefix: &str) -> Writer {
        let mut rate = |rates: [u32; 4]| rates[rng.usize(..4)];
        let mix = Mix {
            qualifiers: rate([0, 10, 30, 60]),
            generics: rate([0, 40, 80, 100]),
            bounds: rate([0, 12, 12, 70]),
            requalified: rate([0, 5, 10, 50]),
            mutable: rate([5, 25, 40, 70]),
            lent: rate([0, 0, 15, 40]),
            moves: rate([0, 0, 15, 50]),
            patterns: rate([0, 15, 15, 50]),
            detours: rate([0, 5, 15, 30]),
            functions: rate([10, 30, 45, 60]),
        };
        Writer {
            rng,
            mix,
            prefix: prefix.into(),
            names: 0,
            variables: Vec::new(),
            first_local: 0,
            generics: Vec::new(),
            adts: Vec::new(),
            palette: vec![Type::cell()],
            upcoming: None,
            levels: 0,
        }
    }

    pub fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(0..100) < percent
    }

    fn new_name(&mut self) -> Name {
        self.names += 1;
        format!("{}{}", self.prefix, self.names).into()
    }

    /// One of `count` positions. The last few, which are the innermost names, are favoured.
    fn recent(&mut self, count: usize) -> Option<usize> {
        let first = if self.rng.bool() { count.saturating_sub(3) } else { 0 };
        (count > 0).then(|| self.rng.usize(first..count))
    }

    fn declare(&mut self, name: &Name, ty: &Type, kind: Kind) {
        self.variables.push(Variable { name: name.clone(), ty: ty.clone(), kind });
    }

    /// Writes code whose names and types end with it.
    fn nested<R>(&mut self, write: impl FnOnce(&mut Self) -> R) -> R {
        let sizes = (self.variables.len(), self.generics.len(), self.palette.len());
        let first_local = self.first_local;
        let written = write(self);
        self.variables.truncate(sizes.0);
        self.generics.truncate(sizes.1);
        self.palette.truncate(sizes.2);
        self.first_local = first_local;
        written
    }

    /// Writes a part of an expression, unless too many are being written around it.
    fn deeper<R>(&mut self, write: impl FnOnce(&mut Self) -> Option<R>) -> Option<R> {
        self.levels += 1;
        let written = (self.levels <= MAX_LEVELS).then(|| write(self));
        self.levels -= 1;
        written?
    }

    /// A type of the palette or of a variable, or one that is made of such types.
    fn random_type(&mut self, depth: u32) -> Type {
        if depth == 0 || self.chance(30) {
            let of_variable = self.recent(self.variables.len()).filter(|_| self.rng.u32(0..4) == 0);
            let known = of_variable.map(|at| self.variables[at].ty.clone());
            let at = self.recent(self.palette.len()).expect("the palette is never empty");
            let is_usable = |ty: &Type| ty.is_small() && !ty.is_polymorphic();
            return known.filter(is_usable).unwrap_or_else(|| self.palette[at].clone());
        }
        if self.chance(self.mix.functions) {
            let params = (0..self.arity()).map(|_| (self.mode(), self.random_type(depth - 1)));
            let params = params.collect();
            let result = if self.chance(25) { Type::unit() } else { self.random_type(depth - 1) };
            return Type::function(Vec::new(), params, result);
        }
        let (head, count) = match self.rng.usize(0..10 + 6 * self.adts.len().min(1)) {
            0..4 => (Head::Ref, 1),
            4..6 => (Head::List, 1),
            6..8 => (Head::Tuple, 2),
            8 => (Head::Option, 1),
            9 if self.rng.bool() => (Head::Map, 1),
            9 => (Head::List, 1),
            _ => {
                let adt = &self.adts[self.rng.usize(..self.adts.len())];
                (Head::Adt(adt.name.clone()), adt.generics.len())
            }
        };
        Type::new(head, (0..count).map(|_| self.random_type(depth - 1)))
    }

    fn arity(&mut self) -> usize {
        [0, 0, 0, 1, 1, 1, 1, 2][self.rng.usize(..8)]
    }
}
