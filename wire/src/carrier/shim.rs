//! IOAM as a chain of shims that each name the next protocol: after VXLAN-GPE
//! (draft-brockners-ippm-ioam-vxlan-gpe-05), NSH (RFC 9452), and GRE or Geneve
//! (draft-weis-ippm-ioam-eth-05).
//!
//! ```text
//! | IOAM Option-Type | length in words | next protocol, in the last one or two octets | body ...
//! ```

use super::{Carrier, FRAMING, Insertion, Layout, NewOption, Seal, Slot, check_growth, tunnel};
use crate::bytes::{WORD, add8, get8, get16, set8, set16};
use crate::{Codes, Malformed, Packet, Refusal, ethernet};

/// The Next Protocol of IOAM in NSH.
const NSH_IOAM: u16 = 6;
/// The offset of the word's half that holds the next protocol, in a shim and in all four headers.
const LINK: usize = 2;

/// A header that shims can follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Chain {
    pub carrier: Carrier,
    /// The offset of the header.
    pub header: usize,
    /// Its end, where the first shim would be.
    pub start: usize,
}

/// Whether the next protocol is an EtherType rather than one octet.
fn is_wide(carrier: Carrier) -> bool {
    matches!(carrier, Carrier::Gre | Carrier::GeneveNext)
}

/// The words of a shim that its length field leaves out.
fn uncounted(carrier: Carrier) -> usize {
    usize::from(carrier == Carrier::VxlanGpe)
}

fn ioam_protocol(carrier: Carrier, codes: &Codes) -> u16 {
    match carrier {
        Carrier::VxlanGpe => codes.vxlan_gpe_protocol.into(),
        Carrier::Nsh => NSH_IOAM,
        _ => codes.ether_type,
    }
}

fn next_protocol(carrier: Carrier, frame: &[u8], link: usize) -> u16 {
    if is_wide(carrier) { get16(frame, link) } else { get8(frame, link + 1).into() }
}

fn set_next_protocol(carrier: Carrier, frame: &mut [u8], link: usize, protocol: u16) {
    if is_wide(carrier) {
        set16(frame, link, protocol)
    } else {
        set8(frame, link + 1, protocol as u8)
    }
}

impl Chain {
    /// Lists the shims, which must be over by `end`. Returns the EtherType of what follows them,
    /// or 0 if it has none, and its offset. `like` has what all options in this tunnel share.
    pub fn scan(
        self,
        frame: &[u8],
        like: tunnel::Within,
        layout: &mut Layout,
        codes: &Codes,
    ) -> Option<(u16, usize)> {
        let Self { carrier, header, start: mut at } = self;
        let mut link = header + LINK;
        while next_protocol(carrier, frame, link) == ioam_protocol(carrier, codes) {
            let next = at + (usize::from(get8(frame, at + 1)) + uncounted(carrier)) * WORD;
            if next <= at + FRAMING || next > like.end {
                layout.obscure(Malformed::OptionLength);
                return None;
            }
            let slot = Slot::new(carrier, get8(frame, at), frame, at + FRAMING..next, codes);
            layout.push(like.place(Slot { link, ..slot }));
            (link, at) = (at + LINK, next);
        }
        let ether_type = match next_protocol(carrier, frame, link) {
            ether_type if is_wide(carrier) => ether_type,
            1 => ethernet::IPV4,
            2 => ethernet::IPV6,
            3 => ethernet::BRIDGED,
            4 => ethernet::NSH,
            _ => 0,
        };
        Some((ether_type, at))
    }
}

#[inline]
pub(super) fn add_length(frame: &mut [u8], layout: &Layout, slot: &Slot, delta: isize) {
    add8(frame, slot.body - FRAMING + 1, delta / WORD as isize);
    tunnel::add_length(frame, layout, delta);
}

pub(super) fn insert(
    carrier: Carrier,
    packet: &mut Packet<'_>,
    layout: &Layout,
    insertion: &Insertion<'_, impl NewOption>,
) -> Result<(), Refusal> {
    let chain = layout.chain(carrier).ok_or(Refusal::OptionSpace)?;
    let growth = insertion.framed_len();
    tunnel::check_whole(layout)?;
    check_growth(packet, layout, growth, insertion.max_len)?;
    let seal = Seal::tunnel(packet.bytes(), layout, chain.start);
    let (link, ioam) = (chain.header + LINK, ioam_protocol(carrier, insertion.codes));
    let payload = next_protocol(carrier, packet.bytes(), link);
    packet.open(chain.start, growth);
    let frame = packet.bytes_mut();
    set_next_protocol(carrier, frame, link, ioam);
    insertion.write(frame, chain.start, |option_type, len, is_last| {
        let [high, low] = if is_last { payload } else { ioam }.to_be_bytes();
        [option_type, (1 + len / WORD - uncounted(carrier)) as u8, high, low]
    });
    tunnel::add_length(frame, layout, growth as isize);
    seal.close(frame, None);
    Ok(())
}

pub(super) fn remove(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) {
    let (shim, len) = (slot.body - FRAMING, FRAMING + slot.len);
    let frame = packet.bytes_mut();
    let next = next_protocol(slot.carrier, frame, shim + LINK);
    set_next_protocol(slot.carrier, frame, slot.link, next);
    tunnel::add_length(frame, layout, -(len as isize));
    packet.close(shim, len);
}
