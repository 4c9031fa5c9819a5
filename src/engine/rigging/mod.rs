//! Loaded dice: what lets an estimate count the chances that its runs take, and make a rare one happen.
//!
//! A [`Compiler`](super::Compiler) that has a [`Rigging`] passes each weight, `prob` and distribution through it, so
//! the simulation engines need not know of it.

mod quantile;
mod rig;
mod tail;

use std::sync::Arc;

use rand::SeedableRng;
use rustc_hash::{FxHashMap, FxHashSet};

pub use self::quantile::{TailSide, quantile};
pub use self::rig::ForcedDraw;
use self::rig::Rig;
pub use self::tail::Tail;
use super::offer::OfferKind;
use crate::diagnostic::Span;
use crate::limits;
use crate::model::{CounterId, Dist, DistKind, Model, Sampler, TermId, TermKind};
use crate::random::Rng;
use crate::sort::ColdSort;

/// A tail is heavy if its [extreme](Tail::extreme) is this many times the median. For an exponential it is 12.
const HEAVY: f64 = 20.0;

/// A step, or a branch of a `prob`. Weights of different orders of magnitude at one term are different chances.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RiggedChance {
    term: TermId,
    kind: ChanceKind,
    magnitude: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum ChanceKind {
    Rate,
    /// A send, a receive or a match, whose rate has other factors.
    Offer,
    Branch,
}

#[derive(Clone, Copy, Debug)]
pub struct Boost {
    pub chance: RiggedChance,
    pub factor: f64,
}

/// A chance that the compiler has met.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub chance: RiggedChance,
    /// The first rate, weight or probability that it had.
    pub size: f64,
    pub taken: u64,
    /// For a step, the spare throughput counter that counts it, if one was left.
    counter: Option<CounterId>,
}

/// The place of a delay or draw, whose values can be replaced.
#[derive(Clone)]
pub struct RiggedDraw {
    pub span: Span,
    /// If it has had several with heavy tails, the heaviest.
    pub dist: Arc<Dist>,
    pub rig: Arc<Rig>,
}

pub struct Rigging {
    pub records: Vec<Record>,
    pub heavy: Vec<RiggedDraw>,
    /// Each `let ~` that has been met, with the first distribution that it had.
    pub draws: Vec<RiggedDraw>,
    /// A factor on the weight of every step, and on the speed of every delay that has no longest time.
    pub pace: f64,
    pub has_distributions: bool,
    /// How much likelier the branches that were taken are without the boosts than with them.
    pub likelihood: f64,
    boosts: Vec<Boost>,
    /// Of the distributions of the model's `let ~`.
    drawn_spans: FxHashSet<Span>,
    places: FxHashMap<RiggedChance, usize>,
    spare_counters: std::ops::Range<usize>,
    samplers: FxHashMap<(Span, Arc<Dist>), Sampler>,
}

impl RiggedDraw {
    /// The one for this place, which is added to the list if it is new.
    fn among<'a>(list: &'a mut Vec<Self>, dist: &Arc<Dist>, span: Span) -> &'a mut Self {
        let place = list.iter().position(|draw| draw.span == span).unwrap_or_else(|| {
            list.push(Self { span, dist: dist.clone(), rig: Arc::default() });
            list.len() - 1
        });
        &mut list[place]
    }
}

impl RiggedChance {
    fn new(term: TermId, kind: ChanceKind, size: f64) -> Self {
        Self { term, kind, magnitude: size.log10().floor() as i32 }
    }
}

impl Record {
    pub fn is_branch(&self) -> bool {
        self.chance.kind == ChanceKind::Branch
    }

    pub fn is_counted(&self) -> bool {
        self.counter.is_some() || self.is_branch()
    }

    pub fn describe(&self, model: &Model) -> String {
        let size = crate::number::exact(crate::number::round(self.size, 3));
        let owner = &model[model[self.chance.term].owner].name;
        match self.chance.kind {
            ChanceKind::Rate => format!("a step of rate {size} in `{owner}`"),
            ChanceKind::Offer => format!("a rare step in `{owner}`"),
            ChanceKind::Branch => format!("a branch of probability {size}"),
        }
    }
}

/// Whether every time from some point on can be drawn.
fn is_endless(dist: &Dist) -> bool {
    use DistKind::*;
    match dist.kind {
        Exponential | Erlang | Gamma | Weibull | Pareto => true,
        Normal | Lognormal => dist.params[1] > 0.0,
        Fixed | Uniform | Beta | Triangular | Empirical | Mix => false,
    }
}

impl Rigging {
    /// There are few counters for steps, and those that are `listed` get them first.
    pub fn new(model: &Model, boosts: Vec<Boost>, listed: &[Record]) -> Self {
        let drawn_spans = model.terms.iter().filter_map(|term| match &term.kind {
            TermKind::Draw { dist, .. } => Some(dist.span),
            _ => None,
        });
        let mut rigging = Self {
            records: Vec::new(),
            heavy: Vec::new(),
            draws: Vec::new(),
            drawn_spans: drawn_spans.collect(),
            pace: 1.0,
            has_distributions: false,
            likelihood: 1.0,
            boosts,
            places: FxHashMap::default(),
            spare_counters: model.counters.len()..limits::COUNTERS,
            samplers: FxHashMap::default(),
        };
        listed.iter().for_each(|record| _ = rigging.record(record.chance, record.size));
        rigging
    }

    fn record(&mut self, chance: RiggedChance, size: f64) -> &mut Record {
        let place = *self.places.entry(chance).or_insert_with(|| {
            let counter = if chance.kind == ChanceKind::Branch { None } else { self.spare_counters.next() };
            self.records.push(Record { chance, size, taken: 0, counter: counter.map(CounterId::new) });
            self.records.len() - 1
        });
        &mut self.records[place]
    }

    fn factor(&self, chance: RiggedChance) -> f64 {
        self.boosts.iter().find(|boost| boost.chance == chance).map_or(1.0, |boost| boost.factor)
    }

    /// Adds the steps of a run that has ended to the records.
    pub fn collect(&mut self, counted: impl Fn(CounterId) -> u64) {
        self.records.iter_mut().for_each(|record| record.taken += record.counter.map_or(0, &counted));
    }

    pub(super) fn step(&mut self, term: TermId, kind: &OfferKind, weight: &mut f64, marks: &mut u64) {
        let kind = match kind {
            OfferKind::Timed(_) => ChanceKind::Rate,
            OfferKind::Send { .. } | OfferKind::Receive { .. } | OfferKind::Match { .. } => ChanceKind::Offer,
            OfferKind::Immediate { .. } | OfferKind::Passive(_) => ChanceKind::Offer,
            OfferKind::Action(_) | OfferKind::Timer { .. } => return,
        };
        let chance = RiggedChance::new(term, kind, *weight);
        *marks |= self.record(chance, *weight).counter.map_or(0, |counter| 1 << counter.0);
        *weight *= self.factor(chance) * self.pace;
    }

    /// The probabilities to take the `branches` with.
    pub(super) fn odds(&mut self, branches: &[TermId], probabilities: &[f64]) -> Vec<f64> {
        let weight = |(&term, &p): (&TermId, &f64)| {
            let chance = self.record(RiggedChance::new(term, ChanceKind::Branch, p), p).chance;
            p * self.factor(chance)
        };
        let weights: Vec<f64> = branches.iter().zip(probabilities).map(weight).collect();
        let total: f64 = weights.iter().sum();
        weights.iter().map(|weight| weight / total).collect()
    }

    pub(super) fn took(&mut self, branch: TermId, probability: f64, odds: f64, copies: u64) {
        self.likelihood *= (probability / odds).powf(copies as f64);
        let record = self.record(RiggedChance::new(branch, ChanceKind::Branch, probability), probability);
        record.taken = record.taken.saturating_add(copies);
    }

    /// If the tail is heavy, or the place is a `let ~`, the draws go through the rig of their place.
    pub fn sampler(&mut self, dist: &Arc<Dist>, span: Span) -> Sampler {
        self.has_distributions = true;
        let key = (span, dist.clone());
        if let Some(sampler) = self.samplers.get(&key) {
            return sampler.clone();
        }
        let slowness = if is_endless(dist) { 1.0 / self.pace } else { 1.0 };
        let mut sampler = Sampler::new(&Dist { scale: dist.scale * slowness, ..Dist::clone(dist) });
        let mut rng = Rng::seed_from_u64(0);
        let mut times: [f64; 31] = std::array::from_fn(|_| sampler.sample(&mut rng));
        times.cold_sort_by(f64::total_cmp);
        if dist.rate().is_none() && Tail::of(dist).extreme() > HEAVY * times[15] {
            let rig = self.rig(dist, span);
            sampler = sampler.map(move |time| rig.pass(time));
        }
        if self.drawn_spans.contains(&span) {
            let rig = RiggedDraw::among(&mut self.draws, dist, span).rig.clone();
            sampler = sampler.map(move |time| rig.pass(time));
        }
        if self.samplers.len() >= 4096 {
            self.samplers.clear();
        }
        self.samplers.insert(key, sampler.clone());
        sampler
    }

    fn rig(&mut self, dist: &Arc<Dist>, span: Span) -> Arc<Rig> {
        let heaviness = |dist: &Dist| {
            let tail = Tail::of(dist);
            (-tail.index(), tail.extreme())
        };
        let draw = RiggedDraw::among(&mut self.heavy, dist, span);
        if heaviness(dist) > heaviness(&draw.dist) {
            draw.dist = dist.clone();
        }
        draw.rig.clone()
    }
}
