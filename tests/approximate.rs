//! `--method leap` and `--method ode`, against closed forms.

mod common;

use common::model;

fn last_row(text: &str, arguments: &str) -> Vec<f64> {
    let outcome = model(text).run(&format!("simulate m.imc --samples 1 --seed 1 --json {arguments}")).exits(0).json();
    assert!(arguments.contains(outcome["method"].as_str().unwrap()));
    outcome["series"].as_object().unwrap().values().skip(1).map(|column| column[1].as_f64().unwrap()).collect()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, by: f64) {
    assert!((found - expected).abs() <= by, "{found}, not {expected} ± {by}");
}

#[test]
fn the_equations_have_their_closed_forms_however_the_model_is_spelt() {
    let spellings = [
        "token A  rule Pair = take A, A @ 0.25 -> 0  system = Pair | 3 of A",
        "token A  rule Pair = take A, A @ shared 0.25 * count(A) * count(A) -> 0  system = Pair | 3 of A",
        "chan x @ 0.25  proc A = x!.0 + x?.0  system = 3 of A",
        "token A  rule Pair = take A, A @ 0.5 -> prob { 1: 0; 1: 2 of A }  system = Pair | 3 of A",
    ];
    for text in spellings {
        assert_near(last_row(&format!("{text} observe a = count(A)"), "--time 2 --method ode")[0], 0.75, 1e-6);
    }
    let timed = "token M  rule Season = @ 1 + cos(now()) -> M  rule Dose = where now() >= 2.5 @ 4 -> M
        rule Peak = @ 4000 * exp(-((now() - 1.7) * 2000) ^ 2) -> M  system = Season | Dose | Peak";
    let made = 3.0 + 3f64.sin() + 2.0 + 2.0 * std::f64::consts::PI.sqrt();
    assert_near(last_row(timed, "--time 3 --method ode")[0], made, 1e-5);
}

/// Robertson's reactions, with the values of Hairer and Wanner at time 40.
#[test]
fn a_stiff_system_is_solved() {
    let text = "token A token B token C  const N = 1000000
        rule Slow = take A @ 0.04 -> B  rule Fast = take B, B @ 3e7 / N -> B | C  rule Back = keep C take B @ 1e4 / N -> A
        system = Slow | Fast | Back | N of A";
    for (found, expected) in last_row(text, "--time 40 --method ode").into_iter().zip([715827.1, 9.185535, 284163.7]) {
        assert_near(found, expected, 2e-6 * expected);
    }
}

#[test]
fn leaps_have_the_mean_and_the_spread_of_the_exact_process() {
    let runs = 400f64;
    let check = |row: &[f64], mean: f64, variance: f64| {
        assert_near(row[0], mean, 4.0 * (variance / runs).sqrt() + 1e-3 * mean);
        assert_near(row[1], variance.sqrt(), 4.0 * (variance / (2.0 * runs)).sqrt());
    };
    let p = (-3f64).exp();
    let decay = "proc Atom = (1).0  system = 1e6 of Atom";
    check(&last_row(decay, "--time 3 --runs 400 --method leap"), 1e6 * p, 1e6 * p * (1.0 - p));
    let open = "token M  rule In = @ 1e5 * (1 + cos(now())) -> M  rule Out = take M @ 1 -> 0  system = In | Out";
    let mean = 1e5 * (1.0 + (3f64.cos() + 3f64.sin()) / 2.0 - 1.5 * p);
    check(&last_row(open, "--time 3 --runs 400 --method leap"), mean, mean);
    // A gene that is on for an exponential time makes a geometric number.
    let burst = "proc On = (1).0 + (5000).(On | M)  token M  system = On  observe m = count(M)";
    assert_near(last_row(burst, "--time 50 --runs 400 --method leap")[0], 5000.0, 4.0 * 5000.0 / runs.sqrt());
}

#[test]
fn no_leap_makes_a_count_negative() {
    let text = "token A token B  rule Drain = take A, A, A @ shared 1e6 -> B  rule Meet = take A, B @ 0.01 -> 0
        system = Drain | Meet | 30001 of A";
    let outcome =
        model(text).run("simulate m.imc --time 1 --samples 20 --runs 50 --seed 1 --method leap --each --json");
    let series = outcome.exits(0).json()["series"].take();
    assert!(["A", "B"].iter().flat_map(|it| series[it].as_array().unwrap()).all(|count| count.is_u64()));
    assert_eq!(series["A"][20], 0);
}

#[test]
fn what_is_no_table_of_reactions_is_refused_with_the_reason() {
    let refusals = [
        ("proc P = (1).a.P  system = P", "this step takes no time"),
        ("proc P = (fixed(1)).P  system = P", "not exponential"),
        ("proc P = (1).new x in (x!.0 | x?.P)  system = P", "fresh name"),
        ("proc P(n: int) = (1).P(n + 1)  system = P(0)", "no bound"),
        ("token A  rule In = where count(A) < 5000 @ 1e4 -> A  system = In", "threshold"),
        ("token A  rule In = unless A @ 1e4 -> A  system = In", "threshold"),
        ("token A  rule In = @ (if exists(A) then 1 else 1e4) -> A  system = In", "threshold"),
        (
            "token A  fn cap(n: real): real = if n < 50 then now() else 0  observe a = count(A)
            rule In = @ cap(a) -> A  system = In",
            "threshold",
        ),
    ];
    for (text, reason) in refusals {
        for method in ["leap", "ode"] {
            model(text).run(&format!("simulate m.imc --time 1 --method {method}")).exits(2).says(reason);
        }
    }
    let growing = model("token A  rule More = keep A, A @ 1 -> A  system = More | 2 of A");
    growing.run("simulate m.imc --time 9 --method ode").exits(3).says("at time 0.5");
    growing.run("simulate m.imc --steps 9 --method leap").exits(2).says("only a time");
}
