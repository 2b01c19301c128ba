//! A routing port's own addresses.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ioam_config::Port;
use ioam_wire::bytes::{array, set_array};
use ioam_wire::ip::{Ip, Version};
use ioam_wire::{Flow, FlowView};
use ipnet::IpNet;

/// An IP address, in the form of a [`Flow`]'s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub version: Version,
    pub bits: u128,
}

impl From<IpAddr> for Address {
    fn from(address: IpAddr) -> Self {
        let version = if address.is_ipv4() { Version::V4 } else { Version::V6 };
        Self { version, bits: Flow::bits(address) }
    }
}

impl Address {
    /// The source and the destination of the packet `ip`.
    #[inline(always)]
    pub fn both(frame: &[u8], ip: &Ip) -> [Self; 2] {
        FlowView { frame, ip }.addresses().map(|bits| Self { version: ip.version, bits })
    }

    #[inline(always)]
    pub fn source(frame: &[u8], ip: &Ip) -> Self {
        Self::both(frame, ip)[0]
    }

    #[inline(always)]
    pub fn destination(frame: &[u8], ip: &Ip) -> Self {
        Self::both(frame, ip)[1]
    }

    /// The address at the top of a key, where a [`RangeMap`](crate::range_map) is quickest.
    #[inline(always)]
    pub fn key(self) -> u128 {
        if self.version == Version::V4 { self.bits << 96 } else { self.bits }
    }

    pub fn ip(self) -> IpAddr {
        match self.version {
            Version::V4 => IpAddr::V4((self.bits as u32).into()),
            Version::V6 => IpAddr::V6(self.bits.into()),
        }
    }

    pub fn is_link_local(self) -> bool {
        self.version == Version::V6 && Ipv6Addr::from(self.bits).is_unicast_link_local()
    }

    /// Whether it is a unicast address that means something beyond its link and its host.
    #[inline(always)]
    pub fn is_routable(self) -> bool {
        match self.version {
            Version::V4 => !matches!((self.bits as u32) >> 24, 0 | 127 | 224..),
            Version::V6 => matches!((self.bits >> 112) as u16, 0x0001..0xfe80),
        }
    }
}

/// A MAC address as a number.
pub fn mac_number(mac: [u8; 6]) -> u64 {
    mac.iter().fold(0, |number, &octet| number << 8 | u64::from(octet))
}

/// The octets of a [`mac_number`].
#[inline(always)]
pub fn mac_octets(number: u64) -> [u8; 6] {
    let [_, _, octets @ ..] = number.to_be_bytes();
    octets
}

/// A port's MAC address at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Station(u64);

impl Station {
    /// Whether `frame` is addressed to this port alone.
    #[inline(always)]
    pub fn is_addressed(self, frame: &[u8]) -> bool {
        const GROUP: u64 = 1 << 56;
        let (mask, value): (u64, u64) =
            if self.0 & ASSUMED == 0 { (!0xffff, self.0 << 16) } else { (GROUP, 0) };
        u64::from_ne_bytes(array(frame, 0)) & mask.to_be() == value.to_be()
    }

    /// The addresses of a frame from this port to `mac`.
    #[inline(always)]
    pub fn to(self, mac: u64) -> Addressing {
        Addressing((mac << 16 | self.0 >> 32 & 0xffff).to_be(), (self.0 as u32).to_be())
    }
}

/// The first 8 and the next 4 octets of a frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Addressing(u64, u32);

impl Addressing {
    #[inline(always)]
    pub fn write(self, frame: &mut [u8]) {
        set_array(frame, 0, self.0.to_ne_bytes());
        set_array(frame, 8, self.1.to_ne_bytes());
    }
}

#[derive(Debug)]
pub struct Interface {
    /// With [`ASSUMED`] set, no device has told its address.
    mac: AtomicU64,
    configured: bool,
    pub addresses: Vec<IpNet>,
    pub mtu: usize,
}

/// Marks a made-up MAC address. The port then takes frames for any.
const ASSUMED: u64 = 1 << 63;

impl Interface {
    pub fn new(node: u32, index: u8, port: &Port) -> Self {
        let assumed = ASSUMED | 0x02 << 40 | u64::from(node) << 8 | u64::from(index);
        Self {
            mac: port.mac.map_or(assumed, |mac| mac_number(mac.0)).into(),
            configured: port.mac.is_some(),
            addresses: port.addresses.iter().map(|prefix| prefix.0).collect(),
            mtu: port.mtu.into(),
        }
    }

    pub fn set_mac(&self, mac: [u8; 6]) {
        if !self.configured {
            self.mac.store(mac_number(mac), Relaxed);
        }
    }

    pub fn inherit(&self, old: &Self) {
        if !self.configured && !old.configured {
            self.mac.store(old.mac.load(Relaxed), Relaxed);
        }
    }

    #[inline(always)]
    pub fn mac(&self) -> [u8; 6] {
        mac_octets(self.mac.load(Relaxed))
    }

    #[inline(always)]
    pub fn station(&self) -> Station {
        Station(self.mac.load(Relaxed))
    }

    /// The link-local address that follows from the MAC address (RFC 4291, appendix A).
    fn link_local(&self) -> Address {
        let [a, b, c, d, e, f] = self.mac();
        let id = u64::from_be_bytes([a ^ 2, b, c, 0xff, 0xfe, d, e, f]);
        Address { version: Version::V6, bits: 0xfe80 << 112 | u128::from(id) }
    }

    pub fn owns(&self, address: Address) -> bool {
        address == self.link_local() || self.addresses.iter().any(|net| net.addr() == address.ip())
    }

    pub fn is_on_link(&self, address: Address) -> bool {
        address.is_link_local() || self.addresses.iter().any(|net| net.contains(&address.ip()))
    }

    /// The address to talk to `peer` from: one in its subnet, else a routable one of its version.
    pub fn source_for(&self, peer: Address) -> Option<Address> {
        if peer.is_link_local() {
            return Some(self.link_local());
        }
        let near = self.addresses.iter().find(|net| net.contains(&peer.ip()));
        let mut all = near.into_iter().chain(&self.addresses).map(|net| Address::from(net.addr()));
        all.find(|own| own.version == peer.version && own.is_routable())
    }
}
