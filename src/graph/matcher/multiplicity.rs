//! The matches that one row of a reduced body stands for: how many there are, and a random one.
//!
//! The ways to place the arms are a coefficient of a generating function, with a variable for each fan and a factor
//! `(1 + w₁x₁ + w₂x₂ + …)^copies` for each site, in which an arm of fan `i` fits in `wᵢ` ways.

use std::ops::Range;

use rand::RngExt;
use rand::seq::SliceRandom;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::program::{Anchor, Fan, Nested, SymmetryReduction};
use super::reader::StoreReader;
use super::schema::RecordRole;
use crate::diagnostic::Result;
use crate::model::Frame;
use crate::random::Rng;

/// A node, edge or token that arms can have as their anchor.
struct AnchorSite {
    /// How many can have it at once.
    copies: u64,
    placements: SmallVec<[Placement; 1]>,
}

/// One way for an arm of this fan to match.
struct Placement {
    fan: usize,
    cells: SmallVec<[u32; 3]>,
}

/// How the coefficients of a polynomial lie in a list. No power of a fan's variable is above its number of arms.
struct MonomialLayout {
    /// For each fan, how far apart its powers are. The last entry is the length of the list.
    strides: SmallVec<[usize; 4]>,
    arms: usize,
}

impl MonomialLayout {
    fn new(fans: &[Fan]) -> Self {
        let mut strides: SmallVec<_> = [1].into_iter().collect();
        fans.iter().enumerate().for_each(|(at, fan)| strides.push(strides[at] * (fan.cells.len() + 1)));
        Self { strides, arms: fans.iter().map(|fan| fan.cells.len()).sum() }
    }

    fn all(&self) -> Range<usize> {
        0..self.strides[self.strides.len() - 1]
    }

    fn one(&self) -> Vec<f64> {
        self.all().map(|term| f64::from(term == 0)).collect()
    }

    /// The term with one arm fewer of this fan, if it has any.
    fn without(&self, term: usize, fan: usize) -> Option<usize> {
        (term % self.strides[fan + 1] >= self.strides[fan]).then(|| term - self.strides[fan])
    }

    /// The ways to come to a term by one placement at a site.
    fn arrivals(&self, polynomial: &[f64], term: usize, site: &AnchorSite) -> f64 {
        site.placements.iter().filter_map(|it| self.without(term, it.fan)).map(|before| polynomial[before]).sum()
    }

    /// For 0, 1, 2 … arms at a site: the ways to choose their copies, and the polynomial after their placements.
    fn binomial_terms(&self, polynomial: &[f64], site: &AnchorSite) -> Vec<(f64, Vec<f64>)> {
        let mut terms = vec![(1.0, polynomial.to_vec())];
        for used in 0..site.copies.min(self.arms as u64) {
            let (choices, last) = &terms[used as usize];
            let next = self.all().map(|term| self.arrivals(last, term, site)).collect();
            terms.push((choices * (site.copies - used) as f64 / (used + 1) as f64, next));
        }
        terms
    }

    fn multiply(&self, polynomial: &mut [f64], site: &AnchorSite) {
        if site.copies == 1 {
            return self.all().rev().for_each(|term| polynomial[term] += self.arrivals(polynomial, term, site));
        }
        for (choices, placed) in &self.binomial_terms(polynomial, site)[1..] {
            polynomial.iter_mut().zip(placed).for_each(|(sum, ways)| *sum += choices * ways);
        }
    }
}

/// A place among weights that are not all 0, in proportion to its weight.
fn pick(weights: impl Iterator<Item = f64> + Clone, rng: &mut Rng) -> usize {
    let mut point = rng.random::<f64>() * weights.clone().sum::<f64>();
    let mut chosen = 0;
    for (place, weight) in weights.enumerate().filter(|(_, weight)| *weight > 0.0) {
        chosen = place;
        point -= weight;
        if point < 0.0 {
            break;
        }
    }
    chosen
}

impl<'m> StoreReader<'_, 'm> {
    /// The number of matches for the row in the registers.
    #[inline(never)]
    pub fn multiplicity(&mut self, reduction: &SymmetryReduction<'m>, frame: &mut Frame) -> Result<f64> {
        let powers = MonomialLayout::new(&reduction.fans);
        let mut polynomial = powers.one();
        self.sites(&reduction.fans, frame)?.iter().for_each(|site| powers.multiply(&mut polynomial, site));
        let orders = reduction.fans.iter().flat_map(|fan| 1..=fan.cells.len());
        let mut matches = orders.fold(polynomial[polynomial.len() - 1], |product, factor| product * factor as f64);
        // From the last orbit on, each partial product is a whole number.
        for orbit in reduction.orbits.iter().rev() {
            let ties = orbit.others.iter().filter(|it| self.identity(it.anchor) == self.identity(orbit.first)).count();
            matches = matches * (1 + orbit.others.len()) as f64 / (1 + ties) as f64;
        }
        Ok(matches)
    }

    /// Turns the row in the registers into one of its matches, each with the same chance. Only the cells are set.
    pub fn spread(&mut self, reduction: &SymmetryReduction<'m>, frame: &mut Frame, rng: &mut Rng) -> Result<()> {
        for orbit in reduction.orbits.iter().rev() {
            for swap in orbit.others.get(rng.random_range(0..=orbit.others.len())).iter().flat_map(|it| &it.swaps) {
                let [a, b] = swap.registers.map(|register| self.get(register) ^ swap.turn);
                self.set(swap.registers[0], b);
                self.set(swap.registers[1], a);
            }
        }
        let sites = self.sites(&reduction.fans, frame)?;
        let mut placements = place(&MonomialLayout::new(&reduction.fans), &sites, rng);
        placements.shuffle(rng);
        for (at, fan) in reduction.fans.iter().enumerate() {
            for (cells, placement) in fan.cells.iter().zip(placements.iter().filter(|it| it.fan == at)) {
                cells.iter().zip(&placement.cells).for_each(|(register, cell)| self.set(*register, *cell));
            }
        }
        Ok(())
    }

    fn identity(&self, anchor: Anchor) -> u32 {
        self.get(anchor.register()) & anchor.bits()
    }

    fn sites(&mut self, fans: &[Fan<'m>], frame: &mut Frame) -> Result<Vec<AnchorSite>> {
        let mut sites: Vec<AnchorSite> = Vec::new();
        let mut places = FxHashMap::default();
        for (at, fan) in fans.iter().enumerate() {
            let Nested::Local(arm) = &fan.arm else { unreachable!("an arm is searched for around its row") };
            self.search(&arm.steps, frame, &mut |reader, frame| {
                reader.spend()?;
                if reader.passes(&arm.body.tests, frame)? {
                    let place = *places.entry((fan.anchor.bits(), reader.identity(fan.anchor))).or_insert(sites.len());
                    if place == sites.len() {
                        sites.push(AnchorSite { copies: reader.copies(fan), placements: SmallVec::new() });
                    }
                    let cells = fan.cells[0].iter().map(|cell| reader.get(*cell)).collect();
                    sites[place].placements.push(Placement { fan: at, cells });
                }
                Ok(false)
            })?;
        }
        Ok(sites)
    }

    /// How many arms can have the anchor that is in the registers.
    fn copies(&self, fan: &Fan) -> u64 {
        let Anchor::Cell(cell) = fan.anchor else { return 1 };
        let record = self.get(cell) >> 1;
        let kind = &self.program.schema[self.store.kind(record)];
        let copies = if kind.role == RecordRole::CountedToken { self.store.copies(record, kind.arity) } else { 1 };
        copies.saturating_sub(fan.rivals.iter().filter(|rival| self.get(**rival) >> 1 == record).count() as u64)
    }
}

/// A random placement for every arm. It goes back through the sites, and takes from each as the products before it allow.
fn place<'a>(powers: &MonomialLayout, sites: &'a [AnchorSite], rng: &mut Rng) -> Vec<&'a Placement> {
    let mut polynomial = powers.one();
    let mut products = Vec::with_capacity(sites.len() * polynomial.len());
    for site in sites {
        products.extend_from_slice(&polynomial);
        powers.multiply(&mut polynomial, site);
    }
    let mut chosen = Vec::new();
    let mut term = polynomial.len() - 1;
    for (site, before) in sites.iter().zip(products.chunks(polynomial.len())).rev() {
        let terms = powers.binomial_terms(before, site);
        let used = pick(terms.iter().map(|(choices, placed)| choices * placed[term]), rng);
        for (_, placed) in terms[..used].iter().rev() {
            let rest = |placement: &Placement| powers.without(term, placement.fan);
            let placement =
                &site.placements[pick(site.placements.iter().map(|it| rest(it).map_or(0.0, |at| placed[at])), rng)];
            term = rest(placement).unwrap_or(term);
            chosen.push(placement);
        }
    }
    debug_assert_eq!(chosen.len(), powers.arms);
    chosen
}
