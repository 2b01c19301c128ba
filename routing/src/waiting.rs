//! Frames that wait for their next hop's MAC address.

use std::collections::VecDeque;

use crate::interface::Address;

const MAX_FRAMES: usize = 64;
/// So that one silent neighbour cannot take all the room.
const MAX_PER_NEIGHBOUR: usize = 16;
const MAX_FRAME_LEN: usize = 10 * 1024;

#[derive(Debug)]
pub struct Waiter {
    pub port: u8,
    pub address: Address,
    pub since: u64,
    pub frame: Vec<u8>,
}

#[derive(Debug)]
pub struct Waiting {
    /// Oldest first. Neither this nor a buffer grows past its capacity.
    pub queue: VecDeque<Waiter>,
    pub spare: Vec<Vec<u8>>,
    /// When the queue was last gone through.
    pub checked_at: u64,
}

impl Waiting {
    pub(crate) fn new() -> Self {
        let spare = (0..MAX_FRAMES).map(|_| Vec::with_capacity(MAX_FRAME_LEN)).collect();
        Self { queue: VecDeque::with_capacity(MAX_FRAMES), spare, checked_at: 0 }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Keeps a copy of `bytes`, and returns whether there was room.
    pub fn push(&mut self, port: u8, address: Address, since: u64, bytes: &[u8]) -> bool {
        let same = self.queue.iter().filter(|other| (other.port, other.address) == (port, address));
        let fits = same.count() < MAX_PER_NEIGHBOUR && bytes.len() <= MAX_FRAME_LEN;
        let Some(mut frame) = self.spare.pop_if(|_| fits) else { return false };
        frame.clear();
        frame.extend_from_slice(bytes);
        self.queue.push_back(Waiter { port, address, since, frame });
        true
    }
}
