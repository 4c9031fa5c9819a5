//! Errors that show in how terms unfold, whatever the values. The engine finds those that depend on values.

use super::dependency;
use super::flow::{Flow, Witnesses, select, terms};
use crate::diagnostic::Diagnostic;
use crate::model::*;

/// Whether unfolding the term always unfolds all that it leads to.
fn always_unfolds(term: &TermKind) -> bool {
    use TermKind::*;
    !matches!(term, Prefix { .. } | If { .. } | Case { .. } | Prob(_) | Copies { .. } | Sum { .. } | Par { .. })
}

fn may_unfold(term: &TermKind) -> bool {
    !matches!(term, TermKind::Prefix { .. })
}

/// Whether the term is one component, whatever is below it.
fn is_sequential(term: &TermKind) -> bool {
    matches!(term, TermKind::Prefix { .. } | TermKind::Choice(_) | TermKind::Sum { .. } | TermKind::When { .. })
}

pub fn errors(model: &Model, flow: &Flow) -> Vec<Diagnostic> {
    let mut errors = unguarded_recursion(model);
    let facts = plainly_start_with(model, flow, |term| matches!(term, TermKind::Fact { .. }));
    let timed = plainly_start_with(
        model,
        flow,
        |term| matches!(term, TermKind::Prefix { prefix, .. } if !prefix.can_wait_for_a_clock()),
    );
    for (_, term) in terms(model) {
        match term {
            TermKind::Choice(_) | TermKind::Sum { .. } => {
                errors.extend(term.children().iter().filter_map(|alternative| {
                    let error = Diagnostic::error("a fact cannot be an alternative of a choice");
                    let error = located(error, model, *alternative, *facts.get(alternative)?);
                    Some(error.note("write `A | B` to add both, or `tau.A + tau.B` to add one"))
                }));
            }
            TermKind::When { body, .. } => errors.extend(timed.get(body).map(|&witness| {
                let what = match model[witness].kind {
                    TermKind::Prefix { prefix: Prefix::Match(_), .. } => "a `match`",
                    _ => "a delay",
                };
                let error = Diagnostic::error(format!("{what} cannot be a first step under `when`"));
                located(error, model, *body, witness).note("put `tau.` before it")
            })),
            _ => {}
        }
    }
    errors.extend(counted_compositions(model, flow));
    errors
}

fn located(error: Diagnostic, model: &Model, term: TermId, witness: TermId) -> Diagnostic {
    match model[term].owner == model[witness].owner {
        true => error.at(model[witness].span),
        false => error.at(model[term].span).label(model[witness].span, "it unfolds to this"),
    }
}

/// The terms that unfold to one that passes the test. A condition on the way counts as passed in the term's own text,
/// where it can mean nothing else, but not in a definition that it calls, whose arguments may avoid it.
fn plainly_start_with(model: &Model, flow: &Flow, test: impl Fn(&TermKind) -> bool) -> Witnesses {
    let always = flow.spread(model, select(model, test), always_unfolds);
    flow.spread(model, always, |term| may_unfold(term) && !matches!(term, TermKind::Call { .. }))
}

fn unguarded_recursion(model: &Model) -> Vec<Diagnostic> {
    let calls_of = |proc: &Proc| {
        let mut pending = vec![proc.body];
        let mut calls = Vec::new();
        while let Some(term) = pending.pop() {
            match &model[term].kind {
                TermKind::Call { proc, .. } => calls.push((proc.index(), model[term].span)),
                term if always_unfolds(term) => pending.extend(term.children().iter().rev()),
                _ => {}
            }
        }
        calls
    };
    let calls: Vec<_> = model.procs.iter().map(calls_of).collect();
    let successors: Vec<Vec<_>> = calls.iter().map(|calls| calls.iter().map(|call| call.0).collect()).collect();
    let report = |cycle: Vec<usize>| {
        let names: Vec<_> = cycle.iter().map(|&proc| &*model.procs[proc].name).collect();
        let mut error = Diagnostic::error(format!("`{}` unfolds for ever: its recursion is unguarded", names[0]));
        for (&caller, &callee) in cycle.iter().zip(cycle.iter().cycle().skip(1)).take(4) {
            error.labels.extend(calls[caller].iter().find(|call| call.0 == callee).map(|call| (call.1, String::new())));
        }
        error.note(dependency::describe(&names)).note("an action or a delay must come before one of these calls")
    };
    let components = dependency::components(&successors);
    components.iter().filter_map(|component| dependency::cycle(&successors, component)).map(report).collect()
}

fn counted_compositions(model: &Model, flow: &Flow) -> Vec<Diagnostic> {
    let compositions = select(model, |term| matches!(term, TermKind::Parallel(_) | TermKind::Sync { .. }));
    let parallel = flow.spread(model, compositions, |term| always_unfolds(term) && !is_sequential(term));
    let error = |query: &Query| {
        let Subject::Calls { proc, .. } = query.subject else { return None };
        let witness = *parallel.get(&model[proc].body)?;
        let error = Diagnostic::error(format!("`{}` cannot be counted, as it is not one component", model[proc].name));
        let error = error.at(query.span).label(model[witness].span, "it unfolds to this parallel composition");
        Some(error.note("count the definitions of its parts"))
    };
    model.queries.iter().filter_map(error).collect()
}

/// The terms that may unfold to several components, to a replication or to a fact.
pub fn not_sequential(model: &Model, flow: &Flow) -> Witnesses {
    use TermKind::*;
    let compound = select(model, |term| {
        matches!(term, Parallel(_) | Sync { .. } | Copies { .. } | Par { .. } | Apply { .. } | Fact { .. })
            || matches!(term, Prefix { replicated: true, .. } | New { fresh: Fresh::Node { .. }, .. })
    });
    flow.spread(model, compound, |term| !is_sequential(term))
}
