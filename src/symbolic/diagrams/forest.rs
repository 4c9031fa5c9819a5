//! Sets of states as quasi-reduced multi-valued decision diagrams: every path has a node at every level.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::term::Level;
use crate::ids::id_type;
use crate::limits;

id_type!(
    /// A node. It stands for a set of ways to give values to its level and those below.
    Set
);

impl Set {
    pub const EMPTY: Self = Self(0);
    /// The only other node of the level 0.
    pub const UNIT: Self = Self(1);
}

/// An edge for a *local state*, which is the number of a value among those that its level has had.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Edge {
    pub local: u32,
    pub child: Set,
}

#[derive(Clone, Copy)]
struct Node {
    first: usize,
    count: u32,
    level: Level,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
enum Operation {
    #[default]
    Union,
    Intersection,
    Difference,
}

/// A result that is remembered until another takes its place.
#[derive(Clone, Copy, Default)]
struct Computed {
    key: (Operation, Set, Set),
    result: Set,
}

pub struct Forest {
    nodes: Vec<Node>,
    /// Those of a node are in the order of their local states, and none leads to the empty set.
    edges: Vec<Edge>,
    /// Each node with its hash.
    unique: HashTable<(Set, u32)>,
    computed: Vec<Computed>,
    /// The edges of the nodes that are being made.
    stack: Vec<Edge>,
    /// The edges that have been looked at so far.
    pub work: u64,
}

const MOST_COMPUTED: usize = 1 << 24;

/// The table takes its tags from the high bits, and its places from the low ones.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Default for Forest {
    fn default() -> Self {
        let nodes = vec![Node { first: 0, count: 0, level: 0 }; 2];
        let computed = vec![Computed::default(); 1 << 10];
        Self { nodes, edges: Vec::new(), unique: HashTable::new(), computed, stack: Vec::new(), work: 0 }
    }
}

impl Forest {
    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub fn level(&self, set: Set) -> Level {
        self.nodes[set.index()].level
    }

    #[inline]
    pub fn edges(&self, set: Set) -> &[Edge] {
        let Node { first, count, .. } = self.nodes[set.index()];
        &self.edges[first..first + count as usize]
    }

    /// The places of the edges of a node, for [`Self::edge`]. More nodes can be made while they are gone through.
    #[inline]
    pub fn places(&self, set: Set) -> std::ops::Range<usize> {
        let Node { first, count, .. } = self.nodes[set.index()];
        first..first + count as usize
    }

    #[inline]
    pub fn edge(&self, place: usize) -> Edge {
        self.edges[place]
    }

    pub fn child(&self, set: Set, local: u32) -> Set {
        let edges = self.edges(set);
        edges.binary_search_by_key(&local, |edge| edge.local).map_or(Set::EMPTY, |place| edges[place].child)
    }

    pub fn node(&mut self, level: Level, edges: &[Edge]) -> Set {
        let start = self.stack.len();
        self.stack.extend(edges.iter().filter(|edge| edge.child != Set::EMPTY));
        self.node_from_stack(level, start)
    }

    fn node_from_stack(&mut self, level: Level, start: usize) -> Set {
        let own = &self.stack[start..];
        if own.is_empty() {
            return Set::EMPTY;
        }
        debug_assert!(
            own.is_sorted_by(|a, b| a.local < b.local) && own.iter().all(|it| self.level(it.child) + 1 == level)
        );
        self.work += 4 + own.len() as u64;
        let step = |hash: u64, edge: &Edge| {
            (hash.rotate_left(23) ^ (u64::from(edge.local) << 32 | u64::from(edge.child.0)))
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        let hash = (own.iter().fold(1, step) >> 32) as u32;
        let known = self.unique.find(spread(hash), |&(set, other)| other == hash && self.edges(set) == own);
        let set = known.map(|entry| entry.0).unwrap_or_else(|| {
            let set = Set::new(self.nodes.len());
            self.nodes.push(Node { first: self.edges.len(), count: own.len() as u32, level });
            self.edges.extend_from_slice(own);
            self.unique.insert_unique(spread(hash), (set, hash), |entry| spread(entry.1));
            set
        });
        self.stack.truncate(start);
        if 2 * self.nodes.len() > self.computed.len() && self.computed.len() < MOST_COMPUTED {
            self.computed.extend_from_within(..);
        }
        set
    }

    #[inline]
    pub fn union(&mut self, a: Set, b: Set) -> Set {
        match (a.min(b), a.max(b)) {
            (low, high) if low == Set::EMPTY || low == high => high,
            (low, high) => self.combine(Operation::Union, low, high),
        }
    }

    pub fn intersection(&mut self, a: Set, b: Set) -> Set {
        match (a.min(b), a.max(b)) {
            (low, high) if low == Set::EMPTY || low == high => low,
            (low, high) => self.combine(Operation::Intersection, low, high),
        }
    }

    pub fn difference(&mut self, a: Set, b: Set) -> Set {
        match (a, b) {
            _ if a == b => Set::EMPTY,
            (Set::EMPTY, _) | (_, Set::EMPTY) => a,
            _ => self.combine(Operation::Difference, a, b),
        }
    }

    fn combine(&mut self, operation: Operation, a: Set, b: Set) -> Set {
        let key = (operation, a, b);
        let hash = FxBuildHasher.hash_one(key) as usize;
        let known = self.computed[hash & (self.computed.len() - 1)];
        if known.key == key {
            return known.result;
        }
        let level = self.level(a);
        let result = if level.is_multiple_of(64) { limits::deeper(|| self.merge(key)) } else { self.merge(key) };
        let place = hash & (self.computed.len() - 1);
        self.computed[place] = Computed { key, result };
        result
    }

    fn merge(&mut self, (operation, a, b): (Operation, Set, Set)) -> Set {
        let start = self.stack.len();
        let [mut left, mut right] = [a, b].map(|set| self.places(set));
        while !left.is_empty() && !right.is_empty() {
            let [x, y] = [left.start, right.start].map(|place| self.edges[place]);
            let local = x.local.min(y.local);
            let [x, y] = [(x, &mut left), (y, &mut right)].map(|(edge, places)| {
                places.start += usize::from(edge.local == local);
                if edge.local == local { edge.child } else { Set::EMPTY }
            });
            let child = match operation {
                Operation::Union => self.union(x, y),
                Operation::Intersection => self.intersection(x, y),
                Operation::Difference => self.difference(x, y),
            };
            if child != Set::EMPTY {
                self.stack.push(Edge { local, child });
            }
        }
        if operation != Operation::Intersection {
            self.stack.extend_from_slice(&self.edges[left]);
        }
        if operation == Operation::Union {
            self.stack.extend_from_slice(&self.edges[right]);
        }
        self.node_from_stack(self.level(a), start)
    }

    /// The nodes of a diagram, by level.
    pub fn layers(&self, root: Set) -> Vec<Vec<Set>> {
        let mut layers = vec![vec![root]];
        for _ in 0..self.level(root) {
            let above = layers[layers.len() - 1].iter();
            let mut layer: Vec<Set> = above.flat_map(|&set| self.edges(set)).map(|edge| edge.child).collect();
            layer.sort_unstable();
            layer.dedup();
            layers.push(layer);
        }
        layers.reverse();
        layers
    }

    /// The set of its first state alone.
    pub fn first_of(&mut self, set: Set) -> Set {
        let path: Vec<Edge> = self.first_path(set).collect();
        (1..)
            .zip(path.iter().rev())
            .fold(Set::UNIT, |child, (level, edge)| self.node(level, &[Edge { child, ..*edge }]))
    }

    /// From the root down.
    pub fn first_path(&self, set: Set) -> impl Iterator<Item = Edge> {
        std::iter::successors(self.edges(set).first().copied(), |edge| self.edges(edge.child).first().copied())
    }
}
