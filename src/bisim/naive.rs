//! The relations straight from their definitions, for small systems whose rates add up exactly.
//!
//! Starting from one class, states stay together for as long as each answers all the challenges of the other.

use std::collections::{BTreeMap, BTreeSet};

use super::Options;
use crate::lts::{Lts, Timing};
use crate::question::Equivalence;

pub type MarkedAction = (String, u64);
pub type Distribution = Vec<(usize, f64)>;

#[derive(Default)]
pub struct NaiveState {
    pub steps: Vec<(MarkedAction, Distribution)>,
    pub rates: Vec<(MarkedAction, f64, usize)>,
    pub values: Option<BTreeMap<String, f64>>,
}

impl NaiveState {
    pub fn has_tau(&self) -> bool {
        self.steps.iter().any(|(action, _)| action.0 == "tau")
    }
}

pub fn is_tau(action: &MarkedAction) -> bool {
    action.0 == "tau" && action.1 == 0
}

/// Some systems side by side, with their classes.
pub struct Naive {
    pub states: Vec<NaiveState>,
    pub starts: Vec<Distribution>,
    pub class: Vec<usize>,
    options: Options,
}

impl Naive {
    pub fn new(systems: &[&Lts], options: &Options) -> Self {
        let mut naive = Self { states: Vec::new(), starts: Vec::new(), class: Vec::new(), options: *options };
        systems.iter().for_each(|lts| naive.add(lts));
        if !options.relation.is_bisimilarity() {
            naive.class = (0..naive.states.len()).collect();
            return naive;
        }
        naive.class = vec![0; naive.states.len()];
        loop {
            let together = |s: usize, t: usize| {
                naive.class[s] == naive.class[t] && naive.answers_all(s, t) && naive.answers_all(t, s)
            };
            let finer = first_related(naive.states.len(), together);
            if finer == naive.class {
                return naive;
            }
            naive.class = finer;
        }
    }

    fn add(&mut self, lts: &Lts) {
        let offset = self.states.len();
        let support = |target| lts.support(target).map(|(s, p)| (offset + s.index(), p)).collect::<Distribution>();
        self.starts.push(support(lts.initial));
        for id in lts.states() {
            let mut state = NaiveState::default();
            for step in lts.outgoing(id) {
                let label = lts.labels[step.label];
                let action = (lts.labels[label.action].name.clone(), lts.labels[label.action].marks);
                match label.timing {
                    Timing::Rate(rate) => state.rates.push((action, rate, support(step.target)[0].0)),
                    _ => state.steps.push((action, support(step.target))),
                }
            }
            let observations = &lts.observations;
            let row = observations.of_state.get(id.index()).and_then(|row| observations.rows.get(row.index()));
            let named = row.map(|row| observations.names.iter().cloned().zip(row.iter().copied()).collect());
            state.values = named.filter(|_| self.options.observe);
            self.states.push(state);
        }
    }

    /// Whether the first two systems are equivalent.
    pub fn equivalent(&self) -> bool {
        let class = match self.options.relation {
            relation if !relation.is_bisimilarity() => return self.refines(0, 1) && self.refines(1, 0),
            Equivalence::Congruence => first_related(self.states.len(), |s, t| {
                self.class[s] == self.class[t] && self.answers_at_root(s, t) && self.answers_at_root(t, s)
            }),
            _ => self.class.clone(),
        };
        per_class(&self.starts[0], &class) == per_class(&self.starts[1], &class)
    }

    /// Whether one of the systems is below another in the preorder.
    pub fn refines(&self, left: usize, right: usize) -> bool {
        let [left, right] = [left, right].map(|side| &self.starts[side]);
        match self.options.relation {
            Equivalence::Trace | Equivalence::WeakTrace => self.has_traces_of(left, right),
            _ => spreads(left, right, &self.simulation()),
        }
    }

    /// The targets of the steps with this action. A weak one has any `tau` steps around it, and may be none if it is one.
    fn answers(&self, state: usize, action: &MarkedAction) -> Vec<Distribution> {
        let direct =
            |state: usize| self.states[state].steps.iter().filter(|step| step.0 == *action).map(|step| step.1.clone());
        if !self.options.relation.abstracts() {
            return direct(state).collect();
        }
        let before = self.silently(state, |_| true);
        let after: Vec<usize> =
            before.iter().flat_map(|&state| direct(state)).flat_map(|it| self.silently(it[0].0, |_| true)).collect();
        (if is_tau(action) { before } else { after }).into_iter().map(|state| vec![(state, 1.0)]).collect()
    }

    /// By both subset constructions.
    fn has_traces_of(&self, left: &Distribution, right: &Distribution) -> bool {
        let mut open = vec![[left, right].map(|start| start.iter().map(|outcome| outcome.0).collect::<BTreeSet<_>>())];
        let mut seen = BTreeSet::new();
        while let Some(sets) = open.pop() {
            if sets[1].is_empty() {
                return false;
            } else if seen.insert(sets.clone()) {
                let actions: BTreeSet<_> =
                    sets[0].iter().flat_map(|&state| &self.states[state].steps).map(|step| &step.0).collect();
                let after = |set: &BTreeSet<usize>, action| {
                    set.iter().flat_map(|&it| self.answers(it, action)).map(|it| it[0].0).collect()
                };
                open.extend(actions.into_iter().map(|action| sets.each_ref().map(|set| after(set, action))));
            }
        }
        true
    }

    /// The greatest simulation, as a matrix.
    fn simulation(&self) -> Vec<Vec<bool>> {
        let size = self.states.len();
        let mut related = vec![vec![true; size]; size];
        loop {
            let follows = |s: usize, t: usize| {
                let is_answered =
                    |(action, target): &(_, _)| self.answers(t, action).iter().any(|it| spreads(target, it, &related));
                related[s][t] && self.states[s].steps.iter().all(is_answered)
            };
            let fewer: Vec<Vec<bool>> = (0..size).map(|s| (0..size).map(|t| follows(s, t)).collect()).collect();
            if fewer == related {
                return related;
            }
            related = fewer;
        }
    }

    fn lift(&self, target: &Distribution) -> BTreeMap<usize, f64> {
        per_class(target, &self.class)
    }

    fn gamma(&self, state: usize) -> BTreeMap<(&MarkedAction, usize), f64> {
        let mut sums = BTreeMap::new();
        for (action, rate, target) in &self.states[state].rates {
            *sums.entry((action, self.class[*target])).or_insert(0.0) += rate;
        }
        sums
    }

    pub fn is_silent(&self, (action, target): &(MarkedAction, Distribution)) -> bool {
        is_tau(action) && self.lift(target).len() == 1
    }

    /// The states that `⇒` leads to, by way of states that are `allowed`.
    pub fn silently(&self, start: usize, allowed: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut reached = vec![start];
        let mut next = 0;
        while let Some(&state) = reached.get(next) {
            next += 1;
            for (_, target) in self.states[state].steps.iter().filter(|step| self.is_silent(step)) {
                for &(successor, _) in target {
                    if allowed(successor) && !reached.contains(&successor) {
                        reached.push(successor);
                    }
                }
            }
        }
        reached
    }

    fn answers_all(&self, s: usize, t: usize) -> bool {
        let relation = self.options.relation;
        let before = match relation {
            Equivalence::Strong => vec![t],
            Equivalence::Branching => self.silently(t, |state| self.class[state] == self.class[t]),
            _ => self.silently(t, |_| true),
        };
        // What `s` reaches silently it has to offer too, or two states could each be related to a third but not to
        // each other while the classes are still too coarse.
        let challengers = match relation {
            Equivalence::Strong => vec![s],
            Equivalence::Branching => self.silently(s, |state| self.class[state] == self.class[s]),
            _ => self.silently(s, |_| true),
        };
        challengers.into_iter().all(|s| self.answers_steps(s, &before) && self.answers_rest(s, &before))
    }

    fn answers_steps(&self, s: usize, before: &[usize]) -> bool {
        let weak = matches!(self.options.relation, Equivalence::Weak | Equivalence::Congruence);
        let ends = |target: &Distribution| match self.lift(target).len() {
            1 if weak => {
                let after = target.iter().flat_map(|&(state, _)| self.silently(state, |_| true));
                after.map(|state| self.lift(&vec![(state, 1.0)])).collect()
            }
            _ => vec![self.lift(target)],
        };
        self.states[s].steps.iter().all(|step| {
            let stays = self.options.relation != Equivalence::Strong
                && self.is_silent(step)
                && before.iter().any(|&state| self.class[state] == self.class[step.1[0].0]);
            let answers = before.iter().flat_map(|&state| &self.states[state].steps).filter(|other| other.0 == step.0);
            let answered: Vec<_> = answers.flat_map(|other| ends(&other.1)).collect();
            stays || ends(&step.1).iter().all(|end| answered.contains(end))
        })
    }

    fn answers_rest(&self, s: usize, before: &[usize]) -> bool {
        let state = &self.states[s];
        let related = || before.iter().copied().filter(|&other| self.class[other] == self.class[s]);
        let same_rates = |other: usize| self.gamma(other) == self.gamma(s);
        let rates = if self.options.timelock {
            state.has_tau() || related().any(|other| !self.states[other].has_tau() && same_rates(other))
        } else {
            state.rates.is_empty() || before.iter().any(|&other| same_rates(other))
        };
        rates && (state.values.is_none() || related().any(|other| self.states[other].values == state.values))
    }

    fn answers_at_root(&self, s: usize, t: usize) -> bool {
        let first = self.states[t].steps.iter().filter(|step| self.is_silent(step)).flat_map(|step| &step.1);
        let after_tau: Vec<usize> = first.flat_map(|&(state, _)| self.silently(state, |_| true)).collect();
        let mut challenges = self.states[s].steps.iter().filter(|step| self.is_silent(step));
        challenges.all(|step| after_tau.iter().any(|&state| self.class[state] == self.class[step.1[0].0]))
            && self.gamma(s) == self.gamma(t)
    }
}

fn first_related(size: usize, related: impl Fn(usize, usize) -> bool) -> Vec<usize> {
    let mut firsts: Vec<usize> = Vec::new();
    let class = |s| {
        firsts.iter().copied().find(|&t| related(s, t)).unwrap_or_else(|| {
            firsts.push(s);
            s
        })
    };
    (0..size).map(class).collect()
}

fn per_class(target: &Distribution, class: &[usize]) -> BTreeMap<usize, f64> {
    let mut sums = BTreeMap::new();
    target.iter().for_each(|&(state, p)| *sums.entry(class[state]).or_insert(0.0) += p);
    sums
}

/// Whether there is a weight function, by Hall's condition on every set of outcomes.
fn spreads(left: &Distribution, right: &Distribution, related: &[Vec<bool>]) -> bool {
    (1..1u32 << left.len()).all(|set| {
        let members = || left.iter().enumerate().filter(move |(place, _)| set >> place & 1 == 1).map(|it| it.1);
        let partners = right.iter().filter(|other| members().any(|own| related[own.0][other.0]));
        members().map(|it| it.1).sum::<f64>() <= partners.map(|it| it.1).sum::<f64>() + 1e-9
    })
}
