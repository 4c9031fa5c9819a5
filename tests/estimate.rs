//! `estimate` on whole models, with sweeps and shards. The coverage of its intervals is tested in the library.

mod common;

use common::{Outcome, model};
use serde_json::Value as Json;

const MACHINE: &str = "
    const fail = 1.0
    const N = 1
    proc Up = (fail).Down
    proc Down = (3).repair.Up
    system = N of Up
    observe down = count(Down)
    measure share = longrun(down)
    measure outage = share / throughput(repair)
    measure early = at(0.25, down)
    measure lost = integral(0.25, down)
    measure soon = reach(down > 0, 1)
    measure ever = reach(down > 0)
    measure first = time_to(down > 0)
    measure mixed = 10 * early + first - share";

/// Within 2.3 half-widths, which is 4.5 standard errors.
#[track_caller]
fn assert_near(measure: &Json, truth: f64, precision: f64) {
    let [value, low, high] = ["value", "low", "high"].map(|key| measure[key].as_f64().unwrap());
    let half = (high - low) / 2.0;
    assert!((value - truth).abs() <= 2.3 * half + 1e-12 && half <= precision * value.abs(), "{measure}, not {truth}");
}

fn estimate(text: &str, options: &str) -> Outcome {
    model(text).run(&format!("estimate m.imc --seed 1 --json {options}"))
}

#[test]
fn every_kind_of_measure_reaches_its_precision() {
    let json = estimate(MACHINE, "--precision 5% --max-events 2e6").exits(0).json();
    let faded = 1.0 - (-1.0f64).exp();
    let lost = (0.25 - faded / 4.0) / 4.0;
    let truths = [0.25, 1.0 / 3.0, faded / 4.0, lost, faded, 1.0, 1.0, 2.5 * faded + 0.75];
    let measures = json["measures"].as_object().unwrap();
    assert_eq!(measures.len(), truths.len());
    measures.values().zip(truths).for_each(|(measure, truth)| assert_near(measure, truth, 0.05));
}

#[test]
fn an_immediate_first_state_takes_no_time() {
    let json =
        estimate("proc Done = 0  system = tau.(1).Done  measure m = reach(exists(Done), 1)", "--precision 0.03").json();
    assert_near(&json["measures"]["m"], 0.632121, 0.03);
}

#[test]
fn a_normal_is_not_clamped() {
    let json = estimate("system = (normal(0, 1)).0  measure m = time_to(deadlock)", "--precision 0.02").json();
    assert_near(&json["measures"]["m"], 0.797885, 0.02);
}

#[test]
fn a_reducible_chain_gets_the_chance_of_each_end() {
    let text = "proc A = 0  system = (1).A + (3).0  measure m = longrun(count(A))  measure wait = time_to(exists(A))";
    let json = estimate(text, "--precision 0.05").exits(0).json();
    assert_near(&json["measures"]["m"], 0.25, 0.05);
    assert_eq!(json["measures"]["wait"]["value"], "inf");
}

#[test]
fn a_periodic_system_gets_its_exact_average_into_the_interval() {
    let text = "proc On = (fixed(1)).Off  proc Off = (fixed(2)).On  system = On  measure m = longrun(count(On))";
    assert_near(&estimate(text, "--max-events 4e5").exits(0).json()["measures"]["m"], 1.0 / 3.0, 0.01);
}

#[test]
fn the_scheduler_is_named_beside_the_result() {
    let folder = model("system = tau.(1).0 + tau.(2).0  measure m = time_to(deadlock)");
    folder.run("estimate m.imc --runs 100").exits(0).prints("uniform scheduler");
    assert_eq!(folder.run("estimate m.imc --runs 100 --json").json()["scheduler"], "uniform");
}

#[test]
fn an_unstable_queue_falls_short_and_spoils_no_other_measure() {
    let text = "
        proc Queue(n: int) = (2).Queue(n + 1) + [n > 0] (done, 1).Queue(n - 1)
        system = Queue(0)
        measure jobs = longrun(total(n for Queue(n)))
        measure served = throughput(done)";
    let json = estimate(text, "--max-events 4e5 --precision 0.05").exits(3).says("still rising").json();
    assert_eq!(json["measures"]["jobs"]["high"], "inf");
    assert_near(&json["measures"]["served"], 1.0, 0.05);
}

#[test]
fn a_step_too_slow_for_the_runs_is_reported_only_if_it_leads_elsewhere_for_long() {
    let text = "
        const back = 1.0
        proc A = (1).B + (1e-9).Away
        proc B = (1).A
        proc Away = (back).A
        system = A
        measure m = longrun(count(A))";
    let options = |back| format!("--max-events 4e5 --precision 0.05 -D back={back}");
    assert_near(&estimate(text, &options("1")).exits(0).json()["measures"]["m"], 0.5, 0.05);
    for back in ["1e-9", "0"] {
        assert_eq!(estimate(text, &options(back)).exits(3).says("rate 1e-9").json()["measures"]["m"]["low"], 0);
    }
}

#[test]
fn a_measure_without_a_value_is_an_error_at_its_place() {
    estimate("proc P = (1).0  system = P\nmeasure m = at(9, 1 / count(P))", "").exits(2).says("m.imc:2:13");
    estimate(MACHINE, "--measure shore").exits(2).says("did you mean `share`");
    estimate(MACHINE, "--confidence 95").exits(2).says("0.95");
}

#[test]
fn threads_do_not_change_the_bytes() {
    let run =
        |threads| estimate(MACHINE, &format!("--precision 0.1 --max-events 4e5 --threads {threads}")).exits(0).out;
    assert_eq!(run(1), run(8));
}

#[test]
fn a_sweep_is_one_tidy_table_or_a_line_of_json_for_each_point() {
    let folder = model(MACHINE);
    let line = "estimate m.imc --measure first --precision 0.05 --seed 1 -D fail=0.5,2 -D N=1..3";
    let table = folder.run(&format!("{line} --plot p.svg")).exits(0).out;
    assert!(table.starts_with("fail,N,measure,value,low,high,note\n0.5,1,first,") && table.lines().count() == 7);
    assert!(
        ["fail = 0.5", "first", "95 % confidence", "<polygon"].iter().all(|text| folder.read("p.svg").contains(text))
    );
    let lines = folder.run(&format!("{line} --json")).out;
    assert_eq!(lines.lines().count(), 6);
    for json in lines.lines().map(|line| serde_json::from_str::<Json>(line).unwrap()) {
        let [fail, n] = ["fail", "N"].map(|name| json["constants"][name].as_f64().unwrap());
        assert_near(&json["measures"]["first"], 1.0 / (fail * n), 0.05);
    }
}

#[test]
fn merged_shards_are_the_very_bytes_of_one_run_and_need_no_model() {
    let folder = model(&format!("import \"more.imc\"  {MACHINE}  measure twice = double(early)"))
        .with("more.imc", "fn double(x: real): real = 2 * x");
    let line = "estimate m.imc --runs 21 --seed 1 --max-events 2e5 -D N=2";
    for index in 1..=3 {
        folder.run(&format!("{line} --shard {index}/3 -o {index}.json")).exits(0);
    }
    let whole = [folder.run(line).exits(0).out, folder.run(&format!("{line} --json")).out];
    ["m.imc", "more.imc"].iter().for_each(|name| std::fs::remove_file(folder.path(name)).unwrap());
    assert_eq!(
        ["", "--json"].map(|flag| folder.run(&format!("merge 2.json 3.json 1.json {flag}")).exits(0).out),
        whole
    );
}

#[test]
fn a_small_graph_model_has_the_values_of_erlangs_loss_system() {
    let text = "node Call
        rule Ring = where count(Call) < 2 @ 2 -> new c: Call in 0
        rule End = take Call(c) @ 1 -> 0
        system = Ring | End | prob { 1: new c: Call in 0; 3: 0 }
        measure start = at(0, count(Call))  measure first = time_to(exists(Call))
        measure full = longrun(count(Call) == 2)  measure carried = throughput(End)";
    let json = estimate(text, "--precision 0.05").exits(0).json();
    for (name, value) in [("start", 0.25), ("first", 0.375), ("full", 0.4), ("carried", 1.2)] {
        assert_near(&json["measures"][name], value, 0.05);
    }
}

const LOSSLESS: &str = "
    proc Lost = (1).Up
    proc Up = (uniform(0, 0.2)).prob { p: lost.Lost; 1 - p: ok.Up }
    const p = 0.0
    system = Up
    measure loss = throughput(lost)
    measure down = longrun(count(Lost))";

#[test]
fn an_event_that_is_never_seen_is_bounded_by_the_time_observed() {
    for time in [100, 400] {
        let options = format!("--runs 4 --time {time} --max-events 8e5 --measure loss --measure down");
        let json = estimate(LOSSLESS, &options).exits(0).json();
        // A Poisson process of this rate goes unseen for all four runs in 1 case of 40.
        let least = 40f64.ln() / (4.0 * 4.0 * json["warm_up"].as_f64().unwrap());
        for name in ["loss", "down"] {
            assert!((least..20.0 * least).contains(&json["measures"][name]["high"].as_f64().unwrap()), "{json}");
        }
    }
}

#[test]
fn an_event_that_only_some_runs_have_is_bounded_by_their_number() {
    let text = "proc A = (uniform(0, 2)).a.A  proc B = (uniform(0, 2)).B
        system = (uniform(0, 1)).A + (uniform(0, 1)).B  measure m = throughput(a)";
    let high = |seed| {
        let json = model(text).run(&format!("estimate m.imc --runs 2 --max-events 2e5 --json --seed {seed}")).json();
        (json["measures"]["m"]["value"] == 0).then(|| json["measures"]["m"]["high"].as_f64().unwrap())
    };
    let highs: Vec<_> = (1..=16).filter_map(high).collect();
    assert!(!highs.is_empty() && highs.iter().all(|&high| high >= 0.5), "{highs:?}");
}

#[test]
fn a_measure_that_cannot_reach_its_precision_does_not_stop_the_others() {
    let text = "proc Never = 0  proc Up = (1).Down  proc Down = (3).Up  system = Up
        measure early = at(0.25, count(Down))  measure zero = at(0.25, count(Never))
        measure share = longrun(count(Down))  measure none = longrun(count(Never))
        measure far = at(1e12, count(Down))";
    let early = (1.0 - (-1.0f64).exp()) / 4.0;
    for (options, name, truth, precision) in [
        ("--measure zero --max-events 1e6", "early", early, 0.03),
        ("--measure far --max-events 1e6", "early", early, 0.05),
        ("--measure none --max-events 4e6", "share", 0.25, 0.003),
    ] {
        let json = estimate(text, &format!("--measure {name} --precision {precision} {options}")).exits(3).json();
        assert_near(&json["measures"][name], truth, precision);
        assert!(json["measures"][name].get("shortfall").is_none(), "{json}");
    }
}
