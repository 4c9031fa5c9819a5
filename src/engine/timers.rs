//! Names for the timers of general delays, so that each can be told again after the steps of other components.

use std::rc::Rc;

use super::bag::{Bag, Item};
use super::compiler::Compiler;
use super::component::{Alternative, Component, First};
use super::intern::Use;
use super::observe::call_within;
use super::offer::OfferKind;
use super::template::Delay;
use crate::diagnostic::{Error, Result, Span};
use crate::limits;

/// Makes the name of a timer.
pub type NewTimer<'a> = &'a mut dyn FnMut(&Rc<Delay>) -> Result<u32>;

impl Compiler<'_> {
    /// Gives a name to each general delay that has none. One in a compound alternative then keeps running when a
    /// neighbour's step decides the choice, and it becomes a component of its own.
    pub fn name_timers(&mut self, bag: &Bag, new: NewTimer) -> Result<Bag> {
        let mut started = Bag::default();
        for (item, copies) in &bag.0 {
            for copy in 0..*copies {
                let timed = match item {
                    Item::Component(component) => Item::Component(self.name_own_timers(component, new)?),
                    Item::Node(operator, sides) => {
                        let sides = sides.iter().map(|side| limits::deeper(|| self.name_timers(side, new)));
                        Item::Node(operator.clone(), sides.collect::<Result<_>>()?)
                    }
                };
                if copy == 0 && timed == *item {
                    started.0.push((timed, *copies));
                    break;
                }
                started.0.push((timed, 1));
            }
        }
        Ok(started)
    }

    fn name_own_timers(&mut self, component: &Use<Component>, new: NewTimer) -> Result<Use<Component>> {
        let behaviour = self.behaviour(component)?;
        let nameless = behaviour.offers.iter().filter_map(|offer| match &offer.step.kind {
            OfferKind::Timer { delay, end: None } => Some((offer.alternative, delay)),
            _ => None,
        });
        if nameless.clone().next().is_none() {
            return Ok(component.clone());
        }
        let key = &component.shape.key;
        let filled = |alternative: &Alternative| alternative.rename(&mut |name| component.names[name as usize]);
        let mut alternatives: Vec<Alternative> = key.alternatives.iter().map(filled).collect();
        for (alternative, delay) in nameless {
            match &mut alternatives[alternative].first {
                First::Prefix { timer, .. } => *timer = Some(new(delay)?),
                First::Compound(bag) => *bag = limits::deeper(|| self.name_timers(bag, new))?,
            }
        }
        let tag = key.tag.as_ref().map(|tag| call_within(tag, &component.names));
        let call = component.shape.origin.as_ref().map(|call| call.within(&component.names));
        Ok(self.component(&alternatives, tag.as_ref(), call.as_ref()))
    }

    /// For a compound alternative of the choice at `span`. A match has many timers, which one name cannot stand for.
    pub(super) fn refuse_general_matches(&mut self, bag: &Bag, span: Span) -> Result<()> {
        for (component, _) in bag.components() {
            for offer in &self.behaviour(component)?.offers {
                if matches!(offer.step.kind, OfferKind::Match { id, .. } if self.model[id].general) {
                    return Err(Error::input("a `match` with a general delay cannot run in parallel inside a choice")
                        .at(self.model[offer.step.term].span)
                        .label(span, "in this choice"));
                }
            }
        }
        Ok(())
    }
}
