//! Pairs of random terms that differ in a few places, of which most keep some relation.

use rand::{RngExt, SeedableRng};

use crate::random::Rng;

/// What the terms are made of, besides choice, parallel composition and `tau`.
#[derive(Clone, Copy, Default)]
pub struct Ingredients {
    pub names: bool,
    pub values: bool,
    pub rates: bool,
    pub chance: bool,
    pub recursion: bool,
    pub timers: bool,
}

pub const DEFINITIONS: &str = "const F = uniform(1, 2)  const G = fixed(1)
    proc Ports = a!.b!.x!(a).p!(a, b).r!(x).d!(0, true).c(0)!.0\n";

#[derive(Clone)]
struct Scope {
    /// The names of the types `chan()` and `chan(chan())`.
    names: [Vec<String>; 2],
    numbers: Vec<String>,
    clocks: Vec<String>,
    /// A recursion that may be called, once a prefix has come.
    again: Option<(String, bool)>,
}

struct Generator {
    /// Both terms of a pair draw the same from this, and their own twists from the other.
    shared: Rng,
    own: Rng,
    has: Ingredients,
    bound: usize,
}

pub fn pair(seed: u64, has: Ingredients, depth: usize) -> [String; 2] {
    [1, 2].map(|side| {
        let mut generator =
            Generator { shared: Rng::seed_from_u64(seed), own: Rng::seed_from_u64(!seed ^ side << 50), has, bound: 0 };
        let names = [vec!["a".to_owned(), "b".to_owned()], vec!["x".to_owned()]];
        let scope = Scope { names, numbers: vec!["0".to_owned(), "1".to_owned()], clocks: Vec::new(), again: None };
        generator.term(depth, &scope)
    })
}

impl Generator {
    fn below(&mut self, count: usize) -> usize {
        self.shared.random_range(0..count)
    }

    /// The later ones are preferred, since they are the bound ones. Now and then a side takes another.
    fn pick(&mut self, items: &[String]) -> String {
        let place = self.below(items.len()).max(self.below(items.len()));
        items[if self.own.random_bool(0.03) { self.own.random_range(0..items.len()) } else { place }].clone()
    }

    fn bind(&mut self, list: &mut Vec<String>) -> String {
        self.bound += 1;
        list.push(format!("v{}", self.bound));
        format!("v{}", self.bound)
    }

    fn term(&mut self, depth: usize, scope: &Scope) -> String {
        let term = self.plain(depth, scope);
        let [one, other] = [0, 1].map(|_| &scope.names[0][self.own.random_range(0..scope.names[0].len())]);
        match self.own.random_range(0..45) {
            0 | 1 => format!("tau.{term}"),
            2 if !self.has.timers => format!("({term} + {term})"),
            3 if !self.has.timers => format!("({term} + tau.{term})"),
            4 => format!("({term} + tau.0)"),
            5 if self.has.names => format!("({term} + (new idle in idle!({one}).0))"),
            6 if self.has.names => format!("({term} + [{one} == {other}] {term})"),
            7 if self.has.names => format!("({term} + [{one} == {other}] tau.{term})"),
            8 if self.has.chance => format!("prob {{ 1: {term}; 1: tau.{term} }}"),
            _ => term,
        }
    }

    fn plain(&mut self, depth: usize, scope: &Scope) -> String {
        if depth == 0 {
            return match &scope.again {
                Some((name, true)) if self.below(4) > 0 => name.clone(),
                _ if self.has.names => format!("{}!.0", self.pick(&scope.names[0])),
                _ => format!("{}.0", self.pick(&["e".to_owned(), "f".to_owned()])),
            };
        }
        let mut inner = scope.clone();
        match self.below(14) {
            0 | 1 => format!("({} + {})", self.term(depth - 1, scope), self.term(depth - 1, scope)),
            2 | 3 if scope.again.is_none() => {
                format!("({} | {})", self.term(depth - 1, scope), self.term(depth.saturating_sub(2), scope))
            }
            4 if self.has.names => {
                let sort = self.below(2);
                format!("(new {} in {})", self.bind(&mut inner.names[sort]), self.term(depth, &inner))
            }
            5 if self.has.names && scope.names[0].len() > 2 => {
                let [left, right] = [0, 1].map(|_| self.pick(&scope.names[0]));
                format!(
                    "(if {left} == {right} then {} else {})",
                    self.term(depth - 1, scope),
                    self.term(depth - 1, scope)
                )
            }
            6 if self.has.chance => {
                format!("prob {{ 1: {}; 3: {} }}", self.term(depth - 1, scope), self.term(depth - 1, scope))
            }
            7 if self.has.recursion && scope.again.is_none() => {
                inner.again = Some(("X".to_owned(), false));
                format!("(rec X. {})", self.term(depth, &inner))
            }
            8 if self.has.timers => {
                format!("(set {} ~ {} in {})", self.bind(&mut inner.clocks), self.dist(), self.term(depth, &inner))
            }
            _ => {
                let prefix = self.prefix(&mut inner);
                inner.again.iter_mut().for_each(|again| again.1 = true);
                format!("{prefix}.{}", self.term(depth - 1, &inner))
            }
        }
    }

    fn dist(&mut self) -> String {
        self.pick(&["G".to_owned(), "F".to_owned()])
    }

    fn prefix(&mut self, scope: &mut Scope) -> String {
        let Ingredients { names, values, rates, timers, .. } = self.has;
        let [plain, carrier] = [0, 1].map(|sort| self.pick(&scope.names[sort]));
        let number = self.pick(&scope.numbers);
        match self.below(20) {
            0..4 if names => format!("{carrier}?({})", self.bind(&mut scope.names[0])),
            4..7 if names => format!("{carrier}!({plain})"),
            7 if names => format!("{plain}{}", ["!", "?"][self.below(2)]),
            8 if names && self.below(2) == 0 => {
                format!("p?({}, {})", self.bind(&mut scope.names[0]), self.bind(&mut scope.names[0]))
            }
            8 if names => format!("p!({plain}, {})", self.pick(&scope.names[0])),
            9 if names && self.below(2) == 0 => format!("r?({})", self.bind(&mut scope.names[1])),
            9 if names => format!("r!({carrier})"),
            10 if values => format!("d?({} in {number}..1, _)", self.bind(&mut scope.numbers)),
            11 if values => format!("d!({number}, {number} == 0)"),
            12 if values && names => format!("c({}){}", self.below(2), ["!", "?"][self.below(2)]),
            12 if values => format!("c({number}){}", ["!", "?"][self.below(2)]),
            13 | 14 if rates => format!("({})", self.pick(&["1".to_owned(), "2".to_owned()])),
            0..9 if timers => format!("({})", self.dist()),
            9..15 if !scope.clocks.is_empty() => format!("when {} -> e", self.pick(&scope.clocks)),
            _ => self.pick(&["e".to_owned(), "tau".to_owned()]),
        }
    }
}
