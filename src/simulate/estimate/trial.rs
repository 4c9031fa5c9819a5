//! Runs of one family under one plan, and the pilot runs that find the plan.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::doubt::{Doubt, Effect};
use super::family::{Family, Horizon};
use super::histogram::{EVERYWHERE, Focus};
use super::longrun::{self, RunEnding};
use super::range;
use super::sample::Sample;
use super::scout::{Baseline, Scout};
use super::{Study, transient};
use crate::diagnostic::Result;
use crate::model::ProcId;
use crate::monitor::Monitor;
use crate::simulate::{Forest, Path, Streams, replicate};

/// The first runs for a long-run average last about so many events.
const FIRST_EVENTS: u64 = 128;
/// Runs that seem long enough are made longer until they have so many events in all, in case something slow shows.
const LOOK_AHEAD: u64 = 400_000;
const LONGEST: f64 = 1e290;

/// How the runs of a family are made.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TrialPlan {
    /// Each plan has random streams of its own, so that the runs which chose it do not bias its results.
    pub lane: u64,
    /// Events after which a run is cut.
    pub cap: u64,
    /// Of a run for long-run averages.
    pub length: f64,
    /// The members for which that length has not proved enough.
    pub unsettled: Vec<usize>,
    /// The long-run members that the pilot runs showed to settle in one place.
    #[serde(default)]
    pub alike: Vec<usize>,
    /// The members whose time is out of reach, and is not waited for.
    #[serde(default)]
    pub abandoned: Vec<usize>,
    #[serde(default)]
    pub doubts: Vec<Doubt>,
    /// The quantiles whose histograms look closely at one span.
    #[serde(skip)]
    pub focus: Vec<(usize, Focus)>,
}

impl TrialPlan {
    pub fn focus_of(&self, member: usize) -> Focus {
        self.focus.iter().rfind(|focus| focus.0 == member).map_or(EVERYWHERE, |focus| focus.1)
    }

    /// Whether no number of runs would give the member an interval.
    pub fn has_given_up_on(&self, member: usize) -> bool {
        let is_unbounded = |doubt: &Doubt| doubt.member == member && doubt.effect == Effect::Unbounded;
        self.abandoned.contains(&member) || self.doubts.iter().any(is_unbounded)
    }
}

/// The runs of one family.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evidence {
    pub(super) plan: TrialPlan,
    runs: Forest<Sample>,
    /// Of the runs under earlier plans.
    earlier_events: u64,
    earlier_cost: u64,
}

impl Evidence {
    pub(super) fn new(family: usize, cap: u64) -> Self {
        let plan = TrialPlan { lane: (family as u64 + 1) << 32, cap, ..TrialPlan::default() };
        Self { plan, runs: Forest::default(), earlier_events: 0, earlier_cost: 0 }
    }

    pub(super) fn sample(&self) -> Option<Sample> {
        self.runs.total()
    }

    pub(super) fn events(&self) -> u64 {
        self.earlier_events + self.sample().map_or(0, |sample| sample.events)
    }

    pub(super) fn cost(&self) -> u64 {
        self.earlier_cost + self.sample().map_or(0, |sample| sample.cost())
    }

    /// Sets the runs so far aside, to begin again under a new plan.
    pub(super) fn start_afresh(&mut self, length: f64, cap: u64) {
        (self.earlier_events, self.earlier_cost) = (self.events(), self.cost());
        self.runs = Forest::default();
        (self.plan.lane, self.plan.length, self.plan.cap) = (self.plan.lane + 1, length, cap);
    }

    /// Takes in other runs. False, and nothing is done, unless they had the same plan.
    pub fn join(&mut self, other: Self) -> bool {
        let same = self.plan == other.plan;
        if same {
            self.runs.join(other.runs);
        }
        same
    }
}

/// Where the runs of a study come from.
pub struct Lab<'a, P> {
    pub study: &'a Study<'a>,
    pub new_path: &'a (dyn Fn(&Family) -> Result<P> + Sync),
    /// The process that the paths follow, unless they are coded by hand.
    pub root: Option<ProcId>,
    pub monitor: &'a dyn Monitor,
}

impl<P: Path> Lab<'_, P> {
    pub(super) fn add_runs(&self, family: &Family, evidence: &mut Evidence, runs: Range<u64>) -> Result<()> {
        let plan @ &TrialPlan { lane, cap, length, .. } = &evidence.plan;
        let observe = |path: &mut P, rng, monitor: &dyn Monitor| match family.horizon {
            Horizon::Longrun => longrun::observe(family, path, rng, (length, cap), plan, monitor),
            _ => path.restart(rng).and_then(|()| transient::observe(family, path, cap, plan, monitor)),
        };
        let streams = Streams::new(self.study.settings.seed, lane);
        let new_path = self.new_path;
        replicate(&mut evidence.runs, runs, streams, || new_path(family), observe, self.monitor)
    }

    /// Adds runs, and judges whether they are long enough.
    pub(super) fn add_long_runs(&self, family: &Family, evidence: &mut Evidence, runs: Range<u64>) -> Result<Sample> {
        let members = 0..family.members.len();
        evidence.plan.unsettled = members.clone().collect();
        self.add_runs(family, evidence, runs)?;
        let sample = evidence.sample().expect("runs have been made");
        evidence.plan.unsettled = members.filter(|&member| !longrun::has_settled(family, member, &sample)).collect();
        Ok(sample)
    }

    /// Notes what the runs could miss of the members that need it, and gives the least length for long runs.
    pub(super) fn scout(&self, family: &Family, evidence: &mut Evidence, pilot: Option<Baseline>) -> Result<f64> {
        let needs_it = |&at: &usize| {
            let member = &family.members[at];
            // The interval of a probability or of a quantile holds whatever the runs have missed.
            let is_share =
                family.horizon != Horizon::Longrun && (member.range == range::Range::UNIT || member.share().is_some());
            let is_given_up = evidence.plan.unsettled.contains(&at) || evidence.plan.abandoned.contains(&at);
            !is_share && !is_given_up && self.study.exact(member.basic).is_none()
        };
        let members: Vec<_> = (0..family.members.len()).filter(needs_it).collect();
        let Some(root) = self.root.filter(|_| !members.is_empty()) else { return Ok(0.0) };
        let report = Scout::new(self.study, root, family, members, &evidence.plan, self.monitor).explore(pilot)?;
        evidence.earlier_events += report.events;
        evidence.earlier_cost += report.cost;
        evidence.plan.doubts = report.doubts;
        Ok(report.least_length)
    }

    /// Finds a length at which the long-run averages settle, also in view of what scouts find. The last runs stay in
    /// `evidence`. If they settled, gives a shorter length that is safe for any number of runs.
    pub(super) fn plan_long_runs(&self, family: &Family, evidence: &mut Evidence) -> Result<Option<f64>> {
        let first = self.time_scale(family, evidence)?.max(self.study.settings.least_length);
        let mut safe = self.find_length(family, evidence, first)?;
        let pilot = Baseline { sample: evidence.sample().expect("runs have been made"), length: evidence.plan.length };
        let least = self.scout(family, evidence, Some(pilot))?;
        if least > evidence.plan.length {
            safe = self.find_length(family, evidence, least)?;
        }
        let sample = evidence.sample().expect("runs have been made");
        evidence.plan.alike = (0..family.members.len()).filter(|&at| !longrun::may_fork(family, at, &sample)).collect();
        Ok(safe.map(|safe| safe.max(least)))
    }

    /// Makes ever longer runs until the long-run averages settle, or a quarter of the events are spent.
    fn find_length(&self, family: &Family, evidence: &mut Evidence, mut length: f64) -> Result<Option<f64>> {
        let budget = self.study.settings.max_events / 4;
        let mut runs = runs_of_cost(0.0);
        let mut shortest = None;
        loop {
            let earlier = evidence.clone();
            evidence.start_afresh(length, 2 * budget.saturating_sub(evidence.cost()) / runs + FIRST_EVENTS);
            let sample = self.add_long_runs(family, evidence, 0..runs)?;
            if longrun::count(family, &sample, RunEnding::Cut) > 0 && earlier.sample().is_some() {
                // The shorter runs say more than those that were cut, but cannot be trusted either.
                let plan = TrialPlan { unsettled: evidence.plan.unsettled.clone(), ..earlier.plan };
                let earlier_events = earlier.earlier_events + sample.events;
                let earlier_cost = earlier.earlier_cost + sample.cost();
                *evidence = Evidence { plan, runs: earlier.runs, earlier_events, earlier_cost };
                return Ok(None);
            }
            shortest = shortest.or(Some(length)).filter(|_| evidence.plan.unsettled.is_empty());
            let dead = longrun::count(family, &sample, RunEnding::Dead);
            let growth = if sample.events < LOOK_AHEAD / 4 { 4.0 } else { 2.0 };
            runs = runs_of_cost(growth * sample.cost_per_run());
            let affordable = evidence.cost() as f64 + growth * sample.cost_per_run() * runs as f64 <= budget as f64;
            let convinced = shortest.is_some() && (sample.events >= LOOK_AHEAD || dead == sample.runs);
            if convinced || !affordable || length > LONGEST {
                // Among more runs some will end later, and waiting for them costs nothing if all end.
                let margin = if dead == sample.runs { 64.0 } else { 4.0 };
                return Ok(shortest.map(|length| length * margin));
            }
            length *= growth;
        }
    }

    /// How long the first few events of a run take.
    fn time_scale(&self, family: &Family, evidence: &Evidence) -> Result<f64> {
        let streams = Streams::new(self.study.settings.seed, evidence.plan.lane);
        let mut path = (self.new_path)(family)?;
        let mut run = || {
            path.restart(streams.of(0))?;
            while (path.events() < FIRST_EVENTS || path.last_event() == 0.0) && path.next_time()?.is_finite() {
                path.watched_step(self.monitor)?;
            }
            Ok(if path.last_event() > 0.0 { path.last_event().min(LONGEST) } else { 1.0 })
        };
        run().map_err(|error| streams.blame(0, error))
    }
}

/// How many runs to begin with for long-run averages. Each spends a warm-up, so costly runs are fewer.
pub fn runs_of_cost(cost_per_run: f64) -> u64 {
    match cost_per_run {
        ..300_000.0 => 32,
        ..1_200_000.0 => 16,
        _ => 8,
    }
}
