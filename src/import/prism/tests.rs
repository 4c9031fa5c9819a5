//! Seeded random input, and input at the limits. `tests/prism.rs` has what a model means.

use crate::import::testing::{self, mutated, renamed};
use crate::syntax::tests::random::seeds;

/// A model with nearly every construct, but for its type.
const MODEL: &str = r#"// Constants.
const int N = 2; const double p = 1 / (N + 1); const bool on = true;
formula room = N - x;
global g : [0..3] init 1;
module left
  x : [0..N]; b : bool init !on;
  [go] room > 0 & !b -> p : (x' = x + 1) + 1 - p : (b' = true); // A comment.
  [] b => g < 3 -> (g' = min(g + 1, 3)) & (b' = x = y ? false : on);
endmodule
module right = left [x = y, y = x, b = c] endmodule
module third z : [-1..1]; [stop] z <= 0 | mod(z, 2) != 0 -> 0.5 : (z' = floor(pow(z, 2) / 2)) + 0.5 : true; endmodule
label "done" = x = N & y = N;
rewards "cost" [go] true : 2; b : x / 2; endrewards
"#;

const PROPERTIES: &str = r#"const int K = 3; label "low" = g < 2;
"a": Pmax=? [ !b U<=K "done" ]; P>0.5 [ (G F "low") | X c ];
R{"cost"}min=? [ F "done" ] / Rmax=? [ C<=K ]; filter(max, Smin=? [ E [ F z=1 ] ], "init");
"a" < 1 & A [ G g > 0 ]
"#;

const ENDINGS: [&str; 3] =
    ["", "system (left |[go]| right) / {go} ||| third {stop <- go} endsystem", "init x < 2 & !c endinit"];

const STRANGERS: &str =
    "0 -1 1e999 99999999999999999999 \" /* ' .. ’ é <> ? => U F W I min clock tau true init filter [0,1]";

/// Names and types have been checked, so only values can still be at fault.
const FAULTS: [&str; 12] = [
    "negative",
    "does not fit",
    "infinite",
    "not a number",
    "itself",
    "range",
    "whole",
    "not a probability",
    "by zero",
    "no value",
    "twice",
    "deep",
];

fn sample(seed: u64) -> String {
    let kind = ["ctmc", "dtmc", "mdp", "ma"][seed as usize % 4];
    let ending = ENDINGS[seed as usize % 3];
    let model =
        if ending.starts_with("init") { MODEL.replace(" init 1", "").replace(" init !on", "") } else { MODEL.into() };
    format!("{kind}\n{model}{ending}\n§{PROPERTIES}")
}

/// The properties come after a `§`.
fn survives(text: &str) -> bool {
    testing::survive("prism", &text.split('§').collect::<Vec<_>>(), &FAULTS)
}

#[test]
fn mutated_models_are_converted_or_refused_at_a_place() {
    assert!((0..12).all(|seed| survives(&sample(seed))));
    let strangers: Vec<&str> = STRANGERS.split(' ').collect();
    let accepted = seeds(400).filter(|&seed| survives(&mutated(&sample(seed), &strangers, seed))).count();
    assert!(accepted > 20, "only {accepted} reach the last checks");
}

#[test]
fn names_that_clash_with_ours_or_with_each_other_are_kept_apart() {
    let names = "N p on room g left right third x y b c z go stop done cost K low a";
    let accepted = seeds(100).filter(|&seed| survives(&renamed(&sample(seed), names, seed))).count();
    assert!(accepted > 25, "only {accepted} reach the last checks");
}

#[test]
fn depth_costs_no_stack() {
    const DEPTH: usize = 6_000;
    let nested = |open: &str, core: &str, close: &str| open.repeat(DEPTH) + core + &close.repeat(DEPTH);
    let with_guard = |guard: String| survives(&format!("dtmc module m x : bool; [] {guard} -> true; endmodule"));
    assert!(with_guard(nested("x | ", "x", "")));
    assert!(!with_guard(nested("!", "x", "")));
    assert!(!with_guard(nested("x ? x : ", "x", "")));
    assert!(!survives(&format!("dtmc module m x : bool; endmodule §{}", nested("P>0 [ F ", "x", "]"))));
}
