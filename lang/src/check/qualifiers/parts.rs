//! Tells the host what a parameter's type says below its outermost qualifier, as in
//! `(Dir^a, Dir^b)`.

use foldhash::HashMap;

use super::Qualifiers;
use super::contracts::{Inferences, Typing, named_by};
use super::facts::{Part, Permit, Promise, Shape};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Container, Head, Qualified, Signature, Type};
use crate::hir::{AdtId, FnId, Program};

impl Qualifiers {
    /// The parts of a function's parameter, or with `None` those of a `needs`. The first is the whole
    /// value, whose own qualifier is in the function's contract.
    pub fn parts(&self, program: &Program, function: Option<FnId>, position: usize) -> Vec<Part> {
        parts(&Inferences(program, self), &self.callable(program, function).ty, position)
    }
}

/// The parts of one parameter of a function of this type.
pub(super) fn parts(typing: &impl Typing, function: &Type, position: usize) -> Vec<Part> {
    let Type::Function(signature) = function else { return Vec::new() };
    let mut graph =
        PartGraph { typing, parts: Vec::new(), todo: Vec::new(), known: HashMap::default() };
    graph.add(None, &signature.params[position].value.ty, Place { signature, depth: 0 });
    while let Some((index, ty, place)) = graph.todo.pop() {
        graph.parts[index].shape = graph.shape(index, ty, place);
    }
    graph.parts
}

/// The position of a type: inside `depth` containers, in a parameter of a function or a
/// constructor.
#[derive(Clone, Copy)]
struct Place<'a> {
    signature: &'a Signature,
    depth: u16,
}

impl Place<'_> {
    /// The slot of a member that the signature binds.
    fn slot(self, member: Member) -> Option<usize> {
        Position { depth: self.depth, ..Position::TOP }.outer_slot(member)
    }
}

/// A type that can occur inside itself.
#[derive(PartialEq, Eq, Hash)]
enum Named {
    Adt(AdtId),
    Generic(usize),
}

/// The parts of one parameter. Each struct or enum is in it once.
struct PartGraph<'a, T> {
    typing: &'a T,
    parts: Vec<Part>,
    /// The parts whose shapes are still to be worked out.
    todo: Vec<(usize, &'a Type, Place<'a>)>,
    known: HashMap<Named, usize>,
}

impl<'a, T: Typing> PartGraph<'a, T> {
    fn add(&mut self, permit: Option<Permit>, ty: &'a Type, place: Place<'a>) -> usize {
        self.todo.push((self.parts.len(), ty, place));
        self.parts.push(Part { permit, shape: Shape::Other });
        self.parts.len() - 1
    }

    fn part(&mut self, value: &'a Qualified, place: Place<'a>) -> usize {
        let is_data = self.typing.resolve(&value.ty).is_data();
        let permit = if is_data { None } else { self.permit(&value.qualifier, place) };
        self.add(permit, &value.ty, place)
    }

    /// What a part with this qualifier may reach, or `None` if that is whatever its container
    /// reaches.
    fn permit(&self, qualifier: &Qualifier, place: Place<'_>) -> Option<Permit> {
        let signature = place.signature;
        let is_open = |member: Member| match place.slot(member) {
            Some(slot) => {
                signature.generic_at(slot).is_some_and(|it| it.bound.qualifier.has(Member::Any))
            }
            None => member.is_mark() || matches!(member, Member::Bound { .. }),
        };
        if qualifier.members().any(is_open) {
            return None;
        }
        let listed = qualifier.members().filter_map(|member| place.slot(member));
        let mut slots: Vec<usize> = listed.filter(|&slot| slot != 0).collect();
        slots.extend(named_by(signature, slots.clone()));
        let through = slots.iter().flat_map(|&slot| signature.declared_at(slot).qualifier.names());
        let permitted = self.typing.reach(&qualifier.names().chain(through).collect());
        let params = slots.iter().filter(|&&slot| signature.param_at(slot).is_some());
        Some(Permit { permitted, permitted_params: params.map(|slot| slot - 1).collect() })
    }

    fn shape(&mut self, index: usize, ty: &'a Type, place: Place<'a>) -> Shape {
        match self.typing.resolve(ty) {
            Type::Never | Type::Data => Shape::Data,
            Type::Top | Type::Resource { .. } => Shape::Whole,
            Type::Param(member) => {
                let slot = place.slot(*member);
                let Some((slot, generic)) =
                    slot.zip(slot.and_then(|it| place.signature.generic_at(it)))
                else {
                    return Shape::Other;
                };
                match *self.known.entry(Named::Generic(slot)).or_insert(index) {
                    first if first != index => Shape::Same(first),
                    _ => {
                        Shape::Same(self.add(None, &generic.bound.ty, Place { depth: 0, ..place }))
                    }
                }
            }
            Type::Container(container) => self.container(index, container, place),
            Type::Function(signature) => self.function(signature),
            Type::Ref(_) | Type::Region(_) => Shape::Other,
        }
    }

    fn container(&mut self, index: usize, container: &'a Container, place: Place<'a>) -> Shape {
        let inside = Place { depth: place.depth + 1, ..place };
        let arguments = container.parts.iter().filter(|part| !part.usage.is_web);
        let parts: Vec<usize> = arguments.map(|part| self.part(&part.content, inside)).collect();
        match (container.head, &parts[..]) {
            (Head::Tuple, _) => Shape::Variants(vec![parts]),
            (Head::List, &[item]) => Shape::List(item),
            (Head::Map, &[key, value]) => Shape::Map(key, value),
            (Head::Adt(AdtId::OPTION), &[some]) => Shape::Variants(vec![vec![], vec![some]]),
            (Head::Adt(AdtId::RESULT), &[ok, error]) => {
                Shape::Variants(vec![vec![ok], vec![error]])
            }
            (Head::Adt(adt), []) => match *self.known.entry(Named::Adt(adt)).or_insert(index) {
                first if first != index => Shape::Same(first),
                _ => self.fields(adt),
            },
            _ => Shape::Other,
        }
    }

    fn fields(&mut self, adt: AdtId) -> Shape {
        let variants = self.typing.constructors(adt).into_iter().map(|constructor| {
            let Type::Function(signature) = constructor else { return Vec::new() };
            let place = Place { signature, depth: 0 };
            signature.params.iter().map(|field| self.part(&field.value, place)).collect()
        });
        Shape::Variants(variants.collect())
    }

    fn function(&self, signature: &Signature) -> Shape {
        let is_data = |ty| matches!(self.typing.resolve(ty), Type::Data | Type::Never);
        let promise = |slot: usize| {
            let Qualified { ty, qualifier } = signature.declared_at(slot);
            let stands_apart = || {
                let others = signature.separated_from(slot);
                signature
                    .param_slots()
                    .all(|other| other == slot || others.binary_search(&other).is_ok())
            };
            match () {
                () if is_data(ty) => Promise::Data,
                () if qualifier.is_only(Member::Fresh) && stands_apart() => Promise::Separate,
                () if qualifier.is_open() => Promise::Open,
                () => Promise::Covered,
            }
        };
        Shape::Function {
            params: signature.param_slots().map(promise).collect(),
            returns_data: is_data(&signature.result.ty),
        }
    }
}
