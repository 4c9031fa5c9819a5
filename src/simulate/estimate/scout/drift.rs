//! A state that has not settled, although the members seem to have.
//!
//! The server of a queue near saturation looks equally busy at all times, while the queue is still growing. So the
//! numbers that steer the model must forget their past within a run, as the members must. One that grows steadily in
//! all runs has left its past behind for good, unless it can run out, or the model compares it with a value further on.

use rand::RngExt;

use super::census::{Census, Coordinate, Holder};
use super::thresholds::{Threshold, ThresholdTest, comparisons};
use super::{Baseline, Scout, unless_failed};
use crate::diagnostic::Result;
use crate::number;
use crate::simulate::Path;
use crate::simulate::estimate::doubt::Effect;
use crate::simulate::run::Run;

const RUNS: usize = 12;
/// A run is looked at after each of so many equal parts, …
const PARTS: usize = 16;
/// … from the end of its warm-up on.
const FIRST_LOOK: usize = 4;
/// Von Neumann's ratio is about 1 for independent looks, and 1/4 for those at a random walk.
const LEAST_RATIO: f64 = 0.5;
/// Once some number has proved slow, chance must not let it pass at one of the many lengths that are tried.
const LEAST_LATER_RATIO: f64 = 0.7;
/// Growth is steady if it is this many times its standard deviation among the runs.
const STEADY: f64 = 3.0;

/// The looks at one run.
type Track = Vec<Census>;

/// Why runs have to be so many times as long.
struct Lag {
    coordinate: Coordinate,
    factor: f64,
    threshold: Option<f64>,
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn variance(values: &[f64]) -> f64 {
    let centre = mean(values.iter().copied());
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64
}

/// A count, or the mean of an argument over the components that have it.
fn level(census: &Census, coordinate: Coordinate) -> Option<f64> {
    let holders = census.value(Coordinate { argument: None, ..coordinate });
    if coordinate.argument.is_none() {
        Some(holders)
    } else {
        (holders > 0.0).then(|| census.value(coordinate) / holders)
    }
}

fn lag(coordinate: Coordinate, comparisons: &[ThresholdTest], tracks: &[Track], least_ratio: f64) -> Option<Lag> {
    let levels = |track: &Track| track.iter().filter_map(|census| level(census, coordinate)).collect::<Vec<_>>();
    let series: Vec<_> = tracks.iter().map(levels).filter(|levels| levels.len() > PARTS / 4).collect();
    if series.len() < RUNS / 2 {
        return None;
    }
    let steps = || series.iter().flat_map(|levels| levels.windows(2).map(|pair| pair[1] - pair[0]));
    let spread = mean(series.iter().map(|levels| variance(levels)));
    if mean(steps().map(|step| step * step / 2.0)) >= least_ratio * spread {
        return None;
    }
    let growths: Vec<_> = series.iter().map(|levels| levels[levels.len() - 1] - levels[0]).collect();
    let growth = mean(growths.iter().copied());
    let is_monotone = growth != 0.0 && steps().all(|step| step * growth >= 0.0);
    if !is_monotone && growth.abs() <= STEADY * variance(&growths).sqrt() {
        // An argument that no condition reads, such as the number of a job, may wander as it likes.
        let steers = coordinate.argument.is_none() || comparisons.iter().any(|it| it.coordinate == Some(coordinate));
        return steers.then_some(Lag { coordinate, factor: 4.0, threshold: None });
    }
    let last = mean(series.iter().map(|levels| levels[levels.len() - 1]));
    let relevant = comparisons.iter().filter(|it| it.coordinate.is_none_or(|compared| compared == coordinate));
    let values = relevant.map(|comparison| match comparison.threshold {
        Threshold::Constant(value) => value,
        Threshold::Argument(other) => mean(tracks.iter().flatten().filter_map(|census| level(census, other))),
        Threshold::Other => f64::NAN,
    });
    let distance = |value: &f64| (value - last) / growth;
    let running_out = coordinate.argument.is_none().then_some(0.0);
    let ahead = values.chain(running_out).filter(|value| value.is_finite() && distance(value) > 0.0);
    let nearest = ahead.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
    // It must get there within the warm-up.
    Some(Lag { coordinate, factor: 5.0 * (1.0 + distance(&nearest)), threshold: Some(nearest) })
}

impl Scout<'_> {
    pub(super) fn try_drift(&mut self, baseline: &Baseline) -> Result<()> {
        if self.members.is_empty() {
            return Ok(());
        }
        let comparisons = comparisons(self.model, &self.family.watched);
        let mut run = Run::new(self.model, self.root, &self.family.run_options()).watched_by(self.monitor);
        let mut length = baseline.length;
        loop {
            let cost = baseline.sample.cost_per_run() * length / baseline.length;
            let Some(tracks) = unless_failed(self.tracks(&mut run, length, (16.0 * cost) as u64 + 10_000))?.flatten()
            else {
                return Ok(());
            };
            let mut coordinates: Vec<Coordinate> = Vec::new();
            for &(coordinate, _) in tracks.iter().flatten().flat_map(|census| &census.values) {
                if !coordinates.contains(&coordinate) {
                    coordinates.push(coordinate);
                }
            }
            let least_ratio = if length > baseline.length { LEAST_LATER_RATIO } else { LEAST_RATIO };
            let lags = coordinates.into_iter().filter_map(|it| lag(it, &comparisons, &tracks, least_ratio));
            let Some(lag) = lags.max_by(|a, b| a.factor.total_cmp(&b.factor)) else { return Ok(()) };
            if cost * lag.factor > self.longest_run() as f64 / 2.0 {
                let reason = self.explain(&lag, length);
                self.members
                    .clone()
                    .into_iter()
                    .for_each(|member| self.doubt(member, reason.clone(), Effect::Unbounded));
                return Ok(());
            }
            length *= lag.factor;
            self.report.least_length = self.report.least_length.max(length);
        }
    }

    /// Those that do not end. Nothing if a run passes the `cap` on its events.
    fn tracks(&mut self, run: &mut Run, length: f64, cap: u64) -> Result<Option<Vec<Track>>> {
        let mut tracks = Vec::new();
        for _ in 0..RUNS {
            let mut rng = self.fresh_rng();
            let part = length * rng.random_range(1.0..1.25) / PARTS as f64;
            run.restart(rng)?;
            let mut track = Vec::new();
            for look in FIRST_LOOK..=PARTS {
                if !run.watched_advance(part * look as f64, cap, self.monitor)? {
                    return self.charge(run.events()).map(|()| None);
                }
                track.push(self.census(run, None));
            }
            self.charge(run.events())?;
            tracks.extend(run.next_time()?.is_finite().then_some(track));
        }
        Ok(Some(tracks))
    }

    fn explain(&self, lag: &Lag, length: f64) -> String {
        let number = match (lag.coordinate.of, lag.coordinate.argument) {
            (Holder::Calls(proc), Some(at)) => {
                format!("`{}` of `{}`", self.model[proc].params[at].name, self.model[proc].name)
            }
            (Holder::Calls(proc), None) => format!("the number of `{}`", self.model[proc].name),
            (Holder::Facts(kind), Some(_)) => format!("an attribute of `{}`", self.model[kind].name),
            (Holder::Facts(kind), None) => format!("the number of `{}`", self.model[kind].name),
        };
        let state = lag.threshold.map_or("has not settled".to_owned(), |value| {
            format!("is still on its way to {}", number::exact(number::round(value, 6)))
        });
        format!("{number} {state} in runs of length {}", number::exact(number::round(length, 3)))
    }
}
