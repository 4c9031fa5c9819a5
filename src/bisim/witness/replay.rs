//! A trace, run on the two systems to learn the user's names for the states at its end, and the way there.

use rustc_hash::FxHashSet;

use super::trace::{Event, FoundTrace, event};
use super::{Difference, DistinguishingTrace, SearchAllowance, Side, TraceStep, Which, WitnessContext, action_name};
use crate::bisim::pair::DisjointUnion;
use crate::bisim::quotient::stutters;
use crate::lts::{LabelId, StateId};
use crate::sort::ColdSort;

const NAMED_STATES: usize = 3;

pub struct Replay<'a> {
    pub pair: &'a DisjointUnion,
    pub events: Vec<Event>,
    /// Whether `tau` steps may come anywhere among them.
    pub abstracts: bool,
    pub sides: [Side<'a>; 2],
}

/// The states that one side passes, each with the place of the one before it, and the label between them.
#[derive(Default)]
struct Visits {
    all: Vec<(StateId, Option<(usize, LabelId)>)>,
    /// From here on they come after all the events.
    ends: usize,
}

/// For a trace of the quotient.
pub fn name_states(
    found: FoundTrace,
    context: &WitnessContext,
    sides: [Side; 2],
    allowance: &mut SearchAllowance,
) -> DistinguishingTrace {
    let FoundTrace { events, side, class, difference } = found;
    let pair = &context.comparison.pair;
    let class_of = &context.comparison.reduced.class_of;
    let abstracts = context.abstracts && difference != Difference::FirstTau;
    // A state that is about to move on within its class shows less than the one that it moves to.
    let is_dull = |state| stutters(&pair.lts, state, class_of) == abstracts;
    Replay { pair, events, abstracts, sides }.run(
        side,
        difference,
        &|state| class_of[state.index()] == class,
        &is_dull,
        allowance,
    )
}

impl Replay<'_> {
    /// `side` is shown in a state that `has` the difference. The states that are `dull` are named last.
    pub fn run(
        &self,
        side: Which,
        difference: Difference,
        has: &dyn Fn(StateId) -> bool,
        is_dull: &dyn Fn(StateId) -> bool,
        allowance: &mut SearchAllowance,
    ) -> DistinguishingTrace {
        let own = self.visits(side, allowance).unwrap_or_default();
        let end = (own.ends..own.all.len()).filter(|&at| has(own.all[at].0)).min_by_key(|&at| is_dull(own.all[at].0));
        let others = self.visits(side.other(), allowance).unwrap_or_default();
        let lts = &self.pair.lts;
        let shows = |state: StateId| match &difference {
            Difference::Action { action, can: false } => lts
                .outgoing(state)
                .iter()
                .any(|step| self.step(event(lts, step.label)) == TraceStep::Action(action.clone())),
            _ => !is_dull(state),
        };
        let other_way = self.way(&others, (others.ends..others.all.len()).find(|&at| shows(others.all[at].0)));
        let mut others: Vec<(bool, StateId)> =
            others.all[others.ends..].iter().map(|it| (is_dull(it.0), it.0)).collect();
        others.cold_sort_by_key(|&key| key);
        let name =
            |side: Which, state: StateId| (self.sides[side as usize].state_name)(self.pair.origin[state.index()]);
        DistinguishingTrace {
            steps: self.events.iter().map(|&event| self.step(event)).collect(),
            side,
            state: end.map(|at| name(side, own.all[at].0)),
            way: self.way(&own, end),
            other_way,
            other_states: others.iter().take(NAMED_STATES).map(|it| name(side.other(), it.1)).collect(),
            other_state_count: others.len(),
            difference,
        }
    }

    fn way(&self, visits: &Visits, end: Option<usize>) -> Vec<TraceStep> {
        let links = std::iter::successors(end.and_then(|at| visits.all[at].1), |&(before, _)| visits.all[before].1);
        let mut way: Vec<TraceStep> = links.map(|(_, label)| self.step(event(&self.pair.lts, label))).collect();
        way.reverse();
        way
    }

    fn step(&self, (action, timed): Event) -> TraceStep {
        let name = action_name(&self.pair.lts, action);
        if timed { TraceStep::Delay(name) } else { TraceStep::Action(name) }
    }

    fn visits(&self, side: Which, allowance: &mut SearchAllowance) -> Option<Visits> {
        let lts = &self.pair.lts;
        let mut all: Vec<_> = lts.support(self.pair.starts[side as usize]).map(|(state, _)| (state, None)).collect();
        let mut seen: FxHashSet<StateId> = all.iter().map(|it| it.0).collect();
        let mut follow = |all: &mut Vec<_>, at: usize, seen: &mut FxHashSet<_>, wanted: &dyn Fn(LabelId) -> bool| {
            let (state, _) = all[at];
            for step in lts.outgoing(state).iter().filter(|step| wanted(step.label)) {
                let new = lts.support(step.target).filter(|&(next, _)| seen.insert(next));
                all.extend(new.map(|(next, _)| (next, Some((at, step.label)))));
            }
            allowance.spend(2 + lts.outgoing(state).len())
        };
        let mut ends = 0;
        for wanted in self.events.iter().map(Some).chain([None]) {
            let mut at = ends;
            while self.abstracts && at < all.len() {
                follow(&mut all, at, &mut seen, &|label| label == LabelId::TAU)?;
                at += 1;
            }
            let Some(&wanted) = wanted else { break };
            seen = FxHashSet::default();
            for at in std::mem::replace(&mut ends, all.len())..ends {
                follow(&mut all, at, &mut seen, &|label| event(lts, label) == wanted)?;
            }
        }
        Some(Visits { all, ends })
    }
}
