use super::*;
use crate::bisim::{Options, compare};
use crate::diagnostic::ErrorKind;
use crate::lts::samples::{Sketch, lts};
use crate::monitor::Unwatched;
use crate::question::Equivalence;
use crate::syntax::tests::random::{Generator, seeds};

fn load(bytes: impl AsRef<[u8]>, tau: Option<&str>) -> Result<Imported> {
    Parsed::new(bytes.as_ref(), "f.aut", &Unwatched)?
        .assemble(tau.map_or(Internal::Guessed, Internal::Label), &Unwatched)
}

fn save(lts: &Lts, tau: Option<&str>) -> (String, Vec<Diagnostic>) {
    let mut text = Vec::new();
    let warnings = write(lts, &mut text, tau, &Unwatched).unwrap();
    (String::from_utf8(text).unwrap(), warnings)
}

fn bisimilar(left: &Lts, right: &Lts) -> bool {
    let options = Options { relation: Equivalence::Strong, ..Options::default() };
    compare(left, right, &options, &Unwatched).unwrap().equivalent
}

#[track_caller]
fn assert_reads_as(bytes: impl AsRef<[u8]>, steps: &str) {
    assert!(bisimilar(&load(bytes, None).unwrap().lts, &lts(steps)));
}

fn one_action(name: &str, rate: Option<f64>) -> Lts {
    let mut sketch = Sketch::parse("");
    sketch.add(0, name, rate, 1);
    sketch.build()
}

#[test]
fn labels_may_be_quoted_bare_or_padded_and_lines_come_in_any_order() {
    assert_reads_as("des (1, 4, 3)   \n\n(0, b, 2)\n ( 1 ,\"a\" , 0 )  \n(1,a,0)\n(0,\t\"b\",2)", "0 a 1, 1 b 2");
    for name in ["r(d1, [a, b])", "G !\"x, y\" !1", "a\\n; b", "rate !2", "rate"] {
        for field in [name.to_owned(), format!("\"{name}\"")] {
            let imported = load(format!("des (0,1,2)\n(0, {field}, 1)\n"), None).unwrap();
            assert!(bisimilar(&imported.lts, &one_action(name, None)), "{field}");
        }
    }
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let text = "des (0, 3, 2)\n(0, \"é\", 1)\n(1, \"é\", 1)\n(1, \"b; rate 1e-3\", 0)\n";
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let variants: [Vec<u8>; 10] = [
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        format!("\u{feff}{text}\x1a").into(),
        text.replace(' ', "\u{a0}").into(),
        text.replace(", \"", ", “").replace('"', "”").replace('-', "−").into(),
        text.chars().map(|c| c as u8).collect(),
        text.replace(' ', "\u{a0}").chars().map(|c| c as u8).collect(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ];
    variants.iter().for_each(|bytes| assert_reads_as(bytes, "0 é 1, 1 é 1, 1 b@0.001 0"));
}

#[test]
fn line_numbers_hold_across_buffers() {
    for padding in 0..10 {
        let text = format!("des (0,20001,1){}\r\n{}(0,a,1)", " ".repeat(padding), "(0,a,0)\r\n".repeat(20_000));
        assert!(load(text, None).unwrap_err().to_string().starts_with("f.aut, line 20002: state 1 is out of range"));
    }
}

#[test]
fn the_internal_label_is_tau_if_the_file_has_it_and_else_i() {
    assert_reads_as("des (0,1,2)\n(0,i,1)", "0 tau 1");
    let both = "des (0,2,3)\n(0,i,1)\n(1,tau,2)";
    assert_reads_as(both, "0 i 1, 1 tau 2");
    assert!(bisimilar(&load(both, Some("i")).unwrap().lts, &lts("0 tau 1, 1 \"tau\" 2")));
}

#[test]
fn a_guess_that_hides_i_is_told() {
    let warnings = |text, tau| load(text, tau).unwrap().warnings;
    assert!(warnings("des (0,1,2)\n(0,i,1)", None)[0].notes[0].contains("--tau tau"));
    assert_eq!(warnings("des (0,1,2)\n(0,i,1)", Some("i")), []);
    assert_eq!(warnings("des (0,2,2)\n(0,i,1)\n(1,tau,0)", None), []);
    assert_eq!(warnings("des (0,1,2)\n(0,a,1)", None), []);
}

fn one_label(label: &str) -> Imported {
    load(format!("des (0,1,2)\n(0,\"{label}\",1)"), None).unwrap()
}

#[test]
fn a_multi_action_is_a_bag() {
    let same = |left, right| bisimilar(&one_label(left).lts, &one_label(right).lts);
    assert!(same("a|b", "b|a") && same("a|b|a", "b | a | a") && same("a|tau", "a") && same("tau|tau", "tau"));
    assert!(same("s(x || y, [1])|r(2)", "r(2)|s(x || y, [1])") && same("b|a; rate 2", "a|b; rate 2"));
    assert!(!same("a|a|b", "a|b") && !same("f(a|b)", "f(b|a)") && !same("G !a|b", "b|G !a") && !same("a||b", "b||a"));
    assert_eq!(load("des (0,2,2)\n(0,a|b,1)\n(0,b|a,1)", None).unwrap().lts.transition_count(), 1);
}

#[test]
fn a_label_is_a_rate_only_if_a_number_follows_the_word() {
    for (name, warnings) in [("rate limit", 0), ("prob check 2", 0), ("rate 5 stars", 1), ("a; rate mu", 1)] {
        let imported = one_label(name);
        assert!(bisimilar(&imported.lts, &one_action(name, None)), "{name}");
        assert_eq!(imported.warnings.len(), warnings, "{name}");
        assert_eq!(save(&imported.lts, None), (format!("des (0,1,2)\n(0,\"{name}\",1)\n"), Vec::new()));
    }
    assert!(bisimilar(&one_label("rate limit; rate 2").lts, &one_action("rate limit", Some(2.0))));
}

#[test]
fn export_warns_of_labels_that_cadp_cannot_read() {
    let warnings = |name: &str, rate, tau| save(&one_action(name, rate), tau).1;
    for found in [warnings("größe", None, None), warnings("λ", Some(2.0), None), warnings("tau", None, Some("τ"))] {
        assert!(found[0].message.starts_with("CADP cannot read"));
    }
    assert_eq!([5000, 5001].map(|length| warnings(&"a".repeat(length), None, None).len()), [0, 1]);
}

#[test]
fn rates_add_up_and_yield_to_urgent_steps() {
    assert_reads_as("des (0,3,2)\n(0,rate 1.5,1)\n(0,rate 1.5,1)\n(0,\"a; rate 2\",0)", "0 3 1, 0 a@2 0");
    assert_reads_as("des (0,2,2)\n(0,rate 1,0)\n(0,i,1)", "0 tau 1");
    let closed = load("des (0,2,3)\n(0,rate 1,1)\n(0,a,2)", None).unwrap().close().unwrap();
    assert!(bisimilar(&closed.lts, &lts("0 a 1")));
    assert_eq!((closed.lts.state_count(), closed.state_name(StateId(1))), (2, "state 2".to_owned()));
}

#[test]
fn probabilities_are_read_in_the_forms_of_both_tools() {
    let chance_state = "0 a 1:0.25 2:0.75, 1 b 2";
    assert_reads_as("des (0,2,3)\n(0,a,1 1/4 2)\n(1,b,2)", chance_state);
    assert_reads_as("des (0,3,3)\n(0,a; prob 0.25,1)\n(0,a; prob 0.75,2)\n(1,b,2)", chance_state);
    let nested = "(0,a,3)\n(3,prob 0.5,4)\n(3,prob 0.5,2)\n(4,prob 0.5,1)\n(4,prob 0.5,2)\n(1,b,2)";
    assert_reads_as(format!("des (0,6,5)\n{nested}"), chance_state);
    assert_reads_as(format!("des (0,6,5)\n{}", nested.replace(",a,", ",rate 4,")), "0 1 1, 0 3 2, 1 b 2");
    assert_reads_as("des (0,3,2)\n(0,prob 0.5,0)\n(0,prob 0.5,1)\n(1,a,1)", "0 tau 0:0.5 1:0.5, 1 a 1");
    assert_reads_as(
        "des (0,2,1)\n(0,a; prob 0.25,0)\n(0,b; prob 0.75,0)\n".replace("des (0,2,1)", "des (1,3,2)\n(1,c,0)"),
        "0 c 1:0.25 2:0.75, 1 a 1:0.25 2:0.75, 2 b 1:0.25 2:0.75",
    );
    assert_reads_as(
        "des (0,2,3)\n(0,a,2 999999999999/1000000000000 1)\n(1,b,2)",
        "0 a 1:1e-12 2:0.999999999999, 1 b 2",
    );
    assert_eq!(load("des (0 1/3 1,0,2)", None).unwrap().lts.distributions()[0][1], (StateId(1), 2.0 / 3.0));
}

#[test]
fn a_bad_file_gets_its_line_number() {
    for (text, message) in [
        ("", "line 1: the file is empty"),
        ("\nproc P = a.P", "line 2: expected the header"),
        ("des (0,0,0)", "line 1: state 0 is out of range"),
        ("des (0,-1,1)", "line 1: expected a number of transitions, not `-1`"),
        ("des (0,2,2)\n(0,a,1)\n(1,\"a", "line 3: the transition has no closing `)`"),
        ("des (0,99999999999999,2)\n(0,a,1)\n", "line 2: the file ends after 1 of the 99999999999999"),
        ("des (0,1,2)\n(0,a,1)\n(1,a,1)", "line 3: the header declares only 1"),
        ("des (0,2,2)\n(0,a,1)\n(2,a,1)", "line 3: state 2 is out of range"),
        ("des (0,1,2)\n(0,1)", "line 2: expected a transition"),
        ("des (0,1,2)\n(0,\"a,1)", "line 2: the label has no closing quote"),
        ("des (0,1,2)\n(0,rate 0,1)", "line 2: a rate must be"),
        ("des (0,1,2)\n(0,a; rate nan,1)", "line 2: a rate must be"),
        ("des (0,1,2)\n(0,rate 1e999,1)", "line 2: a rate must be"),
        ("des (0,1,2)\n(0,rate 1,5,1)", "line 2: a number cannot have a comma"),
        ("des (0,1,2)\n(0,prob 1.5,1)", "line 2: a probability must be"),
        ("des (0,1,2)\n(0,prob 0.5,1)", "line 2: the probabilities out of state 0 add up to 0.5"),
        ("des (0,1,2)\n(0,a,0 2/3 1 2/3 0)", "line 2: the probabilities add up to more than 1"),
        ("des (0,1,2)\n(0,a,0 1/0 1)", "line 2: `1/0` is no probability"),
    ] {
        let error = load(text, None).unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(message), "{text}: {error}");
    }
}

#[test]
fn a_huge_header_costs_nothing() {
    let imported = load("des (4000000000,1,9000000000000000000)\n(4000000000,a,7)", None).unwrap();
    assert_eq!((imported.lts.state_count(), imported.warnings.len()), (2, 1));
    assert_eq!(imported.state_name(imported.lts.initial.state().unwrap()), "state 4000000000");
}

#[test]
fn an_export_reads_back_strongly_bisimilar() {
    for seed in 0..300 {
        let mut sketch = Sketch::random(seed, 8);
        for step in sketch.rows.iter_mut().flatten() {
            step.action = step.action.replace('#', "");
            step.rate = step.rate.map(|rate| rate / 7.0 * 10f64.powi(seed as i32 - 150));
            if let [first, .., last] = &mut step.target[..] {
                let small = 0.1f64.powi(seed as i32 + 1) / 3.0;
                (first.1, last.1) = (first.1 + last.1 - small, small);
            }
        }
        let system = sketch.build();
        let tau = [None, Some("i")][seed as usize % 2];
        assert!(bisimilar(&system, &load(save(&system, tau).0, None).unwrap().lts), "seed {seed}");
    }
}

#[test]
fn any_label_stays_text() {
    let spaced = ["b; rate \t", "rate \u{a0}"];
    for name in ["a\"b, <c>", "x\",1)\n(0,\"y", "\r", " a ", "", "\\u{41}", "a\\", "“a”", "rate 2", "a; prob 1", "a;"]
        .into_iter()
        .chain(spaced)
    {
        for system in [one_action(name, None), one_action(name, Some(2.0))] {
            let text = save(&system, None).0;
            assert_eq!((text.lines().count(), text.matches('"').count()), (2, 2), "{text}");
            assert!(bisimilar(&system, &load(&text, None).unwrap().lts), "{text}");
        }
    }
}

#[test]
fn export_warns_of_labels_that_would_be_misread() {
    let warnings = |name, tau| save(&one_action(name, None), tau).1.len();
    assert_eq!([warnings("i", None), warnings("rate 2", None), warnings("x", Some("x"))], [1; 3]);
    assert_eq!([warnings("a", None), warnings("i", Some("x")), warnings("tau", Some("i"))], [0; 3]);
    assert_eq!(
        save(&lts("0 a 0:0.75 1:0.25, 1 b@0.1 0"), None).0,
        "des (0,2,2)\n(0,\"a\",1 1/4 0)\n(1,\"b; rate 0.1\",0)\n"
    );
}

#[test]
fn mutated_files_are_refused_by_name_or_read_as_something_that_exports_again() {
    let sample = "des (0 1/3 1, 6, 4)\n(0, \"a(1)\", 1)\n(1, tau, 2 1/4 3)\n(2, \"rate 1.5\", 0)\n\
                  (2, \"b; rate 2e-3\", 3)\n(3, \"c; prob 0.5\", 0)\n(3, \"c; prob 0.5\", 1)\n";
    load(sample, None).unwrap();
    let pieces = "0 1 7 -1 4294967296 99999999999999999999 1e999 1e-999 nan 0/0 / , ( ) \" ; \\ des rate prob i “ é \0";
    let mut accepted = 0;
    for seed in seeds(1500) {
        let mut random = Generator::new(seed);
        let mut bytes = sample.as_bytes().to_vec();
        for _ in 0..1 + random.below(3) {
            let at = random.below(bytes.len());
            let piece = match random.below(5) {
                0 => Vec::new(),
                1 => vec![random.below(256) as u8],
                2 => vec![random.pick(b" \n\r\t0123")],
                _ => random.word(pieces).into(),
            };
            bytes.splice(at..bytes.len().min(at + random.below(3)), piece);
        }
        let shown = String::from_utf8_lossy(&bytes);
        match load(&bytes, None) {
            Err(error) => assert!(error.to_string().contains("f.aut"), "{shown}\n{error}"),
            Ok(Imported { lts, .. }) => {
                let (text, warnings) = save(&lts, None);
                assert!(!warnings.is_empty() || bisimilar(&lts, &load(text, Some("tau")).unwrap().lts), "{shown}");
                accepted += 1;
            }
        }
    }
    assert!(accepted > 50, "{accepted}");
}
