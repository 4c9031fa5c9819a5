//! A printed state shows its private names, so that it means what the state does.

mod common;

use common::model;

#[test]
fn a_witness_shows_why_a_send_cannot_be_done() {
    for options in ["", "--compositional"] {
        let line = format!("equiv m.imc --left 'b.new a in a!.0 | c.0' --right 'b.(a!.0 | c.0)' {options}");
        model("").run(&line).exits(1).prints("new a in ");
    }
}

#[test]
fn a_deadlock_shows_the_rates_and_sorts_of_its_names() {
    let folder = model("system = go.new x @ 2, m: action in x!.m.0 |[m]| m.0");
    let json = folder.run("explore m.imc --json").exits(0).json();
    assert_eq!(json["deadlock"]["state"], "new x @ 2, m: action in x!.m.0 |[m]| m.0");
}

#[test]
fn exports_and_open_choices_show_them() {
    let folder = model("system = new x in x!.0 | x?.(1).0 | x?.(2).0  measure m = time_to(deadlock)");
    for file in ["out.dot", "out.imc"] {
        folder.run(&format!("explore m.imc -o {file}")).exits(0);
        assert!(folder.read(file).contains("new x in x!.0 | "), "{file}");
    }
    folder.run("solve m.imc").says("new x in ");
}

#[test]
fn the_session_shows_them() {
    let session = model("").run_on("repl", "go.new x @ 2 in x!.0 | x?.x!.0\n1\n:why 1").exits(0);
    session
        .prints("→ new x @ 2 in x!.0 | x?.x!.0\n")
        .prints("\nnew x @ 2 in x!.0 | x?.x!.0\n")
        .prints("→ new x @ 2 in x!.0\n");
}

#[test]
fn a_printed_state_reads_back_as_an_equivalent_system() {
    let definitions = "chan carry(chan)  proc In = a?.got.0  proc Own = new r in carry!(r).r?.back.0\n";
    for term in [
        "(new a in a!.0 | a?.b.0) | a?.c.0",
        "new a in a!.0 | In",
        "(new a in a!.0 | In) | In",
        "(new a in a!.0 | In) | (new a in In)",
        "(new x in 2 of (x!.0 + x?.b.0)) | (new x @ 3 in x!.0 | x?.c.0)",
        "(new m: action in m.b.0 |[m]| m.0) | m.0",
        "Own | Own | carry?(c).c!.0",
    ] {
        let folder = model(&format!("{definitions} system = {term}"));
        folder.run("explore m.imc -o out.imc").exits(0);
        let exported = folder.read("out.imc");
        let state = exported.lines().next().unwrap().strip_prefix("// ").unwrap();
        folder.run(&format!("equiv m.imc --right '{state}' -r strong")).exits(0);
    }
}

#[test]
fn a_call_shows_a_port_that_is_spelt_otherwise() {
    let folder = model("proc In = a?.0  system = (new a in a!.In) |[b]| b.a!.0");
    folder.run("explore m.imc").exits(0).prints("new a_2 in a_2!.In[a_2/a] |[b]| b.a!.0");
    folder.run_on("repl m.imc", "").exits(0).prints("new a_2 in a_2!.In[a_2/a] |[b]| b.a!.0");
}
