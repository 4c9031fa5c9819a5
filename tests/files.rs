//! Commands that read several files: the parts of one model, and `.aut` files side by side.

mod common;

use common::{Folder, model};

fn chain(labels: &[&str]) -> String {
    let steps = labels.iter().enumerate().map(|(from, label)| format!("({from},\"{label}\",{})\n", from + 1));
    format!("des (0,{},{})\n{}", labels.len(), labels.len() + 1, steps.collect::<String>())
}

#[test]
fn one_file_can_show_that_i_is_an_action_in_all() {
    let folder = model("proc Cell(a: action, b: action) = a.b.0  system = Cell(i, o)")
        .with("hiding.imc", "system = hide i in i.o.0")
        .with("spare_step.imc", "proc Spare = i.0  system = tau.o.0")
        .with("spare_hiding.imc", "proc Spare = hide i in i.0  system = rec X. i.o.0")
        .with("both.aut", chain(&["i", "tau", "o"]))
        .with("i.aut", chain(&["i", "o"]))
        .with("tau.aut", chain(&["tau", "o"]));
    for files in ["both.aut i.aut", "i.aut both.aut", "m.imc i.aut", "spare_hiding.imc i.aut"] {
        assert_eq!(folder.run(&format!("equiv {files} -r branching")).exits(0).err, "");
    }
    for files in ["i.aut tau.aut", "hiding.imc i.aut", "spare_step.imc i.aut"] {
        folder.run(&format!("equiv {files} -r strong")).exits(0).says("the label `i` of i.aut").says("--tau");
        assert_eq!(folder.run(&format!("equiv {files} -r strong --tau tau")).exits(1).err, "");
    }
    assert_eq!(folder.run("check i.aut both.aut").exits(0).err, "");
    folder.run("explore i.aut").exits(0).says("--tau");
}

#[test]
fn a_model_has_the_multi_actions_of_its_export() {
    let folder = model("system = \"b|a\".0").with("other.aut", chain(&["a|b"]));
    folder.run("explore m.imc -o m.aut").exits(0);
    for files in ["m.imc m.aut", "other.aut m.imc", "other.aut m.aut"] {
        folder.run(&format!("equiv {files} -r strong")).exits(0);
    }
}

#[test]
fn a_plotted_spim_definition_is_counted_alike_by_a_measure() {
    for rest in ["else B()", "else ()", "else (B() | B())", ""] {
        let program = format!(
            "directive sample 1.0 1 directive plot A()
             let A(n:int) = if n > 0 then delay@1.0 {rest} and B() = delay@1.0 run (3 of A(1) | A(0))"
        );
        let folder = model("measure m = at(0, count(A))").with("m.spi", program);
        assert_eq!(folder.run("solve m.spi --with m.imc --json").json()["measures"]["m"]["value"], 3, "{rest}");
        assert_eq!(folder.run("simulate m.spi --json").json()["series"]["A()"][0], 3, "{rest}");
    }
}

/// Five atoms that decay at rate 2, in each language. The first files end in a comment with no line end.
fn atoms() -> Folder {
    model("proc A = (k).0  system = 5 of A // atoms")
        .with("more.imc", "const k = 2  observe left = count(A)")
        .with("m.ka", "%agent: A()\n%init: 5 A() // atoms")
        .with("more.ka", "// decay\nA()- @ 2\n%obs: 'left' |A()|")
        .with("m.spi", "val k = 2.0 let A() = delay@k (* atoms *)")
        .with("more.spi", "(* decay *) directive plot A() as \"left\" run 5 of A()")
        .with("ask.imc", "measure first = time_to(left < 5)")
}

#[test]
fn every_command_takes_more_files_of_a_model() {
    let folder = atoms();
    for language in ["imc", "ka", "spi"] {
        let files = format!("m.{language} --with more.{language} --with ask.imc");
        let run = |command: &str| folder.run(&format!("{command} {files}")).exits(0);
        run("check");
        run("explore").prints("6 states");
        run("minimise").prints("6 states");
        run("equiv --right '5 of (2).0'");
        run("estimate --runs 10 --seed 1").prints("first");
        assert_eq!(run("simulate --time 50 --samples 1 --seed 1").rows(), [[0.0, 5.0], [50.0, 0.0]]);
        assert!((run("solve --json").json()["measures"]["first"]["value"].as_f64().unwrap() - 0.1).abs() < 1e-9);
        let converted = run("convert").out;
        assert!(language == "imc" || converted.contains("// atoms") && converted.contains("// decay"), "{converted}");
        folder.run_on("solve -", &converted).exits(0).prints("first");
        folder.run_on(&format!("repl {files}"), ":reload\n:solve").prints("first");
    }
    folder.run_on("solve - --with more.imc --with ask.imc", &folder.read("m.imc")).exits(0).prints("first");
    folder.run_on("repl m.ka --with more.ka", ":solve --with ask.imc").prints("first");
}

#[test]
fn an_error_points_into_the_file_that_has_it() {
    let folder = atoms()
        .with("bad.imc", "\nconst k = j")
        .with("bad.ka", "\nB()- @ 1")
        .with("bad.spi", "\nrun B()")
        .with("cut.ka", "\nA()- @")
        .with("m.aut", chain(&["a"]));
    for (model, other) in [("m.imc", "bad.imc"), ("m.ka", "bad.ka"), ("m.spi", "bad.spi"), ("m.ka", "cut.ka")] {
        folder.run(&format!("check {model} --with {other}")).exits(2).says(&format!("{other}:2:"));
    }
    folder.run("check m.imc --with none.imc").exits(2).says("none.imc");
    for files in ["m.imc --with more.ka", "m.spi --with more.ka", "m.aut --with ask.imc", "m.imc --with m.aut"] {
        folder.run(&format!("check {files}")).exits(2).says("cannot be added");
    }
}

#[test]
fn a_file_counts_once_however_it_is_reached() {
    let folder = atoms().with("importing.imc", "import \"more.imc\"  proc A = (k).0  system = 5 of A");
    for files in ["importing.imc --with more.imc", "m.ka --with ./m.ka --with more.ka --with more.ka"] {
        folder.run(&format!("simulate {files} --time 1 --seed 1")).exits(0).prints("time,left\n0,5\n");
    }
}

#[test]
fn a_part_holds_all_the_files_of_its_model() {
    for language in ["imc", "ka", "spi"] {
        let folder = atoms();
        let command = format!("estimate m.{language} --with more.{language} --with ask.imc --runs 20 --seed 1 --json");
        let whole = folder.run(&command).exits(0).out;
        for shard in 1..=2 {
            folder.run(&format!("{command} --shard {shard}/2 -o {shard}.part")).exits(0);
        }
        let elsewhere = model("").with("1.part", folder.read("1.part")).with("2.part", folder.read("2.part"));
        assert_eq!(elsewhere.run("merge 1.part 2.part").exits(0).out, whole);
    }
}
