//! Sends the packets that the node makes, and finds their next hops' MAC addresses.

use std::net::{IpAddr, Ipv6Addr};

use ioam_wire::bytes::{set_slice, set16};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Version, v4, v6};
use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{
    ArpOperation, ArpPacket, ArpRepr, EthernetAddress, Icmpv4Packet, Icmpv6Packet, IpProtocol,
    IpRepr, NdiscRepr,
};

use crate::interface::{Address, mac_octets};
use crate::outbox::Outbox;
use crate::rate::Limiter;
use crate::router::{NextHop, Router, Target};
use crate::waiting::{Waiter, Waiting};

/// The hop limit that shows a packet to be from the same link.
pub(crate) const ON_LINK: u8 = 255;
/// That of the node's own packets.
pub const HOP_LIMIT: u8 = 64;
const BROADCAST: u64 = 0xffff_ffff_ffff;
/// How long a packet waits for its next hop.
const PATIENCE_NS: u64 = 3_000_000_000;
/// How often the waiting packets are looked at.
const CHECK_NS: u64 = 100_000;
/// The shortest Ethernet frame.
const MIN_FRAME: usize = 60;

/// What a [`LocalStack`] has done.
#[derive(Clone, Copy, Debug)]
pub enum LocalEvent {
    Solicitation,
    Advertisement,
    EchoReply,
    IcmpError,
    /// An error was left out because of the rate.
    IcmpSuppressed,
}

pub trait LocalCounters {
    fn count(&mut self, event: LocalEvent);
}

/// The frames that one worker has made, or holds back.
#[derive(Debug)]
pub struct LocalQueues {
    pub outbox: Outbox,
    pub waiting: Waiting,
    pub(crate) icmp: Limiter,
}

impl Default for LocalQueues {
    fn default() -> Self {
        Self { outbox: Outbox::new(), waiting: Waiting::new(), icmp: Limiter::default() }
    }
}

/// The node as a host, while it deals with a packet from port `ingress`.
pub struct LocalStack<'a> {
    pub router: &'a Router,
    pub queues: &'a mut LocalQueues,
    pub counters: &'a mut dyn LocalCounters,
    pub ingress: u8,
    pub unix_ns: u64,
}

/// An ICMP or ICMPv6 packet to send.
pub(crate) struct Icmp<'a> {
    pub source: Address,
    pub destination: Address,
    pub hop_limit: u8,
    /// The message in two parts. Its checksum is filled in.
    pub message: [&'a [u8]; 2],
}

impl Icmp<'_> {
    /// Writes the frame but for its MAC addresses, and returns it if it fits.
    fn emit<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let (version, [head, rest]) = (self.source.version, self.message);
        let (header_len, protocol) = match version {
            Version::V4 => (v4::LEN, IpProtocol::Icmp),
            Version::V6 => (v6::LEN, IpProtocol::Icmpv6),
        };
        let (source, destination, len) =
            (self.source.ip(), self.destination.ip(), head.len() + rest.len());
        let frame = buffer.get_mut(..HEADER_LEN + header_len + len);
        let frame = frame.filter(|_| version == self.destination.version)?;
        set16(frame, TYPE, version.ether_type());
        let (header, message) = frame[HEADER_LEN..].split_at_mut(header_len);
        header.fill(0);
        IpRepr::new(source.into(), destination.into(), protocol, len, self.hop_limit)
            .emit(header, &ChecksumCapabilities::default());
        set_slice(message, 0, head);
        set_slice(message, head.len(), rest);
        match (source, destination) {
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                Icmpv6Packet::new_unchecked(message).fill_checksum(&from, &to)
            }
            _ => Icmpv4Packet::new_unchecked(message).fill_checksum(),
        }
        Some(frame)
    }
}

impl LocalStack<'_> {
    /// Where the node's own packets to `destination` go.
    pub fn next_hop(&self, destination: Address) -> Option<NextHop> {
        match self.router.target(destination) {
            _ if destination.is_link_local() => Some(NextHop::on_link(self.ingress, destination)),
            &Target::Link(port) => Some(NextHop::on_link(port, destination)),
            Target::Via(via) => via.first().copied(),
            _ => None,
        }
    }

    /// Sends the frame that `build` makes in a workspace to `destination`, by the routing table.
    /// Returns whether it is on its way.
    pub fn send_routed(
        &mut self,
        destination: Address,
        build: impl FnOnce(&mut [u8]) -> Option<&mut [u8]>,
    ) -> bool {
        let Some(next) = self.next_hop(destination) else { return false };
        let max_len = HEADER_LEN + self.router.interfaces[usize::from(next.port)].mtu;
        let mut workspace = std::mem::take(&mut self.queues.outbox.workspace);
        let sent =
            build(&mut workspace).filter(|frame| frame.len() <= max_len).is_some_and(|frame| {
                match self.address_frame(frame, &next) {
                    true => self.queues.outbox.push(next.port, frame),
                    false => self.queues.waiting.push(next.port, next.address, self.unix_ns, frame),
                }
            });
        self.queues.outbox.workspace = workspace;
        sent
    }

    pub(crate) fn send_icmp(&mut self, icmp: &Icmp<'_>, event: LocalEvent) {
        if self.send_routed(icmp.destination, |workspace| icmp.emit(workspace)) {
            self.counters.count(event);
        }
    }

    /// Sends `frame` to a station on the link of `port`.
    fn send_direct(&mut self, (port, mac): (u8, u64), frame: &mut [u8], event: LocalEvent) {
        self.router.interfaces[usize::from(port)].station().to(mac).write(frame);
        if self.queues.outbox.push(port, frame) {
            self.counters.count(event);
        }
    }

    pub(crate) fn send_arp(
        &mut self,
        to: (u8, u64),
        operation: ArpOperation,
        own: Address,
        peer: Address,
    ) {
        let (IpAddr::V4(own), IpAddr::V4(peer)) = (own.ip(), peer.ip()) else { return };
        let is_reply = operation == ArpOperation::Reply;
        let mut frame = [0; MIN_FRAME];
        set16(&mut frame, TYPE, ethernet::ARP);
        let arp = ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr: EthernetAddress(self.router.interfaces[usize::from(to.0)].mac()),
            source_protocol_addr: own,
            target_hardware_addr: EthernetAddress(mac_octets(if is_reply { to.1 } else { 0 })),
            target_protocol_addr: peer,
        };
        arp.emit(&mut ArpPacket::new_unchecked(&mut frame[HEADER_LEN..]));
        let event = if is_reply { LocalEvent::Advertisement } else { LocalEvent::Solicitation };
        self.send_direct(to, &mut frame, event);
    }

    pub(crate) fn send_discovery(
        &mut self,
        to: (u8, u64),
        (source, destination): (Address, Address),
        content: NdiscRepr<'_>,
        event: LocalEvent,
    ) {
        let (mut message, mut frame) = ([0; 32], [0; 128]);
        content.emit(&mut Icmpv6Packet::new_unchecked(&mut message[..]));
        let icmp = Icmp { source, destination, hop_limit: ON_LINK, message: [&message, &[]] };
        if let Some(frame) = icmp.emit(&mut frame) {
            self.send_direct(to, frame, event);
        }
    }

    #[cold]
    fn solicit(&mut self, NextHop { port, address, .. }: NextHop) {
        let interface = &self.router.interfaces[usize::from(port)];
        let Some(source) = interface.source_for(address) else { return };
        let IpAddr::V6(target_addr) = address.ip() else {
            return self.send_arp((port, BROADCAST), ArpOperation::Request, source, address);
        };
        let group =
            Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0).to_bits() | address.bits & 0xff_ffff;
        let lladdr = Some(EthernetAddress(interface.mac()).into());
        self.send_discovery(
            (port, group_mac(group)),
            (source, Address { bits: group, ..address }),
            NdiscRepr::NeighborSolicit { target_addr, lladdr },
            LocalEvent::Solicitation,
        );
    }

    /// Writes the MAC addresses, asking the next hop for its own when that is due. Returns whether
    /// it is known.
    pub fn address_frame(&mut self, frame: &mut [u8], next: &NextHop) -> bool {
        let (router, now) = (self.router, self.unix_ns);
        let entry = router
            .neighbour(next)
            .or_else(|| router.neighbours.claim(next.port, next.address, now));
        let (mac, asks) = entry.map_or((None, false), |entry| entry.resolve(now));
        if asks {
            self.solicit(*next);
        }
        router.interfaces[usize::from(next.port)].station().to(mac.unwrap_or(0)).write(frame);
        mac.is_some()
    }

    /// How many waiting frames to [look at](Self::release) now.
    pub fn due_for_release(&mut self) -> usize {
        let waiting = &mut self.queues.waiting;
        if self.unix_ns.abs_diff(waiting.checked_at) < CHECK_NS {
            return 0;
        }
        waiting.checked_at = self.unix_ns;
        waiting.queue.len()
    }

    /// Looks at the next waiting frame. Gives it up if its next hop has answered, and as an error if
    /// that has been silent too long. Its buffer belongs among the spare ones.
    pub fn release(&mut self) -> Option<Result<Waiter, Waiter>> {
        let mut waiter = self.queues.waiting.queue.pop_front()?;
        if self.address_frame(&mut waiter.frame, &NextHop::on_link(waiter.port, waiter.address)) {
            Some(Ok(waiter))
        } else if self.unix_ns.abs_diff(waiter.since) >= PATIENCE_NS {
            Some(Err(waiter))
        } else {
            self.queues.waiting.queue.push_back(waiter);
            None
        }
    }
}

/// The MAC address of an IPv6 multicast group.
pub(crate) fn group_mac(group: u128) -> u64 {
    0x3333 << 32 | u64::from(group as u32)
}
