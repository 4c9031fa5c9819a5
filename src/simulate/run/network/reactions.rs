//! Writing a model out as a table of mass-action reactions, where it is one.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::diagnostic::{Result, Span};
use crate::engine::{
    self, Behaviour, Birth, Collector, Compiler, Component, Delay, Item, Kind, Names, Offer, Part, Split, Surroundings,
    Template, Use, Wire,
};
use crate::graph::{Fact, Facts};
use crate::model::*;
use crate::simulate::run::{RunOptions, unfit};

/// A model may have this many species, and four more for each that it starts with or each of its prefixes.
/// The search for them is lost time if there are endlessly many.
const SPECIES: usize = 300;
/// Beyond this many pairs of a send and a receive, it is quicker to keep a channel's two sums.
const PAIRS: usize = 32;
/// A query that is read after every event is added up from at most this many species.
const SHARES: usize = 32;

pub struct Table {
    pub species: Vec<Species>,
    pub initial: Vec<f64>,
    pub reactions: Vec<Reaction>,
    /// By query, the share of each species that has one. Nothing unless every query is a sum of shares.
    pub shares: Option<Vec<Vec<(usize, Value)>>>,
}

impl Table {
    pub fn components(&self, counts: &[f64]) -> Vec<(&Use<Component>, u64)> {
        let present = self.species.iter().zip(counts).filter(|(_, count)| **count > 0.0);
        let components = present.filter_map(|(species, &count)| match species {
            Species::Component(component) => Some((component, count as u64)),
            Species::Token(..) => None,
        });
        components.collect()
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Species {
    Component(Use<Component>),
    Token(FactTypeId, Vec<Value>),
}

pub struct Reaction {
    pub rate: f64,
    /// Each is a different copy. In a finished table there are at most two.
    pub reactants: Vec<usize>,
    /// The net change of each species.
    pub changes: Vec<(usize, f64)>,
    pub marks: u64,
    pub label: String,
}

/// Gives nothing if the model needs more than a table can say, or has an error that a run may never meet.
pub fn tabulate(compiler: &mut Compiler, initial: &Template, options: &RunOptions) -> Option<Table> {
    let mut writer = Writer {
        compiler,
        species: Vec::new(),
        numbers: FxHashMap::default(),
        finished: 0,
        reactions: Vec::new(),
        wires: FxHashMap::default(),
    };
    let start = writer.products(&initial.parts, Names::new(), Some(0))?;
    let budget = SPECIES + 4 * (writer.species.len() - writer.finished + writer.compiler.model.terms.len());
    let mut next = 0;
    while let Some(species) = writer.species.get(next).cloned() {
        if let Species::Component(component) = species {
            writer.component(next, &component)?;
        }
        next += 1;
        (writer.species.len() <= budget + writer.finished).then_some(())?;
    }
    let mut initial = vec![0.0; writer.species.len()];
    start.iter().for_each(|&(species, copies)| initial[species] += copies);
    let shares = writer.shares();
    let is_quickly_read = |shares: &Vec<Vec<_>>| !options.read_often || shares.iter().all(|it| it.len() <= SHARES);
    (options.same_path || shares.as_ref().is_some_and(is_quickly_read)).then_some(())?;
    let Writer { species, mut reactions, .. } = writer;
    fold_constants(&mut reactions, &initial);
    let fits = reactions.iter().all(|reaction| reaction.reactants.len() <= 2 && reaction.rate.is_finite());
    fits.then_some(Table { species, initial, reactions, shares })
}

/// Takes the species that nothing changes, such as a rule's own process, into the rates.
fn fold_constants(reactions: &mut Vec<Reaction>, initial: &[f64]) {
    let mut varies = vec![false; initial.len()];
    reactions.iter().flat_map(|reaction| &reaction.changes).for_each(|&(species, _)| varies[species] = true);
    for Reaction { rate, reactants, .. } in reactions.iter_mut() {
        for (position, &species) in reactants.iter().enumerate().filter(|(_, species)| !varies[**species]) {
            let taken = reactants[..position].iter().filter(|&&earlier| earlier == species).count();
            *rate *= (initial[species] - taken as f64).max(0.0);
        }
        reactants.retain(|&species| varies[species]);
    }
    reactions.retain(|reaction| reaction.rate != 0.0);
}

#[derive(Clone)]
struct Party {
    species: usize,
    names: Names,
    behaviour: Rc<Behaviour>,
    offer: usize,
}

impl Party {
    fn offer(&self) -> &Offer {
        &self.behaviour.offers[self.offer]
    }
}

struct Writer<'a, 'm> {
    compiler: &'a mut Compiler<'m>,
    species: Vec<Species>,
    numbers: FxHashMap<Species, usize>,
    /// How many of the species are there only to be counted.
    finished: usize,
    reactions: Vec<Reaction>,
    /// The senders and receivers so far.
    wires: FxHashMap<Wire, [Vec<Party>; 2]>,
}

impl Writer<'_, '_> {
    fn number(&mut self, species: Species) -> usize {
        *self.numbers.entry(species).or_insert_with_key(|species| {
            self.finished +=
                usize::from(matches!(species, Species::Component(it) if it.shape.key.alternatives.is_empty()));
            self.species.push(species.clone());
            self.species.len() - 1
        })
    }

    /// What a template adds. It may make names only if `fresh` gives the first.
    fn products(&mut self, parts: &[Part], names: Names, fresh: Option<u32>) -> Option<Vec<(usize, f64)>> {
        let mut tokens = Tokens { model: self.compiler.model, added: Vec::new(), fresh };
        let mut collector = Collector::new(&mut tokens);
        engine::spawn(self.compiler, &mut collector, parts, names).ok()?;
        let mut products = Vec::new();
        for (item, copies) in collector.finish().0 {
            let Item::Component(component) = item else { return None };
            products.push((self.number(Species::Component(component)), copies as f64));
        }
        products.extend(tokens.added.into_iter().map(|(token, copies)| (self.number(token), copies as f64)));
        Some(products)
    }

    fn component(&mut self, species: usize, component: &Use<Component>) -> Option<()> {
        let (behaviour, model) = (self.compiler.behaviour(component).ok()?, self.compiler.model);
        for (index, offer) in behaviour.offers.iter().enumerate() {
            let party = Party { species, names: component.names.clone(), behaviour: behaviour.clone(), offer: index };
            match &offer.step.kind {
                Kind::Timed(label) => {
                    let text = if label.is_visible() { label.text(model) } else { "delay".to_owned() };
                    self.reaction(1.0, &[&party], &[], &[], text)?;
                }
                Kind::Send { channel, .. } => self.join(channel.within(&party.names), 0, party)?,
                Kind::Receive { channel } => self.join(channel.within(&party.names), 1, party)?,
                Kind::Match { id, frame } => self.rule(&party, &model[*id], &mut Frame::clone(frame))?,
                Kind::Action(_) | Kind::Timer { .. } => return None,
            }
        }
        Some(())
    }

    fn join(&mut self, wire: Wire, side: usize, party: Party) -> Option<()> {
        let model = self.compiler.model;
        let sides = self.wires.entry(wire.clone()).or_default();
        sides[side].push(party.clone());
        (sides[0].len() * sides[1].len() <= PAIRS).then_some(())?;
        for other in sides[1 - side].clone() {
            let pair = if side == 0 { [&party, &other] } else { [&other, &party] };
            let Kind::Send { payload, .. } = pair[0].offer().step.within(&pair[0].names).kind else { return None };
            let rate = Some(wire.rate(model)).filter(|rate| rate.is_finite())?;
            self.reaction(rate, &pair, &payload, &[], model.show_applied(wire.name(model), &payload))?;
        }
        Some(())
    }

    /// A rule over given tokens, at a rate that does not read the state.
    fn rule(&mut self, party: &Party, rule: &Match, frame: &mut Frame) -> Option<()> {
        let (model, pattern) = (self.compiler.model, &rule.pattern);
        let MatchTiming::Each(rate) = &rule.timing else { return None };
        (!rule.general && pattern.unless.is_empty()).then_some(())?;
        let mut tokens = Vec::new();
        for atom in &pattern.atoms {
            let Relation::Fact(kind) = atom.relation else { return None };
            let value = |arg: &Arg| if let Arg::Equal(expr) = arg { model.eval(expr, frame).ok() } else { None };
            let args: Vec<Value> = atom.args.iter().flatten().map(value).collect::<Option<_>>()?;
            (model[kind].kind == FactKind::Token && args.len() == model[kind].attributes.len()).then_some(())?;
            tokens.push((self.number(Species::Token(kind, args)), atom.take));
        }
        if matches!(&pattern.condition, Some(condition) if !model.eval(condition, frame).ok()?.is_true()) {
            return Some(());
        }
        let rate = model.eval(rate, frame).ok()?.rate("rate", rate.span).ok()?;
        self.reaction(rate, &[party], &[], &tokens, rule.rule.map_or("match", |rule| &model[rule].name).to_owned())
    }

    /// The second party receives `payload`. Each of `tokens` comes with whether it is taken.
    fn reaction(
        &mut self,
        rate: f64,
        parties: &[&Party],
        payload: &[Value],
        tokens: &[(usize, bool)],
        label: String,
    ) -> Option<()> {
        let mut reaction = Reaction { rate, reactants: Vec::new(), changes: Vec::new(), marks: 0, label };
        let used = parties.iter().map(|party| (party.species, !party.offer().stays)).chain(tokens.iter().copied());
        let mut changes: Vec<(usize, f64)> = Vec::new();
        for (species, taken) in used {
            reaction.reactants.push(species);
            changes.extend(taken.then_some((species, -1.0)));
        }
        for (position, party) in parties.iter().enumerate() {
            reaction.rate *= party.offer().step.weight;
            reaction.marks |= party.offer().step.marks;
            let received = if position == 1 { payload } else { &[] };
            let (template, names) = self.compiler.sequel(party.offer(), &party.names, received).ok()?;
            changes.extend(self.products(&template.parts, names, None)?);
        }
        changes.sort_by_key(|&(species, _)| species);
        let net = changes.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|it| it.1).sum::<f64>()));
        reaction.changes = net.filter(|&(_, change)| change != 0.0).collect();
        self.reactions.push(reaction);
        Some(())
    }

    fn shares(&mut self) -> Option<Vec<Vec<(usize, Value)>>> {
        let model = self.compiler.model;
        let watched = &self.compiler.watched;
        let linear = watched.queries.iter().all(|query| query.by_shares)
            && watched.fact_queries.iter().all(|&id| is_linear(&model[id]));
        (linear && !watched.nests).then_some(())?;
        let mut shares = vec![Vec::new(); model.queries.len()];
        for (number, species) in self.species.iter().enumerate() {
            match species {
                Species::Component(component) => {
                    for (place, share) in &self.compiler.behaviour(component).ok()?.shares {
                        shares[self.compiler.watched.queries[*place].id.index()].push((number, share.clone()));
                    }
                }
                Species::Token(kind, args) => {
                    let alone: Facts = [(Fact { kind: *kind, args: args[..].into() }, 1)].into_iter().collect();
                    for &id in &self.compiler.watched.fact_queries {
                        let share = match alone.world(model).query(id, &mut Frame::default()).ok()? {
                            Value::Bool(exists) => Value::Int(exists.into()),
                            share => share,
                        };
                        shares[id.index()].extend((share.real() != 0.0).then_some((number, share)));
                    }
                }
            }
        }
        Some(shares)
    }
}

/// Whether a query, if it holds no other, adds up something over single facts.
fn is_linear(query: &Query) -> bool {
    matches!(&query.subject, Subject::Facts(Pattern { atoms, unless, .. })
        if unless.is_empty() && matches!(atoms[..], [Atom { relation: Relation::Fact(_), .. }]))
}

/// Surroundings that take tokens, and turn down all that a table cannot hold.
struct Tokens<'m> {
    model: &'m Model,
    added: Vec<(Species, u64)>,
    fresh: Option<u32>,
}

impl Surroundings for Tokens<'_> {
    fn fresh(&mut self, birth: &Birth) -> Result<u32> {
        match (birth, &mut self.fresh) {
            (Birth::Plain(_), Some(next)) if (*next as usize) < SPECIES => Ok(std::mem::replace(next, *next + 1)),
            _ => unfit(),
        }
    }

    fn fact(&mut self, kind: FactTypeId, args: &[Value], copies: u64, _: Span) -> Result<()> {
        self.added.push((Species::Token(kind, args.to_vec()), copies));
        if self.model[kind].kind == FactKind::Token { Ok(()) } else { unfit() }
    }

    fn split(&mut self, _: u64, _: &[f64]) -> Result<Split> {
        unfit()
    }

    fn draw(&mut self, _: &Delay) -> Result<f64> {
        unfit()
    }
}
