//! Small built-ins that few scripts need, and that yield their names to a host's own.

use lozenge_lang::library::{Extension, Owner, TypeBody, TypeDecl};
use lozenge_lang::store::{Call, Fault, Heap, Type, Word};

use crate::declare::{natives, position};
use crate::extensions::declare_script;
use crate::search::find;

pub const fn debugging() -> Extension {
    let names = &[
        "::eprint",
        "::dbg",
        "::dbg_at",
        "::assert_saying",
        "::assert_eq_saying",
        "::assert_ne_saying",
    ];
    Extension::items(names, |library| {
        declare_script(library, "", include_str!("debugging.loz"));
        natives! { library, Module("");
            /// Writes a line to the host's output for errors, or else to that of `print`.
            fn eprint(x: Data) => call |call| eprint(call)?;
        }
    })
}

pub const fn methods() -> Extension {
    let names = &[
        "_::max",
        "_::min",
        "Bytes::+",
        "Bytes::add",
        "Bytes::find_bytes_from",
        "String::find_from",
        "mem::take",
        "Regex::replace_all_by",
    ];
    Extension::items(names, |library| {
        declare_script(library, "", include_str!("methods.loz"));
        declare_script(library, "mem", TAKE);
        #[cfg(feature = "regex")]
        declare_script(library, "", include_str!("regex.loz"));
        natives! { library, Impl(Owner::STRING);
            /// As `find`, from byte `start` on. The result counts from the start of the whole string.
            fn find_from(self, pattern: String, start: Int) -> Option<Int> =>
                read |heap: &Heap, text: &str, pattern: &str, start: i64| {
                    Heap::check_boundary(text, position(start, text.len())?)?;
                    find_from(heap, text.as_bytes(), pattern.as_bytes(), start)?
                };
        }
        natives! { library, Impl(Owner::BYTES);
            /// As `find_bytes`, from `start` on. The result counts from the start of all the bytes.
            fn find_bytes_from(self, pattern: Bytes, start: Int) -> Option<Int> =>
                read |heap: &Heap, bytes: &[u8], pattern: &[u8], start: i64| find_from(heap, bytes, pattern, start)?;
        }
        natives! { library, Operator((Owner::BYTES, "+"));
            /// `self + more`.
            fn add(self, more: Bytes) -> Bytes => edit |heap, bytes, more: Word| {
                let whole = heap.retain(*bytes);
                crate::declare::fill(heap, whole, |heap, whole| heap.append_bytes(whole, more))?
            };
        }
    })
}

/// The checker turns each call of it into one of `mem::replace`, so its body runs only for a value.
const TAKE: &str = "\
/// Gives what is in a place, and leaves there 0, `false`, `None`, or what the type's `default()` or a collection's `new()` gives.
fn take<A>(place: &mut A) -> A { panic(\"`mem::take` must be called by its name\") }";

pub const fn heap() -> Extension {
    Extension::items(&["BinaryHeap"], |library| {
        let doc = "A priority queue of plain data, in the order of `sort`. Adding and removing take logarithmic time. \
                   Its fields are private. `==` also compares how the items lie, so compare `into_sorted_vec` instead.";
        let body = "struct BinaryHeap<A <: Data> { items: List<A>, first: Ordering }";
        library.add_type(TypeDecl::new("BinaryHeap", doc, TypeBody::Script(body.into())));
        declare_script(library, "", include_str!("heap.loz"));
    })
}

fn find_from(
    heap: &Heap,
    whole: &[u8],
    pattern: &[u8],
    start: i64,
) -> Result<Option<usize>, Fault> {
    let start = position(start, whole.len())?;
    Ok(find(heap, &whole[start..], pattern)?.map(|at| start + at))
}

fn eprint(call: &mut Call<'_>) -> Result<(), Fault> {
    /// Nothing buffers this output, so each line is a call of the system.
    const FUEL: u64 = 200;
    let mut line = String::new();
    call.heap().meter.charge(FUEL)?;
    call.heap().display(&mut line, call.args[0], &Type::Data)?;
    call.heap().write(&mut line, "\n")?;
    call.state.print_error(&line)
}
