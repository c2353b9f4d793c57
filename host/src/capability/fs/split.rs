//! `split_files` and `split_dirs`, which find out at run time that two children of a folder are separate.
//!
//! No rule of the checker's can tell that, since `a` and `./a` are one file. So these compare what the
//! system says about the open handles, and pass `body` a *half* of each: a new resource for the same file
//! or folder, which was made from nothing. The checker keeps `body` from reaching the originals, and
//! with them their parent and all its other children.

use std::io;

use anyhow::{anyhow, ensure};
use cap_fs_ext::MetadataExt;

use super::{Dir, File, cause};
use crate::capability::transfer::FUEL_PER_OPERATION;
use crate::{Callback, Context, EngineBuilder};

pub fn declare(builder: EngineBuilder) -> EngineBuilder {
    builder.with_yielding(EngineBuilder::default().export::<split_files>().export::<split_dirs>())
}

/// Calls `body` with the two files as separate values, and gives its result. It gives an `Err` if they
/// are one file, under whatever names.
#[crate::function(
    signature = "fn<A>(a: File^any, b: File^any, body: (fn(File^fresh, File^fresh) -> A)^fresh) -> Result<A>"
)]
fn split_files<A>(
    context: Context<'_>,
    a: &File,
    b: &File,
    body: Callback<'_, (File, File), A>,
) -> anyhow::Result<A> {
    context.charge(2 * FUEL_PER_OPERATION)?;
    let identity = |file: &File| {
        let failed = |error| anyhow!("cannot look at `{}`: {}", file.name(), cause(&error));
        file.identity().map_err(failed)
    };
    ensure!(
        identity(a)? != identity(b)?,
        "cannot split `{}` and `{}`: they are one file",
        a.name(),
        b.name()
    );
    Ok(body.call((a.half(), b.half()))?)
}

/// Calls `body` with the two folders as separate values, and gives its result. It gives an `Err` if they
/// are one folder, or if one lies in the other.
#[crate::function(
    signature = "fn<A>(a: Dir^any, b: Dir^any, body: (fn(Dir^fresh, Dir^fresh) -> A)^fresh) -> Result<A>"
)]
fn split_dirs<A>(
    context: Context<'_>,
    a: &Dir,
    b: &Dir,
    body: Callback<'_, (Dir, Dir), A>,
) -> anyhow::Result<A> {
    let half = |dir: &Dir| {
        dir.half(context).map_err(|error| {
            let why = error.downcast_ref().map_or_else(|| error.to_string(), cause);
            anyhow!("cannot split the folders: {why}")
        })
    };
    let ((a, above_a), (b, above_b)) = (half(a)?, half(b)?);
    let why = match (above_a.contains(&above_b[0]), above_b.contains(&above_a[0])) {
        (false, false) => return Ok(body.call((a, b))?),
        (true, true) => "they are one folder",
        (true, false) => "the first lies in the second",
        (false, true) => "the second lies in the first",
    };
    Err(anyhow!("cannot split the folders: {why}"))
}

/// The identity of the folder, and then that of each above it. It ends at one that may not be searched,
/// since no path leads down through that.
pub(super) fn ancestry(
    folder: &cap_std::fs::Dir,
    context: Context<'_>,
) -> anyhow::Result<Vec<u128>> {
    let (mut found, mut above) = (Vec::new(), None);
    loop {
        context.charge(2 * FUEL_PER_OPERATION)?;
        let current = above.as_ref().unwrap_or(folder);
        let metadata = current.dir_metadata()?;
        let identity = u128::from(metadata.dev()) << 64 | u128::from(metadata.ino());
        if found.last() == Some(&identity) {
            return Ok(found);
        }
        found.push(identity);
        above = match current.open_parent_dir(cap_std::ambient_authority()) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Ok(found),
            parent => Some(parent?),
        };
    }
}
