//! Handles the qualifiers that a written type leaves open: what a cell holds, and the type arguments
//! of a struct that are not covariant.
//!
//! Where the value is available, they are taken from its type. Elsewhere, as in the result of a
//! function type, they stay [`Member::Unknown`]. A value that is read from such a position reaches
//! whatever the holder does, and only a value that reaches nothing can be written to it.
//!
//! Invariant: `Unknown` is never the qualifier of a value, or of a part or a result that it yields.

use super::memory::share;
use super::set::{Member, Qualifier};
use super::substitute::{Position, Rewrite};
use super::types::{Part, Qualified, Type, Variance};
use super::walk::Checker;
use crate::hir::Mode;
use crate::stack;

impl Checker<'_> {
    /// Fills in the qualifiers that a written type leaves open, from the types of all the values
    /// that must fit it. One that is unknown in any of those stays unknown. The caller must still
    /// fit each value to the result.
    pub fn complete(&mut self, written: &Type, actuals: &[Type]) -> Type {
        if !written.has_unknown() {
            return written.clone();
        }
        let mut actuals: Vec<Type> = actuals.iter().map(|actual| self.resolve(actual)).collect();
        actuals.retain(|actual| *actual != Type::Never);
        match written {
            Type::Ref(_) | Type::Container(_) if actuals.is_empty() => Type::Never,
            Type::Ref(_) => {
                let contents = actuals.iter().filter_map(|actual| match actual {
                    Type::Ref(content) => Some(&***content),
                    _ => None,
                });
                least_known(contents).map_or(written.clone(), |it| Type::Ref(share(it.clone())))
            }
            Type::Container(container) => {
                let contents = container.parts.iter().enumerate().map(|(index, part)| {
                    let actuals = actuals.iter().filter_map(|actual| match actual {
                        Type::Container(it) if it.head == container.head => it.parts.get(index),
                        _ => None,
                    });
                    self.complete_part(&part.content, actuals.map(|it| &it.content).collect())
                });
                let contents: Vec<_> = contents.collect();
                self.layouts.container(container.head, contents.into_iter())
            }
            _ => written.clone(),
        }
    }

    /// Whether a field can be used although the qualifiers of some type arguments in `slots` are
    /// unknown.
    ///
    /// Any cell fits a cell type whose content is unknown. That would be wrong here, where the
    /// content is fixed and the type has only lost track of it. So such a type argument must not be
    /// the content of a cell that the field takes as an input, nor occur in the type of a function
    /// that can be stored.
    pub fn survives_forgetting(&mut self, field: &Qualified, slots: &[Qualified]) -> bool {
        if !slots.iter().any(|slot| slot.qualifier.has(Member::Unknown)) {
            return true;
        }
        let marker = self.pending();
        let marked = slots.iter().map(|slot| match slot.qualifier.has(Member::Unknown) {
            true => Qualified::new(Type::Param(marker), marker),
            false => slot.clone(),
        });
        Forgotten(marker).allows(&field.open(&marked.collect::<Vec<_>>()).ty, Variance::Covariant)
    }

    fn complete_part(&mut self, written: &Qualified, actuals: Vec<&Qualified>) -> Qualified {
        if written.qualifier.has(Member::Unknown) {
            return least_known(actuals).unwrap_or(written).clone();
        }
        let types: Vec<Type> = actuals.iter().map(|actual| actual.ty.clone()).collect();
        let ty = self.descend(|this| this.complete(&written.ty, &types));
        Qualified::new(ty, written.qualifier.clone())
    }
}

/// The content that the others can be fitted to: one that is not known, or else the first that has a type.
fn least_known<'a>(contents: impl IntoIterator<Item = &'a Qualified>) -> Option<&'a Qualified> {
    contents.into_iter().min_by_key(|it| (!it.qualifier.has(Member::Unknown), it.ty == Type::Never))
}

impl Qualified {
    /// This content or field, as it is read from a holder that has the qualifier `whole`.
    pub fn taken_from(&self, whole: &Qualifier) -> Qualified {
        self.rewrite(Position::TOP, &mut UnknownIsWhole(whole))
    }
}

/// Stands for the type arguments that are not known.
struct Forgotten(Member);

impl Forgotten {
    fn is_in(&self, value: &Qualified) -> bool {
        value.mentions(Position::TOP, &mut |member, _| member == self.0)
    }

    fn allows(&self, ty: &Type, variance: Variance) -> bool {
        let within = |inner: Variance, value: &Qualified| match variance.then(inner) {
            Variance::Invariant => {
                !self.is_in(value) || variance == Variance::Covariant && self.is_only_held(value)
            }
            variance => self.allows(&value.ty, variance),
        };
        stack::grow(|| match ty {
            Type::Ref(content) => within(Variance::Invariant, content),
            Type::Container(container) => {
                container.parts.iter().all(|part| within(part.usage.variance, &part.content))
            }
            Type::Function(signature) => {
                let mut params = signature.params.iter();
                signature.generics.iter().all(|it| within(Variance::Contravariant, &it.bound))
                    && within(Variance::Covariant, &signature.result)
                    && params.all(|param| match param.mode {
                        Mode::Lent => !self.is_in(&param.value),
                        _ => within(Variance::Contravariant, &param.value),
                    })
            }
            _ => true,
        })
    }

    /// Whether the content's qualifier lists the unknown argument, and no function type in the
    /// content mentions it. A value that reaches nothing can then be stored safely.
    fn is_only_held(&self, content: &Qualified) -> bool {
        content.qualifier.has(self.0) && !self.is_latent(&content.ty)
    }

    fn is_latent(&self, ty: &Type) -> bool {
        let in_part = |part: &Part| {
            part.usage.latent && self.is_in(&part.content) || self.is_latent(&part.content.ty)
        };
        stack::grow(|| match ty {
            Type::Ref(content) => self.is_latent(&content.ty),
            Type::Container(container) => container.parts.iter().any(in_part),
            Type::Function(_) => ty.mentions(Position::TOP, &mut |member, _| member == self.0),
            _ => false,
        })
    }
}

struct UnknownIsWhole<'a>(&'a Qualifier);

impl Rewrite for UnknownIsWhole<'_> {
    fn affects(&self, member: Member, _: Position) -> bool {
        member == Member::Unknown
    }

    fn qualifier(&mut self, qualifier: &Qualifier, at: Position) -> Qualifier {
        match at.variance == Variance::Covariant && qualifier.has(Member::Unknown) {
            true => qualifier.without(Member::Unknown).union(self.0),
            false => qualifier.clone(),
        }
    }

    fn reference(&mut self, ty: &Type, _: Position) -> Type {
        ty.clone()
    }
}
