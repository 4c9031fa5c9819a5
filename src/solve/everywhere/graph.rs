//! What the graph alone tells of the values of all nodes.

use super::{Enclosure, Sweeps};
use crate::diagnostic::Result;
use crate::scc::Sccs;
use crate::solve::moves::SubMdp;

impl Sweeps<'_> {
    pub(super) fn components(&self, stops: &[bool]) -> Sccs {
        let nodes = self.states.len();
        Sccs::new(nodes, 0..nodes as u32, |node| if stops[node] { &[] } else { self.automaton.moves.successors(node) })
    }

    /// Each node gets the hull of the `own` values that it can come to.
    pub(super) fn spread(&mut self, components: &Sccs, stops: &[bool], own: impl Fn(usize) -> Enclosure) {
        self.known.fill(Enclosure::EMPTY);
        for nodes in components.iter() {
            let going = nodes.iter().filter(|&&node| !stops[node as usize]);
            let onward = going.flat_map(|&node| self.automaton.moves.successors(node as usize));
            let all = onward.map(|&next| self.known[next as usize]).chain(nodes.iter().map(|&node| own(node as usize)));
            let hull = all.fold(Enclosure::EMPTY, Enclosure::hull);
            nodes.iter().for_each(|&node| self.known[node as usize] = hull);
        }
    }

    /// After [`Self::spread`], for a value to which each of those that a node can come to adds something.
    pub(super) fn note_strict_bounds(&mut self, least: f64, most: f64) {
        for known in &mut self.known {
            known.is_above_zero = least >= 0.0 && known.high > 0.0;
            known.is_below_one = most <= 1.0 && known.low < 1.0;
        }
    }

    /// For each node, whether the least or the greatest probability of reaching the `goal` is 1 or 0, if it is either.
    /// The system stays in the stable nodes that `stop`.
    pub(super) fn certainties(&self, goal: &[bool], stops: &[bool], is_min: bool) -> Result<Vec<Option<bool>>> {
        let moves = &self.automaton.moves;
        let stable = self.automaton.stable;
        let goes_on = |node: usize| !goal[node] && !stops[node];
        // The least scheduler heads for where it can let time pass for ever without the goal.
        let mut targets = if is_min { vec![false; goal.len()] } else { goal.to_vec() };
        if is_min {
            let havens = SubMdp::new(moves, goes_on).keep_end_components(self.monitor)?;
            let timed = havens.into_iter().filter(|nodes| (nodes[0] as usize) < stable);
            timed.flatten().for_each(|node| targets[node as usize] = true);
            for node in (0..stable).filter(|&node| !goal[node]) {
                targets[node] |= stops[node] || moves.successors(node).is_empty();
            }
        }
        let mut rows = SubMdp::new(moves, |node| goes_on(node) && !targets[node]);
        let possible = rows.ways_to(&targets);
        rows.keep_almost_sure_ways_to(&targets, self.monitor)?;
        let sure = rows.ways_to(&targets);
        let certainty = |node: usize| match (targets[node] || sure[node].is_some(), possible[node].is_some()) {
            (false, true) => None,
            (arrives, _) => Some(arrives != is_min),
        };
        Ok((0..goal.len()).map(certainty).collect())
    }
}
