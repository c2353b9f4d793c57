//! Compiled code, with the tables that its instructions refer to.
//!
//! Invariant: a program never changes and holds no value, so any number of instances, stores and
//! threads can share it.

use std::ops::Range;

use foldhash::HashMap;

use super::{Instruction, Register};
use crate::hir::{FnId, FormatSpec, Name, VarId};
use crate::source::{Sources, Span};
use crate::store::{Native, Type};

/// All the modules of one script, ready to run.
#[derive(Default)]
pub struct Program {
    pub(crate) code: Vec<Instruction>,
    pub(crate) words: Vec<u64>,
    pub(crate) divisors: Vec<Divisor>,
    pub(crate) constants: Vec<Constant>,
    pub(crate) shapes: Vec<Shape>,
    pub(crate) formats: Vec<Box<[Piece]>>,
    pub(crate) templates: Vec<Template>,
    pub(crate) natives: Vec<NativeCall>,
    pub(crate) probes: Vec<ProbeCall>,
    /// In the order of their code.
    pub(crate) routines: Vec<Routine>,
    /// For each function that the host may call, its position in `routines`.
    pub(crate) callable: Vec<Option<u32>>,
    /// For each function that a link may call, the position there of its function value's code.
    pub(crate) linkable: HashMap<FnId, u32>,
    /// For each module, the position in `routines` of its top level.
    pub(crate) top_levels: Vec<u32>,
    /// The position among an instance's globals of each `needs` and top-level variable.
    pub(crate) globals: HashMap<VarId, u32>,
    /// For each instruction, what it was compiled from.
    pub(crate) origins: Vec<SourceLocation>,
    pub(crate) inlinings: Vec<Inlining>,
    /// In the order of their code.
    pub(crate) landing_pads: Vec<LandingPad>,
    /// In the order of their calls.
    pub(crate) write_backs: Vec<WriteBack>,
    pub(crate) sources: Sources,
    /// Whether it has a `par` or a `par_map`.
    pub(crate) has_par: bool,
    /// Whether it calls a host function that may call handlers.
    pub(crate) runs_handlers: bool,
    #[cfg(feature = "threads")]
    pub(super) references: super::references::References,
}

/// The code of one function, closure, adapter or top level.
pub struct Routine {
    pub entry: u32,
    pub name: Name,
    pub function: Option<FnId>,
    /// They arrive in the first registers. A function value is its own first parameter, and the
    /// descriptions of type arguments are the last.
    pub parameters: Box<[Passing]>,
    /// Whether every parameter is [`Passing::Owned`], so that a caller has nothing to take back.
    pub owns_parameters: bool,
    /// How many registers it uses, those for the arguments of its calls included.
    pub registers: u16,
}

/// Who owns an argument during a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passing {
    /// The callee.
    Owned,
    /// The caller.
    Borrowed,
    /// A `&mut` parameter. The callee owns the value, and leaves it in its register however it
    /// ends, for the caller to write back.
    InOut,
}

/// A heap value that an instance makes once.
pub enum Constant {
    String(Name),
    Description(Type),
    /// A function value without captures, by its entry.
    Function(u32),
}

/// A register that holds a whole value, which is only looked at.
#[derive(Clone, Copy, Debug)]
pub struct Argument {
    pub register: Register,
    /// Its type has heap values, so a large word is a key even if the register does not own it.
    pub boxed: bool,
    /// It is a `&mut` argument: the register owns the value, and the callee may change it.
    pub is_in_out: bool,
}

/// How to make a record.
pub struct Shape {
    /// For a function value, its entry.
    pub tag: u32,
    /// Fields beyond `parts` are left zero, for later instructions to fill.
    pub length: u32,
    pub parts: Box<[Register]>,
}

/// A part of a format string.
#[derive(Clone)]
pub enum Piece<A = Argument> {
    Text(Name),
    Int(A),
    String(A),
    Other { value: A, ty: A, spec: FormatSpec, width: Option<A>, precision: Option<A> },
}

/// A description whose parameters are known only while running.
pub struct Template {
    pub ty: Type,
    pub arguments: Box<[Register]>,
}

pub struct NativeCall {
    pub native: Native,
    /// The arguments, and then the descriptions of type arguments.
    pub arguments: Box<[Argument]>,
    /// The registers of the first ones, for [`crate::store::Operands`].
    pub positions: u64,
    pub descriptions: usize,
    pub has_in_out: bool,
    /// Its result is a `Result`, so an error trace may begin at this call.
    pub gives_result: bool,
    /// It gives the host a function value to keep, so it must run in the store's own machine.
    #[cfg_attr(not(feature = "threads"), expect(dead_code))]
    pub keeps_handler: bool,
    /// It may call the handlers that the host keeps, which may use anything in the store.
    #[cfg_attr(not(feature = "threads"), expect(dead_code))]
    pub is_reentrant: bool,
}

pub struct ProbeCall {
    pub id: u32,
    pub arguments: Box<[Argument]>,
}

/// A place in the source, perhaps in a function that was inlined.
#[derive(Clone, Copy, Debug, Default)]
pub struct SourceLocation {
    pub span: Span,
    /// A position in [`Program::inlinings`].
    pub inlining: Option<u32>,
}

/// A call that has no frame of its own, and yet belongs in a backtrace.
pub struct Inlining {
    pub name: Name,
    pub call: SourceLocation,
}

/// The code that runs when a failure or a `throw` unwinds through the instructions that it covers.
pub struct LandingPad {
    pub covers: Range<u32>,
    pub entry: u32,
    /// The registers that it expects to own something. All others are released first.
    pub keeps: Box<[Register]>,
}

/// A `&mut` argument that unwinding moves from `argument` back to `home` if the call at `call`
/// fails.
pub struct WriteBack {
    pub call: u32,
    pub argument: Register,
    pub home: Register,
}

/// A constant divisor of at least 2, with the multiplier and the shift that replace dividing by it.
#[derive(Clone, Copy, Debug)]
pub struct Divisor {
    value: i64,
    multiplier: u64,
    shift: u32,
}

impl Divisor {
    pub fn new(value: i64) -> Option<Divisor> {
        let bits =
            u64::try_from(value).ok().filter(|&value| value >= 2)?.next_power_of_two().ilog2();
        // Rounding up errs by less than `value`, which cannot show in a dividend of at most 2⁶³.
        let multiplier = (1u128 << (63 + bits)).div_ceil(value as u128) as u64;
        Some(Divisor { value, multiplier, shift: bits - 1 })
    }

    #[inline(always)]
    pub fn quotient(self, dividend: i64) -> i64 {
        let product = u128::from(dividend.unsigned_abs()) * u128::from(self.multiplier);
        let size = ((product >> 64) as u64).wrapping_shr(self.shift) as i64;
        if dividend < 0 { size.wrapping_neg() } else { size }
    }

    #[inline(always)]
    pub fn remainder(self, dividend: i64) -> i64 {
        dividend.wrapping_sub(self.quotient(dividend).wrapping_mul(self.value))
    }
}

impl<A: Copy> Piece<A> {
    pub(super) fn map<B>(&self, mut map: impl FnMut(A) -> B) -> Piece<B> {
        match *self {
            Piece::Text(ref text) => Piece::Text(text.clone()),
            Piece::Int(value) => Piece::Int(map(value)),
            Piece::String(value) => Piece::String(map(value)),
            Piece::Other { value, ty, spec, width, precision } => Piece::Other {
                value: map(value),
                ty: map(ty),
                spec,
                width: width.map(&mut map),
                precision: precision.map(&mut map),
            },
        }
    }
}

impl Program {
    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    /// The routine whose code holds the instruction at `at`.
    #[inline]
    pub(crate) fn routine_at(&self, at: usize) -> &Routine {
        &self.routines[self.routines.partition_point(|routine| routine.entry as usize <= at) - 1]
    }

    /// Whether this program, which was compiled from the same code as `old` but with other types,
    /// has a routine for each of its routines, and gives their function values as many captures.
    pub fn can_replace(&self, old: &Program) -> bool {
        self.outline() == old.outline()
    }

    /// For each routine: its name, its parameters, and the length of its function values if they
    /// have captures.
    fn outline(&self) -> Vec<(&str, usize, Option<u32>)> {
        let closures = self.code.iter().filter_map(|instruction| match *instruction {
            Instruction::MakeClosure { shape, .. } => Some(&self.shapes[shape as usize]),
            _ => None,
        });
        let lengths: HashMap<u32, u32> = closures.map(|shape| (shape.tag, shape.length)).collect();
        let routines = self.routines.iter();
        routines
            .map(|it| (&*it.name, it.parameters.len(), lengths.get(&it.entry).copied()))
            .collect()
    }

    pub(crate) fn landing_pad_at(&self, at: usize) -> Option<&LandingPad> {
        let next = self.landing_pads.partition_point(|pad| pad.covers.end as usize <= at);
        self.landing_pads.get(next).filter(|pad| pad.covers.start as usize <= at)
    }

    pub(crate) fn write_backs_at(&self, at: usize) -> impl Iterator<Item = &WriteBack> {
        let first = self.write_backs.partition_point(|it| (it.call as usize) < at);
        self.write_backs[first..].iter().take_while(move |it| it.call as usize == at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dividing_by_multiplying_agrees_with_dividing() {
        let edges = (0..63).flat_map(|bit| [(1i64 << bit) - 1, 1 << bit, (1 << bit) + 1]);
        let numbers: Vec<i64> = edges.chain([10, 1009, 1_000_000_007, i64::MAX]).collect();
        for &value in numbers.iter().filter(|&&value| value >= 2) {
            let divisor = Divisor::new(value).unwrap();
            let last_multiple = i64::MAX / value * value;
            let extremes = [i64::MIN, last_multiple, last_multiple - 1];
            for dividend in numbers.iter().flat_map(|&n| [n, -n]).chain(extremes) {
                assert_eq!(divisor.quotient(dividend), dividend / value);
                assert_eq!(divisor.remainder(dividend), dividend % value);
            }
        }
        assert!([i64::MIN, -2, 0, 1].into_iter().all(|value| Divisor::new(value).is_none()));
    }
}
