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

/// The most packets in a [`Batch`].
pub(crate) const BURST: usize = 64;
/// The length of a [`Window`].
pub const WINDOW: usize = 768;

/// A buffer from its frame's start on. It may run past the frame's end, so a length check has to
/// come with every use.
pub type Window = [u8; WINDOW];

/// A burst of packets that arrived on one port. They leave in their order, whichever is taken first.
pub trait Batch {
    /// What [`lend`](Self::lend) gives.
    type Run<'a>: Run
    where
        Self: 'a;

    /// The number of packets, and whether more were waiting when they were received.
    fn extent(&self) -> (usize, bool);

    /// Shows `look` each packet's window, or zeros if it has none.
    fn preview(&mut self, look: impl FnMut(&Window));

    /// A bit for each packet that has not been taken. The lowest is that of the next packet.
    fn pending(&self) -> u64;

    /// Shows `look` the next packet, if it is in one piece.
    fn peek<T>(&mut self, look: impl FnOnce(&mut Packet<'_>) -> Option<T>) -> Option<T>;

    /// Shows `admit` the packets that the `terms` name, each with its place among them and its
    /// length. It says whether to lend the packet, or `None` to stop before it, as does a packet that
    /// does not suit the terms. Those shown before that one are taken, and leave by the terms' port.
    fn lend(
        &mut self,
        terms: Terms,
        admit: impl FnMut(usize, &mut Window, usize) -> Option<bool>,
    ) -> Self::Run<'_>;

    /// Gives `step` the next packet, with its index in the burst, and acts on the verdict.
    fn next(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Verdict);
}

/// What packets are lent for.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    /// The port that they leave by.
    pub port: u8,
    /// Octets that each frame gains at its front, or loses: up to 256.
    pub growth: i16,
    /// A bit for each [pending](Batch::pending) packet that may be taken.
    pub among: u64,
}

/// Packets that are edited alike, in passes over them all.
pub trait Run {
    /// How many there are.
    fn count(&self) -> usize;

    /// Shows `edit` each one's window.
    #[inline(always)]
    fn each(&mut self, mut edit: impl FnMut(&mut Window)) {
        self.each_with_len(
            #[inline(always)]
            |window, _| edit(window),
        );
    }

    /// The same, with its frame's length.
    fn each_with_len(&mut self, edit: impl FnMut(&mut Window, usize));

    /// Shows `edit` each one's frame.
    fn each_frame(&mut self, edit: impl FnMut(&mut [u8]));

    /// Moves each frame's start by the [`Terms::growth`], once. `edit` sees the window at the old
    /// or the new start, whichever is first.
    fn grow(&mut self, edit: impl FnMut(&mut Window));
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
