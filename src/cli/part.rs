//! The file that `--shard` writes.

use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::Exit;
use super::batch::{Case, Results};
use super::options::Report;
use super::output::Destination;
use super::terminal::Terminal;
use crate::api::{Error, EstimatePart, Result, Shard, SimulationPart};
use crate::{limits, syntax};

const FORMAT: &str = "imc-part";
/// A new field of a part needs a default. Any other change needs a new version, and a way to read the old ones, of which
/// `tests/parts` has samples.
const VERSION: u64 = 1;
/// Another release may draw other paths from the same seed.
const RELEASE: &str = env!("CARGO_PKG_VERSION");

#[derive(Serialize, Deserialize)]
pub struct Part {
    #[serde(skip)]
    pub release: String,
    pub shard: Shard,
    pub seed: u64,
    pub runs: u64,
    /// Whether the command had `--json`.
    pub json: bool,
    pub work: Work,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    Simulate(Vec<(Case, SimulationPart)>),
    Estimate(Vec<(Case, EstimatePart)>),
}

/// Does the work of a shard, and writes its part. There is none unless all the work is done.
pub fn make<T>(
    shard: Shard,
    seed: u64,
    runs: u64,
    report: &Report,
    terminal: &Terminal,
    run: impl FnOnce() -> Results<T>,
    work: fn(Vec<(Case, T)>) -> Work,
) -> Result<Exit> {
    let file = Destination::new(report.output.as_deref().unwrap_or(Path::new("-")))?;
    let Results { cases, failure } = run();
    failure.map_or(Ok(()), Err)?;
    let part = json!(Part { release: String::new(), shard, seed, runs, json: report.json, work: work(cases) });
    let mut whole = json!({"format": FORMAT, "version": VERSION, "release": RELEASE, "checksum": checksum(&part)});
    whole["part"] = part;
    terminal.clear_progress();
    let text = whole.to_string();
    if text.len() as u64 >= limits::PART_BYTES {
        let message = format!("a part can have at most {} MiB", limits::PART_BYTES >> 20);
        return Err(Error::limit(message).note("take fewer samples, or observe less"));
    }
    file.write(|out| writeln!(out, "{text}"))?;
    terminal.remark(format!("part {} of {} of {runs} runs, seed {seed}", shard.index, shard.count));
    Ok(Exit::Done)
}

pub fn read(path: &Path) -> Result<Part> {
    let name = path.display();
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limits::PART_BYTES).read_to_end(&mut bytes))
        .map_err(|error| Error::input(format!("cannot read `{name}`: {}", error.kind())))?;
    let text = syntax::decode(&bytes).unwrap_or_default();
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
    Ok(Part { release: whole["release"].to_string(), ..part })
}

/// The 64-bit Fowler–Noll–Vo hash, variant 1a. It guards against accidents only.
fn checksum(part: &Json) -> String {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", part.to_string().bytes().fold(0xcbf2_9ce4_8422_2325, step))
}
