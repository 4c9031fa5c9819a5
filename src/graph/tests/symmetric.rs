//! Random rule systems whose patterns repeat one piece three or four times.

use rand::SeedableRng;
use rand::seq::IndexedRandom;

use super::generate::DECLARATIONS;
use crate::random::Rng;

/// Atoms, and a condition on them. `#` is the number of the copy, and `$` that of the next, round the circle.
const PIECES: [(&str, &str); 24] = [
    ("U(h, a#, _)", ""),
    ("D(h, a#, _)", ""),
    ("D(a#, h, s#)", ""),
    ("U(p, a#, _)", ""),
    ("U(h, a#, _), A(a#, x#)", "where x# > 0"),
    ("U(h, a#, _), A(a#, x#)", "where x# % 2 == 0"),
    ("U(h, a#, _), A(a#, x)", ""),
    ("U(h, a#, _)", "unless F(a#, _, _, _)"),
    ("U(h, a#, _)", "unless D(a#, z#, _)"),
    ("U(h, a#, _), D(a#, _, _)", ""),
    ("Near(h, a#), Near(g, a#)", ""),
    ("U(h, a#, _), A(a#, x#), K(x#)", ""),
    ("U(h, _, s#)", ""),
    ("D(h, g, _)", ""),
    ("U(a#, a$, _)", ""),
    ("Near(a#, a$)", ""),
    ("U(a#, _, _)", ""),
    ("A(a#, x#)", "where x# < 3"),
    ("A(a#, x#)", "unless D(a#, a$, _)"),
    ("K(x#)", "where x# > 0"),
    ("K(x#)", "where x# + n > 0"),
    ("T(c, s#)", ""),
    ("K(c)", ""),
    ("T(x#, _)", "where x# != x$"),
];

/// What else a pattern has.
const EXTRAS: [&str; 8] =
    ["", "", "", ", U(h, e, _)", ", D(h, h, _)", ", K(y)", ", U(h, _, _)", ", D(h, e, _), D(h, f, _), D(h, j, _)"];

struct PatternText {
    atoms: String,
    conditions: String,
    /// A number that may depend on the match.
    value: String,
}

fn pattern(rng: &mut Rng) -> PatternText {
    let (atoms, condition) = *PIECES.choose(rng).unwrap();
    let copies = *[3, 3, 4].choose(rng).unwrap();
    let repeat = |text: &str, between: &str| {
        let copy = |at: u32| text.replace('#', &at.to_string()).replace('$', &((at + 1) % copies).to_string());
        (0..copies).map(copy).collect::<Vec<_>>().join(between)
    };
    let conditions = match condition.strip_prefix("where ") {
        Some(test) => format!("where {}", repeat(test, " and ")),
        None => repeat(condition, " "),
    };
    let values = ["2".to_owned(), "1 + x0".to_owned(), format!("1 + {}", repeat("x#", " + "))];
    let value = if atoms.contains("x#") { values.choose(rng).unwrap().clone() } else { "2".to_owned() };
    PatternText { atoms: repeat(atoms, ", ") + EXTRAS.choose(rng).unwrap(), conditions, value }
}

pub fn system(seed: u64) -> String {
    let rng = &mut Rng::seed_from_u64(seed);
    let mut text = DECLARATIONS.to_owned();
    for index in 0..2 {
        let PatternText { atoms, conditions, value } = pattern(rng);
        let inner = format!("{atoms} {conditions}");
        let verb = if atoms.contains("Near") { "keep" } else { ["keep", "keep", "take"].choose(rng).unwrap() };
        let rules = [
            format!("{verb} {inner} @ {value}"),
            format!("{verb} {inner} @ {value}"),
            format!("{verb} {inner} @ shared 2"),
            format!("keep A(h, _) unless {atoms} @ 1"),
            format!("keep A(h, _) @ total({value} for {inner})"),
        ];
        text += &format!("rule R{index}(p: A, n: int) = {} -> 0\n", rules.choose(rng).unwrap());
    }
    let PatternText { atoms, conditions, value } = pattern(rng);
    let inner = format!("{atoms} {}", conditions.replace("+ n", "+ 0"));
    let queries = [format!("count({inner})"), format!("exists({inner})"), format!("total({value} for {inner})")];
    text + &format!("observe o = {}\n", queries.choose(rng).unwrap())
}
