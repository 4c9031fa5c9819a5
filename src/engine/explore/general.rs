//! Exploration on whole trees, with private names, clocks and facts.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::observer::StateObserver;
use super::outcomes::Outside;
use super::state::{State, Store};
use super::stepper::Stepper;
use super::{Watchdog, with_hint};
use crate::diagnostic::{Error, Result};
use crate::engine::label::Label;
use crate::engine::moves::Move;
use crate::engine::offer::OfferKind;
use crate::engine::template::Part;
use crate::graph::Taken;
use crate::limits;
use crate::lts::{ActionId, Builder, LabelId, Lts, ObservationId, StateId, Timing, Transition};
use crate::model::{Frame, MatchId, MatchTiming, Value};
use crate::monitor::Monitor;

pub fn explore(stepper: &mut Stepper, initial: Vec<(State, f64)>, monitor: &dyn Monitor) -> Result<(Lts, Store)> {
    let largest = initial.iter().map(|(state, _)| state.parts()).max().unwrap_or(0);
    let mut search = TreeSearch {
        builder: stepper.builder(),
        observer: StateObserver::new(&stepper.options),
        store: Store::default(),
        watchdog: Watchdog::new(monitor, &stepper.options),
        encoded: Vec::new(),
        max_parts: limits::STATE_PARTS + 10 * largest,
    };
    let support = initial.iter().map(|(state, probability)| Ok((search.number(state)?, *probability)));
    let support = support.collect::<Result<_>>()?;
    let initial = search.builder.target(support);
    while search.builder.state_count() < search.store.len() {
        let state = stepper.decode(&search.store, StateId::new(search.builder.state_count()));
        search.expand(stepper, &state).and_then(|()| stepper.economise(search.store.len())).map_err(|error| {
            with_hint(error, || stepper.describe(&stepper.decode(&search.store, StateId::new(search.store.len() - 1))))
        })?;
    }
    search.store.close();
    Ok((search.builder.finish(initial, search.observer.observations), search.store))
}

struct TreeSearch<'a> {
    builder: Builder,
    observer: StateObserver,
    store: Store,
    watchdog: Watchdog<'a>,
    encoded: Vec<u8>,
    max_parts: usize,
}

/// What a transition does to its state.
enum StepEffect<'a> {
    Move(&'a Move),
    /// A match, with the values of the variables that it binds.
    Match(&'a Move, SmallVec<[Value; 4]>, Taken),
    /// The clock at this place among the state's clocks runs out.
    Clock(usize),
}

impl TreeSearch<'_> {
    fn number(&mut self, state: &State) -> Result<StateId> {
        state.encode(&mut self.encoded);
        let id = self.store.number(&self.encoded, &state.names);
        self.watchdog.check(self.store.len(), 10 + self.encoded.len())?;
        if self.encoded.len() > self.max_parts && state.parts() > self.max_parts {
            return Err(Error::limit(format!("a state has grown to more than {} different parts", self.max_parts)));
        }
        Ok(id)
    }

    fn expand(&mut self, stepper: &mut Stepper, state: &State) -> Result<()> {
        let outside =
            Outside { names: state.names.clone(), facts: state.facts(), clocks: state.clocks().cloned().collect() };
        let moves = stepper.compiler.moves(&state.bag)?;
        let mut effects = self.effects(stepper, state, &outside, &moves)?;
        let labels = &self.builder.labels;
        let urgent = effects.iter().any(|(label, _)| labels.is_urgent(*label, stepper.options.closed));
        effects.retain(|(label, _)| !urgent || labels[*label].timing.is_immediate());
        let mut row = Vec::with_capacity(effects.len());
        let holders = state.holders();
        let mut known: FxHashMap<_, Support> = FxHashMap::default();
        for (label, effect) in &effects {
            let likeness = match effect {
                StepEffect::Move(moved) if !holders.is_empty() => moved.likeness(&state.bag, &holders),
                _ => None,
            };
            let support = match likeness.map(|likeness| known.entry(likeness)) {
                Some(Entry::Occupied(entry)) => entry.get().clone(),
                Some(Entry::Vacant(entry)) => entry.insert(self.targets(stepper, state, &outside, effect)?).clone(),
                None => self.targets(stepper, state, &outside, effect)?,
            };
            push_transitions(&mut self.builder, *label, support, &mut row);
        }
        if !self.observer.is_idle() {
            let seen = if urgent {
                ObservationId::NONE
            } else {
                self.observer.read(stepper, state, row.is_empty(), self.watchdog.monitor)?
            };
            self.observer.observations.of_state.push(seen);
        }
        self.builder.push_state(&mut row)
    }

    fn effects<'a>(
        &mut self,
        stepper: &mut Stepper,
        state: &State,
        outside: &Outside,
        moves: &'a [Move],
    ) -> Result<Vec<(LabelId, StepEffect<'a>)>> {
        let mut effects = Vec::with_capacity(moves.len());
        let running = |clock: &u32| outside.clocks.iter().any(|running| running.names[0] == *clock);
        for moved in moves.iter().filter(|moved| !moved.step.guards.iter().any(running)) {
            if let OfferKind::Match { id, frame } = &moved.step.kind {
                self.matches(stepper, (state, outside), moved, *id, frame, &mut effects)?;
            } else if let Some(label) = stepper.top_label(&moved.step, &mut self.builder.labels)? {
                stepper.note_handshake(moved);
                effects.push((label, StepEffect::Move(moved)));
            }
        }
        for (place, clock) in outside.clocks.iter().enumerate() {
            let Some((binder, delay)) = &clock.shape.origin else { continue };
            let labels = &mut self.builder.labels;
            let label = match delay.dist.rate() {
                Some(0.0) => continue,
                Some(rate) => labels.intern(ActionId::TAU, Timing::Rate(rate)),
                None => {
                    let prefix = format!("{} ~ ", stepper.compiler.model[*binder].name);
                    stepper.general(&delay.dist, &prefix, 0, delay.span, labels)?
                }
            };
            effects.push((label, StepEffect::Clock(place)));
        }
        Ok(effects)
    }

    fn matches<'a>(
        &mut self,
        stepper: &mut Stepper,
        (state, outside): (&State, &Outside),
        moved: &'a Move,
        id: MatchId,
        frame: &Frame,
        effects: &mut Vec<(LabelId, StepEffect<'a>)>,
    ) -> Result<()> {
        let model = stepper.compiler.model;
        let step = &moved.step;
        let facts = &outside.facts;
        let rule = &model[id];
        let binds = moved.binds();
        let labels = &mut self.builder.labels;
        let mut found = Vec::new();
        let held = state.held();
        let world = || facts.world(model).watched_by(self.watchdog.monitor);
        let result = world().distinct_matches(&rule.pattern, &mut frame.clone(), &held, &mut |frame, taken, count| {
            let received: SmallVec<_> = binds.iter().map(|var| frame.get(var).clone()).collect();
            let delay = match &rule.timing {
                MatchTiming::Immediate => None,
                MatchTiming::Each(delay) | MatchTiming::Shared(delay) => {
                    Some((model.eval_in(delay, frame, &mut world())?, delay.span))
                }
            };
            found.push((StepEffect::Match(moved, received, taken.clone()), delay, count));
            Ok(())
        });
        result.map_err(|error| stepper.compiler.locate(error, step.term, frame, None))?;
        let among = match rule.timing {
            MatchTiming::Shared(_) => found.iter().map(|(.., count)| count).sum(),
            _ => 1.0,
        };
        let action = stepper.action(&Label::TAU, step.marks, labels);
        for (effect, delay, count) in found {
            let rate = match &delay {
                None => 1.0,
                Some((Value::Dist(dist), span)) => match dist.rate() {
                    Some(rate) => rate,
                    None => {
                        effects.push((stepper.general(dist, "", step.marks, *span, labels)?, effect));
                        continue;
                    }
                },
                Some((rate, span)) => {
                    rate.rate("rate", *span).map_err(|error| stepper.compiler.locate(error, step.term, frame, None))?
                }
            };
            if rate > 0.0 {
                let weight = step.weight * rate * (count / among);
                effects.push((stepper.label(action, delay.is_some(), weight, step.term, labels)?, effect));
            }
        }
        Ok(())
    }

    fn targets(
        &mut self,
        stepper: &mut Stepper,
        state: &State,
        outside: &Outside,
        effect: &StepEffect,
    ) -> Result<Support> {
        let mut changed;
        let (parts, outside) = match effect {
            StepEffect::Move(moved) => (stepper.compiler.after(&state.bag, moved, &[])?, outside),
            StepEffect::Match(moved, received, taken) => {
                changed = outside.clone();
                changed.facts.remove(stepper.compiler.model, taken);
                (stepper.compiler.after(&state.bag, moved, received)?, &changed)
            }
            StepEffect::Clock(place) => {
                changed = outside.clone();
                changed.clocks.remove(*place);
                (state.bag.0.iter().map(|(item, copies)| Part::Item(item.clone(), *copies)).collect(), &changed)
            }
        };
        let mut support = Support::new();
        stepper.outcomes(&parts, outside, |stepper, mut state, probability| {
            stepper.canonise(&mut state);
            support.push((self.number(&state)?, probability));
            Ok(())
        })?;
        Ok(support)
    }
}

pub type Support = SmallVec<[(StateId, f64); 1]>;

/// Adds a step to a row. After a delay, a distribution splits the rate.
pub fn push_transitions(builder: &mut Builder, label: LabelId, support: Support, row: &mut Vec<Transition>) {
    if let [(only, _)] = support[..] {
        return row.push(Transition { label, target: only.into() });
    }
    let crate::lts::Label { action, timing } = builder.labels[label];
    if timing.is_immediate() {
        return row.push(Transition { label, target: builder.target(support.into_vec()) });
    }
    row.extend(support.into_iter().map(|(state, probability)| {
        let share = if let Timing::Rate(rate) = timing {
            Timing::Rate((rate * probability).max(f64::MIN_POSITIVE))
        } else {
            timing
        };
        Transition { label: builder.labels.intern(action, share), target: state.into() }
    }));
}
