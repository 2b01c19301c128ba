//! Packets for the node itself: ARP, neighbour discovery, echo requests and Loopback.

use std::net::{IpAddr, Ipv6Addr};

use ioam_wire::bytes::{get8, get16, get64, set8, set16, set128};
use ioam_wire::carrier::Carrier;
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Part, Version, protocol, v6};
use ioam_wire::option::Kind;
use ioam_wire::option::trace::flag;
use smoltcp::wire::{
    ArpOperation, ArpPacket, ArpRepr, EthernetAddress, Icmpv4Packet, Icmpv6Packet,
    NdiscNeighborFlags, NdiscRepr, RawHardwareAddress,
};

use super::General;
use super::errors::{ICMP_HEADER_LEN, PACKET_TOO_BIG};
use super::originate::{HOP_LIMIT, Icmp, ON_LINK, group_mac};
use crate::routing::{Address, Interface, Target, mac_number};
use crate::{Event, NodeEvent, Role};

const ECHO_V4: (u8, u8) = (8, 0);
const ECHO_V6: (u8, u8) = (128, 129);
const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

impl<'a> General<'a> {
    fn interface(&self) -> &'a Interface {
        &self.hop.plan.router.interfaces[usize::from(self.hop.ingress.index)]
    }

    pub(super) fn is_own(&self, address: Address) -> bool {
        self.interface().owns(address) || *self.hop.plan.router.target(address) == Target::Local
    }

    #[cold]
    pub(super) fn answer(&mut self, frame: &[u8]) {
        match self.layout.ip {
            Some(ip) if ip.part == Part::Whole && !ip.cut => self.answer_icmp(frame, &ip),
            None if self.layout.ether_type == ethernet::ARP => self.answer_arp(frame),
            _ => None,
        };
    }

    /// Notes a neighbour's MAC address. Only one that `asked` for ours gets a new entry.
    fn learn(&self, address: Address, mac: &[u8], asked: bool) -> Option<()> {
        let (neighbours, port) = (&self.hop.plan.router.neighbours, self.hop.ingress.index);
        let mac = mac.try_into().ok().filter(|mac: &[u8; 6]| mac[0] & 1 == 0)?;
        let entry = match asked && self.interface().is_on_link(address) {
            true => neighbours.claim(port, address, self.hop.unix_ns),
            false => neighbours.find(port, address),
        };
        entry.map(|entry| entry.learn(mac_number(mac), self.hop.unix_ns))
    }

    fn answer_arp(&mut self, frame: &[u8]) -> Option<()> {
        let packet = ArpPacket::new_checked(frame.get(HEADER_LEN..)?).ok()?;
        let ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr: mac,
            source_protocol_addr: peer,
            target_protocol_addr: target,
            ..
        } = ArpRepr::parse(&packet).ok()?
        else {
            return None;
        };
        let (peer, target) = (IpAddr::V4(peer).into(), IpAddr::V4(target).into());
        let asked = operation == ArpOperation::Request && self.interface().owns(target);
        self.learn(peer, &mac.0, asked);
        let to = (self.hop.ingress.index, mac_number(mac.0));
        asked.then(|| self.send_arp(to, ArpOperation::Reply, target, peer))
    }

    fn answer_icmp(&mut self, frame: &[u8], ip: &Ip) -> Option<()> {
        let message = frame.get(ip.transport..ip.end).filter(|it| it.len() >= ICMP_HEADER_LEN)?;
        let (peer, own) = (Address::source(frame, ip), Address::destination(frame, ip));
        let (is_sound, (request, reply)) = match (peer.ip(), own.ip(), ip.protocol) {
            (IpAddr::V6(from), IpAddr::V6(to), protocol::ICMPV6) => {
                (Icmpv6Packet::new_unchecked(message).verify_checksum(&from, &to), ECHO_V6)
            }
            (IpAddr::V4(_), _, protocol::ICMP) => {
                (Icmpv4Packet::new_unchecked(message).verify_checksum(), ECHO_V4)
            }
            _ => return None,
        };
        match (message[0], ip.version) {
            _ if !is_sound => {}
            (SOLICITATION | ADVERTISEMENT, Version::V6)
                if get8(frame, ip.hop_limit_at()) == ON_LINK =>
            {
                self.answer_discovery(frame, peer, message);
            }
            _ if !self.is_own(own) || !(peer.is_routable() || peer.is_link_local()) => {}
            (PACKET_TOO_BIG, Version::V6) => self.relay_too_big(&frame[..ip.end], ip)?,
            (kind, _) if kind == request => {
                let message = [&[reply][..], &message[1..]];
                let icmp = Icmp { source: own, destination: peer, hop_limit: HOP_LIMIT, message };
                self.send_icmp(&icmp, NodeEvent::EchoReplies);
            }
            _ => {}
        }
        Some(())
    }

    fn answer_discovery(&mut self, frame: &[u8], peer: Address, message: &[u8]) -> Option<()> {
        let learn = |address, mac: Option<RawHardwareAddress>, asked| {
            mac.and_then(|mac| self.learn(address, mac.as_bytes(), asked))
        };
        let target_addr = match NdiscRepr::parse(&Icmpv6Packet::new_checked(message).ok()?).ok()? {
            NdiscRepr::NeighborAdvert { target_addr, lladdr, .. } => {
                return learn(IpAddr::V6(target_addr).into(), lladdr, false);
            }
            NdiscRepr::NeighborSolicit { target_addr, lladdr }
                if self.interface().owns(IpAddr::V6(target_addr).into()) =>
            {
                learn(peer, lladdr, true);
                target_addr
            }
            _ => return None,
        };
        let mut flags = NdiscNeighborFlags::ROUTER | NdiscNeighborFlags::OVERRIDE;
        // A node that checks whether the address is taken has none to be answered at.
        let (destination, mac) = if peer.bits == 0 {
            (IpAddr::V6(ALL_NODES).into(), group_mac(ALL_NODES.to_bits()))
        } else {
            flags |= NdiscNeighborFlags::SOLICITED;
            (peer, get64(frame, 6) >> 16)
        };
        let lladdr = Some(EthernetAddress(self.interface().mac()).into());
        self.send_discovery(
            (self.hop.ingress.index, mac),
            (IpAddr::V6(target_addr).into(), destination),
            NdiscRepr::NeighborAdvert { flags, target_addr, lladdr },
            NodeEvent::Advertisements,
        );
        Some(())
    }

    /// Returns the packet's IPv6 and Hop-by-Hop headers to its source (RFC 9322 §4.2).
    #[cold]
    pub(super) fn loop_back(&mut self, frame: &[u8], namespace: usize) {
        let sent = self.try_loop_back(frame, namespace).unwrap_or(false);
        let event = if sent { Event::Loopbacks } else { Event::LoopbacksSuppressed };
        self.state.counters.count(namespace, event, 1);
    }

    fn try_loop_back(&mut self, frame: &[u8], namespace: usize) -> Option<bool> {
        let ip = self.layout.ip.filter(|ip| ip.version == Version::V6)?;
        let sender = Some(Address::source(frame, &ip)).filter(|sender| sender.is_routable())?;
        let own = self.hop.plan.router.source_for(self.hop.ingress.index, sender)?;
        let options = ip.start + v6::LEN;
        let end = options + (usize::from(get8(frame, options + 1)) + 1) * 8;
        let (plan, back) = (self.hop.plan, self.next_hop(sender)?.port);
        let copied = self.layout.slots().iter().filter(|slot| slot.body < end);
        let mut owners = copied.filter_map(|slot| plan.namespace(slot.namespace));
        // The copy's options do not pass the filter, so it must not cross an edge of theirs.
        if owners.any(|owner| owner.role(self.hop.ingress.index, back) != Role::Transit) {
            return None;
        }
        let is_trace = |kind| matches!(kind, Kind::Preallocated | Kind::Incremental);
        let slots = self.layout.slots().iter();
        let traces =
            slots.filter(|s| s.carrier == Carrier::Ipv6 && s.body < end && is_trace(s.kind));
        let mut flags_at = [0; ioam_wire::carrier::MAX_OPTIONS];
        for (at, slot) in flags_at.iter_mut().zip(traces) {
            *at = slot.body + 2 - ip.start;
        }
        let rate = self.hop.plan.namespaces[namespace].loopback_rate;
        if get8(frame, ip.start + v6::NEXT_HEADER) != protocol::HOP_BY_HOP
            || flags_at[0] == 0
            || !self.state.namespaces[namespace].loopbacks.allows(rate, self.hop.unix_ns)
        {
            return None;
        }
        Some(self.send_routed(sender, |workspace| {
            let copy = workspace.get_mut(..HEADER_LEN + end - ip.start)?;
            set16(copy, TYPE, ethernet::IPV6);
            let packet = &mut copy[HEADER_LEN..];
            packet.copy_from_slice(frame.get(ip.start..end)?);
            set16(packet, v6::PAYLOAD_LEN, (end - options) as u16);
            set8(packet, v6::HOP_LIMIT, HOP_LIMIT);
            set128(packet, v6::SOURCE, own.bits);
            set128(packet, v6::DESTINATION, sender.bits);
            set8(packet, v6::LEN, protocol::NONE);
            for at in flags_at.into_iter().filter(|&at| at != 0) {
                set16(packet, at, get16(packet, at) & !flag::LOOPBACK);
            }
            Some(copy)
        }))
    }
}
