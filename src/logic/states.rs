//! The states that have a formula.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Bound;
use super::modal::Silence;
use super::product::Product;
use super::quantity::{Doubt, Scheduling};
use super::tableau::Tableau;
use crate::diagnostic::Result;
use crate::formula::{Formula, FormulaId, Formulas};
use crate::limits;
use crate::lts::{Lts, StateId, Timing, Transition};
use crate::model::Dist;
use crate::monitor::Monitor;

/// A truth for each state.
pub type StateSet = Rc<Vec<bool>>;

pub struct StateSets<'a> {
    pub lts: &'a Lts,
    pub formulas: &'a Formulas,
    pub monitor: &'a dyn Monitor,
    /// For each part of the formula, whether it is a state formula.
    pub is_state: Vec<bool>,
    pub silence: Option<Rc<Silence>>,
    pub describe: &'a dyn Fn(StateId) -> String,
    pub scheduling: Scheduling,
    /// See [`Solver::with_timers`](crate::solve::Solver::with_timers).
    pub timers: Option<&'a [Arc<Dist>]>,
    /// For each part, whether it is only needed in the first states.
    pub is_outermost: Vec<bool>,
    /// Those first states, if the system's own are not meant.
    pub focus: Option<StateSet>,
    /// The first that has come up.
    pub doubt: Option<Doubt>,
    /// Whether the two bounds are the same.
    is_exact: bool,
    known: FxHashMap<(FormulaId, Bound), StateSet>,
}

impl<'a> StateSets<'a> {
    pub fn new(
        lts: &'a Lts,
        formulas: &'a Formulas,
        describe: &'a dyn Fn(StateId) -> String,
        monitor: &'a dyn Monitor,
    ) -> Self {
        Self {
            lts,
            formulas,
            monitor,
            is_state: formulas.state_formulas(),
            silence: None,
            describe,
            scheduling: Scheduling::Every,
            timers: None,
            is_outermost: vec![false; formulas.all().len()],
            focus: None,
            doubt: None,
            is_exact: !lts.is_prefix() && !formulas.has_a_measure(),
            known: FxHashMap::default(),
        }
    }

    pub fn is_state_formula(&self, id: FormulaId) -> bool {
        self.is_state[id.index()]
    }

    pub fn states(&mut self, id: FormulaId, bound: Bound) -> Result<StateSet> {
        let is_exact = self.is_exact || self.is_state_formula(id) && self.formulas[id].parts().is_empty();
        let key = (id, if is_exact { Bound::Lower } else { bound });
        if let Some(known) = self.known.get(&key) {
            return Ok(known.clone());
        }
        self.monitor.check()?;
        if self.lts.state_count() > 100_000 {
            crate::memory::check()?;
        }
        if let Formula::Compare(comparison) = &self.formulas[id] {
            let sets = limits::deeper(|| self.compared(id, comparison))?;
            self.known.extend([Bound::Lower, Bound::Upper].map(|bound| (id, bound)).into_iter().zip(sets));
            return Ok(self.known[&key].clone());
        }
        let set = Rc::new(limits::deeper(|| self.work_out(id, bound))?);
        self.known.insert(key, set.clone());
        Ok(set)
    }

    fn work_out(&mut self, id: FormulaId, bound: Bound) -> Result<Vec<bool>> {
        let lts = self.lts;
        let negated = |set: &[bool]| set.iter().map(|truth| !truth).collect();
        let having = |test: &dyn Fn(&Transition) -> bool| -> Vec<bool> {
            lts.states().map(|state| lts.outgoing(state).iter().any(test)).collect()
        };
        Ok(match &self.formulas[id] {
            _ if !self.is_state_formula(id) => negated(&self.with_a_path(id, false, bound.opposite())?),
            &Formula::Constant(truth) => vec![truth; lts.state_count()],
            &Formula::Condition(column) => {
                let truths: Vec<bool> = lts.observations.rows.iter().map(|row| row[column] != 0.0).collect();
                lts.observations.of_state.iter().map(|row| truths[row.index()]).collect()
            }
            &Formula::Not(inner) => negated(&self.states(inner, bound.opposite())?),
            formula @ &(Formula::And([a, b]) | Formula::Or([a, b])) => {
                let is_conjunction = matches!(formula, Formula::And(_));
                let sides = [self.states(a, bound)?, self.states(b, bound)?];
                sides[0].iter().zip(&*sides[1]).map(|(a, b)| if is_conjunction { a & b } else { a | b }).collect()
            }
            &Formula::Possibly(inner) => self.with_a_path(inner, true, bound)?,
            Formula::Modal(modality, then) => self.modal(modality, *then, bound)?,
            Formula::Rate(action, into, threshold) => self.with_rate(action, *into, *threshold, bound)?,
            &Formula::Chance(of, threshold) => {
                self.states(of, bound)?.iter().map(|&truth| super::modal::passes(truth.into(), threshold)).collect()
            }
            Formula::Initial => self.initial_states(),
            Formula::Reward(_) => unreachable!("it is a number"),
            Formula::Stable => negated(&having(&|step| lts.labels.is_urgent(step.label, false))),
            Formula::Observed => negated(&having(&|step| lts.labels.is_urgent(step.label, lts.closed))),
            Formula::Delays => having(&|step| matches!(lts.labels[step.label].timing, Timing::Rate(_))),
            Formula::Compare(_) => unreachable!("both its bounds are found at once"),
            Formula::Does(_) | Formula::Next(_) | Formula::Until(_) => unreachable!("they are no state formulas"),
        })
    }

    pub fn initial_states(&self) -> Vec<bool> {
        let mut is_initial = vec![false; self.lts.state_count()];
        let starts = self.lts.support(self.lts.initial).map(|(state, _)| state.index());
        starts.filter(|&state| state < self.lts.state_count()).for_each(|state| is_initial[state] = true);
        is_initial
    }

    /// The states from which some path gives the formula the `wanted` truth.
    fn with_a_path(&mut self, id: FormulaId, wanted: bool, bound: Bound) -> Result<Vec<bool>> {
        let tableau = Tableau::new(self.formulas, &self.is_state, id, wanted)?;
        let starts: Vec<StateId> = self.lts.states().collect();
        Product::new(self, tableau, bound)?.accepts_from(&starts)
    }
}
