use std::collections::{BTreeMap, BTreeSet};

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::Canoniser;
use crate::random::Rng;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Plain {
    colours: Vec<u64>,
    edges: Vec<(u32, u32, u64)>,
}

impl Plain {
    fn undirected(size: u32, pairs: impl IntoIterator<Item = (u32, u32)>) -> Self {
        let edges = pairs.into_iter().flat_map(|(a, b)| [(a, b, 0), (b, a, 0)]).collect();
        Self { colours: vec![0; size as usize], edges }
    }

    /// With a vertex for each pair, as a state's facts have.
    fn incidence(size: u32, pairs: impl IntoIterator<Item = (u32, u32)>) -> Self {
        let mut graph = Self::undirected(size, []);
        for (middle, (a, b)) in (size..).zip(pairs) {
            graph.colours.push(1);
            graph.edges.extend([(middle, a, 0), (middle, b, 0)]);
        }
        graph
    }

    fn renamed(&self, names: &[u32]) -> Self {
        let mut colours = vec![u64::MAX; names.len()];
        names.iter().zip(&self.colours).for_each(|(&name, &colour)| colours[name as usize] = colour);
        let mut edges: Vec<_> = self.edges.iter().map(|&(a, b, l)| (names[a as usize], names[b as usize], l)).collect();
        edges.sort_unstable();
        Self { colours, edges }
    }

    fn form(&self, canoniser: &mut Canoniser) -> Self {
        canoniser.clear();
        self.colours.iter().for_each(|&colour| _ = canoniser.vertex(colour));
        self.edges.iter().for_each(|&(from, to, label)| canoniser.edge(from, to, label));
        let form = self.renamed(canoniser.order());
        assert!(form.colours.is_sorted() && !form.colours.contains(&u64::MAX));
        form
    }

    /// The naive twin: the least of all renamings.
    fn least(&self, names: &mut Vec<u32>) -> Self {
        let unused: Vec<u32> = (0..self.colours.len() as u32).filter(|name| !names.contains(name)).collect();
        let complete = |name| {
            names.push(name);
            let least = self.least(names);
            names.pop();
            least
        };
        unused.into_iter().map(complete).min().unwrap_or_else(|| self.renamed(names))
    }

    fn assert_form_survives_shuffling(&self, rounds: usize, rng: &mut Rng) {
        let canoniser = &mut Canoniser::default();
        let form = self.form(canoniser);
        let mut names: Vec<u32> = (0..self.colours.len() as u32).collect();
        for _ in 0..rounds {
            names.shuffle(rng);
            assert!(self.renamed(&names).form(canoniser) == form, "{self:?}");
        }
    }
}

fn pairs(size: u32) -> impl Iterator<Item = (u32, u32)> {
    (0..size).flat_map(|b| (0..b).map(move |a| (a, b)))
}

fn ring(start: u32, size: u32) -> impl Iterator<Item = (u32, u32)> {
    (0..size).map(move |i| (start + i, start + (i + 1) % size))
}

/// The graph on a 4 by 4 torus with these steps.
fn torus(steps: &[(u32, u32)]) -> Vec<(u32, u32)> {
    let step = |a: u32, b: u32| ((4 + a / 4 - b / 4) % 4, (4 + a % 4 - b % 4) % 4);
    pairs(16).filter(|&(a, b)| steps.contains(&step(a, b)) || steps.contains(&step(b, a))).collect()
}

#[test]
fn simple_graphs_are_counted_up_to_isomorphism() {
    let canoniser = &mut Canoniser::default();
    for (size, expected) in [(0, 1), (4, 11), (5, 34), (6, 156), (7, 1044)] {
        let mut open = vec![Plain::undirected(size, [])];
        let mut seen: BTreeSet<Plain> = open.iter().cloned().collect();
        while let Some(graph) = open.pop() {
            for (a, b) in pairs(size).filter(|&(a, b)| !graph.edges.contains(&(a, b, 0))) {
                let mut next = graph.clone();
                next.edges.extend([(a, b, 0), (b, a, 0)]);
                let form = next.form(canoniser);
                if seen.insert(form.clone()) {
                    open.push(form);
                }
            }
        }
        assert_eq!(seen.len(), expected);
    }
}

#[test]
fn forms_are_equal_exactly_when_the_least_renamings_are() {
    let rng = &mut Rng::seed_from_u64(1);
    let canoniser = &mut Canoniser::default();
    let mut forms = BTreeMap::new();
    let mut repeats = 0;
    for _ in 0..3000 {
        let size = rng.random_range(1..=5);
        let colours = (0..size).map(|_| u64::from(rng.random_bool(0.15))).collect();
        let edges = (0..rng.random_range(0..6))
            .map(|_| (rng.random_range(0..size), rng.random_range(0..size), u64::from(rng.random_bool(0.15))))
            .collect();
        let graph = Plain { colours, edges };
        let form = graph.form(canoniser);
        if let Some(earlier) = forms.insert(graph.least(&mut Vec::new()), form.clone()) {
            assert_eq!(earlier, form);
            repeats += 1;
        }
    }
    assert!(repeats > 500);
    assert_eq!(forms.values().collect::<BTreeSet<_>>().len(), forms.len());
}

#[test]
fn highly_symmetric_graphs_have_one_form() {
    let petersen = ring(0, 5).chain((0..5).flat_map(|i| [(i, i + 5), (i + 5, (i + 2) % 5 + 5)]));
    let rook = torus(&[(0, 1), (0, 2), (1, 0), (2, 0)]);
    let shrikhande = torus(&[(0, 1), (1, 0), (1, 1)]);
    let both = rook.iter().copied().chain(shrikhande.iter().map(|&(a, b)| (a + 16, b + 16)));
    let families: Vec<(u32, Vec<(u32, u32)>)> = vec![
        (100, vec![]),
        (21, (1..21).map(|leaf| (0, leaf)).collect()),
        (14, pairs(14).collect()),
        (60, pairs(20).chain((20..60).map(|leaf| (leaf, leaf % 20))).collect()),
        (16, pairs(16).filter(|(a, b)| a % 2 != b % 2).collect()),
        (16, pairs(16).filter(|(a, b)| a / 2 != b / 2).collect()),
        (3000, (0..1000).flat_map(|i| ring(3 * i, 3)).collect()),
        (2000, ring(0, 2000).collect()),
        (2000, ring(0, 2000).skip(1).collect()),
        (1023, (1..1023).map(|child| (child, (child - 1) / 2)).collect()),
        (64, pairs(64).filter(|(a, b)| (a ^ b).is_power_of_two()).collect()),
        (10, petersen.collect()),
        (32, both.chain((0..16).flat_map(|a| (16..32).map(move |b| (a, b)))).collect()),
    ];
    let rng = &mut Rng::seed_from_u64(2);
    for (size, pairs) in families {
        Plain::undirected(size, pairs.iter().copied()).assert_form_survives_shuffling(2, rng);
        Plain::incidence(size, pairs).assert_form_survives_shuffling(2, rng);
    }
}

#[test]
fn regular_graphs_and_their_copies_have_one_form() {
    let rng = &mut Rng::seed_from_u64(3);
    for _ in 0..400 {
        let size = rng.random_range(2..10);
        let copies = rng.random_range(1..4);
        let mut edges = Vec::new();
        // Each permutation adds one edge in and one out everywhere, so refinement alone sees nothing.
        for _ in 0..rng.random_range(1..3) {
            let mut images: Vec<u32> = (0..size).collect();
            images.shuffle(rng);
            for (from, to) in (0..).zip(images) {
                let twist = u32::from(rng.random_bool(0.2));
                edges.extend((0..copies).map(|copy| (copy * size + from, (copy + twist) % copies * size + to)));
            }
        }
        let directed = edges.iter().map(|&(from, to)| (from, to, 0)).collect();
        Plain { colours: vec![0; (size * copies) as usize], edges: directed }.assert_form_survives_shuffling(3, rng);
        Plain::undirected(size * copies, edges).assert_form_survives_shuffling(3, rng);
    }
}
