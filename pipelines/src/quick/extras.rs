//! The parts of a recipe that differ from packet to packet: visits of options, and the report.

use ioam_wire::carrier::{Layout, MAX_OPTIONS, Slot};
use ioam_wire::ip::Ip;
use ioam_wire::report::detail;

use super::recipe::Found;
use crate::general::{General, Notes};
use crate::options;
use crate::plan::Role;
use crate::report::{Opening, Outline};

#[derive(Clone, Debug, Default)]
pub(super) struct Extras {
    /// A bit for each of the options of `layout` that needs its own code for every packet.
    pub visits: u16,
    /// Whether the options are reported before they are removed.
    pub reports: bool,
    pub role: Role,
    /// That of the shortest frame, with any new options.
    pub layout: Layout,
    opening: Option<(Opening, Ip)>,
}

const _: () = assert!(MAX_OPTIONS <= u16::BITS as usize);

impl Extras {
    pub fn is_needed(&self) -> bool {
        self.visits != 0 || self.reports
    }

    /// Prepares what the reports of the burst share, if they are of one trace in an IP packet.
    pub fn refresh(&mut self, node: &General<'_>) {
        if let (true, 0, [slot], Some(ip)) =
            (self.reports, self.visits, self.layout.slots(), self.layout.ip)
        {
            let seen = node.hop.observation(0, detail::LAST);
            self.opening = Some((Opening::new(seen, &outline(&ip, &[], &[]), slot), ip));
        }
    }

    #[inline(always)]
    pub fn perform(
        &self,
        frame: &mut [u8],
        found: Found,
        namespace: usize,
        node: &mut General<'_>,
    ) {
        if let Some((opening, ip)) = &self.opening {
            let (headers_end, state) =
                (Ip { end: found.end, ..*ip }.headers_end(frame), &mut *node.state);
            return state.reports.add_opened(
                opening,
                frame,
                (headers_end, found.index),
                &mut state.counters,
            );
        }
        let (mut visits, namespace) = (self.visits, &node.hop.plan.namespaces[namespace]);
        node.notes = Notes::default();
        while let Some(last) = visits.checked_ilog2()
            && let Some(slot) = self.layout.slots().get(last as usize)
        {
            visits ^= 1 << last;
            options::visit_in_place(node, frame, (&self.layout, slot), (namespace, self.role));
        }
        if self.reports && (namespace.reports_leaving || node.notes.must_report) {
            self.report(frame, found, node);
        }
    }

    #[inline(never)]
    fn report(&self, frame: &[u8], Found { index, end, .. }: Found, node: &mut General<'_>) {
        let (layout, state) = (&self.layout, &mut *node.state);
        let outline = match layout.ip {
            Some(ip) => outline(&Ip { end, ..ip }, frame, layout.slots()),
            None => Outline::of(layout, frame),
        };
        for slot in layout.slots() {
            state.reports.add_option(slot, frame);
        }
        let seen = node.hop.observation(0, detail::LAST | node.notes.details);
        state.reports.finish(seen, (frame, outline), Some(index), &mut state.counters);
    }
}

/// That of a TCP or UDP packet.
fn outline<'a>(ip: &Ip, frame: &[u8], slots: &'a [Slot]) -> Outline<'a> {
    let (network, headers_end) = (ip.start, ip.headers_end(frame));
    Outline { network, is_ip: true, innermost: network, headers_end, slots }
}
