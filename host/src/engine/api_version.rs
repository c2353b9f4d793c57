//! The version that an application gives its API.
//!
//! In a definitions file it is a comment below the first line, so that a reader of any version of the
//! format can read the file.

use std::sync::Arc;

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::{Source, Sources, Span};

use crate::{Error, Result};

pub(super) const PREFIX: &str = "// api version ";

/// The version that the application has `given`, or else the first that the definitions have.
pub(super) fn of(given: Option<Arc<str>>, definitions: &[Arc<Source>]) -> Result<Option<Arc<str>>> {
    if let Some(version) = given {
        check(&version).map_err(|message| Error::new(Code::Host, message))?;
        return Ok(Some(version));
    }
    definitions.iter().find_map(written_in).transpose()
}

fn written_in(file: &Arc<Source>) -> Option<Result<Arc<str>>> {
    let mut heading = file.text.lines().map(str::trim).take_while(|line| line.starts_with("//"));
    let version = heading.find_map(|line| line.strip_prefix(PREFIX))?.trim();
    Some(check(version).map(|()| version.into()).map_err(|message| {
        let (mut sources, start) =
            (Sources::default(), version.as_ptr().addr() - file.text.as_ptr().addr());
        let span = Span::new(sources.add(file.clone()), start, start + version.len());
        Error::from_lang(vec![Diagnostic::error(Code::Syntax, span, message)], &sources)
    }))
}

fn check(version: &str) -> Result<(), String> {
    semver::Version::parse(version).map(drop).map_err(|_| {
        format!("`{version}` is not a semantic version, which has three numbers such as `1.4.0`")
    })
}
