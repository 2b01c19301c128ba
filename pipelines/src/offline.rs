//! Runs a pipeline on frames in vectors, for tests, fuzzing and benchmarks.

use ioam_wire::Packet;

use crate::{Batch, Pipeline, Readings, Verdict};

const HEADROOM: usize = 128;
const TAILROOM: usize = 2048;
const FULL_BURST: usize = 64;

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

struct Frames<'a> {
    waiting: &'a [Vec<u8>],
    done: Vec<(Verdict, Vec<u8>)>,
}

impl Frames<'_> {
    fn offer(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Option<Verdict>) -> bool {
        let frame = &self.waiting[self.done.len()];
        let mut buffer = vec![0xa5; HEADROOM + frame.len() + TAILROOM];
        buffer[HEADROOM..][..frame.len()].copy_from_slice(frame);
        let mut packet = Packet::new(&mut buffer, HEADROOM, frame.len());
        let verdict = step(self.done.len(), &mut packet);
        match verdict {
            Some(verdict) => self.done.push((verdict, packet.bytes().to_vec())),
            None => assert_eq!(packet.bytes(), frame, "a short cut edited what it declined"),
        }
        verdict.is_some()
    }
}

impl Batch for Frames<'_> {
    fn extent(&self) -> (usize, bool) {
        (self.waiting.len(), self.waiting.len() == FULL_BURST)
    }

    fn preview(&mut self, mut look: impl FnMut(&[u8])) {
        self.waiting.iter().for_each(|frame| look(frame));
    }

    fn is_done(&self) -> bool {
        self.done.len() == self.waiting.len()
    }

    fn peek<T>(&mut self, look: impl FnOnce(&mut Packet<'_>) -> Option<T>) -> Option<T> {
        let mut seen = None;
        self.offer(|_, packet| {
            seen = look(packet);
            None
        });
        seen
    }

    fn forward_while(
        &mut self,
        mut step: impl FnMut(usize, &mut Packet<'_>) -> Option<u8>,
    ) -> usize {
        let first = self.done.len();
        while !self.is_done()
            && self.offer(|index, packet| step(index, packet).map(Verdict::Forward))
        {}
        self.done.len() - first
    }

    fn next(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Verdict) {
        self.offer(|index, packet| Some(step(index, packet)));
    }
}

/// Runs a burst of up to 64 `frames`, and returns each one's verdict and bytes.
pub fn run(
    pipeline: &mut Pipeline,
    (ingress, unix_ns): (u8, u64),
    frames: &[Vec<u8>],
    mut gauges: Gauges,
) -> Vec<(Verdict, Vec<u8>)> {
    let mut batch = Frames { waiting: frames, done: Vec::new() };
    pipeline.run(ingress, unix_ns, &mut batch, &mut gauges);
    batch.done
}
