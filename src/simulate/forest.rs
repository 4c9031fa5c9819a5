//! Summaries of runs that do not depend on who made which run, or when.

use serde::{Deserialize, Serialize};

/// What is kept of some consecutive runs.
pub trait Summary: Clone + Send {
    /// Takes in the runs that come next.
    fn absorb(&mut self, later: &Self);
}

/// The summaries of any set of numbered runs.
///
/// Floating-point sums depend on their grouping. So runs are only ever joined along one fixed binary tree over their
/// numbers: 0 with 1, 2 with 3, then those two pairs, and so on. Threads and machines can divide the runs in any way,
/// and the bits of the total stay the same. A range of `n` runs is held as at most `2 log n` complete subtrees.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forest<S> {
    /// In the order of their runs.
    trees: Vec<Tree<S>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tree<S> {
    /// A multiple of `runs`.
    first: u64,
    /// A power of two.
    runs: u64,
    summary: S,
}

impl<S> Default for Forest<S> {
    fn default() -> Self {
        Self { trees: Vec::new() }
    }
}

impl<S: Summary> Forest<S> {
    pub fn add(&mut self, run: u64, summary: S) {
        self.plant(Tree { first: run, runs: 1, summary });
    }

    /// The two must have no run in common.
    pub fn join(&mut self, other: Self) {
        other.trees.into_iter().for_each(|tree| self.plant(tree));
    }

    fn plant(&mut self, mut tree: Tree<S>) {
        let place = |trees: &[Tree<S>], first| trees.partition_point(|other| other.first < first);
        loop {
            let sibling = tree.first ^ tree.runs;
            let at = place(&self.trees, sibling);
            if self.trees.get(at).is_none_or(|other| (other.first, other.runs) != (sibling, tree.runs)) {
                return self.trees.insert(place(&self.trees, tree.first), tree);
            }
            let mut other = self.trees.remove(at);
            if other.first < tree.first {
                std::mem::swap(&mut tree, &mut other);
            }
            tree.summary.absorb(&other.summary);
            tree.runs *= 2;
        }
    }

    /// Of the runs from number 0 up to the first that is missing.
    pub fn total(&self) -> Option<S> {
        let (first, rest) = self.trees.split_first().filter(|(tree, _)| tree.first == 0)?;
        let mut total = first.summary.clone();
        let mut runs = first.runs;
        for tree in rest {
            if tree.first == runs {
                total.absorb(&tree.summary);
                runs += tree.runs;
            }
        }
        Some(total)
    }
}

/// Stores a real as its bits, which keeps infinities too.
pub mod bits {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(x: &f64, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(x.to_bits())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
        u64::deserialize(deserializer).map(f64::from_bits)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::seq::SliceRandom;

    use super::*;

    impl Summary for String {
        fn absorb(&mut self, later: &Self) {
            *self = format!("({self} {later})");
        }
    }

    fn forest(runs: &[u64]) -> Forest<String> {
        let mut forest = Forest::default();
        runs.iter().for_each(|&run| forest.add(run, run.to_string()));
        forest
    }

    #[test]
    fn the_grouping_is_the_same_however_the_runs_are_divided() {
        let mut runs = [0, 1, 2, 3, 4, 5, 6];
        let mut rng = crate::random::Rng::seed_from_u64(1);
        for cut in (0..7).cycle().take(100) {
            runs.shuffle(&mut rng);
            let mut whole = forest(&runs[..cut]);
            whole.join(forest(&runs[cut..]));
            assert_eq!(whole.total().unwrap(), "((((0 1) (2 3)) (4 5)) 6)");
        }
    }

    #[test]
    fn the_total_ends_at_the_first_gap() {
        assert_eq!(forest(&[0, 1, 2, 4, 5]).total().unwrap(), "((0 1) 2)");
        assert_eq!(forest(&[1]).total(), None);
    }
}

/// The same for several.
pub mod all_bits {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer, const N: usize>(all: &[f64; N], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(all.iter().map(|x| x.to_bits()))
    }

    pub fn deserialize<'de, D: Deserializer<'de>, const N: usize>(deserializer: D) -> Result<[f64; N], D::Error> {
        let all: [u64; N] = Vec::deserialize(deserializer)?.try_into().map_err(|_| Error::custom("wrong length"))?;
        Ok(all.map(f64::from_bits))
    }
}
