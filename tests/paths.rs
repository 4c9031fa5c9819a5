//! The probability of a formula, measures inside conditions, and totals until a goal.

mod common;

use common::measures::{estimated, solved};
use common::model;

/// A walk on 0..3 from 1.
const WALK: &str = "proc W(n: int) = [n < 3] (up, 1).W(n + 1) + [n > 0] (down, 1).W(n - 1)
system = W(1)
observe top = exists(W(3))
observe above = not exists(W(0))\n";

/// Until it reaches 0 or 3, the walk has the eigenvalues -1 and -3.
fn top_first_by(time: f64) -> f64 {
    (1.0 - (-time).exp()) / 2.0 - (1.0 - (-3.0 * time).exp()) / 6.0
}

/// By `solve` and by `estimate`.
#[track_caller]
fn both_give(text: &str, values: &[(&str, f64)]) {
    let [exact, sampled] = [solved(text, "").remove(0), estimated(text, 8000, "").remove(0)];
    for &(name, value) in values {
        exact.is(name, value);
        sampled.covers(name, value, 0.25);
    }
}

#[test]
fn until_with_and_without_a_time_has_its_closed_form() {
    let text = format!(
        "{WALK} measure first = probability(until(above, top))
        measure by_two = probability(until(above, top, 2))
        measure not_by_two = probability(not until(above, top, 2))
        measure between = probability(until(above and not top, top, 1, 2))
        measure straight = probability(does(up) and next(does(up)))
        measure odds = first / (1 - first)"
    );
    let values = [
        ("first", 1.0 / 3.0),
        ("by_two", top_first_by(2.0)),
        ("not_by_two", 1.0 - top_first_by(2.0)),
        ("between", top_first_by(2.0) - top_first_by(1.0)),
        ("straight", 0.25),
        ("odds", 0.5),
    ];
    both_give(&text, &values);
}

#[test]
fn a_state_that_is_left_at_once_is_seen() {
    let text = "proc Up = (0.1).Failed  proc Failed = switch.Up  system = switch.Up
        measure glitch = probability(eventually(exists(Failed), 10))
        measure calm = probability(always(not exists(Failed), 10))
        measure calm_later = probability(always(not exists(Failed), 5, 10))
        measure switches = occurrences(10, switch)";
    let calm = (-1f64).exp();
    both_give(text, &[("glitch", 1.0 - calm), ("calm", calm), ("calm_later", calm.sqrt()), ("switches", 2.0)]);
}

#[test]
fn a_run_decides_a_formula_with_general_delays_and_where_it_ends() {
    let text = "proc Early = (uniform(0, 4)).Late  proc Late = prob { 1: a.0; 3: b.0 }  system = Early
        measure window = probability(until(exists(Early), not exists(Early), 1, 2))
        measure never = probability(always(not does(a)) and eventually(always(finished)))";
    estimated(text, 8000, "")[0].covers("window", 0.25, 0.1).covers("never", 0.75, 0.1);
}

/// A Büchi automaton has to guess when `Ping` is over, and which of the two it will be.
#[test]
fn the_automaton_need_not_foresee_chance() {
    let text = "proc Start = (1).Calm + (3).Ping  proc Calm = (1).Calm  proc Ping = (1).Pong  proc Pong = (1).Ping
        proc Open = tau.Start + tau.Calm
        proc Loop = (1).(tau.Loop + tau.Start)
        system = Start
        measure settles = probability(eventually(always(not exists(Ping))))
        measure either = probability(next(next(exists(Calm))) or always(eventually(exists(Pong))))";
    solved(text, "")[0].is("settles", 0.25).is("either", 1.0);
    for process in ["Open", "Loop"] {
        solved(text, &format!("-p {process} --scheduler min --measure settles"))[0].is("settles", 0.25);
        solved(text, &format!("-p {process} --scheduler max --measure settles"))[0].is("settles", 1.0);
        model(text).run(&format!("solve m.imc -p {process}")).exits(2).says("leaves a choice open");
    }
    solved(text, "-p Open --scheduler uniform --measure settles")[0].is("settles", 0.625);
    solved(text, "-p '(a.0 | b.0 | Start)' --measure settles")[0].is("settles", 0.25);
}

#[test]
fn a_tiny_least_probability_keeps_its_digits() {
    let text = "proc Good = (1).Good  proc Bad = (1).Bad  proc Wait = (1).(tau.Wait + tau.((1e-30).Good + (1).Bad))
        system = Wait  measure safe = probability(always(not exists(Bad)))";
    solved(text, "--scheduler min")[0].is("safe", 1e-30);
}

#[test]
fn totals_until_a_goal_have_their_closed_forms() {
    let text = format!(
        "{WALK} measure ups = occurrences_to(top, up)
        measure low = integral_to(top, exists(W(0)))
        measure balance = integral_to(top, if above then 2 else -1)"
    );
    both_give(&text, &[("ups", 5.0), ("low", 2.0), ("balance", 4.0)]);
    let route = "proc Job = near.(4).cost.0 + far.(1).cost.cost.0 + never.Lost  proc Lost = (1).Lost  system = cost.Job
        measure paid = occurrences_to(deadlock, cost)  measure fuel = integral_to(deadlock, 3)";
    solved(route, "--scheduler min")[0].is("paid", 2.0).is("fuel", 0.75);
    let most = model(route).run("solve m.imc --scheduler max --json").exits(0).json();
    assert_eq!([&most["measures"]["paid"]["value"], &most["measures"]["fuel"]["value"]], ["inf", "inf"]);
}

#[test]
fn a_measure_in_a_condition_is_taken_from_every_state() {
    let text = format!(
        "{WALK} measure first = probability(until(above, top))
        measure likely = longrun(first > 0.5)
        measure sure = longrun(probability(until(above, top)) == 1)
        measure possible = longrun(0 < probability(until(above, top, 1e-200)))
        measure near = longrun(time_to(top) < 5.5 and possibly(next(above)))"
    );
    solved(&text, "")[0].is("likely", 0.5).is("sure", 0.25).is("possible", 0.75).is("near", 0.75);
    model(&text).run("estimate m.imc --measure likely").exits(2).says("need `imc solve`");
    let claim = |formula: &str| model(&text).run(&format!("check m.imc --assert 'holds({formula})'"));
    claim("always(longrun(top) > 0.24 and probability(always(eventually(top))) >= 1)").exits(0);
    claim("always(first < 0.5)").exits(1).says("after 1 step");
    claim("first >= 1 / 3").exits(3).says("within its error");
    claim("first < 2 / 3").exits(0);
    claim("first < 2").exits(2).says("between 0 and 1");
    claim("longrun(eventually(top)) > 0").exits(2).says("`possibly(…)`");
    claim("probability(next(eventually(top, 1))) > 0").exits(2).says("a time bound cannot");
    claim("probability(until(above, top, 2, 1)) > 0").exits(2).says("ends before it begins");
    model(&format!("{WALK} measure p = longrun(p > 0.5)")).run("check m.imc").exits(2).says("defined by itself");
}

#[test]
fn an_assertion_about_a_measure_is_for_every_scheduler() {
    let text = "system = a.prob { 1: win.0; 3: 0 } + b.prob { 3: win.0; 1: 0 }
        measure p = probability(eventually(does(win)))
        measure start = at(0, true) * probability(p > 0.5)
        assert holds(p > 0.2 and p < 0.8)
        assert not holds(p > 0.5 or p <= 0.5)";
    model(text).run("check m.imc").exits(0);
    model(text).run("solve m.imc --measure start").exits(2).says("can go either way");
}

#[test]
fn a_value_that_underflows_is_not_taken_for_zero() {
    let text = "proc A(n: int) = [n < 200] ((1e-3).A(n + 1) + (1).0) + [n == 200] (a, 1).A(n)
        system = A(0)
        observe last = exists(A(200))
        measure reached = reach(last)  measure there = longrun(last)  measure flow = throughput(a)
        assert holds(reach(last) > 0 and longrun(last) > 0 and throughput(a) > 0 and not longrun(last) == 0)
        assert holds(integral_to(deadlock or last, count(A(199))) > 0 and integral(1, count(A(199))) > 0)";
    let found = model(text).run("solve m.imc --json").exits(0).json()["measures"].take();
    assert!(found.as_object().unwrap().values().all(|it| it["error"].as_f64().unwrap() > 0.0), "{found}");
    model(text).run("check m.imc").exits(0);
    let slow = "proc A = (1e-200).B + (1e-200).0  proc B = (1e-200).C + (1).0  proc C = 0  system = A";
    solved(slow, "--ask 'm = reach(exists(C))'")[0].is("m", 0.5e-200);
    model("proc P = (a, 3).P  system = P")
        .run("solve m.imc --ask 'm = occurrences(1e308, a)'")
        .exits(3)
        .says("too large");
}

#[test]
fn a_loop_of_choices_and_chance_has_timed_values() {
    let text = "proc A = x.C + y.B  proc B = (1).C  proc C = w.C + z.prob { 3: D; 1: A }  proc D = 0  system = A
        measure late = probability(eventually(deadlock, 1, 2))
        measure ends_late = probability(until(not deadlock, deadlock, 1, 2))
        assert holds(probability(eventually(deadlock, 1)) > 0.52)
        assert not holds(probability(eventually(deadlock, 1)) > 0.53)
        assert not holds(probability(eventually(deadlock, 1)) < 1)
        assert not holds(probability(eventually(exists(B), 1)) > 0)";
    // Each wait in `B` is the last with the chance 3/4.
    solved(text, "--scheduler min --measure late")[0].is("late", 1.0 - (-1.5f64).exp());
    model(text).run("check m.imc").exits(0);
}

#[test]
fn a_total_inside_a_condition_is_solved_for_all_states_at_once() {
    // From `n`, the time to 0 is `n`, whatever the other queue does.
    let text = "proc X(n: int) = [n > 0] (down, 1).X(n - 1)
        proc Y(n: int) = [n < 150] (1).Y(n + 1) + [n > 0] (1.2).Y(n - 1)
        system = X(150) | Y(0)
        observe x = total(n for X(n))
        assert holds(always((time_to(x == 0) < 7.3 and x <= 7) or (occurrences_to(x == 0, down) > 7.3 and x > 7)))
        assert holds(always(implies(x > 60, occurrences(2, down) > 1.99 and integral(2, x) > 100)))";
    model(text).run("check m.imc").exits(0);
}

#[test]
fn a_timelock_is_an_error_also_after_the_formula_is_decided() {
    let text = "proc A = (1).B + (1).C  proc B = tau.B  proc C = 0  system = A";
    model(text).run("solve m.imc --ask 'm = probability(next(exists(C)))'").exits(2).says("timelock");
}
