//! The distribution of the values of many runs, in bounded memory.
//!
//! A bin holds the reals that agree in their leading bits. At first that is all bits, so a variable with few values is
//! kept exactly. Bits are dropped while there are too many bins. A bin knows its least and its greatest value, and the
//! ends of an interval are taken from those, so that dropping bits can only widen it.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::interval::{Interval, reach_of_mean};
use crate::distribution::{self, Class};
use crate::simulate::forest::all_bits;
use crate::sort::ColdSort;

const MOST_BINS: usize = 4096;

/// The span in which a histogram tells values apart. It puts the others in the bins at its ends.
pub type Focus = [f64; 2];
pub const EVERYWHERE: Focus = [f64::NEG_INFINITY, f64::INFINITY];

/// In the order of the reals. A round number is the last of its bin.
#[inline]
fn key(x: f64) -> i64 {
    let size = x.abs().to_bits() as i64;
    (if x < 0.0 { -size } else { size }) - 1
}

/// A run with the whole weight `N` has the *excess* `Z = A - pN` at a value, where `A` is its weight up to that value
/// and `p` the histogram's share. Runs are independent, so the moments of `Z` tell how well a share is known.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Bin {
    key: i64,
    #[serde(with = "all_bits")]
    ends: [f64; 2],
    /// What the bin adds to the sums of `A`, `Z²`, `Z³` and `ZN` over the runs.
    #[serde(with = "all_bits")]
    rise: [f64; 4],
}

impl Bin {
    #[inline]
    fn absorb(&mut self, other: &Self) {
        self.ends = [self.ends[0].min(other.ends[0]), self.ends[1].max(other.ends[1])];
        self.rise = plus(self.rise, other.rise, 1.0);
    }
}

#[inline]
fn plus(a: [f64; 4], b: [f64; 4], sign: f64) -> [f64; 4] {
    std::array::from_fn(|at| a[at] + sign * b[at])
}

/// Drops at least `least` more bits of sorted bins, and as many as leave few enough. Tells how many.
fn coarsen(bins: &mut Vec<Bin>, least: u32) -> u32 {
    let mut differing = [0; 65];
    if bins.len() > MOST_BINS {
        bins.windows(2).for_each(|pair| differing[64 - (pair[0].key ^ pair[1].key).leading_zeros() as usize] += 1);
    }
    let fits = |&bits: &u32| differing[bits as usize + 1..].iter().sum::<usize>() < MOST_BINS;
    let bits = (least..63).find(fits).unwrap_or(63);
    bins.iter_mut().for_each(|bin| bin.key >>= bits);
    bins.dedup_by(|later, kept| (later.key == kept.key).then(|| kept.absorb(later)).is_some());
    bits
}

/// The histogram of one run, while it is being made.
pub struct Binner {
    focus: Focus,
    dropped: u32,
    /// The least value, the greatest and their weight.
    bins: FxHashMap<i64, [f64; 3]>,
}

impl Binner {
    pub fn new(focus: Focus) -> Self {
        Self { focus, dropped: 0, bins: FxHashMap::default() }
    }

    #[inline]
    pub fn add(&mut self, x: f64, weight: f64) {
        let bin = self.bins.entry(key(x.clamp(self.focus[0], self.focus[1])) >> self.dropped).or_insert([x, x, 0.0]);
        *bin = [bin[0].min(x), bin[1].max(x), bin[2] + weight];
        if self.bins.len() > MOST_BINS + MOST_BINS / 2 {
            let bins = self.sorted();
            self.bins.extend(bins.into_iter().map(|Bin { key, ends, rise }| (key, [ends[0], ends[1], rise[0]])));
        }
    }

    fn sorted(&mut self) -> Vec<Bin> {
        let bin = |(key, [least, most, weight]): (i64, [f64; 3])| Bin {
            key,
            ends: [least, most],
            rise: [weight, 0.0, 0.0, 0.0],
        };
        let mut bins: Vec<Bin> = self.bins.drain().map(bin).collect();
        bins.cold_sort_by_key(|bin| bin.key);
        self.dropped += coarsen(&mut bins, 0);
        bins
    }

    /// Each weight is multiplied by `scale`.
    pub fn finish(mut self, share: f64, scale: f64) -> Histogram {
        let mut bins = self.sorted();
        bins.iter_mut().for_each(|bin| bin.rise[0] *= scale);
        Histogram::of_run(bins, self.dropped, share)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Histogram {
    dropped: u32,
    bins: Vec<Bin>,
    /// The sums of `N`, `N²` and `N³`.
    #[serde(with = "all_bits")]
    weights: [f64; 3],
    /// The `p` of the excess.
    share: f64,
}

/// How the values of a histogram came about.
#[derive(Clone, Copy)]
pub struct Provenance {
    pub runs: u64,
    pub confidence: f64,
    /// There is none if each run gave one value. Else it is the share of the weight that the runs could all have missed.
    pub unseen: Option<f64>,
}

impl Histogram {
    /// Of a run that gave one value, which lies between these `ends`.
    pub fn of_value(ends: [f64; 2], focus: Focus) -> Self {
        let key = key(if ends[1].is_finite() { ends[1].clamp(focus[0], focus[1]) } else { ends[1] });
        Self { dropped: 0, bins: vec![Bin { key, ends, rise: [1.0, 0.0, 0.0, 0.0] }], weights: [1.0; 3], share: 0.5 }
    }

    fn of_run(mut bins: Vec<Bin>, dropped: u32, share: f64) -> Self {
        let whole: f64 = bins.iter().map(|bin| bin.rise[0]).sum();
        let mut excess = -share * whole;
        for Bin { rise, .. } in &mut bins {
            let (weight, next) = (rise[0], excess + rise[0]);
            *rise = [1.0, next + excess, next * next + next * excess + excess * excess, whole].map(|it| it * weight);
            excess = next;
        }
        Self { dropped, bins, weights: [1, 2, 3].map(|power| whole.powi(power)), share }
    }

    pub fn absorb(&mut self, later: &Self) {
        let dropped = self.dropped.max(later.dropped);
        let rekeyed = |bits: u32| move |bin: &Bin| Bin { key: bin.key >> (dropped - bits), ..*bin };
        let mut others = later.bins.iter().map(rekeyed(later.dropped)).peekable();
        let mut bins = Vec::with_capacity(self.bins.len() + later.bins.len());
        for own in self.bins.iter().map(rekeyed(self.dropped)) {
            bins.extend(std::iter::from_fn(|| others.next_if(|other| other.key < own.key)));
            bins.push(own);
        }
        bins.extend(others);
        self.dropped = dropped + coarsen(&mut bins, 0);
        self.bins = bins;
        self.weights.iter_mut().zip(later.weights).for_each(|(own, other)| *own += other);
    }

    /// The first bin by whose end this share of the weight has come.
    fn place_of(&self, share: f64) -> usize {
        let wanted = share * self.weights[0] * (1.0 - 1e-13);
        let mut sum = 0.0;
        let is_there = |bin: &Bin| {
            sum += bin.rise[0];
            sum >= wanted
        };
        self.bins.iter().position(is_there).unwrap_or(self.bins.len() - 1)
    }

    /// The sums of `A`, `Z²`, `Z³` and `ZN` after so many bins. They are added up from the nearer end.
    fn sums(&self, bins: usize) -> [f64; 4] {
        let [first, second, third] = self.weights;
        let at = |share: f64| {
            let excess = share - self.share;
            [share * first, excess.powi(2) * second, excess.powi(3) * third, excess * second]
        };
        match self.share <= 0.5 {
            true => self.bins[..bins].iter().fold(at(0.0), |sums, bin| plus(sums, bin.rise, 1.0)),
            false => self.bins[bins..].iter().rev().fold(at(1.0), |sums, bin| plus(sums, bin.rise, -1.0)),
        }
    }

    /// For the share of the weight that is in the first so many bins.
    fn cumulative(&self, bins: usize, Provenance { runs, confidence, unseen }: Provenance) -> Interval {
        let [weight, squares, cubes, products] = self.sums(bins);
        let Some(unseen) = unseen else { return Interval::of_share(weight.round() as u64, runs, confidence) };
        let value = (weight / self.weights[0]).clamp(0.0, 1.0);
        let gap = value - self.share;
        let about_value = (squares - 2.0 * gap * products + gap * gap * self.weights[1]).max(0.0);
        let is_near = about_value > 0.0 && gap * gap * self.weights[1] < 0.1 * about_value;
        let cubes = if is_near { cubes - 3.0 * gap * squares * self.weights[0] / runs as f64 } else { 0.0 };
        let [below, above] =
            reach_of_mean(runs, about_value, cubes, confidence).map(|it| it * runs as f64 / self.weights[0]);
        Interval { value, low: value - below.hypot(unseen), high: value + above.hypot(unseen) }
    }

    /// For independent values the ends are order statistics, and hold whatever the distribution. Otherwise the interval
    /// of the share at the quantile is turned into one of values (Woodruff, "Confidence intervals for medians and other
    /// position measures", 1952). An end that the runs put no bound on is infinite.
    pub fn quantile(&self, share: f64, provenance: Provenance) -> Interval {
        let place = self.place_of(share);
        let [least, most] = self.bins[place].ends;
        let before: f64 = self.bins[..place].iter().map(|bin| bin.rise[0]).sum();
        let within = ((share * self.weights[0] - before) / self.bins[place].rise[0]).clamp(0.0, 1.0);
        let value = if (most - least).is_finite() { least + within * (most - least) } else { most };
        let [low, high] = match provenance.unseen {
            None => ranks(share, provenance).map(|rank| rank as f64 / provenance.runs as f64),
            Some(_) => {
                let [start, end] = [place, place + 1].map(|bins| self.cumulative(bins, provenance));
                let [below, above] = [start, end]
                    .map(|it| [it.value - it.low, it.high - it.value])
                    .into_iter()
                    .fold([0.0f64; 2], |widest, reach| [widest[0].max(reach[0]), widest[1].max(reach[1])]);
                [share - above, share + below]
            }
        };
        // A run that was cut counts as endless, and may have been about to end.
        let last = self.bins[self.bins.len() - 1].ends[0];
        Interval {
            value,
            low: if low > 0.0 { self.bins[self.place_of(low)].ends[0].min(last) } else { f64::NEG_INFINITY },
            high: if high <= 1.0 { self.bins[self.place_of(high)].ends[1] } else { f64::INFINITY },
        }
    }

    /// The width of the bin at a quantile.
    pub fn grain(&self, share: f64) -> f64 {
        let [least, most] = self.bins[self.place_of(share)].ends;
        if least == most { 0.0 } else { most - least }
    }

    pub fn classes(&self, provenance: Provenance) -> Vec<Class> {
        let finite = &self.bins[..self.bins.partition_point(|bin| bin.ends[1].is_finite())];
        let mut ends: Vec<[f64; 2]> = finite.iter().map(|bin| bin.ends).collect();
        let is_exact = ends.iter().all(|ends| ends[0] == ends[1]);
        let has_repeats = provenance.unseen.is_some() || 2 * finite.len() as u64 <= provenance.runs;
        let are_whole = ends.as_flattened().iter().all(|end| end.fract() == 0.0);
        if !ends.is_empty() && !(is_exact && ends.len() <= distribution::MOST_VALUES && (has_repeats || are_whole)) {
            let reached = finite.iter().map(|bin| bin.rise[0]).sum::<f64>() / self.weights[0];
            let at = |share: f64, end: usize| ends[self.place_of(share * reached).min(ends.len() - 1)][end];
            let bulk = [at(distribution::TAIL, 0), at(1.0 - distribution::TAIL, 1)];
            ends = distribution::ends([ends[0][0], ends[ends.len() - 1][1]], bulk, are_whole);
        }
        ends.extend(self.bins.get(finite.len()).map(|bin| bin.ends));
        let mut done = 0;
        let class = |[from, to]: [f64; 2]| {
            let start = done;
            done = self.bins.partition_point(|bin| bin.ends[1] <= to);
            let probability = self.bins[start..done].iter().map(|bin| bin.rise[0]).sum::<f64>() / self.weights[0] + 0.0;
            let Interval { value, low, high } = self.cumulative(done, provenance);
            // Where a bin lies across the end, all of it may be on this side.
            let across =
                self.bins.get(done).filter(|bin| bin.ends[0] <= to).map_or(0.0, |bin| bin.rise[0] / self.weights[0]);
            let accuracy = [value - low.max(0.0), (high + across).min(1.0) - value];
            Class { from, to, probability, cumulative: value, accuracy }
        };
        ends.into_iter().map(class).collect()
    }
}

/// The ranks, from 1, of two of so many independent values between which the quantile lies.
fn ranks(share: f64, Provenance { runs, confidence, .. }: Provenance) -> [u64; 2] {
    let first_where = |holds: &dyn Fn(Interval) -> bool| {
        let mut open = 0..runs + 1;
        while !open.is_empty() {
            let hits = open.start + (open.end - open.start) / 2;
            open =
                if holds(Interval::of_share(hits, runs, confidence)) { open.start..hits } else { hits + 1..open.end };
        }
        open.start
    };
    [first_where(&|it| it.high >= share), first_where(&|it| it.low > share)]
}

#[test]
fn the_ranks_for_a_median_of_100_are_those_of_the_tables() {
    assert_eq!(ranks(0.5, Provenance { runs: 100, confidence: 0.95, unseen: None }), [40, 61]);
}

#[test]
fn very_many_values_take_few_bins_and_still_bracket_each_quantile() {
    let mut binner = Binner::new(EVERYWHERE);
    (1..=1_000_000).for_each(|k| binner.add(f64::from(k) - 300_000.0, 1.0));
    let histogram = binner.finish(0.5, 1.0);
    assert!(histogram.bins.len() <= MOST_BINS);
    for share in [0.001, 0.3, 0.5, 0.99] {
        let [least, most] = histogram.bins[histogram.place_of(share)].ends;
        let truth = (share * 1e6f64).round() - 300_000.0;
        assert!(least <= truth && truth <= most && most - least <= 0.01 * truth.abs(), "{share}: {least} to {most}");
    }
}
