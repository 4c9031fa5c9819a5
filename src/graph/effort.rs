//! A search for matches can take exponential time, so it is watched and limited.

use std::cell::{Cell, RefCell};

use crate::diagnostic::{Error, ErrorKind, Result, Span};
use crate::limits;
use crate::monitor::Monitor;

/// Partial matches between two looks at the monitor.
const STRIDE: u32 = 1 << 12;

/// Counts the partial matches that are tried. Once it has failed it keeps failing, so a search that cannot report an
/// error may drop it.
pub struct SearchEffort<'m> {
    pub monitor: &'m dyn Monitor,
    until_look: Cell<u32>,
    spent: Cell<u64>,
    failure: RefCell<Option<Error>>,
}

impl<'m> SearchEffort<'m> {
    pub fn new(monitor: &'m dyn Monitor) -> Self {
        Self { monitor, until_look: Cell::new(STRIDE), spent: Cell::new(0), failure: RefCell::new(None) }
    }

    /// Counts one partial match in a graph of about this `size`.
    #[inline(always)]
    pub fn spend(&self, size: impl FnOnce() -> usize) -> Result<()> {
        match self.until_look.get() {
            0 => self.look_up(size()),
            left => {
                self.until_look.set(left - 1);
                Ok(())
            }
        }
    }

    #[cold]
    fn look_up(&self, size: usize) -> Result<()> {
        self.failure.borrow().clone().map_or(Ok(()), Err)?;
        self.spent.set(self.spent.get() + u64::from(STRIDE));
        let limit = limits::partial_matches(size);
        let outcome = match self.spent.get() > limit {
            true => Err(Error::limit(format!("a search has tried more than {limit} partial matches of a pattern"))),
            false => self.monitor.check().and_then(|()| crate::memory::check_now_and_then()),
        };
        match &outcome {
            Ok(()) => self.until_look.set(STRIDE),
            Err(error) => *self.failure.borrow_mut() = Some(error.clone()),
        }
        outcome
    }

    /// Does work that can only fail by its effort, without counting it.
    pub fn unwatched(&self, work: impl FnOnce() -> Result<()>) {
        let until_look = self.until_look.replace(u32::MAX);
        let outcome = work();
        debug_assert!(outcome.is_ok());
        self.until_look.set(until_look);
    }

    /// Says which pattern was searched for, if a limit has just been reached.
    #[cold]
    pub fn blame(&self, span: Span) {
        let mut failure = self.failure.borrow_mut();
        let is_new = |error: &mut Error| error.kind() == ErrorKind::Limit && error.diagnostics()[0].labels.is_empty();
        if let Some(error) = failure.take_if(is_new) {
            *failure = Some(error.at(span));
        }
    }

    /// Ends one piece of work, and gives its failure. The next piece has the whole limit again.
    #[inline(always)]
    pub fn finish(&self) -> Result<()> {
        self.spent.set(0);
        if self.until_look.get() > 0 { Ok(()) } else { self.failure.take().map_or(Ok(()), Err) }
    }
}
