//! Measures with a bound on the number of steps, by backward induction (Hansson and Jonsson, 1994).
//!
//! The system [has its ticks](Lts::with_ticks). So the row of a stable node is the distribution of one step, and an
//! immediate node leads only to stable ones.

use super::{Enclosure, read_all};
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::lts::Lts;
use crate::monitor::Monitor;
use crate::question::BasicKind;
use crate::solve::accuracy::{Approximation, Found, NEGLIGIBLE};
use crate::solve::automaton::Automaton;
use crate::solve::matrix::{indicator, largest_magnitude};
use crate::solve::{Measure, Scheduler};

/// From the start of the system.
pub fn after_steps(lts: &Lts, measure: Measure, scheduler: Scheduler, monitor: &dyn Monitor) -> Result<Found> {
    let bounds = enclose(lts, measure, scheduler, monitor)?;
    let starts: Vec<_> = lts.support(lts.initial).map(|(state, p)| (bounds[state.index()], p)).collect();
    let hull = starts.iter().fold(Enclosure::EMPTY, |hull, start| hull.hull(start.0));
    if hull.low == hull.high {
        return Ok(Approximation::exact(hull.low).into());
    }
    let mean = |end: fn(&Enclosure) -> f64| starts.iter().map(|(known, p)| p * end(known)).sum::<f64>();
    let rounding = (starts.len() + 4) as f64 * f64::EPSILON * mean(|it| it.low.abs().max(it.high.abs()));
    Ok(Approximation::between(mean(|it| it.low), mean(|it| it.high)).widened(rounding).into())
}

/// By state.
pub fn enclose(lts: &Lts, measure: Measure, scheduler: Scheduler, monitor: &dyn Monitor) -> Result<Vec<Enclosure>> {
    let (automaton, states) = read_all(lts, measure, scheduler, monitor)?;
    if automaton.observed.iter().flatten().any(|value| !value.is_finite()) {
        return Err(Error::input("the measure's expression is not finite in a state that can be reached"));
    }
    let mut induction = Induction {
        automaton: &automaton,
        last: vec![0.0; automaton.stable],
        earning: &[],
        stops: vec![false; automaton.stable],
        steps: measure.time_bound().unwrap_or_default(),
        is_min: scheduler == Scheduler::Min,
        monitor,
    };
    match measure {
        BasicKind::Reach(goal, _) => {
            induction.stops = automaton.holds(goal);
            induction.last = indicator(&induction.stops[..automaton.stable]);
        }
        BasicKind::At(_, e) => induction.last.clone_from(&automaton.observed[e]),
        BasicKind::Integral(_, e) => induction.earning = &automaton.observed[e],
        _ => induction.earning = &automaton.counts[0],
    }
    let mut bounds = vec![Enclosure::ANY; states.len()];
    states.iter().zip(induction.enclosures()?).for_each(|(state, known)| bounds[state.index()] = known);
    Ok(bounds)
}

struct Induction<'a> {
    automaton: &'a Automaton,
    /// The value of each stable node once no step is left.
    last: Vec<f64>,
    /// What each of the first rows earns.
    earning: &'a [f64],
    /// The nodes that the system stays in.
    stops: Vec<bool>,
    steps: f64,
    is_min: bool,
    monitor: &'a dyn Monitor,
}

impl Induction<'_> {
    /// By stable node. Whether a value is 0, and whether a probability is 1, is exact.
    fn enclosures(mut self) -> Result<Vec<Enclosure>> {
        let values = self.values()?;
        let rounding =
            ((self.steps + 1.0) * (4 * self.automaton.moves.rows.longest_row() + 12) as f64 * f64::EPSILON).exp_m1();
        let greatest = largest_magnitude(&self.last) + self.steps * largest_magnitude(self.earning);
        let has_losses = self.has_losses();
        let around = |value: f64| {
            let error = rounding * if has_losses { greatest } else { value } + 2.0 * (self.steps + 1.0) * NEGLIGIBLE;
            match value {
                0.0 if !has_losses => Enclosure::exactly(0.0),
                _ if self.steps == 0.0 => Enclosure::exactly(value),
                _ if has_losses => Enclosure::around(Approximation { value, error }),
                _ => Enclosure { is_above_zero: true, ..Enclosure::between((value - error).max(0.0), value + error) },
            }
        };
        let mut known: Vec<Enclosure> = values.into_iter().map(around).collect();
        let is_a_probability = self.earning.is_empty() && !has_losses && greatest <= 1.0;
        if is_a_probability && known.iter().zip(&self.stops).any(|(it, stops)| it.high >= 1.0 && !stops) {
            self.last.iter_mut().for_each(|value| *value = 1.0 - *value);
            self.is_min = !self.is_min;
            for (known, lack) in known.iter_mut().zip(self.values()?) {
                known.is_below_one = lack > 0.0;
                known.narrow(if lack > 0.0 { Enclosure::between(0.0, 1.0) } else { Enclosure::exactly(1.0) });
            }
        } else {
            let stopped = known.iter_mut().zip(&self.last).zip(&self.stops).filter(|(_, stops)| **stops);
            stopped.for_each(|((known, &value), _)| *known = Enclosure::exactly(value));
        }
        Ok(known)
    }

    fn has_losses(&self) -> bool {
        self.last.iter().chain(self.earning).any(|&value| value < 0.0)
    }

    fn values(&self) -> Result<Vec<f64>> {
        let Automaton { moves, stable, .. } = self.automaton;
        let work = (moves.rows.entry_count() + moves.node_count() + 10) as f64;
        let floor = if self.has_losses() { f64::NEG_INFINITY } else { NEGLIGIBLE };
        let earned = |row: usize| self.earning.get(row).copied().unwrap_or(0.0);
        // Underflow must not make a value 0.
        let mean = |row: usize, values: &[f64]| match moves.rows.row_times(row, values) {
            mean if mean < floor && moves.rows.columns(row).iter().any(|&next| values[next as usize] > 0.0) => floor,
            mean => mean,
        };
        let best = if self.is_min { f64::min } else { f64::max };
        let mut values = self.last.clone();
        values.resize(moves.node_count(), 0.0);
        let mut earlier = values.clone();
        for step in 0..self.steps as u64 {
            if step as f64 * work > limits::SOLVER_WORK / 10.0 {
                return Err(Error::limit(format!("only {step} of its {} steps can be followed", self.steps)));
            }
            self.monitor.tick("steps", step, Some(self.steps as u64))?;
            for node in self.automaton.immediate_nodes() {
                let offers = moves.rows_of(node).map(|row| mean(row, &values) + earned(row));
                values[node] = offers.reduce(best).unwrap_or_default();
            }
            for (node, value) in earlier[..*stable].iter_mut().enumerate() {
                let stays = self.stops[node] || moves.rows.columns(node).is_empty();
                *value = if stays { values[node] } else { mean(node, &values) } + earned(node);
            }
            std::mem::swap(&mut values, &mut earlier);
            if values[..*stable] == earlier[..*stable] {
                break;
            }
        }
        values.truncate(*stable);
        Ok(values)
    }
}
