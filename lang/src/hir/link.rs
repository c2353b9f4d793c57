//! Links: what one script offers to others, and how a program refers to that.

use std::sync::Arc;

use super::{FnId, ModuleId, Name};
use crate::source::{Sources, Span};

/// The public side of a script, for the scripts that link to it.
#[derive(Debug, Default)]
pub struct Offer {
    /// A module that declares its types, and then its functions without their bodies.
    pub text: String,
    /// Where the functions begin in that text.
    pub types_end: usize,
    /// The offers whose types it mentions, each by the name that the text gives it.
    pub mentions: Vec<(Name, Arc<Offer>)>,
    /// In the order of the text.
    pub functions: Vec<OfferedFunction>,
    /// The script's other top-level names, each with the reason why it is not offered.
    pub withheld: Vec<(Name, String)>,
    /// For the offset of each name that the text declares, where the script declares it.
    pub origins: Vec<(usize, Span)>,
    /// The script's, which those spans point into.
    pub sources: Sources,
}

#[derive(Debug)]
pub struct OfferedFunction {
    /// What finds it again in a later version of the script: see [`super::Program::link_key`].
    pub key: String,
    pub reaches: Vec<Holding>,
    /// It may make the host call handlers.
    pub runs_handlers: bool,
}

/// A capability of a script's, or a link.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holding {
    /// The link to the script that holds it, which for a further one is that script's own link.
    /// There is none for the offering script itself.
    pub holder: Option<Name>,
    pub name: Name,
    /// `mod` for a link.
    pub type_text: String,
    pub view_only: bool,
}

impl Offer {
    /// Whether a value of a type of the one is a value of the other's type of that name.
    pub fn has_same_types(&self, other: &Offer) -> bool {
        let mut pairs = self.mentions.iter().zip(&other.mentions);
        std::ptr::eq(self, other)
            || self.text[..self.types_end] == other.text[..other.types_end]
                && self.mentions.len() == other.mentions.len()
                && pairs.all(|(a, b)| a.0 == b.0 && crate::stack::grow(|| a.1.has_same_types(&b.1)))
    }
}

/// An offer that is a module of the program.
#[derive(Clone, Debug)]
pub struct Link {
    pub name: Name,
    /// The name in the first `needs mod` for it. There is none if only another offer mentions its
    /// types. It then has functions only if the script could have asked for it.
    pub span: Option<Span>,
    pub offer: Arc<Offer>,
    pub module: ModuleId,
    /// One for each of the offer's. Like those of the library, they belong to no module.
    pub functions: Vec<FnId>,
}

impl super::Program {
    /// If other scripts could call the function through a link, the path by which they find it.
    pub fn link_key(&self, id: FnId) -> Option<String> {
        let function = &self[id];
        let module = &self[function.module.filter(|_| function.public)?].path;
        match &function.owner {
            _ if !function.generics.is_empty() || function.parent.is_some() => None,
            None => module.is_empty().then(|| function.name.to_string()),
            Some(owner) if module.is_empty() => Some(format!("{owner}::{}", function.name)),
            Some(owner) => Some(format!("{module}::{owner}::{}", function.name)),
        }
    }

    /// For a function of another script, its link and what that script says of it.
    pub fn offered(&self, id: FnId) -> Option<(&Link, &OfferedFunction)> {
        self.links.iter().find_map(|link| {
            Some((link, &link.offer.functions[link.functions.binary_search(&id).ok()?]))
        })
    }
}
