//! The event loop: immediate steps first, and then the race of the rates against the timers, in both parts of the model.
//!
//! Each part draws the time of its own next event, and the earlier one wins. The other's draw may be kept or made again,
//! since the exponential distribution has no memory.

use crate::pace::Precedence;
use rand::RngExt;

use super::Run;
use super::dynamic::EventCause;
use super::timelock::{WATCHED_STEPS, ZenoLoop};
use super::timers::{Instant, SAME_INSTANT};
use crate::diagnostic::{Error, Result};
use crate::limits;

/// So few events that a loop which stops time is noticed soon.
const BATCH: u64 = 1 << 16;

/// The time when it was last seen to move, the events that there had been then, and how many more may follow.
#[derive(Clone, Copy)]
pub struct Standstill {
    time: f64,
    events: u64,
    patience: u64,
}

impl Standstill {
    pub fn since(time: f64, events: u64) -> Self {
        Self { time, events, patience: limits::IMMEDIATE_STEPS }
    }
}

impl Run<'_> {
    /// Tells whether no event is left up to `until`. If the state is stable then, the next event has been drawn.
    pub(super) fn take_events(&mut self, until: f64, max_events: u64) -> Result<bool> {
        let mut left = max_events;
        loop {
            let batch = left.min(BATCH);
            self.flat.allowed = batch;
            let outcome = self.take_batch(until);
            let taken = batch - self.flat.allowed;
            self.log.events +=
                taken - self.windows.as_mut().map_or(0, |windows| std::mem::take(&mut windows.null_events));
            outcome?;
            left -= batch;
            self.flat.warm_up(taken);
            self.check()?;
            if taken < batch || left == 0 {
                return Ok(self.next > until);
            }
        }
    }

    fn take_batch(&mut self, until: f64) -> Result<()> {
        debug_assert!(self.flat.agenda.handed_over.is_empty(), "the last step has ended");
        if self.windows.is_some() {
            return self.take_batch_in_windows(until);
        }
        let just_after = until.next_up();
        loop {
            if !self.can_wait() {
                if self.flat.allowed == 0 || self.clock() > until {
                    self.next = self.clock();
                    return Ok(());
                }
                self.take_immediate()?;
            } else {
                let timer = self.flat.agenda.next_end();
                let rival = self.dynamic.as_mut().map(|dynamic| dynamic.peek()).transpose()?;
                debug_assert!(timer >= self.clock(), "no timer has been passed");
                let first = rival.map_or(timer, |(time, _)| timer.min(time.time));
                match self.flat.race(if first < just_after { first } else { just_after })? {
                    Some(winner) => self.flat.complete(winner, &mut self.log)?,
                    None if first > until || self.flat.allowed == 0 || !self.flat.total_rate().is_finite() => {
                        self.next = first.min(self.flat.next_winner()).max(self.clock());
                        return Ok(());
                    }
                    None => self.take_first(timer, rival)?,
                }
            }
            if !self.flat.agenda.handed_over.is_empty() {
                self.hand_over()?;
            }
        }
    }

    #[inline(always)]
    pub(super) fn take_immediate(&mut self) -> Result<()> {
        if self.model.has_immediates {
            return self.take_by_precedence();
        }
        let rival = self.dynamic.as_ref().map_or(0.0, |dynamic| dynamic.immediate_weight());
        let flat = &mut self.flat;
        let Some(dynamic) = self.dynamic.as_mut().filter(|_| rival > 0.0 && flat.gives_way_to(rival)) else {
            flat.allowed -= 1;
            let chose = flat.take_immediate(&mut self.log)?;
            self.log.choices += u64::from(chose | (rival > 0.0));
            return Ok(());
        };
        if let Some(chose) = dynamic.take_immediate(Precedence::URGENT, &mut self.log)? {
            flat.allowed -= 1;
            self.log.choices += u64::from(chose || !flat.is_stable());
            self.hand_back()?;
        }
        Ok(())
    }

    /// The same where some steps pre-empt others. A toss among `immediate`s leaves no choice to a scheduler.
    #[inline(never)]
    fn take_by_precedence(&mut self) -> Result<()> {
        let flat = &mut self.flat;
        let own = flat.foremost();
        let rival = self.dynamic.as_ref().map(|dynamic| dynamic.foremost()).unwrap_or_default();
        let precedence = own.precedence.max(rival.precedence);
        let is_urgent = precedence == Precedence::URGENT;
        let are_tied = own.precedence == rival.precedence;
        let is_flat = match are_tied {
            true => flat.agenda.rng.random::<f64>() * (own.weight + rival.weight) < own.weight,
            false => own.precedence == precedence,
        };
        let chose = match self.dynamic.as_mut().filter(|_| !is_flat) {
            None => {
                flat.allowed -= 1;
                flat.take_foremost(own, &mut self.log)?
            }
            Some(dynamic) => {
                let Some(chose) = dynamic.take_immediate(precedence, &mut self.log)? else { return Ok(()) };
                flat.allowed -= 1;
                self.hand_back()?;
                chose
            }
        };
        self.log.choices += u64::from(is_urgent && (chose || are_tied));
        Ok(())
    }

    /// The flat part's next `timer` ends, unless its `rival`, the dynamic part's next event, comes first.
    #[inline(always)]
    pub(super) fn take_first(&mut self, timer: f64, rival: Option<(Instant, EventCause)>) -> Result<()> {
        self.flat.allowed -= 1;
        self.flat.call_off_race();
        let (Some(dynamic), Some((mut now, cause))) = (&mut self.dynamic, rival) else {
            return self.flat.end_timer(&mut self.log);
        };
        let agenda = &mut self.flat.agenda;
        let mut is_flat = timer < now.time;
        if cause == EventCause::Timer && timer.max(now.time) <= timer.min(now.time) * (1.0 + SAME_INSTANT) {
            let due = agenda.gather();
            now = agenda.now;
            is_flat = due.goes_before(dynamic.due_at(now), &mut agenda.rng);
        }
        if is_flat {
            return self.flat.end_timer(&mut self.log);
        }
        agenda.now = if now.time < agenda.now.time { agenda.now } else { now };
        dynamic.take_timed(agenda.now, &mut self.log)?;
        self.hand_back()
    }

    #[inline(never)]
    pub(super) fn hand_over(&mut self) -> Result<()> {
        if let (Some(dynamic), Some(part)) = (&mut self.dynamic, &self.flat.form.dynamic) {
            let agenda = &mut self.flat.agenda;
            dynamic.receive(agenda.now, &part.handovers, &mut agenda.handed_over, &mut self.log)?;
            self.flat.take_in(&mut dynamic.mixture.handed_back)?;
        }
        debug_assert!(self.flat.agenda.handed_over.is_empty(), "what is handed back stays flat");
        Ok(())
    }

    #[inline(always)]
    pub(super) fn hand_back(&mut self) -> Result<()> {
        match &mut self.dynamic {
            Some(dynamic) if !dynamic.mixture.handed_back.is_empty() => {
                self.flat.take_in(&mut dynamic.mixture.handed_back)
            }
            _ => Ok(()),
        }
    }

    /// Looks for what a batch of events may have come to without notice.
    #[inline]
    fn check(&mut self) -> Result<()> {
        self.flat.check_populations(self.log.events)?;
        if !self.flat.total_rate().is_finite() && self.can_wait() {
            return Err(self.flat.rates_overflow());
        } else if self.clock() > self.standstill.time || self.model.is_discrete {
            self.standstill = Standstill::since(self.clock(), self.log.events);
        } else if self.log.events - self.standstill.events >= self.standstill.patience {
            return self.stand_still();
        }
        Ok(())
    }

    #[cold]
    fn stand_still(&mut self) -> Result<()> {
        if self.standstill.patience == limits::IMMEDIATE_STEPS {
            let size = self.flat.size() + self.dynamic.as_ref().map_or(0.0, |dynamic| dynamic.size());
            self.standstill.patience += 20 * (size as u64).clamp(1, limits::INDIVIDUALS);
        }
        if self.log.events - self.standstill.events < self.standstill.patience {
            return Ok(());
        } else if self.can_wait() && self.timers().into_iter().all(|end| end > self.clock() * (1.0 + SAME_INSTANT)) {
            return Err(Error::input("time stands still: the rates are so high that the delays are lost in rounding"));
        }
        // Some more steps are traced, to name the loop.
        let trace = self.log.trace.replace(Vec::new());
        self.log.standstill = Some(ZenoLoop::default());
        self.flat.allowed = WATCHED_STEPS;
        let outcome = self.take_batch(self.clock());
        self.log.trace = trace;
        let found = self.log.standstill.take().unwrap_or_default();
        outcome.and_then(|()| Err(found.error(self.model, self.standstill.patience)))
    }
}
