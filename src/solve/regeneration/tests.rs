use super::Budget;
use super::ticks::Ticks;
use crate::model::{Dist, DistKind, Value};
use crate::monitor::Unwatched;

fn dist(kind: DistKind, params: &[f64]) -> Dist {
    Dist::new(kind, &params.iter().copied().map(Value::Real).collect::<Vec<_>>()).unwrap()
}

fn budget() -> Budget<'static> {
    Budget { monitor: &Unwatched, spent: 0 }
}

/// The ticks within a gamma time have a negative binomial distribution.
#[test]
fn tiny_probabilities_of_many_ticks_are_within_their_error() {
    for (shape, rate) in [(0.3, 2.0), (7.5, 40.0)] {
        let gamma = dist(DistKind::Gamma, &[shape, rate]);
        let mut ticks = Ticks::new(&gamma, 1.5);
        let tick = 1.5 / (1.5 + rate);
        let mut expected = (1.0 - tick).powf(shape);
        for count in 0..150 {
            let found = ticks.weights(count, &mut budget()).unwrap().exactly;
            assert!((found / expected - 1.0).abs() <= ticks.error && ticks.error < 1e-10, "{gamma}, {count}: {found}");
            expected *= tick * (shape + count as f64) / (count + 1) as f64;
        }
    }
}

/// The mean number of ticks is the rate times the mean time, and the mean of `n (n - 1)` gives the mean square.
#[test]
fn every_distribution_has_its_first_two_moments() {
    use DistKind::*;
    let root = (2.0 / std::f64::consts::PI).sqrt();
    let cases = [
        (dist(Uniform, &[1.0, 3.0]), 2.0, Some(13.0 / 3.0)),
        (dist(Triangular, &[0.0, 0.0, 3.0]), 1.0, Some(1.5)),
        (dist(Triangular, &[1.0, 2.0, 6.0]), 3.0, Some(9.0 + 21.0 / 18.0)),
        (dist(Beta, &[0.5, 0.25]), 2.0 / 3.0, Some(2.0 / 3.0 * 1.5 / 1.75)),
        (dist(Normal, &[0.0, 2.0]), 2.0 * root, Some(4.0)),
        (dist(Normal, &[5.0, 0.001]), 5.0, Some(25.000001)),
        (dist(Weibull, &[0.5, 0.001]), 0.002, Some(24e-6)),
        (dist(Lognormal, &[-1.0, 0.25]), (-1.0f64 + 0.03125).exp(), Some((-2.0f64 + 0.125).exp())),
        (dist(Lognormal, &[0.0, 3.0]), 4.5f64.exp(), None),
        (dist(Pareto, &[2.0, 1.25]), 10.0, None),
        (dist(Pareto, &[1.0, 3.0]).shifted(-1.0).unwrap().scaled(4.0).unwrap(), 2.0, None),
        (dist(Exponential, &[2.0]).shifted(1.0).unwrap(), 1.5, Some(2.5)),
    ];
    for (dist, mean, square) in cases {
        let mut ticks = Ticks::new(&dist, 0.5);
        let all: Vec<_> = (0..200).map(|count| ticks.weights(count, &mut budget()).unwrap()).collect();
        let is_near = |found: f64, expected: f64| (found / expected - 1.0).abs() <= ticks.error;
        assert!(is_near(all[0].excess, 0.5 * mean) && is_near(all[0].at_least, 1.0), "{dist}: {}", all[0].excess);
        let pairs: f64 = all.iter().zip(0..).map(|(weights, n)| weights.exactly * f64::from(n * (n - 1))).sum();
        assert!(square.is_none_or(|square| is_near(pairs, 0.25 * square)), "{dist}: {pairs}");
    }
}
