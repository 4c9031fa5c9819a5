//! Distributions whose rare long times may hold much of a member.
//!
//! One draw of a run is replaced by a long time, and then by four times as much. That shows with which power of it the
//! member grows: not at all for a timeout that is cancelled, the first for a time that is waited out, and the second
//! for the length of a queue behind it. The distribution then tells how much of that moment a sample can lack.

use rand::RngExt;

use super::{Baseline, Scout, ScoutCourse, Survey, add};
use crate::diagnostic::Result;
use crate::engine::{ForcedDraw, RiggedDraw, Tail};
use crate::simulate::estimate::doubt::{Effect, Exposure, Rarity};
use crate::simulate::estimate::family::Horizon;
use crate::simulate::estimate::transient;
use crate::sort::ColdSort;

/// What one draw of a long `time` adds to a member.
#[derive(Clone, Copy, Default)]
struct Response {
    time: f64,
    change: f64,
}

impl Scout<'_> {
    pub(super) fn is_untried(&self, draw: &RiggedDraw) -> bool {
        draw.rig.draws() > 0 && !self.tried_tails.contains(&draw.span)
    }

    pub(super) fn try_tails(&mut self, survey: &mut Survey, baseline: &Baseline) -> Result<()> {
        let mut heavy = survey.rigged.rigging.borrow().heavy.clone();
        heavy.retain(|draw| self.is_untried(draw));
        self.tried_tails.extend(heavy.iter().map(|draw| draw.span));
        let per_run = |draw: &RiggedDraw| draw.rig.draws() as f64 / survey.course.runs as f64;
        let mut draws: Vec<_> = heavy.iter().map(|draw| (draw, per_run(draw))).collect();
        draws.cold_sort_by(|(a, _), (b, _)| Tail::of(&a.dist).index().total_cmp(&Tail::of(&b.dist).index()));
        let deadline = self.deadline(baseline) + self.settings.max_events / 64;
        for (draw, per_run) in draws {
            match self.family.horizon {
                _ if self.report.cost > deadline || self.members.is_empty() => break,
                Horizon::Longrun => self.stall(survey, draw, per_run / survey.course.length, baseline)?,
                _ => self.stretch(survey, draw, per_run, baseline)?,
            }
            draw.rig.reset(None);
        }
        Ok(())
    }

    /// For transient members. Each run is made as it comes, and then twice more with one of its draws replaced.
    fn stretch(&mut self, survey: &mut Survey, draw: &RiggedDraw, per_run: f64, baseline: &Baseline) -> Result<()> {
        let course = ScoutCourse { cap: 256 * survey.course.cap + 100_000, ..survey.course };
        let deadline = self.deadline(baseline);
        let tail = Tail::of(&draw.dist);
        let waits = self.members.iter().filter(|_| self.family.horizon == Horizon::Open);
        let longest_wait = waits.map(|&member| baseline.sample.columns[member].max).fold(0.0, f64::max);
        let rare = (tail.moment(0.25, 1e-3) / 1e-3).powi(4);
        let long = if tail.end().is_finite() { tail.end() } else { (64.0 * longest_wait).max(16.0 * rare) }.min(1e100);
        let times = [long / 4.0, long];
        let mut sums = vec![[0.0; 2]; self.family.members.len()];
        let mut largest = vec![0.0f64; self.family.members.len()];
        let mut all_draws = 0.0;
        for _ in 0..course.runs {
            let rng = self.fresh_rng();
            draw.rig.reset(None);
            let plain = self.observe(&mut survey.rigged, rng.clone(), course)?;
            let draws = draw.rig.draws();
            let Some(plain) = plain.filter(|plain| draws > 0 && !self.is_cut(plain)) else { continue };
            let chosen = self.fresh_rng().random_range(0..draws);
            all_draws += draws as f64;
            for (which, time) in times.into_iter().enumerate() {
                draw.rig.reset(Some(ForcedDraw { after: chosen, time }));
                let Some(sample) = self.observe(&mut survey.rigged, rng.clone(), course)? else { continue };
                for member in self.members.clone() {
                    if transient::misses_goal(self.family, member, &sample) {
                        let reason = format!("a run in which {} is very long misses the goal", draw.dist);
                        self.doubt(member, reason, Effect::Unbounded);
                    }
                    let change = match self.is_cut(&sample) {
                        true if self.family.horizon == Horizon::Open => time,
                        true => 0.0,
                        false => sample.columns[member].mean - plain.columns[member].mean,
                    };
                    sums[member][which] += change * draws as f64;
                    largest[member] = largest[member].max(change.abs());
                }
            }
            if self.report.cost > deadline {
                break;
            }
        }
        for member in self.members.clone() {
            // The spread of the runs may be that of this very tail, so the size of their values also sets the scale.
            let ordinary = baseline.deviation(member).min(baseline.mean(member).abs());
            if largest[member] > 8.0 * ordinary {
                let responses = [0, 1].map(|at| Response { time: times[at], change: sums[member][at] / all_draws });
                self.doubt_tail(member, draw, per_run / survey.boost, responses, Exposure::Runs);
            }
        }
        Ok(())
    }

    /// For long-run averages. A draw soon after the warm-up lasts for the rest of the run, in runs of two lengths.
    fn stall(&mut self, survey: &mut Survey, draw: &RiggedDraw, rate: f64, baseline: &Baseline) -> Result<()> {
        let end = Tail::of(&draw.dist).end();
        let mut responses = vec![[Response::default(); 2]; self.family.members.len()];
        let mut last = None;
        for (which, share) in [0.25, 1.0].into_iter().enumerate() {
            let length = baseline.length * share;
            let course = ScoutCourse { runs: 8, length, cap: (16.0 * baseline.sample.cost_per_run()) as u64 + 10_000 };
            let time = share * baseline.length.min(end);
            last = None;
            for _ in 0..course.runs {
                let rng = self.fresh_rng();
                draw.rig.reset(Some(ForcedDraw { after: (0.3 * rate * length) as u64, time }));
                if let Some(sample) = self.observe(&mut survey.rigged, rng, course)?.filter(|it| !self.is_cut(it)) {
                    add(&mut last, &sample);
                }
            }
            let Some(sample) = &last else { return Ok(()) };
            for &member in &self.members {
                let change = (sample.columns[member].mean - baseline.mean(member)) * length;
                responses[member][which] = Response { time: time.min(0.8 * length), change };
            }
        }
        for member in self.members.clone() {
            if last.as_ref().is_some_and(|sample| baseline.differs_from(sample, member)) {
                self.doubt_tail(member, draw, rate / survey.boost, responses[member], Exposure::Time);
            }
        }
        Ok(())
    }

    /// There are `frequency` draws in one unit of `exposure`.
    fn doubt_tail(
        &mut self,
        member: usize,
        draw: &RiggedDraw,
        frequency: f64,
        seen: [Response; 2],
        exposure: Exposure,
    ) {
        let [short, long] = seen;
        let growth = (long.change / short.change).abs().log(4.0).round();
        let order = if growth.is_nan() { 0.0 } else { growth.clamp(0.0, if short.change == 0.0 { 1.0 } else { 4.0 }) };
        let dist = &draw.dist;
        let tail = Tail::of(dist);
        if order > 0.0 && tail.index() <= order + 1.0 {
            let reason = match tail.index() {
                ..=1.0 => format!("it rests on {dist}, which has no mean and no variance"),
                ..=2.0 => format!("it rests on {dist}, which has no variance"),
                _ => format!(
                    "it grows with power {order} of a time from {dist}, as a queue does with 2, and so needs a \
                     finite moment of order {} to have a variance",
                    order + 1.0
                ),
            };
            return self.doubt(member, reason, Effect::Unbounded);
        }
        // A queue that has built up behind one long time takes a while to drain, which a stalled run does not show.
        let draining = if exposure == Exposure::Time && order > 1.0 { 3.0 } else { 1.0 };
        let factor = draining * long.change / long.time.powf(order);
        if factor.is_finite() {
            let sizes = tail.times(frequency);
            let rarity = Rarity { sizes, order, down: (-factor).max(0.0), up: factor.max(0.0), exposure };
            let reason = format!("much of it may come from times of {dist} that are too rare for these runs");
            self.doubt(member, reason, Effect::Rare(rarity));
        }
    }
}
