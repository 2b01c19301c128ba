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

/// Packets, in the order of their arrival.
pub trait Packets {
    /// Gives `step` each packet from the one at index `from` on, and acts on the verdict. Stops at
    /// one that cannot be edited in place, and returns its index or else the number of packets.
    fn each(&mut self, from: usize, step: impl FnMut(usize, &mut Packet<'_>) -> Verdict) -> usize;
}

/// Packets that arrived together on one port.
pub trait Burst: Packets {
    /// The number of packets, and whether more were waiting when they were received.
    fn extent(&self) -> (usize, bool);

    /// Shows `look` the start of each frame. That is only a hint: it may end early, or run on.
    fn preview(&mut self, look: impl FnMut(&[u8]));

    /// The same for the first frame alone.
    fn peek<T>(&mut self, look: impl FnOnce(&[u8]) -> T) -> Option<T>;

    /// Gives `step` a copy of the packet that [`each`](Packets::each) has stopped at, and acts on the
    /// verdict.
    fn copied(&mut self, _index: usize, _step: &mut dyn FnMut(&mut Packet<'_>) -> Verdict) {}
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
