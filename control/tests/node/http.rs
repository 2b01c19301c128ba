//! `/metrics` and `/health`.

use std::{
    fs::File,
    io::{Read, Write},
    process::Command,
    thread,
    time::Duration,
};

use crate::support::{
    Sandbox,
    live::{METRICS, count},
    nodes::{Node, Role::*, hairpin},
    wait_until,
};

fn value(page: &str, series: &str) -> f64 {
    let value = page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("{series} is not in:\n{page}")).parse().unwrap()
}

#[test]
fn promtool_accepts_the_metrics_and_they_agree_with_the_statistics() {
    let sandbox = Sandbox::with_traffic();
    let rule =
        "[[encap]]\nname = \"a\\\"b\\\\c\\n}\"\nnamespace = 123\nmatch.dst_port = 1\ne2e = {}\n";
    let export = "[[export]]\nto = 'file:out.ipfix'";
    let node = sandbox.start(&hairpin(&format!("{METRICS}{rule}{rule}{export}")));
    let before = node.sees_rise("/export/0/sent");
    let ((status, page), after) = (node.get("/metrics"), node.stats());
    assert_eq!((status, node.get("/health"), node.get("/").0), (200, (200, "ok\n".into()), 404));
    node.stop();

    sandbox.write("page", &page);
    let input = File::open(sandbox.path("page")).unwrap();
    let judged = Command::new("promtool").args(["check", "metrics"]).stdin(input).output().unwrap();
    assert!(judged.status.success(), "{judged:?}");
    for (series, pointer) in [
        (r#"port_received_packets_total{port="ring"}"#, "/ports/ring/received"),
        (r#"port_sent_packets_total{port="west"}"#, "/ports/west/sent"),
        (r#"port_device_drops_total{port="west",reason="missed"}"#, "/ports/west/device/missed"),
        (r#"worker_sent_packets_total{worker="0"}"#, "/workers/0/sent"),
        (r#"dropped_packets_total{reason="no_route"}"#, "/dropped/no_route"),
        (r#"namespace_e2e_received_total{namespace="123"}"#, "/namespaces/123/e2e_received"),
        (r#"namespace_e2e_lost{namespace="123"}"#, "/namespaces/123/e2e_lost"),
        (r#"rule_applied_packets_total{namespace="123",rule="numbered"}"#, "/rules/2/applied"),
        (r#"rule_matched_packets_total{namespace="123",rule="a\"b\\c\n}"}"#, "/rules/0/matched"),
        (r#"export_sent_reports_total{target="file:out.ipfix"}"#, "/export/0/sent"),
        (r#"latency_seconds_bucket{le="+Inf"}"#, "/latency_ns/count"),
        ("node_flow_entries_total", "/node/flow_entries"),
    ] {
        let found = value(&page, &format!("ioamd_{series}")) as u64;
        assert!((count(&before, pointer)..=count(&after, pointer)).contains(&found), "{series}");
    }
    assert!(page.contains("# TYPE ioamd_namespace_e2e_lost gauge"));
    assert_eq!(page.matches("ioamd_rule_matched_packets_total{").count(), 2, "no series repeats");
    let mean =
        value(&page, "ioamd_latency_seconds_sum") / value(&page, "ioamd_latency_seconds_count");
    let bounds = count(&after, "/latency_ns/min")..=count(&after, "/latency_ns/max");
    assert!(bounds.contains(&((mean * 1e9) as u64)));
}

#[test]
fn rules_past_the_thousandth_have_no_series() {
    let sandbox = Sandbox::new();
    let rules = "[[encap]]\nnamespace = 123\ne2e = {}\n".repeat(1004);
    let node = sandbox.start(&Node { tables: &(rules + METRICS), ..Node::new(Encapsulate) }.toml());
    let (_, page) = node.get("/metrics");
    assert_eq!(node.stop()["rules"].as_array().unwrap().len(), 1005);
    assert_eq!(page.matches("ioamd_rule_matched_packets_total{").count(), 1000);
    assert_eq!(value(&page, "ioamd_rules_omitted"), 5.0);
}

#[test]
fn health_notices_a_stalled_worker_which_follows_a_reload_when_it_recovers() {
    let sandbox = Sandbox::new();
    let blockage = sandbox.stuck_capture("stuck");
    let config = Node { west: "net_pcap0,rx_pcap=stuck", tables: METRICS, ..Node::new(Transit) };
    let node = sandbox.start(&config.toml());
    wait_until("it is unhealthy", || node.get("/health").0 == 503);
    assert!(node.get("/health").1.starts_with("worker 0 has stalled for"));
    assert_eq!(value(&node.get("/metrics").1, r#"ioamd_worker_stalled{worker="0"}"#), 1.0);
    node.process.wait_for_log("worker 0 has stalled");

    let late = node.reload(&(config.toml() + "[[namespace]]\nid = 7")).succeeds();
    assert!(late.stdout.contains("will follow when it recovers"), "{late:?}");
    assert_eq!(node.stats()["namespaces"]["7"]["entries"], 0);
    node.ioamd("reload").fails(1, &["worker 0 has stalled"]);
    drop(blockage);
    wait_until("it is healthy", || node.get("/health").0 == 200);
    node.ioamd("reload").succeeds();
    node.stop();
}

#[test]
fn a_pause_of_the_whole_process_is_no_stall_of_a_worker() {
    let sandbox = Sandbox::new();
    // Asleep for so long, the worker nearly always has a question waiting.
    let tables = &format!("{METRICS}[dpdk]\nidle_sleep_us = 100000");
    let node = sandbox.start(&Node { tables, ..Node::new(Transit) }.toml());
    node.wait_until("it sleeps", |stats| stats["seconds"].as_f64().unwrap() > 0.3);
    node.process.signal("STOP");
    thread::sleep(Duration::from_millis(2100));
    node.process.signal("CONT");
    assert_eq!(node.get("/health").0, 200);
    assert_eq!(node.process.stop().succeeds().stderr, "");
}

#[test]
fn slow_oversized_and_surplus_requests_are_cut_off() {
    let sandbox = Sandbox::new();
    let tables = &format!("{METRICS}[dpdk]\nidle_sleep_us = 1000");
    let node = sandbox.start(&Node { tables, ..Node::new(Transit) }.toml());
    let mut oversized = node.connect_http();
    oversized
        .write_all(format!("GET /health HTTP/1.1\r\nX: {}", "x".repeat(8192)).as_bytes())
        .unwrap();
    let mut status = [0; 12];
    oversized.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 431");

    let mut slow = vec![node.connect_http()];
    slow[0].write_all(b"GET /health HTTP/1.1\r\n").unwrap();
    assert_eq!(node.get("/health").0, 200);
    slow.extend((1..64).map(|_| node.connect_http()));
    let mut surplus = node.connect_http();
    surplus.write_all(b"GET /health HTTP/1.1\r\n\r\n").unwrap();
    assert_eq!(surplus.read(&mut status).unwrap_or(0), 0);
    for mut connection in slow {
        assert_eq!(connection.read(&mut status).unwrap(), 0);
    }
    assert_eq!(node.get("/health").0, 200);
    node.stop();
}
