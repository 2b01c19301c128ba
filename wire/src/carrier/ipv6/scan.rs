//! Finds the IOAM options in an IPv6 packet's extension headers.

use super::header::{has_options, is_ioam};
use super::padding;
use crate::bytes::{WORD, get8};
use crate::carrier::layout::{Layout, Slot};
use crate::carrier::protocol::{Carrier, FRAMING};
use crate::ip::{Extension, Ip};
use crate::{Codes, Malformed};

#[inline]
pub(in crate::carrier) fn scan(
    frame: &[u8],
    start: usize,
    layout: &mut Layout,
    codes: &Codes,
) -> Result<Ip, Malformed> {
    Ip::v6(frame, start, |header| {
        if has_options(header.protocol) {
            scan_options(frame, header, layout, codes);
        }
    })
}

#[inline]
fn scan_options(frame: &[u8], extension: Extension, layout: &mut Layout, codes: &Codes) {
    let Extension { start: header, end, link, fragmented, .. } = extension;
    let Some(end) = end else { return layout.obscure(Malformed::HeaderLength) };
    let mut at = header + 2;
    while at < end {
        let next = at + padding::option_len(frame, at);
        let Some(option) = frame.get(at..next).filter(|_| next <= end) else {
            return layout.obscure(Malformed::OptionLength);
        };
        let place = |slot| Slot { fragmented, header, link, ..slot };
        if is_ioam(get8(option, 0)) {
            match option {
                [_, _, _, ioam_type, body @ ..] if body.len() >= 2 => {
                    let slot = Slot::new(Carrier::Ipv6, *ioam_type, (at + FRAMING, body), codes);
                    let sound = slot.sound && (at - header).is_multiple_of(WORD);
                    layout.push(Slot { sound, ..place(slot) });
                }
                _ => layout.note(Malformed::ShortOption),
            }
        } else if let Some((kind, namespace)) = codes.legacy(get8(option, 0)) {
            let slot = Slot::new(Carrier::Legacy, get8(option, 0), (at, option), codes);
            layout.push(Slot { kind, namespace, ..place(slot) });
        }
        at = next;
    }
}
