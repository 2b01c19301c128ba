//! An HDR histogram of two digits.
//!
//! Every hop of every record is counted in one. With its bounds fixed at compile time that takes a
//! quarter of the instructions of the `hdrhistogram` crate, against which the test checks it.

/// Greater values count as this.
const GREATEST: u64 = 60_000_000_000;
/// Each power of two is cut into 2^7 buckets, so a value is known to 1%.
const BITS: u32 = 7;
const BUCKETS: usize = bucket(GREATEST) + 1;

#[inline(always)]
const fn bucket(value: u64) -> usize {
    let shift = (value | 1 << BITS).ilog2() - BITS;
    ((shift as usize) << BITS) + (value >> shift) as usize
}

/// The least value of `bucket`.
fn start(bucket: usize) -> u64 {
    let shift = (bucket >> BITS).saturating_sub(1);
    ((bucket - (shift << BITS)) as u64) << shift
}

#[derive(Default)]
pub struct Histogram {
    /// Empty until the first value.
    buckets: Vec<u64>,
    pub count: u64,
}

impl Histogram {
    #[inline(always)]
    pub fn add(&mut self, value: u64) {
        self.count += 1;
        match self.buckets.get_mut(bucket(value)) {
            Some(count) => *count += 1,
            None => self.add_outside(value),
        }
    }

    #[cold]
    fn add_outside(&mut self, value: u64) {
        self.buckets.resize(BUCKETS, 0);
        self.buckets[bucket(value.min(GREATEST))] += 1;
    }

    /// The end of the bucket within which this `share` of the values is reached.
    pub fn quantile(&self, share: f64) -> Option<u64> {
        let (rank, mut seen) = (((share * self.count as f64).ceil() as u64).max(1), 0);
        let bucket = self.buckets.iter().position(|count| {
            seen += count;
            seen >= rank
        })?;
        Some(if share == 0.0 { start(bucket) } else { start(bucket + 1) - 1 })
    }

    /// How many values are in the buckets that start at `bound` or below.
    pub fn at_most(&self, bound: u64) -> u64 {
        self.buckets.iter().take(bucket(bound) + 1).sum()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn value() -> impl Strategy<Value = u64> {
        (any::<u64>(), 24..64).prop_map(|(bits, shift)| bits >> shift)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn it_agrees_with_the_hdrhistogram_crate(
            values in prop::collection::vec(value(), 1..200),
            bound in value(),
        ) {
            let mut ours = Histogram::default();
            let mut theirs = hdrhistogram::Histogram::<u64>::new_with_max(GREATEST, 2).unwrap();
            for value in values {
                ours.add(value);
                theirs.record(value.min(GREATEST)).unwrap();
            }
            for share in [0.0, 0.01, 0.5, 0.9, 0.999, 1.0] {
                prop_assert_eq!(ours.quantile(share), Some(theirs.value_at_quantile(share)));
            }
            prop_assert_eq!(ours.at_most(bound), theirs.count_between(0, bound));
        }
    }
}
