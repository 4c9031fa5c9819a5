//! Measures by simulation.

use std::ops::Range;

use super::chain::{consult_chain, has_a_graph};
use super::engines::Engines;
use super::{Error, Result, System};
use crate::diagnostic::ErrorKind;
use crate::limits;
use crate::lts::Lts;
use crate::monitor::Monitor;
use crate::question::EngineKind;
use crate::simulate::Walk;
use crate::simulate::estimate::{Estimates, Evidence, Family, Lab, Settings, Study};
use crate::simulate::run::Run;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EstimateOptions {
    /// The names of the measures to estimate, or none for all.
    pub measures: Vec<String>,
    /// Runs are made until each interval's half-width is within this share of its value.
    pub precision: f64,
    pub confidence: f64,
    /// Fixes the effort instead.
    pub runs: Option<u64>,
    /// The least length of the runs for long-run measures. Set it if something in the model is very slow.
    pub time: f64,
    /// About this many events are spent at most on reaching the precision.
    pub max_events: u64,
    pub seed: u64,
    /// The measure whose distribution is wanted too.
    pub(crate) distribution: Option<String>,
}

impl Default for EstimateOptions {
    fn default() -> Self {
        let measures = Vec::new();
        let max_events = limits::ESTIMATE_EVENTS;
        Self {
            measures,
            precision: 0.01,
            confidence: 0.95,
            runs: None,
            time: 0.0,
            max_events,
            seed: 0,
            distribution: None,
        }
    }
}

impl EstimateOptions {
    pub(super) fn settings(&self) -> Result<Settings> {
        let Self { precision, confidence, runs, time, max_events, seed, .. } = *self;
        check_runs(runs.unwrap_or(1))?;
        let demands = [
            (precision > 0.0 && precision < 1.0, "the precision must lie between 0 and 1, as 0.01 does for 1 %"),
            (confidence > 0.0 && confidence < 1.0, "the confidence must lie between 0 and 1, as 0.95 does for 95 %"),
            ((0.0..1e290).contains(&time), "the time must be finite and not negative"),
            ((1..1 << 56).contains(&max_events), "the limit on events must lie between 1 and 7e16"),
        ];
        match demands.iter().find(|(met, _)| !met) {
            Some((_, demand)) => Err(Error::input(*demand)),
            None => Ok(Settings { seed, runs, precision, confidence, max_events, least_length: time }),
        }
    }
}

pub(super) fn check_runs(runs: u64) -> Result<()> {
    match runs {
        1..=limits::RUNS => Ok(()),
        _ => Err(Error::input(format!("the number of runs must lie between 1 and {:e}", limits::RUNS))),
    }
}

/// Estimates measures of the closed system, on all threads of the current `rayon` pool. The result depends on the seed
/// alone. A measure that misses its precision is no error: it has a [`shortfall`](crate::Estimate::shortfall).
///
/// ```
/// # use imc::*;
/// let text = "system = (2).(4).0  measure finish = time_to(deadlock)";
/// let system = Specification::parse("example", text)?.system(&Selection::default())?;
/// let finish = &estimate(&system, &EstimateOptions::default(), &Unwatched)?.measures[0];
/// assert!((finish.value - 0.75).abs() < 0.02 && finish.shortfall.is_none());
/// # Ok::<(), Error>(())
/// ```
pub fn estimate(system: &System, options: &EstimateOptions, monitor: &dyn Monitor) -> Result<Estimates> {
    let system = &*system.for_estimates()?;
    let mut study = study(system, &options.measures, options.distribution.as_deref(), options.settings()?)?;
    let chain = consult_chain(system, &mut study);
    let mut evidence = Vec::new();
    let engines = Engines::default();
    match gather(
        system,
        &study,
        chain.as_ref(),
        options.runs.map(|runs| (runs, 0..runs)),
        &mut evidence,
        &engines,
        monitor,
    ) {
        Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
        outcome => {
            Ok(Estimates { engine: engines.used(), ..study.conclude(&evidence, chain.as_ref(), outcome.is_err()) })
        }
    }
}

pub(super) fn study<'a>(
    system: &'a System,
    measures: &[String],
    distribution: Option<&str>,
    settings: Settings,
) -> Result<Study<'a>> {
    if system.model.resumed.time > 0.0 && system.model.measures_read_time() {
        return Err(Error::input(
            "measures count the time from 0, so a model that reads it cannot start from a later state",
        )
        .note("`:back all` returns to the start"));
    }
    let mut study = Study::new(&system.model, system.measures(measures)?, settings);
    for formula in study.families.iter().flat_map(|family| &family.formulas) {
        formula.monitor.as_ref().map_err(|error| system.locate(error.clone()))?;
    }
    if let Some(name) = distribution {
        study.tabulate(name, system.variable(name)?);
    }
    Ok(study)
}

/// Makes a share of so many runs, or else as many as the precision takes.
pub(super) fn gather(
    system: &System,
    study: &Study,
    chain: Option<&Lts>,
    share: Option<(u64, Range<u64>)>,
    evidence: &mut Vec<Evidence>,
    engines: &Engines,
    monitor: &dyn Monitor,
) -> Result<()> {
    let root = system.root()?;
    let new_run = |family: &Family| {
        let run = Run::new(&system.model, root, &family.run_options()).watched_by(monitor);
        engines.note(run.engine(), run.obstacle(), system, monitor);
        Ok(run)
    };
    let outcome = match chain.filter(|chain| {
        has_a_graph(system) && system.model.averages.is_empty() && !chain.is_discrete && Walk::fits(chain)
    }) {
        None => Lab { study, new_path: &new_run, root: Some(root), monitor }.gather(share, evidence),
        Some(chain) => {
            engines.note(EngineKind::Chain, None, system, monitor);
            let new_walk = |family: &Family| {
                let earlier = study.families.iter().take_while(|other| !std::ptr::eq(*other, family));
                Ok(Walk::new(chain, earlier.map(|other| other.watched.len()).sum()))
            };
            Lab { study, new_path: &new_walk, root: Some(root), monitor }.gather(share, evidence)
        }
    };
    outcome.map_err(|error| system.locate(error))
}
