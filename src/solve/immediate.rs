//! Removing the immediate nodes at which there is nothing to choose.
//!
//! These are the vanishing states of a generalised stochastic Petri net (Ajmone Marsan, Conte and Balbo, 1984), whose
//! tangible states are called stable here.

use std::collections::BinaryHeap;

use super::automaton::Automaton;
use super::loops::{eliminate_loops, remove_self_loop};
use super::matrix::{Matrix, SparseEntry, merge, positive_product, relative_difference};
use super::moves::Moves;
use crate::diagnostic::Result;
use crate::monitor::Monitor;

/// Rows up to this length are written out in the rows that lead to them.
const SHORT_ROW: usize = 16;

/// Where the immediate steps of an automaton without timelocks lead.
///
/// An *outcome* is a distribution over the nodes that remain, followed by the expected count of each counter,
/// which is listed as if it were a node after the last. A removed node keeps a row that may lead to nodes
/// removed before it. Writing out all their outcomes would take quadratic space on a long chain of `prob`s.
pub struct VanishingElimination<'a> {
    automaton: &'a Automaton,
    /// For each node and counter, its place in `removed`, if it has one.
    rank: Vec<Option<u32>>,
    removed: Matrix,
    /// The nodes at which a scheduler still has a say.
    kept: Vec<(u32, Vec<RowOutcome>)>,
    /// By rank, the probability that [`Self::follow`] has yet to pass on.
    waiting: Vec<f64>,
    /// The relative error of an outcome.
    perturbation: f64,
    /// The greatest relative difference between two outcomes that have been taken for one.
    merged: f64,
}

/// A row of the automaton, and its outcome.
type RowOutcome = (usize, Vec<SparseEntry>);

impl<'a> VanishingElimination<'a> {
    pub fn new(automaton: &'a Automaton, monitor: &dyn Monitor) -> Result<Self> {
        let rank = vec![None; automaton.node_count() + automaton.counts.len()];
        let components = automaton.immediate_components();
        let roundings = automaton.immediate_roundings(&components) as f64;
        let perturbation = automaton.perturbation + roundings * (f64::EPSILON / 2.0 + automaton.perturbation);
        let removed = Matrix::default();
        let mut outcomes =
            Self { automaton, rank, removed, kept: Vec::new(), waiting: Vec::new(), perturbation, merged: 0.0 };
        let mut entered = vec![false; automaton.node_count()];
        for &node in automaton.moves.rows.columns_of(0..automaton.stable) {
            entered[node as usize] = true;
        }
        for members in components.iter() {
            monitor.check()?;
            if members[0] as usize >= automaton.stable {
                outcomes.settle(members, &entered, monitor)?;
            }
        }
        Ok(outcomes)
    }

    /// Deals with a strongly connected component, after all those that it leads to.
    fn settle(&mut self, members: &[u32], entered: &[bool], monitor: &dyn Monitor) -> Result<()> {
        let automaton = self.automaton;
        let node_count = self.automaton.node_count() as u32;
        let rows_of = |node: u32| automaton.moves.rows_of(node as usize);
        let only_row = |node: u32| counted_row(automaton, rows_of(node).start);
        if let [node] = *members
            && rows_of(node).len() == 1
        {
            let mut row = only_row(node);
            remove_self_loop(node, &mut row, node_count)?;
            self.remove(node, row, entered[node as usize]);
            return Ok(());
        }
        let (forced, open): (Vec<u32>, Vec<u32>) = members.iter().partition(|&&node| rows_of(node).len() == 1);
        for (node, row) in eliminate_loops(&forced, &only_row, node_count, monitor)? {
            self.remove(node, row, entered[node as usize]);
        }
        for &node in &open {
            let alternatives = self.alternatives(node)?;
            match &alternatives[..] {
                [(_, outcome)] if members.len() == 1 => self.record(node, outcome),
                _ => self.kept.push((node, alternatives)),
            }
        }
        Ok(())
    }

    /// The rows of a node that differ in their outcome.
    fn alternatives(&mut self, node: u32) -> Result<Vec<RowOutcome>> {
        let node_count = self.automaton.node_count() as u32;
        let mut alternatives: Vec<RowOutcome> = Vec::new();
        for row in self.automaton.moves.rows_of(node as usize) {
            let mut outcome = self.follow(counted_row(self.automaton, row));
            if outcome.iter().any(|entry| entry.0 != node && entry.0 < node_count) {
                remove_self_loop(node, &mut outcome, node_count)?;
            } else if outcome.len() == 1 {
                // It comes straight back, and nothing counts it.
                continue;
            }
            // Looking only at the first few keeps a very wide choice linear. A repeat does no harm.
            match alternatives.iter().take(64).find_map(|(_, other)| slight_difference(other, &outcome)) {
                Some(difference) => self.merged = self.merged.max(difference),
                None => alternatives.push((row, outcome)),
            }
        }
        Ok(alternatives)
    }

    /// Removes a node with one row. The outcome of a node that delays lead to is needed anyway.
    fn remove(&mut self, node: u32, row: Vec<SparseEntry>, entered: bool) {
        let length =
            |entry: &SparseEntry| self.rank[entry.0 as usize].map_or(1, |r| self.removed.columns(r as usize).len());
        let row = if entered {
            self.follow(row)
        } else if row.iter().map(length).sum::<usize>() <= SHORT_ROW {
            let mut longer = Vec::new();
            for (next, p) in row {
                match self.rank[next as usize] {
                    Some(r) => longer.extend(self.removed.row(r as usize).map(|(n, q)| (n, positive_product(p, q)))),
                    None => longer.push((next, p)),
                }
            }
            merge(&mut longer);
            longer
        } else {
            row
        };
        self.record(node, &row);
    }

    fn record(&mut self, node: u32, row: &[SparseEntry]) {
        self.rank[node as usize] = Some(self.removed.row_count() as u32);
        self.removed.push_row(row.iter().copied());
        self.waiting.push(0.0);
    }

    /// The outcome of a row. Each removed node on the way is passed once, after all that lead to it.
    pub fn follow(&mut self, row: impl IntoIterator<Item = SparseEntry>) -> Vec<SparseEntry> {
        let mut outcome = Vec::new();
        let mut queue = BinaryHeap::new();
        let mut arrive = |(node, p): SparseEntry, queue: &mut BinaryHeap<u32>, waiting: &mut [f64]| {
            let Some(rank) = self.rank[node as usize] else { return outcome.push((node, p)) };
            if waiting[rank as usize] == 0.0 {
                queue.push(rank);
            }
            waiting[rank as usize] += p;
        };
        row.into_iter().for_each(|entry| arrive(entry, &mut queue, &mut self.waiting));
        while let Some(rank) = queue.pop() {
            let p = std::mem::take(&mut self.waiting[rank as usize]);
            for (node, q) in self.removed.row(rank as usize) {
                arrive((node, positive_product(p, q)), &mut queue, &mut self.waiting);
            }
        }
        merge(&mut outcome);
        outcome
    }

    /// The automaton without the removed nodes. The stable nodes keep their numbers.
    pub fn remainder(&mut self, monitor: &dyn Monitor) -> Result<Automaton> {
        let old = self.automaton;
        let mut number: Vec<u32> = (0..old.node_count() as u32).collect();
        for (place, (node, _)) in self.kept.iter().enumerate() {
            number[*node as usize] = (old.stable + place) as u32;
        }
        let renumbered = |&(node, p): &SparseEntry| Some((*number.get(node as usize)?, p));
        let push_row = |new: &mut Automaton, outcome: &[SparseEntry]| {
            let mut row: Vec<SparseEntry> = outcome.iter().filter_map(renumbered).collect();
            for (counter, counts) in new.counts.iter_mut().enumerate() {
                let count = outcome[row.len()..].iter().find(|entry| entry.0 as usize == number.len() + counter);
                counts.push(count.map_or(0.0, |entry| entry.1));
            }
            merge(&mut row);
            new.moves.rows.push_row(row);
        };
        let start = self.follow(old.initial.iter().copied());
        let mut initial_counts = old.initial_counts.clone();
        for &(node, count) in start.iter().filter(|entry| entry.0 as usize >= number.len()) {
            initial_counts[node as usize - number.len()] += count;
        }
        let mut new = Automaton {
            moves: Moves::new(Matrix::default()),
            stable: old.stable,
            initial: start.iter().filter_map(renumbered).collect(),
            initial_counts,
            observed: old.observed.clone(),
            counts: vec![Vec::new(); old.counts.len()],
            origins: Vec::new(),
            perturbation: self.perturbation + self.merged,
        };
        for node in 0..old.stable {
            monitor.check()?;
            push_row(&mut new, &self.follow(counted_row(old, node)));
            new.moves.end_node();
        }
        for (_, alternatives) in &self.kept {
            for (row, outcome) in alternatives {
                push_row(&mut new, outcome);
                new.origins.push(old.origin(*row));
            }
            new.moves.end_node();
        }
        debug_assert!(new.is_consistent());
        Ok(new)
    }
}

/// A row, followed by its counts.
pub fn counted_row(automaton: &Automaton, row: usize) -> Vec<SparseEntry> {
    let counts = automaton.counts.iter().zip(automaton.node_count() as u32..).map(|(counts, id)| (id, counts[row]));
    automaton.moves.rows.row(row).chain(counts.filter(|entry| entry.1 > 0.0)).collect()
}

/// The relative difference between two sorted outcomes, if it is so small that rounding may have made it.
pub fn slight_difference(a: &[SparseEntry], b: &[SparseEntry]) -> Option<f64> {
    Some(relative_difference(a, b)).filter(|&difference| difference <= 1e-11)
}
