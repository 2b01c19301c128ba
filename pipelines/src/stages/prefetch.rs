//! Starts the loads from a flow table that is too large for the caches, so that they overlap.

use crate::counters::{Event, NodeEvent};
use crate::hop::Hop;
use crate::host::{BURST, Burst};
use crate::meta::PacketMeta;
use crate::plan::Role;
use crate::state::{State, Use};

/// So many entries stay in a core's own caches.
const CACHED_ENTRIES: u64 = 1 << 15;

/// Fetches the sequence numbers of the burst's flows. That takes a second parse of each packet,
/// which costs less than one miss.
#[inline(always)]
pub(super) fn flows(burst: &mut impl Burst, meta: &mut PacketMeta, hop: &Hop<'_>, state: &State) {
    if state.counters.node[NodeEvent::FlowEntries as usize] > CACHED_ENTRIES {
        fetch(burst, meta, hop, state);
    }
}

#[inline(never)]
fn fetch(burst: &mut impl Burst, meta: &mut PacketMeta, hop: &Hop<'_>, state: &State) {
    // A router's egress port is not known yet, so it counts as the other side of the domain.
    let is_routed = hop.ingress.peer.is_none();
    let owner = hop.plan.namespaces.iter().find_map(|namespace| {
        let events = state.counters.namespaces.get(namespace.index)?;
        let has = |event: Event| events[event as usize] > 0;
        match hop.role(namespace) {
            Role::Decapsulate if has(Event::E2eReceived) => Some(Use::Received.of(namespace.id)),
            Role::Encapsulate => namespace.numbers_flows.then_some(Use::Sent.of(namespace.id)),
            Role::Outside if is_routed => {
                namespace.numbers_flows.then_some(Use::Sent.of(namespace.id))
            }
            _ => None,
        }
    });
    let Some(owner) = owner else { return };
    let (mut hashes, mut count) = ([0; BURST], 0);
    burst.preview(|frame| {
        meta.scan(frame, &hop.plan.codes);
        hashes[count % BURST] = state.flows.hash_of(&meta.layout, frame);
        count += 1;
    });
    state.flows.warm(&hashes[..count.min(BURST)], owner);
}
