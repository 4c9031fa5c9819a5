//! `:holds`, which decides a formula, and `:follow`, which walks along its counterexample.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::labels::squeezed;
use super::walk::{Menu, SessionWalk, StepOutcomes, VisitedState};
use super::{INPUT, Session, listing};
use crate::api::{self, Counterexample, PathStop, Selection, Specification, Start};
use crate::check::{Disk, Program};
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::logic::Ending;
use crate::lts::weights;
use crate::model::{Model, TemporalClaim};
use crate::pace::Pace;
use crate::semantics::{Label, Semantics, Step, outcomes};
use crate::syntax::{self, DeclarationKind, Term};

/// The last counterexample, with all that it depends on.
pub struct Trail {
    program: Rc<Program>,
    term: Option<Rc<Term>>,
    is_closed: bool,
    /// The walk to the state that the formula was asked of, unless that is the start.
    walk: Option<SessionWalk>,
    /// With the formula. It numbers its processes as the session's own model does.
    model: Model,
    claim: TemporalClaim,
    counterexample: Counterexample,
    /// A state for each of its stops, once they have been asked for.
    visits: Vec<Rc<VisitedState>>,
}

impl Session<'_> {
    /// `text` is a formula, perhaps after a term and a comma.
    pub(super) fn holds(&mut self, text: &str, flags: &[String]) -> Result<String> {
        let mut options = crate::cli::search_options(flags)?;
        options.closed |= self.now.settings.closed;
        let mut assertion = syntax::parse_claim(&mut self.sources, INPUT, &format!("holds({text})"))?;
        let DeclarationKind::Assert { terms, .. } = &mut assertion.kind else { unreachable!("it is a claim") };
        let named = terms.pop();
        let walk = self.now.walk.clone().filter(|walk| named.is_none() && walk.steps() > 0);
        let (term, start) = match named {
            None => (self.now.term.clone(), self.current_start()?),
            Some(term) if term.to_string() == "system" => (None, Start::default()),
            Some(term) => (Some(Rc::new(term.clone())), Start { term: Some(term), ..Start::default() }),
        };
        let program = self.now.program.with(&mut self.sources, vec![assertion], &Disk)?;
        let specification = Specification::from_program("session", self.sources.clone(), program);
        let system = Specification { start, ..specification }.system(&Selection::default())?;
        self.warn(system.warnings.clone());
        self.trail = None;
        let (claim, counterexample) = api::last_claim(&system, &options, self.terminal)?;
        let Some(counterexample) = counterexample else { return Ok("it holds\n".to_owned()) };
        let text = format!("{counterexample}\n");
        if counterexample.stops.len() > 1 {
            self.note("`:follow` takes the next step of this path, and `:follow all` the rest");
        }
        let is_closed = options.closed || claim.property.formulas.has_a_measure();
        let program = self.now.program.clone();
        let model = system.model;
        self.trail = Some(Trail { program, term, is_closed, walk, model, claim, counterexample, visits: Vec::new() });
        Ok(text)
    }

    /// Takes so many steps of the last counterexample, or else those to its end. A walk that is not on it starts again.
    pub(super) fn follow(&mut self, steps: Option<usize>) -> Result<String> {
        let Some(trail) = self.trail.as_mut().filter(|trail| Rc::ptr_eq(&trail.program, &self.now.program)) else {
            return Err(Error::input("there is no counterexample to follow").note("`:holds F` looks for one"));
        };
        if steps.is_some_and(|steps| steps > limits::RANDOM_STEPS)
            || trail.counterexample.stops.len() > limits::RANDOM_STEPS
        {
            return Err(Error::limit(format!("`:follow` takes at most {} steps", limits::RANDOM_STEPS)));
        }
        let is_here = |visit: &Rc<VisitedState>| self.now.walk.as_ref().is_some_and(|it| Rc::ptr_eq(it.here(), visit));
        let (mut place, mut walk) = match trail.visits.iter().position(is_here).zip(self.now.walk.clone()) {
            Some(found) => found,
            None => {
                self.now.select(trail.term.as_deref().cloned())?;
                if trail.visits.is_empty() {
                    let semantics = Semantics::new(&trail.model, trail.is_closed, self.terminal).for_session();
                    trail.visits = trail.replay(&semantics, self.now.root()?, self.terminal)?;
                }
                (0, trail.walk.clone().unwrap_or_else(|| SessionWalk(im::Vector::unit(trail.visits[0].clone()))))
            }
        };
        let last = trail.visits.len() - 1;
        let ending = trail.counterexample.ending;
        let first = walk.steps() + 1;
        for _ in 0..steps.unwrap_or(last - place) {
            place = match ending {
                _ if place < last => place + 1,
                Ending::Loops(entry) => entry + 1,
                _ => break,
            };
            walk.0.push_back(trail.visits[place].clone());
        }
        match ending {
            Ending::Loops(entry) if place == entry || place == last => self.note("the loop starts here"),
            _ if place == last => self.note("the counterexample ends here"),
            _ => {}
        }
        let taken = listing::recent(&self.now.checked.model, &walk, first, self.width());
        self.now.walk = Some(walk);
        Ok(taken + &self.arrive()?)
    }
}

impl Trail {
    /// The search and the session have states of different kinds. So this looks for a walk with the same steps and the
    /// same values of the formula's conditions, and tries first the states that are written most alike.
    fn replay(
        &self,
        semantics: &Semantics,
        root: crate::model::ProcId,
        monitor: &dyn crate::monitor::Monitor,
    ) -> Result<Vec<Rc<VisitedState>>> {
        let stops = &self.counterexample.stops;
        let firsts = match &self.walk {
            Some(walk) => vec![walk.here().clone()],
            None => {
                let starts = outcomes(limits::RANDOM_STEPS, |chance| SessionWalk::start(semantics, root, chance))?;
                starts.into_iter().map(|(walk, _)| walk.here().clone()).collect()
            }
        };
        let mut untried = vec![ranked(&self.model, firsts, &stops[0])];
        let mut visits = Vec::new();
        let mut seen = FxHashSet::default();
        for _ in 0..2 * limits::RANDOM_STEPS {
            monitor.check()?;
            let Some(candidates) = untried.last_mut() else { break };
            let Some(visit) = candidates.pop() else {
                untried.pop();
                visits.pop();
                continue;
            };
            let place = visits.len();
            let menu = SessionWalk(im::Vector::unit(visit.clone())).menu(semantics)?;
            let is_new = listing::identity(&self.model, &visit).is_none_or(|text| seen.insert((place, text)));
            if !is_new || !self.has_conditions(&menu, &stops[place])? {
                continue;
            }
            visits.push(visit);
            let Some(next) = stops.get(place + 1) else { return Ok(visits) };
            let mut targets = Vec::new();
            for step in menu.behaviour.steps.iter().filter(|step| self.is_step_to(&menu, step, next)) {
                if let StepOutcomes::Known(outcomes) = menu.outcomes(step)? {
                    targets.extend(outcomes.into_iter().map(|(visit, _)| Rc::new(visit)));
                }
            }
            untried.push(ranked(&self.model, targets, next));
        }
        Err(Error::limit("the steps of the counterexample could not be found among those that the session lists"))
    }

    fn has_conditions(&self, menu: &Menu, stop: &PathStop) -> Result<bool> {
        for (condition, &value) in self.claim.property.conditions.iter().zip(stop.conditions.iter().flatten()) {
            if menu.semantics.observe(condition, &menu.visit.state, &menu.behaviour)? != value {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn is_step_to(&self, menu: &Menu, step: &Step, stop: &PathStop) -> bool {
        let spelt = |label: &Label| Some(squeezed(&menu.visit.spelling.label(&self.model, label)));
        let action = match &step.label {
            Label::Timed(action, _) => spelt(&Label::Action(action.clone())),
            Label::Tau | Label::Delay(_) => Some("tau".to_owned()),
            Label::Passive(action, _) => {
                spelt(&Label::Action(action.clone())).map(|name| squeezed(&weights::name(&name, Pace::Passive)))
            }
            // A closed system has made it a `tau`.
            Label::Immediate { .. } if stop.is_immediate => Some("tau".to_owned()),
            Label::Immediate { priority, .. } => Some(squeezed(&weights::name("tau", Pace::Immediate(*priority)))),
            // A clock may be exponential.
            Label::Expiry(_) => stop.action.as_ref().map(|_| "tau".to_owned()),
            Label::General(_) => None,
            label => spelt(label),
        };
        let is_marked = |(bit, counter)| step.is_counted_by(&self.model, counter) == (stop.marks >> bit & 1 == 1);
        (step.label.is_immediate() == stop.is_immediate || matches!(step.label, Label::Immediate { .. }))
            && action == stop.action.as_deref().map(squeezed)
            && (0u32..).zip(&self.claim.counters).all(is_marked)
    }
}

/// The last is the one whose text has the fewest words that the stop's has not, or lacks the fewest.
fn ranked(model: &Model, mut visits: Vec<Rc<VisitedState>>, stop: &PathStop) -> Vec<Rc<VisitedState>> {
    let distance = |visit: &Rc<VisitedState>| {
        let own = listing::identity(model, visit).unwrap_or_default();
        let mut surplus = FxHashMap::<&str, i64>::default();
        for (text, sign) in [(&own, 1), (&stop.state, -1)] {
            text.split([' ', '|']).for_each(|word| *surplus.entry(word).or_default() += sign);
        }
        surplus.remove("");
        -surplus.values().map(|count| count.abs()).sum::<i64>()
    };
    visits.reverse();
    visits.sort_by_cached_key(distance);
    visits
}
