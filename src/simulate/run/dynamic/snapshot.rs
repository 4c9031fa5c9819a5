//! The components and the clocks of the dynamic part, as terms.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::DynamicPart;
use super::members::{Hold, TimerOwner};
use super::species::Species;
use crate::diagnostic::Result;
use crate::engine::{Bag, Component, First, Item, Use};
use crate::limits;
use crate::model::{Dist, Frame, Name};
use crate::semantics::{Form, Process};
use crate::simulate::run::names::Meaning;
use crate::simulate::run::snapshot::{self, Assembly};
use crate::simulate::run::tree::TreePlace;

/// Each with what is left of it.
type Clocks = Vec<(Name, Arc<Dist>)>;

/// What is left of the timers of one copy.
#[derive(Default)]
struct Rests {
    by_alternative: FxHashMap<usize, Arc<Dist>>,
    /// Those that began in a compound alternative.
    by_name: FxHashMap<u32, Arc<Dist>>,
}

impl DynamicPart<'_> {
    pub fn components(&mut self, time: f64) -> Result<(Vec<(Process, u64)>, Clocks)> {
        let mixture = &mut self.mixture;
        let mut clocks = Vec::new();
        for (timer, &owner) in mixture.timers.running() {
            match owner {
                TimerOwner::Clock(id) => {
                    let Meaning::Clock(clock) = mixture.names.meaning(id) else { unreachable!("its timer runs") };
                    let rest = mixture.timers.rest(timer, time).unwrap_or_else(|| Dist::exponential(0.0).into());
                    clocks.push((Name { id, binder: clock.binder, watched: false, rate: 0.0 }, rest));
                }
                TimerOwner::Match(_, watch) => {
                    let owner = *mixture.rules.participant(watch);
                    let offer = &mixture.species[owner.species.index()].behaviour.offers[owner.offer as usize];
                    return Err(snapshot::running_match(mixture.model[offer.step.term].span));
                }
                TimerOwner::Delay(_) => {}
            }
        }
        let running: FxHashMap<u32, Name> = clocks.iter().map(|(name, _)| (name.id, *name)).collect();
        let side = |place: TreePlace| place.node().map(|node| (node.0, place.side() as u8));
        let mut assembly = Assembly::default();
        for (number, node) in self.mixture.tree.nodes.iter().filter(|(_, node)| node.born.is_some()) {
            assembly.nodes.entry(side(node.place)).or_default().push((number as u32, node.operator.filled()));
        }
        let timed: FxHashMap<_, _> = self.mixture.timers.running().map(|(id, owner)| (id, *owner)).collect();
        for (_, species) in self.mixture.species.iter().filter(|(_, species)| species.count > 0) {
            let members = assembly.members.entry(side(species.place)).or_default();
            if !species.individual {
                members.push((self.component(&species.component, &Rests::default(), true, &running), species.count));
            }
            for holds in &species.members {
                let rests = self.rests(species, holds, &timed, time);
                members.push((self.component(&species.component, &rests, true, &running), 1));
            }
        }
        Ok((assembly.process(None), clocks))
    }

    fn rests(
        &self,
        species: &Species,
        holds: &[Hold],
        owners: &FxHashMap<crate::simulate::run::timers::TimerId, TimerOwner>,
        time: f64,
    ) -> Rests {
        let mut rests = Rests::default();
        for hold in holds {
            if let Hold::Timer(timer) = hold
                && let (TimerOwner::Delay(owner), Some(rest)) = (owners[timer], self.mixture.timers.rest(*timer, time))
            {
                let offer = &species.behaviour.offers[owner.offer as usize];
                match offer.step.timer() {
                    Some(name) => rests.by_name.insert(species.component.names[name as usize], rest),
                    None => rests.by_alternative.insert(offer.alternative, rest),
                };
            }
        }
        rests
    }

    fn component(
        &self,
        component: &Use<Component>,
        rests: &Rests,
        is_outermost: bool,
        clocks: &FxHashMap<u32, Name>,
    ) -> Process {
        let (model, names) = (self.mixture.model, &self.mixture.names);
        let mut alternatives = Vec::new();
        for (place, alternative) in component.shape.key.alternatives.iter().enumerate() {
            let alternative = alternative.rename(&mut |name| component.names[name as usize]);
            let first = match &alternative.first {
                First::Prefix { closure, timer } => {
                    let frame = Frame(names.all_filled(&self.compiler.frame(&closure.shape).0, &closure.names));
                    let own = rests.by_alternative.get(&place).filter(|_| is_outermost);
                    let rest = timer.and_then(|name| rests.by_name.get(&name)).or(own);
                    snapshot::prefix(model, closure.shape.origin.term, frame, rest.cloned())
                }
                First::Compound(bag) => limits::deeper(|| self.bag(bag, rests, clocks)),
            };
            let guards: Vec<Name> = alternative.guards.iter().filter_map(|clock| clocks.get(clock)).copied().collect();
            alternatives.push(if guards.is_empty() { first } else { Form::When(guards, first).into() });
        }
        let body = match &alternatives[..] {
            [] => Process::nil(),
            [only] if !matches!(component.shape.key.alternatives[0].first, First::Compound(_)) => only.clone(),
            _ => Form::Choice(alternatives).into(),
        };
        match &component.shape.key.tag {
            Some(tag) => snapshot::at(model, tag.proc, names.all_filled(&tag.args, &component.names), body),
            None => body,
        }
    }

    fn bag(&self, bag: &Bag, rests: &Rests, clocks: &FxHashMap<u32, Name>) -> Process {
        let item = |item: &Item| match item {
            Item::Component(component) => self.component(component, rests, false, clocks),
            Item::Node(operator, sides) => snapshot::operate(
                &operator.filled(),
                sides.iter().map(|it| limits::deeper(|| self.bag(it, rests, clocks))).collect(),
            ),
        };
        snapshot::parallel(bag.0.iter().map(|(member, copies)| (item(member), *copies)).collect())
    }
}
