//! The path of a seeded run does not depend on what is watched.

mod common;

use common::model;

/// A model, and a number in its states that is never negative.
const MODELS: [(&str, &str); 11] = [
    // Tokens and counters, with a query over more species than are quickly added up.
    ("proc S(i: int) = (1).S((i + 1) % 50) + (2).S((i + 7) % 50)  system = 9 of S(0)", "total(i for S(i))"),
    // Two definitions that behave alike.
    ("proc A = (1).C  proc B = (1).C  proc C = (2).A + (3).B + (1).(1).C  system = 5 of A | 5 of B", "count(A)"),
    (
        "token T(n: int)  rule R = take T(1) @ 1 -> T(2)  rule S = take T(2) @ 2 -> T(1)  system = R | S | 9 of T(1)",
        "count(T(1), T(2))",
    ),
    // Timers, with real shares, a query over facts, and processes that have finished from the start.
    ("proc P(x: real) = (uniform(0, x)).P(3 - x) + (1).P(x)  system = 40 of P(1.25)", "total(x for P(x))"),
    ("token T  proc P = (uniform(0, 1)).P + (1).P  system = 9 of P", "count(T) + count(P)"),
    ("proc Done = 0  proc P = (1).a.P + (fixed(1)).P  system = 20000 of Done | 3 of P", "count(Done)"),
    (
        "chan c  proc P(n: int) = c!{n}.0 + (1).a.P(n + 1) + (1).Q  proc Q = (1).P(0)  system = P(0) | 2 of Q",
        "sends(c)",
    ),
    // The dynamic engine.
    (
        "chan c(chan) @ 1  proc Done = 0  proc A = new x @ 1 in c!(x).x!.(Done | B)  proc B = (1).(Done | C) + (2).C
         proc C = (3).A + (1).(B | Done)  proc D = c?(x).x?.D  system = A | B | C | 2 of D",
        "count(Done)",
    ),
    (
        "proc A = (1).(C | (fixed(1)).0)  proc B = (1).(C | (fixed(1)).0)  proc C = (2).A + (3).B  system = 5 of A",
        "count(B)",
    ),
    (
        "node N  edge E(N -- N)  rule Add = keep N(a), N(b) unless E(a, b) @ 1 -> E(a, b)
         rule Cut = take E(a, b) @ 2 -> 0  system = Add | Cut | 6 of new n: N in 0",
        "count(E(a, b), E(b, c)) + components(E) + count(E(a, b))",
    ),
    (
        "node N(on: bool)  rule On = keep N(a, false) @ uniform(0, 1) -> N(a, true)
         rule Off = keep N(a, true), N(b, true) @ 1 -> N(a, false)  system = On | Off | 6 of new n: N(false) in 0",
        "count(N(_, true))",
    ),
];

fn trace(text: &str, options: &str) -> String {
    let folder = model(text);
    folder.run(&format!("simulate m.imc --time 20 --seed 1 --trace t.csv {options}")).exits(0);
    folder.read("t.csv")
}

#[test]
fn conditions_observables_and_samples_leave_the_path_as_it_is() {
    for (text, number) in MODELS {
        let blind = format!("{text}  observe one = 1");
        let path = trace(&blind, "");
        assert!(path.lines().count() > 50, "{text}");
        assert!(path == trace(&blind, &format!("--until '{number} < 0' --samples 7")), "--until in {text}");
        assert!(path == trace(&format!("{text}  observe x = {number}"), ""), "an observable in {text}");
        assert!(path == trace(text, ""), "the default observables in {text}");
    }
}

#[test]
fn a_trace_or_a_condition_leaves_the_rows_as_they_are() {
    for (text, number) in MODELS {
        let folder = model(&format!("{text}  observe x = {number}"));
        let rows = |options: &str| folder.run(&format!("simulate m.imc --time 20 --seed 1 {options}")).exits(0).out;
        assert_eq!(rows(""), rows(&format!("--trace t.csv --until '{number} < 0'")), "{text}");
    }
}

#[test]
fn queries_that_are_no_sums_are_read_on_every_engine() {
    for (text, value) in [
        ("token T  rule R = take T @ 1 -> T  system = R | 4 of T  observe x = count(T, T)", 12.0),
        (
            "token T  proc P = (1).P  system = 3 of P | 2 of T  observe x = count(T where count(T) == 2) * count(P) / 3",
            2.0,
        ),
        ("token T  proc P = (fixed(1)).P  system = 3 of P  observe x = count(T) + count(P)", 3.0),
        ("proc Done = 0  proc P = (fixed(1)).Done  system = 20000 of Done | P  observe x = count(Done)", 20001.0),
    ] {
        assert_eq!(model(text).run("simulate m.imc --time 2 --samples 1").exits(0).rows()[1], [2.0, value], "{text}");
    }
}
