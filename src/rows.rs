//! Lists of varying length in one array: the compressed sparse rows of a matrix, or the adjacency lists of a graph.

use std::ops::{Index, Range};

/// A position among the items. `u32` takes half the memory, where there cannot be more items than it counts.
pub trait Offset: Copy {
    fn from_usize(position: usize) -> Self;
    fn to_usize(self) -> usize;
}

impl Offset for u32 {
    #[inline(always)]
    fn from_usize(position: usize) -> Self {
        debug_assert!(position <= Self::MAX as usize);
        position as Self
    }

    #[inline(always)]
    fn to_usize(self) -> usize {
        self as usize
    }
}

impl Offset for usize {
    #[inline(always)]
    fn from_usize(position: usize) -> Self {
        position
    }

    #[inline(always)]
    fn to_usize(self) -> usize {
        self
    }
}

/// Rows are added at the end, or filled all at once in any order. Indexing gives a row as a slice.
#[derive(Clone, Debug)]
pub struct CompressedRows<T, O = u32> {
    /// Row `r` is `starts[r]..starts[r + 1]`. Any items after the last row belong to one that has not been ended yet.
    starts: Vec<O>,
    items: Vec<T>,
}

impl<T, O: Offset> Default for CompressedRows<T, O> {
    fn default() -> Self {
        Self::with_capacity(0, 0)
    }
}

impl<T, O: Offset> CompressedRows<T, O> {
    pub fn with_capacity(rows: usize, items: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(O::from_usize(0));
        Self { starts, items: Vec::with_capacity(items) }
    }

    #[inline]
    pub fn row_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Of all rows, one after another.
    #[inline(always)]
    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [T] {
        let range = self.range(row);
        &mut self.items[range]
    }

    pub fn into_items(self) -> Vec<T> {
        self.items
    }

    /// Where a row lies among the items.
    #[inline(always)]
    pub fn range(&self, row: usize) -> Range<usize> {
        self.starts[row].to_usize()..self.starts[row + 1].to_usize()
    }

    /// The items of some neighbouring rows.
    #[inline]
    pub fn items_of(&self, rows: Range<usize>) -> &[T] {
        &self.items[self.starts[rows.start].to_usize()..self.starts[rows.end].to_usize()]
    }

    /// Rows past the last count as empty, so a table with no items need not take any memory.
    #[inline]
    pub fn row_or_empty(&self, row: usize) -> &[T] {
        match self.starts.get(row..row + 2) {
            Some(&[start, end]) => &self.items[start.to_usize()..end.to_usize()],
            _ => &[],
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &[T]> + ExactSizeIterator {
        self.starts.windows(2).map(|ends| &self.items[ends[0].to_usize()..ends[1].to_usize()])
    }

    /// Adds an item to the row that has not been ended yet.
    #[inline]
    pub fn push(&mut self, item: T) {
        self.items.push(item);
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(O::from_usize(self.items.len()));
    }

    /// Gives back the spare room for items.
    pub fn shrink_items(&mut self) {
        self.items.shrink_to_fit();
    }
}

impl<T: Copy, O: Offset> CompressedRows<T, O> {
    #[inline]
    pub fn push_row(&mut self, items: &[T]) {
        self.items.extend_from_slice(items);
        self.end_row();
    }

    /// Keeps the items that are `wanted`. It is asked about each in turn, with its row.
    pub fn retain(&mut self, mut wanted: impl FnMut(usize, T) -> bool) {
        let mut kept = 0;
        let mut start = 0;
        for row in 0..self.row_count() {
            let end = self.starts[row + 1].to_usize();
            for position in start..end {
                if wanted(row, self.items[position]) {
                    self.items[kept] = self.items[position];
                    kept += 1;
                }
            }
            self.starts[row + 1] = O::from_usize(kept);
            start = end;
        }
        self.items.truncate(kept);
    }
}

impl<T: Copy + Default, O: Offset> CompressedRows<T, O> {
    /// From pairs of a row and an item, whose order each row keeps.
    pub fn grouped(rows: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut grouped = Self::default();
        let mut filler = grouped.refill(rows, pairs.clone().map(|(row, _)| row));
        pairs.for_each(|(row, item)| _ = filler.put(row, item));
        grouped
    }

    /// Starts a counting sort in the memory of the old rows. `rows_of_items` names the row of each item to come, and
    /// exactly those must then be [put](RowFiller::put).
    #[inline]
    pub fn refill(&mut self, rows: usize, rows_of_items: impl Iterator<Item = usize>) -> RowFiller<'_, T, O> {
        self.starts.clear();
        self.starts.resize(rows + 1, O::from_usize(0));
        let next = &mut self.starts[1..];
        rows_of_items.for_each(|row| next[row] = O::from_usize(next[row].to_usize() + 1));
        let mut total = 0;
        for count in next.iter_mut() {
            total += std::mem::replace(count, O::from_usize(total)).to_usize();
        }
        self.items.resize(total, T::default());
        RowFiller { next, items: &mut self.items }
    }
}

pub struct RowFiller<'a, T, O> {
    /// For each row, where its next item goes. Once the row is full, that is the start of the row after it.
    next: &'a mut [O],
    items: &'a mut [T],
}

impl<T, O: Offset> RowFiller<'_, T, O> {
    /// Adds an item to a row, and gives its position among all items.
    #[inline(always)]
    pub fn put(&mut self, row: usize, item: T) -> usize {
        let position = self.next[row].to_usize();
        self.next[row] = O::from_usize(position + 1);
        self.items[position] = item;
        position
    }
}

impl<T, O: Offset> Index<usize> for CompressedRows<T, O> {
    type Output = [T];

    #[inline(always)]
    fn index(&self, row: usize) -> &[T] {
        &self.items[self.range(row)]
    }
}

#[cfg(test)]
mod tests {
    use super::CompressedRows;

    fn texts(rows: &CompressedRows<char>) -> Vec<String> {
        rows.iter().map(String::from_iter).collect()
    }

    #[test]
    fn rows_keep_the_order_of_their_items() {
        let mut rows = CompressedRows::grouped(4, [(2, 'a'), (0, 'b'), (2, 'c'), (0, 'd')].into_iter());
        rows.push_row(&['e']);
        assert_eq!(texts(&rows), ["bd", "", "ac", "", "e"]);
        assert!(rows.row_or_empty(5).is_empty());
        rows.retain(|row, item| item != 'b' && row != 4);
        assert_eq!(texts(&rows), ["d", "", "ac", "", ""]);
        rows.refill(2, [1].into_iter()).put(1, 'f');
        assert_eq!(texts(&rows), ["", "f"]);
    }
}
