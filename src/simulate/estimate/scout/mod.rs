//! Runs with loaded dice, which find out what ordinary runs could miss.
//!
//! A sample cannot show what it lacks, but the model can. So a few runs are made to take each rare step or branch
//! ([`chances`]) and each common one many times ([`streaks`]), to draw from far out in each heavy tail ([`tails`]) and
//! each `let ~` ([`draws`]), and to climb to states that are seldom reached ([`wells`]). Others show whether the state
//! has settled ([`drift`]). None of them enters a value. What they find becomes a [`Doubt`], which widens an interval.

mod census;
mod chances;
mod draws;
mod drift;
mod streaks;
mod tails;
mod thresholds;
mod wells;

use std::cell::RefCell;
use std::rc::Rc;

use super::doubt::{Doubt, Effect};
use super::family::{Family, Horizon};
use super::interval::student;
use super::sample::Sample;
use super::trial::TrialPlan;
use super::{Settings, Study, longrun, transient};
use crate::diagnostic::{ErrorKind, Result, Span};
use crate::engine::{Boost, Record, RiggedDraw, Rigging};
use crate::model::{Model, ProcId};
use crate::monitor::Monitor;
use crate::random::Rng;
use crate::simulate::Streams;
use crate::simulate::forest::Summary;
use crate::simulate::run::{Run, RunOptions};
use crate::sort::ColdSort;

/// The survey of a transient family takes about so many events, …
const SURVEY_EVENTS: f64 = 50_000.0;
/// … in at most so many runs.
const SURVEY_RUNS: u64 = 256;
/// Each kind of search may take so many events, even if the runs are cheap.
const LEAST_BUDGET: u64 = 1_000_000;

pub struct Scout<'a> {
    model: &'a Model,
    root: ProcId,
    family: &'a Family,
    /// The members to find out about.
    members: Vec<usize>,
    plan: &'a TrialPlan,
    settings: Settings,
    monitor: &'a dyn Monitor,
    streams: Streams,
    started: u64,
    tried_tails: Vec<Span>,
    /// See [`wells::landmark`].
    landmark: f64,
    report: ScoutReport,
}

#[derive(Default)]
pub struct ScoutReport {
    pub doubts: Vec<Doubt>,
    /// Shorter runs would bias a long-run average.
    pub least_length: f64,
    pub events: u64,
    pub cost: u64,
}

/// Ordinary runs, to hold the others against.
pub struct Baseline {
    pub sample: Sample,
    /// Of each run, for long-run averages.
    pub length: f64,
}

/// How some runs are made.
#[derive(Clone, Copy)]
struct ScoutCourse {
    runs: u64,
    length: f64,
    cap: u64,
}

/// A system with its rigging.
struct Rigged<'a> {
    run: Run<'a>,
    rigging: Rc<RefCell<Rigging>>,
}

/// Runs whose chances and draws have been counted.
struct Survey<'a> {
    rigged: Rigged<'a>,
    sample: Sample,
    course: ScoutCourse,
    /// How many times as often as ordinary runs these have come to what lies behind their boosts.
    boost: f64,
}

impl<'a> Scout<'a> {
    pub fn new(
        study: &Study<'a>,
        root: ProcId,
        family: &'a Family,
        members: Vec<usize>,
        plan: &'a TrialPlan,
        monitor: &'a dyn Monitor,
    ) -> Self {
        let Study { model, settings, .. } = *study;
        let streams = Streams::new(settings.seed, !plan.lane);
        Self {
            model,
            root,
            family,
            members,
            plan,
            settings,
            monitor,
            streams,
            started: 0,
            tried_tails: Vec::new(),
            landmark: wells::landmark(model),
            report: ScoutReport::default(),
        }
    }

    /// Long-run averages come with the `pilot` runs in which they have settled.
    pub fn explore(mut self, pilot: Option<Baseline>) -> Result<ScoutReport> {
        let Some(mut survey) = self.survey(pilot.as_ref())? else { return Ok(self.report) };
        let baseline = pilot.unwrap_or_else(|| Baseline { sample: survey.sample.clone(), length: 0.0 });
        let records = survey.rigged.rigging.borrow().records.clone();
        let draws = survey.draws();
        self.try_tails(&mut survey, &baseline)?;
        self.try_draws(&draws, &mut survey, &baseline)?;
        self.try_chances(&records, &survey, &baseline)?;
        match self.family.horizon {
            Horizon::Longrun => {
                self.try_wells(&baseline)?;
                self.try_drift(&baseline)?;
            }
            _ => self.try_streaks(&records, survey.course, &baseline)?,
        }
        if self.family.horizon == Horizon::Open && survey.rigged.rigging.borrow().has_distributions {
            self.let_timers_win(&survey)?;
        }
        Ok(self.report)
    }

    fn survey(&mut self, pilot: Option<&Baseline>) -> Result<Option<Survey<'a>>> {
        let length = pilot.map_or(0.0, |pilot| pilot.length * pilot.sample.runs as f64 / 256.0);
        let Some(survey) = self.survey_with(length, Vec::new(), &[])? else { return Ok(None) };
        let mut records = survey.rigged.rigging.borrow().records.clone();
        if records.iter().all(Record::is_counted) {
            return Ok(Some(survey));
        }
        records.cold_sort_by(|a, b| a.size.total_cmp(&b.size));
        self.survey_with(length, Vec::new(), &records)
    }

    /// Nothing if the runs are too long to be tried again and again.
    fn survey_with(&mut self, length: f64, boosts: Vec<Boost>, listed: &[Record]) -> Result<Option<Survey<'a>>> {
        let boost = boosts.iter().map(|boost| boost.factor).product();
        let mut rigged = self.rig(Rigging::new(self.model, boosts, listed))?;
        let mut course = ScoutCourse { runs: 32, length, cap: self.longest_run() };
        let mut total = None;
        let mut cut = 0;
        loop {
            let rng = self.fresh_rng();
            let Some(sample) = self.observe(&mut rigged, rng, course)?.filter(|it| !self.is_cut(it)) else {
                // One such run may have met the very thing that is looked for.
                cut += 1;
                if total.is_none() || cut > 2 {
                    return Ok(None);
                }
                continue;
            };
            let total = add(&mut total, &sample);
            if self.family.horizon != Horizon::Longrun {
                let least = self.settings.runs.map_or(8, |runs| runs.clamp(2, 8));
                course.runs = ((SURVEY_EVENTS / total.cost_per_run()) as u64).clamp(least, SURVEY_RUNS);
            }
            if total.runs >= course.runs {
                course = ScoutCourse { runs: total.runs, cap: (3.0 * total.cost_per_run()) as u64 + 100, ..course };
                break;
            }
        }
        Ok(total.map(|sample| Survey { rigged, sample, course, boost }))
    }

    /// Slows every rate and every endless delay down, which makes no run possible that was not. Timeouts then show where they lead.
    fn let_timers_win(&mut self, survey: &Survey) -> Result<()> {
        let mut rigging = Rigging::new(self.model, Vec::new(), &[]);
        rigging.pace = 1e-3;
        let mut rigged = self.rig(rigging)?;
        let mut second_looks = 0..2;
        for _ in 0..survey.course.runs.div_ceil(4) {
            let rng = self.fresh_rng();
            let Some(sample) = self.observe(&mut rigged, rng.clone(), survey.course)? else { continue };
            self.note_missed_goals(&sample);
            // Without timers, the pace makes no difference to the order of the steps.
            if self.is_cut(&sample) && rigged.run.timers().is_empty() && second_looks.next().is_some() {
                let course = ScoutCourse { cap: (100 * survey.course.cap).min(self.longest_run()), ..survey.course };
                let is_stuck = self.observe(&mut rigged, rng, course)?.is_some_and(|sample| self.is_cut(&sample));
                let is_telling = is_stuck && course.cap >= 10 * survey.course.cap && rigged.run.timers().is_empty();
                for member in self.members.clone().into_iter().filter(|_| is_telling) {
                    let reason =
                        format!("a run in which a timeout won has not reached the goal in {} events", course.cap);
                    self.doubt(member, reason, Effect::Unbounded);
                }
            }
        }
        Ok(())
    }

    fn note_missed_goals(&mut self, sample: &Sample) {
        for member in self.members.clone() {
            if self.family.horizon == Horizon::Open && transient::misses_goal(self.family, member, sample) {
                self.doubt(member, String::new(), Effect::Infinite);
            }
        }
    }

    fn doubt(&mut self, member: usize, reason: String, effect: Effect) {
        if !matches!(effect, Effect::Rare(_)) {
            self.members.retain(|&other| other != member);
        }
        self.report.doubts.push(Doubt { member, reason, effect });
    }

    fn longest_run(&self) -> u64 {
        self.settings.max_events.div_ceil(64)
    }

    /// The cost at which a search that begins now should end.
    fn deadline(&self, baseline: &Baseline) -> u64 {
        let budget = LEAST_BUDGET.max((48.0 * baseline.sample.cost_per_run()) as u64);
        self.report.cost + budget.min(self.settings.max_events / 8)
    }

    fn rig(&self, rigging: Rigging) -> Result<Rigged<'a>> {
        let rigging = Rc::new(RefCell::new(rigging));
        let options = RunOptions { count_actions: true, rigging: Some(rigging.clone()), ..self.family.run_options() };
        Ok(Rigged { run: Run::new(self.model, self.root, &options).watched_by(self.monitor), rigging })
    }

    fn fresh_rng(&mut self) -> Rng {
        self.started += 1;
        self.streams.of(self.started)
    }

    /// One run. Nothing if it meets an error, which may be the rigging's doing.
    fn observe(&mut self, rigged: &mut Rigged, rng: Rng, course: ScoutCourse) -> Result<Option<Sample>> {
        let run = &mut rigged.run;
        let outcome = match self.family.horizon {
            Horizon::Longrun => {
                longrun::observe(self.family, run, rng, (course.length, course.cap), self.plan, self.monitor)
            }
            _ => run
                .restart(rng)
                .and_then(|()| transient::observe(self.family, run, course.cap, self.plan, self.monitor)),
        };
        rigged.rigging.borrow_mut().collect(|counter| run.counted(counter));
        self.charge(run.events())?;
        unless_failed(outcome)
    }

    fn charge(&mut self, events: u64) -> Result<()> {
        self.report.events += events;
        self.report.cost += events + super::sample::COST_OF_STARTING;
        self.monitor.check()
    }

    fn is_cut(&self, sample: &Sample) -> bool {
        match self.family.horizon {
            Horizon::Longrun => longrun::count(self.family, sample, longrun::RunEnding::Cut) > 0,
            _ => self.members.iter().any(|&member| transient::undecided(self.family, member, sample) > 0),
        }
    }
}

impl Survey<'_> {
    /// Each `let ~`, with how often a run makes it.
    fn draws(&self) -> Vec<(RiggedDraw, f64)> {
        let rigging = self.rigged.rigging.borrow();
        rigging.draws.iter().map(|draw| (draw.clone(), draw.rig.draws() as f64 / self.course.runs as f64)).collect()
    }
}

impl Baseline {
    fn mean(&self, member: usize) -> f64 {
        self.sample.columns[member].mean
    }

    /// Of one run's value, and at least that of rounding.
    fn deviation(&self, member: usize) -> f64 {
        let rounding = 1e-9 * self.mean(member).abs();
        if self.sample.runs > 1 { self.sample.variance(member).sqrt() + rounding } else { rounding }
    }

    /// Whether the mean of other runs is further from this one's than chance allows.
    fn differs_from(&self, other: &Sample, member: usize) -> bool {
        let noise = self.deviation(member) * (1.0 / other.runs as f64 + 1.0 / self.sample.runs as f64).sqrt();
        (other.columns[member].mean - self.mean(member)).abs() > student(self.sample.runs.max(2), 1e-4) * noise
    }
}

fn add<'s>(total: &'s mut Option<Sample>, sample: &Sample) -> &'s Sample {
    match total {
        Some(total) => {
            total.absorb(sample);
            total
        }
        None => total.insert(sample.clone()),
    }
}

fn unless_failed<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
        outcome => Ok(outcome.ok()),
    }
}
