//! The operations on a collection of the host's that need no copy of it.
//!
//! To the checker, a field or an accessor that gives a list or a map gives an ordinary one. Where a
//! script at once takes its length or touches one element, the compiler calls a shortcut instead,
//! if the declaration has it.

use super::FunctionDecl;
use crate::store::Native;

/// Its code takes the arguments of the function that gives the collection, and then those of the
/// operation. It gives what that operation of `List` or `Map` gives, and fails as it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shortcut {
    Length,
    IsEmpty,
    Get,
    ContainsKey,
    /// `collection[key]`.
    Element,
    /// `collection[key] = value`.
    SetElement,
    Push,
    Pop,
    Insert,
    Remove,
}

impl Shortcut {
    /// The shortcut that can stand for a call of this built-in.
    pub fn of(method: &FunctionDecl) -> Option<Shortcut> {
        Some(match (method.owner_name()?, method.name()) {
            ("List" | "Map" | "Bytes", "len") => Shortcut::Length,
            ("List" | "Map" | "Bytes", "is_empty") => Shortcut::IsEmpty,
            ("List" | "Map" | "Bytes", "get") => Shortcut::Get,
            ("List" | "Map", "insert") => Shortcut::Insert,
            ("List" | "Map", "remove") => Shortcut::Remove,
            ("List", "push") => Shortcut::Push,
            ("List", "pop") => Shortcut::Pop,
            ("Map", "contains_key") => Shortcut::ContainsKey,
            _ => return None,
        })
    }

    /// Whether it changes the collection.
    pub fn changes(self) -> bool {
        use Shortcut::*;
        matches!(self, SetElement | Push | Pop | Insert | Remove)
    }
}

impl FunctionDecl {
    pub fn shortcut(&self, wanted: Shortcut) -> Option<&Native> {
        self.shortcuts.iter().find(|(shortcut, _)| *shortcut == wanted).map(|(_, code)| code)
    }
}
