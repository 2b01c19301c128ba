//! How the packets of a run leave: by a port's peer, or by a route to a known neighbour.

use ioam_wire::bytes::get8;
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::ip::{Ip, Version};

use super::recipe::Recipe;
use super::shape::Shape;
use crate::general::has_good_checksum;
use crate::hop::Hop;
use crate::host::BURST;
use crate::routing::{Address, NextHop, Router, Station, Target};
use crate::{Batch, Run, Window};

pub(super) trait Way {
    /// What has to be remembered of a packet between the steps.
    type Ticket: Copy;

    /// Checks that the packet at this `place` in the run, whose IP packet ends at `end`, leaves by
    /// the run's port.
    fn admit(&mut self, place: usize, window: &Window, end: usize) -> Option<Self::Ticket>;

    /// Comes before the recipe. What a report must not show yet is left to [`finish`](Self::finish).
    fn take(&mut self, _place: usize, _: &mut Window, _: Self::Ticket, _reports: bool) {}

    /// Comes after it.
    fn finish(&self, _: &mut impl Run, _: &Recipe) {}
}

pub(super) struct Bridged;

impl Way for Bridged {
    type Ticket = ();

    #[inline(always)]
    fn admit(&mut self, _: usize, _: &Window, _: usize) -> Option<()> {
        Some(())
    }
}

/// A port, and the MAC address of a neighbour there.
type Exit = (u8, u64);

/// The upper halves of a stretch of keys: the first, and how many there are.
type Stretch = (u64, u64);

/// What is known of the routes of the burst in hand.
#[derive(Debug)]
pub(super) struct Resolved {
    /// Those with one next hop that it has used, each with its target's index plus one.
    known: [(u32, Exit); 32],
    /// For each IP version, the destinations around the first one's that have the same exit.
    usual: [Option<(Stretch, Exit)>; 2],
    /// For each IP version, whether `targets` has those of its packets.
    is_looked_up: [bool; 2],
    targets: [u32; BURST],
    /// The MAC addresses for the packets of a run that is reported.
    macs: [u64; BURST],
}

impl Resolved {
    pub fn new() -> Self {
        let (known, targets, macs) = ([(0, (0, 0)); _], [0; _], [0; _]);
        Self { known, usual: [None; 2], is_looked_up: [false; 2], targets, macs }
    }

    #[inline(never)]
    pub fn begin(&mut self, batch: &mut impl Batch, router: &Router) {
        self.known.iter_mut().for_each(|known| known.0 = 0);
        self.usual = [None; 2];
        self.is_looked_up = router.look_ahead(batch, &mut self.targets);
    }
}

pub(super) struct Routed<'a, const V6: bool> {
    router: &'a Router,
    resolved: &'a mut Resolved,
    unix_ns: u64,
    /// The index in the burst of the run's first packet.
    first: usize,
    ip: Ip,
    has_ports: bool,
    ingress: Station,
    egress: Station,
    pub port: u8,
    max_end: usize,
    /// Destinations that are known to leave by that port, and their neighbour's MAC address.
    usual: (Stretch, u64),
}

impl<'a, const V6: bool> Routed<'a, V6> {
    const VERSION: Version = if V6 { Version::V6 } else { Version::V4 };

    /// The way of the packet at index `first`, which has `shape`, if it needs nothing unusual.
    #[inline(always)]
    pub fn new(
        (first, window): (usize, &Window),
        shape: &Shape,
        hop: &Hop<'a>,
        resolved: &'a mut Resolved,
    ) -> Option<Self> {
        let (router, unix_ns, has_ports) = (&hop.plan.router, hop.unix_ns, shape.has_ports);
        let ip = shape.ip.filter(|ip| ip.start == HEADER_LEN && !router.has_policies())?;
        let ingress = router.interfaces.get(usize::from(hop.ingress.index))?.station();
        let mut this = Self {
            router,
            resolved,
            unix_ns,
            first,
            ip,
            has_ports,
            ingress,
            egress: ingress,
            port: 0,
            max_end: 0,
            usual: ((0, 0), 0),
        };
        let exit = this.look_up(0, window)?;
        let (stretch, (port, mac)) = *this.resolved.usual[Self::VERSION as usize]
            .get_or_insert_with(|| {
                (router.stretch_with_one_exit(Address::destination(window, &ip)), exit)
            });
        this.port = exit.0;
        if port == this.port {
            this.usual = (stretch, mac);
        }
        this.egress = router.interfaces.get(usize::from(this.port))?.station();
        this.max_end = HEADER_LEN + hop.plan.ports.get(usize::from(this.port))?.mtu;
        Some(this)
    }

    #[inline(always)]
    fn ip(&self) -> Ip {
        Ip { version: Self::VERSION, start: HEADER_LEN, ..self.ip }
    }

    #[inline(never)]
    fn look_up(&mut self, place: usize, window: &Window) -> Option<Exit> {
        let Resolved { known, is_looked_up, targets, .. } = &*self.resolved;
        let target = match is_looked_up[Self::VERSION as usize] {
            true => targets[(self.first + place) % BURST],
            false => self.router.target_index(Address::destination(window, &self.ip())),
        };
        match known[target as usize % known.len()] {
            (index, exit) if index == target + 1 => Some(exit),
            _ => self.resolve(window, target),
        }
    }

    #[inline(never)]
    fn resolve(&mut self, window: &Window, target: u32) -> Option<Exit> {
        let (router, ip) = (self.router, self.ip);
        let (next, is_only) = match router.target_at(target) {
            Target::Via(via) if self.has_ports || via.len() == 1 => {
                (*router.choose(via, window, || Some(ip))?, via.len() == 1)
            }
            &Target::Link(port) => {
                (NextHop::on_link(port, Address::destination(window, &ip)), false)
            }
            _ => return None,
        };
        let exit = (next.port, router.neighbour(&next)?.fresh(self.unix_ns)?);
        if is_only {
            let known = &mut self.resolved.known;
            known[target as usize % known.len()] = (target + 1, exit);
        }
        Some(exit)
    }
}

impl<const V6: bool> Way for Routed<'_, V6> {
    /// The next hop's MAC address.
    type Ticket = u64;

    #[inline(always)]
    fn admit(&mut self, place: usize, window: &Window, end: usize) -> Option<u64> {
        let ip = &self.ip();
        let destination = Address::destination(window, ip);
        let is_usual = self.ingress.is_addressed(window)
            && end <= self.max_end
            && get8(window, ip.hop_limit_at()) > 1
            && destination.is_routable()
            && Address::source(window, ip).is_routable()
            && has_good_checksum(window, ip);
        let ((first, count), mac) = is_usual.then_some(self.usual)?;
        if ((destination.key() >> u64::BITS) as u64).wrapping_sub(first) < count {
            return Some(mac);
        }
        let (port, mac) = self.look_up(place, window)?;
        (port == self.port).then_some(mac)
    }

    #[inline(always)]
    fn take(&mut self, place: usize, window: &mut Window, mac: u64, reports: bool) {
        self.ip().decrement_hop_limit(window);
        match reports {
            true => self.resolved.macs[place % BURST] = mac,
            false => self.egress.address_frame(window, mac),
        }
    }

    #[inline(always)]
    fn finish(&self, run: &mut impl Run, recipe: &Recipe) {
        if recipe.extras.reports {
            let mut macs = self.resolved.macs.iter();
            run.each(|window| self.egress.address_frame(window, *macs.next().unwrap_or(&0)));
        }
    }
}
