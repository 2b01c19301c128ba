//! ICMP errors about packets that a routing port has dropped.

use ioam_wire::bytes::{get8, get16};
use ioam_wire::ip::{Ip, Part, Version, protocol, v4};

use crate::interface::Address;
use crate::originate::{HOP_LIMIT, Icmp, LocalEvent, LocalStack};

pub(crate) const ICMP_HEADER_LEN: usize = 8;
pub(crate) const PACKET_TOO_BIG: u8 = 2;
const DONT_FRAGMENT: u16 = 0x4000;

#[derive(Clone, Copy, Debug)]
pub enum IcmpError {
    Unreachable,
    TimeExceeded,
    TooBig { mtu: usize },
}

impl IcmpError {
    /// The ICMP header, with no checksum yet.
    fn header(self, version: Version) -> [u8; ICMP_HEADER_LEN] {
        let (kind, code, value) = match (self, version) {
            (Self::Unreachable, Version::V4) => (3, 0, 0),
            (Self::Unreachable, Version::V6) => (1, 0, 0),
            (Self::TimeExceeded, Version::V4) => (11, 0, 0),
            (Self::TimeExceeded, Version::V6) => (3, 0, 0),
            (Self::TooBig { mtu }, Version::V4) => (3, 4, mtu.clamp(68, 0xffff)),
            (Self::TooBig { mtu }, Version::V6) => (PACKET_TOO_BIG, 0, mtu.max(1280)),
        };
        let [a, b, c, d] = (value as u32).to_be_bytes();
        [kind, code, 0, 0, a, b, c, d]
    }
}

impl LocalStack<'_> {
    /// Sends `error` about the packet `ip`, unless RFC 1812 §4.3.2.7 or RFC 4443 §2.4 forbid it.
    pub fn send_error(&mut self, frame: &[u8], ip: &Ip, error: IcmpError) {
        let (router, destination) = (self.router, Address::source(frame, ip));
        let is_error = match ip.protocol {
            protocol::ICMP => matches!(get8(frame, ip.transport), 3 | 4 | 5 | 11 | 12),
            protocol::ICMPV6 => get8(frame, ip.transport) < 128,
            _ => false,
        };
        let may_be_fragmented = ip.version == Version::V4
            && matches!(error, IcmpError::TooBig { .. })
            && get16(frame, ip.start + v4::FRAGMENT) & DONT_FRAGMENT == 0;
        if is_error || may_be_fragmented || ip.part == Part::Later || !destination.is_routable() {
            return;
        }
        let Some(source) = router.source_for(self.ingress, destination) else { return };
        if !self.queues.icmp.allows(router.icmp_rate, self.unix_ns) {
            return self.counters.count(LocalEvent::IcmpSuppressed);
        }
        // As much as fits the least MTU that every host has to take.
        let room = if ip.version == Version::V4 { 576 - 28 } else { 1280 - 48 };
        let quote = frame.get(ip.start..ip.end.min(ip.start + room)).unwrap_or_default();
        let message = [&error.header(ip.version)[..], quote];
        self.send_icmp(
            &Icmp { source, destination, hop_limit: HOP_LIMIT, message },
            LocalEvent::IcmpError,
        );
    }
}
