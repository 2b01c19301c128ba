//! `ioamd run`.

use std::time::UNIX_EPOCH;

use serde_json::Value;

use crate::support::{
    Record, Sandbox,
    frames::{UDP_HEADERS, other, udp},
    nodes::{LOOP, Node, Role::*},
    records, wait_until,
};

const READ_ONCE: &str = "net_pcap0,rx_pcap=in.pcap";
const WRITE: &str = "net_pcap1,tx_pcap=out.pcap";

fn flows(flows: std::ops::Range<u16>) -> Vec<Record> {
    records(flows.map(|flow| udp(flow, UDP_HEADERS)))
}

fn frames(records: Vec<Record>) -> Vec<Vec<u8>> {
    records.into_iter().map(|record| record.data).collect()
}

/// A sandbox whose `in.pcap` holds 100 packets with a trace.
fn with_traced_input() -> Sandbox {
    let sandbox = Sandbox::new();
    let (traced, _) = sandbox.replay(&Node::new(Encapsulate).toml(), &flows(0..100), "");
    sandbox.write_capture("in.pcap", &traced);
    std::fs::remove_file(sandbox.path("out.pcap")).unwrap();
    sandbox
}

/// Runs `node` until `out.pcap` has `count` packets.
fn run_until_written(sandbox: &Sandbox, node: Node, count: usize) -> Value {
    sandbox.write("node.toml", Node { east: WRITE, ..node }.toml());
    let mut running = sandbox.spawn("run node.toml --stats stats.json");
    running.wait_for("is forwarding");
    wait_until("all is written", || sandbox.read_capture("out.pcap").len() >= count);
    running.stop().succeeds();
    sandbox.stats("stats.json")
}

/// Runs `node` until it prints `text`, and then sends it `signal`.
fn run_until_printed(sandbox: &Sandbox, node: Node, text: &str, signal: &str) -> Value {
    sandbox.write("node.toml", node.toml());
    let mut running = sandbox.spawn("run node.toml --stats stats.json --interval 0.05");
    running.wait_for(text);
    running.signal(signal);
    running.wait().succeeds();
    sandbox.stats("stats.json")
}

#[test]
fn it_runs_for_the_duration_and_keeps_dpdks_log_to_itself() {
    let sandbox = Sandbox::new();
    sandbox.write_capture("in.pcap", &flows(0..1));
    sandbox.write("node.toml", Node { west: READ_ONCE, ..Node::new(Transit) }.toml());
    let outcome = sandbox.ioamd("run node.toml --duration 0.3 --stats stats.json").succeeds();
    assert_eq!(outcome.stderr, "");
    assert!(sandbox.stats("stats.json")["seconds"].as_f64().unwrap() >= 0.3);
    assert!(
        sandbox.ioamd("run node.toml --duration 0 --verbose").succeeds().stderr.contains("EAL:")
    );
}

#[test]
fn mixed_packets_leave_in_their_order() {
    let frame = |flow: u16| match flow * flow % 7 {
        0 => other(60),
        1 => [&udp(flow, 70)[..12], &[0x81, 0, 0, 5], &udp(flow, 70)[12..]].concat(),
        _ => udp(flow, UDP_HEADERS + usize::from(flow)),
    };
    let (sandbox, sent) = (Sandbox::new(), (0..200).map(frame).collect::<Vec<_>>());
    let mut passing = sent.clone();
    for role in [Encapsulate, Transit, Decapsulate] {
        sandbox.write_capture("in.pcap", &records(passing));
        let stats = run_until_written(&sandbox, Node { west: READ_ONCE, ..Node::new(role) }, 200);
        let counter = if role == Decapsulate { "decapsulated" } else { "entries" };
        assert_eq!(stats["namespaces"]["123"][counter], 200 - 29);
        passing = frames(sandbox.read_capture("out.pcap"));
        std::fs::remove_file(sandbox.path("out.pcap")).unwrap();
    }
    assert_eq!(passing, sent);
}

#[test]
fn packets_are_forwarded_and_reports_flushed_at_the_end() {
    let sandbox = with_traced_input();
    let tables = "[[export]]\nto = 'file:out.ipfix'\nflush_ms = 60000";
    let stats = run_until_written(
        &sandbox,
        Node { west: READ_ONCE, tables, ..Node::new(Decapsulate) },
        100,
    );
    assert_eq!(frames(sandbox.read_capture("out.pcap")), frames(flows(0..100)));
    assert_eq!(stats["export"][0]["sent"], 100);
    assert_eq!(stats["export"][0]["octets"], sandbox.read("out.ipfix").len());
    let latency = |key: &str| stats["latency_ns"][key].as_u64().unwrap();
    assert_eq!(latency("count"), 100);
    assert!(
        0 < latency("min") && latency("min") <= latency("p50") && latency("p50") <= latency("max")
    );
}

#[test]
fn traces_get_the_wall_time_and_the_readings_that_the_device_gives() {
    let sandbox = Sandbox::new();
    sandbox.write_capture("in.pcap", &flows(0..1));
    let trace = "{ kind = 'preallocated', hops = 1, fields = \
                 ['timestamp_seconds', 'transit_delay', 'queue_depth', 'buffer_occupancy'] }";
    let now = || UNIX_EPOCH.elapsed().unwrap().as_secs() as u32;
    let before = now();
    run_until_written(&sandbox, Node { west: READ_ONCE, trace, ..Node::new(Encapsulate) }, 1);

    let frame = sandbox.read_capture("out.pcap").remove(0).data;
    let word = |index: usize| u32::from_be_bytes(*frame[70 + 4 * index..].first_chunk().unwrap());
    assert!((before..=now()).contains(&word(0)));
    assert!((1..u32::MAX).contains(&word(1)), "the transit delay is measured");
    assert_eq!(word(2), u32::MAX, "net_pcap has no queue to measure");
    assert!((1..u32::MAX).contains(&word(3)), "the packet itself takes a buffer");
}

#[test]
fn either_signal_under_load_ends_it_with_every_report_accounted_for() {
    let sandbox = with_traced_input();
    let tables = "[dpdk]\nreport_ring_kib = 1\n[[export]]\nto = 'file:out.ipfix'\noverwrite = true";
    for signal in ["INT", "TERM"] {
        let node = Node { west: LOOP, tables, ..Node::new(Decapsulate) };
        let stats = run_until_printed(&sandbox, node, "reports lost", signal);
        let count = |pointer| stats.pointer(pointer).unwrap().as_u64().unwrap();
        assert_eq!(count("/sent"), count("/received"), "a full ring costs no packet");
        assert_eq!(count("/reports/made"), count("/received"));
        assert_eq!(count("/reports/made"), count("/reports/lost") + count("/export/0/sent"));
        assert!(count("/export/0/sent") > 0);
    }
}

#[test]
fn an_empty_pool_costs_the_trace_and_not_the_packet() {
    let sandbox = Sandbox::new();
    // It takes every mbuf, and leaves them only the first one's headroom to spare.
    sandbox.write_capture("in.pcap", &records([udp(1, 64 * 256 - 128)]));
    let node = Node {
        west: READ_ONCE,
        mtu: 20_000,
        trace: "{ kind = 'preallocated', fields = ['node_id'], hops = 50 }",
        tables: "[dpdk]\nmbufs = 64\nmbuf_size = 128",
        ..Node::new(Encapsulate)
    };
    let stats = run_until_written(&sandbox, node, 1);
    assert_eq!((&stats["sent"], &stats["refused"]["buffer"]), (&1.into(), &1.into()));
}

#[test]
fn every_queue_is_served_whatever_the_number_of_workers() {
    let cpus = ioam_ffi::cpu::affinity().unwrap();
    for workers in [1, 2] {
        let sandbox = Sandbox::new();
        sandbox.write_capture("a.pcap", &flows(0..300));
        sandbox.write_capture("b.pcap", &flows(300..600));
        // Two receive queues, and one transmit queue.
        let west = "net_pcap0,rx_pcap=a.pcap,rx_pcap=b.pcap";
        let tables = &format!("[dpdk]\nlcores = {:?}", &cpus[..workers]);
        let stats = run_until_written(&sandbox, Node { west, tables, ..Node::new(Transit) }, 600);
        assert_eq!(stats["workers"][workers - 1]["received"], 600 / workers);

        let (first, all) = (frames(flows(0..300)), frames(sandbox.read_capture("out.pcap")));
        let (a, b): (Vec<_>, Vec<_>) = all.into_iter().partition(|frame| first.contains(frame));
        assert_eq!((a, b), (first, frames(flows(300..600))));
    }
}

#[test]
fn the_pool_is_sized_for_a_looped_capture() {
    let sandbox = Sandbox::new();
    let mut input = flows(0..20_000);
    input.extend(records([udp(1, 3000)]));
    sandbox.write_capture("in.pcap", &input);
    let stats =
        run_until_printed(&sandbox, Node { west: LOOP, ..Node::new(Transit) }, "pps", "TERM");
    assert!(stats["pools"][0]["mbufs"].as_u64().unwrap() > 20_001);
}
