//! What a program declares: modules, functions, variables and types.

use std::sync::Arc;

use super::{
    AdtId, ExprId, FnId, ModuleId, PatternId, Stmt, Ty, TypeParamId, VarId, VariantId, WrittenId,
};
use crate::library::{FunctionDecl, HostKind};
use crate::source::{SourceId, Span};

pub type Name = Arc<str>;

#[derive(Clone, Debug)]
pub struct Module {
    /// As in a `use`: `lib::text`. It is empty for the entry script and the lines of a session.
    pub path: Name,
    pub source: SourceId,
    /// The top-level statements. None is a [`Stmt::Function`].
    pub statements: Vec<Stmt>,
    /// The top-level functions and methods, as declared.
    pub functions: Vec<FnId>,
    /// The `needs` and what the top-level `let`s bind, as declared.
    pub vars: Vec<VarId>,
    /// In a session, the line's last expression if no `;` follows it. It is bound, by the last
    /// statement, to this variable, which no script can name.
    pub answer: Option<VarId>,
}

/// What a private name is that nothing uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unnamed {
    Type,
    /// With the module, if it is a whole file that is imported.
    Import(Option<ModuleId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FnKind {
    /// Declared at the top level of a module, or by the library.
    Item,
    /// Declared in an `impl`, with or without `self`.
    Method,
    /// Declared in a block: a named closure that may call itself.
    Local,
    Closure,
}

#[derive(Clone, Debug)]
pub struct Function {
    /// Empty for a closure.
    pub name: Name,
    /// For a method, the name of its type.
    pub owner: Option<Name>,
    pub kind: FnKind,
    pub span: Span,
    pub name_span: Span,
    pub doc: Name,
    pub public: bool,
    /// A `move ||` closure.
    pub moves: bool,
    /// The function whose body holds this local function or closure, unless the top level does.
    pub parent: Option<FnId>,
    /// `None` for a function of the library and the closures inside it.
    pub module: Option<ModuleId>,
    /// Where the library declared it, which also says how a function without a body runs.
    pub declaration: Option<Arc<FunctionDecl>>,
    /// It is one of the library's own, which touch nothing outside the script, and not the host's.
    pub is_built_in: bool,
    /// Those of its `impl` come first. They are the same ids as in its type.
    pub generics: Vec<TypeParamId>,
    /// A method's `self` is the first, with the `impl`'s type as its written type.
    pub params: Vec<Param>,
    /// `None` for `-> _`, and for a closure without an arrow. A `fn` without one has `()`.
    pub written_result: Option<WrittenId>,
    pub result: Ty,
    /// Always a [`super::TyKind::Fn`].
    pub ty: Ty,
    /// `None` for a native function or an intrinsic.
    pub body: Option<ExprId>,
}

/// How an argument is passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    Value,
    /// `&mut T`. The parameter's type is `T`, and the argument is an [`super::ExprKind::Lend`].
    Lent,
    /// `move x: T`.
    Move,
}

/// A parameter of a function or of a function type, or a `needs` declaration.
#[derive(Clone, Debug)]
pub struct Param {
    /// Named `_` if the parameter is a pattern, or has no name.
    pub var: VarId,
    pub mode: Mode,
    /// Takes the argument apart, as in `|(key, count)| ..`. It always matches.
    pub pattern: Option<PatternId>,
    /// `None` for a closure's parameter without a type.
    pub written: Option<WrittenId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VarKind {
    /// Bound by a pattern anywhere but in a `let` that stands directly at the top level.
    Local,
    /// Bound by a `let` or `const` that stands directly at the top level.
    TopLevel,
    Needs,
    Param(Mode),
    /// A parameter or the self-reference of a function type. Only qualifiers name it.
    InType,
}

#[derive(Clone, Debug)]
pub struct Var {
    pub name: Name,
    pub span: Span,
    pub ty: Ty,
    pub kind: VarKind,
    /// Declared `mut`. A `&mut` parameter is not: see [`Var::is_lent`].
    pub mutable: bool,
    pub public: bool,
    /// The function or closure whose frame holds it, unless the top level does.
    pub function: Option<FnId>,
}

impl Var {
    pub fn is_lent(&self) -> bool {
        self.kind == VarKind::Param(Mode::Lent)
    }
}

#[derive(Clone, Debug)]
pub struct TypeParam {
    pub name: Name,
    /// The `a` of `<A^a>`.
    pub qualifier_name: Option<Name>,
    pub span: Span,
    /// `Top` unless one is written.
    pub bound: Ty,
    pub written_bound: Option<WrittenId>,
}

/// A struct or an enum.
#[derive(Clone, Debug)]
pub struct Adt {
    pub name: Name,
    pub span: Span,
    pub doc: Name,
    /// `None` if the library declared it.
    pub module: Option<ModuleId>,
    pub is_struct: bool,
    pub generics: Vec<TypeParamId>,
    /// A struct has exactly one, of its own name.
    pub variants: Vec<VariantId>,
}

/// How a variant is written and printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Unit,
    Tuple,
    Named,
}

#[derive(Clone, Debug)]
pub struct Variant {
    pub name: Name,
    pub span: Span,
    pub doc: Name,
    pub adt: AdtId,
    /// Its position in the enum.
    pub tag: u32,
    pub shape: Shape,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug)]
pub struct Field {
    /// The position in digits, for a tuple variant.
    pub name: Name,
    pub span: Span,
    pub doc: Name,
    pub public: bool,
    /// In terms of the generics of the struct or enum.
    pub ty: Ty,
    pub written: WrittenId,
}

/// `type Name<A> = ..;`. Plain types have it expanded; written types keep it, for its qualifiers.
#[derive(Clone, Debug)]
pub struct Alias {
    pub name: Name,
    pub span: Span,
    pub doc: Name,
    pub generics: Vec<TypeParamId>,
    pub written: WrittenId,
}

#[derive(Clone, Debug)]
pub struct HostType {
    /// Unique within a library, so the host finds its own description by it.
    pub name: Name,
    pub doc: Name,
    pub kind: HostKind,
}
