//! What a script asks to be granted.

use lozenge_lang::compile::Describer;
use lozenge_lang::hir::{self, AdtId, Ty, TyKind, VarId};
use lozenge_lang::source::Span;
use lozenge_lang::store;

use super::interface::{Interface, Parameter};

/// One `needs` declaration of a [`Script`](crate::Script).
#[derive(Clone, Debug)]
pub struct Need {
    name: hir::Name,
    type_text: String,
    resource: Option<(hir::Name, bool)>,
    /// The `T` of an `Option<T>`.
    pub(crate) optional: Option<Ty>,
    pub(crate) var: VarId,
    span: Span,
    description: store::Type,
}

impl Need {
    pub(super) fn all(program: &hir::Program, interface: &Interface) -> Vec<Need> {
        let types = interface.types();
        let describer = Describer::new(types);
        let optional = |ty: Ty| match &types[ty] {
            TyKind::Adt(AdtId::OPTION, arguments) => Some(arguments[0]),
            _ => None,
        };
        let need = |(param, declared): (&hir::Param, &Parameter)| Need {
            name: declared.name.clone(),
            type_text: types.show(declared.ty),
            optional: optional(declared.ty),
            resource: match types[optional(declared.ty).unwrap_or(declared.ty)] {
                TyKind::Resource { id, view } => Some((types[id].name.clone(), view)),
                _ => None,
            },
            var: param.var,
            span: declared.span,
            description: describer.describe(declared.ty, &[]),
        };
        program.needs.iter().zip(&interface.needs).map(need).collect()
    }

    /// The name to grant it under.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type as a script writes it, without qualifiers.
    pub fn type_text(&self) -> &str {
        &self.type_text
    }

    /// Whether it is an `Option`, which is `None` unless it is granted.
    pub fn is_optional(&self) -> bool {
        self.optional.is_some()
    }

    /// The name of its type, if it is a resource or a view of one, perhaps in an `Option`.
    pub fn resource(&self) -> Option<&str> {
        self.resource.as_ref().map(|(name, _)| &**name)
    }

    /// Whether it is a read-only view of a resource.
    pub fn is_view(&self) -> bool {
        matches!(self.resource, Some((_, true)))
    }

    /// Its declaration as a view, for a resource that is granted only for reading.
    pub(crate) fn as_view(&self, resource: &str) -> String {
        let (before, after) = if self.is_optional() { ("Option<", ">") } else { ("", "") };
        format!("needs {}: {before}&{resource}{after};", self.name)
    }

    pub(crate) fn span(&self) -> Span {
        self.span
    }

    pub(crate) fn description(&self) -> &store::Type {
        &self.description
    }
}
