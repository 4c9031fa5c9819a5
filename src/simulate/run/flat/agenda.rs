//! What the code of a run sees of it: the time, chance, and the timers of the general delays.

use rand::{RngExt, SeedableRng};
use smallvec::SmallVec;

use crate::code::{Host, Interpreter, LocationId, Memory};
use crate::diagnostic::{Error, Result};
use crate::flat::{Flat, Timer};
use crate::limits;
use crate::model::{Sampler, Split, Value};
use crate::random::Rng;
use crate::simulate::run::chance;
use crate::simulate::run::timers::{Instant, TimerId, Timers};

/// Stands for the copy, at a location whose copies need not be told apart.
const ANONYMOUS: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Owner {
    command: u32,
    location: LocationId,
    copy: u32,
}

/// A location, as far as its timers go.
#[derive(Default)]
struct Waiting {
    timers: SmallVec<[Timer; 1]>,
    /// Whether its one timer is the only way to leave it.
    is_anonymous: bool,
    /// Otherwise, the timers that run for each copy.
    copies: Vec<SmallVec<[TimerId; 2]>>,
}

pub struct Agenda {
    pub now: Instant,
    pub rng: Rng,
    /// What this step leaves to the dynamic part: each handover with its operands.
    pub handed_over: Vec<(u32, Vec<Value>)>,
    timers: Timers<Owner>,
    /// By location.
    waiting: Vec<Waiting>,
}

impl Agenda {
    pub fn new(flat: &Flat) -> Self {
        let waiting = flat.locations.iter().map(|location| Waiting {
            timers: location.timers[..].into(),
            is_anonymous: location.timers.len() == 1,
            copies: Vec::new(),
        });
        let mut waiting: Vec<Waiting> = waiting.collect();
        flat.program.retirements().for_each(|location| waiting[location.index()].is_anonymous = false);
        if waiting.iter().all(|it| it.timers.is_empty()) {
            waiting.clear();
        }
        Self {
            now: Instant::default(),
            rng: Rng::seed_from_u64(0),
            handed_over: Vec::new(),
            timers: Timers::default(),
            waiting,
        }
    }

    pub fn restart(&mut self, rng: Rng) {
        self.now = Instant::default();
        self.rng = rng;
        self.timers.clear();
        self.handed_over.clear();
        self.waiting.iter_mut().for_each(|waiting| waiting.copies.clear());
    }

    #[inline(always)]
    pub fn next_end(&self) -> f64 {
        self.timers.next_time(self.now.time)
    }

    /// Moves on to the end of the next timer, and tells how many end then.
    pub fn gather(&mut self) -> usize {
        self.now = self.timers.next(self.now);
        self.timers.gather(self.now)
    }

    pub fn ends(&self) -> Vec<f64> {
        self.timers.ends()
    }

    /// Moves on to the end of the next timer, and gives its command. The other timers of its copy stop too.
    #[inline(always)]
    pub fn expire(&mut self) -> u32 {
        self.now = self.timers.next(self.now);
        let timer = self.timers.pick(self.now, &mut self.rng);
        let Owner { command, location, copy } = *self.timers.owner(timer);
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
    fn start_one(&mut self, timer: Timer, owner: Owner, interpreter: Interpreter, memory: &Memory) -> Result<TimerId> {
        let delay = interpreter.draw(timer.delay, memory, self)?;
        Ok(self.timers.start(self.now.after(delay), owner))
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
            let copy = if waiting.is_anonymous { ANONYMOUS } else { waiting.copies.len() as u32 };
            let mut running = SmallVec::new();
            for index in 0..waiting.timers.len() {
                let timer = self.waiting[location.index()].timers[index];
                if memory.holds(timer.enabled) {
                    let owner = Owner { command: timer.command, location, copy };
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

    #[inline(always)]
    fn draw(&mut self, sampler: &Sampler) -> f64 {
        sampler.sample(&mut self.rng)
    }

    #[inline]
    fn start(&mut self, interpreter: Interpreter, memory: &Memory, location: LocationId, copies: u64) -> Result<()> {
        let waiting = &self.waiting[location.index()];
        let timer = waiting.timers[0];
        if copies != 1
            || !waiting.is_anonymous
            || !memory.holds(timer.enabled)
            || self.timers.len() as u64 >= limits::INDIVIDUALS
        {
            return self.start_copies(interpreter, memory, location, copies);
        }
        self.start_one(timer, Owner { command: timer.command, location, copy: ANONYMOUS }, interpreter, memory)
            .map(drop)
    }

    fn hand_over(&mut self, handover: u32, operands: Vec<Value>) {
        self.handed_over.push((handover, operands));
    }

    #[inline(never)]
    fn retire(&mut self, location: LocationId) {
        let copy = match self.waiting[location.index()].copies.len() as u32 {
            1 => 0,
            count => self.rng.random_range(0..count),
        };
        self.remove(location, copy);
    }
}
