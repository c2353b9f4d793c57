//! The syntax tree: what was written, with no name resolved and nothing inferred.
//!
//! Invariants: every node's span covers its whole text, and no tree is deeper than
//! [`MAX_DEPTH`](super::MAX_DEPTH). Parentheses are kept, and the spelling of a literal is the text
//! under its span, so the formatter can work from this tree. An `Error` node or an empty [`Name`]
//! occurs only where the parser has reported an error.

use crate::source::Span;

/// One source text.
#[derive(Debug, Default)]
pub struct File {
    pub statements: Vec<Stmt>,
    /// A last expression with no `;` after it.
    pub tail: Option<Box<Expr>>,
    pub span: Span,
}

/// An identifier. `self`, `Self` and `_` are names like any other here, and `◆` reads as `fresh`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    /// Empty for the missing name in a half-typed `x.` or `m::`.
    pub text: String,
    pub span: Span,
}

/// `a::b::<T>::c`, in an expression, a pattern or a type. It has at least one segment.
#[derive(Clone, Debug)]
pub struct Path {
    pub segments: Vec<Segment>,
    pub span: Span,
}

impl Path {
    /// The name, if the path is one name without type arguments.
    pub fn as_name(&self) -> Option<&Name> {
        match self.segments.as_slice() {
            [Segment { name, arguments }] if arguments.is_empty() => Some(name),
            _ => None,
        }
    }

    pub fn last(&self) -> &Segment {
        &self.segments[self.segments.len() - 1]
    }
}

#[derive(Clone, Debug)]
pub struct Segment {
    pub name: Name,
    /// `::<A, B>`, or `<A, B>` in a type. Empty if none are written.
    pub arguments: Vec<Type>,
}

#[derive(Debug)]
pub struct Block {
    pub statements: Vec<Stmt>,
    /// A last expression with no `;` after it: the value of the block.
    pub tail: Option<Box<Expr>>,
    pub span: Span,
}

/// A statement or an item. The parser allows every kind in every block.
#[derive(Debug)]
pub struct Stmt {
    pub kind: StmtKind,
    /// The `///` lines before it, without the slashes. The span leaves them out.
    pub doc: Option<String>,
    /// Written with `pub`. Never true of an expression, an `impl` or a `needs`.
    pub public: bool,
    pub span: Span,
}

#[derive(Debug)]
pub enum StmtKind {
    Let(Box<Let>),
    Const(Box<Const>),
    /// `semicolon` is false only after a block-like expression that is not the last of its block.
    Expr {
        expr: Expr,
        semicolon: bool,
    },
    Function(Box<Function>),
    Struct(Box<Struct>),
    Enum(Box<Enum>),
    Alias(Box<Alias>),
    Impl(Box<Impl>),
    Use(UseTree),
    Needs(Box<Needs>),
    /// `needs mod name;`
    Link(Name),
    /// Text that could not be parsed.
    Error,
}

/// `let pattern: ty = value else { otherwise };`
#[derive(Debug)]
pub struct Let {
    pub pattern: Pattern,
    pub ty: Option<Type>,
    pub value: Expr,
    pub otherwise: Option<Block>,
}

/// `const NAME: ty = value;`
#[derive(Debug)]
pub struct Const {
    pub name: Name,
    pub ty: Option<Type>,
    pub value: Expr,
}

/// `needs name: ty;`
#[derive(Debug)]
pub struct Needs {
    pub name: Name,
    pub ty: Type,
}

#[derive(Debug)]
pub struct Function {
    /// Only a library's declaration can be.
    pub is_reentrant: bool,
    pub name: Name,
    pub generics: Vec<Generic>,
    pub params: Vec<Param>,
    /// Absent without `->`, which means `()`.
    pub result: Option<Type>,
    /// Absent where a `;` stands for it, as in a library's declarations.
    pub body: Option<Block>,
    /// From `fn` to the end of the result type.
    pub signature: Span,
}

/// `A^a <: Bound`
#[derive(Clone, Debug)]
pub struct Generic {
    pub name: Name,
    pub qualifier: Option<Name>,
    pub bound: Option<Type>,
    pub span: Span,
}

/// A parameter of a function or a closure.
///
/// A receiver has the binding pattern `self` and, as a rule, no type: `self` has the mode `Value`,
/// `mut self` is that with a mutable binding, `&self` has `View`, `&mut self` has `Lend` and
/// `move self` has `Move`.
#[derive(Debug)]
pub struct Param {
    pub mode: Mode,
    pub pattern: Pattern,
    /// Absent only for a receiver or in a closure. For `x: &mut T` this is `T`.
    pub ty: Option<Type>,
    pub span: Span,
}

impl Param {
    pub fn is_receiver(&self) -> bool {
        matches!(&self.pattern.kind, PatternKind::Binding { name, .. } if name.text == "self")
    }
}

/// How an argument is passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Value,
    /// `&self`. Any other `x: &T` has the mode `Value` and a [`TypeKind::View`].
    View,
    /// `x: &mut T` or `&mut self`.
    Lend,
    /// `move x: T` or `move self`.
    Move,
}

#[derive(Debug)]
pub struct Struct {
    pub name: Name,
    pub generics: Vec<Generic>,
    pub fields: Fields,
}

#[derive(Debug)]
pub struct Enum {
    pub name: Name,
    pub generics: Vec<Generic>,
    pub variants: Vec<Variant>,
}

#[derive(Debug)]
pub struct Variant {
    pub doc: Option<String>,
    pub name: Name,
    pub fields: Fields,
    pub span: Span,
}

#[derive(Debug)]
pub struct Fields {
    pub shape: Shape,
    pub list: Vec<Field>,
    /// The brackets and what they hold. Empty for [`Shape::Unit`].
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// `Dot`
    Unit,
    /// `Circle(Float)`
    Tuple,
    /// `Box { w: Float }`
    Named,
}

#[derive(Debug)]
pub struct Field {
    pub doc: Option<String>,
    pub public: bool,
    /// Present exactly in [`Shape::Named`].
    pub name: Option<Name>,
    pub ty: Type,
    pub span: Span,
}

/// `type Name<A> = ty;`
#[derive(Debug)]
pub struct Alias {
    pub name: Name,
    pub generics: Vec<Generic>,
    pub ty: Type,
}

/// `impl<A> target { .. }`
#[derive(Debug)]
pub struct Impl {
    pub generics: Vec<Generic>,
    pub target: Type,
    pub methods: Vec<Method>,
}

#[derive(Debug)]
pub struct Method {
    pub doc: Option<String>,
    pub public: bool,
    pub function: Function,
    pub span: Span,
}

/// One item of a file of library declarations, such as a definitions file.
#[derive(Debug)]
pub enum LibraryItem {
    Member(LibraryMember),
    /// `entry fn ..`, or `optional entry fn ..`.
    EntryPoint {
        function: Method,
        is_optional: bool,
    },
    /// `header` is the text up to the `{`.
    Impl {
        header: Span,
        generics: Vec<Generic>,
        target: Type,
        members: Vec<LibraryMember>,
    },
    /// `mod name { .. }`. The name is whatever stands there, and may be no identifier.
    Module {
        name: Name,
        members: Vec<LibraryMember>,
    },
    /// A `struct` or an `enum`, or with a keyword a type of the host's, whose name is as loose as a
    /// module's.
    Type {
        doc: Option<String>,
        keyword: Option<HostKeyword>,
        non_exhaustive: bool,
        name: Name,
        span: Span,
    },
}

/// What stands alone in a file of library declarations, or in an `impl` or a `mod` there.
#[derive(Debug)]
pub enum LibraryMember {
    Function(Method),
    /// `operator + fn ..`, with the span of the symbol.
    Operator(Span, Method),
    /// `get fn ..` and its like, with the span of the first word.
    Selector(Span, Method),
    /// `const NAME: Type`, perhaps with `= value`.
    Constant {
        doc: Option<String>,
        name: Name,
        ty: Type,
        value: Option<Box<Expr>>,
        span: Span,
    },
}

/// What comes before the name of a type of the host's.
#[derive(Clone, Copy, Debug)]
pub enum HostKeyword {
    Resource,
    SyncResource,
    Opaque,
}

/// What follows `use`, or one member of a group.
#[derive(Debug)]
pub struct UseTree {
    /// The names before the group or the `*`, or the whole path.
    pub path: Vec<Name>,
    pub kind: UseKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum UseKind {
    /// `a::b` or `a::b as c`. In `a::{self, b}` the first path is the one name `self`.
    Single { alias: Option<Name> },
    /// `a::{b, c::d}`
    Group(Vec<UseTree>),
    /// `a::*`
    Glob,
}

#[derive(Clone, Debug)]
pub struct Type {
    pub kind: TypeKind,
    /// `^q`. Never on a `View` or a `Function`: `&T^q` qualifies `T`, and a function type needs
    /// parentheses.
    pub qualifier: Option<Qualifier>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum TypeKind {
    /// `Int`, `List<A>`, `util::Point`, `Self`
    Path(Path),
    /// `()`, `(A,)`, `(A, B)`
    Tuple(Vec<Type>),
    Paren(Box<Type>),
    /// `&T`
    View(Box<Type>),
    Function(Box<FunctionType>),
    /// `_`
    Infer,
}

/// `fn own_name<A>(x: A, Int) -> R`
#[derive(Clone, Debug)]
pub struct FunctionType {
    pub own_name: Option<Name>,
    pub generics: Vec<Generic>,
    pub params: Vec<ParamType>,
    /// Absent without `->`, which means `()`.
    pub result: Option<Type>,
}

/// A parameter in a function type: `T`, `x: T`, `&mut T`, `x: &mut T`, `move T` or `move x: T`.
#[derive(Clone, Debug)]
pub struct ParamType {
    pub mode: Mode,
    pub name: Option<Name>,
    pub ty: Type,
    pub span: Span,
}

/// `^x`, `^*x` or `^{x, *y, fresh}`. `fresh` and `any` are names like any other here.
#[derive(Clone, Debug)]
pub struct Qualifier {
    pub members: Vec<Member>,
    pub braced: bool,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Member {
    /// Written `*name`: the value may be stored in `name`.
    pub stored: bool,
    pub name: Name,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Bool(bool),
    /// A `-` straight before a number is part of the literal, unless a postfix operator follows
    /// the number. So the least `Int` can be written, and `-1.abs()` is `-(1.abs())`.
    Int(i64),
    Float(f64),
    /// With its escapes decoded.
    String(String),
}

#[derive(Debug)]
pub struct Pattern {
    pub kind: PatternKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum PatternKind {
    /// `_`
    Wildcard,
    /// `..`, only directly in a tuple, a tuple variant or a list, at most once in each. In a list
    /// it may also be the `inner` of a binding: `rest @ ..`.
    Rest,
    /// `x`, `mut x`, `x @ inner`. The parser cannot tell `None` or a constant from a new variable,
    /// so a lone name is always this.
    Binding {
        name: Name,
        mutable: bool,
        inner: Option<Box<Pattern>>,
    },
    Literal(Literal),
    /// `1..=9`, `..0`, `LOW..`. An end is a `Literal` or a `Path`, which may then be a lone name.
    Range {
        start: Option<Box<Pattern>>,
        end: Option<Box<Pattern>>,
        inclusive: bool,
    },
    /// `Shape::Dot`
    Path(Path),
    /// `Some(x)`
    Variant {
        path: Path,
        elements: Vec<Pattern>,
    },
    /// `P { x, y: 0, .. }`
    Struct {
        path: Path,
        fields: Vec<FieldPattern>,
        rest: bool,
    },
    /// `()`, `(a,)`, `(a, b)`, `(..)`
    Tuple(Vec<Pattern>),
    /// `[first, rest @ ..]`
    List(Vec<Pattern>),
    Or(Vec<Pattern>),
    Paren(Box<Pattern>),
    /// `&p`, which means `p`.
    View(Box<Pattern>),
}

#[derive(Debug)]
pub struct FieldPattern {
    pub name: Name,
    /// For the shorthand `x` or `mut x`, the binding that it stands for.
    pub pattern: Pattern,
    pub shorthand: bool,
    pub span: Span,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

impl Expr {
    /// Whether it ends in a block, and so may stand as a statement without a `;`.
    pub fn is_block_like(&self) -> bool {
        use ExprKind::{Block, For, If, Loop, Match, While};
        matches!(
            self.kind,
            Block { .. } | If { .. } | Match { .. } | While { .. } | Loop { .. } | For { .. }
        )
    }
}

/// The name of a label leaves out the `'`; its span includes it.
#[derive(Debug)]
pub enum ExprKind {
    Literal(Literal),
    /// `f"a {b:>5}"`
    Format(Vec<FormatPart>),
    Path(Path),
    Paren(Box<Expr>),
    /// `()`, `(a,)`, `(a, b)`
    Tuple(Vec<Expr>),
    List(Vec<Expr>),
    /// `[value; count]`
    Repeat {
        value: Box<Expr>,
        count: Box<Expr>,
    },
    /// `#{key: value}`
    Map(Vec<(Expr, Expr)>),
    /// `P { x: 1, y, ..base }`
    Struct {
        path: Path,
        fields: Vec<FieldValue>,
        base: Option<Box<Expr>>,
    },
    /// The `..` of `P { x: 1, .. }`. It stands only as the base of a struct.
    Defaults,
    Unary {
        op: UnaryOp,
        operand: Box<Expr>,
    },
    Binary {
        op: BinaryOp,
        op_span: Span,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    /// `place = value`, or `place += value` with an `op`. The parser takes any expression as the
    /// place.
    Assign {
        op: Option<BinaryOp>,
        op_span: Span,
        place: Box<Expr>,
        value: Box<Expr>,
    },
    /// An inclusive range always has an end.
    Range {
        start: Option<Box<Expr>>,
        end: Option<Box<Expr>>,
        inclusive: bool,
    },
    /// `value as ty`
    Cast {
        value: Box<Expr>,
        ty: Box<Type>,
    },
    Call {
        callee: Box<Expr>,
        arguments: Vec<Expr>,
    },
    /// `receiver.name::<T>(arguments)`
    MethodCall {
        receiver: Box<Expr>,
        method: Box<Segment>,
        arguments: Vec<Expr>,
    },
    /// `base.name`. In `t.0` the name is the digits.
    Field {
        base: Box<Expr>,
        name: Name,
    },
    Index {
        base: Box<Expr>,
        index: Box<Expr>,
    },
    /// `operand?`
    Try(Box<Expr>),
    Closure(Box<Closure>),
    Block {
        label: Option<Name>,
        block: Box<Block>,
    },
    /// `otherwise` is an unlabelled `Block` or another `If`.
    If {
        condition: Box<Expr>,
        then: Box<Block>,
        otherwise: Option<Box<Expr>>,
    },
    /// `let pattern = value`. It occurs only as the condition of an `if` or a `while` or the guard
    /// of an arm, or as an operand in a chain of `&&` that is one.
    Let {
        pattern: Box<Pattern>,
        value: Box<Expr>,
    },
    Match {
        scrutinee: Box<Expr>,
        arms: Vec<Arm>,
    },
    While {
        label: Option<Name>,
        condition: Box<Expr>,
        body: Box<Block>,
    },
    Loop {
        label: Option<Name>,
        body: Box<Block>,
    },
    For {
        label: Option<Name>,
        pattern: Box<Pattern>,
        iterable: Box<Expr>,
        body: Box<Block>,
    },
    Break {
        label: Option<Name>,
        value: Option<Box<Expr>>,
    },
    Continue {
        label: Option<Name>,
    },
    Return(Option<Box<Expr>>),
    /// Text that could not be parsed, or an expression that is missing.
    Error,
}

#[derive(Debug)]
pub struct FieldValue {
    pub name: Name,
    /// For the shorthand `x`, the path `x`.
    pub value: Expr,
    pub shorthand: bool,
    pub span: Span,
}

#[derive(Debug)]
pub struct Closure {
    /// Written `move |..| ..`.
    pub moves: bool,
    pub params: Vec<Param>,
    pub result: Option<Type>,
    pub body: Expr,
}

#[derive(Debug)]
pub struct Arm {
    pub pattern: Pattern,
    pub guard: Option<Expr>,
    pub body: Expr,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnaryOp {
    /// `-e`
    Negate,
    /// `!e`
    Not,
    /// `*e`
    Deref,
    /// `&e`
    View,
    /// `&mut e`
    Lend,
    /// `move e`, where `e` is not a closure.
    Move,
}

impl UnaryOp {
    /// The operator as it is written before its operand, with a space if it needs one.
    pub fn symbol(self) -> &'static str {
        match self {
            UnaryOp::Negate => "-",
            UnaryOp::Not => "!",
            UnaryOp::Deref => "*",
            UnaryOp::View => "&",
            UnaryOp::Lend => "&mut ",
            UnaryOp::Move => "move ",
        }
    }
}

macro_rules! binary_operators {
    ($($variant:ident $symbol:literal $precedence:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum BinaryOp { $(#[doc = concat!("`", $symbol, "`")] $variant,)* }

        impl BinaryOp {
            pub fn symbol(self) -> &'static str {
                match self { $(BinaryOp::$variant => $symbol,)* }
            }

            pub fn from_symbol(symbol: &str) -> Option<BinaryOp> {
                match symbol { $($symbol => Some(BinaryOp::$variant),)* _ => None }
            }

            /// Higher binds tighter. Assignment is 1, a range 2 and `as` 12.
            pub fn precedence(self) -> u8 {
                match self { $(BinaryOp::$variant => $precedence,)* }
            }
        }
    };
}

binary_operators! {
    Or "||" 3,
    And "&&" 4,
    Equal "==" 5,
    NotEqual "!=" 5,
    Less "<" 5,
    LessEqual "<=" 5,
    Greater ">" 5,
    GreaterEqual ">=" 5,
    BitOr "|" 6,
    BitXor "^" 7,
    BitAnd "&" 8,
    ShiftLeft "<<" 9,
    ShiftRight ">>" 9,
    Add "+" 10,
    Subtract "-" 10,
    Multiply "*" 11,
    Divide "/" 11,
    Remainder "%" 11,
}

impl BinaryOp {
    pub fn is_comparison(self) -> bool {
        self.precedence() == BinaryOp::Equal.precedence()
    }
}

#[derive(Debug)]
pub enum FormatPart {
    /// With its escapes and doubled braces decoded. Never empty.
    Text(String),
    /// `{value:spec}`
    Value { value: Box<Expr>, spec: Option<Box<FormatSpec>> },
}

/// `[[fill]align][+][#][0][width][.precision][style]`, as in Rust.
#[derive(Debug)]
pub struct FormatSpec {
    /// A space unless another is written.
    pub fill: char,
    pub align: Option<Align>,
    /// `+`
    pub sign: bool,
    /// `#`
    pub alternate: bool,
    /// `0`
    pub zero: bool,
    pub width: Option<Count>,
    pub precision: Option<Count>,
    pub style: Style,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Align {
    Left,
    Center,
    Right,
}

/// A width or a precision.
#[derive(Debug)]
pub enum Count {
    Fixed(u16),
    /// `name$`, as a path expression of one name.
    Named(Expr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Style {
    Display,
    /// `?`
    Debug,
    /// `x?`
    DebugLowerHex,
    /// `X?`
    DebugUpperHex,
    /// `x`
    LowerHex,
    /// `X`
    UpperHex,
    /// `b`
    Binary,
    /// `o`
    Octal,
    /// `e`
    LowerExp,
    /// `E`
    UpperExp,
}

impl Style {
    /// Whether it ends in `?`.
    pub fn is_debug(self) -> bool {
        matches!(self, Style::Debug | Style::DebugLowerHex | Style::DebugUpperHex)
    }
}
