//! Every result is the one that the regex crate gives.

use std::collections::BTreeMap;

use fastrand::Rng;
use regex::{Captures, Regex};

use super::patterns::{pattern, text};
use crate::agree::{agree, inputs};

fn groups<'t>(found: Captures<'t>) -> Vec<&'t str> {
    found.iter().map(|group| group.map_or("", |it| it.as_str())).collect()
}

/// All that the methods say about each text. One `Regex` serves them all, so its caches are reused.
fn expected(pattern: &str, texts: &[String], to: &str) -> Result<Vec<String>, String> {
    let re = Regex::new(pattern).map_err(|error| error.to_string())?;
    let results = |s: &String| {
        let named = re.captures(s).map(|found| {
            let group = |name| Some((name, found.name(name)?.as_str()));
            Vec::from_iter(BTreeMap::from_iter(re.capture_names().flatten().filter_map(group)))
        });
        let first = re.find(s);
        let one =
            (re.is_match(s), first.map(|it| it.as_str()), first.map(|it| (it.start(), it.end())));
        let all: Vec<_> = re.find_iter(s).map(|it| it.as_str()).collect();
        let parts: Vec<_> = re.split(s).collect();
        let each: Vec<_> = re.captures_iter(s).map(groups).collect();
        let replaced = (re.replace(s, to), re.replacen(s, 2, to), re.replace_all(s, to));
        format!("{:?}", (one, all, parts, re.captures(s).map(groups), each, named, replaced))
    };
    Ok(texts.iter().map(results).collect())
}

fn check(cases: Vec<(String, Vec<String>, &str)>) {
    agree! { cases, |p, texts, to|
        r#"regex::Regex::new(p).map(|re| texts.map(|s| {
            let one = (re.is_match(s), re.find(s), re.find_span(s));
            let named = re.named_captures(s).map(|it| it.to_list().sorted());
            let replaced = (re.replace(s, to), re.replacen(s, 2, to), re.replace_all(s, to));
            let all = (one, re.find_iter(s), re.split(s), re.captures(s), re.captures_iter(s), named, replaced);
            f"{all:?}"
        }))"# => expected(&p, &texts, to);
    }
}

#[test]
fn on_random_patterns() {
    check(inputs(500, |rng| {
        let depth = rng.u32(1..5);
        let to = ["-", "$1$1", "${n}x$n", "$$ $ ${", "$0é$1a", "${2}${99}"][rng.usize(..6)];
        (pattern(rng, depth), (0..6).map(|_| text(rng, 24)).collect(), to)
    }));
}

#[test]
fn on_patterns_that_are_wrong() {
    let wrong =
        ["(", "a{2,1}", r"\p{Nope}", r"[a\P{sc=Nope}]", r"(?-u)\pL", "(?-u:[^a])", "(?<n>)(?<n>)"];
    check(wrong.map(|pattern| (pattern.to_owned(), vec![String::new()], "")).to_vec());
}

#[test]
fn on_the_cases_of_every_character() {
    let cased = |c: &char| !c.to_lowercase().eq([*c]) || !c.to_uppercase().eq([*c]);
    let text: String = ('\0'..=char::MAX).filter(cased).collect();
    let classes =
        [r"\p{Lu}", r"\P{Ll}", r"[\x{1ff}-\x{200}]", r"[^\x{2100}-\x{1e921}]", r"[\pL--\p{Lt}]"];
    check(classes.map(|class| (format!("(?i){class}+"), vec![text.clone()], "-")).to_vec());
}

#[test]
fn on_texts_that_take_the_slower_engines_or_several_chunks() {
    let mut rng = Rng::with_seed(7);
    let noise: String = (0..70_000).map(|_| if rng.bool() { 'a' } else { 'b' }).collect();
    let around_a_chunk = (65_532..65_538).map(|len| "-".repeat(len) + "needles");
    let cases = [
        (
            "a DFA that keeps filling its cache",
            r"[ab]*(a)[ab]{17}\d",
            vec![noise.clone() + &"a".repeat(18) + "7"],
        ),
        ("a match too long to backtrack", "(a|b)*?(b+)(c)", vec![noise + "bc"]),
        ("literals across two chunks", "needles|eed|pin", around_a_chunk.collect()),
        ("a word boundary, late", r"(\d)\b", vec!["1a".repeat(40_000) + "2é 3"]),
        ("no reverse DFA", r"(\w{3,40})@", vec!["é".repeat(50) + "@ ab@ abc@"]),
    ];
    for (what, pattern, texts) in cases {
        let re = Regex::new(pattern).unwrap();
        assert!(texts.iter().all(|text| re.is_match(text)), "{what}");
        agree! { texts.into_iter().map(|text| (text,)).collect(), |s|
            &*format!("regex::Regex::new({pattern:?})?.captures_iter(s).map(|it| it.map(|it| it.len()))") => {
                let lengths = |found| groups(found).iter().map(|it| it.len()).collect::<Vec<_>>();
                re.captures_iter(&s).map(lengths).collect::<Vec<_>>()
            };
        }
    }
}
