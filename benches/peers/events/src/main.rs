//! Runs a benchmark model on a peer, and prints the events that it took and an answer to compare.

mod queues;
mod reactions;
mod repair;
mod time;

use std::collections::VecDeque;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let number = |at: usize| arguments[at].parse::<f64>().expect("a number");
    let (events, answer) = match arguments.first().map(String::as_str) {
        Some("vilar") => reactions::vilar(number(1) as usize),
        Some("sir") => reactions::sir(number(1) as u64),
        Some("sir-macro") => reactions::sir_macro(number(1) as u64),
        Some("dimers") => reactions::dimers(number(1) as usize),
        Some("repair") => repair::run(number(1) as usize, number(2)),
        Some("queues") => queues::run::<u32>(number(1) as usize, number(2), |line| line.events as f64),
        Some("stamps") => {
            queues::run::<VecDeque<f64>>(number(1) as usize, number(2), |line| line.response / line.done as f64)
        }
        _ => panic!("usage: events-peer vilar|dimers EVENTS, sir|sir-macro RUNS, or queues|stamps|repair SIZE HORIZON"),
    };
    println!(r#"{{"events":{events},"answer":{answer}}}"#);
}
