//! A distribution as finitely many times with weights, which give each Poisson probability of a number of *ticks* to a
//! small relative error, however tiny that probability is.
//!
//! Each panel has 32 Gauss–Legendre points, and is so narrow that the logarithm of the integrand varies by at most 22 on
//! the disc around its middle whose radius is its width. That disc holds the Bernstein ellipse with ρ = 2 + √3, so the
//! relative error is below (32/15) e⁴⁴ ρ⁻⁶⁴ / (ρ² − 1) < 1e-18: Trefethen, "Approximation Theory and Approximation
//! Practice" (2013), theorem 19.3. Densities need no constant factor, since the weights are scaled to add up to 1.

use std::f64::consts::PI;
use std::sync::LazyLock;

use crate::diagnostic::{Error, Result};
use crate::model::{Dist, DistKind};
use crate::solve::compensated::CompensatedSum;

const POINTS: usize = 32;
const VARIATION: f64 = 22.0;
/// A density is followed until its logarithm has fallen by so much, which is beyond what the solver keeps.
const DEPTH: f64 = 690.0;
/// Towards 0, it is followed until nothing but its leading power varies by more than this.
const FLAT: f64 = 1e-17;
/// Poisson probabilities are negligible so many deviations from their mean, and 450 more above it.
const DEVIATIONS: f64 = 38.0;

/// The points in (-1, 1) with their weights, by Newton's method on the Legendre polynomial.
static RULE: LazyLock<[[f64; 2]; POINTS]> = LazyLock::new(|| {
    let n = POINTS as f64;
    std::array::from_fn(|index| {
        let mut x = (PI * (index as f64 + 0.75) / (n + 0.5)).cos();
        let mut slope = 0.0;
        for _ in 0..10 {
            let next = |[before, last]: [f64; 2], k: f64| [last, ((2.0 * k - 1.0) * x * last - (k - 1.0) * before) / k];
            let [before, last] = (2..=POINTS).map(|k| k as f64).fold([1.0, x], next);
            slope = n * (x * last - before) / ((x - 1.0) * (x + 1.0));
            x -= last / slope;
        }
        [x, 2.0 / ((1.0 - x) * (1.0 + x) * slope * slope)]
    })
});

/// The ticks of a Poisson process, of which only the first so many are told apart.
#[derive(Clone, Copy)]
pub struct Resolution {
    pub rate: f64,
    pub ticks: usize,
}

impl Resolution {
    /// Whether more ticks than those are sure to have come by this time.
    pub fn is_beyond(self, time: f64) -> bool {
        let mean = self.rate * time;
        mean - DEVIATIONS * mean.sqrt() > self.ticks as f64
    }

    /// A bound on how much the logarithm of any Poisson probability that matters varies on a disc.
    fn variation(self, time: f64, radius: f64) -> f64 {
        let [least, most] = [time - radius / 2.0, time + radius / 2.0].map(|end| self.rate * end);
        let few = (least - DEVIATIONS * least.sqrt()).max(0.0);
        let many = most + DEVIATIONS * most.sqrt() + if most < 0.2 { DEPTH / -most.ln() } else { 450.0 };
        let slope = (few / time - self.rate).abs().max((many / time - self.rate).abs());
        if self.is_beyond(time - radius) {
            1.0
        } else {
            slope * radius + many * (radius / (time - radius)).powi(2) / 2.0
        }
    }
}

#[derive(Clone, Copy)]
pub struct Atom {
    pub time: f64,
    pub weight: f64,
}

#[derive(Default)]
pub struct Quadrature {
    pub atoms: Vec<Atom>,
    /// A bound on the relative error of what is integrated with them.
    pub error: f64,
}

/// A density on `x > 0` is `x^power` times one of these.
#[derive(Clone, Copy)]
enum Factor {
    /// `(1 - x)^b`, up to ½.
    Rim(f64),
    /// `exp(-x^s)`
    Decay(f64),
    /// `exp(-(x - m)² / 2)`
    Bell(f64),
    /// `exp(-ln(x)² / 2σ²)`
    LogBell(f64),
    /// `(1 + x)^-(a + 1)`
    Tail(f64),
}

impl Factor {
    fn logarithm(self, x: f64) -> f64 {
        match self {
            Self::Rim(b) => b * (-x).ln_1p(),
            Self::Decay(s) => -x.powf(s),
            Self::Bell(mean) if mean < 0.0 => x * (mean - x / 2.0),
            Self::Bell(mean) => -(x - mean).powi(2) / 2.0,
            Self::LogBell(sigma) => -(x.ln() / sigma).powi(2) / 2.0,
            Self::Tail(a) => -(a + 1.0) * x.ln_1p(),
        }
    }

    /// That of the logarithm, times `x`.
    fn slope(self, x: f64) -> f64 {
        match self {
            Self::Rim(b) => -b * x / (1.0 - x),
            Self::Decay(s) => -s * x.powf(s),
            Self::Bell(mean) => x * (mean - x),
            Self::LogBell(sigma) => -x.ln() / (sigma * sigma),
            Self::Tail(a) => -(a + 1.0) * x / (1.0 + x),
        }
    }

    /// A bound on the second derivative of the logarithm on a disc, times the square of its radius.
    fn curvature(self, x: f64, radius: f64) -> f64 {
        let over = |distance: f64| (radius / (distance - radius)).powi(2);
        match self {
            Self::Rim(b) => b.abs() * over(1.0 - x),
            Self::Decay(s) => (s * (s - 1.0)).abs() * (x + radius).powf(s) * over(x),
            Self::Bell(_) => radius * radius,
            Self::LogBell(sigma) => (x.ln().abs() + 2.3) / (sigma * sigma) * over(x),
            Self::Tail(a) => (a + 1.0) * over(1.0 + x),
        }
    }
}

/// A part of a distribution, whose time is `origin + stretch * x`.
#[derive(Clone, Copy)]
struct Piece {
    power: f64,
    factor: Factor,
    origin: f64,
    stretch: f64,
}

impl Piece {
    fn time(self, x: f64) -> f64 {
        self.origin + self.stretch * x
    }

    fn logarithm(self, x: f64) -> f64 {
        self.power * x.ln() + self.factor.logarithm(x)
    }

    /// Where `x` times the density is greatest.
    fn peak(self) -> f64 {
        let a = self.power + 1.0;
        match self.factor {
            Factor::Rim(b) => (a / (a + b.max(0.0))).min(0.5),
            Factor::Decay(s) => (a / s).powf(s.recip()),
            Factor::Bell(mean) if mean < 0.0 => 2.0 / (mean.hypot(2.0) - mean),
            Factor::Bell(mean) => (mean + mean.hypot(2.0)) / 2.0,
            Factor::LogBell(_) => 1.0,
            Factor::Tail(a) => a.recip(),
        }
    }

    fn is_narrow(self, [from, to]: [f64; 2], resolution: Resolution) -> bool {
        let radius = (to - from).abs();
        let x = (from + to) / 2.0;
        let slope = (self.power + self.factor.slope(x)).abs() / x;
        let curvature = self.power.abs() * (radius / (x - radius)).powi(2) + self.factor.curvature(x, radius);
        let of_ticks = resolution.variation(self.time(x), radius * self.stretch.abs());
        radius <= x / 2.0 && slope * radius + curvature / 2.0 + of_ticks <= VARIATION
    }

    /// What lies beyond `x`, as a time and the logarithm of its weight, if one atom can stand for it all.
    fn rest(self, x: f64, resolution: Resolution) -> Option<[f64; 2]> {
        let a = self.power + 1.0;
        let sway = if self.origin > 0.0 {
            resolution.rate + 2.0 * resolution.ticks as f64 / self.origin
        } else {
            resolution.rate
        };
        let is_flat = |by: f64| by.max(x / self.peak()).max(x * self.stretch.abs() * sway) <= FLAT;
        match self.factor {
            Factor::Tail(a) if x > self.peak() && resolution.is_beyond(self.time(x)) => {
                Some([self.time((1.0 + x) * a / (a - 1.0) - 1.0), -a * x.ln_1p() - a.ln()])
            }
            Factor::LogBell(_) => None,
            Factor::Decay(s) => is_flat(x.powf(s)).then(|| [self.origin, self.logarithm(x) + (x / a).ln()]),
            factor => is_flat(factor.slope(x).abs()).then(|| [self.origin, self.logarithm(x) + (x / a).ln()]),
        }
    }

    /// Adds the atoms from the peak on, in a `direction` of 1 or -1. Their weights are still logarithms.
    fn follow(self, direction: f64, resolution: Resolution, into: &mut Quadrature) -> Option<()> {
        let peak = self.peak();
        let end = if matches!(self.factor, Factor::Rim(_)) { 0.5 } else { f64::INFINITY };
        // The mean weighs the right side more.
        let height = |x: f64| self.logarithm(x) + x.ln() + (x / peak).ln().max(0.0);
        let mut x = peak;
        let mut width = peak;
        while height(x) > height(peak) - DEPTH && (x < end || direction < 0.0) {
            if let Some([time, weight]) = self.rest(x, resolution) {
                into.atoms.push(Atom { time, weight });
                break;
            }
            let next = |width: f64| (x + direction * width).min(end);
            width = (1.5 * width).min(0.375 * x);
            while !self.is_narrow([x, next(width)], resolution) {
                width *= 0.75;
                (width > 1e-12 * x).then_some(())?;
            }
            let [middle, half] = [(x + next(width)) / 2.0, (next(width) - x).abs() / 2.0];
            into.atoms.extend(RULE.iter().map(|&[point, weight]| {
                let x = middle + half * point;
                Atom { time: self.time(x), weight: self.logarithm(x) + (half * weight).ln() }
            }));
            let sizes =
                [self.power * x.ln(), self.factor.logarithm(x), self.power + self.factor.slope(x), x.ln(), 100.0];
            into.error = into.error.max(8.0 * f64::EPSILON * sizes.iter().map(|size| size.abs()).sum::<f64>());
            x = next(width);
            (x > 1e-290 && self.time(x) < 1e290 && into.atoms.len() < 1 << 24).then_some(())?;
        }
        height(x).is_finite().then_some(())
    }
}

/// Takes the time `t` to `shift + scale * t`, and multiplies the weights.
#[derive(Clone, Copy)]
struct Placing {
    shift: f64,
    scale: f64,
    weight: f64,
}

impl Quadrature {
    pub fn new(dist: &Dist, resolution: Resolution) -> Result<Self> {
        let mut all = Self::default();
        all.add(dist, Placing { shift: 0.0, scale: 1.0, weight: 1.0 }, resolution)?;
        all.error += 16.0 * f64::EPSILON;
        Ok(all)
    }

    fn add(&mut self, dist: &Dist, outer: Placing, resolution: Resolution) -> Result<()> {
        use DistKind::*;
        let place = Placing { shift: outer.shift + outer.scale * dist.shift, scale: outer.scale * dist.scale, ..outer };
        let time = |t: f64| (place.shift + place.scale * t).max(0.0);
        let piece = |power, factor, origin, stretch: f64| Piece {
            power,
            factor,
            origin: time(origin),
            stretch: place.scale * stretch,
        };
        let beta = |a: f64, b: f64, low: f64, high: f64| {
            vec![
                piece(a - 1.0, Factor::Rim(b - 1.0), low, high - low),
                piece(b - 1.0, Factor::Rim(a - 1.0), high, low - high),
            ]
        };
        let mut among = |times: &[f64]| {
            let weight = place.weight / times.len() as f64;
            self.atoms.extend(times.iter().map(|&t| Atom { time: time(t), weight }));
            Ok(())
        };
        let parts: Vec<(Vec<Piece>, f64)> = match (dist.kind, &dist.params[..]) {
            (Fixed, &[t]) | (Normal, &[t, 0.0]) => return among(&[t]),
            (Lognormal, &[mu, 0.0]) => return among(&[mu.exp()]),
            (Uniform | Triangular, &[low, .., high]) if low == high => return among(&[low]),
            (Empirical, times) => return among(times),
            (Mix, weights) => {
                let total = CompensatedSum::of(weights);
                for (part, weight) in dist.parts.iter().zip(weights).filter(|(_, weight)| **weight > 0.0) {
                    let place = Placing { weight: place.weight * weight / total, ..place };
                    crate::limits::deeper(|| self.add(part, place, resolution))?;
                }
                return Ok(());
            }
            (Exponential, &[0.0]) | (Pareto, &[_, ..=1.0]) => {
                return Err(
                    Error::limit(format!("{dist} has no finite mean, which `solve` needs")).note("use `estimate`")
                );
            }
            (Exponential, &[rate]) => vec![(vec![piece(0.0, Factor::Decay(1.0), 0.0, rate.recip())], 1.0)],
            (Erlang | Gamma, &[shape, rate]) => {
                vec![(vec![piece(shape - 1.0, Factor::Decay(1.0), 0.0, rate.recip())], 1.0)]
            }
            (Weibull, &[shape, scale]) => vec![(vec![piece(shape - 1.0, Factor::Decay(shape), 0.0, scale)], 1.0)],
            (Normal, &[mean, deviation]) => {
                vec![(vec![piece(0.0, Factor::Bell(mean / deviation), 0.0, deviation)], 1.0)]
            }
            (Lognormal, &[mu, sigma]) => vec![(vec![piece(-1.0, Factor::LogBell(sigma), 0.0, mu.exp())], 1.0)],
            (Pareto, &[scale, shape]) => vec![(vec![piece(0.0, Factor::Tail(shape), scale, scale)], 1.0)],
            (Uniform, &[low, high]) => vec![(beta(1.0, 1.0, low, high), 1.0)],
            (Beta, &[a, b]) => vec![(beta(a, b, 0.0, 1.0), 1.0)],
            (Triangular, &[low, mode, high]) => vec![
                (beta(2.0, 1.0, low, mode), (mode - low) / (high - low)),
                (beta(1.0, 2.0, mode, high), (high - mode) / (high - low)),
            ],
            _ => unreachable!("a distribution has the parameters of its kind"),
        };
        for (pieces, share) in parts.into_iter().filter(|(_, share)| *share > 0.0) {
            self.add_density(&pieces, place.weight * share, resolution)
                .ok_or_else(|| Error::limit(format!("{dist} is too narrow or too wide to be integrated precisely")))?;
        }
        Ok(())
    }

    fn add_density(&mut self, pieces: &[Piece], weight: f64, resolution: Resolution) -> Option<()> {
        let mut own = Self::default();
        for piece in pieces {
            piece.follow(-1.0, resolution, &mut own)?;
            piece.follow(1.0, resolution, &mut own)?;
        }
        let greatest = own.atoms.iter().map(|atom| atom.weight).fold(f64::NEG_INFINITY, f64::max);
        let weights: Vec<f64> = own.atoms.iter().map(|atom| (atom.weight - greatest).exp()).collect();
        let total = CompensatedSum::of(&weights);
        let atoms =
            own.atoms.iter().zip(weights).map(|(atom, own)| Atom { time: atom.time, weight: weight * own / total });
        self.atoms.extend(atoms);
        self.error = self.error.max(2.0 * own.error);
        total.is_finite().then_some(())
    }
}
