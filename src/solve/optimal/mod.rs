//! The least and the greatest value of a measure, over the schedulers that let time pass with probability 1.
//!
//! Everything is maximised: a minimum is the maximum for the negated reward, negated. The measures without a
//! time bound are reduced to end components and one ratio, as in Guck, Hatefi, Hermanns, Katoen and Timmer,
//! "Analysis of Timed and Long-Run Objectives for Markov Automata" (2014).

mod anderson;
mod bellman;
mod certificate;
mod decisions;
mod policy;
mod sweeps;
mod switching;
mod timed;

use policy::Ratio;
pub use timed::is_affordable;

use super::accuracy::{Approximation, Assurance, Found, SolverEffort, constant, has_both_signs};
use super::automaton::Automaton;
use super::chain::with_errors_of;
use super::matrix::{Matrix, SparseEntry, indicator, merge};
use super::moves::{Moves, SubMdp};
use super::transient::Question;
use crate::diagnostic::{Error, Result};
use crate::question::BasicKind;

/// Where no more than this is aimed at, as for a large system, value iteration is tried first.
const SWEPT_AIM: f64 = 1e-10;

/// `sign` is 1 for the maximum, and -1 for the minimum.
pub fn optimum(
    automaton: &Automaton,
    measure: BasicKind<usize, usize>,
    sign: f64,
    effort: SolverEffort,
) -> Result<Found> {
    let signed = |values: &[f64]| values.iter().map(|value| sign * value).collect::<Vec<_>>();
    let timed = |reward: &[f64], stop: &[bool], time, cumulative| {
        timed::maximum(automaton, stop, &Question { reward: &signed(reward), time, cumulative }, effort)
    };
    let total_to = |goal, reward: &[f64]| total_to(automaton, &automaton.holds(goal), &signed(reward), sign, effort);
    let nowhere = vec![false; automaton.stable];
    let greatest = match measure {
        BasicKind::Longrun(e) => long_run(automaton, &signed(&automaton.observed[e]), effort),
        BasicKind::Throughput(counter) => long_run(automaton, &signed(&automaton.counts[counter]), effort),
        BasicKind::At(time, e) => timed(&automaton.observed[e], &nowhere, time, false),
        BasicKind::Integral(time, e) => timed(&automaton.observed[e], &nowhere, time, true),
        BasicKind::Reach(e, Some(time)) => {
            let goal = automaton.holds(e);
            timed(&indicator(&goal[..automaton.stable]), &goal, time, false)
        }
        BasicKind::Reach(e, None) => reach(automaton, &automaton.holds(e), sign, effort),
        BasicKind::TimeTo(goal) => total_to(goal, &vec![1.0; automaton.stable]),
        BasicKind::IntegralTo(goal, e) => total_to(goal, &automaton.observed[e]).map(|found| {
            // The errors of the rates act on the gains and on the losses, of which only the difference is known.
            let is_bound = automaton.perturbation == 0.0 || !has_both_signs(&automaton.observed[e]);
            if is_bound || found.approximation.error == 0.0 {
                found
            } else {
                Found { assurance: Assurance::Estimate, ..found }
            }
        }),
        BasicKind::OccurrencesTo(goal, counter) => total_to(goal, &automaton.counts[counter]),
        BasicKind::Occurrences(time, counter) => match automaton.counts[counter].split_at(automaton.stable) {
            (counts, at_choices) if at_choices.iter().all(|&count| count == 0.0) => timed(counts, &nowhere, time, true),
            _ => {
                Err(Error::limit("`occurrences` cannot be optimised where an open choice leads to the action at once")
                    .note("`--scheduler uniform` has no such limit, and nor have `occurrences_to` and `throughput`"))
            }
        },
        BasicKind::Average(_) | BasicKind::Path(_) => unreachable!("the solver is not given these"),
    }?;
    let approximation = Approximation { value: sign * greatest.approximation.value, ..greatest.approximation };
    Ok(Found { approximation, ..greatest })
}

/// `reward` is given for each row, or only for those of the stable nodes.
fn long_run(automaton: &Automaton, reward: &[f64], effort: SolverEffort) -> Result<Found> {
    let mut inner = SubMdp::whole(&automaton.moves);
    let mut ends = vec![None; automaton.node_count()];
    let mut gains = Vec::new();
    let mut assurance = Assurance::Bound;
    for nodes in timed_end_components(automaton, &mut inner, effort)? {
        let gain = if let [only] = nodes[..] {
            Approximation::exact(reward[only as usize])
        } else {
            let mut ratio = Ratio { moves: Moves::new(Matrix::default()), reward: Vec::new(), per: Vec::new() };
            let place = |(node, weight): SparseEntry| (nodes.partition_point(|&other| other < node) as u32, weight);
            for &node in &nodes {
                for row in inner.rows_of(node as usize) {
                    ratio.moves.rows.push_row(automaton.moves.rows.row(row).map(place));
                    ratio.reward.push(reward.get(row).copied().unwrap_or(0.0));
                    ratio.per.push(f64::from(row < automaton.stable));
                }
                ratio.moves.end_node();
            }
            let found = certificate::maximum(ratio.without_idle_loops(effort.monitor)?, effort)?;
            assurance = assurance.max(found.assurance);
            found.approximation
        };
        if gain.value.is_infinite() {
            return Ok(gain.into());
        }
        nodes.iter().for_each(|&node| ends[node as usize] = Some(gain.value));
        gains.push(gain);
    }
    let best = best_end(automaton, &ends, |_| false, effort)?;
    Ok(Found { approximation: with_errors_of(&gains, best.approximation), assurance: assurance.max(best.assurance) })
}

fn reach(automaton: &Automaton, goal: &[bool], sign: f64, effort: SolverEffort) -> Result<Found> {
    let mut ends: Vec<Option<f64>> = goal.iter().map(|&goal| goal.then_some(sign)).collect();
    let mut before = SubMdp::new(&automaton.moves, |node| !goal[node]);
    for node in timed_end_components(automaton, &mut before, effort)?.into_iter().flatten() {
        ends[node as usize] = Some(0.0);
    }
    best_end(automaton, &ends, |node| goal[node], effort)
}

/// `reward` is given for each row, or only for those of the stable nodes.
fn total_to(automaton: &Automaton, goal: &[bool], reward: &[f64], sign: f64, effort: SolverEffort) -> Result<Found> {
    let mut allowed = SubMdp::new(&automaton.moves, |node| !goal[node]);
    let never = if sign > 0.0 {
        let mut lingering = vec![false; goal.len()];
        for node in timed_end_components(automaton, &mut allowed.clone(), effort)?.into_iter().flatten() {
            lingering[node as usize] = true;
        }
        reachable(automaton, &allowed).into_iter().any(|node| lingering[node])
    } else {
        !can_make_sure(automaton, &mut allowed, goal, effort)?
    };
    if never {
        return Ok(Approximation::exact(sign * f64::INFINITY).into());
    }
    let ends: Vec<Option<f64>> = goal.iter().map(|&goal| goal.then_some(0.0)).collect();
    best_total(automaton, &allowed, &ends, reward, effort)
}

/// The maximal end components in which time can pass. Stable nodes have the lowest numbers.
fn timed_end_components(automaton: &Automaton, rows: &mut SubMdp, effort: SolverEffort) -> Result<Vec<Vec<u32>>> {
    let mut components = rows.keep_end_components(effort.monitor)?;
    components.retain(|nodes| (nodes[0] as usize) < automaton.stable);
    Ok(components)
}

/// Whether some scheduler reaches the `targets` with probability 1. Only the rows of such schedulers are kept.
fn can_make_sure(automaton: &Automaton, rows: &mut SubMdp, targets: &[bool], effort: SolverEffort) -> Result<bool> {
    rows.keep_almost_sure_ways_to(targets, effort.monitor)?;
    let ways = rows.ways_to(targets);
    Ok(automaton.initial_nodes().all(|node| targets[node as usize] || ways[node as usize].is_some()))
}

fn reachable(automaton: &Automaton, rows: &SubMdp) -> Vec<usize> {
    let mut seen = vec![false; automaton.node_count()];
    let mut is_new = |node: &usize| !std::mem::replace(&mut seen[*node], true);
    let mut order: Vec<usize> = automaton.initial_nodes().map(|node| node as usize).filter(&mut is_new).collect();
    let mut next = 0;
    while let Some(&node) = order.get(next) {
        let successors = rows.rows_of(node).flat_map(|row| automaton.moves.rows.columns(row));
        order.extend(successors.map(|&node| node as usize).filter(&mut is_new));
        next += 1;
    }
    order
}

/// The greatest expected value, when a run may end at the nodes that have one, and must at those that `halt`.
fn best_end(
    automaton: &Automaton,
    ends: &[Option<f64>],
    halt: impl Fn(usize) -> bool,
    effort: SolverEffort,
) -> Result<Found> {
    let allowed = SubMdp::new(&automaton.moves, |node| !halt(node));
    let values: Vec<f64> = reachable(automaton, &allowed).into_iter().filter_map(|node| ends[node]).collect();
    if let Some(value) = constant(values.iter().copied()) {
        return Ok(Approximation::exact(value).into());
    }
    let best = values.into_iter().fold(f64::NEG_INFINITY, f64::max);
    let targets: Vec<bool> = ends.iter().map(|&end| end == Some(best)).collect();
    let mut toward = SubMdp::new(&automaton.moves, |node| !halt(node) && !targets[node]);
    if can_make_sure(automaton, &mut toward, &targets, effort)? {
        return Ok(Approximation::exact(best).into());
    }
    best_total(automaton, &allowed, ends, &[], effort)
}

/// The greatest expected total of what the first rows are `earning` and the value at which the run ends, over the
/// schedulers that end it. A run that ends starts again from node 0, so the total is a ratio per restart.
fn best_total(
    automaton: &Automaton,
    allowed: &SubMdp,
    ends: &[Option<f64>],
    earning: &[f64],
    effort: SolverEffort,
) -> Result<Found> {
    let nodes = reachable(automaton, allowed);
    let mut place = vec![0; automaton.node_count()];
    (1..).zip(&nodes).for_each(|(index, &node)| place[node] = index);
    let mut ratio = Ratio { moves: Moves::new(Matrix::default()), reward: Vec::new(), per: Vec::new() };
    let push_row = |ratio: &mut Ratio, mut row: Vec<SparseEntry>, reward: f64, per: f64| {
        merge(&mut row);
        ratio.moves.rows.push_row(row);
        ratio.reward.push(reward);
        ratio.per.push(per);
    };
    let placed = |(node, weight): SparseEntry| (place[node as usize], weight);
    push_row(&mut ratio, automaton.initial.iter().copied().map(placed).collect(), 0.0, 1.0);
    ratio.moves.end_node();
    for node in nodes {
        for row in allowed.rows_of(node) {
            let reward = earning.get(row).copied().unwrap_or(0.0);
            push_row(&mut ratio, automaton.moves.rows.row(row).map(placed).collect(), reward, 0.0);
        }
        if let Some(value) = ends[node] {
            push_row(&mut ratio, vec![(0, 1.0)], value, 0.0);
        }
        ratio.moves.end_node();
    }
    let ratio = ratio.without_idle_loops(effort.monitor)?;
    // Policy iteration gives more digits, but solves a chain of this size for each policy.
    let swept = if effort.aim > SWEPT_AIM { sweeps::maximum(&ratio, effort.monitor)? } else { None };
    swept.map_or_else(|| certificate::maximum(ratio, effort), |found| Ok(found.into()))
}
