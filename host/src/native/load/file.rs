//! Finds a library's file, reads it, and has the system load those very bytes.
//!
//! Invariant: the system never maps the user's file, only a private copy of the bytes that were
//! read. So the file cannot be swapped after the check, and rebuilding it in place, which would
//! crash a process that had it mapped, is harmless.

#![allow(unsafe_code)]

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::OsString;
use std::fs::File;
use std::io::{Read, Seek};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::native::abi;

/// A larger file is taken for a mistake, and not read into memory.
const MAX_LIBRARY_BYTES: u64 = 1 << 30;

/// The file that `path` stands for. A folder of the same name, such as the plugin's sources, does
/// not hide it.
pub(super) fn locate(path: &Path) -> Result<PathBuf, String> {
    let name = path.file_name().ok_or("the path does not name a file")?;
    let affixes = match name.as_encoded_bytes().ends_with(DLL_SUFFIX.as_bytes()) {
        true => &[("", ""), (DLL_PREFIX, "")][..],
        false => &[(DLL_PREFIX, DLL_SUFFIX), ("", DLL_SUFFIX), ("", "")],
    };
    let spell = |&(prefix, suffix): &(&str, &str)| {
        path.with_file_name(OsString::from_iter([prefix.as_ref(), name, suffix.as_ref()]))
    };
    let candidates: Vec<PathBuf> = affixes.iter().map(spell).collect();
    if let Some(found) = candidates.iter().find(|candidate| candidate.is_file()) {
        return Ok(found.clone());
    }
    Err(match path.metadata() {
        Ok(_) => "it is not a regular file".into(),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            format!("there is no such file as `{}`; has it been built?", candidates[0].display())
        }
        Err(error) => error.to_string(),
    })
}

/// The content of a library.
pub(super) struct Image {
    name: OsString,
    bytes: Vec<u8>,
}

/// The copy that the system has mapped. It tells whether an image has been loaded before.
pub(super) struct Mapped(File);

impl Mapped {
    pub fn is(&self, image: &Image) -> bool {
        let (mut file, mut bytes) = (&self.0, Vec::new());
        file.metadata().is_ok_and(|metadata| metadata.len() == image.bytes.len() as u64)
            && file.rewind().and_then(|()| file.read_to_end(&mut bytes)).is_ok()
            && bytes == image.bytes
    }
}

/// The entry symbol of a library that has been opened. A library is never closed.
pub(super) struct EntrySymbol(unsafe extern "C" fn() -> *const abi::Plugin);

impl EntrySymbol {
    pub fn table(self) -> *const abi::Plugin {
        // SAFETY: the symbol has this type in every version of the ABI, and stays mapped.
        unsafe { self.0() }
    }
}

impl Image {
    pub fn read(path: &Path) -> Result<Image, String> {
        let file = File::open(path).map_err(|error| error.to_string())?;
        if file.metadata().is_ok_and(|metadata| metadata.len() > MAX_LIBRARY_BYTES) {
            return Err(format!("it is larger than {MAX_LIBRARY_BYTES} bytes"));
        }
        let mut bytes = Vec::new();
        file.take(MAX_LIBRARY_BYTES).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
        Ok(Image { name: path.file_name().unwrap_or_default().into(), bytes })
    }

    /// In lower-case hexadecimal.
    pub fn sha256(&self) -> String {
        Sha256::digest(&self.bytes).iter().map(|byte| format!("{byte:02x}")).collect()
    }

    /// Runs the library's initialisers. The system knows a library by its path, so no two that are
    /// loaded may have the same `serial`.
    pub fn open(&self, serial: usize) -> Result<(Mapped, Option<EntrySymbol>), String> {
        if is_cut_short(&self.bytes) {
            return Err("the file is cut short; was it copied whole?".into());
        }
        let (_folder, copy, mapped) = self.copy(serial).map_err(|error| {
            format!("no copy of it can be made in `{}`: {error}", std::env::temp_dir().display())
        })?;
        let library = ManuallyDrop::new(open(&copy).map_err(|error| explain(error, &copy))?);
        // SAFETY: the type is the header's, and the library is never closed.
        let entry = unsafe { library.get(c"lozenge_plugin") };
        Ok((mapped, entry.ok().map(|entry| EntrySymbol(*entry))))
    }

    fn copy(&self, serial: usize) -> std::io::Result<(tempfile::TempDir, PathBuf, Mapped)> {
        let prefix = format!("lozenge-{serial}-");
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder = builder.prefix(&prefix).tempdir()?;
        let copy = std::path::absolute(folder.path().join(&self.name))?;
        std::fs::write(&copy, &self.bytes)?;
        let mapped = Mapped(File::open(&copy)?);
        Ok((folder, copy, mapped))
    }
}

fn open(path: &Path) -> Result<libloading::Library, libloading::Error> {
    #[cfg(unix)]
    {
        use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
        // SAFETY: this runs foreign code, which whoever asked for the library has chosen to trust.
        // Binding every symbol now makes a missing one an error here, and not an abort in a call.
        unsafe { Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) }.map(Into::into)
    }
    #[cfg(not(unix))]
    // SAFETY: this runs foreign code, which whoever asked for the library has chosen to trust.
    unsafe {
        libloading::Library::new(path)
    }
}

/// The system's own message is the last in the chain of errors. It names the private copy of the
/// file, which means nothing to the user.
fn explain(error: libloading::Error, copy: &Path) -> String {
    let cause = anyhow::Error::from(error).root_cause().to_string();
    let cause = cause.replace(&format!("{}: ", copy.display()), "");
    if cause.contains("failed to map segment") {
        return format!("{cause}; set TMPDIR to a folder from which code may run");
    }
    format!("it is not a library that this system can load: {cause}")
}

/// Whether a segment of a 64-bit little-endian ELF file lies past its end. The system would map it
/// all the same, and the process would die on touching it.
fn is_cut_short(file: &[u8]) -> bool {
    const TABLE_OFFSET: u64 = 0x20;
    const ENTRY_SIZE: u64 = 0x36;
    const ENTRY_COUNT: u64 = 0x38;
    const SEGMENT_OFFSET: u64 = 0x08;
    const SEGMENT_SIZE: u64 = 0x20;
    let number = |at: u64, width: usize| {
        let bytes = file.get(usize::try_from(at).ok()?..)?.get(..width)?;
        Some(bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    };
    let end_of_segment = |index: u64| {
        let entry = number(TABLE_OFFSET, 8)?.checked_add(index * number(ENTRY_SIZE, 2)?)?;
        let field = |offset| number(entry.checked_add(offset)?, 8);
        field(SEGMENT_OFFSET)?.checked_add(field(SEGMENT_SIZE)?)
    };
    let fits = |index| end_of_segment(index).is_some_and(|end| end <= file.len() as u64);
    file.starts_with(b"\x7fELF\x02\x01")
        && !number(ENTRY_COUNT, 2).is_some_and(|n| (0..n).all(fits))
}
