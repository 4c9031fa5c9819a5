//! Runs on a Markov chain that has been built. For a small graph model that is many times quicker than matching.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1};

use super::Path;
use crate::diagnostic::Result;
use crate::lts::{Lts, StateId, Timing};
use crate::model::CounterId;
use crate::random::Rng;

pub struct Walk<'a> {
    chain: &'a Lts,
    /// The column of the chain's observations that holds the first watched expression.
    first_column: usize,
    /// For each transition of each state, the sum of the rates up to and with it.
    sums: Vec<Vec<f64>>,
    state: StateId,
    time: f64,
    next_time: f64,
    events: u64,
    /// By label.
    taken: Vec<u64>,
    rng: Rng,
}

impl<'a> Walk<'a> {
    /// Whether every transition is a rate, and the rates of each state add up to a real.
    pub fn fits(chain: &Lts) -> bool {
        chain.find_label(|label| !matches!(label.timing, Timing::Rate(rate) if rate < 1e300)).is_none()
    }

    pub fn new(chain: &'a Lts, first_column: usize) -> Self {
        let sums = |state| {
            let rates = chain.outgoing(state).iter().map(|step| chain.labels[step.label].timing);
            let add = |sum: &mut f64, timing| {
                *sum += if let Timing::Rate(rate) = timing { rate } else { 0.0 };
                Some(*sum)
            };
            rates.scan(0.0, add).collect()
        };
        let sums = chain.states().map(sums).collect();
        let taken = vec![0; chain.labels.all().len()];
        let rng = Rng::seed_from_u64(0);
        Self { chain, first_column, sums, state: StateId(0), time: 0.0, next_time: 0.0, events: 0, taken, rng }
    }

    fn arrive(&mut self, state: StateId, time: f64) {
        let wait: f64 = Exp1.sample(&mut self.rng);
        let next_time = self.sums[state.index()].last().map_or(f64::INFINITY, |total| time + wait / total);
        (self.state, self.time, self.next_time) = (state, time, next_time);
    }
}

impl Path for Walk<'_> {
    fn restart(&mut self, rng: Rng) -> Result<()> {
        (self.rng, self.events) = (rng, 0);
        self.taken.fill(0);
        let (starts, chances): (Vec<_>, Vec<_>) = self.chain.support(self.chain.initial).unzip();
        let (branch, _) = super::run::split(1, &chances, &mut self.rng)[0];
        self.arrive(starts[branch], 0.0);
        Ok(())
    }

    fn time(&self) -> f64 {
        self.time
    }

    fn events(&self) -> u64 {
        self.events
    }

    fn choices(&self) -> u64 {
        0
    }

    fn is_stable(&self) -> bool {
        true
    }

    fn next_time(&mut self) -> Result<f64> {
        Ok(self.next_time)
    }

    fn step(&mut self) -> Result<()> {
        let Some((total, others)) = self.sums[self.state.index()].split_last() else { return Ok(()) };
        let point = self.rng.random::<f64>() * total;
        let step = self.chain.outgoing(self.state)[others.partition_point(|&sum| sum <= point)];
        self.events += 1;
        self.taken[step.label.index()] += 1;
        self.arrive(step.target.state().expect("a rate leads to one state"), self.next_time);
        Ok(())
    }

    fn advance(&mut self, until: f64, max_events: u64) -> Result<bool> {
        let until = until.min(f64::MAX);
        let end = self.events.saturating_add(max_events);
        while self.next_time <= until && self.events < end {
            self.step()?;
        }
        Ok(self.next_time > until)
    }

    fn value(&mut self, watched: usize) -> Result<f64> {
        Ok(self.chain.observations.of(self.state).expect("every state is stable")[self.first_column + watched])
    }

    fn counted(&self, counter: CounterId) -> u64 {
        let labels = &self.chain.labels;
        let counts = labels.all().iter().zip(&self.taken);
        counts.filter(|(label, _)| labels[label.action].marks >> counter.0 & 1 == 1).map(|(_, taken)| taken).sum()
    }

    fn drain_trace(&mut self) -> impl Iterator<Item = (f64, String)> {
        std::iter::empty()
    }
}
