//! What can go wrong around a node. Each test ends with counters that add up and no mbuf leaked.
//!
//! Faults that need root are in testbed/tests/test_faults.py.

use std::{
    env::consts::ARCH,
    fs,
    path::Path,
    time::{Duration, UNIX_EPOCH},
};

use crate::support::{
    Sandbox,
    frames::udp,
    live::{METRICS, RUN, assert_unbroken, count, two_workers},
    nodes::{LOOP, Node, Role::*, hairpin},
    records, wait_until,
};

#[test]
fn an_exhausted_pool_is_counted_and_refills() {
    let sandbox = Sandbox::new();
    // Worker 0 has the only transmit queue, and is stuck. What worker 1 hands it uses up the pool.
    let blockage = sandbox.stuck_capture("stuck");
    sandbox.write_capture("in.pcap", &records((0..2000).map(|flow| udp(flow, 62))));
    let node = sandbox.start(
        &Node {
            west: "net_pcap0,rx_pcap=stuck,rx_pcap=in.pcap",
            east: "net_pcap1,tx_pcap=out.pcap",
            tables: &(two_workers() + "mbufs = 512"),
            ..Node::new(Encapsulate)
        }
        .toml(),
    );
    let lost = "/ports/west/device/no_buffer";
    let stats =
        node.wait_until("all is read", |it| count(it, "/received") + count(it, lost) == 2000);
    assert_eq!([count(&stats, "/pools/0/in_use"), count(&stats, "/sent")], [512, 0]);
    drop(blockage);
    node.wait_until("the pool is full again", |stats| stats["pools"][0]["in_use"] == 0);
    let stats = node.stop();
    assert_eq!([count(&stats, "/sent"), count(&stats, lost)], [512, 2000 - 512]);
    assert_eq!(sandbox.read_capture("out.pcap").len(), 512);
}

#[test]
fn a_stalled_transmit_queue_drops_and_counts_until_it_moves_again() {
    let sandbox = Sandbox::with_traffic();
    let memif = |role| {
        let socket = sandbox.path("memif");
        format!("net_memif0,role={role},socket-abstract=no,socket={}", socket.display())
    };
    // A memif without a peer has no link, and accepts nothing.
    let node =
        sandbox.start(&Node { west: LOOP, east: &memif("server"), ..Node::new(Transit) }.toml());
    let stats = node.sees_rise("/dropped/tx_full");
    assert_eq!(stats["dropped"]["tx_full"], stats["received"]);
    node.process.wait_for_log("the link of port \"east\" is down");

    let far_side = Sandbox::new();
    let peer = far_side.start(&Node { west: &memif("client"), ..Node::new(Transit) }.toml());
    assert_eq!(node.sees_rise("/sent")["ports"]["east"]["link_up"], true);
    // Now the ring fills, with the link up.
    peer.process.signal("STOP");
    node.wait_until("the ring is full", |before| {
        node.sees_rise("/dropped/tx_full")["sent"] == before["sent"]
    });
    peer.process.signal("CONT");
    node.sees_rise("/sent");
    node.stop();
}

#[test]
fn a_step_of_the_wall_clock_moves_timestamps_and_nothing_else() {
    const DAY: i64 = 86_400;
    let library = format!("/usr/lib/{ARCH}-linux-gnu/faketime/libfaketimeMT.so.1");
    assert!(Path::new(&library).exists(), "libfaketime is missing; run scripts/setup");
    let sandbox = Sandbox::with_traffic();
    let step_to = |offset: i64| {
        sandbox.write("offset.new", format!("{offset:+}\n"));
        fs::rename(sandbox.path("offset.new"), sandbox.path("offset")).unwrap();
    };
    step_to(0);
    let config = hairpin(&format!("{METRICS}[[export]]\nto = 'file:/dev/null'"));
    sandbox.write("node.toml", config + "trace = { fields = ['timestamp_seconds'], hops = 1 }");
    let started = std::time::Instant::now();
    let node = sandbox.start_command(
        (sandbox.command(RUN).env("LD_PRELOAD", library))
            .env("FAKETIME_TIMESTAMP_FILE", sandbox.path("offset"))
            .envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]),
    );

    let now = || UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    let stamp = || {
        let text = node.ioamd("trace 1 --port west").succeeds().stdout;
        let words = text.lines().skip_while(|line| !line.contains("preallocated")).nth(1).unwrap();
        i64::from_str_radix(words.split(' ').next_back().unwrap(), 16).unwrap()
    };
    for offset in [0, DAY, -DAY] {
        step_to(offset);
        wait_until("timestamps follow the clock", || (now() + offset - stamp()).abs() <= 2);
        node.sees_rise("/export/0/sent");
        assert_eq!(node.get("/health").0, 200);
    }
    let stats = node.stop();
    assert_unbroken(&stats);
    assert!(stats["seconds"].as_f64().unwrap() < started.elapsed().as_secs_f64());
    assert!(Duration::from_nanos(count(&stats, "/latency_ns/max")) < started.elapsed());
}

#[test]
fn a_thousand_reloads_under_load_lose_no_packet_and_leak_nothing() {
    let sandbox = Sandbox::with_traffic();
    // The namespace and the rule that do the work change places each time.
    let others = "[[namespace]]\nid = 7\n[[encap]]\nnamespace = 123\nmatch.dst_port = 1\ne2e = {}";
    let node = sandbox.start(&hairpin(""));
    let mut settled_kib = 0;
    for round in 0..1000 {
        sandbox.write("node.toml", hairpin(if round % 2 == 0 { others } else { "" }));
        assert_eq!(node.ask("reload")["text"], "reloaded node.toml\n");
        if round == 100 {
            settled_kib = node.process.status("RssAnon");
        }
    }
    let final_kib = node.process.status("RssAnon");
    assert!(final_kib < settled_kib + 1024, "memory grew from {settled_kib} to {final_kib} KiB");
    let stats = node.stop();
    assert_unbroken(&stats);
    assert_eq!(stats["reloads"]["done"], 1000);
    assert_eq!(stats["rules"][0]["applied"], stats["ports"]["west"]["received"]);
}

#[test]
fn a_second_instance_on_the_same_socket_is_refused_before_it_touches_anything() {
    let sandbox = Sandbox::with_traffic();
    let config = hairpin("[control]\nsocket = 'control'\n[[export]]\nto = 'file:out.ipfix'");
    let node = sandbox.start(&config);
    node.sees_rise("/export/0/sent");
    sandbox.ioamd(RUN).fails(1, &["a node is already running on control"]);
    node.sees_rise("/export/0/sent");
    let stats = node.stop();
    assert_unbroken(&stats);
    assert_eq!(stats["export"][0]["octets"], sandbox.read("out.ipfix").len());

    // The socket of a node that was killed is taken over.
    drop(sandbox.start(&config));
    assert!(sandbox.path("control").exists());
    let node = sandbox.start(&config);
    node.sees_rise("/sent");
    node.stop();
}

#[test]
fn sigterm_under_load_with_unequal_queue_counts_accounts_for_everything() {
    let sandbox = Sandbox::with_traffic();
    let (traced, _) =
        sandbox.replay(&Node::new(Encapsulate).toml(), &sandbox.read_capture("in.pcap"), "");
    sandbox.write_capture("in.pcap", &traced);
    // Three receive queues for two workers, and one transmit queue.
    let node = sandbox.start(
        &Node {
            west: &format!("{LOOP},rx_pcap=in.pcap,rx_pcap=in.pcap"),
            east: "net_pcap1,tx_pcap=/dev/null",
            tables: &(two_workers() + "[[export]]\nto = 'file:/dev/null'"),
            ..Node::new(Decapsulate)
        }
        .toml(),
    );
    node.sees_rise("/workers/0/received");
    node.ioamd("reload").succeeds();
    node.sees_rise("/workers/1/received");
    let stats = node.stop();
    let count = |pointer| count(&stats, pointer);
    assert_eq!((count("/workers/0/sent"), count("/workers/1/sent")), (count("/sent"), 0));
    assert_eq!(count("/namespaces/123/decapsulated"), count("/received"));
    assert!(count("/reports/made") >= count("/received"));
    let lost = count("/reports/lost") + count("/export/0/lost");
    assert_eq!(count("/reports/made"), lost + count("/export/0/sent"));
}

#[test]
fn sigterm_leaves_a_stuck_worker_behind_and_says_so() {
    let sandbox = Sandbox::new();
    let _blockage = sandbox.stuck_capture("stuck");
    let node =
        sandbox.start(&Node { west: "net_pcap0,rx_pcap=stuck", ..Node::new(Transit) }.toml());
    node.wait_until("it has stalled", |stats| stats["workers"][0]["stalled"] == true);
    let outcome = node.process.stop();
    assert!(outcome.code == Some(1) && outcome.stderr.contains("was stuck"), "{outcome:?}");
    assert_eq!(sandbox.stats("stats.json")["workers"][0]["stalled"], true);
}
