//! Reads and assigns `value["a"][0]`. The checker turns both into calls of the private methods here.

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{Extension, ImplTarget, Owner};
use lozenge_lang::stack;
use lozenge_lang::store::{Fault, Heap, JsonKind, Word};

use crate::declare::natives;
use crate::extensions::declare_script;
use crate::text_form::quoted;

pub const fn extension() -> Extension {
    let names = &[
        "Value::index_member",
        "Value::index_element",
        "Value::index_assign",
        "Value::index_value",
        "Value::rename_members",
    ];
    Extension::items(names, |library| {
        declare_script(library, "", include_str!("index.loz"));
        natives! { library, Impl(Owner::new("Value", "impl json::Value", ImplTarget::Named));
            fn index_assign(&mut self, path: List<json::Value>, value: json::Value) =>
                edit |heap, whole, path: Word, value: Word| assign(heap, whole, path, 0, value)?;
        }
    })
}

const NULL: Word = Word::scalar(JsonKind::Null as u64);

/// Puts the borrowed `value` where the steps of `path` from `depth` on lead. It changes in place
/// whatever has one holder, and leaves every part valid if it fails.
fn assign(
    heap: &mut Heap,
    place: &mut Word,
    path: Word,
    depth: usize,
    value: Word,
) -> Result<(), Fault> {
    heap.meter.charge(4)?;
    let Some(step) = heap.list(path).get(depth) else {
        let value = heap.retain(value);
        heap.replace(place, value);
        return Ok(());
    };
    let (key, is_name) = (heap.field(step, 0), heap.tag(step) == JsonKind::String.tag());
    if is_name && !place.is_key() {
        let members = heap.new_map()?;
        *place = heap.new_record(JsonKind::Object.tag(), &[members])?;
    }
    let kind = heap.tag(*place);
    if kind != (if is_name { JsonKind::Object } else { JsonKind::Array }).tag() {
        let found =
            ["null", "a truth value", "a number", "a number", "a string", "an array", "an object"];
        let part = if is_name {
            format!("member {}", quoted(heap.str(key)))
        } else {
            format!("element {}", key.as_int())
        };
        return Err(Fault::new(
            Code::Panic,
            format!("cannot set the {part} of {}", found[kind as usize]),
        ));
    }
    let record = heap.make_unique(place)?;
    let mut parts = heap.replace_field(record, 0, NULL);
    let inner = |heap: &mut Heap, part: &mut Word| {
        stack::grow(|| assign(heap, part, path, depth + 1, value))
    };
    let assigned = if is_name {
        member(heap, &mut parts, key, inner)
    } else {
        element(heap, &mut parts, key.as_int(), inner)
    };
    heap.replace_field(record, 0, parts);
    assigned
}

fn member(
    heap: &mut Heap,
    members: &mut Word,
    name: Word,
    change: impl FnOnce(&mut Heap, &mut Word) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let Some(position) = heap.map_find(*members, name)? else {
        let new = crate::declare::fill(heap, NULL, change)?;
        return heap.map_insert(members, name, new.0).map(drop);
    };
    let map = heap.make_unique(members)?;
    let pairs = heap.open_pair(map, Some(position))?;
    let mut part = heap.unique_map(pairs).replace_value_at(position, NULL);
    let changed = change(heap, &mut part);
    heap.unique_map(heap.locate_pairs(map)).replace_value_at(position, part);
    changed
}

/// The element just past the end is appended.
fn element(
    heap: &mut Heap,
    elements: &mut Word,
    index: i64,
    change: impl FnOnce(&mut Heap, &mut Word) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let index = crate::declare::position(index, heap.length(*elements))?;
    if index == heap.length(*elements) {
        let new = crate::declare::fill(heap, NULL, change)?;
        return heap.list_push(elements, new.0);
    }
    let mut part = heap.list_mut(elements)?.replace(index, NULL);
    let changed = change(heap, &mut part);
    heap.unique_list(elements.as_key()).replace(index, part);
    changed
}
