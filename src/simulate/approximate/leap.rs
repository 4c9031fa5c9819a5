//! Tau-leaping.
//!
//! The length of a leap and the *critical* reactions, which are taken one by one, are chosen after Cao, Gillespie and
//! Petzold, "Efficient step size selection for the tau-leaping simulation method" (2006). A leap is made in two halves,
//! the second of which corrects the first: Anderson and Koyama, "Weak error analysis of numerical methods for stochastic
//! models of population processes" (2012). So means and variances are right to second order.

use rand::RngExt;
use rand_distr::{Distribution, Exp1, Poisson};

use super::Amounts;
use super::reactions::{Reaction, Reactions};
use crate::diagnostic::Result;
use crate::limits;
use crate::model::too_many_copies;
use crate::random::Rng;

/// An amount that some rate reads may change by about this share of its room in a leap, …
const CHANGE: f64 = 0.03;
/// … and this share of it may be used up, even if as much is made.
const TURNOVER: f64 = 0.15;
/// A reaction is critical if so many of its events would take up that room.
const CRITICAL: f64 = 10.0;
/// A leap of fewer events does not pay. So many are then taken singly before the next try.
const FEW_EVENTS: f64 = 10.0;
const SINGLE_EVENTS: u32 = 30;

#[derive(Default)]
pub struct Leaper {
    rates: Vec<f64>,
    midway: Vec<f64>,
    is_critical: Vec<bool>,
    /// For each amount: the mean and the variance of its change in unit time, and how fast it is used up.
    flows: Vec<[f64; 3]>,
    /// See [`Reactions::rooms`].
    rooms: Vec<f64>,
    next: Vec<f64>,
    /// The integral of the critical rates that is left until one of them wins.
    hazard: f64,
    singles: u32,
}

impl Leaper {
    pub fn new(reactions: &Reactions) -> Self {
        let (is_critical, flows) = (vec![true; reactions.table.len()], vec![[0.0; 3]; reactions.is_read.len()]);
        Self { is_critical, flows, ..Self::default() }
    }

    pub fn restart(&mut self, rng: &mut Rng) {
        (self.hazard, self.singles) = (Exp1.sample(rng), 0);
    }

    /// Takes one leap, or at most one event.
    pub fn step(&mut self, reactions: &mut Reactions, state: &mut Amounts, until: f64) -> Result<()> {
        reactions.rates(&state.amounts, [state.time; 2], &mut self.rates)?;
        let mut longest = if self.singles == 0 { self.plan(reactions, &state.amounts) } else { f64::INFINITY };
        self.singles = self.singles.saturating_sub(1);
        let critical = self.critical_rate(&self.rates);
        let wait = self.hazard / critical;
        longest = longest.min(wait).min(until - state.time);
        let mut length = reactions.longest_step(&state.amounts, state.time, longest, [CHANGE, 1e-4])?;
        let is_single = !self.is_critical.contains(&false);
        if !is_single {
            while !self.leap(reactions, state, length)? {
                length /= 2.0;
            }
        } else if reactions.follows_time() {
            reactions.rates(&state.amounts, [state.time + length / 2.0; 2], &mut self.midway)?;
        }
        let is_same = is_single && !reactions.follows_time();
        self.hazard -= length * if is_same { critical } else { self.critical_rate(&self.midway) };
        state.time = if length >= until - state.time { until } else { (state.time + length).max(state.time.next_up()) };
        if length >= wait || self.hazard <= 0.0 {
            if !is_same {
                reactions.rates(&state.amounts, [state.time.next_down().max(0.0); 2], &mut self.rates)?;
            }
            self.take_critical(&reactions.table, state);
        }
        if state.amounts.iter().any(|&amount| amount > limits::POPULATION as f64) {
            Err(too_many_copies())
        } else {
            Ok(())
        }
    }

    fn critical_rate(&self, rates: &[f64]) -> f64 {
        rates.iter().zip(&self.is_critical).filter(|it| *it.1).fold(0.0, |sum, it| sum + it.0)
    }

    /// Picks the critical reactions, and gives the longest leap for the others.
    fn plan(&mut self, reactions: &mut Reactions, amounts: &[f64]) -> f64 {
        reactions.rooms(amounts, &mut self.rooms);
        let rooms = &self.rooms;
        self.flows.fill([0.0; 3]);
        for ((reaction, &rate), is_critical) in reactions.table.iter().zip(&self.rates).zip(&mut self.is_critical) {
            let is_scarce =
                |&(at, by): &(usize, f64)| (by < 0.0 || reactions.is_read[at]) && rooms[at] < CRITICAL * by.abs();
            *is_critical = reaction.changes.iter().any(is_scarce);
            for &(at, by) in reaction.changes.iter().filter(|_| !*is_critical) {
                let flow = &mut self.flows[at];
                *flow = [flow[0] + by * rate, flow[1] + by * by * rate, flow[2] - by.min(0.0) * rate];
            }
        }
        let limit = |at: usize| {
            let ([drift, variance, use_up], allowed) = (self.flows[at], (CHANGE * rooms[at]).max(1.0));
            (allowed / drift.abs()).min(allowed * allowed / variance).min(TURNOVER * rooms[at].max(1.0) / use_up)
        };
        let longest = (0..amounts.len()).filter(|&at| reactions.is_read[at]).map(limit).fold(f64::INFINITY, f64::min);
        let critical = self.critical_rate(&self.rates);
        if self.rates.iter().sum::<f64>() * longest.min(critical.recip()) >= FEW_EVENTS {
            return longest;
        }
        self.is_critical.fill(true);
        self.singles = SINGLE_EVENTS;
        f64::INFINITY
    }

    /// False, and nothing has happened, if an amount would have become negative.
    fn leap(&mut self, reactions: &mut Reactions, state: &mut Amounts, length: f64) -> Result<bool> {
        self.next.clone_from(&state.amounts);
        let mut events = 0.0;
        for is_second in [false, true] {
            if is_second {
                reactions.rates(&self.next, [state.time + length / 2.0; 2], &mut self.midway)?;
            }
            for (at, reaction) in reactions.table.iter().enumerate().filter(|(at, _)| !self.is_critical[*at]) {
                let mean =
                    length / 2.0 * if is_second { 2.0 * self.midway[at] - self.rates[at] } else { self.rates[at] };
                if mean > 0.0 {
                    let count: f64 = Poisson::new(mean).map_err(|_| too_many_copies())?.sample(&mut state.rng);
                    reaction.changes.iter().for_each(|&(at, by)| self.next[at] += by * count);
                    events += count;
                }
            }
            if self.next.iter().any(|&amount| amount < 0.0) {
                return Ok(false);
            }
        }
        std::mem::swap(&mut state.amounts, &mut self.next);
        state.events = state.events.saturating_add(events as u64);
        Ok(true)
    }

    fn take_critical(&mut self, table: &[Reaction], state: &mut Amounts) {
        let mut point = state.rng.random::<f64>() * self.critical_rate(&self.rates);
        let mut candidates = (0..table.len()).filter(|&at| self.is_critical[at]);
        let winner = candidates.find(|&at| {
            point -= self.rates[at];
            point < 0.0
        });
        if let Some(winner) = winner {
            table[winner].changes.iter().for_each(|&(at, by)| state.amounts[at] += by);
            state.events += 1;
        }
        self.hazard = Exp1.sample(&mut state.rng);
    }
}
