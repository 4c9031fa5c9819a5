//! Models that are very long, or that have no end. `IMC_FUZZ=20` makes the long ones 100 000 steps long.

mod common;

use common::{Folder, Outcome, model};

const FINISH: &str = "measure finish = time_to(deadlock)";

fn length() -> usize {
    5_001 * std::env::var("IMC_FUZZ").map_or(1, |factor| factor.parse::<usize>().unwrap().min(20))
}

/// A model with `states` states, in which a run takes `events` events and a mean time of `finish`.
fn works_in_every_command(folder: &Folder, states: usize, events: usize, finish: f64) {
    for command in ["explore", "minimise --compositional"] {
        assert_eq!(folder.run(&format!("{command} m.imc --json")).exits(0).json()["states"], states, "{command}");
    }
    folder.run_on("equiv m.imc -", &folder.run("convert m.imc").exits(0).out).exits(0);
    assert_eq!(folder.run("simulate m.imc --time 1e9 --seed 1 --json").json()["events"], events);
    let solved = folder.run("solve m.imc --json").json()["measures"]["finish"]["value"].as_f64().unwrap();
    assert!((solved / finish - 1.0).abs() < 1e-9, "{solved}");
    let session = folder.run_on("repl m.imc", "1\n:trace").exits(0).prints("#1  ");
    assert!(session.out.len() < 20_000 && session.err.is_empty(), "{}", session.err);
}

#[test]
fn a_row_of_prefixes_is_longer_than_any_nesting() {
    let n = length();
    works_in_every_command(&model(&format!("system = {}0 {FINISH}", "(2).".repeat(n))), n + 1, n, n as f64 / 2.0);
}

#[test]
fn a_row_of_alternatives_is_longer_than_any_nesting() {
    let alternatives: Vec<_> = (0..length()).map(|i| format!("(a{i}, 1).0")).collect();
    let folder = model(&format!("system = {} {FINISH}", alternatives.join(" + ")));
    works_in_every_command(&folder, 2, 1, 1.0 / length() as f64);
}

#[test]
fn an_error_in_a_huge_line_is_shown_briefly() {
    let row = "a.".repeat(length());
    let outcome = model(&format!("system = {row}Oops + {row}0")).run("check m.imc").exits(2);
    assert!(outcome.says(&format!("m.imc:1:{}\n", row.len() + 10)).says("a.a.Oops + a.a.").err.len() < 1000);
}

#[test]
fn past_a_limit_the_refusal_names_it() {
    let row = |count: usize, item: &str| {
        (0..count).map(|i| item.replace('#', &i.to_string()).replace('$', &(i + 1).to_string())).collect::<String>()
    };
    let counters = row(65, "proc P# = a#.0 measure m# = throughput(a#) ");
    let patterns =
        row(70, "pattern R#(p: N) = R$(p) ") + "node N pattern R70(p: N) = N(p) system = match keep R0(p) -> 0";
    let deep = "proc D(n: int) = if n == 0 then a.0 else hide b in D(n - 1)  system = D(21000)";
    let simulate = "simulate --time 1";
    for (text, command, code, words) in [
        (&*counters, "check", 2, "the throughput of at most 64 things"),
        (&row(21, "proc P# = hide a in 0 "), "check", 0, "there are more warnings than these"),
        (&patterns, simulate, 3, "patterns are nested more than 64 deep"),
        (deep, "explore", 3, "nested more than 20000 deep"),
        ("system = a.par i in 1..2100 : b(i).0", "explore", 3, "a state has grown to more than"),
        ("system = a.6000000 of prob { 1: b.0; 1: 0 }", "explore", 3, "in too many ways"),
        ("system = 30000000 of new x in x!.0 + x?.0", simulate, 3, "copies each need names"),
        ("system = 30000000 of (fixed(1)).0", simulate, 3, "timers are running at once"),
        ("system = first.second.third.0\0", "check", 2, "this is not text"),
    ] {
        model(text).run(&format!("{command} m.imc")).exits(code).says(words);
    }
    let folder = model("").with("cut.imc", b"\xff\xfe0\x00a");
    folder.run("check cut.imc").exits(2).says("UTF-16 that has been cut short");
    std::fs::File::create(folder.path("huge.imc")).unwrap().set_len(65 << 20).unwrap();
    folder.run("check huge.imc").exits(2).says("at most 64 MiB");
}

#[cfg(target_os = "linux")]
fn in_little_memory(text: &str, arguments: &str) -> Outcome {
    let folder = model(text);
    let line = format!("ulimit -v 400000; exec \"$0\" {arguments} m.imc --threads 1");
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &line, env!("CARGO_BIN_EXE_imc")]).current_dir(folder.path("")).output().unwrap().into()
}

#[test]
#[cfg(target_os = "linux")]
fn what_outgrows_the_memory_is_a_limit() {
    let counter = in_little_memory("proc Q(n: int) = (1).Q(n + 1)  system = Q(0)", "explore");
    counter.exits(3).says("memory is running out").says("last state found: Q(");
    let swarm = "proc P = (1).new y @ 1e-9 in (P | P | y!.0 | y?.0)  system = P";
    in_little_memory(swarm, "simulate --time 1e9").exits(3).says("memory");
    in_little_memory("const xs = 1..9000000  const ys = [0] ++ xs  const zs = xs ++ [0]", "check")
        .exits(3)
        .says("memory");
}
