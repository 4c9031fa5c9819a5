//! The measures by dense matrices and by trying every scheduler, for the tests. It suits only a few states with
//! rates near 1.

use super::Measure;
use crate::lts::{Lts, StateId, Timing, Transition};
use crate::question::BasicKind::*;

type DenseMatrix = Vec<Vec<f64>>;

/// No state of the tests is left faster.
const RATE: f64 = 16.0;

fn product(a: &DenseMatrix, b: &DenseMatrix) -> DenseMatrix {
    a.iter().map(|row| (0..b.len()).map(|j| row.iter().zip(b).map(|(x, b)| x * b[j]).sum()).collect()).collect()
}

fn times(a: &DenseMatrix, vector: &[f64]) -> Vec<f64> {
    a.iter().map(|row| row.iter().zip(vector).map(|(x, y)| x * y).sum()).collect()
}

/// The limit of the powers of a stochastic matrix, which must have one.
fn limit(jumps: &DenseMatrix) -> DenseMatrix {
    let normal = |row: Vec<f64>| {
        let sum: f64 = row.iter().sum();
        row.into_iter().map(|x| x / sum).collect()
    };
    (0..24).fold(jumps.clone(), |power, _| product(&power, &power).into_iter().map(normal).collect())
}

/// The sum of the first `2^doublings` powers of a matrix.
fn series(jumps: &DenseMatrix, doublings: usize) -> DenseMatrix {
    let mut sum: DenseMatrix =
        (0..jumps.len()).map(|i| (0..jumps.len()).map(|j| f64::from(i == j)).collect()).collect();
    let mut power = jumps.clone();
    for _ in 0..doublings {
        if power.iter().flatten().all(|&x| x < 1e-18) {
            break;
        }
        let more = product(&power, &sum);
        sum.iter_mut().flatten().zip(more.iter().flatten()).for_each(|(x, y)| *x += y);
        power = product(&power, &power);
    }
    sum
}

fn is_stable(lts: &Lts, state: usize) -> bool {
    lts.outgoing(StateId::new(state)).iter().all(|step| !lts.labels[step.label].timing.is_immediate())
}

fn rate(lts: &Lts, step: &Transition) -> f64 {
    if let Timing::Rate(rate) = lts.labels[step.label].timing { rate } else { 1.0 }
}

fn value(lts: &Lts, state: usize, column: usize) -> f64 {
    lts.observations.of(StateId::new(state)).map_or(0.0, |row| row[column])
}

/// The measure when each immediate state takes the step that `policy` gives, or else any with equal chance.
/// There is none if time can stop.
pub fn measure(lts: &Lts, policy: Option<&[usize]>, measure: Measure) -> Option<f64> {
    let states = 0..lts.state_count();
    let zero = vec![vec![0.0; states.len()]; states.len()];
    let mut immediate = zero.clone();
    let mut timed = zero;
    let mut counted = vec![0.0; states.len()];
    for state in states.clone() {
        let stable = is_stable(lts, state);
        let mut steps = lts.outgoing(StateId::new(state));
        if let (false, Some(policy)) = (stable, policy) {
            steps = &steps[policy[state]..][..1];
        }
        for step in steps {
            let weight = if stable { rate(lts, step) / RATE } else { 1.0 / steps.len() as f64 };
            let row = if stable { &mut timed[state] } else { &mut immediate[state] };
            lts.support(step.target).for_each(|(next, p)| row[next.index()] += weight * p);
            counted[state] += weight * (lts.labels[lts.labels[step.label].action].marks & 1) as f64;
        }
        if stable {
            timed[state][state] += 1.0 - timed[state].iter().sum::<f64>();
        }
    }
    let by_state = |value: &dyn Fn(usize) -> f64| states.clone().map(value).collect::<Vec<f64>>();
    let visits = series(&immediate, 16);
    let closure: DenseMatrix =
        visits.iter().map(|row| by_state(&|s| if is_stable(lts, s) { row[s] } else { 0.0 })).collect();
    if lts.reachable().0.iter().any(|state| closure[state.index()].iter().sum::<f64>() < 0.999) {
        return None;
    }
    let mut jumps = product(&timed, &closure);
    let stay = |jumps: &mut DenseMatrix, state: usize| jumps[state] = by_state(&|next| f64::from(next == state));
    states.clone().filter(|&state| !is_stable(lts, state)).for_each(|state| stay(&mut jumps, state));
    let at_start = |values: &[f64]| {
        let values = times(&closure, values);
        lts.support(lts.initial).map(|(state, p)| p * values[state.index()]).sum::<f64>()
    };
    let rewards = match measure {
        Throughput(_) => {
            let ahead =
                times(&timed, &times(&visits, &by_state(&|s| if is_stable(lts, s) { 0.0 } else { counted[s] })));
            by_state(&|s| RATE * (counted[s] + ahead[s]))
        }
        Longrun(e) | At(_, e) | Integral(_, e) => by_state(&|s| value(lts, s, e)),
        IntegralTo(..) | Occurrences(..) | OccurrencesTo(..) | Path(_) => unreachable!("these have closed forms"),
        Reach(e, _) | TimeTo(e) => {
            states.clone().filter(|&s| value(lts, s, e) != 0.0).for_each(|s| stay(&mut jumps, s));
            by_state(&|s| f64::from(value(lts, s, e) != 0.0))
        }
        Average(_) => unreachable!("a chain has no payloads"),
    };
    Some(match measure {
        Longrun(_) | Throughput(_) | Average(_) | Reach(_, None) => at_start(&times(&limit(&jumps), &rewards)),
        IntegralTo(..) | Occurrences(..) | OccurrencesTo(..) | Path(_) => unreachable!("they have no rewards"),
        TimeTo(_) if at_start(&times(&limit(&jumps), &rewards)) < 1.0 - 1e-9 => f64::INFINITY,
        TimeTo(_) => {
            states.clone().filter(|&s| rewards[s] > 0.0).for_each(|s| jumps[s].fill(0.0));
            at_start(&times(&series(&jumps, 24), &by_state(&|s| (1.0 - rewards[s]) / RATE)))
        }
        At(time, _) | Integral(time, _) | Reach(_, Some(time)) => {
            let mut values = rewards;
            let mut weight = (-RATE * time).exp();
            let mut tail = 1.0;
            let mut sum = 0.0;
            for count in 1..(50.0 + 3.0 * RATE * time) as usize {
                tail -= weight;
                sum += at_start(&values) * if matches!(measure, Integral(..)) { tail / RATE } else { weight };
                (values, weight) = (times(&jumps, &values), weight * RATE * time / count as f64);
            }
            sum
        }
    })
}

/// The measure under each policy that lets time pass.
pub fn under_every_policy(lts: &Lts, wanted: Measure) -> Vec<f64> {
    let mut policies = vec![Vec::new()];
    for state in lts.states() {
        let steps = if is_stable(lts, state.index()) { 1 } else { lts.outgoing(state).len() };
        policies =
            policies.iter().flat_map(|p: &Vec<usize>| (0..steps).map(|step| [&p[..], &[step]].concat())).collect();
    }
    policies.iter().filter_map(|policy| measure(lts, Some(policy), wanted)).collect()
}

/// The best value of a measure with a time bound, when the scheduler knows the time up to one of `slices`.
/// `sign` is -1 for the least. The error is in proportion to the length of a slice.
pub fn timed_optimum(lts: &Lts, measure: Measure, sign: f64, slices: usize) -> f64 {
    let (At(time, e) | Integral(time, e) | Reach(e, Some(time))) = measure else { panic!("it has no time bound") };
    let slice = time / slices as f64;
    let integral = matches!(measure, Integral(..));
    let (stable, immediate): (Vec<usize>, Vec<usize>) = (0..lts.state_count()).partition(|&s| is_stable(lts, s));
    let reward = |s| sign * if let Reach(..) = measure { f64::from(value(lts, s, e) != 0.0) } else { value(lts, s, e) };
    let after = |values: &[f64], target| lts.support(target).map(|(next, p)| p * values[next.index()]).sum::<f64>();
    // Rising from below finds the best of the schedulers that leave every loop.
    let decide = |values: &mut [f64]| {
        immediate.iter().for_each(|&s| values[s] = -100.0);
        let mut rising = true;
        while std::mem::take(&mut rising) {
            for &s in &immediate {
                let best = lts.outgoing(StateId::new(s)).iter().map(|t| after(values, t.target)).fold(-100.0, f64::max);
                rising |= best > values[s] + 1e-12;
                values[s] = best;
            }
        }
    };
    let mut values: Vec<f64> = (0..lts.state_count()).map(|s| if integral { 0.0 } else { reward(s) }).collect();
    for _ in 0..slices {
        decide(&mut values);
        let later = values.clone();
        for &s in stable.iter().filter(|&&s| !matches!(measure, Reach(..)) || reward(s) == 0.0) {
            let drift =
                lts.outgoing(StateId::new(s)).iter().map(|t| rate(lts, t) * (after(&later, t.target) - later[s]));
            values[s] += slice * (drift.sum::<f64>() + if integral { reward(s) } else { 0.0 });
        }
    }
    decide(&mut values);
    sign * after(&values, lts.initial)
}
