//! IOAM as a chain of shims that each name the next protocol: after VXLAN-GPE
//! (draft-brockners-ippm-ioam-vxlan-gpe-05), NSH (RFC 9452), and GRE or Geneve
//! (draft-weis-ippm-ioam-eth-05).
//!
//! ```text
//! | IOAM Option-Type | length in words | next protocol, in the last one or two octets | body ...
//! ```

use super::block::{Addition, Block, CHAIN_LINK as LINK, NewOption};
use super::layout::{Chain, Layout, Slot};
use super::lengths::{Within, add_to_outer, check_growth, check_whole};
use super::protocol::{Carrier, FRAMING};
use super::seal::Seal;
use crate::bytes::{WORD, add8, get8, get16, set8, set16};
use crate::short::{chunk, span};
use crate::{Codes, Malformed, Packet, Refusal, ethernet};

/// The Next Protocol of IOAM in NSH.
pub(super) const NSH_IOAM: u16 = 6;

/// The TTL of the Network Service Header at `header`.
#[inline(always)]
pub(super) fn nsh_ttl(frame: &[u8], header: usize) -> u8 {
    (get16(frame, header) >> 6) as u8 & 0x3f
}

/// Whether the next protocol is an EtherType rather than one octet.
#[inline(always)]
fn is_wide(carrier: Carrier) -> bool {
    matches!(carrier, Carrier::Gre | Carrier::GeneveNext)
}

/// The words of a shim that its length field leaves out.
#[inline(always)]
fn uncounted(carrier: Carrier) -> usize {
    usize::from(carrier == Carrier::VxlanGpe)
}

#[inline(always)]
fn ioam_protocol(carrier: Carrier, codes: &Codes) -> u16 {
    match carrier {
        Carrier::VxlanGpe => codes.vxlan_gpe_protocol.into(),
        Carrier::Nsh => NSH_IOAM,
        _ => codes.ether_type,
    }
}

#[inline(always)]
fn next_protocol(carrier: Carrier, frame: &[u8], link: usize) -> u16 {
    if is_wide(carrier) { get16(frame, link) } else { get8(frame, link + 1).into() }
}

#[inline(always)]
fn set_next_protocol(carrier: Carrier, frame: &mut [u8], link: usize, protocol: u16) {
    if is_wide(carrier) {
        set16(frame, link, protocol)
    } else {
        set8(frame, link + 1, protocol as u8)
    }
}

/// Lists the shims after `chain`. Returns the EtherType of what follows them, or 0 if it has none,
/// and its offset. All four headers name their next protocol where a shim does.
#[inline(always)]
pub(super) fn scan(
    frame: &[u8],
    Chain { carrier, header, start: mut at }: Chain,
    within: Within,
    layout: &mut Layout,
    codes: &Codes,
) -> Option<(u16, usize)> {
    let packet = frame.get(..within.end).unwrap_or_default();
    let mut link = header + LINK;
    let mut next = next_protocol(carrier, frame, link);
    while next == ioam_protocol(carrier, codes) {
        let found = chunk::<FRAMING>(packet, at).and_then(|shim| {
            let words = (usize::from(shim[1]) + uncounted(carrier)).checked_sub(1)?;
            Some((shim, span(packet, at + FRAMING, words * WORD).filter(|_| words > 0)?))
        });
        let Some((shim, body)) = found else {
            layout.obscure(Malformed::OptionLength);
            return None;
        };
        let slot = Slot::new(carrier, shim[0], (at + FRAMING, body), codes);
        layout.push(within.place(Slot { link, ..slot }));
        (link, next) = (at + LINK, next_protocol(carrier, shim, LINK));
        at += FRAMING + body.len();
    }
    const BY_NUMBER: [u16; 5] =
        [0, ethernet::IPV4, ethernet::IPV6, ethernet::BRIDGED, ethernet::NSH];
    let by_number = || BY_NUMBER.get(usize::from(next)).copied().unwrap_or(0);
    Some((if is_wide(carrier) { next } else { by_number() }, at))
}

#[inline]
pub(super) fn add_length(frame: &mut [u8], layout: &Layout, slot: &Slot, delta: isize) {
    add8(frame, slot.body - FRAMING + 1, delta / WORD as isize);
    add_to_outer(frame, layout, delta);
}

pub(super) fn frame(
    block: &mut Block,
    bytes: &mut [u8],
    options: &[impl NewOption],
    codes: &Codes,
) {
    let carrier = block.carrier;
    let [high, low] = ioam_protocol(carrier, codes).to_be_bytes();
    block.push_all(bytes, (options, codes), |option_type, len, _| {
        [option_type, (1 + len / WORD - uncounted(carrier)) as u8, high, low]
    });
}

pub(super) fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    addition: &Addition<'_>,
) -> Result<(), Refusal> {
    let (carrier, growth) = (addition.block.carrier, addition.bytes.len());
    let chain = layout.chain(carrier).ok_or(Refusal::OptionSpace)?;
    check_whole(layout)?;
    check_growth(packet, layout, growth, addition.max_len)?;
    let seal = Seal::tunnel(packet.bytes(), layout, chain.start);
    let (headers, gap) = packet.open_gap(chain.start, growth).ok_or(Refusal::Buffer)?;
    let hop_limit = match carrier {
        Carrier::Nsh => nsh_ttl(headers, chain.header),
        _ => layout.outer_hop_limit(headers),
    };
    addition.write(gap, hop_limit);
    let link = chain.header + LINK;
    set_next_protocol(carrier, gap, addition.block.link, next_protocol(carrier, headers, link));
    set_next_protocol(carrier, headers, link, ioam_protocol(carrier, addition.codes));
    add_to_outer(headers, layout, growth as isize);
    seal.close(packet.bytes_mut(), None);
    Ok(())
}

pub(super) fn remove(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) {
    let (shim, len) = (slot.body - FRAMING, FRAMING + slot.len);
    let frame = packet.bytes_mut();
    let next = next_protocol(slot.carrier, frame, shim + LINK);
    set_next_protocol(slot.carrier, frame, slot.link, next);
    add_to_outer(frame, layout, -(len as isize));
    packet.close(shim, len);
}
