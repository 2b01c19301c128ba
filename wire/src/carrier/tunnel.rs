//! Finds VXLAN-GPE, Geneve, GRE and NSH headers.
//!
//! IOAM in different layers is independent, so only the outermost tunnel is looked into, and an
//! NSH directly within it. A fault here leaves the outer IP header's own options usable.

use super::layout::{Chain, Cover, Layout};
use super::lengths::Within;
use super::protocol::Carrier;
use super::{geneve, shim};
use crate::bytes::{WORD, get8, get16, get64};
use crate::ip::{Ip, Part, protocol, udp};
use crate::short::{chunk, or_rarely};
use crate::{Codes, Malformed, ethernet};

const GPE_LEN: usize = 8;
/// Version 0, the P flag, and reserved octets of zero.
pub(super) const GPE_MASK: u64 = 0x34ff_ff00_0000_00ff;
const GPE_VALUE: u64 = 0x0400_0000_0000_0000;
/// Version 0, and reserved bits of zero.
pub(super) const GENEVE_MASK: u64 = 0xc03f_0000_0000_00ff;
/// The flags for the checksum, key and sequence words.
const GRE_WORDS: u16 = 0xb000;
const NSH_BASE_LEN: usize = 8;

/// Whether a packet of `protocol`, whose transport header is at `at`, may be a tunnel.
#[inline(always)]
pub(super) fn is_likely(frame: &[u8], protocol: u8, at: usize, codes: &Codes) -> bool {
    // The port comes first. It is rarely a tunnel's, while the protocol is anyone's guess.
    let port = get16(or_rarely::<&[u8; 4]>(chunk(frame, at), &[0; 4]), udp::DESTINATION);
    let is_known = port == codes.vxlan_gpe_port || port == codes.geneve_port;
    is_known && protocol == protocol::UDP || protocol == protocol::GRE
}

/// Looks into the IP packet of `layout`, which [`is_likely`] a tunnel.
#[inline(never)]
pub(super) fn scan(frame: &[u8], layout: &mut Layout, codes: &Codes) {
    let Some(ip) = layout.ip else { return };
    if ip.part == Part::Later || ip.authenticated || ip.jumbogram {
        return;
    }
    let within = Within { end: ip.end, fragmented: ip.part != Part::Whole, sound: true };
    match ip.protocol {
        protocol::GRE => scan_gre(frame, ip.transport, within, layout, codes),
        _ => scan_udp(frame, &ip, within, layout, codes),
    }
    if let Some((ethernet::NSH, at)) = layout.payload {
        let sound = layout.tunnel.is_some();
        scan_nsh(frame, at, Within { sound, ..within }, layout, codes);
    }
}

#[inline(always)]
fn scan_gre(frame: &[u8], header: usize, within: Within, layout: &mut Layout, codes: &Codes) {
    let flags = get16(frame, header);
    if flags & !GRE_WORDS == 0 {
        let [checksum, key, sequence] = [15, 13, 12].map(|bit| usize::from(flags >> bit & 1));
        let start = header + (1 + checksum + key + sequence) * WORD;
        layout.cover = if checksum != 0 { Cover::Gre } else { Cover::None };
        scan_shims(frame, Chain { carrier: Carrier::Gre, header, start }, within, layout, codes);
    }
}

/// Looks into VXLAN-GPE or Geneve, if it is of a version that can carry IOAM.
#[inline(always)]
fn scan_udp(frame: &[u8], ip: &Ip, mut within: Within, layout: &mut Layout, codes: &Codes) {
    let Some(both) = chunk::<{ udp::LEN + geneve::HEADER_LEN }>(frame, ip.transport) else {
        return scan_cut_udp(frame, ip, layout, codes);
    };
    let (port, words) = (get16(both, udp::DESTINATION), get64(both, udp::LEN));
    let is_geneve = port == codes.geneve_port && words & GENEVE_MASK == 0;
    if port == 0 || !(is_geneve || port == codes.vxlan_gpe_port && words & GPE_MASK == GPE_VALUE) {
        return;
    }
    let stated_end = ip.transport + usize::from(get16(both, udp::LENGTH));
    if stated_end != ip.end && !ip.cut && !within.fragmented {
        layout.note(Malformed::PacketLength);
        within.sound = false;
    }
    layout.cover = if get16(both, udp::CHECKSUM) != 0 { Cover::Udp } else { Cover::None };
    let header = ip.transport + udp::LEN;
    if !is_geneve {
        let chain = Chain { carrier: Carrier::VxlanGpe, header, start: header + GPE_LEN };
        return scan_shims(frame, chain, within, layout, codes);
    }
    let start = header + geneve::HEADER_LEN + geneve::options_len(both, udp::LEN);
    let chain = Chain { carrier: Carrier::GeneveNext, header, start };
    if geneve::scan(frame, chain, within, layout, codes) {
        scan_shims(frame, chain, within, layout, codes);
    }
}

/// Notes the fault of a frame that ends within its Geneve header.
#[cold]
fn scan_cut_udp(frame: &[u8], ip: &Ip, layout: &mut Layout, codes: &Codes) {
    let port = get16(frame, ip.transport + udp::DESTINATION);
    if port != 0 && port == codes.geneve_port {
        let stated_end = ip.transport + usize::from(get16(frame, ip.transport + udp::LENGTH));
        let has_options = geneve::options_len(frame, ip.transport + udp::LEN) > 0;
        layout.note(match stated_end == ip.end || ip.part != Part::Whole {
            false => Malformed::PacketLength,
            true if has_options => Malformed::OptionLength,
            true => Malformed::TruncatedHeader,
        });
    }
}

#[inline(always)]
fn scan_shims(frame: &[u8], chain: Chain, within: Within, layout: &mut Layout, codes: &Codes) {
    if chain.start > within.end {
        return layout.note(Malformed::TruncatedHeader);
    }
    layout.tunnel = Some(chain).filter(|_| within.sound);
    layout.payload = shim::scan(frame, chain, within, layout, codes);
}

/// Looks into the Network Service Header (RFC 8300) at `header`.
#[inline(never)]
pub(super) fn scan_nsh(
    frame: &[u8],
    header: usize,
    within: Within,
    layout: &mut Layout,
    codes: &Codes,
) {
    let start = header + usize::from(get8(frame, header + 1) & 0x3f) * WORD;
    if get8(frame, header) >> 6 != 0 {
        return;
    } else if start < header + NSH_BASE_LEN || start > within.end {
        return layout.note(Malformed::HeaderLength);
    }
    let chain = Chain { carrier: Carrier::Nsh, header, start };
    layout.nsh = Some(chain).filter(|_| within.sound);
    layout.payload = shim::scan(frame, chain, within, layout, codes);
}
