//! Short cuts for the commonest packets.
//!
//! A short cut either does exactly what the [general path](crate::general) would, counters
//! included, or declines with the packet untouched. A property test holds them to that.

mod recipe;
mod route;
mod update;

use ioam_wire::bytes::get16;
use ioam_wire::carrier::ipv6::quick as ipv6;
use ioam_wire::carrier::{Carrier, Glance, Lone};
use ioam_wire::ip::{Ip, Version, protocol};
use ioam_wire::{Flow, Packet, ethernet};
pub(crate) use recipe::Recipes;
pub(crate) use route::route;

use self::update::update;
use crate::general::General;
use crate::plan::{Namespace, Rule};

/// Forwards a packet on a way where no rule applies. Returns whether it could.
#[inline(always)]
pub(crate) fn pass(
    index: usize,
    packet: &mut Packet<'_>,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> bool {
    let (frame, codes) = (packet.bytes(), &node.hop.plan.codes);
    // A copy for each carrier, in which its offsets are constants.
    macro_rules! pass {
        ($glance:expr) => {
            match $glance {
                Some(Glance { option: Some(option), ip }) => {
                    update(index, packet, (option, ip), recipes, node)
                }
                glance => glance.is_some(),
            }
        };
    }
    match get16(frame, ethernet::TYPE) {
        ethernet::IPV6 => pass!(Glance::ipv6(frame, codes)),
        ethernet::IPV4 => pass!(Glance::ipv4(frame, codes)),
        ethernet::MPLS => pass!(Glance::mpls(frame, codes)),
        _ => false,
    }
}

/// Forwards a packet on a way where only the rules of `namespace` apply. Returns whether it could.
#[inline(always)]
pub(crate) fn enter(
    packet: &mut Packet<'_>,
    namespace: &Namespace,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> bool {
    let (frame, codes) = (packet.bytes(), &node.hop.plan.codes);
    macro_rules! enter {
        ($glance:expr) => {
            match $glance {
                Some(Glance { ip: Some(ip), option: None }) if is_transport(&ip) => {
                    encapsulate(packet, &ip, namespace, recipes, node);
                    true
                }
                _ => false,
            }
        };
    }
    match get16(frame, ethernet::TYPE) {
        ethernet::IPV6 => enter!(Glance::ipv6(frame, codes)),
        ethernet::IPV4 => enter!(Glance::ipv4(frame, codes)),
        _ => false,
    }
}

#[inline(always)]
fn is_transport(ip: &Ip) -> bool {
    ip.protocol == protocol::TCP || ip.protocol == protocol::UDP
}

/// Applies the rules of `namespace` to a packet that [`is_transport`] and has no IOAM.
#[inline(always)]
fn encapsulate(
    packet: &mut Packet<'_>,
    ip: &Ip,
    namespace: &Namespace,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) {
    let flow = Flow::of(packet.bytes(), ip);
    let Some(rule) = node.select(namespace, &flow, |_, rule| takes(rule, ip.version)) else {
        return;
    };
    let max_len = ethernet::HEADER_LEN + node.hop.egress.mtu;
    match &rule.prebuilt {
        Some((header, option)) if packet.check_growth(header.len(), max_len).is_ok() => {
            ipv6::insert(packet, header);
            node.count_encapsulation(rule);
            let option = Lone { hop_limit: ipv6::hop_limit(packet.bytes()), ..*option };
            if !update::write_first(packet, option, recipes, node) {
                node.write_first(packet, rule);
            }
        }
        _ => node.apply_unscanned(packet, rule),
    }
}

/// Whether `rule` can add its options to a plain IP packet.
#[inline(always)]
fn takes(rule: &Rule, version: Version) -> bool {
    match version {
        Version::V6 => matches!(rule.carrier, Carrier::Ipv6 | Carrier::Legacy),
        Version::V4 => rule.carrier == Carrier::Ipv4 || rule.tunnels_ipv4,
    }
}
