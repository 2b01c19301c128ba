//! Shares the ports' queues out among the workers.

use ioam_ffi::{Device, Queues};
use ioam_pipelines::Plan;
use rtrb::RingBuffer;

use crate::{
    egress::{Inbox, Outlet},
    worker::{Inlet, WorkerQueues},
};

/// Packets that can wait between a worker without a transmit queue and one with.
pub(crate) const HANDOFF_SLOTS: u32 = 1024;

/// A device, and how to run it.
#[derive(Debug)]
pub struct PortSpec {
    /// The device.
    pub device: Device,
    /// The largest IP packet that it is to receive.
    pub mtu: u16,
    /// How many queues it gets.
    pub queues: QueueCounts,
    /// Mbufs that its driver keeps for itself.
    pub held_mbufs: u32,
}

/// The numbers of a port's queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueCounts {
    /// Receive queues. A worker polls several if there are more than workers.
    pub rx: u16,
    /// Transmit queues: at least one, and no more than there are workers.
    pub tx: u16,
}

/// Deals out `ports`, which are in the order of the configuration.
///
/// Receive queues go round the workers, so that ports with few queues land on different ones. A
/// port's transmit queues go first to the workers that poll its peer; the others hand off to those.
pub(crate) fn deal(ports: Vec<Queues>, workers: usize, plan: &Plan) -> Vec<WorkerQueues> {
    let mut hands: Vec<WorkerQueues> = (0..workers).map(|_| WorkerQueues::default()).collect();
    let (mut next, mut first_pollers, mut tx_queues) = (0, Vec::new(), Vec::new());
    for (port, Queues { rx, tx }) in (0..).zip(ports) {
        first_pollers.push(next);
        tx_queues.push(tx);
        for queue in rx {
            hands[next].inlets.push(Inlet { port, queue });
            next = (next + 1) % workers;
        }
    }
    for (port, tx) in (0..).zip(tx_queues) {
        let first = first_pollers
            [usize::from(plan.egresses(port).find(|&other| other != port).unwrap_or(port))];
        let (owners, mut tx) = (tx.len(), tx.into_iter());
        for turn in 0..workers {
            let outlet = tx.next().map(Outlet::Queue).unwrap_or_else(|| {
                let (producer, ring) = RingBuffer::new(HANDOFF_SLOTS as usize);
                hands[(first + turn % owners) % workers].egress.inboxes.push(Inbox { port, ring });
                Outlet::Handoff(producer)
            });
            hands[(first + turn) % workers].egress.outlets.push(outlet);
        }
    }
    hands
}
