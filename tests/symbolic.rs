//! `--engine symbolic`, against closed forms and against the explicit engine.

mod common;

use common::measures::solved;
use common::model;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;
use serde_json::Value as Json;

const PHILOSOPHERS: &str = "const N = 5
    token Idle(i: int)  token Fork(i: int)
    token WantsLeft(i: int)  token WantsRight(i: int)  token HasLeft(i: int)  token HasRight(i: int)
    rule Hunger(i: int) = take Idle(i) @ 1 -> WantsLeft(i) | WantsRight(i)
    rule Left(i: int) = take WantsLeft(i), Fork(i) @ 1 -> HasLeft(i)
    rule Right(i: int) = take WantsRight(i), Fork((i + 1) % N) @ 1 -> HasRight(i)
    rule Rest(i: int) = take HasLeft(i), HasRight(i) @ 1 -> Idle(i) | Fork(i) | Fork((i + 1) % N)
    system = par i in 0..N - 1 : Hunger(i) | Left(i) | Right(i) | Rest(i) | Idle(i) | Fork(i)\n";

#[test]
fn the_philosophers_are_counted_beyond_64_bits() {
    // The counts follow a(N) = 4 a(N - 1) + a(N - 2).
    let (count, _) = (2..=50).fold((4u128, 2), |(last, before), _| (4 * last + before, last));
    let found = model(PHILOSOPHERS).run("explore m.imc -D N=50 --engine symbolic --json").exits(0);
    found.prints(&format!("\"states\":{count},")).prints("\"deadlocks\":2,").prints("\"engine\":\"symbolic\"");
    model(PHILOSOPHERS)
        .run("explore m.imc -D N=50 --engine symbolic")
        .prints("(2 stuck)")
        .prints("a deadlock is reached");
    let claims = "assert holds(always(count(HasLeft) + count(HasRight) + count(Fork) == N))
        assert holds(always(possibly(eventually(deadlock))))
        assert not holds(eventually(deadlock))
        assert not deadlock_free(system)";
    model(&format!("{PHILOSOPHERS}{claims}")).run("check m.imc -D N=30 --engine symbolic").exits(0);
}

#[test]
fn a_way_goes_round_a_loop_or_to_a_broken_invariant() {
    let text =
        "proc P(n: int) = [n < 3] up.P(n + 1) + [n == 3] back.P(1)  system = P(0)  observe n = total(n for P(n))";
    let path = |claim: &str| {
        let found =
            model(text).run(&format!("check m.imc --engine symbolic --json --assert 'holds({claim})'")).exits(1).json();
        let path = &found["assertions"][0]["counterexample"];
        ["way", "loop"].map(|part| {
            path[part].as_array().unwrap().iter().map(|it| it["label"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
        })
    };
    assert_eq!(path("always(n < 3)"), ["up up up", ""]);
    assert_eq!(path("next(always(eventually(n == 0)))"), ["up", "up up back"]);
    assert_eq!(path("not until(n < 2, n == 2)"), ["up up", ""]);
}

#[test]
fn independent_queues_have_their_closed_forms() {
    let text = "proc Q(i: int, n: int) = [n < 3] (1).Q(i, n + 1) + [n > 0] (serve(i), 2).Q(i, n - 1)
        system = par i in 1..6 : Q(i, 0)
        measure jobs = longrun(total(n for Q(_, n)))  measure served = throughput(serve(2))
        measure first = time_to(exists(Q(1, 2)))  measure soon = reach(count(Q(_, 0)) < 6, 0.1)";
    let found = &solved(text, "--engine symbolic")[0];
    found.is("jobs", 6.0 * 11.0 / 15.0).is("served", 14.0 / 15.0).is("first", 4.0).is("soon", 1.0 - (-0.6f64).exp());
}

#[test]
fn a_component_that_waits_for_a_token_that_never_comes_is_stuck() {
    let text = "token U(i: int)
        proc Waits(n: int) = [n == 1] (0.5).0 + [n > 0] match take U(m) @ shared 1 -> U((m + 1) % 2)
        proc Start(n: int) = [n > 0] (1).prob { 1: Start(2 - n); 2: Waits(n) }
        system = Start(2)";
    model(text).run("explore m.imc --engine symbolic").exits(0).prints("(1 finished, 1 stuck)");
}

#[test]
fn a_deadlock_that_is_too_far_to_show_is_counted() {
    let bit = |i: usize| {
        let lower = |each: fn(usize) -> String| (0..i).map(each).collect::<String>();
        let (ones, zeros) = (lower(|j| format!(", One{j}")), lower(|j| format!(" | Zero{j}")));
        format!("token Zero{i} token One{i} rule Carry{i} = take Zero{i}{ones} @ 1 -> One{i}{zeros}\n")
    };
    let start: String = (0..30).map(|i| format!(" | Zero{i} | Carry{i}")).collect();
    let counter = model(&format!("{} system = 0{start}", (0..30).map(bit).collect::<String>()));
    counter.run("explore m.imc --engine symbolic").exits(0).prints("1073741824 states").says("no deadlock is shown");
}

#[test]
fn what_has_no_bounded_flat_form_is_refused_with_the_cause() {
    let run = |text: &str| model(text).run("explore m.imc --engine symbolic");
    run("proc P = (1).Q\nproc Q = new x in (x!.P | x?.0)\nsystem = P").exits(2).says("fresh name").says("m.imc:2:");
    run("node A\nrule R = @ 1 -> new a: A in 0\nsystem = R").exits(2).says("m.imc:2:");
    run("proc P = (fixed(1)).P  system = P").exits(2).says("general delay");
    run("token A  token B  rule R = take A @ 1 -> A | B  system = R | A").exits(3).says("`B` keeps growing");
    run("proc C(k: int, n: int) = (1).C(1 - k, n + 1) + (a(n + k), 1).C(k, n)  system = C(0, 0)")
        .exits(3)
        .says("`n` of `C`");
    run("proc P(n: int) = (3 - n).P(n + 2)  system = P(0)").exits(2).says("-1");
    run("proc P(n: int) = (1).P([1, 2, 3][n])  system = P(0)").exits(2).says("P(3)");
    model(PHILOSOPHERS).run("explore m.imc --max-states 100").exits(3).says("--engine symbolic");
    model(PHILOSOPHERS).run("explore m.imc --engine symbolic -o m.aut").exits(2);
    let steps = model("discrete time  system = (3).0  measure m = time_to(deadlock)");
    steps.run("solve m.imc --engine symbolic").exits(2).says("continuous time");
    let fair = "holds(eventually(always(exists(Idle(0)))))";
    model(PHILOSOPHERS).run(&format!("check m.imc --engine symbolic --assert '{fair}'")).exits(2).says("CTL");
}

fn pick<'a>(rng: &mut Rng, options: &[&'a str]) -> &'a str {
    options[rng.random_range(0..options.len())]
}

/// Rules that never add to the number of tokens.
fn random_net(rng: &mut Rng) -> String {
    let place = |rng: &mut Rng| pick(rng, &["A", "B", "C", "D"]);
    let mut text =
        "token A  token B  token C  token D  observe x = count(A)  observe y = count(B) + count(C)\n".to_owned();
    for rule in 0..6 {
        let count = rng.random_range(1..=2);
        let [taken, given] = [0; 2].map(|_| (0..count).map(|_| place(rng)).collect::<Vec<_>>());
        let guard = pick(rng, &["", "", "", "where count(A) + count(D) < 3", "unless C", "where count(B) != count(C)"]);
        let delay =
            pick(rng, &["@ 1", "@ 2", "@ shared 3", "@ 0.5", "@ 1 + count(B)", "@ immediate(2)", "@ immediate(1, 2)"]);
        let rest = pick(rng, &["", "", "", "; 2: 0", "; 1: D"]);
        let (taken, given) = (taken.join(", "), given.join(" | "));
        text += &format!("rule R{rule} = take {taken} {guard} {delay} -> prob {{ 1: {given}{rest} }}\n");
    }
    text + "measure flow = throughput(R0)  measure some = occurrences(1, R1)  system = R0 | R1 | R2 | R3 | R4 | R5 | 2 of A | B | C\n"
}

/// Processes with parameters, which meet in one of several ways.
fn random_processes(rng: &mut Rng) -> String {
    let mut text = "chan c(int) @ 2  observe x = total(n for P(n, _))  observe y = count(Q)\n".to_owned();
    for (name, other) in [("P", "R"), ("R", "P"), ("Q", "S"), ("S", "Q")] {
        let call = |rng: &mut Rng| {
            let [n, m] =
                [0; 2].map(|_| pick(rng, &["n", "m", "(n + 1) % 3", "(n + m) % 3", "min(m + 1, 2)", "0", "max(n, 1)"]));
            format!("{}({n}, {m})", pick(rng, &[name, name, other]))
        };
        let alternative = |rng: &mut Rng| {
            let guard = pick(rng, &["", "", "[n > 0]", "[n + m < 3]", "[n != m]"]);
            let prefix = pick(
                rng,
                &["(1)", "(n + 1)", "(a, 2)", "(a, 1 + m)", "(b(n), 1)", "(b(1), 1)", "c!(n)", "c?(m)", "[m == 2] u"],
            );
            let [first, second] = [call(rng), call(rng)];
            let next = match rng.random_range(0..6) {
                0 => format!("prob {{ 1: {first}; n: {second} }}"),
                1 => format!("(if n < m then {first} else {second})"),
                _ => first,
            };
            format!("{guard} {prefix}.{next}")
        };
        let all: Vec<String> = (0..3).map(|_| alternative(rng)).collect();
        text += &format!("proc {name}(n: int, m: int) = {} + [n == 9] (a, 1).0\n", all.join(" + "));
    }
    let operator = pick(rng, &["|", "|[a]|", "|<a>|"]);
    text + &format!(
        "measure flow = throughput(a)  measure some = occurrences(1, a)  system = P(0, 1) {operator} Q(1, 0)\n"
    )
}

const QUESTIONS: &str = "measure mean = longrun(x - y)  measure later = at(0.7, x)  measure area = integral(2, y)
    measure ever = reach(x == 0 and y > 0)  measure soon = reach(x == 2, 1)  measure wait = time_to(x == 1)
    measure cost = integral_to(y == 0 or deadlock, x)
    assert holds(always(x < 2))  assert holds(always(possibly(eventually(x == 1))))  assert holds(until(x != 1, y == 0))
    assert holds(always(implies(x == 1, eventually(y > 1))))  assert holds(next(next(x == 0 or deadlock)))
    assert holds(possibly(always(y > 0)))  assert deadlock_free(system)";

/// Tells whether the measures had values to compare.
fn engines_agree(text: &str) -> bool {
    let folder = model(text);
    let both =
        |command: &str| ["explicit", "symbolic"].map(|it| folder.run(&format!("{command} m.imc --json --engine {it}")));
    for command in ["explore", "explore --closed"] {
        let [listed, held] =
            both(command).map(|it| it.out.parse::<Json>().unwrap_or_else(|_| panic!("{text}{}", it.err)));
        for key in ["states", "transitions", "deadlocks", "finished"] {
            assert_eq!(listed[key], held[key], "{key} of {command}:\n{text}");
        }
    }
    let verdicts = both("check")
        .map(|it| it.json()["assertions"].as_array().unwrap().iter().map(|it| it["holds"].clone()).collect::<Vec<_>>());
    assert_eq!(verdicts[0], verdicts[1], "{text}");
    let [listed, held] = both("solve --scheduler uniform");
    if listed.err.contains("timelock") {
        held.exits(2).says("timelock");
        return false;
    }
    let has_a_loop = held.err.contains("can go round");
    let [listed, held] = [listed, held]
        .map(|it| it.out.parse::<Json>().unwrap_or_else(|_| panic!("{text}{}", it.err))["measures"].take());
    for (name, known) in listed.as_object().unwrap() {
        let [a, b] = [known, &held[name]].map(|it| it["value"].as_f64().zip(it["error"].as_f64()));
        match a.zip(b) {
            Some(((a, first), (b, second))) => {
                assert!((a - b).abs() <= first + second, "{name}: {a} and {b} ± {second}\n{text}")
            }
            None if has_a_loop && ["later", "area", "soon", "some"].contains(&&**name) => {}
            None => assert_eq!(known["value"], held[name]["value"], "{name}\n{text}"),
        }
    }
    true
}

#[test]
fn random_flat_models_have_the_same_counts_verdicts_and_values_on_both_engines() {
    let seeds = 12 * std::env::var("IMC_FUZZ").map_or(1, |times| times.parse().unwrap());
    for random in [random_net, random_processes] {
        let solved = (0..seeds).filter(|&seed| engines_agree(&(random(&mut Rng::seed_from_u64(seed)) + QUESTIONS)));
        assert!(solved.count() as u64 > seeds / 3);
    }
}
