//! Writes a value as JSON, with a work list, so that any depth will do.

use lozenge_lang::store::{Fault, Heap, Object, Type, Word};

use super::{Kind, Recogniser, names_members};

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

struct Encoder<'h> {
    heap: &'h Heap,
    out: String,
    pretty: bool,
    levels: Vec<Level>,
    recogniser: Recogniser,
}

pub fn encode(heap: &Heap, data: Word, pretty: bool) -> Result<String, Fault> {
    let (out, levels, recogniser) = Default::default();
    let mut encoder = Encoder { heap, out, pretty, levels, recogniser };
    encoder.value(data, Type::Data)?;
    while let Some(level) = encoder.levels.pop() {
        encoder.step(level)?;
    }
    Ok(encoder.out)
}

impl Encoder<'_> {
    fn write(&mut self, text: &str) -> Result<(), Fault> {
        self.heap.write(&mut self.out, text)
    }

    /// Writes a value that has no parts, or opens a level for one that has.
    fn value(&mut self, mut value: Word, mut ty: Type) -> Result<(), Fault> {
        let heap = self.heap;
        // Wrappers that leave no trace in JSON are peeled off here.
        loop {
            heap.meter.charge(2)?;
            (value, ty) = match &ty {
                Type::Data => (heap.data(value).0, heap.data(value).1.clone()),
                Type::Named { group, index, .. } => {
                    let (definition, tag) = (&group[*index as usize], heap.tag(value));
                    let variant = &definition.variants[tag as usize];
                    let is_bare = !definition.is_enum
                        || ty.option_payload().is_some()
                        || self.recogniser.is_value(&ty);
                    match (is_bare, variant.fields.len()) {
                        (true, 0) if definition.is_enum => {
                            debug_assert_eq!(tag, Kind::Null as u32);
                            return self.write("null");
                        }
                        (true, 0) => return self.write("{}"),
                        (false, 0) => return self.string(&variant.name),
                        (false, _) => return self.open(value, ty, Shape::Variant),
                        _ if variant.fields.name(0).is_some() => {
                            return self.open(value, ty, Shape::Object);
                        }
                        (true, 1) => (heap.field(value, 0), ty.part(tag, 0)?),
                        (true, _) => return self.open(value, ty, Shape::Array),
                    }
                }
                _ => return self.built_in(value, ty),
            };
        }
    }

    fn built_in(&mut self, value: Word, ty: Type) -> Result<(), Fault> {
        let heap = self.heap;
        match &ty {
            Type::Float if !value.as_float().is_finite() => self.write("null"),
            Type::Bool | Type::Int | Type::Float => heap.display(&mut self.out, value, &ty),
            Type::String => self.string(heap.str(value)),
            Type::Host(_) => self.string(&format!("{:?}", heap.opaque(value))),
            Type::Map(pair) if names_members(&pair[0]) => self.open(value, ty, Shape::Object),
            Type::Range => self.open(value, ty, Shape::Object),
            Type::Bytes | Type::Tuple(_) | Type::List(_) | Type::Set(_) | Type::Map(_) => {
                self.open(value, ty, Shape::Array)
            }
            _ => self.write("null"),
        }
    }

    fn open(&mut self, value: Word, ty: Type, shape: Shape) -> Result<(), Fault> {
        self.heap.ensure_depth(self.levels.len())?;
        self.levels.push(Level { value, ty, shape, next: 0 });
        self.write(if matches!(shape, Shape::Object | Shape::Variant) { "{" } else { "[" })
    }

    /// Writes the next part of a level, or closes it.
    fn step(&mut self, mut level: Level) -> Result<(), Fault> {
        let is_first = level.next == 0;
        let Some(index) = level.advance(self.heap) else {
            if !is_first {
                self.new_line(self.levels.len())?;
            }
            let is_object = matches!(level.shape, Shape::Object | Shape::Variant);
            return self.write(if is_object { "}" } else { "]" });
        };
        self.write(if is_first { "" } else { "," })?;
        let (value, ty, shape) = (level.value, level.ty.clone(), level.shape);
        self.levels.push(level);
        self.new_line(self.levels.len())?;
        self.part(value, ty, shape, index)
    }

    fn part(&mut self, value: Word, ty: Type, shape: Shape, index: usize) -> Result<(), Fault> {
        let heap = self.heap;
        match (heap.object(value.as_key()), shape) {
            (Object::List(list), _) => {
                self.value(list.get(index).unwrap_or_default(), ty.part(0, 0)?)
            }
            (Object::Bytes(bytes), _) => self.value(Word::int(bytes[index].into()), Type::Int),
            (Object::Map(map), Shape::Pair(at)) => {
                self.value([map.key_at(at), map.value_at(at)][index], ty.part(0, index)?)
            }
            (Object::Map(map), Shape::Object) => {
                self.key(map.key_at(index), &ty.part(0, 0)?)?;
                self.value(map.value_at(index), ty.part(0, 1)?)
            }
            (Object::Map(map), _) => match &ty {
                Type::Set(_) => self.value(map.key_at(index), ty.part(0, 0)?),
                _ => self.open(value, ty, Shape::Pair(index)),
            },
            _ => self.field(value, ty, shape, index),
        }
    }

    fn field(&mut self, value: Word, ty: Type, shape: Shape, index: usize) -> Result<(), Fault> {
        let record = self.heap.record(value);
        match ty.definition().map(|definition| &definition.variants[record.tag as usize]) {
            Some(variant) if shape == Shape::Variant => {
                self.name(&variant.name)?;
                if variant.fields.name(0).is_some() {
                    return self.open(value, ty, Shape::Object);
                } else if record.len() > 1 {
                    return self.open(value, ty, Shape::Array);
                }
            }
            Some(variant) => variant.fields.name(index).map_or(Ok(()), |name| self.name(name))?,
            None if shape == Shape::Object => self.name(super::decode::RANGE_FIELDS[index])?,
            None => {}
        }
        self.value(record.field(index), ty.part(record.tag, index)?)
    }

    fn key(&mut self, key: Word, ty: &Type) -> Result<(), Fault> {
        if matches!(ty, Type::String) {
            return self.name(self.heap.str(key));
        }
        let mut name = String::new();
        self.heap.display(&mut name, key, ty)?;
        self.name(&name)
    }

    fn name(&mut self, name: &str) -> Result<(), Fault> {
        self.string(name)?;
        self.write(if self.pretty { ": " } else { ":" })
    }

    fn string(&mut self, text: &str) -> Result<(), Fault> {
        self.write("\"")?;
        for piece in self.heap.meter.pieces(text) {
            let mut rest = piece?;
            while let Some(at) = rest.bytes().position(super::read::is_special) {
                self.heap.meter.charge(2)?;
                self.write(&rest[..at])?;
                match rest.as_bytes()[at] {
                    b'"' => self.write("\\\""),
                    b'\\' => self.write("\\\\"),
                    b'\n' => self.write("\\n"),
                    b'\r' => self.write("\\r"),
                    b'\t' => self.write("\\t"),
                    control => self.write(&format!("\\u{control:04x}")),
                }?;
                rest = &rest[at + 1..];
            }
            self.write(rest)?;
        }
        self.write("\"")
    }

    fn new_line(&mut self, depth: usize) -> Result<(), Fault> {
        if self.pretty {
            self.heap.meter.charge(depth as u64)?;
            self.write("\n")?;
            (0..depth).try_for_each(|_| self.write("  "))?;
        }
        Ok(())
    }
}

impl Level {
    /// The index or the position of the next part.
    fn advance(&mut self, heap: &Heap) -> Option<usize> {
        let below = |len: usize| Some(self.next).filter(|&next| next < len);
        let index = match (heap.object(self.value.as_key()), self.shape) {
            (_, Shape::Variant) => below(1),
            (_, Shape::Pair(_)) => below(2),
            (Object::Map(map), _) => map.next_from(self.next),
            (Object::List(list), _) => below(list.len()),
            (Object::Bytes(bytes), _) => below(bytes.len()),
            _ => below(heap.record(self.value).len()),
        }?;
        self.next = index + 1;
        Some(index)
    }
}
