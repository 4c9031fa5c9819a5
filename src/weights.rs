//! Choosing among many things in proportion to weights that keep changing.

type Siblings = [f64; 4];

/// A list of weights under a tree of partial sums, four to a node.
///
/// Every sum is worked out afresh from the four below it, so rounding errors never pile up, the total of
/// nothing but zeros is exactly 0, and all results depend on the present weights alone.
#[derive(Clone, Debug, Default)]
pub struct WeightTree {
    total: f64,
    /// The root. It holds the weights themselves while there are at most four, as in most lists.
    top: Siblings,
    len: u32,
    /// Where the weights start, counting the cells of `top` and then those of `below`.
    first_leaf: u32,
    /// `below[i]` holds the four numbers that add up to cell `i`.
    below: Vec<Siblings>,
}

/// Sets a cell, and gives the block's sum as `(0 + 1) + (2 + 3)`. The cell is not read back, which would stall.
#[inline(always)]
fn replace(block: &mut Siblings, cell: usize, value: f64) -> f64 {
    block[cell] = value;
    (value + block[cell ^ 1]) + (block[cell ^ 2] + block[cell ^ 3])
}

/// The cell that covers `x`, which becomes the position within that cell.
#[inline(always)]
fn descend(block: &Siblings, x: &mut f64) -> usize {
    let starts = [0.0, block[0], block[0] + block[1], block[0] + block[1] + block[2]];
    let mut cell = usize::from(starts[1] <= *x) + usize::from(starts[2] <= *x) + usize::from(starts[3] <= *x);
    // Rounding can carry `x` past the last weight.
    while block[cell] == 0.0 && cell > 0 {
        cell -= 1;
    }
    *x -= starts[cell];
    cell
}

impl WeightTree {
    pub fn zeros(count: usize) -> Self {
        let mut weights = Self::default();
        (0..count).for_each(|_| _ = weights.push(0.0));
        weights
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline(always)]
    pub fn total(&self) -> f64 {
        self.total
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> f64 {
        let cell = self.first_leaf as usize + index;
        if cell < 4 { self.top[cell] } else { self.below[cell / 4 - 1][cell % 4] }
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, weight: f64) {
        let (mut cell, mut value) = (self.first_leaf as usize + index, weight);
        while cell >= 4 {
            let parent = cell / 4 - 1;
            (cell, value) = (parent, replace(&mut self.below[parent], cell % 4, value));
        }
        self.total = replace(&mut self.top, cell, value);
    }

    /// Appends a weight, and gives its index.
    #[inline(always)]
    pub fn push(&mut self, weight: f64) -> usize {
        let index = self.len();
        if self.first_leaf as usize + index == 4 * (self.below.len() + 1) {
            self.grow();
        }
        self.len += 1;
        self.set(index, weight);
        index
    }

    #[cold]
    fn grow(&mut self) {
        let weights: Vec<f64> = (0..self.len()).map(|index| self.get(index)).collect();
        let cells = self.first_leaf as usize + weights.len();
        *self = Self { first_leaf: cells as u32, len: self.len, below: vec![[0.0; 4]; cells], ..Self::default() };
        for (index, weight) in weights.into_iter().enumerate() {
            self.set(index, weight);
        }
    }

    /// Removes a weight by moving the last one into its place.
    #[inline(always)]
    pub fn swap_remove(&mut self, index: usize) {
        let last = self.len() - 1;
        // Many lists hold equal weights, and then only their end changes, which is in the cache.
        if self.get(index) != self.get(last) {
            self.set(index, self.get(last));
        }
        self.set(last, 0.0);
        self.len -= 1;
    }

    /// The index whose share of `0..total` covers `x`. Its weight is not 0, unless all are.
    #[inline(always)]
    pub fn find(&self, mut x: f64) -> usize {
        let mut cell = descend(&self.top, &mut x);
        while let Some(block) = self.below.get(cell) {
            cell = 4 * (cell + 1) + descend(block, &mut x);
        }
        cell - self.first_leaf as usize
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::random::Rng;

    #[test]
    fn the_tree_agrees_with_a_plain_list() {
        let mut rng = Rng::seed_from_u64(1);
        let (mut tree, mut list) = (WeightTree::default(), Vec::<f64>::new());
        for _ in 0..3000 {
            let (weight, index) = (f64::from(rng.random_range(0..4)), rng.random_range(0..list.len().max(1)));
            match rng.random_range(0..4) {
                0 if !list.is_empty() => {
                    tree.swap_remove(index);
                    list.swap_remove(index);
                }
                1 if !list.is_empty() => {
                    tree.set(index, weight);
                    list[index] = weight;
                }
                _ => {
                    assert_eq!(tree.push(weight), list.len());
                    list.push(weight);
                }
            }
            assert_eq!(tree.total(), list.iter().sum::<f64>());
            if tree.total() > 0.0 {
                let x = rng.random::<f64>() * tree.total();
                let found = tree.find(x);
                let before: f64 = list[..found].iter().sum();
                assert!(before <= x && x < before + list[found]);
                assert!(list[tree.find(tree.total())] > 0.0);
            }
        }
    }

    #[test]
    fn a_huge_weight_leaves_no_trace() {
        let mut tree = WeightTree::default();
        for weight in [1e-9, 0.0, 0.0, 0.0, 0.0, 1e30] {
            tree.push(weight);
        }
        tree.set(5, 0.0);
        assert_eq!(tree.total(), 1e-9);
    }
}
