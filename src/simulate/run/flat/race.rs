//! The race between the commands with rates, by Gillespie's direct method.
//!
//! It runs on by itself for as long as the winners are *plain*, which is to say that they only change counters that
//! only rates depend on. In a reaction network those are most, whatever else the model has.

use rand::RngExt;
use rand_distr::{Distribution, Exp1};

use super::FlatPart;
use crate::diagnostic::Result;
use crate::flat::{Command, Flat, Increment, Propensity};
use crate::random::Rng;
use crate::simulate::run::timers::Instant;
use crate::weights::WeightTree;

/// Up to this many commands, working out every rate at each event beats keeping track of which have changed.
const FEW: usize = 32;
/// The registers that their rates and changes use lie in a block that can be indexed without a check.
pub const BLOCK: usize = 4096;
/// The changes that the loop makes for each of them. One that has more is not plain.
pub const CHANGES: usize = 4;
/// Their rates are added up in groups of so many, which the processor can do side by side.
pub const GROUP: usize = 4;
/// Events whose random numbers are drawn at once.
const DRAWS: usize = 256;

pub enum Race {
    None,
    /// No branch in its loop depends on which plain command wins. The lists are padded.
    Few(Box<Few>),
    Many(WeightTree),
}

pub struct Few {
    count: usize,
    propensities: [Propensity; FEW],
    changes: [[Increment; CHANGES]; FEW],
    /// A bit for each plain command.
    plain: u32,
}

impl Race {
    pub fn new(flat: &Flat) -> Self {
        let commands = &flat.commands[..flat.first_immediate];
        let registers = |command: &Command| {
            command.changes.iter().map(|change| change.counter).chain(command.propensity.factors).max()
        };
        let fits = commands.len() <= FEW && commands.iter().filter_map(registers).all(|last| last.index() < BLOCK);
        if commands.is_empty() {
            return Self::None;
        } else if !fits {
            return Self::Many(WeightTree::zeros(commands.len()));
        }
        let padding = flat.spare.map(|counter| Increment { counter, by: 0.0 });
        let idle = Propensity { rate: 0.0, overlap: 0.0, factors: [flat.spare[0]; 2] };
        let mut few = Few { count: commands.len(), propensities: [idle; FEW], changes: [padding; FEW], plain: 0 };
        for (index, command) in commands.iter().enumerate() {
            few.propensities[index] = command.propensity;
            few.changes[index].iter_mut().zip(&command.changes).for_each(|(slot, change)| *slot = *change);
        }
        Self::Few(Box::new(few))
    }

    pub fn note_plain(&mut self, is_plain: impl Fn(usize) -> bool) {
        if let Self::Few(few) = self {
            few.plain = (0..few.count).map(|command| u32::from(is_plain(command)) << command).sum();
        }
    }
}

/// The random numbers of one event: an exponential of rate 1, and a uniform between 0 and 1.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Draw {
    pub wait: f64,
    pub place: f64,
}

/// What a lap of the race works on. It takes the events of the draws from `cursor` to `end`.
#[repr(C)]
pub struct RaceTrack {
    pub time: f64,
    /// An event has to come before this.
    pub deadline: f64,
    /// Of the event that had to wait.
    pub next: f64,
    pub total: f64,
    pub cursor: usize,
    pub end: usize,
    drawn: usize,
    pub draws: [Draw; DRAWS],
}

/// How a lap ends.
pub enum Lap {
    OutOfDraws,
    Waiting,
    /// A winner that is not plain, of which only the changes have been made.
    Won(usize),
}

impl RaceTrack {
    pub fn new() -> Self {
        let draws = [Draw::default(); DRAWS];
        Self { time: 0.0, deadline: 0.0, next: f64::INFINITY, total: 0.0, cursor: 0, end: 0, drawn: 0, draws }
    }

    pub fn restart(&mut self) {
        self.cursor = 0;
        self.drawn = 0;
        self.total = 0.0;
    }

    /// Keeps the time of the event that is waiting. All else will come from the new stream.
    pub fn reseed(&mut self, rng: &mut Rng) {
        let waiting = self.draws[..self.drawn].get(self.cursor).map(|draw| draw.wait);
        self.cursor = 0;
        self.drawn = usize::from(waiting.is_some());
        waiting.into_iter().for_each(|wait| self.draws[0] = Draw { wait, place: rng.random() });
    }

    /// Few at first, since a run may be short.
    #[inline(never)]
    fn refill(&mut self, rng: &mut Rng) {
        self.drawn = (2 * self.drawn).clamp(2, DRAWS);
        self.cursor = 0;
        let mut own = rng.clone();
        for draw in &mut self.draws[..self.drawn] {
            *draw = Draw { wait: Exp1.sample(&mut own), place: own.random() };
        }
        *rng = own;
    }

    /// `total` gives the sum of the rates, and `fire` takes the event at a point below that.
    #[inline(always)]
    fn lap<S, T>(
        &mut self,
        state: &mut S,
        total: impl Fn(&S) -> (f64, T),
        fire: impl Fn(&mut S, T, f64) -> Option<usize>,
    ) -> Lap {
        let mut time = self.time;
        let mut cursor = self.cursor;
        let lap = loop {
            let Some(draw) = self.draws[..self.end].get(cursor) else { break Lap::OutOfDraws };
            let (total, sums) = total(state);
            let next = time + draw.wait / total;
            let point = draw.place * total;
            // The second test fails if the total is 0 or infinite.
            if !(next < self.deadline && point < total) {
                self.next = next;
                self.total = total;
                break Lap::Waiting;
            }
            time = next;
            cursor += 1;
            if let Some(winner) = fire(state, sums, point) {
                break Lap::Won(winner);
            }
        };
        self.time = time;
        self.cursor = cursor;
        lap
    }
}

impl FlatPart<'_> {
    /// Takes events that come before the `deadline`. It stops at a winner that is still to be completed, and gives that.
    /// Otherwise it has drawn the time of the next event.
    #[inline(always)]
    pub fn race(&mut self, deadline: f64) -> Result<Option<usize>> {
        if let Race::None = self.race { Ok(None) } else { self.run_laps(deadline) }
    }

    fn run_laps(&mut self, deadline: f64) -> Result<Option<usize>> {
        loop {
            let track = &mut self.track;
            if track.cursor == track.drawn {
                track.refill(&mut self.agenda.rng);
            }
            let first = track.cursor;
            track.time = self.agenda.now.time;
            track.deadline = if self.allowed == 0 { f64::NEG_INFINITY } else { deadline };
            track.end = track.drawn.min(first + self.allowed.max(1) as usize);
            let lap = self.lap();
            if self.track.cursor > first {
                self.allowed -= (self.track.cursor - first) as u64;
                self.agenda.now = Instant::at(self.track.time);
            }
            match lap? {
                Lap::OutOfDraws => {}
                Lap::Waiting => return Ok(None),
                Lap::Won(winner) => return Ok(Some(winner)),
            }
        }
    }

    /// Something else has happened before the race was won, so its time is to be drawn again.
    #[inline(always)]
    pub fn call_off_race(&mut self) {
        self.track.cursor = self.track.drawn.min(self.track.cursor + 1);
    }

    /// This and the next hold once the race has had to wait.
    #[inline(always)]
    pub fn total_rate(&self) -> f64 {
        self.track.total
    }

    #[inline(always)]
    pub fn next_winner(&self) -> f64 {
        if self.track.total > 0.0 { self.track.next } else { f64::INFINITY }
    }

    #[inline(always)]
    fn lap(&mut self) -> Result<Lap> {
        #[cfg(feature = "jit")]
        if let Some(lap) = self.native_lap() {
            return lap;
        }
        let Race::Few(few) = &self.race else { return Ok(self.among_many()) };
        Ok(match few.count {
            ..=2 => self.among_few::<2>(),
            3..=4 => self.among_few::<4>(),
            5..=8 => self.among_few::<8>(),
            9..=12 => self.among_few::<12>(),
            13..=16 => self.among_few::<16>(),
            17..=20 => self.among_few::<20>(),
            21..=24 => self.among_few::<24>(),
            25..=28 => self.among_few::<28>(),
            _ => self.among_few::<FEW>(),
        })
    }

    #[inline(never)]
    fn among_few<const N: usize>(&mut self) -> Lap {
        let Race::Few(few) = &self.race else { unreachable!("the race picks its loop") };
        let words: &mut [u64; BLOCK] = self.memory.words.first_chunk_mut().expect("the registers are padded");
        let sums = |words: &[u64; BLOCK]| {
            let mut before = 0.0;
            let mut within = 0.0;
            let mut end = 0.0;
            let ends: [f64; N] = std::array::from_fn(|index| {
                let rate = few.propensities[index].value(|register| f64::from_bits(words[register.index() % BLOCK]));
                (before, within) = if index % GROUP == 0 { (end, rate) } else { (before, within + rate) };
                end = if index < GROUP { within } else { before + within };
                end
            });
            (end, ends)
        };
        let lap = self.track.lap(words, sums, |words, ends, point| {
            let winner: usize = ends[..N - 1].iter().map(|&end| usize::from(end <= point)).sum();
            for Increment { counter, by } in few.changes[winner] {
                let word = &mut words[counter.index() % BLOCK];
                *word = (f64::from_bits(*word) + by).to_bits();
            }
            (few.plain >> winner & 1 == 0).then_some(winner)
        });
        if let Lap::Won(winner) = lap {
            for &Increment { counter, by } in self.changes[self.steps[winner].changes()].iter().skip(CHANGES) {
                self.memory.set_real(counter, self.memory.real(counter) + by);
            }
        }
        lap
    }

    #[inline(never)]
    fn among_many(&mut self) -> Lap {
        let Self { race: Race::Many(rates), track, memory, steps, changes, propensities, dependents, .. } = self else {
            unreachable!("the race picks its loop")
        };
        track.lap(
            &mut (rates, memory),
            |(rates, _)| (rates.total(), ()),
            |(rates, memory), (), point| {
                let winner = rates.find(point);
                let step = &steps[winner];
                changes[step.changes()]
                    .iter()
                    .for_each(|it| memory.set_real(it.counter, memory.real(it.counter) + it.by));
                if !step.is_plain {
                    return Some(winner);
                }
                for &command in &dependents[step.dependents.rates()] {
                    rates.set(command as usize, propensities[command as usize].value(|register| memory.real(register)));
                }
                None
            },
        )
    }
}
