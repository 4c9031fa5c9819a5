//! Outcomes that are rare only because they take a common step or branch many times, as the last of ten retries does.
//!
//! Each chance in turn is favoured in a few runs. One that misses a goal proves that it can be missed. For a branch,
//! the likelihood ratio of importance sampling also tells how much a run with an outlying value weighs.

use super::{Baseline, Scout, ScoutCourse};
use crate::diagnostic::Result;
use crate::engine::{Boost, Record, Rigging, Tail};
use crate::simulate::estimate::doubt::{Effect, Exposure, Rarity};
use crate::simulate::estimate::family::Horizon;
use crate::sort::ColdSort;

const FACTORS: [f64; 2] = [8.0, 1000.0];
/// With each factor.
const RUNS: u64 = 8;
/// A value is outlying at this many standard deviations.
const OUTLYING: f64 = 30.0;

/// What the outlying runs add to a member.
#[derive(Clone, Copy, Default)]
struct Outliers {
    /// The change that is furthest from 0.
    largest: f64,
    /// The mean of the absolute changes, weighed by their likelihoods.
    mass: f64,
}

impl Scout<'_> {
    pub(super) fn try_streaks(&mut self, records: &[Record], course: ScoutCourse, baseline: &Baseline) -> Result<()> {
        let deadline = self.report.cost + baseline.sample.cost().max(20_000);
        let course = ScoutCourse { cap: course.cap + 1000, ..course };
        let may_matter = |record: &&Record| record.is_branch() || self.family.horizon == Horizon::Open;
        let mut records: Vec<_> = records.iter().filter(|record| record.taken > 0).filter(may_matter).collect();
        records.cold_sort_by(|a, b| b.is_branch().cmp(&a.is_branch()).then(a.taken.cmp(&b.taken)));
        for record in records {
            let mut outliers = vec![Outliers::default(); self.family.members.len()];
            for factor in FACTORS {
                let boosts = vec![Boost { chance: record.chance, factor }];
                let mut rigged = self.rig(Rigging::new(self.model, boosts, &[]))?;
                for _ in 0..RUNS {
                    if self.report.cost > deadline || self.members.is_empty() {
                        break;
                    }
                    let rng = self.fresh_rng();
                    rigged.rigging.borrow_mut().likelihood = 1.0;
                    let Some(sample) = self.observe(&mut rigged, rng, course)? else { break };
                    self.note_missed_goals(&sample);
                    for &member in self.members.iter().filter(|_| record.is_branch() && !self.is_cut(&sample)) {
                        let change = sample.columns[member].mean - baseline.mean(member);
                        if change.abs() > OUTLYING * baseline.deviation(member) {
                            outliers[member].add(change, rigged.rigging.borrow().likelihood);
                        }
                    }
                }
            }
            self.doubt_streak(record, &outliers);
            if self.report.cost > deadline {
                break;
            }
        }
        Ok(())
    }

    fn doubt_streak(&mut self, record: &Record, outliers: &[Outliers]) {
        for member in self.members.clone() {
            let Outliers { largest, mass } = outliers[member];
            if mass > 0.0 && mass.is_finite() {
                let sizes = Tail::point(mass / largest.abs());
                let rarity = Rarity {
                    sizes,
                    order: 0.0,
                    down: (-largest).max(0.0),
                    up: largest.max(0.0),
                    exposure: Exposure::Runs,
                };
                let chance = record.describe(self.model);
                let reason = format!("taking {chance} again and again has a large effect, which the runs seldom see");
                self.doubt(member, reason, Effect::Rare(rarity));
            }
        }
    }
}

impl Outliers {
    /// The estimates of the factors are added, since one of them may have seen nothing.
    fn add(&mut self, change: f64, likelihood: f64) {
        self.mass += change.abs() * likelihood / RUNS as f64;
        if change.abs() > self.largest.abs() {
            self.largest = change;
        }
    }
}
