//! Runs a pipeline on frames in vectors, for tests, fuzzing and benchmarks.

use ioam_wire::Packet;

pub use crate::host::Gauges;
use crate::host::{BURST, Burst, Packets, Verdict};
use crate::pipeline::Pipeline;

const HEADROOM: usize = 128;
const TAILROOM: usize = 2048;

/// Each frame, with its verdict once it has one.
struct Frames(Vec<(Verdict, Vec<u8>)>);

impl Burst for Frames {
    fn extent(&self) -> (usize, bool) {
        (self.0.len(), self.0.len() == BURST)
    }

    fn preview(&mut self, mut look: impl FnMut(&[u8])) {
        self.0.iter().for_each(|(_, frame)| look(frame));
    }

    fn peek<T>(&mut self, look: impl FnOnce(&[u8]) -> T) -> Option<T> {
        self.0.first().map(|(_, frame)| look(frame))
    }
}

impl Packets for Frames {
    fn each(
        &mut self,
        from: usize,
        mut step: impl FnMut(usize, &mut Packet<'_>) -> Verdict,
    ) -> usize {
        for (index, (verdict, frame)) in self.0.iter_mut().enumerate().skip(from) {
            let mut buffer = [&[0xa5; HEADROOM], &frame[..], &[0xa5; TAILROOM]].concat();
            let mut packet = Packet::new(&mut buffer, HEADROOM, frame.len());
            *verdict = step(index, &mut packet);
            *frame = packet.bytes().to_vec();
        }
        self.0.len()
    }
}

/// Runs a burst of up to 64 `frames`, and returns each one's verdict and bytes.
pub fn run(
    pipeline: &mut Pipeline,
    (ingress, unix_ns): (u8, u64),
    frames: &[Vec<u8>],
    mut gauges: Gauges,
) -> Vec<(Verdict, Vec<u8>)> {
    let mut burst = Frames(frames.iter().map(|frame| (Verdict::Consume, frame.clone())).collect());
    pipeline.forward(ingress, unix_ns, &mut burst, &mut gauges);
    burst.0
}
