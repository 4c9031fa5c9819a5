//! Tokens, and the rules that match them. Each way to match the tokens that can exist is a command.

use std::ops::Range;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::compose::{Factor, PartId, Party, Source};
use super::offer::{Definition, Offer};
use super::{Caption, Flattener, Obstacle, Outcome, Purpose};
use crate::code::{Op, Operand, Register, Scope, Translate, Type};
use crate::diagnostic::Span;
use crate::limits;
use crate::model::*;

/// For each type of token, the counter of those with each list of attributes.
pub type Tokens = Vec<IndexMap<Vec<Value>, Register, FxBuildHasher>>;

/// One way to match a pattern: a counter for each atom, and the variables.
pub struct Instance {
    pub counters: Vec<Register>,
    pub scope: Scope,
}

pub struct Rule {
    id: MatchId,
    offer: Offer,
    instances: Vec<(Instance, PartId)>,
    /// For each atom, how many tokens of its type it has been tried on.
    tried: Vec<usize>,
}

/// The factors that count the ways to pick different copies for the atoms.
pub fn falling_factors(counters: &[Register]) -> impl Iterator<Item = Factor> {
    counters.iter().enumerate().map(|(index, &counter)| {
        let less = counters[..index].iter().filter(|&&earlier| earlier == counter).count() as u32;
        Factor { source: Source::Counter(counter), less }
    })
}

/// Whether an expression looks at the state.
pub fn reads_state(expr: &Expr) -> bool {
    expr.has(|kind| matches!(kind, ExprKind::Query(_) | ExprKind::Observable(_) | ExprKind::Deadlock))
}

impl Flattener<'_, '_> {
    pub(super) fn token(&mut self, kind: FactTypeId, attributes: Vec<Value>, span: Span) -> Outcome<Register> {
        if self.partition.has_facts(self.model, kind) {
            return Err(Obstacle::new("it shares tokens with a dynamic part", span));
        } else if let Some(&known) = self.tokens[kind.index()].get(&attributes) {
            return Ok(known);
        }
        self.grow(span)?;
        let counter = self.code.fresh(Type::Count);
        self.tokens[kind.index()].insert(attributes, counter);
        Ok(counter)
    }

    fn token_type(&self, atom: &Atom) -> Outcome<FactTypeId> {
        match atom.relation {
            Relation::Fact(kind) if !self.partition.has_facts(self.model, kind) => Ok(kind),
            _ => Err(Obstacle::new("it looks at the graph", atom.span)),
        }
    }

    /// The attributes of an atom that names one token.
    fn ground(&mut self, atom: &Atom, scope: &Scope) -> Outcome<Option<Vec<Value>>> {
        let kind = self.token_type(atom)?;
        let args = atom.args.as_deref().unwrap_or_default();
        if args.len() < self.model[kind].attributes.len() || !args.iter().all(|arg| matches!(arg, Arg::Equal(_))) {
            return Ok(None);
        }
        let exprs = args.iter().filter_map(|arg| if let Arg::Equal(expr) = arg { Some(expr) } else { None });
        exprs.map(|expr| self.attribute(expr, scope)).collect::<Outcome<_>>().map(Some)
    }

    fn attribute(&mut self, expr: &Expr, scope: &Scope) -> Outcome<Value> {
        if reads_state(expr) { Err(Obstacle::varies(expr.span)) } else { self.constant(expr, scope) }
    }

    /// Every way to match the atoms with the tokens that are known.
    pub(super) fn all_instances(&mut self, pattern: &Pattern, scope: &Scope) -> Outcome<Vec<Instance>> {
        let ranges = self.token_counts(pattern)?.into_iter().map(|count| 0..count).collect::<Vec<_>>();
        let mut found = Vec::new();
        self.instances(pattern, &ranges, &mut Instance { counters: Vec::new(), scope: scope.clone() }, &mut found)?;
        Ok(found)
    }

    fn token_counts(&self, pattern: &Pattern) -> Outcome<Vec<usize>> {
        pattern.atoms.iter().map(|atom| Ok(self.tokens[self.token_type(atom)?.index()].len())).collect()
    }

    /// Extends a `partial` match with, for each further atom, a token of its type whose number is in its range.
    fn instances(
        &mut self,
        pattern: &Pattern,
        ranges: &[Range<usize>],
        partial: &mut Instance,
        found: &mut Vec<Instance>,
    ) -> Outcome<()> {
        let Some(atom) = pattern.atoms.get(partial.counters.len()) else {
            let condition = pattern.condition.as_ref().filter(|condition| !reads_state(condition));
            let truth = condition.map(|it| self.fragment(|this| this.expression(it, &partial.scope))).transpose()?;
            if truth.is_none_or(|truth| truth.result != Operand::Constant(Value::Bool(false))) {
                found.push(Instance { counters: partial.counters.clone(), scope: partial.scope.clone() });
            }
            let tokens: usize = ranges.iter().map(|range| range.end).sum();
            return if found.len() > 2 * tokens + 64 { Err(Obstacle::crowded(pattern.span)) } else { Ok(()) };
        };
        let kind = self.token_type(atom)?.index();
        let mut range = ranges[partial.counters.len()].clone();
        if let Some(attributes) = self.ground(atom, &partial.scope)? {
            let only = self.tokens[kind].get_index_of(&attributes).filter(|index| range.contains(index));
            range = only.map_or(0..0, |index| index..index + 1);
        }
        for index in range {
            self.spend(atom.span)?;
            let attributes = self.tokens[kind].keys()[index].clone();
            if self.fits(atom, attributes, &mut partial.scope)? {
                partial.counters.push(self.tokens[kind][index]);
                self.instances(pattern, ranges, partial, found)?;
                partial.counters.pop();
            }
        }
        Ok(())
    }

    fn fits(&mut self, atom: &Atom, attributes: Vec<Value>, scope: &mut Scope) -> Outcome<bool> {
        for (arg, value) in atom.args.iter().flatten().zip(attributes) {
            match arg {
                Arg::Any => {}
                Arg::Bind(var) => scope.bind(var, Operand::Constant(value)),
                Arg::Equal(expr) if self.attribute(expr, scope)? == value => {}
                Arg::Equal(_) => return Ok(false),
            }
        }
        Ok(true)
    }

    pub(super) fn rule(&mut self, id: MatchId, offer: Offer) -> Outcome<()> {
        let Match { pattern, general, .. } = &self.model[id];
        if *general {
            return Err(Obstacle::new("a match has a general delay", pattern.span));
        } else if pattern.atoms.len() > crate::limits::PATTERN_ATOMS {
            return Err(Obstacle::crowded(pattern.span));
        } else if self.compiler.code.free(offer.prefix).iter().any(|&slot| offer.scope.get(slot).constant().is_none()) {
            return Err(Obstacle::varies(pattern.span));
        }
        let mut rule = Rule { id, offer, instances: Vec::new(), tried: vec![0; pattern.atoms.len()] };
        for atom in &pattern.atoms {
            match self.ground(atom, &rule.offer.scope)? {
                Some(attributes) => self.token(self.token_type(atom)?, attributes, atom.span)?,
                None => {
                    self.open_rules.push(rule);
                    return Ok(());
                }
            };
        }
        let instances = self.all_instances(pattern, &rule.offer.scope)?;
        self.add_instances(&mut rule, instances)?;
        self.rules.push(rule);
        Ok(())
    }

    fn add_instances(&mut self, rule: &mut Rule, instances: Vec<Instance>) -> Outcome<()> {
        for instance in instances {
            let atoms = self.model[rule.id].pattern.atoms.iter().zip(&instance.counters);
            let taken = atoms.filter(|(atom, _)| atom.take).map(|(_, &counter)| counter).collect();
            let part = self.continuation(&Offer { scope: instance.scope.clone(), ..rule.offer.clone() }, taken)?;
            rule.instances.push((instance, part));
        }
        Ok(())
    }

    /// Tries the rules with variables or `_` on the tokens that have turned up since, by semi-naive evaluation
    /// (Bancilhon, 1986). Tells whether there were any.
    pub(super) fn match_new_tokens(&mut self) -> Outcome<bool> {
        let mut rules = std::mem::take(&mut self.open_rules);
        let mut any = false;
        for rule in &mut rules {
            let pattern = &self.model[rule.id].pattern;
            self.spend(pattern.span)?;
            let counts = self.token_counts(pattern)?;
            let mut found = Vec::new();
            for first_new in (0..counts.len()).filter(|&atom| rule.tried[atom] < counts[atom]) {
                let range = |atom: usize| match atom.cmp(&first_new) {
                    std::cmp::Ordering::Less => 0..rule.tried[atom],
                    std::cmp::Ordering::Equal => rule.tried[atom]..counts[atom],
                    std::cmp::Ordering::Greater => 0..counts[atom],
                };
                let ranges: Vec<_> = (0..counts.len()).map(range).collect();
                let mut partial = Instance { counters: Vec::new(), scope: rule.offer.scope.clone() };
                self.instances(pattern, &ranges, &mut partial, &mut found)?;
                any = true;
            }
            if rule.instances.len() + found.len() > 2 * counts.iter().sum::<usize>() + 64 {
                return Err(Obstacle::crowded(pattern.span));
            }
            rule.tried = counts;
            self.add_instances(rule, found)?;
        }
        self.open_rules = rules;
        Ok(any)
    }

    /// Makes commands of the rules, once all that their queries can count is known.
    pub(super) fn weigh_rules(&mut self) -> Outcome<()> {
        let mut rules = std::mem::take(&mut self.rules);
        rules.append(&mut self.open_rules);
        for Rule { id, offer, instances, .. } in rules {
            let Match { pattern, timing, rule, .. } = &self.model[id];
            let owner = self.locations[offer.location].counter;
            let is_alone = instances.len() == 1;
            let mut parties = Vec::new();
            for (instance, part) in instances {
                let is_per_match = !(is_alone && matches!(timing, MatchTiming::Shared(_)));
                if let Some(mut party) = self.mass_action(id, &instance, is_alone)? {
                    party.parts.push(part);
                    parties.push(party);
                    continue;
                }
                let rate = self.fragment(|this| match timing {
                    MatchTiming::Immediate => Ok(Operand::real(1.0)),
                    MatchTiming::Shared(_) if !is_alone => Ok(Operand::real(1.0)),
                    MatchTiming::Each(rate) | MatchTiming::Shared(rate) => this.rate(rate, "rate", &instance.scope),
                })?;
                let allowed = self.fragment(|this| this.allows(pattern, &instance.scope, rate))?;
                let mut party = match &allowed.result {
                    Operand::Constant(rate)
                        if allowed.block.is_empty() && (is_per_match || instance.counters.is_empty()) =>
                    {
                        Party {
                            rate: rate.real(),
                            factors: falling_factors(&instance.counters).collect(),
                            ..Party::default()
                        }
                    }
                    _ => {
                        let fragment = self.fragment(|this| {
                            let matches = this.matches(&instance.counters);
                            let weight = this.fragment(|this| {
                                let rate = this.code.inline(allowed);
                                Ok(if is_per_match { this.code.times(&rate, &matches) } else { rate })
                            })?;
                            Ok(this.code.provided(&this.any_of(&matches), weight, Value::Real(0.0)))
                        })?;
                        Party::new(1.0, self.define(Definition { counter: owner, fragment }))
                    }
                };
                party.parts.push(part);
                parties.push(party);
            }
            if let (MatchTiming::Shared(rate), 2..) = (timing, parties.len()) {
                parties = vec![self.shared(parties, rate, &offer)?];
            }
            for mut party in parties {
                party.factors.push(Factor::of(owner));
                party.marks = rule.map_or(0, |rule| self.compiler.marks_of(&Counter::Rule(rule)));
                party.caption = Some(Caption::Match(id));
                let is_immediate = matches!(timing, MatchTiming::Immediate);
                if is_immediate { &mut self.commands.immediates } else { &mut self.commands.rates }.push(party);
            }
        }
        Ok(())
    }

    /// A match whose rate is mass action written out, as in `take A @ shared k * count(A) * count(B)`. It needs no code.
    /// A search keeps the order of the multiplications, and so their rounding.
    fn mass_action(&mut self, id: MatchId, instance: &Instance, is_alone: bool) -> Outcome<Option<Party>> {
        let Match { pattern, timing, .. } = &self.model[id];
        let (rate, mut factors, needed): (_, Vec<_>, &[_]) = match timing {
            _ if self.purpose == Purpose::Search || pattern.condition.is_some() || !pattern.unless.is_empty() => {
                return Ok(None);
            }
            MatchTiming::Each(rate) => (rate, falling_factors(&instance.counters).collect(), &[]),
            MatchTiming::Shared(rate) if is_alone => (rate, Vec::new(), &instance.counters),
            _ => return Ok(None),
        };
        let mut counters = Vec::new();
        let Some(rate) =
            reads_state(rate).then(|| self.monomial(rate, &instance.scope, &mut counters)).transpose()?.flatten()
        else {
            return Ok(None);
        };
        // The product must be 0 wherever there is no match.
        let is_sound = falling_factors(needed).all(|it| it.less == 0) && needed.iter().all(|it| counters.contains(it));
        factors.extend(counters.into_iter().map(Factor::of));
        let party = Party { rate, factors: factors.into_iter().collect(), ..Party::default() };
        Ok((is_sound && rate.is_normal() && rate > 0.0).then_some(party))
    }

    /// The constant factor of a product, if the others are numbers of tokens. Those are added to `counters`.
    fn monomial(&mut self, expr: &Expr, scope: &Scope, counters: &mut Vec<Register>) -> Outcome<Option<f64>> {
        match &expr.kind {
            _ if !reads_state(expr) => {
                Ok(self.fragment(|this| this.expression(expr, scope))?.result.constant().map(Value::real))
            }
            ExprKind::Convert(Conversion::Real, inner) => self.monomial(inner, scope, counters),
            ExprKind::Binary(BinaryOp::Mul, sides) => {
                let left = limits::deeper(|| self.monomial(&sides[0], scope, counters))?;
                Ok(left.zip(limits::deeper(|| self.monomial(&sides[1], scope, counters))?).map(|(a, b)| a * b))
            }
            &ExprKind::Query(query) => {
                let Query { tally: Tally::Count, subject: Subject::Facts(pattern), .. } = &self.model[query] else {
                    return Ok(None);
                };
                let mut args = pattern.atoms.iter().flat_map(|atom| atom.args.iter().flatten());
                let is_plain = pattern.condition.is_none() && pattern.unless.is_empty() && pattern.atoms.len() == 1;
                if !is_plain || args.any(|arg| matches!(arg, Arg::Equal(value) if reads_state(value))) {
                    return Ok(None);
                }
                let [only] = &self.all_instances(pattern, scope)?[..] else { return Ok(None) };
                counters.extend(&only.counters);
                Ok(Some(1.0))
            }
            _ => Ok(None),
        }
    }

    /// One delay for all the `matches`, which runs while there is any.
    fn shared(&mut self, matches: Vec<Party>, rate: &Expr, offer: &Offer) -> Outcome<Party> {
        let party = self.pool(matches);
        let total = Operand::Dynamic(self.pools[party.pools[0]].total, Type::Real);
        let fragment = self.fragment(|this| {
            let any = this.code.binary(Op::Less, [&Operand::real(0.0), &total], [Type::Real, Type::Bool]);
            let rate = this.fragment(|this| this.rate(rate, "rate", &offer.scope))?;
            Ok(this.code.provided(&any, rate, Value::Real(0.0)))
        })?;
        let factor = self.define(Definition { counter: self.locations[offer.location].counter, fragment });
        Ok(Party { factors: vec![factor], ..party })
    }

    /// The number of ways to pick different copies of these tokens. None of its bits is set if it is 0.
    pub(super) fn matches(&mut self, counters: &[Register]) -> Operand {
        let mut product = Operand::real(1.0);
        let mut has_negative_factor = false;
        for (counter, Factor { less, .. }) in counters.iter().zip(falling_factors(counters)) {
            let mut copies = Operand::Dynamic(*counter, Type::Real);
            if less > 0 {
                copies = self.code.binary(Op::Sub, [&copies, &Operand::real(less.into())], [Type::Real; 2]);
                has_negative_factor = true;
            }
            product = self.code.times(&product, &copies);
        }
        match has_negative_factor {
            true => self.code.binary(Op::Add, [&product, &Operand::real(0.0)], [Type::Real; 2]),
            false => product,
        }
    }

    /// As a condition.
    pub(super) fn any_of(&self, matches: &Operand) -> Operand {
        matches.constant().map_or_else(|| matches.clone(), |_| Operand::Constant(Value::Bool(true)))
    }
}
