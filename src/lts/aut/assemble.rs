//! From the edges of a file, in any order, to a transition system.

use super::label::{FileLabel, LabelKind};
use super::parse::{File, FileSupport, RandomEdge};
use super::{Imported, chance, error_at};
use crate::diagnostic::{Diagnostic, Error, Result};
use crate::lts::{ActionId, Builder, LabelId, Observations, StateId, Target, Timing, Transition, accurate_sum};
use crate::monitor::Monitor;
use crate::number;

/// CADP prints probabilities to six digits, so their sum may be this far from 1.
const PRINTING_ERROR: f64 = 1e-5;

struct AutAssembler<'a> {
    name: &'a str,
    builder: Builder,
    /// For each label of the file. A probability is not part of it.
    labels: Vec<LabelId>,
    file_labels: Vec<FileLabel>,
    /// For each state, its number in the file.
    numbers: Vec<u32>,
    /// The one step of each state that is added after those of the file.
    added: Vec<Transition>,
    /// The states that do nothing but `prob`.
    chance_states: Vec<StateId>,
}

pub fn assemble(mut file: File, name: &str, internal: &str, monitor: &dyn Monitor) -> Result<Imported> {
    let numbers = renumber(&mut file)?;
    if !file.edges.is_sorted_by_key(|edge| edge.source) {
        file.edges.sort_by_key(|edge| edge.source);
    }
    file.random_edges.sort_by_key(|edge| edge.source);
    let mut builder = Builder::new(false);
    let labels = intern_labels(&file.labels, internal, &mut builder);
    let mut assembler = AutAssembler {
        name,
        builder,
        labels,
        file_labels: file.labels,
        numbers,
        added: Vec::new(),
        chance_states: Vec::new(),
    };

    let mut edges = &file.edges[..];
    let mut random_edges = &file.random_edges[..];
    let mut row = Vec::new();
    for state in 0..assembler.numbers.len() as u32 {
        if state % (1 << 16) == 0 {
            monitor.check()?;
        }
        let (own, own_random);
        (own, edges) = edges.split_at(edges.iter().take_while(|edge| edge.source == state).count());
        (own_random, random_edges) =
            random_edges.split_at(random_edges.iter().take_while(|e| e.source == state).count());
        row.clear();
        row.extend(own.iter().map(|edge| Transition {
            label: assembler.labels[edge.label as usize],
            target: StateId(edge.target).into(),
        }));
        if !own_random.is_empty() {
            assembler.add_random_steps(StateId(state), own_random, &mut row)?;
        }
        assembler.builder.push_state(&mut row)?;
    }
    drop(file.edges);
    assembler.finish(&file.initial, file.declared_states)
}

/// Closes the gaps between the state numbers if they are large, and returns the file's number for each state.
fn renumber(file: &mut File) -> Result<Vec<u32>> {
    fn states(file: &mut File) -> impl Iterator<Item = &mut u32> {
        let plain = file.edges.iter_mut().flat_map(|edge| [&mut edge.source, &mut edge.target]);
        let random = file.random_edges.iter_mut().flat_map(|edge| {
            std::iter::once(&mut edge.source).chain(edge.outcomes.iter_mut().map(|outcome| &mut outcome.0))
        });
        plain.chain(random).chain(file.initial.iter_mut().map(|outcome| &mut outcome.0))
    }
    let (mentions, highest) = states(file).fold((0, 0), |(count, highest), state| (count + 1, highest.max(*state)));
    let mut numbers: Vec<u32>;
    if (highest as usize) < mentions {
        numbers = (0..=highest).collect();
    } else {
        numbers = states(file).map(|state| *state).collect();
        numbers.sort_unstable();
        numbers.dedup();
        states(file).for_each(|state| *state = numbers.partition_point(|number| number < state) as u32);
    }
    if numbers.len() + file.random_edges.len() > Target::MAX_STATES {
        return Err(Error::limit(format!("the system has more than {} states", Target::MAX_STATES)));
    }
    Ok(numbers)
}

fn intern_labels(labels: &[FileLabel], internal: &str, builder: &mut Builder) -> Vec<LabelId> {
    let intern = |label: &FileLabel| {
        let action = match label.action.as_deref().filter(|&name| name != internal) {
            None => ActionId::TAU,
            // Here it is a visible action, and only the internal one can go by the bare name.
            Some("tau") => builder.labels.intern_action("\"tau\"", 0),
            Some(name) => builder.labels.intern_action(name, 0),
        };
        let timing = if let LabelKind::Rate(rate) = label.kind { Timing::Rate(rate) } else { Timing::Immediate };
        builder.labels.intern(action, timing)
    };
    labels.iter().map(intern).collect()
}

/// One outcome of CADP's probabilistic choice.
type ProbBranch = (LabelId, StateId, f64);

fn total(branches: &[ProbBranch]) -> f64 {
    accurate_sum(branches.iter().map(|branch| branch.2))
}

impl AutAssembler<'_> {
    fn target(&mut self, outcomes: &FileSupport) -> Target {
        self.builder.target(outcomes.iter().map(|&(state, p)| (StateId(state), p)).collect())
    }

    fn add_random_steps(&mut self, state: StateId, edges: &[RandomEdge], row: &mut Vec<Transition>) -> Result<()> {
        let mut branches: Vec<ProbBranch> = Vec::new();
        for edge in edges {
            let label = self.labels[edge.label as usize];
            match self.file_labels[edge.label as usize].kind {
                LabelKind::Chance(p) => branches.extend(edge.outcomes.iter().map(|&(s, q)| (label, StateId(s), p * q))),
                _ => {
                    let outcomes = edge.outcomes.iter().map(|&(state, p)| (StateId(state), p)).collect();
                    chance::add_step(&mut self.builder, label, outcomes, row)?;
                }
            }
        }
        if row.is_empty() && edges.iter().all(|edge| self.file_labels[edge.label as usize].action.is_none()) {
            self.chance_states.push(state);
        }
        branches.sort_by_key(|branch| branch.0);
        let by_label: Vec<&[ProbBranch]> = branches.chunk_by(|a, b| a.0 == b.0).collect();
        let is_whole = |branches: &[ProbBranch]| (total(branches) - 1.0).abs() <= PRINTING_ERROR;
        if by_label.iter().all(|branches| is_whole(branches)) {
            row.extend(by_label.iter().map(|branches| self.step(branches)));
        } else if is_whole(&branches) {
            // Chance picks the action too, so a hidden step leads to one new state per action.
            let mut choice = Vec::new();
            for branches in by_label {
                choice.push((LabelId::TAU, StateId::new(self.numbers.len()), total(branches)));
                let step = self.step(branches);
                self.added.push(step);
                self.numbers.push(self.numbers[state.index()]);
            }
            self.chance_states.extend(row.is_empty().then_some(state));
            row.push(self.step(&choice));
        } else {
            let number = self.numbers[state.index()];
            let sum = number::tidy(total(&branches));
            let message = format!("the probabilities out of state {number} add up to {sum}, not 1");
            return Err(error_at(self.name, edges[edges.len() - 1].line, message));
        }
        Ok(())
    }

    /// From branches with one label, whose probabilities are scaled to add up to 1.
    fn step(&mut self, branches: &[ProbBranch]) -> Transition {
        let total = total(branches);
        let target = self.builder.target(branches.iter().map(|&(_, state, p)| (state, p / total)).collect());
        Transition { label: branches[0].0, target }
    }

    fn finish(mut self, initial: &FileSupport, declared: u64) -> Result<Imported> {
        let initial = self.target(initial);
        let Self { name, mut builder, mut numbers, added, chance_states, .. } = self;
        added.iter().try_for_each(|&step| builder.push_state(&mut vec![step]))?;
        let mut lts = builder.finish(initial, Observations::default());
        let reached = lts.reachable().0;
        let unreached = declared - reached.partition_point(|state| state.index() < numbers.len() - added.len()) as u64;
        if !chance_states.is_empty() {
            lts = chance::dissolve(&lts, &chance_states)?;
        }
        if !chance_states.is_empty() || reached.len() < lts.state_count() {
            let kept;
            (lts, kept) = lts.reachable_part()?;
            numbers = kept.iter().map(|state| numbers[state.index()]).collect();
        }
        let warning = || format!("{unreached} of the {declared} states of {name} cannot be reached, and are left out");
        Ok(Imported {
            lts,
            numbers,
            warnings: (unreached > 0).then(|| Diagnostic::warning(warning())).into_iter().collect(),
        })
    }
}
