//! What a script asks to be granted.

use lozenge_lang::compile::Describer;
use lozenge_lang::hir::{self, TyKind, VarId};
use lozenge_lang::source::Span;
use lozenge_lang::store;

use super::interface::{Interface, Parameter};

/// One `needs` declaration of a [`Script`](crate::Script).
#[derive(Clone, Debug)]
pub struct Need {
    name: hir::Name,
    type_text: String,
    resource: Option<(hir::Name, bool)>,
    pub(crate) var: VarId,
    span: Span,
    description: store::Type,
}

impl Need {
    pub(super) fn all(program: &hir::Program, interface: &Interface) -> Vec<Need> {
        let types = interface.types();
        let describer = Describer::new(types);
        let need = |(param, declared): (&hir::Param, &Parameter)| Need {
            name: declared.name.clone(),
            type_text: types.show(declared.ty),
            resource: match types[declared.ty] {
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

    /// The name of its type, if it is a resource or a view of one.
    pub fn resource(&self) -> Option<&str> {
        self.resource.as_ref().map(|(name, _)| &**name)
    }

    /// Whether it is a read-only view of a resource.
    pub fn is_view(&self) -> bool {
        matches!(self.resource, Some((_, true)))
    }

    pub(crate) fn span(&self) -> Span {
        self.span
    }

    pub(crate) fn description(&self) -> &store::Type {
        &self.description
    }
}
