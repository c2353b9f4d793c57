//! Pairs the parts of a value that the host passes with what the parameter's type says of them.

use lozenge_lang::check::qualifiers::{Part, Promise, Shape};
use lozenge_lang::store::{Heap, Word};

/// The value and each part of it that may be tracked, with its position in `parts`. The value is one
/// that the host has just made, so it has no cycle.
pub(super) fn pair(heap: &Heap, parts: &[Part], word: Word) -> Vec<(Word, usize)> {
    let mut pairs = Vec::new();
    let mut pending = vec![(word, 0)];
    while let Some((word, index)) = pending.pop() {
        match &parts[index].shape {
            Shape::Data => continue,
            _ if !word.is_key() => continue,
            &Shape::Same(other) => pending.push((word, other)),
            &Shape::List(item) => {
                heap.object(word.as_key()).for_each_child(|it| pending.push((it.into(), item)))
            }
            &Shape::Map(key, value) => {
                pending.extend(heap.map(word).iter().flat_map(|it| [(it.0, key), (it.1, value)]))
            }
            Shape::Variants(variants) => {
                let fields = variants[heap.tag(word) as usize].iter().enumerate();
                pending.extend(fields.map(|(at, &field)| (heap.field(word, at), field)));
            }
            Shape::Whole | Shape::Function { .. } | Shape::Other => {}
        }
        pairs.push((word, index));
    }
    pairs
}

/// Whether a parameter assumes nothing of its parts that their plain types do not say.
pub(super) fn are_unconditional(parts: &[Part]) -> bool {
    parts.iter().all(|part| {
        part.permit.is_none()
            && match &part.shape {
                Shape::Function { params, returns_data } => {
                    *returns_data && params.iter().all(|&it| it == Promise::Data)
                }
                Shape::Other => false,
                _ => true,
            }
    })
}
