//! Tells the host what a parameter's type says below its outermost qualifier, as in
//! `(Dir^a, Dir^b)`.

use foldhash::HashMap;

use super::Qualifiers;
use super::contracts::named_by;
use super::facts::{Part, Permit, Promise, Reach, Shape};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Container, Head, Qualified, Signature, Type};
use crate::hir::{AdtId, FnId, Program};

impl Qualifiers {
    /// The parts of a function's parameter, or with `None` those of a `needs`. The first is the whole
    /// value, whose own qualifier is in the function's contract.
    pub fn parts(&self, program: &Program, function: Option<FnId>, position: usize) -> Vec<Part> {
        let mut graph = PartGraph::new(program, self);
        let whole = graph.add_parameters(function)[position];
        parts_within(&graph.parts, whole, |qualifier| self.reach_of(qualifier))
    }
}

/// The part at `whole` and all that lie inside it, as a list of their own that begins with it.
pub(super) fn parts_within<R>(
    all: &[Part<R>],
    whole: usize,
    saturate: impl Fn(&R) -> Reach,
) -> Vec<Part> {
    let (mut found, mut positions) = (vec![whole], HashMap::from_iter([(whole, 0)]));
    let mut parts = Vec::new();
    while let Some(&next) = found.get(parts.len()) {
        let mut part = all[next].map(&saturate);
        part.shape.each_part(|inner| {
            *inner = *positions.entry(*inner).or_insert_with(|| {
                found.push(*inner);
                found.len() - 1
            });
        });
        parts.push(part);
    }
    parts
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

/// The parts of the parameters of any number of functions. Each struct or enum is in it once.
pub(super) struct PartGraph<'a> {
    qualifiers: &'a Qualifiers,
    program: &'a Program,
    pub parts: Vec<Part<Qualifier>>,
    /// The parts whose shapes are still to be worked out.
    todo: Vec<(usize, &'a Type, Place<'a>)>,
    known: HashMap<Named, usize>,
}

/// The position of the one part that stands for every parameter of plain data.
const DATA: usize = 0;

impl<'a> PartGraph<'a> {
    pub fn new(program: &'a Program, qualifiers: &'a Qualifiers) -> PartGraph<'a> {
        let parts = vec![Part { permit: None, shape: Shape::Data }];
        PartGraph { qualifiers, program, parts, todo: Vec::new(), known: HashMap::default() }
    }

    /// Adds the parameters of a function, or with `None` the `needs`, and gives the position of each.
    /// A parameter's own qualifier is in the function's contract, and not here.
    pub fn add_parameters(&mut self, function: Option<FnId>) -> Box<[usize]> {
        let Qualifiers { names, needs, .. } = self.qualifiers;
        let ty = function.map_or(needs, |id| &names[names.of_function(id)].ty);
        let Type::Function(signature) = self.qualifiers.resolve(ty) else { return Box::default() };
        let wholes = signature.params.iter().map(|param| match &param.value.ty {
            Type::Data => DATA,
            ty => self.add(None, ty, Place { signature, depth: 0 }),
        });
        let wholes = wholes.collect();
        while let Some((index, ty, place)) = self.todo.pop() {
            self.parts[index].shape = self.shape(index, ty, place);
        }
        for slot in signature.generic_slots() {
            self.known.remove(&Named::Generic(slot));
        }
        wholes
    }

    fn add(&mut self, permit: Option<Permit<Qualifier>>, ty: &'a Type, place: Place<'a>) -> usize {
        self.todo.push((self.parts.len(), ty, place));
        self.parts.push(Part { permit, shape: Shape::Other });
        self.parts.len() - 1
    }

    fn part(&mut self, value: &'a Qualified, place: Place<'a>) -> usize {
        let is_data = self.qualifiers.resolve(&value.ty).is_data();
        let permit = if is_data { None } else { self.permit(&value.qualifier, place) };
        self.add(permit, &value.ty, place)
    }

    /// What a part with this qualifier may reach, or `None` if that is whatever its container
    /// reaches.
    fn permit(&self, qualifier: &Qualifier, place: Place<'_>) -> Option<Permit<Qualifier>> {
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
        let permitted = qualifier.names().chain(through).collect();
        let params = slots.iter().filter(|&&slot| signature.param_at(slot).is_some());
        Some(Permit { permitted, permitted_params: params.map(|slot| slot - 1).collect() })
    }

    fn shape(&mut self, index: usize, ty: &'a Type, place: Place<'a>) -> Shape {
        match self.qualifiers.resolve(ty) {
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
        let parts: Vec<usize> =
            container.parts.iter().map(|part| self.part(&part.content, inside)).collect();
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
        let (program, qualifiers) = (self.program, self.qualifiers);
        let variants = program[adt].variants.iter().map(|&variant| {
            let Type::Function(signature) = &qualifiers.constructors[variant] else {
                return Vec::new();
            };
            let place = Place { signature, depth: 0 };
            signature.params.iter().map(|field| self.part(&field.value, place)).collect()
        });
        Shape::Variants(variants.collect())
    }

    fn function(&self, signature: &Signature) -> Shape {
        let is_data = |ty| matches!(self.qualifiers.resolve(ty), Type::Data | Type::Never);
        let promise = |slot: usize| {
            let Qualified { ty, qualifier } = signature.declared_at(slot);
            let stands_apart = || {
                let others = signature.separated_from(slot);
                signature.param_slots().all(|other| other == slot || others.contains(&other))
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
