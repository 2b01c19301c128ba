//! Rewrite: gets a routed packet ready for its next link, with any labels and the MAC addresses. A
//! packet for the node itself is answered here.

use arrayvec::ArrayVec;
use ioam_routing::{Address, Addressing, NextHop};
use ioam_wire::Packet;
use ioam_wire::bytes::{WORD, get16, set16, set32};
use ioam_wire::carrier::Layout;
use ioam_wire::carrier::mpls::{BOTTOM, LABEL_SHIFT};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Version};
use ioam_wire::short::rarely;

use super::steer::{Next, Steering};
use super::vector::{Mask, Vector};
use super::{exception, report};
use crate::counters::{DropReason, Event};
use crate::hop::Hop;
use crate::host::{BURST, Readings, Verdict};
use crate::meta::indices;
use crate::state::State;

/// A reason to drop a packet, and the octets of options that were taken out of it in vain.
type Failure = (DropReason, usize);

/// The packets that have to wait for their next hops' MAC addresses, by their index.
pub(super) type Waiting = ArrayVec<(usize, NextHop), BURST>;

#[inline(never)]
pub(super) fn rewrite(
    vector: &mut Vector<'_, '_>,
    (packets, waiting): (Mask, &mut Waiting),
    (hop, steering): (&Hop<'_>, &mut Steering<'_>),
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let max_len = HEADER_LEN + hop.egress.mtu;
    let mut others = packets;
    if let Some(addressing) = steering.usual.and_then(|usual| usual.addressing) {
        others &= !address_each(vector.packets, packets & steering.to_usual, addressing, max_len);
    }
    for index in indices(others) {
        let Some(packet) = vector.packets.get_mut(index) else { break };
        let addressing = match steering.next[index] {
            Next::Via(next, None) => hop.plan.router.addressing(next, hop.unix_ns),
            _ => None,
        };
        match addressing.filter(|_| packet.len() <= max_len) {
            Some(addressing) => addressing.write(packet.bytes_mut()),
            None => match rewrite_other(vector, index, (hop, steering), state) {
                Ok(awaited) => waiting.extend(awaited.map(|next| (index, next))),
                Err(failure) => {
                    exception::drop_stripped(vector, index, failure, hop, state, readings)
                }
            },
        }
    }
}

/// Gives the same MAC addresses to those of `packets` that fit, and returns them.
#[inline(never)]
fn address_each(
    all: &mut [Packet<'_>],
    mut packets: Mask,
    addressing: Addressing,
    max_len: usize,
) -> Mask {
    for index in indices(packets) {
        match all
            .get_mut(index)
            .filter(|packet| packet.len() <= max_len)
            .and_then(Packet::window::<HEADER_LEN>)
        {
            Some(header) => addressing.write(header),
            None => {
                rarely();
                packets &= !(1 << index);
            }
        }
    }
    packets
}

/// Deals with the packet at `index` if it needs more than known MAC addresses. Returns any next hop that
/// it has to wait for.
#[inline(never)]
fn rewrite_other(
    vector: &mut Vector<'_, '_>,
    index: usize,
    (hop, steering): (&Hop<'_>, &mut Steering<'_>),
    state: &mut State,
) -> Result<Option<NextHop>, Failure> {
    let (place, packet) = (vector.place(index), &mut vector.packets[index]);
    let (next, policy) = match (steering.next[index], steering.usual, outermost(packet.bytes())) {
        (_, Some(usual), _) if steering.to_usual >> index & 1 != 0 => (*usual.next, None),
        (Next::Via(next, policy), ..) => (*next, policy),
        (Next::OnLink(port), _, Some(ip)) => {
            (NextHop::on_link(port, Address::destination(packet.bytes(), &ip)), None)
        }
        _ => {
            let ip = Layout::of(packet.bytes(), &hop.plan.codes).ip;
            state.local_stack(hop).answer(packet.bytes(), ip);
            // The packet may have told a neighbour's new MAC address.
            steering.usual.iter_mut().for_each(|usual| usual.addressing = None);
            vector.end(index, Verdict::Consume);
            return Ok(None);
        }
    };
    let len = packet.len();
    if let Some(policy) = policy {
        push_labels(packet, &policy.labels)?;
    }
    if packet.len() > HEADER_LEN + hop.egress.mtu {
        make_fit(packet, place, hop, state)?;
    }
    let is_known = match hop.plan.router.addressing(&next, hop.unix_ns) {
        Some(addressing) => {
            addressing.write(packet.bytes_mut());
            true
        }
        None => state.local_stack(hop).address_frame(packet.bytes_mut(), &next),
    };
    let is_edited = policy.is_some() || packet.len() != len;
    vector.edited(Mask::from(is_edited) << index);
    Ok((!is_known).then_some(next))
}

/// Where the fixed header is, if IP follows the Ethernet header.
#[inline(always)]
fn outermost(frame: &[u8]) -> Option<Ip> {
    Version::of(get16(frame, TYPE)).map(|version| Ip {
        version,
        start: HEADER_LEN,
        ..Ip::default()
    })
}

/// Labels get the full TTL, so the path counts as one hop (RFC 3443's pipe model).
#[inline(never)]
fn push_labels(packet: &mut Packet<'_>, labels: &[u32]) -> Result<(), Failure> {
    let (len, frame) = (size_of_val(labels), packet.bytes());
    packet.check_growth(len, usize::MAX).map_err(|_| (DropReason::TooBig, 0))?;
    let class = outermost(frame).map_or(0, |ip| u32::from(ip.traffic_class(frame) >> 5));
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
        stripped = exception::strip(packet, hop);
    }
    if end - stripped <= max_end { Ok(()) } else { Err((DropReason::TooBig, stripped)) }
}
