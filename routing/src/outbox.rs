//! Frames that the node has made, until the worker sends them.

use std::ops::Range;

const MAX_FRAMES: usize = 128;
const BYTES: usize = 512 * 1024;
/// Room to build one frame in: a jumbo frame and its growth.
const WORKSPACE: usize = 16 * 1024;

#[derive(Debug)]
pub struct Outbox {
    bytes: Box<[u8]>,
    /// Each frame's port and place. It never grows past its capacity.
    frames: Vec<(u8, Range<usize>)>,
    /// Lent out while a frame is built in it.
    pub workspace: Box<[u8]>,
}

impl Outbox {
    pub(crate) fn new() -> Self {
        let zeros = |len| vec![0; len].into_boxed_slice();
        let frames = Vec::with_capacity(MAX_FRAMES);
        Self { bytes: zeros(BYTES), frames, workspace: zeros(WORKSPACE) }
    }

    /// Queues `frame` for `port`. Returns whether there was room.
    pub fn push(&mut self, port: u8, frame: &[u8]) -> bool {
        let start = self.frames.last().map_or(0, |(_, place)| place.end);
        let place = start..start + frame.len();
        let room = self.bytes.get_mut(place.clone()).filter(|_| self.frames.len() < MAX_FRAMES);
        let Some(room) = room else { return false };
        room.copy_from_slice(frame);
        self.frames.push((port, place));
        true
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn drain(&mut self, mut take: impl FnMut(u8, &[u8])) {
        for (port, place) in self.frames.drain(..) {
            take(port, &self.bytes[place]);
        }
    }
}
