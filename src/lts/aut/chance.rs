//! CADP writes a distribution as a state with `prob` transitions. Here such states become distributions again.

use rustc_hash::FxHashMap;

use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::lts::{Builder, Label, LabelId, Lts, Observations, StateId, Target, Timing, Transition};

type StateSupport = Vec<(StateId, f64)>;

/// Adds a step to a distribution. A rate is shared out among the outcomes.
pub fn add_step(
    builder: &mut Builder,
    label: LabelId,
    outcomes: StateSupport,
    row: &mut Vec<Transition>,
) -> Result<()> {
    let Label { action, timing: Timing::Rate(rate) } = builder.labels[label] else {
        row.push(Transition { label, target: builder.target(outcomes) });
        return Ok(());
    };
    for (state, p) in outcomes {
        row.push(Transition {
            label: builder.labels.intern(action, Timing::Rate(product(rate, p)?)),
            target: state.into(),
        });
    }
    Ok(())
}

fn product(weight: f64, p: f64) -> Result<f64> {
    Some(weight * p)
        .filter(|&x| x > 0.0)
        .ok_or_else(|| Error::limit("a product of probabilities is too small for a real"))
}

/// Sends every step into one of the `chance_states`, whose only step is a `tau`, straight on to its outcomes. One
/// that leads to a cycle of them keeps its step.
pub fn dissolve(lts: &Lts, chance_states: &[StateId]) -> Result<Lts> {
    let target_of = |chance_state: StateId| lts.outgoing(chance_state)[0].target;
    let mut waiting: FxHashMap<StateId, (usize, Vec<StateId>)> =
        chance_states.iter().map(|&c| (c, (0, Vec::new()))).collect();
    for &chance_state in chance_states {
        for (next, _) in lts.support(target_of(chance_state)) {
            if let Some((_, before)) = waiting.get_mut(&next) {
                before.push(chance_state);
                waiting.entry(chance_state).or_default().0 += 1;
            }
        }
    }
    let mut expander = Expander { lts, known: FxHashMap::default(), work: 0 };
    let mut ready: Vec<StateId> =
        chance_states.iter().copied().filter(|chance_state| waiting[chance_state].0 == 0).collect();
    while let Some(chance_state) = ready.pop() {
        let outcomes = expander.expand(target_of(chance_state))?;
        expander.known.insert(chance_state, outcomes);
        for before in waiting.remove(&chance_state).unwrap_or_default().1 {
            let open = &mut waiting.entry(before).or_default().0;
            *open -= 1;
            ready.extend((*open == 0).then_some(before));
        }
    }

    let mut builder = Builder::like(lts);
    for state in lts.states() {
        let mut row = Vec::new();
        if !expander.known.contains_key(&state) {
            for step in lts.outgoing(state) {
                add_step(&mut builder, step.label, expander.expand(step.target)?, &mut row)?;
            }
        }
        builder.push_state(&mut row)?;
    }
    let initial = builder.target(expander.expand(lts.initial)?);
    Ok(builder.finish(initial, Observations::default()))
}

struct Expander<'a> {
    lts: &'a Lts,
    known: FxHashMap<StateId, StateSupport>,
    work: usize,
}

impl Expander<'_> {
    fn expand(&mut self, target: Target) -> Result<StateSupport> {
        let mut outcomes = Vec::new();
        for (state, p) in self.lts.support(target) {
            for &(end, q) in self.known.get(&state).map_or(&[(state, 1.0)][..], Vec::as_slice) {
                outcomes.push((end, product(p, q)?));
            }
            if self.work + outcomes.len() > self.lts.size() + limits::AUT_OUTCOMES {
                let limit = limits::AUT_OUTCOMES;
                return Err(Error::limit(format!("the `prob` transitions multiply out to more than {limit} outcomes")));
            }
        }
        self.work += outcomes.len();
        Ok(crate::lts::builder::add_up(outcomes))
    }
}
