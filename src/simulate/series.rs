//! Observables over time: the rows of one run, and their mean and spread over many.

use serde::{Deserialize, Serialize};

use super::forest::{Summary, bits};
use super::path::{Path, SLICE, just_after};
use crate::diagnostic::{Error, Result};
use crate::model::CounterId;
use crate::monitor::Monitor;
use crate::sort::ColdSort;
use crate::{limits, number};

/// What is read from a run, and what ends it early.
#[derive(Clone, Debug)]
pub struct Course {
    /// The first so many watched expressions are recorded, …
    pub observed: usize,
    /// … and then the events so far of each of these.
    pub counted: Vec<CounterId>,
    /// Whether one more expression is watched, which ends the run once it holds.
    pub until: bool,
    pub steps: Option<u64>,
}

impl Course {
    pub fn columns(&self) -> usize {
        self.observed + self.counted.len()
    }
}

/// Takes the time and the label of each event.
pub type Tracer<'a> = dyn FnMut(f64, &str) -> Result<()> + 'a;

/// `samples + 1` evenly spaced times. They are rounded, so that two grids agree on the times that they share.
pub fn grid(start: f64, end: f64, samples: usize) -> Vec<f64> {
    let time = |i| match i {
        _ if i == samples => end,
        0 => start,
        _ => number::round(start + (end - start) / samples as f64 * i as f64, 14).max(start),
    };
    (0..=samples).map(time).collect()
}

/// What happened in some runs, apart from their observables.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SeriesTally {
    pub runs: u64,
    pub events: u64,
    pub choices: u64,
    /// Runs that the condition ended.
    pub met: u64,
    /// Runs that took all their steps.
    pub spent: u64,
    /// Runs in which nothing more could happen.
    pub dead: u64,
    /// Those of them in which nothing was left, and the others. The parts of an older release tell of neither.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub finished: u64,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub stuck: u64,
    /// When the last of the dead runs had its last event.
    #[serde(with = "bits")]
    pub last_death: f64,
    /// The time of the latest event of any run.
    #[serde(with = "bits")]
    pub last_event: f64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Summary for SeriesTally {
    fn absorb(&mut self, later: &Self) {
        self.runs += later.runs;
        self.events += later.events;
        self.choices += later.choices;
        self.met += later.met;
        self.spent += later.spent;
        self.dead += later.dead;
        self.finished += later.finished;
        self.stuck += later.stuck;
        self.last_death = self.last_death.max(later.last_death);
        self.last_event = self.last_event.max(later.last_event);
    }
}

/// Drives a freshly started path along a [`Course`], and keeps its rows.
pub struct Recorder<'a, P> {
    path: &'a mut P,
    course: &'a Course,
    tracer: Option<&'a mut Tracer<'a>>,
    monitor: &'a dyn Monitor,
    /// Set when the condition or the steps end the run.
    ending: Option<SeriesTally>,
    pub times: Vec<f64>,
    /// Row by row.
    pub values: Vec<f64>,
}

impl<'a, P: Path> Recorder<'a, P> {
    pub fn new(
        path: &'a mut P,
        course: &'a Course,
        tracer: Option<&'a mut Tracer<'a>>,
        monitor: &'a dyn Monitor,
    ) -> Self {
        Self { path, course, tracer, monitor, ending: None, times: Vec::new(), values: Vec::new() }
    }

    /// A row for each of the `times` that the run lives to see, and one for the moment when it ends early.
    pub fn follow(&mut self, times: &[f64]) -> Result<()> {
        self.times.reserve(times.len());
        self.values.reserve(times.len() * self.course.columns());
        for (row, &time) in times.iter().enumerate() {
            self.go(just_after(time), u64::MAX)?;
            if self.ending.is_some() {
                return self.record(self.path.time().min(time));
            }
            self.record(time)?;
            if row % 64 == 63 {
                self.monitor.tick("events", self.path.events(), None)?;
            }
        }
        Ok(())
    }

    /// Rows that are evenly spaced in events, for a run that has a number of steps and no time.
    pub fn follow_steps(&mut self, steps: u64, samples: usize) -> Result<()> {
        self.follow(&[self.path.time()])?;
        for row in 1..=samples {
            let before = self.path.events();
            if self.ending.is_none() {
                self.go(f64::MAX, (u128::from(steps) * row as u128).div_ceil(samples as u128) as u64)?;
            }
            if self.path.events() > before {
                self.record(self.path.time())?;
            }
        }
        Ok(())
    }

    /// Runs to the end without recording, to learn when that is.
    pub fn find_end(&mut self) -> Result<()> {
        self.go(f64::MAX, self.course.steps.unwrap_or(limits::EVENTS_WITHOUT_TIME))?;
        if self.ending.is_none() && self.path.next_time()?.is_finite() {
            let events = self.path.events();
            let time = number::tidy(self.path.time());
            let what = if self.course.until { "the condition did not hold" } else { "the run did not end" };
            return Err(Error::limit(format!("{what} in {events} events, up to time {time}"))
                .note("to go further, say when to give up with `--time` or `--steps`"));
        }
        Ok(())
    }

    pub fn tally(&mut self) -> Result<SeriesTally> {
        if let Some(tally) = self.ending {
            return Ok(tally);
        }
        let tally = self.so_far();
        if self.path.next_time()?.is_finite() {
            return Ok(tally);
        }
        let finished = u64::from(self.path.is_finished()?);
        Ok(SeriesTally { dead: 1, finished, stuck: 1 - finished, last_death: tally.last_event, ..tally })
    }

    pub fn so_far(&self) -> SeriesTally {
        let events = self.path.events();
        let choices = self.path.choices();
        SeriesTally { runs: 1, events, choices, last_event: self.path.last_event(), ..SeriesTally::default() }
    }

    /// Goes on to a stable state: at `time`, after `pause` events in all, or where the run ends.
    fn go(&mut self, time: f64, pause: u64) -> Result<()> {
        let steps = self.course.steps.unwrap_or(u64::MAX);
        let mut arrived = false;
        loop {
            let events = self.path.events();
            let stable = self.path.is_stable();
            if stable && self.course.until && self.path.value(self.course.observed)? != 0.0 {
                self.ending = Some(SeriesTally { met: 1, ..self.so_far() });
                return Ok(());
            } else if events >= steps {
                self.ending = Some(SeriesTally { spent: 1, ..self.so_far() });
                return self.settle();
            } else if arrived || (stable && events >= pause) {
                return Ok(());
            }
            let slice = if self.course.until { 1 } else { pause.min(steps).saturating_sub(events).clamp(1, SLICE) };
            arrived = self.path.advance(time, slice)?;
            if let Some(tracer) = &mut self.tracer {
                self.path.drain_trace().try_for_each(|(time, label)| tracer(time, &label))?;
            }
            if self.path.events() / SLICE != events / SLICE {
                self.monitor.tick("events", self.path.events(), self.course.steps)?;
            }
        }
    }

    /// Observables can only be read once the immediate steps are over. Those are no part of the run any more.
    fn settle(&mut self) -> Result<()> {
        while !self.path.is_stable() {
            self.path.watched_step(self.monitor)?;
        }
        Ok(())
    }

    fn record(&mut self, time: f64) -> Result<()> {
        for column in 0..self.course.observed {
            self.values.push(self.path.value_at(column, time)?);
        }
        self.values.extend(self.course.counted.iter().map(|&counter| self.path.counted(counter) as f64));
        self.times.push(time);
        Ok(())
    }
}

/// The mean and spread of each observable at each time of a grid.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ensemble {
    pub tally: SeriesTally,
    /// Row by row.
    cells: Vec<SeriesCell>,
    /// Those of each run, if they are kept.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<Rows>,
}

/// The rows of one run, which are fewer than the times of the grid if it ended early.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rows {
    pub count: usize,
    #[serde(with = "bits")]
    pub last_time: f64,
    /// Row by row.
    values: Vec<Cell>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Cell(#[serde(with = "bits")] f64);

impl Rows {
    /// Past the last row, that of the last row.
    pub fn value(&self, row: usize, column: usize) -> f64 {
        self.values[row.min(self.count - 1) * (self.values.len() / self.count) + column].0
    }
}

/// The mean, and the sum of the squared deviations from it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct SeriesCell(#[serde(with = "bits")] f64, #[serde(with = "bits")] f64);

impl Ensemble {
    /// One run. If it ends early, it keeps its last values for the rest of the grid.
    pub fn record(
        path: &mut impl Path,
        course: &Course,
        times: &[f64],
        keeps_rows: bool,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut recorder = Recorder::new(path, course, None, monitor);
        recorder.follow(times)?;
        let tally = recorder.tally()?;
        let size = times.len() * course.columns();
        let last_row = &recorder.values[recorder.values.len() - course.columns()..];
        let mut cells = Vec::with_capacity(size);
        cells.extend(recorder.values.iter().chain(last_row.iter().cycle()).take(size).map(|&it| SeriesCell(it, 0.0)));
        let count = recorder.times.len();
        let rows = || Rows {
            count,
            last_time: recorder.times[count - 1],
            values: recorder.values.iter().copied().map(Cell).collect(),
        };
        Ok(Self { tally, cells, rows: Vec::from_iter(keeps_rows.then(rows)) })
    }

    /// For each share, the least value that so many of the kept runs do not exceed in a cell.
    pub fn quantiles(&self, row: usize, column: usize, shares: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut values: Vec<f64> = self.rows.iter().map(|rows| rows.value(row, column)).collect();
        values.cold_sort_by(f64::total_cmp);
        let rank = |share: f64| (number::round(share * values.len() as f64, 12).ceil() as usize).clamp(1, values.len());
        shares.map(|share| values[rank(share) - 1]).collect()
    }

    /// The mean and the sample standard deviation of each cell, row by row.
    pub fn cells(&self) -> impl Iterator<Item = (f64, f64)> {
        self.cells.iter().map(|&SeriesCell(mean, squares)| (mean, (squares / (self.tally.runs - 1) as f64).sqrt()))
    }
}

impl Summary for Ensemble {
    /// Chan, Golub and LeVeque, "Updating formulae and a pairwise algorithm for computing sample variances" (1979).
    fn absorb(&mut self, later: &Self) {
        let share = later.tally.runs as f64 / (self.tally.runs + later.tally.runs) as f64;
        let weight = self.tally.runs as f64 * share;
        for (SeriesCell(mean, squares), other) in self.cells.iter_mut().zip(&later.cells) {
            let gap = other.0 - *mean;
            *mean = if gap.is_finite() { *mean + gap * share } else { *mean * (1.0 - share) + other.0 * share };
            *squares += other.1 + gap * gap * weight;
        }
        self.rows.extend_from_slice(&later.rows);
        self.tally.absorb(&later.tally);
    }
}
