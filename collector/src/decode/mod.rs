//! `ioamscope decode`: each packet of a capture, or each record of an IPFIX file.

pub(crate) mod item;
pub(crate) mod text;

use std::collections::BTreeMap;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::PathBuf;

use ioam_capture::{Format, Input, Reader};
use ioam_wire::carrier::Layout;

use self::item::Item;
use crate::conventions::{self, Conventions};
use crate::ipfix::{self, Decoder, MessageReader, Transport};
use crate::{Error, warn};

/// The command's arguments.
#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Print a line of JSON for each packet or record
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    conventions: conventions::Arguments,
    /// A pcap, pcapng or IPFIX file, plain or gzip; - is standard input
    file: PathBuf,
}

/// Prints the file on standard output, and warnings on standard error.
pub fn run(arguments: &Arguments) -> Result<(), Error> {
    let conventions = Conventions::load(&arguments.conventions)?;
    let mut input = crate::open(&arguments.file)?;
    if !io::stdout().is_terminal() {
        input.show_progress();
    }
    let mut job = Job {
        out: Output { writer: BufWriter::new(io::stdout().lock()), json: arguments.json },
        decoder: Decoder::new(conventions.enterprise),
        conventions,
        records: 0,
        skipped: BTreeMap::new(),
    };
    let read = match input.format() {
        Format::Ipfix => job.ipfix_file(input),
        Format::Pcap | Format::Pcapng => job.capture(input),
    };
    let flushed = job.out.writer.flush();
    let outcome = read.and_then(|cut_off| Ok(flushed.map(|()| cut_off)?));
    // Whoever closed the pipe has seen enough.
    if matches!(&outcome, Err(Error::Output(error)) if error.kind() == ErrorKind::BrokenPipe) {
        return Ok(());
    }
    for (what, count) in job.skipped {
        warn(format_args!("{}: skipped {count} × {what}", arguments.file.display()));
    }
    outcome?.into_iter().for_each(warn);
    Ok(())
}

struct Output<W> {
    writer: W,
    json: bool,
}

impl<W: Write> Output<W> {
    fn print(&mut self, item: &Item) -> io::Result<()> {
        if !self.json {
            return text::print(&mut self.writer, item);
        }
        serde_json::to_writer(&mut self.writer, item)?;
        writeln!(self.writer)
    }
}

struct Job<W> {
    out: Output<W>,
    conventions: Conventions,
    decoder: Decoder,
    /// IPFIX records so far.
    records: u64,
    /// How often each kind of IPFIX data could not be shown.
    skipped: BTreeMap<String, u64>,
}

impl<W: Write> Job<W> {
    /// Returns a warning if the file is cut off.
    fn capture(&mut self, input: Input) -> Result<Option<String>, Error> {
        let mut reader = Reader::new(input)?;
        let mut layout = Layout::default();
        let mut number = 0;
        while let Some(frame) = reader.next_frame()? {
            number += 1;
            layout.scan(frame.data, &self.conventions.codes);
            let records_before = self.records;
            if let Some((transport, message)) = ipfix::datagram(frame.data, &layout) {
                self.message(transport, message, Some(number))?;
            }
            // Records stand for their packet, unless that has IOAM of its own.
            if self.records == records_before || !layout.slots().is_empty() {
                self.out.print(&Item::of_packet(number, &frame, &layout, &self.conventions))?;
            }
        }
        Ok(reader.warning())
    }

    /// Returns a warning if the file is cut off.
    fn ipfix_file(&mut self, input: Input) -> Result<Option<String>, Error> {
        let mut reader = MessageReader::new(input);
        while let Some(message) = reader.next_message()? {
            self.message(Transport::File(0), message, None)?;
        }
        Ok(reader.warning())
    }

    fn message(
        &mut self,
        transport: Transport,
        message: &[u8],
        packet: Option<u64>,
    ) -> io::Result<()> {
        let mut printed = Ok(());
        let outcome = self.decoder.decode(transport, message, |data| {
            self.records += 1;
            if printed.is_ok() {
                printed = self.out.print(&Item::of_record(
                    packet,
                    self.records,
                    &data,
                    &self.conventions,
                ));
            }
        });
        let (count, what) = match outcome {
            Ok(summary) if summary.sets_without_template == 0 => return printed,
            Ok(summary) => (
                summary.sets_without_template,
                "an IPFIX data set whose template had not been sent".into(),
            ),
            Err(discard) => (1, format!("an IPFIX message, because {discard}")),
        };
        *self.skipped.entry(what).or_default() += count;
        printed
    }
}
