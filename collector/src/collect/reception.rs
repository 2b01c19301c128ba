//! Decodes what the inputs bring, on their own threads, and hands it over in batches.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender, TrySendError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use ioam_capture::Frame;
use ioam_wire::carrier::Layout;

use super::batch::Batch;
use super::counts::Count;
use super::intake::Intake;
use crate::ipfix::{self, Decoder, Discard, Transport};

/// The batches that may wait for the analysis, which a search or the scheduler can hold up. After
/// that the inputs wait.
const BACKLOG: usize = 64;

pub struct Reception {
    pub decoder: Decoder,
    pub intake: Intake,
    /// `None` after the last batch.
    full: Option<SyncSender<Batch>>,
    empty: Receiver<Batch>,
}

impl Reception {
    pub fn message(&mut self, transport: Transport, message: &[u8]) {
        let mut has_ioam = false;
        let visit = |data: ipfix::Data| has_ioam |= self.intake.record(&data);
        match self.decoder.decode(transport, message, visit) {
            Ok(summary) => {
                let tally = &mut self.intake.tally;
                tally.counts.add(Count::Messages, 1);
                tally.counts.add(Count::SetsWithoutTemplate, summary.sets_without_template);
                // Many flow exporters count something else than records.
                let missed = if has_ioam { summary.missed } else { 0 };
                tally.records_missed = tally.records_missed.saturating_add_signed(missed);
            }
            Err(discard) => self.discard(discard),
        }
    }

    pub fn discard(&mut self, why: Discard) {
        let is_malformed = matches!(why, Discard::Malformed(_));
        let count = if is_malformed { Count::MessagesMalformed } else { Count::MessagesOverLimit };
        let tally = &mut self.intake.tally;
        tally.counts.add(Count::Messages, 1);
        tally.counts.add(count, 1);
        tally.last_discard = Some(why);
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

    /// Puts an empty batch in the place of the one under way.
    fn take_batch(&mut self) -> Batch {
        self.intake.tally.exporters = self.decoder.sources();
        self.intake.batch.tally = self.intake.tally;
        std::mem::replace(&mut self.intake.batch, self.empty.try_recv().unwrap_or_default())
    }

    /// Hands the batch over, if need be after a wait.
    fn hand_over(&mut self) {
        let batch = self.take_batch();
        if let Some(full) = &self.full {
            // This fails only once the analysis has ended.
            let _ = full.send(batch);
        }
    }

    /// Hands the batch over if that needs no wait, and returns whether it is gone.
    fn offer(&mut self) -> bool {
        let batch = self.take_batch();
        let Some(full) = &self.full else { return true };
        let Err(TrySendError::Full(batch)) = full.try_send(batch) else { return true };
        self.intake.batch = batch;
        false
    }
}

struct State {
    reception: Mutex<Reception>,
    is_closed: AtomicBool,
}

/// The inputs' end of the queue of batches.
#[derive(Clone)]
pub struct Inlet(Arc<State>);

impl Inlet {
    /// Does `work`, unless the collector takes no more.
    #[inline]
    pub fn with<T>(&self, work: impl FnOnce(&mut Reception) -> T) -> Option<T> {
        if self.0.is_closed.load(Relaxed) {
            return None;
        }
        let mut reception = self.0.reception.lock().unwrap_or_else(PoisonError::into_inner);
        let result = work(&mut reception);
        if reception.intake.batch.is_full() {
            reception.hand_over();
        }
        Some(result)
    }

    /// Says that the input has ended.
    pub fn finish(&self) {
        self.with(|reception| {
            reception.hand_over();
            reception.full = None;
        });
    }
}

/// The analysis' end of the queue. It never waits for the lock, which an input may hold while it
/// waits for room.
pub struct Outlet {
    state: Arc<State>,
    full: Receiver<Batch>,
    empty: Sender<Batch>,
}

impl Outlet {
    /// Waits up to `patience` for a batch and shows it to `take`. Returns whether more may come.
    pub fn next(&self, patience: Duration, take: impl FnOnce(&mut Batch)) -> bool {
        match self.full.recv_timeout(patience) {
            Ok(mut batch) => {
                take(&mut batch);
                batch.clear();
                let _ = self.empty.send(batch);
                true
            }
            Err(error) => error == RecvTimeoutError::Timeout,
        }
    }

    /// Asks for the batch under way, however little it holds. If an input is busy with it, a later
    /// call gets it.
    pub fn hurry(&self) {
        if let Ok(mut reception) = self.state.reception.try_lock()
            && reception.offer()
            && self.state.is_closed.load(Relaxed)
        {
            reception.full = None;
        }
    }

    /// Turns the inputs away. What they have brought still comes.
    pub fn close(&self) {
        self.state.is_closed.store(true, Relaxed);
    }
}

pub fn open(intake: Intake) -> (Inlet, Outlet) {
    let (full, empty) = (mpsc::sync_channel(BACKLOG), mpsc::channel());
    let decoder = Decoder::new(intake.conventions.enterprise);
    let reception = Reception { decoder, intake, full: Some(full.0), empty: empty.1 };
    let state = Arc::new(State { reception: reception.into(), is_closed: false.into() });
    (Inlet(state.clone()), Outlet { state, full: full.1, empty: empty.0 })
}
