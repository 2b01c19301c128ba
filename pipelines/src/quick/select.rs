//! Finds the rule for a packet without IOAM that enters a domain.

use ioam_wire::bytes::{array, get16, get32};
use ioam_wire::ip::{Version, v4, v6};
use ioam_wire::{Flow, Packet, ethernet};

use super::shape::Shape;
use super::window::{At, Window};
use crate::Event;
use crate::general::General;
use crate::plan::{Dimension, Namespace, Sieve};

/// Where a shape of TCP or UDP has what rules match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tuple {
    version: Version,
    class: u8,
    start: At,
    transport: At,
}

impl Tuple {
    #[inline(always)]
    pub fn of(shape: &Shape) -> Option<Self> {
        let ip = shape.ip.filter(|_| shape.has_ports)?;
        let (start, transport) = (At::new(ip.start)?, At::new(ip.transport)?);
        Some(Self {
            version: ip.version,
            class: Sieve::class(ip.version, ip.protocol),
            start,
            transport,
        })
    }

    /// The same with constants, if it is that of untagged IPv6.
    #[inline(always)]
    pub fn as_usual(self) -> Option<Self> {
        let (start, transport) =
            (At::new(ethernet::HEADER_LEN)?, At::new(ethernet::HEADER_LEN + v6::LEN)?);
        let usual = Self { version: Version::V6, start, transport, ..self };
        (self == usual).then_some(usual)
    }

    #[inline(always)]
    fn addresses(&self, window: &Window) -> [[u8; 16]; 2] {
        let at = self.start.get();
        match self.version {
            Version::V6 => [array(window, at + v6::SOURCE), array(window, at + v6::DESTINATION)],
            Version::V4 => [v4::SOURCE, v4::DESTINATION].map(|field| {
                Flow::bits(std::net::IpAddr::V4(get32(window, at + field).into())).to_be_bytes()
            }),
        }
    }

    #[inline(always)]
    pub fn passes(&self, window: &Window, sieve: &Sieve) -> bool {
        sieve.passes(self.class, &self.addresses(window), &array(window, self.transport.get()))
    }

    /// The first rule whose sieve the packet passes.
    #[inline(always)]
    fn sift<'a>(&self, window: &Window, rules: &Rules<'a>) -> Option<(usize, &'a Sieve)> {
        let (addresses, ports) = (&self.addresses(window), &array(window, self.transport.get()));
        if let Some((only, sieve)) = rules.only {
            return sieve.passes(self.class, addresses, ports).then_some((only, sieve));
        }
        rules.namespace.rules.find_by(
            #[inline(always)]
            |dimension| match dimension {
                Dimension::Source => u128::from_be_bytes(addresses[0]),
                Dimension::Destination => u128::from_be_bytes(addresses[1]),
                Dimension::SourcePort => get16(ports, 0).into(),
                Dimension::DestinationPort => get16(ports, 2).into(),
                Dimension::Vlan => ethernet::vlan(window).unwrap_or(0).into(),
            },
            #[inline(always)]
            |index| {
                let sieve = rules.sieves.get(index)?;
                sieve.passes(self.class, addresses, ports).then_some((index, sieve))
            },
        )
    }
}

/// The rules of a namespace.
#[derive(Clone, Copy)]
pub(super) struct Rules<'a> {
    namespace: &'a Namespace,
    sieves: &'a [Sieve],
    /// The rule and its sieve, if there is just one.
    pub only: Option<(usize, &'a Sieve)>,
}

impl<'a> Rules<'a> {
    #[inline(always)]
    pub fn of(namespace: &'a Namespace, sieves: &'a [Sieve]) -> Self {
        let only = namespace.rules.only().and_then(|index| Some((index, sieves.get(index)?)));
        Self { namespace, sieves, only }
    }
}

/// Does what [`General::select`] does, and returns the rule's index and stamp.
#[inline(always)]
pub(super) fn select(
    packet: &mut Packet<'_>,
    (shape, tuple): (&Shape, Option<Tuple>),
    rules: &Rules<'_>,
    node: &mut General<'_>,
) -> Option<(usize, u16)> {
    if let Some(tuple) = tuple {
        let (index, sieve) = tuple.sift(packet.window()?, rules)?;
        if sieve.decides {
            node.state.counters.rules.get_mut(index)?.matched += 1;
            if node.hop.shedding && !node.hop.plan.rules.get(index)?.proves {
                node.state.counters.count(rules.namespace.index, Event::Shed, 1);
                return None;
            }
            return Some((index, sieve.stamp));
        }
    }
    select_slowly(packet.bytes(), shape, rules.namespace, node)
}

#[inline(never)]
fn select_slowly(
    frame: &[u8],
    shape: &Shape,
    namespace: &Namespace,
    node: &mut General<'_>,
) -> Option<(usize, u16)> {
    let flow = shape.layout.outer_flow(frame);
    let rule = node.select(namespace, &flow, |_, rule| {
        rule.takes(&shape.layout) && !flow.neighbour_discovery
    })?;
    Some((rule.index, node.hop.plan.sieves.get(rule.index)?.stamp))
}
