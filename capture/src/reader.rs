//! Ethernet frames from a capture of any supported kind.

use std::path::Path;

use crate::error::{Error, Fault, Stop};
use crate::frame::Frame;
use crate::input::Input;
use crate::link::Record;
use crate::sniff::{self, Format};
use crate::{pcap, pcapng};

enum Parser {
    Pcap(pcap::Parser),
    Pcapng(pcapng::Parser),
}

/// Reads pcap and pcapng, plain or gzip, one frame at a time.
///
/// Linux cooked, raw IP and BSD loopback packets get an Ethernet header with made-up addresses.
///
/// ```no_run
/// let mut reader = ioam_capture::Reader::open("in.pcapng.gz")?;
/// while let Some(frame) = reader.next_frame()? {
///     println!("{} octets", frame.data.len());
/// }
/// if let Some(warning) = reader.warning() {
///     eprintln!("warning: {warning}");
/// }
/// # Ok::<(), ioam_capture::Error>(())
/// ```
pub struct Reader {
    input: Input,
    parser: Parser,
    frame: Vec<u8>,
    /// The first packet, which is read when the file is opened.
    first: Option<Record>,
    count: u64,
    cut_off: bool,
}

impl Reader {
    /// Opens a capture. It reads as far as the first packet, so that a file of the wrong kind is
    /// refused before the caller creates any output.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::new(Input::open(path)?)
    }

    /// Like [`Reader::open`], for a file that is open already.
    pub fn new(mut input: Input) -> Result<Self, Error> {
        let parser = match input.format() {
            Format::Pcap => pcap::Parser::new(&mut input).map(Parser::Pcap),
            Format::Pcapng => pcapng::Parser::new(&mut input).map(Parser::Pcapng),
            Format::Ipfix => Err(sniff::not_a_capture().into()),
        };
        let parser = parser.map_err(|stop| match stop {
            Stop::CutOff => Fault::CutHeader.at(input.path()),
            Stop::Fault(fault) => fault.at(input.path()),
        })?;
        let mut reader =
            Self { input, parser, frame: Vec::new(), first: None, count: 0, cut_off: false };
        reader.first = reader.advance()?;
        Ok(reader)
    }

    /// Reports on standard error how far reading has come, if it takes long.
    pub fn show_progress(&mut self) {
        self.input.show_progress();
    }

    /// The next frame, or `None` after the last whole one; see [`Reader::warning`] then.
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, Error> {
        let record = match self.first.take() {
            Some(first) => Some(first),
            None => self.advance()?,
        };
        Ok(record.map(|Record { timestamp, original_len }| Frame {
            timestamp,
            original_len,
            data: &self.frame,
        }))
    }

    /// A sentence for the user, if the file turned out to be cut off.
    pub fn warning(&self) -> Option<String> {
        let (path, count) = (self.input.path().display(), self.count);
        let plural = if count == 1 { "" } else { "s" };
        self.cut_off
            .then(|| format!("{path}: the file is cut off after {count} whole packet{plural}"))
    }

    fn advance(&mut self) -> Result<Option<Record>, Error> {
        if self.cut_off {
            return Ok(None);
        }
        let next = match &mut self.parser {
            Parser::Pcap(parser) => parser.next(&mut self.input, &mut self.frame),
            Parser::Pcapng(parser) => parser.next(&mut self.input, &mut self.frame),
        };
        match next {
            Ok(record) => {
                self.count += u64::from(record.is_some());
                Ok(record)
            }
            Err(Stop::CutOff) => {
                self.cut_off = true;
                Ok(None)
            }
            Err(Stop::Fault(fault)) => Err(fault.at(self.input.path())),
        }
    }
}
