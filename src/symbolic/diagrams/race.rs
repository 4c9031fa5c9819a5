//! Finding an order of the variables in which saturation ends soon, by trying.
//!
//! The orders take turns, each with more work than in the round before. If none wins early and the system starts with
//! many tokens, the best order for a *miniature* with few is searched for, and gets the largest share from then on.

use rand::{RngExt, SeedableRng};

use super::order::orders;
use super::{Diagrams, Halt, Level, Outcome, Placement, Set, Term, Terms};
use crate::monitor::Monitor;
use crate::random::Rng;

/// The work of the first turn, and that of the last one before a miniature is tried.
const FIRST_TURN: u64 = 1 << 18;
const EARLY_TURN: u64 = 1 << 22;
/// The work that one miniature may take, and that all together may.
const MINIATURE: u64 = 1 << 18;
const MINIATURES: u64 = 1 << 26;

/// Relations, and the states from which they start.
pub struct Problem<'p, 'a> {
    pub terms: &'p Terms<'a>,
    pub events: &'p [Term],
    /// For each event, the levels that should lie close together.
    pub supports: &'p [Vec<Level>],
    pub starts: &'p [Vec<f64>],
    /// By level, from 1: whether it is a whole number, which may count tokens.
    pub are_counts: &'p [bool],
    pub most_values: usize,
    pub monitor: &'a dyn Monitor,
}

/// The problem in one order.
pub struct Entrant<'a> {
    pub diagrams: Diagrams<'a>,
    pub placement: Placement,
    pub start: Set,
}

impl<'a> Problem<'_, 'a> {
    /// The winner, with the states that can be reached. A level that grows is given in the order of the problem.
    pub fn race(&self) -> Outcome<(Entrant<'a>, Set)> {
        let orders = orders(self.terms.variables.len(), self.supports);
        let mut entrants: Vec<Entrant> = Vec::new();
        let mut has_a_favourite = false;
        let mut turn = FIRST_TURN.max(200 * self.events.len() as u64);
        loop {
            for place in 0..orders.len().max(entrants.len()) {
                if place == entrants.len() {
                    entrants.push(self.entrant(orders[place].clone(), self.starts)?);
                }
                let entrant = &mut entrants[place];
                entrant.diagrams.allowance = if has_a_favourite && place > 0 { turn / 16 } else { turn };
                match entrant.diagrams.reachable(entrant.start) {
                    Ok(reachable) => {
                        entrant.diagrams.allowance = u64::MAX;
                        return Ok((entrants.swap_remove(place), reachable));
                    }
                    Err(Halt::Paused) => {}
                    Err(halt) => return Err(entrant.restored(halt)),
                }
            }
            if (EARLY_TURN..2 * EARLY_TURN).contains(&turn)
                && let Some(order) = self.best_for_a_miniature(&orders)?
            {
                entrants.insert(0, self.entrant(order, self.starts)?);
                has_a_favourite = true;
            }
            turn = turn.saturating_mul(2);
        }
    }

    fn entrant(&self, order: Vec<Level>, starts: &[Vec<f64>]) -> Outcome<Entrant<'a>> {
        let mut placement = Placement::new(order);
        let mut terms = Terms::new(placement.arranged(&self.terms.variables), self.terms.functions);
        let events: Vec<Term> = self.events.iter().map(|&it| placement.import(it, self.terms, &mut terms)).collect();
        let diagrams = Diagrams::new(terms, &events, self.most_values, self.monitor);
        let mut entrant = Entrant { diagrams, placement, start: Set::EMPTY };
        for start in starts {
            let state = entrant.diagrams.singleton(&entrant.placement.arranged(start));
            let state = state.map_err(|halt| entrant.restored(halt))?;
            entrant.start = entrant.diagrams.forest.union(entrant.start, state);
        }
        Ok(entrant)
    }

    /// The work that saturation takes from a state, or else more than the `allowance`.
    fn cost(&self, order: &[Level], start: &[f64], allowance: u64) -> Outcome<u64> {
        self.monitor.check()?;
        let Entrant { mut diagrams, start, .. } = self.entrant(order.to_vec(), &[start.to_vec()])?;
        diagrams.allowance = allowance;
        match diagrams.reachable(start) {
            Ok(_) => Ok(diagrams.forest.work),
            Err(Halt::Error(error)) => Err(error.into()),
            Err(_) => Ok(allowance + 1),
        }
    }

    /// The first state with at most so many of each count, in about their true proportions.
    fn miniature(&self, most: f64) -> Option<Vec<f64>> {
        let values = || self.starts[0].iter().copied().zip(self.are_counts.iter().copied());
        let largest = values().filter(|value| value.1).map(|value| value.0).fold(0.0, f64::max);
        let scaled = |(value, is_a_count)| if is_a_count { f64::ceil(value * most / largest) } else { value };
        (2.0 * most <= largest).then(|| values().map(scaled).collect())
    }

    /// It takes the largest miniature that is quickly done, and moves some variables at a time while that does not hurt.
    fn best_for_a_miniature(&self, orders: &[Vec<Level>]) -> Outcome<Option<Vec<Level>>> {
        let mut chosen = None;
        for start in [2.0, 3.0, 4.0, 6.0, 8.0, 12.0].into_iter().map_while(|most| self.miniature(most)) {
            let allowance = if chosen.is_none() { 8 * MINIATURE } else { MINIATURE };
            let costs = orders.iter().map(|order| Ok((self.cost(order, &start, allowance)?, order.clone())));
            match costs.collect::<Outcome<Vec<_>>>()?.into_iter().min() {
                Some(best) if best.0 <= allowance => chosen = Some((start, best)),
                _ => break,
            }
        }
        let Some((start, (mut least, mut best))) = chosen else { return Ok(None) };
        let mut rng = Rng::seed_from_u64(0);
        let mut spent = 0;
        while spent < MINIATURES {
            let [a, b] = [0; 2].map(|_| rng.random_range(1..=best.len() as Level));
            let span = a.min(b)..a.max(b) + 1;
            let length = span.len() as Level;
            let shift = match rng.random_range(0..4) {
                0 => None,
                1 => Some(rng.random_range(0..length)),
                _ => Some(if a < b { 1 } else { length - 1 }),
            };
            let moved = |&level: &Level| match shift {
                _ if !span.contains(&level) => level,
                None => a + b - level,
                Some(shift) => span.start + (level - span.start + shift) % length,
            };
            let order: Vec<Level> = best.iter().map(moved).collect();
            let cost = self.cost(&order, &start, least)?;
            spent += cost + 200 * self.events.len() as u64;
            if cost <= least {
                (least, best) = (cost, order);
            }
        }
        Ok(Some(best))
    }
}

impl Entrant<'_> {
    /// With the levels of the problem.
    pub fn restored(&self, halt: Halt) -> Halt {
        let own =
            |level| self.placement.levels.iter().position(|&it| it == level).map_or(1, |place| place as Level + 1);
        match halt {
            Halt::Grows(level) => Halt::Grows(own(level)),
            Halt::Error(error) if error.kind() == crate::diagnostic::ErrorKind::Limit => {
                let (level, values) = self.diagrams.widest();
                Halt::Crowded(error, own(level), values)
            }
            other => other,
        }
    }
}
