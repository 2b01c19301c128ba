//! Recognises the commonest layouts in a few comparisons: untagged, with at most one IOAM option
//! and no tunnel that could have more.
//!
//! What these functions say of a frame, [`Layout::scan`](super::Layout::scan) says too.

use super::mpls::{BOTTOM, Indicator, LABEL_SHIFT, MORE, MORE_AT};
use super::{Carrier, FRAMING, ipv6, tunnel};
use crate::Codes;
use crate::bytes::{WORD, get8, get32};
use crate::ethernet::HEADER_LEN;
use crate::ip::{Ip, v4};

/// The most labels that are looked through.
const MAX_LABELS: usize = 8;

/// A sound frame of a simple layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Glance {
    /// The IP packet, unless the frame is MPLS. It has no option or extension but `option`.
    pub ip: Option<Ip>,
    /// The only IOAM option, which transit nodes may look at.
    pub option: Option<Lone>,
}

/// The only option of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lone {
    /// What holds it.
    pub carrier: Carrier,
    /// Its IOAM Option-Type.
    pub option_type: u8,
    /// The offset of its body.
    pub body: usize,
    /// The length of its body: whole words and at least two, all within the frame.
    pub len: usize,
    /// The hop limit that goes with it.
    pub hop_limit: u8,
}

impl Glance {
    #[inline(always)]
    fn of_ip(frame: &[u8], ip: Ip, option: Option<Lone>, codes: &Codes) -> Option<Self> {
        let may_have_more = tunnel::is_likely(frame, ip.protocol, ip.transport, codes);
        (!may_have_more).then_some(Self { ip: Some(ip), option })
    }

    /// Looks at a frame whose EtherType is IPv6.
    #[inline(always)]
    pub fn ipv6(frame: &[u8], codes: &Codes) -> Option<Self> {
        let (ip, option) = ipv6::quick::glance(frame)?;
        Self::of_ip(frame, ip, option, codes)
    }

    /// Looks at a frame whose EtherType is IPv4.
    #[inline(always)]
    pub fn ipv4(frame: &[u8], codes: &Codes) -> Option<Self> {
        const FIRST: usize = HEADER_LEN + v4::LEN;
        let ip = Ip::v4(frame, HEADER_LEN).ok().filter(|ip| !ip.cut)?;
        let len = ip.transport - FIRST;
        if len == 0 {
            return Self::of_ip(frame, ip, None, codes);
        }
        let [ipv4_type, stated_len, _, option_type] = get32(frame, FIRST).to_be_bytes();
        if ipv4_type != codes.ipv4_option || usize::from(stated_len) != len || len < 3 * WORD {
            return None;
        }
        let (body, len, hop_limit) =
            (FIRST + FRAMING, len - FRAMING, get8(frame, ip.hop_limit_at()));
        let option = Lone { carrier: Carrier::Ipv4, option_type, body, len, hop_limit };
        Self::of_ip(frame, ip, Some(option), codes)
    }

    /// Looks at a frame whose EtherType is MPLS.
    #[inline(always)]
    pub fn mpls(frame: &[u8], codes: &Codes) -> Option<Self> {
        let (mut at, mut above) = (HEADER_LEN, None);
        let bottom = loop {
            let entry = get32(frame, at);
            at += WORD;
            if entry & BOTTOM != 0 {
                break entry >> LABEL_SHIFT;
            } else if at == HEADER_LEN + MAX_LABELS * WORD {
                return None;
            }
            above = Some(entry >> LABEL_SHIFT);
        };
        let Some(indicator) = Indicator::find(above, bottom, codes) else {
            return Some(Self { ip: None, option: None });
        };
        at += usize::from(indicator.flow_word) * WORD;
        let shim = get32(frame, at).to_be_bytes();
        let len = usize::from(shim[1]) * WORD;
        if !indicator.hop_by_hop
            || shim[MORE_AT] & MORE != 0
            || len < 3 * WORD
            || at + len > frame.len()
        {
            return None;
        }
        let (body, len, hop_limit) = (at + FRAMING, len - FRAMING, get8(frame, HEADER_LEN + 3));
        let option = Lone { carrier: Carrier::Mpls, option_type: shim[0], body, len, hop_limit };
        Some(Self { ip: None, option: Some(option) })
    }
}
