//! Visits and rewrites the qualifiers inside a type, and opens and closes its binders, in the
//! locally nameless style.

use smallvec::SmallVec;

use super::memory::{self, share};
use super::set::{Member, Qualifier};
use super::types::{Generic, Head, Parameter, Part, Qualified, Signature, Type, Variance};
use crate::stack;

/// Where in a type a qualifier stands.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    /// How many function and container types lie around it.
    pub depth: u16,
    pub variance: Variance,
}

impl Position {
    pub const TOP: Position = Position { depth: 0, variance: Variance::Covariant };

    pub fn under_binder(self) -> Position {
        Position { depth: self.depth.saturating_add(1), ..self }
    }

    pub fn then(self, variance: Variance) -> Position {
        Position { variance: self.variance.then(variance), ..self }
    }

    /// The member's slot, if it is bound by the function or container that directly encloses the
    /// type being visited.
    pub fn outer_slot(self, member: Member) -> Option<usize> {
        match member {
            Member::Bound { depth, slot } if depth == self.depth => Some(slot as usize),
            _ => None,
        }
    }
}

pub trait Rewrite {
    /// Whether the member may change. A type that has no such member is shared, not built anew.
    fn affects(&self, member: Member, at: Position) -> bool;
    fn qualifier(&mut self, qualifier: &Qualifier, at: Position) -> Qualifier;
    /// Called for a [`Type::Param`] or a [`Type::Region`].
    fn reference(&mut self, ty: &Type, at: Position) -> Type;
}

impl Type {
    /// Whether `test` holds for a member of a qualifier inside, a type parameter or a region.
    pub fn mentions(&self, at: Position, test: &mut impl FnMut(Member, Position) -> bool) -> bool {
        match self {
            Type::Never | Type::Data | Type::Top | Type::Resource { .. } => false,
            Type::Param(member) => test(*member, at),
            Type::Region(region) => test(Member::Name(*region), at),
            Type::Ref(content) => {
                stack::grow(|| content.mentions(at.then(Variance::Invariant), test))
            }
            Type::Container(container) => stack::grow(|| {
                let at = at.under_binder();
                container
                    .parts
                    .iter()
                    .any(|part| part.content.mentions(at.then(part.usage.variance), test))
            }),
            Type::Function(signature) => {
                stack::grow(|| signature.mentions(at.under_binder(), test))
            }
        }
    }

    pub fn rewrite(&self, at: Position, with: &mut impl Rewrite) -> Type {
        if memory::is_spent() {
            return Type::Never;
        }
        let rewritten = self.rebuild(at, with);
        // Sharing what has not changed keeps the memory of nested types linear.
        if rewritten == *self { self.clone() } else { rewritten }
    }

    fn rebuild(&self, at: Position, with: &mut impl Rewrite) -> Type {
        match self {
            Type::Never | Type::Data | Type::Top | Type::Resource { .. } => self.clone(),
            Type::Param(_) | Type::Region(_) => with.reference(self, at),
            Type::Ref(content) => stack::grow(|| {
                Type::Ref(share(content.rewrite(at.then(Variance::Invariant), with)))
            }),
            Type::Container(container) => stack::grow(|| {
                let at = at.under_binder();
                let parts = container.parts.iter().map(|part| {
                    Part::new(part.usage, part.content.rewrite(at.then(part.usage.variance), with))
                });
                Type::container(container.head, container.opaque, parts.collect())
            }),
            Type::Function(signature) => stack::grow(|| {
                Type::Function(share(signature.rewrite(&signature.result, at.under_binder(), with)))
            }),
        }
    }

    /// Visits the head of each container in the type.
    pub fn each_head(&self, visit: &mut impl FnMut(Head)) {
        stack::grow(|| match self {
            Type::Ref(content) => content.ty.each_head(visit),
            Type::Container(container) => {
                visit(container.head);
                container.parts.iter().for_each(|part| part.content.ty.each_head(visit));
            }
            Type::Function(signature) => {
                let slots = (1..signature.slot_count()).map(|slot| signature.declared_at(slot));
                slots.chain([&signature.result]).for_each(|value| value.ty.each_head(visit));
            }
            _ => {}
        });
    }

    /// Whether a self-reference occurs in a function type inside this type. Such a type can stop
    /// being true under a smaller qualifier that still covers the value. A self-reference on a part
    /// that a container holds does not have that problem.
    pub fn has_latent_self(&self) -> bool {
        let mut is_self = |member: Member, _| member.is_self_reference();
        match self {
            Type::Function(_) => self.mentions(Position::TOP, &mut is_self),
            Type::Container(container) => {
                container.parts.iter().any(|part| match part.usage.latent {
                    true => part.content.mentions(Position::TOP, &mut is_self),
                    false => stack::grow(|| part.content.ty.has_latent_self()),
                })
            }
            _ => false,
        }
    }

    pub fn has_unknown(&self) -> bool {
        self.mentions(Position::TOP, &mut |member, _| member == Member::Unknown)
    }
}

impl Qualified {
    pub fn mentions(&self, at: Position, test: &mut impl FnMut(Member, Position) -> bool) -> bool {
        self.qualifier.members().any(|member| test(member, at)) || self.ty.mentions(at, test)
    }

    pub fn rewrite(&self, at: Position, with: &mut impl Rewrite) -> Qualified {
        // This is tested only at the top, because testing at every level would take time that is
        // quadratic in the depth.
        let is_shared =
            at.depth == 0 && !self.ty.mentions(at, &mut |member, at| with.affects(member, at));
        let ty = if is_shared { self.ty.clone() } else { self.ty.rewrite(at, with) };
        Qualified { ty, qualifier: with.qualifier(&self.qualifier, at) }
    }

    /// Substitutes the given values for the slots of the enclosing function or container.
    pub fn open(&self, slots: &[Qualified]) -> Qualified {
        self.rewrite(Position::TOP, &mut Open(slots))
    }

    /// Takes a part out of a container that reaches `whole`.
    pub fn open_self(&self, whole: &Qualifier) -> Qualified {
        self.open(&[Qualified::new(Type::Never, whole.clone())])
    }
}

impl Qualifier {
    pub fn open(&self, slots: &[Qualified]) -> Qualifier {
        Open(slots).qualifier(self, Position::TOP)
    }
}

impl Signature {
    /// Like [`Type::mentions`], with `at` already under this function's binder.
    pub fn mentions(&self, at: Position, test: &mut impl FnMut(Member, Position) -> bool) -> bool {
        // The places of a kept parameter are all in its qualifier too.
        self.generics
            .iter()
            .any(|generic| generic.bound.mentions(at.then(Variance::Contravariant), test))
            || self.params.iter().any(|param| {
                param.value.mentions(at.then(Variance::of_parameter(param.mode)), test)
            })
            || self.result.mentions(at, test)
    }

    fn rewrite(&self, result: &Qualified, at: Position, with: &mut impl Rewrite) -> Signature {
        let generics = self.generics.iter().map(|generic| Generic {
            origin: generic.origin,
            bound: generic.bound.rewrite(at.then(Variance::Contravariant), with),
        });
        let generics = generics.collect();
        let params = self.params.iter().map(|param| {
            let at = at.then(Variance::of_parameter(param.mode));
            let places = param.places.iter().map(|place| with.qualifier(place, at)).collect();
            Parameter {
                var: param.var,
                mode: param.mode,
                value: param.value.rewrite(at, with),
                places,
            }
        });
        let (params, result) = (params.collect(), result.rewrite(at, with));
        Signature { generics, params, result, has_new_result: self.has_new_result }
    }

    /// The same signature in terms of what its slots stand for.
    pub fn open(&self, slots: &[Qualified]) -> Signature {
        self.rewrite(&self.result, Position::TOP, &mut Open(slots))
    }

    /// Makes a function type with this result. Each of `binders` becomes the slot of its position.
    pub fn close(&self, result: &Qualified, binders: impl Iterator<Item = Member>) -> Type {
        let mut slots: SmallVec<[(Member, u32); 8]> = binders.zip(0..).collect();
        slots.sort_unstable();
        Type::Function(share(self.rewrite(result, Position::TOP, &mut Close(&slots))))
    }
}

struct Open<'a>(&'a [Qualified]);

impl Rewrite for Open<'_> {
    fn affects(&self, member: Member, at: Position) -> bool {
        at.outer_slot(member).is_some()
    }

    fn qualifier(&mut self, qualifier: &Qualifier, at: Position) -> Qualifier {
        let value_of = |member| at.outer_slot(member).map(|slot| &self.0[slot].qualifier);
        let mut values = qualifier.members().filter_map(value_of).peekable();
        match values.peek() {
            None => qualifier.clone(),
            Some(&only) if qualifier.len() == 1 => only.clone(),
            Some(_) => {
                let free = qualifier.filter(|member| value_of(member).is_none());
                Qualifier::union_of([&free].into_iter().chain(values))
            }
        }
    }

    fn reference(&mut self, ty: &Type, at: Position) -> Type {
        match ty {
            Type::Param(member) => {
                at.outer_slot(*member).map_or(ty, |slot| &self.0[slot].ty).clone()
            }
            _ => ty.clone(),
        }
    }
}

struct Close<'a>(&'a [(Member, u32)]);

impl Close<'_> {
    fn member(&self, member: Member, at: Position) -> Member {
        match self.0.binary_search_by_key(&member, |&(binder, _)| binder) {
            Ok(found) => Member::Bound { depth: at.depth, slot: self.0[found].1 },
            Err(_) => member,
        }
    }
}

impl Rewrite for Close<'_> {
    fn affects(&self, member: Member, at: Position) -> bool {
        self.member(member, at) != member
    }

    fn qualifier(&mut self, qualifier: &Qualifier, at: Position) -> Qualifier {
        if !qualifier.members().any(|member| self.affects(member, at)) {
            return qualifier.clone();
        }
        qualifier.members().map(|member| self.member(member, at)).collect()
    }

    fn reference(&mut self, ty: &Type, at: Position) -> Type {
        match ty {
            Type::Param(member) => Type::Param(self.member(*member, at)),
            _ => ty.clone(),
        }
    }
}
