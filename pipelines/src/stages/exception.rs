//! A packet that a stage has dropped: its report, and the ICMP error to its sender.

use ioam_routing::IcmpError;
use ioam_wire::Packet;
use ioam_wire::carrier::Layout;

use super::add::with_flow;
use super::{remove, report};
use crate::counters::DropReason;
use crate::hop::Hop;
use crate::host::{Readings, Verdict};
use crate::meta::PacketMeta;
use crate::plan::Rule;
use crate::state::State;

#[cold]
#[inline(never)]
pub(super) fn drop(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    reason: DropReason,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Verdict {
    report::report_drop((packet.bytes(), reason), meta, hop, state, readings);
    if matches!(reason, DropReason::NoRoute | DropReason::HopLimit | DropReason::TooBig) {
        tell_sender(packet, meta, hop, reason, state);
    }
    Verdict::Drop(reason)
}

fn tell_sender(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    reason: DropReason,
    state: &mut State,
) {
    remove::strip(packet, meta, hop);
    let (frame, layout) = (packet.bytes(), &meta.layout);
    let Some(ip) = layout.outermost(frame) else { return };
    let error = match reason {
        DropReason::HopLimit => IcmpError::TimeExceeded,
        DropReason::TooBig => {
            let carried = meta.findings.stripped as usize + ip.start - layout.network;
            let overhead = carried + rules_overhead(frame, layout, hop);
            IcmpError::TooBig { mtu: hop.egress.mtu.saturating_sub(overhead) }
        }
        _ => IcmpError::Unreachable,
    };
    state.local_stack(hop).send_error(frame, &ip, error);
}

/// The most that the rules which match the packet would have added to it.
fn rules_overhead(frame: &[u8], layout: &Layout, hop: &Hop<'_>) -> usize {
    with_flow((frame, layout), 0, true, |flow| {
        let suited = |index| {
            hop.plan
                .rules
                .get(index)
                .filter(|it: &&Rule| it.takes(layout) && it.matcher.matches(flow))
        };
        let matching = hop.entered().filter_map(|namespace| namespace.rules.find(flow, suited));
        matching.filter(|rule| !rule.copies).map(|rule| rule.summary.max_overhead).sum()
    })
}
