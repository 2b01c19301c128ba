//! Filter: keeps IOAM from crossing the edge of its domain.

use ioam_config::FromOutside;

use crate::counters::DropReason;
use crate::hop::Hop;
use crate::meta::PacketMeta;
use crate::plan::Role;

/// Stops what must not cross an edge. Returns whether any option has to come out here.
#[inline(always)]
pub(super) fn filter(meta: &PacketMeta, hop: &Hop<'_>) -> Result<bool, DropReason> {
    let (layout, ends) = (&meta.layout, meta.findings.ends);
    let mut at_edge = ends.is_some();
    if layout.broken && (at_edge || layout.obscured && hop.crosses_an_edge()) {
        return Err(DropReason::MalformedAtEdge);
    }
    for slot in layout.slots() {
        match hop.owner(slot, ends) {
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
