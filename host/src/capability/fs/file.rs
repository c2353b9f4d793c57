//! The `File` capability: one open file of a `Dir`.
//!
//! Invariant: reading goes forward from the start, and writing always adds to the end. Writes are
//! not buffered, so a failure is reported by the write that caused it and dropping loses nothing.
//! A file that has other names (hard links), which may lie outside the grant, is never changed.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use anyhow::{anyhow, bail};
use cap_fs_ext::MetadataExt;
use cap_std::fs::{Dir, OpenOptions};

use super::{attempt, open_regular, replace};
use crate::Context;
use crate::capability::text::{Encoding, SAMPLE_BYTES};
use crate::capability::transfer::{self, FUEL_PER_OPERATION};

/// Files and folders that a script can hold open through one grant. The descriptors are the whole
/// process's, and a script must not use them up.
const MAX_OPEN: usize = 256;
const FUEL_PER_LINE: u64 = 10;

/// The right to hold one descriptor. Its reference count is the number of those held.
#[derive(Debug)]
pub(super) struct Permit(Arc<()>);

impl Permit {
    pub fn first() -> Permit {
        Permit(Arc::new(()))
    }

    pub fn another(&self) -> io::Result<Permit> {
        // The grant itself holds one.
        if Arc::strong_count(&self.0) > MAX_OPEN {
            return Err(io::Error::other(format!("{MAX_OPEN} files and folders are already open")));
        }
        Ok(Permit(self.0.clone()))
    }
}

/// An open file, which scripts get from a [`Dir`](super::Dir).
#[derive(Debug)]
pub struct File {
    name: String,
    reader: BufReader<Cursor>,
    /// Known once there was something to read.
    encoding: Option<Encoding>,
    lines_read: usize,
    /// Why it cannot be written, if so.
    unwritable: Option<&'static str>,
    _permit: Permit,
}

/// Keeps the reader's place while writes move the descriptor's own.
#[derive(Debug)]
struct Cursor {
    file: cap_std::fs::File,
    position: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.seek(SeekFrom::Start(self.position))?;
        let read = self.file.read(buffer)?;
        self.position += read as u64;
        Ok(read)
    }
}

impl File {
    pub(super) fn open(
        folder: &Dir,
        path: &Path,
        writable: bool,
        permit: Permit,
    ) -> io::Result<File> {
        let open = |write| open_regular(folder, path, OpenOptions::new().read(true).write(write));
        let (file, unwritable) = match writable.then(|| open(true)) {
            Some(Ok(file)) if file.metadata()?.nlink() > 1 => {
                (file, Some("it has other names (hard links), so it can only be replaced"))
            }
            Some(Ok(file)) => (file, None),
            _ => (open(false)?, Some("the file is read-only")),
        };
        let mut file = File::new(file, path, unwritable, permit);
        if file
            .reader
            .fill_buf()
            .is_ok_and(|start| !matches!(Encoding::detect(start), Ok((Encoding::Utf8, _))))
        {
            file.unwritable = Some("its text is not UTF-8, so it can only be replaced");
        }
        Ok(file)
    }

    pub(super) fn create(folder: &Dir, path: &Path, permit: Permit) -> io::Result<File> {
        let mut options = OpenOptions::new();
        let mut file = open_regular(folder, path, options.read(true).write(true).create(true))?;
        if file.metadata()?.nlink() > 1 {
            let target = folder.canonicalize(path)?;
            folder.remove_file(&target)?;
            file = open_regular(folder, &target, options.create_new(true))?;
        }
        file.set_len(0)?;
        Ok(File::new(file, path, None, permit))
    }

    fn new(
        file: cap_std::fs::File,
        path: &Path,
        unwritable: Option<&'static str>,
        permit: Permit,
    ) -> File {
        File {
            name: path.to_string_lossy().into_owned(),
            reader: BufReader::new(Cursor { file, position: 0 }),
            encoding: None,
            lines_read: 0,
            unwritable,
            _permit: permit,
        }
    }

    /// Reads text with `take`, which gets the reader past any byte-order mark.
    fn read_text(
        &mut self,
        context: Context<'_>,
        take: impl FnOnce(&mut BufReader<Cursor>, Encoding) -> anyhow::Result<Vec<u8>>,
    ) -> anyhow::Result<String> {
        let File { name, reader, encoding: known, lines_read, .. } = self;
        attempt("read", name, |_| {
            let encoding = match (*known, reader.fill_buf()?) {
                (_, []) => return Ok(String::new()),
                (Some(encoding), _) => encoding,
                (None, start) => {
                    let (encoding, mark) =
                        Encoding::detect(&start[..start.len().min(SAMPLE_BYTES)])?;
                    reader.consume(mark);
                    *known.insert(encoding)
                }
            };
            transfer::decode_as(encoding, take(reader, encoding)?, context)?
                .map_err(|error| anyhow!("{error} (line {})", *lines_read + error.line()))
        })
    }
}

/// The bytes up to and including the next line feed.
fn take_line(
    reader: &mut impl BufRead,
    encoding: Encoding,
    context: Context<'_>,
) -> anyhow::Result<Vec<u8>> {
    let mut line = Vec::new();
    loop {
        let mut chunk = reader.by_ref().take(transfer::CHUNK_BYTES as u64);
        let read = chunk.read_until(b'\n', &mut line)?;
        transfer::charge_bytes(context, read)?;
        context.reserve(line.len())?;
        if encoding != Encoding::Utf8 && line.len() % 2 == 1 {
            reader.by_ref().take(1).read_to_end(&mut line)?;
        }
        let line_feed: &[u8] = match encoding {
            Encoding::Utf8 => b"\n",
            Encoding::Utf16 { big_endian: true } => b"\0\n",
            Encoding::Utf16 { big_endian: false } => b"\n\0",
        };
        if read == 0 || line.ends_with(line_feed) {
            return Ok(line);
        }
    }
}

#[crate::resource]
impl File {
    /// All the text that has not been read yet.
    fn read_all(&mut self, context: Context<'_>) -> anyhow::Result<String> {
        context.charge(FUEL_PER_OPERATION)?;
        self.read_text(context, |reader, _| {
            let Cursor { file, position } = reader.get_ref();
            let unread = file.metadata()?.len().saturating_sub(*position);
            let expected = unread + reader.buffer().len() as u64;
            transfer::read_all(reader, expected, context)
        })
    }

    /// The next line without its line ending, or `None` at the end of the file.
    fn read_line(&mut self, context: Context<'_>) -> anyhow::Result<Option<String>> {
        context.charge(FUEL_PER_LINE)?;
        let line = self.read_text(context, |reader, encoding| take_line(reader, encoding, context));
        self.lines_read += 1;
        let mut line = line?;
        if line.is_empty() {
            return Ok(None);
        }
        let ending = ["\r\n", "\n"].into_iter().find(|ending| line.ends_with(ending));
        line.truncate(line.len() - ending.map_or(0, str::len));
        Ok(Some(line))
    }

    /// Adds text to the end of the file.
    fn write(&mut self, context: Context<'_>, text: &str) -> anyhow::Result<()> {
        context.charge(FUEL_PER_OPERATION)?;
        attempt("write", &self.name, |_| {
            if let Some(reason) = self.unwritable {
                bail!(reason);
            }
            let file = &mut self.reader.get_mut().file;
            file.seek(SeekFrom::End(0))?;
            replace::write_all(file, text.as_bytes(), context)
        })
    }

    /// Closes the file now. It also closes by itself when the last value that holds it goes.
    fn close(self) -> anyhow::Result<()> {
        Ok(())
    }
}
