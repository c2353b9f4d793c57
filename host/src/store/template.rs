//! Starts instances from a copy of another, in place of running their top level.
//!
//! Invariant: a copy has the same values, shared in the same way, as the original. So all that the
//! checker has found of the one holds for the other. Whatever ties an instance to its store or its host
//! cannot be copied like that, and is refused.

use std::fmt;
use std::sync::Arc;

use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir::VarId;
use lozenge_lang::store::{Contents, Fault, Heap, Key, Object, Opaque, Type, Word};
use lozenge_lang::vm::InstanceKey;
use slotmap::{Key as _, SecondaryMap};

use super::Store;
use crate::{Error, Grants, Instance, Result, Script};

/// A script together with the values that its top level has made, from which any number of stores and
/// threads can start instances. It is cheap to clone.
///
/// ```
/// use lozenge::{Engine, Grants, Store};
///
/// let engine = Engine::new();
/// let script = engine.compile("squares.loz", "
///     let squares = (0..1000).map(|n| n * n);
///     let mut calls = 0;
///     pub fn square(n: Int) -> (Int, Int) { calls += 1; (squares[n], calls) }
/// ")?;
/// let mut first = Store::new(&engine);
/// let instance = first.instantiate(&script, Grants::new())?;
/// let template = first.template(instance)?;
///
/// for n in [3, 4] {
///     let mut store = Store::new(&engine);
///     let plugin = store.instantiate_from(&template, Grants::new())?;
///     assert_eq!(plugin.call::<(i64, i64)>(&mut store, "square", (n,))?, (n * n, 1));
/// }
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone)]
pub struct Template(Arc<Image>);

struct Image {
    script: Script,
    /// Each comes after those that it holds, unless it is a cell.
    entries: Vec<Entry>,
    /// The position of each cell among the entries, with its content.
    contents: Vec<(usize, Part)>,
    globals: Vec<(VarId, Part)>,
}

#[derive(Clone, Copy)]
enum Part {
    Scalar(u64),
    /// A position among the entries.
    Entry(usize),
    /// What a function value has for the instance that made it.
    Instance,
}

enum Entry {
    Text(Box<str>),
    Bytes(Box<[u8]>),
    Scalars(Box<[u64]>),
    List(Box<[Part]>),
    Map(Box<[(Part, Part)]>),
    Record(u32, Box<[Part]>),
    Cell,
    Data(Part, Part),
    Description(Type),
    Opaque(Arc<dyn Opaque>),
}

impl Template {
    /// The script that its instances run.
    pub fn script(&self) -> &Script {
        &self.0.script
    }
}

impl fmt::Debug for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Template").field(&self.script().name()).finish()
    }
}

impl Store {
    /// Copies all of an instance's top-level variables as they are now, with their `Ref`s and closures.
    ///
    /// It fails with `state` if one of them holds a resource or a function of another instance, or if
    /// the host keeps a handler of the instance. A copy would have none of those.
    pub fn template(&mut self, instance: Instance) -> Result<Template> {
        let key = self.current(instance)?;
        self.as_call(|store| {
            store.sweep();
            let script = store.roots.scripts[key].clone();
            if store.inspector().handlers_of(key).next().is_some() {
                let message = "the host keeps a handler of this instance, and would have none of a copy";
                return Err(Error::new(Code::State, message).with_help(
                    "register handlers in a `pub fn`, and call that in each instance once it has started",
                ));
            }
            let (heap, interface) = (store.heap(), script.interface());
            let (entries, cells, positions) = Default::default();
            let mut copier = Copier { heap, instance: key, entries, cells, positions, bytes: 0 };
            let needs: foldhash::HashSet<VarId> = script.needs().iter().map(|it| it.var).collect();
            let (mut globals, mut contents) = (Vec::new(), Vec::new());
            let declared = interface.modules.values().flat_map(|it| interface.globals_of(it));
            for (var, global) in declared.filter(|(var, _)| !needs.contains(var)) {
                let word = store.machine.global(key, var).unwrap_or(Word::UNIT);
                let part = copier.whole(word, &mut contents).map_err(|stop| match stop {
                    Stop::Failed(fault) => fault.into(),
                    Stop::Tied(what) => {
                        let message = format!("`{}` holds {what}, which cannot be copied", global.name);
                        let help = "name a grant, or open what it leads to, in the functions that use it";
                        let refusal = lang::Diagnostic::error(Code::State, global.span, message);
                        script.refuse(refusal.with_help(help))
                    }
                })?;
                globals.push((var, part));
            }
            let entries = copier.entries;
            Ok(Template(Arc::new(Image { script: script.clone(), entries, contents, globals })))
        })
    }

    /// As [`Store::instantiate`], but the variables get copies of the template's values, and no script
    /// code runs. The limits on fuel and time do not apply.
    ///
    /// The instance has these grants, and none of the template's. But whatever the top level worked out
    /// from the template's grants is in the copy.
    pub fn instantiate_from(&mut self, template: &Template, grants: Grants) -> Result<Instance> {
        self.as_call(|store| {
            let image = &*template.0;
            store.heap_mut().meter.start(None, None);
            let key = store.admit_script(&image.script, grants, None)?;
            // The audit knows what a name reaches only if it has seen the name being bound.
            store.audit_plans.iter().for_each(|plans| plans.remove(key));
            let mut made = Made { words: Vec::with_capacity(image.entries.len()), instance: key };
            let heap = store.heap_mut();
            let built = image.entries.iter().try_for_each(|entry| made.add(heap, entry));
            if built.is_ok() {
                for &(cell, content) in &image.contents {
                    heap.cell_mut(made.words[cell]).value = heap.retain(made.word(content));
                }
                for &(var, part) in &image.globals {
                    store.machine.set_global(key, var, store.heap().retain(made.word(part)));
                }
                store.unfinished = None;
            }
            store.heap_mut().release_all(&made.words);
            Ok(built.map(|()| store.roots.owners[key])?)
        })
    }
}

enum Stop {
    /// What a value holds that cannot be copied.
    Tied(String),
    Failed(Fault),
}

/// Copies values out of a heap.
struct Copier<'h> {
    heap: &'h Heap,
    instance: InstanceKey,
    entries: Vec<Entry>,
    /// The cells whose contents are still to be copied.
    cells: Vec<Key>,
    positions: SecondaryMap<Key, usize>,
    /// The least memory that the entries take in a heap.
    bytes: usize,
}

impl Copier<'_> {
    /// Copies a value, and adds the contents of the cells that it reaches.
    fn whole(&mut self, word: Word, contents: &mut Vec<(usize, Part)>) -> Result<Part, Stop> {
        let part = self.value(word)?;
        while let Some(cell) = self.cells.pop() {
            contents.push((self.positions[cell], self.value(self.heap.cell(cell.into()).value)?));
        }
        Ok(part)
    }

    /// Every cycle runs through a cell, where this stops.
    fn value(&mut self, word: Word) -> Result<Part, Stop> {
        let mut pending: Vec<(Key, bool)> =
            word.key().map(|key| (key, false)).into_iter().collect();
        while let Some((key, has_parts)) = pending.pop() {
            if self.positions.contains_key(key) {
                continue;
            }
            if has_parts || matches!(self.heap.object(key), Object::Cell(_)) {
                let entry = self.entry(key)?;
                self.positions.insert(key, self.entries.len());
                self.entries.push(entry);
            } else {
                pending.push((key, true));
                self.heap.parts(key, |part| pending.push((part, false)));
            }
        }
        Ok(self.part(word))
    }

    fn part(&self, word: Word) -> Part {
        word.key().map_or(Part::Scalar(word.bits()), |key| Part::Entry(self.positions[key]))
    }

    /// The parts of the entry have been copied.
    fn entry(&mut self, key: Key) -> Result<Entry, Stop> {
        let heap = self.heap;
        let contents = heap.contents(key);
        // Slices of one buffer are each copied whole.
        self.bytes += match contents {
            Contents::Text(text) => text.len(),
            Contents::Bytes(bytes) => bytes.len(),
            Contents::List(list) => size_of_val(list.words()),
            Contents::Map(map) => map.len() * 2 * size_of::<u64>(),
            Contents::Other(_) => 0,
        };
        if self.bytes > heap.memory_limit() {
            return Err(Stop::Failed(heap.out_of_memory()));
        }
        Ok(match contents {
            Contents::Text(text) => Entry::Text(text.into()),
            Contents::Bytes(bytes) => Entry::Bytes(bytes.into()),
            Contents::List(list) if !list.holds_keys() => Entry::Scalars(list.words().into()),
            Contents::List(list) => Entry::List(list.iter().map(|it| self.part(it)).collect()),
            Contents::Map(map) => {
                Entry::Map(map.iter().map(|(key, it)| (self.part(key), self.part(it))).collect())
            }
            Contents::Other(Object::Cell(_)) => {
                self.cells.push(key);
                Entry::Cell
            }
            Contents::Other(&Object::Data { value, description }) => {
                Entry::Data(self.part(value), self.part(description.into()))
            }
            Contents::Other(Object::Type(ty)) => Entry::Description(ty.clone()),
            Contents::Other(Object::Opaque(value)) => Entry::Opaque(value.clone()),
            Contents::Other(&Object::Resource(resource)) => {
                let name = heap.resources.type_name(resource);
                return Err(Stop::Tied(format!("a resource of the type `{name}`")));
            }
            Contents::Other(object) => {
                let record = object.as_record().ok_or_else(|| Stop::Tied("a resource".into()))?;
                let mut fields: Box<[Part]> = record.fields().map(|it| self.part(it)).collect();
                match InstanceKey::of(heap, key.into()) {
                    Some(maker) if maker == self.instance => fields[0] = Part::Instance,
                    Some(_) => return Err(Stop::Tied("a function of another instance".into())),
                    None => {}
                }
                Entry::Record(record.tag, fields)
            }
        })
    }
}

/// The owned value of each entry so far, in the heap of a new instance.
struct Made {
    words: Vec<Word>,
    instance: InstanceKey,
}

impl Made {
    /// The result is borrowed.
    fn word(&self, part: Part) -> Word {
        match part {
            Part::Scalar(bits) => Word::scalar(bits),
            Part::Entry(position) => self.words[position],
            Part::Instance => Word::scalar(self.instance.data().as_ffi()),
        }
    }

    fn add(&mut self, heap: &mut Heap, entry: &Entry) -> Result<(), Fault> {
        let own = |heap: &Heap, part: Part| heap.retain(self.word(part));
        let all = |heap: &Heap, parts: &[Part]| -> smallvec::SmallVec<[Word; 8]> {
            parts.iter().map(|&part| own(heap, part)).collect()
        };
        let word = match entry {
            Entry::Text(text) => heap.new_string(text)?,
            Entry::Bytes(bytes) => heap.new_bytes(bytes)?,
            Entry::Scalars(words) => {
                let mut copy = heap.buffer(words.len())?;
                copy.extend_from_slice(words);
                heap.new_list_of_scalars(copy)?
            }
            Entry::List(parts) => heap.new_list_of(&all(heap, parts))?,
            Entry::Record(tag, fields) => heap.new_record(*tag, &all(heap, fields))?,
            Entry::Map(pairs) => {
                let mut map = heap.new_map()?;
                let filled = pairs.iter().try_for_each(|&(key, value)| {
                    heap.map_insert(&mut map, self.word(key), own(heap, value))
                        .map(|replaced| heap.release_all(replaced.as_slice()))
                });
                heap.or_release(filled, &[map]).map(|()| map)?
            }
            Entry::Cell => heap.new_cell(Word::UNIT)?,
            Entry::Data(value, ty) => heap.new_data(own(heap, *value), own(heap, *ty))?,
            Entry::Description(ty) => heap.new_type(ty.clone())?,
            Entry::Opaque(value) => heap.new_opaque(value.clone())?,
        };
        self.words.push(word);
        Ok(())
    }
}
