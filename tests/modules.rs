//! Modules, discrete time, and the measures with an impulse, an extreme or a filter. Expected values are closed forms.

mod common;

use common::measures::{estimated, solved};
use common::model;

/// Its states have the weights 4, 2 and 1.
const QUEUE: &str = "
    module Queue(n: 0..2) = [n < 2] (1).Queue(n + 1) + [n > 0] (serve, 2).Queue(n - 1)
    system = Queue(0)
    observe n = total(n for Queue(n))\n";

#[test]
fn a_module_keeps_its_variables_and_its_ranges() {
    let states = |keyword: &str| {
        let text = format!("{keyword} M(x: int) = [x == 0] ((1).M(1) + (1).M(2))  system = M(0)");
        model(&text).run("explore m.imc --json").exits(0).json()["states"].clone()
    };
    assert_eq!([states("proc"), states("module")], [2, 3]);
    for command in ["explore m.imc", "simulate m.imc --time 1000"] {
        model(&QUEUE.replace("n < 2", "n < 3")).run(command).exits(2).says("`n` would become 3").says("m.imc:2:");
    }
    model("module M(x: 2..1) = 0").run("check m.imc").exits(2).says("is empty");
}

#[test]
fn the_new_words_are_still_names() {
    let text =
        "const module = 1  const discrete = 2  fn filter(x: int): int = x + discrete  fn impulse(x: int): int = x
        proc P = (module).(filter(1)).Q  proc Q = 0  system = P  measure m = integral_to(deadlock, impulse(3))";
    solved(text, "")[0].is("m", 4.0);
}

#[test]
fn in_discrete_time_rates_are_weights_and_a_step_takes_one_unit() {
    let text = "discrete time
        proc Try = (1).Done + (miss, 3).Try  proc Done = 0  system = Try
        measure tries = time_to(exists(Done))
        measure soon = reach(exists(Done), 2)
        measure misses = occurrences(2, miss)";
    solved(text, "")[0].is("tries", 4.0).is("soon", 7.0 / 16.0).is("misses", 21.0 / 16.0);
    let sampled = &estimated(text, 5000, "")[0];
    sampled.covers("tries", 4.0, 0.1).covers("soon", 7.0 / 16.0, 0.1).covers("misses", 21.0 / 16.0, 0.1);
    model(text).run("simulate m.imc --time 5 --method ode").exits(2).says("discrete");
    model(text).run("solve m.imc --ask 'reach(deadlock, 0.5)'").exits(2).says("whole");
}

#[test]
fn an_impulse_is_earned_by_a_step() {
    let text = format!(
        "{QUEUE} measure paid = longrun(n + impulse(serve, n * n))  measure flat = integral_to(n == 2, 1 + impulse(serve, 3))"
    );
    solved(&text, "")[0].is("paid", 16.0 / 7.0).is("flat", 10.0);
    estimated(&text, 5000, "--measure flat")[0].covers("flat", 10.0, 0.1);
}

#[test]
fn a_filter_takes_a_measure_from_other_states() {
    let text = format!(
        "{QUEUE} measure worst = filter(max, time_to(n == 0))
        measure mean = filter(avg, time_to(n == 2), n < 2)
        measure first = filter(state, time_to(n == 2), initial())
        measure slow = filter(count, time_to(n == 2) > 1)"
    );
    solved(&text, "")[0].is("worst", 1.25).is("mean", 3.5).is("first", 4.0).is("slow", 2.0);
    model(QUEUE).run("solve m.imc --ask 'ok = holds(always(n < 2))'").exits(0).prints("false");
    model(QUEUE).run("solve m.imc --ask 'filter(state, time_to(n == 2))'").exits(3);
}

#[test]
fn a_measure_can_name_its_scheduler() {
    let text = "system = (1).(near.(4).0 + far.(1).0)
        measure spread = maximum(time_to(deadlock)) - minimum(time_to(deadlock))";
    solved(text, "")[0].is("spread", 0.75);
    model(text)
        .run("solve m.imc --ask 'maximum(time_to(deadlock))' --scheduler min")
        .exits(2)
        .says("`--scheduler` cannot go with");
}
