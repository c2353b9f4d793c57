//! Plugins from a `lozenge.yaml`.
//!
//! ```text
//! lozenge.yaml -load-> Manifest -open-> Plugins -start-> running plugins
//! ```
//!
//! Invariant: loading checks everything and changes nothing. Only [`Manifest::open`] creates
//! folders, which it removes if it fails, and only [`Plugins`] runs script code, each plugin in a
//! store of its own.
//!
//! ```
//! use lozenge::Engine;
//! use lozenge::manifest::{Capability, Loader};
//!
//! #[derive(Clone, serde::Deserialize)]
//! struct Tariff { cents: i64 }
//!
//! #[lozenge::resource]
//! impl Tariff {
//!     fn cents(&self) -> i64 { self.cents }
//! }
//!
//! let folder = tempfile::tempdir()?;
//! std::fs::write(folder.path().join("price.loz"), "
//!     needs tariff: &Tariff;
//!     pub fn price(items: Int) -> Int { items * tariff.cents() }
//! ")?;
//! std::fs::write(folder.path().join("lozenge.yaml"), "
//! version: 1
//! capabilities:
//!   retail: { type: tariff, cents: 12 }
//! plugins:
//!   shop: { script: price.loz, grants: { tariff: retail } }
//! ")?;
//!
//! let manifest = Loader::new(Engine::builder().resource::<Tariff>())
//!     .capability("tariff", |options| {
//!         let tariff: Tariff = options.parse()?;
//!         Ok(Capability::new(move || Ok(tariff.clone())).read_only())
//!     })
//!     .load(folder.path().join("lozenge.yaml"))?;
//! let mut plugins = manifest.open()?;
//! assert_eq!(plugins.call::<i64>("shop", "price", (3,))?, 36);
//! # anyhow::Ok(())
//! ```

mod builtin;
mod config;
mod created;
mod dir;
mod document;
mod factory;
mod files;
mod grants;
mod loader;
mod natives;
mod plugins;
mod report;
mod separation;
mod shell;
mod time;
mod units;
mod yaml;

use std::path::{Path, PathBuf};

pub use factory::{Capability, Options};
pub use files::files_named_by;
pub use loader::Loader;
pub use plugins::Plugins;
pub use units::{parse_duration, parse_fuel, parse_size};

use crate::{Diagnostic, Engine, Error, Limits, Script, Value};
use document::PluginEntry;
use factory::Planned;
use report::Report;

/// A JSON Schema of the manifest, for editors.
pub const SCHEMA: &str = include_str!("lozenge.schema.json");

/// A manifest that has passed every check. Nothing has run or been created yet.
pub struct Manifest {
    engine: Engine,
    /// The manifest itself, its native libraries and its definitions.
    files: Vec<PathBuf>,
    capabilities: Vec<Planned>,
    plugins: Vec<Plugin>,
    /// Holds the manifest's text, and the warnings.
    report: Report,
}

/// One enabled plugin of a [`Manifest`].
pub struct Plugin {
    entry: PluginEntry,
    script: Script,
    config: Option<Value>,
    /// The script, and each module that it asked for.
    files: Vec<PathBuf>,
}

impl Manifest {
    /// Loads a manifest that uses only the built-in capabilities. [`Loader`] does the rest.
    pub fn load(path: impl AsRef<Path>) -> Result<Manifest, Error> {
        Loader::new(Engine::builder()).load(path)
    }

    /// The engine that checked the scripts.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The enabled plugins, in the manifest's order.
    pub fn plugins(&self) -> &[Plugin] {
        &self.plugins
    }

    /// The warnings about the manifest and its scripts.
    pub fn warnings(&self) -> &[Diagnostic] {
        self.report.diagnostics()
    }

    /// The manifest's own path, then its native libraries and definitions.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }
}

impl Plugin {
    /// Its key in the manifest.
    pub fn name(&self) -> &str {
        self.entry.name.name()
    }

    /// Its checked code.
    pub fn script(&self) -> &Script {
        &self.script
    }

    /// Each name that the script is granted, with the name of the capability that it gets.
    pub fn grants(&self) -> impl Iterator<Item = (&str, &str)> {
        self.entry.grants.iter().map(|(name, capability)| (name.name(), capability.name()))
    }

    /// The manifest's limits for it, over the defaults for a plugin.
    pub fn limits(&self) -> Limits {
        self.entry.limits
    }

    /// The script's path, then that of each module that it imports or tried to.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }
}

impl std::fmt::Debug for Manifest {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut debug = formatter.debug_struct("Manifest");
        debug.field("files", &self.files).field("plugins", &self.plugins).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Plugin {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Plugin").field("name", &self.name()).finish_non_exhaustive()
    }
}
