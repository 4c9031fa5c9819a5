//! Seeded random input, and input at the limits. `tests/pepa.rs` has what a model means.

use crate::import::testing::{self, mutated, renamed};
use crate::syntax::tests::random::seeds;

/// A model with every construct.
const SAMPLE: &str = r#"// Rates.
r = 2.0; %s = r * (3 - 1) / 4;
w = 2 * infty; size = 2;
#Idle = (get, r).Busy + (nap, 1e-1).(tau, s).Idle; /* two steps */
Busy = (put, s + 1).Idle + (fail, 0.5).Stop;
Lock = (get, T).(put, w).Lock + (get, _).Lock;
Alias = Lock;
Pair = (Idle <> Idle)/<nap>;
(Pair <get, put> Alias[size]) <*> (Idle[2][nap] || Busy)/{fail}
"#;

const STRANGERS: [&str; 22] = [
    "0",
    "-1",
    "1e999",
    "99999999999999999999",
    "0,5",
    "\"",
    "/*",
    "{-",
    "%",
    "\n",
    "’",
    "−",
    "⊤",
    "\u{200B}",
    "𝛌",
    "é",
    "if",
    "immediate",
    "<*>",
    "[0]",
    "tau",
    "\"a b\"",
];

/// Names have been checked, so only values and recursion can still be at fault.
fn survives(text: &str) -> bool {
    testing::survives(
        "pepa",
        text,
        &["unguarded", "negative", "does not fit", "infinite", "not a number", "itself", "overflows"],
    )
}

#[test]
fn mutated_models_are_converted_or_refused_at_a_place() {
    assert!(survives(SAMPLE));
    let accepted = seeds(400).filter(|&seed| survives(&mutated(SAMPLE, &STRANGERS, seed))).count();
    assert!(accepted > 20, "only {accepted} reach the last checks");
}

#[test]
fn names_that_clash_with_ours_or_with_each_other_are_kept_apart() {
    let names = "r s w size Idle Busy Lock Alias Pair get put nap fail";
    let accepted = seeds(100).filter(|&seed| survives(&renamed(SAMPLE, names, seed))).count();
    assert!(accepted > 25, "only {accepted} reach the last checks");
}

#[test]
fn depth_costs_no_stack() {
    const DEPTH: usize = 6_000;
    let nested = |open: &str, core: &str, close: &str| open.repeat(DEPTH) + core + &close.repeat(DEPTH);
    let survives = |body: String| testing::survives("pepa", &format!("P = (a, 1).P; {body}"), &["deep"]);
    assert!(survives(nested("(", "P", ")")));
    assert!(survives(nested("(a, 1).", "P", "")));
    assert!(survives(nested("(a, 1).P + ", "P", "")));
    assert!(!survives(format!("(a, {}).P", nested("-", "1", ""))));
    assert!(!survives(nested("(a, 1).(P + ", "P", ")")));
}
