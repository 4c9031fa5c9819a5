//! Values of `let x ~ D` from far out in either tail, behind which a condition may hide a rare branch.
//!
//! One draw of a run is replaced by a quantile of one in a billion. If that changes a member much, the quantiles in
//! between show how rare the change is, and how fast it grows.

use rand::RngExt;

use super::{Baseline, Scout, ScoutCourse, Survey};
use crate::diagnostic::Result;
use crate::engine::{ForcedDraw, RiggedDraw, Tail, TailSide, quantile};
use crate::simulate::estimate::doubt::{Effect, Exposure, Rarity};
use crate::simulate::estimate::family::Horizon;

/// The shares of the tails that are tried are 10 to the minus these.
const DECADES: std::ops::RangeInclusive<i32> = 2..=9;
const RUNS: u64 = 6;
/// A change counts from this many standard deviations on.
const OUTLYING: f64 = 8.0;

/// One end of one draw.
#[derive(Clone, Copy)]
struct DrawEnd<'a> {
    draw: &'a RiggedDraw,
    side: TailSide,
    /// How often an ordinary run makes the draw, in each unit of the `exposure`.
    frequency: f64,
    exposure: Exposure,
}

impl Scout<'_> {
    pub(super) fn try_draws(
        &mut self,
        draws: &[(RiggedDraw, f64)],
        survey: &mut Survey,
        baseline: &Baseline,
    ) -> Result<()> {
        let (exposure, unit) = match self.family.horizon {
            Horizon::Longrun => (Exposure::Time, survey.course.length),
            _ => (Exposure::Runs, 1.0),
        };
        let deadline = self.deadline(baseline) + self.settings.max_events / 64;
        for (draw, per_run) in draws {
            let is_heavy = survey.rigged.rigging.borrow().heavy.iter().any(|heavy| heavy.span == draw.span);
            // A long time that is only waited out is left to the search for heavy tails, which knows its moments.
            let skipped = (is_heavy && exposure == Exposure::Time).then_some(TailSide::Upper);
            for side in [TailSide::Lower, TailSide::Upper].into_iter().filter(|&side| Some(side) != skipped) {
                if self.report.cost < deadline && !self.members.is_empty() {
                    self.try_end(survey, DrawEnd { draw, side, frequency: per_run / unit, exposure }, baseline)?;
                }
            }
            draw.rig.reset(None);
        }
        Ok(())
    }

    fn try_end(&mut self, survey: &mut Survey, end: DrawEnd, baseline: &Baseline) -> Result<()> {
        let course = match end.exposure {
            Exposure::Runs => ScoutCourse { runs: RUNS, cap: 16 * survey.course.cap + 20_000, ..survey.course },
            Exposure::Time => ScoutCourse {
                runs: 2,
                length: baseline.length,
                cap: (16.0 * baseline.sample.cost_per_run()) as u64 + 10_000,
            },
        };
        let is_outlying =
            |changes: &[f64], member: usize| changes[member].abs() > OUTLYING * baseline.deviation(member);
        let farthest = self.changes(survey, end, *DECADES.end(), course, baseline)?;
        let mut affected = self.members.clone();
        affected.retain(|&member| farthest.as_ref().is_none_or(|changes| is_outlying(changes, member)));
        if affected.is_empty() {
            return Ok(());
        }
        let size = if end.side == TailSide::Lower { "small" } else { "large" };
        let cause = format!("a very {size} value from {}", end.draw.dist);
        if end.exposure == Exposure::Time {
            let longer = ScoutCourse { length: 4.0 * course.length, cap: 4 * course.cap, ..course };
            let later = self.changes(survey, end, *DECADES.end(), longer, baseline)?;
            let lasts = |&mut member: &mut usize| match (&farthest, &later) {
                (Some(first), Some(later)) => later[member].abs() > 0.5 * first[member].abs(),
                _ => true,
            };
            for member in affected.extract_if(.., lasts).collect::<Vec<_>>() {
                let reason = format!("{cause} can change the long run, and is too rare to be seen");
                self.doubt(member, reason, Effect::Unbounded);
            }
        }
        let mut scan = Vec::new();
        for decade in DECADES.filter(|_| !affected.is_empty()) {
            let Some(changes) = self.changes(survey, end, decade, course, baseline)? else { break };
            scan.push(changes);
        }
        let unit = if end.exposure == Exposure::Time { course.length } else { 1.0 };
        for member in affected {
            // The variance is infinite if the square of the change grows faster than the tail thins out.
            let has_no_variance = matches!(&scan[..], [.., before, _, last]
                if is_outlying(before, member) && last[member].abs() >= 10.0 * before[member].abs());
            if has_no_variance || farthest.is_none() {
                self.doubt(
                    member,
                    format!("it grows too fast with {cause} for the runs to bound it"),
                    Effect::Unbounded,
                );
                continue;
            }
            for (decade, changes) in DECADES.zip(&scan).filter(|(_, changes)| is_outlying(changes, member)) {
                let change = changes[member] * unit;
                let sizes = Tail::point(end.frequency * 10f64.powi(1 - decade));
                let rarity =
                    Rarity { sizes, order: 0.0, down: (-change).max(0.0), up: change.max(0.0), exposure: end.exposure };
                let reason = format!("{cause} has a large effect, and the runs have seen too little of it");
                self.doubt(member, reason, Effect::Rare(rarity));
            }
        }
        Ok(())
    }

    /// What it does to each member if one draw is the quantile of this `decade`. Nothing if a run then does not end.
    fn changes(
        &mut self,
        survey: &mut Survey,
        end: DrawEnd,
        decade: i32,
        course: ScoutCourse,
        baseline: &Baseline,
    ) -> Result<Option<Vec<f64>>> {
        let mut changes = vec![0.0; self.family.members.len()];
        let Some(time) = quantile(&end.draw.dist, end.side, 10f64.powi(-decade)) else { return Ok(Some(changes)) };
        for _ in 0..course.runs {
            let mut rng = self.fresh_rng();
            let after = match end.exposure {
                Exposure::Runs => rng.random_range(0..end.frequency.ceil().max(1.0) as u64),
                Exposure::Time => (0.3 * end.frequency * course.length) as u64,
            };
            end.draw.rig.reset(Some(ForcedDraw { after, time }));
            let Some(sample) = self.observe(&mut survey.rigged, rng, course)? else { continue };
            if self.is_cut(&sample) {
                return Ok(None);
            }
            self.note_missed_goals(&sample);
            for (member, change) in changes.iter_mut().enumerate() {
                *change += (sample.columns[member].mean - baseline.mean(member)) / course.runs as f64;
            }
        }
        Ok(Some(changes))
    }
}
