//! Gillespie's direct method on a fixed table of reactions.

mod reactions;

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1};

pub use self::reactions::tabulate;
use self::reactions::{Species, Table};
use super::{Log, RunOptions};
use crate::diagnostic::{Error, Result};
use crate::engine::{self, Compiler, Component, Sum, Use, WholeState};
use crate::graph::{Fact, Facts};
use crate::limits;
use crate::model::{CounterId, Frame, QueryId, Value, World};
use crate::random::Rng;
use crate::weights::WeightTree;

/// Up to this many reactions, working out every rate at each event beats keeping track of which have changed.
const FEW: usize = 24;
/// The counts of a small network fit in a block that a byte can index without a check.
const BLOCK: usize = 256;
/// A small network's reactions each change at most this many counts.
const CHANGES: usize = 4;

/// The rate `rate * counts[first] * (counts[second] - less)`. A missing reactant is a count that is always 1.
#[derive(Clone, Copy, Default)]
struct Law<I> {
    rate: f64,
    less: f64,
    first: I,
    second: I,
}

enum Method {
    /// No branch in its loop depends on which reaction fires. Both lists are padded.
    Few {
        laws: Box<[Law<u8>; FEW]>,
        changes: Box<[[(u8, f64); CHANGES]; FEW]>,
    },
    Many {
        laws: Vec<Law<u32>>,
        changes: Rows<(u32, f64)>,
        affected: Rows<u32>,
        rates: WeightTree,
    },
}

struct Rows<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T> Rows<T> {
    fn new(rows: impl Iterator<Item = Vec<T>>) -> Self {
        let (mut starts, mut items) = (vec![0], Vec::new());
        for row in rows {
            items.extend(row);
            starts.push(items.len() as u32);
        }
        Self { starts, items }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[T] {
        &self.items[self.starts[row] as usize..self.starts[row + 1] as usize]
    }
}

pub struct Network<'m> {
    compiler: Compiler<'m>,
    table: Table,
    method: Method,
    /// One per species, then the 1, then some that padded changes go to.
    counts: Vec<f64>,
    race: Race,
    /// By reaction.
    fired: Vec<u64>,
    /// No count is above the first of these plus the second for each event.
    bound: (f64, f64),
    /// The time when it was last seen to move, and the number of events then.
    moved: (f64, u64),
    pub log: Log,
}

#[derive(Clone)]
struct Race {
    rng: Rng,
    time: f64,
    /// The time of the next event, once it has been drawn.
    next: Option<f64>,
    total: f64,
    /// How many more events may be taken.
    allowed: u64,
    last: usize,
}

impl Race {
    /// Moves on to the next event, and gives a point below `total` to choose it by, unless it must wait.
    #[inline(always)]
    fn step(&mut self, total: f64, until: f64) -> Option<f64> {
        let next = self.next.take().unwrap_or_else(|| {
            let wait: f64 = Exp1.sample(&mut self.rng);
            self.time + wait / total
        });
        if next <= until && self.allowed > 0 && total < f64::INFINITY {
            (self.time, self.allowed) = (next, self.allowed - 1);
            return Some(self.rng.random::<f64>() * total);
        }
        (self.next, self.total) = (Some(if total > 0.0 { next } else { f64::INFINITY }), total);
        None
    }
}

impl Method {
    fn new(table: &Table) -> Self {
        let (one, reactions) = (table.species.len(), &table.reactions);
        let laws = reactions.iter().map(|reaction| {
            let [first, second] = [0, 1].map(|at| *reaction.reactants.get(at).unwrap_or(&one) as u32);
            let less = f64::from(u8::from(reaction.reactants.len() == 2 && first == second));
            Law { rate: reaction.rate, less, first, second }
        });
        if reactions.len() <= FEW && one + CHANGES < BLOCK && reactions.iter().all(|it| it.changes.len() <= CHANGES) {
            let (mut narrow, mut changes) = (Box::new([Law::default(); FEW]), Box::new([[(0, 0.0); CHANGES]; FEW]));
            for (index, Law { rate, less, first, second }) in laws.enumerate() {
                narrow[index] = Law { rate, less, first: first as u8, second: second as u8 };
                let change = |at| {
                    reactions[index]
                        .changes
                        .get(at)
                        .map_or(((one + 1 + at) as u8, 0.0), |it: &(usize, f64)| (it.0 as u8, it.1))
                };
                changes[index] = std::array::from_fn(change);
            }
            return Method::Few { laws: narrow, changes };
        }
        let mut readers = vec![Vec::new(); one];
        for (index, reaction) in reactions.iter().enumerate() {
            reaction.reactants.iter().for_each(|&species| readers[species].push(index as u32));
        }
        let affected = reactions.iter().map(|reaction| {
            let mut affected: Vec<u32> =
                reaction.changes.iter().flat_map(|&(species, _)| &readers[species]).copied().collect();
            affected.sort_unstable();
            affected.dedup();
            affected
        });
        let changes = reactions.iter().map(|it| it.changes.iter().map(|&(species, by)| (species as u32, by)).collect());
        Method::Many {
            laws: laws.collect(),
            changes: Rows::new(changes),
            affected: Rows::new(affected),
            rates: WeightTree::default(),
        }
    }
}

impl Law<u32> {
    #[inline(always)]
    fn rate(&self, counts: &[f64]) -> f64 {
        self.rate * counts[self.first as usize] * (counts[self.second as usize] - self.less)
    }
}

impl<'m> Network<'m> {
    pub fn new(compiler: Compiler<'m>, table: Table, options: &RunOptions) -> Self {
        let changes = table.reactions.iter().flat_map(|reaction| &reaction.changes).map(|&(_, change)| change);
        Self {
            compiler,
            method: Method::new(&table),
            counts: vec![1.0; BLOCK.max(table.species.len() + 1)],
            race: Race { rng: Rng::seed_from_u64(0), time: 0.0, next: None, total: 0.0, allowed: 0, last: 0 },
            fired: vec![0; FEW.max(table.reactions.len())],
            bound: (table.initial.iter().copied().fold(0.0, f64::max), changes.fold(0.0, f64::max)),
            moved: (0.0, 0),
            log: Log::new(options),
            table,
        }
    }

    pub fn restart(&mut self, rng: Rng) -> Result<()> {
        self.counts[..self.table.initial.len()].copy_from_slice(&self.table.initial);
        self.race = Race { rng, time: 0.0, next: None, ..self.race };
        self.fired.fill(0);
        self.moved = (0.0, 0);
        self.log.restart();
        if let Method::Many { laws, rates, .. } = &mut self.method {
            rates.clear();
            laws.iter().for_each(|law| _ = rates.push(law.rate(&self.counts)));
        }
        self.run(0.0, 0)
    }

    pub fn time(&self) -> f64 {
        self.race.time
    }

    pub fn is_stable(&self) -> bool {
        true
    }

    /// Every call of `run` ends by drawing the time of the next event.
    pub fn next_time(&self) -> Result<f64> {
        Ok(self.race.next.unwrap_or(f64::INFINITY))
    }

    pub fn counted(&self, counter: CounterId) -> u64 {
        let reactions = self.table.reactions.iter().zip(&self.fired);
        reactions.filter(|(reaction, _)| reaction.marks >> counter.0 & 1 == 1).map(|(_, fired)| fired).sum()
    }

    pub fn facts(&self) -> Facts {
        let token = |(species, &count): (&Species, &f64)| match species {
            Species::Token(kind, args) if count > 0.0 => {
                Some((Fact { kind: *kind, args: args[..].into() }, count as u64))
            }
            _ => None,
        };
        self.table.species.iter().zip(&self.counts).filter_map(token).collect()
    }

    pub fn components(&self) -> Vec<(&Use<Component>, u64)> {
        self.table.components(&self.counts)
    }

    pub fn timers(&self) -> Vec<f64> {
        Vec::new()
    }

    pub fn reseed(&mut self, rng: Rng) {
        self.race.rng = rng;
    }

    #[inline]
    pub fn advance(&mut self, until: f64, max_events: u64) -> Result<bool> {
        if self.log.trace.is_none() {
            self.run(until, max_events)?;
            return Ok(self.next_time()? > until);
        }
        for _ in 0..max_events {
            if self.next_time()? > until {
                break;
            }
            self.run(until, 1)?;
            let entry = (self.race.time, self.table.reactions[self.race.last].label.clone());
            self.log.trace.get_or_insert_default().push(entry);
        }
        Ok(self.next_time()? > until)
    }

    fn run(&mut self, until: f64, max_events: u64) -> Result<()> {
        let Self { race, counts, fired, .. } = self;
        race.allowed = max_events;
        match &mut self.method {
            Method::Many { laws, changes, affected, rates } => {
                while let Some(point) = race.step(rates.total(), until) {
                    race.last = rates.find(point);
                    fired[race.last] += 1;
                    changes.row(race.last).iter().for_each(|&(species, by)| counts[species as usize] += by);
                    affected
                        .row(race.last)
                        .iter()
                        .for_each(|&it| rates.set(it as usize, laws[it as usize].rate(counts)));
                }
            }
            Method::Few { laws, changes } => {
                let few = match self.table.reactions.len() {
                    ..=2 => run_few::<2>,
                    3..=4 => run_few::<4>,
                    5..=8 => run_few::<8>,
                    9..=12 => run_few::<12>,
                    13..=16 => run_few::<16>,
                    _ => run_few::<FEW>,
                };
                let room = "the lists are padded";
                few(
                    race,
                    until,
                    laws,
                    changes,
                    counts.first_chunk_mut().expect(room),
                    fired.first_chunk_mut().expect(room),
                );
            }
        }
        self.log.events += max_events - self.race.allowed;
        self.check()
    }

    #[inline]
    fn check(&mut self) -> Result<()> {
        let most = limits::POPULATION as f64;
        if self.bound.0 + self.bound.1 * self.log.events as f64 > most && self.counts.iter().any(|&count| count > most)
        {
            return Err(engine::too_many_copies());
        } else if !self.race.total.is_finite() {
            return Err(super::rates_overflow());
        } else if self.race.time > self.moved.0 {
            self.moved = (self.race.time, self.log.events);
        } else if self.log.events - self.moved.1 > limits::IMMEDIATE_STEPS {
            return Err(Error::input("time stands still: the rates are so high that the delays are lost in rounding"));
        }
        Ok(())
    }
}

fn run_few<const N: usize>(
    shared: &mut Race,
    until: f64,
    laws: &[Law<u8>; FEW],
    changes: &[[(u8, f64); CHANGES]; FEW],
    counts: &mut [f64; BLOCK],
    fired: &mut [u64; FEW],
) {
    // A copy of its own stays in registers.
    let mut race = shared.clone();
    loop {
        let mut total = 0.0;
        let ends: [f64; N] = std::array::from_fn(|index| {
            let Law { rate, less, first, second } = laws[index];
            let rate = rate * counts[usize::from(first)] * (counts[usize::from(second)] - less);
            total = if index == 0 { rate } else { total + rate };
            total
        });
        let Some(point) = race.step(total + 0.0, until) else { break };
        race.last = ends[..N - 1].iter().map(|&end| usize::from(end <= point)).sum();
        fired[race.last] += 1;
        changes[race.last].iter().for_each(|&(species, by)| counts[usize::from(species)] += by);
    }
    *shared = race;
}

impl World for Network<'_> {
    fn query(&mut self, id: QueryId, frame: &mut Frame) -> Result<Value> {
        let Some(shares) = &self.table.shares else {
            let components = self.table.components(&self.counts);
            let state = WholeState { components, facts: self.facts(), deadlock: self.race.total == 0.0 };
            return engine::query_from_scratch(&mut self.compiler, &state, id, frame);
        };
        let mut sum = Sum::default();
        shares[id.index()].iter().for_each(|(species, share)| sum.add(share, self.counts[*species] as u64));
        sum.value(&self.compiler.model[id])
    }

    fn deadlock(&mut self) -> Result<bool> {
        Ok(self.race.total == 0.0)
    }
}
