//! Impulse rewards, as the solver takes them.

use super::states::StateSets;
use crate::diagnostic::{Error, Result};
use crate::formula::Reward;
use crate::lts::{Earnings, Timing, abridge};

impl StateSets<'_> {
    /// Adds the `columns` of a reward. The impulse of a delay is earned at its rate, which goes into the first of them.
    /// There are more, and so earnings, only if some immediate step has an impulse.
    pub fn add_reward(&mut self, reward: &Reward, columns: &mut Vec<Vec<f64>>) -> Result<Option<Earnings>> {
        let lts = self.lts;
        let mut rates = self.values(reward.parts[0])?;
        let mut earnings = Earnings { rate: columns.len(), impulses: Vec::new() };
        let mut at_once = Vec::new();
        for (&counter, &part) in reward.counters.iter().zip(&reward.parts[1..]) {
            let mut impulses = self.values(part)?;
            for state in lts.states() {
                let impulse = std::mem::take(&mut impulses[state.index()]);
                for label in lts.outgoing(state).iter().map(|step| lts.labels[step.label]) {
                    match label.timing {
                        _ if lts.labels[label.action].marks >> counter & 1 == 0 => {}
                        Timing::Rate(rate) => rates[state.index()] += rate * impulse,
                        Timing::General => return Err(Error::limit("a general delay cannot have an `impulse`")),
                        Timing::Immediate | Timing::Weighted(_) => impulses[state.index()] = impulse,
                    }
                }
            }
            if impulses.iter().any(|&impulse| impulse != 0.0) {
                at_once.push(impulses);
                earnings.impulses.push((counter, earnings.rate + at_once.len()));
            }
        }
        let is_unfit = |value: &f64| !(0.0..f64::INFINITY).contains(value);
        if let Some(state) = at_once.iter().chain([&rates]).find_map(|values| values.iter().position(is_unfit))
            && !at_once.is_empty()
        {
            let state = abridge(&(self.describe)(crate::lts::StateId::new(state)));
            return Err(Error::limit(
                "where an immediate step has an `impulse`, rewards must be finite and not negative",
            )
            .note(format!("one is not in the state\n  {state}")));
        }
        columns.push(rates);
        columns.append(&mut at_once);
        Ok((!earnings.impulses.is_empty()).then_some(earnings))
    }
}
