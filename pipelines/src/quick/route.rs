//! Finds the way of an IP packet to a neighbour whose MAC address is known.

use ioam_wire::bytes::get8;
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::ip::Ip;

use super::window::Window;
use crate::general::has_good_checksum;
use crate::hop::Hop;
use crate::plan::Port;
use crate::routing::{Address, Interface, NextHop, Target};

/// The egress port and the next hop's MAC address, if the packet `ip` in `window` needs nothing
/// unusual. `has_ports` says that it is TCP or UDP.
#[inline(always)]
pub(super) fn way<'a>(
    window: &Window,
    ip: &Ip,
    has_ports: bool,
    (hop, ingress): (&Hop<'a>, &Interface),
) -> Option<(&'a Port, u64)> {
    let (router, destination) = (&hop.plan.router, Address::destination(window, ip));
    let is_usual = ingress.is_addressed(window)
        && get8(window, ip.hop_limit_at()) > 1
        && destination.is_routable()
        && Address::source(window, ip).is_routable()
        && has_good_checksum(window, ip);
    let (port, neighbour) = match router.target(destination) {
        _ if !is_usual => return None,
        Target::Via(via) if has_ports || via.len() == 1 => {
            let next = router.choose(via, window, || Some(*ip))?;
            (next.port, router.neighbour(next)?)
        }
        &Target::Link(port) => (port, router.neighbour(&NextHop::on_link(port, destination))?),
        _ => return None,
    };
    let egress =
        hop.plan.ports.get(usize::from(port)).filter(|to| ip.end <= HEADER_LEN + to.mtu)?;
    Some((egress, neighbour.fresh(hop.unix_ns)?))
}
