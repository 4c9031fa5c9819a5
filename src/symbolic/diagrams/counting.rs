//! How many states a set has, and in how many of them a condition holds.

use num_bigint::BigUint;
use rustc_hash::FxHashMap;

use super::{Diagrams, Outcome, Set, Term};

pub struct Census {
    root: Set,
    /// By level.
    layers: Vec<Vec<Set>>,
    /// For each node, the paths from the root to it, and from it to the end.
    above: FxHashMap<Set, BigUint>,
    below: FxHashMap<Set, BigUint>,
}

impl Census {
    pub fn new(diagrams: &Diagrams, root: Set) -> Self {
        let forest = &diagrams.forest;
        let layers = forest.layers(root);
        let mut below = FxHashMap::from_iter([(Set::EMPTY, BigUint::ZERO), (Set::UNIT, 1u32.into())]);
        for &set in layers[1..].iter().flatten() {
            below.insert(set, forest.edges(set).iter().map(|edge| &below[&edge.child]).sum());
        }
        let mut above = FxHashMap::from_iter([(root, BigUint::from(1u32))]);
        for &set in layers.iter().rev().flatten() {
            let paths = above[&set].clone();
            forest.edges(set).iter().for_each(|edge| *above.entry(edge.child).or_default() += &paths);
        }
        Self { root, layers, above, below }
    }

    pub fn total(&self) -> &BigUint {
        &self.below[&self.root]
    }

    pub fn node_count(&self) -> usize {
        self.above.len()
    }

    /// It looks only at the levels that the condition spans.
    pub fn count(&self, diagrams: &mut Diagrams, condition: Term) -> Outcome<BigUint> {
        let mut known = FxHashMap::default();
        let mut sum = BigUint::ZERO;
        for &set in self.layers.get(diagrams.terms.top(condition) as usize).into_iter().flatten() {
            let mut own = BigUint::ZERO;
            self.add(diagrams, set, condition, &mut own, &mut known)?;
            sum += own * &self.above[&set];
        }
        Ok(sum)
    }

    fn add(
        &self,
        diagrams: &mut Diagrams,
        set: Set,
        condition: Term,
        sum: &mut BigUint,
        known: &mut FxHashMap<(Set, Term), BigUint>,
    ) -> Outcome<()> {
        match (condition, known.get(&(set, condition))) {
            (Term::FALSE, _) => {}
            (Term::TRUE, _) => *sum += &self.below[&set],
            (_, Some(count)) => *sum += count,
            (_, None) => {
                let level = diagrams.forest.level(set);
                let mut own = BigUint::ZERO;
                for place in diagrams.forest.places(set) {
                    let edge = diagrams.forest.edge(place);
                    let rest = diagrams.residual(condition, level, edge.local)?;
                    diagrams.descend(level, |diagrams| self.add(diagrams, edge.child, rest, &mut own, known))?;
                }
                *sum += &own;
                known.insert((set, condition), own);
            }
        }
        Ok(())
    }
}
