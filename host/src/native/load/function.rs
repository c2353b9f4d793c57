//! Gives a plugin's declaration its code, and that of its shortcuts.

use lozenge_lang::hir::Literal;
use lozenge_lang::library::{Body, FunctionDecl, Role, Shortcut};
use lozenge_lang::store::{Native, Type};

use super::call::Function;
use super::key::KeyCode;
use super::object::ResourceType;
use super::table::Data;
use crate::convert::Site;
use crate::declare::value::storing_first;
use crate::native::abi;
use crate::native::interface::CheckedFunction;
use crate::{Error, Value, Writer};

pub(super) fn bind(
    declaration: &mut FunctionDecl,
    checked: CheckedFunction,
    row: &abi::Function,
    shortcuts: &[abi::Shortcut],
    resources: &'static [ResourceType],
) -> Result<(), String> {
    let name = declaration.full_name();
    if checked.signature.gives_iterator() && row.next.is_none() {
        return Err(format!("`{name}` gives an `Iter`, but has no `next`"));
    }
    let function = |code: Option<abi::Code>, data, checked| {
        let code = code.ok_or_else(|| format!("`{name}` has no code to call"))?;
        let (data, keys) = (Data(data), KeyCode::of(row));
        let function = Function {
            code,
            data,
            keys,
            checked,
            resources,
            is_loose: false,
            is_shortcut: false,
            is_reentrant: false,
            length: None,
        };
        Ok::<_, String>(function)
    };

    // In this order, the length is bound before the shortcuts that need it.
    for (number, spelling, operation) in abi::OPERATIONS {
        let Some(row) = shortcuts.iter().find(|it| it.operation == number) else { continue };
        let misfit = || format!("`{name}` cannot have the shortcut `{spelling}`");
        let checked = checked.shortcut(declaration, operation).ok_or_else(misfit)?;
        if operation == Shortcut::SetElement && declaration.shortcut(Shortcut::Element).is_none() {
            return Err(format!("`{name}` has the shortcut `{spelling}`, but not `LZ_ELEMENT`"));
        }
        let grows = matches!(operation, Shortcut::SetElement | Shortcut::Push | Shortcut::Insert);
        let length = declaration.shortcut(Shortcut::Length).filter(|_| grows).cloned();
        let code = Function { length, is_shortcut: true, ..function(row.call, row.data, checked)? }
            .into_native();
        declaration.shortcuts.push((operation, code));
    }
    if declaration.shortcuts.len() < shortcuts.len() {
        return Err(format!("`{name}` has a shortcut twice, or one of an unknown operation"));
    }

    declaration.body = Body::Native(match (&declaration.role, row.call) {
        (Role::Constant(Some(literal)), None) => constant(literal),
        _ => {
            let (changes_self, is_loose) = (checked.changes_self, row.flags & abi::LOOSE != 0);
            let is_reentrant = declaration.is_reentrant;
            let code =
                Function { is_loose, is_reentrant, ..function(row.call, row.data, checked)? }
                    .into_native();
            if changes_self { storing_first(code) } else { code }
        }
    });
    Ok(())
}

fn constant(literal: &Literal) -> Native {
    let (value, ty) = match literal {
        Literal::Int(number) => (Value::Int(*number), Type::Int),
        Literal::Float(number) => (Value::Float(*number), Type::Float),
        Literal::Bool(flag) => (Value::Bool(*flag), Type::Bool),
        Literal::String(text) => (Value::String(text.to_string()), Type::String),
    };
    Native::new(move |call| {
        Writer::convert(call.heap_mut(), &Site::default(), Some(&ty), &value)
            .map_err(Error::into_fault)
    })
}
