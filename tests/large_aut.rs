//! An `.aut` file that is too large to be a definition for each state.

mod common;

use common::{Folder, model};

/// A row of so many states, with a step of rate 1 from each but the last.
fn row(states: usize, action: &str) -> Folder {
    let steps: String = (1..states).map(|to| format!("({},\"{action}; rate 1\",{to})\n", to - 1)).collect();
    model("").with("row.aut", format!("des (0,{},{states})\n{steps}", states - 1))
}

#[test]
fn its_text_may_pass_the_limit_of_a_model() {
    let folder = row(1_100, &"a".repeat(1 << 16));
    let json = folder.run("simulate row.aut --time 1e6 --samples 1 --seed 1 --json").exits(0).json();
    assert!(json["events"] == 1_099 && json["series"]["S1099"][1] == 1, "{}", json["events"]);
}

#[test]
fn many_states_are_observed_by_their_number() {
    let json =
        row(200_000, "a").run("simulate row.aut --time 1e6 --until 'state == 50' --seed 1 --json").exits(0).json();
    assert_eq!(json["events"], 50);
}

#[test]
fn each_state_keeps_its_column_while_the_samples_allow() {
    let folder = row(10_100, "a");
    let columns = |samples: usize| {
        let line = format!("simulate row.aut --time 1 --seed 1 --json --samples {samples}");
        folder.run(&line).exits(0).json()["series"].as_object().unwrap().len()
    };
    assert_eq!([columns(1), columns(2000)], [10_101, 2]);
}
