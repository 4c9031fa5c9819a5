//! A stochastic net as tokens and rules. Each place is a type of token, and each transition a rule.
//!
//! A rule takes a fixed number of tokens, and what follows it cannot count any. So a place is a *register*, one token
//! that holds the number, if an arc takes a varying or large number from it or has a weight that reads it.

use indexmap::IndexSet;

use super::Fallible;
use super::structure::{
    Arcs, Firing, Net, NetPlace, NetTransition, Servers, literal, marking, places_read, with_markings,
};
use crate::diagnostic::Diagnostic;
use crate::import::build::{At, LISTED_TOKENS, join, uncounted};
use crate::import::names::Namespace;
use crate::limits;
use crate::syntax::{Atom, BinaryOp, Declaration, DeclarationKind, Expr, ExprKind, StepKind, Term, Timing};

struct RuleLowering<'a> {
    net: &'a Net,
    /// By place.
    tokens: Vec<PlaceToken>,
    /// The variable of a query over a register.
    number: String,
}

struct PlaceToken {
    name: String,
    /// If it is a register: the variable for its number in a rule.
    register: Option<String>,
}

pub fn lower(net: &mut Net) -> Fallible<Vec<Declaration>> {
    let mut is_register = vec![false; net.places.len()];
    for (&place, arcs) in net.transitions.iter().flat_map(|transition| &transition.arcs) {
        is_register[place] |=
            arcs.input.as_ref().is_some_and(|weight| literal(weight).is_none_or(|it| it > LISTED_TOKENS));
        arcs.weights().flat_map(places_read).for_each(|read| is_register[read] = true);
    }
    let mut names = Namespace::default();
    let token = |(place, is_register): (&NetPlace, bool)| PlaceToken {
        name: names.keeping(&place.id.text),
        register: is_register.then(|| net.values.fresh(&format!("in_{}", place.id.text))),
    };
    let tokens = net.places.iter().zip(is_register).map(token).collect();
    let rules: Vec<String> = net.transitions.iter().map(|transition| names.keeping(&transition.id.text)).collect();
    let number = net.values.fresh("n");

    let lowering = RuleLowering { net, tokens, number };
    let mut declarations = lowering.token_types();
    for (transition, name) in net.transitions.iter().zip(&rules) {
        declarations.push(lowering.rule(transition, name)?);
    }
    declarations.push(lowering.system(&rules));
    let warning = lowering.add_measures(&rules, &mut declarations)?;
    net.warnings.extend(warning);
    Ok(declarations)
}

fn copies(count: Expr, token: Term) -> Term {
    match literal(&count) {
        Some(0) => At(count.span).nil(),
        Some(1) => token,
        _ => At(count.span).step(StepKind::Copies(count), token),
    }
}

/// The rate of a transition in a marking that enables it.
fn whole_rate(transition: &NetTransition, rate: &Expr, servers: &Servers) -> Fallible<Expr> {
    let at = At(transition.id.span);
    let busy = match (servers, enabling_degree(transition)) {
        (Servers::Single, _) => return Ok(rate.clone()),
        (Servers::Several(servers), None) => servers.clone(),
        (Servers::Several(servers), Some(degree)) => at.call("min", vec![servers.clone(), degree]),
        (Servers::Infinite, Some(degree)) => degree,
        (Servers::Infinite, None) => {
            return Err(Diagnostic::error(format!(
                "`{}` has infinitely many servers and no input, so its rate has no bound",
                transition.id.text
            ))
            .at(at.0)
            .note("give it one server: `nservers=\"1\"` in GreatSPN, where `Infinite` is the default"));
        }
    };
    Ok(Expr::binary(BinaryOp::Mul, rate.clone(), busy))
}

/// How often the inputs let a transition fire at once. An arc whose weight is 0 at the time sets no bound.
fn enabling_degree(transition: &NetTransition) -> Option<Expr> {
    let at = At(transition.id.span);
    let inputs =
        || transition.arcs.iter().filter_map(|(&place, arcs)| Some((marking(place, at.0), arcs.input.as_ref()?)));
    let is_positive = |weight: &Expr| Expr::binary(BinaryOp::Gt, weight.clone(), at.int(0));
    let all = join(BinaryOp::Add, inputs().map(|(tokens, _)| tokens))?;
    let mut bounds: Vec<Expr> = inputs()
        .map(|(tokens, weight)| match literal(weight) {
            Some(1) => tokens,
            Some(_) => at.call("div", vec![tokens, weight.clone()]),
            None => at.choose(is_positive(weight), at.call("div", vec![tokens, weight.clone()]), all.clone()),
        })
        .collect();
    let least = if bounds.len() == 1 { bounds.remove(0) } else { at.call("min", bounds) };
    if inputs().any(|(_, weight)| literal(weight).is_some()) {
        return Some(least);
    }
    join(BinaryOp::Or, inputs().map(|(_, weight)| is_positive(weight)))
        .map(|is_bounded| at.choose(is_bounded, least, at.int(1)))
}

impl RuleLowering<'_> {
    fn token_types(&self) -> Vec<Declaration> {
        let declaration = |(place, token): (&NetPlace, &PlaceToken)| {
            let at = At(place.id.span);
            let attributes = token.register.iter().map(|_| at.param("number", "int")).collect();
            at.token(&token.name, attributes)
        };
        self.net.places.iter().zip(&self.tokens).map(declaration).collect()
    }

    fn system(&self, rules: &[String]) -> Declaration {
        let tokens = self.net.places.iter().zip(&self.tokens).map(|(place, token)| {
            let at = At(place.id.span);
            match token.register {
                Some(_) => at.run(&token.name, vec![place.marking.clone()]),
                None => copies(place.marking.clone(), at.run(&token.name, Vec::new())),
            }
        });
        let rules = self
            .net
            .transitions
            .iter()
            .zip(rules)
            .map(|(transition, name)| At(transition.id.span).run(name, Vec::new()));
        let at = At(self.net.span);
        at.declare(DeclarationKind::System(at.parallel(tokens.chain(rules))))
    }

    /// The tokens in a place, as a query.
    fn count(&self, place: usize, at: At) -> Expr {
        let PlaceToken { name, register } = &self.tokens[place];
        match register {
            None => at.call("count", vec![at.var(name)]),
            Some(_) => at.content(name, &self.number),
        }
    }

    fn counting(&self, expr: &Expr) -> Expr {
        with_markings(expr, &mut |place, at| self.count(place, at))
    }

    /// The same with a variable for each register, which is added to those that are `bound`.
    fn binding(&self, expr: &Expr, bound: &mut IndexSet<usize>) -> Expr {
        with_markings(expr, &mut |place, at| match &self.tokens[place].register {
            Some(variable) => {
                bound.insert(place);
                at.var(variable)
            }
            None => self.count(place, at),
        })
    }

    /// What enables a transition. `is_listed` tells the places whose input need not be mentioned.
    fn condition(&self, transition: &NetTransition, is_listed: impl Fn(usize) -> bool) -> Option<Expr> {
        let of_place = |(&place, arcs): (&usize, &Arcs)| {
            let tokens = marking(place, transition.id.span);
            arcs.supply(&tokens)
                .filter(|_| !is_listed(place))
                .into_iter()
                .chain(arcs.limits(&tokens, &self.net.places[place]))
        };
        join(BinaryOp::And, transition.arcs.iter().flat_map(of_place).chain(transition.guard.clone()))
    }

    fn rule(&self, transition: &NetTransition, name: &str) -> Fallible<Declaration> {
        let at = At(transition.id.span);
        let mut bound = IndexSet::new();
        let mut atoms: Vec<Atom> = Vec::new();
        let mut results = Vec::new();
        for (&place, arcs) in transition.arcs.iter().filter(|(_, arcs)| arcs.weights().next().is_some()) {
            let PlaceToken { name, register } = &self.tokens[place];
            if register.is_some() {
                results.push(at.run(name, vec![self.binding(&arcs.after(marking(place, at.0)), &mut bound)]));
                continue;
            }
            let needed = arcs.input.as_ref().and_then(literal).unwrap_or(0);
            let given = arcs.output.as_ref().and_then(literal);
            let kept = given.unwrap_or(0).min(needed);
            atoms.extend((0..needed).map(|index| Atom { take: index >= kept, ..at.keep(name, Vec::new()) }));
            let added = given.map(|given| at.expr(ExprKind::Int(given - kept)));
            let added = added.or_else(|| arcs.output.as_ref().map(|weight| self.binding(weight, &mut bound)));
            results.extend(added.map(|count| copies(count, at.run(name, Vec::new()))));
        }
        let condition = self.condition(transition, |place| self.tokens[place].register.is_none());
        let condition = condition.map(|condition| self.binding(&condition, &mut bound));
        let timing = self.timing(transition, &atoms, &mut bound)?;
        for place in bound {
            let PlaceToken { name, register } = &self.tokens[place];
            let take = transition.arcs.get(&place).is_some_and(|arcs| arcs.weights().next().is_some());
            atoms.push(Atom { take, ..at.keep(name, register.iter().map(|variable| at.var(variable)).collect()) });
        }
        Ok(at.rule(name, at.pattern(atoms, condition), timing, at.parallel(results)))
    }

    /// A rule has one match unless it has `listed` tokens. A timer must outlast a change of a register all the same.
    fn timing(&self, transition: &NetTransition, listed: &[Atom], bound: &mut IndexSet<usize>) -> Fallible<Timing> {
        let at = At(transition.id.span);
        let inputs = transition.arcs.values().filter(|arcs| arcs.input.is_some()).count();
        let delay = match &transition.firing {
            Firing::General(distribution) => return Ok(Timing::Shared(distribution.clone())),
            Firing::Exponential { rate, servers: Servers::Infinite }
                if listed.len() == 1 && inputs == 1 && places_read(rate).is_empty() =>
            {
                return Ok(Timing::Each(rate.clone()));
            }
            Firing::Exponential { rate, servers } => whole_rate(transition, rate, servers)?,
            Firing::Immediate { weight, priority } => {
                let priority = Some(priority).filter(|priority| literal(priority) != Some(1));
                at.call("immediate", [weight].into_iter().chain(priority).cloned().collect())
            }
            Firing::Untimed => return Ok(Timing::Immediate),
        };
        Ok(if listed.is_empty() {
            Timing::Each(self.binding(&delay, bound))
        } else {
            Timing::Shared(self.counting(&delay))
        })
    }

    /// In a net with more transitions than can be counted, the throughput of an exponential one is its mean rate.
    fn add_measures(&self, rules: &[String], declarations: &mut Vec<Declaration>) -> Fallible<Option<Diagnostic>> {
        let places =
            || self.net.places.iter().enumerate().map(|(index, place)| (index, &*place.id.text, At(place.id.span)));
        declarations.extend(places().map(|(index, id, at)| at.observe(id, self.count(index, at))));
        declarations.extend(
            places().map(|(index, id, at)| at.measure("tokens", id, at.call("longrun", vec![self.count(index, at)]))),
        );
        let mut counters = 0..limits::COUNTERS;
        let mut warning = None;
        for (transition, rule) in self.net.transitions.iter().zip(rules) {
            let at = At(transition.id.span);
            let value = match &transition.firing {
                Firing::Exponential { rate, servers } if rules.len() > limits::COUNTERS => {
                    let rate = whole_rate(transition, rate, servers)?;
                    let condition = self.condition(transition, |_| false).unwrap_or_else(|| at.bool(true));
                    at.call("longrun", vec![self.counting(&at.choose(condition, rate, at.int(0)))])
                }
                _ if counters.next().is_some() => at.call("throughput", vec![at.var(rule)]),
                _ => {
                    warning.get_or_insert_with(|| uncounted("immediate or general transitions", &transition.id));
                    continue;
                }
            };
            declarations.push(at.measure("throughput", &transition.id.text, value));
        }
        Ok(warning)
    }
}
