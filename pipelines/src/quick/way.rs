//! How the packets of a run leave: by a port's peer, or by a route to a known neighbour.

use ioam_wire::bytes::{get8, set8};
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::ip::{Ip, Version, v6};

use super::form::{Form, Frame};
use super::shape::Shape;
use super::window::Window;
use crate::general::has_good_checksum;
use crate::hop::Hop;
use crate::routing::{Address, NextHop, Router, Station, Target};

pub(super) trait Way {
    /// What the hop takes from the hop limit.
    const HOPS: u8;
    /// What has to be remembered of a packet between the steps.
    type Ticket: Copy;

    /// Checks that the packet, whose IP packet ends at `end`, leaves by the run's port.
    fn admit(&mut self, form: Form, window: &Window, end: usize) -> Option<Self::Ticket>;

    /// Comes before the recipe.
    fn arrive(&self, _: Form, _: &mut Window) {}

    /// Comes after it.
    fn depart(&self, _: Form, _: &mut Window, _: Self::Ticket, _hop_limit: u8) {}
}

pub(super) struct Bridged;

impl Way for Bridged {
    const HOPS: u8 = 0;
    type Ticket = ();

    #[inline(always)]
    fn admit(&mut self, _: Form, _: &Window, _: usize) -> Option<()> {
        Some(())
    }
}

/// The routes with one next hop that the burst in hand has used: a target's index plus one, the
/// port, and the MAC address.
pub(super) type Resolved = [(u32, u8, u64); 32];

pub(super) struct Routed<'a> {
    router: &'a Router,
    resolved: &'a mut Resolved,
    unix_ns: u64,
    ip: Ip,
    has_ports: bool,
    ingress: Station,
    egress: Station,
    pub port: u8,
    max_end: usize,
}

impl<'a> Routed<'a> {
    /// The way of the packet in `window`, which has `shape`, if it needs nothing unusual.
    #[inline]
    pub fn new(
        window: &Window,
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
            ip,
            has_ports,
            ingress,
            egress: ingress,
            port: 0,
            max_end: 0,
        };
        this.port = this.next_hop(window, &ip)?.0;
        this.egress = router.interfaces.get(usize::from(this.port))?.station();
        this.max_end = HEADER_LEN + hop.plan.ports.get(usize::from(this.port))?.mtu;
        Some(this)
    }

    #[inline(always)]
    fn ip(&self, form: Form) -> Ip {
        let version = if form.frame == Frame::Any { self.ip.version } else { Version::V6 };
        Ip { version, start: HEADER_LEN, ..self.ip }
    }

    /// The port and the MAC address.
    #[inline(always)]
    fn next_hop(&mut self, window: &Window, ip: &Ip) -> Option<(u8, u64)> {
        let target = self.router.target_index(Address::destination(window, ip));
        match self.resolved[target as usize % self.resolved.len()] {
            (known, port, mac) if known == target + 1 => Some((port, mac)),
            _ => self.resolve(window, target),
        }
    }

    #[inline(never)]
    fn resolve(&mut self, window: &Window, target: u32) -> Option<(u8, u64)> {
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
        if is_only {
            self.resolved[target as usize % self.resolved.len()] = (target + 1, next.port, mac);
        }
        Some((next.port, mac))
    }

    /// Whether the hop is counted before the recipe: for IPv4's checksum, or for the extras to see.
    /// Otherwise it is counted after, as a store before would hold up the recipe's wide loads.
    #[inline(always)]
    fn counts_early(&self, form: Form) -> bool {
        form.extras || self.ip(form).version == Version::V4
    }
}

impl Way for Routed<'_> {
    const HOPS: u8 = 1;
    /// The next hop's MAC address.
    type Ticket = u64;

    #[inline(always)]
    fn admit(&mut self, form: Form, window: &Window, end: usize) -> Option<u64> {
        let ip = &self.ip(form);
        let is_usual = self.ingress.is_addressed(window)
            && end <= self.max_end
            && get8(window, ip.hop_limit_at()) > 1
            && Address::destination(window, ip).is_routable()
            && Address::source(window, ip).is_routable()
            && has_good_checksum(window, ip);
        let (port, mac) = if is_usual { self.next_hop(window, ip)? } else { return None };
        (port == self.port).then_some(mac)
    }

    #[inline(always)]
    fn arrive(&self, form: Form, window: &mut Window) {
        if self.counts_early(form) {
            self.ip(form).decrement_hop_limit(window);
        }
    }

    #[inline(always)]
    fn depart(&self, form: Form, window: &mut Window, mac: u64, hop_limit: u8) {
        self.egress.address_frame(window, mac);
        if !self.counts_early(form) {
            set8(window, HEADER_LEN + v6::HOP_LIMIT, hop_limit);
        }
    }
}
