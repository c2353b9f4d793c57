//! The version that an application gives its API.
//!
//! In a definitions file it is a comment below the first line, so that a reader of any version of the
//! format can read the file.

use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::source::Source;

use crate::{Error, Result};

pub(super) const PREFIX: &str = "// api version ";

/// The version that the application has `given`, or else the first that the definitions have.
pub(super) fn of(given: Option<Arc<str>>, definitions: &[Arc<Source>]) -> Result<Option<Arc<str>>> {
    if let Some(version) = given {
        check(&version).map_err(|message| Error::new(Code::Host, message))?;
        return Ok(Some(version));
    }
    Ok(definitions.iter().find_map(written_in))
}

/// A comment that only begins like that line stays a comment, as it is to older readers.
fn written_in(file: &Arc<Source>) -> Option<Arc<str>> {
    let heading = file.text.lines().map(str::trim).take_while(|line| line.starts_with("//"));
    let mut versions = heading.filter_map(|line| line.strip_prefix(PREFIX)).map(str::trim);
    versions.find(|version| check(version).is_ok()).map(Arc::from)
}

fn check(version: &str) -> Result<(), String> {
    semver::Version::parse(version).map(drop).map_err(|_| {
        format!("`{version}` is not a semantic version, which has three numbers such as `1.4.0`")
    })
}
