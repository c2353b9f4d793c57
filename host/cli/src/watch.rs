//! `--watch`: reloads a plugin when its script or one of its modules is saved, and all of them when
//! the manifest is.
//!
//! Editors save in many ways, most of which end a watch on the file itself. So folders are watched,
//! and an event only prompts a look at which files have another content than before.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use anyhow::Context;
use lozenge::ErrorKind;
use lozenge::manifest::{Manifest, Plugin, Plugins};
use lozenge::tooling::MAX_SOURCE_BYTES;
use notify::{RecommendedWatcher, RecursiveMode, Watcher};

use crate::output;
use crate::report::Status;
use crate::run::Runner;

/// A save is several events. This long without one means that it is over.
const QUIET: Duration = Duration::from_millis(80);
/// Another file in a watched folder may never be quiet.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

pub fn watch(runner: &Runner<'_>, mut plugins: Plugins) -> anyhow::Result<Status> {
    let mut files = Files::new()?;
    files.follow(files_of(plugins.manifest()))?;
    runner.run_all(&mut plugins);
    runner.reporter.note("watching for changes; press Ctrl-C to stop");
    // While a changed manifest is refused, a change to any file may be what mends it.
    let mut is_outdated = false;
    while !output::is_closed() {
        let changed = files.wait()?;
        let touches = |files: &[PathBuf]| files.iter().any(|file| changed.contains(file));
        if is_outdated || touches(plugins.manifest().files()) {
            is_outdated = !restart(runner, &mut plugins, &mut files)?;
            continue;
        }
        let stale = plugins.manifest().plugins().iter().filter(|plugin| touches(plugin.files()));
        let stale: Vec<String> = stale.map(|plugin| plugin.name().into()).collect();
        for name in stale {
            reload(runner, &mut plugins, &name, &mut files)?;
        }
    }
    Ok(Status::Failed)
}

/// Whether the manifest was accepted. Other grants make other plugins, so no state carries over.
fn restart(runner: &Runner<'_>, plugins: &mut Plugins, files: &mut Files) -> anyhow::Result<bool> {
    match runner.load() {
        Ok(loaded) => {
            *plugins = loaded;
            files.follow(files_of(plugins.manifest()))?;
            runner.reporter.note("reloaded the manifest");
            runner.run_all(plugins);
            Ok(true)
        }
        Err(refusal) => {
            let blamed = refusal.diagnostics().iter().filter_map(|diagnostic| diagnostic.file());
            files.follow(blamed.map(Path::new))?;
            runner.reporter.error(&refusal);
            runner.reporter.note("the manifest was not reloaded");
            Ok(false)
        }
    }
}

fn reload(
    runner: &Runner<'_>,
    plugins: &mut Plugins,
    name: &str,
    files: &mut Files,
) -> anyhow::Result<()> {
    let reloaded = plugins.reload_reviewed(name, |warnings| runner.review(warnings));
    files.follow(files_of(plugins.manifest()))?;
    match reloaded {
        Ok(reload) => {
            for variable in reload.iter().flat_map(|reload| reload.dropped()) {
                let message = format!("reloading `{name}` dropped the old value of `{variable}`");
                runner.reporter.warn(ErrorKind::Manifest, message);
            }
            runner.reporter.note(&format!("reloaded `{name}`"));
            runner.run_one(plugins, name);
        }
        Err(error) => {
            runner.reporter.error(&error);
            runner.reporter.note(&format!("`{name}` was not reloaded"));
        }
    }
    Ok(())
}

fn files_of(manifest: &Manifest) -> impl Iterator<Item = &Path> {
    let scripts = manifest.plugins().iter().flat_map(Plugin::files);
    manifest.files().iter().chain(scripts).map(PathBuf::as_path)
}

struct Files {
    watcher: RecommendedWatcher,
    events: Receiver<()>,
    /// A digest of each file's content, if it could be read.
    contents: BTreeMap<PathBuf, Option<u64>>,
}

impl Files {
    fn new() -> anyhow::Result<Files> {
        let (sender, events) = channel();
        let watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
            // Our own reading raises `Access`. An error may mean lost events, so it counts as one.
            if !event.is_ok_and(|event| event.kind.is_access()) {
                // The receiver goes only when the process ends.
                let _ = sender.send(());
            }
        });
        Ok(Files {
            watcher: watcher.context("cannot watch files")?,
            events,
            contents: BTreeMap::new(),
        })
    }

    fn follow<'a>(&mut self, files: impl Iterator<Item = &'a Path>) -> anyhow::Result<()> {
        for file in files {
            self.contents.entry(file.to_owned()).or_insert_with(|| digest(file));
        }
        self.watch_folders()
    }

    /// Watches the folder of each file and of what it links to, or else the nearest that exists.
    /// A folder that was removed and made again has lost its watch, so this is done after each event.
    fn watch_folders(&mut self) -> anyhow::Result<()> {
        let names =
            self.contents.keys().flat_map(|file| [std::path::absolute(file), file.canonicalize()]);
        let folders: BTreeSet<PathBuf> = names
            .filter_map(|name| {
                name.ok()?.ancestors().skip(1).find_map(|above| above.canonicalize().ok())
            })
            .collect();
        for folder in folders {
            let watched = self.watcher.watch(&folder, RecursiveMode::NonRecursive);
            if folder.exists() {
                watched.with_context(|| format!("cannot watch `{}`", folder.display()))?;
            }
        }
        Ok(())
    }

    /// Blocks until some files have changed, and gives them.
    fn wait(&mut self) -> anyhow::Result<BTreeSet<PathBuf>> {
        loop {
            self.events.recv().context("the file watcher has stopped")?;
            let first = Instant::now();
            while self.events.recv_timeout(QUIET).is_ok() && first.elapsed() < LONGEST_WAIT {}
            self.watch_folders()?;
            let mut changed = BTreeSet::new();
            for (file, known) in &mut self.contents {
                let current = digest(file);
                if std::mem::replace(known, current) != current {
                    changed.insert(file.clone());
                }
            }
            if !changed.is_empty() {
                return Ok(changed);
            }
        }
    }
}

fn digest(file: &Path) -> Option<u64> {
    let mut bytes = Vec::new();
    let opened = file.is_file().then(|| std::fs::File::open(file))?.ok()?;
    opened.take(MAX_SOURCE_BYTES as u64 + 1).read_to_end(&mut bytes).ok()?;
    let mut hasher = DefaultHasher::new();
    bytes.hash(&mut hasher);
    Some(hasher.finish())
}
