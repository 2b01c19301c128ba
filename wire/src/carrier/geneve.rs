//! IOAM in Geneve options (draft-brockners-ippm-ioam-geneve-05).
//!
//! ```text
//! | Option class (16) | IOAM Option-Type (8) | reserved (3) | words of body (5) | body ...
//! ```

use super::shim::Chain;
use super::tunnel::{self, GENEVE_LEN, Within};
use super::{Carrier, FRAMING, Insertion, Layout, NewOption, Seal, Slot, check_growth};
use crate::bytes::{WORD, add8, get8, get16};
use crate::{Codes, Malformed, Packet, Refusal};

const WORDS: u8 = 0x1f;
pub(super) const MAX_BODY: usize = WORDS as usize * WORD;
/// The octets that all options of a header share.
pub(super) const MAX_OPTIONS: usize = 252;

/// The octets of options in the header at `header`.
pub(super) fn options_len(frame: &[u8], header: usize) -> usize {
    usize::from(get8(frame, header) & 0x3f) * WORD
}

/// Lists the options. Returns whether their lengths add up.
pub(super) fn scan(
    frame: &[u8],
    chain: Chain,
    within: Within,
    layout: &mut Layout,
    codes: &Codes,
) -> bool {
    let mut at = chain.header + GENEVE_LEN;
    while at < chain.start {
        let body = at + FRAMING..at + FRAMING + usize::from(get8(frame, at + 3) & WORDS) * WORD;
        let is_ioam = get16(frame, at) == codes.geneve_class;
        if body.end > chain.start.min(within.end) {
            let fault = Malformed::OptionLength;
            if is_ioam {
                layout.obscure(fault)
            } else {
                layout.note(fault)
            }
            return false;
        } else if is_ioam && body.is_empty() {
            layout.note(Malformed::ShortOption);
        } else if is_ioam {
            let slot = Slot::new(Carrier::Geneve, get8(frame, at + 2), frame, body.clone(), codes);
            layout.push(within.place(Slot { header: chain.header, ..slot }));
        }
        at = body.end;
    }
    true
}

/// Records that the options of the header at `header` change by `delta` octets, if they can.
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
    tunnel::add_length(frame, layout, delta);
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

pub(super) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    let header = layout.chain(Carrier::GeneveNext).ok_or(Refusal::OptionSpace)?.header;
    let (first, growth) = (header + GENEVE_LEN, insertion.framed_len());
    // A header may have each IOAM Option-Type once.
    let is_repeated = |slot: &Slot| {
        slot.carrier == Carrier::Geneve && insertion.options.iter().any(|o| o.kind() == slot.kind)
    };
    if layout.slots().iter().any(is_repeated) {
        return Err(Refusal::OptionSpace);
    }
    tunnel::check_whole(layout)?;
    check_growth(packet, layout, growth, insertion.max_len)?;
    let seal = Seal::tunnel(packet.bytes(), layout, first);
    add_to_header(packet.bytes_mut(), layout, header, growth as isize)?;
    packet.open(first, growth);
    let [high, low] = insertion.codes.geneve_class.to_be_bytes();
    insertion.write(packet.bytes_mut(), first, |option_type, len, _| {
        [high, low, option_type, (len / WORD) as u8]
    });
    seal.close(packet.bytes_mut(), None);
    Ok(())
}

pub(super) fn remove(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) {
    let len = FRAMING + slot.len;
    if add_to_header(packet.bytes_mut(), layout, slot.header, -(len as isize)).is_ok() {
        packet.close(slot.body - FRAMING, len);
    }
}
