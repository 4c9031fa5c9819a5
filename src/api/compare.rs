//! Quotients and verdicts of equivalence.

use super::invisible::{self, ComparedSide};
use super::space::{BuildOptions, NamedLts};
use super::{ExploreOptions, Result, System, TransitionSystem, Warning};
use crate::bisim::{self, Side, Witness};
use crate::diagnostic::Sources;
use crate::engine::ChannelUse;
use crate::lts::aut;
use crate::model::ProcId;
use crate::monitor::Monitor;
use crate::question::Equivalence;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MinimiseOptions {
    pub relation: Equivalence,
    /// Whether a state that can never let time pass differs from one that can.
    pub timelock: bool,
    /// Whether there is no environment, so that visible actions are urgent.
    pub closed: bool,
    /// Whether states with different values of the observables stay apart, as they do by default.
    pub observe: bool,
    /// Whether to reduce components before composing them.
    pub compositional: bool,
    pub max_states: Option<usize>,
}

impl Default for MinimiseOptions {
    fn default() -> Self {
        let relation = Equivalence::default();
        Self { relation, timelock: false, closed: false, observe: true, compositional: false, max_states: None }
    }
}

#[non_exhaustive]
pub struct Reduction<'s> {
    pub quotient: TransitionSystem<'s>,
    /// The states of the largest system that was held on the way.
    pub peak_states: usize,
    pub(crate) relation: Equivalence,
}

/// Builds the smallest equivalent system.
///
/// ```
/// # use imc::*;
/// let system = Specification::parse("example", "system = (1).a.0 + (1).tau.a.0")?.system(&Selection::default())?;
/// let reduction = minimise(&system, &MinimiseOptions::default(), &Unwatched)?;
/// let mut text = Vec::new();
/// reduction.quotient.write(&mut text, &Format::Aut { tau: None }, &Unwatched)?;
/// assert!(String::from_utf8_lossy(&text).contains("rate 2"));
/// # Ok::<(), Error>(())
/// ```
pub fn minimise<'s>(system: &'s System, options: &MinimiseOptions, monitor: &dyn Monitor) -> Result<Reduction<'s>> {
    let relation = bisim::Options { relation: options.relation, timelock: options.timelock, observe: options.observe };
    let MinimiseOptions { closed, observe, max_states, .. } = *options;
    let mut build_options = BuildOptions::new(system, &ExploreOptions { closed, observe, count: false, max_states });
    build_options.compositional = options.compositional.then_some(relation);
    let source = Box::new(NamedLts::build(system, &build_options, monitor)?);
    let bisim::Quotient { lts, representatives, .. } = bisim::minimise(source.lts(), &relation, monitor)?;
    let space = NamedLts::Reduced { source, lts: Box::new(lts), representatives };
    let peak_states = space.peak_states();
    let quotient = TransitionSystem { space, counters: Vec::new() };
    Ok(Reduction { quotient, peak_states, relation: options.relation })
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompareOptions {
    pub relation: Equivalence,
    /// Whether a state that can never let time pass differs from one that can.
    pub timelock: bool,
    /// Whether there is no environment, so that visible actions are urgent.
    pub closed: bool,
    /// Whether the observables must agree too.
    pub observe: bool,
    /// Whether to reduce components before composing them.
    pub compositional: bool,
    pub max_states: Option<usize>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    pub equivalent: bool,
    /// Reasons why the verdict may not carry over to a larger system.
    pub warnings: Vec<Warning>,
    pub(crate) witness: Option<Witness>,
    pub(crate) relation: Equivalence,
    pub(crate) timelock: bool,
}

impl Comparison {
    /// How the systems differ, if they do.
    pub fn explanation(&self) -> Option<&str> {
        self.witness.as_ref().map(|witness| witness.text.as_str())
    }
}

/// Decides whether two systems are equivalent.
///
/// ```
/// # use imc::*;
/// let system = |text| Specification::parse("example", text)?.system(&Selection::default());
/// let left = system("system = (1).a.0 + (1).a.0")?;
/// let right = system("system = (2).a.0")?;
/// assert!(compare(&left, &right, &CompareOptions::default(), &Unwatched)?.equivalent);
/// # Ok::<(), Error>(())
/// ```
pub fn compare(left: &System, right: &System, options: &CompareOptions, monitor: &dyn Monitor) -> Result<Comparison> {
    let ComparedPair { mut comparison, operands } = compare_roots([(left, None), (right, None)], options, monitor)?;
    comparison.warnings.extend(match invisible::vacuity(&operands).filter(|_| comparison.equivalent) {
        Some(warning) => Warning::all([warning], &Sources::default()),
        None => invisible::unmatched_offers(&operands, options, ChannelUse::unmatched),
    });
    Ok(comparison)
}

/// A comparison, and what it could not see of its two sides.
pub(super) struct ComparedPair<'s> {
    pub comparison: Comparison,
    pub operands: [ComparedSide<'s>; 2],
}

pub(super) fn compare_roots<'s>(
    sides: [(&'s System, Option<ProcId>); 2],
    options: &CompareOptions,
    monitor: &dyn Monitor,
) -> Result<ComparedPair<'s>> {
    let relation = bisim::Options { relation: options.relation, timelock: options.timelock, observe: options.observe };
    let CompareOptions { closed, observe, max_states, .. } = *options;
    let build = |(system, root)| {
        let build_options = BuildOptions::new(system, &ExploreOptions { closed, observe, count: false, max_states });
        let compositional = options.compositional.then_some(relation);
        NamedLts::build(system, &BuildOptions { root, compositional, ..build_options }, monitor)
    };
    let left = build(sides[0])?;
    let right = build(sides[1])?;
    let respell = |side: &NamedLts, other: &NamedLts| match other {
        NamedLts::Imported(_) => aut::with_sorted_multi_actions(side.lts()),
        _ => Ok(None),
    };
    let respelt = [respell(&left, &right)?, respell(&right, &left)?];
    let left_lts = respelt[0].as_ref().unwrap_or(left.lts());
    let right_lts = respelt[1].as_ref().unwrap_or(right.lts());
    let comparison = bisim::compare(left_lts, right_lts, &relation, monitor)?;
    let witness = comparison.witness(
        [
            Side { name: name_of(sides[0]), state_name: &|state| left.describe(state) },
            Side { name: name_of(sides[1]), state_name: &|state| right.describe(state) },
        ],
        monitor,
    );
    monitor.check()?;
    let warnings = Warning::all(comparison.warnings(), &Sources::default());
    let operands = [ComparedSide::new(sides[0].0, &left), ComparedSide::new(sides[1].0, &right)];
    let CompareOptions { relation, timelock, .. } = *options;
    let comparison = Comparison { equivalent: comparison.equivalent, warnings, witness, relation, timelock };
    Ok(ComparedPair { comparison, operands })
}

fn name_of((system, root): (&System, Option<ProcId>)) -> &str {
    match root {
        Some(root) => system.sources.slice(system.model[root].span),
        None => system.selection.process.as_deref().unwrap_or(system.specification.name()),
    }
}
