//! What is recorded of a run, whichever of its parts moves.

use super::timelock::ZenoLoop;
use crate::limits;
use crate::model::{TermId, Value};

pub struct Log {
    pub events: u64,
    pub choices: u64,
    /// By throughput counter.
    pub counted: [u64; limits::COUNTERS],
    pub trace: Option<Vec<(f64, String)>>,
    /// Set while a loop that stops time is being named.
    pub standstill: Option<ZenoLoop>,
    /// Set by an event that was drawn and then not kept.
    pub is_rejected: bool,
    /// The counters whose events are listed with their payloads, one after another.
    pub listened: u64,
    pub occurrences: Vec<Occurrence>,
    pub payloads: Vec<Value>,
}

pub struct Occurrence {
    pub marks: u64,
    pub time: f64,
    pub payload_length: usize,
}

impl Log {
    pub fn new(trace: Option<Vec<(f64, String)>>) -> Self {
        let (events, choices, is_rejected, listened, occurrences, payloads) = Default::default();
        let counted = [0; limits::COUNTERS];
        Self { events, choices, counted, trace, standstill: None, is_rejected, listened, occurrences, payloads }
    }

    pub fn restart(&mut self) {
        self.events = 0;
        self.choices = 0;
        self.counted.fill(0);
        self.trace.iter_mut().for_each(Vec::clear);
        self.listened = 0;
        self.occurrences.clear();
        self.payloads.clear();
    }

    /// Lists an event that is listened for.
    #[inline]
    pub fn list(&mut self, marks: u64, time: f64, payload: impl ExactSizeIterator<Item = Value>) {
        self.occurrences.push(Occurrence { marks, time, payload_length: payload.len() });
        self.payloads.extend(payload);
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
