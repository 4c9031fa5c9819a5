//! Dropping what waits for good, against the rules, which drop nothing. The programs do little but pass names.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::space::{Reading, bisimilar, space};
use super::twins::engine;
use super::{checked, runs, seeds};
use crate::random::Rng;

/// A finite term. `plain` channels carry nothing, and `links` carry those.
fn term(rng: &mut Rng, depth: u32, plain: &[String], links: &[String]) -> String {
    if depth == 0 {
        return (*["0", "a.0", "b.0"].choose(rng).unwrap()).to_owned();
    }
    let x = plain.choose(rng).unwrap().clone();
    let link = links.choose(rng).unwrap();
    let bound = format!("v{depth}");
    let wider = [plain, &[bound.clone(), bound.clone()]].concat();
    let kind = rng.random_range(0..16);
    let mut next = |plain: &[String]| term(rng, depth - 1, plain, links);
    match kind {
        0..=2 => format!("{x}!.{}", next(plain)),
        3..=5 => format!("{x}?.{}", next(plain)),
        6 => format!("{link}!({x}).{}", next(plain)),
        7 => format!("{link}?({bound}).{}", next(&wider)),
        8 => format!("(1).{}", next(plain)),
        9 => format!("({x}!.{} + {}?.{})", next(plain), plain[0], next(plain)),
        10 => format!("(new {bound}: chan() in {} | {})", next(&wider), next(&wider)),
        11 => format!("(2).(let {bound} = {x} in {})", next(&wider)),
        12 => format!("(1).Relay({x}, [{}])", plain[0]),
        13 => format!("(replicate {x}?.a.0)"),
        14 => format!("2 of ({x}!.0 + {x}?.b.0)"),
        _ => format!("(({x}!.0 | {}) + {x}?.0)", next(plain)),
    }
}

fn program(seed: u64) -> String {
    let rng = &mut Rng::seed_from_u64(seed);
    let plain = ["x", "y"].map(str::to_owned);
    let parts: Vec<_> = (0..3).map(|_| term(rng, 3, &plain, &["link".to_owned()])).collect();
    let seen = ["", "", "observe o = count(Relay)", "observe o = sends(x) + receives(y)"].choose(rng).unwrap();
    format!(
        "proc Relay(from: chan(), to: list(chan())) = from?.to[0]!.0  proc Unused = replicate a.0  {seen}
        system = tau.new x: chan(), y: chan() @ 3, link: chan(chan()) in (1).(1).0 | {}\n",
        parts.join(" | ")
    )
}

#[test]
fn exploration_drops_nothing_that_can_move_or_be_seen() {
    let reading = Reading { closed: false, weighted: false, max_states: 150 };
    let mut compared = 0;
    for seed in seeds(8, 120) {
        let text = program(seed);
        let model = checked(&text).unwrap();
        let Ok(textbook) = space(&model, model.system.unwrap(), reading) else { continue };
        let generated = engine(&model, Reading { max_states: 2000, ..reading }).unwrap();
        assert!(bisimilar(&textbook.lts, &generated), "seed {seed}:\n{text}");
        compared += 1;
    }
    assert!(compared >= 60, "{compared}");
}

#[test]
fn a_run_drops_nothing_that_can_move_or_be_seen() {
    assert!(
        runs::compare_programs(seeds(9, 20), super::programs::Delays::Markovian, |seed, _| program(seed)).dynamic >= 3
    );
}
