//! Which packets a rule is for.

use std::ops::RangeInclusive;

use ioam_wire::Flow;
use ioam_wire::ip::Version;

use crate::Invalid;
use crate::config::{ByName, Match, Prefix, Span, TcpFlag};

const MAX_DSCP: u16 = 63;
const MAX_VLAN: u16 = 4095;

/// A set of prefixes. The empty one holds every address.
#[derive(Debug)]
pub(crate) struct Addresses(Vec<(Version, RangeInclusive<u128>)>);

impl Addresses {
    pub fn new(prefixes: &[Prefix]) -> Self {
        Self(prefixes.iter().map(|prefix| prefix.range()).collect())
    }

    #[inline(always)]
    pub fn contains(&self, version: Version, address: u128) -> bool {
        self.0.is_empty()
            || self.0.iter().any(|(v, range)| *v == version && range.contains(&address))
    }

    fn allows(&self, version: Version) -> bool {
        self.0.is_empty() || self.0.iter().any(|(v, _)| *v == version)
    }
}

/// A set of numbers. The empty one is no condition at all.
#[derive(Debug)]
struct Numbers(Vec<RangeInclusive<u16>>);

impl Numbers {
    fn new(key: &str, spans: &[Span], max: u16) -> Result<Self, Invalid> {
        for Span(range) in spans {
            Invalid::check_range(key, *range.end(), 0..=max)?;
        }
        Ok(Self(spans.iter().map(|span| span.0.clone()).collect()))
    }

    #[inline(always)]
    fn contains(&self, number: Option<u16>) -> bool {
        self.0.is_empty() || number.is_some_and(|n| self.0.iter().any(|range| range.contains(&n)))
    }
}

/// A condition that rules can be indexed by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Dimension {
    Destination,
    Source,
    DestinationPort,
    SourcePort,
    Vlan,
}

impl Dimension {
    pub const ALL: [Self; 5] =
        [Self::Destination, Self::Source, Self::DestinationPort, Self::SourcePort, Self::Vlan];

    /// The flow's value. One that it lacks is 0, which at worst finds a rule too many.
    #[inline(always)]
    pub fn key(self, flow: &Flow) -> u128 {
        match self {
            Self::Destination => flow.destination,
            Self::Source => flow.source,
            Self::DestinationPort => flow.ports.unwrap_or_default().1.into(),
            Self::SourcePort => flow.ports.unwrap_or_default().0.into(),
            Self::Vlan => flow.vlan.unwrap_or_default().into(),
        }
    }
}

/// The conditions of one rule, all of which must hold.
#[derive(Debug)]
pub(crate) struct Matcher {
    source: Addresses,
    destination: Addresses,
    /// Whether there are conditions besides the addresses.
    detailed: bool,
    protocol: Numbers,
    source_port: Numbers,
    destination_port: Numbers,
    dscp: Numbers,
    vlan: Numbers,
    tcp_flags_any: u8,
    tcp_flags_clear: u8,
}

impl Matcher {
    pub fn compile(conditions: &Match) -> Result<Self, Invalid> {
        let bits =
            |flags: &[ByName<TcpFlag>]| flags.iter().fold(0, |bits, f| bits | 1 << f.0 as u8);
        let protocols = conditions.protocol.iter().map(|p| u16::from(p.0)..=u16::from(p.0));
        let mut matcher = Self {
            source: Addresses::new(&conditions.src),
            destination: Addresses::new(&conditions.dst),
            detailed: false,
            protocol: Numbers(protocols.collect()),
            source_port: Numbers::new("src_port", &conditions.src_port, u16::MAX)?,
            destination_port: Numbers::new("dst_port", &conditions.dst_port, u16::MAX)?,
            dscp: Numbers::new("dscp", &conditions.dscp, MAX_DSCP)?,
            vlan: Numbers::new("vlan", &conditions.vlan, MAX_VLAN)?,
            tcp_flags_any: bits(&conditions.tcp_flags),
            tcp_flags_clear: bits(&conditions.tcp_flags_clear),
        };
        let Self { protocol, source_port, destination_port, dscp, vlan, .. } = &matcher;
        matcher.detailed = matcher.tcp_flags_any | matcher.tcp_flags_clear != 0
            || [protocol, source_port, destination_port, dscp, vlan]
                .iter()
                .any(|n| !n.0.is_empty());
        Ok(matcher)
    }

    /// The first and last key of each range that the condition allows, apart and in order.
    pub fn ranges(&self, dimension: Dimension) -> Vec<(u128, u128)> {
        let addresses = |set: &Addresses| set.0.iter().map(|a| a.1.clone().into_inner()).collect();
        let numbers = |set: &Numbers| {
            set.0.iter().map(|range| ((*range.start()).into(), (*range.end()).into())).collect()
        };
        let mut ranges: Vec<(u128, u128)> = match dimension {
            Dimension::Destination => addresses(&self.destination),
            Dimension::Source => addresses(&self.source),
            Dimension::DestinationPort => numbers(&self.destination_port),
            Dimension::SourcePort => numbers(&self.source_port),
            Dimension::Vlan => numbers(&self.vlan),
        };
        ranges.sort_unstable();
        ranges.dedup_by(|later, earlier| {
            let overlaps = later.0 <= earlier.1;
            if overlaps {
                earlier.1 = earlier.1.max(later.1);
            }
            overlaps
        });
        ranges
    }

    /// Whether its conditions are only on the protocol, the ports, and addresses of one version.
    pub fn has_only_tuple(&self) -> bool {
        let is_mixed = |set: &Addresses| set.0.windows(2).any(|pair| pair[0].0 != pair[1].0);
        self.dscp.0.is_empty()
            && self.vlan.0.is_empty()
            && self.tcp_flags_any | self.tcp_flags_clear == 0
            && !is_mixed(&self.source)
            && !is_mixed(&self.destination)
    }

    pub fn is_unconditional(&self) -> bool {
        !self.detailed && self.source.0.is_empty() && self.destination.0.is_empty()
    }

    pub fn allows_protocol(&self, protocol: u8) -> bool {
        self.protocol.contains(Some(protocol.into()))
    }

    /// Whether the addresses leave any packet of this version to match.
    pub fn allows(&self, version: Version) -> bool {
        self.source.allows(version) && self.destination.allows(version)
    }

    #[inline(always)]
    pub fn matches(&self, flow: &Flow) -> bool {
        self.destination.contains(flow.version, flow.destination)
            && self.source.contains(flow.version, flow.source)
            && (!self.detailed || self.matches_details(flow))
    }

    #[inline(always)]
    fn matches_details(&self, flow: &Flow) -> bool {
        let (any, clear) = (self.tcp_flags_any, self.tcp_flags_clear);
        self.protocol.contains(Some(flow.protocol.into()))
            && self.source_port.contains(flow.ports.map(|ports| ports.0))
            && self.destination_port.contains(flow.ports.map(|ports| ports.1))
            && self.dscp.contains(Some(flow.dscp.into()))
            && self.vlan.contains(flow.vlan)
            && (any | clear == 0
                || flow
                    .tcp_flags
                    .is_some_and(|set| (any == 0 || set & any != 0) && set & clear == 0))
    }
}
