//! Qualified types: the skeleton of a plain type, with a qualifier wherever a tracked value sits.
//!
//! Invariant: the type of a value is closed. It has a [`Member::Bound`] only under the function or
//! container that binds it, so whoever looks inside one must [`Qualified::open`] what it finds.

use std::ops::Range;

use super::memory::{Footprint, Shared, share};
use super::names::NameId;
use super::set::{Member, Qualifier};
use super::substitute::Position;
use crate::hir::{AdtId, Mode, TypeParamId, VarId};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Type {
    /// No value has been seen to have this type. It is the bottom type, from which inference
    /// starts.
    #[default]
    Never,
    /// Any plain data. This pass never needs to know which.
    Data,
    Top,
    Resource {
        view: bool,
    },
    /// A type parameter, named by its qualifier parameter.
    Param(Member),
    /// The join of the types that flow into this region.
    Region(NameId),
    Ref(Shared<Qualified>),
    Container(Shared<Container>),
    Function(Shared<Signature>),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Qualified {
    pub ty: Type,
    pub qualifier: Qualifier,
}

impl Qualified {
    pub fn new(ty: Type, qualifier: impl Into<Qualifier>) -> Qualified {
        Qualified { ty, qualifier: qualifier.into() }
    }

    pub fn data() -> Qualified {
        Qualified::new(Type::Data, Qualifier::empty())
    }

    /// What an expression has if it yields no value.
    pub fn never() -> Qualified {
        Qualified::default()
    }

    /// Whether any value of the type is within the qualifier, because each of its parts is.
    pub fn is_bounded_by_parts(&self) -> bool {
        self.ty.union_of_parts().is_some_and(|parts| parts.is_subset(&self.qualifier))
    }

    /// Whatever has flowed into the region.
    pub fn region(region: NameId) -> Qualified {
        Qualified::new(Type::Region(region), region)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variance {
    Covariant,
    Contravariant,
    Invariant,
}

impl Variance {
    /// The variance of a position that has the variance `inner` within a position of this one.
    pub fn then(self, inner: Variance) -> Variance {
        match (self, inner) {
            (Variance::Invariant, _) | (_, Variance::Invariant) => Variance::Invariant,
            _ if self == inner => Variance::Covariant,
            _ => Variance::Contravariant,
        }
    }

    pub fn of_parameter(mode: Mode) -> Variance {
        if mode == Mode::Lent { Variance::Invariant } else { Variance::Contravariant }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Head {
    Tuple,
    /// A list or a set.
    List,
    Map,
    Adt(AdtId),
}

/// How a container uses one of its type arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    pub variance: Variance,
    /// It occurs in a function type, so the container may yield such values without holding them.
    pub latent: bool,
    /// A field separates the type parameter from its qualifier, as `A^fresh` and `Ref<Int>^A` do.
    pub requalified: bool,
    /// It is the web of a linked type, which no source writes.
    pub is_web: bool,
}

impl Usage {
    /// The container holds such values, and so reaches whatever they do.
    pub const HELD: Usage =
        Usage { variance: Variance::Covariant, latent: false, requalified: false, is_web: false };

    pub const WEB: Usage = Usage { variance: Variance::Invariant, is_web: true, ..Usage::HELD };

    pub fn is_held(self) -> bool {
        self.variance == Variance::Covariant && !self.latent
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub usage: Usage,
    pub content: Qualified,
}

impl Part {
    /// Makes a part. If it is held and lists the self-reference, its other members are dropped,
    /// because the self-reference already covers them.
    pub fn new(usage: Usage, mut content: Qualified) -> Part {
        if usage.is_held() && content.qualifier.has(Member::SELF) {
            content.qualifier = Member::SELF.into();
        }
        Part { usage, content }
    }
}

/// A tuple, collection, struct or enum that may hold tracked values.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Container {
    pub head: Head,
    /// It has tracked fields that its type arguments do not account for.
    pub opaque: bool,
    /// One for each type argument, and then one for the web of a linked type.
    pub parts: Vec<Part>,
}

/// Why a function has a generic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    Declared(TypeParamId),
    /// It stands for the content of this `&mut` parameter.
    Lent(Option<VarId>),
    /// It stands for the content of a cell in the type of this parameter.
    Held(Option<VarId>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Generic {
    pub origin: Origin,
    pub bound: Qualified,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// For messages only.
    pub var: Option<VarId>,
    pub mode: Mode,
    /// For a `&mut` parameter, the content.
    pub value: Qualified,
    /// The places that it is kept in. The argument must fit each of them, which a single union
    /// could not express.
    pub places: Vec<Qualifier>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Signature {
    /// The declared ones come first.
    pub generics: Vec<Generic>,
    pub params: Vec<Parameter>,
    pub result: Qualified,
    /// Each result is newly made, although its qualifier lists more than `fresh`.
    pub has_new_result: bool,
}

impl Signature {
    pub fn param_slots(&self) -> Range<usize> {
        1..1 + self.params.len()
    }

    pub fn generic_slots(&self) -> Range<usize> {
        self.param_slots().end..self.slot_count()
    }

    pub fn slot_count(&self) -> usize {
        1 + self.params.len() + self.generics.len()
    }

    pub fn param_at(&self, slot: usize) -> Option<&Parameter> {
        self.params.get(slot.checked_sub(1)?)
    }

    pub fn generic_at(&self, slot: usize) -> Option<&Generic> {
        self.generics.get(slot.checked_sub(self.param_slots().end)?)
    }

    /// The type of the parameter, or the bound of the generic, in a slot other than the first.
    pub fn declared_at(&self, slot: usize) -> &Qualified {
        match self.param_at(slot) {
            Some(param) => &param.value,
            None => &self.generics[slot - self.param_slots().end].bound,
        }
    }

    pub fn declared_generics(&self) -> usize {
        self.generics.iter().filter(|generic| matches!(generic.origin, Origin::Declared(_))).count()
    }
}

impl Footprint for Qualified {
    fn footprint(&self) -> usize {
        0
    }
}

impl Footprint for Container {
    fn footprint(&self) -> usize {
        self.parts.footprint()
    }
}

impl Footprint for Signature {
    fn footprint(&self) -> usize {
        let places = self.params.iter().map(|param| param.places.footprint());
        self.generics.footprint() + self.params.footprint() + places.sum::<usize>()
    }
}

impl Type {
    pub fn container(head: Head, opaque: bool, parts: Vec<Part>) -> Type {
        Type::Container(share(Container { head, opaque, parts }))
    }

    pub fn is_data(&self) -> bool {
        matches!(self, Type::Data)
    }

    /// Whether it has no qualifier inside and refers to nothing.
    pub fn is_simple(&self) -> bool {
        matches!(self, Type::Never | Type::Data | Type::Top | Type::Resource { .. })
    }

    /// The union of the qualifiers of a container's parts, if none of the parts depends on the
    /// container's own qualifier. For a linked value it is the web.
    pub fn union_of_parts(&self) -> Option<Qualifier> {
        match self {
            Type::Data => Some(Qualifier::empty()),
            Type::Container(container) if let Some(web) = container.web() => Some(web.into()),
            Type::Container(container) if !container.opaque => {
                let parts = || container.parts.iter().map(|part| &part.content);
                let union = Qualifier::union_of(parts().map(|part| &part.qualifier));
                let mut is_container = |member, at: Position| at.outer_slot(member).is_some();
                let needs_whole = union.has(Member::Unknown)
                    || parts().any(|part| part.mentions(Position::TOP, &mut is_container));
                (!needs_whole).then_some(union)
            }
            _ => None,
        }
    }
}

impl Origin {
    pub fn declared(self) -> Option<TypeParamId> {
        match self {
            Origin::Declared(param) => Some(param),
            Origin::Lent(_) | Origin::Held(_) => None,
        }
    }
}
