//! Reads a file a line or a chunk at a time, so that its size does not matter.
//!
//! Invariant: a step either goes forward in the file or is the last, and the last one closes the file.

use lozenge_lang::store::{Fault, Heap, Word};

use super::file::{BUFFER_BYTES, Open};
use crate::Context;
use crate::declare::stream::Steps;

pub(super) struct Lines(pub(super) Option<Open>);

pub(super) struct Chunks {
    pub(super) file: Option<Open>,
    pub(super) size: u64,
}

/// Takes one step by `read`. A line that is not text is an error, and the next line follows it.
fn advance<T>(
    file: &mut Option<Open>,
    read: impl FnOnce(&mut Open) -> anyhow::Result<Option<T>>,
) -> Option<anyhow::Result<T>> {
    let open = file.as_mut()?;
    let before = open.position();
    let item = read(open).transpose();
    if item.is_none() || open.position() == before {
        *file = None;
    }
    item
}

impl Steps for Lines {
    type Item = anyhow::Result<String>;
    const BYTES: usize = BUFFER_BYTES;

    fn next(&mut self, context: Context<'_>) -> Option<Self::Item> {
        advance(&mut self.0, |file| file.read_line(context))
    }

    #[inline]
    fn next_at_once(&mut self, heap: &mut Heap) -> Option<Result<Word, Fault>> {
        self.0.as_mut()?.take_buffered_line(|line, fuel| {
            heap.meter.charge(fuel)?;
            let line = heap.new_string(line)?;
            heap.new_result(Ok(line))
        })
    }
}

impl Steps for Chunks {
    type Item = anyhow::Result<Vec<u8>>;
    const BYTES: usize = BUFFER_BYTES;

    fn next(&mut self, context: Context<'_>) -> Option<Self::Item> {
        advance(&mut self.file, |file| file.read_chunk(self.size, context))
    }
}
