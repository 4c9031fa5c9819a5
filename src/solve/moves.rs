//! A Markov decision process (MDP): nodes with a choice of moves, and what can be told of them from the graph alone.
//!
//! The algorithms are those of de Alfaro, "Formal Verification of Probabilistic Systems" (1997).

use std::ops::Range;

use super::matrix::Matrix;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::scc::Sccs;

/// Each node has one or more rows, and a scheduler picks one of them.
#[derive(Clone, Debug)]
pub struct Moves {
    pub rows: Matrix,
    first_row: Vec<u32>,
}

/// The row that is picked at each node.
pub type Policy = Vec<usize>;

impl Moves {
    pub fn new(rows: Matrix) -> Self {
        Self { first_row: (0..=rows.row_count() as u32).collect(), rows }
    }

    /// Gives the rows pushed since the last node to a new one.
    pub fn end_node(&mut self) {
        self.first_row.push(self.rows.row_count() as u32);
    }

    pub fn node_count(&self) -> usize {
        self.first_row.len() - 1
    }

    #[inline]
    pub fn rows_of(&self, node: usize) -> Range<usize> {
        self.first_row[node] as usize..self.first_row[node + 1] as usize
    }

    #[inline]
    pub fn successors(&self, node: usize) -> &[u32] {
        self.rows.columns_of(self.rows_of(node))
    }
}

/// Some of the rows of a [`Moves`], indexed for searching backwards.
#[derive(Clone)]
pub struct SubMdp<'a> {
    moves: &'a Moves,
    incoming: Matrix,
    owner: Vec<u32>,
    selected: Vec<bool>,
}

impl<'a> SubMdp<'a> {
    /// The rows of the nodes that are `wanted`.
    pub fn new(moves: &'a Moves, wanted: impl Fn(usize) -> bool) -> Self {
        let mut all = Self::whole(moves);
        all.selected.iter_mut().zip(&all.owner).for_each(|(selected, &node)| *selected = wanted(node as usize));
        all
    }

    pub fn whole(moves: &'a Moves) -> Self {
        let owner: Vec<u32> =
            (0..moves.node_count()).flat_map(|node| moves.rows_of(node).map(move |_| node as u32)).collect();
        let selected = vec![true; owner.len()];
        Self { moves, incoming: moves.rows.transposed(moves.node_count()), owner, selected }
    }

    /// Keeps only the rows that are `wanted`.
    pub fn retain(&mut self, wanted: impl Fn(usize) -> bool) {
        self.selected.iter_mut().enumerate().for_each(|(row, selected)| *selected &= wanted(row));
    }

    pub fn has(&self, row: usize) -> bool {
        self.selected[row]
    }

    pub fn rows_of(&self, node: usize) -> impl Iterator<Item = usize> {
        self.moves.rows_of(node).filter(|&row| self.selected[row])
    }

    /// For each other node that can reach the `targets`, a row that may lead one step closer.
    pub fn ways_to(&self, targets: &[bool]) -> Vec<Option<usize>> {
        let mut ways = vec![None; targets.len()];
        let mut queue: std::collections::VecDeque<usize> = (0..targets.len()).filter(|&node| targets[node]).collect();
        while let Some(next) = queue.pop_front() {
            for row in self.incoming.columns(next).iter().map(|&row| row as usize) {
                let node = self.owner[row] as usize;
                if self.selected[row] && !targets[node] && ways[node].is_none() {
                    ways[node] = Some(row);
                    queue.push_back(node);
                }
            }
        }
        ways
    }

    /// Keeps the rows of the schedulers that reach the `targets` with probability 1. No row of a target
    /// may be selected.
    pub fn keep_almost_sure_ways_to(&mut self, targets: &[bool], monitor: &dyn Monitor) -> Result<()> {
        loop {
            monitor.check()?;
            let ways = self.ways_to(targets);
            let lost = |node: &u32| !targets[*node as usize] && ways[*node as usize].is_none();
            if !self.drop_rows(|_, successors| successors.iter().any(lost)) {
                return Ok(());
            }
        }
    }

    /// The maximal end components: the sets in which a scheduler can stay for ever, and visit every node.
    /// Only their rows are kept.
    pub fn keep_end_components(&mut self, monitor: &dyn Monitor) -> Result<Vec<Vec<u32>>> {
        let nodes = self.moves.node_count();
        let rows = &self.moves.rows;
        loop {
            monitor.check()?;
            let graph: Matrix = (0..nodes).map(|node| self.rows_of(node).flat_map(|row| rows.row(row))).collect();
            let components = Sccs::new(nodes, 0..nodes as u32, |node| graph.columns(node));
            if !self.drop_rows(|node, successors| successors.iter().any(|&next| !components.together(node, next))) {
                let alive = components.iter().filter(|members| self.rows_of(members[0] as usize).next().is_some());
                return Ok(alive.map(<[u32]>::to_vec).collect());
            }
        }
    }

    /// Drops the `bad` rows, and then those that lead to a node which has lost its last. Tells if any was bad.
    fn drop_rows(&mut self, bad: impl Fn(u32, &[u32]) -> bool) -> bool {
        let mut doomed: Vec<u32> = (0..self.owner.len())
            .filter(|&row| self.selected[row] && bad(self.owner[row], self.moves.rows.columns(row)))
            .map(|row| row as u32)
            .collect();
        let any = !doomed.is_empty();
        while let Some(row) = doomed.pop() {
            let node = self.owner[row as usize] as usize;
            if std::mem::take(&mut self.selected[row as usize]) && self.rows_of(node).next().is_none() {
                doomed.extend(self.incoming.columns(node));
            }
        }
        any
    }
}
