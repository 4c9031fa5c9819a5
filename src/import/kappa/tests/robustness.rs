//! Seeded random input, and input at the limits.

use logos::Logos;

use super::super::lexer::KappaToken;
use super::*;
use crate::limits;
use crate::syntax::tests::random::{Generator, seeds};

fn pieces() -> Vec<&'static str> {
    KappaToken::lexer(SAMPLE).spanned().map(|(_, range)| &SAMPLE[range]).collect()
}

/// Says whether the text is a model. What is translated must pass our own checks, and again when it is printed.
fn survives(text: &str) -> bool {
    let model = match read(text) {
        Ok(model) => model,
        Err(error) => {
            assert!(error.render(false).contains("model.ka:"), "{text}\n{error}");
            return false;
        }
    };
    if let Err(error) = model.system(&Selection::default()) {
        let numeric = ["rate", "negative", "number", "finite", "zero"].iter().any(|it| error.to_string().contains(it));
        assert!(numeric && error.render(false).contains("model.ka:"), "{text}\n{}", error.render(false));
        return false;
    }
    let printed = accepted(model.to_imc(&Unwatched), text);
    accepted(Specification::parse("model.imc", &printed).and_then(|it| it.system(&Selection::default())), text);
    true
}

#[test]
fn mutated_models_are_accepted_or_refused_at_a_place() {
    let sample = pieces();
    let kind = |piece: &str| KappaToken::lexer(piece).next();
    let mut accepted = 0;
    for seed in seeds(150) {
        let mut random = Generator::new(seed);
        let mut text = sample.clone();
        for _ in 0..1 + random.below(2) {
            let at = random.below(text.len());
            let alike: Vec<_> = sample.iter().copied().filter(|it| kind(it) == kind(text[at])).collect();
            match random.below(7) {
                0 => _ = text.remove(at),
                1 => text.insert(at, random.pick(&sample)),
                2 => text[at] = random.word("inf [T] [E] load 0 |A()| |atp| [true] _ # . 1e308 busy"),
                _ => text[at] = random.pick(&alike),
            }
        }
        accepted += usize::from(survives(&text.join(" ")));
    }
    assert!(accepted > 20, "only {accepted} are translated");
}

#[test]
fn token_soup_causes_no_panic() {
    let mut soup = pieces();
    soup.extend([
        "\n",
        "\"",
        "'",
        "/*",
        "*/",
        "//",
        "\\",
        "’",
        "‘a’",
        "−",
        "\u{0}",
        "1e999",
        "99999999999999999999",
        "~",
        "!",
        "𝛌",
    ]);
    for seed in seeds(600) {
        let mut random = Generator::new(seed);
        let gap = random.pick(&["", " "]);
        survives(&(0..random.below(14)).map(|_| random.pick(&soup)).collect::<Vec<_>>().join(gap));
    }
}

#[test]
fn deep_and_doubling_expressions_are_refused() {
    let message = |text: &str| read(text).and_then(|it| it.system(&Selection::default())).unwrap_err().to_string();
    for unit in ["1 + ", "- ", "2 ^ "] {
        assert!(message(&format!("%obs: o {}1", unit.repeat(4 * limits::NESTING))).contains("nested more than"));
    }
    let doubling: String = (0..60).map(|i| format!("%var: v{} v{i} + v{i} ", i + 1)).collect();
    assert!(
        message(&format!("%agent: A() %var: v0 |A()| {} {doubling} %plot: v60", "+ 1 ".repeat(50)))
            .contains("written out")
    );
}

#[test]
fn a_rule_with_too_many_cases_is_refused() {
    let sites = |form: &str| (0..11).map(|i| form.replace('i', &i.to_string())).collect::<Vec<_>>().join(", ");
    let text = format!("%init: 1 A({0}), B({0}) A({1}) @ 1", sites("si[i]"), sites("si[#/.]"));
    assert!(read(&text).unwrap_err().to_string().contains("more than 1000 ways"));
}
