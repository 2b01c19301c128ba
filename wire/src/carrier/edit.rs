//! Adding, resizing and removing options, whatever their carrier.

use super::block::{Addition, Block, Insertion, MAX_BLOCK, NewOption};
use super::layout::{Layout, Remains, Slot};
use super::lengths::check_growth;
use super::protocol::{Carrier, FRAMING};
use super::seal::Seal;
use super::{geneve, ipv4, ipv6, mpls, shim};
use crate::bytes::{WORD, get8};
use crate::ip::Version;
use crate::option::Kind;
use crate::{Codes, Packet, Refusal};

impl Carrier {
    /// The longest body of one option.
    #[inline]
    pub fn max_body(self) -> usize {
        match self {
            Self::Ipv6 => ipv6::MAX_BODY,
            Self::Legacy => ipv6::legacy::MAX_BODY,
            Self::Ipv4 => ipv4::MAX_OPTIONS - FRAMING,
            Self::Geneve => geneve::MAX_BODY,
            Self::VxlanGpe => 255 * WORD,
            Self::Mpls | Self::GeneveNext | Self::Gre | Self::Nsh => 255 * WORD - FRAMING,
        }
    }

    /// The most octets that all options together may add, where a small header limits that.
    pub fn max_overhead(self) -> Option<usize> {
        match self {
            Self::Ipv4 => Some(ipv4::MAX_OPTIONS),
            Self::Geneve => Some(geneve::MAX_OPTIONS),
            _ => None,
        }
    }

    /// The octets that options of these kinds and body lengths add to a packet without IOAM.
    /// For MPLS, [`mpls::indicator_len`] comes on top.
    pub fn overhead(self, options: impl Iterator<Item = (Kind, usize)> + Clone) -> usize {
        match self {
            Self::Ipv6 => ipv6::overhead(options),
            Self::Legacy => ipv6::legacy::header_len_for(options.map(|(_, len)| len).sum()),
            _ => options.map(|(_, len)| FRAMING + len).sum(),
        }
    }

    /// Whether the frame of `layout` has this carrier.
    #[inline(always)]
    pub fn is_in(self, layout: &Layout) -> bool {
        let has_ip = |version| layout.ip.as_ref().is_some_and(|ip| ip.version == version);
        match self {
            Self::Ipv6 | Self::Legacy => has_ip(Version::V6),
            Self::Ipv4 => has_ip(Version::V4),
            Self::Mpls => layout.stack.is_some(),
            Self::Geneve => layout.chain(Self::GeneveNext).is_some(),
            _ => layout.chain(self).is_some(),
        }
    }

    /// The hop limit that goes with an option of this carrier. A tunnel has its outer header's.
    #[inline(always)]
    pub fn hop_limit(self, frame: &[u8], layout: &Layout) -> u8 {
        match (self.hop_limit_at(layout), &layout.nsh) {
            (Some(at), _) => get8(frame, at),
            (None, Some(nsh)) if self == Self::Nsh => shim::nsh_ttl(frame, nsh.header),
            _ => layout.outer_hop_limit(frame),
        }
    }

    /// The offset of that hop limit, if it is an octet of its own.
    #[doc(hidden)]
    #[inline(always)]
    pub fn hop_limit_at(self, layout: &Layout) -> Option<usize> {
        match self {
            Self::Mpls => Some(layout.network + mpls::TTL),
            Self::Nsh => None,
            _ => layout.ip.as_ref().map(|ip| ip.hop_limit_at()),
        }
    }

    /// Frames `options` in `bytes`. In MPLS they get a `flow_word` or not.
    #[doc(hidden)]
    pub fn block(
        self,
        bytes: &mut [u8],
        options: &[impl NewOption],
        codes: &Codes,
        flow_word: bool,
    ) -> Result<Block, Refusal> {
        let mut block = Block::empty(self);
        match self {
            Self::Ipv6 => ipv6::frame(&mut block, bytes, options, codes),
            Self::Legacy => ipv6::legacy::frame(&mut block, bytes, options, codes),
            Self::Ipv4 => ipv4::frame(&mut block, bytes, options, codes),
            Self::Mpls => mpls::frame(&mut block, bytes, options, codes, flow_word),
            Self::Geneve => geneve::frame(&mut block, bytes, options, codes),
            _ => shim::frame(&mut block, bytes, options, codes),
        }
        block.check(bytes)
    }

    /// Adds options to a frame that [has](Self::is_in) this carrier.
    pub fn insert(
        self,
        packet: &mut Packet<'_>,
        layout: &Layout,
        &Insertion { options, codes, max_len, flow_label }: &Insertion<'_, impl NewOption>,
    ) -> Result<(), Refusal> {
        let bytes = &mut [0; MAX_BLOCK];
        let block = &self.block(bytes, options, codes, flow_label.is_some())?;
        let addition = Addition::of(block, bytes, codes, max_len, flow_label.unwrap_or(0));
        addition.insert(packet, layout)
    }
}

impl Addition<'_> {
    /// Adds the block to a frame that [has](Carrier::is_in) its carrier.
    #[inline(always)]
    pub fn insert(&self, packet: &mut Packet<'_>, layout: &Layout) -> Result<(), Refusal> {
        self.insert_as(self.block.carrier, packet, layout)
    }

    /// The same for a caller that knows the block's `carrier` as a constant.
    #[inline(always)]
    pub fn insert_as(
        &self,
        carrier: Carrier,
        packet: &mut Packet<'_>,
        layout: &Layout,
    ) -> Result<(), Refusal> {
        layout.check_count(self.block.count)?;
        match carrier {
            Carrier::Ipv6 => ipv6::insert(packet, layout, self),
            Carrier::Ipv4 => ipv4::insert(packet, layout, self),
            Carrier::Mpls => mpls::insert(packet, layout, self),
            Carrier::Legacy => ipv6::legacy::insert(packet, layout, self),
            Carrier::Geneve => geneve::insert(packet, layout, self),
            _ => shim::insert(packet, layout, self),
        }
    }
}

impl Layout {
    /// What removing the options with these bits would take out, if that is whole IPv6 extension
    /// headers next to each other.
    #[doc(hidden)]
    pub fn cut(&self, frame: &[u8], options: u16) -> Option<ipv6::Cut> {
        let first = options.trailing_zeros() as usize;
        let slots = self.slots().get(first..first + options.count_ones() as usize)?;
        let may_be_cut =
            |slot: &Slot| slot.carrier == Carrier::Ipv6 && slot.check_removal(self).is_ok();
        if u32::from(options) >> first >> slots.len() != 0 || !slots.iter().all(may_be_cut) {
            return None;
        }
        let cuts = slots
            .chunk_by(|one, next| one.header == next.header)
            .map(|it| ipv6::cut(frame, self, it));
        cuts.reduce(|all, later| all?.join(later?))?
    }
}

impl Slot {
    /// Adds `delta` octets, a whole number of words, at offset `at` of the body, or takes them
    /// away if it is negative. The frame may grow to `max_len`.
    ///
    /// Like any edit of the body, this belongs between [`Seal::open`] and [`Seal::close`].
    #[inline(always)]
    pub fn resize(
        &mut self,
        packet: &mut Packet<'_>,
        layout: &Layout,
        at: usize,
        delta: isize,
        max_len: usize,
    ) -> Result<(), Refusal> {
        let len = self.len.saturating_add_signed(delta);
        if self.fragmented {
            return Err(Refusal::Fragment);
        } else if len > self.carrier.max_body() && delta > 0 {
            return Err(Refusal::OptionSpace);
        }
        if self.carrier == Carrier::Ipv6 {
            ipv6::resize(packet, layout, self, at, delta, max_len)?;
        } else {
            check_growth(packet, layout, delta.max(0).unsigned_abs(), max_len)?;
            let frame = packet.bytes_mut();
            match self.carrier {
                Carrier::Ipv4 => ipv4::add_length(frame, self, delta)?,
                Carrier::Geneve => geneve::add_length(frame, layout, self, delta)?,
                Carrier::Ipv6 | Carrier::Legacy => return Err(Refusal::OptionSpace),
                _ => shim::add_length(frame, layout, self, delta),
            }
            packet.resize(self.body + at, delta);
        }
        self.len = len;
        Ok(())
    }

    #[inline(always)]
    fn check_removal(&self, layout: &Layout) -> Result<(), Refusal> {
        match &layout.ip {
            _ if self.fragmented => Err(Refusal::Fragment),
            Some(ip) if ip.jumbogram => Err(Refusal::Jumbogram),
            _ => Ok(()),
        }
    }

    /// Takes the option out, with whatever was added to hold it.
    #[inline(always)]
    pub fn remove(
        &self,
        packet: &mut Packet<'_>,
        layout: &Layout,
        codes: &Codes,
    ) -> Result<Remains, Refusal> {
        self.check_removal(layout)?;
        match self.carrier {
            Carrier::Ipv6 => return Ok(ipv6::remove(packet, layout, self)),
            Carrier::Mpls => return mpls::remove(packet, layout, self, codes),
            Carrier::Ipv4 => ipv4::remove(packet, self),
            Carrier::Legacy => ipv6::legacy::remove(packet, layout, self, codes),
            _ => self.remove_from_tunnel(packet, layout),
        }
        Ok(Remains::Same)
    }

    fn remove_from_tunnel(&self, packet: &mut Packet<'_>, layout: &Layout) {
        let seal = Seal::open(packet.bytes(), layout, self);
        match self.carrier {
            Carrier::Geneve => geneve::remove(packet, layout, self),
            _ => shim::remove(packet, layout, self),
        }
        seal.close(packet.bytes_mut(), None);
    }
}
