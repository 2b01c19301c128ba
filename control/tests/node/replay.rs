//! `ioamd replay`.

use std::{os::unix::fs::symlink, time::UNIX_EPOCH};

use crate::support::{
    Record, Sandbox,
    frames::{UDP_HEADERS, other, udp},
    nodes::{Node, Role::*},
    records,
};

fn flows(count: u16) -> Vec<Record> {
    records((0..count).map(|flow| udp(flow, UDP_HEADERS + usize::from(flow % 200))))
}

#[test]
fn a_domain_gives_back_what_it_was_given_and_reports_every_packet() {
    let (sandbox, input) = (Sandbox::new(), flows(5000));
    let (traced, stats) = sandbox.replay(&Node::new(Encapsulate).toml(), &input, "");
    assert_eq!(stats["namespaces"]["123"]["encapsulated"], 5000);
    assert_eq!(stats["ports"]["east"]["sent"], 5000);
    let (passed, _) = sandbox.replay(&Node::new(Transit).toml(), &traced, "");
    assert_ne!(passed, traced);

    // The configured ring would lose reports, but a replay does not use it.
    let last = Node { tables: "[dpdk]\nreport_ring_kib = 1", ..Node::new(Decapsulate) };
    let (output, stats) = sandbox.replay(&last.toml(), &passed, "--export out.ipfix");
    assert_eq!(output, input);
    assert_eq!(stats["reports"], serde_json::json!({"made": 5000, "lost": 0}));
    assert_eq!(stats["export"][0]["sent"], 5000);
    assert_eq!(stats["export"][0]["octets"], sandbox.read("out.ipfix").len());
    assert_eq!(stats["latency_ns"]["count"], 5000);
}

#[test]
fn frames_of_any_length_pass_whole() {
    let lengths = [0, 1, 13, 14, 42, 2048, 2049, 2176, 2177, 65_535, 65_536, 262_144];
    let input = records(lengths.repeat(8).into_iter().map(other));
    for tables in ["", "[dpdk]\nmbuf_size = 128"] {
        let node = Node { tables, ..Node::new(Encapsulate) };
        assert!(Sandbox::new().replay(&node.toml(), &input, "").0 == input, "with {tables:?}");
    }
}

#[test]
fn chained_mbufs_are_treated_like_single_ones() {
    let sandbox = Sandbox::new();
    let lengths = (UDP_HEADERS..800).chain(9600..9900).chain([20_000, 60_000]);
    let input = records(lengths.map(|len| udp(1, len)));
    let through = |role, tables, input: &[Record]| {
        // The trace is longer than an mbuf's headroom.
        let trace = r#"{ kind = "preallocated", fields = ["node_id", "interfaces"], hops = 30 }"#;
        sandbox.replay(&Node { mtu: 64_000, trace, tables, ..Node::new(role) }.toml(), input, "").0
    };
    let single = through(Encapsulate, "[dpdk]\nmbuf_size = 64512", &input);
    assert!(
        single.iter().zip(&input).all(|(after, before)| after.data.len() > before.data.len() + 240)
    );
    for tables in ["", "[dpdk]\nmbuf_size = 128"] {
        assert!(through(Encapsulate, tables, &input) == single, "with {tables:?}");
        assert!(through(Decapsulate, tables, &single) == input, "with {tables:?}");
    }
}

#[test]
fn records_keep_their_own_timestamps_and_lengths_around_drops() {
    let (sandbox, config) = (Sandbox::new(), Node::new(Encapsulate).toml());
    let traced = sandbox.replay(&config, &flows(1), "").0.remove(0).data;
    let frame =
        |index: usize| if index.is_multiple_of(3) { traced.clone() } else { other(60 + index) };
    let mut input = records((0..200).map(frame));
    input[1].original_len += 1000;

    let (output, stats) = sandbox.replay(&config, &input, "");
    input.retain(|record| record.data != traced);
    assert_eq!(output, input);
    assert_eq!(stats["dropped"]["ioam_from_outside"], 67);
}

#[test]
fn the_clock_is_the_walls_unless_the_captures_is_asked_for() {
    let (sandbox, input) = (Sandbox::new(), flows(3));
    let trace = r#"{ kind = "preallocated", fields = ["timestamp_seconds"], hops = 1 }"#;
    let config = Node { trace, ..Node::new(Encapsulate) }.toml();
    let stamps = |options| -> Vec<u64> {
        // Ethernet, IPv6, the Hop-by-Hop header and padding, the option's header, the trace's.
        const ENTRY: usize = 14 + 40 + 4 + 4 + 8;
        let stamp =
            |record: Record| u32::from_be_bytes(*record.data[ENTRY..].first_chunk().unwrap());
        sandbox.replay(&config, &input, options).0.into_iter().map(stamp).map(u64::from).collect()
    };
    assert_eq!(stamps("--capture-time"), [1_700_000_000, 1_700_000_001, 1_700_000_002]);
    let now = || UNIX_EPOCH.elapsed().unwrap().as_secs();
    let (before, stamps, after) = (now(), stamps(""), now());
    assert!((before..=after).contains(&stamps[0]));
}

#[test]
fn the_input_arrives_on_the_named_port() {
    let (sandbox, input) = (Sandbox::new(), flows(10));
    let (output, stats) = sandbox.replay(&Node::new(Encapsulate).toml(), &input, "--port east");
    assert_eq!(output, input);
    assert_eq!(stats["ports"]["east"]["received"], 10);
    assert_eq!(stats["ports"]["west"]["sent"], 10);
    sandbox
        .ioamd("replay node.toml in.pcap out.pcap --port north")
        .fails(2, &["north", "west, east"]);
}

#[test]
fn production_devices_cores_and_targets_are_set_aside_and_replays_run_side_by_side() {
    let (sandbox, input) = (Sandbox::new(), flows(100));
    let tables =
        "[dpdk]\nlcores = [900]\nargs = ['--nonsense']\n[[export]]\nto = 'file:live.ipfix'";
    let node = Node { west: "0000:3b:00.0", east: "0000:3b:00.1", tables, ..Node::new(Transit) };
    sandbox.write("node.toml", node.toml());
    sandbox.write_capture("in.pcap", &input);
    let outputs = ["a.pcap", "b.pcap", "c.pcap"];
    let replays = outputs.map(|name| sandbox.spawn(&format!("replay node.toml in.pcap {name}")));
    for (replay, name) in replays.into_iter().zip(outputs) {
        replay.wait().succeeds();
        assert_eq!(sandbox.read_capture(name), input);
    }
    assert!(!sandbox.path("live.ipfix").exists());
}

#[test]
fn no_output_overwrites_an_input_or_another_output() {
    let (sandbox, input, config) = (Sandbox::new(), flows(2), Node::new(Transit).toml());
    sandbox.write("node.toml", &config);
    sandbox.write_capture("in.pcap", &input);
    symlink("in.pcap", sandbox.path("link")).unwrap();
    for outputs in [
        "./in.pcap",
        "link",
        "node.toml",
        "out --export in.pcap",
        "out --stats node.toml",
        "out --stats out",
        "out --stats x --export x",
    ] {
        sandbox.ioamd(&format!("replay node.toml in.pcap {outputs}")).fails(2, &["same file"]);
    }
    assert_eq!(sandbox.read_capture("in.pcap"), input);
    assert_eq!(sandbox.read("node.toml"), config.as_bytes());
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_cut_off_capture_yields_its_whole_packets_and_a_warning() {
    let (sandbox, input) = (Sandbox::new(), flows(100));
    sandbox.write("node.toml", Node::new(Transit).toml());
    sandbox.write_capture("in.pcap", &input);
    let bytes = sandbox.read("in.pcap");
    sandbox.write("in.pcap", &bytes[..bytes.len() - 5]);
    let outcome = sandbox.ioamd("replay node.toml in.pcap out.pcap").succeeds();
    assert!(outcome.stderr.contains("cut off after 99 whole packets"), "{outcome:?}");
    assert_eq!(sandbox.read_capture("out.pcap"), input[..99]);
}

#[test]
fn an_unreadable_input_leaves_the_output_alone_and_a_full_disk_fails() {
    let sandbox = Sandbox::new();
    sandbox.write("node.toml", Node::new(Transit).toml());
    sandbox.write("out.pcap", "precious");
    sandbox.ioamd("replay node.toml in.pcap out.pcap").fails(1, &["in.pcap"]);
    assert_eq!(sandbox.read("out.pcap"), b"precious");

    sandbox.write_capture("in.pcap", &flows(1));
    sandbox.ioamd("replay node.toml in.pcap /dev/full").fails(1, &["No space left"]);
}
