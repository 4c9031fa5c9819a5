//! The automata against the definitions of the operators.

mod chance;

use rand::{RngExt, SeedableRng};

use super::*;
use crate::formula::{Event, Modality};
use crate::lts::samples::{SampleStep, Sketch};
use crate::lts::{Builder, LabelId, ObservationId, Observations};
use crate::monitor::Unwatched;
use crate::random::Rng;
use crate::syntax::tests::random::seeds;

fn check(lts: &Lts, formulas: &Formulas, root: FormulaId, monitor: &dyn Monitor) -> Result<Verdict> {
    super::check(lts, formulas, root, &|_| String::new(), monitor)
}

/// Each state has two random conditions.
pub fn with_conditions(sketch: &Sketch, rng: &mut Rng) -> Lts {
    let mut lts = sketch.build();
    lts.observations = Observations {
        names: vec!["p".to_owned(), "q".to_owned()],
        rows: (0..4).map(|bits| [f64::from(bits & 1), f64::from(bits >> 1)].into()).collect(),
        of_state: lts.states().map(|_| ObservationId(rng.random_range(0..4))).collect(),
    };
    lts
}

/// With `branching`, it may have `possibly` and modal operators.
pub fn random_formula(formulas: &mut Formulas, rng: &mut Rng, depth: usize, branching: bool) -> FormulaId {
    let kind = if depth == 0 { rng.random_range(0..5) } else { rng.random_range(3..if branching { 18 } else { 14 }) };
    let mut part = |formulas: &mut Formulas| random_formula(formulas, rng, depth - 1, branching);
    let formula = match kind {
        0 | 3 => Formula::Condition(0),
        1 => Formula::Condition(1),
        2 => Formula::Does(Event::Internal),
        4 => Formula::Does(Event::Marked(0)),
        5 | 6 => Formula::Not(part(formulas)),
        7 => Formula::And([part(formulas), part(formulas)]),
        8 => Formula::Or([part(formulas), part(formulas)]),
        9 => Formula::Next(part(formulas)),
        10 | 11 => Formula::Until([part(formulas), part(formulas)]),
        12 | 13 => {
            let mut inner = part(formulas);
            let [first, second] = [Formulas::always, Formulas::eventually];
            if rng.random() {
                inner = if kind == 12 { second(formulas, inner) } else { first(formulas, inner) };
            }
            return if kind == 12 { first(formulas, inner) } else { second(formulas, inner) };
        }
        14 | 15 => Formula::Possibly(part(formulas)),
        16 => Formula::Modal(Modality::Step("a".into()), part(formulas)),
        _ => Formula::Modal(Modality::WeakStep("a".into()), part(formulas)),
    };
    formulas.add(formula)
}

/// Positions, each a state and its next step. The one after the last is `entry`.
#[derive(Clone)]
struct Lasso {
    positions: Vec<(StateId, Option<LabelId>)>,
    entry: usize,
}

impl Lasso {
    /// For each position, by the definitions.
    fn truths(&self, lts: &Lts, formulas: &Formulas, id: FormulaId) -> Vec<bool> {
        let length = self.positions.len();
        let after = |place: usize| if place + 1 == length { self.entry } else { place + 1 };
        let parts: Vec<_> = formulas[id].parts().iter().map(|&part| self.truths(lts, formulas, part)).collect();
        let truth = |place: usize| {
            let (state, label) = self.positions[place];
            let label = label.map(|label| (&lts.labels[lts.labels[label].action], lts.labels[label].timing));
            match formulas[id] {
                Formula::Constant(truth) => truth,
                Formula::Condition(column) => lts.observations.of(state).unwrap()[column] != 0.0,
                Formula::Does(Event::Marked(_)) => label.is_some_and(|(action, _)| action.marks != 0),
                Formula::Does(_) => label.is_some_and(|(action, timing)| action.name == "tau" && timing.is_immediate()),
                Formula::Not(_) => !parts[0][place],
                Formula::And(_) => parts[0][place] && parts[1][place],
                Formula::Or(_) => parts[0][place] || parts[1][place],
                Formula::Next(_) => parts[0][after(place)],
                Formula::Until(_) => std::iter::successors(Some(place), |&it| Some(after(it)))
                    .take(length)
                    .find(|&it| parts[1][it] || !parts[0][it])
                    .is_some_and(|it| parts[1][it]),
                _ => unreachable!("the formula is one of LTL"),
            }
        };
        (0..length).map(truth).collect()
    }
}

/// All lassos that start with these positions and then `here`, and add at most so many.
fn lassos(lts: &Lts, positions: &[(StateId, Option<LabelId>)], here: StateId, more: usize) -> Vec<Lasso> {
    let entries = (0..positions.len()).filter(|&entry| positions[entry].0 == here);
    let mut found: Vec<_> = entries.map(|entry| Lasso { positions: positions.to_vec(), entry }).collect();
    if more > 0 {
        product::each_move(lts, here, |(label, next)| {
            found.extend(lassos(lts, &[positions, &[(here, label)]].concat(), next, more - 1));
        });
    }
    found
}

/// The lassos that a counterexample stands for, or some of them. Panics unless it is a path.
fn replayed(lts: &Lts, Path { trace, ending }: &Path) -> Vec<Lasso> {
    assert!(lts.support(lts.initial).any(|(state, _)| state == trace.start));
    let mut positions = Vec::new();
    let mut here = trace.start;
    for &(label, next) in &trace.steps {
        assert!(lts.outgoing(here).iter().any(|it| it.label == label && lts.support(it.target).any(|it| it.0 == next)));
        positions.push((here, Some(label)));
        here = next;
    }
    match *ending {
        Ending::Any => lassos(lts, &positions, here, 4),
        Ending::Stops => {
            assert!(lts.outgoing(here).is_empty());
            lassos(lts, &positions, here, 1)
        }
        Ending::Loops(entry) => {
            assert_eq!(positions[entry].0, here);
            vec![Lasso { positions, entry }]
        }
    }
}

/// It has marked actions often.
pub fn random_system(seed: u64, most_states: usize, rng: &mut Rng) -> Lts {
    let mut sketch = Sketch::random(seed, most_states);
    sketch.rows.iter_mut().flatten().filter(|step| step.action == "b").for_each(|step| step.action += "#");
    with_conditions(&sketch, rng)
}

#[test]
fn a_lasso_has_a_formula_exactly_if_the_definitions_say_so() {
    let mut verdicts = [0; 2];
    for seed in seeds(4000) {
        let rng = &mut Rng::seed_from_u64(seed);
        let length = rng.random_range(1..8);
        let entry = rng.random_range(0..=length);
        let mut sketch = Sketch::parse("");
        for state in 0..length {
            let action = ["tau", "tau#", "a", "a#"][rng.random_range(0..4)];
            sketch.add(state, action, None, if state + 1 == length { entry } else { state + 1 });
        }
        let lts = with_conditions(&sketch, rng);
        let positions = lts.states().map(|state| (state, lts.outgoing(state).first().map(|it| it.label))).collect();
        let mut formulas = Formulas::default();
        let root = random_formula(&mut formulas, rng, 5, false);
        let truth = Lasso { positions, entry }.truths(&lts, &formulas, root)[0];
        assert_eq!(check(&lts, &formulas, root, &Unwatched).unwrap() == Verdict::Holds, truth, "seed {seed}");
        verdicts[usize::from(truth)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 1000), "{verdicts:?}");
}

#[test]
fn a_counterexample_breaks_the_formula_and_without_one_no_short_lasso_does() {
    let mut loops = 0;
    for seed in seeds(1500) {
        let rng = &mut Rng::seed_from_u64(seed);
        let lts = random_system(seed, 5, rng);
        let mut formulas = Formulas::default();
        let root = random_formula(&mut formulas, rng, 4, false);
        let has_it = |lasso: &Lasso| lasso.truths(&lts, &formulas, root)[0];
        let verdict = check(&lts, &formulas, root, &Unwatched).unwrap();
        match &verdict {
            Verdict::Fails(path) => {
                loops += usize::from(matches!(path.ending, Ending::Loops(_)));
                assert!(!replayed(&lts, path).iter().any(has_it), "seed {seed}");
            }
            _ => {
                assert!(lts.support(lts.initial).all(|it| lassos(&lts, &[], it.0, 4).iter().all(has_it)), "seed {seed}")
            }
        }
        // The search from all states at once must agree with the search for one path.
        let failure = formulas.not(root);
        let may_fail = formulas.add(Formula::Possibly(failure));
        let sets =
            StateSets::new(&lts, &formulas, &|_| String::new(), &Unwatched).states(may_fail, Bound::Lower).unwrap();
        assert_eq!(lts.support(lts.initial).any(|it| sets[it.0.index()]), verdict != Verdict::Holds, "seed {seed}");
    }
    assert!(loops > 30, "{loops}");
}

#[test]
fn the_way_to_break_an_invariant_is_a_shortest_one() {
    for seed in seeds(300) {
        let lts = random_system(seed, 12, &mut Rng::seed_from_u64(seed));
        let mut formulas = Formulas::default();
        let either = [0, 1].map(|column| formulas.add(Formula::Condition(column)));
        let condition = formulas.add(Formula::Or(either));
        let root = formulas.always(condition);
        let shortest = lts.shortest_trace(|state| lts.observations.of(state).unwrap() == [0.0, 0.0]);
        let found = match check(&lts, &formulas, root, &Unwatched).unwrap() {
            Verdict::Fails(path) => Some(path.trace),
            _ => None,
        };
        assert_eq!(found.map(|it| it.steps.len()), shortest.map(|it| it.steps.len()), "seed {seed}");
    }
}

#[test]
fn a_verdict_on_a_prefix_is_that_of_the_whole() {
    let mut verdicts = [0; 2];
    for seed in seeds(1500) {
        let rng = &mut Rng::seed_from_u64(seed);
        let lts = random_system(seed, 7, rng);
        let mut formulas = Formulas::default();
        let root = random_formula(&mut formulas, rng, 4, true);
        let holds = check(&lts, &formulas, root, &Unwatched).unwrap() == Verdict::Holds;
        for size in 0..lts.state_count() {
            let mut builder = Builder::like(&lts);
            let states: Vec<_> = lts.states().take(size).collect();
            builder.append(&lts, states.iter().copied(), |state| state).unwrap();
            let initial = builder.image(&lts, lts.initial, |state| state);
            let prefix = builder.take_prefix(initial, lts.observations.select(&states));
            let verdict = check(&prefix, &formulas, root, &Unwatched).unwrap();
            if verdict != Verdict::Open {
                assert_eq!(verdict == Verdict::Holds, holds, "seed {seed}, {size} states");
                verdicts[usize::from(holds)] += 1;
            }
        }
    }
    assert!(verdicts.iter().all(|&count| count > 300), "{verdicts:?}");
}

#[test]
fn many_fairness_assumptions_need_few_states() {
    let mut sketch = Sketch::parse("");
    sketch.push(0, SampleStep { action: "a".to_owned(), rate: None, target: vec![(0, 1.0)] });
    let mut lts = sketch.build();
    lts.observations =
        Observations { names: vec![String::new(); 60], rows: vec![[1.0; 60].into()], of_state: vec![ObservationId(0)] };
    let mut formulas = Formulas::default();
    let mut fair = formulas.add(Formula::Constant(true));
    for column in 0..60 {
        let condition = formulas.add(Formula::Condition(column));
        let some_day = formulas.eventually(condition);
        let often = formulas.always(some_day);
        fair = formulas.add(Formula::And([fair, often]));
    }
    let unfair = formulas.not(fair);
    let Verdict::Fails(path) = check(&lts, &formulas, unfair, &Unwatched).unwrap() else { panic!("the loop is fair") };
    assert_eq!((path.trace.steps.len(), path.ending), (1, Ending::Loops(0)));
}
