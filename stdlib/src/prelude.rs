//! The natives that are always in scope, or that every value has.

use std::cmp::Ordering;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{EVERY_TYPE, ImplTarget, Library, Owner, TypeBody, TypeDecl};
use lozenge_lang::store::{Call, Fault, Heap, Type, Word};

use crate::declare::{Owned, natives};

pub fn declare(library: &mut Library) {
    let ordering = TypeBody::Script("enum Ordering { Less, Equal, Greater }".into());
    library.add_type(TypeDecl::new("Ordering", "How one value compares with another.", ordering));
    library.add_iter_type(
        "A lazy sequence, which makes each item when it is asked for. It has state, as a closure does, \
         so its copies share their position. `for` steps it. Its fields are private.",
    );
    natives! { library, Module("");
        /// Ends the call from the host with `message`. A script cannot catch it.
        fn panic(message: String) -> Never => call |call| Owned(panic(call)?);
        /// Writes a line to the output that the host chose.
        fn print(x: Data) => call |call| Owned(print(call)?);
    }
    natives! { library, Impl(Owner::new(EVERY_TYPE, "impl<A <: Data> A", ImplTarget::AnyData));
        /// The value as `print` shows it.
        fn to_string(self) -> String => read |heap: &Heap, value: Word, ty: &Type| {
            let mut text = String::new();
            heap.display(&mut text, value, ty)?;
            text
        };
        /// How the value compares with `other` in the order of `sort`, where floats have their
        /// total order.
        fn cmp(self, other: A) -> Ordering => read |heap: &Heap, a: Word, b: Word, ty: &Type|
            tag(heap.total_order(a, b, ty)?);
        /// How the value compares with `other` under `<`: `None` if a NaN decides.
        fn partial_cmp(self, other: A) -> Option<Ordering> =>
            read |heap: &Heap, a: Word, b: Word, ty: &Type| heap.compare(a, b, ty)?.map(tag);
        fn brief_text(self) -> String => read |heap: &Heap, value: Word, ty: &Type|
            heap.brief(value, ty)?;
    }
}

/// The tag of a variant of the script's `Ordering`.
fn tag(order: Ordering) -> i64 {
    order as i64 + 1
}

fn print(call: &mut Call<'_>) -> Result<Word, Fault> {
    /// A write takes at least as long as this many instructions.
    const FUEL: u64 = 20;
    let mut line = String::new();
    call.heap().meter.charge(FUEL)?;
    call.heap().display(&mut line, call.args[0], &Type::Data)?;
    call.heap().write(&mut line, "\n")?;
    call.state.print(&line).map(|()| Word::UNIT)
}

fn panic(call: &mut Call<'_>) -> Result<Word, Fault> {
    /// The message outlives the call and its limits, and is copied into each rendering.
    const MAX_MESSAGE: usize = 64 * 1024;
    let message: &str = call.arg(0);
    let kept = &message[..message.floor_char_boundary(MAX_MESSAGE)];
    let cut = if kept.len() < message.len() { "..." } else { "" };
    Err(Fault::new(Code::Panic, format!("{kept}{cut}")))
}
