//! The commands on PEPA models. Expected values are closed forms, or `.imc` models written by hand.

mod common;

use common::{Folder, model};

fn pepa(text: &str) -> Folder {
    model("").with("m.pepa", text)
}

/// Holds these measures of a model and of its conversion.
#[track_caller]
fn assert_solves(text: &str, wanted: &[(&str, f64)]) {
    let folder = pepa(text);
    folder.run("convert m.pepa -o c.imc").exits(0);
    for file in ["m.pepa", "c.imc"] {
        let found = folder.run(&format!("solve {file} --json")).exits(0).json();
        for (name, wanted) in wanted {
            let value = found["measures"][name]["value"].as_f64();
            assert!(
                value.is_some_and(|value| (value - wanted).abs() <= 1e-6 * wanted),
                "{name} is not {wanted} in {found}"
            );
        }
    }
}

#[track_caller]
fn assert_same(text: &str, other: &str) {
    pepa(text).with("other.pepa", other).run("equiv m.pepa other.pepa -r strong").exits(0);
}

#[test]
fn the_slower_side_sets_the_rate_and_each_side_shares_it_out() {
    let text = "P = (a, 1).B + (a, 3).C;  B = (b, 1).P;  C = (c, 1).P;  Q = (a, 2).Q;  P <a> Q";
    assert_solves(text, &[("population(P)", 1.0 / 3.0), ("throughput(b)", 1.0 / 6.0), ("throughput(c)", 0.5)]);
    let weighted = text.replace("(a, 1)", "(a, infty)").replace("(a, 3)", "(a, 3 * infty)");
    assert_same(text, &weighted);
}

#[test]
fn an_array_shares_one_server() {
    // The machine repairman: the states have the weights 1, 3/2, 3/2 and 3/4.
    let text = "Up = (fail, 1).Down;  Down = (fix, T).Up;  Crew = (fix, 2).Crew;  Up[3] <fix> Crew";
    assert_solves(text, &[("throughput(fix)", 2.0 * 3.75 / 4.75), ("population(Down)", 6.75 / 4.75)]);
    assert_same(text, &text.replace("Up[3]", "(Up || Up <> Up)"));
    assert_same(text, &text.replace("<fix>", "<*>"));
    assert_same(&text.replace("Up[3]", "Up[3][fail]"), &text.replace("Up[3]", "(Up <fail> Up <fail> Up)"));
}

#[test]
fn the_dialects_say_the_same() {
    let plug_in = "%r = 2;\n#P = (a, r).(b, T).P;\n#Q = (b, 2*r).Q; // the server\n(P <b> Q)/<b>";
    assert_same(plug_in, "r = 2; % a rate\nP = (a, r).(b, _).P; {- two steps -}\nQ = (b, 4).Q;\n(P <b> Q)/{b}");
    assert_same(plug_in, "/* PRISM */ r = 2.0; #P = (a, r).(b, infty).P; #Q = (b, r + r).Q; (P <b> Q)/{b}");
    assert_solves(plug_in, &[("throughput(tau)", 4.0 / 3.0), ("throughput(a)", 4.0 / 3.0)]);
}

#[test]
fn an_action_counts_only_where_it_shows_and_an_alias_is_a_state() {
    assert_solves("P = (a, 1).P; Q = (a, 5).Q; P/<a> || Q", &[("throughput(a)", 5.0), ("throughput(tau)", 1.0)]);
    assert_solves("P = (a, 1).Q; Q = R; R = (b, 3).P; P", &[("population(Q)", 0.25), ("population(R)", 0.0)]);
}

#[test]
fn every_command_reads_a_model() {
    let folder = pepa("r = 1; Up = (fail, r).Down;  Down = (fix, T).Up;  Crew = (fix, 2).Crew;  Up[3] <fix> Crew");
    assert_eq!(folder.run("check m.pepa --quiet").exits(0).err, "");
    assert_eq!(folder.run("explore m.pepa --json").exits(0).json()["states"], 4);
    assert_eq!(folder.run("minimise m.pepa --compositional -r strong --json").exits(0).json()["transitions"], 6);
    folder.run("simulate m.pepa --seed 1 --time 1 --samples 1 -D r=0").prints("time,Up,Down,Crew\n0,3,0,1\n1,3,0,1");
    folder.run("convert m.pepa").prints("proc Down = (fix, passive).Up").prints("system = 3 of Up |<fix>| Crew");
}

#[test]
fn what_is_not_read_is_refused_at_its_place() {
    for (text, message, place) in [
        ("P = (a, 1).P + (a, T).P;\nP", "mixes active and passive", "1:16"),
        ("P = (a, 1).P;\nQ = (a, T).Q;\n(P || Q) <a> P", "mixes active and passive", ""),
        ("P = (a, 1).Q;\nP", "no process `Q`", "1:12"),
        ("rate = 1;\nP = (a, rat).P;\nP", "did you mean `rate`", "2:9"),
        ("P = (a, 1).P;\nP = (b, 1).P;\nP", "defined twice", "2:1"),
        ("P = (a, 1).P;", "without a system equation", "1:13"),
        ("P = (a, 1).P\nQ = (a, 1).Q;\nP", "expected `;`", "1:12"),
        ("P = (\"a(1)\", 1).P;\nP <a> P", "`(` in its name", "1:6"),
        ("P = a.P;\nP", "immediate actions", "1:5"),
        ("P = (a, P).P;\nP", "state-dependent", "1:9"),
        ("P = (a, 1).P;\nP[0]", "size of an array", "2:3"),
        ("P = (a, 1).P;\nP <tau> P", "`tau` cannot be shared", "2:4"),
        ("P = (a, 0,5).P;\nP", "with a point", "1:10"),
        ("P = (a, T).P;\nP", "passive", "1:"),
    ] {
        pepa(text).run("solve m.pepa").exits(2).says(message).says(&format!("m.pepa:{place}"));
    }
}

/// Machines fail at `3000 - d`, and the crews keep up with that or work at their limit.
#[test]
fn the_equations_of_a_cooperation_follow_its_slower_side() {
    let text = "n = 1000; Up = (fail, 1).Down;  Down = (fix, T).Up;  Crew = (fix, 2).Crew;  Up[3000] <fix> Crew[n]";
    let down = |text: &str, arguments| {
        pepa(text)
            .run(&format!("simulate m.pepa --method ode --time 2 --samples 1 {arguments}"))
            .exits(0)
            .out
            .lines()
            .last()
            .unwrap()
            .split(',')
            .nth(2)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    assert!((down(text, "") + 1000.0 * (-2f64).exp_m1()).abs() < 0.01);
    assert!(down(text, "-D n=2000") < 0.01);
    assert!((down(&text.replace('T', "0.5"), "") + 2000.0 * (-3f64).exp_m1()).abs() < 0.01);
}

/// Three rings, in each of which one machine moves 30 cards on. A ring has 31 states.
#[test]
fn a_large_model_with_partners_that_never_change_has_the_same_chain() {
    let ring = |i| {
        format!(
            "A{i} = (a{i}, T).B{i}; B{i} = (b{i}, T).A{i}; M{i} = (a{i}, 2).M{i} + (b{i}, 2).M{i}; R{i} = A{i}[30] <*> M{i};"
        )
    };
    let folder = pepa(&((0..3).map(ring).collect::<String>() + "R0 || R1 || R2"));
    let found = folder.run("explore m.pepa --json").exits(0).json();
    assert_eq!([&found["states"], &found["transitions"]], [31 * 31 * 31, 3 * 60 * 31 * 31]);
    // No ring is likely to run out of cards so soon.
    let found = folder.run("solve m.pepa --json --ask early=occurrences(0.05,a1)").exits(0).json();
    assert!((found["measures"]["early"]["value"].as_f64().unwrap() - 0.1).abs() < 1e-6);
}
