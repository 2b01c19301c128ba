//! The [2016 options](crate::option::legacy) in a Hop-by-Hop header, laid out as VPP needs them:
//! first, back to back and unaligned. A new header ends with Pad1 options, as VPP's do.

use super::header::{Cut, MAX_HEADER, Place, add_length, add_to_payload, header_len};
use super::padding::{self, UNIT};
use crate::bytes::{WORD, fill, get8, set_array, set8};
use crate::carrier::block::{Addition, Block, NewOption};
use crate::carrier::layout::{Layout, Slot};
use crate::carrier::lengths::check_growth;
use crate::carrier::protocol::Carrier;
use crate::{Codes, Packet, Refusal};

/// The most whole words in an option with an Opt Data Len of 255.
pub(in crate::carrier) const MAX_BODY: usize = 256;

/// The length of a new header with `len` octets of options.
pub(in crate::carrier) fn header_len_for(len: usize) -> usize {
    (2 + len).next_multiple_of(UNIT)
}

/// Makes a block that is a whole header.
pub(in crate::carrier) fn frame(
    block: &mut Block,
    bytes: &mut [u8],
    options: &[impl NewOption],
    codes: &Codes,
) {
    block.append(bytes, &[0, 0]);
    for option in options {
        let (at, len) = (block.len, option.body().len());
        block.push(bytes, &[], option);
        set_array(bytes, at, [codes.option_type(option.kind()), len.wrapping_sub(2) as u8]);
    }
    block.runs[0] = 2..block.len;
    let len = header_len_for(block.runs[0].len());
    fill(bytes, block.len, len - block.len, padding::PAD1);
    set8(bytes, 1, (len / UNIT - 1) as u8);
    block.len = len;
}

pub(in crate::carrier) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    addition: &Addition<'_>,
) -> Result<(), Refusal> {
    let [place, _] = Place::both(packet.bytes(), layout.network);
    let len = addition.block.runs[0].len();
    let (at, growth) = match place.len {
        0 => (place.start, addition.bytes.len()),
        _ => (place.start + 2, len.next_multiple_of(UNIT)),
    };
    if place.len + growth > MAX_HEADER {
        return Err(Refusal::OptionSpace);
    }
    check_growth(packet, layout, growth, addition.max_len)?;
    let (headers, gap) = packet.open_gap(at, growth).ok_or(Refusal::Buffer)?;
    let hop_limit = layout.outer_hop_limit(headers);
    add_to_payload(headers, layout, growth as isize);
    if place.len == 0 {
        addition.write(gap, hop_limit);
        set8(gap, 0, get8(headers, place.link));
        set8(headers, place.link, place.protocol);
        return Ok(());
    }
    addition.write_run(gap, 0, hop_limit);
    padding::write(gap, len, growth - len);
    set8(headers, place.start + 1, ((place.len + growth) / UNIT - 1) as u8);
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
        Cut::of_header(frame, layout, slot).apply(packet);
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
