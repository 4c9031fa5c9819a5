//! A relation between states, lifted to distributions and to rates.

use petgraph::unionfind::UnionFind;

use crate::bisim::tolerance::{EQUAL, agree};
use crate::lts::accurate_sum;

/// Two lists of positive weights.
pub struct Weighted<'a> {
    pub left: &'a [f64],
    pub right: &'a [f64],
    /// For each place on the left, the related ones on the right.
    pub related: &'a [Vec<usize>],
}

/// For an equivalence: whether each class has the same weight on both sides.
pub fn is_balanced(&Weighted { left, right, related }: &Weighted) -> bool {
    let mut classes = UnionFind::new(left.len() + right.len());
    for (own, others) in related.iter().enumerate() {
        others.iter().for_each(|other| _ = classes.union(own, left.len() + other));
    }
    let classes = classes.into_labeling();
    let mut places: Vec<usize> = (0..classes.len()).collect();
    places.sort_unstable_by_key(|&place| classes[place]);
    places.chunk_by(|&a, &b| classes[a] == classes[b]).all(|class| {
        let own = accurate_sum(class.iter().filter_map(|&place| left.get(place)).copied());
        agree(own, accurate_sum(class.iter().filter_map(|place| Some(right[place.checked_sub(left.len())?]))))
    })
}

/// For a preorder: some places on the left that weigh more than all those to which they are related. There are none
/// just if a weight function spreads the left over the right (Jonsson and Larsen, 1991). That is a maximal flow (Baier,
/// Engelen and Majster-Cederbaum, 2000), found here by shortest augmenting paths.
pub fn unmet(&Weighted { left, right, related }: &Weighted) -> Option<Vec<usize>> {
    let mut room: Vec<f64> = right.iter().map(|weight| weight * (1.0 + EQUAL)).collect();
    // For each place on the right, what flows into it, and from where.
    let mut flows: Vec<Vec<(usize, f64)>> = vec![Vec::new(); right.len()];
    for (source, &weight) in left.iter().enumerate() {
        let mut rest = weight;
        while rest > 0.0 {
            let path = match augmenting_path(source, related, &room, &flows) {
                Ok(path) => path,
                Err(reached) => return Some(reached),
            };
            let end = path[0].1;
            let diverted = path.windows(2).map(|hops| *flow(&mut flows[hops[1].1], hops[0].0));
            let amount = diverted.fold(rest.min(room[end]), f64::min);
            path.windows(2).for_each(|hops| *flow(&mut flows[hops[1].1], hops[0].0) -= amount);
            path.iter().for_each(|&(from, to)| *flow(&mut flows[to], from) += amount);
            room[end] -= amount;
            rest -= amount;
        }
    }
    None
}

fn flow(into: &mut Vec<(usize, f64)>, from: usize) -> &mut f64 {
    let place = into.iter().position(|flow| flow.0 == from).unwrap_or(into.len());
    into.extend((place == into.len()).then_some((from, 0.0)));
    &mut into[place].1
}

/// Hops from left to right, the last one first, where each but that ends at a place that the next draws its flow from.
/// Without a path, the places on the left that have been reached.
fn augmenting_path(
    source: usize,
    related: &[Vec<usize>],
    room: &[f64],
    flows: &[Vec<(usize, f64)>],
) -> Result<Vec<(usize, usize)>, Vec<usize>> {
    // Each with the hop that leads to it: a place in this list, and a place on the right.
    let mut reached: Vec<(usize, Option<(usize, usize)>)> = vec![(source, None)];
    let mut seen = rustc_hash::FxHashSet::from_iter([source]);
    let mut next = 0;
    while let Some(&(from, _)) = reached.get(next) {
        for &to in &related[from] {
            if room[to] > 0.0 {
                let hops = std::iter::successors(Some((next, to)), |&(at, _)| reached[at].1);
                return Ok(hops.map(|(at, to)| (reached[at].0, to)).collect());
            }
            let feeding = flows[to].iter().filter(|&&(other, amount)| amount > 0.0 && seen.insert(other));
            reached.extend(feeding.map(|&(other, _)| (other, Some((next, to)))));
        }
        next += 1;
    }
    Err(reached.into_iter().map(|it| it.0).collect())
}
