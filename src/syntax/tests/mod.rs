pub mod random;

use super::*;
use crate::diagnostic::{Result, Sources};
use random::{Generator, seeds};

fn file(text: &str) -> Result<Vec<Declaration>> {
    parse_file(&mut Sources::default(), "model.imc", text)
}

fn term(text: &str) -> Term {
    parse_term(&mut Sources::default(), "term", text).unwrap_or_else(|error| panic!("{text}: {error}"))
}

fn expr(text: &str) -> Expr {
    parse_expr(&mut Sources::default(), "value", text).unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// A tree without its spans.
fn shape(tree: &impl std::fmt::Debug) -> String {
    let text = format!("{tree:?}");
    let mut parts = text.split("Span { file");
    let first = parts.next().unwrap_or_default();
    parts.fold(first.to_owned(), |all, part| all + part.split_once('}').map_or(part, |halves| halves.1))
}

#[test]
fn terms_group_as_the_reference_says_and_print_with_no_spare_brackets() {
    for (plain, bracketed) in [
        ("a.P + b.Q | R", "((a.P) + (b.Q)) | R"),
        ("P |[a]| Q | R |[b(1), c]| S", "((P |[a]| Q) ||| R) |[b(1), c]| S"),
        ("[c] a.P + 2 of Q", "([c] (a.P)) + (2 of Q)"),
        ("a.hide b in P + Q | R", "a.(hide b in ((P + Q) | R))"),
        ("a.(hide b in P) + Q", "(a.(hide b in P)) + Q"),
        ("P + new x in Q | R", "P + (new x in (Q | R))"),
        ("replicate x?.P | Q", "(replicate x?.P) | Q"),
        ("when x, y -> a.P + Q", "(when x, y -> (a.P)) + Q"),
        ("match take A -> P + Q", "match take A -> (P + Q)"),
        ("if c then P + Q else R | S", "if c then (P + Q) else (R | S)"),
        ("(1).5 of P", "(1).((5) of P)"),
        ("P | [n > 0] Q", "P |[n > 0] Q"),
        ("par |[a]| i in 1..n - 1 : P(i)", "par |[a]| i in 1..(n - 1) : (P(i))"),
        ("hide a in (2).P", "hide a in ((2).P)"),
        ("[c] in(2).P", "[c] (in(2).P)"),
        ("let x = [1] in (2).P", "let x = ([1]) in ((2).P)"),
    ] {
        assert_eq!(shape(&term(plain)), shape(&term(bracketed)), "{plain}");
        assert_eq!(term(bracketed).to_string(), plain);
    }
}

#[test]
fn operators_bind_as_the_reference_says() {
    for (plain, bracketed) in [
        ("a or b and not c == d", "a or (b and (not (c == d)))"),
        ("1 - 2 - 3 * 4 % 5", "(1 - 2) - ((3 * 4) % 5)"),
        ("-2 ^ 3 ^ -xs[0]", "-(2 ^ (3 ^ (-(xs[0]))))"),
        ("if a then 1 else 2 + 3", "if a then 1 else (2 + 3)"),
        ("1 - (2 - 3)", "(1 - ((2) - 3))"),
        ("count(R+(a, b))", "count(R + (a, b))"),
    ] {
        assert_eq!(shape(&expr(plain)), shape(&expr(bracketed)), "{plain}");
        assert_eq!(expr(bracketed).to_string(), plain);
    }
}

#[test]
fn every_keyword_but_tau_can_name_an_action_or_a_channel() {
    let words = "in then else of or and for where unless keep take shared not true false if hide rename new sum par \
                 let set rec match replicate when prob case import const fn proc rule chan token node edge pattern \
                 type system observe measure horizon samples assert";
    for w in words.split_whitespace() {
        let text = format!("system = hide {w} in rename {w} -> {w} in {w}.{w}!.{w}?.({w}, 1).0 |[{w}]| [c] {w}.0");
        assert_eq!(file(&text).unwrap()[0].to_string(), text);
    }
}

#[test]
fn printed_trees_parse_back_unchanged() {
    for seed in seeds(600) {
        let mut generator = Generator::new(seed);
        let tree = [generator.declaration(), generator.declaration()];
        for text in [print_file(&tree), format!("{} {}", tree[0], tree[1])] {
            let parsed = file(&text).unwrap_or_else(|error| panic!("{text}\n{error}"));
            assert!(shape(&parsed) == shape(&tree), "{text}\n{}", print_file(&parsed));
        }
    }
}

#[test]
fn long_definitions_break_at_their_alternatives() {
    let alternative = "[waiting + working < capacity] arrive.Station(waiting + 1, working)";
    let text = format!("proc Station =\n  {alternative}\n  + {alternative}\n  + 0\n");
    assert_eq!(print_file(&file(&text).unwrap()), text);
}

#[test]
fn pasted_signs_mean_the_plain_ones() {
    let pasted = "\u{FEFF}proc\u{A0}P’ = [µ ≤ 1e−3 × 2 ∧ x ≠ −1] τ.rename “a b” → c in P′ /* é */ // end";
    let plain = "proc P' = [μ <= 0.001 * 2 and x != -1] tau.rename \"a b\" -> c in P'";
    assert_eq!(shape(&file(pasted).unwrap()), shape(&file(plain).unwrap()));
}

#[test]
fn files_decode_alike_however_they_are_saved() {
    let clean = "// café “x”\nproc é = 0\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{FEFF}{clean}");
    for bytes in [
        marked.clone().into_bytes(),
        clean.replace('\n', "\r\n").into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        b"// caf\xE9 \x93x\x94\nproc \xE9 = 0\n".to_vec(),
        b"// caf\xE9 \x93x\x94\nproc \xC3\xA9 = 0\n".to_vec(),
    ] {
        assert_eq!(decode(&bytes).unwrap(), clean);
    }
    assert!(decode(b"\x7FELF\x02\x01\0\0\0\0\0\0").is_err());
    assert!(decode(b"\xFF\xFEa\0b").is_err());
}

#[test]
fn input_is_incomplete_only_if_more_text_could_mend_it() {
    for text in ["a.", "a.0 +", "(a.0 | b.0", "(1 /", "proc P =", "proc", "const a = 1 /* why", "prob { 1: P;", "P |[a"]
    {
        assert!(is_incomplete(text), "{text}");
    }
    for text in ["", "a.0", "a.0 + + b", "proc P = 0", "token.0", "a.\"b", "proc P = + \nproc Q =", "a.0)", "system"] {
        assert!(!is_incomplete(text), "{text}");
    }
}

#[test]
fn declarations_are_told_from_terms() {
    assert!(["token A", "system = 0", "horizon (1 + 2)", "/* c */ proc P = 0"].into_iter().all(starts_declaration));
    assert!(!["token.P", "node(1).P", "horizon(1).P", "system", "P", ""].into_iter().any(starts_declaration));
}

#[test]
fn highlighting_knows_a_keyword_by_its_place() {
    use Highlight::*;
    let text = "hide in in \"x\".0 // c";
    let classes: Vec<_> = highlight(text).into_iter().map(|(range, class)| (&text[range], class)).collect();
    let expected = [
        ("hide", Keyword),
        ("in", Name),
        ("in", Keyword),
        ("\"x\"", Text),
        (".", Operator),
        ("0", Number),
        ("// c", Comment),
    ];
    assert_eq!(classes, expected);
}

#[test]
fn deep_trees_are_parsed_cloned_printed_and_dropped() {
    let depth = 30_000;
    for text in
        [format!("{}0{}", "0 + (0 | ".repeat(depth), ")".repeat(depth)), format!("P({}1)", "1 / ".repeat(depth))]
    {
        assert!(term(&text).clone().to_string() == text);
    }
}
