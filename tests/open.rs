//! Ports with values and names, refinement and timers, from the command line and in the session.

mod common;

use common::{Outcome, model};

const DEFINITIONS: &str = "const F = uniform(1, 2)  const G = fixed(3)  chan rated @ 2  chan plain
    proc Both = rated!.0 | rated?.0 | plain!.0 | plain?.0
    proc Cell(from: chan, to: chan) = from?(v).to!(v).Cell(from, to)
    proc Chain(n: int, from: chan) = if n == 1 then Cell(from, get) else new l in Cell(from, l) | Chain(n - 1, l)
    proc Queue(n: int, held: list(chan())) =
      [len(held) < n] put?(v).Queue(n, held ++ [v]) + [len(held) > 0] get!(head(held)).Queue(n, tail(held))\n";

/// `terms` are the left and the right one.
fn equiv(terms: [&str; 2], options: &str) -> Outcome {
    let text = format!("{DEFINITIONS}proc L = {}\nproc R = {}", terms[0], terms[1]);
    model(&text).run(&format!("equiv m.imc --left L --right R {options}"))
}

fn states(term: &str, command: &str) -> u64 {
    let folder = model(&format!("{DEFINITIONS}system = {term}"));
    folder.run(&format!("{command} m.imc --json")).exits(0).json()["states"].as_u64().unwrap()
}

#[test]
fn states_are_counted_up_to_the_choice_of_names() {
    // A row of n cells has a state for each partition of a subset of them, and a queue for each partition of a prefix.
    let bell = [1, 1, 2, 5, 15, 52];
    for n in 1..=4 {
        assert_eq!(states(&format!("Chain({n}, put)"), "explore"), bell[n + 1]);
        assert_eq!(states(&format!("Chain({n}, put)"), "minimise -r weak"), bell[..=n].iter().sum::<u64>());
    }
    // `z` is no longer held when the input comes, and a name that can never be used is forgotten.
    assert_eq!(states("z!.x?(y).y!.0", "explore"), 4);
    assert_eq!(states("x?(y).(a.0 + new c in c!(y).0) + x?(y).a.0", "minimise -r strong"), 3);
}

#[test]
fn a_name_that_only_one_side_holds_can_still_arrive() {
    equiv(["x?(y).x?(z).[y == z] a.0", "x?(y).x?(z).0"], "-r weak-trace").exits(1).prints("`x?(y)` 2 times");
    equiv(["x?(y).0", "x?(y).[y == z] a.0 + (new n in n!.z!.0)"], "").exits(1).prints("After `x?(z)`");
    equiv(["x?(y).(y!.0 | c(1)?.0)", "x?(y).(y!.c(1)?.0 + c(1)?.y!.0)"], "").exits(1).prints("x?(c(1))");
    equiv(["Chain(5, put)", "Queue(4, [])"], "-r weak").exits(1).prints("where it can do `put?");
}

#[test]
fn a_public_name_is_no_garbage() {
    let server = "rec X. (new y in x!(y).(y?.a.0 | tau.0)) + b.(X | 0)";
    equiv([server, "rec X. (new y in x!(y).0) + b.X"], "-r weak").exits(1).prints("`y?`");
}

#[test]
fn what_cannot_be_listed_or_sent_is_refused_at_its_place() {
    for (term, message) in [
        ("x?(n).y!(n + 1).0", "`?(n in 0..3)`"),
        ("x?(s).[len(s) > 1] a.0", "endlessly many"),
        ("x!(1).0 | x!(true).0", "one type in the whole model"),
        ("x!(1).0 | x?.0", "its first use"),
        ("c(1)!.c!.0", "has an index elsewhere"),
        ("plain(1)!.0", "cannot have this index"),
        ("x?(y in [z]).z!.0", "must be plain data"),
        ("x!(rated).0", "has a rate"),
        ("new y @ 1 in x!((1, y)).0", "has a rate"),
        ("x!(plain).0", "leave out `chan plain`"),
        ("new e: action in x!(e).e.0", "is private"),
        ("new c in x!(c(1)).0", "has an index"),
    ] {
        equiv([term, "0"], "").exits(2).says(message).says("m.imc:7:");
    }
    equiv(["x?(n).y!(n + 1).0", "0"], "--closed").exits(0);
    equiv(["new x in x!(rated).0 | x?(r).(r!.0 | rated?.a.0)", "tau.(2).a.0"], "-r strong").exits(0);
    equiv(["x?(a in 0..9999, b in 0..9999).0", "0"], "").exits(3).says("more than 1000000");
    equiv(["x?(y).y!.0 | par i in 1..2 : c(i)!.0", "0"], "").exits(3).says("any of its indices");
}

#[test]
fn two_files_agree_on_the_types_of_their_ports() {
    let folder = model("system = x?(v).y!(v).0")
        .with("truths.imc", "system = x?(v).(if v then y!(true).0 else y!(false).0)")
        .with("other.imc", "system = x?.0");
    folder.run("equiv m.imc truths.imc -r strong").exits(0);
    folder.run("equiv m.imc other.imc").exits(2).says("with different types").says("other.imc:1");
}

#[test]
fn a_search_that_reaches_its_limit_gives_no_verdict() {
    let endless = "rec X. x?(y).(X | y!.0)";
    for relation in ["strong", "weak-trace", "simulation"] {
        let outcome = equiv([endless, endless], &format!("-r {relation} --max-states 200")).exits(3);
        assert_eq!(outcome.out, "");
    }
    let ports = (0..12).map(|port| format!("p{port}!.")).collect::<String>() + "0";
    equiv([&ports, &ports], "--substitutions").exits(3).says("more than 25000 ways");
    equiv([&format!("{ports} + (a!.0 | b?.0)"), &format!("{ports} + a!.b?.0 + b?.a!.0")], "--substitutions").exits(1);
}

#[test]
fn options_that_do_not_go_together_are_refused() {
    for (options, message) in [
        ("--refines", "a relation with a direction"),
        ("-r trace --timelock", "only to a bisimulation"),
        ("-r simulation --structural", "only to a bisimulation"),
        ("--untimed --structural", "no timers"),
    ] {
        equiv(["a.0", "a.0"], options).exits(2).says(message);
    }
    equiv(["(F).a.0", "(F).a.0"], "").exits(2).says("--structural");
    equiv(["(1).a.0", "a.0"], "-r simulation").exits(2).says("--untimed");
    equiv(["a.prob { 1: b.0; 1: c.0 }", "a.0"], "-r weak-simulation").exits(2).says("--untimed");
    model("system = a.0").run("minimise m.imc -r simulation").exits(2).says("-r strong");
    model("assert weak trace(0, 0)").run("check m.imc").exits(2).says("`weak_trace`");
}

#[test]
fn untimed_works_on_terms_and_on_files() {
    for (timed, untimed) in [
        ("(a, 2).prob { 1: b.0; 0: c.0; 3: d.0 }", "a.(tau.b.0 + tau.d.0)"),
        ("(0).a.0 + (F).b.0 + tau.0", "tau.b.0 + tau.0"),
        ("rated!.0 | rated?.a.0", "tau.a.0"),
        ("set x ~ F in when x -> a.0", "tau.a.0"),
    ] {
        equiv([timed, untimed], "-r strong --untimed").exits(0);
        equiv([timed, untimed], "-r strong --untimed --compositional").exits(0);
    }
    let folder =
        model("system = (2).a.prob { 1: b.0; 3: c.0 }").with("plain.imc", "system = tau.a.(tau.b.0 + tau.c.0)");
    folder.run("explore m.imc -o m.aut").exits(0);
    folder.run("equiv m.aut plain.imc -r strong --untimed").exits(0);
    assert_eq!(folder.run("minimise m.imc -r weak-trace --untimed --json").exits(0).json()["states"], 3);
}

#[test]
fn timers_must_be_started_together() {
    let kept = "(F).b.0 | rec X. a.X";
    let again = "rec X. a.X + (F).(b.0 | rec Y. a.Y)";
    equiv([kept, again], "-r weak --structural").exits(1).prints("younger").prints("not complete");
    equiv([again, again], "-r weak --structural").exits(0).prints("sound for every measure");
    // Only the order in which the two were started tells which of them leads to `b`.
    let older = "set x ~ F in when x -> tau.0 + a.set y ~ F in when x -> tau.b.0 + when y -> tau.c.0";
    let younger = "set y ~ F in when y -> tau.0 + a.set x ~ F in when x -> tau.b.0 + when y -> tau.c.0";
    equiv([older, younger], "--structural").exits(1);
    let [older_later, younger_later] = [older, younger].map(|term| term.replace(" a.", " (1)."));
    equiv([&older_later, &younger_later], "--structural").exits(1).prints("oldest");
    equiv([older, younger], "--structural --closed").exits(0);
    equiv(["x?(y).(F).y!.0", "x?(y).tau.(F).tau.y!.0"], "-r weak --structural").exits(0);
    equiv(["20 of (F).a.0", "10 of ((F).a.0 | (F).a.0)"], "--structural").exits(0);
}

#[test]
fn a_structural_quotient_keeps_its_timers() {
    assert_eq!(states("hide m in (F).m.0 |[m]| m.(G).a.0", "minimise -r weak --structural"), 4);
    let folder = model(&format!("{DEFINITIONS}proc T = a.T + (F).b.0  proc M = (F).(G).M"));
    folder.run("minimise m.imc -p T --structural -o -").exits(0).prints("\"a / stop uniform(1, 2)\"");
    folder.run("minimise m.imc -p M|M --structural").exits(2).says("of different ages");
}

#[test]
fn a_witness_gives_the_whole_way_also_against_nothing() {
    let outcome = equiv(["hide m in m.(1).m.a.0", "0"], "-r weak-trace --untimed --json").exits(1);
    assert_eq!(outcome.json()["witness"]["way"].as_array().unwrap().len(), 3);
    equiv(["0", "tau.tau.a.0"], "-r weak").exits(1).prints("R gets there by `tau` 2 times.");
    equiv(["a.0", "a.0 + b.0"], "-r trace").exits(1).prints("One direction holds: L refines R.");
}

#[test]
fn a_range_filters_the_pairs_that_meet() {
    // The sender of 1 has two partners, that of 5 one, and that of 9 none.
    let folder = model(
        "chan x(int) @ 2
         proc Send(n: int) = x!(n).Send(n)
         proc Take(most: int) = x?(n in 0..most).got(n).Take(most)
         system = Send(1) | Send(5) | Send(9) | Take(3) | Take(7)
         measure ones = throughput(got(1))  measure fives = throughput(got(5))  measure all = throughput(x)",
    );
    let solved = folder.run("solve m.imc --json").exits(0).json();
    for (name, rate) in [("ones", 4.0), ("fives", 2.0), ("all", 6.0)] {
        assert!((solved["measures"][name]["value"].as_f64().unwrap() - rate).abs() < 1e-9, "{solved}");
    }
}

#[test]
fn a_misspelt_channel_gets_a_warning() {
    let folder =
        model("chan request(int)  const size = 1  system = reqest!(1).out!(sise).0 | request?(n).request!(n).0");
    folder.run("check m.imc").exits(0).says("did you mean `request`?").says("did you mean `size`?");
}

#[test]
fn the_session_takes_steps_by_their_labels() {
    let session = |lines: &str| model("").run_on("repl", lines).exits(0);
    session("a.b.0 + c.0\na\nb\n:trace").prints("#2  b");
    session("a.b.0 + a.c.0\na").says("take one of 1, 2");
    session("x?(n).out!(2 * n).0\nx?(-21)").prints("1  out!(-42)");
    session("x?(n in 1..3).0\nx?(4)").says("in its range");
    session("x?(n).a(n + 1).0 + x?(n).b(n + 1).0\nx?(4)\nx?(4) 2").says("2 receives").prints("1  b(5)");
    session("type m = Stop | Go(int, chan)\nx?(v).case v { Go(n, r) -> r!(n).0 }\nx?(Go(3, back))")
        .prints("1  back!(3)");
    session("x?(y).x?(z).[y == z] same.0\nx?(p)\nx?(p)").prints("1  same");
    session("x?(y).y!.z!(1).0\nx?(z)").says("of another type");
    session("x?(y).y?(b).(if b then yes.0 else 0)\nx?(q)\n:equiv q?(b).[b] yes.0").prints("equivalent (congruence)");
    session("new r @ 1 in x!(r).0").prints("has a rate");
}

#[test]
fn a_silent_step_that_permutes_names_is_not_lost_in_a_quotient() {
    let folder = model(
        "proc Swap(p: chan, q: chan) = tau.Swap(q, p) + p!.0
         proc Turn(p: chan, q: chan, r: chan) = tau.Turn(q, r, p) + p!.q?.0
         system = new u, v, w in x!(u, v).Swap(u, v) + y!(u, v, w).Turn(u, v, w)",
    );
    for relation in ["weak", "branching", "congruence", "weak --timelock"] {
        folder.run(&format!("minimise m.imc -r {relation} -o q.imc")).exits(0);
        folder.run(&format!("equiv m.imc q.imc -r {relation}")).exits(0);
    }
}

#[test]
fn the_probabilities_in_a_witness_are_those_of_its_formula() {
    let line = "equiv m.imc --left 'b.(c.0 + a.0)' --right 'b.prob{2: a.0; 3: 0}' -r simulation --refines --json";
    model("").run(line).exits(1).prints("<b>(prob(<c>true) >= 1)").prints(r#""at_least":1.0,"against":0.0"#);
}

#[test]
fn a_port_can_be_identified_with_a_member_of_an_indexed_one() {
    let compare = |left: &str, right: &str| {
        model("").run(&format!("equiv m.imc --substitutions -r strong --left '{left}' --right '{right}'"))
    };
    compare("c(1)!.0 | d?.0", "c(1)!.d?.0 + d?.c(1)!.0").exits(1).prints("They differ if `d` is `c(1)`");
    compare("c(1)!.0 | c(2)?.0", "c(1)!.c(2)?.0 + c(2)?.c(1)!.0").exits(0);
    compare("sum i in 1..2 : c(i)!.d?.0", "sum i in 1..2 : c(3 - i)!.d?.0").exits(3).says("any of its indices");
}

#[test]
fn any_member_of_an_indexed_port_can_be_typed_as_an_input() {
    let folder = model("system = k?(y).y!.0 | c(1)?.0");
    folder.run_on("repl m.imc", "k?(c(2))\n").prints("c(2)!");
    folder.run_on("repl m.imc", "k?(new q)\n").prints("q!");
}
