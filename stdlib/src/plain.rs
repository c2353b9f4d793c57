//! The value types of the modules, such as `time::Date`: plain data that is a Rust value inside.

use std::any::Any;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use lozenge_lang::library::{HostKind, Library, TypeBody, TypeDecl};
use lozenge_lang::store::{Call, Fault, Heap, IntoValue, Opaque, Word};

use crate::declare::Argument;
use crate::text_form::text_reader;

pub trait Plain: Ord + Hash + Send + Sync + Sized + 'static {
    /// Its whole path, such as `time::Date`.
    const NAME: &'static str;

    /// Writes the text as which it prints, and as which it appears in data.
    fn show(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result;

    /// The bytes that it holds beyond its own size.
    fn memory(&self) -> usize {
        0
    }

    /// As [`Opaque::compared_bytes`].
    fn compared_bytes(&self) -> usize {
        self.memory()
    }

    /// A borrowed value that the checker vouches to be of this type.
    fn of(heap: &Heap, value: Word) -> &Self {
        let opaque: &dyn Any = &**heap.opaque(value);
        &opaque.downcast_ref::<Held<Self>>().expect("the checker vouches for the type").0
    }

    fn declare(library: &mut Library, doc: &'static str) {
        let module = Self::NAME.split(':').next().unwrap_or_default();
        let ty = TypeDecl::new(Self::NAME, doc, TypeBody::Host(HostKind::Opaque));
        library.add_type(ty.in_module(module));
    }
}

/// A [`Plain`] value as the heap holds it, and as a native returns it.
pub struct Held<T>(pub T);

impl<T: Plain> fmt::Debug for Held<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.show(f)
    }
}

impl<T: Plain> Opaque for Held<T> {
    fn equals(&self, other: &dyn Opaque) -> bool {
        self.compare(other) == Some(Ordering::Equal)
    }

    fn compare(&self, other: &dyn Opaque) -> Option<Ordering> {
        (other as &dyn Any).downcast_ref::<Held<T>>().map(|other| self.0.cmp(&other.0))
    }

    fn hash(&self, mut hasher: &mut dyn Hasher) {
        self.0.hash(&mut hasher);
    }

    fn compared_bytes(&self) -> usize {
        self.0.compared_bytes()
    }

    fn save(&self) -> Option<String> {
        text_reader(T::NAME).map(|_| format!("{self:?}"))
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.0.memory()
    }
}

impl<T: Plain> IntoValue for Held<T> {
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        heap.meter.charge(1)?;
        heap.new_opaque(Arc::new(self))
    }
}

impl<'c, T: Plain> Argument<'c> for &'c T {
    fn take(call: &'c Call<'_>, next: &mut usize) -> Self {
        T::of(call.heap(), Word::take(call, next))
    }
}
