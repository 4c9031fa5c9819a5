//! Patterns with far more matches than could be listed. Their numbers are falling factorials.

mod common;

use common::model;

const TYPES: &str =
    "node Hub  node Leaf(x: int)  edge E(Hub -- Leaf)  edge D(Hub -> Leaf, w: int)  edge U(Leaf -- Leaf)
    edge Back(Leaf -> Hub)  token Job(class: int, size: int)\n";

/// Copies of a text in which `#` counts from 1.
fn row(copies: u32, text: &str, between: &str) -> String {
    (1..=copies).map(|at| text.replace('#', &at.to_string())).collect::<Vec<_>>().join(between)
}

fn falling(from: u32, factors: u32) -> f64 {
    (0..factors).map(|step| f64::from(from.saturating_sub(step))).product()
}

fn star(leaves: u32, edges: &str) -> String {
    format!("(new h: Hub in par i in 1..{leaves} : new l: Leaf(i) in {edges})")
}

/// The rate at which a prefix fires, which must be its number of matches.
#[track_caller]
fn assert_matches(pattern: &str, graph: &str, matches: f64) {
    const RUNS: f64 = 150.0;
    let text = format!("{TYPES} proc Wait = match keep {pattern} @ {:e} -> 0  system = Wait | {graph}", 1.0 / matches);
    let text = text + " observe waiting = count(Wait)";
    let rows = model(&text).run(&format!("simulate m.imc --time 1 --samples 1 --runs {RUNS} --seed 1")).exits(0).rows();
    let expected = f64::exp(-1.0);
    assert!((rows[1][1] - expected).abs() < 4.0 * (expected * (1.0 - expected) / RUNS).sqrt(), "{rows:?}");
}

#[track_caller]
fn assert_count(pattern: &str, graph: &str, matches: f64) {
    let folder = model(&format!("{TYPES} system = {graph}  observe n = total(1.0 for {pattern})"));
    let found = folder.run("simulate m.imc --time 0 --json").exits(0).json()["series"]["n"][0].as_f64().unwrap();
    assert!((found - matches).abs() <= 1e-9 * matches, "{found} and not {matches}");
}

#[test]
fn the_arms_of_a_star_are_counted() {
    let plain = row(14, "E(h, a#)", ", ");
    for leaves in [13, 14, 500] {
        assert_count(&plain, &star(leaves, "E(h, l)"), falling(leaves, 14));
    }
    assert_count(&plain, &format!("3 of {}", star(20, "2 of E(h, l)")), 3.0 * falling(20, 14) * 2f64.powi(14));
    assert_count(&row(14, "D(h, a#, 1)", ", "), &star(60, "D(h, l, i % 2)"), falling(30, 14));
    assert_count(&row(14, "D(h, a#, w)", ", "), &star(40, "D(h, l, i % 2)"), 2.0 * falling(20, 14));
    assert_count(&row(14, "E(h, _)", ", "), &star(40, "E(h, l)"), falling(40, 14));
    let large = format!("{} where {}", row(14, "E(h, a#), Leaf(a#, x#)", ", "), row(14, "x# > 10", " and "));
    assert_count(&large, &star(50, "E(h, l)"), falling(40, 14));
    assert_matches(&plain, &star(30, "E(h, l)"), falling(30, 14));
}

#[test]
fn arms_of_two_kinds_share_the_leaves() {
    let pattern = format!("{}, {}", row(8, "D(h, a#, _)", ", "), row(8, "Back(b#, h)", ", "));
    assert_count(&pattern, &star(25, "D(h, l, 0) | Back(l, h)"), falling(25, 16));
}

#[test]
fn several_hubs_may_share_their_leaves_or_not() {
    let shared = "(new h: Hub, g: Hub in par i in 1..20 : new l: Leaf(i) in E(h, l) | E(g, l))";
    assert_count(&row(12, "E(h, a#), E(g, a#)", ", "), shared, 2.0 * falling(20, 12));
    let apart = format!("{}, {}", row(9, "E(h, a#)", ", "), row(9, "E(g, b#)", ", "));
    assert_count(&apart, shared, 2.0 * falling(20, 18));
    let apart = format!("{}, {}", row(4, "E(h, a#)", ", "), row(4, "E(g, b#)", ", "));
    assert_matches(&apart, &shared.replace("20", "8"), 2.0 * falling(8, 8));
    assert_matches(&apart, &format!("2 of {}", star(12, "E(h, l)")), 2.0 * falling(12, 4).powi(2));
}

#[test]
fn a_clique_is_listed_in_one_order() {
    let pairs = |size: u32, between| {
        (2..=size).map(|at| row(at - 1, &format!("U(a#, a{at})"), between)).collect::<Vec<_>>().join(between)
    };
    let graph = format!("new {} in {}", row(11, "a#: Leaf(#)", ", "), pairs(11, " | "));
    assert_count(&pairs(11, ", "), &graph, falling(11, 11));
}

#[test]
fn tokens_are_counted() {
    let jobs = "(par i in 1..30 : 2 of Job(0, i))";
    assert_count(&row(14, "Job(c, s#)", ", "), jobs, falling(60, 14));
    let large = format!("{} where {}", row(14, "Job(_, s#)", ", "), row(14, "s# > 23", " and "));
    assert_matches(&large, jobs, falling(14, 14));
}

#[test]
fn a_star_can_be_forbidden() {
    let pattern = format!("Hub(h) unless {}", row(14, "E(h, a#)", ", "));
    assert_count(&pattern, &format!("2 of {} | {}", star(13, "E(h, l)"), star(14, "E(h, l)")), 2.0);
}

#[test]
fn estimate_does_not_list_them_either() {
    let pattern = row(14, "E(h, a#)", ", ");
    let rule = format!("rule Burst = keep {pattern} take Hub(h) @ {:e} -> 0", 1.0 / falling(14, 14));
    let text =
        format!("{TYPES} {rule}  system = Burst | {}  measure gone = time_to(count(Hub) == 0)", star(14, "E(h, l)"));
    let json = model(&text).run("estimate m.imc --runs 100 --seed 1 --json").exits(0).json();
    // Four standard errors of an exponential time of mean 1.
    assert!((json["measures"]["gone"]["value"].as_f64().unwrap() - 1.0).abs() < 0.4, "{json}");
}

#[test]
fn arms_may_have_an_argument_that_is_worked_out() {
    let pattern = row(14, "D(h, a#, k + 1)", ", ");
    let text = format!(
        "{TYPES} proc Wait(k: int) = match keep {pattern} -> 0  system = Wait(0) | {}",
        star(30, "D(h, l, i % 2)")
    );
    assert_eq!(model(&text).run("simulate m.imc --time 1 --json").exits(0).json()["events"], 1);
}
