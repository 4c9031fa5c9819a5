//! The latest powers that were worked out. A Hill rate raises the same few counts to one power again and again.

const SLOTS: usize = 512;

#[derive(Clone, Copy)]
struct Power {
    /// The bits of the base and the exponent.
    of: [u64; 2],
    value: f64,
}

#[derive(Clone, Default)]
pub struct Powers(Vec<Power>);

impl Powers {
    #[inline]
    pub fn of(&mut self, base: f64, exponent: f64) -> f64 {
        if self.0.is_empty() {
            // 0 ^ 0
            self.0 = vec![Power { of: [0; 2], value: 1.0 }; SLOTS];
        }
        let of = [base, exponent].map(f64::to_bits);
        // Neighbouring counts get neighbouring slots.
        let slot = &mut self.0[(base as usize).wrapping_add((of[1] >> 44) as usize) % SLOTS];
        if slot.of != of {
            *slot = Power { of, value: base.powf(exponent) };
        }
        slot.value
    }
}
