//! `imc merge`.

use std::path::PathBuf;

use super::Exit;
use super::options::OutputFlags;
use super::publish::Publisher;
use super::terminal::Terminal;
use crate::api::Result;
use crate::api::part::{Merger, PartFile, Whole};
use crate::monitor::Monitor;

/// Join the parts that --shard wrote, to the very result of a single run
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  imc estimate queue.imc --runs 1000 --seed 1 --shard 1/2 -o 1.part
  imc estimate queue.imc --runs 1000 --seed 1 --shard 2/2 -o 2.part
  imc merge 1.part 2.part -o queue.csv")]
pub struct MergeArguments {
    /// All parts of one job, in any order
    #[arg(required = true, value_name = "PART")]
    parts: Vec<PathBuf>,
    #[command(flatten)]
    report: OutputFlags,
}

pub fn run(MergeArguments { parts, report }: &MergeArguments, terminal: &Terminal) -> Result<Exit> {
    let mut merger = Merger::new(&parts[0].to_string_lossy(), PartFile::read(&parts[0])?);
    for (done, path) in parts.iter().enumerate().skip(1) {
        (terminal as &dyn Monitor).tick("parts", done as u64, Some(parts.len() as u64))?;
        merger.add(&path.to_string_lossy(), PartFile::read(path)?)?;
    }
    let joined = merger.joined()?;
    let json = report.json || (joined.wants_json() && report.output.is_none());
    let publisher = Publisher::new(&OutputFlags { json, ..report.clone() })?;
    match joined.finish()? {
        Whole::Simulate(results) => publisher.publish(results, terminal),
        Whole::Estimate(results) => publisher.publish(results, terminal),
    }
}
