//! The functions of `Ref`. It has no methods, since a method call looks through it to its content.

use lozenge_lang::library::Library;
use lozenge_lang::store::Native;

use crate::declare::Scope;

pub fn declare(library: &mut Library) {
    // With one type parameter, both cells would have to be able to hold the same values.
    Scope::Module("Ref").declare(
        library,
        "ptr_eq",
        None,
        "fn ptr_eq<A, B>(a: Ref<A>, b: Ref<B>) -> Bool",
        "Whether the two are the same cell, whatever they hold.",
        Native::new(|call| {
            let is_same = call.args[0].as_key() == call.args[1].as_key();
            call.give(is_same)
        }),
    );
}
