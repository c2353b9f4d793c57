//! Copies the types that are still needed out of a [`Program`], so that the program can be dropped.

use foldhash::HashMap;

use super::{
    Adt, AdtId, HostType, HostTypeId, Program, Table, Ty, TypeParam, TypeParamId, TypeView, Types,
    Variant, VariantId,
};
use crate::stack;

/// Some types of a program, with its structs, enums and type parameters under the same ids. The
/// written types that those declarations refer to are not kept.
pub struct TypeTable {
    types: Types,
    adts: Table<AdtId, Adt>,
    variants: Table<VariantId, Variant>,
    type_params: Table<TypeParamId, TypeParam>,
    host_types: Table<HostTypeId, HostType>,
}

impl TypeTable {
    pub fn view(&self) -> TypeView<'_> {
        let TypeTable { types, adts, variants, type_params, host_types } = self;
        TypeView { types, adts, variants, type_params, host_types }
    }
}

/// Makes a [`TypeTable`]. Most types of a program are those of its expressions, and stay behind.
pub struct TypeCopier<'a> {
    program: &'a Program,
    types: Types,
    copies: HashMap<Ty, Ty>,
}

impl<'a> TypeCopier<'a> {
    pub fn new(program: &'a Program) -> TypeCopier<'a> {
        TypeCopier { program, types: Types::default(), copies: HashMap::default() }
    }

    /// The type that stands in the table for `ty` of the program. The constants of [`Ty`] stand for
    /// themselves.
    pub fn copy(&mut self, ty: Ty) -> Ty {
        if let Some(&copy) = self.copies.get(&ty) {
            return copy;
        }
        let program = self.program;
        let kind = stack::grow(|| program[ty].map_children(|child| self.copy(child)));
        let copy = self.types.intern(kind);
        self.types.set_holds(copy, program.types.holds(ty));
        self.copies.insert(ty, copy);
        copy
    }

    pub fn finish(mut self) -> TypeTable {
        let program = self.program;
        let (mut variants, mut type_params) =
            (program.variants.clone(), program.type_params.clone());
        for field in variants.values_mut().flat_map(|variant| &mut variant.fields) {
            field.ty = self.copy(field.ty);
        }
        for param in type_params.values_mut() {
            param.bound = self.copy(param.bound);
        }
        let (adts, host_types) = (program.adts.clone(), program.host_types.clone());
        TypeTable { types: self.types, adts, variants, type_params, host_types }
    }
}
