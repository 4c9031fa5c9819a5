//! Counting the draws from a distribution, and replacing one of them.

use std::sync::{Mutex, MutexGuard};

#[derive(Default)]
pub struct Rig(Mutex<RigState>);

#[derive(Default)]
struct RigState {
    draws: u64,
    forced: Option<ForcedDraw>,
}

#[derive(Clone, Copy, Debug)]
pub struct ForcedDraw {
    /// How many draws come before it.
    pub after: u64,
    pub time: f64,
}

impl Rig {
    fn state(&self) -> MutexGuard<'_, RigState> {
        self.0.lock().expect("no thread panicked")
    }

    /// Since the last reset.
    pub fn draws(&self) -> u64 {
        self.state().draws
    }

    pub fn reset(&self, forced: Option<ForcedDraw>) {
        *self.state() = RigState { draws: 0, forced };
    }

    /// What a `time` that has been drawn becomes.
    pub(super) fn pass(&self, time: f64) -> f64 {
        let mut state = self.state();
        state.draws += 1;
        state.forced.filter(|forced| forced.after + 1 == state.draws).map_or(time, |forced| forced.time)
    }
}
