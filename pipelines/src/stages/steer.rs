//! Steer: finds a routed packet's next hop by IP routes, labels and policies, and counts the hop in
//! the packet. A bridged packet goes to its port's peer.

use ioam_routing::{Address, Addressing, NextHop, Policy, Router, SIDE_BY_SIDE, Station, Target};
use ioam_wire::bytes::{WORD, get8, get16, get32, set8, set16, set32};
use ioam_wire::carrier::mpls::{self, BOTTOM, LABEL_SHIFT};
use ioam_wire::carrier::{Carrier, Layout};
use ioam_wire::ethernet::{self, HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Part, Version, v4};
use ioam_wire::short::{chunk, rarely};
use ioam_wire::{FlowView, Packet, checksum};

use super::parse::{MetaId, Parser, Purpose};
use crate::counters::{Counters, DropReason};
use crate::hop::Hop;
use crate::host::Burst;
use crate::plan::Port;

/// The labels that only say to pop them (RFC 4182).
const EXPLICIT_NULL: [u32; 2] = [0, 2];

/// Where a packet goes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next {
    /// To its port's peer.
    Peer,
    /// To this node.
    Local,
    /// To the neighbour in [`Steering::usual`].
    Usual,
    /// To [`Steering::next`], with any [`Steering::policy`].
    Neighbour,
}

/// A neighbour that a range of destinations leads to, ready to be sent to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Adjacency {
    version: Version,
    /// The upper halves of the destinations' keys: the first, and how many there are.
    keys: (u64, u64),
    port: u8,
    pub addressing: Addressing,
}

/// What the stage has prepared for a burst, and found for the packet in hand.
pub(super) struct Steering<'a> {
    station: Station,
    /// That of the burst's first packet, which many of the others are likely to share.
    pub usual: Adjacency,
    /// For IPv4 and IPv6, each packet's destination and its target, if they were looked up together.
    ahead: [Option<([u128; SIDE_BY_SIDE], [u32; SIDE_BY_SIDE])>; 2],
    pub next: NextHop,
    pub policy: Option<&'a Policy>,
    /// A carrier that ends here.
    ends: Option<Carrier>,
}

impl Default for Steering<'_> {
    #[inline(always)]
    fn default() -> Self {
        Self {
            station: Station::default(),
            usual: Adjacency::default(),
            ahead: [None, None],
            next: NextHop::on_link(0, Address { version: Version::V6, bits: 0 }),
            policy: None,
            ends: None,
        }
    }
}

impl Steering<'_> {
    /// Finds the usual neighbour. In a table too large for the caches, looks up all destinations
    /// side by side instead, so that their misses overlap.
    #[inline(never)]
    pub fn look_ahead(&mut self, burst: &mut impl Burst, hop: &Hop<'_>) {
        let router = &hop.plan.router;
        self.station = router.interfaces[usize::from(hop.ingress.index)].station();
        let destination = |frame: &[u8]| {
            let version = Version::of(get16(frame, TYPE))?;
            Some(Address::destination(frame, &Ip { version, start: HEADER_LEN, ..Ip::default() }))
        };
        for version in [Version::V4, Version::V6].into_iter().filter(|&it| router.is_large(it)) {
            let (mut keys, mut count) = ([0; SIDE_BY_SIDE], 0);
            burst.preview(|frame| {
                let address = destination(frame).filter(|address| address.version == version);
                keys[count % SIDE_BY_SIDE] = address.map_or(0, Address::key);
                count += 1;
            });
            self.ahead[version as usize] =
                Some((keys, router.target_indices(version, &keys[..count.min(SIDE_BY_SIDE)])));
        }
        let adjacency = |address: Address| {
            let (next, first, count) = router.sole_next_hop(address)?;
            let (port, addressing) = (next.port, router.addressing(next, hop.unix_ns)?);
            Some(Adjacency { version: address.version, keys: (first, count), port, addressing })
        };
        self.usual = burst.peek(destination).flatten().and_then(adjacency).unwrap_or_default();
    }

    #[inline(always)]
    fn target<'a>(&self, router: &'a Router, destination: Address, index: u8) -> &'a Target {
        let index = usize::from(index) % SIDE_BY_SIDE;
        match &self.ahead[destination.version as usize] {
            Some((keys, targets)) if keys[index] == destination.key() => {
                router.target_at(targets[index])
            }
            _ => router.target(destination),
        }
    }
}

/// Finds the way of the packet at `index` of the burst, swaps or pops labels, and sets the hop's egress
/// port. Keeps `id` good for the packet as it then is, on that way.
#[inline(always)]
pub(super) fn steer<'a>(
    packet: &mut Packet<'_>,
    (parser, id, index): (&mut Parser, &mut MetaId, u8),
    hop: &mut Hop<'a>,
    steering: &mut Steering<'a>,
    counters: &mut Counters,
) -> Result<Next, DropReason> {
    let (frame, layout) = (packet.bytes_mut(), &parser.meta(*id).layout);
    let is_addressed = layout.network == HEADER_LEN && steering.station.is_addressed(frame);
    let next = match layout.ip.as_ref().filter(|_| is_addressed) {
        Some(ip) if !ip.cut => match steer_ip(frame, (ip, layout, index), hop, steering) {
            Ok(Next::Local) => open_tunnel(frame, (layout, index), hop, steering, counters),
            next => next,
        },
        _ => {
            let mut new = *id;
            let next = packet
                .lend(|it| steer_other(it, (parser, &mut new, index), hop, steering, counters));
            *id = new;
            next
        }
    };
    let port = match next {
        Ok(Next::Usual) => steering.usual.port,
        Ok(Next::Neighbour) => steering.next.port,
        _ => Port::NONE.index,
    };
    if port != hop.egress.index || steering.ends.is_some() || hop.ends.is_some() {
        let way = hop.way;
        hop.leave_by(port, steering.ends.take());
        // A packet without options is treated alike on every way.
        let layout = &parser.meta(*id).layout;
        if hop.way != way && (!layout.slots().is_empty() || layout.fault.is_some()) {
            *id = packet.lend(|packet| parser.parse_again(packet, hop, Purpose::Received));
        }
    }
    next
}

/// Steers what is not a sound IP packet to this port's MAC address.
#[inline(never)]
fn steer_other<'a>(
    packet: &mut Packet<'_>,
    (parser, id, index): (&mut Parser, &mut MetaId, u8),
    hop: &Hop<'a>,
    steering: &mut Steering<'a>,
    counters: &mut Counters,
) -> Result<Next, DropReason> {
    let (frame, layout) = (packet.bytes(), &parser.meta(*id).layout);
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
    while parser.meta(*id).layout.ether_type == ethernet::MPLS && steering.ends.is_none() {
        let len = packet.len();
        let next = switch_label(packet, &parser.meta(*id).layout, hop, steering, counters)?;
        if packet.len() != len {
            *id = parser.parse_again(packet, hop, Purpose::Received);
        }
        if let Some(next) = next {
            (steering.next, steering.policy) = (*next, None);
            return Ok(Next::Neighbour);
        }
    }
    let (frame, layout) = (packet.bytes_mut(), &parser.meta(*id).layout);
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
    (ip, layout, index): (&Ip, &Layout, u8),
    hop: &Hop<'a>,
    steering: &mut Steering<'a>,
) -> Result<Next, DropReason> {
    let (router, [source, destination]) = (&hop.plan.router, Address::both(frame, ip));
    if !has_good_checksum(frame, ip) {
        return Err(DropReason::BadChecksum);
    } else if !destination.is_routable() {
        return Ok(Next::Local);
    }
    let Adjacency { version, keys: (first, count), .. } = steering.usual;
    let is_usual = ((destination.key() >> u64::BITS) as u64).wrapping_sub(first) < count
        && version == ip.version;
    if !is_usual {
        let target = steering.target(router, destination, index);
        if matches!(target, Target::Local) {
            return Ok(Next::Local);
        }
        steering.policy =
            router.has_policies().then(|| router.policy(FlowView { frame, ip })).flatten();
        let via = match (steering.policy, target) {
            (Some(policy), _) => &policy.via,
            (_, Target::Via(via)) => via,
            (_, &Target::Link(port)) => &[NextHop::on_link(port, destination)][..],
            _ => &[],
        };
        let next = router.choose(via, frame, || layout.innermost(frame));
        steering.next = *next.ok_or(DropReason::NoRoute)?;
    }
    if !source.is_routable() {
        rarely();
        return Err(DropReason::NoRoute);
    } else if get8(frame, ip.hop_limit_at()) <= 1 {
        rarely();
        return Err(DropReason::HopLimit);
    }
    ip.decrement_hop_limit(frame);
    Ok(if is_usual { Next::Usual } else { Next::Neighbour })
}

/// Steers a packet for this node by the one within it, if it is a tunnel of one of the domains that
/// it came from.
#[inline(never)]
fn open_tunnel<'a>(
    frame: &mut [u8],
    (layout, index): (&Layout, u8),
    hop: &Hop<'a>,
    steering: &mut Steering<'a>,
    counters: &mut Counters,
) -> Result<Next, DropReason> {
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
