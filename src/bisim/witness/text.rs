//! Witnesses in plain words.

use std::collections::BTreeMap;

use super::formula::{self, Play, print_value};
use super::{Difference, DistinguishingTrace, ModalFormula, Side, TraceStep, Turn, Which};
use crate::bisim::Equivalence;
use crate::lts::abridge;
use crate::number;
use crate::syntax::modal_label;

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

fn after(path: &[TraceStep]) -> String {
    if path.is_empty() { "At the start".to_owned() } else { format!("After {}", steps(path)) }
}

fn steps(steps: &[TraceStep]) -> String {
    let run = |run: &[TraceStep]| match (&run[0], run.len()) {
        (TraceStep::Delay(action), 1) if action == "tau" => "a delay".to_owned(),
        (TraceStep::Delay(action), count) if action == "tau" => format!("{count} delays"),
        (TraceStep::Delay(action) | TraceStep::Action(action), 1) => format!("`{}`", modal_label(action)),
        (TraceStep::Delay(action) | TraceStep::Action(action), count) => {
            format!("`{}` {count} times", modal_label(action))
        }
    };
    let runs: Vec<&[TraceStep]> = steps.chunk_by(|a, b| a == b).collect();
    let list = |runs: &[&[TraceStep]]| runs.iter().map(|steps| run(steps)).collect::<Vec<_>>().join(", ");
    match runs.len() {
        ..=SHOWN => list(&runs),
        count => {
            let first = list(&runs[..SHOWN / 2]);
            let last = list(&runs[count - SHOWN / 2..]);
            format!("{first}, …, {last} ({} steps)", steps.len())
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
    let start = after(&trace.steps);
    let way = |name: &str, way: &[TraceStep]| {
        if way.len() > trace.steps.len() { format!("\n{name} gets there by {}.", steps(way)) } else { String::new() }
    };
    // What the other side cannot do, it has no way to.
    let is_lacking = matches!(trace.difference, Difference::Action { can: true, .. });
    let way = way(&own, &trace.way) + &if is_lacking { String::new() } else { way(&other, &trace.other_way) };
    format!("{start}:\n  {own} can be in {state}, where {has};\n  {other} {others}, where {other_has}.{way}")
}

/// With `silently`, the other side may have to take `tau` steps first.
fn contrast(difference: &Difference, silently: bool) -> [String; 2] {
    let later = if silently { ", at once or after `tau` steps" } else { "" };
    let list = |items: Vec<String>| alternatives(items.clone(), items.len());
    match difference {
        Difference::Action { action, can: true } => {
            [format!("it can do `{}`", modal_label(action)), "it cannot".into()]
        }
        Difference::Action { action, can: false } => {
            [format!("it cannot do `{}`", modal_label(action)), format!("it can{later}")]
        }
        Difference::Rate { action, rate, others } => {
            let what = if action == "tau" { "its delays".to_owned() } else { format!("`{}`", modal_label(action)) };
            let others = list(others.iter().map(|&rate| number::tidy(rate)).collect());
            [format!("the total rate of {what} is {}", number::tidy(*rate)), format!("it is {others}{later}")]
        }
        Difference::Timers { timer, count, others } => {
            let number = |count: &f64| if *count == 0.0 { "none".to_owned() } else { number::tidy(*count) };
            let others = list(others.iter().map(number).collect());
            [format!("the number of timers of {timer} is {}", number(count)), format!("it is {others}{later}")]
        }
        Difference::Passage { action, has } => {
            let [change, none] = match crate::lts::timers::stopped_in(action) {
                Some(timers) => {
                    [format!("a timer of {timers} has just given way to a younger one"), "none has".to_owned()]
                }
                None => ["a timer has just been started or stopped".to_owned(), "none has been".to_owned()],
            };
            if *has { [change, none] } else { ["the timers run on".to_owned(), change] }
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

pub fn formula(side: Which, nodes: &[ModalFormula], play: &Play, sides: [Side; 2]) -> String {
    let [own, other] = names(sides, side);
    let lines = formula::print(nodes, nodes.len() - 1);
    let mut text = format!("This holds of {own}, but not of {other}:\n  {}", lines[0]);
    for (index, line) in lines[1..].iter().take(SHOWN).enumerate() {
        text += &format!("{}\n  {line}", if index == 0 { "\nwhere" } else { "" });
    }
    if lines.len() > SHOWN + 1 {
        text += &format!("\n  … and {} more, which `--json` lists", lines.len() - SHOWN - 1);
    }
    text + "\n" + &amounts(nodes, play, sides).unwrap_or_else(|| way(nodes, play, sides))
}

/// The two rates or probabilities that disagree, if a play ends at them.
fn amounts(nodes: &[ModalFormula], Play { turns, end: (end, side) }: &Play, sides: [Side; 2]) -> Option<String> {
    let (what, target, amounts) = match &nodes[*end] {
        ModalFormula::Rate { action, into, at_least, against } => {
            let of = if action == "tau" { String::new() } else { format!(" of `{}`", modal_label(action)) };
            (format!("rate{of} into"), into, [at_least, against])
        }
        ModalFormula::Chance { of, at_least, against } => ("probability of".to_owned(), of, [at_least, against]),
        _ => return None,
    };
    let [own, other] = names(sides, *side);
    let [more, less] = amounts.map(|&amount| number::tidy(amount));
    let states = match &formula::print(nodes, *target)[..] {
        [condition] if condition == "true" => "any state".to_owned(),
        [condition] => format!("a state where `{condition}` holds"),
        _ => "a state where the innermost condition holds".to_owned(),
    };
    let path: Vec<TraceStep> = turns.iter().map(|turn| turn.step.clone()).collect();
    Some(format!("{}, the {what} {states} can be {more} in {own} and {less} in {other}.", after(&path)))
}

fn way(nodes: &[ModalFormula], Play { turns, end: (end, side) }: &Play, sides: [Side; 2]) -> String {
    let moves = |run: &[Turn]| {
        let path: Vec<TraceStep> = run.iter().map(|turn| turn.step.clone()).collect();
        format!("{} leads with {}", names(sides, run[0].side)[0], steps(&path))
    };
    let mut parts: Vec<String> = turns.chunk_by(|a, b| a.side == b.side).map(moves).collect();
    if parts.len() > SHOWN {
        parts.splice(SHOWN / 2..parts.len() - SHOWN / 2, ["…".to_owned()]);
    }
    let [own, other] = names(sides, *side);
    parts.push(match &nodes[*end] {
        ModalFormula::True => format!("{other} cannot match the last step"),
        _ => format!("`{}` holds of {own} alone", formula::print(nodes, *end)[0]),
    });
    format!("One way to the difference: {}.", parts.join(", then "))
}

pub fn remarks(relation: Equivalence, coarser: &[Equivalence], holds_without_timelock: bool) -> String {
    let mut text = String::new();
    if !coarser.is_empty() {
        let names: Vec<String> = coarser.iter().map(|relation| format!("`{}`", relation.name())).collect();
        text += &format!("\nThey are equivalent under {}", alternatives(names, 0).replace(" or ", " and "));
        text += match relation {
            Equivalence::Congruence => ": only a first `tau` tells them apart, which matters in a choice.",
            _ => ".",
        };
    }
    if holds_without_timelock {
        text += "\nThey are equivalent without `--timelock`.";
    }
    text
}

pub fn converse(sides: [Side; 2]) -> String {
    let [left, right] = names(sides, Which::Left);
    format!("\nOne direction holds: {left} refines {right}.")
}

pub fn substitution(substitution: &BTreeMap<String, String>) -> String {
    let pairs: Vec<String> = substitution.iter().map(|(name, other)| format!("`{name}` is `{other}`")).collect();
    if pairs.is_empty() { String::new() } else { format!("They differ if {}.\n", pairs.join(" and ")) }
}
