//! The values of the immediate nodes, given those of the stable ones, with a bound on their error also in loops.

use super::Sweeps;
use crate::diagnostic::Result;
use crate::solve::moves::SubMdp;

/// The most rounds of a loop. What is still open after them counts as error.
const ROUNDS: usize = 2000;

/// Nodes among which a scheduler moves freely, so that they have one value, and the rows that lead away from them.
struct Class {
    nodes: Vec<u32>,
    rows: Vec<usize>,
}

enum Group {
    Single(u32),
    /// Every scheduler leaves these classes, for the nodes that are listed.
    Loop(Vec<Class>, Vec<u32>),
}

/// The immediate nodes. Each group leads only to those before it.
pub struct Immediates {
    groups: Vec<Group>,
    /// The most roundings on one way through them.
    pub roundings: usize,
}

impl Sweeps<'_> {
    pub(super) fn immediates(&self) -> Result<Immediates> {
        let moves = &self.automaton.moves;
        let stable = self.automaton.stable;
        let components = self.automaton.immediate_components();
        let is_loop = |nodes: &[u32]| nodes.len() > 1 || moves.successors(nodes[0] as usize).contains(&nodes[0]);
        let all = || components.iter().filter(|nodes| nodes[0] as usize >= stable);
        let mut leader: Vec<u32> = (0..moves.node_count() as u32).collect();
        let mut idle = all().any(is_loop).then(|| SubMdp::new(moves, |node| node >= stable));
        if let Some(idle) = &mut idle {
            for nodes in idle.keep_end_components(self.monitor)? {
                nodes.iter().for_each(|&node| leader[node as usize] = nodes[0]);
            }
        }
        let group = |nodes: &[u32]| {
            let Some(idle) = idle.as_ref().filter(|_| is_loop(nodes)) else { return Group::Single(nodes[0]) };
            let class = |nodes: &[u32]| {
                let rows = nodes.iter().flat_map(|&node| moves.rows_of(node as usize));
                Class { nodes: nodes.to_vec(), rows: rows.filter(|&row| !idle.has(row)).collect() }
            };
            let onward = nodes.iter().flat_map(|&node| moves.successors(node as usize)).copied();
            let exits = onward.filter(|&next| !components.together(nodes[0], next)).collect();
            let mut nodes = nodes.to_vec();
            nodes.sort_unstable_by_key(|&node| leader[node as usize]);
            Group::Loop(nodes.chunk_by(|&a, &b| leader[a as usize] == leader[b as usize]).map(class).collect(), exits)
        };
        Ok(Immediates {
            groups: all().map(group).collect(),
            roundings: self.automaton.immediate_roundings(&components),
        })
    }

    /// Each immediate node gets the best of its rows, each with its own `count`. Gives the error that loops have added.
    pub(super) fn settle(&self, immediates: &Immediates, values: &mut [f64], count: impl Fn(usize) -> f64) -> f64 {
        let moves = &self.automaton.moves;
        let mut error = 0.0;
        for group in &immediates.groups {
            match group {
                &Group::Single(node) => {
                    let offers = moves.rows_of(node as usize).map(|row| moves.rows.row_times(row, values) + count(row));
                    values[node as usize] = self.best(offers);
                }
                Group::Loop(classes, _) if classes.iter().flat_map(|it| &it.rows).any(|&row| count(row) != 0.0) => {
                    return f64::INFINITY;
                }
                Group::Loop(classes, exits) => {
                    let exits = || exits.iter().map(|&node| values[node as usize]);
                    let ends = [f64::min, f64::max].map(|pick| exits().reduce(pick).unwrap_or(0.0));
                    let [(from_below, first), (from_above, second)] =
                        ends.map(|end| self.go_round(classes, end, values));
                    let gap =
                        from_below.iter().zip(from_above).fold(0.0, |gap, (low, high)| (high - low).abs().max(gap));
                    let roundings = (first + second) * classes.len() * (moves.rows.longest_row() + 2);
                    error += gap + roundings as f64 * f64::EPSILON * ends[0].abs().max(ends[1].abs());
                }
            }
        }
        error
    }

    /// Iterates from the least or the greatest value that the classes can have. Gives their values, and the rounds.
    fn go_round(&self, classes: &[Class], start: f64, values: &mut [f64]) -> (Vec<f64>, usize) {
        let rows = &self.automaton.moves.rows;
        classes.iter().flat_map(|class| &class.nodes).for_each(|&node| values[node as usize] = start);
        let mut round = || {
            let mut has_moved = false;
            for class in classes {
                let value = self.best(class.rows.iter().map(|&row| rows.row_times(row, values)));
                has_moved |= (value - values[class.nodes[0] as usize]).abs() > 1e-14 * value.abs().max(start.abs());
                class.nodes.iter().for_each(|&node| values[node as usize] = value);
            }
            has_moved
        };
        let rounds = 1 + (1..ROUNDS).take_while(|_| round()).count();
        (classes.iter().map(|class| values[class.nodes[0] as usize]).collect(), rounds)
    }
}
