//! An automaton written out as a plain transition system, whose labels spell their names.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Automaton, Configuration, Edge, HOLE, Names, NewName};
use crate::diagnostic::{Error, Result};
use crate::interner::Interner;
use crate::lts::{ActionId, Builder, Label, Lts, StateId, Transition, squeezed};
use crate::monitor::Monitor;
use crate::syntax::{is_name, unused_name};

/// From here on, a number stands for a new name that has no spelling yet.
const UNUSED: u32 = 1 << 31;

/// Which names there are.
#[derive(Clone, Copy)]
pub enum Naming<'a> {
    /// A new name is the first that the state does not hold, and an input brings that or one that it holds.
    Reusing,
    /// The environment remembers every name, and an input brings any of them. Once it knows so many, no step brings
    /// another. That depends only on the labels so far, so it keeps related systems related.
    Remembering(usize),
    /// As for `Reusing`, but a new name can also be any word that gives a step one of these labels, which have no spaces.
    Asked(&'a [String]),
}

pub struct WrittenOut {
    pub lts: Lts,
    /// For each state, the automaton's, and the list of the names that are known there.
    states: Interner<(Configuration, u32)>,
    /// By number, each name's spelling and sort.
    names: Interner<(String, u32)>,
    /// Whether some step was left out for want of names.
    pub is_cut: bool,
}

impl WrittenOut {
    /// The automaton's state, and the spellings of the names in its registers.
    pub fn origin(&self, state: StateId) -> (StateId, Vec<String>) {
        let Configuration { state, names } = &self.states[state.index()].0;
        (*state, names.iter().map(|&name| self.names[name as usize].0.clone()).collect())
    }
}

struct Writer<'a> {
    automaton: &'a Automaton,
    naming: Naming<'a>,
    ports: &'a [&'a str],
    /// What a new name is called after. It must not depend on the state, or equal steps would get different labels.
    spellings: FxHashMap<(Option<ActionId>, usize, u32), Arc<str>>,
    builder: Builder,
    states: Interner<(Configuration, u32)>,
    names: Interner<(String, u32)>,
    known: Interner<Names>,
    is_cut: bool,
}

impl Automaton {
    /// The part that the `start` leads to. No name is spelt like one of the `ports`.
    pub fn written_out(
        &self,
        start: &[(StateId, f64)],
        naming: Naming,
        ports: &[&str],
        max_states: usize,
        monitor: &dyn Monitor,
    ) -> Result<WrittenOut> {
        let mut writer = Writer {
            automaton: self,
            naming,
            ports,
            spellings: FxHashMap::default(),
            builder: Builder::new(false),
            states: Interner::default(),
            names: Interner::default(),
            known: [Names::new()].into_iter().collect(),
            is_cut: false,
        };
        for edge in self.edges.items() {
            for (place, new) in self.mention(edge).new.iter().enumerate() {
                writer.spellings.entry(writer.key(edge, place, new)).or_insert_with(|| new.spelling.clone());
            }
        }
        let start = start.iter().map(|&(state, p)| (writer.number(Configuration::plain(state), &[]), p)).collect();
        let initial = writer.builder.target(start);
        while let Some((configuration, known)) = writer.states.get_index(writer.builder.state_count()).cloned() {
            if writer.states.len() > max_states {
                return Err(Error::limit(format!(
                    "with its names written out, the system has more than {max_states} states"
                )));
            } else if writer.builder.state_count().is_multiple_of(4096) {
                monitor.tick("states", writer.states.len() as u64, None)?;
                crate::memory::check()?;
            }
            writer.expand(&configuration, known)?;
        }
        let Writer { builder, states, names, is_cut, .. } = writer;
        let origins: Vec<StateId> = states.iter().map(|(configuration, _)| configuration.state).collect();
        Ok(WrittenOut { lts: builder.finish(initial, self.observations.select(&origins)), states, names, is_cut })
    }

    /// For each step of a trace of the `skeleton`: its label, and the spellings of the names that are held after it.
    pub fn spelt_path(&self, skeleton: &Lts, trace: &crate::lts::Trace, ports: &[&str]) -> Vec<(String, Vec<String>)> {
        let mut spelt = Vec::new();
        let mut held: Vec<String> = Vec::new();
        let mut source = trace.start;
        for &(label, target) in &trace.steps {
            let wanted = &skeleton.labels[skeleton.labels[label].action].name;
            let edges = self.edges(source).iter().filter(|edge| self.spelt(edge, |slot| format!("#{slot}")) == *wanted);
            let mut steps = edges.flat_map(|edge| self.outcomes(edge).iter().map(move |it| (edge, it)));
            let (edge, outcome) = steps.find(|(_, outcome)| outcome.state == target).expect("it is a path");
            for new in &self.mention(edge).new {
                held.push(unused_name(&new.spelling, |text| ports.contains(&text) || held.iter().any(|it| it == text)));
            }
            let label = skeleton.labels[label].timing.describe(&self.spelt(edge, |slot| &held[slot as usize]));
            held = self.sources(outcome).iter().map(|&slot| held[slot as usize].clone()).collect();
            spelt.push((label, held.clone()));
            source = target;
        }
        spelt
    }
}

impl Writer<'_> {
    fn key(&self, edge: &Edge, place: usize, new: &NewName) -> (Option<ActionId>, usize, u32) {
        match self.naming {
            Naming::Reusing | Naming::Asked(_) => (None, 0, new.sort),
            Naming::Remembering(_) => (Some(self.automaton.labels[edge.label].action), place, new.sort),
        }
    }

    fn number(&mut self, configuration: Configuration, known: &[u32]) -> StateId {
        let known = match self.naming {
            Naming::Reusing | Naming::Asked(_) => 0,
            Naming::Remembering(_) => self.known.insert_full(known.into()).0 as u32,
        };
        StateId::new(self.states.insert_full((configuration, known)).0)
    }

    fn expand(&mut self, source: &Configuration, known: u32) -> Result<()> {
        let automaton = self.automaton;
        let known = match self.naming {
            Naming::Reusing | Naming::Asked(_) => source.names.clone(),
            Naming::Remembering(_) => self.known[known as usize].clone(),
        };
        let others: Vec<(u32, u32)> = known.iter().map(|&name| (name, self.names[name as usize].1)).collect();
        let mut row = Vec::new();
        for edge in automaton.edges(source.state) {
            for mut names in automaton.instances(edge, &source.names, &others, UNUSED) {
                if let Naming::Asked(labels) = self.naming {
                    for names in
                        labels.iter().flat_map(|label| self.as_asked(label, edge, &names, &known)).collect::<Vec<_>>()
                    {
                        row.push(self.transition(edge, &names, &[]));
                    }
                }
                let mut known = known.clone();
                for (place, new) in automaton.mention(edge).new.iter().enumerate() {
                    let name = &mut names[source.names.len() + place];
                    if *name >= UNUSED {
                        *name = self.new_name(edge, place, new, &known);
                        known.push(*name);
                    }
                }
                if matches!(self.naming, Naming::Remembering(most) if known.len() > most) {
                    self.is_cut = true;
                } else {
                    row.push(self.transition(edge, &names, &known));
                }
            }
        }
        self.builder.push_state(&mut row)
    }

    /// The `names` of an instance of an edge with its new ones spelt so that it has this label, if they can be.
    fn as_asked(&mut self, label: &str, edge: &Edge, names: &Names, held: &[u32]) -> Option<Names> {
        let automaton = self.automaton;
        let mention = automaton.mention(edge);
        let template = squeezed(&automaton.labels[automaton.labels[edge.label].action].name);
        let mut pieces = template.split(HOLE);
        let mut rest = label.strip_prefix(pieces.next()?)?;
        let mut names = names.clone();
        let mut taken = Names::from_slice(held);
        for (&slot, piece) in mention.slots.iter().zip(pieces) {
            let (word, after) = rest.split_at(rest.find(['(', ')', '[', ']', ',', '!', '?']).unwrap_or(rest.len()));
            rest = after.strip_prefix(piece)?;
            let name = names[slot as usize];
            if name < UNUSED {
                (self.names[name as usize].0 == word).then_some(())?;
                continue;
            }
            let is_taken = self.ports.contains(&word) || taken.iter().any(|&it| self.names[it as usize].0 == word);
            (is_name(word) && !is_taken).then_some(())?;
            let sort = mention.new[slot as usize - held.len()].sort;
            let spelt = self.names.insert_full((word.to_owned(), sort)).0 as u32;
            names.iter_mut().filter(|it| **it == name).for_each(|it| *it = spelt);
            taken.push(spelt);
        }
        (rest.is_empty() && taken.len() > held.len()).then_some(names)
    }

    fn new_name(&mut self, edge: &Edge, place: usize, new: &NewName, known: &[u32]) -> u32 {
        let is_taken =
            |text: &str| self.ports.contains(&text) || known.iter().any(|&it| self.names[it as usize].0 == text);
        let spelling = unused_name(&self.spellings[&self.key(edge, place, new)], is_taken);
        self.names.insert_full((spelling, new.sort)).0 as u32
    }

    fn transition(&mut self, edge: &Edge, names: &[u32], known: &[u32]) -> Transition {
        let automaton = self.automaton;
        let Label { action, timing } = automaton.labels[edge.label];
        let text = automaton.spelt(edge, |slot| &self.names[names[slot as usize] as usize].0);
        let action = self.builder.labels.intern_action(&text, automaton.labels[action].marks);
        let outcomes = automaton.outcomes(edge).iter();
        let support = outcomes.map(|it| (self.number(automaton.after(it, names), known), it.probability)).collect();
        Transition { label: self.builder.labels.intern(action, timing), target: self.builder.target(support) }
    }
}
