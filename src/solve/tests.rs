use rand::{RngExt, SeedableRng};

use super::*;
use crate::diagnostic::{ErrorKind, Result};
use crate::lts::samples::{SampleStep, Sketch};
use crate::lts::{Lts, StateId};
use crate::monitor::Unwatched;
use crate::question::BasicKind::*;
use crate::random::Rng;

const UNBOUNDED: [Measure; 4] = [Longrun(0), Throughput(0), Reach(0, None), TimeTo(0)];
const BOUNDED: [Measure; 3] = [At(1.5, 0), Integral(1.5, 0), Reach(0, Some(1.5))];

fn solve(lts: &Lts, measures: &[Measure], scheduler: Option<Scheduler>) -> Result<Vec<Approximation>> {
    let mut solver = Solver::new(lts, measures, scheduler, &|state| format!("S{}", state.0), &Unwatched)?;
    solver.solve(&|_| (), &Unwatched)?.into_iter().map(|found| Ok(found?.approximation)).collect()
}

/// The closed system in which the one observable is 1 in the `marked` states.
fn marking(mut sketch: Sketch, marked: &[usize]) -> Lts {
    sketch.values = (0..sketch.rows.len()).map(|state| f64::from(marked.contains(&state))).collect();
    sketch.closed = true;
    sketch.build()
}

fn system(steps: &str, marked: &[usize]) -> Lts {
    marking(Sketch::parse(steps), marked)
}

fn birth_and_death(last: usize, up: impl Fn(usize) -> f64, down: impl Fn(usize) -> f64) -> Sketch {
    let mut sketch = Sketch::parse("");
    for state in 0..last {
        sketch.add(state, "tau", Some(up(state)), state + 1);
        sketch.add(state + 1, "tau", Some(down(state + 1)), state);
    }
    sketch
}

/// The value must be right, and its error must cover what it is off by.
#[track_caller]
fn assert_value(lts: &Lts, measure: Measure, scheduler: Option<Scheduler>, expected: f64) {
    let Approximation { value, error } = solve(lts, &[measure], scheduler).unwrap()[0];
    let covered = (value - expected).abs() <= error + 1e-13 * expected.abs() && error <= PRECISION * expected.abs();
    assert!(value == expected || covered, "{measure:?} is {value:e} ± {error:e}, not {expected:e}");
}

fn refusal(lts: &Lts, measure: Measure) -> String {
    let error = solve(lts, &[measure], None).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Input);
    error.to_string()
}

fn agree(a: f64, b: f64, tolerance: f64) -> bool {
    a == b || (a - b).abs() <= tolerance * (1.0 + a.abs().min(b.abs()))
}

/// A closed system with every state reachable, or none if the draw has a timelock.
fn random_system(seed: u64, immediate_share: f64) -> Option<Lts> {
    let rng = &mut Rng::seed_from_u64(seed);
    let size = rng.random_range(2..=7);
    let mut sketch = Sketch { rows: vec![Vec::new(); size], closed: true, ..Sketch::parse("") };
    let spread = |rng: &mut Rng| {
        let shape = [&[1.0][..], &[1.0], &[0.5, 0.5], &[0.25, 0.75]][rng.random_range(0..4)];
        shape.iter().map(|&p| (rng.random_range(0..size), p)).collect::<Vec<_>>()
    };
    sketch.initial = spread(rng);
    for source in 0..size {
        let immediate = rng.random_bool(immediate_share);
        for _ in 0..[0, 1, 1, 2, 2, 2, 2, 3][rng.random_range(0..8)] {
            let action = ["tau", "a", "a#"][rng.random_range(0..3)].to_owned();
            let rate = (!immediate).then(|| [0.5, 1.0, 1.0, 3.0][rng.random_range(0..4)]);
            let target = if immediate { spread(rng) } else { vec![(rng.random_range(0..size), 1.0)] };
            sketch.push(source, SampleStep { action, rate, target });
        }
    }
    sketch.values = (0..size).map(|_| [0.0, 0.0, 0.0, 0.0, 1.0, 2.5, -1.0][rng.random_range(0..7)]).collect();
    let lts = sketch.build().reachable_part().unwrap().0;
    let timely = naive::measure(&lts, None, Longrun(0)).is_some();
    assert_eq!(solve(&lts, &[], Some(Scheduler::Max)).is_ok(), timely, "seed {seed}");
    timely.then_some(lts)
}

fn random_systems(count: u64, immediate_share: f64) -> impl Iterator<Item = (u64, Lts)> {
    (0..count).filter_map(move |seed| Some((seed, random_system(seed, immediate_share)?)))
}

#[test]
fn random_systems_agree_with_dense_matrices() {
    let measures = [&UNBOUNDED[..], &BOUNDED].concat();
    for (seed, lts) in random_systems(200, 0.3) {
        let answers = solve(&lts, &measures, Some(Scheduler::Uniform)).unwrap_or_else(|e| panic!("seed {seed}: {e}"));
        for (&measure, answer) in measures.iter().zip(answers) {
            let expected = naive::measure(&lts, None, measure).unwrap();
            assert!(agree(answer.value, expected, 1e-9), "seed {seed}, {measure:?}: {answer:?}, not {expected}");
        }
    }
}

#[test]
fn the_extremes_are_those_of_all_policies() {
    let mut differing = 0;
    for (seed, lts) in random_systems(250, 0.45) {
        let [least, greatest] = [Scheduler::Min, Scheduler::Max]
            .map(|scheduler| solve(&lts, &UNBOUNDED, Some(scheduler)).unwrap_or_else(|e| panic!("seed {seed}: {e}")));
        for ((measure, least), greatest) in UNBOUNDED.into_iter().zip(least).zip(greatest) {
            let all = naive::under_every_policy(&lts, measure);
            let low = all.iter().copied().reduce(f64::min).unwrap();
            let high = all.iter().copied().reduce(f64::max).unwrap();
            assert!(agree(least.value, low, 1e-8), "seed {seed}, {measure:?}: {least:?}, not {low}");
            // Going round a counted loop ever more often is no single policy.
            let endless = measure == Throughput(0) && greatest.value.is_infinite() && has_counted_loop(&lts);
            assert!(endless || agree(greatest.value, high, 1e-8), "seed {seed}, {measure:?}: {greatest:?}, not {high}");
            if !agree(low, high, 1e-8) {
                differing += 1;
                assert!(solve(&lts, &[measure], None).is_err(), "seed {seed}: {measure:?} depends on a choice");
            }
        }
    }
    assert!(differing > 50);
}

/// Whether some policy stops time.
fn has_counted_loop(lts: &Lts) -> bool {
    let immediate = |state: &StateId| lts.observations.of(*state).is_none();
    let policies: usize = lts.states().filter(immediate).map(|state| lts.outgoing(state).len()).product();
    naive::under_every_policy(lts, Throughput(0)).len() < policies
}

#[test]
fn timed_extremes_agree_with_slicing_time() {
    for (seed, lts) in random_systems(120, 0.4).filter(|(_, lts)| solve(lts, &BOUNDED, None).is_err()) {
        for (scheduler, sign) in [(Scheduler::Min, -1.0), (Scheduler::Max, 1.0)] {
            let answers = solve(&lts, &BOUNDED, Some(scheduler)).unwrap_or_else(|e| panic!("seed {seed}: {e}"));
            for (measure, answer) in BOUNDED.into_iter().zip(answers) {
                let [coarse, fine] = [200, 400].map(|slices| naive::timed_optimum(&lts, measure, sign, slices));
                let expected = 2.0 * fine - coarse;
                assert!(agree(answer.value, expected, 5e-5), "seed {seed}, {measure:?}: {answer:?}, not {expected}");
            }
        }
    }
}

#[test]
fn minimising_changes_no_measure() {
    let measures = [&UNBOUNDED[..], &BOUNDED].concat();
    for (seed, lts) in random_systems(300, 0.2) {
        let Ok(before) = solve(&lts, &measures, None) else { continue };
        for relation in crate::question::Equivalence::BISIMILARITIES {
            let options = crate::bisim::Options { relation, timelock: false, observe: true };
            let after = solve(&crate::bisim::minimise(&lts, &options, &Unwatched).unwrap().lts, &measures, None);
            for (before, after) in before.iter().zip(after.unwrap_or_else(|e| panic!("seed {seed}: {e}"))) {
                assert!(agree(before.value, after.value, 1e-9), "seed {seed}, {relation:?}: {before:?} and {after:?}");
            }
        }
    }
}

#[test]
fn the_best_choice_changes_with_the_time_left() {
    // A gamble that ends at rate 1 and wins half the time, or two sure delays of rate 1. With time t left they win
    // with chance (1 - e^-t) / 2 and 1 - e^-t (1 + t), and so the sure way is better once e^t > 1 + 2t.
    let lts = system("0 1 1, 1 a 2, 1 b 3, 2 0.5 5, 2 0.5 6, 3 1 4, 4 1 5", &[5]);
    let switch = (0..200).fold(2.0f64, |t, _| (1.0 + 2.0 * t).ln());
    let gamble = |t: f64| (t.exp() - t) / 2.0;
    let sure = |t: f64| t.exp() - t - t * t / 2.0;
    let best = (-3.0f64).exp() * (gamble(switch) - gamble(0.0) + sure(3.0) - sure(switch));
    let worst = (-3.0f64).exp() * (sure(switch) - sure(0.0) + gamble(3.0) - gamble(switch));
    assert_value(&lts, Reach(0, Some(3.0)), Some(Scheduler::Max), best);
    assert_value(&lts, Reach(0, Some(3.0)), Some(Scheduler::Min), worst);
}

#[test]
fn a_scheduler_cannot_hide_in_a_loop_of_immediate_steps() {
    let lts = system("0 tau 1, 1 tau 0, 0 a 2, 1 b 3, 2 1 4, 3 2 4", &[4]);
    assert_value(&lts, Reach(0, None), Some(Scheduler::Min), 1.0);
    assert_value(&lts, TimeTo(0), Some(Scheduler::Min), 0.5);
    assert_value(&lts, TimeTo(0), Some(Scheduler::Max), 1.0);
    assert_value(&lts, Reach(0, Some(1.0)), Some(Scheduler::Min), 1.0 - (-1.0f64).exp());
    let counted = system("0 2 1, 1 a# 1, 1 b# 0", &[]);
    assert_value(&counted, Throughput(0), Some(Scheduler::Min), 2.0);
    assert_value(&counted, Throughput(0), Some(Scheduler::Max), f64::INFINITY);
}

#[test]
fn a_choice_between_states_that_lump_is_harmless() {
    assert_value(&system("0 a 1, 0 b 2, 1 2 3, 2 1 3, 2 1 4", &[3, 4]), TimeTo(0), None, 0.5);
    assert_value(&system("0 tau 1, 1 tau 0, 0 a 2, 1 b 3, 2 4 4, 3 4 4", &[4]), TimeTo(0), None, 0.25);
    assert_value(&system("0 3 1, 1 a# 2, 2 b 0, 1 b 3, 3 a# 0", &[]), Throughput(0), None, 3.0);
}

#[test]
fn a_choice_matters_only_for_what_is_measured() {
    let lts = system("0 3 1, 1 a# 0, 1 b 0", &[0]);
    assert_value(&lts, Longrun(0), None, 1.0);
    assert!(refusal(&lts, Throughput(0)).contains("leaves a choice open"));
}

#[test]
fn a_real_choice_is_shown_with_the_shortest_way_to_it() {
    let message = refusal(&system("0 1 1, 1 1 2, 0 go@2 2, 2 a 3, 2 b 4, 3 1 5, 4 1.000001 5", &[5]), TimeTo(0));
    assert!(message.contains("after (go, 2) it is in the state\n  S2\nthere it can take\n  a -> S3\nor\n  b -> S4"));
}

#[test]
fn a_timelock_is_shown_with_its_loop() {
    let message = refusal(&system("0 1 1, 1 tau 2:0.5 4:0.5, 2 a 3, 3 b 2", &[4]), Longrun(0));
    assert!(
        message.contains("after (1) . tau it is in the state\n  S2\nfrom there it goes round\n  a -> S3\n  b -> S2")
    );
}

#[test]
fn loops_of_immediate_steps_keep_their_counts() {
    assert_value(&system("0 2 1, 1 try# 1:0.9 0:0.1", &[]), Throughput(0), None, 20.0);
    assert_value(&system("0 2 1, 1 try# 2, 2 tau 1:1 0:1e-20", &[]), Throughput(0), None, 2e20);
    assert_value(&system("0 a#@2 0, 0 1 1, 1 3 0", &[]), Throughput(0), None, 1.5);
}

#[test]
fn long_immediate_walks_and_chains_are_removed() {
    let length = 20_000;
    let mut walk = Sketch::parse("");
    let mut chain = Sketch::parse("");
    for state in 1..length {
        walk.push(
            state,
            SampleStep { action: "tau".into(), rate: None, target: vec![(state - 1, 0.5), (state + 1, 0.5)] },
        );
        let target = vec![(length + state, 0.0001), (state, 0.9999)];
        chain.push(state - 1, SampleStep { action: "tau".into(), rate: None, target });
    }
    walk.initial = vec![(length / 4, 1.0)];
    assert!(agree(solve(&marking(walk, &[length]), &[Reach(0, None)], None).unwrap()[0].value, 0.25, 1e-9));
    let survival = solve(&marking(chain, &[length - 1]), &[Reach(0, None)], None).unwrap()[0].value;
    assert!(agree(survival, 0.9999f64.powi(length as i32 - 1), 1e-9));
}

#[test]
fn tiny_values_have_a_small_relative_error() {
    let queue = marking(birth_and_death(300, |_| 1.0, |_| 4.0), &[300]);
    assert_value(&queue, Longrun(0), None, 0.75 * 0.25f64.powi(300));
    assert_value(&queue, TimeTo(0), None, 4f64.powi(301) / 9.0);
    let decay = system("0 1 1", &[0]);
    assert_value(&decay, At(400.0, 0), None, (-400.0f64).exp());
    let mut stages = Sketch::parse("");
    (0..40).for_each(|stage| stages.add(stage, "tau", Some(1.0), stage + 1));
    let poisson = |k: i32| (-0.01f64).exp() * (1..=k).map(|i| 0.01 / f64::from(i)).product::<f64>();
    assert_value(&marking(stages, &[40]), Reach(0, Some(0.01)), None, (40..60).map(poisson).sum());
}

#[test]
fn probabilities_beyond_the_range_of_a_real_do_no_harm() {
    for (up, down, likeliest) in [(1.0, 1000.0, 0), (1000.0, 1.0, 5000)] {
        assert_value(&marking(birth_and_death(5000, |_| up, |_| down), &[likeliest]), Longrun(0), None, 0.999);
    }
}

#[test]
fn two_deep_wells_are_weighed_rightly_or_not_at_all() {
    let wells = |half: usize| {
        let up = move |s| if s < half { 1.0 } else { 10.0 };
        let down = move |s| if s <= half { 10.0 } else { 1.0 };
        marking(birth_and_death(2 * half, up, down), &[0])
    };
    assert_value(&wells(200), Longrun(0), None, 0.45);
    assert_eq!(solve(&wells(400), &[Longrun(0)], None).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn stiff_chains_have_transient_values() {
    // The fast pair is in state 1 a quarter of the time, and fails from there.
    let lts = system("0 1e12 1, 1 3e12 0, 1 0.004 2", &[2]);
    for (measure, expected) in [(Reach(0, Some(1e3)), 1.0 - (-1.0f64).exp()), (Integral(1e3, 0), 1e3 * (-1.0f64).exp())]
    {
        assert_value(&lts, measure, None, expected);
    }
    assert_value(&system("0 1000 1, 1 3000 0", &[1]), At(1e30, 0), None, 0.25);
}

#[test]
fn a_gain_that_is_lost_in_rounding_counts_if_it_can_be_repeated() {
    // Stopping wins half the time. Waiting seldom ends the game, but wins nine times in ten when it does.
    for rare in [1e-9, 1e-15, 1e-18, 1e-24] {
        let steps = format!("0 stop 1, 0 wait 2, 1 1 4, 1 1 5, 2 1 3, 3 1 0, 3 {} 4, 3 {rare} 5", 9.0 * rare);
        assert_value(&system(&steps, &[4]), Reach(0, None), Some(Scheduler::Max), 0.9);
        assert_value(&system(&steps, &[5]), Reach(0, None), Some(Scheduler::Min), 0.1);
        assert_value(&system(&steps, &[4]), Longrun(0), Some(Scheduler::Max), 0.9);
    }
    let beyond = system("0 stop 1, 0 wait 2, 1 1 4, 1 1 5, 2 1 3, 3 1 0, 3 9e-60 4, 3 1e-60 5", &[4]);
    match solve(&beyond, &[Reach(0, None)], Some(Scheduler::Max)) {
        Ok(found) => assert!((found[0].value - 0.9).abs() <= found[0].error, "{found:?}"),
        Err(error) => assert_eq!(error.kind(), ErrorKind::Limit),
    }
}

#[test]
fn the_extremes_without_a_time_bound_are_proved() {
    for (seed, lts) in random_systems(250, 0.45) {
        for scheduler in [Scheduler::Min, Scheduler::Max] {
            let mut solver = Solver::new(&lts, &UNBOUNDED, Some(scheduler), &|_| String::new(), &Unwatched).unwrap();
            for found in solver.solve(&|_| (), &Unwatched).unwrap() {
                assert_eq!(found.unwrap().assurance, Assurance::Bound, "seed {seed}");
            }
        }
    }
}

#[test]
fn a_choice_that_is_best_only_for_a_moment_is_found() {
    // At rate 1 the system picks a sure `level`, or a stay in the second of two delays of rate 1. With time t left, that
    // is worth t e^-t, which tops the level only between two times close to 1.
    for width in [0.3f64, 0.03, 0.01] {
        let bump = |t: f64| t * (-t).exp();
        let first = 1.0 - width;
        let level = bump(first);
        let last = (0..100).fold(1.0 + width, |t, _| t - (bump(t) - level) / ((1.0 - t) * (-t).exp()));
        let lts = system(&format!("0 1 1, 1 a 2:{level} 5:{}, 1 b 3, 3 1 4, 4 1 5", 1.0 - level), &[2, 4]);
        let gain = (last * last - first * first) / 2.0 - level * (last.exp() - first.exp());
        let expected = (-3.0f64).exp() * (level * 3.0f64.exp_m1() + gain);
        assert_value(&lts, At(3.0, 0), Some(Scheduler::Max), expected);
    }
}

#[test]
fn rates_that_are_taken_for_equal_are_in_the_error() {
    let lts = system("0 a 1, 0 b 2, 1 1 3, 2 1.0000000000009 3", &[3]);
    assert_value(&lts, TimeTo(0), Some(Scheduler::Max), 1.0);
    assert_value(&lts, TimeTo(0), Some(Scheduler::Min), 1.0 / 1.0000000000009);
}

#[test]
fn a_measure_that_cannot_be_had_leaves_the_others() {
    let lts = system("0 1e18 1, 1 1e18 0, 1 2e-9 2, 2 1e-9 0", &[2]);
    let measures = [At(1e-18, 0), At(1e9, 0), TimeTo(0)];
    let mut solver = Solver::new(&lts, &measures, None, &|_| String::new(), &Unwatched).unwrap();
    let found = solver.solve(&|_| (), &Unwatched).unwrap();
    assert_eq!(found.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, false, true]);
}
