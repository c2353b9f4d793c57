//! Makes random types of plain data, and random values of them.
//!
//! Each value comes as a script's expression and as the JSON that serde's derives would write for
//! it. The JSON is worked out here, without the code under test.

use fastrand::Rng;
use serde_json::{Value as Json, json};

/// These include the names of the variants of `Option`, `Result` and `json::Value`, which must mean
/// nothing special in a script's own enum.
const VARIANTS: [&str; 11] =
    ["Null", "Bool", "Int", "Float", "String", "Array", "Object", "None", "Some", "Ok", "True"];
const FIELDS: [&str; 5] = ["start", "end", "inclusive", "name", "on"];
/// Most of these mean something else to YAML or to an enum if they are not treated as plain text.
const TEXTS: [&str; 9] = ["", "null", "true", "12", "1.10", "Null", "None", "a: b", "é\n\"q\""];

#[derive(Clone)]
pub enum Type {
    Unit,
    Bool,
    Int,
    Float,
    String,
    Bytes,
    Range,
    Json,
    Option(Box<Type>),
    Result(Box<[Type; 2]>),
    Tuple(Vec<Type>),
    List(Box<Type>),
    Set(Box<Type>),
    Map(Box<[Type; 2]>),
    Struct(String, Fields),
    Enum(String, Vec<(&'static str, Fields)>),
}

#[derive(Clone)]
pub enum Fields {
    Positional(Vec<Type>),
    Named(Vec<Type>),
}

pub struct Sample {
    pub code: String,
    pub json: Json,
}

pub struct Generator {
    rng: Rng,
    /// The structs and enums of the types so far.
    pub declarations: Vec<String>,
}

fn sample(code: impl Into<String>, json: Json) -> Sample {
    Sample { code: code.into(), json }
}

fn joined(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().map(|part| part + ", ").collect()
}

fn unzipped(samples: Vec<Sample>) -> (String, Json) {
    let (code, json): (Vec<_>, Vec<_>) = samples.into_iter().map(|it| (it.code, it.json)).unzip();
    (joined(code), json.into())
}

impl Type {
    pub fn text(&self) -> String {
        let applied = |name, types: &[Type]| {
            format!("{name}<{}>", types.iter().map(Type::text).collect::<Vec<_>>().join(", "))
        };
        match self {
            Type::Unit => "()".into(),
            Type::Bool => "Bool".into(),
            Type::Int => "Int".into(),
            Type::Float => "Float".into(),
            Type::String => "String".into(),
            Type::Bytes => "Bytes".into(),
            Type::Range => "Range".into(),
            Type::Json => "json::Value".into(),
            Type::Option(payload) => format!("Option<{}>", payload.text()),
            Type::List(element) => format!("List<{}>", element.text()),
            Type::Set(element) => format!("Set<{}>", element.text()),
            Type::Result(pair) => applied("Result", &**pair),
            Type::Map(pair) => applied("Map", &**pair),
            Type::Tuple(members) => format!("({})", joined(members.iter().map(Type::text))),
            Type::Struct(name, _) | Type::Enum(name, _) => name.clone(),
        }
    }

    fn is_text_key(&self) -> bool {
        match self {
            Type::Enum(_, variants) => variants.iter().all(|(_, it)| it.types().is_empty()),
            _ => matches!(self, Type::String | Type::Int | Type::Bool),
        }
    }
}

impl Fields {
    fn types(&self) -> &[Type] {
        let (Fields::Positional(types) | Fields::Named(types)) = self;
        types
    }

    /// Puts the types or the values of the fields in their brackets.
    fn text(&self, parts: impl Iterator<Item = String>) -> String {
        match self {
            Fields::Positional(types) if types.is_empty() => String::new(),
            Fields::Positional(_) => format!("({})", joined(parts)),
            Fields::Named(_) => {
                let named = FIELDS.iter().zip(parts).map(|(name, part)| format!("{name}: {part}"));
                format!(" {{ {} }}", joined(named))
            }
        }
    }

    fn declared(&self) -> String {
        self.text(self.types().iter().map(Type::text))
    }
}

impl Generator {
    pub fn new(seed: u64) -> Generator {
        Generator { rng: Rng::with_seed(seed), declarations: Vec::new() }
    }

    pub fn ty(&mut self, depth: u32) -> Type {
        let inner = depth.saturating_sub(1);
        match if depth == 0 { self.rng.u32(0..8) } else { self.rng.u32(5..20) } {
            0 => Type::Unit,
            1 => Type::Bool,
            2 => Type::Int,
            3 => Type::Float,
            4 => Type::String,
            5 => Type::Bytes,
            6 => Type::Range,
            7 => Type::Json,
            8 | 9 => Type::Option(Box::new(self.ty(inner))),
            10 => Type::Result(Box::new([self.ty(inner), self.ty(inner)])),
            11 => Type::Tuple(self.types(1, inner)),
            12 => Type::List(Box::new(self.ty(inner))),
            13 => Type::Set(Box::new(self.ty(inner))),
            14 | 15 => Type::Map(Box::new([self.ty(inner.min(1)), self.ty(inner)])),
            16 | 17 => self.structure(inner),
            _ => self.enumeration(inner),
        }
    }

    fn types(&mut self, at_least: usize, depth: u32) -> Vec<Type> {
        (0..self.rng.usize(at_least..4)).map(|_| self.ty(depth)).collect()
    }

    fn fields(&mut self, depth: u32) -> Fields {
        let types = self.types(0, depth);
        if self.rng.bool() { Fields::Named(types) } else { Fields::Positional(types) }
    }

    fn structure(&mut self, depth: u32) -> Type {
        let fields = self.fields(depth);
        let name = format!("S{}", self.declarations.len());
        self.declarations.push(format!("struct {name}{};", fields.declared()));
        Type::Struct(name, fields)
    }

    fn enumeration(&mut self, depth: u32) -> Type {
        let mut names = VARIANTS;
        let only = |ty| Fields::Positional(vec![ty]);
        let fields: Vec<Fields> = match self.rng.u32(0..4) {
            // It has the variants of `json::Value`, in their order.
            0 => std::iter::once(Fields::Positional(Vec::new()))
                .chain([Type::Bool, Type::Int, Type::Float, Type::String].map(only))
                .chain([self.ty(depth), self.ty(depth)].map(only))
                .collect(),
            1 => {
                self.rng.shuffle(&mut names);
                vec![Fields::Positional(Vec::new()); 3]
            }
            _ => {
                self.rng.shuffle(&mut names);
                (0..self.rng.usize(1..4)).map(|_| self.fields(depth)).collect()
            }
        };
        let variants: Vec<_> = names.into_iter().zip(fields).collect();
        let name = format!("E{}", self.declarations.len());
        let list = variants.iter().map(|(name, fields)| format!("{name}{}", fields.declared()));
        self.declarations.push(format!("enum {name} {{ {} }}", joined(list)));
        Type::Enum(name, variants)
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    pub fn value(&mut self, ty: &Type) -> Sample {
        match ty {
            Type::Unit => sample("()", Json::Null),
            Type::Bool => self.literal(&[true, false]),
            Type::Int => self.literal(&[0, 1, -7, 1 << 53 | 1, i64::MIN, i64::MAX]),
            Type::Float => self.literal(&[0.0, 1.0, -2.5, 0.1, 1e300, 5e-324]),
            Type::String => self.literal(&TEXTS),
            Type::Bytes => {
                let bytes = self.pick(&[&[][..], &[0, 255], &[104, 105]]);
                sample(format!("Bytes::from({bytes:?})"), json!(bytes))
            }
            Type::Range => {
                let (start, end, inclusive) =
                    (self.rng.i64(0..9), self.rng.i64(0..9), self.rng.bool());
                let code = format!("({start}..{}{end})", if inclusive { "=" } else { "" });
                sample(code, json!({ "start": start, "end": end, "inclusive": inclusive }))
            }
            Type::Json => self.json(),
            Type::Option(payload) => match self.value(payload) {
                // JSON cannot tell `None` from a `Some` whose payload is null.
                some if !some.json.is_null() && self.rng.u32(0..4) > 0 => {
                    sample(format!("Some({})", some.code), some.json)
                }
                _ => sample("None", Json::Null),
            },
            Type::Result(pair) => {
                let tag = self.rng.usize(0..2);
                let (name, payload) = (["Ok", "Err"][tag], self.value(&pair[tag]));
                sample(format!("{name}({})", payload.code), json!({ name: payload.json }))
            }
            Type::Tuple(members) => {
                let (code, json) = unzipped(members.iter().map(|it| self.value(it)).collect());
                sample(format!("({code})"), json)
            }
            Type::List(element) => {
                let (code, json) = unzipped(self.distinct(element));
                sample(format!("[{code}]"), json)
            }
            Type::Set(element) => {
                let (code, json) = unzipped(self.distinct(element));
                sample(format!("Set::<{}>::from([{code}])", element.text()), json)
            }
            Type::Map(pair) => self.map(&pair[0], &pair[1]),
            Type::Struct(name, fields) => self.payload(name, fields),
            Type::Enum(name, variants) => {
                let (variant, fields) = self.pick(variants);
                let Sample { code, json } = self.payload(&format!("{name}::{variant}"), &fields);
                let is_bare = fields.types().is_empty();
                sample(code, if is_bare { json!(variant) } else { json!({ variant: json }) })
            }
        }
    }

    fn literal<T: Clone + std::fmt::Debug + Into<Json>>(&mut self, choices: &[T]) -> Sample {
        let choice = self.pick(choices);
        sample(format!("{choice:?}"), choice.into())
    }

    /// A few values, of which no two are equal.
    fn distinct(&mut self, ty: &Type) -> Vec<Sample> {
        let mut values: Vec<Sample> = Vec::new();
        for _ in 0..self.rng.usize(0..3) {
            let value = self.value(ty);
            if values.iter().all(|other| !may_be_equal(&other.json, &value.json)) {
                values.push(value);
            }
        }
        values
    }

    fn map(&mut self, key: &Type, value: &Type) -> Sample {
        let entries: Vec<_> =
            self.distinct(key).into_iter().map(|it| (it, self.value(value))).collect();
        let code =
            joined(entries.iter().map(|(key, value)| format!("{}: {}", key.code, value.code)));
        let entries = entries.into_iter().map(|(key, value)| (key.json, value.json));
        let text = |key: Json| key.as_str().map_or_else(|| key.to_string(), str::to_owned);
        let json = match key.is_text_key() {
            true => Json::Object(entries.map(|(key, value)| (text(key), value)).collect()),
            false => entries.map(|(key, value)| json!([key, value])).collect(),
        };
        sample(format!("#{{{code}}}"), json)
    }

    fn payload(&mut self, constructor: &str, fields: &Fields) -> Sample {
        let values: Vec<Sample> = fields.types().iter().map(|ty| self.value(ty)).collect();
        let code = format!("{constructor}{}", fields.text(values.iter().map(|it| it.code.clone())));
        let mut values = values.into_iter().map(|it| it.json);
        let json = match (fields, values.len()) {
            (Fields::Positional(_), 1) => values.next().unwrap(),
            (Fields::Positional(_), 2..) => values.collect(),
            _ => Json::Object(FIELDS.map(String::from).into_iter().zip(values).collect()),
        };
        sample(code, json)
    }

    fn json(&mut self) -> Sample {
        let (variant, ty) = match self.rng.u32(0..7) {
            0 => return sample("json::Value::Null", Json::Null),
            1 => ("Bool", Type::Bool),
            2 => ("Int", Type::Int),
            3 => ("Float", Type::Float),
            4 => ("String", Type::String),
            5 => ("Array", Type::List(Box::new(Type::Json))),
            _ => ("Object", Type::Map(Box::new([Type::String, Type::Json]))),
        };
        let Sample { code, json } = self.value(&ty);
        sample(format!("json::Value::{variant}({code})"), json)
    }
}

/// Sets and maps are equal whatever their order, so this compares the sorted characters of the JSON.
fn may_be_equal(one: &Json, other: &Json) -> bool {
    let sorted = |json: &Json| {
        let mut bytes = json.to_string().into_bytes();
        bytes.sort_unstable();
        bytes
    };
    sorted(one) == sorted(other)
}
