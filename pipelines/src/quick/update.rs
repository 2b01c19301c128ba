//! Follows a recipe for a packet's only option.

use ioam_wire::bytes::set8;
use ioam_wire::carrier::ipv6::quick as ipv6;
use ioam_wire::carrier::{Carrier, Lone};
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::ip::{Ip, v4};
use ioam_wire::option::{Kind, trace};
use ioam_wire::report::detail;
use ioam_wire::{Packet, checksum};

use super::recipe::{self, Action, Recipes};
use crate::Event;
use crate::general::General;
use crate::report::Outline;

#[inline(always)]
fn body<'a>(packet: &'a mut Packet<'_>, option: &Lone) -> &'a mut [u8] {
    packet.bytes_mut().get_mut(option.body..option.body + option.len).unwrap_or_default()
}

/// Writes the first entry of an option that this node has just added. Returns whether it could.
#[inline(always)]
pub(super) fn write_first(
    packet: &mut Packet<'_>,
    option: Lone,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> bool {
    let body = body(packet, &option);
    let recipe = recipes.get(option.option_type, body, node, true);
    let written = recipe.action == Action::Write && recipe.write(body, option.hop_limit);
    if written {
        node.state.counters.count(recipe.namespace, Event::Entries, 1);
    }
    written
}

/// Deals with an option that the packet came with. Returns whether it could.
#[inline(always)]
pub(super) fn update(
    index: usize,
    packet: &mut Packet<'_>,
    (option, ip): (Lone, Option<Ip>),
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> bool {
    let data = body(packet, &option);
    let recipe = recipes.get(option.option_type, data, node, false);
    let removable = ip.filter(|ip| option.carrier == Carrier::Ipv6 && ipv6::is_removable(ip));
    let event = match (recipe.action, removable) {
        (Action::Write | Action::Segment, _) => {
            let before = (option.carrier == Carrier::Ipv4).then(|| checksum::sum(data));
            let written = match recipe.action {
                Action::Write => recipe.write(data, option.hop_limit),
                _ => recipe.write_segment(data, option.hop_limit),
            };
            if !written {
                return false;
            } else if let Some(before) = before {
                let after = checksum::sum(data);
                checksum::update(packet.bytes_mut(), HEADER_LEN + v4::CHECKSUM, before, after);
            }
            Event::Entries
        }
        (Action::Grow, _) if option.carrier == Carrier::Ipv6 && recipe.has_room(data) => {
            let max_len = HEADER_LEN + node.hop.egress.mtu;
            if !ipv6::grow(packet, &option, trace::HEADER_LEN, recipe.len, max_len) {
                return false;
            }
            recipe.write_grown(
                body(packet, &Lone { len: option.len + recipe.len, ..option }),
                option.hop_limit,
            );
            Event::Entries
        }
        (Action::Remove, Some(ip)) if recipe::is_sound(data) => {
            ipv6::remove(packet, &ip);
            Event::Decapsulated
        }
        (Action::Report, Some(ip)) if recipe.write(data, option.hop_limit) => {
            node.state.counters.count(recipe.namespace, Event::Entries, 1);
            // A router's report shows the hop as counted; the caller counts it in the packet.
            let received = ipv6::hop_limit(packet.bytes());
            set8(packet.bytes_mut(), ip.hop_limit_at(), option.hop_limit);
            report(index, packet.bytes(), (&option, &ip), node);
            set8(packet.bytes_mut(), ip.hop_limit_at(), received);
            ipv6::remove(packet, &ip);
            Event::Decapsulated
        }
        (Action::Pass, _) => return true,
        _ => return false,
    };
    node.state.counters.count(recipe.namespace, event, 1);
    true
}

#[inline(always)]
fn report(index: usize, frame: &[u8], (option, ip): (&Lone, &Ip), node: &mut General<'_>) {
    let state = &mut *node.state;
    let body = option.body..option.body + option.len;
    state.reports.add_option((Kind::Preallocated, Carrier::Ipv6), frame, body, 0);
    let headers_end = ip.headers_end(frame);
    let outline =
        Outline { network: ip.start, is_ip: true, innermost: ip.start, headers_end, slots: &[] };
    let seen = node.hop.observation(0, detail::LAST);
    state.reports.finish(seen, (frame, outline), Some(index), &mut state.counters);
}
