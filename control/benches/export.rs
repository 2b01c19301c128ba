//! Records a second that one core exports: `cargo run --release --example export-bench [CASE]`.
//!
//! Reports of a real pipeline go through the exporter, which here waits rather than lose any. The
//! rate is per second of CPU time, user and kernel, of the exporting thread and the targets'
//! threads together. The collectors are threads on loopback, whose time is left out.

use std::io::{self, Read};
use std::net::{TcpListener, UdpSocket};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ioam_pipelines::{Pipeline, Plan, offline};
use ioamd::config::export::Export;
use ioamd::export::Exporter;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

const GOAL: f64 = 2e6;
const RUN: Duration = Duration::from_secs(1);
/// A collector ends when it has heard nothing for so long.
const SILENCE: Duration = Duration::from_millis(500);
const FLOWS: u16 = 4096;
const NODE: &str = "
node = { id = 3 }
namespace = [{ id = 123 }]
port = [
    { name = 'in', device = 'a', id = 31, peer = 'out', namespaces = [123] },
    { name = 'out', device = 'b', id = 32, peer = 'in' },
]";

/// A name, the transport, the number of targets, their further keys, and whether traces vary.
const CASES: [(&str, &str, usize, &str, bool); 8] = [
    ("null", "null", 1, "", false),
    ("udp", "udp", 1, "", false),
    ("udp-mixed", "udp", 1, "", true),
    ("udp-no-gso", "udp", 1, "gso = false", false),
    ("udp-4-shards", "udp", 4, "shard = 'a'", false),
    ("udp-2-mirrors", "udp", 2, "", false),
    ("udp-rawexport-4.6", "udp", 1, "layout = 'rawexport-4.6'", false),
    ("tcp", "tcp", 1, "", false),
];

fn main() -> Result<()> {
    let only = std::env::args().nth(1);
    let cases = CASES.iter().filter(|case| only.as_ref().is_none_or(|name| name == case.0));
    ensure!(cases.clone().count() > 0, "the cases are {:?}", CASES.map(|case| case.0));
    let plan = Arc::new(Plan::compile(&toml::from_str(NODE)?)?);
    println!("{:18} {:>11} {:>13} {:>7}", "case", "M records/s", "octets/record", "x goal");
    for &(name, transport, count, keys, is_mixed) in cases {
        let reports = reports(&plan, is_mixed);
        let (mut targets, mut collectors) = (Vec::new(), Vec::new());
        for _ in 0..count {
            let (to, collector) = collector(transport)?;
            let target = toml::from_str(&format!("to = '{to}'\n{keys}"))?;
            targets.push(Export { lossless: true, ..target });
            collectors.extend(collector);
        }

        let (before, started) = (cpu_seconds(UsageWho::RUSAGE_SELF), Instant::now());
        let mut exporter = Exporter::open(&targets, &plan)?;
        let mut records = 0;
        while started.elapsed() < RUN {
            exporter.export(&reports);
            exporter.tick(Instant::now());
            records += u64::from(FLOWS);
        }
        exporter.finish()?;
        let theirs: f64 = collectors.into_iter().filter_map(|thread| thread.join().ok()).sum();
        let rate = records as f64 / (cpu_seconds(UsageWho::RUSAGE_SELF) - before - theirs);

        let stats = exporter.stats();
        let sent: u64 = stats.iter().map(|target| target.sent).sum();
        let copies = if targets[0].shard.is_some() { 1 } else { count as u64 };
        ensure!(sent == records * copies, "{name}: reports were lost: {stats:?}");
        let octets = stats.iter().map(|target| target.octets).sum::<u64>() / sent;
        println!("{name:18} {:11.1} {octets:13} {:7.1}", rate / 1e6, rate / GOAL);
    }
    Ok(())
}

fn cpu_seconds(who: UsageWho) -> f64 {
    let usage = getrusage(who).expect("the arguments are valid");
    (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
}

/// A URL, and the thread that reads what is sent there and returns its own CPU time.
fn collector(transport: &str) -> io::Result<(String, Option<JoinHandle<f64>>)> {
    let mut buffer = vec![0; 1 << 18];
    let (address, read): (_, Box<dyn FnOnce() + Send>) = match transport {
        "udp" => {
            let socket = UdpSocket::bind("127.0.0.1:0")?;
            socket.set_read_timeout(Some(SILENCE))?;
            (socket.local_addr()?, Box::new(move || while socket.recv(&mut buffer).is_ok() {}))
        }
        "tcp" => {
            let listener = TcpListener::bind("127.0.0.1:0")?;
            let address = listener.local_addr()?;
            let read = move || {
                let Ok((mut stream, _)) = listener.accept() else { return };
                while stream.read(&mut buffer).is_ok_and(|len| len > 0) {}
            };
            (address, Box::new(read))
        }
        _ => return Ok(("file:/dev/null".into(), None)),
    };
    let thread = thread::spawn(|| {
        read();
        cpu_seconds(UsageWho::RUSAGE_THREAD)
    });
    Ok((format!("{transport}://{address}"), Some(thread)))
}

/// A report for each flow, of a UDP packet whose trace has three entries of 16 octets, or 2 to 6.
fn reports(plan: &Arc<Plan>, is_mixed: bool) -> Vec<u8> {
    let mut pipeline = Pipeline::new(plan.clone(), 0, true);
    let mut reports = Vec::new();
    for flow in 0..FLOWS {
        let hops = if is_mixed { 2 + (u32::from(flow).pow(2) % 251 % 5) as u8 } else { 3 };
        let mut payload = vec![17, 1 + 2 * hops, 1, 0, 0x31, 10 + 16 * hops, 0, 0];
        payload.extend([0, 123, 0x20, 4, 0xf0, 0, 0, 0]);
        payload.resize(payload.len() + 16 * usize::from(hops), 1);
        payload.extend(flow.to_be_bytes().into_iter().chain([0, 9, 0, 8, 0, 0]));
        let ip = [0x86, 0xdd, 0x60, 0, 0, 0, 0, payload.len() as u8, 0, 64];
        let frame = [&[2; 12][..], &ip, &[0x20; 32], &payload].concat();
        let unix_ns = 1_700_000_000_000_000_000 + u64::from(flow / 32) * 1000;
        offline::run(&mut pipeline, (0, unix_ns), &[frame], offline::Gauges::default());
        reports.extend_from_slice(pipeline.reports());
        pipeline.clear_reports();
    }
    reports
}
