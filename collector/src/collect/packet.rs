//! What is known of one packet and its way through a domain.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::net::IpAddr;
use std::sync::LazyLock;

use foldhash::quality::RandomState;
use ioam_wire::Flow;
use ioam_wire::ip::Version;
use nonmax::{NonMaxU32, NonMaxU64};
use serde::{Serialize, Serializer};

use crate::decode::item;

/// A Namespace-ID. The 2016 format has none.
pub type Namespace = Option<u16>;

/// The most hops of one packet: what a scalable trace can count.
pub const MAX_HOPS: usize = 255;

/// A hash that all threads agree on, and that a sender cannot predict.
#[inline(always)]
pub fn keyed_hash(value: impl Hash) -> u64 {
    static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    KEY.hash_one(value)
}

/// What tells flows apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowKey {
    source: u128,
    destination: u128,
    pub ports: Option<(u16, u16)>,
    pub namespace: Namespace,
    pub protocol: u8,
    version: Version,
}

impl FlowKey {
    pub fn new(flow: &Flow, namespace: Namespace) -> Self {
        let &Flow { source, destination, ports, protocol, version, .. } = flow;
        Self { source, destination, ports, namespace, protocol, version }
    }

    fn flow(&self) -> Flow {
        let &Self { source, destination, ports, protocol, version, .. } = self;
        Flow { source, destination, ports, protocol, version, ..Flow::default() }
    }

    pub fn addresses(&self) -> (IpAddr, IpAddr) {
        self.flow().addresses()
    }
}

/// In three writes rather than one for each field.
impl Hash for FlowKey {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let (from, to) = self.ports.unwrap_or_default();
        let rest = [from, to, self.namespace.unwrap_or_default(), self.protocol.into()];
        state.write_u128(self.source);
        state.write_u128(self.destination);
        state.write_u64(rest.into_iter().fold(0, |all, part| all << 16 | u64::from(part)));
    }
}

impl fmt::Display for FlowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        item::FlowKey::from(self.flow()).fmt(f)
    }
}

impl Serialize for FlowKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        item::FlowKey::from(self.flow()).serialize(serializer)
    }
}

ioam_wire::named! {
    /// How much is known of a hop, from the most to the least.
    pub enum State {
        Recorded = "recorded", "The node gave its data";
        Declined = "declined", "The node was passed, and chose to give no data";
        Reached = "reached", "The node exported a report of the packet, and its data is missing";
        Gap = "gap", "Nothing is known: a report is missing, or the trace overflowed";
    }
}

/// One node on a packet's path.
#[derive(Clone, Copy, Debug)]
pub struct Hop {
    pub state: State,
    /// Its place on the path from 0; for direct export, a rank to sort by.
    pub place: u8,
    pub hop_limit: Option<u8>,
    pub node: Option<NonMaxU64>,
    /// When it received the packet: nanoseconds since 1970, modulo the packet's [`Clock`].
    pub time: Option<NonMaxU64>,
    pub transit: Option<NonMaxU32>,
    pub queue: Option<NonMaxU32>,
    pub ingress: Option<NonMaxU32>,
    pub egress: Option<NonMaxU32>,
}

impl Hop {
    pub const GAP: Self = Self {
        state: State::Gap,
        place: 0,
        hop_limit: None,
        node: None,
        time: None,
        transit: None,
        queue: None,
        ingress: None,
        egress: None,
    };

    /// Takes in another account of the same hop.
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        let (best, rest) = if other.state < self.state { (other, &*self) } else { (&*self, other) };
        *self = Self { node: best.node.or(rest.node), time: best.time.or(rest.time), ..*best };
    }
}

/// What a packet's timestamps can tell.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// Nanoseconds after which they repeat; 0 if they do not.
    pub period: u64,
    /// Nanoseconds that rounding may cost.
    pub resolution: u32,
}

impl Clock {
    /// The time between two hops. It is negative if their clocks disagree.
    #[inline]
    pub fn between(self, earlier: &Hop, later: &Hop) -> Option<i64> {
        let elapsed = later.time?.get().wrapping_sub(earlier.time?.get()) as i64;
        let period = self.period as i64;
        Some(match elapsed.checked_rem_euclid(period) {
            Some(rest) if rest > period / 2 => rest - period,
            rest => rest.unwrap_or(elapsed),
        })
    }

    /// Takes a delay that only rounding has made negative as none.
    #[inline]
    pub fn round(self, delay: i64) -> i64 {
        if (1 - i64::from(self.resolution)..0).contains(&delay) { 0 } else { delay }
    }
}

ioam_wire::named! {
    /// What became of a packet.
    pub enum Outcome {
        Delivered = "delivered", "The last node reported it";
        Dropped = "dropped", "A node reported that it dropped it";
        Lost = "lost", "Its reports stopped before the end of its path";
        Observed = "observed", "It was captured, or the record does not say where its path ends";
        Unfinished = "unfinished", "Its reports stopped, and loss cannot be concluded";
    }
}

ioam_wire::named! {
    /// The verdict on a proof of transit.
    pub enum Proof {
        Passed = "passed", "It held";
        Failed = "failed", "It did not hold";
        Replayed = "replayed", "It held, but had been seen before";
    }
}

/// How a packet's hops get to the collector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// In one report.
    Whole,
    /// In a report after so many hops.
    Segments(u8),
    /// In a report from each node.
    Direct,
}

/// All of a packet but its hops.
#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub flow: FlowKey,
    /// The [`keyed_hash`] of that.
    pub flow_hash: u64,
    /// Its earliest report, in nanoseconds since 1970.
    pub time: u64,
    pub method: Method,
    pub outcome: Outcome,
    /// Whether its records say where on the path they were made.
    pub has_details: bool,
    pub clock: Clock,
    /// The packet ID of a scalable trace, or the sequence number of a direct export.
    pub id: Option<u32>,
    /// The edge-to-edge sequence number.
    pub sequence: Option<u64>,
    /// The time from the edge-to-edge timestamp to the last node's report.
    pub edge_delay: Option<i64>,
    pub proof: Option<Proof>,
    /// The node that dropped it, and the forwardingStatus that it gave.
    pub drop: Option<(u32, u8)>,
}

/// A part of a path on which a packet vanished.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Stretch {
    /// The last node known to have had the packet.
    pub from: Option<u64>,
    /// The next node that would have reported it.
    pub to: Option<u64>,
    /// The links between the two. With one, the link is named.
    pub links: Option<u8>,
}

/// A packet whose reports are all in, with what follows from them.
pub struct Journey<'a> {
    pub packet: &'a Packet,
    pub hops: &'a [Hop],
    /// For each hop, the delay of the link that leads to it.
    pub link_delays: &'a [Option<i64>],
    /// From the first node to the last.
    pub delay: Option<i64>,
    pub path_changed: bool,
    pub lost: Option<Stretch>,
}
