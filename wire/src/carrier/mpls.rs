//! IOAM after an SR-MPLS label stack (draft-gandhi-spring-ioam-sr-mpls-02).
//!
//! ```text
//! | segment labels | 15 | indicator label, S = 1 | flow word, if the label says so |
//! | IOAM Option-Type | IOAM HDR LEN | another follows (1) | reserved (15) | body ...
//! ```
//!
//! IOAM HDR LEN counts words, the shim included. An ordinary indicator label has no 15 before it.

use core::ops::Range;

use super::{Carrier, FRAMING, Insertion, Layout, NewOption, Remains, Slot};
use crate::bytes::{WORD, get8, get32, set8, set16, set32};
use crate::{Codes, Malformed, Packet, Refusal, ethernet};

/// The most labels in a stack.
pub const MAX_LABELS: usize = 32;
/// The greatest label.
pub const MAX_LABEL: u32 = 0xf_ffff;
/// The label that announces an extended special-purpose label (RFC 7274).
pub const EXTENSION: u32 = 15;
/// The offset of the TTL in a label stack entry.
pub const TTL: usize = 3;
/// The bit of an entry that marks the bottom of the stack.
pub const BOTTOM: u32 = 0x100;
/// How far an entry's label is shifted.
pub const LABEL_SHIFT: u32 = 12;
/// The offset, in a shim, of the octet with [`MORE`].
const MORE_AT: usize = 2;
const MORE: u8 = 0x80;
/// Traffic class and TTL.
pub const CLASS_AND_TTL: u32 = 0xeff;

/// A label stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stack {
    /// The end of the labels that packets are forwarded by.
    pub segments_end: usize,
    /// What the labels after that say.
    pub indicator: Option<Indicator>,
}

/// The labels that announce IOAM.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Indicator {
    /// Whether it is an extended special-purpose label.
    pub extended: bool,
    /// Whether transit nodes look at the options.
    pub hop_by_hop: bool,
    /// Whether a flow word follows.
    pub flow_word: bool,
}

impl Indicator {
    /// The indicator that ends with the bottom `label`, under the label `above`.
    #[inline(always)]
    fn find(above: Option<u32>, label: u32, codes: &Codes) -> Option<Self> {
        if above == Some(EXTENSION) {
            let index = codes.mpls_labels.iter().position(|&known| known == label)?;
            return Some(Self {
                extended: true,
                hop_by_hop: index >= 2,
                flow_word: index & 1 != 0,
            });
        }
        let (_, flow_word) = codes.mpls_ordinary.filter(|ordinary| ordinary.0 == label)?;
        Some(Self { extended: false, hop_by_hop: true, flow_word })
    }

    /// The one that this node sends, before its scope is known.
    fn new(codes: &Codes, flow_word: bool) -> Self {
        let flow_word = codes.mpls_ordinary.map_or(flow_word, |ordinary| ordinary.1);
        Self { extended: codes.mpls_ordinary.is_none(), hop_by_hop: true, flow_word }
    }

    fn label(self, codes: &Codes) -> u32 {
        match codes.mpls_ordinary {
            Some((label, _)) if !self.extended => label,
            _ => codes.mpls_labels[usize::from(self.hop_by_hop) * 2 + usize::from(self.flow_word)],
        }
    }

    #[inline(always)]
    fn labels_len(self) -> usize {
        (1 + usize::from(self.extended)) * WORD
    }

    /// Octets of its labels and flow word.
    #[inline(always)]
    fn total_len(self) -> usize {
        self.labels_len() + usize::from(self.flow_word) * WORD
    }
}

impl Stack {
    /// The labels that packets are forwarded by, from the top. `network` is where they start.
    pub fn segments(self, frame: &[u8], network: usize) -> impl Iterator<Item = u32> {
        (network..self.segments_end).step_by(WORD).map(move |at| label(frame, at))
    }

    /// The label in the flow word.
    pub fn flow_label(self, frame: &[u8]) -> Option<u32> {
        let indicator = self.indicator.filter(|indicator| indicator.flow_word)?;
        Some(get32(frame, self.segments_end + indicator.labels_len()) >> 8 & MAX_LABEL)
    }
}

/// The label of the entry at `at`.
#[inline(always)]
pub fn label(frame: &[u8], at: usize) -> u32 {
    get32(frame, at) >> LABEL_SHIFT
}

/// The octets that the indicator adds, if a rule asks for a `flow_word` or not.
pub fn indicator_len(codes: &Codes, flow_word: bool) -> usize {
    Indicator::new(codes, flow_word).total_len()
}

/// The EtherType of the payload at `at`, if it looks like IP. MPLS does not say.
#[inline]
pub fn guess_payload(frame: &[u8], at: usize) -> Option<u16> {
    match get8(frame, at) >> 4 {
        4 => Some(ethernet::IPV4),
        6 => Some(ethernet::IPV6),
        _ => None,
    }
}

/// Whether `labels`, at the bottom of a stack, would make options of a payload that nobody has
/// filtered.
#[inline]
pub fn ends_in_indicator(frame: &[u8], labels: Range<usize>, codes: &Codes) -> bool {
    let up =
        |count| (labels.len() >= count * WORD).then(|| label(frame, labels.end - count * WORD));
    up(1).is_some_and(|bottom| Indicator::find(up(2), bottom, codes).is_some())
}

pub(super) fn scan(frame: &[u8], start: usize, layout: &mut Layout, codes: &Codes) {
    let entries = frame.get(start..).unwrap_or_default().as_chunks::<WORD>().0;
    let Some(depth) = entries.iter().position(|entry| get32(entry, 0) & BOTTOM != 0) else {
        return layout.break_off(Malformed::LabelStack);
    };
    let bottom = start + depth * WORD;
    let above = (depth > 0).then(|| label(frame, bottom - WORD));
    let indicator = Indicator::find(above, label(frame, bottom), codes);
    let mut at = bottom + WORD;
    match indicator {
        Some(_) if depth >= MAX_LABELS => return layout.obscure(Malformed::LabelStack),
        None if depth >= MAX_LABELS => return layout.break_off(Malformed::LabelStack),
        _ => {}
    }
    let segments_end = at - indicator.map_or(0, Indicator::labels_len);
    layout.stack = Some(Stack { segments_end, indicator });
    if let Some(indicator) = indicator {
        at = segments_end + indicator.total_len();
        // The octet that announces the first option does not exist.
        let mut link = 0;
        loop {
            let next = at + usize::from(get8(frame, at + 1)) * WORD;
            if next <= at + FRAMING || next > frame.len() {
                return layout.obscure(Malformed::OptionLength);
            }
            let slot = Slot::new(Carrier::Mpls, get8(frame, at), frame, at + FRAMING..next, codes);
            layout.push(Slot { link, en_route: indicator.hop_by_hop, ..slot });
            (link, at) = (at + MORE_AT, next);
            if get8(frame, link) & MORE == 0 {
                break;
            }
        }
    }
    layout.payload = Some((guess_payload(frame, at).unwrap_or(0), at));
}

pub(super) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    let stack = layout.stack.ok_or(Refusal::OptionSpace)?;
    let (start, codes) = (stack.segments_end, insertion.codes);
    let indicator =
        stack.indicator.unwrap_or(Indicator::new(codes, insertion.flow_label.is_some()));
    let (first, shims) = (start + indicator.total_len(), insertion.framed_len());
    if stack.indicator.is_some() {
        packet.check_growth(shims, insertion.max_len)?;
        packet.open(first, shims);
    } else if start + indicator.labels_len() > layout.network + MAX_LABELS * WORD
        // Under a stray 15, an ordinary label would be read as a special-purpose one.
        || label(packet.bytes(), start - WORD) == EXTENSION
    {
        return Err(Refusal::OptionSpace);
    } else {
        packet.check_growth(indicator.total_len() + shims, insertion.max_len)?;
        packet.open(start, indicator.total_len() + shims);
        let frame = packet.bytes_mut();
        let old_bottom = get32(frame, start - WORD);
        let rest = old_bottom & CLASS_AND_TTL;
        set32(frame, start - WORD, old_bottom & !BOTTOM);
        // The flow word and the 15 are overwritten below where there are none.
        let bottom = start + indicator.labels_len() - WORD;
        set32(frame, bottom + WORD, (insertion.flow_label.unwrap_or(0) & MAX_LABEL) << 8);
        set32(frame, start, EXTENSION << LABEL_SHIFT | rest);
        set32(frame, bottom, BOTTOM | rest);
    }
    insertion.write(packet.bytes_mut(), first, |option_type, len, is_last| {
        let more = if is_last && stack.indicator.is_none() { 0 } else { MORE };
        [option_type, (1 + len / WORD) as u8, more, 0]
    });
    relabel(packet.bytes_mut(), start, indicator, codes);
    Ok(())
}

/// Gives the indicator at `start` the label that suits the options after it.
fn relabel(frame: &mut [u8], start: usize, indicator: Indicator, codes: &Codes) {
    let (mut at, mut hop_by_hop) = (start + indicator.total_len(), false);
    for _ in 0..super::MAX_OPTIONS {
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
