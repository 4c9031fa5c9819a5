mod compiled;
mod flat_programs;
mod garbage;
mod open;
mod open_terms;
mod paces;
mod parts;
mod programs;
mod resumed;
mod runs;
pub mod space;
mod spellings;
mod timers;
mod twins;

use std::ops::Range;

use rand::SeedableRng;

use self::space::{Reading, space};
use super::*;
use crate::diagnostic::Error;
use crate::monitor::Unwatched;
use crate::random::Rng;

fn checked(text: &str) -> Result<Model> {
    crate::check::testing::try_model(text)
}

/// The seeds of one family of random programs. `IMC_FUZZ=100` tries a hundred times as many.
fn seeds(family: u64, count: u64) -> Range<u64> {
    let scale = std::env::var("IMC_FUZZ").map_or(1, |scale| scale.parse().expect("a whole number"));
    let first = family * 1_000_000_000;
    first..first + count * scale
}

/// Two errors agree if they say the same about the same place. Their notes may tell of different ways there.
fn same_error(first: &Error, second: &Error) -> Result<(), String> {
    let gist = |error: &Error| {
        let diagnostic = &error.diagnostics()[0];
        (error.kind(), diagnostic.message.clone(), diagnostic.labels.first().map(|label| label.0))
    };
    if gist(first) == gist(second) { Ok(()) } else { Err(format!("the errors differ:\n  {first:?}\n  {second:?}")) }
}

/// Fails with the shortest few of the reports, if there are any.
fn assert_none(mut failures: Vec<String>) {
    failures.sort_by_key(|report| report.lines().filter(|line| !line.starts_with(' ')).map(str::len).sum::<usize>());
    let shortest = failures[..failures.len().min(6)].join("\n");
    assert!(failures.is_empty(), "{} programs differ, such as\n{shortest}", failures.len());
}

const DEFINITIONS: &str = "chan x @ 2  chan carry(chan)  token A  node N  edge U(N -- N)
    proc Mixed = x!.0 + x?.0
    proc Coin = prob { 1: h.0; 3: t.0 }
    proc Falls(n: int) = (n).Falls(n - 2)\n";

fn open(term: &str) -> Result<crate::lts::Lts> {
    let model = checked(&format!("{DEFINITIONS} system = {term}")).unwrap();
    Ok(space(&model, model.system.unwrap(), Reading { closed: false, weighted: false, max_states: 1000 })?.lts)
}

fn same(left: &str, right: &str) -> bool {
    space::bisimilar(&open(left).unwrap(), &open(right).unwrap())
}

/// Hands the first state of a program's system to `look`.
fn at_start<T>(text: &str, look: impl FnOnce(&Semantics, &State, &Behaviour) -> T) -> T {
    let model = checked(text).unwrap();
    let semantics = Semantics::new(&model, false, &Unwatched);
    let state = semantics.start(model.system.unwrap(), &mut Rng::seed_from_u64(1)).unwrap();
    look(&semantics, &state, &semantics.behaviour(&state).unwrap())
}

#[test]
fn equal_delays_add_up_but_equal_actions_do_not() {
    assert!(same("(1).a.0 + (1).a.0", "(2).a.0"));
    assert!(same("(1).0 | (1).0", "(2).(1).0"));
    assert!(same("a.0 + a.0", "a.0"));
    assert!(!same("(1).a.0 + (1).a.0", "(1).a.0"));
}

#[test]
fn only_tau_stops_time_in_an_open_system() {
    assert!(same("(5).a.0 + tau.b.0", "tau.b.0"));
    assert!(same("hide a in a.b.0 + (1).0", "tau.b.0"));
    assert!(!same("(5).a.0 + b.0", "b.0"));
}

#[test]
fn listed_actions_need_every_side_and_their_rates_multiply() {
    assert!(same("a.0 |[a]| a.0 |[a]| a.b.0", "a.b.0"));
    assert!(same("a(1).0 + a(2).0 |[a(1)]| 0", "a(2).0"));
    assert!(same("\"a(1)\".0 |[a]| a(1).b.0 + a(2).0", "a(1).b.0"));
    assert!(same("(a, 2).b.0 |[a]| (a, 3).0 + (a, 1).0", "(a, 8).b.0"));
    assert!(same("rename a -> b, b -> a in a(1).b.0", "b(1).a.0"));
}

#[test]
fn every_pair_of_components_meets_but_no_component_meets_itself() {
    assert!(same("Mixed", "0"));
    assert!(same("4 of Mixed", "(24).(4).0"));
    assert!(same("x!{3}.0 |[b]| x?{0.5}.a.0", "(3).a.0"));
    assert!(same("(replicate x?.0) | 2 of x!.0", "(4).(2).0"));
    assert!(same("p!.0 | p?.0", "p!.p?.0 + p?.p!.0 + tau.0"));
}

#[test]
fn private_names_leave_their_scope_and_stay_distinct() {
    assert!(same("(new y in carry!(y).y?.a.0) | carry?(z).z!.0", "tau.tau.a.0"));
    assert!(same("(2 of new y in carry!(y).0) | carry?(u).carry?(v).[u == v] a.0", "tau.tau.0"));
    assert!(same("2 of new y in carry!(y).0 + carry?(z).[y == z] a.0 + y!.0 + y?.0", "tau.0"));
    assert!(same("new e: action in e.a.0", "tau.a.0"));
}

#[test]
fn unfolding_spreads_over_states_and_decides_no_choice() {
    assert!(same("(4).Coin", "(1).h.0 + (3).t.0"));
    assert!(same("(4).(Coin + a.0)", "(1).(h.0 + a.0) + (3).(t.0 + a.0)"));
    assert!(same("(16).2 of Coin", "(1).h.h.0 + (6).(h.0 | t.0) + (9).t.t.0"));
    assert!(same("(a.0 | b.0) + c.0", "a.b.0 + b.a.0 + c.0"));
}

#[test]
fn every_match_counts_unless_the_delay_is_shared() {
    assert!(same("5 of A | replicate match take A, A @ 1 -> 0", "(20).(6).0"));
    assert!(same("2 of A | replicate match take A @ shared 5 -> 0", "(5).(5).0"));
    assert!(same("(new m: N, n: N in U(m, n)) | match keep U(v, w) @ 1 -> 0", "(2).0"));
}

#[test]
fn a_bad_rate_names_its_call() {
    assert_eq!(open("Falls(3)").unwrap_err().to_string(), "this rate is negative\nin the call Falls(-1)");
}

#[test]
fn a_million_copies_are_one_step() {
    for member in ["(2).0", "new y in (2).y!.0"] {
        let steps = |_: &Semantics, _: &State, behaviour: &Behaviour| {
            behaviour.steps.iter().map(|step| (step.label.clone(), step.count)).collect::<Vec<_>>()
        };
        assert_eq!(at_start(&format!("system = 1000000 of {member}"), steps), [(Label::Delay(2.0), 1e6)]);
    }
}

#[test]
fn a_component_is_at_its_last_call_outside_a_choice() {
    let text = "proc P = Q  proc Q = R + b.0  proc R = a.0  proc Done = 0  system = 2 of P | (hide a in R) | Done
        observe p = count(P)  observe q = count(Q)  observe r = count(R)  observe done = count(Done)";
    let counts = |semantics: &Semantics, state: &State, behaviour: &Behaviour| {
        let values = semantics.model.observables.iter().map(|o| semantics.observe(&o.value, state, behaviour));
        values.collect::<Result<Vec<_>>>().unwrap()
    };
    assert_eq!(at_start(text, counts), [0.0, 2.0, 1.0, 1.0]);
}

#[test]
fn a_derivation_prints_as_a_tree() {
    let tree = |semantics: &Semantics, _: &State, behaviour: &Behaviour| {
        Spelling::default().derivation(semantics.model, &behaviour.steps[0], 60)
    };
    let expected = [
        "[hide] hide a in P |[a]| a.0  ─tau→  hide a in b.0 |[a]| 0",
        "└─ [synchronise] P |[a]| a.0  ─a→  b.0 |[a]| 0",
        "   ├─ [call] P  ─a→  b.0",
        "   │  └─ [prefix] a.b.0  ─a→  b.0",
        "   └─ [prefix] a.0  ─a→  0",
    ];
    assert_eq!(at_start("proc P = a.b.0  system = hide a in P |[a]| a.0", tree), expected);
}

#[test]
fn a_printed_term_reads_back_as_itself() {
    for term in [
        "a(1, \"x\").\"b c\".0 + (2 * (3 + 1)).0 | (t, 0.5).0",
        "hide a in (rename b -> a in b.0) |[a(1)]| 2 of (a.0 + [not 1 < 2] tau.0)",
        "new y @ 2 in replicate y!{3}.carry?(z).(if z == y then x?.0 else z!.0)",
        "sum i in 1..3 : par |[a]| j in [1, 2] : let n = -i ^ 2 in prob { i: a.0; j: b(n).0 }",
        "set c ~ fixed(1) in when c -> a.(rec X. b.X)",
        "A | (match keep N(v) take A where count(A) > 1 unless U(v, _) @ shared 2 -> new w: N in U(v, w))",
    ] {
        let model = checked(&format!("{DEFINITIONS} system = {term}")).unwrap();
        let process = Form::Pending(model[model.system.unwrap()].body, Frame::default()).into();
        assert_eq!(Spelling::default().process(&model, &process, 1000), term);
    }
}
