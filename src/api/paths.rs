//! The measures that have a formula in them. Each is solved on a state space of its own, which reads only its conditions.

use super::space::{BuildOptions, NamedLts};
use super::{ExploreOptions, Result, SolveOptions, System};
use crate::diagnostic::ErrorKind;
use crate::logic::{self, Scheduling};
use crate::model::PathMeasure;
use crate::monitor::Monitor;
use crate::question::EngineKind;
use crate::solve::{Found, Scheduler};

pub(super) struct SolvedPathMeasure {
    pub found: Result<Found>,
    pub states: usize,
    pub engine: Option<EngineKind>,
}

pub(super) fn solve_path_measure(
    system: &System,
    PathMeasure { formulas, conditions, quantity }: &PathMeasure,
    options: &SolveOptions,
    monitor: &dyn Monitor,
) -> Result<SolvedPathMeasure> {
    let closed = ExploreOptions { closed: true, count: true, max_states: options.max_states, observe: false };
    let mut build_options = BuildOptions::new(system, &closed);
    build_options.generation.weighted = options.scheduler == Some(Scheduler::Uniform);
    build_options.read_everywhere(conditions);
    // With general delays, a state alone does not settle what can follow it.
    let (space, timers) = match formulas.is_linear() {
        true => NamedLts::for_solving(system, &build_options, monitor)?,
        false => (NamedLts::build(system, &build_options, monitor)?, None),
    };
    let scheduling = options.scheduler.map_or(Scheduling::Indifferent, Scheduling::By);
    match logic::value(
        space.lts(),
        formulas,
        quantity,
        scheduling,
        timers.as_deref(),
        &|state| space.describe(state),
        monitor,
    ) {
        Err(error) if error.kind() != ErrorKind::Limit => Err(error),
        found => Ok(SolvedPathMeasure { found, states: space.lts().state_count(), engine: space.engine() }),
    }
}
