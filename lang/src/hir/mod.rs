//! The typed tree, or high-level intermediate representation (HIR): what the checker's first pass
//! makes of all the modules of a script.
//!
//! Every name is resolved to its declaration, and every expression has a plain type. Method calls
//! are ordinary calls, and each automatic dereference of a `Ref` is an explicit
//! [`ExprKind::Deref`]. `while`, `if let` and labelled blocks are desugared to `Loop`, `If` and
//! `Match`. Qualifiers are only recorded as they were written.
//!
//! Invariant: if the first pass reported no error, no [`TyKind::Infer`], [`TyKind::Error`] or
//! [`ExprKind::Error`] is reachable, and each expression and pattern has exactly one parent.

mod expr;
mod guards;
mod inert;
mod items;
mod lent_names;
mod link;
mod paths;
mod table;
mod type_table;
mod type_view;
mod types;
mod written;

pub use expr::*;
pub use inert::{Conduct, Inertness};
pub use items::*;
pub use lent_names::{LentName, LentNames};
pub use link::{Holding, Link, Offer, OfferedFunction};
pub use paths::{Anchor, Path, Step};
pub use table::{Id, Table};
pub use type_table::{TypeCopier, TypeTable};
pub use type_view::TypeView;
pub use types::*;
pub use written::*;

use crate::source::{Sources, Span};

table::ids! {
    ModuleId, FnId, VarId, TypeParamId, ExprId, PatternId, WrittenId,
    /// A struct or an enum.
    AdtId,
    /// A variant of an enum, or the one variant of a struct.
    VariantId,
    AliasId,
    /// A resource type or an opaque value type of the host.
    HostTypeId,
}

/// All the modules of one script, as tables of nodes. Index it with any of the ids:
/// `program[expr]`, `program[ty]`.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub sources: Sources,
    /// In the order in which their top levels run: each after all that it imports.
    pub modules: Table<ModuleId, Module>,
    /// The user's functions and closures, and those of the library that they use.
    pub functions: Table<FnId, Function>,
    pub vars: Table<VarId, Var>,
    pub type_params: Table<TypeParamId, TypeParam>,
    pub adts: Table<AdtId, Adt>,
    pub variants: Table<VariantId, Variant>,
    pub aliases: Table<AliasId, Alias>,
    pub host_types: Table<HostTypeId, HostType>,
    pub exprs: Table<ExprId, Expr>,
    pub patterns: Table<PatternId, Pattern>,
    pub written: Table<WrittenId, Written>,
    pub types: Types,
    pub lent_names: LentNames,
    /// The `needs` declarations, in order: the parameters of the whole script.
    pub needs: Vec<Param>,
    pub links: Vec<Link>,
    /// The private types and imports that nothing uses, each with the span of its name.
    pub unused_items: Vec<(Span, UnusedItem)>,
    /// The `const`s that patterns refer to. A pattern itself holds only the constant's value, so
    /// this records that the constant is used.
    pub matched_constants: Vec<VarId>,
    /// Whether to check the bodies of library functions too, instead of trusting their signatures.
    pub verify_library: bool,
    /// Whether the host has a reentrant function, even if this program does not name it, or the
    /// program has a link.
    pub has_reentrant_host: bool,
}

table::index_by! {
    @mut Program:
    ModuleId => modules: Module, FnId => functions: Function, VarId => vars: Var,
    TypeParamId => type_params: TypeParam, AdtId => adts: Adt, VariantId => variants: Variant,
    AliasId => aliases: Alias, HostTypeId => host_types: HostType, ExprId => exprs: Expr,
    PatternId => patterns: Pattern, WrittenId => written: Written,
}

impl std::ops::Index<Ty> for Program {
    type Output = TyKind;

    fn index(&self, ty: Ty) -> &TyKind {
        self.types.kind(ty)
    }
}

impl AdtId {
    /// `enum Option<A> { None, Some(A) }`, which every program has.
    pub const OPTION: AdtId = AdtId(0);
    /// `enum Result<A, E> { Ok(A), Err(E) }`, which every program has.
    pub const RESULT: AdtId = AdtId(1);
}

impl VariantId {
    pub const NONE: VariantId = VariantId(0);
    pub const SOME: VariantId = VariantId(1);
    pub const OK: VariantId = VariantId(2);
    pub const ERR: VariantId = VariantId(3);
}

impl Program {
    /// The bytes of the tables that can grow faster than the source does.
    pub(crate) fn bytes(&self) -> usize {
        (self.functions.bytes() + self.vars.bytes() + self.type_params.bytes())
            + (self.exprs.bytes() + self.patterns.bytes() + self.written.bytes())
            + self.types.bytes()
    }

    /// The script that the host named, or the latest line of a session.
    pub fn entry(&self) -> Option<&Module> {
        self.modules.values().last()
    }

    /// The function of that name at the entry script's top level, public or not.
    pub fn entry_function(&self, name: &str) -> Option<FnId> {
        let mut functions = self.entry()?.functions.iter().copied();
        functions.find(|&id| self[id].kind == FnKind::Item && &*self[id].name == name)
    }

    /// Whether the host or a tool may call the function once the top level has run.
    pub fn is_entry_point(&self, id: FnId) -> bool {
        let function = &self[id];
        let is_test = function.kind == FnKind::Item && is_test_name(&function.name);
        function.module.is_some() && (function.public || function.is_exported() || is_test)
    }

    /// The type of the items, if this is an `Iter`.
    pub fn item_type(&self, ty: Ty) -> Option<Ty> {
        match &self[ty] {
            TyKind::Adt(adt, args) if self[*adt].is_iter => args.first().copied(),
            _ => None,
        }
    }

    pub fn type_of(&self, expr: ExprId) -> &TyKind {
        &self[self[expr].ty]
    }

    /// Whether values of the type have no identity, and so are never tracked.
    pub fn is_data(&self, ty: Ty) -> bool {
        TypeView::from(self).is_data(ty)
    }

    /// The type itself, or for a type parameter, the first bound up its chain that is not a type
    /// parameter.
    pub fn upper_bound(&self, mut ty: Ty) -> Ty {
        while let TyKind::Param(param) = self[ty] {
            ty = self[param].bound;
        }
        ty
    }

    /// Whether a generic function receives a run-time description of the type argument for this
    /// parameter.
    pub fn is_described(&self, param: TypeParamId) -> bool {
        self.upper_bound(self[param].bound) == Ty::DATA
    }

    /// The variables that a pattern binds, each once.
    pub fn bound_by(&self, pattern: PatternId) -> Vec<VarId> {
        let mut vars = Vec::new();
        let mut todo = vec![pattern];
        while let Some(pattern) = todo.pop() {
            match &self[pattern].kind {
                PatternKind::Or(alternatives) => todo.extend(alternatives.first()),
                kind => {
                    if let PatternKind::Bind { var, .. } = kind {
                        vars.push(*var);
                    }
                    let start = todo.len();
                    kind.each_child(|child| todo.push(child));
                    todo[start..].reverse();
                }
            }
        }
        vars
    }
}
