//! The results of the jobs on transition systems: sizes, verdicts and assertions.

use serde_json::{Value as Json, json};

use crate::api::{Assertion, Comparison, Counterexample, Exploration, PathStop, Reduction, System, Warning};
use crate::diagnostic::SeenWarnings;
use crate::logic::Ending;

impl crate::api::Deadlock {
    pub(crate) fn json(&self) -> Json {
        json!({"trace": self.trace, "state": self.state, "waiting": self.waiting})
    }
}

impl Exploration<'_> {
    pub(crate) fn json(&self) -> Json {
        let graph = &self.graph;
        let mut json =
            json!({"states": graph.states(), "transitions": graph.transitions(), "deadlocks": graph.deadlocks()});
        if let Some(finished) = self.finished {
            json["finished"] = finished.into();
            json["stuck"] = (graph.deadlocks() - finished).into();
        }
        if self.symbolic {
            json["symbolic"] = true.into();
        }
        if let Some(deadlock) = &self.deadlock {
            json["deadlock"] = deadlock.json();
        }
        graph.space.engine().inspect(|engine| json["engine"] = engine.name().into());
        json
    }
}

impl Reduction<'_> {
    pub(crate) fn json(&self) -> Json {
        let mut json = json!({
            "states": self.quotient.states(),
            "transitions": self.quotient.transitions(),
            "peak_states": self.peak_states,
            "relation": self.relation.name(),
        });
        self.qualifiers.names().into_iter().for_each(|name| json[name] = true.into());
        json
    }
}

impl Comparison {
    pub(crate) fn json(&self) -> Json {
        let mut json =
            json!({"equivalent": self.equivalent, "relation": self.relation.name(), "timelock": self.timelock});
        self.qualifiers.names().into_iter().for_each(|name| json[name] = true.into());
        if let Some(witness) = &self.witness {
            json["witness"] = json!(witness);
        }
        json
    }
}

impl Counterexample {
    fn json(&self) -> Json {
        let step = |stop: &PathStop| json!({"label": stop.label, "state": stop.state});
        let [way, round] = self.way_and_loop().map(|stops| stops.iter().map(step).collect::<Vec<_>>());
        json!({"start": self.stops[0].state, "way": way, "loop": round, "stops": self.ending == Ending::Stops})
    }
}

/// All that checking one file has found. It takes the assertions one by one, so that each can be shown when it is known.
pub struct CheckReport {
    pub file: String,
    /// Those of the model, and then those of its assertions.
    pub warnings: Vec<Warning>,
    pub assertions: Vec<Assertion>,
    seen: SeenWarnings,
}

impl CheckReport {
    pub fn new(system: &System) -> Self {
        let file = system.specification.name().to_owned();
        Self { file, warnings: system.warnings(), assertions: Vec::new(), seen: SeenWarnings::default() }
    }

    /// Gives those of the assertion's warnings that no earlier one had.
    pub fn add(&mut self, assertion: &Assertion) -> &[Warning] {
        let known = self.warnings.len();
        self.warnings.extend(self.seen.only_new(assertion.warnings.clone()));
        self.assertions.push(assertion.clone());
        &self.warnings[known..]
    }

    pub fn json(&self) -> Json {
        let entry = |it: &Assertion| {
            let reason = it.error.as_ref().map(ToString::to_string);
            let mut json = json!({"line": it.line, "text": it.text, "holds": it.holds, "reason": reason});
            it.counterexample.as_ref().inspect(|path| json["counterexample"] = path.json());
            json
        };
        json!({
            "file": self.file,
            "ok": self.assertions.iter().all(|it| it.holds == Some(true)),
            "warnings": self.warnings.iter().map(ToString::to_string).collect::<Vec<_>>(),
            "assertions": self.assertions.iter().map(entry).collect::<Vec<_>>(),
        })
    }
}
