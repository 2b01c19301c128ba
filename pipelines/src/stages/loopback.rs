//! Loopback (RFC 9322 §4): returns a packet's IPv6 and Hop-by-Hop headers to its source.

use ioam_routing::{Address, HOP_LIMIT};
use ioam_wire::bytes::{get8, get16, set8, set16, set128};
use ioam_wire::carrier::{Carrier, Layout, Slot};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Version, protocol, v6};
use ioam_wire::option::Kind;
use ioam_wire::option::trace::flag;

use crate::counters::Event;
use crate::hop::Hop;
use crate::plan::Role;
use crate::state::State;

/// Sends the copy that a trace has asked for.
#[cold]
#[inline(never)]
pub(super) fn loop_back(frame: &[u8], namespace: usize, hop: &Hop<'_>, state: &mut State) {
    let is_sent = send_copy((frame, &Layout::of(frame, &hop.plan.codes)), namespace, hop, state)
        == Some(true);
    let event = if is_sent { Event::Loopbacks } else { Event::LoopbacksSuppressed };
    state.counters.count(namespace, event, 1);
}

/// Returns whether the copy is on its way, or `None` if it may not be made.
fn send_copy(
    (frame, layout): (&[u8], &Layout),
    namespace: usize,
    hop: &Hop<'_>,
    state: &mut State,
) -> Option<bool> {
    let (plan, ip) = (hop.plan, layout.ip.filter(|ip| ip.version == Version::V6)?);
    let sender = Some(Address::source(frame, &ip)).filter(|sender| sender.is_routable())?;
    let own = plan.router.source_for(hop.ingress.index, sender)?;
    let back = state.local_stack(hop).next_hop(sender)?.port;
    let options = ip.start + v6::LEN;
    let end = options + (usize::from(get8(frame, options + 1)) + 1) * 8;
    let copied = layout.slots().iter().filter(|slot| slot.body < end);
    let mut owners = copied.clone().filter_map(|slot| plan.namespace(slot.namespace));
    let traces = copied.filter(|slot| slot.carrier == Carrier::Ipv6 && is_trace(slot));
    let rate = plan.namespaces[namespace].loopback_rate;
    // The copy's options do not pass the filter, so it must not cross an edge of theirs.
    if owners.any(|owner| owner.role(hop.ingress.index, back) != Role::Transit)
        || get8(frame, ip.start + v6::NEXT_HEADER) != protocol::HOP_BY_HOP
        || traces.clone().next().is_none()
        || !state.namespaces[namespace].loopbacks.allows(rate, hop.unix_ns)
    {
        return None;
    }
    Some(state.local_stack(hop).send_routed(sender, |workspace| {
        let copy = workspace.get_mut(..HEADER_LEN + end - ip.start)?;
        set16(copy, TYPE, ethernet::IPV6);
        let packet = &mut copy[HEADER_LEN..];
        packet.copy_from_slice(frame.get(ip.start..end)?);
        set16(packet, v6::PAYLOAD_LEN, (end - options) as u16);
        set8(packet, v6::HOP_LIMIT, HOP_LIMIT);
        set128(packet, v6::SOURCE, own.bits);
        set128(packet, v6::DESTINATION, sender.bits);
        set8(packet, v6::LEN, protocol::NONE);
        for at in traces.map(|slot| slot.body + 2 - ip.start) {
            set16(packet, at, get16(packet, at) & !flag::LOOPBACK);
        }
        Some(copy)
    }))
}

fn is_trace(slot: &Slot) -> bool {
    matches!(slot.kind, Kind::Preallocated | Kind::Incremental)
}
