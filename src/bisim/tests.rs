use super::naive::Naive;
use super::*;
use crate::diagnostic::ErrorKind;
use crate::lts::samples::{Sketch, lts};
use crate::monitor::Unwatched;
use crate::question::Equivalence::*;

pub fn every_option() -> impl Iterator<Item = Options> {
    let options = Equivalence::BISIMILARITIES
        .map(|relation| [false, true].map(|timelock| Options { relation, timelock, observe: true }));
    options.into_iter().flatten()
}

/// `IMC_SEEDS` asks for a longer search.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("IMC_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

pub fn by(relation: Equivalence) -> Options {
    Options { relation, timelock: false, observe: true }
}

fn equivalent(left: &Lts, right: &Lts, options: Options) -> bool {
    compare(left, right, &options, &Unwatched).unwrap().equivalent
}

/// The relations that hold.
fn relations(left: &str, right: &str) -> Vec<Equivalence> {
    Equivalence::BISIMILARITIES
        .into_iter()
        .filter(|&relation| equivalent(&lts(left), &lts(right), by(relation)))
        .collect()
}

fn size(lts: &Lts, options: Options) -> (usize, usize) {
    let quotient = minimise(lts, &options, &Unwatched).unwrap().lts;
    (quotient.state_count(), quotient.transition_count())
}

#[test]
fn classes_are_those_of_the_definitions() {
    for seed in seeds(250) {
        let variations = if seed % 16 == 0 { 5 } else { 1 };
        let sketch = (0..variations).fold(Sketch::random(seed, 8), |sketch, round| sketch.varied(seed + round));
        let system = sketch.build();
        for options in every_option().filter(|options| options.relation != Congruence) {
            let naive = Naive::new(&[&system], &options);
            let direct = refine::classes(&system, &options, &Unwatched).unwrap().of_state;
            let staged = quotient::reduce(&system, &options, &Unwatched).unwrap().class_of;
            for classes in [direct, staged] {
                let firsts: Vec<_> = classes.iter().map(|c| classes.iter().position(|d| c == d).unwrap()).collect();
                assert_eq!(firsts, naive.class, "seed {seed}, {options:?}, {sketch:?}");
            }
        }
    }
}

#[test]
fn verdicts_and_remarks_are_those_of_the_definitions() {
    let mut verdicts = [0, 0];
    for seed in seeds(150) {
        let sketch = Sketch::random(seed, 5);
        let left = sketch.build();
        let right = sketch.varied(seed).shuffled(seed).build();
        let truth: Vec<_> = every_option().map(|o| (o, Naive::new(&[&left, &right], &o).equivalent())).collect();
        let holds = |relation, timelock| truth.contains(&(Options { relation, timelock, observe: true }, true));
        for &(options @ Options { relation, timelock, .. }, expected) in &truth {
            let comparison = compare(&left, &right, &options, &Unwatched).unwrap();
            assert_eq!(comparison.equivalent, expected, "seed {seed}, {options:?}");
            assert_eq!(comparison.only_without_timelock, holds(relation, false) && !holds(relation, true));
            let coarser = match relation {
                Strong => vec![Branching, Congruence, Weak],
                _ => vec![Weak],
            };
            let coarser: Vec<_> = coarser.into_iter().filter(|&other| !expected && holds(other, timelock)).collect();
            assert_eq!(comparison.coarser, coarser, "seed {seed}, {options:?}");
            verdicts[usize::from(expected)] += 1;
        }
    }
    assert!(verdicts[0] > 200 && verdicts[1] > 200, "{verdicts:?}");
}

#[test]
fn a_quotient_is_equivalent_reachable_minimal_and_independent_of_order() {
    for seed in seeds(150) {
        let sketch = Sketch::random(seed, 7).varied(seed);
        let system = sketch.build();
        for options in every_option() {
            let context = format!("seed {seed}, {options:?}");
            let Quotient { lts: quotient, representatives, class_of } =
                minimise(&system, &options, &Unwatched).unwrap();
            let naive = Naive::new(&[&system, &quotient], &options);
            assert!(naive.equivalent(), "{context}");
            assert_eq!(quotient.reachable().0.len(), quotient.state_count(), "{context}");
            let new_class = |state: StateId| naive.class[system.state_count() + state.index()];
            for state in system.reachable().0 {
                assert_eq!(new_class(class_of[state.index()].unwrap()), naive.class[state.index()], "{context}");
            }
            for state in quotient.states() {
                assert_eq!(new_class(state), naive.class[representatives[state.index()].index()], "{context}");
                let urgent =
                    quotient.outgoing(state).iter().any(|t| quotient.labels.is_urgent(t.label, quotient.closed));
                let id = quotient.observations.of_state.get(state.index());
                assert!(id.is_none_or(|&id| (id == crate::lts::ObservationId::NONE) == urgent), "{context}");
            }
            for other in [&quotient, &sketch.shuffled(seed).build()] {
                let (states, transitions) = size(other, options);
                assert_eq!(states, quotient.state_count(), "{context}");
                if matches!(options.relation, Strong | Branching) {
                    assert_eq!(transitions, quotient.transition_count(), "{context}");
                }
            }
        }
    }
}

#[test]
fn the_laws_of_tau_part_the_relations() {
    assert_eq!(relations("0 a 1, 1 tau 2, 2 b 3", "0 a 1, 1 b 2"), [Branching, Weak, Congruence]);
    assert_eq!(relations("0 tau 1, 1 a 2", "0 a 1"), [Branching, Weak]);
    assert_eq!(relations("0 a 1, 1 b 3, 1 tau 2, 2 c 3, 0 a 2", "0 a 1, 1 b 3, 1 tau 2, 2 c 3"), [Weak, Congruence]);
    assert_eq!(relations("0 tau 1, 1 a 2, 0 b 2", "0 a 1, 0 b 1"), []);
    assert_eq!(relations("0 tau 1, 1 1 2", "0 1 1"), [Branching, Weak]);
    assert_eq!(relations("0 tau# 1", "0 tau 1"), []);
}

#[test]
fn rates_add_up_per_label_and_into_the_own_class() {
    assert_eq!(relations("0 1 1, 0 2 2", "0 3 1"), Equivalence::BISIMILARITIES);
    assert_eq!(relations("0 a@1 1, 0 2 1", "0 a@2 1, 0 1 1"), []);
    assert_eq!(relations("0 1 0", "0 2 0"), []);
    assert_eq!(relations("0 a@1 1", "0 a 1"), []);
}

#[test]
fn a_loop_of_tau_differs_from_nothing_only_with_timelock() {
    let timelock = Options { timelock: true, ..by(Weak) };
    let comparison = compare(&lts("0 tau 0"), &lts(""), &by(Weak), &Unwatched).unwrap();
    assert!(comparison.equivalent && comparison.warnings().len() == 1);
    assert!(!equivalent(&lts("0 tau 0"), &lts(""), timelock));
    assert!(equivalent(&lts("0 tau 0, 0 tau 1, 1 a 2"), &lts("0 a 1"), timelock));
    assert_eq!([by(Weak), timelock].map(|options| size(&lts("0 tau 1, 1 tau 0"), options)), [(1, 0), (1, 1)]);
}

#[test]
fn tau_to_a_distribution_is_silent_only_within_one_class() {
    assert_eq!(relations("0 tau 0:0.5 1:0.5, 1 a 2", "0 a 1"), [Branching, Weak]);
    assert_eq!(relations("0 a 1, 1 tau 2:0.5 3:0.5, 2 b 3", "0 a 2:0.5 3:0.5, 2 b 3"), []);
    assert_eq!(relations("0 a 1:0.1 2:0.2 3:0.7, 3 b 3", "0 a 1:0.3 3:0.7, 3 b 3"), Equivalence::BISIMILARITIES);
}

#[test]
fn the_tolerance_is_relative_and_has_no_boundaries() {
    assert_eq!(relations("0 0.1 1, 0 0.2 2", "0 0.3 1"), Equivalence::BISIMILARITIES);
    assert_eq!(relations("0 100000000.1 1, 0 200000000.2 2", "0 300000000.3 1"), Equivalence::BISIMILARITIES);
    assert_eq!(relations("0 1e-15 1", "0 2e-15 1"), []);
    assert_eq!(relations("0 1 1, 0 1e-15 2, 2 a 1", "0 1 1, 0 2e-15 2, 2 a 1"), []);
    for step in 0..500 {
        let rate = (1.0 + f64::from(step) * 7e-13) * 10f64.powi(step - 250);
        let against =
            |factor: f64| equivalent(&lts(&format!("0 {rate} 1")), &lts(&format!("0 {} 1", rate * factor)), by(Strong));
        assert!(against(1.0 + 1e-12) && !against(1.0 + 1e-9), "{rate}");
    }
}

#[test]
fn many_small_rates_add_up_to_their_sum() {
    let mut star = Sketch::parse("");
    (1..=100_000).for_each(|leaf| star.add(0, "tau", Some(0.1), leaf));
    let quotient = minimise(&star.build(), &by(Strong), &Unwatched).unwrap().lts;
    assert_eq!(quotient.labels[quotient.transitions()[0].label].timing, Timing::Rate(10_000.0));
}

#[test]
fn a_run_of_near_equal_rates_is_a_limit_unless_something_else_breaks_it() {
    let run = |length: usize, broken: bool| {
        let mut sketch = Sketch::parse("1 b 2, 2 b 3, 3 c 3, 4 b 5, 5 b 6");
        for link in 0..length {
            sketch.add(0, "a", None, 7 + link);
            let target = if broken && link % 100 < 3 { 4 } else { 1 };
            sketch.add(7 + link, "tau", Some(1.0 + link as f64 * 9e-13), target);
        }
        every_option().map(move |options| minimise(&sketch.build(), &options, &Unwatched).map(|q| q.lts.state_count()))
    };
    run(1200, false).for_each(|outcome| assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Limit));
    run(100, false).for_each(|outcome| assert_eq!(outcome, Ok(5)));
    run(1200, true).for_each(|outcome| assert_eq!(outcome, Ok(7 + 24)));
}

#[test]
fn observables_are_matched_by_name() {
    let observed = |names: &[&str], row: &[f64]| {
        let mut system = Sketch { values: vec![0.0], ..Sketch::parse("") }.build();
        system.observations.names = names.iter().map(|name| name.to_string()).collect();
        system.observations.rows = vec![row.into()];
        system
    };
    let left = observed(&["x", "y"], &[0.1 + 0.2, 1e15]);
    assert!(equivalent(&left, &observed(&["y", "x"], &[1e15, 0.3]), by(Weak)));
    assert!(!equivalent(&left, &observed(&["y", "x"], &[1e15 + 1.0, 0.3]), by(Weak)));
    assert!(equivalent(&left, &observed(&["y"], &[2.0]), Options { observe: false, ..by(Weak) }));
    assert_eq!(compare(&left, &observed(&["x"], &[0.3]), &by(Weak), &Unwatched).unwrap().warnings().len(), 1);
    assert!(compare(&left, &lts(""), &by(Weak), &Unwatched).is_err());
}

/// Counts the reports of progress, which come after fixed amounts of work.
#[derive(Default)]
struct Ticks(std::sync::atomic::AtomicUsize);

impl Monitor for Ticks {
    fn progress(&self, _: &str, _: u64, _: Option<u64>) {
        self.0.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    }
}

#[test]
fn chains_and_stars_take_near_linear_work() {
    const N: usize = 5_000;
    type Link = fn(&mut Sketch, usize);
    let shapes: [(&str, usize, Link); 7] = [
        ("chain", N + 1, |s, i| s.add(i, if i == 7 { "b" } else { "a" }, None, i + 1)),
        ("tau chain", 1, |s, i| s.add(i, "tau", None, i + 1)),
        ("own exits", N + 1, |s, i| {
            s.add(i, "tau", None, i + 1);
            s.add(i, &format!("a{i}"), None, N);
        }),
        ("exits to a chain", 2 * N + 1, |s, i| {
            s.add(i, "tau", None, i + 1);
            s.add(i, "a", None, N + 1 + i);
            s.add(N + 1 + i, "b", None, N + 2 + i);
        }),
        ("lossy queue", N + 1, |s, i| {
            s.add(i, "put", None, i + 1);
            s.add(i + 1, "get", None, i);
            s.add(i + 1, "tau", None, i);
        }),
        ("two stars over a chain", N + 3, |s, i| {
            s.add(0, "c", None, 1 + i % 2);
            s.add(1, "b", None, 3 + i);
            s.add(2, "b", None, 3 + i);
            s.add(3 + i, "a", None, 4 + i);
        }),
        ("tau star over a chain", N + 2, |s, i| {
            s.add(0, "tau", None, 1 + i);
            s.add(1 + i, "tau", Some(1.0), 2 + i);
        }),
    ];
    for (name, classes, link) in shapes {
        let mut sketch = Sketch::parse("");
        (0..N).for_each(|i| link(&mut sketch, i));
        let system = sketch.build();
        for relation in [Strong, Branching, Weak] {
            let ticks = Ticks::default();
            let states = minimise(&system, &by(relation), &ticks).unwrap().lts.state_count();
            assert!(relation == Strong || states == classes, "{name}: {states}");
            let work = ticks.0.into_inner() * refine::WORK_PER_TICK;
            assert!(work < 400 * N, "{name}, {relation:?}: {work}");
        }
    }
}
