//! A walk through the states of the current term, one chosen step at a time.

use std::rc::Rc;

use crate::diagnostic::{Error, ErrorKind, Result};
use crate::model::{Dist, Interface, Name, ProcId, Sampler, Value};
use crate::random::Rng;
use crate::semantics::{
    Behaviour, Chance, Environment, Label, Learnt, Semantics, Spelling, State, Step, outcomes, ports_held,
};

use super::listing;

/// States with more steps than this list them without looking for equal ones.
const MERGED_STEPS: usize = 200;
/// Sequences of random choices that are tried in order to list what a step can lead to.
const TRIED_OUTCOMES: usize = 128;
/// Draws from which a random step takes the mean of a general delay.
const MEAN_DRAWS: usize = 16;

/// The states that have been passed. The last is the current one.
#[derive(Clone)]
pub struct SessionWalk(pub im::Vector<Rc<VisitedState>>);

pub struct VisitedState {
    pub state: State,
    pub spelling: Spelling,
    /// That of the term at the start.
    pub interface: Rc<Interface>,
    /// The names from outside, or sent there, that it still holds.
    pub learnt: Learnt,
    /// The step that led here, in words.
    pub came_by: String,
}

/// The numbered steps of a state.
pub struct Menu<'a> {
    pub semantics: &'a Semantics<'a>,
    pub visit: Rc<VisitedState>,
    /// With a step for each value that can arrive on a port.
    pub behaviour: Behaviour,
    /// The receives on ports, before they have their values.
    pub receives: Vec<Rc<Step>>,
    /// The sends and receives on ports that are not among the steps, with the reasons.
    pub unlisted: Vec<(Rc<Step>, Error)>,
}

/// Steps that have one label and lead to the same states, and how many derivations they have together.
pub struct MenuItem {
    pub step: Rc<Step>,
    pub count: f64,
}

/// What a step can lead to.
pub enum StepOutcomes {
    Known(Vec<(VisitedState, f64)>),
    TooMany,
    Failing(Error),
}

impl SessionWalk {
    pub fn start(semantics: &Semantics, root: ProcId, chance: &mut dyn Chance) -> Result<Self> {
        let state = semantics.start(root, chance)?;
        let start = VisitedState {
            state,
            spelling: Spelling::new(semantics.model, root),
            interface: Rc::new(Interface::of(&[(semantics.model, root)]).map_err(|(_, error)| error)?),
            learnt: Learnt::new(),
            came_by: "start".to_owned(),
        };
        Ok(Self(im::Vector::unit(Rc::new(start))))
    }

    /// How many steps have been taken.
    pub fn steps(&self) -> usize {
        self.0.len() - 1
    }

    pub fn here(&self) -> &Rc<VisitedState> {
        &self.0[self.steps()]
    }

    pub fn menu<'a>(&self, semantics: &'a Semantics<'a>) -> Result<Menu<'a>> {
        let visit = self.here().clone();
        let behaviour = semantics.behaviour(&visit.state)?;
        let mut menu = Menu { semantics, behaviour, visit, receives: Vec::new(), unlisted: Vec::new() };
        if !menu.visit.interface.has_values() {
            return Ok(menu);
        }
        let open = std::mem::take(&mut menu.behaviour.steps);
        let found: Vec<_> =
            menu.in_environment(|environment| open.iter().map(|step| environment.steps(step)).collect());
        for (step, found) in open.into_iter().zip(found) {
            menu.receives.extend(matches!(step.label, Label::Receive { .. }).then(|| step.clone()));
            match found {
                Ok(steps) => menu.behaviour.steps.extend(steps),
                Err(error) => menu.unlisted.push((step, error)),
            }
        }
        Ok(menu)
    }
}

impl Menu<'_> {
    pub fn in_environment<T>(&self, work: impl FnOnce(&Environment) -> T) -> T {
        let model = self.semantics.model;
        let VisitedState { state, spelling, interface, learnt, .. } = &*self.visit;
        let spell = &|origin: Result<&str, Name>| origin.map_or_else(|name| spelling.name(model, name), str::to_owned);
        let held = interface.passes_names().then(|| ports_held(model, &state.process));
        work(&Environment { model, interface, learnt, held, spell })
    }

    pub fn take(&self, step: &Step, chance: &mut dyn Chance) -> Result<VisitedState> {
        let state = self.semantics.after(&self.visit.state, &self.behaviour, step, chance)?;
        let came_by = listing::step_name(self.semantics.model, &self.visit.spelling, step);
        let interface = self.visit.interface.clone();
        let mut learnt = Learnt::new();
        if interface.passes_names() {
            let held = ports_held(self.semantics.model, &state.process);
            learnt = self.in_environment(|environment| environment.learnt_after(step));
            learnt.retain(|(name, _)| held.contains(&Value::Port(name.clone())));
        }
        Ok(VisitedState { spelling: self.visit.spelling.kept_in(&state, &learnt), state, interface, learnt, came_by })
    }

    pub fn outcomes(&self, step: &Step) -> Result<StepOutcomes> {
        let all = match outcomes(TRIED_OUTCOMES, |chance| self.take(step, chance)) {
            Ok(all) => all,
            Err(error) if error.kind() == ErrorKind::Input => return Ok(StepOutcomes::Failing(error)),
            Err(error) if error.kind() == ErrorKind::Limit => return Ok(StepOutcomes::TooMany),
            Err(error) => return Err(error),
        };
        let mut distinct: Vec<(Option<String>, (VisitedState, f64))> = Vec::new();
        for (visit, probability) in all {
            let text = listing::identity(self.semantics.model, &visit);
            match distinct.iter_mut().find(|(known, _)| text.is_some() && *known == text) {
                Some((_, (_, sum))) => *sum += probability,
                None => distinct.push((text, (visit, probability))),
            }
        }
        Ok(StepOutcomes::Known(distinct.into_iter().map(|(_, outcome)| outcome).collect()))
    }

    /// The steps in the order of their numbers.
    pub fn entries(&self) -> Result<Vec<MenuItem>> {
        let steps = &self.behaviour.steps;
        let entry = |step: &Rc<Step>| MenuItem { step: step.clone(), count: step.count };
        if steps.len() > MERGED_STEPS {
            return Ok(steps.iter().map(entry).collect());
        }
        let mut entries: Vec<(Option<_>, MenuItem)> = Vec::new();
        for step in steps {
            let effect = self.effect(step)?;
            let same = |(known, entry): &&mut (_, MenuItem)| *known == effect && entry.step.label == step.label;
            match entries.iter_mut().find(same).filter(|_| effect.is_some()) {
                Some((_, entry)) => entry.count += step.count,
                None => entries.push((effect, entry(step))),
            }
        }
        Ok(entries.into_iter().map(|(_, entry)| entry).collect())
    }

    /// All that the user can tell about a step besides its label, if that is little enough to write down.
    fn effect(&self, step: &Step) -> Result<Option<Vec<(String, String, f64)>>> {
        let StepOutcomes::Known(outcomes) = self.outcomes(step)? else { return Ok(None) };
        let describe = |(visit, p): (VisitedState, f64)| {
            Some((listing::identity(self.semantics.model, &visit)?, visit.came_by, p))
        };
        Ok(outcomes.into_iter().map(describe).collect())
    }

    /// A step as a simulation would pick it: an immediate one if there is any, and otherwise by rate. The walk keeps
    /// no time, so a general delay counts as the rate that has about its mean.
    pub fn random_step(&self, rng: &mut Rng) -> Result<Option<&Rc<Step>>> {
        let steps = &self.behaviour.steps;
        let immediate = steps.iter().any(|step| step.label.is_immediate());
        let steps: Vec<_> = steps.iter().filter(|step| step.label.is_immediate() == immediate).collect();
        let mut rate_of = |dist: &Dist| {
            let sampler = Sampler::new(dist);
            (MEAN_DRAWS as f64 / (0..MEAN_DRAWS).map(|_| sampler.sample(rng)).sum::<f64>()).clamp(1e-100, 1e100)
        };
        let clocks = &self.visit.state.clocks;
        let mut rate = |label: &Label| match label {
            Label::General(dist) => rate_of(dist),
            Label::Expiry(clock) => clocks.iter().find(|it| it.0 == *clock).map_or(1.0, |it| rate_of(&it.1)),
            _ => label.weight().unwrap_or(1.0),
        };
        let weights: Vec<_> = steps.iter().map(|step| step.count * rate(&step.label)).collect();
        Ok(if steps.is_empty() { None } else { Some(steps[rng.pick(&weights)?]) })
    }

    /// The sum of the rates, or of the weights of `immediate`s, unless a general delay or a passive action races with them.
    pub fn total_rate(&self) -> Option<f64> {
        let rate = |step: &Rc<Step>| match step.label {
            Label::General(_) | Label::Expiry(_) | Label::Passive(..) => None,
            _ => Some(step.count * step.label.weight().unwrap_or(0.0)),
        };
        self.behaviour.steps.iter().map(rate).sum()
    }
}
