//! Output files, which are replaced only when they are complete.

mod hidden;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use self::hidden::HiddenFile;
pub use self::hidden::discard_drafts;
use crate::api::{Error, Result};

static PIPE_CLOSED: AtomicBool = AtomicBool::new(false);

/// Whether writing a file has failed because nobody reads standard output any more.
pub fn pipe_is_closed() -> bool {
    PIPE_CLOSED.load(Relaxed)
}

/// A place that can be written, as far as can be told before the work is done.
pub struct Destination {
    /// As the user gave it.
    name: PathBuf,
    kind: DestinationKind,
}

enum DestinationKind {
    StandardOutput,
    /// A device, a pipe or an open descriptor, which cannot be replaced.
    Stream,
    /// At this path, to which any links lead.
    File(PathBuf),
}

impl Destination {
    pub fn new(path: &Path) -> Result<Self> {
        let kind = DestinationKind::of(path).map_err(|error| unwritable(path, &error))?;
        Ok(Self { name: path.to_owned(), kind })
    }

    pub fn is_standard_output(&self) -> bool {
        matches!(self.kind, DestinationKind::StandardOutput)
    }

    /// Which of the `known` extensions it has, in any case. A stream need have none, and then has the first.
    pub fn extension(&self, known: &[&'static str]) -> Result<&'static str> {
        let extension = self.name.extension().unwrap_or_default();
        let found = known.iter().find(|known| extension.eq_ignore_ascii_case(known));
        found.or(known.first().filter(|_| !matches!(self.kind, DestinationKind::File(_)))).copied().ok_or_else(|| {
            Error::input(format!("cannot tell in which format to write `{}`", self.name.display()))
                .note(format!("its name should end in .{}", known.join(" or .")))
        })
    }

    /// Where results go that must not pass for whole ones: `out.partial.csv` for `out.csv`.
    pub fn for_partial_results(&self) -> Result<Self> {
        if !matches!(self.kind, DestinationKind::File(_)) {
            return Self::new(&self.name);
        }
        let extension = self.name.extension().unwrap_or_default().to_string_lossy();
        Self::new(&self.name.with_extension(format!("partial.{extension}").trim_end_matches('.')))
    }

    pub fn name(&self) -> impl std::fmt::Display {
        self.name.display()
    }

    pub fn begin(&self) -> Result<OutputDraft> {
        let sink = match &self.kind {
            DestinationKind::StandardOutput => Ok(Sink::StandardOutput(io::stdout())),
            DestinationKind::Stream => File::options().append(true).open(&self.name).map(Sink::Stream),
            DestinationKind::File(path) => draft_beside(path).map(Sink::Draft),
        };
        Ok(OutputDraft(BufWriter::with_capacity(1 << 16, sink.map_err(|error| self.unwritable(&error))?)))
    }

    /// Puts a finished draft in place. It may have been begun for a file nearby.
    pub fn commit(&self, draft: OutputDraft) -> Result<()> {
        let commit = || {
            let mut sink = draft.0.into_inner()?;
            sink.flush()?;
            if let (Sink::Draft(file), DestinationKind::File(path)) = (sink, &self.kind) {
                file.persist(path)?;
            }
            Ok(())
        };
        commit().map_err(|error| self.unwritable(&error))
    }

    pub fn write(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let mut draft = self.begin()?;
        write(&mut draft).map_err(|error| self.unwritable(&error))?;
        self.commit(draft)
    }

    pub fn unwritable(&self, error: &io::Error) -> Error {
        unwritable(&self.name, error)
    }
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    let why = match error.kind() {
        io::ErrorKind::NotFound => "its folder does not exist".to_owned(),
        io::ErrorKind::Other => error.to_string(),
        kind => kind.to_string(),
    };
    Error::input(format!("cannot write `{}`: {why}", path.display()))
}

impl DestinationKind {
    fn of(path: &Path) -> io::Result<Self> {
        let mut path = path.to_owned();
        for _ in 0..40 {
            if ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].iter().any(|name| path == Path::new(name)) {
                return Ok(Self::StandardOutput);
            } else if ["/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|name| path.starts_with(name)) {
                return Ok(Self::Stream);
            }
            match fs::symlink_metadata(&path) {
                Ok(found) if found.is_symlink() => path = folder_of(&path).join(fs::read_link(&path)?),
                Ok(found) if found.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
                Ok(found) if !found.is_file() => return Ok(Self::Stream),
                // Replacing a file takes no permission to write it, but should.
                Ok(_) => {
                    return File::options().append(true).open(&path).and(draft_beside(&path)).map(|_| Self::File(path));
                }
                Err(_) => return draft_beside(&path).map(|_| Self::File(path)),
            }
        }
        Err(io::Error::other("its links go round in a circle"))
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A hidden file with the permissions that `path` has, or that it would get if it were new.
fn draft_beside(path: &Path) -> io::Result<HiddenFile> {
    let draft = HiddenFile::new(folder_of(path))?;
    if let Ok(old) = fs::metadata(path) {
        // Some file systems have no permissions to set.
        _ = draft.as_file().set_permissions(old.permissions());
    }
    Ok(draft)
}

/// A file being written. If it is dropped, nothing has changed.
pub struct OutputDraft(BufWriter<Sink>);

enum Sink {
    StandardOutput(io::Stdout),
    Stream(File),
    Draft(HiddenFile),
}

impl Write for OutputDraft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Sink {
    fn with<T>(&mut self, action: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> io::Result<T> {
        match self {
            Self::StandardOutput(out) => action(out).inspect_err(|error| {
                PIPE_CLOSED.fetch_or(error.kind() == io::ErrorKind::BrokenPipe, Relaxed);
            }),
            Self::Stream(file) => action(file),
            Self::Draft(file) => action(&mut file.as_file()),
        }
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with(|out| out.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.with(|out| out.flush())
    }
}
