//! Reads and prints types, whether they belong to a [`Program`] or were copied out of one.

use super::{
    Adt, AdtId, FnTy, HostType, HostTypeId, Mode, Program, Table, Ty, TyKind, TypeParam,
    TypeParamId, Types, Variant, VariantId, table,
};
use crate::diagnostic::shortened;

/// The tables that give a [`Ty`] its meaning. Index it with a type, or with any id that one holds.
#[derive(Clone, Copy)]
pub struct TypeView<'a> {
    pub types: &'a Types,
    pub adts: &'a Table<AdtId, Adt>,
    pub variants: &'a Table<VariantId, Variant>,
    pub type_params: &'a Table<TypeParamId, TypeParam>,
    pub host_types: &'a Table<HostTypeId, HostType>,
}

table::index_by! {
    TypeView<'_>:
    AdtId => adts: Adt, VariantId => variants: Variant, TypeParamId => type_params: TypeParam,
    HostTypeId => host_types: HostType,
}

impl std::ops::Index<Ty> for TypeView<'_> {
    type Output = TyKind;

    fn index(&self, ty: Ty) -> &TyKind {
        self.types.kind(ty)
    }
}

impl<'a> From<&'a Program> for TypeView<'a> {
    fn from(program: &'a Program) -> TypeView<'a> {
        let Program { types, adts, variants, type_params, host_types, .. } = program;
        TypeView { types, adts, variants, type_params, host_types }
    }
}

impl Adt {
    /// Whether it is the standard library's `Task`. No type of a host's has a parameter.
    pub fn is_task(&self) -> bool {
        self.module.is_none() && self.generics.len() == 1 && &*self.name == "Task"
    }

    /// Whether it is the standard library's `BinaryHeap`, whose order only its methods keep.
    pub fn is_binary_heap(&self) -> bool {
        self.module.is_none() && self.generics.len() == 1 && &*self.name == "BinaryHeap"
    }
}

impl Program {
    /// See [`TypeView::is_task`].
    pub fn is_task(&self, ty: Ty) -> bool {
        TypeView::from(self).is_task(ty)
    }

    /// See [`TypeView::show`].
    pub fn show(&self, ty: Ty) -> String {
        TypeView::from(self).show(ty)
    }

    /// See [`TypeView::type_name`].
    pub fn type_name(&self, ty: Ty) -> &str {
        TypeView::from(self).type_name(ty)
    }
}

impl<'a> TypeView<'a> {
    /// Whether values of the type have no identity, and so are never tracked.
    pub fn is_data(&self, ty: Ty) -> bool {
        !self.types.holds(ty).tracked
    }

    /// Whether it is a `Task<P>`, the capability to pause.
    pub fn is_task(&self, ty: Ty) -> bool {
        matches!(self[ty], TyKind::Adt(adt, _) if self[adt].is_task())
    }

    /// The type as an author would write it. A very large one is cut short.
    pub fn show(&self, ty: Ty) -> String {
        let mut text = String::new();
        self.write_type(&mut text, ty);
        text
    }

    fn write_type(&self, out: &mut String, ty: Ty) {
        const MAX_SHOWN: usize = 400;
        if out.len() > MAX_SHOWN {
            return out.push_str("..");
        }
        match &self[ty] {
            TyKind::Tuple(parts) => {
                out.push('(');
                self.write_types(out, parts);
                out.push_str(if parts.len() == 1 { ",)" } else { ")" });
            }
            TyKind::Fn(function) => self.write_function_type(out, function),
            kind => {
                if matches!(kind, TyKind::Resource { view: true, .. }) {
                    out.push('&');
                }
                out.push_str(&shortened(self.type_name(ty)));
                let mut args = Vec::new();
                kind.each_child(|arg| args.push(arg));
                if matches!(kind, TyKind::Adt(AdtId::RESULT, _)) && args[1] == Ty::STRING {
                    args.pop();
                }
                if !args.is_empty() {
                    out.push('<');
                    self.write_types(out, &args);
                    out.push('>');
                }
            }
        }
    }

    fn write_types(&self, out: &mut String, types: &[Ty]) {
        for (index, &ty) in types.iter().enumerate() {
            out.push_str(if index > 0 { ", " } else { "" });
            self.write_type(out, ty);
        }
    }

    fn write_function_type(&self, out: &mut String, function: &FnTy) {
        out.push_str("fn");
        if !function.generics.is_empty() {
            for (index, &id) in function.generics.iter().enumerate() {
                out.push_str(if index > 0 { ", " } else { "<" });
                out.push_str(&self[id].name);
                if self[id].bound != Ty::TOP {
                    out.push_str(" <: ");
                    self.write_type(out, self[id].bound);
                }
            }
            out.push('>');
        }
        out.push('(');
        for (index, &(mode, ty)) in function.params.iter().enumerate() {
            out.push_str(if index > 0 { ", " } else { "" });
            out.push_str(if mode == Mode::Lent { "&mut " } else { "" });
            self.write_type(out, ty);
        }
        out.push(')');
        if function.result != Ty::UNIT {
            out.push_str(" -> ");
            self.write_type(out, function.result);
        }
    }

    /// The name of the type without its arguments, which is the `owner` of its library methods.
    pub fn type_name(self, ty: Ty) -> &'a str {
        match &self[ty] {
            TyKind::Int => "Int",
            TyKind::Float => "Float",
            TyKind::Bool => "Bool",
            TyKind::String => "String",
            TyKind::Bytes => "Bytes",
            TyKind::Range => "Range",
            TyKind::Never => "Never",
            TyKind::Top => "Top",
            TyKind::Data => "Data",
            TyKind::Tuple(_) => "()",
            TyKind::List(_) => "List",
            TyKind::Set(_) => "Set",
            TyKind::Map(..) => "Map",
            TyKind::Ref(_) => "Ref",
            TyKind::Fn(_) => "fn",
            TyKind::Adt(id, _) => &self.adts[*id].name,
            TyKind::Resource { id, .. } | TyKind::Opaque(id) => &self.host_types[*id].name,
            TyKind::Param(id) => &self.type_params[*id].name,
            TyKind::Infer(_) | TyKind::Error => "_",
        }
    }
}
