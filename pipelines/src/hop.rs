//! This node, as one packet sees it: the values that go into its options.

use ioam_wire::carrier::{Carrier, Layout, Slot};
use ioam_wire::option::trace::{DELAY_OVERFLOW, Field};
use ioam_wire::report::flag;
use ioam_wire::{FlowView, Timestamp};

use crate::host::Readings;
use crate::plan::{Namespace, Plan, Port, Role};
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
    /// A bit for each of the plan's encapsulating namespaces whose domain the packet enters.
    pub entered: u64,
    /// The first of those.
    pub first_entered: Option<&'a Namespace>,
    /// The node's first namespace, which is mostly its only one, and its role.
    first: Option<(u16, &'a Namespace, Role)>,
}

impl<'a> Hop<'a> {
    /// The way of the burst with this number, from 1, to its port's peer if it has one.
    #[inline(always)]
    pub fn new(plan: &'a Plan, ingress: &'a Port, burst: u64, unix_ns: u64) -> Self {
        let mut this = Self {
            plan,
            ingress,
            egress: &Port::NONE,
            unix_ns,
            shedding: false,
            is_watching: plan.is_watching,
            key: burst << u8::BITS,
            entered: 0,
            first_entered: None,
            first: None,
        };
        this.leave_by(ingress.peer.unwrap_or(Port::NONE.index));
        this
    }

    /// Sets the egress port. An index that the plan lacks stands for none.
    #[inline(always)]
    pub fn leave_by(&mut self, port: u8) {
        self.egress = self.plan.ports.get(usize::from(port)).unwrap_or(&Port::NONE);
        self.key = self.key & !0xff | u64::from(self.egress.index);
        self.entered = self.egress.leads_into & !self.ingress.leads_into;
        self.first_entered = self.entered().next();
        self.first = self.plan.namespaces.first().map(|first| (first.id, first, self.role(first)));
    }

    /// The namespaces whose rules apply, in the order to apply them.
    #[inline(always)]
    pub fn entered(&self) -> impl Iterator<Item = &'a Namespace> + use<'a> {
        let (plan, mut bits) = (self.plan, self.entered);
        std::iter::from_fn(move || {
            let index = plan.encapsulating.get(bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            plan.namespaces.get(*index)
        })
    }

    #[inline(always)]
    pub fn role(&self, namespace: &Namespace) -> Role {
        namespace.role(self.ingress.index, self.egress.index)
    }

    /// The namespace of an option and this node's role in it, if the node has that namespace.
    /// `ends` is a carrier that ends here.
    #[inline(always)]
    pub fn owner(&self, slot: &Slot, ends: Option<Carrier>) -> Option<(&'a Namespace, Role)> {
        let (namespace, role) = match self.first? {
            (id, namespace, role) if id == slot.namespace => (namespace, role),
            _ => self.plan.namespace(slot.namespace).map(|it| (it, self.role(it)))?,
        };
        let is_last = ends == Some(slot.carrier) && role == Role::Transit;
        Some((namespace, if is_last { Role::Decapsulate } else { role }))
    }

    /// Whether the packet passes the edge of any domain.
    pub fn crosses_an_edge(&self) -> bool {
        self.ingress.inside != self.egress.inside
    }

    /// Whether it stays inside every domain of the node's.
    #[inline(always)]
    pub fn is_all_transit(&self) -> bool {
        (self.ingress.inside & self.egress.inside).trailing_ones() as usize
            == self.plan.namespaces.len()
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
    pub fn observation(&self, flags: u8, details: u8) -> Observation {
        let (unix_ns, interfaces) = (self.unix_ns, (self.ingress.interface, self.egress.interface));
        let payload = self.plan.export.payload;
        Observation { flags, details, status: FORWARDED, unix_ns, interfaces, payload }
    }

    /// Whether a packet with these ports may be IOAM export, which direct export must not feed on.
    #[inline(always)]
    pub fn is_export(&self, ports: Option<(u16, u16)>) -> bool {
        let is_collectors = |port| {
            matches!(port, 4739 | 4740) || self.plan.export.ports.iter().any(|&it| it == port)
        };
        ports.is_some_and(|(_, destination)| is_collectors(destination))
    }

    #[inline(always)]
    pub fn transit_delay(readings: &mut dyn Readings) -> u32 {
        readings.elapsed_ns().min(DELAY_OVERFLOW.into()) as u32
    }

    /// The value of a trace field, or `None` if the node has none.
    #[inline(always)]
    pub fn field(
        &self,
        field: Field,
        namespace: &Namespace,
        hop_limit: u8,
        readings: &mut dyn Readings,
    ) -> Option<u64> {
        let (ingress, egress, hop_limit) = (self.ingress, self.egress, u64::from(hop_limit));
        match field {
            _ if namespace.withheld.has(field) => None,
            Field::NodeId => Some(hop_limit << 24 | u64::from(self.plan.node_id)),
            Field::NodeIdWide => {
                Some(hop_limit << 56 | self.plan.node_id_wide.unwrap_or(u64::MAX >> 8))
            }
            Field::Interfaces => Some(u64::from(ingress.id) << 16 | u64::from(egress.id)),
            Field::InterfacesWide => {
                Some(u64::from(ingress.id_wide) << 32 | u64::from(egress.id_wide))
            }
            Field::TimestampSeconds => Some(self.timestamp(namespace).seconds.into()),
            Field::TimestampFraction => Some(self.timestamp(namespace).fraction.into()),
            Field::TransitDelay => Some(Self::transit_delay(readings).into()),
            Field::NamespaceData => namespace.data.map(u64::from),
            Field::NamespaceDataWide => namespace.data_wide,
            Field::QueueDepth => readings.tx_queue_depth(egress.index).map(u64::from),
            Field::BufferOccupancy => readings.buffers_in_use().map(|buffers| {
                // All ones would read as "not populated".
                (u64::from(buffers) * u64::from(readings.buffer_size()))
                    .min(u64::from(u32::MAX - 1))
            }),
            Field::ChecksumComplement | Field::Snapshot => None,
        }
    }
}
