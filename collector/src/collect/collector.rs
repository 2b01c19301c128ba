//! The state that listeners feed and that outputs read.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ioam_capture::Frame;
use ioam_wire::carrier::Layout;

use super::counts::{Count, Counts};
use super::intake::Intake;
use crate::ipfix::{self, Decoder, Discard, Transport};

pub struct Collector {
    pub decoder: Decoder,
    pub intake: Intake,
    /// Records of IOAM exporters that their sequence numbers show to be missing.
    pub records_missed: u64,
    /// Why the last message that was discarded was.
    pub last_discard: Option<Discard>,
    /// Once the outputs are closed, the listeners' messages are ignored.
    pub is_closed: bool,
}

impl Collector {
    pub fn new(intake: Intake) -> Self {
        let decoder = Decoder::new(intake.conventions.enterprise);
        Self { decoder, intake, records_missed: 0, last_discard: None, is_closed: false }
    }

    pub fn message(&mut self, transport: Transport, message: &[u8]) {
        if self.is_closed {
            return;
        }
        let mut has_ioam = false;
        let visit = |data: ipfix::Data| has_ioam |= self.intake.record(&data);
        match self.decoder.decode(transport, message, visit) {
            Ok(summary) => {
                self.intake.counts.add(Count::Messages, 1);
                self.intake.counts.add(Count::SetsWithoutTemplate, summary.sets_without_template);
                // Many flow exporters count something else than records.
                if has_ioam {
                    self.records_missed = self.records_missed.saturating_add_signed(summary.missed);
                }
            }
            Err(discard) => self.discard(discard),
        }
    }

    pub fn discard(&mut self, why: Discard) {
        let is_malformed = matches!(why, Discard::Malformed(_));
        let count = if is_malformed { Count::MessagesMalformed } else { Count::MessagesOverLimit };
        self.intake.counts.add(Count::Messages, 1);
        self.intake.counts.add(count, 1);
        self.last_discard = Some(why);
    }

    /// Takes a captured frame, which may have IOAM, IPFIX or both.
    pub fn frame(&mut self, frame: &Frame, layout: &mut Layout) {
        layout.scan(frame.data, &self.intake.conventions.codes);
        if !layout.slots().is_empty() {
            self.intake.frame(frame, layout);
        }
        if let Some((transport, message)) = ipfix::datagram(frame.data, layout) {
            self.message(transport, message);
        }
    }

    pub fn counts(&self) -> Counts {
        let Intake { counts, joins, analysis, outputs, .. } = &self.intake;
        let mut counts = *counts;
        counts.add(Count::ReportsRepeated, joins.repeated);
        counts.add(Count::JoinsEvicted, joins.evicted);
        counts.add(Count::FlowsEvicted, analysis.flows.evicted);
        counts.add(Count::Untracked, analysis.untracked());
        if let Some(clickhouse) = &outputs.clickhouse {
            let (written, lost) = clickhouse.rows();
            counts.add(Count::RowsWritten, written);
            counts.add(Count::RowsLost, lost);
        }
        counts
    }
}

/// The collector, for any number of threads.
#[derive(Clone)]
pub struct Shared(Arc<Mutex<Collector>>);

impl Shared {
    pub fn new(collector: Collector) -> Self {
        Self(Arc::new(collector.into()))
    }

    pub fn lock(&self) -> MutexGuard<'_, Collector> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
