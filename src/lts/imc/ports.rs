//! The sends and receives of a transition system as `.imc` prefixes.
//!
//! A receive takes every name. So the inputs of names on one channel become one receive, after which an `if` finds the
//! step that it was.

use std::collections::{BTreeMap, BTreeSet};

use super::{ExportNames, applied};
use crate::diagnostic::{Error, Result};
use crate::lts::StateId;
use crate::lts::nominal::{Automaton, Edge, HOLE};
use crate::number;

pub struct Ports<'a> {
    /// It has the states of the system that is written.
    pub automaton: &'a Automaton,
    pub names: Vec<&'a str>,
    /// The declarations of the types that the ports carry.
    pub types: Vec<String>,
}

pub(super) struct PortWriter<'a> {
    ports: &'a Ports<'a>,
    names: &'a ExportNames<'a>,
    /// Of the names of variables.
    stem: String,
}

/// A label on a port, in its parts.
struct Message<'a> {
    channel: &'a str,
    is_input: bool,
    values: Vec<&'a str>,
}

/// The places of the characters that stand in no quotes or brackets.
fn outermost(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut depth = 0;
    let mut is_quoted = false;
    let mut is_escaped = false;
    text.char_indices().filter(move |&(_, letter)| {
        match letter {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = is_quoted,
            '"' => is_quoted = !is_quoted,
            '(' | '[' if !is_quoted => depth += 1,
            ')' | ']' if !is_quoted => depth -= 1,
            _ => return depth == 0 && !is_quoted,
        }
        false
    })
}

impl<'a> PortWriter<'a> {
    pub fn new(ports: &'a Ports, names: &'a ExportNames) -> Self {
        let mut stem = "n".to_owned();
        let words = ports.types.iter().flat_map(|text| text.split([' ', '(']));
        let taken = names.taken.iter().chain(&ports.names).copied().chain(words);
        while taken.clone().any(|name| name.trim_end_matches(|c: char| c.is_ascii_digit()) == stem) {
            stem.push('_');
        }
        Self { ports, names, stem }
    }

    /// The types, and a use of each port that the system may only ever compare with.
    pub fn preamble(&self) -> String {
        let automaton = self.ports.automaton;
        let messages = automaton.labels.actions().iter().filter_map(|action| self.message(&action.name));
        let (inputs, outputs): (Vec<_>, Vec<_>) = messages.partition(|message| message.is_input);
        let port = |value: &'a str| value.split('(').next().filter(|port| self.ports.names.contains(port));
        let sent = outputs.iter().flat_map(|it| &it.values);
        let used: BTreeSet<_> =
            inputs.iter().chain(&outputs).map(|it| &it.channel).chain(sent).filter_map(|it| port(it)).collect();
        let compared: BTreeSet<_> = inputs
            .iter()
            .flat_map(|it| &it.values)
            .filter(|it| port(it).is_some_and(|it| !used.contains(it)))
            .collect();
        let stem = &self.names.stem;
        let uses = (0..)
            .zip(compared)
            .map(|(number, port)| format!("proc {stem}_{number}(_: chan) = tau.{stem}_{number}({port})"));
        self.ports.types.iter().cloned().chain(uses).map(|line| line + "\n").collect()
    }

    fn variable(&self, slot: u32) -> String {
        format!("{}{slot}", self.stem)
    }

    pub fn registers(&self, state: StateId) -> Vec<String> {
        (0..self.ports.automaton.sorts(state).len() as u32).map(|slot| self.variable(slot)).collect()
    }

    fn message<'t>(&self, text: &'t str) -> Option<Message<'t>> {
        let (at, sign) = outermost(text).find(|(_, letter)| matches!(letter, '!' | '?'))?;
        let channel = &text[..at];
        if !channel.starts_with(HOLE) && !self.ports.names.contains(&channel.split('(').next()?) {
            return None;
        }
        let mut values = Vec::new();
        if at + 1 < text.len() {
            let all = text[at + 1..].strip_prefix('(')?.strip_suffix(')')?;
            let commas = outermost(all).filter(|it| it.1 == ',').map(|it| it.0);
            let mut start = 0;
            values.extend(commas.chain([all.len()]).map(|end| all[std::mem::replace(&mut start, end + 1)..end].trim()));
        }
        Some(Message { channel, is_input: sign == '?', values })
    }

    fn text(&self, edge: &Edge) -> &'a str {
        let labels = &self.ports.automaton.labels;
        &labels[labels[edge.label].action].name
    }

    /// What follows an edge, where `spell` gives the variable for each slot.
    fn target(&self, edge: &Edge, spell: &dyn Fn(u32) -> String) -> String {
        let automaton = self.ports.automaton;
        let call = |outcome: &crate::lts::nominal::Outcome| {
            let args: Vec<String> = automaton.sources(outcome).iter().map(|&slot| spell(slot)).collect();
            applied(self.names.target(outcome.state.into()), &args)
        };
        match automaton.outcomes(edge) {
            [only] => call(only),
            several => {
                let branches: Vec<String> =
                    several.iter().map(|it| format!("{}: {}", number::exact(it.probability), call(it))).collect();
                format!("prob {{ {} }}", branches.join("; "))
            }
        }
    }

    /// The alternatives of a state's definition.
    pub fn steps(&self, state: StateId) -> Result<Vec<String>> {
        let automaton = self.ports.automaton;
        let registers = automaton.sorts(state).len() as u32;
        let spell = |slot| self.variable(slot);
        let mut steps = Vec::new();
        let mut inputs: BTreeMap<String, Vec<(&Edge, Vec<&str>)>> = BTreeMap::new();
        for edge in automaton.edges(state) {
            let timing = automaton.labels[edge.label].timing;
            let Some(message) = self.message(self.text(edge)).filter(|_| timing.is_immediate()) else {
                steps.push(format!("{}.{}", self.names.prefix(self.text(edge), timing), self.target(edge, &spell)));
                continue;
            };
            let mention = automaton.mention(edge);
            if message.is_input {
                let subject = mention.slots.first().map(|&slot| spell(slot)).unwrap_or_default();
                inputs.entry(message.channel.replace(HOLE, &subject)).or_default().push((edge, message.values));
                continue;
            }
            let new: Vec<String> = (registers..).take(mention.new.len()).map(spell).collect();
            let label = new
                .iter()
                .fold(automaton.spelt(edge, spell), |label, name| label.replacen(&format!("new {name}"), name, 1));
            let send = format!("{label}.{}", self.target(edge, &spell));
            steps.push(if new.is_empty() { send } else { format!("(new {} in {send})", new.join(", ")) });
        }
        for (channel, edges) in inputs {
            self.receives(&channel, &edges, registers, &mut steps)?;
        }
        Ok(steps)
    }

    /// Adds the receives for all the `edges` that are inputs on one channel, which are given with their values.
    fn receives(
        &self,
        channel: &str,
        edges: &[(&Edge, Vec<&str>)],
        registers: u32,
        steps: &mut Vec<String>,
    ) -> Result<()> {
        let hole = HOLE.to_string();
        if edges.iter().flat_map(|(_, values)| values).any(|value| value.contains(HOLE) && **value != hole) {
            return Err(Error::input(format!(
                "names arrive on `{channel}` inside other values, so the system cannot be written as `.imc`"
            ))
            .note("write it as `.aut`, or give each name a place of its own in the payload"));
        }
        let is_name: Vec<bool> =
            (0..edges[0].1.len()).map(|place| edges.iter().any(|(_, values)| values[place] == hole)).collect();
        // By the prefix, and then by the number of new names and the condition, so that the most special case is first.
        let mut receives: BTreeMap<String, BTreeMap<(usize, String), Vec<String>>> = BTreeMap::new();
        for (edge, values) in edges {
            let mention = self.ports.automaton.mention(edge);
            let mut slots = mention.slots.iter().skip(usize::from(self.text(edge).starts_with(HOLE)));
            let mut spellings: Vec<String> = (0..registers).map(|slot| self.variable(slot)).collect();
            let mut variables = Vec::new();
            let mut conditions = Vec::new();
            for (place, &value) in values.iter().enumerate() {
                let variable = self.variable(registers + place as u32);
                match (
                    is_name[place],
                    (value == hole).then(|| slots.next()).flatten().map(|&slot| spellings.get(slot as usize)),
                ) {
                    (false, _) => {}
                    (_, None) => conditions.push(format!("{variable} == {value}")),
                    (_, Some(Some(known))) => conditions.push(format!("{variable} == {known}")),
                    (_, Some(None)) => spellings.push(variable.clone()),
                }
                variables.push(if is_name[place] { variable } else { format!("_ in [{value}]") });
            }
            let cases = receives.entry(applied(format!("{channel}?"), &variables)).or_default();
            let target = self.target(edge, &|slot| spellings[slot as usize].clone());
            cases.entry((mention.new.len(), conditions.join(" and "))).or_default().push(target);
        }
        for (prefix, cases) in receives {
            for choice in 0..cases.values().map(Vec::len).max().unwrap_or(0) {
                let mut cases: Vec<_> =
                    cases.iter().map(|(key, targets)| (&key.1, &targets[choice % targets.len()])).collect();
                let Some((_, otherwise)) = cases.pop() else { continue };
                // With one name the cases exclude each other. With more, a case can shield its values from a later one.
                let is_one_name = is_name.iter().filter(|&&is_name| is_name).count() == 1;
                cases.truncate(cases.iter().rposition(|case| case.1 != otherwise).map_or(0, |last| last + 1));
                cases.retain(|case| !is_one_name || case.1 != otherwise);
                let tests: String =
                    cases.iter().map(|(condition, target)| format!("if {condition} then {target} else ")).collect();
                steps.push(if tests.is_empty() {
                    format!("{prefix}.{otherwise}")
                } else {
                    format!("{prefix}.({tests}{otherwise})")
                });
            }
        }
        Ok(())
    }
}
