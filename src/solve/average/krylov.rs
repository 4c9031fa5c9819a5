//! The search for a bias: BiCGSTAB (van der Vorst, 1992), preconditioned by symmetric Gauss–Seidel.
//!
//! With the jump chain split into `L + U`, the matrix iterated on is `(I - L)⁻¹ (I - L - U) (I - U)⁻¹`, and one
//! product with it reads each entry only once (Eisenstat, 1981). The unknown average is dealt with by taking a
//! constant reward off every residual, so that it adds up to 0.

use std::ops::{Add, Mul, Sub};

use rand::{RngExt, SeedableRng};

use crate::diagnostic::Result;
use crate::limits;
use crate::monitor::Monitor;
use crate::random::Rng;
use crate::solve::accuracy::Approximation;
use crate::solve::matrix::Matrix;
use crate::solve::stream::Stream;

/// Iterations between two looks at the bounds.
const LOOK_EVERY: usize = 3;
/// Iterations that may pass without progress, if fewer than that have led up to it.
const PATIENCE: usize = 250;

/// A number for each of two independent problems, which are called lanes.
#[derive(Clone, Copy, Debug)]
pub struct Lanes(pub [f64; 2]);

macro_rules! by_lane {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self([self.0[0].$method(other.0[0]), self.0[1].$method(other.0[1])])
            }
        }
    )*};
}

by_lane!(Add add, Sub sub, Mul mul);

impl Mul<f64> for Lanes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self * Self([factor; 2])
    }
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; 2]);

    pub fn zip(first: &[f64], second: &[f64]) -> Vec<Self> {
        first.iter().zip(second).map(|(&a, &b)| Self([a, b])).collect()
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self([self.0[0].abs(), self.0[1].abs()])
    }

    /// The quotient, or 0 in a lane that has converged or broken down.
    fn over(self, divisor: Self) -> Self {
        Self([0, 1].map(|lane| Some(self.0[lane] / divisor.0[lane]).filter(|x| x.is_finite()).unwrap_or(0.0)))
    }

    /// From the least to the greatest value of each lane. The range has no end if a value is not a number.
    pub fn ranges(values: impl Iterator<Item = Self>) -> [Approximation; 2] {
        let mut low = [f64::INFINITY; 2];
        let mut high = [f64::NEG_INFINITY; 2];
        let mut poison = Self::ZERO;
        for value in values {
            poison = poison + value * 0.0;
            for lane in 0..2 {
                let x = value.0[lane];
                low[lane] = if x < low[lane] { x } else { low[lane] };
                high[lane] = if x > high[lane] { x } else { high[lane] };
            }
        }
        [0, 1].map(|lane| match poison.0[lane].is_nan() {
            true => Approximation { value: 0.0, error: f64::INFINITY },
            false => Approximation::between(low[lane], high[lane]),
        })
    }
}

/// Whether the bounds that a lane has come to are narrow enough.
type StoppingTest<'a> = &'a dyn Fn(usize, Approximation) -> bool;

pub struct Splitting {
    lower: Stream,
    upper: Stream,
    exit_rates: Vec<f64>,
    /// The constant reward 1 after preconditioning, and the sum of that.
    constant: Vec<f64>,
    constant_sum: f64,
}

impl Splitting {
    pub fn new(rates: &Matrix) -> Self {
        let count = rates.row_count();
        let exit_rates: Vec<f64> = (0..count).map(|state| rates.exit_rate(state)).collect();
        let [mut lower, mut upper] = [(); 2].map(|()| Stream::with_capacity(count + rates.entry_count()));
        let mut constant = vec![0.0; count];
        for (state, exit_rate) in exit_rates.iter().enumerate() {
            let stay = exit_rate.recip();
            let jumps = rates.row(state).map(|(next, rate)| (next, rate * stay));
            lower.push_row(jumps.clone().filter(|entry| (entry.0 as usize) < state));
            upper.push_row(jumps.filter(|entry| entry.0 as usize > state));
            constant[state] = stay;
        }
        lower.forwards(|state, next, p| constant[state] += p * constant[next]);
        Self { lower, upper, exit_rates, constant_sum: constant.iter().sum(), constant }
    }

    /// A bias that evens out the `rewards`.
    pub fn bicgstab(&self, rewards: Vec<Lanes>, reached: StoppingTest, monitor: &dyn Monitor) -> Result<Vec<Lanes>> {
        let (mut residual, mut progress) = self.start(rewards);
        let [mut solution, mut direction, mut v, mut t, mut scratch] =
            [(); 5].map(|()| vec![Lanes::ZERO; residual.len()]);
        let mut rng = Rng::seed_from_u64(0);
        let shadow: Vec<f32> = residual.iter().map(|_| rng.random_range(-1.0..1.0)).collect();
        let against_shadow = |x: &[Lanes]| x.iter().zip(&shadow).fold(Lanes::ZERO, |sum, (&x, &s)| sum + x * s as f64);
        let mut rho = against_shadow(&residual);
        direction.copy_from_slice(&residual);
        loop {
            let v_constant = self.apply(&direction, &mut v, &mut scratch);
            let mut overlap = Lanes::ZERO;
            for ((v, &c), &s) in v.iter_mut().zip(&self.constant).zip(&shadow) {
                *v = *v - v_constant * c;
                overlap = overlap + *v * s as f64;
            }
            let alpha = rho.over(overlap);
            residual.iter_mut().zip(&v).for_each(|(r, &v)| *r = *r - alpha * v);
            let t_constant = self.apply(&residual, &mut t, &mut scratch);
            let [mut tr, mut tt, mut rr, mut ts, mut rs] = [Lanes::ZERO; 5];
            for (((t, &r), &c), &s) in t.iter_mut().zip(&residual).zip(&self.constant).zip(&shadow) {
                *t = *t - t_constant * c;
                (tr, tt, rr, ts, rs) = (tr + *t * r, tt + *t * *t, rr + r * r, ts + *t * s as f64, rs + r * s as f64);
            }
            let omega = stabiliser(tr, tt, rr);
            let next_rho = rs - omega * ts;
            let beta = (next_rho * alpha).over(rho * omega);
            rho = next_rho;
            for ((((x, r), p), &t), &v) in solution.iter_mut().zip(&mut residual).zip(&mut direction).zip(&t).zip(&v) {
                *x = *x + alpha * *p + omega * *r;
                *r = *r - omega * t;
                *p = *r + beta * (*p - omega * v);
            }
            progress.taken_off = progress.taken_off - alpha * v_constant - omega * t_constant;
            if progress.is_over(&solution, || self.ranges(&residual, &mut scratch), reached, monitor)? {
                return Ok(self.bias(progress.best));
            }
        }
    }

    /// The same by plain sweeps, which are slower but cannot break down. Damping stops them from cycling.
    pub fn gauss_seidel(
        &self,
        rewards: Vec<Lanes>,
        reached: StoppingTest,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Lanes>> {
        const DAMPING: f64 = 0.9;
        let (mut residual, mut progress) = self.start(rewards);
        let [mut solution, mut change, mut scratch] = [(); 3].map(|()| vec![Lanes::ZERO; residual.len()]);
        loop {
            let constant = self.apply(&residual, &mut change, &mut scratch);
            for (((x, r), &change), &c) in solution.iter_mut().zip(&mut residual).zip(&change).zip(&self.constant) {
                *x = *x + *r * DAMPING;
                *r = *r - (change - constant * c) * DAMPING;
            }
            progress.taken_off = progress.taken_off - constant * DAMPING;
            if progress.is_over(&solution, || self.ranges(&residual, &mut scratch), reached, monitor)? {
                return Ok(self.bias(progress.best));
            }
        }
    }

    /// The preconditioned residual of a bias of 0.
    fn start(&self, mut residual: Vec<Lanes>) -> (Vec<Lanes>, Convergence) {
        let first = Lanes::ranges(residual.iter().copied()).map(|range| range.error);
        residual.iter_mut().zip(&self.exit_rates).for_each(|(r, rate)| *r = *r * rate.recip());
        self.sweep_forwards(&mut residual);
        let taken_off = residual.iter().fold(Lanes::ZERO, |sum, &r| sum + r) * self.constant_sum.recip();
        residual.iter_mut().zip(&self.constant).for_each(|(r, &c)| *r = *r - taken_off * c);
        let best = vec![Lanes::ZERO; residual.len()];
        let progress = Convergence {
            taken_off,
            iterations: 0,
            first,
            best,
            least: first,
            milestone: first.map(|e| (0, e)),
            over: [false; 2],
        };
        (residual, progress)
    }

    /// Multiplies by the preconditioned matrix. Returns the constant reward that is yet to be taken off.
    fn apply(&self, vector: &[Lanes], product: &mut [Lanes], scratch: &mut [Lanes]) -> Lanes {
        scratch.copy_from_slice(vector);
        self.sweep_backwards(scratch);
        product.iter_mut().zip(vector).zip(&*scratch).for_each(|((product, &x), &backward)| *product = x - backward);
        self.sweep_forwards(product);
        let mut sum = Lanes::ZERO;
        for (product, &backward) in product.iter_mut().zip(&*scratch) {
            *product = *product + backward;
            sum = sum + *product;
        }
        sum * self.constant_sum.recip()
    }

    /// Divides by `I - L`.
    fn sweep_forwards(&self, x: &mut [Lanes]) {
        self.lower.forwards(|state, next, p| x[state] = x[state] + x[next] * p);
    }

    /// Divides by `I - U`.
    fn sweep_backwards(&self, x: &mut [Lanes]) {
        self.upper.backwards(|state, next, p| x[state] = x[state] + x[next] * p);
    }

    /// The range of the rewards that a preconditioned residual stands for.
    fn ranges(&self, residual: &[Lanes], scratch: &mut [Lanes]) -> [Approximation; 2] {
        scratch.copy_from_slice(residual);
        self.lower.forwards(|state, next, p| scratch[state] = scratch[state] - residual[next] * p);
        Lanes::ranges(scratch.iter().zip(&self.exit_rates).map(|(&x, &exit_rate)| x * exit_rate))
    }

    fn bias(&self, mut solution: Vec<Lanes>) -> Vec<Lanes> {
        self.sweep_backwards(&mut solution);
        solution
    }
}

/// The step that makes the residual least, kept away from 0 (Sleijpen and van der Vorst, 1995).
fn stabiliser(tr: Lanes, tt: Lanes, rr: Lanes) -> Lanes {
    let size = |lane: usize| tr.0[lane].abs().max(0.7 * tt.0[lane].sqrt() * rr.0[lane].sqrt());
    Lanes([0, 1].map(|lane| size(lane).copysign(tr.0[lane]))).over(tt)
}

/// The best solution so far, and whether to go on.
struct Convergence {
    /// The constant reward that is no longer in the residual.
    taken_off: Lanes,
    iterations: usize,
    best: Vec<Lanes>,
    /// The error at the start, and that of `best`.
    first: [f64; 2],
    least: [f64; 2],
    /// When the error last fell markedly, and to what.
    milestone: [(usize, f64); 2],
    over: [bool; 2],
}

impl Convergence {
    fn is_over(
        &mut self,
        solution: &[Lanes],
        ranges: impl FnOnce() -> [Approximation; 2],
        reached: StoppingTest,
        monitor: &dyn Monitor,
    ) -> Result<bool> {
        self.iterations += 1;
        monitor.tick("iterations", self.iterations as u64, None)?;
        if !self.iterations.is_multiple_of(LOOK_EVERY) {
            return Ok(false);
        }
        for (lane, mut range) in ranges().into_iter().enumerate() {
            range.value += self.taken_off.0[lane];
            if range.error < self.least[lane] {
                self.least[lane] = range.error;
                self.best.iter_mut().zip(solution).for_each(|(best, x)| best.0[lane] = x.0[lane]);
            }
            if range.error < 0.8 * self.milestone[lane].1 {
                self.milestone[lane] = (self.iterations, range.error);
            }
            let since = self.milestone[lane].0;
            // After a great gain, a standstill is mostly the work of rounding, and a fresh start cures it.
            let patience = if self.least[lane] < 1e-4 * self.first[lane] { since / 4 + 9 } else { since.max(PATIENCE) };
            let stalled = self.iterations > since + patience || range.error.is_infinite();
            // Past this point the updated residual says little about the true one.
            let exhausted = range.error <= 1e-13 * self.first[lane];
            self.over[lane] |= stalled || exhausted || reached(lane, range);
        }
        Ok(self.over == [true; 2] || self.iterations >= limits::SOLVER_ITERATIONS)
    }
}
