//! Numbers the types that a walk over a value meets, so that what is known of one is worked out once.

use std::mem::{Discriminant, discriminant};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use lozenge_lang::stack;
use lozenge_lang::store::{Definition, DefinitionKind, Fault, Fields, Type};

use super::snapshot::Shape;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct TypeId(usize);

#[derive(PartialEq, Eq, Hash)]
struct Identity {
    head: Discriminant<Type>,
    /// The address is valid for as long as the table holds the type.
    definition: Option<*const Definition>,
    host: Option<Arc<str>>,
    arguments: Vec<TypeId>,
}

#[derive(Default)]
pub(super) struct Types {
    types: Vec<Type>,
    ids: HashMap<Identity, TypeId>,
    parts: HashMap<(TypeId, u32), Rc<[TypeId]>>,
}

impl Types {
    pub(super) fn id(&mut self, ty: &Type) -> TypeId {
        let identity = Identity {
            head: discriminant(ty),
            definition: ty.definition().map(std::ptr::from_ref),
            host: if let Type::Host(name) = ty { Some(name.clone()) } else { None },
            arguments: ty.arguments().iter().map(|it| stack::grow(|| self.id(it))).collect(),
        };
        *self.ids.entry(identity).or_insert_with(|| {
            self.types.push(ty.clone());
            TypeId(self.types.len() - 1)
        })
    }

    /// The types of the fields of variant `tag`, or else the type's arguments.
    pub(super) fn parts(&mut self, id: TypeId, tag: u32) -> Result<Rc<[TypeId]>, Fault> {
        if let Some(parts) = self.parts.get(&(id, tag)) {
            return Ok(parts.clone());
        }
        let whole = self[id].clone();
        let count = match (&whole, whole.definition()) {
            (Type::Range, _) => 3,
            (_, Some(definition)) => definition.variants[tag as usize].fields.len(),
            _ => whole.arguments().len(),
        };
        let parts = (0..count).map(|index| Ok(self.id(&whole.part(tag, index)?)));
        let parts: Rc<[TypeId]> = parts.collect::<Result<_, Fault>>()?;
        self.parts.insert((id, tag), parts.clone());
        Ok(parts)
    }
}

impl std::ops::Index<TypeId> for Types {
    type Output = Type;

    fn index(&self, id: TypeId) -> &Type {
        &self.types[id.0]
    }
}

/// The definition of a type that no script declares: that of a [`Value`](crate::Value) which became a
/// `Data`. It has one variant, whose fields are `Data` and may have any text for their names.
pub(super) fn anonymous(ty: &Type) -> Option<&Definition> {
    if let Type::Named { group, .. } = ty
        && let [only] = &**group
    {
        Some(only)
    } else {
        None
    }
}

/// The names by which variant `tag` of a struct, an enum or a tuple is matched.
pub(super) fn shape_of(ty: &Type, tag: u32) -> Shape {
    let Some(definition) = ty.definition().filter(|_| anonymous(ty).is_none()) else {
        return Shape { variant: None, fields: [].into() };
    };
    let variant = &definition.variants[tag as usize];
    Shape {
        variant: (definition.kind != DefinitionKind::Struct).then(|| variant.name.clone()),
        fields: match &variant.fields {
            Fields::Named(fields) => fields.iter().map(|(name, _)| name.clone()).collect(),
            Fields::Positional(_) => [].into(),
        },
    }
}
