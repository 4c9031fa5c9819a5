use super::*;
use crate::monitor::Unwatched;

const EFFORT: SolverEffort = SolverEffort { aim: 1e-9, monitor: &Unwatched };

/// Independent parts that go up and down through `levels` levels, each with its own two rates.
fn product(levels: usize, parts: &[(f64, f64)]) -> Matrix {
    let row = |state: usize| {
        let mut row = Vec::new();
        for (part, &(up, down)) in parts.iter().enumerate() {
            let stride = levels.pow(part as u32);
            let level = state / stride % levels;
            row.extend((level + 1 < levels).then(|| ((state + stride) as u32, up)));
            row.extend((level > 0).then(|| ((state - stride) as u32, down)));
        }
        row
    };
    (0..levels.pow(parts.len() as u32)).map(row).collect()
}

/// What a method makes of the chance that the last `count` parts are at the top, and the true chance.
fn at_the_top(
    method: AverageMethod,
    levels: usize,
    parts: &[(f64, f64)],
    count: usize,
) -> (Option<Approximation>, f64) {
    let rates = product(levels, parts);
    let first = rates.row_count() - levels.pow((parts.len() - count) as u32);
    let reward: Vec<f64> = (0..rates.row_count()).map(|state| f64::from(state >= first)).collect();
    let chance = |&(up, down): &(f64, f64)| 1.0 / (0..levels as i32).map(|k| (down / up).powi(k)).sum::<f64>();
    let expected = parts[parts.len() - count..].iter().map(chance).product();
    (method(&rates, &[&reward], EFFORT).unwrap().map(|found| found[0]), expected)
}

#[track_caller]
fn assert_solves(method: AverageMethod, levels: usize, parts: &[(f64, f64)], count: usize) {
    let (found, expected) = at_the_top(method, levels, parts, count);
    let found = found.unwrap();
    assert!(found.is_within(TOLERANCE, 0.0), "{found:?}");
    assert!((found.value - expected).abs() <= found.error + 1e-15 * expected, "{found:?}, not {expected:e}");
}

#[test]
fn every_method_finds_a_product_form() {
    for method in [by_cheap_elimination as AverageMethod, by_poisson, by_balance] {
        assert_solves(method, 8, &[(1.0, 2.0), (3.0, 2.5), (0.2, 0.3)], 2);
        assert_solves(method, 40, &[(1.0, 1.1), (3.0, 2.5)], 1);
    }
}

#[test]
fn tiny_averages_need_no_elimination() {
    let parts: Vec<_> = (1..=9).map(|part| (1e-8 * f64::from(part), 1.0)).collect();
    assert_solves(by_balance, 2, &parts, 9);
    assert_solves(by_poisson, 2, &parts, 2);
    assert_solves(by_poisson, 3, &[(1.0, 2.0), (1e-10, 2e-10), (1e-6, 1.0), (3.0, 2.5)], 3);
}

#[test]
fn iteration_accounts_for_very_slow_steps() {
    for slow in [1e-3, 1e-6, 1e-9, 1e-12, 1e-30] {
        assert_solves(by_poisson, 4, &[(1.0, 2.0), (3.0, 2.5), (0.2, 0.3), (slow, 2.0 * slow)], 1);
        assert_solves(by_poisson, 3, &[(1.0, 2.0), (slow, slow), (slow * 1e-6, slow * 3e-6), (3.0, 2.5)], 3);
    }
}

#[test]
fn the_error_of_an_iteration_holds_even_where_it_does_not_converge() {
    // Two wells with no slow step between them, only a long climb.
    for half in [10, 20, 30, 60] {
        let up = |s| if s < half { 1.0 } else { 4.0 };
        let down = |s| if s <= half { 4.0 } else { 1.0 };
        let row = |s: u32| (s > 0).then(|| (s - 1, down(s))).into_iter().chain((s < 2 * half).then(|| (s + 1, up(s))));
        let rates: Matrix = (0..=2 * half).map(row).collect();
        let side: Vec<f64> = (0..=2 * half).map(|s| f64::from(s.cmp(&half) as i8 + 1)).collect();
        for method in [by_poisson as AverageMethod, by_balance] {
            let found = method(&rates, &[&side], EFFORT).unwrap();
            assert!(found.as_ref().is_none_or(|found| (found[0].value - 1.0).abs() <= found[0].error), "{found:?}");
        }
    }
}

#[test]
fn a_grid_is_dissected_with_little_fill() {
    let plan = Dissection::new(&product(64, &[(1.0, 1.0); 2]), 1e12, &Unwatched).unwrap().unwrap();
    // A band matrix would have 2 × 64³ entries.
    assert!(plan.fill < 64f64.powi(3), "{}", plan.fill);
}
