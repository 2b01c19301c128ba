//! Remove: has the carriers take out the options that may not go on.

use ioam_wire::Packet;
use ioam_wire::bytes::set16;
use ioam_wire::carrier::ipv6::tunnel::{self, Ends};
use ioam_wire::carrier::{Carrier, Remains, mpls};
use ioam_wire::ip::Version;

use crate::counters::{Counters, DropReason, Event};
use crate::hop::Hop;
use crate::meta::PacketMeta;
use crate::plan::Role;

/// Returns whether that has uncovered another layer, which is then parsed.
#[inline(always)]
pub(super) fn remove(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    counters: &mut Counters,
) -> Result<bool, DropReason> {
    let (layout, ends, codes) = (&meta.layout, meta.findings.ends, &hop.plan.codes);
    let (mut unwraps, mut uncovered) = (ends == Some(Carrier::Ipv6), false);
    for slot in layout.slots().iter().rev() {
        let owner = hop.owner(slot, ends);
        // Where a carrier ends, other namespaces' options end with it.
        if owner.map_or(ends != Some(slot.carrier), |(_, role)| role == Role::Transit) {
            continue;
        }
        let remains = slot.remove(packet, layout, codes).map_err(|refusal| {
            counters.refusal(refusal);
            DropReason::Unremovable
        })?;
        uncovered |= remains == Remains::Uncovered;
        let Some((namespace, role)) = owner else { continue };
        let leaves = role == Role::Decapsulate;
        counters.count(
            namespace.index,
            if leaves { Event::Decapsulated } else { Event::Stripped },
            1,
        );
        // A router has chosen the way by the outer header, unless that is addressed to it.
        if remains == Remains::BareTunnel && leaves && hop.ingress.peer.is_some() {
            let end = || Ends::of(packet.bytes(), layout.network).destination.to_bits();
            unwraps =
                namespace.tunnel_ends.as_ref().is_none_or(|it| it.contains(Version::V6, end()));
        }
    }
    meta.findings.ends = None;
    if unwraps {
        tunnel::unwrap(packet, layout.network);
    } else if ends.is_some()
        && !uncovered
        && let Some(stack) = layout.stack
    {
        let ether_type = mpls::guess_payload(packet.bytes(), stack.segments_end);
        set16(packet.bytes_mut(), layout.network - 2, ether_type.ok_or(DropReason::Unremovable)?);
        packet.close(layout.network, stack.segments_end - layout.network);
    } else if !uncovered {
        meta.findings.is_stale = true;
        return Ok(false);
    }
    meta.scan(packet.bytes(), codes);
    Ok(true)
}

/// Takes the options of this node's namespaces out of a packet that is too big or is to be quoted,
/// and notes their length.
#[cold]
pub(super) fn strip(packet: &mut Packet<'_>, meta: &mut PacketMeta, hop: &Hop<'_>) {
    let (len, codes) = (packet.len(), &hop.plan.codes);
    if meta.findings.ends.take() == Some(Carrier::Ipv6) {
        tunnel::unwrap(packet, meta.layout.network);
    }
    meta.scan(packet.bytes(), codes);
    let layout = &meta.layout;
    for slot in layout.slots().iter().rev().filter(|slot| slot.sound && !layout.broken) {
        if hop.plan.namespace(slot.namespace).is_some() {
            // What cannot come out stays.
            let _ = slot.remove(packet, layout, codes);
        }
    }
    meta.findings.stripped += (len - packet.len()) as u32;
    meta.scan(packet.bytes(), codes);
}
