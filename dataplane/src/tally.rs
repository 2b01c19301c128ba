//! What became of packets.

use std::{collections::HashMap, hash::Hash};

use ioam_pipelines::{Counters, DropReason, Event, MAX_PORTS, Plan};

/// The packets of one port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortTally {
    /// Taken from its receive queues.
    pub received: u64,
    /// Accepted by its transmit queues.
    pub sent: u64,
}

/// Packets by their fate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fates {
    pub ports: [PortTally; MAX_PORTS],
    pub generated: u64,
    pub consumed: u64,
    pub dropped: [u64; DropReason::COUNT],
    /// Reports for which the ring to the control thread had no room.
    pub reports_lost: u64,
}

/// The counters of one worker, or the sum of several.
///
/// Once the workers have stopped, received + generated = sent + consumed + dropped.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub(crate) fates: Fates,
    /// What the packet logic counted.
    pub pipeline: Counters,
}

impl Tally {
    /// The counts of the port with this index in the configuration.
    pub fn port(&self, port: usize) -> PortTally {
        self.fates.ports.get(port).copied().unwrap_or_default()
    }

    /// Packets received on all ports.
    pub fn received(&self) -> u64 {
        self.fates.ports.iter().map(|port| port.received).sum()
    }

    /// Packets sent on all ports.
    pub fn sent(&self) -> u64 {
        self.fates.ports.iter().map(|port| port.sent).sum()
    }

    /// Packets that the node made, or sent after they had waited for their next hop.
    pub fn generated(&self) -> u64 {
        self.fates.generated
    }

    /// Packets that were meant for this node, or were set aside to wait.
    pub fn consumed(&self) -> u64 {
        self.fates.consumed
    }

    /// Packets dropped, by reason.
    pub fn dropped(&self) -> impl Iterator<Item = (DropReason, u64)> {
        DropReason::ALL.into_iter().zip(self.fates.dropped)
    }

    /// Reports that were made and did not reach the control thread.
    pub fn reports_lost(&self) -> u64 {
        self.pipeline.reports_lost + self.fates.reports_lost
    }

    /// Gives it a place for each namespace and rule of `plan`.
    pub(crate) fn make_room(&mut self, plan: &Plan) {
        self.pipeline.namespaces.resize(plan.namespace_ids().count(), [0; Event::COUNT]);
        self.pipeline.rules.resize(plan.rules().count(), Default::default());
    }

    /// What a tally of the plan `old` becomes when its worker goes over to `new`.
    pub(crate) fn translated(&self, old: &Plan, new: &Plan) -> Self {
        fn rules(plan: &Plan) -> impl Iterator<Item = (u16, &str)> {
            plan.rules().map(|rule| (rule.namespace, rule.name.as_str()))
        }
        let Counters { namespaces, rules: counts, .. } = &self.pipeline;
        let pipeline = Counters {
            namespaces: kept(
                old.namespace_ids().zip(namespaces),
                new.namespace_ids(),
                [0; Event::COUNT],
            ),
            rules: kept(rules(old).zip(counts), rules(new), Default::default()),
            ..self.pipeline
        };
        Self { fates: self.fates, pipeline }
    }

    pub(crate) fn add(&mut self, other: &Self) {
        let (sum, fates) = (&mut self.fates, &other.fates);
        for (sum, port) in sum.ports.iter_mut().zip(fates.ports) {
            sum.received += port.received;
            sum.sent += port.sent;
        }
        for (sum, count) in sum.dropped.iter_mut().zip(fates.dropped) {
            *sum += count;
        }
        sum.generated += fates.generated;
        sum.consumed += fates.consumed;
        sum.reports_lost += fates.reports_lost;
        self.pipeline.add(&other.pipeline);
    }
}

/// For each of the `new` keys, its `old` value or else `zero`.
fn kept<'a, K: Eq + Hash, V: Copy + 'a>(
    old: impl Iterator<Item = (K, &'a V)>,
    new: impl Iterator<Item = K>,
    zero: V,
) -> Vec<V> {
    let mut old: HashMap<K, &V> = old.collect();
    new.map(|key| old.remove(&key).copied().unwrap_or(zero)).collect()
}
