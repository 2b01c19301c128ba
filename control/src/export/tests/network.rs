//! UDP and TCP, with collectors on loopback.

use std::io::Read;
use std::net::{TcpListener, TcpStream};

use super::*;

/// The messages before the first report: the type records, and a template.
const PREAMBLE: u64 = 2;

fn templates(message: &[u8]) -> usize {
    let count = |set| if let Set::Templates(templates) = set { templates.count() } else { 0 };
    Message::parse(message).unwrap().sets().map(count).sum()
}

#[test]
fn udp_fills_messages_to_the_mtu_with_or_without_offload() {
    let mixed = [report(&[TRACE]).repeat(20), report(&[E2E]).repeat(7)].concat().repeat(2);
    let lens = [true, false].map(|gso| {
        let collector = Collector::new();
        let target = Export { mtu: 576, enterprise: 7, gso, ..collector.target() };
        let messages = collector.receive(export(target, &mixed).messages);
        let dump = ipfix_dump(&messages.concat(), &["--rfc5610", "-d"]);
        assert_eq!((dump.matches("(7/3)").count(), dump.matches("(7/5)").count()), (40, 14));
        messages.iter().map(Vec::len).collect::<Vec<_>>()
    });
    assert_eq!(lens[0], lens[1]);
    // After the preamble, and but for the last, none has room for another record of 105 octets.
    let filled = &lens[0][4..lens[0].len() - 1];
    assert!(filled.iter().all(|len| (548 - 108..=548).contains(len)), "{lens:?}");
}

#[test]
fn many_unequal_messages_are_filled_up_only_for_offload() {
    let sizes = [report(&[TRACE]).repeat(3), report(&[E2E]), report(&[TRACE, E2E]).repeat(2)];
    let (mixed, alike) = (sizes.concat().repeat(40), report(&[TRACE]).repeat(240));
    for (reports, gso, is_filled) in
        [(&mixed, true, true), (&mixed, false, false), (&alike, true, false)]
    {
        let collector = Collector::new();
        let target = Export { mtu: 576, gso, template_messages: 30, ..collector.target() };
        let stats = export(Export { type_records: false, ..target }, reports);
        let messages = collector.receive(stats.messages);
        // ipfixDump would warn of a wrong sequence number.
        assert_eq!(count_reports(&messages.concat()), 240);
        let dump = ipfix_dump(&messages.concat(), &[]);
        assert_eq!(dump.contains("paddingOctets"), is_filled);
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, messages.concat()).unwrap();
        assert_eq!(tshark(file.path()).contains("Padding: 00"), is_filled);
        // Filling starts with the second batch.
        let full = messages.iter().filter(|message| message.len() == 548).count();
        assert_eq!(full >= 25, is_filled, "{full} of {}", messages.len());
    }
}

#[test]
fn timers_flush_records_and_repeat_templates() {
    let collector = Collector::new();
    let mut exporter = Exporter::open(&[collector.target()], &plan()).unwrap();
    let start = Instant::now();
    collector.receive(PREAMBLE);
    let mut at = |ms, report: &[u8]| {
        exporter.export(report);
        exporter.tick(start + Duration::from_millis(ms));
    };
    at(0, &report(&[TRACE]));
    at(99, &report(&[TRACE]));
    at(100, &[]);
    at(101, &report(&[TRACE]));
    at(10_000, &[]);
    let messages = collector.receive(2 + PREAMBLE);
    assert_eq!(messages.iter().map(|it| templates(it)).collect::<Vec<_>>(), [0, 2, 1, 0]);
    assert_eq!(messages[0].len(), 16 + 4 + 2 * 105);
    assert_eq!(count_reports(&messages[1..].concat()), 1);
}

#[test]
fn templates_are_repeated_after_so_many_messages() {
    let collector = Collector::new();
    let stats = export(
        target(collector.target().to, "template_messages = 3"),
        &report(&[TRACE]).repeat(13 * 7),
    );
    let messages = collector.receive(stats.messages);
    let pattern: Vec<_> = messages.iter().map(|it| templates(it)).collect();
    assert_eq!(pattern, [2, 1, 0, 0, 0, 2, 1, 0, 0, 0, 2, 1, 0]);
    assert_eq!(count_reports(&messages.concat()), 13 * 7);
}

#[test]
fn a_dead_collector_is_counted_and_gets_templates_when_it_is_back() {
    let collector = Collector::new();
    let mut exporter = Exporter::open(&[collector.target()], &plan()).unwrap();
    let (_, exporter_address) = collector.0.recv_from(&mut [0; 2000]).unwrap();
    collector.receive(PREAMBLE - 1);
    // A socket that is connected elsewhere refuses our datagrams, and keeps its port.
    collector.0.connect(collector.0.local_addr().unwrap()).unwrap();
    exporter.export(&report(&[TRACE]).repeat(100));
    let lost = until(&mut exporter, |stats| stats[0].pending == 0)[0].lost_by.send_failed;
    assert!(lost > 0);

    collector.0.connect(exporter_address).unwrap();
    exporter.export(&report(&[TRACE]));
    exporter.set_lost_upstream(5000);
    exporter.finish().unwrap();
    let messages = collector.receive(PREAMBLE + 1);
    let sequence = Message::parse(&messages[0]).unwrap().header.sequence;
    assert_eq!(sequence as usize, IoamElement::ALL.len() + 100);
    let dump = ipfix_dump(&messages.concat(), &["--data"]);
    assert!(dump.contains(&format!("notSentFlowTotalCount : {}", 5000 + lost)), "{dump}");
    assert_eq!(count_reports(&messages.concat()), 1);
}

fn accept(listener: &TcpListener) -> TcpStream {
    let (stream, _) = listener.accept().unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

#[test]
fn tcp_reconnects_and_starts_each_connection_afresh() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let to = format!("tcp://{}", listener.local_addr().unwrap());
    let mut exporter = Exporter::open(&[target(to, "reconnect_seconds = 1")], &plan()).unwrap();
    let reports = [report(&[TRACE]), report(&[E2E])].concat();
    exporter.export(&reports.repeat(50));
    let mut first = vec![0; until(&mut exporter, |stats| stats[0].sent == 100)[0].octets as usize];
    accept(&listener).read_exact(&mut first).unwrap();

    // These wait for the next connection.
    exporter.export(&reports.repeat(20));
    until(&mut exporter, |stats| stats[0].sent == 140);
    exporter.finish().unwrap();
    let mut second = Vec::new();
    accept(&listener).read_to_end(&mut second).unwrap();
    assert_eq!([count_reports(&first), count_reports(&second)], [100, 40]);
    assert_eq!(second[8..12], [0; 4], "the sequence number");
}

#[test]
fn tcp_collectors_that_are_slow_or_away_hold_up_no_other() {
    let slow = TcpListener::bind("127.0.0.1:0").unwrap();
    // The near end of a connection keeps a port on which nothing listens.
    let away = TcpStream::connect(slow.local_addr().unwrap()).unwrap();
    let tcp = |address| target(format!("tcp://{address}"), "buffer_kib = 256");
    let (slow_at, away_at) = (slow.local_addr().unwrap(), away.local_addr().unwrap());
    let targets = [tcp(slow_at), tcp(away_at), target("file:/dev/null", "")];
    let mut exporter = Exporter::open(&targets, &plan()).unwrap();
    let reports = report(&[TRACE]).repeat(10_000);
    for round in 1..=10 {
        exporter.export(&reports);
        exporter.tick(Instant::now() + Duration::from_secs(round));
        until(&mut exporter, |stats| stats[2].sent == round * 10_000);
    }
    exporter.finish().unwrap();
    for stats in &exporter.stats()[..2] {
        assert_eq!((stats.sent + stats.lost, stats.pending), (100_000, 0));
        assert!(stats.lost_by.buffer_full > 0);
    }
}
