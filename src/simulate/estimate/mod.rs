//! Measures by simulation, with confidence intervals.
//!
//! The basic measures are sorted into [families](family) that share runs. Each run of a family gives one independent
//! value of each member ([`transient`], [`longrun`]), so plain statistics give their intervals ([`interval`]), and those
//! are carried through the arithmetic of a measure ([`combine`]). [`effort`] decides how many runs to make, and how
//! long. It counts events and never reads a clock, so a seed fixes the result.
//!
//! A variance, a quantile, an average over occurrences or a distribution needs more of each run ([`variable`]).
//!
//! What the runs may have missed is taken from the model ([`doubt`]): from its Markov chain if that is small, and
//! otherwise by [`scout`]s.

mod batches;
mod combine;
mod doubt;
mod effort;
mod family;
mod histogram;
mod interval;
mod longrun;
mod moments;
mod monitoring;
mod range;
mod sample;
mod scout;
#[cfg(test)]
mod tests;
mod transient;
mod traps;
mod trial;
mod variable;

use serde::{Deserialize, Serialize};

pub use family::Family;
pub use trial::{Evidence, Lab};

use self::combine::CombinedParts;
use self::doubt::Extent;
pub use self::family::basics_in;
use self::family::{Finding, Horizon};
use self::histogram::Provenance;
use self::interval::Interval;
use self::sample::Sample;
use crate::distribution::Distribution;
use crate::lts::Lts;
use crate::model::{BasicId, MeasureId, Model};
use crate::solve::Approximation;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub seed: u64,
    /// If given, `precision` is not sought.
    pub runs: Option<u64>,
    pub precision: f64,
    pub confidence: f64,
    pub max_events: u64,
    /// Long-run averages are taken from runs of at least this length.
    pub least_length: f64,
}

/// What simulation says of one measure.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    pub name: String,
    /// Not a number if the runs gave no value at all.
    pub value: f64,
    /// The lower end of the confidence interval.
    pub low: f64,
    /// Its upper end. Either can be infinite.
    pub high: f64,
    /// Why this is less than was asked for, if it is.
    pub shortfall: Option<String>,
}

/// The result of [`estimate`](crate::estimate).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimates {
    pub measures: Vec<Estimate>,
    pub seed: u64,
    pub confidence: f64,
    /// The limit that applied.
    pub max_events: u64,
    /// The most runs that any value rests on.
    pub runs: u64,
    /// Of all runs, those that only served to plan the others included.
    pub events: u64,
    /// How often the uniform scheduler had to choose between immediate steps.
    pub choices: u64,
    /// The least time that was left out at the start of each run, if there are long-run measures.
    pub warm_up: Option<f64>,
    /// Whether the work was cancelled, so that these are only the results so far.
    pub partial: bool,
    pub(crate) engine: Option<crate::question::EngineKind>,
    pub(crate) distribution: Option<Distribution>,
}

/// Some measures of a model, and how well they are to be known.
pub struct Study<'m> {
    model: &'m Model,
    measures: Vec<MeasureId>,
    pub families: Vec<Family>,
    settings: Settings,
    /// The basic measures that the model's chain has given values to.
    pub solved: Vec<(BasicId, Approximation)>,
    /// The name and the one part of the measure whose distribution is wanted.
    tabulated: Option<(String, BasicId)>,
}

impl<'m> Study<'m> {
    pub fn new(model: &'m Model, measures: Vec<MeasureId>, settings: Settings) -> Self {
        Self {
            families: family::families(model, &measures),
            model,
            measures,
            settings,
            solved: Vec::new(),
            tabulated: None,
        }
    }

    /// Asks for the distribution behind a measure of the study, which is just this `basic` one.
    pub fn tabulate(&mut self, name: &str, basic: BasicId) {
        let members = self.families.iter_mut().flat_map(|family| &mut family.members);
        members.for_each(|member| member.is_tabulated = member.basic == basic);
        self.tabulated = Some((name.to_owned(), basic));
    }

    fn exact(&self, basic: BasicId) -> Option<Approximation> {
        self.solved.iter().find(|(other, _)| *other == basic).map(|(_, value)| *value)
    }

    /// `evidence` has an entry for each family, or for the first few if the work was cut short. The closed system's
    /// `chain`, if it is at hand, can show what the runs have missed.
    pub fn conclude(&self, evidence: &[Evidence], chain: Option<&Lts>, partial: bool) -> Estimates {
        let mut knowledge = Knowledge::new(self, evidence);
        if let Some(chain) = chain {
            knowledge.look_for_traps(evidence, chain);
        }
        let samples = || knowledge.samples.iter().flatten();
        let longrun = self.families.iter().zip(evidence).find(|(family, _)| family.horizon == Horizon::Longrun);
        Estimates {
            engine: None,
            distribution: self.tabulated.as_ref().map(|(name, basic)| Distribution {
                name: name.clone(),
                classes: knowledge.classes(*basic, evidence).unwrap_or_default(),
            }),
            measures: self.measures.iter().map(|&id| knowledge.estimate(id)).collect(),
            seed: self.settings.seed,
            confidence: self.settings.confidence,
            max_events: self.settings.max_events,
            runs: samples().map(|sample| sample.runs).max().unwrap_or(0),
            events: evidence.iter().map(Evidence::events).sum(),
            choices: samples().map(|sample| sample.choices).sum(),
            warm_up: longrun.map(|(_, evidence)| longrun::warm_up(evidence.plan.length)),
            partial,
        }
    }
}

/// What the runs so far say.
struct Knowledge<'a> {
    study: &'a Study<'a>,
    /// For each family.
    samples: Vec<Option<Sample>>,
    /// For each member of each family.
    findings: Vec<Vec<Finding>>,
}

impl<'a> Knowledge<'a> {
    fn new(study: &'a Study, evidence: &[Evidence]) -> Self {
        let confidence = study.settings.confidence;
        let samples: Vec<_> = (0..study.families.len()).map(|at| evidence.get(at).and_then(Evidence::sample)).collect();
        let find = |at: usize, member: usize| {
            let family = &study.families[at];
            let Some(sample) = &samples[at] else {
                let interval = Interval::anywhere(f64::NAN, family.members[member].range);
                return Finding { interval, obstacle: Some("no run was finished".to_owned()) };
            };
            let plan = &evidence[at].plan;
            let mut finding = match family.horizon {
                Horizon::Longrun => longrun::finding(family, member, sample, plan, confidence),
                _ => transient::finding(family, member, sample, plan, confidence),
            };
            let extent = Extent { runs: sample.runs, length: plan.length, confidence };
            let range = family.members[member].range;
            for doubt in plan.doubts.iter().filter(|doubt| doubt.member == member) {
                if family.members[member].share().is_none() {
                    doubt.apply(&mut finding, range, extent);
                    continue;
                }
                // What could throw the mean far out may move a quantile anywhere.
                let mut mean =
                    Finding { interval: Interval::of_mean(sample, member, range, confidence), obstacle: None };
                doubt.apply(&mut mean, range, extent);
                if mean.obstacle.is_some() {
                    finding = Finding { interval: Interval::anywhere(finding.interval.value, range), ..mean };
                }
            }
            if let Some(exact) = study.exact(family.members[member].basic) {
                doubt::reconcile(&mut finding, exact, confidence);
            } else if study.settings.runs.is_some() {
                transient::doubt_longest_wait(family, member, sample, &mut finding);
            }
            finding
        };
        let of_family = |(at, family): (usize, &Family)| (0..family.members.len()).map(|i| find(at, i)).collect();
        let findings = study.families.iter().enumerate().map(of_family).collect();
        Self { study, samples, findings }
    }

    /// Names the step that is to blame where the runs are at odds with the chain, or it could not be solved.
    fn look_for_traps(&mut self, evidence: &[Evidence], chain: &Lts) {
        /// A step that could be taken this often in all runs together would have shown in their batches.
        const NOTICED: f64 = 10.0;
        for (at, family) in self.study.families.iter().enumerate() {
            if let (Horizon::Longrun, Some(sample)) = (family.horizon, &self.samples[at])
                && let Some(rate) = traps::slow_exit(chain, NOTICED / (evidence[at].plan.length * sample.runs as f64))
            {
                let rate = crate::number::tidy(rate);
                for (finding, member) in self.findings[at].iter_mut().zip(&family.members) {
                    if finding.obstacle.is_none() && self.study.exact(member.basic).is_some() {
                        continue;
                    }
                    finding.interval = Interval::anywhere(finding.interval.value, member.range);
                    finding.obstacle =
                        Some(format!("a step of rate {rate} can change the long run, and is too slow to be seen"));
                }
            }
        }
    }

    /// There are none if the runs were cut before they gave any value.
    fn classes(&self, basic: BasicId, evidence: &[Evidence]) -> Option<Vec<crate::distribution::Class>> {
        let (at, member) = self.locate(basic);
        let sample = self.samples[at].as_ref().filter(|_| !self.findings[at][member].interval.value.is_nan())?;
        let provenance = self.provenance(at, member, &evidence[at].plan);
        let mut classes = sample.variables.get(member)?.histogram.as_ref()?.classes(provenance);
        if provenance.unseen.is_some() && self.findings[at][member].obstacle.is_some() {
            classes.iter_mut().for_each(|class| class.accuracy = [class.cumulative, 1.0 - class.cumulative]);
        }
        Some(classes)
    }

    /// The family must have runs.
    fn provenance(&self, at: usize, member: usize, plan: &trial::TrialPlan) -> Provenance {
        let family = &self.study.families[at];
        let sample = self.samples[at].as_ref().expect("the family has begun");
        let confidence = self.study.settings.confidence;
        match family.horizon {
            Horizon::Longrun => longrun::provenance(family, member, sample, plan, confidence),
            _ => Provenance { runs: sample.runs, confidence, unseen: None },
        }
    }

    /// The family of a basic measure, and its place there.
    fn locate(&self, basic: BasicId) -> (usize, usize) {
        let mut families = self.study.families.iter().enumerate();
        families.find_map(|(at, family)| Some((at, family.place_of(basic)?))).expect("every part has a family")
    }

    fn parts(&self, measure: MeasureId) -> Vec<(usize, usize)> {
        basics_in(&self.study.model[measure].value).into_iter().map(|basic| self.locate(basic)).collect()
    }

    /// Whether a member is a quantile with too few values beyond it to bound it on that side, which more would mend.
    fn lacks_a_tail(&self, at: usize, member: usize) -> bool {
        let family = &self.study.families[at];
        let Finding { interval, obstacle } = &self.findings[at][member];
        let may_be_infinite =
            |sample| family.horizon == Horizon::Open && transient::misses_goal(family, member, sample);
        family.members[member].share().is_some()
            && obstacle.is_none()
            && interval.half_width().is_infinite()
            && !self.samples[at].as_ref().is_some_and(may_be_infinite)
    }

    /// With `only`, as if all other families were known exactly.
    fn interval(&self, measure: MeasureId, only: Option<usize>) -> Interval {
        let interval = |basic| {
            let (family, member) = self.locate(basic);
            let interval = self.findings[family][member].interval;
            if only.is_none_or(|only| only == family) { interval } else { Interval::exactly(interval.value) }
        };
        let correlation = |a, b| match (self.locate(a), self.locate(b)) {
            ((family, a), (other, b)) if family == other => {
                let members = &self.study.families[family].members;
                let are_means = [a, b].iter().all(|&it| members[it].statistic == crate::question::Statistic::Mean);
                are_means.then(|| self.samples[family].as_ref().map_or(0.0, |sample| sample.correlation(a, b)))
            }
            _ => Some(0.0),
        };
        let model = self.study.model;
        CombinedParts { model, interval: &interval, correlation: &correlation }.combine(&model[measure].value)
    }

    /// How many times the present effort the precision would take. It has been reached if that is at most 1.
    fn effort_needed(&self, interval: Interval) -> f64 {
        let half_width = interval.half_width();
        let allowed = self.study.settings.precision * interval.value.abs();
        let factor = if half_width == 0.0 && !allowed.is_nan() { 0.0 } else { (half_width / allowed).powi(2) };
        if factor.is_nan() { f64::INFINITY } else { factor }
    }

    fn estimate(&self, measure: MeasureId) -> Estimate {
        let interval = self.interval(measure, None);
        let Interval { value, low, high } = interval;
        let name = self.study.model[measure].name.to_string();
        Estimate { name, value, low, high, shortfall: self.shortfall(measure, interval) }
    }

    fn shortfall(&self, measure: MeasureId, interval: Interval) -> Option<String> {
        let factor = self.effort_needed(interval);
        let parts = self.parts(measure);
        let obstacle = parts.iter().find_map(|&(family, member)| self.findings[family][member].obstacle.clone());
        let cost = |&(family, _): &(usize, usize)| self.samples[family].as_ref().map_or(0, Sample::cost);
        let events = parts.iter().map(cost).max().unwrap_or(0) as f64 * factor;
        Some(match obstacle {
            _ if factor <= 1.0 => return None,
            Some(obstacle) => obstacle,
            None if interval.value.is_nan() => "its parts give no number, as in 0 / 0".to_owned(),
            None if self.study.settings.runs.is_some() => return None,
            None if interval.low <= 0.0 && 0.0 <= interval.high => {
                "it cannot be told from 0, so no relative precision can be reached".to_owned()
            }
            None if events.is_finite() => format!("the precision asked for would take about {events:.0e} events"),
            None => "the runs put no bound on it".to_owned(),
        })
    }
}
