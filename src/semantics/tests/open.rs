//! Comparisons of open terms against a twin that follows the definition of the early semantics.
//!
//! The twin has no registers. Its environment remembers every name that it has met, and sends any of them or a new one.

use super::super::*;
use super::open_terms::{DEFINITIONS, Ingredients, pair};
use super::space::{Key, key};
use super::{assert_none, seeds};
use crate::api::{
    self, CompareOptions, Comparison, ExploreOptions, Format, MinimiseOptions, Selection, Specification, System,
};
use crate::bisim::naive::Naive;
use crate::bisim::{self, evaluator};
use crate::diagnostic::ErrorKind;
use crate::interner::InternMap;
use crate::lts::{Builder, Lts, StateId, Timing, Transition};
use crate::model::{Interface, Prefix, TermKind};
use crate::monitor::Unwatched;
use crate::question::Equivalence::{self, *};

const MAX_STATES: usize = 1500;
const NAIVE_STATES: usize = 70;
const NAMES: Ingredients =
    Ingredients { names: true, values: false, rates: false, chance: false, recursion: false, timers: false };

/// Every variable and private name is spelt `n`, so that witnesses spell their new names as the twin does.
pub fn system(term: &str) -> System {
    let text = format!("{DEFINITIONS} system = {term}");
    let mut system = Specification::parse("test", &text).and_then(|it| it.system(&Selection::default())).expect(&text);
    system.model.binders.iter_mut().for_each(|binder| binder.name = "n".into());
    for term in &mut system.model.terms {
        if let TermKind::Prefix { prefix: Prefix::Receive { vars, .. }, .. } = &mut term.kind {
            vars.iter_mut().for_each(|var| var.name = "n".into());
        }
    }
    system
}

pub fn compare(systems: &[System; 2], options: &CompareOptions) -> Option<Comparison> {
    let options = CompareOptions { max_states: Some(20_000), ..options.clone() };
    match api::compare(&systems[0], &systems[1], &options, &Unwatched) {
        Err(error) if error.kind() == ErrorKind::Limit => None,
        comparison => Some(comparison.unwrap()),
    }
}

/// The steps on which the environment comes to know more than `most` names are left out. Tells whether there are any.
fn twin(model: &Model, interface: &Interface, most: usize) -> Result<(Lts, bool)> {
    let semantics = Semantics::new(model, false, &Unwatched);
    let mut builder = Builder::new(false);
    let mut states = InternMap::<(Key, Learnt), (State, Learnt)>::default();
    let numbered = |states: &mut InternMap<_, _>, outcomes: Vec<(State, f64)>, learnt: &Learnt| {
        let number = |(state, p)| {
            (StateId::new(states.insert_full((key(&state), learnt.clone()), (state, learnt.clone())).0), p)
        };
        outcomes.into_iter().map(number).collect::<Vec<_>>()
    };
    let start =
        numbered(&mut states, outcomes(100, |chance| semantics.start(model.system.unwrap(), chance))?, &Learnt::new());
    let initial = builder.target(start);
    let mut is_cut = false;
    while let Some((_, (state, learnt))) = states.get_index(builder.state_count()) {
        if states.len() > MAX_STATES {
            return Err(Error::limit("the twin is too large"));
        }
        let (state, learnt) = (state.clone(), learnt.clone());
        let environment = Environment { model, interface, learnt: &learnt, held: None, spell: &|_| "n".to_owned() };
        let behaviour = semantics.behaviour(&state)?;
        let mut row = Vec::new();
        for step in behaviour.steps.iter().map(|step| environment.steps(step)).collect::<Result<Vec<_>>>()?.concat() {
            let learnt = environment.learnt_after(&step);
            if learnt.len() > most {
                is_cut = true;
                continue;
            }
            let support = numbered(
                &mut states,
                outcomes(100, |chance| semantics.after(&state, &behaviour, &step, chance))?,
                &learnt,
            );
            let name = if step.label.is_immediate() {
                Spelling::default().label(model, &step.label)
            } else {
                "tau".to_owned()
            };
            let action = builder.labels.intern_action(&name, 0);
            let targets = match step.label.rate() {
                Some(rate) => support.iter().map(|&(to, p)| (Timing::Rate(rate * step.count * p), to.into())).collect(),
                None => vec![(Timing::Immediate, builder.target(support))],
            };
            row.extend(
                targets
                    .into_iter()
                    .map(|(timing, target)| Transition { label: builder.labels.intern(action, timing), target }),
            );
        }
        builder.push_state(&mut row)?;
    }
    Ok((builder.finish(initial, Default::default()), is_cut))
}

/// Large twins are too much for the definitions, so the algorithms for systems without names decide on them.
pub fn verdict_of_twins(twins: [&Lts; 2], options: &CompareOptions) -> (bool, Option<Naive>) {
    let by = bisim::Options { relation: options.relation, timelock: options.timelock, observe: false };
    if twins[0].state_count() + twins[1].state_count() <= NAIVE_STATES {
        let naive = Naive::new(&twins, &by);
        return (if options.refines { naive.refines(0, 1) } else { naive.equivalent() }, Some(naive));
    }
    let question = bisim::Question { options: by, refines: options.refines, max_pairs: usize::MAX };
    let sides = [bisim::Side { name: "", state_name: &|_| String::new() }; 2];
    (bisim::decide(twins, &question, sides, &Unwatched).unwrap().witness.is_none(), None)
}

/// Counts the pairs that are related, that are not, and whose witness was checked.
fn hold_against_twin(family: u64, count: u64, has: Ingredients, relations: &[Equivalence]) -> [usize; 3] {
    let mut counts = [0; 3];
    let mut failures = Vec::new();
    for seed in seeds(family, count) {
        let terms = pair(seed, has, 3 + seed as usize % 2);
        let systems = terms.each_ref().map(|term| system(term));
        let interface = Interface::of(&systems.each_ref().map(|it| (&it.model, it.model.system.unwrap()))).unwrap();
        let most = if has.recursion { 3 } else { usize::MAX };
        let [Ok(left), Ok(right)] = systems.each_ref().map(|it| twin(&it.model, &interface, most)) else { continue };
        for &relation in relations {
            let is_odd = seed % 3 == 0;
            let (timelock, refines) = (is_odd && relation.is_bisimilarity(), is_odd && !relation.is_bisimilarity());
            let options = CompareOptions { relation, timelock, refines, ..CompareOptions::default() };
            let Some(found) = compare(&systems, &options) else { continue };
            let (expected, naive) = verdict_of_twins([&left.0, &right.0], &options);
            counts[usize::from(!found.equivalent)] += 1;
            let is_exact = !left.1 && !right.1;
            let checked = naive.zip(found.witness.as_ref()).filter(|_| is_exact || !expected);
            counts[2] += usize::from(checked.is_some());
            let is_false =
                checked.is_some_and(|(naive, witness)| !evaluator::is_true(&naive, witness, relation.abstracts()));
            // A difference that needs more names than the twin has must still have been confirmed by a witness.
            let is_beyond_twin = !is_exact && found.explanation().is_some_and(|text| text.contains("n_4"));
            if is_false || (found.equivalent != expected && !is_beyond_twin) {
                failures.push(format!(
                    "seed {seed}, {options:?}:\n{}\n{}\n  the twin says {expected}: {:?}",
                    terms[0],
                    terms[1],
                    found.explanation()
                ));
            }
        }
    }
    assert_none(failures);
    counts
}

fn all() -> Vec<Equivalence> {
    Equivalence::all().collect()
}

#[test]
fn terms_that_pass_names_compare_as_their_twins_do() {
    let counts = hold_against_twin(30, 120, Ingredients { values: true, ..NAMES }, &all());
    assert!(counts.iter().all(|&count| count > 60), "{counts:?}");
}

#[test]
fn recursive_terms_that_pass_names_compare_as_their_twins_do() {
    let counts = hold_against_twin(31, 80, Ingredients { recursion: true, ..NAMES }, &all());
    assert!(counts.iter().all(|&count| count > 40), "{counts:?}");
}

#[test]
fn terms_with_names_rates_and_chance_compare_as_their_twins_do() {
    let counts = hold_against_twin(
        32,
        100,
        Ingredients { rates: true, chance: true, recursion: true, ..NAMES },
        &Equivalence::BISIMILARITIES,
    );
    let simulated = hold_against_twin(33, 60, Ingredients { chance: true, ..NAMES }, &[Simulation]);
    assert!(
        counts.iter().all(|&count| count > 20) && simulated.iter().all(|&count| count > 3),
        "{counts:?} {simulated:?}"
    );
}

#[test]
fn terms_that_pass_values_compare_as_their_twins_do() {
    let counts =
        hold_against_twin(34, 100, Ingredients { values: true, recursion: true, ..Ingredients::default() }, &all());
    assert!(counts.iter().all(|&count| count > 60), "{counts:?}");
}

/// An input of two names can make them one, so it relates just the terms that every substitution does.
#[test]
fn substitutions_are_what_an_input_prefix_keeps() {
    let mut gaps = 0;
    for seed in seeds(35, 100) {
        let mut terms = pair(seed, NAMES, 3);
        if seed % 2 == 0 {
            terms = [format!("(a!.0 | b?.0) + {}", terms[0]), format!("a!.b?.0 + b?.a!.0 + {}", terms[1])];
        }
        for relation in [Strong, Congruence, Trace] {
            let holds = |prefix: &str, substitutions| {
                let systems = terms.each_ref().map(|term| system(&format!("{prefix}({term})")));
                compare(&systems, &CompareOptions { relation, substitutions, ..CompareOptions::default() })
                    .map(|it| it.equivalent)
            };
            let found = [holds("", false), holds("", true), holds("p?(a, b).", false), holds("x?(a).", true)];
            let [Some(plain), Some(always), Some(guarded), Some(kept)] = found else { continue };
            assert!(!always || (plain && guarded && kept), "seed {seed}, {relation:?}: {found:?} {terms:?}");
            assert!(relation != Strong || always == guarded, "seed {seed}: {found:?} {terms:?}");
            gaps += usize::from(plain && !always);
        }
    }
    assert!(gaps > 10, "{gaps}");
}

#[test]
fn an_export_means_the_same_and_related_terms_have_one_quotient() {
    let has = Ingredients { values: true, rates: true, chance: true, recursion: true, ..NAMES };
    let mut shrunk = 0;
    for seed in seeds(36, 100) {
        // Both sides get the same free names.
        let terms = pair(seed, has, 3).map(|term| format!("{term} + (new never in never!.(Ports | c(1)!.0))"));
        let systems = terms.each_ref().map(|term| system(term));
        let relation = Equivalence::BISIMILARITIES[seed as usize % 4];
        let is_same = |graph: &api::TransitionSystem, relation| {
            let mut text = Vec::new();
            graph.write(&mut text, &Format::Imc, &Unwatched).unwrap();
            let text = String::from_utf8(text).unwrap();
            let copy =
                Specification::parse("copy", &text).and_then(|it| it.system(&Selection::default())).expect(&text);
            let options = CompareOptions { relation, ..CompareOptions::default() };
            let found = compare(&[systems[0].clone(), copy], &options);
            assert!(found.iter().all(|it| it.equivalent), "seed {seed}, {relation:?}: {}\n{text}{found:?}", terms[0]);
        };
        let Ok(whole) =
            api::explore(&systems[0], &ExploreOptions { max_states: Some(300), ..Default::default() }, &Unwatched)
        else {
            continue;
        };
        is_same(&whole.graph, Strong);
        let options = MinimiseOptions { relation, ..MinimiseOptions::default() };
        let [left, right] = systems.each_ref().map(|it| api::minimise(it, &options, &Unwatched).unwrap().quotient);
        is_same(&left, relation);
        if compare(&systems, &CompareOptions { relation, ..CompareOptions::default() }).is_some_and(|it| it.equivalent)
        {
            assert_eq!(left.states(), right.states(), "seed {seed}, {relation:?}: {terms:?}");
            shrunk += usize::from(left.states() < whole.graph.states());
        }
    }
    assert!(shrunk > 10, "{shrunk}");
}

/// A closed system in which senders, and receivers with ranges, meet on indexed channels of all kinds.
pub fn ranged_program(seed: u64, _: super::programs::Delays) -> String {
    use rand::{RngExt, SeedableRng};
    let rng = &mut crate::random::Rng::seed_from_u64(seed);
    let mut one_of = |items: &[&str]| items[rng.random_range(0..items.len())].to_owned();
    let channels = ["w", "w", "k(n % 2)", "q(0)"];
    let ranges = ["", " in 0..1", " in [n, 2, 2]", " in 1..n"];
    let mut text = "chan w(int, bool) @ 2\n".to_owned();
    for name in ["P", "Q"] {
        let send = format!(
            "{}!(n, n > {}).{}",
            one_of(&channels),
            one_of(&["0", "1"]),
            one_of(&["P((n + 1) % 3)", "(1).Q(n)"])
        );
        let variables = format!("m{}, _{}", one_of(&ranges), one_of(&["", "", " in [true]"]));
        let receive = format!(
            "{}?({variables}){}.a(m).(3).{}",
            one_of(&channels),
            one_of(&["", "{2}"]),
            one_of(&["P(m)", "Q(m)"])
        );
        text += &format!("proc {name}(n: int) = {send} + {receive} + (1).{name}((n + 2) % 3)\n");
    }
    text + &format!("system = new k @ 3 in P(0) | Q(1) | {}\n", one_of(&["0", "P(2)", "Q(1)"]))
}
