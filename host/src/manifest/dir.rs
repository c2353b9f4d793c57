//! The factory of the capability type `dir`.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use serde::Deserialize;

use super::{Capability, Options, shell};
use crate::Footprint;
use crate::capability::Dir;
use crate::capability::fs::{cause, denied_places, resolve};

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Access {
    #[default]
    Read,
    Write,
}

pub(super) fn dir(options: &Options<'_>) -> anyhow::Result<Capability> {
    #[derive(Deserialize)]
    struct Keys {
        path: PathBuf,
        #[serde(default)]
        access: Access,
        #[serde(default)]
        create: bool,
        #[serde(default)]
        deny: Vec<PathBuf>,
    }
    let Keys { path, access, create, deny } = options.parse()?;
    if path.as_os_str().is_empty() || path.starts_with("~") {
        return Err(options.error("path", shell::not_expanded("~")));
    }
    let shown = options.path(&path);
    if let Some(advice) = shell::advice(&path.to_string_lossy(), &shown) {
        return Err(options.error("path", advice));
    }
    let (path, mut footprint) = locate(&shown, create).map_err(|why| {
        options.error("path", format!("cannot open the folder `{}`: {why}", shown.display()))
    })?;
    let mut denied = Vec::new();
    for inner in &deny {
        let advice = shell::advice(&inner.to_string_lossy(), &path.join(inner));
        let places = advice.map_or_else(|| denied_places(&path, inner), |it| Err(anyhow!(it)));
        denied.extend(places.map_err(|why| options.error("deny", why))?);
    }
    denied.iter().for_each(|place| footprint.0.except(place));
    let capability = Capability::new(move || {
        if create {
            std::fs::create_dir_all(&path).map_err(|error| {
                anyhow!("cannot create the folder `{}`: {}", shown.display(), cause(&error))
            })?;
        }
        let dir = if access == Access::Write { Dir::new(&path) } else { Dir::read_only(&path) };
        dir?.deny(&deny)
    });
    let capability = Capability { denied, ..capability.with_footprint(footprint) };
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
