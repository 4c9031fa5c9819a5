//! Seeded random input, and input at the limits.

use crate::check::testing::{checked, model, try_model};
use crate::check::{Request, standard_modules};
use crate::diagnostic::Sources;
use crate::limits;
use crate::model::*;
use crate::syntax::tests::random::{Generator, seeds};
use crate::syntax::{highlight, is_incomplete, parse_file, print_file};

/// A model with every construct.
const SAMPLE: &str = r#"
const K = 2 const d: dist = 1 + 2 * mix(1, fixed(1), 2, 3) const xs = [1, 2.5] ++ [K]
type tree = Leaf | Fork(tree, int) type link = chan(link)
fn f(n: int): real = if n <= 0 then 1 else f(n - 1) / max(xs)
chan x(int, chan) @ f(K) token A(k: int) node N(e: real) edge E(N -> N, w: int) edge U(N -- N)
pattern Near(a: N, b: N) = E(a, b, _) | E(a, c, w), E(c, b, w) where w > 0 unless U(a, b)
rule R(j: int) = keep Near+(p, q) take A(j) where count(U(p, _)) < K unless E(p, q, 1) @ shared d -> E(p, q, j) | N(p, 1)
proc P(n: int, go: action) = [n > 0] go(n).P(n - 1, go) + (go, 2).port!.0 + x?(m, c){2}.c!(m + 1).rec X. (m).X
proc C(c: clock, k: proc(tree)) = when c -> "a b".let w ~ d in prob { w: k(Leaf); 1: sum i in 1..K : tau.A(i) }
proc T(t: tree) = case (t, xs) { (Fork(l, 1), [h] ++ _) -> (h).T(l); _ -> 0 }
system = new port, y @ 1, h: action, n: N(2) in hide go in rename h -> z in
  K of P(2, go) |[go]| (par |[h]| i in [1] : h.replicate x!(i, y).y?(v).0) | set c ~ d in C(c, T) | R(1)
observe o = total(n for P(n, go) where n > 1) + exists(A(_)) + components(U) observe stuck = deadlock
measure m = longrun(o) / throughput(go(1)) measure r = m + reach(stuck, K) + at(1, o) + time_to(not stuck)
horizon 5 assert not weak(a.0, 0) assert deadlock_free(P(1, tau))
"#;

/// The text cut at each word and sign.
fn pieces(text: &str) -> Vec<&str> {
    highlight(text).into_iter().map(|(range, _)| &text[range]).collect()
}

/// Runs all of the front end, and says whether the text is a model.
fn survives(text: &str) -> bool {
    is_incomplete(text);
    assert!(highlight(text).windows(2).all(|pair| pair[0].0.end <= pair[1].0.start), "{text}");
    let mut sources = Sources::default();
    let result = checked(&mut sources, text, &Request { default_observables: true, ..Request::default() });
    match &result {
        Ok(checked) => {
            sources.render(&checked.warnings, false);
            let model = &checked.model;
            assert!(!format!("{model:?}").contains("Unset"), "{text}");
            assert!(
                model.terms.iter().enumerate().all(|(at, term)| term.kind.children().iter().all(|c| c.index() < at))
            );
            let printed = print_file(&parse_file(&mut sources, "again", text).unwrap());
            assert_eq!(try_model(&printed).map(|again| again.terms.len()), Ok(model.terms.len()), "{text}");
        }
        Err(error) => assert!(sources.render(error.diagnostics(), false).contains("model.imc:"), "{text}\n{error}"),
    }
    result.is_ok()
}

#[test]
fn mutated_models_are_accepted_or_refused_at_a_place() {
    model(SAMPLE);
    let sample = pieces(SAMPLE);
    let standard = pieces(standard_modules()[0].1);
    let words: Vec<_> = sample.iter().copied().filter(|piece| piece.starts_with(char::is_alphanumeric)).collect();
    let mut accepted = 0;
    for seed in seeds(200) {
        let mut random = Generator::new(seed);
        let mut text = if seed % 8 == 0 { standard.clone() } else { sample.clone() };
        for _ in 0..1 + random.below(2) {
            let at = random.below(text.len());
            match random.below(6) {
                0 => text[at] = "",
                1 => text.insert(at, random.pick(&sample)),
                _ if text[at].starts_with(char::is_alphanumeric) => text[at] = random.pick(&words),
                _ => {}
            }
        }
        text.retain(|piece| !piece.starts_with("//"));
        accepted += usize::from(survives(&text.join(" ")));
    }
    assert!(accepted > 10, "only {accepted} reach the last checks");
}

#[test]
fn token_soup_and_random_trees_cause_no_panic() {
    let mut soup = pieces(SAMPLE);
    soup.extend(["\n", "\"", "/*", "*/", "//", "\\", "’", "—", "\u{0}", "\u{200B}", "1e999", "0,5", ";", "||", "𝛌"]);
    for seed in seeds(400) {
        let mut random = Generator::new(seed);
        let gap = random.pick(&["", " "]);
        survives(&(0..random.below(14)).map(|_| random.pick(&soup)).collect::<Vec<_>>().join(gap));
        survives(&print_file(&[random.declaration(), random.declaration()]));
    }
}

fn random_value(random: &mut Generator, depth: usize) -> String {
    let forms = [
        "# + #",
        "# - #",
        "# * #",
        "# / #",
        "# % #",
        "# ^ #",
        "-#",
        "# ++ #",
        "#[#]",
        "# < #",
        "# == #",
        "# and #",
        "not #",
        "if true then # else #",
        "if false then # else #",
        "[#]",
        "[#, #]",
        "(#, #)",
        "min(#)",
        "max(#, #)",
        "abs(#)",
        "floor(#)",
        "div(#, #)",
        "len(#)",
        "head(#)",
        "tail(#)",
        "show(#)",
        "#..#",
        "fixed(#)",
        "mix(#, #)",
    ];
    if depth == 0 || random.below(4) == 0 {
        return random.word("0 1 2 0.5 true \"s\" [] [1] [0.5] fixed(1)").to_owned();
    }
    let parts: Vec<_> = random.pick(&forms).split('#').collect();
    let filled =
        parts[1..].iter().fold(parts[0].to_owned(), |text, part| text + &random_value(random, depth - 1) + part);
    format!("({filled})")
}

fn has_type(value: &Value, ty: &str) -> bool {
    match (value, ty) {
        (Value::Int(_), "int") | (Value::Real(_), "real") | (Value::Bool(_), "bool") => true,
        (Value::Str(_), "string") | (Value::Dist(_), "dist") => true,
        (Value::List(items), _) if ty.starts_with("list") => {
            items.iter().all(|item| has_type(item, &ty[5..ty.len() - 1]))
        }
        (Value::Data(data), "(int,real)") => has_type(&data.1[0], "int") && has_type(&data.1[1], "real"),
        _ => false,
    }
}

#[test]
fn an_accepted_value_has_its_declared_type() {
    let mut accepted = 0;
    for seed in seeds(1200) {
        let value = random_value(&mut Generator::new(seed), 1 + seed as usize % 3);
        for ty in ["int", "real", "bool", "string", "dist", "list(int)", "list(real)", "list(list(dist))", "(int,real)"]
        {
            let Ok(model) = try_model(&format!("const c: {ty} = {value}")) else { continue };
            assert!(has_type(&model.constants[0].value, ty), "{value} as {ty} is {:?}", model.constants[0].value);
            accepted += 1;
        }
    }
    assert!(accepted > 500, "only {accepted} are accepted");
}

#[test]
fn rows_of_a_hundred_thousand_are_checked_and_printed() {
    const LENGTH: usize = 100_000;
    for (unit, terms) in [("a.", LENGTH + 1), ("0 + ", LENGTH + 2), ("0 | ", LENGTH + 2)] {
        let text = format!("system = {}0", unit.repeat(LENGTH));
        assert_eq!(model(&text).terms.len(), terms);
        let tree = parse_file(&mut Sources::default(), "row", &text).unwrap();
        assert!(print_file(&tree.clone()).split_whitespace().collect::<String>() == text.replace(' ', ""));
    }
}

#[test]
fn a_long_sum_is_not_deep() {
    let alternating: String = (1..=20_000).map(|n| format!("{} {n} ", if n % 2 == 0 { '+' } else { '-' })).collect();
    for (row, value) in [
        (format!("7 {alternating}"), Value::Int(7 + 10_000)),
        (format!("{}3", "1 * ".repeat(6000)), Value::Int(3)),
        (format!("{}true or [1][2] == 0", "false or ".repeat(6000)), Value::Bool(true)),
        (format!("{}false and [1][2] == 0", "true and ".repeat(6000)), Value::Bool(false)),
    ] {
        let model = model(&format!("observe o = {row}"));
        assert_eq!(model.eval(&model.observables[0].value, &mut Frame::default()), Ok(value));
    }
}

#[test]
fn nesting_works_up_to_the_limit_and_is_refused_beyond() {
    let sum = |depth| format!("observe o = {}1{}", "1 + (".repeat(depth), ")".repeat(depth));
    let deep = model(&sum(limits::NESTING - 1)).clone();
    assert_eq!(deep.eval(&deep.observables[0].value, &mut Frame::default()), Ok(Value::Int(limits::NESTING as i64)));
    let conditions = format!("system = {}0", "if true then 0 else ".repeat(limits::NESTING));
    let lists = format!("const c: {}int{} = []", "list(".repeat(limits::NESTING), ")".repeat(limits::NESTING));
    for text in [sum(limits::NESTING), conditions, lists] {
        assert!(try_model(&text).unwrap_err().to_string().starts_with("this is nested more than"));
    }
}

#[test]
fn long_rows_of_binders_and_definitions_need_no_stack() {
    const LENGTH: usize = 10_000;
    for unit in ["new x in x?(v).", "[true] match -> ", "rec X. let n = 1 in a(n).", "a.0 |[a]| "] {
        model(&format!("system = {}0", unit.repeat(LENGTH)));
    }
    let chain: String = (0..LENGTH).map(|i| format!("const c{i} = c{0} + 1 proc P{i} = P{0}\n", i + 1)).collect();
    let model = model(&format!("{chain} const c{LENGTH} = 0 proc P{LENGTH} = p!.0 system = new p in P0"));
    assert_eq!(model.constants[0].value, Value::Int(LENGTH as i64));
}

#[test]
fn definitions_that_double_do_not_blow_up() {
    let doubling = |first: &str, next: &str| {
        let line = |i: usize| next.replace('#', &(i + 1).to_string()).replace('$', &i.to_string());
        (0..60).fold(first.to_owned(), |text, i| text + "\n" + &line(i))
    };
    model(&(doubling("type t0 = int", "type t# = (t$, t$)") + " proc P(x: t60) = a(x).P(x)"));
    let observables = doubling("observe o0 = 1", "observe o# = o$ + o$");
    assert!(try_model(&observables).unwrap_err().to_string().starts_with("written out"));
}
