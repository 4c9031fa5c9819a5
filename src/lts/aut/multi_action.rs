//! mCRL2's multi-actions. `a|b` is a bag of actions that happen together, so it is `b|a` too, and `tau` is the empty bag.

use crate::diagnostic::Result;
use crate::lts::{Builder, Label, Lts, Transition};
use crate::sort::ColdSort;

/// The one spelling of a multi-action, unless `label` has it already or is none.
pub fn sorted(label: &str) -> Option<String> {
    let mut actions = actions(label).filter(|actions| actions.len() > 1)?;
    actions.retain(|&action| action != "tau");
    actions.cold_sort_by(Ord::cmp);
    Some(if actions.is_empty() { "tau".to_owned() } else { actions.join("|") }).filter(|sorted| sorted != label)
}

/// The parts between the bars that are outside all brackets, if each is a name with or without arguments.
fn actions(label: &str) -> Option<Vec<&str>> {
    let mut depth = 0i64;
    let is_separator = |c| {
        depth += i64::from(matches!(c, '(' | '[' | '{')) - i64::from(matches!(c, ')' | ']' | '}'));
        c == '|' && depth == 0
    };
    let is_action = |part: &&str| {
        let arguments = part.trim_start_matches(|c: char| c.is_alphanumeric() || matches!(c, '_' | '\''));
        arguments.len() < part.len() && (arguments.is_empty() || arguments.starts_with('(') && arguments.ends_with(')'))
    };
    label.split(is_separator).map(|part| Some(part.trim()).filter(is_action)).collect()
}

/// The system with its multi-actions spelt as those of a file are, unless they are so already. States keep their numbers.
pub fn with_sorted_multi_actions(lts: &Lts) -> Result<Option<Lts>> {
    let names: Vec<_> = lts.labels.actions().iter().map(|action| sorted(&action.name)).collect();
    if names.iter().all(Option::is_none) {
        return Ok(None);
    }
    let mut builder = Builder::like(lts);
    let respell = |label: &Label| {
        let action = match &names[label.action.index()] {
            Some(name) => builder.labels.intern_action(name, lts.labels[label.action].marks),
            None => label.action,
        };
        builder.labels.intern(action, label.timing)
    };
    let labels: Vec<_> = lts.labels.all().iter().map(respell).collect();
    for state in lts.states() {
        let step = |step: &Transition| Transition {
            label: labels[step.label.index()],
            target: builder.image(lts, step.target, |state| state),
        };
        let mut row = lts.outgoing(state).iter().map(step).collect();
        builder.push_state(&mut row)?;
    }
    let initial = builder.image(lts, lts.initial, |state| state);
    Ok(Some(builder.finish(initial, lts.observations.clone())))
}
