//! A closed system as the solver sees it: numbers in place of labels.
//!
//! It is a Markov automaton (Eisentraut, Hermanns and Zhang, "On probabilistic automata in continuous time", 2010).

use std::sync::Arc;

use super::matrix::{Matrix, SparseEntry, merge};
use super::moves::{Moves, Policy, SubMdp};
use super::regeneration::Role;
use crate::diagnostic::{Error, Result};
use crate::lts::{Earnings, Lts, StateId, Timing, Transition};
use crate::model::Dist;
use crate::monitor::Monitor;
use crate::scc::Sccs;

/// A closed Markov automaton, all of whose nodes can be reached.
///
/// The *stable* nodes come first. Each has one row, of rates, with the node's own number. Each row of a later,
/// *immediate* node is a distribution. Without immediate nodes this is a continuous-time Markov chain.
#[derive(Clone, Debug)]
pub struct Automaton {
    pub moves: Moves,
    pub stable: usize,
    pub initial: Vec<SparseEntry>,
    /// For each expression, its value in each stable node.
    pub observed: Vec<Vec<f64>>,
    /// For each counter, what each row adds to it: per unit of time, or for being taken.
    pub counts: Vec<Vec<f64>>,
    /// For each counter, what the removed nodes add to it on the way to the initial ones.
    pub initial_counts: Vec<f64>,
    /// For each row of an immediate node, the state that it comes from and the place among that state's steps.
    pub origins: Vec<(StateId, u32)>,
    /// A bound on the relative error of the rows, from removing nodes and from taking close values for equal.
    pub perturbation: f64,
}

/// What to take from a transition system.
pub struct Projection<'a> {
    pub columns: &'a [usize],
    pub counters: &'a [usize],
    /// Whether to settle each choice by the weights of its steps.
    pub uniform: bool,
    /// The distributions of the general steps. If there are any, the automaton has [roles](Role).
    pub timers: &'a [Arc<Dist>],
}

impl Automaton {
    pub fn read(lts: &Lts, reading: &Projection, monitor: &dyn Monitor) -> Result<Self> {
        Ok(Self::read_states(lts, lts.reachable().0, reading, monitor)?.0)
    }

    /// No step may leave these `states`. It also gives the state of each node.
    pub fn read_states(
        lts: &Lts,
        states: Vec<StateId>,
        reading: &Projection,
        monitor: &dyn Monitor,
    ) -> Result<(Self, Vec<StateId>)> {
        if let Some(label) = lts.find_label(|label| label.timing == Timing::General && reading.timers.is_empty()) {
            let name = &lts.labels[label.action].name;
            return Err(Error::input(format!(
                "a system with a general delay, such as `{name}`, is not a Markov chain"
            )));
        }
        let is_stable =
            |&state: &StateId| !lts.outgoing(state).iter().any(|t| lts.labels[t.label].timing.is_immediate());
        let (mut stable, immediate): (Vec<_>, Vec<_>) = states.into_iter().partition(is_stable);
        let is_general = |step: &Transition| lts.labels[step.label].timing == Timing::General;
        let general_step = |state| lts.outgoing(state).iter().copied().find(is_general);
        // A state with a timer has a second node, for the timer's end.
        let mut ends = stable.len()..stable.len();
        if !reading.timers.is_empty() {
            stable.extend(stable.clone().into_iter().filter(|&state| general_step(state).is_some()));
            ends.end = stable.len();
        }
        let mut node_of = vec![0; lts.state_count()];
        for (node, state) in stable.iter().chain(&immediate).enumerate().filter(|(node, _)| !ends.contains(node)) {
            node_of[state.index()] = node as u32;
        }
        let value = |state: StateId, column: usize| lts.observations.of(state).map_or(f64::NAN, |row| row[column]);
        let column = |&column: &usize| stable.iter().map(|&state| value(state, column)).collect();
        let mut automaton = Self {
            moves: Moves::new(Matrix::with_capacity(lts.state_count(), lts.transition_count())),
            stable: stable.len(),
            initial: lts.support(lts.initial).map(|(state, p)| (node_of[state.index()], p)).collect(),
            observed: reading.columns.iter().map(column).collect(),
            counts: vec![Vec::new(); reading.counters.len()],
            initial_counts: vec![0.0; reading.counters.len()],
            origins: Vec::new(),
            perturbation: 0.0,
        };
        let weight = |step: &Transition| match lts.labels[step.label].timing {
            Timing::Rate(weight) | Timing::Weighted(weight) => weight,
            Timing::Immediate | Timing::General => 1.0,
        };
        let mut row = Vec::new();
        let mut push_row = |automaton: &mut Self,
                            state: StateId,
                            steps: &[Transition],
                            total: f64,
                            end: Option<usize>| {
            row.extend(end.map(|end| (end as u32, 1.0)));
            for step in steps {
                let share = weight(step) / total;
                match step.target.state() {
                    Some(state) => row.push((node_of[state.index()], share)),
                    None => row.extend(lts.support(step.target).map(|(state, p)| (node_of[state.index()], share * p))),
                }
            }
            merge(&mut row);
            automaton.moves.rows.push_row(row.drain(..));
            let is_stable = automaton.moves.rows.row_count() <= automaton.stable;
            let marks = |step: &Transition| lts.labels[lts.labels[step.label].action].marks;
            for (counts, &counter) in automaton.counts.iter_mut().zip(reading.counters) {
                counts.push(match lts.earnings.as_ref().filter(|_| counter == Earnings::COUNTER) {
                    None => {
                        let counted = steps.iter().filter(|step| marks(step) >> counter & 1 == 1);
                        counted.fold(0.0, |sum, step| sum + weight(step)) / total
                    }
                    Some(earnings) => {
                        let values = lts.observations.of(state).expect("earnings are read in every state");
                        let impulses = steps.iter().map(|step| weight(step) * earnings.impulse(marks(step), values));
                        impulses.fold(if is_stable { values[earnings.rate] } else { 0.0 }, |sum, it| sum + it / total)
                    }
                });
            }
        };
        let named_roles = Role::by_name(reading.timers);
        let mut roles = vec![Role::Plain.code(); if ends.is_empty() { 0 } else { stable.len() }];
        let mut next_ends = ends.clone();
        for (node, &state) in stable.iter().chain(&immediate).enumerate() {
            if node % (1 << 16) == 0 {
                monitor.check()?;
            }
            let steps = lts.outgoing(state);
            if let Some(general) = (!ends.is_empty()).then(|| general_step(state)).flatten() {
                let is_end = ends.contains(&node);
                let steps: Vec<Transition> = steps.iter().copied().filter(|step| is_general(step) == is_end).collect();
                push_row(&mut automaton, state, &steps, 1.0, if is_end { None } else { next_ends.next() });
                let name = &lts.labels[lts.labels[general.label].action].name;
                roles[node] = if is_end { Role::End } else { named_roles[name] }.code();
            } else if node < stable.len() {
                push_row(&mut automaton, state, steps, 1.0, None);
            } else {
                let is_settled = reading.uniform || lts.is_tossed(state);
                for (place, steps) in steps.chunks(if is_settled { steps.len() } else { 1 }).enumerate() {
                    push_row(&mut automaton, state, steps, steps.iter().map(weight).sum(), None);
                    automaton.origins.push((state, place as u32));
                }
            }
            automaton.moves.end_node();
        }
        automaton.observed.extend((!ends.is_empty()).then_some(roles));
        debug_assert!(automaton.is_consistent());
        Ok((automaton, [stable, immediate].concat()))
    }

    /// Whether the sizes of its tables agree.
    pub fn is_consistent(&self) -> bool {
        let rows = self.moves.rows.row_count();
        self.stable + self.origins.len() == rows
            && self.stable <= self.node_count()
            && self.observed.iter().all(|values| values.len() == self.stable)
            && self.counts.iter().all(|counts| counts.len() == rows)
            && self.initial_nodes().all(|node| (node as usize) < self.node_count())
    }

    pub fn node_count(&self) -> usize {
        self.moves.node_count()
    }

    pub fn is_chain(&self) -> bool {
        self.stable == self.node_count()
    }

    pub fn immediate_nodes(&self) -> std::ops::Range<usize> {
        self.stable..self.node_count()
    }

    pub fn initial_nodes(&self) -> impl Iterator<Item = u32> {
        self.initial.iter().map(|entry| entry.0)
    }

    pub fn origin(&self, row: usize) -> (StateId, u32) {
        self.origins[row - self.stable]
    }

    /// For each node, whether it is stable and the expression is true there.
    pub fn holds(&self, expression: usize) -> Vec<bool> {
        (0..self.node_count()).map(|node| self.observed[expression].get(node).is_some_and(|&x| x != 0.0)).collect()
    }

    /// The strongly connected components of the immediate steps, with the stable nodes that they lead to.
    pub fn immediate_components(&self) -> Sccs {
        let successors = |node| if node < self.stable { &[][..] } else { self.moves.successors(node) };
        Sccs::new(self.node_count(), self.immediate_nodes().map(|node| node as u32), successors)
    }

    /// The most roundings on one way through the immediate nodes. A sure step takes none.
    pub fn immediate_roundings(&self, components: &Sccs) -> usize {
        let mut roundings = vec![0; self.node_count()];
        for nodes in components.iter().filter(|nodes| nodes[0] as usize >= self.stable) {
            let longest_row = |&node: &u32| {
                let lengths = self.moves.rows_of(node as usize).map(|row| self.moves.rows.columns(row).len());
                lengths.max().filter(|&length| length > 1).map_or(0, |length| length + 2)
            };
            // Opening a loop rewrites its rows several times.
            let own = nodes.iter().map(longest_row).sum::<usize>() * nodes.len().min(8);
            let onward = nodes.iter().flat_map(|&node| self.moves.successors(node as usize));
            let deepest = own + onward.map(|&next| roundings[next as usize]).max().unwrap_or(0);
            nodes.iter().for_each(|&node| roundings[node as usize] = deepest);
        }
        roundings.into_iter().max().unwrap_or(0)
    }

    /// The states of the loops of immediate steps that have no way out.
    pub fn timelocks(&self) -> Vec<StateId> {
        let components = self.immediate_components();
        let traps = components.bottoms(|node| self.moves.successors(node)).flatten().map(|&node| node as usize);
        traps.filter(|&node| node >= self.stable).map(|node| self.origin(self.moves.rows_of(node).start).0).collect()
    }

    /// A policy under which time passes with probability 1, given that there is no timelock.
    pub fn non_zeno_policy(&self) -> Policy {
        let stable: Vec<bool> = (0..self.node_count()).map(|node| node < self.stable).collect();
        let ways = SubMdp::whole(&self.moves).ways_to(&stable);
        ways.into_iter().enumerate().map(|(node, way)| way.unwrap_or(self.moves.rows_of(node).start)).collect()
    }

    /// The automaton with only the rows that `policy` picks.
    pub fn under(&self, policy: &Policy) -> Self {
        debug_assert!(policy.iter().enumerate().all(|(node, row)| self.moves.rows_of(node).contains(row)));
        Self {
            moves: Moves::new(policy.iter().map(|&row| self.moves.rows.row(row)).collect()),
            stable: self.stable,
            initial: self.initial.clone(),
            observed: self.observed.clone(),
            counts: self.counts.iter().map(|counts| policy.iter().map(|&row| counts[row]).collect()).collect(),
            initial_counts: self.initial_counts.clone(),
            origins: policy[self.stable..].iter().map(|&row| self.origin(row)).collect(),
            perturbation: self.perturbation,
        }
    }
}
