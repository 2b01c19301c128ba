//! Messages back to back: what a session hands to its writer.

use ioam_wire::ipfix::{Field, Full, Header, MessageBuilder, RecordBuilder};

/// One message of a batch.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    /// Where it ends.
    pub end: usize,
    /// Its data records, which sequence numbers count.
    pub records: u32,
    /// Those of them that are reports.
    pub reports: u32,
}

/// Whole messages, whose export times and sequence numbers the writer fills in.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    /// The messages, and perhaps stale octets after them.
    pub buffer: Vec<u8>,
    pub marks: Vec<Mark>,
}

impl Batch {
    /// The length of the first `count` messages.
    pub fn len_of(&self, count: usize) -> usize {
        self.marks[..count].last().map_or(0, |mark| mark.end)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.len_of(self.marks.len())]
    }

    /// The reports in the first `count` messages.
    pub fn reports_in(&self, count: usize) -> u64 {
        self.marks[..count].iter().map(|mark| u64::from(mark.reports)).sum()
    }

    pub fn reports(&self) -> u64 {
        self.reports_in(self.marks.len())
    }

    /// How many messages lie wholly within the first `len` octets.
    pub fn whole_within(&self, len: usize) -> usize {
        self.marks.partition_point(|mark| mark.end <= len)
    }

    /// Completes the headers, from `header` on. Returns the sequence number that comes next.
    pub fn stamp(&mut self, mut header: Header) -> u32 {
        let mut start = 0;
        for mark in &self.marks {
            header.write(&mut self.buffer[start..mark.end]);
            header.sequence = header.sequence.wrapping_add(mark.records);
            start = mark.end;
        }
        header.sequence
    }
}

/// The place of the message that is being filled, so that no record is copied twice.
struct Window {
    buffer: Vec<u8>,
    start: usize,
    len: usize,
}

impl AsMut<[u8]> for Window {
    #[inline]
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.start..][..self.len]
    }
}

/// Fills one batch after another.
pub struct Packer {
    message: MessageBuilder<Window>,
    message_len: usize,
    marks: Vec<Mark>,
    /// Those in the message that is being filled.
    reports: u32,
}

impl Packer {
    pub fn new(message_len: usize) -> Self {
        let window = Window { buffer: vec![0; message_len], start: 0, len: message_len };
        Self { message: MessageBuilder::new(window), message_len, marks: Vec::new(), reports: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.marks.is_empty() && self.message.is_empty()
    }

    /// The number of finished messages.
    pub fn messages(&self) -> usize {
        self.marks.len()
    }

    /// The length of the finished messages.
    pub fn len(&self) -> usize {
        self.marks.last().map_or(0, |mark| mark.end)
    }

    /// What the current message lacks of the greatest length, unless it is empty.
    pub fn room(&self) -> Option<usize> {
        (!self.message.is_empty()).then(|| self.message_len - self.message.len())
    }

    /// Keeps further records out of the last `len` octets of the current message.
    pub fn reserve(&mut self, len: usize) {
        self.message.buffer_mut().len = (self.message_len - len).max(self.message.len());
    }

    /// Adds a report's record if the current message has room for it.
    #[inline(always)]
    pub fn report(
        &mut self,
        template: u16,
        write: impl FnOnce(&mut RecordBuilder) -> Result<(), Full>,
    ) -> Result<(), Full> {
        self.message.record(template, write)?;
        self.reports += 1;
        Ok(())
    }

    /// Adds a template, which has to fit the smallest message.
    pub fn template(&mut self, id: u16, scope_count: u16, fields: &[Field]) {
        self.put(|message| message.template(id, scope_count, fields));
    }

    /// Adds an options record, likewise.
    pub fn options_record(
        &mut self,
        template: u16,
        write: impl Fn(&mut RecordBuilder) -> Result<(), Full>,
    ) {
        self.put(|message| message.record(template, &write));
    }

    fn put(&mut self, append: impl Fn(&mut MessageBuilder<Window>) -> Result<(), Full>) {
        if append(&mut self.message).is_err() {
            self.end_message();
            append(&mut self.message).expect("it fits an empty message");
        }
    }

    pub fn end_message(&mut self) {
        if self.message.is_empty() {
            return;
        }
        let (records, reports) = (self.message.data_records(), std::mem::take(&mut self.reports));
        let len = self.message.finish(Header::default()).len();
        let window = self.message.buffer_mut();
        (window.start, window.len) = (window.start + len, self.message_len);
        if window.buffer.len() < window.start + window.len {
            window.buffer.resize(window.start + window.len, 0);
        }
        self.marks.push(Mark { end: window.start, records, reports });
    }

    /// Takes the messages out. If they fill most of the buffer, they take that along and `spare`
    /// replaces it; fewer are copied, so that a queue of small batches holds little memory.
    pub fn take(&mut self, spare: impl FnOnce() -> Vec<u8>) -> Batch {
        self.end_message();
        let window = self.message.buffer_mut();
        let len = std::mem::take(&mut window.start);
        let buffer = if len > window.buffer.len() / 2 {
            let mut spare = spare();
            spare.resize(window.buffer.len(), 0);
            std::mem::replace(&mut window.buffer, spare)
        } else {
            window.buffer[..len].to_vec()
        };
        Batch { buffer, marks: std::mem::take(&mut self.marks) }
    }
}
