//! Removing loops of immediate steps, by eliminating their nodes one by one.
//!
//! It is the elimination of Grassmann, Taksar and Heyman (1985), in the pivot order of Markowitz (1957).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::accuracy::UNDERFLOW;
use super::matrix::{SparseEntry, positive_product};
use crate::diagnostic::{Error, Result};
use crate::monitor::Monitor;

/// Rewrites the rows of the sorted `members`, so that each mentions only members that come before it in
/// the result. Entries from `node_count` on are expected counts, and not probabilities.
///
/// The node whose elimination makes the fewest new entries goes first (Markowitz, 1957).
pub fn eliminate_loops(
    members: &[u32],
    row_of: &dyn Fn(u32) -> Vec<SparseEntry>,
    node_count: u32,
    monitor: &dyn Monitor,
) -> Result<Vec<(u32, Vec<SparseEntry>)>> {
    debug_assert!(members.is_sorted());
    let place = |node: u32| members.binary_search(&node).ok();
    let mut rows: Vec<BTreeMap<u32, f64>> = members.iter().map(|&node| row_of(node).into_iter().collect()).collect();
    let mut sources = vec![BTreeSet::new(); members.len()];
    for (source, row) in rows.iter().enumerate() {
        for target in row.keys().filter_map(|&node| place(node)) {
            sources[target].insert(source);
        }
    }
    let mut queue: BinaryHeap<_> = (0..members.len()).map(|k| Reverse((sources[k].len() * rows[k].len(), k))).collect();
    let mut opened = Vec::with_capacity(members.len());
    while let Some(Reverse((known, k))) = queue.pop() {
        let cost = sources[k].len() * rows[k].len();
        if cost > known {
            queue.push(Reverse((cost, k)));
            continue;
        }
        monitor.check()?;
        let mut row: Vec<SparseEntry> = std::mem::take(&mut rows[k]).into_iter().collect();
        remove_self_loop(members[k], &mut row, node_count)?;
        let inner: Vec<usize> = row.iter().filter_map(|entry| place(entry.0)).collect();
        for source in std::mem::take(&mut sources[k]) {
            let Some(weight) = rows[source].remove(&members[k]) else { continue };
            for &(node, p) in &row {
                *rows[source].entry(node).or_default() += positive_product(weight, p);
            }
            for &target in &inner {
                sources[target].insert(source);
            }
        }
        for &target in &inner {
            sources[target].remove(&k);
        }
        opened.push((members[k], row));
    }
    opened.reverse();
    Ok(opened)
}

/// Turns a row of `node` into what comes of taking it until it leads elsewhere. The chance of leaving is
/// a sum, and not 1 less the chance of staying, so nothing cancels (Grassmann, Taksar and Heyman, 1985).
pub fn remove_self_loop(node: u32, row: &mut Vec<SparseEntry>, node_count: u32) -> Result<()> {
    row.retain(|entry| entry.0 != node);
    let leaving: f64 = row.iter().filter(|entry| entry.0 < node_count).map(|entry| entry.1).sum();
    if leaving < UNDERFLOW {
        return Err(Error::limit("a loop of immediate steps is left with a probability too small to compute with"));
    }
    row.iter_mut().for_each(|entry| entry.1 /= leaving);
    Ok(())
}
