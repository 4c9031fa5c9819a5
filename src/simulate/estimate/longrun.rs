//! Long-run averages, by independent runs whose first quarter is left out.
//!
//! One average per run makes the observations independent, and weighs rightly the places where runs can settle. What
//! is left to check is that the runs are long enough. For that each is cut into batches, and three things must hold:
//! neighbouring batches of one run are nearly uncorrelated, the early batches do not differ from the late ones, and the
//! timers are short beside a batch. An average over an action also needs many occurrences in each run.

use std::ops::Range;

use rand::RngExt;

use super::batches::{BATCHES, Batches, Reader, WARM_UP};
use super::family::{Family, Finding, Member};
use super::histogram::Provenance;
use super::interval::{Interval, missable, student};
use super::sample::Sample;
use super::trial::TrialPlan;
use super::variable::Collector;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::number;
use crate::question::BasicKind;
use crate::random::Rng;
use crate::simulate::path::Path;
use crate::sort::ColdSort;

const KEPT: f64 = (BATCHES - WARM_UP) as f64;
/// If memory fades exponentially, batches that are correlated this much make the warm-up six time constants long.
const MOST_CORRELATION: f64 = 0.35;
/// An event that no run has shown may come in bursts of so many, …
const BURST: f64 = 10.0;
/// … and a state that no run has shown may last for so many events of the others.
const STAY: f64 = 100.0;
/// An average needs so many occurrences of its action in a run, …
const OCCURRENCES: f64 = 100.0;
/// … and the search for one ends after runs with so many events in all.
const FRUITLESS_EVENTS: u64 = 10_000_000;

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
    /// A rate that follows the time will take values that it did not take in the last batch.
    RatesToCome,
}

const FATES: usize = 6;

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
    plan: &TrialPlan,
    monitor: &dyn Monitor,
) -> Result<Sample> {
    // With one length for all, every run of a periodic system would cut its cycle at the same point.
    let length = length * rng.random_range(1.0..1.25);
    path.restart(rng)?;
    follow(family, path, 0.0..length, cap, plan, monitor)
}

/// Takes a path through a span of time, unless its events reach `cap` first.
pub fn follow(
    family: &Family,
    path: &mut impl Path,
    span: Range<f64>,
    cap: u64,
    plan: &TrialPlan,
    monitor: &dyn Monitor,
) -> Result<Sample> {
    let mut row = vec![0.0; column(family, LongRunGroup::Fates, FATES)];
    let fate = |fate: RunEnding| column(family, LongRunGroup::Fates, fate as usize);
    let mut reader = Reader::new(family, plan, cap, monitor);
    path.listen(true);
    let batches = reader.batches(path, span.clone());
    path.listen(false);
    let Some(Batches { means, first_timers, last_timers }) = batches? else {
        row[fate(RunEnding::Cut)] = 1.0;
        return Ok(Sample::of_run(path, &row, &family.pairs));
    };
    let dead = path.next_time()?.is_infinite();
    row[fate(RunEnding::Dead)] = f64::from(dead);
    row[fate(RunEnding::DiedLate)] = f64::from(dead && path.last_event() > span.start + warm_up(span.end - span.start));
    let mut running = path.timers();
    running.retain(|end| end.is_finite());
    running.cold_sort_by(f64::total_cmp);
    let still_runs = |end: &f64| running.binary_search_by(|other| other.total_cmp(end)).is_ok();
    row[fate(RunEnding::SlowTimer)] = f64::from(last_timers.iter().any(still_runs));
    row[fate(RunEnding::StuckTimer)] = f64::from(first_timers.iter().any(still_runs));
    let last_batch = span.end - (span.end - span.start) / BATCHES as f64;
    row[fate(RunEnding::RatesToCome)] = f64::from(!dead && path.has_rates_to_come(last_batch, span.end));
    let mut variables = Vec::new();
    for (i, (member, batches)) in family.members.iter().zip(means).enumerate() {
        let mut collector = reader.collectors[i].take();
        if let (BasicKind::Longrun(expr), Some(collector), true) = (member.kind, &mut collector, dead) {
            *collector = Collector::new(member, plan.focus_of(i));
            collector.add(path.value(expr)?, 1.0);
        }
        let whole = collector.as_ref().map(Collector::proxy);
        let batches = batches.map(|mean| mean.or(whole).unwrap_or(0.0));
        if family.members.iter().any(Member::has_variable) {
            variables
                .push(collector.map(|it| it.finish(matches!(member.kind, BasicKind::Longrun(_)))).unwrap_or_default());
        }
        let mean = |batches: &[f64]| batches.iter().sum::<f64>() / batches.len() as f64;
        let kept = &batches[WARM_UP..];
        let average = mean(&batches[WARM_UP..]);
        row[column(family, LongRunGroup::Value, i)] = match (member.kind, whole) {
            (_, Some(whole)) => number::round(whole, 14),
            (BasicKind::Longrun(expr), _) if dead => path.value(expr)?,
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
    let mut sample = Sample::of_run(path, &row, &family.pairs);
    sample.variables = variables;
    Ok(sample)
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
        && count(family, sample, RunEnding::RatesToCome) == 0
        && !lacks_occurrences(family, member, sample)
}

/// In all runs, if the member is an average.
fn occurrences(family: &Family, member: usize, sample: &Sample) -> Option<f64> {
    let is_average = matches!(family.members[member].kind, BasicKind::Average(_));
    is_average.then(|| sample.variables.get(member).map_or(0.0, |variable| variable.weight()))
}

/// Whether longer runs should bring more.
fn lacks_occurrences(family: &Family, member: usize, sample: &Sample) -> bool {
    let living = sample.runs - count(family, sample, RunEnding::Dead);
    occurrences(family, member, sample)
        .is_some_and(|seen| seen < OCCURRENCES * living as f64 && (seen > 0.0 || sample.events < FRUITLESS_EVENTS))
}

/// Why the runs give an average no value, however many there are.
pub fn why_no_average(family: &Family, member: usize, sample: &Sample) -> Option<String> {
    let dead = count(family, sample, RunEnding::Dead);
    match occurrences(family, member, sample)? {
        0.0 if dead == sample.runs => Some(format!("its action has not occurred in any of {} runs", sample.runs)),
        0.0 => {
            Some(format!("its action has not occurred after the warm-up, in runs of {} events in all", sample.events))
        }
        _ if (1..sample.runs).contains(&dead) => Some(format!(
            "{dead} of {} runs end while the others go on, so their occurrences cannot be weighed",
            sample.runs
        )),
        _ => None,
    }
}

pub fn provenance(family: &Family, member: usize, sample: &Sample, plan: &TrialPlan, confidence: f64) -> Provenance {
    let of_runs = 1.0 / sample.runs as f64;
    let unseen = match occurrences(family, member, sample) {
        _ if !plan.alike.contains(&member) => of_runs,
        Some(seen) => (BURST / seen).min(of_runs),
        None => (STAY * BATCHES as f64 / (KEPT * sample.events as f64)).min(of_runs),
    };
    Provenance { runs: sample.runs, confidence, unseen: Some(missable(confidence) * unseen) }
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
    if let obstacle @ Some(_) = why_no_average(family, member, sample) {
        return Finding { interval: Interval::anywhere(f64::NAN, range), obstacle };
    }
    let of_row = match sample.is_constant(member) && plan.alike.contains(&member) {
        true => bound_by_time(family, member, sample, plan.length, confidence),
        false => Interval::of_mean(sample, member, range, confidence),
    };
    let interval = match &family.members[member] {
        own if own.is_plain() => of_row,
        own => sample.variables[member].interval(own, provenance(family, member, sample, plan, confidence)),
    };
    if !plan.unsettled.contains(&member) && drift(family, member, sample, 1e-6).abs() <= of_row.half_width() {
        return Finding { interval, obstacle: None };
    }
    let trend = match drift(family, member, sample, 0.005) {
        0.0 => "has not settled",
        ..0.0 => "is still falling",
        _ => "is still rising",
    };
    let obstacle = match has_slow_timers(family, sample) {
        true => format!("a timer is too slow for runs of length {length}, which cannot show what follows it"),
        false if count(family, sample, RunEnding::RatesToCome) > 0 => {
            format!(
                "a rate still changes with the time after runs of length {length}, so there may be no long-run value"
            )
        }
        false if lacks_occurrences(family, member, sample) => {
            format!("its action is too rare for runs of length {length}")
        }
        false => format!("the average {trend} in runs of length {length}, so there may be no long-run value"),
    };
    Finding { interval: Interval::anywhere(interval.value, range), obstacle: Some(obstacle) }
}
