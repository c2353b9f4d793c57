//! Copies variables from the heap into a [`Snapshot`].
//!
//! Invariant: what would not fit the store's memory limit again is not saved, so a script cannot make a
//! snapshot that is vast, or that it could never get back.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use lozenge_lang::diagnostic::Code;
use lozenge_lang::store::{Heap, INLINE_FIELDS, Opaque, Type, Word};

use super::snapshot::{Item, Kind, Node, Shape, Snapshot};
use super::types::{TypeId, Types, shape_of};
use super::variables::{Place, Variable};
use super::{SLOT_BYTES, Stop, TEXT_PER_BYTE, data_type};
use crate::{Error, Result};

/// The bytes of a string that lie in its slot.
const INLINE_TEXT: usize = 24;

/// A value whose parts are being saved.
struct Level {
    word: Word,
    ty: TypeId,
    kind: Kind,
    parts: Rc<[TypeId]>,
    /// For a map or a set, the position from which to look for the next pair.
    pair: usize,
    items: Vec<Item>,
}

pub(super) struct Capture<'a> {
    heap: &'a Heap,
    snapshot: Snapshot,
    /// If there is such a list, opaque values go there as they are, and are saved as positions in it.
    held: Option<&'a mut Vec<Arc<dyn Opaque>>>,
    types: Types,
    /// The kind of each variant, and the length of its names.
    kinds: HashMap<(TypeId, u32), (Kind, usize)>,
    shapes: HashMap<Shape, u32>,
    /// What may be met again: shared entries, cells, and variants without fields.
    known: HashMap<(Word, TypeId), Item>,
    data_types: HashMap<TypeId, Item>,
    /// The least memory that the values would take in a heap.
    weight: usize,
    /// The bytes that only a snapshot has: names, types, and the text of opaque values.
    text: usize,
}

impl<'a> Capture<'a> {
    pub(super) fn new(heap: &'a Heap, held: Option<&'a mut Vec<Arc<dyn Opaque>>>) -> Capture<'a> {
        let (types, kinds, shapes, known, data_types) = Default::default();
        let snapshot = Snapshot::empty();
        Capture {
            heap,
            snapshot,
            held,
            types,
            kinds,
            shapes,
            known,
            data_types,
            weight: 0,
            text: 0,
        }
    }

    pub(super) fn all(mut self, variables: Vec<Variable>) -> Result<Snapshot> {
        for variable in variables {
            let first = self.snapshot.nodes.len();
            match self.variable(&variable) {
                Ok(item) => self.snapshot.variables.push((variable.name, item)),
                Err(Stop::Failed(error)) => return Err(error),
                Err(Stop::Misfit(reason)) => {
                    let is_earlier = |item: &Item| item.node() < Some(first);
                    self.known.retain(|_, item| is_earlier(item));
                    self.data_types.retain(|_, item| is_earlier(item));
                    self.snapshot.nodes.truncate(first);
                    self.snapshot.left_out.push((variable.name, reason));
                }
            }
        }
        Ok(self.snapshot)
    }

    fn variable(&mut self, variable: &Variable) -> Result<Item, Stop> {
        let ty = self.types.id(&variable.ty);
        let Place::Cell(cell) = variable.place else { return self.value(variable.value, ty) };
        if let Some(&known) = self.known.get(&(cell, ty)) {
            return Ok(known);
        }
        let content = self.value(variable.value, ty)?;
        let item = self.snapshot.add(Node::Compound(Kind::Ref, [content].into()));
        self.known.insert((cell, ty), item);
        Ok(item)
    }

    fn value(&mut self, word: Word, ty: TypeId) -> Result<Item, Stop> {
        let mut levels = Vec::new();
        let mut done = self.enter(word, ty, &mut levels)?;
        while let Some(level) = levels.last_mut() {
            level.items.extend(done);
            done = match level.next_part(self.heap) {
                Some((word, ty)) => self.enter(word, ty, &mut levels)?,
                None => levels.pop().map(|Level { word, ty, kind, items, .. }| {
                    self.add(word, ty, Node::Compound(kind, items.into()))
                }),
            };
        }
        Ok(done.unwrap_or(Item::Unit))
    }

    /// Saves a value, or else adds the level that will save its parts.
    fn enter(
        &mut self,
        word: Word,
        id: TypeId,
        levels: &mut Vec<Level>,
    ) -> Result<Option<Item>, Stop> {
        let heap = self.heap;
        heap.meter.charge(1)?;
        let (mut tag, mut items) = (0, Vec::new());
        let mut parts = None;
        let (kind, count, bytes) = match &self.types[id] {
            Type::Unit => return Ok(Some(Item::Unit)),
            Type::Bool => return Ok(Some(Item::Bool(word.as_bool()))),
            Type::Int => return Ok(Some(Item::Int(word.as_int()))),
            Type::Float => return Ok(Some(Item::Float(word.bits()))),
            _ if word.is_key()
                && let Some(&known) = self.known.get(&(word, id)) =>
            {
                return Ok(Some(known));
            }
            Type::String => {
                self.spend(SLOT_BYTES + heap.length(word).saturating_sub(INLINE_TEXT), 0)?;
                return Ok(Some(self.add(word, id, Node::Text(heap.str(word).into()))));
            }
            Type::Bytes => {
                self.spend(SLOT_BYTES + heap.length(word), 0)?;
                return Ok(Some(self.add(word, id, Node::Bytes(heap.bytes(word).into()))));
            }
            Type::Host(name) => return self.opaque(word, id, &name.clone()).map(Some),
            Type::List(_) => (Kind::List, heap.length(word), 8 * heap.length(word)),
            Type::Set(_) => (Kind::Set, heap.length(word), 24 * heap.length(word)),
            Type::Map(_) => (Kind::Map, 2 * heap.length(word), 24 * heap.length(word)),
            Type::Range => (Kind::Range, 3, 0),
            Type::Data => {
                let content = self.types.id(heap.data(word).1);
                items.push(self.data_type(content)?);
                parts = Some([content].into());
                (Kind::Data, 1, 0)
            }
            _ => {
                let record = heap.record(word);
                tag = record.tag;
                let kind = self.record_kind(id, tag)?;
                match record.len() {
                    0 => return Ok(Some(self.fieldless(word, id, kind))),
                    count => (kind, count, if count > INLINE_FIELDS { 8 * count } else { 0 }),
                }
            }
        };
        self.spend(SLOT_BYTES + bytes, 0)?;
        items.reserve_exact(count);
        let parts = parts.map_or_else(|| self.types.parts(id, tag), Ok)?;
        levels.push(Level { word, ty: id, kind, parts, pair: 0, items });
        Ok(None)
    }

    fn add(&mut self, word: Word, ty: TypeId, node: Node) -> Item {
        let item = self.snapshot.add(node);
        if word.key().is_none_or(|key| self.heap.may_recur(key)) {
            self.known.insert((word, ty), item);
        }
        item
    }

    fn record_kind(&mut self, ty: TypeId, tag: u32) -> Result<Kind> {
        let (kind, names) = *self.kinds.entry((ty, tag)).or_insert_with(|| {
            let shape = shape_of(&self.types[ty], tag);
            if shape.variant.is_none() && shape.fields.is_empty() {
                return (Kind::Tuple, 0);
            }
            let names = shape.variant.iter().chain(&shape.fields).map(|name| name.len()).sum();
            let position = self.shapes.entry(shape).or_insert_with_key(|shape| {
                self.snapshot.shapes.push(shape.clone());
                self.snapshot.shapes.len() as u32 - 1
            });
            (Kind::Record(*position), names)
        });
        self.spend(0, names).map(|()| kind)
    }

    fn fieldless(&mut self, word: Word, ty: TypeId, kind: Kind) -> Item {
        match self.known.get(&(word, ty)) {
            Some(&known) => known,
            None if kind == Kind::Tuple => Item::Unit,
            None => self.add(word, ty, Node::Compound(kind, [].into())),
        }
    }

    fn data_type(&mut self, ty: TypeId) -> Result<Item> {
        if let Some(&known) = self.data_types.get(&ty) {
            return Ok(known);
        }
        let first = self.snapshot.nodes.len();
        let item = data_type::write(&mut self.snapshot, &self.types[ty]);
        self.data_types.insert(ty, item);
        let size = |node: &Node| if let Node::Text(text) = node { text.len() } else { 0 };
        let added = self.snapshot.nodes[first..].iter().map(|it| size_of::<Node>() + size(it));
        self.spend(0, added.sum()).map(|()| item)
    }

    fn opaque(&mut self, word: Word, ty: TypeId, name: &str) -> Result<Item, Stop> {
        let value = self.heap.opaque(word);
        let saved = match (&mut self.held, value) {
            (Some(held), _) => {
                held.push(value.clone());
                Item::Int(held.len() as i64 - 1)
            }
            _ if let Some(text) = value.save() => {
                self.spend(0, name.len() + text.len())?;
                self.snapshot.add(Node::Text(text.into()))
            }
            _ => return Err(Stop::Misfit(format!("it holds a `{name}`, which cannot be saved"))),
        };
        self.spend(SLOT_BYTES, 0)?;
        let name = self.snapshot.add(Node::Text(name.into()));
        Ok(self.add(word, ty, Node::Compound(Kind::Opaque, [name, saved].into())))
    }

    fn spend(&mut self, weight: usize, text: usize) -> Result<()> {
        (self.weight, self.text) = (self.weight + weight, self.text + text);
        let limit = self.heap.memory_limit();
        if self.weight > limit || self.snapshot.nodes.len() > i32::MAX as usize {
            let note = "large values that share most of their contents are each saved whole";
            let message = "the saved values would not fit the memory limit again";
            return Err(Error::new(Code::Memory, message).edit(|it| it.notes.push(note.into())));
        }
        if self.text / TEXT_PER_BYTE > limit {
            let message = format!(
                "with their names, the saved values take over {TEXT_PER_BYTE} times the memory limit"
            );
            return Err(Error::new(Code::Memory, message));
        }
        Ok(())
    }
}

impl Level {
    fn next_part(&mut self, heap: &Heap) -> Option<(Word, TypeId)> {
        let done = self.items.len();
        match self.kind {
            Kind::List => Some((heap.list(self.word).get(done)?, self.parts[0])),
            Kind::Map if done % 2 == 1 => {
                Some((heap.map(self.word).value_at(self.pair - 1), self.parts[1]))
            }
            Kind::Map | Kind::Set => {
                let position = heap.map(self.word).next_from(self.pair)?;
                self.pair = position + 1;
                Some((heap.map(self.word).key_at(position), self.parts[0]))
            }
            Kind::Data => (done == 1).then(|| (heap.data(self.word).0, self.parts[0])),
            _ => self.parts.get(done).map(|&ty| (heap.field(self.word, done), ty)),
        }
    }
}
