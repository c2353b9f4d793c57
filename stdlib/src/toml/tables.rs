//! Builds a document from its headers, keys and values.
//!
//! The toml crate has these rules too, but applies them to a whole text in one step, which cannot be
//! charged for or stopped at a deadline. A property test holds this module against it.
//!
//! Invariant: as TOML demands, each key and each table is defined once.

use std::collections::HashMap;

use lozenge_lang::source::Span;
use lozenge_lang::store::{Fault, Heap};

use super::{MAX_DEPTH, too_deep};
use crate::data::Error;
use crate::text_form::quoted;
use crate::tree::{Kind, Node};

/// What one key or value takes in the tables, in their index and in the tree, beside its text.
const BYTES_PER_NODE: usize = 4 * size_of::<Node>();

/// How a table came to be, which decides what may add to it later.
#[derive(Clone, Copy, Default, PartialEq)]
enum Origin {
    /// The header of a table inside it.
    #[default]
    Implied,
    Header,
    DottedKey,
    Braces,
}

#[derive(Default)]
struct Table {
    span: Span,
    origin: Origin,
    depth: usize,
    entries: Vec<(Node, Item)>,
}

/// A table is its position among all the tables.
enum Item {
    Scalar(Node),
    Table(usize),
    Array(Span, Vec<Item>),
    /// The tables of a `[[header]]`.
    Tables(Span, Vec<usize>),
}

/// An array or a table in braces that is being read.
struct Open {
    item: Item,
    depth: usize,
    /// The table that it will join, with its key there. In an array it has none.
    slot: Option<(usize, Node)>,
}

pub struct Tables<'h> {
    heap: &'h Heap,
    tables: Vec<Table>,
    /// The position of each key among the entries of its table.
    index: HashMap<(usize, Box<str>), usize>,
    /// The table of the latest header.
    current: usize,
    open: Vec<Open>,
    /// The parts of the dotted key that is being read.
    keys: Vec<Node>,
    bytes: usize,
    /// The memory that the parser holds meanwhile.
    pub beside: usize,
}

fn defined_twice(key: &Node) -> Error {
    Error::at(key.span.start as usize, format!("the key {} is defined twice", quoted(key.name())))
}

impl<'h> Tables<'h> {
    pub fn new(heap: &'h Heap) -> Tables<'h> {
        let (index, open, keys) = Default::default();
        Tables {
            heap,
            tables: vec![Table::default()],
            index,
            current: 0,
            open,
            keys,
            bytes: 0,
            beside: 0,
        }
    }

    /// Pays for one more node, with a text of that length.
    pub fn hold(&mut self, text: usize) -> Result<(), Fault> {
        self.bytes += BYTES_PER_NODE + 2 * text;
        self.heap.meter.charge(6)?;
        self.heap.ensure(self.bytes + self.beside)
    }

    fn new_table(&mut self, span: Span, origin: Origin, depth: usize) -> Result<usize, Error> {
        self.hold(0)?;
        if depth > MAX_DEPTH {
            return Err(Error::at(span.start as usize, too_deep()));
        }
        self.tables.push(Table { span, origin, depth, entries: Vec::new() });
        Ok(self.tables.len() - 1)
    }

    fn find(&mut self, table: usize, key: &Node) -> Option<&mut Item> {
        let position = *self.index.get(&(table, key.name().into()))?;
        Some(&mut self.tables[table].entries[position].1)
    }

    fn insert(&mut self, table: usize, key: Node, item: Item) {
        let entries = &mut self.tables[table].entries;
        self.index.insert((table, key.name().into()), entries.len());
        // Most tables are small, and a vector would begin with room for four.
        entries.reserve_exact(usize::from(entries.is_empty()));
        entries.push((key, item));
    }

    pub fn key(&mut self, key: Node) -> Result<(), Error> {
        if self.keys.len() > MAX_DEPTH {
            return Err(Error::at(key.span.start as usize, too_deep()));
        }
        self.keys.push(key);
        Ok(())
    }

    /// Follows all but the last part of the key from `table`, and makes the tables that are not there.
    fn descend(
        &mut self,
        mut table: usize,
        origin: Origin,
    ) -> Result<Option<(usize, Node)>, Error> {
        let mut keys = std::mem::take(&mut self.keys);
        let Some(last) = keys.pop() else { return Ok(None) };
        for key in keys {
            let is_header = origin == Origin::Implied;
            table = match self.find(table, &key) {
                Some(&mut Item::Table(inner)) => match &mut self.tables[inner].origin {
                    Origin::Braces => return Err(defined_twice(&key)),
                    Origin::Header if !is_header => return Err(defined_twice(&key)),
                    known => {
                        *known = if is_header { *known } else { origin };
                        inner
                    }
                },
                Some(Item::Tables(_, tables)) if is_header => tables[tables.len() - 1],
                Some(_) => return Err(defined_twice(&key)),
                None => {
                    let inner = self.new_table(key.span, origin, self.tables[table].depth + 1)?;
                    self.insert(table, key, Item::Table(inner));
                    inner
                }
            };
        }
        Ok(Some((table, last)))
    }

    /// Ends a `[header]`, or a `[[header]]` that adds to an array.
    pub fn header(&mut self, is_array: bool) -> Result<(), Error> {
        let Some((parent, key)) = self.descend(0, Origin::Implied)? else { return Ok(()) };
        let (span, depth) = (key.span, self.tables[parent].depth + 1 + usize::from(is_array));
        let new = self.new_table(span, Origin::Header, depth)?;
        self.current = new;
        match (self.find(parent, &key), is_array) {
            (None, true) => self.insert(parent, key, Item::Tables(span, vec![new])),
            (None, false) => self.insert(parent, key, Item::Table(new)),
            (Some(Item::Tables(_, tables)), true) => tables.push(new),
            (Some(&mut Item::Table(old)), false) => {
                if std::mem::replace(&mut self.tables[old].origin, Origin::Header)
                    != Origin::Implied
                {
                    return Err(defined_twice(&key));
                }
                self.current = old;
            }
            _ => return Err(defined_twice(&key)),
        }
        Ok(())
    }

    /// Where the value that begins now belongs, and how deep it lies.
    fn slot(&mut self) -> Result<(Option<(usize, Node)>, usize), Error> {
        let table = match self.open.last() {
            Some(&Open { item: Item::Table(table), .. }) => table,
            Some(array) => return Ok((None, array.depth + 1)),
            None => self.current,
        };
        let Some((table, key)) = self.descend(table, Origin::DottedKey)? else {
            return Ok((None, self.open.len() + 1));
        };
        match self.find(table, &key) {
            Some(_) => Err(defined_twice(&key)),
            None => Ok((Some((table, key)), self.tables[table].depth + 1)),
        }
    }

    fn put(&mut self, slot: Option<(usize, Node)>, item: Item) {
        match (slot, self.open.last_mut()) {
            (Some((table, key)), _) => self.insert(table, key, item),
            (None, Some(Open { item: Item::Array(_, items), .. })) => items.push(item),
            // A value without a key is a mistake of syntax, which the parser reports.
            (None, _) => {}
        }
    }

    pub fn scalar(&mut self, scalar: Node) -> Result<(), Error> {
        self.slot().map(|(slot, _)| self.put(slot, Item::Scalar(scalar)))
    }

    pub fn open(&mut self, span: Span, is_table: bool) -> Result<(), Error> {
        let (slot, depth) = self.slot()?;
        let table = self.new_table(span, Origin::Braces, depth)?;
        let item = if is_table { Item::Table(table) } else { Item::Array(span, Vec::new()) };
        self.open.push(Open { item, depth, slot });
        Ok(())
    }

    pub fn close(&mut self) -> Result<(), Error> {
        if let Some(Open { item, slot, .. }) = self.open.pop() {
            self.put(slot, item);
        }
        Ok(())
    }

    /// The tree, and the memory that it holds.
    pub fn finish(mut self) -> Result<(Node, usize), Error> {
        Ok((self.node(Item::Table(0))?, self.bytes))
    }

    fn node(&mut self, item: Item) -> Result<Node, Fault> {
        self.heap.meter.charge(2)?;
        let (span, kind) = match item {
            Item::Scalar(node) => return Ok(node),
            Item::Table(table) => {
                let Table { span, entries, .. } = std::mem::take(&mut self.tables[table]);
                let entries = entries.into_iter().map(|(key, item)| Ok((key, self.node(item)?)));
                (span, Kind::Map(entries.collect::<Result<_, Fault>>()?))
            }
            Item::Array(span, items) => (
                span,
                Kind::List(items.into_iter().map(|it| self.node(it)).collect::<Result<_, _>>()?),
            ),
            Item::Tables(span, tables) => {
                let tables = tables.into_iter().map(|table| self.node(Item::Table(table)));
                (span, Kind::List(tables.collect::<Result<_, _>>()?))
            }
        };
        Ok(Node { span, kind })
    }
}
