//! Hands an option to the code of its type.

use ioam_wire::carrier::Checksum;
use ioam_wire::option::Kind;
use ioam_wire::option::e2e::E2eType;
use ioam_wire::{Malformed, Packet};

use super::body::Body;
use super::context::{OptionContext, Visited};
use super::{dex, e2e, legacy, pot, scalable, trace};
use crate::counters::Event;
use crate::meta::{Findings, PacketMeta};
use crate::plan::Role;

/// Does this node's work on the option at `index` of the layout. A malformed option is counted and
/// left as it came. The layout is true afterwards, unless it is not `needed` again and says so.
///
/// The options that transit nodes meet most are visited within the caller's loop.
#[inline(always)]
pub(crate) fn visit(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    (index, needed): (usize, bool),
    mut context: OptionContext<'_>,
) -> Visited {
    let PacketMeta { layout, findings, .. } = meta;
    let Some(slot) = layout.slots().get(index) else { return Visited::Other };
    let visited = match slot.kind {
        // Each arm gets code of its own, and the first has no sums in it.
        Kind::Preallocated => match Checksum::over(slot, layout) {
            None => visit_trace(Body::new(packet, (layout, slot), None), &mut context, findings),
            sum => visit_trace(Body::new(packet, (layout, slot), sum), &mut context, findings),
        },
        Kind::E2e if context.role == Role::Transit => {
            E2eType::parse(slot.body(packet.bytes()), false).map(|_| Visited::Idle)
        }
        _ => return packet.lend(|packet| visit_any(packet, meta, (index, needed), context)),
    };
    counting_faults(visited, &mut context)
}

#[inline(always)]
fn visit_trace(
    mut body: Body<'_, '_>,
    context: &mut OptionContext<'_>,
    findings: &mut Findings,
) -> Result<Visited, Malformed> {
    let visited = trace::visit(&mut body, context, findings, false);
    body.settle();
    visited
}

/// The same as [`visit`] for any option, each type in a function of its own.
#[inline(always)]
pub(crate) fn visit_any(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    place: (usize, bool),
    mut context: OptionContext<'_>,
) -> Visited {
    macro_rules! visit {
        (|$body:ident, $context:ident, $findings:pat_param| $work:expr) => {
            visit_with(
                packet,
                meta,
                place,
                context,
                #[inline(always)]
                |$body, $context, $findings| $work,
            )
        };
    }
    let other = |()| Visited::Other;
    match meta.layout.slots().get(place.0).map_or(Kind::Unknown, |slot| slot.kind) {
        Kind::Preallocated => visit!(|body, node, found| trace::visit(body, node, found, false)),
        Kind::Incremental => visit!(|body, node, found| trace::visit(body, node, found, true)),
        Kind::ScalablePreallocated | Kind::ScalableIncremental => {
            visit!(|body, node, found| scalable::visit(body, node, found.index))
        }
        Kind::LegacyTrace => visit!(|body, node, _| legacy::visit(body, node).map(other)),
        Kind::Pot | Kind::LegacyPot => {
            visit!(|body, node, found| pot::visit(body, node, found).map(other))
        }
        Kind::E2e | Kind::LegacyE2e => visit!(|body, node, _| e2e::visit(body, node).map(other)),
        Kind::Dex => visit!(|body, node, found| dex::visit(body, node, found.index).map(other)),
        Kind::Unknown => {
            context.count(Event::UnknownOption);
            Visited::Other
        }
    }
}

#[inline(never)]
fn visit_with(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    (index, needed): (usize, bool),
    mut context: OptionContext<'_>,
    work: impl FnOnce(
        &mut Body<'_, '_>,
        &mut OptionContext<'_>,
        &mut Findings,
    ) -> Result<Visited, Malformed>,
) -> Visited {
    let PacketMeta { layout, findings, .. } = meta;
    let Some(slot) = layout.slots().get(index) else { return Visited::Other };
    let frame_len = packet.len();
    let mut body = Body::new(packet, (layout, slot), Checksum::over(slot, layout));
    let visited = work(&mut body, &mut context, findings);
    let (len, growth) = (body.settle(), packet.len().wrapping_sub(frame_len).cast_signed());
    // An option that shrinks and grows back may leave less padding than it found.
    if len != slot.len || growth != 0 {
        match needed {
            true => {
                meta.follow_resize(packet.bytes(), (index, len), growth, &context.hop.plan.codes)
            }
            false => findings.is_stale = true,
        }
    }
    counting_faults(visited, &mut context)
}

#[inline(always)]
fn counting_faults(
    visited: Result<Visited, Malformed>,
    context: &mut OptionContext<'_>,
) -> Visited {
    visited.unwrap_or_else(|fault| {
        context.state.counters.fault(fault);
        Visited::Other
    })
}
