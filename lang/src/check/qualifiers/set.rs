//! Qualifiers: the sets that say what a value may reach.
//!
//! Invariant: a set is sorted and has no repeats, so equal sets compare equal.

use smallvec::SmallVec;

use super::names::NameId;

/// One element of a qualifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Member {
    /// Locations that no name in scope stands for yet.
    Fresh,
    /// On a parameter: the argument may reach anything that no `fresh` parameter does.
    Any,
    /// The content of a cell whose type does not say what it holds.
    Unknown,
    Name(NameId),
    /// Bound by the function or container type that lies `depth` such types further out. Slot 0 is
    /// the self-reference; a function's parameters follow, and then its generics. This is a de
    /// Bruijn index, so types that differ only in the names of their parameters are equal, and
    /// substitution cannot capture a name.
    Bound {
        depth: u16,
        slot: u32,
    },
    /// Stands for a binder of a function type while that type is being built.
    Pending(u32),
}

impl Member {
    /// The self-reference of the nearest function or container type.
    pub const SELF: Member = Member::Bound { depth: 0, slot: 0 };

    pub fn name(self) -> Option<NameId> {
        match self {
            Member::Name(name) => Some(name),
            _ => None,
        }
    }

    /// The slot, if the nearest function or container type binds it.
    pub fn slot(self) -> Option<usize> {
        match self {
            Member::Bound { depth: 0, slot } => Some(slot as usize),
            _ => None,
        }
    }

    /// Whether it is the self-reference of any function or container type.
    pub fn is_self_reference(self) -> bool {
        matches!(self, Member::Bound { slot: 0, .. })
    }

    pub fn is_mark(self) -> bool {
        matches!(self, Member::Fresh | Member::Any | Member::Unknown)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Qualifier(SmallVec<[Member; 2]>);

impl Qualifier {
    pub fn empty() -> Qualifier {
        Qualifier::default()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn members(&self) -> impl Iterator<Item = Member> + '_ {
        self.0.iter().copied()
    }

    pub fn names(&self) -> impl Iterator<Item = NameId> + '_ {
        self.members().filter_map(Member::name)
    }

    pub fn has(&self, member: Member) -> bool {
        self.0.binary_search(&member).is_ok()
    }

    pub fn has_fresh(&self) -> bool {
        self.0.first() == Some(&Member::Fresh)
    }

    /// Whether it has `fresh` or `any`, and so does not list all that the value reaches.
    pub fn is_open(&self) -> bool {
        matches!(self.0.first(), Some(Member::Fresh | Member::Any))
    }

    pub fn is_only(&self, member: Member) -> bool {
        self.0[..] == [member]
    }

    pub fn is_subset(&self, other: &Qualifier) -> bool {
        self.members().all(|member| other.has(member))
    }

    pub fn with(mut self, member: Member) -> Qualifier {
        if let Err(at) = self.0.binary_search(&member) {
            self.0.insert(at, member);
        }
        self
    }

    pub fn filter(&self, mut keep: impl FnMut(Member) -> bool) -> Qualifier {
        Qualifier(self.members().filter(|&member| keep(member)).collect())
    }

    pub fn without(&self, unwanted: Member) -> Qualifier {
        self.filter(|member| member != unwanted)
    }

    pub fn without_marks(&self) -> Qualifier {
        self.filter(|member| !member.is_mark())
    }

    pub fn union(&self, other: &Qualifier) -> Qualifier {
        if other.is_empty() || self == other {
            return self.clone();
        }
        self.members().chain(other.members()).collect()
    }

    pub fn union_of<'a>(sets: impl IntoIterator<Item = &'a Qualifier>) -> Qualifier {
        sets.into_iter().flat_map(Qualifier::members).collect()
    }
}

impl From<Member> for Qualifier {
    fn from(member: Member) -> Qualifier {
        Qualifier(SmallVec::from_slice(&[member]))
    }
}

impl From<NameId> for Qualifier {
    fn from(name: NameId) -> Qualifier {
        Member::Name(name).into()
    }
}

impl FromIterator<Member> for Qualifier {
    fn from_iter<I: IntoIterator<Item = Member>>(members: I) -> Qualifier {
        let mut members: SmallVec<[Member; 2]> = members.into_iter().collect();
        if members.len() > 1 {
            // The input is nearly always a few sorted runs, which the stable sort merges.
            members.sort();
            members.dedup();
        }
        Qualifier(members)
    }
}

impl FromIterator<NameId> for Qualifier {
    fn from_iter<I: IntoIterator<Item = NameId>>(names: I) -> Qualifier {
        names.into_iter().map(Member::Name).collect()
    }
}
