//! Measures with a time bound, by uniformisation backwards.

use super::{Enclosure, Sweeps};
use crate::diagnostic::Result;
use crate::solve::Scheduler;
use crate::solve::accuracy::has_both_signs;
use crate::solve::matrix::largest_magnitude;
use crate::solve::transient::{PoissonWeights, Question};

impl Sweeps<'_> {
    /// The expected `reward` at a time, if the system stays in the nodes that `stop`.
    pub(super) fn at(&mut self, reward: &[f64], stops: &[bool], time: f64) -> Result<()> {
        let own = |node: usize| reward.get(node).map_or(Enclosure::EMPTY, |&value| Enclosure::exactly(value));
        let ends: Vec<bool> = (0..stops.len()).map(|node| stops[node] || time == 0.0 && node < reward.len()).collect();
        self.spread(&self.components(&ends), &ends, own);
        let [least, most] = [f64::min, f64::max].map(|pick| reward.iter().copied().fold(0.0, pick));
        if self.has_choices() {
            // A stable node that can be reached at all can be reached before the time, and kept until then.
            let is_min = self.scheduler == Scheduler::Min;
            for (end, is_min) in
                [(least >= 0.0).then_some((0.0, is_min)), (most <= 1.0).then_some((1.0, !is_min))].into_iter().flatten()
            {
                let differs: Vec<bool> =
                    (0..ends.len()).map(|node| reward.get(node).is_some_and(|&it| it != end)).collect();
                let certainties = self.certainties(&differs, &ends, is_min)?;
                for (known, certainty) in self.known.iter_mut().zip(certainties) {
                    match certainty {
                        Some(false) => _ = known.narrow(Enclosure::exactly(end)),
                        _ if end == 0.0 => known.is_above_zero = true,
                        _ => known.is_below_one = true,
                    }
                }
            }
        } else {
            self.note_strict_bounds(least, most);
        }
        self.uniformise(Question { reward, time, cumulative: false }, stops)
    }

    /// For a chain. The `reward` is given for each node, or only for the stable ones.
    pub(super) fn integral(&mut self, reward: &[f64], time: f64) -> Result<()> {
        let nowhere = vec![false; self.states.len()];
        if time == 0.0 {
            return Ok(());
        }
        let own = |node: usize| Enclosure::exactly(reward.get(node).copied().unwrap_or(0.0));
        self.spread(&self.components(&nowhere), &nowhere, own);
        for known in &mut self.known {
            let is_above_zero = known.low >= 0.0 && known.high > 0.0;
            let [low, high] =
                [known.low.min(0.0), known.high.max(0.0)].map(|it| if it == 0.0 { 0.0 } else { it * f64::INFINITY });
            *known = Enclosure { is_above_zero, ..Enclosure::between(low, high) };
        }
        self.uniformise(Question { reward, time, cumulative: true }, &nowhere)
    }

    /// A scheduler that counts the jumps and one that is told their number enclose the best one, as in `optimal::timed`.
    fn uniformise(&mut self, question: Question, stops: &[bool]) -> Result<()> {
        let Question { reward, time, cumulative } = question;
        let automaton = self.automaton;
        let rows = &automaton.moves.rows;
        let exit_rate = |node: usize| if stops[node] { 0.0 } else { rows.row(node).map(|entry| entry.1).sum() };
        let exit_rates: Vec<f64> = (0..automaton.stable).map(exit_rate).collect();
        // With room to spare, so that no digits cancel in the rate of staying.
        let rate = 1.25 * largest_magnitude(&exit_rates).max(1.0 / time.max(1.0));
        if rate * time >= self.affordable_sweeps().min(1e8) {
            return Ok(());
        }
        let immediates = self.immediates()?;
        // What the immediate nodes count at once, and what each stable one earns with that of its successors.
        let mut at_once = vec![0.0; self.states.len()];
        let mut in_loops = self.settle(&immediates, &mut at_once, |row| reward.get(row).copied().unwrap_or(0.0));
        if in_loops > 0.0 {
            return Ok(());
        }
        let reward: Vec<f64> =
            (0..automaton.stable).map(|node| reward[node] + rows.row_times(node, &at_once)).collect();
        // One more jump at the start, and a share of the reward if there is none.
        let mut jump = |values: &[f64], share: f64, earlier: &mut Vec<f64>| {
            for (node, &exit_rate) in exit_rates.iter().enumerate() {
                let onward = if stops[node] { 0.0 } else { rows.row_times(node, values) };
                earlier[node] = (onward + (rate - exit_rate) * values[node]) / rate + share * reward[node];
            }
            in_loops += self.settle(&immediates, earlier, |_| 0.0);
            self.monitor.check()
        };
        let weights = PoissonWeights::new(rate * time);
        let last = (0..).find(|&jumps| weights.more_than(jumps) == 0.0).unwrap_or_default();
        let [mut values, mut earlier] = [0; 2].map(|_| vec![0.0; self.states.len()]);
        let mut told = at_once;
        for jumps in 0..=last {
            jump(&values, f64::from(jumps == 0), &mut earlier)?;
            std::mem::swap(&mut values, &mut earlier);
            let weight = if cumulative { weights.more_than(jumps) / rate } else { weights.exactly(jumps) };
            told.iter_mut().zip(&values).for_each(|(sum, value)| *sum += weight * value);
        }
        values = if self.has_choices() { vec![0.0; told.len()] } else { told.clone() };
        for jumps in (0..=last).rev().filter(|_| self.has_choices()) {
            jump(&values, weights.exactly(jumps), &mut earlier)?;
            std::mem::swap(&mut values, &mut earlier);
        }
        let of_a_jump = 8 * (rows.longest_row() + 2) + 2 * immediates.roundings;
        let rounding = (((last + 3) * of_a_jump + 4 * weights.count()) as f64 * f64::EPSILON).exp_m1();
        let greatest = largest_magnitude(&reward) * question.span();
        let cancelling = if has_both_signs(&reward) { greatest } else { 0.0 };
        let lost = 2.0 * in_loops * question.span() + 1e-270 * greatest + f64::MIN_POSITIVE;
        for (known, (told, counted)) in self.known.iter_mut().zip(told.into_iter().zip(values)) {
            let error = rounding * told.abs().max(counted.abs()).max(cancelling) + lost;
            known.narrow(Enclosure::between(told.min(counted) - error, told.max(counted) + error));
        }
        Ok(())
    }
}
