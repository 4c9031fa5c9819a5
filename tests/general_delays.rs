//! `solve` with general delays, against closed forms and against runs.

mod common;

use common::measures::{estimated, solved};
use common::model;

/// A queue with room for two, and arrivals at the rate 1.
const QUEUES: [&str; 4] = [
    "proc Queue(n: int) = [n < 2] (1).Queue(n + 1) + [n > 0] done.Queue(n - 1) + [n > 0] begin.Queue(n)
    proc Server = begin.(service).done.Server
    system = Queue(0) |[begin, done]| Server
    observe full = exists(Queue(2))",
    "token Job  token Room
    rule Arrive = take Room @ shared 1 -> Job
    rule done = take Job @ shared service -> Room
    system = Arrive | done | 2 of Room
    observe full = count(Job) == 2",
    "proc Empty = (1).Begin(1)
    proc Begin(n: int) = set x ~ service in Busy(n, x)
    proc Busy(n: int, x: clock) = [n < 2] (1).Busy(n + 1, x) + when x -> done.(if n == 1 then Empty else Begin(1))
    system = Empty
    observe full = exists(Busy(2, _))",
    "token Job  token Room  token Free  token Served
    rule Arrive = take Room @ shared 1 -> Job
    rule Begin = take Job, Free @ immediate(1) -> Served
    rule done = take Served @ service -> Room | Free
    system = Arrive | Begin | done | 2 of Room | Free
    observe full = count(Room) == 0",
];

#[test]
fn a_short_queue_loses_what_the_transform_of_its_service_says() {
    let e = |x: f64| (-x).exp();
    // Each has its Laplace transform at 1, and its mean.
    let services = [
        ("fixed(1.5)", e(1.5), 1.5),
        ("uniform(0, 2)", (1.0 - e(2.0)) / 2.0, 1.0),
        ("gamma(0.4, 2)", (2.0f64 / 3.0).powf(0.4), 0.2),
        ("erlang(3, 2)", (2.0f64 / 3.0).powi(3), 1.5),
        ("mix(1, 3, 3, erlang(2, 1))", 0.25 * 0.75 + 0.75 * 0.25, 0.25 / 3.0 + 1.5),
        ("mix(1, fixed(2), 1, 1)", (e(2.0) + 0.5) / 2.0, 1.5),
        ("0.5 + exponential(2)", e(0.5) * 2.0 / 3.0, 1.0),
        ("empirical([0.0, 1.0, 1.0, 4.0])", (1.0 + 2.0 * e(1.0) + e(4.0)) / 4.0, 1.5),
        ("triangular(0, 1, 2)", (1.0 - e(1.0)).powi(2), 1.0),
    ];
    for (queue, (service, transform, mean)) in QUEUES.iter().flat_map(|queue| services.map(|it| (queue, it))) {
        let text =
            format!("const service = {service}\n{queue}\nmeasure loss = longrun(full)  measure out = throughput(done)");
        let out = 1.0 / (transform + mean);
        solved(&text, "")[0].is("loss", 1.0 - out).is("out", out);
    }
}

#[test]
fn a_timeout_races_an_answer() {
    let text = "proc Ask = (ask, 4).Wait
        proc Wait = (2).Answered + (fixed(1)).prob { 1: Ask; 1: Failed }
        proc Answered = 0  proc Failed = 0
        system = Ask
        measure answered = reach(exists(Answered))
        measure time = time_to(deadlock)
        measure waiting = integral_to(deadlock, count(Wait))
        measure tries = occurrences_to(deadlock, ask)
        measure at_once = probability(next(next(exists(Answered))))
        measure never = time_to(exists(Answered))";
    let answer = 1.0 - (-2f64).exp();
    let tries = 1.0 / (1.0 - (1.0 - answer) / 2.0);
    let found = &solved(text, "")[0];
    found.is("answered", tries * answer).is("tries", tries).is("at_once", answer);
    found.is("waiting", tries * answer / 2.0).is("time", tries * (0.25 + answer / 2.0));
    model(text).run("solve m.imc --measure never").exits(0).prints("inf");
}

#[test]
fn a_tiny_chance_of_beating_a_timer_keeps_its_digits() {
    let text = "proc Count(n: int) = [n < 40] (1).Count(n + 1) + stop.Stopped(n)  proc Stopped(n: int) = 0
        system = Count(0) |[stop]| (fixed(0.5)).stop.0
        measure thirty = reach(exists(Stopped(30)))";
    solved(text, "")[0].is("thirty", (1..=30).fold((-0.5f64).exp(), |chance, k| chance * 0.5 / f64::from(k)));
}

#[test]
fn phases_run_side_by_side_and_beside_one_other_timer() {
    let both = "measure both = time_to(deadlock)  measure soon = reach(deadlock, 1)";
    let by_one = 1.0 - 2.0 / std::f64::consts::E;
    let systems =
        ["system = 2 of (erlang(2, 1)).0", "token A  rule End = take A @ erlang(2, 1) -> 0  system = End | 2 of A"];
    for system in systems {
        solved(&format!("{system}\n{both}"), "")[0].is("both", 2.75).is("soon", by_one * by_one);
    }
    let beside = format!("system = (erlang(2, 1)).0 | (fixed(1)).0\n{both}");
    solved(&beside, "--measure both")[0].is("both", 1.0 + 3.0 / std::f64::consts::E);
}

#[test]
fn runs_agree_on_which_timers_go_on() {
    let systems = [
        // A token that is taken and put back.
        "token A  token B  rule Touch = take A @ 2 -> A  rule End = take A @ uniform(0, 1) -> B  system = Touch | End | A",
        "token A  token B  rule Touch = take A @ 2 -> A  rule End = take A @ shared uniform(0, 1) -> B
        system = Touch | End | A",
        // The same by way of a vanishing state.
        "token A  token B  token V  rule Off = take A @ 2 -> V  rule On = take V @ immediate(1) -> A
        rule End = take A @ shared uniform(0, 1) -> B  system = Off | On | End | A",
        // One of several copies is taken away.
        "token A  token B  rule Lose = take A, A @ 0.5 -> A  rule End = take A @ erlang(3, 3) -> B
        system = Lose | End | 3 of A",
        // The distribution is that of the start.
        "token A  token B  token C  rule More = where count(C) < 3 @ 2 -> C
        rule End = take A @ shared fixed(1 + count(C)) -> B  system = More | End | A",
        "token B  proc Flip = (3).Flop  proc Flop = (1).Flip + stop.B  system = Flip |[stop]| (lognormal(0, 1)).stop.0",
        "token B  system = (fixed(0)).(weibull(0.7, 1)).(pareto(1, 4)).(normal(0, 1)).(beta(0.5, 2)).B",
    ];
    for system in systems {
        let text = format!("{system}\nmeasure end = time_to(exists(B))");
        estimated(&text, 20_000, "")[0].covers("end", solved(&text, "")[0].value("end"), 0.05);
    }
}

#[test]
fn what_the_embedded_chain_cannot_give_is_refused() {
    let refuses = |system: &str, measure: &str, reason: &str| {
        model(&format!("system = {system}")).run(&format!("solve m.imc --ask 'm = {measure}'")).exits(2).says(reason)
    };
    refuses("(1).(uniform(0, 1)).0 | (fixed(2)).0", "time_to(deadlock)", "run at once").says("uniform(0, 1)");
    refuses("2 of (fixed(2)).0", "time_to(deadlock)", "run at once");
    refuses("(fixed(2)).0", "reach(deadlock, 1)", "time bound");
    refuses("(fixed(2)).0", "probability(eventually(deadlock, 1))", "time bound");
    refuses("(fixed(2)).0", "variance(time_to(deadlock))", "phases");
    refuses("(fixed(2)).(a.0 + b.(1).0)", "time_to(deadlock)", "leaves a choice open");
    refuses("rec X.(fixed(0)).X", "longrun(1)", "time stops");
}
