//! `lozenge reach`: what each entry point can touch, read off the checked program.
//!
//! Invariant: the answer may say too much but never too little, and nothing is run or created.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use lozenge::manifest::{Manifest, Plugin};
use lozenge::tooling::{self, Analysis, neutralise};
use lozenge::{Engine, Error, Script};
use serde::Serialize;

use super::print_line;
use crate::input::{is_manifest, named_or_here};
use crate::options::EngineOptions;
use crate::report::{Reporter, Status};

#[derive(Args)]
pub struct Arguments {
    /// A script, or a manifest (.yaml) [default: lozenge.yaml]
    file: Option<PathBuf>,
    /// How to show it
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Short for `--format json`, with diagnostics as JSON too
    #[arg(long, conflicts_with = "format")]
    json: bool,
    #[command(flatten)]
    engine: EngineOptions,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
    Mermaid,
}

#[derive(Serialize)]
struct Report {
    /// Of this format. Keys may be added without changing it.
    version: u32,
    entries: Vec<EntryPoint>,
}

#[derive(Serialize)]
struct EntryPoint {
    plugin: Option<String>,
    script: String,
    entry: String,
    reaches: Vec<Reached>,
}

#[derive(Serialize)]
struct Reached {
    /// What the script calls it.
    name: String,
    #[serde(rename = "type")]
    type_text: String,
    /// `read` or `change`.
    access: &'static str,
    /// `grant`, `link` or `argument`.
    from: &'static str,
    /// What the manifest calls it.
    capability: Option<String>,
    /// The linked plugin whose it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    holder: Option<String>,
}

impl Reached {
    fn path(&self) -> String {
        self.holder
            .as_ref()
            .map_or_else(|| self.name.clone(), |holder| format!("{holder}::{}", self.name))
    }
}

pub fn reach(arguments: &Arguments) -> anyhow::Result<Status> {
    let reporter = Reporter::new(arguments.json);
    let file = &named_or_here(arguments.file.as_deref())?;
    let (mut entries, mut status) = (Vec::new(), Status::Success);
    if is_manifest(file) {
        let manifest = arguments.engine.manifest(file)?;
        status = reporter.refused(&manifest, Status::Refused);
        reporter.diagnostics(manifest.warnings());
        for plugin in manifest.plugins() {
            entries.extend(entries_of(
                manifest.engine(),
                plugin.script(),
                Some((&manifest, plugin)),
            )?);
        }
    } else {
        let (engine, script) = arguments.engine.compile(file)?;
        let script = script?;
        reporter.diagnostics(script.warnings());
        entries = entries_of(&engine, &script, None)?;
    }
    print_line(&match if arguments.json { Format::Json } else { arguments.format } {
        Format::Table => neutralise(&table(&entries)).into_owned(),
        Format::Json => serde_json::to_string_pretty(&Report { version: 1, entries })?,
        Format::Mermaid => mermaid(&entries),
    });
    Ok(status)
}

fn entries_of(
    engine: &Engine,
    script: &Script,
    plugin: Option<(&Manifest, &Plugin)>,
) -> Result<Vec<EntryPoint>, Error> {
    let analysis = Analysis::of_script(engine, script);
    // An empty answer must not pass for a script that reaches nothing.
    if analysis.has_errors() {
        return Err(analysis.diagnostics().to_vec().into());
    }
    let entry = |point: tooling::EntryPoint| EntryPoint {
        plugin: plugin.map(|(_, plugin)| plugin.name().into()),
        script: script.name().into(),
        entry: point.name,
        reaches: point.reaches.into_iter().map(|it| reached(it, plugin)).collect(),
    };
    Ok(analysis.entry_points().into_iter().map(entry).collect())
}

fn reached(reached: tooling::Reached, plugin: Option<(&Manifest, &Plugin)>) -> Reached {
    let holder =
        plugin.and_then(|(manifest, plugin)| manifest.holder(plugin, reached.holder.as_deref()));
    let mut grants = holder.into_iter().flat_map(Plugin::grants);
    let grant =
        grants.find(|(name, _)| reached.is_granted && !reached.is_link() && *name == reached.name);
    Reached {
        from: match (reached.is_link(), reached.is_granted) {
            (true, _) => "link",
            (_, true) => "grant",
            _ => "argument",
        },
        holder: reached.holder,
        name: reached.name,
        type_text: reached.type_text,
        access: if reached.is_read_only { "read" } else { "change" },
        capability: grant.map(|(_, capability)| capability.to_string()),
    }
}

fn table(entries: &[EntryPoint]) -> String {
    let mut rows = vec![["PLUGIN", "ENTRY POINT", "REACHES", "TO", "FROM"].map(String::from)];
    for entry in entries {
        let row = |reaches: String, to: &str, from: String| {
            [
                entry.plugin.clone().unwrap_or_default(),
                entry.entry.clone(),
                reaches,
                to.into(),
                from,
            ]
        };
        rows.extend(entry.reaches.is_empty().then(|| row("nothing".into(), "", String::new())));
        rows.extend(entry.reaches.iter().map(|reached| {
            let from = reached.capability.clone().unwrap_or_else(|| format!("({})", reached.from));
            row(format!("{}: {}", reached.path(), reached.type_text), reached.access, from)
        }));
    }
    let first = usize::from(entries.iter().all(|entry| entry.plugin.is_none()));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..rows[0].len()).filter_map(width).collect();
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(&widths).skip(first);
        let padding = |cell: &str, width: usize| " ".repeat(width + 2 - cell.chars().count());
        let line: String =
            cells.map(|(cell, &width)| cell.clone() + &padding(cell, width)).collect();
        line.trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// A flowchart. Plugins that hold the same capability point at the same node.
fn mermaid(entries: &[EntryPoint]) -> String {
    let mut lines = vec!["flowchart LR".to_owned()];
    let mut resources = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let plugin = entry.plugin.as_ref().map_or(String::new(), |plugin| format!("{plugin}: "));
        lines.push(format!("    entry{index}[{}]", quoted(&format!("{plugin}{}", entry.entry))));
        for reached in &entry.reaches {
            let type_name = reached.type_text.trim_start_matches('&');
            let label = match (&reached.capability, reached.from) {
                (Some(capability), _) => format!("{capability}: {type_name}"),
                (None, "link") => format!("plugin {}", reached.name),
                (None, "grant") => format!("{}: {type_name}", reached.path()),
                (None, _) => format!("argument {}: {type_name}", reached.name),
            };
            let key = (label, (reached.from == "argument").then_some(index));
            let node = resources.iter().position(|known| *known == key).unwrap_or_else(|| {
                lines.push(format!("    resource{}[({})]", resources.len(), quoted(&key.0)));
                resources.push(key);
                resources.len() - 1
            });
            let arrow = if reached.access == "read" { "-.->" } else { "==>" };
            lines.push(format!("    entry{index} {arrow}|{}| resource{node}", reached.access));
        }
    }
    lines.join("\n")
}

/// A Mermaid label in which no character of `text` is markup.
fn quoted(text: &str) -> String {
    let escape = |c: char| match c.is_alphanumeric() || " _-:(),.".contains(c) {
        true => c.to_string(),
        false => format!("#{};", c as u32),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
