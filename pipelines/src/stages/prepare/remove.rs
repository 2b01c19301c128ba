//! Which options come out of a packet, and how.

use ioam_wire::carrier::{Carrier, Remains};

use crate::counters::Event;
use crate::hop::Hop;
use crate::meta::{PacketMeta, Removal, needs};
use crate::plan::Role;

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
    meta.removal = match (layout.cut(frame, meta.removed), outermost) {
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
        (Some(cut), _) => cut.trim().map_or(Removal::Each, Removal::Headers),
    };
}

/// Whether an outer header goes with its last option. A router has chosen the way by that header,
/// unless it is addressed to the router.
pub(in crate::stages) fn may_unwrap(remains: Remains, role: Role, hop: &Hop<'_>) -> bool {
    remains == Remains::BareTunnel && role == Role::Decapsulate && hop.ingress.peer.is_some()
}
