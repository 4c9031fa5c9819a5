//! The parallel composition of two transition systems.

use rustc_hash::FxHashMap;

use super::{
    Action, ActionId, Builder, DistinctRows, Label, Lts, ObservationId, Observations, StateId, Target, Timing,
    Transition, weights,
};
use crate::diagnostic::{Error, Result};
use crate::monitor::Monitor;
use crate::pace::Pace;
use crate::syntax::SyncKind;

/// What becomes of an action of one side. A step that is passive stays so, until it meets an active one.
#[derive(Clone)]
pub struct Role {
    pub becomes: Action,
    /// If given, it needs an action of the other side with the same key.
    pub meets: Option<usize>,
}

pub struct Composition<'a> {
    pub sides: [&'a Lts; 2],
    /// By side and action.
    pub roles: [Vec<Role>; 2],
    pub kind: SyncKind,
    /// Joins the two sides' values in one column of their observations.
    pub join: &'a dyn Fn(usize, f64, f64) -> f64,
    pub closed: bool,
    pub max_states: usize,
}

/// The moves of both sides in one transition.
type Moved = [Option<Target>; 2];

impl Composition<'_> {
    /// The sum of the rates or passive weights of some steps of one side, unless they differ in their pace.
    fn apparent_rate(&self, side: usize, steps: impl Iterator<Item = Label>) -> Option<f64> {
        let mut pace = None;
        let rate = |label: Label| {
            let own = self.sides[side].labels.pace(label);
            let Timing::Rate(rate) = label.timing else { return None };
            (*pace.get_or_insert(own) == own).then_some(rate)
        };
        steps.map(rate).sum()
    }

    /// Of two steps that meet, if they can. `apparent` gives a side's whole rate for their action.
    fn joint(&self, pair: [Label; 2], apparent: impl Fn(usize) -> Option<f64>) -> Option<(Timing, Pace)> {
        let paces = [0, 1].map(|side| self.sides[side].labels.pace(pair[side]));
        let [Timing::Rate(left), Timing::Rate(right)] = pair.map(|label| label.timing) else {
            return (paces == [Pace::Untimed; 2]).then_some((Timing::Immediate, Pace::Untimed));
        };
        let rate = match self.kind {
            SyncKind::Product => (paces == [Pace::Active; 2]).then_some(left * right)?,
            SyncKind::Cooperation => {
                let totals = [apparent(0)?, apparent(1)?];
                let slowest = match paces {
                    [Pace::Active, Pace::Passive] => totals[0],
                    [Pace::Passive, Pace::Active] => totals[1],
                    _ => totals[0].min(totals[1]),
                };
                (left / totals[0]) * (right / totals[1]) * slowest
            }
        };
        rate.is_normal().then_some((Timing::Rate(rate), if paces[0] == paces[1] { paces[0] } else { Pace::Active }))
    }

    /// The reachable part of the product, and the pair that each of its states is.
    pub fn build(&self, monitor: &dyn Monitor) -> Result<(Lts, Vec<[StateId; 2]>)> {
        let mut product = SynchronousProduct {
            of: self,
            builder: Builder::new(self.closed),
            pairs: Vec::new(),
            numbers: FxHashMap::default(),
            actions: FxHashMap::default(),
            observations: Observations { names: self.sides[0].observations.names.clone(), ..Observations::default() },
            observed: FxHashMap::default(),
            rows: DistinctRows::default(),
        };
        let support = product.support(self.sides.map(|side| side.initial));
        let initial = product.builder.target(support);
        let mut steps = Vec::new();
        let mut row = Vec::new();
        while let Some(&pair) = product.pairs.get(product.builder.state_count()) {
            product.expand(pair, &mut steps, &mut row)?;
            if product.pairs.len() > self.max_states {
                return Err(Error::limit(format!("a part of the system has more than {} states", self.max_states)));
            }
            if product.builder.state_count().is_multiple_of(1 << 14) {
                monitor.tick("states", product.pairs.len() as u64, None)?;
                crate::memory::check()?;
            }
        }
        product.observations.rows = product.rows.finish();
        Ok((product.builder.finish(initial, product.observations), product.pairs))
    }
}

struct SynchronousProduct<'a> {
    of: &'a Composition<'a>,
    builder: Builder,
    pairs: Vec<[StateId; 2]>,
    /// Every transition is looked up here, which reads one place in memory where an interner would read two.
    numbers: FxHashMap<[StateId; 2], StateId>,
    actions: FxHashMap<([Option<ActionId>; 2], Pace), ActionId>,
    observations: Observations,
    observed: FxHashMap<[ObservationId; 2], ObservationId>,
    rows: DistinctRows,
}

impl SynchronousProduct<'_> {
    fn number(&mut self, pair: [StateId; 2]) -> StateId {
        *self.numbers.entry(pair).or_insert_with(|| {
            self.pairs.push(pair);
            StateId::new(self.pairs.len() - 1)
        })
    }

    fn support(&mut self, targets: [Target; 2]) -> Vec<(StateId, f64)> {
        let [left, right] = self.of.sides;
        let pairs =
            left.support(targets[0]).flat_map(|(a, p)| right.support(targets[1]).map(move |(b, q)| ([a, b], p * q)));
        pairs.map(|(pair, p)| (self.number(pair), p.max(f64::MIN_POSITIVE))).collect()
    }

    fn action(&mut self, actions: [Option<ActionId>; 2], pace: Pace) -> ActionId {
        *self.actions.entry((actions, pace)).or_insert_with(|| {
            let roles = (0..2).filter_map(|side| Some(&self.of.roles[side][actions[side]?.index()].becomes));
            let (name, marks) = roles.fold(("", 0), |(_, marks), action| (action.name.as_str(), marks | action.marks));
            self.builder.labels.intern_action(&weights::name(name, pace), marks)
        })
    }

    fn expand(
        &mut self,
        pair: [StateId; 2],
        steps: &mut Vec<(super::LabelId, Moved)>,
        row: &mut Vec<Transition>,
    ) -> Result<()> {
        let of = self.of;
        let moves = |side: usize| {
            of.sides[side].outgoing(pair[side]).iter().map(move |transition| {
                let label = of.sides[side].labels[transition.label];
                (label, of.roles[side][label.action.index()].meets, transition.target)
            })
        };
        for side in 0..2 {
            for (label @ Label { action, timing }, _, target) in moves(side).filter(|(_, meets, _)| meets.is_none()) {
                let action =
                    self.action([0, 1].map(|it| (it == side).then_some(action)), of.sides[side].labels.pace(label));
                steps.push((
                    self.builder.labels.intern(action, timing),
                    [0, 1].map(|it| (it == side).then_some(target)),
                ));
            }
        }
        for (left, key, left_target) in moves(0).filter(|(_, meets, _)| meets.is_some()) {
            for (right, _, right_target) in moves(1).filter(|(_, meets, _)| *meets == key) {
                let apparent = |side: usize| {
                    let labels = moves(side).filter(|(_, meets, _)| *meets == key).map(|(label, ..)| label);
                    of.apparent_rate(side, labels)
                };
                let (timing, pace) = of.joint([left, right], apparent).ok_or_else(|| {
                    Error::input("two actions that must meet cannot: their timings do not go together")
                })?;
                let action = self.action([Some(left.action), Some(right.action)], pace);
                steps.push((self.builder.labels.intern(action, timing), [Some(left_target), Some(right_target)]));
            }
        }
        let labels = &self.builder.labels;
        let urgent = steps.iter().any(|(label, _)| labels.is_urgent(*label, of.closed));
        steps.retain(|(label, _)| !urgent || labels[*label].timing.is_immediate());
        row.clear();
        for (label, moved) in steps.drain(..) {
            let targets = [0, 1].map(|side| moved[side].unwrap_or(pair[side].into()));
            let target = match targets.map(Target::state) {
                [Some(left), Some(right)] => self.number([left, right]).into(),
                _ => {
                    let support = self.support(targets);
                    self.builder.target(support)
                }
            };
            row.push(Transition { label, target });
        }
        if !self.observations.names.is_empty() {
            let observed = if urgent { ObservationId::NONE } else { self.observe(pair) };
            self.observations.of_state.push(observed);
        }
        self.builder.push_state(row)
    }

    fn observe(&mut self, pair: [StateId; 2]) -> ObservationId {
        let sides = self.of.sides.map(|side| &side.observations);
        let ids = [0, 1].map(|side| sides[side].of_state[pair[side].index()]);
        *self.observed.entry(ids).or_insert_with(|| {
            let [left, right] = [0, 1].map(|side| &sides[side].rows[ids[side].index()]);
            self.rows.intern((0..left.len()).map(|column| (self.of.join)(column, left[column], right[column])))
        })
    }
}
