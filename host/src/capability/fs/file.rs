//! The `File` capability: one open file of a `Dir`.
//!
//! Invariant: reading goes forward from the start, and writing always adds to the end, whoever else
//! adds to it. Writes are not buffered, so a failure is reported by the write that caused it and
//! dropping loses nothing. A file that has other names (hard links), which may lie outside the
//! grant, is never changed.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{anyhow, bail, ensure};
use cap_fs_ext::MetadataExt;
use cap_std::fs::{Dir, OpenOptions};

use super::path::file_to_write;
use super::permit::Permit;
use super::replace::Replacement;
use super::{BYTES_PER_STRING, access, attempt, cause, open_regular};
use crate::Context;
use crate::capability::text::{Encoding, SAMPLE_BYTES};
use crate::capability::transfer::{self, FUEL_PER_OPERATION};

const FUEL_PER_LINE: u64 = 10;
/// How much of a file is read ahead.
pub(super) const BUFFER_BYTES: usize = 8 << 10;
/// The most that is added in one piece, which another process's text cannot split. It takes a few
/// milliseconds.
const APPEND_BYTES: usize = 4 << 20;

/// An open file, which scripts get from a [`Dir`](super::Dir).
#[derive(Debug)]
pub struct File(Arc<Mutex<Open>>);

/// The state of a [`File`], which its half in `split_files` shares.
#[derive(Debug)]
pub(super) struct Open {
    name: String,
    reader: BufReader<Cursor>,
    /// Known once there was something to read.
    encoding: Option<Encoding>,
    lines_read: usize,
    /// Why it cannot be written, if so.
    unwritable: Option<String>,
    /// The error of the first write that failed.
    failed_write: Option<String>,
    permit: Permit,
}

/// Keeps the reader's place while writes move the descriptor's own.
#[derive(Debug)]
struct Cursor {
    file: std::fs::File,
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
        let open =
            |append| open_regular(folder, path, OpenOptions::new().read(true).append(append));
        let (file, mut unwritable) = match writable.then(|| open(true)) {
            Some(Ok(file)) => (file, None),
            Some(Err(error)) if error.kind() != io::ErrorKind::PermissionDenied => {
                (open(false)?, Some(cause(&error)))
            }
            _ => (open(false)?, Some("the file is read-only".into())),
        };
        let metadata = file.metadata()?;
        permit.hold(&metadata);
        if unwritable.is_none() && metadata.nlink() > 1 {
            unwritable = Some("it has other names (hard links), so it can only be replaced".into());
        }
        let mut file = Open { unwritable, ..Open::new(file.into_std(), path, permit) };
        if file
            .reader
            .fill_buf()
            .is_ok_and(|start| !matches!(Encoding::detect(start), Ok((Encoding::Utf8, _))))
        {
            file.unwritable = Some("its text is not UTF-8, so it can only be replaced".into());
        }
        Ok(File::of(file))
    }

    pub(super) fn create(folder: &Arc<Dir>, path: &Path, permit: Permit) -> io::Result<File> {
        let (target, _) = file_to_write(folder, path)?;
        // Windows cannot empty a file that is open to append, so it is opened twice.
        let file =
            open_regular(folder, &target, OpenOptions::new().read(true).write(true).create(true))?;
        if file.metadata()?.nlink() > 1 {
            drop(file);
            Replacement::begin(folder, &target)?.finish()?;
        } else {
            let file = file.into_std();
            access::drop_privileges(&file)?;
            file.set_len(0)?;
        }
        File::open(folder, path, true, permit)
    }

    /// The file that is to become the one at `path`.
    pub(super) fn of_draft(draft: &std::fs::File, path: &Path, permit: Permit) -> io::Result<File> {
        Ok(File::of(Open::new(draft.try_clone()?, path, permit)))
    }

    fn of(open: Open) -> File {
        File(Arc::new(Mutex::new(open)))
    }

    fn state(&self) -> MutexGuard<'_, Open> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Another value for this open file, which reads on from the same place.
    pub(super) fn half(&self) -> File {
        File(self.0.clone())
    }

    /// Its state, unless a half shares that.
    pub(super) fn into_open(self) -> Option<Open> {
        Arc::into_inner(self.0)?.into_inner().ok()
    }

    /// The path that it was opened by.
    pub(super) fn name(&self) -> String {
        self.state().name.clone()
    }

    /// Its device and its number there.
    pub(super) fn identity(&self) -> io::Result<(u64, u64)> {
        let metadata = cap_std::fs::Metadata::from_file(&self.state().reader.get_ref().file)?;
        Ok((metadata.dev(), metadata.ino()))
    }

    /// Fails if the file lacks anything that was written to it.
    pub(super) fn ensure_whole(self) -> anyhow::Result<()> {
        self.state().failed_write.take().map_or(Ok(()), |error| Err(anyhow!(error)))
    }

    /// All the lines that have not been read yet.
    pub(super) fn lines(self, context: Context<'_>) -> anyhow::Result<Vec<String>> {
        let (mut open, mut lines, mut held) = (self.state(), Vec::new(), 0);
        while let Some(line) = open.read_line(context)? {
            held += BYTES_PER_STRING + line.capacity();
            context.reserve(held)?;
            lines.push(line);
        }
        Ok(lines)
    }
}

impl Open {
    fn new(file: std::fs::File, path: &Path, permit: Permit) -> Open {
        Open {
            name: path.to_string_lossy().into_owned(),
            reader: BufReader::with_capacity(BUFFER_BYTES, Cursor { file, position: 0 }),
            encoding: None,
            lines_read: 0,
            unwritable: None,
            failed_write: None,
            permit,
        }
    }

    /// How many bytes have been taken from it.
    pub(super) fn position(&self) -> u64 {
        self.reader.get_ref().position - self.reader.buffer().len() as u64
    }

    /// Reads at most `most` bytes, and fewer only at the end of the file.
    fn read_bytes(
        reader: &mut BufReader<Cursor>,
        most: u64,
        context: Context<'_>,
    ) -> anyhow::Result<Vec<u8>> {
        let (Cursor { file, position }, buffered) =
            (reader.get_ref(), reader.buffer().len() as u64);
        let expected = match most <= BUFFER_BYTES as u64 {
            true => most,
            false => most.min(file.metadata()?.len().saturating_sub(*position) + buffered),
        };
        transfer::read_all(reader.take(most), expected, context)
    }

    pub(super) fn read_chunk(
        &mut self,
        size: u64,
        context: Context<'_>,
    ) -> anyhow::Result<Option<Vec<u8>>> {
        context.charge(FUEL_PER_LINE)?;
        let chunk =
            attempt("read", &self.name, |_| Open::read_bytes(&mut self.reader, size, context))?;
        Ok(Some(chunk).filter(|chunk| !chunk.is_empty()))
    }

    /// Gives `take` the next line and its price, if the line is UTF-8 and has been read ahead with its
    /// ending. It is then the line that `read_line` would give.
    #[inline]
    pub(super) fn take_buffered_line<T>(&mut self, take: impl FnOnce(&str, u64) -> T) -> Option<T> {
        let buffered = self.reader.buffer();
        let end = memchr::memchr2(b'\n', b'\r', buffered)?;
        let is_pair = buffered[end] == b'\r' && *buffered.get(end + 1)? == b'\n';
        let is_utf8 = self.encoding == Some(Encoding::Utf8);
        let line = str::from_utf8(&buffered[..end]).ok().filter(|_| is_utf8)?;
        let taken = take(line, FUEL_PER_LINE + transfer::fuel_to_move(end + 1));
        self.reader.consume(end + 1 + usize::from(is_pair));
        self.lines_read += 1;
        Some(taken)
    }

    pub(super) fn read_line(&mut self, context: Context<'_>) -> anyhow::Result<Option<String>> {
        context.charge(FUEL_PER_LINE)?;
        let line = self.read_text(context, |reader, encoding| take_line(reader, encoding, context));
        self.lines_read += 1;
        let mut line = line?;
        if line.is_empty() {
            return Ok(None);
        }
        if line.ends_with(['\n', '\r']) {
            line.pop();
        }
        Ok(Some(line))
    }

    /// Reads text with `take`, which gets the reader past any byte-order mark.
    fn read_text(
        &mut self,
        context: Context<'_>,
        take: impl FnOnce(&mut BufReader<Cursor>, Encoding) -> anyhow::Result<Vec<u8>>,
    ) -> anyhow::Result<String> {
        let Open { name, reader, encoding: known, lines_read, .. } = self;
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

/// The bytes up to and including the next line feed or carriage return. A line feed that follows a
/// carriage return is skipped.
fn take_line(
    reader: &mut impl BufRead,
    encoding: Encoding,
    context: Context<'_>,
) -> anyhow::Result<Vec<u8>> {
    let (line_feed, carriage_return): (&[u8], &[u8]) = match encoding {
        Encoding::Utf8 => (b"\n", b"\r"),
        Encoding::Utf16 { big_endian: true } => (b"\0\n", b"\0\r"),
        Encoding::Utf16 { big_endian: false } => (b"\n\0", b"\r\0"),
    };
    let mut line = Vec::new();
    loop {
        let buffered = reader.fill_buf()?;
        let read = memchr::memchr2(b'\n', b'\r', buffered).map_or(buffered.len(), |at| at + 1);
        transfer::charge_bytes(context, read)?;
        context.reserve(line.len() + read)?;
        line.extend_from_slice(&buffered[..read]);
        reader.consume(read);
        if encoding != Encoding::Utf8 && line.len() % 2 == 1 {
            reader.by_ref().take(1).read_to_end(&mut line)?;
        }
        if line.ends_with(carriage_return) {
            if reader.fill_buf()?.starts_with(line_feed) {
                reader.consume(line_feed.len());
            }
            return Ok(line);
        } else if read == 0 || line.ends_with(line_feed) {
            return Ok(line);
        }
    }
}

#[crate::resource]
impl File {
    /// All the text that has not been read yet.
    fn read_all(&mut self, context: Context<'_>) -> anyhow::Result<String> {
        context.charge(FUEL_PER_OPERATION)?;
        self.state().read_text(context, |reader, _| Open::read_bytes(reader, u64::MAX, context))
    }

    /// The next line without its ending (LF, CR LF or CR), or `None` at the end of the file.
    fn read_line(&mut self, context: Context<'_>) -> anyhow::Result<Option<String>> {
        self.state().read_line(context)
    }

    /// Adds text to the end of the file.
    fn write(&mut self, context: Context<'_>, text: &str) -> anyhow::Result<()> {
        self.write_bytes(context, text.as_bytes())
    }

    /// Like `write`, for bytes.
    fn write_bytes(&mut self, context: Context<'_>, bytes: &[u8]) -> anyhow::Result<()> {
        context.charge(FUEL_PER_OPERATION)?;
        let mut open = self.state();
        let written = attempt("write", &open.name, |_| {
            if let Some(reason) = &open.unwritable {
                bail!("{reason}");
            }
            ensure!(!open.permit.is_displaced(), "it has been replaced since it was opened");
            transfer::write_all(&open.reader.get_ref().file, bytes, APPEND_BYTES, context)
        });
        written.inspect_err(|error| _ = open.failed_write.get_or_insert_with(|| error.to_string()))
    }

    /// Closes the file now. It also closes by itself when the last value that holds it goes.
    fn close(self) -> anyhow::Result<()> {
        Ok(())
    }
}
