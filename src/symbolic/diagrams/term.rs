//! Expressions over the variables of a state, kept as one graph in which equal parts are shared.
//!
//! Putting a value in for the highest variable gives the *residual* term. Terms are simplified as they are made, so the
//! many ways through the upper levels come to few residuals: after some summands of `a + b + … < 5`, only their sum tells.

use crate::ids::id_type;
use crate::interner::{InternMap, Interner};
use crate::limits;

id_type!(Term);

/// Variables are numbered from 1. A diagram has the highest at its root.
pub type Level = u32;

/// Whole numbers up to this are held exactly.
pub const EXACT: f64 = (1u64 << 53) as f64;

/// Every value is a real. Truths are 0 and 1, and a list or the like is its number in a table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Form {
    Constant(u64),
    Variable(Level),
    Not(Term),
    And(Term, Term),
    /// A truth, the value if it holds, and the value if it does not.
    Choice(Term, Term, Term),
    Binary(Operator, Term, Term),
    /// One of the [`Functions`], and a list of arguments.
    Call(u32, u32),
    /// A list of new values, with the highest level first. It ends with [`Term::FALSE`].
    Assign(Level, Term, Term),
    /// A relation between states: its weight, which is 0 where it is disabled, and its assignments.
    Guarded(Term, Term),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operator {
    Add,
    Mul,
    Div,
    /// Of numbers that are not NaN.
    Min,
    Less,
    AtMost,
    Equal,
}

/// The operations that terms know nothing about. Each has a value for all arguments.
pub trait Functions {
    fn apply(&self, function: u32, arguments: &[f64]) -> f64;
    fn range(&self, function: u32) -> Range;
}

/// What is known of the values of a term. Only one without bounds can be NaN.
#[derive(Clone, Copy)]
pub struct Range {
    pub low: f64,
    pub high: f64,
    pub is_whole: bool,
}

impl Range {
    pub const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY, is_whole: false };
    pub const TRUTH: Self = Self::whole(0.0, 1.0);

    pub const fn whole(low: f64, high: f64) -> Self {
        Self { low, high, is_whole: true }
    }

    fn spanning(ends: &[f64], is_whole: bool) -> Self {
        let [low, high] = [f64::min, f64::max].map(|pick| ends.iter().copied().fold(ends[0], pick));
        if ends.iter().all(|end| end.is_finite()) { Self { low, high, is_whole } } else { Self::ANY }
    }

    /// Whether sums of such numbers can be rearranged without a change.
    fn is_exact(self) -> bool {
        self.is_whole && self.high.max(-self.low) <= EXACT / 4.0
    }

    fn is_a_truth(self) -> bool {
        self.is_whole && self.low >= 0.0 && self.high <= 1.0
    }
}

impl Term {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);
    /// The relation that leaves every state as it is.
    pub const IDENTITY: Self = Self(2);
}

#[derive(Clone, Copy)]
struct Summary {
    /// The highest level that it reads or sets, or 0.
    top: Level,
    range: Range,
}

pub struct Terms<'a> {
    forms: InternMap<Form, Summary>,
    lists: Interner<Vec<Term>>,
    pub functions: &'a dyn Functions,
    /// By level, from 1.
    pub variables: Vec<Range>,
    /// By term: the number of the last substitution that came to it, and what that made of it.
    latest: Vec<(u64, Term)>,
    substitutions: u64,
}

impl<'a> Terms<'a> {
    pub fn new(variables: Vec<Range>, functions: &'a dyn Functions) -> Self {
        let (forms, lists, latest) = Default::default();
        let mut terms = Self { forms, lists, functions, variables, latest, substitutions: 0 };
        let truths = [0.0, 1.0].map(|value| terms.constant(value));
        let identity = terms.guarded(Term::TRUE, Term::FALSE);
        debug_assert_eq!((truths, identity), ([Term::FALSE, Term::TRUE], Term::IDENTITY));
        terms
    }

    pub fn form(&self, term: Term) -> Form {
        self.forms.keys()[term.index()]
    }

    #[inline]
    pub fn top(&self, term: Term) -> Level {
        self.forms[term.index()].top
    }

    pub fn range(&self, term: Term) -> Range {
        self.forms[term.index()].range
    }

    pub fn value(&self, term: Term) -> Option<f64> {
        if let Form::Constant(bits) = self.form(term) { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn parts(&self, form: Form) -> smallvec::SmallVec<[Term; 3]> {
        match form {
            Form::Constant(_) | Form::Variable(_) => Default::default(),
            Form::Not(a) => [a][..].into(),
            Form::And(a, b) | Form::Binary(_, a, b) | Form::Assign(_, a, b) | Form::Guarded(a, b) => [a, b][..].into(),
            Form::Choice(a, b, c) => [a, b, c].into(),
            Form::Call(_, list) => self.lists[list as usize][..].into(),
        }
    }

    fn intern(&mut self, form: Form, range: Range) -> Term {
        if range.low == range.high && !matches!(form, Form::Constant(_)) {
            return self.constant(range.low);
        }
        let own = if let Form::Variable(level) | Form::Assign(level, ..) = form { level } else { 0 };
        let top = self.parts(form).into_iter().map(|part| self.top(part)).fold(own, Level::max);
        Term::new(self.forms.insert_full(form, Summary { top, range }).0)
    }

    pub fn constant(&mut self, value: f64) -> Term {
        let value = if value.is_nan() { f64::NAN } else { value + 0.0 };
        self.intern(Form::Constant(value.to_bits()), Range::spanning(&[value], value.fract() == 0.0))
    }

    pub fn variable(&mut self, level: Level) -> Term {
        self.intern(Form::Variable(level), self.variables[level as usize - 1])
    }

    pub fn not(&mut self, truth: Term) -> Term {
        match self.form(truth) {
            Form::Constant(_) => Term(u32::from(truth == Term::FALSE)),
            Form::Not(inner) => inner,
            _ => self.intern(Form::Not(truth), Range::TRUTH),
        }
    }

    pub fn and(&mut self, a: Term, b: Term) -> Term {
        match (a, b) {
            (Term::FALSE, _) | (_, Term::FALSE) => Term::FALSE,
            (Term::TRUE, other) | (other, Term::TRUE) => other,
            _ if a == b => a,
            _ if self.form(a) == Form::Not(b) || self.form(b) == Form::Not(a) => Term::FALSE,
            _ => self.intern(Form::And(a, b), Range::TRUTH),
        }
    }

    pub fn or(&mut self, a: Term, b: Term) -> Term {
        let [a, b] = [a, b].map(|truth| self.not(truth));
        let neither = self.and(a, b);
        self.not(neither)
    }

    pub fn all(&mut self, truths: impl IntoIterator<Item = Term>) -> Term {
        truths.into_iter().fold(Term::TRUE, |all, truth| self.and(truth, all))
    }

    pub fn none(&mut self, truths: impl IntoIterator<Item = Term>) -> Term {
        let negated: Vec<Term> = truths.into_iter().map(|truth| self.not(truth)).collect();
        self.all(negated)
    }

    pub fn choice(&mut self, condition: Term, yes: Term, no: Term) -> Term {
        let [a, b] = [yes, no].map(|term| self.range(term));
        match (condition, yes, no) {
            (Term::FALSE, ..) => no,
            _ if condition == Term::TRUE || yes == no => yes,
            (_, _, Term::FALSE) if a.is_a_truth() => self.and(condition, yes),
            (_, Term::TRUE, _) if b.is_a_truth() => self.or(condition, no),
            (_, Term::FALSE, _) | (_, _, Term::TRUE) if a.is_a_truth() && b.is_a_truth() => {
                let otherwise = self.not(condition);
                self.choice(otherwise, no, yes)
            }
            _ => {
                let range = Range::spanning(&[a.low, a.high, b.low, b.high], a.is_whole && b.is_whole);
                self.intern(Form::Choice(condition, yes, no), range)
            }
        }
    }

    /// A constant, and the rest of a sum.
    pub fn offset(&self, term: Term) -> (f64, Term) {
        match self.form(term) {
            Form::Constant(bits) => (f64::from_bits(bits), Term::FALSE),
            Form::Binary(Operator::Add, first, rest) => self.value(first).map_or((0.0, term), |value| (value, rest)),
            _ => (0.0, term),
        }
    }

    /// A constant, and the rest of a product.
    pub fn coefficient(&self, term: Term) -> (f64, Term) {
        match self.form(term) {
            Form::Constant(bits) => (f64::from_bits(bits), Term::TRUE),
            Form::Binary(Operator::Mul, first, rest) => self.value(first).map_or((1.0, term), |value| (value, rest)),
            _ => (1.0, term),
        }
    }

    pub fn is_exact(&self, terms: [Term; 2]) -> bool {
        terms.iter().all(|&term| self.range(term).is_exact())
    }

    pub fn add(&mut self, a: Term, b: Term) -> Term {
        if !self.is_exact([a, b]) {
            return self.arithmetic(Operator::Add, a, b);
        }
        let [(first, a), (second, b)] = [a, b].map(|term| self.offset(term));
        let [(times_a, bare_a), (times_b, bare_b)] = [a, b].map(|term| self.coefficient(term));
        let cancels = bare_a == bare_b && times_a == -times_b;
        let rest = if cancels { Term::FALSE } else { self.arithmetic(Operator::Add, a, b) };
        let offset = self.constant(first + second);
        self.arithmetic(Operator::Add, offset, rest)
    }

    pub fn sub(&mut self, a: Term, b: Term) -> Term {
        let minus_one = self.constant(-1.0);
        let negated = self.mul(minus_one, b);
        self.add(a, negated)
    }

    pub fn mul(&mut self, a: Term, b: Term) -> Term {
        let product = self.arithmetic(Operator::Mul, a, b);
        let (times, rest) = self.coefficient(product);
        let (offset, bare) = self.offset(rest);
        if offset == 0.0 || bare == Term::FALSE || times == 1.0 || !self.is_exact([product, rest]) {
            return product;
        }
        let [offset, times] = [times * offset, times].map(|value| self.constant(value));
        let bare = self.arithmetic(Operator::Mul, times, bare);
        self.add(offset, bare)
    }

    /// A constant operand of a sum or a product comes first.
    pub fn arithmetic(&mut self, operator: Operator, a: Term, b: Term) -> Term {
        use Operator::*;
        let [x, y] = [a, b].map(|term| self.range(term));
        let is_whole = x.is_whole && y.is_whole;
        let range = match (operator, self.value(a), self.value(b)) {
            (Add, Some(x), Some(y)) => return self.constant(x + y),
            (Mul, Some(x), Some(y)) => return self.constant(x * y),
            (Div, Some(x), Some(y)) => return self.constant(x / y),
            (Min, ..) if x.high <= y.low => return a,
            (Min, ..) if y.high <= x.low => return b,
            (Min, Some(first), None) => match self.form(b) {
                Form::Binary(Min, second, rest) if self.value(second).is_some() => {
                    let least = if self.value(second) < Some(first) { second } else { a };
                    return self.arithmetic(Min, least, rest);
                }
                _ => Range::spanning(&[x.low.min(y.low), x.high.min(y.high)], is_whole),
            },
            (Min, None, None) => Range::spanning(&[x.low.min(y.low), x.high.min(y.high)], is_whole),
            (Add | Mul | Min, None, Some(_)) => return self.arithmetic(operator, b, a),
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) => return b,
            (Div, _, Some(1.0)) => return a,
            (Add, ..) => Range::spanning(&[x.low + y.low, x.high + y.high], is_whole),
            (Mul, ..) => Range::spanning(&[x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high], is_whole),
            (Div, ..) if y.low > 0.0 => {
                Range::spanning(&[x.low / y.low, x.low / y.high, x.high / y.low, x.high / y.high], false)
            }
            _ => Range::ANY,
        };
        self.intern(Form::Binary(operator, a, b), range)
    }

    /// Whole numbers are compared by their difference, so that all the constants come together.
    pub fn compare(&mut self, mut operator: Operator, mut a: Term, mut b: Term) -> Term {
        use Operator::*;
        if self.is_exact([a, b]) {
            b = self.sub(b, a);
            a = Term::FALSE;
            if operator == AtMost {
                (operator, b) = (Less, self.add(Term::TRUE, b));
            }
        }
        let [x, y] = [a, b].map(|term| self.range(term));
        let [surely, possibly] = match (operator, self.value(a).zip(self.value(b))) {
            (Less, Some((x, y))) => [x < y; 2],
            (AtMost, Some((x, y))) => [x <= y; 2],
            (_, Some((x, y))) => [x == y; 2],
            (Less, _) => [x.high < y.low, x.low < y.high],
            (AtMost, _) => [x.high <= y.low && x.high.is_finite() && y.low.is_finite(), x.low <= y.high],
            _ => [false, x.low <= y.high && y.low <= x.high],
        };
        match (surely, possibly) {
            (true, _) | (_, false) => Term(u32::from(surely)),
            _ if operator == Less && a == Term::FALSE && y.low >= 0.0 => self.nonzero(b),
            _ => self.intern(Form::Binary(operator, a, b), Range::TRUTH),
        }
    }

    /// As a conjunction or a disjunction where it can be, since those forget the values that they have seen.
    pub fn nonzero(&mut self, term: Term) -> Term {
        let is_negative = |this: &Self, term| this.range(term).low < 0.0;
        let cannot_underflow = |this: &Self, term| this.range(term).is_whole || this.value(term).is_some();
        limits::deeper(|| match self.form(term) {
            Form::Constant(_) => Term(u32::from(term != Term::FALSE)),
            _ if self.range(term).is_a_truth() => term,
            Form::Choice(condition, yes, no) => {
                let [yes, no] = [yes, no].map(|term| self.nonzero(term));
                self.choice(condition, yes, no)
            }
            Form::Binary(Operator::Mul, a, b) if cannot_underflow(self, a) || cannot_underflow(self, b) => {
                let [a, b] = [a, b].map(|term| self.nonzero(term));
                self.and(a, b)
            }
            Form::Binary(Operator::Min, a, b) if !is_negative(self, a) && !is_negative(self, b) => {
                let [a, b] = [a, b].map(|term| self.nonzero(term));
                self.and(a, b)
            }
            Form::Binary(Operator::Add, a, b) if !is_negative(self, a) && !is_negative(self, b) => {
                let [a, b] = [a, b].map(|term| self.nonzero(term));
                self.or(a, b)
            }
            _ => {
                let is_zero = self.compare(Operator::Equal, Term::FALSE, term);
                self.not(is_zero)
            }
        })
    }

    pub fn call(&mut self, function: u32, arguments: Vec<Term>) -> Term {
        match arguments.iter().map(|&term| self.value(term)).collect::<Option<Vec<f64>>>() {
            Some(values) => self.constant(self.functions.apply(function, &values)),
            None => {
                let list = self.lists.insert_full(arguments).0 as u32;
                self.intern(Form::Call(function, list), self.functions.range(function))
            }
        }
    }

    pub fn assign(&mut self, level: Level, value: Term, rest: Term) -> Term {
        self.intern(Form::Assign(level, value, rest), Range::ANY)
    }

    /// One that is never enabled is [`Term::FALSE`].
    pub fn guarded(&mut self, weight: Term, assignments: Term) -> Term {
        if weight == Term::FALSE { weight } else { self.intern(Form::Guarded(weight, assignments), Range::ANY) }
    }

    /// One like `form`, which may be of other terms, with these `parts`.
    pub fn rebuild(&mut self, form: Form, parts: &[Term]) -> Term {
        match form {
            Form::Constant(bits) => self.constant(f64::from_bits(bits)),
            Form::Variable(level) => self.variable(level),
            Form::Not(_) => self.not(parts[0]),
            Form::And(..) => self.and(parts[0], parts[1]),
            Form::Choice(..) => self.choice(parts[0], parts[1], parts[2]),
            Form::Binary(Operator::Add, ..) => self.add(parts[0], parts[1]),
            Form::Binary(Operator::Mul, ..) => self.mul(parts[0], parts[1]),
            Form::Binary(operator @ (Operator::Div | Operator::Min), ..) => {
                self.arithmetic(operator, parts[0], parts[1])
            }
            Form::Binary(operator, ..) => self.compare(operator, parts[0], parts[1]),
            Form::Call(function, _) => self.call(function, parts.to_vec()),
            Form::Assign(level, ..) => self.assign(level, parts[0], parts[1]),
            Form::Guarded(..) => self.guarded(parts[0], parts[1]),
        }
    }

    /// What is left of a term once each variable from the level `lowest` up has a value.
    pub fn residual(&mut self, term: Term, lowest: Level, value: &dyn Fn(Level) -> f64) -> Term {
        self.substitutions += 1;
        self.latest.resize(self.forms.len(), (0, Term::FALSE));
        self.substitute(term, lowest, value)
    }

    fn substitute(&mut self, term: Term, lowest: Level, value: &dyn Fn(Level) -> f64) -> Term {
        if self.top(term) < lowest {
            return term;
        } else if self.latest[term.index()].0 == self.substitutions {
            return self.latest[term.index()].1;
        }
        let form = self.form(term);
        let mut parts = self.parts(form);
        let residual = limits::deeper(|| {
            for place in 0..parts.len() {
                parts[place] = self.substitute(parts[place], lowest, value);
                match (form, place, parts[0]) {
                    (Form::And(..) | Form::Guarded(..), 0, Term::FALSE) => return Term::FALSE,
                    (Form::Choice(_, _, taken), 0, Term::FALSE) | (Form::Choice(_, taken, _), 0, Term::TRUE) => {
                        return self.substitute(taken, lowest, value);
                    }
                    _ => {}
                }
            }
            if let Form::Variable(level) = form { self.constant(value(level)) } else { self.rebuild(form, &parts) }
        });
        self.latest[term.index()] = (self.substitutions, residual);
        residual
    }

    /// In a state, which has the value of the level 1 first.
    pub fn evaluate(&mut self, term: Term, state: &[f64]) -> f64 {
        let value = self.residual(term, 1, &|level| state[level as usize - 1]);
        self.value(value).expect("every variable has a value")
    }

    /// The levels that some terms read or set, in order.
    pub fn support(&self, terms: impl IntoIterator<Item = Term>) -> Vec<Level> {
        let mut seen: Interner<Term> = terms.into_iter().collect();
        let mut levels = Vec::new();
        let mut next = 0;
        while let Some(&term) = seen.get_index(next) {
            let form = self.form(term);
            levels.extend(if let Form::Variable(level) | Form::Assign(level, ..) = form { Some(level) } else { None });
            seen.extend(self.parts(form));
            next += 1;
        }
        levels.sort_unstable();
        levels.dedup();
        levels
    }
}
