//! One option in one packet, with all that its type may use.

use ioam_wire::carrier::{Layout, Slot};
use ioam_wire::option::Kind;
use ioam_wire::option::trace::{Field, TraceType};
use ioam_wire::report::detail;
use ioam_wire::{Flow, Packet, Refusal};

use crate::general::Notes;
use crate::hop::Hop;
use crate::plan::{Namespace, Role};
use crate::report::Outline;
use crate::state::{Kept, State, Use};
use crate::{Event, Readings};

/// Gives an option type its body and the node's data, and hides the carrier.
///
/// After a [`resize`](Self::resize) only the body can be relied on, not the rest of the packet.
pub(crate) struct Site<'a, 'p> {
    pub packet: &'a mut Packet<'p>,
    pub layout: &'a Layout,
    pub slot: Slot,
    pub hop: &'a Hop<'a>,
    pub namespace: &'a Namespace,
    pub role: Role,
    pub state: &'a mut State,
    pub readings: &'a mut dyn Readings,
    pub notes: &'a mut Notes,
    /// Where in the frame this node has just put a checksum complement field.
    pub complement: Option<usize>,
    /// That of the packet's flow in the flow table, if it is known already.
    pub flow_hash: Option<u64>,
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
        self.role == Role::Decapsulate && self.namespace.is_silent(self.state.reports.enabled)
    }

    /// Whether the node keeps its data to itself, which is then counted.
    #[inline(always)]
    pub fn declines(&mut self) -> bool {
        let declines = !self.namespace.participate || self.hop.shedding;
        if declines {
            self.count(if self.namespace.participate { Event::Shed } else { Event::Declined });
        }
        declines
    }

    #[inline(always)]
    pub fn hop_limit(&self) -> u8 {
        self.slot.carrier.hop_limit(self.packet.bytes(), self.layout)
    }

    /// The flow of the user's packet. All that is not IP counts as one.
    #[inline(always)]
    pub fn flow(&self) -> Flow {
        self.layout.flow(self.packet.bytes()).unwrap_or_default()
    }

    /// Lets `update` change what is kept of the packet's flow for one `purpose`.
    #[inline(always)]
    pub fn keep<T>(&mut self, purpose: Use, update: impl FnOnce(&mut Kept) -> T) -> T {
        let hash = || self.state.flows.hash_of(self.layout, self.packet.bytes());
        let key = (self.flow_hash.unwrap_or_else(hash), purpose.of(self.namespace.id));
        self.state.flows.update(key, self.hop.unix_ns, &mut self.state.counters, update)
    }

    /// The flow's next sequence number, from 0.
    #[inline(always)]
    pub fn next_number(&mut self, purpose: Use) -> u64 {
        self.keep(purpose, |kept| {
            let number = kept.first;
            kept.first = number.wrapping_add(1);
            number
        })
    }

    /// Reports the option at once. With `entry`, the body is cut to that length and followed by
    /// this node's entry of that type.
    pub fn report(&mut self, details: u8, entry: Option<(usize, TraceType)>) {
        if !self.state.reports.enabled {
            return;
        }
        let hop_limit = self.hop_limit();
        let Self { packet, layout, slot, hop, namespace, state, readings, notes, .. } = self;
        let (frame, (len, trace_type)) =
            (packet.bytes(), entry.unwrap_or((slot.len, TraceType(0))));
        let snapshot = &namespace.snapshot;
        let extra = trace_type.entry_len(snapshot);
        let place = state.reports.add_copy(slot, frame, len, extra);
        trace_type.write_entry(place, snapshot, |f| hop.field(f, namespace, hop_limit, *readings));
        let seen = hop.observation(namespace.watch(hop, layout, frame, *readings), details);
        let last_of = (details & detail::LAST != 0).then_some(notes.index);
        state.reports.finish(
            seen,
            (frame, Outline::of(layout, frame)),
            last_of,
            &mut state.counters,
        );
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
        let hop_limit = self.hop_limit();
        let Self { packet, slot, hop, namespace, readings, complement, .. } = self;
        *complement =
            trace_type.offset(Field::ChecksumComplement).map(|field| slot.body + at + field);
        let entry = slot.body_mut(packet.bytes_mut()).get_mut(at..).unwrap_or_default();
        trace_type.write_entry(entry, &namespace.snapshot, |field| {
            hop.field(field, namespace, hop_limit, *readings)
        });
    }
}
