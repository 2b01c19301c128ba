//! IOAM in IPv6 Hop-by-Hop and Destination Options headers (RFC 9486).
//!
//! ```text
//! | Option Type | Opt Data Len | Reserved | IOAM Option-Type | body ...
//! ```
//!
//! The layout is chosen so that removal can undo insertion exactly:
//!
//! - A new header has two octets of padding and then our options, so its first one is at offset
//!   4. In an existing header ours go after everything else, at offset 8 or later. A header that
//!   is left with only padding therefore shows whether the packet had it to begin with.
//! - The four octets that make a run of IOAM options a multiple of 8 follow that run.
//! - Those first two octets are a PadN, unless the packet is the user's own IP in IP. Then they
//!   are two Pad1, which tells the decapsulating node that the outer header is not a [`tunnel`].

pub(super) mod legacy;
mod padding;
pub mod tunnel;

use self::padding::{PADN, UNIT};
use super::{Carrier, FRAMING, Insertion, Layout, NewOption, Remains, Slot, check_growth};
use crate::bytes::{WORD, add8, add16, get8, set_array, set_slice, set8};
use crate::ip::{Extension, Ip, protocol, v6};
use crate::option::Kind;
use crate::{Codes, Malformed, Packet, Refusal};

/// The option type of IOAM that changes en route.
pub const MUTABLE: u8 = 0x31;
/// The option type of IOAM that does not.
pub const IMMUTABLE: u8 = 0x11;
/// The most whole words within an Opt Data Len of 255.
pub(super) const MAX_BODY: usize = 252;
/// Octets from the start of a new header to its first option.
const LEAD: usize = 4;
const MAX_HEADER: usize = 256 * UNIT;

#[inline(always)]
fn is_ioam(option_type: u8) -> bool {
    option_type == MUTABLE || option_type == IMMUTABLE
}

#[inline(always)]
fn is_ip(protocol: u8) -> bool {
    protocol == protocol::IPV4 || protocol == protocol::IPV6
}

#[inline(always)]
fn header_len(frame: &[u8], header: usize) -> usize {
    (usize::from(get8(frame, header + 1)) + 1) * UNIT
}

/// The header that an option of `kind` goes in.
fn header_for(kind: Kind) -> u8 {
    if kind.is_edge_to_edge() { protocol::DESTINATION } else { protocol::HOP_BY_HOP }
}

#[inline]
pub(super) fn scan(
    frame: &[u8],
    start: usize,
    layout: &mut Layout,
    codes: &Codes,
) -> Result<Ip, Malformed> {
    Ip::v6(frame, start, |header| {
        if matches!(header.protocol, protocol::HOP_BY_HOP | protocol::DESTINATION) {
            scan_options(frame, header, layout, codes);
        }
    })
}

#[inline]
fn scan_options(frame: &[u8], header: Extension, layout: &mut Layout, codes: &Codes) {
    let Some(end) = header.end else {
        return layout.obscure(Malformed::HeaderLength);
    };
    let mut at = header.start + 2;
    while at < end {
        let next = at + padding::option_len(frame, at);
        if next > end {
            return layout.obscure(Malformed::OptionLength);
        }
        if is_ioam(get8(frame, at)) {
            let body = at + FRAMING..next;
            if body.len() < 2 {
                layout.note(Malformed::ShortOption);
            } else {
                let slot = Slot::new(Carrier::Ipv6, get8(frame, at + 3), frame, body, codes);
                layout.push(Slot {
                    sound: slot.sound && (at - header.start).is_multiple_of(WORD),
                    fragmented: header.fragmented,
                    header: header.start,
                    link: header.link,
                    ..slot
                });
            }
        } else if let Some((kind, namespace)) = codes.legacy(get8(frame, at)) {
            let slot = Slot::new(Carrier::Legacy, get8(frame, at), frame, at..next, codes);
            let Extension { fragmented, start: header, link, .. } = header;
            layout.push(Slot { kind, namespace, fragmented, header, link, ..slot });
        }
        at = next;
    }
}

/// The octets that the options for `header` add to it, or take as a new header.
fn block_len(options: impl Iterator<Item = (Kind, usize)>, header: u8, exists: bool) -> usize {
    let ours = options.filter(|&(kind, _)| header_for(kind) == header);
    match ours.map(|(_, len)| FRAMING + len).sum() {
        0 => 0,
        len if exists => usize::next_multiple_of(len, UNIT),
        len => usize::next_multiple_of(LEAD + len, UNIT),
    }
}

pub(super) fn overhead(options: impl Iterator<Item = (Kind, usize)> + Clone) -> usize {
    block_len(options.clone(), protocol::HOP_BY_HOP, false)
        + block_len(options, protocol::DESTINATION, false)
}

fn sizes(options: &[impl NewOption]) -> impl Iterator<Item = (Kind, usize)> + Clone {
    options.iter().map(|option| (option.kind(), option.body().len()))
}

/// Where new options go: a header that is there, or the place for a new one.
struct Place {
    protocol: u8,
    link: usize,
    start: usize,
    /// The header's length so far; zero if it has to be made.
    len: usize,
}

impl Place {
    fn find(frame: &[u8], protocol: u8, link: usize, start: usize) -> Self {
        let len = if get8(frame, link) == protocol { header_len(frame, start) } else { 0 };
        Self { protocol, link, start, len }
    }

    /// The Hop-by-Hop header, and the Destination Options header directly after it. That one is
    /// ahead of any Fragment header, so each fragment carries its own.
    fn both(frame: &[u8], ip: usize) -> [Self; 2] {
        let hop = Self::find(frame, protocol::HOP_BY_HOP, ip + v6::NEXT_HEADER, ip + v6::LEN);
        let link = if hop.len > 0 { hop.start } else { hop.link };
        let destination = Self::find(frame, protocol::DESTINATION, link, hop.start + hop.len);
        [hop, destination]
    }

    fn growth(&self, options: &[impl NewOption]) -> usize {
        block_len(sizes(options), self.protocol, self.len > 0)
    }

    fn add(&self, packet: &mut Packet<'_>, options: &[impl NewOption], codes: &Codes, lead: u8) {
        let growth = self.growth(options);
        if growth == 0 {
            return;
        }
        let mut at = self.start + self.len;
        let end = at + growth;
        packet.open(at, growth);
        let frame = packet.bytes_mut();
        if self.len == 0 {
            set_array(frame, at, [get8(frame, self.link), 0, lead, 0]);
            set8(frame, self.link, self.protocol);
            at += LEAD;
        }
        set8(frame, self.start + 1, ((end - self.start) / UNIT - 1) as u8);
        for option in options.iter().filter(|option| header_for(option.kind()) == self.protocol) {
            let (kind, body) = (option.kind(), option.body());
            let option_type = if kind.changes_en_route() { MUTABLE } else { IMMUTABLE };
            set_array(frame, at, [option_type, (body.len() + 2) as u8, 0, codes.option_type(kind)]);
            set_slice(frame, at + FRAMING, body);
            at += FRAMING + body.len();
        }
        padding::write(frame, at, end - at);
    }
}

pub(super) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    let is_users_tunnel = layout.ip.is_some_and(|ip| is_ip(ip.protocol));
    let lead = if is_users_tunnel { padding::PAD1 } else { PADN };
    insert_with_lead(packet, layout, insertion, lead)
}

/// `lead` is the first octet of padding in any header that has to be made.
fn insert_with_lead(
    packet: &mut Packet<'_>,
    layout: &Layout,
    &Insertion { options, codes, max_len, .. }: &Insertion<'_, impl NewOption>,
    lead: u8,
) -> Result<(), Refusal> {
    let places = Place::both(packet.bytes(), layout.network);
    if places.iter().any(|place| place.len + place.growth(options) > MAX_HEADER) {
        return Err(Refusal::OptionSpace);
    }
    let growth = places.iter().map(|place| place.growth(options)).sum();
    check_growth(packet, layout, growth, max_len)?;
    for place in places.iter().rev() {
        place.add(packet, options, codes, lead);
    }
    add16(packet.bytes_mut(), layout.network + v6::PAYLOAD_LEN, growth as isize);
    Ok(())
}

/// The change of padding that keeps a header a multiple of 8 when an option changes by a word.
struct Repad {
    at: usize,
    old_len: usize,
    new_len: usize,
}

impl Repad {
    /// For a change of `delta` octets in the run of IOAM options that goes on at `at`.
    #[inline]
    fn after(frame: &[u8], header: usize, mut at: usize, delta: isize) -> Self {
        if delta.unsigned_abs().is_multiple_of(UNIT) {
            return Self { at, old_len: 0, new_len: 0 };
        }
        let end = header + header_len(frame, header);
        while at < end && is_ioam(get8(frame, at)) {
            at += padding::option_len(frame, at);
        }
        let old_len = padding::skip(frame, at, end).saturating_sub(at);
        Self { at, old_len, new_len: (old_len + WORD) % UNIT }
    }

    #[inline]
    fn delta(&self) -> isize {
        self.new_len as isize - self.old_len as isize
    }

    #[inline]
    fn apply(&self, packet: &mut Packet<'_>) {
        if self.delta() != 0 {
            packet.resize(self.at, self.delta());
            padding::write(packet.bytes_mut(), self.at, self.new_len);
        }
    }
}

/// Records that the header at `header` has changed by `delta` octets.
#[inline]
fn add_length(frame: &mut [u8], layout: &Layout, header: usize, delta: isize) {
    add8(frame, header + 1, delta / UNIT as isize);
    add16(frame, layout.network + v6::PAYLOAD_LEN, delta);
}

#[inline]
pub(super) fn resize(
    packet: &mut Packet<'_>,
    layout: &Layout,
    slot: &Slot,
    at: usize,
    delta: isize,
    max_len: usize,
) -> Result<(), Refusal> {
    let repad = Repad::after(packet.bytes(), slot.header, slot.body + slot.len, delta);
    let total = delta + repad.delta();
    if header_len(packet.bytes(), slot.header).saturating_add_signed(total) > MAX_HEADER {
        return Err(Refusal::OptionSpace);
    }
    check_growth(packet, layout, total.max(0).unsigned_abs(), max_len)?;
    // Whichever edit shrinks the frame goes first, so the buffer never needs more than the total.
    if delta > 0 {
        repad.apply(packet);
        packet.resize(slot.body + at, delta);
    } else {
        packet.resize(slot.body + at, delta);
        Repad { at: repad.at.saturating_add_signed(delta), ..repad }.apply(packet);
    }
    let frame = packet.bytes_mut();
    add8(frame, slot.body - FRAMING + 1, delta);
    add_length(frame, layout, slot.header, total);
    Ok(())
}

#[inline]
pub(super) fn remove(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) -> Remains {
    let frame = packet.bytes();
    let (header, option) = (slot.header, slot.body - FRAMING);
    let end = header + header_len(frame, header);
    let padding_start = padding::start_before(frame, header + 2, option);
    let mut option_end = option + padding::option_len(frame, option);
    let next_option = padding::skip(frame, option_end, end);
    if option == header + LEAD && padding_start == header + 2 {
        if next_option == end {
            return remove_header(packet, layout, slot);
        } else if is_ioam(get8(frame, next_option)) && (next_option - header).is_multiple_of(WORD) {
            // The next option takes this one's place at offset 4, and with it the header's fate.
            option_end = next_option;
        }
    }
    let delta = -((option_end - option) as isize);
    let repad = Repad::after(frame, header, option_end, delta);
    packet.resize(option, delta);
    Repad { at: repad.at.saturating_add_signed(delta), ..repad }.apply(packet);
    add_length(packet.bytes_mut(), layout, header, delta + repad.delta());
    shorten_padding(packet, layout, header, padding_start, option);
    Remains::Same
}

/// Linux drops a packet with more than 7 octets of padding in a row. Where padding from both
/// sides of a removed option has met at `joint`, this takes out whole units of it.
fn shorten_padding(
    packet: &mut Packet<'_>,
    layout: &Layout,
    header: usize,
    start: usize,
    joint: usize,
) {
    let frame = packet.bytes();
    let end = padding::skip(frame, joint, header + header_len(frame, header));
    let len = end.saturating_sub(start);
    if end > joint && len >= UNIT {
        let excess = len - len % UNIT;
        packet.close(start, excess);
        padding::write(packet.bytes_mut(), start, len % UNIT);
        add_length(packet.bytes_mut(), layout, header, -(excess as isize));
    }
}

/// Removes the header of `slot`.
#[inline]
fn remove_header(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) -> Remains {
    let frame = packet.bytes_mut();
    let (len, next) = (header_len(frame, slot.header), get8(frame, slot.header));
    let is_first = slot.link == layout.network + v6::NEXT_HEADER;
    let is_tunnel = is_first && is_ip(next) && get8(frame, slot.header + 2) == PADN;
    set8(frame, slot.link, next);
    add16(frame, layout.network + v6::PAYLOAD_LEN, -(len as isize));
    packet.close(slot.header, len);
    if is_tunnel { Remains::BareTunnel } else { Remains::Same }
}
