//! A deterministic parity automaton for a formula, by Safra's construction with Piterman's names for its nodes ("From
//! nondeterministic Büchi and Streett automata to deterministic parity automata", 2007).
//!
//! A Büchi automaton guesses, and a guess that has to foresee chance gives too small a probability. This one follows all
//! guesses at once. A run is accepted if the least priority that it meets again and again is even.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::tableau::{BuchiEdge, Letter, Tableau, too_large};
use crate::diagnostic::Result;
use crate::interner::Interner;
use crate::limits;

/// A state of the tableau, and the `until` that it is next to see met. Going round them all makes one Büchi condition.
type Guess = (u32, u8);

/// The nodes of the Safra tree that hold a guess, from the top down. An older node has a smaller number.
type Branch = SmallVec<[u32; 4]>;

type SafraTree = BTreeMap<Guess, Branch>;

#[derive(Clone, Copy, Debug)]
pub struct ParityEdge {
    pub target: u32,
    pub priority: u32,
}

pub struct ParityAutomaton {
    pub tableau: Tableau,
    pub start: u32,
    trees: Interner<SafraTree>,
    edges: FxHashMap<(u32, Letter), ParityEdge>,
    guesses: FxHashMap<(u32, Letter), Rc<[BuchiEdge]>>,
}

impl ParityAutomaton {
    /// The states that accept no path and every path. The priority of the loop of each is its own number plus one.
    pub const REJECTED: u32 = 0;
    pub const ACCEPTED: u32 = 1;

    pub fn new(tableau: Tableau) -> Self {
        let only = |state| SafraTree::from([((state, 0), Branch::new())]);
        let mut trees: Interner<_> = [SafraTree::new(), only(Tableau::FULFILLED)].into_iter().collect();
        let start = trees.insert_full(only(tableau.start)).0 as u32;
        Self { tableau, start, trees, edges: FxHashMap::default(), guesses: FxHashMap::default() }
    }

    pub fn state_count(&self) -> usize {
        self.trees.len()
    }

    pub fn edge(&mut self, state: u32, letter: Letter) -> Result<ParityEdge> {
        if let Some(&known) = self.edges.get(&(state, letter)) {
            return Ok(known);
        }
        let tree = self.trees[state as usize].clone();
        let nodes = tree.values().flatten().max().map_or(0, |last| last + 1);
        let mut next = self.successors(&tree, nodes, letter)?;
        let edge = match next.keys().next() {
            None => ParityEdge { target: Self::REJECTED, priority: Self::REJECTED + 1 },
            Some((Tableau::FULFILLED, _)) => ParityEdge { target: Self::ACCEPTED, priority: Self::ACCEPTED + 1 },
            Some(_) => {
                self.tableau.spend(nodes as usize * next.len())?;
                let priority = prune(&mut next, nodes);
                ParityEdge { target: self.trees.insert_full(next).0 as u32, priority }
            }
        };
        self.edges.insert((state, letter), edge);
        if self.trees.len() <= limits::AUTOMATON_STATES { Ok(edge) } else { Err(too_large()) }
    }

    /// A guess that has been accepting goes into a new child of its node. One that is reached in several ways stays in
    /// the oldest branch.
    fn successors(&mut self, tree: &SafraTree, nodes: u32, letter: Letter) -> Result<SafraTree> {
        let untils = self.tableau.until_count() as u8;
        let mut next = SafraTree::new();
        for (&(state, level), branch) in tree {
            let edges = match self.guesses.get(&(state, letter)) {
                Some(known) => known.clone(),
                None => self.tableau.edges(state, letter)?.into(),
            };
            self.guesses.insert((state, letter), edges.clone());
            self.tableau.spend(100 + edges.len() * (50 + branch.len()))?;
            for edge in &*edges {
                let waits_at = (level..untils).find(|until| edge.postponed >> until & 1 == 1);
                let mut branch = branch.clone();
                branch.extend(waits_at.is_none().then(|| nodes + branch.last().map_or(0, |parent| parent + 1)));
                let kept = next.entry((edge.target, waits_at.unwrap_or(0))).or_insert_with(|| branch.clone());
                if branch.iter().chain([&u32::MAX]).lt(kept.iter().chain([&u32::MAX])) {
                    *kept = branch;
                }
            }
        }
        Ok(next)
    }
}

/// Removes the children of each of the old `nodes` that has no guess of its own, numbers the nodes anew, and gives the
/// priority of the oldest node to which that has happened, or which has lost all its guesses.
fn prune(tree: &mut SafraTree, nodes: u32) -> u32 {
    let mut priority = u32::MAX;
    for node in 0..nodes {
        if tree.values().all(|branch| branch.last() != Some(&node)) {
            let mut is_alive = false;
            for branch in tree.values_mut() {
                if let Ok(depth) = branch.binary_search(&node) {
                    branch.truncate(depth + 1);
                    is_alive = true;
                }
            }
            priority = priority.min(2 * node + 1 + u32::from(is_alive));
        }
    }
    let mut alive: Vec<u32> = tree.values().flatten().copied().collect();
    alive.sort_unstable();
    alive.dedup();
    tree.values_mut().flatten().for_each(|node| *node = alive.partition_point(|other| other < node) as u32);
    priority
}
