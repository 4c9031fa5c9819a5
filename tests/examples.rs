//! The models in `examples/`, against theory and the findings of the papers that they follow.
//!
//! An estimate of a long-run measure takes a million events to settle its warm-up. So these tests add measures of their
//! own over a fixed time, which is long enough to leave the bias of the start well inside the intervals.

mod common;

use common::measures::{estimated, solved};
use common::model;

fn example(name: &str) -> String {
    std::fs::read_to_string(format!("{}/examples/{name}.imc", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The long-run mean of `reward` in a birth-death chain on `0..=last`.
fn birth_death(last: u32, up: impl Fn(f64) -> f64, down: impl Fn(f64) -> f64, reward: impl Fn(f64) -> f64) -> f64 {
    let (mut weight, mut all, mut earned) = (1.0, 0.0, 0.0);
    for n in (0..=last).map(f64::from) {
        all += weight;
        earned += weight * reward(n);
        weight *= up(n) / down(n + 1.0);
    }
    earned / all
}

#[test]
fn every_example_checks_without_a_warning_and_is_in_the_gallery() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let gallery = std::fs::read_to_string(root.join("docs/gallery.md")).unwrap();
    for entry in std::fs::read_dir(root.join("examples")).unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        if let Some(name) = file.strip_suffix(".imc") {
            assert_eq!(model(&example(name)).run("check m.imc").exits(0).err, "", "{file}");
            assert!(gallery.contains(&format!("../examples/{file}")), "{file} is not in the gallery");
        }
    }
}

#[test]
fn the_queue_is_a_birth_death_chain() {
    let mean = |reward: fn(f64) -> f64| birth_death(6, |_| 3.0, |n| 2.0 * n.min(2.0), reward);
    let lost = mean(|n| f64::from(n == 6.0));
    let served = 3.0 * (1.0 - lost);
    solved(&example("queue"), "")[0].is("lost", lost).is("served", served).is("response", mean(|n| n) / served);
}

#[test]
fn a_row_of_cells_has_a_state_for_each_filling_and_a_class_for_each_count() {
    let folder = model(&example("buffers"));
    assert_eq!(folder.run("explore m.imc -D N=6 --json").json()["states"], 64);
    assert_eq!(folder.run("minimise m.imc -D N=6 -r weak --json").json()["states"], 7);
}

/// Those of PRISM's benchmark `consensus` with two processes and K = 2, which takes three steps for each toss.
#[test]
fn the_shared_coin_has_its_published_values() {
    let text = example("shared_coin");
    solved(&text, "--scheduler min")[0].is("all_heads", 49.0 / 128.0).is("disagreement", 0.0).is("tosses", 16.0);
    solved(&text, "--scheduler max")[0].is("all_heads", 5.0 / 9.0).is("disagreement", 13.0 / 120.0).is("tosses", 25.0);
}

#[test]
fn the_philosophers_are_stuck_once_each_has_one_fork() {
    let found = model(&example("philosophers")).run("explore m.imc -D N=4 --json").json();
    assert_eq!(found["deadlocks"], 1);
    assert_eq!(found["deadlock"]["trace"].as_array().unwrap().len(), 4);
}

#[test]
fn salt_follows_the_law_of_mass_action() {
    let atoms = birth_death(100, |ions| 100.0 * (100.0 - ions).powi(2), |ions| 10.0 * ions * ions, |ions| 100.0 - ions);
    solved(&example("salt"), "")[0].is("atoms_left", atoms);
}

#[test]
fn one_enzyme_takes_the_michaelis_menten_time_for_each_substrate() {
    let km = (1.0 + 2.0) / 0.1;
    let finish = (1..=5).map(f64::from).map(|left| (km + left) / (2.0 * left)).sum();
    solved(&example("enzyme"), "-D ENZYMES=1 -D SUBSTRATES=5")[0].is("finish", finish);
}

#[test]
fn the_single_server_has_the_waits_of_queueing_theory() {
    let text = example("gg1") + "measure queued = integral(1000, waiting) / 1000";
    let queued = |arguments| estimated(&text, 32, &format!("--measure queued {arguments}")).remove(0);
    // Pollaczek and Khinchine: λ² E[S²] / (2 (1 - ρ)).
    queued("-D arrivals=0.5 -D service=fixed(1)").covers("queued", 0.25, 0.25);
    // G/M/1 has ρ σ / (1 - σ), where σ is the transform of the gap at μ (1 - σ).
    let sigma = (0..200).fold(0.5, |sigma: f64, _| (1.0 - (4.0 * (sigma - 1.0)).exp()) / (4.0 * (1.0 - sigma)));
    queued("-D service=1").covers("queued", 0.5 * sigma / (1.0 - sigma), 0.25);
}

#[test]
fn both_classes_of_jobs_have_the_same_wait() {
    let text = example("two_classes")
        + "measure short = integral(500, short_jobs) / 200  measure long = integral(500, long_jobs) / 50";
    let wait = (0.4 * 0.25 + 0.1 * 28.0 / 3.0) / (2.0 * (1.0 - 0.5));
    estimated(&text, 128, "-D K=50 --measure short --measure long")[0]
        .covers("short", wait, 0.25)
        .covers("long", wait, 0.25);
}

#[test]
fn two_classes_with_one_exponential_service_lose_as_many_jobs_as_one_class() {
    let lost = birth_death(4, |_| 0.5, |_| 1.0, |n| f64::from(n == 4.0));
    let arguments = "-D service=[exponential(1),exponential(1)] --measure lost";
    solved(&example("two_classes"), arguments)[0].is("lost", lost);
}

#[test]
fn without_a_cable_the_election_takes_the_longer_of_two_waits() {
    let longer = |[a, b, c, d]: [f64; 4]| (a + 2.0 * b) / 12.0 + (c + d) / 4.0 + (c + 2.0 * d) / 12.0;
    let points = estimated(&example("root_contention"), 1000, "-D metres=1e-9 -D draft=false,true");
    points[0].covers("election", longer([0.24, 0.26, 0.57, 0.60]), 0.04);
    points[1].covers("election", longer([0.76, 0.80, 1.60, 1.64]), 0.04);
}

#[test]
fn the_election_is_slower_over_a_longer_cable_and_two_to_three_times_slower_in_the_draft() {
    let text = example("root_contention");
    let [standard, draft] =
        [false, true].map(|draft| estimated(&text, 500, &format!("-D metres=1,15 -D draft={draft}")));
    standard[0].is_below(&standard[1], "election");
    draft[0].is_below(&draft[1], "election");
    for (standard, draft) in standard.iter().zip(&draft) {
        let factor = draft.value("election") / standard.value("election");
        assert!((2.0..3.0).contains(&factor), "{factor}");
    }
}

#[test]
fn peers_keep_their_lifetimes_while_the_graph_changes() {
    // M/G/∞: the rate of arrival times the integral of the chance to survive.
    let expected = 0.5 * (4.0 - 8.0 * (-2.0f64).exp());
    let text = example("peers") + "measure early = at(4, peers)";
    estimated(&text, 1500, "--measure early")[0].covers("early", expected, 0.08);
}

#[test]
#[cfg_attr(debug_assertions, ignore = "one point in a hundred takes half a million events to show")]
fn smart_shortcuts_keep_more_peers_connected_than_limited_ones() {
    let text = example("peers") + "measure share = 1 - integral(200, isolated) / integral(200, peers)";
    let points = estimated(&text, 100, "--measure share -D arrival=2.5 -D strategy=Plain,Limited,Smart");
    points[0].is_below(&points[1], "share");
    points[1].is_below(&points[2], "share");
}

#[test]
fn only_smart_links_make_the_overlay_ever_more_reliable() {
    let split = |smart| -> Vec<f64> {
        let points = solved(&example("overlay"), &format!("-D x=1,10,100,1000,10000 -D smart={smart}"));
        points.iter().map(|point| point.value("split")).collect()
    };
    let (random, smart) = (split(false), split(true));
    assert!(smart[1..].windows(2).all(|pair| pair[1] < pair[0] / 8.0), "{smart:?}");
    assert!(random[4] > random[1] / 2.0, "{random:?}");
    assert!(random.iter().zip(&smart).all(|(random, smart)| smart < random));
}

#[test]
fn phosphorylation_as_a_graph_is_the_reaction_network_of_its_species() {
    let network = "token K  token S  token KS  token KP  token P
        rule Bind = take K, S @ 1 -> KS
        rule Mark = take KS @ 2 -> KP
        rule Release = take KP @ 4 -> K | P
        rule Fade = take P @ 0.5 -> S
        system = Bind | Mark | Release | Fade | 3 of S | 2 of K
        measure marked_at_1 = at(1, count(P) + count(KP))
        measure turnover = throughput(Mark)";
    let (species, text) = (solved(network, "").remove(0), example("phosphorylation"));
    solved(&text, "")[0].is("marked_at_1", species.value("marked_at_1")).is("turnover", species.value("turnover"));
    solved(&text, "-D SUBSTRATES=1 -D KINASES=1")[0].is("turnover", 1.0 / (1.0 / 3.0 + 0.5 + 0.25 + 2.0));
}

#[test]
fn the_switch_is_gentle_with_one_substrate_and_sharp_with_many() {
    let text = example("switch");
    solved(&text, "-D N=1 -D drive=0.8")[0].is("marked_share", 0.8 / 1.8);
    // From a tenth to nine tenths takes an 81-fold drive with one substrate, and less than twice the drive here.
    let points = solved(&text, "-D N=200 -D drive=0.72,1.4");
    assert!(points[0].value("marked_share") < 0.1 && points[1].value("marked_share") > 0.9);
}

#[test]
fn a_larger_k_is_more_robust_and_switches_fewer_links_off() {
    let text = example("ktc") + "measure whole = integral(30, connected)  measure off = integral(30, inactive)";
    let points = estimated(&text, 24, "--measure whole --measure off -D k=1,6");
    points[0].is_below(&points[1], "whole");
    points[1].is_below(&points[0], "off");
}

#[test]
fn the_graph_at_the_end_of_a_run_has_the_nodes_and_edges_that_were_counted() {
    let folder = model(&example("ktc"));
    let rows = folder.run("simulate m.imc -D k=1 --time 5 --samples 1 --seed 1 --graph end.dot").exits(0).rows();
    let (graph, last) = (folder.read("end.dot"), &rows[1]);
    let count = |text| graph.matches(text).count() as f64;
    assert_eq!([count("Sensor"), count("->")], [7.0, 13.0]);
    assert_eq!([count("active = true"), count("active = false")], [last[2], last[3]]);
    assert!(last[3] > 0.0, "the run has not changed the graph");
}

#[test]
fn the_proteins_of_the_repressilator_take_turns_against_the_direction_of_repression() {
    let rows = model(&example("repressilator")).run("simulate m.imc --samples 400 --seed 1").exits(0).rows();
    let mut leaders: Vec<usize> = rows.iter().filter_map(|row| (0..3).find(|gene| row[gene + 1] > 70.0)).collect();
    leaders.dedup();
    // While A leads, B is blocked, which frees C.
    let forward = leaders.windows(2).filter(|pair| pair[1] == (pair[0] + 2) % 3).count();
    assert!(forward >= 3 && 4 * forward >= 3 * (leaders.len() - 1), "{leaders:?}");
}

fn foreign(file: &str, command: &str) -> serde_json::Value {
    let text = std::fs::read(format!("{}/examples/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let outcome = model("").with(file, text).run(&format!("{command} {file} --json")).exits(0);
    assert!(!outcome.err.contains("warning"), "{}", outcome.err);
    outcome.json()
}

#[test]
fn one_client_of_the_database_goes_round_its_four_delays() {
    let found = foreign("database.pepa", "solve -D clients=1");
    let round = 1.0 / 0.25 + 1.0 / (2.0 * 20.0) + 1.0 / 4.0 + 1.0 / 10.0;
    assert!((found["measures"]["throughput(read)"]["value"].as_f64().unwrap() * round - 1.0).abs() < 1e-6);
}

#[test]
fn the_lock_is_free_with_up_to_three_waiting_or_taken_with_up_to_two() {
    assert_eq!(foreign("mutex.pnml", "explore")["states"], 4 + 3);
}

/// Fuhrmann and Cooper: a job waits as long as in M/D/1, and for the rest of a break.
#[test]
fn breaks_add_their_residual_time_to_the_wait() {
    let found = foreign("vacation.pnpro", "solve");
    let waiting = found["measures"]["tokens(Waiting)"]["value"].as_f64().unwrap();
    assert!((waiting - 0.5 * (0.5 + 0.5)).abs() < 1e-5, "{found}");
}

/// A task of length 1 that starts again at rate `g` takes `(e^g - 1) / g`.
#[test]
fn only_the_faults_that_spoil_the_work_reactivate_it() {
    let text = example("activity_network");
    let alone = "-D arrival=0 -D fatal=0 -D faults=3 --measure to_empty";
    estimated(&text, 2000, alone)[0].covers("to_empty", 1f64.exp_m1(), 0.06);
    solved(&text, alone)[0].is("to_empty", 1f64.exp_m1());
    model(&text).run("solve m.imc -D work=exponential(1)").exits(0);
    model(&text).run("solve m.imc -D work=exponential(1) -D careless=true").exits(2).says("leaves a choice open");
}
