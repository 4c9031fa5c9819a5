//! Witnesses in plain words.

use super::formula::{self, print_action, print_value};
use super::{Difference, DistinguishingTrace, ModalFormula, Side, TraceStep, Which};
use crate::bisim::{Comparison, Equivalence};
use crate::lts::abridge;
use crate::number;

/// How many steps, values or lines of a formula are shown before the rest is left to the JSON form.
const SHOWN: usize = 30;

/// Two sides with one name could not be told apart.
fn names(sides: [Side; 2], first: Which) -> [String; 2] {
    [first, first.other()].map(|which| match which {
        _ if sides[0].name != sides[1].name => abridge(sides[which as usize].name),
        Which::Left => "the left side".to_owned(),
        Which::Right => "the right side".to_owned(),
    })
}

fn steps(steps: &[TraceStep]) -> String {
    let run = |run: &[TraceStep]| match (&run[0], run.len()) {
        (TraceStep::Delay(action), 1) if action == "tau" => "a delay".to_owned(),
        (TraceStep::Delay(action), count) if action == "tau" => format!("{count} delays"),
        (TraceStep::Delay(action) | TraceStep::Action(action), 1) => format!("`{}`", print_action(action)),
        (TraceStep::Delay(action) | TraceStep::Action(action), count) => {
            format!("`{}` {count} times", print_action(action))
        }
    };
    let runs: Vec<&[TraceStep]> = steps.chunk_by(|a, b| a == b).collect();
    let list = |runs: &[&[TraceStep]]| runs.iter().map(|steps| run(steps)).collect::<Vec<_>>().join(", ");
    match runs.len() {
        0 => "At the start".to_owned(),
        1..=SHOWN => format!("After {}", list(&runs)),
        count => {
            let first = list(&runs[..SHOWN / 2]);
            let last = list(&runs[count - SHOWN / 2..]);
            format!("After {first}, …, {last} ({} steps)", steps.len())
        }
    }
}

fn alternatives(mut items: Vec<String>, count: usize) -> String {
    items.truncate(SHOWN);
    if count > items.len() {
        items.push(format!("{} more", count - items.len()));
    }
    match items.pop() {
        Some(last) if !items.is_empty() => format!("{} or {last}", items.join(", ")),
        last => last.unwrap_or_default(),
    }
}

pub fn trace(trace: &DistinguishingTrace, sides: [Side; 2], has_silent_steps: bool) -> String {
    let [own, other] = names(sides, trace.side);
    let quoted = |name: &String| format!("`{}`", abridge(name));
    let state = trace.state.as_ref().map_or("a state".to_owned(), quoted);
    let others = match &trace.other_states[..] {
        [] => "can only be in a state".to_owned(),
        [only] => format!("is in {}", quoted(only)),
        some => format!("is in {}", alternatives(some.iter().map(quoted).collect(), trace.other_state_count)),
    };
    let [has, other_has] = contrast(&trace.difference, has_silent_steps && trace.other_state_count != 1);
    let start = steps(&trace.steps);
    format!("{start}:\n  {own} can be in {state}, where {has};\n  {other} {others}, where {other_has}.")
}

/// With `silently`, the other side may have to take `tau` steps first.
fn contrast(difference: &Difference, silently: bool) -> [String; 2] {
    let later = if silently { ", at once or after `tau` steps" } else { "" };
    let list = |items: Vec<String>| alternatives(items.clone(), items.len());
    match difference {
        Difference::Action { action, can: true } => {
            [format!("it can do `{}`", print_action(action)), "it cannot".into()]
        }
        Difference::Action { action, can: false } => {
            [format!("it cannot do `{}`", print_action(action)), format!("it can{later}")]
        }
        Difference::Rate { action, rate, others } => {
            let what = if action == "tau" { "its delays".to_owned() } else { format!("`{}`", print_action(action)) };
            let others = list(others.iter().map(|&rate| number::tidy(rate)).collect());
            [format!("the total rate of {what} is {}", number::tidy(*rate)), format!("it is {others}{later}")]
        }
        Difference::Observable { name, value, others } => {
            let show = |value: &Option<f64>| value.map_or("not read (time stands still)".to_owned(), print_value);
            [
                format!("`{name}` is {}", show(value)),
                format!("it is {}{later}", list(others.iter().map(show).collect())),
            ]
        }
        Difference::Time { passes: true } => ["time can pass".into(), "`tau` steps stop time for ever".into()],
        Difference::Time { passes: false } => ["`tau` steps stop time".into(), format!("time can pass{later}")],
        Difference::FirstTau => ["its first step can be `tau`".into(), "it cannot".into()],
    }
}

pub fn formula(side: Which, nodes: &[ModalFormula], sides: [Side; 2]) -> String {
    let [own, other] = names(sides, side);
    let lines = formula::print(nodes, nodes.len() - 1);
    let mut text = format!("This holds of {own}, but not of {other}:\n  {}", lines[0]);
    for (index, line) in lines[1..].iter().take(SHOWN).enumerate() {
        text += &format!("{}\n  {line}", if index == 0 { "\nwhere" } else { "" });
    }
    if lines.len() > SHOWN + 1 {
        text += &format!("\n  … and {} more, which `--json` lists", lines.len() - SHOWN - 1);
    }
    text + &amounts(side, nodes, sides).unwrap_or_default()
}

/// The two rates or probabilities that disagree, if the formula leads straight to them.
fn amounts(mut side: Which, nodes: &[ModalFormula], sides: [Side; 2]) -> Option<String> {
    let mut node = nodes.last()?;
    let mut path = Vec::new();
    let (what, target, amounts) = loop {
        match node {
            ModalFormula::Not { .. } => side = side.other(),
            ModalFormula::Silently { .. } | ModalFormula::Toss { .. } => {}
            ModalFormula::Step { action, .. } | ModalFormula::WeakStep { action, .. } => {
                path.push(TraceStep::Action(action.clone()))
            }
            ModalFormula::Rate { action, against: 0.0, .. } => path.push(TraceStep::Delay(action.clone())),
            ModalFormula::Chance { against: 0.0, .. } => {}
            ModalFormula::Rate { action, into, at_least, against } => {
                let of = if action == "tau" { String::new() } else { format!(" of `{}`", print_action(action)) };
                break (format!("rate{of} into"), into, [at_least, against]);
            }
            ModalFormula::Chance { of, at_least, against } => {
                break ("probability of".to_owned(), of, [at_least, against]);
            }
            _ => return None,
        }
        node = &nodes[node.parts()[0]];
    };
    let [own, other] = names(sides, side);
    let [more, less] = amounts.map(|&amount| number::tidy(amount));
    let [condition] = &formula::print(nodes, *target)[..] else { return None };
    let states =
        if condition == "true" { "any state".to_owned() } else { format!("a state where `{condition}` holds") };
    Some(format!("\n{}, the {what} {states} can be {more} in {own} and {less} in {other}.", steps(&path)))
}

pub fn remarks(comparison: &Comparison) -> String {
    let mut text = String::new();
    if !comparison.coarser.is_empty() {
        let names: Vec<String> = comparison.coarser.iter().map(|relation| format!("`{}`", relation.name())).collect();
        text += &format!("\nThey are equivalent under {}", alternatives(names, 0).replace(" or ", " and "));
        text += match comparison.options.relation {
            Equivalence::Congruence => ": only a first `tau` tells them apart, which matters in a choice.",
            _ => ".",
        };
    }
    if comparison.only_without_timelock {
        text += "\nThey are equivalent without `--timelock`.";
    }
    text
}
