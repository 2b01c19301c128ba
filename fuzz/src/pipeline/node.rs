//! One node of the chain, and what has to hold of each burst that it handles.

use ioam_pipelines::offline::{self, Gauges};
use ioam_pipelines::{Counters, DropReason, Pipeline, Reports, Verdict};
use ioam_wire::Codes;
use ioam_wire::carrier::Layout;

use super::scenario::{MTU, NAMESPACES, Scenario};
use super::sums;

/// The port that frames go on from to the node before.
pub const WEST: u8 = 0;
/// The port that they go on from to the next node.
pub const EAST: u8 = 1;

/// All that can be seen of a burst.
#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub done: Vec<(Verdict, Vec<u8>)>,
    pub generated: Vec<Result<(u8, Vec<u8>), DropReason>>,
    pub reports: Vec<u8>,
    counters: Counters,
}

pub struct Node {
    /// One that remembers layouts, and one that parses each packet anew.
    twins: [Pipeline; 2],
    /// The port that faces away from the domain.
    outside: Option<u8>,
    routes: bool,
    codes: Codes,
    /// Reports so far.
    reported: u64,
}

impl Node {
    pub fn new(scenario: Scenario, index: usize, reporting: bool) -> Option<Self> {
        let twin = |remembers| {
            Some(Pipeline::new(scenario.plan(index)?, 0, reporting).seeded(1, remembers))
        };
        Some(Self {
            twins: [twin(true)?, twin(false)?],
            outside: [Some(WEST), None, Some(EAST)][index],
            routes: scenario.routes,
            codes: scenario.codes(),
            reported: 0,
        })
    }

    /// Handles a burst. With `is_stuck`, its first frame is reported to have found its queue full.
    pub fn burst(
        &mut self,
        (port, now): (u8, u64),
        frames: &[Vec<u8>],
        gauges: Gauges,
        is_stuck: bool,
    ) -> Outcome {
        let [outcome, anew] = self.twins.each_mut().map(|pipeline| {
            let done = offline::run(pipeline, (port, now), frames, gauges);
            if let Some((Verdict::Forward(egress), frame)) = done.first().filter(|_| is_stuck) {
                pipeline.dropped(Some(0), *egress, frame, DropReason::TxFull);
            }
            let mut generated = Vec::new();
            pipeline.take_generated(now, |it| generated.push(it.map(|(to, f)| (to, f.to_vec()))));
            let (reports, counters) = (pipeline.reports().to_vec(), pipeline.counters().clone());
            Outcome { done, generated, reports, counters }
        });
        assert!(
            outcome == anew,
            "a remembered layout differs\n{frames:02x?}\n{outcome:02x?}\n{anew:02x?}"
        );
        for (received, (verdict, sent)) in frames.iter().zip(&outcome.done) {
            self.check_packet(port, received, *verdict, sent);
        }
        for (egress, frame) in outcome.generated.iter().flatten() {
            let layout = Layout::of(frame, &self.codes);
            self.check_edge(*egress, frame, &layout);
            let len = layout.ip.map_or(frame.len(), |ip| ip.end);
            assert!(len <= layout.network + MTU, "made past the MTU: {frame:02x?}");
        }
        self.check_reports(&outcome);
        outcome
    }

    fn check_packet(&self, ingress: u8, received: &[u8], verdict: Verdict, sent: &[u8]) {
        let is_transit_bump = self.outside.is_none() && !self.routes;
        let check = |holds: bool, what: &str| {
            assert!(holds, "{what}: {verdict:?}\n{received:02x?}\n{sent:02x?}");
        };
        check(!is_transit_bump || verdict == Verdict::Forward(1 - ingress), "lost in transit");
        let Verdict::Forward(egress) = verdict else { return };
        let [before, after] = [received, sent].map(|frame| Layout::of(frame, &self.codes));
        self.check_edge(egress, sent, &after);
        check(self.outside.is_none() || egress == ingress || !after.obscured, "crossed unread");
        check(sent.len() <= received.len().max(after.network + MTU), "grew past the MTU");
        if is_transit_bump {
            check(!before.broken || sent == received, "a broken packet was edited");
            check(after.fault == before.fault, "transit changed what is wrong");
            check(after.slots().len() == before.slots().len(), "transit changed the options");
            let data = &received[before.headers_end(received).min(received.len())..];
            check(sent.ends_with(data), "transit changed the data");
        }
        // Taking off an outer header brings deeper packets into sight, which are longer or shorter.
        let innermost = before.innermost(received).zip(after.innermost(sent));
        let innermost =
            innermost.filter(|(old, new)| old.end - old.transport == new.end - new.transport);
        for layers in [before.ip.zip(after.ip), innermost] {
            let Some((old, new)) = layers.filter(|(old, new)| {
                old.protocol == new.protocol
                    && sums::addresses(received, old) == sums::addresses(sent, new)
            }) else {
                continue;
            };
            for checksum in [sums::header, sums::transport] {
                let is_right = |frame, ip| checksum(frame, ip).is_some_and(|(_, error)| error == 0);
                check(!is_right(received, &old) || is_right(sent, &new), "a checksum went wrong");
            }
        }
    }

    fn check_edge(&self, egress: u8, frame: &[u8], layout: &Layout) {
        let has_ours = layout.slots().iter().any(|slot| NAMESPACES.contains(&slot.namespace));
        assert!(!has_ours || self.outside != Some(egress), "IOAM left the domain: {frame:02x?}");
    }

    fn check_reports(&mut self, Outcome { reports, counters, .. }: &Outcome) {
        let mut len = 0;
        for report in Reports(reports) {
            (len, self.reported) = (len + report.bytes().len(), self.reported + 1);
            assert!(report.options().next().is_some(), "no option: {report:02x?}");
            assert!(report.frame(usize::MAX).len() <= report.frame_len() as usize, "{report:02x?}");
            std::hint::black_box((report.flow(), report.ip_packet(0), report.options().count()));
        }
        assert_eq!(len, reports.len(), "the reports' lengths");
        assert_eq!(self.reported + counters.reports_lost, counters.reports, "the reports' count");
    }
}
