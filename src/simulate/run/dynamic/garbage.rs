//! Dropping the species that wait for good, whenever the state has doubled.

use super::DynamicPart;
use super::mixture::Mixture;
use super::species::SpeciesId;
use crate::diagnostic::Result;
use crate::engine::{Compiler, GarbageFinder, Interest, Resident};

/// A state may grow by so many species before it is looked at.
const SLACK: usize = if cfg!(test) { 0 } else { 1024 };

pub struct Garbage {
    finder: Option<GarbageFinder>,
    /// The number of species at which to look again. It follows from the run's own history alone.
    threshold: usize,
}

impl Garbage {
    pub fn new(compiler: &Compiler) -> Self {
        Self { finder: GarbageFinder::new(compiler), threshold: SLACK }
    }

    pub fn restart(&mut self) {
        self.threshold = SLACK;
    }

    #[inline(always)]
    pub fn is_due(&self, mixture: &Mixture) -> bool {
        mixture.present > self.threshold
    }
}

impl DynamicPart<'_> {
    #[cold]
    pub(super) fn collect_garbage(&mut self) -> Result<()> {
        let Some(finder) = &self.garbage.finder else {
            self.garbage.threshold = usize::MAX;
            return Ok(());
        };
        let Mixture { species, touched, names, .. } = &mut self.mixture;
        let mut present: Vec<SpeciesId> = touched.iter().copied().filter(|id| species[id.index()].count > 0).collect();
        present.sort_by_key(|id| species[id.index()].born);
        let resident =
            |id: &SpeciesId| Resident { component: &species[id.index()].component, copies: species[id.index()].count };
        let residents: Vec<_> = present.iter().map(resident).collect();
        let mut garbage = finder.find(&mut self.compiler, &residents, |name| {
            if names.is_clock(name) { Interest::RunningClock } else { Interest::None }
        });
        // The oldest that waits is kept, since a run that ends with it is stuck, and has not finished.
        let waits = |&place: &usize| !residents[place].component.shape.key.alternatives.is_empty();
        if let Some(oldest) = garbage.iter().position(waits) {
            garbage.remove(oldest);
        }
        garbage.iter().for_each(|&place| self.mixture.remove_all(present[place]));
        self.garbage.threshold = 2 * self.mixture.present + SLACK;
        if garbage.is_empty() { Ok(()) } else { self.settle() }
    }
}

#[test]
fn late_replies_do_not_pile_up() {
    use rand::SeedableRng;
    let model = crate::check::testing::model(
        "chan request(chan)
        proc Think = (1).new r in request!(r).(r?.Think + (1).Think)
        proc Server = request?(r).(2).((new more in r!.more?.0 | more!.0) | Server)
        system = Think | Server",
    );
    let mut run = crate::simulate::run::Run::new(&model, model.system.unwrap(), &Default::default());
    run.restart(crate::random::Rng::seed_from_u64(1)).unwrap();
    run.advance(f64::INFINITY, 5000).unwrap();
    let present = run.dynamic.as_ref().unwrap().mixture.present;
    // At most four components are live, one more is kept, and a step adds at most two.
    assert!(run.events() == 5000 && present <= 2 * 5 + 2, "{present}");
}
