use super::evaluator::{formula_is_true, trace_is_true};
use super::*;
use crate::bisim::naive::Naive;
use crate::bisim::tests::{by, every_option, seeds};
use crate::bisim::{Options, compare};
use crate::lts::samples::{Sketch, lts};
use crate::monitor::Unwatched;
use crate::question::Equivalence::*;

fn explain(left: &Lts, right: &Lts, options: Options) -> Option<Witness> {
    let name = |state: StateId| format!("s{}", state.0);
    let sides = ["P", "Q"].map(|side| Side { name: side, state_name: &name });
    compare(left, right, &options, &Unwatched).unwrap().witness(sides, &Unwatched)
}

#[track_caller]
fn assert_text(left: &str, right: &str, options: Options, text: &str) {
    assert_eq!(explain(&lts(left), &lts(right), options).unwrap().text, text);
}

#[test]
fn every_difference_has_a_true_witness_and_a_true_formula() {
    let mut traces = 0;
    let mut formulas = 0;
    for seed in seeds(250) {
        let sketch = Sketch::random(seed, 6).varied(seed + 1);
        let left = sketch.build();
        let right = sketch.varied(seed).shuffled(seed).build();
        for options in every_option() {
            let Some(witness) = explain(&left, &right, options) else { continue };
            let naive = Naive::new(&[&left, &right], &options);
            let context = format!("seed {seed}, {options:?}: {}", witness.text);
            match &witness.reason {
                Reason::Trace(trace) => {
                    traces += 1;
                    assert!(
                        trace_is_true(&naive, trace, options.relation != Strong, Some(left.state_count())),
                        "{context}"
                    );
                    let comparison = compare(&left, &right, &options, &Unwatched).unwrap();
                    let mut allowance = SearchAllowance { left: usize::MAX, monitor: &Unwatched };
                    let (side, nodes) = distinguish::search(&comparison.context(), &mut allowance).expect(&context);
                    assert!(formula_is_true(&naive, side, &nodes), "{context}\n{nodes:?}");
                }
                Reason::Formula { side, nodes, .. } => {
                    formulas += 1;
                    assert!(formula_is_true(&naive, *side, nodes), "{context}");
                }
                Reason::Unexplained => panic!("{context}"),
            }
        }
    }
    assert!(traces > 100 && formulas > 20, "{traces} traces, {formulas} formulas");
}

#[test]
fn a_printed_formula_is_one_that_holds_decides_alike() {
    let mut pasted = 0;
    for seed in seeds(120) {
        let sketch = Sketch::random(seed, 6).varied(seed + 1);
        let systems = [sketch.build(), sketch.varied(seed).shuffled(seed).build()];
        let is_marked = |lts: &Lts| lts.labels.actions().iter().any(|action| action.marks != 0);
        for options in every_option().filter(|_| !systems.iter().any(is_marked)) {
            let comparison = compare(&systems[0], &systems[1], &options, &Unwatched).unwrap();
            let mut allowance = SearchAllowance { left: usize::MAX, monitor: &Unwatched };
            let differs = explain(&systems[0], &systems[1], options).is_some();
            let Some((side, nodes)) =
                differs.then(|| distinguish::search(&comparison.context(), &mut allowance)).flatten()
            else {
                continue;
            };
            let lines = formula::print(&nodes, nodes.len() - 1);
            let claim =
                format!("{} {} {}", lines[0], if lines.len() > 1 { "where" } else { "" }, lines[1..].join("\n"));
            for (lts, which) in systems.iter().zip([Which::Left, Which::Right]) {
                let mut text = Vec::new();
                crate::lts::imc::write(lts, &mut text, &|_| String::new(), &Unwatched).unwrap();
                let text = format!("{}\nassert holds({claim})", String::from_utf8(text).unwrap());
                let system = crate::Specification::parse("", &text).and_then(|it| it.system(&Default::default()));
                let system = system.unwrap_or_else(|error| panic!("{}", error.render(false)));
                let closed = crate::CheckOptions { closed: lts.closed, ..Default::default() };
                let holds = crate::check(&system, &closed, &Unwatched).next().unwrap().holds;
                assert_eq!(holds, Some(which == side), "seed {seed}, {options:?}:\n{text}");
            }
            pasted += 1;
        }
    }
    assert!(pasted > 200, "{pasted}");
}

#[test]
fn a_trace_ends_in_an_action_a_rate_or_a_timelock() {
    let text = "After `a`:\n  P can be in `s1`, where it can do `c`;\n  Q is in `s1`, where it cannot.";
    assert_text("0 a 1, 1 b 2, 1 c 2", "0 a 1, 1 b 2", by(Strong), text);
    let text = "After a delay, `a` 2 times:\n  P can be in `s3`, where the total rate of its delays is 2;\n  Q is in `s3`, where it is 3.";
    assert_text("0 1 1, 1 a 2, 2 a 3, 3 2 0", "0 1 1, 1 a 2, 2 a 3, 3 3 0", by(Weak), text);
    let text = "At the start:\n  P can be in `s0`, where `tau` steps stop time;\n  Q is in `s0`, where time can pass.\n\
                They are equivalent without `--timelock`.";
    assert_text("0 tau 0", "", Options { timelock: true, ..by(Weak) }, text);
}

#[test]
fn a_first_tau_is_named_with_the_relation_that_does_hold() {
    let text = "At the start:\n  Q can be in `s0`, where its first step can be `tau`;\n  P is in `s0`, where it cannot.\n\
                They are equivalent under `weak`: only a first `tau` tells them apart, which matters in a choice.";
    assert_text("0 a 1", "0 tau 1, 1 a 2", by(Congruence), text);
}

#[test]
fn a_formula_shows_what_no_trace_does() {
    let text = "This holds of P, but not of Q:\n  rate(<b>true) >= 2\n\
                At the start, the rate into a state where `<b>true` holds can be 2 in P and 1 in Q.";
    assert_text("0 1 1, 0 2 2, 1 a 3, 2 b 3", "0 2 1, 0 1 2, 1 a 3, 2 b 3", by(Strong), text);
    let text = "This holds of P, but not of Q:\n  <<>><a>not <<>><b>true\n\
         One way to the difference: P leads with `a`, then Q leads with `b`, then P cannot match the last step.\nThey are equivalent under `weak`.";
    assert_text("0 a 1, 1 b 3, 1 tau 2, 2 c 3, 0 a 2", "0 a 1, 1 b 3, 1 tau 2, 2 c 3", by(Branching), text);
}

#[test]
fn a_witness_is_a_json_object() {
    let json = serde_json::to_value(explain(&lts("0 a 1, 1 b 2"), &lts("0 a 1"), by(Weak)).unwrap()).unwrap();
    assert_eq!((&json["kind"], &json["side"]), (&"trace".into(), &"left".into()));
    assert_eq!(json["steps"].to_string(), r#"[{"action":"a"}]"#);
    assert_eq!(json["difference"].to_string(), r#"{"kind":"action","action":"b","can":true}"#);
}

#[test]
fn a_deep_difference_takes_no_deep_stack_and_no_long_text() {
    const N: usize = 10_000;
    let chain = |end: [f64; 2]| {
        let mut sketch = Sketch::parse("");
        (0..N).for_each(|i| sketch.add(i, ["a", "b"][i % 2], None, i + 1));
        (0..2).for_each(|i| sketch.add(N, "tau", Some(end[i]), i));
        sketch.build()
    };
    for (other, is_trace) in [([1.0, 3.0], true), ([2.0, 1.0], false)] {
        let witness = explain(&chain([1.0, 2.0]), &chain(other), by(Weak)).unwrap();
        assert_eq!(matches!(witness.reason, Reason::Trace(_)), is_trace);
        assert!(witness.reason != Reason::Unexplained && witness.text.len() < 4000, "{}", witness.text);
    }
}

#[test]
fn queues_that_differ_by_one_place_are_told_apart_when_full() {
    let queue = |places: usize| {
        let mut sketch = Sketch::parse("");
        for length in 0..places {
            sketch.add(length, "tau", Some(1.0), length + 1);
            sketch.add(length + 1, "tau", Some(2.0), length);
        }
        sketch.build()
    };
    let text = explain(&queue(500), &queue(501), by(Weak)).unwrap().text;
    assert!(
        text.starts_with("After 500 delays:\n  P can be in `s500`, where the total rate of its delays is 2;"),
        "{text}"
    );
}

#[test]
fn shared_parts_keep_a_formula_small() {
    // Level `i` has four states, each of which leads to all but one of the four below. Unshared, the formula would
    // grow threefold with every other level.
    let ladder = |start: usize| {
        let mut sketch = Sketch { initial: vec![(4 * 40 + start, 1.0)], ..Sketch::parse("0 b 0, 1 c 1, 2 d 2, 3 e 3") };
        for (state, below) in (4..4 * 41).flat_map(|state| (0..4).map(move |below| (state, below))) {
            if state % 4 != below {
                sketch.add(state, "a", None, state / 4 * 4 - 4 + below);
            }
        }
        sketch.build()
    };
    let Reason::Formula { side, formula, nodes, .. } = explain(&ladder(0), &ladder(1), by(Strong)).unwrap().reason
    else {
        panic!("no trace tells these apart")
    };
    assert!(formula.len() < 20_000, "{}", formula.len());
    assert!(formula_is_true(&Naive::new(&[&ladder(0), &ladder(1)], &by(Strong)), side, &nodes));
}
