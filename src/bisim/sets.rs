//! Sets that share their structure, so that equal sets have equal numbers.
//!
//! Along a chain of `tau` steps each state can do all that the next can, and a little more. As lists these sets would
//! take quadratic space. Here they are Patricia trees (Okasaki and Gill, "Fast mergeable integer maps") whose nodes are
//! interned, and one more element costs one path.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::ids::id_type;

id_type!(
    /// A set of numbers, or a map from numbers to sets.
    SetId
);

impl SetId {
    pub const EMPTY: Self = Self(0);
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct PatriciaNode {
    /// The bits above `branch` that all keys share. In a leaf, the key.
    prefix: u32,
    /// The bit that parts the two children, or 0 in a leaf.
    branch: u32,
    /// In a leaf of a map, the value.
    low: SetId,
    /// In a leaf of a set, which of 32 neighbouring numbers it holds.
    high: u32,
}

impl PatriciaNode {
    fn covers(self, key: u32) -> bool {
        above(key, self.branch) == self.prefix
    }
}

fn above(key: u32, bit: u32) -> u32 {
    key & !(bit | (bit - 1))
}

/// It interns its trees itself. A tree and its place in the table take 20 bytes, against 32 in an
/// [`Interner`](crate::interner::Interner), and there can be many for each state.
pub struct PatriciaSets {
    /// Children come before their parents.
    trees: Vec<PatriciaNode>,
    table: HashTable<SetId>,
    /// Recent unions, each in the one place that its operands hash to.
    unions: Vec<[SetId; 3]>,
    pub work: usize,
}

impl PatriciaSets {
    pub fn new(expected: usize) -> Self {
        let empty = PatriciaNode { prefix: 0, branch: 0, low: SetId::EMPTY, high: 0 };
        let unions = vec![[SetId::EMPTY; 3]; expected.clamp(16, 1 << 16).next_power_of_two()];
        Self { trees: vec![empty], table: HashTable::new(), unions, work: 0 }
    }

    pub fn len(&self) -> usize {
        self.trees.len()
    }

    pub fn single(&mut self, element: u32) -> SetId {
        self.intern(PatriciaNode { prefix: element / 32, branch: 0, low: SetId::EMPTY, high: 1 << (element % 32) })
    }

    /// The map from one key to one set.
    pub fn pair(&mut self, key: u32, value: SetId) -> SetId {
        self.intern(PatriciaNode { prefix: key, branch: 0, low: value, high: 0 })
    }

    /// Of two sets, or of two maps key by key. It recurses once per bit of a key.
    pub fn union(&mut self, a: SetId, b: SetId) -> SetId {
        let (a, b) = if a <= b { (a, b) } else { (b, a) };
        if a == b || a == SetId::EMPTY {
            return b;
        }
        let slot = FxBuildHasher.hash_one((a, b)) as usize & (self.unions.len() - 1);
        if self.unions[slot][..2] != [a, b] {
            self.unions[slot] = [a, b, self.merge(a, b)];
        }
        self.unions[slot][2]
    }

    fn merge(&mut self, a: SetId, b: SetId) -> SetId {
        self.work += 1;
        let (wide, narrow) = if self.trees[a.index()].branch >= self.trees[b.index()].branch { (a, b) } else { (b, a) };
        let outer = self.trees[wide.index()];
        let inner = self.trees[narrow.index()];
        let tree = if (outer.branch, outer.prefix) == (inner.branch, inner.prefix) {
            let high = match outer.branch {
                0 => outer.high | inner.high,
                _ => self.union(SetId(outer.high), SetId(inner.high)).0,
            };
            PatriciaNode { low: self.union(outer.low, inner.low), high, ..outer }
        } else if outer.branch > inner.branch && outer.covers(inner.prefix) {
            match inner.prefix & outer.branch {
                0 => PatriciaNode { low: self.union(outer.low, narrow), ..outer },
                _ => PatriciaNode { high: self.union(SetId(outer.high), narrow).0, ..outer },
            }
        } else {
            let branch = 1 << (outer.prefix ^ inner.prefix).ilog2();
            let (low, high) = if outer.prefix & branch == 0 { (wide, narrow) } else { (narrow, wide) };
            PatriciaNode { prefix: above(outer.prefix, branch), branch, low, high: high.0 }
        };
        if tree == outer { wide } else { self.intern(tree) }
    }

    fn intern(&mut self, tree: PatriciaNode) -> SetId {
        debug_assert!(tree.low.index() < self.trees.len());
        debug_assert!(tree.branch == 0 || (tree.branch.is_power_of_two() && tree.covers(tree.prefix)));
        let trees = &mut self.trees;
        let entry = self.table.entry(
            FxBuildHasher.hash_one(tree),
            |id| trees[id.index()] == tree,
            |id| FxBuildHasher.hash_one(trees[id.index()]),
        );
        let add = || {
            trees.push(tree);
            SetId::new(trees.len() - 1)
        };
        *entry.or_insert_with(add).get()
    }

    /// Forgets every set but `roots`, which get new numbers.
    pub fn keep_only(&mut self, mut roots: Vec<&mut SetId>) {
        let old = self.trees.split_off(1);
        let mut live = vec![false; old.len() + 1];
        roots.iter().for_each(|root| live[root.index()] = true);
        for (index, tree) in old.iter().enumerate().rev() {
            if live[index + 1] {
                live[tree.low.index()] = true;
                live[if tree.branch == 0 { 0 } else { tree.high as usize }] = true;
            }
        }
        self.table.clear();
        self.unions.fill([SetId::EMPTY; 3]);
        let mut renumbered = vec![SetId::EMPTY; live.len()];
        for (index, tree) in old.into_iter().enumerate().filter(|(index, _)| live[index + 1]) {
            let high = if tree.branch == 0 { tree.high } else { renumbered[tree.high as usize].0 };
            renumbered[index + 1] = self.intern(PatriciaNode { low: renumbered[tree.low.index()], high, ..tree });
        }
        roots.iter_mut().for_each(|root| **root = renumbered[root.index()]);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::random::Rng;

    #[test]
    fn maps_have_the_same_number_exactly_if_they_are_equal() {
        let mut rng = Rng::seed_from_u64(1);
        let mut sets = PatriciaSets::new(0);
        let mut made: Vec<(SetId, BTreeSet<(u32, u32)>)> = vec![(SetId::EMPTY, BTreeSet::new())];
        for key in [0, 5, u32::MAX] {
            for element in [0, 31, 32, 1000, u32::MAX] {
                let value = sets.single(element);
                made.push((sets.pair(key, value), [(key, element)].into()));
            }
        }
        for round in 1..=600 {
            let [a, b] = [(); 2].map(|()| made[rng.random_range(0..made.len())].clone());
            made.push((sets.union(a.0, b.0), &a.1 | &b.1));
            if round % 200 == 0 {
                made.retain(|_| rng.random_bool(0.7));
                sets.keep_only(made.iter_mut().map(|entry| &mut entry.0).collect());
            }
        }
        for a in &made {
            made.iter().for_each(|b| assert_eq!(a.0 == b.0, a.1 == b.1));
        }
    }
}
