//! Plain types: types without their qualifiers.
//!
//! Invariant: types are interned, so two [`Ty`]s without inference variables are equal exactly if
//! they are the same type, up to the names of a polymorphic function's parameters.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{AdtId, HostTypeId, Mode, TypeParamId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Ty(pub u32);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum TyKind {
    Int,
    Float,
    Bool,
    String,
    Bytes,
    Range,
    Never,
    Top,
    Data,
    /// `()` is the empty tuple.
    Tuple(Box<[Ty]>),
    List(Ty),
    Set(Ty),
    Map(Ty, Ty),
    Ref(Ty),
    Adt(AdtId, Box<[Ty]>),
    /// A capability, or a read-only view of one.
    Resource {
        id: HostTypeId,
        view: bool,
    },
    /// An immutable value of the host: plain data with methods.
    Opaque(HostTypeId),
    Param(TypeParamId),
    Fn(FnTy),
    /// An inference variable of the first pass.
    Infer(u32),
    /// The type of an expression whose error has been reported. It unifies with every type.
    Error,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FnTy {
    pub generics: Box<[TypeParamId]>,
    pub params: Box<[(Mode, Ty)]>,
    pub result: Ty,
}

impl Ty {
    pub const INT: Ty = Ty(0);
    pub const FLOAT: Ty = Ty(1);
    pub const BOOL: Ty = Ty(2);
    pub const STRING: Ty = Ty(3);
    pub const BYTES: Ty = Ty(4);
    pub const RANGE: Ty = Ty(5);
    pub const NEVER: Ty = Ty(6);
    pub const TOP: Ty = Ty(7);
    pub const DATA: Ty = Ty(8);
    pub const UNIT: Ty = Ty(9);
    pub const ERROR: Ty = Ty(10);
}

impl TyKind {
    /// Visits the types directly inside this one.
    pub fn each_child(&self, mut visit: impl FnMut(Ty)) {
        match self {
            TyKind::Tuple(parts) | TyKind::Adt(_, parts) => parts.iter().copied().for_each(visit),
            TyKind::List(part) | TyKind::Set(part) | TyKind::Ref(part) => visit(*part),
            TyKind::Map(key, value) => [*key, *value].into_iter().for_each(visit),
            TyKind::Fn(function) => {
                function.params.iter().for_each(|(_, param)| visit(*param));
                visit(function.result);
            }
            _ => {}
        }
    }

    /// The same type with `change` applied to the types directly inside it.
    pub fn map_children(&self, mut change: impl FnMut(Ty) -> Ty) -> TyKind {
        match self {
            TyKind::Tuple(parts) => TyKind::Tuple(parts.iter().copied().map(change).collect()),
            TyKind::Adt(id, args) => TyKind::Adt(*id, args.iter().copied().map(change).collect()),
            TyKind::List(part) => TyKind::List(change(*part)),
            TyKind::Set(part) => TyKind::Set(change(*part)),
            TyKind::Ref(part) => TyKind::Ref(change(*part)),
            TyKind::Map(key, value) => TyKind::Map(change(*key), change(*value)),
            TyKind::Fn(function) => TyKind::Fn(FnTy {
                generics: function.generics.clone(),
                params: function.params.iter().map(|&(mode, ty)| (mode, change(ty))).collect(),
                result: change(function.result),
            }),
            leaf => leaf.clone(),
        }
    }
}

/// What the values of a type may contain. This looks through containers and fields, but not through
/// a `Ref`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Holds {
    /// They may contain something with identity: a cell, a function or a resource.
    pub tracked: bool,
    /// They may contain a capability that is not a view.
    pub capability: bool,
    /// They may contain a capability or a view.
    pub resource: bool,
}

impl std::ops::BitOr for Holds {
    type Output = Holds;

    fn bitor(self, other: Holds) -> Holds {
        Holds {
            tracked: self.tracked | other.tracked,
            capability: self.capability | other.capability,
            resource: self.resource | other.resource,
        }
    }
}

#[derive(Clone, Debug)]
struct TypeInfo {
    kind: TyKind,
    size: u32,
    depth: u32,
    has_params: bool,
    has_variables: bool,
    holds: Holds,
}

/// The type interner.
#[derive(Clone, Debug)]
pub struct Types {
    entries: Vec<TypeInfo>,
    /// The interned types, by the hashes of their kinds. Each call of a generic function adds a few,
    /// so this holds no copies of the kinds.
    known: HashTable<Ty>,
    hasher: RandomState,
    /// The bytes of the lists inside the entries.
    list_bytes: usize,
}

impl Default for Types {
    fn default() -> Types {
        use TyKind::*;
        let (entries, known, hasher) = Default::default();
        let mut types = Types { entries, known, hasher, list_bytes: 0 };
        // The order must match the constants of `Ty`.
        for kind in
            [Int, Float, Bool, String, Bytes, Range, Never, Top, Data, Tuple([].into()), Error]
        {
            types.intern(kind);
        }
        types
    }
}

impl Types {
    pub fn intern(&mut self, kind: TyKind) -> Ty {
        let hash = self.hasher.hash_one(&kind);
        if let Some(&ty) = self.known.find(hash, |&ty| *self.kind(ty) == kind) {
            return ty;
        }
        let ty = self.add(kind);
        let Types { entries, known, hasher, .. } = self;
        known.insert_unique(hash, ty, |ty| hasher.hash_one(&entries[ty.0 as usize].kind));
        ty
    }

    /// Adds a type that is known to be new, such as an inference variable.
    pub(crate) fn add(&mut self, kind: TyKind) -> Ty {
        let (mut size, mut depth) = (1u32, 1);
        let mut has_params = matches!(kind, TyKind::Param(_));
        let mut has_variables = matches!(kind, TyKind::Infer(_));
        kind.each_child(|child| {
            let child = &self.entries[child.0 as usize];
            size = size.saturating_add(child.size);
            depth = depth.max(child.depth + 1);
            has_params |= child.has_params;
            has_variables |= child.has_variables;
        });
        self.list_bytes += match &kind {
            TyKind::Tuple(parts) | TyKind::Adt(_, parts) => size_of_val(&**parts) + 16,
            TyKind::Fn(it) => size_of_val(&*it.generics) + size_of_val(&*it.params) + 16,
            _ => 0,
        };
        self.entries.push(TypeInfo {
            kind,
            size,
            depth,
            has_params,
            has_variables,
            holds: Holds::default(),
        });
        Ty(self.entries.len() as u32 - 1)
    }

    pub(crate) fn bytes(&self) -> usize {
        // While a hash table grows, the one that it replaces is still there.
        let known = self.known.capacity() * (size_of::<Ty>() + 1) * 7 / 4;
        size_of_val(&*self.entries) + known + self.list_bytes
    }

    pub fn kind(&self, ty: Ty) -> &TyKind {
        &self.entries[ty.0 as usize].kind
    }

    /// Every type, each after the types inside it.
    pub fn ids(&self) -> impl Iterator<Item = Ty> + use<> {
        (0..self.entries.len() as u32).map(Ty)
    }

    /// How many nodes the type has when written out. The first pass bounds it.
    pub fn size(&self, ty: Ty) -> u32 {
        self.entries[ty.0 as usize].size
    }

    /// How deeply the type nests. The first pass bounds it.
    pub fn depth(&self, ty: Ty) -> u32 {
        self.entries[ty.0 as usize].depth
    }

    pub fn has_params(&self, ty: Ty) -> bool {
        self.entries[ty.0 as usize].has_params
    }

    pub(crate) fn has_variables(&self, ty: Ty) -> bool {
        self.entries[ty.0 as usize].has_variables
    }

    /// What values of the type may contain. It is computed only for the types that existed when the
    /// first pass ended.
    pub fn holds(&self, ty: Ty) -> Holds {
        self.entries[ty.0 as usize].holds
    }

    pub(crate) fn set_holds(&mut self, ty: Ty, holds: Holds) {
        self.entries[ty.0 as usize].holds = holds;
    }
}
