//! The part file, which holds one shard of the runs of an experiment.

mod merge;
mod shard;

use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

pub use self::merge::{Merger, Whole};
pub use self::shard::{EstimatePart, Shard, SimulationPart};
use super::experiment::{Experiment, ExperimentMonitor, ModelInstance, Results};
use super::{Error, EstimateOptions, Result, SimulateOptions};
use crate::{limits, syntax};

const FORMAT: &str = "imc-part";
/// A new field of a part needs a default. Any other change needs a new version, and a way to read the old ones, of which
/// `tests/parts` has samples.
const VERSION: u64 = 1;
/// Another release may draw other paths from the same seed.
const RELEASE: &str = env!("CARGO_PKG_VERSION");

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
        let part = json!(self);
        let mut whole = json!({"format": FORMAT, "version": VERSION, "release": RELEASE, "checksum": checksum(&part)});
        whole["part"] = part;
        let text = whole.to_string() + "\n";
        if text.len() as u64 > limits::PART_BYTES {
            let message = format!("a part can have at most {} MiB", limits::PART_BYTES >> 20);
            return Err(Error::limit(message).note("take fewer samples, or observe less"));
        }
        Ok(text)
    }

    pub fn read(path: &Path) -> Result<Self> {
        let name = path.to_string_lossy();
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(limits::PART_BYTES).read_to_end(&mut bytes))
            .map_err(|error| Error::input(format!("cannot read `{name}`: {}", error.kind())))?;
        Self::decode(&name, &bytes)
    }

    /// Messages call it `name`.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self> {
        let text = syntax::decode(bytes).unwrap_or_default();
        let damaged = || Error::input(format!("`{name}` is damaged or cut short")).note("run its shard again");
        let mut whole = match serde_json::from_str::<Json>(&text) {
            Ok(whole) if whole["format"] == FORMAT => whole,
            Err(_) if text.contains(FORMAT) || bytes.is_empty() => return Err(damaged()),
            _ => return Err(Error::input(format!("`{name}` is not a part")).note("parts are written with `--shard`")),
        };
        if whole["version"] != VERSION {
            return Err(Error::input(format!("`{name}` was written by another version of imc")).note(format!(
                "it has format {} from release {}, and this is format {VERSION} from release \"{RELEASE}\"",
                whole["version"], whole["release"]
            )));
        }
        if whole["checksum"] != checksum(&whole["part"]) {
            return Err(damaged());
        }
        let part = serde_json::from_value(whole["part"].take()).map_err(|_| damaged())?;
        Ok(Self { release: whole["release"].to_string(), ..part })
    }
}

/// The 64-bit Fowler–Noll–Vo hash, variant 1a. It guards against accidents only.
fn checksum(part: &Json) -> String {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", part.to_string().bytes().fold(0xcbf2_9ce4_8422_2325, step))
}
