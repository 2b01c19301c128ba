//! How the packets of a run leave: by a port's peer, or by a route to a known neighbour.

use std::cell::Cell;

use ioam_wire::bytes::get8;
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::ip::{Ip, Version};

use super::recipe::Recipe;
use super::shape::Shape;
use crate::general::has_good_checksum;
use crate::hop::Hop;
use crate::host::BURST;
use crate::routing::{Address, Addressing, NextHop, Router, Station, Target};
use crate::{Batch, Run, Window};

pub(super) trait Way: Copy {
    /// What has to be remembered of a packet between the steps.
    type Ticket: Copy;

    /// Whether a run may leave out packets between those that it takes.
    fn is_free(&self) -> bool {
        true
    }

    /// Checks that the packet at this `place` in the run, whose IP packet ends at `end`, leaves by
    /// the run's port.
    fn admit(&self, place: usize, window: &Window, end: usize) -> Option<Self::Ticket>;

    /// Comes before the recipe. What a report must not show yet is left to [`finish`](Self::finish).
    fn take(&self, _place: usize, _: &mut Window, _: Self::Ticket, _reports: bool) {}

    /// Comes after it.
    fn finish(&self, _: &mut impl Run, _: &Recipe) {}
}

#[derive(Clone, Copy)]
pub(super) struct Bridged;

impl Way for Bridged {
    type Ticket = ();

    #[inline(always)]
    fn admit(&self, _: usize, _: &Window, _: usize) -> Option<()> {
        Some(())
    }
}

/// A port, and the MAC addresses of a frame to a neighbour there.
type Exit = (u8, Addressing);

/// The upper halves of a stretch of keys: the first, and how many there are.
type Stretch = (u64, u64);

/// What is known of the routes of the burst in hand.
#[derive(Debug)]
pub(super) struct Resolved {
    /// Those with one next hop that it has used: a target's index plus one, and its exit.
    known: [Cell<u32>; 32],
    exits: [Cell<Exit>; 32],
    /// For each IP version, the destinations around the first one's that have the same exit.
    usual: [Cell<Option<(Stretch, Exit)>>; 2],
    /// For each IP version, whether `targets` has those of its packets.
    is_looked_up: [bool; 2],
    targets: [u32; BURST],
    /// The MAC addresses for the packets of a run that is reported.
    deferred: [Cell<Addressing>; BURST],
}

impl Resolved {
    pub fn new() -> Self {
        Self {
            known: Default::default(),
            exits: Default::default(),
            usual: Default::default(),
            is_looked_up: [false; 2],
            targets: [0; _],
            deferred: std::array::from_fn(|_| Cell::default()),
        }
    }

    #[inline(never)]
    pub fn begin(&mut self, batch: &mut impl Batch, router: &Router) {
        (self.known, self.usual) = Default::default();
        self.is_looked_up = router.look_ahead(batch, &mut self.targets);
    }
}

/// Finds the exits of the packets of a run.
pub(super) struct Finder<'a, const V6: bool> {
    router: &'a Router,
    resolved: &'a Resolved,
    unix_ns: u64,
    /// The index in the burst of the run's first packet.
    first: usize,
    ip: Ip,
    has_ports: bool,
}

impl<'a, const V6: bool> Finder<'a, V6> {
    const VERSION: Version = if V6 { Version::V6 } else { Version::V4 };

    #[inline(always)]
    pub fn new(first: usize, shape: &Shape, hop: &Hop<'a>, resolved: &'a Resolved) -> Option<Self> {
        let (router, unix_ns, has_ports) = (&hop.plan.router, hop.unix_ns, shape.has_ports);
        let ip = shape.ip.filter(|ip| ip.start == HEADER_LEN && !router.has_policies())?;
        Some(Self { router, resolved, unix_ns, first, ip, has_ports })
    }

    #[inline(always)]
    fn ip(&self) -> Ip {
        Ip { version: Self::VERSION, start: HEADER_LEN, ..self.ip }
    }

    #[inline(always)]
    fn is_looked_up(&self) -> bool {
        self.resolved.is_looked_up[Self::VERSION as usize]
    }

    #[inline(never)]
    fn exit(&self, place: usize, window: &Window) -> Option<Exit> {
        let Resolved { known, exits, targets, .. } = self.resolved;
        let target = match self.is_looked_up() {
            true => targets[(self.first + place) % BURST],
            false => self.router.target_index(Address::destination(window, &self.ip())),
        };
        let slot = target as usize % known.len();
        if known[slot].get() == target + 1 {
            Some(exits[slot].get())
        } else {
            self.resolve(window, target)
        }
    }

    #[inline(never)]
    fn resolve(&self, window: &Window, target: u32) -> Option<Exit> {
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
        let mac = router.neighbour(&next)?.fresh(self.unix_ns)?;
        let exit = (next.port, router.interfaces.get(usize::from(next.port))?.station().to(mac));
        if is_only {
            let slot = target as usize % self.resolved.known.len();
            self.resolved.known[slot].set(target + 1);
            self.resolved.exits[slot].set(exit);
        }
        Some(exit)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Routed<'a, const V6: bool> {
    finder: &'a Finder<'a, V6>,
    ingress: Station,
    pub port: u8,
    max_end: usize,
    /// Destinations that are known to leave by that port, and the addresses of their frames.
    usual: (Stretch, Addressing),
}

impl<'a, const V6: bool> Routed<'a, V6> {
    /// The way of the packet in `window`, if it needs nothing unusual.
    #[inline(always)]
    pub fn new(window: &Window, finder: &'a Finder<'a, V6>, hop: &Hop<'_>) -> Option<Self> {
        let (router, ip) = (finder.router, finder.ip());
        let exit @ (port, _) = finder.exit(0, window)?;
        let usual = &finder.resolved.usual[ip.version as usize];
        let (stretch, (usual_port, addressing)) = usual.get().unwrap_or_else(|| {
            let found = (router.stretch_with_one_exit(Address::destination(window, &ip)), exit);
            usual.set(Some(found));
            found
        });
        Some(Self {
            finder,
            ingress: router.interfaces.get(usize::from(hop.ingress.index))?.station(),
            port,
            max_end: HEADER_LEN + hop.plan.ports.get(usize::from(port))?.mtu,
            usual: (if usual_port == port { stretch } else { (0, 0) }, addressing),
        })
    }
}

impl<const V6: bool> Way for Routed<'_, V6> {
    type Ticket = Addressing;

    /// Targets that have been looked up ahead are found by their place.
    #[inline(always)]
    fn is_free(&self) -> bool {
        !self.finder.is_looked_up()
    }

    #[inline(always)]
    fn admit(&self, place: usize, window: &Window, end: usize) -> Option<Addressing> {
        let ip = &self.finder.ip();
        let destination = Address::destination(window, ip);
        let is_usual = self.ingress.is_addressed(window)
            && end <= self.max_end
            && get8(window, ip.hop_limit_at()) > 1
            && destination.is_routable()
            && Address::source(window, ip).is_routable()
            && has_good_checksum(window, ip);
        let ((first, count), addressing) = is_usual.then_some(self.usual)?;
        if ((destination.key() >> u64::BITS) as u64).wrapping_sub(first) < count {
            return Some(addressing);
        }
        let (port, addressing) = self.finder.exit(place, window)?;
        (port == self.port).then_some(addressing)
    }

    #[inline(always)]
    fn take(&self, place: usize, window: &mut Window, addressing: Addressing, reports: bool) {
        self.finder.ip().decrement_hop_limit(window);
        match reports {
            true => self.finder.resolved.deferred[place % BURST].set(addressing),
            false => addressing.write(window),
        }
    }

    #[inline(always)]
    fn finish(&self, run: &mut impl Run, recipe: &Recipe) {
        if recipe.extras.shows() {
            let mut deferred = self.finder.resolved.deferred.iter();
            run.each(|window| deferred.next().into_iter().for_each(|it| it.get().write(window)));
        }
    }
}
