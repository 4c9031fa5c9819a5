//! Reduces an `.aut` file with MERC, or checks that it refines another, as a peer for `imc minimise` and `imc equiv`.

use std::fs::File;
use std::process::ExitCode;

use merc_lts::{LTS, read_mcrl2_aut};
use merc_reduction::{Equivalence, reduce_lts};
use merc_refinement::{ExplorationStrategy, RefinementType, refines};
use merc_utilities::{MercError, Timing};

const USAGE: &str = "usage: merc-peer FILE.aut none|strong|branching|weak, or merc-peer LEFT.aut RIGHT.aut plain|reduced";

fn run(path: &str, relation: &str) -> Result<(), MercError> {
    let equivalence = match relation {
        "none" => None,
        "strong" => Some(Equivalence::StrongBisim),
        "branching" => Some(Equivalence::BranchingBisim),
        "weak" => Some(Equivalence::WeakBisimSigref),
        _ => return Err(USAGE.into()),
    };
    let mut lts = read_mcrl2_aut(File::open(path)?)?;
    if let Some(equivalence) = equivalence {
        lts = reduce_lts(lts, equivalence, true, &Timing::new());
    }
    println!(r#"{{"states":{},"transitions":{}}}"#, lts.num_of_states(), lts.num_of_transitions());
    Ok(())
}

/// Weak trace inclusion, with or without a reduction first.
fn include(left: &str, right: &str, way: &str) -> Result<(), MercError> {
    let left = read_mcrl2_aut(File::open(left)?)?;
    let right = read_mcrl2_aut(File::open(right)?)?;
    let (holds, _) = refines(
        left,
        right,
        RefinementType::Weaktrace,
        ExplorationStrategy::BFS,
        way == "reduced",
        false,
        &mut Timing::new(),
    );
    println!(r#"{{"equivalent":{holds}}}"#);
    Ok(())
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match &arguments[..] {
        [path, relation] => run(path, relation),
        [left, right, way] => include(left, right, way),
        _ => Err(USAGE.into()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::from(2)
        }
    }
}
