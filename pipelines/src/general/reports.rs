//! Reports of a whole packet: at the end of its path, when watched, and when dropped.

use ioam_wire::carrier::Slot;
use ioam_wire::option::Kind;
use ioam_wire::report::{detail, flag};

use super::General;
use crate::plan::{Namespace, Port, Role};
use crate::report::{CONSUMED, Observation, Outline};
use crate::{DropReason, Event};

impl General<'_> {
    /// Makes one report of all options whose path ends here, and one of those in transit whose
    /// packet is tracked or meets congestion.
    #[inline(always)]
    pub(super) fn report(&mut self, frame: &[u8], at_edge: bool) {
        if self.state.reports.enabled {
            if at_edge {
                self.report_role(frame, Role::Decapsulate);
            }
            if self.hop.plan.is_watching {
                self.report_role(frame, Role::Transit);
            }
        }
    }

    fn report_role(&mut self, frame: &[u8], role: Role) {
        let ends = role == Role::Decapsulate;
        // A direct export has made a report of its own.
        let is_reported = |slot: &Slot, its_role| its_role == role && slot.kind != Kind::Dex;
        let (mut flags, mut is_due, mut watcher) = (0, false, None);
        for slot in self.layout.slots() {
            if let Some((namespace, _)) = self.owner(slot).filter(|o| is_reported(slot, o.1)) {
                let earned = namespace.watch(&self.hop, self.layout, frame, self.readings);
                flags |= earned;
                watcher = watcher.or(Some(namespace).filter(|_| earned != 0));
                is_due |= ends && (namespace.reports_leaving || self.notes.must_report);
            }
        }
        if is_due || watcher.is_some_and(|namespace| self.may_report(namespace)) {
            let details = if ends { detail::LAST | self.notes.details } else { 0 };
            let mut seen = self.hop.observation(flags, details);
            if ends && (self.notes.consumed || self.hop.egress.index == Port::NONE.index) {
                seen.status = CONSUMED;
            }
            self.report_options(frame, seen, is_reported);
        }
    }

    /// Reports options that are about to be removed before the end of their domain.
    pub(super) fn report_cut_short(&mut self, frame: &[u8]) {
        if self.state.reports.enabled {
            self.report_options(frame, self.hop.observation(0, detail::LAST), |_, _| true);
        }
    }

    /// Reports that a packet is dropped, if it has options of the node's namespaces.
    #[cold]
    pub fn report_drop(&mut self, frame: &[u8], reason: DropReason) {
        let status = reason.forwarding_status();
        if !self.state.reports.enabled || self.state.reports.mark_dropped(self.notes.index, status)
        {
            return;
        }
        self.scan(frame);
        let owner = self.layout.slots().iter().find_map(|slot| self.owner(slot));
        if let Some((namespace, _)) = owner
            && self.may_report(namespace)
        {
            let flags =
                flag::DROPPED | namespace.watch(&self.hop, self.layout, frame, self.readings);
            let details = if self.notes.rejected { detail::LAST | self.notes.details } else { 0 };
            let seen = Observation { status, ..self.hop.observation(flags, details) };
            self.report_options(frame, seen, |_, _| true);
        }
    }

    fn may_report(&mut self, namespace: &Namespace) -> bool {
        let limiter = &mut self.state.namespaces[namespace.index].reports;
        let allowed = limiter.allows(namespace.report_rate, self.hop.unix_ns);
        self.state.counters.count(namespace.index, Event::ReportsSuppressed, (!allowed).into());
        allowed
    }

    #[inline]
    fn report_options(
        &mut self,
        frame: &[u8],
        seen: Observation,
        wanted: impl Fn(&Slot, Role) -> bool,
    ) {
        for slot in self.layout.slots() {
            if self.owner(slot).is_some_and(|(_, role)| wanted(slot, role)) {
                self.state.reports.add_option(slot, frame);
            }
        }
        let last_of = (seen.details & detail::LAST != 0).then_some(self.notes.index);
        let packet = (frame, Outline::of(self.layout, frame));
        self.state.reports.finish(seen, packet, last_of, &mut self.state.counters);
    }
}
