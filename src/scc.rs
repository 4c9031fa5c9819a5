//! Strongly connected components, by Tarjan's algorithm ("Depth-first search and linear graph algorithms", 1972) on a
//! stack of its own.
//!
//! [`Sccs`] lists those of a graph with adjacency lists. [`Tarjan`] is the search itself, for a graph that works out
//! its edges as they are needed, or that is searched again in parts.

use crate::rows::CompressedRows;

const UNSEEN: u32 = u32::MAX;
const FINISHED: u32 = UNSEEN - 1;

/// The edges of a directed graph, as a depth-first search reads them.
pub trait Successors {
    /// How far the search has come among the successors of one node.
    type Cursor;

    fn enter(&mut self, node: u32) -> Self::Cursor;

    /// It is asked only of the latest cursor that has not yet given None.
    fn next(&mut self, cursor: &mut Self::Cursor) -> Option<u32>;
}

/// A graph that lists all the successors of a node when the search enters it. One stack holds those that are left to
/// the nodes on the search's path, which takes far less room than an iterator each.
pub struct Listing<F> {
    list: F,
    pending: Vec<u32>,
}

impl<F: FnMut(u32, &mut Vec<u32>)> Listing<F> {
    /// `list` pushes the successors of a node.
    pub fn new(list: F) -> Self {
        Self { list, pending: Vec::new() }
    }
}

impl<F: FnMut(u32, &mut Vec<u32>)> Successors for Listing<F> {
    /// Where the node's successors start among the pending ones.
    type Cursor = usize;

    #[inline]
    fn enter(&mut self, node: u32) -> usize {
        let start = self.pending.len();
        (self.list)(node, &mut self.pending);
        start
    }

    #[inline]
    fn next(&mut self, start: &mut usize) -> Option<u32> {
        if self.pending.len() > *start { self.pending.pop() } else { None }
    }
}

/// What the searches of one graph have seen so far.
#[derive(Default)]
pub struct Tarjan {
    /// For each node, [`UNSEEN`], [`FINISHED`], or its place among the open nodes, which serves as its number.
    numbers: Vec<u32>,
}

/// A node on the path from the root.
struct PathStep<Cursor> {
    number: u32,
    low_link: u32,
    cursor: Cursor,
}

impl Tarjan {
    pub fn new(node_count: usize) -> Self {
        debug_assert!(node_count < FINISHED as usize);
        Self { numbers: vec![UNSEEN; node_count] }
    }

    /// Lets the next search enter this node again.
    pub fn forget(&mut self, node: u32) {
        self.numbers[node as usize] = UNSEEN;
    }

    /// Reports the components of the unseen nodes that the `roots` lead to, each after all that it leads to. Its
    /// members come in the order in which they were met.
    pub fn search<G: Successors>(
        &mut self,
        mut graph: G,
        roots: impl IntoIterator<Item = u32>,
        mut found: impl FnMut(&mut [u32]),
    ) {
        let numbers = &mut self.numbers[..];
        let mut open = Vec::new();
        let mut path: Vec<PathStep<G::Cursor>> = Vec::new();
        for root in roots {
            let mut entering = (numbers[root as usize] == UNSEEN).then_some(root);
            'search: loop {
                if let Some(node) = entering.take() {
                    let number = open.len() as u32;
                    numbers[node as usize] = number;
                    open.push(node);
                    path.push(PathStep { number, low_link: number, cursor: graph.enter(node) });
                }
                let Some(step) = path.last_mut() else { break };
                while let Some(next) = graph.next(&mut step.cursor) {
                    if numbers[next as usize] == UNSEEN {
                        entering = Some(next);
                        continue 'search;
                    }
                    step.low_link = step.low_link.min(numbers[next as usize]);
                }
                let PathStep { number, low_link, .. } = *step;
                path.pop();
                if low_link == number {
                    let members = &mut open[number as usize..];
                    members.iter().for_each(|&member| numbers[member as usize] = FINISHED);
                    found(members);
                    open.truncate(number as usize);
                } else if let Some(parent) = path.last_mut() {
                    parent.low_link = parent.low_link.min(low_link);
                }
            }
            debug_assert!(open.is_empty());
        }
    }
}

impl<'a, F: Fn(usize) -> &'a [u32]> Successors for F {
    type Cursor = std::slice::Iter<'a, u32>;

    #[inline]
    fn enter(&mut self, node: u32) -> Self::Cursor {
        self(node as usize).iter()
    }

    #[inline]
    fn next(&mut self, cursor: &mut Self::Cursor) -> Option<u32> {
        cursor.next().copied()
    }
}

/// The components that can be reached from some roots. Edges lead only to the same or an earlier one.
pub struct Sccs {
    of_node: Vec<u32>,
    members: CompressedRows<u32>,
}

impl Sccs {
    pub fn new<'a>(
        node_count: usize,
        roots: impl IntoIterator<Item = u32>,
        successors: impl Fn(usize) -> &'a [u32],
    ) -> Self {
        let mut found = Self { of_node: vec![UNSEEN; node_count], members: CompressedRows::default() };
        Tarjan::new(node_count).search(successors, roots, |members| found.add(members));
        found
    }

    fn add(&mut self, members: &mut [u32]) {
        members.sort_unstable();
        for &member in &*members {
            self.of_node[member as usize] = self.members.row_count() as u32;
            self.members.push(member);
        }
        self.members.end_row();
    }

    /// The nodes of each component, in ascending order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &[u32]> + ExactSizeIterator {
        self.members.iter()
    }

    pub fn together(&self, a: u32, b: u32) -> bool {
        self.of_node[a as usize] == self.of_node[b as usize]
    }

    /// The bottom components, which no edge leaves.
    pub fn bottoms<'a>(&self, successors: impl Fn(usize) -> &'a [u32]) -> impl Iterator<Item = &[u32]> {
        self.iter().filter(move |nodes| {
            nodes.iter().all(|&node| successors(node as usize).iter().all(|&next| self.together(node, next)))
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::Sccs;
    use crate::random::Rng;

    #[test]
    fn nodes_are_together_exactly_if_they_reach_each_other() {
        const SIZE: usize = 9;
        let mut rng = Rng::seed_from_u64(1);
        for _ in 0..300 {
            let graph: [Vec<u32>; SIZE] =
                std::array::from_fn(|_| (0..SIZE as u32).filter(|_| rng.random_bool(0.15)).collect());
            // For each node, a bit for each that it reaches.
            let mut reach: [u32; SIZE] = std::array::from_fn(|node| 1 << node);
            for node in (0..SIZE * SIZE).map(|turn| turn % SIZE) {
                graph[node].iter().for_each(|&next| reach[node] |= reach[next as usize]);
            }
            let components = Sccs::new(SIZE, 0..SIZE as u32, |node| &graph[node]);
            let mut listed = 0;
            for members in components.iter() {
                members.iter().for_each(|member| listed |= 1 << member);
                assert_eq!(reach[members[0] as usize] & !listed, 0, "{graph:?}");
            }
            for (a, b) in (0..SIZE * SIZE).map(|pair| (pair / SIZE, pair % SIZE)) {
                assert_eq!(components.together(a as u32, b as u32), reach[a] == reach[b], "{graph:?}");
            }
        }
    }

    #[test]
    fn a_long_path_takes_no_stack() {
        let next: Vec<u32> = (1..200_000).chain([0]).collect();
        assert_eq!(Sccs::new(next.len(), [0], |node| &next[node..=node]).iter().len(), 1);
    }
}
