//! Random nets, and their markings and measures as the textbook defines them.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const PLACES: usize = 3;
/// A place with so many tokens inhibits the transitions that feed it.
const FULL: u32 = 3;

type Marking = [u32; PLACES];

/// A weight or a rate.
#[derive(Clone, Copy)]
enum Amount {
    Fixed(u32),
    Tokens(usize),
}

struct Transition {
    /// It is timed if this is 0.
    priority: u32,
    rate: Amount,
    servers: u32,
    input: [Amount; PLACES],
    output: [Amount; PLACES],
    inhibitor: [Option<u32>; PLACES],
    /// A place that must not hold just two tokens.
    guard: Option<usize>,
}

pub struct RandomNet {
    start: Marking,
    transitions: Vec<Transition>,
}

pub struct Reached {
    marking: Marking,
    is_vanishing: bool,
    pub firings: Vec<Firing>,
}

pub struct Firing {
    transition: usize,
    rate: f64,
    target: usize,
}

impl Amount {
    fn value(self, marking: Marking) -> u32 {
        match self {
            Self::Fixed(value) => value,
            Self::Tokens(place) => marking[place],
        }
    }

    fn text(self) -> String {
        match self {
            Self::Fixed(value) => value.to_string(),
            Self::Tokens(place) => format!("Min[#P{place}, 99]"),
        }
    }
}

impl Transition {
    /// It moves tokens from the place `from` to the next, and may do more.
    fn random(rng: &mut Xoshiro256PlusPlus, from: usize) -> Self {
        let mut input = [Amount::Fixed(0); PLACES];
        let mut output = input;
        input[rng.random_range(0..PLACES)] = Amount::Fixed(rng.random_bool(0.3).into());
        output[rng.random_range(0..PLACES)] = Amount::Fixed(rng.random_bool(0.4).into());
        input[from] = Amount::Fixed(1 + u32::from(rng.random_bool(0.2)));
        output[(from + 1) % PLACES] = input[from];
        let inhibitor = output.map(|weight| (weight.value([0; PLACES]) > 0).then_some(FULL));
        Self { priority: 0, rate: Amount::Fixed(1), servers: 1, input, output, inhibitor, guard: None }
    }

    /// Its rate or weight, which is 0 unless it is enabled.
    fn rate(&self, marking: Marking) -> u32 {
        let needs = self.input.map(|weight| weight.value(marking));
        let blocks = |place: usize| {
            marking[place] < needs[place] || self.inhibitor[place].is_some_and(|at| marking[place] >= at)
        };
        if (0..PLACES).any(blocks) || self.guard.is_some_and(|place| marking[place] == 2) {
            return 0;
        }
        let degree = (0..PLACES).filter_map(|place| marking[place].checked_div(needs[place])).min().unwrap_or(1);
        self.rate.value(marking) * degree.min(self.servers)
    }

    /// As `tail`, `head`, kind and weight.
    fn arcs(&self, name: &str) -> Vec<[String; 4]> {
        let mut arcs = Vec::new();
        for index in 0..PLACES {
            let place = &format!("P{index}");
            let arc = |tail: &str, head: &str, kind: &str, weight: Amount| {
                [tail.to_owned(), head.to_owned(), kind.to_owned(), weight.text()]
            };
            arcs.extend([arc(place, name, "INPUT", self.input[index]), arc(name, place, "OUTPUT", self.output[index])]);
            arcs.extend(self.inhibitor[index].map(|weight| arc(place, name, "INHIBITOR", Amount::Fixed(weight))));
        }
        arcs.retain(|[.., weight]| weight != "0");
        arcs
    }
}

impl RandomNet {
    pub fn untimed(seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let transitions = (0..6).map(|index| Transition::random(&mut rng, index % PLACES)).collect();
        Self { start: [2, rng.random_range(0..2), rng.random_range(0..2)], transitions }
    }

    pub fn stochastic(seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(!seed);
        let mut net = Self::untimed(seed);
        for transition in &mut net.transitions {
            let place = rng.random_range(0..PLACES);
            transition.priority = *[0, 0, 0, 0, 0, 1, 1, 2].choose(&mut rng).unwrap();
            transition.rate = Amount::Fixed(rng.random_range(1..4));
            match rng.random_range(0..10) {
                0 => transition.rate = Amount::Tokens(place),
                1 => transition.guard = Some(place),
                2 => {
                    transition.input[place] = Amount::Tokens(place);
                    transition.output[(place + 1) % PLACES] = Amount::Tokens(place);
                    transition.inhibitor[(place + 1) % PLACES] = Some(FULL);
                }
                3..8 if transition.priority == 0 => transition.servers = *[2, u32::MAX].choose(&mut rng).unwrap(),
                _ => {}
            }
        }
        net
    }

    fn arcs(&self) -> impl Iterator<Item = [String; 4]> {
        self.transitions.iter().enumerate().flat_map(|(index, transition)| transition.arcs(&format!("T{index}")))
    }

    pub fn project(&self) -> String {
        let mut text = "<project><gspn><nodes>\n".to_owned();
        for (index, tokens) in self.start.iter().enumerate() {
            text += &format!("<place name='P{index}' marking='{tokens}'/>\n");
        }
        for (index, transition) in self.transitions.iter().enumerate() {
            let rate = transition.rate.text();
            let guard = transition.guard.map_or("True".to_owned(), |place| format!("#P{place} != 2"));
            let timing = match (transition.priority, transition.servers) {
                (0, u32::MAX) => format!("type='EXP' delay='{rate}'"),
                (0, servers) => format!("type='EXP' delay='{rate}' nservers='{servers}'"),
                (priority, _) => format!("type='IMM' weight='{rate}' priority='{priority}'"),
            };
            text += &format!("<transition name='T{index}' guard='{guard}' {timing}/>\n");
        }
        text += "</nodes><edges>\n";
        text.extend(self.arcs().map(|[tail, head, kind, weight]| {
            format!("<arc tail='{tail}' head='{head}' kind='{kind}' mult='{weight}'/>\n")
        }));
        text + "</edges></gspn></project>"
    }

    pub fn pnml(&self) -> String {
        let mut text = "<pnml><net id='n'><page id='g'>\n".to_owned();
        for (index, tokens) in self.start.iter().enumerate() {
            text += &format!("<place id='P{index}'><initialMarking><text>{tokens}</text></initialMarking></place>\n");
        }
        text.extend((0..self.transitions.len()).map(|index| format!("<transition id='T{index}'/>\n")));
        for [tail, head, kind, weight] in self.arcs() {
            let ty = if kind == "INHIBITOR" { "<type value='inhibitor'/>" } else { "" };
            text += &format!(
                "<arc source='{tail}' target='{head}'>{ty}<inscription><text>{weight}</text></inscription></arc>\n"
            );
        }
        text + "</page></net></pnml>"
    }

    pub fn graph(&self) -> Vec<Reached> {
        let mut markings = vec![self.start];
        let mut graph = Vec::new();
        while let Some(&marking) = markings.get(graph.len()) {
            let enabled = || self.transitions.iter().enumerate().filter(|(_, it)| it.rate(marking) > 0);
            let priority = enabled().map(|(_, it)| it.priority).max().unwrap_or(0);
            let mut firings = Vec::new();
            for (transition, it) in enabled().filter(|(_, it)| it.priority == priority) {
                let next = std::array::from_fn(|place| {
                    marking[place] - it.input[place].value(marking) + it.output[place].value(marking)
                });
                let target = markings.iter().position(|known| *known == next).unwrap_or(markings.len());
                markings.extend((target == markings.len()).then_some(next));
                firings.push(Firing { transition, rate: it.rate(marking).into(), target });
            }
            graph.push(Reached { marking, is_vanishing: priority > 0, firings });
        }
        graph
    }

    /// By uniformisation, until nothing changes. There are none if the net can be caught in vanishing markings.
    pub fn long_run(&self) -> Option<Vec<(String, f64)>> {
        let graph = self.graph();
        let mut leaves: Vec<bool> = graph.iter().map(|it| !it.is_vanishing).collect();
        for _ in &graph {
            leaves = graph
                .iter()
                .zip(&leaves)
                .map(|(it, &known)| known || it.firings.iter().any(|firing| leaves[firing.target]))
                .collect();
        }
        if leaves.contains(&false) {
            return None;
        }
        let total = |reached: &Reached| reached.firings.iter().map(|firing| firing.rate).sum::<f64>();
        let ticks = 1.0 + graph.iter().map(total).fold(0.0, f64::max);
        let mut mass = vec![0.0; graph.len()];
        mass[0] = 1.0;
        loop {
            let before = mass.clone();
            let mut fired = vec![0.0; self.transitions.len()];
            let mut spread = |mass: &mut [f64], state: usize, share: f64| {
                for firing in &graph[state].firings {
                    mass[state] -= share * firing.rate;
                    mass[firing.target] += share * firing.rate;
                    fired[firing.transition] += share * firing.rate * ticks;
                }
            };
            (0..graph.len())
                .filter(|&state| !graph[state].is_vanishing)
                .for_each(|state| spread(&mut mass, state, before[state] / ticks));
            while let Some(state) = (0..graph.len()).find(|&state| graph[state].is_vanishing && mass[state] > 1e-16) {
                let share = mass[state] / total(&graph[state]);
                spread(&mut mass, state, share);
            }
            if mass.iter().zip(&before).all(|(now, before)| (now - before).abs() < 1e-13) {
                let mean =
                    |place: usize| graph.iter().zip(&mass).map(|(it, mass)| mass * f64::from(it.marking[place])).sum();
                let tokens = (0..PLACES).map(|place| (format!("tokens(P{place})"), mean(place)));
                return Some(
                    tokens
                        .chain(fired.iter().enumerate().map(|(index, rate)| (format!("throughput(T{index})"), *rate)))
                        .collect(),
                );
            }
        }
    }
}
