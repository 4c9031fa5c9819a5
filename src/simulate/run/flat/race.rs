//! The race between the commands with rates, by Gillespie's direct method.
//!
//! It runs on by itself for as long as the winners are *plain*, which is to say that they only change counters that
//! only rates depend on. In a reaction network those are most, whatever else the model has.

use rand::RngExt;
use rand_distr::{Distribution, Exp1};

use super::Simulator;
use super::dependencies::Dependents;
use crate::flat::{Change, Command, Flat, Propensity};
use crate::random::Rng;
use crate::simulate::run::timers::Instant;
use crate::weights::WeightTree;

/// Up to this many commands, working out every rate at each event beats keeping track of which have changed.
const FEW: usize = 32;
/// The registers that their rates and changes use lie in a block that can be indexed without a check.
pub const BLOCK: usize = 4096;
/// The changes that the loop makes for each of them. One that has more is not plain.
pub const CHANGES: usize = 4;

pub enum Race {
    None,
    /// No branch in its loop depends on which plain command wins. The lists are padded.
    Few(Box<Few>),
    Many(WeightTree),
}

pub struct Few {
    count: usize,
    propensities: [Propensity; FEW],
    changes: [[Change; CHANGES]; FEW],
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
            return Self::Many(WeightTree::default());
        }
        let padding = flat.spare.map(|counter| Change { counter, by: 0.0 });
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

/// What the loops change at each event. A copy of their own stays in the processor's registers.
struct Progress {
    rng: Rng,
    time: f64,
    /// The time of the next event, once it has been drawn.
    next: Option<f64>,
    total: f64,
    allowed: u64,
    /// An event has to come before this.
    deadline: f64,
}

impl Progress {
    /// Moves on to the next event, and gives a point below `total` to choose it by, unless it must wait.
    #[inline(always)]
    fn step(&mut self, total: f64) -> Option<f64> {
        let next = self.next.take().unwrap_or_else(|| {
            let wait: f64 = Exp1.sample(&mut self.rng);
            self.time + wait / total
        });
        if next < self.deadline && self.allowed > 0 && total < f64::INFINITY {
            self.time = next;
            self.allowed -= 1;
            return Some(self.rng.random::<f64>() * total);
        }
        self.next = Some(if total > 0.0 { next } else { f64::INFINITY });
        self.total = total;
        None
    }
}

impl Simulator<'_> {
    /// Takes events that come before the `deadline`. It stops at a winner that is not plain, of which it has only made
    /// the changes, and gives that. Otherwise it has drawn the time of the next event.
    #[inline(always)]
    pub(super) fn race(&mut self, deadline: f64) -> Option<usize> {
        let run = match &self.race {
            Race::None => {
                self.next = Some(f64::INFINITY);
                return None;
            }
            Race::Many(_) => Self::among_many,
            Race::Few(few) => match few.count {
                ..=2 => Self::among_few::<2>,
                3..=4 => Self::among_few::<4>,
                5..=6 => Self::among_few::<6>,
                7..=8 => Self::among_few::<8>,
                9..=12 => Self::among_few::<12>,
                13..=16 => Self::among_few::<16>,
                17..=20 => Self::among_few::<20>,
                21..=24 => Self::among_few::<24>,
                25..=28 => Self::among_few::<28>,
                _ => Self::among_few::<FEW>,
            },
        };
        run(self, deadline)
    }

    #[inline(always)]
    fn progress(&self, deadline: f64) -> Progress {
        let rng = self.agenda.rng.clone();
        Progress { rng, time: self.agenda.now.time, next: self.next, total: 0.0, allowed: self.allowed, deadline }
    }

    #[inline(always)]
    fn adopt(&mut self, progress: Progress) {
        if progress.allowed < self.allowed {
            self.agenda.now = Instant::at(progress.time);
        }
        self.agenda.rng = progress.rng;
        self.next = progress.next;
        self.total_rate = progress.total;
        self.allowed = progress.allowed;
    }

    fn among_few<const N: usize>(&mut self, deadline: f64) -> Option<usize> {
        let mut progress = self.progress(deadline);
        let Race::Few(few) = &self.race else { unreachable!("the race picks its loop") };
        let words: &mut [u64; BLOCK] = self.memory.words.first_chunk_mut().expect("the registers are padded");
        let winner = loop {
            let mut total = 0.0;
            let ends: [f64; N] = std::array::from_fn(|index| {
                let rate = few.propensities[index].value(|register| f64::from_bits(words[register.index() % BLOCK]));
                total = if index == 0 { rate } else { total + rate };
                total
            });
            let Some(point) = progress.step(total + 0.0) else { break None };
            let winner: usize = ends[..N - 1].iter().map(|&end| usize::from(end <= point)).sum();
            for Change { counter, by } in few.changes[winner] {
                let word = &mut words[counter.index() % BLOCK];
                *word = (f64::from_bits(*word) + by).to_bits();
            }
            if few.plain >> winner & 1 == 0 {
                break Some(winner);
            }
        };
        for &Change { counter, by } in
            winner.iter().flat_map(|&it| self.changes[self.steps[it].changes()].iter().skip(CHANGES))
        {
            self.memory.set_real(counter, self.memory.real(counter) + by);
        }
        self.adopt(progress);
        winner
    }

    fn among_many(&mut self, deadline: f64) -> Option<usize> {
        let mut progress = self.progress(deadline);
        let Self { race: Race::Many(rates), memory, steps, changes, propensities, dependents, .. } = self else {
            unreachable!("the race picks its loop")
        };
        let winner = loop {
            let Some(point) = progress.step(rates.total()) else { break None };
            let winner = rates.find(point);
            let step = &steps[winner];
            changes[step.changes()].iter().for_each(|it| memory.set_real(it.counter, memory.real(it.counter) + it.by));
            if !step.is_plain {
                break Some(winner);
            }
            for &command in &dependents[Dependents::rates(step.dependents)] {
                rates.set(command as usize, propensities[command as usize].value(|register| memory.real(register)));
            }
        };
        self.adopt(progress);
        winner
    }
}
