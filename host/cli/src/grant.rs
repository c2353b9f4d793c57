//! `--grant NAME=KIND:SCOPE`: capabilities for a script that has no manifest.

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use clap::Args;
use lozenge::ErrorKind;
use lozenge::capability::{Clock, Dir, Env, Http, Log, Random};
use lozenge::{AnyResource, Diagnostic, Error, Grants, Need, Resource, Script, Store};

use crate::report::unplaced_warning;

#[derive(Args, Clone, Default)]
pub struct GrantOptions {
    /// Grant a script's `needs NAME`. KIND is dir:PATH, view:PATH (a read-only folder),
    /// http:ORIGIN,.., env:NAME,.., clock, random[:SEED] or log
    #[arg(long = "grant", value_name = "NAME=KIND", value_parser = Grant::parse)]
    grants: Vec<Grant>,
}

#[derive(Clone)]
struct Grant {
    name: String,
    kind: Kind,
}

#[derive(Clone)]
enum Kind {
    Dir(PathBuf),
    View(PathBuf),
    Http(Vec<String>),
    Env(Vec<String>),
    Clock,
    Random(Option<u64>),
    Log,
}

impl Grant {
    fn parse(text: &str) -> anyhow::Result<Grant> {
        let parts = text.split_once('=').filter(|(name, _)| !name.is_empty());
        let (name, rest) = parts.context("write NAME=KIND, such as `data=dir:notes`")?;
        let list = |scope: &str| scope.split(',').map(|item| item.trim().to_owned()).collect();
        let kind = match rest.split_once(':').unwrap_or((rest, "")) {
            (kind @ ("dir" | "view" | "http" | "env"), "") => {
                bail!("say after `{kind}:` what is granted")
            }
            ("dir", path) => Kind::Dir(path.into()),
            ("view", path) => Kind::View(path.into()),
            ("http", origins) => Kind::Http(list(origins)),
            ("env", names) => Kind::Env(list(names)),
            ("clock", "") => Kind::Clock,
            ("random", "") => Kind::Random(None),
            ("random", seed) => {
                Kind::Random(Some(seed.parse().context("a seed is a whole number")?))
            }
            ("log", "") => Kind::Log,
            _ => bail!(
                "after `=` comes dir:PATH, view:PATH, http:ORIGIN, env:NAME, clock, random or log"
            ),
        };
        Ok(Grant { name: name.into(), kind })
    }

    fn open(&self) -> anyhow::Result<AnyResource> {
        Ok(match &self.kind {
            Kind::Dir(path) => AnyResource::new(Dir::new(path)?),
            Kind::View(path) => AnyResource::new(Dir::read_only(path)?),
            Kind::Http(origins) => AnyResource::new(Http::new(origins)?),
            Kind::Env(names) => AnyResource::new(Env::new(names)),
            Kind::Clock => AnyResource::new(Clock::system()),
            Kind::Random(seed) => {
                AnyResource::new(seed.map_or_else(Random::unseeded, Random::seeded))
            }
            Kind::Log => AnyResource::new(Log::new(&self.name)),
        })
    }
}

impl GrantOptions {
    pub fn is_empty(&self) -> bool {
        self.grants.is_empty()
    }

    /// Opens each capability into the store. This creates and changes nothing.
    pub fn open(&self, store: &mut Store) -> anyhow::Result<Grants> {
        let mut grants = Grants::new();
        for (position, grant) in self.grants.iter().enumerate() {
            let name = &grant.name;
            let is_repeated = self.grants[..position].iter().any(|earlier| earlier.name == *name);
            ensure!(!is_repeated, "`{name}` is granted twice");
            let handle = store.insert_any(grant.open().with_context(|| format!("--grant {name}"))?);
            grants = match grant.kind {
                Kind::View(_) => grants.view(name, handle),
                _ => grants.with(name, handle),
            };
        }
        Ok(grants)
    }

    /// The script's own warnings, and one for each grant that it does not need.
    pub fn warnings(&self, script: &Script) -> Vec<Diagnostic> {
        let mut warnings = script.warnings().to_vec();
        for Grant { name, .. } in &self.grants {
            if script.needs().iter().all(|need| need.name() != name) {
                let message = format!("the script does not need `{name}`, so it is not granted");
                warnings.push(unplaced_warning(ErrorKind::Grant, message));
            }
        }
        warnings
    }

    /// Adds to each error about a missing grant the flag that would give it.
    pub fn advise(&self, script: &Script, error: Error) -> Error {
        let advised = error.diagnostics().iter().map(|diagnostic| {
            let place = diagnostic.place().filter(|_| diagnostic.kind() == ErrorKind::Grant);
            let name = place.map(|place| place.text());
            let is_granted = self.grants.iter().any(|grant| Some(grant.name.as_str()) == name);
            match script.needs().iter().find(|need| Some(need.name()) == name && !is_granted) {
                Some(need) => diagnostic.clone().with_help(how_to_grant(need)),
                None => diagnostic.clone(),
            }
        });
        advised.collect::<Vec<_>>().into()
    }

    /// A manifest says itself what each plugin gets.
    pub fn ensure_none(&self) -> anyhow::Result<()> {
        ensure!(self.is_empty(), "`--grant` is for a script; a manifest has its own `grants`");
        Ok(())
    }
}

fn how_to_grant(need: &Need) -> String {
    let kind = match need.resource() {
        Some(Dir::NAME) => "dir:PATH",
        Some(Http::NAME) => "http:ORIGIN",
        Some(Env::NAME) => "env:NAME",
        Some(Clock::NAME) => "clock",
        Some(Random::NAME) => "random",
        Some(Log::NAME) => "log",
        _ => return "no flag gives this: run the script from a manifest".into(),
    };
    format!("pass `--grant {}={kind}`", need.name())
}
