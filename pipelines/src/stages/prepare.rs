//! Asks each stage what it has to do for the packets of a layout.

use ioam_wire::option::Kind;

use super::{filter, loopback, remove, report};
use crate::hop::Hop;
use crate::meta::{PacketMeta, needs};
use crate::options::{OptionSite, Update};
use crate::plan::{Carriers, Role};
use crate::report::Outline;

/// Fills `meta`, which has the layout of `frame`. Only the bits of the layout's signature may be read.
///
/// If a rule has just `added` options, that is the index of their namespace and whether a pre-allocated
/// trace has its entry already. Only they are updated then.
pub(super) fn prepare(
    meta: &mut PacketMeta,
    frame: &[u8],
    (hop, added): (&Hop<'_>, Option<(usize, bool)>),
    is_reporting: bool,
) {
    let layout = &meta.layout;
    (meta.needs, meta.stamp, meta.carriers, meta.outline) =
        (0, None, Carriers::of(layout), Outline::of(layout));
    meta.updates.clear();
    if layout.slots().is_empty() && layout.fault.is_none() {
        return;
    }
    let filtered = if added.is_none() { filter::filter(layout, hop) } else { Ok(false) };
    (meta.fault, meta.drop) = (layout.fault, filtered.err());
    if meta.fault.is_some() || meta.drop.is_some() {
        meta.needs |= needs::FILTER;
    }
    let Some(at_edge) = filtered.ok().filter(|_| !layout.broken) else { return };

    // Last first, so that an option which changes size moves none that is still to come, and a trace
    // can use the time in an edge-to-edge option added with it.
    for (index, slot) in layout.slots().iter().enumerate().rev().filter(|(_, slot)| slot.sound) {
        let Some((namespace, role)) = hop.owner(slot) else { continue };
        let is_due = match added {
            Some((new, is_prefilled)) => {
                namespace.index == new && !(is_prefilled && slot.kind == Kind::Preallocated)
            }
            None => role == Role::Decapsulate || role == Role::Transit && slot.en_route,
        };
        if is_due {
            let (body, is_shedding, is_routed) =
                (slot.body(frame), hop.shedding, hop.ingress.peer.is_none());
            let site = OptionSite {
                body,
                slot,
                layout,
                namespace,
                role,
                is_reporting,
                is_shedding,
                is_routed,
            };
            meta.updates.extend(Update::prepare(&site, index));
        }
    }
    if let [first, others @ ..] = &meta.updates[..] {
        meta.needs |= needs::UPDATE;
        meta.stamp = first.stamp.filter(|_| others.is_empty());
    }
    if added.is_some() {
        return;
    }
    if at_edge && loopback::may_be_stray_copy(frame, layout, hop) {
        meta.needs |= needs::LOOPBACK;
    }
    if is_reporting {
        report::prepare(meta, hop);
    }
    if at_edge {
        remove::prepare(meta, frame, hop);
    }
}
