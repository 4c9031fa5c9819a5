//! `estimate` on models whose runs see too little. Each must get an interval that holds the truth, or exit 3.
//!
//! `cargo test --release --test coverage -- --ignored --nocapture` measures how often that is so.

mod common;

use common::{Outcome, model};
use serde_json::Value as Json;

/// A model with the measure `m`, whose value has a closed form.
struct Case {
    name: &'static str,
    text: String,
    truth: f64,
}

/// Beside this a model is not Markov, so that it has no chain to consult.
const TICK: &str = "proc Tick = (uniform(0, 2)).Tick";

fn case(name: &'static str, truth: f64, text: &str) -> Case {
    Case { name, text: format!("{TICK}\n{text}"), truth }
}

fn wait_for(name: &'static str, truth: f64, term: &str) -> Case {
    case(name, truth, &format!("proc Done = 0  system = (fixed(0)).{term}  measure m = time_to(exists(Done))"))
}

fn retries(name: &'static str, truth: f64, at_last: &str) -> Case {
    let tries = format!("proc Try(n: int) = if n == 6 then {at_last} else prob {{ 9: Done; 1: Try(n + 1) }}");
    case(name, truth, &format!("{tries}  proc Done = 0  system = (fixed(1)).Try(0)  measure m = time_to(exists(Done))"))
}

fn shifts(name: &'static str, term: &str) -> Case {
    let definitions = format!("proc Day = {}  proc Night = {}", term.replace('X', "Night"), term.replace('X', "Day"));
    case(name, 0.5, &format!("{definitions}  system = Day | Tick  measure m = longrun(count(Day))"))
}

/// By symmetry the level has the mean 20.
fn wells(name: &'static str, truth: f64, beside: &str, measure: &str) -> Case {
    let walk = "proc S(n: int) =
        [n < 40] (if n < 20 then 1 else 2).S(n + 1) + [n > 0] (if n > 20 then 1 else 2).S(n - 1)";
    case(name, truth, &format!("{walk}  system = S(0) | {beside}  measure m = longrun({measure})"))
}

/// M/G/1 at load 1/2, with the number that wait by Pollaczek and Khinchine.
fn queue(name: &'static str, service: &str, [mean, square]: [f64; 2]) -> Case {
    let rate = 0.5 / mean;
    let text = format!(
        "proc Source = ({rate}).arrive.Source
         proc Queue(n: int) = arrive.Queue(n + 1) + [n > 0] start.Queue(n - 1)
         proc Idle = start.Busy
         proc Busy = ({service}).Idle
         system = (Source | Idle) |[arrive, start]| Queue(0)
         measure m = longrun(total(n for Queue(n)))"
    );
    case(name, rate * rate * square, &text)
}

fn pareto_moments(shape: f64) -> [f64; 2] {
    [shape / (shape - 1.0), shape / (shape - 2.0)]
}

fn slow_timers() -> Vec<Case> {
    let by_rule = "token Day  token Night  node Unused
        rule Dusk = take Day @ uniform(1e7, 2e7) -> Night  rule Dawn = take Night @ uniform(1e7, 2e7) -> Day
        system = Dusk | Dawn | Day | Tick | new u: Unused in 0  measure m = longrun(count(Day))";
    vec![
        shifts("fixed shifts", "(fixed(43200)).X"),
        shifts("erlang shifts", "(erlang(3, 1e-7)).X"),
        shifts("shifts by a clock", "set c ~ uniform(1e6, 2e6) in when c -> turn.X"),
        case("shifts by rules", 0.5, by_rule),
    ]
}

fn slow_steps() -> Vec<Case> {
    let channel = "chan c @ 1e-9  proc Work = c?.0 + (1).new x @ 5 in (x!.0 | x?.done.Work)
        system = Work | c!.0 | Tick  measure m = throughput(done)";
    let outage = "proc Up = (1).prob { 1e6: Up; 1: Down }  proc Down = (1e-6).Up
        system = Up | Tick  measure m = longrun(count(Up))";
    vec![shifts("exponential shifts", "(1e-8).X"), case("slow channel", 0.0, channel), case("long outage", 0.5, outage)]
}

fn barriers() -> Vec<Case> {
    let level = "total(n for S(n))";
    let far = "const N = 6000  system = S(0)  measure m = longrun(total(n for S(n)))  proc S(n: int) =
        [n < N] (if n < N / 2 then 1 else 2).S(n + 1) + [n > 0] (if n > N / 2 then 1 else 2).S(n - 1)";
    let tokens = "token T
        rule Up = where count(T) < 40 @ if count(T) < 20 then 1 else 2 -> T
        rule Down = take T @ shared if count(T) > 20 then 1 else 2 -> 0
        system = Up | Down | Tick  measure m = longrun(count(T))";
    vec![
        wells("two wells", 20.0, "0", level),
        wells("two wells, not Markov", 20.0, "Tick", level),
        wells("two wells, a large chain", 0.5, "rec X. (1).(X | (0.1).(0.1).(0.1).0)", "exists(S(n) where n > 20)"),
        case("two wells of tokens", 20.0, tokens),
        case("two wells far apart", 3000.0, far),
    ]
}

fn rare_branches() -> Vec<Case> {
    let reward = |measure: &str| {
        format!(
            "proc Paid(x: real) = 0  system = Tick | prob {{ 99999: Paid(1); 1: Paid(100001) }}
             measure m = {measure}(1, total(x for Paid(x)))"
        )
    };
    let jackpot = "proc Pay(x: real) = (1).prob { 1e7: Pay(1); 1: Pay(1e7) }
        system = Pay(1) | Tick  measure m = longrun(total(x for Pay(x)))";
    let markov = "system = (1).prob { 9999: 0; 1: (1e-4).0 }  measure m = time_to(deadlock)";
    vec![
        case("rare branch, Markov", 2.0, markov),
        wait_for("rare branch", 2.0, "(1).prob { 9999: Done; 1: (1e-4).Done }"),
        wait_for("rare race", 2.0, "((1).Done + (1e-6).(fixed(1e6)).Done)"),
        wait_for("two rare branches", 2.0, "(1).prob { 999: Done; 1: (1).prob { 999: Done; 1: (1e-6).Done } }"),
        retries("six failures in a row", 2.0, "(fixed(1e6)).Done"),
        wait_for("rare part of a mixture", 2.0, "(mix(9999, fixed(1), 1, fixed(10001))).Done"),
        case("rare reward at a time", 2.0, &reward("at")),
        case("rare reward over time", 2.0, &reward("integral")),
        case("rare reward in the long run", 2.0, jackpot),
    ]
}

fn missed_goals() -> Vec<Case> {
    vec![
        case("missed, Markov", f64::INFINITY, "proc A = 0  system = (1).A + (1e-9).0  measure m = time_to(exists(A))"),
        wait_for("missed by a branch", f64::INFINITY, "(1).prob { 1e9: Done; 1: 0 }"),
        wait_for("missed by a race", f64::INFINITY, "((uniform(0, 2)).Done + (1e-9).0)"),
        wait_for("missed by a timeout", f64::INFINITY, "((1).Done + (fixed(25)).0)"),
        wait_for("missed by a slow erlang", f64::INFINITY, "((erlang(2, 1)).Done + (fixed(25)).0)"),
        retries("missed by six failures in a row", f64::INFINITY, "0"),
        wait_for("missed for ever", f64::INFINITY, "(1).prob { 1e9: Done; 1: Tick }"),
    ]
}

fn heavy_tails() -> Vec<Case> {
    let late = "proc Done = 0  proc Wait(shape: real) = (pareto(1, shape)).Done
        system = let shape ~ fixed(1.2) in Wait(shape)  measure m = time_to(exists(Done))";
    let drawn = "proc Paid(x: real) = 0  system = let x ~ pareto(1, 1.2) in Paid(x)
        measure m = at(1, total(x for Paid(x)))";
    vec![
        wait_for("no mean", f64::INFINITY, "(pareto(1, 0.9)).Done"),
        wait_for("no variance", 3.0, "(pareto(1, 1.5)).Done"),
        wait_for("no mean behind a branch", f64::INFINITY, "(1).prob { 99999: Done; 1: (pareto(1, 0.5)).Done }"),
        case("a shape that a run finds", 6.0, late),
        case("a drawn reward", 6.0, drawn),
        wait_for("lognormal", 8f64.exp(), "(lognormal(0, 4)).Done"),
        wait_for("weibull", 3628800.0, "(weibull(0.1, 1)).Done"),
        queue("queue without a third moment", "pareto(1, 2.5)", pareto_moments(2.5)),
        queue("queue with lognormal service", "lognormal(0, 2)", [2f64.exp(), 8f64.exp()]),
    ]
}

/// The measure looks settled long before the state has.
fn drifts() -> Vec<Case> {
    let busy = "proc Q(n: int) = (0.999).Q(n + 1) + [n > 0] (1).Q(n - 1)
        system = Q(0)  measure m = longrun(not exists(Q(0)))";
    let jobs = "token Job  rule Come = @ 1.002 -> Job
        proc Idle = match take Job -> Busy  proc Busy = (fixed(1)).Idle
        system = Come | Idle  measure m = longrun(count(Busy))";
    let full = "proc Q(n: int, k: int) = [n < k] (taken, 1.5).Q(n + 1, k) + [n > 0] (1).Q(n - 1, k)
        system = Q(0, 100000)  measure m = throughput(taken)";
    let ticks = "proc Day(n: int) = if n < 1000000 then (1).Day(n + 1) else Night  proc Night = (1).Night
        system = Day(0)  measure m = longrun(count(Day))";
    let stock = "token Stock  rule Sell = take Stock @ shared 1 -> sale.0  rule Supply = @ 0.5 -> Stock
        system = Sell | Supply | 100000 of Stock  measure m = throughput(sale)";
    let in_a_rate = "proc Q(n: int) = (taken, if n < 100000 then 2 else 0).Q(n + 1) + [n > 0] (1).Q(n - 1)
        system = Q(0)  measure m = throughput(taken)";
    let in_a_function = "fn has_room(jobs: int): bool = jobs < 100000
        proc Q(n: int) = [has_room(n)] (taken, 2).Q(n + 1) + [n > 0] (1).Q(n - 1)
        system = Q(0)  measure m = throughput(taken)";
    let attribute = "node Disk(used: int)  rule Write = keep Disk(d, u) where u < 100000 @ 2 -> Disk(d, u + 1)
        rule Clear = keep Disk(d, u) where u > 0 @ 1 -> Disk(d, u - 1)
        system = Write | Clear | new d: Disk(0) in 0  measure m = throughput(Write)";
    let places = "chan place  chan job  proc Source = (2).place?.taken.(Job | Source)  proc Job = job!.0
        proc Server = job?.(1).(place!.0 | Server)
        system = Source | Server | 100000 of place!.0  measure m = throughput(taken)";
    vec![
        case("a queue near saturation", 0.999, busy),
        case("a queue just beyond it", 1.0, jobs),
        case("a buffer that fills slowly", 1.0, full),
        case("a million ticks", 0.0, ticks),
        case("a stock that runs out", 0.5, stock),
        case("a limit in a rate", 1.0, in_a_rate),
        case("a limit in a function", 1.0, in_a_function),
        case("a limit on an attribute", 1.0, attribute),
        case("a pool of places", 1.0, places),
    ]
}

fn drawn_values() -> Vec<Case> {
    let restart = "proc Job(x: real) = (fixed(x)).0 + (0.7).Job(x)
        system = let x ~ exponential(1) in Job(x)  measure m = time_to(deadlock)";
    let overload = "proc Up = let x ~ normal(10, 1) in (fixed(1)).(if x > 15 then Down else Up)
        proc Down = (fixed(1e6)).Up  system = Up  measure m = longrun(count(Up))";
    let branch = "let u ~ uniform(0, 1) in (uniform(0, 2)).if u < 1e-6 then (fixed(1e6)).Done else Done";
    vec![
        wait_for("a rare branch by a draw", 2.0, branch),
        wait_for("a drawn rate", f64::INFINITY, "let r ~ uniform(0, 1) in (r).Done"),
        wait_for("a power of a draw", 6.0, "let x ~ exponential(1.2) in (fixed(exp(x))).Done"),
        case("a job that starts again", 1.0 / 0.3, restart),
        case("a rare overload", 1.0 / (1.0 + 0.286_651_6), overload),
    ]
}

fn sound() -> Vec<Case> {
    let timeout =
        |limit: &str| format!("proc Ask = (1).done.Ask + ({limit}).Ask  system = Ask  measure m = throughput(done)");
    let saturated = "proc Q(n: int, job: int) = (2).Q(n + 1, job) + [n > 0] (done, 1).Q(n - 1, job + 1)
        system = Q(0, 0)  measure m = throughput(done)";
    let blip = "proc Up = (1).Rest + (1e-9).Away  proc Rest = (uniform(0, 2)).Up  proc Away = (1).Up
        system = Up  measure m = longrun(count(Up))";
    let busy =
        "proc Idle = (1).Busy  proc Busy = (pareto(1, 2.5)).Idle  system = Idle  measure m = longrun(count(Busy))";
    vec![
        case("a timeout that is cancelled", 1.0, &timeout("fixed(1e6)")),
        case("a heavy timeout that is cancelled", 1.0, &timeout("pareto(5, 0.9)")),
        case("a rare step that does no harm", 0.5, blip),
        wait_for("a rare branch that does no harm", 1.0, "(1).prob { 1e6: Done; 1: (1).Done }"),
        wait_for("a Pareto with a variance", 1.5, "(pareto(1, 3)).Done"),
        wait_for("a mild lognormal", 0.5f64.exp(), "(lognormal(0, 1)).Done"),
        case("a server with a variance", 0.625, busy),
        wait_for("a drawn time", 1.0, "let x ~ exponential(1) in (fixed(x)).Done"),
        case("a saturated server", 1.0, saturated),
        queue("queue with enough moments", "pareto(1, 5)", pareto_moments(5.0)),
        queue("queue with fixed service", "fixed(1)", [1.0, 1.0]),
    ]
}

fn real(json: &Json) -> f64 {
    json.as_f64().or_else(|| json.as_str()?.parse().ok()).unwrap_or(f64::NAN)
}

impl Case {
    fn estimate(&self, options: &str) -> Outcome {
        model(&self.text).run(&format!("estimate m.imc --json {options}"))
    }

    fn is_held_by(&self, outcome: &Outcome) -> bool {
        let json = outcome.json();
        (real(&json["measures"]["m"]["low"])..=real(&json["measures"]["m"]["high"])).contains(&self.truth)
    }
}

/// The intervals miss one time in a thousand.
const QUICKLY: &str = "--seed 1 --confidence 0.999 --max-events 4e5";

#[track_caller]
fn assert_none_is_wrong(cases: Vec<Case>) {
    for case in cases {
        for effort in ["--precision 0.2", "--runs 40"] {
            let outcome = case.estimate(&format!("{QUICKLY} {effort}"));
            let is_right = outcome.code == 3 || (outcome.code == 0 && case.is_held_by(&outcome));
            assert!(is_right, "{} with {effort}: {}{}", case.name, outcome.out, outcome.err);
        }
    }
}

#[test]
fn a_timer_that_outlasts_the_runs_is_not_overlooked() {
    assert_none_is_wrong(slow_timers());
    shifts("", "(fixed(1e9)).X").estimate(QUICKLY).exits(3).says("a timer is too slow");
}

#[test]
fn a_slow_step_with_a_lasting_effect_is_not_overlooked() {
    assert_none_is_wrong(slow_steps());
    shifts("", "(1e-8).X").estimate(QUICKLY).exits(3).says("a step of rate 1e-8 in `Day`");
}

#[test]
fn a_well_behind_a_barrier_is_not_overlooked() {
    assert_none_is_wrong(barriers());
    barriers()[0].estimate(QUICKLY).exits(3).says("the Markov chain gives 20");
    barriers()[1].estimate(QUICKLY).exits(3).says("do not mix");
}

#[test]
fn a_rare_branch_that_holds_half_the_mean_is_not_overlooked() {
    assert_none_is_wrong(rare_branches());
    rare_branches()[1].estimate("--seed 1 --runs 100").exits(3).says("a branch of probability 0.0001");
}

#[test]
fn a_state_that_has_not_settled_is_not_overlooked() {
    assert_none_is_wrong(drifts());
    drifts()[2].estimate(QUICKLY).exits(3).says("`n` of `Q` is still on its way to 100000");
}

#[test]
fn a_drawn_value_with_a_large_effect_is_not_overlooked() {
    assert_none_is_wrong(drawn_values());
    drawn_values()[0].estimate(QUICKLY).exits(3).says("a very small value from uniform(0, 1)");
}

#[test]
fn a_mean_that_one_run_holds_is_doubted() {
    let walk = "proc W(n: int) = [n > 0] (fixed(1)).prob { 1: W(n + 1); 1: W(n - 1) }
        system = W(1)  measure m = time_to(deadlock)";
    let outcome = case("", 0.0, walk).estimate("--seed 1 --runs 100").exits(3);
    assert_eq!(real(&outcome.json()["measures"]["m"]["high"]), f64::INFINITY);
}

#[test]
fn a_rare_way_to_miss_a_goal_is_not_overlooked() {
    assert_none_is_wrong(missed_goals());
}

#[test]
fn a_heavy_tail_is_not_overlooked() {
    let cases = heavy_tails();
    cases[0].estimate(QUICKLY).exits(3).says("no mean");
    cases[1].estimate(QUICKLY).exits(3).says("pareto(1, 1.5), which has no variance");
    assert_none_is_wrong(cases);
}

#[test]
fn a_sound_model_gets_its_interval() {
    for case in sound() {
        let outcome = case.estimate(&format!("{QUICKLY} --precision 0.1"));
        assert!(outcome.code == 0 && case.is_held_by(&outcome), "{}: {}{}", case.name, outcome.out, outcome.err);
    }
}

#[test]
fn merged_shards_keep_the_doubts_of_one_run() {
    for case in [barriers().remove(0), rare_branches().remove(1), heavy_tails().remove(1), barriers().remove(1)] {
        let folder = model(&case.text);
        let line = "estimate m.imc --runs 100 --seed 1 --max-events 4e5";
        for index in 1..=2 {
            folder.run(&format!("{line} --shard {index}/2 -o {index}.part")).exits(0);
        }
        assert_eq!(folder.run("merge 1.part 2.part").exits(3).out, folder.run(line).exits(3).out, "{}", case.name);
    }
}

#[test]
#[ignore = "takes minutes on an optimised build"]
fn intervals_hold_the_truth_or_are_refused_95_times_in_100() {
    const SEEDS: usize = 20;
    let kinds = [
        ("slow timers", slow_timers()),
        ("slow steps", slow_steps()),
        ("barriers", barriers()),
        ("rare branches", rare_branches()),
        ("missed goals", missed_goals()),
        ("heavy tails", heavy_tails()),
        ("drifts", drifts()),
        ("drawn values", drawn_values()),
        ("sound models", sound()),
    ];
    for (kind, cases) in kinds {
        for effort in ["--precision 0.05", "--runs 200"] {
            let [mut held, mut refused, mut wrong] = [0; 3];
            for (case, seed) in cases.iter().flat_map(|case| (1..=SEEDS).map(move |seed| (case, seed))) {
                let outcome = case.estimate(&format!("--seed {seed} --max-events 4e6 {effort}"));
                match outcome.code {
                    3 => refused += 1,
                    0 if case.is_held_by(&outcome) => held += 1,
                    _ => wrong += 1,
                }
            }
            println!("{kind}, {effort}: {held} held, {refused} refused, {wrong} wrong");
            let all = f64::from(held + refused + wrong);
            assert!(f64::from(wrong) <= 0.05 * all + 3.0 * (0.05 * 0.95 * all).sqrt());
        }
    }
}

/// M/M/1 at load 0.9, whose response time is exponential with the rate 0.1. Successive jobs are strongly correlated.
#[test]
#[cfg_attr(debug_assertions, ignore = "takes half a billion events; run it with `cargo test --release`")]
fn intervals_of_high_quantiles_in_a_loaded_queue_hold_them_95_times_in_100() {
    const SEEDS: usize = 200;
    let text = r#"import "std/queues" import "std/stations"
        system = Source(0.9, arrive) |[arrive]| FifoStation(1, 1, arrive, took, done)
        measure p95 = quantile(0.95, average(t for took(t)))  measure p99 = quantile(0.99, average(t for took(t)))"#;
    let found = |seed| model(text).run(&format!("estimate m.imc --precision 0.2 --seed {seed} --json")).exits(0).json();
    let all: Vec<Json> = (1..=SEEDS).map(found).collect();
    for (name, share) in [("p95", 0.95f64), ("p99", 0.99)] {
        let truth = -10.0 * (1.0 - share).ln();
        let end = |json: &Json, key: &str| json["measures"][name][key].as_f64().unwrap();
        let held = all.iter().filter(|json| (end(json, "low")..=end(json, "high")).contains(&truth)).count();
        println!("{name}: {held} of {SEEDS}");
        let seeds = SEEDS as f64;
        assert!((held as f64 - 0.95 * seeds).abs() <= 3.0 * (0.95 * 0.05 * seeds).sqrt(), "{name}: {held} of {SEEDS}");
    }
}

#[test]
fn a_list_that_is_still_growing_is_not_overlooked() {
    let text = "proc A(xs: list(int)) = (uniform(0, 1)).(if len(xs) > 1000000 then B else A(xs ++ [1]))  proc B = (1).B
        proc X = (1).Y  proc Y = (1).X  system = A([]) | X  measure m = longrun(count(B) + count(X))";
    case("", 1.5, text).estimate(QUICKLY).exits(3).says("`xs` of `A` is still on its way");
}

#[test]
fn a_timeout_that_misses_the_goal_is_seen_while_something_else_runs_on() {
    let text = "token Done  system = ((20).Done + (fixed(1)).0) | rec X. (1).X  measure m = time_to(exists(Done))";
    case("", f64::INFINITY, text).estimate(QUICKLY).exits(3).says("a run in which a timeout won");
}
