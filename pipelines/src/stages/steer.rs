//! Steer: finds a routed packet's next hop by IP routes, labels and policies, and counts the hop in
//! the packet. A bridged packet goes to its port's peer.

use arrayvec::ArrayVec;
use ioam_routing::{Address, Addressing, NextHop, Policy, Router, SIDE_BY_SIDE, Station, Target};
use ioam_wire::bytes::{WORD, get8, get16, get32, set8, set16, set32};
use ioam_wire::carrier::mpls::{self, BOTTOM, LABEL_SHIFT};
use ioam_wire::carrier::{Carrier, Layout};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Part, Version, v4};
use ioam_wire::short::{chunk, rarely};
use ioam_wire::{FlowView, Packet, checksum};

use super::exception;
use super::layouts::{Layouts, Parsed};
use super::prepare::Purpose;
use super::vector::{Mask, Vector};
use crate::counters::{Counters, DropReason};
use crate::hop::Hop;
use crate::host::{BURST, Readings};
use crate::meta::indices;
use crate::plan::Port;
use crate::state::State;

/// The labels that only say to pop them (RFC 4182).
const EXPLICIT_NULL: [u32; 2] = [0, 2];

/// Where a packet goes next.
#[derive(Clone, Copy, Debug)]
pub(super) enum Next<'a> {
    /// To this node.
    Local,
    /// To a router, along any policy's segments.
    Via(&'a NextHop, Option<&'a Policy>),
    /// To the host on this port's link that is its destination.
    OnLink(u8),
}

/// A neighbour that a range of destinations leads to, ready to be sent to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Adjacency<'a> {
    version: Version,
    /// The upper halves of the destinations' keys: the first, and how many there are.
    keys: (u64, u64),
    pub next: &'a NextHop,
    /// `None` once it may be out of date.
    pub addressing: Option<Addressing>,
}

/// A packet's egress port, and any carrier that ends here.
pub(super) type Exit = (u8, Option<Carrier>);

/// What the stage has found for a vector.
pub(super) struct Steering<'a> {
    station: Station,
    /// That of the first packet, which many of the others are likely to share.
    pub usual: Option<Adjacency<'a>>,
    /// The packets that go there. The others have their `next`.
    pub to_usual: Mask,
    /// For IPv4 and IPv6, each packet's destination and its target, if they were looked up together.
    ahead: [Option<([u128; SIDE_BY_SIDE], [u32; SIDE_BY_SIDE])>; 2],
    pub next: [Next<'a>; BURST],
    exits: ArrayVec<(Exit, Mask), BURST>,
    /// The packets for this node.
    local: Mask,
    /// A carrier that ends here, in the packet in hand.
    ends: Option<Carrier>,
}

impl<'a> Steering<'a> {
    #[inline(always)]
    pub fn new(hop: &Hop<'a>) -> Self {
        Self {
            station: hop.plan.router.interfaces[usize::from(hop.ingress.index)].station(),
            usual: None,
            to_usual: 0,
            ahead: [None, None],
            next: [Next::Local; _],
            exits: ArrayVec::new(),
            local: 0,
            ends: None,
        }
    }

    #[inline(always)]
    fn note(&mut self, exit: Exit, packets: Mask) {
        match self.exits.iter_mut().find(|(other, _)| *other == exit) {
            Some((_, group)) => *group |= packets,
            None => self.exits.push((exit, packets)),
        }
    }

    /// The exit of the first of the packets that are `left`, and those that can go on with it. None
    /// passes a packet for the node, which may tell a MAC address. Packets that enter a domain pass none
    /// at all, so that samples and sequence numbers follow the order of arrival.
    #[inline(always)]
    pub fn next_group(&self, left: Mask, hop: &Hop<'_>) -> (Exit, Mask) {
        let first = left & left.wrapping_neg();
        let group = self.exits.iter().find(|(_, group)| group & first != 0);
        let (exit, group) = group.copied().unwrap_or(((Port::NONE.index, None), first));
        let keeps_order = hop
            .plan
            .ports
            .get(usize::from(exit.0))
            .is_none_or(|egress| hop.ingress.enters(egress) != 0);
        let barriers = left & !group & if keeps_order { Mask::MAX } else { self.local };
        (exit, left & group & barriers.wrapping_sub(1) & !barriers)
    }

    /// Finds the usual neighbour. In a table too large for the caches, looks up all destinations side by
    /// side, so that their misses overlap.
    fn look_ahead(&mut self, packets: &[Packet<'_>], hop: &Hop<'a>) {
        let router = &hop.plan.router;
        let destination = |packet: &Packet<'_>| {
            let version = Version::of(get16(packet.bytes(), TYPE))?;
            Some(Address::destination(
                packet.bytes(),
                &Ip { version, start: HEADER_LEN, ..Ip::default() },
            ))
        };
        for version in [Version::V4, Version::V6].into_iter().filter(|&it| router.is_large(it)) {
            let mut keys = [0; SIDE_BY_SIDE];
            for (key, packet) in keys.iter_mut().zip(packets) {
                *key = destination(packet)
                    .filter(|address| address.version == version)
                    .map_or(0, Address::key);
            }
            self.ahead[version as usize] = Some((
                keys,
                router.target_indices(version, &keys[..packets.len().min(SIDE_BY_SIDE)]),
            ));
        }
        self.usual = packets.first().and_then(destination).and_then(|address| {
            let (next, first, count) = router.sole_next_hop(address)?;
            let addressing = router.addressing(next, hop.unix_ns);
            Some(Adjacency { version: address.version, keys: (first, count), next, addressing })
        });
    }

    #[inline(always)]
    fn target(&self, router: &'a Router, destination: Address, index: usize) -> &'a Target {
        match &self.ahead[destination.version as usize] {
            Some((keys, targets)) if keys[index % SIDE_BY_SIDE] == destination.key() => {
                router.target_at(targets[index % SIDE_BY_SIDE])
            }
            _ => router.target(destination),
        }
    }
}

/// Finds each packet's way, and swaps or pops its labels. The `hop` has no egress port.
#[inline(never)]
pub(super) fn steer<'a>(
    vector: &mut Vector<'_, '_>,
    steering: &mut Steering<'a>,
    hop: &Hop<'a>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    steering.look_ahead(vector.packets, hop);
    if let Some(usual) = steering.usual {
        steering.to_usual = match usual.version {
            Version::V4 => steer_usual::<false>(vector, (&usual, steering.station), layouts),
            Version::V6 => steer_usual::<true>(vector, (&usual, steering.station), layouts),
        };
        steering.note((usual.next.port, None), steering.to_usual);
    }
    for index in indices(vector.live & !steering.to_usual) {
        let Some(packet) = vector.packets.get_mut(index) else { break };
        let (frame, layout) = (packet.bytes_mut(), &layouts.meta(vector.parsed[index]).layout);
        let is_addressed = layout.network == HEADER_LEN && steering.station.is_addressed(frame);
        let next = match layout.ip.as_ref().filter(|ip| is_addressed && !ip.cut) {
            Some(ip) => match steer_ip(frame, (ip, layout, index), hop, steering) {
                Ok(Next::Local) => {
                    open_tunnel(frame, (layout, index), hop, steering, &mut state.counters)
                }
                next => next,
            },
            None => {
                let (len, known) =
                    (packet.len(), (&mut *layouts, &mut vector.parsed[index], index));
                let next = steer_other(packet, known, hop, steering, &mut state.counters);
                let is_edited = packet.len() != len;
                vector.edited(Mask::from(is_edited) << index);
                next
            }
        };
        let ends = steering.ends.take();
        let port = match next {
            Ok(Next::Via(&NextHop { port, .. }, _) | Next::OnLink(port)) => port,
            Ok(Next::Local) => {
                steering.local |= 1 << index;
                Port::NONE.index
            }
            Err(reason) => {
                let mut hop = *hop;
                hop.leave_by(Port::NONE.index, ends);
                exception::drop(vector, index, reason, &hop, state, readings);
                continue;
            }
        };
        steering.next[index] = next.unwrap_or(Next::Local);
        steering.note((port, ends), 1 << index);
    }
}

/// Steers the packets that the `usual` neighbour's routes cover, and returns them.
#[inline(never)]
fn steer_usual<const IS_V6: bool>(
    vector: &mut Vector<'_, '_>,
    (usual, station): (&Adjacency<'_>, Station),
    layouts: &Layouts,
) -> Mask {
    let (version, (first, count)) = (if IS_V6 { Version::V6 } else { Version::V4 }, usual.keys);
    let mut steered = 0;
    vector.each(
        vector.live,
        layouts,
        |meta, _| {
            meta.layout.ip.filter(|ip| ip.version == version && ip.start == HEADER_LEN && !ip.cut)
        },
        #[inline(always)]
        |index, packet, ip| {
            let Some(ip) = *ip else { return };
            let (frame, ip) = (packet.bytes_mut(), &Ip { version, start: HEADER_LEN, ..ip });
            let [source, destination] = Address::both(frame, ip);
            if ((destination.key() >> u64::BITS) as u64).wrapping_sub(first) < count
                && destination.is_routable()
                && station.is_addressed(frame)
                && has_good_checksum(frame, ip)
                && count_hop(frame, ip, source).is_ok()
            {
                steered |= 1 << index;
            }
        },
    );
    steered
}

/// Steers what is not a sound IP packet to this port's MAC address.
#[inline(never)]
fn steer_other<'a>(
    packet: &mut Packet<'_>,
    (layouts, parsed, index): (&mut Layouts, &mut Parsed, usize),
    hop: &Hop<'a>,
    steering: &mut Steering<'a>,
    counters: &mut Counters,
) -> Result<Next<'a>, DropReason> {
    let (frame, layout) = (packet.bytes(), &layouts.meta(*parsed).layout);
    let is_routed = matches!(layout.ether_type, ethernet::IPV4 | ethernet::IPV6 | ethernet::MPLS);
    let is_group = get8(frame, 0) & 1 != 0;
    if layout.network != HEADER_LEN
        || !(is_routed || layout.ether_type == ethernet::ARP)
        || !(is_group || steering.station.is_addressed(frame))
    {
        return Err(DropReason::NotForUs);
    } else if is_group || !is_routed {
        return Ok(Next::Local);
    }
    while layouts.meta(*parsed).layout.ether_type == ethernet::MPLS && steering.ends.is_none() {
        let len = packet.len();
        let next = switch_label(packet, &layouts.meta(*parsed).layout, hop, steering, counters)?;
        if let Some(next) = next {
            return Ok(Next::Via(next, None));
        } else if packet.len() != len {
            *parsed = layouts.parse(packet, index, hop, Purpose::Received);
        }
    }
    let (frame, layout) = (packet.bytes_mut(), &layouts.meta(*parsed).layout);
    let ip =
        layout.outermost(frame).filter(|ip| !ip.cut).ok_or_else(|| bad_header(layout, counters))?;
    match steer_ip(frame, (&ip, layout, index), hop, steering)? {
        Next::Local => open_tunnel(frame, (layout, index), hop, steering, counters),
        next => Ok(next),
    }
}

#[cold]
fn bad_header(layout: &Layout, counters: &mut Counters) -> DropReason {
    if let Some(fault) = layout.fault {
        counters.fault(fault);
    }
    DropReason::BadHeader
}

/// Acts on the top label. Without a next hop, what was under it decides.
#[inline(always)]
fn switch_label<'a>(
    packet: &mut Packet<'_>,
    layout: &Layout,
    hop: &Hop<'a>,
    steering: &mut Steering<'a>,
    counters: &mut Counters,
) -> Result<Option<&'a NextHop>, DropReason> {
    let Some(stack) = layout.stack else { return Err(bad_header(layout, counters)) };
    let (router, frame) = (&hop.plan.router, packet.bytes_mut());
    let top = get32(frame, HEADER_LEN);
    let (entry, ttl) = (router.label(top >> LABEL_SHIFT), top as u8);
    let is_own = |label| match router.label(label) {
        Some(entry) => entry.via.is_empty(),
        None => EXPLICIT_NULL.contains(&label),
    };
    let via = entry.map_or(&[][..], |entry| &entry.via);
    // These labels stay until the report is made, so that it shows the path segment.
    if via.is_empty() && stack.indicator.is_some() && stack.segments(frame, HEADER_LEN).all(is_own)
    {
        steering.ends = Some(Carrier::Mpls);
        set8(frame, HEADER_LEN + mpls::TTL, ttl.saturating_sub(1));
        return Ok(None);
    } else if entry.is_none() && !EXPLICIT_NULL.contains(&(top >> LABEL_SHIFT)) {
        return Err(DropReason::NoRoute);
    }
    let next = router.choose(via, frame, || layout.innermost(frame));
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
    let exposes = stack.indicator.is_some() && stack.segments_end == below;
    if exposes && entry.is_some_and(|entry| !entry.next_removes_ioam) {
        steering.ends = Some(Carrier::Mpls);
    }
    Ok(next)
}

/// Whether an IPv4 header's checksum is right; IPv6 has none.
#[inline(always)]
fn has_good_checksum(frame: &[u8], ip: &Ip) -> bool {
    let is_good = |header: &[u8]| checksum::sum(header) == u16::MAX;
    match ip.version {
        Version::V6 => true,
        _ if ip.is_bare() => chunk::<{ v4::LEN }>(frame, ip.start).is_some_and(|it| is_good(it)),
        _ => frame.get(ip.start..ip.transport).is_some_and(is_good),
    }
}

#[inline(always)]
fn steer_ip<'a>(
    frame: &mut [u8],
    (ip, layout, index): (&Ip, &Layout, usize),
    hop: &Hop<'a>,
    steering: &mut Steering<'a>,
) -> Result<Next<'a>, DropReason> {
    let (router, [source, destination]) = (&hop.plan.router, Address::both(frame, ip));
    if !has_good_checksum(frame, ip) {
        return Err(DropReason::BadChecksum);
    } else if !destination.is_routable() {
        return Ok(Next::Local);
    }
    let target = steering.target(router, destination, index);
    let policy = router.has_policies().then(|| router.policy(FlowView { frame, ip })).flatten();
    let choose =
        |via| router.choose(via, frame, || layout.innermost(frame)).ok_or(DropReason::NoRoute);
    let next = match (target, policy) {
        (Target::Local, _) => return Ok(Next::Local),
        (_, Some(Policy { via, .. })) | (Target::Via(via), _) => Next::Via(choose(via)?, policy),
        (&Target::Link(port), _) => Next::OnLink(port),
        (Target::Nowhere, _) => return Err(DropReason::NoRoute),
    };
    count_hop(frame, ip, source).map(|()| next)
}

/// Lowers the hop limit of a packet that may be forwarded.
#[inline(always)]
fn count_hop(frame: &mut [u8], ip: &Ip, source: Address) -> Result<(), DropReason> {
    if !source.is_routable() {
        rarely();
        return Err(DropReason::NoRoute);
    } else if get8(frame, ip.hop_limit_at()) <= 1 {
        rarely();
        return Err(DropReason::HopLimit);
    }
    ip.decrement_hop_limit(frame);
    Ok(())
}

/// Steers a packet for this node by the one within it, if it is a tunnel of one of the domains that
/// it came from.
#[inline(never)]
fn open_tunnel<'a>(
    frame: &mut [u8],
    (layout, index): (&Layout, usize),
    hop: &Hop<'a>,
    steering: &mut Steering<'a>,
    counters: &mut Counters,
) -> Result<Next<'a>, DropReason> {
    let slots = layout.slots().iter().filter(|slot| slot.carrier == Carrier::Ipv6);
    let mut owners = slots.filter_map(|slot| hop.plan.namespace(slot.namespace));
    let is_ours = owners.any(|namespace| namespace.is_inside(hop.ingress.index));
    let outer = layout.ip.filter(|outer| {
        is_ours && outer.part == Part::Whole && Address::destination(frame, outer).is_routable()
    });
    let Some((outer, inner)) = outer.and_then(|outer| Some((outer, outer.inner(frame)?))) else {
        return Ok(Next::Local);
    };
    steering.ends = Some(Carrier::Ipv6);
    set8(frame, outer.hop_limit_at(), get8(frame, outer.hop_limit_at()).saturating_sub(1));
    if inner.cut {
        return Err(bad_header(layout, counters));
    }
    steer_ip(frame, (&inner, layout, index), hop, steering)
}
