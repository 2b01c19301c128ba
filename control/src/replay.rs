//! `ioamd replay`: passes a capture through a configuration, offline and without loss.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use ioam_capture::{Frame, Reader, Writer};
use ioam_dataplane::{Clock, Monitor, Replay};
use ioam_ffi::BURST;
use ioam_pipelines::Report;

use crate::{
    arguments::port_index,
    config::{Config, export::Export},
    export::Exporter,
    outputs,
    signals::Stop,
    startup,
    stats::{Sample, Stats, StatsFile},
};

/// Holds the reports of any one step: two of the largest for each packet.
const REPORT_RING: usize = 2 * BURST * Report::MAX_LEN;

/// The options of `ioamd replay`.
#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// The capture to read: pcap or pcapng, plain or gzip
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The capture to write, of all that leaves any port
    #[arg(value_name = "OUT.pcap")]
    output: PathBuf,
    /// The port that IN arrives on, if not the first
    #[arg(long, value_name = "NAME")]
    port: Option<String>,
    /// Write the node's reports to this file
    #[arg(long, value_name = "FILE.ipfix")]
    export: Option<PathBuf>,
    /// Write the counters to this file at exit
    #[arg(long, value_name = "FILE.json")]
    stats: Option<PathBuf>,
    /// Take the node's clock from each record's timestamp, not from the wall clock
    #[arg(long)]
    capture_time: bool,
}

/// Replays the capture. If that fails midway, the outputs still hold all that came before.
pub fn run(config: &Arc<Config>, args: &Args, verbose: bool) -> Result<()> {
    let clock = Clock::start();
    let ingress = args.port.as_deref().map_or(Ok(0), |name| port_index(config, name))?;
    let mut written: Vec<&Path> = vec![&args.output];
    written.extend(args.export.as_deref().into_iter().chain(args.stats.as_deref()));
    outputs::keep_apart(&written, &[&args.input, &config.path])?;
    let mut reader = Reader::open(&args.input)?;
    reader.show_progress();

    let mut monitor = Monitor::new(clock, &config.plan, REPORT_RING, args.export.is_some());
    let stop = Stop::on_signals()?;
    let node = startup::replay(config, ingress, &mut monitor, verbose)?;
    let stats_file = StatsFile::create(args.stats.as_deref())?;
    let targets =
        Vec::from_iter(args.export.as_ref().map(|path| Export::output_file(path, &config.exports)));
    let exporter = Exporter::open(&targets, &config.plan)?;
    let writer = Writer::create(&args.output)?;
    let mut session = Session { node, monitor, exporter, writer, records: Vec::new() };

    let started = Instant::now();
    let outcome = session.pump(&mut reader, args.capture_time, &stop);
    let elapsed = started.elapsed();
    if let Some(warning) = reader.warning() {
        let _ = writeln!(io::stderr(), "ioamd: warning: {warning}");
    }

    let Session { node, mut monitor, mut exporter, writer, .. } = session;
    let pools = vec![node.finish(&mut monitor)];
    let (flushed, exported) = (writer.finish(), exporter.finish());
    let saved = stats_file.write(&Stats::new(config, elapsed, &monitor, pools, &exporter));
    outcome?;
    flushed?;
    exported?;
    saved?;
    // On standard error, since OUT may be standard output.
    let _ = writeln!(
        io::stderr(),
        "{}",
        Sample { elapsed, tally: monitor.total(), missed: 0 }.totals()
    );
    Ok(())
}

/// What a capture says of a frame besides its bytes.
#[derive(Clone, Copy, Default)]
struct Record {
    timestamp: Duration,
    /// Octets that were on the wire and not captured.
    snapped: usize,
}

/// A replay under way.
struct Session {
    node: Replay,
    monitor: Monitor,
    exporter: Exporter,
    writer: Writer,
    /// One for each frame of the coming step.
    records: Vec<Record>,
}

impl Session {
    /// Passes the rest of the capture through the node.
    fn pump(&mut self, reader: &mut Reader, capture_time: bool, stop: &Stop) -> Result<()> {
        // A step has one time, so with the capture's clock it has one frame.
        let frames = if capture_time { 1 } else { BURST };
        loop {
            let more = self.load(reader, frames);
            let first = self.records.first().filter(|_| capture_time);
            self.step(first.map(|record| record.timestamp.as_nanos() as u64))?;
            if !more? {
                return Ok(());
            }
            ensure!(!stop.is_requested(), "interrupted; the outputs hold the packets so far");
        }
    }

    /// Loads up to `frames` frames for the next step, and says whether the capture may have more.
    fn load(&mut self, reader: &mut Reader, frames: usize) -> Result<bool> {
        while self.records.len() < frames && self.node.has_room() {
            let Some(frame) = reader.next_frame()? else { return Ok(false) };
            self.node.push(frame.data);
            let snapped = frame.original_len.saturating_sub(frame.data.len());
            self.records.push(Record { timestamp: frame.timestamp, snapped });
        }
        Ok(true)
    }

    fn step(&mut self, time: Option<u64>) -> Result<()> {
        let now = Instant::now();
        self.monitor.tick(now);
        self.node.step(time, |index, data| {
            let Record { timestamp, snapped } = match index {
                Some(index) => self.records[index],
                None => Record { snapped: 0, ..self.records.last().copied().unwrap_or_default() },
            };
            self.writer.write(&Frame { timestamp, original_len: data.len() + snapped, data })
        })?;
        self.records.clear();
        self.monitor.drain_reports(|reports| self.exporter.export(reports));
        self.exporter.tick(now);
        Ok(())
    }
}
