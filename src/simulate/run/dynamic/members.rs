//! The copies of a species that each have timers or watches of their own.

use rand::RngExt;
use smallvec::SmallVec;

use super::mixture::Mixture;
use super::species::SpeciesId;
use crate::diagnostic::{Error, Result};
use crate::engine::{Delay, OfferKind, Source};
use crate::graph::{self, WatchId};
use crate::limits;
use crate::simulate::run::names::Meaning;
use crate::simulate::run::timers::{Instant, TimerId};

/// What one copy holds: timers and watches.
pub type CopyHolds = SmallVec<[Hold; 2]>;

#[derive(Clone, Copy)]
pub enum Hold {
    Timer(TimerId),
    Watch(WatchId),
}

/// An offer of one copy, or of any copy, of a species.
#[derive(Clone, Copy)]
pub struct Participant {
    pub species: SpeciesId,
    pub offer: u32,
    pub member: Option<u32>,
}

#[derive(Clone, Copy)]
pub enum TimerOwner {
    Delay(Participant),
    Clock(u32),
    Match(graph::TimerId, WatchId),
}

impl Mixture<'_> {
    #[inline(always)]
    pub fn start_timer(&mut self, end: Instant, priority: f64, owner: TimerOwner) -> TimerId {
        let id = self.timers.start(end, owner);
        if self.model.has_priorities {
            self.timers.set_priority(id, priority);
        }
        id
    }

    /// Stops the timers and watches of the copy that takes an offer, of a species whose copies have their own.
    #[inline]
    pub fn retire(&mut self, Participant { species: id, member, .. }: Participant) {
        let count = self[id].members.len() as u32;
        let member = member.unwrap_or_else(|| if count > 1 { self.rng.random_range(0..count) } else { 0 });
        let holds = self[id].members.swap_remove(member as usize);
        self.dismiss(holds);
        if member + 1 < count {
            self.readdress(id, member);
        }
    }

    /// Gives new copies their timers and watches.
    #[inline]
    pub fn enrol(&mut self, id: SpeciesId, copies: u64) -> Result<()> {
        if self.timers.len() as u64 + copies > limits::INDIVIDUALS {
            return Err(Error::limit(format!("more than {} timers are running at once", limits::INDIVIDUALS)));
        }
        let behaviour = self[id].behaviour.clone();
        for _ in 0..copies {
            let member = self[id].members.len() as u32;
            if let Some(holds) = self.returning.pop() {
                self[id].members.push(holds);
                self.readdress(id, member);
                continue;
            }
            let mut holds = CopyHolds::new();
            for (index, offer) in behaviour.offers.iter().enumerate() {
                let participant = Participant { species: id, offer: index as u32, member: Some(member) };
                match &offer.step.kind {
                    OfferKind::Timer { delay, end } => {
                        let name = |number: u32| self.species[id.index()].component.names[number as usize];
                        let held;
                        let delay = match delay.source {
                            Source::Datum(number) => {
                                held = Delay::of(self.names.datum(name(number)), delay.span);
                                &held
                            }
                            _ => delay,
                        };
                        let end = match end.map(|number| self.names.meaning(name(number))) {
                            Some(Meaning::End(end)) => **end,
                            _ => self.now.after(delay.sampler.sample(&mut self.rng)),
                        };
                        holds.push(Hold::Timer(self.start_timer(
                            end,
                            delay.dist.priority,
                            TimerOwner::Delay(participant),
                        )));
                    }
                    OfferKind::Match { id, .. } if self.model[*id].general => {
                        holds.push(Hold::Watch(self.watch_alone(participant)?))
                    }
                    _ => {}
                }
            }
            self[id].members.push(holds);
        }
        Ok(())
    }

    #[inline]
    pub fn dismiss(&mut self, holds: CopyHolds) {
        for &hold in &holds {
            match hold {
                Hold::Timer(timer) => self.timers.stop(timer),
                Hold::Watch(watch) => self.unwatch(watch),
            }
        }
    }

    /// Tells a member's timers and watches where it is now.
    fn readdress(&mut self, species: SpeciesId, member: u32) {
        for &hold in &self.species[species.index()].members[member as usize] {
            let participant = match hold {
                Hold::Watch(watch) => self.rules.participant(watch),
                Hold::Timer(timer) => match self.timers.owner(timer) {
                    TimerOwner::Delay(participant) => participant,
                    _ => unreachable!("a member's timers are delays"),
                },
            };
            (participant.species, participant.member) = (species, Some(member));
        }
    }
}
