//! The type that a `Data` carries, as a saved value.
//!
//! | Type | Saved as |
//! |---|---|
//! | one without parts | its name, such as `"Int"` |
//! | a tuple or a collection | `["Tuple", ..]`, `["List", A]`, `["Set", A]`, `["Map", K, V]` |
//! | a struct or an enum | `["named", name, its members' names, ..arguments]` |
//! | an opaque type | `["opaque", name]` |
//! | that of a host's `Value` | `["anonymous", name, is it a struct, its fields' names or number]` |
//!
//! A struct or an enum is looked up in the script that gets the value, so the value equals those that
//! the script makes, and no saved text can make up a definition.

use std::sync::Arc;

use lozenge_lang::compile::Describer;
use lozenge_lang::hir::TypeView;
use lozenge_lang::stack;
use lozenge_lang::store::{Definition, DefinitionKind, Fields, Type, Variant};

use super::snapshot::{Item, Kind, Node, Snapshot};
use super::types::anonymous;

const SIMPLE: [Type; 9] = [
    Type::Never,
    Type::Unit,
    Type::Bool,
    Type::Int,
    Type::Float,
    Type::String,
    Type::Bytes,
    Type::Range,
    Type::Data,
];

/// The most parts that the checker lets a type have.
const MAX_PARTS: usize = 10_000;
/// The most levels that it lets one have, and those that recursion can add while a script runs.
const MAX_LEVELS: usize = 512 + 1024;

/// Tells apart two types of one name, which different modules declare.
fn members(definition: &Definition) -> String {
    let names: Vec<&str> = match &definition.variants[..] {
        [Variant { fields, .. }] => (0..fields.len()).filter_map(|it| fields.name(it)).collect(),
        _ => definition.variant_names().collect(),
    };
    names.join(" ")
}

pub(super) fn write(snapshot: &mut Snapshot, ty: &Type) -> Item {
    let list = |snapshot: &mut Snapshot, items: Vec<Item>| {
        snapshot.add(Node::Compound(Kind::List, items.into()))
    };
    let mut text = |text: &str| snapshot.add(Node::Text(text.into()));
    let mut items = match (ty, ty.definition()) {
        _ if let Some(Definition { name, kind, variants }) = anonymous(ty) => {
            let head = [text("anonymous"), text(name), Item::Bool(*kind == DefinitionKind::Struct)];
            let fields = match &variants[0].fields {
                Fields::Positional(types) => Item::Int(types.len() as i64),
                Fields::Named(fields) => {
                    let names = fields.iter().map(|(name, _)| text(name)).collect();
                    list(snapshot, names)
                }
            };
            head.into_iter().chain([fields]).collect()
        }
        (_, Some(it)) => vec![text("named"), text(&it.name), text(&members(it))],
        (Type::Host(name), _) => vec![text("opaque"), text(name)],
        (Type::Tuple(_), _) => vec![text("Tuple")],
        (Type::List(_), _) => vec![text("List")],
        (Type::Set(_), _) => vec![text("Set")],
        (Type::Map(_), _) => vec![text("Map")],
        _ => return text(&ty.to_string()),
    };
    items.extend(ty.arguments().iter().map(|it| stack::grow(|| write(snapshot, it))));
    list(snapshot, items)
}

/// Reads saved types as those of one script.
pub(super) struct Reader<'a> {
    snapshot: &'a Snapshot,
    program: TypeView<'a>,
    describer: Describer<'a>,
    /// How many parts the latest type has.
    pub(super) parts: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(snapshot: &'a Snapshot, program: TypeView<'a>) -> Reader<'a> {
        Reader { snapshot, program, describer: Describer::new(program), parts: 0 }
    }

    /// The error says why the script has no such type.
    pub(super) fn read(&mut self, item: Item) -> Result<Type, String> {
        self.parts = 0;
        self.part(item, 0)
    }

    fn part(&mut self, item: Item, level: usize) -> Result<Type, String> {
        let snapshot = self.snapshot;
        let unknown = || "a `Data` whose type cannot be read".to_owned();
        let text = |item: &Item| snapshot.text(*item).ok_or_else(unknown);
        self.parts += 1;
        if self.parts > MAX_PARTS || level > MAX_LEVELS {
            return Err("a `Data` whose type is too large".into());
        }
        let Some((Kind::List, [head, rest @ ..])) = snapshot.compound(item) else {
            let name = text(&item)?;
            return SIMPLE.into_iter().find(|ty| ty.to_string() == name).ok_or_else(unknown);
        };
        let mut all = |items: &[Item]| -> Result<Arc<[Type]>, String> {
            items.iter().map(|&it| stack::grow(|| self.part(it, level + 1))).collect()
        };
        Ok(match (text(head)?, rest) {
            ("Tuple", [_, ..]) => Type::Tuple(all(rest)?),
            ("List", [_]) => Type::list(all(rest)?[0].clone()),
            ("Set", [_]) => Type::set(all(rest)?[0].clone()),
            ("Map", [_, _]) => all(rest).map(|it| Type::map(it[0].clone(), it[1].clone()))?,
            ("opaque", [name]) => Type::Host(text(name)?.into()),
            ("named", [name, members, arguments @ ..]) => {
                let arguments = all(arguments)?;
                self.named(text(name)?, text(members)?, arguments)?
            }
            ("anonymous", [name, Item::Bool(is_struct), fields]) => {
                let fields = match (fields, snapshot.compound(*fields)) {
                    (Item::Int(count @ 0..=1), _) => {
                        Fields::Positional(vec![Type::Data; *count as usize])
                    }
                    (_, Some((Kind::List, names))) => {
                        let field = |name| Ok((text(name)?.into(), Type::Data));
                        Fields::Named(names.iter().map(field).collect::<Result<_, String>>()?)
                    }
                    _ => return Err(unknown()),
                };
                let name: Box<str> = text(name)?.into();
                let kind = if *is_struct { DefinitionKind::Struct } else { DefinitionKind::Enum };
                let variants = vec![Variant { name: name.clone(), fields }];
                let group = Arc::new([Definition { name, kind, variants }]);
                Type::Named { group, index: 0, arguments: [].into() }
            }
            _ => return Err(unknown()),
        })
    }

    fn named(&self, name: &str, saved: &str, arguments: Arc<[Type]>) -> Result<Type, String> {
        let group = self.describer.group();
        let namesakes: Vec<u32> = (self.program.adts.values().zip(0..))
            .filter(|(adt, _)| &*adt.name == name && adt.generics.len() == arguments.len())
            .map(|(_, index)| index)
            .collect();
        let same = namesakes.iter().find(|&&index| members(&group[index as usize]) == saved);
        match (same, &namesakes[..]) {
            (Some(&index), _) | (None, &[index]) => Ok(Type::Named { group, index, arguments }),
            _ => Err(format!("a `Data` of the type `{}`, which is gone", super::excerpt(name))),
        }
    }
}
