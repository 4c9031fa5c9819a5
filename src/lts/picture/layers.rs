//! Placing items in rows, so that linked ones lie near each other (Sugiyama, Tagawa and Toda, 1981).
//!
//! The `layout-rs` crate does this too, but it panics on some dense graphs.

use crate::sort::ColdSort;

const GAP: f64 = 16.0;
const SWEEPS: usize = 24;

/// A box, a label, or the passage of an arrow through a row.
pub struct RowItem {
    pub row: usize,
    pub x: f64,
    /// How far it reaches to the left and to the right of `x`.
    pub reach: [f64; 2],
    pub height: f64,
    /// They are in the rows above and below.
    pub links: Vec<usize>,
}

/// Sets each `x`.
pub fn place(items: &mut [RowItem]) {
    let mut rows = vec![Vec::new(); items.iter().map(|item| item.row + 1).max().unwrap_or(0)];
    items.iter().enumerate().for_each(|(index, item)| rows[item.row].push(index));
    // The first half of the sweeps finds the order, by the barycentres in the row before. The rest straightens the links.
    for sweep in 0..2 * SWEEPS {
        let is_ordering = sweep <= SWEEPS;
        let is_downwards = sweep % 2 == 0;
        for step in 0..rows.len() {
            let row = if is_downwards { step } else { rows.len() - 1 - step };
            let wish = |&index: &usize| {
                let links = items[index].links.iter().map(|&other| &items[other]);
                let pulls: Vec<f64> =
                    links.filter(|other| !is_ordering || (other.row < row) == is_downwards).map(|it| it.x).collect();
                (index, if pulls.is_empty() { items[index].x } else { pulls.iter().sum::<f64>() / pulls.len() as f64 })
            };
            let mut wishes: Vec<(usize, f64)> = rows[row].iter().map(wish).collect();
            if is_ordering {
                wishes.cold_sort_by(|a, b| a.1.total_cmp(&b.1));
                rows[row] = wishes.iter().map(|wish| wish.0).collect();
            }
            spread(items, &wishes);
        }
    }
}

/// As near to the wishes as their order and widths allow, by pooling adjacent violators.
fn spread(items: &mut [RowItem], wishes: &[(usize, f64)]) {
    let mut taken = 0.0;
    // For each run of items that touch: how many they are, and how far they are moved from a row that is packed tight.
    let mut runs: Vec<(usize, f64)> = Vec::new();
    for &(index, wish) in wishes {
        let item = &mut items[index];
        item.x = taken + item.reach[0];
        taken = item.x + item.reach[1] + GAP;
        let mut run = (1, wish - item.x);
        while let Some((count, shift)) = runs.pop_if(|before| before.1 > run.1) {
            run = (count + run.0, (shift * count as f64 + run.1 * run.0 as f64) / (count + run.0) as f64);
        }
        runs.push(run);
    }
    let shifts = runs.into_iter().flat_map(|(count, shift)| std::iter::repeat_n(shift, count));
    wishes.iter().zip(shifts).for_each(|(&(index, _), shift)| items[index].x += shift);
}

#[test]
fn items_keep_apart_and_crossed_links_are_untangled() {
    let item = |(row, link)| RowItem { row, x: 0.0, reach: [30.0, 10.0], height: 1.0, links: vec![link] };
    let mut items = [(0, 5), (0, 4), (0, 3), (1, 2), (1, 1), (1, 0)].map(item);
    place(&mut items);
    for (upper, lower) in [(0, 5), (1, 4), (2, 3)] {
        assert!((items[upper].x - items[lower].x).abs() < 1e-9);
        assert!((items[upper].x - items[(upper + 1) % 3].x).abs() >= 40.0 + GAP - 1e-9);
    }
}
