//! Taking the branches of a `prob`.

use rand::RngExt;
use rand_distr::{Binomial, Distribution};

use crate::model::Split;
use crate::random::Rng;

/// Lets each of the copies take a branch, independently of the others.
pub fn split(mut copies: u64, probabilities: &[f64], rng: &mut Rng) -> Split {
    let mut split = Split::new();
    if copies == 1 {
        let mut left = rng.random::<f64>();
        let passed = probabilities[..probabilities.len() - 1].iter().take_while(|&&p| {
            left -= p;
            left >= 0.0
        });
        split.push((passed.count(), 1));
        return split;
    }
    for (branch, &p) in probabilities.iter().enumerate() {
        let share = p / probabilities[branch..].iter().sum::<f64>();
        let takers = Binomial::new(copies, share.min(1.0)).map_or(0, |binomial| binomial.sample(rng));
        split.extend((takers > 0).then_some((branch, takers)));
        copies -= takers;
    }
    split
}
