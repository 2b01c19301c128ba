//! An outer IPv6 header that carries the options (RFC 9486 §4.3).

use core::net::Ipv6Addr;

use super::add::{frame, link_in, merge};
use super::padding::PADN;
use crate::bytes::{get16, get32, get128, set_array, set16, set32};
use crate::carrier::block::{Addition, Block, Insertion, MAX_BLOCK, NewOption};
use crate::carrier::layout::Layout;
use crate::carrier::protocol::Carrier;
use crate::ip::{Ip, Version, protocol, v6};
use crate::short::{chunk, chunk_mut};
use crate::{Packet, Refusal, ethernet};

/// The hop limit of an outer header. The inner one would not do: it may be 1, or 255.
pub const HOP_LIMIT: u8 = 64;
const FLOW_LABEL: u32 = 0x000f_ffff;
const ECN: u8 = 0b11;

/// The addresses of an outer header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ends {
    /// The encapsulating node.
    pub source: Ipv6Addr,
    /// The decapsulating node.
    pub destination: Ipv6Addr,
}

impl Ends {
    /// The addresses of the IPv6 header at `ip`.
    pub fn of(frame: &[u8], ip: usize) -> Self {
        Self {
            source: get128(frame, ip + v6::SOURCE).into(),
            destination: get128(frame, ip + v6::DESTINATION).into(),
        }
    }
}

/// Puts the IP packet of `layout` into an outer header with options.
///
/// The outer header takes the packet's traffic class and flow label. `label` stands in for a
/// missing flow label, so that routers inside can still spread flows over their paths.
pub fn wrap(
    packet: &mut Packet<'_>,
    layout: &Layout,
    (ends, label): (Ends, u32),
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    with_block(insertion, |addition| addition.wrap(packet, layout, &ends, |_| label))
}

/// Adds options to an outer header that [`wrap`] has put on.
pub fn extend(
    packet: &mut Packet<'_>,
    layout: &Layout,
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    with_block(insertion, |addition| addition.extend(packet, layout))
}

fn with_block(
    &Insertion { options, codes, max_len, .. }: &Insertion<'_, impl NewOption>,
    add: impl FnOnce(Addition<'_>) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let (mut block, bytes) = (Block::empty(Carrier::Ipv6), &mut [0; MAX_BLOCK]);
    frame(&mut block, bytes, options, codes);
    add(Addition::of(&block.check(bytes)?, bytes, codes, max_len, 0))
}

impl Addition<'_> {
    /// Does what [`wrap`] does. `label` is asked only about a frame without a flow label.
    #[inline(always)]
    pub fn wrap(
        &self,
        packet: &mut Packet<'_>,
        layout: &Layout,
        ends: &Ends,
        label: impl FnOnce(&[u8]) -> u32,
    ) -> Result<(), Refusal> {
        let ip = layout.ip.as_ref().filter(|ip| !ip.jumbogram).ok_or(Refusal::Jumbogram)?;
        let growth = self.bytes.len();
        let payload_len = u16::try_from(ip.end - ip.start + growth).map_err(|_| Refusal::Mtu)?;
        packet.check_growth(v6::LEN + growth, self.max_len)?;

        let first_word = chunk::<4>(packet.bytes(), ip.start).map_or(0, |word| get32(word, 0));
        let (next, mut first_word) = match ip.version {
            Version::V4 => (protocol::IPV4, 6 << 28 | (first_word >> 16 & 0xff) << 20),
            Version::V6 => (protocol::IPV6, first_word),
        };
        if first_word & FLOW_LABEL == 0 {
            first_word |= label(packet.bytes()) & FLOW_LABEL;
        }
        let (link, gap) = packet.open_gap(ip.start, v6::LEN + growth).ok_or(Refusal::Buffer)?;
        let (header, gap) = gap.split_first_chunk_mut::<{ v6::LEN }>().ok_or(Refusal::Buffer)?;
        if let Some(ether_type) = link.last_chunk_mut() {
            *ether_type = ethernet::IPV6.to_be_bytes();
        }
        set32(header, 0, first_word);
        set16(header, v6::PAYLOAD_LEN, payload_len);
        set_array(header, v6::NEXT_HEADER, [next, HOP_LIMIT]);
        set_array(header, v6::SOURCE, ends.source.octets());
        set_array(header, v6::DESTINATION, ends.destination.octets());
        if growth > 0 {
            link_in((header, [next, HOP_LIMIT]), gap, self);
        }
        Ok(())
    }

    /// Does what [`extend`] does.
    pub fn extend(&self, packet: &mut Packet<'_>, layout: &Layout) -> Result<(), Refusal> {
        layout.check_count(self.block.count)?;
        merge(packet, layout, self, PADN)
    }
}

/// Takes off the outer IPv6 header at `outer`, with its extension headers.
///
/// A congestion mark that a router put on it moves to the inner packet (RFC 6040 §4.2).
pub fn unwrap(packet: &mut Packet<'_>, outer: usize) {
    if let Ok(ip) = Ip::parse(packet.bytes(), outer, Version::V6) {
        unwrap_to(packet, outer, (ip.protocol, ip.transport));
    }
}

/// The same for a caller that knows the protocol of the `inner` packet, and its offset.
#[doc(hidden)]
#[inline(always)]
pub fn unwrap_to(packet: &mut Packet<'_>, outer: usize, (next, inner): (u8, usize)) {
    let frame = packet.bytes_mut();
    let version = if next == protocol::IPV4 { Version::V4 } else { Version::V6 };
    // The EtherType, and the start of the header.
    let Some(start) = chunk_mut::<4>(frame, outer.wrapping_sub(2)) else { return };
    set16(start, 0, version.ether_type());
    if (get16(start, 2) >> 4) as u8 & ECN == ECN {
        pass_on_congestion(frame, inner, version);
    }
    packet.close(outer, inner.wrapping_sub(outer));
}

#[cold]
fn pass_on_congestion(frame: &mut [u8], inner: usize, version: Version) {
    if let Ok(inner) = Ip::parse(frame, inner, version)
        && inner.traffic_class(frame) & ECN != 0
    {
        inner.mark_congestion(frame);
    }
}
