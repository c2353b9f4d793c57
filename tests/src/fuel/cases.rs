//! Reads `bench/fuel/cases.txt`, whose first lines describe its format, and `extensions.txt` beside it.

use std::collections::HashSet;

use anyhow::{Context, Result};

/// Its files are read at run time, so a new case needs no new build.
const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bench/fuel");
const ITEM_KEYWORDS: [&str; 7] = ["let", "mut", "fn", "struct", "enum", "type", "needs"];

/// One piece of code to repeat.
pub struct Case {
    /// The type or the module, which is empty for a function that is always in scope.
    pub scope: String,
    pub name: String,
    pub code: String,
    /// The code ends the call with a `panic`, so it cannot be repeated.
    pub panics: bool,
    /// The declarations that the code needs.
    inputs: String,
}

impl Case {
    pub fn title(&self) -> String {
        format!("{}.{}", self.scope, self.name).trim_start_matches('.').to_owned()
    }

    pub fn source(&self, copies: usize) -> String {
        Case::script(&self.inputs, &self.code, copies)
    }

    /// A script whose `repeat(rounds)` runs `code` that many times a round, in a straight line.
    pub fn script(inputs: &str, code: &str, copies: usize) -> String {
        let body = format!("{{ {}; }};\n", expand(code)).repeat(copies);
        let inputs = expand(inputs);
        format!("{inputs}\npub fn repeat(rounds: Int) {{ for round in 0..rounds {{\n{body}}} }}")
    }
}

pub fn cases() -> Result<Vec<Case>> {
    let read = |name| {
        let path = format!("{FOLDER}/{name}");
        std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))
    };
    let text = read("cases.txt")? + &read("extensions.txt")?;
    let (mut cases, mut items, mut scope) = (Vec::new(), Vec::new(), "");
    for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let Some(header) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            scope = header;
        } else if line.split(' ').next().is_some_and(|first| ITEM_KEYWORDS.contains(&first)) {
            items.push(line);
        } else {
            let (names, code) =
                line.split_once(": ").with_context(|| format!("`{line}` has no name"))?;
            let (panics, code) =
                code.strip_prefix("panics ").map_or((false, code), |it| (true, it));
            cases.extend(names.split(' ').map(|name| Case {
                scope: scope.to_owned(),
                name: name.to_owned(),
                code: code.replace('@', name),
                panics,
                inputs: inputs_of(code, &items),
            }));
        }
    }
    Ok(cases)
}

/// The words of some code, without the names of fields and methods.
fn words(code: &str) -> impl Iterator<Item = &str> {
    let paths = code.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '.');
    paths.flat_map(|path| path.split("..")).filter_map(|path| path.split('.').next())
}

/// The items that `code` names, and those that they name. An item can name only earlier ones.
fn inputs_of(code: &str, items: &[&str]) -> String {
    let mut named: HashSet<&str> = words(code).collect();
    let mut needed = Vec::new();
    for &item in items.iter().rev() {
        let name = words(item).find(|word| !ITEM_KEYWORDS.contains(word));
        if name.is_some_and(|name| named.contains(name)) {
            named.extend(words(item));
            needed.push(item);
        }
    }
    needed.reverse();
    needed.join("\n")
}

/// Writes out each `«COUNT text»`, with the number of the copy in place of `№`.
fn expand(code: &str) -> String {
    let written_out = || {
        let (before, rest) = code.split_once('«')?;
        let (repeated, after) = rest.split_once('»')?;
        let (count, text) = repeated.split_once(' ')?;
        let copies = (0..count.parse().ok()?).map(|n: usize| text.replace('№', &n.to_string()));
        Some(format!("{before}{}{}", copies.collect::<String>(), expand(after)))
    };
    written_out().unwrap_or_else(|| code.to_owned())
}
