//! A packet that a stage has dropped: its report, and the ICMP error to its sender.

use ioam_routing::IcmpError;
use ioam_wire::carrier::ipv6::tunnel;
use ioam_wire::carrier::{Carrier, Layout};
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::report::{detail, flag};
use ioam_wire::{FlowView, Packet};

use super::report::{may_report, report_all};
use super::vector::Vector;
use crate::counters::DropReason;
use crate::hop::Hop;
use crate::host::{Readings, Verdict};
use crate::options::Findings;
use crate::plan::Carriers;
use crate::report::Observation;
use crate::state::State;

/// Drops the packet at `index`.
#[cold]
#[inline(never)]
pub(super) fn drop(
    vector: &mut Vector<'_, '_>,
    index: usize,
    reason: DropReason,
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    drop_stripped(vector, index, (reason, 0), hop, state, readings);
}

/// The same for one that has had so many octets of options taken out in vain, to make it fit.
#[cold]
pub(super) fn drop_stripped(
    vector: &mut Vector<'_, '_>,
    index: usize,
    (reason, stripped): (DropReason, usize),
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let (known, packet) =
        ((vector.place(index), &vector.findings[index]), &mut vector.packets[index]);
    report_drop((packet.bytes(), reason), known, hop, state, readings);
    if matches!(reason, DropReason::NoRoute | DropReason::HopLimit | DropReason::TooBig) {
        let stripped = stripped + strip(packet, hop);
        tell_sender(packet.bytes(), (reason, stripped), hop, state);
    }
    vector.edited(1 << index);
    vector.end(index, Verdict::Drop(reason));
}

/// Reports that a packet is dropped, if it has options of the node's namespaces. `place` is its index in
/// the last burst, or all ones.
#[cold]
pub(crate) fn report_drop(
    (frame, reason): (&[u8], DropReason),
    (place, findings): (u8, &Findings),
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let status = reason.forwarding_status();
    if !state.reports.enabled || state.reports.mark_dropped(place.into(), status) {
        return;
    }
    let layout = &Layout::of(frame, &hop.plan.codes);
    let namespace = layout.slots().iter().find_map(|slot| hop.plan.namespace(slot.namespace));
    if let Some(namespace) = namespace.filter(|namespace| may_report(namespace, hop, state)) {
        let flags = flag::DROPPED | hop.watch(namespace, (frame, layout), readings);
        let details = if findings.rejected { detail::LAST | findings.details } else { 0 };
        let seen = Observation { status, ..hop.observation(place, flags, details) };
        report_all((frame, layout), hop, seen, state);
    }
}

/// Takes the options of this node's namespaces out of a packet that is too big or is to be quoted,
/// and returns their length.
#[cold]
pub(super) fn strip(packet: &mut Packet<'_>, hop: &Hop<'_>) -> usize {
    let (len, codes) = (packet.len(), &hop.plan.codes);
    if hop.ends == Some(Carrier::Ipv6) {
        tunnel::unwrap(packet, HEADER_LEN);
    }
    let layout = &Layout::of(packet.bytes(), codes);
    for slot in layout.slots().iter().rev().filter(|slot| slot.sound && !layout.broken) {
        if hop.plan.namespace(slot.namespace).is_some() {
            // What cannot come out stays.
            let _ = slot.remove(packet, layout, codes);
        }
    }
    len - packet.len()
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
    let (ip, carriers) = (layout.outermost(frame), Carriers::of(layout));
    let flow = ip.as_ref().map_or(FlowView::EMPTY, |ip| FlowView { frame, ip });
    let matching = hop
        .entered()
        .filter_map(|set| set.find(flow, |it| it.takes(carriers) && it.matcher.matches(flow)));
    matching.filter(|rule| !rule.copies).map(|rule| rule.summary.max_overhead).sum()
}
