//! What a relation leads to.

use rustc_hash::{FxHashMap, FxHashSet};

/// All that the `edges` lead to from the `open` nodes, and those too.
pub fn closure<T: Copy + Eq + std::hash::Hash>(mut open: Vec<T>, edges: impl Iterator<Item = (T, T)>) -> FxHashSet<T> {
    let mut found = FxHashSet::default();
    if open.is_empty() {
        return found;
    }
    let mut successors = FxHashMap::<T, Vec<T>>::default();
    edges.for_each(|(from, to)| successors.entry(from).or_default().push(to));
    while let Some(node) = open.pop() {
        if found.insert(node) {
            open.extend(successors.get(&node).into_iter().flatten());
        }
    }
    found
}
