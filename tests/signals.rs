//! What each signal leaves behind, and the exit code that it gives.
#![cfg(target_os = "linux")]

mod common;

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use common::{Folder, Outcome, model};

const ENDLESS: &str = "proc P = (tick, 1).P  system = P  observe p = count(P)";
const TRACED: &str = "simulate m.imc --time 1e15 --trace trace.csv -o out.csv";

fn send(signal: &str, child: &Child) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap().success());
}

/// Waits until some of a trace has been written to its hidden file.
fn await_draft(folder: &Folder) {
    let has_grown = |name: &String| name.starts_with('.') && folder.path(name).metadata().is_ok_and(|it| it.len() > 0);
    while !folder.names().iter().any(has_grown) {
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn every_request_to_stop_leaves_partial_results_and_no_hidden_file() {
    for (signal, code) in [("INT", 130), ("TERM", 143), ("HUP", 129)] {
        let folder = model(ENDLESS);
        // The tests themselves may run under `nohup`.
        let mut command = Command::new("env");
        command.args(["--default-signal", env!("CARGO_BIN_EXE_imc")]).args(TRACED.split(' '));
        let child = command.current_dir(folder.path("")).stderr(Stdio::piped()).spawn().unwrap();
        await_draft(&folder);
        send(signal, &child);
        Outcome::from(child.wait_with_output().unwrap()).exits(code).says("partial");
        assert_eq!(folder.names(), ["m.imc", "out.partial.csv", "trace.partial.csv"]);
        assert_eq!(folder.read("out.partial.csv"), "time,p\n0,1\n");
    }
}

#[test]
fn a_second_signal_ends_a_command_that_cannot_stop_and_leaves_no_hidden_file() {
    for (signal, code) in [("INT", 130), ("TERM", 143)] {
        let folder = model(ENDLESS);
        let mut child = folder.command(TRACED).spawn().unwrap();
        await_draft(&folder);
        // Opening a pipe that nobody reads blocks for good.
        assert!(Command::new("mkfifo").arg(folder.path("out.partial.csv")).status().unwrap().success());
        while child.try_wait().unwrap().is_none() {
            send(signal, &child);
            std::thread::sleep(Duration::from_millis(300));
        }
        assert_eq!(child.wait().unwrap().code(), Some(code));
        assert!(folder.names().iter().all(|name| !name.starts_with('.')), "{:?}", folder.names());
    }
}

#[test]
fn a_hangup_is_ignored_under_nohup() {
    let folder = model(ENDLESS);
    let mut command = Command::new("nohup");
    command.arg(env!("CARGO_BIN_EXE_imc")).args(TRACED.split(' ')).current_dir(folder.path(""));
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    await_draft(&folder);
    send("HUP", &child);
    send("TERM", &child);
    Outcome::from(child.wait_with_output().unwrap()).exits(143);
}

#[test]
fn a_session_does_not_outlive_sigterm() {
    for lines in ["P\n", "P\n:simulate --time 1e15\nb.0\n"] {
        let folder = model(ENDLESS);
        let mut child = folder.command("repl m.imc").spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all(lines.as_bytes()).unwrap();
        let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
        output.find(|line| line.as_ref().unwrap().contains("tick")).unwrap().unwrap();
        send("TERM", &child);
        assert_eq!(child.wait().unwrap().code(), Some(143));
    }
}

#[test]
fn an_abort_is_no_limit() {
    let folder = model(ENDLESS);
    let mut command = Command::new("sh");
    command.args(["-c", &format!("ulimit -c 0; exec \"$0\" {TRACED}"), env!("CARGO_BIN_EXE_imc")]);
    let mut child = command.current_dir(folder.path("")).spawn().unwrap();
    await_draft(&folder);
    send("ABRT", &child);
    assert_eq!(child.wait().unwrap().signal(), Some(6));
}

#[test]
fn a_search_for_matches_that_must_be_listed_can_be_stopped() {
    let arms: Vec<_> = (0..14).map(|arm| format!("E(h, a{arm})")).collect();
    let star = |delay: &str| {
        format!(
            "node Hub  node Leaf(x: int)  edge E(Hub -- Leaf)  rule Burst = keep {} @ {delay} -> 0
            proc Unused = hide a in 0  measure gone = time_to(count(Hub) == 0)
            system = Burst | new h: Hub in par i in 1..13 : new l: Leaf(i) in E(h, l)",
            arms.join(", ")
        )
    };
    for (command, delay) in [("simulate --time 1", "uniform(1, 2)"), ("estimate", "uniform(1, 2)"), ("solve", "1")] {
        let folder = model(&star(delay));
        let mut child = folder.command(&format!("{command} m.imc")).spawn().unwrap();
        // The warning about `hide` comes just before the work begins.
        let mut messages = BufReader::new(child.stderr.take().unwrap());
        messages.read_line(&mut String::new()).unwrap();
        std::thread::sleep(Duration::from_millis(300));
        send("INT", &child);
        assert_eq!(child.wait().unwrap().code(), Some(130), "{command}");
    }
}
