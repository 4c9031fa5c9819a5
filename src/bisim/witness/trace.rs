//! The search for a trace that shows the difference: one side takes a path, and the other follows in every way it can.
//!
//! The follower is made deterministic on the fly, by the subset construction (Rabin and Scott, 1959).

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Difference, SearchAllowance, Which, WitnessContext, has_tau};
use crate::bisim::tolerance::agree;
use crate::interner::InternMap;
use crate::lts::{ActionId, LabelId, Lts, StateId, Timing, accurate_sum};
use crate::sort::ColdSort;

/// An action, and whether it is timed.
pub type Event = (ActionId, bool);

pub struct FoundTrace {
    pub events: Vec<Event>,
    pub side: Which,
    /// The class that `side` ends in.
    pub class: StateId,
    pub difference: Difference,
}

pub fn event(lts: &Lts, label: LabelId) -> Event {
    (lts.labels[label].action, !lts.labels[label].timing.is_immediate())
}

/// Sorted, and with all that `tau` steps lead to if they are not listed in traces.
pub fn close(
    lts: &Lts,
    mut states: Vec<StateId>,
    abstracts: bool,
    allowance: &mut SearchAllowance,
) -> Option<Vec<StateId>> {
    allowance.spend(4 + states.len())?;
    if abstracts {
        let mut seen = FxHashSet::default();
        states.retain(|&state| seen.insert(state));
        let mut next = 0;
        while let Some(&state) = states.get(next) {
            next += 1;
            allowance.spend(1 + lts.outgoing(state).len())?;
            let taus = lts.outgoing(state).iter().filter(|step| step.label == LabelId::TAU);
            states.extend(taus.flat_map(|step| lts.support(step.target)).map(|(s, _)| s).filter(|&s| seen.insert(s)));
        }
    }
    states.sort_unstable();
    states.dedup();
    Some(states)
}

/// All the states that the following side can be in.
struct Followers {
    states: Rc<[StateId]>,
    /// Their listed steps, sorted.
    steps: Box<[(Event, StateId)]>,
}

impl Followers {
    fn after(&self, event: Event) -> impl Iterator<Item = StateId> {
        let from_first = &self.steps[self.steps.partition_point(|step| step.0 < event)..];
        from_first.iter().take_while(move |step| step.0 == event).map(|step| step.1)
    }
}

/// The events of a state in order, with their total rates.
type Profile = Rc<[(Event, f64)]>;

#[derive(Clone, Copy)]
struct Position {
    side: Which,
    state: StateId,
    followers: usize,
    /// The position before, and the event between them unless it is an unlisted `tau`.
    parent: Option<(usize, Option<Event>)>,
}

/// What it takes to store and look up a position, against looking at one transition.
const POSITION_COST: usize = 16;

struct TraceSearch<'a, 'm> {
    context: &'a WitnessContext<'a>,
    allowance: &'a mut SearchAllowance<'m>,
    followers: InternMap<Rc<[StateId]>, Followers>,
    positions: Vec<Position>,
    seen: FxHashSet<(StateId, usize)>,
    /// For each state, the followers with which it was first met.
    first_followers: Vec<Option<usize>>,
    /// Where an event leads some followers, if that took any work to find.
    followed: FxHashMap<(usize, Event), usize>,
    profiles: Vec<Option<Profile>>,
}

pub fn search(context: &WitnessContext, allowance: &mut SearchAllowance) -> Option<FoundTrace> {
    let pair = &context.comparison.pair;
    let class_of = &context.comparison.reduced.class_of;
    let starts = pair.starts.map(|start| pair.lts.support(start).map(|(state, _)| state).collect::<Vec<_>>());
    let sides = [Which::Left, Which::Right];
    if context.only_roots_differ() {
        let with_tau = |state: &&StateId| pair.lts.outgoing(**state).iter().any(|step| step.label == LabelId::TAU);
        let side = sides.into_iter().find(|side| !starts[side.other() as usize].iter().any(|s| with_tau(&s)))?;
        let class = class_of[starts[side as usize].iter().find(with_tau)?.index()];
        return Some(FoundTrace { events: Vec::new(), side, class, difference: Difference::FirstTau });
    }
    let classes = starts.map(|states| states.iter().map(|state| class_of[state.index()]).collect::<Vec<_>>());
    let mut search = TraceSearch {
        context,
        allowance,
        followers: InternMap::default(),
        positions: Vec::new(),
        seen: FxHashSet::default(),
        first_followers: vec![None; context.quotient.state_count()],
        followed: FxHashMap::default(),
        profiles: vec![None; context.quotient.state_count()],
    };
    for side in sides {
        let followers = search.intern(classes[side.other() as usize].clone())?;
        for &state in &classes[side as usize] {
            search.visit(Position { side, state, followers, parent: None })?;
        }
    }
    search.run()
}

impl TraceSearch<'_, '_> {
    fn run(&mut self) -> Option<FoundTrace> {
        let lts = self.context.quotient;
        let mut index = 0;
        loop {
            let position = *self.positions.get(index)?;
            if let Some(difference) = self.difference(position)? {
                return Some(self.found(position, difference));
            }
            for step in lts.outgoing(position.state) {
                let event = self.is_listed(step.label).then(|| event(lts, step.label));
                let followers = match event {
                    Some(event) => self.follow(position.followers, event)?,
                    None => position.followers,
                };
                for (state, _) in lts.support(step.target) {
                    self.visit(Position { state, followers, parent: Some((index, event)), ..position })?;
                }
            }
            index += 1;
        }
    }

    fn is_listed(&self, label: LabelId) -> bool {
        !self.context.abstracts || label != LabelId::TAU
    }

    fn visit(&mut self, position: Position) -> Option<()> {
        let Position { state, followers, .. } = position;
        let is_matched = self.followers[followers].states.binary_search(&state).is_ok();
        if is_matched || !self.seen.insert((state, followers)) {
            return self.allowance.spend(2);
        }
        // More followers only make a difference harder to show.
        let first = *self.first_followers[state.index()].get_or_insert(followers);
        let [fewer, more] = [first, followers].map(|id| &self.followers[id].states);
        let mut rest = more.iter();
        if first == followers || !fewer.iter().all(|state| rest.any(|other| other == state)) {
            self.positions.push(position);
        }
        self.allowance.spend(POSITION_COST + more.len() / 4)
    }

    fn follow(&mut self, followers: usize, event: Event) -> Option<usize> {
        if let Some(&known) = self.followed.get(&(followers, event)) {
            return Some(known);
        }
        let next = self.intern(self.followers[followers].after(event).collect())?;
        if self.followers[followers].states.len() + self.followers[next].states.len() > 2 {
            self.followed.insert((followers, event), next);
        }
        Some(next)
    }

    fn intern(&mut self, states: Vec<StateId>) -> Option<usize> {
        let lts = self.context.quotient;
        let states = close(lts, states, self.context.abstracts, self.allowance)?;
        if let Some(known) = self.followers.get_index_of(&states[..]) {
            return Some(known);
        }
        let listed = states.iter().flat_map(|&state| lts.outgoing(state)).filter(|step| self.is_listed(step.label));
        let mut steps: Vec<_> =
            listed.flat_map(|t| lts.support(t.target).map(|(next, _)| (event(lts, t.label), next))).collect();
        steps.sort_unstable();
        self.allowance.spend(POSITION_COST + 4 * steps.len())?;
        let states: Rc<[StateId]> = states.into();
        Some(self.followers.insert_full(states.clone(), Followers { states, steps: steps.into() }).0)
    }

    /// Whether a state has no silent step. Each of the others leads to one that has none.
    fn is_bottom(&self, state: StateId) -> bool {
        let mut steps = self.context.quotient.outgoing(state).iter();
        steps.all(|step| self.is_listed(step.label) || step.target.state().is_none_or(|next| next == state))
    }

    fn profile(&mut self, state: StateId) -> Profile {
        let lts = self.context.quotient;
        let abstracts = self.context.abstracts;
        let profile = self.profiles[state.index()].get_or_insert_with(|| {
            let listed = lts.outgoing(state).iter().filter(|step| !abstracts || step.label != LabelId::TAU);
            let weight = |label: LabelId| if let Timing::Rate(rate) = lts.labels[label].timing { rate } else { 1.0 };
            let mut steps: Vec<_> = listed.map(|step| (event(lts, step.label), weight(step.label))).collect();
            steps.sort_by_key(|step| step.0);
            let total = |run: &[(Event, f64)]| if run[0].0.1 { accurate_sum(run.iter().map(|s| s.1)) } else { 1.0 };
            steps.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, total(run))).collect()
        });
        profile.clone()
    }

    /// The total rate of a timed event, 1 for an action that is possible, and else 0.
    fn amount(&mut self, state: StateId, event: Event) -> f64 {
        let profile = self.profile(state);
        profile.binary_search_by_key(&event, |entry| entry.0).map_or(0.0, |index| profile[index].1)
    }

    /// The outer None means that the allowance is used up.
    fn difference(&mut self, Position { state, followers, .. }: Position) -> Option<Option<Difference>> {
        let context = self.context;
        let own = self.profile(state);
        let is_unanswered = |event: &Event| !event.1 && self.followers[followers].after(*event).next().is_none();
        if let Some((action, _)) = own.iter().map(|entry| entry.0).find(is_unanswered) {
            return Some(Some(Difference::Action { action: context.action_name(action), can: true }));
        }
        if !context.quotient.outgoing(state).iter().all(|t| self.is_listed(t.label) || t.target == state.into()) {
            return Some(None);
        }
        let others: Vec<_> = self.followers[followers].states.iter().copied().filter(|&s| self.is_bottom(s)).collect();
        self.allowance.spend(self.followers[followers].states.len() + self.followers[followers].steps.len())?;
        let first = self.profile(*others.first()?);
        let is_alike = own == first;
        for &(event @ (action, timed), _) in own.iter().chain(first.iter()).filter(|_| !is_alike) {
            let amount = self.amount(state, event);
            let unlike = others.iter().take_while(|&&other| !agree(amount, self.amount(other, event))).count();
            self.allowance.spend(4 * (1 + unlike))?;
            if unlike == others.len() && timed {
                let mut others: Vec<f64> = others.iter().map(|&other| self.amount(other, event)).collect();
                others.cold_sort_by(f64::total_cmp);
                others.dedup_by(|a, b| agree(*a, *b));
                let name = context.action_name(action);
                return Some(Some(
                    match (&context.quotient.labels[action], context.quotient.labels[action].ended_timer()) {
                        (_, Some(timer)) => Difference::Timers { timer: timer.to_owned(), count: amount, others },
                        (passage, _) if passage.is_of_timers() => {
                            Difference::Passage { action: name, has: amount > 0.0 }
                        }
                        _ => Difference::Rate { action: name, rate: amount, others },
                    },
                ));
            } else if unlike == others.len() && amount == 0.0 {
                return Some(Some(Difference::Action { action: context.action_name(action), can: false }));
            }
        }
        let passes = |state| !has_tau(context.quotient, state);
        if context.timelock && others.iter().all(|&other| passes(other) != passes(state)) {
            return Some(Some(Difference::Time { passes: passes(state) }));
        }
        Some(observed_difference(context, state, &others))
    }

    fn found(&self, end: Position, difference: Difference) -> FoundTrace {
        let links = std::iter::successors(end.parent, |&(parent, _)| self.positions[parent].parent);
        let mut events: Vec<Event> = links.filter_map(|(_, event)| event).collect();
        events.reverse();
        FoundTrace { events, side: end.side, class: end.state, difference }
    }
}

fn observed_difference(context: &WitnessContext, state: StateId, others: &[StateId]) -> Option<Difference> {
    let observed = context.observed.as_ref()?;
    let observations = &context.quotient.observations;
    let differs = |column, other| match (observed.of(state), observed.of(other)) {
        (Some(own), Some(other)) => !observed.agree_in(column, own, other),
        (own, other) => own != other,
    };
    let column = (0..observations.names.len()).find(|&column| others.iter().all(|&other| differs(column, other)))?;
    let value = |state| observations.of(state).map(|row| row[column]);
    let mut values: Vec<Option<f64>> = others.iter().map(|&other| value(other)).collect();
    values.cold_sort_by(|a, b| a.unwrap_or(f64::NAN).total_cmp(&b.unwrap_or(f64::NAN)));
    values.dedup();
    Some(Difference::Observable { name: observations.names[column].clone(), value: value(state), others: values })
}
