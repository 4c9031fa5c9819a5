//! A set of matches, which can be searched, sampled and changed in constant time.

use hashbrown::HashTable;

use crate::graph::matcher::NONE;
use crate::graph::matcher::store::RecordStore;

/// Rows of cells, each followed by one word, its mark. Removing a row moves the last one into its place.
///
/// Most records start at most one row, which a bookmark in the record then finds without a hash. A bookmark that this
/// set has not written may hold anything, but then no row starts with that record.
#[derive(Debug, Default)]
pub struct Rows {
    width: usize,
    len: u32,
    bookmark: Option<u32>,
    words: Vec<u32>,
    /// The rows without a bookmark.
    table: HashTable<u32>,
}

#[inline(always)]
fn hash(cells: &[u32]) -> u64 {
    let mix = |hash: u64, cell: u32| (hash ^ u64::from(cell)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26);
    let mixed = match *cells {
        [a, b] => u64::from(a) << 32 | u64::from(b),
        _ => cells.iter().copied().fold(0, mix),
    };
    let wide = u128::from(mixed) * 0xf135_7aea_2e62_a9c5;
    wide as u64 ^ (wide >> 64) as u64
}

#[inline(always)]
fn cells(words: &[u32], width: usize, row: u32) -> &[u32] {
    &words[row as usize * (width + 1)..][..width]
}

impl Rows {
    pub fn new(width: usize, bookmark: Option<u32>) -> Self {
        Self { width, bookmark, ..Self::default() }
    }

    #[inline(always)]
    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline(always)]
    pub fn cells(&self, row: u32) -> &[u32] {
        cells(&self.words, self.width, row)
    }

    #[inline(always)]
    pub fn mark(&self, row: u32) -> u32 {
        self.words[row as usize * (self.width + 1) + self.width]
    }

    #[inline(always)]
    pub fn set_mark(&mut self, row: u32, mark: u32) {
        self.words[row as usize * (self.width + 1) + self.width] = mark;
    }

    #[inline(always)]
    pub fn find(&self, cells: &[u32], store: &RecordStore) -> Option<u32> {
        // Rows are too short for a call of `memcmp` to pay.
        let is_it = |&row: &u32| match *cells {
            [only] => self.words[2 * row as usize] == only,
            _ => self.cells(row).iter().zip(cells).all(|(a, b)| a == b),
        };
        let marked = self.bookmark.map(|at| store.bookmark(cells[0] >> 1, at));
        match marked.filter(|row| *row < self.len && is_it(row)) {
            None if !self.table.is_empty() => self.table.find(hash(cells), is_it).copied(),
            marked => marked,
        }
    }

    /// The row must be new. Its mark is [`NONE`].
    #[inline(always)]
    pub fn push(&mut self, new: &[u32], store: &mut RecordStore) -> u32 {
        let row = self.len;
        let is_free = |&at: &u32| {
            let other = store.bookmark(new[0] >> 1, at);
            other >= row || self.cells(other)[0] >> 1 != new[0] >> 1
        };
        match self.bookmark.filter(is_free) {
            Some(at) => store.set_bookmark(new[0] >> 1, at, row),
            None => _ = self.table.insert_unique(hash(new), row, |&row| hash(cells(&self.words, self.width, row))),
        }
        new.iter().for_each(|&cell| self.words.push(cell));
        self.words.push(NONE);
        self.len += 1;
        row
    }

    #[inline(always)]
    pub fn swap_remove(&mut self, row: u32, store: &mut RecordStore) {
        let last = self.len - 1;
        let stride = self.width + 1;
        self.renumber(row, NONE, store);
        if row != last {
            self.renumber(last, row, store);
            let (kept, moved) = self.words.split_at_mut(last as usize * stride);
            match (&mut kept[row as usize * stride..], moved) {
                ([cell, mark, ..], [its_cell, its_mark]) => (*cell, *mark) = (*its_cell, *its_mark),
                (place, moved) => place.iter_mut().zip(moved).for_each(|(place, word)| *place = *word),
            }
        }
        self.words.truncate(last as usize * stride);
        self.len = last;
    }

    /// Makes a search for a row find another number, or with [`NONE`] nothing.
    #[inline(always)]
    fn renumber(&mut self, row: u32, new: u32, store: &mut RecordStore) {
        let cells = cells(&self.words, self.width, row);
        if let Some(at) = self.bookmark.filter(|&at| store.bookmark(cells[0] >> 1, at) == row) {
            store.set_bookmark(cells[0] >> 1, at, new);
        } else if let Ok(mut entry) = self.table.find_entry(hash(cells), |&other| other == row) {
            match new {
                NONE => _ = entry.remove(),
                _ => *entry.get_mut() = new,
            }
        }
    }
}
