//! Temporal and modal formulas, from the command line and in a session.

mod common;

use common::{Outcome, model};

const LOCK: &str = "proc Idle(i: int) = ask(i).Waiting(i)
proc Waiting(i: int) = grab.Inside(i)
proc Inside(i: int) = free.Idle(i)
proc Lock = grab.free.Lock
proc Unlocked = Idle(1) | Idle(2)
system = Unlocked |[grab, free]| Lock\n";
const STARVATION: &str = "always(implies(exists(Waiting(1)), eventually(exists(Inside(1)))))";

fn claim(text: &str, claim: &str) -> Outcome {
    model(text).run(&format!("check m.imc --assert '{claim}'"))
}

#[track_caller]
fn all_hold(text: &str) {
    model(text).run("check m.imc").exits(0).prints("hold");
}

#[test]
fn an_invariant_is_broken_by_a_shortest_way() {
    claim(LOCK, "holds(always(count(Inside) <= 1))").exits(0).prints("1 assertion holds");
    let found = model(LOCK).run("check m.imc --json --assert 'holds(Unlocked, always(count(Inside) <= 1))'");
    let found = found.exits(1).says("it is broken after 4 steps").json();
    let path = &found["assertions"][0]["counterexample"];
    assert_eq!((path["way"].as_array().unwrap().len(), path["loop"].as_array().unwrap().len()), (4, 0));
    assert!(["Inside(1)", "Inside(2)"].iter().all(|it| path["way"][3]["state"].as_str().unwrap().contains(it)));
}

#[test]
fn starvation_is_a_way_and_a_loop_unless_the_lock_is_fair() {
    let found = model(LOCK).run(&format!("check m.imc --json --assert 'holds(system, {STARVATION})'")).exits(1).json();
    let round = found["assertions"][0]["counterexample"]["loop"].as_array().unwrap();
    let mut labels: Vec<_> = round.iter().map(|step| step["label"].as_str().unwrap()).collect();
    labels.sort_unstable();
    assert_eq!(labels, ["ask(2)", "free", "grab"]);
    assert!(round.iter().all(|step| step["state"].as_str().unwrap().contains("Waiting(1)")));
    let fair =
        "implies(always(eventually(exists(Waiting(1)) and not exists(Inside))), always(eventually(exists(Inside(1)))))";
    claim(LOCK, &format!("holds(implies({fair}, {STARVATION}))")).exits(0);
}

#[test]
fn eight_users_can_each_be_assumed_strongly_fair() {
    let fair = |i| format!("implies(always(eventually(possibly(does(go({i}))))), always(eventually(does(go({i})))))");
    let text = "proc Gate = sum i in 1..8 : go(i).leave.Gate  system = Gate";
    let assuming = |first: usize| (first..=8).map(fair).collect::<Vec<_>>().join(" and ");
    claim(text, &format!("holds(implies({}, always(eventually(does(go(1))))))", assuming(1))).exits(0);
    claim(text, &format!("holds(implies({}, always(eventually(does(go(1))))))", assuming(2))).exits(1);
}

#[test]
fn a_claim_takes_the_place_of_the_assertions() {
    claim("system = a.0  assert deadlock_free(a.0)", "not deadlock_free(system)").exits(0).prints("1 assertion holds");
    let file = model("").with("m.aut", "des (0, 2, 2)\n(0, \"a(1)\", 1)\n(1, \"b\", 0)\n");
    file.run("check m.aut --assert 'holds(always(eventually(does(b))) and <a(1)>true)'").exits(0);
    file.run("check m.aut --assert 'holds(always(does(b)))'").exits(1);
}

#[test]
fn an_endless_system_is_searched_only_as_far_as_needed() {
    let counter = "proc C(n: int) = up.C(n + 1) + [n > 0] down.C(n - 1)  observe n = total(n for C(n))\n";
    let tables = format!("{counter} proc T = tick.tock.T  system = C(0) | T");
    let names = format!("{counter} proc N = new x in (x!.N | x?.0)  system = C(0) | N");
    let ports = format!("{counter} proc P = x?(y).y!.P  system = C(0) | P");
    for text in [&format!("{counter} system = C(0)"), &tables, &names, &ports] {
        claim(text, "holds(always(n < 300))").exits(1).says("after 300 steps");
        claim(text, "holds(always(implies(n == 50, eventually(n == 0))))").exits(1).says("for ever");
        claim(text, "holds(possibly(eventually(n == 200)) and next(n <= 1))").exits(0);
        model(text).run("check m.imc --max-states 5000 --assert 'holds(always(n >= 0))'").exits(3);
    }
    claim(&tables, "holds(always(n < 5000))").exits(1).says("after 5000 steps");
    model(&names).run("check m.imc --max-states 50 --assert 'holds(always(n < 10))'").exits(1);
}

#[test]
fn does_sees_actions_channels_and_rules() {
    all_hold(
        r#"chan c(int) @ 2  token A  rule Decay = take A @ 1 -> 0
        assert holds(a(1, "x, y").a(2, "z").0, does(a(1, _)) and not does(a(_)) and next(does(a(_, "z")) and does(a)))
        assert not holds(a(1, "x").0, does(a(2, _)))
        assert holds(hide a in a(1, "x").(a, 2).0, does(a) and does(tau) and next(does(a) and not does(tau)))
        assert holds(c!(1).0 | c?(n).0, does(c) and next(always(not does(c))))
        assert holds(A | A | Decay, does(Decay) and next(does(Decay)) and next(next(deadlock)))
        proc Count(n: int) = [n < 3000] (tick(n, n % 2), 1).Count(n + 1)
        assert holds(Count(0), always(implies(does(tick(_, 0)), next(does(tick(_, 1))))))
        assert not holds(Count(0), always(not does(tick(2999, _))))"#,
    );
}

#[test]
fn a_formula_reads_states_with_an_immediate_step() {
    all_hold(
        "proc Up = (1).Failed  proc Failed = tau.Up
        assert holds(Up, always(eventually(exists(Failed))))
        assert holds(Up, always(if exists(Up) then stable and delays else not observed))",
    );
}

#[test]
fn a_model_keeps_its_own_words() {
    all_hold(
        "fn next(n: int): int = n + 1  const stable = 3  fn implies(a: bool, b: bool): bool = a and b
        proc holds(always: int) = until(always).eventually.holds(next(always) % stable)
        observe finished = total(n for holds(n))
        assert holds(holds(0), always(next(finished) <= stable and not implies(false, true)))",
    );
}

#[test]
fn general_delays_are_left_out_and_then_only_a_proof_counts() {
    let text = "proc Race = (fixed(1)).a.0 + (fixed(2)).b.0  system = Race";
    claim(text, "holds(eventually(does(a) or does(b)))").exits(0);
    claim(text, "holds(eventually(does(a)))").exits(3).says("timing may or may not");
    claim(text, "holds(possibly(eventually(does(b))))").exits(3).says("timing may rule out");
    claim(text, "untimed holds(possibly(eventually(does(b))))").exits(0);
    claim(text, "untimed holds(eventually(does(a)))").exits(1);
}

#[test]
fn a_witness_holds_of_one_side_only() {
    let pairs = [
        ("simulation --refines", "a.(b.0 + c(1, 2).0)", "a.b.0 + a.c(1, 2).0"),
        ("strong", "(1).win.0 + (2).lose.0", "(2).win.0 + (1).lose.0"),
        ("strong", "(go(1), 0.1).a.0 + (go(1), 0.2).a.0 + (go(1), 1).0", "(go(1), 1).a.0 + (go(1), 0.3).0"),
        ("strong", "a.prob { 1: b.0; 2: c.0 }", "a.prob { 2: b.0; 1: c.0 }"),
        ("weak", "prob { 1: b.0; 2: c.0 }", "prob { 2: b.0; 1: c.0 }"),
        ("weak", "tau.prob { 1: b.0; 2: c.0 } + d.0", "tau.prob { 2: b.0; 1: c.0 } + d.0"),
        ("simulation --refines", "x!(1).(\"a<b\".0 + y?.0)", "x!(1).\"a<b\".0 + x!(1).y?.0"),
        ("simulation --refines", "x?(y).(y!.0 + z!(y).0)", "x?(w).w!.0 + x?(w).z!(w).0"),
        ("simulation --refines", "new k in x!(k).k?.(a.0 + b.0)", "new m in x!(m).(m?.a.0 + m?.b.0)"),
        ("strong", r#"("a b", 1).u.0 + ("a b", 2).v.0"#, r#"("a b", 2).u.0 + ("a b", 1).v.0"#),
        ("strong", r#"("1", 1)."a)".0 + ("1", 2).0"#, r#"("1", 2)."a)".0 + ("1", 1).0"#),
        ("simulation --refines", r#"c.("a\"b".0 + "d\"//".0)"#, r#"c."a\"b".0 + c."d\"//".0"#),
        ("weak --observe", "(1).Hot + (2).Cold", "(2).Hot + (1).Cold"),
        ("strong", "Long(12, 1)", "Long(12, 2)"),
    ];
    let base = "proc Hot = tau.Cold + tau.Warm  proc Warm = (1).0  proc Cold = (1).0  observe warm = exists(Warm)
        proc Long(n: int, r: int) = if n == 0 then (r).a.0 + (3 - r).0 else a_long_name.Long(n - 1, r)\n";
    for (relation, left, right) in pairs {
        let text = format!("{base}proc Left = {left}\nproc Right = {right}\n");
        let witness = model(&text).run(&format!("equiv m.imc --left Left --right Right -r {relation}")).exits(1).out;
        let (_, rest) = witness.split_once("This holds of ").unwrap_or_else(|| panic!("{witness}"));
        let sides = if rest.starts_with("Left") { ["Left", "Right"] } else { ["Right", "Left"] };
        let lines = rest.lines().skip(1).take_while(|line| line.starts_with("  ") || *line == "where");
        let formula = lines.collect::<Vec<_>>().join("\n");
        let text = format!("{text}assert holds({}, {formula})\nassert not holds({}, {formula})", sides[0], sides[1]);
        all_hold(&text);
        all_hold(&model(&text).run("convert m.imc").exits(0).out);
    }
}

#[test]
fn a_modal_operator_follows_names_however_they_are_spelt() {
    all_hold(
        "proc Pair = two?(a, b).[a != b] (a!.0 | b?.0)
        assert holds(Pair, <two?(p, q)>(<p!>true and <q?>true and not <q!>true) and <two?(p, p)>not <p!>true)
        assert holds(x?(y).x?(w).y!.0, <x?(u)><x?(v)>(<u!>true and not <v!>true) and <x?(u)><x?(u)><u!>true)
        assert holds(x?(y).0 + z!(v).v!.0, <x?(v)>true and not <z!(new v)>true)
        assert holds(new k in x!(k).x!(k).0, <x!(new m)>(<x!(m)>true and not <x!(new n)>true))",
    );
}

#[test]
fn bad_formulas_are_refused_at_their_place() {
    claim(LOCK, "holds(always(eventually(deadlock, 5)))").exits(2).says("a time bound cannot").says(":1:42");
    model("system = a.0\nobserve x = 1 + eventually(deadlock)").run("check m.imc").exits(2).says("m.imc:2:17");
    claim(LOCK, "holds(does(garb))").exits(2).says("did you mean `grab`");
    claim(LOCK, "holds(evntually(deadlock))").exits(2).says("did you mean `eventually`");
    claim(LOCK, "holds(until(deadlock))").exits(2).says("`until(F, G)`");
    claim(LOCK, "holds(F where F = next(G) G = not F)").exits(2).says("defined by itself");
    claim(LOCK, "refines holds(true)").exits(2).says("only to a relation");
    claim("proc P = a.P", "holds(true)").exits(2).says("no `system`");
}

#[test]
fn an_automaton_that_explodes_is_a_limit() {
    let later = |steps: usize| format!("{}deadlock{}", "next(".repeat(steps), ")".repeat(steps));
    let choices: Vec<_> = (1..30).map(|i| format!("{} and not {}", later(2 * i), later(2 * i + 1))).collect();
    claim(LOCK, &format!("holds({})", choices.join(" or "))).exits(3).says("automaton of this formula is too large");
}

#[test]
fn a_session_walks_along_a_counterexample() {
    let session = |lines: &str| model(LOCK).run_on("", &format!(":load m.imc\n{lines}")).exits(0);
    let last_state = |outcome: Outcome| outcome.out.lines().rfind(|line| !line.starts_with(' ')).unwrap().to_owned();
    let both = last_state(session(":holds Unlocked, always(count(Inside) <= 1)\n:follow all").prints("#4"));
    assert!(both.contains("Inside(1)") && both.contains("Inside(2)"), "{both}");
    let starving = session(&format!(":holds {STARVATION}\n:follow\n:follow 30")).prints("#31");
    assert!(last_state(starving).contains("Waiting(1)"));
    session("ask(2)\n:holds exists(Waiting(2))\n:h").prints("it holds").prints(":holds [T,] F");
    session("ask(2)\n:holds always(not exists(Inside(2)))\n:follow").prints("#2  grab");
    session(":holds deadlock\n:holds always(true)\n:follow").says("no counterexample");
    session(":holds always(true) --max-states 2\n:follow").says("no counterexample");
}

const ENDINGS: &str = "chan c
proc Count(n: int, last: int) = [n < last] (1000).Count(n + 1, last)
proc Toss = (1).0 + (3).(1).c?.0
proc Named = (1).new x in x!.0 | x?.Toss
proc Long = Count(0, 3000) | Toss
measure done = reach(finished)
measure hung = reach(deadlock and not finished)\n";

#[test]
fn a_finished_system_is_told_from_a_stuck_one_on_every_engine() {
    let folder = model(&format!("{ENDINGS} observe over = finished"));
    for process in ["Toss", "Named", "Long", "'Named | Count(0, 100)'"] {
        let found = folder.run(&format!("explore m.imc -p {process} --json")).exits(0).json();
        assert_eq!([&found["deadlocks"], &found["finished"], &found["stuck"]], [2, 1, 1], "{process}");
        let solved = folder.run(&format!("solve m.imc -p {process} --json")).exits(0).json();
        for (measure, chance) in [("done", 0.25), ("hung", 0.75)] {
            assert!((solved["measures"][measure]["value"].as_f64().unwrap() - chance).abs() < 1e-9, "{process}");
        }
        let runs = folder.run(&format!("simulate m.imc -p {process} --runs 256 --time 99 --samples 1 --seed 1 --json"));
        let runs = runs.exits(0).json();
        let [finished, stuck] = ["finished", "stuck"].map(|key| runs[key].as_f64().unwrap());
        // Four standard deviations.
        assert!(finished + stuck == 256.0 && (finished - 64.0).abs() < 28.0, "{process}: {runs}");
        assert!((runs["series"]["over_mean"][1].as_f64().unwrap() * 256.0 - finished).abs() < 1e-9, "{process}");
    }
    let shown = folder.run("explore m.imc -p Toss").prints("2 deadlocks (1 finished, 1 stuck)");
    shown.prints("all components finished").prints("waits");
    folder.run("simulate m.imc -p 'Count(0, 500)' --time 9").says("the system had finished");
    folder.run("simulate m.imc -p 'Count(0, 500) | c?.0' --time 9").says("the system was stuck");
}

#[test]
fn a_state_without_a_step_is_repeated() {
    all_hold(
        "proc Done = 0  proc Step(a: action) = a.0
        assert holds(a.Done, eventually(always(deadlock and finished and exists(Done))))
        assert not holds(a.0, always(eventually(does(a))))
        assert holds(Step(finished), exists(Step(finished)) and not finished and next(finished))
        assert not holds(a.0 |[a]| b.0, always(implies(deadlock, finished)))
        assert not holds(new x in x?.0 | replicate y?.0, possibly(eventually(finished)))",
    );
}

#[test]
fn garbage_that_was_dropped_leaves_the_system_stuck() {
    let text = "proc P(n: int) = [n > 0] (1).new x in (x!(n).0 | (1).P(n - 1))  observe one = 1";
    let found = model(text).run("explore m.imc -p 'P(1)' --json").exits(0).json();
    assert_eq!([&found["finished"], &found["stuck"]], [0, 1]);
    model(text).run("explore m.imc -p 'new y in y!.0 | (1).0'").prints("1 stuck").prints("dropped on some way");
    // At some lengths the last piece of garbage comes just before a collection.
    let counted = "proc P(n: int) = if n > 0 then (1000).new x in (x!(n).0 | P(n - 1)) else 0  observe one = 1";
    for length in 1022..1028 {
        let runs = model(counted).run(&format!("simulate m.imc -p 'P({length})' --time 99 --json")).exits(0).json();
        assert_eq!([&runs["finished"], &runs["stuck"]], [0, 1]);
    }
}
