//! The rates of the dynamic part that follow the time: their ceilings, and whether an event is kept.

use rand::RngExt;

use super::DynamicPart;
use super::members::Participant;
use super::mixture::Mixture;
use super::species::SpeciesId;
use crate::diagnostic::Result;
use crate::engine::OfferKind;
use crate::model::{Expr, FollowingRate, Frame, Value};
use crate::simulate::run::timers::Instant;

impl Mixture<'_> {
    /// The variables that the rate of an offer reads, if that follows the time.
    fn frame_of_rate(&self, species: SpeciesId, offer: usize) -> Option<Frame> {
        let own = &self[species].behaviour.offers[offer];
        let frame = match &own.step.kind {
            OfferKind::Match { id, frame, .. } => self.model[*id].timing.delay()?.following().map(|_| frame),
            _ => own.following.as_ref(),
        };
        Some(Frame(self.names.all_filled(&frame?.0, &self[species].component.names)))
    }

    /// Those of matches are the matcher's to find.
    pub fn find_ceilings(&mut self, id: SpeciesId) -> Result<()> {
        let model = self.model;
        let behaviour = self[id].behaviour.clone();
        for (index, offer) in behaviour.offers.iter().enumerate().filter(|(_, offer)| offer.following.is_some()) {
            let factor = model.rate_of_prefix(offer.step.term).and_then(Expr::following);
            if let Some(((function, args, span), mut frame)) = factor.zip(self.frame_of_rate(id, index)) {
                let args = &model.eval_all(args, &mut frame)?;
                self[id].effects[index].ceiling =
                    FollowingRate { model, function, args, span }.ceiling(&self.timeline)?;
            }
        }
        Ok(())
    }
}

impl DynamicPart<'_> {
    /// Moves to a time, and works out again what follows it. Tells how much work that was.
    pub fn review(&mut self, now: Instant) -> Result<usize> {
        self.broken = true;
        self.next = None;
        let mixture = &mut self.mixture;
        mixture.move_to(now);
        let follows = |id: &SpeciesId| {
            mixture[*id].count > 0 && mixture[*id].behaviour.offers.iter().any(|offer| offer.following.is_some())
        };
        let following: Vec<SpeciesId> = mixture.touched.iter().copied().filter(follows).collect();
        for &id in &following {
            mixture.find_ceilings(id)?;
            mixture.weigh(id);
        }
        let rows = mixture.rules.review();
        self.finish_step().map(|()| following.len() + rows)
    }

    /// Draws whether the event that has won the race is kept.
    pub(super) fn is_kept(&mut self) -> Result<bool> {
        let model = self.mixture.model;
        let mut chance = None;
        for place in 0..self.participants.len() {
            let Participant { species, offer, .. } = self.participants[place];
            let Some(mut frame) = self.mixture.frame_of_rate(species, offer as usize) else { continue };
            let prefix = self.mixture[species].behaviour.offers[offer as usize].step.term;
            let Some((function, args, span)) = model.rate_of_prefix(prefix).and_then(Expr::following) else { continue };
            if self.matched {
                self.mixture.rules.bind_picked(&mut frame);
            }
            let args: Vec<Value> =
                args.iter().map(|arg| model.eval_in(arg, &mut frame, self)).collect::<Result<_>>()?;
            let rate = FollowingRate { model, function, args: &args, span };
            let ceiling = match self.matched {
                true => rate.ceiling(&self.mixture.timeline)?,
                false => self.mixture[species].effects[offer as usize].ceiling,
            };
            *chance.get_or_insert(1.0) *= rate.at(self.mixture.now.time)? / ceiling;
        }
        Ok(chance.is_none_or(|chance| self.mixture.rng.random::<f64>() < chance))
    }
}
