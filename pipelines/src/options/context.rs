//! An option and the node, as the option's type sees them.

use ioam_wire::carrier::{Layout, Slot};
use ioam_wire::option::Kind;

use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::plan::{Namespace, Role};
use crate::report::Outline;
use crate::state::{Kept, State, Use};

/// An option that an update is prepared for. Only its header is the same in all packets of the layout.
#[derive(Clone, Copy)]
pub(crate) struct OptionSite<'a> {
    pub frame: &'a [u8],
    pub body: &'a [u8],
    pub slot: &'a Slot,
    pub layout: &'a Layout,
    pub namespace: &'a Namespace,
    pub role: Role,
    /// Whether anyone takes reports.
    pub is_reporting: bool,
    pub is_shedding: bool,
    pub is_routed: bool,
}

impl OptionSite<'_> {
    /// Whether nobody will ever read what this node writes to the option.
    pub(super) fn ends_unread(&self) -> bool {
        self.role == Role::Decapsulate && self.namespace.is_silent(self.is_reporting)
    }

    /// If the node keeps its data to itself, what to count that as.
    pub(super) fn declined(&self) -> Option<Event> {
        match self.namespace.participate {
            true => self.is_shedding.then_some(Event::Shed),
            false => Some(Event::Declined),
        }
    }

    /// Whether the same carrier holds an option of `kind` in this namespace.
    pub(super) fn is_beside(&self, kind: Kind) -> bool {
        let Slot { namespace, carrier, .. } = *self.slot;
        let mut others = self.layout.slots().iter();
        others.any(|it| (it.kind, it.namespace, it.carrier) == (kind, namespace, carrier))
    }
}

/// What a packet's options have found out, for the stages that follow.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(8))]
pub(crate) struct Findings {
    /// Report details: the verdict of a proof of transit.
    pub details: u8,
    /// Whether it is reported even if packets that leave the domain are not.
    pub must_report: bool,
    /// Whether a failed proof of transit stops it.
    pub rejected: bool,
    /// Whether it ends here, for the Active flag or as a loopback copy.
    pub consumed: bool,
    /// The index of the namespace whose trace asks for a copy.
    pub loopback: Option<u8>,
}

impl Findings {
    pub const NONE: Self =
        Self { details: 0, must_report: false, rejected: false, consumed: false, loopback: None };
}

/// The node, while it updates an option in one packet.
pub(crate) struct OptionContext<'a> {
    pub hop: &'a Hop<'a>,
    pub layout: &'a Layout,
    pub outline: &'a Outline,
    /// The packet's place in its burst.
    pub place: u8,
    pub findings: &'a mut Findings,
    pub state: &'a mut State,
    pub readings: &'a mut dyn Readings,
}

impl OptionContext<'_> {
    #[inline(always)]
    pub(super) fn count(&mut self, namespace: &Namespace, event: Event) {
        self.state.counters.count(namespace.index, event, 1);
    }

    /// What the flow table knows the flow of the user's packet by.
    #[inline(always)]
    pub(super) fn flow_hash(&self, frame: &[u8]) -> u64 {
        self.state.flows.hash_of(self.layout, frame)
    }

    /// Lets `update` change what is kept of a flow for one `purpose` of a namespace.
    #[inline(always)]
    pub(super) fn keep<T>(
        &mut self,
        flow_hash: u64,
        (namespace, purpose): (&Namespace, Use),
        update: impl FnOnce(&mut Kept) -> T,
    ) -> T {
        let key = (flow_hash, purpose.of(namespace.id));
        self.state.flows.update(key, self.hop.unix_ns, &mut self.state.counters, update)
    }

    /// A flow's next sequence number, from 0.
    #[inline(always)]
    pub(super) fn next_number(&mut self, flow_hash: u64, purpose: (&Namespace, Use)) -> u64 {
        self.keep(flow_hash, purpose, |kept| {
            let number = kept.first;
            kept.first = number.wrapping_add(1);
            number
        })
    }

    /// Ends the report under way.
    #[inline(always)]
    pub(super) fn finish_report(&mut self, frame: &[u8], namespace: &Namespace, details: u8) {
        let flags = self.hop.watch(namespace, (frame, self.layout), self.readings);
        let seen = self.hop.observation(self.place, flags, details);
        self.state.reports.finish(
            seen,
            frame,
            (self.layout, self.outline),
            &mut self.state.counters,
        );
    }
}
