//! Bounds on a measure from every state of a system, for a condition that compares it with a number.
//!
//! The graph settles what it can. Sweeps backwards then narrow the bounds of all states at once: interval iteration
//! (Haddad and Monmege, 2018) without a time bound, and uniformisation with one. Each state that is still open after that
//! is solved for alone.

use super::accuracy::{Approximation, Assurance, UNDERFLOW};
use super::automaton::{Automaton, Projection};
use super::matrix::{indicator, largest_magnitude};
use super::moves::SubMdp;
use super::transient::PoissonWeights;
use super::{Measure, Scheduler, Solver};
use crate::diagnostic::{ErrorKind, Result};
use crate::limits;
use crate::lts::{Lts, StateId};
use crate::monitor::Monitor;
use crate::question::BasicKind;
use crate::scc::Sccs;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Enclosure {
    pub low: f64,
    pub high: f64,
    /// Whether it is a probability that the graph shows to be neither 0 nor 1.
    pub is_interior: bool,
}

impl Enclosure {
    const ANY: Self = Self::between(f64::NEG_INFINITY, f64::INFINITY);
    const EMPTY: Self = Self::between(f64::INFINITY, f64::NEG_INFINITY);

    const fn between(low: f64, high: f64) -> Self {
        Self { low, high, is_interior: false }
    }

    pub fn around(Approximation { value, error }: Approximation) -> Self {
        if error == 0.0 {
            Self::between(value, value)
        } else {
            Self::between((value - error).next_down(), (value + error).next_up())
        }
    }

    pub fn hull(self, other: Self) -> Self {
        let is_interior = self.is_interior && other.is_interior;
        Self { low: self.low.min(other.low), high: self.high.max(other.high), is_interior }
    }

    /// Tells whether it has become narrower.
    fn narrow(&mut self, other: Self) -> bool {
        let before = *self;
        self.low = self.low.max(other.low);
        self.high = self.high.min(other.high);
        *self != before
    }
}

/// The bounds of a state are narrowed until they are enough, or as far as they can be.
pub fn enclose(
    lts: &Lts,
    measure: Measure,
    scheduler: Scheduler,
    is_enough: &dyn Fn(StateId, Enclosure) -> bool,
    describe: &dyn Fn(StateId) -> String,
    monitor: &dyn Monitor,
) -> Result<Vec<Enclosure>> {
    let columns: Vec<usize> = (0..lts.observations.names.len()).collect();
    let mut counters = Vec::new();
    measure.map(|_| (), |&counter| counters.push(counter));
    let reading =
        Projection { columns: &columns, counters: &counters, uniform: scheduler == Scheduler::Uniform, timers: &[] };
    let (automaton, states) = Automaton::read_states(lts, lts.states().collect(), &reading, monitor)?;
    let mut alone = SingleSolves { lts: lts.clone(), measure, scheduler, describe, monitor, work: 0 };
    if let Some(&trapped) = automaton.timelocks().first() {
        alone.lts.initial = if lts.shortest_trace(|it| it == trapped).is_some() { lts.initial } else { trapped.into() };
        Solver::new(&alone.lts, &[], Some(scheduler), describe, monitor)?;
    }
    let known = vec![Enclosure::ANY; states.len()];
    let mut sweeps = Sweeps { automaton: &automaton, states: &states, scheduler, is_enough, monitor, known };
    if automaton.observed.iter().flatten().all(|value| value.is_finite()) {
        match measure {
            BasicKind::Reach(goal, None) => sweeps.reach(&automaton.holds(goal))?,
            BasicKind::Reach(goal, Some(time)) => {
                let goal = automaton.holds(goal);
                sweeps.transient(&indicator(&goal[..automaton.stable]), &goal, time)?;
            }
            BasicKind::At(time, e) => sweeps.transient(&automaton.observed[e], &vec![false; states.len()], time)?,
            BasicKind::Longrun(e) => sweeps.long_run(&automaton.observed[e], &mut alone)?,
            BasicKind::Throughput(_) => sweeps.long_run(&automaton.counts[0], &mut alone)?,
            _ => {}
        }
    }
    let mut known = vec![Enclosure::ANY; states.len()];
    states.iter().zip(sweeps.known).for_each(|(state, bounds)| known[state.index()] = bounds);
    for (state, known) in lts.states().zip(&mut known).filter(|(state, known)| !is_enough(*state, **known)) {
        known.narrow(alone.solve(state)?);
    }
    Ok(known)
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
    fn solve(&mut self, state: StateId) -> Result<Enclosure> {
        if self.work > limits::SINGLE_SOLVES {
            let states = self.lts.state_count();
            return Err(crate::diagnostic::Error::limit(format!(
                "a measure inside a formula would have to be solved for too many of {states} states, one by one"
            )));
        }
        self.work += self.lts.size();
        self.monitor.tick("states", state.0.into(), Some(self.lts.state_count() as u64))?;
        self.lts.initial = state.into();
        let mut solver = Solver::new(&self.lts, &[self.measure], Some(self.scheduler), self.describe, self.monitor)?;
        match solver.solve(&|_| (), self.monitor)?.remove(0) {
            Ok(found) if found.assurance == Assurance::Bound => Ok(Enclosure::around(found.approximation)),
            Err(error) if error.kind() != ErrorKind::Limit => Err(error),
            _ => Ok(Enclosure::ANY),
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

    fn components(&self, stops: &[bool]) -> Sccs {
        let nodes = self.states.len();
        Sccs::new(nodes, 0..nodes as u32, |node| if stops[node] { &[] } else { self.automaton.moves.successors(node) })
    }

    /// Each node gets the hull of the `own` values that it can come to.
    fn spread(&mut self, components: &Sccs, stops: &[bool], own: impl Fn(usize) -> Enclosure) {
        self.known.fill(Enclosure::EMPTY);
        for nodes in components.iter() {
            let going = nodes.iter().filter(|&&node| !stops[node as usize]);
            let onward = going.flat_map(|&node| self.automaton.moves.successors(node as usize));
            let all = onward.map(|&next| self.known[next as usize]).chain(nodes.iter().map(|&node| own(node as usize)));
            let hull = all.fold(Enclosure::EMPTY, Enclosure::hull);
            nodes.iter().for_each(|&node| self.known[node as usize] = hull);
        }
    }

    fn reach(&mut self, goal: &[bool]) -> Result<()> {
        let moves = &self.automaton.moves;
        let is_min = self.scheduler == Scheduler::Min;
        // The least scheduler heads for where it can let time pass for ever without the goal.
        let mut targets = if is_min { vec![false; goal.len()] } else { goal.to_vec() };
        if is_min {
            let havens = SubMdp::new(moves, |node| !goal[node]).keep_end_components(self.monitor)?;
            let timed = havens.into_iter().filter(|nodes| (nodes[0] as usize) < self.automaton.stable);
            timed.flatten().for_each(|node| targets[node as usize] = true);
            (0..self.automaton.stable)
                .for_each(|node| targets[node] |= !goal[node] && moves.successors(node).is_empty());
        }
        let mut rows = SubMdp::new(moves, |node| !goal[node] && !targets[node]);
        let possible = rows.ways_to(&targets);
        rows.keep_almost_sure_ways_to(&targets, self.monitor)?;
        let sure = rows.ways_to(&targets);
        for (node, known) in self.known.iter_mut().enumerate() {
            *known = match (targets[node] || sure[node].is_some(), possible[node].is_some()) {
                (false, true) => Enclosure { low: 0.0, high: 1.0, is_interior: true },
                (arrives, _) => Enclosure::around(Approximation::exact(f64::from(arrives != is_min))),
            };
        }
        let stops: Vec<bool> = self.known.iter().map(|known| !known.is_interior).collect();
        self.iterate(&self.components(&stops), &stops)
    }

    /// All the nodes of an end component have one value.
    fn long_run(&mut self, reward: &[f64], alone: &mut SingleSolves) -> Result<()> {
        let moves = &self.automaton.moves;
        let mut ends = vec![Enclosure::EMPTY; self.states.len()];
        for nodes in SubMdp::whole(moves).keep_end_components(self.monitor)? {
            let value = match nodes[..] {
                [only] if moves.successors(only as usize).is_empty() => {
                    Enclosure::around(Approximation::exact(reward[only as usize]))
                }
                _ => alone.solve(self.states[nodes[0] as usize])?,
            };
            nodes.iter().for_each(|&node| ends[node as usize] = value);
        }
        let stops: Vec<bool> = ends.iter().map(|&end| end != Enclosure::EMPTY).collect();
        let components = self.components(&stops);
        self.spread(&components, &stops, |node| ends[node]);
        let is_finite = self.known.iter().all(|known| (known.high - known.low).is_finite());
        if is_finite { self.iterate(&components, &stops) } else { Ok(()) }
    }

    /// The value of a node that does not stop is the best mean of those of its successors.
    fn iterate(&mut self, components: &Sccs, stops: &[bool]) -> Result<()> {
        let moves = &self.automaton.moves;
        let order: Vec<usize> = components.iter().flat_map(|it| it.iter().rev()).map(|&node| node as usize).collect();
        let mut sweeps = 0.0;
        while sweeps < self.affordable_sweeps() {
            self.monitor.check()?;
            for _ in 0..8 {
                let mut has_narrowed = false;
                for &node in order.iter().filter(|&&node| !stops[node]) {
                    let mean = |row: usize, end: fn(&Enclosure) -> f64, outwards: f64| {
                        let [mut sum, mut size, mut total] = [0.0; 3];
                        for (next, weight) in moves.rows.row(row) {
                            let term = weight * end(&self.known[next as usize]);
                            (sum, size, total) = (sum + term, size + term.abs() + UNDERFLOW * weight, total + weight);
                        }
                        let rounding = (2 * moves.rows.columns(row).len() + 8) as f64 * f64::EPSILON;
                        (sum + outwards * (rounding * size + f64::MIN_POSITIVE)) / total
                    };
                    let low = self.best(moves.rows_of(node).map(|row| mean(row, |it| it.low, -1.0)));
                    let high = self.best(moves.rows_of(node).map(|row| mean(row, |it| it.high, 1.0)));
                    has_narrowed |= self.known[node].narrow(Enclosure::between(low, high));
                }
                if !has_narrowed {
                    return Ok(());
                }
            }
            sweeps += 8.0;
        }
        Ok(())
    }

    /// The expected `reward` at a time. A scheduler that counts the jumps and one that is told their number enclose the
    /// best one, as in `optimal::timed`.
    fn transient(&mut self, reward: &[f64], stops: &[bool], time: f64) -> Result<()> {
        let automaton = self.automaton;
        let rows = &automaton.moves.rows;
        let own = |node: usize| reward.get(node).map_or(Enclosure::EMPTY, |&value| Enclosure::between(value, value));
        let ends: Vec<bool> = (0..stops.len()).map(|node| stops[node] || time == 0.0 && node < reward.len()).collect();
        self.spread(&self.components(&ends), &ends, own);
        let has_choices = rows.row_count() > self.states.len();
        let is_probability = reward.iter().all(|value| (0.0..=1.0).contains(value));
        for known in self.known.iter_mut().filter(|_| is_probability && !has_choices) {
            known.is_interior = known.high > 0.0 && known.low < 1.0;
        }
        let exit_rate = |node: usize| if stops[node] { 0.0 } else { rows.row(node).map(|entry| entry.1).sum() };
        let exit_rates: Vec<f64> = (0..automaton.stable).map(exit_rate).collect();
        // With room to spare, so that no digits cancel in the rate of staying.
        let rate = 1.25 * largest_magnitude(&exit_rates).max(f64::MIN_POSITIVE);
        let components = automaton.immediate_components();
        let order: Vec<usize> =
            components.iter().flatten().map(|&it| it as usize).filter(|&it| it >= reward.len()).collect();
        let has_loop =
            |&node: &usize| automaton.moves.successors(node).iter().any(|&it| components.together(node as u32, it));
        if order.iter().any(has_loop) || rate * time >= self.affordable_sweeps().min(1e8) {
            return Ok(());
        }
        let settle = |values: &mut [f64]| {
            for &node in &order {
                values[node] = self.best(automaton.moves.rows_of(node).map(|row| rows.row_times(row, values)));
            }
        };
        // One more jump at the start, and a share of the reward if there is none.
        let jump = |values: &[f64], share: f64, earlier: &mut Vec<f64>| {
            for (node, &exit_rate) in exit_rates.iter().enumerate() {
                let onward = if stops[node] { 0.0 } else { rows.row_times(node, values) };
                earlier[node] = (onward + (rate - exit_rate) * values[node]) / rate + share * reward[node];
            }
            settle(earlier);
            self.monitor.check()
        };
        let weights = PoissonWeights::new(rate * time);
        let last = (0..).find(|&jumps| weights.more_than(jumps) == 0.0).unwrap_or_default();
        let [mut values, mut earlier, mut told] = [0; 3].map(|_| vec![0.0; self.states.len()]);
        for jumps in 0..=last {
            jump(&values, f64::from(jumps == 0), &mut earlier)?;
            std::mem::swap(&mut values, &mut earlier);
            told.iter_mut().zip(&values).for_each(|(sum, value)| *sum += weights.exactly(jumps) * value);
        }
        values = if has_choices { vec![0.0; told.len()] } else { told.clone() };
        for jumps in (0..=last).rev().filter(|_| has_choices) {
            jump(&values, weights.exactly(jumps), &mut earlier)?;
            std::mem::swap(&mut values, &mut earlier);
        }
        let of_a_jump = 8 * (rows.longest_row() + 2) + 2 * automaton.immediate_roundings(&components);
        let rounding = (((last + 2) * of_a_jump + 4 * weights.count()) as f64 * f64::EPSILON).exp_m1();
        let greatest = largest_magnitude(reward);
        let cancelling = if super::accuracy::has_both_signs(reward) { greatest } else { 0.0 };
        for (known, (told, counted)) in self.known.iter_mut().zip(told.into_iter().zip(values)) {
            let error = rounding * told.abs().max(counted.abs()).max(cancelling) + 1e-270 * greatest;
            known.narrow(Enclosure::between(told.min(counted) - error, told.max(counted) + error));
        }
        Ok(())
    }
}
