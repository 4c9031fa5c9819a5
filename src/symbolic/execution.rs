//! Running register code on terms, which gives its results for all states at once.

use rustc_hash::FxHashMap;

use super::diagrams::{EXACT, Operator, Term, Terms};
use super::values::{Function, Valuer};
use crate::code::{Binary, FallbackId, FallbackTask, Op, Operand, Register, Routine, Type, Unary};
use crate::diagnostic::{Error, Result};
use crate::flat::{Derivation, Propensity};
use crate::limits;

/// The two ways of a branch are mostly joined again. Where they are not, the code is run once for each.
#[derive(Default)]
pub struct Forks {
    /// What is picked at each fork, and out of how many.
    script: Vec<(usize, usize)>,
    passed: usize,
    /// Whether a branch that adds to a counter is a fork. One with a `prob` always is.
    pub at_counts: bool,
}

impl Forks {
    fn pick(&mut self, ways: usize) -> usize {
        self.script.extend((self.passed == self.script.len()).then_some((0, ways)));
        self.passed += 1;
        self.script[self.passed - 1].0
    }

    /// Moves on to the next way through the code, if there is one.
    pub fn advance(&mut self) -> bool {
        self.passed = 0;
        while let Some((picked, ways)) = self.script.pop() {
            if picked + 1 < ways {
                self.script.push((picked + 1, ways));
                return true;
            }
        }
        false
    }
}

pub struct Execution<'e, 'a> {
    pub valuer: &'a Valuer<'a>,
    pub terms: &'e mut Terms<'a>,
    /// By register, if it is a variable or has been set.
    registers: Vec<Option<Term>>,
    /// What they held before, so that a branch can be undone.
    trail: Vec<(Register, Option<Term>)>,
    /// When the code comes to the present instruction.
    pub path: Term,
    pub forks: Forks,
    /// The probability of the branches that have been picked, if there was any `prob`.
    pub chance: Option<Term>,
    /// When the code fails.
    pub faults: Vec<Term>,
}

impl<'e, 'a> Execution<'e, 'a> {
    pub fn new(valuer: &'a Valuer<'a>, terms: &'e mut Terms<'a>) -> Self {
        let mut registers = vec![None; valuer.memory.words.len()];
        (1..)
            .zip(&valuer.system.slots)
            .for_each(|(level, slot)| registers[slot.register.index()] = Some(terms.variable(level)));
        let (trail, forks, faults) = Default::default();
        Self { valuer, terms, registers, trail, path: Term::TRUE, forks, chance: None, faults }
    }

    pub fn read(&mut self, register: Register, kind: Type) -> Term {
        let known = self.registers[register.index()];
        known.unwrap_or_else(|| self.terms.constant(self.valuer.read(&self.valuer.memory, register, kind)))
    }

    pub fn holds(&mut self, register: Register) -> Term {
        let value = self.read(register, Type::Bool);
        self.terms.nonzero(value)
    }

    pub fn set(&mut self, register: Register, value: Term) {
        self.trail.push((register, self.registers[register.index()].replace(value)));
    }

    pub fn mark(&self) -> usize {
        self.trail.len()
    }

    /// Gives what has been set since the `mark`.
    pub fn undo(&mut self, mark: usize) -> FxHashMap<Register, Term> {
        let mut last = FxHashMap::default();
        for (register, before) in self.trail.drain(mark..).rev() {
            let after = std::mem::replace(&mut self.registers[register.index()], before);
            last.entry(register).or_insert(after.expect("it has been set"));
        }
        last
    }

    pub fn propensity(&mut self, Propensity { rate, overlap, factors }: Propensity) -> Term {
        let [first, second] = factors.map(|factor| self.read(factor, Type::Real));
        let [rate, less] = [rate, -overlap].map(|number| self.terms.constant(number));
        let second = self.terms.add(less, second);
        let product = self.terms.mul(first, second);
        self.terms.mul(rate, product)
    }

    /// Works out the registers that follow the state. Where only what is enabled matters, a pool's total can be left at 1.
    pub fn derive(&mut self, has_totals: bool) -> Result<()> {
        for derived in &self.valuer.system.flat.derived {
            let value = match derived.derivation {
                Derivation::Code(routine) => {
                    self.run(routine)?;
                    continue;
                }
                Derivation::Product(propensity) | Derivation::Member { propensity, index: 0, .. } if has_totals => {
                    self.propensity(propensity)
                }
                Derivation::Product(propensity) => self.propensity(propensity),
                Derivation::Member { .. } if !has_totals => Term::TRUE,
                Derivation::Member { propensity, .. } => {
                    let [weight, others] = [self.propensity(propensity), self.read(derived.register, Type::Real)];
                    self.terms.add(weight, others)
                }
            };
            self.set(derived.register, value);
        }
        Ok(())
    }

    pub fn run(&mut self, Routine { start: mut next, end }: Routine) -> Result<()> {
        let ops = &self.valuer.system.flat.program.ops;
        while next < end && self.path != Term::FALSE {
            let Op::SkipUnless(condition, length) = ops[next as usize] else {
                self.instruction(next)?;
                next += 1;
                continue;
            };
            let middle = next + 1 + length;
            let [then, otherwise] = match ops[middle as usize - 1] {
                Op::Skip(more) => [(next + 1, middle - 1), (middle, middle + more)],
                _ => [(next + 1, middle), (middle, middle)],
            }
            .map(|(start, end)| Routine { start, end });
            let condition = self.holds(condition);
            limits::deeper(|| self.branch(condition, then, otherwise))?;
            next = otherwise.end;
        }
        Ok(())
    }

    fn branch(&mut self, condition: Term, then: Routine, otherwise: Routine) -> Result<()> {
        let ways = [(condition, then), (self.terms.not(condition), otherwise)];
        let both = &self.valuer.system.flat.program.ops[then.start as usize..otherwise.end as usize];
        let is_a_fork = |op: &Op| matches!(op, Op::Split(_)) || self.forks.at_counts && matches!(op, Op::Count(_));
        if let Some(&(_, only)) = ways.iter().find(|way| way.0 == Term::TRUE) {
            return self.run(only);
        } else if both.iter().any(is_a_fork) {
            let (condition, routine) = ways[self.forks.pick(2)];
            self.path = self.terms.and(self.path, condition);
            return self.run(routine);
        }
        let path = self.path;
        let mut results = Vec::new();
        for (condition, routine) in ways {
            let mark = self.mark();
            self.path = self.terms.and(path, condition);
            self.run(routine)?;
            results.push(self.undo(mark));
        }
        self.path = path;
        let mut changed: Vec<Register> = results.iter().flat_map(|result| result.keys().copied()).collect();
        changed.sort_unstable();
        changed.dedup();
        for register in changed {
            // No code reads an intermediate result that its own way has not set.
            let joined =
                match [0, 1].map(|way| results[way].get(&register).copied().or(self.registers[register.index()])) {
                    [Some(yes), Some(no)] => self.terms.choice(condition, yes, no),
                    [yes, no] => yes.or(no).expect("one way has set it"),
                };
            self.set(register, joined);
        }
        Ok(())
    }

    fn require(&mut self, condition: Term) {
        let broken = self.terms.not(condition);
        let fault = self.terms.and(self.path, broken);
        self.faults.extend((fault != Term::FALSE).then_some(fault));
    }

    /// Gives the condition.
    fn require_between(&mut self, low: Term, value: Term, high: Term) -> Term {
        let sides = [(low, value), (value, high)].map(|(a, b)| self.terms.compare(Operator::AtMost, a, b));
        let fits = self.terms.all(sides);
        self.require(fits);
        fits
    }

    fn instruction(&mut self, place: u32) -> Result<()> {
        let op = self.valuer.system.flat.program.ops[place as usize];
        let (to, value) = match op {
            Op::Move(Unary { to, from }) | Op::MoveBoxed(Unary { to, from }) => {
                (to, self.read(from, self.valuer.kind(to)))
            }
            Op::IntToReal(Unary { to, from }) => (to, self.read(from, Type::Int)),
            Op::CountToInt(Unary { to, from }) => (to, self.read(from, Type::Real)),
            Op::Not(Unary { to, from }) => {
                let truth = self.holds(from);
                (to, self.terms.not(truth))
            }
            Op::Select(Binary { to, left, right }, condition) => {
                let [yes, no] = [left, right].map(|side| self.read(side, self.valuer.kind(to)));
                let condition = self.holds(condition);
                (to, self.terms.choice(condition, yes, no))
            }
            Op::Count(Unary { to, from }) => {
                let [before, more] = [to, from].map(|side| self.read(side, Type::Real));
                (to, self.terms.add(before, more))
            }
            Op::Check(Binary { to, left, right }, _) => {
                let [value, most] = [left, right].map(|side| self.read(side, Type::Real));
                let fits = self.require_between(Term::FALSE, value, most);
                (to, self.terms.choice(fits, value, Term::FALSE))
            }
            Op::IntAdd(it, _) | Op::IntSub(it, _) | Op::IntMul(it, _) => {
                let value = self.binary(op, it, Type::Int, place);
                let [low, high] = [1.0 - EXACT, EXACT - 1.0].map(|end| self.terms.constant(end));
                self.require_between(low, value, high);
                (it.to, value)
            }
            Op::IntMin(it) | Op::IntMax(it) | Op::IntLess(it) | Op::IntAtMost(it) | Op::IntEqual(it) => {
                (it.to, self.binary(op, it, Type::Int, place))
            }
            Op::Add(it) | Op::Sub(it) | Op::Mul(it) | Op::Div(it) | Op::Min(it) | Op::Max(it) => {
                (it.to, self.binary(op, it, Type::Real, place))
            }
            Op::Less(it) | Op::AtMost(it) | Op::Equal(it) => (it.to, self.binary(op, it, Type::Real, place)),
            Op::Split(site) => return self.split(site),
            Op::Draw(..)
            | Op::Now(_)
            | Op::Timed(..)
            | Op::Start(..)
            | Op::Retire(..)
            | Op::HandOver(_)
            | Op::Skip(_)
            | Op::SkipUnless(..) => {
                return Err(Error::input("the symbolic engine cannot follow a draw or the time"));
            }
            Op::Apply(..)
            | Op::Recall(..)
            | Op::IntRem(..)
            | Op::Element(..)
            | Op::Tail(..)
            | Op::Append(..)
            | Op::Unbox(..) => {
                let fails = self.call(Function::Fails, place);
                let succeeds = self.terms.not(fails);
                self.require(succeeds);
                (self.valuer.target(place), self.call(Function::Instruction, place))
            }
            _ => (self.valuer.target(place), self.call(Function::Instruction, place)),
        };
        self.set(to, value);
        Ok(())
    }

    fn binary(&mut self, op: Op, Binary { left, right, .. }: Binary, kind: Type, place: u32) -> Term {
        let [a, b] = [left, right].map(|side| self.read(side, kind));
        let terms = &mut *self.terms;
        match op {
            Op::IntAdd(..) | Op::Add(_) => terms.add(a, b),
            Op::IntSub(..) | Op::Sub(_) => terms.sub(a, b),
            Op::IntMul(..) | Op::Mul(_) => terms.mul(a, b),
            Op::Div(_) => terms.arithmetic(Operator::Div, a, b),
            Op::IntLess(_) | Op::Less(_) => terms.compare(Operator::Less, a, b),
            Op::IntAtMost(_) | Op::AtMost(_) => terms.compare(Operator::AtMost, a, b),
            Op::IntEqual(_) | Op::Equal(_) => terms.compare(Operator::Equal, a, b),
            _ if [a, b].iter().any(|&side| terms.range(side).low.is_infinite()) => {
                self.call(Function::Instruction, place)
            }
            Op::IntMin(_) | Op::Min(_) => terms.arithmetic(Operator::Min, a, b),
            _ => {
                let is_less = terms.compare(Operator::Less, a, b);
                terms.choice(is_less, b, a)
            }
        }
    }

    /// Those of some registers that depend on the state, with their terms.
    pub fn arguments(&self, mut registers: Vec<Register>) -> (Vec<Register>, Vec<Term>) {
        registers.dedup();
        registers.into_iter().filter_map(|register| Some((register, self.registers[register.index()]?))).unzip()
    }

    fn call(&mut self, function: fn(u32, Vec<Register>) -> Function, place: u32) -> Term {
        let (registers, arguments) =
            self.arguments(self.valuer.system.flat.program.reads(Routine { start: place, end: place + 1 }));
        self.terms.call(self.valuer.function(function(place, registers)), arguments)
    }

    fn split(&mut self, site: FallbackId) -> Result<()> {
        let site = &self.valuer.system.flat.program.sites[site.index()];
        let FallbackTask::Prob(span, branches) = &site.task else { unreachable!("only a `prob` splits") };
        let mut number = |operand: &Operand| match operand.register() {
            Some(register) => self.read(register, Type::Real),
            None => self.terms.constant(operand.constant().map_or(f64::NAN, |value| value.real())),
        };
        let numbers: Vec<Term> = site.operands.iter().map(&mut number).collect();
        let [Term::TRUE, weights @ ..] = &numbers[..] else {
            return Err(Error::input("the symbolic engine cannot let several copies take one `prob` at once").at(*span));
        };
        let total = weights.iter().fold(Term::FALSE, |sum, &weight| self.terms.add(sum, weight));
        let [least, most] = [f64::MIN_POSITIVE * f64::EPSILON, f64::MAX].map(|end| self.terms.constant(end));
        self.require_between(least, total, most);
        let picked = self.forks.pick(weights.len());
        (0..).zip(branches).for_each(|(place, &branch)| self.set(branch, Term(u32::from(place == picked))));
        let share = self.terms.arithmetic(Operator::Div, weights[picked], total);
        self.chance = Some(self.terms.mul(self.chance.unwrap_or(Term::TRUE), share));
        let is_possible = self.terms.nonzero(weights[picked]);
        self.path = self.terms.and(self.path, is_possible);
        Ok(())
    }
}
