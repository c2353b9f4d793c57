//! Pairs the names of fields and variants across two conventions, such as Rust's and a script's.

use lozenge_lang::store::spells;

/// The letters of a name in lower case, without the `_` and `-` between its words.
fn letters(name: &str) -> impl Iterator<Item = char> {
    let is_inside = move |at: usize| at > 0 && at + 1 < name.len();
    let kept =
        name.char_indices().filter(move |&(at, it)| !(matches!(it, '_' | '-') && is_inside(at)));
    kept.flat_map(|(_, letter)| letter.to_lowercase())
}

/// Whether two names differ only in style, as `userName`, `user-name` and `user_name` do.
pub(super) fn resemble(one: &str, other: &str) -> bool {
    letters(one).eq(letters(other)) || spells(one, other) || spells(other, one)
}

/// The position of `name` among `names`, or else of the only one that resembles it.
pub(super) fn namesake<'n, Names: Iterator<Item = &'n str>>(
    name: &str,
    names: impl Fn() -> Names,
) -> Option<usize> {
    names().position(|known| known == name).or_else(|| {
        let mut alike = names().enumerate().filter(|(_, known)| resemble(known, name));
        alike.next().filter(|_| alike.next().is_none()).map(|(position, _)| position)
    })
}
