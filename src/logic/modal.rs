//! The modal operators in which witnesses are written. `docs/equivalence.md` defines them.

use std::rc::Rc;

use super::Bound;
use super::states::{StateSet, StateSets};
use crate::bisim;
use crate::diagnostic::Result;
use crate::formula::{Formula, FormulaId, Modality, Threshold};
use crate::limits;
use crate::lts::{Lts, ObservationId, StateId, Target, Timing, Transition, accurate_sum, squeezed};
use crate::question::Equivalence;
use crate::rows::CompressedRows;

/// A formula as it applies to a distribution.
pub enum TargetTest {
    /// With the truth of the states beyond a prefix.
    Everywhere(StateSet, bool),
    Chance(StateSet, bool, Threshold),
    Not(Box<TargetTest>),
    All(Vec<TargetTest>),
}

/// Which steps are silent.
pub struct Silence {
    /// For each distribution, whether it lies in one class.
    is_united: Vec<bool>,
    /// For each state, those with a silent step to it. One more row stands for all states beyond a prefix.
    sources: CompressedRows<u32>,
}

/// Amounts are equal as they are for a bisimulation.
pub fn passes(amount: f64, threshold: Threshold) -> bool {
    match threshold {
        Threshold::AtLeast(least) => amount >= least || bisim::agree(amount, least),
        Threshold::Above(most) => amount > most && !bisim::agree(amount, most),
    }
}

fn contains(set: &[bool], state: StateId, beyond: bool) -> bool {
    set.get(state.index()).copied().unwrap_or(beyond)
}

impl TargetTest {
    pub fn holds(&self, lts: &Lts, target: Target) -> bool {
        match self {
            Self::Everywhere(set, beyond) => lts.support(target).all(|(state, _)| contains(set, state, *beyond)),
            Self::Chance(set, beyond, threshold) => {
                let inside = lts.support(target).filter(|&(state, _)| contains(set, state, *beyond));
                passes(accurate_sum(inside.map(|(_, p)| p)), *threshold)
            }
            Self::Not(inner) => !inner.holds(lts, target),
            Self::All(parts) => parts.iter().all(|part| part.holds(lts, target)),
        }
    }
}

impl Silence {
    fn unites(&self, target: Target) -> bool {
        target.distribution().is_none_or(|index| self.is_united[index])
    }

    /// Adds the states from which silent steps lead into the set.
    fn close(&self, mut set: Vec<bool>, beyond: bool) -> Vec<bool> {
        set.push(beyond);
        let mut open: Vec<u32> = (0..).zip(&set).filter(|(_, truth)| **truth).map(|(state, _)| state).collect();
        while let Some(state) = open.pop() {
            let sources = self.sources[state as usize].iter();
            open.extend(sources.filter(|&&source| !std::mem::replace(&mut set[source as usize], true)));
        }
        set.pop();
        set
    }
}

/// For each label, whether its action is so written, whatever the spaces.
fn labels_named(lts: &Lts, name: &str) -> Vec<bool> {
    let wanted = squeezed(name);
    let actions: Vec<bool> = lts.labels.actions().iter().map(|action| squeezed(&action.name) == wanted).collect();
    lts.labels.all().iter().map(|label| actions[label.action.index()]).collect()
}

impl StateSets<'_> {
    pub fn of_targets(&mut self, id: FormulaId, bound: Bound) -> Result<TargetTest> {
        let beyond = bound == Bound::Upper;
        Ok(match self.formulas[id] {
            Formula::Constant(true) => TargetTest::All(Vec::new()),
            Formula::Chance(of, threshold) => TargetTest::Chance(self.states(of, bound)?, beyond, threshold),
            Formula::Not(inner) if matches!(self.formulas[inner], Formula::Chance(..)) => {
                TargetTest::Not(Box::new(self.of_targets(inner, bound.opposite())?))
            }
            Formula::And(_) => {
                let mut open = std::collections::BTreeSet::from([id]);
                let mut parts = Vec::new();
                while let Some(part) = open.pop_last() {
                    match self.formulas[part] {
                        Formula::And(sides) => open.extend(sides),
                        _ => parts.push(limits::deeper(|| self.of_targets(part, bound))?),
                    }
                }
                TargetTest::All(parts)
            }
            _ => TargetTest::Everywhere(self.states(id, bound)?, beyond),
        })
    }

    pub fn modal(&mut self, modality: &Modality, then: FormulaId, bound: Bound) -> Result<Vec<bool>> {
        let lts = self.lts;
        let beyond = bound == Bound::Upper;
        let test = self.of_targets(then, bound)?;
        let with_step = |action: &str, wanted: &dyn Fn(Target) -> bool| -> Vec<bool> {
            let named = labels_named(lts, action);
            let fits = |step: &Transition| {
                named[step.label.index()] && lts.labels[step.label].timing.is_immediate() && wanted(step.target)
            };
            lts.states().map(|state| lts.outgoing(state).iter().any(fits)).collect()
        };
        if let Modality::Step(action) = modality {
            return Ok(with_step(action, &|target| test.holds(lts, target)));
        } else if lts.is_prefix() && lts.is_probabilistic() {
            return Ok(vec![beyond; lts.state_count()]);
        }
        let silence = self.silence()?;
        let now = self.states(then, bound)?;
        Ok(match modality {
            Modality::WeakStep(action) => {
                let later = silence.close(now.to_vec(), beyond);
                let leads_there = |target| match silence.unites(target) {
                    true => lts.support(target).any(|(state, _)| contains(&later, state, beyond)),
                    false => test.holds(lts, target),
                };
                silence.close(with_step(action, &leads_there), beyond)
            }
            Modality::MaybeTau => {
                let after = with_step("tau", &|target| silence.unites(target) && test.holds(lts, target));
                after.into_iter().zip(&*now).map(|(after, now)| after | now).collect()
            }
            Modality::Toss => with_step("tau", &|target| !silence.unites(target) && test.holds(lts, target)),
            _ => silence.close(now.to_vec(), beyond),
        })
    }

    pub fn with_rate(
        &mut self,
        action: &str,
        into: FormulaId,
        threshold: Threshold,
        bound: Bound,
    ) -> Result<Vec<bool>> {
        let lts = self.lts;
        let named = labels_named(lts, action);
        let test = TargetTest::Everywhere(self.states(into, bound)?, bound == Bound::Upper);
        let rate = |step: &Transition| match lts.labels[step.label].timing {
            Timing::Rate(rate) if named[step.label.index()] && test.holds(lts, step.target) => rate,
            _ => 0.0,
        };
        Ok(lts.states().map(|state| passes(accurate_sum(lts.outgoing(state).iter().map(rate)), threshold)).collect())
    }

    fn silence(&mut self) -> Result<Rc<Silence>> {
        if let Some(known) = &self.silence {
            return Ok(known.clone());
        }
        let lts = self.lts;
        let classes = if lts.is_probabilistic() { self.classes()? } else { Vec::new() };
        let is_united = |support: &[(StateId, f64)]| {
            support.iter().all(|(state, _)| classes[state.index()] == classes[support[0].0.index()])
        };
        let is_united = lts.distributions().iter().map(|support| is_united(support)).collect();
        let mut silence = Silence { is_united, sources: CompressedRows::default() };
        let mut pairs = Vec::new();
        for state in lts.states() {
            let is_silent = |step: &&Transition| lts.labels.is_urgent(step.label, false) && silence.unites(step.target);
            let targets = lts.outgoing(state).iter().filter(is_silent).flat_map(|step| lts.support(step.target));
            pairs.extend(targets.map(|(target, _)| (target.index().min(lts.state_count()), state.0)));
        }
        silence.sources = CompressedRows::grouped(lts.state_count() + 1, pairs.iter().copied());
        Ok(self.silence.insert(Rc::new(silence)).clone())
    }

    /// Under the relation in whose witnesses the formula's operators occur.
    fn classes(&self) -> Result<Vec<Option<StateId>>> {
        let is_branching = |it: &Formula| matches!(it, Formula::Modal(Modality::Step(_) | Modality::MaybeTau, _));
        let is_branching = self.formulas.all().iter().any(is_branching);
        let relation = if is_branching { Equivalence::Branching } else { Equivalence::Weak };
        let timelock = self.formulas.all().contains(&Formula::Stable);
        let mut lts = self.lts.clone();
        for (state, row) in self.lts.states().zip(&mut lts.observations.of_state) {
            if self.lts.outgoing(state).iter().any(|step| self.lts.labels.is_urgent(step.label, self.lts.closed)) {
                *row = ObservationId::NONE;
            }
        }
        let options = bisim::Options { relation, timelock, observe: !lts.observations.names.is_empty() };
        Ok(bisim::minimise(&lts, &options, self.monitor)?.class_of)
    }
}
