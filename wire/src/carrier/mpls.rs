//! IOAM after an SR-MPLS label stack (draft-gandhi-spring-ioam-sr-mpls-02).
//!
//! ```text
//! | segment labels | 15 | indicator label, S = 1 | flow word, if the label says so |
//! | IOAM Option-Type | IOAM HDR LEN | another follows (1) | reserved (15) | body ...
//! ```
//!
//! IOAM HDR LEN counts words, the shim included. An ordinary indicator label has no 15 before it.

use super::block::{Addition, Block, CHAIN_LINK as MORE_AT, NewOption};
pub use super::labels::*;
use super::layout::{Layout, MAX_OPTIONS, Remains, Slot};
use super::protocol::{Carrier, FRAMING};
use crate::bytes::{WORD, get8, get32, set8, set16, set32};
use crate::short::{chunk, chunk_mut, span};
use crate::{Codes, Malformed, Packet, Refusal};

/// The bit of a shim that says that another follows.
const MORE: u8 = 0x80;

#[inline(always)]
pub(super) fn scan(frame: &[u8], start: usize, layout: &mut Layout, codes: &Codes) {
    let (mut at, mut above) = (start, None);
    let bottom = loop {
        let Some(entry) = chunk::<WORD>(frame, at) else {
            return layout.break_off(Malformed::LabelStack);
        };
        at += WORD;
        if get32(entry, 0) & BOTTOM != 0 {
            break entry;
        }
        above = Some(entry);
    };
    let indicator = Indicator::find(above.map(|it| label(it, 0)), label(bottom, 0), codes);
    match indicator {
        _ if at <= start + MAX_LABELS * WORD => {}
        Some(_) => return layout.obscure(Malformed::LabelStack),
        None => return layout.break_off(Malformed::LabelStack),
    }
    let segments_end = at - indicator.map_or(0, Indicator::labels_len);
    layout.stack = Some(Stack { segments_end, indicator });
    if let Some(indicator) = indicator {
        at = segments_end + indicator.total_len();
        // The octet that announces the first option does not exist.
        let mut link = 0;
        loop {
            let found = chunk::<FRAMING>(frame, at).filter(|shim| shim[1] > 1).and_then(|shim| {
                Some((shim, span(frame, at + FRAMING, usize::from(shim[1] - 1) * WORD)?))
            });
            let Some((shim, body)) = found else {
                return layout.obscure(Malformed::OptionLength);
            };
            let slot = Slot::new(Carrier::Mpls, shim[0], (at + FRAMING, body), codes);
            layout.push(Slot { link, en_route: indicator.hop_by_hop, ..slot });
            (link, at) = (at + MORE_AT, at + FRAMING + body.len());
            if shim[MORE_AT] & MORE == 0 {
                break;
            }
        }
    }
    layout.payload = Some((guess_payload(frame, at).unwrap_or(0), at));
}

pub(super) fn frame(
    block: &mut Block,
    bytes: &mut [u8],
    options: &[impl NewOption],
    codes: &Codes,
    flow_word: bool,
) {
    let mut indicator = Indicator::new(codes, flow_word);
    indicator.hop_by_hop =
        !indicator.extended || options.iter().any(|option| !option.kind().is_edge_to_edge());
    if indicator.extended {
        block.append(bytes, &(EXTENSION << LABEL_SHIFT).to_be_bytes());
    }
    block.append(bytes, &(indicator.label(codes) << LABEL_SHIFT | BOTTOM).to_be_bytes());
    if indicator.flow_word {
        block.append(bytes, &[0; WORD]);
    }
    block.indicator = Some(indicator);
    block.push_all(bytes, (options, codes), |option_type, len, is_last| {
        [option_type, (1 + len / WORD) as u8, if is_last { 0 } else { MORE }, 0]
    });
}

#[inline(always)]
pub(super) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    addition: &Addition<'_>,
) -> Result<(), Refusal> {
    let (stack, new) = layout.stack.zip(addition.block.indicator).ok_or(Refusal::OptionSpace)?;
    let (start, growth) = (stack.segments_end, addition.bytes.len());
    let ttl = get8(packet.bytes(), layout.network + TTL);
    if let Some(indicator) = stack.indicator {
        return join(packet, (start, indicator), *addition, ttl);
    }
    let old_bottom = chunk::<WORD>(packet.bytes(), start - WORD).map_or(0, |it| get32(it, 0));
    // Under a stray 15, an ordinary label would be read as a special-purpose one.
    if start + new.labels_len() > layout.network + MAX_LABELS * WORD
        || old_bottom >> LABEL_SHIFT == EXTENSION
    {
        return Err(Refusal::OptionSpace);
    }
    packet.check_growth(growth, addition.max_len)?;
    let (headers, gap) = packet.open_gap(start, growth).ok_or(Refusal::Buffer)?;
    addition.write(gap, ttl);
    if let Some(entry) = headers.last_chunk_mut() {
        *entry = (old_bottom & !BOTTOM).to_be_bytes();
    }
    // The first and the last of the labels may be the same one.
    for at in [0, new.labels_len() - WORD] {
        if let Some((entry, blank)) = chunk_mut(gap, at).zip(chunk::<WORD>(addition.bytes, at)) {
            *entry = (get32(blank, 0) | old_bottom & CLASS_AND_TTL).to_be_bytes();
        }
    }
    if new.flow_word {
        set32(gap, new.labels_len(), (addition.flow_label & MAX_LABEL) << 8);
    }
    Ok(())
}

/// Puts the options ahead of those that follow the `indicator` at `start`.
fn join(
    packet: &mut Packet<'_>,
    (start, indicator): (usize, Indicator),
    addition: Addition<'_>,
    ttl: u8,
) -> Result<(), Refusal> {
    let (first, shims) = (start + indicator.total_len(), &addition.block.runs[0]);
    packet.check_growth(shims.len(), addition.max_len)?;
    let (_, gap) = packet.open_gap(first, shims.len()).ok_or(Refusal::Buffer)?;
    addition.write_run(gap, 0, ttl);
    set8(gap, addition.block.link.wrapping_sub(shims.start), MORE);
    relabel(packet.bytes_mut(), start, indicator, addition.codes);
    Ok(())
}

/// Gives the indicator at `start` the label that suits the options after it.
fn relabel(frame: &mut [u8], start: usize, indicator: Indicator, codes: &Codes) {
    let (mut at, mut hop_by_hop) = (start + indicator.total_len(), false);
    for _ in 0..MAX_OPTIONS {
        hop_by_hop |= !codes.kind(get8(frame, at)).is_edge_to_edge();
        if get8(frame, at + MORE_AT) & MORE == 0 {
            break;
        }
        at += usize::from(get8(frame, at + 1)) * WORD;
    }
    let bottom = start + indicator.labels_len() - WORD;
    let label = Indicator { hop_by_hop, ..indicator }.label(codes);
    set32(frame, bottom, label << LABEL_SHIFT | get32(frame, bottom) & (BOTTOM | CLASS_AND_TTL));
}

#[inline(always)]
pub(super) fn remove(
    packet: &mut Packet<'_>,
    layout: &Layout,
    slot: &Slot,
    codes: &Codes,
) -> Result<Remains, Refusal> {
    let Some(Stack { segments_end: start, indicator: Some(indicator) }) = layout.stack else {
        return Err(Refusal::OptionSpace);
    };
    let (shim, end) = (slot.body - FRAMING, slot.body + slot.len);
    let frame = packet.bytes_mut();
    let is_last = get8(frame, shim + MORE_AT) & MORE == 0;
    if slot.link != 0 || !is_last {
        if is_last {
            set8(frame, slot.link, get8(frame, slot.link) & !MORE);
        }
        packet.close(shim, end - shim);
        if indicator.hop_by_hop {
            relabel(packet.bytes_mut(), start, indicator, codes);
        }
        return Ok(Remains::Same);
    }
    let remains = if start > layout.network {
        if ends_in_indicator(frame, layout.network..start, codes) {
            return Err(Refusal::Payload);
        }
        set32(frame, start - WORD, get32(frame, start - WORD) | BOTTOM);
        Remains::Same
    } else {
        set16(frame, start - 2, guess_payload(frame, end).ok_or(Refusal::Payload)?);
        Remains::Uncovered
    };
    packet.close(start, end - start);
    Ok(remains)
}
