//! Orders of the variables in which each event spans few levels.
//!
//! Several first orders are improved by FORCE (Aloul, Markov and Sakallah, 2003), and then by sifting. No measure tells
//! reliably which order is best, so a few are given for saturation to try.

use rand::SeedableRng;
use rand::seq::SliceRandom;

use super::Level;
use crate::random::Rng;

/// How far a variable is sifted either way.
const REACH: usize = 40;
/// The swaps of neighbours, times the events that each touches, that all sifting may take.
const EFFORT: usize = 60_000_000;

struct Hypergraph {
    /// The variables of each event, from 0.
    supports: Vec<Vec<usize>>,
    /// The events of each variable.
    uses: Vec<Vec<usize>>,
}

/// Each gives the level of every variable. The most promising come first.
pub fn orders(variables: usize, supports: &[Vec<Level>]) -> Vec<Vec<Level>> {
    let graph = Hypergraph::new(variables, supports);
    let declared: Vec<usize> = (0..variables).collect();
    let size: usize = graph.supports.iter().map(Vec::len).sum();
    let tries = (EFFORT / (40 * REACH * (size + 1))).clamp(2, 12);
    let mut rng = Rng::seed_from_u64(0);
    let mut starts = vec![declared.clone(), graph.breadth_first(&declared)];
    while starts.len() < tries {
        let mut shuffled = declared.clone();
        shuffled.shuffle(&mut rng);
        starts.push(graph.breadth_first(&shuffled));
    }
    let improved = |start: &Vec<usize>| graph.sifted(graph.forced(start.clone()), EFFORT / tries);
    let mut found: Vec<(usize, Vec<usize>)> = starts.iter().map(improved).map(|it| (graph.span(&it), it)).collect();
    found.sort();
    found.dedup_by_key(|entry| entry.0);
    found.truncate(3);
    found.into_iter().flat_map(|(_, order)| graph.both_ways(&order)).collect()
}

fn positions(order: &[usize]) -> Vec<usize> {
    let mut positions = vec![0; order.len()];
    order.iter().enumerate().for_each(|(position, &variable)| positions[variable] = position);
    positions
}

impl Hypergraph {
    fn new(variables: usize, supports: &[Vec<Level>]) -> Self {
        let from_zero = |support: &Vec<Level>| support.iter().map(|&level| level as usize - 1).collect();
        let mut supports: Vec<Vec<usize>> = supports.iter().filter(|it| it.len() > 1).map(from_zero).collect();
        supports.sort_unstable();
        supports.dedup();
        let mut uses = vec![Vec::new(); variables];
        for (event, support) in supports.iter().enumerate() {
            support.iter().for_each(|&variable| uses[variable].push(event));
        }
        Self { supports, uses }
    }

    /// The first and the last position of each event.
    fn ends(&self, order: &[usize]) -> Vec<[usize; 2]> {
        let positions = positions(order);
        let ends = |support: &Vec<usize>| {
            support.iter().fold([usize::MAX, 0], |[low, high], &it| [low.min(positions[it]), high.max(positions[it])])
        };
        self.supports.iter().map(ends).collect()
    }

    fn span(&self, order: &[usize]) -> usize {
        self.ends(order).iter().map(|[low, high]| high - low).sum()
    }

    /// As levels. The way in which the events reach less high comes first.
    fn both_ways(&self, order: &[usize]) -> [Vec<Level>; 2] {
        let upwards: Vec<Level> = positions(order).into_iter().map(|position| position as Level + 1).collect();
        let downwards = upwards.iter().map(|level| order.len() as Level + 1 - level).collect();
        let middles: usize = self.ends(order).iter().map(|[low, high]| low + high + 1).sum();
        if middles <= self.supports.len() * order.len() { [upwards, downwards] } else { [downwards, upwards] }
    }

    /// Each connected part is gone through from one of its far ends (Cuthill and McKee, 1969).
    fn breadth_first(&self, roots: &[usize]) -> Vec<usize> {
        let sweep = |roots: &mut dyn Iterator<Item = &usize>| {
            let mut order = crate::interner::Interner::default();
            let mut is_seen = vec![false; self.supports.len()];
            let mut next = 0;
            for &root in roots {
                order.insert(root);
                while let Some(&variable) = order.get_index(next) {
                    for &event in self.uses[variable].iter().filter(|&&it| !std::mem::replace(&mut is_seen[it], true)) {
                        order.extend(self.supports[event].iter().copied());
                    }
                    next += 1;
                }
            }
            Vec::from_iter(order)
        };
        sweep(&mut sweep(&mut roots.iter()).iter().rev())
    }

    /// Each variable moves to the mean of the centres of its events, again and again.
    fn forced(&self, mut order: Vec<usize>) -> Vec<usize> {
        let mut best = (self.span(&order), order.clone());
        let mut stale = 0;
        for _ in 0..200 {
            let positions = positions(&order);
            let centre = |support: &Vec<usize>| {
                support.iter().map(|&it| positions[it] as f64).sum::<f64>() / support.len() as f64
            };
            let centres: Vec<f64> = self.supports.iter().map(centre).collect();
            let wish = |variable: usize| match &self.uses[variable][..] {
                [] => positions[variable] as f64,
                uses => uses.iter().map(|&event| centres[event]).sum::<f64>() / uses.len() as f64,
            };
            let wishes: Vec<f64> = (0..order.len()).map(wish).collect();
            order.sort_by(|&a, &b| wishes[a].total_cmp(&wishes[b]));
            let span = self.span(&order);
            stale = if span < best.0 { 0 } else { stale + 1 };
            match stale {
                0 => best = (span, order.clone()),
                10 => break,
                _ => {}
            }
        }
        best.1
    }

    /// Each variable in turn goes to the best place near its own.
    fn sifted(&self, order: Vec<usize>, effort: usize) -> Vec<usize> {
        let mut line = Line { graph: self, ends: self.ends(&order), order, work: 0 };
        loop {
            let mut has_gained = false;
            for variable in line.order.clone() {
                let home = line.order.iter().position(|&it| it == variable).expect("it is in the order");
                let [first, last] = [home.saturating_sub(REACH), (home + REACH).min(line.order.len() - 1)];
                let mut change: isize = (first..home).rev().map(|position| line.swap(position)).sum();
                let mut best = (0, home).min((change, if change < 0 { first } else { home }));
                for position in first..last {
                    change += line.swap(position);
                    best = if change < best.0 { (change, position + 1) } else { best };
                }
                (best.1..last).rev().for_each(|position| _ = line.swap(position));
                has_gained |= best.0 < 0;
            }
            if !has_gained || line.work > effort {
                return line.order;
            }
        }
    }
}

struct Line<'a> {
    graph: &'a Hypergraph,
    order: Vec<usize>,
    ends: Vec<[usize; 2]>,
    work: usize,
}

impl Line<'_> {
    /// Swaps the variable at a position with the next, and gives what that adds to the span.
    fn swap(&mut self, position: usize) -> isize {
        let mut change = 0;
        for (from, to) in [(position, position + 1), (position + 1, position)] {
            let [own, other] = [from, to].map(|position| &self.graph.uses[self.order[position]]);
            self.work += own.len() + 1;
            for &event in own {
                let ends = &mut self.ends[event];
                if let Some(side) =
                    ends.iter().position(|&end| end == from).filter(|_| other.binary_search(&event).is_err())
                {
                    ends[side] = to;
                    change += if (side == 1) == (to > from) { 1 } else { -1 };
                }
            }
        }
        self.order.swap(position, position + 1);
        change
    }
}
