//! The transition system of a model by the textbook rules.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::super::*;
use crate::bisim;
use crate::graph::Fact;
use crate::lts::{self, Builder, Lts, ObservationId, Observations, StateId, Target, Timing, Transition};
use crate::monitor::Unwatched;
use crate::pace::Pace;
use crate::question::Equivalence;

const MAX_OUTCOMES: usize = 600;
/// A state with more components than this is taken to be one of infinitely many.
const MAX_SIZE: usize = 24;

#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub closed: bool,
    /// Whether immediate transitions carry their numbers of derivations.
    pub weighted: bool,
    pub max_states: usize,
}

pub struct Space {
    pub lts: Lts,
    /// The rules that the derivations of the transitions use.
    pub rules: FxHashSet<&'static str>,
}

/// Equal keys mean equal states. The converse need not hold: it only keeps finite systems finite.
#[derive(PartialEq, Eq, Hash)]
pub struct Key(Process, Vec<(Fact, u64)>, Vec<(Name, Arc<Dist>)>);

fn nameless(name: Name) -> Name {
    Name { id: 0, ..name }
}

fn sorted(process: &Process) -> Process {
    let mut form = process.form().map(sorted);
    if let Form::Parallel(members) = &mut form {
        members
            .sort_by_cached_key(|(member, copies)| (FxBuildHasher.hash_one(member.map_names(&mut nameless)), *copies));
    }
    form.into()
}

pub fn key(state: &State) -> Key {
    let mut numbers = FxHashMap::default();
    let mut renumber = |name: Name| {
        let next = numbers.len() as u32;
        Name { id: *numbers.entry(name.id).or_insert(next), ..name }
    };
    let process = sorted(&state.process).map_names(&mut renumber);
    let rename = |(fact, copies): &(Fact, u64)| {
        (Fact { kind: fact.kind, args: fact.args.iter().map(|arg| arg.rename(&mut renumber)).collect() }, *copies)
    };
    let mut facts: Vec<_> = state.facts.iter().map(rename).collect();
    facts.sort_by_cached_key(|fact| FxBuildHasher.hash_one(fact));
    let mut clocks: Vec<_> = state.clocks.iter().map(|(name, dist)| (renumber(*name), dist.clone())).collect();
    clocks.sort_by_key(|(name, _)| name.id);
    Key(process, facts, clocks)
}

/// A label as a transition system names it.
pub fn label_text(model: &Model, label: &Label) -> String {
    match label {
        Label::Tau | Label::Delay(_) | Label::Immediate { .. } => "tau".to_owned(),
        Label::Action(action) | Label::Timed(action, _) | Label::Passive(action, _) => {
            model.show(&action.name) + &action.payload
        }
        Label::Send { channel, .. } => model.show(channel) + "!",
        Label::Receive { channel, .. } => model.show(channel) + "?",
        Label::Output { .. } | Label::Input { .. } => unreachable!("only an environment gives these"),
        Label::General(dist) => dist.to_string(),
        Label::Expiry(_) => "clock".to_owned(),
    }
}

struct Search {
    builder: Builder,
    states: Vec<State>,
    numbers: FxHashMap<Key, StateId>,
    max_states: usize,
}

impl Search {
    fn support(&mut self, outcomes: Vec<(State, f64)>) -> Result<Vec<(StateId, f64)>> {
        let number = |(state, probability): (State, f64)| {
            let size = state.process.components().len() + state.process.depth() + state.facts.iter().len();
            if self.states.len() > self.max_states || size > MAX_SIZE {
                return Err(Error::limit("the system is too large"));
            }
            let id = *self.numbers.entry(key(&state)).or_insert_with(|| {
                self.states.push(state);
                StateId::new(self.states.len() - 1)
            });
            Ok((id, probability))
        };
        outcomes.into_iter().map(number).collect()
    }

    fn transitions(
        &mut self,
        name: &str,
        step: &Step,
        weighted: bool,
        support: Vec<(StateId, f64)>,
    ) -> Vec<Transition> {
        let pace = match step.label {
            Label::Passive(..) => Pace::Passive,
            Label::Immediate { priority, .. } => Pace::Immediate(priority),
            _ => Pace::Active,
        };
        let action = self.builder.labels.intern_action(&lts::weights::name(name, pace), 0);
        let targets: Vec<(Timing, Target)> = match step.label.weight() {
            Some(rate) => support.iter().map(|&(to, p)| (Timing::Rate(rate * step.count * p), to.into())).collect(),
            None if !step.label.is_immediate() => support.iter().map(|&(to, _)| (Timing::General, to.into())).collect(),
            None if weighted => vec![(Timing::Weighted(step.count), self.builder.target(support))],
            None => vec![(Timing::Immediate, self.builder.target(support))],
        };
        let transition = |(timing, target)| Transition { label: self.builder.labels.intern(action, timing), target };
        targets.into_iter().map(transition).collect()
    }
}

pub fn space(model: &Model, root: ProcId, reading: Reading) -> Result<Space> {
    space_from(model, reading, false, |semantics, chance| semantics.start(root, chance))
}

pub fn space_from(
    model: &Model,
    reading: Reading,
    for_session: bool,
    start: impl Fn(&Semantics, &mut dyn Chance) -> Result<State>,
) -> Result<Space> {
    let Reading { closed, weighted, max_states } = reading;
    let semantics = Semantics::new(model, closed, &Unwatched);
    let semantics = if for_session { semantics.for_session() } else { semantics };
    let mut search =
        Search { builder: Builder::new(closed), states: Vec::new(), numbers: FxHashMap::default(), max_states };
    let start = search.support(outcomes(MAX_OUTCOMES, |chance| start(&semantics, chance))?)?;
    let initial = search.builder.target(start);
    let names = model.observables.iter().map(|observable| observable.name.to_string()).collect();
    let mut observations = Observations { names, ..Observations::default() };
    let mut rules = FxHashSet::default();
    while let Some(state) = search.states.get(search.builder.state_count()).cloned() {
        let behaviour = semantics.behaviour(&state)?;
        let mut row = Vec::new();
        for step in &behaviour.steps {
            let targets = outcomes(MAX_OUTCOMES, |chance| semantics.after(&state, &behaviour, step, chance))?;
            let support = search.support(targets)?;
            row.extend(search.transitions(&label_text(model, &step.label), step, weighted, support));
            note_rules(step, &mut rules);
        }
        search.builder.push_state(&mut row)?;
        if !model.observables.is_empty() {
            let id = observe(&semantics, &state, &behaviour, &mut observations.rows)?;
            observations.of_state.push(id);
        }
    }
    Ok(Space { lts: search.builder.finish(initial, observations), rules })
}

fn observe(
    semantics: &Semantics,
    state: &State,
    behaviour: &Behaviour,
    rows: &mut Vec<Box<[f64]>>,
) -> Result<ObservationId> {
    if behaviour.urgent {
        return Ok(ObservationId::NONE);
    }
    let values = semantics.model.observables.iter().map(|o| semantics.observe(&o.value, state, behaviour));
    let row = values.collect::<Result<Box<[f64]>>>()?;
    let place = rows.iter().position(|known| *known == row).unwrap_or(rows.len());
    rows.extend((place == rows.len()).then_some(row));
    Ok(ObservationId::new(place))
}

fn note_rules(step: &Step, rules: &mut FxHashSet<&'static str>) {
    rules.insert(step.rule.name());
    step.premises.iter().for_each(|premise| note_rules(premise, rules));
}

/// The same system with numbers of derivations as rates, and general delays as actions, which `bisim` can compare.
fn comparable(lts: &Lts) -> Lts {
    let mut builder = Builder::new(false);
    for state in lts.states() {
        let mut row = Vec::new();
        for transition in lts.outgoing(state) {
            let lts::Label { action, timing } = lts.labels[transition.label];
            let name = &lts.labels[action].name;
            let support: Vec<_> = lts.support(transition.target).collect();
            let (name, targets) = match timing {
                Timing::Weighted(weight) => {
                    let shares = support.iter().map(|&(to, p)| (Timing::Rate(weight * p), to.into()));
                    (format!("weighted {name}"), shares.collect())
                }
                Timing::General if name.contains('(') && !name.contains('~') => {
                    (format!("after {name}"), vec![(Timing::Immediate, builder.target(support))])
                }
                Timing::General => ("a clock".to_owned(), vec![(Timing::Immediate, builder.target(support))]),
                _ => (name.clone(), vec![(timing, builder.target(support))]),
            };
            let action = builder.labels.intern_action(&name, 0);
            let transition = |(timing, target)| Transition { label: builder.labels.intern(action, timing), target };
            row.extend(targets.into_iter().map(transition));
        }
        builder.push_state(&mut row).unwrap();
    }
    let initial = builder.target(lts.support(lts.initial).collect());
    builder.finish(initial, lts.observations.clone())
}

pub fn bisimilar(left: &Lts, right: &Lts) -> bool {
    let options = bisim::Options { relation: Equivalence::Strong, timelock: false, observe: true };
    bisim::compare(&comparable(left), &comparable(right), &options, &Unwatched).unwrap().equivalent
}
