//! Forwarding by IP routes, labels and policies.

use ioam_wire::bytes::{WORD, get8, get32, set8, set16, set32};
use ioam_wire::carrier::Carrier;
use ioam_wire::carrier::mpls::{self, BOTTOM, LABEL_SHIFT};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Part, Version, protocol};
use ioam_wire::{Flow, Packet, checksum};

use super::General;
use crate::plan::Port;
use crate::routing::{Address, NextHop, Policy, Target};
use crate::{DropReason, Event, NodeEvent, Verdict};

/// The labels that only say to pop them (RFC 4182).
const EXPLICIT_NULL: [u32; 2] = [0, 2];

/// Where a packet goes: `None` is this node.
type Way<'a> = Option<(NextHop, Option<&'a Policy>)>;

/// Whether an IPv4 header's checksum is right; IPv6 has none.
#[inline(always)]
pub(crate) fn has_good_checksum(frame: &[u8], ip: &Ip) -> bool {
    ip.version == Version::V6
        || frame.get(ip.start..ip.transport).is_some_and(|header| checksum::sum(header) == u16::MAX)
}

impl<'a> General<'a> {
    pub(super) fn route(&mut self, packet: &mut Packet<'_>) -> Result<Verdict, DropReason> {
        self.hop.egress = &Port::NONE;
        let way = self.steer(packet)?;
        if let Some((next, _)) = way {
            self.hop.egress = &self.hop.plan.ports[usize::from(next.port)];
        }
        self.handle_options(packet)?;
        // A loopback copy that has strayed to another edge has nothing for anyone (RFC 9322 §4.4).
        let is_stray = self.notes.may_be_loopback_copy
            && self.layout.slots().is_empty()
            && self
                .layout
                .ip
                .is_some_and(|ip| ip.protocol == protocol::NONE && ip.end == ip.transport);
        if self.notes.consumed || is_stray {
            return Ok(Verdict::Consume);
        }
        let Some((next, policy)) = way else {
            self.answer(packet.bytes());
            return Ok(Verdict::Consume);
        };
        if let Some(policy) = policy {
            self.push_labels(packet, &policy.labels)?;
        }
        if self.is_too_big(packet) {
            self.give_way(packet);
            if self.is_too_big(packet) {
                return Err(DropReason::TooBig);
            }
        }
        self.notes.waits = !self.address_frame(packet.bytes_mut(), &next);
        self.encapsulate(packet);
        if !self.notes.waits {
            Ok(Verdict::Forward(next.port))
        } else if self.state.waiting.push(next.port, next.address, self.hop.unix_ns, packet.bytes())
        {
            self.state.counters.note(NodeEvent::Waited);
            Ok(Verdict::Consume)
        } else {
            Err(DropReason::NoNeighbour)
        }
    }

    fn is_too_big(&self, packet: &Packet<'_>) -> bool {
        self.layout.ip.map_or(packet.len(), |ip| ip.end) > HEADER_LEN + self.hop.egress.mtu
    }

    /// Ends the options' path here, so that they do not cost the packet its own. An outer header
    /// needs them to be taken off again, and a proof of transit is not for this node to waive.
    #[cold]
    fn give_way(&mut self, packet: &mut Packet<'_>) {
        let (layout, frame) = (&*self.layout, packet.bytes());
        let owner = layout.slots().iter().find_map(|slot| self.owner(slot));
        let is_tunnel = layout.ip.is_some_and(|ip| ip.inner(frame).is_some());
        if let Some((namespace, _)) = owner
            && !is_tunnel
            && !layout.slots().iter().any(|slot| slot.kind.is_pot())
        {
            self.state.counters.count(namespace.index, Event::CutShort, 1);
            self.report_cut_short(frame);
            self.strip(packet);
        }
    }

    /// Finds the way, swaps or pops labels, and counts the hop in the packet.
    fn steer(&mut self, packet: &mut Packet<'_>) -> Result<Way<'a>, DropReason> {
        let interface = &self.hop.plan.router.interfaces[usize::from(self.hop.ingress.index)];
        let (frame, layout) = (packet.bytes(), &*self.layout);
        let is_routed =
            matches!(layout.ether_type, ethernet::IPV4 | ethernet::IPV6 | ethernet::MPLS);
        let is_group = get8(frame, 0) & 1 != 0;
        if layout.network != HEADER_LEN
            || !(is_routed || layout.ether_type == ethernet::ARP)
            || !(is_group || interface.station().is_addressed(frame))
        {
            return Err(DropReason::NotForUs);
        } else if is_group || !is_routed {
            return Ok(None);
        }
        while self.layout.ether_type == ethernet::MPLS && self.notes.ends.is_none() {
            if let Some(next) = self.switch_label(packet)? {
                return Ok(Some((next, None)));
            }
        }
        let Some(ip) = self.layout.ip.or_else(|| self.layout.carried(packet.bytes())) else {
            return Err(self.bad_header());
        };
        self.steer_ip(packet.bytes_mut(), &ip)
    }

    fn bad_header(&mut self) -> DropReason {
        if let Some(fault) = self.layout.fault {
            self.count_fault(fault);
        }
        DropReason::BadHeader
    }

    /// Acts on the top label. Without a next hop, what was under it decides.
    fn switch_label(&mut self, packet: &mut Packet<'_>) -> Result<Option<NextHop>, DropReason> {
        let Some(stack) = self.layout.stack else { return Err(self.bad_header()) };
        let (router, frame) = (&self.hop.plan.router, packet.bytes_mut());
        let (top, ttl) = (get32(frame, HEADER_LEN), get8(frame, HEADER_LEN + mpls::TTL));
        let is_own = |label| match router.label(label) {
            Some(entry) => entry.via.is_empty(),
            None => EXPLICIT_NULL.contains(&label),
        };
        // These labels stay until the report is made, so that it shows the path segment.
        if stack.indicator.is_some() && stack.segments(frame, HEADER_LEN).all(is_own) {
            self.notes.ends = Some(Carrier::Mpls);
            set8(frame, HEADER_LEN + mpls::TTL, ttl.saturating_sub(1));
            return Ok(None);
        }
        let entry = router.label(top >> LABEL_SHIFT);
        if entry.is_none() && !is_own(top >> LABEL_SHIFT) {
            return Err(DropReason::NoRoute);
        }
        let via = entry.map_or(&[][..], |entry| &entry.via);
        let next = router.choose(via, frame, || self.layout.innermost(frame)).copied();
        if next.is_some() && ttl <= 1 {
            return Err(DropReason::HopLimit);
        }
        let ttl = ttl - u8::from(next.is_some());
        if let Some(label) = entry.and_then(|entry| entry.swap) {
            set32(frame, HEADER_LEN, label << LABEL_SHIFT | top & 0xf00 | u32::from(ttl));
            return Ok(next);
        }
        let below = HEADER_LEN + WORD;
        if top & BOTTOM != 0 {
            set16(frame, TYPE, mpls::guess_payload(frame, below).ok_or(DropReason::NoRoute)?);
        } else {
            set8(frame, below + mpls::TTL, ttl);
        }
        packet.close(HEADER_LEN, WORD);
        self.scan(packet.bytes());
        let exposes = stack.indicator.is_some() && stack.segments_end == below;
        if exposes && entry.is_some_and(|entry| !entry.next_removes_ioam) {
            self.notes.ends = Some(Carrier::Mpls);
        }
        Ok(next)
    }

    fn steer_ip(&mut self, frame: &mut [u8], ip: &Ip) -> Result<Way<'a>, DropReason> {
        let (router, destination) = (&self.hop.plan.router, Address::destination(frame, ip));
        if ip.cut {
            return Err(self.bad_header());
        } else if !has_good_checksum(frame, ip) {
            return Err(DropReason::BadChecksum);
        } else if !destination.is_routable() {
            return Ok(None);
        }
        let target = router.target(destination);
        if matches!(target, Target::Local) {
            let Some(inner) = self.tunnelled(frame, ip) else { return Ok(None) };
            self.notes.ends = Some(Carrier::Ipv6);
            set8(frame, ip.hop_limit_at(), get8(frame, ip.hop_limit_at()).saturating_sub(1));
            return self.steer_ip(frame, &inner);
        } else if !Address::source(frame, ip).is_routable() {
            return Err(DropReason::NoRoute);
        }
        let policy = router.has_policies().then(|| router.policy(&Flow::of(frame, ip))).flatten();
        let choose = |via| router.choose(via, frame, || self.layout.innermost(frame)).copied();
        let next = match (policy, target) {
            (Some(policy), _) => choose(&policy.via),
            (_, Target::Via(via)) => choose(via),
            (_, &Target::Link(port)) => Some(NextHop::on_link(port, destination)),
            _ => None,
        };
        let next = next.ok_or(DropReason::NoRoute)?;
        if get8(frame, ip.hop_limit_at()) <= 1 {
            return Err(DropReason::HopLimit);
        }
        ip.decrement_hop_limit(frame);
        Ok(Some((next, policy)))
    }

    /// The packet within `outer`, if that is a tunnel of one of the domains that it came from.
    fn tunnelled(&self, frame: &[u8], outer: &Ip) -> Option<Ip> {
        let owners = self.layout.slots().iter().filter(|slot| slot.carrier == Carrier::Ipv6);
        let is_ours = owners.filter_map(|slot| self.owner(slot)).any(|(_, r)| !r.is_from_outside());
        outer
            .inner(frame)
            .filter(|_| is_ours && self.notes.ends.is_none() && outer.part == Part::Whole)
    }

    /// Labels get the full TTL, so the path counts as one hop (RFC 3443's pipe model).
    fn push_labels(&mut self, packet: &mut Packet<'_>, labels: &[u32]) -> Result<(), DropReason> {
        let len = size_of_val(labels);
        packet.check_growth(len, usize::MAX).map_err(|_| DropReason::TooBig)?;
        let class = self.layout.ip.map_or(0, |ip| u32::from(ip.traffic_class(packet.bytes()) >> 5));
        packet.open(HEADER_LEN, len);
        let frame = packet.bytes_mut();
        set16(frame, TYPE, ethernet::MPLS);
        for (index, label) in labels.iter().enumerate() {
            let bottom = if index + 1 == labels.len() { BOTTOM } else { 0 };
            set32(
                frame,
                HEADER_LEN + index * WORD,
                label << LABEL_SHIFT | class << 9 | bottom | 0xff,
            );
        }
        self.scan(packet.bytes());
        Ok(())
    }
}
