//! Walks a value for a format, with an explicit stack instead of recursion, so that any depth will do.

use lozenge_lang::store::{Contents, Fault, Heap, Mapping, Payload, Type, Word};

/// An array or an object that is being written.
struct Level {
    value: Word,
    ty: Type,
    shape: Shape,
    next: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// The elements, members or fields, as an array.
    Array,
    /// The pairs of a map, or named fields, as an object.
    Object,
    /// The object around a variant, whose one member is its fields.
    Variant,
    /// One pair of a map, by its position, as an array.
    Pair(usize),
}

/// Writes a format. `depth` counts the arrays and objects that are open around a thing.
pub trait Sink {
    fn null(&mut self) -> Result<(), Fault>;
    /// A `Bool`, an `Int`, a `Float`, or a value of the host's.
    fn scalar(&mut self, value: Word, ty: &Type) -> Result<(), Fault>;
    fn string(&mut self, text: &str) -> Result<(), Fault>;
    fn open(&mut self, is_object: bool) -> Result<(), Fault>;
    /// Begins an element or a member.
    fn item(&mut self, is_object: bool, is_first: bool, depth: usize) -> Result<(), Fault>;
    fn name(&mut self, name: &str) -> Result<(), Fault>;
    fn close(&mut self, is_object: bool, is_empty: bool, depth: usize) -> Result<(), Fault>;
}

struct Encoder<'h, S> {
    heap: &'h Heap,
    sink: &'h mut S,
    levels: Vec<Level>,
}

/// `data` is a borrowed `Data`.
pub fn encode(heap: &Heap, data: Word, sink: &mut impl Sink) -> Result<(), Fault> {
    let mut encoder = Encoder { heap, sink, levels: Vec::new() };
    encoder.value(data, Type::Data)?;
    while let Some(level) = encoder.levels.pop() {
        encoder.step(level)?;
    }
    Ok(())
}

impl Shape {
    fn is_object(self) -> bool {
        matches!(self, Shape::Object | Shape::Variant)
    }
}

impl<S: Sink> Encoder<'_, S> {
    /// Writes a value that has no parts, or opens a level for one that has.
    fn value(&mut self, mut value: Word, mut ty: Type) -> Result<(), Fault> {
        let heap = self.heap;
        // Wrappers that leave no trace are peeled off here.
        loop {
            heap.meter.charge(2)?;
            (value, ty) = match (&ty, ty.mapping()) {
                (Type::Data, _) => (heap.data(value).0, heap.data(value).1.clone()),
                (_, None) => return self.built_in(value, ty),
                (_, Some(Mapping::Option(_) | Mapping::Json)) if !value.is_key() => {
                    return self.sink.null();
                }
                (
                    _,
                    Some(Mapping::Option(_) | Mapping::Json | Mapping::Struct(Payload::Newtype)),
                ) => (heap.field(value, 0), heap.part_type(&ty, heap.tag(value), 0)?),
                (_, Some(Mapping::Struct(payload))) if payload.is_empty() => {
                    self.sink.open(true)?;
                    return self.sink.close(true, true, self.levels.len());
                }
                (_, Some(Mapping::Struct(Payload::Named(_)))) => {
                    return self.open(value, ty, Shape::Object);
                }
                (_, Some(Mapping::Struct(_))) => return self.open(value, ty, Shape::Array),
                (_, Some(Mapping::Enum(definition))) => {
                    let tag = heap.tag(value);
                    if definition.payload(tag).is_empty() {
                        return self.sink.string(definition.variant_name(tag));
                    }
                    return self.open(value, ty, Shape::Variant);
                }
            };
        }
    }

    fn built_in(&mut self, value: Word, ty: Type) -> Result<(), Fault> {
        let heap = self.heap;
        match &ty {
            Type::Bool | Type::Int | Type::Float | Type::Host(_) => self.sink.scalar(value, &ty),
            Type::String => self.sink.string(heap.str(value)),
            Type::Map(pair) if pair[0].is_text_key() => self.open(value, ty, Shape::Object),
            Type::Bytes | Type::List(_) | Type::Set(_) | Type::Map(_) => {
                self.open(value, ty, Shape::Array)
            }
            _ => self.sink.null(),
        }
    }

    fn open(&mut self, value: Word, ty: Type, shape: Shape) -> Result<(), Fault> {
        self.heap.ensure_depth(self.levels.len())?;
        self.levels.push(Level { value, ty, shape, next: 0 });
        self.sink.open(shape.is_object())
    }

    /// Writes the next part of a level, or closes it.
    fn step(&mut self, mut level: Level) -> Result<(), Fault> {
        let is_first = level.next == 0;
        let Some(index) = level.advance(self.heap) else {
            return self.sink.close(level.shape.is_object(), is_first, self.levels.len());
        };
        let (value, ty, shape) = (level.value, level.ty.clone(), level.shape);
        self.levels.push(level);
        self.sink.item(shape.is_object(), is_first, self.levels.len())?;
        self.part(value, ty, shape, index)
    }

    fn part(&mut self, value: Word, ty: Type, shape: Shape, index: usize) -> Result<(), Fault> {
        let heap = self.heap;
        match (heap.contents(value.as_key()), shape) {
            (Contents::List(list), _) => {
                self.value(list.get(index).unwrap_or_default(), ty.part(0, 0)?)
            }
            (Contents::Bytes(bytes), _) => self.value(Word::int(bytes[index].into()), Type::Int),
            (Contents::Map(map), Shape::Pair(at)) => {
                self.value([map.key_at(at), map.value_at(at)][index], ty.part(0, index)?)
            }
            (Contents::Map(map), Shape::Object) => {
                self.key(map.key_at(index), &ty.part(0, 0)?)?;
                self.value(map.value_at(index), ty.part(0, 1)?)
            }
            (Contents::Map(map), _) => match &ty {
                Type::Set(_) => self.value(map.key_at(index), ty.part(0, 0)?),
                _ => self.open(value, ty, Shape::Pair(index)),
            },
            _ => self.field(value, ty, shape, index),
        }
    }

    fn field(&mut self, value: Word, ty: Type, shape: Shape, index: usize) -> Result<(), Fault> {
        let record = self.heap.record(value);
        let payload = match ty.mapping() {
            Some(Mapping::Enum(definition)) => {
                if shape == Shape::Variant {
                    self.sink.name(definition.variant_name(record.tag))?;
                }
                definition.payload(record.tag)
            }
            Some(Mapping::Struct(payload)) => payload,
            Some(Mapping::Option(_) | Mapping::Json) | None => Payload::Newtype,
        };
        match (payload, shape) {
            (Payload::Named(_), Shape::Variant) => return self.open(value, ty, Shape::Object),
            (Payload::Tuple(_), Shape::Variant) => return self.open(value, ty, Shape::Array),
            (Payload::Named(names), _) => self.sink.name(names.get(index))?,
            _ => {}
        }
        self.value(record.field(index), self.heap.part_type(&ty, record.tag, index)?)
    }

    fn key(&mut self, key: Word, ty: &Type) -> Result<(), Fault> {
        if matches!(ty, Type::String) {
            return self.sink.name(self.heap.str(key));
        }
        let mut name = String::new();
        self.heap.display(&mut name, key, ty)?;
        self.sink.name(&name)
    }
}

impl Level {
    /// The index or the position of the next part.
    fn advance(&mut self, heap: &Heap) -> Option<usize> {
        let below = |len: usize| Some(self.next).filter(|&next| next < len);
        let index = match (heap.contents(self.value.as_key()), self.shape) {
            (_, Shape::Variant) => below(1),
            (_, Shape::Pair(_)) => below(2),
            (Contents::Map(map), _) => map.next_from(self.next),
            (Contents::List(list), _) => below(list.len()),
            (Contents::Bytes(bytes), _) => below(bytes.len()),
            _ => below(heap.record(self.value).len()),
        }?;
        self.next = index + 1;
        Some(index)
    }
}
