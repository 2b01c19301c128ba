//! Finds the IOAM options in an IPv6 packet's extension headers.

use super::header::{has_options, is_ioam};
use super::padding::{PAD1, PADN};
use crate::bytes::WORD;
use crate::carrier::layout::{Layout, Slot};
use crate::carrier::protocol::{Carrier, FRAMING};
use crate::ip::{Extension, Ip};
use crate::{Codes, Malformed};

#[inline(always)]
pub(in crate::carrier) fn scan(
    frame: &[u8],
    start: usize,
    layout: &mut Layout,
    codes: &Codes,
) -> Result<Ip, Malformed> {
    Ip::v6(
        frame,
        start,
        #[inline(always)]
        |header| {
            if has_options(header.protocol) {
                scan_options(frame, header, layout, codes);
            }
        },
    )
}

#[inline(always)]
fn scan_options(frame: &[u8], extension: Extension, layout: &mut Layout, codes: &Codes) {
    let Extension { start: header, link, fragmented, .. } = extension;
    let Some(whole) = extension.end.and_then(|end| frame.get(header..end)) else {
        return layout.obscure(Malformed::HeaderLength);
    };
    let mut rest = match whole {
        // The padding that aligns IOAM.
        [_, _, PADN, 0, rest @ ..] => rest,
        _ => whole.get(2..).unwrap_or_default(),
    };
    while let [option_type, ref after @ ..] = *rest {
        if option_type == PAD1 {
            rest = after;
            continue;
        }
        let split = after.first().and_then(|&len| rest.split_at_checked(2 + usize::from(len)));
        let Some((option, next)) = split else { return layout.obscure(Malformed::OptionLength) };
        let offset = whole.len() - rest.len();
        let place = |slot| Slot { fragmented, header, link, ..slot };
        if is_ioam(option_type) {
            match option {
                [_, _, _, ioam_type, body @ ..] if body.len() >= 2 => {
                    let body = (header + offset + FRAMING, body);
                    let slot = Slot::new(Carrier::Ipv6, *ioam_type, body, codes);
                    let sound = (offset | slot.len).is_multiple_of(WORD);
                    layout.push(Slot { sound, ..place(slot) });
                }
                _ => layout.note(Malformed::ShortOption),
            }
        } else if let Some((kind, namespace)) = codes.legacy(option_type) {
            let slot = Slot::new(Carrier::Legacy, option_type, (header + offset, option), codes);
            layout.push(Slot { kind, namespace, ..place(slot) });
        }
        rest = next;
    }
}
