//! Signatures: what a node can do, told in blocks. Nodes whose signatures differ are not equivalent.
//!
//! The idea is Blom and Orzan's ("Distributed state space minimization").

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::partition::BlockId;
use super::tolerance::{self, ValueSpread};
use crate::diagnostic::{Error, Result};
use crate::lts::{ActionId, ObservationId, accurate_sum};

/// One thing that a node can do or show. Steps sort before everything else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SignatureEntry(u64);

impl SignatureEntry {
    pub const NO_TAU: Self = Self(u64::MAX);

    #[inline(always)]
    pub fn step(action: ActionId, block: BlockId) -> Self {
        Self(u64::from(action.0) << 32 | u64::from(block.0))
    }

    #[inline(always)]
    pub fn weight(action: ActionId, block: BlockId) -> Self {
        Self(1 << 63 | Self::step(action, block).0)
    }

    pub fn observation(id: ObservationId) -> Self {
        Self(u64::MAX << 32 | u64::from(id.0))
    }

    /// Stands for all the weak steps of a state, which are kept elsewhere.
    pub fn summary(high: u32, low: u32) -> Self {
        Self(u64::from(high) << 32 | u64::from(low))
    }
}

/// The signature that is being put together.
#[derive(Default)]
pub struct SignatureDraft {
    pub entries: Vec<SignatureEntry>,
    /// Rates or probabilities as bits, which sort as the positive numbers do.
    weights: Vec<(SignatureEntry, u64)>,
}

impl SignatureDraft {
    #[inline(always)]
    pub fn add_weight(&mut self, action: ActionId, block: BlockId, weight: f64) {
        self.weights.push((SignatureEntry::weight(action, block), weight.to_bits()));
    }
}

#[derive(Clone, Copy)]
struct StoredSignature {
    /// In `words`: the plain entries, the entries that have a weight, and then their weights.
    start: usize,
    plain: u32,
    weighted: u32,
    /// Of the entries alone.
    shape_hash: u64,
}

/// The distinct signatures in the block that is being split.
///
/// They lie in one array, since an [`Interner`](crate::interner::Interner) would allocate for each.
#[derive(Default)]
pub struct SignatureTable {
    words: Vec<SignatureEntry>,
    signatures: Vec<StoredSignature>,
    table: HashTable<(u64, u32)>,
    sums: Vec<SignatureEntry>,
    order: Vec<(u64, u32)>,
}

impl StoredSignature {
    fn shape(self, words: &[SignatureEntry]) -> &[SignatureEntry] {
        &words[self.start..][..(self.plain + self.weighted) as usize]
    }

    fn whole(self, words: &[SignatureEntry]) -> &[SignatureEntry] {
        &words[self.start..][..(self.plain + 2 * self.weighted) as usize]
    }
}

impl SignatureTable {
    pub fn clear(&mut self, expected: usize) {
        self.words.clear();
        self.signatures.clear();
        // Clearing takes time in proportion to the capacity, which one large block must not cost all the small ones.
        if self.table.capacity() > 64 + 8 * expected {
            self.table = HashTable::new();
        }
        self.table.clear();
    }

    pub fn len(&self) -> usize {
        self.signatures.len()
    }

    /// Empties the draft, and gives the number of its signature. Weights are compared bit for bit.
    pub fn intern(&mut self, draft: &mut SignatureDraft) -> Result<u32> {
        let start = self.words.len();
        draft.entries.sort_unstable();
        draft.entries.dedup();
        let plain = draft.entries.len() as u32;
        self.words.append(&mut draft.entries);
        draft.weights.sort_unstable();
        for run in draft.weights.chunk_by(|a, b| a.0 == b.0) {
            let sum = match run {
                [(_, only)] => f64::from_bits(*only),
                _ => accurate_sum(run.iter().map(|&(_, bits)| f64::from_bits(bits))),
            };
            if !sum.is_finite() {
                return Err(Error::limit("the rates out of one state add up to more than a real can hold"));
            }
            self.words.push(run[0].0);
            self.sums.push(SignatureEntry(sum.to_bits()));
        }
        draft.weights.clear();
        let shape_hash = FxBuildHasher.hash_one(&self.words[start..]);
        let hash = shape_hash ^ FxBuildHasher.hash_one(&self.sums);
        let signature = StoredSignature { start, plain, weighted: self.sums.len() as u32, shape_hash };
        self.words.append(&mut self.sums);

        let same = |&(other_hash, id): &(u64, u32)| {
            let other = || self.signatures[id as usize];
            other_hash == hash && other().plain == plain && other().whole(&self.words) == &self.words[start..]
        };
        if let Some(&(_, id)) = self.table.find(hash, same) {
            self.words.truncate(start);
            return Ok(id);
        }
        let id = self.signatures.len() as u32;
        self.signatures.push(signature);
        self.table.insert_unique(hash, (hash, id), |entry| entry.0);
        Ok(id)
    }

    #[inline]
    pub fn has(&self, id: u32, entry: SignatureEntry) -> bool {
        let signature = self.signatures[id as usize];
        self.words[signature.start..][..signature.plain as usize].binary_search(&entry).is_ok()
    }

    /// Maps each signature to one that stands for all those that agree with it within the tolerance.
    pub fn merge_near(&mut self, merged: &mut Vec<u32>, spread: &mut ValueSpread) {
        let Self { words, signatures, order, .. } = self;
        merged.clear();
        merged.extend(0..signatures.len() as u32);
        order.clear();
        order.extend(signatures.iter().zip(0..).filter(|(s, _)| s.weighted > 0).map(|(s, id)| (s.shape_hash, id)));
        let shape = |id: u32| (signatures[id as usize].plain, signatures[id as usize].shape(words));
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| shape(a.1).cmp(&shape(b.1))));
        for alike in order.chunk_by_mut(|a, b| a.0 == b.0 && shape(a.1) == shape(b.1)).filter(|run| run.len() > 1) {
            let StoredSignature { plain, weighted, .. } = signatures[alike[0].1 as usize];
            let weight = |(_, id): (u64, u32), column: usize| {
                f64::from_bits(words[signatures[id as usize].start + (plain + weighted) as usize + column].0)
            };
            tolerance::cluster(alike, weighted as usize, weight, spread, |cluster| {
                cluster.iter().for_each(|&(_, id)| merged[id as usize] = cluster[0].1);
            });
        }
    }
}
