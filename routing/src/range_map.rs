//! Maps every 128-bit key to a value, in a few memory reads however many ranges there are.
//!
//! Routes and the rules' conditions are both ranges of keys. Each node of this radix tree skips
//! what its boundaries have in common and is as wide as their number warrants.

use std::hint::{black_box, select_unpredictable};

/// The most keys that are looked up together.
pub const SIDE_BY_SIDE: usize = 64;
/// Marks a child that is a node rather than a value.
const NODE: u32 = 1 << 31;
/// The most bits that one node tells apart.
const MAX_STRIDE: u32 = 20;
/// So few scattered boundaries are searched in a list, which saves a level of tiny nodes.
const MAX_LIST: usize = 64;
/// So many stay in a core's own caches.
const CACHED_CHILDREN: usize = 1 << 17;

#[derive(Clone, Copy, Debug)]
struct Node {
    /// Its first boundary, shifted like the keys.
    base: u128,
    shift: u32,
    /// The index of the child for keys below `base`; the others follow it.
    first: u32,
    /// The number of the last of those others, which also takes all greater keys.
    last: u32,
    /// Less than 32 for a list, which has a child only for each boundary: the boundary, and then a
    /// value of so many bits.
    value_bits: u32,
}

impl Node {
    #[inline(always)]
    fn is_list(&self) -> bool {
        self.value_bits < u32::BITS
    }

    #[inline(always)]
    fn value_mask(&self) -> u32 {
        ((1u64 << self.value_bits) - 1) as u32
    }

    /// How many of its children come before the one that has `key`. `count` finds how many of a list
    /// are no greater than a number.
    #[inline(always)]
    fn place(&self, key: u128, children: &[u32], count: impl Fn(&[u32], u32) -> usize) -> usize {
        // Most nodes look only at the upper half of a key.
        let above = match self.shift.checked_sub(u64::BITS) {
            Some(shift) => {
                ((key >> u64::BITS) as u64).wrapping_shr(shift).checked_sub(self.base as u64)
            }
            None => {
                (key >> self.shift).checked_sub(self.base).map(|n| n.try_into().unwrap_or(u64::MAX))
            }
        };
        let Some(above) = above else { return 0 };
        if !self.is_list() {
            return 1 + above.min(self.last.into()) as usize;
        }
        let above = above.min((u32::MAX >> self.value_bits).into()) as u32;
        count(self.others(children), above << self.value_bits | self.value_mask())
    }

    /// Its children after the first.
    #[inline(always)]
    fn others<'a>(&self, children: &'a [u32]) -> &'a [u32] {
        let first = self.first as usize + 1;
        children.get(first..first + self.last as usize + 1).unwrap_or_default()
    }

    #[inline(always)]
    fn child(&self, key: u128, children: &[u32], count: impl Fn(&[u32], u32) -> usize) -> u32 {
        let index = self.first as usize + self.place(key, children, count);
        children.get(index).map_or(0, |child| child & self.value_mask())
    }
}

/// A search in as few steps as the list needs.
#[inline(always)]
fn count_briefly(list: &[u32], most: u32) -> usize {
    list.partition_point(|&entry| entry <= most)
}

/// A search in the same steps for any list whose first entry counts, so that no branch mispredicts.
#[inline(always)]
fn count_evenly(list: &[u32], most: u32) -> usize {
    let Some(last) = list.len().checked_sub(1) else { return 0 };
    let step = |found: usize, bit: u32| {
        let next = (found + (1 << bit)).min(last);
        select_unpredictable(list[next] <= most, next, found)
    };
    1 + (0..MAX_LIST.ilog2()).rev().fold(0, step)
}

#[derive(Debug, Default)]
pub struct RangeMap {
    root: u32,
    nodes: Vec<Node>,
    children: Vec<u32>,
}

impl RangeMap {
    /// `steps` are in ascending order, each with the value from that key on. Values are below
    /// 2^31, and keys below the first step have 0.
    pub fn new(steps: &[(u128, u32)]) -> Self {
        let mut map = Self::default();
        map.root = map.build(0, steps);
        map
    }

    fn build(&mut self, below: u32, steps: &[(u128, u32)]) -> u32 {
        let (Some(&(base, _)), Some(&(top, _))) = (steps.first(), steps.last()) else {
            return below;
        };
        let stride = (steps.len().ilog2() + 2).min(MAX_STRIDE);
        let spare = steps.iter().fold(0, |bits, step| bits | step.0).trailing_zeros();
        let span = u128::BITS - (top - base).leading_zeros();
        let shift = if span == 0 { spare } else { span.saturating_sub(stride).max(spare) }
            .min(u128::BITS - 1);
        let (index, first) = (self.nodes.len(), self.children.len());
        let values = steps.iter().fold(below, |bits, step| bits | step.1);
        let value_bits = u32::BITS - values.leading_zeros();
        if shift > spare && steps.len() <= MAX_LIST && span - spare + value_bits <= u32::BITS {
            let (first, last) = (first as u32, steps.len() as u32 - 1);
            self.nodes.push(Node { base: base >> spare, shift: spare, first, last, value_bits });
            let entry = |&(key, value): &(u128, u32)| {
                (((key - base) >> spare) as u32) << value_bits | value
            };
            self.children.push(below);
            self.children.extend(steps.iter().map(entry));
            return NODE | index as u32;
        }
        let base = base >> shift << shift;
        let last = ((top - base) >> shift) as usize;
        self.nodes.push(Node {
            base: base >> shift,
            shift,
            first: first as u32,
            last: last as u32,
            value_bits: u32::BITS,
        });
        self.children.resize(first + 2 + last, below);

        let (mut rest, mut value) = (steps, below);
        for child in 0..=last {
            let count = rest.iter().take_while(|s| (s.0 - base) >> shift == child as u128).count();
            let mut own;
            (own, rest) = rest.split_at(count);
            while let Some((&(key, at_start), later)) = own.split_first()
                && key - base == (child as u128) << shift
            {
                (value, own) = (at_start, later);
            }
            self.children[first + 1 + child] = self.build(value, own);
            value = own.last().map_or(value, |step| step.1);
        }
        NODE | index as u32
    }

    #[inline(always)]
    pub fn get(&self, key: u128) -> u32 {
        let mut child = self.root;
        while let Some(node) = self.node(child) {
            child = node.child(key, &self.children, count_briefly);
        }
        child
    }

    /// Whether lookups are likely to miss the caches.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.children.len() > CACHED_CHILDREN
    }

    /// The value of `key`, and the first and last of some keys around it that all have that value.
    pub fn around(&self, key: u128) -> (u32, u128, u128) {
        let (mut child, mut first, mut last) = (self.root, 0, u128::MAX);
        while let Some(node) = self.node(child) {
            let place = node.place(key, &self.children, count_briefly);
            let start = |place: usize| {
                let boundary = place.checked_sub(1).filter(|&it| it <= node.last as usize)?;
                let above = match node.is_list() {
                    true => node.others(&self.children).get(boundary)? >> node.value_bits,
                    false => boundary as u32,
                };
                Some((node.base + u128::from(above)) << node.shift)
            };
            first = start(place).map_or(first, |start| start.max(first));
            last = start(place + 1).map_or(last, |next| last.min(next - 1));
            child = node.child(key, &self.children, count_briefly);
        }
        (child, first, last)
    }

    #[inline(always)]
    fn node(&self, child: u32) -> Option<&Node> {
        self.nodes.get((child ^ NODE) as usize)
    }

    /// The values of up to 64 `keys`. They go down side by side, so that their cache misses overlap.
    pub fn get_many(&self, keys: &[u128]) -> [u32; SIDE_BY_SIDE] {
        let (mut children, mut open, mut count) = ([self.root; SIDE_BY_SIDE], [0; SIDE_BY_SIDE], 0);
        let Some(root) = self.node(self.root) else { return children };
        for (index, (child, &key)) in children.iter_mut().zip(keys).enumerate() {
            (*child, open[index]) = (root.child(key, &self.children, count_evenly), index);
            count += 1;
        }
        while count > 0 {
            // No branch waits for the loads that may miss: the nodes, their lists, the children.
            let mut kept = 0;
            for place in 0..count.min(SIDE_BY_SIDE) {
                open[kept % SIDE_BY_SIDE] = open[place];
                kept += usize::from(children[open[place] % SIDE_BY_SIDE] & NODE != 0);
            }
            count = kept;
            let open = &open[..count.min(SIDE_BY_SIDE)];
            let nodes =
                || open.iter().filter_map(|index| self.node(children[index % SIDE_BY_SIDE]));
            black_box(nodes().fold(0, |sum, node| sum ^ node.first));
            let touch = |sum: u32, node: &Node| match node.others(&self.children) {
                list @ [first, .., last] if node.is_list() => {
                    sum ^ first ^ list[list.len() / 2] ^ last
                }
                _ => sum,
            };
            black_box(nodes().fold(0, touch));
            for &index in open {
                let child = &mut children[index % SIDE_BY_SIDE];
                let found = self.node(*child).zip(keys.get(index));
                *child =
                    found.map_or(0, |(node, &key)| node.child(key, &self.children, count_evenly));
            }
        }
        children
    }

    /// The longest-prefix match of `prefixes`, each its first key, last key and value. Of equal
    /// prefixes the last one counts.
    pub fn of_prefixes(mut prefixes: Vec<(u128, u128, u32)>) -> Self {
        prefixes.sort_by_key(|&(first, last, _)| (first, !last));
        let (mut steps, mut open) = (Vec::<(u128, u32)>::new(), Vec::<(u128, u32)>::new());
        let mut step = |key: u128, value: u32| {
            steps.pop_if(|last| last.0 == key);
            if steps.last().map_or(0, |last| last.1) != value {
                steps.push((key, value));
            }
        };
        for prefix in prefixes.into_iter().map(Some).chain([None]) {
            let next = prefix.map_or(u128::MAX, |(first, ..)| first);
            while let Some((last, _)) = open.pop_if(|outer| outer.0 < next) {
                step(last + 1, open.last().map_or(0, |outer| outer.1));
            }
            if let Some((first, last, value)) = prefix {
                step(first, value);
                open.push((last, value));
            }
        }
        Self::new(&steps)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn key() -> impl Strategy<Value = u128> {
        prop_oneof![
            any::<u128>(),
            (0..4u128, any::<u16>())
                .prop_map(|(block, site)| block << 100 | u128::from(site) << 80),
            (any::<u8>(), 0..121u32).prop_map(|(bits, shift)| u128::from(bits) << shift),
            any::<u8>().prop_map(|bits| !u128::from(bits)),
        ]
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        #[test]
        fn the_longest_prefix_wins(prefixes in prop::collection::vec((key(), 0..=128u32), 0..60)) {
            let ranges: Vec<_> = prefixes.iter().zip(1..).map(|(&(key, len), value)| {
                let host = u128::MAX.checked_shr(len).unwrap_or(0);
                (key & !host, key | host, value)
            }).collect();
            let map = RangeMap::of_prefixes(ranges.clone());
            let edges = ranges.iter().flat_map(|r| [r.0.wrapping_sub(1), r.0, r.1, r.1.wrapping_add(1)]);
            let keys: Vec<_> = edges.chain(prefixes.iter().map(|prefix| prefix.0)).collect();
            for keys in keys.chunks(SIDE_BY_SIDE) {
                let values: Vec<_> = keys.iter().map(|&key| map.get(key)).collect();
                prop_assert_eq!(&map.get_many(keys)[..keys.len()], values);
            }
            for &key in &keys {
                let (value, first, last) = map.around(key);
                prop_assert!((first..=last).contains(&key));
                let within = keys.iter().filter(|other| (first..=last).contains(other));
                prop_assert!(within.chain([&first, &last]).all(|&other| map.get(other) == value));
                let holding = ranges.iter().filter(|range| (range.0..=range.1).contains(&key));
                let best = holding.max_by_key(|range| !(range.1 - range.0));
                prop_assert_eq!(map.get(key), best.map_or(0, |range| range.2));
            }
        }
    }
}
