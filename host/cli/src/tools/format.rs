//! `lozenge fmt`.
//!
//! Invariant: a file is replaced whole or not at all, and keeps its encoding, its line endings,
//! its owner and its permissions.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use clap::Args;
use lozenge::capability::text::decode;
use lozenge::tooling::{self, MAX_SOURCE_BYTES};

use super::{print, print_line};
use crate::input::{STANDARD_INPUT, ensure_readable, is_manifest, is_standard_input, read_text};
use crate::report::{Reporter, Status};

#[derive(Args)]
pub struct Arguments {
    /// Scripts, folders to search for scripts, or `-` for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Change nothing: name the files that would change, and fail if there are any
    #[arg(long)]
    check: bool,
    /// Write diagnostics as JSON, one object a line
    #[arg(long)]
    json: bool,
}

/// Goes on after a file that cannot be formatted, and gives the worst status.
pub fn format(arguments: &Arguments) -> Status {
    let reporter = Reporter::new(arguments.json);
    let statuses = arguments.files.iter().map(|path| format_path(path, arguments.check, reporter));
    statuses.max().unwrap_or(Status::Success)
}

fn format_path(path: &Path, check: bool, reporter: Reporter) -> Status {
    let outcome = if is_standard_input(path) {
        format_standard_input(check)
    } else if path.is_dir() {
        members(path).with_context(|| format!("cannot read `{}`", path.display())).map(|members| {
            let statuses = members.iter().map(|member| format_path(member, check, reporter));
            statuses.max().unwrap_or(Status::Success)
        })
    } else {
        format_file(path, check)
    };
    outcome.unwrap_or_else(|error| reporter.stop(&error))
}

/// The scripts and folders in `folder`, without links, hidden names and cargo's build folder.
fn members(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut members = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (path, kind) = (entry.path(), entry.file_type()?);
        let is_script = kind.is_file() && path.extension().is_some_and(|ending| ending == "loz");
        let is_folder = kind.is_dir() && !path.join("CACHEDIR.TAG").exists();
        if (is_script || is_folder) && !entry.file_name().as_encoded_bytes().starts_with(b".") {
            members.push(path);
        }
    }
    members.sort();
    Ok(members)
}

fn format_standard_input(check: bool) -> anyhow::Result<Status> {
    let text = decode(read_bounded(io::stdin())?).context("cannot read standard input")?;
    let formatted = tooling::format(STANDARD_INPUT, &text)?;
    if check {
        return Ok(verdict(STANDARD_INPUT, &text, &formatted));
    }
    print(&formatted);
    Ok(Status::Success)
}

fn format_file(path: &Path, check: bool) -> anyhow::Result<Status> {
    let name = path.display().to_string();
    ensure_readable(path)?;
    ensure!(path.is_file() && !is_manifest(path), "`{name}` is not a script file");
    // This reports a file that is too large or is not text in the same words as `run`.
    read_text(path)?;
    let bytes = read_bounded(fs::File::open(path)?)?;
    let encode = encoder(&bytes);
    let text = decode(bytes)?;
    let formatted = tooling::format(&name, &text)?;
    if check {
        return Ok(verdict(&name, &text, &formatted));
    }
    if formatted != text {
        tooling::replace_file(path, &encode(&formatted))
            .map_err(|error| anyhow!("cannot write `{name}`: {error}"))?;
    }
    Ok(Status::Success)
}

fn read_bounded(reader: impl Read) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(MAX_SOURCE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() <= MAX_SOURCE_BYTES,
        "the script is larger than {} MiB",
        MAX_SOURCE_BYTES >> 20
    );
    Ok(bytes)
}

fn verdict(name: &str, text: &str, formatted: &str) -> Status {
    if text == formatted {
        return Status::Success;
    }
    let pairs = text.split_inclusive('\n').zip(formatted.split_inclusive('\n'));
    let line = pairs.take_while(|(old, new)| old == new).count() + 1;
    print_line(&format!("{name}:{line}: not formatted"));
    Status::Failed
}

/// How to save text in the encoding that `original` has.
fn encoder(original: &[u8]) -> fn(&str) -> Vec<u8> {
    fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(bytes).collect()
    }
    match original {
        [0xef, 0xbb, 0xbf, ..] => |text| format!("\u{feff}{text}").into_bytes(),
        [0xff, 0xfe, ..] => |text| utf16(text, u16::to_le_bytes),
        [0xfe, 0xff, ..] => |text| utf16(text, u16::to_be_bytes),
        _ => |text| text.as_bytes().to_vec(),
    }
}
