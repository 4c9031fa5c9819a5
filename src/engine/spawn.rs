//! Running a template: making its names, taking its chances, and putting what it gives into a state.

use std::rc::Rc;

use smallvec::SmallVec;

use super::bag::{Bag, Item};
use super::compiler::Compiler;
use super::component::{Alternative, Closure, Component, First};
use super::intern::{Names, Use, within};
use super::label::Operator;
use super::residual::Ending;
use super::simplify::simplify_part;
use super::template::{Birth, Branch, Delay, FactPart, OpenChoice, Part, Source, SparseProb};
use crate::diagnostic::{Error, Result, Span};
use crate::limits;
use crate::model::{FactTypeId, Split, TermId, TermKind, Value, population};

/// The parts of a state that lie outside its tree, and the source of chance.
pub trait Surroundings {
    fn fresh(&mut self, birth: &Birth) -> Result<u32>;
    fn fact(&mut self, kind: FactTypeId, args: &[Value], copies: u64, span: Span) -> Result<()>;
    /// Lets each of the copies take a branch, independently of the others.
    fn split(&mut self, copies: u64, probabilities: &[f64]) -> Result<Split>;
    fn draw(&mut self, delay: &Delay) -> Result<f64>;
    /// Hears that the branch of a `prob` at `span` has led back to itself. That is fine for one who only draws.
    fn recurs(&mut self, _span: Span) -> Result<()> {
        Ok(())
    }

    /// The value of a datum. Like the next three, it is only asked of a run.
    fn datum(&self, _name: u32) -> &Value {
        unreachable!("only a run holds data")
    }

    /// Makes a datum of a value.
    fn hold(&mut self, _value: Value) -> u32 {
        unreachable!("only a run holds data")
    }

    fn hand_back(&mut self, _entry: u32, _copies: u64) {
        unreachable!("only a run has a flat part")
    }

    /// So many different numbers below `among`, at random and in a random order.
    fn sample(&mut self, _count: usize, _among: usize) -> Vec<usize> {
        unreachable!("a search lists the members one by one")
    }
}

/// A place in a state's tree.
pub trait Site {
    fn surroundings(&mut self) -> &mut dyn Surroundings;
    fn component(&mut self, compiler: &mut Compiler, component: Use<Component>, copies: u64) -> Result<()>;
    /// Adds a node, and moves into its first side.
    fn open(&mut self, operator: Use<Operator>) -> Result<()>;
    /// Moves over to the second side.
    fn turn(&mut self);
    /// Moves out of the node again.
    fn close(&mut self);

    fn item(&mut self, compiler: &mut Compiler, item: Item, copies: u64) -> Result<()> {
        match item {
            Item::Component(component) => self.component(compiler, component, copies),
            Item::Node(operator, sides) => (0..copies).try_for_each(|_| {
                self.open(operator.clone())?;
                for (index, side) in sides.iter().enumerate() {
                    if index > 0 {
                        self.turn();
                    }
                    for (item, copies) in &side.0 {
                        limits::deeper(|| self.item(compiler, item.clone(), *copies))?;
                    }
                }
                self.close();
                Ok(())
            }),
        }
    }
}

/// Runs the parts of a template whose given names are `names`.
#[inline]
pub fn spawn(compiler: &mut Compiler, site: &mut impl Site, parts: &[Part], names: Names) -> Result<()> {
    spawn_copies(compiler, site, parts, names, 1)
}

#[inline]
pub fn spawn_copies(
    compiler: &mut Compiler,
    site: &mut impl Site,
    parts: &[Part],
    mut names: Names,
    copies: u64,
) -> Result<()> {
    Spawner { compiler, site, depth: 0, landmark: std::ptr::null(), individuals: 0 }.parts(parts, &mut names, copies)
}

struct Spawner<'a, 'm, S> {
    compiler: &'a mut Compiler<'m>,
    site: &'a mut S,
    /// How many `prob` and `let ~` are open.
    depth: usize,
    /// The open branch at the last depth that is a power of two, which finds a cycle as Brent's method does.
    landmark: *const Closure,
    individuals: u64,
}

impl<S: Site> Spawner<'_, '_, S> {
    fn parts(&mut self, parts: &[Part], names: &mut Names, copies: u64) -> Result<()> {
        if copies > 1 && parts.iter().any(Part::is_individual) {
            self.individuals = self.individuals.saturating_add(copies);
            if self.individuals > limits::INDIVIDUALS {
                return Err(Error::limit(format!(
                    "more than {} copies each need names, draws or operators of their own",
                    limits::INDIVIDUALS
                )));
            }
            return (0..copies).try_for_each(|_| self.parts(parts, names, 1));
        }
        parts.iter().try_for_each(|part| self.part(part, names, copies))
    }

    #[inline]
    fn part(&mut self, part: &Part, names: &mut Names, copies: u64) -> Result<()> {
        match part {
            Part::Item(Item::Component(component), own) => {
                self.site.component(self.compiler, component.within(names), population(copies, *own)?)
            }
            Part::Fresh(number, birth) => {
                let name = self.fresh(birth, names)?;
                assign(names, *number, name);
                Ok(())
            }
            Part::Fact(fact) => {
                let site = self.site.surroundings();
                let FactPart { kind, args, span } = &**fact;
                match &args[..] {
                    [a, b] => site.fact(*kind, &[filled(a, names, site), filled(b, names, site)], copies, *span),
                    _ => {
                        let args: SmallVec<[Value; 4]> = args.iter().map(|arg| filled(arg, names, site)).collect();
                        site.fact(*kind, &args, copies, *span)
                    }
                }
            }
            Part::Include(template, given) => {
                self.parts(&template.parts, &mut given.iter().map(|&name| names[name as usize]).collect(), copies)
            }
            Part::Return(entry) => {
                self.site.surroundings().hand_back(*entry, copies);
                Ok(())
            }
            Part::Residual(residual) => {
                let residual = self.compiler.run_residual(residual, self.site.surroundings(), names)?;
                let Ending::Parts(_, parts) = &residual.end else { unreachable!("a residual runs to its end") };
                self.parts(parts, names, copies)
            }
            _ => limits::deeper(|| self.nested(part, names, copies)),
        }
    }

    #[inline]
    fn fresh(&mut self, birth: &Birth, names: &[u32]) -> Result<u32> {
        let site = self.site.surroundings();
        match birth {
            Birth::Clock(binder, delay) if delay.source != Source::Own => {
                site.fresh(&Birth::Clock(*binder, filled_delay(delay, names, site)))
            }
            Birth::Node(binder, kind, attributes) if attributes.iter().any(Value::has_data) => {
                site.fresh(&Birth::Node(*binder, *kind, attributes.iter().map(|it| filled(it, names, site)).collect()))
            }
            _ => site.fresh(birth),
        }
    }

    fn nested(&mut self, part: &Part, names: &mut Names, copies: u64) -> Result<()> {
        match part {
            Part::Item(item, own) => {
                let item = item.rename(&mut |name| names[name as usize]);
                self.site.item(self.compiler, item, population(copies, *own)?)
            }
            Part::Node(operator, sides) => {
                self.site.open(operator.within(names))?;
                for (index, side) in sides.iter().enumerate() {
                    if index > 0 {
                        self.site.turn();
                    }
                    self.parts(side, names, 1)?;
                }
                self.site.close();
                Ok(())
            }
            Part::Copies(count, parts, span) => {
                let result = population(copies, *count).and_then(|copies| self.parts(parts, names, copies));
                result.map_err(|error| if error.diagnostics()[0].labels.is_empty() { error.at(*span) } else { error })
            }
            Part::Prob(probabilities, branches) => self.prob(probabilities, branches, names, copies),
            Part::Weighted(weights, branches) => {
                let site = self.site.surroundings();
                let weighed =
                    weights.iter().map(|weight| filled(weight, names, site).real()).zip(branches.iter().cloned());
                let (mut weights, branches): (SmallVec<[_; 4]>, SmallVec<[_; 4]>) =
                    weighed.filter(|it| it.0 > 0.0).unzip();
                let total: f64 = weights.iter().sum();
                weights.iter_mut().for_each(|weight| *weight /= total);
                self.prob(&weights, &branches, names, copies)
            }
            Part::Sparse(sparse) => self.sparse(sparse, names),
            Part::Draw(closure, delay, datum) => {
                let site = self.site.surroundings();
                let value = site.draw(&filled_delay(delay, names, site))?;
                let Some(number) = *datum else {
                    let template = self.compiler.unfold_drawn(&closure.shape, closure.names.len(), value)?;
                    return self.after_chance(closure, &template.parts, names, 1);
                };
                assign(names, number, site.hold(Value::Real(value)));
                self.branch(closure, names, 1)
            }
            Part::Choice(choice) => self.choice(choice, names),
            Part::Fresh(..) | Part::Fact(_) | Part::Include(..) | Part::Residual(_) | Part::Return(_) => {
                self.part(part, names, copies)
            }
        }
    }

    fn prob(&mut self, probabilities: &[f64], branches: &[Use<Closure>], names: &[u32], copies: u64) -> Result<()> {
        let split = self.split(copies, probabilities, branches.iter().map(|closure| closure.shape.origin.term))?;
        split.into_iter().try_for_each(|(branch, copies)| self.branch(&branches[branch], names, copies))
    }

    fn sparse(&mut self, sparse: &SparseProb, names: &[u32]) -> Result<()> {
        let SparseProb { var, members, setting, probabilities, branches, .. } = sparse;
        let mut split = self.split(members.len() as u64, probabilities, branches.iter().copied())?;
        split.retain(|(branch, _)| !matches!(self.compiler.model[branches[*branch]].kind, TermKind::Nil));
        let winners = split.iter().map(|&(_, copies)| copies as usize).sum();
        let bodies =
            split.into_iter().flat_map(|(branch, copies)| std::iter::repeat_n(branches[branch], copies as usize));
        let mut frame = sparse.frame.clone();
        for (body, member) in bodies.zip(self.site.surroundings().sample(winners, members.len())) {
            frame.set(var, members[member].clone());
            let closure = self.compiler.closure(body, &frame, setting, None);
            self.branch(&closure, names, 1)?;
        }
        Ok(())
    }

    #[inline]
    fn split(&mut self, copies: u64, probabilities: &[f64], branches: impl Iterator<Item = TermId>) -> Result<Split> {
        let Some(rigging) = &self.compiler.rigging else {
            return self.site.surroundings().split(copies, probabilities);
        };
        let terms: Vec<_> = branches.collect();
        let mut rigging = rigging.borrow_mut();
        let odds = rigging.odds(&terms, probabilities);
        let split = self.site.surroundings().split(copies, &odds)?;
        split
            .iter()
            .for_each(|&(branch, copies)| rigging.took(terms[branch], probabilities[branch], odds[branch], copies));
        Ok(split)
    }

    fn branch(&mut self, closure: &Use<Closure>, names: &[u32], copies: u64) -> Result<()> {
        let template = self.compiler.unfold(&closure.shape, closure.names.len())?;
        self.after_chance(closure, &template.parts, names, copies)
    }

    fn after_chance(&mut self, closure: &Use<Closure>, parts: &[Part], names: &[u32], copies: u64) -> Result<()> {
        self.depth += 1;
        self.individuals += 1;
        if self.depth > limits::UNFOLDING_DEPTH {
            let term = &self.compiler.model[closure.shape.origin.term];
            return Err(self.compiler.model.unfolds_too_deeply(term.owner, term.span));
        } else if self.individuals > 2 * limits::INDIVIDUALS {
            let message = format!("one step makes more than {} copies and draws", 2 * limits::INDIVIDUALS);
            return Err(Error::limit(message).at(self.compiler.model[closure.shape.origin.term].span));
        }
        let outer = self.landmark;
        if std::ptr::eq(outer, &closure.shape.key) {
            self.site.surroundings().recurs(self.compiler.model[closure.shape.origin.term].span)?;
        } else if self.depth.is_power_of_two() {
            self.landmark = &closure.shape.key;
        }
        self.parts(parts, &mut closure.within(names).names, copies)?;
        (self.depth, self.landmark) = (self.depth - 1, outer);
        Ok(())
    }

    fn choice(&mut self, choice: &OpenChoice, names: &mut Names) -> Result<()> {
        let mut tag = choice.tag.as_ref().map(|tag| super::observe::call_within(tag, names));
        let mut alternatives = Vec::new();
        for branch in &choice.branches {
            let (guards, parts) = match branch {
                Branch::Ready(alternative) => {
                    alternatives.push(alternative.rename(&mut |name| names[name as usize]));
                    continue;
                }
                Branch::Pending(guards, parts) => (guards, parts),
            };
            let mut collector = Collector::new(self.site.surroundings());
            let Self { depth, landmark, individuals, .. } = *self;
            Spawner { compiler: self.compiler, site: &mut collector, depth, landmark, individuals }
                .parts(parts, names, 1)?;
            let mut bag = collector.finish();
            simplify_part(&mut bag, self.compiler);
            let guards: Names = guards.iter().map(|&clock| names[clock as usize]).collect();
            let sole = sole_component(&bag);
            if let Some(only) = sole.filter(|_| choice.only_when) {
                tag = only.shape.key.tag.as_ref().map(|tag| super::observe::call_within(tag, &only.names));
            }
            match &bag.0[..] {
                [] => {}
                _ if sole.is_some_and(|only| only.shape.key.alternatives.is_empty()) => {}
                [(Item::Component(only), 1)] => {
                    alternatives.extend(only.shape.key.alternatives.iter().map(|alternative| {
                        let mut alternative = alternative.rename(&mut |name| only.names[name as usize]);
                        alternative.guards.extend_from_slice(&guards);
                        alternative
                    }));
                }
                _ => {
                    if self.compiler.keeps_timers {
                        self.compiler.refuse_general_matches(&bag, choice.span)?;
                        let site = self.site.surroundings();
                        bag = self.compiler.name_timers(&bag, &mut |delay| site.fresh(&Birth::Timer(delay.clone())))?;
                    }
                    alternatives.push(Alternative { guards, first: First::Compound(bag) });
                }
            }
        }
        if alternatives.is_empty() && tag.is_none() {
            return Ok(());
        }
        let component = self.compiler.component(
            &alternatives,
            tag.as_ref(),
            choice.call.as_ref().map(|call| call.within(names)).as_ref(),
        );
        self.site.component(self.compiler, component, 1)
    }
}

#[inline]
fn assign(names: &mut Names, number: u32, name: u32) {
    if names.len() <= number as usize {
        names.resize(number as usize + 1, u32::MAX);
    }
    names[number as usize] = name;
}

/// A value of a template, with its names and the values of its data filled in.
#[inline]
fn filled(value: &Value, names: &[u32], surroundings: &dyn Surroundings) -> Value {
    match value {
        Value::Name(_) | Value::Int(_) | Value::Bool(_) => within(value, names),
        _ => within(value, names).resolved(&|name| surroundings.datum(name)),
    }
}

fn filled_delay(delay: &Rc<Delay>, names: &[u32], surroundings: &dyn Surroundings) -> Rc<Delay> {
    match delay.source {
        Source::Own | Source::Now => delay.clone(),
        Source::Datum(number) => Rc::new(Delay::of(surroundings.datum(names[number as usize]), delay.span)),
        Source::Remaining(number) => Rc::new(Delay::from(Source::Remaining(names[number as usize]), delay.span)),
    }
}

/// The one component of a bag that has nothing else but `hide` and `rename` around it.
fn sole_component(mut bag: &Bag) -> Option<&Use<Component>> {
    loop {
        match &bag.0[..] {
            [(Item::Component(only), 1)] => return Some(only),
            [(Item::Node(_, sides), 1)] if sides.len() == 1 => bag = &sides[0],
            _ => return None,
        }
    }
}

/// The site that gathers what is spawned into a bag, in the order in which it comes.
pub struct Collector<'a> {
    surroundings: &'a mut dyn Surroundings,
    bag: Bag,
    /// The open nodes, each with the bag that it will join and its finished sides.
    open: Vec<(Bag, Use<Operator>, Vec<Bag>)>,
}

impl<'a> Collector<'a> {
    pub fn new(surroundings: &'a mut dyn Surroundings) -> Self {
        Self { surroundings, bag: Bag::default(), open: Vec::new() }
    }

    pub fn finish(self) -> Bag {
        self.bag
    }
}

impl Site for Collector<'_> {
    fn surroundings(&mut self) -> &mut dyn Surroundings {
        self.surroundings
    }

    fn component(&mut self, compiler: &mut Compiler, component: Use<Component>, copies: u64) -> Result<()> {
        self.item(compiler, Item::Component(component), copies)
    }

    fn item(&mut self, _: &mut Compiler, item: Item, copies: u64) -> Result<()> {
        self.bag.0.push((item, copies));
        Ok(())
    }

    fn open(&mut self, operator: Use<Operator>) -> Result<()> {
        if self.open.len() >= limits::OPERATOR_NESTING {
            return Err(super::nested_too_deeply(operator.shape.origin));
        }
        self.open.push((std::mem::take(&mut self.bag), operator, Vec::new()));
        Ok(())
    }

    fn turn(&mut self) {
        let (_, _, sides) = self.open.last_mut().expect("a node is open");
        sides.push(std::mem::take(&mut self.bag));
    }

    fn close(&mut self) {
        self.turn();
        let (outer, operator, sides) = self.open.pop().expect("a node is open");
        self.bag = outer;
        self.bag.0.push((Item::Node(operator, sides), 1));
    }
}
