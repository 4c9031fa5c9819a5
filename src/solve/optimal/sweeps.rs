//! The best total of rewards of one sign in a large decision process, by value iteration that proves its bounds.
//!
//! Let `B` be the Bellman operator on the sizes of the totals. Where no scheduler can idle for free, `B(x) <= x` makes `x`
//! an upper bound and `B(x) >= x` a lower one, as in Hartmanns and Kaminski, "Optimistic Value Iteration" (2020). Such
//! vectors are found by Gauss-Seidel sweeps with `B` times a factor just above or below 1. Once a sweep changes no
//! value by more than a part of that slack, the inequality holds, however the values were come by. So they may be
//! extrapolated on the way.

use super::anderson::Anderson;
use super::policy::Ratio;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::scc::Sccs;
use crate::solve::accuracy::{Approximation, PRECISION, has_both_signs};
use crate::solve::matrix::Matrix;
use crate::solve::moves::Moves;

/// No positive value or probability is smaller, so that no product underflows.
const TINY: f64 = 1e-140;
/// The first relative slack. The bounds are apart by about that for each step of a run.
const SLACK: f64 = 5e-11;
/// Sweeps from one extrapolation to the next.
const STRIDE: usize = 5;
/// A component is given up unless this many sweeps halve the change.
const PATIENCE: usize = 400;

/// The problem with its nodes in the order of the sweeps, and with probabilities of going to other nodes.
struct Sweeps {
    moves: Moves,
    /// The size of each row's reward.
    reward: Vec<f64>,
    /// Where each strongly connected component ends. Rows lead only to the same or an earlier one.
    ends: Vec<usize>,
    /// 1 if sizes are maximised, and else -1.
    sign: f64,
    /// The relative error of one application of `B`.
    rounding: f64,
}

/// For a `ratio` without idle loops whose divisor counts the visits to node 0. There is none if the sweeps do not settle.
pub fn maximum(ratio: &Ratio, monitor: &dyn Monitor) -> Result<Option<Approximation>> {
    let Some(sweeps) = Sweeps::new(ratio) else { return Ok(None) };
    let mut values = vec![0.0; sweeps.moves.node_count()];
    let mut slack = SLACK;
    while slack >= 8.0 * sweeps.rounding {
        let Some(high) = sweeps.bound(slack, &mut values, monitor)? else { break };
        let Some(low) = sweeps.bound(-slack, &mut values, monitor)? else { break };
        let found = Approximation::between(sweeps.sign * low, sweeps.sign * high).widened(f64::EPSILON * high);
        if found.is_within(PRECISION / 4.0, 0.0) {
            return Ok(Some(found));
        }
        slack *= PRECISION / 8.0 * found.value.abs() / found.error;
    }
    Ok(None)
}

impl Sweeps {
    fn new(ratio: &Ratio) -> Option<Self> {
        let Ratio { moves, reward, .. } = ratio;
        (!has_both_signs(reward)).then_some(())?;
        // A way back to node 0 ends the run, so that node is a component of its own and the last.
        let onward = |node: usize| if node == 0 { &[][..] } else { moves.successors(node) };
        let components = Sccs::new(moves.node_count(), 0..moves.node_count() as u32, onward);
        let components = || components.iter().skip(1).chain([&[0][..]]);
        let order = || components().flat_map(|nodes| nodes.iter().rev().map(|&node| node as usize));
        let mut place = vec![0; moves.node_count()];
        order().zip(0..).for_each(|(node, index)| place[node] = index);
        let mut sweeps = Self {
            moves: Moves::new(Matrix::with_capacity(reward.len(), moves.rows.entry_count())),
            reward: Vec::with_capacity(reward.len()),
            ends: components().scan(0, |end, nodes| Some(*end + nodes.len()).inspect(|it| *end = *it)).collect(),
            sign: if reward.iter().any(|&it| it < 0.0) { -1.0 } else { 1.0 },
            rounding: (2 * moves.rows.longest_row() + 8) as f64 * f64::EPSILON,
        };
        for node in order() {
            for row in moves.rows_of(node) {
                let away = || moves.rows.row(row).filter(|entry| entry.0 as usize != node);
                let exit: f64 = away().map(|entry| entry.1).sum();
                let size = reward[row].abs() / exit;
                let is_fit = size.is_finite() && (reward[row] == 0.0 || size >= TINY);
                (is_fit && away().all(|entry| entry.1 / exit >= TINY)).then_some(())?;
                let entries = away().filter(|entry| entry.0 != 0);
                sweeps.moves.rows.push_row(entries.map(|(next, rate)| (place[next as usize], rate / exit)));
                sweeps.reward.push(size);
            }
            sweeps.moves.end_node();
        }
        Some(sweeps)
    }

    /// `B` at one node, made greater or smaller by the `slack`.
    #[inline(always)]
    fn updated(&self, node: usize, slack: f64, values: &[f64]) -> f64 {
        let mut best = f64::NEG_INFINITY;
        for row in self.moves.rows_of(node) {
            let value = self.sign * (self.reward[row] + self.moves.rows.row_times(row, values));
            best = if value > best { value } else { best };
        }
        match best.abs() * (1.0 + slack) {
            value if value >= TINY => value,
            value if value > 0.0 && slack > 0.0 => TINY,
            _ => 0.0,
        }
    }

    /// Of the total from node 0: an upper one if the `slack` is positive. The `values` are a first guess.
    fn bound(&self, slack: f64, values: &mut [f64], monitor: &dyn Monitor) -> Result<Option<f64>> {
        let mut start = 0;
        for &end in &self.ends {
            if end == start + 1 {
                values[start] = self.updated(start, self.rounding.copysign(slack), values);
            } else if !self.settle(start, slack, &mut values[..end], monitor)? {
                return Ok(None);
            }
            start = end;
        }
        Ok(values.last().copied().filter(|_| values.iter().all(|value| value.is_finite())))
    }

    /// Sweeps over the component from `start` to the end of the `values`, and tells whether that has given a bound.
    fn settle(&self, start: usize, slack: f64, values: &mut [f64], monitor: &dyn Monitor) -> Result<bool> {
        let mut mixer = Anderson::new(&values[start..]);
        let [mut least, mut to_halve] = [f64::INFINITY; 2];
        for sweep in 1.. {
            let mut is_bound = true;
            for node in start..values.len() {
                let value = self.updated(node, slack, values);
                is_bound &= (value - std::mem::replace(&mut values[node], value)).abs() <= slack.abs() / 2.0 * value;
            }
            if is_bound {
                return Ok(true);
            } else if sweep % STRIDE == 0 {
                monitor.check()?;
                least = least.min(mixer.extrapolate(&mut values[start..], TINY));
            }
            if sweep % PATIENCE == 0 && least >= std::mem::replace(&mut to_halve, least / 2.0) {
                break;
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::Unwatched;

    /// A walk from the middle of `1..=size`, in which each step goes up with one of two `chances`. It earns `reward` at
    /// the top.
    fn walk(size: u32, chances: [f64; 2], reward: f64) -> Ratio {
        let mut ratio = Ratio { moves: Moves::new(Matrix::default()), reward: Vec::new(), per: Vec::new() };
        for node in 0..=size {
            let rows = match node {
                0 => vec![vec![(size.div_ceil(2), 1.0)]],
                _ if node == 1 || node == size => vec![vec![(0, 1.0)]],
                _ => chances.map(|up| vec![(node - 1, 1.0 - up), (node + 1, up)]).into(),
            };
            for row in rows {
                ratio.moves.rows.push_row(row);
                ratio.reward.push(if node == size { reward } else { 0.0 });
                ratio.per.push(f64::from(node == 0));
            }
            ratio.moves.end_node();
        }
        ratio
    }

    #[test]
    fn the_bounds_hold_the_gambler_s_ruin() {
        for half in [1, 5, 20] {
            let wins = |up: f64| 1.0 / (1.0 + ((1.0 - up) / up).powi(half));
            for (reward, exact) in [(1.0, wins(0.5)), (-1.0, -wins(0.25))] {
                let found = maximum(&walk(2 * half as u32 + 1, [0.25, 0.5], reward), &Unwatched).unwrap().unwrap();
                assert!((found.value - exact).abs() <= found.error && found.is_within(PRECISION, 0.0), "{found:?}");
            }
        }
    }

    #[test]
    fn an_endless_total_has_no_bound() {
        let mut ratio = walk(9, [0.0, 1.0], 1.0);
        ratio.reward.fill(1.0);
        assert!(maximum(&ratio, &Unwatched).unwrap().is_none());
    }
}
