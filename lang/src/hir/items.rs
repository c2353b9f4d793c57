//! What a program declares: modules, functions, variables and types.

use std::sync::Arc;

use super::{
    AdtId, ExprId, FnId, ModuleId, PatternId, Stmt, Ty, TypeParamId, VarId, VariantId, WrittenId,
};
use crate::library::core::Intrinsic;
use crate::library::{Body, FunctionDecl, HostKind, LangItem, Role};
use crate::source::{SourceId, Span};

pub type Name = Arc<str>;

#[derive(Clone, Debug)]
pub struct Module {
    /// As in a `use`: `lib::text`. It is empty for the entry script and the lines of a session.
    pub path: Name,
    pub source: SourceId,
    /// The top-level statements. None is a [`Stmt::Function`].
    pub statements: Vec<Stmt>,
    /// The top-level functions and methods, in the order of their declarations.
    pub functions: Vec<FnId>,
    /// The `needs` and the variables of the top-level `let`s, in the order of their declarations.
    pub vars: Vec<VarId>,
    /// In a session, the variable that holds the value of the line's last expression, if no `;`
    /// follows that. The last statement binds it, and no script can name it.
    pub answer: Option<VarId>,
    /// In a session, those of `vars` whose types a later line may still determine.
    pub undetermined: Vec<VarId>,
    /// In a session, the position of its first variable among the globals that all lines share.
    pub first_global: Option<u32>,
    /// In a session, its top level has run, so only what a later module uses of it is compiled.
    pub has_run: bool,
}

/// The kind of a private item that nothing uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnusedItem {
    Type,
    /// An import. It has the module's id if a whole file is imported.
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
    /// For a local function or a closure, the function whose body contains it. It is `None` at the
    /// top level.
    pub parent: Option<FnId>,
    /// `None` for a function of the library and the closures inside it.
    pub module: Option<ModuleId>,
    /// Where the library declared it, which also says how a function without a body runs.
    pub declaration: Option<Arc<FunctionDecl>>,
    /// Whether it is a built-in, which touches nothing outside the script, as opposed to a function
    /// of the host or of the script.
    pub is_built_in: bool,
    /// The type parameters, with those of its `impl` first. They are the same ids as in `ty`.
    pub generics: Vec<TypeParamId>,
    /// A method's `self` is the first parameter, and has the `impl`'s type as its written type.
    pub params: Vec<Param>,
    /// `None` for `-> _`, and for a closure without an arrow. A `fn` without an arrow has `()`.
    pub written_result: Option<WrittenId>,
    pub result: Ty,
    /// Always a [`super::TyKind::Fn`].
    pub ty: Ty,
    /// `None` for a native function or an intrinsic.
    pub body: Option<ExprId>,
}

impl Function {
    pub fn lang_item(&self) -> Option<LangItem> {
        self.declaration.as_ref()?.lang_item()
    }

    /// If it stands for a constant of the host's, the literal that is its value, if there is one.
    pub fn constant(&self) -> Option<&Option<super::Literal>> {
        match &self.declaration.as_ref()?.role {
            Role::Constant(literal) => Some(literal),
            _ => None,
        }
    }

    /// Whether it is a function of the host that may call handlers, or one of a linked script. That
    /// has state which this program cannot name, and may call such a function in its turn.
    pub fn is_reentrant(&self) -> bool {
        let declaration = self.declaration.as_ref();
        declaration.is_some_and(|it| it.is_reentrant || matches!(it.body, Body::Link))
    }

    pub fn intrinsic(&self) -> Option<Intrinsic> {
        match self.declaration.as_ref()?.body {
            Body::Intrinsic(intrinsic) => Some(intrinsic),
            _ => None,
        }
    }

    /// Whether the host may call it by its name, if it belongs to the entry script.
    pub fn is_exported(&self) -> bool {
        self.kind == FnKind::Item && (self.public || &*self.name == "main")
    }
}

/// Whether `lozenge test` runs a top-level function of this name.
pub fn is_test_name(name: &str) -> bool {
    name.starts_with("test_")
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
    /// The irrefutable pattern that takes the argument apart, as in `|(key, count)| ..`.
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
    /// A name that stands for a place: see [`super::LentName`].
    LentName,
    /// The hidden variable for a part of an [`super::ExprKind::Split`]. It is like a `&mut` parameter.
    LentPart,
    /// A parameter or the self-reference of a function type. Only qualifiers name it.
    InType,
}

#[derive(Clone, Debug)]
pub struct Var {
    pub name: Name,
    pub span: Span,
    pub ty: Ty,
    pub kind: VarKind,
    /// Whether it is declared `mut`. This is false for a `&mut` parameter: see [`Var::is_lent`].
    pub mutable: bool,
    pub public: bool,
    /// The function or closure that declares it, or `None` for the top level.
    pub function: Option<FnId>,
}

impl Var {
    pub fn is_lent(&self) -> bool {
        matches!(self.kind, VarKind::Param(Mode::Lent) | VarKind::LentPart)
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
    /// It is the standard library's `json::Value`.
    pub is_json: bool,
    /// It is the standard library's `Iter`.
    pub is_iter: bool,
    /// The host may add variants, so only a wildcard matches all of them.
    pub is_open: bool,
    pub generics: Vec<TypeParamId>,
    /// A struct has exactly one variant, which has the struct's name.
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
    /// A field of a tuple variant is named by its position, in digits.
    pub name: Name,
    pub span: Span,
    pub doc: Name,
    pub public: bool,
    /// The field's type, in terms of the generics of the struct or enum.
    pub ty: Ty,
    pub written: WrittenId,
}

/// `type Name<A> = ..;`. An alias is expanded in plain types. Written types still refer to it,
/// because it may carry qualifiers.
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
    /// The name is unique within a library, so the host can look its own description of the type up
    /// by it.
    pub name: Name,
    pub doc: Name,
    pub kind: HostKind,
}
