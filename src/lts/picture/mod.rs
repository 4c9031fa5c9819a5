//! Pictures of a transition system. Delays are dashed, and a distribution is a point with dotted arrows.

mod canvas;
pub mod dot;
mod layers;
pub mod svg;

use super::output::abridge;
use super::{Label, Lts, StateId, Target, Timing};
use crate::number;

/// Its name, and a line for each of its observables.
fn state_text(lts: &Lts, state: StateId, name: &str) -> String {
    let values = lts.observations.names.iter().zip(lts.observations.of(state).unwrap_or_default());
    values.fold(abridge(name), |text, (name, &value)| format!("{text}\n{name} = {}", number::tidy(value)))
}

fn label_text(lts: &Lts, label: Label) -> String {
    match (lts.labels[label.action].name.as_str(), label.timing) {
        ("tau", Timing::Rate(rate)) => number::tidy(rate),
        (name, Timing::Rate(rate)) => format!("{}, {}", abridge(name), number::tidy(rate)),
        (name, _) => abridge(name),
    }
}

/// The distributions that some arrow leads to, each once.
fn distributions(lts: &Lts) -> impl Iterator<Item = Target> {
    let mut drawn = vec![false; lts.distributions().len()];
    let targets = lts.transitions().iter().map(|step| step.target).chain([lts.initial]);
    targets.filter(move |target| target.distribution().is_some_and(|index| !std::mem::replace(&mut drawn[index], true)))
}
