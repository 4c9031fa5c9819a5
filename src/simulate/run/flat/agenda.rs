//! What the code of a run sees of it: the time, chance, and the timers of the general delays.

use std::rc::Rc;
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use smallvec::SmallVec;

use crate::code::{Host, Interpreter, LocationId, Memory};
use crate::diagnostic::{Error, Result};
use crate::flat::{Flat, GeneralDelay};
use crate::limits;
use crate::model::{Dist, Sampler, Split, Timeline, Value};
use crate::random::Rng;
use crate::simulate::run::chance;
use crate::simulate::run::timers::{Instant, Tie, TimerId, Timers};

/// Stands for the copy, at a location whose copies need not be told apart.
const ANONYMOUS: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct TimerHolder {
    command: u32,
    location: LocationId,
    copy: u32,
}

/// A location, as far as its timers go.
#[derive(Default)]
struct TimedLocation {
    timers: Vec<GeneralDelay>,
    /// Its one timer, if that is the only way to leave it.
    only: Option<GeneralDelay>,
    /// Otherwise, the timers that run for each copy.
    copies: Vec<SmallVec<[TimerId; 2]>>,
}

/// Times that are drawn at once from each of the first few samplers, so that a step need not wait for its own.
const STOCK: usize = 32;
const STOCKED_SAMPLERS: usize = 64;

#[derive(Clone, Default)]
struct Stock {
    times: [f64; STOCK],
    left: usize,
    /// How many were drawn last time. Few are at first, since a run may be short.
    drawn: usize,
}

impl Stock {
    #[inline(never)]
    fn refill(&mut self, sampler: &Sampler, rng: &mut Rng) {
        self.drawn = (2 * self.drawn).clamp(1, STOCK);
        self.left = self.drawn;
        self.times[..self.drawn].fill_with(|| sampler.sample(rng));
    }
}

pub struct Agenda {
    pub now: Instant,
    pub rng: Rng,
    /// What this step leaves to the dynamic part: each handover with its operands.
    pub handed_over: Vec<(u32, Vec<Value>)>,
    timers: Timers<TimerHolder>,
    stocks: Vec<Stock>,
    /// By location.
    waiting: Vec<TimedLocation>,
    timeline: Rc<Timeline>,
    has_priorities: bool,
}

/// The command of a timer, and what is left of it.
type RunningTimer = (u32, Option<Arc<Dist>>);

impl Agenda {
    pub fn new(flat: &Flat, timeline: Rc<Timeline>, has_priorities: bool) -> Self {
        let waiting = flat.locations.iter().map(|location| TimedLocation {
            timers: location.timers[..].into(),
            only: if let [only] = location.timers[..] { Some(only) } else { None },
            copies: Vec::new(),
        });
        let mut waiting: Vec<TimedLocation> = waiting.collect();
        flat.program.retirements().for_each(|location| waiting[location.index()].only = None);
        if waiting.iter().all(|it| it.timers.is_empty()) {
            waiting.clear();
        }
        Self {
            now: Instant::default(),
            rng: Rng::seed_from_u64(0),
            handed_over: Vec::new(),
            timers: Timers::default(),
            stocks: vec![Stock::default(); flat.program.samplers.len().min(STOCKED_SAMPLERS)],
            waiting,
            timeline,
            has_priorities,
        }
    }

    pub fn reseed(&mut self, rng: Rng) {
        self.rng = rng;
        for stock in &mut self.stocks {
            stock.left = 0;
            stock.drawn = 0;
        }
    }

    pub fn restart(&mut self, rng: Rng, now: Instant) {
        self.now = now;
        self.reseed(rng);
        self.timers.clear();
        self.handed_over.clear();
        self.waiting.iter_mut().for_each(|waiting| waiting.copies.clear());
    }

    #[inline(always)]
    pub fn next_end(&self) -> f64 {
        self.timers.next_time(self.now.time)
    }

    /// Moves on to the end of the next timer, and gives those that end then.
    pub fn gather(&mut self) -> Tie {
        self.now = self.timers.next(self.now);
        self.timers.gather(self.now)
    }

    pub fn ends(&self) -> Vec<f64> {
        self.timers.ends()
    }

    /// For each copy that has timers: its location, and those timers at a `time`.
    pub fn holders(&self, time: f64) -> Vec<(LocationId, Vec<RunningTimer>)> {
        let mut holders = std::collections::BTreeMap::<_, Vec<_>>::new();
        for (id, &TimerHolder { command, location, copy }) in self.timers.running() {
            let copy = if copy == ANONYMOUS { id.index() } else { copy as usize };
            holders.entry((location, copy)).or_default().push((command, self.timers.rest(id, time)));
        }
        holders.into_iter().map(|((location, _), timers)| (location, timers)).collect()
    }

    /// Moves on to the end of the next timer, and gives its command. The other timers of its copy stop too.
    #[inline(always)]
    pub fn expire(&mut self) -> u32 {
        self.now = self.timers.next(self.now);
        let timer = self.timers.pick(self.now, &mut self.rng);
        let TimerHolder { command, location, copy } = *self.timers.owner(timer);
        match copy {
            ANONYMOUS => self.timers.stop(timer),
            _ => self.remove(location, copy),
        }
        command
    }

    fn remove(&mut self, location: LocationId, copy: u32) {
        let copies = &mut self.waiting[location.index()].copies;
        copies.swap_remove(copy as usize).into_iter().for_each(|timer| self.timers.stop(timer));
        copies.get(copy as usize).into_iter().flatten().for_each(|&timer| self.timers.owner(timer).copy = copy);
    }

    #[inline(always)]
    fn start_one(
        &mut self,
        timer: GeneralDelay,
        owner: TimerHolder,
        interpreter: Interpreter,
        memory: &Memory,
    ) -> Result<TimerId> {
        let delay = interpreter.draw(timer.delay, memory, self)?;
        let id = self.timers.start(self.now.after(delay), owner);
        if self.has_priorities {
            self.timers.set_priority(id, interpreter.priority(timer.delay, memory));
        }
        Ok(id)
    }

    #[inline(never)]
    fn start_copies(
        &mut self,
        interpreter: Interpreter,
        memory: &Memory,
        location: LocationId,
        copies: u64,
    ) -> Result<()> {
        if self.timers.len() as u64 + copies > limits::INDIVIDUALS {
            return Err(Error::limit(format!("more than {} timers are running at once", limits::INDIVIDUALS)));
        }
        for _ in 0..copies {
            let waiting = &self.waiting[location.index()];
            let copy = if waiting.only.is_some() { ANONYMOUS } else { waiting.copies.len() as u32 };
            let mut running = SmallVec::new();
            for index in 0..waiting.timers.len() {
                let timer = self.waiting[location.index()].timers[index];
                if memory.holds(timer.enabled) {
                    let owner = TimerHolder { command: timer.command, location, copy };
                    running.push(self.start_one(timer, owner, interpreter, memory)?);
                }
            }
            self.waiting[location.index()].copies.extend((copy != ANONYMOUS).then_some(running));
        }
        Ok(())
    }
}

impl Host for Agenda {
    fn split(&mut self, copies: u64, probabilities: &[f64]) -> Split {
        chance::split(copies, probabilities, &mut self.rng)
    }

    #[inline(never)]
    fn draw(&mut self, sampler: &Sampler) -> f64 {
        sampler.sample(&mut self.rng)
    }

    #[inline(always)]
    fn draw_known(&mut self, number: u32, sampler: &Sampler) -> f64 {
        let Some(stock) = self.stocks.get_mut(number as usize) else { return self.draw(sampler) };
        if stock.left == 0 {
            stock.refill(sampler, &mut self.rng);
        }
        stock.left -= 1;
        stock.times[stock.left]
    }

    #[inline(always)]
    fn start(&mut self, interpreter: Interpreter, memory: &Memory, location: LocationId, copies: u64) -> Result<()> {
        match self.waiting[location.index()].only {
            Some(timer)
                if copies == 1 && memory.holds(timer.enabled) && (self.timers.len() as u64) < limits::INDIVIDUALS =>
            {
                let owner = TimerHolder { command: timer.command, location, copy: ANONYMOUS };
                self.start_one(timer, owner, interpreter, memory).map(drop)
            }
            _ => self.start_copies(interpreter, memory, location, copies),
        }
    }

    #[inline(always)]
    fn now(&self) -> f64 {
        self.now.time
    }

    fn timeline(&self) -> Option<&Timeline> {
        self.timeline.now.set(self.now.time);
        Some(&self.timeline)
    }

    fn hand_over(&mut self, handover: u32, operands: Vec<Value>) {
        self.handed_over.push((handover, operands));
    }

    #[inline(never)]
    fn retire(&mut self, location: LocationId, copies: u64) {
        for _ in 0..copies {
            let copy = match self.waiting[location.index()].copies.len() as u32 {
                1 => 0,
                count => self.rng.random_range(0..count),
            };
            self.remove(location, copy);
        }
    }
}
