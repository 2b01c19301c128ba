//! Short cuts for the commonest packets.
//!
//! A short cut either does exactly what the [general path](crate::general) would, counters
//! included, or declines with the packet untouched. A property test holds them to that.

mod recipe;

use ioam_wire::carrier::ipv6::quick as ipv6;
use ioam_wire::carrier::{Glance, Lone, glance};
use ioam_wire::ip::{Ip, Version, protocol};
use ioam_wire::{Flow, Packet};
pub(crate) use recipe::Recipes;

use self::recipe::Action;
use crate::Event;
use crate::general::General;
use crate::plan::Namespace;

/// Forwards a packet on a way where no rule applies. Returns whether it could.
#[inline(always)]
pub(crate) fn pass(packet: &mut Packet<'_>, recipes: &mut Recipes, node: &mut General<'_>) -> bool {
    match glance(packet.bytes()) {
        Glance::Plain(_) => true,
        Glance::Lone(option) => update(packet, option, recipes, node),
        Glance::Other => false,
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
    match glance(packet.bytes()) {
        Glance::Plain(ip) if ip.version == Version::V6 && is_transport(ip.protocol) => {
            let ip = Ip { version: Version::V6, ..ip };
            encapsulate(packet, &Flow::of(packet.bytes(), &ip), namespace, recipes, node)
        }
        _ => false,
    }
}

#[inline(always)]
fn is_transport(protocol: u8) -> bool {
    protocol == protocol::TCP || protocol == protocol::UDP
}

#[inline(always)]
fn encapsulate(
    packet: &mut Packet<'_>,
    flow: &Flow,
    namespace: &Namespace,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> bool {
    let Some(rule) = node.select(namespace, flow, |rule| rule.takes(Version::V6)) else {
        return true;
    };
    let max_len = ioam_wire::ethernet::HEADER_LEN + node.hop.egress.mtu;
    match &rule.prebuilt {
        Some((header, option)) if packet.check_growth(header.len(), max_len).is_ok() => {
            ipv6::insert(packet, header);
            node.count_encapsulation(rule);
            let option = Lone { hop_limit: ipv6::hop_limit(packet.bytes()), ..*option };
            if !write(packet, option, recipes, node) {
                node.write_first(packet, rule);
            }
        }
        _ => node.apply_unscanned(packet, rule),
    }
    true
}

/// Writes the first entry of an option that this node has just added.
#[inline(always)]
fn write(
    packet: &mut Packet<'_>,
    option: Lone,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> bool {
    let Some(body) = packet.bytes_mut().get_mut(option.body..option.body + option.len) else {
        return false;
    };
    let recipe = recipes.get(option.option_type, body, node, true);
    let written = recipe.action == Action::Write && recipe.write(body, option.hop_limit);
    if written {
        node.state.counters.count(recipe.namespace, Event::Entries, 1);
    }
    written
}

/// Deals with an option that the packet came with.
#[inline(always)]
fn update(
    packet: &mut Packet<'_>,
    option: Lone,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> bool {
    let Some(body) = packet.bytes_mut().get_mut(option.body..option.body + option.len) else {
        return false;
    };
    let recipe = recipes.get(option.option_type, body, node, false);
    let event = match recipe.action {
        Action::Write if recipe.write(body, option.hop_limit) => Event::Entries,
        Action::Remove if recipe::is_sound(body) && ipv6::remove(packet) => Event::Decapsulated,
        Action::Pass => return true,
        _ => return false,
    };
    node.state.counters.count(recipe.namespace, event, 1);
    true
}
