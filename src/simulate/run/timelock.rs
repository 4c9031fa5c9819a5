//! The error of a run in which time stands still.

use crate::diagnostic::Error;
use crate::model::{Model, TermId};

/// So many further steps are watched, to name the loop.
pub const WATCHED_STEPS: u64 = 200;

/// The first few different steps of a loop.
#[derive(Default)]
pub struct ZenoLoop(Vec<(TermId, String)>);

impl ZenoLoop {
    pub fn note(&mut self, prefix: TermId, component: &str, label: &str) {
        if self.0.len() < 6 && self.0.iter().all(|(known, _)| *known != prefix) {
            self.0.push((prefix, format!("{component} does {label}")));
        }
    }

    pub fn error(self, model: &Model, steps: u64) -> Error {
        let (prefixes, texts): (Vec<_>, Vec<_>) = self.0.into_iter().unzip();
        let error = Error::input("timelock: steps that take no time go on for ever");
        let error =
            prefixes.iter().fold(error, |error, &term| error.label(model[term].span, "this step is in the loop"));
        error.note(format!("the loop: {}", texts.join("; "))).note(format!(
            "time stood still for {steps} steps, which is the limit; in a closed system every action is immediate"
        ))
    }
}
