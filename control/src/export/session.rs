//! One target's templates, sequence number, timers and counters.

use std::io;
use std::time::{Duration, Instant, SystemTime};

use ioam_wire::ipfix::{FIRST_TEMPLATE_ID, Field, Full, Header, IoamElement, MessageBuilder};

use super::record::{Record, Shape};
use super::sink::{self, Sink};
use super::{Error, TargetStats, type_records};
use crate::config::export::Export;

/// The most data templates of a session. IDs are never reused.
pub const MAX_TEMPLATES: usize = 256;
const TYPE_TEMPLATE_ID: u16 = FIRST_TEMPLATE_ID + MAX_TEMPLATES as u16;
/// The least time between two warnings about one target.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

type Builder = MessageBuilder<Box<[u8]>>;

/// A data template; its ID follows from its place in the session's list.
struct Template {
    shape: Shape,
    fields: Vec<Field>,
    /// Whether the collector has it, or will have it with the message that is being filled.
    known: bool,
}

pub struct Session {
    settings: Export,
    sink: Box<dyn Sink>,
    message: Builder,
    domain: u32,
    sequence: u32,
    templates: Vec<Template>,
    /// When the message that is being filled has to leave.
    flush_due: Option<Instant>,
    announced: Instant,
    warned: Option<Instant>,
    /// The first failure of a reliable sink.
    failure: Option<io::Error>,
    stats: TargetStats,
}

impl Session {
    pub fn open(settings: &Export, domain: u32) -> io::Result<Self> {
        let sink = sink::open(settings)?;
        let mut session = Self {
            settings: settings.clone(),
            message: MessageBuilder::new(vec![0; sink.max_message_len()].into()),
            sink,
            domain,
            sequence: 0,
            templates: Vec::new(),
            flush_due: None,
            announced: Instant::now(),
            warned: None,
            failure: None,
            stats: TargetStats { to: settings.to.to_string(), ..TargetStats::default() },
        };
        // With one template from the start, an export without reports is still IPFIX.
        session.template(Shape::USUAL);
        session.announce();
        session.failure.take().map_or(Ok(session), Err)
    }

    pub fn serves(&self, settings: &Export, domain: u32) -> bool {
        self.settings == *settings && self.domain == domain
    }

    pub fn add(&mut self, record: &Record) {
        let Some(index) = self.template(record.shape) else {
            self.stats.lost_by.template_limit += 1;
            return;
        };
        if self.message.is_empty() {
            self.heed_late_error();
        }
        if self.append(index, record, false).is_err() {
            self.flush();
            if self.append(index, record, true).is_err() {
                self.stats.lost_by.too_large += 1;
            }
        }
    }

    pub fn tick(&mut self, now: Instant) {
        if !self.message.is_empty() {
            let wait = Duration::from_millis(self.settings.flush_ms.into());
            if now >= *self.flush_due.get_or_insert(now + wait) {
                self.flush();
            }
        }
        let interval = Duration::from_secs(self.settings.template_seconds.into());
        if !self.sink.is_reliable() && now >= self.announced + interval {
            self.announced = now;
            self.announce();
        }
    }

    pub fn finish(&mut self) -> Result<(), Error> {
        self.flush();
        self.failure
            .take()
            .map_or(Ok(()), |cause| Err(Error::Target { to: self.settings.to.clone(), cause }))
    }

    pub fn stats(&self) -> TargetStats {
        let by = self.stats.lost_by;
        TargetStats {
            lost: by.send_failed + by.too_large + by.template_limit,
            ..self.stats.clone()
        }
    }

    /// The index of the template for `shape`, which is made if there is room for it.
    fn template(&mut self, shape: Shape) -> Option<usize> {
        self.templates.iter().position(|template| template.shape == shape).or_else(|| {
            let index = self.templates.len();
            (index < MAX_TEMPLATES).then(|| {
                let fields = shape.fields(self.settings.enterprise);
                self.templates.push(Template { shape, fields, known: false });
                index
            })
        })
    }

    fn append_template(&mut self, index: usize) -> Result<(), Full> {
        self.message.template(template_id(index), 0, &self.templates[index].fields)?;
        self.templates[index].known = true;
        Ok(())
    }

    fn append(&mut self, index: usize, record: &Record, may_shorten: bool) -> Result<(), Full> {
        if !self.templates[index].known {
            self.append_template(index)?;
        }
        self.message.record(template_id(index), |values| {
            self.stats.shortened += u64::from(record.write(values, may_shorten)?);
            Ok(())
        })?;
        self.stats.pending += 1;
        Ok(())
    }

    /// Sends the type records and all templates.
    fn announce(&mut self) {
        self.flush();
        self.heed_late_error();
        if self.settings.type_records {
            let (id, enterprise) = (TYPE_TEMPLATE_ID, self.settings.enterprise);
            self.put(|session| {
                session.message.template(id, type_records::SCOPE_COUNT, &type_records::FIELDS)
            });
            for element in IoamElement::ALL {
                self.put(|session| {
                    session
                        .message
                        .record(id, |values| type_records::write(values, element, enterprise))
                });
            }
        }
        for index in 0..self.templates.len() {
            self.put(|session| session.append_template(index));
        }
        self.flush();
    }

    /// Appends something that fits the smallest message, in the next one if need be.
    fn put(&mut self, append: impl Fn(&mut Self) -> Result<(), Full>) {
        if append(self).is_err() {
            self.flush();
            append(self).expect("a template or type record fits an empty message");
        }
    }

    fn flush(&mut self) {
        if self.message.is_empty() {
            return;
        }
        let export_time = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs() as u32);
        let header = Header { export_time, sequence: self.sequence, domain: self.domain };
        // Lost records count too: the gap tells the collector of them.
        self.sequence = self.sequence.wrapping_add(self.message.data_records());
        self.flush_due = None;
        let reports = std::mem::take(&mut self.stats.pending);
        let message = self.message.finish(header);
        match self.sink.send(message) {
            Ok(()) => {
                self.stats.sent += reports;
                self.stats.messages += 1;
                self.stats.octets += message.len() as u64;
            }
            Err(error) => {
                self.stats.lost_by.send_failed += reports;
                self.fail(error);
            }
        }
    }

    /// Keeps an old refusal from costing the next message.
    fn heed_late_error(&mut self) {
        if let Some(error) = self.sink.late_error() {
            self.fail(error);
        }
    }

    /// A message is gone, and the collector may be a new one when it is back: from now on each
    /// template is sent again before its next record.
    fn fail(&mut self, error: io::Error) {
        self.templates.iter_mut().for_each(|template| template.known = false);
        if self.warned.is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
            self.warned = Some(Instant::now());
            tracing::warn!(
                "cannot export to {}: {error}; its reports count as lost until it recovers",
                self.settings.to
            );
        }
        if self.sink.is_reliable() {
            self.failure.get_or_insert(error);
        }
    }
}

fn template_id(index: usize) -> u16 {
    FIRST_TEMPLATE_ID + index as u16
}
