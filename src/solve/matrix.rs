//! Sparse matrices in compressed rows.

use std::ops::Range;

use crate::rows::CompressedRows;

/// A node's number, with a rate or a probability.
pub type SparseEntry = (u32, f64);

#[derive(Clone, Debug, Default)]
pub struct Matrix {
    columns: CompressedRows<u32, usize>,
    /// One for each item of `columns`. They are kept apart, so that a search of the graph does not read them.
    values: Vec<f64>,
}

impl Matrix {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        Self { columns: CompressedRows::with_capacity(rows, entries), values: Vec::with_capacity(entries) }
    }

    pub fn push_row(&mut self, entries: impl IntoIterator<Item = SparseEntry>) {
        for (column, value) in entries {
            self.columns.push(column);
            self.values.push(value);
        }
        self.columns.end_row();
    }

    pub fn row_count(&self) -> usize {
        self.columns.row_count()
    }

    pub fn entry_count(&self) -> usize {
        self.values.len()
    }

    pub fn longest_row(&self) -> usize {
        self.columns.iter().map(<[u32]>::len).max().unwrap_or(0)
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = SparseEntry> + Clone {
        let range = self.columns.range(row);
        self.columns.items()[range.clone()].iter().copied().zip(self.values[range].iter().copied())
    }

    #[inline]
    pub fn columns(&self, row: usize) -> &[u32] {
        &self.columns[row]
    }

    #[inline]
    pub fn columns_of(&self, rows: Range<usize>) -> &[u32] {
        self.columns.items_of(rows)
    }

    /// The sum of a row, without the diagonal.
    #[inline]
    pub fn exit_rate(&self, row: usize) -> f64 {
        self.row(row).filter(|entry| entry.0 as usize != row).fold(0.0, |sum, entry| sum + entry.1)
    }

    #[inline(always)]
    pub fn row_times(&self, row: usize, vector: &[f64]) -> f64 {
        dot(self.row(row), vector)
    }

    pub fn transposed(&self, column_count: usize) -> Self {
        let mut columns = CompressedRows::default();
        let mut filler = columns.refill(column_count, self.columns.items().iter().map(|&column| column as usize));
        let mut values = vec![0.0; self.entry_count()];
        for row in 0..self.row_count() {
            for (column, value) in self.row(row) {
                values[filler.put(column as usize, row as u32)] = value;
            }
        }
        Self { columns, values }
    }

    /// Removes the diagonal from the first `rows` rows.
    pub fn drop_diagonal(&mut self, rows: usize) {
        let mut kept = 0;
        let mut position = 0;
        self.columns.retain(|row, column| {
            let keeps = row >= rows || column as usize != row;
            self.values[kept] = self.values[position];
            kept += usize::from(keeps);
            position += 1;
            keeps
        });
        self.values.truncate(kept);
        debug_assert_eq!(self.values.len(), self.columns.items().len());
    }
}

impl<Row: IntoIterator<Item = SparseEntry>> FromIterator<Row> for Matrix {
    fn from_iter<Rows: IntoIterator<Item = Row>>(rows: Rows) -> Self {
        let mut matrix = Self::default();
        rows.into_iter().for_each(|row| matrix.push_row(row));
        matrix
    }
}

#[inline(always)]
pub fn dot(entries: impl IntoIterator<Item = SparseEntry>, vector: &[f64]) -> f64 {
    entries.into_iter().fold(0.0, |sum, (column, value)| sum + value * vector[column as usize])
}

pub fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Sorts the entries by node, and adds up those of one node.
pub fn merge(entries: &mut Vec<SparseEntry>) {
    entries.sort_by_key(|entry| entry.0);
    entries.dedup_by(|next, kept| {
        if next.0 == kept.0 {
            kept.1 += next.1;
        }
        next.0 == kept.0
    });
}

/// The greatest relative difference between the entries of two sorted rows. It is 1 if they list different nodes.
pub fn relative_difference(a: &[SparseEntry], b: &[SparseEntry]) -> f64 {
    let difference =
        |(a, b): (&SparseEntry, &SparseEntry)| if a.0 == b.0 { (a.1 - b.1).abs() / a.1.max(b.1) } else { 1.0 };
    if a.len() == b.len() { a.iter().zip(b).map(difference).fold(0.0, f64::max) } else { 1.0 }
}

/// A product of positive weights. It stays positive, so that underflow never takes an edge out of the graph.
#[inline]
pub fn positive_product(a: f64, b: f64) -> f64 {
    (a * b).max(f64::MIN_POSITIVE)
}

pub fn largest_magnitude(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

pub fn indicator(truths: &[bool]) -> Vec<f64> {
    truths.iter().map(|&truth| f64::from(truth)).collect()
}
