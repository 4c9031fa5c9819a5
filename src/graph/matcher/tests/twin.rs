//! Drives the matcher and the from-scratch matcher side by side, and compares them after every step.

use std::collections::{BTreeMap, BTreeSet};

use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};

use crate::check::testing;
use crate::graph::tests::{generate, name, symmetric};
use crate::graph::{Change, Fact, Facts, Matcher, Picked, Taken, TimerId, WatchId};
use crate::model::{Arg, FactTypeId, Frame, MatchId, MatchTiming, Model, Pattern, QueryId, Value, Var, World};
use crate::random::Rng;

struct TwinOffer {
    rule: MatchId,
    frame: Frame,
    weight: f64,
    /// Each timed match's identity, with the step since which it has matched without firing.
    since: BTreeMap<String, u32>,
}

struct TwinMatch {
    values: String,
    identity: String,
    taken: Taken,
    copies: f64,
    rate: f64,
}

struct Twins<'m> {
    model: &'m Model,
    matcher: Matcher<'m>,
    facts: Facts,
    rng: Rng,
    offers: BTreeMap<WatchId, TwinOffer>,
    /// Each with the step at which it started.
    timers: BTreeMap<TimerId, (WatchId, u32)>,
    step: u32,
    /// Zero if equal facts are wanted. Timers can then be counted, but not told apart.
    serial: i64,
    /// All that the matcher has said or picked.
    path: Vec<String>,
}

fn show(pattern: &Pattern, frame: &Frame, wanted: impl Fn(&Var) -> bool) -> String {
    let args = pattern.atoms.iter().flat_map(|atom| atom.args.iter().flatten());
    let vars = args.filter_map(|arg| if let Arg::Bind(var) = arg { Some(var) } else { None });
    format!("{:?}", vars.filter(|var| wanted(var)).map(|var| frame.get(var)).collect::<Vec<_>>())
}

fn sorted(facts: &Facts) -> BTreeSet<String> {
    facts.iter().map(|fact| format!("{fact:?}")).collect()
}

fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-12 * b.abs()
}

impl<'m> Twins<'m> {
    fn frame(&self, picked: Picked) -> Frame {
        let mut frame = Frame::default();
        self.matcher.bound(picked).for_each(|(var, value)| frame.set(var, value()));
        frame
    }

    fn matches(&self, offer: &TwinOffer) -> Vec<TwinMatch> {
        let model = self.model;
        let rule = &self.model[offer.rule];
        let mut found = Vec::new();
        let mut world = self.facts.world(model);
        let visited =
            self.facts.world(model).matches(&rule.pattern, &mut offer.frame.clone(), &mut |frame, taken, copies| {
                let values = show(&rule.pattern, frame, |_| true);
                let identity = show(&rule.pattern, frame, |var| var.name.starts_with('k'));
                let rate = match &rule.timing {
                    MatchTiming::Each(rate) if !rule.general => model.eval_in(rate, frame, &mut world)?.real(),
                    _ => 1.0,
                };
                found.push(TwinMatch { values, identity, taken: taken.clone(), copies, rate });
                Ok(())
            });
        visited.map(|()| found).unwrap()
    }

    /// Nodes with even numbers are of type `A`. They are few, so that numbers are used again.
    fn edit(&mut self) {
        let rng = &mut self.rng;
        let [a, other, b] = [2 * rng.random_range(0..5), 2 * rng.random_range(0..5), 2 * rng.random_range(0..2) + 1];
        let is_live = |id| self.facts.iter().any(|(fact, _)| fact.nodes().any(|other| other == id));
        let small = Value::Int(rng.random_range(0..3));
        let kind = rng.random_range(0..8);
        let [a_value, other, b_value] = [a, other, b].map(name).map(Value::Name);
        self.serial += self.serial.signum();
        let id = Value::Int(self.serial << 28);
        let args = match kind {
            0 if !is_live(a) => return self.create(0, a, &[small]),
            1 if !is_live(b) => return self.create(1, b, &[]),
            0 => vec![a_value, small],
            1 => vec![b_value],
            2 | 3 => vec![a_value, other, id],
            4 => vec![a_value, b_value, Value::Real(small.real() / 2.0), id],
            5 => vec![small, id],
            6 => vec![small],
            _ => vec![],
        };
        let copies = if self.serial == 0 { rng.random_range(1..3) } else { 1 };
        self.facts.add(self.model, FactTypeId(kind), &args, copies).unwrap();
        self.matcher.add(FactTypeId(kind), &args, copies).unwrap();
    }

    fn create(&mut self, kind: u32, id: u32, attributes: &[Value]) {
        self.facts.create_node(FactTypeId(kind), name(id), attributes);
        self.matcher.create_node(FactTypeId(kind), name(id), attributes);
    }

    fn offer(&mut self, rule: MatchId) {
        let frame =
            Frame(vec![Value::Name(name(2 * self.rng.random_range(0..3))), Value::Int(self.rng.random_range(0..3))]);
        let watch = self.matcher.watch(rule, &frame).unwrap();
        assert!(
            self.offers.insert(watch, TwinOffer { rule, frame, weight: f64::NAN, since: BTreeMap::new() }).is_none()
        );
    }

    /// Fires a timer or a rate, if there is one. Says whether a node went.
    fn fire(&mut self) -> bool {
        let weighted = self.offers.iter().filter(|(_, offer)| offer.weight > 0.0).map(|(watch, _)| *watch);
        let watch = weighted.choose(&mut self.rng);
        let timer = self.timers.keys().copied().choose(&mut self.rng);
        let picked: Picked = match (watch, timer) {
            (_, Some(timer)) if watch.is_none() || self.rng.random() => self.matcher.picked(timer, &mut self.rng),
            (Some(watch), _) => {
                std::iter::repeat_with(|| self.matcher.pick(watch, &mut self.rng)).flatten().next().unwrap()
            }
            _ => return false,
        };
        let offer = &self.offers[&picked.watch];
        let rule = &self.model[offer.rule];
        let values = show(&rule.pattern, &self.frame(picked), |_| true);
        self.matcher.take(picked);
        let after = sorted(&self.matcher.facts());
        let explains = |found: &TwinMatch| {
            let mut facts = self.facts.clone();
            facts.remove(self.model, &found.taken);
            found.values == values && found.rate > 0.0 && sorted(&facts) == after
        };
        let found = self.matches(offer).into_iter().find(explains).expect("what is picked is a match");
        self.facts.remove(self.model, &found.taken);
        self.path.push(values);
        if let (true, Some(timer), Some(offer)) = (rule.general, timer, self.offers.get_mut(&picked.watch)) {
            let identity = if matches!(rule.timing, MatchTiming::Each(_)) { &found.identity } else { "" };
            let started = self.timers.remove(&timer).unwrap().1;
            let since = offer.since.remove(identity);
            assert!(self.serial == 0 || since == Some(started), "the timer is the match's own");
        }
        found.taken.0.iter().any(|fact: &Fact| fact.kind.0 < 2)
    }

    fn settle(&mut self) {
        self.step += 1;
        let mut changes = Vec::new();
        self.matcher.settle(&mut changes).unwrap();
        self.path.push(format!("{changes:?}"));
        for change in changes {
            match change {
                Change::Weight(watch, weight) => self.offers.get_mut(&watch).unwrap().weight = weight,
                Change::Started(timer, watch, _) => assert!(self.timers.insert(timer, (watch, self.step)).is_none()),
                Change::Stopped(timer) => assert!(self.timers.remove(&timer).is_some()),
                Change::NodeDeleted(id) => assert!(self.facts.iter().all(|(fact, _)| fact.nodes().all(|n| n != id))),
            }
        }
        assert!(self.timers.values().all(|(watch, _)| self.offers.contains_key(watch)));
    }

    fn compare(&mut self, watch: WatchId) {
        let offer = &self.offers[&watch];
        let model = self.model;
        let rule = &model[offer.rule];
        let matches = self.matches(offer);
        let total: f64 = matches.iter().map(|found| found.copies * found.rate).sum();
        let mut started: Vec<u32> =
            self.timers.values().filter(|timer| timer.0 == watch).map(|timer| timer.1).collect();
        let (weight, identities) = match &rule.timing {
            MatchTiming::Shared(_) if total == 0.0 => (0.0, Vec::new()),
            MatchTiming::Shared(_) if rule.general => (0.0, vec![String::new()]),
            MatchTiming::Shared(rate) => (
                model.eval_in(rate, &mut offer.frame.clone(), &mut self.facts.world(model)).unwrap().real(),
                Vec::new(),
            ),
            _ if rule.general => {
                (0.0, matches.iter().flat_map(|m| vec![m.identity.clone(); m.copies as usize]).collect())
            }
            _ => (total, Vec::new()),
        };
        let product = self.matcher.watches[watch.index()].product;
        let is_bound = self.matcher.program[self.matcher.state.products[product.index()].form].may_clash
            && !matches!(rule.timing, MatchTiming::Shared(_));
        let is_right = is_close(offer.weight, weight) || (is_bound && weight > 0.0 && offer.weight > weight);
        assert!(is_right, "{:?} weighs {} and not {weight}", offer.rule, offer.weight);
        assert_eq!(started.len(), identities.len(), "timers of {:?}", offer.rule);
        let dated = identities.into_iter().map(|key| (offer.since.get(&key).copied().unwrap_or(self.step), key));
        let since: BTreeMap<String, u32> = dated.map(|(step, key)| (key, step)).collect();
        let mut expected: Vec<u32> = since.values().copied().collect();
        [&mut started, &mut expected].into_iter().for_each(|steps| steps.sort_unstable());
        assert!(self.serial == 0 || started == expected, "{:?}: {started:?} and not {expected:?}", offer.rule);
        self.offers.entry(watch).and_modify(|offer| offer.since = since);
    }

    /// Each match must be drawn with the probability of its rate over the weight, within 6 standard deviations.
    fn compare_draws(&mut self, watch: WatchId) {
        const DRAWS: u32 = 600;
        let offer = &self.offers[&watch];
        let rule = &self.model[offer.rule];
        let mut rates = BTreeMap::<String, (f64, f64)>::new();
        self.matches(offer).into_iter().for_each(|m| rates.entry(m.values).or_default().0 += m.copies * m.rate);
        let total: f64 = rates.values().map(|(rate, _)| rate).sum();
        let weight = if matches!(rule.timing, MatchTiming::Shared(_)) { total } else { offer.weight };
        let mut hits = 0.0;
        for _ in 0..DRAWS {
            let Some(picked) = self.matcher.pick(watch, &mut self.rng) else { continue };
            rates.get_mut(&show(&rule.pattern, &self.frame(picked), |_| true)).unwrap().1 += 1.0;
            hits += 1.0;
        }
        for (rate, seen) in rates.into_values().chain([(total, hits)]) {
            let p = (rate / weight).min(1.0);
            let draws = f64::from(DRAWS);
            let allowed = 6.0 * (draws * p * (1.0 - p)).sqrt() + 6.0;
            assert!((seen - draws * p).abs() <= allowed, "{:?}: {seen} of {draws} for {p}", offer.rule);
        }
    }

    fn compare_query(&mut self, query: QueryId) {
        if matches!(&self.matcher.program.queries[query.index()], Ok(Some(entry)) if entry.params.is_empty()) {
            let expected = self.facts.world(self.model).query(query, &mut Frame::default());
            assert_eq!(self.matcher.query(query, &mut Frame::default()), expected, "{query:?}");
        }
    }
}

/// Gives what the matcher has done, and the matcher. Only with `checking` are queries read.
fn run<'m>(model: &'m Model, matcher: Matcher<'m>, seed: u64, checking: bool) -> (Vec<String>, Matcher<'m>) {
    run_from(10, model, matcher, seed, checking)
}

/// The same on a graph that starts with so many random edits.
fn run_from<'m>(
    edits: u32,
    model: &'m Model,
    matcher: Matcher<'m>,
    seed: u64,
    checking: bool,
) -> (Vec<String>, Matcher<'m>) {
    let rng = Rng::seed_from_u64(seed);
    let serial = (seed % 2) as i64;
    let mut twins = Twins {
        model,
        matcher,
        facts: Default::default(),
        rng,
        offers: Default::default(),
        timers: Default::default(),
        step: 0,
        serial,
        path: Default::default(),
    };
    let rules: Vec<MatchId> = (0..model.matches.len()).map(MatchId::new).collect();
    let queries: Vec<QueryId> = (0..model.queries.len()).map(QueryId::new).collect();
    (0..4).for_each(|id| twins.create(0, 2 * id, &[Value::Int(id.into())]));
    (0..edits).for_each(|_| twins.edit());
    rules.iter().for_each(|rule| twins.offer(*rule));
    queries.iter().filter(|_| twins.rng.random()).for_each(|query| twins.matcher.track(*query));
    for step in 0..40 {
        twins.settle();
        let watches: Vec<WatchId> = twins.offers.keys().copied().collect();
        watches.iter().for_each(|watch| twins.compare(*watch));
        if checking {
            assert_eq!(sorted(&twins.matcher.facts()), sorted(&twins.facts));
            queries.iter().filter(|query| (query.0 + step) % 3 == 0).for_each(|query| twins.compare_query(*query));
        }
        let watch = *watches.choose(&mut twins.rng).unwrap();
        if step % 20 == 19 && twins.offers[&watch].weight > 0.0 {
            twins.compare_draws(watch);
        }
        // A deleted node's number is not used again before the step has settled.
        if !twins.fire() {
            (0..twins.rng.random_range(0..3)).for_each(|_| twins.edit());
        }
        if twins.rng.random_ratio(1, 5) {
            let rule = *rules.choose(&mut twins.rng).unwrap();
            twins.matcher.unwatch(watch);
            twins.offers.remove(&watch);
            twins.offer(rule);
        }
    }
    (twins.path, twins.matcher)
}

fn for_systems(seeds: std::ops::Range<u64>, check: impl Fn(&Model, u64)) {
    for seed in seeds {
        let text = generate::system(&mut Rng::seed_from_u64(seed));
        let text = if seed % 2 == 0 { text } else { text.replace("F(A -> B", "F(A -- B") };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(&testing::model(&text), seed)));
        assert!(outcome.is_ok(), "seed {seed}:{text}");
    }
}

#[test]
fn the_matcher_agrees_with_matching_from_scratch() {
    for_systems(crate::syntax::tests::random::seeds(150), |model, seed| {
        _ = run(model, Matcher::new(model), seed, true)
    });
}

#[test]
fn a_path_depends_neither_on_earlier_runs_nor_on_the_queries_that_are_read() {
    for_systems(1000..1025, |model, seed| {
        let (first, mut matcher) = run(model, Matcher::new(model), seed, false);
        matcher.clear();
        assert!(run(model, matcher, seed, true).0 == first);
    });
}

#[test]
fn the_matcher_agrees_on_symmetric_patterns() {
    let mut reduced = [0; 2];
    for seed in crate::syntax::tests::random::seeds(30) {
        let text = symmetric::system(seed);
        let model = testing::model(&text);
        let check = || {
            let (first, mut matcher) = run_from(30, &model, Matcher::new(&model), seed, false);
            matcher.clear();
            let (second, matcher) = run_from(30, &model, matcher, seed, true);
            assert!(first == second, "the path depends on what is read");
            matcher
        };
        let matcher = std::panic::catch_unwind(std::panic::AssertUnwindSafe(check));
        let matcher = matcher.unwrap_or_else(|_| panic!("seed {seed}:{text}"));
        for reduction in matcher.program.shapes.iter().filter_map(|shape| shape.body.reduction.as_ref()) {
            reduced[0] += reduction.fans.len();
            reduced[1] += usize::from(!reduction.orbits.is_empty());
        }
    }
    assert!(reduced.iter().all(|&count| count >= 5), "{reduced:?}");
}
