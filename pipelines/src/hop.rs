//! This node, as one packet sees it: the values that go into its options.

use ioam_wire::option::trace::{DELAY_OVERFLOW, Field};
use ioam_wire::{Flow, Timestamp};

use crate::Readings;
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
}

impl<'a> Hop<'a> {
    /// The namespaces whose rules apply, in the order to apply them.
    #[inline(always)]
    pub fn entered(self) -> impl Iterator<Item = &'a Namespace> {
        let namespaces = self.plan.encapsulating.iter().map(|&index| &self.plan.namespaces[index]);
        namespaces.filter(move |namespace| self.role(namespace) == Role::Encapsulate)
    }

    #[inline(always)]
    pub fn role(&self, namespace: &Namespace) -> Role {
        namespace.role(self.ingress.index, self.egress.index)
    }

    /// Whether the packet passes the edge of any domain.
    pub fn crosses_an_edge(&self) -> bool {
        let mut roles = self.plan.namespaces.iter().map(|namespace| self.role(namespace));
        roles.any(|role| matches!(role, Role::Encapsulate | Role::Decapsulate))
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

    /// Whether `flow` may be IOAM export, which direct export must not feed on.
    #[inline]
    pub fn is_export(&self, flow: &Flow) -> bool {
        let is_collectors =
            |port| matches!(port, 4739 | 4740) || self.plan.export.ports.contains(&port);
        flow.ports.is_some_and(|(_, destination)| is_collectors(destination))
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
            Field::TransitDelay => Some(readings.elapsed_ns().min(DELAY_OVERFLOW.into())),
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
