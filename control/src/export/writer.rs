//! A target's thread, which does all that may block. It numbers the messages, and sees to it that
//! each connection and each file has the preamble.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use ioam_config::export::{Destination, Export};
use ioam_wire::ipfix::Header;

use super::batch::Batch;
use super::queue::{Job, Preamble, Progress, Queue, SAMPLING_PART};
use super::sink::{Peer, Sink};

/// The least time between two warnings about one target.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Logs a target's troubles, though not often.
#[derive(Default)]
pub struct Warnings(Option<Instant>);

impl Warnings {
    pub fn warn(&mut self, to: &Destination, trouble: impl std::fmt::Display) {
        if self.0.is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
            self.0 = Some(Instant::now());
            tracing::warn!("cannot export to {to}: {trouble}; lost reports are counted");
        }
    }
}

pub struct Writer {
    settings: Export,
    sink: Box<dyn Sink>,
    queue: Arc<Queue>,
    domain: u32,
    sequence: u32,
    /// The parts of the preamble that the collector has.
    known: Vec<Option<Arc<Batch>>>,
    /// Messages since it was last told all templates.
    messages: usize,
    done: Progress,
    warnings: Warnings,
}

impl Writer {
    pub fn new(settings: &Export, sink: Box<dyn Sink>, queue: Arc<Queue>, domain: u32) -> Self {
        Self {
            settings: settings.clone(),
            sink,
            queue,
            domain,
            sequence: 0,
            known: Vec::new(),
            messages: 0,
            done: Progress::default(),
            warnings: Warnings::default(),
        }
    }

    /// Works until the queue is closed. A `predecessor` on the same file finishes first.
    pub fn run(mut self, mut predecessor: Option<Arc<Queue>>) {
        while let Some(mut job) = self.queue.next() {
            drop(predecessor.take().map(|queue| queue.join()));
            let failure = self.deliver(&mut job).err();
            // A lossless target's failure ends the command, which tells of it.
            if let Some(error) = failure.as_ref().filter(|_| !self.settings.lossless) {
                self.warnings.warn(&self.settings.to, error);
            }
            self.queue.settle(job, std::mem::take(&mut self.done), failure);
        }
        drop(self.sink);
        self.queue.end();
    }

    fn deliver(&mut self, job: &mut Job) -> io::Result<()> {
        // Lost records count too: the gap tells the collector of them.
        self.sequence = self.sequence.wrapping_add(job.gap as u32);
        match self.reach(&job.batch)? {
            Peer::Same => {}
            Peer::Unsure => self.forget_templates(),
            Peer::New => (self.sequence, self.known) = (0, Vec::new()),
        }
        if self.settings.to.is_udp() {
            if job.refresh {
                self.known.clear();
            }
            let messages = self.messages + job.batch.marks.len();
            if job.refresh || messages > self.settings.template_messages as usize {
                self.forget_templates();
            }
        }
        let announced = self.announce(&job.preamble);
        self.sequence = job.batch.stamp(self.header());
        self.messages += job.batch.marks.len();
        let outcome = announced.and_then(|()| self.send(&job.batch).map_err(|(_, error)| error));
        if outcome.is_err() && self.settings.to.is_udp() {
            // The collector may be a new one when it is back.
            self.forget_templates();
        }
        outcome
    }

    /// Waits until the sink is ready. Meanwhile reports gather in the queue.
    fn reach(&mut self, batch: &Batch) -> io::Result<Peer> {
        loop {
            let error = match self.sink.prepare(batch) {
                Ok(peer) => return Ok(peer),
                Err(error) => error,
            };
            if self.settings.lossless {
                return Err(error);
            }
            self.warnings.warn(&self.settings.to, &error);
            if !self.queue.pause(self.sink.retry_in()) {
                return Err(error);
            }
        }
    }

    /// The sampling records can be many and no report depends on them, so they are left alone.
    fn forget_templates(&mut self) {
        self.known.truncate(SAMPLING_PART + 1);
        self.messages = 0;
    }

    /// Sends the parts of `preamble` that the collector lacks.
    fn announce(&mut self, preamble: &Preamble) -> io::Result<()> {
        self.known.resize(preamble.len(), None);
        for (index, part) in preamble.iter().enumerate() {
            if !self.known[index].as_ref().is_some_and(|known| Arc::ptr_eq(known, part)) {
                let mut batch = Batch::clone(part);
                let next = batch.stamp(self.header());
                if let Err((sent, error)) = self.send(&batch) {
                    // What is left will be sent again, so it leaves no gap.
                    let records: u32 = batch.marks[..sent].iter().map(|mark| mark.records).sum();
                    self.sequence = self.sequence.wrapping_add(records);
                    return Err(error);
                }
                self.sequence = next;
                self.known[index] = Some(part.clone());
            }
        }
        Ok(())
    }

    fn header(&self) -> Header {
        let export_time = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs() as u32);
        Header { export_time, sequence: self.sequence, domain: self.domain }
    }

    fn send(&mut self, batch: &Batch) -> Result<(), (usize, io::Error)> {
        let outcome = self.sink.send(batch, &self.queue);
        let count = outcome.as_ref().map_or_else(|(count, _)| *count, |()| batch.marks.len());
        self.done.sent += batch.reports_in(count);
        self.done.messages += count as u64;
        self.done.octets += batch.len_of(count) as u64;
        outcome
    }
}
