//! A recursion is said not to end only if that is certain. One that is merely too deep has reached a limit.

mod common;

use common::model;

#[test]
fn a_deep_function_reaches_a_limit() {
    let folder =
        model("fn depth(n: int): int = if n == 0 then 0 else 1 + depth(n - 1)  proc P(n: int) = a(depth(n)).0");
    folder.run("explore m.imc -p P(99000)").exits(0);
    folder.run("explore m.imc -p P(101000)").exits(3).says("`depth` has reached the limit of 100000 calls");
    let constant = model("fn depth(n: int): int = if n == 0 then 0 else 1 + depth(n - 1)  const c = depth(101000)");
    constant.run("check m.imc").exits(3).says("`depth` has reached the limit");
}

#[test]
fn a_function_that_cannot_end_is_an_error() {
    for body in ["if n > 0 then f(n % 3 + 1) else 0", "if n > 5 then f(n + 1) else 1 + f(n + 2)"] {
        model(&format!("fn f(n: int): int = {body}  system = a(f(1)).0"))
            .run("explore m.imc")
            .exits(2)
            .says("does not end");
    }
}

#[test]
fn a_call_that_has_returned_may_be_made_again() {
    let text = "fn down(n: int): int = if n == 0 then 1 else down(n - 1)
        fn twice(n: int): int = if n == 0 then down(600) + down(600) else twice(n - 1) + down(600)
        proc Down(n: int) = if n == 0 then a.0 else Down(n - 1)
        system = b(twice(300)).(Down(600) | Down(600))";
    model(text).run("explore m.imc").exits(0).prints("b(302)");
}

#[test]
fn a_deep_process_reaches_a_limit() {
    let folder = model("proc P(n: int) = if n == 0 then a.0 else P(n - 1)  system = P(201000)");
    let words = "`P` has reached the limit of 200000 calls";
    folder.run("explore m.imc").exits(3).says(words);
    folder.run_on("repl m.imc", "").says(words);
    let by_chance =
        model("proc P(n: int) = if n == 0 then a.0 else prob { 1: P(n - 1); 2: P(n - 1) }  system = P(201000)");
    by_chance.run("simulate m.imc --time 1").exits(3).says(words);
}

#[test]
fn a_process_that_cannot_end_is_an_error() {
    for body in ["if n > 0 then P(n % 3 + 1) else 0", "prob { 1: P(n); 1: a.0 | P(n) }"] {
        model(&format!("proc P(n: int) = {body}  system = P(1)"))
            .run("simulate m.imc --time 1")
            .exits(2)
            .says("for ever");
    }
}
