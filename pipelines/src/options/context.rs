//! The node, as an option sees it.

use ioam_wire::Refusal;

use super::body::Body;
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::plan::{Namespace, Role};
use crate::state::{Kept, State, Use};

/// What a visit to an option came to.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Visited {
    /// Nothing, as it would for any option with the same header.
    Idle,
    /// It changed the option's first 16 octets and counted an entry, which it copied from this slot
    /// of the cache to offset `at` of the body. It would do the same wherever the header is.
    Stamped { at: usize, entry: usize },
    /// Anything else.
    Other,
}

pub(crate) struct OptionContext<'a> {
    pub hop: &'a Hop<'a>,
    pub namespace: &'a Namespace,
    pub role: Role,
    pub state: &'a mut State,
    pub readings: &'a mut dyn Readings,
}

impl OptionContext<'_> {
    #[inline(always)]
    pub(super) fn count(&mut self, event: Event) {
        self.state.counters.count(self.namespace.index, event, 1);
    }

    /// Whether nobody will ever read what this node writes to the option.
    #[inline(always)]
    pub(super) fn ends_unread(&self) -> bool {
        self.role == Role::Decapsulate && self.namespace.is_silent(self.state.reports.enabled)
    }

    /// Whether the node keeps its data to itself.
    #[inline(always)]
    pub(super) fn is_declining(&self) -> bool {
        !self.namespace.participate || self.hop.shedding
    }

    /// The same, and counts it.
    #[inline(always)]
    pub(super) fn declines(&mut self) -> bool {
        let declines = self.is_declining();
        if declines {
            self.count(if self.namespace.participate { Event::Shed } else { Event::Declined });
        }
        declines
    }

    /// What the flow table knows the flow of the user's packet by.
    #[inline(always)]
    pub(super) fn flow_hash(&self, body: &Body<'_, '_>) -> u64 {
        self.state.flows.hash_of(body.layout, body.frame())
    }

    /// Lets `update` change what is kept of a flow for one `purpose`.
    #[inline(always)]
    pub(super) fn keep<T>(
        &mut self,
        flow_hash: u64,
        purpose: Use,
        update: impl FnOnce(&mut Kept) -> T,
    ) -> T {
        let key = (flow_hash, purpose.of(self.namespace.id));
        self.state.flows.update(key, self.hop.unix_ns, &mut self.state.counters, update)
    }

    /// A flow's next sequence number, from 0.
    #[inline(always)]
    pub(super) fn next_number(&mut self, flow_hash: u64, purpose: Use) -> u64 {
        self.keep(flow_hash, purpose, |kept| {
            let number = kept.first;
            kept.first = number.wrapping_add(1);
            number
        })
    }

    /// Ends the report under way, of the packet with this `index` in the burst.
    #[inline(always)]
    pub(super) fn finish_report(&mut self, body: &Body<'_, '_>, index: u8, details: u8) {
        let (frame, layout) = (body.frame(), body.layout);
        let flags = self.hop.watch(self.namespace, (frame, layout), self.readings);
        let seen = self.hop.observation(flags, details);
        self.state.reports.finish(seen, (index, frame, layout), &mut self.state.counters);
    }

    /// Grows or shrinks `body` by `delta` octets at offset `at`. A refusal is counted.
    #[inline(always)]
    pub(super) fn resize(
        &mut self,
        body: &mut Body<'_, '_>,
        at: usize,
        delta: isize,
    ) -> Result<(), Refusal> {
        let max_len = match self.role {
            // The option comes out again before the packet meets the link.
            Role::Decapsulate => usize::MAX,
            _ => body.layout.network + self.hop.egress.mtu,
        };
        body.resize(at, delta, max_len).inspect_err(|&refusal| self.state.counters.refusal(refusal))
    }
}
