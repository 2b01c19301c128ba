//! An outer IPv6 header that carries the options (RFC 9486 §4.3).

use core::net::Ipv6Addr;

use super::{PADN, Place, insert_with_lead, overhead, sizes};
use crate::bytes::{get16, get32, get128, set8, set16, set32, set128};
use crate::carrier::{Insertion, Layout, NewOption};
use crate::ip::{Ip, Version, protocol, v6};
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
    &Insertion { options, codes, max_len, .. }: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    let Some(ip) = layout.ip.filter(|ip| !ip.jumbogram) else {
        return Err(Refusal::Jumbogram);
    };
    let growth = overhead(sizes(options));
    let payload_len = u16::try_from(ip.end - ip.start + growth).map_err(|_| Refusal::Mtu)?;
    packet.check_growth(v6::LEN + growth, max_len)?;

    let frame = packet.bytes();
    let (next, own_label) = match ip.version {
        Version::V4 => (protocol::IPV4, 0),
        Version::V6 => (protocol::IPV6, get32(frame, ip.start) & FLOW_LABEL),
    };
    let label = if own_label != 0 { own_label } else { label & FLOW_LABEL };
    let first_word = 6 << 28 | u32::from(ip.traffic_class(frame)) << 20 | label;
    packet.open(ip.start, v6::LEN);
    let frame = packet.bytes_mut();
    set16(frame, ip.start - 2, ethernet::IPV6);
    set32(frame, ip.start, first_word);
    set16(frame, ip.start + v6::PAYLOAD_LEN, payload_len);
    set8(frame, ip.start + v6::NEXT_HEADER, next);
    set8(frame, ip.start + v6::HOP_LIMIT, HOP_LIMIT);
    set128(frame, ip.start + v6::SOURCE, ends.source.to_bits());
    set128(frame, ip.start + v6::DESTINATION, ends.destination.to_bits());
    for place in Place::both(frame, ip.start).iter().rev() {
        place.add(packet, options, codes, PADN);
    }
    Ok(())
}

/// Adds options to an outer header that [`wrap`] has put on.
pub fn extend(
    packet: &mut Packet<'_>,
    layout: &Layout,
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    layout.check_count(insertion.options.len())?;
    insert_with_lead(packet, layout, insertion, PADN)
}

/// Takes off the outer IPv6 header at `outer`, with its extension headers.
///
/// A congestion mark that a router put on it moves to the inner packet (RFC 6040 §4.2).
pub fn unwrap(packet: &mut Packet<'_>, outer: usize) {
    let frame = packet.bytes_mut();
    let Ok(Ip { transport, protocol: next, .. }) = Ip::parse(frame, outer, Version::V6) else {
        return;
    };
    let version = if next == protocol::IPV4 { Version::V4 } else { Version::V6 };
    if (get16(frame, outer) >> 4) as u8 & ECN == ECN
        && let Ok(inner) = Ip::parse(frame, transport, version)
        && inner.traffic_class(frame) & ECN != 0
    {
        inner.mark_congestion(frame);
    }
    set16(frame, outer - 2, version.ether_type());
    packet.close(outer, transport - outer);
}
