//! What rules match on and what tells flows apart.

use core::net::{IpAddr, Ipv6Addr};

use crate::bytes::{get8, get16, get32, get128};
use crate::ethernet;
use crate::ip::{Ip, Part, Version, protocol, v4, v6};

/// The top 96 bits of an IPv4-mapped address.
const MAPPED: u128 = 0xffff << 32;

/// The addresses, ports and markings of one IP packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flow {
    /// The source address; IPv4 is mapped into `::ffff:0:0/96`.
    pub source: u128,
    /// The destination address, likewise.
    pub destination: u128,
    /// IPv4 or IPv6.
    pub version: Version,
    /// The transport protocol.
    pub protocol: u8,
    /// Source and destination port, where the protocol has them and the packet shows them.
    pub ports: Option<(u16, u16)>,
    /// The differentiated services code point.
    pub dscp: u8,
    /// The outermost VLAN ID.
    pub vlan: Option<u16>,
    /// The flags octet of a TCP header.
    pub tcp_flags: Option<u8>,
    /// Whether the packet is IPv6 neighbour discovery.
    pub neighbour_discovery: bool,
}

impl Flow {
    /// The flow of the packet `ip` in `frame`.
    #[inline(always)]
    pub fn of(frame: &[u8], ip: &Ip) -> Self {
        let address = |v4_at, v6_at| match ip.version {
            Version::V4 => MAPPED | u128::from(get32(frame, ip.start + v4_at)),
            Version::V6 => get128(frame, ip.start + v6_at),
        };
        let transport = match ip.part {
            Part::Later => &[],
            _ => frame.get(ip.transport..ip.end).unwrap_or_default(),
        };
        let has_ports = matches!(
            ip.protocol,
            protocol::TCP | protocol::UDP | protocol::SCTP | protocol::UDP_LITE
        );
        Self {
            source: address(v4::SOURCE, v6::SOURCE),
            destination: address(v4::DESTINATION, v6::DESTINATION),
            version: ip.version,
            protocol: ip.protocol,
            ports: (has_ports && transport.len() >= 4)
                .then(|| (get16(transport, 0), get16(transport, 2))),
            dscp: ip.traffic_class(frame) >> 2,
            vlan: ethernet::vlan(frame),
            tcp_flags: transport.get(13).copied().filter(|_| ip.protocol == protocol::TCP),
            neighbour_discovery: ip.protocol == protocol::ICMPV6
                && matches!(get8(transport, 0), 133..=137),
        }
    }

    /// A hash of the addresses, protocol and ports, the same on every node.
    #[inline]
    pub fn hash(&self) -> u64 {
        self.keyed_hash(0)
    }

    /// The same with a `key`, for tables that strangers must not be able to aim at.
    #[inline(always)]
    pub fn keyed_hash(&self, key: u64) -> u64 {
        // The constants are digits of pi.
        let fold = |a: u64, b: u64| {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        };
        let address = |bits: u128, salt: u64| {
            fold(bits as u64 ^ salt ^ key, (bits >> 64) as u64 ^ 0x1319_8a2e_0370_7344 ^ key)
        };
        let (source_port, destination_port) = self.ports.unwrap_or_default();
        let rest = u64::from(self.protocol) << 32
            | u64::from(source_port) << 16
            | u64::from(destination_port);
        let mixed = fold(
            address(self.source, 0x243f_6a88_85a3_08d3) ^ rest,
            address(self.destination, 0xa409_3822_299f_31d0) | 1,
        );
        fold(mixed, 0x082e_fa98_ec4e_6c89)
    }

    /// An address in the form of [`source`](Self::source).
    pub fn bits(address: IpAddr) -> u128 {
        match address {
            IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
            IpAddr::V6(address) => address.to_bits(),
        }
    }

    /// The source and destination address.
    pub fn addresses(&self) -> (IpAddr, IpAddr) {
        let address = |bits| match self.version {
            Version::V4 => Ipv6Addr::from_bits(bits).to_canonical(),
            Version::V6 => IpAddr::V6(Ipv6Addr::from_bits(bits)),
        };
        (address(self.source), address(self.destination))
    }
}
