//! Decides what each stage has to do for the packets of a layout.

mod filter;
mod remove;
mod report;

use ioam_wire::carrier::ipv6::Gap;
use ioam_wire::ip::protocol;
use ioam_wire::option::Kind;

pub(super) use remove::may_unwrap;

use crate::hop::Hop;
use crate::meta::{PacketMeta, needs};
use crate::options::{OptionSite, Update};
use crate::plan::{Carriers, Role};
use crate::report::Outline;

/// What a packet is parsed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The options that it came with.
    Received,
    /// Only to update those that a rule has just added in the namespace with this index. A pre-allocated
    /// trace among them may have its entry already.
    Added { namespace: u8, is_prefilled: bool },
}

impl Purpose {
    /// The hop's way, with this in its top octet.
    #[inline(always)]
    pub fn way(self, hop: &Hop<'_>) -> u32 {
        match self {
            Self::Received => hop.way,
            Self::Added { namespace, is_prefilled } => {
                hop.way | u32::from(0x80 | u8::from(is_prefilled) << 6 | namespace) << 24
            }
        }
    }
}

/// Fills `meta`, which has the layout of `frame`. Only the bits of the layout's signature may be read.
pub(super) fn prepare(
    meta: &mut PacketMeta,
    frame: &[u8],
    (hop, purpose): (&Hop<'_>, Purpose),
    is_reporting: bool,
) {
    let is_received = purpose == Purpose::Received;
    let layout = &meta.layout;
    (meta.needs, meta.stamp, meta.carriers, meta.outline) =
        (0, None, Carriers::of(layout), Outline::of(layout));
    meta.is_icmpv6 = layout.ip.is_some_and(|ip| ip.protocol == protocol::ICMPV6);
    meta.gap = Gap::of(frame, layout);
    meta.updates.clear();
    if layout.slots().is_empty() && layout.fault.is_none() {
        return;
    }
    let filtered = if is_received { filter::filter(layout, hop) } else { Ok(false) };
    (meta.fault, meta.drop) = (layout.fault, filtered.err());
    if is_received && (meta.fault.is_some() || meta.drop.is_some()) {
        meta.needs |= needs::FILTER;
    }
    let Some(at_edge) = filtered.ok().filter(|_| !layout.broken) else { return };

    // Last first, so that an option which changes size moves none that is still to come, and a trace
    // can use the time in an edge-to-edge option added with it.
    for (index, slot) in layout.slots().iter().enumerate().rev().filter(|(_, slot)| slot.sound) {
        let Some((namespace, role)) = hop.owner(slot) else { continue };
        let is_due = match purpose {
            Purpose::Added { namespace: new, is_prefilled } => {
                namespace.index == new.into() && !(is_prefilled && slot.kind == Kind::Preallocated)
            }
            Purpose::Received => {
                role == Role::Decapsulate || role == Role::Transit && slot.en_route
            }
        };
        if is_due {
            let (body, is_shedding, is_routed) =
                (slot.body(frame), hop.shedding, hop.ingress.peer.is_none());
            let site = OptionSite {
                frame,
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
        meta.is_all_stamps = meta.updates.iter().all(|update| update.stamp.is_some());
        meta.stamp = first.stamp.filter(|_| others.is_empty() && meta.needs & needs::FILTER == 0);
    }
    if !is_received {
        return;
    }
    if at_edge && filter::may_be_stray_copy(frame, layout, hop) {
        meta.needs |= needs::LOOPBACK;
    }
    if is_reporting {
        report::prepare(meta, hop);
    }
    if at_edge {
        remove::prepare(meta, frame, hop);
    }
}
