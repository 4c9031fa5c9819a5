//! Extrapolating an iteration towards its fixed point (Anderson, "Iterative Procedures for Nonlinear Integral
//! Equations", 1965). It gives guesses, and no bounds.

/// Earlier rounds that are mixed into the latest.
const DEPTH: usize = 3;

pub struct Anderson {
    /// The values with which the present round began.
    start: Vec<f64>,
    /// The latest is the last.
    rounds: Vec<Vec<Round>>,
}

/// What a round did to one value.
#[derive(Clone, Copy)]
struct Round {
    end: f64,
    change: f64,
}

impl Anderson {
    pub fn new(values: &[f64]) -> Self {
        Self { start: values.to_vec(), rounds: Vec::new() }
    }

    /// Ends a round, and gives the sum of the squares of its relative changes. The values become that mixture of the
    /// latest rounds which would change least, except where this is below `floor`.
    pub fn extrapolate(&mut self, values: &mut [f64], floor: f64) -> f64 {
        let mut latest = if self.rounds.len() > DEPTH { self.rounds.remove(0) } else { Vec::new() };
        latest.clear();
        latest.extend(values.iter().zip(&self.start).map(|(&end, start)| Round { end, change: end - start }));
        let earlier = &self.rounds;
        // The products of the differences in change, and of the latest change, which is listed last.
        let mut products = [[0.0; DEPTH + 1]; DEPTH + 1];
        for (index, now) in latest.iter().enumerate() {
            let scale = (now.end + floor).recip();
            let change = |round: usize| earlier.get(round).map_or(now.change, |it| it[index].change);
            let terms: [f64; DEPTH + 1] =
                std::array::from_fn(|it| scale * if it == DEPTH { now.change } else { now.change - change(it) });
            for (row, first) in products.iter_mut().zip(terms) {
                row.iter_mut().zip(terms).for_each(|(sum, second)| *sum += first * second);
            }
        }
        let weights = least_squares(products);
        for (index, (value, start)) in values.iter_mut().zip(&mut self.start).enumerate() {
            let back: f64 = earlier.iter().zip(weights).map(|(round, it)| it * (*value - round[index].end)).sum();
            if (floor..f64::MAX).contains(&(*value - back)) {
                *value -= back;
            }
            *start = *value;
        }
        self.rounds.push(latest);
        products[DEPTH][DEPTH]
    }
}

/// Solves the normal equations, whose right side is the last column. A weight that they leave open is 0.
fn least_squares(mut equations: [[f64; DEPTH + 1]; DEPTH + 1]) -> [f64; DEPTH] {
    (0..DEPTH).for_each(|it| equations[it][it] = equations[it][it] * (1.0 + 1e-10) + f64::MIN_POSITIVE);
    for pivot in 0..DEPTH {
        let known = equations[pivot];
        for other in (0..DEPTH).filter(|&other| other != pivot) {
            let factor = equations[other][pivot] / known[pivot];
            equations[other].iter_mut().zip(known).for_each(|(entry, known)| *entry -= factor * known);
        }
    }
    std::array::from_fn(|it| equations[it][DEPTH] / equations[it][it])
}
