//! Simulation and bisimulation as a game on pairs of states, solved on the fly (Liu and Smolka, 1998).
//!
//! A pair is taken to be related until it is refuted. To check it, each challenge gets the first answer that only needs
//! pairs which have not been refuted, and those are checked in their turn. When one is refuted, the pairs that relied
//! on it are checked again. So only the pairs that matter are ever met.
//!
//! It decides what a partition cannot: preorders, and relations between states whose registers must be paired too.

mod challenges;
mod lifting;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

pub use self::lifting::{Weighted, unmet};
use super::nominal::Colours;
use super::{Equivalence, Options};
use crate::diagnostic::Result;
use crate::interner::{InternMap, Interner};
use crate::lts::nominal::{Automaton, Configuration, Names};
use crate::lts::{LabelId, StateId};
use crate::monitor::Monitor;

/// Two configurations, but for the choice of names. Those on the left are 0, 1 and so on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Pair {
    left: StateId,
    right: StateId,
    /// The list of the names on the right.
    pairing: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    /// Nothing has relied on it.
    Idle,
    Waiting,
    Checked,
    /// After so many others.
    Refuted(u32),
}

struct Record {
    standing: Standing,
    /// The first of the links to the pairs that have relied on it.
    dependants: u32,
}

const NO_LINK: u32 = u32::MAX;
/// A state with more steps is a wide choice.
const WIDE: usize = 16;

/// Whether a glance at the first steps of the leader shows one that the follower has no answer to.
fn lacks_an_action(automaton: &Automaton, options: Options, [leader, follower]: [StateId; 2]) -> bool {
    let lacks = |label: LabelId| automaton.edges_with(follower, label).is_empty();
    let is_visible = |label: LabelId| label != LabelId::TAU && automaton.labels[label].timing.is_immediate();
    (!options.relation.abstracts() || lacks(LabelId::TAU))
        && automaton.edges(leader).iter().take(4).any(|edge| is_visible(edge.label) && lacks(edge.label))
}

pub struct PairGame<'a> {
    automaton: &'a Automaton,
    options: Options,
    /// Pairs whose colours differ are not related.
    pub colours: Option<&'a Colours>,
    /// The search ends with an error after so many looks at a pair or a step.
    pub allowance: usize,
    max_pairs: usize,
    monitor: &'a dyn Monitor,
    pairs: InternMap<Pair, Record>,
    pairings: Interner<Names>,
    /// A dependant, and the next link.
    links: Vec<(u32, u32)>,
    waiting: VecDeque<u32>,
    refuted: u32,
    /// The pairs that the answers of the present check rely on.
    relied_on: Vec<u32>,
    /// Those that make some of its `tau` steps silent.
    presumed: Vec<u32>,
    work: usize,
    checks: u64,
}

impl<'a> PairGame<'a> {
    /// A preorder relates a state to those that can follow it.
    pub fn new(automaton: &'a Automaton, options: Options, max_pairs: usize, monitor: &'a dyn Monitor) -> Self {
        Self {
            automaton,
            options,
            colours: None,
            allowance: usize::MAX,
            max_pairs,
            monitor,
            pairs: InternMap::default(),
            pairings: [Names::new()].into_iter().collect(),
            links: Vec::new(),
            waiting: VecDeque::new(),
            refuted: 0,
            relied_on: Vec::new(),
            presumed: Vec::new(),
            work: 0,
            checks: 0,
        }
    }

    /// For the congruence, this is weak bisimilarity.
    pub fn decide(&mut self, left: &Configuration, right: &Configuration) -> Result<bool> {
        self.relied_on.clear();
        let is_possible = self.may_relate(left, right);
        let Some(root) = self.relied_on.pop() else { return Ok(is_possible) };
        self.schedule(root);
        while !self.is_refuted(root) {
            let Some(next) = self.waiting.pop_front() else { return Ok(true) };
            if next == root || self.dependants(next).any(|dependant| !self.is_refuted(dependant)) {
                self.check(next)?;
            } else {
                self.pairs[next as usize].standing = Standing::Idle;
            }
        }
        Ok(false)
    }

    /// The same for two distributions at the start, and with the congruence's demand on first steps.
    pub fn decide_starts(&mut self, [left, right]: [&[(StateId, f64)]; 2]) -> Result<bool> {
        let mut related = Vec::new();
        for &(own, _) in left {
            let mut partners = Vec::new();
            for (place, &(other, _)) in right.iter().enumerate() {
                let [own, other] = [own, other].map(Configuration::plain);
                let is_rooted = self.options.relation == Equivalence::Congruence;
                if self.decide(&own, &other)? && (!is_rooted || self.stutters(&own)? == self.stutters(&other)?) {
                    partners.push(place);
                }
            }
            related.push(partners);
        }
        let [left, right] = [left, right].map(|start| start.iter().map(|outcome| outcome.1).collect::<Vec<_>>());
        Ok(self.lifts(&Weighted { left: &left, right: &right, related: &related }))
    }

    /// Whether a state has a `tau` into its own class.
    pub fn stutters(&mut self, source: &Configuration) -> Result<bool> {
        let automaton = self.automaton;
        for edge in automaton.edges_with(source.state, LabelId::TAU) {
            let mut stays = true;
            for outcome in automaton.outcomes(edge) {
                stays = stays && self.decide(source, &automaton.after(outcome, &source.names))?;
            }
            if stays {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// For two states without registers: how many pairs were refuted before they were, if they have been.
    pub fn refutation(&self, left: StateId, right: StateId) -> Option<u32> {
        match self.pairs.get(&Pair { left, right, pairing: 0 })?.standing {
            Standing::Refuted(order) => Some(order),
            _ => None,
        }
    }

    fn lifts(&self, weighted: &Weighted) -> bool {
        if self.options.relation.is_bisimilarity() { lifting::is_balanced(weighted) } else { unmet(weighted).is_none() }
    }

    /// Whether two configurations may yet be related. If so, the present check relies on it.
    fn may_relate(&mut self, left: &Configuration, right: &Configuration) -> bool {
        self.work += 1;
        if left == right {
            return true;
        } else if self.colours.is_some_and(|colours| !colours.agree(self.automaton, left, right)) {
            return false;
        }
        let is_turned = self.options.relation.is_bisimilarity() && right.state < left.state;
        let (left, right) = if is_turned { (right, left) } else { (left, right) };
        let mut unshared = left.names.len() as u32..;
        let number =
            |name: &u32| left.names.iter().position(|own| own == name).map(|it| it as u32).or_else(|| unshared.next());
        let pairing = match right.names[..] {
            [] => 0,
            _ => self.pairings.insert_full(right.names.iter().filter_map(number).collect()).0 as u32,
        };
        let entry = self.pairs.entry(Pair { left: left.state, right: right.state, pairing });
        let pair = entry.index() as u32;
        entry.or_insert_with(|| {
            let is_hopeless = lacks_an_action(self.automaton, self.options, [left.state, right.state]);
            self.refuted += u32::from(is_hopeless);
            let standing = if is_hopeless { Standing::Refuted(self.refuted - 1) } else { Standing::Idle };
            Record { standing, dependants: NO_LINK }
        });
        self.relied_on.extend((!self.is_refuted(pair)).then_some(pair));
        !self.is_refuted(pair)
    }

    /// What an answer that fails has relied on is forgotten.
    fn attempt(&mut self, answer: impl FnOnce(&mut Self) -> bool) -> bool {
        let before = self.relied_on.len();
        let succeeds = answer(self);
        if !succeeds {
            self.relied_on.truncate(before);
        }
        succeeds
    }

    fn is_refuted(&self, pair: u32) -> bool {
        matches!(self.pairs[pair as usize].standing, Standing::Refuted(_))
    }

    fn dependants(&self, pair: u32) -> impl Iterator<Item = u32> {
        let link = |at: u32| self.links.get(at as usize);
        std::iter::successors(link(self.pairs[pair as usize].dependants), move |&&(_, next)| link(next)).map(|it| it.0)
    }

    fn schedule(&mut self, pair: u32) {
        if self.pairs[pair as usize].standing == Standing::Idle {
            self.pairs[pair as usize].standing = Standing::Waiting;
            self.waiting.push_back(pair);
        }
    }

    fn check(&mut self, pair: u32) -> Result<()> {
        self.watch()?;
        let (&Pair { left, right, pairing }, _) = self.pairs.get_index(pair as usize).expect("it has been met");
        let left = self.automaton.numbered(left);
        let right = Configuration { state: right, names: self.pairings[pairing as usize].clone() };
        self.relied_on.clear();
        self.presumed.clear();
        if self.follows(&left, &right) && (!self.options.relation.is_bisimilarity() || self.follows(&right, &left)) {
            self.pairs[pair as usize].standing = Standing::Checked;
            let mut needed = std::mem::take(&mut self.relied_on);
            needed.append(&mut self.presumed);
            needed.sort_unstable();
            needed.dedup();
            for &other in needed.iter().filter(|&&other| other != pair) {
                let next = std::mem::replace(&mut self.pairs[other as usize].dependants, self.links.len() as u32);
                self.links.push((pair, next));
                self.schedule(other);
            }
            self.relied_on = needed;
            return Ok(());
        }
        self.pairs[pair as usize].standing = Standing::Refuted(self.refuted);
        self.refuted += 1;
        for dependant in self.dependants(pair).collect::<Vec<_>>() {
            if self.pairs[dependant as usize].standing == Standing::Checked {
                self.pairs[dependant as usize].standing = Standing::Waiting;
                // A wide choice is dear to check, so it waits for more of its answers to fail.
                let (pair, _) = self.pairs.get_index(dependant as usize).expect("it has been met");
                match self.automaton.edges(pair.left).len() > WIDE {
                    true => self.waiting.push_back(dependant),
                    false => self.waiting.push_front(dependant),
                }
            }
        }
        Ok(())
    }

    fn watch(&mut self) -> Result<()> {
        if self.pairs.len() > self.max_pairs || self.links.len() > (NO_LINK / 2) as usize || self.work > self.allowance
        {
            return Err(super::too_many_pairs(self.pairs.len().min(self.max_pairs)));
        }
        self.checks += 1;
        if self.checks.is_multiple_of(1024) {
            self.monitor.tick("pairs", self.pairs.len() as u64, None)?;
        }
        if self.checks.is_multiple_of(16_384) { crate::memory::check() } else { Ok(()) }
    }
}
