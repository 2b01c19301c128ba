//! `ioamscope decode`: each packet of a capture, or each record of an IPFIX file.

mod item;
mod text;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

use ioam_capture::{Format, Input, Reader};
use ioam_wire::Flow;
use ioam_wire::carrier::Layout;
use ioam_wire::ip::{Part, protocol};
use ioam_wire::ipfix::{DEFAULT_PORT, Message};

use self::item::Item;
use crate::conventions::{self, Conventions};
use crate::ipfix::{Decoder, MessageReader, Transport};

const UDP_HEADER_LEN: usize = 8;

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

/// Why decoding stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The node's file cannot be used.
    #[error(transparent)]
    Node(#[from] conventions::Error),
    /// The input cannot be read.
    #[error(transparent)]
    Input(#[from] ioam_capture::Error),
    /// The output cannot be written.
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
}

/// Prints the file on standard output, and warnings on standard error.
pub fn run(arguments: &Arguments) -> Result<(), Error> {
    let conventions = Conventions::load(&arguments.conventions)?;
    let is_stdin = arguments.file.as_os_str() == "-";
    let mut input =
        Input::open(if is_stdin { "/dev/stdin".as_ref() } else { arguments.file.as_path() })?;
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

fn warn(warning: impl Display) {
    let _ = writeln!(io::stderr(), "ioamscope: warning: {warning}");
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
            if let Some((transport, message)) = ipfix_datagram(frame.data, &layout) {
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
        let path = input.path().display().to_string();
        let mut reader = MessageReader::new(input);
        while let Some(message) = reader.next_message()? {
            self.message(Transport::File, message, None)?;
        }
        let last = self.records;
        Ok(reader
            .is_cut_off()
            .then(|| format!("{path}: the file is cut off in the message after record {last}")))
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

/// The IPFIX in `frame`: a UDP payload that is exactly one message, on any port, or one that
/// goes to the IPFIX port and has the version.
fn ipfix_datagram<'a>(frame: &'a [u8], layout: &Layout) -> Option<(Transport, &'a [u8])> {
    let ip = layout
        .innermost(frame)
        .filter(|ip| ip.protocol == protocol::UDP && ip.part != Part::Later)?;
    let payload = frame.get(ip.transport + UDP_HEADER_LEN..ip.end)?;
    Message::declared_len(payload).ok()?;
    let flow = Flow::of(frame, &ip);
    let ((source, destination), (source_port, port)) = (flow.addresses(), flow.ports?);
    let transport =
        Transport::Udp(SocketAddr::new(source, source_port), SocketAddr::new(destination, port));
    (port == DEFAULT_PORT || Message::parse(payload).is_ok()).then_some((transport, payload))
}
