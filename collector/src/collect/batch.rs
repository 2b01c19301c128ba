//! What the threads that decode hand to the one that joins and analyses.

use ioam_wire::option::e2e::Sequence;

use super::counts::Counts;
use super::join::Piece;
use super::packet::{Hop, Packet};
use crate::ipfix::Discard;

/// A batch is handed over once it has this many readings, or hops. That is about a millisecond's
/// work, against which waking a thread is cheap.
const READINGS: usize = 1024;
const HOPS: usize = 8 * READINGS;

/// What is to be done with the hops of a [`Reading`].
#[derive(Clone, Copy)]
pub enum Role {
    /// Nothing: other reports have them.
    Aside,
    /// They are the packet's path.
    Path,
    /// They are joined with those of other reports.
    Piece(Piece),
    /// It is a direct export that cannot be joined.
    Lone,
}

/// What one report says of a packet in one namespace.
pub struct Reading {
    pub packet: Packet,
    pub role: Role,
    /// Where its hops start and end in the batch.
    hops: (u32, u32),
    /// How far the files had got in time; 0 on a socket.
    pub clock: u64,
    /// The node that says that it is congested.
    pub congested: Option<u32>,
    /// The edge-to-edge sequence number of a packet that has arrived.
    pub sequence: Option<Sequence>,
}

impl Reading {
    #[inline(always)]
    pub fn new(packet: Packet, clock: u64) -> Self {
        Self { packet, role: Role::Aside, hops: (0, 0), clock, congested: None, sequence: None }
    }

    #[inline(always)]
    pub fn hops<'a>(&self, all: &'a [Hop]) -> &'a [Hop] {
        &all[self.hops.0 as usize..self.hops.1 as usize]
    }
}

/// What decoding has met since the start.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub counts: Counts,
    /// Records of IOAM exporters that their sequence numbers show to be missing.
    pub records_missed: u64,
    /// Why the last message that was discarded was.
    pub last_discard: Option<Discard>,
    /// The pairs of transport session and observation domain that have templates.
    pub exporters: usize,
}

#[derive(Default)]
pub struct Batch {
    pub readings: Vec<Reading>,
    pub hops: Vec<Hop>,
    /// As of its last reading.
    pub tally: Tally,
}

impl Batch {
    #[inline(always)]
    pub fn push(&mut self, reading: Reading, hops: &[Hop]) {
        let start = self.hops.len() as u32;
        self.hops.extend_from_slice(hops);
        self.readings.push(Reading { hops: (start, self.hops.len() as u32), ..reading });
    }

    pub fn is_full(&self) -> bool {
        self.readings.len() >= READINGS || self.hops.len() >= HOPS
    }

    pub fn clear(&mut self) {
        self.readings.clear();
        self.hops.clear();
    }
}
