//! Rewrite: gets a routed packet ready for its next link, with any labels and the MAC addresses. A
//! packet for the node itself is answered here.

use ioam_routing::NextHop;
use ioam_wire::Packet;
use ioam_wire::bytes::{WORD, set16, set32};
use ioam_wire::carrier::mpls::{BOTTOM, LABEL_SHIFT};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::protocol;

use super::steer::{Adjacency, Next, Steering};
use super::{remove, report};
use crate::counters::{DropReason, Event};
use crate::hop::Hop;
use crate::meta::PacketMeta;
use crate::state::State;

/// Returns whether the packet goes on.
#[inline(always)]
pub(super) fn rewrite(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    (next, steering): (Next, &mut Steering<'_>),
    state: &mut State,
) -> Result<bool, DropReason> {
    if meta.findings.may_be_loopback_copy && is_stray_copy(packet.bytes(), meta, hop) {
        return Ok(false);
    } else if next == Next::Local {
        answer(packet.bytes(), meta, hop, state);
        // The packet may have told a neighbour's new MAC address.
        steering.usual = Adjacency::default();
        return Ok(false);
    } else if let Some(policy) = steering.policy.filter(|_| next == Next::Neighbour) {
        packet.lend(|packet| push_labels(packet, meta, hop, &policy.labels))?;
    }
    if packet.len() > HEADER_LEN + hop.egress.mtu {
        packet.lend(|packet| make_fit(packet, meta, hop, state))?;
    }
    let addressing = match next {
        Next::Usual => Some(steering.usual.addressing),
        _ => hop.plan.router.addressing(&steering.next, hop.unix_ns),
    };
    match addressing {
        Some(addressing) => addressing.write(packet.bytes_mut()),
        None => meta.findings.waits = !resolve(packet.bytes_mut(), &steering.next, hop, state),
    }
    Ok(true)
}

/// A loopback copy that has strayed to another edge has nothing for anyone (RFC 9322 §4.4).
#[cold]
fn is_stray_copy(frame: &[u8], meta: &mut PacketMeta, hop: &Hop<'_>) -> bool {
    meta.refresh(frame, &hop.plan.codes);
    let is_empty =
        meta.layout.ip.is_some_and(|ip| ip.protocol == protocol::NONE && ip.end == ip.transport);
    is_empty && meta.layout.slots().is_empty()
}

#[cold]
fn answer(frame: &[u8], meta: &mut PacketMeta, hop: &Hop<'_>, state: &mut State) {
    meta.refresh(frame, &hop.plan.codes);
    state.local_stack(hop).answer(frame, meta.layout.ip);
}

/// Writes the MAC addresses for a neighbour that has to be asked. Returns whether its own is known.
#[cold]
fn resolve(frame: &mut [u8], next: &NextHop, hop: &Hop<'_>, state: &mut State) -> bool {
    state.local_stack(hop).address_frame(frame, next)
}

/// Labels get the full TTL, so the path counts as one hop (RFC 3443's pipe model).
#[inline(never)]
fn push_labels(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    labels: &[u32],
) -> Result<(), DropReason> {
    let len = size_of_val(labels);
    packet.check_growth(len, usize::MAX).map_err(|_| DropReason::TooBig)?;
    meta.refresh(packet.bytes(), &hop.plan.codes);
    let class = meta.layout.ip.map_or(0, |ip| u32::from(ip.traffic_class(packet.bytes()) >> 5));
    packet.open(HEADER_LEN, len);
    let frame = packet.bytes_mut();
    set16(frame, TYPE, ethernet::MPLS);
    for (index, label) in labels.iter().enumerate() {
        let bottom = if index + 1 == labels.len() { BOTTOM } else { 0 };
        set32(frame, HEADER_LEN + index * WORD, label << LABEL_SHIFT | class << 9 | bottom | 0xff);
    }
    meta.findings.is_stale = true;
    Ok(())
}

/// Ends the options' path here if the packet is too big with them, so that they do not cost it its
/// own. An outer header needs them to be taken off again, and a proof of transit is not for this node
/// to waive.
#[cold]
fn make_fit(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    state: &mut State,
) -> Result<(), DropReason> {
    let fits = |packet: &Packet<'_>, meta: &PacketMeta| {
        meta.layout.ip.map_or(packet.len(), |ip| ip.end) <= HEADER_LEN + hop.egress.mtu
    };
    meta.refresh(packet.bytes(), &hop.plan.codes);
    let (layout, frame) = (&meta.layout, packet.bytes());
    let namespace = layout.slots().iter().find_map(|slot| hop.plan.namespace(slot.namespace));
    let is_tunnel = layout.ip.is_some_and(|ip| ip.inner(frame).is_some());
    if let Some(namespace) = namespace
        && !fits(packet, meta)
        && !is_tunnel
        && !layout.slots().iter().any(|slot| slot.kind.is_pot())
    {
        state.counters.count(namespace.index, Event::CutShort, 1);
        report::report_cut_short(frame, meta, hop, state);
        remove::strip(packet, meta, hop);
    }
    if fits(packet, meta) { Ok(()) } else { Err(DropReason::TooBig) }
}
