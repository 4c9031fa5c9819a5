//! `simulate`, with its plots, shards and interruption.

mod common;

use common::{Folder, model};

const MACHINES: &str = "
    const N = 20
    proc Up = (1).Down
    proc Down = (3).Up
    system = N of Up
    observe down = count(Down)
    horizon 2";
const TICKS: &str =
    "proc Clock(n: int) = (fixed(0.1)).tick.Clock(n + 1)  system = Clock(0)  observe n = total(n for Clock(n))";

#[test]
fn rows_lie_on_the_grid_and_follow_all_steps_at_their_time() {
    assert_eq!(
        model(TICKS).run("simulate m.imc --time 0.3 --samples 3").exits(0).out,
        "time,n\n0,0\n0.1,1\n0.2,2\n0.3,3\n"
    );
}

#[test]
fn the_grid_and_the_trace_do_not_change_the_path() {
    let folder = model(MACHINES);
    let coarse = folder.run("simulate m.imc --seed 1 --samples 10").rows();
    let fine = folder.run("simulate m.imc --seed 1 --samples 1000 --trace t.csv --until false").rows();
    assert_eq!(coarse, fine.into_iter().step_by(100).collect::<Vec<_>>());
}

#[test]
fn threads_do_not_change_the_bytes_and_seeds_do() {
    let folder = model(MACHINES);
    let run = |seed, threads| {
        folder.run(&format!("simulate m.imc --runs 300 --seed {seed} --threads {threads}")).exits(0).out
    };
    assert_eq!([run(1, 2), run(1, 8)], [run(1, 1), run(1, 1)]);
    assert_ne!(run(1, 1), run(2, 1));
}

#[test]
fn a_drawn_seed_is_reported_and_repeats_the_run() {
    let folder = model(MACHINES);
    let first = folder.run("simulate m.imc --json");
    assert_eq!(folder.run(&format!("simulate m.imc --json --seed {}", first.json()["seed"])).out, first.out);
}

#[test]
fn the_first_of_two_runs_is_the_single_run_and_the_deviation_is_the_sample_one() {
    let folder = model(MACHINES);
    let (one, two) =
        (folder.run("simulate m.imc --seed 1").rows(), folder.run("simulate m.imc --seed 1 --runs 2").rows());
    assert!(one.iter().zip(&two).all(|(one, two)| ((one[1] - two[1]).abs() * 2f64.sqrt() - two[2]).abs() < 1e-9));
    assert!(two.iter().any(|row| row[2] > 0.0));
}

#[test]
fn many_runs_give_the_binomial_mean_and_deviation() {
    let outcome =
        model(MACHINES).run("simulate m.imc --runs 2000 --seed 1 --samples 4").prints("time,down_mean,down_sd\n");
    for row in outcome.rows() {
        let p = (1.0 - (-4.0 * row[0]).exp()) / 4.0;
        let sd = (20.0 * p * (1.0 - p)).sqrt();
        assert!(
            (row[1] - 20.0 * p).abs() <= 4.5 * sd / 2000f64.sqrt() && (row[2] - sd).abs() <= 4.5 * sd / 4000f64.sqrt()
        );
    }
}

#[test]
fn steps_are_counted_exactly() {
    let folder = model(TICKS);
    for (options, steps) in [("", 0), ("", 7), ("--time 1e6", 10_001), ("--until false", 10), ("--samples 3", 500)] {
        let json =
            folder.run(&format!("simulate m.imc --steps {steps} {options} --trace t.csv --json")).exits(0).json();
        assert_eq!((json["events"].as_u64(), folder.read("t.csv").lines().count()), (Some(steps), steps as usize + 1));
        assert_eq!(json["series"]["n"].as_array().unwrap().last().unwrap(), steps.div_ceil(2));
    }
}

#[test]
fn a_condition_ends_a_run_at_the_moment_when_it_holds() {
    let folder = model(TICKS);
    let rows =
        |options: &str| folder.run(&format!("simulate m.imc --until 'n == 3' --samples 2 {options}")).exits(0).rows();
    assert_eq!(rows("--time 10"), [[0.0, 0.0], [0.3, 3.0]]);
    assert_eq!(rows(""), [[0.0, 0.0], [0.15, 1.0], [0.3, 3.0]]);
    assert_eq!(rows("--time 10 --runs 2"), [[0.0, 0.0, 0.0], [5.0, 3.0, 0.0], [10.0, 3.0, 0.0]]);
}

#[test]
fn a_dead_model_says_so_and_keeps_its_rows() {
    let outcome = model("chan x @ 1  proc Inert = x?.0  system = 50 of Inert").run("simulate m.imc --time 5");
    let rows = outcome.exits(0).says("nothing could happen from time 0").prints("time,Inert\n").rows();
    assert!(rows.len() == 101 && rows.iter().all(|row| row[1] == 50.0));
}

#[test]
fn a_choice_names_the_scheduler() {
    let outcome = model("system = tau.(1).0 + tau.(2).0").run("simulate m.imc --time 1 --json");
    assert_eq!(outcome.says("uniform scheduler").json()["scheduler"], "uniform");
}

#[test]
fn a_rate_that_turns_negative_is_an_error_with_its_place_time_and_run() {
    let folder = model("proc P(n: int) = (2.5 - n).P(n + 1)  system = P(0)");
    let run =
        |threads| folder.run(&format!("simulate m.imc --time 2 --runs 500 --seed 1 --threads {threads}")).exits(2);
    let outcome = run(1).says("m.imc:1:19").says("P(3)").says("at time").says("in run");
    assert_eq!((outcome.out, outcome.err), (String::new(), run(8).err));
}

#[test]
fn time_that_stands_still_is_an_error() {
    for term in ["rec X. tau.X", "rec X. (fixed(0)).X"] {
        assert_eq!(model("").run(&format!("simulate m.imc --time 1 -p '{term}'")).exits(2).out, "");
    }
}

#[test]
fn text_stays_text() {
    let folder =
        model(r#"proc P = (1)."=1+1"."a\"b, <c>".0  system = P  observe "=<x>&" = count(P)  observe time = 1"#);
    folder.run("simulate m.imc --time 99 --seed 1 --trace t.csv --plot p.svg").exits(0).prints("time,'=<x>&,time_\n");
    assert!(folder.read("t.csv").contains(",'=1+1\n") && folder.read("t.csv").contains(",\"a\"\"b, <c>\"\n"));
    assert!(folder.read("p.svg").contains("=&lt;x&gt;&amp;"));
}

#[test]
fn several_files_make_one_table() {
    let folder = model("proc A = 0  system = A  observe a = 1").with("n.imc", "const K = 1  system = 0  observe b = K");
    let table = folder.run("simulate m.imc n.imc -D K=7 --time 1 --samples 1").exits(0).out;
    assert_eq!(table, "file,time,a,b\nm.imc,0,1,\nm.imc,1,1,\nn.imc,0,,7\nn.imc,1,,7\n");
}

#[test]
fn a_png_is_drawn_in_colour() {
    let folder = model(MACHINES);
    folder.run("simulate m.imc --runs 5 --seed 1 --samples 10 --plot P.PNG -o out.JSON").exits(0);
    let mut reader =
        png::Decoder::new(std::io::Cursor::new(std::fs::read(folder.path("P.PNG")).unwrap())).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut pixels).unwrap();
    assert!(pixels.chunks(3).filter(|pixel| pixel[0] != pixel[2]).count() > 10_000);
    assert!(folder.read("out.JSON").starts_with("{\"seed\":1,"));
}

fn shards(folder: &Folder, line: &str, count: usize, prefix: &str) {
    for index in 1..=count {
        folder.run(&format!("{line} --shard {index}/{count} -o {prefix}{index}")).exits(0);
    }
}

#[test]
fn merged_shards_are_the_very_bytes_of_one_run() {
    let folder = model(MACHINES);
    for line in ["simulate m.imc --runs 37 --seed 5", "simulate m.imc --runs 2 --seed 5 -D N=1,2 --json"] {
        shards(&folder, line, 3, "p");
        assert_eq!(folder.run("merge p3 p1 p2").exits(0).out, folder.run(line).out);
    }
}

#[test]
fn merge_refuses_parts_that_do_not_make_one_whole() {
    let line = "simulate m.imc --runs 8 --seed 1 --samples 2";
    let folder = model(MACHINES).with("n.imc", MACHINES.replace("(3)", "(4)"));
    shards(&folder, line, 2, "p");
    let second = folder.read("p2");
    let folder = (folder.with("cut", &second[..second.len() / 2]))
        .with("changed", second.replace("\"first\":4", "\"first\":0"))
        .with("newer", second.replace("\"version\":1", "\"version\":2"));
    for (parts, cause) in [
        ("p1", "part 2 of 2 is missing"),
        ("p1 p2 p1", "repeated"),
        ("p1 cut", "damaged"),
        ("p1 changed", "damaged"),
        ("p1 newer", "another version"),
        ("p1 m.imc", "not a part"),
    ] {
        assert_eq!(folder.run(&format!("merge {parts}")).exits(2).says(cause).out, "");
    }
    for (from, to, cause) in [
        ("m.imc", "n.imc", "another model"),
        ("--seed 1", "--seed 2", "another seed"),
        ("--runs 8", "--runs 9", "number of runs"),
        ("m.imc", "m.imc --time 3", "other options"),
        ("m.imc", "m.imc -D N=3", "constants"),
    ] {
        folder.run(&format!("{} --shard 2/2 -o foreign", line.replace(from, to))).exits(0);
        folder.run("merge p1 foreign").exits(2).says(cause);
    }
}

#[test]
#[cfg(unix)]
fn an_interrupt_leaves_whole_rows_under_a_name_that_says_they_are_partial() {
    use std::io::Read;
    let folder = model(MACHINES).with("out.csv", "old");
    let mut child = folder.command("simulate m.imc --time 1e12 --trace - -o out.csv").spawn().unwrap();
    // Once the trace flows, the run is under way.
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    common::Outcome::from(child.wait_with_output().unwrap()).exits(130).says("partial");
    assert_eq!([folder.read("out.csv"), folder.read("out.partial.csv")], ["old", "time,down\n0,0\n"]);
}

#[test]
fn a_model_can_give_its_samples_and_run_until_it_is_stuck() {
    let text = "proc P = (fixed(3)).0  system = P  observe p = count(P)  horizon deadlock  samples 3";
    let rows = model(text).run("simulate m.imc").exits(0).rows();
    assert_eq!(rows, [[0.0, 1.0], [1.0, 1.0], [2.0, 1.0], [3.0, 0.0]]);
    model("system = 0  samples 0").run("check m.imc").exits(2).says("at least one sample");
}

#[test]
fn offers_are_added_up_by_weight_and_by_the_spelling_of_their_channel() {
    let text = "chan x @ 0  proc P(c: chan) = c!{1.5}.0 + (a.0 | 2 of c?.0) |[a]| 0
        system = hide a in P(x) | (new x in x!.0) | (new y in y!.0) | 3 of port?.0
        observe s = sends(x)  observe r = receives(x)  observe y = sends(y)  observe p = receives(port)";
    assert_eq!(model(text).run("simulate m.imc --time 0").exits(0).rows(), [[0.0, 2.5, 2.0, 1.0, 3.0]]);
    model("system = 0  observe s = sends(x)").run("check m.imc").exits(2).says("unknown channel `x`");
    model("chan x  system = (sends(x)).0").run("check m.imc").exits(2).says("cannot read the state here");
}

#[test]
fn show_gives_each_private_channel_its_own_spelling() {
    let text = "proc P(c: chan) = said(show(c)).0  system = (new x in P(x)) | (new y in P(y))";
    model(text).run("simulate m.imc --time 1 --trace -").exits(0).prints(r#"""x"""#).prints(r#"""y"""#);
}

/// They were written by release 0.1.0, for one atom that decays at rate 1.
#[test]
fn parts_of_format_1_can_be_merged_whatever_release_wrote_them() {
    let aged = |text: &str| text.replace("\"release\":\"0.1.0\"", "\"release\":\"0.0.1\"");
    let (first, second) = (include_str!("parts/simulate-1.part"), include_str!("parts/simulate-2.part"));
    let folder = model("").with("a", aged(first)).with("b", aged(second)).with("newer", second);
    let rows = folder.run("merge b a").exits(0).rows();
    // 4.5 standard errors of 400 runs.
    assert!(rows.len() == 3 && rows.iter().all(|row| (row[1] - (-row[0]).exp()).abs() < 4.5 * 0.5 / 20.0), "{rows:?}");
    folder.run("merge a newer").exits(2).says("another release");
    let folder =
        folder.with("a", include_str!("parts/estimate-1.part")).with("b", include_str!("parts/estimate-2.part"));
    let json = folder.run("merge a b --json").exits(0).json();
    for (name, truth) in [("life", 1.0), ("early", (-1f64).exp()), ("late", 0.0)] {
        assert!((json["measures"][name]["value"].as_f64().unwrap() - truth).abs() < 4.5 / 20.0, "{json}");
    }
}

#[test]
fn the_engine_is_named_with_the_line_that_needs_it() {
    let folder = model(
        "proc P(n: int) = (1).P(n + 1)\nproc Q = (1).new x in (x!.Q | x?.0)\nsystem = P(0)  measure m = at(1, count(P))",
    );
    for command in ["simulate m.imc --time 1 --runs 3", "estimate m.imc --runs 3"] {
        let flat = folder.run(&format!("{command} --json --verbose")).says("engine: flat\n");
        assert_eq!(flat.json()["engine"], "flat");
        for (term, engine) in [("P(0) | Q", "mixed"), ("Q", "dynamic")] {
            let outcome = folder.run(&format!("{command} --json --verbose -p '{term}'"));
            let line = format!("engine: {engine}, because it makes a fresh name as it runs (m.imc:2)");
            assert_eq!(outcome.says(&line).json()["engine"], engine);
        }
        assert!(!folder.run(command).err.contains("engine"));
    }
}

#[test]
fn values_that_no_run_comes_to_are_not_worked_out() {
    let fibonacci = "fn fib(n: int): int = if n < 2 then n else fib(n - 1) + fib(n - 2)
        proc P(n: int) = grow.(1 + fib(n)).P(n + 1)  const first = 1";
    let tree = "type t = L | F(t, t)  proc P(s: t) = grow.(1).P(F(s, s))  const first = L";
    for definitions in [fibonacci, tree] {
        let folder = model(&format!("{definitions}  system = 2 of P(first) |[grow]| grow.grow.grow.0"));
        assert_eq!(folder.run("simulate m.imc --time 1000 --json").exits(0).json()["events"], 6);
        folder.run("explore m.imc").exits(0);
    }
}
