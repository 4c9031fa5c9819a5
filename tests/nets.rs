//! The commands on Petri nets. Expected values are closed forms, or come from playing the token game.

mod common;
#[path = "nets/token_game.rs"]
mod token_game;

use common::{Folder, model};
use token_game::RandomNet;

fn file(text: &str) -> Folder {
    model("").with("n.xml", text)
}

/// A GreatSPN project. Each of the `arcs` is `tail head kind`, and perhaps a weight.
fn project(nodes: &str, arcs: &[&str]) -> String {
    let arc = |arc: &&str| {
        let words: Vec<&str> = arc.splitn(4, ' ').chain(["1"]).collect();
        format!("<arc tail='{}' head='{}' kind='{}' mult='{}'/>\n", words[0], words[1], words[2], words[3])
    };
    let arcs: String = arcs.iter().map(arc).collect();
    format!(
        "<project version='121'><gspn name='net'><nodes>\n{nodes}\n</nodes><edges>\n{arcs}</edges></gspn></project>"
    )
}

/// Holds these measures of a net and of its conversion.
#[track_caller]
fn assert_solves(text: &str, arguments: &str, wanted: &[(impl AsRef<str>, f64)]) {
    let folder = file(text);
    folder.run("convert n.xml -o c.imc").exits(0);
    for file in ["n.xml", "c.imc"] {
        let found = folder.run(&format!("solve {file} --json {arguments}")).exits(0).json();
        for (name, wanted) in wanted.iter().map(|(name, value)| (name.as_ref(), value)) {
            let value = found["measures"][name]["value"].as_f64();
            let is_close = |value: f64| (value - wanted).abs() <= 1e-6 * wanted + 1e-8;
            assert!(value.is_some_and(is_close), "{name} is not {wanted} in {found}\n{text}");
        }
    }
}

#[test]
fn random_nets_have_the_measures_of_the_token_game() {
    let mut solved = 0;
    for net in (0..40).map(RandomNet::stochastic) {
        match net.long_run() {
            Some(wanted) => assert_solves(&net.project(), "", &wanted),
            None => _ = file(&net.project()).run("solve n.xml").exits(2).says("n.xml:"),
        }
        solved +=
            net.long_run().iter().flatten().any(|(name, value)| name.starts_with("through") && *value > 1e-3) as usize;
    }
    assert!(solved >= 15, "only {solved} nets stay alive");
}

#[test]
fn random_nets_without_rates_have_the_graph_of_the_token_game() {
    for net in (0..25).map(RandomNet::untimed) {
        let graph = net.graph();
        let found = file(&net.pnml()).run("explore n.xml --json").exits(0).json();
        assert_eq!(found["states"], graph.len(), "{}", net.pnml());
        assert_eq!(
            found["transitions"],
            graph.iter().map(|marking| marking.firings.len()).sum::<usize>(),
            "{}",
            net.pnml()
        );
    }
}

/// A source, and a server for the place `Q` with this `label`.
fn queue(label: &str, arc: &str) -> String {
    let timed = |rate| format!("<timed><value>true</value></timed><rate><value>{rate}</value></rate>");
    format!(
        "<pnml><net id='q'><place id='Q'>{label}</place>
        <transition id='in'>{}</transition><transition id='out'>{}</transition>
        <arc source='in' target='Q'/><arc source='Q' target='out'/>{arc}</net></pnml>",
        timed(1),
        timed(2)
    )
}

#[test]
fn each_dialect_has_its_own_capacities_and_inhibitors() {
    let inhibitor = |ty| {
        format!(
            "<arc source='Q' target='in'><type value='{ty}'/><inscription><value>Default,2</value></inscription></arc>"
        )
    };
    // M/M/1/K at a load of 1/2.
    let [one, two] = [1.0 / 3.0, 4.0 / 7.0].map(|mean| [("tokens(Q)", mean)]);
    assert_solves(&queue("<capacity><value>2</value></capacity>", ""), "", &two);
    assert_solves(&queue("<capacity><value>Default,1</value></capacity>", &inhibitor("inhibition")), "", &two);
    assert_solves(&queue("", &inhibitor("inhibitor")), "", &one);
    file(&queue("", &inhibitor("inhibitor"))).run("check n.xml").exits(0).says("has no weight");
}

const LOOP: [&str; 4] = ["P S INPUT", "S Q OUTPUT", "Q U INPUT", "U P OUTPUT"];

#[test]
fn a_template_is_left_to_the_command_line() {
    let nodes = "<place name='P' marking='N'/><place name='Q'/><template name='N' type='INTEGER'/>
        <transition name='S' type='EXP'/><transition name='U' type='EXP' delay='3'/>";
    let net = project(nodes, &LOOP);
    assert_solves(&net, "-D N=6", &[("tokens(Q)", 1.5), ("throughput(U)", 4.5)]);
    file(&net).run("solve n.xml").exits(2).says("-D N=").says("n.xml:2:");
    file(&net).run("convert n.xml -D N=6").exits(0).prints("const N: int = 6");
}

#[test]
fn a_rate_that_is_an_expression_has_one_server() {
    let nodes = "<place name='P' marking='2'/><place name='Q'/>
        <transition name='S' type='EXP' delay='#P'/><transition name='U' type='EXP' delay='2.0 * 1'/>";
    // The markings have the weights 1, 1 and 1/2.
    assert_solves(&project(nodes, &LOOP), "", &[("tokens(Q)", 0.8)]);
    file(&project(nodes, &LOOP)).run("check n.xml").exits(0).says("has one server");
}

/// The times at which a delay of 2.5 has ended, while something that takes 1 goes round these `arcs`.
fn timeouts(arcs: &[&str]) -> Vec<f64> {
    let nodes = "<place name='P' marking='1'/><place name='Q'/><place name='Done'/>
        <transition name='Late' type='GEN' delay='I[2.5]'/><transition name='S' type='GEN' delay='I[1]'/>
        <transition name='U' type='IMM'/>";
    let arcs = [arcs, &["P Late INPUT", "Late P OUTPUT", "Late Done OUTPUT", "Q U INPUT"]].concat();
    let rows = file(&project(nodes, &arcs)).run("simulate n.xml --seed 1 --time 5.6 --samples 2").exits(0).rows();
    rows.iter().map(|row| row[3]).collect()
}

#[test]
fn a_delay_starts_again_if_a_vanishing_marking_disables_it_and_not_if_a_token_is_put_back() {
    assert_eq!(timeouts(&["P S INPUT", "S Q OUTPUT", "U P OUTPUT"]), [0.0, 0.0, 0.0]);
    assert_eq!(timeouts(&["P S INPUT", "S P OUTPUT"]), [0.0, 1.0, 2.0]);
    assert_eq!(timeouts(&["P S INPUT #P", "S P OUTPUT #P + 1"]), [0.0, 1.0, 2.0]);
}

/// A wait of 1 starts again after each break, which come at rate 1 and take no time. So it takes `e - 1`.
#[test]
fn the_solver_has_the_same_rule_for_a_delay_that_is_disabled_for_no_time() {
    let nodes = "<place name='P' marking='1'/><place name='Q'/>
        <transition name='Late' type='GEN' delay='I[1]'/><transition name='S' type='EXP'/><transition name='U' type='IMM'/>";
    let with = |arcs: &[&str]| project(nodes, &[arcs, &["P Late INPUT", "Late P OUTPUT"]].concat());
    assert_solves(&with(&LOOP), "", &[("throughput(Late)", 1.0 / 1f64.exp_m1())]);
    assert_solves(&with(&["P S INPUT", "S P OUTPUT", "S Q OUTPUT", "Q U INPUT"]), "", &[("throughput(Late)", 1.0)]);
    assert_solves(&with(&["P S INPUT #P", "S P OUTPUT 3 - #P", "Q U INPUT"]), "", &[("throughput(Late)", 1.0)]);
}

#[test]
fn a_net_without_rates_is_compared_by_its_transitions() {
    let net = "<p:pnml xmlns:p='urn:x'><p:net id='a'><p:page id='b'>
        <p:arc source='alias' target='go'/><p:arc source='go' target='Q'/><p:arc source='Q' target='come back'/>
        <p:arc source='come back' target='P'/><p:transition id='go'/><p:transition id='come back'/><p:place id='Q'/>
        <p:page id='c'><p:place id='P'><p:initialMarking><p:text> 1 </p:text></p:initialMarking></p:place></p:page>
        <p:referencePlace id='alias' ref='P'/></p:page></p:net><p:net id='empty'/></p:pnml>";
    let folder = file(net).with("m.imc", "system = rec X. go.\"come back\".X");
    folder.run("equiv n.xml m.imc -r strong").exits(0).says("only the first");
    folder.run("equiv n.xml m.imc -r strong --net empty").exits(1);
    folder.run("check n.xml --net other").exits(2).says("the file has `a`, `empty`");
}

#[test]
fn what_is_not_read_is_refused_at_its_line() {
    let nodes =
        |more: &str| format!("<place name='P' marking='1'/><place name='Q'/><transition name='S' type='IMM'/>\n{more}");
    for (more, message, line) in [
        ("<color-class name='C'/>", "coloured nets", 3),
        ("<place name='F' type='CONT'/>", "fluid nets", 3),
        ("", "dangling arc", 7),
        ("<place name='Q'/>", "two things are called `Q`", 3),
        ("<transition name='U' type='GEN' delay='2'/>", "a time or a rate", 3),
        ("<transition name='U' type='EXP' delay='0,5'/>", "no comma", 3),
        ("<transition name='U' type='EXP' guard='#R > 0'/>", "no place `R`", 3),
        ("<transition name='U' type='EXP' delay='-1'/>", "negative", 3),
        ("<transition name='U' type='IMM'/>", "vanishing loop with no exit", 3),
    ] {
        file(&project(&nodes(more), &LOOP)).run("solve n.xml").exits(2).says(message).says(&format!("\n{line} │"));
    }
}

#[test]
fn xml_stays_in_its_file_and_in_bounds() {
    let marked = |types: &str, marking: &str| {
        format!(
            "<!DOCTYPE pnml [{types}]><pnml><net id='a'><place id='P'><initialMarking>{marking}</initialMarking></place></net></pnml>"
        )
    };
    file(&marked("<!ENTITY n '3'>", "&n;")).run("convert n.xml").exits(0).prints("P(3)");
    file(&marked("<!ENTITY n SYSTEM 'n.txt'>", "&n;"))
        .with("n.txt", "3")
        .run("check n.xml")
        .exits(2)
        .says("never loaded");
    let doubling: String = (0..40).map(|i| format!("<!ENTITY e{} '&e{i};&e{i};'>", i + 1)).collect();
    file(&marked(&format!("<!ENTITY e0 '1'>{doubling}"), "&e40;")).run("check n.xml").exits(2).says("expand");
    file(&marked("", &"<a>".repeat(100_000))).run("check n.xml").exits(2).says("nested more than");
    file(&marked("", "1")[..60]).run("check n.xml").exits(2).says("cut short");
}
