//! Answers packets for the node itself: ARP, neighbour discovery and echo requests.

use std::net::{IpAddr, Ipv6Addr};

use ioam_wire::bytes::{get8, get16, get32, get64};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Part, Version, protocol};
use smoltcp::wire::{
    ArpOperation, ArpPacket, ArpRepr, EthernetAddress, Icmpv4Packet, Icmpv6Packet,
    NdiscNeighborFlags, NdiscRepr, RawHardwareAddress,
};

use crate::icmp_error::{ICMP_HEADER_LEN, IcmpError, PACKET_TOO_BIG};
use crate::interface::{Address, Interface, mac_number};
use crate::originate::{HOP_LIMIT, Icmp, LocalEvent, LocalStack, ON_LINK, group_mac};
use crate::router::Target;

const ECHO_V4: (u8, u8) = (8, 0);
const ECHO_V6: (u8, u8) = (128, 129);
const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

impl<'a> LocalStack<'a> {
    fn interface(&self) -> &'a Interface {
        &self.router.interfaces[usize::from(self.ingress)]
    }

    fn is_own(&self, address: Address) -> bool {
        self.interface().owns(address) || *self.router.target(address) == Target::Local
    }

    /// Deals with an untagged frame for this node. `ip` is its IP packet.
    #[cold]
    pub fn answer(&mut self, frame: &[u8], ip: Option<Ip>) {
        match ip {
            Some(ip) if ip.part == Part::Whole && !ip.cut => self.answer_icmp(frame, &ip),
            None if get16(frame, TYPE) == ethernet::ARP => self.answer_arp(frame),
            _ => None,
        };
    }

    /// Notes a neighbour's MAC address. Only one that `asked` for ours gets a new entry.
    fn learn(&self, address: Address, mac: &[u8], asked: bool) -> Option<()> {
        let (neighbours, port) = (&self.router.neighbours, self.ingress);
        let mac = mac.try_into().ok().filter(|mac: &[u8; 6]| mac[0] & 1 == 0)?;
        let entry = match asked && self.interface().is_on_link(address) {
            true => neighbours.claim(port, address, self.unix_ns),
            false => neighbours.find(port, address),
        };
        entry.map(|entry| entry.learn(mac_number(mac), self.unix_ns))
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
        let to = (self.ingress, mac_number(mac.0));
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
                self.send_icmp(&icmp, LocalEvent::EchoReply);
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
            (self.ingress, mac),
            (IpAddr::V6(target_addr).into(), destination),
            NdiscRepr::NeighborAdvert { flags, target_addr, lladdr },
            LocalEvent::Advertisement,
        );
        Some(())
    }

    /// Passes a Packet Too Big about one of this node's tunnels on to the sender of the packet
    /// within (RFC 2473 §8).
    fn relay_too_big(&mut self, frame: &[u8], ip: &Ip) -> Option<()> {
        let outer = Ip::parse(frame, ip.transport + ICMP_HEADER_LEN, Version::V6).ok()?;
        let inner = outer.inner(frame).filter(|_| self.is_own(Address::source(frame, &outer)))?;
        let mtu =
            (get32(frame, ip.transport + 4) as usize).saturating_sub(inner.start - outer.start);
        self.send_error(frame, &inner, IcmpError::TooBig { mtu });
        Some(())
    }
}
