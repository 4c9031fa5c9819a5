//! A stable sort that is compiled once, for paths where sorting takes no time to speak of.
//!
//! The standard sorts are compiled afresh for each type of element and each closure, to several kilobytes of code each
//! time. This one sorts positions through a function pointer, and then swaps the elements into place.

use std::cmp::Ordering;

pub trait ColdSort<T> {
    /// As [`slice::sort_by`].
    fn cold_sort_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    /// As [`slice::sort_by_key`].
    fn cold_sort_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.cold_sort_by(|a, b| key(a).cmp(&key(b)));
    }
}

impl<T> ColdSort<T> for [T] {
    fn cold_sort_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        let order = sorted_positions(self.len(), &|a, b| compare(&self[a], &self[b]));
        permute(order, &mut |a, b| self.swap(a, b));
    }
}

/// For each position, that of the element which belongs there. It is empty if all are in their places.
#[inline(never)]
fn sorted_positions(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    if (1..count).all(|position| compare(position - 1, position).is_le()) {
        return Vec::new();
    }
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| compare(a, b));
    order
}

/// Goes round each cycle of the permutation once.
#[inline(never)]
fn permute(mut order: Vec<usize>, swap: &mut dyn FnMut(usize, usize)) {
    for start in 0..order.len() {
        let mut position = start;
        loop {
            let source = std::mem::replace(&mut order[position], position);
            if source == start {
                break;
            }
            swap(position, source);
            position = source;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::ColdSort;
    use crate::random::Rng;

    #[test]
    fn it_gives_the_order_of_the_standard_stable_sort() {
        let mut rng = Rng::seed_from_u64(1);
        for length in (0..400).map(|round| round % 40) {
            let mut items: Vec<(u8, usize)> = (0..length).map(|position| (rng.random_range(0..6), position)).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            items.cold_sort_by_key(|item| item.0);
            assert_eq!(items, expected);
        }
    }
}
