//! The greatest value of a measure with a time bound. The best choice can depend on the time that is left.
//!
//! After uniformisation, a scheduler that counts the jumps gives a lower bound, and one that is told their number
//! in advance an upper one (Butkova, Hatefi, Hermanns and Krčál, 2015). These often meet. Where they do not,
//! `switching` finds the times at which the best choice changes.

use super::bellman::{Bellman, Choices};
use super::switching;
use crate::diagnostic::Result;
use crate::limits;
use crate::solve::accuracy::{Approximation, Found, PRECISION, SolverEffort, constant};
use crate::solve::automaton::Automaton;
use crate::solve::transient::{PoissonWeights, Question};

/// Whether so many jumps of the fastest node can be followed.
pub fn is_affordable(automaton: &Automaton, jumps: f64) -> bool {
    2.0 * jumps <= (limits::SOLVER_WORK / Bellman::work_of_a_jump(automaton)).min(limits::UNIFORMISATION_JUMPS)
}

/// The system stays in the stable nodes that `stop`.
pub fn maximum(automaton: &Automaton, stop: &[bool], question: &Question, effort: SolverEffort) -> Result<Found> {
    if let Some(value) = constant(question.reward.iter().copied()) {
        return Ok(Approximation::product(value, question.span()).into());
    }
    let mut bellman = Bellman::new(automaton, stop, question, effort.monitor);
    let assurance = bellman.decisions.assurance();
    let expected_jumps = bellman.rate * question.time;
    if expected_jumps == 0.0 {
        let value = bellman.at_start(&mut bellman.rewards(question.span()))?;
        return Ok(Found { approximation: bellman.between(value, value, bellman.rounding), assurance });
    }
    if !is_affordable(automaton, expected_jumps) {
        return Ok(Approximation::UNKNOWN.into());
    }
    let floor = question.floor();
    let aim = effort.aim.max(PRECISION / 20.0);
    let mut best = by_counting_jumps(&mut bellman, floor)?;
    for tolerance in [aim / 30.0, aim / 3e3, aim / 3e5] {
        if best.is_within(aim, floor) {
            break;
        }
        let size = best.value.abs();
        let scale = (size - best.error).max(1e-3 * size).max(floor);
        let Some(found) = switching::bounds(&mut bellman, tolerance, scale)? else { break };
        best = best.or_closer(found);
    }
    Ok(Found { approximation: best, assurance })
}

fn by_counting_jumps(bellman: &mut Bellman, floor: f64) -> Result<Approximation> {
    let Question { time, cumulative, .. } = *bellman.question;
    let weights = PoissonWeights::new(bellman.rate * time);
    let mut values = bellman.rewards(1.0);
    let mut earlier = bellman.rewards(0.0);
    let mut upper = 0.0;
    let mut last = 0;
    loop {
        if weights.exactly(last) > 0.0 {
            let stay = if cumulative { time / (last + 1) as f64 } else { 1.0 };
            upper += weights.exactly(last) * stay * bellman.at_start(&mut values)?;
        }
        if weights.more_than(last) * bellman.greatest <= (1e-13 * upper.abs()).max(1e-3 * floor) {
            break;
        }
        bellman.jump(&mut values, Choices::Best, cumulative.into(), &mut earlier)?;
        std::mem::swap(&mut values, &mut earlier);
        last += 1;
    }
    values.fill(0.0);
    for jumps in (0..=last).rev() {
        let weight = if cumulative { weights.more_than(jumps) / bellman.rate } else { weights.exactly(jumps) };
        bellman.jump(&mut values, Choices::Best, weight, &mut earlier)?;
        std::mem::swap(&mut values, &mut earlier);
    }
    let lower = bellman.at_start(&mut values)?;
    let rounding = (last + 2) as f64 * bellman.rounding + (2 * weights.count()) as f64 * f64::EPSILON;
    Ok(bellman.between(lower, upper, rounding).widened(weights.more_than(last) * bellman.greatest))
}
