//! IOAM in Geneve options (draft-brockners-ippm-ioam-geneve-05).
//!
//! ```text
//! | Option class (16) | IOAM Option-Type (8) | reserved (3) | words of body (5) | body ...
//! ```

use super::block::{Addition, Block, NewOption};
use super::layout::{Chain, Layout, Slot};
use super::lengths::{Within, add_to_outer, check_growth, check_whole};
use super::protocol::{Carrier, FRAMING};
use super::seal::Seal;
use crate::bytes::{WORD, add8, array, get8, get16};
use crate::short::{chunk, span};
use crate::{Codes, Malformed, Packet, Refusal};

/// The length of a header without its options.
pub(super) const HEADER_LEN: usize = 8;
pub(super) const WORDS: u8 = 0x1f;
pub(super) const MAX_BODY: usize = WORDS as usize * WORD;
/// The octets that all options of a header share.
pub(super) const MAX_OPTIONS: usize = 252;

/// The octets of options in the header at `header`.
#[inline(always)]
pub(super) fn options_len(frame: &[u8], header: usize) -> usize {
    usize::from(get8(frame, header) & 0x3f) * WORD
}

/// Lists the options. Returns whether their lengths add up.
#[inline(always)]
pub(super) fn scan(
    frame: &[u8],
    chain: Chain,
    within: Within,
    layout: &mut Layout,
    codes: &Codes,
) -> bool {
    let options = frame.get(..chain.start.min(within.end)).unwrap_or_default();
    let mut at = chain.header + HEADER_LEN;
    while at < chain.start {
        let found = chunk::<FRAMING>(options, at).and_then(|framing| {
            Some((framing, span(options, at + FRAMING, usize::from(framing[3] & WORDS) * WORD)?))
        });
        let Some((framing, body)) = found else {
            match array(frame, at) == codes.geneve_class.to_be_bytes() {
                true => layout.obscure(Malformed::OptionLength),
                false => layout.note(Malformed::OptionLength),
            }
            return false;
        };
        match get16(framing, 0) == codes.geneve_class {
            false => {}
            true if body.is_empty() => layout.note(Malformed::ShortOption),
            true => {
                let slot = Slot::new(Carrier::Geneve, framing[2], (at + FRAMING, body), codes);
                layout.push(within.place(Slot { header: chain.header, ..slot }));
            }
        }
        at += FRAMING + body.len();
    }
    true
}

/// Records that the options of the header at `header` change by `delta` octets, if they can.
#[inline(always)]
fn add_to_header(
    frame: &mut [u8],
    layout: &Layout,
    header: usize,
    delta: isize,
) -> Result<(), Refusal> {
    if options_len(frame, header).saturating_add_signed(delta) > MAX_OPTIONS {
        return Err(Refusal::OptionSpace);
    }
    add8(frame, header, delta / WORD as isize);
    add_to_outer(frame, layout, delta);
    Ok(())
}

pub(super) fn add_length(
    frame: &mut [u8],
    layout: &Layout,
    slot: &Slot,
    delta: isize,
) -> Result<(), Refusal> {
    add_to_header(frame, layout, slot.header, delta)?;
    add8(frame, slot.body - 1, delta / WORD as isize);
    Ok(())
}

pub(super) fn frame(
    block: &mut Block,
    bytes: &mut [u8],
    options: &[impl NewOption],
    codes: &Codes,
) {
    let [high, low] = codes.geneve_class.to_be_bytes();
    block.push_all(bytes, (options, codes), |option_type, len, _| {
        [high, low, option_type, (len / WORD) as u8]
    });
}

pub(super) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    addition: &Addition<'_>,
) -> Result<(), Refusal> {
    let header = layout.chain(Carrier::GeneveNext).ok_or(Refusal::OptionSpace)?.header;
    let (first, growth) = (header + HEADER_LEN, addition.bytes.len());
    // A header may have each IOAM Option-Type once.
    let is_repeated = |it: &Slot| it.carrier == Carrier::Geneve && addition.block.has(it.kind);
    if layout.slots().iter().any(is_repeated) {
        return Err(Refusal::OptionSpace);
    }
    check_whole(layout)?;
    check_growth(packet, layout, growth, addition.max_len)?;
    let seal = Seal::tunnel(packet.bytes(), layout, first);
    add_to_header(packet.bytes_mut(), layout, header, growth as isize)?;
    let (headers, gap) = packet.open_gap(first, growth).ok_or(Refusal::Buffer)?;
    addition.write(gap, layout.outer_hop_limit(headers));
    seal.close(packet.bytes_mut(), None);
    Ok(())
}

pub(super) fn remove(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) {
    let len = FRAMING + slot.len;
    if add_to_header(packet.bytes_mut(), layout, slot.header, -(len as isize)).is_ok() {
        packet.close(slot.body - FRAMING, len);
    }
}
