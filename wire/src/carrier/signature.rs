//! Which bits of a frame decide its layout, so that the next frame like it need not be scanned.

use super::hash::header_hash;
use super::labels::{BOTTOM, EXTENSION, LABEL_SHIFT, MAX_LABEL, Stack};
use super::layout::{Chain, Cover, Layout, Slot};
use super::protocol::{Carrier, FRAMING};
use super::tunnel::{GENEVE_MASK, GPE_MASK};
use super::{geneve, ipv6};
use crate::Codes;
use crate::bytes::{WORD, fill, get8, get32, set8, set16, set32, set64};
use crate::ethernet::{self, TAG_LEN, TYPE};
use crate::ip::{Ip, Part, Version, protocol, udp, v4, v6};
use crate::option::{Kind, dex, scalable, trace};
use crate::window::HEADER_WINDOW;

/// Bits of the word at an offset that must not all have a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Exclusion {
    pub at: usize,
    pub mask: u32,
    pub value: u32,
}

/// What a frame needs to have a layout and the same option headers, besides the bits of a mask.
/// The layouts of such frames differ only in where the IP packet ends, and in what labels carry.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signature {
    /// The least that the frame has, and its IP packet. That has to end within the frame.
    pub min_len: usize,
    /// What would give it another layout.
    pub exclusions: [Option<Exclusion>; 2],
    /// Where a UDP header is whose length has to end with the IP packet.
    pub udp: Option<usize>,
}

impl Signature {
    /// That of `frame`, which has `layout`. Sets its bits in `mask`, which starts as zeros. Gives
    /// `None` for a fault, a jumbogram and headers that are longer than `mask`.
    ///
    /// It may ask for more than is needed, even for more than `frame` itself has.
    pub fn of(layout: &Layout, frame: &[u8], codes: &Codes, mask: &mut [u8]) -> Option<Self> {
        let lacks_nsh = layout.nsh.is_none()
            && [Some(layout.ether_type), layout.payload.map(|it| it.0)]
                .contains(&Some(ethernet::NSH));
        if layout.fault.is_some() || layout.ip.is_some_and(|ip| ip.jumbogram) || lacks_nsh {
            return None;
        }
        let mut this = Self { min_len: layout.network, ..Self::default() };
        (TYPE..layout.network).step_by(TAG_LEN).for_each(|at| set16(mask, at, u16::MAX));
        if let Some(ip) = &layout.ip {
            match ip.version {
                Version::V4 => this.of_ipv4(ip, frame, mask),
                Version::V6 => this.of_ipv6(ip, frame, mask),
            }
            this.of_transport(layout, ip, codes, mask);
        }
        if let Some(stack) = layout.stack {
            this.of_labels(layout.network, stack, codes, mask);
        }
        [layout.tunnel, layout.nsh].into_iter().flatten().for_each(|it| of_chain(it, frame, mask));
        layout.slots().iter().for_each(|slot| of_option(slot, frame, mask));
        this.min_len = this.min_len.max(layout.payload.map_or(0, |(_, at)| at));
        let last = mask.iter().rposition(|&bits| bits != 0).unwrap_or(0);
        Some(this).filter(|_| this.min_len <= mask.len() && last < this.min_len)
    }

    fn exclude(&mut self, at: usize, mask: u32, value: u32) {
        let place = usize::from(self.exclusions[0].is_some());
        self.exclusions[place] = Some(Exclusion { at, mask, value });
    }

    /// For a fragment's `offset` and `more` bits in the word at `at`.
    fn of_fragment(
        &mut self,
        frame: &[u8],
        at: usize,
        (offset, more): (u32, u32),
        mask: &mut [u8],
    ) {
        match get32(frame, at) & offset {
            0 => set32(mask, at, get32(mask, at) | offset | more),
            _ => self.exclude(at, offset, 0),
        }
    }

    fn of_ipv4(&mut self, ip: &Ip, frame: &[u8], mask: &mut [u8]) {
        set8(mask, ip.start, u8::MAX);
        set8(mask, ip.start + v4::PROTOCOL, u8::MAX);
        self.of_fragment(frame, ip.start + v4::FRAGMENT - 2, (0x1fff, 0x2000), mask);
        let mut at = ip.start + v4::LEN;
        while at < ip.transport {
            let option_type = get8(frame, at);
            fill(mask, at, if option_type > 1 { 2 } else { 1 }, u8::MAX);
            at += match option_type {
                0 => return,
                1 => 1,
                _ => usize::from(get8(frame, at + 1)).max(2),
            };
        }
    }

    fn of_ipv6(&mut self, ip: &Ip, frame: &[u8], mask: &mut [u8]) {
        set8(mask, ip.start, 0xf0);
        set8(mask, ip.start + v6::NEXT_HEADER, u8::MAX);
        let _ = Ip::v6(frame, ip.start, |header| {
            set16(mask, header.start, u16::MAX);
            let mut at = header.start + 2;
            match header.protocol {
                protocol::FRAGMENT => self.of_fragment(frame, header.start, (0xfff8, 1), mask),
                protocol::HOP_BY_HOP | protocol::DESTINATION => {
                    while at < header.end.unwrap_or(0) {
                        let len = ipv6::option_len(frame, at);
                        fill(mask, at, len.min(2), u8::MAX);
                        at += len;
                    }
                }
                _ => {}
            }
        });
    }

    fn of_transport(&mut self, layout: &Layout, ip: &Ip, codes: &Codes, mask: &mut [u8]) {
        let at = ip.transport;
        // An empty IPv6 payload may stand for a jumbogram's.
        self.min_len = at.max(ip.start + if ip.version == Version::V6 { v6::LEN + 1 } else { 0 });
        match (ip.protocol, layout.tunnel) {
            _ if ip.part == Part::Later || ip.authenticated => {}
            (protocol::GRE, _) => {
                set32(mask, at, u32::MAX);
                self.min_len = at + WORD;
            }
            (protocol::UDP, None) => {
                self.exclude(at, 0xffff, codes.vxlan_gpe_port.into());
                self.exclude(at, 0xffff, codes.geneve_port.into());
                self.min_len = at + WORD;
            }
            (protocol::UDP, Some(_)) => {
                set16(mask, at + udp::DESTINATION, u16::MAX);
                match layout.cover {
                    Cover::None => set16(mask, at + udp::CHECKSUM, u16::MAX),
                    _ => self.exclude(at + udp::CHECKSUM - 2, 0xffff, 0),
                }
                self.udp = (ip.part == Part::Whole).then_some(at);
            }
            _ => {}
        }
    }

    fn of_labels(&mut self, start: usize, stack: Stack, codes: &Codes, mask: &mut [u8]) {
        const LABEL: u32 = MAX_LABEL << LABEL_SHIFT;
        let end = stack.segments_end + stack.indicator.map_or(0, |it| it.labels_len());
        for at in (start..end).step_by(WORD) {
            set32(mask, at, if at < stack.segments_end { BOTTOM } else { BOTTOM | LABEL });
        }
        if end > start + WORD && stack.indicator.is_none_or(|it| !it.extended) {
            self.exclude(end - 2 * WORD, LABEL, EXTENSION << LABEL_SHIFT);
        }
        if let (None, Some((label, _))) = (stack.indicator, codes.mpls_ordinary) {
            self.exclude(end - WORD, LABEL, label << LABEL_SHIFT);
        }
    }
}

/// Marks what matters in a tunnel's header or an NSH, and its next protocol.
fn of_chain(Chain { carrier, header, start }: Chain, frame: &[u8], mask: &mut [u8]) {
    match carrier {
        Carrier::Nsh => set32(mask, header, 0xc03f_00ff),
        Carrier::VxlanGpe => set64(mask, header, GPE_MASK | 0xff << 32),
        Carrier::GeneveNext => {
            set64(mask, header, GENEVE_MASK | 0x3f00_ffff << 32);
            let mut at = header + geneve::HEADER_LEN;
            while at < start {
                set32(mask, at, 0xffff_0000 | u32::from(geneve::WORDS));
                at += FRAMING + usize::from(get8(frame, at + 3) & geneve::WORDS) * WORD;
            }
        }
        _ => {}
    }
}

/// Marks an option's framing and its header, but for what differs from packet to packet.
fn of_option(slot: &Slot, frame: &[u8], mask: &mut [u8]) {
    let is_scalable = matches!(slot.kind, Kind::ScalablePreallocated | Kind::ScalableIncremental);
    let header_len = match slot.kind {
        Kind::Preallocated | Kind::Incremental => trace::HEADER_LEN,
        Kind::Dex => dex::HEADER_LEN,
        _ if is_scalable => {
            scalable::Header::parse(slot.body(frame)).map_or(slot.len, |it| it.header_len())
        }
        _ => WORD,
    };
    let framing = if slot.carrier == Carrier::Legacy { 0 } else { FRAMING };
    fill(mask, slot.body - framing, framing + header_len.min(slot.len), u8::MAX);
    if is_scalable && slot.len >= scalable::HEADER_LEN {
        set32(mask, slot.body + scalable::PACKET_ID, 0);
    }
}

/// A number that frames with the same signature share, and most others do not.
pub fn layout_hash(frame: &[u8]) -> u64 {
    let window = core::array::from_fn::<_, HEADER_WINDOW, _>(|at| get8(frame, at));
    header_hash(&window, &Codes::default())
}

impl Layout {
    /// Sets the bits of `mask`, which starts as zeros, that a frame has to share with `frame` to
    /// have this layout and the same option headers, and returns where they end. Besides those
    /// bits, its IP length has to be sound and its UDP port not that of a tunnel.
    ///
    /// Gives `None` for a layout with a fault, a tunnel, a fragment or an Authentication Header.
    pub fn signature(&self, frame: &[u8], codes: &Codes, mask: &mut [u8]) -> Option<usize> {
        let end = match (self.ip, self.payload) {
            (Some(ip), None) if ip.part == Part::Whole && !ip.authenticated => {
                Some(ip.transport).filter(|_| ip.protocol != protocol::GRE)?
            }
            (None, Some((_, payload))) if self.stack.is_some() => payload + 1,
            _ => return None,
        };
        let signature = Signature::of(self, frame, codes, mask).filter(|_| end <= mask.len())?;
        if let Some(stack) = self.stack {
            // Labels that could be others have to be the same, and so has the version under them.
            for Exclusion { at, mask: bits, .. } in signature.exclusions.into_iter().flatten() {
                set32(mask, at, get32(mask, at) | bits);
            }
            if stack.indicator.is_none() {
                set32(mask, stack.segments_end - WORD, BOTTOM | MAX_LABEL << LABEL_SHIFT);
            }
            set8(mask, end - 1, 0xf0);
        }
        Some(end)
    }
}
