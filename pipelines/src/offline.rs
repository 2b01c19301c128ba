//! Runs a pipeline on frames in vectors, for tests, fuzzing and benchmarks.

use ioam_wire::Packet;

use crate::host::BURST;
use crate::{Batch, Pipeline, Readings, Run, Terms, Verdict, Window};

const HEADROOM: usize = 128;
const TAILROOM: usize = 2048;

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

/// A frame with room on both sides.
struct Buffer {
    bytes: Vec<u8>,
    start: usize,
    len: usize,
}

impl Buffer {
    fn new(frame: &[u8]) -> Self {
        let bytes = [&[0xa5; HEADROOM], frame, &[0xa5; TAILROOM]].concat();
        Self { bytes, start: HEADROOM, len: frame.len() }
    }

    fn frame(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..][..self.len]
    }

    fn window(&mut self, start: usize) -> &mut Window {
        self.bytes[start..].first_chunk_mut().expect("the tailroom is longer than a window")
    }
}

struct Frames {
    buffers: Vec<Buffer>,
    verdicts: Vec<Option<Verdict>>,
}

struct Lent<'a> {
    buffers: Vec<&'a mut Buffer>,
    growth: isize,
}

impl Batch for Frames {
    type Run<'a> = Lent<'a>;

    fn extent(&self) -> (usize, bool) {
        (self.buffers.len(), self.buffers.len() == BURST)
    }

    fn preview(&mut self, mut look: impl FnMut(&Window)) {
        self.buffers.iter_mut().for_each(|buffer| look(buffer.window(buffer.start)));
    }

    fn pending(&self) -> u64 {
        self.verdicts.iter().rev().fold(0, |bits, verdict| bits << 1 | u64::from(verdict.is_none()))
    }

    fn peek<T>(&mut self, look: impl FnOnce(&mut Packet<'_>) -> Option<T>) -> Option<T> {
        let index = self.pending().trailing_zeros() as usize;
        let Buffer { bytes, start, len } = &mut self.buffers[index];
        look(&mut Packet::new(bytes, *start, *len))
    }

    fn lend(
        &mut self,
        Terms { port, growth, among }: Terms,
        mut admit: impl FnMut(usize, &mut Window, usize) -> Option<bool>,
    ) -> Lent<'_> {
        let mut lent = Lent { buffers: Vec::new(), growth: growth.into() };
        let packets = self.buffers.iter_mut().zip(&mut self.verdicts).enumerate();
        let named = packets.filter(|(index, _)| among >> index & 1 != 0);
        for (place, (_, (buffer, verdict))) in named.enumerate() {
            let (len, before) = (buffer.len, buffer.bytes.clone());
            let fits = (-len.cast_signed()..=HEADROOM.cast_signed()).contains(&lent.growth);
            let answer = fits.then(|| admit(place, buffer.window(HEADROOM), len)).flatten();
            let Some(is_wanted) = answer else {
                assert_eq!(buffer.bytes, before, "a short cut edited what it declined");
                break;
            };
            assert_eq!(verdict.replace(Verdict::Forward(port)), None, "a packet was taken twice");
            lent.buffers.extend(is_wanted.then_some(buffer));
        }
        lent
    }

    fn next(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Verdict) {
        let index = self.pending().trailing_zeros() as usize;
        let Buffer { bytes, start, len } = &mut self.buffers[index];
        let mut packet = Packet::new(bytes, *start, *len);
        self.verdicts[index] = Some(step(index, &mut packet));
        (*start, *len) = (packet.start(), packet.len());
    }
}

impl Run for Lent<'_> {
    fn count(&self) -> usize {
        self.buffers.len()
    }

    fn each_with_len(&mut self, mut edit: impl FnMut(&mut Window, usize)) {
        for buffer in &mut self.buffers {
            let len = buffer.len;
            edit(buffer.window(buffer.start), len);
        }
    }

    fn each_frame(&mut self, mut edit: impl FnMut(&mut [u8])) {
        self.buffers.iter_mut().for_each(|buffer| edit(buffer.frame()));
    }

    fn grow(&mut self, mut edit: impl FnMut(&mut Window)) {
        let growth = std::mem::take(&mut self.growth);
        for buffer in &mut self.buffers {
            let old = buffer.start;
            buffer.start = old.wrapping_add_signed(-growth);
            buffer.len = buffer.len.wrapping_add_signed(growth);
            edit(buffer.window(old.min(buffer.start)));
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
    let buffers = frames.iter().map(|frame| Buffer::new(frame)).collect();
    let mut batch = Frames { buffers, verdicts: vec![None; frames.len()] };
    pipeline.run(ingress, unix_ns, &mut batch, &mut gauges);
    let frames = batch.buffers.iter_mut().map(|buffer| buffer.frame().to_vec());
    batch.verdicts.into_iter().map(|it| it.expect("every packet is taken")).zip(frames).collect()
}
