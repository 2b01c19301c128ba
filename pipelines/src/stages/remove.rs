//! Remove: has the carriers take out the options that may not go on.

use ioam_wire::Packet;
use ioam_wire::bytes::set16;
use ioam_wire::carrier::ipv6::tunnel::{self, Ends};
use ioam_wire::carrier::{Carrier, Layout, Remains, mpls};
use ioam_wire::ip::Version;

use super::exception;
use super::layouts::Layouts;
use super::prepare::may_unwrap;
use super::vector::{Mask, Vector};
use crate::counters::{Counters, DropReason};
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::{PacketMeta, Removal, indices, needs};
use crate::plan::Namespace;
use crate::state::State;

/// Returns the packets in which that has uncovered another layer.
#[inline(never)]
pub(super) fn remove(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    hop: &Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Mask {
    let (mut uncovered, others) = cut(vector, packets, layouts, &mut state.counters);
    for index in indices(others) {
        let Some(packet) = vector.packets.get_mut(index) else { break };
        match remove_each(packet, layouts.meta(vector.parsed[index]), hop, &mut state.counters) {
            Ok(uncovers) => uncovered |= Mask::from(uncovers) << index,
            Err(reason) => exception::drop(vector, index, reason, hop, state, readings),
        }
    }
    vector.edited(packets);
    uncovered
}

/// Takes out the options that come in one piece. Returns the packets that this has uncovered, and those
/// with other options to remove.
#[inline(never)]
fn cut(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    layouts: &Layouts,
    counters: &mut Counters,
) -> (Mask, Mask) {
    let (mut uncovered, mut others) = (0, 0);
    vector.each(
        packets,
        layouts,
        #[inline(always)]
        |meta, packet_count| {
            let removal = Some(meta.removal).filter(|_| meta.needs & needs::REMOVE != 0);
            if let Some(Removal::Headers(_) | Removal::Outer(_)) = removal {
                indices(meta.removed)
                    .for_each(|option| count(meta, option, packet_count, counters));
            }
            let trim = if let Some(Removal::Headers(trim)) = removal { Some(trim) } else { None };
            (trim, meta)
        },
        #[inline(always)]
        |index, packet, &(trim, meta)| match (trim, &meta.removal) {
            (Some(trim), _) => trim.apply(packet),
            _ if meta.needs & needs::REMOVE == 0 => {}
            (_, Removal::Outer(cut)) => {
                tunnel::unwrap_to(packet, meta.layout.network, cut.follower());
                uncovered |= 1 << index;
            }
            _ => others |= 1 << index,
        },
    );
    (uncovered, others)
}

/// Counts the option at `index` as removed from so many packets.
#[inline(always)]
fn count(meta: &PacketMeta, index: usize, packet_count: u64, counters: &mut Counters) {
    if let Some(&Some((namespace, event))) = meta.counts.get(index) {
        counters.count(namespace.into(), event, packet_count);
    }
}

#[inline(always)]
fn remove_each(
    packet: &mut Packet<'_>,
    meta: &PacketMeta,
    hop: &Hop<'_>,
    counters: &mut Counters,
) -> Result<bool, DropReason> {
    let (layout, mut unwraps, mut uncovered) =
        (&meta.layout, hop.ends == Some(Carrier::Ipv6), false);
    for (index, slot) in layout.slots().iter().enumerate().rev() {
        if meta.removed >> index & 1 == 0 {
            continue;
        }
        let remains = slot.remove(packet, layout, &hop.plan.codes).map_err(|refusal| {
            counters.refusal(refusal);
            DropReason::Unremovable
        })?;
        count(meta, index, 1, counters);
        uncovered |= remains == Remains::Uncovered;
        if remains == Remains::BareTunnel
            && let Some((namespace, role)) = hop.owner(slot)
            && may_unwrap(remains, role, hop)
        {
            unwraps = is_tunnel_end(packet.bytes(), layout, namespace);
        }
    }
    if unwraps {
        tunnel::unwrap(packet, layout.network);
    } else if let Some(stack) = layout.stack.filter(|_| hop.ends.is_some() && !uncovered) {
        let ether_type = mpls::guess_payload(packet.bytes(), stack.segments_end);
        set16(packet.bytes_mut(), layout.network - 2, ether_type.ok_or(DropReason::Unremovable)?);
        packet.close(layout.network, stack.segments_end - layout.network);
    }
    Ok(unwraps || uncovered || hop.ends.is_some())
}

/// Whether `namespace` has outer headers with this destination taken off.
fn is_tunnel_end(frame: &[u8], layout: &Layout, namespace: &Namespace) -> bool {
    let end = Ends::of(frame, layout.network).destination.to_bits();
    namespace.tunnel_ends.as_ref().is_none_or(|ends| ends.contains(Version::V6, end))
}
