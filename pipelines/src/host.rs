//! What a pipeline needs from whoever runs it.

use ioam_wire::Packet;

use crate::DropReason;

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

/// A burst of packets that arrived on one port, to be taken in order.
pub trait Batch {
    /// The number of packets, and whether more were waiting when they were received.
    fn extent(&self) -> (usize, bool);

    /// Shows `look` the start of each frame.
    fn preview(&mut self, look: impl FnMut(&[u8]));

    /// Whether every packet has been taken.
    fn is_done(&self) -> bool;

    /// Shows `look` the next packet, if [`forward_while`](Self::forward_while) would take it.
    fn peek<T>(&mut self, look: impl FnOnce(&mut Packet<'_>) -> Option<T>) -> Option<T>;

    /// Gives `step` the next packets in turn, each with its index in the burst, and forwards each
    /// to the port that it names, until it names none or a packet needs more care than this loop
    /// takes. Returns how many it forwarded. `step` may move a frame's start, but not its end.
    fn forward_while(&mut self, step: impl FnMut(usize, &mut Packet<'_>) -> Option<u8>) -> usize;

    /// Gives `step` the next packet, with its index in the burst, and acts on the verdict.
    fn next(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Verdict);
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
