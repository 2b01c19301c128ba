//! The [2016 options](crate::option::legacy) in a Hop-by-Hop header, laid out as VPP needs them:
//! first, back to back and unaligned. A new header ends with Pad1 options, as VPP's do.

use super::padding::{self, UNIT};
use super::{MAX_HEADER, Place, add_length, header_len, remove_header};
use crate::bytes::{WORD, add16, fill, get8, set_slice, set8};
use crate::carrier::{Carrier, Insertion, Layout, NewOption, Slot, check_growth};
use crate::ip::v6;
use crate::{Codes, Packet, Refusal};

/// The most whole words in an option with an Opt Data Len of 255.
pub(in crate::carrier) const MAX_BODY: usize = 256;

/// The length of a new header with `len` octets of options.
pub(in crate::carrier) fn header_len_for(len: usize) -> usize {
    (2 + len).next_multiple_of(UNIT)
}

pub(in crate::carrier) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    let [place, _] = Place::both(packet.bytes(), layout.network);
    let len: usize = insertion.options.iter().map(|option| option.body().len()).sum();
    let growth = if place.len == 0 { header_len_for(len) } else { len.next_multiple_of(UNIT) };
    if place.len + growth > MAX_HEADER {
        return Err(Refusal::OptionSpace);
    }
    check_growth(packet, layout, growth, insertion.max_len)?;
    let mut at = place.start + 2;
    packet.open(if place.len == 0 { place.start } else { at }, growth);
    let frame = packet.bytes_mut();
    if place.len == 0 {
        fill(frame, place.start, growth, padding::PAD1);
        set8(frame, place.start, get8(frame, place.link));
        set8(frame, place.link, place.protocol);
    } else {
        padding::write(frame, at + len, growth - len);
    }
    set8(frame, place.start + 1, ((place.len + growth) / UNIT - 1) as u8);
    for option in insertion.options {
        let body = option.body();
        set_slice(frame, at, body);
        set_slice(frame, at, &[insertion.codes.option_type(option.kind()), (body.len() - 2) as u8]);
        at += body.len();
    }
    add16(frame, layout.network + v6::PAYLOAD_LEN, growth as isize);
    Ok(())
}

/// All 2016 options count as one namespace, so a run of them comes out with its first.
pub(in crate::carrier) fn remove(
    packet: &mut Packet<'_>,
    layout: &Layout,
    slot: &Slot,
    codes: &Codes,
) {
    let is_before = |other: &Slot| other.body + other.len == slot.body;
    if layout.slots().iter().any(|other| other.carrier == Carrier::Legacy && is_before(other)) {
        return;
    }
    let frame = packet.bytes();
    let (start, header_end) = (slot.body, slot.header + header_len(frame, slot.header));
    let mut end = start;
    while end < header_end && codes.legacy(get8(frame, end)).is_some() {
        end += padding::option_len(frame, end);
    }
    let padding_end = padding::skip(frame, end, header_end);
    let is_alone = padding::start_before(frame, slot.header + 2, start) == slot.header + 2
        && padding_end == header_end;
    if is_alone && padding_end - end < UNIT {
        remove_header(packet, layout, slot);
        return;
    }
    // The padding that made the run a multiple of 8 goes with it, if it is an option of its own.
    let has_filler = !(end - start).is_multiple_of(UNIT)
        && padding_end > end
        && padding::option_len(frame, end) == WORD;
    let len = end - start + if has_filler { WORD } else { 0 };
    let cut = len - len % UNIT;
    packet.close(start, cut);
    padding::write(packet.bytes_mut(), start, len - cut);
    add_length(packet.bytes_mut(), layout, slot.header, -(cut as isize));
}
