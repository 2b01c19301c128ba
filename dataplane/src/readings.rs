//! Measurements that are taken only when a trace asks for them.

use ioam_ffi::{RxQueue, cpu};
use ioam_pipelines::Readings;

use crate::{clock::Anchor, egress::Egress};

/// The readings of one burst. Those that call into a driver or a pool are taken once and kept.
pub(crate) struct BurstReadings<'a> {
    anchor: &'a Anchor,
    received_at: u64,
    rx: &'a mut RxQueue,
    egress: &'a mut Egress,
    buffer_size: u16,
    rx_depth: Option<Option<u32>>,
    /// The port last asked about, and its depth.
    tx_depth: Option<(u8, Option<u32>)>,
    in_use: Option<u32>,
}

impl<'a> BurstReadings<'a> {
    #[inline(always)]
    pub fn new(
        anchor: &'a Anchor,
        received_at: u64,
        rx: &'a mut RxQueue,
        egress: &'a mut Egress,
        buffer_size: u16,
    ) -> Self {
        Self {
            anchor,
            received_at,
            rx,
            egress,
            buffer_size,
            rx_depth: None,
            tx_depth: None,
            in_use: None,
        }
    }
}

impl Readings for BurstReadings<'_> {
    fn elapsed_ns(&mut self) -> u64 {
        self.anchor.between(self.received_at, cpu::cycles())
    }

    fn tx_queue_depth(&mut self, port: u8) -> Option<u32> {
        match self.tx_depth {
            Some((known, depth)) if known == port => depth,
            _ => self.tx_depth.insert((port, self.egress.depth(port))).1,
        }
    }

    fn rx_queue_depth(&mut self) -> Option<u32> {
        *self.rx_depth.get_or_insert_with(|| self.rx.depth())
    }

    fn buffers_in_use(&mut self) -> Option<u32> {
        Some(*self.in_use.get_or_insert_with(|| self.rx.pool().in_use()))
    }

    fn buffer_size(&self) -> u32 {
        self.buffer_size.into()
    }
}
