//! How many runs to make, and how long.

use std::ops::Range;

use super::family::{Family, Horizon};
use super::sample::Sample;
use super::trial::{Evidence, Lab, runs_of_cost};
use super::{Knowledge, Settings, longrun, transient};
use crate::diagnostic::Result;
use crate::simulate::Path;

/// A small sample can look precise by chance, or miss a rare outcome. So there are at least this many runs …
const LEAST_RUNS: u64 = 32;
/// … and this many, unless they would cost more than [`CHEAP`].
const WANTED_RUNS: u64 = 1000;
const CHEAP: u64 = 2_000_000;
/// Runs that show whether a goal is always reached or missed.
const PILOT_RUNS: u64 = 8;
/// An interval with an infinite end does not tell how far off the precision is.
const GROWTH_FOR_A_TAIL: f64 = 3.0;

impl Settings {
    /// What is spent on a measure whose precision is plainly out of reach, to learn something of it all the same.
    fn consolation(&self) -> u64 {
        self.max_events / 16
    }

    fn cap(&self, horizon: Horizon) -> u64 {
        match horizon {
            Horizon::Open => self.max_events.div_ceil(64),
            _ if self.runs.is_some() => u64::MAX,
            _ => self.max_events.div_ceil(16),
        }
    }

    /// Once some runs have proved endless, many short ones tell more than a few long ones.
    fn cap_for_endless_runs(&self, family: &Family, sample: &Sample) -> u64 {
        let share = self.consolation() / self.runs.unwrap_or(4096);
        (10 * transient::longest_run(family, sample)).max(share).max(100).min(self.cap(Horizon::Open))
    }
}

impl<P: Path> Lab<'_, P> {
    /// Makes a share of so many runs, or else as many as the precision takes.
    pub fn gather(&self, share: Option<(u64, Range<u64>)>, evidence: &mut Vec<Evidence>) -> Result<()> {
        match share {
            Some((runs, share)) => replicate_share(self, runs, share, evidence),
            None => pursue(self, evidence),
        }
    }
}

/// Makes the runs numbered `share`, out of the study's `runs`. Every share repeats the pilot, and so has the same plans.
fn replicate_share<P: Path>(lab: &Lab<P>, runs: u64, share: Range<u64>, all: &mut Vec<Evidence>) -> Result<()> {
    let settings = &lab.study.settings;
    for (at, family) in lab.study.families.iter().enumerate() {
        all.push(Evidence::new(at, settings.cap(family.horizon)));
        let evidence = &mut all[at];
        match family.horizon {
            Horizon::Bounded => _ = lab.scout(family, evidence, None)?,
            Horizon::Open => {
                lab.add_runs(family, evidence, 0..PILOT_RUNS)?;
                let pilot = evidence.sample().expect("runs have been made");
                let cap = match transient::any_undecided(family, &pilot) {
                    true => settings.cap_for_endless_runs(family, &pilot),
                    false => {
                        (1000 * transient::longest_run(family, &pilot)).max(settings.max_events / runs).max(100_000)
                    }
                };
                evidence.start_afresh(0.0, cap);
                if !transient::any_undecided(family, &pilot) {
                    lab.scout(family, evidence, None)?;
                }
            }
            Horizon::Longrun => {
                let safe = lab.plan_long_runs(family, evidence)?;
                let pilot = evidence.sample().expect("runs have been made");
                let same_work = evidence.plan.length * (pilot.runs as f64 / runs as f64).min(1.0);
                let length = safe.unwrap_or(0.0).max(same_work).max(settings.least_length);
                if safe.is_none() && length < evidence.plan.length {
                    evidence.plan.unsettled = (0..family.members.len()).collect();
                }
                evidence.start_afresh(length, (64 * pilot.cost() / pilot.runs).max(settings.max_events / 64));
            }
        }
        lab.add_runs(family, evidence, share.clone())?;
    }
    Ok(())
}

/// Makes runs until every measure has its precision, or cannot get it within the limit on events.
fn pursue<P: Path>(lab: &Lab<P>, all: &mut Vec<Evidence>) -> Result<()> {
    let families = &lab.study.families;
    let settings = &lab.study.settings;
    let mut pursuits = Vec::new();
    for (at, family) in families.iter().enumerate() {
        all.push(Evidence::new(at, settings.cap(family.horizon)));
        let mut pursuit = Pursuit { lab, family, safe_length: None, hopeless: Vec::new(), exhausted: false };
        pursuit.begin(&mut all[at])?;
        pursuits.push(pursuit);
    }
    loop {
        let remaining = settings.max_events.saturating_sub(all.iter().map(Evidence::cost).sum());
        let knowledge = Knowledge::new(lab.study, all);
        let demands = demands(&knowledge, &pursuits, all, remaining);
        // The cheapest goes first, so that one hard measure cannot take the events that the easy ones need.
        let open = (0..families.len()).filter(|&at| demands[at].factor > 1.0 && !pursuits[at].exhausted);
        let Some(at) = open.min_by_key(|&at| (demands[at].is_in_vain, all[at].cost())) else { return Ok(()) };
        if !pursuits[at].look_closer(&knowledge, at, &mut all[at], remaining)? {
            pursuits[at].go_on(&mut all[at], demands[at], remaining)?;
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Demand {
    /// By which the effort should grow.
    factor: f64,
    /// Whether only more runs help, and longer ones do not.
    more_runs: bool,
    /// Whether the events that remain are plainly too few for it.
    is_in_vain: bool,
}

impl Demand {
    /// One that can be met comes before one that cannot, so that a measure of 0 does not end the work on the others.
    fn add(&mut self, other: Self) {
        if self.factor <= 1.0 || (self.is_in_vain && !other.is_in_vain) {
            *self = other;
        } else if self.is_in_vain == other.is_in_vain {
            self.factor = self.factor.max(other.factor);
            self.more_runs |= other.more_runs;
        }
    }
}

fn demands<P>(knowledge: &Knowledge, pursuits: &[Pursuit<P>], all: &[Evidence], remaining: u64) -> Vec<Demand> {
    let sample = |at: usize| knowledge.samples[at].as_ref().expect("every family has begun");
    let mut demands = vec![Demand::default(); pursuits.len()];
    for &measure in &knowledge.study.measures {
        let parts = knowledge.parts(measure);
        let factor = match parts.iter().any(|&(at, member)| knowledge.lacks_a_tail(at, member)) {
            true => GROWTH_FOR_A_TAIL,
            false => knowledge.effort_needed(knowledge.interval(measure, None)),
        };
        let is_hopeless = |&(at, member): &(usize, usize)| {
            pursuits[at].hopeless.contains(&member)
                || all[at].plan.has_given_up_on(member)
                || (sample(at).cost() >= CHEAP
                    && longrun::why_no_average(pursuits[at].family, member, sample(at)).is_some())
        };
        if factor <= 1.0 || parts.iter().any(is_hopeless) {
            continue;
        }
        let width = |at| knowledge.interval(measure, Some(at)).half_width();
        let widths: Vec<_> = (0..pursuits.len()).map(width).collect();
        let widest = widths.iter().copied().fold(0.0, f64::max);
        for (at, member) in parts.into_iter().filter(|&(at, _)| widths[at] >= widest / 3.0) {
            let family = pursuits[at].family;
            // Where runs may settle in different places, only their number bounds the share that a quantile has missed.
            let counts_runs = family.members[member].share().is_some() && !all[at].plan.alike.contains(&member);
            let more_runs = family.horizon == Horizon::Longrun
                && (counts_runs || longrun::differs_between_runs(family, member, sample(at)));
            let is_in_vain = sample(at).cost() as f64 * (factor - 1.0) > 1.5 * remaining as f64;
            demands[at].add(Demand { factor, more_runs, is_in_vain });
        }
    }
    for (at, (demand, pursuit)) in demands.iter_mut().zip(pursuits).enumerate() {
        let runs = sample(at).runs;
        let cost = sample(at).cost();
        let lacking = match pursuit.family.horizon {
            Horizon::Longrun => pursuit.needs_longer_runs(&all[at]),
            _ => runs < LEAST_RUNS || (runs < WANTED_RUNS && cost < CHEAP),
        };
        if lacking {
            demand.add(Demand { factor: 2.0, ..Demand::default() });
        }
    }
    demands
}

/// The search for the precision of one family.
struct Pursuit<'a, P> {
    lab: &'a Lab<'a, P>,
    family: &'a Family,
    /// The length to go back to, if it is the number of runs that matters.
    safe_length: Option<f64>,
    /// The members that did not settle in the pilot.
    hopeless: Vec<usize>,
    exhausted: bool,
}

impl<P> Pursuit<'_, P> {
    fn needs_longer_runs(&self, evidence: &Evidence) -> bool {
        self.hopeless.is_empty() && !evidence.plan.unsettled.is_empty()
    }
}

impl<P: Path> Pursuit<'_, P> {
    fn begin(&mut self, evidence: &mut Evidence) -> Result<()> {
        if self.family.horizon != Horizon::Longrun {
            return self.begin_transient(evidence);
        }
        self.safe_length = self.lab.plan_long_runs(self.family, evidence)?;
        self.hopeless = evidence.plan.unsettled.clone();
        Ok(())
    }

    fn begin_transient(&self, evidence: &mut Evidence) -> Result<()> {
        self.add_transient_runs(evidence, 0..4)?;
        let sample = evidence.sample().expect("runs have been made");
        let members = 0..self.family.members.len();
        let never_reached = |&member: &usize| transient::undecided(self.family, member, &sample) == sample.runs;
        let out_of_reach: Vec<_> = members.clone().filter(never_reached).collect();
        if self.family.horizon == Horizon::Bounded && (1..members.len()).contains(&out_of_reach.len()) {
            evidence.plan.abandoned = out_of_reach;
            evidence.start_afresh(0.0, evidence.plan.cap);
            self.add_transient_runs(evidence, 0..4)?;
        } else if transient::any_undecided(self.family, &sample) {
            return Ok(());
        }
        self.lab.scout(self.family, evidence, None).map(drop)
    }

    /// Makes the runs again with a narrow focus for each quantile whose bin is a good part of its interval. Tells
    /// whether there was one.
    fn look_closer(&self, knowledge: &Knowledge, at: usize, evidence: &mut Evidence, remaining: u64) -> Result<bool> {
        let sample = knowledge.samples[at].as_ref().expect("the family has begun");
        let known = evidence.plan.focus.len();
        for (place, (member, variable)) in self.family.members.iter().zip(&sample.variables).enumerate() {
            let (Some(share), Some(histogram), false) = (member.share(), &variable.histogram, member.is_tabulated)
            else {
                continue;
            };
            let provenance = knowledge.provenance(at, place, &evidence.plan);
            let near = histogram.quantile(share, provenance);
            let wanted = self.lab.study.settings.precision * near.value.abs();
            let is_coarse = histogram.grain(share) > wanted.max(near.half_width() / 4.0) / 4.0;
            let is_first = evidence.plan.focus.iter().filter(|focus| focus.0 == place).count() < 3;
            if is_coarse && is_first && near.half_width().is_finite() && sample.cost() < remaining / 2 {
                let margin = 4.0 * near.half_width();
                evidence.plan.focus.push((place, [near.low - margin, near.high + margin]));
            }
        }
        if evidence.plan.focus.len() > known {
            evidence.start_afresh(evidence.plan.length, evidence.plan.cap);
            self.lab.add_runs(self.family, evidence, 0..sample.runs)?;
        }
        Ok(evidence.plan.focus.len() > known)
    }

    fn go_on(&mut self, evidence: &mut Evidence, demand: Demand, remaining: u64) -> Result<()> {
        let sample = evidence.sample().expect("the family has begun");
        let cost = sample.cost() as f64;
        let remaining = remaining as f64;
        if self.needs_longer_runs(evidence) {
            let length = 2.0 * evidence.plan.length;
            let per_run = 2.0 * sample.cost_per_run();
            let runs = runs_of_cost(per_run).max(sample.runs / 8);
            self.safe_length = None;
            self.exhausted = per_run * runs as f64 > remaining || !length.is_finite();
            return if self.exhausted { Ok(()) } else { self.restart(evidence, length, runs, per_run) };
        }
        let mut growth = (1.1 * demand.factor).clamp(1.25, if sample.runs < LEAST_RUNS * 4 { 8.0 } else { 16.0 });
        if demand.is_in_vain {
            growth = growth.min(self.lab.study.settings.consolation() as f64 / cost);
        }
        growth = growth.min(1.0 + remaining / cost);
        let runs = (sample.runs as f64 * growth) as u64;
        self.exhausted = growth < 1.1 || runs == sample.runs;
        let length = evidence.plan.length;
        match self.safe_length {
            _ if self.exhausted => Ok(()),
            _ if self.family.horizon != Horizon::Longrun => self.add_transient_runs(evidence, sample.runs..runs),
            Some(safe) if demand.more_runs && (safe < length / 2.0 || safe > length * 8.0) => {
                self.safe_length = None;
                self.restart(evidence, safe, runs, sample.cost_per_run())
            }
            // Longer runs are worth the loss of those at hand, as they would show slower changes.
            _ if !demand.more_runs && self.hopeless.is_empty() && growth > 4.0 && cost * growth < remaining / 4.0 => {
                let runs = runs_of_cost(growth * sample.cost_per_run()).max(16).min(sample.runs);
                let longer = growth * sample.runs as f64 / runs as f64;
                self.restart(evidence, length * longer, runs, longer * sample.cost_per_run())
            }
            _ => {
                evidence.plan.cap = self.cap(sample.cost_per_run());
                self.lab.add_long_runs(self.family, evidence, sample.runs..runs)?;
                evidence.plan.unsettled.extend(&self.hopeless);
                Ok(())
            }
        }
    }

    fn restart(&self, evidence: &mut Evidence, length: f64, runs: u64, cost_per_run: f64) -> Result<()> {
        evidence.start_afresh(length, self.cap(cost_per_run));
        self.lab.add_long_runs(self.family, evidence, 0..runs).map(drop)
    }

    /// For long runs that are expected to cost this much.
    fn cap(&self, cost_per_run: f64) -> u64 {
        ((4.0 * cost_per_run) as u64).max(self.lab.study.settings.max_events / 64)
    }

    fn add_transient_runs(&self, evidence: &mut Evidence, runs: Range<u64>) -> Result<()> {
        self.lab.add_runs(self.family, evidence, runs)?;
        let sample = evidence.sample().expect("runs have been made");
        if self.family.horizon == Horizon::Open && transient::any_undecided(self.family, &sample) {
            let cap = self.lab.study.settings.cap_for_endless_runs(self.family, &sample);
            if cap < evidence.plan.cap / 4 {
                evidence.start_afresh(0.0, cap);
                self.lab.add_runs(self.family, evidence, 0..PILOT_RUNS)?;
            }
        }
        Ok(())
    }
}
