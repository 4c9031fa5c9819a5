//! Steps and branches that are on offer, and that the runs seldom or never take.
//!
//! The weight of each is raised until some of the runs take it, as in importance sampling by failure biasing. The
//! factor that this needs tells how rare it is, and those runs tell what it does to a member.

use rustc_hash::FxHashSet;

use super::{Baseline, Scout, ScoutCourse, Survey, add};
use crate::diagnostic::Result;
use crate::engine::{Boost, Record, Rigging, Tail};
use crate::simulate::estimate::doubt::{Effect, Exposure, Rarity};
use crate::simulate::estimate::family::Horizon;
use crate::simulate::estimate::sample::Sample;

/// What a survey has seen this often is left to the statistics.
const OFTEN: f64 = 6.0;
/// With this factor, a chance is taken wherever it is offered.
const CERTAIN: f64 = 1e30;

/// A rare chance, and how to bring it about.
#[derive(Clone)]
struct SuspectChance {
    record: Record,
    /// Those of other rare chances, without which this one is seldom offered.
    before: Vec<Boost>,
    factor: f64,
    /// The share of the runs in which it is offered.
    ceiling: f64,
}

/// Runs in which a suspect was boosted.
struct Trial {
    runs: u64,
    /// The runs that took it, …
    hits: u64,
    /// … their values, but for those that were cut, …
    sample: Option<Sample>,
    cut: bool,
    /// … and how often they took it.
    takings: u64,
    records: Vec<Record>,
    /// Whether they drew from a heavy tail that has not been tried.
    has_new_tail: bool,
}

/// When a trial ends.
#[derive(Clone, Copy)]
enum ChanceStop {
    /// After the runs of its course.
    AsPlanned,
    /// Once it has a few hits besides, or at this cost once it has one.
    WithHits { deadline: u64 },
}

impl SuspectChance {
    fn boosts(&self) -> Vec<Boost> {
        self.before.iter().copied().chain([Boost { chance: self.record.chance, factor: self.factor }]).collect()
    }

    /// How often an ordinary run takes it. A boosted chance takes a part of its rivals' share, which is allowed for.
    fn frequency(&self, trial: &Trial) -> f64 {
        let rivals = (1.0 - trial.share() / self.ceiling).max(0.25);
        let factor: f64 = self.boosts().iter().map(|boost| boost.factor).product();
        (trial.takings as f64 + (trial.takings as f64).sqrt()) / trial.runs as f64 / rivals / factor
    }
}

impl Trial {
    fn share(&self) -> f64 {
        self.hits as f64 / self.runs as f64
    }
}

impl Scout<'_> {
    pub(super) fn try_chances(&mut self, records: &[Record], survey: &Survey, baseline: &Baseline) -> Result<()> {
        let deadline = self.deadline(baseline);
        let runs = survey.course.runs as f64;
        let planned = self.settings.runs.map_or(1.0, |planned| (planned as f64 / runs).min(1.0));
        let is_rare = |record: &Record| record.taken as f64 * planned < OFTEN && (record.taken as f64) < 0.7 * runs;
        let mut known: FxHashSet<_> = records.iter().map(|record| record.chance).collect();
        let mut queue: Vec<_> = records.iter().copied().filter(|it| it.is_counted() && is_rare(it)).collect();
        let mut found: Vec<SuspectChance> = Vec::new();
        let mut next = 0;
        while let Some(&record) = queue.get(next).filter(|_| self.report.cost < deadline && !self.members.is_empty()) {
            next += 1;
            let Some(mut suspect) = self.find_offered(record, &found, survey.course)? else { continue };
            let trial = self.calibrate(&mut suspect, survey.course)?;
            for mut record in trial.records.iter().copied() {
                if known.insert(record.chance) && record.is_counted() {
                    record.taken = 0;
                    queue.push(record);
                }
            }
            if trial.has_new_tail
                && let Some(mut behind) = self.survey_with(survey.course.length, suspect.boosts(), &[])?
            {
                self.try_tails(&mut behind, baseline)?;
            }
            found.push(suspect.clone());
            match self.family.horizon {
                Horizon::Longrun => self.weigh_in_the_long_run(suspect, &trial, survey.course, baseline)?,
                _ => self.weigh(&suspect, ScoutCourse { cap: self.longest_run(), ..survey.course }, baseline)?,
            }
        }
        Ok(())
    }

    /// A chance that is hardly ever offered may lie behind one that has been `found`.
    fn find_offered(
        &mut self,
        record: Record,
        found: &[SuspectChance],
        course: ScoutCourse,
    ) -> Result<Option<SuspectChance>> {
        let course =
            ScoutCourse { runs: if self.family.horizon == Horizon::Longrun { 8 } else { course.runs }, ..course };
        let mut best: Option<SuspectChance> = None;
        for before in [Vec::new()].into_iter().chain(found.iter().rev().take(3).map(SuspectChance::boosts)) {
            let mut suspect = SuspectChance { record, before, factor: CERTAIN, ceiling: 0.0 };
            suspect.ceiling = self.trial(&suspect, course, ChanceStop::AsPlanned)?.share();
            if suspect.ceiling >= 0.1 {
                return Ok(Some(suspect));
            } else if suspect.ceiling > best.as_ref().map_or(0.0, |best| best.ceiling) {
                best = Some(suspect);
            }
        }
        Ok(best)
    }

    /// Finds a factor with which a fair share of the runs take the chance, but not all that could.
    fn calibrate(&mut self, suspect: &mut SuspectChance, course: ScoutCourse) -> Result<Trial> {
        let seen = (suspect.record.taken as f64).max(0.4) / course.runs as f64;
        let course = ScoutCourse { runs: course.runs.min((16.0 / suspect.ceiling) as u64), ..course };
        suspect.factor = (0.4 * suspect.ceiling / seen).max(1.0);
        let mut too_low = 1.0;
        let mut too_high: Option<f64> = None;
        let mut rounds = 0;
        loop {
            let trial = self.trial(suspect, course, ChanceStop::AsPlanned)?;
            let share = trial.share() / suspect.ceiling;
            let factor = suspect.factor;
            rounds += 1;
            if (0.2..=0.7).contains(&share) || rounds == 20 || (share > 0.7 && factor < 2.0 * too_low) {
                return Ok(trial);
            } else if share < 0.2 {
                too_low = factor;
            } else {
                too_high = Some(factor);
            }
            suspect.factor = match too_high {
                Some(too_high) => (too_low * too_high).sqrt(),
                None if share > 0.0 => factor * 0.4 / share,
                None => factor * 64.0,
            };
        }
    }

    fn trial(&mut self, suspect: &SuspectChance, course: ScoutCourse, stop: ChanceStop) -> Result<Trial> {
        let mut rigged = self.rig(Rigging::new(self.model, suspect.boosts(), &[suspect.record]))?;
        let mut trial =
            Trial { runs: 0, hits: 0, sample: None, cut: false, takings: 0, records: Vec::new(), has_new_tail: false };
        let goes_on = |trial: &Trial, cost: u64| match stop {
            ChanceStop::AsPlanned => trial.runs < course.runs,
            ChanceStop::WithHits { deadline } if cost >= deadline => trial.runs < course.runs && trial.hits == 0,
            ChanceStop::WithHits { .. } => trial.runs < course.runs * if trial.hits < 5 { 4 } else { 1 },
        };
        while goes_on(&trial, self.report.cost) {
            let rng = self.fresh_rng();
            let sample = self.observe(&mut rigged, rng, course)?;
            let takings = rigged.rigging.borrow().records[0].taken;
            trial.runs += 1;
            if std::mem::replace(&mut trial.takings, takings) == takings {
                continue;
            }
            trial.hits += 1;
            let Some(sample) = sample else { break };
            // A wait that is lost in rounding can make a tie that no real run has.
            if suspect.factor < CERTAIN {
                self.note_missed_goals(&sample);
            }
            match self.is_cut(&sample) {
                true => trial.cut = true,
                false => _ = add(&mut trial.sample, &sample),
            }
        }
        trial.records = rigged.rigging.borrow().records.clone();
        trial.has_new_tail = rigged.rigging.borrow().heavy.iter().any(|draw| self.is_untried(draw));
        Ok(trial)
    }

    /// For a chance that each run has so many times, however long it is.
    fn weigh(&mut self, suspect: &SuspectChance, course: ScoutCourse, baseline: &Baseline) -> Result<()> {
        let course = ScoutCourse { runs: course.runs.min((48.0 / suspect.ceiling) as u64), ..course };
        let trial = self.trial(suspect, course, ChanceStop::WithHits { deadline: self.deadline(baseline) })?;
        for member in self.members.clone() {
            if trial.cut {
                self.doubt_endless(member, suspect, course);
            } else if stands_out(&trial, member, baseline) {
                self.doubt_rare(member, suspect, &trial, baseline, Exposure::Runs, 1.0);
            }
        }
        Ok(())
    }

    /// Makes the runs longer until the effect of one taking is diluted. If it never is, it outlasts every run.
    fn weigh_in_the_long_run(
        &mut self,
        mut suspect: SuspectChance,
        calibration: &Trial,
        short: ScoutCourse,
        baseline: &Baseline,
    ) -> Result<()> {
        let cost_of = |length: f64| (baseline.sample.cost_per_run() * length / baseline.length) as u64;
        let course_of = |length: f64| ScoutCourse { runs: 16, length, cap: 16 * cost_of(length) + 10_000 };
        let at_the_start =
            self.trial(&suspect, ScoutCourse { length: short.length / 32.0, ..short }, ChanceStop::AsPlanned)?;
        if at_the_start.share() > calibration.share() / 2.0 {
            return self.weigh(&suspect, course_of(baseline.length), baseline);
        }
        let rate = suspect.frequency(calibration) / short.length;
        let stop = ChanceStop::WithHits { deadline: self.report.cost + self.settings.max_events / 4 };
        let mut length = baseline.length;
        suspect.factor *= short.length / length;
        suspect.ceiling = (suspect.ceiling * length / short.length).min(1.0);
        if suspect.factor <= 1.0 && suspect.before.is_empty() {
            return Ok(());
        }
        let mut trial = self.trial(&suspect, course_of(length), stop)?;
        let mut affected = self.members.clone();
        affected.retain(|&member| trial.cut || stands_out(&trial, member, baseline));
        let budget = (self.settings.max_events / 16).max(self.report.cost + 17 * cost_of(4.0 * length));
        while !affected.is_empty()
            && self.report.cost + 16 * cost_of(4.0 * length) < budget.min(self.settings.max_events)
        {
            let diluted = SuspectChance { factor: suspect.factor / 4.0, ..suspect.clone() };
            let longer = self.trial(&diluted, course_of(4.0 * length), stop)?;
            let fades = |&mut member: &mut usize| {
                !trial.cut && !longer.cut && size(&longer, member, baseline) < 0.5 * size(&trial, member, baseline)
            };
            for member in affected.extract_if(.., fades).collect::<Vec<_>>() {
                self.doubt_rare(member, &suspect, &trial, baseline, Exposure::Time, length);
                self.report.least_length = self.report.least_length.max(length);
            }
            suspect = diluted;
            trial = longer;
            length *= 4.0;
        }
        // In runs that each take it several times, the batches will show whether it has been averaged out.
        let enough = 4.0 / rate;
        if !affected.is_empty() && cost_of(enough) < self.settings.max_events / 256 {
            self.report.least_length = self.report.least_length.max(enough);
            return Ok(());
        }
        for member in affected {
            let reason = format!("{} can change the long run, and is too slow to be seen", self.name(&suspect));
            self.doubt(member, reason, Effect::Unbounded);
        }
        Ok(())
    }

    fn name(&self, suspect: &SuspectChance) -> String {
        suspect.record.describe(self.model)
    }

    fn doubt_endless(&mut self, member: usize, suspect: &SuspectChance, course: ScoutCourse) {
        let reason = format!("after {}, a run had not ended in {} events", self.name(suspect), course.cap);
        self.doubt(member, reason, Effect::Unbounded);
    }

    /// `unit` is the exposure of one run of the `trial`.
    fn doubt_rare(
        &mut self,
        member: usize,
        suspect: &SuspectChance,
        trial: &Trial,
        baseline: &Baseline,
        exposure: Exposure,
        unit: f64,
    ) {
        let Some(sample) = &trial.sample else { return };
        let change = sample.columns[member].mean - baseline.mean(member);
        let noise = if sample.runs > 1 { 2.0 * sample.standard_error(member) } else { change.abs() };
        let [down, up] = [-change, change].map(|change| ((change + noise) * unit).clamp(0.0, f64::MAX));
        let rarity = Rarity { sizes: Tail::point(suspect.frequency(trial) / unit), order: 0.0, down, up, exposure };
        let reason = format!("{} has a large effect, and the runs have seen too little of it", self.name(suspect));
        self.doubt(member, reason, Effect::Rare(rarity));
    }
}

/// The root mean square of what the chance does to the value of a run.
fn size(trial: &Trial, member: usize, baseline: &Baseline) -> f64 {
    let Some(sample) = &trial.sample else { return 0.0 };
    let variance = if sample.runs > 1 { sample.variance(member) } else { 0.0 };
    (sample.columns[member].mean - baseline.mean(member)).hypot(variance.sqrt())
}

fn stands_out(trial: &Trial, member: usize, baseline: &Baseline) -> bool {
    trial.sample.as_ref().is_some_and(|sample| baseline.differs_from(sample, member))
        || size(trial, member, baseline) > 4.0 * baseline.deviation(member)
}
