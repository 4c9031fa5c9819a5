//! What each relation demands of a pair of states, as `docs/equivalence.md` defines it.

use smallvec::SmallVec;

use super::{PairGame, Weighted};
use crate::bisim::Equivalence;
use crate::bisim::observed::same_value;
use crate::interner::Interner;
use crate::lts::nominal::{Configuration, Edge};
use crate::lts::{ActionId, LabelId, Timing};

/// Configurations with their probabilities or rates.
type Spread = SmallVec<[(Configuration, f64); 1]>;

/// The configurations that silent steps lead to, found as they are asked for. The first is where they start.
struct Closure {
    start: Configuration,
    others: Interner<Configuration>,
    /// How many have had their steps followed.
    expanded: usize,
}

impl Closure {
    fn of(start: &Configuration) -> Self {
        Self { start: start.clone(), others: Interner::default(), expanded: 0 }
    }

    fn known(&self, place: usize) -> Option<&Configuration> {
        if place == 0 { Some(&self.start) } else { self.others.get_index(place - 1) }
    }
}

/// A step that has to be answered.
struct Challenge<'a> {
    source: &'a Configuration,
    label: LabelId,
    mentioned: &'a [u32],
    targets: Spread,
}

impl PairGame<'_> {
    /// Whether `follower` can answer all that `leader` can do, by pairs that have not been refuted.
    pub(super) fn follows(&mut self, leader: &Configuration, follower: &Configuration) -> bool {
        let automaton = self.automaton;
        let others: SmallVec<[_; 12]> =
            follower.names.iter().copied().zip(automaton.sorts(follower.state).iter().copied()).collect();
        let unused = leader.names.iter().chain(&follower.names).max().map_or(0, |last| last + 1);
        let mut closure = Closure::of(follower);
        for edge in
            automaton.edges(leader.state).iter().filter(|edge| automaton.labels[edge.label].timing.is_immediate())
        {
            for names in automaton.instances(edge, &leader.names, &others, unused) {
                let mentioned = &automaton.mentioned(edge, &names);
                let challenge =
                    Challenge { source: leader, label: edge.label, mentioned, targets: self.targets(edge, &names) };
                if !self.answers_silently(&challenge, &mut closure) && !self.answers(&challenge, &mut closure) {
                    return false;
                }
            }
        }
        self.answers_rates(leader, &mut closure) && self.answers_observables(leader, &mut closure)
    }

    fn targets(&self, edge: &Edge, names: &[u32]) -> Spread {
        self.automaton.outcomes(edge).iter().map(|it| (self.automaton.after(it, names), it.probability)).collect()
    }

    /// Whether the `test` passes where the closure starts or, if the relation ignores silent steps, anywhere in it.
    fn somewhere(&mut self, closure: &mut Closure, mut test: impl FnMut(&mut Self, &Configuration) -> bool) -> bool {
        for place in 0.. {
            while closure.known(place).is_none() {
                let Some(source) =
                    closure.known(closure.expanded).filter(|_| self.options.relation.abstracts()).cloned()
                else {
                    return false;
                };
                closure.expanded += 1;
                for edge in self.automaton.edges_with(source.state, LabelId::TAU) {
                    let targets = self.targets(edge, &source.names);
                    if self.presumes_one_class(&targets) {
                        closure.others.extend(targets.into_iter().map(|it| it.0).filter(|it| *it != closure.start));
                    }
                }
            }
            self.work += 1;
            if closure.known(place).is_some_and(|reached| self.attempt(|game| test(game, reached))) {
                break;
            }
        }
        true
    }

    fn presumes_one_class(&mut self, targets: &Spread) -> bool {
        let before = self.relied_on.len();
        let is_one = self.attempt(|game| game.all_relate_to(&targets[1..], &targets[0].0));
        self.presumed.extend(self.relied_on.drain(before..));
        is_one
    }

    fn all_relate_to(&mut self, targets: &[(Configuration, f64)], other: &Configuration) -> bool {
        targets.iter().all(|(target, _)| self.may_relate(target, other))
    }

    /// Branching bisimilarity demands that the silent steps before an answer stay in the class.
    fn may_answer_from(&mut self, challenge: &Challenge, reached: &Configuration) -> bool {
        self.options.relation != Equivalence::Branching || self.may_relate(challenge.source, reached)
    }

    /// Whether a `tau` is answered by silent steps, or by none.
    fn answers_silently(&mut self, challenge: &Challenge, closure: &mut Closure) -> bool {
        match self.options.relation {
            relation if challenge.label != LabelId::TAU || !relation.abstracts() => false,
            // A state can follow all that those which it reaches silently can.
            Equivalence::WeakSimulation => self.all_relate_to(&challenge.targets, &closure.start),
            _ => self.somewhere(closure, |game, reached| {
                game.may_answer_from(challenge, reached) && game.all_relate_to(&challenge.targets, reached)
            }),
        }
    }

    /// Whether a challenge is answered by a step with its label.
    fn answers(&mut self, challenge: &Challenge, closure: &mut Closure) -> bool {
        let automaton = self.automaton;
        let relation = self.options.relation;
        let is_weak = matches!(relation, Equivalence::Weak | Equivalence::Congruence);
        if challenge.label == LabelId::TAU
            && challenge.targets.len() == 1
            && (is_weak || relation == Equivalence::WeakSimulation)
        {
            return false;
        }
        self.somewhere(closure, |game, reached| {
            automaton.edges_with(reached.state, challenge.label).iter().any(|edge| {
                let Some(names) = automaton.matching(edge, &reached.names, challenge.mentioned) else { return false };
                let targets = game.targets(edge, &names);
                game.attempt(|game| {
                    game.may_answer_from(challenge, reached) && game.may_lift(&challenge.targets, &targets)
                }) || (is_weak && game.attempt(|game| game.answers_afterwards(challenge, &targets)))
            })
        })
    }

    /// Whether silent steps after a step to these `targets` complete an answer.
    fn answers_afterwards(&mut self, challenge: &Challenge, targets: &Spread) -> bool {
        let first = &targets[0].0;
        self.all_relate_to(&targets[1..], first)
            && self.somewhere(&mut Closure::of(first), |game, reached| game.all_relate_to(&challenge.targets, reached))
    }

    fn may_lift(&mut self, left: &Spread, right: &Spread) -> bool {
        if let ([(own, 1.0)], [(other, 1.0)]) = (&left[..], &right[..]) {
            return self.may_relate(own, other);
        }
        let partners = |(own, _): &(Configuration, f64)| {
            (0..right.len()).filter(|&it| self.may_relate(own, &right[it].0)).collect()
        };
        let related: Vec<Vec<usize>> = left.iter().map(partners).collect();
        let [left, right] = [left, right].map(|spread| spread.iter().map(|it| it.1).collect::<Vec<_>>());
        self.lifts(&Weighted { left: &left, right: &right, related: &related })
    }

    /// The delays of a configuration, by action.
    fn rates(&self, source: &Configuration) -> Vec<(ActionId, Spread)> {
        let automaton = self.automaton;
        let mut all: Vec<(ActionId, Spread)> = Vec::new();
        for edge in automaton.edges(source.state) {
            let label = automaton.labels[edge.label];
            let Timing::Rate(rate) = label.timing else { continue };
            let place = all.binary_search_by_key(&label.action, |it| it.0).unwrap_or_else(|place| {
                all.insert(place, (label.action, Spread::new()));
                place
            });
            all[place].1.push((automaton.after(&automaton.outcomes(edge)[0], &source.names), rate));
        }
        all
    }

    fn answers_rates(&mut self, leader: &Configuration, closure: &mut Closure) -> bool {
        let automaton = self.automaton;
        let is_stable = |it: &Configuration| automaton.edges_with(it.state, LabelId::TAU).is_empty();
        let own = self.rates(leader);
        if own.is_empty() && !(self.options.timelock && is_stable(leader)) {
            return true;
        }
        self.somewhere(closure, |game, reached| {
            let theirs = game.rates(reached);
            is_stable(reached)
                && own.iter().map(|it| it.0).eq(theirs.iter().map(|it| it.0))
                && game.may_relate(leader, reached)
                && own.iter().zip(&theirs).all(|(own, theirs)| game.may_lift(&own.1, &theirs.1))
        })
    }

    fn answers_observables(&mut self, leader: &Configuration, closure: &mut Closure) -> bool {
        let observations = &self.automaton.observations;
        let Some(own) = observations.of(leader.state).filter(|_| self.options.observe) else { return true };
        let agree = |theirs: &[f64]| own.iter().zip(theirs).all(|(&a, &b)| same_value(a, b));
        self.somewhere(closure, |game, reached| {
            observations.of(reached.state).is_some_and(agree) && game.may_relate(leader, reached)
        })
    }
}
