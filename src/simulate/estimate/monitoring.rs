//! Shows each state of a run, also one with an immediate step, to the monitors of the formulas of a family.

use super::family::{Family, MonitoredFormula};
use crate::diagnostic::Result;
use crate::logic::{MonitorState, SeenState};
use crate::model::CounterId;
use crate::simulate::path::{Path, just_after};

pub struct Monitoring<'a> {
    formulas: &'a [MonitoredFormula],
    /// For each formula, with its verdict once there is one.
    states: Vec<(MonitorState, Option<bool>)>,
    conditions: Vec<f64>,
}

impl<'a> Monitoring<'a> {
    pub fn new(family: &'a Family) -> Self {
        let states = family.formulas.iter().map(|_| Default::default()).collect();
        Self { formulas: &family.formulas, states, conditions: Vec::new() }
    }

    pub fn verdict(&self, formula: usize) -> Option<bool> {
        self.states[formula].1
    }

    /// It must be called after each event for as long as a verdict is open.
    #[inline]
    pub fn read(&mut self, path: &mut impl Path) -> Result<()> {
        for (formula, (memory, verdict)) in self.formulas.iter().zip(&mut self.states).filter(|it| it.1.1.is_none()) {
            self.conditions.clear();
            for watched in formula.conditions.clone() {
                self.conditions.push(path.value(watched)?);
            }
            let is_stable = path.is_stable();
            let stay = [path.time(), if is_stable { path.next_time()? } else { path.time() }];
            let counted = &|counter| path.counted(CounterId::new(counter));
            let seen = SeenState { events: path.events(), stay, is_stable, conditions: &self.conditions, counted };
            *verdict = formula.monitor.as_ref().map_err(Clone::clone)?.read(memory, &seen, just_after);
        }
        Ok(())
    }
}
