//! `ioamd run`: forwards between the configured devices until it is told to stop.

use std::{
    io::{self, Write},
    path::PathBuf,
    sync::{Arc, mpsc::Receiver},
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use ioam_dataplane::{Clock, Monitor};

use crate::{
    alarms::Alarms,
    arguments::seconds,
    config::Config,
    export::Exporter,
    node::{Fixed, Job, Node, Remote},
    outputs,
    server::Server,
    signals::Stop,
    startup::Ready,
    stats::{Reloads, Sample, StatsFile},
};

/// How long the control thread sleeps when no report is waiting.
const NAP: Duration = Duration::from_millis(1);
/// The same at most, in a node whose workers sleep.
const LONGEST_NAP: Duration = Duration::from_millis(5);
/// The most jobs between two rounds of reports.
const JOBS_AT_ONCE: usize = 16;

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

/// Runs the node. However it ends, reports are flushed and the statistics written.
pub fn run(config: Config, args: &Args, verbose: bool) -> Result<()> {
    let clock = Clock::start();
    outputs::guard_node(&config, args.stats.as_deref())?;
    let stop = Stop::on_signals()?;
    // First, so that a second instance leaves the devices and files of the first alone.
    let (server, _socket_file) = Server::bind(&config)?;
    let ready = Ready::new(&config, verbose)?;
    let stats_file = StatsFile::create(args.stats.as_deref())?;
    let exporter = Exporter::open(&config.exports, &config.plan)?;
    let report_ring = config.dpdk.report_ring_kib * 1024;
    let mut monitor = Monitor::new(clock, &config.plan, report_ring, !config.exports.is_empty());
    let fixed = Arc::new(Fixed { mtu_limits: ready.mtu_limits(), stats_file: args.stats.clone() });
    let (remote, jobs) = Remote::new();
    let summary = ready.summary() + server.summary();
    // Its threads inherit the control thread's CPUs, now that DPDK has settled those.
    server.start(remote.clone())?;
    let live = ready.start(&mut monitor)?;
    say(&format!("node {} is forwarding: {summary}", config.plan.node_id()));

    let (config, reloads) = (Arc::new(config), Reloads::default());
    let mut node = Node { config, live, monitor, exporter, fixed, reloads };
    attend(&mut node, jobs, args, &stop);

    let elapsed = node.live.stop(&mut node.monitor);
    node.drain_reports();
    let exported = node.exporter.finish();
    say(&sample(&node, elapsed).totals());
    stats_file.write(&node.stats(elapsed))?;
    ensure!(
        !node.live.has_failed(),
        "a worker was stuck in its device's driver or ended unasked, so its last packets are not \
         counted"
    );
    Ok(exported?)
}

/// The control thread's loop: exports reports, does the server's jobs and prints rates.
fn attend(node: &mut Node, jobs: Receiver<Job>, args: &Args, stop: &Stop) {
    let (mut last, mut alarms) = (Sample::default(), Alarms::default());
    let nap = node.config.dpdk.idle_sleep().clamp(NAP, LONGEST_NAP);
    let is_due =
        |node: &Node| args.duration.is_some_and(|duration| node.live.elapsed() >= duration);
    while !stop.is_requested() && !is_due(node) && !node.live.has_failed() {
        let first = if node.drain_some_reports() { None } else { jobs.recv_timeout(nap).ok() };
        first.into_iter().chain(jobs.try_iter()).take(JOBS_AT_ONCE).for_each(|job| job(node));
        let now = Instant::now();
        node.exporter.tick(now);
        // Only fresh figures are printed, or a rate would be off by their age.
        if !node.monitor.tick(now) {
            continue;
        }
        let elapsed = node.live.elapsed();
        alarms.check(node, elapsed);
        let period = |time: Duration| time.as_nanos().checked_div(args.interval.as_nanos());
        if period(elapsed) > period(last.elapsed) {
            let sample = sample(node, elapsed);
            say(&sample.rates_since(&last));
            last = sample;
        }
    }
}

fn sample(node: &Node, elapsed: Duration) -> Sample {
    let devices = node.live.devices();
    let missed = devices.iter().filter_map(|device| device.drops).map(|drops| drops.missed).sum();
    Sample { elapsed, tally: node.monitor.total(), missed }
}

/// Prints a line. A closed standard output is no reason to stop forwarding.
fn say(line: &str) {
    let _ = writeln!(io::stdout(), "{line}");
}
