//! Measures without a time bound, of a system in which one general timer runs at a time (German, "Non-Markovian
//! Analysis", 2001).
//!
//! Such a system *regenerates* wherever no timer runs, or one has just started. What it does from one such node to the
//! next is a row of the *embedded chain*. Those measures depend only on the chances in the rows and on the mean time and
//! reward of each, so a Markov chain with the same ones has the same values.

mod quadrature;
mod subordinated;
#[cfg(test)]
mod tests;
mod ticks;

use std::sync::Arc;

use self::subordinated::{Sojourn, Subordinated};
use super::accuracy::{Approximation, Found, UNDERFLOW, constant};
use super::automaton::Automaton;
use super::matrix::{Matrix, SparseEntry, largest_magnitude, merge};
use super::moves::Moves;
use super::{Measure, Solver};
use crate::diagnostic::{Error, ErrorKind, Result};
use crate::limits;
use crate::lts::{StateId, timers};
use crate::model::Dist;
use crate::monitor::Monitor;
use crate::question::BasicKind;
use crate::scc::Sccs;

/// What a stable node is to the timers. Each is given by its place in their list.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Plain,
    /// It is no state. A node with a timer has a rate of 1 to one of these, whose row is what follows the timer's end.
    End,
    Fresh(usize),
    Old(usize),
}

impl Role {
    /// Those of the nodes whose general steps have these names.
    pub fn by_name(timers: &[Arc<Dist>]) -> rustc_hash::FxHashMap<String, Self> {
        let both =
            |(timer, name): (usize, String)| [(timers::rest_of(&name), Self::Old(timer)), (name, Self::Fresh(timer))];
        timers.iter().map(ToString::to_string).enumerate().flat_map(both).collect()
    }

    /// An automaton holds the roles as its last expression, so that lumping keeps them.
    pub fn code(self) -> f64 {
        match self {
            Self::Plain => 0.0,
            Self::End => 1.0,
            Self::Fresh(timer) => (2 * timer + 2) as f64,
            Self::Old(timer) => (2 * timer + 3) as f64,
        }
    }

    fn of_code(&code: &f64) -> Self {
        match code as usize {
            0 => Self::Plain,
            1 => Self::End,
            code if code % 2 == 0 => Self::Fresh(code / 2 - 1),
            code => Self::Old(code / 2 - 1),
        }
    }

    fn timer(self) -> Option<usize> {
        if let Self::Fresh(timer) | Self::Old(timer) = self { Some(timer) } else { None }
    }
}

pub struct Budget<'a> {
    monitor: &'a dyn Monitor,
    spent: usize,
}

impl Budget<'_> {
    fn spend(&mut self, work: usize, dist: &Dist) -> Result<()> {
        let before = self.spent;
        self.spent += work;
        if self.spent >> 22 != before >> 22 {
            self.monitor.check()?;
            crate::memory::check_now_and_then()?;
        }
        if self.spent as f64 <= limits::TIMER_WORK { Ok(()) } else { Err(too_long(dist)) }
    }
}

fn too_long(dist: &Dist) -> Error {
    Error::limit(format!("too many steps can be taken while a timer of {dist} runs to follow them precisely"))
        .note("make the fastest steps immediate, or use `estimate`")
}

/// What is earned in each node of a chain: per unit of time, or for the end of a timer.
#[derive(Clone, Copy)]
pub enum Reward<'a> {
    OfStates(&'a [f64]),
    OfSteps(&'a [f64]),
}

/// One row of the embedded chain.
#[derive(Default)]
struct Period {
    targets: Vec<SparseEntry>,
    time: f64,
    /// For each reward, its gains and then its losses.
    earned: Vec<f64>,
}

/// A chain in which no general timer runs. Its counters are the gains and the losses of the rewards, and its one
/// expression is the goal.
struct Embedded {
    automaton: Automaton,
    /// A bound on the sum of the relative errors of the rows.
    error: f64,
    /// Whether something has been left out, because it is too unlikely for a real.
    has_gaps: bool,
}

impl Solver {
    /// For measures without a time bound that share their work.
    pub(super) fn by_regeneration(&self, measures: &[Measure], monitor: &dyn Monitor) -> Result<Vec<Approximation>> {
        let ones = vec![1.0; self.automaton.stable];
        let reward = |&measure: &Measure| match measure {
            BasicKind::Throughput(_) | BasicKind::OccurrencesTo(..) => Reward::OfSteps(self.reward(measure)),
            BasicKind::TimeTo(_) => Reward::OfStates(&ones),
            _ => Reward::OfStates(self.reward(measure)),
        };
        self.with_rewards(measures[0], &measures.iter().map(reward).collect::<Vec<_>>(), monitor)
    }

    /// The values of such a measure with each of these rewards in place of its own.
    pub(super) fn with_rewards(
        &self,
        measure: Measure,
        rewards: &[Reward],
        monitor: &dyn Monitor,
    ) -> Result<Vec<Approximation>> {
        use BasicKind::*;
        let (goal, question): (_, fn(usize) -> Measure) = match measure {
            Reach(goal, _) => (self.automaton.holds(goal), |_| Reach(0, None)),
            TimeTo(goal) | IntegralTo(goal, _) | OccurrencesTo(goal, _) => {
                (self.automaton.holds(goal), |it| OccurrencesTo(0, it))
            }
            _ => (vec![false; self.automaton.stable], Throughput),
        };
        let Embedded { automaton, error, has_gaps } = self.embed(&goal, rewards, monitor)?;
        let size = automaton.node_count() as f64;
        let mut solver = Solver::of_embedded(automaton, (0..2 * rewards.len()).map(question).collect(), monitor)?;
        let known = |found: Result<Found>| match found {
            Err(error) if error.kind() != ErrorKind::Limit => Err(error),
            found => Ok(found.map_or(Approximation::UNKNOWN, |found| found.approximation)),
        };
        let found = solver.solve(&|_| (), monitor)?.into_iter().map(known).collect::<Result<Vec<_>>>()?;
        let answer = |(&reward, parts): (&Reward, &[Approximation])| {
            let (Reward::OfStates(values) | Reward::OfSteps(values)) = reward;
            let [gains, losses] =
                [parts[0], if let Reach(..) = measure { Approximation::exact(0.0) } else { parts[1] }];
            let gaps = if has_gaps { size * UNDERFLOW * largest_magnitude(values) } else { 0.0 };
            let error = gains.error + losses.error + (2.0 * error).exp_m1() * (gains.value + losses.value) + gaps;
            match (measure, reward, constant(values.iter().copied())) {
                (Longrun(_), Reward::OfStates(_), Some(value)) => Approximation::exact(value),
                (Reach(..), ..) if gains.error == 0.0 && gains.value.fract() == 0.0 => gains,
                _ if gains.value.is_infinite() => gains,
                _ if has_gaps && gains.value + losses.value > 1e200 => Approximation::UNKNOWN,
                _ => Approximation { value: gains.value - losses.value, error },
            }
        };
        Ok(rewards.iter().zip(found.chunks(2)).map(answer).collect())
    }

    /// The chain stops at the `goal`.
    fn embed(&self, goal: &[bool], rewards: &[Reward], monitor: &dyn Monitor) -> Result<Embedded> {
        let chain = &self.automaton;
        let rows = &chain.moves.rows;
        let roles: Vec<Role> = chain.observed.last().expect("it has the roles").iter().map(Role::of_code).collect();
        let goal: Vec<bool> = goal.iter().zip(&roles).map(|(&goal, &role)| goal && role != Role::End).collect();
        let runs_on: Vec<bool> =
            roles.iter().zip(&goal).map(|(role, &goal)| matches!(role, Role::Old(_)) && !goal).collect();
        let timers: Vec<&Dist> = self.timers.iter().map(|dist| &**dist).collect();
        let mut subordinated = Subordinated::new(chain, &roles, &runs_on, &timers);
        let mut budget = Budget { monitor, spent: 0 };
        let mut nodes: crate::interner::Interner<u32> = chain.initial_nodes().collect();
        let mut periods = Vec::new();
        let (mut error, mut has_gaps) = (chain.perturbation, false);
        while let Some(&start) = nodes.get_index(periods.len()) {
            let sojourn = match roles[start as usize] {
                _ if goal[start as usize] => Sojourn { nodes: Vec::new(), is_complete: true, error: 0.0 },
                Role::Fresh(timer) => subordinated.follow(start, timer, &mut budget)?,
                _ => Sojourn { nodes: vec![(start, [0.0, 1.0])], is_complete: true, error: 0.0 },
            };
            let mut period = Period { earned: vec![0.0; 2 * rewards.len()], ..Period::default() };
            for &(node, [end, time]) in &sojourn.nodes {
                period.time += time;
                period.earn(rewards, node, time, Role::Plain);
                for (next, rate) in rows.row(node as usize).filter(|entry| !runs_on[entry.0 as usize]) {
                    if roles[next as usize] == Role::End {
                        period.earn(rewards, next, end, Role::End);
                        period.targets.extend(rows.row(next as usize).map(|(after, chance)| (after, end * chance)));
                    } else {
                        period.targets.push((next, time * rate));
                    }
                }
            }
            let terms = period.targets.len() + sojourn.nodes.len();
            merge(&mut period.targets);
            if roles[start as usize] != Role::Plain {
                has_gaps |= !sojourn.is_complete || period.targets.iter().any(|entry| entry.1 < UNDERFLOW);
                period.targets.retain(|entry| entry.1 >= UNDERFLOW);
                error += sojourn.error + (terms + 4) as f64 * f64::EPSILON / 2.0;
            }
            error += chain.perturbation;
            period.targets.iter_mut().for_each(|entry| entry.0 = nodes.insert_full(entry.0).0 as u32);
            periods.push(period);
        }
        let nodes: Vec<u32> = nodes.into_iter().collect();
        if has_gaps && !has_the_same_fates(chain, &goal, &nodes, &periods) {
            return Err(Error::limit(
                "it depends on something that is too unlikely for a real to hold its probability",
            ));
        }
        Ok(Embedded { automaton: as_automaton(chain, &goal, &nodes, periods), error, has_gaps })
    }
}

impl Period {
    /// For so much time in a node, or for so many ends of a timer.
    fn earn(&mut self, rewards: &[Reward], node: u32, amount: f64, role: Role) {
        for (reward, earned) in rewards.iter().zip(self.earned.chunks_mut(2)) {
            let value = match reward {
                Reward::OfStates(_) if role == Role::End => continue,
                Reward::OfStates(values) | Reward::OfSteps(values) => values[node as usize],
            };
            earned[usize::from(value < 0.0)] += amount * value.abs();
        }
    }
}

/// Whether the periods, which start in these `nodes`, can end up in just the bottom components that the chain can.
fn has_the_same_fates(chain: &Automaton, goal: &[bool], nodes: &[u32], periods: &[Period]) -> bool {
    const GOAL: usize = usize::MAX;
    let onward = |node: usize| if goal[node] { &[][..] } else { chain.moves.rows.columns(node) };
    let mut fate_of = vec![None; chain.stable];
    let mut fates = Vec::new();
    for (number, members) in Sccs::new(chain.stable, chain.initial_nodes(), onward).bottoms(onward).enumerate() {
        let fate = Some(if goal[members[0] as usize] { GOAL } else { number });
        members.iter().for_each(|&node| fate_of[node as usize] = fate);
        fates.push(fate);
    }
    let rows: Matrix = periods.iter().map(|period| period.targets.iter().copied()).collect();
    let components = Sccs::new(nodes.len(), 0..nodes.len() as u32, |node| rows.columns(node));
    let own = components.bottoms(|node| rows.columns(node)).map(|members| fate_of[nodes[members[0] as usize] as usize]);
    let [fates, own] = [fates, own.collect()].map(|mut all: Vec<_>| {
        all.sort_unstable();
        all.dedup_by(|a, b| a == b && *a == Some(GOAL));
        all
    });
    fates == own
}

/// A period that takes no time becomes an immediate node.
fn as_automaton(chain: &Automaton, goal: &[bool], nodes: &[u32], periods: Vec<Period>) -> Automaton {
    let is_stable = |&place: &usize| periods[place].time > 0.0 || periods[place].targets.is_empty();
    let (stable, immediate): (Vec<usize>, Vec<usize>) = (0..periods.len()).partition(is_stable);
    let order = || stable.iter().chain(&immediate).copied();
    let mut number = vec![0; periods.len()];
    order().zip(0..).for_each(|(place, own)| number[place] = own);
    let time = |place: usize| if periods[place].time > 0.0 { periods[place].time } else { 1.0 };
    let row = |place: usize| {
        let mut row: Vec<_> =
            periods[place].targets.iter().map(|&(next, p)| (number[next as usize], p / time(place))).collect();
        merge(&mut row);
        row
    };
    let counters = periods.first().map_or(0, |period| period.earned.len());
    let counts = |counter| order().map(|place| periods[place].earned[counter] / time(place)).collect();
    Automaton {
        moves: Moves::new(order().map(row).collect()),
        stable: stable.len(),
        initial: chain.initial.iter().zip(&number).map(|(&(_, p), &node)| (node, p)).collect(),
        observed: vec![stable.iter().map(|&place| f64::from(goal[nodes[place] as usize])).collect()],
        counts: (0..counters).map(counts).collect(),
        initial_counts: vec![0.0; counters],
        origins: vec![(StateId(0), 0); immediate.len()],
        perturbation: 0.0,
    }
}
