//! Sums in twice the precision of a real (Ogita, Rump and Oishi, "Accurate Sum and Dot Product", 2005).

/// However many terms of one sign it has, its total is rounded only once.
#[derive(Clone, Copy, Default)]
pub struct CompensatedSum {
    high: f64,
    low: f64,
}

impl CompensatedSum {
    pub fn of(terms: &[f64]) -> f64 {
        let mut sum = Self::default();
        terms.iter().for_each(|&term| sum.add(term));
        sum.total()
    }

    #[inline]
    pub fn add(&mut self, term: f64) {
        let (sum, lacking) = two_sum(self.high, term);
        self.high = sum;
        self.low += lacking;
    }

    #[inline]
    pub fn add_product(&mut self, a: f64, b: f64) {
        let product = a * b;
        self.add(product);
        self.low += a.mul_add(b, -product);
    }

    pub fn total(self) -> f64 {
        self.high + self.low
    }
}

/// A rounded sum, and what it lacks: Knuth's TwoSum.
#[inline(always)]
pub fn two_sum<T: Copy + std::ops::Add<Output = T> + std::ops::Sub<Output = T>>(a: T, b: T) -> (T, T) {
    let sum = a + b;
    let part = sum - a;
    (sum, (a - (sum - part)) + (b - part))
}
