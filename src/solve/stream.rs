//! Sparse matrices for sweeping over, as one stream of entries.
//!
//! Rows are short and of varying length, so a loop over each would spend much of its time on mispredicted
//! branches. Here a bit in the column number marks the end of a row, and a sweep is one loop without any. That
//! is why these are not [`CompressedRows`](crate::rows::CompressedRows).

use std::ops::Range;

use super::matrix::SparseEntry;

const ENDS_ROW: u32 = 1 << 31;

pub struct Stream {
    columns: Vec<u32>,
    values: Vec<f64>,
    rows: usize,
}

impl Stream {
    pub fn with_capacity(entries: usize) -> Self {
        Self { columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries), rows: 0 }
    }

    #[inline]
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = SparseEntry>) {
        let start = self.columns.len();
        entries.into_iter().for_each(|entry| self.push(entry));
        if self.columns.len() == start {
            self.push((self.rows as u32, 0.0));
        }
        let last = self.columns.len() - 1;
        self.columns[last] |= ENDS_ROW;
        self.rows += 1;
    }

    #[inline]
    fn push(&mut self, (column, value): SparseEntry) {
        debug_assert!(column < ENDS_ROW);
        self.columns.push(column);
        self.values.push(value);
    }

    pub fn entry_count(&self) -> usize {
        self.columns.len()
    }

    /// Visits the row, column and value of each entry.
    #[inline(always)]
    pub fn forwards(&self, visit: impl FnMut(usize, usize, f64)) {
        self.part(0, 0..self.columns.len(), visit);
    }

    /// The same for some `entries`, which start with the first of `row`.
    #[inline(always)]
    pub fn part(&self, mut row: usize, entries: Range<usize>, mut visit: impl FnMut(usize, usize, f64)) {
        for (&column, &value) in self.columns[entries.clone()].iter().zip(&self.values[entries]) {
            visit(row, (column & !ENDS_ROW) as usize, value);
            row += (column / ENDS_ROW) as usize;
        }
    }

    #[inline(always)]
    pub fn backwards(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let mut row = self.rows;
        for (&column, &value) in self.columns.iter().zip(&self.values).rev() {
            row -= (column / ENDS_ROW) as usize;
            visit(row, (column & !ENDS_ROW) as usize, value);
        }
    }
}
