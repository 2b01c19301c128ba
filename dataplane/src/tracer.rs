//! Records what a worker does to single packets, in memory that was set aside for it.
//!
//! The pipeline knows nothing of this. A traced packet goes through it as a burst of one, so
//! whatever the counters gain meanwhile is that packet's doing.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use ioam_ffi::Mbuf;
use ioam_pipelines::{Counters, DropReason, Event, NodeEvent, Plan, Verdict};
use ioam_wire::{Malformed, Refusal};

use crate::{Tally, egress::DISCARD, tally::Fates};

/// The most notes on one packet.
const MAX_NOTES: usize = 64;

/// A request for the next packets, whichever workers get them.
#[derive(Clone, Debug)]
pub struct Trace {
    packets: usize,
    port: Option<u8>,
    /// How many the workers have laid claim to. It can pass `packets`.
    claimed: Arc<AtomicUsize>,
}

impl Trace {
    /// For so many packets, from the port with this index or from any.
    pub fn new(packets: usize, port: Option<u8>) -> Self {
        Self { packets, port, claimed: Arc::default() }
    }

    /// Whether all of them have come.
    pub fn is_complete(&self) -> bool {
        self.claimed.load(Relaxed) >= self.packets
    }

    /// Room for all of them, for a worker that runs `plan`.
    pub(crate) fn tracer(&self, plan: &Plan) -> Box<Tracer> {
        let mut before = Tally::default();
        before.make_room(plan);
        let packets = (0..self.packets).map(|_| TracedPacket::blank()).collect();
        Box::new(Tracer { trace: self.clone(), packets, done: 0, is_open: false, before })
    }
}

/// The start of a frame.
#[derive(Debug)]
pub struct Headers {
    /// Up to [`Self::KEPT`] octets, secrets included.
    pub start: Vec<u8>,
    /// The length of the whole frame.
    pub frame_len: usize,
}

impl Headers {
    /// The most octets that are kept.
    pub const KEPT: usize = 2048;

    fn blank() -> Self {
        // Filled, so that the pages are touched now rather than under a packet.
        Self { start: vec![u8::MAX; Self::KEPT], frame_len: 0 }
    }

    fn copy(&mut self, mbuf: &Mbuf) {
        self.frame_len = mbuf.frame_len();
        self.start.clear();
        for data in mbuf.segments() {
            self.start.extend_from_slice(&data[..data.len().min(Self::KEPT - self.start.len())]);
        }
    }
}

/// A counter that a packet has moved. Namespaces and rules go by their index in the plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    /// It has this fault.
    Malformed(Malformed),
    /// This rule matched it.
    Rule {
        /// The rule's index.
        index: usize,
        /// Whether the rule gave it options.
        applied: bool,
    },
    /// An edit was not made.
    Refused(Refusal),
    /// Something was done for a namespace.
    Namespace(usize, Event),
    /// Something was done outside any.
    Node(NodeEvent),
    /// It was reported.
    Reported,
    /// A report of it found no room.
    ReportLost,
}

/// What happened to one packet.
#[derive(Debug)]
pub struct TracedPacket {
    /// Its place in the trace, from 0.
    pub number: usize,
    /// The worker that had it.
    pub worker: usize,
    /// The port that it came from.
    pub ingress: u8,
    /// How it came.
    pub before: Headers,
    /// How the pipeline left it.
    pub after: Headers,
    /// Each counter that it moved, and by how much.
    pub notes: Vec<(Note, i64)>,
    /// What became of it.
    pub verdict: Verdict,
}

impl TracedPacket {
    fn blank() -> Self {
        Self {
            number: 0,
            worker: 0,
            ingress: 0,
            before: Headers::blank(),
            after: Headers::blank(),
            notes: Vec::with_capacity(MAX_NOTES),
            verdict: Verdict::Consume,
        }
    }
}

/// One worker's share of a [`Trace`].
#[derive(Debug)]
pub(crate) struct Tracer {
    trace: Trace,
    packets: Vec<TracedPacket>,
    done: usize,
    /// Whether `packets[done]` is under way.
    is_open: bool,
    /// The counters before that packet.
    before: Tally,
}

impl Tracer {
    /// Whether it may want a packet from this port.
    pub fn wants(&self, ingress: u8) -> bool {
        self.trace.port.is_none_or(|port| port == ingress) && !self.trace.is_complete()
    }

    /// Starts on `mbuf`, and says so, unless the trace has all its packets.
    pub fn open(&mut self, worker: usize, ingress: u8, mbuf: &Mbuf, now: Counts<'_>) -> bool {
        let number = self.trace.claimed.fetch_add(1, Relaxed);
        let packet = self.packets.get_mut(self.done).filter(|_| number < self.trace.packets);
        let Some(packet) = packet else { return false };
        (packet.number, packet.worker, packet.ingress) = (number, worker, ingress);
        packet.before.copy(mbuf);
        self.before.fates = *now.fates;
        self.before.pipeline.copy_from(now.pipeline);
        self.is_open = true;
        true
    }

    /// Is shown each burst between the pipeline and the transmit queue.
    #[cold]
    pub fn see_result(&mut self, burst: &[Mbuf]) {
        if let (true, Some(packet), [mbuf]) = (self.is_open, self.packets.get_mut(self.done), burst)
        {
            packet.after.copy(mbuf);
        }
    }

    /// Ends the packet under way, which was given `route`.
    pub fn close(&mut self, route: u8, now: Counts<'_>) {
        let Some(packet) = self.packets.get_mut(self.done) else { return };
        let dropped =
            changes(DropReason::ALL, &self.before.fates.dropped, &now.fates.dropped).next();
        packet.verdict = match dropped {
            Some((reason, _)) => Verdict::Drop(reason),
            None if route == DISCARD => Verdict::Consume,
            None => Verdict::Forward(route),
        };
        notes(&self.before, now).take(MAX_NOTES).for_each(|note| packet.notes.push(note));
        (self.done, self.is_open) = (self.done + 1, false);
    }

    /// What it has traced, unless that was for an earlier trace than this.
    pub fn packets_of(mut self, trace: &Trace) -> Vec<TracedPacket> {
        let is_current = Arc::ptr_eq(&self.trace.claimed, &trace.claimed);
        self.packets.truncate(if is_current { self.done } else { 0 });
        self.packets
    }
}

/// A worker's counters where they are.
#[derive(Clone, Copy)]
pub(crate) struct Counts<'a> {
    pub fates: &'a Fates,
    pub pipeline: &'a Counters,
}

/// The counters that differ.
fn notes<'a>(before: &'a Tally, now: Counts<'a>) -> impl Iterator<Item = (Note, i64)> {
    let (old, new) = (&before.pipeline, now.pipeline);
    let rules = old.rules.iter().zip(&new.rules).enumerate().filter(|(_, (old, new))| old != new);
    let rules = rules
        .map(|(index, (old, new))| (Note::Rule { index, applied: old.applied != new.applied }, 1));
    let namespaces = old.namespaces.iter().zip(&new.namespaces).enumerate();
    let events = namespaces.flat_map(|(index, (old, new))| {
        changes(Event::ALL.map(|event| Note::Namespace(index, event)), old, new)
    });
    let reports = [
        (Note::Reported, new.reports - old.reports),
        (Note::ReportLost, new.reports_lost + now.fates.reports_lost - before.reports_lost()),
    ];
    changes(Malformed::ALL.map(Note::Malformed), &old.malformed, &new.malformed)
        .chain(rules)
        .chain(changes(Refusal::ALL.map(Note::Refused), &old.refused, &new.refused))
        .chain(events)
        .chain(changes(NodeEvent::ALL.map(Note::Node), &old.node, &new.node))
        .chain(reports.into_iter().filter(|&(_, by)| by > 0).map(|(note, by)| (note, by as i64)))
}

/// Those of `names` whose counts differ, each with the difference.
fn changes<T, const N: usize>(
    names: [T; N],
    old: &[u64; N],
    new: &[u64; N],
) -> impl Iterator<Item = (T, i64)> {
    let differences = old.iter().zip(new).map(|(old, new)| new.wrapping_sub(*old).cast_signed());
    names.into_iter().zip(differences).filter(|&(_, by)| by != 0)
}
