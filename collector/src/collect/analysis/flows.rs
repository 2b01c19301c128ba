//! What is kept of each flow.

use ioam_wire::option::window::Window;

use super::paths::{PathId, Paths};
use crate::collect::index::Index;
use crate::collect::memory::{Distance, prefer_huge_pages, prefetch};
use crate::collect::packet::{FlowKey, Packet, keyed_hash};

/// The hops of which a flow keeps its own delay.
pub const OWN_DELAYS: usize = 16;

/// The last paths that a flow left, and when, the latest first.
type History = [Option<(PathId, u64)>; 3];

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
    /// Most flows have none, and so take less memory.
    history: Option<Box<History>>,
}

impl Flow {
    #[inline]
    fn new() -> Self {
        Self { delay: f32::NAN, link_delays: [f32::NAN; OWN_DELAYS], ..Self::default() }
    }

    pub fn history(&self) -> impl Iterator<Item = (PathId, u64)> {
        self.history.iter().flat_map(|history| history.iter().flatten().copied())
    }

    /// Notes that it left `path` at `time`.
    pub fn leave(&mut self, path: PathId, time: u64) {
        count(&mut self.path_changes);
        let history = self.history.get_or_insert_default();
        history.rotate_right(1);
        history[0] = Some((path, time));
    }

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
    pub entries: Vec<(FlowKey, Flow)>,
    index: Index,
    capacity: usize,
    /// The next flow that eviction looks at.
    hand: usize,
    /// The number of the flow that was asked for last.
    last: usize,
    pub evicted: u64,
}

impl Flows {
    pub fn new(capacity: usize) -> Self {
        let (mut entries, index) = (Vec::new(), Index::default());
        // Addresses cost no memory until they are used. If they are refused, the table grows.
        if entries.try_reserve_exact(capacity).is_ok() {
            prefer_huge_pages(entries.spare_capacity_mut());
        }
        Self { entries, index, capacity, hand: 0, last: 0, evicted: 0 }
    }

    /// Prepares for a packet with this [`Packet::flow_hash`].
    #[inline(always)]
    pub fn expect(&self, hash: u64, distance: Distance) {
        if let Some(number) = self.index.expect(hash, distance) {
            prefetch(&self.entries[number as usize]);
        }
    }

    /// The packet's flow, which is added if it is new.
    #[inline]
    pub fn of(&mut self, packet: &Packet, paths: &mut Paths) -> &mut Flow {
        if self.entries.get(self.last).is_none_or(|(last, _)| *last != packet.flow) {
            self.last = self.find(packet).unwrap_or_else(|| self.add(packet, paths));
        }
        &mut self.entries[self.last].1
    }

    fn find(&mut self, packet: &Packet) -> Option<usize> {
        let is_it = |number: u32| self.entries[number as usize].0 == packet.flow;
        let number = self.index.find(packet.flow_hash, is_it)? as usize;
        self.entries[number].1.is_used = true;
        Some(number)
    }

    fn add(&mut self, packet: &Packet, paths: &mut Paths) -> usize {
        let mut number = self.entries.len();
        if number < self.capacity {
            self.entries.push((packet.flow, Flow::new()));
        } else {
            number = self.evict(paths);
            self.entries[number] = (packet.flow, Flow::new());
        }
        self.index.insert(packet.flow_hash, number as u32);
        number
    }

    /// Frees the number of an idle flow.
    fn evict(&mut self, paths: &mut Paths) -> usize {
        loop {
            self.hand = (self.hand + 1) % self.capacity;
            let (key, flow) = &mut self.entries[self.hand];
            if !std::mem::take(&mut flow.is_used) {
                self.evicted += 1;
                self.index.remove(keyed_hash(key), self.hand as u32);
                flow.set_path(None, paths);
                return self.hand;
            }
        }
    }
}
