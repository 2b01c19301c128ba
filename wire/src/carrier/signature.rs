//! Which bits of a frame decide its layout, so that the next frame like it need not be scanned.

use super::labels::{BOTTOM, LABEL_SHIFT, MAX_LABEL, label};
use super::layout::{Layout, Slot};
use crate::Codes;
use crate::bytes::{WORD, fill, get8, get16, get32, get64, set8, set16, set32};
use crate::ethernet::{self, HEADER_LEN, TAG_LEN, TYPE};
use crate::ip::{Part, Version, protocol, v4, v6};
use crate::option::{Kind, dex, scalable, trace};

/// A number that frames with the same signature share, and most others do not.
#[inline(always)]
pub fn layout_hash(frame: &[u8]) -> u64 {
    let is_tagged = ethernet::is_tag(get16(frame, TYPE));
    let at = HEADER_LEN + usize::from(is_tagged) * TAG_LEN;
    let bits = match get16(frame, at - 2) {
        ethernet::IPV6 => match get8(frame, at + v6::NEXT_HEADER) {
            protocol::HOP_BY_HOP => {
                // The 2016 trace has its entries where RFC 9197 has its header.
                let (first, second) = (get64(frame, at + v6::LEN), get32(frame, at + v6::LEN + 8));
                if first >> 41 & 0x7f == 0 { first ^ u64::from(second) << 8 } else { first >> 16 }
            }
            next => next.into(),
        },
        ethernet::IPV4 => {
            let (first, protocol) = (get8(frame, at), get8(frame, at + v4::PROTOCOL));
            let option = if first > 0x45 { get64(frame, at + v4::LEN) } else { 0 };
            option ^ u64::from(first) << 40 ^ u64::from(protocol) << 32
        }
        ethernet::MPLS => {
            let mut entries = (0..8).map(|depth| at + depth * WORD);
            let bottom = entries.find(|&entry| get32(frame, entry) & BOTTOM != 0).unwrap_or(0);
            u64::from(get32(frame, bottom) >> LABEL_SHIFT) << 16 | bottom as u64
        }
        other => other.into(),
    };
    bits ^ u64::from(is_tagged) << 63
}

impl Layout {
    /// Sets the bits of `mask`, which starts as zeros, that a frame has to share with `frame` to
    /// have this layout and the same option headers, and returns where they end. Besides those
    /// bits, its IP length has to be sound and its UDP port not that of a tunnel.
    ///
    /// Gives `None` for a layout with a fault, a tunnel, a fragment or an Authentication Header.
    pub fn signature(&self, frame: &[u8], codes: &Codes, mask: &mut [u8]) -> Option<usize> {
        let end = match (self.ip, self.payload) {
            _ if self.fault.is_some() => return None,
            (Some(ip), None) if ip.part == Part::Whole && !ip.authenticated && !ip.jumbogram => {
                Some(ip.transport).filter(|_| ip.protocol != protocol::GRE)?
            }
            (None, Some((_, payload))) if self.stack.is_some() => payload + 1,
            _ => return None,
        };
        mask.get_mut(TYPE..end)?.fill(0xff);
        let at = self.network;
        for tag in (HEADER_LEN..at).step_by(TAG_LEN) {
            set16(mask, tag, 0);
        }
        match (self.ip.map(|ip| ip.version), self.stack) {
            (Some(Version::V6), _) => {
                fill(mask, at, v6::LEN, 0);
                set8(mask, at, 0xf0);
                set8(mask, at + v6::NEXT_HEADER, 0xff);
            }
            (Some(Version::V4), _) => {
                fill(mask, at + 1, v4::LEN - 1, 0);
                set16(mask, at + v4::FRAGMENT, 0x3fff);
                set8(mask, at + v4::PROTOCOL, 0xff);
            }
            (None, stack) => {
                let entries = (at..end).step_by(WORD);
                let bottom = entries.clone().find(|&entry| get32(frame, entry) & BOTTOM != 0)?;
                let indicator = stack?.indicator;
                // Whether the bottom label is an indicator may depend on the one above it.
                let may_be_extended = codes.mpls_labels.contains(&label(frame, bottom));
                let labels = bottom - usize::from(may_be_extended) * WORD;
                for entry in entries.take_while(|&entry| entry <= bottom) {
                    set32(
                        mask,
                        entry,
                        BOTTOM | if entry >= labels { MAX_LABEL << LABEL_SHIFT } else { 0 },
                    );
                }
                if indicator.is_some_and(|indicator| indicator.flow_word) {
                    set32(mask, bottom + WORD, 0);
                }
                set8(mask, end - 1, 0xf0);
            }
        }
        self.slots().iter().for_each(|slot| slot.leave_data_free(frame, mask));
        Some(end)
    }
}

impl Slot {
    /// Clears the bits of `mask` over what differs from packet to packet in the option.
    fn leave_data_free(&self, frame: &[u8], mask: &mut [u8]) {
        let header_len = match self.kind {
            Kind::Preallocated | Kind::Incremental => trace::HEADER_LEN,
            Kind::Dex => dex::HEADER_LEN,
            Kind::ScalablePreallocated | Kind::ScalableIncremental => {
                let Ok(header) = scalable::Header::parse(self.body(frame)) else { return };
                set32(mask, self.body + scalable::PACKET_ID, 0);
                header.header_len()
            }
            _ => WORD,
        };
        fill(mask, self.body + header_len, self.len.saturating_sub(header_len), 0);
    }
}
