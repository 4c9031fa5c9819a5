//! Shares of the runs of one job, made apart and joined later to the very result of the whole.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::api::chain::consult_chain;
use crate::api::engines::Engines;
use crate::api::estimate::{gather, study};
use crate::api::simulate::{Completion, SeriesLayout, SimulationJob};
use crate::api::{Error, EstimateOptions, Result, Selection, SimulateOptions, Simulation, Specification, System};
use crate::check::DataColumn;
use crate::monitor::Monitor;
use crate::question::EngineKind;
use crate::simulate::Forest;
use crate::simulate::estimate::{Estimates, Evidence, Settings};
use crate::simulate::series::Ensemble;

/// Share `index` of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    fn runs(self, all: u64) -> Range<u64> {
        let end = |index| (u128::from(all) * u128::from(index) / u128::from(self.count)) as u64;
        end(self.index - 1)..end(self.index)
    }
}

/// A system in a form that needs no file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct StandaloneSystem {
    model: String,
    process: Option<String>,
    defines: Vec<(String, String)>,
    #[serde(default)]
    questions: Vec<String>,
    #[serde(default)]
    data: Vec<DataColumn>,
}

impl StandaloneSystem {
    fn new(system: &System, monitor: &dyn Monitor) -> Result<Self> {
        let Selection { process, defines, questions, .. } = system.selection.clone();
        Ok(Self {
            model: system.specification.standalone(monitor)?,
            process,
            defines,
            questions,
            data: system.data.clone(),
        })
    }

    fn system(&self) -> Result<System> {
        let Self { model, process, defines, questions, data } = self.clone();
        Specification::parse("<part>", &model)?.system(&Selection { process, defines, questions, data })
    }

    fn difference(&self, other: &Self) -> Option<&'static str> {
        match () {
            () if self.model != other.model => Some("another model"),
            () if self.process != other.process => Some("another process"),
            () if self.defines != other.defines => Some("other constants"),
            () if self.questions != other.questions => Some("other measures"),
            () if self.data != other.data => Some("other data"),
            () => None,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SimulationPart {
    subject: StandaloneSystem,
    #[serde(rename = "outline")]
    layout: SeriesLayout,
    runs: Forest<Ensemble>,
    #[serde(default)]
    engine: Option<EngineKind>,
}

impl SimulationPart {
    pub fn new(system: &System, options: &SimulateOptions, shard: Shard, monitor: &dyn Monitor) -> Result<Self> {
        let job = SimulationJob::new(system, options, monitor)?;
        let (Some(time), 2..) = (job.time, options.runs) else {
            return Err(Error::input("`--shard` needs two runs or more, and a `--time` or `horizon` for their rows"));
        };
        let layout = job.layout(time);
        let mut runs = Forest::default();
        job.many_runs(&layout, shard.runs(options.runs), &mut runs)?;
        Ok(Self { subject: StandaloneSystem::new(system, monitor)?, layout, runs, engine: job.engines.used() })
    }

    /// Fails with what the other part was made with, if that differs.
    pub fn join(&mut self, other: Self) -> Result<(), &'static str> {
        self.subject.difference(&other.subject).map_or(Ok(()), Err)?;
        if self.layout != other.layout {
            return Err("other options");
        }
        self.runs.join(other.runs);
        self.engine = self.engine.or(other.engine);
        Ok(())
    }

    /// Once all parts are joined.
    pub fn finish(&self) -> Result<Simulation> {
        let total = self.runs.total().ok_or_else(|| Error::input("the parts hold no runs"))?;
        Ok(Simulation { engine: self.engine, ..self.layout.summarise(&total, Completion::Whole) })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EstimatePart {
    subject: StandaloneSystem,
    measures: Vec<String>,
    #[serde(default)]
    distribution: Option<String>,
    settings: Settings,
    evidence: Vec<Evidence>,
    #[serde(default)]
    engine: Option<EngineKind>,
}

impl EstimatePart {
    /// Makes a share of so many `runs`.
    pub fn new(
        system: &System,
        options: &EstimateOptions,
        runs: u64,
        shard: Shard,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let subject = StandaloneSystem::new(system, monitor)?;
        let settings = options.settings()?;
        let mut evidence = Vec::new();
        let system = &*system.for_estimates()?;
        let mut study = study(system, &options.measures, options.distribution.as_deref(), settings)?;
        // A model that `finish` could not read should fail now, and not after all the work.
        subject.system()?;
        let chain = consult_chain(system, &mut study);
        let engines = Engines::default();
        gather(system, &study, chain.as_ref(), Some((runs, shard.runs(runs))), &mut evidence, &engines, monitor)?;
        let (measures, distribution) = (options.measures.clone(), options.distribution.clone());
        Ok(Self { subject, measures, distribution, settings, evidence, engine: engines.used() })
    }

    /// Fails with what the other part was made with, if that differs.
    pub fn join(&mut self, other: Self) -> Result<(), &'static str> {
        self.subject.difference(&other.subject).map_or(Ok(()), Err)?;
        if (&self.measures, &self.distribution, self.settings) != (&other.measures, &other.distribution, other.settings)
        {
            return Err("other options");
        }
        self.engine = self.engine.or(other.engine);
        let agreed = self.evidence.iter_mut().zip(other.evidence).all(|(own, other)| own.join(other));
        if agreed { Ok(()) } else { Err("other pilot runs, as on a machine whose arithmetic differs") }
    }

    /// Once all parts are joined.
    pub fn finish(&self) -> Result<Estimates> {
        let system = self.subject.system()?;
        let system = system.for_estimates()?;
        let mut study = study(&system, &self.measures, self.distribution.as_deref(), self.settings)?;
        let chain = consult_chain(&system, &mut study);
        Ok(Estimates { engine: self.engine, ..study.conclude(&self.evidence, chain.as_ref(), false) })
    }
}
