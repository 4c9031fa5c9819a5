//! Seeded random input, and input at the limits.

use super::super::lexer;
use super::{converted, messages};
use crate::diagnostic::FileId;
use crate::import::testing::{self, OURS};
use crate::syntax::tests::random::{Generator, seeds};

/// A program with every construct.
const SAMPLE: &str = r#"
directive sample 5.0 10 directive graph
directive plot A(); !x as "out"; ?y; B(y, 1); E(On(2))
type link = chan(link) type mode = Off() | On(int)
val k = 2.0 val (n, (s:string, _)) = (3, ("a" + show 1, 'c')) val xs = 1::n::[]
new x@k/2.0:chan(int, chan) new l:link new u@1.0:chan((int, float))
let A() = (new y@k:chan do !x(n, y)*0.5; ?y; A() or delay@sqrt k; 2 of B(y, n - 1))
and B(c:chan, i:int) = do ?x(j, d)*k; if (i > j) * -(c = d) then !d else !c or @float_of_int i
let C(ys:list('a), p:proc()) = match ys case [] -> p() case z::ys -> C(ys, p); println(s)
let D((a:int, b:float)) = replicate ?l(m); (val f = (int_of_float b) / a run !m(m) run !u((f, b)))
and E(e:mode) = ?u((i, _)); match (e, i) case (On(0), 1) -> () case (e, h) -> E(On(h)); break()
run (C(xs, A) | C(k::[], A) | D((1, k)) | E(Off()) | !l(l))
"#;

fn pieces(text: &str) -> Vec<&str> {
    lexer::lex(FileId::default(), text).0.iter().map(|lexeme| &text[lexeme.1.range()]).collect()
}

/// Names and types have been checked, so only values and recursion can still be at fault.
fn survives(text: &str) -> bool {
    testing::survives(
        "spi",
        text,
        &["unguarded", "negative", "does not fit", "infinite", "not a number", "can hold itself"],
    )
}

#[test]
fn mutated_programs_are_converted_or_refused_at_a_place() {
    assert!(survives(SAMPLE));
    let sample = pieces(SAMPLE);
    let lexemes = lexer::lex(FileId::default(), SAMPLE).0;
    let mut accepted = 0;
    for seed in seeds(300) {
        let mut random = Generator::new(seed);
        let mut text = sample.clone();
        for _ in 0..1 + random.below(2) {
            let at = random.below(text.len());
            let alike: Vec<_> = (0..text.len()).filter(|&other| lexemes[other].0 == lexemes[at].0).collect();
            match random.below(6) {
                0 => text[at] = "",
                1 => text[at] = random.pick(&sample),
                _ => text[at] = sample[random.pick(&alike)],
            }
        }
        accepted += usize::from(survives(&text.join(" ")));
    }
    assert!(accepted > 30, "only {accepted} reach the last checks");
}

#[test]
fn names_that_clash_with_ours_or_with_each_other_are_kept_apart() {
    let lexemes = lexer::lex(FileId::default(), SAMPLE).0;
    let names = lexemes.iter().filter(|it| it.0 == lexer::SpimToken::Name).map(|it| &SAMPLE[it.1.range()]);
    let names = names.collect::<Vec<_>>();
    let mut accepted = 0;
    for seed in seeds(200) {
        let mut random = Generator::new(seed);
        let mut text = pieces(SAMPLE);
        for _ in 0..1 + random.below(4) {
            let new = if random.below(3) == 0 { random.pick(&names) } else { random.word(OURS) };
            let old = random.pick(&names);
            text.iter_mut().filter(|piece| **piece == old).for_each(|piece| *piece = new);
        }
        accepted += usize::from(survives(&text.join(" ")));
    }
    assert!(accepted > 50, "only {accepted} reach the last checks");
}

#[test]
fn token_soup_causes_no_panic() {
    let mut soup = pieces(SAMPLE);
    soup.extend([
        "\n",
        "\"",
        "(*",
        "*)",
        "(*)",
        "(**)",
        "(∗ é ∗)",
        "\\",
        "’",
        "—",
        "“",
        "\u{200B}",
        "1e999",
        "0,5",
        "𝛌",
    ]);
    for seed in seeds(500) {
        let mut random = Generator::new(seed);
        let text: Vec<_> = (0..random.below(12)).map(|_| random.pick(&soup)).collect();
        survives(&text.join(random.pick(&[" ", " ", ""])));
        if seed % 5 == 0 {
            survives(&SAMPLE[..random.below(SAMPLE.len())]);
        }
    }
}

#[test]
fn depth_costs_no_stack() {
    const DEPTH: usize = 6_000;
    let nested = |open: &str, core: &str, close: &str| open.repeat(DEPTH) + core + &close.repeat(DEPTH);
    for (text, refused) in [
        (format!("run {}", nested("(", "@1.0", ")")), false),
        (format!("run {}", nested("@1.0; ", "()", "")), false),
        (format!("let A() = () run {}", nested("A(); ", "()", "")), false),
        (format!("val x = {}", nested("1::", "[]", "")), false),
        (format!("run {}", nested("if true then () else ", "()", "")), true),
        (format!("val x = {}", nested("- ", "1", "")), true),
        (format!("new x:{}", nested("chan(", "int", ")")), true),
    ] {
        assert_eq!(messages(&text).iter().any(|message| message.0.starts_with("Error")), refused, "{}", &text[..40]);
    }
}

#[test]
fn a_type_that_doubles_at_each_step_is_not_written_out() {
    let doubling: String = (0..60).map(|i| format!("val v{} = (v{i}, v{i}) ", i + 1)).collect();
    let text = converted(&format!("let A(x:'a) = () run (val v0 = 1 {doubling} if false then A(v60))"));
    assert!(text.len() < 200_000);
}
