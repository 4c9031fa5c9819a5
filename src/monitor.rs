//! How long work reports its progress and learns that it should stop.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::diagnostic::{Error, Result};

/// Watches long work. The library does no terminal I/O of its own.
pub trait Monitor: Sync {
    /// `done` things of the kind `unit` (such as "states") are finished, out of `total` if that is known.
    fn progress(&self, _unit: &str, _done: u64, _total: Option<u64>) {}

    /// Something that should not wait for the end of long work. The result tells of it too.
    #[doc(hidden)]
    fn notice(&self, _text: &str) {}

    /// How the work is done, for those who ask.
    #[doc(hidden)]
    fn detail(&self, _text: &str) {}

    /// Whether the work should end now, with [`ErrorKind::Interrupted`](crate::diagnostic::ErrorKind).
    fn cancelled(&self) -> bool {
        false
    }
}

/// Shows nothing and never cancels.
pub struct Unwatched;

impl Monitor for Unwatched {}

impl dyn Monitor + '_ {
    /// Fails if the work has been cancelled.
    pub(crate) fn check(&self) -> Result<()> {
        if self.cancelled() { Err(Error::interrupted()) } else { Ok(()) }
    }

    /// Reports progress, and fails if the work has been cancelled.
    pub(crate) fn tick(&self, unit: &str, done: u64, total: Option<u64>) -> Result<()> {
        self.progress(unit, done, total);
        self.check()
    }
}

/// Ends some work after so many looks at the monitor, so that the outcome does not depend on the machine.
pub(crate) struct Allowance(AtomicUsize);

impl Allowance {
    pub fn new(looks: usize) -> Self {
        Self(looks.into())
    }
}

impl Monitor for Allowance {
    fn cancelled(&self) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_err()
    }
}
