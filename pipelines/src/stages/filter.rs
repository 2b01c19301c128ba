//! Filter: keeps IOAM from crossing the edge of its domain.

use ioam_config::FromOutside;
use ioam_wire::carrier::Layout;

use crate::counters::{Counters, DropReason};
use crate::hop::Hop;
use crate::meta::PacketMeta;
use crate::plan::Role;

/// Counts the packet's fault, and stops it if [`filter`] has said so.
#[cold]
pub(super) fn enforce(meta: &PacketMeta, counters: &mut Counters) -> Result<(), DropReason> {
    if let Some(fault) = meta.fault {
        counters.fault(fault);
    }
    meta.drop.map_or(Ok(()), Err)
}

/// Whether a packet with this layout may go on and, if so, whether any option has to come out here.
pub(super) fn filter(layout: &Layout, hop: &Hop<'_>) -> Result<bool, DropReason> {
    let mut at_edge = hop.ends.is_some();
    if layout.broken && (at_edge || layout.obscured && hop.crosses_an_edge()) {
        return Err(DropReason::MalformedAtEdge);
    }
    for slot in layout.slots() {
        match hop.owner(slot) {
            None | Some((_, Role::Transit)) => {}
            Some((namespace, role))
                if role.is_from_outside() && namespace.from_outside == FromOutside::Drop =>
            {
                return Err(DropReason::IoamFromOutside);
            }
            Some(_) if layout.broken || !slot.sound => return Err(DropReason::MalformedAtEdge),
            Some(_) => at_edge = true,
        }
    }
    Ok(at_edge)
}
