//! The factories of the built-in capability types. An application's own are written the same way.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use serde::Deserialize;

use super::factory::Factory;
use super::{Capability, Options};
use crate::Footprint;
use crate::capability::fs::{cause, resolve};
use crate::capability::{Clock, Dir, Env, Log, Random};

pub(super) fn factories() -> BTreeMap<String, Factory> {
    type Builtin = fn(&Options<'_>) -> anyhow::Result<Capability>;
    let all: [(&str, Builtin); _] = [
        ("dir", dir),
        ("http", http),
        ("env", env),
        ("clock", clock),
        ("random", random),
        ("log", log),
    ];
    all.into_iter().map(|(name, factory)| (name.into(), Arc::new(factory) as Factory)).collect()
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Access {
    #[default]
    Read,
    Write,
}

fn dir(options: &Options<'_>) -> anyhow::Result<Capability> {
    #[derive(Deserialize)]
    struct Keys {
        path: PathBuf,
        #[serde(default)]
        access: Access,
        #[serde(default)]
        create: bool,
    }
    let Keys { path, access, create } = options.parse()?;
    if path.as_os_str().is_empty() || path.starts_with("~") {
        let advice =
            "write a path relative to the manifest, or an absolute one; `~` is not expanded";
        return Err(options.error("path", advice));
    }
    let shown = options.path(path);
    let (path, footprint) = locate(&shown, create).map_err(|why| {
        options.error("path", format!("cannot open the folder `{}`: {why}", shown.display()))
    })?;
    let capability = Capability::new(move || {
        if create {
            std::fs::create_dir_all(&path).map_err(|error| {
                anyhow!("cannot create the folder `{}`: {}", shown.display(), cause(&error))
            })?;
        }
        if access == Access::Write { Dir::new(&path) } else { Dir::read_only(&path) }
    });
    let capability = capability.with_footprint(footprint);
    Ok(if access == Access::Write { capability } else { capability.read_only() })
}

/// The folder's path without links, which is both what is checked and what is later opened.
fn locate(path: &Path, create: bool) -> anyhow::Result<(PathBuf, Footprint)> {
    let explained = |error| anyhow!(cause(&error));
    let path = resolve(path).map_err(explained)?;
    match path.read_dir() {
        Ok(_) => {}
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(explained(error)),
        Err(_) if create => {}
        Err(_) => bail!("it does not exist (add `create: true` to have it made)"),
    }
    let footprint = Footprint::path(&path).map_err(explained)?;
    Ok((path, footprint))
}

#[cfg(feature = "http")]
fn http(options: &Options<'_>) -> anyhow::Result<Capability> {
    use crate::capability::Http;

    #[derive(Deserialize)]
    struct Keys {
        allow: Vec<AllowedOrigin>,
        timeout: Option<String>,
    }
    /// Checked as it is read, so that an error points at its own line.
    #[derive(Deserialize)]
    #[serde(try_from = "String")]
    struct AllowedOrigin(String);
    impl TryFrom<String> for AllowedOrigin {
        type Error = anyhow::Error;
        fn try_from(text: String) -> anyhow::Result<AllowedOrigin> {
            Http::new([&text]).map(|_| AllowedOrigin(text))
        }
    }

    let Keys { allow, timeout } = options.parse()?;
    let mut http = Http::new(allow.iter().map(|origin| &origin.0))?;
    if let Some(timeout) = timeout {
        let timeout =
            super::parse_duration(&timeout).map_err(|why| options.error("timeout", why))?;
        http = http.with_timeout(timeout.unwrap_or(std::time::Duration::MAX));
    }
    let footprint = crate::Resource::footprint(&http);
    Ok(Capability::new(move || Ok(http.clone())).with_footprint(footprint))
}

#[cfg(not(feature = "http"))]
fn http(options: &Options<'_>) -> anyhow::Result<Capability> {
    Err(options.error("type", "this application was built without Lozenge's `http` feature"))
}

fn env(options: &Options<'_>) -> anyhow::Result<Capability> {
    #[derive(Deserialize)]
    struct Keys {
        allow: Vec<String>,
    }
    let Keys { allow } = options.parse()?;
    if let Some(odd) = allow.iter().find(|name| name.is_empty() || name.contains(['=', '*', '\0']))
    {
        let message = format!("`{odd}` is not the name of a variable: list each name in full");
        return Err(options.error("allow", message));
    }
    Ok(Capability::new(move || Ok(Env::new(&allow))))
}

fn clock(options: &Options<'_>) -> anyhow::Result<Capability> {
    #[derive(Deserialize)]
    struct Keys {
        time: Option<String>,
    }
    let Some(text) = options.parse::<Keys>()?.time else {
        return Ok(Capability::new(|| Ok(Clock::system())));
    };
    let time = humantime::parse_rfc3339_weak(&text)
        .ok()
        .with_context(|| format!("`{text}` is not a time in UTC such as `2030-01-31T12:00:00Z`"))
        .map_err(|why| options.error("time", why))?;
    Ok(Capability::new(move || Ok(Clock::fixed(time))))
}

fn random(options: &Options<'_>) -> anyhow::Result<Capability> {
    #[derive(Deserialize)]
    struct Keys {
        seed: Option<u64>,
    }
    let Keys { seed } = options.parse()?;
    Ok(Capability::new(move || Ok(seed.map_or_else(Random::unseeded, Random::seeded))))
}

fn log(options: &Options<'_>) -> anyhow::Result<Capability> {
    let log = Log::new(options.name());
    Ok(Capability::new(move || Ok(log.clone())))
}
