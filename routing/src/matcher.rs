//! Which packets a rule or a policy is for.

use ioam_config::{ByName, Invalid, Match, Prefix, Span, TcpFlag};
use ioam_wire::FlowView;
use ioam_wire::ip::Version;

use crate::ranges::Ranges;

const MAX_DSCP: u16 = 63;
const MAX_VLAN: u16 = 4095;

/// A set of prefixes: those of IPv4, and those of IPv6.
#[derive(Debug)]
pub struct Addresses([Ranges<u128>; 2]);

impl Addresses {
    pub fn new(prefixes: &[Prefix]) -> Self {
        Self([Version::V4, Version::V6].map(|version| {
            let ranges = prefixes.iter().map(|prefix| prefix.range());
            Ranges::new(ranges.filter(|it| it.0 == version).map(|it| it.1.into_inner()))
        }))
    }

    #[inline(always)]
    pub fn contains(&self, version: Version, address: u128) -> bool {
        self.0[version as usize].contains(address)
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
    pub fn key(self, flow: FlowView<'_>) -> u128 {
        match self {
            Self::Destination => flow.addresses()[1],
            Self::Source => flow.addresses()[0],
            Self::DestinationPort => flow.ports().unwrap_or_default().1.into(),
            Self::SourcePort => flow.ports().unwrap_or_default().0.into(),
            Self::Vlan => flow.vlan().unwrap_or_default().into(),
        }
    }
}

/// The conditions of one rule, all of which must hold.
#[derive(Debug)]
pub struct Matcher {
    destination: Option<Box<Addresses>>,
    source: Option<Box<Addresses>>,
    /// For each protocol, whether it matches.
    protocols: Option<Box<[bool; 256]>>,
    destination_port: Option<Box<Ranges<u16>>>,
    source_port: Option<Box<Ranges<u16>>>,
    markings: Option<Box<Markings>>,
}

/// The conditions that few rules have.
#[derive(Debug)]
struct Markings {
    dscp: Option<Box<Ranges<u16>>>,
    vlan: Option<Box<Ranges<u16>>>,
    tcp_flags_any: u8,
    tcp_flags_clear: u8,
}

fn numbers(key: &str, spans: &[Span], max: u16) -> Result<Option<Box<Ranges<u16>>>, Invalid> {
    for Span(range) in spans {
        Invalid::check_range(key, *range.end(), 0..=max)?;
    }
    let ranges = spans.iter().map(|span| span.0.clone().into_inner());
    Ok((!spans.is_empty()).then(|| Box::new(Ranges::new(ranges))))
}

/// Whether there is no condition, or the packet has a value that meets it.
#[inline(always)]
fn meets(condition: &Option<Box<Ranges<u16>>>, value: impl FnOnce() -> Option<u16>) -> bool {
    condition.as_ref().is_none_or(|set| value().is_some_and(|value| set.contains(value)))
}

impl Matcher {
    pub fn compile(conditions: &Match) -> Result<Self, Invalid> {
        let Match { src, dst, protocol, src_port, dst_port, .. } = conditions;
        let addresses = |all: &[Prefix]| (!all.is_empty()).then(|| Box::new(Addresses::new(all)));
        let is_named = |number| protocol.iter().any(|named| usize::from(named.0) == number);
        Ok(Self {
            destination: addresses(dst),
            source: addresses(src),
            protocols: (!protocol.is_empty()).then(|| Box::new(std::array::from_fn(is_named))),
            source_port: numbers("src_port", src_port, u16::MAX)?,
            destination_port: numbers("dst_port", dst_port, u16::MAX)?,
            markings: Markings::compile(conditions)?,
        })
    }

    /// The first and last key of each range that the condition allows, apart and in order.
    pub(crate) fn ranges(&self, dimension: Dimension) -> Vec<(u128, u128)> {
        let addresses = |set: &Option<Box<Addresses>>| {
            let all = set.iter().flat_map(|set| &set.0).flat_map(Ranges::iter);
            Ranges::new(all).iter().collect()
        };
        let numbers = |set: Option<&Ranges<u16>>| set.into_iter().flat_map(Ranges::iter).collect();
        match dimension {
            Dimension::Destination => addresses(&self.destination),
            Dimension::Source => addresses(&self.source),
            Dimension::DestinationPort => numbers(self.destination_port.as_deref()),
            Dimension::SourcePort => numbers(self.source_port.as_deref()),
            Dimension::Vlan => numbers(self.markings.as_ref().and_then(|it| it.vlan.as_deref())),
        }
    }

    pub fn is_unconditional(&self) -> bool {
        matches!(
            self,
            Self {
                destination: None,
                source: None,
                protocols: None,
                destination_port: None,
                source_port: None,
                markings: None,
            }
        )
    }

    /// Whether the addresses leave any packet of this version to match.
    pub fn allows(&self, version: Version) -> bool {
        let mut sets = [&self.source, &self.destination].into_iter().flatten();
        sets.all(|set| !set.0[version as usize].is_empty())
    }

    #[inline(always)]
    pub fn matches(&self, flow: FlowView<'_>) -> bool {
        let has = |set: &Option<Box<Addresses>>, end: usize| {
            set.as_ref().is_none_or(|set| set.contains(flow.ip.version, flow.addresses()[end]))
        };
        meets(&self.destination_port, || Some(flow.ports()?.1))
            && self.protocols.as_ref().is_none_or(|all| all[usize::from(flow.ip.protocol)])
            && has(&self.destination, 1)
            && has(&self.source, 0)
            && meets(&self.source_port, || Some(flow.ports()?.0))
            && self.markings.as_ref().is_none_or(|markings| markings.matches(flow))
    }
}

impl Markings {
    fn compile(conditions: &Match) -> Result<Option<Box<Self>>, Invalid> {
        let bits =
            |flags: &[ByName<TcpFlag>]| flags.iter().fold(0, |bits, f| bits | 1 << f.0 as u8);
        let this = Self {
            dscp: numbers("dscp", &conditions.dscp, MAX_DSCP)?,
            vlan: numbers("vlan", &conditions.vlan, MAX_VLAN)?,
            tcp_flags_any: bits(&conditions.tcp_flags),
            tcp_flags_clear: bits(&conditions.tcp_flags_clear),
        };
        let has_flags = this.tcp_flags_any | this.tcp_flags_clear != 0;
        Ok((has_flags || this.dscp.is_some() || this.vlan.is_some()).then(|| Box::new(this)))
    }

    #[inline(always)]
    fn matches(&self, flow: FlowView<'_>) -> bool {
        let (any, clear) = (self.tcp_flags_any, self.tcp_flags_clear);
        let suits = |set: u8| (any == 0 || set & any != 0) && set & clear == 0;
        meets(&self.dscp, || Some(flow.dscp().into()))
            && meets(&self.vlan, || flow.vlan())
            && (any | clear == 0 || flow.tcp_flags().is_some_and(suits))
    }
}
