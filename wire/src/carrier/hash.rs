//! A quick guess at a frame's layout, by which a table of [signatures](super::Signature) is searched.

use super::ipv6::{IMMUTABLE, MUTABLE};
use super::labels::{BOTTOM, EXTENSION, LABEL_SHIFT};
use super::shim::NSH_IOAM;
use super::{geneve, ipv4};
use crate::Codes;
use crate::bytes::{WORD, array, get16, get32};
use crate::ethernet::{self, HEADER_LEN, TAG_LEN, TYPE};
use crate::ip::{protocol, udp, v4, v6};
use crate::window::{HeaderWindow, MAX_HEADERS};

/// The offset `len` octets after `at`, wrapped so as to stay in the window.
#[inline(always)]
fn past(at: usize, len: usize) -> usize {
    (at + len) % MAX_HEADERS
}

/// The `N` octets that are `offset` past `at`, in any order.
#[inline(always)]
fn bits<const N: usize>(frame: &HeaderWindow, at: usize, offset: usize) -> u64 {
    let mut octets = [0; 8];
    octets[..N].copy_from_slice(&array::<N>(frame, at + offset));
    u64::from_le_bytes(octets)
}

/// A number that frames with the same signature share, and most others do not. It checks nothing,
/// and a bad guess costs only time. It has to be mixed before its bits are of use.
#[inline(always)]
pub fn header_hash(frame: &HeaderWindow, codes: &Codes) -> u64 {
    // One tag takes no branch, as tagged and untagged frames come in any order.
    let mut at = HEADER_LEN + usize::from(get16(frame, TYPE) == 0x8100) * TAG_LEN;
    let mut ether_type = get16(frame, at - 2);
    if ether_type != ethernet::IPV6 {
        if ether_type == ethernet::IPV4 {
            return at as u64 ^ of_ipv4(frame, at, codes) << 8;
        }
        while ethernet::is_tag(ether_type) && at < 64 {
            (ether_type, at) = (get16(frame, at + 2), at + 4);
        }
        if ether_type != ethernet::IPV6 {
            return at as u64 ^ of_other(frame, ether_type, at, codes).rotate_left(8);
        }
    }
    at as u64 ^ of_ipv6(frame, at, codes).rotate_left(8)
}

#[inline(always)]
fn of_other(frame: &HeaderWindow, ether_type: u16, at: usize, codes: &Codes) -> u64 {
    match ether_type {
        ethernet::MPLS => of_mpls(frame, at, codes),
        _ => of_rare(frame, ether_type, at, codes),
    }
}

#[inline(never)]
fn of_rare(frame: &HeaderWindow, ether_type: u16, at: usize, codes: &Codes) -> u64 {
    let at = at % MAX_HEADERS;
    match ether_type {
        ethernet::IPV4 => of_ipv4(frame, at, codes),
        ethernet::NSH => of_nsh(frame, at),
        _ => ether_type.into(),
    }
}

#[inline(always)]
fn of_ipv6(frame: &HeaderWindow, start: usize, codes: &Codes) -> u64 {
    use protocol::{DESTINATION, FRAGMENT, HOP_BY_HOP, ROUTING};
    let (mut next, mut at) = (bits::<1>(frame, start, v6::NEXT_HEADER) as u8, start + v6::LEN);
    let mut hash = u64::from(next);
    if next == HOP_BY_HOP || next == DESTINATION {
        let first = bits::<8>(frame, at, 0);
        hash ^= match (first >> 32) as u8 {
            MUTABLE | IMMUTABLE => first.rotate_left(8) ^ bits::<4>(frame, at, 8) << 24,
            // The 2016 trace counts its free slots in the sixth octet.
            _ if (first >> 16) as u8 == codes.legacy_types[0] => first << 16,
            _ => first << 32,
        };
        (next, at) = (first as u8, past(at, usize::from((first >> 8) as u8) * 8 + 8));
    }
    match next {
        ROUTING | DESTINATION => hash.wrapping_add(bits::<2>(frame, at, 0) << 44),
        FRAGMENT => hash.wrapping_add(
            (bits::<1>(frame, at, 0) << 1 | u64::from(bits::<2>(frame, at, 2) & 0xf8ff == 0)) << 44,
        ),
        _ => with_tunnel(hash, frame, (next, at), codes),
    }
}

#[inline(always)]
fn of_ipv4(frame: &HeaderWindow, start: usize, codes: &Codes) -> u64 {
    let (first, next) = (bits::<1>(frame, start, 0), bits::<1>(frame, start, v4::PROTOCOL));
    let mut hash = first << 8 | next;
    if first != 0x45 && bits::<1>(frame, start, v4::LEN) == codes.ipv4_option.into() {
        hash ^= bits::<8>(frame, start, v4::LEN).rotate_left(16);
    }
    let fragment = get16(frame, start + v4::FRAGMENT) & 0x3fff;
    if fragment != 0 {
        return hash.wrapping_add((1 + u64::from(fragment == 0x2000)) << 44);
    }
    let at = start + ipv4::header_len(frame, start);
    with_tunnel(hash, frame, (next as u8, at), codes)
}

/// Adds to `hash` what any tunnel header at `at` says.
#[inline(always)]
fn with_tunnel(hash: u64, frame: &HeaderWindow, (next, at): (u8, usize), codes: &Codes) -> u64 {
    // The port comes first. It is rarely a tunnel's, while the protocol is anyone's guess.
    let port = get16(frame, at + udp::DESTINATION);
    if port != codes.geneve_port && port != codes.vxlan_gpe_port && next != protocol::GRE {
        return hash;
    }
    hash ^ of_tunnel(frame, (next, at), codes).rotate_left(20)
}

#[inline(never)]
fn of_tunnel(frame: &HeaderWindow, (next, at): (u8, usize), codes: &Codes) -> u64 {
    let at = at % MAX_HEADERS;
    let shim_if = |is_ioam: bool, at: usize| {
        if is_ioam { bits::<8>(frame, at, 0).rotate_left(24) } else { 0 }
    };
    if next == protocol::GRE {
        let first = get32(frame, at);
        let words = 1 + (first >> 31) + (first >> 29 & 1) + (first >> 28 & 1);
        return u64::from(first)
            ^ shim_if(first as u16 == codes.ether_type, past(at, words as usize * WORD));
    } else if next != protocol::UDP {
        return 0;
    }
    let (header, after) = (past(at, udp::LEN), past(at, 16));
    let first = get32(frame, header);
    let hash =
        u64::from(first & 0x3f00_ffff) << 1 | u64::from(bits::<2>(frame, at, udp::CHECKSUM) == 0);
    if get16(frame, at + udp::DESTINATION) != codes.geneve_port {
        return match first as u8 {
            4 => hash ^ of_nsh(frame, after).rotate_left(8),
            next => hash ^ shim_if(next == codes.vxlan_gpe_protocol, after),
        };
    }
    let options = geneve::options_len(frame, header);
    match get16(frame, after) {
        _ if first as u16 == codes.ether_type => hash ^ shim_if(true, past(after, options)),
        _ if options == 0 => hash,
        class if class == codes.geneve_class => hash ^ shim_if(true, after),
        class => {
            hash ^ u64::from(class) << 32
                ^ (bits::<1>(frame, after, 3) & u64::from(geneve::WORDS)) << 48
        }
    }
}

#[inline(always)]
fn of_nsh(frame: &HeaderWindow, at: usize) -> u64 {
    let first = get32(frame, at) & 0x003f_00ff;
    let shim = bits::<8>(frame, past(at, (first >> 14) as u8 as usize), 0);
    u64::from(first) ^ if first as u8 == NSH_IOAM as u8 { shim.rotate_left(24) } else { 0 }
}

#[inline(always)]
fn of_mpls(frame: &HeaderWindow, mut at: usize, codes: &Codes) -> u64 {
    let mut above = 0;
    while get32(frame, at) & BOTTOM == 0 && at < 192 {
        (above, at) = (get32(frame, at), at + WORD);
    }
    let label = get32(frame, at) >> LABEL_SHIFT;
    let has_flow_word = match codes.mpls_ordinary {
        _ if above >> LABEL_SHIFT == EXTENSION => {
            label == codes.mpls_labels[1] || label == codes.mpls_labels[3]
        }
        Some((ordinary, flow_word)) if label == ordinary => flow_word,
        _ => return at as u64,
    };
    at as u64 ^ bits::<8>(frame, at, WORD + usize::from(has_flow_word) * WORD).rotate_left(8)
}
