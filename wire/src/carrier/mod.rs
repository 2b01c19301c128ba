//! The protocols that carry IOAM options.
//!
//! A carrier frames option bodies and keeps its own lengths right. It never reads a body past
//! the Namespace-ID. An edit either happens whole or is refused with the packet as it was.

mod geneve;
pub mod ipv4;
pub mod ipv6;
mod layout;
pub mod mpls;
mod seal;
mod shim;
mod signature;
mod tunnel;

pub use layout::{Layout, MAX_NESTING, MAX_OPTIONS, Slot};
pub use seal::Seal;
pub use signature::layout_hash;

use crate::bytes::{WORD, get8, get16};
use crate::ip::Version;
use crate::option::Kind;
use crate::{Codes, Packet, Refusal};

/// Octets that each carrier but the 2016 one puts in front of a body.
pub const FRAMING: usize = 4;

crate::named! {
    /// A protocol that carries IOAM options.
    pub enum Carrier {
        Ipv6 = "ipv6", "IPv6 Hop-by-Hop and Destination Options (RFC 9486)";
        Ipv4 = "ipv4", "IPv4 options";
        Mpls = "mpls", "Shims after an MPLS label stack";
        VxlanGpe = "vxlan_gpe", "Shims after a VXLAN-GPE header";
        Geneve = "geneve", "Geneve options";
        GeneveNext = "geneve_next", "Shims after a Geneve header";
        Gre = "gre", "Shims after a GRE header";
        Nsh = "nsh", "Shims after a Network Service Header (RFC 9452)";
        Legacy = "ipv6_2016", "IPv6 Hop-by-Hop options in the 2016 format";
    }
}

/// An option to add to a packet.
pub trait NewOption {
    /// What it is.
    fn kind(&self) -> Kind;
    /// Its body, a whole number of words.
    fn body(&self) -> &[u8];
}

impl<B: AsRef<[u8]>> NewOption for (Kind, B) {
    fn kind(&self) -> Kind {
        self.0
    }

    fn body(&self) -> &[u8] {
        self.1.as_ref()
    }
}

/// How to add options to a packet.
#[derive(Clone, Copy, Debug)]
pub struct Insertion<'a, O> {
    /// The options, in the order that they are to have.
    pub options: &'a [O],
    /// The code points to announce them with.
    pub codes: &'a Codes,
    /// The length that the frame may grow to.
    pub max_len: usize,
    /// The flow label for an MPLS flow word, if there is to be one.
    pub flow_label: Option<u32>,
}

impl<O: NewOption> Insertion<'_, O> {
    /// The octets of the options, each with its [`FRAMING`].
    fn framed_len(&self) -> usize {
        self.options.iter().map(|option| FRAMING + option.body().len()).sum()
    }

    /// Writes the options at `at`, each behind what `framing` gives for it and for being the last.
    fn write(&self, frame: &mut [u8], mut at: usize, framing: impl Fn(u8, usize, bool) -> [u8; 4]) {
        for (index, option) in self.options.iter().enumerate() {
            let (option_type, body) = (self.codes.option_type(option.kind()), option.body());
            let is_last = index + 1 == self.options.len();
            crate::bytes::set_array(frame, at, framing(option_type, body.len(), is_last));
            crate::bytes::set_slice(frame, at + FRAMING, body);
            at += FRAMING + body.len();
        }
    }
}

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
    #[inline]
    pub fn is_in(self, layout: &Layout) -> bool {
        let has_ip = |version| layout.ip.is_some_and(|ip| ip.version == version);
        match self {
            Self::Ipv6 | Self::Legacy => has_ip(Version::V6),
            Self::Ipv4 => has_ip(Version::V4),
            Self::Mpls => layout.stack.is_some(),
            Self::Geneve => Self::GeneveNext.is_in(layout),
            _ => layout.chain(self).is_some(),
        }
    }

    /// The hop limit that goes with an option of this carrier. A tunnel has its outer header's.
    #[inline]
    pub fn hop_limit(self, frame: &[u8], layout: &Layout) -> u8 {
        match (self, layout.nsh, layout.ip) {
            (Self::Mpls, ..) => get8(frame, layout.network + mpls::TTL),
            (Self::Nsh, Some(nsh), _) => (get16(frame, nsh.header) >> 6) as u8 & 0x3f,
            (.., Some(ip)) => get8(frame, ip.hop_limit_at()),
            _ => u8::MAX,
        }
    }

    /// Adds options to a frame that [has](Self::is_in) this carrier.
    pub fn insert(
        self,
        packet: &mut Packet<'_>,
        layout: &Layout,
        insertion: &Insertion<'_, impl NewOption>,
    ) -> Result<(), Refusal> {
        layout.check_count(insertion.options.len())?;
        match self {
            Self::Ipv6 => ipv6::insert(packet, layout, insertion),
            Self::Legacy => ipv6::legacy::insert(packet, layout, insertion),
            Self::Ipv4 => ipv4::insert(packet, layout, insertion),
            Self::Mpls => mpls::insert(packet, layout, insertion),
            Self::Geneve => geneve::insert(packet, layout, insertion),
            _ => shim::insert(self, packet, layout, insertion),
        }
    }
}

/// Checks that the outermost IP packet's length may change, and by `growth` octets upward.
#[inline]
fn check_growth(
    packet: &Packet<'_>,
    layout: &Layout,
    growth: usize,
    max_len: usize,
) -> Result<(), Refusal> {
    let length = |at| usize::from(get16(packet.bytes(), at));
    match layout.ip {
        Some(ip) if ip.jumbogram => Err(Refusal::Jumbogram),
        Some(ip) if ip.authenticated => Err(Refusal::Authenticated),
        _ if growth == 0 => Ok(()),
        Some(ip) if length(ip.length_at()) + growth > usize::from(u16::MAX) => Err(Refusal::Mtu),
        _ => packet.check_growth(growth, max_len),
    }
}

/// What the removal of an option leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remains {
    /// The same layers of headers.
    Same,
    /// A bare outer IPv6 header that an encapsulating node may have put on: see [`ipv6::tunnel`].
    BareTunnel,
    /// The packet that was under the label stack, which has not been scanned.
    Uncovered,
}

impl Slot {
    /// Adds `delta` octets, a whole number of words, at offset `at` of the body, or takes them
    /// away if it is negative. The frame may grow to `max_len`.
    ///
    /// Like any edit of the body, this belongs between [`Seal::open`] and [`Seal::close`].
    #[inline]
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

    /// Takes the option out, with whatever was added to hold it.
    #[inline]
    pub fn remove(
        &self,
        packet: &mut Packet<'_>,
        layout: &Layout,
        codes: &Codes,
    ) -> Result<Remains, Refusal> {
        if self.fragmented {
            return Err(Refusal::Fragment);
        } else if layout.ip.is_some_and(|ip| ip.jumbogram) {
            return Err(Refusal::Jumbogram);
        }
        let seal = Seal::open(packet.bytes(), layout, self);
        match self.carrier {
            Carrier::Ipv6 => return Ok(ipv6::remove(packet, layout, self)),
            Carrier::Mpls => return mpls::remove(packet, layout, self, codes),
            Carrier::Legacy => ipv6::legacy::remove(packet, layout, self, codes),
            Carrier::Ipv4 => ipv4::remove(packet, self),
            Carrier::Geneve => geneve::remove(packet, layout, self),
            _ => shim::remove(packet, layout, self),
        }
        seal.close(packet.bytes_mut(), None);
        Ok(Remains::Same)
    }
}
