//! This node, as one packet sees it: the values that go into its options.

use ioam_wire::carrier::{Carrier, Layout, Slot};
use ioam_wire::option::trace::{DELAY_OVERFLOW, Field};
use ioam_wire::report::flag;
use ioam_wire::{FlowView, Timestamp};

use crate::host::Readings;
use crate::plan::{Namespace, Plan, Port, Role, RuleSet};
use crate::report::{FORWARDED, Observation};

/// A packet's way through the node.
#[derive(Clone, Copy)]
pub(crate) struct Hop<'a> {
    pub plan: &'a Plan,
    pub ingress: &'a Port,
    pub egress: &'a Port,
    /// When its burst was received.
    pub unix_ns: u64,
    /// Whether the worker is behind, and declines what telemetry it can.
    pub shedding: bool,
    /// Whether a packet in transit may be due for a report.
    pub is_watching: bool,
    /// The burst's number and, in the low octet, the egress port. Entries are built once for each.
    pub key: u64,
    /// The same for all packets whose options are treated alike. Updates are prepared once for each.
    pub way: u32,
    /// A carrier that ends here whichever way the packet goes on: an outer header, or a label stack.
    pub ends: Option<Carrier>,
    /// A bit for each of the plan's rule sets whose domain the packet enters.
    pub entered: u64,
}

impl<'a> Hop<'a> {
    /// The way of the burst with this number, from 1, to its port's peer if it has one.
    #[inline(always)]
    pub fn new(
        plan: &'a Plan,
        ingress: &'a Port,
        (burst, unix_ns): (u64, u64),
        shedding: bool,
    ) -> Self {
        let mut this = Self {
            plan,
            ingress,
            egress: &Port::NONE,
            unix_ns,
            shedding,
            is_watching: plan.is_watching,
            key: burst << u8::BITS,
            way: 0,
            ends: None,
            entered: 0,
        };
        this.leave_by(ingress.peer.unwrap_or(Port::NONE.index), None);
        this
    }

    /// Sets the egress port, and what `ends` here. An index that the plan lacks stands for no port.
    #[inline(always)]
    pub fn leave_by(&mut self, port: u8, ends: Option<Carrier>) {
        let egress = self.plan.ports.get(usize::from(port)).unwrap_or(&Port::NONE);
        let flags = u8::from(self.shedding) << 7 | ends.map_or(0, |carrier| 1 + carrier as u8);
        self.way = u32::from_le_bytes([self.ingress.index, egress.side, flags, 0]);
        self.key = self.key & !0xff | u64::from(egress.index);
        (self.egress, self.ends, self.entered) = (egress, ends, self.ingress.enters(egress));
    }

    /// The rules that apply, in the order to apply them.
    #[inline(always)]
    pub fn entered(&self) -> impl Iterator<Item = &'a RuleSet> + use<'a> {
        let (plan, mut bits) = (self.plan, self.entered);
        std::iter::from_fn(move || {
            let rules = plan.rule_sets.get(bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(rules)
        })
    }

    #[inline(always)]
    pub fn role(&self, namespace: &Namespace) -> Role {
        namespace.role(self.ingress.index, self.egress.index)
    }

    /// The namespace of an option and this node's role in it, if the node has that namespace.
    #[inline]
    pub fn owner(&self, slot: &Slot) -> Option<(&'a Namespace, Role)> {
        let namespace = self.plan.namespace(slot.namespace)?;
        Some(match self.role(namespace) {
            Role::Transit if self.ends == Some(slot.carrier) => (namespace, Role::Decapsulate),
            role => (namespace, role),
        })
    }

    /// Whether the packet passes the edge of any domain.
    pub fn crosses_an_edge(&self) -> bool {
        self.ingress.inside != self.egress.inside
    }

    /// Whether a queue is too long for `namespace`.
    #[inline(always)]
    pub fn is_congested(&self, namespace: &Namespace, readings: &mut dyn Readings) -> bool {
        namespace.congestion.is_some_and(|limit| {
            let depth = readings.tx_queue_depth(self.egress.index).max(readings.rx_queue_depth());
            self.shedding || depth.is_some_and(|depth| depth >= limit)
        })
    }

    /// The report flags that a packet earns in `namespace`.
    #[inline(always)]
    pub fn watch(
        &self,
        namespace: &Namespace,
        (frame, layout): (&[u8], &Layout),
        readings: &mut dyn Readings,
    ) -> u8 {
        match self.is_watching {
            true => self.flags_earned(namespace, (frame, layout), readings),
            false => 0,
        }
    }

    #[inline(never)]
    fn flags_earned(
        &self,
        namespace: &Namespace,
        (frame, layout): (&[u8], &Layout),
        readings: &mut dyn Readings,
    ) -> u8 {
        let is_tracked = namespace.tracked.as_ref().is_some_and(|tracked| {
            layout.innermost(frame).is_some_and(|ip| tracked.matches(FlowView { frame, ip: &ip }))
        });
        u8::from(is_tracked) * flag::TRACKED
            + u8::from(self.is_congested(namespace, readings)) * flag::CONGESTED
    }

    #[inline(always)]
    pub fn timestamp(&self, namespace: &Namespace) -> Timestamp {
        namespace.time_format.stamp(self.unix_ns, self.plan.tai_offset)
    }

    #[inline(always)]
    pub fn observation(&self, index: u8, flags: u8, details: u8) -> Observation {
        let (unix_ns, interfaces) = (self.unix_ns, (self.ingress.interface, self.egress.interface));
        let payload = self.plan.export.payload;
        Observation { index, flags, details, status: FORWARDED, unix_ns, interfaces, payload }
    }

    /// Whether a packet with these ports may be IOAM export, which direct export must not feed on.
    #[inline(always)]
    #[allow(clippy::manual_contains, reason = "that is slow for so few")]
    pub fn is_export(&self, ports: Option<(u16, u16)>) -> bool {
        let is_collectors = |port| {
            matches!(port, 4739 | 4740) || self.plan.export.ports.iter().any(|&other| other == port)
        };
        ports.is_some_and(|(_, destination)| is_collectors(destination))
    }

    #[inline(always)]
    pub fn transit_delay(readings: &mut dyn Readings) -> u32 {
        readings.elapsed_ns().min(DELAY_OVERFLOW.into()) as u32
    }

    /// The value of a trace field that the packets of a burst share, or `None` if there is none. A node
    /// ID comes without its hop limit.
    #[inline(always)]
    pub fn field(
        &self,
        field: Field,
        namespace: &Namespace,
        readings: &mut dyn Readings,
    ) -> Option<u64> {
        let (ingress, egress) = (self.ingress, self.egress);
        match field {
            _ if namespace.withheld.has(field) => None,
            Field::NodeId => Some(self.plan.node_id.into()),
            Field::NodeIdWide => Some(self.plan.node_id_wide.unwrap_or(u64::MAX >> 8)),
            Field::Interfaces => Some(u64::from(ingress.id) << 16 | u64::from(egress.id)),
            Field::InterfacesWide => {
                Some(u64::from(ingress.id_wide) << 32 | u64::from(egress.id_wide))
            }
            Field::TimestampSeconds => Some(self.timestamp(namespace).seconds.into()),
            Field::TimestampFraction => Some(self.timestamp(namespace).fraction.into()),
            Field::NamespaceData => namespace.data.map(u64::from),
            Field::NamespaceDataWide => namespace.data_wide,
            Field::QueueDepth => readings.tx_queue_depth(egress.index).map(u64::from),
            Field::BufferOccupancy => readings.buffers_in_use().map(|buffers| {
                // All ones would read as "not populated".
                (u64::from(buffers) * u64::from(readings.buffer_size()))
                    .min(u64::from(u32::MAX - 1))
            }),
            Field::TransitDelay | Field::ChecksumComplement | Field::Snapshot => None,
        }
    }
}
