use rand::{RngExt, SeedableRng};

use super::*;
use crate::monitor::Unwatched;
use crate::random::Rng;
use crate::solve::average::averages;
use crate::solve::matrix::merge;

const EFFORT: SolverEffort = SolverEffort { aim: 1e-12, monitor: &Unwatched };

fn started_at_0(rates: &Matrix) -> AbsorbingChain<'_> {
    let exit_rates: Vec<f64> = (0..rates.row_count()).map(|state| rates.exit_rate(state)).collect();
    AbsorbingChain {
        rates,
        fastest: largest_magnitude(&exit_rates),
        exit_rates,
        initial: &[(0, 1.0)],
        perturbation: 0.0,
    }
}

fn settled(chain: &AbsorbingChain, questions: &[Question], effort: SolverEffort) -> Result<Vec<Approximation>> {
    let budget = Budget { trial: 2e5, limit: 2e5 };
    by_signs(questions, |parts| parts.iter().map(|part| settling::settle(chain, part, budget, effort)).collect())
}

#[track_caller]
fn assert_holds(found: Approximation, expected: f64, case: &str) {
    let off = (found.value - expected).abs();
    assert!(off <= found.error + f64::EPSILON * expected.abs(), "{case}: {found:?} is {off:e} from {expected:e}");
}

#[test]
fn every_method_finds_a_binomial_law() {
    // Each of 30 parts fails at rate 0.1 and is repaired at rate 1. The state counts the failed ones.
    let row = |n: u32| [(n.wrapping_sub(1), f64::from(n)), (n + 1, 0.1 * f64::from(30 - n))];
    let rates: Matrix = (0..=30).map(|n| row(n).into_iter().filter(|entry| entry.1 > 0.0)).collect();
    let none_failed: Vec<f64> = (0..=30).map(|n| f64::from(n == 0)).collect();
    let cases: [(TransientMethod, &[f64]); 3] =
        [(by_uniformisation, &[0.01, 1.0, 30.0]), (by_squaring, &[0.01, 30.0, 1e5, 1e300]), (settled, &[1e5, 1e300])];
    for (method, times) in cases {
        for &time in times {
            let expected = (1.0 - (1.0 - (-1.1 * time).exp()) / 11.0).powi(30);
            let question = Question { reward: &none_failed, time, cumulative: false };
            let found = method(&started_at_0(&rates), &[question], EFFORT).unwrap()[0];
            assert_holds(found.widened(1e-14 * expected), expected, &format!("at {time}"));
            assert!(found.is_within(1e-9, 0.0), "at {time}: {found:?}");
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum ChainKind {
    /// A ring of equal rates, in each state of which a fast pair may swap.
    Periodic,
    /// Fast blocks that are joined by slow steps.
    NearlyDecomposable,
    /// Rates of any size, and states that are never left.
    Stiff,
}

fn random_chain(kind: ChainKind, rng: &mut Rng) -> Matrix {
    let size = 2 * rng.random_range(2..7u32);
    let spread = 10f64.powf(rng.random_range(0.0..10.0));
    let row = |state: u32| {
        let mut row = match kind {
            ChainKind::Periodic => vec![((state + 2) % size, f64::from(size)), (state ^ 1, spread)],
            ChainKind::NearlyDecomposable => {
                vec![(state ^ 1, spread * rng.random_range(0.5..2.0)), ((state + 1) % size, rng.random_range(0.1..1.0))]
            }
            ChainKind::Stiff => {
                let steps = if state > 0 && rng.random_bool(0.1) { 0 } else { 2 };
                let mut step =
                    || ((state + rng.random_range(1..size)) % size, spread.powf(rng.random_range(-0.5..1.0)));
                (0..steps).map(|_| step()).collect()
            }
        };
        merge(&mut row);
        row
    };
    (0..size).map(row).collect()
}

/// Whatever a method gives must hold, and together they must give every answer.
#[test]
fn errors_are_bounds_on_periodic_nearly_decomposable_and_stiff_chains() {
    let seeds = 25 * std::env::var("IMC_FUZZ").map_or(1, |factor| factor.parse().unwrap());
    let mut precise = [0; 3];
    for (seed, kind) in
        (0..3 * seeds).zip([ChainKind::Periodic, ChainKind::NearlyDecomposable, ChainKind::Stiff].into_iter().cycle())
    {
        let rng = &mut Rng::seed_from_u64(seed);
        let rates = random_chain(kind, rng);
        let values = if rng.random_bool(0.2) { [0.0, 2.5, -1.0] } else { [0.0, 0.0, 3.0] };
        let mut reward: Vec<f64> = (0..rates.row_count()).map(|_| values[rng.random_range(0..3)]).collect();
        reward[..2].copy_from_slice(&[0.0, 1.0]);
        let time = 10f64.powf(rng.random_range(-3.0..3.5));
        let chain = started_at_0(&rates);
        let questions = [false, true].map(|cumulative| Question { reward: &reward, time, cumulative });
        let expected = twin::at_and_integral(&rates, chain.initial, &reward, time);
        let case = format!("seed {seed}, {kind:?}");
        let mut best = [Approximation::UNKNOWN; 2];
        for (method, precise) in
            [by_uniformisation as TransientMethod, by_squaring, settled].into_iter().zip(&mut precise)
        {
            for (index, found) in method(&chain, &questions, EFFORT).unwrap().into_iter().enumerate() {
                assert_holds(found, expected[index], &case);
                best[index] = best[index].or_closer(found);
                *precise += usize::from(found.is_within(PRECISION, questions[index].floor()));
            }
        }
        for (best, question) in best.into_iter().zip(questions) {
            let floor = question.floor().max(if values[2] < 0.0 { 1e-7 * question.span() } else { 0.0 });
            assert!(best.is_within(PRECISION, floor), "{case}: {best:?}");
        }
    }
    assert!(precise.iter().all(|&count| count >= 4), "{precise:?}");
}

#[test]
fn a_slow_leak_is_followed_without_its_jumps() {
    for seed in 0..40 {
        // Six states mix at rates near 1, and two of them leak into the ends 6 and 7.
        let rng = &mut Rng::seed_from_u64(seed);
        let leak = 10f64.powf(rng.random_range(-14.0..-2.0));
        let mut row = |state: u32| {
            let mixing = [1, 2].map(|step| ((state + step) % 6, rng.random_range(0.5..2.0)));
            mixing.into_iter().chain((state >= 4).then_some((state + 2, leak))).filter(move |_| state < 6)
        };
        let rates: Matrix = (0..8).map(&mut row).collect();
        let time = (10f64.powf(rng.random_range(-6.0..2.5)) / leak).max(1e4);
        let chain = started_at_0(&rates);
        for rewarded in [&[6][..], &[1], &[0, 3, 7]] {
            let reward: Vec<f64> = (0..8).map(|state| f64::from(rewarded.contains(&state))).collect();
            let questions = [false, true].map(|cumulative| Question { reward: &reward, time, cumulative });
            let expected = twin::at_and_integral(&rates, chain.initial, &reward, time);
            for (found, expected) in settled(&chain, &questions, EFFORT).unwrap().into_iter().zip(expected) {
                assert_holds(found, expected, &format!("seed {seed}"));
                assert!(found.is_within(1e-8, 0.0), "seed {seed}: {found:?}");
            }
        }
    }
}

#[test]
fn long_run_errors_are_bounds_on_nearly_decomposable_chains() {
    for seed in 0..40 {
        let rng = &mut Rng::seed_from_u64(seed);
        let rates = random_chain(ChainKind::NearlyDecomposable, rng);
        let reward: Vec<f64> = (0..rates.row_count()).map(|state| f64::from(state == 1)).collect();
        let expected = twin::at_and_integral(&rates, &[(0, 1.0)], &reward, 1e4)[0];
        assert_holds(averages(&rates, &[&reward], EFFORT).unwrap()[0], expected, &format!("seed {seed}"));
    }
}

#[test]
fn a_clock_keeps_its_rhythm_beside_a_fast_pair() {
    // 70 phases a day make more states than one tile has. The phase is a Poisson count, modulo 70.
    let rates: Matrix = (0..140).map(|state: u32| [((state + 2) % 140, 70.0), (state ^ 1, 1e9)]).collect();
    let is_day: Vec<f64> = (0..140).map(|state| f64::from(state < 70)).collect();
    let weights = PoissonWeights::new(70.0 * 2.25);
    let expected: f64 = (0..1000).filter(|phase| phase % 70 < 35).map(|phase| weights.exactly(phase)).sum();
    let question = Question { reward: &is_day, time: 2.25, cumulative: false };
    let found = started_at_0(&rates).answers(&[question], EFFORT).unwrap()[0];
    assert_holds(found, expected, "the clock");
    assert!(expected > 0.8 && found.is_within(1e-7, 0.0), "{found:?}");
}

#[test]
fn the_weights_have_the_mean_that_they_were_made_for() {
    for mean in [1e-9, 0.5, 30.0, 1e6] {
        let weights = PoissonWeights::new(mean);
        assert!(((weights.more_than(0) + weights.excess(0)) / mean - 1.0).abs() < 1e-12, "{mean}");
    }
    assert!((PoissonWeights::new(600.0).exactly(0) / (-600.0f64).exp() - 1.0).abs() < 1e-12);
}
