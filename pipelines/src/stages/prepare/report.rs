//! Which options go in a packet's reports.

use ioam_wire::option::Kind;

use crate::hop::Hop;
use crate::meta::{PacketMeta, needs};
use crate::plan::Role;

/// Finds the options for the two reports that a packet can get: of those whose path ends here, and of
/// those in transit.
pub(super) fn prepare(meta: &mut PacketMeta, hop: &Hop<'_>) {
    (meta.ending, meta.passing) = Default::default();
    // A direct export makes a report of its own.
    let slots = meta.layout.slots().iter().enumerate().filter(|(_, slot)| slot.kind != Kind::Dex);
    for (index, slot) in slots {
        match hop.owner(slot) {
            Some((namespace, Role::Decapsulate)) => {
                meta.ending.slots |= 1 << index;
                meta.ending.is_always_due |= namespace.reports_leaving;
                meta.needs |= needs::REPORT;
            }
            Some((namespace, Role::Transit)) => {
                meta.passing.slots |= 1 << index;
                meta.needs |= if namespace.is_watched() { needs::WATCH } else { 0 };
            }
            _ => {}
        }
    }
}
