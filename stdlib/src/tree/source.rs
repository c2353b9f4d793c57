//! Reads a tree as a value of a given type.

use lozenge_lang::store::{CompactString, Fault, Heap, JsonKind, Type, Word};

use super::{Kind, Meaning, Node};
use crate::data::{self, Error, Source, shown, whole_number};
use crate::text_form::quoted;

/// Whether a format says of each scalar what it is, or leaves that to the type that reads it.
#[derive(Clone, Copy, PartialEq)]
pub enum Scalars {
    #[cfg(feature = "toml")]
    Typed,
    Untyped,
}

/// Gives the tree of a text, and the memory that it holds.
type ReadTree = fn(&Heap, &str) -> Result<(Node, usize), Error>;

pub fn decode(
    heap: &mut Heap,
    text: Word,
    ty: &Type,
    scalars: Scalars,
    read: ReadTree,
) -> Result<Result<Word, String>, Fault> {
    fn unmarked(heap: &Heap, text: Word) -> &str {
        heap.str(text).strip_prefix('\u{feff}').unwrap_or(heap.str(text))
    }
    let value = read(heap, unmarked(heap, text)).and_then(|(tree, bytes)| {
        heap.charge(bytes)?;
        let value = data::decode(&mut Reader { heap, node: &tree, scalars }, ty);
        heap.refund(bytes);
        value
    });
    value.map(Ok).or_else(|error| error.explain(heap, unmarked(heap, text)).map(Err))
}

struct Reader<'a> {
    heap: &'a mut Heap,
    node: &'a Node,
    scalars: Scalars,
}

enum Items<'a> {
    List(std::slice::Iter<'a, Node>),
    Map(std::slice::Iter<'a, (Node, Node)>),
}

impl Reader<'_> {
    /// The whole number that a scalar is, which in YAML may have leading zeros or `_` in it.
    fn whole(&self) -> Result<Option<i128>, Fault> {
        self.heap.meter.charge_text(self.node.name())?;
        Ok(match self.node.meaning() {
            Some(Meaning::Int(number)) => Some(number),
            Some(Meaning::Text) if self.scalars == Scalars::Untyped => self.node.integer().ok(),
            _ => None,
        })
    }

    /// Whether it is a whole number that an `Int` cannot hold, and that a `Float` would round.
    fn is_too_large(&self) -> bool {
        let text = self.node.name();
        match self.node.meaning() {
            Some(Meaning::Int(number)) => i64::try_from(number).is_err(),
            Some(Meaning::Float(number)) if number.abs() >= i64::MAX as f64 => {
                text.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit())
            }
            _ => false,
        }
    }

    fn unfit(&self, why: &str) -> Error {
        Error::at(self.at(), format!("{} {why}", shown(self.node.name())))
    }
}

impl<'a> Source for Reader<'a> {
    type Mark = &'a Node;
    type Items = Items<'a>;
    const MAY_REPEAT_KEYS: bool = false;

    fn heap(&mut self) -> &mut Heap {
        self.heap
    }

    fn at(&self) -> usize {
        self.node.span.start as usize
    }

    fn mark(&self) -> &'a Node {
        self.node
    }

    fn seek(&mut self, node: &'a Node) {
        self.node = node;
    }

    fn kind(&mut self) -> Result<JsonKind, Error> {
        self.heap.meter.charge(2)?;
        Ok(match &self.node.kind {
            Kind::List(_) => JsonKind::Array,
            Kind::Map(_) => JsonKind::Object,
            Kind::Scalar { .. } if self.is_too_large() => JsonKind::String,
            Kind::Scalar { meaning, .. } => match meaning {
                Meaning::Null => JsonKind::Null,
                Meaning::Bool(_) => JsonKind::Bool,
                Meaning::Int(_) | Meaning::Float(_) => JsonKind::Int,
                Meaning::Text | Meaning::Quoted => JsonKind::String,
            },
        })
    }

    fn expected(&self, wanted: &str) -> Error {
        let found = match &self.node.kind {
            Kind::List(_) => "a list".into(),
            Kind::Map(_) => "keys and values".into(),
            Kind::Scalar { meaning: Meaning::Null, .. } => "nothing".into(),
            Kind::Scalar { text, meaning: Meaning::Text | Meaning::Quoted } => {
                format!("the text {}", quoted(text))
            }
            Kind::Scalar { text, .. } => format!("`{}`", shown(text)),
        };
        Error::at(self.at(), format!("expected {wanted}, found {found}"))
    }

    fn null(&mut self) -> Result<bool, Error> {
        Ok(self.node.is_null())
    }

    fn boolean(&mut self) -> Result<bool, Error> {
        match self.node.meaning() {
            Some(Meaning::Bool(truth)) => Ok(truth),
            _ => Err(self.expected("`true` or `false`")),
        }
    }

    fn integer(&mut self) -> Result<i64, Error> {
        match (self.whole()?, self.node.meaning()) {
            (Some(number), _) => number.try_into().map_err(|_| self.unfit("is too large")),
            (_, Some(Meaning::Float(number))) if number.is_finite() => {
                whole_number(self.node.name().trim_start_matches('+'))
                    .map_err(|why| self.unfit(why))
            }
            _ => Err(self.expected("an integer")),
        }
    }

    fn float(&mut self) -> Result<f64, Error> {
        match self.node.meaning() {
            Some(Meaning::Float(number)) => Ok(number),
            _ => self.whole()?.map(|number| number as f64).ok_or_else(|| self.expected("a number")),
        }
    }

    fn number(&mut self) -> Result<(JsonKind, Word), Error> {
        match self.whole()?.map(i64::try_from) {
            Some(Ok(number)) => Ok((JsonKind::Int, Word::int(number))),
            _ => Ok((JsonKind::Float, Word::float(self.float()?))),
        }
    }

    /// YAML takes the word `Null` for nothing, but an enum may have a variant of that name.
    fn name(&mut self, wanted: &str) -> Result<CompactString, Error> {
        match &self.node.kind {
            Kind::Scalar { text, meaning } if *meaning != Meaning::Null || text == "Null" => {
                Ok(self.heap.copy_str(text)?)
            }
            _ => Err(self.expected(wanted)),
        }
    }

    fn string(&mut self) -> Result<CompactString, Error> {
        match self.node.meaning() {
            Some(Meaning::Text | Meaning::Quoted) => self.name("a string"),
            Some(meaning) if meaning != Meaning::Null && self.scalars == Scalars::Untyped => {
                self.name("a string")
            }
            _ => Err(self.expected("a string")),
        }
    }

    /// A key with nothing after it has no items.
    fn open(&mut self, kind: JsonKind) -> Result<Items<'a>, Error> {
        match (&self.node.kind, kind) {
            (Kind::List(items), JsonKind::Array) => Ok(Items::List(items.iter())),
            (Kind::Map(entries), JsonKind::Object) => Ok(Items::Map(entries.iter())),
            _ if self.node.is_null() => Ok(Items::List([].iter())),
            (_, JsonKind::Array) => Err(self.expected("a list")),
            _ => Err(self.expected("keys and values")),
        }
    }

    fn next_element(&mut self, items: &mut Items<'a>) -> Result<bool, Error> {
        let Items::List(items) = items else { return Ok(false) };
        Ok(items.next().map(|item| self.node = item).is_some())
    }

    fn next_member(
        &mut self,
        items: &mut Items<'a>,
    ) -> Result<Option<(CompactString, usize)>, Error> {
        let Items::Map(entries) = items else { return Ok(None) };
        let Some((key, value)) = entries.next() else { return Ok(None) };
        self.node = value;
        self.heap.meter.charge(2)?;
        Ok(Some((self.heap.copy_str(key.name())?, key.span.start as usize)))
    }

    fn skip_scalar(&mut self) -> Result<(), Error> {
        Ok(())
    }
}
