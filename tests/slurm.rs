//! `examples/slurm/submit.sh`, with an `sbatch` that runs each job at once.
#![cfg(target_os = "linux")]

mod common;

use common::{Folder, Outcome, model};

/// It notes each job in `queued`, and skips the task that `LOST` names.
const SBATCH: &str = r#"#!/bin/bash
echo "$*" >> queued
tasks=0
while [[ $1 == --* ]]; do
    [[ $1 == --array=* ]] && tasks=${1#*=}
    shift
done
for task in $(seq "${tasks%-*}" "${tasks#*-}"); do
    [[ $task == "${LOST:-}" ]] || SLURM_ARRAY_TASK_ID=$task bash "$@" > /dev/null 2>&1
done
echo "7;cluster"
"#;

/// A folder in which `bin/submit` is a link to the script.
fn cluster() -> Folder {
    let folder = model("proc P = (1).0  system = 5 of P  observe left = count(P)").with("sbatch", SBATCH);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/slurm/submit.sh");
    let imc = env!("CARGO_BIN_EXE_imc");
    shell(
        &folder,
        &format!("mkdir bin; install sbatch bin; rm sbatch; ln -s '{script}' bin/submit; ln -s '{imc}' bin"),
    )
    .exits(0);
    folder
}

fn shell(folder: &Folder, line: &str) -> Outcome {
    let mut bash = std::process::Command::new("bash");
    bash.args(["-c", &format!("PATH=$PWD/bin:$PATH; {line}")]).current_dir(folder.path("")).output().unwrap().into()
}

const COMMAND: &str = "simulate m.imc --time 2 --runs 9 --seed 1";

#[test]
fn the_jobs_give_the_result_of_one_command() {
    let folder = cluster();
    shell(&folder, &format!("submit 3 out.csv imc {COMMAND}")).exits(0).prints("job 7 makes 3 parts");
    assert_eq!(folder.read("out.csv"), folder.run(COMMAND).exits(0).out);
    assert!(folder.read("queued").contains("--dependency=afterok:7 "));
}

#[test]
fn the_printed_commands_redo_a_lost_shard() {
    let folder = cluster();
    let advice = shell(&folder, &format!("LOST=2 submit 3 'my out.csv' imc {COMMAND}")).exits(0).out;
    assert!(!folder.path("my out.csv").exists());
    for line in advice.lines().filter(|line| line.starts_with("  ")) {
        shell(&folder, &line.replace("--array=K", "--array=2")).exits(0);
    }
    assert_eq!(folder.read("my out.csv"), folder.run(COMMAND).exits(0).out);
}

#[test]
fn nothing_is_queued_for_a_command_that_fails() {
    let folder = cluster().with("bad.imc", "system = Oops");
    for (arguments, words) in [
        ("out.csv imc simulate m.imc --time 2 --runs 9", "--seed"),
        ("out.csv imc simulate bad.imc --time 2 --runs 9 --seed 1", "unknown process `Oops`"),
        ("out.csv imc estimate m.imc --runs 9 --seed 1", "has no `measure`"),
        ("out.csv imc simulate m.imc --time 2 --runs 9 --seed 1 -o other.csv", "--output"),
        ("out.csv icm simulate m.imc --time 2 --runs 9 --seed 1", "icm"),
        ("out.txt imc simulate m.imc --time 2 --runs 9 --seed 1", ".csv or .json"),
        ("nowhere/out.csv imc simulate m.imc --time 2 --runs 9 --seed 1", "no folder"),
    ] {
        shell(&folder, &format!("TRIAL=600 submit 3 {arguments}")).exits(2).says(words).says("nothing was queued");
        assert_eq!(folder.names(), ["bad.imc", "bin", "m.imc"]);
    }
}

#[test]
fn a_command_that_outlasts_its_trial_is_queued() {
    let folder = cluster().with("long.imc", "proc P = (1).P  system = P");
    let line = "LOST=1 TRIAL=0.3 submit 1 out.csv imc simulate long.imc --time 1e15 --runs 2 --seed 1";
    shell(&folder, line).exits(0);
    assert_eq!(folder.read("queued").lines().count(), 2);
}
