//! Starts the loads from a flow table that is too large for the caches, so that they overlap.

use super::layouts::Layouts;
use super::vector::{Mask, Vector};
use crate::counters::NodeEvent;
use crate::host::BURST;
use crate::meta::indices;
use crate::state::State;

/// So many entries stay in a core's own caches.
const CACHED_ENTRIES: u64 = 1 << 15;

/// Fetches what the first update of each of `packets` keeps of its flow. That takes another hash of the
/// flow, which costs much less than a miss.
#[inline(always)]
pub(super) fn flows(vector: &Vector<'_, '_>, packets: Mask, layouts: &mut Layouts, state: &State) {
    if state.counters.node[NodeEvent::FlowEntries as usize] > CACHED_ENTRIES {
        fetch(vector, packets, layouts, state);
    }
}

#[inline(never)]
fn fetch(vector: &Vector<'_, '_>, packets: Mask, layouts: &mut Layouts, state: &State) {
    let (mut keys, mut count) = ([0; BURST], 0);
    for index in indices(packets) {
        let meta = layouts.meta(vector.parsed[index]);
        if let Some(owner) = meta.updates.iter().find_map(|update| update.flow_owner()) {
            keys[count % BURST] =
                state.flows.hash_of(&meta.layout, vector.packets[index].bytes()) ^ owner;
            count += 1;
        }
    }
    state.flows.warm(&keys[..count.min(BURST)], 0);
}
