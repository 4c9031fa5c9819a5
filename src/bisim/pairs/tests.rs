//! The game, the antichains and the quotient with registers, on random systems without names.

use super::*;
use crate::bisim::naive::Naive;
use crate::bisim::pair::DisjointUnion;
use crate::bisim::tests::{by, every_option, seeds};
use crate::bisim::witness::Reason;
use crate::bisim::{Question, Side, compare, decide, determinised, evaluator, minimise, nominal};
use crate::lts::samples::{Sketch, lts};
use crate::lts::{Builder, Lts, Timing, Transition};
use crate::monitor::Unwatched;
use crate::question::Equivalence::*;

fn neighbours(seed: u64) -> [Lts; 2] {
    let sketch = Sketch::random(seed, 6).varied(seed + 1);
    [sketch.build(), sketch.varied(seed).shuffled(seed).build()]
}

/// With its delays as actions, and its distributions kept.
fn without_rates(source: &Lts) -> Lts {
    let mut builder = Builder::like(source);
    for state in source.states() {
        let immediate = |step: &Transition| Transition {
            label: builder.labels.intern(source.labels[step.label].action, Timing::Immediate),
            target: builder.image(source, step.target, |state| state),
        };
        let mut row = source.outgoing(state).iter().map(immediate).collect();
        builder.push_state(&mut row).unwrap();
    }
    let initial = builder.image(source, source.initial, |state| state);
    builder.finish(initial, Default::default())
}

fn difference([left, right]: &[Lts; 2], relation: Equivalence, refines: bool) -> Option<crate::bisim::Witness> {
    let name = |state: StateId| format!("s{}", state.0);
    let sides = ["P", "Q"].map(|side| Side { name: side, state_name: &name });
    decide([left, right], &Question { options: by(relation), refines, max_pairs: usize::MAX }, sides, &Unwatched)
        .unwrap()
        .witness
}

#[test]
fn the_game_gives_the_verdicts_of_the_partition() {
    let mut related = 0;
    for seed in seeds(300) {
        let [left, right] = neighbours(seed);
        for options in every_option() {
            let pair = DisjointUnion::new([&left, &right], true).unwrap();
            let automaton = Automaton::of(&pair.lts).unwrap();
            let starts = pair.starts.map(|start| pair.lts.support(start).collect::<Vec<_>>());
            let found = PairGame::new(&automaton, options, usize::MAX, &Unwatched)
                .decide_starts([&starts[0], &starts[1]])
                .unwrap();
            assert_eq!(
                found,
                compare(&left, &right, &options, &Unwatched).unwrap().equivalent,
                "seed {seed}, {options:?}"
            );
            related += usize::from(found);
        }
    }
    assert!(related > 500, "{related}");
}

#[test]
fn the_quotient_with_registers_is_that_of_the_partition() {
    for seed in seeds(150) {
        let source = neighbours(seed)[1].reachable_part().unwrap().0;
        // Only an open system has ports.
        for options in every_option().filter(|_| !source.closed) {
            let quotient =
                nominal::minimise(&Automaton::of(&source).unwrap(), &options, usize::MAX, &Unwatched).unwrap();
            let quotient = quotient.automaton.skeleton().unwrap();
            assert!(Naive::new(&[&source, &quotient], &options).equivalent(), "seed {seed}, {options:?}");
            let smallest = minimise(&source, &options, &Unwatched).unwrap().lts;
            assert_eq!(quotient.state_count(), smallest.state_count(), "seed {seed}, {options:?}");
        }
    }
}

#[test]
fn the_preorders_follow_their_definitions_and_their_witnesses_are_true() {
    let mut counts = [0; 3];
    for seed in seeds(600) {
        for relation in Equivalence::PREORDERS {
            let keeps_chance = relation == Simulation && seed % 2 == 0;
            let systems =
                neighbours(seed).map(|it| if keeps_chance { without_rates(&it) } else { it.untimed().unwrap() });
            let naive = Naive::new(&[&systems[0], &systems[1]], &by(relation));
            for refines in [true, false] {
                let witness = difference(&systems, relation, refines);
                let context = format!("seed {seed}, {relation:?}, {refines}: {witness:?}");
                assert_eq!(
                    witness.is_none(),
                    if refines { naive.refines(0, 1) } else { naive.equivalent() },
                    "{context}"
                );
                assert!(witness.iter().all(|it| evaluator::is_true(&naive, it, relation.abstracts())), "{context}");
                counts[witness.map_or(0, |it| 1 + usize::from(matches!(it.reason, Reason::Formula { .. })))] += 1;
            }
        }
    }
    assert!(counts.iter().all(|&count| count > 30), "{counts:?}");
}

#[test]
fn each_relation_implies_the_coarser_ones() {
    let implications = [
        (Strong, Branching),
        (Strong, Congruence),
        (Branching, Weak),
        (Congruence, Weak),
        (Strong, Simulation),
        (Simulation, Trace),
        (Simulation, WeakSimulation),
        (Weak, WeakSimulation),
        (WeakSimulation, WeakTrace),
        (Trace, WeakTrace),
    ];
    let mut strict = [false; 10];
    for seed in seeds(1000) {
        let systems = neighbours(seed).map(|it| it.untimed().unwrap());
        for (&(finer, coarser), is_strict) in implications.iter().zip(&mut strict) {
            let holds = [finer, coarser].map(|relation| difference(&systems, relation, false).is_none());
            assert_ne!(holds, [true, false], "seed {seed}: {finer:?}, {coarser:?}");
            *is_strict |= holds == [false, true];
        }
    }
    assert!(strict.iter().filter(|&&is_strict| is_strict).count() >= 8, "{strict:?}");
}

#[test]
fn the_deterministic_system_has_the_same_traces() {
    for seed in seeds(100) {
        let source = neighbours(seed)[0].untimed().unwrap();
        for relation in [Trace, WeakTrace] {
            let (subsets, _) = determinised(&source, relation.abstracts(), usize::MAX, &Unwatched).unwrap();
            assert!(Naive::new(&[&source, &subsets], &by(relation)).equivalent(), "seed {seed}");
            let has_twins = |state| {
                subsets.outgoing(state).iter().map(|it| it.label).collect::<Interner<_>>().len()
                    < subsets.outgoing(state).len()
            };
            assert!(!subsets.states().any(has_twins), "seed {seed}");
        }
    }
}

#[test]
fn a_tiny_probability_must_be_followed_too() {
    let systems = [lts("0 a 1:0.999999999999999 2:1e-15, 1 b 3, 2 c 3"), lts("0 a 1:0.5 2:0.5, 1 b 3, 2 b 3")];
    let text = difference(&systems, Simulation, true).unwrap().text;
    assert!(text.contains("<a>(prob(<c>true) >= 1e-15)"), "{text}");
}

#[test]
fn antichains_spare_the_subsets_that_a_smaller_one_covers() {
    // The right side guesses that an `a` is the 40th letter from the end, so it has 2^40 subsets. Each holds state 0.
    let mut guess = Sketch::parse("0 a 0, 0 b 0, 0 a 1");
    (1..40).for_each(|state| ["a", "b"].into_iter().for_each(|letter| guess.add(state, letter, None, state + 1)));
    guess.add(40, "c", None, 40);
    assert!(difference(&[lts("0 a 1, 0 b 1, 1 a 0, 1 b 0"), guess.build()], Trace, true).is_none());
}
