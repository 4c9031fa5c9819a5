//! Proving that no scheduler does better than the one that policy iteration has found.
//!
//! Policy iteration cannot see an advantage that is smaller than rounding, but a scheduler can repeat one until it
//! counts. For any gain `g` and bias `h`, call `reward − g·per + Qh` the *advantage* of a row. With the advantages as
//! rewards, every scheduler's ratio is its old one less `g`. They are computed in twice the precision and optimised in
//! their turn, as in iterative refinement. A gain and bias that leave no row a positive advantage are the proof
//! (Odoni, 1969). To make room for their own rounding, they are found for slightly greater rewards.

use super::policy::{Optimum, PolicyEvaluation, Ratio, undecided};
use crate::diagnostic::Result;
use crate::solve::accuracy::{Approximation, Assurance, Found, SolverEffort};
use crate::solve::compensated::{CompensatedSum, two_sum};
use crate::solve::moves::Policy;

/// Better policies that the advantages may bring up, one after another.
const REFINEMENTS: usize = 8;
/// Tries at a proof, each with more room.
const TRIES: usize = 6;

/// Of a `ratio` without idle loops.
pub fn maximum(ratio: Ratio, effort: SolverEffort) -> Result<Found> {
    let mut policy = ratio.first_policy();
    let mut refinements = 0;
    loop {
        let best = match ratio.optimise(&ratio.reward, &mut policy, effort)? {
            Optimum::Settled(evaluation) => evaluation,
            Optimum::Timeless(class) => return endless(&ratio, &policy, &class),
        };
        let gain = best.gain;
        if ratio.reward.iter().zip(&ratio.per).all(|(reward, per)| *reward <= gain.value * per) {
            return Ok(gain.into());
        }
        let advantages = advantages(&ratio, &ratio.reward, &best);
        let before = policy.clone();
        let refined = match ratio.optimise(&advantages, &mut policy, effort)? {
            Optimum::Settled(evaluation) => evaluation,
            Optimum::Timeless(class) => return endless(&ratio, &policy, &class),
        };
        let is_better = refined.gain.value - refined.gain.error > 2.0 * gain.error + f64::EPSILON * gain.value.abs();
        if is_better && policy != before && refinements < REFINEMENTS {
            refinements += 1;
            continue;
        }
        let guess = refined.gain.value + refined.gain.error;
        let proved = upper_bound(&ratio, &advantages, refined, policy, effort)?;
        let approximation = Approximation { error: gain.error.max(proved.unwrap_or(guess)), ..gain };
        return Ok(Found { approximation, assurance: proved.map_or(Assurance::Estimate, |_| Assurance::Bound) });
    }
}

/// The ratio of a policy under which the divisor stands still.
fn endless(ratio: &Ratio, policy: &Policy, class: &[u32]) -> Result<Found> {
    let earns = class.iter().any(|&node| ratio.reward[policy[node as usize]] > 0.0);
    if earns { Ok(Approximation::exact(f64::INFINITY).into()) } else { Err(undecided()) }
}

/// For each row, its advantage or slightly more.
fn advantages(ratio: &Ratio, reward: &[f64], known: &PolicyEvaluation) -> Vec<f64> {
    let PolicyEvaluation { gain, bias, .. } = known;
    let advantage = |node: usize, row: usize| {
        let mut sum = CompensatedSum::default();
        sum.add(reward[row]);
        sum.add_product(-gain.value, ratio.per[row]);
        let mut size = reward[row].abs() + gain.value.abs() * ratio.per[row];
        for (next, rate) in ratio.moves.rows.row(row) {
            let (rise, lacking) = two_sum(bias[next as usize], -bias[node]);
            sum.add_product(rate, rise);
            sum.add(rate * lacking);
            size += rate * rise.abs();
        }
        let terms = 2 * ratio.moves.rows.columns(row).len() + 2;
        sum.total() + f64::EPSILON * sum.total().abs() + (terms as f64 * f64::EPSILON).powi(2) * size
    };
    rows(ratio).map(|(node, row)| advantage(node, row)).collect()
}

/// Each row, after its node.
fn rows(ratio: &Ratio) -> impl Iterator<Item = (usize, usize)> {
    (0..ratio.moves.node_count()).flat_map(|node| ratio.moves.rows_of(node).map(move |row| (node, row)))
}

/// A ratio that no scheduler exceeds for this `reward`, whose best `policy` is `known` up to rounding.
fn upper_bound(
    ratio: &Ratio,
    reward: &[f64],
    mut known: PolicyEvaluation,
    mut policy: Policy,
    effort: SolverEffort,
) -> Result<Option<f64>> {
    let mut raised = reward.to_vec();
    for _ in 0..TRIES {
        let left = advantages(ratio, reward, &known);
        if left.iter().all(|&advantage| advantage <= 0.0) {
            return Ok(Some(known.gain.value));
        }
        for (node, row) in rows(ratio) {
            let own = f64::EPSILON * (reward[row].abs() + known.gain.value.abs() * ratio.per[row]);
            raised[row] += 4.0 * (left[row].max(0.0) + own + known.margin(node, ratio.moves.rows.row(row)));
        }
        match ratio.optimise(&raised, &mut policy, effort)? {
            Optimum::Settled(evaluation) => known = evaluation,
            Optimum::Timeless(_) => break,
        }
    }
    Ok(None)
}
