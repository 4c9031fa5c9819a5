//! A transition system without its timing and its probabilities.

use super::{Action, Builder, Label, LabelId, Lts, StateId, Target, Timing, Transition, weights};
use crate::diagnostic::Result;

impl Lts {
    /// Delays become immediate steps, and each distribution a state with a `tau` to each of its own. Those states come
    /// after the present ones. Observables are left out.
    pub fn untimed(&self) -> Result<Lts> {
        let mut builder = Builder::like(self);
        let untimed = |label: &Label| {
            let Action { name, marks } = &self.labels[label.action];
            let name = if label.timing.is_immediate() { name } else { weights::parse(name).0 };
            let action = builder.labels.intern_action(name, *marks);
            builder.labels.intern(action, Timing::Immediate)
        };
        let labels: Vec<LabelId> = self.labels.all().iter().map(untimed).collect();
        let state_of = |target: Target| match target.distribution() {
            Some(index) => StateId::new(self.state_count() + index).into(),
            None => target,
        };
        for state in self.states() {
            let untimed =
                |step: &Transition| Transition { label: labels[step.label.index()], target: state_of(step.target) };
            builder.push_state(&mut self.outgoing(state).iter().map(untimed).collect())?;
        }
        for support in self.distributions() {
            let branch = |&(state, _): &(StateId, f64)| Transition { label: LabelId::TAU, target: state.into() };
            builder.push_state(&mut support.iter().map(branch).collect())?;
        }
        Ok(builder.finish(state_of(self.initial), Default::default()))
    }
}
