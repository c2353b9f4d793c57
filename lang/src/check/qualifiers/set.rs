//! Qualifiers: the sets that say what a value may reach.
//!
//! Invariant: a set is sorted and has no repeats, so equal sets compare equal.

use std::hash::{Hash, Hasher};

use smallvec::SmallVec;

use super::memory::{self, Shared, share};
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

/// How many members a set holds without an allocation.
const FEW: usize = 2;

/// A set of members. A copy takes constant time and space, however large the set is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Qualifier(Members);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Members {
    /// So many of these. The others are `Fresh`.
    Few(u8, [Member; FEW]),
    Many(Shared<Box<[Member]>>),
}

impl Default for Qualifier {
    fn default() -> Qualifier {
        Qualifier::from_sorted(&[])
    }
}

impl Hash for Qualifier {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_slice().hash(state);
    }
}

impl Qualifier {
    pub fn empty() -> Qualifier {
        Qualifier::default()
    }

    fn from_sorted(members: &[Member]) -> Qualifier {
        let mut few = [Member::Fresh; FEW];
        Qualifier(match few.get_mut(..members.len()) {
            Some(used) => {
                used.copy_from_slice(members);
                Members::Few(members.len() as u8, few)
            }
            // One substitution can build thousands of large sets before the budget is asked again.
            None if memory::is_spent() => Members::Few(0, few),
            None => Members::Many(share(members.into())),
        })
    }

    pub fn as_slice(&self) -> &[Member] {
        match &self.0 {
            Members::Few(len, members) => &members[..usize::from(*len)],
            Members::Many(members) => members,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.as_slice().is_empty()
    }

    pub fn len(&self) -> usize {
        self.as_slice().len()
    }

    pub fn members(&self) -> impl Iterator<Item = Member> + '_ {
        self.as_slice().iter().copied()
    }

    pub fn names(&self) -> impl Iterator<Item = NameId> + '_ {
        self.members().filter_map(Member::name)
    }

    pub fn has(&self, member: Member) -> bool {
        self.as_slice().binary_search(&member).is_ok()
    }

    pub fn has_fresh(&self) -> bool {
        self.as_slice().first() == Some(&Member::Fresh)
    }

    /// Whether it has `fresh` or `any`, and so does not list all that the value reaches.
    pub fn is_open(&self) -> bool {
        matches!(self.as_slice().first(), Some(Member::Fresh | Member::Any))
    }

    pub fn is_only(&self, member: Member) -> bool {
        self.as_slice() == [member]
    }

    pub fn is_subset(&self, other: &Qualifier) -> bool {
        self.members().all(|member| other.has(member))
    }

    pub fn with(self, member: Member) -> Qualifier {
        if self.has(member) { self } else { self.members().chain([member]).collect() }
    }

    pub fn filter(&self, mut keep: impl FnMut(Member) -> bool) -> Qualifier {
        let kept: SmallVec<[Member; 8]> = self.members().filter(|&member| keep(member)).collect();
        if kept.len() == self.len() { self.clone() } else { Qualifier::from_sorted(&kept) }
    }

    pub fn without(&self, unwanted: Member) -> Qualifier {
        self.filter(|member| member != unwanted)
    }

    pub fn without_marks(&self) -> Qualifier {
        self.filter(|member| !member.is_mark())
    }

    pub fn union(&self, other: &Qualifier) -> Qualifier {
        Qualifier::union_of([self, other])
    }

    /// The union is built in steps, so that many large sets that are much alike take little space.
    /// It shares the largest of them if that has all the members.
    pub fn union_of<'a>(sets: impl IntoIterator<Item = &'a Qualifier>) -> Qualifier {
        let mut largest = &Qualifier::empty();
        let mut members: SmallVec<[Member; 8]> = SmallVec::new();
        for set in sets {
            if set == largest {
                continue;
            }
            largest = if set.len() > largest.len() { set } else { largest };
            if members.len() + set.len() > members.capacity() {
                sort(&mut members);
                members.reserve(members.len() + set.len());
            }
            members.extend_from_slice(set.as_slice());
        }
        sort(&mut members);
        if members.len() == largest.len() { largest.clone() } else { Self::from_sorted(&members) }
    }
}

impl From<Member> for Qualifier {
    fn from(member: Member) -> Qualifier {
        Qualifier::from_sorted(&[member])
    }
}

impl From<NameId> for Qualifier {
    fn from(name: NameId) -> Qualifier {
        Member::Name(name).into()
    }
}

impl FromIterator<Member> for Qualifier {
    fn from_iter<I: IntoIterator<Item = Member>>(members: I) -> Qualifier {
        let mut members = members.into_iter().collect();
        sort(&mut members);
        Qualifier::from_sorted(&members)
    }
}

/// Sorts the members and removes repeats.
fn sort(members: &mut SmallVec<[Member; 8]>) {
    if members.len() > 1 {
        // The input is nearly always a few sorted runs, which the stable sort merges.
        members.sort();
        members.dedup();
    }
}

impl FromIterator<NameId> for Qualifier {
    fn from_iter<I: IntoIterator<Item = NameId>>(names: I) -> Qualifier {
        names.into_iter().map(Member::Name).collect()
    }
}
