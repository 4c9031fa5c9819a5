//! Which components can only be built together, because they may use one channel or the graph.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::engine::bag::{Bag, Item};
use crate::engine::component::{Component, First};
use crate::engine::explore::plan::TreePlan;
use crate::engine::intern::{Use, within};
use crate::model::*;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Resource {
    Graph,
    /// A declared channel or a port.
    Channel(Value),
    Private(u32),
}

/// All that a component may ever come to use, short of what it is sent.
fn resources(component: &Use<Component>, model: &Model) -> FxHashSet<Resource> {
    let mut search = ResourceSearch { model, mentions: Mentions::default(), uses_graph: false, open: Vec::new() };
    search.component(component);
    let mut seen = FxHashSet::default();
    while let Some(term) = search.open.pop().or_else(|| search.mentions.procs.pop().map(|proc| model[proc].body)) {
        if seen.insert(term) {
            search.term(term);
        }
    }
    let Mentions { channels, names, .. } = search.mentions;
    let names = names.into_iter().filter(|name| model[name.binder].sort != Sort::Action);
    let channels = channels.into_iter().map(Resource::Channel).chain(names.map(|name| Resource::Private(name.id)));
    channels.chain(search.uses_graph.then_some(Resource::Graph)).collect()
}

struct ResourceSearch<'m> {
    model: &'m Model,
    mentions: Mentions,
    uses_graph: bool,
    open: Vec<TermId>,
}

impl ResourceSearch<'_> {
    fn component(&mut self, component: &Use<Component>) {
        for alternative in &component.shape.key.alternatives {
            match alternative.rename(&mut |name| component.names[name as usize]).first {
                First::Prefix { closure, .. } => {
                    closure
                        .shape
                        .key
                        .values
                        .iter()
                        .for_each(|value| self.mentions.value(&within(value, &closure.names)));
                    self.open.push(closure.shape.origin.term);
                }
                First::Compound(bag) => self.bag(&bag),
            }
        }
    }

    fn bag(&mut self, bag: &Bag) {
        bag.visit(1, &mut |item, _| {
            if let Item::Component(component) = item {
                self.component(component);
            }
        });
    }

    fn term(&mut self, term: TermId) {
        let kind = &self.model[term].kind;
        self.uses_graph |= matches!(
            kind,
            TermKind::Prefix { prefix: Prefix::Match(_), .. }
                | TermKind::Fact { .. }
                | TermKind::New { fresh: Fresh::Node { .. }, .. }
        );
        kind.expressions().into_iter().for_each(|expr| self.mentions.expr(self.model, expr));
        self.open.extend(self.model.successors(term));
    }
}

/// Groups the spots that share something. Gives one that uses the graph.
pub fn group_sharers(plan: &mut TreePlan, model: &Model) -> Option<usize> {
    let mut users: FxHashMap<Resource, usize> = FxHashMap::default();
    for spot in 0..plan.spots.len() {
        let Item::Component(component) = &plan.spots[spot].item else { continue };
        for resource in resources(component, model) {
            plan.merge(*users.entry(resource).or_insert(spot), spot, false);
            // The copies of a node share it too.
            let above = std::iter::successors(plan.spots[spot].place, |&(node, _)| plan.spots[node].place);
            for (node, _) in above.filter(|&(node, _)| plan.spots[node].copies > 1).collect::<Vec<_>>() {
                plan.merge(node, node, false);
            }
        }
    }
    users.get(&Resource::Graph).copied()
}
