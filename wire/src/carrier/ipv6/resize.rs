//! Resizes and removes options, and keeps their header a multiple of 8 octets.

use super::header::{Cut, LEAD, MAX_BODY, MAX_HEADER, add_length, header_len, is_ioam};
use super::padding::{self, PADN, UNIT};
use crate::bytes::{WORD, add8, get8, get16, set8, set16};
use crate::carrier::layout::{Layout, Remains, Slot};
use crate::carrier::lengths::check_growth;
use crate::carrier::protocol::{Carrier, FRAMING};
use crate::ip::v6;
use crate::window::{HEADER_WINDOW, HeaderOffset, HeaderWindow};
use crate::{Packet, Refusal};

/// The change of padding that keeps a header a multiple of 8 when an option changes by a word.
struct Repad {
    at: usize,
    old_len: usize,
    new_len: usize,
}

impl Repad {
    /// For a change of `delta` octets in the run of IOAM options that goes on at `at`.
    #[inline(always)]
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

    #[inline(always)]
    fn delta(&self) -> isize {
        self.new_len as isize - self.old_len as isize
    }

    #[inline(always)]
    fn apply(&self, packet: &mut Packet<'_>) {
        if self.delta() != 0 {
            packet.resize(self.at, self.delta());
            padding::write(packet.bytes_mut(), self.at, self.new_len);
        }
    }
}

#[inline(always)]
pub(in crate::carrier) fn resize(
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

/// Room for more octets in an option, in the packets of a layout whose padding can stay as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Growth {
    network: u8,
    at: HeaderOffset,
    len: u8,
    /// The offsets and new values of the option's and its header's lengths.
    lengths: [(HeaderOffset, u8); 2],
}

impl Growth {
    /// That by `len` octets at offset `at` of the body of `slot`, if it is that simple.
    pub fn of(
        frame: &[u8],
        (layout, slot): (&Layout, &Slot),
        at: usize,
        len: usize,
    ) -> Option<Self> {
        let is_plain = layout.ip.is_some_and(|ip| !ip.jumbogram && !ip.authenticated);
        if slot.carrier != Carrier::Ipv6
            || slot.fragmented
            || !is_plain
            || len == 0
            || !len.is_multiple_of(UNIT)
            || slot.len + len > MAX_BODY
        {
            return None;
        }
        let length = |at: usize, more: usize| {
            Some((HeaderOffset::of(at)?, get8(frame, at).checked_add(more as u8)?))
        };
        Some(Self {
            network: layout.network.try_into().ok()?,
            at: HeaderOffset::of(slot.body + at)?,
            len: len as u8,
            lengths: [length(slot.body - FRAMING + 1, len)?, length(slot.header + 1, len / UNIT)?],
        })
    }

    /// Makes the room, unless the packet lacks the headroom or its IP packet would pass `mtu`.
    #[inline(always)]
    pub fn open<'a>(self, packet: &'a mut Packet<'_>, mtu: usize) -> Option<&'a mut HeaderWindow> {
        let (length_at, len) = (usize::from(self.network) + v6::PAYLOAD_LEN, usize::from(self.len));
        if packet.len() + len > (usize::from(self.network) + mtu).min(u16::MAX.into()) {
            return None;
        }
        let payload_len = get16(packet.window::<HEADER_WINDOW>()?, length_at);
        packet.open_headroom(self.at.get(), len)?;
        let window = packet.window()?;
        set16(window, length_at, payload_len.wrapping_add(self.len.into()));
        self.lengths.iter().for_each(|&(at, value)| set8(window, at.get(), value));
        Some(window)
    }
}

#[inline(always)]
pub(in crate::carrier) fn remove(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) -> Remains {
    let Some(cut) = cut(packet.bytes(), layout, core::slice::from_ref(slot)) else {
        remove_from_header(packet, layout, slot);
        return Remains::Same;
    };
    cut.apply(packet);
    cut.remains()
}

/// The header of `slots`, if it was made for them and has nothing else but padding.
#[inline]
pub(in crate::carrier) fn cut(frame: &[u8], layout: &Layout, slots: &[Slot]) -> Option<Cut> {
    let first = slots.first()?;
    let end = first.header + header_len(frame, first.header);
    let after = slots.iter().try_fold(first.header + LEAD, |at, slot| {
        (slot.body - FRAMING == at)
            .then(|| padding::skip(frame, at + padding::option_len(frame, at), end))
    })?;
    (after == end && get8(frame, first.header + 2) <= PADN)
        .then(|| Cut::of_header(frame, layout, first))
}

/// Takes an option out of a header that stays.
fn remove_from_header(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) {
    let frame = packet.bytes();
    let (header, option) = (slot.header, slot.body - FRAMING);
    let end = header + header_len(frame, header);
    let padding_start = padding::start_before(frame, header + 2, option);
    let mut option_end = option + padding::option_len(frame, option);
    let next_option = padding::skip(frame, option_end, end);
    let is_first = option == header + LEAD && padding_start == header + 2;
    if is_first && is_ioam(get8(frame, next_option)) && (next_option - header).is_multiple_of(WORD)
    {
        // The next option takes this one's place at offset 4, and with it the header's fate.
        option_end = next_option;
    }
    let delta = -((option_end - option) as isize);
    let repad = Repad::after(frame, header, option_end, delta);
    packet.resize(option, delta);
    Repad { at: repad.at.saturating_add_signed(delta), ..repad }.apply(packet);
    add_length(packet.bytes_mut(), layout, header, delta + repad.delta());
    shorten_padding(packet, layout, header, padding_start, option);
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
