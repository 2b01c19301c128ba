//! A rule's conditions in a form that a TCP or UDP packet's own octets are compared with.

use ioam_wire::bytes::get16;
use ioam_wire::carrier::Carrier;
use ioam_wire::ip::{Version, protocol};

use super::matcher::Dimension;
use super::{Rule, Sampling};
use crate::quick::Masked;

/// What is known of a packet that passes a [`Sieve`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Certainty {
    /// The rule has further conditions.
    MayMatch,
    /// The rule matches it, and samples.
    Matches,
    Applies,
}

/// It lets through every packet that its rule matches.
#[derive(Clone, Debug)]
pub(crate) struct Sieve {
    /// Source and destination; IPv4 is mapped.
    addresses: [Masked; 2],
    /// The first source and destination port, and how many more follow each.
    ports: [(u16, u16); 2],
    has_ports: bool,
    has_addresses: bool,
    /// A bit for each [`class`](Self::class) of packet.
    classes: u8,
    pub certainty: Certainty,
    /// Whether the rule matches every MPLS packet.
    pub takes_any_mpls: bool,
    /// The same for rules that add the same options in the same way.
    pub stamp: u16,
}

impl Sieve {
    pub(super) fn new(rule: &Rule, stamp: u16) -> Self {
        let matcher = &rule.matcher;
        let mut is_exact = !rule.exports && matcher.has_only_tuple();
        let mut hull = |dimension, all| {
            let ranges = matcher.ranges(dimension);
            is_exact &= ranges.len() <= 1;
            ranges.first().zip(ranges.last()).map_or((0, all), |(first, last)| (first.0, last.1))
        };
        let addresses =
            [Dimension::Source, Dimension::Destination].map(|dimension| hull(dimension, u128::MAX));
        let ports = [Dimension::SourcePort, Dimension::DestinationPort]
            .map(|dimension| hull(dimension, 0xffff));
        let common = |(first, last): (u128, u128)| {
            let mask = !u128::MAX.checked_shr((first ^ last).leading_zeros()).unwrap_or(0);
            Masked::new(mask.to_be_bytes(), first.to_be_bytes())
        };
        let mut classes = 0;
        for version in [Version::V4, Version::V6] {
            for protocol in [protocol::TCP, protocol::UDP] {
                if rule.takes_bare(version)
                    && matcher.allows(version)
                    && matcher.allows_protocol(protocol)
                {
                    classes |= Self::class(version, protocol);
                }
            }
        }
        Self {
            addresses: addresses.map(common),
            ports: ports.map(|(first, last)| (first as u16, (last - first) as u16)),
            has_ports: ports != [(0, 0xffff); 2],
            has_addresses: addresses != [(0, u128::MAX); 2],
            classes,
            certainty: match (is_exact, rule.sampling) {
                (false, _) => Certainty::MayMatch,
                (true, Sampling::All) => Certainty::Applies,
                (true, _) => Certainty::Matches,
            },
            takes_any_mpls: rule.carrier == Carrier::Mpls && matcher.is_unconditional(),
            stamp,
        }
    }

    /// A bit that stands for TCP or UDP in one IP version.
    #[inline(always)]
    pub fn class(version: Version, protocol: u8) -> u8 {
        1 << (2 * version as u8 + u8::from(protocol == protocol::UDP))
    }

    /// Whether all packets of a [`class`](Self::class) pass.
    pub fn is_open_to(&self, class: u8) -> bool {
        self.classes & class != 0 && !self.has_ports && !self.has_addresses
    }

    /// `ports` are the first four octets of the transport header.
    #[inline(always)]
    pub fn passes(&self, class: u8, addresses: &[[u8; 16]; 2], ports: &[u8; 4]) -> bool {
        let [source, destination] = &self.addresses;
        let is_within =
            |at, (first, more): (u16, u16)| get16(ports, at).wrapping_sub(first) <= more;
        source.compare(addresses[0]).and(destination.compare(addresses[1])).is_complete()
            && self.classes & class != 0
            && (!self.has_ports || is_within(0, self.ports[0]) && is_within(2, self.ports[1]))
    }
}
