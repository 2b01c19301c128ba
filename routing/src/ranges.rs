//! A set of numbers or addresses, in which a lookup costs much the same however large it is.

use crate::range_map::RangeMap;

/// So few ranges are quicker to try one by one.
const FEW: usize = 4;

#[derive(Debug)]
pub(crate) struct Ranges<T> {
    /// The least and the greatest member.
    hull: (T, T),
    /// The first and last of each range, apart and in order.
    parts: Vec<(T, T)>,
    /// Gives 1 for a member, if there are many ranges.
    map: Option<Box<RangeMap>>,
}

impl<T: Copy + Ord + From<u8> + Into<u128>> Ranges<T> {
    /// Holds each of `ranges`, from its first to its last.
    pub fn new(ranges: impl Iterator<Item = (T, T)>) -> Self {
        let mut parts: Vec<_> = ranges.collect();
        parts.sort_unstable();
        parts.dedup_by(|later, earlier| {
            let overlaps = later.0 <= earlier.1;
            if overlaps {
                earlier.1 = earlier.1.max(later.1);
            }
            overlaps
        });
        let ends = parts.first().zip(parts.last());
        let hull = ends.map_or((1.into(), 0.into()), |(first, last)| (first.0, last.1));
        let mut this = Self { hull, parts, map: None };
        if this.parts.len() > FEW {
            let members = this.iter().map(|(first, last)| (first, last, 1)).collect();
            this.map = Some(Box::new(RangeMap::of_prefixes(members)));
        }
        this
    }

    /// The first and last of each range, apart and in order.
    pub fn iter(&self) -> impl Iterator<Item = (u128, u128)> {
        self.parts.iter().map(|&(first, last)| (first.into(), last.into()))
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    #[inline(always)]
    pub fn contains(&self, value: T) -> bool {
        let is_within = |(first, last): (T, T)| (first <= value) & (value <= last);
        is_within(self.hull)
            && (self.parts.len() == 1
                || match &self.map {
                    None => self.parts.iter().any(|&part| is_within(part)),
                    Some(map) => is_mapped(map, value.into()),
                })
    }
}

#[inline(never)]
fn is_mapped(map: &RangeMap, key: u128) -> bool {
    map.get(key) != 0
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        #[test]
        fn few_ranges_and_many_hold_just_their_members(ranges in prop::collection::vec((0..400u16, 0..9u16), 0..30)) {
            let set = Ranges::new(ranges.iter().map(|&(first, more)| (first, first + more)));
            for value in 0..420 {
                let is_member = ranges.iter().any(|&(first, more)| (first..=first + more).contains(&value));
                prop_assert_eq!(set.contains(value), is_member);
            }
        }
    }
}
