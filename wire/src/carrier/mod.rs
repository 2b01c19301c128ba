//! The protocols that carry IOAM options.
//!
//! A carrier frames option bodies and keeps its own lengths right. It never reads a body past
//! the Namespace-ID. An edit either happens whole or is refused with the packet as it was.

mod glance;
pub mod ipv6;
mod layout;

pub use glance::{Glance, Lone, glance};
pub use layout::{Layout, MAX_NESTING, MAX_OPTIONS, Slot};

use crate::option::Kind;
use crate::{Codes, Packet, Refusal};

crate::named! {
    /// A protocol that carries IOAM options.
    pub enum Carrier {
        Ipv6 = "ipv6", "IPv6 Hop-by-Hop and Destination Options (RFC 9486)";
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

impl Carrier {
    /// The longest body of one option.
    pub fn max_body(self) -> usize {
        match self {
            Self::Ipv6 => ipv6::MAX_BODY,
        }
    }

    /// The octets that options of these kinds and body lengths add to a plain packet.
    pub fn overhead(self, options: impl Iterator<Item = (Kind, usize)> + Clone) -> usize {
        match self {
            Self::Ipv6 => ipv6::overhead(options),
        }
    }

    /// The hop limit that goes with an option of this carrier.
    #[inline]
    pub fn hop_limit(self, frame: &[u8], layout: &Layout) -> u8 {
        match self {
            Self::Ipv6 => ipv6::hop_limit(frame, layout),
        }
    }

    /// Adds `options` to a frame that has this carrier and may grow to `max_len`.
    pub fn insert(
        self,
        packet: &mut Packet<'_>,
        layout: &Layout,
        options: &[impl NewOption],
        codes: &Codes,
        max_len: usize,
    ) -> Result<(), Refusal> {
        match self {
            Self::Ipv6 => ipv6::insert(packet, layout, options, codes, max_len),
        }
    }
}

impl Slot {
    /// Adds `delta` octets, a whole number of words, at offset `at` of the body, or takes them
    /// away if it is negative. The frame may grow to `max_len`.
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
        match self.carrier {
            Carrier::Ipv6 => ipv6::resize(packet, layout, self, at, delta, max_len)?,
        }
        self.len = len;
        Ok(())
    }

    /// Takes the option out, with whatever was added to hold it.
    ///
    /// Returns whether that leaves a bare outer IPv6 header which an encapsulating node may have
    /// put on: see [`ipv6::tunnel`].
    #[inline]
    pub fn remove(&self, packet: &mut Packet<'_>, layout: &Layout) -> Result<bool, Refusal> {
        if self.fragmented {
            return Err(Refusal::Fragment);
        }
        match self.carrier {
            Carrier::Ipv6 => ipv6::remove(packet, layout, self),
        }
    }
}
