//! State elimination without subtraction (Grassmann, Taksar and Heyman, 1985), so that even the smallest
//! probability of the stiffest chain is right to nearly every digit.
//!
//! It is multifrontal (Duff and Reid, 1983): each separator of a [`Dissection`] is eliminated from a dense
//! matrix, the *front*, that holds only it and its neighbours. The work is on the jump chain, and the rewards of
//! an eliminated state pass to the states that lead to it. The state that is left at the end, the *root*, then
//! holds the rewards of one whole cycle, and so averages need no stored factors.

use std::ops::Range;

use super::dissection::Dissection;
use super::front::Front;
use crate::diagnostic::Result;
use crate::limits;
use crate::monitor::Monitor;
use crate::solve::accuracy::{NEGLIGIBLE, SCALE};
use crate::solve::compensated::CompensatedSum;
use crate::solve::matrix::Matrix;

/// Pivots whose updates are applied together, while their rows are in the cache.
const BLOCK: usize = 32;
/// A state that takes more jumps than this to reach the remaining ones is put off to the end. It lies in a deep
/// well, and eliminating it before the states around it would overflow.
const DEEP: f64 = 1e30;
/// Beyond this, the way from one well to another is lost to underflow.
const TOO_DEEP: f64 = 1e260;

pub struct Elimination<'a> {
    rates: &'a Matrix,
    incoming: Matrix,
    /// The mean time of one stay in each state.
    stay: Vec<f64>,
    /// For each state, what it gathers until it jumps to a remaining one: jumps, time, and then each reward.
    gathered: Vec<f64>,
    width: usize,
    root: Option<u32>,
    factors: Option<Factors>,
    /// How often a row has been rewritten to jump past a state.
    bypasses: u64,
}

/// What happens between two visits to the root.
pub struct Cycle {
    pub root: u32,
    pub time: f64,
    pub rewards: Vec<f64>,
    /// A bound on the relative error of an average of rewards of one sign.
    pub rounding: f64,
}

/// The record of an elimination, with one row for each state but the root, in the order of elimination.
#[derive(Default)]
pub struct Factors {
    /// The state, and the chance that it is left for a remaining one before it is seen again.
    pivots: Vec<(u32, f64)>,
    /// Where it is left for.
    onward: Matrix,
    /// The chance of coming to it from each remaining state.
    inward: Matrix,
    stay: Vec<f64>,
}

impl<'a> Elimination<'a> {
    /// For a chain with one bottom component.
    pub fn new(rates: &'a Matrix, rewards: &[&[f64]]) -> Self {
        let stay = |state| Some(rates.exit_rate(state)).filter(|&rate| rate > 0.0).map_or(1.0, f64::recip);
        let stay: Vec<f64> = (0..rates.row_count()).map(stay).collect();
        let mut gathered = Vec::with_capacity(stay.len() * (rewards.len() + 2));
        for (state, &time) in stay.iter().enumerate() {
            gathered.extend([1.0, time].into_iter().chain(rewards.iter().map(|reward| reward[state] * time)));
        }
        Self {
            rates,
            incoming: rates.transposed(stay.len()),
            stay,
            gathered,
            width: rewards.len() + 2,
            root: None,
            factors: None,
            bypasses: 0,
        }
    }

    /// Eliminates all states but one. There is no result if that takes numbers beyond the range of a real.
    pub fn cycle(&mut self, plan: &Dissection, monitor: &dyn Monitor) -> Result<Option<Cycle>> {
        let mut place = vec![u32::MAX; self.stay.len()];
        let mut done = vec![false; self.stay.len()];
        let mut leftovers: Vec<Vec<Front>> = plan.separators.iter().map(|_| Vec::new()).collect();
        let mut eliminated = 0;
        for (index, separator) in plan.separators.iter().enumerate().rev() {
            monitor.tick("states eliminated", eliminated, Some(self.stay.len() as u64))?;
            let parts = std::mem::take(&mut leftovers[index]);
            let Some(mut front) = self.assemble(&separator.nodes, &parts, &mut place, &mut done) else {
                return Ok(None);
            };
            drop(parts);
            let gone = self.eliminate(&mut front, separator.nodes.len(), monitor)?;
            leftovers[separator.parent].push(front.without_first(gone));
            eliminated += gone as u64;
        }
        Ok(leftovers[0].pop().and_then(|wells| self.finish(wells)))
    }

    /// Eliminates all states but `root`, or but any one, and keeps the record.
    pub fn factorise(
        rates: &'a Matrix,
        plan: &Dissection,
        root: Option<u32>,
        monitor: &dyn Monitor,
    ) -> Result<Option<(Cycle, Factors)>> {
        let mut elimination = Self { root, factors: Some(Factors::default()), ..Self::new(rates, &[]) };
        let cycle = elimination.cycle(plan, monitor)?;
        let Self { factors, stay, .. } = elimination;
        Ok(cycle.zip(factors).map(|(cycle, factors)| (cycle, Factors { stay, ..factors })))
    }

    /// The front of a separator: its nodes first, with their own jumps and what its parts have left.
    fn assemble(&self, separator: &[u32], parts: &[Front], place: &mut [u32], done: &mut [bool]) -> Option<Front> {
        let around = |&node: &u32| self.rates.columns(node as usize).iter().chain(self.incoming.columns(node as usize));
        let neighbours = separator.iter().flat_map(around).filter(|&&node| !done[node as usize]);
        let mut nodes = Vec::new();
        for &node in separator.iter().chain(parts.iter().flat_map(|part| &part.nodes)).chain(neighbours) {
            if nodes.get(place[node as usize] as usize) != Some(&node) {
                place[node as usize] = nodes.len() as u32;
                nodes.push(node);
            }
        }
        let size = nodes.len();
        if size > limits::DENSE_STATES {
            return None;
        }
        let mut cells = vec![0.0; size * size];
        let cell = |from: u32, to: u32| place[from as usize] as usize * size + place[to as usize] as usize;
        for &node in separator {
            done[node as usize] = true;
            for (to, rate) in self.rates.row(node as usize).filter(|entry| !done[entry.0 as usize]) {
                cells[cell(node, to)] += rate * self.stay[node as usize] * SCALE;
            }
            for (from, rate) in self.incoming.row(node as usize).filter(|entry| !done[entry.0 as usize]) {
                cells[cell(from, node)] += rate * self.stay[from as usize] * SCALE;
            }
        }
        for part in parts {
            let places: Vec<usize> = part.nodes.iter().map(|&node| place[node as usize] as usize).collect();
            for (&from, row) in places.iter().zip(part.cells.chunks(places.len().max(1))) {
                places.iter().zip(row).for_each(|(to, p)| cells[from * size + to] += p);
            }
        }
        Some(Front { nodes, cells })
    }

    /// Eliminates those of the first `candidates` that are not put off. They come first then, and are counted.
    fn eliminate(&mut self, front: &mut Front, mut candidates: usize, monitor: &dyn Monitor) -> Result<usize> {
        let mut gone = 0;
        while gone < candidates {
            monitor.check()?;
            let end = candidates.min(gone + BLOCK);
            gone = self.eliminate_block(front, gone, end, DEEP);
            if gone < end {
                candidates -= 1;
                front.swap(gone, candidates);
            }
        }
        Ok(gone)
    }

    /// Eliminates the states that were put off, the shallowest first.
    fn finish(&mut self, mut front: Front) -> Option<Cycle> {
        let last = front.nodes.len() - 1;
        for k in 0..last {
            let best = (k..=last).min_by(|&a, &b| self.depth(&front, a, k).total_cmp(&self.depth(&front, b, k)))?;
            front.swap(k, best);
            if self.eliminate_block(&mut front, k, k + 1, TOO_DEEP) == k {
                return None;
            }
        }
        let root = front.nodes[last];
        let gathered = &self.gathered[root as usize * self.width..][..self.width];
        // Each probability is a ratio of sums over spanning trees, which take one entry from each row. So if the
        // entries of one row change by a relative `e`, it changes by `2e` at most (O'Cinneide, 1993). A bypass
        // rounds a row five times, and reading the rates twice.
        let rounding = (8 + 2 * self.stay.len() as u64 + 6 * self.bypasses) as f64 * f64::EPSILON;
        let cycle = Cycle { root, time: gathered[1], rewards: gathered[2..].to_vec(), rounding };
        gathered.iter().all(|x| x.is_finite()).then_some(cycle)
    }

    /// The jumps that it takes from the front's state `k` to another from `first` on.
    fn depth(&self, front: &Front, k: usize, first: usize) -> f64 {
        let node = front.nodes[k];
        let leaving = front.row(k)[first..k].iter().chain(&front.row(k)[k + 1..]).fold(0.0, |sum, p| sum + p) / SCALE;
        if self.root == Some(node) { f64::INFINITY } else { self.gathered[node as usize * self.width] / leaving }
    }

    /// Eliminates the states `first..end` up to one that is deeper than `deepest`, and tells where it stopped.
    fn eliminate_block(&mut self, front: &mut Front, first: usize, end: usize, deepest: f64) -> usize {
        let size = front.nodes.len();
        let mut pivots = Vec::with_capacity(end - first);
        for k in first..end {
            if self.depth(front, k, k) > deepest {
                break;
            }
            let onward = &mut front.cells[k * size..][k + 1..size];
            let leaving = CompensatedSum::of(onward);
            let gathered = &mut self.gathered[front.nodes[k] as usize * self.width..][..self.width];
            onward.iter_mut().for_each(|p| *p = if *p > NEGLIGIBLE * leaving { *p / leaving } else { 0.0 });
            let leaving = leaving / SCALE;
            gathered.iter_mut().for_each(|x| *x /= leaving);
            pivots.push(leaving);
            (k + 1..end).for_each(|row| self.bypass(front, row, k..k + 1, size));
        }
        let stop = first + pivots.len();
        let in_bulk = size - end >= BLOCK && stop - first >= 4;
        (end..size).for_each(|row| self.bypass(front, row, first..stop, if in_bulk { stop } else { size }));
        if in_bulk {
            front.bypass_all(first..stop, end);
        }
        if let Some(factors) = &mut self.factors {
            for (k, leaving) in (first..).zip(pivots) {
                let later = || front.nodes.iter().copied().enumerate().skip(k + 1);
                factors.pivots.push((front.nodes[k], leaving));
                factors.onward.push_row(later().map(|(j, node)| (node, front.row(k)[j])).filter(|e| e.1 > 0.0));
                factors.inward.push_row(later().map(|(j, node)| (node, front.row(j)[k] / SCALE)).filter(|e| e.1 > 0.0));
            }
        }
        stop
    }

    /// Lets a later `row` jump past the `eliminated` states, to the states before `columns`.
    fn bypass(&mut self, front: &mut Front, row: usize, eliminated: Range<usize>, columns: usize) {
        let size = front.nodes.len();
        let (above, own) = front.cells.split_at_mut(row * size);
        for k in eliminated {
            let p = own[k];
            if p < NEGLIGIBLE * SCALE {
                own[k] = 0.0;
                continue;
            }
            self.bypasses += 1;
            own[k + 1..columns].iter_mut().zip(&above[k * size + k + 1..]).for_each(|(sum, q)| *sum += p * q);
            let to = front.nodes[row] as usize * self.width;
            let from = front.nodes[k] as usize * self.width;
            let p = p / SCALE;
            (0..self.width).for_each(|column| self.gathered[to + column] += p * self.gathered[from + column]);
        }
    }
}

impl Factors {
    /// From each state, the expected integral of `reward` until the root is reached.
    pub fn until_root(&self, root: u32, reward: &[f64]) -> Vec<f64> {
        let mut totals: Vec<f64> = reward.iter().zip(&self.stay).map(|(reward, stay)| reward * stay).collect();
        for (k, &(state, leaving)) in self.pivots.iter().enumerate() {
            let own = totals[state as usize] / leaving;
            totals[state as usize] = own;
            self.inward.row(k).for_each(|(from, p)| totals[from as usize] += p * own);
        }
        totals[root as usize] = 0.0;
        for (k, &(state, _)) in self.pivots.iter().enumerate().rev() {
            totals[state as usize] += self.onward.row_times(k, &totals);
        }
        totals
    }

    /// The expected visits to each state in one cycle.
    pub fn visits(&self, root: u32) -> Vec<f64> {
        let mut visits = vec![0.0; self.stay.len()];
        visits[root as usize] = 1.0;
        for (k, &(state, leaving)) in self.pivots.iter().enumerate().rev() {
            visits[state as usize] = self.inward.row_times(k, &visits) / leaving;
        }
        visits
    }

    pub fn stay(&self) -> &[f64] {
        &self.stay
    }
}
