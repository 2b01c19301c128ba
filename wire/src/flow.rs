//! What rules match on and what tells flows apart.

use core::net::{IpAddr, Ipv6Addr};

use crate::bytes::{get16, get32, get128};
use crate::ethernet;
use crate::ip::{Ip, Part, Version, protocol, v4, v6};
use crate::short::{chunk, or_rarely};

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

/// Reads the fields of a [`Flow`] from a packet, each when it is asked for.
#[derive(Clone, Copy, Debug)]
pub struct FlowView<'a> {
    /// The frame.
    pub frame: &'a [u8],
    /// The packet in it.
    pub ip: &'a Ip,
}

#[allow(missing_docs)]
impl<'a> FlowView<'a> {
    /// Stands for a packet that is not IP. Its [`Flow`] is the default.
    pub const EMPTY: Self = Self { frame: &[], ip: &Ip::EMPTY };

    /// The source and the destination.
    #[inline(always)]
    pub fn addresses(self) -> [u128; 2] {
        match self.ip.version {
            Version::V4 => {
                let header = or_rarely(chunk(self.frame, self.ip.start), &[0; v4::LEN]);
                let mapped = |at| MAPPED | u128::from(get32(header, at));
                [mapped(v4::SOURCE), mapped(v4::DESTINATION)]
            }
            Version::V6 => {
                let header = or_rarely(chunk(self.frame, self.ip.start), &[0; v6::LEN]);
                [get128(header, v6::SOURCE), get128(header, v6::DESTINATION)]
            }
        }
    }

    /// The first `N` octets of the transport header, if the packet has them.
    #[inline(always)]
    fn transport<const N: usize>(self) -> Option<&'a [u8; N]> {
        let Ip { transport, end, part, .. } = *self.ip;
        chunk(self.frame.get(..end)?, transport).filter(|_| part != Part::Later)
    }

    #[inline(always)]
    pub fn ports(self) -> Option<(u16, u16)> {
        /// A table, as a choice between protocols would often be mispredicted.
        const HAS_PORTS: [bool; 256] = {
            use protocol::{SCTP, TCP, UDP, UDP_LITE};
            let mut all = [false; 256];
            (all[TCP as usize], all[UDP as usize]) = (true, true);
            (all[SCTP as usize], all[UDP_LITE as usize]) = (true, true);
            all
        };
        let ports = self.transport::<4>().filter(|_| HAS_PORTS[usize::from(self.ip.protocol)])?;
        Some((get16(ports, 0), get16(ports, 2)))
    }

    /// The [`Flow::keyed_hash`] with each of `keys`.
    #[inline(always)]
    pub fn keyed_hashes<const N: usize>(self, mut keys: [u64; N]) -> [u64; N] {
        let (addresses, rest) = (self.addresses(), rest(self.ip.protocol, self.ports()));
        for key in &mut keys {
            *key = hash(addresses, rest, *key);
        }
        keys
    }

    #[inline(always)]
    pub fn dscp(self) -> u8 {
        self.ip.traffic_class(self.frame) >> 2
    }

    #[inline(always)]
    pub fn vlan(self) -> Option<u16> {
        ethernet::vlan(self.frame)
    }

    #[inline(always)]
    pub fn tcp_flags(self) -> Option<u8> {
        self.transport::<14>().filter(|_| self.ip.protocol == protocol::TCP).map(|tcp| tcp[13])
    }

    #[inline(always)]
    pub fn is_neighbour_discovery(self) -> bool {
        self.ip.protocol == protocol::ICMPV6 && matches!(self.transport(), Some([133..=137]))
    }
}

impl Flow {
    /// The flow of the packet `ip` in `frame`.
    #[inline(always)]
    pub fn of(frame: &[u8], ip: &Ip) -> Self {
        let view = FlowView { frame, ip };
        let [source, destination] = view.addresses();
        Self {
            source,
            destination,
            version: ip.version,
            protocol: ip.protocol,
            ports: view.ports(),
            dscp: view.dscp(),
            vlan: view.vlan(),
            tcp_flags: view.tcp_flags(),
            neighbour_discovery: view.is_neighbour_discovery(),
        }
    }

    /// A hash of the addresses, protocol and ports, the same on every node.
    #[inline(always)]
    pub fn hash(&self) -> u64 {
        self.keyed_hash(0)
    }

    /// The same with a `key`, for tables that strangers must not be able to aim at.
    #[inline(always)]
    pub fn keyed_hash(&self, key: u64) -> u64 {
        hash([self.source, self.destination], rest(self.protocol, self.ports), key)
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

/// The protocol and the ports as one number.
#[inline(always)]
fn rest(protocol: u8, ports: Option<(u16, u16)>) -> u64 {
    let (source, destination) = ports.unwrap_or_default();
    u64::from(protocol) << 32 | u64::from(source) << 16 | u64::from(destination)
}

#[inline(always)]
fn hash([source, destination]: [u128; 2], rest: u64, key: u64) -> u64 {
    // The constants are digits of pi.
    let fold = |a: u64, b: u64| {
        let product = u128::from(a) * u128::from(b);
        product as u64 ^ (product >> 64) as u64
    };
    let address = |bits: u128, salt: u64| {
        fold(bits as u64 ^ salt ^ key, (bits >> 64) as u64 ^ 0x1319_8a2e_0370_7344 ^ key)
    };
    let mixed = fold(
        address(source, 0x243f_6a88_85a3_08d3) ^ rest,
        address(destination, 0xa409_3822_299f_31d0) | 1,
    );
    fold(mixed, 0x082e_fa98_ec4e_6c89)
}
