//! Finds the rule for a packet without IOAM that enters a domain.

use ioam_wire::Flow;
use ioam_wire::bytes::{array, get16, get32};
use ioam_wire::ethernet::{self, HEADER_LEN};
use ioam_wire::ip::{Ip, Version, v4, v6};

use super::shape::Shape;
use super::window::At;
use crate::Window;
use crate::general::General;
use crate::plan::{Certainty, Dimension, Namespace, Sieve};

/// Where a shape of TCP or UDP has what rules match on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tuple {
    version: Version,
    class: u8,
    start: At,
    transport: At,
}

impl Tuple {
    #[inline(always)]
    pub fn of(shape: &Shape) -> Option<Self> {
        let Ip { version, start, transport, protocol, .. } =
            shape.ip.filter(|_| shape.has_ports)?;
        let class = Sieve::class(version, protocol);
        Some(Self { version, class, start: At::new(start)?, transport: At::new(transport)? })
    }

    /// The same with constants, if it is known to be untagged IPv6 with no extension header.
    #[inline(always)]
    pub fn within(self, is_plain_v6: bool) -> Self {
        let (start, transport) = (At::of(HEADER_LEN), At::of(HEADER_LEN + v6::LEN));
        if is_plain_v6 { Self { version: Version::V6, start, transport, ..self } } else { self }
    }

    #[inline(always)]
    fn addresses(&self, window: &Window) -> [[u8; 16]; 2] {
        let at = self.start.get();
        let mapped = |field| {
            Flow::bits(std::net::IpAddr::V4(get32(window, at + field).into())).to_be_bytes()
        };
        match self.version {
            Version::V6 => [array(window, at + v6::SOURCE), array(window, at + v6::DESTINATION)],
            Version::V4 => [mapped(v4::SOURCE), mapped(v4::DESTINATION)],
        }
    }

    #[inline(always)]
    pub fn passes(&self, window: &Window, sieve: &Sieve) -> bool {
        sieve.passes(self.class, &self.addresses(window), &array(window, self.transport.get()))
    }

    /// Whether every packet of the shape passes `sieve`.
    #[inline]
    pub fn always_passes(&self, sieve: &Sieve) -> bool {
        sieve.is_open_to(self.class)
    }

    /// The first rule of `namespace` whose sieve the packet passes, and that `takes` it.
    #[inline(always)]
    pub fn sift(
        &self,
        window: &Window,
        (namespace, sieves): (&Namespace, &[Sieve]),
        mut takes: impl FnMut(usize, &Sieve) -> bool,
    ) -> Option<(usize, u16)> {
        namespace.rules.find_by(
            #[inline(always)]
            |dimension| match dimension {
                Dimension::Source => u128::from_be_bytes(self.addresses(window)[0]),
                Dimension::Destination => u128::from_be_bytes(self.addresses(window)[1]),
                Dimension::SourcePort => get16(window, self.transport.get()).into(),
                Dimension::DestinationPort => get16(window, self.transport.get() + 2).into(),
                Dimension::Vlan => ethernet::vlan(window).unwrap_or(0).into(),
            },
            #[inline(always)]
            |index| {
                let sieve = sieves.get(index)?;
                (self.passes(window, sieve) && takes(index, sieve)).then_some((index, sieve.stamp))
            },
        )
    }
}

/// Does what [`General::select`] does, and returns the
/// rule's index and stamp.
#[inline(always)]
pub(super) fn select(
    window: &Window,
    (shape, tuple): (&Shape, &Tuple),
    namespace: &Namespace,
    node: &mut General<'_>,
) -> Option<(usize, u16)> {
    let plan = node.hop.plan;
    let (index, stamp) = tuple.sift(
        window,
        (namespace, &plan.sieves),
        #[inline(always)]
        |index, sieve| {
            if sieve.certainty != Certainty::Applies {
                return offer(window, shape, (index, sieve.certainty), node);
            }
            node.count_match(index);
            true
        },
    )?;
    (!node.sheds(index)).then_some((index, stamp))
}

#[inline(never)]
fn offer(
    window: &Window,
    shape: &Shape,
    (index, certainty): (usize, Certainty),
    node: &mut General<'_>,
) -> bool {
    let (Some(rule), Some(ip)) = (node.hop.plan.rules.get(index), &shape.ip) else { return false };
    let flow = || Flow::of(window, ip);
    (certainty == Certainty::Matches || node.matches(rule, &flow())) && node.samples(rule, flow)
}

/// The same for a frame that has no tuple.
#[inline(never)]
pub(super) fn select_slowly(
    frame: &[u8],
    shape: &Shape,
    namespace: &Namespace,
    node: &mut General<'_>,
) -> Option<(usize, u16)> {
    let rule = node
        .select(namespace, &shape.layout.outer_flow(frame), |_, rule| rule.takes(&shape.layout))?;
    Some((rule.index, node.hop.plan.sieves.get(rule.index)?.stamp))
}
