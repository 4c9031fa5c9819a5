//! A state that is written back as a definition behaves as it did.

use rand::SeedableRng;
use rand::seq::IndexedRandom;

use super::super::*;
use super::programs::{Delays, program};
use super::space::{Reading, bisimilar, space_from};
use super::twins::engine;
use super::{checked, seeds};
use crate::monitor::Unwatched;
use crate::random::Rng;

fn walk(semantics: &Semantics, steps: usize, rng: &mut Rng) -> Result<State> {
    let mut state = semantics.start(semantics.model.system.unwrap(), rng)?;
    for _ in 0..steps {
        let behaviour = semantics.behaviour(&state)?;
        let Some(step) = behaviour.steps.choose(rng) else { break };
        state = semantics.after(&state, &behaviour, step, rng)?;
    }
    Ok(state)
}

#[test]
fn the_engine_goes_on_from_any_state_as_the_rules_do() {
    let reading = Reading { closed: false, weighted: false, max_states: 100 };
    let mut compared = 0;
    for seed in seeds(6, 60) {
        let text = program(seed, Delays::Markovian);
        let Ok(model) = checked(&text) else { continue };
        let semantics = Semantics::new(&model, false, &Unwatched).for_session();
        let Ok(state) = walk(&semantics, 1 + seed as usize % 3, &mut Rng::seed_from_u64(seed)) else { continue };
        let Ok(textbook) = space_from(&model, reading, true, |_, _| Ok(state.clone())) else { continue };
        let mut resumed = model.clone();
        let Ok(root) =
            Resumption::new(&model, model.system.unwrap(), &state, &Vec::new(), &[]).unwrap().add_to(&mut resumed)
        else {
            continue;
        };
        resumed.system = Some(root);
        let generated = engine(&resumed, Reading { max_states: 2000, ..reading });
        assert!(generated.is_ok_and(|lts| bisimilar(&textbook.lts, &lts)), "seed {seed}:\n{text}");
        compared += usize::from(textbook.lts.state_count() > 2);
    }
    assert!(compared >= 10, "{compared}");
}
