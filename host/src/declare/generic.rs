//! Values of a script that pass through a generic host function unseen.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use lozenge_lang::store::{Heap, Word};

use crate::convert::types::Kind;
use crate::{Error, FromScript, IntoScript, Reader, Result, Type, Writer, Written};

/// A value of the function's `N`th type parameter, which it can only pass on.
///
/// The macros put this in place of each type parameter, so `fn twice<A>(f: Callback<'_, (), A>) -> A`
/// needs no mention of it. A value is good only during the call that got it.
pub struct Generic<const N: usize>(Rc<Token>);

struct Token {
    /// Owned until the call ends.
    word: Cell<Option<Word>>,
    /// Tells this call's values from those of a call that it runs inside, whose types differ.
    call: *const Generics,
}

/// The generic values of one call.
#[derive(Default)]
pub(crate) struct Generics(RefCell<Vec<Rc<Token>>>);

impl Generics {
    /// Releases the values that the function has dropped. It looks for them only when the list is
    /// full, so the work is amortised constant time for each value.
    pub(crate) fn sweep(&self, heap: &mut Heap) {
        let mut tokens = self.0.borrow_mut();
        if tokens.len() == tokens.capacity() {
            for token in tokens.extract_if(.., |token| Rc::strong_count(token) == 1) {
                heap.release_all(token.word.take().as_slice());
            }
            let kept = tokens.len();
            tokens.reserve(kept);
        }
    }

    #[inline(always)]
    pub(crate) fn release(&self, heap: &mut Heap) {
        let mut tokens = self.0.borrow_mut();
        while let Some(token) = tokens.pop() {
            heap.release_all(token.word.take().as_slice());
        }
    }
}

fn misplaced() -> Error {
    Error::host("a generic value is good only during the call of the function that got it")
}

impl<const N: usize> FromScript for Generic<N> {
    const TYPE: Type = Type(Kind::Generic(N));

    fn from_script(reader: Reader<'_>) -> Result<Self> {
        let generics = reader.site.generics.ok_or_else(misplaced)?;
        let word = Cell::new(Some(reader.heap.retain(reader.word)));
        let token = Rc::new(Token { word, call: generics });
        generics.0.borrow_mut().push(token.clone());
        Ok(Generic(token))
    }
}

impl<const N: usize> IntoScript for Generic<N> {
    const TYPE: Type = Type(Kind::Generic(N));

    fn into_script(self, writer: Writer<'_>) -> Result<Written> {
        writer
            .site
            .generics
            .filter(|call| std::ptr::eq(*call, self.0.call))
            .ok_or_else(misplaced)?;
        self.0.word.take().map(Written).ok_or_else(misplaced)
    }
}
