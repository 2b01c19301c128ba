//! A packet that a stage has dropped: its report, and the ICMP error to its sender.

use ioam_routing::IcmpError;
use ioam_wire::Packet;
use ioam_wire::carrier::Layout;

use super::add::with_flow;
use super::{remove, report};
use crate::counters::DropReason;
use crate::hop::Hop;
use crate::host::{Readings, Verdict};
use crate::options::Findings;
use crate::plan::Carriers;
use crate::state::State;

/// `stripped` is the octets of options that were taken out in vain, to make the packet fit.
#[cold]
#[inline(never)]
pub(super) fn drop(
    packet: &mut Packet<'_>,
    (reason, findings, stripped): (DropReason, &Findings, usize),
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Verdict {
    report::report_drop((packet.bytes(), reason), findings, hop, state, readings);
    if matches!(reason, DropReason::NoRoute | DropReason::HopLimit | DropReason::TooBig) {
        let stripped = stripped + remove::strip(packet, hop);
        tell_sender(packet.bytes(), (reason, stripped), hop, state);
    }
    Verdict::Drop(reason)
}

fn tell_sender(
    frame: &[u8],
    (reason, stripped): (DropReason, usize),
    hop: &Hop<'_>,
    state: &mut State,
) {
    let layout = &Layout::of(frame, &hop.plan.codes);
    let Some(ip) = layout.outermost(frame) else { return };
    let error = match reason {
        DropReason::HopLimit => IcmpError::TimeExceeded,
        DropReason::TooBig => {
            let overhead =
                stripped + ip.start - layout.network + rules_overhead(frame, layout, hop);
            IcmpError::TooBig { mtu: hop.egress.mtu.saturating_sub(overhead) }
        }
        _ => IcmpError::Unreachable,
    };
    state.local_stack(hop).send_error(frame, &ip, error);
}

/// The most that the rules which match the packet would have added to it.
fn rules_overhead(frame: &[u8], layout: &Layout, hop: &Hop<'_>) -> usize {
    with_flow((frame, layout), 0, true, |flow| {
        let carriers = Carriers::of(layout);
        let matching = hop
            .entered()
            .filter_map(|set| set.find(flow, |it| it.takes(carriers) && it.matcher.matches(flow)));
        matching.filter(|rule| !rule.copies).map(|rule| rule.summary.max_overhead).sum()
    })
}
