//! Writes a value as JSON, with an explicit stack instead of recursion, so that any depth will do.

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

struct Encoder<'h> {
    heap: &'h Heap,
    out: String,
    pretty: bool,
    levels: Vec<Level>,
}

pub fn encode(heap: &Heap, data: Word, pretty: bool) -> Result<String, Fault> {
    let mut encoder = Encoder { heap, out: String::new(), pretty, levels: Vec::new() };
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
            (value, ty) = match (&ty, ty.mapping()) {
                (Type::Data, _) => (heap.data(value).0, heap.data(value).1.clone()),
                (_, None) => return self.built_in(value, ty),
                (_, Some(Mapping::Option(_) | Mapping::Json)) if !value.is_key() => {
                    return self.write("null");
                }
                (
                    _,
                    Some(Mapping::Option(_) | Mapping::Json | Mapping::Struct(Payload::Newtype)),
                ) => (heap.field(value, 0), heap.part_type(&ty, heap.tag(value), 0)?),
                (_, Some(Mapping::Struct(payload))) if payload.is_empty() => {
                    return self.write("{}");
                }
                (_, Some(Mapping::Struct(Payload::Named(_)))) => {
                    return self.open(value, ty, Shape::Object);
                }
                (_, Some(Mapping::Struct(_))) => return self.open(value, ty, Shape::Array),
                (_, Some(Mapping::Enum(definition))) => {
                    let tag = heap.tag(value);
                    if definition.payload(tag).is_empty() {
                        return self.string(definition.variant_name(tag));
                    }
                    return self.open(value, ty, Shape::Variant);
                }
            };
        }
    }

    fn built_in(&mut self, value: Word, ty: Type) -> Result<(), Fault> {
        let heap = self.heap;
        match &ty {
            Type::Float if !value.as_float().is_finite() => self.write("null"),
            Type::Bool | Type::Int | Type::Float => heap.display(&mut self.out, value, &ty),
            Type::String => self.string(heap.str(value)),
            Type::Host(_) => self.string(&heap.show_opaque(value)?),
            Type::Map(pair) if pair[0].is_text_key() => self.open(value, ty, Shape::Object),
            Type::Bytes | Type::List(_) | Type::Set(_) | Type::Map(_) => {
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
                    self.name(definition.variant_name(record.tag))?;
                }
                definition.payload(record.tag)
            }
            Some(Mapping::Struct(payload)) => payload,
            Some(Mapping::Option(_) | Mapping::Json) | None => Payload::Newtype,
        };
        match (payload, shape) {
            (Payload::Named(_), Shape::Variant) => return self.open(value, ty, Shape::Object),
            (Payload::Tuple(_), Shape::Variant) => return self.open(value, ty, Shape::Array),
            (Payload::Named(names), _) => self.name(names.get(index))?,
            _ => {}
        }
        self.value(record.field(index), self.heap.part_type(&ty, record.tag, index)?)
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
