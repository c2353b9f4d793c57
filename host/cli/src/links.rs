//! Finds the plugins that a single script links to, through the manifests above it.

use std::path::{Path, PathBuf};

use lozenge::manifest::links_for;
use lozenge::{Diagnostic, Engine, ErrorKind, Script};

use crate::input::MANIFEST_NAMES;

/// The nearest is first.
pub fn manifests_above(script: &Path) -> Vec<PathBuf> {
    let whole = std::path::absolute(script).unwrap_or_else(|_| script.into());
    let manifests = whole.ancestors().skip(1).filter_map(|folder| {
        MANIFEST_NAMES.into_iter().map(|name| folder.join(name)).find(|path| path.is_file())
    });
    manifests.collect()
}

pub struct Links(Vec<(String, Script)>);

impl Links {
    /// The nearest manifest that knows any decides. A package may bring one that has only itself.
    pub fn of(engine: &Engine, script: &Path) -> Links {
        let manifests = manifests_above(script).into_iter();
        let mut found = manifests.map(|manifest| links_for(engine, manifest, script));
        Links(found.find(|links| !links.is_empty()).unwrap_or_default())
    }

    /// Whether a script that was checked without links has asked for one. Only then is a manifest read.
    pub fn are_missed(diagnostics: &[Diagnostic]) -> bool {
        diagnostics.iter().any(|diagnostic| diagnostic.kind() == ErrorKind::Grant)
    }

    pub fn pairs(&self) -> Vec<(&str, &Script)> {
        self.0.iter().map(|(name, script)| (&**name, script)).collect()
    }
}
