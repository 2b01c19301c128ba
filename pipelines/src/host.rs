//! What a pipeline needs from whoever runs it.

use ioam_wire::Packet;

use crate::counters::DropReason;

/// What becomes of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It leaves by the port with this index in the configuration.
    Forward(u8),
    /// It was meant for this node and ends here.
    Consume,
    /// It is dropped.
    Drop(DropReason),
}

/// The most packets in a [`Burst`].
pub(crate) const BURST: usize = 64;

/// Packets of a burst that follow each other and can be edited at the same time. Mostly that is all.
pub struct Part<'a, 'p> {
    /// The packets.
    pub packets: &'a mut [Packet<'p>],
    /// The index of the first in the burst.
    pub first: usize,
    /// Gets each one's egress port, or what `ended` has given for it.
    pub ports: &'a mut [u8],
    /// Is told the verdict on each that does not go on.
    pub ended: &'a mut dyn FnMut(Verdict) -> u8,
}

/// Packets that arrived together on one port.
pub trait Burst {
    /// The number of packets, and whether more were waiting when they were received.
    fn extent(&self) -> (usize, bool);

    /// Gives `forward` all the packets, in their order. It says whether any frame has moved or changed size.
    fn parts(&mut self, forward: impl FnMut(Part<'_, '_>) -> bool);
}

/// Measurements of the node, taken only when a packet asks for them.
///
/// `None` stands for a reading that the device does not give. Readings that cost more than a few
/// nanoseconds should be taken once per burst.
pub trait Readings {
    /// Nanoseconds since the burst was received.
    fn elapsed_ns(&mut self) -> u64;
    /// Buffers waiting in this worker's transmit queue of a port.
    fn tx_queue_depth(&mut self, port: u8) -> Option<u32>;
    /// Buffers waiting in the receive queue that the burst came from.
    fn rx_queue_depth(&mut self) -> Option<u32>;
    /// Buffers in use in the pool that the burst came from.
    fn buffers_in_use(&mut self) -> Option<u32>;
    /// Octets in one buffer of that pool.
    fn buffer_size(&self) -> u32;
    /// The share of recent time that the worker spent on packets, per mille.
    fn load(&self) -> Option<u16>;
}

/// Readings that are whatever they are set to.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs)]
pub struct Gauges {
    pub elapsed_ns: u64,
    pub tx_queue: Option<u32>,
    pub rx_queue: Option<u32>,
    pub buffers: Option<u32>,
    pub load: Option<u16>,
}

impl Readings for Gauges {
    fn elapsed_ns(&mut self) -> u64 {
        self.elapsed_ns
    }

    fn tx_queue_depth(&mut self, _: u8) -> Option<u32> {
        self.tx_queue
    }

    fn rx_queue_depth(&mut self) -> Option<u32> {
        self.rx_queue
    }

    fn buffers_in_use(&mut self) -> Option<u32> {
        self.buffers
    }

    fn buffer_size(&self) -> u32 {
        2048
    }

    fn load(&self) -> Option<u16> {
        self.load
    }
}
