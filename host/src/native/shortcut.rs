//! Works out the signature of a [`Shortcut`], which follows from that of its function. Both sides
//! do so, and no text for it crosses.

use lozenge_lang::library::{FunctionDecl, Role, Selector, Shortcut};
use lozenge_lang::store::Type;

use super::interface::{CheckedFunction, Collection, Form, Signature};
use crate::convert::types::Passing;

impl CheckedFunction {
    /// Gives `None` if the function cannot have that shortcut.
    pub fn shortcut(&self, declared: &FunctionDecl, operation: Shortcut) -> Option<Self> {
        let Collection { key, element } = self.collection.as_ref()?;
        let is_field = declared.role == Role::Get(Selector::Field) && element.is_plain();
        if !self.signature.borrows_one_resource() || operation.changes() && !is_field {
            return None;
        }
        let is_map = key.is_some();
        let [unit, int, flag] = [Type::Unit, Type::Int, Type::Bool].map(Form::Plain);
        let (key, element) = (key.as_ref().unwrap_or(&int).clone(), element.clone());
        let (operands, result) = match (operation, is_map) {
            (Shortcut::Length, _) => (vec![], int),
            (Shortcut::IsEmpty, _) => (vec![], flag),
            (Shortcut::ContainsKey, _) => (vec![key], flag),
            (Shortcut::Get, _) | (Shortcut::Remove, true) => (vec![key], element.optional()),
            (Shortcut::Element, _) | (Shortcut::Remove, false) => (vec![key], element),
            (Shortcut::SetElement, _) | (Shortcut::Insert, false) => (vec![key, element], unit),
            (Shortcut::Insert, true) => (vec![key, element.clone()], element.optional()),
            (Shortcut::Push, false) => (vec![element], unit),
            (Shortcut::Pop, false) => (vec![], element.optional()),
            (Shortcut::Push | Shortcut::Pop, true) => return None,
        };
        let mut parameters = [self.signature.parameters.clone(), operands].concat();
        if let Form::Object(_, passing) = &mut parameters[0]
            && operation.changes()
        {
            *passing = Passing::Exclusive;
        }
        Some(CheckedFunction {
            signature: Signature { name: self.signature.name.clone(), parameters, result },
            types: Vec::new(),
            described: 0,
            made_from: self.made_from.clone(),
            changes_self: false,
            collection: None,
        })
    }
}
