//! Two systems side by side in one, with their actions and observables matched by name.

use super::quotient::{Reduced, stutters};
use super::{Equivalence, tolerance};
use crate::diagnostic::{Error, Result};
use crate::lts::{Builder, Lts, ObservationId, Observations, StateId, Target, accurate_sum};
use crate::sort::ColdSort;

pub struct DisjointUnion {
    pub lts: Lts,
    pub starts: [Target; 2],
    /// For each state, its number on its own side.
    pub origin: Vec<StateId>,
    /// The observables that only one side has.
    pub unshared: Vec<String>,
}

/// Where a side may start: a class, and whether the congruence sees a first `tau` into that class.
pub type Root = (StateId, bool);

impl DisjointUnion {
    pub fn new(sides: [&Lts; 2], observe: bool) -> Result<Self> {
        let (names, unshared) =
            if observe { shared_names(sides.map(|side| &side.observations))? } else { Default::default() };
        let mut observations = Observations { names, ..Default::default() };
        let mut builder = Builder::new(sides[0].closed && sides[1].closed);
        let mut origin = Vec::new();
        let mut starts = [Target::default(); 2];
        for (side, start) in sides.into_iter().zip(&mut starts) {
            let (states, numbers) = side.reachable();
            let offset = origin.len();
            if offset + states.len() > Target::MAX_STATES {
                return Err(Error::limit(format!("the two systems have more than {} states", Target::MAX_STATES)));
            }
            let number = |state: StateId| StateId::new(offset + numbers[state.index()].index());
            builder.append(side, states.iter().copied(), number)?;
            *start = builder.image(side, side.initial, number);
            append_observations(&mut observations, &side.observations, &states);
            origin.extend(states);
        }
        Ok(Self { lts: builder.finish(starts[0], observations), starts, origin, unshared })
    }

    pub fn root(&self, state: StateId, reduced: &Reduced, relation: Equivalence) -> Root {
        let stutters = relation == Equivalence::Congruence && stutters(&self.lts, state, &reduced.class_of);
        (reduced.class_of[state.index()], stutters)
    }

    /// The roots that the two sides start in with different probabilities, and those probabilities.
    pub fn disagreements(&self, reduced: &Reduced, relation: Equivalence) -> Vec<(Root, [f64; 2])> {
        let mut weights: Vec<(Root, usize, f64)> = Vec::new();
        for (side, &start) in self.starts.iter().enumerate() {
            weights.extend(self.lts.support(start).map(|(state, p)| (self.root(state, reduced, relation), side, p)));
        }
        weights.cold_sort_by(|a, b| a.0.cmp(&b.0).then(a.2.total_cmp(&b.2)));
        let totals = weights
            .chunk_by(|a, b| a.0 == b.0)
            .map(|run| (run[0].0, [0, 1].map(|side| accurate_sum(run.iter().filter(|w| w.1 == side).map(|w| w.2)))));
        totals.filter(|&(_, [left, right])| !tolerance::agree(left, right)).collect()
    }
}

/// The observables that both sides have, and the others.
pub fn shared_names(sides: [&Observations; 2]) -> Result<(Vec<String>, Vec<String>)> {
    let [left, right] = sides.map(|side| &side.names);
    let (shared, mut unshared): (Vec<String>, Vec<String>) =
        left.iter().cloned().partition(|name| right.contains(name));
    unshared.extend(right.iter().filter(|name| !left.contains(name)).cloned());
    if shared.is_empty() && !unshared.is_empty() {
        return Err(Error::input("the two systems have no observable in common")
            .note(format!("observables are matched by name, and only one side has `{}`", unshared.join("`, `"))));
    }
    Ok((shared, unshared))
}

pub fn append_observations(all: &mut Observations, side: &Observations, states: &[StateId]) {
    if all.names.is_empty() {
        return;
    }
    let columns: Vec<usize> = all.names.iter().filter_map(|name| side.names.iter().position(|n| n == name)).collect();
    let offset = all.rows.len();
    all.rows.extend(side.rows.iter().map(|row| columns.iter().map(|&column| row[column]).collect()));
    all.of_state.extend(states.iter().map(|state| match side.of_state[state.index()] {
        ObservationId::NONE => ObservationId::NONE,
        id => ObservationId::new(offset + id.index()),
    }));
}
