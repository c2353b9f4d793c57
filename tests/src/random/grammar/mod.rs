//! Programs from the templates in `rules.txt`: well typed, dense in aliases, and full of plain work.

mod function;
mod generate;
mod rules;
mod scope;
mod types;

use std::collections::HashSet;

use crate::case::Case;

/// The program for this seed.
pub fn generate(seed: u64) -> Case {
    let source = generate::Generator::new(seed).program();
    let helpers = helpers_for(&source);
    Case::of_files(source + &helpers, Vec::new())
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

fn helpers_for(source: &str) -> String {
    let mut named: HashSet<&str> = words(source).collect();
    let mut needed = Vec::new();
    for item in include_str!("helpers.loz").lines().rev().filter(|line| !line.starts_with("//")) {
        let name =
            words(item).skip_while(|word| !["fn", "struct", "enum", "needs"].contains(word)).nth(1);
        if name.is_some_and(|name| named.contains(name)) {
            named.extend(words(item));
            needed.push(item);
        }
    }
    needed.iter().rev().flat_map(|item| [item, "\n"]).collect()
}
