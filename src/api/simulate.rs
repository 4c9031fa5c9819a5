//! Observables over time.

use std::io;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::engines::Engines;
use super::{Error, Result, System};
use crate::diagnostic::ErrorKind;
use crate::model::ProcId;
use crate::monitor::Monitor;
use crate::question::{EngineKind, Method};
use crate::semantics::State;
use crate::simulate::approximate::ApproximateRun;
use crate::simulate::run::{Run, RunOptions};
use crate::simulate::series::{Course, Ensemble, Recorder, SeriesTally, Tracer, grid};
use crate::simulate::{Forest, Path, Streams, replicate};
use crate::{graph, limits, number};

const SAMPLES: usize = 100;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SimulateOptions {
    /// How long a run lasts, by default the model's `horizon`. It may be infinite, if `steps` or `until` is given.
    #[serde(skip)]
    pub time: Option<f64>,
    /// A run also ends after this many events.
    pub steps: Option<u64>,
    /// A run also ends once this condition holds.
    pub until: Option<String>,
    /// There is one row more than this, since both ends have one. By default it is the model's `samples`, or 100.
    pub samples: Option<usize>,
    pub runs: u64,
    pub seed: u64,
    /// Actions, channels and rules, each of which gets a column with its events so far.
    #[serde(default)]
    pub(crate) counted: Vec<String>,
    /// Whether every run's own rows are given, in place of their mean.
    #[serde(default)]
    pub(crate) each: bool,
    /// Ascending, from 0 to 100.
    #[serde(default)]
    pub(crate) percentiles: Vec<f64>,
    #[serde(default)]
    pub(crate) method: Method,
}

impl Default for SimulateOptions {
    fn default() -> Self {
        let (time, steps, until, samples, counted, each, percentiles, method) = Default::default();
        Self { time, steps, until, samples, runs: 1, seed: 0, counted, each, percentiles, method }
    }
}

impl SimulateOptions {
    fn keeps_rows(&self) -> bool {
        self.each || !self.percentiles.is_empty()
    }
}

/// The result of [`simulate`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Simulation {
    pub times: Vec<f64>,
    /// One for each observable.
    pub series: Vec<Series>,
    pub seed: u64,
    pub runs: u64,
    /// Of all runs.
    pub events: u64,
    /// How often the uniform scheduler had to choose between immediate steps.
    pub choices: u64,
    /// What the rows do not show, such as that nothing more could happen.
    pub notices: Vec<String>,
    /// Whether the work was cancelled, so that these are only the rows or the runs so far.
    pub partial: bool,
    pub(crate) engine: Option<EngineKind>,
    /// The runs that ended with nothing left of the system, and those that got stuck, if that is known.
    pub(crate) endings: Option<[u64; 2]>,
    pub(crate) method: Method,
    /// For each row its run, from 1, if the rows are those of each run.
    pub(crate) run_numbers: Option<Vec<f64>>,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Series {
    pub name: String,
    /// For each time, the value in the one run or the mean of all.
    pub values: Vec<f64>,
    /// For each time, the sample standard deviation, if there are several runs.
    pub deviations: Option<Vec<f64>>,
    /// Each that was asked for, with its value for each time.
    pub(crate) percentiles: Vec<(f64, Vec<f64>)>,
}

impl Series {
    fn new(name: &str, values: Vec<f64>) -> Self {
        Self { name: name.to_owned(), values, deviations: None, percentiles: Vec::new() }
    }
}

/// Runs the closed system, on all threads of the current `rayon` pool. The result depends on the seed alone.
///
/// ```
/// # use imc::*;
/// let text = "proc Atom = (1).0  system = 1000 of Atom  observe left = count(Atom)  horizon 50";
/// let system = Specification::parse("decay", text)?.system(&Selection::default())?;
/// let simulation = simulate(&system, &SimulateOptions::default(), &Unwatched)?;
/// let left = &simulation.series[0].values;
/// assert_eq!((left[0], left[100], simulation.events), (1000.0, 0.0, 1000));
/// # Ok::<(), Error>(())
/// ```
pub fn simulate(system: &System, options: &SimulateOptions, monitor: &dyn Monitor) -> Result<Simulation> {
    let job = SimulationJob::new(system, options, monitor)?;
    if options.runs == 1 && options.method == Method::Exact {
        return job.one_run(None, |_, _| ()).map(|(simulation, ())| simulation);
    } else if options.runs == 1 {
        return job.follow(&mut job.new_approximate_run()?, None).map(|(simulation, _)| simulation);
    }
    let layout = job.layout(job.end_time(options.runs)?);
    let mut runs = Forest::default();
    match (job.many_runs(&layout, 0..options.runs, &mut runs), runs.total()) {
        (Ok(()), Some(total)) => {
            Ok(Simulation { engine: job.engines.used(), ..layout.summarise(&total, Completion::Whole) })
        }
        (Err(error), Some(total)) if error.kind() == ErrorKind::Interrupted && total.tally.runs > 1 => {
            Ok(Simulation { engine: job.engines.used(), ..layout.summarise(&total, Completion::Cancelled) })
        }
        (outcome, _) => Err(outcome.expect_err("finished runs have a total")),
    }
}

/// Makes the first run of [`simulate`], and hands the time and the label of each event to `listener`.
///
/// ```
/// # use imc::*;
/// let system = Specification::parse("example", "system = (fixed(2)).ring.0  horizon 5")?.system(&Selection::default())?;
/// let mut last = None;
/// trace(&system, &SimulateOptions::default(), &mut |time, label| Ok(last = Some((time, label.to_owned()))), &Unwatched)?;
/// assert_eq!(last, Some((2.0, "ring".to_owned())));
/// # Ok::<(), Error>(())
/// ```
pub fn trace(
    system: &System,
    options: &SimulateOptions,
    listener: &mut dyn FnMut(f64, &str) -> io::Result<()>,
    monitor: &dyn Monitor,
) -> Result<Simulation> {
    let mut tracer = |time, label: &str| {
        listener(time, label).map_err(|error| Error::input(format!("cannot write the trace: {error}")))
    };
    SimulationJob::new(system, options, monitor)?
        .one_run(Some(&mut tracer), |_, _| ())
        .map(|(simulation, ())| simulation)
}

/// The facts at the end of the first run of [`simulate`], for Graphviz.
pub fn final_graph(system: &System, options: &SimulateOptions, monitor: &dyn Monitor) -> Result<String> {
    let job = SimulationJob::new(system, options, monitor)?;
    let (_, dot) = job.one_run(None, |run, _| graph::dot(&job.system.model, &run.facts()))?;
    monitor.check()?;
    Ok(dot)
}

/// Where the first run of [`simulate`] ends.
pub(crate) struct LastState {
    /// That run's own rows.
    pub simulation: Simulation,
    pub state: Result<State>,
    pub has_met_condition: bool,
}

pub(crate) fn last_state(system: &System, options: &SimulateOptions, monitor: &dyn Monitor) -> Result<LastState> {
    let job = SimulationJob { keeps_all_calls: true, ..SimulationJob::new(system, options, monitor)? };
    let at_end =
        |run: &mut Run, end: RunEnd| (run.state(end.time).map_err(|it| job.system.locate(it)), end.has_met_condition);
    let (simulation, (state, has_met_condition)) = job.one_run(None, at_end)?;
    Ok(LastState { simulation, state, has_met_condition })
}

struct RunEnd {
    time: f64,
    has_met_condition: bool,
}

pub(super) struct SimulationJob<'a> {
    system: System,
    root: ProcId,
    options: &'a SimulateOptions,
    /// When a run ends. None if only the steps, the condition or a deadlock end it.
    pub time: Option<f64>,
    /// Whether a run keeps the calls that measures count too.
    keeps_all_calls: bool,
    samples: usize,
    course: Course,
    streams: Streams,
    monitor: &'a dyn Monitor,
    pub engines: Engines,
}

impl<'a> SimulationJob<'a> {
    pub fn new(system: &System, options: &'a SimulateOptions, monitor: &'a dyn Monitor) -> Result<Self> {
        let system =
            system.for_runs(options.until.as_deref(), &options.counted, options.samples.unwrap_or(SAMPLES), monitor)?;
        let root = system.root()?;
        let (observed, counted) = (system.model.observables.len(), system.counted.clone());
        let course = Course { observed, counted, until: system.condition.is_some(), steps: options.steps };
        let kept_runs = if options.keeps_rows() { usize::try_from(options.runs).unwrap_or(usize::MAX) } else { 1 };
        let time = options.time.or(system.model.horizon).filter(|&time| time != f64::INFINITY);
        let runs_out = system.model.horizon == Some(f64::INFINITY);
        let samples = options.samples.or(system.model.samples).unwrap_or(SAMPLES);
        super::estimate::check_runs(options.runs)?;
        if time.is_some_and(|time| time.is_nan() || time < 0.0) || samples == 0 {
            return Err(Error::input("the time must not be negative, and there must be at least one sample"));
        } else if time.is_none() && options.steps.is_none() && options.until.is_none() && !runs_out {
            return Err(Error::input("nothing says when the run should end").note(
                "give `--time T`, `--steps N` or `--until COND`, or add a line such as `horizon 10` to the model",
            ));
        } else if samples.saturating_mul(course.columns() + 1).saturating_mul(kept_runs) > limits::SERIES_CELLS {
            let message = format!("a simulation can give at most {} numbers", limits::SERIES_CELLS);
            let error = Error::limit(message).note("take fewer samples, or observe less");
            return Err(if kept_runs > 1 {
                error.note("`--each` and `--percentiles` keep the rows of all runs")
            } else {
                error
            });
        } else if options.runs == 1 && !options.percentiles.is_empty() {
            return Err(Error::input("percentiles are over several runs").note("add `--runs 1000`, say"));
        } else if options.method != Method::Exact && (time.is_none() || options.steps.is_some() || course.until) {
            return Err(Error::input("an approximate method has no single events, so only a time can end its run")
                .note("give `--time T`, and neither `--steps` nor `--until`"));
        } else if options.method != Method::Exact && system.model.is_discrete {
            return Err(Error::input("a model in discrete time has no rates for an approximate method to follow"));
        } else if options.method == Method::Ode && options.runs > 1 {
            return Err(Error::input("all runs of `--method ode` are the same").note("leave out `--runs`"));
        }
        let start = system.model.resumed.time;
        Ok(Self {
            system,
            root,
            options,
            time: time.map(|time| start + time),
            keeps_all_calls: false,
            samples,
            course,
            // A run that goes on with the seed of its first part must not draw the same numbers again.
            streams: Streams::new(options.seed, start.to_bits()),
            monitor,
            engines: Engines::default(),
        })
    }

    pub fn layout(&self, end: f64) -> SeriesLayout {
        let names = self.system.model.observables.iter().map(|observable| observable.name.to_string());
        SeriesLayout {
            names: names.chain(self.options.counted.iter().map(|it| it.trim().to_owned())).collect(),
            start: self.system.model.resumed.time,
            end,
            options: SimulateOptions { time: None, samples: Some(self.samples), ..self.options.clone() },
        }
    }

    fn run_options(&self) -> RunOptions {
        let System { model, condition, .. } = &self.system;
        let measured = model.measured_expressions().into_iter().filter(|_| self.keeps_all_calls);
        RunOptions {
            watched: model.observables.iter().map(|it| &it.value).chain(condition).chain(measured).cloned().collect(),
            read_often: self.course.until,
            count_actions: !self.course.counted.is_empty(),
            same_path: true,
            start: model.resumed.time,
            ..RunOptions::default()
        }
    }

    fn new_approximate_run(&self) -> Result<ApproximateRun<'_>> {
        ApproximateRun::new(&self.system.model, self.root, self.options.method, &self.run_options(), self.monitor)
            .map_err(|error| self.system.locate(error))
    }

    /// It keeps the labels of its events if there is a `tracer` to hand them to.
    fn new_run(&self, tracer: Option<&Tracer>) -> Result<Run<'_>> {
        let options = RunOptions { trace: tracer.is_some(), ..self.run_options() };
        let run = Run::new(&self.system.model, self.root, &options).watched_by(self.monitor);
        self.engines.note(run.engine(), run.obstacle(), &self.system, self.monitor);
        Ok(run)
    }

    /// The time that was given, or else the time by which so many runs have all ended.
    fn end_time(&self, runs: u64) -> Result<f64> {
        let find_end = |run: &mut Run, rng, monitor: &dyn Monitor| {
            run.restart(rng)?;
            let mut recorder = Recorder::new(run, &self.course, None, monitor);
            recorder.find_end().and_then(|()| recorder.tally())
        };
        let mut tallies = Forest::default();
        if self.time.is_none() {
            replicate(&mut tallies, 0..runs, self.streams, || self.new_run(None), find_end, self.monitor)
                .map_err(|error| self.system.locate(error))?;
        }
        Ok(self.time.or(tallies.total().map(|tally| tally.last_event)).expect("there is at least one run"))
    }

    pub fn many_runs(&self, layout: &SeriesLayout, runs: Range<u64>, forest: &mut Forest<Ensemble>) -> Result<()> {
        match self.options.method {
            Method::Exact => self.replicate(layout, runs, forest, || self.new_run(None)),
            _ => self.replicate(layout, runs, forest, || self.new_approximate_run()),
        }
    }

    fn replicate<P: Path>(
        &self,
        layout: &SeriesLayout,
        runs: Range<u64>,
        forest: &mut Forest<Ensemble>,
        new_path: impl Fn() -> Result<P> + Sync,
    ) -> Result<()> {
        let times = layout.times();
        let record = |run: &mut P, rng, monitor: &dyn Monitor| {
            run.restart(rng)
                .and_then(|()| Ensemble::record(run, &self.course, &times, self.options.keeps_rows(), monitor))
        };
        replicate(forest, runs, self.streams, new_path, record, self.monitor).map_err(|error| self.system.locate(error))
    }

    /// By the exact method.
    fn one_run<T>(
        &self,
        tracer: Option<&mut Tracer>,
        at_end: impl FnOnce(&mut Run, RunEnd) -> T,
    ) -> Result<(Simulation, T)> {
        let mut run = self.new_run(tracer.as_deref()).map_err(|error| self.system.locate(error))?;
        let (simulation, end) = self.follow(&mut run, tracer)?;
        Ok((simulation, at_end(&mut run, end)))
    }

    fn follow(&self, run: &mut impl Path, tracer: Option<&mut Tracer>) -> Result<(Simulation, RunEnd)> {
        let by_steps = self.course.steps.filter(|_| self.time.is_none() && !self.course.until);
        let layout = self.layout(if by_steps.is_some() { f64::INFINITY } else { self.end_time(1)? });
        let is_random = self.options.method != Method::Ode;
        let failed = |error| self.system.locate(if is_random { self.streams.blame(0, error) } else { error });
        run.restart(self.streams.of(0)).map_err(failed)?;
        let mut recorder = Recorder::new(run, &self.course, tracer.map(|it| it as &mut Tracer), self.monitor);
        let outcome = match by_steps {
            Some(steps) => recorder.follow_steps(steps, self.samples),
            None => recorder.follow(&layout.times()),
        };
        let (tally, completion) = match outcome.and_then(|()| recorder.tally()) {
            Ok(tally) => (tally, Completion::Whole),
            Err(error) if error.kind() == ErrorKind::Interrupted => (recorder.so_far(), Completion::Cancelled),
            Err(error) => return Err(failed(error)),
        };
        let Recorder { times, values, .. } = recorder;
        let series = |(at, name): (usize, &String)| {
            Series::new(name, values.iter().skip(at).step_by(self.course.columns()).copied().collect())
        };
        let series = layout.names.iter().enumerate().map(series).collect();
        let run_numbers = self.options.each.then(|| vec![1.0; times.len()]);
        let end = RunEnd { time: times.last().copied().unwrap_or(layout.start), has_met_condition: tally.met > 0 };
        Ok((
            Simulation { engine: self.engines.used(), run_numbers, ..layout.finish(times, series, &tally, completion) },
            end,
        ))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Completion {
    Whole,
    Cancelled,
}

/// All that a result needs besides its runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SeriesLayout {
    names: Vec<String>,
    #[serde(default)]
    start: f64,
    end: f64,
    options: SimulateOptions,
}

impl SeriesLayout {
    fn times(&self) -> Vec<f64> {
        grid(self.start, self.end, if self.end == self.start { 0 } else { self.options.samples.unwrap_or(SAMPLES) })
    }

    pub fn summarise(&self, total: &Ensemble, completion: Completion) -> Simulation {
        if self.options.each {
            return self.each_run(total, completion);
        }
        let times = self.times();
        let percentiles = &self.options.percentiles;
        let empty = |name: &String| Series {
            percentiles: percentiles.iter().map(|&percent| (percent, Vec::new())).collect(),
            ..Series::new(name, Vec::new())
        };
        let mut series: Vec<_> = self.names.iter().map(empty).collect();
        for ((mean, deviation), column) in total.cells().zip((0..series.len()).cycle()) {
            let own = &mut series[column];
            if !percentiles.is_empty() {
                let found =
                    total.quantiles(own.values.len(), column, percentiles.iter().map(|percent| percent / 100.0));
                own.percentiles.iter_mut().zip(found).for_each(|(all, value)| all.1.push(value));
            }
            own.values.push(mean);
            own.deviations.get_or_insert_default().push(deviation);
        }
        self.finish(times, series, &total.tally, completion)
    }

    fn each_run(&self, total: &Ensemble, completion: Completion) -> Simulation {
        let grid = self.times();
        let rows = || (1..).zip(&total.rows).flat_map(|(run, rows)| (0..rows.count).map(move |row| (run, rows, row)));
        let times =
            rows().map(|(_, rows, row)| if row + 1 == rows.count { rows.last_time } else { grid[row] }).collect();
        let series = |(at, name): (usize, &String)| {
            Series::new(name, rows().map(|(_, rows, row)| rows.value(row, at)).collect())
        };
        let simulation =
            self.finish(times, self.names.iter().enumerate().map(series).collect(), &total.tally, completion);
        Simulation { run_numbers: Some(rows().map(|(run, ..): (u32, _, _)| run.into()).collect()), ..simulation }
    }

    fn finish(&self, times: Vec<f64>, series: Vec<Series>, tally: &SeriesTally, completion: Completion) -> Simulation {
        let SeriesTally { runs, events, choices, .. } = *tally;
        let partial = completion == Completion::Cancelled;
        let notices = if partial { Vec::new() } else { self.notices(tally) };
        let endings = (tally.finished + tally.stuck == tally.dead).then_some([tally.finished, tally.stuck]);
        let SimulateOptions { seed, method, .. } = self.options;
        Simulation {
            times,
            series,
            seed,
            runs,
            events,
            choices,
            notices,
            partial,
            engine: None,
            endings,
            method,
            run_numbers: None,
        }
    }

    fn notices(&self, tally: &SeriesTally) -> Vec<String> {
        let SeriesTally { runs, met, spent, dead, .. } = *tally;
        let [last_death, last_event] = [tally.last_death, tally.last_event].map(number::tidy);
        let until = self.options.until.is_some();
        let steps = self.options.steps.is_some();
        let cause = match (tally.finished, tally.stuck) {
            (finished, stuck) if finished + stuck != dead => String::new(),
            (_, 0) => ": the system had finished".to_owned(),
            (0, _) => ": the system was stuck".to_owned(),
            (finished, stuck) => format!(": the system had finished in {finished}, and was stuck in {stuck}"),
        };
        let notices = match runs {
            1 => vec![
                (dead > 0, format!("nothing could happen from time {last_death} on{cause}")),
                (met > 0, format!("the condition held at time {last_event}")),
                (until && met == 0, "the run ended before the condition held".to_owned()),
                (
                    steps && met + spent + dead == 0,
                    "the time ended before the steps did; `--time inf` lifts it".to_owned(),
                ),
            ],
            _ => vec![
                (dead > 0, format!("in {dead} of {runs} runs, nothing could happen from time {last_death} on{cause}")),
                (until, format!("the condition held in {met} of {runs} runs")),
                (
                    met + spent > 0 && !self.options.each,
                    "a run that ended early keeps its last values in the later rows".to_owned(),
                ),
            ],
        };
        notices.into_iter().filter_map(|(applies, text)| applies.then_some(text)).collect()
    }
}
