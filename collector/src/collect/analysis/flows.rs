//! What is kept of each flow.

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use ioam_wire::option::window::Window;

use super::paths::{PathId, Paths};
use crate::collect::packet::FlowKey;

/// The hops of which a flow keeps its own delay.
pub const OWN_DELAYS: usize = 16;
/// The earlier paths that a flow keeps.
const HISTORY: usize = 3;

#[derive(Default)]
pub struct Flow {
    pub path: Option<PathId>,
    /// Whether a different path would be a change, and not just better knowledge.
    pub is_firm: bool,
    /// Direct-export packets in a row that skipped nodes of the path.
    pub doubts: u8,
    /// Whether it has had a packet since eviction last passed it.
    is_used: bool,
    pub packets: u64,
    /// The time of its latest packet.
    pub time: u64,
    pub path_changes: u32,
    pub lost: u32,
    pub dropped: u32,
    pub pot_failed: u32,
    pub window: Window,
    /// When its latest sequence number was seen.
    pub sequence_time: u64,
    pub missing: u32,
    /// How much of `missing` has been put down to a path.
    pub filed: u32,
    pub reordered: u32,
    pub duplicates: u32,
    /// Of its latest packet: the whole delay, and that of the link to each hop. NaN is none.
    pub delay: f32,
    pub link_delays: [f32; OWN_DELAYS],
    /// The paths that it left, and when, the latest first.
    pub history: [Option<(PathId, u64)>; HISTORY],
}

impl Flow {
    pub fn set_path(&mut self, path: Option<PathId>, paths: &mut Paths) {
        if let Some(old) = paths.get_mut(std::mem::replace(&mut self.path, path)) {
            old.flows -= 1;
        }
        if let Some(new) = paths.get_mut(path) {
            new.flows += 1;
        }
    }
}

/// Adds one to a flow's counter, which stops at its greatest value.
pub fn count(counter: &mut u32) {
    *counter = counter.saturating_add(1);
}

/// Past its capacity, a new flow replaces one that has been idle.
pub struct Flows {
    pub entries: IndexMap<FlowKey, Flow, RandomState>,
    capacity: usize,
    /// The next flow that eviction looks at.
    hand: usize,
    /// The index of the flow that was asked for last.
    last: usize,
    pub evicted: u64,
}

impl Flows {
    pub fn new(capacity: usize) -> Self {
        Self { entries: IndexMap::default(), capacity, hand: 0, last: 0, evicted: 0 }
    }

    #[inline]
    pub fn at(&mut self, key: &FlowKey, paths: &mut Paths) -> &mut Flow {
        if self.entries.get_index(self.last).is_none_or(|(last, _)| last != key) {
            self.last = match self.entries.get_index_of(key) {
                Some(index) => {
                    self.entries[index].is_used = true;
                    index
                }
                None => self.add(key, paths),
            };
        }
        &mut self.entries[self.last]
    }

    fn add(&mut self, key: &FlowKey, paths: &mut Paths) -> usize {
        let new = Flow { delay: f32::NAN, link_delays: [f32::NAN; OWN_DELAYS], ..Flow::default() };
        if self.entries.len() < self.capacity {
            return self.entries.insert_full(*key, new).0;
        }
        let index = loop {
            self.hand = (self.hand + 1) % self.capacity;
            if !std::mem::take(&mut self.entries[self.hand].is_used) {
                break self.hand;
            }
        };
        self.evicted += 1;
        self.entries.replace_index(index, *key).expect("the key is new");
        std::mem::replace(&mut self.entries[index], new).set_path(None, paths);
        index
    }
}
