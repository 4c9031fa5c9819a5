//! Bounds on a measure from every state of a system, for a condition that compares it with a number.
//!
//! The graph settles what it can (`graph`). The bounds of all states are then narrowed at once, without a time bound
//! (`untimed`) or with one (`timed`, or `steps` in discrete time). Each state that is still open after that is solved for alone.

mod graph;
mod loops;
mod steps;
mod timed;
mod untimed;

pub use self::steps::after_steps;
use super::accuracy::{Approximation, Assurance};
use super::automaton::{Automaton, Projection};
use super::matrix::indicator;
use super::{Measure, Scheduler, Solver};
use crate::diagnostic::{Error, ErrorKind, Result};
use crate::limits;
use crate::lts::{Lts, StateId};
use crate::monitor::Monitor;
use crate::question::BasicKind;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Enclosure {
    pub low: f64,
    pub high: f64,
    /// What the graph shows, however close the value is to 0 or to 1.
    pub is_above_zero: bool,
    pub is_below_one: bool,
}

impl Enclosure {
    const ANY: Self = Self::between(f64::NEG_INFINITY, f64::INFINITY);
    const EMPTY: Self = Self::between(f64::INFINITY, f64::NEG_INFINITY);
    const INTERIOR: Self = Self { low: 0.0, high: 1.0, is_above_zero: true, is_below_one: true };

    const fn between(low: f64, high: f64) -> Self {
        Self { low, high, is_above_zero: false, is_below_one: false }
    }

    const fn exactly(value: f64) -> Self {
        Self::between(value, value)
    }

    pub fn around(Approximation { value, error }: Approximation) -> Self {
        if error == 0.0 {
            Self::exactly(value)
        } else {
            Self::between((value - error).next_down(), (value + error).next_up())
        }
    }

    pub fn hull(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            is_above_zero: self.is_above_zero && other.is_above_zero,
            is_below_one: self.is_below_one && other.is_below_one,
        }
    }

    /// Tells whether it has become narrower.
    fn narrow(&mut self, other: Self) -> bool {
        let before = *self;
        self.low = self.low.max(other.low);
        self.high = self.high.min(other.high);
        *self != before
    }
}

pub struct Enclosures {
    /// By state.
    pub bounds: Vec<Enclosure>,
    /// For the states whose bounds are not enough: what the solver has found but cannot prove.
    pub estimates: Vec<(StateId, Enclosure)>,
}

/// The bounds of a state are narrowed until they are enough, or as far as they can be.
pub fn enclose(
    lts: &Lts,
    measure: Measure,
    scheduler: Scheduler,
    is_enough: &dyn Fn(StateId, Enclosure) -> bool,
    describe: &dyn Fn(StateId) -> String,
    monitor: &dyn Monitor,
) -> Result<Enclosures> {
    if lts.is_discrete && measure.time_bound().is_some() {
        return Ok(Enclosures { bounds: steps::enclose(lts, measure, scheduler, monitor)?, estimates: Vec::new() });
    }
    let (automaton, states) = read_all(lts, measure, scheduler, monitor)?;
    let mut alone = SingleSolves { lts: lts.clone(), measure, scheduler, describe, monitor, work: 0 };
    if let Some(&trapped) = automaton.timelocks().first() {
        alone.lts.initial = if lts.shortest_trace(|it| it == trapped).is_some() { lts.initial } else { trapped.into() };
        Solver::new(&alone.lts, &[], Some(scheduler), describe, monitor)?;
    }
    let known = vec![Enclosure::ANY; states.len()];
    let mut sweeps = Sweeps { automaton: &automaton, states: &states, scheduler, is_enough, monitor, known };
    if automaton.observed.iter().flatten().all(|value| value.is_finite()) {
        sweeps.run(measure, &mut alone)?;
    }
    let mut bounds = vec![Enclosure::ANY; states.len()];
    states.iter().zip(sweeps.known).for_each(|(state, known)| bounds[state.index()] = known);
    let open: Vec<StateId> = lts.states().filter(|&state| !is_enough(state, bounds[state.index()])).collect();
    alone.reserve(open.len())?;
    let mut estimates = Vec::new();
    for state in open {
        match alone.solve(state)? {
            (known, Assurance::Bound) => _ = bounds[state.index()].narrow(known),
            (known, Assurance::Estimate) => estimates.push((state, known)),
        }
    }
    Ok(Enclosures { bounds, estimates })
}

/// It has all states and columns, and the measure's counter if there is one. It also gives the state of each node.
fn read_all(
    lts: &Lts,
    measure: Measure,
    scheduler: Scheduler,
    monitor: &dyn Monitor,
) -> Result<(Automaton, Vec<StateId>)> {
    let columns: Vec<usize> = (0..lts.observations.names.len()).collect();
    let mut counters = Vec::new();
    measure.map(|_| (), |&counter| counters.push(counter));
    let reading =
        Projection { columns: &columns, counters: &counters, uniform: scheduler == Scheduler::Uniform, timers: &[] };
    Automaton::read_states(lts, lts.states().collect(), &reading, monitor)
}

struct SingleSolves<'a> {
    lts: Lts,
    measure: Measure,
    scheduler: Scheduler,
    describe: &'a dyn Fn(StateId) -> String,
    monitor: &'a dyn Monitor,
    work: usize,
}

impl SingleSolves<'_> {
    /// Fails unless so many more can be afforded.
    fn reserve(&mut self, solves: usize) -> Result<()> {
        self.work = self.work.saturating_add(solves.saturating_mul(self.lts.size()));
        if solves > 1 && self.work > limits::SINGLE_SOLVES {
            let states = self.lts.state_count();
            return Err(Error::limit(format!(
                "a measure inside a formula would have to be solved for {solves} of {states} states, one by one"
            )));
        }
        Ok(())
    }

    fn solve(&mut self, state: StateId) -> Result<(Enclosure, Assurance)> {
        self.monitor.tick("states", state.0.into(), Some(self.lts.state_count() as u64))?;
        self.lts.initial = state.into();
        let mut solver = Solver::new(&self.lts, &[self.measure], Some(self.scheduler), self.describe, self.monitor)?;
        match solver.solve(&|_| (), self.monitor)?.remove(0) {
            Ok(found) => Ok((Enclosure::around(found.approximation), found.assurance)),
            Err(error) if error.kind() != ErrorKind::Limit => Err(error),
            Err(_) => Ok((Enclosure::ANY, Assurance::Bound)),
        }
    }
}

struct Sweeps<'a> {
    automaton: &'a Automaton,
    /// By node.
    states: &'a [StateId],
    scheduler: Scheduler,
    is_enough: &'a dyn Fn(StateId, Enclosure) -> bool,
    monitor: &'a dyn Monitor,
    /// By node.
    known: Vec<Enclosure>,
}

impl Sweeps<'_> {
    fn run(&mut self, measure: Measure, alone: &mut SingleSolves) -> Result<()> {
        let Automaton { observed, counts, stable, .. } = self.automaton;
        let holds = |goal| self.automaton.holds(goal);
        let nowhere = vec![false; self.states.len()];
        match measure {
            BasicKind::Reach(goal, None) => self.reach(&holds(goal)),
            BasicKind::Reach(goal, Some(time)) => self.at(&indicator(&holds(goal)[..*stable]), &holds(goal), time),
            BasicKind::At(time, e) => self.at(&observed[e], &nowhere, time),
            BasicKind::Longrun(e) => self.long_run(&observed[e], alone),
            BasicKind::Throughput(_) => self.long_run(&counts[0], alone),
            _ if self.has_choices() => Ok(()),
            BasicKind::Integral(time, e) => self.integral(&observed[e], time),
            BasicKind::Occurrences(time, _) => self.integral(&counts[0], time),
            BasicKind::TimeTo(goal) => self.total_to(&holds(goal), &vec![1.0; *stable]),
            BasicKind::IntegralTo(goal, e) => self.total_to(&holds(goal), &observed[e]),
            BasicKind::OccurrencesTo(goal, _) => self.total_to(&holds(goal), &counts[0]),
            BasicKind::Average(_) | BasicKind::Path(_) => unreachable!("the solver is not given these"),
        }
    }

    fn has_choices(&self) -> bool {
        self.automaton.moves.rows.row_count() > self.states.len()
    }

    fn open_count(&self) -> usize {
        self.states.iter().zip(&self.known).filter(|(state, known)| !(self.is_enough)(**state, **known)).count()
    }

    /// How many sweeps are worth making, where to solve for one state takes as long as some hundreds.
    fn affordable_sweeps(&self) -> f64 {
        let size = (self.automaton.moves.rows.entry_count() + self.states.len()) as f64;
        (200.0 * self.open_count() as f64).min(limits::SOLVER_WORK / 20.0 / size)
    }

    fn best(&self, values: impl Iterator<Item = f64>) -> f64 {
        values.reduce(if self.scheduler == Scheduler::Min { f64::min } else { f64::max }).expect("a node has a row")
    }
}
