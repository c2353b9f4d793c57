//! Makes heap values of saved ones, at the types that a script has for them now.
//!
//! Invariant: a snapshot may come from anywhere, so each value is checked against its type as it is
//! made. Only the host's own function makes an opaque value, and only of text that was saved under
//! that type's name.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use lozenge_lang::hir::TypeView;
use lozenge_lang::store::{Heap, Mapping, Opaque, Type, Word};

use super::snapshot::{Item, Kind, Node, Shape, Snapshot};
use super::types::{TypeId, Types, anonymous, shape_of};
use super::{SLOT_BYTES, Stop, data_type, excerpt};
use crate::Engine;

/// Of a path to a part, at most this many of the last steps are shown.
const SHOWN_STEPS: usize = 12;

/// How the saved fields of one shape make those of one type.
struct Plan {
    tag: u32,
    /// For each field its name, and the position of its saved value. Without one it is `None`.
    fields: Vec<(Box<str>, Option<usize>)>,
    parts: Rc<[TypeId]>,
    /// The saved fields that the type lacks.
    lost: Vec<Box<str>>,
}

enum Making {
    List(TypeId),
    Set(TypeId),
    Map(TypeId, TypeId),
    Data(TypeId),
    Record(Rc<Plan>),
}

/// A value whose parts are being made.
struct Level<'a> {
    node: usize,
    ty: TypeId,
    making: Making,
    items: &'a [Item],
    /// How many of its parts have been begun.
    begun: usize,
    /// The fields so far. Or the collection, and then any key that waits for its value.
    owned: Vec<Word>,
}

/// What the values are made for.
#[derive(Clone, Copy)]
pub(super) struct Destination<'a> {
    pub(super) engine: &'a Engine,
    pub(super) program: TypeView<'a>,
    /// The opaque values that were not saved as text.
    pub(super) held: &'a [Arc<dyn Opaque>],
}

pub(super) struct Rebuild<'a> {
    pub(super) heap: &'a mut Heap,
    snapshot: &'a Snapshot,
    destination: Destination<'a>,
    types: Types,
    data_types: data_type::Reader<'a>,
    contents: HashMap<Item, TypeId>,
    plans: HashMap<(Kind, usize, TypeId), Rc<Plan>>,
    is_shared: Vec<bool>,
    /// The owned value of each shared node, and with no node the description of a type.
    made: HashMap<(Option<usize>, TypeId), Word>,
    levels: Vec<Level<'a>>,
    /// The paths to the fields that the latest value has lost, and the plans that lost them.
    lost: Vec<String>,
    reported: HashSet<*const Plan>,
}

impl<'a> Rebuild<'a> {
    pub(super) fn new(
        heap: &'a mut Heap,
        snapshot: &'a Snapshot,
        destination: Destination<'a>,
    ) -> Rebuild<'a> {
        let (types, contents, plans, made, levels, lost, reported) = Default::default();
        let data_types = data_type::Reader::new(snapshot, destination.program);
        let is_shared = snapshot.shared();
        Rebuild {
            heap,
            snapshot,
            destination,
            types,
            data_types,
            contents,
            plans,
            is_shared,
            made,
            levels,
            lost,
            reported,
        }
    }

    /// The owned value of the variable `name`, and the path to each saved field that it lacks.
    pub(super) fn variable(
        &mut self,
        name: &str,
        item: Item,
        ty: &Type,
    ) -> Result<(Word, Vec<String>), Stop> {
        let ty = self.types.id(ty);
        self.reported.clear();
        let made = self.value(item, ty).map_err(|stop| match stop {
            Stop::Misfit(what) => Stop::Misfit(format!("`{name}{}` {what}", self.path())),
            failure => failure,
        });
        let lost = self.lost.drain(..).map(|path| format!("{name}{path}")).collect();
        if made.is_err() {
            self.release();
        }
        Ok((made?, lost))
    }

    /// Lets go of all that it owns.
    pub(super) fn release(&mut self) {
        self.levels.drain(..).for_each(|level| self.heap.release_all(&level.owned));
        self.made.drain().for_each(|(_, word)| self.heap.release(word));
    }

    fn value(&mut self, item: Item, ty: TypeId) -> Result<Word, Stop> {
        let mut done = self.enter(item, ty)?;
        while let Some(level) = self.levels.last_mut() {
            if let Some(word) = done {
                level.take(self.heap, word)?;
            }
            done = match level.next_part() {
                Some((Some(item), ty)) => self.enter(item, ty)?,
                Some((None, _)) => Some(Word::NONE),
                None => self.levels.pop().map(|level| self.finish(level)).transpose()?,
            };
        }
        Ok(done.unwrap_or(Word::UNIT))
    }

    /// Makes a value, or else adds the level that will make its parts.
    fn enter(&mut self, item: Item, id: TypeId) -> Result<Option<Word>, Stop> {
        self.heap.meter.charge(1)?;
        let (snapshot, ty) = (self.snapshot, &self.types[id]);
        let node = match (item, ty) {
            (Item::Unit, Type::Unit) => return Ok(Some(Word::UNIT)),
            (Item::Bool(flag), Type::Bool) => return Ok(Some(Word::bool(flag))),
            (Item::Int(number), Type::Int) => return Ok(Some(Word::int(number))),
            (Item::Float(bits), Type::Float) => return Ok(Some(Word::scalar(bits))),
            (Item::Unit, Type::Named { .. }) => {
                let Plan { tag, fields, .. } = &*self.plan(item, Kind::Tuple, 0, id)?;
                return Ok(Some(self.heap.new_record_with(*tag, fields.len(), |_| Word::NONE)?));
            }
            (Item::Node(node), _) => node as usize,
            _ => return Err(self.misfit(item, id)),
        };
        if self.is_shared[node]
            && let Some(&known) = self.made.get(&(Some(node), id))
        {
            return Ok(Some(self.heap.retain(known)));
        }
        let leaf = match (&snapshot.nodes[node], ty) {
            (Node::Text(text), Type::String) => self.heap.new_string(text)?,
            (Node::Bytes(bytes), Type::Bytes) => self.heap.new_bytes(bytes)?,
            (Node::Compound(Kind::Opaque, items), Type::Host(name))
                if snapshot.text(items[0]) == Some(name) =>
            {
                self.opaque(&name.clone(), items[1])?
            }
            (Node::Compound(kind, items), _) => {
                return self.begin(node, *kind, items, id).map(|()| None);
            }
            _ => return Err(self.misfit(item, id)),
        };
        Ok(Some(self.remember(node, id, leaf)))
    }

    fn begin(
        &mut self,
        node: usize,
        kind: Kind,
        items: &'a [Item],
        ty: TypeId,
    ) -> Result<(), Stop> {
        // Each level will take a slot, so this bounds the depth before any of them is made.
        self.heap.ensure(self.levels.len() * SLOT_BYTES)?;
        let item = Item::Node(node as u32);
        let (making, owned) = match (kind, &self.types[ty]) {
            (Kind::List, Type::List(_)) => {
                (Making::List(self.types.parts(ty, 0)?[0]), vec![self.heap.new_list(items.len())?])
            }
            (Kind::Set, Type::Set(_)) => {
                (Making::Set(self.types.parts(ty, 0)?[0]), vec![self.heap.new_map()?])
            }
            (Kind::Map, Type::Map(_)) => {
                let parts = self.types.parts(ty, 0)?;
                (Making::Map(parts[0], parts[1]), vec![self.heap.new_map()?])
            }
            (Kind::Data, Type::Data) => (Making::Data(self.content_type(items[0])?), vec![]),
            (Kind::Range, Type::Range)
            | (Kind::Tuple, Type::Tuple(_))
            | (Kind::Tuple | Kind::Record(_), Type::Named { .. }) => {
                let plan = self.plan(item, kind, items.len(), ty)?;
                if !plan.lost.is_empty() && self.reported.insert(Rc::as_ptr(&plan)) {
                    let path = self.path();
                    self.lost.extend(plan.lost.iter().map(|field| format!("{path}.{field}")));
                }
                (Making::Record(plan), vec![])
            }
            _ => return Err(self.misfit(item, ty)),
        };
        self.levels.push(Level { node, ty, making, items, begun: 0, owned });
        Ok(())
    }

    fn finish(&mut self, Level { node, ty, making, owned, .. }: Level<'a>) -> Result<Word, Stop> {
        let word = match making {
            Making::Record(plan) => self.heap.new_record(plan.tag, &owned)?,
            Making::Data(content) => {
                let known = self.made.get(&(None, content)).copied();
                let made =
                    known.map_or_else(|| self.heap.new_type(self.types[content].clone()), Ok);
                let description = self.heap.or_release(made, &owned)?;
                self.made.insert((None, content), description);
                self.heap.new_data(owned[0], self.heap.retain(description))?
            }
            _ => owned[0],
        };
        Ok(self.remember(node, ty, word))
    }

    fn remember(&mut self, node: usize, ty: TypeId, word: Word) -> Word {
        if self.is_shared[node] {
            self.made.insert((Some(node), ty), self.heap.retain(word));
        }
        word
    }

    fn content_type(&mut self, saved: Item) -> Result<TypeId, Stop> {
        if let Some(&known) = self.contents.get(&saved) {
            return Ok(known);
        }
        let ty = self.data_types.read(saved);
        self.heap.meter.charge(self.data_types.parts as u64)?;
        let id = self.types.id(&ty.map_err(|what| Stop::Misfit(format!("was {what}")))?);
        self.contents.insert(saved, id);
        Ok(id)
    }

    fn opaque(&mut self, name: &str, saved: Item) -> Result<Word, Stop> {
        let Destination { engine, held, .. } = self.destination;
        if let Item::Int(position) = saved
            && let Some(value) = held.get(position as usize)
        {
            return Ok(self.heap.new_opaque(value.clone())?);
        }
        let refuse = |why: &str| {
            Stop::Misfit(format!("was a `{}`, which cannot be restored: {why}", excerpt(name)))
        };
        let text = self.snapshot.text(saved).ok_or_else(|| refuse("the host cannot read it"))?;
        // Compiling a pattern takes much fuel, but no more than its memory bounds.
        let fuel = self.heap.meter.fuel_left();
        self.heap.meter.start(None, None);
        let made = match engine.restorer(name) {
            Some(restore) => restore(self.heap, text),
            None => lozenge_stdlib::restore(self.heap, name, text),
        };
        self.heap.meter.start(fuel, None);
        made?.map_err(|why| refuse(&why))
    }

    fn plan(&mut self, item: Item, kind: Kind, count: usize, ty: TypeId) -> Result<Rc<Plan>, Stop> {
        if let Some(plan) = self.plans.get(&(kind, count, ty)) {
            return Ok(plan.clone());
        }
        self.heap.meter.charge(count as u64)?;
        let unnamed = Shape { variant: None, fields: [].into() };
        let saved = match kind {
            Kind::Record(shape) => &self.snapshot.shapes[shape as usize],
            _ => &unnamed,
        };
        let now = self.types[ty].clone();
        let tag = match (&saved.variant, now.definition().filter(|_| anonymous(&now).is_none())) {
            (Some(variant), Some(definition)) => definition.tag(variant),
            (None, Some(definition)) if definition.variants.is_empty() => None,
            _ => Some(0),
        };
        let shape = tag.map(|tag| shape_of(&now, tag)).filter(|it| it.variant == saved.variant);
        let (tag, shape) = tag.zip(shape).ok_or_else(|| self.misfit(item, ty))?;
        let parts = self.types.parts(ty, tag)?;
        let is_named = |shape: &Shape, count| shape.fields.len() == count;
        let mut positions: HashMap<&str, usize> =
            saved.fields.iter().enumerate().map(|(at, name)| (&**name, at)).collect();
        let fields = if is_named(saved, count) && is_named(&shape, parts.len()) {
            let field = |(name, &part): (Box<str>, &TypeId)| match positions.remove(&*name) {
                None if !matches!(self.types[part].mapping(), Some(Mapping::Option(_))) => {
                    let what = format!("has no saved field `{name}`, and that is not an `Option`");
                    Err(Stop::Misfit(what))
                }
                position => Ok((name, position)),
            };
            shape.fields.into_iter().zip(&*parts).map(field).collect::<Result<_, _>>()?
        } else if saved.fields.is_empty() && shape.fields.is_empty() && count == parts.len() {
            (0..count).map(|at| (at.to_string().into(), Some(at))).collect()
        } else {
            return Err(Stop::Misfit(format!("was saved with other fields than `{now}` has")));
        };
        let lost = saved.fields.iter().filter(|name| positions.contains_key(&***name));
        let lost = lost.map(|name| excerpt(name).into()).collect();
        let plan = Rc::new(Plan { tag, fields, parts, lost });
        self.plans.insert((kind, count, ty), plan.clone());
        Ok(plan)
    }

    fn misfit(&self, item: Item, ty: TypeId) -> Stop {
        let snapshot = self.snapshot;
        let quoted = |what: &str, name: &str| format!("{what} `{}`", excerpt(name));
        let was = match item {
            Item::Unit => "`()`".into(),
            Item::Bool(_) => quoted("a", "Bool"),
            Item::Int(_) => quoted("an", "Int"),
            Item::Float(_) => quoted("a", "Float"),
            Item::Node(node) => match &snapshot.nodes[node as usize] {
                Node::Text(_) => quoted("a", "String"),
                Node::Bytes(_) => "`Bytes`".into(),
                Node::Compound(kind, items) => match kind {
                    Kind::List => quoted("a", "List"),
                    Kind::Set => quoted("a", "Set"),
                    Kind::Map => quoted("a", "Map"),
                    Kind::Range => quoted("a", "Range"),
                    Kind::Ref => quoted("a", "Ref"),
                    Kind::Data => quoted("a", "Data"),
                    Kind::Tuple => "a tuple".into(),
                    Kind::Opaque => quoted("a", snapshot.text(items[0]).unwrap_or_default()),
                    Kind::Record(shape) => match &snapshot.shapes[*shape as usize].variant {
                        Some(variant) => quoted("the variant", variant),
                        None => "a struct".into(),
                    },
                },
            },
        };
        Stop::Misfit(format!("was {was}, which does not fit `{}`", self.types[ty]))
    }

    /// The way from the variable to the part that is being made, as in `.party[..].name`.
    fn path(&self) -> String {
        let skipped = self.levels.len().saturating_sub(SHOWN_STEPS);
        let steps = self.levels[skipped..].iter().map(|level| match &level.making {
            Making::Record(plan) => format!(".{}", plan.fields[level.begun - 1].0),
            Making::Data(_) => String::new(),
            _ => "[..]".into(),
        });
        (skipped > 0).then(|| "..".to_owned()).into_iter().chain(steps).collect()
    }
}

impl Level<'_> {
    /// The next saved part, if there is one, with its type.
    fn next_part(&mut self) -> Option<(Option<Item>, TypeId)> {
        let at = self.begun;
        let (position, ty) = match &self.making {
            Making::Record(plan) => (plan.fields.get(at)?.1, plan.parts[at]),
            Making::Data(content) => ((at == 0).then_some(Some(1))?, *content),
            _ if at == self.items.len() => return None,
            Making::Map(_, value) if at % 2 == 1 => (Some(at), *value),
            Making::List(part) | Making::Set(part) | Making::Map(part, _) => (Some(at), *part),
        };
        self.begun += 1;
        Some((position.map(|position| self.items[position]), ty))
    }

    /// Takes the part that was begun last.
    fn take(&mut self, heap: &mut Heap, part: Word) -> Result<(), Stop> {
        let (key, value) = match self.making {
            Making::List(_) => return Ok(heap.list_push(&mut self.owned[0], part)?),
            Making::Set(_) => (part, Word::UNIT),
            Making::Map(..) if let Some(key) = self.owned.drain(1..).next() => (key, part),
            _ => {
                self.owned.push(part);
                return Ok(());
            }
        };
        let replaced = heap.map_insert(&mut self.owned[0], key, value);
        heap.release(key);
        replaced?.map_or(Ok(()), |replaced| {
            heap.release(replaced);
            Err(Stop::Misfit("has two keys that are now equal".into()))
        })
    }
}
