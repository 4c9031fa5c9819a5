//! The best that immediate steps can reach, given a value for each stable node.

use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::solve::accuracy::{Assurance, NEGLIGIBLE};
use crate::solve::automaton::Automaton;
use crate::solve::loops::eliminate_loops;
use crate::solve::matrix::{SparseEntry, dot};
use crate::solve::moves::Policy;

/// The relative gain below which a decision in a loop is left as it is.
const LOOP_TOLERANCE: f64 = 1e-13;

pub struct Decisions<'a> {
    automaton: &'a Automaton,
    /// Each leads only to those before it.
    groups: Vec<DecisionGroup>,
    /// The latest decisions. It always leaves the loops, as it starts so and changes there only for the better.
    policy: Policy,
    /// The most roundings on one way through the immediate nodes.
    pub roundings: usize,
}

enum DecisionGroup {
    Single(usize),
    /// The nodes, and their rows under the policy with the loops opened.
    Loop(Vec<u32>, Vec<(u32, Vec<SparseEntry>)>),
}

impl<'a> Decisions<'a> {
    pub fn new(automaton: &'a Automaton) -> Self {
        let components = automaton.immediate_components();
        let groups =
            components.iter().filter(|nodes| nodes[0] as usize >= automaton.stable).map(|nodes| match *nodes {
                [node] if !automaton.moves.successors(node as usize).contains(&node) => {
                    DecisionGroup::Single(node as usize)
                }
                _ => DecisionGroup::Loop(nodes.to_vec(), Vec::new()),
            });
        let roundings = automaton.immediate_roundings(&components);
        Self { automaton, groups: groups.collect(), policy: automaton.non_zeno_policy(), roundings }
    }

    /// The relative gain that the decisions on one way can leave unused.
    pub fn tolerance(&self) -> f64 {
        let sizes =
            self.groups.iter().map(|group| if let DecisionGroup::Loop(nodes, _) = group { nodes.len() } else { 0 });
        LOOP_TOLERANCE * sizes.max().unwrap_or(0) as f64
    }

    /// Where chance can keep a loop of choices going, a gain that is lost in rounding can be repeated until it counts.
    pub fn assurance(&self) -> Assurance {
        let moves = &self.automaton.moves;
        let is_chancy = |nodes: &[u32]| {
            let mut rows =
                nodes.iter().flat_map(|&node| moves.rows_of(node as usize)).map(|row| moves.rows.columns(row));
            rows.any(|row| row.len() > 1 && row.iter().any(|next| nodes.binary_search(next).is_ok()))
        };
        match self.groups.iter().any(|group| matches!(group, DecisionGroup::Loop(nodes, _) if is_chancy(nodes))) {
            true => Assurance::Estimate,
            false => Assurance::Bound,
        }
    }

    /// Fills in the values of the immediate nodes as the latest decisions make them.
    pub fn repeat(&self, values: &mut [f64]) {
        for group in &self.groups {
            match group {
                DecisionGroup::Single(node) => {
                    values[*node] = self.automaton.moves.rows.row_times(self.policy[*node], values)
                }
                DecisionGroup::Loop(_, opened) => {
                    opened.iter().for_each(|(node, row)| values[*node as usize] = dot(row.iter().copied(), values));
                }
            }
        }
    }

    /// Fills in the greatest values of the immediate nodes.
    pub fn decide(&mut self, values: &mut [f64], monitor: &dyn Monitor) -> Result<()> {
        let moves = &self.automaton.moves;
        for group in &mut self.groups {
            match group {
                DecisionGroup::Single(node) => {
                    let mut best = f64::NEG_INFINITY;
                    for row in moves.rows_of(*node) {
                        let offer = moves.rows.row_times(row, values);
                        if offer > best {
                            best = offer;
                            self.policy[*node] = row;
                        }
                    }
                    values[*node] = best;
                }
                DecisionGroup::Loop(nodes, opened) => loop {
                    if opened.is_empty() {
                        let row_of = |node: u32| moves.rows.row(self.policy[node as usize]).collect();
                        *opened = eliminate_loops(nodes, &row_of, values.len() as u32, monitor)?;
                    }
                    for (node, row) in opened.iter() {
                        values[*node as usize] = dot(row.iter().copied(), values);
                    }
                    if !improve(self.automaton, nodes, values, &mut self.policy) {
                        break;
                    }
                    opened.clear();
                },
            }
        }
        Ok(())
    }
}

fn improve(automaton: &Automaton, nodes: &[u32], values: &[f64], policy: &mut Policy) -> bool {
    let moves = &automaton.moves;
    let mut improved = false;
    for node in nodes.iter().map(|&node| node as usize) {
        let mut best = values[node];
        for row in moves.rows_of(node) {
            let offer = moves.rows.row_times(row, values);
            let rounding = moves.rows.row(row).fold(0.0, |sum, (next, p)| sum + p * values[next as usize].abs());
            if row != policy[node] && offer > best + LOOP_TOLERANCE * rounding + NEGLIGIBLE {
                (policy[node], best, improved) = (row, offer, true);
            }
        }
    }
    improved
}
