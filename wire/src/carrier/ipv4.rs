//! IOAM in IPv4 options (draft-gafni-ippm-ioam-ipv4-options-00): one for each IOAM option.
//!
//! ```text
//! | Option Type | Option Length | Reserved | IOAM Option-Type | body ...
//! ```
//!
//! Ours go first and are whole words, so other options and their padding stay as they are.

use super::{Carrier, FRAMING, Insertion, Layout, NewOption, Seal, Slot, check_growth};
use crate::bytes::{WORD, add8, add16, get8};
use crate::ip::{Ip, Part, v4};
use crate::{Codes, Malformed, Packet, Refusal};

/// The octets that all options of a header share.
pub const MAX_OPTIONS: usize = 40;
const END: u8 = 0;
const NO_OPERATION: u8 = 1;

/// The length of the header at `start`.
#[inline(always)]
pub fn header_len(frame: &[u8], start: usize) -> usize {
    usize::from(get8(frame, start) & 0x0f) * WORD
}

#[inline]
pub(super) fn scan(frame: &[u8], ip: &Ip, layout: &mut Layout, codes: &Codes) {
    let mut at = ip.start + v4::LEN;
    while at < ip.transport {
        let option_type = get8(frame, at);
        let next = match option_type {
            END => return,
            NO_OPERATION => {
                at += 1;
                continue;
            }
            _ => at + usize::from(get8(frame, at + 1)),
        };
        let is_ioam = option_type == codes.ipv4_option;
        if next < at + 2 || next > ip.transport {
            // No reader gets past a bad length, so only our own type can hide IOAM.
            let fault = Malformed::OptionLength;
            return if is_ioam { layout.obscure(fault) } else { layout.break_off(fault) };
        } else if is_ioam && next < at + FRAMING + 2 {
            layout.note(Malformed::ShortOption);
        } else if is_ioam {
            let body = at + FRAMING..next;
            let slot = Slot::new(Carrier::Ipv4, get8(frame, at + 3), frame, body, codes);
            layout.push(Slot { header: ip.start, ..slot });
        }
        at = next;
    }
}

/// Records that the options of the header at `start` change by `delta` octets, if they can.
#[inline]
fn add_to_header(frame: &mut [u8], start: usize, delta: isize) -> Result<(), Refusal> {
    if header_len(frame, start).saturating_add_signed(delta) > v4::LEN + MAX_OPTIONS {
        return Err(Refusal::OptionSpace);
    }
    add8(frame, start, delta / WORD as isize);
    add16(frame, start + v4::TOTAL_LEN, delta);
    Ok(())
}

#[inline]
pub(super) fn add_length(frame: &mut [u8], slot: &Slot, delta: isize) -> Result<(), Refusal> {
    add_to_header(frame, slot.header, delta)?;
    add8(frame, slot.body - FRAMING + 1, delta);
    Ok(())
}

pub(super) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    let (start, growth) = (layout.network, insertion.framed_len());
    if layout.ip.is_some_and(|ip| ip.part == Part::Later) {
        return Err(Refusal::Fragment);
    }
    check_growth(packet, layout, growth, insertion.max_len)?;
    let seal = Seal::ipv4(packet.bytes(), start);
    add_to_header(packet.bytes_mut(), start, growth as isize)?;
    packet.open(start + v4::LEN, growth);
    insertion.write(packet.bytes_mut(), start + v4::LEN, |option_type, len, _| {
        [insertion.codes.ipv4_option, (FRAMING + len) as u8, 0, option_type]
    });
    seal.close(packet.bytes_mut(), None);
    Ok(())
}

#[inline]
pub(super) fn remove(packet: &mut Packet<'_>, slot: &Slot) {
    let len = FRAMING + slot.len;
    if add_to_header(packet.bytes_mut(), slot.header, -(len as isize)).is_ok() {
        packet.close(slot.body - FRAMING, len);
    }
}
