//! Routes plain IP packets, and IPv6 packets with one option, to a known neighbour.

use ioam_wire::Packet;
use ioam_wire::bytes::{get8, get16};
use ioam_wire::carrier::{Glance, Lone};
use ioam_wire::ethernet::{self, HEADER_LEN};
use ioam_wire::ip::Version;

use super::update::update;
use super::{Recipes, encapsulate, is_transport};
use crate::general::{General, has_good_checksum};
use crate::routing::{Address, NextHop, Target};

/// Forwards a packet from a routing port, and returns the port that it leaves by if it could.
#[inline(always)]
pub(crate) fn route(
    index: usize,
    packet: &mut Packet<'_>,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> Option<u8> {
    let (frame, codes) = (packet.bytes(), &node.hop.plan.codes);
    match get16(frame, ethernet::TYPE) {
        ethernet::IPV6 => forward(index, Glance::ipv6(frame, codes)?, packet, recipes, node),
        ethernet::IPV4 => forward(index, Glance::ipv4(frame, codes)?, packet, recipes, node),
        _ => None,
    }
}

#[inline(always)]
fn forward(
    index: usize,
    Glance { ip, option }: Glance,
    packet: &mut Packet<'_>,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> Option<u8> {
    let (plan, frame, ip) = (node.hop.plan, packet.bytes(), ip.filter(is_transport)?);
    let (router, destination) = (&plan.router, Address::destination(frame, &ip));
    let is_usual = router.interfaces.get(usize::from(node.hop.ingress.index))?.is_addressed(frame)
        && get8(frame, ip.hop_limit_at()) > 1
        && destination.is_routable()
        && Address::source(frame, &ip).is_routable()
        && has_good_checksum(frame, &ip)
        && !router.has_policies();
    if !is_usual {
        return None;
    }
    let (port, neighbour) = match router.target(destination) {
        Target::Via(via) => {
            let next = router.choose(via, frame, || Some(ip))?;
            (next.port, router.neighbour(next)?)
        }
        &Target::Link(port) => (port, router.neighbour(&NextHop::on_link(port, destination))?),
        _ => return None,
    };
    let (mac, interface) =
        (neighbour.fresh(node.hop.unix_ns)?, router.interfaces.get(usize::from(port))?);
    node.hop.egress =
        plan.ports.get(usize::from(port)).filter(|to| ip.end <= HEADER_LEN + to.mtu)?;
    let mut entered = node.hop.entered();
    let (namespace, another) = (entered.next(), entered.next());
    if another.is_some() {
        return None;
    } else if let Some(option) = option {
        let option = Lone { hop_limit: option.hop_limit - 1, ..option };
        if namespace.is_some()
            || ip.version == Version::V4
            || !update(index, packet, (option, Some(ip)), recipes, node)
        {
            return None;
        }
        ip.decrement_hop_limit(packet.bytes_mut());
        interface.address_frame(packet.bytes_mut(), mac);
    } else {
        ip.decrement_hop_limit(packet.bytes_mut());
        interface.address_frame(packet.bytes_mut(), mac);
        if let Some(namespace) = namespace {
            encapsulate(packet, &ip, namespace, recipes, node);
        }
    }
    Some(port)
}
