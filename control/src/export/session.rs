//! The control thread's side of one target: its templates, timers and counters.

use std::io;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use ioam_config::export::{Destination, Export, Layout};
use ioam_pipelines::{Plan, Report, Reports};
use ioam_wire::ipfix::RecordBuilder;

use super::batch::{Batch, Packer};
use super::error::Error;
use super::filler::Filler;
use super::queue::{Job, Preamble, Queue, SAMPLING_PART};
use super::record::{Format, MAX_TEMPLATES, Record, Shape, template_id};
use super::sink::Sink;
use super::stats::{Losses, TargetStats};
use super::writer::{Warnings, Writer};
use super::{file, options_records, tcp, udp};

/// How long a target that is closed may take to write what it has.
const PATIENCE: Duration = Duration::from_secs(3);

pub struct Session {
    pub settings: Export,
    pub domain: u32,
    pub queue: Arc<Queue>,
    format: Format,
    packer: Packer,
    message_len: usize,
    batch_len: usize,
    /// A template's ID follows from its place here.
    shapes: Vec<Shape>,
    /// The shape and template ID of the last record, which the next is likely to share.
    latest: (Shape, u16),
    preamble: Preamble,
    /// Only for UDP with offload.
    filler: Option<Filler>,
    /// Whether the queue was full when last asked. Reports are then counted and not encoded.
    is_congested: bool,
    /// Reports lost in that way since the last job.
    gap: u64,
    /// When the records in the packer have to leave.
    flush_due: Option<Instant>,
    refreshed: Instant,
    /// Whether the next job is to repeat the preamble.
    refresh: bool,
    warnings: Warnings,
    /// Reports that were packed.
    packed: u64,
    skipped: u64,
    shortened: u64,
    losses: Losses,
}

impl Session {
    /// Starts the target's thread, which does nothing before [`Session::adopt`]. The file of a
    /// `predecessor` is set aside whatever the settings say, since it is this run's.
    pub fn open(settings: &Export, domain: u32, predecessor: Option<&Self>) -> io::Result<Self> {
        let overwrite = settings.overwrite && predecessor.is_none();
        let sink = open_sink(&Export { overwrite, ..settings.clone() })?;
        let (message_len, batch_len) = (sink.max_message_len(), sink.max_batch_len());
        let queue = Arc::new(Queue::new(settings.buffer_kib as usize * 1024));
        let writer = Writer::new(settings, sink, queue.clone(), domain);
        let predecessor = predecessor.map(|session| session.queue.clone());
        thread::Builder::new().name("export".into()).spawn(|| writer.run(predecessor))?;

        let format = Format::new(settings);
        let mut session = Self {
            settings: settings.clone(),
            domain,
            queue,
            format,
            packer: Packer::new(message_len),
            message_len,
            batch_len,
            shapes: Vec::new(),
            latest: (format.usual_shape(), template_id(0)),
            preamble: Arc::new(vec![Arc::default()]),
            filler: (settings.gso && settings.to.is_udp()).then(Filler::default),
            is_congested: false,
            gap: 0,
            flush_due: None,
            refreshed: Instant::now(),
            refresh: false,
            warnings: Warnings::default(),
            packed: 0,
            skipped: 0,
            shortened: 0,
            losses: Losses::default(),
        };
        let types = session.part(|packer| {
            if settings.status_records {
                options_records::not_sent_template(packer);
            }
            if settings.type_records {
                options_records::types(packer, settings.enterprise);
            }
        });
        Arc::make_mut(&mut session.preamble).push(types);
        // With one template from the start, an export without reports is still IPFIX.
        session.select(format.usual_shape());
        Ok(session)
    }

    /// Takes the plan's sampling settings, and sends the collector what it does not have yet.
    pub fn adopt(&mut self, plan: &Plan) {
        // Reports so far were sampled the old way, so they go first.
        if !self.packer.is_empty() {
            self.flush();
        }
        if self.settings.status_records {
            let sampling = self.part(|packer| options_records::sampling(packer, plan));
            if sampling.bytes() != self.preamble[SAMPLING_PART].bytes() {
                Arc::make_mut(&mut self.preamble)[SAMPLING_PART] = sampling;
            }
        }
        self.flush();
    }

    /// Looks whether a full queue has room again.
    pub fn resume(&mut self) {
        self.is_congested = self.is_congested && !self.queue.has_room();
    }

    pub fn add_all(&mut self, reports: Reports) {
        match self.format.layout {
            Layout::Default => reports.for_each(|report| self.add_as(report, Layout::Default)),
            _ => reports.for_each(|report| self.add_other(report)),
        }
    }

    #[inline]
    pub fn add(&mut self, report: Report) {
        match self.format.layout {
            Layout::Default => self.add_as(report, Layout::Default),
            _ => self.add_other(report),
        }
    }

    #[inline(never)]
    fn add_other(&mut self, report: Report) {
        self.add_as(report, self.format.layout);
    }

    /// The usual case: a record like the last one, for which the message has room.
    #[inline(always)]
    fn add_as(&mut self, report: Report, layout: Layout) {
        if !self.format.wants(report) {
            return self.skipped += 1;
        }
        if self.is_congested {
            self.gap += 1;
            return self.losses.buffer_full += 1;
        }
        let record = Record::new(report, &self.format, layout);
        let (shape, template) = &self.latest;
        let mut is_cut = false;
        let written = self.packer.report(
            *template,
            #[inline(always)]
            |values| record.write(values, shape, false).map(|cut| is_cut = cut),
        );
        if written.is_ok() {
            self.packed += 1;
            self.shortened += u64::from(is_cut);
        } else {
            self.add_slowly(report);
        }
    }

    #[inline(never)]
    fn add_slowly(&mut self, report: Report) {
        let format = self.format;
        let record = Record::new(report, &format, format.layout);
        if !record.has(&self.latest.0) && !self.select(record.shape()) {
            return self.losses.template_limit += 1;
        }
        for is_alone in [false, true] {
            if is_alone {
                if let Some(filler) = &mut self.filler {
                    filler.end(&mut self.packer, self.domain);
                }
                self.packer.end_message();
                // Templates are repeated between batches.
                let is_due = self.settings.to.is_udp()
                    && self.packer.messages() >= self.settings.template_messages as usize;
                if is_due || self.packer.len() + self.message_len > self.batch_len {
                    self.flush();
                }
            }
            let mut is_cut = false;
            let write = |values: &mut RecordBuilder| {
                record.write(values, &self.latest.0, is_alone).map(|cut| is_cut = cut)
            };
            if self.packer.report(self.latest.1, write).is_ok() {
                self.filler.iter().for_each(|filler| filler.begin(&mut self.packer));
                self.packed += 1;
                return self.shortened += u64::from(is_cut);
            }
        }
        self.losses.too_large += 1;
    }

    /// Makes the template of `shape` the latest, unless it is new and there are too many.
    fn select(&mut self, shape: Shape) -> bool {
        let index = self.shapes.iter().position(|it| *it == shape).unwrap_or(self.shapes.len());
        if index == MAX_TEMPLATES {
            return false;
        }
        if index == self.shapes.len() {
            let fields = self.format.fields(&shape);
            let template = self.part(|packer| packer.template(template_id(index), 0, &fields));
            Arc::make_mut(&mut self.preamble).push(template);
            self.shapes.push(shape);
        }
        self.latest = (shape, template_id(index));
        true
    }

    /// A part of the preamble.
    fn part(&self, fill: impl FnOnce(&mut Packer)) -> Arc<Batch> {
        let mut packer = Packer::new(self.message_len);
        fill(&mut packer);
        Arc::new(packer.take(Vec::new))
    }

    pub fn tick(&mut self, now: Instant, lost_upstream: u64) {
        self.resume();
        if self.is_congested {
            return;
        }
        if now >= self.refreshed + Duration::from_secs(self.settings.template_seconds.into()) {
            (self.refreshed, self.refresh) = (now, true);
            self.tell_losses(lost_upstream);
            self.flush();
        }
        let wait = Duration::from_millis(self.settings.flush_ms.into());
        if !self.packer.is_empty() && now >= *self.flush_due.get_or_insert(now + wait) {
            self.flush();
        }
    }

    fn tell_losses(&mut self, lost_upstream: u64) {
        if self.settings.status_records {
            let lost = lost_upstream + self.stats().lost;
            options_records::not_sent(&mut self.packer, self.domain, lost);
        }
    }

    /// Hands the packer's content to the writer.
    fn flush(&mut self) {
        self.flush_due = None;
        if self.filler.as_mut().is_some_and(Filler::review) {
            let template = self.part(Filler::template);
            Arc::make_mut(&mut self.preamble).push(template);
        }
        self.queue.push(Job {
            batch: self.packer.take(|| self.queue.spare()),
            preamble: self.preamble.clone(),
            gap: std::mem::take(&mut self.gap),
            refresh: std::mem::take(&mut self.refresh),
        });
        if self.settings.lossless {
            self.queue.wait_for_room();
        } else if !self.queue.has_room() {
            self.is_congested = true;
            self.warnings.warn(&self.settings.to, "it does not keep up, and its buffer is full");
        }
    }

    /// Sends what is left and lets the writer end, without waiting for it.
    pub fn close(&mut self, lost_upstream: u64) {
        self.tell_losses(lost_upstream);
        self.flush();
        self.queue.close((!self.settings.lossless).then_some(PATIENCE));
    }

    /// Waits for a closed session's writer. Only a file's failure is an error.
    pub fn join(&self) -> Result<(), Error> {
        let to = &self.settings.to;
        let failure = self.queue.join().filter(|_| matches!(to, Destination::File(_)));
        failure.map_or(Ok(()), |cause| Err(Error::Target { to: to.clone(), cause }))
    }

    pub fn stats(&self) -> TargetStats {
        let progress = self.queue.progress();
        let by = Losses { send_failed: progress.failed, ..self.losses };
        TargetStats {
            to: self.settings.to.to_string(),
            sent: progress.sent,
            lost: by.send_failed + by.buffer_full + by.too_large + by.template_limit,
            lost_by: by,
            pending: self.packed - progress.sent - progress.failed,
            skipped: self.skipped,
            shortened: self.shortened,
            messages: progress.messages,
            octets: progress.octets,
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.queue.close(Some(PATIENCE));
    }
}

/// Checks what can be checked at once. No file loses its content, and nothing is sent.
fn open_sink(target: &Export) -> io::Result<Box<dyn Sink>> {
    Ok(match &target.to {
        Destination::Udp { host, port } => Box::new(udp::Udp::open(host, *port, target)?),
        Destination::Tcp { host, port } => Box::new(tcp::Tcp::new(host, *port, target)),
        Destination::File(path) => Box::new(file::File::open(path, target)?),
    })
}
