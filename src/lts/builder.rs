//! Building a transition system row by row, which is where its invariants are established.

use rustc_hash::FxHashMap;

use super::{Action, ActionId, Label, LabelId, Lts, Observations, StateId, Target, Timing, Transition, accurate_sum};
use crate::diagnostic::{Error, Result};
use crate::interner::Interner;
use crate::pace::{Pace, Precedence};
use crate::rows::CompressedRows;

/// The interned actions and labels of one system.
///
/// They are not in an [`Interner`], since every pass over the transitions reads them by number. A plain slice takes 24
/// bytes for a label, where an entry with its key and hash takes 48.
#[derive(Clone, Debug)]
pub struct Labels {
    actions: Vec<Action>,
    action_ids: FxHashMap<Action, ActionId>,
    labels: Vec<Label>,
    label_ids: FxHashMap<(ActionId, u64), LabelId>,
    /// By action: the pace of a timed step that has it. See [`super::weights`].
    paces: Vec<Pace>,
    has_weights: bool,
}

impl Default for Labels {
    fn default() -> Self {
        let mut labels = Self {
            actions: Vec::new(),
            action_ids: FxHashMap::default(),
            labels: Vec::new(),
            label_ids: FxHashMap::default(),
            paces: Vec::new(),
            has_weights: false,
        };
        let tau = labels.intern_action("tau", 0);
        labels.intern(tau, Timing::Immediate);
        labels
    }
}

impl Labels {
    pub fn intern_action(&mut self, name: &str, marks: u64) -> ActionId {
        *self.action_ids.entry(Action { name: name.to_owned(), marks }).or_insert_with_key(|action| {
            self.actions.push(action.clone());
            let (_, pace) = super::weights::parse(name);
            self.paces.push(pace);
            self.has_weights |= pace != Pace::Active;
            ActionId::new(self.actions.len() - 1)
        })
    }

    pub fn intern(&mut self, action: ActionId, timing: Timing) -> LabelId {
        debug_assert!(action.index() < self.actions.len());
        let bits = match timing {
            Timing::Immediate => 0,
            Timing::Rate(rate) => rate.to_bits(),
            Timing::Weighted(weight) => (-weight).to_bits(),
            Timing::General => u64::MAX,
        };
        *self.label_ids.entry((action, bits)).or_insert_with(|| {
            self.labels.push(Label { action, timing });
            LabelId::new(self.labels.len() - 1)
        })
    }

    /// A label with more marks on its action.
    pub fn marked(&mut self, label: LabelId, marks: u64) -> LabelId {
        let Label { action, timing } = self[label];
        let Action { name, marks: own } = self[action].clone();
        let action = self.intern_action(&name, own | marks);
        self.intern(action, timing)
    }

    /// The numbers here of the labels of another system, which are matched by name.
    pub fn adopt(&mut self, other: &Labels) -> Vec<LabelId> {
        let adopt = |label: &Label| {
            let Action { name, marks } = &other[label.action];
            let action = self.intern_action(name, *marks);
            self.intern(action, label.timing)
        };
        other.all().iter().map(adopt).collect()
    }

    pub fn actions(&self) -> &[Action] {
        &self.actions
    }

    pub fn all(&self) -> &[Label] {
        &self.labels
    }

    pub fn ids(&self) -> impl Iterator<Item = LabelId> + use<> {
        (0..self.labels.len()).map(LabelId::new)
    }

    pub fn pace(&self, label: Label) -> Pace {
        match label.timing {
            Timing::Rate(_) => self.paces[label.action.index()],
            Timing::General => Pace::Active,
            Timing::Immediate | Timing::Weighted(_) => Pace::Untimed,
        }
    }

    pub fn precedence(&self, label: LabelId, closed: bool) -> Precedence {
        match self.pace(self[label]) {
            Pace::Immediate(priority) => Precedence::of(Some(priority)),
            _ if self.is_urgent(label, closed) => Precedence::URGENT,
            _ => Precedence::PATIENT,
        }
    }

    /// Drops the steps that others pre-empt, and gives the highest precedence.
    pub fn pre_empt<T>(&self, steps: &mut Vec<T>, closed: bool, label: impl Fn(&T) -> LabelId) -> Precedence {
        let highest = steps.iter().map(|step| self.precedence(label(step), closed)).max().unwrap_or_default();
        if highest.stops_time() {
            steps.retain(|step| {
                self[label(step)].timing.is_immediate() || self.precedence(label(step), closed) == highest
            });
        }
        highest
    }

    pub fn takes_time(&self, label: LabelId) -> bool {
        matches!(self.pace(self[label]), Pace::Active | Pace::Passive)
    }

    /// Whether a transition with this label is `tau`, or as urgent.
    pub fn is_urgent(&self, label: LabelId, closed: bool) -> bool {
        let Label { action, timing } = self[label];
        timing.is_immediate() && (closed || self[action].name == "tau")
    }
}

impl std::ops::Index<LabelId> for Labels {
    type Output = Label;

    #[inline(always)]
    fn index(&self, id: LabelId) -> &Label {
        &self.labels[id.index()]
    }
}

impl std::ops::Index<ActionId> for Labels {
    type Output = Action;

    fn index(&self, id: ActionId) -> &Action {
        &self.actions[id.index()]
    }
}

/// Takes the states in the order of their numbers.
pub struct Builder {
    pub labels: Labels,
    closed: bool,
    transitions: CompressedRows<Transition>,
    /// With their probabilities as bits.
    distributions: Interner<Box<[(StateId, u64)]>>,
}

impl Builder {
    pub fn new(closed: bool) -> Self {
        Self {
            labels: Labels::default(),
            closed,
            transitions: CompressedRows::default(),
            distributions: Interner::default(),
        }
    }

    /// For a system with the labels of `lts`, under the same numbers.
    pub fn like(lts: &Lts) -> Self {
        Self { labels: lts.labels.clone(), ..Self::new(lts.closed) }
    }

    /// A target of `lts`, with its states renumbered.
    #[inline]
    pub fn image(&mut self, lts: &Lts, target: Target, number: impl Fn(StateId) -> StateId) -> Target {
        match target.state() {
            Some(state) => number(state).into(),
            None => self.target(lts.support(target).map(|(state, p)| (number(state), p)).collect()),
        }
    }

    /// Adds these states of `lts`, with their labels matched by name and their targets renumbered.
    pub fn append(
        &mut self,
        lts: &Lts,
        states: impl Iterator<Item = StateId>,
        number: impl Fn(StateId) -> StateId,
    ) -> Result<()> {
        let labels = self.labels.adopt(&lts.labels);
        let mut row = Vec::new();
        for state in states {
            row.clear();
            for step in lts.outgoing(state) {
                row.push(Transition {
                    label: labels[step.label.index()],
                    target: self.image(lts, step.target, &number),
                });
            }
            self.push_state(&mut row)?;
        }
        Ok(())
    }

    /// The target with these probabilities. A state may be listed more than once.
    pub fn target(&mut self, support: Vec<(StateId, f64)>) -> Target {
        let support = add_up(support);
        if let [(only, _)] = support[..] {
            return only.into();
        }
        debug_assert!(support.is_sorted_by(|a, b| a.0 < b.0));
        let key = support.into_iter().map(|(state, p)| (state, p.to_bits())).collect();
        Target(Target::SPREAD + self.distributions.insert_full(key).0 as u32)
    }

    /// Adds the next state. Applies maximal progress to `row`, drops its repeated actions, and adds up
    /// its parallel rates.
    pub fn push_state(&mut self, row: &mut Vec<Transition>) -> Result<()> {
        let immediate = |t: &Transition| self.labels[t.label].timing.is_immediate();
        if self.labels.has_weights {
            self.settle_weights(row)?;
        } else if !row.iter().all(immediate) && row.iter().any(|t| self.labels.is_urgent(t.label, self.closed)) {
            row.retain(immediate);
        }
        if may_repeat_a_target(row) {
            self.merge_parallel(row)?;
        }
        if u32::try_from(self.transitions.items().len() + row.len()).is_err() {
            return Err(Error::limit(format!("the system has more than {} transitions", u32::MAX)));
        }
        self.transitions.push_row(row);
        Ok(())
    }

    #[inline(never)]
    fn settle_weights(&mut self, row: &mut Vec<Transition>) -> Result<()> {
        let highest = self.labels.pre_empt(row, self.closed, |step| step.label);
        if !self.closed {
            return Ok(());
        } else if highest.stops_time() && highest < Precedence::URGENT {
            self.toss(row);
        }
        match row.iter().map(|step| self.labels[step.label]).find(|&label| self.labels.pace(label) == Pace::Passive) {
            Some(Label { action, timing }) => {
                Err(Error::input(format!("no partner gives {} a rate", timing.describe(&self.labels[action].name))))
            }
            None => Ok(()),
        }
    }

    fn merge_parallel(&mut self, row: &mut Vec<Transition>) -> Result<()> {
        let labels = &mut self.labels;
        // Smaller rates come first, so that a sum does not depend on the order of its terms.
        let key = |labels: &Labels, t: &Transition| match labels[t.label] {
            Label { action, timing: Timing::Immediate } => ((t.target, action, 0), 0),
            Label { action, timing: Timing::General } => ((t.target, action, 1), 0),
            Label { action, timing: Timing::Rate(rate) } => ((t.target, action, 2), rate.to_bits()),
            Label { action, timing: Timing::Weighted(weight) } => ((t.target, action, 3), weight.to_bits()),
        };
        row.sort_unstable_by_key(|t| key(labels, t));
        let mut kept = 0;
        let mut next = 0;
        while next < row.len() {
            let mut merged = row[next];
            let run = row[next..].iter().take_while(|t| key(labels, t).0 == key(labels, &merged).0).count();
            if let (Label { action, timing: timing @ (Timing::Rate(_) | Timing::Weighted(_)) }, 2..) =
                (labels[merged.label], run)
            {
                let sum = accurate_sum(row[next..next + run].iter().map(|t| f64::from_bits(key(labels, t).1)));
                if !sum.is_finite() {
                    return Err(Error::input("the rates between two states add up to more than a real can hold"));
                }
                let timing = if timing.is_immediate() { Timing::Weighted(sum) } else { Timing::Rate(sum) };
                merged.label = labels.intern(action, timing);
            }
            row[kept] = merged;
            (kept, next) = (kept + 1, next + run);
        }
        row.truncate(kept);
        Ok(())
    }

    pub fn state_count(&self) -> usize {
        self.transitions.row_count()
    }

    pub fn finish(mut self, initial: Target, observations: Observations) -> Lts {
        self.transitions.shrink_items();
        let lts = Lts { is_prefix: false, ..self.take_prefix(initial, observations) };
        debug_assert!(lts.transitions().iter().map(|step| step.target).chain([initial]).all(|it| lts.has_target(it)));
        debug_assert!([0, lts.state_count()].contains(&lts.observations.of_state.len()));
        lts
    }

    /// The states so far, as a [prefix](Lts::is_prefix). No more can be added until it has been [put back](Self::put_back).
    pub fn take_prefix(&mut self, initial: Target, observations: Observations) -> Lts {
        let as_reals =
            |support: &[(StateId, u64)]| support.iter().map(|&(it, bits)| (it, f64::from_bits(bits))).collect();
        Lts {
            initial,
            closed: self.closed,
            labels: std::mem::take(&mut self.labels),
            observations,
            is_discrete: false,
            earnings: None,
            transitions: std::mem::take(&mut self.transitions),
            distributions: self.distributions.iter().map(|support| as_reals(support)).collect(),
            is_prefix: true,
        }
    }

    pub fn put_back(&mut self, prefix: Lts) -> Observations {
        self.labels = prefix.labels;
        self.transitions = prefix.transitions;
        prefix.observations
    }
}

/// Sorts by state, and lists each state once.
pub(super) fn add_up(mut support: Vec<(StateId, f64)>) -> Vec<(StateId, f64)> {
    support.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    if support.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        let runs = support.chunk_by(|a, b| a.0 == b.0);
        support = runs.map(|run| (run[0].0, accurate_sum(run.iter().map(|entry| entry.1)))).collect();
    }
    support
}

/// A quick test that spares most rows the sorting.
#[inline]
fn may_repeat_a_target(row: &[Transition]) -> bool {
    row.len() > 32 || (1..row.len()).any(|i| row[..i].iter().fold(false, |seen, t| seen | (t.target == row[i].target)))
}
