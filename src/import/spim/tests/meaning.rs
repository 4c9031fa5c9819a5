//! What programs mean.

use super::{assert_columns, assert_means, columns, converted};

#[track_caller]
fn assert_true(condition: &str) {
    assert_means(&format!("run if {condition} then delay@1.0 else delay@2.0"), "system = (1).0");
}

/// Holds a count against the binomial distribution, to four standard deviations.
#[track_caller]
fn assert_share(count: f64, trials: f64, p: f64) {
    assert!((count - trials * p).abs() < 4.0 * (trials * p * (1.0 - p)).sqrt(), "{count} of {trials}");
}

#[test]
fn comments_nest_and_exponents_have_signs() {
    assert_means("(* a (* b *) c *) run (delay@1.0e+3; delay@2.5E-2)", "system = (1000).(0.025).0");
}

#[test]
fn identical_branches_count_twice() {
    assert_means("run do delay@1.0 or delay@1.0", "system = (2).0");
}

#[test]
fn a_choice_does_not_meet_itself() {
    assert_means("new x@1.0:chan run 3 of do !x or ?x", "system = (6).0");
    assert_means("new x@0.5:chan run 4 of do !x or ?x", "system = (6).(1).0");
}

#[test]
fn weights_multiply_and_pick_the_partner() {
    assert_means("new x@0.5:chan run (!x*2.0 | ?x*3.0)", "system = (3).0");
    assert_means("new x@1.0:chan run (!x*3.0; @7.0 | !x; @8.0 | ?x)", "system = (3).(7).0 + (1).(8).0");
}

#[test]
fn a_channel_without_a_rate_fires_before_any_delay() {
    assert_means("new x:chan run (!x; @3.0 | do ?x or @1000.0; @5.0)", "system = tau.(3).0");
}

/// How many of 1000 trials end in `A`. Each has the private channels `x` and `y`, which have no rates.
fn wins(trial: &str) -> f64 {
    let text = format!(
        "directive sample 1.0 1 directive plot A() let A() = () run 1000 of (new x:chan new y:chan run {trial})"
    );
    columns(&text)[0].1
}

#[test]
fn partners_on_a_channel_without_a_rate_are_drawn_by_count_and_weight() {
    assert_share(wins("(3 of !x; A() | !x | ?x)"), 1000.0, 0.75);
    assert_share(wins("(do !x*0.3; A() or !x*0.1 | ?x)"), 1000.0, 0.75);
}

#[test]
fn the_name_of_a_channel_without_a_rate_gives_it_no_priority() {
    assert_share(wins("(do !x; A() or !y | ?x | ?y)"), 1000.0, 0.5);
}

#[test]
fn replicate_stays_and_a_call_does_not_wait() {
    assert_means("new x@1.0:chan run (replicate ?x; @5.0 | !x; !x)", "system = (1).((5).0 | (1).(5).0)");
    assert_means("let A() = @1.0 run A(); A(); @2.0", "system = (1).0 | (1).0 | (2).0");
}

#[test]
fn each_new_makes_a_fresh_channel_that_can_be_sent() {
    let program = "new c@1.0:chan(chan) let A() = (new x@7.0:chan !c(x); ?x) run (2 of A() | ?c(y); !y)";
    assert_means(program, "system = (2).(7).0");
}

#[test]
fn else_or_and_case_belong_to_the_nearest_opener() {
    assert_means("run if false then if true then @1.0 else @2.0", "system = 0");
    assert_means("run do @1.0 or @2.0; do @3.0 or @4.0 or @5.0", "system = (1).0 + (2).(12).0");
    assert_means("run do @1.0; if false then @2.0 or @3.0", "system = (4).0");
    assert_means("run match 2 case 1 -> match 3 case 0 -> () case 2 -> @1.0", "system = 0");
    assert_means("run if false then do @1.0 or @2.0 else match 1 case 0 -> () case n -> @4.0", "system = (4).0");
}

#[test]
fn operators_have_the_precedence_of_spim() {
    for condition in [
        "(2*3/2) = 2",
        "(8*2/4/2) = 0",
        "(8/2*2) = 8",
        "(10-2-3+1) = 6",
        "(sqrt 16.0/4.0) = 2.0",
        "-true*false",
        "- 1 = 2",
        "(-1+3) = 2",
        "1 < 2 = 3 < 4",
        "6/2::4::[] = 3::4::[]",
    ] {
        assert_true(condition);
    }
}

#[test]
fn operators_are_overloaded() {
    for condition in [
        "(true + false) * -(true * false)",
        r#"("a" + "b") = "ab""#,
        "((1::[]) + (2::[])) = 1::2::[]",
        "7/2 = 3",
        "(-7)/2 = (-3)",
        "7.0/2.0 = 3.5",
        "int_of_float (-2.5) = (-2)",
        "(float_of_int 7)/(float_of_int 2) = 3.5",
        "(float_of_int 4000000000 * float_of_int 4000000000) = 1.6e+19",
        "(1, float_of_int 2) = (1, 2.0)",
        r"'a' < 'b' * '\n' = '\010'",
    ] {
        assert_true(condition);
    }
}

#[test]
fn a_mixed_sum_under_show_is_its_left_operand() {
    assert_true(r#"show (1+1.0) = "1""#);
    assert_true(r#"show (1+1=2) = "1""#);
}

#[test]
fn match_takes_lists_and_constructors_apart() {
    let program = "type tree = Leaf() | Fork(tree, float, tree)
        let Walk(t:tree) = match t case Leaf() -> () case Fork(l, r, t) -> @r; Walk(l); Walk(t)
        let Each(rs:list(float)) = match rs case [] -> Walk(Fork(Fork(Leaf(), 4.0, Leaf()), 3.0, Leaf()))
          case r::rs -> @r; Each(rs)
        run Each(1.0::2.0::[])";
    assert_means(program, "system = (1).(2).(3).(4).0");
    assert_means(
        "val k = 1.0 run match 2.0 case k -> @k val j = 3.0 run match 4.0 case j -> @j",
        "system = (2).0 | (4).0",
    );
}

#[test]
fn types_with_constructors_need_no_name() {
    let program = "val v = Slow(2.0) type two = Slow(float) | Off()
        let A(s: Fast() | Slow(float)) = match s case Fast() -> @9.0 case Slow(r) -> @r
        let B(s:two) = match s case Slow(r) -> A(Slow(r))
        run (A(Fast()) | B(v) | B(Off()))";
    assert_means(program, "system = (9).0 | (2).0");
}

#[test]
fn tuples_are_taken_apart_wherever_a_pattern_stands() {
    let program = "val p = (1.0, (2.0, true)) val q = p val (a, (b:float, _)) = q new x@a:chan((float, int), float)
        let A((r:float, s:float)) = @r; (val (t, u) = (s, 0) val _ = u run !x((t, u), 6.0))
        run (A((b, 3.0)) | ?x((r, _), s); @r; @s)";
    assert_means(program, "system = (2).(1).(3).(6).0");
}

#[test]
fn processes_are_values() {
    let program = "new x@1.0:chan(proc(float)) let A(r:float) = @r let B(p:proc(float)) = !x(p) val C = B
        run (C(A) | ?x(q); q(5.0))";
    assert_means(program, "system = (1).(5).0");
}

#[test]
fn a_polymorphic_definition_works_at_each_type() {
    let program = "let Len(xs:list('a), n:int) = match xs case [] -> @float_of_int n case x::xs -> Len(xs, n+1)
        let Half(a:'t, two:'t, k:proc('t)) = k(a/two)
        let I(n:int) = @float_of_int n and F(r:float) = @r and Unused(x:'b) = Len(x::[], 0)
        run (Len(true::[], 0) | Len(\"a\"::\"b\"::[], 0) | Half(7, 2, I) | Half(7.0, 2.0, F))";
    assert_means(program, "system = (1).0 | (2).0 | (3).0 | (3.5).0");
}

#[test]
fn a_channel_can_carry_its_own_type() {
    assert_means("type link = chan(link) new x@2.0:link run (!x(x); !x(x) | ?x(y); ?y(z))", "system = (2).(2).0");
}

#[test]
fn a_name_means_the_latest_before_it() {
    let program = "val r = 1.0 new x@r:chan let A() = @r; !x val r = r + 1.0 run ?x new x@9.0:chan run (A() | @r | ?x)";
    assert_means(program, "system = (1).(1).0 | (2).0");
    assert_means("let A() = @1.0 let B(A:float) = @A val B = 3.0 run (val B = B + B run @B)", "system = (6).0");
}

#[test]
fn our_own_keywords_are_names_like_any_other() {
    let program = "type real = sum(float) | count() val tau = 2.0 val tau_ = 3.0 new hide@tau:chan(real)
        let not(a'b:real, system:float) = @system; !hide(a'b)
        run (not(sum(4.0), tau_) | ?hide(when); match when case count() -> () case sum(rec) -> @rec)";
    assert_means(program, "system = (3).(2).(4).0");
}

#[test]
fn printing_is_an_action() {
    let program = r#"run @1.0; println("n = " + show 2); break()"#;
    assert_means(program, r#"system = (1).println("n = 2").0"#);
}

#[test]
fn some_programs_that_spim_refuses_have_their_plain_meaning() {
    let program = "val n = 2 directive sample 10 run n of @1e-3 run (new x@1.0:chan do !x or ?x)";
    assert_means(program, "system = (0.002).(0.001).0");
}

#[test]
fn actions_come_before_processes_under_the_labels_of_spim() {
    let program = r#"directive sample 1.0 directive plot A(); ?x; B() as "b"; !x; A(1, 2.0, "s", On(true)); A()
        new x@0.0:chan let A(n:int, r:float, s:string, c:On(bool)) = !x and B() = ?x
        run (A(1, 2.0, "s", On(true)) | 2 of A(2, 2.0, "s", On(true)) | 5 of B())"#;
    let one = r#"A(1,2.,"s",On(true))"#;
    assert_columns(program, &[("?x", 5.0), ("!x", 3.0), ("A()", 3.0), ("b", 5.0), (one, 1.0), ("A() (2)", 3.0)]);
}

#[test]
fn only_a_choice_is_counted() {
    let program = "directive sample 1.0 directive plot A(); B(); C(); D(); E(); F(); G(); Z()
        new e:chan new x:chan(chan)
        let A() = (new y:chan run (!x(y))) and B() = () and C() = A() and D() = (A() | B())
        and E() = if true then !x(e) and F() = replicate !x(e) and G() = (val k = 1 !x(e))
        run (C() | D() | E() | F() | G())";
    let found = columns(program);
    assert_eq!(found.iter().map(|column| column.1).collect::<Vec<_>>(), [2.0, 1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0]);
}

#[test]
fn a_definition_is_counted_while_it_waits_in_a_choice_that_it_unfolds_to() {
    // Each body waits if `n` is above 1, and else ends or goes on to others.
    for body in [
        "if n > 1 then ?x",
        "if n > 1 then do ?x or ?y else ()",
        "if n < 2 then (B() | B()) else ?x",
        "if n < 2 then Both() else (new z:chan ?z)",
        "if n < 2 then 3 of ?x else if n > 2 then ?x else ?y",
        "match n case 1 -> replicate ?x case m -> ?y",
        "match n case 2 -> ?x case 3 -> ?y",
        "(val n = n - 1 if n > 0 then ?x else B())",
        "(val (m, k) = (n, 1) new z:chan if m > k then ?z)",
    ] {
        let program = format!(
            "directive sample 1.0 directive plot A() as \"all\"; A(3, true) as \"three\" new x:chan new y:chan
             let B() = ?x let Both() = (B() | B()) let A(n:int, b:bool) = {body}
             run (100 of A(1, true) | 20 of A(2, true) | 3 of A(3, true))"
        );
        assert_columns(&program, &[("all", 23.0), ("three", 3.0)]);
    }
}

#[test]
fn a_plot_does_not_change_what_a_guarded_definition_does() {
    let program = "directive plot A() as \"a\" let A(n:int) = if n > 0 then @2.0; A(n - 1) run A(2)";
    assert_means(program, "proc W(n: int) = (2).[n > 1] W(n - 1) system = W(2) observe a = count(W)");
}

#[test]
fn an_action_adds_up_the_weights_on_all_channels_of_its_name() {
    let program = "directive sample 1.0 directive plot !x; ?x; !y; !z; P(x); P(y)
        new x:chan new z@0.0:chan let P(c:chan) = do !c*2.0 or !c
        run (P(x) | 2 of (new x:chan P(x)) | 4 of (new y:chan P(y)) | 5 of replicate !z*0.5)";
    assert_columns(program, &[("!x", 9.0), ("?x", 0.0), ("!y", 12.0), ("!z", 2.0), ("P(x)", 3.0), ("P(y)", 4.0)]);
}

#[test]
fn an_action_follows_its_channel_through_the_states() {
    let program = "directive plot !x as \"n\" new c@1.0:chan(chan)
        run (?c(a); ?c(b); (!a | !a | !b) | (new x@1.0:chan !c(x)) | (new y@1.0:chan !c(y)))";
    let model = "proc N(n: int) = 0 system = (1).(1).N(2) + (1).(1).N(1) observe n = total(k for N(k))";
    assert_means(program, model);
}

#[test]
fn with_no_sample_a_run_lasts_until_nothing_can_fire() {
    let program = "directive plot A(); B() val deadlock = 1.0e-9 let B() = () let A() = @deadlock; B() run 7 of A()";
    assert_columns(program, &[("A()", 0.0), ("B()", 7.0)]);
}

#[test]
fn the_first_directive_of_a_kind_counts() {
    let text =
        converted("directive sample 2.0 directive sample 3.0 7 directive plot A() directive plot B() let A() = ()");
    assert!(text.ends_with("observe \"A()\" = count(A)\n\nhorizon 2.0\n"), "{text}");
}

#[test]
fn the_salt_program_is_the_salt_model() {
    assert_means(include_str!("../../../../examples/salt.spi"), include_str!("../../../../examples/salt.imc"));
}
