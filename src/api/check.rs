//! The assertions of a model.

use super::compare::compare_roots;
use super::explore::search;
use super::holds::{Counterexample, counterexample};
use super::space::BuildOptions;
use super::{CompareOptions, Error, ExploreOptions, Result, System, Warning};
use crate::diagnostic::Diagnostic;
use crate::model::{self, Claim, TemporalClaim};
use crate::monitor::Monitor;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// Whether the asserted terms have no environment, so that visible actions are urgent.
    pub closed: bool,
    pub max_states: Option<usize>,
    /// Whether deadlocks and formulas are looked into by decision diagrams.
    pub(crate) is_symbolic: bool,
}

/// An `assert` of a model, and how it came out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Assertion {
    /// As it was written.
    pub text: String,
    /// Counted from 1.
    pub line: usize,
    /// None if it could not be decided.
    pub holds: Option<bool>,
    /// Why it fails, or why it could not be decided.
    pub error: Option<Error>,
    /// Reasons why two sides that are equivalent may not be so in the way that was meant.
    pub warnings: Vec<Warning>,
    pub(crate) counterexample: Option<Counterexample>,
}

/// Decides each assertion in turn.
///
/// ```
/// # use imc::*;
/// let text = "assert weak(tau.a.0, a.0)  assert deadlock_free(a.0)";
/// let system = Specification::parse("example", text)?.system(&Selection::default())?;
/// let verdicts: Vec<_> = check(&system, &CheckOptions::default(), &Unwatched).map(|it| it.holds).collect();
/// assert_eq!(verdicts, [Some(true), Some(false)]);
/// # Ok::<(), Error>(())
/// ```
pub fn check<'a>(
    system: &'a System,
    options: &'a CheckOptions,
    monitor: &'a dyn Monitor,
) -> impl Iterator<Item = Assertion> + 'a {
    system.model.assertions.iter().map(move |assertion| {
        let span = assertion.span;
        let line = system.sources.line(span);
        let mut found = Findings::default();
        let (holds, error) = match decide(system, assertion, options, &mut found, monitor) {
            Ok((truth, _)) if truth == assertion.expected => (Some(true), None),
            Ok((_, reason)) => {
                let failure = Diagnostic::error("this assertion fails").at(span).note(reason);
                (Some(false), Some(system.locate(failure.into())))
            }
            Err(error) => (None, Some(system.locate(error.label(span, "this assertion could not be decided")))),
        };
        let Findings { warnings, counterexample } = found;
        Assertion { text: system.sources.slice(span).to_owned(), line, holds, error, warnings, counterexample }
    })
}

/// The model's last assertion, which must be a `holds`, and a path against it. Without a term it is about the
/// system's own process, and not the model's `system`.
pub(crate) fn last_claim(
    system: &System,
    options: &CheckOptions,
    monitor: &dyn Monitor,
) -> Result<(TemporalClaim, Option<Counterexample>)> {
    let Some(Claim::Holds(claim)) = system.model.assertions.last().map(|it| &it.claim) else {
        unreachable!("the caller has added one")
    };
    let found = counterexample(system, claim, options, monitor).map_err(|error| system.locate(error))?;
    Ok((claim.clone(), found))
}

/// What deciding a claim brings up besides its verdict.
#[derive(Default)]
struct Findings {
    warnings: Vec<Warning>,
    counterexample: Option<Counterexample>,
}

/// Whether the claim is true, whatever was asserted of it, and why.
fn decide(
    system: &System,
    assertion: &model::Assertion,
    options: &CheckOptions,
    found: &mut Findings,
    monitor: &dyn Monitor,
) -> Result<(bool, String)> {
    let CheckOptions { closed, max_states, is_symbolic } = *options;
    monitor.check()?;
    match assertion.claim {
        Claim::Related(relation, qualifiers, roots) => {
            let options = CompareOptions { closed, max_states, ..CompareOptions::asking(relation, qualifiers) };
            let comparison =
                compare_roots(roots.map(|root| (system, Some(root))), Some(assertion.span), &options, monitor)?;
            let holds = if qualifiers.refines { "the left side refines the right" } else { "the two are equivalent" };
            let mut reason = comparison.explanation().unwrap_or(holds).to_owned();
            reason.extend(comparison.caveat().filter(|_| !comparison.equivalent).map(|caveat| format!("\n{caveat}")));
            found.warnings.extend(comparison.warnings.into_iter().filter(|_| comparison.equivalent));
            Ok((comparison.equivalent, reason))
        }
        Claim::Holds(ref claim) => {
            let claim = TemporalClaim { root: claim.root.or(system.model.system), ..claim.clone() };
            found.counterexample = counterexample(system, &claim, options, monitor)?;
            Ok(found
                .counterexample
                .as_ref()
                .map_or((true, "every path has it".to_owned()), |it| (false, it.to_string())))
        }
        Claim::DeadlockFree(root) => {
            let options = ExploreOptions { closed, max_states, ..ExploreOptions::default() };
            let build_options = BuildOptions { root: Some(root), ..BuildOptions::new(system, &options) };
            let deadlock = match is_symbolic {
                true => super::symbolic::deadlock(system, root, &options, monitor)?,
                false => search(system, build_options, monitor)?.deadlock,
            };
            match deadlock {
                None => Ok((true, "every reachable state has a step".to_owned())),
                Some(deadlock) if deadlock.only_possible => {
                    Err(Error::limit("with general delays, timing may or may not rule a deadlock out")
                        .note(deadlock.to_string()))
                }
                Some(deadlock) => Ok((false, deadlock.to_string())),
            }
        }
    }
}
