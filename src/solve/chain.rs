//! The measures of a Markov chain that have no time bound.

use super::accuracy::{Approximation, PRECISION, SolverEffort, UNDERFLOW, constant, has_both_signs};
use super::automaton::Automaton;
use super::average::averages;
use super::matrix::{Matrix, SparseEntry, dot, largest_magnitude, merge, positive_product};
use crate::diagnostic::Result;
use crate::scc::Sccs;

/// The averages in each bottom component, weighted by the chance of ending up there.
pub fn long_run(chain: &Automaton, rewards: &[&[f64]], effort: SolverEffort) -> Result<Vec<Approximation>> {
    let rates = &chain.moves.rows;
    if is_plainly_irreducible(chain) {
        return averages(rates, rewards, effort);
    }
    let components = Sccs::new(chain.stable, chain.initial_nodes(), |state| rates.columns(state));
    let mut open = vec![true; chain.stable];
    let mut values = vec![vec![0.0; chain.stable]; rewards.len()];
    let mut outcomes = vec![Vec::new(); rewards.len()];
    let mut place = vec![0; chain.stable];
    for states in components.bottoms(|state| rates.columns(state)) {
        (0..).zip(states).for_each(|(index, &state)| place[state as usize] = index);
        let row = |&state: &u32| rates.row(state as usize).map(|(next, rate)| (place[next as usize], rate));
        let own: Vec<Vec<f64>> = rewards.iter().map(|r| states.iter().map(|&s| r[s as usize]).collect()).collect();
        let found = averages(&states.iter().map(row).collect(), &slices(&own), effort)?;
        states.iter().for_each(|&state| open[state as usize] = false);
        for ((average, values), outcomes) in found.into_iter().zip(&mut values).zip(&mut outcomes) {
            states.iter().for_each(|&state| values[state as usize] = average.value);
            outcomes.push(average);
        }
    }
    let weigh = |(values, outcomes): (Vec<f64>, Vec<Approximation>)| {
        let mean = match constant(outcomes.iter().map(|outcome| outcome.value)) {
            Some(value) => Approximation::exact(value),
            None => expected_total(chain, &components, open.clone(), values, effort)?,
        };
        Ok(with_errors_of(&outcomes, mean))
    };
    values.into_iter().zip(outcomes).map(weigh).collect()
}

/// Whether a few sweeps show that every state leads back to the start. They are much faster than a search
/// for components, which jumps about in memory.
fn is_plainly_irreducible(chain: &Automaton) -> bool {
    let [(start, _)] = chain.initial[..] else { return false };
    let mut returns = vec![false; chain.stable];
    returns[start as usize] = true;
    let mut unknown: Vec<usize> = (0..chain.stable).collect();
    for _ in 0..16 {
        unknown.retain(|&state| {
            returns[state] |= chain.moves.rows.columns(state).iter().any(|&next| returns[next as usize]);
            !returns[state]
        });
        unknown.reverse();
    }
    unknown.is_empty()
}

/// Adds to a weighted `mean` of some `outcomes` what their own errors can do to it.
pub fn with_errors_of(outcomes: &[Approximation], mean: Approximation) -> Approximation {
    let largest = |errors: &mut dyn Iterator<Item = f64>| errors.fold(0.0, f64::max);
    let absolute = largest(&mut outcomes.iter().map(|outcome| outcome.error));
    if has_both_signs(&outcomes.iter().map(|outcome| outcome.value).collect::<Vec<_>>()) {
        return mean.widened(absolute);
    }
    let (precise, vague): (Vec<&Approximation>, Vec<_>) = outcomes.iter().partition(|o| o.is_within(PRECISION, 0.0));
    let relative = largest(&mut precise.iter().filter(|o| o.error > 0.0).map(|o| o.error / o.value.abs()));
    mean.widened(absolute.min(relative * mean.value.abs() + largest(&mut vague.iter().map(|o| o.error))))
}

pub fn reach(chain: &Automaton, goal: &[bool], effort: SolverEffort) -> Result<Approximation> {
    let (components, prospects) = prospects(chain, goal);
    let open = prospects.iter().map(|prospect| prospect.may_hit && prospect.may_miss).collect();
    let values: Vec<f64> = prospects.iter().map(|prospect| f64::from(!prospect.may_miss)).collect();
    let from_start =
        chain.initial_nodes().map(|state| prospects[state as usize]).fold(Prospects::default(), Prospects::or);
    match from_start {
        Prospects { may_hit: true, may_miss: true } => expected_total(chain, &components, open, values, effort),
        Prospects { may_hit, .. } => Ok(Approximation::exact(may_hit.into())),
    }
}

/// The expected integral of a `reward` of one sign until the goal is reached, which is infinite if it may never be.
pub fn total_to(
    chain: &Automaton,
    goal: &[bool],
    reward: impl Fn(usize) -> f64,
    effort: SolverEffort,
) -> Result<Approximation> {
    let (components, prospects) = prospects(chain, goal);
    if chain.initial_nodes().any(|state| prospects[state as usize].may_miss) {
        return Ok(Approximation::exact(f64::INFINITY));
    }
    let open: Vec<bool> = goal.iter().map(|goal| !goal).collect();
    let values = (0..open.len()).map(|state| if open[state] { reward(state) } else { 0.0 }).collect();
    expected_total(chain, &components, open, values, effort)
}

#[derive(Clone, Copy, Default)]
struct Prospects {
    may_hit: bool,
    may_miss: bool,
}

impl Prospects {
    fn or(self, other: Self) -> Self {
        Self { may_hit: self.may_hit || other.may_hit, may_miss: self.may_miss || other.may_miss }
    }
}

/// The components of the chain when it stops at the goal, and what can become of each state in them.
fn prospects(chain: &Automaton, goal: &[bool]) -> (Sccs, Vec<Prospects>) {
    let successors = |state: usize| if goal[state] { &[][..] } else { chain.moves.rows.columns(state) };
    let components = Sccs::new(chain.stable, chain.initial_nodes(), successors);
    let mut prospects = vec![Prospects::default(); chain.stable];
    for states in components.iter() {
        let onward = states.iter().flat_map(|&state| successors(state as usize));
        let mut prospect = onward.fold(Prospects::default(), |prospect, &next| prospect.or(prospects[next as usize]));
        prospect.may_hit |= goal[states[0] as usize];
        prospect.may_miss |= !prospect.may_hit;
        states.iter().for_each(|&state| prospects[state as usize] = prospect);
    }
    (components, prospects)
}

/// The expected total of `values`, which an `open` state earns per unit of time, and the first other state once.
/// The open states are left with probability 1.
fn expected_total(
    chain: &Automaton,
    components: &Sccs,
    mut open: Vec<bool>,
    mut values: Vec<f64>,
    effort: SolverEffort,
) -> Result<Approximation> {
    let rates = &chain.moves.rows;
    let signed_size = has_both_signs(&values).then(|| largest_magnitude(&values));
    // Each sum over a row rounds once for each entry, and no way passes more than all rows.
    let rounding = (8 + rates.entry_count() + 2 * chain.stable) as f64 * f64::EPSILON;
    let mut largest = components.iter().flatten().fold(0.0, |size, &state| values[state as usize].abs().max(size));
    // A state with no cycle ahead of it gets its value from its successors.
    for states in components.iter() {
        let state = states[0] as usize;
        if open[state] && rates.columns(state).iter().all(|&next| !open[next as usize]) {
            let exit_rate = rates.exit_rate(state);
            let jumps = rates.row(state).map(|(next, rate)| (next, rate / exit_rate));
            values[state] = values[state] / exit_rate + dot(jumps, &values);
            largest = largest.max(values[state].abs());
            open[state] = false;
        }
    }
    let closed = |entry: &SparseEntry| !open[entry.0 as usize];
    let direct = dot(chain.initial.iter().copied().filter(closed), &values);
    let underflow = if largest > 0.0 { positive_product(UNDERFLOW, largest) } else { 0.0 };
    let direct = Approximation { value: direct, error: rounding * signed_size.unwrap_or(direct.abs()) + underflow };
    let states: Vec<u32> = components.iter().rev().flatten().copied().filter(|&s| open[s as usize]).collect();
    if states.is_empty() {
        return Ok(direct);
    }

    let Restarted { rates: cyclic, restarts } = Restarted::new(chain, &states);
    let earned = |&state: &u32| values[state as usize] + dot(rates.row(state as usize).filter(closed), &values);
    let rewards: Vec<f64> = [0.0].into_iter().chain(states.iter().map(earned)).collect();
    let found = averages(&cyclic, &[&rewards, &restarts], effort)?;
    let total = found[0].over(found[1]);
    let inherited = rounding * signed_size.unwrap_or(total.value.abs());
    Ok(Approximation { value: direct.value + total.value, error: direct.error + total.error + inherited })
}

/// A chain that starts again whenever it leaves some states. A total until then is its long-run reward per restart,
/// which stays well conditioned however rarely that happens. The restart is state 0, and the others follow in order.
pub struct Restarted {
    pub rates: Matrix,
    /// A reward that counts the restarts.
    pub restarts: Vec<f64>,
}

impl Restarted {
    pub fn new(chain: &Automaton, states: &[u32]) -> Self {
        Self::starting(&chain.moves.rows, states, &chain.initial)
    }

    pub fn starting(original: &Matrix, states: &[u32], starts: &[SparseEntry]) -> Self {
        let mut place = vec![0; original.row_count()];
        (1..).zip(states).for_each(|(index, &state)| place[state as usize] = index);
        let restart_rate = original.exit_rate(states[0] as usize);
        let starts = starts.iter().map(|&(state, p)| (place[state as usize], p * restart_rate));
        let mut rates = Matrix::default();
        rates.push_row(starts.filter(|entry| entry.0 != 0));
        let mut row = Vec::new();
        for &state in states {
            row.extend(original.row(state as usize).map(|(next, rate)| (place[next as usize], rate)));
            merge(&mut row);
            rates.push_row(row.drain(..));
        }
        let mut restarts = vec![0.0; states.len() + 1];
        restarts[0] = restart_rate;
        Self { rates, restarts }
    }
}

/// The expected integral of a `reward`, which is 0 at the goal, until the goal is reached. That must be sure.
pub fn total_until(chain: &Automaton, goal: &[bool], reward: Vec<f64>, effort: SolverEffort) -> Result<Approximation> {
    expected_total(chain, &prospects(chain, goal).0, goal.iter().map(|goal| !goal).collect(), reward, effort)
}

/// The states that can be met before the goal.
pub fn states_before(chain: &Automaton, goal: &[bool]) -> Vec<u32> {
    prospects(chain, goal).0.iter().rev().flatten().copied().filter(|&state| !goal[state as usize]).collect()
}

pub fn slices(columns: &[Vec<f64>]) -> Vec<&[f64]> {
    columns.iter().map(Vec::as_slice).collect()
}
