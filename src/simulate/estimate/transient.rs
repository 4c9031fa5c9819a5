//! Measures of the time from the start: each run gives one independent value of each.

use super::family::{Family, Finding, Member};
use super::histogram::Provenance;
use super::interval::Interval;
use super::monitoring::Monitoring;
use super::sample::Sample;
use super::trial::TrialPlan;
use super::variable::Variable;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::question::BasicKind;
use crate::simulate::path::{Path, just_after};

/// A row has a group of columns for each of these, one per member, and then the events of a run that was not cut.
#[derive(Clone, Copy)]
enum TransientGroup {
    Value,
    /// 1 if the run was cut before the value was known.
    Undecided,
    /// 1 if the goal of a `time_to` can never be reached.
    Never,
    Length,
}

fn column(family: &Family, group: TransientGroup, member: usize) -> usize {
    group as usize * family.members.len() + member
}

/// Follows a freshly started path until every member has its value, or for `cap` events. It does not wait for the
/// members that the `plan` has abandoned.
pub fn observe(
    family: &Family,
    path: &mut impl Path,
    cap: u64,
    plan: &TrialPlan,
    monitor: &dyn Monitor,
) -> Result<Sample> {
    let count = family.members.len();
    let mut row = vec![0.0; column(family, TransientGroup::Length, 1)];
    let (values, rest) = row.split_at_mut(count);
    let (undecided, rest) = rest.split_at_mut(count);
    let (never, length) = rest.split_at_mut(count);
    undecided.fill(1.0);
    let mut monitoring = Monitoring::new(family);
    loop {
        monitoring.read(path)?;
        while !path.is_stable() {
            path.watched_step(monitor)?;
            monitoring.read(path)?;
        }
        let now = path.time();
        let next = path.next_time()?;
        // Nothing needs to be read before this time.
        let mut unread_until = f64::INFINITY;
        for (i, member) in family.members.iter().enumerate() {
            if undecided[i] == 0.0 || plan.abandoned.contains(&i) {
                continue;
            }
            let decided = match member.kind {
                BasicKind::At(time, _) | BasicKind::Occurrences(time, _) if next <= just_after(time) => {
                    unread_until = unread_until.min(just_after(time));
                    continue;
                }
                BasicKind::At(time, expr) => {
                    values[i] = path.value_at(expr, time.max(now))?;
                    true
                }
                BasicKind::Integral(time, expr) => {
                    if next.min(time) > now {
                        values[i] += path.value(expr)? * (next.min(time) - now);
                    }
                    next >= time
                }
                BasicKind::Reach(goal, time) => {
                    values[i] = path.value(goal)?;
                    values[i] != 0.0 || next > time.map_or(f64::MAX, just_after)
                }
                BasicKind::TimeTo(goal) => {
                    let reached = path.value(goal)? != 0.0;
                    (values[i], never[i]) = (now, f64::from(!reached && next.is_infinite()));
                    reached || next.is_infinite()
                }
                BasicKind::Occurrences(_, counter) => {
                    values[i] = path.counted(counter) as f64;
                    true
                }
                BasicKind::IntegralTo(goal, _) | BasicKind::OccurrencesTo(goal, _) => {
                    let reached = path.value(goal)? != 0.0;
                    never[i] = f64::from(!reached && next.is_infinite());
                    match member.kind {
                        BasicKind::OccurrencesTo(_, counter) => values[i] = path.counted(counter) as f64,
                        BasicKind::IntegralTo(_, expr) if !reached && next.is_finite() && next > now => {
                            values[i] += path.value(expr)? * (next - now);
                        }
                        _ => {}
                    }
                    reached || next.is_infinite()
                }
                BasicKind::Path(formula) => {
                    monitoring.verdict(formula).inspect(|&verdict| values[i] = verdict.into()).is_some()
                }
                BasicKind::Longrun(_) | BasicKind::Throughput(_) | BasicKind::Average(_) => {
                    unreachable!("these have a family of their own")
                }
            };
            if decided {
                undecided[i] = 0.0;
            } else {
                unread_until = f64::NEG_INFINITY;
            }
        }
        if unread_until == f64::INFINITY {
            length[0] = path.events() as f64;
            break;
        } else if path.events() >= cap {
            break;
        } else if unread_until < now {
            path.watched_step(monitor)?;
        } else {
            path.watched_advance(unread_until, cap, monitor)?;
        }
    }
    let mut variables = Vec::new();
    if family.members.iter().any(Member::has_variable) {
        for (i, member) in family.members.iter().enumerate() {
            let unless = |is_endless: f64| if is_endless == 0.0 { values[i] } else { f64::INFINITY };
            let ends = [unless(never[i]), unless(never[i] + undecided[i])];
            variables.push(Variable::of_value(member, ends, plan.focus_of(i)));
            values[i] = member.statistic.proxy(values[i]);
        }
    }
    family.check_finite(&row)?;
    let mut sample = Sample::of_run(path, &row, &family.pairs);
    sample.variables = variables;
    Ok(sample)
}

pub fn any_undecided(family: &Family, sample: &Sample) -> bool {
    (0..family.members.len()).any(|member| undecided(family, member, sample) > 0)
}

/// How many runs were cut before they gave this member a value.
pub fn undecided(family: &Family, member: usize, sample: &Sample) -> u64 {
    sample.count(column(family, TransientGroup::Undecided, member))
}

/// Whether some run has ended short of the goal of a `time_to`.
pub fn misses_goal(family: &Family, member: usize, sample: &Sample) -> bool {
    sample.count(column(family, TransientGroup::Never, member)) > 0
}

/// The events of the longest run that was not cut.
pub fn longest_run(family: &Family, sample: &Sample) -> u64 {
    sample.columns[column(family, TransientGroup::Length, 0)].max as u64
}

pub fn finding(family: &Family, member: usize, sample: &Sample, plan: &TrialPlan, confidence: f64) -> Finding {
    let cap = plan.cap;
    let runs = sample.runs;
    let range = family.members[member].range;
    let undecided = undecided(family, member, sample);
    let own = &family.members[member];
    let is_wait = matches!(own.kind, BasicKind::TimeTo(_));
    let seen = match own.is_plain() {
        true => Interval::of_mean(sample, column(family, TransientGroup::Value, member), range, confidence),
        false => sample.variables[member].interval(own, Provenance { runs, confidence, unseen: None }),
    };
    if is_wait && own.share().is_some() {
        let cut = format!("{undecided} of {runs} runs had not reached the goal after {cap} events each");
        return Finding { interval: seen, obstacle: (undecided > 0).then_some(cut) };
    } else if misses_goal(family, member, sample) {
        // One such run proves it.
        return Finding { interval: Interval::exactly(f64::INFINITY), obstacle: None };
    } else if undecided == 0 {
        return Finding { interval: seen, obstacle: None };
    }
    if plan.abandoned.contains(&member) {
        let obstacle = format!("the first runs had not reached the time after {cap} events each");
        return Finding { interval: Interval::anywhere(f64::NAN, range), obstacle: Some(obstacle) };
    }
    let (interval, missed) = match family.members[member].kind {
        BasicKind::Reach(..) | BasicKind::Path(_) => {
            let high = Interval::of_share(sample.count(member) + undecided, runs, confidence).high;
            let is_formula = matches!(own.kind, BasicKind::Path(_));
            (
                Interval { high, ..seen },
                if is_formula { "had not decided the formula" } else { "had neither reached the goal nor ended" },
            )
        }
        kind if kind.waits_for_a_goal() && own.is_plain() && range.low >= 0.0 => {
            (Interval { high: f64::INFINITY, ..seen }, "had not reached the goal")
        }
        kind if kind.waits_for_a_goal() => (Interval::anywhere(seen.value, range), "had not reached the goal"),
        _ => (Interval::anywhere(f64::NAN, range), "had not reached the time"),
    };
    Finding { interval, obstacle: Some(format!("{undecided} of {runs} runs {missed} after {cap} events each")) }
}

/// If one run of many holds much of the mean of a `time_to`, there may be no mean, as for the return of a random walk.
pub fn doubt_longest_wait(family: &Family, member: usize, sample: &Sample, finding: &mut Finding) {
    let waits = &sample.columns[column(family, TransientGroup::Value, member)];
    let share = waits.max / (waits.mean * sample.runs as f64);
    let is_wait = family.members[member].kind.waits_for_a_goal() && finding.interval.value.is_finite();
    if is_wait && family.members[member].share().is_none() && share > (15.0 / sample.runs as f64).max(0.2) {
        finding.interval.high = f64::INFINITY;
        let percent = (100.0 * share).round();
        finding.obstacle.get_or_insert(format!("one run holds {percent} % of the mean, which may be infinite"));
    }
}
