//! The product of a system and a Büchi automaton, and its accepting components (Vardi and Wolper, 1986).
//!
//! A breadth-first search numbers the nodes, so the way to each is a shortest one. Edges are not kept.

use super::Bound;
use super::alphabet::Alphabet;
use super::lasso::Path;
use super::states::StateSets;
use super::tableau::{Bits, BuchiEdge, Tableau, too_large};
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::lts::{LabelId, Lts, StateId, Target};
use crate::monitor::Monitor;
use crate::rows::CompressedRows;
use crate::scc::{Listing, Sccs, Successors, Tarjan};

#[derive(Clone, Copy)]
pub struct ProductNode {
    pub state: StateId,
    /// The state of the automaton.
    claim: u32,
    /// The node from which it was first reached. A first node is its own.
    pub parent: u32,
}

/// A step of the system. A state with no step is repeated by one without a label.
pub type Move = (Option<LabelId>, StateId);

pub struct Product<'a> {
    lts: &'a Lts,
    monitor: &'a dyn Monitor,
    bound: Bound,
    tableau: Tableau,
    alphabet: Alphabet,
    /// By state of the automaton and letter: one more than the row of its `edges`, or 0 until they are needed.
    rows: Vec<Vec<u32>>,
    edges: CompressedRows<BuchiEdge>,
    /// For each row of the edges, the state that they leave.
    sources: Vec<u32>,
    /// By state of the automaton and state of the system: one more than the number of the node, or 0.
    numbers: Vec<Vec<u32>>,
    pub nodes: Vec<ProductNode>,
    /// For each node that has been expanded, whether it is its own successor.
    has_loop: Vec<bool>,
    /// Whether a run has come to a state beyond the prefix.
    pub leaves_prefix: bool,
}

/// The moves of a state.
#[inline(always)]
pub fn each_move(lts: &Lts, state: StateId, mut visit: impl FnMut(Move)) {
    let steps = lts.outgoing(state);
    let mut outcomes: &[(StateId, f64)] = &[];
    let mut next = 0;
    // With one call, the compiler puts `visit` in line.
    while next < steps.len().max(1) {
        let found = match steps.get(next).map(|step| (step.label, step.target.state(), step.target.distribution())) {
            None => (None, state),
            Some((label, Some(target), _)) => (Some(label), target),
            Some((label, None, index)) => {
                let rest = if outcomes.is_empty() { &lts.distributions()[index.unwrap_or_default()] } else { outcomes };
                outcomes = &rest[1..];
                (Some(label), rest[0].0)
            }
        };
        next += usize::from(outcomes.is_empty());
        visit(found);
    }
}

impl<'a> Product<'a> {
    pub fn new(sets: &mut StateSets<'a>, tableau: Tableau, bound: Bound) -> Result<Self> {
        Ok(Self {
            lts: sets.lts,
            monitor: sets.monitor,
            bound,
            alphabet: Alphabet::new(sets, &tableau.atoms, bound)?,
            tableau,
            rows: Vec::new(),
            edges: CompressedRows::default(),
            sources: Vec::new(),
            numbers: Vec::new(),
            nodes: Vec::new(),
            has_loop: Vec::new(),
            leaves_prefix: false,
        })
    }

    /// A path from one of the `starts` that the automaton accepts. If a finite one shows it, that is a shortest one.
    pub fn accepted_path(&mut self, starts: &[StateId]) -> Result<Option<Path>> {
        self.start(starts)?;
        let mut inspected = 0;
        for expanded in 0.. {
            for node in inspected..self.nodes.len() as u32 {
                if self.is_fulfilled(node)? {
                    return Ok(Some(self.finite_path(node, None)));
                }
            }
            inspected = self.nodes.len() as u32;
            if expanded == inspected {
                break;
            } else if let (Some(last), _) = self.expand(expanded)? {
                return Ok(Some(self.finite_path(expanded, Some(last))));
            }
        }
        let groups = self.accepting_groups();
        let group = |node: u32| groups[self.nodes[node as usize].claim as usize];
        // From the last node back, most successors are finished already, and the search stays in the cache.
        let roots = (0..self.nodes.len() as u32).rev().filter(|&node| group(node).is_some());
        let mut components = vec![u32::MAX; self.nodes.len()];
        let mut nearest = None::<u32>;
        Tarjan::new(self.nodes.len()).search(self.depth_first(Some(&groups)), roots, |members| {
            let first = members.iter().copied().fold(u32::MAX, u32::min);
            if nearest.is_none_or(|known| first < known) && self.is_accepting(members, &mut components) {
                nearest = Some(first);
            }
        });
        Ok(nearest.map(|entry| self.lasso(entry, &components)))
    }

    /// For each of the `starts`, whether the automaton accepts some path from it.
    pub fn accepts_from(&mut self, starts: &[StateId]) -> Result<Vec<bool>> {
        self.start(starts)?;
        let beyond = self.bound == Bound::Upper;
        let mut is_live = Vec::new();
        while is_live.len() < self.nodes.len() {
            let (fulfilling, leaves_prefix) = self.expand(is_live.len() as u32)?;
            is_live.push(fulfilling.is_some() || leaves_prefix && beyond);
        }
        let mut components = vec![u32::MAX; self.nodes.len()];
        Tarjan::new(self.nodes.len()).search(self.depth_first(None), (0..self.nodes.len() as u32).rev(), |members| {
            let leads_on = |&node: &u32| {
                let mut found = is_live[node as usize];
                self.each_edge(node, |_| true, |_, next, _| found |= is_live[next as usize]);
                found
            };
            if members.iter().any(leads_on) || self.is_accepting(members, &mut components) {
                members.iter().for_each(|&node| is_live[node as usize] = true);
            }
        });
        let numbers = &self.numbers[self.tableau.start as usize];
        Ok(starts.iter().map(|it| numbers.get(it.index()).map_or(beyond, |&node| is_live[node as usize - 1])).collect())
    }

    fn start(&mut self, starts: &[StateId]) -> Result<()> {
        self.make_room()?;
        for &state in starts {
            self.leaves_prefix |= !self.reach(state, self.tableau.start, self.nodes.len() as u32);
        }
        Ok(())
    }

    /// For the new states of the automaton. The system hands out such zeroed tables page by page, as they are used.
    fn make_room(&mut self) -> Result<()> {
        let claims = self.tableau.state_count();
        if claims.saturating_mul(self.lts.state_count() + self.alphabet.letter_count()) > limits::PRODUCT_CELLS {
            return Err(too_large());
        }
        self.rows.resize_with(claims, || vec![0; self.alphabet.letter_count()]);
        self.numbers.resize_with(claims, || vec![0; self.lts.state_count()]);
        Ok(())
    }

    /// Tells whether the state is within the prefix.
    #[inline(always)]
    fn reach(&mut self, state: StateId, claim: u32, parent: u32) -> bool {
        let Some(number) = self.numbers[claim as usize].get_mut(state.index()) else { return false };
        if *number == 0 {
            self.nodes.push(ProductNode { state, claim, parent });
            *number = self.nodes.len() as u32;
        }
        true
    }

    #[inline(always)]
    fn row(&mut self, claim: u32, letter: usize) -> Result<usize> {
        match self.rows[claim as usize][letter] {
            0 => self.new_row(claim, letter),
            known => Ok(known as usize - 1),
        }
    }

    #[cold]
    fn new_row(&mut self, claim: u32, letter: usize) -> Result<usize> {
        self.monitor.check()?;
        self.edges.push_row(&self.tableau.edges(claim, self.alphabet.letter(letter))?);
        self.sources.push(claim);
        self.rows[claim as usize][letter] = self.edges.row_count() as u32;
        self.make_room()?;
        Ok(self.edges.row_count() - 1)
    }

    /// Whether every path from here is accepted, whatever its next step is.
    #[inline]
    fn is_fulfilled(&mut self, node: u32) -> Result<bool> {
        let ProductNode { state, claim, .. } = self.nodes[node as usize];
        let row = self.row(claim, self.alphabet.of_state(state) + Alphabet::UNKNOWN_STEP as usize)?;
        Ok(self.edges[row].first().is_some_and(|edge| edge.target == Tableau::FULFILLED))
    }

    /// Numbers the successors. Gives a move after which every path is accepted, and whether one leaves the prefix.
    fn expand(&mut self, node: u32) -> Result<(Option<Move>, bool)> {
        if node % (1 << 16) == u32::from(u16::MAX) {
            self.monitor.tick("pairs", node.into(), None)?;
            crate::memory::check()?;
            if self.nodes.len() > Target::MAX_STATES {
                return Err(Error::limit("the system and the automaton of the formula have too many states together"));
            }
        }
        let ProductNode { state, claim, .. } = self.nodes[node as usize];
        let letters = self.alphabet.of_state(state);
        let mut fulfilling = None;
        let mut leaves_prefix = false;
        let mut has_loop = false;
        let mut outcome = Ok(());
        each_move(self.lts, state, |(label, target)| match self.row(claim, letters + self.alphabet.of_step(label)) {
            Err(error) => outcome = Err(error),
            Ok(row) => {
                for edge in self.edges.range(row) {
                    match self.edges.items()[edge].target {
                        Tableau::FULFILLED => _ = fulfilling.get_or_insert((label, target)),
                        next => {
                            has_loop |= (target, next) == (state, claim);
                            leaves_prefix |= !self.reach(target, next, node);
                        }
                    }
                }
            }
        });
        self.leaves_prefix |= leaves_prefix;
        self.has_loop.push(has_loop);
        outcome.map(|()| (fulfilling, leaves_prefix))
    }

    /// Of a node that has been expanded, to the `wanted` states of the automaton: each with its move, its target, and
    /// the `until`s that it puts off.
    #[inline(always)]
    pub fn each_edge(&self, node: u32, wanted: impl Fn(u32) -> bool, mut visit: impl FnMut(Move, u32, Bits)) {
        let ProductNode { state, claim, .. } = self.nodes[node as usize];
        let rows = &self.rows[claim as usize][self.alphabet.of_state(state)..];
        each_move(self.lts, state, |(label, target)| {
            for edge in &self.edges[rows[self.alphabet.of_step(label)] as usize - 1] {
                let numbers = if wanted(edge.target) { &self.numbers[edge.target as usize][..] } else { &[] };
                if let Some(&number @ 1..) = numbers.get(target.index()) {
                    visit((label, target), number - 1, edge.postponed);
                }
            }
        });
    }

    /// For each state of the automaton its component, if a run that stays there can be accepted.
    fn accepting_groups(&self) -> Vec<Option<u32>> {
        let claims = self.tableau.state_count();
        let edges =
            || self.sources.iter().zip(self.edges.iter()).flat_map(|(&from, row)| row.iter().map(move |it| (from, it)));
        let pairs: Vec<(usize, u32)> = edges().map(|(from, edge)| (from as usize, edge.target)).collect();
        let graph = CompressedRows::<u32>::grouped(claims, pairs.iter().copied());
        let mut groups = vec![0; claims];
        for members in Sccs::new(claims, 0..claims as u32, |claim| &graph[claim]).iter() {
            members.iter().for_each(|&claim| groups[claim as usize] = members[0]);
        }
        let mut always_postponed = vec![Bits::MAX; claims];
        for (from, edge) in edges().filter(|(from, edge)| groups[*from as usize] == groups[edge.target as usize]) {
            always_postponed[groups[from as usize] as usize] &= edge.postponed;
        }
        groups.into_iter().map(|group| (always_postponed[group as usize] == 0).then_some(group)).collect()
    }

    /// Whether a component has a cycle that puts nothing off for ever. It notes a number for it in `components`.
    fn is_accepting(&self, members: &[u32], components: &mut [u32]) -> bool {
        if matches!(*members, [only] if !self.has_loop[only as usize]) {
            return false;
        }
        members.iter().for_each(|&node| components[node as usize] = members[0]);
        let mut always_postponed = Bits::MAX;
        members.iter().any(|&node| {
            self.each_edge(
                node,
                |_| true,
                |_, next, postponed| {
                    if components[next as usize] == members[0] {
                        always_postponed &= postponed;
                    }
                },
            );
            always_postponed == 0
        })
    }

    /// With `groups` of the automaton's states, only the edges within one of them are followed.
    fn depth_first(&self, groups: Option<&[Option<u32>]>) -> impl Successors {
        Listing::new(move |node, pending: &mut Vec<u32>| {
            let own = self.nodes[node as usize].claim;
            let wanted = |claim: u32| groups.is_none_or(|groups| groups[claim as usize] == groups[own as usize]);
            self.each_edge(node, wanted, |_, next, _| pending.push(next));
        })
    }
}
