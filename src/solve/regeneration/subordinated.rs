//! The Markov chain that moves while one timer runs, followed by uniformisation from where the timer starts.
//!
//! Nothing is subtracted, and no tail is cut off: the steps go on until what is not yet accounted for is small beside
//! every result. Probability that has come to rest in a bottom component is accounted for all the ticks that follow, so a
//! heavy tail or a long timer costs no more steps than it takes to get there.

use rustc_hash::FxHashMap;

use super::ticks::{TickWeights, Ticks};
use super::{Budget, Role};
use crate::diagnostic::Result;
use crate::model::Dist;
use crate::scc::Sccs;
use crate::solve::accuracy::{Approximation, NEGLIGIBLE, SolverEffort};
use crate::solve::automaton::Automaton;
use crate::solve::average::averages;
use crate::solve::chain::slices;
use crate::solve::matrix::Matrix;

/// The uniformisation rate exceeds the fastest by this factor, so that few digits cancel in the chance to stay.
const SPARE: f64 = 1.25;
/// What is left unaccounted for, beside each result.
const TOLERANCE: f64 = 1e-15;
/// A bottom component has mixed once each of its nodes is this near to its long-run share.
const MIXED: f64 = 1e-12;
/// That is looked at after so many ticks, in components up to this size.
const MIXING_TICKS: usize = 64;
const MIXING_NODES: usize = 1000;

/// What becomes of a timer that starts in some node.
pub struct Sojourn {
    /// For each node that is met: the chance that the timer ends there, and the mean time that it runs there.
    pub nodes: Vec<(u32, [f64; 2])>,
    /// Whether those are all the nodes that can be met.
    pub is_complete: bool,
    /// A bound on the relative error of each number.
    pub error: f64,
}

pub struct Subordinated<'a> {
    chain: &'a Automaton,
    /// For each node with a timer: the chances of one tick to lead to the nodes in which the timer runs on.
    steps: Matrix,
    /// By timer.
    ticks: Vec<Ticks<'a>>,
    /// The relative error that one tick adds.
    rounding: f64,
    /// The components in which nothing but the end of the timer leads out, and for each node its own.
    bottoms: Vec<Vec<u32>>,
    bottom_of: Vec<Option<u32>>,
    shares: FxHashMap<u32, Vec<Approximation>>,
    /// By node, for the timer that is being followed. They are 0 elsewhere.
    masses: Vec<f64>,
    next: Vec<f64>,
    is_met: Vec<bool>,
}

impl<'a> Subordinated<'a> {
    /// `runs_on` tells the nodes at which a timer has been running, and is still followed.
    pub fn new(chain: &'a Automaton, roles: &[Role], runs_on: &[bool], timers: &[&'a Dist]) -> Self {
        let size = chain.stable;
        let rates = |node: usize| {
            let is_a_step =
                move |next: u32| roles[next as usize] != Role::End && (next as usize != node || !runs_on[node]);
            chain.moves.rows.row(node).filter(move |&(next, _)| is_a_step(next))
        };
        let exit_rate = |node| rates(node).map(|entry| entry.1).sum::<f64>();
        let mut fastest = vec![0f64; timers.len()];
        for (node, timer) in (0..size).filter_map(|node| Some((node, roles[node].timer()?))) {
            fastest[timer] = fastest[timer].max(exit_rate(node));
        }
        let ticks: Vec<_> = (timers.iter().zip(fastest))
            .map(|(dist, fastest)| Ticks::new(dist, if fastest > 0.0 { SPARE * fastest } else { 1.0 }))
            .collect();
        let row = |node: usize| {
            let Some(timer) = roles[node].timer() else { return Vec::new() };
            let rate = ticks[timer].rate;
            let onward = rates(node).filter(|entry| runs_on[entry.0 as usize]);
            onward.chain([(node as u32, rate - exit_rate(node))]).map(|(next, own)| (next, own / rate)).collect()
        };
        let steps: Matrix = (0..size).map(row).collect();
        let timed = (0..size as u32).filter(|&node| roles[node as usize].timer().is_some());
        let is_closed =
            |nodes: &&[u32]| nodes.iter().all(|&node| rates(node as usize).all(|it| runs_on[it.0 as usize]));
        let components = Sccs::new(size, timed, |node| steps.columns(node));
        let bottoms: Vec<Vec<u32>> =
            components.bottoms(|node| steps.columns(node)).filter(is_closed).map(Vec::from).collect();
        let mut bottom_of = vec![None; size];
        for (number, nodes) in (0..).zip(&bottoms) {
            nodes.iter().for_each(|&node| bottom_of[node as usize] = Some(number));
        }
        let sums = steps.transposed(size).longest_row() as f64 * f64::EPSILON / 2.0;
        let of_rates = chain.perturbation + (chain.moves.rows.longest_row() + 2) as f64 * f64::EPSILON / 2.0;
        let rounding = sums + of_rates / (SPARE - 1.0);
        let [masses, next] = [0; 2].map(|_| vec![0.0; size]);
        let (shares, is_met) = (FxHashMap::default(), vec![false; size]);
        Self { chain, steps, ticks, rounding, bottoms, bottom_of, shares, masses, next, is_met }
    }

    pub fn follow(&mut self, start: u32, timer: usize, budget: &mut Budget) -> Result<Sojourn> {
        let mut sojourn = Sojourn { nodes: vec![(start, [0.0; 2])], is_complete: false, error: 0.0 };
        self.masses[start as usize] = 1.0;
        self.is_met[start as usize] = true;
        for tick in 0.. {
            let weights = self.ticks[timer].weights(tick, budget)?;
            if (tick < 4 || tick % 8 == 0) && self.finish(&mut sojourn, weights, tick, budget)? {
                sojourn.error +=
                    self.ticks[timer].error + TOLERANCE + (tick + 4) as f64 * (self.rounding + f64::EPSILON);
                break;
            }
            let work = self.tick(&mut sojourn, weights);
            self.ticks[timer].spend(work, budget)?;
        }
        for (node, [_, time]) in &mut sojourn.nodes {
            *time /= self.ticks[timer].rate;
            self.masses[*node as usize] = 0.0;
            self.is_met[*node as usize] = false;
        }
        Ok(sojourn)
    }

    /// Tells how much work it was.
    fn tick(&mut self, sojourn: &mut Sojourn, weights: TickWeights) -> usize {
        let known = sojourn.nodes.len();
        let mut work = 0;
        for place in 0..known {
            let (node, [end, time]) = &mut sojourn.nodes[place];
            let (node, mass) = (*node as usize, self.masses[*node as usize]);
            // A subnormal product would take very long.
            *end += if weights.exactly > NEGLIGIBLE / mass { weights.exactly * mass } else { 0.0 };
            *time += if weights.more > NEGLIGIBLE / mass { weights.more * mass } else { 0.0 };
            for (next, chance) in self.steps.row(node) {
                self.next[next as usize] += mass * chance;
                if !std::mem::replace(&mut self.is_met[next as usize], true) {
                    sojourn.nodes.push((next, [0.0; 2]));
                }
                work += 4;
            }
        }
        for &(node, _) in &sojourn.nodes {
            let mass = std::mem::take(&mut self.next[node as usize]);
            self.masses[node as usize] = if mass > NEGLIGIBLE { mass } else { 0.0 };
        }
        sojourn.is_complete = sojourn.nodes.len() == known;
        work
    }

    /// Adds all the ticks from this one on, if they are known well enough. Tells whether they are.
    fn finish(&mut self, sojourn: &mut Sojourn, weights: TickWeights, tick: usize, budget: &Budget) -> Result<bool> {
        let mut mixing = FxHashMap::<u32, Option<f64>>::default();
        for bottom in sojourn.nodes.iter().filter_map(|(node, _)| self.bottom_of[*node as usize]).collect::<Vec<_>>() {
            if let std::collections::hash_map::Entry::Vacant(entry) = mixing.entry(bottom) {
                entry.insert(self.distance_from_rest(bottom, tick, budget)?);
            }
        }
        let is_at_rest = |node: u32| self.bottom_of[node as usize].is_some_and(|bottom| mixing[&bottom].is_some());
        let resting = |node: u32| if is_at_rest(node) { self.masses[node as usize] } else { 0.0 };
        let loose: f64 = sojourn.nodes.iter().map(|&(node, _)| self.masses[node as usize] - resting(node)).sum();
        let rests = [weights.at_least, weights.excess];
        let is_precise = |&(node, sums): &(u32, [f64; 2])| {
            (0..2)
                .all(|side| loose * rests[side] <= TOLERANCE * (sums[side] + resting(node) * rests[side]) + NEGLIGIBLE)
        };
        let is_spent = rests.iter().all(|rest| loose * rest <= NEGLIGIBLE);
        if !(is_spent || sojourn.is_complete && sojourn.nodes.iter().all(is_precise)) {
            return Ok(false);
        }
        sojourn.is_complete |= sojourn.nodes.iter().all(|&(node, _)| is_at_rest(node));
        sojourn
            .nodes
            .iter_mut()
            .for_each(|(node, sums)| (0..2).for_each(|side| sums[side] += resting(*node) * rests[side]));
        sojourn.error = 2.0 * mixing.values().flatten().fold(0f64, |most, &distance| most.max(distance));
        Ok(true)
    }

    /// How far the masses in a bottom component are from their limits, as a share of those, if that is little. No
    /// later tick can make it more.
    fn distance_from_rest(&mut self, bottom: u32, tick: usize, budget: &Budget) -> Result<Option<f64>> {
        let nodes = &self.bottoms[bottom as usize];
        let mass: f64 = nodes.iter().map(|&node| self.masses[node as usize]).sum();
        if nodes.len() == 1 {
            return Ok(Some(0.0));
        } else if tick < MIXING_TICKS || nodes.len() > MIXING_NODES || mass == 0.0 {
            return Ok(None);
        }
        if !self.shares.contains_key(&bottom) {
            let places: FxHashMap<u32, u32> = nodes.iter().copied().zip(0..).collect();
            let row = |&node: &u32| {
                let others = self.chain.moves.rows.row(node as usize).filter(move |entry| entry.0 != node);
                others.filter_map(|(next, rate)| Some((*places.get(&next)?, rate)))
            };
            let indicator = |own: &u32| nodes.iter().map(|node| f64::from(node == own)).collect();
            let indicators: Vec<Vec<f64>> = nodes.iter().map(indicator).collect();
            let effort = SolverEffort { aim: 1e-14, monitor: budget.monitor };
            self.shares.insert(bottom, averages(&nodes.iter().map(row).collect(), &slices(&indicators), effort)?);
        }
        let mut distance = 0f64;
        for (&node, share) in nodes.iter().zip(&self.shares[&bottom]) {
            let gap = (self.masses[node as usize] / (mass * share.value) - 1.0).abs();
            let slack = share.error / share.value + 2.0 * nodes.len() as f64 * self.chain.perturbation;
            if gap.is_nan() || gap > MIXED + slack + tick as f64 * self.rounding {
                return Ok(None);
            }
            distance = distance.max(gap + slack);
        }
        Ok(Some(distance))
    }
}
