//! Runs a pipeline on frames in vectors, for tests, fuzzing and benchmarks.

use ioam_wire::Packet;

pub use crate::host::Gauges;
use crate::host::{BURST, Burst, Part, Verdict};
use crate::pipeline::Pipeline;

const HEADROOM: usize = 128;
const TAILROOM: usize = 2048;

/// Frames, and then what has become of them.
struct Frames(Vec<(Verdict, Vec<u8>)>);

impl Burst for Frames {
    fn extent(&self) -> (usize, bool) {
        (self.0.len(), self.0.len() == BURST)
    }

    fn parts(&mut self, mut forward: impl FnMut(Part<'_, '_>) -> bool) {
        let padded =
            |(_, frame): &(_, Vec<u8>)| [&[0xa5; HEADROOM], &frame[..], &[0xa5; TAILROOM]].concat();
        let mut buffers: Vec<_> = self.0.iter().map(padded).collect();
        let lengths = self.0.iter().map(|(_, frame)| frame.len());
        let packets =
            buffers.iter_mut().zip(lengths).map(|(buffer, len)| Packet::new(buffer, HEADROOM, len));
        // Numbers from `BURST` on are no ports, and stand for the other verdicts.
        let (packets, ports, mut others) =
            (&mut packets.collect::<Vec<_>>(), &mut [0; BURST], Vec::new());
        let ended = &mut |verdict| {
            others.push(verdict);
            (BURST + others.len() - 1) as u8
        };
        let have_moved = forward(Part { packets, first: 0, ports, ended });
        for ((result, packet), &port) in self.0.iter_mut().zip(packets).zip(&*ports) {
            assert!(
                have_moved || (packet.start(), packet.len()) == (HEADROOM, result.1.len()),
                "a frame has moved unannounced"
            );
            let verdict = usize::from(port)
                .checked_sub(BURST)
                .map_or(Verdict::Forward(port), |it| others[it]);
            *result = (verdict, packet.bytes().to_vec());
        }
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
