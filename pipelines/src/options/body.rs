//! One option's body in its packet, with the carrier hidden.

use ioam_wire::carrier::{Checksum, Layout, Seal, Slot};
use ioam_wire::checksum::Sum;
use ioam_wire::option::Kind;
use ioam_wire::short::{span, span_mut};
use ioam_wire::{Flow, Packet, Refusal};

/// Reads, writes and resizes a body, and keeps any checksum over it right.
///
/// After a [`resize`](Self::resize) only the body can be relied on, not the rest of the packet.
pub(super) struct Body<'a, 'p> {
    packet: &'a mut Packet<'p>,
    pub layout: &'a Layout,
    pub slot: &'a Slot,
    len: usize,
    checksum: Option<Checksum>,
    /// What the edits have added to the sum that the checksum covers.
    difference: Sum,
    /// Where in the body this node has just put a checksum complement field.
    pub complement: Option<usize>,
}

impl<'a, 'p> Body<'a, 'p> {
    #[inline(always)]
    pub fn new(
        packet: &'a mut Packet<'p>,
        (layout, slot): (&'a Layout, &'a Slot),
        checksum: Option<Checksum>,
    ) -> Self {
        let difference = Sum::default();
        Self { packet, layout, slot, len: slot.len, checksum, difference, complement: None }
    }

    #[inline(always)]
    pub fn kind(&self) -> Kind {
        self.slot.kind
    }

    #[inline(always)]
    pub fn frame(&self) -> &[u8] {
        self.packet.bytes()
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        span(self.frame(), self.slot.body, self.len).unwrap_or_default()
    }

    /// Lets `edit` change the `len` octets at offset `at`, which is even.
    #[inline(always)]
    pub fn write(&mut self, at: usize, len: usize, edit: impl FnOnce(&mut [u8])) {
        let Some(place) = span_mut(self.packet.bytes_mut(), self.slot.body + at, len) else {
            return;
        };
        let before = self.checksum.map(|_| Sum::default().and(place));
        edit(place);
        if let Some(before) = before {
            self.difference = self.difference.and(place).less(before);
        }
    }

    /// Grows or shrinks it by `delta` octets at offset `at`. The frame may grow to `max_len`.
    #[inline(always)]
    pub fn resize(&mut self, at: usize, delta: isize, max_len: usize) -> Result<(), Refusal> {
        let mut slot = *self.slot;
        slot.len = self.len;
        let seal = self.checksum.map(|_| Seal::open(self.frame(), self.layout, &slot));
        slot.resize(self.packet, self.layout, at, delta, max_len)?;
        self.len = slot.len;
        if let Some(seal) = seal {
            self.difference = self.difference.and(&seal.difference(self.frame(), slot.body));
        }
        Ok(())
    }

    /// Ends the edits, and returns its length.
    #[inline(always)]
    pub fn settle(self) -> usize {
        if let Some(checksum) = self.checksum {
            let complement = self.complement.map(|at| self.slot.body + at);
            checksum.settle(self.packet.bytes_mut(), self.slot.body, self.difference, complement);
        }
        self.len
    }

    #[inline(always)]
    pub fn hop_limit(&self) -> u8 {
        self.slot.carrier.hop_limit(self.frame(), self.layout)
    }

    /// The flow of the user's packet. All that is not IP counts as one.
    #[inline(always)]
    pub fn flow(&self) -> Flow {
        self.layout.flow(self.frame()).unwrap_or_default()
    }

    /// Whether the same carrier holds an option of `kind` in this namespace.
    #[inline(always)]
    pub fn is_beside(&self, kind: Kind) -> bool {
        let Slot { namespace, carrier, .. } = *self.slot;
        let is_it = |other: &Slot| {
            other.kind == kind && other.namespace == namespace && other.carrier == carrier
        };
        self.layout.slots().len() > 1 && self.layout.slots().iter().any(is_it)
    }
}
