//! The event loop of a model whose rates or conditions change with the time.
//!
//! It has *null events* besides the others: one that thinning rejects, the end of a window of time, and an alarm. They
//! change nothing that can be observed, and are not counted. Windows grow while few events are rejected, and are cut
//! short when many are.

use super::Run;
use super::timers::Instant;
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::model::LOWEST_CEILING;

/// Events that can be rejected in any window.
const REJECTIONS: u64 = 8;
/// A run in which steps only wait for a rate that stays 0 has ended once it is this late.
const END_OF_TIME: f64 = 1e18;

#[derive(Default)]
pub struct Windows {
    width: f64,
    /// In this window: the events that were kept, those that were not, and the work of opening it.
    kept: u64,
    rejected: u64,
    work: u64,
    /// How many in a row have had no event at all, and how many have been too narrow to be cut.
    empty: u32,
    narrowest: u32,
    /// Since the last event that was kept, and its time.
    idle: u64,
    pub last_event: f64,
    /// Whether nothing can happen now, but something will once an alarm has come.
    is_waiting: bool,
    /// Since they were last taken off the run's events.
    pub null_events: u64,
}

impl Windows {
    pub fn starting_at(time: f64) -> Self {
        Self { width: 1.0, last_event: time, ..Self::default() }
    }

    pub fn opening(&self, now: f64) -> [f64; 2] {
        [now, (now + self.width).max(now.next_up())]
    }

    /// The rejections that cost about as much as to open a narrower window.
    fn allowance(&self) -> u64 {
        REJECTIONS + self.work / 4 + self.kept / 2
    }

    fn note_events(&mut self, count: u64, time: f64) {
        if count > 0 {
            self.kept += count;
            (self.idle, self.narrowest, self.last_event, self.is_waiting) = (0, 0, time, false);
        }
    }

    fn note_null_event(&mut self) -> Result<()> {
        self.null_events += 1;
        self.idle += 1;
        if self.idle <= limits::NULL_EVENTS && self.narrowest <= limits::NARROWEST_WINDOWS {
            return Ok(());
        }
        Err(Error::limit("a rate that follows the time cannot be bounded closely enough to be simulated")
            .note("it may be infinite, or be the small difference of large terms that both change with the time"))
    }
}

impl Run<'_> {
    fn windows(&mut self) -> &mut Windows {
        self.windows.as_mut().expect("the model follows the time")
    }

    pub(super) fn take_batch_in_windows(&mut self, until: f64) -> Result<()> {
        loop {
            let allowed = self.flat.allowed;
            let goes_on = self.take_next(until)?;
            if !self.flat.agenda.handed_over.is_empty() {
                self.hand_over()?;
            }
            let is_rejected = std::mem::take(&mut self.log.is_rejected);
            let (events, now) = (allowed - self.flat.allowed - u64::from(is_rejected), self.time());
            self.windows().note_events(events, now);
            if is_rejected {
                self.reject()?;
            } else if !goes_on && !self.wake_up_by(until)? {
                return Ok(());
            }
        }
    }

    /// Takes the next events, if they come before the next alarm and the end of the window. Tells whether more may.
    fn take_next(&mut self, until: f64) -> Result<bool> {
        if !self.is_stable() {
            let can_move = self.flat.allowed > 0 && self.time() <= until;
            self.next = self.time();
            return if can_move { self.take_immediate().map(|()| true) } else { Ok(false) };
        }
        let timer = self.flat.agenda.next_end();
        let rival = self.dynamic.as_mut().map(|dynamic| dynamic.peek()).transpose()?;
        let first = rival.map_or(timer, |(time, _)| timer.min(time.time));
        let wake = self.next_review();
        match self.flat.race(first.min(wake).min(until.next_up()))? {
            Some(winner) => self.flat.complete(winner, &mut self.log)?,
            None if first >= wake || first > until || self.flat.allowed == 0 || !self.flat.total_rate().is_finite() => {
                self.next = first.min(self.flat.next_winner()).max(self.time());
                return Ok(false);
            }
            None => self.take_first(timer, rival)?,
        }
        Ok(true)
    }

    /// When what follows the time has to be worked out again. No window ends before some rate has needed one.
    fn next_review(&self) -> f64 {
        let end = if self.timeline.rates.borrow().is_empty() { f64::INFINITY } else { self.timeline.window.get()[1] };
        end.min(self.timeline.alarm.get()).max(self.time())
    }

    /// The rates of both parts, or nothing if a timer is running. The race must have had to wait.
    fn only_rates(&self) -> Option<f64> {
        let dynamic = self.dynamic.as_deref();
        let has_a_timer = self.flat.agenda.next_end().is_finite() || dynamic.is_some_and(|it| it.has_a_timer());
        (!has_a_timer).then(|| self.flat.total_rate() + dynamic.map_or(0.0, |dynamic| dynamic.total_rate()))
    }

    /// Takes the next alarm or the end of the window, if that comes first and by `until`. Tells whether to go on.
    fn wake_up_by(&mut self, until: f64) -> Result<bool> {
        if !self.is_stable() || !self.flat.total_rate().is_finite() {
            return Ok(false);
        }
        let has_alarm = self.timeline.alarm.get().is_finite();
        match self.only_rates() {
            Some(0.0) if has_alarm && !self.windows().is_waiting => return self.look_ahead().map(|()| true),
            Some(0.0) if !has_alarm => return Ok(false),
            Some(rate) if !has_alarm && rate < 1e40 * LOWEST_CEILING && self.time() >= END_OF_TIME => {
                self.next = f64::INFINITY;
                return Ok(false);
            }
            _ => {}
        }
        let wake = self.next_review();
        let is_first = wake <= self.next;
        self.next = self.next.min(wake);
        if !is_first || wake > until || self.flat.allowed == 0 {
            return Ok(false);
        }
        self.flat.allowed -= 1;
        self.flat.call_off_race();
        let has_ended = wake >= self.timeline.window.get()[1];
        let windows = self.windows();
        windows.empty = if windows.kept + windows.rejected == 0 { windows.empty + 1 } else { 0 };
        if has_ended && 2 * windows.rejected <= windows.allowance() {
            windows.width = (windows.width * if windows.empty > 8 { 16.0 } else { 2.0 }).min(1e290);
        }
        windows.is_waiting = false;
        windows.note_null_event()?;
        self.review(Instant::at(wake)).map(|()| true)
    }

    fn reject(&mut self) -> Result<()> {
        let [from, to] = self.timeline.window.get();
        let now = self.flat.agenda.now;
        let windows = self.windows();
        windows.rejected += 1;
        windows.note_null_event()?;
        if windows.rejected <= windows.allowance() {
            return Ok(());
        }
        windows.width = (to - from) / 4.0;
        // No time lies between the ends of such a window, so it is passed over.
        let is_narrowest = to <= from.next_up();
        windows.narrowest += u32::from(is_narrowest);
        self.review(if is_narrowest && self.next_review() == to { Instant::at(to) } else { now })
    }

    /// Moves to a time, and opens a window there.
    fn review(&mut self, now: Instant) -> Result<()> {
        let window = self.windows().opening(now.time);
        self.timeline.window.set(window);
        self.timeline.alarm.set(f64::INFINITY);
        self.flat.agenda.now = now;
        self.flat.review()?;
        let work = self.dynamic.as_mut().map(|dynamic| dynamic.review(now)).transpose()?;
        let windows = self.windows();
        (windows.kept, windows.rejected, windows.work) = (0, 0, work.unwrap_or(0) as u64);
        self.hand_back()
    }

    /// In a state with no step, finds out whether any alarm will bring one. If none will, the state is a deadlock.
    #[cold]
    fn look_ahead(&mut self) -> Result<()> {
        let now = self.flat.agenda.now;
        let mut is_waiting = false;
        while !is_waiting && self.timeline.alarm.get().is_finite() {
            self.review(Instant::at(self.timeline.alarm.get()))?;
            is_waiting = !self.is_stable() || {
                self.flat.race(f64::NEG_INFINITY)?;
                self.only_rates() != Some(0.0)
            };
        }
        self.review(now)?;
        self.windows().is_waiting = is_waiting;
        if !is_waiting {
            self.timeline.alarm.set(f64::INFINITY);
        }
        Ok(())
    }

    /// Whether some rate will later take values that it has not taken since the time `from`.
    pub fn has_rates_to_come(&self, from: f64, to: f64) -> bool {
        let far = (1e12 * to).min(END_OF_TIME).max(2.0 * to);
        self.timeline.rates.borrow().iter().any(|(&function, args)| {
            let [seen, later] = [[from, to], [to, far]].map(|span| self.model.sweep(function, args, span));
            let slack = 1e-3 * seen.high;
            let stays_within = later.low >= seen.low - slack && later.high <= seen.high + slack;
            !self.model.is_of_an_age(function) && !stays_within
        })
    }
}
