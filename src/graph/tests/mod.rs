pub mod generate;
pub mod symmetric;

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use rand::{RngExt, SeedableRng};
use rustc_hash::FxBuildHasher;

use super::{Canoniser, Facts, Taken, dot};
use crate::check::testing;
use crate::model::{Arg, BinderId, FactKind, FactTypeId, Frame, Model, Name, Pattern, Value};
use crate::random::Rng;

pub fn name(id: u32) -> Name {
    Name { id, binder: BinderId(0), watched: false, rate: 0.0 }
}

pub fn node(id: u32) -> Value {
    Value::Name(name(id))
}

/// The same for two matches if an automorphism that fixes the held node 0 takes one to the other.
fn class(model: &Model, facts: &Facts, pattern: &Pattern, frame: &Frame, taken: &Taken) -> String {
    let args = pattern.atoms.iter().flat_map(|atom| atom.args.iter().flatten());
    let values: Vec<&Value> =
        args.filter_map(|arg| if let Arg::Bind(var) = arg { Some(frame.get(var)) } else { None }).collect();
    let mut after = facts.clone();
    after.remove(model, taken);
    let mut canoniser = Canoniser::default();
    let mut edges = Vec::new();
    let mut colours = BTreeMap::new();
    for (fact, copies) in after.iter() {
        let ends: Vec<u32> = fact.nodes().collect();
        let label = FxBuildHasher.hash_one((fact.kind, &fact.args[ends.len()..], copies));
        match model[fact.kind].kind {
            FactKind::Node => {
                let roles: Vec<bool> = values.iter().map(|value| **value == fact.args[0]).collect();
                let colour = FxBuildHasher.hash_one((label, roles, ends[0] == 0));
                colours.insert(ends[0], (canoniser.vertex(colour), colour));
            }
            FactKind::Edge { directed: true, .. } => edges.push((ends[0], ends[1], label)),
            FactKind::Edge { .. } => edges.extend([(ends[0], ends[1], label), (ends[1], ends[0], label)]),
            FactKind::Token => {}
        }
    }
    edges.iter().for_each(|(from, to, label)| canoniser.edge(colours[from].0, colours[to].0, *label));
    let ranks = canoniser.order();
    let rank = |node: &u32| ranks[colours[node].0 as usize];
    let mut edges: Vec<_> = edges.iter().map(|(from, to, label)| (rank(from), rank(to), *label)).collect();
    edges.sort_unstable();
    let nodes: BTreeMap<_, _> = colours.iter().map(|(node, (_, colour))| (rank(node), colour)).collect();
    format!("{nodes:?} {edges:?} {:?}", values.iter().filter(|value| !value.has_names()).collect::<Vec<_>>())
}

#[test]
fn one_match_stands_for_exactly_those_that_are_like_it() {
    let mut spared = 0;
    for seed in 0..60 {
        let rng = &mut Rng::seed_from_u64(seed);
        let text = generate::system(rng);
        let model = &testing::model(&text);
        let mut facts = Facts::default();
        // Copies of one small graph, each with two equal leaves, and two loose nodes.
        let edges: Vec<_> = (0..2).map(|_| [(2, 4), (0, 2), (0, 2)].map(|(a, b)| rng.random_range(a..b))).collect();
        (0..14).for_each(|id| facts.create_node(FactTypeId(0), name(id), &[Value::Int((id % 4 == 1).into())]));
        for base in [0, 4, 8] {
            for &[kind, from, to] in edges.iter().chain(&[[3, 0, 2], [3, 0, 3]]) {
                facts.add(model, FactTypeId(kind), &[node(base + from), node(base + to), Value::Int(0)], 1).unwrap();
            }
        }
        facts.add(model, FactTypeId(6), &[Value::Int(1)], 3).unwrap();
        for pattern in model.matches.iter().map(|rule| &rule.pattern).filter(|pattern| pattern.nodes.len() < 3) {
            let mut classes = BTreeMap::<String, f64>::new();
            let frame = Frame(vec![node(0), Value::Int(1)]);
            let mut note = |frame: &Frame, taken: &Taken, weight: f64| {
                *classes.entry(class(model, &facts, pattern, frame, taken)).or_default() += weight;
                spared += weight.signum() as i32;
                Ok(())
            };
            facts.world(model).matches(pattern, &mut frame.clone(), &mut |f, t, weight| note(f, t, weight)).unwrap();
            facts
                .world(model)
                .distinct_matches(pattern, &mut frame.clone(), &[true], &mut |f, t, w| note(f, t, -w))
                .unwrap();
            assert!(classes.values().all(|difference| *difference == 0.0), "{text}");
        }
    }
    assert!(spared > 500, "{spared}");
}

#[test]
fn pairs_of_loose_nodes_are_one_match() {
    let model = testing::model("node N rule R = keep N(a), N(b) -> 0");
    let mut facts = Facts::default();
    let mut weights = Vec::new();
    (0..100).for_each(|id| facts.create_node(FactTypeId(0), name(id), &[]));
    let mut visit = |_: &mut Frame, _: &Taken, weight| {
        weights.push(weight);
        Ok(())
    };
    facts.world(&model).distinct_matches(&model.matches[0].pattern, &mut Frame::default(), &[], &mut visit).unwrap();
    assert_eq!(weights, [9900.0]);
}

#[test]
fn a_picture_shows_attributes_and_keeps_text_as_text() {
    let model = testing::model("node N(say: string) edge U(N -- N) token T");
    let mut facts = Facts::default();
    facts.create_node(FactTypeId(0), name(7), &[Value::Str("a\"&lt;".into())]);
    facts.add(&model, FactTypeId(1), &[node(7), node(7)], 2).unwrap();
    facts.add(&model, FactTypeId(2), &[], 1).unwrap();
    let expected = r#"digraph facts {
  n0 [label="N\nsay = \"a\\\"&amp;lt;\""];
  n0 -> n0 [label="2 of U", dir=none];
  t2 [label="T", shape=box];
}
"#;
    assert_eq!(dot(&model, &facts), expected);
}
