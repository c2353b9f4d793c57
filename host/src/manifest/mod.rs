//! Plugins from a `lozenge.yaml`, which names their scripts or discovers their packages.
//!
//! ```text
//! lozenge.yaml -load-> Manifest -open-> Plugins -start-> running plugins
//! ```
//!
//! Invariant: loading checks everything and changes nothing. Only [`Manifest::open`] creates
//! folders, which it removes if it fails, and only [`Plugins`] runs script code, each plugin under
//! limits of its own.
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

mod admission;
mod builtin;
mod change;
mod config;
mod created;
mod dir;
mod discover;
mod document;
mod entry;
mod factory;
mod files;
mod grants;
mod links;
mod listing;
mod loader;
#[cfg(feature = "lock")]
mod lock;
mod natives;
mod open;
mod order;
mod package;
mod plugins;
mod reader;
mod report;
mod requirements;
mod roster;
mod runtimes;
mod separation;
mod shell;
mod state;
mod suggestion;
mod time;
mod units;
mod yaml;

use std::path::{Path, PathBuf};

pub use factory::{Capability, Options};
pub use files::{files_named_by, script_of_package};
pub use links::links_for;
pub use listing::{Listing, Request};
pub use loader::Loader;
#[cfg(feature = "lock")]
pub use lock::{Change, Lock};
pub use plugins::Plugins;
pub use roster::LeftOut;
pub use units::{parse_duration, parse_fuel, parse_size};

use crate::{Diagnostic, Engine, Error, Limits, Script, Value};
use entry::{Grant, PluginEntry};
use factory::Planned;
use report::Report;
use roster::Roster;

/// A JSON Schema of the manifest, for editors.
pub const SCHEMA: &str = include_str!("lozenge.schema.json");
/// A JSON Schema of a package's `plugin.yaml`, for editors.
pub const PACKAGE_SCHEMA: &str = include_str!("plugin.schema.json");

/// A manifest that has passed every check. Nothing has run or been created yet.
pub struct Manifest {
    engine: Engine,
    /// The manifest itself, its native libraries, its definitions and what it discovers in.
    files: Vec<PathBuf>,
    /// Further files and folders that no plugin may write.
    guarded: Vec<PathBuf>,
    capabilities: Vec<Planned>,
    default_grants: Vec<Grant>,
    roster: Roster,
    /// What each plugin must match, if the loader was told so.
    #[cfg(feature = "lock")]
    lock: Option<std::sync::Arc<Lock>>,
    /// Holds the manifest's text, and the warnings.
    report: Report,
}

/// One enabled plugin of a [`Manifest`].
#[derive(Clone)]
pub struct Plugin {
    entry: PluginEntry,
    script: Script,
    /// Its own grants, and then the default ones that it needs.
    grants: Vec<Grant>,
    /// For each of its script's links, the name of the plugin behind it.
    links: Vec<String>,
    config: Option<Value>,
    /// The script, each module that it asked for, and its `plugin.yaml`.
    files: Vec<PathBuf>,
    /// How many of the files it was loaded from. The rest were asked for by a refused reload.
    loaded: usize,
}

/// No plugin may write this, whether or not the application makes use of it.
fn lock_path(manifest: &Path) -> PathBuf {
    manifest.with_extension("lock")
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

    /// The enabled plugins, in the order of starting: those with a `script` as the manifest has them,
    /// and then the packages, each after those that it requires and otherwise by name.
    pub fn plugins(&self) -> &[Plugin] {
        self.roster.plugins()
    }

    /// The enabled plugin of that name. For one that is refused, the error is its refusal.
    pub fn plugin(&self, name: &str) -> Result<&Plugin, Error> {
        self.roster.find(name)
    }

    /// The packages that are refused, and the plugins that are not enabled.
    pub fn left_out(&self) -> &[LeftOut] {
        self.roster.all_left_out()
    }

    /// The warnings about the manifest and its scripts.
    pub fn warnings(&self) -> &[Diagnostic] {
        self.report.diagnostics()
    }

    /// The manifest's own path, then its native libraries, its definitions, its lock if that is in
    /// force, and the folders under `discover`.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }
}

impl Plugin {
    /// Its key in the manifest, or the name of its package.
    pub fn name(&self) -> &str {
        &self.entry.name
    }

    /// Its checked code.
    pub fn script(&self) -> &Script {
        &self.script
    }

    /// Each name that the script is granted, with the name of the capability that it gets.
    pub fn grants(&self) -> impl Iterator<Item = (&str, &str)> {
        self.grants.iter().map(|(name, capability)| (name.name(), capability.name()))
    }

    /// The plugins that its script links to.
    pub fn links(&self) -> impl Iterator<Item = &str> {
        self.links.iter().map(String::as_str)
    }

    /// The manifest's limits for it, over the defaults for a plugin.
    pub fn limits(&self) -> Limits {
        self.entry.settings.limits
    }

    /// The file in which its state is kept, if it has `state`.
    pub fn state_file(&self) -> Option<&Path> {
        self.entry.settings.state.as_ref().map(|state| &*state.path)
    }

    /// The script's path, then that of each module that it imports or tried to, and then that of
    /// its `plugin.yaml` if it has one.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }
}

impl std::fmt::Debug for Manifest {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut debug = formatter.debug_struct("Manifest");
        debug.field("files", &self.files).field("plugins", &self.plugins()).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Plugin {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Plugin").field("name", &self.name()).finish_non_exhaustive()
    }
}
