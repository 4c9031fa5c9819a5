//! Joining the parts of one experiment.

use std::collections::BTreeMap;

use super::{EstimatePart, PartFile, SimulationPart, Work};
use crate::api::experiment::{ModelInstance, Results};
use crate::api::{Error, Result, Simulation};
use crate::simulate::estimate::Estimates;

/// Takes the parts one by one and in any order, so that they need not all be in memory.
pub struct Merger {
    whole: PartFile,
    /// The name of each part so far, by its index.
    names: BTreeMap<u64, String>,
}

/// All the parts of an experiment.
pub struct Joined(PartFile);

/// The very results that the experiment gives without shards.
pub enum Whole {
    Simulate(Results<Simulation>),
    Estimate(Results<Estimates>),
}

impl Merger {
    /// Messages call the part `name`.
    pub fn new(name: &str, first: PartFile) -> Self {
        Self { names: BTreeMap::from([(first.shard.index, name.to_owned())]), whole: first }
    }

    pub fn add(&mut self, name: &str, part: PartFile) -> Result<()> {
        let index = part.shard.index;
        join(&mut self.whole, part).map_err(|difference| {
            let first = &self.names[&self.whole.shard.index];
            Error::input(format!("`{name}` does not belong with `{first}`: it was made with {difference}"))
        })?;
        match self.names.insert(index, name.to_owned()) {
            Some(earlier) => Err(Error::input(format!("part {index} is repeated, in `{earlier}` and `{name}`"))),
            None => Ok(()),
        }
    }

    /// Fails if a part is missing.
    pub fn joined(self) -> Result<Joined> {
        refuse_gaps(&self.names, self.whole.shard.count).map(|()| Joined(self.whole))
    }
}

impl Joined {
    /// Whether any part asked for the result as JSON.
    pub fn wants_json(&self) -> bool {
        self.0.json
    }

    pub fn finish(self) -> Result<Whole> {
        match self.0.work {
            Work::Simulate(parts) => finish(parts, SimulationPart::finish).map(Whole::Simulate),
            Work::Estimate(parts) => finish(parts, EstimatePart::finish).map(Whole::Estimate),
        }
    }
}

/// Fails with what the part was made with, if that differs.
fn join(whole: &mut PartFile, part: PartFile) -> Result<(), &'static str> {
    whole.json |= part.json;
    match (&mut whole.work, part.work) {
        _ if whole.release != part.release => Err("another release of imc"),
        _ if whole.seed != part.seed => Err("another seed"),
        _ if whole.runs != part.runs => Err("another number of runs"),
        _ if whole.shard.count != part.shard.count => Err("another number of shards"),
        (Work::Simulate(own), Work::Simulate(other)) => join_instances(own, other, SimulationPart::join),
        (Work::Estimate(own), Work::Estimate(other)) => join_instances(own, other, EstimatePart::join),
        _ => Err("another command"),
    }
}

fn join_instances<T>(
    own: &mut [(ModelInstance, T)],
    other: Vec<(ModelInstance, T)>,
    join: fn(&mut T, T) -> Result<(), &'static str>,
) -> Result<(), &'static str> {
    if !own.iter().map(|(instance, _)| instance).eq(other.iter().map(|(instance, _)| instance)) {
        return Err("other files or constants");
    }
    own.iter_mut().zip(other).try_for_each(|((_, own), (_, other))| join(own, other))
}

fn refuse_gaps(seen: &BTreeMap<u64, String>, count: u64) -> Result<()> {
    const SHOWN: usize = 20;
    let missing = (1..=count).filter(|index| !seen.contains_key(index)).map(|index| index.to_string());
    let mut missing: Vec<_> = missing.take(SHOWN + 1).collect();
    if let Some(last) = missing.get_mut(SHOWN) {
        *last = "…".to_owned();
    }
    match &missing[..] {
        [] => Ok(()),
        [one] => Err(Error::input(format!("part {one} of {count} is missing"))),
        _ => Err(Error::input(format!("parts {} of {count} are missing", missing.join(", ")))),
    }
}

fn finish<P, T>(parts: Vec<(ModelInstance, P)>, finish: fn(&P) -> Result<T>) -> Result<Results<T>> {
    let instances = parts.into_iter().map(|(instance, part)| Ok((instance, finish(&part)?))).collect::<Result<_>>()?;
    Ok(Results { instances, failure: None })
}
