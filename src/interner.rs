//! Interning: equal values get one number, counted from 0 in the order in which they first come.
//!
//! `insert_full` gives a value's number, and indexing by a number gives the value back.

use rustc_hash::FxBuildHasher;

pub type Interner<K> = indexmap::IndexSet<K, FxBuildHasher>;

/// An interner that keeps something for each key. Indexing by a number gives that.
pub type InternMap<K, V> = indexmap::IndexMap<K, V, FxBuildHasher>;
