//! Script cases: small scripts with their expected output and diagnostics written beside the cause.
//!
//! `docs/testing.md` describes the format. This module reads it, and `judge` runs a case.

mod judge;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use lozenge::Limits;
use lozenge::manifest::{parse_duration, parse_fuel, parse_size};

/// The file name of a case's entry script.
pub const ENTRY: &str = "case.loz";

#[derive(Clone, Debug)]
pub struct Case {
    /// The file's path without its extension, and then the case's own name or line.
    pub name: String,
    /// The name and the text of each file. The entry script is the first.
    pub files: Vec<(String, String)>,
    /// Users read it, so it must have no warning that it does not mark.
    is_published: bool,
}

/// What the `//@` lines of a case ask for.
#[derive(Default)]
struct Flags {
    limits: Limits,
    check_only: bool,
    once: bool,
    despite_qualifiers: bool,
    deny_warnings: bool,
}

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the crate is in a workspace")
}

/// Every case under `tests/cases/` and `examples/scripts/`, and every `lozenge` block of the README and the manual.
pub fn all() -> Result<Vec<Case>> {
    let (root, mut cases) = (repository(), Vec::new());
    let scripts = root.join("tests/cases");
    for path in files_below(&scripts, "loz")? {
        cases.extend(in_script(&label(&path, &scripts), &read(&path)?));
    }
    let unpublished = cases.len();
    for path in files_below(&root.join("examples/scripts"), "loz")? {
        cases.extend(in_script(&label(&path, root), &read(&path)?));
    }
    let readme = Some(root.join("README.md")).filter(|path| path.exists());
    for path in readme.into_iter().chain(files_below(&root.join("docs"), "md")?) {
        cases.extend(in_markdown(&label(&path, root), &read(&path)?));
    }
    cases[unpublished..].iter_mut().for_each(|case| case.is_published = true);
    Ok(cases)
}

/// The files with that extension at any depth, sorted.
pub fn files_below(folder: &Path, extension: &str) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    let mut pending: Vec<PathBuf> = folder.exists().then(|| folder.into()).into_iter().collect();
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            for entry in path.read_dir()? {
                pending.push(entry?.path());
            }
        } else if path.extension().is_some_and(|it| it == extension) {
            found.push(path);
        }
    }
    found.sort();
    Ok(found)
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).with_context(|| format!("reading {}", path.display()))
}

fn label(path: &Path, base: &Path) -> String {
    path.strip_prefix(base).unwrap_or(path).with_extension("").to_string_lossy().replace('\\', "/")
}

/// The cases of one `.loz` file. A file without a `// ---` line is one case.
pub fn in_script(label: &str, text: &str) -> Vec<Case> {
    let (preamble, cases) = sections(text, "// --- ");
    if cases.is_empty() {
        return vec![Case::new(label.into(), "", &preamble)];
    }
    cases.iter().map(|(name, body)| Case::new(format!("{label}/{name}"), &preamble, body)).collect()
}

/// The blocks that are fenced as exactly `lozenge`, each named by its line.
pub fn in_markdown(label: &str, text: &str) -> Vec<Case> {
    let mut cases = Vec::new();
    let mut lines = text.lines().zip(1..);
    while let Some((fence, number)) = lines.next() {
        let Some((indent, language)) = fence.split_once("```") else { continue };
        if !indent.trim().is_empty() {
            continue;
        }
        let block = lines.by_ref().map(|(line, _)| line.strip_prefix(indent).unwrap_or(line));
        let body: String =
            block.take_while(|line| line.trim() != "```").flat_map(|line| [line, "\n"]).collect();
        if language.trim() == "lozenge" {
            cases.push(Case::new(format!("{label}/line-{number}"), "", &body));
        }
    }
    cases
}

/// The text before the first line that begins with `opener`, and the title and text of each section.
fn sections(text: &str, opener: &str) -> (String, Vec<(String, String)>) {
    let (mut first, mut rest) = (String::new(), Vec::<(String, String)>::new());
    for line in text.split_inclusive('\n') {
        match line.strip_prefix(opener) {
            Some(title) => rest.push((title.trim().into(), String::new())),
            None => rest.last_mut().map_or(&mut first, |(_, text)| text).push_str(line),
        }
    }
    (first, rest)
}

impl Case {
    fn new(name: String, preamble: &str, body: &str) -> Case {
        let (shared, shared_modules) = sections(preamble, "//# ");
        let (own, own_modules) = sections(body, "//# ");
        // The case's own modules come first, so that they replace the preamble's.
        let files = [(ENTRY.to_owned(), shared + &own)].into_iter();
        let files = files.chain(own_modules).chain(shared_modules).collect();
        Case { name, files, is_published: false }
    }

    /// A case that was not read from a file.
    pub fn of_files(entry: String, modules: Vec<(String, String)>) -> Case {
        let files = [(ENTRY.to_owned(), entry)].into_iter().chain(modules).collect();
        Case { name: String::new(), files, is_published: false }
    }

    /// All its files, as they are written in a file of cases.
    pub fn text(&self) -> String {
        let modules = self.files[1..].iter().map(|(name, text)| format!("//# {name}\n{text}"));
        self.source().to_owned() + &modules.collect::<String>()
    }

    /// The text of the entry script.
    pub fn source(&self) -> &str {
        &self.files[0].1
    }

    fn lines_after<'a>(&'a self, mark: &'a str) -> impl Iterator<Item = &'a str> {
        let lines = self.files.iter().flat_map(|(_, text)| text.lines());
        lines.filter_map(move |line| line.strip_prefix(mark))
    }

    fn expected_output(&self) -> Vec<&str> {
        self.lines_after("//>").map(|line| line.strip_prefix(' ').unwrap_or(line)).collect()
    }

    /// The codes of a `//!` line, if the case has one.
    fn refusal(&self) -> Option<Vec<&str>> {
        let codes = self.lines_after("//! ").next()?.split_whitespace().next()?;
        Some(codes.split('|').collect())
    }

    fn flags(&self) -> Result<Flags> {
        let mut flags = Flags { deny_warnings: self.is_published, ..Flags::default() };
        let mut words = self.lines_after("//@ ").flat_map(str::split_whitespace);
        while let Some(flag) = words.next() {
            let mut value = || words.next().with_context(|| format!("`{flag}` needs a value"));
            match flag {
                "--fuel" => flags.limits.fuel = parse_fuel(value()?)?,
                "--time" => flags.limits.time = parse_duration(value()?)?,
                "--memory" => flags.limits.memory = parse_size(value()?)?,
                "--depth" => flags.limits.depth = value()?.parse()?,
                "--check" => flags.check_only = true,
                "--once" => flags.once = true,
                "--despite-qualifiers" => flags.despite_qualifiers = true,
                "--deny-warnings" => flags.deny_warnings = true,
                _ => bail!("a case has no flag `{flag}`"),
            }
        }
        let prints = !self.expected_output().is_empty();
        ensure!(!(flags.check_only && prints), "a case that is only checked prints nothing");
        Ok(flags)
    }
}
