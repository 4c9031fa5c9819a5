//! The measures that have a formula in them.
//!
//! Each is solved on a state space of its own, which reads only its conditions. The states of modules do not depend on
//! what is read, so there all measures share one.

use std::borrow::Cow;
use std::sync::Arc;

use super::space::{BuildOptions, NamedLts};
use super::{Error, ExploreOptions, Result, SolveOptions, System};
use crate::diagnostic::{ErrorKind, Span};
use crate::formula::{Formula, Formulas, Quantity};
use crate::logic::{self, Scheduling};
use crate::model::{BasicId, Dist, Expr, Model, PathMeasure};
use crate::monitor::Monitor;
use crate::question::{BasicKind, EngineKind};
use crate::solve::{Found, Scheduler};

pub(super) struct SolvedPathMeasure {
    pub found: Result<Found>,
    pub states: usize,
    pub engine: Option<EngineKind>,
}

pub(super) struct PathQuestion<'m> {
    measure: Cow<'m, PathMeasure>,
    span: Span,
}

impl<'m> PathQuestion<'m> {
    /// There is none for a measure that the solver takes as it is, which is never so in discrete time.
    pub fn of(model: &'m Model, basic: BasicId) -> Option<Self> {
        let measure = match &model[basic].kind {
            &BasicKind::Path(place) => Cow::Borrowed(&model.path_measures[place]),
            _ if !model.is_discrete => return None,
            kind => {
                let mut formulas = Formulas::default();
                let mut conditions = Vec::new();
                let condition = |expr: &Expr| {
                    conditions.push(expr.clone());
                    formulas.add(Formula::Condition(conditions.len() - 1))
                };
                let quantity = Quantity::Basic(kind.map(condition, |counter| counter.index()));
                Cow::Owned(PathMeasure { formulas, quantity, conditions, extreme: None, filter: None })
            }
        };
        Some(Self { measure, span: model[basic].span })
    }

    pub fn conditions(&self) -> &[Expr] {
        &self.measure.conditions
    }

    /// With general delays, a state alone does not settle what can follow it.
    fn reads_one_path(&self) -> bool {
        self.measure.formulas.is_linear() && self.measure.filter.is_none()
    }

    fn names_a_scheduler(&self) -> bool {
        let names_one = |formula: &Formula| matches!(formula, Formula::Compare(it) if it.extreme.is_some());
        self.measure.extreme.is_some() || self.measure.formulas.all().iter().any(names_one)
    }

    fn blame(&self, system: &System, error: Error) -> Error {
        system.locate(error.label(self.span, "for this measure"))
    }

    pub fn refuse_scheduler(&self, system: &System, options: &SolveOptions) -> Result<()> {
        match options.scheduler.filter(|_| self.names_a_scheduler()) {
            None => Ok(()),
            Some(_) => Err(self.blame(system, Error::input("`--scheduler` cannot go with a `minimum` or a `maximum`"))),
        }
    }

    pub fn solve_alone(
        &self,
        system: &System,
        options: &SolveOptions,
        monitor: &dyn Monitor,
    ) -> Result<SolvedPathMeasure> {
        let closed =
            ExploreOptions { closed: true, count: true, max_states: options.max_states, ..ExploreOptions::default() };
        let mut build_options = BuildOptions::new(system, &closed);
        build_options.generation.weighted = options.scheduler == Some(Scheduler::Uniform);
        build_options.read_everywhere(self.conditions());
        let built = match self.reads_one_path() && !system.model.is_discrete {
            true => NamedLts::for_solving(system, &build_options, monitor),
            false => NamedLts::build(system, &build_options, monitor).map(|space| (space, None)),
        };
        let (space, timers) = built.map_err(|error| self.blame(system, error))?;
        let columns: Vec<usize> = (0..self.conditions().len()).collect();
        let found = self.solve_in(system, &space, timers.as_deref(), &columns, options, monitor)?;
        Ok(SolvedPathMeasure { found, states: space.lts().state_count(), engine: space.engine() })
    }

    /// In a space that has its conditions in these `columns`. The inner error is a limit that this measure has reached.
    pub fn solve_in(
        &self,
        system: &System,
        space: &NamedLts,
        timers: Option<&[Arc<Dist>]>,
        columns: &[usize],
        options: &SolveOptions,
        monitor: &dyn Monitor,
    ) -> Result<Result<Found>> {
        if timers.is_some() && (!self.reads_one_path() || system.model.is_discrete) {
            return Ok(self.solve_alone(system, options, monitor)?.found);
        }
        let PathMeasure { formulas, quantity, extreme, filter, .. } = &*self.measure;
        let formulas = &formulas.in_columns(columns);
        let is_a_claim = filter.is_some_and(|it| it.aggregate.takes_truths());
        let unnamed = if is_a_claim { Scheduling::Every } else { Scheduling::Indifferent };
        let scheduling = extreme.map(Scheduling::from).or(options.scheduler.map(Scheduling::By)).unwrap_or(unnamed);
        let describe = &|state| space.describe(state);
        let found = match *filter {
            None => logic::value(space.lts(), formulas, quantity, scheduling, timers, describe, monitor),
            Some(filter) => logic::filtered(space.lts(), formulas, quantity, filter, scheduling, describe, monitor),
        };
        match found {
            Err(error) if error.kind() != ErrorKind::Limit => Err(self.blame(system, error)),
            found => Ok(found),
        }
    }
}
