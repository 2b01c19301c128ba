//! Bursts of frames through a chain of three nodes: into a domain, across it, and out.
//!
//! An input is four octets that choose a [`Scenario`] and one of switches, and then parts. Each
//! part is an octet of [`step`] bits, a size, and a frame.

mod node;
mod scenario;
mod sums;

use std::collections::VecDeque;

use ioam_pipelines::offline::Gauges;
use ioam_pipelines::{DropReason, Verdict};
use ioam_wire::carrier::Layout;

use self::node::Node;
pub use self::node::{EAST, WEST};
pub use self::scenario::{CARRIERS, OPTIONS, Scenario};
pub use self::sums::mend;
use crate::parts;

/// When the first burst arrives.
pub const START: u64 = 1_700_000_000_250_000_000;
const MAX_PARTS: usize = 12;
const FULL_BURST: usize = 64;
/// The most bursts that one causes, as routes may form a loop.
const MAX_BURSTS: usize = 8;

/// The switch that makes nodes report.
pub const REPORTING: u8 = 1;
const READINGS: u8 = 2;
const STUCK: u8 = 4;

/// What is done with a frame. It joins the burst before it, unless that arrives elsewhere.
pub mod step {
    /// The node that it arrives at, modulo 3.
    pub const NODE: u8 = 0x03;
    /// It arrives on the east port.
    pub const FROM_EAST: u8 = 0x04;
    /// Its lengths and checksums are made right.
    pub const MEND: u8 = 0x08;
    /// It is padded to as many octets under 1,530 as its size says.
    pub const PAD: u8 = 0x10;
    /// It starts a burst, 2^size nanoseconds later.
    pub const WAIT: u8 = 0x20;
    /// With both bits, it fills its burst.
    pub const FLOOD: u8 = 0xc0;
}

/// Frames that arrive together at a node and port.
#[derive(Clone, Debug, Default)]
pub struct Burst {
    /// The node and its port.
    pub place: (usize, u8),
    /// The frames.
    pub frames: Vec<Vec<u8>>,
    /// What the node reported of them.
    pub reports: Vec<u8>,
}

struct Chain {
    scenario: Scenario,
    switches: u8,
    nodes: [Option<Node>; 3],
    now: u64,
    seen: Vec<Burst>,
}

/// Runs one input, and returns every burst that a node received.
pub fn run(input: &[u8]) -> Vec<Burst> {
    let Some((&[choice @ .., switches], rest)) = input.split_first_chunk::<5>() else {
        return Vec::new();
    };
    let (scenario, nodes) = (Scenario::new(choice), [None, None, None]);
    let mut chain = Chain { scenario, switches, nodes, now: START, seen: Vec::new() };
    let mut burst = Burst::default();
    for part in parts(rest).take(MAX_PARTS) {
        let Some((&[bits, size], frame)) = part.split_first_chunk() else { continue };
        let has = |mask: u8| bits & mask == mask;
        let place = (usize::from(bits & step::NODE) % 3, u8::from(has(step::FROM_EAST)));
        if has(step::WAIT) || place != burst.place || burst.frames.len() == FULL_BURST {
            chain.send(std::mem::replace(&mut burst, Burst { place, ..Burst::default() }));
            chain.now += if has(step::WAIT) { 1 << (size % 40) } else { 0 };
        }
        let mut frame = frame.to_vec();
        if has(step::PAD) {
            frame.resize(frame.len().max(1530 - usize::from(size)), 0);
        }
        if has(step::MEND) {
            mend(&mut frame);
        }
        // Floods are slow, so they also take one size in sixteen.
        let is_flood = has(step::FLOOD) && size % 16 == 15;
        burst.frames.resize(if is_flood { FULL_BURST } else { burst.frames.len() + 1 }, frame);
    }
    chain.send(burst);
    chain.seen
}

impl Chain {
    /// Follows a burst, and all that it causes, until it leaves the chain.
    fn send(&mut self, burst: Burst) {
        let codes = self.scenario.codes();
        let is_plain = |frame: &Vec<u8>| {
            let layout = Layout::of(frame, &codes);
            layout.fault.is_none()
                && layout.slots().is_empty()
                && !sums::has_odd_zero(frame, &layout)
        };
        let is_round_trip = burst.place == (0, WEST) && !self.scenario.routes;
        let mut originals: Vec<_> = (burst.frames.iter())
            .map(|frame| (is_round_trip && is_plain(frame)).then(|| frame.clone()))
            .collect();
        let mut queue = VecDeque::from([burst]);
        for _ in 0..MAX_BURSTS {
            queue.retain(|burst| !burst.frames.is_empty());
            let Some(burst) = queue.pop_front() else { return };
            let (index, port) = burst.place;
            let (gauges, is_stuck) = (self.gauges(), self.switches & STUCK != 0);
            if self.nodes[index].is_none() {
                self.nodes[index] = Node::new(self.scenario, index, self.switches & REPORTING != 0);
            }
            let Some(node) = &mut self.nodes[index] else { return };
            let outcome = node.burst((port, self.now), &burst.frames, gauges, is_stuck);
            self.seen.push(Burst { reports: outcome.reports, ..burst });
            originals = self.follow(originals, &outcome.done, index == 2);

            let forwarded = outcome.done.into_iter().filter_map(|(verdict, frame)| match verdict {
                Verdict::Forward(port) => Some((port, frame)),
                _ => None,
            });
            let mut sent = [Vec::new(), Vec::new()];
            for (port, frame) in forwarded.chain(outcome.generated.into_iter().flatten()) {
                sent[usize::from(port)].push(frame);
            }
            for (place, mut frames) in
                [(index.wrapping_sub(1), EAST), (index + 1, WEST)].into_iter().zip(sent)
            {
                frames.truncate(FULL_BURST);
                queue.extend((place.0 < 3).then_some(Burst { place, frames, reports: Vec::new() }));
            }
        }
    }

    /// Checks that sound packets without IOAM get through, and end as they began. Returns the
    /// `originals` of the packets that go on.
    fn follow(
        &self,
        originals: Vec<Option<Vec<u8>>>,
        done: &[(Verdict, Vec<u8>)],
        is_last: bool,
    ) -> Vec<Option<Vec<u8>>> {
        let mut rest = Vec::new();
        for (original, (verdict, frame)) in originals.into_iter().zip(done) {
            let is_sound = match verdict {
                Verdict::Forward(_) => !is_last || original.as_ref() == Some(frame),
                Verdict::Consume => OPTIONS[self.scenario.options].contains("probe"),
                // A proof counts as replayed once other frames have moved the window past it.
                Verdict::Drop(reason) => *reason == DropReason::PotFailed && self.seen.len() > 3,
            };
            assert!(is_sound || original.is_none(), "{verdict:?}\n{original:02x?}\n{frame:02x?}");
            if matches!(verdict, Verdict::Forward(_)) {
                rest.push(original);
            }
        }
        rest
    }

    fn gauges(&self) -> Gauges {
        if self.switches & READINGS == 0 {
            return Gauges::default();
        }
        let scale = self.switches >> 3;
        let queue = Some(u32::MAX >> scale);
        let (elapsed_ns, load) = (u64::MAX >> (2 * scale), Some(1000));
        Gauges { elapsed_ns, tx_queue: queue, rx_queue: queue, buffers: queue, load }
    }
}

/// A UDP packet in IPv6, in IPv4, under a label and in GRE.
pub fn samples() -> [Vec<u8>; 4] {
    let udp = [0, 1, 0, 9, 0, 8, 0, 0];
    let address =
        |net, host| std::net::Ipv6Addr::new(0x2001, 0xdb8, net, 0, 0, 0, 0, host).octets();
    let ipv6 = [&[0x60, 0, 0, 0, 0, 8, 17, 64][..], &address(1, 1), &address(2, 2), &udp].concat();
    let ipv4 = |next| [0x45, 0, 0, 0, 0, 0, 0, 0, 64, next, 0, 0, 192, 0, 2, 1, 198, 51, 100, 2];
    let packets: [&[&[u8]]; 4] = [
        &[&[0x86, 0xdd], &ipv6],
        &[&[0x08, 0x00], &ipv4(17), &udp],
        &[&[0x88, 0x47, 0x03, 0xe8, 0x21, 0x3f], &ipv6],
        &[&[0x08, 0x00], &ipv4(47), &[0, 0, 0x86, 0xdd], &ipv6],
    ];
    packets.map(|packet| {
        let mut frame = [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1], &packet.concat()[..]].concat();
        mend(&mut frame);
        frame
    })
}
