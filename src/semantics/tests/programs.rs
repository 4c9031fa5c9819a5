//! Random well-typed programs, with every operator nested freely.
//!
//! Each program draws its own few features (swarm testing, Groce et al., 2012), so that those features meet.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::random::Rng;

const DECLARATIONS: &str = "chan x @ 2  chan y  chan c(int) @ 3  chan k(chan)  chan m(action) @ 1\n";
const FACTS: &str = "token A  token B(v: int)  node N(w: int)  edge E(N -> N)  edge U(N -- N)\n";

#[derive(Clone, Copy, PartialEq)]
pub enum Delays {
    Markovian,
    General,
}

#[derive(Clone, Copy, PartialEq)]
enum Feature {
    Actions,
    Timed,
    Channels,
    Passing,
    Ports,
    Chance,
    Relabelling,
    Replication,
    Facts,
    Clocks,
    Faults,
}

/// Processes that are ready for much, since two random ones seldom meet.
const PARTNERS: [(Feature, &str, &[&str]); 5] = [
    (Feature::Actions, "|[a]|", &["rec Y. a.Y + a(1).0", "2 of (a.0 + a(0).0)"]),
    (Feature::Timed, "|[t]|", &["rec Y. (t, 2).Y + (t(1), 3).0", "2 of (t, 2).0"]),
    (Feature::Channels, "|", &["2 of (x!.0 + x?.0)", "x?.y!.0 + y?.x!{2}.0", "replicate x?.0"]),
    (Feature::Ports, "|", &["p!.0 + p?.q!.0"]),
    (Feature::Passing, "|", &["k?(v).(v!.0 + v?.0) + c!(1).0", "new v @ 2 in k!(v).(v?.0 + v!.0) + m?(e).e.0"]),
];

#[derive(Clone, Copy, PartialEq)]
enum Sort {
    Int,
    Action,
    Timed,
    Channel,
    Clock,
    Node,
    Recursion,
}

#[derive(Clone, Default)]
struct Scope {
    names: Vec<(String, Sort)>,
    /// The definition that is being written, unless it is the system.
    owner: Option<usize>,
    guarded: bool,
    /// The `rec`s with no prefix yet between them and here.
    unguarded: Vec<String>,
    /// Whether an operator that outlives a step stands above, so that recursion here makes states grow.
    growing: bool,
    /// Whether a parallel composition here would make a counted definition one.
    counted: bool,
    in_choice: bool,
    in_when: bool,
}

struct Definition {
    params: Vec<Sort>,
    counted: bool,
}

struct Writer {
    rng: Rng,
    features: Vec<Feature>,
    definitions: Vec<Definition>,
    names: usize,
}

/// The program with this seed.
pub fn program(seed: u64, delays: Delays) -> String {
    use Feature::*;
    let mut rng = Rng::seed_from_u64(seed);
    let all = [Actions, Timed, Channels, Passing, Ports, Chance, Relabelling, Replication, Facts];
    let mut features: Vec<_> = all.into_iter().filter(|_| rng.random_bool(0.4)).collect();
    features.extend((delays == Delays::General).then_some(Clocks));
    features.extend(rng.random_bool(0.05).then_some(Faults));
    Writer { rng, features, definitions: Vec::new(), names: 0 }.program()
}

impl Writer {
    fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    fn any(&mut self, texts: &[&str]) -> String {
        texts.choose(&mut self.rng).unwrap().to_string()
    }

    fn program(&mut self) -> String {
        for _ in 0..self.rng.random_range(0..4) {
            let params = [Sort::Int, Sort::Action, Sort::Channel].into_iter().filter(|_| self.chance(0.3)).collect();
            let counted = self.chance(0.6);
            self.definitions.push(Definition { params, counted });
        }
        let mut text = DECLARATIONS.to_owned() + if self.has(Feature::Facts) { FACTS } else { "" };
        for i in 0..self.definitions.len() {
            text += &self.definition(i);
        }
        let scope = Scope::default();
        let size = self.rng.random_range(2..12);
        let mut system = if self.chance(0.7) { self.composition(size, &scope) } else { self.term(size, &scope) };
        for (feature, operator, partners) in PARTNERS {
            if self.has(feature) && self.chance(0.5) {
                system = format!("({system} {operator} ({}))", self.any(partners));
            }
        }
        if self.has(Feature::Facts) {
            let graphs = ["2 of A | B(1)", "new g: N(0), h: N(1) in E(g, h) | U(g, h) | A", "2 of new g: N(0) in 0"];
            system = format!("({}) | {system}", self.any(&graphs));
            text += "observe tokens = count(A) + 10 * total(v + 1 for B(v))\n";
            text += "observe graph = total(w + 1 for N(g, w)) + 10 * count(E) + 100 * count(N(g, _) unless U(g, _))\n";
        }
        if self.has(Feature::Channels) {
            text += "observe offers = sends(x) + 10 * receives(y) + 100 * receives(c)\n";
            let private =
                (1..=self.names).map(|i| format!("z{i}")).find(|name| system.contains(&format!("new {name}:")));
            text.extend(private.map(|name| format!("observe private = sends({name}) + 10 * receives({name})\n")));
        }
        text + &format!("observe stuck = deadlock\nsystem = {system}\n")
    }

    /// Every definition has the parameter `f`, fuel, which calls that make states grow use up.
    fn definition(&mut self, i: usize) -> String {
        let Definition { params, counted } = &self.definitions[i];
        let mut scope = Scope { owner: Some(i), counted: *counted, ..Scope::default() };
        let mut written = String::new();
        let mut wildcards = String::new();
        let mut term = "f + 1".to_owned();
        for sort in params.clone() {
            let name = self.bind(&mut scope, sort);
            let kind = [(Sort::Int, "int"), (Sort::Action, "action")].iter().find(|kind| kind.0 == sort);
            written += &format!(", {name}: {}", kind.map_or("chan", |kind| kind.1));
            wildcards += if sort == Sort::Int { ", n" } else { ", _" };
            term += if sort == Sort::Int { " + 100 * n" } else { "" };
        }
        let size = self.rng.random_range(2..7);
        let mut text = format!("proc P{i}(f: int{written}) = {}\n", self.term(size, &scope));
        if scope.counted {
            let query =
                if self.chance(0.5) { format!("count(P{i})") } else { format!("total({term} for P{i}(f{wildcards}))") };
            text += &format!("observe at{i} = {query}\n");
        }
        text
    }

    fn bind(&mut self, scope: &mut Scope, sort: Sort) -> String {
        self.names += 1;
        let name = format!("{}{}", ["i", "e", "s", "z", "clk", "o", "X"][sort as usize], self.names);
        scope.names.push((name.clone(), sort));
        name
    }

    fn bound(&mut self, scope: &Scope, sort: Sort) -> Option<String> {
        let names: Vec<_> = scope.names.iter().filter(|name| name.1 == sort).collect();
        names.choose(&mut self.rng).map(|name| name.0.clone())
    }

    /// Mostly a variable of this sort, if one is in scope, and otherwise one of `free`.
    fn name(&mut self, scope: &Scope, sort: Sort, free: &[&str]) -> String {
        let bound = self.bound(scope, sort).filter(|_| self.chance(0.7));
        bound.unwrap_or_else(|| self.any(free))
    }

    /// A whole number from 0 to 2.
    fn int(&mut self, scope: &Scope) -> String {
        let base = self.name(scope, Sort::Int, &["0", "1", "1", "2"]);
        if base.starts_with('i') && self.chance(0.4) { format!("(({base} + 1) % 3)") } else { base }
    }

    fn rate(&mut self, scope: &Scope) -> String {
        match self.rng.random_range(0..10) {
            0 if self.has(Feature::Faults) => format!("{} - 1", self.int(scope)),
            1..3 => self.int(scope),
            _ => self.any(&["1", "2", "3", "0.5"]),
        }
    }

    fn delay(&mut self, scope: &Scope) -> String {
        match self.rng.random_range(0..10) {
            0..5 if self.has(Feature::Clocks) => self.any(&["fixed(1)", "uniform(1, 2)", "erlang(2, 3)"]),
            9 => format!("exponential({})", self.rate(scope)),
            _ => self.rate(scope),
        }
    }

    fn action(&mut self, scope: &Scope, sort: Sort) -> String {
        let mixed = self.has(Feature::Faults) && self.chance(0.2);
        let free: &[&str] = if (sort == Sort::Timed) != mixed { &["t", "t", "u"] } else { &["a", "a", "b"] };
        let name = self.name(scope, sort, free);
        match self.rng.random_range(0..12) {
            0..3 => format!("{name}({})", self.int(scope)),
            3 if name.len() == 1 => format!("\"{name}(1)\""),
            _ => name,
        }
    }

    fn action_sort(&mut self) -> Sort {
        let timed = self.has(Feature::Timed) && (!self.has(Feature::Actions) || self.chance(0.5));
        if timed { Sort::Timed } else { Sort::Action }
    }

    fn actions(&mut self, scope: &Scope) -> String {
        let entry = |_| {
            let sort = self.action_sort();
            self.action(scope, sort)
        };
        let list: Vec<_> = (0..2).map(entry).collect();
        list[..self.rng.random_range(1..=2)].join(", ")
    }

    fn channel(&mut self, scope: &Scope) -> String {
        let free: &[&str] = match (self.has(Feature::Ports), self.has(Feature::Channels)) {
            (true, true) => &["p", "x", "y"],
            (true, false) => &["p", "p", "q"],
            _ => &["x", "x", "y"],
        };
        self.name(scope, Sort::Channel, free)
    }

    fn condition(&mut self, scope: &Scope) -> String {
        match self.bound(scope, Sort::Channel) {
            Some(name) if self.chance(0.5) => format!("{name} {} {}", self.any(&["==", "!="]), self.channel(scope)),
            _ => format!("{} {} {}", self.int(scope), self.any(&["<=", "!=", ">="]), self.int(scope)),
        }
    }

    /// A prefix with its `.` or `->`. Its variables go into `scope`.
    fn prefix(&mut self, scope: &mut Scope) -> String {
        use Feature::*;
        loop {
            let send = self.chance(0.5);
            let weight = if self.chance(0.15) { format!("{{{}}}", self.rate(scope)) } else { String::new() };
            return match self.rng.random_range(0..22) {
                0 => "tau.".to_owned(),
                1..3 if !scope.in_when => format!("({}).", self.delay(scope)),
                3 => self.action(scope, Sort::Action) + ".",
                4..8 if self.has(Actions) => self.action(scope, Sort::Action) + ".",
                8..11 if self.has(Timed) && !scope.in_when => {
                    format!("({}, {}).", self.action(scope, Sort::Timed), self.rate(scope))
                }
                11..15 if self.has(Channels) || self.has(Ports) || self.has(Passing) => {
                    format!("{}{}{weight}.", self.channel(scope), if send { "!" } else { "?" })
                }
                15..19 if self.has(Passing) => {
                    let kinds = [("c", Sort::Int), ("k", Sort::Channel), ("k", Sort::Channel), ("m", Sort::Action)];
                    let (channel, sort) = *kinds.choose(&mut self.rng).unwrap();
                    match send {
                        true => format!("{channel}!({}){weight}.", self.value(scope, sort)),
                        false => format!("{channel}?({}){weight}.", self.bind(scope, sort)),
                    }
                }
                19.. if self.has(Facts) && !scope.in_when => self.rewrite(scope),
                _ => continue,
            };
        }
    }

    fn value(&mut self, scope: &Scope, sort: Sort) -> String {
        match sort {
            Sort::Int => self.int(scope),
            Sort::Action => self.name(scope, sort, &["a", "a", "b", "b", "tau"]),
            _ => self.channel(scope),
        }
    }

    fn rewrite(&mut self, scope: &mut Scope) -> String {
        let timing = match self.rng.random_range(0..6) {
            0 => String::new(),
            1 => format!(" @ shared {}", self.delay(scope)),
            2 => " @ 1 + count(A)".to_owned(),
            _ => format!(" @ {}", self.delay(scope)),
        };
        let mut node = |writer: &mut Self| {
            let held = writer.bound(scope, Sort::Node).filter(|_| writer.chance(0.3));
            held.unwrap_or_else(|| writer.bind(scope, Sort::Node))
        };
        let mode = self.any(&["keep", "take", "take"]);
        let pattern = match self.rng.random_range(0..8) {
            0 => format!("{mode} A"),
            1 => self.any(&["take A, A", "keep A take B(_)", "unless A", "take A where count(B) < 2"]),
            2 => format!("{mode} B({})", self.bind(scope, Sort::Int)),
            3 => format!("{mode} N({}, {})", node(self), self.any(&["_", "0"])),
            4 => format!("{mode} E({}, {})", node(self), node(self)),
            5 => format!("{mode} U({}, {})", node(self), node(self)),
            6 => format!("keep N({0}, _), N({1}, _) unless E({0}, {1})", node(self), node(self)),
            _ => format!("{mode} N({0}, _) unless U({0}, _)", node(self)),
        };
        format!("match {pattern}{timing} -> ")
    }

    fn fact(&mut self, scope: &Scope) -> String {
        match (self.bound(scope, Sort::Node), self.bound(scope, Sort::Node), self.rng.random_range(0..6)) {
            (Some(from), Some(to), 0..3) => format!("{}({from}, {to})", self.any(&["E", "U"])),
            (Some(node), _, 3) => format!("N({node}, {})", self.int(scope)),
            (.., 0 | 2 | 4) => "A".to_owned(),
            _ => format!("B({})", self.int(scope)),
        }
    }

    fn leaf(&mut self, scope: &Scope) -> String {
        let reckless = self.chance(0.03);
        if let Some(name) = self.bound(scope, Sort::Recursion)
            && (!scope.unguarded.contains(&name) || self.has(Feature::Faults))
            && !scope.in_when
            && self.chance(0.7)
        {
            return name;
        }
        if self.has(Feature::Facts) && !scope.in_choice && (scope.growing || scope.owner.is_none()) && self.chance(0.5)
        {
            return self.fact(scope);
        }
        let first = scope.owner.filter(|_| !scope.guarded).map_or(0, |owner| owner + 1);
        if first >= self.definitions.len() || (scope.in_when && !reckless) || self.chance(0.15) {
            return if scope.guarded && self.chance(0.6) { "0".to_owned() } else { self.prefixed(0, scope) };
        }
        let callee = self.rng.random_range(first..self.definitions.len());
        let sorts = self.definitions[callee].params.clone();
        let args: String = sorts.into_iter().map(|sort| format!(", {}", self.value(scope, sort))).collect();
        match scope.owner {
            None => format!("P{callee}(1{args})"),
            Some(_) if scope.growing && !reckless => format!("[f > 0] P{callee}(f - 1{args})"),
            Some(_) => format!("P{callee}(f{args})"),
        }
    }

    fn prefixed(&mut self, size: usize, scope: &Scope) -> String {
        let mut inner = scope.clone();
        let prefix = self.prefix(&mut inner);
        let replicated = self.has(Feature::Replication) && self.chance(0.25);
        inner =
            Scope { guarded: true, unguarded: Vec::new(), counted: false, in_choice: false, in_when: false, ..inner };
        // A replicated prefix that needs no partner and leaves something behind never comes to an end.
        let bounded = prefix.contains('?') || prefix.contains("take") || self.chance(0.1);
        let next = match replicated {
            _ if size == 0 => "0".to_owned(),
            true if bounded => self.term(size - 1, &inner.under_operator()),
            true => "0".to_owned(),
            false => self.term(size - 1, &inner),
        };
        format!("({}{prefix}{next})", if replicated { "replicate " } else { "" })
    }

    fn two(&mut self, size: usize, scope: &Scope) -> (String, String) {
        let left = self.rng.random_range(0..size);
        (self.term(left, scope), self.term(size - 1 - left, scope))
    }

    fn composition(&mut self, size: usize, scope: &Scope) -> String {
        let mut inner = scope.under_operator();
        let synchronising = self.has(Feature::Actions) || self.has(Feature::Timed) || self.chance(0.2);
        let list =
            if synchronising && self.chance(0.6) { format!("|[{}]|", self.actions(scope)) } else { String::new() };
        match self.rng.random_range(0..10) {
            0..2 => format!("({} of {})", self.name(scope, Sort::Int, &["2", "2", "3"]), self.term(size / 2, &inner)),
            2 => {
                let domain = self.domain(scope);
                format!(
                    "(par {list} {} in {domain} : {})",
                    self.bind(&mut inner, Sort::Int),
                    self.term(size / 2, &inner)
                )
            }
            _ => {
                let (left, right) = self.two(size, &inner);
                format!("({left} {} {right})", if list.is_empty() { "|" } else { &list })
            }
        }
    }

    fn domain(&mut self, scope: &Scope) -> String {
        if self.chance(0.5) { format!("1..{}", self.int(scope)) } else { format!("[0, {}]", self.int(scope)) }
    }

    fn term(&mut self, size: usize, scope: &Scope) -> String {
        if size == 0 {
            return self.leaf(scope);
        }
        let alternative = Scope { in_choice: true, counted: false, ..scope.clone() };
        loop {
            return match self.rng.random_range(0..36) {
                0..10 => self.prefixed(size, scope),
                10..15 => {
                    let (left, right) = self.two(size, &alternative);
                    format!("({left} + {right})")
                }
                15..19 if !scope.counted || (self.has(Feature::Faults) && self.chance(0.3)) => {
                    self.composition(size, scope)
                }
                19..22 if self.has(Feature::Chance) => {
                    let (left, right) = self.two(size, scope);
                    format!("prob {{ {}: {left}; {}: {right} }}", self.rate(scope), self.any(&["1", "3"]))
                }
                22 if self.chance(0.5) => format!("([{}] {})", self.condition(scope), self.term(size - 1, scope)),
                22 => {
                    let (then, otherwise) = self.two(size, scope);
                    format!("(if {} then {then} else {otherwise})", self.condition(scope))
                }
                23.. => match self.binder(scope, &alternative) {
                    Some((binder, inner)) => format!("({binder} {})", self.term(size - 1, &inner)),
                    None => continue,
                },
                _ => continue,
            };
        }
    }

    /// An operator with one process after it, and the scope of that process.
    fn binder(&mut self, scope: &Scope, alternative: &Scope) -> Option<(String, Scope)> {
        use Feature::*;
        let mut inner = scope.clone();
        let sort = self.action_sort();
        let text = match self.rng.random_range(0..16) {
            0 => {
                inner = alternative.clone();
                format!("sum {} in {} :", self.bind(&mut inner, Sort::Int), self.domain(scope))
            }
            1 if self.chance(0.4) => format!("let {} = {} in", self.bind(&mut inner, Sort::Int), self.int(scope)),
            2 | 3 => {
                let name = self.bind(&mut inner, Sort::Recursion);
                inner.unguarded.push(name.clone());
                format!("rec {name}.")
            }
            4 | 5 if self.has(Relabelling) => {
                inner = Scope { counted: scope.counted, ..scope.under_operator() };
                format!("hide {} in", self.actions(scope))
            }
            6 | 7 if self.has(Relabelling) => {
                inner = Scope { counted: scope.counted, ..scope.under_operator() };
                let pairs = [(); 2].map(|()| format!("{} -> {}", self.action(scope, sort), self.action(scope, sort)));
                format!("rename {} in", pairs[..self.rng.random_range(1..=2)].join(", "))
            }
            8 if self.has(Relabelling) || self.has(Passing) => {
                format!("new {}: action in", self.bind(&mut inner, sort))
            }
            9 | 10 if self.has(Channels) || self.has(Passing) => {
                let rate = if self.chance(0.6) { format!(" @ {}", self.rate(scope)) } else { String::new() };
                format!("new {}: chan{rate} in", self.bind(&mut inner, Sort::Channel))
            }
            11 if self.has(Ports) => format!("new p{} in", self.any(&["", "", " @ 5"])),
            12 if self.has(Facts) && !scope.in_choice && (scope.growing || scope.owner.is_none()) => {
                format!("new {}: N({}) in", self.bind(&mut inner, Sort::Node), self.int(scope))
            }
            13.. if self.has(Clocks) => match self.bound(scope, Sort::Clock) {
                Some(clock) if self.chance(0.8) => {
                    inner.in_when = true;
                    format!("when {clock} ->")
                }
                _ => {
                    let clock = self.bind(&mut inner, Sort::Clock);
                    let wait = if self.chance(0.4) { format!("when {clock} ->") } else { String::new() };
                    inner.in_when |= !wait.is_empty();
                    format!("set {clock} ~ {} in {wait}", self.any(&["fixed(2)", "beta(1, 2)"]))
                }
            },
            _ => return None,
        };
        Some((text, inner))
    }
}

impl Scope {
    /// The scope under an operator that outlives a step, where going round a `rec` would pile up such operators.
    fn under_operator(&self) -> Scope {
        let names = self.names.iter().filter(|name| name.1 != Sort::Recursion).cloned().collect();
        Scope { names, growing: true, counted: false, ..self.clone() }
    }
}
