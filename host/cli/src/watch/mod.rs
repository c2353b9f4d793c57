//! `--watch`: reloads a plugin when its script or one of its modules is saved, and all of them when
//! the manifest or a `plugin.yaml` is, or a package comes or goes.

mod files;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use lozenge::ErrorKind;
use lozenge::manifest::{LeftOut, Manifest, Plugin, Plugins, files_named_by};

use crate::input::PACKAGE_FILE;
use crate::output;
use crate::report::Status;
use crate::run::Runner;
use files::Files;

struct Watch<'a> {
    runner: &'a Runner<'a>,
    manifest: &'a Path,
    files: Files,
    /// The plugins of the manifest as it stands. While that is refused there are none, and a change
    /// to any file may be what mends it.
    plugins: Option<Plugins>,
}

pub fn watch(runner: &Runner<'_>, manifest: &Path) -> Status {
    let mut watch = Watch { runner, manifest, files: Files::default(), plugins: None };
    let began = SystemTime::now();
    match runner.load() {
        Ok(plugins) => watch.start(plugins, began),
        Err(refusal) => watch.refuse(&refusal, began),
    }
    runner.reporter.note("watching for changes; press Ctrl-C to stop");
    while !output::is_closed() {
        watch.follow_next_save();
    }
    Status::Failed
}

impl Watch<'_> {
    fn follow_next_save(&mut self) {
        let changes = self.files.wait();
        for path in &changes.emptied {
            let note = format!("`{}` is empty, so it is not reloaded yet", path.display());
            self.runner.reporter.note(&note);
        }
        let touches = |files: &[PathBuf]| files.iter().any(|file| changes.saved.contains(file));
        // A package may have changed its name, and so which entry of the manifest it gets.
        let is_redescribed = changes.saved.iter().any(|file| file.ends_with(PACKAGE_FILE));
        match self.plugins.as_ref().map(Plugins::manifest) {
            Some(manifest) if !touches(manifest.files()) && !is_redescribed => {
                let refused = manifest.left_out().iter().filter(|plugin| touches(plugin.files()));
                let refused: Vec<String> = refused.map(|plugin| plugin.name().into()).collect();
                let stale = manifest.plugins().iter().filter(|plugin| touches(plugin.files()));
                let stale: Vec<String> = stale.map(|plugin| plugin.name().into()).collect();
                stale.iter().for_each(|name| self.reload(name));
                refused.into_iter().for_each(|name| self.admit(name));
            }
            _ if changes.saved.is_empty() => {}
            _ => self.restart(),
        }
    }

    /// Other grants make other plugins, so no state carries over.
    fn restart(&mut self) {
        let began = SystemTime::now();
        self.plugins = None;
        match self.runner.load() {
            Ok(plugins) => {
                self.runner.reporter.note("reloaded the manifest");
                self.start(plugins, began);
            }
            Err(refusal) => {
                self.refuse(&refusal, began);
                self.runner.reporter.note("the manifest was not reloaded");
            }
        }
    }

    fn start(&mut self, mut plugins: Plugins, loaded_after: SystemTime) {
        self.files.follow(files_of(plugins.manifest()), loaded_after);
        self.runner.run_all(&mut plugins);
        self.plugins = Some(plugins);
    }

    fn refuse(&mut self, refusal: &lozenge::Error, loaded_after: SystemTime) {
        let named = files_named_by(self.manifest);
        self.files.follow(named.iter().map(PathBuf::as_path), loaded_after);
        self.runner.reporter.error(refusal);
    }

    /// Tries a refused package again, and then those that were left out with it.
    fn admit(&mut self, name: String) {
        let (runner, began) = (self.runner, SystemTime::now());
        let Some(plugins) = &mut self.plugins else { return };
        let mut pending = VecDeque::from([name]);
        while let Some(name) = pending.pop_front() {
            if plugins.store(&name).is_ok() {
                continue;
            }
            let enabled = plugins.enable_reviewed(&name, |warnings| runner.review(warnings));
            match enabled.and_then(|()| plugins.store(&name)) {
                Ok(store) => store.set_output(output::Output),
                Err(error) => {
                    runner.reporter.error(&error);
                    runner.reporter.note(&format!("`{name}` is still refused"));
                    continue;
                }
            }
            runner.reporter.note(&format!("loaded `{name}`"));
            runner.run_one(plugins, &name);
            let refused = plugins.manifest().left_out().iter().filter(|it| it.refusal().is_some());
            pending.extend(refused.filter(|it| it.requires(&name)).map(|it| it.name().into()));
        }
        self.files.follow(files_of(plugins.manifest()), began);
    }

    fn reload(&mut self, name: &str) {
        let (runner, began) = (self.runner, SystemTime::now());
        let Some(plugins) = &mut self.plugins else { return };
        let reloaded = plugins.reload_reviewed(name, |warnings| runner.review(warnings));
        self.files.follow(files_of(plugins.manifest()), began);
        match reloaded {
            Ok(reload) => {
                for variable in reload.iter().flat_map(|reload| reload.dropped()) {
                    let message =
                        format!("reloading `{name}` dropped the old value of `{variable}`");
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
    }
}

fn files_of(manifest: &Manifest) -> impl Iterator<Item = &Path> {
    let scripts = manifest.plugins().iter().flat_map(Plugin::files);
    let refused = manifest.left_out().iter().flat_map(LeftOut::files);
    manifest.files().iter().chain(scripts).chain(refused).map(PathBuf::as_path)
}
