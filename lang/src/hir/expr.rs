//! Expressions, statements and patterns.
//!
//! Operands are evaluated from left to right, as written, unless a node says otherwise.
//!
//! A *place* is a `Var` that is `mut` or a `&mut` parameter, a `Deref` of any expression, a
//! `HostPlace`, or a `Field` or `Index` (not a slice) of a place.

use super::{ExprId, FnId, Name, PatternId, Ty, VarId, VariantId, WrittenId};
use crate::source::Span;
pub use crate::syntax::ast::{Align, Style};

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    /// The type is `Never` if evaluation never completes. Such an expression may stand wherever any
    /// type is expected, without a `Coerce`.
    pub ty: Ty,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Literal(Literal),
    /// An `f".."` string. Each value has its own type, which is plain data.
    Format(Vec<FormatPart>),
    /// A variable. For a `&mut` parameter it is the content, whether `n` or `*n` was written.
    Var(VarId),
    /// A declared function of any kind but a closure. Its type may be polymorphic.
    Function(FnId),
    /// A tuple variant or tuple struct as a function value, as in `xs.map(Some)`.
    Constructor(VariantId),
    Closure(FnId),
    /// A polymorphic function value, used at one type without being called.
    Instantiate {
        function: ExprId,
        type_args: TypeArgs,
    },
    /// An upcast to this node's type. That is `Top`, `Data`, a view, a type parameter's bound, or a
    /// function type whose parameters or result differ in one of those ways.
    Coerce(ExprId),
    /// The callee has a function type, with one generic for each type argument. The argument for a
    /// `&mut` parameter is a `Lend`, and its place is accessed only after all the arguments have
    /// been evaluated.
    Call {
        callee: ExprId,
        type_args: TypeArgs,
        args: Vec<ExprId>,
    },
    /// `&mut place`, only as an argument or as a part of a `Split`. Its type is the place's.
    Lend(ExprId),
    /// Lends each of some disjoint places to a hidden variable, for the time of a call that names
    /// those variables in their stead. The call's operands are closures, or need no evaluation.
    Split {
        parts: Vec<(VarId, ExprId)>,
        call: ExprId,
    },
    /// `move e`. The argument for a `move` parameter is moved even without this node.
    Move(ExprId),
    /// A struct or variant. `fields` are in written order, and `base` supplies the others.
    Make {
        variant: VariantId,
        fields: Vec<(u32, ExprId)>,
        base: Option<ExprId>,
    },
    /// A tuple. `()` is the one without parts.
    Tuple(Vec<ExprId>),
    List(Vec<ExprId>),
    Repeat {
        value: ExprId,
        count: ExprId,
    },
    Map(Vec<(ExprId, ExprId)>),
    Range {
        start: ExprId,
        end: ExprId,
        inclusive: bool,
    },
    NewRef(ExprId),
    /// The content of a `Ref`.
    Deref(ExprId),
    /// A part of a tuple or a field of a struct. In the place of a lent name it may also be a field
    /// of an enum's `variant`, and fails if the value is another.
    Field {
        base: ExprId,
        index: u32,
        variant: Option<VariantId>,
    },
    /// An element of a list or of bytes by `Int`, or a value of a map by key.
    Index {
        base: ExprId,
        index: ExprId,
    },
    /// A field of a resource, or with a `key` an element of one, as the root of a place. It holds plain
    /// data, which two functions of the host's read and write.
    HostPlace {
        getter: FnId,
        setter: FnId,
        receiver: ExprId,
        key: Option<ExprId>,
    },
    /// A part of a list, a string or bytes, of the same type. `xs[range]` with a range that is
    /// not written in place is a `SliceBy`.
    Slice {
        base: ExprId,
        start: Option<ExprId>,
        end: Option<ExprId>,
        inclusive: bool,
    },
    SliceBy {
        base: ExprId,
        range: ExprId,
    },
    /// The value is evaluated first, and then the indexes of the place. An assignment without an
    /// operator to a map's key inserts that key if it is missing.
    Assign {
        place: ExprId,
        op: Option<BinaryOp>,
        value: ExprId,
    },
    Unary(UnaryOp, ExprId),
    /// Both operands have the same type, unless one is `Never`.
    Binary(BinaryOp, ExprId, ExprId),
    And(ExprId, ExprId),
    Or(ExprId, ExprId),
    /// `e as T`, from `Int`, `Float`, `Bool` or an enum without payloads to this node's type, which
    /// is `Int` or `Float`.
    Cast(ExprId),
    Block {
        statements: Vec<Stmt>,
        tail: Option<ExprId>,
    },
    /// A missing `else` is `()`.
    If {
        condition: ExprId,
        then: ExprId,
        otherwise: ExprId,
    },
    /// The arms are exhaustive.
    Match {
        scrutinee: ExprId,
        arms: Vec<Arm>,
    },
    /// `while c { b }` is `loop { if c { b } else { break } }`, and likewise `while let`.
    Loop(ExprId),
    /// Iterates over a range, a list, a set, bytes, or the pairs of a map. It sees the value that
    /// `source` had when the loop began.
    For {
        pattern: PatternId,
        source: ExprId,
        body: ExprId,
    },
    /// Leaves the `Loop` or `For` that is `target`.
    Break {
        target: ExprId,
        value: Option<ExprId>,
    },
    Continue {
        target: ExprId,
    },
    Return(Option<ExprId>),
    /// `e?` on an `Option` or a `Result`. At the top level a failing one ends the run.
    Try(ExprId),
    /// Inserted by the audit, after checking. It evaluates `args`, passes them with `id` to the
    /// machine's probe hook, and yields `()`. For a `Lend` argument it passes the cell at the root
    /// of the place.
    Probe {
        id: u32,
        args: Vec<ExprId>,
    },
    /// An expression with an error that has been reported. It keeps the subexpressions that could
    /// be checked, for the editor.
    Error(Vec<ExprId>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Int(i64),
    Float(f64),
    Bool(bool),
    String(Name),
}

#[derive(Clone, Debug, Default)]
pub struct TypeArgs {
    /// One for each generic of the function's type.
    pub types: Vec<Ty>,
    /// The type arguments that the author wrote. They correspond to the last ones of `types`.
    pub written: Vec<WrittenId>,
}

#[derive(Clone, Debug)]
pub enum FormatPart {
    Text(Name),
    /// `width` and `precision` are `Int`s that replace the numbers in `spec`, as in `{x:w$}`.
    Value {
        value: ExprId,
        spec: FormatSpec,
        width: Option<ExprId>,
        precision: Option<ExprId>,
    },
}

/// What follows the `:` in `{x:>8.2}`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FormatSpec {
    pub fill: char,
    pub align: Option<Align>,
    pub sign: bool,
    pub alternate: bool,
    pub zero: bool,
    pub width: Option<u16>,
    pub precision: Option<u16>,
    pub style: Style,
}

impl Default for FormatSpec {
    fn default() -> FormatSpec {
        let (sign, alternate, zero, style) = (false, false, false, Style::Display);
        FormatSpec {
            fill: ' ',
            align: None,
            sign,
            alternate,
            zero,
            width: None,
            precision: None,
            style,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnaryOp {
    /// On `Int` or `Float`.
    Negate,
    /// On `Bool` or `Int`.
    Not,
}

/// Arithmetic is on `Int` or `Float`, and `Add` on `String` too. The bit operators are on `Int`
/// or `Bool`, the shifts on `Int`, and comparisons on any plain data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl BinaryOp {
    pub fn is_comparison(self) -> bool {
        use BinaryOp::*;
        matches!(self, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual)
    }
}

#[derive(Clone, Debug)]
pub struct Arm {
    pub pattern: PatternId,
    /// It may be evaluated several times: see [`super::Program::retried_patterns`].
    pub guard: Option<ExprId>,
    pub body: ExprId,
}

#[derive(Clone, Debug)]
pub enum Stmt {
    /// `otherwise` is the `else` block, of type `Never`. If there is none, the pattern is
    /// irrefutable.
    Let {
        pattern: PatternId,
        written: Option<WrittenId>,
        value: ExprId,
        otherwise: Option<ExprId>,
        span: Span,
    },
    /// The value is dropped.
    Expr(ExprId),
    /// Declares a local function, which captures its surroundings here.
    Function(FnId),
}

#[derive(Clone, Debug)]
pub struct Pattern {
    pub kind: PatternKind,
    /// The type of what it matches.
    pub ty: Ty,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum PatternKind {
    Wildcard,
    /// `x`, or `x @ inner`.
    Bind {
        var: VarId,
        inner: Option<PatternId>,
    },
    Literal(Literal),
    /// Over `Int`, `Float` or `String`.
    Range {
        start: Option<Literal>,
        end: Option<Literal>,
        inclusive: bool,
    },
    Tuple(Vec<PatternId>),
    /// A struct or variant. Fields that are not listed match anything.
    Variant {
        variant: VariantId,
        fields: Vec<(u32, PatternId)>,
    },
    /// `[a, b]`, or `[a, rest @ .., z]`, where `rest` is a `Wildcard` or a `Bind` of a list.
    List {
        before: Vec<PatternId>,
        rest: Option<PatternId>,
        after: Vec<PatternId>,
    },
    /// Each alternative binds the same variables, by the same ids.
    Or(Vec<PatternId>),
}

impl PatternKind {
    /// The integers that it matches, both ends included.
    pub fn interval(&self) -> Option<(i64, i64)> {
        let bound = |literal: &Option<Literal>, open: i64| match literal {
            Some(Literal::Int(value)) => Some(*value),
            Some(_) => None,
            None => Some(open),
        };
        match self {
            PatternKind::Literal(Literal::Int(value)) => Some((*value, *value)),
            PatternKind::Range { start, end, inclusive } => {
                let last =
                    bound(end, i64::MAX)?.checked_sub(i64::from(end.is_some() && !inclusive))?;
                Some((bound(start, i64::MIN)?, last))
            }
            _ => None,
        }
    }

    pub fn each_child(&self, visit: impl FnMut(PatternId)) {
        match self {
            PatternKind::Wildcard | PatternKind::Literal(_) | PatternKind::Range { .. } => {}
            PatternKind::Bind { inner, .. } => inner.iter().copied().for_each(visit),
            PatternKind::Tuple(parts) | PatternKind::Or(parts) => {
                parts.iter().copied().for_each(visit)
            }
            PatternKind::Variant { fields, .. } => {
                fields.iter().map(|field| field.1).for_each(visit)
            }
            PatternKind::List { before, rest, after } => {
                before.iter().chain(rest).chain(after).copied().for_each(visit);
            }
        }
    }
}

impl Stmt {
    /// Visits the expressions directly inside, but not a local function's body.
    pub fn each_child(&self, visit: impl FnMut(ExprId)) {
        match self {
            Stmt::Let { value, otherwise, .. } => {
                [*value].into_iter().chain(*otherwise).for_each(visit)
            }
            Stmt::Expr(expr) => [*expr].into_iter().for_each(visit),
            Stmt::Function(_) => {}
        }
    }
}

impl ExprKind {
    /// Visits the expressions directly inside, in the order of evaluation. The bodies of closures
    /// and local functions are not among them.
    pub fn each_child(&self, mut visit: impl FnMut(ExprId)) {
        use ExprKind::*;
        match self {
            Literal(_) | Var(_) | Function(_) | Constructor(_) | Closure(_) | Continue { .. } => {}
            Coerce(e)
            | Lend(e)
            | Move(e)
            | NewRef(e)
            | Deref(e)
            | Unary(_, e)
            | Cast(e)
            | Loop(e)
            | Try(e)
            | Instantiate { function: e, .. }
            | Field { base: e, .. } => visit(*e),
            Repeat { value: a, count: b }
            | Range { start: a, end: b, .. }
            | Index { base: a, index: b }
            | SliceBy { base: a, range: b }
            | Assign { value: a, place: b, .. }
            | Binary(_, a, b)
            | And(a, b)
            | Or(a, b)
            | For { source: a, body: b, .. } => [*a, *b].into_iter().for_each(visit),
            Tuple(parts) | List(parts) | Error(parts) | Probe { args: parts, .. } => {
                parts.iter().copied().for_each(visit);
            }
            HostPlace { receiver, key, .. } => [*receiver].into_iter().chain(*key).for_each(visit),
            Break { value, .. } | Return(value) => value.iter().copied().for_each(visit),
            Format(parts) => {
                for part in parts {
                    if let FormatPart::Value { value, width, precision, .. } = part {
                        [*value].into_iter().chain(*width).chain(*precision).for_each(&mut visit);
                    }
                }
            }
            Call { callee, args, .. } => [callee].into_iter().chain(args).copied().for_each(visit),
            Split { parts, call } => parts.iter().map(|part| part.1).chain([*call]).for_each(visit),
            Make { fields, base, .. } => {
                fields.iter().map(|field| field.1).chain(*base).for_each(visit)
            }
            Map(entries) => entries.iter().flat_map(|&(key, value)| [key, value]).for_each(visit),
            Slice { base, start, end, .. } => {
                [*base].into_iter().chain(*start).chain(*end).for_each(visit)
            }
            Block { statements, tail } => {
                statements.iter().for_each(|statement| statement.each_child(&mut visit));
                tail.iter().copied().for_each(visit);
            }
            If { condition, then, otherwise } => {
                [*condition, *then, *otherwise].into_iter().for_each(visit)
            }
            Match { scrutinee, arms } => {
                visit(*scrutinee);
                arms.iter().flat_map(|arm| arm.guard.into_iter().chain([arm.body])).for_each(visit);
            }
        }
    }
}
