//! The hidden files that drafts are written to. None is left behind, even if the program ends without unwinding.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tempfile::NamedTempFile;

/// Those that exist.
static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn paths() -> MutexGuard<'static, Vec<PathBuf>> {
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Deletes every hidden file. No other is made while the result is held.
pub fn discard_drafts() -> impl Sized {
    // This very thread holds the list if its memory ran out while it made a file, so it must not wait for good.
    let attempt = |_| PATHS.try_lock().inspect_err(|_| std::thread::sleep(Duration::from_millis(10))).ok();
    let paths = (0..200).find_map(attempt);
    paths.iter().flat_map(|paths| paths.iter()).for_each(|path| _ = fs::remove_file(path));
    paths
}

/// It is deleted when it is dropped.
pub struct HiddenFile {
    file: NamedTempFile,
    _listing: Listing,
}

/// An entry of [`PATHS`].
struct Listing(PathBuf);

impl Drop for Listing {
    fn drop(&mut self) {
        paths().retain(|path| *path != self.0);
    }
}

impl HiddenFile {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let mut paths = paths();
        let create = |name: &Path| File::options().write(true).create_new(true).open(name);
        let file = tempfile::Builder::new().prefix(".imc-").suffix(".tmp").make_in(folder, create)?;
        paths.push(file.path().to_owned());
        Ok(Self { _listing: Listing(file.path().to_owned()), file })
    }

    pub fn as_file(&self) -> &File {
        self.file.as_file()
    }

    /// Puts it in the place of `path`.
    pub fn persist(self, path: &Path) -> io::Result<()> {
        // A full disk may only show here.
        self.as_file().sync_all()?;
        self.file.persist(path)?;
        Ok(())
    }
}

#[test]
fn an_abrupt_end_deletes_the_files_that_are_still_hidden() {
    let folder = tempfile::tempdir().unwrap();
    HiddenFile::new(folder.path()).unwrap().persist(&folder.path().join("done")).unwrap();
    let _unfinished = HiddenFile::new(folder.path()).unwrap();
    let count = || fs::read_dir(folder.path()).unwrap().count();
    assert_eq!(count(), 2);
    drop(discard_drafts());
    assert!(count() == 1 && folder.path().join("done").exists());
}
