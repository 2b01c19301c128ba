//! ICMP errors about packets that a routing port has dropped.

use ioam_wire::Packet;
use ioam_wire::bytes::{get8, get16, get32};
use ioam_wire::carrier::Carrier;
use ioam_wire::carrier::ipv6::tunnel;
use ioam_wire::ip::{Ip, Part, Version, protocol, v4};

use super::General;
use super::originate::{HOP_LIMIT, Icmp};
use crate::routing::Address;
use crate::{DropReason, NodeEvent};

pub(super) const ICMP_HEADER_LEN: usize = 8;
pub(super) const PACKET_TOO_BIG: u8 = 2;
const DONT_FRAGMENT: u16 = 0x4000;

#[derive(Clone, Copy, Debug)]
enum Error {
    Unreachable,
    TimeExceeded,
    TooBig { mtu: usize },
}

impl Error {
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

impl General<'_> {
    /// Tells the sender why its packet is dropped, where ICMP has a way to.
    #[cold]
    pub(super) fn tell_sender(&mut self, packet: &mut Packet<'_>, reason: DropReason) {
        if !matches!(reason, DropReason::NoRoute | DropReason::HopLimit | DropReason::TooBig) {
            return;
        }
        self.strip(packet);
        let frame = packet.bytes();
        let Some(ip) = self.layout.ip.or_else(|| self.layout.carried(frame)) else { return };
        let error = match reason {
            DropReason::HopLimit => Error::TimeExceeded,
            DropReason::TooBig => {
                let carried = self.notes.stripped + ip.start - self.layout.network;
                let overhead = carried + self.rules_overhead(frame);
                Error::TooBig { mtu: self.hop.egress.mtu.saturating_sub(overhead) }
            }
            _ => Error::Unreachable,
        };
        self.send_error(frame, &ip, error);
    }

    /// Takes the options of this node's namespaces out of a packet, and notes their length.
    pub(super) fn strip(&mut self, packet: &mut Packet<'_>) {
        let len = packet.len();
        if self.notes.ends.take() == Some(Carrier::Ipv6) {
            tunnel::unwrap(packet, self.layout.network);
        }
        self.scan(packet.bytes());
        for slot in
            self.layout.slots().iter().rev().filter(|slot| slot.sound && !self.layout.broken)
        {
            if self.owner(slot).is_some() {
                // What cannot come out stays.
                let _ = slot.remove(packet, self.layout, &self.hop.plan.codes);
            }
        }
        self.notes.stripped += len - packet.len();
        self.scan(packet.bytes());
    }

    /// The most that the rules which match the packet would have added to it.
    fn rules_overhead(&self, frame: &[u8]) -> usize {
        let (flow, rules) = (self.layout.outer_flow(frame), &self.hop.plan.rules);
        let matching = self.hop.entered().filter_map(|namespace| {
            namespace.rules.find(&flow, |index| {
                rules
                    .get(index)
                    .filter(|rule| rule.takes(self.layout) && rule.matcher.matches(&flow))
            })
        });
        matching.filter(|rule| !rule.copies).map(|rule| rule.summary.max_overhead).sum()
    }

    /// Passes a Packet Too Big about one of this node's tunnels on to the sender of the packet
    /// within (RFC 2473 §8).
    pub(super) fn relay_too_big(&mut self, frame: &[u8], ip: &Ip) -> Option<()> {
        let outer = Ip::parse(frame, ip.transport + ICMP_HEADER_LEN, Version::V6).ok()?;
        let inner = outer.inner(frame).filter(|_| self.is_own(Address::source(frame, &outer)))?;
        let mtu =
            (get32(frame, ip.transport + 4) as usize).saturating_sub(inner.start - outer.start);
        self.send_error(frame, &inner, Error::TooBig { mtu });
        Some(())
    }

    /// Sends `error` about the packet `ip`, unless RFC 1812 §4.3.2.7 or RFC 4443 §2.4 forbid it.
    fn send_error(&mut self, frame: &[u8], ip: &Ip, error: Error) {
        let (router, destination) = (&self.hop.plan.router, Address::source(frame, ip));
        let is_error = match ip.protocol {
            protocol::ICMP => matches!(get8(frame, ip.transport), 3 | 4 | 5 | 11 | 12),
            protocol::ICMPV6 => get8(frame, ip.transport) < 128,
            _ => false,
        };
        let may_be_fragmented = ip.version == Version::V4
            && matches!(error, Error::TooBig { .. })
            && get16(frame, ip.start + v4::FRAGMENT) & DONT_FRAGMENT == 0;
        if is_error || may_be_fragmented || ip.part == Part::Later || !destination.is_routable() {
            return;
        }
        let Some(source) = router.source_for(self.hop.ingress.index, destination) else { return };
        if !self.state.icmp.allows(router.icmp_rate, self.hop.unix_ns) {
            return self.state.counters.note(NodeEvent::IcmpSuppressed);
        }
        // As much as fits the least MTU that every host has to take.
        let room = if ip.version == Version::V4 { 576 - 28 } else { 1280 - 48 };
        let quote = frame.get(ip.start..ip.end.min(ip.start + room)).unwrap_or_default();
        let message = [&error.header(ip.version)[..], quote];
        self.send_icmp(
            &Icmp { source, destination, hop_limit: HOP_LIMIT, message },
            NodeEvent::IcmpErrors,
        );
    }
}
