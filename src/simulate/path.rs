//! What series and estimates need of a run, so that they can also be tested on processes coded by hand.

use super::run::Run;
use crate::diagnostic::Result;
use crate::model::CounterId;
use crate::monitor::Monitor;
use crate::random::Rng;

/// Events between two looks at the monitor.
pub const SLICE: u64 = 1 << 12;

/// One sample path at a time. [`Run`] explains each method.
pub trait Path {
    fn restart(&mut self, rng: Rng) -> Result<()>;
    /// Of the latest event, be it a null event or not.
    fn time(&self) -> f64;
    fn events(&self) -> u64;
    fn choices(&self) -> u64;
    fn is_stable(&self) -> bool;
    fn next_time(&mut self) -> Result<f64>;
    fn step(&mut self) -> Result<()>;
    fn advance(&mut self, until: f64, max_events: u64) -> Result<bool>;
    fn value(&mut self, watched: usize) -> Result<f64>;
    fn counted(&self, counter: CounterId) -> u64;
    fn drain_trace(&mut self) -> impl Iterator<Item = (f64, String)>;

    fn timers(&self) -> Vec<f64> {
        Vec::new()
    }

    fn is_finished(&mut self) -> Result<bool> {
        Ok(false)
    }

    fn last_event(&self) -> f64 {
        self.time()
    }

    fn value_at(&mut self, watched: usize, _time: f64) -> Result<f64> {
        self.value(watched)
    }

    fn has_rates_to_come(&self, _from: f64, _to: f64) -> bool {
        false
    }

    fn listen(&mut self, _is_listening: bool) {}

    fn occurrences(&mut self, _visit: impl FnMut(usize, f64)) -> Result<()> {
        Ok(())
    }

    /// One event, with a look at the monitor now and then.
    #[inline]
    fn watched_step(&mut self, monitor: &dyn Monitor) -> Result<()> {
        self.step()?;
        if self.events().is_multiple_of(SLICE) { look_up(monitor) } else { Ok(()) }
    }

    /// Takes every step up to `until`, unless the run's events reach `cap` first. Says whether it got there.
    fn watched_advance(&mut self, until: f64, cap: u64, monitor: &dyn Monitor) -> Result<bool> {
        while !self.advance(until, SLICE.min(cap.saturating_sub(self.events())))? {
            look_up(monitor)?;
            if self.events() >= cap {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Ends a run that has been cancelled, or whose state outgrows the memory.
pub fn look_up(monitor: &dyn Monitor) -> Result<()> {
    monitor.check()?;
    crate::memory::check_now_and_then().map_err(|error| {
        error.note("the state of a run keeps growing; an observable or a shorter `--time` can show where")
    })
}

/// The latest time that counts as `time`. Three delays of 0.1 end at 0.3 for a user, and just after it in binary.
#[inline]
pub fn just_after(time: f64) -> f64 {
    (time * (1.0 + 1e-12)).min(f64::MAX)
}

impl Path for Run<'_> {
    fn restart(&mut self, rng: Rng) -> Result<()> {
        Run::restart(self, rng)
    }

    fn time(&self) -> f64 {
        Run::time(self)
    }

    fn events(&self) -> u64 {
        Run::events(self)
    }

    fn choices(&self) -> u64 {
        Run::choices(self)
    }

    fn is_stable(&self) -> bool {
        Run::is_stable(self)
    }

    fn next_time(&mut self) -> Result<f64> {
        Ok(Run::next_time(self))
    }

    fn step(&mut self) -> Result<()> {
        Run::step(self)
    }

    fn advance(&mut self, until: f64, max_events: u64) -> Result<bool> {
        Run::advance(self, until, max_events)
    }

    fn value(&mut self, watched: usize) -> Result<f64> {
        Run::value(self, watched)
    }

    fn counted(&self, counter: CounterId) -> u64 {
        Run::counted(self, counter)
    }

    fn drain_trace(&mut self) -> impl Iterator<Item = (f64, String)> {
        Run::drain_trace(self)
    }

    fn timers(&self) -> Vec<f64> {
        Run::timers(self)
    }

    fn is_finished(&mut self) -> Result<bool> {
        Run::is_finished(self)
    }

    fn last_event(&self) -> f64 {
        Run::last_event(self)
    }

    fn value_at(&mut self, watched: usize, time: f64) -> Result<f64> {
        Run::value_at(self, watched, time)
    }

    fn has_rates_to_come(&self, from: f64, to: f64) -> bool {
        Run::has_rates_to_come(self, from, to)
    }

    fn listen(&mut self, is_listening: bool) {
        Run::listen(self, is_listening);
    }

    fn occurrences(&mut self, visit: impl FnMut(usize, f64)) -> Result<()> {
        Run::occurrences(self, visit)
    }
}
