//! The estimators on birth-and-death chains that are coded by hand, since coverage takes very many events.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rayon::prelude::*;

use super::*;
use crate::check::testing;
use crate::diagnostic::Result;
use crate::model::CounterId;
use crate::monitor::Unwatched;
use crate::random::Rng;
use crate::simulate::Path;

/// The rates up and down from a level.
type Rates = fn(i64) -> (f64, f64);

/// It starts at level 0. Every watched expression reads `reading`, and every counter counts the steps down.
struct Chain {
    rates: Rates,
    reading: fn(i64) -> f64,
    rng: Rng,
    level: i64,
    time: f64,
    next: f64,
    events: u64,
    falls: u64,
}

impl Chain {
    fn draw(&mut self) {
        let (up, down) = (self.rates)(self.level);
        self.next = self.time + self.rng.sample::<f64, _>(Exp1) / (up + down);
    }
}

impl Path for Chain {
    fn restart(&mut self, rng: Rng) -> Result<()> {
        (self.rng, self.level, self.time, self.events, self.falls) = (rng, 0, 0.0, 0, 0);
        self.draw();
        Ok(())
    }

    fn time(&self) -> f64 {
        self.time
    }

    fn events(&self) -> u64 {
        self.events
    }

    fn choices(&self) -> u64 {
        0
    }

    fn is_stable(&self) -> bool {
        true
    }

    fn next_time(&mut self) -> Result<f64> {
        Ok(self.next)
    }

    fn step(&mut self) -> Result<()> {
        let (up, down) = (self.rates)(self.level);
        let falls = self.rng.random::<f64>() * (up + down) >= up;
        self.level += if falls { -1 } else { 1 };
        self.falls += falls as u64;
        (self.time, self.events) = (self.next, self.events + 1);
        self.draw();
        Ok(())
    }

    fn advance(&mut self, until: f64, max_events: u64) -> Result<bool> {
        let end = self.events + max_events;
        while self.next <= until && self.events < end {
            self.step()?;
        }
        Ok(self.next > until)
    }

    fn value(&mut self, _: usize) -> Result<f64> {
        Ok((self.reading)(self.level))
    }

    fn counted(&self, _: CounterId) -> u64 {
        self.falls
    }

    fn drain_trace(&mut self) -> impl Iterator<Item = (f64, String)> {
        std::iter::empty()
    }
}

struct Case {
    model: Model,
    rates: Rates,
    reading: fn(i64) -> f64,
    settings: Settings,
}

/// `n` in the measure stands for the reading, and `goal` for it where it is 0 or 1.
fn case(measure: &str, rates: Rates, reading: fn(i64) -> f64, precision: f64) -> Case {
    let observables = "observe n = total(k for P(k))  observe goal = exists(P)";
    let text = format!("proc P(k: int) = (1).fall.P(k)  system = P(0)  {observables}  measure m = {measure}");
    let settings =
        Settings { seed: 0, runs: None, precision, confidence: 0.95, max_events: 20_000_000, least_length: 0.0 };
    Case { model: testing::model(&text), rates, reading, settings }
}

impl Case {
    fn limited(mut self, max_events: u64) -> Self {
        self.settings.max_events = max_events;
        self
    }

    fn with_runs(mut self, runs: u64) -> Self {
        self.settings.runs = Some(runs);
        self
    }

    fn estimate(&self, seed: u64) -> Estimate {
        let study = Study::new(&self.model, vec![MeasureId(0)], Settings { seed, ..self.settings });
        let rates = self.rates;
        let reading = self.reading;
        let rng = Rng::seed_from_u64(0);
        let new_path = |_: &Family| {
            Ok(Chain { rates, reading, rng: rng.clone(), level: 0, time: 0.0, next: 0.0, events: 0, falls: 0 })
        };
        let lab = Lab { study: &study, new_path: &new_path, root: None, monitor: &Unwatched };
        let mut evidence = Vec::new();
        lab.gather(self.settings.runs.map(|runs| (runs, 0..runs)), &mut evidence).unwrap();
        study.conclude(&evidence, None, false).measures.remove(0)
    }

    /// The share of seeds whose interval holds the truth. None may fall short.
    fn coverage(&self, truth: f64, seeds: u64) -> f64 {
        let holds = |&seed: &u64| {
            let estimate = self.estimate(seed);
            assert_eq!(estimate.shortfall, None, "seed {seed}");
            (estimate.low..=estimate.high).contains(&truth)
        };
        (0..seeds).into_par_iter().filter(holds).count() as f64 / seeds as f64
    }

    /// Within three standard errors of 95 %.
    #[track_caller]
    fn assert_covers(&self, truth: f64, seeds: u64) {
        let coverage = self.coverage(truth, seeds);
        assert!((coverage - 0.95).abs() <= 3.0 * (0.95 * 0.05 / seeds as f64).sqrt(), "{coverage}");
    }

    #[track_caller]
    fn assert_finds(&self, truth: f64) {
        let estimate = self.estimate(1);
        assert!(
            estimate.shortfall.is_none() && (estimate.value - truth).abs() <= estimate.high - estimate.low,
            "{estimate:?}"
        );
    }
}

fn level(level: i64) -> f64 {
    level as f64
}

fn positive(level: i64) -> f64 {
    f64::from(level > 0)
}

/// Arrivals at rate 2 and a server for each: Poisson with mean `2 (1 - exp(-t))`.
fn immigration(level: i64) -> (f64, f64) {
    (2.0, level as f64)
}

/// Up with probability 1/4 and otherwise down, and then between two levels for ever.
fn fork(level: i64) -> (f64, f64) {
    match level {
        0 => (1.0, 3.0),
        1 | -2 => (1.0, 0.0),
        _ => (0.0, 1.0),
    }
}

#[test]
fn intervals_of_a_transient_measure_cover_it_95_times_in_100() {
    case("at(1, n)", immigration, level, 0.05).assert_covers(2.0 * (1.0 - (-1.0f64).exp()), 300);
}

#[test]
fn intervals_of_a_ratio_of_correlated_parts_cover_it_95_times_in_100() {
    let truth = (-1.0f64).exp() / (1.0 - (-1.0f64).exp());
    case("integral(1, n) / at(1, n)", immigration, level, 0.04).assert_covers(truth, 300);
}

#[test]
fn intervals_of_a_queue_at_load_nine_tenths_cover_its_length_95_times_in_100() {
    let queue: Rates = |level| (0.9, if level > 0 { 1.0 } else { 0.0 });
    case("longrun(n)", queue, level, 0.15).assert_covers(9.0, 200);
}

#[test]
fn intervals_of_a_transient_variance_and_quantile_cover_them_95_times_in_100() {
    case("variance(at(1, n))", immigration, level, 0.1).assert_covers(2.0 * (1.0 - (-1.0f64).exp()), 300);
    case("quantile(0.9, time_to(goal))", immigration, positive, 0.1).assert_covers(10f64.ln() / 2.0, 300);
}

#[test]
fn intervals_of_a_probability_near_0_or_1_stay_sound() {
    let slow: Rates = |level| (if level == 0 { 0.01 } else { 0.0 }, 0.0);
    let p = 1.0 - (-0.01f64).exp();
    let bound = 0.95 - 3.0 * (0.95f64 * 0.05 / 300.0).sqrt();
    assert!(case("reach(goal, 1)", slow, positive, 0.01).with_runs(100).coverage(p, 300) >= bound);
    assert!(
        case("100 * (1 - at(1, goal))", slow, positive, 0.01).with_runs(100).coverage(100.0 - 100.0 * p, 300) >= bound
    );
}

#[test]
fn a_long_run_ratio_is_found() {
    case("longrun(n) / throughput(fall)", immigration, level, 0.01).assert_finds(1.0);
}

#[test]
fn runs_that_settle_in_different_places_are_weighed_by_their_chances() {
    case("longrun(goal)", fork, positive, 0.2).assert_finds(0.25);
    case("longrun(n)", |level| if level == 0 { (1.0, 3.0) } else { (0.0, 0.0) }, level, 0.05).assert_finds(-0.5);
}

#[test]
fn a_long_warm_up_is_left_out() {
    case("longrun(n)", |level| (1000.0, level as f64), level, 0.01).assert_finds(1000.0);
}

#[test]
fn a_slow_death_is_not_taken_for_a_steady_state() {
    let doomed: Rates = |level| [(1.0, 0.0), (1e-4, 1.0), (0.0, 0.0)][level as usize];
    case("longrun(n)", doomed, level, 0.05).assert_finds(2.0);
}

#[test]
fn a_queue_at_or_past_full_load_gets_no_bound() {
    let unstable: [Rates; 2] = [|level| (1.1, positive(level)), |level| (1.0, positive(level))];
    for rates in unstable {
        let estimate = case("longrun(n)", rates, level, 0.5).limited(2_000_000).estimate(1);
        assert!(estimate.high.is_infinite() && estimate.shortfall.is_some(), "{estimate:?}");
    }
}

#[test]
fn a_goal_that_some_runs_never_reach_gets_only_bounds() {
    let chance = case("reach(goal)", fork, positive, 0.01).limited(2_000_000).estimate(1);
    assert!((0.2..=0.25).contains(&chance.low) && chance.high == 1.0 && chance.shortfall.is_some(), "{chance:?}");
    let wait = case("time_to(goal)", fork, positive, 0.01).limited(2_000_000).estimate(1);
    assert!(wait.high.is_infinite() && wait.shortfall.is_some(), "{wait:?}");
}

#[test]
fn one_run_that_ends_short_of_the_goal_makes_the_time_to_it_infinite() {
    let wait =
        case("time_to(goal)", |level| if level == 0 { (9.0, 1.0) } else { (0.0, 0.0) }, positive, 0.01).estimate(1);
    assert_eq!((wait.low, wait.shortfall), (f64::INFINITY, None));
}

#[test]
fn an_event_that_no_run_shows_gets_a_bound_and_is_not_called_0() {
    let rare: Rates = |level| (if level == 0 { 1e-9 } else { 0.0 }, 0.0);
    let chance = case("reach(goal, 1)", rare, positive, 0.01).limited(2_000_000).estimate(1);
    assert!((1e-9..1e-3).contains(&chance.high) && chance.shortfall.is_some(), "{chance:?}");
}

#[test]
fn a_divisor_that_may_be_0_leaves_a_ratio_unbounded() {
    let ratio = case("1 / at(1, n)", |_| (1.0, 1.0), level, 0.01).with_runs(100).estimate(1);
    assert_eq!((ratio.low, ratio.high), (f64::NEG_INFINITY, f64::INFINITY));
}
