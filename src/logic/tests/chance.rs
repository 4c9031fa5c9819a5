//! Probabilities against the definitions, and against each other.

use super::*;
use crate::formula::{Comparison, Threshold, TimedUntil};
use crate::logic::parity::ParityAutomaton;
use crate::logic::tableau::{Atom, Letter};
use crate::question::BasicKind;
use crate::solve::{Approximation, Assurance, Scheduler, Solver};

const SCHEDULERS: [Scheduler; 3] = [Scheduler::Min, Scheduler::Uniform, Scheduler::Max];

fn no_name(_: StateId) -> String {
    String::new()
}

/// A closed system in which time can always pass. The last two states are traps.
fn random_process(rng: &mut Rng, has_choices: bool) -> Lts {
    let size = rng.random_range(3..8);
    let mut sketch = Sketch { closed: true, ..Sketch::parse("") };
    for state in 0..size {
        let is_trap = state + 2 >= size;
        let is_immediate = !is_trap && rng.random_bool(0.4);
        let steps = if is_immediate && !has_choices { 1 } else { rng.random_range(usize::from(!is_trap)..4) };
        for step in 0..steps {
            let first = if is_trap || is_immediate && step == 0 { state + usize::from(!is_trap) } else { 0 };
            let mut target = vec![(rng.random_range(first..size), 1.0)];
            if is_immediate && rng.random_bool(0.5) {
                target = vec![(target[0].0, 0.25), (rng.random_range(0..size), 0.75)];
            }
            let rate = (!is_immediate).then(|| f64::from(rng.random_range(1..4)));
            sketch.push(state, SampleStep { action: ["tau", "a#"][rng.random_range(0..2)].to_owned(), rate, target });
        }
    }
    sketch.rows.resize(size, Vec::new());
    with_conditions(&sketch, rng)
}

fn solved(lts: &Lts, formulas: &Formulas, quantity: Quantity, scheduler: Scheduler) -> Approximation {
    value(lts, formulas, &quantity, Scheduling::By(scheduler), None, &no_name, &Unwatched).unwrap().approximation
}

#[test]
fn the_parity_automaton_accepts_the_lassos_that_have_the_formula() {
    for seed in seeds(1500) {
        let rng = &mut Rng::seed_from_u64(seed);
        let lts = random_system(seed, 4, rng);
        let mut formulas = Formulas::default();
        let root = random_formula(&mut formulas, rng, 5, false);
        let tableau = Tableau::new(&formulas, &formulas.state_formulas(), root, true).unwrap();
        let atom = |atom: &Atom| match *atom {
            Atom::State(id) => id,
            Atom::Step(event) => formulas.add(Formula::Does(event)),
        };
        let atoms: Vec<FormulaId> = tableau.atoms.iter().map(atom).collect();
        let mut automaton = ParityAutomaton::new(tableau);
        for lasso in lassos(&lts, &[], StateId(0), 5).iter().step_by(3).take(12) {
            let truths: Vec<_> = atoms.iter().map(|&atom| lasso.truths(&lts, &formulas, atom)).collect();
            let mut met = Vec::new();
            let mut here = (0, automaton.start);
            while met.iter().all(|(earlier, _)| *earlier != here) {
                let holding = truths.iter().rev().fold(0, |bits, truths| bits << 1 | u128::from(truths[here.0]));
                let edge = automaton.edge(here.1, Letter { holding, failing: !holding }).unwrap();
                met.push((here, edge.priority));
                here = (if here.0 + 1 == lasso.positions.len() { lasso.entry } else { here.0 + 1 }, edge.target);
            }
            let least = met.iter().skip_while(|(earlier, _)| *earlier != here).map(|it| it.1).min().unwrap();
            assert_eq!(least % 2 == 0, lasso.truths(&lts, &formulas, root)[0], "seed {seed}");
        }
    }
}

/// The two sides come from different automata, and the least and the greatest from different reductions.
#[test]
fn the_least_probability_is_what_the_greatest_of_the_negation_lacks() {
    let mut gaps = 0;
    for seed in seeds(600) {
        let rng = &mut Rng::seed_from_u64(seed);
        let lts = random_process(rng, true);
        let mut formulas = Formulas::default();
        let root = random_formula(&mut formulas, rng, 4, false);
        let negation = formulas.not(root);
        let [own, other] =
            [root, negation].map(|id| SCHEDULERS.map(|it| solved(&lts, &formulas, Quantity::Probability(id), it)));
        for (own, other) in own.iter().zip(other.iter().rev()) {
            assert!((own.value + other.value - 1.0).abs() <= own.error + other.error + 1e-15, "seed {seed}");
        }
        assert!(own.is_sorted_by(|a, b| a.value - a.error <= b.value + b.error), "seed {seed}");
        if check(&lts, &formulas, root, &Unwatched).unwrap() == Verdict::Holds {
            assert_eq!(own, [Approximation::exact(1.0); 3], "seed {seed}");
        }
        gaps += usize::from(own[2].value - own[0].value > 0.01);
    }
    assert!(gaps > 30, "{gaps}");
}

#[test]
fn the_bounds_for_all_states_hold_the_value_of_each() {
    let mut narrow = 0;
    for seed in seeds(150) {
        let rng = &mut Rng::seed_from_u64(seed);
        let mut lts = random_process(rng, seed % 2 == 0);
        use BasicKind::*;
        let timed = [Reach(0, Some(0.7)), Reach(0, Some(0.0)), At(2.0, 1), Integral(1.5, 1), Occurrences(0.8, 0)];
        let untimed = [Reach(0, None), Longrun(0), Throughput(0), TimeTo(0), IntegralTo(0, 1), OccurrencesTo(1, 0)];
        let measures = timed.into_iter().chain(untimed);
        for (measure, scheduler) in measures.flat_map(|it| SCHEDULERS.map(|scheduler| (it, scheduler))) {
            // The sweeps get there, or else the solver.
            let is_enough =
                |_, known: crate::solve::Enclosure| known.high == known.low || known.high - known.low < 1e-3;
            let known = crate::solve::enclose(&lts, measure, scheduler, &is_enough, &no_name, &Unwatched).unwrap();
            for (state, known) in lts.states().zip(known.bounds) {
                lts.initial = state.into();
                let mut solver = Solver::new(&lts, &[measure], Some(scheduler), &no_name, &Unwatched).unwrap();
                let found = match solver.solve(&|_| (), &Unwatched).unwrap().remove(0) {
                    Err(_) if matches!(measure, Occurrences(..)) && scheduler != Scheduler::Uniform => continue,
                    found => found.unwrap(),
                };
                let Approximation { value, error } = found.approximation;
                let context = format!("seed {seed}, {measure:?}, {scheduler:?}, {state:?}: {value} and {known:?}");
                assert!(known.low <= value + error && value - error <= known.high, "{context}");
                assert!(is_enough(state, known) || found.assurance == Assurance::Estimate, "{context}");
                assert!((!known.is_above_zero || 0.0 < value) && (!known.is_below_one || value < 1.0), "{context}");
                narrow += usize::from(known.low < known.high);
            }
        }
    }
    assert!(narrow > 500, "{narrow}");
}

#[test]
fn a_comparison_agrees_with_the_value_from_each_state() {
    for seed in seeds(100) {
        let rng = &mut Rng::seed_from_u64(seed);
        let mut lts = random_process(rng, seed % 2 == 0);
        let mut formulas = Formulas::default();
        let [before, goal] = [0, 1].map(|column| formulas.add(Formula::Condition(column)));
        let timed =
            TimedUntil { before, goal, from: [0.0, 0.3][rng.random_range(0..2)], to: 1.0, is_negated: rng.random() };
        let formula = Quantity::Probability(random_formula(&mut formulas, rng, 3, false));
        for quantity in [formula, Quantity::Timed(timed), Quantity::Basic(BasicKind::OccurrencesTo(goal, 0))] {
            let compare =
                |is_below| Formula::Compare(Box::new(Comparison::new(quantity, Threshold::Above(0.371), is_below)));
            let compared = [false, true].map(|is_below| formulas.add(compare(is_below)));
            let mut sets = StateSets::new(&lts, &formulas, &no_name, &Unwatched);
            let [above, below] = compared.map(|id| sets.exact_states(id).unwrap());
            for state in lts.states() {
                lts.initial = state.into();
                let [least, most] =
                    [Scheduler::Min, Scheduler::Max].map(|it| solved(&lts, &formulas, quantity, it).value);
                assert_eq!([above[state.index()], below[state.index()]], [least > 0.371, most <= 0.371], "seed {seed}");
            }
        }
    }
}
