//! Rewrite: gets a routed packet ready for its next link, with any labels and the MAC addresses. A
//! packet for the node itself is answered here.

use ioam_routing::NextHop;
use ioam_wire::Packet;
use ioam_wire::bytes::{WORD, get16, set16, set32};
use ioam_wire::carrier::Layout;
use ioam_wire::carrier::mpls::{BOTTOM, LABEL_SHIFT};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Version};

use super::parse::MetaId;
use super::steer::{Adjacency, Next, Steering};
use super::{remove, report};
use crate::counters::{DropReason, Event};
use crate::hop::Hop;
use crate::state::State;

/// A reason to drop a packet, and the octets of options that were taken out of it in vain.
pub(super) type Failure = (DropReason, usize);

/// Deals with a packet for this node.
#[cold]
pub(super) fn answer(frame: &[u8], hop: &Hop<'_>, steering: &mut Steering<'_>, state: &mut State) {
    state.local_stack(hop).answer(frame, Layout::of(frame, &hop.plan.codes).ip);
    // It may have told a neighbour's new MAC address.
    steering.usual = Adjacency::default();
}

/// Returns whether the packet at `index` of the burst has to wait for its next hop's MAC address. Takes
/// `id` if the layout changes.
#[inline(always)]
pub(super) fn rewrite(
    packet: &mut Packet<'_>,
    (id, index): (&mut Option<MetaId>, u8),
    hop: &Hop<'_>,
    (next, steering): (Next, &Steering<'_>),
    state: &mut State,
) -> Result<bool, Failure> {
    if let Some(policy) = steering.policy.filter(|_| next == Next::Neighbour) {
        *id = None;
        packet.lend(|packet| push_labels(packet, &policy.labels))?;
    }
    if packet.len() > HEADER_LEN + hop.egress.mtu {
        *id = None;
        packet.lend(|packet| make_fit(packet, index, hop, state))?;
    }
    let addressing = match next {
        Next::Usual => Some(steering.usual.addressing),
        _ => hop.plan.router.addressing(&steering.next, hop.unix_ns),
    };
    match addressing {
        Some(addressing) => addressing.write(packet.bytes_mut()),
        None => return Ok(!resolve(packet.bytes_mut(), &steering.next, hop, state)),
    }
    Ok(false)
}

/// Writes the MAC addresses for a neighbour that has to be asked. Returns whether its own is known.
#[cold]
fn resolve(frame: &mut [u8], next: &NextHop, hop: &Hop<'_>, state: &mut State) -> bool {
    state.local_stack(hop).address_frame(frame, next)
}

/// Labels get the full TTL, so the path counts as one hop (RFC 3443's pipe model).
#[inline(never)]
fn push_labels(packet: &mut Packet<'_>, labels: &[u32]) -> Result<(), Failure> {
    let (len, frame) = (size_of_val(labels), packet.bytes());
    packet.check_growth(len, usize::MAX).map_err(|_| (DropReason::TooBig, 0))?;
    let ip = Version::of(get16(frame, TYPE)).map(|version| Ip {
        version,
        start: HEADER_LEN,
        ..Ip::default()
    });
    let class = ip.map_or(0, |ip| u32::from(ip.traffic_class(frame) >> 5));
    packet.open(HEADER_LEN, len);
    let frame = packet.bytes_mut();
    set16(frame, TYPE, ethernet::MPLS);
    for (index, label) in labels.iter().enumerate() {
        let bottom = if index + 1 == labels.len() { BOTTOM } else { 0 };
        set32(frame, HEADER_LEN + index * WORD, label << LABEL_SHIFT | class << 9 | bottom | 0xff);
    }
    Ok(())
}

/// Ends the options' path here if the packet is too big with them, so that they do not cost it its
/// own. An outer header needs them to be taken off again, and a proof of transit is not for this node
/// to waive.
#[cold]
fn make_fit(
    packet: &mut Packet<'_>,
    index: u8,
    hop: &Hop<'_>,
    state: &mut State,
) -> Result<(), Failure> {
    let (frame, layout) = (packet.bytes(), &Layout::of(packet.bytes(), &hop.plan.codes));
    let (end, max_end) = (layout.ip.map_or(frame.len(), |ip| ip.end), HEADER_LEN + hop.egress.mtu);
    let namespace = layout.slots().iter().find_map(|slot| hop.plan.namespace(slot.namespace));
    let is_tunnel = layout.ip.is_some_and(|ip| ip.inner(frame).is_some());
    let mut stripped = 0;
    if let Some(namespace) = namespace
        && end > max_end
        && !is_tunnel
        && !layout.slots().iter().any(|slot| slot.kind.is_pot())
    {
        state.counters.count(namespace.index, Event::CutShort, 1);
        report::report_cut_short((frame, layout), index, hop, state);
        stripped = remove::strip(packet, hop);
    }
    if end - stripped <= max_end { Ok(()) } else { Err((DropReason::TooBig, stripped)) }
}
