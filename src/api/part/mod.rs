//! The part file, which holds one shard of the runs of an experiment.

mod merge;
mod shard;

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::json;

pub use self::merge::{Merger, Whole};
pub use self::shard::{EstimatePart, Shard, SimulationPart};
use super::experiment::{Experiment, ExperimentMonitor, ModelInstance, Results};
use super::stored::{self, RELEASE, StoredFormat};
use super::{Error, EstimateOptions, Result, SimulateOptions};

const FORMAT: StoredFormat = StoredFormat {
    noun: "part",
    version: 1,
    advice: ["parts are written with `--shard`", "run its shard again", "take fewer samples, or observe less"],
};

#[derive(Serialize, Deserialize)]
pub struct PartFile {
    /// Of the program that wrote it, as JSON.
    #[serde(skip)]
    release: String,
    pub shard: Shard,
    pub seed: u64,
    /// Of all shards together.
    pub runs: u64,
    /// Whether the result was asked for as JSON.
    pub json: bool,
    work: Work,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Work {
    Simulate(Vec<(ModelInstance, SimulationPart)>),
    Estimate(Vec<(ModelInstance, EstimatePart)>),
}

/// There is no part unless all of its work is done.
fn complete<T>(Results { instances, failure }: Results<T>) -> Result<Vec<(ModelInstance, T)>> {
    failure.map_or(Ok(instances), Err)
}

impl PartFile {
    pub fn simulate(
        experiment: &Experiment,
        options: &SimulateOptions,
        shard: Shard,
        monitor: &dyn ExperimentMonitor,
    ) -> Result<Self> {
        let results = experiment.run(|system| SimulationPart::new(system, options, shard, monitor), monitor);
        Ok(Self::new(shard, options.seed, options.runs, Work::Simulate(complete(results)?)))
    }

    pub fn estimate(
        experiment: &Experiment,
        options: &EstimateOptions,
        shard: Shard,
        monitor: &dyn ExperimentMonitor,
    ) -> Result<Self> {
        let runs = options.runs.ok_or_else(|| Error::input("`--shard` needs `--runs`"))?;
        let results = experiment.run(|system| EstimatePart::new(system, options, runs, shard, monitor), monitor);
        Ok(Self::new(shard, options.seed, runs, Work::Estimate(complete(results)?)))
    }

    fn new(shard: Shard, seed: u64, runs: u64, work: Work) -> Self {
        Self { release: json!(RELEASE).to_string(), shard, seed, runs, json: false, work }
    }

    /// The text of the file.
    pub fn encode(&self) -> Result<String> {
        FORMAT.encode(self)
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::decode(&path.to_string_lossy(), &stored::bytes(path)?)
    }

    /// Messages call it `name`.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self> {
        FORMAT.decode(name, bytes).map(|(part, release)| Self { release, ..part })
    }
}
