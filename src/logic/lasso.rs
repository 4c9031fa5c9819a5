//! The path of the system that an accepting run of the product follows.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::product::{Move, Product};
use super::tableau::Bits;
use crate::lts::{StateId, Trace};

#[derive(Debug, PartialEq)]
pub struct Path {
    pub trace: Trace,
    pub ending: Ending,
}

/// How a path goes on after its trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// In any way.
    Any,
    /// Its last state has no step, and is repeated.
    Stops,
    /// The steps from this one on are repeated.
    Loops(usize),
}

impl Path {
    pub(super) fn at(start: StateId) -> Self {
        Self { trace: Trace { start, steps: Vec::new() }, ending: Ending::Any }
    }

    fn new(start: StateId, moves: &[Move], ending: Ending) -> Self {
        let steps: Vec<_> = moves.iter().map_while(|&(label, state)| Some((label?, state))).collect();
        let ending = if steps.len() < moves.len() { Ending::Stops } else { ending };
        Self { trace: Trace { start, steps }, ending }
    }

    /// The automaton may need several rounds of a loop, or a part of one before it, which the reader does not.
    fn looping(start: StateId, mut moves: Vec<Move>, mut entry: usize) -> Self {
        let round = &moves[entry..];
        let repeats =
            |&period: &usize| round.len().is_multiple_of(period) && round[period..] == round[..round.len() - period];
        let period = (1..round.len()).find(repeats).unwrap_or(round.len());
        let source = |index: usize| index.checked_sub(1).map_or(start, |before| moves[before].1);
        while entry > 0
            && moves[entry - 1] == moves[entry - 1 + period]
            && source(entry - 1) == source(entry - 1 + period)
        {
            entry -= 1;
        }
        moves.truncate(entry + period);
        Self::new(start, &moves, Ending::Loops(entry))
    }
}

impl Product<'_> {
    pub(super) fn finite_path(&self, node: u32, last: Option<Move>) -> Path {
        let (start, mut moves) = self.way_to(node);
        moves.extend(last);
        Path::new(start, &moves, Ending::Any)
    }

    /// The way to a node of an accepting component, and a loop within it that meets every obligation.
    pub(super) fn lasso(&self, entry: u32, components: &[u32]) -> Path {
        let (start, mut moves) = self.way_to(entry);
        let way = moves.len();
        let mut owed = Bits::MAX;
        let mut here = entry;
        while owed != 0 || here != entry {
            let is_goal = |next, postponed: Bits| if owed == 0 { next == entry } else { owed & !postponed != 0 };
            for (step, next, postponed) in self.leg(here, components, is_goal) {
                moves.push(step);
                owed &= postponed;
                here = next;
            }
        }
        Path::looping(start, moves, way)
    }

    fn way_to(&self, mut node: u32) -> (StateId, Vec<Move>) {
        let mut moves = Vec::new();
        while self.nodes[node as usize].parent != node {
            let parent = self.nodes[node as usize].parent;
            let mut found = None;
            self.each_edge(parent, |_| true, |step, next, _| found = found.or((next == node).then_some(step)));
            moves.push(found.expect("a node is a successor of its parent"));
            node = parent;
        }
        moves.reverse();
        (self.nodes[node as usize].state, moves)
    }

    /// The fewest edges within a component that end with a goal.
    fn leg(&self, from: u32, components: &[u32], is_goal: impl Fn(u32, Bits) -> bool) -> Vec<(Move, u32, Bits)> {
        let mut came_by = FxHashMap::default();
        let mut queue = VecDeque::from([from]);
        loop {
            let mut node = queue.pop_front().expect("an accepting component has every goal");
            let mut last = None;
            self.each_edge(
                node,
                |_| true,
                |step, next, postponed| {
                    if components[next as usize] == components[from as usize] {
                        last = last.or(is_goal(next, postponed).then_some((step, next, postponed)));
                        came_by.entry(next).or_insert_with(|| {
                            queue.push_back(next);
                            (node, (step, next, postponed))
                        });
                    }
                },
            );
            let Some(last) = last else { continue };
            let mut edges = vec![last];
            while node != from {
                edges.push(came_by[&node].1);
                node = came_by[&node].0;
            }
            edges.reverse();
            return edges;
        }
    }
}
