//! Report: copies a packet's options and headers for the exporter, at the end of their path, when the
//! packet is watched, and when it is dropped. Formatting them is the control thread's work.

use ioam_wire::carrier::{Layout, Slot};
use ioam_wire::report::detail;

use super::layouts::Layouts;
use super::vector::{Mask, Vector};
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::{PacketMeta, Reported, indices, needs};
use crate::options::Findings;
use crate::plan::{Namespace, Port};
use crate::report::{CONSUMED, Observation, Outline};
use crate::state::State;

/// Whether any packet of a burst whose egress port is known may be tracked, or meets congestion.
pub(super) fn may_earn_flags(hop: &Hop<'_>, readings: &mut dyn Readings) -> bool {
    let mut namespaces = hop.plan.namespaces.iter();
    namespaces.any(|it| it.tracked.is_some() || hop.is_congested(it, readings))
}

/// Reports the options of `packets` whose path `ENDS` here, or else those in transit, where that is due.
#[inline(never)]
pub(super) fn report<const ENDS: bool>(
    vector: &Vector<'_, '_>,
    packets: Mask,
    hop: &Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let mut usual = hop.observation(0, 0, 0);
    if ENDS && hop.egress.index == Port::NONE.index {
        usual.status = CONSUMED;
    }
    for index in indices(packets) {
        let Some(packet) = vector.packets.get(index) else { return };
        let meta = layouts.meta(vector.parsed[index]);
        if meta.needs & if ENDS { needs::REPORT } else { needs::WATCH } != 0 {
            let known = (
                meta,
                &vector.findings[index],
                Observation { index: vector.place(index), ..usual },
            );
            report_packet::<ENDS>(packet.bytes(), known, hop, state, readings);
        }
    }
}

#[inline(always)]
fn report_packet<const ENDS: bool>(
    frame: &[u8],
    (meta, findings, mut seen): (&PacketMeta, &Findings, Observation),
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let (reported, layout) = (if ENDS { meta.ending } else { meta.passing }, &meta.layout);
    let is_due = ENDS && (reported.is_always_due || findings.must_report);
    let flags = match hop.is_watching {
        true => earned_flags((frame, layout), reported, is_due, hop, state, readings),
        false => 0,
    };
    if !is_due && flags == 0 {
        return;
    }
    for index in indices(reported.slots) {
        if let Some(slot) = layout.slots().get(index) {
            state.reports.add_option(slot, frame);
        }
    }
    (seen.flags, seen.details) = (flags, if ENDS { detail::LAST | findings.details } else { 0 });
    if ENDS && findings.consumed {
        seen.status = CONSUMED;
    }
    state.reports.finish(seen, frame, (layout, &meta.outline), &mut state.counters);
}

/// The flags that a packet earns in the namespaces of some options. Unless its report `is_due` anyway,
/// they count only within the rate of the first that gives any.
#[inline(never)]
fn earned_flags(
    (frame, layout): (&[u8], &Layout),
    reported: Reported,
    is_due: bool,
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) -> u8 {
    let (mut flags, mut watcher) = (0, None);
    for namespace in indices(reported.slots)
        .filter_map(|index| hop.plan.namespace(layout.slots().get(index)?.namespace))
    {
        flags |= hop.watch(namespace, (frame, layout), readings);
        watcher = watcher.or(Some(namespace).filter(|_| flags != 0));
    }
    if is_due || watcher.is_some_and(|namespace| may_report(namespace, hop, state)) {
        flags
    } else {
        0
    }
}

/// Reports options that are about to be removed before the end of their domain.
pub(super) fn report_cut_short(
    packet: (&[u8], &Layout),
    index: u8,
    hop: &Hop<'_>,
    state: &mut State,
) {
    if state.reports.enabled {
        report_all(packet, hop, hop.observation(index, 0, detail::LAST), state);
    }
}

pub(super) fn may_report(namespace: &Namespace, hop: &Hop<'_>, state: &mut State) -> bool {
    let allowed =
        state.namespaces[namespace.index].reports.allows(namespace.report_rate, hop.unix_ns);
    state.counters.count(namespace.index, Event::ReportsSuppressed, (!allowed).into());
    allowed
}

/// Reports every option of the node's namespaces.
#[cold]
pub(super) fn report_all(
    (frame, layout): (&[u8], &Layout),
    hop: &Hop<'_>,
    seen: Observation,
    state: &mut State,
) {
    let is_ours = |slot: &&Slot| hop.plan.namespace(slot.namespace).is_some();
    layout.slots().iter().filter(is_ours).for_each(|slot| state.reports.add_option(slot, frame));
    state.reports.finish(seen, frame, (layout, &Outline::of(layout)), &mut state.counters);
}
