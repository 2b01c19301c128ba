//! The fixed headers of IPv4 and IPv6, and the chain of IPv6 extension headers.

use crate::bytes::{get8, get16, set16};
use crate::{Malformed, checksum};

/// IP protocol numbers.
#[allow(missing_docs)]
pub mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const ICMP: u8 = 1;
    pub const IPV4: u8 = 4;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const GRE: u8 = 47;
    pub const ESP: u8 = 50;
    pub const AH: u8 = 51;
    pub const ICMPV6: u8 = 58;
    pub const NONE: u8 = 59;
    pub const DESTINATION: u8 = 60;
    pub const SCTP: u8 = 132;
    pub const UDP_LITE: u8 = 136;
}

/// Offsets in the IPv6 header (RFC 8200 §3).
#[allow(missing_docs)]
pub mod v6 {
    pub const PAYLOAD_LEN: usize = 4;
    pub const NEXT_HEADER: usize = 6;
    pub const HOP_LIMIT: usize = 7;
    pub const SOURCE: usize = 8;
    pub const DESTINATION: usize = 24;
    pub const LEN: usize = 40;
}

/// Offsets in the IPv4 header (RFC 791 §3.1).
#[allow(missing_docs)]
pub mod v4 {
    pub const TOS: usize = 1;
    pub const TOTAL_LEN: usize = 2;
    pub const FRAGMENT: usize = 6;
    pub const TTL: usize = 8;
    pub const PROTOCOL: usize = 9;
    pub const CHECKSUM: usize = 10;
    pub const SOURCE: usize = 12;
    pub const DESTINATION: usize = 16;
    pub const LEN: usize = 20;
}

/// Offsets in the UDP header (RFC 768).
#[allow(missing_docs)]
pub mod udp {
    pub const DESTINATION: usize = 2;
    pub const LENGTH: usize = 4;
    pub const CHECKSUM: usize = 6;
    pub const LEN: usize = 8;
}

/// The longest frame whose IPv6 payload may be empty: Ethernet pads up to this, with two tags.
const PADDED_FRAME: usize = 68;

/// An IP version.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Version {
    /// IPv4.
    V4,
    /// IPv6.
    #[default]
    V6,
}

impl Version {
    /// The version that `ether_type` announces.
    #[inline(always)]
    pub fn of(ether_type: u16) -> Option<Self> {
        match ether_type {
            crate::ethernet::IPV4 => Some(Self::V4),
            crate::ethernet::IPV6 => Some(Self::V6),
            _ => None,
        }
    }

    /// Its EtherType.
    #[inline(always)]
    pub fn ether_type(self) -> u16 {
        if self == Self::V4 { crate::ethernet::IPV4 } else { crate::ethernet::IPV6 }
    }
}

/// Which part of its datagram a packet is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Part {
    /// All of it.
    #[default]
    Whole,
    /// The fragment with the transport header.
    First,
    /// Any other fragment.
    Later,
}

/// Where an IP packet's parts are. Offsets count from the start of the frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ip {
    /// IPv4 or IPv6.
    pub version: Version,
    /// The fixed header.
    pub start: usize,
    /// What follows the options and extension headers.
    pub transport: usize,
    /// The packet's end, ahead of any Ethernet padding or trailer.
    pub end: usize,
    /// The protocol at `transport`.
    pub protocol: u8,
    /// Whether it is a fragment.
    pub part: Part,
    /// Whether it has an Authentication Header.
    pub authenticated: bool,
    /// Whether its length is not in the fixed header.
    pub jumbogram: bool,
    /// Whether the frame ends before the packet does; `end` is then the frame's.
    pub cut: bool,
}

/// An IPv6 extension header met by [`Ip::v6`].
#[derive(Clone, Copy, Debug)]
pub struct Extension {
    /// Its protocol number.
    pub protocol: u8,
    /// Its offset.
    pub start: usize,
    /// Its end, or `None` if that lies past the packet's.
    pub end: Option<usize>,
    /// The offset of the Next Header field that announces it.
    pub link: usize,
    /// Whether it follows a Fragment header.
    pub fragmented: bool,
}

/// Whether `protocol` is an extension header that [`Ip::v6`] steps over.
#[inline(always)]
pub fn is_extension(protocol: u8) -> bool {
    use protocol::{AH, DESTINATION, FRAGMENT, HOP_BY_HOP, ROUTING};
    matches!(protocol, HOP_BY_HOP | ROUTING | FRAGMENT | AH | DESTINATION)
}

impl Ip {
    /// The default, as a constant.
    pub(crate) const EMPTY: Self = Self {
        version: Version::V6,
        start: 0,
        transport: 0,
        end: 0,
        protocol: 0,
        part: Part::Whole,
        authenticated: false,
        jumbogram: false,
        cut: false,
    };

    /// Reads the IPv4 or IPv6 packet at `start`.
    #[inline(always)]
    pub fn parse(frame: &[u8], start: usize, version: Version) -> Result<Self, Malformed> {
        match version {
            Version::V4 => Self::v4(frame, start),
            Version::V6 => Self::v6(frame, start, |_| ()),
        }
    }

    /// Reads the IPv4 packet at `start`.
    #[inline(always)]
    pub fn v4(frame: &[u8], start: usize) -> Result<Self, Malformed> {
        check_fixed_header(frame, start, v4::LEN, 4)?;
        let transport = start + usize::from(get8(frame, start) & 0x0f) * 4;
        let stated_end = start + usize::from(get16(frame, start + v4::TOTAL_LEN));
        let end = stated_end.min(frame.len());
        if transport < start + v4::LEN || transport > end {
            return Err(Malformed::HeaderLength);
        }
        let fragment = get16(frame, start + v4::FRAGMENT);
        let protocol = get8(frame, start + v4::PROTOCOL);
        Ok(Self {
            version: Version::V4,
            start,
            transport,
            end,
            protocol,
            part: part(fragment & 0x1fff, fragment & 0x2000 != 0),
            authenticated: protocol == protocol::AH,
            jumbogram: false,
            cut: stated_end > end,
        })
    }

    /// Reads the IPv6 packet at `start`, showing each extension header to `visit`.
    #[inline(always)]
    pub fn v6(
        frame: &[u8],
        start: usize,
        mut visit: impl FnMut(Extension),
    ) -> Result<Self, Malformed> {
        check_fixed_header(frame, start, v6::LEN, 6)?;
        let payload_len = usize::from(get16(frame, start + v6::PAYLOAD_LEN));
        let jumbogram = payload_len == 0 && frame.len() > PADDED_FRAME.max(start + v6::LEN);
        let stated_end = if jumbogram { frame.len() } else { start + v6::LEN + payload_len };
        let mut link = start + v6::NEXT_HEADER;
        let mut ip = Self {
            version: Version::V6,
            start,
            transport: start + v6::LEN,
            end: stated_end.min(frame.len()),
            protocol: get8(frame, link),
            part: Part::Whole,
            authenticated: false,
            jumbogram,
            cut: stated_end > frame.len(),
        };
        while is_extension(ip.protocol) && ip.part != Part::Later {
            let at = ip.transport;
            let units = usize::from(get8(frame, at + 1));
            let len = match ip.protocol {
                protocol::FRAGMENT => 8,
                protocol::AH => (units + 2) * 4,
                _ => (units + 1) * 8,
            };
            let end = Some(at + len).filter(|&end| end <= ip.end);
            let fragmented = ip.part != Part::Whole;
            visit(Extension { protocol: ip.protocol, start: at, end, link, fragmented });
            ip.transport = end.ok_or(Malformed::HeaderLength)?;
            ip.authenticated |= ip.protocol == protocol::AH;
            if ip.protocol == protocol::FRAGMENT {
                let fragment = get16(frame, at + 2);
                ip.part = part(fragment >> 3, fragment & 1 != 0);
            }
            link = at;
            ip.protocol = get8(frame, link);
        }
        Ok(ip)
    }

    /// Whether it has neither options nor extension headers.
    #[inline(always)]
    pub fn is_bare(&self) -> bool {
        self.transport - self.start == if self.version == Version::V4 { v4::LEN } else { v6::LEN }
    }

    /// The offset of the TTL or hop limit.
    #[inline(always)]
    pub fn hop_limit_at(&self) -> usize {
        self.start + if self.version == Version::V4 { v4::TTL } else { v6::HOP_LIMIT }
    }

    /// The offset of the 16-bit length: IPv4's total length or IPv6's payload length.
    #[inline(always)]
    pub fn length_at(&self) -> usize {
        self.start + if self.version == Version::V4 { v4::TOTAL_LEN } else { v6::PAYLOAD_LEN }
    }

    /// The packet's length as its header states it.
    pub fn stated_len(&self, frame: &[u8]) -> usize {
        usize::from(get16(frame, self.length_at()))
            + if self.version == Version::V6 { v6::LEN } else { 0 }
    }

    /// Records that the packet's length changes by `delta` octets.
    #[inline(always)]
    pub fn add_length(&self, frame: &mut [u8], delta: isize) {
        let at = self.length_at();
        self.set_header16(frame, at, get16(frame, at).wrapping_add(delta as u16));
    }

    /// Takes one from the TTL or hop limit, which is above 0.
    #[inline(always)]
    pub fn decrement_hop_limit(&self, frame: &mut [u8]) {
        let at = self.hop_limit_at();
        match self.version {
            Version::V4 => self.set_header16(frame, at, get16(frame, at).wrapping_sub(0x100)),
            Version::V6 => crate::bytes::add8(frame, at, -1),
        }
    }

    /// Overwrites 16 bits of the fixed header, and keeps IPv4's checksum right.
    #[inline(always)]
    fn set_header16(&self, frame: &mut [u8], at: usize, value: u16) {
        if self.version == Version::V4 {
            checksum::update(frame, self.start + v4::CHECKSUM, get16(frame, at), value);
        }
        set16(frame, at, value);
    }

    /// The traffic class or type of service: DSCP and ECN.
    #[inline(always)]
    pub fn traffic_class(&self, frame: &[u8]) -> u8 {
        match self.version {
            Version::V4 => get8(frame, self.start + v4::TOS),
            Version::V6 => (get16(frame, self.start) >> 4) as u8,
        }
    }

    /// Sets the ECN field to Congestion Experienced.
    pub fn mark_congestion(&self, frame: &mut [u8]) {
        let bits = if self.version == Version::V4 { 0x0003 } else { 0x0030 };
        self.set_header16(frame, self.start, get16(frame, self.start) | bits);
    }

    /// Whether it says that it carries another IP packet.
    #[doc(hidden)]
    #[inline(always)]
    pub fn carries_ip(&self) -> bool {
        matches!(self.protocol, protocol::IPV4 | protocol::IPV6)
    }

    /// The packet that this one carries directly, as IP in IP.
    #[inline(always)]
    pub fn inner(&self, frame: &[u8]) -> Option<Self> {
        let version = match self.protocol {
            _ if self.part == Part::Later => return None,
            protocol::IPV4 => Version::V4,
            protocol::IPV6 => Version::V6,
            _ => return None,
        };
        Self::parse(frame, self.transport, version).ok()
    }

    /// Where the transport header ends and the user's data begins.
    #[inline(always)]
    pub fn headers_end(&self, frame: &[u8]) -> usize {
        let len = match self.protocol {
            _ if self.part == Part::Later => 0,
            protocol::TCP => usize::from(get8(frame, self.transport + 12) >> 4).max(5) * 4,
            protocol::SCTP => 12,
            protocol::UDP | protocol::UDP_LITE | protocol::ESP => 8,
            protocol::ICMP | protocol::ICMPV6 => 8,
            _ => 0,
        };
        (self.transport + len).min(self.end)
    }
}

#[inline(always)]
fn check_fixed_header(frame: &[u8], start: usize, len: usize, nibble: u8) -> Result<(), Malformed> {
    if start + len > frame.len() {
        Err(Malformed::TruncatedHeader)
    } else if get8(frame, start) >> 4 != nibble {
        Err(Malformed::Version)
    } else {
        Ok(())
    }
}

#[inline(always)]
fn part(offset: u16, more: bool) -> Part {
    match (offset, more) {
        (0, false) => Part::Whole,
        (0, true) => Part::First,
        _ => Part::Later,
    }
}
