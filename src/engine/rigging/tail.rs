//! How much of a distribution's moments lies in its rarest and longest times.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal};
use statrs::function::gamma::{gamma_ur, ln_gamma};

use crate::limits;
use crate::model::{Dist, DistKind};

/// The upper tail of a distribution, with its mixtures written out. The weights need not add up to 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tail(Vec<TailPart>);

/// `shift + scale * law`
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct TailPart {
    weight: f64,
    shift: f64,
    scale: f64,
    law: Law,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Law {
    /// Never more than 1, or so seldom and by so little that it makes no difference.
    Light,
    Pareto {
        shape: f64,
    },
    Lognormal {
        sigma: f64,
    },
    Weibull {
        shape: f64,
    },
    Gamma {
        shape: f64,
    },
}

impl Tail {
    pub fn of(dist: &Dist) -> Self {
        let p = &dist.params[..];
        let (law, scale) = match dist.kind {
            DistKind::Mix => return limits::deeper(|| Self::of_mixture(dist)),
            DistKind::Fixed | DistKind::Uniform | DistKind::Triangular | DistKind::Empirical => {
                (Law::Light, p.iter().copied().fold(0.0, f64::max))
            }
            DistKind::Beta => (Law::Light, 1.0),
            DistKind::Normal => (Law::Light, p[0].max(0.0) + 4.0 * p[1]),
            DistKind::Exponential => (Law::Weibull { shape: 1.0 }, 1.0 / p[0]),
            DistKind::Erlang | DistKind::Gamma if p[0] >= 1.0 => (Law::Light, (p[0] + 4.0 * p[0].sqrt() + 3.0) / p[1]),
            DistKind::Erlang | DistKind::Gamma => (Law::Gamma { shape: p[0] }, 1.0 / p[1]),
            DistKind::Lognormal => (Law::Lognormal { sigma: p[1] }, p[0].exp()),
            DistKind::Weibull => (Law::Weibull { shape: p[0] }, p[1]),
            DistKind::Pareto => (Law::Pareto { shape: p[1] }, p[0]),
        };
        Self(vec![TailPart { weight: 1.0, shift: dist.shift, scale: (scale * dist.scale).min(f64::MAX), law }])
    }

    fn of_mixture(dist: &Dist) -> Self {
        let largest = dist.params.iter().copied().fold(0.0, f64::max);
        let total: f64 = dist.params.iter().map(|weight| weight / largest).sum();
        let weighted = dist.parts.iter().zip(&dist.params).filter(|(_, weight)| **weight > 0.0);
        let parts = weighted.flat_map(|(part, weight)| Self::of(part).times(weight / largest / total).0);
        let moved = |part: TailPart| TailPart {
            shift: (dist.shift + dist.scale * part.shift).min(f64::MAX),
            scale: (dist.scale * part.scale).min(f64::MAX),
            ..part
        };
        Self(parts.map(moved).collect())
    }

    /// The value 1, with this weight.
    pub fn point(weight: f64) -> Self {
        Self(vec![TailPart { weight, shift: 0.0, scale: 1.0, law: Law::Light }])
    }

    pub fn times(mut self, factor: f64) -> Self {
        self.0.iter_mut().for_each(|part| part.weight *= factor);
        self
    }

    /// The moments of this order and above are infinite.
    pub fn index(&self) -> f64 {
        let index = |part: &TailPart| if let Law::Pareto { shape } = part.law { shape } else { f64::INFINITY };
        self.0.iter().map(index).fold(f64::INFINITY, f64::min)
    }

    /// The longest time, if the tail is light.
    pub fn end(&self) -> f64 {
        let end = |part: &TailPart| if part.law == Law::Light { part.shift + part.scale } else { f64::INFINITY };
        self.0.iter().map(end).fold(0.0, f64::max)
    }

    /// A bound on what the longest times, of this total `weight`, add to the moment of this `order`.
    pub fn moment(&self, order: f64, weight: f64) -> f64 {
        let of_part = |part: &TailPart| {
            let share = (weight / part.weight).min(1.0);
            if order == 0.0 {
                return part.weight * share;
            }
            // Minkowski's inequality.
            let root = |x: f64| x.powf(1.0 / order);
            let norm = part.shift.max(0.0) * root(share) + part.scale * root(part.law.moment(order, share));
            part.weight * norm.powf(order)
        };
        self.0.iter().filter(|part| part.weight > 0.0).map(of_part).sum()
    }

    /// The size of the longest time in a thousand, weighed towards those that are longer still.
    pub fn extreme(&self) -> f64 {
        (self.moment(4.0, 1e-3) / 1e-3).powf(0.25)
    }
}

impl Law {
    /// `E[X^order; X is among the longest share]`
    fn moment(self, order: f64, share: f64) -> f64 {
        let share = share.max(1e-300);
        let upper = |shape: f64, x: f64| if x > 0.0 && shape < 1e6 { gamma_ur(shape, x) } else { 1.0 };
        match self {
            Self::Light => share,
            Self::Pareto { shape } if shape <= order => f64::INFINITY,
            Self::Pareto { shape } => shape / (shape - order) * share.powf(1.0 - order / shape),
            Self::Lognormal { sigma } => {
                let normal = Normal::standard();
                ((order * sigma).powi(2) / 2.0).exp() * normal.cdf(order * sigma + normal.inverse_cdf(share))
            }
            Self::Weibull { shape } => ln_gamma(1.0 + order / shape).exp() * upper(1.0 + order / shape, -share.ln()),
            Self::Gamma { shape } => {
                let mut quantile = 1e3;
                while quantile > 1e-30 && upper(shape, quantile) < share {
                    quantile *= 0.9;
                }
                (ln_gamma(shape + order) - ln_gamma(shape)).exp() * upper(shape + order, quantile)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::check::testing::model;
    use crate::model::{Sampler, Value};
    use crate::random::Rng;

    #[test]
    fn the_longest_tenth_holds_what_a_sample_shows() {
        const DRAWS: usize = 100_000;
        let texts = [
            "pareto(2, 5)",
            "lognormal(1, 1)",
            "weibull(0.5, 3)",
            "gamma(0.3, 2)",
            "1 + 2 * exponential(4)",
            "fixed(3)",
        ];
        for text in texts {
            let model = model(&format!("const d = {text}"));
            let Value::Dist(dist) = &model.constants[0].value else { panic!("{text} is no distribution") };
            let sampler = Sampler::new(dist);
            let mut rng = Rng::seed_from_u64(1);
            let mut times: Vec<f64> = (0..DRAWS).map(|_| sampler.sample(&mut rng)).collect();
            times.sort_by(f64::total_cmp);
            let longest = &times[DRAWS - DRAWS / 10..];
            let seen = longest.iter().sum::<f64>() / DRAWS as f64;
            let noise = 4.5 * longest.iter().map(|time| time * time).sum::<f64>().sqrt() / DRAWS as f64;
            // The quantile of a gamma is only found to a tenth.
            let bound = Tail::of(dist).moment(1.0, 0.1);
            assert!(seen - noise <= bound && bound <= 1.1 * seen + noise, "{text}: {bound}, not {seen}");
        }
    }

    #[test]
    fn a_mixture_has_the_tail_of_its_rare_part() {
        let model = model("const d = mix(9999, fixed(1), 1, 2 * pareto(1, 1.5), 0, pareto(1, 0.5))");
        let Value::Dist(dist) = &model.constants[0].value else { panic!("no distribution") };
        let tail = Tail::of(dist);
        assert_eq!((tail.index(), tail.moment(2.0, 1e-9)), (1.5, f64::INFINITY));
        assert!((tail.moment(1.0, 1.0) - (0.9999 + 6e-4)).abs() < 1e-12);
    }
}
