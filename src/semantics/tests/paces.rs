//! Cooperation, passive actions and `immediate`: every engine against the textbook rules, and those against the paper.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::flat_programs::{flat_program, mixed_program};
use super::programs::{Delays, program};
use super::space::Reading;
use super::{compiled, parts, runs, seeds, twins};
use crate::api::{self, Selection, SolveOptions, Specification};
use crate::monitor::Unwatched;
use crate::random::Rng;
use crate::solve::Scheduler;

/// A program of another family, with cooperations for its `|[…]|` and `immediate`s for some of its delays.
fn paced(text: &str) -> String {
    let edits = [
        ("|[", "|<"),
        ("]|", ">|"),
        ("((2).", "((immediate(2))."),
        ("((3).", "((immediate(3))."),
        ("((0.5).", "((immediate(0.5, 2))."),
        (" (2).", " (immediate(2))."),
        (" (3).", " (immediate(3, 2))."),
        ("@ 2 ->", "@ immediate(2) ->"),
        ("@ 3 ->", "@ immediate(3, 2) ->"),
        ("@ 1 + count(A) ->", "@ immediate(1 + count(A)) ->"),
        ("@ shared 1 ->", "@ shared immediate(1) ->"),
    ];
    edits.iter().fold(text.to_owned(), |text, (old, new)| text.replace(old, new))
}

/// Writes systems in the manner of PEPA, in which no side mixes active and passive rates.
struct Cooperations {
    rng: Rng,
    definitions: String,
    count: usize,
    has_immediates: bool,
}

impl Cooperations {
    fn any(&mut self, texts: &[&'static str]) -> &'static str {
        texts.choose(&mut self.rng).unwrap()
    }

    fn prefix(&mut self, is_passive: [bool; 2]) -> String {
        let place = self.rng.random_range(0..3);
        let number = self.any(&["1", "2", "5", "1 + n"]);
        match is_passive.get(place) {
            Some(true) => format!("({}, passive({number}))", ["t", "u"][place]),
            Some(false) => format!("({}, {number})", ["t", "u"][place]),
            None if self.has_immediates => format!("(immediate({number}, {})).(2)", self.any(&["1", "1", "2", "n"])),
            None => format!("({number})"),
        }
    }

    fn component(&mut self, is_passive: [bool; 2]) -> String {
        self.count += 1;
        let name = format!("P{}", self.count);
        let alternatives = ["", "[n == 0] ", "[n == 1] "]
            .map(|guard| format!("{guard}{}.{name}({})", self.prefix(is_passive), self.any(&["1 - n", "1 - n", "0"])));
        self.definitions += &format!("proc {name}(n: int) = {}\n", alternatives.join(" + "));
        self.definitions += &format!("observe at{} = total(n for {name}(n))\n", self.count);
        format!("{}{name}(0)", self.any(&["", "", "2 of "]))
    }

    /// A term whose actions `t` and `u` are passive or not, as asked.
    fn term(&mut self, size: usize, is_passive: [bool; 2]) -> String {
        if size == 1 {
            return self.component(is_passive);
        }
        let mut sides = [is_passive; 2];
        let mut listed = Vec::new();
        for (place, action) in ["t", "u"].into_iter().enumerate() {
            if self.rng.random_bool(0.7) {
                listed.push(action);
                sides[self.rng.random_range(0..2)][place] |= self.rng.random_bool(0.5);
            }
        }
        let left = self.rng.random_range(1..size);
        format!("({} |<{}>| {})", self.term(left, sides[0]), listed.join(", "), self.term(size - left, sides[1]))
    }
}

fn cooperations(seed: u64, is_passive: [bool; 2]) -> String {
    let mut rng = Rng::seed_from_u64(seed);
    let size = rng.random_range(2..=3);
    let has_immediates = rng.random_bool(0.3);
    let mut writer = Cooperations { rng, definitions: String::new(), count: 0, has_immediates };
    let system = writer.term(size, is_passive);
    let hiding = writer.any(&["", "", "hide u in "]);
    format!("{}system = {hiding}{system}\n", writer.definitions)
}

fn closed_program(seed: u64) -> String {
    cooperations(seed, [false; 2])
}

#[test]
fn cooperations_are_explored_as_the_rules_say() {
    let open = Reading { closed: false, weighted: false, max_states: 100 };
    let coverage = twins::compare_texts(seeds(60, 25), &|seed| cooperations(seed, [seed % 2 == 0, false]), open);
    assert!(coverage["passive"] >= 8 && coverage["immediate"] >= 2, "{coverage:?}");
    let coverage = twins::compare_texts(seeds(61, 24), &closed_program, Reading { closed: true, ..open });
    assert!(coverage["rule synchronise"] >= 8, "{coverage:?}");
    assert!(compiled::compare(seeds(62, 25), closed_program) >= 5);
}

#[test]
fn they_go_with_every_other_operator() {
    for (family, closed) in [(63, false), (64, true)] {
        let reading = Reading { closed, weighted: closed, max_states: 100 };
        let coverage =
            twins::compare_texts(seeds(family, 80), &|seed| paced(&program(seed, Delays::Markovian)), reading);
        assert!(coverage["immediate"] >= 2 && coverage["sync"] >= 2, "{coverage:?}");
    }
}

#[test]
fn runs_cooperate_and_toss_as_the_rules_say() {
    let lively = runs::compare_programs(seeds(65, 10), Delays::Markovian, |seed, _| closed_program(seed));
    assert!(lively.flat >= 5 && lively.dynamic >= 5, "{lively:?}");
    let others = |seed, delays| paced(&[program, flat_program, mixed_program][seed as usize % 3](seed, delays));
    let lively = runs::compare_programs(seeds(66, 21), Delays::Markovian, others);
    assert!(lively.flat >= 1 && lively.mixed >= 1, "{lively:?}");
}

#[test]
fn parts_that_cooperate_can_be_reduced_first() {
    assert!(parts::compare(seeds(67, 40), |seed| cooperations(seed, [seed % 3 == 1, false])) >= 10);
}

#[test]
fn strong_equivalence_keeps_what_a_context_can_tell() {
    let text = "
        assert strong((a, 2).0 |<a>| (a, 5).0, (a, 2).0)
        assert strong((a, 1).b.0 + (a, 3).c.0 |<a>| (a, 2).0, (a, 0.5).b.0 + (a, 1.5).c.0)
        assert strong((a, 4).0 |<a>| 2 of (a, passive).0, (a, 4).0)
        assert strong((a, passive(2)).0 |<a>| (a, passive(5)).0, (a, passive(2)).0)
        assert strong(par |<a>| i in 2..4 : (a, i).0, (a, 2).0)
        assert strong((a, passive).0 + (a, passive).0, (a, passive(2)).0)
        assert not strong((a, passive).0, (a, 1).0)
        assert not strong((a, passive).0, (a, passive(2)).0)
        assert strong((immediate(1)).a.0 + (immediate(2)).a.0 + (9).b.0, (immediate(3)).a.0)
        assert strong((immediate(1, 2)).a.0 + (immediate(5)).b.0, (immediate(1, 2)).a.0)
        assert strong(tau.a.0 + (immediate(1)).b.0, tau.a.0)
        assert not weak((immediate(1)).a.0, (immediate(2)).a.0)
        assert not weak((immediate(1)).a.0, (immediate(1, 2)).a.0)
        assert not strong((immediate(1)).a.0, (1).a.0)";
    let system = Specification::parse("laws", text).unwrap().system(&Selection::default()).unwrap();
    let outcomes: Vec<_> = api::check(&system, &Default::default(), &Unwatched).collect();
    assert_eq!(outcomes.len(), 14);
    outcomes.iter().for_each(|outcome| assert!(outcome.holds == Some(true), "{outcome:?}"));
}

#[test]
fn the_branches_of_a_toss_are_counted_apart_under_any_scheduler() {
    let text = "token Start  token Choose  token Won
        rule Go = take Start @ 2 -> Choose
        rule Often = take Choose @ immediate(3) -> Start
        rule Seldom = take Choose @ immediate(1) -> Start
        rule Never = take Choose @ immediate(9, 0) -> Won
        system = Go | Often | Seldom | Never | Start | (1).(tau.0 + tau.(1).0)
        measure often = throughput(Often)
        measure seldom = throughput(Seldom)
        measure never = throughput(Never)
        measure first = probability(until(not does(Often), does(Seldom)))";
    let system = Specification::parse("toss", text).unwrap().system(&Selection::default()).unwrap();
    for scheduler in [Scheduler::Min, Scheduler::Max, Scheduler::Uniform] {
        let options = SolveOptions { scheduler: Some(scheduler), ..SolveOptions::default() };
        let found = api::solve(&system, &options, &Unwatched).unwrap().measures;
        for (answer, wanted) in found.iter().zip([1.5, 0.5, 0.0, 0.25]) {
            assert!((answer.value - wanted).abs() < 1e-9, "{scheduler:?}: {answer:?}");
        }
    }
}
