//! Reports of a real pipeline, exported and then judged by ipfixDump and tshark.

mod files;
mod layouts;
mod network;
mod targets;

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ioam_config::Settings;
use ioam_pipelines::{Pipeline, Plan, offline};
use ioam_wire::ipfix::{IoamElement, Message, Set};

use super::record::MAX_TEMPLATES;
use super::*;

const PATIENCE: Duration = Duration::from_secs(30);
const LAST_NODE: &str = "
node = { id = 3 }
namespace = [{ id = 123 }]
port = [
    { name = 'in', device = 'a', id = 31, peer = 'out', namespaces = [123] },
    { name = 'out', device = 'b', id = 32, peer = 'in' },
]";
/// An IOAM Option-Type and a body.
type Ioam<'a> = (u8, &'a [u8]);
/// Room for one node ID.
const TRACE: Ioam = (0, &[0, 123, 0x08, 1, 0x80, 0, 0, 0, 0, 0, 0, 0]);
const E2E: Ioam = (3, &[0, 123, 0x40, 0, 0, 0, 0, 9]);
const DEX: Ioam = (4, &[0, 123, 0, 0, 0x80, 0, 0, 0]);

/// The last node's report of a UDP packet that has `options` in its Hop-by-Hop header.
fn report(options: &[Ioam]) -> Vec<u8> {
    report_of(&frame(options, 1000))
}

fn frame(options: &[Ioam], port: u16) -> Vec<u8> {
    let mut header = vec![17, 0, 1, 0];
    for &(option_type, body) in options {
        header.extend([&[0x31, body.len() as u8 + 2, 0, option_type], body].concat());
    }
    header.resize(header.len().next_multiple_of(8), 0);
    header[1] = (header.len() / 8 - 1) as u8;
    let payload = [&header, &port.to_be_bytes()[..], &b"\x07\xd0\0\x0e\x12\x34secret"[..]].concat();
    let len = (payload.len() as u16).to_be_bytes();
    [&[2; 12][..], &[0x86, 0xdd, 0x60, 0, 0, 0], &len, &[0, 64], &[0x20; 32], &payload].concat()
}

fn report_of(frame: &[u8]) -> Vec<u8> {
    let mut pipeline = Pipeline::new(Arc::new(plan()), 0, true);
    let frames = [frame.to_vec()];
    offline::run(&mut pipeline, (0, 1_700_000_000_123_456_789), &frames, Default::default());
    assert_eq!(Reports(pipeline.reports()).count(), 1);
    pipeline.reports().to_vec()
}

fn plan() -> Plan {
    plan_with("")
}

fn plan_with(tables: &str) -> Plan {
    let mut settings: Settings = toml::from_str(&format!("{LAST_NODE}\n{tables}")).unwrap();
    settings.export.payload = 2048;
    Plan::compile(&settings).unwrap()
}

/// A target with further `keys`.
fn target(to: impl std::fmt::Display, keys: &str) -> Export {
    toml::from_str(&format!("to = '{to}'\n{keys}")).unwrap()
}

/// Ticks until the counters satisfy `condition`, and returns them.
#[track_caller]
fn until(exporter: &mut Exporter, condition: impl Fn(&[TargetStats]) -> bool) -> Vec<TargetStats> {
    let started = Instant::now();
    while !condition(&exporter.stats()) {
        assert!(started.elapsed() < PATIENCE, "{:?}", exporter.stats());
        exporter.tick(Instant::now());
        std::thread::sleep(Duration::from_millis(2));
    }
    exporter.stats()
}

fn to_file(path: &Path) -> Export {
    Export::new(Destination::File(path.into()))
}

/// Exports `reports` to one target, to the end.
fn export(target: Export, reports: &[u8]) -> TargetStats {
    let mut exporter = Exporter::open(&[target], &plan()).unwrap();
    exporter.export(reports);
    exporter.finish().unwrap();
    let stats = exporter.stats().remove(0);
    assert_eq!(stats.sent + stats.lost + stats.skipped, Reports(reports).count() as u64);
    assert_eq!(stats.pending, 0);
    stats
}

/// What ipfixDump prints for `content`, with single spaces. It must not warn.
fn ipfix_dump(content: &[u8], arguments: &[&str]) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    let output = Command::new("ipfixDump").args(arguments).arg("--in").arg(file.path()).output();
    let output = output.expect("libfixbuf-tools is installed");
    assert!(output.status.success());
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    String::from_utf8(output.stdout).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The reports that ipfixDump finds in a whole transport session.
fn count_reports(content: &[u8]) -> u64 {
    // Each row of the table is like `256 (0x0100)| 7`.
    let table = ipfix_dump(content, &["--stats"]);
    let words: Vec<&str> = table.split(' ').collect();
    let of_reports = words.windows(2).filter(|pair| pair[0].starts_with("(0x01"));
    of_reports.map(|pair| pair[1].parse::<u64>().unwrap()).sum()
}

/// What tshark prints for a file. It must not complain.
fn tshark(path: &Path) -> String {
    let output = Command::new("tshark").arg("-Vr").arg(path).output().expect("tshark is installed");
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success());
    for complaint in ["Expert Info", "Malformed", "no template found"] {
        assert!(!text.contains(complaint), "{text}");
    }
    text
}

struct Collector(UdpSocket);

impl Collector {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    fn target(&self) -> Export {
        let port = self.0.local_addr().unwrap().port();
        Export::new(Destination::Udp { host: "127.0.0.1".into(), port })
    }

    fn receive(&self, count: u64) -> Vec<Vec<u8>> {
        let mut buffer = [0; 2000];
        let mut one = || {
            let len = self.0.recv(&mut buffer).unwrap();
            buffer[..len].to_vec()
        };
        (0..count).map(|_| one()).collect()
    }
}
