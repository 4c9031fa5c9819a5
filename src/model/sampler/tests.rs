use rand::SeedableRng;
use statrs::distribution::{self as known, ContinuousCDF};

use super::*;
use crate::model::Value;
use DistKind as Kind;

const DRAWS: usize = 20_000;

fn dist(kind: Kind, params: &[f64]) -> Dist {
    Dist::new(kind, &params.iter().map(|&x| Value::Real(x)).collect::<Vec<_>>()).unwrap()
}

fn mix(parts: Vec<(f64, Dist)>) -> Dist {
    let args = parts.into_iter().flat_map(|(weight, part)| [Value::Real(weight), Value::Dist(part.into())]);
    Dist::new(Kind::Mix, &args.collect::<Vec<_>>()).unwrap()
}

fn draws(dist: &Dist) -> Vec<f64> {
    let sampler = Sampler::new(dist);
    let mut rng = Rng::seed_from_u64(1);
    let mut draws: Vec<_> = (0..DRAWS).map(|_| sampler.sample(&mut rng)).collect();
    draws.sort_by(f64::total_cmp);
    draws
}

/// By the Dvoretzky–Kiefer–Wolfowitz inequality, a right sampler fails this with probability below 1e-5.
#[track_caller]
fn assert_follows(dist: Dist, cdf: impl Fn(f64) -> f64) {
    let draws = draws(&dist);
    assert!(draws[0] >= 0.0);
    for &x in draws.iter().step_by(20) {
        let seen = draws.partition_point(|&y| y <= x) as f64 / DRAWS as f64;
        assert!((seen - cdf(x)).abs() < 2.5 / (DRAWS as f64).sqrt(), "{dist} at {x}: {seen}, not {}", cdf(x));
    }
}

#[test]
fn each_distribution_follows_its_distribution_function() {
    assert_follows(dist(Kind::Exponential, &[3.0]), |x| 1.0 - (-3.0 * x).exp());
    assert_follows(dist(Kind::Uniform, &[1.0, 3.0]), |x| (x - 1.0) / 2.0);
    assert_follows(dist(Kind::Lognormal, &[-1.0, 0.5]), |x| known::LogNormal::new(-1.0, 0.5).unwrap().cdf(x));
    assert_follows(dist(Kind::Erlang, &[2.0, 3.0]), |x| 1.0 - (-3.0 * x).exp() * (1.0 + 3.0 * x));
    assert_follows(dist(Kind::Weibull, &[1.5, 2.0]), |x| 1.0 - (-(x / 2.0).powf(1.5)).exp());
    assert_follows(dist(Kind::Pareto, &[2.0, 3.0]), |x| 1.0 - (2.0 / x).powi(3));
    for shape in [0.3, 1.0, 7.5] {
        assert_follows(dist(Kind::Gamma, &[shape, 4.0]), |x| known::Gamma::new(shape, 4.0).unwrap().cdf(x));
    }
    for (a, b) in [(2.0, 6.0), (6.0, 2.0), (0.5, 0.7), (3.0, 0.5)] {
        assert_follows(dist(Kind::Beta, &[a, b]), |x| known::Beta::new(a, b).unwrap().cdf(x));
    }
    assert_follows(dist(Kind::Beta, &[1.0, 1e18]), |x| 1.0 - (-1e18 * x).exp());
    for mode in [1.0, 2.0, 5.0] {
        let triangle = known::Triangular::new(1.0, 5.0, mode).unwrap();
        assert_follows(dist(Kind::Triangular, &[1.0, mode, 5.0]), |x| triangle.cdf(x));
    }
}

#[test]
fn a_normal_is_conditioned_on_being_positive_however_far_the_tail() {
    for (mean, sd) in [(25.0, 25.0), (0.0, 1.0), (-1.0, 2.0), (-20.0, 1.0)] {
        let normal = known::Normal::new(mean, sd).unwrap();
        assert_follows(dist(Kind::Normal, &[mean, sd]), |x| 1.0 - normal.sf(x) / normal.sf(0.0));
    }
    assert_follows(dist(Kind::Normal, &[-1e9, 1.0]), |x| 1.0 - (-1e9 * x).exp());
}

#[test]
fn an_empirical_distribution_picks_each_entry_equally_often() {
    let times = Value::List([1.0, 2.0, 2.0, 7.0].map(Value::Real).into());
    let cdf = |x| [1.0, 2.0, 2.0, 7.0].iter().filter(|&&time| time <= x).count() as f64 / 4.0;
    assert_follows(Dist::new(Kind::Empirical, &[times]).unwrap(), cdf);
}

#[test]
fn a_mixture_weighs_its_parts_and_is_scaled_and_shifted_as_a_whole() {
    let never = Dist::exponential(0.0);
    let parts =
        vec![(0.0, never.clone()), (3.0, Dist::exponential(2.0)), (1.0, dist(Kind::Fixed, &[1.0])), (0.0, never)];
    let cdf = |x: f64| 0.75 * (1.0 - (-2.0 * x).exp()) + if x >= 1.0 { 0.25 } else { 0.0 };
    assert_follows(mix(parts).scaled(4.0).unwrap().shifted(2.0).unwrap(), |x| cdf((x - 2.0) / 4.0));
}

#[test]
fn degenerate_parameters_give_one_time() {
    for (dist, time) in [
        (dist(Kind::Fixed, &[0.0]), 0.0),
        (dist(Kind::Uniform, &[2.0, 2.0]), 2.0),
        (dist(Kind::Normal, &[2.0, 0.0]), 2.0),
        (dist(Kind::Lognormal, &[0.0, 0.0]), 1.0),
        (dist(Kind::Triangular, &[2.0, 2.0, 2.0]), 2.0),
        (dist(Kind::Exponential, &[0.0]), f64::INFINITY),
    ] {
        assert!(draws(&dist).iter().all(|&drawn| drawn == time), "{dist}");
    }
}
