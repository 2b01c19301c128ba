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
    load: Option<u16>,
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
        load: Option<u16>,
    ) -> Self {
        Self {
            anchor,
            received_at,
            rx,
            egress,
            buffer_size,
            load,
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

    fn load(&self) -> Option<u16> {
        self.load
    }
}

/// The share of its time that a worker spends between receiving bursts and having sent them.
#[derive(Debug, Default)]
pub(crate) struct Load {
    /// In cycles, like `busy`.
    window_start: u64,
    busy: u64,
    /// That of the last whole window.
    pub per_mille: Option<u16>,
    /// The busy cycles of all earlier windows.
    earlier: u64,
}

impl Load {
    /// Some milliseconds at any clock rate.
    const WINDOW_CYCLES: u64 = 1 << 24;

    /// Notes a burst that was received at `start` and done at `end`.
    #[inline(always)]
    pub fn record(&mut self, start: u64, end: u64) {
        self.busy += end.wrapping_sub(start);
        let elapsed = end.wrapping_sub(self.window_start);
        if elapsed >= Self::WINDOW_CYCLES {
            let per_mille = (self.busy.saturating_mul(1000) / elapsed).min(1000) as u16;
            let per_mille = (self.window_start != 0).then_some(per_mille);
            *self = Self { window_start: end, busy: 0, per_mille, earlier: self.busy_cycles() };
        }
    }

    /// All the cycles spent on bursts so far.
    #[inline(always)]
    pub fn busy_cycles(&self) -> u64 {
        self.earlier.wrapping_add(self.busy)
    }
}
