//! Transition systems whose labels have names in them: history-dependent automata (Montanari and Pistore, 1998).
//!
//! `x?(y).y!.0` can receive endlessly many names, but has three states here. The second has one *register*, and its
//! step is labelled "send on what register 0 holds". A label is a text with holes, and a *mention* says which register
//! or new name fills each. A step also says where each register of its target gets its name from. A state together
//! with the names in its registers is a [`Configuration`], and those are the states of the π-calculus.

mod written;

use std::sync::Arc;

use smallvec::SmallVec;

pub use self::written::{Naming, WrittenOut};
use super::{Builder, Label, LabelId, Labels, Lts, Observations, StateId, Timing, Transition};
use crate::diagnostic::{Error, Result};
use crate::interner::Interner;
use crate::rows::CompressedRows;

/// Stands for a name in the text of an action. Unicode keeps it from being a character.
pub const HOLE: char = '\u{FDD0}';

/// Names, registers or sorts, by number.
pub type Names = SmallVec<[u32; 12]>;

/// The names in a label.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mention {
    /// For each hole a register, or else a new name, which are numbered after the registers.
    pub slots: SmallVec<[u32; 4]>,
    pub new: Vec<NewName>,
    /// Whether the new names come from outside. Each is then any name of its sort that the state does not hold.
    pub is_input: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct NewName {
    pub sort: u32,
    /// That of the variable or the `new` in the model.
    pub spelling: Arc<str>,
}

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub label: LabelId,
    mention: u32,
    outcomes: (u32, u32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outcome {
    pub state: StateId,
    /// The list that has, for each register of that state, the register of the source or the new name that it gets.
    registers: u32,
    pub probability: f64,
}

pub struct DraftEdge {
    pub label: LabelId,
    pub mention: Mention,
    /// With their registers and probabilities.
    pub outcomes: SmallVec<[(StateId, Names, f64); 1]>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Configuration {
    pub state: StateId,
    /// One for each register. No two are the same.
    pub names: Names,
}

/// Maximal progress has been applied. A delay has one outcome, but parallel ones are not added up.
#[derive(Clone, Debug, Default)]
pub struct Automaton {
    pub labels: Labels,
    /// These states have no registers.
    pub initial: Vec<(StateId, f64)>,
    pub observations: Observations,
    /// For each state, sorted by label.
    edges: CompressedRows<Edge>,
    outcomes: Vec<Outcome>,
    /// For each state, the list of the sorts of its registers.
    sorts: Vec<u32>,
    lists: Interner<Names>,
    mentions: Interner<Mention>,
}

impl Configuration {
    pub fn plain(state: StateId) -> Self {
        Self { state, names: Names::new() }
    }
}

impl Automaton {
    /// A system without names.
    pub fn of(lts: &Lts) -> Result<Self> {
        let mut labels = lts.labels.clone();
        let mut automaton = Self { initial: lts.support(lts.initial).collect(), ..Self::default() };
        for state in lts.states() {
            let edge = |step: &Transition| {
                let outcomes = lts.support(step.target).map(|(state, p)| (state, Names::new(), p)).collect();
                DraftEdge { label: step.label, mention: Mention::default(), outcomes }
            };
            automaton.push_state(&[], lts.outgoing(state).iter().map(edge).collect(), &mut labels)?;
        }
        Ok(Self { labels, observations: lts.observations.clone(), ..automaton })
    }

    /// Adds the next state, whose registers have these `sorts`. The `labels` are those that the automaton is to get.
    pub fn push_state(&mut self, sorts: &[u32], mut edges: Vec<DraftEdge>, labels: &mut Labels) -> Result<()> {
        for draft in edges
            .extract_if(.., |it| it.outcomes.len() > 1 && !labels[it.label].timing.is_immediate())
            .collect::<Vec<_>>()
        {
            let Label { action, timing } = labels[draft.label];
            edges.extend(draft.outcomes.into_iter().map(|(state, registers, probability)| {
                let share = match timing {
                    Timing::Rate(rate) => Timing::Rate((rate * probability).max(f64::MIN_POSITIVE)),
                    other => other,
                };
                let outcomes = [(state, registers, 1.0)].into();
                DraftEdge { label: labels.intern(action, share), mention: Mention::default(), outcomes }
            }));
        }
        for DraftEdge { outcomes, .. } in edges.iter_mut().filter(|edge| edge.outcomes.len() > 1) {
            outcomes.sort_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
            outcomes.dedup_by(|next, kept| {
                let same = (next.0, &next.1) == (kept.0, &kept.1);
                kept.2 += if same { next.2 } else { 0.0 };
                same
            });
        }
        type Key<'a> = (LabelId, &'a [u32], &'a [(StateId, Names, f64)]);
        fn key(edge: &DraftEdge) -> Key<'_> {
            (edge.label, &edge.mention.slots, &edge.outcomes)
        }
        edges.sort_by(|a, b| key(a).partial_cmp(&key(b)).unwrap_or(std::cmp::Ordering::Equal));
        edges.dedup_by(|a, b| key(a) == key(b) && labels[a.label].timing.is_immediate());
        for DraftEdge { label, mention, outcomes } in edges {
            let first = self.outcomes.len() as u32;
            for (state, registers, probability) in outcomes {
                self.outcomes.push(Outcome {
                    state,
                    registers: self.lists.insert_full(registers).0 as u32,
                    probability,
                });
            }
            let end = u32::try_from(self.outcomes.len())
                .map_err(|_| Error::limit(format!("the system has more than {} transitions", u32::MAX)))?;
            self.edges.push(Edge {
                label,
                mention: self.mentions.insert_full(mention).0 as u32,
                outcomes: (first, end),
            });
        }
        self.edges.end_row();
        self.sorts.push(self.lists.insert_full(sorts.into()).0 as u32);
        Ok(())
    }

    /// Adds the states of another automaton, with its labels matched by name, and gives where that starts.
    /// Observations are left to the caller.
    pub fn append(&mut self, other: &Self) -> Vec<(StateId, f64)> {
        let offset = self.state_count();
        let shifted = |state: StateId| StateId::new(offset + state.index());
        let labels = self.labels.adopt(&other.labels);
        let lists: Vec<u32> = other.lists.iter().map(|list| self.lists.insert_full(list.clone()).0 as u32).collect();
        let mentions: Vec<u32> =
            other.mentions.iter().map(|it| self.mentions.insert_full(it.clone()).0 as u32).collect();
        let before = self.outcomes.len() as u32;
        let outcome =
            |it: &Outcome| Outcome { state: shifted(it.state), registers: lists[it.registers as usize], ..*it };
        self.outcomes.extend(other.outcomes.iter().map(outcome));
        self.sorts.extend(other.sorts.iter().map(|&list| lists[list as usize]));
        let mut row = Vec::new();
        for edges in other.edges.iter() {
            row.clear();
            row.extend(edges.iter().map(|&Edge { label, mention, outcomes: (first, end) }| Edge {
                label: labels[label.index()],
                mention: mentions[mention as usize],
                outcomes: (before + first, before + end),
            }));
            row.sort_by_key(|edge| edge.label);
            self.edges.push_row(&row);
        }
        other.initial.iter().map(|&(state, probability)| (shifted(state), probability)).collect()
    }

    pub fn state_count(&self) -> usize {
        self.sorts.len()
    }

    pub fn size(&self) -> usize {
        self.state_count() + self.outcomes.len()
    }

    pub fn states(&self) -> impl Iterator<Item = StateId> + use<> {
        (0..self.state_count()).map(StateId::new)
    }

    /// Those of a state's registers.
    pub fn sorts(&self, state: StateId) -> &[u32] {
        &self.lists[self.sorts[state.index()] as usize]
    }

    /// A state with the names 0, 1 and so on in its registers.
    pub fn numbered(&self, state: StateId) -> Configuration {
        Configuration { state, names: (0..self.sorts(state).len() as u32).collect() }
    }

    pub fn edges(&self, state: StateId) -> &[Edge] {
        &self.edges[state.index()]
    }

    pub fn edges_with(&self, state: StateId, label: LabelId) -> &[Edge] {
        let all = self.edges(state);
        let from_first = &all[all.partition_point(|edge| edge.label < label)..];
        &from_first[..from_first.iter().take_while(|edge| edge.label == label).count()]
    }

    pub fn mention(&self, edge: &Edge) -> &Mention {
        &self.mentions[edge.mention as usize]
    }

    pub fn outcomes(&self, edge: &Edge) -> &[Outcome] {
        &self.outcomes[edge.outcomes.0 as usize..edge.outcomes.1 as usize]
    }

    /// For each register of an outcome, where it gets its name from.
    pub fn sources(&self, outcome: &Outcome) -> &[u32] {
        &self.lists[outcome.registers as usize]
    }

    /// Where an outcome leads, if the source's registers and the new names after them hold these `names`.
    pub fn after(&self, outcome: &Outcome, names: &[u32]) -> Configuration {
        Configuration {
            state: outcome.state,
            names: self.sources(outcome).iter().map(|&slot| names[slot as usize]).collect(),
        }
    }

    /// The names in the holes of an edge's label, likewise.
    pub fn mentioned(&self, edge: &Edge, names: &[u32]) -> Names {
        self.mention(edge).slots.iter().map(|&slot| names[slot as usize]).collect()
    }

    /// The `held` names and then the new ones, if the edge can have the `mentioned` names in the holes of its label.
    pub fn matching(&self, edge: &Edge, held: &[u32], mentioned: &[u32]) -> Option<Names> {
        let slots = &self.mention(edge).slots;
        let differs = |(&slot, name): (&u32, &u32)| {
            held.get(slot as usize).map_or_else(|| held.contains(name), |own| own != name)
        };
        if slots.iter().zip(mentioned).any(differs) {
            return None;
        }
        let mut names = Names::from_slice(held);
        for (&slot, name) in slots.iter().zip(mentioned) {
            match names.get(slot as usize) {
                Some(own) if own == name => {}
                None if !names.contains(name) => names.push(*name),
                _ => return None,
            }
        }
        Some(names)
    }

    /// Each way to add the new names of an edge to the `held` ones. An input can bring any of the `others`, which are
    /// given with their sorts. Names that nobody has are numbered from `unused` on.
    pub fn instances(&self, edge: &Edge, held: &[u32], others: &[(u32, u32)], unused: u32) -> SmallVec<[Names; 1]> {
        let Mention { new, is_input, .. } = self.mention(edge);
        let mut all: SmallVec<[Names; 1]> = [Names::from_slice(held)].into();
        for NewName { sort, .. } in new {
            for names in std::mem::take(&mut all) {
                let known = others.iter().filter(|&&(name, own)| *is_input && own == *sort && !names.contains(&name));
                let next = unused + names[held.len()..].iter().filter(|&&name| name >= unused).count() as u32;
                let with = |name| names.iter().copied().chain([name]).collect::<Names>();
                all.extend([next].into_iter().chain(known.map(|&(name, _)| name)).map(with));
            }
        }
        all
    }

    /// The text of an edge's action, with a spelling for each of its slots.
    pub fn spelt<S: AsRef<str>>(&self, edge: &Edge, spell: impl Fn(u32) -> S) -> String {
        let slots = &self.mention(edge).slots;
        let mut pieces = self.labels[self.labels[edge.label].action].name.splitn(slots.len() + 1, HOLE);
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (&slot, piece) in slots.iter().zip(pieces) {
            text = text + spell(slot).as_ref() + piece;
        }
        text
    }

    /// The states and steps, with the numbers of registers in place of names. Its paths are those of the automaton, but
    /// it does not tell which names move where.
    pub fn skeleton(&self) -> Result<Lts> {
        let (builder, initial) = self.skeleton_so_far()?;
        Ok(builder.finish(initial, self.observations.clone()))
    }

    /// With its first state or distribution.
    pub fn skeleton_so_far(&self) -> Result<(Builder, super::Target)> {
        let mut builder = Builder::new(false);
        let mut labels = rustc_hash::FxHashMap::default();
        let mut row = Vec::new();
        for state in self.states() {
            row.clear();
            for edge in self.edges(state) {
                let label = *labels.entry((edge.label, edge.mention)).or_insert_with(|| {
                    let Label { action, timing } = self.labels[edge.label];
                    let text = self.spelt(edge, |slot| format!("#{slot}"));
                    let action = builder.labels.intern_action(&text, self.labels[action].marks);
                    builder.labels.intern(action, timing)
                });
                let target = match self.outcomes(edge) {
                    [only] => only.state.into(),
                    several => builder.target(several.iter().map(|it| (it.state, it.probability)).collect()),
                };
                row.push(Transition { label, target });
            }
            builder.push_state(&mut row)?;
        }
        let initial = builder.target(self.initial.clone());
        Ok((builder, initial))
    }
}
