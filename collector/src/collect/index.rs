//! Finds the number of a flow or a join by its hash.
//!
//! At a million entries a look-up costs what its cache misses do. Unlike the standard map, this
//! one has a single miss, which can be started early, and it grows without any.

use super::memory::{Distance, prefer_huge_pages, prefetch};

const MIN_SLOTS: usize = 64;
const EMPTY: u64 = 0;
/// A slot has 32 bits of a hash above a number. One of those bits is always set.
const TAKEN: u64 = 1 << 32;

/// A table with linear probing, at most half full. A slot's home follows from its top bits.
pub struct Index {
    slots: Vec<u64>,
    len: usize,
}

impl Default for Index {
    fn default() -> Self {
        Self { slots: vec![EMPTY; MIN_SLOTS], len: 0 }
    }
}

#[inline(always)]
fn slot(hash: u64, number: u32) -> u64 {
    hash >> 32 << 32 | TAKEN | u64::from(number)
}

impl Index {
    #[inline(always)]
    fn home(&self, slot: u64) -> usize {
        (((slot >> 33) * self.slots.len() as u64) >> 31) as usize
    }

    #[inline(always)]
    fn after(&self, at: usize) -> usize {
        (at + 1) & (self.slots.len() - 1)
    }

    /// The place of the first slot from the home of `hash` on that is empty or `is_wanted`.
    #[inline(always)]
    fn probe(&self, hash: u64, mut is_wanted: impl FnMut(u64) -> bool) -> usize {
        let mut at = self.home(hash);
        while self.slots[at] != EMPTY && !is_wanted(self.slots[at]) {
            at = self.after(at);
        }
        at
    }

    /// Prepares for a use of `hash`. When that is near, it gives the number that it will likely find.
    #[inline(always)]
    pub fn expect(&self, hash: u64, distance: Distance) -> Option<u32> {
        if distance == Distance::Near {
            return self.find(hash, |_| true);
        }
        prefetch(&self.slots[self.home(hash)]);
        None
    }

    /// The number under `hash` that `is_it`. Those of other hashes may be offered too.
    #[inline(always)]
    pub fn find(&self, hash: u64, mut is_it: impl FnMut(u32) -> bool) -> Option<u32> {
        let is_wanted = |it| it == slot(hash, it as u32) && is_it(it as u32);
        let found = self.slots[self.probe(hash, is_wanted)];
        (found != EMPTY).then_some(found as u32)
    }

    #[inline]
    pub fn insert(&mut self, hash: u64, number: u32) {
        self.len += 1;
        if self.len > self.slots.len() / 2 {
            self.grow();
        }
        self.put(slot(hash, number));
    }

    #[inline(always)]
    fn put(&mut self, slot: u64) {
        let at = self.probe(slot, |_| false);
        self.slots[at] = slot;
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vec![EMPTY; 2 * self.slots.len()];
        prefer_huge_pages(&larger);
        let old = std::mem::replace(&mut self.slots, larger);
        old.into_iter().filter(|&slot| slot != EMPTY).for_each(|slot| self.put(slot));
    }

    /// Takes `number` out, if it is there.
    #[inline]
    pub fn remove(&mut self, hash: u64, number: u32) {
        let mut hole = self.probe(hash, |it| it == slot(hash, number));
        if self.slots[hole] == EMPTY {
            return;
        }
        self.len -= 1;
        // Later slots move back, where the hole would cut them off from their home.
        let mut at = self.after(hole);
        while self.slots[at] != EMPTY {
            let since = |place: usize| at.wrapping_sub(place) & (self.slots.len() - 1);
            if since(self.home(self.slots[at])) >= since(hole) {
                self.slots[hole] = self.slots[at];
                hole = at;
            }
            at = self.after(at);
        }
        self.slots[hole] = EMPTY;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn it_holds_what_a_set_does(
            // Few hashes, so that they collide; the first and the last slot are among their homes.
            hashes in prop::collection::vec(prop_oneof![Just(0), Just(u64::MAX), any::<u64>()], 1..80),
            steps in prop::collection::vec((0..200_u32, prop::bool::weighted(0.6)), 0..600),
        ) {
            let hash = |number: u32| hashes[number as usize % hashes.len()];
            let (mut index, mut set) = (Index::default(), HashSet::new());
            for (number, is_added) in steps {
                if !is_added {
                    set.remove(&number);
                    index.remove(hash(number), number);
                } else if set.insert(number) {
                    index.insert(hash(number), number);
                }
            }
            prop_assert_eq!(index.len, set.len());
            for number in 0..200 {
                let found = index.find(hash(number), |it| it == number);
                prop_assert_eq!(found, set.get(&number).copied());
            }
        }
    }
}
