//! IOAM in IPv4 options (draft-gafni-ippm-ioam-ipv4-options-00): one for each IOAM option.
//!
//! ```text
//! | Option Type | Option Length | Reserved | IOAM Option-Type | body ...
//! ```
//!
//! Ours go first and are whole words, so other options and their padding stay as they are.

use super::block::{Addition, Block, NewOption};
use super::layout::{Layout, Slot};
use super::lengths::check_growth;
use super::protocol::{Carrier, FRAMING};
use crate::bytes::{WORD, add8, add16, get8};
use crate::checksum::{self, Sum};
use crate::ip::{Ip, Part, v4};
use crate::short::chunk_mut;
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

#[inline(always)]
pub(super) fn scan(frame: &[u8], ip: &Ip, layout: &mut Layout, codes: &Codes) {
    if ip.is_bare() {
        return;
    }
    let mut rest = frame.get(ip.start + v4::LEN..ip.transport).unwrap_or_default();
    while let [option_type, ref after @ ..] = *rest {
        match option_type {
            END => return,
            NO_OPERATION => {
                rest = after;
                continue;
            }
            _ => {}
        }
        let (is_ioam, len) = (option_type == codes.ipv4_option, usize::from(get8(after, 0)));
        let Some((option, next)) = rest.split_at_checked(len).filter(|_| len >= 2) else {
            // No reader gets past a bad length, so only our own type can hide IOAM.
            let fault = Malformed::OptionLength;
            return if is_ioam { layout.obscure(fault) } else { layout.break_off(fault) };
        };
        match option {
            _ if !is_ioam => {}
            [_, _, _, ioam_type, body @ ..] if body.len() >= 2 => {
                let at = ip.transport - rest.len() + FRAMING;
                let slot = Slot::new(Carrier::Ipv4, *ioam_type, (at, body), codes);
                layout.push(Slot { header: ip.start, ..slot });
            }
            _ => layout.note(Malformed::ShortOption),
        }
        rest = next;
    }
}

/// Records that the options after `header` change by `delta` octets.
#[inline(always)]
fn add_to_header(header: &mut [u8], delta: isize) {
    add8(header, 0, delta / WORD as isize);
    add16(header, v4::TOTAL_LEN, delta);
}

/// The same, with the checksum, for options whose sum goes up by `difference`.
#[inline(always)]
fn change_options(header: &mut [u8; v4::LEN], delta: isize, difference: Sum) {
    let before = Sum::default().and(&header[..WORD]);
    add_to_header(header, delta);
    let difference = difference.and(&header[..WORD]).less(before);
    checksum::change(header, v4::CHECKSUM, difference.fold());
}

#[inline(always)]
fn check_space(frame: &[u8], start: usize, delta: isize) -> Result<(), Refusal> {
    let fits = header_len(frame, start).saturating_add_signed(delta) <= v4::LEN + MAX_OPTIONS;
    if fits { Ok(()) } else { Err(Refusal::OptionSpace) }
}

#[inline]
pub(super) fn add_length(frame: &mut [u8], slot: &Slot, delta: isize) -> Result<(), Refusal> {
    check_space(frame, slot.header, delta)?;
    add_to_header(frame.get_mut(slot.header..).unwrap_or_default(), delta);
    add8(frame, slot.body - FRAMING + 1, delta);
    Ok(())
}

pub(super) fn frame(
    block: &mut Block,
    bytes: &mut [u8],
    options: &[impl NewOption],
    codes: &Codes,
) {
    block.push_all(bytes, (options, codes), |option_type, len, _| {
        [codes.ipv4_option, (FRAMING + len) as u8, 0, option_type]
    });
}

#[inline(always)]
pub(super) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    addition: &Addition<'_>,
) -> Result<(), Refusal> {
    let (at, growth) = (layout.network + v4::LEN, addition.bytes.len());
    if layout.ip.as_ref().is_some_and(|ip| ip.part == Part::Later) {
        return Err(Refusal::Fragment);
    }
    check_growth(packet, layout, growth, addition.max_len)?;
    check_space(packet.bytes(), layout.network, growth as isize)?;
    let (headers, gap) = packet.open_gap(at, growth).ok_or(Refusal::Buffer)?;
    let header = headers.last_chunk_mut::<{ v4::LEN }>().ok_or(Refusal::Buffer)?;
    addition.write(gap, header[v4::TTL]);
    change_options(header, growth as isize, Sum::default().and(gap));
    Ok(())
}

#[inline(always)]
pub(super) fn remove(packet: &mut Packet<'_>, slot: &Slot) {
    let (option, len) = (slot.body - FRAMING, FRAMING + slot.len);
    let frame = packet.bytes_mut();
    let mut sum = checksum::sum(frame.get(option..option + len).unwrap_or_default());
    if !(option - slot.header).is_multiple_of(2) {
        sum = sum.swap_bytes();
    }
    if let Some(header) = chunk_mut(frame, slot.header) {
        change_options(header, -(len as isize), Sum::default().and(&(!sum).to_be_bytes()));
        packet.close(option, len);
    }
}
