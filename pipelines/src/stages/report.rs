//! Report: copies a packet's options and headers for the exporter, at the end of their path, when the
//! packet is watched, and when it is dropped. Formatting them is the control thread's work.

use ioam_wire::carrier::Slot;
use ioam_wire::option::Kind;
use ioam_wire::report::{detail, flag};

use crate::counters::{DropReason, Event};
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::PacketMeta;
use crate::plan::{Namespace, Port, Role};
use crate::report::{CONSUMED, Observation};
use crate::state::State;

/// Whether any packet of a burst whose egress port is known may be tracked, or meets congestion.
pub(super) fn may_earn_flags(hop: &Hop<'_>, readings: &mut dyn Readings) -> bool {
    let mut namespaces = hop.plan.namespaces.iter();
    hop.is_watching && namespaces.any(|it| it.tracked.is_some() || hop.is_congested(it, readings))
}

/// Makes one report of all options whose path ends here, and one of those in transit whose packet is
/// tracked or meets congestion.
#[inline(always)]
pub(super) fn report(
    frame: &[u8],
    meta: &PacketMeta,
    hop: &Hop<'_>,
    at_edge: bool,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    if state.reports.enabled {
        if at_edge {
            report_role::<true>(frame, meta, hop, state, readings);
        }
        if hop.is_watching {
            report_role::<false>(frame, meta, hop, state, readings);
        }
    }
}

/// Reports the options whose path `ENDS` here, or else those in transit, if that is due.
#[inline(never)]
fn report_role<const ENDS: bool>(
    frame: &[u8],
    meta: &PacketMeta,
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let (PacketMeta { layout, findings, .. }, role) =
        (meta, if ENDS { Role::Decapsulate } else { Role::Transit });
    let (mut flags, mut is_due, mut watcher) = (0, false, None);
    for slot in layout.slots() {
        // A direct export has made a report of its own.
        let owner =
            hop.owner(slot, findings.ends).filter(|it| it.1 == role && slot.kind != Kind::Dex);
        let Some((namespace, _)) = owner else { continue };
        state.reports.add_option(slot, frame);
        is_due |= ENDS && (namespace.reports_leaving || findings.must_report);
        let earned = hop.watch(namespace, (frame, layout), readings);
        if earned != 0 {
            (flags, watcher) = (flags | earned, watcher.or(Some(namespace)));
        }
    }
    if !is_due && !watcher.is_some_and(|namespace| may_report(namespace, hop, state)) {
        return state.reports.abandon();
    }
    let mut seen = hop.observation(flags, if ENDS { detail::LAST | findings.details } else { 0 });
    if ENDS && (findings.consumed || hop.egress.index == Port::NONE.index) {
        seen.status = CONSUMED;
    }
    state.reports.finish(seen, (findings.index, frame, layout), &mut state.counters);
}

/// Reports options that are about to be removed before the end of their domain.
pub(super) fn report_cut_short(frame: &[u8], meta: &PacketMeta, hop: &Hop<'_>, state: &mut State) {
    if state.reports.enabled {
        report_all(frame, meta, hop, hop.observation(0, detail::LAST), state);
    }
}

/// Reports that a packet is dropped, if it has options of the node's namespaces.
#[cold]
pub(crate) fn report_drop(
    (frame, reason): (&[u8], DropReason),
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let status = reason.forwarding_status();
    if !state.reports.enabled || state.reports.mark_dropped(meta.findings.index.into(), status) {
        return;
    }
    meta.scan(frame, &hop.plan.codes);
    let PacketMeta { layout, findings, .. } = &*meta;
    let namespace = layout.slots().iter().find_map(|slot| hop.plan.namespace(slot.namespace));
    if let Some(namespace) = namespace.filter(|namespace| may_report(namespace, hop, state)) {
        let flags = flag::DROPPED | hop.watch(namespace, (frame, layout), readings);
        let details = if findings.rejected { detail::LAST | findings.details } else { 0 };
        report_all(
            frame,
            meta,
            hop,
            Observation { status, ..hop.observation(flags, details) },
            state,
        );
    }
}

#[inline(never)]
fn may_report(namespace: &Namespace, hop: &Hop<'_>, state: &mut State) -> bool {
    let allowed =
        state.namespaces[namespace.index].reports.allows(namespace.report_rate, hop.unix_ns);
    state.counters.count(namespace.index, Event::ReportsSuppressed, (!allowed).into());
    allowed
}

/// Reports every option of the node's namespaces.
#[cold]
fn report_all(
    frame: &[u8],
    meta: &PacketMeta,
    hop: &Hop<'_>,
    seen: Observation,
    state: &mut State,
) {
    let is_ours = |slot: &&Slot| hop.plan.namespace(slot.namespace).is_some();
    meta.layout
        .slots()
        .iter()
        .filter(is_ours)
        .for_each(|slot| state.reports.add_option(slot, frame));
    state.reports.finish(seen, (meta.findings.index, frame, &meta.layout), &mut state.counters);
}
