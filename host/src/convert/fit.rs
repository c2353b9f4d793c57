//! Decides whether values can be converted between a Rust type and a script's type.
//!
//! Structs and enums match by structure, so a script may declare its own `Config` for the host's.

use lozenge_lang::hir::{self, AdtId, Mode, Ty, TyKind, TypeParamId, TypeView};

use super::types::{DataType, Kind, Passing, Type};

/// The direction in which the value is converted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flow {
    ToScript,
    FromScript,
}

impl Flow {
    fn reversed(self) -> Flow {
        if self == Flow::ToScript { Flow::FromScript } else { Flow::ToScript }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Fit<'a> {
    program: TypeView<'a>,
    /// The type parameters of the host function whose signature is being checked.
    generics: &'a [TypeParamId],
    /// Whether the conversion will be told the script's type, which a dynamic value needs.
    directed: bool,
    /// Whether the Rust type lies inside a [`Kind::Borrowed`].
    is_copy: bool,
    /// The pairs of types whose comparison is in progress, as a linked list. A pair that is met
    /// again is assumed to fit, so that comparing recursive types terminates.
    assumed: Option<(&'a DataType, AdtId, Flow, &'a Fit<'a>)>,
}

impl<'a> Fit<'a> {
    pub(crate) fn new(program: impl Into<TypeView<'a>>, generics: &'a [TypeParamId]) -> Fit<'a> {
        Fit { program: program.into(), generics, directed: true, is_copy: false, assumed: None }
    }

    pub(crate) fn fits(&self, rust: &Type, ty: Ty, flow: Flow) -> bool {
        let all = |rust: &[&Type], types: &[Ty]| {
            rust.iter().zip(types).all(|(rust, &ty)| self.fits(rust, ty, flow))
        };
        match (rust.0, &self.program[ty]) {
            (Kind::Int, TyKind::Int)
            | (Kind::Float, TyKind::Float)
            | (Kind::Bool, TyKind::Bool)
            | (Kind::String, TyKind::String)
            | (Kind::Bytes, TyKind::Bytes)
            | (Kind::Range, TyKind::Range)
            | (Kind::Dynamic(_), TyKind::Data) => true,
            (Kind::Borrowed(copied), _) => Fit { is_copy: true, ..*self }.fits(copied, ty, flow),
            (_, TyKind::Never) => flow == Flow::FromScript,
            (Kind::Dynamic(_), _) => self.directed && self.program.is_data(ty),
            (Kind::Tuple(rust), TyKind::Tuple(parts)) => {
                rust.len() == parts.len()
                    && rust.iter().zip(parts).all(|(rust, &ty)| self.fits(rust, ty, flow))
            }
            (Kind::List(rust), TyKind::List(item)) | (Kind::Set(rust), TyKind::Set(item)) => {
                self.fits(rust, *item, flow)
            }
            (Kind::Map(key, value), TyKind::Map(one, two)) => all(&[key, value], &[*one, *two]),
            (Kind::Option(rust), TyKind::Adt(AdtId::OPTION, types)) => all(&[rust], types),
            (Kind::Result(ok, error), TyKind::Adt(AdtId::RESULT, types)) => {
                all(&[ok, error], types)
            }
            (Kind::Iter(item), TyKind::Adt(id, types)) if self.program[*id].is_iter => {
                Fit { directed: false, ..*self }.fits(item, types[0], flow)
            }
            (Kind::Task(pause), TyKind::Adt(_, types)) if self.program.is_task(ty) => {
                Fit { directed: false, ..*self }.fits(pause, types[0], flow.reversed())
            }
            (Kind::Data(declaration), TyKind::Adt(id, arguments)) => {
                arguments.is_empty() && self.has_structure(declaration(), *id, flow)
            }
            (Kind::Opaque(rust), TyKind::Opaque(id)) => rust.name == &*self.program[*id].name,
            (Kind::Resource(rust, passing), &TyKind::Resource { id, view }) => {
                // A conversion may turn full access into a view, but never a view into full access.
                let gains = match flow {
                    Flow::ToScript => passing.is_view_within(self.is_copy) && !view,
                    Flow::FromScript => view && passing != Passing::View,
                };
                !gains && rust.name == &*self.program[id].name
            }
            (Kind::AnyHandle, TyKind::Resource { .. }) => self.directed && flow == Flow::ToScript,
            (Kind::Generic(position), TyKind::Param(id)) => self.generics.get(position) == Some(id),
            // A lent value cannot be moved, even if the host passes a handle for the borrow.
            (Kind::Callback(rust, _) | Kind::Handler(rust, _), TyKind::Fn(function))
                if flow == Flow::FromScript
                    && rust
                        .iter()
                        .zip(&function.params)
                        .any(|(rust, &(mode, _))| mode == Mode::Move && rust.0.is_borrow()) =>
            {
                false
            }
            (Kind::Callback(rust, result) | Kind::Handler(rust, result), TyKind::Fn(function)) => {
                self.is_function(rust, result, function, flow)
            }
            // A Rust type with a dynamic part is refused, because that part would be converted with
            // `Top` as its type.
            (_, TyKind::Top) => flow == Flow::ToScript && !rust.is_open(),
            _ => false,
        }
    }

    fn is_function(&self, rust: &[Type], result: &Type, function: &hir::FnTy, flow: Flow) -> bool {
        let inner = Fit { directed: false, is_copy: false, ..*self };
        let mut parameters = rust.iter().zip(&function.params);
        function.generics.is_empty()
            && rust.len() == function.params.len()
            && inner.fits(result, function.result, flow)
            && parameters.all(|(rust, &(mode, ty))| {
                mode != Mode::Lent && inner.fits(rust, ty, flow.reversed())
            })
    }

    fn has_structure(&self, rust: &DataType, id: AdtId, flow: Flow) -> bool {
        let mut outer = std::iter::successors(self.assumed, |(.., outer)| outer.assumed);
        if outer.any(|it| std::ptr::eq(it.0, rust) && (it.1, it.2) == (id, flow)) {
            return true;
        }
        let inner = Fit { directed: false, assumed: Some((rust, id, flow, self)), ..*self };
        let adt = &self.program[id];
        let same_variant = |rust: &super::Variant, variant: &hir::Variant| {
            (adt.is_struct || rust.name == &*variant.name)
                && rust.fields.len() == variant.fields.len()
                && rust.fields.iter().zip(&variant.fields).all(|(rust_field, field)| {
                    (variant.shape == hir::Shape::Tuple || rust_field.name == &*field.name)
                        && rust.shape == variant.shape
                        && inner.fits(&rust_field.ty, field.ty, flow)
                })
        };
        let mut variants = rust.variants.iter().zip(&adt.variants);
        rust.is_struct == adt.is_struct
            && rust.variants.len() == adt.variants.len()
            && variants.all(|(rust, &variant)| same_variant(rust, &self.program[variant]))
    }

    /// Advice for two types that look as if they should fit, but do not.
    pub(crate) fn advice(&self, rust: &Type, ty: Ty, flow: Flow) -> Option<String> {
        Some(match (rust.0, &self.program[ty]) {
            (Kind::Data(declaration), TyKind::Adt(..)) => format!(
                "names, types and order must be those of the host's declaration:\n{}",
                declaration()
            ),
            (Kind::Resource(..), TyKind::Resource { view: false, .. })
                if flow == Flow::ToScript =>
            {
                let name = self.program.type_name(ty);
                format!("for a read-only view, the script writes `&{name}`")
            }
            (Kind::Resource(..), TyKind::Resource { view: true, .. }) => {
                "a view cannot become a handle, which would give more than reading".into()
            }
            (Kind::Borrowed(_), _) if flow == Flow::ToScript => {
                "a resource in a borrowed collection is only a view: for more, pass the collection itself".into()
            }
            (_, TyKind::Data) => "`Data` crosses as a `lozenge::Value`".into(),
            (Kind::Bytes, TyKind::List(_)) => "a sequence of `u8` is `Bytes`".into(),
            _ => return None,
        })
    }
}
