//! Matches that the flat form sets off, since it has some of their tokens. The matcher holds one stand-in for each.

use super::mixture::Mixture;
use super::pools::{PoolId, Pools};
use crate::diagnostic::Result;
use crate::flat::Delegation;
use crate::graph::Fact;
use crate::model::MatchId;

pub struct Delegate {
    pub delegation: Delegation,
    /// Its offers flow in here, and not into the pools at the top.
    pub pool: PoolId,
    /// The weight that the flat form was last told.
    told: f64,
}

impl Delegate {
    pub fn new(delegation: &Delegation, pools: &mut Pools) -> Self {
        Self { delegation: delegation.clone(), pool: pools.pool(), told: 0.0 }
    }
}

impl Mixture<'_> {
    pub fn delegate_of(&self, id: MatchId) -> Option<&Delegate> {
        self.delegates.iter().find(|delegate| delegate.delegation.id == id)
    }

    pub fn stand_ins(&self) -> Vec<Fact> {
        let mut all = Vec::new();
        for (token, _) in self.delegates.iter().flat_map(|delegate| &delegate.delegation.tokens) {
            all.extend((!all.contains(token)).then(|| token.clone()));
        }
        all
    }

    /// In a state that is empty.
    pub fn add_stand_ins(&mut self) -> Result<()> {
        self.delegates.iter_mut().for_each(|delegate| delegate.told = 0.0);
        self.stand_ins().iter().try_for_each(|token| self.rules.add_stand_in(token))
    }

    /// After a delegated match has been taken.
    pub fn replace_stand_ins(&mut self, delegate: usize) -> Result<()> {
        let mut taken = self.delegates[delegate].delegation.tokens.iter().filter(|(_, is_taken)| *is_taken);
        taken.try_for_each(|(token, _)| self.rules.add_stand_in(token))
    }

    /// At the end of a step.
    #[inline(always)]
    pub fn tell_weights(&mut self) {
        for Delegate { delegation, pool, told } in &mut self.delegates {
            let weight = self.pools.total(*pool);
            if std::mem::replace(told, weight) != weight {
                self.handed_back.push((delegation.entry, weight));
            }
        }
    }
}
