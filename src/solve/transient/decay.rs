//! A chain that settles quickly but for a slow leak into states whose reward never changes again, as a system with
//! fast repairs does on the way to its first failure.
//!
//! Take `k` jumps backwards of the chance to be still *alive*, that is outside those states. Divide by it the chances
//! of leaking at the next jump, what that leak earns, and the reward while alive. A further jump only averages these
//! ratios, so their ranges hold for good (Collatz, 1942), and the rest is a geometric series. The ranges close in as
//! the chain nears its quasi-stationary distribution.

use super::envelope::Envelope;
use super::jumps::UniformisedChain;
use super::settling::Outlook;
use super::{AbsorbingChain, Question};
use crate::solve::accuracy::UNDERFLOW;
use crate::solve::matrix::{SparseEntry, dot};

pub struct Decay<'a> {
    question: &'a Question<'a>,
    initial: &'a [SparseEntry],
    /// From each state, after `k` jumps.
    alive: Vec<f64>,
    reward_alive: Vec<f64>,
    /// The same for the rate of the leak, and for that times the reward where it ends.
    leak: Vec<f64>,
    leak_reward: Vec<f64>,
    scratch: Vec<f64>,
    /// The mean reward from what has leaked.
    banked: f64,
    /// The sum of the mean rewards after fewer than `k` jumps.
    early: f64,
}

impl<'a> Decay<'a> {
    /// There is none if the reward can keep changing for ever.
    pub fn new(chain: &'a AbsorbingChain, question: &'a Question, envelope: &Envelope) -> Option<Self> {
        let reward = question.reward;
        let [least, most] = [f64::min, f64::max].map(|pick| envelope.extremes(reward, pick));
        let alive: Vec<f64> = least.iter().zip(most).map(|(&least, most)| f64::from(least < most)).collect();
        envelope.extremes(&alive, f64::min).iter().all(|&always| always == 0.0).then_some(())?;
        let leaked = |entry: &SparseEntry| alive[entry.0 as usize] == 0.0;
        let leaks = |state: usize| chain.rates.row(state).filter(leaked);
        let by_state =
            |value: &dyn Fn(usize) -> f64| (0..alive.len()).map(|state| alive[state] * value(state)).collect();
        Some(Self {
            question,
            initial: chain.initial,
            reward_alive: by_state(&|state| reward[state]),
            leak: by_state(&|state| leaks(state).map(|entry| entry.1).sum()),
            leak_reward: by_state(&|state| dot(leaks(state), reward)),
            scratch: vec![0.0; alive.len()],
            banked: dot(chain.initial.iter().copied().filter(leaked), reward),
            early: 0.0,
            alive,
        })
    }

    fn at_start(&self, values: &[f64]) -> f64 {
        dot(self.initial.iter().copied(), values)
    }

    /// The least and the greatest ratio of the `values` to the chance of being alive, times `unit`. It is at most 1.
    fn ratios(&self, values: &[f64], unit: f64, rounding: f64) -> [f64; 2] {
        let alive = values.iter().zip(&self.alive).filter(|(_, alive)| **alive > 0.0);
        let ratios = alive.map(|(value, alive)| unit * value / alive);
        let [low, high] = ratios.fold([1.0f64, 0.0], |[low, high], ratio| [low.min(ratio), high.max(ratio)]);
        [low * (1.0 - rounding), (high * (1.0 + rounding) + UNDERFLOW * 1e-30).min(1.0)]
    }
}

impl Outlook for Decay<'_> {
    const SWEEPS: f64 = 4.0;

    fn jump(&mut self, matrix: &UniformisedChain) {
        self.early += self.banked + self.at_start(&self.reward_alive);
        self.banked += self.at_start(&self.leak_reward) / matrix.rate;
        for values in [&mut self.alive, &mut self.reward_alive, &mut self.leak, &mut self.leak_reward] {
            matrix.backwards(values, &mut self.scratch);
        }
    }

    fn bounds(&self, matrix: &UniformisedChain, jumps: f64, rounding: f64) -> [f64; 2] {
        let tick = matrix.rate.recip();
        let ticks = matrix.rate * self.question.time;
        let [least_hazard, most_hazard] = self.ratios(&self.leak, tick, rounding);
        let earnings = self.ratios(&self.leak_reward, tick, rounding);
        let rewards = self.ratios(&self.reward_alive, 1.0, rounding);
        // The closed forms take in the runs with fewer than `k` jumps, which a great hazard would give weight.
        let slow = jumps.recip();
        let shortest = if most_hazard <= slow { Survival::new(most_hazard, jumps, ticks) } else { Survival::default() };
        let survivals = [shortest, Survival::new(least_hazard.min(slow), jumps, ticks)];
        let alive = self.at_start(&self.alive);
        [0, 1].map(|end| {
            let Survival { at_end, sum, double_sum } = survivals[end];
            if self.question.cumulative {
                let later = self.banked * (ticks - jumps) + alive * (earnings[end] * double_sum + rewards[end] * sum);
                ((self.early + later) * tick).min(self.question.time)
            } else {
                (self.banked + alive * (earnings[end] * sum + rewards[end] * at_end)).min(1.0)
            }
        })
    }
}

/// Means over the number of jumps that are still to come, of the chance to outlast them.
#[derive(Clone, Copy, Default)]
struct Survival {
    at_end: f64,
    /// Added up over all fewer jumps, and that added up again.
    sum: f64,
    double_sum: f64,
}

impl Survival {
    /// With this `hazard` at each jump, after `done` of a Poisson number whose mean is `ticks`.
    fn new(hazard: f64, done: f64, ticks: f64) -> Self {
        // The terms of `-ln(1 - h) = h + h² × log_rest` and of `exp(-y) = 1 - y + y² × exp_rest` that would cancel.
        let log_rest = (2..24).rev().fold(0.0, |sum, power| f64::from(power).recip() + hazard * sum);
        let span = ticks - done - done * hazard * log_rest;
        let exponent = hazard * span;
        if exponent > 1.0 {
            let sum = -(-exponent).exp_m1() / hazard;
            return Self { at_end: (-exponent).exp(), sum, double_sum: (ticks - done - sum) / hazard };
        }
        let exp_rest = (2..24).rev().fold(0.0, |sum, order| (1.0 - exponent * sum) / f64::from(order));
        Self {
            at_end: (-exponent).exp(),
            sum: span * (1.0 - exponent * exp_rest),
            double_sum: done * log_rest + span * span * exp_rest,
        }
    }
}
