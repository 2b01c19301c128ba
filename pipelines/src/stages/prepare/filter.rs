//! What may cross the edge of a domain.

use ioam_config::FromOutside;
use ioam_wire::carrier::{Layout, Slot};
use ioam_wire::ip::protocol;
use ioam_wire::option::Kind;
use ioam_wire::option::trace::Header;

use crate::counters::DropReason;
use crate::hop::Hop;
use crate::plan::{LOOPBACK_TYPE, Role};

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

/// Whether a packet at the edge has the headers of a loopback copy. If that is all, it has strayed there and has
/// nothing for anyone (RFC 9322 §4.4).
pub(super) fn may_be_stray_copy(frame: &[u8], layout: &Layout, hop: &Hop<'_>) -> bool {
    let is_copys = |slot: &Slot| {
        let header = Header::parse(slot.body(frame), slot.kind.grows())
            .ok()
            .filter(|_| matches!(slot.kind, Kind::Preallocated | Kind::Incremental));
        header.is_some_and(|header| header.trace_type == LOOPBACK_TYPE)
            && hop.owner(slot).is_some_and(|(_, role)| role == Role::Decapsulate)
    };
    layout.ip.as_ref().is_some_and(|ip| ip.protocol == protocol::NONE)
        && hop.ingress.peer.is_none()
        && layout.slots().iter().any(is_copys)
        && layout
            .slots()
            .iter()
            .all(|slot| hop.owner(slot).is_some_and(|(_, role)| role != Role::Transit))
}
