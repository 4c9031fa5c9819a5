//! What is recorded of a run, whichever of its parts moves.

use super::timelock::ZenoLoop;
use crate::limits;
use crate::model::TermId;

pub struct Log {
    pub events: u64,
    pub choices: u64,
    /// By throughput counter.
    pub counted: [u64; limits::COUNTERS],
    pub trace: Option<Vec<(f64, String)>>,
    /// Set while a loop that stops time is being named.
    pub standstill: Option<ZenoLoop>,
}

impl Log {
    pub fn new(trace: Option<Vec<(f64, String)>>) -> Self {
        Self { events: 0, choices: 0, counted: [0; limits::COUNTERS], trace, standstill: None }
    }

    pub fn restart(&mut self) {
        self.events = 0;
        self.choices = 0;
        self.counted.fill(0);
        self.trace.iter_mut().for_each(Vec::clear);
    }

    /// Counts an event on each counter whose bit is set.
    #[inline(always)]
    pub fn count(&mut self, mut marks: u64) {
        while marks != 0 {
            self.counted[marks.trailing_zeros() as usize] += 1;
            marks &= marks - 1;
        }
    }

    /// `mover` gives the prefix that was taken, and the component that took it.
    pub fn record(&mut self, time: f64, label: String, mover: impl FnOnce() -> Option<(TermId, String)>) {
        if let Some(found) = &mut self.standstill
            && let Some((prefix, component)) = mover()
        {
            found.note(prefix, &component, &label);
        }
        self.trace.get_or_insert_default().push((time, label));
    }
}
