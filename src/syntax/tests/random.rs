//! Random syntax trees with every construct, whose names are often keywords.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::diagnostic::Span;
use crate::syntax::BinaryOp;
use crate::syntax::*;

const NAMES: &str = "a b P Q' λ x1 node edge token rule pattern measure system type set sum par case prob clock int \
                     in then else of and or for where unless keep take observe horizon proc chan";
const ACTIONS: &str = "hide rename new let rec match when if not true";
const TEXTS: [&str; 6] = ["", "SEND !3", "a\"b\\c\n", "“x”", "tau", "// no comment"];

/// The seeds to try: `IMC_FUZZ` multiplies their number, for a longer search.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("IMC_FUZZ").map_or(1, |factor| factor.parse().unwrap())
}

pub struct Generator(Xoshiro256PlusPlus);

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound)
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    pub fn word<'a>(&mut self, words: &'a str) -> &'a str {
        self.pick(&words.split_whitespace().collect::<Vec<_>>())
    }

    fn many<T>(&mut self, least: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..least + self.below(3)).map(|_| make(self)).collect()
    }

    fn maybe<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.below(2) == 0).then(|| make(self))
    }

    fn name(&mut self) -> Name {
        Name::new(self.word(NAMES), Span::default())
    }

    fn exprs(&mut self, least: usize, depth: usize) -> Vec<Expr> {
        self.many(least, |g| g.expr(depth))
    }

    fn expr(&mut self, depth: usize) -> Expr {
        use BinaryOp::*;
        let below = depth.saturating_sub(1);
        let kind = match self.below(if depth == 0 { 6 } else { 18 }) {
            0 => ExprKind::Int(self.pick(&[0, 7, i64::MAX])),
            1 => ExprKind::Real(self.pick(&[0.0, 0.1, 2.0, 1e-15, 3e300])),
            2 => self.pick(&[ExprKind::Bool(true), ExprKind::Bool(false), ExprKind::Tau]),
            3 => ExprKind::Text(self.pick(&TEXTS).into()),
            4 | 5 => ExprKind::Name(self.name()),
            6 => ExprKind::Call(self.name(), self.exprs(0, below)),
            7 => ExprKind::List(self.exprs(0, below)),
            8 => ExprKind::Tuple(self.exprs(2, below)),
            9 => ExprKind::Range(Box::new([self.expr(below), self.expr(below)])),
            10 => ExprKind::Not(Box::new(self.expr(below))),
            11 => ExprKind::Negate(Box::new(self.expr(below))),
            12 => ExprKind::If(Box::new([self.expr(below), self.expr(below), self.expr(below)])),
            13 => {
                let value = self.maybe(|g| g.expr(below));
                let mut pattern = self.pattern(1, below);
                pattern.condition.get_or_insert_with(|| self.expr(0));
                ExprKind::Query(Box::new(Query { name: self.name(), value, pattern }))
            }
            _ => {
                let op = self.pick(&[Or, And, Eq, Ne, Lt, Le, Gt, Ge, Add, Sub, Concat, Mul, Div, Rem, Pow, Index]);
                ExprKind::Binary(op, Box::new([self.expr(below), self.expr(below)]))
            }
        };
        Expr::new(Span::default(), kind)
    }

    /// The value of a `case`. With `prob` or `case` in it, the whole can read as a process that is named `case`.
    fn examined(&mut self) -> Expr {
        let value = self.expr(1);
        if ["prob", "case"].iter().any(|word| value.to_string().contains(word)) { self.examined() } else { value }
    }

    fn atom(&mut self, depth: usize) -> Atom {
        let args = self.maybe(|g| g.exprs(0, depth));
        let closure = args.as_ref().is_some_and(|args| args.len() == 2) && self.below(2) == 0;
        Atom { name: self.name(), closure, args, take: false, span: Span::default() }
    }

    fn pattern(&mut self, least: usize, depth: usize) -> Pattern {
        let plain =
            |g: &mut Self, least| Pattern::new(g.many(least, |g| g.atom(0)), g.maybe(|g| g.expr(depth)), vec![]);
        Pattern { unless: self.many(0, |g| plain(g, 1)), ..plain(self, least) }
    }

    fn matching(&mut self) -> Box<Match> {
        let mut pattern = self.pattern(0, 1);
        pattern.atoms.iter_mut().skip(self.below(3)).for_each(|atom| atom.take = true);
        let timings = [Timing::Immediate, Timing::Each(self.expr(1)), Timing::Shared(self.expr(1))];
        Box::new(Match { pattern, timing: self.pick(&timings) })
    }

    fn action(&mut self) -> Action {
        let named = |text: &str| Name::new(text, Span::default());
        match self.below(6) {
            0 => Action::tau(Span::default()),
            1 => Action::new(named(self.pick(&TEXTS)), true, Vec::new(), None),
            2 => Action::new(named(self.word(ACTIONS)), false, Vec::new(), None),
            _ => Action::new(self.name(), false, self.exprs(0, 1), None),
        }
    }

    fn subject(&mut self) -> Expr {
        let name = Expr::name(self.name());
        if self.below(4) == 0 { Expr::binary(BinaryOp::Index, name, self.expr(1)) } else { name }
    }

    fn ty(&mut self) -> Type {
        let parts = self.many(2, |g| Expr::name(g.name()));
        let kinds = [ExprKind::Name(self.name()), ExprKind::Call(self.name(), parts.clone()), ExprKind::Tuple(parts)];
        Expr::new(Span::default(), self.pick(&kinds))
    }

    fn prefix(&mut self) -> Prefix {
        let weight = self.maybe(|g| g.expr(1));
        match self.below(7) {
            0 => Prefix::Delay(self.expr(2)),
            1 => Prefix::Timed(self.action(), self.expr(1)),
            2 => Prefix::Send { channel: self.subject(), payload: self.exprs(0, 1), weight },
            3 => {
                let received = |g: &mut Self| Received { name: g.name(), range: (g.below(3) == 0).then(|| g.expr(1)) };
                Prefix::Receive { channel: self.subject(), vars: self.many(0, received), weight }
            }
            4 => Prefix::Match(self.matching()),
            _ => Prefix::Action(self.action()),
        }
    }

    fn sync_list(&mut self) -> SyncList {
        let actions = self.many(0, Self::action);
        let cooperates = !actions.is_empty() && self.below(3) == 0;
        SyncList { kind: if cooperates { SyncKind::Cooperation } else { SyncKind::Product }, actions }
    }

    fn step(&mut self) -> Step {
        let kind = match self.below(20) {
            0 => StepKind::Guard(self.expr(2)),
            1 => StepKind::Copies(self.expr(1)),
            2 => StepKind::When(self.many(1, Self::subject)),
            3 => StepKind::Hide(self.many(1, Self::action)),
            4 => StepKind::Rename(self.many(1, |g| (g.action(), g.action()))),
            5 => StepKind::New(self.many(1, |g| Fresh {
                name: g.name(),
                ty: g.maybe(Self::ty),
                rate: g.maybe(|g| g.expr(1)),
            })),
            6 => StepKind::Sum(self.name(), self.expr(2)),
            7 => StepKind::Par(self.sync_list(), self.name(), self.expr(1)),
            8 => StepKind::Let(self.name(), self.expr(2)),
            9 => StepKind::Draw(self.name(), self.expr(1)),
            10 => StepKind::Set(self.name(), self.expr(1)),
            11 => StepKind::Rec(self.name()),
            _ => StepKind::Prefix { prefix: self.prefix(), replicated: self.below(5) == 0 },
        };
        Step { kind, span: Span::default() }
    }

    fn term(&mut self, depth: usize) -> Term {
        let below = depth.saturating_sub(1);
        let kind = match self.below(if depth == 0 { 2 } else { 14 }) {
            0 => TermKind::Nil,
            1 => TermKind::Call(self.name(), self.exprs(0, 1)),
            2 => TermKind::If(self.expr(2), Box::new([self.term(below), self.term(below)])),
            3 => TermKind::Prob(self.many(1, |g| (g.expr(1), g.term(below)))),
            4 => TermKind::Case(self.examined(), self.many(1, |g| (g.expr(1), g.term(below)))),
            5 | 6 => return self.term(below).or(self.term(below)),
            7 | 8 => return self.term(below).synchronised(self.sync_list(), self.term(below)),
            _ => return self.term(below).after(self.step()),
        };
        Term::new(Span::default(), kind)
    }

    pub fn declaration(&mut self) -> Declaration {
        use DeclarationKind::*;
        let name = self.name();
        let params = self.many(0, |g| Param { name: g.name(), ty: g.ty() });
        // After a process named `sum`, `proc in` would read as its variable and the keyword.
        let name = if &*name.text == "in" { Name::new("out", name.span) } else { name };
        let kind = match self.below(22) {
            0 => Import(Name::new(self.pick(&TEXTS), Span::default())),
            1 => Const { name, ty: self.maybe(Self::ty), value: self.expr(4) },
            2 => Function { name, params, result: self.ty(), body: self.expr(3) },
            3 => Rule { name, params, prefix: self.matching(), body: self.term(2) },
            4 => Channel { name, payload: self.many(0, Self::ty), rate: self.maybe(|g| g.expr(1)) },
            5 => Token { name, attributes: params },
            6 => Node { name, attributes: params },
            7 => Edge { name, from: self.name(), directed: self.below(2) == 0, to: self.name(), attributes: params },
            8 => Pattern { name, params, alternatives: self.many(1, |g| g.pattern(1, 1)) },
            9 => Type { name, alternatives: self.many(1, Self::ty) },
            10 => System(self.term(3)),
            11 => Observe { name: Name::new(self.pick(&TEXTS), Span::default()), value: self.expr(3) },
            12 => Measure { name, value: self.expr(3) },
            13 => [Horizon, Samples][self.below(2)](self.expr(2)),
            14 => {
                let qualifiers = vec![Name::new("refines", Span::default()); self.below(3)];
                let claim = if qualifiers.is_empty() { name } else { Name::new("trace", Span::default()) };
                Assert {
                    expected: self.below(2) == 0,
                    qualifiers,
                    claim,
                    terms: self.many(1, |g| g.term(2)),
                    formula: None,
                }
            }
            _ => Process { name, params, body: self.term(4), is_module: false },
        };
        Declaration::new(Span::default(), kind)
    }
}
