//! Equivalences of transition systems: their quotients, their verdicts, and why two systems differ.
//!
//! `docs/equivalence.md` defines the relations, and `naive.rs` follows it word for word for the tests.
//!
//! Weak bisimilarity and its congruence are Milner's ("Communication and Concurrency", 1989), branching bisimilarity is
//! van Glabbeek and Weijland's (1996), and their extension to rates follows Hermanns ("Interactive Markov Chains",
//! 2002).

mod comparison;
mod components;
mod graph;
#[cfg(test)]
pub mod naive;
pub mod nominal;
mod observed;
mod pair;
mod pairs;
mod partition;
mod preorder;
mod quotient;
mod refine;
mod saturation;
mod sets;
mod signature;
mod sweep;
#[cfg(test)]
mod tests;
mod tolerance;
mod traces;
mod witness;

pub use comparison::Comparison;
pub use tolerance::agree;
pub use traces::determinised;
#[cfg(test)]
pub use witness::evaluator;
pub use witness::{Side, Witness};

use crate::diagnostic::{Diagnostic, Error, Result};
use crate::lts::{Lts, StateId, Timing};
use crate::monitor::Monitor;
use crate::question::Equivalence;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub relation: Equivalence,
    /// Whether a state that can never let time pass differs from one that can. With it, related systems can replace
    /// each other in a parallel composition.
    pub timelock: bool,
    /// Whether states with different values of the observables are kept apart. If not, a quotient has no observables.
    pub observe: bool,
}

/// What is asked about two systems.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    pub options: Options,
    /// Whether only the left side has to be followed by the right. The relation is then no bisimilarity.
    pub refines: bool,
    /// How many pairs of states a search may hold.
    pub max_pairs: usize,
}

pub struct Verdict {
    /// There is none if the relation holds.
    pub witness: Option<Witness>,
    pub warnings: Vec<Diagnostic>,
}

pub struct Quotient {
    /// Equivalent to its source. All its states are reachable.
    pub lts: Lts,
    /// For each new state, an old one of its class: a stable one, if the class has any.
    pub representatives: Vec<StateId>,
    /// For each old state, the new one, unless it is unreachable. No state maps to a fresh root of the congruence.
    pub class_of: Vec<Option<StateId>>,
}

/// The equivalent system with one state per class.
pub fn minimise(lts: &Lts, options: &Options, monitor: &dyn Monitor) -> Result<Quotient> {
    refuse_other_timings(lts)?;
    let (states, _) = lts.reachable();
    let trimmed = if states.len() < lts.state_count() { Some(lts.reachable_part()?.0) } else { None };
    let source = trimmed.as_ref().unwrap_or(lts);
    let mut reduced = quotient::reduce(source, options, monitor)?;
    if options.relation == Equivalence::Congruence {
        reduced.add_roots(source)?;
    }
    let mut class_of = vec![None; lts.state_count()];
    states.iter().zip(reduced.class_of).for_each(|(state, class)| class_of[state.index()] = Some(class));
    let representatives = reduced.representatives.iter().map(|state| states[state.index()]).collect();
    Ok(Quotient { lts: reduced.lts, representatives, class_of })
}

/// Decides any relation between two systems. Both should be open, or both closed.
pub fn decide(systems: [&Lts; 2], question: &Question, sides: [Side; 2], monitor: &dyn Monitor) -> Result<Verdict> {
    let verdict = if question.options.relation.is_bisimilarity() {
        let comparison = compare(systems[0], systems[1], &question.options, monitor)?;
        Verdict { witness: comparison.witness(sides, monitor), warnings: comparison.warnings() }
    } else {
        let witness = preorder::difference(systems, question, sides, monitor)?.map(|found| match found {
            (witness::Which::Right, witness) => witness.with_converse(sides),
            (_, witness) => witness,
        });
        Verdict { witness, warnings: Vec::new() }
    };
    monitor.check().map(|()| verdict)
}

/// Traces and simulation are about steps alone, but that strong simulation lifts to distributions.
pub fn refuse_chance(lts: &Lts, relation: Equivalence) -> Result<()> {
    let found = match lts.find_label(|label| !label.timing.is_immediate()) {
        _ if relation.is_bisimilarity() => return Ok(()),
        Some(label) => format!("delays, such as `{}`", label.timing.describe(&lts.labels[label.action].name)),
        None if lts.is_probabilistic() && relation != Equivalence::Simulation => "a `prob`".to_owned(),
        None => return Ok(()),
    };
    Err(Error::input(format!("`{}` is not defined for systems with {found}", relation.name()))
        .note("`--untimed`, or `assert untimed …`, first turns delays and `prob` into `tau` steps"))
}

/// Decides whether two systems are bisimilar.
pub fn compare(left: &Lts, right: &Lts, options: &Options, monitor: &dyn Monitor) -> Result<Comparison> {
    refuse_other_timings(left)?;
    refuse_other_timings(right)?;
    Comparison::new(pair::DisjointUnion::new([left, right], options.observe)?, options, monitor)
}

fn refuse_other_timings(lts: &Lts) -> Result<()> {
    match lts.find_label(|label| matches!(label.timing, Timing::General | Timing::Weighted(_))) {
        None => Ok(()),
        Some(label) if label.timing == Timing::General => {
            let name = &lts.labels[label.action].name;
            Err(Error::input(format!("equivalences are not defined for general delays, such as `{name}`")))
        }
        Some(_) => Err(Error::input("a system whose choices a scheduler has settled cannot be reduced or compared")),
    }
}

fn too_many_pairs(count: usize) -> Error {
    Error::limit(format!("the comparison has to go through more than {count} pairs of states"))
        .note("`--max-states` sets this limit too")
}
