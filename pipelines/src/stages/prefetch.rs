//! Starts the loads from a flow table that is too large for the caches, so that they overlap.

use super::parse::Parser;
use crate::counters::{Event, NodeEvent};
use crate::hop::Hop;
use crate::host::{BURST, Burst};
use crate::plan::{Namespace, Role};
use crate::state::{State, Use};

/// So many entries stay in a core's own caches.
const CACHED_ENTRIES: u64 = 1 << 15;

/// Fetches the sequence numbers of the burst's flows. That takes a walk over each packet's headers,
/// which costs less than one miss.
#[inline(always)]
pub(super) fn flows(burst: &mut impl Burst, parser: &mut Parser, hop: &Hop<'_>, state: &State) {
    if state.counters.node[NodeEvent::FlowEntries as usize] > CACHED_ENTRIES {
        fetch(burst, parser, hop, state);
    }
}

#[inline(never)]
fn fetch(burst: &mut impl Burst, parser: &mut Parser, hop: &Hop<'_>, state: &State) {
    let mut namespaces = hop.plan.namespaces.iter();
    let Some(owner) = namespaces.find_map(|it| Some(numbers(it, hop, state)?.of(it.id))) else {
        return;
    };
    let (mut hashes, mut count) = ([0; BURST], 0);
    burst.preview(|frame| {
        hashes[count % BURST] = state.flows.hash_of(parser.scan(frame, hop), frame);
        count += 1;
    });
    state.flows.warm(&hashes[..count.min(BURST)], owner);
}

/// Which sequence numbers of `namespace` the burst is likely to need, if any.
fn numbers(namespace: &Namespace, hop: &Hop<'_>, state: &State) -> Option<Use> {
    let mut sets = hop.plan.rule_sets.iter().filter(|set| set.namespace == namespace.index);
    let mut sends = || sets.next()?.rules.first()?.numbers_all().then_some(Use::Sent);
    let has_received =
        state.counters.namespaces.get(namespace.index)?[Event::E2eReceived as usize] > 0;
    match hop.role(namespace) {
        Role::Decapsulate => has_received.then_some(Use::Received),
        Role::Encapsulate => sends(),
        // A router's egress port is not known yet.
        Role::Outside if hop.ingress.peer.is_none() => sends(),
        _ => None,
    }
}
