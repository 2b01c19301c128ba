//! One option in one packet, with all that its type may use.

use ioam_wire::carrier::{Layout, Slot};
use ioam_wire::option::Kind;
use ioam_wire::option::trace::TraceType;
use ioam_wire::{Packet, Refusal};

use crate::hop::Hop;
use crate::pipeline::State;
use crate::plan::{Namespace, Role};
use crate::{Event, Readings};

/// Gives an option type its body and the node's data, and hides the carrier.
pub(crate) struct Site<'a, 'p> {
    pub packet: &'a mut Packet<'p>,
    pub layout: &'a Layout,
    pub slot: Slot,
    pub hop: &'a Hop<'a>,
    pub namespace: &'a Namespace,
    pub role: Role,
    pub state: &'a mut State,
    pub readings: &'a mut dyn Readings,
}

impl Site<'_, '_> {
    #[inline(always)]
    pub fn kind(&self) -> Kind {
        self.slot.kind
    }

    #[inline(always)]
    pub fn body(&self) -> &[u8] {
        self.slot.body(self.packet.bytes())
    }

    #[inline(always)]
    pub fn body_mut(&mut self) -> &mut [u8] {
        self.slot.body_mut(self.packet.bytes_mut())
    }

    #[inline(always)]
    pub fn count(&mut self, event: Event) {
        self.state.counters.count(self.namespace.index, event, 1);
    }

    /// Whether nobody will ever read what this node writes to the option.
    #[inline(always)]
    pub fn ends_unread(&self) -> bool {
        self.role == Role::Decapsulate && !self.state.reports.is_enabled()
    }

    /// Whether the same carrier holds an option of `kind` in this namespace.
    #[inline]
    pub fn is_beside(&self, kind: Kind) -> bool {
        let Slot { namespace, carrier, .. } = self.slot;
        let mut others = self.layout.slots().iter();
        others
            .any(|other| (other.kind, other.namespace, other.carrier) == (kind, namespace, carrier))
    }

    /// Grows or shrinks the body by `delta` octets at offset `at`. A refusal is counted.
    #[inline]
    pub fn resize(&mut self, at: usize, delta: isize) -> Result<(), Refusal> {
        let max_len = match self.role {
            // The option comes out again before the packet meets the link.
            Role::Decapsulate => usize::MAX,
            _ => self.layout.network + self.hop.egress.mtu,
        };
        let resized = self.slot.resize(self.packet, self.layout, at, delta, max_len);
        resized.inspect_err(|&refusal| self.state.counters.refused[refusal as usize] += 1)
    }

    /// Writes this node's RFC 9197 entry at offset `at` of the body.
    #[inline(always)]
    pub fn write_entry(&mut self, trace_type: TraceType, at: usize) {
        let Self { packet, layout, slot, hop, namespace, readings, .. } = self;
        let hop_limit = slot.carrier.hop_limit(packet.bytes(), layout);
        let entry = slot.body_mut(packet.bytes_mut()).get_mut(at..).unwrap_or_default();
        trace_type.write_entry(entry, &namespace.snapshot, |field| {
            hop.field(field, namespace, hop_limit, *readings)
        });
    }
}
