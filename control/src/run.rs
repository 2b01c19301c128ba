//! `ioamd run`: forwards between the configured devices until it is told to stop.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use ioam_dataplane::{Clock, Live, Monitor};

use crate::{
    cli::Usage,
    config::{Config, export::Destination},
    export::Exporter,
    outputs,
    signals::Stop,
    startup::{Devargs, Ready},
    stats::{Sample, Stats, StatsFile},
};

/// How long the control thread sleeps when no report is waiting.
const NAP: Duration = Duration::from_millis(1);

/// The options of `ioamd run`.
#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// Stop after this long, rather than at SIGINT or SIGTERM
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    duration: Option<Duration>,
    /// Write the counters to this file at exit
    #[arg(long, value_name = "FILE.json")]
    stats: Option<PathBuf>,
    /// Print rates and drops this often; 0 for never
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    interval: Duration,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("expected a number of seconds, such as 10 or 0.5")
}

/// Runs the node. However it ends, reports are flushed and the statistics written.
pub fn run(config: &Config, args: &Args, verbose: bool) -> Result<()> {
    let clock = Clock::start();
    guard_files(config, args)?;
    let stop = Stop::on_signals()?;
    let ready = Ready::new(config, verbose)?;
    let stats_file = StatsFile::create(args.stats.as_deref())?;
    let mut exporter = Exporter::open(&config.exports, &config.plan)?;
    let report_ring = (!config.exports.is_empty()).then_some(config.dpdk.report_ring_kib * 1024);
    let mut monitor = Monitor::new(clock, report_ring);
    let summary = ready.summary();
    let mut live = ready.start(&mut monitor)?;
    say(&format!("node {} is forwarding: {summary}", config.plan.node_id()));

    let mut last = Sample::default();
    let is_due = |live: &Live| args.duration.is_some_and(|duration| live.elapsed() >= duration);
    while !stop.is_requested() && !is_due(&live) && !live.has_failed() {
        if !monitor.drain_reports(|reports| exporter.export(reports)) {
            thread::sleep(NAP);
        }
        let now = Instant::now();
        exporter.tick(now);
        // Only fresh figures are printed, or a rate would be off by their age.
        if monitor.tick(now) && !args.interval.is_zero() {
            let elapsed = live.elapsed();
            if elapsed.as_nanos() / args.interval.as_nanos()
                > last.elapsed.as_nanos() / args.interval.as_nanos()
            {
                let sample = sample(&live, &monitor, elapsed);
                say(&sample.rates_since(&last));
                last = sample;
            }
        }
    }

    let failed = live.has_failed();
    let elapsed = live.stop(&mut monitor);
    monitor.drain_reports(|reports| exporter.export(reports));
    let exported = exporter.finish();
    say(&sample(&live, &monitor, elapsed).totals());
    stats_file.write(&Stats {
        config,
        elapsed,
        monitor: &monitor,
        devices: live.device_drops(),
        pools: live.pools(),
        exports: exporter.stats(),
    })?;
    ensure!(!failed, "a worker stopped unexpectedly; this is a bug in ioamd");
    Ok(exported?)
}

/// Keeps the statistics, exports and written captures off the files that the node reads.
fn guard_files(config: &Config, args: &Args) -> Result<(), Usage> {
    let devices: Vec<_> =
        config.ports.iter().map(|port| Devargs::new(&port.device, port.mtu)).collect();
    let mut read: Vec<&Path> = devices.iter().flat_map(Devargs::inputs).collect();
    read.push(&config.path);
    let mut written: Vec<&Path> = devices.iter().flat_map(Devargs::outputs).collect();
    written.extend(args.stats.as_deref());
    for export in &config.exports {
        if let Destination::File(path) = &export.to {
            written.push(path);
        }
    }
    outputs::keep_apart(&written, &read)
}

fn sample(live: &Live, monitor: &Monitor, elapsed: Duration) -> Sample {
    let missed = live.device_drops().iter().flatten().map(|drops| drops.missed).sum();
    Sample { elapsed, tally: monitor.total(), missed }
}

/// Prints a line. A closed standard output is no reason to stop forwarding.
fn say(line: &str) {
    let _ = writeln!(io::stdout(), "{line}");
}
