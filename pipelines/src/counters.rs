//! What a worker counts. Every counter is declared here or in `ioam_wire`, with its help.

use ioam_routing::{LocalCounters, LocalEvent};
use ioam_wire::{Malformed, Refusal};

ioam_wire::named! {
    /// Why a packet was dropped.
    pub enum DropReason {
        IoamFromOutside = "ioam_from_outside", "It came from outside a domain with that domain's IOAM";
        MalformedAtEdge = "malformed_at_edge", "It would have taken unreadable options across a domain's edge";
        Unremovable = "unremovable", "It would have taken IOAM that cannot be removed across a domain's edge";
        TxFull = "tx_full", "The transmit queue stayed full";
        TooLong = "too_long", "It was longer than 256 KiB";
        PotFailed = "pot_failed", "Its proof of transit failed, and on_failure is drop";
        NotForUs = "not_for_us", "A routing port got a frame for another station, or of a kind that it does not route";
        BadHeader = "bad_header", "A routing port got a packet whose lengths are wrong";
        BadChecksum = "bad_checksum", "A routing port got an IPv4 header with a wrong checksum";
        NoRoute = "no_route", "No route or label entry leads on";
        HopLimit = "hop_limit", "Its hop limit or TTL ran out";
        TooBig = "too_big", "It was longer than the MTU of the routing port that it would leave by";
        NoNeighbour = "no_neighbour", "The next hop's MAC address was not found in time";
        NoBuffer = "no_buffer", "The node made it and had no buffer to send it in";
    }
}

impl DropReason {
    /// The IPFIX forwardingStatus (RFC 7270 §4.12) of a packet dropped for this reason.
    pub fn forwarding_status(self) -> u8 {
        match self {
            Self::TxFull | Self::TooLong | Self::NotForUs | Self::NoBuffer => 128,
            Self::IoamFromOutside | Self::Unremovable => 129,
            Self::PotFailed => 130,
            Self::NoRoute => 131,
            Self::NoNeighbour => 132,
            Self::TooBig => 133,
            Self::BadChecksum => 134,
            Self::BadHeader => 135,
            Self::MalformedAtEdge => 136,
            Self::HopLimit => 137,
        }
    }
}

ioam_wire::named! {
    /// What the node did for a namespace.
    pub enum Event {
        Encapsulated = "encapsulated", "Packets given IOAM options";
        Entries = "entries", "Trace entries written";
        Overflowed = "overflowed", "Traces that had no room for this node's entry";
        Declined = "declined", "Traces to which the node chose to add no data";
        Decapsulated = "decapsulated", "Options removed on leaving the domain";
        Stripped = "stripped", "Options removed from packets that came from outside";
        CutShort = "cut_short", "Packets whose options were removed in transit, being too long with them for the next link";
        UnknownOption = "unknown_option", "Options of an unknown IOAM Option-Type";
        Shed = "shed", "Options not added, filled or exported because the worker was behind";
        Segments = "segments", "Segments of scalable traces that were reported and reset";
        PotUpdated = "pot_updated", "Proofs of transit that this node added its share to";
        PotPassed = "pot_passed", "Proofs of transit that held";
        PotFailed = "pot_failed", "Proofs of transit that did not hold";
        PotReplayed = "pot_replayed", "Proofs of transit that held but had been seen before";
        PotNoProfile = "pot_no_profile", "Proofs of transit that name a profile which the node lacks";
        E2eReceived = "e2e_received", "Sequence numbers that arrived at the end of their path";
        E2eLost = "e2e_lost", "Sequence numbers that have not arrived; falls when one comes late";
        E2eReordered = "e2e_reordered", "Sequence numbers that arrived after a higher one";
        E2eDuplicates = "e2e_duplicates", "Sequence numbers that arrived again";
        E2eRestarts = "e2e_restarts", "Times that a flow's sequence numbers began again";
        DexExported = "dex_exported", "Direct exports";
        DexSuppressed = "dex_suppressed", "Direct exports left out because of dex_rate";
        ReportsSuppressed = "reports_suppressed", "Drop, congestion and tracked-flow reports left out because of rate";
        ActiveEnded = "active_ended", "Packets with the Active flag that ended here";
        Loopbacks = "loopbacks", "Copies returned for the Loopback flag";
        LoopbacksSuppressed = "loopbacks_suppressed", "Copies not returned: over loopback_rate, or with no address or route within the domain";
    }
}

ioam_wire::named! {
    /// What the node did outside any namespace.
    pub enum NodeEvent {
        FlowEntries = "flow_entries", "Entries of the flow table that have come into use";
        FlowEvictions = "flow_evictions", "Entries of the flow table that gave way to another";
        Overloads = "overloads", "Times that a worker began to shed telemetry";
        Solicitations = "solicitations", "ARP requests and neighbour solicitations sent";
        Advertisements = "advertisements", "ARP replies and neighbour advertisements sent";
        Waited = "waited", "Packets set aside until their next hop answered";
        EchoReplies = "echo_replies", "Echo replies sent";
        IcmpErrors = "icmp_errors", "ICMP errors sent";
        IcmpSuppressed = "icmp_suppressed", "ICMP errors left out because of icmp_rate";
    }
}

/// What one encapsulation rule did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RuleCounters {
    /// Packets that it matched.
    pub matched: u64,
    /// Packets that it gave IOAM options.
    pub applied: u64,
}

/// The counters of one pipeline, or the sum of several. Packets by fate are the caller's to count.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Faults found, indexed by [`Malformed`].
    pub malformed: [u64; Malformed::COUNT],
    /// Additions and updates that were not made, indexed by [`Refusal`].
    pub refused: [u64; Refusal::COUNT],
    /// For each namespace in the order of the configuration, counts indexed by [`Event`].
    pub namespaces: Vec<[u64; Event::COUNT]>,
    /// For each rule in the order of the configuration.
    pub rules: Vec<RuleCounters>,
    /// Counts indexed by [`NodeEvent`].
    pub node: [u64; NodeEvent::COUNT],
    /// Reports made, lost ones included.
    pub reports: u64,
    /// Reports that did not fit the pipeline's buffer.
    pub reports_lost: u64,
}

impl Counters {
    /// Zeros, for so many namespaces and rules.
    pub(crate) fn new(namespaces: usize, rules: usize) -> Self {
        Self {
            namespaces: vec![[0; Event::COUNT]; namespaces],
            rules: vec![RuleCounters::default(); rules],
            ..Self::default()
        }
    }

    /// Makes this a copy of `other`, without allocating if it has been one before.
    pub fn copy_from(&mut self, other: &Self) {
        let (mut namespaces, mut rules) =
            (std::mem::take(&mut self.namespaces), std::mem::take(&mut self.rules));
        namespaces.clone_from(&other.namespaces);
        rules.clone_from(&other.rules);
        *self = Self { namespaces, rules, ..*other };
    }

    /// Adds the counters of another pipeline of the same plan.
    pub fn add(&mut self, other: &Self) {
        fn add_all(sums: &mut [u64], counts: &[u64]) {
            sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
        }
        add_all(&mut self.malformed, &other.malformed);
        add_all(&mut self.refused, &other.refused);
        add_all(&mut self.node, &other.node);
        self.namespaces.resize(other.namespaces.len(), [0; Event::COUNT]);
        for (sums, counts) in self.namespaces.iter_mut().zip(&other.namespaces) {
            add_all(sums, counts);
        }
        self.rules.resize(other.rules.len(), RuleCounters::default());
        for (sum, count) in self.rules.iter_mut().zip(&other.rules) {
            sum.matched += count.matched;
            sum.applied += count.applied;
        }
        self.reports += other.reports;
        self.reports_lost += other.reports_lost;
    }

    /// How often `event` happened, in all namespaces.
    pub fn total(&self, event: Event) -> u64 {
        self.namespaces.iter().map(|events| events[event as usize]).sum()
    }

    #[inline(always)]
    pub(crate) fn note(&mut self, event: NodeEvent) {
        self.node[event as usize] += 1;
    }

    #[inline(always)]
    pub(crate) fn count(&mut self, namespace: usize, event: Event, times: u64) {
        if let Some(events) = self.namespaces.get_mut(namespace) {
            events[event as usize] += times;
        }
    }

    #[inline(always)]
    pub(crate) fn fault(&mut self, fault: Malformed) {
        self.malformed[fault as usize] += 1;
    }

    #[inline(always)]
    pub(crate) fn refusal(&mut self, refusal: Refusal) {
        self.refused[refusal as usize] += 1;
    }
}

impl LocalCounters for Counters {
    fn count(&mut self, event: LocalEvent) {
        self.note(match event {
            LocalEvent::Solicitation => NodeEvent::Solicitations,
            LocalEvent::Advertisement => NodeEvent::Advertisements,
            LocalEvent::EchoReply => NodeEvent::EchoReplies,
            LocalEvent::IcmpError => NodeEvent::IcmpErrors,
            LocalEvent::IcmpSuppressed => NodeEvent::IcmpSuppressed,
        });
    }
}
