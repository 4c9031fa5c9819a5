//! A net without rates as a system of actions. Each place is a process that holds its number of tokens, and each
//! transition an action that its places do together.

use super::Fallible;
use super::structure::{Arcs, Net, NetPlace, literal, places_read};
use crate::diagnostic::Diagnostic;
use crate::import::build::{At, commented, join};
use crate::import::names::Namespace;
use crate::syntax::{Action, BinaryOp, Declaration, DeclarationKind, Prefix, StepKind, Term};

/// The arcs between one place and one transition.
struct Neighbour<'a> {
    transition: usize,
    arcs: &'a Arcs,
}

pub fn lower(net: &mut Net) -> Fallible<Vec<Declaration>> {
    let tokens = net.values.fresh("n");
    let mut names = Namespace::default();
    let processes: Vec<String> = net.places.iter().map(|place| names.keeping(&place.id.text)).collect();
    let actions = actions(net);
    let neighbours = neighbours(net)?;
    let mut declarations = Vec::new();
    let mut system: Option<Term> = None;
    let mut has_a_place = vec![false; actions.len()];
    for ((place, name), neighbours) in net.places.iter().zip(&processes).zip(&neighbours) {
        declarations.push(PlaceProcess { place, name, tokens: &tokens }.declaration(neighbours, &actions));
        let shared = neighbours.iter().filter(|it| std::mem::replace(&mut has_a_place[it.transition], true));
        let shared: Vec<Action> = shared.map(|it| actions[it.transition].clone()).collect();
        let call = At(place.id.span).run(name, vec![place.marking.clone()]);
        system = Some(match system {
            Some(others) => others.beside(shared, call),
            None => call,
        });
    }
    let at = At(net.span);
    let mut system = system.unwrap_or_else(|| at.nil());
    let name = names.fresh("Unconnected");
    let unconnected = actions.iter().zip(has_a_place).filter(|(_, has_a_place)| !has_a_place);
    let step = |(action, _): (&Action, bool)| {
        At(action.span).prefix(Prefix::Action(action.clone()), at.run(&name, Vec::new()))
    };
    if let Some(body) = unconnected.map(step).reduce(Term::or) {
        declarations.push(at.process(&name, Vec::new(), body));
        system = system.beside(Vec::new(), at.run(&name, Vec::new()));
    }
    declarations.push(at.declare(DeclarationKind::System(system)));

    let total = |at: At, name: &str| {
        at.query("total", Some(at.var(&tokens)), at.pattern(vec![at.keep(name, vec![at.var(&tokens)])], None))
    };
    let places = || net.places.iter().zip(&processes).map(|(place, name)| (At(place.id.span), &*place.id.text, name));
    declarations.extend(places().map(|(at, id, name)| at.observe(id, total(at, name))));
    declarations
        .extend(places().map(|(at, id, name)| at.measure("tokens", id, at.call("longrun", vec![total(at, name)]))));
    Ok(declarations)
}

/// Each has the name of its transition, unless that is `tau` or could be taken for a payload.
fn actions(net: &Net) -> Vec<Action> {
    let mut labels = Namespace::default();
    net.transitions.iter().for_each(|transition| _ = labels.reserve(&transition.id.text));
    let mut action = |id: &crate::syntax::Name| match &*id.text {
        text if text == "tau" || text.contains('(') => At(id.span).action(&labels.fresh(text), &net.values),
        text => At(id.span).action(text, &net.values),
    };
    net.transitions.iter().map(|transition| action(&transition.id)).collect()
}

/// By place.
fn neighbours(net: &Net) -> Fallible<Vec<Vec<Neighbour<'_>>>> {
    let mut all: Vec<Vec<Neighbour>> = net.places.iter().map(|_| Vec::new()).collect();
    for (transition, own) in net.transitions.iter().enumerate() {
        for (&place, arcs) in &own.arcs {
            if let Some(weight) = arcs.weights().chain(&arcs.inhibitors).find(|weight| !places_read(weight).is_empty())
            {
                return Err(
                    Diagnostic::error("in a net without rates, a weight cannot depend on the marking").at(weight.span)
                );
            }
            all[place].push(Neighbour { transition, arcs });
        }
    }
    Ok(all)
}

struct PlaceProcess<'a> {
    place: &'a NetPlace,
    name: &'a str,
    /// Its parameter.
    tokens: &'a str,
}

impl PlaceProcess<'_> {
    fn declaration(&self, neighbours: &[Neighbour], actions: &[Action]) -> Declaration {
        let at = At(self.place.id.span);
        let tokens = at.var(self.tokens);
        let alternative = |Neighbour { transition, arcs }: &Neighbour| {
            let action = &actions[*transition];
            let step = At(action.span)
                .prefix(Prefix::Action(action.clone()), at.run(self.name, vec![arcs.after(tokens.clone())]));
            let conditions = arcs.supply(&tokens).into_iter().chain(arcs.limits(&tokens, self.place));
            join(BinaryOp::And, conditions).into_iter().fold(step, |step, guard| at.step(StepKind::Guard(guard), step))
        };
        let body = neighbours.iter().map(alternative).reduce(Term::or);
        let process = |body| at.process(self.name, vec![at.param(self.tokens, "int")], body);
        let needs_little = |it: &Neighbour| {
            it.arcs.limits(&tokens, self.place).is_empty()
                && it.arcs.input.as_ref().is_none_or(|weight| literal(weight) == Some(1))
        };
        match body {
            None => process(at.nil()),
            Some(body) if neighbours.iter().any(needs_little) => process(body),
            Some(body) => {
                let idle = at.prefix(Prefix::Delay(at.int(0)), at.run(self.name, vec![tokens.clone()]));
                commented(
                    process(body.or(idle)),
                    "The delay never ends. It keeps apart the markings in which nothing is on offer.",
                )
            }
        }
    }
}
