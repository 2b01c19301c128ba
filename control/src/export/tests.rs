//! Reports of a real pipeline, exported and then judged by ipfixDump and tshark.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ioam_pipelines::{Pipeline, Plan, offline};
use ioam_wire::ipfix::{IoamElement, Message, Set};

use super::session::MAX_TEMPLATES;
use super::*;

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
    let mut header = vec![17, 0, 1, 0];
    for &(option_type, body) in options {
        header.extend([&[0x31, body.len() as u8 + 2, 0, option_type], body].concat());
    }
    header.resize(header.len().next_multiple_of(8), 0);
    header[1] = (header.len() / 8 - 1) as u8;
    let payload = [&header, &b"\x03\xe8\x07\xd0\0\x0e\0\0secret"[..]].concat();
    let len = (payload.len() as u16).to_be_bytes();
    let frame = [&[2; 12][..], &[0x86, 0xdd, 0x60, 0, 0, 0], &len, &[0, 64], &[0x20; 32], &payload];

    let mut pipeline = Pipeline::new(Arc::new(plan()), 0, true);
    offline::run(
        &mut pipeline,
        (0, 1_700_000_000_123_456_789),
        &[frame.concat()],
        Default::default(),
    );
    assert_eq!(Reports(pipeline.reports()).count(), 1);
    pipeline.reports().to_vec()
}

fn plan() -> Plan {
    Plan::compile(&toml::from_str(LAST_NODE).unwrap()).unwrap()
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
    assert_eq!((stats.sent + stats.lost, stats.pending), (Reports(reports).count() as u64, 0));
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

struct Collector(UdpSocket);

impl Collector {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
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

#[test]
fn ipfix_dump_and_tshark_read_a_file() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.ipfix");
    let mix = [report(&[TRACE]), report(&[TRACE, E2E, TRACE]), report(&[(99, &[0, 123, 0, 0])])];
    let stats = export(to_file(&path), &mix.concat().repeat(400));
    let content = fs::read(&path).unwrap();
    assert_eq!((stats.sent, stats.octets), (1200, content.len() as u64));
    assert!(!content.windows(6).any(|window| window == b"secret"));

    assert!(ipfix_dump(&content, &[]).contains("observation domain id: 3"));
    let dump = ipfix_dump(&content, &["--rfc5610", "--data", "--hexdump=16"]);
    for (text, count) in [
        ("ioamReportFlags : 0", 1200),
        ("forwardingStatus : 64", 1200),
        ("observationTimeNanoseconds : 2023-11-14 22:13:20", 1200),
        ("ingressInterface : 31", 1200),
        ("egressInterface : 32", 1200),
        ("007b08008000000040000003", 1200),
        ("ioamPreallocatedTraceData", 1201),
        ("ioamE2EData", 401),
        ("ipHeaderPacketSection :", 1200),
    ] {
        assert!(dump.matches(text).count() == count, "{text} in {}", &dump[dump.len() - 1500..]);
    }

    let tshark = Command::new("tshark").arg("-Vr").arg(&path).output().unwrap();
    let text = String::from_utf8(tshark.stdout).unwrap();
    assert_eq!(text.matches("22:13:20.123456789 UTC").count(), 1200);
    assert!(!text.contains("Expert Info") && !text.contains("Malformed"));
}

#[test]
fn udp_fills_messages_to_the_mtu() {
    let collector = Collector::new();
    let target = Export { mtu: 576, enterprise: 7, ..collector.target() };
    let stats = export(target, &report(&[TRACE]).repeat(50));
    let messages = collector.receive(stats.messages);
    assert!(messages.iter().all(|message| message.len() <= 576 - 28));
    // Two for the announcement; a record has 105 octets, so five share a message.
    assert_eq!(messages.len(), 2 + 10);
    assert_eq!(ipfix_dump(&messages.concat(), &["--rfc5610", "-d"]).matches("(7/3)").count(), 50);
}

#[test]
fn timers_flush_records_and_repeat_templates() {
    let collector = Collector::new();
    let mut exporter = Exporter::open(&[collector.target()], &plan()).unwrap();
    let start = Instant::now();
    exporter.export(&report(&[E2E]));
    for (ms, pending, messages) in
        [(0, 1, 1), (99, 1, 1), (100, 0, 2), (10_000, 0, 3), (19_999, 0, 3)]
    {
        exporter.tick(start + Duration::from_millis(ms));
        let stats = &exporter.stats()[0];
        assert_eq!((stats.pending, stats.messages), (pending, messages), "at {ms} ms");
    }
    let messages = collector.receive(3);
    let templates = |set| if let Set::Templates(templates) = set { templates.count() } else { 0 };
    assert_eq!(Message::parse(&messages[2]).unwrap().sets().map(templates).sum::<usize>(), 3);
    assert!(ipfix_dump(&messages.concat(), &["--rfc5610"]).contains("ioamE2EData : "));
}

#[test]
fn a_dead_collector_is_counted_and_gets_templates_when_it_is_back() {
    let collector = Collector::new();
    let dir = tempfile::tempdir().unwrap();
    let targets = [collector.target(), to_file(&dir.path().join("a"))];
    let mut exporter = Exporter::open(&targets, &plan()).unwrap();
    let (_, exporter_address) = collector.0.recv_from(&mut [0; 2000]).unwrap();
    // A socket that is connected elsewhere refuses our datagrams, and keeps its port.
    collector.0.connect(collector.0.local_addr().unwrap()).unwrap();
    exporter.export(&report(&[TRACE]).repeat(100));
    exporter.finish().unwrap();
    let stats = exporter.stats();
    assert_eq!((stats[0].sent + stats[0].lost, stats[1].sent), (100, 100));
    assert!(stats[0].lost_by.send_failed > 0);

    collector.0.connect(exporter_address).unwrap();
    exporter.export(&report(&[TRACE]));
    exporter.finish().unwrap();
    let message = collector.receive(1).remove(0);
    let message = Message::parse(&message).unwrap();
    let sets: Vec<_> = message.sets().collect();
    assert!(matches!(sets[..], [Set::Templates(_), Set::Data { .. }]));
    assert_eq!(message.header.sequence as usize, IoamElement::ALL.len() + 100);
}

#[test]
fn limits_shorten_headers_or_count_the_report() {
    let collector = Collector::new();
    let body = [&[0, 123][..], &[0; 198]].concat();
    let reports = [report(&[(2, &body[..]); 2]), report(&[(2, &body[..]); 3]), report(&[TRACE])];
    let stats = export(Export { mtu: 576, ..collector.target() }, &reports.concat());
    assert_eq!((stats.sent, stats.shortened, stats.lost_by.too_large), (2, 1, 1));
    ipfix_dump(&collector.receive(stats.messages).concat(), &[]);

    let dir = tempfile::tempdir().unwrap();
    let shape =
        |bits: usize| report(&std::array::from_fn::<_, 9, _>(|at| [E2E, TRACE][bits >> at & 1]));
    let reports: Vec<u8> = (0..MAX_TEMPLATES + 1).chain([0]).flat_map(shape).collect();
    assert_eq!(export(to_file(&dir.path().join("a")), &reports).lost_by.template_limit, 2);
    ipfix_dump(&fs::read(dir.path().join("a")).unwrap(), &[]);
}

#[test]
fn an_existing_file_is_kept() {
    let dir = tempfile::tempdir().unwrap();
    let path = |name| dir.path().join(name);
    let lens =
        [3, 2, 0].map(|count| export(to_file(&path("a")), &report(&[TRACE]).repeat(count)).octets);
    assert_eq!(["a.1", "a.2", "a"].map(|name| path(name).metadata().unwrap().len()), lens);
    export(Export { type_records: false, ..Export::output_file(path("a")) }, &[]);
    assert!(!path("a.3").exists());
    assert!(ipfix_dump(&fs::read(path("a")).unwrap(), &[]).contains(" 0 Data Records"));

    let refusal = |targets: &[Export]| Exporter::open(targets, &plan()).err().unwrap().to_string();
    fs::write(path("notes"), "mine").unwrap();
    assert!(refusal(&[to_file(&path("notes"))]).contains("not IPFIX"));
    assert_eq!(fs::read(path("notes")).unwrap(), b"mine");
    std::os::unix::fs::symlink("a", path("link")).unwrap();
    assert!(refusal(&[to_file(&path("a")), to_file(&path("link"))]).contains("same file"));
    assert!(refusal(&[to_file(&path("no/dir"))]).contains("No such file"));
}
