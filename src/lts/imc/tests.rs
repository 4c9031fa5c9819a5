use super::*;
use crate::bisim::{Options, compare};
use crate::check::testing::model;
use crate::lts::samples::Sketch;
use crate::monitor::Unwatched;
use crate::question::Equivalence;
use crate::semantics::tests::space::{Reading, space};

fn save(lts: &Lts) -> (String, Vec<Diagnostic>) {
    let mut text = Vec::new();
    let warnings = write(lts, &mut text, &|state| format!("P\u{2028}({})\n!", state.0), &Unwatched).unwrap();
    (String::from_utf8(text).unwrap(), warnings)
}

#[track_caller]
fn assert_loads_again(lts: &Lts) {
    assert_stands_for(&save(lts).0, lts, Options { relation: Equivalence::Strong, timelock: false, observe: true });
    let mut text = Vec::new();
    table::write(lts, &mut text, &Unwatched).unwrap();
    let text = String::from_utf8(text).unwrap();
    assert_stands_for(&text, lts, Options { relation: Equivalence::Strong, timelock: false, observe: false });
}

#[track_caller]
fn assert_stands_for(text: &str, lts: &Lts, options: Options) {
    let model = model(text);
    let reading = Reading { closed: lts.closed, weighted: false, max_states: 100 };
    let loaded = space(&model, model.system.unwrap(), reading).unwrap().lts;
    assert!(compare(lts, &loaded, &options, &Unwatched).unwrap().equivalent, "{text}");
}

#[test]
fn an_export_loads_again_strongly_bisimilar_with_its_observables() {
    for seed in 0..200 {
        let mut sketch = Sketch::random(seed, 8);
        for step in sketch.rows.iter_mut().flatten() {
            step.action = step.action.replace('#', "");
            step.rate = step.rate.map(|rate| rate / 7.0 * 10f64.powi(seed as i32 % 60 - 30));
        }
        sketch.values.iter_mut().zip(1..).for_each(|(value, state)| *value *= -2.0 / f64::from(state));
        assert_loads_again(&sketch.build());
    }
}

#[test]
#[rustfmt::skip]
fn any_action_stays_an_action() {
    let names = [
        "a\"b, <c>", "x\n.0\\", "", "a(1)", "a(\"b\")", "in", "prob", "hide", "true", "proc", "τ", "µ", "S0", "S1!", "x",
        "x!", "p!", "p?", "new?", "count", "min", "_", "_!", "if!", "system", "observe?", "a'", "“a”", "\u{2028}", "\u{1}", "1.5", "rate 2",
    ];
    for name in names {
        for (rate, closed) in [(None, false), (None, true), (Some(2.0), false)] {
            let mut sketch = Sketch { values: vec![1.0, 2.0], closed, ..Sketch::parse("1 p 0") };
            sketch.add(0, name, rate, 1);
            assert_loads_again(&sketch.build());
        }
    }
}

#[test]
fn an_observable_that_cannot_be_written_is_warned_of() {
    let (text, warnings) = save(&Sketch { values: vec![f64::INFINITY], ..Sketch::parse("") }.build());
    assert_eq!((text.as_str(), warnings.len()), ("// P (0) !\nproc S0 = 0\n\nsystem = S0\n", 1));
}
