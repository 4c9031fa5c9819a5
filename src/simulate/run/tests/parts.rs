//! Runs with a flat and a dynamic part, and data in the dynamic one.

use super::*;

const FRESH: &str = "token M  chan c @ 2  rule Use = take M @ 1 -> 0  proc Idle = (1).Idle  proc Rest = (1).0";

#[test]
fn a_feature_costs_only_where_it_is_used() {
    for addition in [
        "rec X. (1).new x in (x!.0 | x?.(M | X))",
        "rec X. set k ~ uniform(0, 1) in when k -> tau.(Rest | X)",
        "replicate match take M @ 1 -> new x in (x!.0 | x?.2 of M)",
        "Source(0)",
        "(new n: N in 0) | replicate match take N(n) @ 1 -> M",
    ] {
        let text = format!(
            "{FRESH} node N  proc Source(n: int) = (1).(Source(n + 1) | Job(n))  proc Job(n: int) = (1).done(n).M
            system = Use | 9 of M | c!.0 | c?.0 | ({addition})  observe m = count(M) + count(Rest)"
        );
        let model = model(&text);
        let mut run = start(&model, &options(&model));
        assert!(run.engine() == EngineKind::Mixed && run.flat.form.tokens().count() == 1, "{addition}");
        assert!(run.advance(3.0, u64::MAX).unwrap());
    }
}

#[test]
fn what_can_meet_a_dynamic_component_is_dynamic_too() {
    let first_by = |rate: f64| 1.0 - (-rate * 0.3f64).exp();
    let definitions =
        format!("{FRESH} token B(v: int)  fn pick(n: int): chan = c  proc On(x: chan) = tau.new y in x!.0");
    for term in [
        "c?.A | tau.new y in c!.0",
        "c?.A | On(c)",
        "c?.A | tau.new y in let z = pick(1) in z!.0",
        "new x @ 2 in (x?.A | On(x))",
        "(a, 2).A |[a]| tau.new y in (a, 1).0",
        "(match take B(1) @ 2 -> A) | tau.new y in let v = 1 in B(v)",
        "M | tau.new y in match take M @ 2 -> A",
    ] {
        assert_chance(&definitions, &format!("Idle | ({term})"), 0.3, first_by(2.0));
    }
}

#[test]
fn the_two_parts_race_and_tie_fairly() {
    // Whichever comes first leaves its token, and a flat rule answers the first of them.
    let judge = "token L  token R  proc Judge = (match take L -> A) + (match take R -> 0)";
    assert_chance(judge, "Judge | (3).L | tau.new y in (1).R", 50.0, 0.75);
    assert_chance(judge, "Judge | (fixed(1)).L | tau.new y in 3 of (fixed(1)).R", 2.0, 0.25);
    assert_chance(judge, "Judge | (uniform(0, 1)).L | tau.new y in (fixed(0.25)).R", 2.0, 0.25);
    // After `L`, the judge has one derivation and the dynamic part two. Once both tokens are there, it tosses a coin.
    assert_chance(judge, "Judge | (1).(L | new y in (tau.R + tau.R))", 50.0, 1.0 / 3.0 + 2.0 / 3.0 / 2.0);
}

#[test]
fn queries_add_up_both_parts() {
    let text = "proc P(n: int) = (1).0  proc Idle = (1).Idle
        system = Idle | P(100) | tau.new y in (let n = 200 in 2 of P(n) | P(1))";
    assert_mean(&format!("{text} observe n = total(n for P(n))"), 1.0, 501.0 / 1f64.exp());
    assert_mean("system = (1).0 | tau.new y in (1).0  observe d = deadlock", 1.0, (1.0 - (-1f64).exp()).powi(2));
}

#[test]
fn a_loop_through_both_parts_is_named() {
    let message = failure("token M  rule Spin = take M -> new y in tau.M  system = Spin | (1).M");
    assert!(message.contains("timelock") && message.contains("Spin does Spin"), "{message}");
}

#[test]
fn data_are_not_interned() {
    for body in [
        "(1).new y in (P(n + 1, xs) | (2).done(n).0)",
        "(1 + n / 1e6).new y in P(n + 1, xs ++ [n]) + case xs { [j] ++ rest -> (2).done(j).P(n, rest) }",
        "(1).let w ~ uniform(1, 2) in set k ~ fixed(w) in when k -> tau.(uniform(0, w)).P(n + floor(9 * w), xs)",
        "(1).new y in (y!((n, y)).0 | y?(pair).case pair { (m, _) -> prob { m + 1: P(m + 1, xs); 1: P(m + 2, xs) } })",
        "(1).new y in (T(n) | match take T(m) @ 1 + n / 1e6 -> P(m + 1, xs))",
    ] {
        let model = model(&format!(
            "token T(v: int)  proc P(n: int, xs: list(int)) = {body}  system = P(0, [])
            observe n = total(n for P(n, _))"
        ));
        let mut run = on_each_engine(&model, &options(&model)).remove(0);
        assert!(!run.advance(f64::INFINITY, 1500).unwrap());
        let cached = run.dynamic.unwrap().compiler.cached();
        assert!(cached < 250, "{body}: {cached}");
    }
}

#[test]
fn rates_weights_and_delays_follow_their_data() {
    let with = |body: &str| format!("chan c @ 1  proc P(x: real) = {body}  proc Q(x: real) = tau.new y in P(x * 2)");
    let term = "Q(0.5) | c?.0";
    for (body, chance) in [
        ("(x).A + (3).0", 0.25),
        ("(exponential(x)).A + (3).0", 0.25),
        ("c!{x}.A + (x + 2).0", 0.25),
        ("(a(x), x).A + (x - 1).0", 1.0),
        ("(uniform(0, 4 * x)).A + (fixed(x)).0", 0.25),
        ("prob { x: A; 3 * x: 0; x - 1: A }", 0.25),
        ("let w ~ uniform(0, 4 * x) in [w < x] A", 0.25),
        ("((x).A | (x).0) + (fixed(0)).0", 0.0),
    ] {
        assert_chance(&with(body), term, 1e9, chance);
    }
}

#[test]
fn equal_data_are_counted_together() {
    let model =
        model("proc P(n: int) = (1).new y in Q(n + 1000)  proc Q(n: int) = (1e-9).done(n).0  system = 500 of P(0)");
    let mut run = on_each_engine(&model, &options(&model)).remove(0);
    run.advance(100.0, u64::MAX).unwrap();
    assert_eq!((run.events(), run.dynamic.unwrap().mixture.present), (500, 1));
}

#[test]
fn members_of_a_sparse_par_win_independently() {
    let coins = "token T(i: int)  node N
        system = (new n: N in 0) | par i in 1..40 : prob { 1: T(i); 6: 0; 1: 2 of T(i + 1) }";
    assert_mean(&format!("{coins} observe t = total(i for T(i))"), 0.0, (820.0 + 2.0 * 860.0) / 8.0);
    assert_mean(&format!("{coins} observe t = exists(T(1)) * (count(T(40)) > 0)"), 0.0, (1.0 - 49.0 / 64.0) / 8.0);
}

#[test]
fn a_case_on_a_changing_list_is_flat() {
    let text = "proc L(n: int, xs: list(int)) = (1).L(n + 1, xs ++ [n]) + case xs { [] -> 0; [j] ++ rest -> (1e6).Last(j, rest) }
        proc Last(j: int, rest: list(int)) = case rest { [] -> Done(j + 7); _ -> 0 }  proc Done(j: int) = 0
        system = L(5, [])  observe j = total(j for Done(j))";
    assert_eq!(engine_of(text), EngineKind::Flat);
    assert_mean(text, 100.0, 12.0);
}

#[test]
fn a_dynamic_match_takes_flat_tokens() {
    let decay = "token M  node N  rule Idle = keep M @ 1 -> 0  observe m = count(M)";
    for (taker, mean) in [
        ("(2 of new n: N in 0) | replicate match keep N(n) take M @ 0.5 -> 0", 6.0 / 1f64.exp()),
        ("(new n: N in 0) | replicate match keep N(n) take M @ shared 0.1 -> 0", 5.9),
        ("(4 of new n: N in 0) | replicate match take N(n), M -> 0", 2.0),
        ("rec X. set k ~ fixed(0.4) in when k -> tau.match take M -> X", 4.0),
    ] {
        let text = format!("{decay} system = Idle | 6 of M | ({taker})");
        let model = model(&text);
        let run = start(&model, &options(&model));
        let tokens: u64 = run.facts().iter().filter(|(fact, _)| fact.args.is_empty()).map(|(_, copies)| copies).sum();
        assert_eq!((run.flat.form.tokens().count(), tokens), (1, 6), "{taker}");
        assert_mean(&text, 1.0, mean);
    }
}

#[test]
fn nothing_is_derived_from_half_a_step() {
    // `M` is gone between the handover and the return. Neither the rate nor the timer may see that.
    let definitions = "token M  token N  rule Lend = take M @ 9 -> new y in M  rule Watch = @ 1 / count(M) -> 0
        rule Wait = keep M @ shared fixed(1) -> A";
    assert_chance(definitions, "Lend | Watch | Wait | M", 1.5, 1.0);
}

#[test]
fn one_general_delay_on_tokens_is_flat() {
    for (rest, mean) in [
        ("Serve | 9 of M", 3.0),
        ("2 of Serve | 9 of M", 6.0),
        ("2 of Serve | 3 of M", 3.0),
        ("Serve | M | (fixed(0.9)).match take M -> (fixed(1.7)).M", 0.0),
        ("Serve | M | (fixed(0.9)).match take M -> M", 1.0),
        ("Serve | (fixed(1.2)).5 of M", 2.0),
    ] {
        let text = format!(
            "token M  token D  rule Serve = take M @ shared fixed(1) -> D  system = {rest}  observe d = count(D)"
        );
        assert_eq!(engine_of(&text), EngineKind::Flat, "{rest}");
        assert_mean(&text, 3.5, mean);
    }
}

#[test]
fn a_match_can_use_variables_that_keep_changing() {
    let text = "token M  proc P(x: real) = [x < 4] let y = 2 * x in match take M @ shared y -> P(y)
        system = P(1) | 9 of M  observe left = count(M)";
    assert_eq!(engine_of(text), EngineKind::Flat);
    // Two stages, of the rates 2 and 4.
    let [first, second] = [-2f64, -4.0].map(|rate| (rate * 0.5).exp());
    assert_mean(text, 0.5, 9.0 - (1.0 - first) - (1.0 - 2.0 * first + second));
}

#[test]
fn a_rate_that_reads_a_family_is_a_product_of_counters() {
    let text = "token T(i: int)  rule Crowd = take T(i) @ count(T) / 50 -> 0
        system = Crowd | par i in 1..50 : T(i)  observe all = count(T) == 50";
    let model = model(text);
    let form = start(&model, &options(&model)).flat.form;
    assert!(form.first_immediate == 1 && form.program.ops.len() < 9);
    assert_mean(text, 0.02, (-1f64).exp());
}

#[test]
fn a_population_with_data_moves_as_its_members_would() {
    let text = "proc J(x: int) = (1).J(x + 1)  system = 20 of J(100)  observe n = count(J(102))";
    assert_mean(text, 1.0, 10.0 / 1f64.exp());
}

#[test]
fn a_tuple_or_a_short_list_of_numbers_is_held_in_registers() {
    for (body, first, sum) in [
        ("(x: (int, int)) = case x { (a, b) -> [a < 9] (fixed(1)).P((b, a + b)) }", "(0, 1)", "x == (5, 8)"),
        ("(x: list(int)) = [x[0] < 9] (fixed(1)).P([x[1], x[0] + x[len(x) - 1]])", "[0, 1]", "x == [5, 8]"),
    ] {
        let text = format!("proc P{body}  system = P({first})");
        let model = model(&text);
        assert!(start(&model, &RunOptions::default()).flat.form.program.memory.boxes.is_empty(), "{body}");
        assert_mean(&format!("{text}  observe there = exists(P(x) where {sum})"), 5.5, 1.0);
    }
}
