//! Long-run averages, by independent runs whose first quarter is left out.
//!
//! One average per run makes the observations independent, and weighs rightly the places where runs can settle. What
//! is left to check is that the runs are long enough. For that each is cut into batches, and three things must hold:
//! neighbouring batches of one run are nearly uncorrelated, the early batches do not differ from the late ones, and the
//! timers are short beside a batch.

use std::ops::Range;

use rand::RngExt;

use super::family::{Family, Finding};
use super::interval::{Interval, missable, student};
use super::sample::Sample;
use super::trial::TrialPlan;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::number;
use crate::question::BasicKind;
use crate::random::Rng;
use crate::simulate::path::Path;
use crate::sort::ColdSort;

const BATCHES: usize = 16;
const WARM_UP: usize = 4;
const KEPT: f64 = (BATCHES - WARM_UP) as f64;
/// If memory fades exponentially, batches that are correlated this much make the warm-up six time constants long.
const MOST_CORRELATION: f64 = 0.35;
/// An event that no run has shown may come in bursts of so many, …
const BURST: f64 = 10.0;
/// … and a state that no run has shown may last for so many events of the others.
const STAY: f64 = 100.0;

/// A row has a group of columns for each of these, one per member, and then one for each [`RunEnding`].
#[derive(Clone, Copy)]
enum LongRunGroup {
    Value,
    /// The late batches' average less that of the batches around the end of the warm-up.
    Drift,
    /// The variance of the kept batches.
    Spread,
    /// Half the mean square of the differences between neighbours, which is the spread if they are uncorrelated.
    Jitter,
    Fates,
}

#[derive(Clone, Copy)]
pub enum RunEnding {
    /// The events ran out before the time did.
    Cut,
    Dead,
    /// After the warm-up.
    DiedLate,
    /// A timer ran throughout the last batch, …
    SlowTimer,
    /// … or throughout all that were kept.
    StuckTimer,
}

const FATES: usize = 5;

fn column(family: &Family, group: LongRunGroup, member: usize) -> usize {
    group as usize * family.members.len() + member
}

/// How many runs met this fate. The parts of the first release do not tell of timers.
pub fn count(family: &Family, sample: &Sample, fate: RunEnding) -> u64 {
    let column = column(family, LongRunGroup::Fates, fate as usize);
    if column < sample.columns.len() { sample.count(column) } else { 0 }
}

pub fn warm_up(length: f64) -> f64 {
    length * WARM_UP as f64 / BATCHES as f64
}

/// Makes one run of about this `length` in time, and of at most `cap` events.
pub fn observe(
    family: &Family,
    path: &mut impl Path,
    mut rng: Rng,
    (length, cap): (f64, u64),
    monitor: &dyn Monitor,
) -> Result<Sample> {
    // With one length for all, every run of a periodic system would cut its cycle at the same point.
    let length = length * rng.random_range(1.0..1.25);
    path.restart(rng)?;
    follow(family, path, 0.0..length, cap, monitor)
}

/// Takes a path through a span of time, unless its events reach `cap` first.
pub fn follow(
    family: &Family,
    path: &mut impl Path,
    span: Range<f64>,
    cap: u64,
    monitor: &dyn Monitor,
) -> Result<Sample> {
    let mut row = vec![0.0; column(family, LongRunGroup::Fates, FATES)];
    let fate = |fate: RunEnding| column(family, LongRunGroup::Fates, fate as usize);
    let Some(Batches { means, first_timers, last_timers }) = batches(family, path, span.clone(), cap, monitor)? else {
        row[fate(RunEnding::Cut)] = 1.0;
        return Ok(Sample::of_run(path, &row, &family.pairs));
    };
    let dead = path.next_time()?.is_infinite();
    row[fate(RunEnding::Dead)] = f64::from(dead);
    row[fate(RunEnding::DiedLate)] = f64::from(dead && path.time() > span.start + warm_up(span.end - span.start));
    let mut running = path.timers();
    running.retain(|end| end.is_finite());
    running.cold_sort_by(f64::total_cmp);
    let still_runs = |end: &f64| running.binary_search_by(|other| other.total_cmp(end)).is_ok();
    row[fate(RunEnding::SlowTimer)] = f64::from(last_timers.iter().any(still_runs));
    row[fate(RunEnding::StuckTimer)] = f64::from(first_timers.iter().any(still_runs));
    for (i, (member, batches)) in family.members.iter().zip(&means).enumerate() {
        let mean = |batches: &[f64]| batches.iter().sum::<f64>() / batches.len() as f64;
        let kept = &batches[WARM_UP..];
        let average = mean(&batches[WARM_UP..]);
        row[column(family, LongRunGroup::Value, i)] = match member.kind {
            BasicKind::Longrun(expr) if dead => path.value(expr)?,
            _ if dead => 0.0,
            _ => number::round(average, 14),
        };
        row[column(family, LongRunGroup::Drift, i)] =
            mean(&batches[BATCHES / 2..]) - mean(&batches[WARM_UP - 1..WARM_UP + 2]);
        row[column(family, LongRunGroup::Spread, i)] =
            kept.iter().map(|x| (x - average).powi(2)).sum::<f64>() / (KEPT - 1.0);
        row[column(family, LongRunGroup::Jitter, i)] =
            kept.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f64>() / (2.0 * (KEPT - 1.0));
    }
    family.check_finite(&row)?;
    Ok(Sample::of_run(path, &row, &family.pairs))
}

struct Batches {
    /// For each member, its average in each batch from the last of the warm-up on.
    means: Vec<[f64; BATCHES]>,
    /// The ends of the timers that were running at the start of the first batch that is kept, and of the last.
    first_timers: Vec<f64>,
    last_timers: Vec<f64>,
}

/// None if the run was cut.
fn batches(
    family: &Family,
    path: &mut impl Path,
    span: Range<f64>,
    cap: u64,
    monitor: &dyn Monitor,
) -> Result<Option<Batches>> {
    let width = (span.end - span.start) / BATCHES as f64;
    let start = |batch: usize| span.start + width * batch as f64;
    let mut first_timers = Vec::new();
    let mut last_timers = Vec::new();
    let mut means = vec![[0.0; BATCHES]; family.members.len()];
    let mut areas = vec![0.0; family.watched.len()];
    if !path.watched_advance(start(WARM_UP - 1), cap, monitor)? {
        return Ok(None);
    }
    for batch in WARM_UP - 1..BATCHES {
        if batch == WARM_UP {
            first_timers = path.timers();
        } else if batch == BATCHES - 1 {
            last_timers = path.timers();
        }
        for (member, means) in family.members.iter().zip(&mut means) {
            if let BasicKind::Throughput(counter) = member.kind {
                means[batch] = path.counted(counter) as f64;
            }
        }
        if !integrate(path, start(batch), start(batch + 1), &mut areas, cap, monitor)? {
            return Ok(None);
        }
        for (member, means) in family.members.iter().zip(&mut means) {
            means[batch] = match member.kind {
                BasicKind::Throughput(counter) => (path.counted(counter) as f64 - means[batch]) / width,
                BasicKind::Longrun(expr) => areas[expr] / width,
                _ => unreachable!("transient measures have families of their own"),
            };
        }
    }
    Ok(Some(Batches { means, first_timers, last_timers }))
}

/// Sets `areas` to the integrals of the watched expressions from `now` to `end`. False if the run was cut.
fn integrate(
    path: &mut impl Path,
    mut now: f64,
    end: f64,
    areas: &mut [f64],
    cap: u64,
    monitor: &dyn Monitor,
) -> Result<bool> {
    if areas.is_empty() {
        return path.watched_advance(end, cap, monitor);
    }
    areas.fill(0.0);
    while path.events() < cap {
        let next = path.next_time()?;
        let until = next.min(end);
        if until > now {
            for (expr, area) in areas.iter_mut().enumerate() {
                *area += path.value(expr)? * (until - now);
            }
            now = until;
        }
        if next > end {
            return Ok(true);
        }
        path.watched_step(monitor)?;
    }
    Ok(false)
}

/// Whether the runs are long enough for this member.
pub fn has_settled(family: &Family, member: usize, sample: &Sample) -> bool {
    let mean = |group| sample.columns[column(family, group, member)].mean;
    // Von Neumann's ratio, pooled over the runs. Each is compared with its own average, wherever it has settled.
    let uncorrelated = mean(LongRunGroup::Jitter) >= (1.0 - MOST_CORRELATION) * mean(LongRunGroup::Spread)
        || mean(LongRunGroup::Spread).sqrt() <= rounding(sample, member);
    uncorrelated
        && drift(family, member, sample, 5e-4) == 0.0
        && count(family, sample, RunEnding::Cut) + count(family, sample, RunEnding::DiedLate) == 0
        && !has_slow_timers(family, sample)
}

/// What such a timer will bring about has been seen too seldom, if at all.
fn has_slow_timers(family: &Family, sample: &Sample) -> bool {
    count(family, sample, RunEnding::StuckTimer) > 0 || 2 * count(family, sample, RunEnding::SlowTimer) > sample.runs
}

/// Whether the runs have settled in different places. Those that have ended cannot show that they have not.
pub fn may_fork(family: &Family, member: usize, sample: &Sample) -> bool {
    count(family, sample, RunEnding::Dead) > 0
        || (!sample.is_constant(member) && differs_between_runs(family, member, sample))
}

/// For runs that all give one value, and settle alike. A Poisson process of exceptions could have gone unseen.
fn bound_by_time(family: &Family, member: usize, sample: &Sample, length: f64, confidence: f64) -> Interval {
    let value = sample.columns[member].mean;
    let kept = KEPT / BATCHES as f64;
    let unseen = match family.members[member].kind {
        BasicKind::Throughput(_) => BURST / (kept * length * sample.runs as f64),
        _ => (STAY / (kept * sample.events as f64)).min(1.0 / sample.runs as f64) * value.abs().max(1.0),
    };
    let unseen = missable(confidence) * unseen;
    Interval { value, low: value - unseen, high: value + unseen }.within(family.members[member].range)
}

/// Whether the runs differ in ways that longer runs would not average out.
pub fn differs_between_runs(family: &Family, member: usize, sample: &Sample) -> bool {
    let within = sample.columns[column(family, LongRunGroup::Spread, member)].mean / KEPT;
    sample.is_constant(member) || within < 0.25 * sample.variance(member)
}

/// The mean drift, or 0 unless chance would give one so large with a probability below `tail`.
fn drift(family: &Family, member: usize, sample: &Sample, tail: f64) -> f64 {
    let column = column(family, LongRunGroup::Drift, member);
    let drift = sample.columns[column].mean;
    let noise = || student(sample.runs, tail) * sample.standard_error(column) + rounding(sample, member);
    if sample.runs > 1 && drift.abs() > noise() { drift } else { 0.0 }
}

fn rounding(sample: &Sample, member: usize) -> f64 {
    1e-10 * (sample.columns[member].mean.abs() + sample.columns[member].max.abs())
}

/// The verdict of the `plan` on the length of the runs stands, unless the sample plainly contradicts it.
pub fn finding(family: &Family, member: usize, sample: &Sample, plan: &TrialPlan, confidence: f64) -> Finding {
    let range = family.members[member].range;
    let length = number::exact(number::round(plan.length, 3));
    if count(family, sample, RunEnding::Cut) > 0 {
        let obstacle = format!("the events ran out before a run reached time {length}");
        return Finding { interval: Interval::anywhere(f64::NAN, range), obstacle: Some(obstacle) };
    }
    let interval = match sample.is_constant(member) && plan.alike.contains(&member) {
        true => bound_by_time(family, member, sample, plan.length, confidence),
        false => Interval::of_mean(sample, member, range, confidence),
    };
    if !plan.unsettled.contains(&member) && drift(family, member, sample, 1e-6).abs() <= interval.half_width() {
        return Finding { interval, obstacle: None };
    }
    let trend = match drift(family, member, sample, 0.005) {
        0.0 => "has not settled",
        ..0.0 => "is still falling",
        _ => "is still rising",
    };
    let obstacle = match has_slow_timers(family, sample) {
        true => format!("a timer is too slow for runs of length {length}, which cannot show what follows it"),
        false => format!("the average {trend} in runs of length {length}, so there may be no long-run value"),
    };
    Finding { interval: Interval::anywhere(interval.value, range), obstacle: Some(obstacle) }
}
