//! The system whose states are the classes of another.

use super::refine::{self, Classes};
use super::{Equivalence, Options};
use crate::diagnostic::Result;
use crate::lts::{Builder, LabelId, Lts, ObservationId, Observations, StateId, Target, Transition};
use crate::monitor::Monitor;
use crate::sort::ColdSort;

/// A quotient with every class, reachable or not, and without the roots of the congruence.
pub struct Reduced {
    pub lts: Lts,
    pub representatives: Vec<StateId>,
    pub class_of: Vec<StateId>,
}

pub fn reduce(lts: &Lts, options: &Options, monitor: &dyn Monitor) -> Result<Reduced> {
    let by = |lts, options| collapse(lts, refine::classes(lts, options, monitor)?, options, monitor);
    if matches!(options.relation, Equivalence::Strong | Equivalence::Branching) {
        return by(lts, options);
    }
    // Branching bisimilarity is finer and cheaper, and usually leaves little or nothing to do.
    let branching = Options { relation: Equivalence::Branching, ..*options };
    let classes = refine::classes(lts, &branching, monitor)?;
    if !classes.spread.is_noise() {
        return by(lts, options);
    }
    let first = collapse(lts, classes, &branching, monitor)?;
    let moves_silently =
        |s: StateId| first.lts.outgoing(s).iter().any(|t| t.label == LabelId::TAU && t.target != s.into());
    if !first.lts.states().any(moves_silently) {
        return Ok(first);
    }
    let second = by(&first.lts, options)?;
    Ok(Reduced {
        representatives: second.representatives.iter().map(|state| first.representatives[state.index()]).collect(),
        class_of: first.class_of.iter().map(|state| second.class_of[state.index()]).collect(),
        lts: second.lts,
    })
}

fn collapse(lts: &Lts, classes: Classes, options: &Options, monitor: &dyn Monitor) -> Result<Reduced> {
    let Classes { of_state: class_of, count, cores, .. } = classes;
    let representatives: Vec<StateId> = (0..count).map(|class| StateId(cores[class][0].0)).collect();
    let observations = if options.observe { lts.observations.select(&representatives) } else { Default::default() };
    if count == lts.state_count() && options.relation == Equivalence::Strong {
        let mut lts = lts.clone();
        lts.observations = observations;
        return Ok(Reduced { lts, representatives, class_of });
    }
    let mut builder = Builder::like(lts);
    let mut row = Vec::new();
    for class in (0..count).map(StateId::new) {
        if class.0 % 4096 == 0 {
            monitor.check()?;
        }
        row.clear();
        for step in cores[class.index()].iter().flat_map(|member| lts.outgoing(StateId(member.0))) {
            let target = builder.image(lts, step.target, |state| class_of[state.index()]);
            row.push(Transition { label: step.label, target });
        }
        if options.relation != Equivalence::Strong {
            drop_inert_steps(&mut row, class, lts, options.timelock, !observations.names.is_empty());
        }
        builder.push_state(&mut row)?;
    }
    let initial = builder.image(lts, lts.initial, |state| class_of[state.index()]);
    Ok(Reduced { lts: builder.finish(initial, observations), representatives, class_of })
}

/// A loop stays where the class would otherwise come to let time pass, or to have observables, and that can be told.
fn drop_inert_steps(row: &mut Vec<Transition>, class: StateId, lts: &Lts, timelock: bool, observed: bool) {
    let self_loop = Transition { label: LabelId::TAU, target: class.into() };
    let before = row.len();
    row.retain(|&step| step != self_loop);
    let is_stable = |closed| !row.iter().any(|step| lts.labels.is_urgent(step.label, closed));
    if row.len() < before && ((timelock && is_stable(false)) || (observed && is_stable(lts.closed))) {
        row.push(self_loop);
    }
}

/// Whether a state has a `tau` into its own class.
///
/// This is all that the congruence adds to weak bisimilarity. Any other first `tau` takes a `tau` to answer in any
/// case, and of two related states that both lack such a step, neither can have rates that the other does not.
pub fn stutters(lts: &Lts, state: StateId, class_of: &[StateId]) -> bool {
    let stays = |target| lts.support(target).all(|(next, _)| class_of[next.index()] == class_of[state.index()]);
    lts.outgoing(state).iter().any(|step| step.label == LabelId::TAU && stays(step.target))
}

impl Reduced {
    /// Gives a fresh state, with one `tau` into its class, to each class that `source` starts in with such a step.
    pub fn add_roots(&mut self, source: &Lts) -> Result<()> {
        let own_classes: Vec<StateId> = self.lts.states().collect();
        let needs_root = |state: StateId| {
            stutters(source, state, &self.class_of) && !stutters(&self.lts, self.class_of[state.index()], &own_classes)
        };
        let mut rooted: Vec<StateId> =
            source.support(source.initial).map(|(s, _)| s).filter(|&s| needs_root(s)).collect();
        if rooted.is_empty() {
            return Ok(());
        }
        rooted.cold_sort_by_key(|state| self.class_of[state.index()]);
        rooted.dedup_by_key(|state| self.class_of[state.index()]);

        // The roots come first, as other tools expect a system to start at state 0.
        let shifted = |class: StateId| StateId::new(class.index() + rooted.len());
        let mut builder = Builder::like(&self.lts);
        for state in &rooted {
            let target = Target::from(shifted(self.class_of[state.index()]));
            builder.push_state(&mut vec![Transition { label: LabelId::TAU, target }])?;
        }
        builder.append(&self.lts, self.lts.states(), shifted)?;
        let initial = builder.image(source, source.initial, |state| {
            let class = self.class_of[state.index()];
            match rooted.binary_search_by_key(&class, |root| self.class_of[root.index()]) {
                Ok(root) if needs_root(state) => StateId::new(root),
                _ => shifted(class),
            }
        });
        let mut observations: Observations = std::mem::take(&mut self.lts.observations);
        if !observations.names.is_empty() {
            observations.of_state.splice(0..0, rooted.iter().map(|_| ObservationId::NONE));
        }
        self.lts = builder.finish(initial, observations);
        self.class_of.iter_mut().for_each(|class| *class = shifted(*class));
        self.representatives.splice(0..0, rooted);
        Ok(())
    }
}
