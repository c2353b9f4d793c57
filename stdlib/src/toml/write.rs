//! Writes TOML. A table's own values must come before the tables inside it, so the value is first made
//! into a tree whose keys and scalars are already TOML.
//!
//! The toml crate spells the keys and the strings. The layout is made here, because the crate's cannot
//! be charged for as it grows, and a long key is repeated in the header of each table below it.

use lozenge_lang::store::{Fault, Heap, Meter, Type, Word};
use toml_writer::{ToTomlKey, ToTomlValue, TomlKeyBuilder, TomlStringBuilder};

use super::{MAX_DEPTH, too_deep};
use crate::data::{self, Sink};

enum Item {
    Scalar(String),
    Array(Vec<Item>),
    Table(Vec<(String, Item)>),
}

struct Builder<'h> {
    heap: &'h Heap,
    /// The open arrays and tables, each with the key of the member that is being made.
    open: Vec<(Item, String)>,
    whole: Option<Item>,
    /// Why it cannot be written. Nothing more is built after that.
    refusal: Option<String>,
    bytes: usize,
}

pub fn encode(heap: &Heap, data: Word) -> Result<Result<String, String>, Fault> {
    let mut builder = Builder { heap, open: Vec::new(), whole: None, refusal: None, bytes: 0 };
    data::encode(heap, data, &mut builder)?;
    Ok(match (builder.refusal, builder.whole) {
        (Some(refusal), _) => Err(refusal),
        (_, Some(Item::Table(entries))) => {
            let mut writer = Writer { heap, out: String::new(), beside: builder.bytes };
            writer.table(&mut Vec::new(), &entries)?;
            Ok(writer.out)
        }
        _ => Err("a TOML document is a table, so it must be made of a struct or a map".into()),
    })
}

impl Builder<'_> {
    fn hold(&mut self, text: usize) -> Result<(), Fault> {
        self.bytes += 4 * size_of::<Item>() + text;
        self.heap.meter.charge(3)?;
        self.heap.ensure(self.bytes)
    }

    fn put(&mut self, item: Item) -> Result<(), Fault> {
        self.hold(if let Item::Scalar(text) = &item { text.capacity() } else { 0 })?;
        match self.open.last_mut() {
            _ if self.refusal.is_some() => {}
            Some((Item::Array(items), _)) => items.push(item),
            Some((Item::Table(entries), key)) => entries.push((std::mem::take(key), item)),
            _ => self.whole = Some(item),
        }
        Ok(())
    }

    fn refuse(&mut self, why: &str) {
        if self.refusal.is_none() {
            let steps = self.open.iter().take(8).map(|(item, key)| match item {
                Item::Array(items) => format!("[{}]", items.len()),
                _ => format!(".{}", data::shown(key)),
            });
            let path: String = steps.collect();
            self.refusal = Some(format!("{}: {why}", path.trim_start_matches('.')));
        }
    }

    /// A text in double quotes, made a piece at a time.
    fn long(&self, text: &str) -> Result<String, Fault> {
        let mut out = String::from('"');
        for piece in self.heap.meter.pieces(text) {
            let quoted = TomlStringBuilder::new(piece?).as_basic().to_toml_value();
            self.heap.meter.charge(quoted.len() as u64 / 4)?;
            self.heap.ensure(self.bytes + out.len())?;
            self.heap.write(&mut out, &quoted[1..quoted.len() - 1])?;
        }
        self.heap.write(&mut out, "\"").map(|()| out)
    }

    fn text(&self, text: &str, short: impl FnOnce() -> String) -> Result<String, Fault> {
        if text.len() > Meter::CHUNK {
            return self.long(text);
        }
        self.heap.meter.charge(2 + text.len() as u64)?;
        Ok(short())
    }
}

impl Sink for Builder<'_> {
    fn null(&mut self) -> Result<(), Fault> {
        if let Some((Item::Array(_), _)) = self.open.last() {
            self.refuse("TOML has no null to put in an array");
        }
        Ok(())
    }

    fn scalar(&mut self, value: Word, ty: &Type) -> Result<(), Fault> {
        let mut text = String::new();
        self.heap.display(&mut text, value, ty)?;
        // TOML's dates have no year before 0.
        let is_date =
            |name: &str| matches!(name, "time::Date" | "time::Timestamp") && !text.starts_with('-');
        match ty {
            Type::Host(name) if !is_date(name) => self.string(&text),
            _ => self.put(Item::Scalar(if text == "NaN" { "nan".into() } else { text })),
        }
    }

    fn string(&mut self, text: &str) -> Result<(), Fault> {
        let text = self.text(text, || TomlStringBuilder::new(text).as_default().to_toml_value())?;
        self.put(Item::Scalar(text))
    }

    fn open(&mut self, is_object: bool) -> Result<(), Fault> {
        if self.open.len() > MAX_DEPTH {
            self.refuse(&too_deep());
        }
        if self.refusal.is_none() {
            let item = if is_object { Item::Table(Vec::new()) } else { Item::Array(Vec::new()) };
            self.open.push((item, String::new()));
        }
        Ok(())
    }

    fn item(&mut self, _: bool, _: bool, _: usize) -> Result<(), Fault> {
        Ok(())
    }

    fn name(&mut self, name: &str) -> Result<(), Fault> {
        let name = self.text(name, || TomlKeyBuilder::new(name).as_default().to_toml_key())?;
        self.hold(name.capacity())?;
        self.open.last_mut().into_iter().for_each(|(_, key)| key.clone_from(&name));
        Ok(())
    }

    fn close(&mut self, _: bool, _: bool, _: usize) -> Result<(), Fault> {
        self.open.pop().map_or(Ok(()), |(item, _)| self.put(item))
    }
}

struct Writer<'h> {
    heap: &'h Heap,
    out: String,
    /// The memory of the tree.
    beside: usize,
}

impl Item {
    fn entries(&self) -> Option<&[(String, Item)]> {
        if let Item::Table(entries) = self { Some(entries) } else { None }
    }

    /// Whether it is written under headers of its own.
    fn is_section(&self) -> bool {
        match self {
            Item::Scalar(_) => false,
            Item::Array(items) => {
                !items.is_empty() && items.iter().all(|it| it.entries().is_some())
            }
            Item::Table(_) => true,
        }
    }
}

impl Writer<'_> {
    fn write(&mut self, parts: &[&str]) -> Result<(), Fault> {
        self.heap.meter.charge(1)?;
        self.heap.ensure(self.beside + self.out.len())?;
        parts.iter().try_for_each(|part| self.heap.write(&mut self.out, part))
    }

    fn table<'t>(
        &mut self,
        path: &mut Vec<&'t str>,
        entries: &'t [(String, Item)],
    ) -> Result<(), Fault> {
        for (key, item) in entries.iter().filter(|(_, item)| !item.is_section()) {
            self.write(&[key, " = "])?;
            self.inline(item)?;
            self.write(&["\n"])?;
        }
        for (key, item) in entries.iter().filter(|(_, item)| item.is_section()) {
            path.push(key);
            let (tables, brackets) = match item {
                Item::Array(tables) => (&tables[..], ["[[", "]]\n"]),
                table => (std::slice::from_ref(table), ["[", "]\n"]),
            };
            for entries in tables.iter().filter_map(Item::entries) {
                let is_implied =
                    !entries.is_empty() && entries.iter().all(|(_, it)| it.is_section());
                if !is_implied || item.entries().is_none() {
                    self.write(&[if self.out.is_empty() { "" } else { "\n" }, brackets[0]])?;
                    for (index, key) in path.iter().enumerate() {
                        self.write(&[if index == 0 { "" } else { "." }, key])?;
                    }
                    self.write(&[brackets[1]])?;
                }
                self.table(path, entries)?;
            }
            path.pop();
        }
        Ok(())
    }

    fn inline(&mut self, item: &Item) -> Result<(), Fault> {
        match item {
            Item::Scalar(text) => self.write(&[text]),
            Item::Array(items) => {
                self.write(&["["])?;
                for (index, item) in items.iter().enumerate() {
                    self.write(&[if index == 0 { "" } else { ", " }])?;
                    self.inline(item)?;
                }
                self.write(&["]"])
            }
            Item::Table(entries) => {
                self.write(&["{"])?;
                for (index, (key, item)) in entries.iter().enumerate() {
                    self.write(&[if index == 0 { " " } else { ", " }, key, " = "])?;
                    self.inline(item)?;
                }
                self.write(&[if entries.is_empty() { "}" } else { " }" }])
            }
        }
    }
}
