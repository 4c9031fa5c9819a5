//! `imc solve`, against closed forms, published values and the simulator.

mod common;

use common::{Folder, Outcome, model};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

const KANBAN: &str = include_str!("../examples/kanban.imc");
const REDUNDANCY: &str = include_str!("../examples/redundancy.imc");
const WORKSTATIONS: &str = include_str!("../examples/workstations.imc");

const CHOICE: &str = "system = tau.(1).0 + tau.(1).0 + tau.(2).0  measure wait = time_to(deadlock)";
const REPAIR: &str = "const fail = 1.0
    proc Up = (fail).crash.Down
    proc Down = (1).restart.Up
    system = Up
    measure available = longrun(count(Up))";

fn solved(folder: &Folder, arguments: &str) -> Outcome {
    folder.run(&format!("solve m.imc --json {arguments}")).exits(0)
}

fn number(json: &serde_json::Value) -> f64 {
    if json == "inf" { f64::INFINITY } else { json.as_f64().unwrap() }
}

/// `expected` is itself right to the relative `known`.
#[track_caller]
fn assert_measure(outcome: &Outcome, name: &str, expected: f64, known: f64) {
    let answer = &outcome.json()["measures"][name];
    let (value, error) = (number(&answer["value"]), number(&answer["error"]));
    let covered = (value - expected).abs() <= error + known * expected.abs() && error <= 1e-6 * expected.abs();
    assert!(value == expected || covered, "{name} is {answer}, not {expected:e}");
}

#[track_caller]
fn assert_solves(text: &str, measure: &str, expected: f64) {
    assert_measure(&solved(&model(&format!("{text} measure m = {measure}")), "--measure m"), "m", expected, 1e-14);
}

#[test]
fn the_examples_have_their_published_values() {
    assert_measure(&solved(&model(REDUNDANCY), ""), "availability", 0.99444, 5e-6);
    assert_measure(&solved(&model(KANBAN), "-D N=1"), "production", 0.0925846, 1e-6);
    for (scheduler, expected) in [("min", 1997317.358683), ("max", 1997454.421165)] {
        assert_measure(
            &solved(&model(WORKSTATIONS), &format!("--scheduler {scheduler}")),
            "to_failure",
            expected,
            1e-12,
        );
    }
}

#[test]
fn a_reducible_chain_weighs_its_ends() {
    let fork = "proc A = 0  proc B = 0  system = (1).A + (3).B";
    assert_solves(fork, "longrun(count(A))", 0.25);
    assert_solves(fork, "reach(exists(B))", 0.75);
    assert_solves(fork, "time_to(exists(A))", f64::INFINITY);
}

#[test]
fn the_first_state_may_be_immediate() {
    assert_solves("proc Done = 0  system = tau.(1).Done", "reach(exists(Done), 1)", 1.0 - (-1.0f64).exp());
    assert_solves("proc Done = 0  system = prob { 1: tau.Done; 3: (1).Done }", "at(0, count(Done))", 0.25);
}

#[test]
fn very_slow_steps_are_not_overlooked() {
    let weak = "proc W(s: int) = (1).W([1, 0, 3, 2][s]) + [s == 1] (1e-9).W(2) + [s == 2] (2e-9).W(1)  system = W(0)";
    assert_solves(weak, "longrun(count(W(0)))", 1.0 / 3.0);
}

#[test]
fn hidden_actions_channels_and_rules_are_counted() {
    assert_solves("proc P = (2).Q  proc Q = try.prob { 3: Q; 1: P }  system = hide try in P", "throughput(try)", 8.0);
    assert_solves("system = rename b -> c in rename a -> b in rec X. (a, 3).X", "throughput(b)", 3.0);
    assert_solves("chan x @ 0.5  proc S = x!.S  proc R = x?.R  system = 2 of S | 3 of R", "throughput(x)", 3.0);
    assert_solves("token A  rule Meet = keep A, A @ 2 -> 0  system = Meet | 10 of A", "throughput(Meet)", 180.0);
}

#[test]
fn minimising_keeps_the_time_to_the_end() {
    let folder = model("system = (2).tau.(4).0");
    folder.run("minimise m.imc -r weak -o small.imc").exits(0);
    assert_solves(&folder.read("small.imc"), "time_to(deadlock)", 0.75);
}

#[test]
fn a_real_choice_needs_a_scheduler_which_the_result_names() {
    let folder = model(CHOICE);
    folder.run("solve m.imc").exits(2).says("leaves a choice open").says("at the start").says("--scheduler");
    for (scheduler, expected) in [("uniform", 5.0 / 6.0), ("min", 0.5), ("max", 1.0)] {
        let outcome = solved(&folder, &format!("--scheduler {scheduler}"));
        assert_measure(&outcome, "wait", expected, 1e-15);
        assert_eq!(outcome.json()["scheduler"], scheduler);
        folder.run(&format!("solve m.imc --scheduler {scheduler}")).prints(scheduler);
        folder.run(&format!("solve m.imc --scheduler {scheduler} -o out.csv")).exits(0);
        assert!(folder.read("out.csv").contains(scheduler));
    }
}

#[test]
fn interleavings_and_identical_servers_need_no_scheduler() {
    assert_solves("system = (par i in 1..8 : step(i).0) | go.(4).0", "time_to(deadlock)", 0.25);
    let servers = "proc Jobs = (1).(job.Jobs + lose.Jobs)
        proc Gate(n: int) = [n < 2] job.Gate(n + 1) + [n == 2] lose.Gate(n) + free.Gate(n - 1)
        proc Server(k: int) = job.Serving(k)  proc Serving(k: int) = (2).free.Server(k)
        system = Jobs |[job, lose]| (Gate(0) |[job, free]| (Server(1) | Server(2)))";
    // Erlang's loss formula, for two servers and a load of 1/2.
    assert_solves(servers, "throughput(lose)", 1.0 / 13.0);
}

#[test]
fn arithmetic_over_optimised_measures_is_refused() {
    let folder = model(&format!("{CHOICE}  measure speed = 1 / wait"));
    folder.run("solve m.imc --scheduler max").exits(2).says("`speed`").says("is not a bound");
    assert_measure(&solved(&folder, "--scheduler max --measure wait"), "wait", 1.0, 0.0);
    assert_measure(&solved(&folder, "--scheduler uniform"), "speed", 1.2, 1e-15);
}

#[test]
fn arithmetic_keeps_its_precision_or_gives_no_value() {
    let folder = model(&format!("{REPAIR}  measure lost = 1 - available"));
    assert_measure(&solved(&folder, "-D fail=1e-9"), "lost", 1e-9 / (1.0 + 1e-9), 0.0);
    for fail in ["1e-13", "1e-20"] {
        let outcome = folder.run(&format!("solve m.imc -D fail={fail}")).exits(3).says("longrun(not up)");
        assert!(outcome.out.ends_with("lost       unknown\n"), "{}", outcome.out);
    }
    let balance = model(&format!("{REPAIR}  measure gap = throughput(crash) - throughput(restart)"));
    let gap = &solved(&balance, "-D fail=0.3").json()["measures"]["gap"];
    assert!(number(&gap["value"]).abs() <= number(&gap["error"]) && number(&gap["error"]) < 1e-12);
}

#[test]
fn arithmetic_without_a_result_is_undefined() {
    let folder = model(&format!("{REPAIR}  measure share = throughput(crash) / throughput(restart)"));
    folder.run("solve m.imc -D fail=0").exits(0).prints("undefined").says("`share` is undefined");
}

#[test]
fn what_is_no_finite_markov_chain_is_refused_with_the_cause() {
    let run =
        |system: &str| model(&format!("{system}  measure m = time_to(deadlock)")).run("solve m.imc --max-states 500");
    run("system = 2 of (uniform(1, 2)).0").exits(2).says("two timers").says("estimate");
    run("system = (1).rec X. spin.X").exits(2).says("timelock").says("spin");
    run("proc Q(n: int) = (1).Q(n + 1)  system = Q(0)").exits(3).says("more than 500 states").says("estimate");
    model("proc Q(n: int) = (1).Q(0)  system = Q(1)  measure m = longrun(1 / total(n for Q(n)))")
        .run("solve m.imc")
        .exits(2)
        .says("is infinite in a state");
}

#[test]
fn a_sweep_gives_one_result_for_each_value() {
    let folder = model(REPAIR);
    let lines: Vec<serde_json::Value> =
        solved(&folder, "-D fail=1,3").out.lines().map(|l| l.parse().unwrap()).collect();
    let points =
        lines.iter().map(|it| (number(&it["constants"]["fail"]), number(&it["measures"]["available"]["value"])));
    assert_eq!(points.collect::<Vec<_>>(), [(1.0, 0.5), (3.0, 0.25)]);
    folder.run("solve m.imc -D fail=1..3 -o out.csv --plot out.svg").exits(0);
    assert!(folder.read("out.csv").starts_with("fail,measure,value,error\n1,available,0.5,"));
    assert!(folder.read("out.svg").contains("available"));
}

#[test]
fn the_export_for_storm_has_the_observables_and_the_counted_actions() {
    let folder =
        model("proc P = (go, 2).Q  proc Q = (3).P  system = P  observe q = count(Q)  measure m = throughput(go)");
    folder.run("explore m.imc -o m.drn").exits(0);
    let text = folder.read("m.drn");
    assert!(text.starts_with("@type: CTMC") && text.contains("@reward_models\nq go\n"), "{text}");
    assert!(text.contains("state 0 !2 [0, 2] init\n") && text.contains("state 1 !3 [1, 0] q\n"), "{text}");
}

/// Two components that each go round a ring of four states, with random short cuts, `prob`s and open choices.
fn random_model(seed: u64) -> String {
    let rng = &mut Rng::seed_from_u64(seed);
    let mut text = String::new();
    for name in ["P", "Q"] {
        for state in 0..4 {
            let [a, b] = [(); 2].map(|()| format!("{name}{}", rng.random_range(0..4)));
            let [fast, slow] = [rng.random_range(2..5), rng.random_range(1..3)];
            let onward =
                [a.clone(), format!("beat.prob {{ 1: {a}; 2: {b} }}"), format!("(tau.{a} + tau.{a} + beat.{b})")];
            let onward = &onward[rng.random_range(0..3)];
            text += &format!("proc {name}{state} = (beat, {fast}).{name}{} + ({slow}).{onward}\n", (state + 1) % 4);
        }
    }
    text + "system = P0 | Q0
        observe x = count(P2) + count(Q3)
        measure mean = longrun(x)  measure beats = throughput(beat)  measure early = at(0.8, x)
        measure area = integral(2, x)  measure soon = reach(x == 2, 2)  measure wait = time_to(x == 2)"
}

#[test]
fn estimates_agree_with_solutions() {
    for seed in 0..6 {
        let folder = model(&random_model(seed));
        let exact = solved(&folder, "--scheduler uniform").json();
        // Long-run measures take a million events each time, so only one model has them estimated.
        let measures = if seed == 0 { "" } else { "--measure early --measure area --measure soon --measure wait" };
        // 26 intervals that each miss once in 10 000 times.
        let arguments = format!("estimate m.imc --json --seed {seed} --precision 0.1 --confidence 0.9999 {measures}");
        for (name, interval) in folder.run(&arguments).exits(0).json()["measures"].as_object().unwrap() {
            let value = number(&exact["measures"][name]["value"]);
            let holds = (number(&interval["low"])..=number(&interval["high"])).contains(&value);
            assert!(holds, "seed {seed}: {name} is {value}, and not in {interval}");
        }
    }
}

#[test]
fn reducing_the_components_first_changes_no_measure() {
    for (seed, scheduler) in (0..6).zip(["min", "max"].into_iter().cycle()) {
        let folder = model(&random_model(seed));
        let options = format!("--scheduler {scheduler} --measure mean --measure beats --measure wait");
        let composed = solved(&folder, &format!("{options} --compositional"));
        for (name, whole) in solved(&folder, &options).json()["measures"].as_object().unwrap() {
            assert_measure(&composed, name, number(&whole["value"]), 1e-6);
        }
    }
    model(CHOICE).run("solve m.imc --compositional").exits(2).says("choice");
    model(CHOICE).run("solve m.imc --compositional --scheduler uniform").exits(2).says("cannot go with");
}

#[test]
fn a_line_of_buffers_is_solved_without_its_interleavings() {
    let text = "proc Cell(put: action, get: action) = put.get.Cell(put, get)
        proc Line(n: int, put: action) = if n == 1 then Cell(put, get) else new p: action in Cell(put, p) |[p]| Line(n - 1, p)
        proc Busy = (3).Server  proc Server = get.Busy
        system = (rec X. (3).put.X) |[put]| Line(40, put) |[get]| Server
        measure busy = longrun(count(Busy))  measure served = throughput(get)";
    // An M/M/1/42 queue at load 1: the source and the server each hold a job too.
    let outcome = solved(&model(text), "--compositional --max-states 10000");
    assert_measure(&outcome, "busy", 42.0 / 43.0, 1e-14);
    assert_measure(&outcome, "served", 3.0 * 42.0 / 43.0, 1e-14);
}

#[test]
fn an_undirected_edge_between_two_types_matches_only_with_each_end_in_its_place() {
    let graph = "node A  node B  edge F(A -- B)  system = new b: B, a: A in F(a, b)";
    for pattern in ["F", "F(p, q)", "F(_, _)", "F(p, q), A(p)", "B(q), F(_, q)"] {
        assert_solves(graph, &format!("at(1, count({pattern}))"), 1.0);
        let run = model(&format!("{graph} observe n = count({pattern})")).run("simulate m.imc --time 1 --samples 1");
        assert_eq!(run.exits(0).rows()[1][1], 1.0, "{pattern}");
    }
    model(&format!("{graph} observe n = count(F+(p, q))")).run("check m.imc").exits(2).says("one type at both ends");
}

#[test]
fn an_oscillation_is_not_taken_for_its_mean() {
    let clock = "proc Day(i: int) = (1000).Day((i + 1) % 1000)  system = Day(0)
        observe day = exists(Day(i) where i < 500)
        measure light = at(20.25, day)  measure hours = integral(20.25, day)";
    // The phase is a Poisson count, modulo 1000.
    let outcome = solved(&model(clock), "");
    assert_measure(&outcome, "light", 0.92105171, 1e-8);
    assert!(number(&outcome.json()["measures"]["hours"]["value"]) > 10.15);
}

#[test]
fn a_tiny_tail_of_a_stiff_chain_has_its_digits() {
    // The slower eigenvalue is 1 - 5e-10, and its share of the start is 1 - 5e-10.
    let text = "proc A = (1e9).B + (2).0  proc B = (1e9).A  system = A  measure alive = at(30, count(A) + count(B))";
    assert_measure(&solved(&model(text), ""), "alive", (-30.0f64 + 29.0 * 5e-10).exp(), 1e-14);
}

const TOO_STIFF: &str = "const fast = 1e18
    proc A = (fast).B  proc B = (fast).A  proc Up = (1e-9).Down  proc Down = (1e-9).Up  system = A | Up
    measure early = at(1e-18, count(B))  measure late = at(1e9, count(B) * count(Up))
    measure life = time_to(exists(Down))";

#[test]
fn a_measure_that_cannot_be_had_is_blamed_and_the_others_are_given() {
    let folder = model(TOO_STIFF).with("out.csv", "as it was");
    let outcome = folder.run("solve m.imc --json").exits(3).says("`late` could not be computed").says("at(1e9");
    assert!(!outcome.err.contains("`early`"), "{}", outcome.err);
    assert_measure(&outcome, "life", 1e9, 1e-14);
    assert_measure(&outcome, "early", -(-2.0f64).exp_m1() / 2.0, 1e-14);
    let late = &outcome.json()["measures"]["late"];
    assert!(late["value"].is_null() && late["error"].is_null() && late["shortfall"].is_string(), "{late}");
    assert_eq!(folder.run("solve m.imc --measure late").exits(3).out, "");
    folder.run("solve m.imc -D fast=1e18,1 --measure late -o out.csv").exits(3).says("with fast = ");
    assert_eq!(folder.read("out.csv"), "as it was");
    assert!(folder.read("out.partial.csv").contains(",late,,\n1,late,0.2838"), "{}", folder.read("out.partial.csv"));
}

#[test]
fn a_measure_that_cannot_be_afforded_is_named_before_the_others_are_computed() {
    let text = "proc A = (1e12).B  proc B = (1e12).A + (1).(tau.A + tau.0)  system = A
        measure late = reach(deadlock, 10)  measure life = time_to(deadlock)";
    let outcome = model(text).run("solve m.imc --scheduler min --json").exits(3);
    assert!(outcome.err.starts_with("note: `late` cannot be afforded"), "{}", outcome.err);
    assert_measure(&outcome, "life", 2.0 + 1e-12, 1e-14);
}

#[test]
fn an_error_that_is_an_estimate_is_marked() {
    let text = "proc P = a.prob { 1: Q; 1: (1).0 } + b.(2).0  proc Q = c.P + d.(3).0  system = P
        measure soon = reach(deadlock, 1)  measure wait = time_to(deadlock)";
    let folder = model(text);
    let outcome = solved(&folder, "--scheduler max");
    assert_measure(&outcome, "soon", 1.0 - (-2.0f64).exp(), 1e-14);
    assert_eq!(outcome.json()["measures"]["soon"]["error_is_estimate"], true);
    assert!(outcome.json()["measures"]["wait"].get("error_is_estimate").is_none());
    folder.run("solve m.imc --scheduler max").exits(0).prints("(an estimate)");
    folder.run("solve m.imc --scheduler max -o out.csv").exits(0);
    assert!(folder.read("out.csv").starts_with("measure,value,error,scheduler,error_is_estimate\n"));
}

#[test]
fn arithmetic_is_bounded_between_the_ends_of_its_parts_too() {
    let run = |measure: &str| {
        let text = format!("{REPAIR}  fn twice(x: real): real = 2 * x  measure m = {measure}");
        model(&text).run("solve m.imc --json --measure m -D fail=0.5")
    };
    // The availability is 2/3, and no rounded value can tell on which side of that it lies.
    for measure in ["3 * available == 2", "floor(3 * available)", "if twice(available) > 4 / 3 then 1 else 2"] {
        run(measure).exits(3).says("magnifies");
    }
    for (measure, expected) in [("floor(4 * available)", 2.0), ("max([twice(available), 1]) ^ 2 % 1", 7.0 / 9.0)] {
        assert_measure(&run(measure).exits(0), "m", expected, 1e-15);
    }
}

#[test]
fn states_beyond_a_goal_cost_nothing() {
    // The second stage is stiff and too large to be squared, but the goal comes before it.
    let folder = model(
        "proc Wait = (1e-9).Far(0) + (1e3).Again  proc Again = (1e3).Wait + (1e-9).Far(0)
         proc Far(n: int) = (1e9).Far((n + 1) % 6000)
         system = Wait  measure m = reach(exists(Far), 1e9)",
    );
    let found = folder.run("solve m.imc --json").exits(0).json()["measures"]["m"]["value"].as_f64().unwrap();
    assert!((found - (1.0 - (-1f64).exp())).abs() < 1e-8, "{found}");
}

#[test]
fn arithmetic_that_underflows_is_not_taken_for_0() {
    let folder = model("proc B = 0  system = (1).B  measure m = at(1e-200, count(B)) ^ 2 * 1e200 * 1e200");
    folder.run("solve m.imc").exits(3).says("`m` could not be computed");
}
