//! Experiments: one job on each of several models, at each point of a sweep.

mod results;
mod review;
mod sweep;

use serde_json::Value as Json;

pub use self::results::{ModelInstance, Results};
pub use self::review::EmptyCounts;
pub use self::sweep::{Define, Sweep, single_point};
use super::report::rounding::json_number;
use super::vanishing::VanishingCounts;
use super::{Result, Selection, Specification, System, Warning};
use crate::diagnostic::SeenWarnings;
use crate::model::Value;
use crate::monitor::Monitor;

/// Also hears how an experiment goes from one instance to the next.
pub trait ExperimentMonitor: Monitor {
    /// Each comes once, however many instances have it.
    fn warn(&self, warnings: &[Warning]);

    /// Work begins on the instance with this `number`, counted from 1.
    fn begin(&self, instance: &ModelInstance, number: usize, count: usize);
}

pub struct Experiment {
    pub specifications: Vec<Specification>,
    /// A term to take instead of `system`.
    pub process: Option<String>,
    pub sweep: Sweep,
    /// More measures.
    pub questions: Vec<String>,
}

impl Experiment {
    pub fn instance_count(&self) -> usize {
        self.specifications.len() * self.sweep.points.len()
    }

    /// Takes the models in turn, each through all of the sweep, and stops at the first error.
    pub fn run<T: EmptyCounts>(
        &self,
        mut job: impl FnMut(&System) -> Result<T>,
        monitor: &dyn ExperimentMonitor,
    ) -> Results<T> {
        let mut instances = Vec::new();
        let mut seen = SeenWarnings::default();
        let mut warn = |warnings| monitor.warn(&seen.only_new(warnings));
        let points = &self.sweep.points;
        let mut all = self.specifications.iter().flat_map(|file| points.iter().map(move |point| (file, point)));
        let outcome = all.try_for_each(|(specification, point)| {
            (monitor as &dyn Monitor).check()?;
            let (process, questions) = (self.process.clone(), self.questions.clone());
            let selection = Selection { process, defines: point.clone(), questions, ..Selection::default() };
            let system = specification.system_among(&self.specifications, selection)?;
            warn(system.warnings());
            let mut counts = VanishingCounts::new(&system, T::ANALYSIS);
            warn(counts.foresee());
            let instance = self.instance(&system, point);
            monitor.begin(&instance, instances.len() + 1, self.instance_count());
            let result = job(&system).map_err(|error| instance.blame(error))?;
            warn(counts.explain(&result.empty(), monitor));
            instances.push((instance, result));
            Ok(())
        });
        Results { instances, failure: outcome.err() }
    }

    fn instance(&self, system: &System, point: &[(String, String)]) -> ModelInstance {
        let value = |(name, text): &(String, String)| match system.constant(name) {
            Some(Value::Int(n)) => Json::from(*n),
            Some(Value::Real(x)) => json_number(*x),
            Some(Value::Bool(truth)) => Json::from(*truth),
            Some(Value::Str(text)) => Json::from(&**text),
            _ => text.parse().map_or_else(|_| Json::from(text.as_str()), json_number),
        };
        ModelInstance {
            file: (self.specifications.len() > 1).then(|| system.specification.name().to_owned()),
            constants: point.iter().map(|define| (define.0.clone(), value(define))).collect(),
            swept: self.sweep.swept.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::api::part::{Merger, PartFile, Shard, Whole};
    use crate::api::{self, SimulateOptions, SolveOptions};
    use crate::monitor::Unwatched;

    impl ExperimentMonitor for Unwatched {
        fn warn(&self, _: &[Warning]) {}
        fn begin(&self, _: &ModelInstance, _: usize, _: usize) {}
    }

    fn decay(rates: &str) -> Experiment {
        let text = "const r = 1.0  proc Atom = (r).0  system = Atom  measure life = time_to(deadlock)  horizon 1";
        let sweep = Sweep::new(&[Define::parse(rates).unwrap()]).unwrap();
        Experiment {
            questions: Vec::new(),
            specifications: vec![Specification::parse("decay", text).unwrap()],
            process: None,
            sweep,
        }
    }

    #[test]
    fn an_error_ends_a_sweep_and_marks_the_results_so_far() {
        let job = |system: &System| api::solve_each(system, &SolveOptions::default(), &Unwatched);
        let results = decay("r=2,4,-1,8").run(job, &Unwatched);
        let row = |it: Json| json!([it["constants"]["r"], it["measures"]["life"]["value"], it["partial"]]);
        assert_eq!(results.json().map(row).collect::<Vec<_>>(), [json!([2, 0.5, true]), json!([4, 0.25, true])]);
        assert!(results.table().columns.iter().eq(["r", "measure", "value", "error"]));
        assert!(results.errors()[0].to_string().ends_with("with r = -1"));
    }

    #[test]
    fn the_parts_of_a_sweep_merge_to_the_whole_without_any_file() {
        let experiment = decay("r=1..3");
        let options = SimulateOptions { runs: 9, seed: 4, ..SimulateOptions::default() };
        let part = |index| {
            let part = PartFile::simulate(&experiment, &options, Shard { index, count: 2 }, &Unwatched).unwrap();
            PartFile::decode("part", part.encode().unwrap().as_bytes()).unwrap()
        };
        let mut merger = Merger::new("second", part(2));
        merger.add("first", part(1)).unwrap();
        let Ok(Whole::Simulate(merged)) = merger.joined().unwrap().finish() else { panic!() };
        let whole = experiment.run(|system| api::simulate(system, &options, &Unwatched), &Unwatched);
        assert_eq!(merged.json().count(), 3);
        assert!(merged.json().eq(whole.json()));
    }
}
