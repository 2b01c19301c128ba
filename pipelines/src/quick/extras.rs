//! The parts of a recipe that differ from packet to packet: visits of options, and the report.

use ioam_wire::Flow;
use ioam_wire::carrier::{Layout, MAX_OPTIONS, Slot};
use ioam_wire::ip::{Ip, Part, Version, protocol, udp};
use ioam_wire::option::{Kind, scalable};
use ioam_wire::report::detail;

use super::shape::Shape;
use super::window::At;
use crate::general::General;
use crate::host::BURST;
use crate::options::{self, Findings};
use crate::plan::Role;
use crate::report::{Opening, Outline};
use crate::{Run, Window};

#[derive(Clone, Debug, Default)]
pub(super) struct Extras {
    /// A bit for each of the options of `layout` that needs its own code for every packet.
    pub visits: u16,
    /// Whether the options are reported before they are removed.
    pub reports: bool,
    /// Whether a visit makes reports of its own.
    exports: bool,
    /// Whether each packet has to be finished before the next is begun.
    pub is_solitary: bool,
    pub role: Role,
    /// That of the shortest frame, with any new options.
    pub layout: Layout,
    opening: Option<(Opening, Ip)>,
}

const _: () = assert!(MAX_OPTIONS <= u16::BITS as usize);

impl Extras {
    #[inline(always)]
    pub fn is_needed(&self) -> bool {
        self.visits != 0 || self.reports
    }

    /// Whether reports may show the frames.
    #[inline(always)]
    pub fn shows(&self) -> bool {
        self.reports | self.exports
    }

    /// Last first, as on the general path.
    #[inline(always)]
    fn visited(&self) -> impl Iterator<Item = &Slot> {
        let slots = self.layout.slots().iter().enumerate().rev();
        slots.filter(|(index, _)| self.visits >> index & 1 != 0).map(|(_, slot)| slot)
    }

    /// Sets `exports` and `is_solitary` for packets like `frame`. Two visits that share some state
    /// would take their turns at it in another order in passes.
    pub fn classify_visits(&mut self, frame: &[u8]) {
        let keeps_flows = |slot: &&Slot| match slot.kind {
            Kind::ScalablePreallocated | Kind::ScalableIncremental => {
                scalable::Header::parse(slot.body(frame)).is_ok_and(|header| header.extended != 0)
            }
            kind => matches!(kind, Kind::E2e | Kind::LegacyE2e),
        };
        let flows = self.visited().filter(keeps_flows).count();
        let proofs = self.visited().filter(|slot| slot.kind.is_pot()).count();
        let exports = self.visited().filter(|slot| slot.kind == Kind::Dex).count();
        (self.exports, self.is_solitary) = (exports > 0, flows.max(proofs).max(exports) > 1);
    }

    /// Prepares what the reports of the burst share, if they are of one trace in an IP packet.
    pub fn refresh(&mut self, node: &General<'_>) {
        if let (true, 0, [slot], Some(ip)) =
            (self.reports, self.visits, self.layout.slots(), self.layout.ip)
        {
            let seen = node.hop.observation(0, detail::LAST);
            self.opening = Opening::new(seen, &outline(&ip, &[], &[]), slot).map(|it| (it, ip));
        }
    }

    /// For a `run` of packets of `shape`, which starts at index `first` of the burst.
    #[inline(never)]
    pub fn perform(
        &self,
        shape: &Shape,
        (first, run): (usize, &mut impl Run),
        namespace: usize,
        node: &mut General<'_>,
    ) {
        let (namespace, mut index) = (&node.hop.plan.namespaces[namespace], first);
        if let Some((opening, ip)) = self.opening {
            let state = &mut *node.state;
            let transport = At::of(ip.transport).get();
            let headers_end = move |window: &Window| {
                let end = shape.stated_end(window);
                let is_tcp = ip.protocol == protocol::TCP;
                let protocol = if is_tcp { protocol::TCP } else { protocol::UDP };
                Ip { transport, end, protocol, part: Part::Whole, ..ip }.headers_end(window)
            };
            return state.reports.add_opened(
                &opening,
                (first, run),
                headers_end,
                &mut state.counters,
            );
        }
        let findings = &mut Findings::default();
        for slot in self.visited() {
            let hashes = matches!(slot.kind, Kind::E2e | Kind::LegacyE2e)
                .then(|| self.flow_hashes(run, node));
            let known = (&self.layout, slot, hashes.as_ref());
            options::visit_run(node, run, known, (namespace, self.role), findings);
        }
        if self.reports {
            let mut findings = findings.iter();
            run.each_frame(|frame| {
                let (details, must_report) = findings.next().unwrap_or_default();
                if namespace.reports_leaving || must_report {
                    self.report(frame, (index, shape.stated_end(frame), details), node);
                }
                index += 1;
            });
        }
    }

    #[inline(never)]
    fn flow_hashes(&self, run: &mut impl Run, node: &General<'_>) -> [u64; BURST] {
        let (flows, mut hashes, mut place) = (&node.state.flows, [0; BURST], 0);
        let mut add = |hash| {
            hashes[place % BURST] = hash;
            place += 1;
        };
        match self.layout.ip {
            // With bounded offsets and a known version, the reads need no checks.
            Some(ip @ Ip { protocol: protocol::TCP | protocol::UDP, .. }) => {
                let (start, transport) = (At::of(ip.start).get(), At::of(ip.transport).get());
                let end = transport + udp::LEN;
                let ip = |version| Ip { version, start, transport, end, part: Part::Whole, ..ip };
                match self.layout.ip.map(|ip| ip.version) {
                    Some(Version::V4) => {
                        run.each(|it| add(flows.hash(&Flow::of(it, &ip(Version::V4)))))
                    }
                    _ => run.each(|it| add(flows.hash(&Flow::of(it, &ip(Version::V6))))),
                }
            }
            _ => run.each_frame(|frame| add(flows.hash_of(&self.layout, frame))),
        }
        hashes
    }

    /// `found` is the packet's index in the burst, the end of its IP packet, and its details.
    #[inline(never)]
    fn report(&self, frame: &[u8], found: (usize, usize, u8), node: &mut General<'_>) {
        let (layout, state, (index, end, details)) = (&self.layout, &mut *node.state, found);
        let outline = match layout.ip {
            Some(ip) => outline(&Ip { end, ..ip }, frame, layout.slots()),
            None => Outline::of(layout, frame),
        };
        for slot in layout.slots() {
            state.reports.add_option(slot, frame);
        }
        let seen = node.hop.observation(0, detail::LAST | details);
        state.reports.finish(seen, (frame, outline), Some(index), &mut state.counters);
    }
}

/// That of a TCP or UDP packet.
fn outline<'a>(ip: &Ip, frame: &[u8], slots: &'a [Slot]) -> Outline<'a> {
    let (network, headers_end) = (ip.start, ip.headers_end(frame));
    Outline { network, is_ip: true, innermost: network, headers_end, slots }
}
