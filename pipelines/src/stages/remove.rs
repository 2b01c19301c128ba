//! Remove: has the carriers take out the options that may not go on.

use ioam_wire::Packet;
use ioam_wire::bytes::set16;
use ioam_wire::carrier::ipv6::Cut;
use ioam_wire::carrier::ipv6::tunnel::{self, Ends};
use ioam_wire::carrier::{Carrier, Layout, Remains, mpls};
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::ip::Version;

use crate::counters::{Counters, DropReason, Event};
use crate::hop::Hop;
use crate::meta::{PacketMeta, Removal, indices, needs};
use crate::plan::{Namespace, Role};

/// Finds the options that come out, and whether they can do so in one piece.
pub(super) fn prepare(meta: &mut PacketMeta, frame: &[u8], hop: &Hop<'_>) {
    let (layout, mut outermost) = (&meta.layout, None);
    (meta.removed, meta.needs) = (0, meta.needs | needs::REMOVE);
    for (index, slot) in layout.slots().iter().enumerate().rev() {
        let owner = hop.owner(slot);
        // Where a carrier ends, other namespaces' options end with it.
        if owner.map_or(hop.ends == Some(slot.carrier), |(_, role)| role != Role::Transit) {
            let event = |role| {
                if role == Role::Decapsulate { Event::Decapsulated } else { Event::Stripped }
            };
            meta.counts[index] =
                owner.map(|(namespace, role)| (namespace.index as u8, event(role)));
            (meta.removed, outermost) = (meta.removed | 1 << index, owner);
        }
    }
    let cuts = indices(meta.removed).map(|index| layout.slots()[index].cut(frame, layout));
    let cut = cuts.reduce(|all, later| Cut::join(all?, later?)).flatten();
    meta.removal = match (cut, outermost) {
        (None, _) => Removal::Each,
        (Some(cut), _) if hop.ends == Some(Carrier::Ipv6) => match cut.remains() {
            Remains::BareTunnel => Removal::Outer(cut),
            _ => Removal::Each,
        },
        (Some(cut), Some((namespace, role))) if may_unwrap(cut.remains(), role, hop) => {
            match namespace.tunnel_ends {
                None => Removal::Outer(cut),
                Some(_) => Removal::Each,
            }
        }
        (Some(cut), _) => Removal::Headers(cut),
    };
}

/// Whether an outer header goes with its last option. A router has chosen the way by that header,
/// unless it is addressed to the router.
fn may_unwrap(remains: Remains, role: Role, hop: &Hop<'_>) -> bool {
    remains == Remains::BareTunnel && role == Role::Decapsulate && hop.ingress.peer.is_some()
}

/// Returns whether that has uncovered another layer.
#[inline(always)]
pub(super) fn remove(
    packet: &mut Packet<'_>,
    meta: &PacketMeta,
    hop: &Hop<'_>,
    counters: &mut Counters,
) -> Result<bool, DropReason> {
    match &meta.removal {
        Removal::Each => return packet.lend(|packet| remove_each(packet, meta, hop, counters)),
        Removal::Headers(cut) => cut.apply(packet),
        Removal::Outer(cut) => tunnel::unwrap_to(packet, meta.layout.network, cut.follower()),
    }
    indices(meta.removed).for_each(
        #[inline(always)]
        |index| count(meta, index, counters),
    );
    Ok(matches!(meta.removal, Removal::Outer(_)))
}

#[inline(always)]
fn count(meta: &PacketMeta, index: usize, counters: &mut Counters) {
    if let Some(&Some((namespace, event))) = meta.counts.get(index) {
        counters.count(namespace.into(), event, 1);
    }
}

#[inline(never)]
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
        count(meta, index, counters);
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

/// Takes the options of this node's namespaces out of a packet that is too big or is to be quoted,
/// and returns their length.
#[cold]
pub(super) fn strip(packet: &mut Packet<'_>, hop: &Hop<'_>) -> usize {
    let (len, codes) = (packet.len(), &hop.plan.codes);
    if hop.ends == Some(Carrier::Ipv6) {
        tunnel::unwrap(packet, HEADER_LEN);
    }
    let layout = &Layout::of(packet.bytes(), codes);
    for slot in layout.slots().iter().rev().filter(|slot| slot.sound && !layout.broken) {
        if hop.plan.namespace(slot.namespace).is_some() {
            // What cannot come out stays.
            let _ = slot.remove(packet, layout, codes);
        }
    }
    len - packet.len()
}
