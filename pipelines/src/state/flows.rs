//! A worker's one table of per-flow state.
//!
//! A flow has an entry for each thing that is kept of it, found by a keyed 64-bit hash of both.
//! The table never grows: where a stretch of it is full, the entry idle for longest gives way.

use std::hint::black_box;

use ioam_wire::carrier::Layout;

use crate::counters::{Counters, NodeEvent};

/// Entries for each flow of the stated capacity, so that stretches are rarely full.
const ENTRIES_PER_FLOW: usize = 4;
/// The length of a stretch.
const PROBES: usize = 16;
/// An entry is its key, its time of last use with 32 bits of state, and two words of state.
const WORDS: usize = 4;
/// Times of last use count units of 2^20 ns, about a millisecond.
const TICK_SHIFT: u32 = 20;

/// What is kept of a flow in a namespace.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Use {
    Sent = 1,
    Received,
    Exported,
    Gaps,
    Bandwidth,
}

impl Use {
    /// What tells this state from the flow's other entries.
    #[inline(always)]
    pub fn of(self, namespace: u16) -> u64 {
        (u64::from(namespace) << 8 | self as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

/// One entry. A new one is all zeros.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Kept {
    pub first: u64,
    pub second: u64,
    pub small: u32,
    /// About how many milliseconds ago it was last used.
    pub idle_ms: u32,
}

#[derive(Debug)]
pub(crate) struct FlowTable {
    words: Vec<u64>,
    /// Words to skip, so that no entry spans two cache lines.
    skip: usize,
    /// Places where a stretch can start.
    starts: usize,
    key: u64,
}

impl FlowTable {
    /// `key` keeps strangers from aiming flows at one stretch.
    pub fn new(flows: usize, key: u64) -> Self {
        let starts = flows * ENTRIES_PER_FLOW;
        let words = vec![0; (starts + PROBES + 1) * WORDS];
        let skip = words.as_ptr().align_offset(WORDS * size_of::<u64>()).min(WORDS);
        Self { words, skip, starts, key }
    }

    /// The table's memory.
    pub fn memory(&mut self) -> &mut [u64] {
        &mut self.words
    }

    /// What flows are hashed with.
    #[inline(always)]
    pub fn key(&self) -> u64 {
        self.key
    }

    /// The hash of the flow of the user's packet in `frame`. All that is not IP counts as one.
    #[inline(always)]
    pub fn hash_of(&self, layout: &Layout, frame: &[u8]) -> u64 {
        layout.with_flow(
            frame,
            #[inline(always)]
            |flow| flow.keyed_hashes([self.key])[0],
        )
    }

    /// Brings what `owner` keeps of these flows into the cache, so that the misses overlap.
    #[inline(never)]
    pub fn warm(&self, hashes: &[u64], owner: u64) {
        let words = hashes.iter().filter_map(|&hash| self.words.get(self.locate(hash, owner).1));
        black_box(words.fold(0, |sum, word| sum ^ word));
    }

    /// An entry's key, never 0, and the word where its stretch starts.
    #[inline(always)]
    fn locate(&self, hash: u64, owner: u64) -> (u64, usize) {
        let key = (hash ^ owner) | 1;
        let start = ((u128::from(key) * self.starts as u128) >> u64::BITS) as usize;
        (key, self.skip + start * WORDS)
    }

    /// Lets `update` change what `owner` keeps of the flow with this hash.
    #[inline(always)]
    pub fn update<T>(
        &mut self,
        (hash, owner): (u64, u64),
        unix_ns: u64,
        counters: &mut Counters,
        update: impl FnOnce(&mut Kept) -> T,
    ) -> T {
        let (key, start) = self.locate(hash, owner);
        let now = (unix_ns >> TICK_SHIFT) as u32;
        let words = self.words.get_mut(start..).unwrap_or_default();
        let Some(stretch) = words.as_chunks_mut::<WORDS>().0.first_chunk_mut::<PROBES>() else {
            return update(&mut Kept::default());
        };
        let entry = match stretch.iter().position(|entry| entry[0] == key || entry[0] == 0) {
            Some(found) if stretch[found][0] == key => &mut stretch[found],
            vacant => claim(stretch, vacant, [key, u64::from(now) << 32, 0, 0], counters),
        };
        let (small, idle_ms) = (entry[1] as u32, idle_ms(entry, now));
        let mut kept = Kept { first: entry[2], second: entry[3], small, idle_ms };
        let result = update(&mut kept);
        *entry = [key, u64::from(now) << 32 | u64::from(kept.small), kept.first, kept.second];
        result
    }
}

/// A clock that was set back makes no entry old.
#[inline(always)]
fn idle_ms(entry: &[u64; WORDS], now: u32) -> u32 {
    now.wrapping_sub((entry[1] >> 32) as u32).cast_signed().max(0).cast_unsigned()
}

#[inline(never)]
fn claim<'a>(
    stretch: &'a mut [[u64; WORDS]; PROBES],
    vacant: Option<usize>,
    new: [u64; WORDS],
    counters: &mut Counters,
) -> &'a mut [u64; WORDS] {
    let now = (new[1] >> 32) as u32;
    let oldest = || (0..PROBES).max_by_key(|&index| idle_ms(&stretch[index], now));
    let index = vacant.or_else(oldest).unwrap_or(0);
    counters.note(if vacant.is_some() { NodeEvent::FlowEntries } else { NodeEvent::FlowEvictions });
    stretch[index] = new;
    &mut stretch[index]
}
