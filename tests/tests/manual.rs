//! The manual's Rust examples are all tested, and the README shows what the checker really prints.

use std::path::PathBuf;

use lozenge::Engine;
use lozenge_tests::case::{files_below, repository};
use lozenge_tests::manual::DOCTESTED_PAGES;

/// A Markdown file, named by its path from the repository's root.
struct Page {
    name: String,
    text: String,
}

/// A fenced block of code, with the text that follows its opening fence.
struct Block<'p> {
    language: &'p str,
    lines: Vec<&'p str>,
}

impl Page {
    fn read(name: &str) -> Page {
        let text = std::fs::read_to_string(repository().join(name)).unwrap();
        Page { name: name.into(), text }
    }

    fn blocks(&self) -> Vec<Block<'_>> {
        let (mut blocks, mut lines) = (Vec::new(), self.text.lines());
        while let Some(line) = lines.next() {
            if let Some(language) = line.trim().strip_prefix("```") {
                let lines = lines.by_ref().take_while(|line| line.trim() != "```").collect();
                blocks.push(Block { language, lines });
            }
        }
        blocks
    }
}

/// The pages at the repository's root, and all of `docs/`.
fn pages() -> Vec<Page> {
    let root = repository();
    let at_root = root.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let at_root = at_root.filter(|path| path.extension().is_some_and(|it| it == "md"));
    let read = |path: PathBuf| {
        Page::read(&path.strip_prefix(root).unwrap().to_string_lossy().replace('\\', "/"))
    };
    at_root.chain(files_below(&root.join("docs"), "md").unwrap()).map(read).collect()
}

#[test]
fn each_rust_block_is_a_doctest_that_runs_as_shown() {
    let mut count = 0;
    for page in pages() {
        let name = &page.name;
        for Block { language, lines } in page.blocks() {
            assert!(!language.is_empty(), "{name} has a block that names no language");
            if !matches!(language.split([',', ' ']).next(), Some("rust" | "rs")) {
                continue;
            }
            count += 1;
            assert!(DOCTESTED_PAGES.contains(&&**name), "add {name} to tests/src/manual.rs");
            assert_eq!(language, "rust", "{name} has a Rust block that may not be run");
            // Only rustdoc hides these lines. Any other reader of the page sees them.
            let hidden = lines.iter().find(|line| line.split_whitespace().next() == Some("#"));
            assert_eq!(hidden, None, "{name} has a hidden doctest line");
        }
    }
    assert!(count > 0, "no Rust block was found");
}

#[test]
fn the_readme_shows_the_real_errors() {
    let (readme, engine) =
        (Page::read("README.md"), Engine::builder().capabilities().build().unwrap());
    for name in ["examples/refused/keep_file.loz", "examples/refused/alias_dir.loz"] {
        let error = engine.compile(name, &Page::read(name).text).unwrap_err().to_string();
        assert!(readme.text.contains(error.trim_end()), "the README lacks this:\n{error}");
    }
}
