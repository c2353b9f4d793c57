//! Types as the author wrote them, with their names resolved: the input of the qualifier pass.

use super::{AdtId, AliasId, FnId, HostTypeId, Param, Ty, TypeParamId, VarId, WrittenId};
use crate::source::Span;

#[derive(Clone, Debug)]
pub struct Written {
    pub kind: WrittenKind,
    pub qualifier: Option<Qualifier>,
    /// The plain type that it stands for.
    pub ty: Ty,
    pub span: Span,
}

impl Written {
    /// The bytes that it owns outside itself.
    pub(crate) fn bytes(&self) -> usize {
        let names = self.qualifier.iter().flat_map(|it| [&it.names, &it.kept_in]);
        let parts = match &self.kind {
            WrittenKind::Tuple(parts)
            | WrittenKind::Adt(_, parts)
            | WrittenKind::Alias(_, parts) => size_of_val(&**parts),
            WrittenKind::Fn(function) => {
                size_of::<WrittenFn>()
                    + size_of_val(&*function.generics)
                    + size_of_val(&*function.params)
            }
            _ => 0,
        };
        parts + names.map(|names| size_of_val(&**names)).sum::<usize>()
    }
}

#[derive(Clone, Debug)]
pub enum WrittenKind {
    /// `_`, of which only the plain type in [`Written::ty`] is known.
    Infer,
    /// `Int`, `Float`, `Bool`, `String`, `Bytes`, `Range`, `Never`, `Top` or `Data`.
    /// [`Written::ty`] says which.
    Simple,
    /// A resource, a view of one, or an opaque value. [`Written::ty`] says which.
    Host(HostTypeId),
    Tuple(Vec<WrittenId>),
    List(WrittenId),
    Set(WrittenId),
    Map(WrittenId, WrittenId),
    Ref(WrittenId),
    /// A struct or an enum with all its type arguments. The default `String` of `Result<T>` has
    /// been filled in.
    Adt(AdtId, Vec<WrittenId>),
    Alias(AliasId, Vec<WrittenId>),
    Param(TypeParamId),
    Fn(Box<WrittenFn>),
}

#[derive(Clone, Debug)]
pub struct WrittenFn {
    /// The `g` of `fn g() -> T^g`.
    pub self_reference: Option<VarId>,
    pub generics: Vec<TypeParamId>,
    /// Each has a written type and no pattern.
    pub params: Vec<Param>,
    pub result: WrittenId,
}

/// What follows a `^`.
#[derive(Clone, Debug)]
pub struct Qualifier {
    pub names: Vec<(QualifierName, Span)>,
    /// The `x` and `y` of `^{*x, *y}`, in which the argument may be stored. Each is a `Var` or
    /// `Host`. The first pass resolves these names, but does not check that they can hold anything.
    pub kept_in: Vec<(QualifierName, Span)>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum QualifierName {
    Fresh,
    Any,
    /// A variable, a parameter, or the self-reference of a function type.
    Var(VarId),
    /// A declared function; inside its own signature, its self-reference.
    Function(FnId),
    /// The qualifier parameter of this type parameter, written `a` or `A`.
    TypeParam(TypeParamId),
    /// `*host`, in library declarations only: the host keeps the argument.
    Host,
}
