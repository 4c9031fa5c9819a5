//! Draws times from a distribution.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::{Beta, Exp1, Gamma, StandardNormal};

use super::{Dist, DistKind};
use crate::limits;
use crate::random::Rng;

/// A [`Dist`] with everything worked out that its draws have in common.
#[derive(Clone)]
pub struct Sampler {
    shape: Shape,
    scale: f64,
    shift: f64,
    pub priority: f64,
}

#[derive(Clone)]
enum Shape {
    Fixed(f64),
    Exponential {
        rate: f64,
    },
    Uniform {
        low: f64,
        width: f64,
    },
    /// Most of it is positive, so the rest is rejected.
    Normal {
        mean: f64,
        sd: f64,
    },
    /// Only a tail is positive. `rate` is that of the exponential which proposes from it.
    NormalTail {
        sd: f64,
        rate: f64,
    },
    Lognormal {
        mu: f64,
        sigma: f64,
    },
    Gamma {
        unit: Gamma<f64>,
        rate: f64,
    },
    Weibull {
        power: f64,
        scale: f64,
    },
    Pareto {
        scale: f64,
        shape: f64,
    },
    Beta(Beta<f64>),
    /// The share of the first of two gammas in their sum: a beta whose parameters are too large for Cheng's method.
    GammaShare(Arc<[Gamma<f64>; 2]>),
    Triangular {
        low: f64,
        width: f64,
        peak: f64,
    },
    Empirical(Arc<[f64]>),
    /// Each part, with the probability of it and of all before it.
    Mix(Arc<[(f64, Sampler)]>),
    Custom(Arc<dyn Fn(&mut Rng) -> f64 + Send + Sync>),
}

impl Sampler {
    pub fn new(dist: &Dist) -> Self {
        Self { shape: Shape::new(dist), scale: dist.scale, shift: dist.shift, priority: dist.priority }
    }

    /// Each time that is drawn goes through `change`.
    pub fn map(self, change: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        let priority = self.priority;
        Self { shape: Shape::Custom(Arc::new(move |rng| change(self.sample(rng)))), scale: 1.0, shift: 0.0, priority }
    }

    /// A time that is not negative. It is infinite for an exponential of rate 0.
    #[inline]
    pub fn sample(&self, rng: &mut Rng) -> f64 {
        self.shift + self.scale * self.shape.sample(rng)
    }
}

impl Shape {
    fn new(dist: &Dist) -> Self {
        let p = &dist.params[..];
        let gamma = |shape| Gamma::new(shape, 1.0).expect("a checked shape is positive");
        match dist.kind {
            DistKind::Exponential if p[0] == 0.0 => Self::Fixed(f64::INFINITY),
            DistKind::Exponential => Self::Exponential { rate: p[0] },
            DistKind::Fixed => Self::Fixed(p[0]),
            DistKind::Uniform => Self::Uniform { low: p[0], width: p[1] - p[0] },
            DistKind::Normal if p[0] > 0.0 => Self::Normal { mean: p[0], sd: p[1] },
            DistKind::Normal => {
                let half_cut = -p[0] / p[1] / 2.0;
                Self::NormalTail { sd: p[1], rate: half_cut + half_cut.hypot(1.0) }
            }
            DistKind::Lognormal => Self::Lognormal { mu: p[0], sigma: p[1] },
            DistKind::Erlang | DistKind::Gamma => Self::Gamma { unit: gamma(p[0]), rate: p[1] },
            DistKind::Weibull => Self::Weibull { power: 1.0 / p[0], scale: p[1] },
            DistKind::Pareto => Self::Pareto { scale: p[0], shape: p[1] },
            DistKind::Beta if p[0].max(p[1]) > 1e6 => Self::GammaShare(Arc::new([gamma(p[0]), gamma(p[1])])),
            DistKind::Beta => Self::Beta(Beta::new(p[0], p[1]).expect("checked parameters are positive")),
            DistKind::Triangular if p[0] == p[2] => Self::Fixed(p[0]),
            DistKind::Triangular => {
                Self::Triangular { low: p[0], width: p[2] - p[0], peak: (p[1] - p[0]) / (p[2] - p[0]) }
            }
            DistKind::Empirical => Self::Empirical(p.into()),
            DistKind::Mix => limits::deeper(|| Self::mix(p, &dist.parts)),
        }
    }

    fn mix(weights: &[f64], parts: &[Arc<Dist>]) -> Self {
        // Weights near the largest real would overflow their sum.
        let largest = weights.iter().copied().fold(0.0, f64::max);
        let total: f64 = weights.iter().map(|weight| weight / largest).sum();
        let mut so_far = 0.0;
        let parts = weights.iter().zip(parts).map(|(weight, part)| {
            so_far += weight / largest;
            (so_far / total, Sampler::new(part))
        });
        Self::Mix(parts.collect())
    }

    #[inline]
    fn sample(&self, rng: &mut Rng) -> f64 {
        match *self {
            Self::Fixed(time) => time,
            Self::Exponential { rate } => exponential(rng) / rate,
            Self::Uniform { low, width } => low + width * rng.random::<f64>(),
            Self::Normal { mean, sd } => loop {
                let time = mean + sd * rng.sample::<f64, _>(StandardNormal);
                if time > 0.0 {
                    break time;
                }
            },
            // Robert, "Simulation of truncated normal variables" (1995). It accepts at least three draws in four.
            Self::NormalTail { sd, rate } => loop {
                let proposal = exponential(rng);
                if ((proposal - 1.0) / rate).powi(2) <= 2.0 * exponential(rng) {
                    break sd * (proposal / rate);
                }
            },
            Self::Lognormal { mu, sigma } => (mu + sigma * rng.sample::<f64, _>(StandardNormal)).exp(),
            Self::Gamma { ref unit, rate } => rng.sample(unit) / rate,
            Self::Weibull { power, scale } => scale * exponential(rng).powf(power),
            Self::Pareto { scale, shape } => scale * (exponential(rng) / shape).exp(),
            Self::Beta(ref beta) => rng.sample(beta),
            Self::GammaShare(ref gammas) => {
                let [first, second] = gammas.map(|gamma| rng.sample(gamma));
                1.0 / (1.0 + second / first)
            }
            Self::Triangular { low, width, peak } => {
                let u = rng.random::<f64>();
                low + width * if u < peak { (u * peak).sqrt() } else { 1.0 - ((1.0 - u) * (1.0 - peak)).sqrt() }
            }
            Self::Empirical(ref times) => times[rng.random_range(0..times.len())],
            Self::Mix(ref parts) => {
                let u = rng.random::<f64>();
                parts[parts.partition_point(|&(so_far, _)| so_far <= u)].1.sample(rng)
            }
            Self::Custom(ref sample) => sample(rng),
        }
    }
}

#[inline]
fn exponential(rng: &mut Rng) -> f64 {
    rng.sample(Exp1)
}

#[cfg(test)]
mod tests;
