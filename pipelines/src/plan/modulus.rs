//! Arithmetic modulo an odd 64-bit number without division, by Montgomery's reduction.

use std::hint::select_unpredictable;

/// R is 2^64.
#[derive(Clone, Copy)]
pub(crate) struct Modulus {
    value: u64,
    /// Its inverse modulo R.
    inverse: u64,
    /// One as a [factor](Self::factor).
    one: u64,
}

impl Modulus {
    pub fn new(value: u64) -> Self {
        // Each step of Newton's method doubles the right bits, and an odd number starts with 3.
        let step = |x: u64, _| x.wrapping_mul(2u64.wrapping_sub(value.wrapping_mul(x)));
        let this = Self { value, inverse: (0..5).fold(value, step), one: 0 };
        Self { one: this.factor(1), ..this }
    }

    /// Prepares `number` for [`multiply`](Self::multiply). This divides.
    pub fn factor(&self, number: u64) -> u64 {
        ((u128::from(number) << u64::BITS) % u128::from(self.value)) as u64
    }

    /// The reduced product of any `number` and a prepared `factor`.
    #[inline(always)]
    pub fn multiply(&self, number: u64, factor: u64) -> u64 {
        let product = u128::from(number) * u128::from(factor);
        let multiple =
            u128::from((product as u64).wrapping_mul(self.inverse)) * u128::from(self.value);
        let (result, borrow) = ((product >> 64) as u64).overflowing_sub((multiple >> 64) as u64);
        select_unpredictable(borrow, result.wrapping_add(self.value), result)
    }

    #[inline(always)]
    pub fn reduce(&self, number: u64) -> u64 {
        if self.value >> (u64::BITS - 1) == 0 {
            return self.multiply(number, self.one);
        }
        let (less, borrow) = number.overflowing_sub(self.value);
        select_unpredictable(borrow, number, less)
    }

    /// The reduced sum of two reduced numbers.
    #[inline(always)]
    pub fn add(&self, a: u64, b: u64) -> u64 {
        let (result, borrow) = a.overflowing_sub(self.value - b);
        select_unpredictable(borrow, result.wrapping_add(self.value), result)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        #[test]
        fn it_agrees_with_division(bits: u64, shift in 0..62u32, a: u64, b: u64) {
            let p = (bits | 1 << 63) >> shift | 1;
            let (modulus, wide) = (Modulus::new(p), |n: u128| (n % u128::from(p)) as u64);
            prop_assert_eq!(modulus.multiply(a, modulus.factor(b)), wide(u128::from(a) * u128::from(b)));
            prop_assert_eq!(modulus.add(modulus.reduce(a), modulus.reduce(b)), wide(u128::from(a) + u128::from(b)));
        }
    }
}
