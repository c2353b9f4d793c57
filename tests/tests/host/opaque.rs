//! An opaque value has the order, the equality and the hash of its Rust type.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use lozenge::{Engine, Result};

use crate::fixtures::*;

#[derive(Clone, Debug, PartialEq, PartialOrd)]
struct Id(u32);

#[lozenge::opaque]
impl Id {
    fn new(n: u32) -> Id {
        Id(n)
    }
}

#[derive(Clone, Debug, PartialEq, PartialOrd)]
struct Metres(f64);

#[lozenge::opaque]
impl Metres {
    fn new(length: f64) -> Metres {
        Metres(length)
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Colour(u32);

#[lozenge::opaque]
impl Colour {
    fn new(rgb: u32) -> Colour {
        Colour(rgb)
    }
}

/// Its equality ignores case, and its order looks only at the length.
#[derive(Clone, Debug)]
struct Word(String);

impl PartialEq for Word {
    fn eq(&self, other: &Word) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl PartialOrd for Word {
    fn partial_cmp(&self, other: &Word) -> Option<Ordering> {
        Some(self.0.len().cmp(&other.0.len()))
    }
}

impl Hash for Word {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.to_ascii_lowercase().hash(hasher);
    }
}

#[lozenge::opaque]
impl Word {
    fn new(text: String) -> Word {
        Word(text)
    }
}

fn show(expression: &str) -> Result<String> {
    let engine = Engine::builder().data::<Id>().data::<Metres>().data::<Colour>().data::<Word>();
    engine.build()?.eval(&format!("let shown = {{ {expression} }}; shown.to_string()"))
}

#[test]
fn it_is_ordered_as_in_rust() {
    let ids = "let mut ids = [30, 4, 200].map(Id::new);";
    for (expression, expected) in [
        ("ids.sort(); ids", "[Id(4), Id(30), Id(200)]"),
        ("(ids.min(), ids.max())", "(Some(Id(4)), Some(Id(200)))"),
        ("[0, 1, 2].max_by_key(|at| ids[at])", "Some(2)"),
        ("(ids[1] < ids[0], ids[1] >= ids[0], ids[0].cmp(ids[2]))", "(true, false, Less)"),
        ("ids.map(|id| (0, [Some(id)])).min()", "Some((0, [Some(Id(4))]))"),
        ("ids.sort(); ids.binary_search(Id::new(200))", "Ok(2)"),
    ] {
        assert_eq!(show(&format!("{ids} {expression}")).unwrap(), expected, "{expression}");
    }
}

#[test]
fn a_partial_order_compares_but_does_not_always_sort() {
    let values = "let (one, nan) = (Metres::new(1.0), Metres::new(0.0 / 0.0));";
    let compared = show(&format!("{values} (one < nan, nan <= nan, one.partial_cmp(nan))"));
    assert_eq!(compared.unwrap(), "(false, false, None)");
    assert_says(show(&format!("{values} [one, nan].min()")), "host", "no order between them");
}

#[test]
fn a_type_without_an_order_is_refused_one() {
    let values = "let (a, b) = (Colour::new(2), Colour::new(1));";
    for expression in [
        "a < b",
        "(1, a) >= (1, b)",
        "a.cmp(b)",
        "a.partial_cmp(b)",
        "[a, b].max()",
        "let mut all = [[a], [b]]; all.sort(); all",
    ] {
        assert_says(show(&format!("{values} {expression}")), "host", "`Colour` has no order");
    }
    let needs_none = show(&format!("{values} (a == b, (1, a) < (2, b), [a, b, a].to_set().len())"));
    assert_eq!(needs_none.unwrap(), "(false, true, 2)");
}

#[test]
fn equality_and_keys_follow_partial_eq_and_hash() {
    let words = r#"let words = ["ab", "AB", "cd"].map(Word::new);"#;
    for (expression, expected) in [
        ("(words[0] == words[1], words[0] == words[2])", "(true, false)"),
        ("words.to_set().len()", "2"),
        ("#{(1, words[0]): 7}.get((1, words[1]))", "Some(7)"),
    ] {
        assert_eq!(show(&format!("{words} {expression}")).unwrap(), expected, "{expression}");
    }
}
