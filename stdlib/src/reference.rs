//! Writes the reference page from the declarations.

use lozenge_lang::library::{EVERY_TYPE, FunctionDecl, Library, TypeBody};

const INTRODUCTION: &str = include_str!("reference.md");
/// What some sections begin with, each under its heading.
const SECTIONS: &str = include_str!("introductions.md");
const ALWAYS: &str = "Always in scope";
const EVERY_VALUE: &str = "Every value";
/// The sections that come first. Any others follow in the order of their declaration.
const ORDER: &[&str] = &[
    ALWAYS,
    EVERY_VALUE,
    "Bool",
    "Int",
    "Float",
    "String",
    "Bytes",
    "List",
    "Range",
    "Map",
    "Set",
    "BinaryHeap",
    "Iter",
    "Option",
    "Result",
    "Ref",
    "Ordering",
    "CanThrow",
    "math",
    "mem",
    "json",
    "json::Value",
    "regex",
    "regex::Regex",
];

/// The public declarations of a library, as a Markdown page with a section for each type and module.
pub fn reference(library: &Library) -> String {
    let library = library.expanded();
    let functions = || library.functions().iter().filter(|function| !function.private);
    let mut titles: Vec<String> = ORDER.iter().map(|&title| title.to_owned()).collect();
    for title in functions().map(|function| section_of(library, function)) {
        // A module has a section even if it holds only types.
        for title in [title.split("::").next().unwrap_or_default(), &title] {
            if !titles.iter().any(|known| known == title) {
                titles.push(title.to_owned());
            }
        }
    }
    let link = |title: &String| {
        format!("[{title}](#{})", title.to_lowercase().replace(' ', "-").replace(':', ""))
    };
    let contents: Vec<String> = titles.iter().map(link).collect();
    let mut page = format!("{INTRODUCTION}\n{}\n", contents.join(" · "));
    for title in &titles {
        page += &format!("\n## {title}\n");
        let mut sections = SECTIONS.split("## ").filter_map(|section| section.split_once('\n'));
        if let Some((_, text)) = sections.find(|(heading, _)| heading == title) {
            page += &format!("{}\n", text.trim_end());
        }
        page += &type_and_constants(library, title);
        let members: Vec<_> = functions().filter(|it| section_of(library, it) == *title).collect();
        for (index, function) in members.iter().enumerate() {
            if !members[..index].iter().any(|earlier| earlier.header() == function.header()) {
                let group = members.iter().filter(|other| other.header() == function.header());
                page += &table(function.header(), group.map(|&other| &**other).collect());
            }
        }
    }
    page
}

fn section_of(library: &Library, function: &FunctionDecl) -> String {
    match function.owner_name() {
        None if function.module.is_empty() => ALWAYS.to_owned(),
        None => function.module.to_string(),
        Some(EVERY_TYPE) => EVERY_VALUE.to_owned(),
        Some(owner) => match library.type_named(owner).filter(|ty| !ty.module.is_empty()) {
            Some(ty) => format!("{}::{}", ty.module, ty.short_name()),
            None => owner.to_owned(),
        },
    }
}

fn type_and_constants(library: &Library, title: &str) -> String {
    let mut text = String::new();
    let short = title.rsplit("::").next().unwrap_or(title);
    if let Some(ty) = library.type_named(title).or(library.type_named(short)) {
        text += &format!("\n{}\n", ty.doc);
        if let TypeBody::Script(declaration) = &ty.body {
            text += &format!("\n`{declaration}`\n");
        }
    }
    let constants = library.constants().iter().filter(|constant| constant.scope == title);
    let rows: String = constants.map(|it| row(&format!("{title}::{}", it.name), &it.doc)).collect();
    if !rows.is_empty() {
        text += &format!("\n| Constant | Is |\n|---|---|\n{rows}");
    }
    text
}

fn table(header: &str, mut functions: Vec<&FunctionDecl>) -> String {
    functions.sort_by_key(|function| function.name());
    let title = if header.is_empty() { "Function".to_owned() } else { format!("`{header}`") };
    let rows = functions.iter().map(|it| row(it.signature().trim_start_matches("fn "), &it.doc));
    format!("\n| {title} | Does |\n|---|---|\n{}", rows.collect::<String>())
}

fn row(code: &str, doc: &str) -> String {
    format!("| `{code}` | {} |\n", doc.replace('|', "\\|"))
}
