//! The dense matrices of multifrontal elimination (Duff and Reid, 1983).

use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayViewMut2, s};

/// The chances of the jumps between some states, row by row and times `SCALE`. The diagonal means nothing.
#[derive(Default)]
pub struct Front {
    pub nodes: Vec<u32>,
    pub cells: Vec<f64>,
}

impl Front {
    pub fn row(&self, k: usize) -> &[f64] {
        &self.cells[k * self.nodes.len()..][..self.nodes.len()]
    }

    pub fn swap(&mut self, a: usize, b: usize) {
        let size = self.nodes.len();
        self.nodes.swap(a, b);
        (0..size).for_each(|column| self.cells.swap(a * size + column, b * size + column));
        self.cells.chunks_mut(size).for_each(|row| row.swap(a, b));
    }

    /// Adds to the rows from `first_row` on their jumps by way of the `eliminated` states, to the states after
    /// those. Nearly all the time of a large elimination is spent here.
    pub fn bypass_all(&mut self, eliminated: Range<usize>, first_row: usize) {
        let size = self.nodes.len();
        let mut cells = ArrayViewMut2::from_shape((size, size), &mut self.cells).expect("a front is square");
        let (inward, onward, mut sums) = cells.multi_slice_mut((
            s![first_row.., eliminated.clone()],
            s![eliminated.clone(), eliminated.end..],
            s![first_row.., eliminated.end..],
        ));
        general_mat_mul(1.0, &inward, &onward, 1.0, &mut sums);
    }

    /// The rows move up in place, since the largest fronts decide how much memory an elimination takes.
    pub fn without_first(mut self, gone: usize) -> Self {
        let size = self.nodes.len();
        let left = self.nodes.len() - gone;
        (gone..size).for_each(|k| self.cells.copy_within(k * size + gone..(k + 1) * size, (k - gone) * left));
        self.cells.truncate(left * left);
        self.cells.shrink_to_fit();
        self.nodes.drain(..gone);
        self
    }
}
